"""How well a mixture's components are known, and its hypotheses about terms and components."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np
from scipy.linalg import null_space

from circreg._errors import CircRegError
from circreg._notes import Note, caution
from circreg._typing import FloatArray
from circreg.angles.units import signed_angle
from circreg.estimators.global_search.fit import LikelihoodFit
from circreg.estimators.global_search.maxima import single_maximum_values
from circreg.estimators.global_search.resamples import LikelihoodRefits
from circreg.estimators.nesting import (
    nothing_to_test,
    require_one_model,
    require_same_offsets,
    require_same_options,
)
from circreg.formula.design import Design
from circreg.models.glm.model import GLMEstimator
from circreg.models.mixture.search import AMPLE_ROWS, climb_from
from circreg.uncertainty.covariance import Covariance
from circreg.uncertainty.fits.check import once_for_each_fit
from circreg.uncertainty.fits.comparison import Comparison, Contrast, NullRefits, Ratio
from circreg.uncertainty.fits.hypotheses import (
    Hypothesis,
    defined,
)
from circreg.uncertainty.inference import uncertainty_of

if TYPE_CHECKING:
    from circreg.models.mixture.estimator import MixtureEstimator

# The usual rule for a normal approximation: an expected count of five, here for each parameter.
_FEWEST_ROWS = 5
_NO_CHI2 = (
    "The number of components has no χ² test: under the null hypothesis the added component's "
    "parameters are not identified. Use method='bootstrap'."
)


def effective_rows(fit: "LikelihoodFit[MixtureEstimator]") -> FloatArray:
    """For each component, how many rows of known membership would tell as much, per parameter.

    This is the rows that it holds, times the least share of their information that is left when
    memberships are unknown (Orchard and Woodbury, 1972). Overlap makes that share small.
    """
    mixture, state = fit.likelihood, fit.point[None]
    one, curves, found = mixture.component, mixture.stacked(state), []
    memberships = fit.estimator.memberships(fit, fit.design, fit.design.y).T * mixture.row_weights
    for k, (curve, held) in enumerate(zip(curves, memberships, strict=False)):
        own = slice(k * one.size, (k + 1) * one.size)
        complete = one.with_data(mixture.y, held[None]).information(curve)
        inflation = np.linalg.eigvals(complete @ fit.inverse_information[own, own]).real.max()
        found.append(held.sum() / max(inflation, 1.0) / one.size)
    if mixture.uniform:
        found.append(np.inf)
    width = len(mixture.odds_columns)
    for k, first in enumerate(range(mixture.split, mixture.size, width), 1):
        # The variance of a log odds is about one over the rows of the rarer kind.
        own = slice(first, first + width)
        variance = np.linalg.eigvalsh(fit.inverse_information[own, own])[-1]
        found[k] = min(found[k], 1 / variance if variance > 0 else 0.0)
    return np.array(found)


@once_for_each_fit
def vaguest(fit: "LikelihoodFit[MixtureEstimator]") -> tuple[int | str, float]:
    """The component about which the data say least, and its effective rows per parameter."""
    rows = effective_rows(fit)
    return fit.estimator.labels[int(rows.argmin())], float(rows.min())


def vague_components(fit: LikelihoodFit) -> Iterator[Note]:
    """A caution where the likelihood is too far from quadratic for Wald's intervals."""
    which, rows = vaguest(fit)
    if rows < _FEWEST_ROWS:
        yield caution(
            f"Component {which!r} is small or overlaps another, and is worth only "
            f"{rows:.1f} rows for each of its parameters. Standard errors, p-values and "
            "intervals cannot be trusted. Check the number of components with cr.compare, and "
            "test terms with cr.anova or cr.LikelihoodRatioTest."
        )


