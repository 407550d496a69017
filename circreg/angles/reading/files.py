"""Reading a table from a file as people save it. pandas does the parsing."""

import io
import os
import sys
import zipfile
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from circreg._errors import (
    CircRegError,
    check_choice,
    check_count,
    checked_keywords,
    listing,
    suggestion,
    warn,
)
from circreg._limits import within_memory
from circreg._typing import BoolArray
from circreg.angles.reading.file_columns import typed
from circreg.angles.reading.file_text import SAMPLE_ROWS, decoded, is_number, names_row, text_cells

# Text, or a workbook once it is unzipped. Either takes about ten times as much memory.
MAX_FILE_BYTES = 1_000_000_000
_TOTALS = ("total", "totals", "grand total", "sum", "mean", "average")
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


@checked_keywords
def read_table(
    path: str | os.PathLike[str],
    *,
    sheet: str | int | None = None,
    encoding: str | None = None,
    sep: str | None = None,
    decimal: str | None = None,
    header: int | None = None,
) -> pd.DataFrame:
    r"""Read a CSV or TSV file, or a workbook, however a spreadsheet saved it.

    Titles above the names, blank rows and spaces round cells are dropped. Ids such as ``001`` stay
    text. Anything that has to be guessed draws a warning. The limit is 1 GB.

    Parameters
    ----------
    path : str or path
        The file. A workbook needs the ``excel`` extra.
    sheet : str or int, optional
        A workbook's sheet, by its name or counted from 0. By default, the first with any cells.
    encoding : str, optional
        Such as ``"utf-8"`` or ``"cp1250"``. UTF-8 and UTF-16 are recognised.
    sep : str, optional
        The character between cells. Commas, semicolons, tabs and bars are recognised.
    decimal : {".", ","}, optional
        The decimal mark. The other one then separates thousands.
    header : int, optional
        The row that has the names, counted from 1 as in a spreadsheet; or 0 if there is none.

    Returns
    -------
    DataFrame
        With numbers, booleans and dates that are written year first. All else is text, which
        ``circ()`` can still read.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import circreg as cr
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "birds.csv")
    ...     _ = path.write_text("Spring releases\n\nbird;heading\n001;12,5\n002;350\n")
    ...     cr.read_table(path).to_dict("list")
    {'bird': ['001', '002'], 'heading': [12.5, 350.0]}
    """
    check_choice("decimal", decimal, (None, ".", ","))
    if sep is not None and not (isinstance(sep, str) and len(sep) == 1):
        raise CircRegError(f"sep must be one character, such as ';' or '\\t', not {sep!r}.")
    header = None if header is None else check_count("header", header, 0, sys.maxsize)
    file = _checked_file(path)
    with within_memory(f"the table in {file.name}"):
        content = file.read_bytes()
        if content.startswith(_WORKBOOKS):
            cells = _workbook_cells(file, content, sheet)
        elif sheet is not None:
            raise CircRegError(f"{file.name} is text, and has no sheets. Leave sheet= out.")
        else:
            cells, sep = text_cells(decoded(content, encoding, file.name), sep, file.name)
        return typed(_under_names(cells, header, file.name), decimal, sep, file.name)


def as_path(path: Any) -> Path:
    """The user's name of a file."""
    if not isinstance(path, str | os.PathLike):
        raise CircRegError(f"path must be the name of a file, not a {type(path).__name__}.")
    return Path(path).expanduser()


def _checked_file(path: Any) -> Path:
    file = as_path(path)
    try:
        if file.is_file():
            _require_small(file, file.stat().st_size)
            file.open("rb").close()
            return file
        names = [each.name for each in file.parent.iterdir()] if file.parent.is_dir() else []
    except (OSError, ValueError) as error:
        if isinstance(error, CircRegError):
            raise
        raise CircRegError(f"{str(path)[:200]!r} cannot be opened as a file: {error}") from error
    raise CircRegError(
        f"There is no file {str(path)!r}. Data must be a table, or the path of a file on this "
        f"computer, which is looked for from {Path.cwd()}.{suggestion(file.name, names)}"
    )


