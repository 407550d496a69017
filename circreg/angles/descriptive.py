"""Summary statistics of angles."""

import os
from typing import Any

import numpy as np
import pandas as pd

from circreg._errors import (
    CircRegError,
    check_number,
    listing,
    offenders,
    suggestion,
    warn,
)
from circreg._notes import announce
from circreg._typing import FloatArray
from circreg.angles.arguments import as_table, is_list_of_columns, takes_columns
from circreg.angles.concentration import kappa_from_resultant
from circreg.angles.counts import count_notes
from circreg.angles.location import mean_arc, mean_direction, median_direction
from circreg.angles.reading import read_numbers
from circreg.angles.samples import as_series, beside, chosen_rows, read_groups, read_sample
from circreg.angles.units import Cycle

_STATISTICS = ["nobs", "mean", "median", "resultant_length", "variance", "std", "kappa"]
_INTERVAL = ["mean_ci_lower", "mean_ci_upper"]


@takes_columns("data")
def describe(
    data: Any,
    units: str | None = None,
    *,
    period: float | None = None,
    axial: bool = False,
    by: Any = None,
    weights: Any = None,
    freq_weights: Any = None,
    subset: Any = None,
    alpha: float = 0.05,
) -> pd.Series | pd.DataFrame:
    """Summarise the location and spread of angles, leaving out missing ones.

    Parameters
    ----------
    data : array-like or DataFrame
        Angles in any form that ``circ()`` reads, or a table with a column for each variable.
        As in the tests and plots of a sample, columns may be named if ``data=`` gives their table:
        ``describe("heading", "degrees", data=birds, by="group")``.
    units, period, axial
        As for ``circ()``. They apply to every column.
    by : array-like or column name, or a list of them, optional
        Groups to summarise separately.
    weights : array-like or column name, optional
        A weight of at least 0 for each row. Only their ratios matter.
    freq_weights : array-like or column name, optional
        How many times each row occurred, as in a table of counts in bins.
    subset : array-like of bool, optional
        The rows to use.
    alpha : float
        The interval for the mean direction covers with probability 1 − alpha.

    Returns
    -------
    Series or DataFrame
        ``nobs``, the ``mean`` and ``median`` directions, the mean ``resultant_length`` R, the
        circular ``variance`` 1 − R, the circular standard deviation ``std`` √(−2 log R), and the
        von Mises concentration ``kappa``. The arc from ``mean_ci_lower`` to ``mean_ci_upper``
        is an interval for the mean direction of independent angles. It is the whole circle where
        they may have none, and NaN where they are all equal. Directions and ``std`` are in the
        units of the data. With a table or with ``by``, there is a row for each group and column.

    Examples
    --------
    >>> import circreg as cr
    >>> cr.describe([350, 10, 30], "degrees")[["mean", "median", "std"]].round(1)
    mean      10.0
    median    10.0
    std       16.4
    Name: data, dtype: float64
    """
    alpha = check_number("alpha", alpha, 0, 1)
    labelled = isinstance(data, pd.Series | pd.DataFrame)
    table, single = _as_table(data)
    several = isinstance(by, list) and any(_is_column(name, table) for name in by)
    names = by if (several and not single) or is_list_of_columns(by) else [by]
    keep = chosen_rows(subset, table.index, labelled=labelled)
    keys = [_companion(table, name, "by", labelled) for name in names if name is not None]
    keys = [read_groups(key[keep]) for key in keys]
    mass = np.ones(keep.sum())
    if weights is not None:
        mass = _read_weights(_companion(table, weights, "weights", labelled)[keep])
    table = table.drop(columns=[name for name in (*names, weights) if _is_column(name, table)])
    summaries = [
        _describe_column(column[keep], (units, period, axial), keys, mass, alpha)
        for _, column in table.items()
    ]
    if not summaries:
        raise CircRegError("`data` has no column of angles. Give it at least one.")
    if single:
        return summaries[0] if keys else summaries[0].iloc[0].rename(table.columns[0])
    if not keys:
        return pd.concat(summaries).set_axis(table.columns)
    return pd.concat(summaries, keys=table.columns)


def _as_table(data: Any) -> tuple[pd.DataFrame, bool]:
    """The data as a table, and whether it was a single column."""
    is_path = isinstance(data, str | os.PathLike) and os.path.isfile(data)
    if is_path or isinstance(data, dict) or len(getattr(data, "shape", ())) == 2:
        return as_table(data), False
    return as_series(data, "data").to_frame(), True


