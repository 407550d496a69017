"""Arithmetic that is the same for a real response and for angles held as unit complex numbers."""

import numpy as np

from circreg._typing import FloatArray
from circreg.models.kernel.smoothing.cells import Values

# A resultant this short is rounding, and has no direction.
NO_DIRECTION = 1e-11
# A row that makes up this much of its own fit says nothing about the errors.
INTERPOLATED = 0.999
_CACHED_VALUES = 20_000


def cached_runs(values: Values) -> list[slice]:
    """Runs of rows that stay in the processor's cache through several operations."""
    step = max(_CACHED_VALUES * len(values) // max(values.size, 1), 1)
    return [slice(first, first + step) for first in range(0, len(values), step)]


def squared(values: Values) -> FloatArray:
    """The squared modulus."""
    return values.real**2 + values.imag**2 if np.iscomplexobj(values) else values**2


def estimate(averages: Values) -> Values:
    """The estimate that local averages give: themselves, or for angles their directions."""
    if not np.iscomplexobj(averages):
        return averages
    directions = np.empty_like(averages)
    for run in cached_runs(averages):
        lengths = squared(averages[run])
        np.sqrt(np.maximum(lengths, NO_DIRECTION**2, out=lengths), out=lengths)
        np.multiply(averages[run], np.reciprocal(lengths, out=lengths), out=directions[run])
    return directions


def plus(values: Values, shifts: Values) -> Values:
    """Add, or for angles turn."""
    return values * shifts if np.iscomplexobj(values) else values + shifts


def minus(values: Values, shifts: Values) -> Values:
    """Subtract, or for angles turn back."""
    return values * shifts.conj() if np.iscomplexobj(values) else values - shifts


def signed(differences: Values) -> FloatArray:
    """The results of ``minus`` as real numbers."""
    return np.angle(differences) if np.iscomplexobj(differences) else differences


def losses(first: Values, second: Values) -> FloatArray:
    """The squared differences, or for angles 1 − cos of the differences."""
    return squared(first - second) * (0.5 if np.iscomplexobj(first) else 1.0)


def total_loss(weights: FloatArray, first: Values, second: Values) -> FloatArray:
    """The weighted sum of ``losses`` down each column."""
    second = np.broadcast_to(second, first.shape)
    gaps = (
        np.ascontiguousarray(first[run] - second[run]).view(float) for run in cached_runs(first)
    )
    sums = np.sum(
        [
            weights[run] @ np.square(gap, out=gap)
            for run, gap in zip(cached_runs(first), gaps, strict=True)
        ],
        axis=0,
    )
    return halved(sums) if np.iscomplexobj(first) else sums


def halved(squares: FloatArray) -> FloatArray:
    """The losses 1 − cos, from the squares in each pair of real and imaginary columns."""
    return (squares[::2] + squares[1::2]) / 2
