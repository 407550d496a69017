"""Every model's default calls, on 200 rows and on 100,000, against one OLS of the same rows.

Each call gets a fresh fit, so it pays for all that a fit would keep from an earlier call. A curve
is tried with a clear effect and with none, and with two groups that do not differ.
"""

import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import circreg as cr
from benchmarks.speed.harness import Target, best_times
from benchmarks.speed.likelihood import ols, simulate

# The most times one OLS that a call may take, by the number of rows.
AT_MOST = {200: 200, 100_000: 300}
CURVE = "circ(of_x) ~ circ(x)"
# Each model's function, its formula, and what adds the groups to it.
MODELS = {
    "trig": (cr.trig, CURVE, " * g"),
    "cosinor": (cr.cosinor, "wave ~ circ(x)", " * g"),
    "mobius": (cr.mobius, CURVE, " * g"),
    "decentred": (cr.decentred, CURVE, " * g"),
    "glm": (cr.glm, "circ(of_z) ~ z1 + z2 + z3", " * g"),
    "projected_normal": (cr.projected_normal, CURVE, " * g"),
    "consensus": (cr.consensus, "circ(of_x) ~ circ(x)", " * g"),
    "errors_in_variables": (cr.errors_in_variables, CURVE, ""),
    "mixture": (cr.mixture, "circ(two_ways) ~ z1", " + g"),
    "mixture of one mode": (cr.mixture, "circ(of_z) ~ z1", " + g"),
    "kernel": (cr.kernel, CURVE, " * g"),
    "kernel density": (cr.kernel, "circ(two_ways) ~ 1", " + g"),
}
# On many rows these still refit in the tests of their errors, which takes minutes.
PENALISED = {
    "cosinor, mixed": (cr.cosinor, "wave ~ (1 | id) + circ(x)", " * g"),
    "glm, mixed": (cr.glm, "circ(of_z) ~ (1 | id) + z1", " * g"),
    "projected_normal, smooth": (cr.projected_normal, "circ(of_x) ~ s(circ(x))", " + g"),
}


def _plot(res: Any) -> None:
    import matplotlib.pyplot as plt

    res.plot()
    plt.gcf().canvas.draw()
    plt.close("all")


def _tests(*tests: Any, **options: Any) -> dict[str, Callable[[Any], Any]]:
    return {test.__name__: partial(test, rng=0, progress=False, **options) for test in tests}


OF_ANY = {"summary": lambda res: str(res.summary()), "plot": _plot, "write_up": cr.write_up}
OF_ANY |= _tests(cr.NoEffectTest, cr.anova)
OF_CURVE = _tests(cr.RotationTest, cr.DegreeTest, cr.OutlierTest, cr.GoodnessOfFitTest)
OF_GROUPS = _tests(cr.EqualityTest, cr.ParallelismTest, cr.ConcentrationTest, group="g")
OF_GROUPS |= _tests(cr.overlap) | {"means": cr.means, "pairwise": cr.pairwise}


def table(rows: int) -> pd.DataFrame:
    data, rng = simulate(rows), np.random.default_rng(1)
    ways = np.where(rng.random(rows) < 0.6, 1 + 2 * np.arctan(0.3 * data.z1), 4)
    data["two_ways"] = (ways + rng.vonmises(0, 8, rows)) % (2 * np.pi)
    data["wave"] = np.cos(data.x) + rng.normal(size=rows)
    return data.assign(g=pd.Categorical(np.arange(rows) % 2), id=np.arange(rows) // 10)


def _seconds(call: Callable[[Any], Any], model: Callable[[], Any]) -> float | None:
    res = model().fit()
    start = time.process_time()
    try:
        call(res)
    except cr.CircRegError:
        # Not every model has every call.
        return None
    return time.process_time() - start


def times(name: str, data: pd.DataFrame) -> Iterator[tuple[str, float]]:
    """Each call's seconds in each case. On few rows the better of two runs is taken."""
    model, formula, groups = (MODELS | PENALISED)[name]
    responses = ["of_x", "of_z", "two_ways", "wave"]
    shuffled = np.random.default_rng(2).permutation(data[responses])
    noise = data.assign(**dict(zip(responses, shuffled.T, strict=True)))
    cases = {
        "a curve": (formula, data, OF_ANY | OF_CURVE),
        "no effect": (formula, noise, OF_ANY),
        "groups": (formula + groups, data, OF_ANY | OF_GROUPS),
    }
    for case, (own, rows, calls) in cases.items():
        for what, call in calls.items():
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", cr.CircRegWarning)
                seconds = _seconds(call, fresh := partial(model, own, rows))
                if seconds is not None and len(rows) < 1000 and seconds < 2:
                    seconds = min(seconds, _seconds(call, fresh) or seconds)
            if seconds is not None:
                yield f"{what} of {case}", seconds


def targets() -> Iterator[Target]:
    for rows, most in AT_MOST.items():
        data = table(rows)
        (unit,) = best_times(partial(ols, "mobius", data), repeats=9)
        for name in MODELS | (PENALISED if rows < 1000 else {}):
            found = dict(times(name, data))
            slowest = max(found, key=found.__getitem__)
            # Each miss has a row, and otherwise the slowest call stands for the rest.
            for what in (what for what in found if what == slowest or found[what] > most * unit):
                title = f"{name} on {rows:,} rows, {what}: time over one OLS"
                detail = f"{found[what]:.2f} s and {1000 * unit:.1f} ms; one of {len(found)} calls"
                yield Target(title, found[what] / unit, most, detail=detail)