def _require_small(file: Path, size: int) -> None:
    if size > MAX_FILE_BYTES:
        raise CircRegError(
            f"{file.name} holds {size / 1e9:.1f} GB, and the limit is {MAX_FILE_BYTES / 1e9:g} GB. "
            "Read the columns that you need with pandas, and pass that table."
        )


def _workbook_cells(file: Path, content: bytes, sheet: str | int | None) -> pd.DataFrame:
    try:
        if content.startswith(b"PK"):
            members = zipfile.ZipFile(io.BytesIO(content)).infolist()
            _require_small(file, sum(member.file_size for member in members))
        with pd.ExcelFile(io.BytesIO(content)) as book:
            names = book.sheet_names
            if sheet is not None and sheet not in (*names, *range(len(names))):
                raise CircRegError(f"{file.name} has no sheet {sheet!r}, but {listing(names)}.")
            for name in names if sheet is None else [sheet]:
                cells = pd.read_excel(book, name, header=None, dtype=object, na_filter=False)
                if len(cells):
                    break
    except ImportError as error:
        raise CircRegError(
            f"{file.name} is a workbook, which needs the `excel` extra: pip install "
            f"'circreg[excel]'. Or save it as .csv. ({error})"
        ) from error
    except (CircRegError, MemoryError):
        raise
    except Exception as error:
        raise CircRegError(
            f"{file.name} is compressed or a workbook, and cannot be read ({error}). It may be "
            "damaged, or have a password. Save it again as .xlsx or .csv."
        ) from error
    if sheet is None and len(names) > 1 + names.index(name):
        warn(
            f"{file.name} has the sheets {listing(names)}, and {name!r} was read. Choose with "
            "sheet=."
        )
    return cells.map(lambda cell: cell.strip() if isinstance(cell, str) else cell).fillna("")


def _under_names(cells: pd.DataFrame, header: int | None, file: str) -> pd.DataFrame:
    """The rows below the names, without the rows and the unnamed columns that are blank."""
    filled = (cells != "").to_numpy()
    rows = np.flatnonzero(filled.any(axis=1))
    if not len(rows):
        raise CircRegError(f"{file} is empty.")
    if header == 0:
        names = [f"column{at + 1}" for at in range(cells.shape[1])]
    else:
        if header is None:
            place = names_row(cells.iloc[rows[:SAMPLE_ROWS]].astype(str).to_numpy().tolist())
            header = int(rows[place]) + 1
            _warn_of_guess(cells.iloc[header - 1], filled[rows[:place]], header, file)
        elif header - 1 not in rows:
            raise CircRegError(
                f"header={header} names a row of {file} that is blank, or past its end."
            )
        names, rows = [str(name) for name in cells.iloc[header - 1]], rows[rows >= header]
    if not len(rows):
        raise CircRegError(f"{file} has no rows below its names, {listing(filter(None, names))}.")
    used = [at for at, name in enumerate(names) if (name and header) or filled[rows, at].any()]
    if len(lost := [at for at in used if at and not names[at]]):
        first = rows[filled[rows, lost[0]]][0]
        warn(
            f"Column {lost[0] + 1} of {file} has no name, but row {first + 1} has "
            f"{cells.iat[first, lost[0]]!r} in it. If that row has slipped, mend it in the file."
        )
    labels = cells.iloc[:, used[0]].iloc[rows].astype(str).str.rstrip(":").str.lower()
    if labels.iloc[-1] in _TOTALS and (labels == labels.iloc[-1]).sum() == 1:
        warn(
            f"Row {rows[-1] + 1} of {file} looks like a {labels.iloc[-1]} of the others, and was "
            "read as data. If it is, delete it from the file."
        )
    names = [" ".join(names[at].splitlines()) or f"column{at + 1}" for at in used]
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise CircRegError(f"{file} has several columns named {listing(repeated)}. Rename them.")
    return cells.iloc[rows, used].set_axis(names, axis=1).reset_index(drop=True)


def _warn_of_guess(names: pd.Series, above: BoolArray, header: int, file: str) -> None:
    cells = [str(cell) for cell in names if cell != ""]
    if 2 * sum(map(is_number, cells)) >= len(cells) or (above.sum(axis=1) > 1).any():
        warn(
            f"The names in {file} were taken from row {header}: {listing(cells, 4)}. If that is "
            "wrong, give their row as header=, or header=0 if there are none."
        )
