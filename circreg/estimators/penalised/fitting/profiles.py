"""Profile likelihood limits for a random effect's deviation: where 2(ℓ̂ − ℓₚ(σ)) meets a cut-off.

The restricted likelihood is profiled whatever was fitted, because with few levels the intervals
of the plain one lie too low. An exact rotation has no restricted form, and gets Bartlett's (1937)
correction instead.
"""

from collections.abc import Callable
from copy import copy
from dataclasses import replace
from functools import cache

import numpy as np
from scipy.optimize import brentq
from scipy.special import digamma

from circreg._typing import FloatArray
from circreg.estimators.penalised.fitting.criteria import Laplace, integrated
from circreg.estimators.penalised.fitting.optimise import Point, differenced_hessian, minimise
from circreg.estimators.penalised.fitting.rotation import (
    UNIFORM,
    RotationLikelihood,
    circular_variance,
    climb,
)
from circreg.estimators.penalised.fitting.search import Criterion, descend
from circreg.estimators.penalised.fitting.state import State

# Past this many rows each evaluation of Laplace's criterion is slow, and the working model serves.
_MANY_ROWS = 20_000
# With a smaller standard error than this, a profile is as good as quadratic in the logarithm.
_PRECISE = 0.05


def _limit(excess: Callable[[float], float], inside: float, steps: FloatArray) -> float | None:
    """Where a function that is negative at ``inside`` first turns positive along some points."""
    excess = cache(excess)
    for outside in steps:
        if excess(outside) > 0:
            if excess(inside) >= 0:
                return inside
            return brentq(excess, inside, outside, xtol=1e-4 * abs(outside - inside))
        inside = outside
    return None


def deviation_intervals(state: State, index: int, cutoff: float) -> FloatArray:
    """Each effect's standard deviation, with its lower and upper limits, as a row."""
    deviations = np.sqrt(state.estimate.penalties[index].diagonal())
    if state.estimate.rotation_kappa is not None:
        limits = rotation_interval(state, cutoff)[::-1]
        ends = [np.sqrt(circular_variance(np.log(k))) if 0 < k < np.inf else 0.0 for k in limits]
        return np.array([[deviations[0], ends[0], ends[1] if limits[1] else np.inf]])
    component = next(c for c in state.working.penalties.components if c.term == index)
    labels = np.arange(len(deviations)) if component.free else component.labels
    found = {}
    for label, effect in zip(*np.unique(labels, return_index=True), strict=True):
        found[label] = _Profile(state, index, effect).interval(deviations[effect], cutoff)
    lower, upper = np.array([found[label] for label in labels]).T
    return np.column_stack(
        [deviations, np.minimum(lower, deviations), np.maximum(upper, deviations)]
    )


