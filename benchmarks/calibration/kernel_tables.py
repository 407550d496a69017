"""Tables 1 and 2 of Alonso-Pena et al. (2021): ``python -m benchmarks.calibration.kernel_tables``.

Writes the rates of rejection at 5% to ``kernel_tables.csv``, each beside the printed one.
"""

import argparse
import warnings
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy.stats import fisher_exact

import circreg as cr

PAPER_DATASETS = 500
RESAMPLES = 99
# Data sets in a cell of size, of power, and of power that the paper prints as nearly one.
DATASETS = {"size": 300, "power": 150, "certain": 40}
# Among 264 cells, this level flags about one by chance.
FLAG_LEVEL = 0.005

SIZES = (50, 100, 250, 400)
PAIRS = ((50, 50), (50, 100), (100, 100), (100, 250), (250, 250))


@dataclass(frozen=True)
class Block:
    """One model of both tables. The printed rates are in thousandths, a row for each size."""

    family: str
    formula: str
    method: str
    errors: Callable[[np.random.Generator, int, int], np.ndarray]
    effect: Callable[[np.ndarray, float], np.ndarray]
    effect_betas: tuple[float, ...]
    table1: tuple[str, ...]
    curve: Callable[[np.ndarray], np.ndarray]
    curve_betas: tuple[float, ...]
    shift: float
    table2: tuple[str, ...]

    @property
    def factors(self) -> dict[str, float]:
        """The narrow, the cross-validated and the wide kernel."""
        if "circ(x)" in self.formula:
            return {"4cv": 4, "cv": 1, "cv/8": 1 / 8}
        return {"cv/4": 1 / 4, "cv": 1, "4cv": 4}

    def predictor(self, rng: np.random.Generator, n: int) -> np.ndarray:
        return rng.uniform(0, 2 * np.pi if "circ(x)" in self.formula else 1, n)


BLOCKS = (
    Block(
        "normal",
        "y ~ circ(x)",
        "chi2",
        lambda rng, n, table: rng.normal(0, 0.25, n),
        lambda x, beta: beta * np.sin(x) * np.cos(x),
        (0, 0.25, 0.5),
        (
            "16 222 806 80 440 952 44 166 606",
            "40 564 998 78 736 1000 53 286 976",
            "62 984 1000 94 998 1000 52 844 1000",
            "64 1000 1000 106 1000 1000 60 988 1000",
        ),
        lambda x: np.cos(x) * np.sin(x),
        (1, 1.5, 1.75),
        0.2,
        (
            "54 522 916 54 592 928",
            "40 718 978 46 732 978",
            "72 902 1000 54 926 1000",
            "50 984 1000 56 986 1000",
            "44 1000 1000 54 1000 1000",
        ),
    ),
    Block(
        "exponential",
        "y ~ circ(x)",
        "bootstrap",
        lambda rng, n, table: rng.exponential(0.2, n) - 0.2,
        lambda x, beta: beta * np.sin(x) * np.cos(x),
        (0, 0.25, 0.5),
        (
            "40 396 922 90 648 994 58 294 814",
            "34 820 1000 94 916 1000 46 566 998",
            "54 1000 1000 94 1000 1000 52 980 1000",
            "58 1000 1000 96 1000 1000 42 1000 1000",
        ),
        lambda x: np.cos(x) * np.sin(x),
        (1, 1.5, 1.75),
        0.2,
        (
            "40 744 970 76 120 216",
            "56 844 994 54 132 204",
            "46 980 1000 54 570 780",
            "58 1000 1000 62 1000 1000",
            "52 1000 1000 58 1000 1000",
        ),
    ),
    Block(
        "von Mises",
        "circ(y, 'radians') ~ x",
        "bootstrap",
        lambda rng, n, table: rng.vonmises(0, 2 if table == 1 else 6, n),
        lambda x, beta: 3 * np.pi / 8 + beta * np.cos(3 * x),
        (0, 0.5, 1),
        (
            "42 410 980 70 494 772 56 474 756",
            "66 734 1000 100 808 974 68 802 974",
            "44 978 1000 66 990 1000 46 990 1000",
            "44 1000 1000 82 1000 1000 54 1000 1000",
        ),
        lambda x: np.sin(4 * x - 1),
        (2, 1.75, 1.5),
        np.pi / 8,
        (
            "52 304 898 44 382 938",
            "66 450 976 62 520 988",
            "50 650 998 58 668 1000",
            "46 784 1000 48 830 1000",
            "46 976 1000 56 970 1000",
        ),
    ),
    Block(
        "von Mises",
        "circ(y, 'radians') ~ circ(x)",
        "bootstrap",
        lambda rng, n, table: rng.vonmises(0, 4, n),
        lambda x, beta: 3 * np.pi / 4 + beta * np.sin(2 * x + 2 * np.cos(x)),
        (0, 0.35, 0.5),
        (
            "48 244 462 118 436 712 68 298 480",
            "38 598 928 88 768 980 38 488 834",
            "48 986 1000 88 998 1000 44 934 1000",
            "58 1000 1000 102 1000 1000 58 998 1000",
        ),
        lambda x: np.sin(2 * x),
        (2, 2.5, 3),
        np.pi / 8,
        (
            "60 408 966 56 384 968",
            "62 498 994 62 562 996",
            "52 834 1000 48 838 1000",
            "64 942 1000 72 950 1000",
            "64 1000 1000 34 998 1000",
        ),
    ),
)


