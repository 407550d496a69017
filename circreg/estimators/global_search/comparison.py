"""Nested likelihoods of angles, and what the three classical statistics are made from.

These are the likelihood ratio 2(ℓ₁ − ℓ₀) (Wilks, 1938), the efficient scores at the null (Rao,
1948), and the contrast of Wald (1943). Their reference laws are chosen in `uncertainty`.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from scipy.linalg import block_diag, null_space

from circreg._errors import CircRegError
from circreg._typing import ComplexArray, FloatArray, IntArray
from circreg.angles.units import signed_angle
from circreg.estimators.global_search.fit import LikelihoodFit
from circreg.estimators.global_search.maxima import likelihood_ratio
from circreg.estimators.global_search.resamples import LikelihoodRefits
from circreg.estimators.global_search.screened import ScreenedRefits
from circreg.estimators.nesting import nothing_to_test, require_same_offsets, require_same_options
from circreg.formula.design import Design
from circreg.numerics.cluster_robust import orthonormal
from circreg.numerics.least_squares import complement
from circreg.numerics.likelihood.base import CurveLikelihood
from circreg.numerics.likelihood.constrained import LinkedConstraints
from circreg.numerics.likelihood.poles import Pole
from circreg.numerics.sandwich import Rows, row_chunks
from circreg.uncertainty.covariance import Covariance
from circreg.uncertainty.fits.comparison import Comparison, Contrast, NullRefits, Ratio
from circreg.uncertainty.fits.hypotheses import (
    Hypothesis,
    defined,
)
from circreg.uncertainty.fits.null_equations import (
    ChunkedNullEquations,
    EfficientScores,
    NullEquations,
)
from circreg.uncertainty.inference import uncertainty_of

if TYPE_CHECKING:
    from circreg.estimators.global_search.estimator import LikelihoodEstimator


class LikelihoodComparison(Comparison):
    """Two nested models, each of which is fitted only when a statistic needs it.

    ``reduced`` is a fit of the smaller model, whose constraints it has too. ``offset`` is the known
    turn that the smaller model takes from the response and the larger does not.
    """

    criterion = "likelihood"
    fit: LikelihoodFit

    def __init__(
        self, fit: LikelihoodFit, hypothesis: Hypothesis, reduced: LikelihoodFit | None = None
    ) -> None:
        super().__init__(fit, hypothesis)
        self.is_rotation, self._reduced = hypothesis.kind == "rotation", reduced
        self.smaller, self.larger = smaller, larger = self._estimators()
        turn = smaller.known_turn(smaller.design) - larger.known_turn(larger.design)
        if self.is_rotation:
            turn = turn + hypothesis.full.covariates("circular")[0].values
            self._spanned, linear = larger.rotation_directions(), False
        else:
            self._spanned, linear = larger.embedding(smaller)
        self.offset, self.embedding = np.exp(1j * turn), self._spanned if linear else None
        self.held = reduced.constraints if reduced else None
        size = reduced.n_free if reduced else smaller.variants[0].size
        size = self._spanned.shape[1] if self.is_rotation else size
        self.df = (fit.n_free if larger is fit.estimator else larger.variants[0].size) - size
        if self.df <= 0:
            raise nothing_to_test(smaller.design, larger.design)
        if fit.constraints is not None and not self._meets(fit.constraints):
            raise CircRegError(
                f"The fits are not nested, since the smaller need not have {fit.words}. Give it "
                "those constraints too, or compare the two with cr.compare."
            )

    def _estimators(self) -> tuple["LikelihoodEstimator", "LikelihoodEstimator"]:
        fit, null, full = self.fit, self.hypothesis.null, self.hypothesis.full
        own = fit.estimator
        if self._reduced is not None:
            require_same_options(own.same_in_nested, own.options, self._reduced.estimator.options)
            # A curve of x can hold the rotation of x, which the smaller model has as an offset.
            turn, angles = null.offset(null.cycle), full.covariates("circular")
            if not any(np.array_equal(turn, angle.values) for angle in angles):
                require_same_offsets(null, full)
            return self._reduced.estimator.for_testing(null), own
        if fit.constraints is not None:
            raise CircRegError(
                "This test refits the model with other terms, to which the constraints "
                f"{fit.words} need not apply. Use cr.WaldTest, or cr.LikelihoodRatioTest with a "
                "second constrained fit."
            )
        if self.is_rotation:
            null = null.with_response(null.y - full.covariates("circular")[0].values)
        elif _term_sets(null) == _term_sets(fit.design):
            null = fit.design
        return own.for_testing(null), own.for_testing(full)

    @cached_property
    def null(self) -> LikelihoodFit:
        """The smaller fit."""
        smaller, reduced = self.smaller, self._reduced
        known = [fit for fit in (self.fit, reduced) if fit and fit.estimator is smaller]
        if known:
            null = known[-1]
        elif reduced is not None and self.held is not None:
            null = smaller.estimate_under(self.held, reduced.words, Covariance())
        else:
            null = smaller.estimate(Covariance())
        if null.is_perfect or null.density.collapse():
            defined(np.nan)
        return null

    @cached_property
    def full(self) -> LikelihoodFit:
        """The larger fit, with the covariance of the one that is tested."""
        if self.larger is self.fit.estimator:
            return self.fit
        return self.larger.estimate(replace(self.fit.covariance, matrix=None, failed=0))

    @cached_property
    def _allowed(self) -> FloatArray:
        """Columns that span the directions in which the null lets the linked parameters move."""
        if self.held is None:
            return self._spanned
        return self._spanned @ null_space(self.held.combinations)

    @cached_property
    def _null_point(self) -> FloatArray:
        """The smaller fit, as linked parameters of the larger model."""
        assert self.embedding is not None
        return self.embedding @ self.null.coordinates.link(self.null.all_estimates)

    def _meets(self, constraints: LinkedConstraints) -> bool:
        """Whether every curve of the smaller model meets some constraints of the larger."""
        if self.embedding is None:
            return False
        misses = constraints.combinations @ self._null_point - constraints.targets
        misses = np.where(constraints.wraps, signed_angle(misses), misses)
        return bool(
            np.abs([*misses, *np.ravel(constraints.combinations @ self._allowed)]).max() < 1e-6
        )

    @cached_property
    def is_regular(self) -> bool:
        """Whether the likelihood ratio is close to its χ² law."""
        if self.held is not None and self.larger.unidentified_by(self.held):
            return False
        return self.larger.is_regular(self.null, self.is_rotation)

    @cached_property
    def has_small_sample_law(self) -> bool:
        """Whether the law of the larger fit's own table holds for the ratio."""
        if not self.is_regular or (self.embedding is None and self.fit.blocks is not None):
            return False
        return not self.full.lost(labels=True).any()

    @property
    def score_is_enough(self) -> bool:
        """Whether the score test sees every effect that the larger model can have."""
        return self.larger.score_is_enough

    @property
    def searches_poles(self) -> bool:
        """Whether the larger model has a Möbius or decentred curve, which is found by a search."""
        likelihood = self.larger.variants[0]
        parts = likelihood.curve.parts if isinstance(likelihood, CurveLikelihood) else ()
        return bool(parts) and all(isinstance(part.shape, Pole) for part in parts)

    @property
    def ratio_from_noise(self) -> float:
        """Each added parameter lets a leap meet about one row, which is chosen among all."""
        null = self.null
        law = null.density.at(null.design)
        worst = np.max(null.design.unit_weights * (law.logpdf(0.0) - law.logpdf(null.residuals)))
        return 2 * self.df * (worst + np.log(null.nobs))

    @property
    def cells(self) -> IntArray | None:
        """Sets of rows within which the null's residuals are exchangeable, if there are any."""
        return self.null.density.cells

    @property
    def adds_spread_groups(self) -> bool:
        """Groups may differ in concentration, but a sign means nothing without a mean direction."""
        counts = [each.groups(each.design).max() for each in (self.smaller, self.larger)]
        return bool(counts[1] > counts[0]) and self.larger.has_direction(self.null)

    @property
    def dispersion_groups(self) -> IntArray | None:
        """The larger model's groups, if there are several."""
        groups = self.larger.groups(self.larger.design)
        return groups if groups.any() else None

    def constraints(self) -> tuple[LikelihoodFit, LinkedConstraints]:
        """The larger fit, and the hypothesis as constraints on its linked parameters."""
        full = self.full
        if full.is_degenerate:
            defined(np.nan)
        coordinates = full.coordinates
        # In units of the parameters' own sizes, no predictor's scale can swamp another's.
        sizes = np.linalg.norm(coordinates.matrix, axis=1)
        held = np.empty((0, coordinates.size)) if coordinates.held is None else coordinates.held
        combinations = complement(np.hstack([self._allowed / sizes[:, None], (held * sizes).T]))
        combinations = np.where(np.abs(combinations) < 1e-10, 0.0, combinations) / sizes
        centre = coordinates.link(full.all_estimates)
        changes = (centre if self.embedding is None else self._null_point) - centre
        angles = [at for at, parameter in enumerate(full.parameters) if parameter.cycle]
        changes[angles] = signed_angle(changes[angles])
        wraps = np.zeros(len(combinations), dtype=bool)
        return full, LinkedConstraints(combinations, combinations @ (centre + changes), wraps)

    @cached_property
    def _statistic(self) -> float:
        # A perfect fit has a finite value here, which is as large as rounding allows.
        if self.held is not None:
            return max(2 * (self.full.value - self.null.value), 0.0)
        maximum_values = (fit.estimator.maximum_values_of(fit) for fit in (self.full, self.null))
        return float(likelihood_ratio(*maximum_values))

    def ratio(self) -> Ratio:
        """The likelihood ratio."""
        df = self.df if self.is_rotation else self.larger.chi2_df(self.smaller, self.df)
        return Ratio(self._statistic, df, self.full)

    def null_refits(self) -> LikelihoodRefits:
        """Both models, ready to be fitted to other responses."""
        null = self.null
        # No permutation within groups can change the maximum of their rotations alone.
        only_groups = len(null.design.covariates()) == len(null.design.covariates("categorical"))
        return LikelihoodRefits(
            self.smaller.variants,
            self.larger.variants,
            null.maximum_values,
            self.full.maximum_values,
            null.fitted,
            null.density.at(null.design),
            self.smaller.known_turn(null.design),
            self.offset,
            null.value if only_groups and self.held is None else None,
        )

    def quick_refits(self) -> NullRefits | None:
        """The ratio from a screen of the added curves."""
        if not self.searches_poles or self.held is not None or not np.allclose(self.offset, 1):
            return None
        return ScreenedRefits(self.null_refits(), self.null.likelihood.curve)

    def _widened_at(self, rows: Rows) -> tuple[FloatArray, FloatArray]:
        """The two models' designs side by side at some rows, and the null's residuals."""
        chunk, point = self.null.likelihood.take(rows), self.null.point
        design, residuals = chunk.linearised(point)
        return np.dstack([design, chunk.widened(point, self._tangent[rows])]), residuals

    def _widened(self) -> Iterator[tuple[slice, FloatArray, FloatArray]]:
        """The same for all rows, in runs."""
        likelihood = self.null.likelihood
        for rows in row_chunks(likelihood.nobs, 2 * (likelihood.size + self._tangent.shape[1])):
            yield rows, *self._widened_at(rows)

    @cached_property
    def _tangent(self) -> FloatArray | ComplexArray:
        return self.larger.tangent(self.null, self.offset)

    @cached_property
    def _axes(self) -> tuple[FloatArray, FloatArray]:
        """Maps from ``_widened`` to orthonormal designs for the null, and for what is added."""
        split, factor = self.null.likelihood.size, None
        for _, design, _ in self._widened():
            stacked = design.reshape(-1, design.shape[2])
            factor = np.linalg.qr(stacked if factor is None else np.vstack([factor, stacked]), "r")
        assert factor is not None
        # The triangular factor has the products of the designs, so it has their geometry too.
        inner, outer = (orthonormal(part[:, None])[1] for part in np.hsplit(factor, [split]))
        inner, outer = np.hsplit(block_diag(inner, outer), [inner.shape[1]])
        outer = outer - inner @ ((factor @ inner).T @ (factor @ outer))
        _, sizes, turn = np.linalg.svd(factor @ outer, full_matrices=False)
        kept = np.flatnonzero(sizes > 1e-7)[: self.df]
        if not kept.size:
            defined(np.nan)
        return inner, outer @ turn[kept].T / sizes[kept]

    def _added(self) -> NullEquations:
        inner, outer = self._axes
        parts = [(design @ inner, design @ outer, e) for _, design, e in self._widened()]
        return NullEquations(*map(np.concatenate, zip(*parts, strict=True)))

    def _scores(self, rows: Rows) -> FloatArray:
        return np.einsum("nek,ne->nk", *self._widened_at(rows)) @ self._axes[1]

    def _of_mean(self, rows: Rows) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The equation of the mean at some rows: the null's design, the added one, the residual."""
        design, residuals = self._widened_at(rows)
        inner, outer = (design[:, :1] @ axes for axes in self._axes)
        return inner, outer, residuals[:, :1]

    def mean_equations(self) -> ChunkedNullEquations:
        """The equation of the mean alone."""
        return ChunkedNullEquations(self._of_mean, self.fit.nobs)

    @cached_property
    def _sums(self) -> tuple[FloatArray, float]:
        """The total efficient score, and the dispersion of the null's mean."""
        total, squares = np.zeros(len(self._axes[1])), 0.0
        for _, design, residuals in self._widened():
            total += np.einsum("nek,ne->k", design, residuals)
            squares += float(residuals[:, 0] @ residuals[:, 0])
        return total @ self._axes[1], squares / self.fit.nobs

    def scores(self) -> EfficientScores:
        """The scores for directions of unit information that are orthogonal to the null's."""
        return EfficientScores(self._sums[0], self._scores, self._added)

    def contrast(self) -> Contrast:
        """The hypothesis as combinations of the parameters, if it is linear in them."""
        if self.embedding is None:
            raise CircRegError(
                f"This hypothesis has no Wald test, and its likelihood ratio would ignore "
                f"cov_type={self.fit.covariance.kind!r}. Use method='score', or fit with "
                "cov_type='nonrobust'."
            )
        full, count = self.full, len(self.full.parameters)
        scales = uncertainty_of(full).standard_errors
        if not (np.isfinite(scales) & (scales > 0)).all():
            defined(np.nan)
        departure = full.changes()((self.embedding @ self.null.all_estimates)[None])[0] / scales
        allowed = self.embedding[:count, : count - self.df] / scales[:, None]
        contrasts = np.linalg.qr(allowed, mode="complete")[0][:, count - self.df :]
        return Contrast(full, contrasts.T / scales, departure @ contrasts)


def _term_sets(design: Design) -> list[set[frozenset[str]]]:
    predictors = (design.terms, design.predictor_terms.get("concentration", ()))
    return [{frozenset(term.variables) for term in terms} for terms in predictors]
