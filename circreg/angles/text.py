"""Missing markers and numbers in text."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from circreg._typing import BoolArray, FloatArray


def missing_text(strings: Collection[str]) -> BoolArray:
    """Which strings are blank or a usual missing marker."""
    markers = ("", "na", "n/a", "nan", "null", "none")
    return np.array([text.strip().lower() in markers for text in strings], dtype=bool)


def numbers_from_text(strings: Collection[str]) -> FloatArray:
    """The number that each string spells, or NaN."""
    return pd.to_numeric(pd.Series(list(strings), dtype=object), errors="coerce").to_numpy(float)
