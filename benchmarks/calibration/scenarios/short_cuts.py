"""The tests with no number of resamples named, which stop early and spare the global search."""

from functools import partial
from typing import Any

import numpy as np

import circreg as cr
from benchmarks.calibration import checks
from benchmarks.calibration.checks import ANGLE, CYCLE, Truth
from benchmarks.calibration.harness import Scenario, Trial
from benchmarks.calibration.samples import TURN
from circreg.numerics.resampling import RESAMPLES

UNNAMED = {"n_resamples": RESAMPLES}


def curves(model: Any, trial: Trial) -> None:
    """A flat curve, about which every hypothesis is irregular; then a weak trend and a leap."""
    sample, centre = trial.sample(), trial.rng.uniform(0, TURN)
    draw = checks.angles_about("vonmises")
    truth = Truth(model, f"{ANGLE} ~ {CYCLE}", lambda x: centre + 0 * x, draw, trial.design.noise)
    y = truth.response(sample)
    plain, grouped = truth.fit(trial, sample, y), truth.fit(trial, sample, y, " * g")
    trial.level("NoEffectTest", trial.test(cr.NoEffectTest, plain, **UNNAMED))
    trial.level("NoEffectTest with groups", trial.test(cr.NoEffectTest, grouped, **UNNAMED))
    options = trial.resampling() | UNNAMED
    table = grouped.read(lambda res: cr.anova(res, **options))
    for name, term in {"the curve": CYCLE, "groups": "g", "both": f"{CYCLE}:g"}.items():
        trial.level(f"anova of {name}", table.pvalue(term))
    pole = trial.rng.uniform(0.8, 0.98) * np.exp(1j * sample.x[0])
    shifts = {
        "a trend": checks.alternative(trial, truth, sample, cr.NoEffectTest),
        "a leap": 2 * np.angle(1 - pole * np.exp(-1j * sample.x)),
    }
    for name, shift in shifts.items():
        fit = truth.fit(trial, sample, truth.response(sample, shift))
        whole = trial.test(cr.NoEffectTest, fit, resamples=99) if trial.sometimes(0.15) else None
        trial.power(f"NoEffectTest of {name}", trial.test(cr.NoEffectTest, fit, **UNNAMED), whole)


def overlapping_components(trial: Trial) -> None:
    sample = trial.sample(circular=False)
    gap = trial.rng.choice([0, 1, 2]) * (trial.rng.random(len(sample.x)) < 0.4)
    y = sample.recorded(1 + gap + sample.errors("vonmises"))
    fit = trial.fit(cr.mixture, f"{ANGLE} ~ x", sample.frame(y))
    trial.level("NoEffectTest", trial.test(cr.NoEffectTest, fit, **UNNAMED))


ROWS = {"clusters": 0, "rows": lambda rng: int(rng.choice([30, 60, 120, 240, 500]))}
ALIKE = ROWS | {"noise_ratio": 1, "weight_spread": 0}
SCENARIOS = [
    Scenario("short-cuts-mobius", partial(curves, cr.mobius), 200, ROWS),
    Scenario("short-cuts-decentred", partial(curves, cr.decentred), 200, ROWS),
    Scenario("short-cuts-mixture", overlapping_components, 200, ALIKE),
]
