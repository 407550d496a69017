"""From a hypothesis to its p-value: which method is the default, and what each name means.

Both tables are keyed on what is true of the problem, and the first row whose facts hold decides.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from circreg._errors import CircRegError, check_choice
from circreg.formula.special_terms import SmoothTerm
from circreg.numerics.resampling import Resampler
from circreg.uncertainty.checks.notes import notes_for_tests
from circreg.uncertainty.checks.spread import is_binary
from circreg.uncertainty.facts import Fact, Table, choose
from circreg.uncertainty.fits.comparison import Comparison, LinearHypothesis, compare_within
from circreg.uncertainty.fits.fit import Fit, ParametricFit
from circreg.uncertainty.fits.hypotheses import Hypothesis, Outcome
from circreg.uncertainty.inference import inference_of
from circreg.uncertainty.nested.groups import box_test, likelihood_score_test, stretched_test
from circreg.uncertainty.nested.linear import (
    bartlett_test,
    by_equation,
    exact_f_test,
    linear_score_test,
    permutation_test,
    wilks_test,
)
from circreg.uncertainty.nested.ratio import (
    calibrated_ratio_test,
    deviance_f_test,
    ignoring_covariance,
    mixed_ratio_test,
    published_test,
    ratio_chi2_test,
    resampled_ratio_test,
    resampling_method,
)
from circreg.uncertainty.nested.score import distribution_free_pvalue, is_beyond_doubt
from circreg.uncertainty.nested.turns import turn_test
from circreg.uncertainty.nested.wald import partwise_test, wald_chi2_test, wald_f_test, wald_test
from circreg.uncertainty.nested.wild import wild_linear_test, wild_score_test
from circreg.uncertainty.profile.defaults import RESAMPLED_ROWS
from circreg.uncertainty.reference import TooFewClustersError
from circreg.uncertainty.subjects import finest_levels, outermost_levels

_Fact = Fact[Comparison]
Procedure = Callable[[Comparison, Resampler], Outcome]


def _criterion(words: str, *names: str) -> _Fact:
    return Fact(words, lambda c: c.criterion in names)


def _drops_a_curve(comparison: Comparison) -> bool:
    hypothesis = comparison.hypothesis
    kinds = {variable.kind for variable in hypothesis.full.covariates()}
    return hypothesis.kind == "no_effect" and kinds != {"categorical"}


def _may_leap(comparison: Comparison) -> bool:
    return _drops_a_curve(comparison) and not (comparison.is_regular or comparison.score_is_enough)


def _doubts_wald(comparison: Comparison) -> bool:
    """Whether the clusters are too few or too uneven, which depends on the design alone."""
    try:
        return bool(_by_name(comparison, "f", Resampler(1, 0)).notes)
    except TooFewClustersError:
        return True


SQUARES = _criterion("least squares", "squares")
DEVIANCE = _criterion("a GLM", "deviance")
LINEAR = _criterion("least squares or a GLM", "squares", "deviance")
LIKELIHOOD = _criterion("a likelihood of angles", "likelihood")
MARGINAL = _criterion("smooths or random effects", "marginal")
OTHER = _criterion("no likelihood", "other")
PROFILED = _Fact("a likelihood that can be profiled", lambda c: c.fit.profiled is not None)
VECTORS = _Fact(
    "a linear model of mean vectors",
    lambda c: c.fit.mean_type == "vector" and c.fit.has_linear_terms,
)
BY_DISTANCES = _criterion("fitted by distances", "squares", "other")
NO_SMOOTH = _Fact(
    "no smooth and no crossed random factors",
    lambda c: (
        not c.hypothesis.full.special_terms(SmoothTerm)
        and (finest_levels(c.fit.design) is None or outermost_levels(c.fit.design) is not None)
    ),
)
NUMBERS = _Fact("a number with fixed terms", lambda c: LINEAR.holds(c) and not VECTORS.holds(c))
GROUPS = _Fact("groups are compared", lambda c: bool(c.hypothesis.factors))
TWO_FITS = _Fact("two fits are compared", lambda c: c.hypothesis.kind == "ratio")
CLASSICAL = _Fact("the classical covariance", lambda c: c.fit.covariance.is_classical)
# A likelihood ratio between two fits takes no notice of their covariance.
MODEL_BASED = _Fact(CLASSICAL.words, lambda c: CLASSICAL.holds(c) or TWO_FITS.holds(c))
ROBUST = MODEL_BASED.denied("a robust covariance")
CLUSTERS = _Fact("clusters", lambda c: bool(c.fit.covariance.n_clusters))
KNOWN_SCALE = _Fact("counts or proportions", lambda c: c.fit.df_scale == np.inf)
REGULAR = _Fact("every parameter is identified under the null", lambda c: c.is_regular)
HAS_SCORE = _Fact("there is a score test", lambda c: c.has_score and not TWO_FITS.holds(c))
PUBLISHED = _Fact("the paper's own statistic applies", lambda c: c.has_published_statistics)
AMPLE = _Fact(
    f"over {RESAMPLED_ROWS:,} rows, or a mixture's components are clear",
    lambda c: c.fit.nobs > RESAMPLED_ROWS if c.is_ample is None else c.is_ample,
)
EXCHANGEABLE = _Fact("the null's residuals are exchangeable", lambda c: c.cells is not None)

DEFAULTS: Table[Comparison] = (
    (
        [GROUPS, VECTORS, NO_SMOOTH, _Fact("no curve is dropped", lambda c: not _drops_a_curve(c))],
        "directions",
    ),
    ([GROUPS, NUMBERS, CLUSTERS, _Fact("too few for Wald's test", _doubts_wald)], "score"),
    ([GROUPS, NUMBERS, CLASSICAL, _Fact("not 0 or 1", lambda c: not is_binary(c.fit))], "box"),
    ([PUBLISHED, REGULAR], "chi2"),
    ([DEVIANCE, KNOWN_SCALE, MODEL_BASED], "chi2"),
    ([_Fact("an F distribution holds", lambda c: c.has_small_sample_law)], "f"),
    ([HAS_SCORE, CLUSTERS], "score"),
    ([HAS_SCORE, _Fact("serial correlation", lambda c: c.fit.covariance.is_serial)], "score"),
    ([HAS_SCORE, LIKELIHOOD, ROBUST, REGULAR], "score"),
    ([HAS_SCORE.denied("there is no score test"), ROBUST], "chi2"),
    ([LIKELIHOOD, REGULAR, AMPLE], "chi2"),
    (
        [
            HAS_SCORE,
            LIKELIHOOD,
            AMPLE,
            _Fact(
                "the score can miss no effect", lambda c: c.score_is_enough or is_beyond_doubt(c)
            ),
        ],
        "score",
    ),
    (
        [EXCHANGEABLE, HAS_SCORE, _Fact("a Möbius or decentred curve", lambda c: c.searches_poles)],
        "combined",
    ),
    ([EXCHANGEABLE, _Fact("groups may differ in spread", lambda c: c.adds_spread_groups)], "wild"),
    ([EXCHANGEABLE, HAS_SCORE, _Fact("a curve that can leap is dropped", _may_leap)], "combined"),
    ([EXCHANGEABLE], "permutation"),
    ([], "bootstrap"),
)


def _plain(test: Callable[[Comparison], Outcome]) -> Procedure:
    return lambda comparison, _: test(comparison)


def _linear(test: Callable[[LinearHypothesis], Outcome], at_null: bool = False) -> Procedure:
    return lambda c, _: by_equation(c, c.linear(at_null), test)


def _pooled(test: Callable[[LinearHypothesis], Outcome]) -> Procedure:
    return lambda c, _: ignoring_covariance(by_equation(c, c.linear(classical=True), test), c.fit)


def _resampled(test: Callable[[LinearHypothesis, Resampler], Outcome]) -> Procedure:
    return lambda c, resampler: by_equation(c, c.linear(True), lambda h: test(h, resampler))


def _paper_degree_test(hypothesis: LinearHypothesis) -> Outcome:
    # Sarma and Jammalamadaka's χ² divides by the smaller fit's residuals, as the score does.
    return replace(linear_score_test(hypothesis), method="chi2")


def _mixed_f_test(comparison: Comparison) -> Outcome:
    parts = comparison.smooth_parts()
    return mixed_ratio_test(comparison) if parts is None else partwise_test(parts)


def _likelihood_wald_test(comparison: Comparison) -> Outcome:
    contrast = comparison.contrast()
    return wald_test(contrast).with_notes(*inference_of(contrast.fit).notes())


def _stretched_likelihood(comparison: Comparison, resampler: Resampler) -> Outcome:
    return _by_name(comparison, choose(DEFAULTS[1:], comparison), resampler)


def _combined_test(comparison: Comparison, resampler: Resampler) -> Outcome:
    """The score finds a weak trend and the ratio a leap, and Bonferroni's bound joins them."""
    score = distribution_free_pvalue(comparison)
    ratio = _by_name(comparison, resampling_method(comparison), resampler.to_beat(score))
    pvalue = min(2 * ratio.pvalue, 2 * score, 1.0)
    words = f"twice the smaller p-value of the score test and of the {ratio.description}"
    words += "; the score test's is the smaller" if score < ratio.pvalue else ""
    return replace(ratio, pvalue=pvalue, method="combined", description=words)


