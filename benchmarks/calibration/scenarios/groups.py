"""Group means and their differences, the peaks of a curve, and many rhythms at once.

Where the groups' spreads differ, a fit of independent rows has cov_type="HC3", as the manual
advises. What the default covariance does there is recorded too, and has no target.
"""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import circreg as cr
from benchmarks.calibration.answers import Answer, Fit, Table, watch
from benchmarks.calibration.designs import cluster_count
from benchmarks.calibration.harness import Scenario, Trial
from benchmarks.calibration.samples import TURN, Sample

# An interval that allows for an absent rhythm, or a rival peak, covers more where that is so.
WIDE, LOW = (0.93, 1.0), (0.0, 0.07)


def fitted(trial: Trial, model: Any, formula: str, data: pd.DataFrame) -> Fit:
    design = trial.design
    if design.cov_type == "random effect":
        own = "1 + circ(x)" if model is cr.cosinor else "1"
        return trial.fit(model, f"{formula} + ({own} | subject)", data, cov_type=None)
    if design.noise_ratio != 1 and not design.clusters:
        return trial.fit(model, formula, data, cov_type="HC3")
    return trial.fit(model, formula, data)


def pair(fit: Fit, sample: Sample) -> tuple[Table, float]:
    """The rows that compare the smallest group with the next, and 1 if that one is the second."""
    first, second = sorted(sample.labels[:2])

    def view(res: Any) -> pd.DataFrame:
        table = cr.pairwise(res, adjust=None)
        return table[(table["first"] == first) & (table["second"] == second)].set_index("quantity")

    return fit.read(view), 1.0 if second == sample.labels[1] else -1.0


def rhythm_pairs(trial: Trial) -> None:
    """One of amplitude and acrophase is equal in all groups. A rhythm is absent in a third."""
    rng, sample = trial.rng, trial.sample()
    same_amplitude, count = trial.sometimes(0.5), trial.design.groups
    amplitudes = trial.design.swing * rng.uniform(0.3, 1.5, count)
    amplitudes[rng.integers(2)] *= not trial.sometimes(1 / 3)
    phases = rng.uniform(0, TURN, count)
    (amplitudes if same_amplitude else phases)[:] = (amplitudes if same_amplitude else phases)[0]
    wave = amplitudes[sample.group] * np.cos(sample.x - phases[sample.group])
    data, formula = sample.frame(wave + sample.errors("normal")), "y ~ circ(x) * g"
    fit = fitted(trial, cr.cosinor, formula, data)
    table, sign = pair(fit, sample)
    trial.coverage("mean", fit.read(cr.means).covers(0.0, sample.labels[0]))
    trial.level("equal mesors", table.pvalue("mesor"))
    if same_amplitude:
        trial.level("equal amplitudes", table.pvalue("amplitude"), band=LOW)
    else:
        truth = sign * (amplitudes[1] - amplitudes[0])
        trial.coverage("amplitudes' difference", table.covers(truth, "amplitude"), band=WIDE)
    # Any phase is true of an absent rhythm, so no difference in phase may be claimed for one.
    if not same_amplitude or not amplitudes[:2].all():
        trial.level("equal acrophases", table.pvalue("acrophase"), band=LOW)
    else:
        answer = table.covers(sign * (phases[1] - phases[0]), "acrophase", period=TURN)
        trial.coverage("acrophases' difference", answer, band=WIDE)
    if trial.design.noise_ratio != 1 and not trial.design.clusters:
        default = pair(trial.fit(cr.cosinor, formula, data), sample)[0]
        trial.level("equal mesors, equal spreads assumed", default.pvalue("mesor"), held=False)


def direction_pairs(trial: Trial) -> None:
    """The two smallest groups share a direction, or the smallest has none."""
    rng, sample = trial.rng, trial.sample()
    name = str(rng.choice(["glm", "trig", "projected_normal"]))
    turns = rng.uniform(0, TURN, trial.design.groups)
    turns[1], uniform = turns[0], trial.sometimes(0.2)
    y = turns[sample.group] + sample.errors("vonmises")
    if uniform:
        y = np.where(sample.group == 0, sample.errors("vonmises", 1e3), y)
    fit = fitted(trial, getattr(cr, name), "circ(y) ~ g", sample.frame(sample.recorded(y)))
    answer = pair(fit, sample)[0].pvalue("mean")
    if uniform:
        trial.level(f"{name}: a group with no direction", answer, band=LOW)
    else:
        trial.level(f"{name}: equal means", answer, band=LOW)
        means = fit.read(cr.means).covers(turns[0], sample.labels[0], period=TURN)
        trial.coverage(f"{name}: mean", means, band=WIDE)


def peaks(trial: Trial, smooth: bool = False) -> None:
    """Curves of two or three harmonics, some flat and some with twin peaks."""
    rng, sample = trial.rng, trial.sample()
    order = 2 + trial.sometimes(0.3)
    sizes = trial.design.swing * rng.uniform(0, 1.5, order) / np.arange(1, order + 1)
    sizes *= not trial.sometimes(0.1)
    sizes[0] *= not trial.sometimes(0.15)
    phases = rng.uniform(0, TURN, order)

    def curve(x: np.ndarray) -> np.ndarray:
        return np.cos(np.outer(x, np.arange(1, order + 1)) - phases) @ sizes

    data = sample.frame(curve(sample.x) + sample.errors("normal"))
    formula = "y ~ s(circ(x))" if smooth else f"y ~ circ(x, order={order})"
    table = fitted(trial, cr.cosinor, formula, data).read(lambda res: res.peaks())
    grid = np.linspace(0, TURN, 20_000)
    heights = curve(grid)
    for name, truth in (("peak", grid[heights.argmax()]), ("trough", grid[heights.argmin()])):
        trial.coverage(name, table.covers(truth, prefix=f"{name}_", period=TURN), band=WIDE)
    trial.coverage("range", table.covers(np.ptp(heights), prefix="range_"), band=WIDE)


def many_responses(trial: Trial) -> None:
    """Fifty responses with missing cells, and no rhythm: any discovery is a false one."""
    sample = replace(trial.sample(), cluster=None)
    values = np.column_stack([sample.errors("normal") for _ in range(50)])
    values[trial.rng.random(values.shape) < 0.1] = np.nan
    table, warned = watch(lambda: cr.rhythms("~ circ(x)", {"x": sample.x}, values))
    trial.level("zero amplitude", Answer(table.pvalue.iloc[0], warned))
    trial.level("any false discovery", Answer(table.pvalue_adjusted.min(), warned))


def subject_count(rng: np.random.Generator) -> int:
    """Up to thirty, since it is few subjects that put a comparison at risk."""
    return min(cluster_count(rng), 30)


MIXED = {"clusters": subject_count, "cov_type": "random effect", "noise_ratio": 1.0}
PLAIN = {"clusters": 0, "weight_spread": 0, "noise_ratio": 1.0}
SCENARIOS = [
    Scenario("pairwise-cosinor", rhythm_pairs, 1200),
    Scenario("pairwise-mixed", rhythm_pairs, 200, fixed=MIXED),
    Scenario("pairwise-directions", direction_pairs, 900),
    Scenario("peaks", peaks, 700),
    Scenario("peaks-smooth", partial(peaks, smooth=True), 200, fixed=PLAIN),
    Scenario("rhythms", many_responses, 600, fixed=PLAIN),
]
