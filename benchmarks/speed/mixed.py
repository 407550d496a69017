"""Random effects and smooths, beside lme4 and mgcv if R has them.

``CIRCREG_BENCHMARK_SCALE=0.05`` runs everything on a twentieth of the rows and designs.
"""

import os
import warnings
from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
import statsmodels.api as sm

import circreg as cr
from benchmarks.speed._r import against_r, r_has, run_r
from benchmarks.speed.harness import Target, best_times, peak_gigabytes

SCALE = float(os.environ.get("CIRCREG_BENCHMARK_SCALE", "1"))
MILLION = round(1_000_000 * SCALE)
RHYTHM = "v ~ circ(x) + (1 | id)"
CIRCULAR = {
    f"{name}, {term}": partial(getattr(cr, name), f"circ(y) ~ {term}")
    for name in ("glm", "projected_normal")
    for term in ("s(circ(x))", "z + (1 | id)")
}


def _data(rows: int, subjects: int) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    x, z = rng.uniform(0, 2 * np.pi, rows), rng.uniform(-1, 1, rows)
    subject = rng.permutation(rows) % subjects
    own = rng.normal(0, 0.5, subjects)[subject]
    columns = {"x": x, "z": z, "id": subject, "v": rng.normal(2 * np.cos(x) + own)}
    columns["k"] = rng.poisson(np.exp(1 + 0.5 * np.cos(x) + own))
    columns["u"] = rng.normal(np.exp(np.cos(x)) + np.sin(3 * z))
    columns["y"] = (0.7 * np.sin(x) + 0.5 * z + own + rng.vonmises(1, 5, rows)) % (2 * np.pi)
    return pd.DataFrame(columns)


