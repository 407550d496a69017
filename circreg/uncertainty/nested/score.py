"""Rao's (1948) score test: U′V⁻¹U, for the efficient score U at the smaller fit.

V is the information, or a sandwich of the rows' scores. A sandwich of the null's own cluster
scores would cap the statistic at the number of clusters. So we centre those scores, adjust them as
in CR2, and refer the statistic to Hotelling's law.
"""

import numpy as np
from scipy.special import chdtrc

from circreg._errors import CircRegError
from circreg._typing import FloatArray
from circreg.numerics.cluster_robust import Sandwich
from circreg.numerics.sandwich import ALL_ROWS, quadratic_form
from circreg.uncertainty.fits.comparison import Comparison
from circreg.uncertainty.fits.fit import ParametricFit
from circreg.uncertainty.fits.hypotheses import Outcome, defined
from circreg.uncertainty.fits.null_equations import (
    EfficientScores,
)
from circreg.uncertainty.reference import FEWEST_DF, WaldLaw, few_df_notes, require_clusters
from circreg.uncertainty.series import series_test

# Where two tests both have a p-value this small, resampling could only give its own least one.
_CERTAIN = 1e-9
# With fewer rows, resampling is quick enough that nothing need stand in for it.
_MANY_ROWS = 5000


def score_test(scores: EfficientScores, fit: ParametricFit) -> Outcome:
    """The score test that suits a fit's covariance."""
    choice, df = fit.covariance, len(scores.total)
    if df == 0:
        defined(np.nan)
    if choice.n_clusters:
        added = scores.whole()
        sandwich = Sandwich(added.centred, choice.clusters)
        return cluster_test(added.total, sandwich, "centred score, CR2 covariance")
    if choice.is_serial:
        added = scores.whole()
        return series_test(added.total, added.centred, fit, "centred score, HAC covariance")
    if choice.is_classical:
        covariance, words = scores.model_cov() if scores.model_cov else np.eye(df), "score"
    else:
        covariance = choice.of_sum(scores.by_rows, fit.nobs, df)
        words = f"score, {'HC0' if choice.kind == 'bootstrap' else choice.kind} covariance"
    return Outcome.chi2(float(quadratic_form(scores.total, covariance)), df, words, "score")


def cluster_test(total: FloatArray, sandwich: Sandwich, words: str) -> Outcome:
    """The test that a sandwich's parameters, which are estimated as ``total``, are all zero."""
    count, clusters = len(total), len(sandwich.scores)
    require_clusters(count, clusters)
    moments = sandwich.moments(np.eye(count)[None])
    df = defined(moments.df[0])
    if df - count + 1 < min(FEWEST_DF, (clusters - count) / 2):
        # Clusters this uneven cannot estimate the whole matrix, which Hotelling's test inverts.
        f = greenhouse_geisser_f(total, sandwich.covariance, df)
        outcome = Outcome.f(*f, f"{words}, Greenhouse and Geisser's F", "score")
        return outcome.with_notes(*few_df_notes(moments, 1))
    statistic = float(quadratic_form(total, sandwich.covariance))
    outcome = Outcome.wald(statistic, WaldLaw.hotelling(count, df), words, "score")
    return outcome.with_notes(*few_df_notes(moments, count))


def is_beyond_doubt(comparison: Comparison) -> bool:
    """Whether the score test and the likelihood ratio both leave no doubt of an effect.

    The score test holds its level but can miss a narrow leap of the curve, so it may stand in for
    resampling only where it rejects.
    """
    fit = comparison.fit
    if fit.nobs < _MANY_ROWS or not comparison.ratio().statistic > 2 * comparison.ratio_from_noise:
        return False
    return distribution_free_pvalue(comparison) < _CERTAIN


def distribution_free_pvalue(comparison: Comparison) -> float:
    """The larger p-value of the score test, by the model's variance and by the scores' own."""
    try:
        scores = comparison.scores()
        pvalue, terms = score_test(scores, comparison.fit).pvalue, scores.by_rows(ALL_ROWS)
    except CircRegError:
        return 1.0
    robust = terms.sum(axis=0) @ np.linalg.lstsq(terms, np.ones(len(terms)), rcond=None)[0]
    return float(max(pvalue, chdtrc(terms.shape[1], robust)))


def greenhouse_geisser_f(
    total: FloatArray, covariance: FloatArray, df: float
) -> tuple[float, float, float]:
    """A sum of squares over the trace of its covariance, as an F with its degrees of freedom.

    The covariance has ``df`` degrees of freedom, and may be singular (Greenhouse and Geisser,
    1959). Huynh and Feldt's correction would trust ``df``, which is too large where uneven
    clusters have effects of their own.
    """
    with np.errstate(all="ignore"):
        trace = np.trace(covariance)
        numerator = float(trace**2 / (covariance**2).sum())
        return float(total @ total / trace), numerator, numerator * df
