"""How a maximum likelihood fit answers a test."""

from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy.special import chdtrc, chdtri

from circreg._errors import CircRegError
from circreg._notes import Note
from circreg._typing import FloatArray
from circreg.base.covariance import Covariance
from circreg.base.hypotheses import (
    Hypothesis,
    Outcome,
    choose_method,
    defined,
    ignoring_covariance,
    not_nested,
    nothing_to_test,
    refuse_options,
)
from circreg.base.notes import wald_notes
from circreg.base.score_tests import score_test
from circreg.estimators.likelihood.fit import LikelihoodEstimator, LikelihoodFit
from circreg.estimators.likelihood.resamples import NullRatios
from circreg.formula.design import Design
from circreg.numerics import central
from circreg.numerics.cluster_robust import orthonormal
from circreg.numerics.least_squares import express
from circreg.numerics.resampling import Resampler
from circreg.numerics.sandwich import quadratic_form
from circreg.numerics.score_tests import Added

METHODS = ("chi2", "score", "permutation", "bootstrap")
# Past this many rows, hundreds of global searches take more than seconds.
_MANY_ROWS = 1000
_AMPLE_ROWS = 5000
# The most that a χ² test at 5% may be expected to reject, to be the default.
_HIGHEST_LEVEL = 0.06
_IRREGULAR = (
    "The χ² reference does not hold here, and its p-value may be far too small: under the null "
    "hypothesis some parameters are not identified, and the search can fit noise."
)


class LikelihoodTests:
    """Likelihood ratio, score and Wald tests, against χ² or against resamples."""

    def test(
        self, fit: Any, hypothesis: Hypothesis, method: str | None, resampler: Resampler
    ) -> Outcome:
        """Test a hypothesis in the way that suits the fit's covariance."""
        refuse_options(hypothesis)
        comparison = Comparison.of(fit, hypothesis)
        method = comparison.default_method() if method is None else choose_method(method, METHODS)
        if method == "score":
            return comparison.score()
        if method != "chi2":
            return comparison.resampled(method, resampler)
        return comparison.ratio() if fit.covariance.is_classical else comparison.wald()

    def likelihood_ratio(
        self, full: Any, reduced: Any, null: Design, method: str | None, resampler: Resampler
    ) -> Outcome:
        """The likelihood ratio test of two fits, whatever their covariances."""
        larger, smaller = full.estimator, reduced.estimator
        for option in larger.same_in_nested:
            if larger.options[option] != smaller.options[option]:
                raise CircRegError(
                    f"The fits are not nested, since they differ in {option}=. Fit both with the "
                    "same one, or compare them with cr.compare."
                )
        comparison = Comparison(full, smaller.for_testing(null), larger)
        if comparison.smaller is smaller:
            comparison.null = _usable(reduced)
        if method is None:
            trusted = comparison.is_regular and comparison.is_ample
            method = "chi2" if trusted else comparison.resampling_method()
        if choose_method(method, [name for name in METHODS if name != "score"]) != "chi2":
            return comparison.resampled(method, resampler)
        kind = full.covariance.kind
        if kind == larger.model_type.default_cov_type and null.weights is None:
            return comparison.ratio()
        return ignoring_covariance(comparison.ratio(), kind)


