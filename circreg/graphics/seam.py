"""Cutting unwrapped curves and bands where they leave one turn of the circle."""

from collections.abc import Iterator

import numpy as np

from circreg._typing import FloatArray


def cut_line(
    x: FloatArray, y: FloatArray, seam: float, period: float
) -> tuple[FloatArray, FloatArray]:
    """A line that runs to the seam, breaks at a NaN, and goes on from the other side.

    Neighbouring values of the unwrapped ``y`` must be less than one turn apart.
    """
    turn = np.floor((y - seam) / period)
    before = np.flatnonzero(np.abs(np.diff(turn)) > 0)
    after = before + 1
    upwards = turn[after] > turn[before]
    crossing = seam + period * np.maximum(turn[before], turn[after])
    share = (crossing - y[before]) / (y[after] - y[before])
    at = x[before] + share * (x[after] - x[before])
    gap = np.full(len(at), np.nan)
    new_x = np.column_stack([at, gap, at])
    new_y = seam + period * np.column_stack([upwards, gap, ~upwards])
    places = np.repeat(after, 3)
    return np.insert(x, places, new_x.ravel()), np.insert(y - period * turn, places, new_y.ravel())


def runs(mask: np.ndarray) -> list[slice]:
    """The stretches of two or more in which a mask is true."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False))
    return [slice(a, b) for a, b in zip(edges[::2], edges[1::2], strict=True) if b - a > 1]


def cut_band(
    x: FloatArray, lower: FloatArray, upper: FloatArray, seam: float, period: float
) -> Iterator[tuple[FloatArray, FloatArray, FloatArray]]:
    """The parts of an unwrapped band, each moved into the turn that starts at the seam."""
    first, last = (int(np.floor((end - seam) / period)) for end in (lower.min(), upper.max()))
    for turn in range(first, last + 1):
        low, high = (np.clip(end - turn * period, seam, seam + period) for end in (lower, upper))
        # One more point on each side lets a part taper into the seam.
        near = np.convolve(high > low, np.ones(3))[1:-1] > 0
        for part in runs(near):
            yield x[part], low[part], high[part]
