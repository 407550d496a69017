"""Reading a column of angles, in whatever form the user has it, as radians."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from circreg._errors import CircRegError
from circreg._typing import FloatArray
from circreg.angles.reading.ambiguous_text import check_separators
from circreg.angles.reading.cells import Kind
from circreg.angles.reading.columns import Column
from circreg.angles.reading.suspect_numbers import full_turn, sentinel_doubts, unit_doubts
from circreg.angles.reading.time_positions import time_doubts, time_positions
from circreg.angles.units import TWO_PI, Cycle

_WIDEST_RADIANS = 3 * np.pi
_DROP = "Correct them, set them to NaN, or leave their rows out with `subset=`."
_AS_FITTED = "Give new data in the form that the model was fitted on."


class _Form(NamedTuple):
    """A kind of cell that has units of its own, and the units and periods that suit it."""

    words: str
    units: tuple[str, ...]
    periods: tuple[float, ...] = ()
    implies_units: bool = False


_OF_DEGREES = (90, 180, 360)
_OF_HOURS = (6, 8, 12, 24)
# The first form in a column that implies its units sets the cycle, when none is stated.
_FORMS = {
    Kind.COMPASS: _Form("compass points", ("compass", "degrees"), _OF_DEGREES, True),
    Kind.DEGREES: _Form("degrees", ("degrees", "compass"), _OF_DEGREES, True),
    Kind.CLOCK: _Form("clock times", ("hours", "day"), _OF_HOURS, True),
    Kind.DURATION: _Form("durations", ("day", "week", "year", "hours"), (24,)),
    Kind.DATETIME: _Form("dates and times", ("day", "week", "year", "hours"), (24,)),
    Kind.DATE: _Form("dates", ("week", "year", "day", "hours")),
    Kind.MONTH: _Form("whole weeks, months or quarters", ("year",)),
    Kind.YEAR: _Form("whole years", ()),
}
_TIMES = (Kind.CLOCK, Kind.DURATION, Kind.DATETIME, Kind.DATE, Kind.MONTH)
_NUMBERS_INSTEAD: dict[str, dict[str, str | float]] = {
    "day": {"hours": "hours"},
    "week": {"days of the week": 7},
    "year": {"days of the year": 365.25, "months": 12},
}


@dataclass(frozen=True)
class Reading:
    """Angles in [0, 2π), NaN where missing, with their cycle and the warnings that they earn."""

    radians: FloatArray
    cycle: Cycle
    doubts: tuple[str, ...] = ()


def read_angles(
    values: pd.Series,
    name: str,
    units: str | None = None,
    period: float | None = None,
    axial: bool = False,
    *,
    fitted: Cycle | None = None,
    appended: bool = False,
    in_formula: bool = True,
) -> Reading:
    """Read numbers, text or times as angles, under the options of ``circ()``.

    ``fitted`` is the cycle that the same options gave at the fit, when these are new data, and
    ``appended`` says that they will be fitted too. The caller issues the doubts as warnings.
    Unless ``in_formula``, messages speak of ``units=``.
    """
    cycle = Cycle.from_options(units, period, axial)
    stated = units is not None or period is not None
    column = Column.from_series(values, name, in_formula=in_formula)
    _refuse_unreadable(column, "angles or times")
    present = [kind for kind in _FORMS if column.cells.are(kind).any()]
    implied = [_FORMS[kind].units[0] for kind in present if _FORMS[kind].implies_units]
    if fitted is not None:
        cycle = fitted
    elif implied and not stated:
        cycle = Cycle.from_options(implied[0], axial=axial)
    for kind in present:
        _check_suits(column, kind, cycle, stated=stated, fitting=fitted is None)

    if set(present) & set(_TIMES):
        column.refuse(
            column.cells.are(Kind.NUMBER),
            "plain numbers among its times",
            "Write them as the other times are written, or leave their rows out with `subset=`.",
        )
        positions = time_positions(column, cycle.units, fitting=fitted is None)
        radians = _to_radians(positions, cycle, *_range(positions))
        doubts = time_doubts(column, cycle.units)
    else:
        if (fitted is None or appended) and cycle.units in _NUMBERS_INSTEAD:
            _refuse_numbers(column, cycle.units, appended)
        radians, doubts = _read_magnitudes(column, cycle, stated=stated, fitting=fitted is None)
    return Reading(column.by_row(radians), cycle, tuple(doubts))


def read_numbers(values: pd.Series, name: str) -> FloatArray:
    """Read a linear variable whose numbers may be stored as text, with NaN where missing."""
    column = Column.from_series(values, name)
    _refuse_unreadable(column, "numbers")
    numbers = column.cells.are(Kind.MISSING, Kind.NUMBER, Kind.DEGREES)
    column.refuse(~numbers, "values that cannot be read as numbers", _DROP)
    check_separators(column)
    return np.array(column.by_row(column.cells.value))


def _refuse_unreadable(column: Column, wanted: str) -> None:
    unreadable = column.cells.are(Kind.UNREADABLE)
    column.refuse(unreadable, f"values that cannot be read as {wanted}", _DROP)
    column.refuse(np.isinf(column.cells.value), "infinite values", _DROP)


def _refuse_numbers(column: Column, units: str, appended: bool) -> None:
    options = [f"{column.with_units(u)} for {what}" for what, u in _NUMBERS_INSTEAD[units].items()]
    column.refuse(
        column.cells.are(Kind.NUMBER),
        f"plain numbers, but {units!r} is for dates and times",
        _AS_FITTED if appended else f"Write {', or '.join(options)}.",
    )


def _check_suits(column: Column, kind: Kind, cycle: Cycle, *, stated: bool, fitting: bool) -> None:
    form = _FORMS[kind]
    if cycle.units in form.units or (cycle.units is None and full_turn(cycle) in form.periods):
        return
    choices = " or ".join(column.with_units(units) for units in form.units[:3])
    fault = f"{form.words}, which cannot be read as {cycle.label}"
    fix = f"Write {choices}." if choices else "Use a column that holds the dates."
    if not fitting:
        fix = _AS_FITTED
    elif not stated and cycle.units == "radians":
        fault = f"{form.words}, and no units that say which cycle is meant"
    elif not stated:
        fix = "Write the whole column in one form."
    column.refuse(column.cells.are(kind), fault, fix)


def _read_magnitudes(
    column: Column, cycle: Cycle, *, stated: bool, fitting: bool
) -> tuple[FloatArray, list[str]]:
    """Cells that are already in the units of the cycle, as radians, and the doubts about them."""
    value = column.cells.value
    low, high = _range(value)
    if low > high:
        return value.copy(), []
    doubts = check_separators(column, full_turn(cycle))
    if not stated and cycle.units == "radians" and max(-low, high) > _WIDEST_RADIANS:
        likely = column.with_units("hours" if low >= 0 and high <= 24 else "degrees")
        fix = f"Write {likely}, or" if fitting else "Give it in radians as at the fit, or fit with"
        raise CircRegError(
            f"`{column.name}` runs from {low:g} to {high:g}, which is too wide for radians. "
            f"{fix} {column.with_units('radians')} if it really is in radians."
        )
    doubts += sentinel_doubts(column, cycle, low, high)
    if fitting:
        doubts += unit_doubts(column, cycle, low, high)
    return _to_radians(value, cycle, low, high), doubts


def _range(values: FloatArray) -> tuple[float, float]:
    return np.fmin.reduce(values, initial=np.inf), np.fmax.reduce(values, initial=-np.inf)


def _to_radians(values: FloatArray, cycle: Cycle, low: float, high: float) -> FloatArray:
    """As `Cycle.to_radians`, without its slow reduction where all lie within one turn."""
    if low < 0 or high > cycle.period:
        return cycle.to_radians(values)
    radians = values / cycle.scale
    if high > cycle.period * (1 - 1e-12):
        radians[(radians >= TWO_PI) | (values == cycle.period)] = 0
    return radians
