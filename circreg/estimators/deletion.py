"""Case deletion: Cook's (1977) distance, and the difference in mean circular error (Ibrahim, 2013).

DMCEᵢ = |MCE − MCE₍ᵢ₎|, where MCE is the mean of 1 − cos e, or of sin(|e| / 2). We do not refit
without row i. Either the curve is held still, or the estimates take one Newton step (Pregibon,
1981): β̂₍ᵢ₎ ≈ β̂ − H⁻¹uᵢ / (1 − hᵢ), for information H, score uᵢ and leverage hᵢ.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol, Self

import numpy as np

from circreg._typing import BoolArray, FloatArray, IntArray
from circreg.angles.units import signed_angle
from circreg.formula.design import Design
from circreg.numerics.cluster_robust import Sandwich
from circreg.numerics.deletion import (
    LEVERAGE_ONE,
    circular_errors,
    error_changes,
    one_step_shifts,
)
from circreg.numerics.resampling import Draw
from circreg.numerics.sandwich import row_chunks
from circreg.numerics.tails import PILOTS, Tail
from circreg.uncertainty.fits.fit import Fit, ParametricFit

_Fits = Iterator[tuple[FloatArray, FloatArray]]
Rises = Callable[[Any, np.random.Generator, int], FloatArray]
DMCE = ("dmce_cos", "dmce_sin")
# The default tolerance of DMCE, a little above the rounding of a sum over the rows.
FINEST = 1e-11
_CEILINGS = circular_errors(np.array(np.pi))
# Simulated statistics need only be accurate beside their own size, which is about MCE / n.
_SIMULATED_ACCURACY = 0.01
# An error of this many radians is nearly opposite the curve, at π.
_OPPOSITE = 3.0
# Two noises are alike if their variances, over so many rows and draws, are within this factor.
_PROBES, _ALIKE = 2000, 1.5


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

    def tail_maxima(self, statistic: str, generator: np.random.Generator) -> Draw | None:
        """A way to draw ``maxima`` from the largest errors alone, if they decide it."""
        return None

    def clean_responses(self, statistic: str) -> Draw:
        """A way to draw responses with no outlier, against which a statistic is judged."""
        return self.fit.density.simulate

    def maxima(self, statistic: str, responses: FloatArray) -> FloatArray:
        """The largest discordance in the fit to each of some other responses.

        DMCE moves with the mean circular error, which varies among simulated data sets, and which
        overfitting makes smaller there. So each maximum is carried over to this fit's error.
        """
        which, weights = DMCE.index(statistic), self.fit.design.unit_weights
        ceiling = _CEILINGS[which]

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


class ErrorModel(Protocol):
    """The symmetric, unimodal errors that a maximum likelihood fit would give some rows."""

    is_constant: bool

    def simulate(self, generator: np.random.Generator, size: int) -> FloatArray:
        """The errors of whole data sets, one a row."""

    def logpdf(self, rows: IntArray | None, errors: Any) -> FloatArray:
        """The log-density of errors at some rows, or at all."""

    def scores(self, rows: IntArray, errors: FloatArray) -> FloatArray:
        """The scores that some rows, in increasing order, would have with these errors."""

    def information(self, errors: FloatArray) -> FloatArray:
        """The information that a data set with these errors has."""

    def derivatives(self, rows: slice, errors: FloatArray) -> tuple[FloatArray, ...]:
        """Some rows' scores with these errors, their Hessians, and their means' derivatives."""


class _Noise:
    """The vector whose product with a row's score is the change of the others' errors without it.

    It is their gradient times the inverse of the observed information. Both are normal, and each
    row's part in their covariance comes from its difference between two pilot data sets.
    """

    def __init__(self, law: ErrorModel, which: int, pilots: FloatArray) -> None:
        self._law, self._nobs = law, pilots.shape[1]
        # Mirrored errors cancel the pilot's own noise between the direction and the spread.
        self._information = (law.information(pilots[0]) + law.information(-pilots[0])) / 2
        width = len(self._information)
        self._triangle = above, below = np.triu_indices(width)

        def terms(rows: slice, errors: FloatArray) -> FloatArray:
            scores, hessians, jacobian = law.derivatives(rows, errors)
            slopes = np.sign(errors) * np.cos(errors / 2) / 2 if which else np.sin(errors)
            return np.hstack([scores, jacobian * slopes[:, None], hessians[:, above, below]])

        factor: Any = np.empty((0, 2 * width + len(above)))
        for rows in row_chunks(self._nobs, 4 * width**2):
            differences = terms(rows, pilots[0, rows]) - terms(rows, pilots[1, rows])
            factor = np.linalg.qr(np.vstack([factor, differences / np.sqrt(2)]), "r")
        # A refit sets the sum of the scores to zero, and with it the part that they explain.
        self._root = factor[width:, width:]

    def draw(self, generator: np.random.Generator, size: int) -> FloatArray:
        noise = generator.standard_normal((size, len(self._root))) @ self._root
        width, (above, below) = len(self._information), self._triangle
        observed = np.empty((size, width, width))
        observed[:, above, below] = observed[:, below, above] = -noise[:, width:]
        return np.linalg.solve(observed + self._information, noise[:, :width, None])[..., 0]

    def rises(self, found: Any, generator: np.random.Generator, size: int) -> FloatArray:
        slopes = self.draw(generator, size)
        return np.einsum("ij,ij->i", self._law.scores(found.rows, found.errors), slopes[found.sets])

    @cached_property
    def variance(self) -> float:
        """The variance of that change, for rows that are opposite the curve."""
        generator = np.random.default_rng(0)
        rows = np.sort(generator.integers(self._nobs, size=_PROBES))
        scores, slopes = (
            self._law.scores(rows, np.full(_PROBES, np.pi)),
            self.draw(generator, _PROBES),
        )
        return float(((scores.T @ scores) * (slopes.T @ slopes)).sum()) / _PROBES**2

    def is_like(self, other: "_Noise") -> bool:
        return self.variance / _ALIKE <= other.variance <= self.variance * _ALIKE


@dataclass(frozen=True, eq=False)
class DmceMaxima:
    """Draws of the largest DMCE, carried over to the mean error ``own``.

    ``bulk`` is the summed error of the rows within the threshold. ``rises`` draws how the other
    rows' errors rise without each of those beyond it.
    """

    tail: Tail
    which: int
    own: float
    bulk: float
    rises: Rises

    @classmethod
    def of(cls, fit: Fit, which: int, tail: Tail, pilots: FloatArray, rises: Rises) -> Self | None:
        """Those of a fit, unless the smallest errors are as far from the mean as the largest."""
        errors = circular_errors(pilots)[which]
        if circular_errors(np.array(tail.threshold))[which] <= 2 * errors.mean():
            return None
        bulk = errors[np.abs(pilots) <= tail.threshold].sum() / PILOTS
        return cls(tail, which, circular_errors(fit.residuals)[which].mean(), bulk, rises)

    def __call__(self, generator: np.random.Generator, size: int) -> FloatArray:
        """The maxima of so many data sets."""
        found, nobs = self.tail.draw(generator, size), self.tail.nobs
        errors, ceiling = circular_errors(found.errors)[self.which], _CEILINGS[self.which]
        means = (self.bulk + found.sums(errors, size)) / nobs
        rises = self.rises(found, generator, size)
        largest = found.largest(np.abs(errors - means[found.sets] - rises), size) / (nobs - 1)
        pairs = np.column_stack([means, found.largest(errors, size)]) / ceiling
        return largest * [_stretch(mean, worst, self.own / ceiling) for mean, worst in pairs]


class OneStepDeletion(ResidualDeletion):
    """Deletion by one Newton step from the full fit (Pregibon, 1981).

    ``errors_of`` gives the errors of a fit at the rows of a design, where it can.
    """

    fit: ParametricFit

    def __init__(
        self,
        fit: ParametricFit,
        errors_of: Callable[[Any, Design], ErrorModel | None] | None = None,
    ) -> None:
        super().__init__(fit)
        self._errors_of = errors_of

    def clean_fit(self, statistic: str) -> Any:
        """The fit whose law the responses with no outlier follow."""
        return self.fit

    def tail_maxima(self, statistic: str, generator: np.random.Generator) -> Draw | None:
        """A way to draw ``maxima`` from the largest errors alone, if they decide it."""
        if self._errors_of is None:
            return None
        if (law := self._errors_of(self.clean_fit(statistic), self.fit.design)) is None:
            return None
        which, pilots = DMCE.index(statistic), signed_angle(law.simulate(generator, PILOTS))
        noise = _Noise(law, which, pilots)
        maxima = DmceMaxima.of(self.fit, which, Tail(law.logpdf, pilots), pilots, noise.rises)
        if maxima and not law.is_constant and np.abs(pilots).max() > _OPPOSITE:
            # Rows opposite the curve differ by the noise alone, which must then be the same for
            # every likely estimate. It is not where a slope that shapes it is close to zero.
            for refit in self.fit.refits(self.fit.fitted + pilots[-2:]):
                other = self._errors_of(refit, self.fit.design)
                if other is None or not noise.is_like(_Noise(other, which, pilots)):
                    return None
        return maxima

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
        return cooks_distances(self._changes, self.fit.classical_cov())

    def dmce(self, tolerance: float = FINEST) -> FloatArray:
        """DMCEc and DMCEs, stacked, with the mean direction moved to first order."""
        fit, design = self.fit, self.fit.design
        jacobian = np.nan_to_num(fit.jacobian(design), posinf=0.0, neginf=0.0)
        shifts = one_step_shifts(fit.residuals, design.unit_weights, jacobian, self._changes)
        return shifts.dmce(tolerance)


def cooks_distances(changes: FloatArray, cov: FloatArray) -> FloatArray | None:
    """Δ′V⁻¹Δ / p for each row Δ of ``changes``, or None if no parameter has a variance."""
    known = np.flatnonzero(np.isfinite(np.diag(cov)) & (np.diag(cov) > 0))
    if not known.size:
        return None
    scale = np.sqrt(np.diag(cov)[known])
    values, axes = np.linalg.eigh(cov[np.ix_(known, known)] / np.outer(scale, scale))
    free = values > 1e-14 * values[-1]
    return (((changes[:, known] / scale) @ axes[:, free]) ** 2 / values[free]).mean(1)


def cluster_deletion(fit: ParametricFit, clusters: IntArray) -> tuple[FloatArray, FloatArray]:
    """Each cluster's summed leverage, and the estimates less those without it, by one step.

    The step is exact for least squares, and for a linear mixed model at its fitted variances. It
    is NaN for a cluster that alone fixes some estimate.
    """
    equations, codes = fit.by_clusters(clusters)
    assert codes is not None
    sandwich = Sandwich(equations, codes, power=1.0)
    order = np.argsort(np.concatenate([codes[block.first_rows] for block in sandwich.blocks]))
    sizes = [np.linalg.svd(block.basis, compute_uv=False) ** 2 for block in sandwich.blocks]
    leverage, most = (np.concatenate([f(s, axis=1) for s in sizes]) for f in (np.sum, np.max))
    changes = np.where(most[:, None] < 1 - 1e-8, sandwich.scores @ equations.loadings.T, np.nan)
    return leverage[order], changes[order]
