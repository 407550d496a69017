"""Warnings about numbers that can be read as angles, but probably should not be."""

import numpy as np

from circreg._typing import FloatArray
from circreg.angles.reading.cells import Kind
from circreg.angles.reading.columns import Column
from circreg.angles.units import TWO_PI, Cycle

_NINES = np.array(
    [99, 99.9, 99.99, 999, 999.9, 999.99, 9999, 9999.9, 9999.99, 99999, 999999, 32767]
)
_SENTINELS = np.concatenate([_NINES, -_NINES, [777, 888, 990, 8888, -32768]])
# Decimal hours would all have fractions below 0.6 by chance in 0.6 ** 12 = 0.2% of columns.
_ENOUGH_TIMES = 12
_GLANCE = 1_000


def full_turn(cycle: Cycle) -> float:
    """The length of the cycle in the user's units, before it is halved for an axis."""
    return cycle.period * (2 if cycle.axial else 1)


def sentinel_doubts(column: Column, cycle: Cycle, low: float, high: float) -> list[str]:
    """Codes for "missing" that stand apart from the other values and outside the usual range."""
    turn, value = full_turn(cycle), column.cells.value
    if low > -99 and high <= turn:
        return []
    # Single precision moves 999.9 in its eighth digit.
    coded = np.isin(value.clip(-1e7, 1e7).astype(np.float32), _SENTINELS.astype(np.float32))
    # Fill values such as netCDF's 9.97e36 are too large to say anything about an angle.
    coded |= np.abs(value) > 1e12 * turn
    rest = value[~coded & ~np.isnan(value)]
    least, most = (rest.min(), rest.max()) if len(rest) else (0.0, 0.0)
    floor = 0 if most > turn / 2 else -turn / 2
    coded &= (value < min(least - turn / 4, floor)) | (value > max(most + turn / 4, turn))
    if not coded.any():
        return []
    return [
        f"`{column.name}` has values that look like codes for missing data, and they were used as "
        f"angles: {column.cite(coded)}. If they are codes, replace them with NaN or leave their "
        "rows out with `subset=`."
    ]


def unit_doubts(column: Column, cycle: Cycle, low: float, high: float) -> list[str]:
    """Signs that plain numbers are not in the units that were stated."""
    name, value = column.name, column.cells.value
    if cycle.units in ("degrees", "compass"):
        # Radians that were rounded for print reach 6.3.
        small = 0 < max(-low, high) <= round(TWO_PI, 1)
        if small and not column.cells.are(Kind.DEGREES, Kind.COMPASS).any():
            return [
                f"`{name}` was read as degrees, but runs only from {low:g} to {high:g}, within 2π. "
                f"If it is in radians, write {column.with_units('radians')}."
            ]
    if cycle.units != "hours" or low < 0:
        return []
    if high <= 1 and len(np.unique(value[value > 0])) >= _ENOUGH_TIMES:
        return [
            f"`{name}` was read as hours, but runs only from {low:g} to {high:g}. If it holds "
            f"fractions of a day, as spreadsheets store times, write {column.with_units(1)}."
        ]
    for factor, example, fits in ((100, "9.50", high <= 24), (1, "950", 100 < high <= 2400)):
        if fits and _like_clock_digits(value, factor):
            telling = value > 24 if factor == 1 else value * factor % 100 > 0
            return [
                f"`{name}` was read as a number of hours, but looks like hours and minutes, with "
                f"{example} for 9:50: {column.cite(telling)}. If so, write the "
                "times with a colon, or convert them to decimal hours."
            ]
    return []


def _like_clock_digits(value: FloatArray, factor: int) -> bool:
    """Whether, times ``factor``, all are whole numbers whose last two digits could be minutes."""
    for part in (value[:_GLANCE], value):
        scaled = part[~np.isnan(part)] * factor
        digits = np.rint(scaled)
        if (np.abs(scaled - digits) > 1e-3).any() or (digits % 100 >= 60).any():
            return False
    if factor == 1 and np.isin(digits % 100, (0, 15, 30, 45)).all():
        return len(np.unique(digits[digits >= 100])) > 1
    telling = (digits % 25 != 0) & (digits >= 100)
    return len(np.unique(digits[telling])) >= _ENOUGH_TIMES
