"""``circ(y) ~ 1`` and ``circ(y) ~ group``: the kernel estimate of each sample's density.

f(θ) = Σ wᵢ exp(κ cos(θ − yᵢ)) / (2πI₀(κ) Σ wᵢ). By default each κ maximises its own sample's
leave-one-out likelihood.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import compress
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from circreg._errors import CircRegError, NotAvailableError, listing
from circreg._notes import Severity
from circreg._typing import FloatArray, IntArray
from circreg.angles.concentration import resultant_from_kappa
from circreg.formula.design import Design
from circreg.formula.terms import INTERCEPT
from circreg.formula.variables import Variable
from circreg.models.kernel import bandwidths
from circreg.models.kernel.overlap import permutation_test
from circreg.models.kernel.samples import NO_PREDICTORS, Sample
from circreg.models.kernel.smoothing.conditional import (
    ConditionalDensity,
    HeldOutDensity,
    peak_height,
    response_range,
)
from circreg.models.kernel.smoothing.responses import NO_DIRECTION
from circreg.models.kernel.smoothing.search import BandwidthProfile, Range, search
from circreg.numerics.modes import Modes
from circreg.numerics.resampling import Resampler
from circreg.numerics.sandwich import rows_of_each
from circreg.uncertainty.checks.notes import CANCELLING
from circreg.uncertainty.fits.check import check
from circreg.uncertainty.fits.fit import Bands, Fit, with_design
from circreg.uncertainty.fits.hypotheses import Hypothesis, Outcome, choose_method, refuse_options
from circreg.uncertainty.fits.model_type import ModelType

# The grid on which the density is integrated. It is odd so that it holds zero.
_CDF_POINTS = 2_001


_FEWEST_ROWS = 3


@dataclass(frozen=True)
class _Response:
    """The one variable that has a bandwidth, in place of a regression's predictors."""

    names: list[str]
    group: Variable | None
    circular = (True,)
    shifts = None

    @property
    def separate(self) -> bool:
        return self.group is not None


def has_samples_only(design: Design) -> bool:
    """Whether a formula is of angles on one factor at most."""
    factors = design.covariates("categorical")
    terms = [term for term in design.terms if term != INTERCEPT]
    is_plain = len(terms) == len(factors) == len(design.covariates()) <= 1
    return design.cycle is not None and is_plain and bool(design.terms)


@check(Severity.CAUTION)
def _density_notes(fit: "DensityFit") -> Iterator[str]:
    group = fit.terms.group
    if (abs(fit.resultants) < NO_DIRECTION).any():
        yield CANCELLING
    ends = [(profile.minima[0], len(profile.scores) - 1) for profile in fit.search or ()]

    def where(chosen: list[bool]) -> str:
        return "" if group is None else f" for {listing(list(compress(group.levels, chosen)), 4)}"

    if any(widest := [best == 0 for best, _ in ends]):
        yield (
            f"Cross-validation chose the widest kernel{where(widest)}: the data may support no "
            "more detail."
        )
    if any(narrowest := [best == last for best, last in ends]):
        yield (
            f"Cross-validation chose the narrowest kernel{where(narrowest)}, as it does for "
            "rounded or repeated angles, so small peaks may be chance. Pass bandwidth= for a "
            "smoother estimate."
        )


