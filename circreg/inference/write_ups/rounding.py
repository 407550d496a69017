"""Numbers as a journal prints them."""

from numbers import Integral, Real
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from circreg.angles.units import SUFFIXES, Cycle, positive_angle, signed_arc

_UNITS = SUFFIXES | {"radians": " rad"}
UNKNOWN = "not established"
EstimateKind = Literal["number", "direction", "turn"]


class Estimate(NamedTuple):
    """A figure with its interval. One in a ``cycle``'s units may be a direction or a turn on it.

    A ``harmonic`` above the first has a circle that is so many times shorter.
    """

    value: float
    lower: float
    upper: float
    cycle: Cycle | None = None
    kind: EstimateKind = "number"
    harmonic: int = 1

    @property
    def period(self) -> float:
        """The length of its circle."""
        return self.cycle.period / self.harmonic if self.cycle else np.inf

    @property
    def unwrapped(self) -> tuple[float, float, float]:
        """The figure and its ends on a line. A turn has its sign."""
        if self.kind == "number":
            return self.value, self.lower, self.upper
        signed = signed_arc(self.value, self.lower, self.upper, self.period)
        return tuple(signed if self.kind == "turn" else signed - signed[0] + self.value)

    @property
    def is_established(self) -> bool:
        """Whether a turn's arc is less than the circle, and a direction's at most half of it."""
        if self.kind == "number":
            return not np.isnan(self.value)
        _, lower, upper = self.unwrapped
        return bool(upper - lower < self.period * (1 - 1e-6) / (1 + (self.kind == "direction")))

    def _texts(self) -> list[str]:
        """The three numbers, to the second digit of the interval's shorter side."""
        figures = np.array(self.unwrapped)
        sides = np.abs(figures[1:] - figures[0])
        sides = sides[np.isfinite(sides) & (sides > 0)]
        # An estimate on a boundary has one side only, but for rounding.
        sides = sides[sides > 0.05 * sides.max(initial=0)]
        if not len(sides) or sides.min() < 1e-7:
            return [number(figure) for figure in figures]
        decimals = max(1 - int(np.floor(np.log10(sides.min()))), 0)
        if self.kind == "direction":
            figures = positive_angle(figures, self.period).round(decimals)
            figures[figures >= self.period] = 0
        return [_fixed(figure, decimals) for figure in figures]

    @property
    def cell(self) -> str:
        """For a table: 12.3 (10.1 to 14.5)."""
        return self.phrase("", with_units=False) if self.is_established else UNKNOWN

    def phrase(self, level: str, more: str = "", with_units: bool = True) -> str:
        """For a sentence: 12.3° (95% CI 10.1° to 14.5°; and any ``more``)."""
        unit = _UNITS.get(self.cycle.units or "", "") if self.cycle and with_units else ""
        value, lower, upper = (text + unit for text in self._texts())
        interval = f"{level} {lower} to {upper}".strip()
        interval = "no interval" if np.isnan(self.lower + self.upper) else interval
        return f"{value} ({'; '.join(filter(None, [interval, more]))})"


def _fixed(value: float, decimals: int) -> str:
    return f"{round(value, decimals) + 0.0:.{decimals}f}".replace("-", "−").replace("inf", "∞")


def number(value: Any, digits: int = 3) -> str:
    """A cell with no interval: a count in full, and any other number to a few digits."""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if not isinstance(value, Real) or pd.isna(value):
        return "" if pd.isna(value) else str(value)
    if isinstance(value, Integral) or float(value).is_integer() or np.isinf(float(value)):
        return _fixed(float(value), 0)
    decimals = digits - 1 - int(np.floor(np.log10(abs(float(value)))))
    if decimals > 7:
        return f"{value:.1e}".replace("-", "−")
    return _fixed(float(value), max(decimals, 0))


def pvalue_cell(pvalue: float, alpha: float) -> str:
    """A p-value, with digits enough to show on which side of ``alpha`` it lies."""
    if np.isnan(pvalue):
        return ""
    if pvalue < (least := min(0.001, alpha)):
        return f"< {least:g}"
    decimals = 2 if pvalue >= 0.1 else 3
    while decimals < 8 and (round(pvalue, decimals) < alpha) != (pvalue < alpha):
        decimals += 1
    return f"{pvalue:.{decimals + (round(pvalue, decimals) == 0) * 3}f}"


def pvalue_phrase(pvalue: float, alpha: float) -> str:
    """For a sentence: p = 0.012, or p < 0.001."""
    cell = pvalue_cell(pvalue, alpha)
    return f"p {cell}" if "<" in cell else f"p = {cell}" if cell else "no p-value"


def statistic_phrase(name: str, value: float, df: float | None, df_denom: float | None) -> str:
    """F(2, 87) = 51.5, or the like."""
    counts = ", ".join(number(round(d, 1), 1 + len(f"{d:.0f}")) for d in (df, df_denom) if d)
    if not name:
        return f"test statistic {number(value)}" + f" on {counts} df" * bool(counts)
    return f"{name}({counts}) = {number(value)}"


def joined(items: list[str]) -> str:
    """a, b and c."""
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))
