"""From a file's cells to columns of numbers, booleans, dates or text."""

import re
from contextlib import suppress

import pandas as pd

from circreg._errors import warn
from circreg.angles.reading.text import missing_text

# Among words, only these stand for a missing value. "None" or "-" may be a treatment.
_NO_VALUE = ("", "NA", "N/A", "#N/A", "NaN", "<NA>")
_DATE = r"\d{4}-\d\d-\d\d([ T]\d\d:\d\d(:\d\d(\.\d+)?)?)?"
_SPACES = " \u00a0\u202f'’"


def _is_number(cells: pd.Series, decimal: str) -> bool:
    """Whether all cells are numbers with this decimal mark."""
    thousands = _SPACES + ("," if decimal == "." else ".")
    whole, point = rf"(\d+|[1-9]\d{{0,2}}([{thousands}]\d{{3}})+)", re.escape(decimal)
    pattern = re.compile(rf"[-+−]?({whole}({point}\d*)?|{point}\d+)([eE][-+]?\d+)?", re.ASCII)
    return all(map(pattern.fullmatch, cells))


class _Column:
    """A column's distinct cells as text, and the decimal marks under which they are numbers."""

    def __init__(self, cells: pd.Series) -> None:
        self.codes, distinct = pd.factorize(cells.map(str) if _has_objects(cells) else cells)
        self.text = pd.Series(distinct, dtype=object)
        self.absent = missing_text(self.text)
        self.present = self.text[~self.absent]
        # A leading zero marks an id, and so do more digits than a number can hold.
        is_id = any(map(re.compile(r"0\d+|\d{19,}").fullmatch, self.present))
        self.marks = [] if is_id else [mark for mark in ".," if _is_number(self.present, mark)]
        # A workbook's own numbers are written by Python.
        if _has_objects(cells) and "." in self.marks:
            self.marks = ["."]
        self.is_stated = len(self.marks) == 1 and not _has_objects(cells)

    @property
    def open_cell(self) -> str | None:
        """A cell such as 1,234, if the two marks read the column differently."""
        cells = self.present if len(self.marks) == 2 else ()
        return next((cell for cell in cells if "," in cell or "." in cell), None)

    def values(self, decimal: str) -> pd.Series:
        """The column, with ``decimal`` as its mark unless only the other will do."""
        absent, present = self.absent, self.present
        if self.marks:
            decimal = decimal if decimal in self.marks else self.marks[0]
            plain = dict.fromkeys(_SPACES + ".,", "") | {decimal: ".", "−": "-"}
            numbers = [cell.translate(str.maketrans(plain)) for cell in present]
            is_whole = not absent.any() and all(cell.lstrip("+-").isdigit() for cell in numbers)
            found = pd.Series(list(map(int if is_whole else float, numbers)), present.index)
            if (
                found.dtype.kind == "f"
                and (found.abs() > 2**53).any()
                and present.str.isdigit().all()
            ):
                found = present
        elif present.str.lower().isin(["true", "false"]).all():
            found = present.str.lower() == "true"
        else:
            found = self.text[~self.text.isin(_NO_VALUE)].infer_objects()
            if present.str.fullmatch(_DATE).all():
                with suppress(ValueError):
                    found = pd.to_datetime(present, format="ISO8601")
        found = found.astype(float) if found.empty else found
        return found.reindex(self.text.index).take(self.codes).reset_index(drop=True)


def _has_objects(cells: pd.Series) -> bool:
    return pd.api.types.infer_dtype(cells) != "string"


def typed(cells: pd.DataFrame, decimal: str | None, sep: str | None, file: str) -> pd.DataFrame:
    """The table with a type for each column. One that allows both marks follows the rest."""
    columns = {name: _Column(column) for name, column in cells.items()}
    stated = {column.marks[0] for column in columns.values() if column.is_stated}
    if decimal is None and len(stated) == 1:
        (decimal,) = stated
    elif decimal is None:
        open_cells = {name: cell for name, each in columns.items() if (cell := each.open_cell)}
        decimal = "."
        for name, cell in open_cells.items():
            # A point between commas is what every program writes for a decimal.
            if sep != "," or "," in cell:
                decimal = "," if sep != "," and "," in cell else "."
                is_decimal = decimal in cell
                warn(
                    f"`{name}` in {file} has numbers such as {cell}, which could be thousands or "
                    f"decimals, and were read as {'decimals' if is_decimal else 'thousands'}. "
                    "Settle it with decimal='.' or decimal=','."
                )
                break
    return pd.DataFrame({name: column.values(decimal) for name, column in columns.items()})
