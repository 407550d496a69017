"""The user's table, copied once, and the vectors that run beside it."""

import importlib
import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from circreg._errors import CircRegError, listing, offenders, suggestion, warn
from circreg._typing import FloatArray, IntArray
from circreg.angles.counts import repeated_rows
from circreg.angles.labels import equal_labels, exact_frame, exact_series, match_rows
from circreg.angles.reading import read_numbers
from circreg.angles.reading.files import read_table


def as_frame(data: Any, what: str = "data") -> pd.DataFrame:
    """A private pandas copy of any kind of table, or of the one in a file."""
    frame = _copy_as_frame(data, what)
    for position, dtype in enumerate(frame.dtypes):
        if isinstance(dtype, pd.ArrowDtype):
            frame.isetitem(position, plain_column(frame.iloc[:, position]).array)
    return frame


def plain_column(column: pd.Series) -> pd.Series:
    """A column, with an ordered Arrow dictionary as the pandas categorical that it stands for."""
    if not getattr(getattr(column.dtype, "pyarrow_dtype", None), "ordered", False):
        return column
    arrow = importlib.import_module("pyarrow").array(column.array)
    return pd.Series(arrow.to_pandas().array, column.index, name=column.name)


def _copy_as_frame(data: Any, what: str) -> pd.DataFrame:
    if isinstance(data, pd.DataFrame):
        return data.copy()
    if isinstance(data, str | os.PathLike):
        return read_table(data)
    if isinstance(data, Mapping):
        return _frame_from_mapping(data, what)
    if isinstance(data, np.ndarray) and data.dtype.names:
        return _frame_from_mapping({name: data[name] for name in data.dtype.names}, what)
    if hasattr(data, "to_pandas") and hasattr(data, "schema") and hasattr(data, "shape"):
        try:
            return exact_frame(data.to_pandas().copy(), data)
        except ImportError:
            # polars converts through pyarrow, which it does not require.
            columns = data.to_dict(as_series=False)
            for name, dtype in data.schema.items():
                if type(dtype).__name__ == "Enum":
                    columns[name] = pd.Categorical(columns[name], list(dtype.categories), True)
            return exact_frame(pd.DataFrame(columns), columns)
    raise CircRegError(
        f"{what} must be a pandas DataFrame, a dict of columns, a polars or pyarrow table, "
        f"or the path of a file, not {type(data).__name__}. For one column, write "
        "{'name': values}."
    )


def _frame_from_mapping(data: Mapping[Any, Any], what: str) -> pd.DataFrame:
    lengths = {name: len(v) for name, v in data.items() if pd.api.types.is_list_like(v)}
    if len(set(lengths.values())) > 1:
        found = ", ".join(f"`{name}` has {length}" for name, length in lengths.items())
        raise CircRegError(f"The columns of {what} differ in length: {found}.")
    try:
        frame = pd.DataFrame(dict(data), index=[0] if data and not lengths else None, copy=True)
    except (TypeError, ValueError) as error:
        raise CircRegError(f"Each column of {what} must be one-dimensional ({error}).") from error
    if lengths and len(frame) != max(lengths.values()):
        raise CircRegError(
            f"The Series in {what} have different indexes, so their rows do not pair up. Give "
            "them one index, or pass .to_numpy() to pair them by position."
        )
    return exact_frame(frame, data)


def column_of(frame: pd.DataFrame, name: Any, role: str) -> pd.Series:
    """One column, with a suggestion when it is misspelt."""
    if not pd.api.types.is_hashable(name) or name not in frame.columns:
        hint = suggestion(name, frame.columns) or f" The columns are {listing(frame.columns, 20)}."
        raise CircRegError(f"{role} `{name}`, which is not a column of the data.{hint}")
    column = frame[name]
    if isinstance(column, pd.DataFrame):
        raise CircRegError(f"The data has {column.shape[1]} columns named `{name}`. Rename them.")
    return column


