"""The search for the penalties' parameters, on and off the boundary."""

from functools import partial
from typing import Any, cast

import numpy as np

from circreg._typing import FloatArray
from circreg.estimators.penalised.fitting.criteria import Laplace, Quadratic
from circreg.estimators.penalised.fitting.design import ModelMatrix, TaylorExpansion
from circreg.estimators.penalised.fitting.optimise import Point, minimise
from circreg.estimators.penalised.fitting.penalties import STIFFEST, Penalties
from circreg.estimators.penalised.fitting.smoothing_paths import paths, smoothing_hessian

Criterion = Quadratic | Laplace

# The coarse grid of log λ that is scanned for a start, from stiff to loose.
_STIFFNESSES = (2.0, -1.0, -4.0, -7.0, -10.0, -14.0)
# This bounds the time spent on the working model.
_MOST_WORKING_STEPS = 12
# With this many levels for each effect, a second maximum of the likelihood is no real risk.
_MANY_LEVELS = 30
# Past so many dense coefficients a search takes seconds, and is repeated only for very few levels.
_COSTLY_SIZE, _FEW_LEVELS = 500, 10


def descend(criterion: Criterion, point: Point) -> tuple[Point, bool]:
    """The nearest minimum, where a variance of zero is accepted only if no increase would help."""
    curvature: Any = criterion.curvature if isinstance(criterion, Laplace) else None
    if is_known := curvature is None and criterion.penalties.smooth_size == len(point.x):
        curvature = partial(smoothing_hessian, cast(Quadratic, criterion))
    for _ in range(5):
        point, converged = minimise(
            criterion, point, criterion.box, criterion.tolerance, curvature, is_known
        )
        better = _off_boundary(criterion, point) if np.isfinite(point.value) else None
        if better is None:
            break
        point = better
    return point, converged


def _off_boundary(criterion: Criterion, point: Point) -> Point | None:
    # The gradient by a root vanishes at zero, but the gradient by the covariance does not.
    for component, slope in zip(criterion.penalties.components, point.state.slopes, strict=True):
        steepness, direction = next(component.directions(slope))
        triangle = component.triangle(point.x)
        is_singular = np.linalg.svd(triangle, compute_uv=False)[-1] < 0.05
        for deviation in (0.3, 0.05, 0.01) if is_singular else ():
            if -steepness * deviation**2 > 1e3 * criterion.tolerance:
                wider = np.hstack([triangle, deviation * direction])
                trial = criterion(component.with_root(point.x, wider))
                if trial.value < point.value - 10 * criterion.tolerance:
                    return trial
    return None


def onto_boundary(criterion: Criterion, point: Point) -> tuple[Point, list[int]]:
    """The point with negligible variances made exactly zero, and the terms that have one."""
    singular = []
    for component in criterion.penalties.components:
        triangle = component.triangle(point.x)
        for variance, direction in component.directions(triangle @ triangle.T):
            if variance > 1e-3:
                break
            triangle = triangle - direction @ (direction.T @ triangle)
            triangle[np.abs(triangle) < 1e-14] = 0.0
            trial = criterion(component.with_root(point.x, triangle))
            if trial.value > point.value + max(1e-7, criterion.tolerance):
                break
            point = trial
            singular.append(component.term)
    return point, singular


def search_quadratic(criterion: Quadratic, start: FloatArray | None = None) -> tuple[Point, bool]:
    """The lowest minimum that a few starts reach, or the one nearest to a given start."""
    penalties = criterion.penalties
    if start is not None:
        return descend(criterion, criterion(start))
    grid = _STIFFNESSES if penalties.smooths else (0.0,)
    first = min((criterion(penalties.start(s, 0.7)) for s in grid), key=lambda p: p.value)
    best, converged = descend(criterion, first)
    rivals, enough = [], _FEW_LEVELS if penalties.dense_size > _COSTLY_SIZE else _MANY_LEVELS
    if any(c.grouping.levels < enough * len(c.frame) for c in penalties.components):
        for deviation in (0.1, 4.0):
            rivals.append(penalties.start(0.0, deviation))
            rivals[-1][: penalties.smooth_size] = best.x[: penalties.smooth_size]
    if penalties.layout.autoregression is not None and (rivals or penalties.smooths):
        # Slow changes may belong to a smooth or a level, or else to the errors.
        loose = min((criterion(penalties.start(s, 0.7, 0.05)) for s in grid), key=lambda p: p.value)
        rivals += [loose.x, penalties.start(2.0, 0.1, 0.9)]
    for rival in rivals:
        found, settled = descend(criterion, criterion(rival))
        if found.value < best.value - 1e-7:
            best, converged = found, settled
    # Each λ can have one minimum that follows the broad shape and another that follows the detail.
    scanned = np.array([STIFFEST, *_STIFFNESSES])
    for _ in range(penalties.smooth_size if np.isfinite(best.value) else 0):
        values = np.array([path.values for path in paths(criterion, best, scanned)])
        index, lowest = np.unravel_index(np.nanargmin(values), values.shape)
        if values[index, lowest] > best.value - 1e-7:
            break
        trial = criterion(np.where(np.arange(penalties.size) == index, scanned[lowest], best.x))
        if not trial.value < best.value - 1e-7:
            break
        best, converged = descend(criterion, trial)
    return best, converged


def working_fit(
    design: ModelMatrix, penalties: Penalties, at: TaylorExpansion, reml: bool
) -> tuple[TaylorExpansion, FloatArray]:
    """A start for Laplace's criterion, by fitting working models in turn (Gu, 1992)."""
    parameters, is_close = None, False
    for _ in range(_MOST_WORKING_STEPS):
        working = Quadratic.working(penalties, at, reml)
        if parameters is None or is_close:
            point = search_quadratic(working)[0] if penalties.smooths else None
            start = penalties.start(0.0, 0.7) if parameters is None else parameters
            point = point or search_quadratic(working, start)[0]
        else:
            point = search_quadratic(working, parameters)[0]
        if not np.isfinite(point.value):
            break
        parameters, step = point.x, point.state.coefficients - at.coefficients
        if is_close:
            break
        slope, bend = at.score @ step, step @ at.information.times(step)
        for length in 0.5 ** np.arange(20):
            trial = design.expand(at.coefficients + length * step)
            # The working model is trusted as far as it has half the likelihood's curvature.
            if trial.value >= at.value + length * slope - length**2 * bend - 1e-6:
                at = trial
                break
        is_close = bend < max(0.5, 1e-3 * design.nobs)
    return at, penalties.start(0.0, 0.7) if parameters is None else parameters


def search_laplace(criterion: Laplace, parameters: FloatArray) -> tuple[Point, bool]:
    """The minimum of Laplace's criterion, from the working model's parameters."""
    point = criterion(criterion.variables(parameters))
    if not np.isfinite(point.value):
        point = criterion(criterion.variables(criterion.penalties.start(2.0, 0.1)))
    return descend(criterion, point)
