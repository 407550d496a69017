"""The cycle that a circular variable lives on, and conversion to and from radians."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from circreg._errors import CircRegError, check_choice, check_number
from circreg._typing import FloatArray
from circreg.angles.zones import Zone

TWO_PI = 2 * np.pi
LOG_TWO_PI = float(np.log(TWO_PI))
LOG_ROOT_TWO_PI = LOG_TWO_PI / 2

# Times of day are held in hours, of the week in days from Monday, and of the year in days.
PERIODS = {
    "radians": TWO_PI,
    "degrees": 360.0,
    "compass": 360.0,
    "hours": 24.0,
    "day": 24.0,
    "week": 7.0,
    "year": 365.25,
}
# What follows a number in some units.
SUFFIXES = {"degrees": "°", "compass": "°", "hours": " h", "day": " h", "week": " d", "year": " d"}
_LABELS = {
    "compass": "compass degrees",
    "day": "hours of the day",
    "week": "days from Monday 00:00",
    "year": "days from 1 January",
}


def positive_angle(angle: ArrayLike, period: float = TWO_PI) -> FloatArray:
    """Reduce angles to [0, period)."""
    reduced = np.mod(np.asarray(angle, dtype=float), period)
    # A tiny negative angle rounds up to the period itself.
    return np.where(reduced >= period, 0.0, reduced)


def signed_angle(angle: ArrayLike, period: float = TWO_PI) -> FloatArray:
    """Reduce angles to [-period/2, period/2), leaving those already there untouched."""
    angle = np.asarray(angle, dtype=float)
    reduced = angle - period * np.rint(angle / period)
    return np.where(np.abs(reduced) >= period / 2, -period / 2, reduced)


def signed_arc(turn: float, lower: float, upper: float, period: float) -> FloatArray:
    """A turn with its sign, and the ends of its arc on either side; ±period/2 if that is whole."""
    signed = float(signed_angle(turn, period))
    if upper - lower >= period * (1 - 1e-9):
        return np.array([signed, -period / 2, period / 2])
    # Rounding may leave an end just on the wrong side of its turn.
    below, above = positive_angle(np.array([turn - lower, upper - turn]) + 1e-9 * period, period)
    return signed + np.array([0, 1e-9 * period - below, above - 1e-9 * period])


@dataclass(frozen=True)
class Cycle:
    """The units of a circular variable.

    ``period`` is the length of one turn of the radian scale, so it is already halved for an
    axial variable. ``units`` is None where only a period was given.

    Two fields say how new data are read, and play no part in comparing cycles. ``digits`` is
    "hhmm" or "hhmmss" where hours were written so, and ``zone`` is the clock of the fitted times.
    """

    units: str | None = "radians"
    period: float = TWO_PI
    axial: bool = False
    digits: str | None = field(default=None, compare=False, repr=False)
    zone: Zone | None = field(default=None, compare=False, repr=False)

    @classmethod
    def from_options(
        cls, units: str | None = None, period: float | None = None, axial: bool = False
    ) -> "Cycle":
        """The cycle that the arguments of ``circ()`` describe; radians when they give none."""
        check_choice("axial", bool(axial) if isinstance(axial, np.bool_) else axial, (False, True))
        if period is None:
            units = "radians" if units is None else units
            check_choice("units", units, PERIODS)
            period = PERIODS[units]
        elif units is not None:
            raise CircRegError(
                f"Both units={units!r} and period={period!r} were given. Keep one of them."
            )
        period = check_number("period", period, 0)
        return cls(units, period / 2 if axial else period, bool(axial))

    @property
    def options(self) -> list[Any]:
        """The arguments of ``from_options`` that give it, as plain data."""
        return [self.units, None if self.units else self.full_turn, self.axial]

    @property
    def scale(self) -> float:
        """The number of the user's units in one radian."""
        return self.period / TWO_PI

    @property
    def full_turn(self) -> float:
        """The length of the cycle in the user's units, before it is halved for an axis."""
        return self.period * (2 if self.axial else 1)

    @property
    def label(self) -> str:
        """The units in words."""
        words = _LABELS.get(self.units or "", self.units) or f"period {self.full_turn:g}"
        return f"{words}, axial" if self.axial else words

    def to_radians(self, values: ArrayLike) -> FloatArray:
        """The user's angles as radians in [0, 2π). Reducing first keeps 0 and 360 tied."""
        radians = positive_angle(values, self.period) / self.scale
        return np.where(radians >= TWO_PI, 0.0, radians)

    def direction(self, radians: ArrayLike) -> FloatArray:
        """Radians as directions in the user's units, in [0, period)."""
        return positive_angle(np.asarray(radians) * self.scale, self.period)

    def difference(self, radians: ArrayLike) -> FloatArray:
        """Radians as signed turns in the user's units, in [-period/2, period/2)."""
        return signed_angle(np.asarray(radians) * self.scale, self.period)

    def arc(self, lower: ArrayLike, upper: ArrayLike) -> tuple[FloatArray, FloatArray]:
        """Unwrapped ends in radians as an arc in the user's units; a full turn is (0, period)."""
        whole = np.asarray(upper) - np.asarray(lower) >= TWO_PI * (1 - 1e-12)
        start = self.direction(np.where(whole, 0.0, lower))
        return start, np.where(whole, self.period, self.direction(np.where(whole, 0.0, upper)))
