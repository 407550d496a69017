"""The term ``ar(time, by=, order=)``: its times, and the series that it makes of the rows."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
import pandas as pd

from circreg._errors import CircRegError, listing
from circreg._typing import IntArray
from circreg.angles.reading.elapsed import read_elapsed
from circreg.formula.expressions import Categorical, Circular, Expression
from circreg.formula.groupings import BAR, Grouping
from circreg.formula.terms import SpecialTerm
from circreg.formula.variables import Variable, as_column, evaluated
from circreg.numerics.autoregression import TimeSeries

# The likelihood of a higher order is slow to search, and no correlation needs so many terms.
MAX_LAGS = 12


@dataclass(frozen=True, eq=False)
class Times(Variable):
    """``values`` holds plain numbers, or for dates and durations is ``in_seconds``."""

    in_seconds: bool = False

    @property
    def title(self) -> str:
        """The times as the user wrote them."""
        return self.code[1:-1]


def read_times(expression: Expression, frame: pd.DataFrame) -> Times:
    """Evaluate a list that holds the times."""
    title, ((value,), rows) = expression.code[1:-1], evaluated(expression, frame)
    if isinstance(value, Circular | Categorical):
        raise CircRegError(
            f"`{title}` cannot be the time in ar(), which runs on from one cycle to the next. Give "
            "it dates, or the time since the start. A factor that names the series goes in by=."
        )
    column = as_column(value, title, frame, rows)
    values, in_seconds = read_elapsed(column, title)
    notes: tuple[str, ...] = ()
    if (absent := np.isnan(values)).any():
        notes = (
            f"The time `{title}` of ar() is missing in {absent.sum():,} rows, which are left out "
            f"(first {listing(frame.index[absent][:3])}). Fill it in, or drop them with subset=.",
        )
    name = f"{BAR}ar({title})"
    return Times(
        name, expression.code, "time", values, expression, None, 1, (), None, notes, in_seconds
    )


@dataclass(frozen=True)
class AutoregressiveTerm(SpecialTerm):
    """Autoregressive errors of some ``order``, along ``time`` within each level of ``by``."""

    time: str | None
    by: str | None
    order: int

    @property
    def variables(self) -> tuple[str, ...]:
        """The names of what it reads."""
        return tuple(name for name in (self.time, self.by) if name is not None)

    def label(self, variables: Mapping[str, Variable]) -> str:
        """The term as a formula writes it."""
        parts = [] if self.time is None else [variables[self.time].code[1:-1]]
        if self.by is not None:
            parts.append(f"by={cast(Grouping, variables[self.by]).argument}")
        return f"ar({', '.join(parts + [f'order={self.order}'] * (self.order > 1))})"

    def state(self) -> dict[str, Any]:
        """Plain data for ``term_from_state``."""
        return vars(self) | {"kind": "autoregressive"}

    def series(
        self, variables: Mapping[str, Variable], frame: pd.DataFrame, positions: IntArray
    ) -> TimeSeries:
        """The series of the rows at ``positions`` in a table, if they allow this order."""
        by: Any = None if self.by is None else variables[self.by]
        if self.time is not None:
            times = variables[self.time].values
        elif by is None:
            times = positions.astype(float)
        else:
            # Rows are counted in the whole table, so one with a missing value leaves a gap.
            levels = pd.Series(by.on(frame).values)
            times = levels.groupby(levels).cumcount().to_numpy(float)[positions]
        series = TimeSeries.of(times, np.zeros(len(times), dtype=int) if by is None else by.values)
        label = self.label(variables)
        if (tied := np.flatnonzero(series.gaps == 0)).size:
            rows = frame.index[positions[series.rows[[tied[0] - 1, tied[0]]]]]
            raise CircRegError(
                f"`{label}` finds two rows at one time within a series, such as the rows "
                f"{listing(rows)}. Name what tells the series apart in by=, as in by=subject or "
                "by=(subject, session). If the time starts again each day, give dates or the time "
                "since the start. Repeated readings can be averaged."
            )
        if self.order > 1 and not series.on_grid:
            raise CircRegError(
                f"`{label}` needs evenly spaced times, which may have gaps, and these are uneven. "
                "Use order=1, which takes any times, or round the times to a grid."
            )
        if not series.allows(self.order):
            fix = "Lower the order." if self.order > 1 else "Drop the term, or check by=."
            raise CircRegError(
                f"The series are too short for `{label}`: the longest has "
                f"{series.places.max() + 1:,} rows, and {3 * self.order + 2} rows in all must each "
                f"come after {self.order} of their own series. {fix}"
            )
        return series
