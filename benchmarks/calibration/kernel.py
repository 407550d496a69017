"""Kernel regression with cross-validated bandwidths, in each of its three geometries."""

from functools import partial

import numpy as np

import circreg as cr
from benchmarks.calibration import harness
from benchmarks.calibration.harness import Scenario

# With 39 resamples a p-value can be exactly 5%, so the level is that of any larger number.
RESAMPLES = 39
NEW_ROWS = 25
SHIFT = 0.5
FORMULAS = ("y ~ circ(x)", "circ(y) ~ x", "circ(y) ~ circ(x)")


def draw(formula: str, rng: np.random.Generator, n: int, design: str) -> tuple[np.ndarray, ...]:
    """A predictor, the curve at it, and errors."""
    if "circ(x)" in formula:
        x = harness.angles(rng, n, design)
        curve = np.sin(x) + 0.5 * np.cos(2 * x)
    else:
        x = harness.numbers(rng, n, design)
        curve = np.sin(1.5 * x)
    errors = rng.vonmises(0, 4, n) if "circ(y)" in formula else rng.normal(0, 0.5, n)
    return x, curve, errors


def trial(formula: str, rng: np.random.Generator, n: int, design: str) -> dict[str, float]:
    x, curve, errors = draw(formula, rng, n, design)
    g = harness.groups(n)
    flat, common, parallel = (
        cr.kernel(formula, {"x": x, "y": mean + errors, "g": g}).fit()
        for mean in (1.0, curve, curve + SHIFT * (g == "b"))
    )
    options = {"n_resamples": RESAMPLES, "rng": rng, "progress": False}
    checks = {
        "NoEffectTest": cr.NoEffectTest(flat, **options).pvalue,
        "EqualityTest": cr.EqualityTest(common, "g", **options).pvalue,
        "ParallelismTest": cr.ParallelismTest(parallel, "g", **options).pvalue,
    }
    new, mean, errors = draw(formula, rng, NEW_ROWS, design)
    return checks | harness.prediction_coverage(common, {"x": new}, mean, mean + errors)


SCENARIOS = [Scenario(f"kernel, `{formula}`", partial(trial, formula)) for formula in FORMULAS]
