"""Autoregressive errors and HAC, beside nlme if R has it."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf
from scipy.signal import lfilter

import circreg as cr
from benchmarks.speed._r import against_r
from benchmarks.speed.harness import Target, best_times, peak_gigabytes

PLAIN = "y ~ circ(t, 'hours')"
MIXED = f"{PLAIN} + (1 | id) + ar(t, by=id)"


def _data(series: int) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    subject, t = np.divmod(np.arange(100 * series), 100)
    errors = lfilter([0.8], [1, -0.6], rng.normal(size=(series, 150)))[:, 50:].ravel()
    y = 2 * np.cos(np.pi * t / 12) + rng.normal(0, 0.7, series)[subject] + errors
    return pd.DataFrame({"id": subject, "t": t, "x": np.pi * t / 12, "y": y})


def _million() -> None:
    cr.cosinor(MIXED, _data(10_000)).fit().to_frame()


def targets() -> Iterator[Target]:
    data = _data(200)
    yield against_r(
        "a random intercept and ar(), 200 series of 100: faster than lme",
        "nlme",
        data,
        lambda: cr.cosinor(MIXED, data).fit(),
        "lme(y ~ cos(x) + sin(x), d, ~ 1 | id, correlation = corAR1(form = ~ t | id))",
        (
            lambda res: [*res.params, *res.bse, res.llf, res.autocorrelation.estimate[1]],
            "fixef(m), sqrt(diag(vcov(m))), logLik(m), coef(m$modelStruct$corStruct, FALSE)",
            1e-4,
        ),
        100,
    )
    data = _data(10_000)
    ols, own = best_times(
        lambda: smf.ols("y ~ np.cos(x) + np.sin(x)", data).fit().bse,
        lambda: cr.cosinor(MIXED, data).fit().bse,
    )
    yield Target("the same at a million rows: over OLS", own / ols, 10, detail=f"{own:.2f} s")
    yield Target("the same, with its table: memory", peak_gigabytes(_million), 1.5, unit=" GB")
    for name, formula in (("that fit", MIXED), ("a plain cosinor", PLAIN)):
        for words, options in (("rows in order", {"time": data.index}), ("by time", {"time": "t"})):
            plain, robust = best_times(
                lambda: cr.cosinor(formula, data).fit().bse,  # noqa: B023
                lambda: cr.cosinor(formula, data).fit("HAC", options).bse,  # noqa: B023
            )
            added = (robust - plain) / plain
            yield Target(f"HAC on {name}, {words}: fits added", added, 3, detail=f"{robust:.2f} s")
