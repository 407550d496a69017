"""Turning an evaluated factor into angles, numbers or group codes."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from enum import IntEnum
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd

from circreg._errors import CircRegError, listing, offenders, suggestion
from circreg._limits import MAX_GROUPS, MAX_MAGNITUDE
from circreg._typing import BoolArray, FloatArray, IntArray
from circreg.angles.labels import as_labels, equal_labels, is_blank, label_notes, match_labels
from circreg.angles.reading import read_angles, read_numbers
from circreg.angles.units import Cycle
from circreg.formula.expressions import Categorical, Circular, Expression, angle_name
from circreg.formula.levels import (
    SavedContrast,
    contrast_for_used,
    contrast_state,
    measurement_notes,
    text_codes,
)
from circreg.formula.rowwise import has_domain

_NUMBERS = ("integer", "floating", "mixed-integer-float", "decimal", "empty")
_TIMES = ("datetime", "datetime64", "date", "time", "timedelta", "timedelta64", "period")


@dataclass(frozen=True, eq=False)
class Variable:
    """One factor of a formula, read from the data.

    ``values`` holds radians for a circular variable, and numbers for a linear one (a matrix for
    a spline), with NaN where missing. For a categorical one it holds positions in ``levels``, with
    -1 where missing.
    """

    name: str
    code: str
    kind: Literal["circular", "linear", "categorical", "grouping", "time"]
    values: Any
    expression: Expression
    cycle: Cycle | None = None
    order: int = 1
    levels: tuple[Any, ...] = ()
    contrast: Any = None
    notes: tuple[str, ...] = ()

    @property
    def missing(self) -> BoolArray:
        """Which rows have no value."""
        if self.kind == "categorical":
            return self.values < 0
        absent = np.isnan(self.values)
        return absent if absent.ndim == 1 else absent.any(axis=1)

    @property
    def column_names(self) -> list[str]:
        """The names of a circular or linear variable's design columns."""
        if self.kind == "circular":
            angles = [self.name] + [f"{k}*{self.name}" for k in range(2, self.order + 1)]
            return [f"{function}({angle})" for angle in angles for function in ("cos", "sin")]
        if self.values.ndim == 1:
            return [self.name]
        return [f"{self.name}[{column}]" for column in range(self.values.shape[1])]

    @cached_property
    def block(self) -> FloatArray:
        """A circular or linear variable's design columns."""
        if self.kind != "circular":
            return self.values[:, None] if self.values.ndim == 1 else self.values
        return _harmonics(np.cos(self.values), np.sin(self.values), self.order)

    def with_order(self, order: int, code: str) -> "Variable":
        """The same angles with another number of harmonics, which grow from the known first."""
        variable = replace(self, order=order, code=code)
        if "block" in vars(self):
            vars(variable)["block"] = _harmonics(self.block[:, 0], self.block[:, 1], order)
        return variable

    def state(self) -> dict[str, Any]:
        """What it learned from the fitted rows, as plain data for ``restore_variable``."""
        contrast = None if self.contrast is None else contrast_state(self.contrast, self.levels)
        return self.expression.state() | {
            "name": self.name,
            "kind": self.kind,
            "cycle": None if self.cycle is None else asdict(self.cycle),
            "levels": self.levels,
            "contrast": contrast,
            "notes": self.notes,
        }

    def with_values(self, values: Any) -> "Variable":
        """The same variable on other rows."""
        return replace(self, values=values)

    def without_unused_levels(self, released: bool = False) -> "Variable":
        """The same values, keeping only the levels that occur. See ``Source.released``."""
        if self.kind != "categorical":
            return self
        used = np.bincount(self.values, minlength=len(self.levels)) > 0
        levels = tuple(level for level, keep in zip(self.levels, used, strict=True) if keep)
        if len(levels) > MAX_GROUPS:
            raise CircRegError(
                f"`{self.name}` has {len(levels):,} levels ({listing(levels, 3)}), and the limit "
                f"is {MAX_GROUPS:,} groups. If it holds numbers or times, convert it first."
            )
        values = self.values if used.all() else (np.cumsum(used) - 1)[self.values]
        contrast, notes = self.contrast, self.notes + label_notes(self.name, as_labels(levels))
        if not (released or used.all()):
            contrast, lost = contrast_for_used(self.name, contrast, self.levels, used)
            notes += lost
        return replace(self, values=values, levels=levels, contrast=contrast, notes=notes)


