"""Mixtures: two curves at any distance apart, and the guessing model."""

from functools import partial

import numpy as np
from scipy.special import ndtr

import circreg as cr
from benchmarks.calibration import checks
from benchmarks.calibration.answers import Fit
from benchmarks.calibration.harness import Scenario, Trial
from benchmarks.calibration.samples import TURN, Sample

FORMULA = f"{checks.ANGLE} ~ x"
# The errors are this share of those of a single curve, so that the modes often stand apart.
NARROWER = 0.6
# A mixture states the law of its errors, so no truth is known where that law varies.
ONE_LAW = {"noise_ratio": 1, "weight_spread": 0}


def second_kind(sample: Sample, share: float) -> np.ndarray:
    """Which rows come from the second component. A cluster's rows tend to come from the same."""
    return ndtr(sample.scores()) < share


def two_curves(trial: Trial) -> None:
    design, sample, rng = trial.design, trial.sample(circular=False), trial.rng
    share, turns = rng.uniform(0.2, 0.5), rng.uniform(0, TURN) + np.array([0, rng.uniform(1.5, 3)])
    slopes, factors = 0.3 * design.swing * rng.choice([-1, 1], 2), NARROWER * np.array([1, 1.25])

    def draw(rows: Sample) -> tuple[np.ndarray, np.ndarray]:
        kind = second_kind(rows, share).astype(int)
        means = turns[:, None] + 2 * np.arctan(np.outer(slopes, rows.x))
        errors = rows.errors("vonmises", factors[kind])
        return rows.recorded(np.choose(kind, means) + errors), means

    data = sample.frame(draw(sample)[0])
    fit = trial.fit(cr.mixture, FORMULA, data)
    # The true curve that component 0 stands for is the one whose direction is nearer.
    found = [0.0, 0.0] if fit.results is None else fit.results.params.filter(like="Intercept")
    order = [0, 1] if np.cos(found - turns).sum() >= np.cos(found - turns[::-1]).sum() else [1, 0]
    for k, own in enumerate(order):
        true = {f"Intercept[{k}]": turns[own], f"x[{k}]": slopes[own]}
        if not design.rounding:
            true[f"kappa[{k}]"] = (design.noise * factors[own]) ** -2
        checks.parameters(trial, fit, true, [f"Intercept[{k}]"])
    checks.parameters(trial, fit, {"proportion[1]": share if order[1] else 1 - share})
    new = sample.fresh(checks.NEW_ROWS)
    y, means = draw(new)
    table = fit.read(lambda res: res.get_prediction(new.frame(y), component=0).summary_frame())
    trial.coverage("mean band", table.covers(means[order[0]], prefix="mean_", period=TURN))
    table = fit.read(lambda res: res.get_prediction(new.frame(y)).summary_frame())
    trial.coverage("prediction interval", table.covers(y, prefix="obs_", period=TURN))
    if trial.sometimes(0.3):
        larger = f"{FORMULA} + z"
        other = trial.fit(cr.mixture, larger, data.assign(z=rng.normal(size=len(data))))
        trial.level("table's p-value of a slope", other.table.pvalue("z[0]"))
        if not design.clusters and trial.sometimes(0.3):
            answer = trial.test(cr.LikelihoodRatioTest, other, fit)
            trial.level("LikelihoodRatioTest of a slope", answer)


def number_of_components(trial: Trial) -> None:
    sample, formula = trial.sample(), f"{checks.ANGLE} ~ 1"
    data = sample.frame(sample.recorded(sample.centre + sample.errors("vonmises")))
    two, one = (Fit(cr.mixture(formula, data, components=k).fit) for k in (2, 1))
    trial.level("LikelihoodRatioTest", trial.test(cr.LikelihoodRatioTest, two, one))


def guessing(trial: Trial) -> None:
    design, sample, rate = trial.design, trial.sample(), trial.rng.uniform(0.1, 0.6)
    guesses, errors = trial.rng.uniform(0, TURN, design.rows), sample.errors("vonmises", NARROWER)
    data = sample.frame(sample.recorded(np.where(second_kind(sample, rate), guesses, errors)))
    fit = trial.fit(partial(cr.mixture, components=1, uniform=True), f"{checks.ANGLE} ~ 0", data)
    kappa = {} if design.rounding else {"kappa[0]": (design.noise * NARROWER) ** -2}
    checks.parameters(trial, fit, {"proportion[uniform]": rate} | kappa)


SCENARIOS = [
    Scenario("mixture", two_curves, 400, fixed=ONE_LAW, resamples=19),
    Scenario(
        "mixture-components",
        number_of_components,
        200,
        fixed=ONE_LAW | {"clusters": 0},
        resamples=19,
    ),
    Scenario("mixture-guessing", guessing, 600, fixed=ONE_LAW),
]
