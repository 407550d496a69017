"""What leaving out each row does to a fit: the protocol behind influence and the outlier test.

``Results._deletion()`` returns one of these. The base class needs only residuals and refits, so it
suits any model. The subclasses also follow the curve as it moves.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from circreg._typing import BoolArray, FloatArray
from circreg.numerics.deletion import (
    LEVERAGE_ONE,
    Shifts,
    circular_errors,
    deletion_covratio,
    error_changes,
    least_squares_shifts,
    one_step_shifts,
)
from circreg.numerics.resampling import Draw

if TYPE_CHECKING:
    from circreg.models.parametric import ParametricResults
    from circreg.models.results import Results
    from circreg.models.trig import TrigResults

_Fits = Iterator[tuple[FloatArray, FloatArray]]
DMCE = ("dmce_cos", "dmce_sin")
_FINEST = 1e-11
# Simulated statistics need only be accurate beside their own size, which is about MCE / n.
_SIMULATED_ACCURACY = 0.01


class Deletion:
    """The deletion statistics of a fit, in the order of its rows."""

    # What the outlier test can use; the first is its default.
    statistics: ClassVar[tuple[str, ...]] = DMCE
    # The residual degrees of freedom that the statistics need.
    spare_rows: ClassVar[int] = 2

    def __init__(self, results: "Results") -> None:
        self.results = results

    @property
    def leverage(self) -> FloatArray | None:
        """The diagonal of the hat matrix, if the model has one."""
        return None

    def cooks_distance(self) -> FloatArray | None:
        """The move of the estimates without each row, in their own metric, for each parameter."""
        return None

    def dmce(self, tolerance: float = _FINEST) -> FloatArray:
        """DMCEc and DMCEs, stacked. Here each row's own error alone, with the curve held still."""
        results = self.results
        return error_changes(circular_errors(results._residuals), results._design.unit_weights)

    def columns(self) -> dict[str, FloatArray]:
        """Each of ``statistics``, as the influence table shows it."""
        return dict(zip(DMCE, self.dmce(), strict=True))

    def discordance(self, statistic: str) -> FloatArray:
        """A statistic in the form in which large values mark an outlier."""
        return self.dmce()[DMCE.index(statistic)]

    def clean_responses(self, statistic: str) -> Draw:
        """A way to draw responses with no outlier, against which a statistic is judged."""
        return self.results._simulate

    def maxima(self, statistic: str, responses: FloatArray) -> FloatArray:
        """The largest discordance in the fit to each of some other responses.

        DMCE moves with the mean circular error, which varies among simulated data sets, and which
        overfitting makes smaller there. So each maximum is carried over to this fit's error.
        """
        which, weights = DMCE.index(statistic), self.results._design.unit_weights
        ceiling = circular_errors(np.array([np.pi]))[which, 0]

        def mean_and_worst(residuals: FloatArray) -> tuple[float, float]:
            errors = circular_errors(residuals)[which] / ceiling
            return float(errors @ weights) / len(weights) + 1e-100, float(errors.max())

        own = mean_and_worst(self.results._residuals)[0]
        fits = self._with_responses(responses, _SIMULATED_ACCURACY * ceiling * own / len(weights))
        return np.array([dmce[which].max() * _stretch(*mean_and_worst(r), own) for r, dmce in fits])

    def _with_responses(self, responses: FloatArray, tolerance: float) -> _Fits:
        """The residuals of the fit to each other response, and DMCE of the rows that can go."""
        for fit in self.results._refits(responses):
            deletion = fit._deletion()
            yield fit._residuals, np.where(deletion.alone, 0, deletion.dmce(tolerance))

    @cached_property
    def alone(self) -> BoolArray:
        """The rows with a leverage of one, without which the model cannot be fitted."""
        leverage = self.leverage
        return np.zeros(self.results.nobs, bool) if leverage is None else leverage >= LEVERAGE_ONE

    @property
    def fault(self) -> str | None:
        """Why the statistics mean nothing, if they do not."""
        results = self.results
        size = 1.0 if results._design.cycle else np.abs(results._design.y).max()
        return "The fit is perfect" if np.abs(results._residuals).max() <= 1e-9 * size else None


def _stretch(mean: float, worst: float, target: float) -> float:
    """How the worst error's lead over the mean grows when the mean is moved to a target.

    Errors are shares of the largest possible one. Small ones grow in step with their mean, but
    one that is opposite the curve has nowhere to go.
    """
    ratio = target / mean
    if worst - mean <= 1e-9 * mean:
        return ratio
    moved = ratio * worst / np.sqrt(1 - worst**2 + (ratio * worst) ** 2)
    return max(moved - target, 0.0) / (worst - mean)


