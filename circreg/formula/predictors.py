"""The predictors of a fit as its user knows them, and rows that give them chosen values."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from circreg._errors import CircRegError, check_number, listing, suggestion
from circreg.angles.labels import as_labels, match_labels
from circreg.angles.location import mean_direction
from circreg.angles.reading import read_angles
from circreg.angles.units import Cycle
from circreg.formula.design import Design
from circreg.formula.special_terms import OffsetTerm
from circreg.formula.variables import Variable


@dataclass(frozen=True, eq=False)
class Predictor:
    """An angle, a grouping, or a column of numbers that any number of terms may read.

    ``key`` is the column's label if ``is_column``, and otherwise the name of a design's variable.
    """

    name: str
    key: Any
    values: Any
    aliases: tuple[Any, ...] = ()
    cycle: Cycle | None = None
    levels: tuple[Any, ...] | None = None
    is_column: bool = False

    @property
    def typical(self) -> Any:
        """The commonest level, the mean direction, or the median."""
        if self.levels is not None:
            return int(np.bincount(self.values).argmax())
        if self.cycle is not None:
            return float(np.nan_to_num(mean_direction(self.values)))
        return float(np.median(self.values))

    def grouped(self) -> "Predictor":
        """The same predictor, as groups if it is a number with two values."""
        if self.cycle is not None or self.levels is not None:
            return self
        distinct, codes = np.unique(self.values, return_inverse=True)
        levels = tuple(int(v) if v.is_integer() else v for v in distinct.astype(float).tolist())
        is_grouping = len(levels) == 2 and self.is_column
        return replace(self, values=codes, levels=levels) if is_grouping else self

    def read(self, value: Any) -> Any:
        """A value that the user gave, as radians, a number or a level's code."""
        option = f"at[{self.name!r}]"
        if pd.api.types.is_list_like(value) and value not in (self.levels or ()):
            raise CircRegError(f"{option} must be one value, not {value!r}.")
        if self.levels is not None:
            position = int(match_labels(as_labels([value]), as_labels(self.levels)).same[0])
            if position < 0:
                raise CircRegError(
                    f"{option}={value!r} is not among the levels {listing(self.levels)}."
                    + suggestion(value, self.levels)
                )
            return position
        if self.cycle is None:
            return check_number(option, value)
        reading = read_angles(pd.Series([value]), option, *self.cycle.options, fitted=self.cycle)
        return check_number(option, float(reading.radians[0]))


def variable_name(variable: Variable) -> str:
    """A variable's name without the formula's ``C()`` or ``Q()`` around it."""
    columns = variable.expression.columns
    if len(columns) == 1:
        for code in (str(columns[0]), f"Q({columns[0]!r})", f'Q("{columns[0]}")'):
            if variable.name == code or variable.name.startswith((f"C({code})", f"C({code},")):
                return str(columns[0])
    return variable.name


def list_predictors(design: Design) -> list[Predictor]:
    """The predictors in the order of the formula. A spline stands for the column that it reads."""
    numeric, found = design.linear_columns(), {}
    for variable in design.covariates():
        columns = variable.expression.columns
        labels = [label for label in columns if label in numeric and variable.kind == "linear"]
        for label in labels:
            codes = [v.code for v in design.covariates("linear") if v.expression.columns == [label]]
            values = design.linear_column(label)
            found[True, label] = Predictor(str(label), label, values, tuple(codes), is_column=True)
        if not labels and variable.values.ndim == 1:
            aliases = (variable.name, variable.code, f"circ({variable.name})", *columns)
            levels = variable.levels if variable.kind == "categorical" else None
            found[False, variable.name] = Predictor(
                variable_name(variable),
                variable.name,
                variable.values,
                aliases,
                variable.cycle,
                levels,
            )
    return list(found.values())


def with_all_predictors(design: Design) -> Design:
    """A design that also has the terms of its concentration, or of a mixture's proportions."""
    sides = [side.terms for name in design.predictor_terms if (side := design.predictor(name))]
    return design.with_terms(dict.fromkeys(sum(sides, design.terms))) if sides else design


def named(predictors: list[Predictor], name: Any, option: str) -> list[Predictor]:
    """The predictors that a name means: several if one column runs on several cycles."""
    bare = "".join(str(name).split())
    found = [p for p in predictors if p.name == str(name)] or [
        p for p in predictors if bare in ("".join(str(alias).split()) for alias in p.aliases)
    ]
    if not found:
        names = [predictor.name for predictor in predictors]
        raise CircRegError(
            f"{option} names {name!r}, which is not a predictor. The formula has "
            f"{listing(names) or 'none'}.{suggestion(name, names)}"
        )
    return found


def read_held(predictors: list[Predictor], at: Any) -> dict[Predictor, Any]:
    """The values that the ``at`` option gives."""
    if not isinstance(at, Mapping | None):
        raise CircRegError(f"at must be a dict from predictors to values, not {at!r}.")
    return {p: p.read(v) for name, v in (at or {}).items() for p in named(predictors, name, "at")}


def rows_at(design: Design, values: Mapping[Predictor, Any], count: int) -> Design:
    """So many rows in the fitted coding, from a value or an array of them for each predictor.

    An offset is zero in them, so a count is for one unit of exposure.
    """
    return held_at(without_offsets(design.take(np.zeros(count, dtype=int))), values)


def held_at(rows: Design, values: Mapping[Predictor, Any]) -> Design:
    """The rows with some predictors set to a value, or to an array of them."""
    full = {predictor: np.full(rows.nobs, value) for predictor, value in values.items()}
    rows = rows.with_values({p.key: value for p, value in full.items() if not p.is_column})
    numbers = {p: np.array(p.levels, float)[v] for p, v in full.items() if p.is_column and p.levels}
    return rows.with_columns({p.key: v for p, v in (full | numbers).items() if p.is_column})


def without_offsets(rows: Design) -> Design:
    """The same rows with each offset at zero, unless its variable is a term too."""
    offsets = [rows.variables[term.name] for term in rows.special_terms(OffsetTerm)]
    return rows.with_values(
        {v.name: np.zeros(rows.nobs) for v in offsets if v not in rows.covariates()}
    )
