"""Two ways to drop a row that suit any model: with the curve held still, or by one Newton step."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from circreg._typing import BoolArray, FloatArray
from circreg.base.protocols import Fit, ParametricFit
from circreg.numerics.deletion import (
    LEVERAGE_ONE,
    circular_errors,
    error_changes,
    one_step_shifts,
)
from circreg.numerics.resampling import Draw

_Fits = Iterator[tuple[FloatArray, FloatArray]]
DMCE = ("dmce_cos", "dmce_sin")
FINEST = 1e-11
# Simulated statistics need only be accurate beside their own size, which is about MCE / n.
_SIMULATED_ACCURACY = 0.01


class ResidualDeletion:
    """Deletion that needs only residuals and refits. Subclasses follow the curve as it moves."""

    statistics: tuple[str, ...] = DMCE
    spare_rows = 2

    def __init__(self, fit: Fit) -> None:
        self.fit = fit

    @property
    def leverage(self) -> FloatArray | None:
        """The diagonal of the hat matrix, if the model has one."""
        return None

    def cooks_distance(self) -> FloatArray | None:
        """The move of the estimates without each row, in their own metric, for each parameter."""
        return None

    def dmce(self, tolerance: float = FINEST) -> FloatArray:
        """DMCEc and DMCEs, stacked. Here each row's own error alone, with the curve held still."""
        fit = self.fit
        return error_changes(circular_errors(fit.residuals), fit.design.unit_weights)

    def columns(self) -> dict[str, FloatArray]:
        """Each of ``statistics``, as the influence table shows it."""
        return dict(zip(DMCE, self.dmce(), strict=True))

    def discordance(self, statistic: str) -> FloatArray:
        """A statistic in the form in which large values mark an outlier."""
        return self.dmce()[DMCE.index(statistic)]

    def clean_responses(self, statistic: str) -> Draw:
        """A way to draw responses with no outlier, against which a statistic is judged."""
        return self.fit.density.simulate

    def maxima(self, statistic: str, responses: FloatArray) -> FloatArray:
        """The largest discordance in the fit to each of some other responses.

        DMCE moves with the mean circular error, which varies among simulated data sets, and which
        overfitting makes smaller there. So each maximum is carried over to this fit's error.
        """
        which, weights = DMCE.index(statistic), self.fit.design.unit_weights
        ceiling = circular_errors(np.array([np.pi]))[which, 0]

        def mean_and_worst(residuals: FloatArray) -> tuple[float, float]:
            errors = circular_errors(residuals)[which] / ceiling
            return float(errors @ weights) / len(weights) + 1e-100, float(errors.max())

        own = mean_and_worst(self.fit.residuals)[0]
        fits = self._with_responses(responses, _SIMULATED_ACCURACY * ceiling * own / len(weights))
        return np.array([dmce[which].max() * _stretch(*mean_and_worst(r), own) for r, dmce in fits])

    def _with_responses(self, responses: FloatArray, tolerance: float) -> _Fits:
        """The residuals of the fit to each other response, and DMCE of the rows that can go."""
        for fit in self.fit.refits(responses):
            deletion = fit.deletion()
            yield fit.residuals, np.where(deletion.alone, 0, deletion.dmce(tolerance))

    @cached_property
    def alone(self) -> BoolArray:
        """The rows with a leverage of one, without which the model cannot be fitted."""
        leverage = self.leverage
        return np.zeros(self.fit.nobs, bool) if leverage is None else leverage >= LEVERAGE_ONE

    @property
    def obstacle(self) -> str | None:
        """Why the statistics mean nothing, if they do not."""
        fit = self.fit
        size = 1.0 if fit.design.cycle else np.abs(fit.design.y).max()
        return "The fit is perfect" if np.abs(fit.residuals).max() <= 1e-9 * size else None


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


class OneStepDeletion(ResidualDeletion):
    """Deletion by one Newton step from the full fit (Pregibon, 1981)."""

    fit: ParametricFit

    @property
    def leverage(self) -> FloatArray | None:
        """The diagonal of the hat matrix, if the model has one."""
        return self.fit.leverage

    @cached_property
    def _changes(self) -> FloatArray:
        """The estimates without each row, less those with it. Unidentified ones stay put."""
        changes = -np.nan_to_num(self.fit.influence(), posinf=0.0, neginf=0.0)
        if self.leverage is None:
            return changes
        return changes / np.where(self.alone, np.inf, 1 - self.leverage)[:, None]

    def cooks_distance(self) -> FloatArray | None:
        """The move of the estimates without each row, in their own metric, for each parameter."""
        cov = self.fit.classical_cov()
        known = np.flatnonzero(np.isfinite(np.diag(cov)) & (np.diag(cov) > 0))
        if not known.size:
            return None
        scale = np.sqrt(np.diag(cov)[known])
        values, axes = np.linalg.eigh(cov[np.ix_(known, known)] / np.outer(scale, scale))
        free = values > 1e-14 * values[-1]
        return (((self._changes[:, known] / scale) @ axes[:, free]) ** 2 / values[free]).mean(1)

    def dmce(self, tolerance: float = FINEST) -> FloatArray:
        """DMCEc and DMCEs, stacked, with the mean direction moved to first order."""
        fit, design = self.fit, self.fit.design
        jacobian = np.nan_to_num(fit.jacobian(design), posinf=0.0, neginf=0.0)
        shifts = one_step_shifts(fit.residuals, design.unit_weights, jacobian, self._changes)
        return shifts.dmce(tolerance)
