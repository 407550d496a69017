"""Reading a table of many responses."""

from typing import Any

import numpy as np
import pandas as pd

from circreg._errors import CircRegError, listing
from circreg._limits import MAX_MAGNITUDE
from circreg._typing import FloatArray
from circreg.angles.reading.angles_and_numbers import read_numbers
from circreg.formula.source import Source, as_frame, column_of


def read_responses(responses: Any, frame: pd.DataFrame) -> tuple[pd.Index, FloatArray]:
    """The names of the responses, and their numbers with a row for each row of the data."""
    labelled = isinstance(responses, pd.DataFrame | pd.Series)
    if isinstance(responses, str) or (
        isinstance(responses, list | tuple | pd.Index)
        and all(isinstance(r, str) for r in responses)
    ):
        labels = [responses] if isinstance(responses, str) else responses
        table = pd.DataFrame({name: column_of(frame, name, "responses names") for name in labels})
    elif labelled or (isinstance(responses, np.ndarray) and responses.ndim in (1, 2)):
        table = pd.DataFrame(responses)
    else:
        table = as_frame(responses, "responses")
        labelled = not table.index.equals(pd.RangeIndex(len(table)))
    if table.shape[1] == 0:
        raise CircRegError("responses has no columns. Give it one for each response.")
    if len(table) != len(frame):
        hint = " Transpose it, with .T." if table.shape[1] == len(frame) else ""
        raise CircRegError(
            f"responses has {len(table):,} rows, but the data has {len(frame):,}. It needs a row "
            f"for each row of the data, and a column for each response.{hint}"
        )
    if all(isinstance(d, np.dtype) and d.kind in "biuf" for d in set(table.dtypes.to_numpy())):
        values = table.to_numpy(float)
    else:
        values = np.column_stack([_numbers(column, name) for name, column in table.items()])
    if labelled and not table.index.equals(frame.index):
        order = Source(frame).beside(pd.Series(np.arange(len(table)), table.index), "responses")
        values = values[order.to_numpy()]
    sizes = np.fmax.reduce(np.abs(values), axis=0, initial=0.0)
    if (bad := (sizes > MAX_MAGNITUDE) | ((sizes > 0) & (sizes < 1 / MAX_MAGNITUDE))).any():
        raise CircRegError(
            f"The responses {listing(table.columns[bad], 4)} have values that are infinite, or too "
            "large or small to square. Rescale them, or replace those values with NaN."
        )
    names = table.columns.to_flat_index()
    return names.rename(names.name or "response"), values


def _numbers(column: pd.Series, name: Any) -> FloatArray:
    if pd.api.types.is_numeric_dtype(column) and not pd.api.types.is_complex_dtype(column):
        return column.to_numpy(float, na_value=np.nan)
    return read_numbers(column, str(name))
