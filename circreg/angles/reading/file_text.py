"""From the bytes of a text file to its cells: its encoding, its separator and its row of names."""

import codecs
import csv
import io
import re
from contextlib import suppress
from itertools import islice

import numpy as np
import pandas as pd

from circreg._errors import CircRegError, warn

# The rows from which the separator and the names are found.
SAMPLE_ROWS = 200
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Those of Windows, the commonest first, and the old Macintosh's.
_CODE_PAGES = [
    "cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp932", "gbk",
    "cp949", "cp950", "mac_roman",
]  # fmt: skip
# A comma comes last, since it may be a decimal mark.
_SEPARATORS = "\t;|,"
_NUMBER = re.compile(r"[-+−]?[.,]?\d[-+\d.,:/ eET]*")


def is_number(cell: str) -> bool:
    """Whether a cell is a number, a date or a time."""
    return bool(_NUMBER.fullmatch(cell))


def decoded(content: bytes, encoding: str | None, file: str) -> str:
    """The text, by the encoding that the user or the file states, or else by a guess."""
    start = content[:2000]
    if encoding is None:
        encoding = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    if encoding is None and 4 * start.count(0) > len(start):
        encoding = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    try:
        text = content.decode(encoding or "utf-8")
    except (UnicodeDecodeError, LookupError, TypeError) as error:
        if encoding is not None:
            raise CircRegError(
                f"{file} cannot be read as {encoding} ({error}). Save it as CSV UTF-8, or give its "
                "encoding=."
            ) from error
        text = "\0" if 0 in start else _in_code_page(content, file)
    if "\0" in text:
        raise CircRegError(f"{file} is not text or a workbook. Save the table as .csv or .xlsx.")
    return text.removeprefix("\ufeff").removesuffix("\x1a")


def _in_code_page(content: bytes, file: str) -> str:
    from charset_normalizer import from_bytes

    lines = (line for line in content.splitlines() if not line.isascii())
    cells = (cell for line in lines for cell in re.split(rb"[\t;,]", line) if not cell.isascii())
    words = b" ".join(dict.fromkeys(islice(cells, 5000)))
    matches = from_bytes(words, cp_isolation=_CODE_PAGES, threshold=0.5)
    # A few accents say little, so Western Europe's stands unless whole words are of such bytes.
    is_western = 3 * len(re.findall(rb"[\xc0-\xff](?=[\x80-\xff])", words)) < len(words) / 2
    for encoding in ["cp1252"] * is_western + [m.encoding for m in matches] + _CODE_PAGES:
        with suppress(UnicodeDecodeError):
            text = content.decode(encoding)
            break
    warn(
        f"{file} is not UTF-8, and was read as {encoding}, which gives "
        f"{words.decode(encoding, 'replace')[:40]!r}. If that is wrong, give its encoding=."
    )
    return text


def names_row(rows: list[list[str]]) -> int:
    """Which of some rows has the names: the first that is as full as any.

    Names may lack one for the first column, or for a column of remarks, so a row of words stands
    before a fuller one with numbers.
    """
    fills = [sum(map(bool, row)) for row in rows]
    width = max(fills)
    first = next(at for at, row in enumerate(rows) if fills[at] + (not row[0]) >= width)
    if not any(map(is_number, rows[first])):
        return first
    for at in reversed(range(first)):
        if 2 * fills[at] > width and not any(map(is_number, rows[at])):
            return at
    return first


def _separator(lines: list[str], file: str) -> str:
    """The character that gives most rows one number of cells, under a row of names."""
    shares = {}
    for sep in _SEPARATORS:
        with suppress(csv.Error):
            rows = [[cell.strip() for cell in row] for row in csv.reader(lines, delimiter=sep)]
            rows = [row for row in rows if any(row)]
            if not rows:
                continue
            below = rows[names_row(rows) :]
            is_split = sum(len(row) > 1 for row in below) / len(rows)
            # A column of decimal commas splits too, but its name does not.
            if sep != "," or len(rows[0]) > 1 or not all(map(is_number, below[0])):
                shares[sep] = round(is_split, 1)
    best = max(shares.values(), default=0.0)
    if best >= 0.2:
        return next(sep for sep, share in shares.items() if share >= min(best, 0.5))
    words = [line.split() for line in lines]
    if (
        len(words[0]) > 1
        and len(set(map(len, words))) == 1
        and re.search(r" [-\d.]+( |$)", lines[-1])
    ):
        warn(f"{file} seems to have spaces between its cells. If not, give their sep=.")
        return " "
    return "\t"


def text_cells(text: str, sep: str | None, file: str) -> tuple[pd.DataFrame, str]:
    """Every cell as trimmed text, with a row for each of the file's; and the separator."""
    if stated := re.match(r'"?sep=(.)"?[^\w\r\n]*(?=[\r\n])', text, re.IGNORECASE):
        sep, text = sep or stated[1], text[stated.end() :]
    lines = [line for line in text[:1_000_000].splitlines() if line.strip()][:SAMPLE_ROWS]
    if not lines:
        raise CircRegError(f"{file} is empty.")
    sep = sep or _separator(lines, file)
    # One spare column takes a stray separator at the end of a line.
    width = max(line.count(sep) for line in lines) + 2
    try:
        cells = pd.read_csv(
            io.StringIO(text, newline=None),
            sep=sep,
            names=range(width),
            dtype=object,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
        )
    except pd.errors.ParserError as error:
        reason = str(error).removeprefix("Error tokenizing data. C error: ").strip()
        raise CircRegError(
            f"{file} is not a table with {sep!r} between its cells: {reason}. Look there for a "
            "stray separator or quotation mark, or give sep=."
        ) from error
    for at in cells:
        codes, distinct = pd.factorize(cells[at])
        cells[at] = np.array([*(cell.strip() for cell in distinct), ""], dtype=object)[codes]
    return cells.astype(object), sep
