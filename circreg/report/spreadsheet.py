"""A summary as comma-separated values that a spreadsheet can open safely."""

import csv
import io
import numbers
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd

_FORMULA_STARTS = ("=", "+", "-", "@")


def csv_text(rows: Iterable[Iterable[Any]]) -> str:
    """Rows of labels and numbers. Labels are quoted, so that no other separator splits them."""
    text = io.StringIO()
    writer = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
    writer.writerows(map(_cell, row) for row in rows)
    return text.getvalue()


def table_rows(frame: pd.DataFrame) -> Iterator[list[Any]]:
    """The headings, then each row after its labels."""
    yield [*(name or "" for name in frame.index.names), *map(str, frame.columns)]
    for label, *values in frame.itertuples(name=None):
        yield [*map(str, label if frame.index.nlevels > 1 else [label]), *values]


def as_number(text: str) -> float | str:
    """A printed figure as a number, if it is one."""
    try:
        return float(text.replace(",", ""))
    except ValueError:
        return text


def _cell(value: Any) -> Any:
    if isinstance(value, numbers.Integral):
        return int(value)
    if isinstance(value, numbers.Real) and np.isfinite(float(value)):
        return float(value)
    text = "" if pd.isna(value) else " ".join(str(value).splitlines())
    # A spreadsheet would run such a label as a formula, unless an apostrophe marks it as text.
    return f"'{text}" if text.lstrip().startswith(_FORMULA_STARTS) else text