class DensityEstimator:
    """A von Mises kernel about each angle, and the search for its concentration."""

    checks = (_density_notes,)

    def __init__(self, model_type: ModelType, design: Design, *, degree: int = 1) -> None:
        design.require_rows(_FEWEST_ROWS, "a kernel density estimate")
        self.model_type, self.design, self.options = model_type, design, {"degree": degree}
        group = next(iter(design.covariates()), None)
        self.terms: Any = _Response([design.response.name], group)
        codes, weights = self.codes(design), design.unit_weights
        counts = np.bincount(codes, minlength=len(group.levels) if group else 1)
        if group is not None and (small := counts < _FEWEST_ROWS).any():
            raise CircRegError(
                f"A density needs at least {_FEWEST_ROWS} rows, and `{group.name}` has fewer in "
                f"{listing(list(compress(group.levels, small)))}. Drop those groups, or merge them "
                "with others."
            )
        self.samples = [
            Sample(rows, design.y[rows], weights[rows] / weights[rows].mean())
            for rows in rows_of_each(codes)
        ]

    def codes(self, rows: Design) -> IntArray:
        """The sample to which each of some rows belongs."""
        group = self.terms.group
        return (
            np.zeros(rows.nobs, dtype=int) if group is None else rows.variables[group.name].values
        )

    @property
    def fit_type(self) -> "type[DensityFit]":
        """The class of its fits."""
        return DensityFit

    def estimate(
        self, bandwidth: Any, bounds: Any, response_bandwidth: Any = "cv", by_group: bool = False
    ) -> "DensityFit":
        """The estimate at a concentration, which either name may give, or at the best one."""
        if bandwidths.is_cv("bandwidth", bandwidth):
            bandwidth = response_bandwidth
        elif not bandwidths.is_cv("response_bandwidth", response_bandwidth):
            raise CircRegError(
                f"`{self.design.formula}` has one bandwidth. Leave out response_bandwidth=."
            )
        if self.terms.separate and by_group is False:
            named = dict(bandwidth) if isinstance(bandwidth, Mapping | pd.Series) else {}
            by_group = isinstance(bandwidth, str) or not set(named) <= set(self.terms.names)
        return DensityFit(self, *bandwidths.choose(self, bandwidth, bounds, by_group))

    def cross_validate(
        self, bounds: list[list[float] | None], group: int | None = None
    ) -> list[BandwidthProfile]:
        """Minus the mean leave-one-out log-density along κ, in one group or in all."""
        samples = self.samples if group is None else [self.samples[group]]
        scores = [HeldOutDensity(own.cells, own.angles, circular=True) for own in samples]
        angles = np.concatenate([own.angles for own in samples])
        within = response_range(angles, True, max(score.spacings[-1] for score in scores))
        if (ends := bounds[0]) is not None:
            within = Range(ends[0], ends[1], ends[1], within.offset)

        def total(rows: FloatArray) -> FloatArray:
            return np.sum([score(np.empty(0), rows[:, 0]) for score in scores], 0) / len(angles)

        return search(total, [within])


class DensityFit(Fit):
    """The estimate at a ``bandwidth``. It predicts the mean direction."""

    kind = "kernel_density"
    score_name = "minus the mean log-density"
    smoother_name = "von Mises kernel density estimate"
    estimator: DensityEstimator
    estimates_density = True

    def __init__(
        self,
        estimator: DensityEstimator,
        bandwidth: FloatArray,
        bounds: list[list[float] | None],
        search: list[BandwidthProfile] | None,
    ) -> None:
        super().__init__(estimator)
        self.terms = estimator.terms
        self.bandwidth, self.bounds, self.search = bandwidth, bounds, search
        self.samples, self.by_group = estimator.samples, bandwidth.ndim == 2
        self.density_bandwidth, self.response_bandwidth = np.atleast_2d(bandwidth), None
        self.kappas: Any = np.resize(bandwidth, len(self.samples))
        self.resultants = np.array([sample.resultant for sample in self.samples])

    def refit(self, design: Design) -> "DensityFit":
        """The estimate at the same bandwidth, or by the same search, on other rows."""
        estimator = with_design(self.estimator, design)
        if self.search is None:
            return DensityFit(estimator, self.bandwidth, self.bounds, None)
        return estimator.estimate("cv", self.bounds[0])

    @cached_property
    def profiles(self) -> list[BandwidthProfile]:
        """The cross-validation score along the bandwidth."""
        return self.search or bandwidths.searched(self.estimator, self.bounds, self.by_group)

    def mean(self, rows: Design) -> FloatArray:
        """Each sample's mean direction."""
        return np.angle(self.resultants)[self.estimator.codes(rows)]

    def bands(self, rows: Design, alpha: float) -> Bands:
        """The arcs for the mean and for a new angle."""
        arcs = np.array([sample.arcs(alpha) for sample in self.samples])
        mean, (se, half, reach) = self.mean(rows), arcs[self.estimator.codes(rows)].T
        return Bands(mean, se, mean - half, mean + half, mean - reach, mean + reach)

    def own_test(self, hypothesis: Hypothesis, resampler: Resampler) -> Outcome:
        """Whether the groups have one density. There is no curve to test."""
        group = self.terms.group
        is_of_groups = len(self.samples) > 1 and hypothesis.factors == [group.name]
        if not is_of_groups or hypothesis.kind not in ("no_effect", "equality"):
            raise CircRegError(
                "A kernel density estimate has no curve to test. Use cr.UniformityTest or "
                "cr.HomogeneityTest on the angles, or cr.EqualityTest on `~ group`."
            )
        refuse_options(hypothesis)
        choose_method(hypothesis.method, ["permutation"])
        return self.same_density(range(len(self.samples)), resampler)

    def same_density(self, groups: Iterable[int], resampler: Resampler) -> Outcome:
        """The test of some groups, at their one bandwidth if that was given."""
        kappa = None if self.search or self.by_group else float(self.kappas[0])
        return permutation_test([self.samples[code] for code in groups], kappa, resampler)

    def trace(self, hypothesis: Hypothesis, resampler: Resampler, bandwidths: Any) -> NoReturn:
        """The test of densities has none."""
        raise CircRegError(
            "A test of densities has no trace. Fit with each bandwidth=, and test it."
        )

    @cached_property
    def densities(self) -> list[ConditionalDensity]:
        """Each sample's estimate."""
        return [own.density(kappa) for own, kappa in zip(self.samples, self.kappas, strict=True)]

    @cached_property
    def own_densities(self) -> FloatArray:
        """The density at each fitted angle."""
        found = np.empty(self.nobs)
        for sample, density in zip(self.samples, self.densities, strict=True):
            found[sample.rows] = density.at_responses(NO_PREDICTORS)
        return found

    @cached_property
    def df_fit(self) -> float:
        """The sum of each row's share in the density at its own angle (Loader, 1999)."""
        shares = (
            peak_height(kappa, True) * np.mean(own.weights / self.own_densities[own.rows])
            for own, kappa in zip(self.samples, self.kappas, strict=True)
        )
        return float(sum(shares))

    def logpdf(self, rows: Design, values: FloatArray) -> FloatArray:
        """The log-density of each row's group."""
        codes, table = self.estimator.codes(rows), np.empty((rows.nobs, values.shape[-1]))
        for code in np.unique(codes):
            own = values if values.ndim == 1 else values[codes == code]
            density = self.densities[code].pdf(NO_PREDICTORS, own.ravel())
            table[codes == code] = np.log(density).reshape(own.shape)
        return table

    def modes(self, rows: Design) -> Modes:
        """The modes that no single row could have made."""
        each = (density.modes(NO_PREDICTORS) for density in self.densities)
        found = Modes.joined([own._replace(row=own.row + k) for k, own in enumerate(each)])
        return found.repeated(self.estimator.codes(rows))

    @property
    def density(self) -> "SmoothedSample":
        """The estimate as a law."""
        return SmoothedSample(self)

    def deletion(self) -> NoReturn:
        """Distance from one mean says nothing of a sample that may have several modes."""
        raise NotAvailableError(
            "A kernel density estimate has no measures of influence. Use cr.glm with `~ 1`."
        )


