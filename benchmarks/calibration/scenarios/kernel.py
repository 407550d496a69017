"""Kernel regression with cross-validated bandwidths, in each of its three geometries."""

from functools import partial

import numpy as np

import circreg as cr
from benchmarks.calibration import checks
from benchmarks.calibration.checks import ANGLE, CYCLE, Truth
from benchmarks.calibration.harness import Scenario, Trial
from benchmarks.calibration.samples import TURN
from benchmarks.calibration.scenarios.cosinor import measurements


def run(left: str, right: str, trial: Trial) -> None:
    design, sample = trial.design, trial.sample(circular=right == CYCLE)
    start, first, second = trial.rng.uniform(0, TURN, 3)
    ripple = trial.rng.uniform(0, 0.5)
    truth = Truth(
        cr.kernel,
        f"{left} ~ {right}",
        lambda x: start + design.swing * (np.sin(x - first) + ripple * np.sin(2 * x - second)),
        checks.angles_about("vonmises") if left == ANGLE else measurements,
        design.noise,
    )
    flat = truth.flat(start)
    fit = truth.fit(trial, sample, truth.response(sample))
    shifted = truth.fit(trial, sample, truth.response(sample, 0.5 * (sample.group == 0)))
    unrelated = flat.fit(trial, sample, flat.response(sample))
    checks.predictions(trial, truth, sample, fit, observations=design.noise_ratio == 1)
    trial.level("NoEffectTest", trial.test(cr.NoEffectTest, unrelated))
    trial.level("EqualityTest", trial.test(cr.EqualityTest, fit, "g"))
    trial.level("ParallelismTest", trial.test(cr.ParallelismTest, shifted, "g"))
    answer = trial.test(cr.EqualityTest, fit, "g", "bootstrap")
    trial.level("EqualityTest, bootstrap", answer, held=False)
    if left == ANGLE and design.noise_ratio == 1:
        checks.outliers(trial, fit, 0.3)
    # The classical tests are the residual bootstraps of Alonso-Pena et al. (2021).
    checks.power(trial, flat, sample, cr.NoEffectTest, "bootstrap")
    checks.power(trial, truth, sample, cr.EqualityTest, "bootstrap")
    checks.power(trial, truth, sample, cr.ParallelismTest, "bootstrap")


# A kernel fit has no covariance for clusters.
INDEPENDENT = {"clusters": 0}
SCENARIOS = [
    Scenario("kernel-linear-on-angle", partial(run, "y", CYCLE), 800, INDEPENDENT),
    Scenario("kernel-angle-on-linear", partial(run, ANGLE, "x"), 600, INDEPENDENT),
    Scenario("kernel-angle-on-angle", partial(run, ANGLE, CYCLE), 600, INDEPENDENT),
]
