"""Spellings that one cell leaves open, and that its column may settle."""

import numpy as np

from circreg._errors import CircRegError
from circreg._typing import FloatArray
from circreg.angles.reading.cells import Kind, Mark
from circreg.angles.reading.columns import Column


def check_separators(column: Column, turn: float | None = None) -> list[str]:
    """Refuse "1,234" unless the column shows that its comma is a decimal one.

    ``turn`` is the length of the cycle, if there is one. Returns the doubts that remain.
    """
    cells = column.cells
    comma, point = cells.marked(Mark.DECIMAL_COMMA), cells.marked(Mark.DECIMAL_POINT)
    unclear = cells.marked(Mark.MAYBE_THOUSANDS)
    if not comma.any() or not unclear.any():
        return []
    fix = "Say which when you read the file, with `decimal=','` or `thousands=','` in read_csv."
    if not point.any():
        if (comma & ~unclear).any():
            return []
        fills_turn = turn is not None and turn / 20 < np.nanmax(np.abs(cells.value)) <= turn
        if fills_turn and (comma | cells.are(Kind.MISSING)).all():
            return [
                f"The commas in `{column.name}` were read as decimal commas, though they could "
                f"mark thousands: {column.cite(comma)}. {fix}"
            ]
    column.refuse(unclear, "separators that could mark either decimals or thousands", fix)
    return []


def settled_dates(column: Column, *, time_only: bool) -> FloatArray:
    """The cells' values, with day and month in the one order that fits the whole column.

    With ``time_only`` the order does not matter, and is not asked for.
    """
    cells = column.cells
    open_order = cells.marked(Mark.YEAR_LAST)
    if not (open_order | cells.marked(Mark.SHORT_YEAR)).any():
        return cells.value
    if time_only:
        return np.where(open_order & np.isnan(cells.value), cells.swapped, cells.value)
    convert = f"Convert the column first, with `pd.to_datetime(data[{column.name!r}], format=...)`"
    column.refuse(
        cells.marked(Mark.SHORT_YEAR),
        "dates with two-digit years, whose order of day, month and year is not certain",
        f"{convert} and a format such as '%d/%m/%y'.",
    )
    day_first = open_order & np.isnan(cells.swapped)
    month_first = open_order & np.isnan(cells.value)
    if day_first.any() and month_first.any():
        raise CircRegError(
            f"`{column.name}` has dates with the day first, {column.cite(day_first)}, and dates "
            f"with the month first, {column.cite(month_first)}. Write them all as year-month-day."
        )
    if month_first.any():
        return np.where(open_order, cells.swapped, cells.value)
    if not day_first.any():
        column.refuse(
            open_order & (cells.value != cells.swapped),
            "dates whose day and month could be swapped",
            f"{convert} and '%d/%m/%Y' for day first or '%m/%d/%Y' for month first.",
        )
    return cells.value
