"""Run the speed and memory targets: ``python -m benchmarks.speed [module ...]``."""

import argparse
import importlib
import pkgutil
import sys

from benchmarks import speed
from benchmarks.speed.harness import Target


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
    names = parser.parse_args().modules or found
    if not set(names) <= set(found):
        parser.error(f"the modules are {', '.join(found)}")
    print("| what | measured | target | | detail |\n| --- | --- | --- | --- | --- |")
    missed = 0
    for name in names:
        for target in importlib.import_module(f"benchmarks.speed.{name}").targets():
            print(describe(target), flush=True)
            missed += not target.met
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main())
