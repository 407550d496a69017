"""Run the calibration study: ``python -m benchmarks.calibration [module ...]``."""

import argparse
import importlib
import itertools
import pkgutil
import sys
import time

import pandas as pd

from benchmarks import calibration
from benchmarks.calibration import harness
from benchmarks.calibration.harness import Scenario


def scenarios(modules: list[str]) -> list[Scenario]:
    found = [m.name for m in pkgutil.iter_modules(calibration.__path__) if m.name[0] != "_"]
    loaded = [importlib.import_module(f"benchmarks.calibration.{m}") for m in modules or found]
    return [scenario for module in loaded for scenario in getattr(module, "SCENARIOS", ())]


def misses(scenario: Scenario, n: int, values: pd.DataFrame) -> list[str]:
    """The checks that are held to a band, and lie outside it."""
    bound = [check for check in values if check not in scenario.exempt and n >= harness.FROM_ROWS]
    return [check for check in bound if not harness.in_band(check, values[check].mean())]


def measure(scenario: Scenario, n: int, design: str, options: argparse.Namespace) -> pd.DataFrame:
    count = options.datasets or scenario.datasets
    values = harness.run_cell(scenario, n, design, range(count), options.jobs)
    if options.datasets is None and misses(scenario, n, values):
        # Among hundreds of cells some leave the band by chance, so such a cell is measured better.
        more = harness.run_cell(scenario, n, design, range(count, 3 * count), options.jobs)
        values = pd.concat([values, more])
    return values


def report(scenario: Scenario, cells: dict[tuple[int, str], pd.DataFrame]) -> int:
    missed = {cell: misses(scenario, cell[0], values) for cell, values in cells.items()}
    for check in dict.fromkeys(check for values in cells.values() for check in values):
        figures = []
        for cell, values in cells.items():
            column = values.get(check, pd.Series(dtype=float))
            figure = f"{100 * column.mean():.1f}"
            figure += "‡" * (len(values) > scenario.datasets)
            figure += f" ({column.count()})" * bool(column.count() < 0.99 * len(values))
            figures.append(f"**{figure}**" if check in missed[cell] else figure)
        name = check + "†" * (check in scenario.exempt)
        print(f"| {scenario.model} | {name} | {' | '.join(figures)} |", flush=True)
    return sum(map(len, missed.values()))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("modules", nargs="*", help="modules of scenarios; by default all")
    parser.add_argument("--model", default="", help="only scenarios whose name contains this")
    parser.add_argument("--sizes", type=int, nargs="+", default=harness.SIZES)
    parser.add_argument("--datasets", type=int, help="data sets in a cell, for a quick look")
    parser.add_argument("--jobs", type=int, default=-1, help="joblib workers")
    options = parser.parse_args()
    cells = list(itertools.product(options.sizes, harness.DESIGNS))
    print(f"| model | check | {' | '.join(f'{n} {design}' for n, design in cells)} |")
    print("| --- | --- |" + " ---: |" * len(cells))
    missed = 0
    for scenario in scenarios(options.modules):
        if options.model in scenario.model:
            start = time.perf_counter()
            missed += report(scenario, {cell: measure(scenario, *cell, options) for cell in cells})
            print(f"{scenario.model}: {time.perf_counter() - start:.0f} s", file=sys.stderr)
    print(
        f"\nPercentages; {missed} in bold lie outside their band. † Not held to a band. "
        "‡ Three times the data sets. In brackets: the number of data sets that gave an answer."
    )
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main())
