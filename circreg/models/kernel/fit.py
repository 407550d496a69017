"""A kernel fit: a curve at a bandwidth, with no parameters."""

from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from circreg._errors import listing
from circreg._notes import Note, Severity
from circreg._typing import FloatArray
from circreg.estimators.densities import NormalResiduals, VonMisesResiduals, observation_weights
from circreg.formula.design import Design
from circreg.models.kernel import bandwidths
from circreg.models.kernel.conditional import KernelDensities
from circreg.models.kernel.deletion import SmootherDeletion
from circreg.models.kernel.intervals import CurveErrors
from circreg.models.kernel.smoothing.curves import Curves
from circreg.models.kernel.smoothing.responses import NO_DIRECTION
from circreg.models.kernel.smoothing.search import BandwidthProfile, Range, undersmoothed
from circreg.models.kernel.terms import KernelTerms
from circreg.numerics.modes import Modes
from circreg.numerics.resampling import Resampler
from circreg.uncertainty.fits.check import check
from circreg.uncertainty.fits.densities import Deletion, Density
from circreg.uncertainty.fits.fit import Bands, Fit, with_design
from circreg.uncertainty.fits.hypotheses import Hypothesis, Outcome

if TYPE_CHECKING:
    from circreg.models.kernel.likelihood import LocalLikelihoodEstimator
    from circreg.models.kernel.model import KernelEstimator

# A prediction draws a warning this many bandwidths from the data, or where its standard error is
# this many times that of one row. Nearer than the last, in bandwidths, that is not checked.
_REMOTE = 4.0
_NOISY = 5.0
_NEAR = 0.25
# Residuals below this share of the response's size are rounding.
_PERFECT = 1e-7


