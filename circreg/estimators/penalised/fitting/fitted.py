"""The solver's entry point, and the fit that it returns."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import product

import numpy as np
from scipy.linalg import block_diag

from circreg._typing import FloatArray
from circreg.angles.units import LOG_TWO_PI
from circreg.distributions.rows import NormalRows
from circreg.estimators.penalised.fitting.design import ModelMatrix
from circreg.estimators.penalised.fitting.estimation import (
    estimate_general,
    estimate_nearby,
    estimate_normal,
    normal_model,
)
from circreg.estimators.penalised.fitting.profiles import (
    autoregression_intervals,
    deviation_intervals,
)
from circreg.estimators.penalised.fitting.scores import WorkingRows
from circreg.estimators.penalised.fitting.smooth_checks import (
    BasisCheck,
    check_basis,
    smooth_estimate,
)
from circreg.estimators.penalised.fitting.state import State
from circreg.estimators.penalised.fitting.terms import Estimate, Problem, Random, Smooth, Term
from circreg.estimators.penalised.fitting.variance_information import (
    penalised_information,
)
from circreg.numerics.likelihood.base import batches
from circreg.uncertainty.fits.information import PenalisedInformation, SmoothEstimate

# This only bounds memory.
_PIECE = 1_000_000

NewTerms = Sequence[Term | None]


def solve(problem: Problem, *, reml: bool | None = None) -> "Solution":
    """Estimate a problem's coefficients, variances and smoothing parameters.

    ``reml`` integrates the fixed effects out of the criterion. By default it is true under normal
    errors and for smooths alone, as in lmer and mgcv, and false for random effects under any other
    likelihood, as in glmer. An exact rotation is always fitted by maximum likelihood. Fits whose
    unpenalised columns differ have comparable ``llf`` only with ``reml=False``.
    """
    design, model = ModelMatrix(problem), None
    if isinstance(problem.likelihood, NormalRows):
        model = normal_model(design, reml is not False)
        estimate = estimate_normal(design, model, reml is not False)
    else:
        estimate = estimate_general(design, not design.groupings if reml is None else reml)
    result = Solution(problem, estimate)
    result.state = State(design, estimate, model)
    return result


class Solution:
    """A problem with its estimate. All else is computed when first asked for, with no search.

    A term is named by its index in ``problem.terms``. Contrasts are rows that multiply ``params``.

    New data come as the same list of terms, holding the new rows: the same bases with new ``x``,
    and codes of the same levels. A term given as None is left out, so that None for the random
    terms gives the population, and None for all terms but one smooth gives that smooth alone.
    """

    def __init__(self, problem: Problem, estimate: Estimate) -> None:
        self.problem, self.estimate = problem, estimate

    @cached_property
    def state(self) -> State:
        """The solver's own view of the fit."""
        return State(ModelMatrix(self.problem), self.estimate)

    @cached_property
    def mixing(self) -> FloatArray:
        """The map from the inner coefficients of the curve to ``params``."""
        design = self.state.design
        curve = [i for i, term in enumerate(design.terms) if not isinstance(term, Random)]
        return block_diag(np.zeros((0, 0)), *(design.full_mixing(index) for index in curve))

    def nearby(self, problem: Problem) -> "Solution":
        """That of the same terms on other responses, from this one and at its penalties."""
        design = ModelMatrix(problem)
        result = Solution(problem, estimate_nearby(design, self.estimate, self.state.coefficients))
        result.state = State(design, result.estimate)
        return result

    @property
    def params(self) -> FloatArray:
        """The fixed and smooth coefficients by term, predictor and column, then ``dispersion``."""
        pairs = zip(self.problem.terms, self.estimate.coefficients, strict=True)
        parts = [own.ravel() for term, own in pairs if not isinstance(term, Random)]
        return np.concatenate([*parts, self.estimate.dispersion])

    def positions(self, term: int) -> slice:
        """Where a fixed or smooth term lies in ``params``."""
        return self.state.design.where[term]

    @cached_property
    def covariance(self) -> FloatArray:
        """The covariance of ``params``: (H + S)⁻¹, times the scale under normal errors."""
        return self.mixing @ self.state.covariance @ self.mixing.T

    @property
    def term_edf(self) -> FloatArray:
        """Each term's effective degrees of freedom, random terms included."""
        return self.state.term_edf[: len(self.problem.terms)]

    @property
    def edf(self) -> float:
        """The effective degrees of freedom of the fixed and smooth terms together."""
        return float(self.term_edf[[not isinstance(t, Random) for t in self.problem.terms]].sum())

    @property
    def predictors(self) -> FloatArray:
        """The fitted predictors, with offsets and predicted effects, predictors by rows."""
        own = self.state.design.predictors(self.state.coefficients)
        return np.array([np.broadcast_to(values, self.state.design.nobs) for values in own])

    @property
    def conditional_llf(self) -> float:
        """The log-likelihood at the fitted predictors, which is a smooth model's usual one."""
        rows = self.problem.likelihood
        if not isinstance(rows, NormalRows):
            return self.state.expansion.value
        model = self.state.working
        shift = self.state.coefficients - model.origin
        value = shift @ (model.score - model.matrix.times(shift) / 2) - model.deviance / 2
        weights = np.ones(rows.nobs) if rows.weights is None else rows.weights[rows.weights > 0]
        constant = (np.log(weights / self.estimate.scale) - LOG_TWO_PI).sum() / 2
        return float(value / self.estimate.scale + constant - getattr(model, "logdet", 0.0) / 2)

    @cached_property
    def information(self) -> PenalisedInformation:
        """How the covariance of ``params`` depends on the penalties."""
        return penalised_information(self.state, self.mixing)

    @cached_property
    def rows(self) -> WorkingRows:
        """The rows' scores and information."""
        return WorkingRows(self.state)

    def smooth_estimate(self, term: int) -> SmoothEstimate:
        """What the test of a smooth needs."""
        return smooth_estimate(self.state, term)

    def check_basis(self, term: int) -> BasisCheck:
        """The evidence that a smooth's k is too small. It costs one pass with more columns."""
        return check_basis(self.state, term)

    def deviation_intervals(self, term: int, cutoff: float) -> FloatArray:
        """For each effect: its standard deviation, and where the ratio reaches ``cutoff``."""
        return deviation_intervals(self.state, term, cutoff)

    def autoregression_intervals(self, cutoff: float) -> FloatArray:
        """For each lag: its coefficient, and where the ratio reaches ``cutoff``."""
        return autoregression_intervals(self.state, cutoff)

    def effect_covariances(self, term: int, *, conditional: bool = True) -> FloatArray:
        """The covariance of each level's predicted effects, levels by effects by effects.

        As in lme4, it is conditional on the fixed and smooth coefficients. ``conditional=False``
        adds their uncertainty.
        """
        design, posterior = self.state.design, self.state.posterior
        grouping = next(g for g in design.groupings if term in g.terms)
        size, where, covariance = (
            design.effect_count(term),
            design.where[term],
            posterior.covariance,
        )
        if conditional:
            covariance = np.zeros(covariance.shape)
            if design.dense_size > design.curve_size:
                random = np.arange(design.dense_size) >= design.curve_size
                covariance = self.state.factor.eliminated.over(random).covariance
        if grouping in design.tiers:
            first = (where.start - grouping.start) // grouping.levels
            tier = replace(posterior, covariance=covariance).tier(design.tiers.index(grouping))
            blocks = tier.blocks[first : first + size, first : first + size].transpose(2, 0, 1)
        else:
            shape = size, grouping.levels
            blocks = np.einsum("albl->lab", covariance[where, where].reshape(shape + shape))
        mixing = design.full_mixing(term)
        return self.estimate.scale * mixing @ blocks @ mixing.T

    def predict(
        self, terms: NewTerms, offsets: Mapping[int, FloatArray] | None = None
    ) -> FloatArray:
        """The predictors of new rows, predictors by rows. This needs none of the fitted rows."""
        result = np.zeros((len(self.problem.likelihood.start()), _length(terms, offsets)))
        if self.estimate.dispersion.size:
            result[self.problem.likelihood.dispersion] = self.estimate.dispersion
        for predictor, offset in (offsets or {}).items():
            result[predictor] += offset
        for index, term in enumerate(terms):
            if term is None:
                continue
            own, rows = self.estimate.coefficients[index], list(term.predictors)
            for piece in batches(result.shape[1], term.width, _PIECE):
                if isinstance(term, Random):
                    codes = term.codes[piece]
                    effects = own[codes].reshape(len(codes), len(rows), -1)
                    columns = term.matrix(piece) * (codes >= 0)[:, None]
                    result[rows, piece] += np.einsum("nak,nk->an", effects, columns)
                elif isinstance(term, Smooth) and term.by is not None:
                    at = piece.start + np.flatnonzero(term.by[piece])
                    result[np.ix_(rows, at)] += own @ term.matrix(at).T
                else:
                    result[rows, piece] += own @ term.matrix(piece).T
            if isinstance(term, Smooth):
                result[0] += term.winding(self.estimate.windings[index])
        return result

    def jacobian(self, terms: NewTerms, rows: slice = slice(None)) -> FloatArray:
        """The derivatives of the population's predictors, as (predictor, row, parameter)."""
        design, count = self.state.design, len(range(_length(terms))[rows])
        result = np.zeros((design.count, count, design.curve_size))
        if self.estimate.dispersion.size:
            result[self.problem.likelihood.dispersion, :, -1] = 1.0
        for index, term in enumerate(terms):
            if term is not None and not isinstance(term, Random):
                columns = term.matrix(rows)
                for a in term.predictors:
                    result[a][:, design.place(index, a)] = columns
        return result

    def prediction_covariance(self, terms: NewTerms, *, new_levels: bool = False) -> FloatArray:
        """The covariance of the errors in ``predict``, rows by predictors by predictors.

        A known level brings the uncertainty of its effects. A code of −1 brings none, and so gives
        the population's curve, unless ``new_levels`` adds the variation between levels. The
        variances and each λ count as known.
        """
        design, count = self.state.design, _length(terms)
        result = np.zeros((count, design.count, design.count))
        for piece in batches(count, design.dense_size * design.count, _PIECE):
            result[piece] = self.estimate.scale * self._known_covariance(terms, piece)
        return result + self.between_levels(terms) if new_levels else result

    def between_levels(self, terms: NewTerms) -> FloatArray:
        """The covariance of the effects of the levels that are new, which have the code −1."""
        count = self.state.design.count
        result = np.zeros((_length(terms), count, count))
        for index, term in enumerate(terms):
            if isinstance(term, Random):
                columns, own = term.matrix() * (term.codes < 0)[:, None], np.array(term.predictors)
                between = self.estimate.penalties[index].reshape((len(own), term.width) * 2)
                result[:, own[:, None], own] += np.einsum(
                    "nj,ajbk,nk->nab", columns, between, columns
                )
        return result

    def _known_covariance(self, terms: NewTerms, piece: slice) -> FloatArray:
        design, curve = (
            self.state.design,
            self.jacobian(terms, piece).transpose(1, 0, 2) @ self.mixing,
        )
        rows, loads = np.arange(len(curve)), []
        dense = np.zeros((len(rows), design.count, design.dense_size))
        dense[:, :, : design.curve_size] = curve
        for grouping in design.groupings:
            own, levels = np.zeros((len(rows), design.count, len(grouping.effects))), 0 * rows
            for index in grouping.terms:
                if not isinstance(term := terms[index], Random):
                    continue
                codes = term.codes[piece]
                columns = term.matrix(piece) @ design.mixing[index] * (codes >= 0)[:, None]
                first, levels = (
                    (design.where[index].start - grouping.start) // grouping.levels,
                    np.maximum(levels, codes),
                )
                for effect, (a, column) in enumerate(product(term.predictors, columns.T), first):
                    own[:, a, effect] = column
            if grouping in design.tiers:
                loads.append([(levels, own)])
            else:
                for effect in range(len(grouping.effects)):
                    dense[rows, :, grouping.place(effect).start + levels] = own[:, :, effect]
        return self.state.posterior.of_sums(dense, loads)


def _length(terms: NewTerms, offsets: Mapping[int, FloatArray] | None = None) -> int:
    for term in terms:
        if isinstance(term, Smooth):
            return len(term.x[0])
        if term is not None:
            return len(term.codes if isinstance(term, Random) else term.columns)
    return max((len(offset) for offset in (offsets or {}).values()), default=1)
