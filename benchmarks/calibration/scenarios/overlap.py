"""The overlap of two activity patterns, each a mixture of up to three von Mises laws."""

import numpy as np
import pandas as pd

import circreg as cr
from benchmarks.calibration.answers import Fit, Table
from benchmarks.calibration.harness import Scenario, Trial

MINUTES = np.arange(1440)
FORMULA = "circ(minute, period=1440) ~ species"


def pattern(rng: np.random.Generator) -> np.ndarray:
    """The chance of a record in each minute: peaks, or a stretch of the day with sharp ends."""
    if rng.random() < 0.2:
        chances = 0.03 + ((MINUTES - rng.integers(1440)) % 1440 < rng.integers(300, 800))
        return chances / chances.sum()
    count = rng.integers(1, 4)
    angles = MINUTES[:, None] * np.pi / 720 - rng.uniform(0, 2 * np.pi, count)
    peaks = np.exp(np.exp(rng.uniform(0, 3, count)) * (np.cos(angles) - 1))
    return peaks / peaks.sum(axis=0) @ rng.dirichlet([4] * count)


def patterns(rng: np.random.Generator, overlap: float) -> tuple[np.ndarray, np.ndarray]:
    """Two patterns with that overlap. The second is a mixture of the first and another."""
    while True:
        one = pattern(rng)
        other = pattern(rng) if rng.random() < 0.5 else np.roll(one, rng.integers(1440))
        if (share := (1 - overlap) / max(1 - np.minimum(one, other).sum(), 1e-9)) <= 1:
            return one, one + share * (other - one)


def activity(trial: Trial) -> None:
    rng = trial.rng
    overlap, step = float(rng.choice([0.2, 0.4, 0.6, 0.8, 0.95])), int(rng.choice([1, 1, 60]))
    sizes = rng.choice([25, 25, 50, 100, 400], 2)
    trial.strata = {"overlap": f"{overlap}", "records": f"from {sizes.min()}"}
    trial.strata["times"] = "to the minute" if step == 1 else "to the hour"
    one, other = patterns(rng, overlap)

    def table(*laws: np.ndarray) -> Table:
        minutes = [rng.choice(1440, size, p=law) for size, law in zip(sizes, laws, strict=True)]
        data = {
            "minute": np.concatenate(minutes) // step * step,
            "species": np.repeat([*"ab"], sizes),
        }
        fit, options = Fit(cr.kernel(FORMULA, pd.DataFrame(data)).fit), trial.resampling()
        return fit.read(lambda res: cr.overlap(res, **options))

    found = table(one, other)
    # The interval brackets a bias, so it covers more often than its level.
    trial.coverage("overlap", found.covers(overlap), band=(0.93, 1.0))
    trial.power("overlap's test", found.pvalue())
    trial.level("overlap's test", table(one, one).pvalue())


SCENARIOS = [Scenario("overlap", activity, 1000, has_strata=False)]
