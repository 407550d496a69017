"""Kernel fits and tests, against their dense definitions and against one OLS fit."""

import time
from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

import circreg as cr
from benchmarks.speed.harness import Target, best_times, peak_gigabytes
from tests import dense_kernel

KAPPA = 50
MILLION = 1_000_000
RESAMPLES = 999
FORMULAS = {"linear": "v ~ circ(x)", "circular": "circ(y) ~ circ(x)"}
SURFACE = "circ(both) ~ circ(x) + z"
TESTS = ("NoEffectTest", "EqualityTest", "ParallelismTest")


def sample(n: int) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 2 * np.pi, n)
    y, v = np.sin(2 * x) + rng.vonmises(0, 4, n), np.sin(2 * x) + rng.normal(size=n)
    g, z = rng.integers(2, size=n), rng.uniform(-2, 2, n)
    both = (y + np.sin(1.5 * z)) % (2 * np.pi)
    return pd.DataFrame({"x": x, "y": y, "v": v, "g": g, "z": z, "both": both})


def ols(data: pd.DataFrame) -> None:
    import statsmodels.formula.api as smf

    smf.ols("v ~ np.cos(x) + np.sin(x)", data).fit()


def fit(formula: str, data: pd.DataFrame, bandwidth: float | str = KAPPA) -> np.ndarray:
    return cr.kernel(formula, data).fit(bandwidth=bandwidth).fittedvalues.to_numpy()


def run_test(name: str, response: str, data: pd.DataFrame) -> float:
    res = cr.kernel(FORMULAS[response], data).fit(bandwidth=KAPPA)
    options = {} if name == "NoEffectTest" else {"group": "g"}
    method = "chi2" if response == "linear" else None
    test = getattr(cr, name)(res, method=method, rng=0, progress=False, **options)
    return test.statistic


def fit_a_million(formula: str, bandwidth: float | str) -> None:
    fit(formula, sample(MILLION), bandwidth)


def fit_a_surface() -> None:
    fit(SURFACE, sample(100_000), "cv")


def run_large_test(name: str, response: str) -> None:
    run_test(name, response, sample(100_000))


def seconds(ours: float, theirs: float) -> str:
    return f"{ours:.3g} s and {theirs:.3g} s"


def against_dense() -> Iterator[Target]:
    data = sample(5_000)
    x, v = data.x.to_numpy(), data.v.to_numpy()

    def dense_fit() -> np.ndarray:
        return dense_kernel.smoother(x, True, KAPPA) @ v

    ours = partial(fit, FORMULAS["linear"], data)
    np.testing.assert_allclose(ours(), dense_fit(), atol=1e-9)
    fast, slow = best_times(ours, dense_fit)
    name = "dense smoother / kernel fit, 5,000 rows"
    yield Target(name, slow / fast, at_least=50, detail=seconds(fast, slow))

    data = sample(2_000)
    columns = (data[name].to_numpy() for name in "xyg")
    dense_test = partial(dense_kernel.group_test, *columns, True, True, KAPPA)
    ours = partial(run_test, "EqualityTest", "circular", data)
    np.testing.assert_allclose(ours(), dense_test()[0], rtol=1e-9)
    fast, slow = best_times(ours, dense_test, repeats=5)
    name = "dense smoothers for each resample / circular equality test, 2,000 rows"
    slow *= RESAMPLES
    yield Target(name, slow / fast, at_least=3000, detail=seconds(fast, slow))


def against_ols() -> Iterator[Target]:
    data = sample(MILLION)
    tenth = data.iloc[: MILLION // 10]

    for response, formula in FORMULAS.items():
        for bandwidth, words, bound in (
            (KAPPA, "kernel fit", 8),
            ("cv", "cross-validated fit", 8),
        ):
            name = f"{words}, {response} response"
            calls = (partial(fit, formula, rows, bandwidth) for rows in (data, tenth))
            whole, part, theirs = best_times(*calls, partial(ols, data))
            detail = seconds(whole, theirs)
            yield Target(f"{name} / OLS, a million rows", whole / theirs, bound, detail=detail)
            detail = seconds(whole, part)
            yield Target(f"{name}, a million rows / 100,000", whole / part, 13, detail=detail)
            peak = peak_gigabytes(fit_a_million, formula, bandwidth)
            yield Target(f"{name}, memory at a million rows", peak, at_most=1, unit="GB")


def large_tests() -> Iterator[Target]:
    cases = [(name, "linear") for name in TESTS]
    for name, response in [*cases, ("EqualityTest", "circular")]:
        words = f"kernel {name}, {'χ²' if response == 'linear' else 'circular wild bootstrap'}"
        start = time.perf_counter()
        peak = peak_gigabytes(run_large_test, name, response)
        detail = f"{time.perf_counter() - start:.1f} s in a new process"
        yield Target(f"{words}, memory at 100,000 rows", peak, at_most=1, unit="GB", detail=detail)
        calls = (partial(run_test, name, response, sample(n)) for n in (100_000, 10_000))
        whole, part = best_times(*calls, repeats=2)
        detail = seconds(whole, part)
        yield Target(f"{words}, 100,000 rows / 10,000", whole / part, at_most=13, detail=detail)


def two_predictors() -> Iterator[Target]:
    wind, hour = cr.datasets.load("airports"), "circ(direction, 'compass') ~ circ(hour, 'hours')"
    both, one = best_times(*(partial(fit, f, wind, "cv") for f in (f"{hour} + temperature", hour)))
    name = "cross-validated fit on hour and temperature / on hour, airports"
    yield Target(name, both / one, at_most=30, detail=seconds(both, one))

    data, name = sample(100_000), "cross-validated fit, two continuous predictors"
    ours, theirs = best_times(partial(fit, SURFACE, data, "cv"), partial(ols, data), repeats=2)
    yield Target(f"{name} / OLS, 100,000 rows", ours / theirs, 500, detail=seconds(ours, theirs))
    peak = peak_gigabytes(fit_a_surface)
    yield Target(f"{name}, memory at 100,000 rows", peak, at_most=1.5, unit="GB")


def default_tests() -> Iterator[Target]:
    data = sample(100_000)
    for response, formula in FORMULAS.items():
        res = cr.kernel(formula, data).fit()
        for name in TESTS:
            options = {} if name == "NoEffectTest" else {"group": "g"}
            test = partial(getattr(cr, name), res, rng=0, progress=False, **options)
            ours, theirs = best_times(test, partial(ols, data), repeats=2)
            words = f"default kernel {name}, {response} response / OLS, 100,000 rows"
            yield Target(words, ours / theirs, at_most=300, detail=seconds(ours, theirs))


def targets() -> Iterator[Target]:
    yield from against_dense()
    yield from against_ols()
    yield from two_predictors()
    yield from default_tests()
    yield from large_tests()
