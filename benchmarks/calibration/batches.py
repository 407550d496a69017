"""Running the study in batches, each kept in a file, so that it can stop and resume."""

import math
import shutil
import subprocess
import time
from collections.abc import Iterable
from pathlib import Path

import pandas as pd
from joblib import Parallel, delayed

from benchmarks.calibration.harness import Scenario, run_trials

# A round has one batch of each scenario, so a run that stops early has a like share of each.
ROUNDS = 100


def plan(scenarios: Iterable[Scenario], scale: float) -> list[tuple[Scenario, range]]:
    sizes = [(scenario, math.ceil(scenario.datasets / ROUNDS)) for scenario in scenarios]
    return [
        (scenario, range(turn * size, (turn + 1) * size))
        for turn in range(math.ceil(round(ROUNDS * scale, 6)))
        for scenario, size in sizes
    ]


def _version() -> str:
    command = ["git", "describe", "--always", "--dirty", "--exclude=*"]
    try:
        found = subprocess.run(command, cwd=Path(__file__).parent, capture_output=True, text=True)
    except OSError:
        return "unknown"
    return found.stdout.strip() or "unknown"


class Store:
    """The batches of one seed."""

    def __init__(self, cache: Path, seed: str) -> None:
        self.seed, self.folder = seed, cache / seed

    def path(self, scenario: Scenario, numbers: range) -> Path:
        return self.folder / scenario.name / f"{numbers.start:06}-{numbers.stop:06}.csv"

    def discard(self, scenario: Scenario) -> None:
        if (self.folder / scenario.name).exists():
            shutil.rmtree(self.folder / scenario.name)

    def run(
        self, batches: list[tuple[Scenario, range]], jobs: int = 1, minutes: float = math.inf
    ) -> None:
        """Run the batches that have no file, and start none after ``minutes``."""
        deadline, version = time.time() + 60 * minutes, _version()
        Parallel(jobs, batch_size=1)(
            delayed(self._run_one)(*batch, deadline, version)
            for batch in batches
            if not self.path(*batch).exists() and time.time() < deadline
        )

    def _run_one(self, scenario: Scenario, numbers: range, deadline: float, version: str) -> None:
        if time.time() >= deadline:
            return
        start = time.process_time()
        records = run_trials(scenario, self.seed, numbers)
        seconds = (time.process_time() - start) / len(numbers)
        path = self.path(scenario, numbers)
        path.parent.mkdir(parents=True, exist_ok=True)
        # A run that is killed while it writes must not leave half a batch.
        partial = path.with_suffix(".part")
        records.assign(seconds=round(seconds, 4), commit=version).to_csv(partial, index=False)
        partial.replace(path)

    def load(self, scenarios: Iterable[Scenario]) -> pd.DataFrame:
        paths = [p for s in scenarios for p in sorted((self.folder / s.name).glob("*.csv"))]
        if not paths:
            return pd.DataFrame()
        records = pd.concat([pd.read_csv(path, dtype={"commit": str}) for path in paths])
        # Batches overlap if a scenario's number of data sets has changed.
        return records.drop_duplicates(["scenario", "dataset", "kind", "check"], ignore_index=True)
