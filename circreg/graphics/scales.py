"""One axis of a picture: its units, its limits and, on a circle, its seam."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from circreg._typing import FloatArray
from circreg.angles.location import mean_direction
from circreg.angles.units import TWO_PI, Cycle, positive_angle, signed_angle
from circreg.graphics import ticks
from circreg.graphics.figures import FAINT, plain

# The places for a seam, in 24ths of a turn, with the roundest first.
_SEAMS = TWO_PI / 24 * np.array(sorted(range(24), key=lambda k: -np.gcd(k, 24) - 8 * (k % 3 == 0)))
# Data that leave this share of the circle empty are shown on their own arc.
_EMPTY_SHARE = 0.4


def widest_gap(radians: FloatArray) -> tuple[float, float]:
    """The middle and the length of the longest arc that holds no angle."""
    points = np.sort(positive_angle(radians))
    gaps = np.diff(points, append=points[0] + TWO_PI)
    widest = gaps.argmax()
    return points[widest] + gaps[widest] / 2, gaps[widest]


def sparse_seam(radians: FloatArray) -> float:
    """A round direction in [−π, π) near which there are few of the angles."""
    middle, gap = widest_gap(radians)
    if gap > TWO_PI / 6:
        suitable = np.abs(signed_angle(_SEAMS - middle)) <= gap / 3
    else:
        counts, edges = np.histogram(positive_angle(radians), 360, (0, TWO_PI))
        crowding = np.exp(30 * (np.cos(_SEAMS[:, None] - edges[:-1]) - 1)) @ counts
        # A rounder place wins unless another is emptier by more than chance.
        suitable = crowding <= crowding.min() + 0.08 * crowding.mean() + 2 * np.sqrt(crowding.min())
    return float(signed_angle(_SEAMS[suitable.argmax()]))


@dataclass(frozen=True)
class Scale:
    """An axis in the user's units. Angles lie in one turn from ``seam``, and may pass the period.

    ``signed`` marks turns, such as residuals, in place of directions, and ``centre`` is the data's
    mean direction in radians. A categorical axis has ``levels``, at 0, 1, 2 and so on.
    """

    label: str
    limits: tuple[float, float]
    cycle: Cycle | None = None
    seam: float = 0.0
    signed: bool = False
    levels: tuple[Any, ...] | None = None
    centre: float = 0.0
    # A line below the label.
    note: str = ""

    @classmethod
    def of(cls, label: str, values: FloatArray, cycle: Cycle | None) -> "Scale":
        """The scale that suits some numbers, or some directions in radians."""
        if cycle is None:
            return cls(label, (0, 1)).covering(values)
        centre = float(np.nan_to_num(mean_direction(values)))
        scale = cls(label, (0, 1), cycle, sparse_seam(values) * cycle.scale, centre=centre)
        return scale.covering(scale.place(values))

    @classmethod
    def of_turns(cls, label: str, values: FloatArray, cycle: Cycle | None) -> "Scale":
        """The scale that suits some residuals, with zero in its middle."""
        scale = cls(label, (0, 1), cycle, -cycle.period / 2 if cycle else 0.0, signed=True)
        reach = np.abs(scale.place(values)).max()
        return scale.covering(np.array([-reach, reach]))

    @classmethod
    def whole(cls, label: str, cycle: Cycle, signed: bool = False) -> "Scale":
        """The whole circle."""
        seam = -cycle.period / 2 if signed else 0.0
        return cls(label, (seam, seam + cycle.period), cycle, seam, signed)

    def covering(self, placed: FloatArray) -> "Scale":
        """The same scale, with limits that hold these coordinates."""
        low, high = float(np.nanmin(placed)), float(np.nanmax(placed))
        size = self.cycle.period if self.cycle else max(abs(low), abs(high)) or 1.0
        margin = 0.04 * (high - low if high - low > 1e-9 * size else size)
        if self.cycle is None:
            return replace(self, limits=(low - margin, high + margin))
        end = self.seam + self.cycle.period
        if high - low > (1 - _EMPTY_SHARE) * self.cycle.period:
            return replace(self, limits=(self.seam, end))
        return replace(self, limits=(max(low - margin, self.seam), min(high + margin, end)))

    @property
    def unit(self) -> float:
        """The length on the axis of one radian, or of 1 for numbers."""
        return self.cycle.scale if self.cycle else 1.0

    @property
    def is_whole(self) -> bool:
        """Whether the axis runs over a full turn."""
        return self.cycle is not None and np.ptp(self.limits) >= self.cycle.period * (1 - 1e-9)

    def place(self, values: Any) -> FloatArray:
        """Radians, numbers or level codes as coordinates."""
        if self.cycle is None:
            return np.asarray(values, dtype=float)
        # Rounding must not split the values that lie on the seam between its two sides.
        slack = 1e-12 * self.cycle.period
        turned = positive_angle(values * self.unit - self.seam + slack, self.cycle.period)
        return self.seam + np.maximum(turned - slack, 0)

    def ticks(self, most: int) -> tuple[FloatArray, list[str]]:
        """The ticks' coordinates and their text."""
        low, high = self.limits
        if self.levels is not None:
            codes = np.arange(0, len(self.levels), -(-len(self.levels) // (3 * most)))
            return codes.astype(float), [plain(self.levels[code]) for code in codes]
        if self.cycle is None:
            from matplotlib.ticker import MaxNLocator

            found = np.array(MaxNLocator(most, steps=[1, 2, 5, 10]).tick_values(low, high))
            found = found[(found >= low) & (found <= high)]
            return found, [f"{value:.10g}".replace("-", "−") for value in found]
        found = ticks.positions(self.cycle, low, high, most, self.signed)
        if self.signed:
            return found, [ticks.turn_text(self.cycle, value) for value in found]
        within = found if self.seam == 0 else self._within_period(found)
        return found, [ticks.direction_text(self.cycle, value) for value in within]

    def _within_period(self, coordinates: FloatArray) -> FloatArray:
        assert self.cycle is not None
        return coordinates - self.cycle.period * np.floor(coordinates / self.cycle.period + 1e-12)

    def rim(self, most: int = 8) -> tuple[FloatArray, list[str]]:
        """Ticks round a whole circle, in radians, with their text."""
        assert self.cycle is not None
        most = 12 if self.cycle.units == "year" and most == 8 else most
        found, texts = Scale.whole("", self.cycle, self.signed).ticks(most)
        if np.isclose(np.ptp(found), self.cycle.period):
            found, texts = found[:-1], texts[:-1]
            texts[0] = texts[0].replace("−", "±")
        return positive_angle(found / self.unit), texts

    @property
    def clockwise(self) -> bool:
        """Whether it is drawn as a compass or a clock is, with zero at the top."""
        return self.cycle is not None and self.cycle.units not in ("radians", "degrees")

    def caption(self, text: str) -> str:
        """Text to draw, with the note below it."""
        return plain(f"{text}\n{self.note}" if self.note else text)

    def dress(self, ax: Any, which: str) -> None:
        """Label the ``"x"`` or ``"y"`` axis of Cartesian axes."""
        axis = getattr(ax, f"{which}axis")
        if self.cycle is not None or self.levels is not None:
            found, texts = self.ticks(8)
            room = 7 * ax.bbox.width / ax.figure.dpi
            crowded = which == "x" and sum(len(text) + 1 for text in texts) > 1.45 * room
            if crowded and self.cycle is not None:
                found, texts = self.ticks(4)
            slant = {"rotation": 35, "ha": "right"} if crowded and self.levels else {}
            axis.set_ticks(found, texts, **slant)
            if which == "x" and self.cycle is not None and texts:
                from circreg.graphics.locators import ThinningLocator

                size = axis.get_ticklabels()[0].get_fontsize()
                axis.set_major_locator(ThinningLocator(found, max(map(len, texts)), size))
        ax.set(**{f"{which}lim": self.limits, f"{which}label": self.caption(self.label)})

    def clear_spoke(self, crowding: Callable[[FloatArray], FloatArray]) -> float:
        """The least crowded of the steep spokes of a disc, along which labels do not collide."""
        upright = np.pi / 2 * (not (self.clockwise or self.signed))
        spokes = upright + np.pi / 8 * np.array([1, -1, 7, 9])
        return float(spokes[crowding(spokes).argmin()])

    def dress_rim(self, ax: Any) -> None:
        """Label the angle of polar axes."""
        ax.set_theta_zero_location("N" if self.clockwise or self.signed else "E")
        ax.set_theta_direction(-1 if self.clockwise else 1)
        ax.set_xticks(*self.rim())
        ax.set_xlim(0, TWO_PI)
        ax.tick_params(axis="x", pad=5)
        ax.grid(color=FAINT, linewidth=0.6)
        ax.set_axisbelow(True)
        ax.spines[:].set_color(FAINT)
        ax.set_xlabel(plain(self.label))
