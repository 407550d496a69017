"""Rhythms in measurements, counts and proportions."""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy import special, stats

import circreg as cr
from benchmarks.calibration import checks
from benchmarks.calibration.checks import CYCLE, Truth
from benchmarks.calibration.harness import COVERAGE, Scenario, Trial
from benchmarks.calibration.samples import TURN, Sample, rounded


def measurements(sample: Sample, mean: np.ndarray) -> np.ndarray:
    step = sample.design.noise / 2 * bool(sample.design.rounding)
    return rounded(mean + sample.errors("normal"), step)


def rates(sample: Sample, log_mean: np.ndarray) -> np.ndarray:
    """Counts over their exposures, which are the weights."""
    levels = special.ndtr(sample.scores())
    return stats.poisson.ppf(levels, sample.weights * np.exp(log_mean)) / sample.weights


def proportions(sample: Sample, logit: np.ndarray) -> np.ndarray:
    """Successes over their numbers of trials, which are the weights."""
    levels = special.ndtr(sample.scores())
    return stats.binom.ppf(levels, sample.weights, special.expit(logit)) / sample.weights


def run(family: str | None, trial: Trial) -> None:
    design, sample = trial.design, trial.sample()
    mesor, amplitude, peak = trial.rng.uniform(-1, 1), design.swing, trial.rng.uniform(0, TURN)
    draw, noise, mean = measurements, design.noise, np.asarray
    if family and design.weight_spread:
        sample = replace(sample, weights=np.ceil(3 * sample.weights))
    if family == "poisson":
        mesor, draw, mean = -2 * np.log(noise), rates, np.exp
        noise /= np.sqrt(sample.weights.mean())
    if family == "binomial":
        amplitude, draw, mean = 1.5 * amplitude, proportions, special.expit
        noise = 2.2 / np.sqrt(sample.weights.mean())
    truth = Truth(
        partial(cr.cosinor, family=family),
        f"y ~ {CYCLE}",
        lambda x: mesor + amplitude * np.cos(x - peak),
        draw,
        noise,
        mean,
    )
    y = truth.response(sample)
    pooled, grouped = (truth.fit(trial, sample, y, more) for more in ("", " + g"))

    checks.parameters(trial, pooled, {"cos(x)": amplitude * np.cos(peak)})
    rhythm = pooled.read(lambda res: res.rhythm())
    trial.coverage("mesor", rhythm.covers(mesor, prefix="mesor_"))
    trial.coverage("amplitude", rhythm.covers(amplitude, prefix="amplitude_"))
    trial.coverage("acrophase", rhythm.covers(peak, prefix="acrophase_", period=TURN))
    counts = family == "poisson" and not design.weight_spread
    checks.predictions(
        trial,
        truth if family is None or counts else replace(truth, draw=lambda _, link: mean(link)),
        sample,
        pooled,
        observations=counts or (family is None and design.noise_ratio == 1),
        # An interval of whole numbers holds more than its level.
        observation_band=(COVERAGE[0], 1.0) if counts else COVERAGE,
    )
    checks.slope(trial, truth, sample, pooled)

    checks.equal_groups(trial, pooled, grouped, truth.formula)
    shifted = truth.fit(trial, sample, truth.response(sample, 0.5 * (sample.group == 0)), " + g")
    trial.level("ParallelismTest", trial.test(cr.ParallelismTest, shifted, "g"))
    trial.level("DegreeTest", trial.test(cr.DegreeTest, pooled))

    flat = truth.flat(mesor)
    fit = flat.fit(trial, sample, flat.response(sample))
    rhythm = fit.read(lambda res: res.rhythm())
    trial.level("NoEffectTest", trial.test(cr.NoEffectTest, fit))
    trial.level("rhythm()", rhythm.pvalue())
    trial.coverage("amplitude of zero", rhythm.covers(0.0, prefix="amplitude_"))

    classical = "chi2" if family else "f"
    checks.power(trial, flat, sample, cr.NoEffectTest, classical)
    checks.power(trial, truth, sample, cr.EqualityTest, classical)
    checks.power(trial, truth, sample, cr.ParallelismTest, classical)


# The variance of a count follows from its mean, so its groups cannot differ in spread alone.
COUNTS = {"noise_ratio": 1}
SCENARIOS = [
    Scenario("cosinor", partial(run, None), 2000),
    Scenario("cosinor-poisson", partial(run, "poisson"), 1000, COUNTS),
    Scenario("cosinor-binomial", partial(run, "binomial"), 1000, COUNTS),
]