class OneStepDeletion(Deletion):
    """Deletion by one Newton step from the full fit (Pregibon, 1981)."""

    results: "ParametricResults"

    @property
    def leverage(self) -> FloatArray | None:
        """The diagonal of the hat matrix, if the model has one."""
        return self.results._leverage

    @cached_property
    def _changes(self) -> FloatArray:
        """The estimates without each row, less those with it. Unidentified ones stay put."""
        changes = -np.nan_to_num(self.results._influence(), posinf=0.0, neginf=0.0)
        if self.leverage is None:
            return changes
        return changes / np.where(self.alone, np.inf, 1 - self.leverage)[:, None]

    def cooks_distance(self) -> FloatArray | None:
        """The move of the estimates without each row, in their own metric, for each parameter."""
        cov = self.results._classical_cov()
        known = np.flatnonzero(np.isfinite(np.diag(cov)) & (np.diag(cov) > 0))
        if not known.size:
            return None
        scale = np.sqrt(np.diag(cov)[known])
        values, axes = np.linalg.eigh(cov[np.ix_(known, known)] / np.outer(scale, scale))
        free = values > 1e-14 * values[-1]
        return (((self._changes[:, known] / scale) @ axes[:, free]) ** 2 / values[free]).mean(1)

    def dmce(self, tolerance: float = _FINEST) -> FloatArray:
        """DMCEc and DMCEs, stacked, with the mean direction moved to first order."""
        results, design = self.results, self.results._design
        jacobian = np.nan_to_num(results._jacobian(design), posinf=0.0, neginf=0.0)
        shifts = one_step_shifts(results._residuals, design.unit_weights, jacobian, self._changes)
        return shifts.dmce(tolerance)


class LinearDeletion(Deletion):
    """Exact deletion for cos y and sin y fitted by least squares, with or without a penalty.

    The hat matrix is ``basis @ basis.T`` times the weights.
    """

    results: "TrigResults"

    def __init__(self, results: "TrigResults", basis: FloatArray) -> None:
        super().__init__(results)
        self._weights = results._design.unit_weights
        self._basis = basis

    @property
    def leverage(self) -> FloatArray:
        """The diagonal of the hat matrix."""
        return self.results._leverage

    def _smooth(self, values: Any) -> Any:
        """The fit to each vector along the last axis."""
        return (values @ (self._basis * self._weights[:, None])) @ self._basis.T

    def _shifts(self, response: FloatArray) -> Shifts:
        observed = np.exp(1j * response)
        return least_squares_shifts(self._basis, self._weights, observed, self._smooth(observed))

    def dmce(self, tolerance: float = _FINEST) -> FloatArray:
        """DMCEc and DMCEs, stacked."""
        return self._shifts(self.results._design.y).dmce(tolerance)

    def _with_responses(self, responses: FloatArray, tolerance: float) -> _Fits:
        for shifts in map(self._shifts, responses):
            yield shifts.residuals, np.where(self.alone, 0, shifts.dmce(tolerance))


class LeastSquaresDeletion(LinearDeletion):
    """Without a penalty, Cook's distance and COVRATIO have closed forms too."""

    statistics = ("covratio", *DMCE)
    spare_rows = 3

    def _covratio(self, responses: FloatArray) -> FloatArray:
        # One tangent gives the cosine and the sine, at a fraction of their cost.
        tangent = np.tan(0.5 * responses)
        residuals = np.empty((2, *responses.shape))
        np.divide(2, 1 + tangent * tangent, out=residuals[0])
        np.multiply(tangent, residuals[0], out=residuals[1])
        residuals[0] -= 1
        residuals -= self._smooth(residuals)
        residuals *= np.sqrt(self._weights)
        return deletion_covratio(residuals, self.leverage, self.results.df_resid)

    def cooks_distance(self) -> FloatArray:
        """The move of the estimates without each row, in their own metric, for each parameter."""
        results = self.results
        whitened = np.linalg.qr(results._equation_residuals)[0]
        size = results.df_resid * (whitened**2).sum(axis=1) / (2 * results._df_fit)
        return size * self.leverage / np.where(self.alone, np.nan, 1 - self.leverage) ** 2

    def columns(self) -> dict[str, FloatArray]:
        """Each of ``statistics``, as the influence table shows it."""
        return {"covratio": self._covratio(self.results._design.y)} | super().columns()

    def discordance(self, statistic: str) -> FloatArray:
        """A statistic in the form in which large values mark an outlier."""
        if statistic != "covratio":
            return super().discordance(statistic)
        return np.abs(self._covratio(self.results._design.y) - 1)

    def maxima(self, statistic: str, responses: FloatArray) -> FloatArray:
        """The largest discordance in the fit to each of some other responses."""
        if statistic != "covratio":
            return super().maxima(statistic, responses)
        return np.fmax.reduce(np.abs(self._covratio(responses) - 1), axis=1)

    @property
    def fault(self) -> str | None:
        """Why the statistics mean nothing, if they do not."""
        smallest = np.linalg.svd(self.results._system.residual_root, compute_uv=False)[-1]
        if smallest <= 1e-12 * np.linalg.norm(self.results._system.factor[:, -2:]):
            return super().fault or "The residuals of cos y and sin y lie on one line"
        return super().fault
