"""trig beside statsmodels' formula OLS, and the time that importing takes."""

import subprocess
import sys
from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf

import circreg as cr
from benchmarks.speed.harness import Target, best_times, peak_gigabytes

ROWS = 1_000_000


def simulate(n: int) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    x, z = rng.uniform(0, 2 * np.pi, n), rng.normal(size=n)
    y = (x + 0.3 * z + rng.vonmises(0, 4, n)) % (2 * np.pi)
    text = rng.choice(["east", "north", "west"], n)
    table = pd.DataFrame({"y": y, "cos_y": np.cos(y), "x": x, "z": z, "text": text})
    return table.assign(category=table.text.astype("category"))


def against_ols(data: pd.DataFrame, extra: str) -> list[float]:
    def ours() -> pd.Series:
        return cr.trig(f"circ(y) ~ circ(x){extra}", data).fit().bse

    def theirs() -> pd.Series:
        return smf.ols(f"cos_y ~ np.cos(x) + np.sin(x){extra}", data).fit().bse

    expected = theirs()
    np.testing.assert_allclose(ours()[: len(expected)], expected, rtol=1e-8)
    return best_times(ours, theirs)


def analyse(n: int) -> None:
    res = cr.trig("circ(y) ~ circ(x) + z + category", simulate(n)).fit("HC3")
    res.summary()
    res.get_prediction().summary_frame()
    cr.DegreeTest(res)


def targets() -> Iterator[Target]:
    data = simulate(ROWS)
    for label, extra in (("one angle", ""), ("with a number and a factor", " + z + category")):
        ours, theirs = against_ols(data, extra)
        name = f"trig at 1e6 rows, {label}: time over one OLS"
        yield Target(name, ours / theirs, at_most=1.5, detail=f"{ours:.2f} s, {theirs:.2f} s")
    ours, theirs = against_ols(data, " + text")
    name = "trig at 1e6 rows, with a text group: speed over one OLS"
    yield Target(name, theirs / ours, at_least=3, detail=f"{ours:.2f} s, {theirs:.2f} s")

    base, small, large = (peak_gigabytes(analyse, n) for n in (100, ROWS // 4, ROWS))
    name = "trig with HC3, intervals and a test: memory for four times the rows"
    yield Target(name, (large - base) / (small - base), at_most=5, detail=f"{large:.2f} GB at 1e6")

    formula, new = "circ(y) ~ circ(x) + z", data[:100]
    few, many = (cr.trig(formula, rows).fit() for rows in (data[:1000], data))
    times = best_times(lambda: many.append(new).bse, lambda: few.append(new).bse, repeats=20)
    name = "append of 100 rows: time after 1e6 rows over time after 1,000"
    yield Target(name, times[0] / times[1], at_most=2, detail=f"{1e3 * times[0]:.1f} ms")

    modules = ("circreg", "statsmodels.formula.api")
    runs = [
        partial(subprocess.run, [sys.executable, "-c", f"import {m}"], check=True) for m in modules
    ]
    ours, theirs = best_times(*runs, repeats=5)
    name = "import circreg: time over import statsmodels.formula.api"
    yield Target(name, ours / theirs, at_most=1, detail=f"{ours:.2f} s, {theirs:.2f} s")