def _is_column(name: Any, table: pd.DataFrame) -> bool:
    return isinstance(name, str) and name in table.columns


def _companion(table: pd.DataFrame, values: Any, argument: str, labelled: bool) -> pd.Series:
    """The groups or the weights, given as values or as the name of a column."""
    if not isinstance(values, str):
        return beside(values, argument, table.index, labelled=labelled)
    if values not in table.columns:
        raise CircRegError(
            f"{argument}={values!r} is not a column of `data`, which has {listing(table.columns)}. "
            f"Name one of those, or pass the values.{suggestion(values, table.columns)}"
        )
    return as_series(table[values], argument)


def _read_weights(values: pd.Series) -> FloatArray:
    weights = read_numbers(values, str(values.name))
    if (weights < 0).any():
        raise CircRegError(
            f"Weights must be at least 0, but `{values.name}` has {offenders(values, weights < 0)}."
        )
    return weights


def _describe_column(
    column: pd.Series,
    options: tuple[str | None, float | None, bool],
    keys: list[pd.Series],
    weights: FloatArray,
    alpha: float,
) -> pd.DataFrame:
    """A row of statistics for each group, or one row if there are no keys."""
    reading = read_sample(column, *options)
    usable = ~np.isnan(reading.radians) & (weights > 0)
    if not usable.any():
        raise CircRegError(
            f"`{column.name}` has no angle to describe: every row is missing, left out or "
            "of weight 0."
        )
    labels, members = pd.RangeIndex(1), [np.arange(len(column))]
    if keys:
        grouped = pd.Series(members[0]).groupby(
            [key.reset_index(drop=True) for key in keys], observed=True
        )
        labels, members = grouped.size().index, [rows.to_numpy() for _, rows in grouped]
    used = [rows[usable[rows]] for rows in members]
    kept, groups = np.concatenate(used), np.repeat(np.arange(len(used)), list(map(len, used)))
    announce(doubts := count_notes(reading.radians[kept], weights[kept], groups))
    samples = ((reading.radians[rows], weights[rows], reading.cycle) for rows in used)
    statistics = [_statistics(*sample) + _interval(*sample, alpha) for sample in samples]
    summary = pd.DataFrame(statistics, index=labels, columns=_STATISTICS + _INTERVAL)
    summary.attrs["about"] = {"table": "describe", "cycle": reading.cycle.options, "alpha": alpha}
    if doubts:
        summary.attrs["notes"] = doubts
    for centre in ("mean", "median"):
        if (balanced := summary[centre].isna() & (summary["nobs"] > 0)).any():
            where = f" in {listing(labels[balanced])}" if keys else ""
            warn(
                f"`{column.name}` is so evenly balanced{where} that it has no {centre} direction. "
                "If opposite directions mean the same thing, pass `axial=True`."
            )
    return summary


def _statistics(radians: FloatArray, weights: FloatArray, cycle: Cycle) -> list[float]:
    if not len(radians):
        return [0] + [np.nan] * (len(_STATISTICS) - 1)
    weights = weights / weights.max()
    mean = radians[0] if np.ptp(radians) == 0 else mean_direction(radians, weights)
    variance, deviation = 1.0, np.inf
    if not np.isnan(mean):
        # Half-angle sines keep the digits that 1 - R loses in a tight cluster.
        variance = 2 * np.average(np.sin((radians - mean) / 2) ** 2, weights=weights)
        deviation = np.sqrt(-2 * np.log1p(-variance))
    return [
        len(radians),
        _direction(mean, cycle),
        _direction(median_direction(radians, weights), cycle),
        1 - variance,
        variance,
        deviation * cycle.scale,
        float(kappa_from_resultant(1 - variance)),
    ]


def _interval(radians: FloatArray, weights: FloatArray, cycle: Cycle, alpha: float) -> list[float]:
    if not len(radians) or np.ptp(radians) == 0:
        return [np.nan, np.nan]
    return [float(end) for end in cycle.arc(*mean_arc(radians, weights, alpha))]


def _direction(radians: float, cycle: Cycle) -> float:
    """In the user's units, with rounding error just below zero shown as 0 and not as 360."""
    direction = float(cycle.direction(radians))
    return 0.0 if direction > cycle.period * (1 - 1e-14) else direction
