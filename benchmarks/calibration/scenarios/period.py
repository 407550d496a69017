"""The search for a period: its p-value on noise, and its interval about a true period."""

from dataclasses import replace

import numpy as np
from scipy.signal import lfilter

import circreg as cr
from benchmarks.calibration.answers import Answer, Fit, cautions, covered, watch
from benchmarks.calibration.harness import Scenario, Trial
from benchmarks.calibration.samples import TURN

BOUNDS = (0.7 * TURN, 1.5 * TURN)


def select(fit: Fit) -> tuple[object, bool]:
    if fit.results is None:
        return None, False
    # A best period on a bound is warned of, but excuses nothing.
    found, _ = watch(lambda: cr.select_period(fit.results, BOUNDS))
    return found, found is not None and cautions(n for n in found.notes if n.severity == 1)


def run(trial: Trial) -> None:
    """The design's x is the time of day, so that its gaps return daily and make aliases."""
    rng, sample = trial.rng, trial.sample()
    days = int(np.exp(rng.uniform(np.log(3), np.log(30))))
    t = sample.x + TURN * rng.permutation(np.arange(len(sample.x)) % days)
    period = rng.uniform(0.8, 1.3) * TURN
    # Each cluster's own wave runs at the true period.
    sample = replace(sample, x=TURN * t / period)
    formula = f"y ~ circ(t, period=6, order={1 + trial.sometimes(0.25)}) + g"
    noise = sample.frame(sample.group + sample.errors("normal")).assign(t=t)

    found, flagged = select(trial.fit(cr.cosinor, formula, noise))
    # Davies' formula is a bound, which is loose where aliases rise and fall together.
    trial.level(
        "no rhythm", Answer(found.pvalue, flagged) if found else Answer(), band=(0.01, 0.07)
    )

    wave = trial.design.swing * np.cos(sample.x - rng.uniform(0, TURN))
    found, flagged = select(trial.fit(cr.cosinor, formula, noise.assign(y=noise.y + wave)))
    answer = Answer(covered(period, *found.conf_int()), flagged) if found else Answer()
    trial.coverage("period", answer, band=(0.93, 0.985))
    trial.power("no rhythm", Answer(found.pvalue, flagged) if found else Answer())


def robust(trial: Trial) -> None:
    """Noise under a sandwich: an hourly autoregression with HAC, or independent rows with HC3."""
    rng, rows = trial.rng, trial.design.rows
    if trial.sometimes(0.5):
        rows, memory = 3 * rows, rng.uniform(0, 0.7)
        t, y = TURN / 24 * np.arange(rows), lfilter([1], [1, -memory], rng.normal(size=rows))
        options = {"cov_type": "HAC", "cov_kwds": {"maxlags": int(np.sqrt(rows))}}
    else:
        t, options = rng.uniform(0, 10 * TURN, rows), {"cov_type": "HC3"}
        y = rng.normal(size=rows) * rng.lognormal(0, 0.5, rows)
    found, flagged = select(
        trial.fit(cr.cosinor, "y ~ circ(t, period=6)", {"t": t, "y": y}, **options)
    )
    answer = Answer(found.pvalue, flagged) if found else Answer()
    trial.level(f"no rhythm, {options['cov_type']}", answer, band=(0.01, 0.07))


SCENARIOS = [
    Scenario("select_period", run, 600),
    Scenario("select_period-robust", robust, 400, fixed={"clusters": 0, "weight_spread": 0}),
]
