"""Reading a column as times that run on, in place of positions on a cycle."""

import numpy as np
import pandas as pd

from circreg._typing import FloatArray
from circreg.angles.reading.ambiguous_text import settled_dates
from circreg.angles.reading.angles_and_numbers import read_numbers
from circreg.angles.reading.cells import CellKind, Mark
from circreg.angles.reading.columns import Column
from circreg.angles.reading.unreadable_text import refuse_unreadable

_TIMES = (
    CellKind.DURATION, CellKind.HOURS, CellKind.DATETIME, CellKind.DATE, CellKind.MONTH,
    CellKind.YEAR,
)  # fmt: skip


def read_elapsed(values: pd.Series, name: str) -> tuple[FloatArray, bool]:
    """Numbers as they are, or dates and durations in seconds; and whether they are seconds.

    A time with a zone is the instant that it names, so a change of the clocks leaves no gap.
    """
    column = Column.from_series(values, name)
    refuse_unreadable(column, "numbers or dates")
    cells = column.cells
    if cells.are(CellKind.MISSING, CellKind.NUMBER).all():
        return read_numbers(values, name), False
    column.refuse(
        ~cells.are(CellKind.MISSING, *_TIMES),
        "values that do not say which reading came first",
        "Give dates with their times, or the time since the start as a number, in every row.",
    )
    seconds, zoned = settled_dates(column, time_only=False), cells.marked(Mark.ZONED)
    if zoned.any():
        column.refuse(
            ~zoned & ~cells.are(CellKind.MISSING),
            "times with no zone among times that have one",
            "Write them all on one clock.",
        )
    return np.array(column.by_row(seconds - np.where(zoned, cells.offset, 0.0))), True