class KernelFit(Fit):
    """The smoother at a ``bandwidth``. ``search`` is the cross-validation that chose it, if any.

    The bandwidth has a value for each predictor, and may have a row for each separate curve.
    """

    kind = "kernel"
    estimates_density = True
    estimator: "KernelEstimator | LocalLikelihoodEstimator"

    def __init__(
        self,
        estimator: "KernelEstimator | LocalLikelihoodEstimator",
        bandwidth: FloatArray,
        bounds: list[list[float] | None],
        search: list[BandwidthProfile] | None,
        response_bandwidth: float | None = None,
    ) -> None:
        super().__init__(estimator)
        self.response_bandwidth, self.by_group = response_bandwidth, bandwidth.ndim == 2
        self.terms: KernelTerms = estimator.terms
        self.bandwidth, self.bounds, self.search = bandwidth, bounds, search
        self.sharpness = bandwidths.to_sharpness(bandwidth, self.terms.circular)

    @property
    def smoother_name(self) -> str:
        """The smoother in words."""
        return "local linear" if self.terms.cells.degree else "local constant"

    @property
    def score_name(self) -> str:
        """What cross-validation minimises, in words."""
        return "mean squared error" if self.design.cycle is None else "mean 1 − cos"

    def refit(self, design: Design) -> "KernelFit":
        """The fit at the same bandwidth, or by the same search, on another design."""
        if self.search is None:
            return self.refit_nearby(design)
        estimator = with_design(self.estimator, design)
        chosen = bandwidths.choose(
            estimator, "cv", self.bounds if any(self.bounds) else None, self.by_group
        )
        return type(self)(estimator, *chosen, self.response_bandwidth)

    def refit_nearby(self, design: Design) -> "KernelFit":
        """The fit at the same bandwidth."""
        estimator = with_design(self.estimator, design)
        return type(self)(estimator, self.bandwidth, self.bounds, None, self.response_bandwidth)

    @cached_property
    def profiles(self) -> list[BandwidthProfile]:
        """The cross-validation score along each predictor's bandwidth, group by group."""
        return self.search or bandwidths.searched(self.estimator, self.bounds, self.by_group)

    @cached_property
    def pooled_bandwidth(self) -> FloatArray:
        """The bandwidth of the tests, which does not depend on how the formula treats groups."""
        terms = self.terms
        if (self.search is None and not self.by_group) or terms.groups is None:
            return self.bandwidth
        profiles = bandwidths.cross_validate(terms.pooled, terms, self.bounds)
        return bandwidths.best_bandwidth(profiles, terms)

    @cached_property
    def ranges(self) -> list[Range]:
        """The range of the search for each predictor."""
        return bandwidths.search_ranges(self.terms, self.bounds)

    @cached_property
    def own_curves(self) -> Curves:
        """The smoother at the fitted rows."""
        return Curves(self.terms.sample, self.sharpness)

    def _curves(self, rows: Design, sharpness: FloatArray | None = None) -> Curves:
        if rows is self.design and sharpness is None:
            return self.own_curves
        targets = None if rows is self.design else self.terms.targets(rows)
        sharpness = self.sharpness if sharpness is None else sharpness
        return Curves(self.terms.sample, sharpness, targets)

    def mean(self, rows: Design) -> FloatArray:
        """The local mean, or mean direction, at some rows."""
        averages = self._curves(rows).averages
        return averages + self.terms.centre if self.design.cycle is None else np.angle(averages)

    @cached_property
    def _errors(self) -> CurveErrors:
        return CurveErrors(self.terms.sample, self.own_curves, self.residuals)

    def bands(self, rows: Design, alpha: float) -> Bands:
        """The mean with its standard error and pointwise intervals."""
        sharper = self._curves(rows, undersmoothed(self.sharpness, self.ranges))
        weights = observation_weights(self.design, rows, relative=True)
        bands = self._errors.bands(self._curves(rows), sharper, weights, alpha)
        if self.design.cycle is not None:
            return bands
        moved = Bands(*(column + self.terms.centre for column in bands))
        return Bands(moved.mean, bands.mean_se, *moved[2:])

    def own_test(self, hypothesis: Hypothesis, resampler: Resampler) -> Outcome:
        """The test of a hypothesis at the fit's bandwidth."""
        tests = self.estimator.tests
        if hypothesis.kind == "ratio":
            return tests.likelihood_ratio(self)
        return tests.test(self, hypothesis, hypothesis.method, resampler.for_rows(self.nobs))

    def trace(self, hypothesis: Hypothesis, resampler: Resampler, bandwidths: Any) -> pd.DataFrame:
        """The same test at each of some bandwidths."""
        return self.estimator.tests.trace(
            self, hypothesis, hypothesis.method, resampler, bandwidths
        )

    def prediction_notes(self, rows: Design) -> Iterator[Note]:
        """New rows that lie far from the data."""
        if rows.nobs == 0:
            return
        sample, targets = self.terms.sample, self.terms.targets(rows)
        remoteness = sample.remoteness(self.sharpness, targets)
        doubtful = remoteness > _REMOTE
        unsure = np.flatnonzero((remoteness > _NEAR) & ~doubtful)
        if len(unsure):
            variance = Curves(sample, self.sharpness, targets.take(unsure)).variance
            doubtful[unsure] = variance > _NOISY**2
        if doubtful.any():
            yield Note(
                f"{doubtful.sum():,} of the {rows.nobs:,} new rows lie far from the data for this "
                f"bandwidth (first {listing(rows.index[doubtful][:3])}). Their predictions rest on "
                "the few nearest rows, and should not be trusted."
            )

    @cached_property
    def df_fit(self) -> float:
        """The trace of the smoothing matrix."""
        return float(self.own_curves.leverage.sum())

    @property
    def df_model(self) -> float:
        """The effective degrees of freedom, less the constant."""
        return self.df_fit - 1

    @property
    def density(self) -> Density:
        """Normal errors, or von Mises ones about two smoothed equations."""
        if self.design.cycle is None:
            return NormalResiduals(self)
        return VonMisesResiduals(
            self, lambda: 2 * self.df_fit - 1, lambda rows: np.abs(self._curves(rows).averages)
        )

    @cached_property
    def densities(self) -> KernelDensities:
        """The kernel estimate of the response's density.

        A bandwidth that was chosen for the mean is chosen again: two modes can move apart while
        their mean stays where it is.
        """
        given = self.sharpness if self.search is None else np.full(self.sharpness.shape, np.nan)
        own = np.array([np.nan if self.response_bandwidth is None else self.response_bandwidth])
        own = bandwidths.to_sharpness(own, self.design.cycle is not None)
        table = np.concatenate([given, np.broadcast_to(own, (*given.shape[:-1], 1))], axis=-1)
        return KernelDensities(self.terms, table, self.ranges)

    @property
    def density_bandwidth(self) -> FloatArray:
        """The bandwidths of ``densities``, with the response's last; a row for each curve."""
        circular = (*self.terms.circular, self.design.cycle is not None)
        return bandwidths.to_bandwidth(self.densities.sharpness, circular)

    def logpdf(self, rows: Design, values: FloatArray) -> FloatArray:
        """The logarithm of the conditional kernel density, with axes (row, value)."""
        return self.densities.logpdf(rows, values)

    def modes(self, rows: Design) -> Modes:
        """Modal regression."""
        return self.densities.modes(rows)

    def deletion(self) -> Deletion:
        """What leaving out each row does, at the same bandwidth."""
        return SmootherDeletion(self, self.own_curves)


@check(Severity.WARNING)
def degenerate_curve(fit: KernelFit) -> Iterator[str]:
    """A curve through every row, shifts that cannot be told, or directions that cancel."""
    size = float(np.ptp(fit.design.y)) if fit.design.cycle is None else 1.0
    shifts = fit.terms.sample.linear_shifts
    yield from interpolation_notes(fit, size)
    if shifts is not None and not shifts.overlap:
        yield (
            "The groups do not overlap in the predictor, so their shifts cannot be told from "
            "the curve, and are taken from their means. Write `* group` for separate curves."
        )
    if fit.design.cycle is not None:
        count = np.count_nonzero(np.abs(fit.own_curves.averages) < NO_DIRECTION)
        if count:
            yield (
                f"At {count:,} rows the nearby responses cancel out, so the fitted direction "
                "is arbitrary. If they are undirected axes, write circ(..., axial=True)."
            )


@check(Severity.CAUTION)
def other_minima(fit: KernelFit) -> list[str]:
    """Other minima of the cross-validation score, and one at the end of the range."""
    return [] if fit.search is None else bandwidths.search_notes(fit.search, fit.terms)


def interpolation_notes(fit: Fit, size: float) -> Iterator[str]:
    """A curve through nearly every row, or through all but for rounding at some size."""
    if fit.df_resid < 1:
        yield (
            "The curve passes through nearly every row, so its residuals and intervals mean "
            "little. Use a wider kernel (a smaller κ or a larger h), or more rows."
        )
    elif np.abs(fit.residuals).max() <= _PERFECT * size:
        yield "The fit is perfect, so its intervals and p-values mean nothing."