def _harmonics(cos: FloatArray, sin: FloatArray, order: int) -> FloatArray:
    """The cosine and the sine of each multiple of some angles, by the addition formulas."""
    block = np.empty((len(cos), 2 * order), order="F")
    block[:, 0], block[:, 1] = cos, sin
    for k in range(2, 2 * order, 2):
        block[:, k] = block[:, k - 2] * cos - block[:, k - 1] * sin
        block[:, k + 1] = block[:, k - 1] * cos + block[:, k - 2] * sin
    return block


class Flags(IntEnum):
    """How some values say yes or no, if they do: as 0.0 and 1.0, as 0 and 1, or as booleans."""

    NONE = 0
    FLOATS = 1
    INTEGERS = 2
    BOOLEANS = 3


def flags_in(expression: Expression, frame: pd.DataFrame) -> Flags:
    """Whether an expression gives nothing but yes, no and missing values, and in which form."""
    value = evaluated(expression, frame)[0]
    cells = np.ravel(np.asarray(value, dtype=object))
    present = cells[pd.notna(cells)]
    form = pd.api.types.infer_dtype(present)
    if form in ("boolean", "empty"):
        return Flags.BOOLEANS
    if form not in _NUMBERS or not ((present == 0) | (present == 1)).all():
        return Flags.NONE
    # Python's bar takes no floats, and a gap turns whole numbers into those.
    whole = getattr(getattr(value, "dtype", None), "kind", "") in ("i", "u")
    return Flags.INTEGERS if whole and len(present) == len(cells) else Flags.FLOATS


def read_variable(
    expression: Expression, frame: pd.DataFrame, response: bool = False, released: bool = False
) -> Variable:
    """Evaluate a factor on the data to be fitted, and decide what kind of variable it is."""
    code = expression.code
    value, rows = evaluated(expression, frame)
    if isinstance(value, Circular):
        name = angle_name(code)
        column = as_column(value.values, code, frame, rows)
        reading = read_angles(column, name, value.units, value.period, value.axial)
        cycle, notes = reading.cycle, reading.notes
        return Variable(
            name, code, "circular", reading.radians, expression, cycle, value.order, notes=notes
        )
    if isinstance(value, Categorical):
        column = as_column(value.values, code, frame, rows)
        return _categorical(expression, column, value.levels, value.contrast)
    if np.ndim(value) == 2:
        return Variable(code, code, "linear", _as_matrix(value, code, frame, rows), expression)
    column = as_column(value, code, frame, rows)
    notes = ()
    if not response:
        is_group, notes = _holds_groups(column, code, released)
        if is_group:
            group = _categorical(expression, column)
            if not isinstance(column.dtype, pd.CategoricalDtype):
                notes += measurement_notes(code, group.levels)
            return replace(group, notes=notes)
    values = _numbers(column, code)
    if has_domain(code) and (lost := np.isnan(values) & expression.has_inputs(frame)).any():
        notes = (
            f"`{code}` is not defined in {lost.sum():,} rows, which count as missing (first "
            f"{listing(frame.index[lost][:3])}). Use a transform that suits them, or subset=.",
        )
    return Variable(code, code, "linear", values, expression, notes=notes)


