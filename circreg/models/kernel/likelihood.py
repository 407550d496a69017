"""``cr.kernel(family=)``: local likelihood for counts, proportions and positive responses.

The fit at x is g⁻¹(a), where a and b maximise Σ wᵢ K(xᵢ − x) ℓ(yᵢ; a + b dᵢ), and dᵢ is xᵢ − x, or
its sine for an angle (Tibshirani and Hastie, 1987). The link g is always the log or the logit.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any, NoReturn

import numpy as np
import pandas as pd
from scipy.special import chdtrc, stdtrit

from circreg._errors import CircRegError
from circreg._notes import Severity
from circreg._typing import FloatArray
from circreg.distributions.exponential import ExponentialFamily, Observations
from circreg.estimators.deletion import ResidualDeletion
from circreg.estimators.densities import (
    ExponentialDensity,
    check_support,
    no_angles,
    observation_weights,
)
from circreg.formula.design import Design
from circreg.models.kernel import bandwidths
from circreg.models.kernel.curve_tests import KernelTests
from circreg.models.kernel.fit import KernelFit, interpolation_notes, other_minima
from circreg.models.kernel.smoothing.groups import KernelGroups
from circreg.models.kernel.smoothing.local_likelihood import (
    Law,
    LocalFits,
    LocalLikelihood,
    deviance_interval,
)
from circreg.models.kernel.smoothing.search import BandwidthProfile, Range, search, undersmoothed
from circreg.models.kernel.terms import KernelTerms
from circreg.numerics.resampling import Resampler
from circreg.uncertainty.fits.check import check
from circreg.uncertainty.fits.densities import Deletion
from circreg.uncertainty.fits.fit import Bands
from circreg.uncertainty.fits.hypotheses import Hypothesis, Outcome, choose_method
from circreg.uncertainty.fits.model_type import ModelType

# statsmodels' default links for these can leave the range of the mean, so the log stands in.
_DEFAULT_LINKS = {"Gamma": "InversePower", "InverseGaussian": "InverseSquared"}
_POWERS = {"Gamma": 2.0, "InverseGaussian": 3.0}
# The search starts with no more than this many bandwidths across the data, and may go further.
_MOST_ACROSS = 200
# This only bounds the time of cross-validation.
_MOST_SURFACE_POINTS = 2_000
# The score of binned rows moves by less than this share when its nodes change.
_BINNING_ERROR = 1e-4


def local_law(family: ExponentialFamily) -> Law:
    """A statsmodels family as a variance and a link, if local likelihood can use it."""
    name, link = family.name, family.link_name
    power = getattr(family.law, "var_power", _POWERS.get(name, 1.0))
    wanted = "Logit" if name == "Binomial" else "Log"
    known = (family.has_known_scale or name in (*_POWERS, "Tweedie")) and power >= 1
    if not known or link not in (wanted, _DEFAULT_LINKS.get(name)):
        raise CircRegError(
            f"cr.kernel cannot fit the {name} family with the {link} link. It takes the binomial "
            "with the logit link, and the Poisson, negative binomial, gamma, inverse Gaussian and "
            "Tweedie with the log link. A local fit depends little on its link, so use those."
        )
    return Law(name == "Binomial", power, family.law.alpha if name == "NegativeBinomial" else 0.0)


class LocalScoreTests(KernelTests):
    """With no effect, the local score of any family is the smoothed response less its mean."""

    def _method(self, hypothesis: Hypothesis, method: str | None) -> str:
        if hypothesis.kind != "no_effect":
            raise CircRegError(
                "A cr.kernel fit with family= has only cr.NoEffectTest. To compare groups, use "
                "cr.cosinor with the same family."
            )
        return choose_method(method, ["permutation", "bootstrap"])

    def test(
        self, fit: KernelFit, hypothesis: Hypothesis, method: str | None, resampler: Resampler
    ) -> Outcome:
        """Test that the mean is constant."""
        return super().test(fit, hypothesis, self._method(hypothesis, method), resampler)

    def trace(
        self,
        fit: KernelFit,
        hypothesis: Hypothesis,
        method: str | None,
        resampler: Resampler,
        bandwidths: Any,
    ) -> pd.DataFrame:
        """The same test at each of some bandwidths."""
        return super().trace(
            fit, hypothesis, self._method(hypothesis, method), resampler, bandwidths
        )


@check(Severity.WARNING)
def _interpolation(fit: "LocalLikelihoodFit") -> Iterator[str]:
    return interpolation_notes(fit, fit.design.y.max())


def _scale_between_neighbours(fit: "LocalLikelihoodFit") -> float:
    """The dispersion by Gasser, Sroka and Jennen-Steinmetz (1986), from Pearson's residuals.

    Neighbours share the error of a curve that cannot follow, so their differences leave most of it
    out. They keep all of the responses' own scatter.
    """
    groups = fit.terms.groups or KernelGroups(fit.terms.cells, np.zeros(fit.nobs, dtype=np.intp))
    pearson = fit.residuals / np.sqrt(fit.estimator.law.variance(fit.fitted))
    return fit.mean_weight * float(groups.pseudo_sum_of_squares(pearson[:, None])[0]) / fit.nobs


@check(Severity.CAUTION)
def _overdispersion(fit: "LocalLikelihoodFit") -> Iterator[str]:
    """Too large a Pearson's X², which is put down to whichever cause makes most of the excess."""
    if not (
        fit.family.has_known_scale
        and fit.scale > 1.5
        and chdtrc(fit.df, fit.df * fit.scale) < 0.001
    ):
        return
    terms = fit.terms
    # Rows have neighbours along one predictor only.
    along_one = len(terms.predictors) == 1
    if along_one and (scatter := _scale_between_neighbours(fit)) - 1 < fit.scale - scatter:
        by = "" if terms.group is None else f", by={terms.group.code}"
        yield (
            "The curve cannot follow a sharp change with one bandwidth: neighbouring rows miss it "
            "together, which makes every interval too wide. Use cr.cosinor with the formula "
            f"{fit.design.response.code} ~ s({terms.predictors[0].code}{by}) and the same family."
        )
        return
    reach = "The intervals allow" if fit.family.name == "Poisson" else "The band allows"
    yield (
        f"The responses have {fit.scale:.3g} times the variance that the {fit.family.name} "
        f"family gives them. {reach} for that, but the likelihood and simulate() do not."
    ) + ("" if along_one else " If the surface misses a sharp change, use s() in cr.cosinor.")


