"""Every model's default tests, and its plot, at 100,000 rows."""

import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import circreg as cr
from benchmarks.speed.harness import Target
from benchmarks.speed.likelihood import FORMULAS, ols, simulate

ROWS, AT_MOST = 100_000, 300
MODELS = FORMULAS | {
    "trig": FORMULAS["mobius"],
    "kernel": FORMULAS["mobius"],
    "cosinor": "z1 ~ circ(x)",
}
OF_CURVE = (cr.NoEffectTest, cr.RotationTest, cr.DegreeTest, cr.OutlierTest, cr.GoodnessOfFitTest)
OF_GROUPS = (cr.EqualityTest, cr.ParallelismTest, cr.ConcentrationTest)
RESAMPLES = 999
RESAMPLING = ("bootstrap", "permutation", "wild", "tail", "asymptotic")


def _timed(call: Callable[[], Any]) -> tuple[float, Any]:
    start = time.process_time()
    found = call()
    return time.process_time() - start, found


def _seconds(test: Callable[..., Any]) -> tuple[float, str]:
    """The time of a test. One that is slow is timed on a few resamples, and scaled up."""
    seconds, found = _timed(partial(test, n_resamples=1))
    if found.method not in RESAMPLING:
        return seconds, found.method
    # What a fit keeps from its first test is left out of the cost of a resample.
    first, count, seconds = seconds, 1, _timed(partial(test, n_resamples=1))[0]
    while True:
        fewer, sooner, count = count, seconds, min(count * (4 if seconds < 0.5 else 2), RESAMPLES)
        seconds = _timed(partial(test, n_resamples=count))[0]
        if count == RESAMPLES:
            return max(first, seconds), found.method
        if seconds > max(1, 1.5 * sooner):
            whole = first + (seconds - sooner) / (count - fewer) * (RESAMPLES - 1)
            return whole, f"{found.method}, scaled up from {count} resamples"


def _plot(res: Any) -> None:
    import matplotlib.pyplot as plt

    res.plot()
    plt.gcf().canvas.draw()
    plt.close("all")


def _of_model(name: str, data: pd.DataFrame) -> Iterator[tuple[str, float, str]]:
    for more, tests in (("", OF_CURVE), (" * g", OF_GROUPS)):
        res = getattr(cr, name)(MODELS[name] + more, data).fit()
        if not more:
            yield "plot()", _timed(partial(_plot, res))[0], "drawn"
        for test in tests:
            try:
                with warnings.catch_warnings():
                    warnings.simplefilter("ignore", cr.CircRegWarning)
                    found = _seconds(partial(test, res, rng=0, progress=False))
            except cr.CircRegError:
                # Not every model has every test.
                continue
            yield test.__name__, *found


def targets() -> Iterator[Target]:
    data = simulate(ROWS).assign(g=pd.Categorical(np.arange(ROWS) % 2))
    unit = min(_timed(partial(ols, "mobius", data))[0] for _ in range(5))
    for name in MODELS:
        for what, seconds, how in _of_model(name, data):
            title = f"{name} {what} at 1e5 rows: time over one OLS"
            yield Target(title, seconds / unit, AT_MOST, detail=f"{seconds:.2f} s, {how}")
    noise = data.assign(of_x=np.random.default_rng(1).permutation(data.of_x))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cr.CircRegWarning)
        res = cr.mobius(MODELS["mobius"], noise).fit()
    seconds, how = _seconds(partial(cr.NoEffectTest, res, rng=0, progress=False))
    title = "mobius NoEffectTest at 1e5 rows with no effect: time over one OLS"
    yield Target(title, seconds / unit, AT_MOST, detail=f"{seconds:.0f} s, {how}")