def reread_variable(fitted: Variable, frame: pd.DataFrame, appended: bool = False) -> Variable:
    """Evaluate a fitted variable on new data, with the fitted units, levels and knots.

    Rows that are ``appended`` will be fitted too.
    """
    code = fitted.code
    if not fitted.expression.columns or fitted.expression.reads_other_rows:
        cause = "the other rows too" if fitted.expression.columns else "no column of the data"
        raise CircRegError(
            f"`{code}` reads {cause}, so it cannot be worked out for new rows. Put its values "
            "into the data as a column, or use center() or standardize(), and fit again."
        )
    for label in fitted.expression.columns:
        if label not in frame.columns:
            hint = suggestion(label, frame.columns)
            raise CircRegError(f"The new data has no column `{label}`, which `{code}` needs.{hint}")
    if not fitted.expression.evaluable(frame).any():
        blank = -1 if fitted.kind == "categorical" else np.nan
        return fitted.with_values(np.full((len(frame), *fitted.values.shape[1:]), blank))
    value, rows = evaluated(fitted.expression, frame)
    if isinstance(value, Circular):
        column = as_column(value.values, code, frame, rows)
        options = (value.units, value.period, value.axial)
        reading = read_angles(column, fitted.name, *options, fitted=fitted.cycle, appended=appended)
        return replace(fitted, values=reading.radians, notes=reading.notes)
    return replace(fitted, values=_values(fitted, value, frame, rows, slice(None)), notes=())


def restore_variable(
    state: Mapping[str, Any], expression: Expression, frame: pd.DataFrame, positions: IntArray
) -> Variable:
    """A saved variable on its fitted rows, which are at ``positions`` in the table."""
    code, levels, notes = expression.code, tuple(state["levels"]), tuple(state["notes"])
    contrast = None if state["contrast"] is None else SavedContrast(state["contrast"])
    variable = Variable(
        state["name"], code, state["kind"], None, expression, None, 1, levels, contrast, notes
    )
    value, rows = evaluated(expression, frame)
    if variable.kind != "circular":
        return variable.with_values(_values(variable, value, frame, rows, positions))
    # These are not new rows, so their times are not moved to the fit's zone.
    column, cycle = as_column(value.values, code, frame, rows), Cycle(**state["cycle"])
    options = (column, variable.name, value.units, value.period, value.axial)
    if (reading := read_angles(*options)).cycle != cycle:
        reading = read_angles(*options, fitted=cycle)
    return replace(variable, values=reading.radians[positions], cycle=cycle, order=value.order)


def _values(fitted: Variable, value: Any, frame: pd.DataFrame, rows: BoolArray, kept: Any) -> Any:
    """The level codes or the numbers of the ``kept`` rows, for a variable of a known kind."""
    code = fitted.code
    if fitted.kind == "categorical":
        cells = value.values if isinstance(value, Categorical) else value
        column = as_column(cells, code, frame, rows).iloc[kept]
        return _codes(column, fitted.levels, fitted.name, "the fit did not see")
    if np.ndim(value) == 2:
        return _as_matrix(value, code, frame, rows)[kept]
    return _numbers(as_column(value, code, frame, rows), code)[kept]


def evaluated(expression: Expression, frame: pd.DataFrame) -> tuple[Any, BoolArray]:
    """An expression's value on the rows that have all its inputs, and those rows."""
    rows = expression.evaluable(frame)
    return expression.evaluate(frame if rows.all() else frame.loc[rows]), rows


def as_column(value: Any, code: str, frame: pd.DataFrame, rows: BoolArray) -> pd.Series:
    """A factor's value as a Series over all the rows."""
    if np.ndim(value) == 2 and np.shape(value)[1] == 1:
        value = np.asanyarray(value)[:, 0]
    if np.ndim(value) != 1 or len(value) != np.count_nonzero(rows):
        found = f"{len(value):,} values" if np.ndim(value) == 1 else f"a {type(value).__name__}"
        raise CircRegError(
            f"`{code}` must give one value for each of the {len(frame):,} rows, but gives {found}."
            + suggestion(angle_name(code), frame.columns)
        )
    column = value if isinstance(value, pd.Series) else pd.Series(value)
    if not rows.all():
        column = column.set_axis(np.flatnonzero(rows)).reindex(np.arange(len(rows)))
    return column if column.index.is_(frame.index) else column.set_axis(frame.index)


def _as_matrix(value: Any, code: str, frame: pd.DataFrame, rows: BoolArray) -> FloatArray:
    table = pd.DataFrame(value)
    columns = [_numbers(as_column(c, code, frame, rows), code) for _, c in table.items()]
    return columns[0] if len(columns) == 1 else np.column_stack(columns)


