"""The parameters of the penalties: what they mean, and derivatives by them.

A smooth has log λ for each margin. A random term has the inverse hyperbolic sine of each entry of
its covariance's triangular root, which passes smoothly through zero and is logarithmic when large.
Both are measured against the information in the data, so that the same values suit any units.
The parameters of autoregressive errors come last.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from circreg._typing import FloatArray, IntArray
from circreg.estimators.penalised.fitting.arrow import Arrow, Root
from circreg.estimators.penalised.fitting.elimination import Factor
from circreg.estimators.penalised.fitting.layout import Layout, RandomFactor
from circreg.estimators.penalised.fitting.terms import Random, Smooth

# At zero a penalty halves the smoothest penalised component, so at 14 a millionth of it is left.
STIFFEST, LOOSEST = 14.0, -40.0


class Roughness(NamedTuple):
    """A smooth's penalties, each a row of ``diagonals``, on the coefficients at ``positions``."""

    term: int
    own: slice
    positions: IntArray
    diagonals: FloatArray
    units: FloatArray

    def precisions(self, parameters: FloatArray) -> FloatArray:
        """Each margin's λ times its penalty."""
        return (self.units * np.exp(parameters[self.own]))[:, None] * self.diagonals


@dataclass(frozen=True, eq=False)
class VarianceComponent:
    """A random term's covariance FLL′F′. Entry (rows, cols) of L is set by parameter ``labels``."""

    term: int
    own: slice
    grouping: RandomFactor
    effects: slice
    free: bool
    rows: IntArray
    cols: IntArray
    labels: IntArray
    frame: FloatArray

    def triangle(self, parameters: FloatArray) -> FloatArray:
        """L."""
        triangle = np.zeros(self.frame.shape)
        triangle[self.rows, self.cols] = np.sinh(parameters[self.own])[self.labels]
        return triangle

    def root(self, parameters: FloatArray) -> FloatArray:
        """FL."""
        return self.frame @ self.triangle(parameters)

    def with_root(self, parameters: FloatArray, root: FloatArray) -> FloatArray:
        """The parameters with LL′ set to root root′, for a root of any width."""
        if self.free:
            triangle = np.linalg.qr(root.T)[1].T
            triangle = triangle * np.where(triangle.diagonal() < 0, -1.0, 1.0)
        else:
            triangle = np.diag(np.linalg.norm(root, axis=1))
        changed = parameters.copy()
        changed[self.own.start + self.labels] = np.arcsinh(triangle[self.rows, self.cols])
        return changed

    def directions(self, matrix: FloatArray) -> Iterator[tuple[float, FloatArray]]:
        """The eigenvalues of a symmetric matrix, rising, within the covariance's structure."""
        if self.free:
            values, vectors = np.linalg.eigh(matrix)
            yield from zip(values, vectors.T[:, :, None], strict=True)
            return
        values = np.bincount(self.labels, matrix.diagonal()) / np.bincount(self.labels)
        for label in np.argsort(values):
            yield values[label], np.eye(len(matrix))[:, self.labels == label]


