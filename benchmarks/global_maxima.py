"""How often the search finds the maximum: ``python -m benchmarks.global_maxima`` (two minutes)."""

import sys
from collections.abc import Iterator

import numpy as np

from benchmarks.speed.__main__ import describe
from benchmarks.speed._random_starts import PROBLEMS, shortfall
from benchmarks.speed.harness import Target

DATASETS = 200


def global_maxima() -> Iterator[Target]:
    for name in PROBLEMS:
        gaps = np.array([shortfall(name, seed) for seed in range(DATASETS)])
        yield Target(
            f"{name}: data sets of {DATASETS} on which no random start of 100 does better",
            int((gaps <= 1e-6).sum()),
            at_least=DATASETS - 1,
            unit="",
            detail=f"the search is the better on {(gaps < -1e-4).sum()}",
        )


def main() -> int:
    missed = 0
    for target in global_maxima():
        print(describe(target), flush=True)
        missed += not target.met
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main())
