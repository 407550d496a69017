"""Calibration of the outlier test and of errors-in-variables regression."""

from functools import cache

import numpy as np
import pandas as pd

import circreg as cr
from benchmarks.calibration import harness
from benchmarks.calibration.harness import Scenario

FORMULA = "circ(y, 'radians') ~ circ(x, 'radians')"
RESAMPLING = {"n_resamples": 99, "progress": False}
# Each of the two angles has an error with a standard deviation near 0.2 radians.
KAPPA = 25
TURN = 1.0
# The null is not quite true here, since one harmonic cannot follow the curve.
MISFIT = "OutlierTest, covratio, order too low"


def outliers(rng: np.random.Generator, n: int, design: str) -> dict[str, float]:
    x = harness.angles(rng, n, design)
    errors, options = rng.vonmises(TURN, 8, n), RESAMPLING | {"rng": rng}
    res = cr.trig(FORMULA, {"x": x, "y": x + errors}).fit()
    bent = cr.trig(FORMULA, {"x": x, "y": np.angle(np.exp(1j * x) + 0.3j) + errors}).fit()
    return {
        f"OutlierTest, {name}": cr.OutlierTest(res, name, **options).pvalue
        for name in ("covratio", "dmce_cos", "dmce_sin")
    } | {MISFIT: cr.OutlierTest(bent, "covratio", **options).pvalue}


def smoother_outliers(rng: np.random.Generator, n: int, design: str) -> dict[str, float]:
    x = harness.angles(rng, n, design)
    res = cr.kernel(FORMULA, {"x": x, "y": x + rng.vonmises(TURN, 8, n)}).fit(bandwidth=8)
    # Each resample is refitted, and 19 are the fewest that give a test at 5%.
    return {"OutlierTest": cr.OutlierTest(res, n_resamples=19, rng=rng, progress=False).pvalue}


def _measured(rng: np.random.Generator, n: int, design: str) -> pd.DataFrame:
    true = harness.angles(rng, n, design)
    x, y = true + rng.vonmises(0, KAPPA, n), true + rng.vonmises(TURN, KAPPA, n)
    return pd.DataFrame({"x": x, "y": y, "g": harness.groups(n)})


@cache
def _limit(design: str) -> np.ndarray:
    """The coefficients that the estimates tend to, from a very large sample."""
    data = _measured(np.random.default_rng(0), 200_000, design)
    return cr.errors_in_variables(FORMULA, data).fit("HC0").params.to_numpy()


def errors_in_variables(rng: np.random.Generator, n: int, design: str) -> dict[str, float]:
    data, new = _measured(rng, n, design), _measured(rng, 20, design)
    res = cr.errors_in_variables(FORMULA, data).fit(rng=rng, **RESAMPLING)
    # The tests do not use the covariance, so these fits can skip the bootstrap.
    turned = cr.errors_in_variables(FORMULA, data.assign(y=data.y + (data.g == "b"))).fit("HC0")
    flat = cr.errors_in_variables(FORMULA, data.assign(y=rng.vonmises(TURN, KAPPA, n))).fit("HC0")
    options = RESAMPLING | {"rng": rng}
    return {
        "NoEffectTest": cr.NoEffectTest(flat, **options).pvalue,
        "RotationTest": cr.RotationTest(res, **options).pvalue,
        "DegreeTest": cr.DegreeTest(res, **options).pvalue,
        "EqualityTest": cr.EqualityTest(res, group="g", **options).pvalue,
        "ParallelismTest": cr.ParallelismTest(turned, group="g", **options).pvalue,
        "WaldTest": cr.WaldTest(res, {"cos:cos(x)": _limit(design)[1]}).pvalue,
        "ScoreTest": cr.ScoreTest(res, "~ circ(x, 'radians', order=2)").pvalue,
        "parameter interval": harness.covered(_limit(design), *res.conf_int().to_numpy().T),
        **harness.prediction_coverage(res, new, new.x + TURN, new.y),
    }


SCENARIOS = [
    Scenario("trig, outliers", outliers, exempt=[MISFIT]),
    Scenario("kernel, outliers", smoother_outliers, 500),
    Scenario("errors_in_variables", errors_in_variables, 500),
]
