"""The factors of random effects, which may have any dtype and a million levels."""

import ast
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from circreg._errors import CircRegError, listing
from circreg._typing import BoolArray, IntArray
from circreg.angles.labels import equal_labels, factorise, label_notes, match_labels
from circreg.formula.expressions import Categorical, Expression
from circreg.formula.variables import Variable, evaluated

# The start of a grouping's name, which sets it apart from other uses of its column.
BAR = "| "


@dataclass(frozen=True, eq=False)
class Grouping(Variable):
    """``values`` holds positions in ``labels``, with -1 for a missing or an unseen level."""

    labels: pd.Index = field(default_factory=lambda: pd.Index([]))

    @property
    def title(self) -> str:
        """The factor as the user wrote it."""
        return self.name.removeprefix(BAR)

    @property
    def argument(self) -> str:
        """The factor as the argument of a function: one column, or a tuple of them."""
        return self.code[:-2] + ")" if self.labels.nlevels > 1 else self.code[1:-2]

    @property
    def missing(self) -> BoolArray:
        """Which rows have no level."""
        return self.values < 0

    def state(self) -> dict[str, Any]:
        """What it learned from the fitted rows, as plain data for ``restore_grouping``."""
        return super().state() | {"labels": self.labels}

    def without_unused_levels(self, released: bool = False) -> "Grouping":
        """The same values, keeping only the levels that occur."""
        used = np.bincount(self.values, minlength=len(self.labels)) > 0
        labels = self.labels[used]
        notes = label_notes(self.title, labels)
        values = self.values if used.all() else (np.cumsum(used) - 1)[self.values]
        return replace(self, values=values, labels=labels, notes=notes)

    def on(self, frame: pd.DataFrame) -> "Grouping":
        """The same levels on other rows. A table without the factor has none of them."""
        columns = self.expression.columns
        if not (len(frame) and columns and all(label in frame.columns for label in columns)):
            return replace(self, values=np.full(len(frame), -1), notes=())
        codes, labels = _levels(self.expression, frame, keep_blank=True)
        found, alike = match_labels(labels, self.labels)
        notes: tuple[str, ...] = ()
        if (near := found != alike).any():
            notes = (
                f"`{self.title}` has levels that the fit did not see, {listing(labels[near], 3)}, "
                f"which look like its {listing(self.labels[alike[near]], 3)}. They are taken as "
                "new levels, and get the population's curve. If they are the same, write them as "
                "in the fit.",
            )
        return replace(self, values=np.append(found, -1)[codes], notes=notes)


def read_grouping(expression: Expression, frame: pd.DataFrame) -> Grouping:
    """Evaluate a tuple of factors, whose combinations are the levels."""
    codes, labels = _levels(expression, frame)
    name = BAR + ":".join(map(str, labels.names))
    return Grouping(name, expression.code, "grouping", codes, expression, labels=labels)


def restore_grouping(
    state: Mapping[str, Any], expression: Expression, frame: pd.DataFrame, positions: IntArray
) -> Grouping:
    """A saved factor on its fitted rows, which are at ``positions`` in the table."""
    # The saved labels decide whether a blank was a level.
    codes, labels = _levels(expression, frame, keep_blank=True)
    values = np.append(equal_labels(labels, state["labels"]), -1)[codes[positions]]
    known = {"labels": state["labels"], "notes": tuple(state["notes"])}
    return Grouping(state["name"], expression.code, "grouping", values, expression, **known)


def _levels(
    expression: Expression, frame: pd.DataFrame, keep_blank: bool = False
) -> tuple[IntArray, pd.Index]:
    values, rows = evaluated(expression, frame)
    parts: Any = ast.parse(expression.code, mode="eval").body
    names = [ast.unparse(part) for part in parts.elts]
    count = int(rows.sum())
    factors = [_factor(*pair, count, keep_blank) for pair in zip(values, names, strict=True)]
    codes, labels = factors[0]
    for own, others in factors[1:]:
        present = (codes >= 0) & (own >= 0)
        joint, pairs = pd.factorize((codes * len(others) + own)[present], sort=True)
        codes = np.full(len(own), -1)
        codes[present] = joint
        outer = labels[pairs // len(others)]
        arrays = [outer.get_level_values(level) for level in range(outer.nlevels)]
        labels = pd.MultiIndex.from_arrays([*arrays, others[pairs % len(others)]])
    if rows.all():
        return codes, labels
    everywhere = np.full(len(frame), -1)
    everywhere[rows] = codes
    return everywhere, labels


def _factor(value: Any, name: str, count: int, keep_blank: bool) -> tuple[IntArray, pd.Index]:
    value = value.values if isinstance(value, Categorical) else value
    if np.ndim(value) != 1 or len(value) != count:
        raise CircRegError(f"`{name}` stands after a bar, so it must be a column of levels.")
    return factorise(value, name, keep_blank)


def crossed(codes: IntArray, factors: Iterable[Variable]) -> IntArray:
    """Codes of the combinations that occur of some codes with the levels of some factors."""
    for factor in factors:
        codes = np.unique(codes * len(factor.levels) + factor.values, return_inverse=True)[1]
    return codes
