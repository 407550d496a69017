"""Put the study's short table in the manual, and list the strata that miss their bands."""

import argparse
from pathlib import Path

import pandas as pd

from benchmarks.calibration.rates import POOLED

RESULTS = Path(__file__).with_name("results.csv")
PAGE = Path(__file__).parents[2] / "docs" / "calibration.md"
START, END = "<!-- study: start -->", "<!-- study: end -->"
FIGURES = {
    "level, large": ("level", "large"),
    "coverage, large": ("coverage", "large"),
    "level, small": ("level", "small"),
    "coverage, small": ("coverage", "small"),
}
RATES = {"rejected": "rejects", "silent": "rejects in silence", "advised": "after the advice"}


def crashes(cells: pd.DataFrame) -> list[str]:
    found = cells[(cells.kind == "crash") & (cells.factor == "all")]
    return [f"{cell.scenario} crashed: {cell.check}" for cell in found.itertuples()]


def misses(cells: pd.DataFrame) -> list[str]:
    return [
        f"{c.scenario}: {c.kind} of {c.check}, {c.size} samples, "
        f"{'overall' if c.factor == 'all' else f'{c.factor} {c.stratum}'}: "
        f"{c.rate:.1f} ± {c.se:.1f} on {c.datasets} data sets ({c.flagged:.0f}% flagged)"
        for c in cells[cells.verdict == "miss"].itertuples()
    ]


def _share(cells: pd.DataFrame, column: str) -> str:
    weights = cells.asked * (1 - cells.refused / 100 if column == "flagged" else 1)
    return f"{(cells[column] * weights).sum() / weights.sum():.0f}" if weights.sum() else "–"


def _row(cells: pd.DataFrame) -> list[str]:
    pooled = cells[(cells.check == POOLED) & (cells.factor == "all")]
    figures = []
    for kind, size in FIGURES.values():
        found = pooled[(pooled.kind == kind) & (pooled["size"] == size)].dropna(subset="rate")
        figures += [f"{c.rate:.1f} ± {c.se:.1f}" for c in found.itertuples()] or ["–"]
    judged, gaps = pooled[pooled.kind != "power gap"], pooled[pooled.kind == "power gap"]
    flagged = [_share(judged[judged["size"] == size], "flagged") for size in ("large", "small")]
    held = cells[cells.low.notna()].assign(missed=lambda held: held.verdict == "miss")
    missed = held.groupby(["kind", "check"]).missed.any()
    return [
        f"{cells.simulated.iloc[0]:,}",
        *figures,
        ", ".join(flagged),
        _share(judged, "refused"),
        _share(gaps, "rate"),
        f"{missed.sum()} of {len(missed)}",
    ]


def _markdown(head: list[str], rows: list[list[str]]) -> str:
    lines = head, ["---", *["---:"] * len(head[1:])], *rows
    return "\n".join(f"| {' | '.join(row)} |" for row in lines)


def _wrong_models(cells: pd.DataFrame) -> str:
    """A row for each check of a wrong model, with its three rates."""
    rows = []
    for (name, check), part in cells[cells.check != POOLED].groupby(["scenario", "check"]):
        found = part.set_index("kind").loc[list(RATES)]
        figures = [f"{c.rate:.1f} ± {c.se:.1f}" for c in found.itertuples()]
        rows.append(
            [f"{name.removeprefix('wrong-')}: {check}", *figures, f"{found.flagged.iloc[0]:.0f}"]
        )
    return _markdown(["design: test", *RATES.values(), "flagged"], rows)


