"""From the records of the data sets to rates, their errors and their verdicts."""

import numpy as np
import pandas as pd
from scipy import stats

# A rate misses when an interval of this confidence lies wholly outside its band.
CONFIDENCE = 0.99
# The name under which the checks that are held to a band are pooled.
POOLED = "all defaults"
CELL = ["scenario", "kind", "check", "size", "factor", "stratum"]
PERCENTAGES = ["rate", "se", "low", "high", "rate_all", "rate_unflagged", "flagged", "refused"]


def limits(rate: np.ndarray, count: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Clopper and Pearson's interval for a share."""
    tail, hits = (1 - CONFIDENCE) / 2, rate * count
    lower = np.where(hits > 0, stats.beta.ppf(tail, hits, count - hits + 1), 0.0)
    return lower, np.where(hits < count, stats.beta.isf(tail, hits + 1, count - hits), 1.0)


def _by_dataset(records: pd.DataFrame) -> pd.DataFrame:
    """The counts of each check on each data set, and those of the pooled checks."""
    answered = records.value.notna()
    clear = answered & ~records.flagged
    counted = clear | (answered & ((records["size"] == "large") | ~_can_be_excused(records)))
    value = records.value.fillna(0)
    counts = pd.DataFrame(
        {
            "asked": 1,
            "answered": answered.astype(int),
            "clear": clear.astype(int),
            "counted": counted.astype(int),
            "sum_answered": value,
            "sum_clear": value * clear,
            "sum": value * counted,
        }
    )
    strata = [column for column in records if column.startswith("by ")]
    keys = ["scenario", "kind", "dataset", "size", *strata]
    single = records[[*keys, "check", "low", "high"]].join(counts)
    pooled = single[single.low.notna()].groupby(keys, dropna=False)[list(counts)].sum()
    return pd.concat([single, pooled.reset_index().assign(check=POOLED)], ignore_index=True)


def _can_be_excused(records: pd.DataFrame) -> pd.Series:
    return records.kind.isin(["level", "coverage"])


def _totals(rows: pd.DataFrame) -> pd.DataFrame:
    rows = rows.assign(
        datasets=rows.counted > 0,
        ss=rows["sum"] ** 2,
        sc=rows["sum"] * rows.counted,
        cc=rows.counted**2,
        **{"by all": "all"},
    )
    sums = ["datasets", "asked", "answered", "clear", "counted", "sum_answered", "sum_clear"]
    how = dict.fromkeys([*sums, "sum", "ss", "sc", "cc"], "sum") | {"low": "min", "high": "max"}
    return pd.concat(
        rows.assign(factor=column.removeprefix("by "), stratum=rows[column]).groupby(CELL).agg(how)
        for column in rows
        if column.startswith("by ")
    ).sort_index()


def summarise(records: pd.DataFrame) -> pd.DataFrame:
    """A row for each check, size and stratum, with percentages.

    ``rate`` is the figure that is judged: over all results in large samples, and over those with
    no caution in small ones. It rests on ``datasets`` data sets. ``flagged`` is a share of the
    answers, and ``refused`` one of the times that the check was ``asked``.
    """
    totals = _totals(_by_dataset(records))
    n, rate = totals.datasets, totals["sum"] / totals.counted
    # The data set is the unit: a band's points, and pooled checks, are not independent.
    squares = (totals.ss - 2 * rate * totals.sc + rate**2 * totals.cc).clip(lower=0)
    cells = pd.DataFrame(
        {
            "asked": totals.asked,
            "datasets": n,
            "rate": rate,
            "se": np.sqrt(squares) / totals.counted,
            "low": totals.low,
            "high": totals.high,
            "rate_all": totals.sum_answered / totals.answered,
            "rate_unflagged": totals.sum_clear / totals.clear,
            "flagged": 1 - totals.clear / totals.answered,
            "refused": 1 - totals.answered / totals.asked,
        }
    ).reset_index()
    cells["verdict"] = _verdicts(cells)
    cells[PERCENTAGES] = (100 * cells[PERCENTAGES]).round(2)
    return cells


def _verdicts(cells: pd.DataFrame) -> np.ndarray:
    rate, se, n = (cells[name].to_numpy(float) for name in ("rate", "se", "datasets"))
    with np.errstate(divide="ignore", invalid="ignore"):
        # The effective size (Korn and Graubard, 1998) is n itself where each value is 0 or 1.
        # A few data sets say little of a band's variance, so they count only as themselves.
        effective = np.where((se > 1e-9) & (n >= 30), rate * (1 - rate) / se**2, n)
        lower, upper = limits(rate, effective)
        # A gap is a mean of paired differences. Half a pair is added to each of the four
        # outcomes (Agresti and Min, 2005), so that a few pairs that agree prove nothing.
        gap = n * rate / (n + 2)
        discordant = (n * (n * se**2 + rate**2) + 1) / (n + 2)
        reach = stats.norm.isf((1 - CONFIDENCE) / 2) * np.sqrt((discordant - gap**2) / (n + 2))
    paired = cells.kind == "power gap"
    lower, upper = np.where(paired, gap - reach, lower), np.where(paired, gap + reach, upper)
    low, high = cells.low.to_numpy(), cells.high.to_numpy()
    return np.select(
        [
            np.isnan(low),
            n == 0,
            (low - 1e-9 <= rate) & (rate <= high + 1e-9),
            (upper < low) | (lower > high),
        ],
        ["", "nothing to judge", "within", "miss"],
        "within error",
    )
