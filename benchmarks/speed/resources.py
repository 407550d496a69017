"""Many groups: the memory of robust covariances, and the time of effects and summaries."""

import time
import tracemalloc
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import circreg as cr
from benchmarks.speed.harness import Target

MODELS: dict[str, Callable[[pd.DataFrame], Any]] = {
    "trig": partial(cr.trig, "circ(y) ~ circ(x) + g"),
    "ridge": partial(cr.trig, "circ(y) ~ circ(x) + g"),
    "cosinor": partial(cr.cosinor, "v ~ circ(x) + g"),
    "Poisson cosinor": partial(cr.cosinor, "k ~ circ(x) + g", family="poisson"),
    "projected_normal": partial(cr.projected_normal, "circ(y) ~ circ(x) + g"),
    "glm": partial(cr.glm, "circ(y) ~ z + g"),
    "mobius": partial(cr.mobius, "circ(y) ~ circ(x) + g"),
    "decentred": partial(cr.decentred, "circ(y) ~ circ(x) + g"),
}
COVARIANCES = {
    "HC3": ("HC3", None),
    "pairs of rows as clusters": ("cluster", {"groups": "pair"}),
    "HAC": ("HAC", {"maxlags": 50}),
}


def _data(rows: int, groups: int) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    x, z, g = rng.uniform(0, 2 * np.pi, rows), rng.normal(size=rows), np.arange(rows) % groups
    level = rng.normal(0, 0.3, groups)[g]
    y = np.angle(np.exp(1j * x) + 1.6) + 0.5 * np.arctan(z) + level + rng.vonmises(0, 8, rows)
    mean = 1 + np.cos(x) + level
    columns = {"x": x, "z": z, "y": y % (2 * np.pi), "v": rng.normal(mean)}
    columns |= {"k": rng.poisson(np.exp(mean + 1)), "pair": rng.permutation(rows) // 2}
    return pd.DataFrame(columns | {"g": pd.Categorical(g)})


def _fit(name: str, data: pd.DataFrame, cov_type: Any = None, cov_kwds: Any = None) -> Any:
    model = MODELS[name](data)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cr.CircRegWarning)
        if name == "ridge":
            return model.fit_regularized(1.0, cov_type=cov_type or "nonrobust", cov_kwds=cov_kwds)
        return model.fit(cov_type, cov_kwds)


def _timed(call: Callable[[], Any]) -> tuple[Any, float]:
    start = time.process_time()
    return call(), time.process_time() - start


def _in_fits(name: str, method: str, groups: int) -> Target:
    data, fits, calls = _data(5_000, groups), [], []
    for _ in range(2 if groups < 1_000 else 1):
        # A new fit each time, since results keep what they have computed.
        res, seconds = _timed(partial(_fit, name, data))
        fits.append(seconds)
        calls.append(_timed(getattr(res, method))[1])
    detail = f"{min(calls):.2f} s after a fit of {min(fits):.2f} s"
    title = f"{name}: {method}() with {groups:,} groups, in fits"
    return Target(title, min(calls) / min(fits), at_most=3, detail=detail)


def _in_designs(title: str, res: Any, call: Callable[[], Any]) -> Target:
    """The most memory that a call holds at once, beyond what the fit has."""
    design = res.nobs * len(res.__fit__.design.coding.names) * 8
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    detail = f"{peak / 1e6:.0f} MB beside a design of {design / 1e6:.0f} MB"
    return Target(f"{title}, memory in designs", peak / design, at_most=2, detail=detail)


def memory() -> Iterator[Target]:
    large = _data(200_000, 300)
    for label, choice in COVARIANCES.items():
        res = _fit("trig", large, *choice)
        yield _in_designs(f"trig, 200,000 rows, 300 groups: {label}", res, res.cov_params)
    del res
    res = _fit("projected_normal", _data(200_000, 60), "HC3")
    yield _in_designs("projected_normal, 200,000 rows, 60 groups: HC3", res, res.cov_params)
    data = _data(50_000, 60)
    for name in list(MODELS)[1:]:
        res = _fit(name, data, "HC3")
        yield _in_designs(f"{name}, 50,000 rows, 60 groups: HC3", res, res.cov_params)
    for name, method in [("trig", "f"), ("trig", "score"), ("glm", "score")]:
        res = _fit(name, data, "HC3")
        test = partial(cr.NoEffectTest, res, method=method)
        yield _in_designs(f"{name}, 50,000 rows, 60 groups: robust {method} test", res, test)


def times() -> Iterator[Target]:
    for name in MODELS:
        yield _in_fits(name, "marginal_effects", 300)
        yield _in_fits(name, "summary", 300)


def thousand_groups() -> Iterator[Target]:
    for name in ("trig", "ridge", "cosinor"):
        yield _in_fits(name, "summary", 1_000)


def targets() -> Iterator[Target]:
    yield from memory()
    yield from times()
    yield from thousand_groups()
