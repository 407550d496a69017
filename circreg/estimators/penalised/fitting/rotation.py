"""A von Mises random intercept, integrated exactly (Rivest and Kato, 2019).

A level has the likelihood ∫ Πⱼ f(yⱼ − μⱼ − a) vM(a; 0, κ) da. Theirs is the closed form for von
Mises errors f, and we add quadrature for the other families.

The derivatives of a marginal likelihood are posterior moments of the rows' derivatives (Louis,
1982), so every family needs only nodes and weights for each level's rotation.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import i0e, i1e, logsumexp

from circreg._typing import FloatArray
from circreg.angles.concentration import kappa_from_resultant
from circreg.angles.units import LOG_TWO_PI
from circreg.distributions.rows import DirectionRows, Pairs, Predictors
from circreg.estimators.penalised.fitting.arrow import Arrow
from circreg.estimators.penalised.fitting.criteria import Quadratic
from circreg.estimators.penalised.fitting.design import ModelMatrix
from circreg.estimators.penalised.fitting.layout import Layout
from circreg.estimators.penalised.fitting.penalties import Penalties
from circreg.estimators.penalised.fitting.search import search_quadratic
from circreg.estimators.penalised.fitting.terms import Random

# The logarithm of the κ at which the rotations count as uniform.
UNIFORM = -12.0
# These bound the time: the quadrature nodes of a level, and the steps of a search.
_MOST_NODES = 2048
_MOST_STEPS = 100


def is_rotation(layout: Layout) -> bool:
    """Whether the only random term is an intercept of a direction's turn."""
    random = [term for term in layout.terms if isinstance(term, Random)]
    if not isinstance(layout.likelihood, DirectionRows) or len(random) != 1:
        return False
    (term,) = random
    is_intercept = term.columns is None or (term.width == 1 and bool((term.columns == 1).all()))
    return is_intercept and term.predictors == (0,)


def versine_moments(kappa: FloatArray | float) -> tuple[FloatArray, FloatArray]:
    """The mean and variance of 1 − cos a under a von Mises law."""
    kappa = np.maximum(kappa, 1e-100)
    resultant, small = i1e(kappa) / i0e(kappa), 1 / np.maximum(kappa, 1e4)
    mean = np.where(kappa > 1e4, small * (4 + small + small**2) / 8, 1 - resultant)
    variance = 1 - resultant / kappa - resultant**2
    return mean, np.where(kappa > 1e4, small**2 * (4 + 2 * small + 3 * small**2) / 8, variance)


def circular_variance(log_kappa: float) -> float:
    """The squared circular deviation of a von Mises law."""
    return -2 * float(np.log1p(-versine_moments(np.exp(log_kappa))[0]))


class Marginal(NamedTuple):
    """The marginal log-likelihood, with derivatives by the coefficients and then by log κ.

    ``rotations`` and ``variances`` are each level's posterior mean direction and squared circular
    deviation, and ``slopes`` are the derivatives of that direction.
    """

    value: float
    score: FloatArray
    curvature: FloatArray
    rotations: FloatArray
    variances: FloatArray
    slopes: FloatArray


