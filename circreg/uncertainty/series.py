"""Inference with a HAC covariance, whose reference allows for its bandwidth.

With cosines, Wald's statistic follows Hotelling's T² (Sun, 2013). With a given number of lags it
follows Sun's (2014) F, which approximates the fixed-b law of Kiefer and Vogelsang (2005).
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from circreg._notes import Note, caution
from circreg._typing import FloatArray
from circreg.numerics.cluster_robust import Linearised
from circreg.numerics.sandwich import quadratic_form
from circreg.numerics.series_robust import SeriesSandwich
from circreg.uncertainty.fits.fit import Fit, ParametricFit
from circreg.uncertainty.fits.hypotheses import Outcome
from circreg.uncertainty.reference import (
    TRUSTED_LEVELS,
    Reference,
    TooFewClustersError,
    WaldLaw,
    true_level,
)
from circreg.uncertainty.subjects import random_factors

# A band with more points takes the fewest degrees of freedom among so many of them.
_MOST_POINTS = 2000
# Without its design, a covariance is trusted while it has so many degrees for each coefficient.
_AMPLE = 10


@dataclass(frozen=True, eq=False, kw_only=True)
class SeriesReference(Reference):
    """The degrees of freedom of a ``sandwich``, or those of a ``mixed`` model if they are fewer."""

    sandwich: SeriesSandwich
    mixed: Reference | None = None

    def df_each(self, combinations: FloatArray) -> FloatArray:
        """The degrees of freedom of each combination's t statistic."""
        df = self.sandwich.df(combinations[:, None])
        return df if self.mixed is None else np.minimum(df, self.mixed.df_each(combinations))

    def band_critical(self, gradients: Callable[[], FloatArray], alpha: float) -> FloatArray:
        """The standard errors on each side of a curve."""
        points = gradients()
        if len(points) <= _MOST_POINTS:
            return self.critical(points, alpha)
        some = points[np.linspace(0, len(points) - 1, _MOST_POINTS).astype(int)]
        return np.fmax.reduce(self.critical(some, alpha), keepdims=True)

    def joint(self, combinations: FloatArray) -> WaldLaw:
        """The law of the Wald statistic of all the combinations together."""
        count, df = len(combinations), float(self.sandwich.df(combinations[None])[0])
        has_lags = self.sandwich.rows.maxlags is not None
        if not df > (0 if has_lags else count - 1):
            raise TooFewClustersError(
                f"The test has {count} constraints, and the record has too few times to show "
                "their covariance. Test fewer terms or groups at once."
            )
        law = WaldLaw.hotelling(count, df)
        if has_lags:
            excess = min((count - 1) / df, 100.0)
            law = WaldLaw(count, max(df, count), 2 / (1 + excess + np.exp(excess)), "fixed-b F")
        laws = [law] if self.mixed is None else [law, self.mixed.joint(combinations)]
        return max(laws, key=lambda each: each.critical(0.05))


def reach_notes(sandwich: SeriesSandwich, fit: ParametricFit) -> Iterator[Note]:
    """Where correlation reaches further than a covariance can see."""
    df, rows = sandwich.even_df, sandwich.rows
    if true_level(WaldLaw(1, df), df, sandwich.shortfall) > TRUSTED_LEVELS[1]:
        if rows.maxlags is not None:
            yield caution(
                f"The correlation reaches beyond maxlags={rows.maxlags}, so standard errors and "
                "p-values are too small. Leave maxlags out, and the data choose the reach."
            )
        else:
            cure = "It needs a longer record, or a term for the slow changes."
            if (term := autoregression_for(fit)) is not None:
                cure = f"For normal errors, add {term} to the formula in place of HAC."
            yield caution(
                "The record is too short for its correlation, so even with HAC standard errors and "
                f"p-values may be too small. {cure}"
            )
    elif rows.basis is None and fit.covariance.times is None and df < _AMPLE * rows.width:
        yield caution(
            f"The record has too few independent stretches for {rows.width:,} coefficients, so the "
            "standard error of one that rests on a part of it is too small. Give the rows' times "
            "in cov_kwds={'time': ...}, or use cov_type='CR2'."
        )


def series_test(
    total: FloatArray, equations: Linearised, fit: ParametricFit, words: str
) -> Outcome:
    """The test that some equations' parameters, which are estimated as ``total``, are all zero."""
    every = np.eye(len(total))
    sandwich = fit.series_sandwich_of(equations).for_test(every)
    law = SeriesReference(sandwich.even_df, sandwich=sandwich).joint(every)
    outcome = Outcome.wald(float(quadratic_form(total, sandwich.covariance)), law, words, "score")
    return outcome.with_notes(*reach_notes(sandwich, fit))


def autoregression_for(fit: Fit) -> str | None:
    """The ar() that a fit could add, if it is a cosinor with normal errors and has none."""
    design, own = fit.design, fit.parametric
    if own is None or own.mean_type != "number" or design.autoregressive_term:
        return None
    if (family := own.exponential_family) is not None and family.name != "Gaussian":
        return None
    factors = random_factors(design)
    if factors:
        return f"ar(by={factors[-1].argument})"
    return "ar()" if own.covariance.times is None else "ar(time, by=series)"