def _of_kind(kind: str) -> _Fact:
    return Fact(kind, lambda c: c.hypothesis.kind == kind)


METHODS: Sequence[tuple[str, Sequence[_Fact], Procedure]] = (
    # Errors in the predictors would bias turns about a curve of the observed ones.
    ("directions", [GROUPS, VECTORS, OTHER], _plain(partial(stretched_test, method="directions"))),
    ("directions", [GROUPS, VECTORS, NO_SMOOTH], _plain(turn_test)),
    (
        "stretched",
        [GROUPS, VECTORS, BY_DISTANCES],
        _plain(partial(stretched_test, method="stretched")),
    ),
    ("stretched", [GROUPS, VECTORS, LIKELIHOOD], _stretched_likelihood),
    ("box", [GROUPS, NUMBERS], _plain(box_test)),
    ("f", [SQUARES, MODEL_BASED], _pooled(exact_f_test)),
    ("f", [LINEAR, ROBUST], _linear(lambda h: wald_f_test(h.contrast))),
    ("f", [DEVIANCE, KNOWN_SCALE.denied("an estimated scale")], _plain(deviance_f_test)),
    ("f", [PROFILED], _plain(calibrated_ratio_test)),
    ("f", [MARGINAL], _plain(_mixed_f_test)),
    ("chi2", [PUBLISHED], _plain(partial(published_test, method="chi2"))),
    ("chi2", [SQUARES, TWO_FITS], _pooled(bartlett_test)),
    ("chi2", [SQUARES, CLASSICAL, _of_kind("degree")], _linear(_paper_degree_test)),
    ("chi2", [SQUARES], _linear(lambda h: wald_chi2_test(h.contrast))),
    ("chi2", [DEVIANCE, ROBUST], _linear(lambda h: wald_chi2_test(h.contrast))),
    ("chi2", [OTHER.denied("a likelihood"), MODEL_BASED], _plain(ratio_chi2_test)),
    ("chi2", [LIKELIHOOD], _plain(_likelihood_wald_test)),
    ("score", [HAS_SCORE, PUBLISHED], _plain(partial(published_test, method="score"))),
    ("score", [HAS_SCORE, LINEAR], _linear(linear_score_test, at_null=True)),
    ("score", [HAS_SCORE], _plain(likelihood_score_test)),
    ("permutation", [SQUARES, _of_kind("no_effect")], _resampled(permutation_test)),
    ("permutation", [PROFILED], partial(resampled_ratio_test, method="permutation")),
    ("combined", [PROFILED, HAS_SCORE], _combined_test),
    ("wild", [PROFILED], partial(resampled_ratio_test, method="wild")),
    ("bootstrap", [LINEAR], _resampled(wild_linear_test)),
    ("bootstrap", [OTHER], wild_score_test),
    ("bootstrap", [], partial(resampled_ratio_test, method="bootstrap")),
)


