"""The actogram: a long record, cut into cycles that are drawn one below another."""

from typing import Any

import numpy as np
import pandas as pd

from circreg._errors import CircRegError, check_number
from circreg._typing import FloatArray
from circreg.angles.arguments import takes_columns
from circreg.angles.reading import read_numbers
from circreg.angles.samples import as_series
from circreg.graphics.figures import FAINT, one_panel, plain
from circreg.graphics.placement import keeps_its_place
from circreg.graphics.samples import companion

_MOST_CYCLES, _MOST_BARS = 1_000, 288


@takes_columns("time", "values")
@keeps_its_place
def actogram(time: Any, values: Any, *, period: float | None = None, ax: Any = None) -> Any:
    """Draw a record with a row for each cycle, and the next cycle beside it.

    A rhythm of that period runs straight down, and a longer one drifts to the right. Bars rise
    from the least value to the greatest. Readings that share a bar are averaged, and grey marks
    where there are none.

    Parameters
    ----------
    time : array-like
        Dates with times, durations, or numbers such as hours from the start.
    values : array-like
        The readings.
    period : float, optional
        The length of a cycle: in hours for dates and durations, and otherwise in the units of
        ``time``. By default 24.
    ax : matplotlib Axes, optional
        Where to draw; by default, on a new figure.

    Returns
    -------
    matplotlib Axes

    Examples
    --------
    >>> import circreg as cr
    >>> july = cr.datasets.load("airports").query("airport == 'JFK' and time.dt.month == 7")
    >>> cr.graphics.actogram(july.time, july.temperature).get_xlim()[1].item()
    48.0
    """
    period = 24.0 if period is None else check_number("period", period, 0)
    times = as_series(time, "time")
    given = companion(time, times.index, values, "values")
    (elapsed, start), readings = _elapsed(times), read_numbers(given, str(given.name))
    known = ~np.isnan(elapsed + readings)
    elapsed, readings = elapsed[known] / period, readings[known]
    span = np.ptp(elapsed) if known.any() else 0
    if not 1 <= span <= _MOST_CYCLES:
        raise CircRegError(
            f"`{times.name}` covers {span:,.3g} cycles of {period:g}, and an actogram takes 1 to "
            f"{_MOST_CYCLES:,}. Give times that run on from day to day, and period= in their units."
        )
    first = np.floor(elapsed.min())
    heights = _heights(elapsed - first, readings)
    edges = np.linspace(0, 2 * period, heights.shape[1] + 1)
    ax = one_panel(ax)
    for row, own in enumerate(heights):
        bars, base = np.repeat(own, 2), row + 0.5
        x, look = np.repeat(edges, 2)[1:-1], {"linewidth": 0, "label": "_data"}
        ax.fill_between(x, base, base - 0.9 * np.nan_to_num(bars), color="#222222", **look)
        ax.fill_between(x, base, base - np.isnan(bars), color="#EDEDED", linewidth=0, label="_gap")
    ax.axvline(period, color=FAINT, linewidth=0.8, zorder=0)
    rows = np.arange(0, len(heights), -(-len(heights) // 12))
    labels = [f"{first + row + 1:.0f}" for row in rows]
    if is_dated := start is not None and period == 24:
        labels = list((start + pd.to_timedelta(first + rows, "D")).strftime("%Y-%m-%d"))
    ax.set_yticks(rows, labels)
    ticks = period * np.arange(9) / 4
    ax.set_xticks(ticks, [f"{tick % period:.4g}" for tick in ticks])
    label = f"{times.name}" + " (hours)" * (start is not None) + f"; bars: {given.name}"
    ax.set(xlim=(0, 2 * period), ylim=(len(heights) - 0.5, -0.5), xlabel=plain(label))
    ax.set_ylabel("" if is_dated else f"cycle of {period:g}")
    return ax


def _elapsed(times: pd.Series) -> tuple[FloatArray, Any]:
    """Numbers as they are, or hours; for dates, from the first midnight on their own clock."""
    if pd.api.types.infer_dtype(times) in ("string", "datetime", "date"):
        try:
            times = pd.to_datetime(times, format="ISO8601")
        except ValueError as error:
            raise CircRegError(
                f"`{times.name}` must hold numbers, or dates such as 2024-05-31 14:00. Convert "
                "other forms with pd.to_datetime."
            ) from error
    start = None
    if times.dtype.kind == "M":
        times = times.dt.tz_localize(None)
        times = times - (start := times.dt.normalize().min())
    if times.dtype.kind == "m":
        return times.dt.total_seconds().to_numpy(dtype=float, na_value=np.nan) / 3600, start
    return read_numbers(times, str(times.name)), start


def _heights(cycles: FloatArray, readings: FloatArray) -> FloatArray:
    """The bars of two cycles in each row, from 0 to 1, with NaN where there is no reading."""
    step = np.median(np.diff(np.unique(cycles)))
    # A bar that is narrower than the step between readings would now and then be empty.
    bars = int(np.clip(1 / step + 1e-6, 1, None))
    bars //= -(-bars // _MOST_BARS)
    cells = np.floor(cycles * bars + 1e-6).astype(int)
    size = (cells.max() // bars + 2) * bars
    with np.errstate(invalid="ignore"):
        means = np.bincount(cells, readings, size) / np.bincount(cells, minlength=size)
    means = (means - np.nanmin(means)).reshape(-1, bars)
    return np.hstack([means[:-1], means[1:]]) / (np.nanmax(means) or 1)
