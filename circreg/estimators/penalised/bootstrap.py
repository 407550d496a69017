"""The pairs bootstrap of a penalised fit, which draws whole subjects."""

from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from circreg._errors import CircRegError
from circreg._typing import FloatArray, IntArray
from circreg.angles.units import signed_angle
from circreg.numerics.sandwich import rows_of_each
from circreg.uncertainty.covariance import Covariance
from circreg.uncertainty.subjects import groupings

if TYPE_CHECKING:
    from circreg.estimators.penalised.fit import PenalisedFit


def pairs_estimates(fit: "PenalisedFit", generator: np.random.Generator, size: int) -> FloatArray:
    """Changes of the estimates when rows or clusters are drawn with replacement; NaN on failure."""
    clusters = np.arange(fit.nobs) if fit.blocks is None else fit.blocks
    members = rows_of_each(clusters)
    drawn = generator.integers(len(members), size=(size, len(members)))
    changes = np.array([_refitted(fit, [members[at] for at in each]) for each in drawn])
    changes -= fit.estimates
    return np.where(fit.is_angle, signed_angle(changes), changes)


def _refitted(fit: "PenalisedFit", members: list[IntArray]) -> FloatArray:
    """The estimates in the fit's own bases. A cluster that is drawn twice has new levels."""
    rows = np.concatenate(members)
    copy = np.repeat(np.arange(len(members)), [len(each) for each in members])
    levels = {
        factor.name: pd.factorize(copy * len(factor.labels) + factor.values[rows])[0]
        for factor in groupings(fit.design)
    }
    with suppress(CircRegError):
        estimator = fit.estimator.on(fit.design.take(rows).with_values(levels))
        estimator.smooths = fit.smooths
        found = estimator.estimate(Covariance(), fit.estimate.reml)
        if found.converged and found.names == fit.names:
            return found.estimates
    return np.full(len(fit.names), np.nan)
