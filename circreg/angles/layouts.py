"""Reading many strings at once, by their layouts.

The layout of a string is the string with every digit set to 0. A column of a million distinct
times has a handful of layouts, so a pattern is matched once for each layout, and the digits of
all the strings that share it are then read as arrays.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from circreg._typing import FloatArray, IntArray

_ZEROED = bytes.maketrans(b"123456789", b"0" * 9)
_PLAIN = str.maketrans(
    dict.fromkeys("−–—‒‐‑－", "-")
    | dict.fromkeys("º˚∘", "°")
    | dict.fromkeys("′’‘´", "'")
    | dict.fromkeys("″”“", '"')
    | dict.fromkeys("\ufeff\u200b\u200e\u200f", "")
)


@dataclass(frozen=True)
class Layout:
    """The strings at ``rows``, which differ only in their digits.

    ``text`` is their layout in lower case, with plain signs and single spaces.
    """

    text: str
    rows: IntArray
    digits: NDArray[np.uint8]

    def whole(self, match: re.Match[str], group: str) -> FloatArray:
        """The digits within a group of the match as one whole number; 0 if it is absent."""
        start, end = match.span(group) if match[group] else (0, 0)
        first = self.text.count("0", 0, start)
        value = np.zeros(len(self.rows))
        for digit in self.digits[first : first + self.text.count("0", start, end)]:
            value *= 10
            value += digit
        return value

    def decimal(self, match: re.Match[str], group: str) -> FloatArray:
        """A group that may hold a decimal point or comma, as a number."""
        places = (match[group] or "").replace(",", ".").partition(".")[2]
        return self.whole(match, group) / 10.0 ** len(places)


def plain(text: str) -> str:
    """Text in lower case, with one spelling for each sign and single spaces."""
    # "Â°" is a degree sign from a UTF-8 file that was read as Latin-1.
    return " ".join(text.replace("Â°", "°").translate(_PLAIN).lower().split())


def layouts(strings: list[str]) -> Iterator[Layout]:
    """Group the strings by layout."""
    if not strings:
        return
    joined = "\0".join(strings)
    if joined.count("\0") >= len(strings):
        joined = "\0".join(text.replace("\0", "\ufffd") for text in strings)
    encoded = joined.encode(errors="backslashreplace")
    codes, distinct = pd.factorize(np.array(encoded.translate(_ZEROED).split(b"\0"), dtype=object))
    sizes = np.array([len(layout) + 1 for layout in distinct])[codes]
    starts = np.cumsum(sizes) - sizes
    order = np.argsort(codes.astype(np.min_scalar_type(len(distinct))), kind="stable")
    groups = np.split(order, np.cumsum(np.bincount(codes))[:-1])
    characters = np.frombuffer(encoded, dtype=np.uint8)
    for layout, rows in zip(distinct, groups, strict=True):
        places = [place for place, byte in enumerate(layout) if byte == ord("0")]
        digits = np.empty((0, len(rows)), dtype=np.uint8)
        if places:
            digits = sliding_window_view(characters, len(layout))[starts[rows]].T[places] - ord("0")
        yield Layout(plain(layout.decode()), rows, digits)
