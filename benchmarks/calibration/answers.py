"""What a user would see: a value or a refusal, and whether it came with a caution."""

import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

import circreg as cr


@dataclass(frozen=True)
class Answer:
    """A p-value, or the share of some intervals that cover. NaN is a refusal."""

    value: float = np.nan
    flagged: bool = False


def cautions(notes: Iterable[object]) -> bool:
    """Whether any note is more than a remark."""
    return any(getattr(note, "severity", 1) >= 1 for note in notes)


def watch(call: Callable[[], Any]) -> tuple[Any, bool]:
    """The result, or None if it is refused, and whether the call warned."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            result = call()
        except cr.CircRegError:
            result = None
    ours = [found.message for found in caught if issubclass(found.category, cr.CircRegWarning)]
    return result, cautions(message.args[0] for message in ours)


def covered(truth: Any, lower: Any, upper: Any, period: float | None = None) -> float:
    """The share of the intervals given, or of the arcs on this period, that hold the truth."""
    truth, lower, upper = np.broadcast_arrays(*map(np.atleast_1d, (truth, lower, upper)))
    given = ~(np.isnan(lower) | np.isnan(upper))
    if not given.any():
        return np.nan
    truth, lower, upper = truth[given], lower[given], upper[given]
    if period is None:
        return float(np.mean((lower <= truth) & (truth <= upper)))
    whole = upper - lower >= period * (1 - 1e-12)
    return float(np.mean(whole | ((truth - lower) % period <= (upper - lower) % period)))


@dataclass(frozen=True)
class Table:
    """A DataFrame that the package gave, or None if it refused."""

    frame: pd.DataFrame | None
    warned: bool

    def _flagged(self, rows: Any) -> bool:
        notes = self.frame.attrs.get("notes", ())
        if isinstance(notes, Mapping):
            labels = notes if rows is None else rows if isinstance(rows, list) else [rows]
            notes = [note for label in labels for note in notes.get(label, ())]
        return self.warned or cautions(notes)

    def _column(self, name: str, rows: Any) -> np.ndarray:
        column = self.frame[name]
        return np.atleast_1d(np.asarray(column if rows is None else column.loc[rows], dtype=float))

    def pvalue(self, row: Any = None, column: str = "pvalue") -> Answer:
        """The p-value of this row, or of the only one."""
        if self.frame is None:
            return Answer()
        return Answer(self._column(column, row).item(), self._flagged(row))

    def covers(
        self, truth: Any, rows: Any = None, *, prefix: str = "", period: float | None = None
    ) -> Answer:
        """The coverage of ``{prefix}ci_lower`` to ``{prefix}ci_upper``, by default in all rows."""
        if self.frame is None:
            return Answer()
        lower, upper = (self._column(f"{prefix}ci_{end}", rows) for end in ("lower", "upper"))
        return Answer(covered(truth, lower, upper, period), self._flagged(rows))


@dataclass
class Fit:
    """A fit that is made when it is first needed. If it is refused, so is all that rests on it."""

    make: Callable[[], Any]

    @cached_property
    def _made(self) -> tuple[Any, bool]:
        return watch(self.make)

    @property
    def results(self) -> Any:
        return self._made[0]

    def read(self, view: Callable[[Any], pd.DataFrame]) -> Table:
        """A table of these results, such as a band. A warning from the fit counts for it."""
        if self.results is None:
            return Table(None, False)
        frame, warned = watch(lambda: view(self.results))
        return Table(frame, warned or self._made[1])

    @cached_property
    def table(self) -> Table:
        """The coefficient table. The summary prints it, so the summary's notes count for it."""
        table = self.read(lambda res: res.to_frame())
        if table.frame is None or table.warned:
            return table
        notes, warned = watch(lambda: self.results.summary().notes)
        return Table(table.frame, warned or cautions(notes or ()))
