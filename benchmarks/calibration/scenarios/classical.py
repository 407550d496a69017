"""The classical tests of samples, the tests of a fit's errors, and the interval of a mean."""

from dataclasses import replace
from functools import partial

import numpy as np

import circreg as cr
from benchmarks.calibration.answers import Table, watch
from benchmarks.calibration.harness import Scenario, Trial
from benchmarks.calibration.samples import TURN

UNIFORMITY = ("rayleigh", "v", "kuiper", "watson", "rao", "hermans_rasson")


def few_or_many(rng: np.random.Generator) -> int:
    return int(np.exp(rng.uniform(np.log(8), np.log(500))))


def samples(trial: Trial) -> None:
    sample, rng = trial.sample(), trial.rng
    even = sample.recorded(rng.uniform(0, TURN, trial.design.rows))
    for method in UNIFORMITY:
        options = {"direction": rng.uniform(0, TURN)} if method == "v" else {}
        answer = trial.test(cr.UniformityTest, even, "radians", method=method, **options)
        trial.level(f"UniformityTest, {method}", answer)

    mean = rng.uniform(0, TURN)
    y = sample.recorded(mean + sample.errors(str(rng.choice(["vonmises", "wrapped_cauchy"]))))
    table = Table(*watch(lambda: cr.describe({"y": y}, "radians", weights=sample.weights)))
    trial.coverage("describe, mean", table.covers(mean, prefix="mean_", period=TURN))
    if not trial.design.one_law:
        return
    for method, groups in (("wheeler_watson", sample.group), ("watson", sample.group == 0)):
        answer = trial.test(cr.HomogeneityTest, y, "radians", by=groups, method=method)
        trial.level(f"HomogeneityTest, {method}", answer)
    y = sample.recorded(mean + sample.errors("vonmises"))
    fit = trial.fit(cr.trig, "circ(y, 'radians') ~ g", sample.frame(y))
    trial.level("Watson–Williams", trial.test(cr.EqualityTest, fit, method="watson_williams"))


def errors(trial: Trial) -> None:
    sample, rng = trial.sample(), trial.rng
    model = str(rng.choice(["glm", "trig", "mobius", "cosinor"], p=[0.3, 0.3, 0.1, 0.3]))
    formula, curve = {
        "glm": ("circ(y, 'radians') ~ g", sample.group),
        "trig": ("circ(y, 'radians') ~ circ(x, 'radians')", sample.x),
        "mobius": ("circ(y, 'radians') ~ circ(x, 'radians') + g", sample.x + sample.group),
        "cosinor": ("y ~ circ(x, 'radians') * g", sample.group * np.cos(sample.x)),
    }[model]
    # The null is true only of a fit whose family is that of the errors.
    fitter = partial(cr.mobius, family="vonmises") if model == "mobius" else getattr(cr, model)

    def fitted(noise: np.ndarray) -> object:
        y = rng.uniform(0, 1) + curve + noise
        step = np.radians(trial.design.rounding)
        y = step * np.round(y / step) if step else y
        frame = sample.frame(y if model == "cosinor" else y % TURN)
        return trial.fit(fitter, formula, frame)

    fit = fitted(sample.errors("normal" if model == "cosinor" else "vonmises"))
    # With weights, the fitted law of an angle is not the one that made these errors.
    if model == "cosinor" or not trial.design.weight_spread:
        trial.level("GoodnessOfFitTest", trial.test(cr.GoodnessOfFitTest, fit))
    trial.level("ConcentrationTest", trial.test(cr.ConcentrationTest, fit, "g"))
    if model != "cosinor" and not trial.design.weight_spread and trial.sometimes(0.5):
        heavy = fitted(sample.errors("wrapped_cauchy"))
        trial.level("ConcentrationTest, heavy tails", trial.test(cr.ConcentrationTest, heavy, "g"))
        trial.power("GoodnessOfFitTest, heavy tails", trial.test(cr.GoodnessOfFitTest, heavy))
    elif trial.sometimes(0.2):
        uneven = replace(sample, design=replace(trial.design, noise_ratio=2))
        fit = fitted(uneven.errors("normal" if model == "cosinor" else "vonmises"))
        trial.power("ConcentrationTest", trial.test(cr.ConcentrationTest, fit, "g"))


SCENARIOS = [
    Scenario("samples", samples, 2000, fixed={"clusters": 0, "rows": few_or_many}, resamples=99),
    Scenario("errors", errors, 700, fixed={"clusters": 0, "noise_ratio": 1}, resamples=19),
]
