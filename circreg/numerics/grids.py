"""The grid to which measurements were rounded, found from the measurements alone."""

from dataclasses import dataclass

import numpy as np

from circreg._typing import FloatArray, IntArray
from circreg.angles.units import TWO_PI, positive_angle, signed_angle

# Angles this close, in radians, are one value that arithmetic has blurred.
_SAME = 1e-10
# Nobody records fewer directions than the four points of the compass.
_FEWEST_POINTS = 4
# Grids as fine as a tenth of a degree are all tried. Finer ones show in the gaps, if they matter.
_MOST_POINTS = 3600
# The number of distinct angles on which the grids are tried, without ties and with them.
_PROBES = (4, 40)


@dataclass(frozen=True)
class Grid:
    """The values ``origin`` + k ``step``, for whole k."""

    step: float
    origin: float

    @property
    def points(self) -> int:
        """The number of its values in one turn."""
        return round(TWO_PI / self.step)

    def cells(self, values: FloatArray) -> IntArray:
        """The k that is nearest to each value."""
        return np.rint((values - self.origin) / self.step).astype(np.int64)

    def nearest(self, values: FloatArray) -> FloatArray:
        """Some values, rounded to the grid."""
        return self.origin + self.step * self.cells(values)


def distinct_angles(angles: FloatArray) -> tuple[FloatArray, IntArray]:
    """The distinct angles in order round the circle, and each angle's place among them."""
    angles = positive_angle(angles)
    order = np.argsort(angles)
    ordered = angles[order]
    starts = np.diff(ordered, prepend=ordered[-1] - TWO_PI) > _SAME
    places = np.empty(len(angles), dtype=np.int64)
    places[order] = (np.cumsum(starts) - 1) % starts.sum()
    return ordered[starts], places


def circular_grid(angles: FloatArray) -> Grid | None:
    """The coarsest even grid that holds the angles, wherever it starts; None if unrounded.

    Tied angles may lie only near their grid, as do the 16 compass points in whole degrees, or
    radians to two decimals. They get the grid that they keep to most closely.
    """
    values = distinct_angles(angles)[0]
    gaps = np.diff(values, append=values[0] + TWO_PI)
    usual = np.median(np.minimum(gaps, np.roll(gaps, 1)))
    finer = [round(TWO_PI / gap) for gap in (usual, gaps.min()) if gap > 1e-6]
    sizes = np.union1d(np.arange(_FEWEST_POINTS, _MOST_POINTS + 1), finer).astype(int)
    # A grid has a point for nearly every distinct angle, and a step no wider than the usual gap.
    sizes = sizes[sizes >= max(_FEWEST_POINTS, 0.8 * TWO_PI / usual)]
    tied = len(values) < len(angles)
    probes = values[np.unique(np.linspace(0, len(values) - 1, _PROBES[tied]).astype(int))]
    lengths = np.abs(np.exp(1j * np.outer(sizes, probes)).mean(axis=1))
    exact = next((size for size in sizes[lengths > 1 - 1e-9] if _holds(size, values)), None)
    # By Rayleigh's test, angles with no grid keep this closely to any in under 1% of samples.
    chance = np.exp(-len(probes) * lengths**2) * np.arange(1, len(sizes) + 1) ** 2 * np.pi**2 / 6
    close = (chance < 0.01) & (lengths > 0.6)
    if exact is not None:
        close &= (lengths > 0.9) & (sizes < exact / 2)
    if not tied or not close.any():
        return None if exact is None else Grid(TWO_PI / exact, float(values[0]))
    size = sizes[np.argmax(lengths * close * (sizes < 1.5 * sizes[close][0]))]
    return Grid(TWO_PI / size, float(np.angle(np.exp(1j * size * values).sum()) / size))


def _holds(size: int, angles: FloatArray) -> bool:
    return bool(np.abs(signed_angle(size * (angles - angles[0]))).max() < 1e-4)


def linear_grid(values: FloatArray) -> Grid | None:
    """The grid of tied numbers whose gaps are all multiples of the least; None for others."""
    distinct = np.unique(values)
    gaps = np.diff(distinct)
    gaps = gaps[gaps > 1e-10 * np.ptp(distinct)]
    if not 0 < len(gaps) < len(values) - 1:
        return None
    multiples = gaps / gaps.min()
    if np.abs(multiples - np.rint(multiples)).max() > 0.01:
        return None
    return Grid(float(gaps.sum() / np.rint(multiples).sum()), float(distinct[0]))