@dataclass(frozen=True, eq=False)
class Source:
    """The rows that ``subset`` selected, with the caller's variables that the formula names.

    ``selected`` gives their positions among the ``total`` rows that the user passed, or is None
    where there was no subset. ``weights_column`` names the column of weights, if they came by name.
    ``released`` marks the table of a fit saved in format 1, whose columns are read as they were
    then: padded codes as numbers, and a contrast's position among the levels in use.
    """

    frame: pd.DataFrame
    scope: dict[str, Any] = field(default_factory=dict)
    selected: IntArray | None = None
    total: int = 0
    weights_column: str | None = None
    released: bool = False
    # The formula's brackets whose bar is a logical or; None for all of them.
    logical: frozenset[str] | None = frozenset()
    # The column of counts by which rows were repeated, "" for a vector of them, or None.
    counts_column: str | None = None

    def beside(self, values: Any, what: str, used: IntArray | None = None) -> pd.Series:
        """A column's name, or a vector with a value for each row, as a Series over the rows.

        A vector may cover the data as passed, the subset, or just the ``used`` rows.
        """
        rows = np.arange(len(self.frame)) if used is None else used
        if isinstance(values, str):
            return column_of(self.frame, values, f"{what} names").iloc[rows]
        if np.ndim(values) != 1:
            raise CircRegError(f"{what} must be a column's name, or have one value for each row.")
        column, index = exact_series(values), self.frame.index[rows]
        found = self._by_label(column.index, index) if isinstance(values, pd.Series) else None
        if found is not None and (found >= 0).all():
            return column.iloc[found].set_axis(index)
        for length, positions in self._coverings(rows):
            if len(column) == length:
                if isinstance(values, pd.Series) and not _is_default(column.index):
                    positions = self._without_index(column.index, rows, positions, what)
                return column.iloc[positions].set_axis(index)
        raise CircRegError(
            f"{what} has {len(column):,} values, but the data has "
            f"{self.total or len(self.frame):,} rows."
        )

    def repeated(self, freq_weights: Any) -> "Source":
        """The table with each row as often as its count says."""
        rows = repeated_rows(self.beside(freq_weights, "freq_weights"))
        size = len(self.frame)
        scope = {
            name: value.take(rows, axis=0)
            if isinstance(value, np.ndarray | pd.DataFrame) and value.shape[:1] == (size,)
            else value
            for name, value in self.scope.items()
        }
        return replace(
            self,
            frame=self.frame.take(rows),
            scope=scope,
            selected=rows if self.selected is None else self.selected[rows],
            total=self.total or size,
            counts_column=freq_weights if isinstance(freq_weights, str) else "",
        )

    def _coverings(self, rows: IntArray) -> list[tuple[int, IntArray]]:
        coverings = [(len(self.frame), rows), (len(rows), np.arange(len(rows)))]
        if self.selected is not None:
            coverings.insert(0, (self.total, self.selected[rows]))
        return coverings

    def _by_label(self, labels: pd.Index, index: pd.Index) -> IntArray | None:
        """Where the rows of ``index`` are among a Series' labels, if labels can tell rows apart."""
        own = self.frame.index
        if self.counts_column is not None and self.selected is not None:
            own = own[np.unique(self.selected, return_index=True)[1]]
        if not (labels.is_unique and own.is_unique and labels.nlevels == own.nlevels):
            return None
        # Row numbers that nobody chose are not look-alikes of anything.
        return labels.get_indexer(index) if _is_default(labels) else match_rows(index, labels)

    def _without_index(
        self, labels: pd.Index, rows: IntArray, positions: IntArray, what: str
    ) -> IntArray:
        """Where the rows are in a Series whose labels the data's index does not account for."""
        own = self.frame.index
        if labels[positions].equals(own[rows]):
            return positions
        fix = "Give it the data's index, or pass .to_numpy() to pair by position."
        for name, column in self.frame.items() if labels.is_unique else ():
            if column.dtype.kind != "f" and (found := _as_row_labels(column, labels)) is not None:
                if not np.array_equal(found[rows], positions):
                    warn(
                        f"{what} has the labels of the column `{name}` in another order, and was "
                        f"matched by them. Say so with data.set_index({name!r}, drop=False), or "
                        "pass .to_numpy() to pair by position."
                    )
                return found[rows]
        if (found := self._by_label(labels, own)) is not None:
            found = equal_labels(own, labels) if _is_default(own) else found
            if (found >= 0).any():
                raise CircRegError(
                    f"{what} has an index that lacks the rows {listing(own[found < 0], 3)} of the "
                    f"data. {fix}"
                )
        if not _is_default(own):
            warn(
                f"{what} was paired with the data by position, since its index "
                f"({listing(labels[:3])}, ...) cannot be matched one to one with the data's "
                f"({listing(own[:3])}, ...). {fix}"
            )
        return positions


