"""Likelihood ratio tests: twice the gain in log-likelihood, against χ², F or resamples.

The ratio tends to χ² if every parameter is identified under the null (Wilks, 1938). A variance of
zero is on a boundary, where it is an equal mixture of two (Self and Liang, 1987; Stram and Lee,
1994). Where neither holds, both models are fitted again to responses that obey the null.
"""

from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np
from scipy.special import chdtrc

from circreg._errors import CircRegError
from circreg._notes import Note, caution
from circreg._typing import FloatArray, IntArray
from circreg.numerics.resampling import Draw, Resampler
from circreg.uncertainty.checks.estimates import constraint_notes, is_borderline
from circreg.uncertainty.checks.notes import notes_for_tests
from circreg.uncertainty.fits.comparison import Comparison, NullRefits, Ratio
from circreg.uncertainty.fits.fit import ParametricFit
from circreg.uncertainty.fits.hypotheses import Outcome, defined
from circreg.uncertainty.headings import if_identified
from circreg.uncertainty.inference import inference_of, uncertainty_of
from circreg.uncertainty.profile.inference import ProfileInference
from circreg.uncertainty.reference import WaldLaw

# Where nothing is gained the ratio is zero but for rounding, and such draws must tie.
_NO_GAIN = 1e-6


def resampling_method(comparison: Comparison) -> str:
    """Permutation where the null's residuals are exchangeable, and else a bootstrap."""
    if comparison.cells is None:
        return "bootstrap"
    return "wild" if comparison.adds_spread_groups else "permutation"


def _if_regular(outcome: Outcome, comparison: Comparison) -> Outcome:
    if comparison.drops_leaping_curve and is_borderline(outcome.pvalue):
        note = "The curve can fit a few rows by a spike, so this p-value may be too small."
        return outcome.with_notes(caution(f"{note} Use method='bootstrap'."))
    if comparison.is_regular:
        return outcome
    cure = f"Use method={resampling_method(comparison)!r}."
    if comparison.fit.blocks is not None and comparison.has_score:
        cure = "Use cr.ScoreTest, which allows for the dependent rows."
    doubt = "The χ² reference does not hold here, and its p-value may be far too small"
    return outcome.with_notes(Note(f"{doubt}: {comparison.irregularity}. {cure}"))


def _with_notes(outcome: Outcome, ratio: Ratio) -> Outcome:
    notes = notes_for_tests(ratio.full, outcome.method)
    if ratio.combinations is not None and ratio.full.converged:
        notes += constraint_notes(ratio.full, ratio.combinations)
        outcome = if_identified(outcome, ratio.full, ratio.combinations)
    return outcome.with_notes(*notes)


def ignoring_covariance(outcome: Outcome, fit: ParametricFit) -> Outcome:
    """A likelihood ratio, with a warning if the user chose a covariance that it cannot follow."""
    kind, usual = fit.covariance.kind, fit.estimator.model_type.default_cov_type
    if fit.covariance.is_classical or (kind == usual and fit.design.weights is None):
        return outcome
    message = (
        f"A likelihood ratio test ignores cov_type={kind!r}. Use cr.ScoreTest or cr.WaldTest to "
        "allow for it."
    )
    return outcome.with_notes(Note(message))


def ratio_chi2_test(comparison: Comparison) -> Outcome:
    """The ratio against χ², or against a mixture of two if a random effect is tested."""
    ratio = comparison.ratio()
    statistic, df = ratio.statistic, ratio.df
    outcome = Outcome.chi2(statistic, df, ratio.words)
    if ratio.effects:
        fewer = chdtrc(df - 1, statistic) if df > 1 else float(statistic < 1e-8)
        words = f"{ratio.words}, an equal mixture of χ² on {df - 1} and {df} df"
        outcome = replace(outcome, pvalue=float(fewer + outcome.pvalue) / 2, description=words)
    return ignoring_covariance(_with_notes(_if_regular(outcome, comparison), ratio), comparison.fit)


def deviance_f_test(comparison: Comparison) -> Outcome:
    """The analysis of deviance with an estimated scale (Nelder and Wedderburn, 1972)."""
    ratio = comparison.ratio()
    f, words = ratio.statistic / ratio.df, "analysis of deviance, F"
    outcome = _with_notes(Outcome.f(f, ratio.df, ratio.full.df_resid, words), ratio)
    return ignoring_covariance(outcome, comparison.fit)


