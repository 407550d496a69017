"""Tables of counts, in which a row stands for several like it."""

import numpy as np
import pandas as pd

from circreg._errors import CircRegError, offenders
from circreg._typing import FloatArray, IntArray
from circreg.angles.reading.angles_and_numbers import read_numbers

# Counts are applied by repeating the rows, which must then fit in memory.
MAX_COUNT = 20_000_000


def repeated_rows(counts: pd.Series) -> IntArray:
    """The position of each row, as many times as its count."""
    values = read_numbers(
        counts.astype("Float64") if counts.dtype.kind == "b" else counts, "freq_weights"
    )
    if (bad := ~(values >= 0) | (values != np.floor(values))).any():
        raise CircRegError(
            f"freq_weights must be whole numbers from 0, but has {offenders(counts, bad)}. Write 0 "
            "for an empty bin. For percentages, multiply by the size of the sample; for "
            "precisions, use weights=."
        )
    if not 0 < values.sum() <= MAX_COUNT:
        raise CircRegError(
            f"freq_weights adds up to {values.sum():,.0f}, and must be from 1 to {MAX_COUNT:,}."
        )
    return np.repeat(np.arange(len(values)), values.astype(int))


def count_notes(radians: FloatArray, weights: FloatArray, groups: IntArray) -> list[str]:
    """A note if some weights look like counts: whole numbers, on angles that never repeat."""
    if (weights % 1).any() or not 1 < weights.max(initial=0) <= MAX_COUNT:
        return []
    if pd.DataFrame({"angle": radians, "group": groups}).duplicated().any():
        return []
    return [
        f"weights= takes these as {len(weights):,} angles of unequal precision. If its whole "
        f"numbers are counts, of {weights.sum():,.0f} angles in all, use freq_weights= instead."
    ]
