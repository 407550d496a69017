"""The slowest calls that users meet, which refit the model for each resample. None has a target."""

from collections.abc import Iterator
from functools import partial

import numpy as np

import circreg as cr
from benchmarks.speed.default_tests import PENALISED, table
from benchmarks.speed.harness import Target, best_times
from benchmarks.speed.likelihood import ols

RESAMPLES = 199


def penalised_targets() -> Iterator[Target]:
    """The tests of the errors on many rows, from the cost of four more resamples."""
    data = table(100_000)
    (unit,) = best_times(partial(ols, "mobius", data), repeats=9)
    model, formula, _ = PENALISED["glm, mixed"]
    res = model(formula, data).fit()
    for test in (partial(cr.OutlierTest, alpha=0.5), partial(cr.GoodnessOfFitTest)):
        runs = (partial(test, res, n_resamples=n, rng=0, progress=False) for n in (2, 6))
        few, more = best_times(*runs, repeats=2)
        title = f"glm, mixed on 100,000 rows, {test.func.__name__}: one resample over one OLS"
        each = (more - few) / 4
        yield Target(title, each / unit, detail=f"{each:.2f} s and {1000 * unit:.0f} ms")


def targets() -> Iterator[Target]:
    yield from penalised_targets()
    wind = cr.datasets.load("airports")
    pairs = cr.datasets.load("humberside").assign(half=lambda table: np.arange(len(table)) % 2)
    daily, paired = "circ(direction, 'compass') ~ circ(hour, 'hours')", "circ(buoy) ~ circ(radar)"
    cases = {
        "mobius NoEffectTest on airports": (cr.mobius(daily, wind), cr.NoEffectTest),
        "mobius ParallelismTest on humberside": (
            cr.mobius(f"{paired} * C(half)", pairs),
            partial(cr.ParallelismTest, method="permutation"),
        ),
        "decentred OutlierTest on humberside": (cr.decentred(paired, pairs), cr.OutlierTest),
    }
    for name, (model, test) in cases.items():
        run = partial(test, model.fit(), n_resamples=RESAMPLES, rng=0, progress=False)
        whole, one = best_times(run, model.fit, repeats=2)
        detail = f"{whole:.1f} s for {RESAMPLES} resamples, {1e3 * one:.0f} ms"
        yield Target(f"{name}: one resample over one fit", whole / RESAMPLES / one, detail=detail)
