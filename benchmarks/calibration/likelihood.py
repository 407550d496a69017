"""Scenarios for the Möbius, decentred, GLM and projected normal models."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

import circreg as cr
from benchmarks.calibration.harness import (
    Scenario,
    angles,
    covered,
    groups,
    numbers,
    prediction_coverage,
)

Array = np.ndarray
NEW_ROWS = 20
# With 19 resamples a permutation test has a level of exactly 5%, as it has with 999.
QUICK = {"n_resamples": 19, "progress": False}


@dataclass(frozen=True)
class Truth:
    """A model with true parameters, of which ``angular`` are angles."""

    model: str
    params: dict[str, float]
    angular: tuple[str, ...]
    mean: Callable[[Array], Array]
    errors: Callable[[np.random.Generator, Array], Array]
    circular: bool = True
    options: dict[str, Any] = field(default_factory=dict)

    @property
    def term(self) -> str:
        return "circ(x)" if self.circular else "x"

    def predictor(self, rng: np.random.Generator, n: int, design: str) -> Array:
        return (angles if self.circular else numbers)(rng, n, design)

    def data(self, rng: np.random.Generator, n: int, design: str) -> dict[str, Array]:
        x = self.predictor(rng, n, design)
        y = self.mean(x) + self.errors(rng, x)
        return {"y": y % (2 * np.pi), "x": x, "z": numbers(rng, n, design), "g": groups(n)}

    def fit(self, data: dict[str, Array], right: str = "{x}", **options: Any) -> Any:
        formula = "circ(y) ~ " + right.format(x=self.term)
        return getattr(cr, self.model)(formula, data, **self.options).fit(**options)


def von_mises(rng: np.random.Generator, x: Array) -> Array:
    return rng.vonmises(0, 4, len(x))


def cauchy(rng: np.random.Generator, x: Array) -> Array:
    return -np.log(0.7) * rng.standard_cauchy(len(x))


def mobius_mean(x: Array) -> Array:
    return 1 + x - 2 * np.angle(1 + 0.4 * np.exp(1j * (x - 2.5)))


def decentred_mean(x: Array) -> Array:
    return 1 + np.arctan2(np.sin(x - np.pi), 0.5 + np.cos(x - np.pi))


def tan_half_mean(x: Array) -> Array:
    return 1 + 2 * np.arctan(0.5 * x)


def line_mean(x: Array) -> Array:
    return 1 + 1.2 * x


def varying(rng: np.random.Generator, x: Array) -> Array:
    return rng.vonmises(0, np.exp(1.4 + 0.4 * x))


def projected_vectors(x: Array) -> Array:
    return 1 + 1.5j + (1.2 - 0.3j) * np.cos(x) + (0.4 + 0.8j) * np.sin(x)


def projected_mean(x: Array) -> Array:
    return np.angle(projected_vectors(x))


def projected_errors(rng: np.random.Generator, x: Array) -> Array:
    return np.angle(np.abs(projected_vectors(x)) + [1, 1j] @ rng.normal(size=(2, len(x))))


MOBIUS = Truth(
    "mobius",
    {"rotation": 1, "r[x]": 0.4, "theta[x]": 2.5, "rho": 0.7},
    ("rotation", "theta[x]"),
    mobius_mean,
    cauchy,
)
DECENTRED = Truth(
    "decentred", {"beta": 1, "alpha": np.pi, "r": 0.5}, ("beta", "alpha"), decentred_mean, von_mises
)
GLM = Truth(
    "glm", {"Intercept": 1, "x": 0.5, "kappa": 4}, ("Intercept",), tan_half_mean, von_mises, False
)
LINE = Truth(
    "glm",
    {"Intercept": 1, "x": 1.2, "log_kappa:Intercept": 1.4, "log_kappa:x": 0.4},
    ("Intercept",),
    line_mean,
    varying,
    False,
    {"link": "identity", "concentration": "~ x"},
)
PROJECTED = Truth(
    "projected_normal",
    {"cos:Intercept": 1, "cos:cos(x)": 1.2, "sin:cos(x)": -0.3, "sin:sin(x)": 0.8},
    (),
    projected_mean,
    projected_errors,
)


def with_effect(truth: Truth, rng: np.random.Generator, n: int, design: str) -> dict[str, float]:
    """Intervals, and the tests that start from the true model."""
    data, new = truth.data(rng, n, design), truth.data(rng, NEW_ROWS, design)
    res = truth.fit(data)
    ends = res.conf_int()
    found = {
        f"interval of {name}": covered(value, *ends.loc[name], circular=name in truth.angular)
        for name, value in truth.params.items()
    }
    found |= prediction_coverage(res, new, truth.mean(new["x"]), new["y"])
    name = list(truth.params)[1]
    found |= {
        "WaldTest": cr.WaldTest(res, {name: truth.params[name]}).pvalue,
        "ScoreTest": cr.ScoreTest(res, f"~ {truth.term} * g").pvalue,
    }
    if truth is PROJECTED:
        found["DegreeTest"] = curtailed(cr.DegreeTest, res, rng=rng)
    return found


def curtailed(test: Any, *fits: Any, rng: np.random.Generator) -> float:
    """A p-value that rejects at 5% just when one from 19 resamples does, at half the cost.

    Rejection needs every resample to fall short, so most data sets are settled by the first four.
    """
    first = test(*fits, n_resamples=4, rng=rng, progress=False)
    if first.method not in ("permutation", "bootstrap") or first.pvalue > 1 / 5:
        return first.pvalue
    return test(*fits, n_resamples=15, rng=rng, progress=False).pvalue * 16 / 20


def one_curve(truth: Truth, rng: np.random.Generator, n: int, design: str) -> dict[str, float]:
    data = truth.data(rng, n, design)
    res, turned = truth.fit(data), truth.fit(data, "{x} + g")
    larger = turned if truth.circular else truth.fit(data, "{x} + z")
    return {
        "LikelihoodRatioTest": curtailed(cr.LikelihoodRatioTest, larger, res, rng=rng),
        "EqualityTest": curtailed(cr.EqualityTest, turned, rng=rng),
        "ParallelismTest": curtailed(cr.ParallelismTest, turned, rng=rng),
    }


def flat_errors(truth: Truth, rng: np.random.Generator, x: Array) -> Array:
    return truth.errors(rng, np.zeros(len(x)) if truth is PROJECTED else x)


def rotated(truth: Truth, rng: np.random.Generator, n: int, design: str) -> dict[str, float]:
    x = truth.predictor(rng, n, design)
    res = truth.fit({"y": (1 + x + flat_errors(truth, rng, x)) % (2 * np.pi), "x": x})
    return {"RotationTest": curtailed(cr.RotationTest, res, rng=rng)}


def no_effect(truth: Truth, rng: np.random.Generator, n: int, design: str) -> dict[str, float]:
    x = truth.predictor(rng, n, design)
    res = truth.fit({"y": (1 + flat_errors(truth, rng, x)) % (2 * np.pi), "x": x})
    return {
        "NoEffectTest": curtailed(cr.NoEffectTest, res, rng=rng),
        "NoEffectTest, chi2": cr.NoEffectTest(res, "chi2").pvalue,
        "NoEffectTest, score": cr.NoEffectTest(res, "score").pvalue,
    }


def no_outlier(truth: Truth, rng: np.random.Generator, n: int, design: str) -> dict[str, float]:
    res = truth.fit(truth.data(rng, n, design))
    return {"OutlierTest": cr.OutlierTest(res, rng=rng, **QUICK).pvalue}


OTHERS = ("NoEffectTest, chi2", "NoEffectTest, score")
NAMED = {
    "mobius": MOBIUS,
    "decentred": DECENTRED,
    "glm": GLM,
    "glm, identity link and varying κ": LINE,
    "projected_normal": PROJECTED,
}
SCENARIOS = []
for label, case in NAMED.items():
    SCENARIOS.append(Scenario(label, partial(with_effect, case)))
    if case.circular:
        SCENARIOS.append(Scenario(f"{label}, a rotation", partial(rotated, case)))
    if case is not LINE:
        count = 500 if case is MOBIUS else 1000
        SCENARIOS.append(Scenario(f"{label}, one curve", partial(one_curve, case), count))
    SCENARIOS.append(Scenario(f"{label}, no outlier", partial(no_outlier, case), 500))
    count = 500 if case in (MOBIUS, GLM) else 1000
    SCENARIOS.append(Scenario(f"{label}, no effect", partial(no_effect, case), count, OTHERS))
