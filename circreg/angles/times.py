"""Clock times, durations and dates as positions in the day, the week or the year."""

import numpy as np

from circreg._typing import FloatArray
from circreg.angles.ambiguity import settled_dates
from circreg.angles.cells import DAY, HOUR, Kind, Mark
from circreg.angles.columns import Column
from circreg.angles.units import PERIODS

# 1 January 1970 was a Thursday.
_DAYS_AFTER_MONDAY = 3


def time_positions(column: Column, units: str | None, *, fitting: bool) -> FloatArray:
    """Each cell in days for "week" and "year", and otherwise in hours."""
    cells = column.cells
    seconds = settled_dates(column, time_only=units not in ("week", "year"))
    elapsed = cells.are(Kind.DURATION)
    if units == "week":
        return np.mod(seconds + ~elapsed * _DAYS_AFTER_MONDAY * DAY, 7 * DAY) / DAY
    if units == "year":
        return np.where(elapsed, seconds / DAY, _days_into_year(np.where(elapsed, np.nan, seconds)))
    hours = np.mod(seconds, DAY) / HOUR
    dates = cells.are(Kind.DATE)
    if fitting and not (hours > 0).any():
        dates = cells.are(Kind.DATE, Kind.DATETIME)
    if not (cells.are(Kind.CLOCK, Kind.DURATION, Kind.DATETIME) & ~dates).any():
        column.refuse(
            dates,
            "dates with no time of day",
            f"Use a column that holds the times, or write `circ({column.name}, 'week')` or "
            f"`circ({column.name}, 'year')`.",
        )
    return hours


def _days_into_year(seconds: FloatArray) -> FloatArray:
    """The share of its own year that has passed at each time, as days of a mean year."""
    if np.isnan(seconds).all():
        return seconds
    ends = np.floor([np.nanmin(seconds), np.nanmax(seconds)]).astype(np.int64)
    first, last = ends.astype("datetime64[s]").astype("datetime64[Y]")
    starts = np.arange(first, last + 2).astype("datetime64[s]").astype(float)
    year = np.minimum(np.searchsorted(starts, seconds, side="right") - 1, len(starts) - 2)
    return (seconds - starts[year]) / np.diff(starts)[year] * PERIODS["year"]


def time_doubts(column: Column, units: str | None) -> list[str]:
    """Warnings about times that were read, but may not mean what they say."""
    cells, doubts = column.cells, []
    if units not in ("week", "year") and (dates := cells.are(Kind.DATE)).any():
        doubts.append(
            f"Some dates in `{column.name}` have no time, and were read as midnight: "
            f"{column.cite(dates)}. If their times are unknown, leave them out with `subset=`."
        )
    if (utc := cells.marked(Mark.UTC)).any() and cells.marked(Mark.FAR_FROM_UTC).any():
        doubts.append(
            f"`{column.name}` mixes local times with times in UTC: {column.cite(utc)}. Each was "
            f"read as written. To put them on one clock, use `pd.to_datetime(data[{column.name!r}]"
            ", utc=True, format='ISO8601').dt.tz_convert(zone)`."
        )
    return doubts
