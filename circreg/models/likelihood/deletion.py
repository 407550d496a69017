"""Deletion whose outlier test is simulated without the worst row."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from circreg._errors import CircRegError
from circreg.models.covariance import Covariance
from circreg.models.deletion import OneStepDeletion
from circreg.numerics.resampling import Draw

if TYPE_CHECKING:
    from circreg.models.likelihood.results import LikelihoodResults


class LocalSpreadDeletion(OneStepDeletion):
    """A row that is far out lowers the concentration around it, and so would raise its cut-off."""

    results: "LikelihoodResults"

    def clean_responses(self, statistic: str) -> Draw:
        """Draws from the fit without the worst row, if that fit is sound."""
        design = self.results._design
        worst = np.argmax(np.where(self.alone, -np.inf, self.discordance(statistic)))
        try:
            model = self.results.model._with_design(
                design.take(np.delete(np.arange(design.nobs), worst))
            )
            rest = model._estimate(Covariance())
        except CircRegError:
            return super().clean_responses(statistic)
        if rest._faults:
            return super().clean_responses(statistic)
        return partial(rest._simulate_at, design)