def _is_default(index: pd.Index) -> bool:
    return index.equals(pd.RangeIndex(len(index)))


def _as_row_labels(column: pd.Series, labels: pd.Index) -> IntArray | None:
    """Where each row is among some labels, if a column gives every row another of them."""
    try:
        found = match_rows(pd.Index(column), labels) if column.is_unique else None
    except TypeError:
        return None
    return found if found is not None and (found >= 0).all() else None


def make_source(frame: pd.DataFrame, scope: dict[str, Any], subset: Any) -> Source:
    """Move the caller's vectors into the table, so that they are subset and dropped with it."""
    vectors = {
        name: value
        for name, value in scope.items()
        if isinstance(value, np.ndarray | pd.Series | pd.Categorical | pd.Index | list)
        and np.ndim(np.asarray(value, dtype=object) if isinstance(value, list) else value) == 1
    }
    if frame.shape == (0, 0) and vectors:
        frame = pd.DataFrame(index=pd.Series(max(vectors.values(), key=len)).index)
    for name, value in vectors.items():
        if len(value) == len(frame):
            frame[name] = plain_column(Source(frame).beside(value, f"`{name}`")).array
            del scope[name]
    if subset is None:
        return Source(frame, scope)
    selected = select_rows(frame, subset)
    for name, value in scope.items():
        if isinstance(value, np.ndarray | pd.DataFrame) and value.shape[:1] == (len(frame),):
            scope[name] = value.take(selected, axis=0)
    return Source(frame.take(selected), scope, selected, len(frame))


def select_rows(frame: pd.DataFrame, subset: Any) -> IntArray:
    """The positions of the rows that a boolean mask or a list of index labels picks."""
    if isinstance(subset, str):
        raise CircRegError(
            f"subset must be a boolean mask or a list of index labels. Write data.eval({subset!r})."
        )
    typed = pd.api.types.is_bool_dtype(getattr(subset, "dtype", None))
    if not typed and pd.api.types.infer_dtype(np.ravel(subset)) != "boolean":
        return _select_labels(frame, subset)
    mask = Source(frame).beside(subset, "subset").astype("boolean")
    return np.flatnonzero(mask.to_numpy(dtype=bool, na_value=False))


def _select_labels(frame: pd.DataFrame, labels: Any) -> IntArray:
    labels = labels.compressed() if np.ma.isMaskedArray(labels) else labels
    values = pd.Series(np.ravel(labels)) if np.ndim(labels) == 1 else pd.Series()
    if len(values) == len(frame) > 2 and values.dropna().isin([0, 1]).all():
        raise CircRegError(
            "subset holds a 0 or a 1 for each row, which would be read as index labels. For a "
            "mask, write subset == 1."
        )
    try:
        return np.atleast_1d(pd.Series(np.arange(len(frame)), frame.index).loc[labels])
    except (KeyError, IndexError, TypeError, ValueError, pd.errors.IndexingError) as error:
        raise CircRegError(
            f"subset must be a boolean mask or a list of the data's index labels: {error}"
        ) from error


def read_weights(column: pd.Series) -> FloatArray:
    """Weights as floats, NaN where missing."""
    flags = pd.api.types.is_bool_dtype(column) or pd.api.types.infer_dtype(column) == "boolean"
    values = read_numbers(column.astype("Float64") if flags else column, "weights")
    bad = values < 0
    if bad.any():
        raise CircRegError(f"weights must be at least 0, but include {offenders(column, bad)}.")
    return values
