"""Kernel curves for counts, proportions and positive responses."""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy import special, stats

import circreg as cr
from benchmarks.calibration import checks
from benchmarks.calibration.checks import CYCLE, Truth
from benchmarks.calibration.harness import COVERAGE, Scenario, Trial
from benchmarks.calibration.samples import TURN, Sample
from benchmarks.calibration.scenarios.cosinor import proportions, rates


def sizes(sample: Sample, log_mean: np.ndarray) -> np.ndarray:
    """Gamma responses, whose coefficient of variation is the rows' scale."""
    shape = sample.scale**-2
    return (
        np.maximum(stats.gamma.ppf(special.ndtr(sample.scores()), shape), 1e-50)
        / shape
        * np.exp(log_mean)
    )


def run(family: str, trial: Trial) -> None:
    design, sample = trial.design, trial.sample()
    first, second = trial.rng.uniform(0, TURN, 2)
    level, ripple = trial.rng.uniform(-1, 1), trial.rng.uniform(0, 0.5)
    swing, draw, noise, mean = design.swing, sizes, design.noise, np.exp
    if family != "gamma" and design.weight_spread:
        sample = replace(sample, weights=np.ceil(3 * sample.weights))
    if family == "poisson":
        # From a count in every third row to dozens in each.
        level, draw = level - 2 * np.log(noise), rates
        noise = np.exp(-level / 2) / np.sqrt(sample.weights.mean())
    if family == "binomial":
        swing, draw, mean = 1.5 * swing, proportions, special.expit
        noise = 2.2 / np.sqrt(sample.weights.mean())
    truth = Truth(
        partial(cr.kernel, family=family),
        f"y ~ {CYCLE}",
        lambda x: level + swing * (np.sin(x - first) + ripple * np.sin(2 * x - second)),
        draw,
        noise,
        mean,
    )
    fit = truth.fit(trial, sample, truth.response(sample))
    observed = family == "gamma" or (family == "poisson" and not design.weight_spread)
    checks.predictions(
        trial,
        truth if observed else replace(truth, draw=lambda _, link: mean(link)),
        sample,
        fit,
        observations=observed,
        # An interval of whole numbers holds more than its level.
        observation_band=COVERAGE if family == "gamma" else (COVERAGE[0], 1.0),
    )
    flat = truth.flat(level)
    unrelated = flat.fit(trial, sample, flat.response(sample))
    trial.level("NoEffectTest", trial.test(cr.NoEffectTest, unrelated))


FIXED = {"clusters": 0, "noise_ratio": 1}
SCENARIOS = [
    Scenario(f"kernel-{family}", partial(run, family), 200, FIXED)
    for family in ("poisson", "binomial", "gamma")
]
