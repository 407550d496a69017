"""Consensus regression: a cue, a weighted cue, and a third that has no pull."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

import circreg as cr
from benchmarks.calibration import checks
from benchmarks.calibration.designs import cluster_count
from benchmarks.calibration.harness import Scenario, Trial
from benchmarks.calibration.samples import TURN, Sample

FORMULA = f"{checks.ANGLE} ~ 0 + {checks.CYCLE} + circ(b, 'radians'):z"
IDLE = "circ(c, 'radians')"


def draw(sample: Sample, ratio: float, homogeneous: bool) -> tuple[pd.DataFrame, np.ndarray]:
    """The data, and the true direction of each row."""
    (b, c), z = sample.rng.uniform(0, TURN, (2, len(sample.x))), sample.rng.random(len(sample.x))
    vectors = np.exp(1j * sample.x) + ratio * z * np.exp(1j * b)
    errors = sample.errors("vonmises", 1.0 if homogeneous else np.abs(vectors) ** -0.5)
    frame = sample.frame(sample.recorded(np.angle(vectors) + errors))
    return frame.assign(b=b, c=c, z=z), np.angle(vectors)


def run(homogeneous: bool, trial: Trial) -> None:
    design, sample = trial.design, trial.sample()
    ratio, model = 1.5 * design.swing, partial(cr.consensus, homogeneous=homogeneous)
    data = draw(sample, ratio, homogeneous)[0]
    fit, larger = trial.fit(model, FORMULA, data), trial.fit(model, f"{FORMULA} + {IDLE}", data)
    # A plain coefficient is also a concentration, so its truth needs errors of one exact law.
    exact, kappa = design.one_law and not design.rounding, design.noise**-2
    if homogeneous:
        checks.parameters(trial, fit, {"b:z": ratio} | ({"kappa": kappa} if exact else {}))
    elif exact:
        checks.parameters(trial, fit, {"x": kappa, "b:z": kappa * ratio})
    if homogeneous or exact:
        new, means = draw(sample.fresh(checks.NEW_ROWS), ratio, homogeneous)
        table = fit.read(lambda res: res.get_prediction(new).summary_frame())
        trial.coverage("mean band", table.covers(means, prefix="mean_", period=TURN))
        if exact:
            trial.coverage("prediction interval", table.covers(new.y, prefix="obs_", period=TURN))
    trial.level("table's p-value of a cue", larger.table.pvalue("c"))
    trial.level("ScoreTest of a cue", trial.test(cr.ScoreTest, fit, f"{FORMULA} + {IDLE}"))
    if not design.clusters:
        trial.level("LikelihoodRatioTest of a cue", trial.test(cr.LikelihoodRatioTest, larger, fit))
    # In the plain model, a group with other errors has other coefficients.
    if homogeneous or design.noise_ratio == 1:
        trial.level("EqualityTest", trial.test(cr.EqualityTest, fit, "g"))
    if trial.sometimes(0.3):
        loose = replace(sample, design=replace(design, signal=-5.0))
        uniform = data.assign(y=sample.recorded(loose.errors("vonmises")))
        trial.level("NoEffectTest", trial.test(cr.NoEffectTest, trial.fit(model, FORMULA, uniform)))


def rotated(trial: Trial) -> None:
    """Each subject is turned by a von Mises angle, and its rows are otherwise independent."""
    design, sample, homogeneous = trial.design, trial.sample(), trial.sometimes(0.5)
    ratio, model = 1.5 * design.swing, partial(cr.consensus, homogeneous=homogeneous)
    data = draw(replace(sample, cluster=None), ratio, homogeneous)[0]
    between = (1 - design.correlation) / design.correlation / design.noise**2
    turns = trial.rng.vonmises(0, between, design.clusters)[sample.cluster]
    data = data.assign(y=(data.y + turns) % TURN, subject=sample.cluster)
    fit = trial.fit(model, f"{FORMULA} + {IDLE} + (1 | subject)", data, cov_type=None)
    checks.parameters(trial, fit, {"b:z": ratio if homogeneous else ratio * design.noise**-2})
    trial.level("table's p-value of a cue", fit.table.pvalue("c"))


EXACT = {"noise_ratio": 1, "weight_spread": 0, "rounding": 0}
SUBJECTS = {"clusters": cluster_count, "cov_type": "random effect"}
SCENARIOS = [
    Scenario("consensus-rotation", rotated, 250, fixed=EXACT | SUBJECTS),
    Scenario("consensus", partial(run, False), 250, resamples=19),
    Scenario("consensus-homogeneous", partial(run, True), 400, resamples=19),
]