class LocalLikelihoodEstimator:
    """A local GLM, and the search for its bandwidth by leave-one-out deviance."""

    tests = LocalScoreTests()
    checks = (_interpolation, _overdispersion, other_minima)

    def __init__(self, model_type: ModelType, design: Design, *, degree: int, family: Any) -> None:
        self.model_type, self.design = model_type, design
        self.options = {"degree": degree, "family": family}
        self.family = ExponentialFamily.from_description(family)
        self.law = local_law(self.family)
        check_support(self.family, design)
        self.terms = terms = KernelTerms(design, degree)
        if terms.group is not None and not terms.separate:
            raise CircRegError(
                f"cr.kernel with family= has no parallel curves. Write `* {terms.group.code}` for "
                "separate ones, or use cr.cosinor with the same family."
            )
        overall = float(np.average(design.y, weights=design.weights))
        if np.ptp(design.y) == 0 and (overall == 0 or (self.law.binomial and overall == 1)):
            raise CircRegError(
                f"`{design.response.name}` is {overall:g} in every fitted row, so there is no "
                "curve to fit."
            )
        self.parts = [
            LocalLikelihood(cells, design.y[rows], self.law, overall)
            for rows, cells, _ in terms.sample.parts
        ]

    @property
    def fit_type(self) -> "type[LocalLikelihoodFit]":
        """The class of its fits."""
        return LocalLikelihoodFit

    def estimate(
        self, bandwidth: Any, bounds: Any, response_bandwidth: Any = "cv", by_group: bool = False
    ) -> KernelFit:
        """The fit at a bandwidth, or for ``"cv"`` at the best one within some bounds."""
        if not bandwidths.is_cv("response_bandwidth", response_bandwidth):
            raise CircRegError("A fit with family= has no response_bandwidth. Leave it out.")
        return LocalLikelihoodFit(self, *bandwidths.choose(self, bandwidth, bounds, by_group))

    def cross_validate(
        self, bounds: list[list[float] | None], group: int | None = None
    ) -> list[BandwidthProfile]:
        """The mean leave-one-out deviance along each bandwidth, for all curves or for one."""
        terms = self.terms
        if len(terms.names) > 1 and terms.cells.n_cells > _MOST_SURFACE_POINTS:
            raise CircRegError(
                f"With family= and several predictors, cross-validation is limited to "
                f"{_MOST_SURFACE_POINTS:,} distinct combinations of them, and the data has "
                f"{terms.cells.n_cells:,}. Round the predictors, or pass bandwidth=."
            )
        ranges = [
            each if pair else _started_wider(each)
            for each, pair in zip(
                bandwidths.search_ranges(terms, bounds, group), bounds, strict=True
            )
        ]
        parts = self.parts if group is None else [self.parts[group]]
        total = sum(part.total_weight for part in parts)

        def score(rows: FloatArray) -> FloatArray:
            sums = [sum(part.held_out_deviance(row) for part in parts) for row in rows]
            return np.maximum(sums, 0.0) / total

        return [_with_distinct_minima(profile) for profile in search(score, ranges)]


def _started_wider(within: Range) -> Range:
    return replace(within, high=min(within.high, within.low * (2 * _MOST_ACROSS) ** 2))


def _with_distinct_minima(profile: BandwidthProfile) -> BandwidthProfile:
    """Without the minima that only a step of the binning parts from the best."""
    scores, (best, *others) = profile.scores, profile.minima
    barriers = [scores[min(best, at) : max(best, at)].max() / scores[at] - 1 for at in others]
    kept = [at for at, barrier in zip(others, barriers, strict=True) if barrier > _BINNING_ERROR]
    return replace(profile, minima=np.array([best, *kept]))


