"""A scenario, and one trial of it: a random design, its fits, and what they got right."""

import inspect
import traceback
import zlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.calibration.answers import Answer, Fit, cautions, watch
from benchmarks.calibration.designs import draw_design
from benchmarks.calibration.samples import Sample, draw_sample

ALPHA = 0.05
# The bands of large samples, and then those of small ones.
LEVEL = (0.03, 0.07)
COVERAGE = (0.93, 0.975)
SMALL_LEVEL = (0.0, 0.08)
SMALL_COVERAGE = (0.90, 1.0)
POWER_GAP = (-1.0, 0.10)
# With 19, 99 or 199 resamples a p-value can be exactly 5%, so none of them shifts the level.
RESAMPLES = 99


@dataclass(frozen=True)
class Scenario:
    """A model and its checks. ``run(trial)`` simulates one data set and records them."""

    name: str
    run: Callable[["Trial"], None]
    datasets: int
    fixed: Mapping[str, Any] = field(default_factory=dict)
    """Fields of the design that are not drawn as usual."""
    resamples: int = RESAMPLES
    """19 for a model that is refitted to each resample."""
    has_strata: bool = True
    """False for a scenario that draws a design of its own."""


class Trial:
    """One data set's design, random numbers and records."""

    def __init__(self, scenario: Scenario, seed: str, number: int) -> None:
        key = [zlib.crc32(seed.encode()), zlib.crc32(scenario.name.encode()), number]
        # Resampling has a stream of its own, so a change of method leaves the data as they were.
        self.rng, self._seeds = map(np.random.default_rng, np.random.SeedSequence(key).spawn(2))
        self.scenario = scenario
        self.design = draw_design(self.rng, **scenario.fixed)
        self.records: list[dict[str, Any]] = []
        # A scenario that draws a design of its own may say here which strata it lies in.
        self.strata: dict[str, str] = {}

    def sample(self, circular: bool = True, centre: float | None = None) -> Sample:
        """The design's rows, with a circular or a numeric x."""
        return draw_sample(self.design, self.rng, circular, centre)

    def sometimes(self, share: float) -> bool:
        """Whether to make a costly check on this data set. It does not depend on the data."""
        return bool(self.rng.random() < share)

    def resampling(self, resamples: int | None = None) -> dict[str, Any]:
        seed = int(self._seeds.integers(2**32))
        return {"n_resamples": resamples or self.scenario.resamples, "rng": seed, "progress": False}

    def fit(
        self, model: Callable[..., Any], formula: str, data: pd.DataFrame, **options: Any
    ) -> Fit:
        """A fit with the design's weights and cluster covariance. ``options`` go to ``fit()``."""
        weights = "w" if self.design.weight_spread else None
        if self.design.clusters and "cov_type" not in options:
            options |= {"cov_type": self.design.cov_type, "cov_kwds": {"groups": "subject"}}
        return Fit(lambda: model(formula, data, weights=weights).fit(**options))

    def test(
        self, test: Callable[..., Any], *args: Any, resamples: int | None = None, **options: Any
    ) -> Answer:
        """A test's p-value. Only its own notes and warnings count for it, and not its fits'."""
        if any(isinstance(arg, Fit) and arg.results is None for arg in args):
            return Answer()
        given = [arg.results if isinstance(arg, Fit) else arg for arg in args]
        if "n_resamples" in inspect.signature(test).parameters:
            options = self.resampling(resamples) | options
        result, warned = watch(lambda: test(*given, **options))
        if result is None:
            return Answer()
        return Answer(float(result.pvalue), warned or cautions(getattr(result, "notes", ())))

    def level(
        self, check: str, answer: Answer, *, held: bool = True, band: tuple[float, float] = LEVEL
    ) -> None:
        """Record a p-value under a true null. What is no default is not ``held`` to a band."""
        self.record("level", check, _rejects(answer), answer.flagged, held, band, SMALL_LEVEL)

    def coverage(
        self, check: str, answer: Answer, *, held: bool = True, band: tuple[float, float] = COVERAGE
    ) -> None:
        """Record a coverage. ``band`` is that of large samples."""
        self.record("coverage", check, answer.value, answer.flagged, held, band, SMALL_COVERAGE)

    def power(self, check: str, answer: Answer, classical: Answer | None = None) -> None:
        """Record a p-value under a false null, and the classical test's on the same data.

        In the gap between them, a default that refuses has failed to reject.
        """
        self.record("power", check, _rejects(answer), answer.flagged)
        if classical is not None and not np.isnan(classical.value):
            gap = _rejects(classical) - np.nan_to_num(_rejects(answer))
            self.record("classical power", check, _rejects(classical), classical.flagged)
            self.record("power gap", check, gap, answer.flagged, True, POWER_GAP, POWER_GAP)

    def record(
        self,
        kind: str,
        check: str,
        value: float,
        flagged: bool,
        held: bool = False,
        large: tuple[float, float] | None = None,
        small: tuple[float, float] | None = None,
    ) -> None:
        if any((old["kind"], old["check"]) == (kind, check) for old in self.records):
            raise ValueError(f"The {kind} of {check} is recorded twice for one data set.")
        low, high = (large if self.design.large else small) if held else (np.nan, np.nan)
        self.records.append(
            {"kind": kind, "check": check, "value": value, "flagged": flagged}
            | {"low": low, "high": high}
        )


def _rejects(answer: Answer) -> float:
    return np.nan if np.isnan(answer.value) else float(answer.value <= ALPHA + 1e-12)


def run_trials(scenario: Scenario, seed: str, numbers: range) -> pd.DataFrame:
    """A row for each check of each data set. An error that is no refusal is a "crash"."""
    rows = []
    for number in numbers:
        trial = Trial(scenario, seed, number)
        try:
            scenario.run(trial)
        except Exception as error:
            place = traceback.extract_tb(error.__traceback__)[-1].name
            check = f"{type(error).__name__} in {place}, data set {number}"
            trial.record("crash", check, 1.0, False)
        shared = {
            "scenario": scenario.name,
            "dataset": number,
            "size": "large" if trial.design.large else "small",
        } | {f"by {factor}": stratum for factor, stratum in trial.design.strata().items()}
        if not scenario.has_strata:
            shared = {"scenario": scenario.name, "dataset": number, "size": "any"}
            shared |= {f"by {factor}": stratum for factor, stratum in trial.strata.items()}
        rows += [shared | record for record in trial.records]
    return pd.DataFrame(rows)
