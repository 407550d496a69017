"""Counting rows in cells that respect the rounding of the data."""

from typing import NamedTuple

import numpy as np

from circreg._typing import FloatArray, IntArray
from circreg.graphics.scales import Scale

_CELLS = 56


def resolution(values: FloatArray, span: float) -> float:
    """The step to which the values were rounded, or 0 where they were not."""
    gaps = np.diff(np.unique(values))
    gaps = gaps[gaps > 1e-9 * span]
    if gaps.size == 0 or gaps.min() < span / 2_000:
        return 0.0
    multiples = gaps / gaps.min()
    return float(gaps.min()) if np.abs(multiples - np.rint(multiples)).max() < 1e-3 else 0.0


class Bins(NamedTuple):
    """Equal cells from ``origin``. On a circle, ``around`` of them make one turn."""

    origin: float
    width: float
    around: int | None

    @classmethod
    def suiting(cls, placed: FloatArray, scale: Scale, about: int = _CELLS) -> "Bins":
        """About so many cells, each with equally many of the values that rounding allows."""
        span = scale.limits[1] - scale.limits[0]
        step, width = resolution(placed, span), span / about
        if step > span / 6:
            step = 0.0
        if scale.cycle is None:
            width = step * max(round(width / step), 1) if step else width
            return cls(placed.min() - (step or width) / 2, width, None)
        period = scale.cycle.period
        around, marks = round(period / width), round(period / step) if step else 0
        if not marks or abs(marks * step - period) > 1e-3 * step:
            return cls(-period / around / 2, period / around, around)
        divisors = np.flatnonzero(marks % np.arange(1, marks + 1) == 0) + 1
        around = int(divisors[np.abs(np.log(divisors / around)).argmin()])
        nearest = placed[0] - step * np.rint(placed[0] / step)
        return cls(nearest - step * (marks // around // 2 + 0.5), period / around, around)

    @property
    def middles(self) -> FloatArray:
        """The middle of each cell of a circle."""
        return self.origin + self.width * (np.arange(self.around or 0) + 0.5)

    def of(self, placed: FloatArray) -> IntArray:
        """The cell of each value."""
        cells = np.floor((placed - self.origin) / self.width + 1e-9).astype(int)
        return cells if self.around is None else cells % self.around

    def across(self, limits: tuple[float, float]) -> tuple[FloatArray, IntArray]:
        """The edges of the cells between two limits, and the cell that each one shows."""
        first, last = (np.array(limits) - self.origin) / self.width
        steps = np.arange(np.floor(first + 1e-9), np.ceil(last - 1e-9) + 1)
        edges = self.origin + self.width * steps
        return np.clip(edges, *limits), self.of(edges[:-1] + self.width / 2)


def count_cells(
    x: FloatArray, y: FloatArray, x_scale: Scale, y_scale: Scale
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """The edges along x and y, and the count in each cell, with a row for each step of y.

    A cell that the seam divides shows its whole count on both sides.
    """
    edges, shown, members, sizes = [], [], [], []
    for placed, scale in ((x, x_scale), (y, y_scale)):
        bins = Bins(-0.5, 1.0, None) if scale.levels else Bins.suiting(placed, scale)
        borders, cells = bins.across(scale.limits)
        distinct, codes = np.unique(np.append(cells, bins.of(placed)), return_inverse=True)
        edges.append(borders)
        shown.append(codes[: len(cells)])
        members.append(codes[len(cells) :])
        sizes.append(len(distinct))
    counts = np.bincount(members[1] * sizes[0] + members[0], minlength=sizes[0] * sizes[1])
    return edges[0], edges[1], counts.reshape(sizes[::-1])[np.ix_(shown[1], shown[0])].astype(float)
