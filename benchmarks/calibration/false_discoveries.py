"""False discoveries among many rhythms: ``python -m benchmarks.calibration.false_discoveries``.

Each cell is the false discovery rate at 5%, with its standard error, and then the power. A tenth of
the responses have an effect. The last column is the coverage of the differences' 95% intervals.
"""

import argparse
import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd

import circreg as cr

RESPONSES, FORMULA = 2000, "~ circ(hour, 'hours') * group"
QUANTITIES = ("mesor", "amplitude", "acrophase")


class Design(NamedTuple):
    """Each group's series of six times, and how much noisier the first group is."""

    series: tuple[int, int] = (1, 1)
    ratio: float = 1.0
    heavy_tails: bool = False
    missing: float = 0.0
    subjects: bool = False
    counts: bool = False
    arc: float = 24.0


DESIGNS = {
    "six times in each group": Design(),
    "6 against 18 samples": Design((1, 3)),
    "the same, the small group three times as noisy": Design((1, 3), 3),
    "the same, the large group three times as noisy": Design((3, 1), 3),
    "6 against 12, errors from t on 3 df": Design((1, 2), heavy_tails=True),
    "6 against 12, 15% of cells missing": Design((1, 2), missing=0.15),
    "6 against 12, within 14 hours": Design((1, 2), arc=14),
    "3 against 6 subjects, 10% missing": Design((3, 6), 2, missing=0.1, subjects=True),
    "logarithms of counts, with the trend": Design((2, 2), counts=True),
}


def simulate(design: Design, rng: np.random.Generator) -> tuple[pd.DataFrame, np.ndarray, dict]:
    """The samples, the responses, and the truth. A fifth are rhythmic, and half of those change."""
    subject = np.repeat(np.arange(sum(design.series)), 6)
    second = (subject >= design.series[0]).astype(int)
    hour = np.resize(np.arange(6) * design.arc / 6, len(subject))
    waves = 2.5 * np.exp(2j * np.pi * rng.random(RESPONSES)) * (np.arange(RESPONSES) % 5 == 0)
    waves = np.array([waves, waves * np.where(np.arange(RESPONSES) % 10 == 0, 1.5j, 1)])
    signal = (waves[second] * np.exp(-2j * np.pi * hour / 24)[:, None]).real
    # The variances are lognormal, which is not the prior's law, and partly shared by the groups.
    spread = 0.5 * np.exp(rng.normal(0, 0.4, RESPONSES) + rng.normal(0, 0.2, (2, RESPONSES)))
    spread *= np.array([[design.ratio], [1]]) / np.sqrt(design.ratio)
    noise = rng.standard_t(3 if design.heavy_tails else 1e6, signal.shape) * spread[second]
    values = signal + noise + design.subjects * rng.normal(size=signal.shape)[subject]
    if design.counts:
        means = np.exp(rng.uniform(3, 8, RESPONSES) + values / 4)
        values = 4 * np.log(rng.poisson(means) + 0.5)
    values[rng.random(values.shape) < design.missing] = np.nan
    data = pd.DataFrame({"hour": hour, "group": np.array(["a", "b"])[second], "subject": subject})
    turns = np.where(waves[0] == 0, np.nan, np.angle(waves[1] * waves[0].conj()) * 12 / np.pi)
    gaps = dict(zip(QUANTITIES, (0, np.diff(np.abs(waves), axis=0)[0], turns), strict=True))
    return data, values, gaps | {"rhythmic": waves.T != 0, "changed": waves[0] != waves[1]}


def rates(pvalues: np.ndarray, real: np.ndarray) -> list[float]:
    """The share of false discoveries, and the power."""
    found = pvalues <= 0.05
    return [(found & ~real).sum() / max(found.sum(), 1), found[real].mean()]


def coverage(table: pd.DataFrame, name: str, truth: np.ndarray) -> float:
    lower, upper = table[f"{name}_ci_lower"], table[f"{name}_ci_upper"]
    inside = (lower <= truth) & (truth <= upper)
    if name == "acrophase":
        inside = (upper - lower >= 24) | ((truth - lower) % 24 <= (upper - lower) % 24)
    return inside[np.isfinite(lower + truth)].mean()


def one_screen(design: Design, rng: np.random.Generator) -> list[float]:
    data, values, truth = simulate(design, rng)
    arguments, found = (FORMULA + " + (1 | subject)" * design.subjects, data, values), []
    for moderated in (False, "trend" if design.counts else True):
        each = cr.rhythms(*arguments, moderated=moderated).pvalue_adjusted.to_numpy()
        found += np.mean(list(map(rates, each.reshape(-1, 2).T, truth["rhythmic"].T)), 0).tolist()
        table = cr.compare_rhythms(*arguments, moderated=moderated)
        found += rates(table.pvalue_adjusted.to_numpy(), truth["changed"])
    return found + [coverage(table, name, truth[name]) for name in QUANTITIES]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--screens", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    rng = np.random.default_rng(options.seed)
    warnings.simplefilter("ignore", cr.CircRegWarning)
    print("| design | `rhythms` | moderated | `compare_rhythms` | moderated | coverage |")
    print("| --- | ---: | ---: | ---: | ---: | ---: |")
    for name, design in DESIGNS.items():
        found = 100 * np.array([one_screen(design, rng) for _ in range(options.screens)])
        means, errors = found.mean(axis=0), found.std(axis=0) / np.sqrt(len(found))
        cells = [f"{means[i]:.1f} ± {errors[i]:.1f}, {means[i + 1]:.0f}" for i in (0, 4, 2, 6)]
        print(f"| {name} | {' | '.join(cells)} | {', '.join(f'{c:.0f}' for c in means[8:])} |")


if __name__ == "__main__":
    main()
