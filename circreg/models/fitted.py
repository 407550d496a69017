"""The hooks that a fitted model fills in, and the statistics that follow from them.

The hooks work in radians, on a Design of rows. Results, tests and plots are built on them alone.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from circreg._errors import CircRegError, warn
from circreg._typing import FloatArray, IntArray
from circreg.angles.concentration import kappa_from_resultant, vonmises_loglike
from circreg.angles.units import signed_angle
from circreg.formula.design import Design
from circreg.models.hypotheses import Hypothesis, Outcome
from circreg.models.model import Model
from circreg.models.prediction import Bands
from circreg.numerics.resampling import Resampler

if TYPE_CHECKING:
    from circreg.models.results import Results


class Fitted:
    """The model's side of Results."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self._design = model._design

    # Hooks that every model fills in.

    def _mean(self, rows: Design) -> FloatArray:
        """The mean, or mean direction, at some rows."""
        raise NotImplementedError

    def _bands(self, rows: Design, alpha: float) -> Bands:
        """The mean with its standard error and intervals."""
        raise NotImplementedError

    @property
    def _n_params(self) -> float:
        """The number of parameters that the information criteria count."""
        raise NotImplementedError

    @property
    def _df_fit(self) -> float:
        """The degrees of freedom that the mean uses, the constant included."""
        raise NotImplementedError

    def _refit(self, design: Design) -> "Results":
        """The same kind of fit, with the same options, on another design; it does not warn."""
        raise NotImplementedError

    def _test(self, hypothesis: Hypothesis, method: str | None, resampler: Resampler) -> Outcome:
        """Test a hypothesis by the user's method, or by the default one for None."""
        raise NotImplementedError

    def _fit_state(self) -> dict[str, Any]:
        """The constructor's arguments after the model, as plain data and arrays."""
        raise NotImplementedError

    # Hooks with a default.

    @classmethod
    def _from_state(cls, model: Model, state: dict[str, Any]) -> Self:
        return cls(model, **state)

    def _refits(self, responses: FloatArray) -> "Iterator[Results]":
        """The fit to each row of some other responses, for a model to do in one batch if it can."""
        return (self._refit(self._design.with_response(y)) for y in responses)

    def _resultant(self, rows: Design) -> FloatArray:
        """The mean resultant length of a circular response at some rows."""
        return np.full(rows.nobs, max(self.mean_cosine, 0.0))

    def _simulate(self, generator: np.random.Generator, size: int) -> FloatArray:
        """Responses at the fitted rows, one data set a row: von Mises or normal errors."""
        shape, weights = (size, self.nobs), self._design.unit_weights
        if self._design.cycle is None:
            variance = weights @ self._residuals**2 / self.df_resid
            return self._fitted + generator.normal(0, np.sqrt(variance / weights), shape)
        kappa = min(float(kappa_from_resultant(self.mean_cosine)), 1e300)
        # One concentration for all rows is drawn faster than an array of equal ones.
        errors = generator.vonmises(
            0, kappa if self._design.weights is None else kappa * weights, shape
        )
        return self._fitted + errors

    def _residual_cdf(self) -> FloatArray:
        """Each residual's probability under the fitted error law, counted from −π."""
        from scipy import stats

        weights = self._design.unit_weights
        if self._design.cycle is None:
            variance = max(float(weights @ self._residuals**2) / self.df_resid, 1e-300)
            return stats.norm.cdf(self._residuals, scale=np.sqrt(variance / weights))
        kappa = np.clip(kappa_from_resultant(self.mean_cosine), 1e-12, 1e300)
        return stats.vonmises.cdf(self._residuals, kappa * weights)

    @property
    def _error_law(self) -> str:
        """The name of the law that ``_residual_cdf`` and ``_simulate`` use."""
        return "normal" if self._design.cycle is None else "von Mises"

    def _held_out_residuals(self) -> FloatArray:
        """Each row's residual from the fit without it."""
        raise CircRegError(
            f"cr.{self.model._name} has no closed form for leave-one-out. Use method='aicc'."
        )

    @property
    def _blocks(self) -> IntArray | None:
        """Codes of the sets of rows whose errors may be dependent, or None."""
        return None

    def _likelihood_ratio(
        self, reduced: "Results", null: Design, method: str | None, resampler: Resampler
    ) -> Outcome:
        """Test a smaller fit of the same model; ``null`` is its design, in this fit's row order."""
        raise CircRegError(
            f"A cr.{self.model._name} fit has no likelihood ratio test. Use cr.NoEffectTest, "
            "cr.EqualityTest or cr.ParallelismTest."
        )

    def _trace(
        self, hypothesis: Hypothesis, method: str, resampler: Resampler, bandwidths: Any
    ) -> pd.DataFrame:
        """A test's ``bandwidth``, ``statistic`` and ``pvalue`` over some bandwidths."""
        raise CircRegError(
            f"trace() follows a test over bandwidths, which cr.{self.model._name} does not have. "
            "Use it on a cr.kernel fit."
        )

    @property
    def _doubts(self) -> list[str]:
        """Faults of the fit, which ``fit`` warns about and the summary repeats."""
        return []

    @property
    def _unranked(self) -> str | None:
        """Why an information criterion would flatter this fit, if it would."""
        return None

    @property
    def _criterion_doubts(self) -> list[str]:
        """Lesser reasons to distrust the information criteria, for ``compare`` to warn about."""
        return []

    @property
    def _measure(self) -> str:
        """What ``llf`` is the logarithm of. Likelihoods of different kinds cannot be compared."""
        return "a density"

    @property
    def _curve_is_wrong(self) -> bool:
        """Whether a note names a far better curve, which explains any pattern in the residuals."""
        return False

    def _notes(self) -> list[str]:
        """Remarks for the summary alone."""
        return []

    def _settings(self) -> dict[str, str]:
        """Lines for the head of the summary, such as the family."""
        return {}

    def _statistics(self) -> dict[str, float]:
        """The model's own fit statistics, by the names of their attributes."""
        return {}

    def _tables(self, alpha: float) -> dict[str, pd.DataFrame]:
        """The summary's tables, by caption."""
        return {}

    # Shared quantities.

    def _announced(self) -> Self:
        """Warn about the fit's faults. ``fit`` ends with this, and refits do not."""
        for doubt in self._doubts:
            warn(doubt)
        return self

    def _observation_weights(self, rows: Design, relative: bool = False) -> FloatArray:
        """The weights of some rows, or else the mean fitted weight; over that if ``relative``."""
        if self._design.weights is None:
            return np.ones(rows.nobs)
        mean = self._design.weights.mean()
        given = np.zeros(rows.nobs) if rows.weights is None else rows.weights
        return np.where(given > 0, given, mean) / (mean if relative else 1.0)

    @cached_property
    def _fitted(self) -> FloatArray:
        return self._mean(self._design)

    @cached_property
    def _residuals(self) -> FloatArray:
        difference = self._design.y - self._fitted
        return difference if self._design.cycle is None else signed_angle(difference)

    @property
    def nobs(self) -> int:
        """The number of rows used."""
        return self._design.nobs

    @property
    def df_model(self) -> float:
        """The degrees of freedom of the mean (of each equation, if several), less the constant."""
        return self._df_fit - self._design.has_constant

    @property
    def df_resid(self) -> float:
        """The number of rows less the degrees of freedom of the mean."""
        return self.nobs - self._df_fit

    @property
    def converged(self) -> bool:
        """Whether the estimation ended at a solution."""
        return True

    @cached_property
    def mean_cosine(self) -> float:
        """The mean cosine of the residuals: 1 for a perfect fit. NaN for a linear response."""
        if self._design.cycle is None:
            return np.nan
        return float(np.average(np.cos(self._residuals), weights=self._design.weights))

    @cached_property
    def llf(self) -> float:
        """The log-likelihood. For a circular response it is of a density in radians."""
        if self._design.cycle is not None:
            kappa = float(kappa_from_resultant(self.mean_cosine))
            return vonmises_loglike(self.mean_cosine, kappa, self.nobs)
        weights = self._design.unit_weights
        with np.errstate(divide="ignore"):
            log_variance = np.log(weights @ self._residuals**2 / self.nobs)
        return float(np.log(weights).sum() - self.nobs * (np.log(2 * np.pi) + 1 + log_variance)) / 2

    @property
    def aic(self) -> float:
        """Akaike's information criterion."""
        return -2 * self.llf + 2 * self._n_params

    @property
    def aicc(self) -> float:
        """AIC with the correction for small samples; infinite where there are too few rows."""
        count, spare = self._n_params, self.nobs - self._n_params - 1
        return self.aic + 2 * count * (count + 1) / spare if spare > 0 else np.inf

    @property
    def bic(self) -> float:
        """The Bayesian information criterion."""
        return -2 * self.llf + float(np.log(self.nobs)) * self._n_params