def mixed_ratio_test(comparison: Comparison) -> Outcome:
    """The ratio of fixed terms against F, on the degrees of freedom that their table has."""
    ratio, df_denom = comparison.ratio(), np.inf
    if not ratio.variances and not ratio.effects:
        uncertainty = uncertainty_of(ratio.full.shown)
        if ratio.combinations is not None:
            df_denom = uncertainty.reference.joint(ratio.combinations).df_denom
        else:
            df_denom = float(uncertainty.parameter_df[ratio.added].min(initial=np.inf))
    if np.isinf(df_denom):
        return ratio_chi2_test(comparison)
    outcome = Outcome.wald(ratio.statistic, WaldLaw(ratio.df, df_denom), ratio.words)
    outcome = outcome.reported_as(ratio.statistic)
    return ignoring_covariance(_with_notes(_if_regular(outcome, comparison), ratio), comparison.fit)


def calibrated_ratio_test(comparison: Comparison) -> Outcome:
    """The ratio against the law that the larger fit's own table uses."""
    full, constraints = comparison.constraints()
    inference = cast(ProfileInference, inference_of(full))
    return _if_regular(inference.test(constraints, comparison.ratio().statistic), comparison)


def published_test(comparison: Comparison, method: str) -> Outcome:
    """The ratio or the score statistic of the model's own paper, against χ²."""
    outcome = Outcome.chi2(*comparison.published(score=method == "score"), method)
    return outcome if method == "score" else _if_regular(outcome, comparison)


def resampled_ratio_test(comparison: Comparison, resampler: Resampler, method: str) -> Outcome:
    """The ratio against its values on responses that are made to obey the null hypothesis."""
    ratio, null = comparison.ratio(), comparison.null
    is_open = resampler.is_open and comparison.hypothesis.method in (None, "combined")
    quick = comparison.quick_refits() if is_open else None
    refits = quick or comparison.null_refits()
    draw: Draw
    if method == "bootstrap":
        draw, words = partial(_simulated, refits), "parametric bootstrap"
    elif method == "wild":
        draw, words = partial(_flipped, refits, null.fitted, null.residuals), "wild bootstrap"
    elif (cells := comparison.cells) is not None:
        draw, words = partial(_permuted, refits, null.fitted, null.residuals, cells), "permutation"
    else:
        raise CircRegError(
            "The concentration varies under the null hypothesis, so the rows cannot be permuted. "
            "Use method='bootstrap'."
        )
    statistic = observed = float(_gains(ratio.statistic))
    if quick is not None:
        # Any statistic will do, if the data and the resamples get the same one.
        observed = defined(_gains(quick.ratios(null.design.y[None])[0]))
        words += " with a short search"
    draws = _gains(resampler.run(draw, refits.floats_each, observed)) + (statistic - observed)
    found = statistic, draws[np.isfinite(draws)], method, f"{ratio.words}, {words}"
    outcome = _with_notes(Outcome.resampled(*found), ratio)
    if comparison.bootstrap_caveat:
        return outcome.with_notes(Note(comparison.bootstrap_caveat))
    if comparison.fit.blocks is None:
        return outcome
    note = f"The {words} treats the rows as independent. Use cr.ScoreTest if they are not."
    return outcome.with_notes(Note(note))


def _gains(ratios: FloatArray | float) -> FloatArray:
    return np.where(np.less(ratios, _NO_GAIN), 0.0, ratios)


def _simulated(refits: NullRefits, generator: np.random.Generator, size: int) -> FloatArray:
    return refits.ratios(refits.simulate(generator, size))


def _flipped(
    refits: NullRefits,
    fitted: FloatArray,
    residuals: FloatArray,
    generator: np.random.Generator,
    size: int,
) -> FloatArray:
    """With random signs on the null's residuals, each of which stays in its own row."""
    flips = generator.random((size, len(residuals))) < 0.5
    return refits.ratios(fitted + np.where(flips, -residuals, residuals))


def _permuted(
    refits: NullRefits,
    fitted: FloatArray,
    residuals: FloatArray,
    cells: IntArray,
    generator: np.random.Generator,
    size: int,
) -> FloatArray:
    """With the null's residuals, and their weights, shuffled within cells."""
    order = np.empty((size, len(cells)), dtype=int)
    shuffled = np.argsort(generator.random(order.shape) + cells, axis=1)
    order[:, np.argsort(cells, kind="stable")] = shuffled
    return refits.ratios(fitted + residuals[order], order)
