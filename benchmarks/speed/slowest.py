"""The slowest calls that users meet, which refit the model for each resample. None has a target."""

from collections.abc import Iterator
from functools import partial

import numpy as np

import circreg as cr
from benchmarks.speed.harness import Target, best_times

RESAMPLES = 199


def targets() -> Iterator[Target]:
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
