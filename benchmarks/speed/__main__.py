"""Run the speed and memory targets: ``python -m benchmarks.speed [module ...]``."""

import argparse
import csv
import importlib
import pkgutil
import sys
from pathlib import Path

from benchmarks import speed
from benchmarks.speed.harness import Target

RESULTS = Path(__file__).with_name("results.csv")
COLUMNS = ("module", "name", "measured", "unit", "at_most", "at_least", "met", "detail")


def record(module: str, targets: list[Target]) -> None:
    """Put a module's figures in the CSV, in place of those that it had."""
    rows = list(csv.DictReader(RESULTS.read_text("utf-8").splitlines())) if RESULTS.exists() else []
    rows = [row for row in rows if row["module"] != module]
    for target in targets:
        figure = "" if target.measured is None else f"{target.measured:.4g}"
        rows.append(vars(target) | {"module": module, "measured": figure, "met": target.met})
    with RESULTS.open("w", encoding="utf-8", newline="") as file:
        writer = csv.DictWriter(file, COLUMNS, lineterminator="\n")
        writer.writeheader()
        writer.writerows(sorted(rows, key=lambda row: row["module"]))


def describe(target: Target) -> str:
    if target.measured is None:
        return f"| {target.name} | | | skipped | {target.detail} |"
    bounds = [("≤", target.at_most), ("≥", target.at_least)]
    goal = ", ".join(f"{sign} {b:g}{target.unit}" for sign, b in bounds if b is not None)
    figure = f"{target.measured:,.0f}" if target.measured >= 100 else f"{target.measured:.3g}"
    verdict = "MISSED" if not target.met else "met" if goal else ""
    return f"| {target.name} | {figure}{target.unit} | {goal} | {verdict} | {target.detail} |"


def main() -> int:
    found = [m.name for m in pkgutil.iter_modules(speed.__path__) if not m.name.startswith("_")]
    found.remove("harness")
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("modules", nargs="*", help=f"any of {', '.join(found)}; by default all")
    parser.add_argument("--save", action="store_true", help=f"also write {RESULTS.name}")
    options = parser.parse_args()
    names = options.modules or found
    if not set(names) <= set(found):
        parser.error(f"the modules are {', '.join(found)}")
    print("| what | measured | target | | detail |\n| --- | --- | --- | --- | --- |")
    missed = 0
    for name in names:
        targets = []
        for target in importlib.import_module(f"benchmarks.speed.{name}").targets():
            print(describe(target), flush=True)
            missed += not target.met
            targets.append(target)
        if options.save:
            record(name, targets)
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main())