class LocalLikelihoodFit(KernelFit):
    """The local GLM at a ``bandwidth``. Means are on the scale of the response."""

    kind = "local_likelihood"
    score_name = "mean deviance"
    estimator: LocalLikelihoodEstimator

    @cached_property
    def family(self) -> ExponentialFamily:
        """The user's family."""
        return self.estimator.family

    @property
    def family_name(self) -> str:
        """The family and its link."""
        law = self.estimator.law
        fixed = f", alpha fixed at {law.alpha:g}" if law.alpha else ""
        return f"{self.family.name}, {'Logit' if law.binomial else 'Log'} link{fixed}"

    def _fits(self, rows: Design, sharpness: FloatArray) -> LocalFits:
        fits, parts = np.empty((3, rows.nobs)), self.estimator.parts
        x, codes = self.terms.targets(rows)
        each = np.broadcast_to(sharpness, (len(parts), x.shape[1]))
        for code, part in enumerate(parts):
            own = slice(None) if codes is None else codes == code
            if len(x[own]):
                fits[:, own] = part.fits(each[code], None if rows is self.design else x[own])
        return LocalFits(*fits)

    @cached_property
    def _own(self) -> LocalFits:
        return self._fits(self.design, self.sharpness)

    def _at(self, rows: Design) -> LocalFits:
        return self._own if rows is self.design else self._fits(rows, self.sharpness)

    def mean(self, rows: Design) -> FloatArray:
        """The local mean at some rows."""
        return self.estimator.law.mean(self._at(rows).linear)

    @cached_property
    def leverage(self) -> FloatArray:
        """The weight of each row in its own fit."""
        return np.minimum(self._own.own * self.design.unit_weights, 1.0)

    @cached_property
    def df_fit(self) -> float:
        """The sum of the leverages."""
        return float(self.leverage.sum())

    @property
    def mean_weight(self) -> float:
        """The smoothers see weights with a mean of one, and the family sees them as given."""
        return 1.0 if self.design.weights is None else float(self.design.weights.mean())

    @cached_property
    def df(self) -> float:
        """The expected sum of squared Pearson residuals, at a scale of one."""
        variance = np.minimum(self._own.variance * self.design.unit_weights, self.leverage)
        return max(float(np.sum(1 - 2 * self.leverage + variance)), 1.0)

    @cached_property
    def scale(self) -> float:
        """Pearson's estimate of the dispersion, which for counts is never below one."""
        y = self.design.y
        if self.estimator.law.binomial and np.isin(y, (0, 1)).all() and self.design.weights is None:
            return 1.0
        squares = self.residuals**2 / self.estimator.law.variance(self.fitted)
        pearson = self.mean_weight * float(self.design.unit_weights @ squares) / self.df
        return max(pearson, 1.0 if self.family.has_known_scale else 1e-30)

    @property
    def deviance(self) -> float:
        """Twice the log-likelihood's shortfall from a perfect fit, at a scale of one."""
        each = self.estimator.law.deviance(self.design.y, self._own.linear)
        return self.mean_weight * float(self.design.unit_weights @ each)

    def bands(self, rows: Design, alpha: float) -> Bands:
        """Likelihood ratio intervals about a sharper fit, as for the plain smoother."""
        law, at = self.estimator.law, self._at(rows)
        sharper = self._fits(rows, undersmoothed(self.sharpness, self.ranges))
        mean, scale = law.mean(at.linear), self.scale / self.mean_weight
        critical = -stdtrit(np.inf if self.scale == 1 else self.df, alpha / 2)
        limit = critical**2 * scale * sharper.variance
        lower, upper = deviance_interval(law, sharper.linear, limit)
        lower, upper = np.minimum(lower, mean), np.maximum(upper, mean)
        weights = observation_weights(self.design, rows)
        low, high = self._new_responses(mean, weights, at.variance / self.mean_weight, alpha)
        se = np.sqrt(scale * at.variance * law.variance(mean))
        return Bands(mean, se, lower, upper, np.minimum(low, mean), np.maximum(high, mean))

    def _new_responses(
        self, mean: FloatArray, weights: FloatArray, variance: FloatArray, alpha: float
    ) -> FloatArray:
        """Quantiles of the family's law, widened by the error of the mean where it can be."""
        from scipy import stats

        scale = self.scale * (1 + weights * variance)
        if self.family.name == "Poisson":
            law = Observations(stats.nbinom(mean * weights / (scale - 1), 1 / scale), weights)
        else:
            law = self.family.observations(mean, scale, weights)
        with np.errstate(all="ignore"):
            return np.array(law.distribution.interval(1 - alpha)) / law.divisor

    @property
    def density(self) -> ExponentialDensity:
        """The family's law at the fitted means."""
        return ExponentialDensity(
            self, self.family, 1.0 if self.family.has_known_scale else self.scale
        )

    @property
    def densities(self) -> NoReturn:
        """The family states the law, so no kernel estimates it."""
        raise no_angles(self)

    def deletion(self) -> Deletion:
        """As for the plain smoother of a linear response, there are no measures of influence."""
        return ResidualDeletion(self)
