"""The likelihood models: time and memory at scale."""

import time
import warnings
from collections.abc import Iterable, Iterator
from functools import partial

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf

import circreg as cr
from benchmarks.speed.harness import Target, best_times, peak_gigabytes

ROWS = 1_000_000
# Rows, groups, and the most fits' time that a summary may take.
SUMMARIES = (
    (30, 1, 300),
    (200, 1, 300),
    (200, 10, 300),
    (1000, 1, 300),
    (1000, 4, 300),
    (1000, 12, 300),
    (5000, 300, 3),
    (ROWS, 1, 3),
)
FORMULAS = {
    "mobius": "circ(of_x) ~ circ(x)",
    "decentred": "circ(of_x) ~ circ(x)",
    "glm": "circ(of_z) ~ z1 + z2 + z3",
    "projected_normal": "circ(of_x) ~ circ(x)",
}


def simulate(n: int) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    x, z, errors = rng.uniform(0, 2 * np.pi, n), rng.normal(size=(3, n)), rng.vonmises(0, 4, n)
    of_x = 1 + np.angle(np.exp(1j * x) + 0.5j) + errors
    of_z = 1 + 2 * np.arctan([0.5, -0.3, 0.2] @ z) + errors
    columns = {"of_x": of_x % (2 * np.pi), "of_z": of_z % (2 * np.pi), "x": x}
    return pd.DataFrame(columns | {f"z{i}": column for i, column in enumerate(z, 1)})


def fit(name: str, data: pd.DataFrame) -> pd.DataFrame:
    return getattr(cr, name)(FORMULAS[name], data).fit().to_frame()


def ols(name: str, data: pd.DataFrame) -> pd.Series:
    formula = "of_z ~ z1 + z2 + z3" if name == "glm" else "of_x ~ np.cos(x) + np.sin(x)"
    return smf.ols(formula, data).fit().bse


def fit_many_rows(name: str) -> None:
    fit(name, simulate(ROWS))


def at_scale() -> Iterator[Target]:
    data = simulate(ROWS)
    for name in FORMULAS:
        ours, theirs = best_times(partial(fit, name, data), partial(ols, name, data), repeats=2)
        detail = f"{ours:.2f} s, {theirs:.2f} s"
        most = 4 if name in ("mobius", "decentred") else 30
        yield Target(f"{name} at 1e6 rows: time over one OLS", ours / theirs, most, detail=detail)
        memory = peak_gigabytes(fit_many_rows, name)
        yield Target(f"{name} at 1e6 rows: peak memory", memory, at_most=1.5, unit=" GB")


def permutation_test() -> Target:
    formula = "circ(noon, 'degrees') ~ circ(dawn, 'degrees')"
    model = cr.mobius(formula, cr.datasets.load("milwaukee"))
    test, one = best_times(partial(cr.NoEffectTest, model.fit(), rng=0), model.fit)
    name = "mobius permutation test on milwaukee: time over one fit"
    return Target(name, test / one, at_most=300, detail=f"{test:.2f} s, {1e3 * one:.1f} ms")


def _summary_in_fits(name: str, data: pd.DataFrame, more: str, at_most: float) -> Iterator[Target]:
    """The time of a summary, and whether a second fit prints the same one."""
    fits, summaries, texts = [], [], []
    for _ in range(2):
        start = time.process_time()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", cr.CircRegWarning)
            res = getattr(cr, name)(FORMULAS[name] + more, data).fit()
        fitted = time.process_time()
        texts.append(str(res.summary()))
        fits.append(fitted - start)
        summaries.append(time.process_time() - fitted)
    title = f"{name}, {len(data):,} rows" + (f", {data.g.nunique()} groups" if more else "")
    detail = f"{min(summaries):.2f} s after a fit of {min(fits):.3f} s"
    yield Target(f"{title}: summary() in fits", min(summaries) / min(fits), at_most, detail=detail)
    yield Target(f"{title}: distinct summaries of two fits", len(set(texts)), at_most=1, unit="")


def summaries(
    sizes: Iterable[tuple[int, int, float]] = SUMMARIES, names: Iterable[str] = FORMULAS
) -> Iterator[Target]:
    for rows, groups, at_most in sizes:
        data = simulate(rows).assign(g=pd.Categorical(np.arange(rows) % groups))
        for name in names:
            yield from _summary_in_fits(name, data, " + g" * (groups > 1), at_most)


def against_pycircstat2() -> Iterator[Target]:
    name = "glm at 1e5 rows, three covariates: time over pycircstat2's CLRegression"
    try:
        from pycircstat2.regression import CLRegression
    except ImportError:
        yield Target(name, None, detail="pycircstat2 is not installed")
        return
    data = simulate(100_000)
    columns = data[["z1", "z2", "z3"]].to_numpy()
    peer = partial(CLRegression, theta=data.of_z.to_numpy(), X=columns, model_type="mean")
    np.testing.assert_allclose(fit("glm", data).estimate[1:4], peer().result["beta"], atol=1e-4)
    ours, table, theirs = best_times(
        lambda: cr.glm(FORMULAS["glm"], data).fit().bse, partial(fit, "glm", data), peer, repeats=15
    )
    yield Target(name, ours / theirs, at_most=1, detail=f"{ours:.3f} s, {theirs:.3f} s")
    # The peer has no such checks, of which the fit of the other link takes the longest.
    yield Target(f"{name}, with the table and its checks", table / theirs, detail=f"{table:.3f} s")


def targets() -> Iterator[Target]:
    yield from at_scale()
    yield from summaries()
    yield permutation_test()
    yield from against_pycircstat2()