def _by_name(comparison: Comparison, method: str, resampler: Resampler) -> Outcome:
    if not isinstance(method, str) or method not in comparison.outcomes:
        usable = [row for row in METHODS if all(fact.holds(comparison) for fact in row[1])]
        check_choice("method", method, list(dict.fromkeys(name for name, _, _ in usable)))
        procedure = next(procedure for name, _, procedure in usable if name == method)
        comparison.outcomes[method] = procedure(comparison, resampler)
    return comparison.outcomes[method]


def _as_in_the_table(comparison: Comparison, method: str) -> Outcome | None:
    """The test that the coefficient table implies, where a test of groups is another one."""
    if method not in ("box", "directions", "stretched") or not LINEAR.holds(comparison):
        return comparison.outcomes.get("f") if method == "score" else None
    if DEVIANCE.holds(comparison):
        return (ratio_chi2_test if KNOWN_SCALE.holds(comparison) else deviance_f_test)(comparison)
    # This also checks that the larger design can be fitted.
    pooled = by_equation(comparison, comparison.linear(classical=True), wilks_test)
    return pooled if CLASSICAL.holds(comparison) else None


def run_test(
    fit: Fit,
    hypothesis: Hypothesis,
    method: str | None,
    resampler: Resampler,
    reduced: Fit | None = None,
) -> Outcome:
    """Test a hypothesis by the user's method, or by the default one for None."""
    hypothesis = replace(hypothesis, method=method)
    if fit.parametric is None:
        return with_cautions(fit.own_test(hypothesis, resampler), fit, hypothesis)
    comparison = compare_within(fit.parametric, hypothesis, reduced)
    name = choose(DEFAULTS, comparison) if method is None else method
    other = _as_in_the_table(comparison, name) if GROUPS.holds(comparison) else None
    outcome, words = _by_name(comparison, name, resampler), comparison.suffix
    if other is not None:
        words += f" (method={other.method!r} has p = {other.pvalue:.2g})"
        outcome = replace(outcome, extras=other.extras | outcome.extras)
    if other is not None and DEVIANCE.holds(comparison) and name == "box":
        outcome = outcome.with_notes(*notes_for_tests(comparison.ratio().full, name))
    notes = (*comparison.notes, *outcome.notes)
    outcome = replace(outcome, description=outcome.description + words, notes=notes)
    return with_cautions(outcome, fit, hypothesis)


def with_cautions(outcome: Outcome, fit: Fit, hypothesis: Hypothesis) -> Outcome:
    """A test with the cautions about its fit, less those that the terms under test explain."""
    notes = notes_for_tests(fit, outcome.method)
    if notes and fit.parametric and not set(hypothesis.full.terms) <= set(fit.design.terms):
        with suppress(CircRegError):
            notes = notes_for_tests(fit.refit(hypothesis.full), outcome.method)
    return replace(outcome, notes=tuple(dict.fromkeys((*outcome.notes, *notes))))


def quick_test(fit: ParametricFit, hypothesis: Hypothesis) -> Outcome | None:
    """The default test, or the score test if the default resamples; or None if neither will do."""
    with suppress(CircRegError):
        comparison = compare_within(fit, hypothesis, None)
        name = choose(DEFAULTS, comparison)
        name = "score" if name in ("wild", "combined", "permutation", "bootstrap") else name
        outcome = _by_name(comparison, name, Resampler(1, 0))
        return outcome.with_notes(*comparison.notes) if outcome.null_draws is None else None
    return None