def _distinct(column: pd.Series) -> tuple[Any, list[Any]]:
    """Each row's position among the distinct values (-1 where missing), and those values."""
    try:
        codes, distinct = pd.factorize(column)
    except TypeError as error:
        raise CircRegError(f"`{column.name}` holds lists or other containers.") from error
    return codes, distinct.tolist()


def _holds_groups(column: pd.Series, code: str, released: bool) -> tuple[bool, tuple[str, ...]]:
    """Whether a bare column is a factor, with a note where it might be numbers after all."""
    if isinstance(column.dtype, pd.CategoricalDtype) or pd.api.types.is_bool_dtype(column):
        return True, ()
    if pd.api.types.is_numeric_dtype(column) or pd.api.types.infer_dtype(column) in _TIMES:
        return False, ()
    if pd.api.types.infer_dtype(column) in _NUMBERS:
        return False, ()
    return text_codes(column, code, released)


def _numbers(column: pd.Series, code: str) -> FloatArray:
    if pd.api.types.is_numeric_dtype(column) and not pd.api.types.is_complex_dtype(column):
        values = column.to_numpy(float, na_value=np.nan)
    elif (form := pd.api.types.infer_dtype(column)) == "boolean":
        values = column.astype("boolean").to_numpy(float, na_value=np.nan)
    elif form in _TIMES:
        cycles = {"time": "'hours')", "date": "'week') or 'year'", "period": "'year')"}
        cycles |= dict.fromkeys(("timedelta", "timedelta64"), "'hours')")
        written = cycles.get(form, "'day'), 'week' or 'year'")
        raise CircRegError(
            f"`{code}` holds dates or times. For a cycle, write circ({code}, {written}. For a "
            "trend, add a column of numbers such as the days since the start."
        )
    else:
        values = read_numbers(column, code)
    size = np.fmax.reduce(np.abs(values), initial=0.0)
    if np.isinf(size):
        found = offenders(pd.Series(values, column.index), np.isinf(values))
        raise CircRegError(
            f"`{code}` has infinite values: {found}. If a transform made them, use one that "
            "suits those rows. Otherwise replace them with NaN, or leave them out with subset=."
        )
    if size > MAX_MAGNITUDE or 0 < size < 1 / MAX_MAGNITUDE:
        raise CircRegError(
            f"`{code}` has values of size {size:.1e}, whose squares leave the range of floating "
            "point. Rescale it."
        )
    return values


def _categorical(
    expression: Expression, column: pd.Series, levels: Any = None, contrast: Any = None
) -> Variable:
    code = expression.code
    distinct = _distinct(column)
    if levels is None and isinstance(column.dtype, pd.CategoricalDtype):
        levels = column.cat.categories.tolist()
    elif levels is None:
        try:
            levels = sorted(distinct[1])
        except TypeError:
            levels = sorted(distinct[1], key=str)
    levels = tuple(level for level in levels if not is_blank(level))
    values = _codes(column, levels, code, "levels= does not list", distinct)
    return Variable(code, code, "categorical", values, expression, levels=levels, contrast=contrast)


def _codes(
    column: pd.Series, levels: tuple[Any, ...], name: str, reason: str, distinct: Any = None
) -> Any:
    codes, found = distinct or _distinct(column)
    labels, known = as_labels(found), as_labels(levels)
    # While fitting, levels= must not merge two of the column's labels.
    table = equal_labels(labels, known) if distinct else match_labels(labels, known).same
    unseen = -2
    table[(table < 0) & ~np.fromiter(map(is_blank, found), bool, len(found))] = unseen
    table = np.append(table, -1)
    values = table[codes]
    if (table == unseen).any():
        hint = suggestion(found[int(np.argmax(table == unseen))], levels)
        raise CircRegError(
            f"`{name}` has levels that {reason}: {offenders(column, values == unseen)}. "
            f"The known levels are {listing(levels)}.{hint}"
        )
    return values
