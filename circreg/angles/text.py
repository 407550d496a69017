"""Reading strings as missing markers, numbers, angles or times."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np

from circreg._typing import BoolArray, FloatArray
from circreg.angles import angle_text, time_text
from circreg.angles.cells import Cells, Kind, Parsed
from circreg.angles.layouts import Layout, layouts, plain

Reader = Callable[[Layout], Parsed | None]

_MISSING = frozenset(
    {"", "na", "n/a", "n.a.", "n.a", "<na>", "nan", "-nan", "nat", "null", "\\n", "none", "missing"}
    | {"#n/a", "#na", "#n/a n/a", ".", "..", "...", "-", "--", "---", "?"}
)
_LONGEST = 100


def _missing_marker(layout: Layout) -> Parsed | None:
    return Parsed(Kind.MISSING, np.nan) if layout.text in _MISSING else None


_READERS = (
    _missing_marker,
    angle_text.number,
    angle_text.sexagesimal,
    angle_text.compass_point,
    angle_text.quadrant_bearing,
    time_text.clock_time,
    time_text.duration,
    time_text.year_and_month,
    time_text.date,
)


def read_text(strings: list[str], readers: Sequence[Reader] = _READERS) -> Cells:
    """Read each string with the first reader that knows its layout."""
    count = len(strings)
    kind = np.full(count, Kind.UNREADABLE, dtype=np.uint8)
    cells = Cells(kind, np.full(count, np.nan), np.zeros_like(kind), np.full(count, np.nan))
    for layout in layouts(strings):
        if len(layout.text) > _LONGEST:
            continue
        if parsed := next(filter(None, (reader(layout) for reader in readers)), None):
            fields = (cells.kind, cells.value, cells.marks, cells.swapped)
            for field, part in zip(fields, parsed, strict=True):
                field[layout.rows] = part
    kind[np.isnan(cells.value) & np.isnan(cells.swapped) & ~cells.are(Kind.MISSING)] = (
        Kind.UNREADABLE
    )
    return cells


def missing_text(strings: Iterable[str]) -> BoolArray:
    """Which strings are blank or a usual missing marker."""
    return np.array([plain(text) in _MISSING for text in strings], dtype=bool)


def numbers_from_text(strings: Iterable[str]) -> FloatArray:
    """The number that each string spells, or NaN.

    This tells numbers from other text. It takes "1,234" as 1.234, so to convert a column use
    `circreg.angles.reading.read_numbers`, which refuses to guess.
    """
    return read_text(list(strings), [angle_text.number]).value
