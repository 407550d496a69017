"""A trigonometric curve fitted to angles that both carry error (Ibrahim, 2013, chapter 7).

The objective is Σ w (|x − exp(iu)|² + |y − g(u)|² / ratio), with x and y as unit complex numbers.
Each true angle u is solved for given the curve, which leaves Newton's method with the coefficients
alone: those of Re g on 1, cos u, sin u, cos 2u and so on, and then those of Im g. Several fits run
side by side along a first axis, which may hold starting values or resamples.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from circreg._typing import BoolArray, ComplexArray, FloatArray, IntArray
from circreg.numerics.least_squares import LeastSquares
from circreg.numerics.trig_polynomials import lowest_points

# A cap on the iterations, which only bounds time.
_MOST_STEPS = 100
# This only bounds memory.
_BLOCK_FLOATS = 60_000
# A curve this far from the unit circle, at the observed x, is running off to infinity.
_RUNAWAY = 50.0


def harmonics(angles: FloatArray, order: int) -> FloatArray:
    """1, cos u, sin u, cos 2u and so on, along a new axis before the last."""
    basis = np.ones((*angles.shape[:-1], 2 * order + 1, angles.shape[-1]))
    for k in range(1, order + 1):
        np.cos(k * angles, out=basis[..., 2 * k - 1, :])
        np.sin(k * angles, out=basis[..., 2 * k, :])
    return basis


def curve_at(coefficients: FloatArray, angles: FloatArray) -> ComplexArray:
    """The curve g at some angles."""
    real, imaginary = coefficients.reshape(2, -1) @ harmonics(angles, len(coefficients) // 4)
    return real + 1j * imaginary


def quarter_turn(coefficients: FloatArray) -> FloatArray:
    """The coefficients of i × g."""
    real, imaginary = np.split(coefficients, 2, axis=-1)
    return np.concatenate([-imaginary, real], axis=-1)


def rotation_span(order: int) -> FloatArray:
    """Two columns that span the coefficients of every g(u) = c exp(iu)."""
    identity = np.zeros(4 * order + 2)
    identity[[1, 2 * order + 3]] = 1
    return np.column_stack([identity, quarter_turn(identity)])


class LatentProfile(NamedTuple):
    """The objective with the true angles solved for, and its derivatives by the coefficients.

    ``scores`` has each row's weighted gradient, with the rows along the last axis.
    """

    angles: FloatArray
    objective: FloatArray
    scores: FloatArray
    hessian: FloatArray


class LatentSolution(NamedTuple):
    """Where each of several searches ended."""

    coefficients: FloatArray
    objective: FloatArray
    converged: BoolArray


@dataclass(frozen=True, eq=False)
class LatentProblem:
    """The data of a fit: x and y in radians, and the variance of y's error over that of x's."""

    x: FloatArray
    y: FloatArray
    weights: FloatArray
    ratio: float
    order: int

    def take(self, rows: Any) -> "LatentProblem":
        """The problem on some of the rows."""
        return replace(self, x=self.x[rows], y=self.y[rows], weights=self.weights[rows])

    def at(self, coefficients: FloatArray) -> LatentProfile:
        """The profile of one curve."""
        found = self._profile(coefficients[None], self.x[None], self.weights[None])
        return LatentProfile(*(part[0] for part in found))

    def _polynomials(self, curves: FloatArray, x: ComplexArray, y: ComplexArray) -> ComplexArray:
        """Each row's share of the objective, as a trigonometric polynomial in its true angle."""
        real, order = curves[:, 0] + 1j * curves[:, 1], self.order
        cos, sin = real[:, 1::2], real[:, 2::2]
        rising, falling = (cos - 1j * sin) / 2, (cos + 1j * sin) / 2
        laurent = np.hstack([falling[:, ::-1], real[:, :1], rising])
        terms = np.empty((2 * order, len(curves), len(x)), dtype=complex)
        for k in range(1, 2 * order + 1):
            terms[k - 1] = (laurent[:, k:] * laurent[:, :-k].conj()).sum(axis=1)[:, None]
            if k <= order:
                terms[k - 1] -= (
                    rising[:, k - 1, None] * y.conj() + falling[:, k - 1, None].conj() * y
                )
        terms[0] -= self.ratio * x.conj()
        return terms.reshape(2 * order, -1)

    def _profile(
        self, coefficients: FloatArray, guesses: FloatArray, weights: FloatArray
    ) -> LatentProfile:
        count, size = coefficients.shape
        curves = coefficients.reshape(count, 2, -1)
        steps = np.zeros(size // 2 - 1)
        steps[1::2] = np.arange(1, self.order + 1)
        derivative = np.diag(steps, -1) - np.diag(steps, 1)
        angles, scores = np.empty(guesses.shape), np.empty((count, size, len(self.x)))
        objective, hessian = np.zeros(count), np.zeros((count, size, size))
        stride = max(_BLOCK_FLOATS // (count * size), 50)
        for first in range(0, len(self.x), stride):
            rows = slice(first, first + stride)
            x, y, w = np.exp(1j * self.x[rows]), np.exp(1j * self.y[rows]), weights[:, rows]
            found = lowest_points(self._polynomials(curves, x, y), guesses[:, rows].ravel())
            angles[:, rows] = found.reshape(count, -1)
            basis = harmonics(angles[:, rows], self.order)
            slopes = derivative @ basis
            misses = np.stack([y.real, y.imag]) - curves @ basis
            tangents, bends = curves @ slopes, (curves @ derivative) @ slopes
            chords = (x.real - basis[:, 1]) ** 2 + (x.imag - basis[:, 2]) ** 2
            objective += (w * (chords + (misses**2).sum(axis=1) / self.ratio)).sum(axis=1)
            own = misses[:, :, None] * (basis * (-2 / self.ratio * w[:, None]))[:, None]
            scores[:, :, rows] = own.reshape(count, size, -1)
            # Second derivatives by the true angle, and by it and the coefficients, times ratio / 2.
            firmness = self.ratio * (1 - chords / 2) + (tangents**2 - misses * bends).sum(axis=1)
            mixed = tangents[:, :, None] * basis[:, None] - misses[:, :, None] * slopes[:, None]
            mixed = mixed.reshape(count, size, -1)
            give = w / np.maximum(firmness, 1e-6 * self.ratio)
            hessian -= (mixed * give[:, None]) @ mixed.swapaxes(1, 2)
            direct = (basis * w[:, None]) @ basis.swapaxes(1, 2)
            hessian[:, : size // 2, : size // 2] += direct
            hessian[:, size // 2 :, size // 2 :] += direct
        return LatentProfile(angles, objective, scores, hessian * (2 / self.ratio))

    def whitened(self, span: FloatArray | None = None) -> FloatArray:
        """Directions for the coefficients, along which a unit step moves g(x) by one on average."""
        basis = harmonics(self.x, self.order) * np.sqrt(self.weights / self.weights.sum())
        root = np.kron(np.eye(2), np.linalg.qr(basis.T, mode="r"))
        span = np.eye(len(root)) if span is None else span
        return span @ np.linalg.inv(np.linalg.qr(root @ span, mode="r"))

    def descend(
        self,
        starts: FloatArray,
        directions: FloatArray,
        guesses: FloatArray,
        weights: FloatArray,
        tolerance: float = 1e-14,
    ) -> LatentSolution:
        """Newton's method from each start, which ends once it expects that share of progress."""
        count = len(starts)
        current, steps = starts.copy(), np.zeros(starts.shape)
        best, converged = np.full(count, np.inf), np.zeros(count, dtype=bool)
        angles, active = np.tile(guesses, (count, 1)), np.arange(count)
        measure = np.linalg.pinv(directions).T
        for _ in range(_MOST_STEPS):
            trial = current[active] + steps[active]
            found = self._profile(trial, angles[active], weights[active])
            better = found.objective <= best[active] * (1 + 1e-13)
            steps[active] /= 3
            moved = active[better]
            current[moved], best[moved] = trial[better], found.objective[better]
            angles[moved] = found.angles[better]
            values, axes = np.linalg.eigh(directions.T @ found.hessian[better] @ directions)
            gradient = np.einsum("bij,bi->bj", axes, found.scores[better].sum(axis=2) @ directions)
            # Where the objective curves downward, going downhill needs the curvature's size.
            floor = 1e-12 * np.abs(values).max(axis=1, keepdims=True, initial=1e-100)
            newton = -gradient / np.maximum(np.abs(values), floor)
            length = np.linalg.norm(newton, axis=1)
            sizes = np.linalg.norm(current[moved] @ measure, axis=1)
            newton /= np.maximum(length / (0.1 + 0.3 * sizes), 1)[:, None]
            steps[moved] = np.einsum("bij,bj->bi", axes, newton) @ directions.T
            expected = -(gradient * newton).sum(axis=1)
            done = (expected <= tolerance * best[moved]) | (length < 1e-9)
            current[moved[done]] += steps[moved[done]]
            converged[moved[done]] = (values > floor).all(axis=1)[done]
            active = np.setdiff1d(active, moved[done | (sizes > _RUNAWAY)])
            if not len(active):
                break
        return LatentSolution(current, best, converged)

    def solve(
        self, starts: FloatArray, span: FloatArray | None = None, tolerance: float = 1e-14
    ) -> tuple[FloatArray, bool]:
        """The lowest minimum reached from the starts, and whether any search did reach one."""
        weights = np.broadcast_to(self.weights, (len(starts), len(self.x)))
        directions = self.whitened(span)
        batches = np.array_split(np.arange(len(starts)), 1 if len(self.x) < 5000 else len(starts))
        found = [
            self.descend(starts[b], directions, self.x, weights[b], tolerance) for b in batches
        ]
        coefficients, objective, converged = (np.concatenate(p) for p in zip(*found, strict=True))
        best = np.lexsort((objective, ~converged))[0]
        return coefficients[best], bool(converged[best])

    def starts(self) -> FloatArray:
        """Least squares, the same with its attenuation undone, a rotation and a reflection."""
        sides = harmonics(self.y, 1)[1:].T
        system = LeastSquares.fit(harmonics(self.x, self.order).T, sides, self.weights)
        least_squares = system.coefficients.T.ravel()
        length = np.linalg.norm(system.effects) / np.sqrt(self.weights.sum())
        found = [least_squares, least_squares / max(length, 1e-3)]
        for sense in (1, -1):
            turn = np.angle(self.weights @ np.exp(1j * (self.y - sense * self.x)))
            rotation = rotation_span(self.order) @ [np.cos(turn), np.sin(turn)]
            rotation.reshape(2, -1)[:, 2] *= sense
            found.append(rotation)
        return np.array(found)


def pairs_bootstrap(
    problem: LatentProblem,
    coefficients: FloatArray,
    angles: FloatArray,
    clusters: IntArray | None,
    generator: np.random.Generator,
    size: int,
) -> FloatArray:
    """Changes of the coefficients when rows or clusters are drawn again; NaN where a fit fails."""
    units = len(angles) if clusters is None else int(clusters.max()) + 1
    counts = generator.multinomial(units, np.full(units, 1 / units), size)
    weights = problem.weights * (counts if clusters is None else counts[:, clusters])
    starts = np.tile(coefficients, (size, 1))
    found = problem.descend(starts, problem.whitened(), angles, weights, 1e-3 / len(angles))
    return np.where(found.converged[:, None], found.coefficients - coefficients, np.nan)
