"""Run the calibration study, or resume it, and write its rates to a CSV."""

import argparse
import math
import re
import sys
from pathlib import Path

from benchmarks.calibration import batches, rates, report
from benchmarks.calibration.scenarios import all_scenarios

CACHE = Path(__file__).parents[2] / ".cache" / "calibration"


def main(arguments: list[str] | None = None) -> int:
    known = all_scenarios()
    names = {"nargs": "+", "choices": list(known), "metavar": "NAME"}
    parser = argparse.ArgumentParser(description=__doc__, epilog=f"Names: {', '.join(known)}.")
    parser.add_argument("--seed", default="development", help="a word or number; publish a new one")
    parser.add_argument("--scenarios", default=list(known), help="run only these", **names)
    parser.add_argument("--discard", default=[], help="first delete their batches", **names)
    parser.add_argument("--scale", type=float, default=1, help="multiplies the data sets")
    parser.add_argument("--jobs", type=int, default=1, help="joblib workers")
    parser.add_argument(
        "--minutes", type=float, default=math.inf, help="start no batch after this; 0 only reports"
    )
    parser.add_argument("--cache", type=Path, default=CACHE, help="the folder of the batches")
    parser.add_argument("--output", type=Path, default=report.RESULTS, help="the CSV to write")
    options = parser.parse_args(arguments)
    if not re.fullmatch(r"[\w-]+", options.seed):
        parser.error("--seed takes letters, digits and hyphens")

    store = batches.Store(options.cache, options.seed)
    for name in options.discard:
        store.discard(known[name])
    wanted = batches.plan([known[name] for name in options.scenarios], options.scale)
    store.run(wanted, options.jobs, options.minutes)

    records = store.load(known.values())
    if records.empty:
        print(f"There are no batches for the seed {options.seed}.")
        return 1
    datasets = records.drop_duplicates(["scenario", "dataset"]).groupby("scenario")
    costs = datasets.seconds.agg(datasets="size", cpu_seconds="sum")
    commits = datasets.commit.agg(lambda found: " ".join(sorted(set(found))))
    cells = rates.summarise(records)
    cells = cells.assign(
        simulated=cells.scenario.map(costs.datasets),
        seed=options.seed,
        commit=cells.scenario.map(commits),
    )
    cells.to_csv(options.output, index=False)
    done = sum(store.path(*batch).exists() for batch in wanted)
    print(costs.round(1).to_string())
    print(f"{done} of {len(wanted)} batches; {costs.cpu_seconds.sum() / 60:.1f} CPU-minutes.")
    print(f"{(cells.verdict == 'miss').sum()} cells miss. Wrote {options.output}.")
    crashes = report.crashes(cells)
    print(*crashes, sep="\n", end="\n" * bool(crashes))
    return int(bool(crashes))


if __name__ == "__main__":
    sys.exit(main())
