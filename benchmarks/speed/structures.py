"""Nested and crossed effects, and a smooth for each of many groups, beside lme4 and mgcv."""

import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf

import circreg as cr
from benchmarks.speed._r import against_r, r_has, run_r
from benchmarks.speed.harness import Target, best_times

NESTED, BY_GROUP = "y ~ circ(x) + (1 | a/b)", "y ~ g + s(circ(x), by=g)"


def _nested(inner: int, outer: int, rows: int) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    b, x = rng.permutation(rows) % inner, rng.uniform(0, 2 * np.pi, rows)
    effects = rng.normal(size=outer)[b % outer] + rng.normal(0, 0.7, inner)[b]
    return pd.DataFrame({"x": x, "a": b % outer, "b": b, "y": rng.normal(np.cos(x) + effects)})


def _groups(count: int, rows: int) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    g, x = rng.integers(count, size=rows), rng.uniform(0, 2 * np.pi, rows)
    y = rng.normal(np.exp(np.cos(x - g)) * (g % 4) / 3)
    return pd.DataFrame({"x": x, "g": pd.Series(g).map("g{:02}".format), "y": y})


def _over_ols(name: str, call: Callable[[], Any], data: pd.DataFrame, most: float) -> Target:
    own, unit = best_times(call, lambda: smf.ols("y ~ np.cos(x) + np.sin(x)", data).fit().bse)
    return Target(
        f"{name}: over one OLS", own / unit, most, detail=f"{own:.3g} s, {len(data):,} rows"
    )


def nested() -> Iterator[Target]:
    data = _nested(2000, 1000, 20_000)
    yield against_r(
        "2,000 levels nested in 1,000: faster than lmer",
        "lme4",
        data,
        lambda: cr.cosinor(NESTED, data).fit(),
        "lmer(y ~ cos(x) + sin(x) + (1 | a/b), d)",
        (lambda res: [*res.params, res.llf], "fixef(m), logLik(m)", 1e-3),
        3,
    )
    many = _nested(20_000, 5000, 100_000)
    name = "20,000 levels nested in 5,000, with summary()"
    yield _over_ols(name, lambda: str(cr.cosinor(NESTED, many).fit().summary()), many, 50)


def by_group() -> Iterator[Target]:
    data = _groups(20, 20_000)
    yield against_r(
        "a smooth for each of 20 groups: faster than bam",
        "mgcv",
        data,
        lambda: cr.cosinor(BY_GROUP, data).fit(),
        "bam(y ~ g + s(x, bs='cc', k=22, by=g), data=transform(d, g=factor(g)), "
        "knots=list(x=c(0, 2 * pi)), discrete=TRUE)",
        # The bases differ, so the curves agree to about one of their standard errors.
        (lambda res: res.predict(data[:50]), "fitted(m)[1:50]", 0.08),
        2,
    )
    many = _groups(40, 100_000)
    name = "a smooth for each of 40 groups"
    yield _over_ols(name, lambda: cr.cosinor(BY_GROUP, many).fit().bse, many, 100)


def crossed() -> Target:
    name = "InstEval with summary(): faster than lmer with lmerTest"
    if not r_has("lmerTest"):
        return Target(name, None, detail="R has no lmerTest")
    formula, nothing = (
        "y ~ service + (1 | s) + (1 | d) + (1 | dept:service)",
        pd.DataFrame({"a": [0]}),
    )
    columns = ["y", "s", "d", "dept", "service"]
    code = "".join(f"cat(as.integer(InstEval${column}), '');" for column in columns)
    data = pd.DataFrame(run_r("lme4", nothing, code).reshape(len(columns), -1).T, columns=columns)
    data = data.astype(int).assign(service=lambda table: table.service - 1)
    theirs, *expected = run_r(
        "lmerTest",
        nothing,
        f"t <- system.time(s <- summary(m <- lmer({formula}, InstEval)))[[3]]\n"
        "cat(t, coef(s)[, 1:2], logLik(m))",
    )
    found = []

    def ours() -> None:
        found.append(cr.cosinor(formula, data).fit())
        str(found[0].summary())

    (own,) = best_times(ours, repeats=1)
    np.testing.assert_allclose([*found[0].params, *found[0].bse, found[0].llf], expected, 0, 1e-3)
    return Target(name, theirs / own, at_least=3, detail=f"{own:.3g} s and {theirs:.3g} s")


def targets() -> Iterator[Target]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cr.CircRegWarning)
        yield from nested()
        yield from by_group()
        yield crossed()