def no_effect(block: Block, n: int, beta: float, rng: np.random.Generator) -> list[float]:
    """The p-values of the paper's test at three bandwidths, and of the default test."""
    x = block.predictor(rng, n)
    model = cr.kernel(block.formula, {"x": x, "y": block.effect(x, beta) + block.errors(rng, n, 1)})
    res = model.fit()
    options = {"n_resamples": RESAMPLES, "rng": rng, "progress": False}
    fits = [model.fit(bandwidth=factor * res.bandwidth) for factor in block.factors.values()]
    tests = [cr.NoEffectTest(fit, block.method, **options) for fit in fits]
    return [test.pvalue for test in (*tests, cr.NoEffectTest(res, **options))]


def between_groups(
    block: Block, sizes: tuple[int, int], beta: float, parallel: bool, rng: np.random.Generator
) -> list[float]:
    """The p-value of the test of equality or of parallelism."""
    second = np.repeat([0, 1], sizes)
    x = block.predictor(rng, len(second))
    y = np.where(second, beta, block.curve_betas[0]) * block.curve(x)
    y += parallel * block.shift * second + block.errors(rng, len(x), 2)
    res = cr.kernel(block.formula, {"x": x, "y": y, "g": second}).fit()
    test = cr.ParallelismTest if parallel else cr.EqualityTest
    return [test(res, "g", block.method, n_resamples=RESAMPLES, rng=rng, progress=False).pvalue]


def rejections(
    trial: Callable[..., list[float]], count: int, block: Block, *cell: object
) -> np.ndarray:
    """Whether each test rejects, with a row for each data set."""
    rng = np.random.default_rng(zlib.crc32(f"{block.formula} {block.family} {cell}".encode()))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cr.CircRegWarning)
        return np.array([trial(block, *cell, rng) for _ in range(count)]) <= 0.05


def dataset_count(printed: np.ndarray, null: bool, scale: float) -> int:
    kind = "size" if null else "certain" if printed.min() >= 0.97 else "power"
    return max(round(DATASETS[kind] * scale), 1)


def beside(rejected: np.ndarray, printed: float | None) -> dict[str, Any]:
    """Our rate, the printed one, and whether they differ by more than simulation error."""
    own = {"data_sets": len(rejected), "rejected_percent": round(100 * rejected.mean(), 1)}
    if printed is None:
        return own
    theirs = round(printed * PAPER_DATASETS)
    counts = [[rejected.sum(), (~rejected).sum()], [theirs, PAPER_DATASETS - theirs]]
    differs = str(int(fisher_exact(counts).pvalue < FLAG_LEVEL))
    return own | {"printed_percent": round(100 * printed, 1), "differs": differs}


def printed_rates(rows: tuple[str, ...]) -> np.ndarray:
    """The paper's rates, by size, β and column."""
    rates = np.array([row.split() for row in rows], dtype=float) / 1000
    return rates.reshape(len(rows), -1, 3).transpose(0, 2, 1)


def table1(block: Block, scale: float, workers: Parallel) -> Iterator[tuple]:
    printed = printed_rates(block.table1)
    cells = [
        (n, beta, printed[i, j])
        for j, beta in enumerate(block.effect_betas)
        for i, n in enumerate(SIZES)
    ]
    found = workers(
        delayed(rejections)(no_effect, dataset_count(rates, beta == 0, scale), block, n, beta)
        for n, beta, rates in cells
    )
    columns = [*((block.method, name) for name in block.factors), ("default", "cv")]
    for (n, beta, rates), ours in zip(cells, found, strict=True):
        for column, rejected, rate in zip(columns, ours.T, [*rates, None], strict=True):
            yield "no effect", *column, beta, n, beside(rejected, rate)


def table2(block: Block, scale: float, workers: Parallel) -> Iterator[tuple]:
    printed = printed_rates(block.table2)
    for j, beta in enumerate(block.curve_betas):
        for sizes, rates in zip(PAIRS, printed[:, j], strict=True):
            count, rows = dataset_count(rates, j == 0, scale), "{}+{}".format(*sizes)
            found = workers(
                delayed(rejections)(between_groups, count, block, sizes, beta, parallel)
                for parallel in (False, True)
            )
            for test, ours, rate in zip(("equality", "parallelism"), found, rates, strict=True):
                yield test, block.method, "cv", beta, rows, beside(ours[:, 0], rate)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scale", type=float, default=1, help="multiplies the data sets in a cell")
    parser.add_argument("--jobs", type=int, default=-1, help="joblib workers")
    options, rows = parser.parse_args(), []
    names = ("table", "test", "formula", "errors", "method", "bandwidth", "beta", "rows")
    with Parallel(options.jobs) as workers:
        for (number, table), block in product(enumerate((table1, table2), 1), BLOCKS):
            for test, *cell, figures in table(block, options.scale, workers):
                labels = number, test, block.formula, block.family, *cell
                rows.append(dict(zip(names, labels, strict=True)) | figures)
    pd.DataFrame(rows).to_csv(Path(__file__).with_suffix(".csv"), index=False)


if __name__ == "__main__":
    main()
