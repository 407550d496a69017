"""How the coefficients' covariance Φ = (H + S)⁻¹ depends on the variances θ, and how noisy θ is.

Generalised least squares weights its rows by the estimated covariance, and the noise in those
weights adds to the variance of the estimates (Kenward and Roger, 1997). With random slopes and
six subjects it can double it. All derivatives are by differences, with each λ held at its estimate.
"""

from copy import copy
from dataclasses import replace
from functools import partial
from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from circreg._typing import FloatArray
from circreg.estimators.penalised.fitting.criteria import Quadratic, integrated
from circreg.estimators.penalised.fitting.elimination import Elimination
from circreg.estimators.penalised.fitting.penalties import VarianceComponent
from circreg.estimators.penalised.fitting.search import search_quadratic
from circreg.estimators.penalised.fitting.smoothing_paths import paths
from circreg.estimators.penalised.fitting.state import State
from circreg.estimators.penalised.fitting.terms import Smooth
from circreg.uncertainty.fits.information import PenalisedInformation, RandomInformation

# The step of the central differences of Φ, and of the forward ones for Kenward and Roger's term.
_CENTRAL_STEP = 1e-4
_STEP = 1e-3
# The allowance falls as one over the levels, so past this many for each effect it is negligible.
_MANY_LEVELS = 50
# The cost grows with the square of the number of variances and covariances.
_MOST_DIRECTIONS = 60


def _directions(
    component: VarianceComponent, parameters: FloatArray, nobs: int
) -> list[FloatArray]:
    """Roots of matrices that span a term's covariances, and that can be added on the boundary."""
    triangle = component.triangle(parameters)
    unit = np.eye(len(triangle))
    # A level's own estimates vary by about this much, which is the natural size of a step.
    total = np.linalg.cholesky(triangle @ triangle.T + unit * component.grouping.levels / nobs)
    if not component.free:
        return [total[:, component.labels == label] for label in np.unique(component.labels)]
    pairs = combinations_with_replacement(range(len(unit)), 2)
    return [(total[:, [a]] + total[:, [b]]) / 2 for a, b in pairs]


def kenward_roger_terms(
    model: Quadratic, parameters: FloatArray
) -> tuple[FloatArray, FloatArray | None]:
    """What to add to Φ at a scale of one, and the noise in Φ by the expected information.

    The rows' covariance is linear in the variances and covariances. The addition is then minus the
    second derivatives of Φ, weighted by the inverse of their expected information, which is itself
    minus half the second derivatives of REML's log-determinant. The noise is as in
    `RandomInformation`, and is None if some variances are left out for their many levels.
    """
    penalties, layout = model.penalties, model.penalties.layout
    size = layout.curve_size
    few = [
        component
        for component in penalties.components
        if component.grouping.levels < _MANY_LEVELS * len(component.grouping.effects)
    ]
    directions = [(c, root) for c in few for root in _directions(c, parameters, layout.nobs)]
    count = len(directions)
    if not 0 < count <= _MOST_DIRECTIONS:
        return np.zeros((size, size)), None

    def moved(step: float, *which: Any) -> FloatArray:
        """Φ, and then the log-determinant."""
        x = parameters
        for component, root in (directions[at] for at in which):
            x = component.with_root(x, np.hstack([component.triangle(x), root * np.sqrt(step)]))
        factor = Elimination(model.matrix, penalties.root(x)).over()
        return np.append(factor.curve_covariance(size), factor.logdet)

    start, (rows, cols) = moved(0.0), np.triu_indices(count)

    def differences(step: float) -> FloatArray:
        singles = np.array([moved(step, at) for at in range(count)]) - start
        pairs = np.array([moved(step, i, j) for i, j in zip(rows, cols, strict=True)]) - start
        return np.vstack([singles / step, (pairs - singles[rows] - singles[cols]) / step**2])

    # A variance on its boundary allows only forward steps, which Richardson's rule makes accurate.
    first, second = np.split(2 * differences(_STEP / 2) - differences(_STEP), [count])
    information = np.zeros((count, count))
    information[rows, cols] = information[cols, rows] = -second[:, -1] / 2
    if model.nobs is not None:
        # The last parameter is the logarithm of the scale, which multiplies Φ.
        border = np.append(first[:, -1], model.nobs - (~penalties.penalised).sum()) / 2
        information = np.vstack([np.column_stack([information, border[:-1]]), border])
        first = np.vstack([first, start])
    root = _inverse_root(information, 1e-3)
    weights = (root @ root.T)[rows, cols] * (1 + (rows != cols))
    noise = (root.T @ first[:, :-1]).reshape(-1, size, size)
    added = -(weights @ second[:, :-1]).reshape(size, size)
    return added, noise if len(few) == len(penalties.components) else None


