"""Simulating how often tests reject a true null, and how often intervals cover the truth."""

import warnings
import zlib
from collections.abc import Callable, Collection
from dataclasses import dataclass

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import circreg as cr

SIZES = (30, 100, 500)
DESIGNS = ("uniform", "clustered")
LEVEL = 0.05
SIZE_BAND = (0.03, 0.075)
COVERAGE_BAND = (0.925, 0.975)
# The bands bind from this many rows.
FROM_ROWS = 100

Trial = Callable[[np.random.Generator, int, str], dict[str, float]]


@dataclass(frozen=True)
class Scenario:
    """A way to simulate data sets, and the checks that are made on each.

    ``trial(rng, n, design)`` returns a value for each check. One whose name contains "interval"
    is the share of 95% intervals that cover the truth; any other is a p-value under a true null.
    Checks in ``exempt`` are not defaults, or rest on trig's classical covariance: they are
    reported, but not held to the bands.
    """

    model: str
    trial: Trial
    datasets: int = 1000
    exempt: Collection[str] = ()


def angles(rng: np.random.Generator, n: int, design: str) -> np.ndarray:
    """A circular predictor in radians: uniform, or von Mises about π with κ = 2."""
    return rng.vonmises(0, 0 if design == "uniform" else 2, n) + np.pi


def numbers(rng: np.random.Generator, n: int, design: str) -> np.ndarray:
    """A linear predictor with mean 0 and variance 1: uniform, or clustered at one end."""
    if design == "uniform":
        return rng.uniform(-np.sqrt(3), np.sqrt(3), n)
    return (rng.gamma(3, size=n) - 3) / np.sqrt(3)


def groups(n: int) -> np.ndarray:
    """Two groups of equal size."""
    return np.array(["a", "b"])[np.arange(n) % 2]


def covered(truth: object, lower: object, upper: object, circular: bool = False) -> float:
    """The share of intervals, or of arcs in radians, that hold the truth."""
    truth, lower, upper = (np.asarray(values, dtype=float) for values in (truth, lower, upper))
    if not circular:
        return float(np.mean((lower <= truth) & (truth <= upper)))
    turn = 2 * np.pi
    return float(
        np.mean((upper - lower >= turn) | ((truth - lower) % turn <= (upper - lower) % turn))
    )


def prediction_coverage(
    res: cr.Results, new: object, mean: np.ndarray, observed: np.ndarray
) -> dict[str, float]:
    """The coverage of the true means and of fresh observations at new rows."""
    frame = res.get_prediction(new).summary_frame(alpha=LEVEL)
    circular = not np.isnan(res.mean_cosine)
    return {
        "mean interval": covered(mean, frame.mean_ci_lower, frame.mean_ci_upper, circular),
        "prediction interval": covered(observed, frame.obs_ci_lower, frame.obs_ci_upper, circular),
    }


def _trials(scenario: Scenario, n: int, design: str, seeds: range) -> list[dict[str, float]]:
    cell = zlib.crc32(f"{scenario.model} {n} {design}".encode())
    found = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cr.CircRegWarning)
        for seed in seeds:
            try:
                found.append(scenario.trial(np.random.default_rng([cell, seed]), n, design))
            except cr.CircRegError:
                found.append({})
    return found


def in_band(check: str, rate: float) -> bool:
    low, high = COVERAGE_BAND if "interval" in check else SIZE_BAND
    return low <= rate <= high


def run_cell(
    scenario: Scenario, n: int, design: str, seeds: range, n_jobs: int | None = None
) -> pd.DataFrame:
    """One row for each data set: whether each test rejects, and each interval's coverage.

    A data set that the package refuses has a row of NaN.
    """
    batches = [seeds[start : start + 25] for start in range(0, len(seeds), 25)]
    found = Parallel(n_jobs)(delayed(_trials)(scenario, n, design, batch) for batch in batches)
    values = pd.DataFrame([trial for batch in found for trial in batch], dtype=float)
    for check in values:
        if "interval" not in check:
            values[check] = (values[check] <= LEVEL).where(values[check].notna()).astype(float)
    return values