def _peers() -> Iterator[Target]:
    mixed = (lambda res: [*res.params, res.llf], "fixef(m), logLik(m)", 1e-3)
    data = _data(MILLION, MILLION // 100)
    lmer = "lmer(v ~ cos(x) + sin(x) + (1 | id), d)"
    fit = lambda: cr.cosinor(RHYTHM, data).fit()  # noqa: E731
    yield against_r(
        "random intercept: faster than lmer", "lme4", data[["v", "x", "id"]], fit, lmer, mixed, 10
    )

    air = cr.datasets.load("airports").dropna(subset="temperature")
    air = air.assign(day=air.time.astype(str).str[:10], x=air.hour * np.pi / 12)
    formula = "temperature ~ circ(hour, 'hours') + (1 + circ(hour, 'hours') | day)"
    yield against_r(
        "airports, a random rhythm: faster than lmer",
        "lme4",
        air[["temperature", "x", "day"]],
        lambda: cr.cosinor(formula, air).fit(),
        "lmer(temperature ~ cos(x) + sin(x) + (1 + cos(x) + sin(x) | day), d)",
        (*mixed[:2], 1e-2),
        5,
    )

    counts = _data(MILLION // 10, MILLION // 1000)[["k", "x", "id"]]
    yield against_r(
        "Poisson random intercept: faster than glmer",
        "lme4",
        counts,
        lambda: cr.cosinor("k ~ circ(x) + (1 | id)", counts, family="poisson").fit(),
        "glmer(k ~ cos(x) + sin(x) + (1 | id), d, poisson)",
        (*mixed[:2], 1e-2),
        10,
    )

    knots = "knots=list(x=c(0, 2 * pi))"
    yield against_r(
        "two smooths: faster than bam",
        "mgcv",
        data[["u", "x", "z"]],
        lambda: cr.cosinor("u ~ s(circ(x)) + s(z)", data).fit(),
        f"bam(u ~ s(x, bs='cc', k=22) + s(z, bs='ps'), data=d, {knots}, discrete=TRUE)",
        # The bases differ, so the curves agree to a few of their standard errors.
        (lambda res: res.predict(data[:50]), "fitted(m)[1:50]", 20 / np.sqrt(MILLION)),
        2,
    )


def _fit_circular(name: str) -> None:
    CIRCULAR[name](_data(MILLION, MILLION // 100)).fit().bse  # noqa: B018


def _circular() -> Iterator[Target]:
    data = _data(MILLION, MILLION // 100)
    columns = np.column_stack([np.ones(len(data)), np.cos(data.x), np.sin(data.x)])
    for name, model in CIRCULAR.items():
        (ols,) = best_times(lambda: sm.OLS(data.v, columns).fit().bse)
        (own,) = best_times(lambda model=model: model(data).fit().bse, repeats=2)
        yield Target(f"{name}: over one OLS", own / ols, at_most=30, detail=f"{own:.3g} s")
        yield Target(f"{name}: memory", peak_gigabytes(_fit_circular, name), at_most=2, unit=" GB")


def _growth() -> Iterator[Target]:
    for levels in (MILLION // 100, MILLION // 10):
        tables = _data(4 * levels, levels), _data(40 * levels, 10 * levels)
        few, many = best_times(*(lambda d=d: cr.cosinor(RHYTHM, d).fit().bse for d in tables))
        name = f"from {levels:,} subjects to ten times as many"
        yield Target(name, many / few, at_most=13, detail=f"{few:.3g} s and {many:.3g} s")


# Each random part, as circreg and as lme4 write it.
_RANDOM = {
    "(1 | a)": "(1 | a)",
    "(1 + z | a)": "(1 + z | a)",
    "(1 + z || a)": "(1 + z || a)",
    "(1 + circ(x) | a)": "(1 + cos(x) + sin(x) | a)",
    "(1 | a) + (1 | b)": "(1 | a) + (1 | b)",
    "(1 | a/b)": "(1 | a/b)",
    "(1 + z | a) + (1 | b)": "(1 + z | a) + (1 | b)",
}


def _random_design(seed: int) -> pd.DataFrame:
    """Few or many uneven levels, with variances from none to large."""
    rng = np.random.default_rng(seed)
    levels = round(np.exp(rng.uniform(np.log(5), np.log(60))))
    a = np.repeat(
        np.arange(levels), 3 + rng.poisson(rng.uniform(1, 15) * rng.lognormal(0, 0.5, levels))
    )
    b, z = rng.integers(rng.integers(3, 9), size=len(a)), rng.normal(rng.uniform(0, 3), 1, len(a))
    x = rng.uniform(0, rng.choice([np.pi, 2 * np.pi]), len(a))
    sizes = rng.choice([0, 0.2, 1, 4], 6)
    own = (sizes[:4, None] * rng.normal(size=(4, levels)))[:, a]
    v = (own * [np.ones(len(a)), z, np.cos(x), np.sin(x)]).sum(axis=0) + rng.normal(np.cos(x))
    v += sizes[4] * rng.normal(size=8)[b] + sizes[5] * rng.normal(size=(levels, 8))[a, b] / 2
    return pd.DataFrame({"v": v, "x": x, "z": z, "a": a, "b": b, "design": seed})


def _criteria() -> Target:
    name, count = "random designs with a criterion below lme4's", max(round(200 * SCALE), 14)
    if not r_has("lme4"):
        return Target(name, None, detail="R has no lme4")
    tables = [_random_design(seed) for seed in range(count)]
    parts = [list(_RANDOM)[seed % len(_RANDOM)] for seed in range(count)]
    code = "\n".join(
        f"cat(logLik(suppressMessages(suppressWarnings(lmer(v ~ cos(x) + sin(x) + z + "
        f"{_RANDOM[part]}, d[d$design == {seed}, ], REML={str(seed % 2 == 0).upper()})))), '')"
        for seed, part in enumerate(parts)
    )
    theirs = run_r("lme4", pd.concat(tables), code)
    ours = [
        cr.cosinor(f"v ~ circ(x) + z + {part}", table).fit(reml=seed % 2 == 0).llf
        for seed, (part, table) in enumerate(zip(parts, tables, strict=True))
    ]
    gaps = ours - theirs
    detail = f"of {count}; the worst gap is {gaps.min():.2g}, and {(gaps > 1e-4).sum()} are higher"
    return Target(name, int((gaps < -1e-4).sum()), at_most=count // 200, unit="", detail=detail)


def targets() -> Iterator[Target]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cr.CircRegWarning)
        yield from _peers()
        yield from _circular()
        yield from _growth()
        yield _criteria()