class Comparison:
    """A smaller model within a larger one. Each is fitted only when a statistic needs it.

    With an ``offset``, the smaller model is of the response less that turn.
    """

    def __init__(
        self,
        fit: LikelihoodFit,
        smaller: LikelihoodEstimator,
        larger: LikelihoodEstimator,
        offset: Any = None,
    ) -> None:
        self.fit, self.smaller, self.larger = fit, smaller, larger
        self.is_rotation, self.offset = offset is not None, 1.0 if offset is None else offset
        self.embedding = None if self.is_rotation else _embedding(smaller, larger)
        size = larger.rotation_parameters() if self.is_rotation else smaller.variants[0].size
        self.df = larger.variants[0].size - size
        if self.df <= 0:
            raise nothing_to_test(smaller.design, larger.design)

    @classmethod
    def of(cls, fit: LikelihoodFit, hypothesis: Hypothesis) -> "Comparison":
        """The comparison that a hypothesis asks for."""
        estimator, null, offset = fit.estimator, hypothesis.null, None
        if hypothesis.kind == "rotation":
            x = hypothesis.full.covariates("circular")[0].values
            null, offset = null.with_response(null.y - x), np.exp(1j * x)
        elif _term_sets(null) == _term_sets(fit.design):
            null = fit.design
        return cls(fit, estimator.for_testing(null), estimator.for_testing(hypothesis.full), offset)

    def _fit_by(self, estimator: LikelihoodEstimator) -> LikelihoodFit:
        return self.fit if estimator is self.fit.estimator else estimator.estimate(Covariance())

    @cached_property
    def null(self) -> LikelihoodFit:
        """The smaller fit."""
        return _usable(self._fit_by(self.smaller))

    @cached_property
    def full(self) -> LikelihoodFit:
        """The larger fit."""
        return self._fit_by(self.larger)

    @cached_property
    def is_regular(self) -> bool:
        """Whether the likelihood ratio is close to its χ² law."""
        return self.larger.is_regular(self.null, self.is_rotation)

    @cached_property
    def is_ample(self) -> bool:
        """Whether the rows are enough for χ², where uneven information makes it slow to set in."""
        if not self.null.density.curvature or self.larger.design.nobs > _AMPLE_ROWS:
            return True
        # The ratio's mean exceeds that of χ² in step with the growth of the squared leverages.
        added = (self._added_directions()[0] ** 2).sum(axis=(1, 2))
        growth = added @ (added + 2 * self.null.leverage) / self.df
        level = chdtrc(
            self.df, chdtri(self.df, 0.05) / (1 + self.null.density.curvature * growth / 2)
        )
        return bool(level < _HIGHEST_LEVEL)

    def resampling_method(self) -> str:
        """Permutation where the null's residuals are exchangeable, and else the bootstrap."""
        return "bootstrap" if self.null.density.cells is None else "permutation"

    def default_method(self) -> str:
        """The cheapest method whose p-values are right."""
        if self.fit.blocks is not None:
            return "score"
        if not self.is_regular:
            quick = self.larger.design.nobs > _MANY_ROWS and self.larger.score_is_enough
            return "score" if quick else self.resampling_method()
        if not self.fit.covariance.is_classical:
            return "score"
        return "chi2" if self.is_ample else self.resampling_method()

    @property
    def _statistic(self) -> float:
        # A perfect fit has a finite value here, which is as large as rounding allows.
        return float(
            central.likelihood_ratio(*(f.estimator.heights_at(f) for f in (self.full, self.null)))
        )

    def checked(self, outcome: Outcome) -> Outcome:
        """A χ² test, with a warning if its reference does not hold."""
        if self.is_regular:
            return outcome
        note = f"{_IRREGULAR} Use method={self.resampling_method()!r}."
        if self.fit.blocks is not None:
            note = f"{_IRREGULAR} Use cr.ScoreTest, which allows for the dependent rows."
        return outcome.with_notes(Note(note))

    def ratio(self) -> Outcome:
        """The likelihood ratio against χ²."""
        df = self.df if self.is_rotation else self.larger.chi2_df(self.smaller, self.df)
        return self.checked(Outcome.chi2(self._statistic, df, "likelihood ratio"))

    def resampled(self, method: str, resampler: Resampler) -> Outcome:
        """The likelihood ratio against its values on data that obey the null hypothesis."""
        null, larger = self.null, self.larger
        fitted = np.exp(1j * null.fitted)
        ratios = NullRatios(
            self.smaller.variants,
            larger.variants,
            self.smaller.heights,
            larger.heights,
            fitted,
            self.offset,
        )
        if method == "bootstrap":
            draw, words = (
                partial(ratios.simulated, null.density.at(null.design)),
                "parametric bootstrap",
            )
        elif null.density.cells is None:
            raise CircRegError(
                "The concentration varies under the null hypothesis, so the rows cannot be "
                "permuted. Use method='bootstrap'."
            )
        else:
            if len(null.design.covariates()) == len(null.design.covariates("categorical")):
                ratios = replace(ratios, null_value=null.value)
            draw, words = partial(ratios.permuted, null.density.cells), "permutation"
        draws = resampler.run(draw, larger.variants[0].floats_each)
        outcome = Outcome.resampled(self._statistic, draws, method, f"likelihood ratio, {words}")
        if self.fit.blocks is None:
            return outcome
        note = f"The {words} treats the rows as independent. Use cr.ScoreTest if they are not."
        return outcome.with_notes(Note(note))

    def _added_directions(self) -> tuple[FloatArray, FloatArray]:
        """An orthonormal design for what the larger model adds, and the null's residuals."""
        likelihood, point = self.null.likelihood, self.null.point
        design, residuals = likelihood.linearised(point)
        added = likelihood.widened(point, self.larger.tangent(self.null, self.offset))
        inner, outer = (_orthonormal(part.reshape(residuals.size, -1)) for part in (design, added))
        axes, sizes, _ = np.linalg.svd(outer - inner @ (inner.T @ outer), full_matrices=False)
        axes = axes[:, sizes > 1e-7][:, : self.df]
        if axes.size == 0:
            defined(np.nan)
        return axes.reshape(*residuals.shape, -1), residuals

    def efficient_scores(self) -> tuple[FloatArray, FloatArray]:
        """Each row's score for what the larger model adds, and the null's residuals.

        The scores are for directions that have unit information and are orthogonal to the null's.
        """
        axes, residuals = self._added_directions()
        return np.einsum("ned,ne->nd", axes, residuals), residuals

    def score(self) -> Outcome:
        """The score test, with a sandwich unless the fit's covariance is the classical one."""
        if self.fit.covariance.n_clusters:
            design = self.null.likelihood.linearised(self.null.point)[0]
            added = Added(orthonormal(design)[0], *self._added_directions())
            return score_test(added, self.fit.covariance)
        scores, choice = self.efficient_scores()[0], self.fit.covariance
        total, df = scores.sum(axis=0), scores.shape[1]
        if choice.is_classical:
            return Outcome.chi2(total @ total, df, "score", "score")
        statistic = float(quadratic_form(total, choice.of_scores(scores)))
        outcome = Outcome.chi2(statistic, df, f"score, {choice.kind} covariance", "score")
        return replace(outcome, notes=tuple(choice.notes))

    def wald(self) -> Outcome:
        """The Wald test with the fit's covariance, where the null is linear in the parameters."""
        if self.embedding is None:
            raise CircRegError(
                f"This hypothesis has no Wald test, and its likelihood ratio would ignore "
                f"cov_type={self.fit.covariance.kind!r}. Use method='score', or fit with "
                "cov_type='nonrobust'."
            )
        own = self.larger is self.fit.estimator
        choice = self.fit.covariance
        full = self.fit if own else self.larger.estimate(replace(choice, matrix=None, failed=0))
        count = len(full.parameters)
        scales = full.uncertainty.standard_errors
        if not (np.isfinite(scales) & (scales > 0)).all():
            defined(np.nan)
        departure = full.changes()((self.embedding @ self.null.all_estimates)[None])[0] / scales
        allowed = self.embedding[:count, : count - self.df] / scales[:, None]
        contrasts = np.linalg.qr(allowed, mode="complete")[0][:, count - self.df :]
        cov = contrasts.T @ (full.cov / np.outer(scales, scales)) @ contrasts
        statistic = float(quadratic_form(departure @ contrasts, cov))
        combinations, words = contrasts.T / scales, f"Wald, {choice.kind} covariance"
        law = full.uncertainty.reference.joint(combinations)
        outcome = Outcome.chi2(statistic, self.df, words)
        if np.isfinite(law.df_denom):
            outcome = Outcome.wald(statistic, law, words, "chi2").reported_as(statistic)
        return outcome.with_notes(*wald_notes(full, combinations))