def _inverse_root(information: FloatArray, least: float) -> FloatArray:
    """A root of the inverse. A direction with less than the least information counts as known."""
    values, vectors = np.linalg.eigh(information)
    return vectors[:, values > least] / np.sqrt(values[values > least])


def penalised_information(state: State, to_parameters: FloatArray) -> PenalisedInformation:
    """The information at an estimate."""
    design, df_resid = state.design, np.inf
    if state.has_scale:
        nobs = state.working.nobs or design.nobs
        df_resid = max(nobs - state.term_edf[: design.given].sum(), 1.0)
    has_smooths = any(isinstance(term, Smooth) for term in design.terms)
    return PenalisedInformation(
        to_parameters,
        state.covariance,
        df_resid,
        design.nobs if state.has_scale else np.inf,
        _random_information(state) if design.groupings or design.autoregression else None,
        partial(averaged_covariance, state) if has_smooths else None,
    )


def _random_information(state: State) -> RandomInformation:
    model, x = state.working, np.append(state.parameters, np.log(state.estimate.scale))
    growth = None
    if not state.is_normal:
        model, x, growth = _restricted(state)
    at, held = partial(_covariance, state, model), model.penalties.smooth_size
    covariance, scale = at(x), np.exp(x[-1]) if state.has_scale else 1.0
    added, expected = kenward_roger_terms(model, x[: model.penalties.size])
    steps = np.eye(len(x))[held:] * _CENTRAL_STEP
    slopes = np.array([at(x + h) - at(x - h) for h in steps]) / (2 * _CENTRAL_STEP)
    hessian = np.array([model(x + h).gradient - model(x - h).gradient for h in steps])
    hessian = hessian[:, held:] / (2 * _CENTRAL_STEP)
    observed = np.tensordot(_inverse_root((hessian + hessian.T) / 2, 1e-6), slopes, (0, 0))
    # Kenward and Roger's terms hold an autoregression still, so they lack its noise.
    expected = observed if expected is None or state.design.autoregression else scale * expected
    return RandomInformation(covariance, observed, expected, covariance + scale * added, growth)


def _restricted(state: State) -> tuple[Quadratic, FloatArray, tuple[FloatArray, FloatArray]]:
    """The working model, its REML estimate, and its Φ by the fit's own criterion and by REML."""
    penalties, held = copy(state.working.penalties), state.working.penalties.smooth_size
    penalties.lower = np.r_[state.parameters[:held], penalties.lower[held:]]
    penalties.upper = np.r_[state.parameters[:held], penalties.upper[held:]]
    model = replace(state.working, penalties=penalties)
    if state.has_scale:
        model = model.with_scale(state.parameters, state.design.nobs)
    covariances = []
    for reml in (state.estimate.reml, True):
        model = replace(model, integrated=integrated(penalties, reml))
        point = search_quadratic(model, state.parameters)[0]
        x = np.append(point.x, [np.log(point.state.scale)] * state.has_scale)
        covariances.append(_covariance(state, model, x))
    return model, x, (covariances[0], covariances[1])


def _covariance(state: State, model: Quadratic, x: FloatArray) -> FloatArray:
    size, matrix = state.design.curve_size, model.at(x[model.penalties.serial]).matrix
    factor = Elimination(matrix, model.penalties.root(x))
    return factor.over().curve_covariance(size) * (np.exp(x[-1]) if state.has_scale else 1.0)


# The quadrature nodes in log λ, on the scale of ``penalties``.
_GRID = np.arange(-20.0, 7.0, 0.75)


def averaged_covariance(state: State) -> tuple[FloatArray, FloatArray]:
    """The working model's covariance at the estimated λ, and its mean squared error over λ."""
    penalties, size = state.working.penalties, state.design.curve_size
    model = replace(state.working, integrated=integrated(penalties, reml=True))
    point = model(state.parameters)
    known = point.state.scale * point.state.factor.covariance[:size, :size]
    growth, columns, middles = 1.0, [], []
    for path in paths(model, point, _GRID):
        weights = np.exp(path.values.min() - path.values) * np.abs(np.gradient(path.shrunk))
        weights = (weights + 1e-300) / (weights + 1e-300).sum()
        growth += weights @ path.scales / point.state.scale - 1
        lost = np.tensordot(weights * path.scales, path.losses, 1)
        columns.append(path.loadings[:size])
        middles.append(columns[-1] @ ((path.shifts.T * weights) @ path.shifts - lost))
    added = np.hstack(middles) @ np.hstack(columns).T
    return known, growth * known + (added + added.T) / 2
