"""Empirical Bayes moderation of many variances (Smyth, 2004), with a trend (Law and others, 2014).

The true variances are taken to follow a scaled inverse χ², which is fitted by the first two moments
of the logarithms of their estimates. Each is then a weighted mean of its own estimate and the
prior's, and gains the prior's degrees of freedom.
"""

from typing import NamedTuple

import numpy as np
from scipy import special
from scipy.optimize import brentq

from circreg._typing import BoolArray, FloatArray

# One variance that is all but zero would otherwise decide the spread of the logarithms.
_LEAST_SHARE = 1e-5
# The trend gains a knot at each of these numbers of responses. Both rules are limma's.
_RESPONSES_PER_KNOT = (3, 6, 30)


class Prior(NamedTuple):
    """Its degrees of freedom, and its variance for each response."""

    df: float
    variance: FloatArray


def fit_prior(squares: FloatArray, df: FloatArray, means: FloatArray | None = None) -> Prior:
    """The prior of some residual sums of squares. It follows the ``means``, if they are given."""
    known = squares > 0
    if known.sum() < 2:
        return Prior(0.0, np.zeros(len(squares)))
    variances = squares[known] / df[known]
    variances = np.maximum(variances, _LEAST_SHARE * np.median(variances))
    halves, which = np.unique(df[known] / 2, return_inverse=True)
    logs = np.log(variances) - (special.digamma(halves) - np.log(halves))[which]
    sd = np.sqrt(np.median(variances))
    columns = np.ones((len(squares), 1)) if means is None else _natural_spline(means, known, sd)
    coefficients, _, rank, _ = np.linalg.lstsq(columns[known], logs, None)
    centres = columns @ coefficients
    spread = np.square(logs - centres[known]).sum() / (len(logs) - rank)
    excess = spread - special.polygamma(1, halves)[which].mean()
    if excess <= 1e-12:
        return Prior(np.inf, np.exp(centres) if rank > 1 else np.full(len(df), variances.mean()))
    half = np.exp(brentq(lambda log: special.polygamma(1, np.exp(log)) - excess, -20, 30))
    return Prior(float(2 * half), np.exp(centres + special.digamma(half) - np.log(half)))


def _natural_spline(x: FloatArray, known: BoolArray, sd: float) -> FloatArray:
    """A basis with knots at even quantiles of the known x, which is level beyond them."""
    from scipy.interpolate import CubicSpline

    count = 1 + sum(known.sum() >= least for least in _RESPONSES_PER_KNOT)
    knots = np.quantile(x[known], np.linspace(0, 1, count))
    # Means that differ by rounding alone, as those of centred responses do, show no trend.
    knots = knots[np.diff(knots, prepend=-np.inf) > 1e-9 * max(np.abs(knots).max(), sd)]
    if len(knots) < 2:
        return np.ones((len(x), 1))
    return CubicSpline(knots, np.eye(len(knots)), bc_type="natural")(x.clip(knots[0], knots[-1]))


def posterior(squares: FloatArray, df: FloatArray, prior: Prior) -> tuple[FloatArray, FloatArray]:
    """Each moderated variance, or NaN where there is none, and its degrees of freedom.

    No variance has more degrees of freedom than all have together.
    """
    total = np.minimum(df + prior.df, max(df.sum(), 1))
    if np.isinf(prior.df):
        return prior.variance, total
    pooled = squares + prior.df * prior.variance
    return np.where(pooled > 0, pooled, np.nan) / np.maximum(df + prior.df, 1e-9), total