class Penalties:
    """All the penalties of a layout, in units taken from one information matrix.

    With ``random=False`` the random terms are left out, as when they are integrated exactly.
    """

    def __init__(self, layout: Layout, information: Arrow, random: bool = True) -> None:
        self.layout, self.size = layout, 0
        self.groupings, self.tiers = (layout.groupings, layout.tiers) if random else ([], [])
        self.dense_size = layout.dense_size if random else layout.curve_size
        self.penalised = np.arange(self.dense_size) >= layout.curve_size
        diagonal = information.diagonal()
        self.smooths = [
            self._roughness(index, term, diagonal)
            for index, term in enumerate(layout.terms)
            if isinstance(term, Smooth)
        ]
        self.smooth_size = self.size
        self.components = [
            self._component(index, grouping, diagonal)
            for grouping in self.groupings
            for index in grouping.terms
        ]
        is_smooth = np.arange(self.size) < self.smooth_size
        self.lower = np.where(is_smooth, LOOSEST, -20.0)
        self.upper = np.where(is_smooth, STIFFEST, 20.0)
        self.serial = self._take(0)
        if (errors := layout.autoregression) is not None:
            self.serial = self._take(errors.order)
            self.lower = np.append(self.lower, errors.lower)
            self.upper = np.append(self.upper, errors.upper)
        self.strides = np.where(np.arange(self.size) < self.smooth_size, 3.0, 1.0)

    def _take(self, count: int) -> slice:
        self.size += count
        return slice(self.size - count, self.size)

    def _roughness(self, index: int, term: Smooth, information: FloatArray) -> Roughness:
        diagonals = np.tile(term.basis.penalties, len(term.predictors))
        where, kept = self.layout.where[index], diagonals.any(axis=0)
        positions, diagonals = np.arange(where.start, where.stop)[kept], diagonals[:, kept]
        self.penalised[positions] = True
        typical = max(float(information[positions].mean()), 1e-300)
        units = np.array([typical / row[row > 0].min() for row in diagonals])
        return Roughness(index, self._take(len(units)), positions, diagonals, units)

    def _component(
        self, index: int, grouping: RandomFactor, information: FloatArray
    ) -> VarianceComponent:
        term, where = self.layout.terms[index], self.layout.where[index]
        assert isinstance(term, Random)
        size, first = self.layout.effect_count(index), (where.start - grouping.start)
        first //= grouping.levels
        if term.ties is None:
            rows, cols = np.tril_indices(size)
            labels = np.arange(len(rows))
        else:
            rows = cols = np.arange(size)
            labels = np.tile(np.unique(term.ties, return_inverse=True)[1], len(term.predictors))
        per_row = max(float(information[where].sum()) / (size * self.layout.nobs), 1e-300)
        own, effects = self._take(int(labels.max()) + 1), slice(first, first + size)
        frame = np.eye(size) / np.sqrt(per_row)
        return VarianceComponent(
            index, own, grouping, effects, term.ties is None, rows, cols, labels, frame
        )

    def start(self, stiffness: float, deviation: float, correlation: float = 0.5) -> FloatArray:
        """Parameters with one log λ for all smooths, and uncorrelated effects of one deviation."""
        parameters = np.full(self.size, float(stiffness))
        if (errors := self.layout.autoregression) is not None:
            parameters[self.serial] = errors.parameters_at(correlation)
        for component in self.components:
            parameters = component.with_root(parameters, deviation * np.eye(len(component.frame)))
        return parameters

    def root(self, parameters: FloatArray) -> Root:
        """The root of the prior covariance of the coefficients."""
        scales, factors = np.ones(self.dense_size), []
        for smooth in self.smooths:
            scales[smooth.positions] = smooth.precisions(parameters).sum(axis=0) ** -0.5
        blocks = [np.zeros((len(tier.effects),) * 2) for tier in self.tiers]
        for component in self.components:
            root, own = component.root(parameters), component.effects
            if component.grouping in self.tiers:
                blocks[self.tiers.index(component.grouping)][own, own] = root
            elif len(root) == 1:
                scales[self.layout.where[component.term]] = root.item()
            else:
                factors.append((self.layout.where[component.term], root))
        sizes = [len(tier.effects) * tier.levels for tier in self.tiers]
        return Root(scales, factors, blocks, sizes, self.penalised)

    def traces(
        self, component: VarianceComponent, parameters: FloatArray, factor: Factor
    ) -> FloatArray:
        """The derivative of the log-determinant by the covariance of a random term's effects."""
        if component.grouping in self.tiers:
            own = component.effects
            return factor.block_traces[self.tiers.index(component.grouping)][own, own]
        return factor.dense_traces(self.layout.where[component.term], component.root(parameters))

    def gradient(
        self,
        parameters: FloatArray,
        factor: Factor,
        spherical: tuple[FloatArray, FloatArray],
        scores: tuple[FloatArray, FloatArray],
    ) -> tuple[FloatArray, list[FloatArray]]:
        """The criterion's derivatives by the parameters, and by each random term's LL′.

        The part that is not the log-determinant's is a product of two vectors. For normal errors
        of unit scale both of ``spherical`` are the mode u, and both of ``scores`` are the score.
        """
        gradient = np.empty(self.size)
        slopes: list[FloatArray] = []
        for smooth in self.smooths:
            at, precisions = smooth.positions, smooth.precisions(parameters)
            excess = spherical[0][at] * spherical[1][at] + factor.inverse[at, at] - 1
            gradient[smooth.own] = precisions @ (excess / precisions.sum(axis=0)) / 2
        for component in self.components:
            where, size = self.layout.where[component.term], len(component.frame)
            traces = self.traces(component, parameters, factor)
            squares = scores[0][where].reshape(size, -1) @ scores[1][where].reshape(size, -1).T
            slope = component.frame.T @ (traces - squares) @ component.frame
            slopes.append((slope + slope.T) / 4)
            by_entry = 2 * (slopes[-1] @ component.triangle(parameters))
            by_label = np.bincount(component.labels, by_entry[component.rows, component.cols])
            gradient[component.own] = by_label * np.cosh(parameters[component.own])
        return gradient, slopes

    def report(self, parameters: FloatArray, scale: float) -> list[FloatArray]:
        """Each term's λ or covariance, as ``Estimate`` holds them."""
        result: list[FloatArray] = [np.zeros(0) for _ in range(self.layout.given)]
        for smooth in self.smooths:
            result[smooth.term] = smooth.units * np.exp(parameters[smooth.own])
        for component in self.components:
            root = self.layout.full_mixing(component.term) @ component.root(parameters)
            result[component.term] = scale * root @ root.T
        return result

    def restore(self, reported: list[FloatArray], scale: float, serial: Any = ()) -> FloatArray:
        """The inverse of ``report``, followed by the parameters of any autoregression."""
        parameters: FloatArray = np.zeros(self.size)
        parameters[self.serial] = serial
        for smooth in self.smooths:
            parameters[smooth.own] = np.log(reported[smooth.term] / smooth.units)
        for component in self.components:
            back = np.linalg.inv(self.layout.full_mixing(component.term) @ component.frame)
            values, vectors = np.linalg.eigh(back @ reported[component.term] @ back.T / scale)
            values[values < 1e-14 * values.max()] = 0.0
            parameters = component.with_root(parameters, vectors * np.sqrt(values))
        return parameters
