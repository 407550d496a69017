"""Clock times written as plain digits, such as 930 for 9:30 or 141530 for 14:15:30."""

from dataclasses import replace

import numpy as np

from circreg._typing import FloatArray
from circreg.angles.reading.cells import DAY, HOUR, CellKind, Mark
from circreg.angles.reading.columns import Column
from circreg.angles.reading.unreadable_text import DROP

DIGITS = ("hhmm", "hhmmss")


def clock_seconds(numbers: FloatArray, digits: str) -> FloatArray:
    """The seconds from midnight that numbers spell, and NaN where one is no time of day."""
    if digits == "hhmm":
        whole = np.rint(numbers)
        numbers = np.where(np.abs(numbers - whole) < 1e-3, 100 * whole, np.nan)
    hour, rest = np.divmod(numbers, 10_000)
    minute, second = np.divmod(rest, 100)
    seconds = HOUR * hour + 60 * minute + second
    return np.where((hour >= 0) & (minute < 60) & (second < 60) & (seconds <= DAY), seconds, np.nan)


def digits_as_clock_times(column: Column, digits: str) -> tuple[Column, list[str]]:
    """The column with its numbers turned into clock times, and the notes about them."""
    cells = column.cells
    suffixed = cells.marked(Mark.MAYBE_MINUTES)
    chosen = cells.are(CellKind.NUMBER) | suffixed
    if not chosen.any():
        return column, []
    numbers = np.where(chosen, cells.value, np.nan)
    hours = cells.value[suffixed] / HOUR
    # "14.30 h" has the digits of "1430 h".
    pointed = cells.marked(Mark.DECIMAL_POINT)[suffixed]
    numbers[suffixed] = np.where(pointed, 100 * hours, hours)
    seconds, high = clock_seconds(numbers, digits), np.nanmax(numbers)
    if (wrong := chosen & np.isnan(seconds)).any():
        fix = DROP
        if high <= 24 and np.nanmin(numbers) >= 0:
            fix = (
                f"If they are decimal hours, fit with {column.with_units('hours')}. Or write 9:30."
            )
        elif high > 10_000 and not np.isnan(clock_seconds(numbers[chosen], "hhmmss")).any():
            fix = f"If they end in seconds, fit with {column.with_units('hhmmss')}."
        column.refuse(wrong, f"values that are no times of day in the form {digits!r}", fix)
    notes = []
    shorter, limit = ("hours", 24) if digits == "hhmm" else ("hhmm", 2400)
    if 0 < high <= limit and (chosen | cells.are(CellKind.MISSING)).all():
        notes.append(
            f"`{column.name}` was read as {digits!r}, which puts every time within 24 minutes "
            f"after midnight: {column.cite(numbers > 0)}. Write such times with a colon, as "
            f"'00:15' or '15:00', or fit with {column.with_units(shorter)} if that is their form."
        )
    kind, value = (
        np.where(chosen, CellKind.CLOCK, cells.kind),
        np.where(chosen, seconds, cells.value),
    )
    marks = np.where(chosen, 0, cells.marks)
    return replace(column, cells=replace(cells, kind=kind, value=value, marks=marks)), notes