class _Profile:
    """The criterion in coordinates where one effect's deviation is a variable of its own."""

    def __init__(self, state: State, index: int, effect: int) -> None:
        working, design = state.working, state.design
        penalties = copy(working.penalties)
        at = next(i for i, c in enumerate(penalties.components) if c.term == index)
        component = penalties.components[at]
        row = (design.full_mixing(index) @ component.frame)[effect]
        self.unit, self.pinned = float(np.linalg.norm(row)), component.own.start
        if component.free:
            turn = np.linalg.qr(row[:, None], "complete")[0]
            penalties.components = list(penalties.components)
            penalties.components[at] = replace(component, frame=component.frame @ turn)
        else:
            self.pinned += int(component.labels[effect])
        x = penalties.restore(state.estimate.penalties, state.estimate.scale, state.estimate.serial)
        self.is_normal, self.is_exact = state.is_normal, state.is_normal or design.nobs < _MANY_ROWS
        self.criterion: Criterion = replace(
            working, penalties=penalties, integrated=integrated(penalties, True)
        )
        if self.is_exact and not self.is_normal:
            self.criterion = Laplace(design, penalties, state.expansion, reml=True)
            x = self.criterion.variables(x)
        self.box, scale = self.criterion.box, state.estimate.scale
        if not (self.is_normal and state.estimate.reml):
            self.best = descend(self.criterion, self.criterion(x))[0]
            x, scale = self.best.x, self.best.state.scale
        if self.is_normal:
            self.best = self.criterion(np.append(x, np.log(scale)))
            self.box = self.box.joined(-np.inf, np.inf, 1.0)
        self.others = np.arange(len(self.best.x)) != self.pinned
        self.diagonal = np.zeros(len(self.others), dtype=bool)
        for c in penalties.components:
            self.diagonal[c.own.start + c.labels[c.rows == c.cols]] = True
        self.hessian = differenced_hessian(self.criterion, self.best, 1e-4 * self.box.strides)

    def _rise(self, relative: float, start: FloatArray) -> tuple[float, FloatArray]:
        """Twice the criterion's rise with the deviation held, in the frame's units at the best."""

        def held(others: FloatArray) -> Point:
            x = np.insert(others, self.pinned, 0.0)
            entry = relative * np.exp((self.best.x[-1] - x[-1]) / 2 if self.is_normal else 0.0)
            x[self.pinned] = np.arcsinh(entry) * np.copysign(1.0, self.best.x[self.pinned])
            point = self.criterion(x)
            gradient = point.gradient[self.others]
            if self.is_normal:
                gradient[-1] -= point.gradient[self.pinned] * np.tanh(x[self.pinned]) / 2
            return Point(others, point.value, gradient)

        # A root of zero is a stationary point, which the search could never leave.
        start = np.where(self.diagonal[self.others] & (np.abs(start) < 0.05), 0.05, start)
        hessian = self.hessian[self.others][:, self.others]
        found = minimise(held, held(start), self.box.take(self.others), 1e-6, lambda _: hessian)[0]
        return 2 * (found.value - self.best.value), found.x

    def _relative_error(self) -> float:
        """The standard error of the deviation's logarithm, or infinity if there is none."""
        slopes, at = np.zeros(len(self.hessian)), self.best.x[self.pinned]
        if at == 0 or not np.isfinite(self.hessian).all():
            return np.inf
        slopes[-1], slopes[self.pinned] = self.is_normal / 2, 1 / np.tanh(at)
        variance = slopes @ np.linalg.pinv(self.hessian, 1e-12, hermitian=True) @ slopes
        return (
            float(np.sqrt(variance))
            if min(variance, self.hessian[self.pinned, self.pinned]) > 0
            else np.inf
        )

    def interval(self, estimate: float, cutoff: float) -> tuple[float, float]:
        """The deviations that the likelihood ratio does not reject."""
        centre, root = abs(float(np.sinh(self.best.x[self.pinned]))), np.sqrt(cutoff)
        unit = self.unit * (np.exp(self.best.x[-1] / 2) if self.is_normal else 1.0)
        if not self.is_exact and min(centre * unit, estimate) > 0 and centre > 0.01:
            unit = estimate / centre
        if (error := self._relative_error()) < _PRECISE:
            return unit * centre * np.exp(-root * error), unit * centre * np.exp(root * error)
        start = self.best.x[self.others]

        def excess(relative: float) -> float:
            nonlocal start
            if relative == centre:
                return -root
            rise, found = self._rise(relative, start)
            start = found if np.isfinite(rise) else start
            return float(np.sqrt(np.clip(rise, 0, 1e4)) - root)

        lower = _limit(excess, centre, centre * np.array([0.6, 0.25, 0.0]))
        start = self.best.x[self.others]
        upper = _limit(excess, centre, max(centre, 0.1) * 1.6 * 2.0 ** np.arange(12))
        return unit * (lower or 0.0), np.inf if upper is None else unit * upper