def _series(cells: pd.DataFrame) -> str:
    """A row for each remedy for serial correlation, and then what they lose in power."""
    rows, overall = [], cells[cells.factor == "all"]
    for name, part in cells[cells.kind.isin(["level", "coverage"])].groupby("scenario"):
        pooled = part[(part.check == POOLED) & (part.factor == "all")].set_index("kind")
        figures = [
            f"{pooled.rate[kind]:.1f} ± {pooled.se[kind]:.1f}" if kind in pooled.index else "–"
            for kind in ("level", "coverage")
        ]
        missed = part.assign(missed=part.verdict == "miss").groupby(["kind", "check"]).missed.any()
        figures += [_share(pooled, "flagged"), f"{missed.sum()} of {len(missed)}"]
        rows.append([name.removeprefix("series-"), f"{part.simulated.iloc[0]:,}", *figures])
    head = ["remedy and model", "data sets", "level", "coverage", "flagged", "checks missed"]
    parts = [_markdown(head, rows)]
    for kind, words in (("power gap", "Points of power lost"), ("power", "Rhythms found, in %")):
        own = overall[(overall.kind == kind) & (overall.check != POOLED)]
        if len(own):
            figures = [f"{c.check}: {round(c.rate)} ± {c.se:.0f}" for c in own.itertuples()]
            parts.append(f"{words}: {'; '.join(figures)}.")
    return "\n\n".join(parts)


def _clean(cells: pd.DataFrame) -> str:
    pooled, each = cells[cells.check == POOLED].iloc[0], cells[cells.check != POOLED]
    most = each.loc[each.rate.idxmax()]
    return (
        f"Of {pooled.datasets:,} summaries of right models, {pooled.rate:.1f}% have a caution. The "
        f"most, for {most.check}, is {most.rate:.0f}% ± {most.se:.0f}."
    )


def _overlap(cells: pd.DataFrame) -> str:
    own = cells[(cells.check == POOLED) & (cells.factor == "all")].set_index("kind")
    level, coverage = (f"{own.rate[k]:.1f}% ± {own.se[k]:.1f}" for k in ("level", "coverage"))
    return (
        f"In {own.simulated.iloc[0]:,} pairs of species with overlaps from 0.2 to 0.95 and 25 to "
        f"400 records, the interval of `cr.overlap` covers {coverage}, and its test's level is "
        f"{level}. That leaves out the {own.flagged['coverage']:.0f}% with a caution or warning."
    )


def headline(cells: pd.DataFrame) -> str:
    """The figures over all scenarios, each of which counts by its data sets."""
    pooled, parts = cells[(cells.check == POOLED) & (cells.factor == "all")], []
    for name, (kind, size) in FIGURES.items():
        own = pooled[(pooled.kind == kind) & (pooled["size"] == size)].dropna(subset="rate")
        if len(own):
            rate = (own.rate * own.datasets).sum() / own.datasets.sum()
            parts.append(f"{name} {rate:.1f} ({_share(own, 'flagged')}% flagged)")
    return f"Over all scenarios: {'; '.join(parts)}."


def table(cells: pd.DataFrame) -> str:
    head = ["scenario", "data sets", *FIGURES, "flagged", "refused", "power gap", "checks missed"]
    right = cells[cells["size"] != "any"]
    parts = [_markdown(head, [[name, *_row(part)] for name, part in right.groupby("scenario")])]
    parts.append(headline(right))
    if len(wrong := cells[cells.kind.isin(list(RATES))]):
        parts.append(_wrong_models(wrong))
    if len(series := cells[cells.scenario.str.startswith("series-")]):
        parts.append(_series(series))
    if len(clean := cells[cells.kind == "cautioned"]):
        parts.append(_clean(clean))
    if len(overlap := cells[cells.scenario == "overlap"]):
        parts.append(_overlap(overlap))
    crashed = len(crashes(cells))
    note = f" {crashed} data sets ended in an unexpected error." * bool(crashed)
    return "\n\n".join([*parts, f"The seed is `{cells.seed.iloc[0]}`.{note}"])


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--results", type=Path, default=RESULTS, help="the study's CSV")
    parser.add_argument("--page", type=Path, default=PAGE, help="the page to fill")
    options = parser.parse_args(arguments)
    cells = pd.read_csv(options.results, dtype={"seed": str, "commit": str})
    before, rest = options.page.read_text(encoding="utf-8").split(START)
    after = rest.split(END)[1]
    options.page.write_text(f"{before}{START}\n\n{table(cells)}\n\n{END}{after}", encoding="utf-8")
    print("\n".join(crashes(cells) + misses(cells)) or "No stratum misses its band.")


if __name__ == "__main__":
    main()
