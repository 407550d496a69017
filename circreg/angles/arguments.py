"""What the functions of a column of angles share: columns by name, and counts of rows."""

import inspect
import os
from collections.abc import Callable
from functools import wraps
from typing import Any, ParamSpec, TypeVar

import pandas as pd

from circreg._errors import CircRegError, checked_keywords, listing, suggestion
from circreg.angles.counts import repeated_rows
from circreg.angles.labels import exact_frame
from circreg.angles.reading.files import read_table
from circreg.angles.samples import as_series, beside

Arguments = ParamSpec("Arguments")
Value = TypeVar("Value")
# The options that have a value for each row.
_BY_ROW = ("by", "subject", "weights", "freq_weights", "subset")


def takes_columns(
    *columns: str,
) -> Callable[[Callable[Arguments, Value]], Callable[Arguments, Value]]:
    """Let a function take its ``columns`` by name with ``data=``, and apply its ``freq_weights``.

    The function sees the values themselves, with each row repeated as often as it was counted.
    """

    def decorate(function: Callable[Arguments, Value]) -> Callable[Arguments, Value]:
        signature = inspect.signature(function)
        offset = int("self" in signature.parameters)

        @wraps(function)
        def resolved(*arguments: Any, **keywords: Any) -> Value:
            is_table = columns[0] != "data" or len(arguments) > offset
            table = keywords.pop("data", None) if is_table else None
            bound = signature.bind(*arguments, **keywords)
            given = bound.arguments
            names = [name for name in (*columns, *_BY_ROW) if given.get(name) is not None]
            if table is not None:
                table = as_table(table)
                given |= {name: _named(table, given[name], name) for name in names}
            if given.get("freq_weights") is not None:
                given |= _repeated({name: given[name] for name in names})
            return function(*bound.args, **bound.kwargs)

        return checked_keywords(resolved, also=["data"])

    return decorate


def as_table(data: Any) -> pd.DataFrame:
    """A table of any kind, or the one in a file."""
    if isinstance(data, str | os.PathLike):
        return read_table(data)
    try:
        return exact_frame(
            pd.DataFrame(data.to_pandas() if hasattr(data, "to_pandas") else data), data
        )
    except ValueError as error:
        raise CircRegError("The columns of `data` must be arrays of one length.") from error


def _named(table: pd.DataFrame, value: Any, argument: str) -> Any:
    """The columns that some names mean. Anything else is left as it is."""
    is_several = isinstance(value, list) and all(isinstance(name, str) for name in value)
    if is_several and argument in ("data", "by") and len(value) and value[0] in table.columns:
        found = [_named(table, name, argument) for name in value]
        return found if argument == "by" else pd.concat(found, axis=1)
    if not isinstance(value, str):
        return value
    if value not in table.columns:
        raise CircRegError(
            f"{value!r} is not a column of `data`, which has {listing(table.columns)}."
            + suggestion(value, table.columns)
        )
    return table[value]


def is_list_of_columns(value: Any) -> bool:
    """Whether a list holds whole columns, and not the cells of one."""
    parts = value if isinstance(value, list) else []
    return bool(parts) and all(
        pd.api.types.is_list_like(p) and not isinstance(p, tuple) for p in parts
    )


def _repeated(given: dict[str, Any]) -> dict[str, Any]:
    (name, first), *others = given.items()
    if hasattr(first, "__fit__"):
        raise CircRegError("A fit has its own rows. Give freq_weights= to its model instead.")
    labelled = isinstance(first, pd.Series | pd.DataFrame)
    is_table = isinstance(first, dict) or len(getattr(first, "shape", ())) == 2
    first, counts = as_table(first) if is_table else as_series(first, name), given["freq_weights"]
    if isinstance(counts, str):
        label, counts = (
            counts,
            _named(first if is_table else pd.DataFrame(), counts, "freq_weights"),
        )
        first = first.drop(columns=label)
    rows = repeated_rows(beside(counts, "freq_weights", first.index, labelled=labelled))

    def repeat(value: Any, argument: str) -> Any:
        if is_list_of_columns(value):
            return [repeat(each, argument) for each in value]
        names = [value] if isinstance(value, str) else value if isinstance(value, list) else []
        if is_table and names and all(each in first.columns for each in names):
            return value
        return beside(value, argument, first.index, labelled=labelled).iloc[rows]

    found = {key: repeat(value, key) for key, value in others if key != "freq_weights"}
    return found | {name: first.iloc[rows]}