class MixtureComparison(Comparison):
    """Some terms in every component at once, or a smaller fit, which may be a ``cr.glm``."""

    criterion, has_score = "likelihood", False
    irregularity = "some components are small or overlap"
    fit: LikelihoodFit

    def __init__(
        self, fit: LikelihoodFit, hypothesis: Hypothesis, reduced: LikelihoodFit | None
    ) -> None:
        super().__init__(fit, hypothesis)
        if hypothesis.kind == "rotation":
            fit.estimator.rotation_directions()
        if hypothesis.method == "score":
            raise CircRegError(
                "cr.mixture has no score test. Fit the larger formula, and use "
                "cr.LikelihoodRatioTest."
            )
        self._null = self._on(hypothesis.null) if reduced is None else self._as_mixture(reduced)
        self.full = self._on(hypothesis.full)
        larger, smaller = self.full.estimator, self._null.estimator
        if smaller.count > larger.count or smaller.uniform > larger.uniform:
            raise CircRegError(
                "The fits are not nested, since the second has a component that the first lacks. "
                "Give the larger model first, or compare the two with cr.compare."
            )
        embedding, linear = larger.embedding(smaller)
        self.embedding = embedding if linear else None
        self.df = self.full.likelihood.size - self._null.likelihood.size
        if self.df <= 0:
            raise nothing_to_test(smaller.design, larger.design)
        if hypothesis.method == "chi2" and not linear:
            raise CircRegError(_NO_CHI2)
        if fit.blocks is not None or fit.design.weights is not None:
            self.bootstrap_caveat = (
                "The parametric bootstrap treats the rows as independent and equally precise, so "
                "its p-value may be too small if they are not."
            )

    def _on(self, design: Design) -> LikelihoodFit:
        if design is self.fit.design:
            return self.fit
        covariance = replace(self.fit.covariance, matrix=None, failed=0)
        return self.fit.estimator.for_testing(design).estimate(covariance)

    def _as_mixture(self, reduced: LikelihoodFit) -> LikelihoodFit:
        own, null = self.fit.estimator, self.hypothesis.null
        if not isinstance(reduced.estimator, GLMEstimator):
            require_one_model(self.fit, reduced)
        options = {"components": 1} | reduced.estimator.options
        require_same_options(own.same_in_nested, own.options, options)
        if reduced.constraints is not None:
            raise CircRegError("A constrained fit cannot be tested within a mixture. Use fit().")
        require_same_offsets(null, self.fit.design)
        smaller = own.model_type.on(null, **options)
        return LikelihoodFit(smaller, Covariance(), reduced.estimates, reduced.converged)

    @property
    def null(self) -> LikelihoodFit:
        """The smaller fit."""
        return self._null

    @cached_property
    def is_regular(self) -> bool:
        """Whether both fits have the same components, each of them well known."""
        null, full = self.null, self.full
        if self.embedding is None or null.defects:
            return False
        return vaguest(null)[1] * null.likelihood.size / full.likelihood.size >= AMPLE_ROWS

    @property
    def is_ample(self) -> bool:
        """That already counts the rows."""
        return True

    def ratio(self) -> Ratio:
        """The likelihood ratio."""
        null, full = self.null, self.full
        if full.is_perfect or null.is_perfect or null.density.collapse():
            defined(np.nan)
        return Ratio(max(2 * (full.value - null.value), 0.0), self.df, full)

    def null_refits(self) -> LikelihoodRefits:
        """Both models, ready to be fitted to other responses."""
        null, full = self.null, self.full
        return LikelihoodRefits(
            [null.likelihood],
            [full.likelihood],
            null.maximum_values,
            full.maximum_values,
            null.fitted,
            null.density.at(null.design),
            null.estimator.known_turn(null.design),
        )

    def quick_refits(self) -> NullRefits | None:
        """The ratio between the maxima next to the smaller fit, if both have its components."""
        if self.embedding is None:
            return None
        null, full = self.null, self.full
        starts = null.point, full.likelihood.restore(self.embedding @ null.all_estimates)
        less, more = (partial(single_maximum_values, partial(climb_from, at)) for at in starts)
        return replace(self.null_refits(), null_values=less, full_values=more)

    def contrast(self) -> Contrast:
        """What the larger fit adds, as combinations of its parameters."""
        full, scales = self.full, uncertainty_of(self.full).standard_errors
        assert self.embedding is not None
        if not (np.isfinite(scales) & (scales > 0)).all():
            defined(np.nan)
        contrasts = null_space((self.embedding / scales[:, None]).T).T / scales
        # Each curve's first rotation is the origin from which its other ones turn.
        rotations, estimates = full.likelihood.component.curve.rotations, full.estimates.copy()
        if rotations.size:
            each = estimates[: full.likelihood.split].reshape(full.likelihood.count, -1)
            turns = each[:, : rotations.size]
            origin = turns[:, :1] * np.rint(rotations.coefficients(np.ones(len(rotations.table))))
            turns[:] = signed_angle(turns - origin)
        return Contrast(full, contrasts, contrasts @ estimates)
