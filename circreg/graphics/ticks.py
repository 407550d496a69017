"""Where the ticks of a circular axis stand, and what they say."""

from calendar import day_abbr, month_abbr
from fractions import Fraction

import numpy as np

from circreg._typing import FloatArray
from circreg.angles.units import SUFFIXES, Cycle

_POINTS = ("N", "NE", "E", "SE", "S", "SW", "W", "NW")
_MONTH_STARTS = np.cumsum([0, 31, 28.25, 31, 30, 31, 30, 31, 31, 30, 31, 30])
_OF_DEGREES = (5, 10, 15, 30, 45, 90)
_OF_HOURS = (1 / 60, 1 / 12, 1 / 4, 1 / 2, 1, 2, 3, 6)
_STEPS = {
    "radians": (np.pi / 8, np.pi / 4, np.pi / 2),
    "degrees": _OF_DEGREES,
    "compass": _OF_DEGREES,
    "hours": _OF_HOURS,
    "day": _OF_HOURS,
    "week": (1 / 24, 1 / 8, 1 / 4, 1 / 2, 1),
}


def _step(cycle: Cycle, least: float) -> float:
    """The smallest round step that is at least ``least``."""
    least *= 1 - 1e-9
    steps = _STEPS.get(cycle.units or "")
    if steps and least > steps[0] / 2.5:
        return next((step for step in steps if step >= least), steps[-1])
    power = 10 ** np.floor(np.log10(least))
    if cycle.units is None:
        for step in power * np.array([1, 2, 3, 4, 5, 6, 10]):
            parts = cycle.period / step
            if least <= step <= 2 * least and abs(parts - round(parts)) < 1e-9:
                return float(step)
    return float(next(power * m for m in (1, 2, 5, 10) if power * m >= least))


def positions(cycle: Cycle, low: float, high: float, most: int, signed: bool = False) -> FloatArray:
    """Round values from ``low`` to ``high``, about ``most`` steps at most, in the user's units."""
    least, period = (high - low) / most, cycle.period
    step, slack = _step(cycle, least), 1e-9 * (high - low)
    if signed:
        return step * np.arange(np.ceil((low - slack) / step), np.floor((high + slack) / step) + 1)
    found = []
    for start in period * np.arange(np.floor(low / period), np.floor(high / period + 1e-9) + 1):
        if cycle.units == "year" and least > 10:
            marks = _MONTH_STARTS[:: min(int(np.ceil(least / 30.5)), 3)]
        else:
            first, last = max(low - start, 0) // step, min(high - start, period) // step
            marks = step * np.arange(first, last + 2)
        # A last step that is cut short by the end of the cycle would crowd the next tick.
        found.append(start + marks[marks < period - 0.6 * min(step, 30)])
    ticks = np.concatenate(found)
    return ticks[(ticks >= low - slack) & (ticks <= high + slack)]


def direction_text(cycle: Cycle, value: float, digits: int = 8) -> str:
    """A direction or a time, from 0 to the period inclusive, as people write it."""
    if cycle.units == "compass" and _is_whole(value / 45):
        ends = (0, 4) if cycle.axial else (0,)
        return "–".join(_POINTS[round(value / 45) % (8 // len(ends)) + end] for end in ends)
    if cycle.units in ("hours", "day"):
        return _clock(value, digits > 4)
    if cycle.units == "week":
        day, part = divmod(round(value * 1440), 1440)
        return day_abbr[day % 7] + (f" {_clock(part / 60, False)}" if part else "")
    if cycle.units == "year":
        value %= 365.25
        month = int(np.searchsorted(_MONTH_STARTS, value + 1e-6)) - 1
        days = value - _MONTH_STARTS[month]
        return (f"{int(days) + 1} " if days > 1e-6 else "") + month_abbr[month + 1]
    return turn_text(cycle, value, digits)


def turn_text(cycle: Cycle, value: float, digits: int = 8) -> str:
    """A signed turn, or a direction that has no name."""
    value = 0.0 if abs(value) < 1e-12 * cycle.period else value
    text = f"{value:.{digits}g}"
    if cycle.units == "radians" and value and _is_whole(8 * value / np.pi):
        top, bottom = Fraction(round(8 * value / np.pi), 8).as_integer_ratio()
        text = {1: "", -1: "-"}.get(top, str(top)) + "π" + (f"/{bottom}" if bottom > 1 else "")
    return text.replace("-", "−") + SUFFIXES.get(cycle.units or "", "")


def _is_whole(value: float) -> bool:
    return abs(value - round(value)) < 1e-9


def _clock(hours: float, with_seconds: bool) -> str:
    minutes, seconds = divmod(round(hours * 3600) if with_seconds else 60 * round(hours * 60), 60)
    return f"{minutes // 60:02}:{minutes % 60:02}" + (f":{seconds:02}" if seconds else "")
