"""Deletion statistics beside refitting, and the growth of the errors-in-variables fit."""

from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd

import circreg as cr
from benchmarks.speed.harness import Target, best_times, peak_gigabytes

FORMULA = "circ(y, 'radians') ~ circ(x, 'radians')"


def _data(n: int) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    true = rng.vonmises(1, 1, n)
    x, y = true + rng.vonmises(0, 16, n), true + rng.vonmises(1, 16, n)
    return pd.DataFrame({"x": x, "y": y, "z": rng.normal(size=n), "g": rng.choice(["a", "b"], n)})


def _refits(x: np.ndarray, y: np.ndarray, rows: Iterable[int], dmce: bool) -> np.ndarray:
    """COVRATIO, and with ``dmce`` the two DMCE statistics, from bare NumPy refits."""
    design = np.column_stack([np.ones(len(x)), np.cos(x), np.sin(x)])
    sides = np.column_stack([np.cos(y), np.sin(y)])

    def measures(keep: np.ndarray) -> list[float]:
        left, right = design[keep], sides[keep]
        fitted = left @ np.linalg.lstsq(left, right, rcond=None)[0]
        errors = right - fitted
        found = [np.linalg.det(errors.T @ errors / (len(left) - 3))]
        if dmce:
            half = np.abs(np.sin((y[keep] - np.arctan2(fitted[:, 1], fitted[:, 0])) / 2))
            found += [2 * np.mean(half**2), np.mean(half)]
        return found

    every = np.arange(len(x))
    full, without = np.array(measures(every)), np.array([measures(every != row) for row in rows])
    return np.column_stack([without[:, 0] / full[0], np.abs(without - full)[:, 1:]])


def _influence() -> Target:
    data = _data(2000)
    x, y, model = data.x.to_numpy(), data.y.to_numpy(), cr.trig(FORMULA, data)

    def ours() -> pd.DataFrame:
        return model.fit().get_influence().summary_frame()

    def theirs() -> np.ndarray:
        return _refits(x, y, range(len(x)), dmce=True)

    found = ours()[["covratio", "dmce_cos", "dmce_sin"]]
    np.testing.assert_allclose(found, theirs(), rtol=0, atol=1e-10)
    fast, slow = best_times(ours, theirs)
    name = "influence at 2,000 rows, faster than refitting by"
    return Target(name, slow / fast, at_least=20, detail=f"{fast:.4f} s and {slow:.2f} s")


def _outlier_test() -> Target:
    data = cr.datasets.load("humberside")
    res, x, timed = cr.trig("circ(buoy) ~ circ(radar)", data).fit(), data.radar.to_numpy(), 10

    def largest(y: pd.Series) -> float:
        return np.abs(_refits(x, y.to_numpy(), range(len(x)), dmce=False) - 1).max()

    np.testing.assert_allclose(cr.OutlierTest(res, "covratio").statistic, largest(data.buoy))
    responses = [res.simulate(rng=seed) for seed in range(timed)]
    fast, slow = best_times(
        lambda: cr.OutlierTest(res, "covratio", n_resamples=999, rng=0),
        lambda: [largest(y) for y in responses],
        repeats=7,
    )
    slow *= 1000 / timed
    name = "OutlierTest with COVRATIO at 129 rows, faster than refitting by"
    return Target(name, slow / fast, at_least=300, detail=f"{fast:.4f} s and {slow:.1f} s")


def _large_influence() -> None:
    cr.trig(f"{FORMULA} * g + z", _data(100_000)).fit().get_influence().summary_frame()


def _growth() -> Target:
    small, large = (cr.errors_in_variables(FORMULA, _data(n)) for n in (10_000, 100_000))
    options = {"n_resamples": 10, "rng": 0, "progress": False}
    short, long = best_times(lambda: small.fit(**options), lambda: large.fit(**options), repeats=2)
    name = "errors_in_variables, time at 100,000 rows over that at 10,000"
    return Target(name, long / short, at_most=13, detail=f"{long:.2f} s and {short:.2f} s")


def targets() -> Iterator[Target]:
    yield _influence()
    yield _outlier_test()
    yield Target(
        "influence at 100,000 rows", peak_gigabytes(_large_influence), at_most=1, unit="GB"
    )
    yield _growth()