@dataclass(frozen=True)
class SmoothedSample:
    """The law of a sampled angle plus von Mises noise."""

    fit: DensityFit
    name = "kernel estimate"
    measure = "a density"

    @property
    def llf(self) -> float:
        """The log-likelihood, of a density in radians."""
        return float(self.fit.design.unit_weights @ np.log(self.fit.own_densities))

    @property
    def n_params(self) -> float:
        """The effective number of parameters."""
        return self.fit.df_fit

    def resultant(self, rows: Design) -> FloatArray:
        """The mean resultant length of the estimate."""
        fit = self.fit
        return (abs(fit.resultants) * resultant_from_kappa(fit.kappas))[fit.estimator.codes(rows)]

    def logpdf(self, rows: Design, angles: FloatArray) -> FloatArray:
        """The log-density in radians, with axes (row, angle)."""
        return self.fit.logpdf(rows, angles)

    def simulate(self, generator: np.random.Generator, size: int) -> FloatArray:
        """Responses at the fitted rows, one data set a row."""
        found = np.empty((size, self.fit.nobs))
        for (rows, angles, weights), kappa in zip(self.fit.samples, self.fit.kappas, strict=True):
            centres = generator.choice(angles, (size, len(rows)), p=weights / len(rows))
            found[:, rows] = generator.vonmises(centres, kappa)
        return found

    def residual_cdf(self) -> FloatArray:
        """Each residual's probability, counted from −π."""
        fit, turns = self.fit, np.linspace(-np.pi, np.pi, _CDF_POINTS)
        found = np.empty(fit.nobs)
        for (rows, _, _), estimate in zip(fit.samples, fit.densities, strict=True):
            density = estimate.pdf(NO_PREDICTORS, fit.fitted[rows[0]] + turns)[0]
            mass = np.append(0, np.cumsum(density[1:] + density[:-1]))
            found[rows] = np.interp(fit.residuals[rows], turns, mass / mass[-1])
        return found