def _term_sets(design: Design) -> list[set[frozenset[str]]]:
    predictors = (design.terms, design.predictor_terms.get("concentration", ()))
    return [{frozenset(term.variables) for term in terms} for terms in predictors]


def _usable(null: LikelihoodFit) -> LikelihoodFit:
    if null.is_perfect or null.density.collapse():
        defined(np.nan)
    return null


def _orthonormal(columns: FloatArray) -> FloatArray:
    """An orthonormal basis of what some columns span."""
    lengths = np.maximum(np.linalg.norm(columns, axis=0), 1e-150)
    axes, sizes, _ = np.linalg.svd(columns / lengths, full_matrices=False)
    return axes[:, sizes > 1e-10]


def _embedding(smaller: LikelihoodEstimator, larger: LikelihoodEstimator) -> FloatArray | None:
    """The larger model's parameters as a linear map of the smaller's, if they are one."""
    inner, outer = smaller.blocks(), larger.blocks()
    embedding = np.zeros((larger.variants[0].size, smaller.variants[0].size))
    for name, block in inner.items():
        transform = express(outer[name].columns, block.columns) if name in outer else None
        if transform is None:
            raise not_nested(smaller.design, larger.design)
        embedding[np.ix_(outer[name].positions, block.positions)] = transform
    linear = all(block.vanishes or name in inner for name, block in outer.items())
    return embedding if linear else None