def rotation_interval(state: State, cutoff: float) -> tuple[float, float]:
    """The limits of an exact rotation's κ, which may be zero and infinity."""
    likelihood, best = RotationLikelihood(state.design), state.rotation
    penalty, at = state.precisions, likelihood(best)
    top = at.value - penalty @ best[:-1] ** 2 / 2
    root = np.sqrt(cutoff * _bartlett(state))
    start = best[:-1]

    def excess(log_kappa: float) -> float:
        nonlocal start
        x, found, _ = climb(likelihood, np.append(start, log_kappa), penalty, hold_kappa=True)
        start = x[:-1]
        return float(np.sqrt(np.maximum(2 * (top - found.value) + penalty @ start**2, 0.0)) - root)

    if np.isinf(best[-1]):
        centre, upper = float(np.log(1e4 * state.working.matrix.tiers[0].blocks.max())), None
    else:
        centre, matrix = best[-1], at.curvature + np.diag(np.append(penalty, 0.0))
        error = np.sqrt(abs(np.linalg.inv(matrix)[-1, -1]))
        if error < _PRECISE:
            return np.exp(centre - root * error), np.exp(centre + root * error)
        upper = _limit(excess, centre, centre + np.array([1.0, 2, 4, 8, 16]))
    start = best[:-1]
    lower = _limit(excess, centre, np.append(np.arange(centre - 1.5, -4, -1.5), UNIFORM))
    return 0.0 if lower is None else np.exp(lower), np.inf if upper is None else np.exp(upper)


def _bartlett(state: State) -> float:
    """The mean likelihood ratio for a normal variance, given the levels and between-level terms."""
    matrix, size = state.working.matrix, state.design.curve_size
    totals, flat = matrix.tiers[0].blocks[0, 0], state.precisions == 0
    border = matrix.tiers[0].border[0][flat][:, totals > 0]
    between = (border / totals[totals > 0]) @ border.T
    shares = np.linalg.eigvals(np.linalg.solve(matrix.dense[:size, :size][flat][:, flat], between))
    levels = border.shape[1]
    terms = min(float(shares.real.sum()), levels - 1.0)
    return float(levels * (np.log(levels / 2) - digamma((levels - terms) / 2)) - terms)


def autoregression_intervals(state: State, cutoff: float) -> FloatArray:
    """Each coefficient with its limits, as a row. Several coefficients get Wald's intervals."""
    model, errors = state.working, state.design.autoregression
    assert errors is not None
    best, where = model(state.parameters), model.penalties.serial
    own, hessian = best.x[where], differenced_hessian(model, best)
    covariance = np.linalg.pinv(hessian, 1e-12, hermitian=True)[where, where]
    estimates = errors.coefficients(own)
    if errors.order > 1:
        steps = 1e-6 * np.eye(errors.order)
        slopes = np.array([errors.coefficients(own + h) - estimates for h in steps]) / 1e-6
        halves = np.sqrt(cutoff * np.abs(np.diag(slopes.T @ covariance @ slopes)))
        return estimates[:, None] + halves[:, None] * [0, -1, 1]
    others = np.arange(len(best.x)) < where.start

    def excess(parameter: float) -> float:
        def held(rest: FloatArray) -> Point:
            point = model(np.append(rest, parameter))
            return Point(rest, point.value, point.gradient[others])

        # A root of zero is a stationary point, which the search could never leave.
        start = np.where(best.x[others] == 0, 0.05, best.x[others])
        found = minimise(held, held(start), model.box.take(others), 1e-6)[0]
        return float(np.sqrt(np.clip(2 * (found.value - best.value), 0, 1e4)) - np.sqrt(cutoff))

    strides = min(np.sqrt(cutoff * abs(covariance[0, 0])), 1.0) * 1.2 * 2.0 ** np.arange(16)
    ends = []
    for bound in (errors.lower[0], errors.upper[0]):
        steps = np.copysign(np.unique(np.minimum(strides, abs(bound - own[0]))), bound - own[0])
        limit = _limit(excess, own[0], own[0] + steps)
        ends.append(errors.coefficients(np.array([bound if limit is None else limit]))[0])
    return np.array([[estimates[0], *ends]])
