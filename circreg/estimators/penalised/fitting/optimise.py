"""A quasi-Newton search for a criterion that is costly, and flat in some directions."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from circreg._typing import FloatArray

# This bounds the time of a search that does not converge.
_MOST_STEPS = 300
# The costly exact Hessian is renewed after this many updates, plus one for each parameter.
_REFRESH = 12


class Point(NamedTuple):
    """A criterion's value and gradient at ``x``, with whatever else came of computing them."""

    x: FloatArray
    value: float
    gradient: FloatArray
    state: Any = None


Function = Callable[[FloatArray], Point]


class Bounds(NamedTuple):
    """Each variable's bounds, and the longest step that it may take."""

    lower: FloatArray
    upper: FloatArray
    strides: FloatArray

    def take(self, kept: Any) -> "Bounds":
        """The box of some of the variables."""
        return Bounds(*(values[kept] for values in self))

    def joined(self, lower: Any, upper: Any, strides: Any) -> "Bounds":
        """The box with more variables at its end."""
        more = np.broadcast_arrays(lower, upper, np.atleast_1d(strides))
        return Bounds(*(np.concatenate(pair) for pair in zip(self, more, strict=True)))


def failed(x: FloatArray) -> Point:
    """The point at which a criterion cannot be computed."""
    return Point(x, np.inf, np.zeros(len(x)))


def differenced_hessian(function: Function, point: Point, step: Any = 1e-4) -> FloatArray:
    """The Hessian by forward differences of the gradient."""
    steps = np.broadcast_to(step, len(point.x))
    rows = [function(point.x + shift).gradient - point.gradient for shift in np.diag(steps)]
    hessian = np.reshape(rows, (len(steps), len(steps))) / steps[:, None]
    return (hessian + hessian.T) / 2


def _positive(hessian: FloatArray) -> FloatArray:
    sizes = np.sqrt(np.maximum(np.abs(hessian.diagonal()), 1e-12))
    values, vectors = np.linalg.eigh(hessian / np.outer(sizes, sizes))
    vectors = vectors * sizes[:, None]
    return (vectors * np.maximum(np.abs(values), 1e-8)) @ vectors.T


def _step(point: Point, hessian: FloatArray, box: Bounds) -> FloatArray:
    """Newton's step, cut to a stride along each principal axis, so no flat one stalls the rest."""
    free = np.where(point.gradient > 0, point.x > box.lower, point.x < box.upper)
    strides, step = box.strides[free], np.zeros(len(free))
    values, vectors = np.linalg.eigh(hessian[free][:, free] * np.outer(strides, strides))
    slopes = (point.gradient[free] * strides) @ vectors
    step[free] = -strides * (
        vectors @ (slopes / np.maximum(np.abs(values), np.abs(slopes) + 1e-300))
    )
    return step


def minimise(
    function: Function,
    point: Point,
    box: Bounds,
    tolerance: float,
    curvature: Callable[[Point], FloatArray] | None = None,
    is_known: bool = False,
) -> tuple[Point, bool]:
    """The minimum by BFGS updates of ``curvature``, and whether the search converged.

    It stops when a step promises less than ``tolerance``. Without ``curvature`` the Hessian is
    differenced, and is made afresh now and then. One that ``is_known`` exactly is used at each
    step.
    """
    if not len(point.x) or not np.isfinite(point.value):
        return point, bool(np.isfinite(point.value))

    def exact(at: Point) -> FloatArray:
        if curvature and is_known:
            return _positive(curvature(at))
        return _positive(differenced_hessian(function, at, 1e-4 * np.minimum(box.strides, 1e4)))

    hessian, age = _positive(curvature(point)) if curvature else exact(point), 0
    is_exact = curvature is None or is_known
    for _ in range(_MOST_STEPS):
        step = _step(point, hessian, box)
        promise = -float(point.gradient @ step)
        if promise < tolerance:
            return point, True
        trial = _line_search(function, point, step, box, tolerance)
        if trial is None and is_exact and not age:
            # Rounding hides a gain this small, which no inference could notice.
            return point, promise < max(1e-4, 100 * tolerance)
        age += 1
        if trial is None or is_known or age > _REFRESH + len(step):
            point = trial or point
            hessian, age, is_exact = exact(point), 0, True
            continue
        moved, change = trial.x - point.x, trial.gradient - point.gradient
        expected = hessian @ moved
        assumed, found = moved @ expected, moved @ change
        if found < 0.2 * assumed:
            # Powell's damping keeps the matrix positive where the criterion is not convex.
            share = 0.8 * assumed / (assumed - found)
            change, found = share * change + (1 - share) * expected, 0.2 * assumed
        if assumed > 0:
            hessian += np.outer(change, change) / found - np.outer(expected, expected) / assumed
        point = trial
    return point, False


def _line_search(
    function: Function, point: Point, step: FloatArray, box: Bounds, noise: float
) -> Point | None:
    for _ in range(10):
        trial = function(np.clip(point.x + step, box.lower, box.upper))
        if trial.value < point.value:
            return trial
        # Next to the minimum the gradient is more accurate than the value.
        flatter = abs(trial.gradient @ step) < 0.5 * abs(point.gradient @ step)
        if flatter and trial.value < point.value + 100 * noise:
            return trial
        step = step / 3
    return None