class RotationLikelihood:
    """The marginal likelihood as a function of the other coefficients, followed by log κ."""

    def __init__(self, design: ModelMatrix) -> None:
        assert isinstance(design.likelihood, DirectionRows)
        self.design, self.rows = design, design.likelihood
        self.codes, self.levels = design.groupings[0].codes, design.groupings[0].levels
        self.is_von_mises = getattr(self.rows.family, "parameter", None) == "kappa"
        self.grid: tuple[FloatArray, FloatArray, int] | None = None

    def _sums(self, values: FloatArray) -> Any:
        return np.bincount(self.codes, values, self.levels)

    def resultants(self, predictors: Predictors, weights: FloatArray | float) -> np.ndarray:
        """Each level's weighted sum of residual directions."""
        errors = self.rows.y - self.rows.mean(predictors)
        weights = weights if self.rows.weights is None else weights * self.rows.weights
        return self._sums(weights * np.cos(errors)) + 1j * self._sums(weights * np.sin(errors))

    def _turned(self, predictors: Predictors, angles: FloatArray) -> list[FloatArray]:
        return [predictors[0] + angles[self.codes], *predictors[1:]]

    @staticmethod
    def _prior(angles: FloatArray, kappa: float) -> FloatArray:
        return -2 * kappa * np.sin(angles / 2) ** 2 - np.log(i0e(kappa)) - LOG_TWO_PI

    def _three_nodes(self, predictors: Predictors, kappa: float) -> tuple[FloatArray, ...]:
        """Nodes, weights, and the log of the posterior's mass over its density at the first node.

        The posterior is von Mises, and all that is averaged is at most quadratic in cos a and
        sin a, so three nodes that match those moments are exact.
        """
        total = kappa + self.resultants(predictors, np.exp(self.rows.concentration(predictors)))
        mean, variance = versine_moments(np.abs(total))
        reach = mean + variance / mean
        nodes = np.angle(total) + np.outer([0, 1, -1], 2 * np.arcsin(np.sqrt(reach / 2)))
        share = mean / reach / 2
        return nodes, np.array([1 - 2 * share, share, share]), np.log(2 * np.pi * i0e(abs(total)))

    def _quadrature(self, predictors: Predictors, kappa: float) -> tuple[FloatArray, ...]:
        """Nodes, weights and log-integrals, by the trapezium rule round the whole circle.

        A Möbius map crowds the nodes about each posterior, and keeps the integrand periodic and
        analytic. The rule's error is then about the square of that with every second node.
        """
        if self.grid is None:
            precision = self.rows.family.information(self.rows.concentration(predictors))[0]
            total = kappa + self.resultants(predictors, precision)
            self.grid = np.angle(total), (np.abs(total) + 1e-12) ** -0.5, 32
        centre, spread, count = self.grid
        for attempt in range(16):
            half = np.pi * (np.arange(count)[:, None] / count - 0.5)
            crowding = np.minimum(2 * spread, 1.0)
            nodes = centre + 2 * np.arctan2(crowding * np.sin(half), np.cos(half))
            widths = crowding / (np.cos(half) ** 2 + (crowding * np.sin(half)) ** 2)
            logs = self._values(predictors, nodes) + self._prior(nodes, kappa)
            logs += np.log(widths * 2 * np.pi / count)
            value = logsumexp(logs, axis=0)
            weights = np.exp(logs - value)
            mean = (weights * np.exp(1j * nodes)).sum(axis=0)
            found = np.sqrt(2 * np.maximum(1 - np.abs(mean), 0))
            moved = np.abs(np.angle(mean * np.exp(-1j * centre))) > spread
            is_placed = not (moved | (found < spread / 2) | (found > 2 * spread)).any()
            centre, spread = np.angle(mean), np.maximum(found, spread / 4)
            error = np.abs(2 * weights[::2].sum(axis=0) - 1).max()
            if not error > 3e-5 or (count == _MOST_NODES and is_placed):
                break
            if is_placed or attempt > 4:
                count = min(2 * count, _MOST_NODES)
        if np.isfinite(value).all():
            self.grid = centre, spread, count // 2 if error < 1e-11 and count > 32 else count
        return nodes, weights, value

    def _values(self, predictors: Predictors, nodes: FloatArray) -> FloatArray:
        """Each level's log-likelihood at each of its nodes."""
        residuals = np.exp(1j * (self.rows.y - self.rows.mean(predictors)))
        eta, values = self.rows.concentration(predictors), np.zeros(nodes.shape)
        block = max(1, 30_000 // len(residuals))
        for first in range(0, len(nodes), block):
            turns = np.exp(-1j * nodes[first : first + block])
            terms = np.empty((len(turns), len(residuals)))
            for rows in self.design.pieces:
                turned = residuals[rows] * turns[:, self.codes[rows]]
                terms[:, rows] = self.rows.family.log_density(turned, *self.design.at([eta], rows))[
                    0
                ]
            terms = terms if self.rows.weights is None else terms * self.rows.weights
            values[first : first + block] = [self._sums(row) for row in terms]
        return values

    def __call__(self, x: FloatArray) -> Marginal:
        """The likelihood and its derivatives. An infinite log κ leaves the levels unturned."""
        design, kappa = self.design, float(np.exp(x[-1]))
        predictors = design.predictors(x[:-1])
        nodes: FloatArray
        weights: FloatArray
        values: FloatArray
        if np.isinf(kappa):
            nodes = values = np.zeros((1, self.levels))
            weights = nodes + 1
        elif self.is_von_mises:
            nodes, weights, values = self._three_nodes(predictors, kappa)
            values = values + self._prior(nodes[0], kappa)
        else:
            nodes, weights, values = self._quadrature(predictors, kappa)
        mean = (weights * np.exp(1j * nodes)).sum(axis=0)
        rotations, value = np.angle(mean), float(np.sum(values))
        gap, variance = versine_moments(kappa) if np.isfinite(kappa) else (0.0, 0.0)
        scores, slopes = np.zeros((2, len(x), self.levels))
        squares, own = np.zeros((len(x), len(x))), np.zeros((len(x), self.levels))
        averaged: Pairs = {}
        for index in np.flatnonzero(weights.max(axis=1) > 1e-12):
            angles, weight = nodes[index], weights[index]
            rows = design.derivatives(self._turned(predictors, angles))
            if index == 0 and (self.is_von_mises or np.isinf(kappa)):
                value += float(rows.value.sum())
            for a, columns in design.columns.items():
                own[design.places[a]] = columns.level_sums(rows.score[a], self.codes, self.levels)
            if np.isfinite(kappa):
                own[-1] = kappa * (gap - 2 * np.sin(angles / 2) ** 2)
            scores += own * weight
            squares += (own * weight) @ own.T
            slopes += own * (weight * np.sin(angles - rotations))
            by_row = weight[self.codes]
            for pair, entry in rows.curvature.items():
                entry *= by_row
                averaged[pair] = np.add(entry, averaged.get(pair, 0.0), out=entry)
        curvature, score = scores @ scores.T - squares, scores.sum(axis=1)
        curvature[:-1, :-1] += design.curve_products(averaged)
        curvature[-1, -1] += self.levels * kappa**2 * variance - score[-1] if variance else 1.0
        versine = (weights * 2 * np.sin((nodes - rotations) / 2) ** 2).sum(axis=0)
        variances = -2 * np.log1p(-np.minimum(versine, 1 - 1e-15))
        return Marginal(value, score, curvature, rotations, variances, slopes / np.abs(mean))

    def start(self, coefficients: FloatArray) -> tuple[float, float]:
        """Moment estimates of the errors' linked concentration and of the rotations' log κ."""
        totals = self.resultants(self.design.predictors(coefficients), 1.0)
        w = np.ones(self.design.nobs) if self.rows.weights is None else self.rows.weights
        pairs = (self._sums(w) ** 2).sum() - w @ w
        within = np.clip(((np.abs(totals) ** 2).sum() - w @ w) / pairs, 0.01, 1 - 1e-12) ** 0.5
        most = 1 - (1 - within) / 30
        between = np.clip(totals.real.sum() / w.sum() / within, 0.1, most)
        eta = self.rows.family.from_resultant(np.array([within]))[0]
        return float(eta), float(np.log(kappa_from_resultant(np.array([between]))[0]))


def made_positive(matrix: FloatArray, penalty: FloatArray) -> FloatArray:
    """A curvature, changed only if it is not positive definite with a diagonal penalty added."""
    sizes = np.sqrt(np.maximum(np.abs(matrix.diagonal()) + penalty, 1e-300))
    values, vectors = np.linalg.eigh((matrix + np.diag(penalty)) / np.outer(sizes, sizes))
    if values[0] > 1e-12:
        return matrix
    sizes = np.sqrt(np.maximum(np.abs(matrix.diagonal()), 1e-300))
    values, vectors = np.linalg.eigh(matrix / np.outer(sizes, sizes))
    vectors = vectors * sizes[:, None]
    return (vectors * np.maximum(np.abs(values), 1e-8)) @ vectors.T


def precisions(penalties: Penalties, parameters: FloatArray) -> FloatArray:
    """The diagonal of the smooths' penalty on the fixed and smooth coefficients."""
    diagonal = np.zeros(penalties.layout.curve_size)
    for smooth in penalties.smooths:
        diagonal[smooth.positions] = smooth.precisions(parameters).sum(axis=0)
    return diagonal


def climb(
    likelihood: RotationLikelihood,
    x: FloatArray,
    penalty: FloatArray,
    *,
    hold_kappa: bool = False,
    at: Marginal | None = None,
    steps: int = _MOST_STEPS,
) -> tuple[FloatArray, Marginal, bool]:
    """Newton's method on the marginal likelihood less a diagonal penalty, and whether it ended."""
    at, penalty = at or likelihood(x), np.append(penalty, 0.0)
    tolerance = min(max(1e-11, 1e-15 * likelihood.design.nobs**2), 1e-3)

    def objective(marginal: Marginal, where: FloatArray) -> float:
        return marginal.value - float(penalty[:-1] @ where[:-1] ** 2) / 2

    for _ in range(steps):
        slope, step = at.score - penalty * np.append(x[:-1], 0.0), np.zeros(len(x))
        is_held = hold_kappa or np.isinf(x[-1]) or (x[-1] <= UNIFORM and slope[-1] < 0)
        free = slice(len(x) - is_held)
        matrix = made_positive(at.curvature[free, free], penalty[free]) + np.diag(penalty[free])
        step[free] = np.linalg.solve(matrix, slope[free])
        if slope @ step < tolerance:
            return x + step, at, True
        # The rotations are negligible once the data barely move them from zero.
        if not is_held and step[-1] > 0.3 and np.exp(x[-1]) * (at.rotations**2).mean() < 1e-3:
            limit = np.append(x[:-1], np.inf)
            found = climb(likelihood, limit, penalty[:-1])
            if objective(found[1], found[0]) > objective(at, x) - 1e-9:
                return found
        step /= max(1.0, np.abs(step[-1]) / 2, np.abs(step[:-1] * (penalty[:-1] == 0)).max() / 1.5)
        for _ in range(20):
            with np.errstate(all="ignore"):
                trial = likelihood(x + step)
            # The quadrature's error can hide a smaller gain.
            if objective(trial, x + step) > objective(at, x) - 1e-6 * (slope @ step < 1e-4):
                break
            step /= 2
        else:
            return x, at, bool(slope @ step < 1e-9)
        x, at = x + step, trial
    return x, at, False


def fit_rotation(
    likelihood: RotationLikelihood, x: FloatArray, penalties: Penalties
) -> tuple[FloatArray, Marginal, FloatArray, float, bool]:
    """The coefficients and log κ, the likelihood there, the smooths' parameters, V, and success.

    Each λ minimises V for the marginal likelihood's quadratic expansion, in turn with Newton's
    steps. As in Wood and Fasiolo (2017), that neglects how the Hessian changes with λ.
    """
    at, is_settled = likelihood(x), False
    parameters: FloatArray = np.zeros(0)
    penalty: FloatArray = np.zeros(len(x) - 1)
    for turn in range(25 if penalties.smooths else 0):
        matrix = made_positive(at.curvature, 1e-9 * np.abs(at.curvature.diagonal()))
        share = matrix[-1, :-1] / matrix[-1, -1]
        reduced = Arrow(matrix[:-1, :-1] - np.outer(share, matrix[-1, :-1]))
        expansion = at.value, at.score[:-1] - share * at.score[-1], reduced
        working = Quadratic.about(penalties, x[:-1], expansion, reml=False)
        point = search_quadratic(working, parameters if turn > 2 else None)[0]
        parameters, penalty = point.x, precisions(penalties, point.x)
        x, at, is_settled = climb(likelihood, x, penalty, at=at, steps=1)
        if is_settled:
            break
    if not is_settled:
        x, at, is_settled = climb(likelihood, x, penalty, at=at)
    kept = penalties.penalised
    inner = made_positive(at.curvature[:-1, :-1][kept][:, kept], penalty[kept]) if kept.any() else 0
    roots = np.sqrt(penalty[kept])
    logdet = np.linalg.slogdet(inner / np.outer(roots, roots) + np.eye(len(roots)))[1]
    return x, at, parameters, float(penalty @ x[:-1] ** 2 + logdet) / 2 - at.value, is_settled
