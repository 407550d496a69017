"""How an errors-in-variables fit answers a test: by the scores of the fit under the null.

The larger model is never fitted, which matters because extra harmonics make this fit unstable.
"""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from circreg._errors import CircRegError
from circreg._typing import FloatArray, IntArray
from circreg.base.covariance import Covariance
from circreg.base.hypotheses import (
    Hypothesis,
    Outcome,
    choose_method,
    defined,
    no_likelihood_ratio,
    refuse_options,
)
from circreg.base.protocols import with_design
from circreg.formula.design import Design
from circreg.models.errors_in_variables.fit import LatentAngleFit
from circreg.models.trig import TRIG
from circreg.numerics.latent_angles import LatentProblem, curve_at, quarter_turn, rotation_span
from circreg.numerics.linear_hypotheses import complement, random_signs
from circreg.numerics.resampling import Resampler
from circreg.numerics.sandwich import quadratic_form

# The efficient score ignores small errors in the turns, so they need not converge.
_ALIGNMENTS = 3


class LatentAngleTests:
    """Robust score tests, against χ² or the wild bootstrap."""

    def test(
        self,
        fit: Any,
        hypothesis: Hypothesis,
        method: str | None,
        resampler: Resampler,
    ) -> Outcome:
        """Test any hypothesis about the curve."""
        refuse_options(hypothesis)
        if hypothesis.kind != "rotation" and not hypothesis.null.covariates():
            return _no_effect(fit, hypothesis, method, resampler)
        method = choose_method(method, ["bootstrap", "score"])
        if fit.is_perfect:
            defined(np.nan)
        if hypothesis.kind == "nested" and hypothesis.null is not fit.design:
            fit = fit.refit(hypothesis.null)
        if hypothesis.kind == "rotation":
            scores = _against_rotation(fit.problem)
        elif not fit.converged:
            raise CircRegError("The fit did not converge, so it cannot be tested. See its summary.")
        elif hypothesis.group is not None:
            scores = _between_groups(fit, hypothesis)
        else:
            scores = _against_order(fit, hypothesis.full)
        covariance = fit.covariance.of_scores(scores)
        statistic = defined(quadratic_form(scores.sum(axis=0), covariance))
        if method == "score":
            return Outcome.chi2(statistic, scores.shape[1], "robust score", method)
        draw = partial(_flipped, scores, covariance, fit.blocks)
        words = "robust score statistic, wild bootstrap"
        return Outcome.resampled(statistic, resampler.run(draw, 2 * len(scores)), method, words)

    def likelihood_ratio(
        self, full: Any, reduced: Any, null: Design, method: str | None, resampler: Resampler
    ) -> Outcome:
        """The objective is no likelihood."""
        raise no_likelihood_ratio(full.name)


def _no_effect(
    fit: LatentAngleFit,
    hypothesis: Hypothesis,
    method: str | None,
    resampler: Resampler,
) -> Outcome:
    """If y does not depend on the true angle, it does not on the observed one: trig's own null."""
    choice, exchangeable = fit.covariance, fit.blocks is None
    if method is None:
        method = "permutation" if exchangeable and fit.design.weights is None else "bootstrap"
    if exchangeable:
        choice = Covariance()
    elif choice.kind == "bootstrap":
        choice = Covariance("cluster", choice.clusters, use_correction=True)
    plain = TRIG.on(fit.design).estimate(choice)
    outcome = plain.test(replace(hypothesis, kind="no_effect"), method, resampler)
    return replace(outcome, description=f"{outcome.description}, on the observed x")


def _flipped(
    scores: FloatArray,
    covariance: FloatArray,
    blocks: IntArray | None,
    generator: np.random.Generator,
    size: int,
) -> FloatArray:
    return quadratic_form(random_signs(generator, size, len(scores), blocks).T @ scores, covariance)


def _efficient(
    scores: FloatArray, hessian: FloatArray, directions: FloatArray, null: FloatArray
) -> FloatArray:
    """Each row's score for what ``directions`` add to ``null``, less the null's share in it."""
    scores, hessian = scores @ directions, directions.T @ hessian @ directions
    free = np.linalg.qr(np.linalg.solve(directions, null))[0]
    tested = complement(free, np.eye(len(free)))
    share = np.linalg.lstsq(free.T @ hessian @ free, free.T @ hessian @ tested, None)[0]
    return scores @ (tested - free @ share)


def _against_rotation(problem: LatentProblem) -> FloatArray:
    span = rotation_span(problem.order)
    moment = np.average(np.exp(1j * (problem.y - problem.x)), weights=problem.weights)
    coefficients, _ = problem.solve((span @ [moment.real, moment.imag])[None], span)
    profile = problem.at(coefficients)
    return _efficient(profile.scores.T, profile.hessian, problem.whitened(), span)


def _against_order(fit: LatentAngleFit, full: Design) -> FloatArray:
    larger = with_design(fit.estimator, full)
    width, wider = len(fit.design.coding.names), len(full.coding.names)
    if wider <= width or not np.array_equal(larger.x.values, fit.estimator.x.values):
        raise CircRegError(
            f"`{full.formula}` must raise the order of `{fit.estimator.x.code}`, which is all "
            "that cr.errors_in_variables can add."
        )
    full.require_full_rank()
    span = np.kron(np.eye(2), np.eye(wider, width))
    profile = larger.problem.at(span @ fit.coefficients)
    return _efficient(profile.scores.T, profile.hessian, larger.problem.whitened(), span)


def _between_groups(fit: LatentAngleFit, hypothesis: Hypothesis) -> FloatArray:
    """Scores for a curve in each group, against one curve that each group may or may not turn."""
    assert hypothesis.group is not None
    hypothesis.full.require_full_rank()
    codes = hypothesis.full.variables[hypothesis.group].values
    count, problem, coefficients = codes.max() + 1, fit.problem, fit.coefficients
    null = np.tile(np.eye(len(coefficients)), (count, 1))
    if hypothesis.kind == "parallelism":
        problem, coefficients = _aligned(problem, coefficients, codes)
        null = np.hstack([null, np.kron(np.eye(count)[:, 1:], quarter_turn(coefficients)[:, None])])
    groups = [problem.take(codes == code) for code in range(count)]
    profiles = [group.at(coefficients) for group in groups]
    scores = np.zeros((len(codes), count, len(coefficients)))
    for code, profile in enumerate(profiles):
        scores[codes == code, code] = profile.scores.T
    hessian = block_diag(*(profile.hessian for profile in profiles))
    directions = block_diag(*(group.whitened() for group in groups))
    return _efficient(scores.reshape(len(codes), -1), hessian, directions, null)


def _aligned(
    problem: LatentProblem, coefficients: FloatArray, codes: IntArray
) -> tuple[LatentProblem, FloatArray]:
    """The problem with each group's y turned onto one curve, and that curve."""
    for step in range(_ALIGNMENTS):
        # The first turn is measured at the observed x, since a large one drags the true angles.
        curve = curve_at(coefficients, problem.at(coefficients).angles if step else problem.x)
        agreement = problem.weights * np.exp(1j * problem.y) * curve.conj()
        turns = np.arctan2(np.bincount(codes, agreement.imag), np.bincount(codes, agreement.real))
        problem = replace(problem, y=problem.y - turns[codes])
        starts = coefficients[None] if step else problem.starts()
        coefficients, _ = problem.solve(starts)
    return problem, coefficients
