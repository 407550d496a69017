"""Checks of the arrays that distributions take."""

from typing import Any

import numpy as np

from circreg._errors import CircRegError, listing
from circreg._limits import MAX_CELLS
from circreg._typing import FloatArray

Size = int | tuple[int, ...] | None


def real_array(name: str, value: Any) -> FloatArray:
    """A copy of ``value`` as floats."""
    try:
        if value is not None and not np.iscomplexobj(value):
            return np.array(value, dtype=float)
    except (TypeError, ValueError):
        pass
    raise CircRegError(f"`{name}` must be a real number or an array of them, not {value!r:.60}.")


def parameter(name: str, value: Any, low: float | None = None, high: float = np.inf) -> FloatArray:
    """A read-only array within closed bounds, or merely finite when there are none."""
    array = real_array(name, value)
    good = np.isfinite(array) if low is None else (array >= low) & (array <= high)
    if not good.all():
        bounds = f"from {low:g} to {high:g}" if low is not None else "finite"
        raise CircRegError(f"`{name}` must be {bounds}, not {listing(array[~good][:3])}.")
    array.flags.writeable = False
    return array


def angles(name: str, value: Any) -> FloatArray:
    """Angles at which to evaluate. Missing ones stay missing."""
    array = real_array(name, value)
    if np.isinf(array).any():
        raise CircRegError(f"`{name}` holds an infinite value, which is no angle.")
    return array


def common_shape(**shapes: tuple[int, ...]) -> tuple[int, ...]:
    """The shape that the named shapes broadcast to."""
    try:
        return np.broadcast_shapes(*shapes.values())
    except ValueError:
        found = ", ".join(f"{name} {shape}" for name, shape in shapes.items())
        raise CircRegError(f"These shapes do not broadcast together: {found}.") from None


def draw_shape(size: Size, parameters: tuple[int, ...]) -> tuple[int, ...]:
    """The shape of a sample, which must hold that of the parameters."""
    if size is None:
        return parameters
    counts = np.atleast_1d(size)
    whole = counts.ndim == 1 and (counts.dtype.kind in "iu" or counts.size == 0)
    if not whole or (counts < 0).any() or counts.prod(dtype=float) > MAX_CELLS:
        raise CircRegError(
            f"size must be a whole number or a tuple of them, for at most {MAX_CELLS:,} draws, "
            f"not {size!r}."
        )
    shape = tuple(counts.tolist())
    if common_shape(size=shape, parameters=parameters) != shape:
        raise CircRegError(f"size={size!r} is too small for parameters of shape {parameters}.")
    return shape
