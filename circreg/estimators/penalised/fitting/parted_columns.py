"""A model matrix in which each row has the columns of only one of several smooths, as with by=."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from circreg._typing import FloatArray, IntArray
from circreg.estimators.penalised.fitting.columns import Columns


class Part(NamedTuple):
    """Some rows, the places of the columns that they have, and those columns."""

    rows: IntArray
    places: IntArray
    columns: Columns


class PartedColumns(Columns):
    """Products part by part. The other matrix of a product has the same parts, or one row."""

    def __init__(self, parts: list[Part], shape: tuple[int, int]) -> None:
        self.parts, (self.height, self.width), self.cells = parts, shape, None

    def _by_rows(self, values: Iterable[FloatArray]) -> FloatArray:
        found = np.empty(self.height)
        for part, own in zip(self.parts, values, strict=True):
            found[part.rows] = own
        return found

    def _pairs(self, other: Columns) -> Iterator[tuple[Part, Any, Columns]]:
        """Each part, with the block that it fills in a product and the other's columns there."""
        whole = Part(np.arange(0), np.arange(other.width), other)
        others = other.parts if isinstance(other, PartedColumns) else [whole] * len(self.parts)
        for part, match in zip(self.parts, others, strict=True):
            yield part, np.ix_(part.places, match.places), match.columns

    def times(self, coefficients: FloatArray) -> FloatArray:
        """Xb."""
        return self._by_rows(own.times(coefficients[places]) for _, places, own in self.parts)

    def sums(self, weights: FloatArray) -> FloatArray:
        """X′w."""
        total = np.zeros(self.width)
        for rows, places, own in self.parts:
            total[places] += own.sums(weights[rows])
        return total

    def gram(self, weights: FloatArray, other: Columns) -> FloatArray:
        """X′ diag(w) Y."""
        total = np.zeros((self.width, other.width))
        for part, block, match in self._pairs(other):
            total[block] += part.columns.gram(weights[part.rows], match)
        return total

    def gram_and_sums(self, weights: FloatArray, scores: FloatArray) -> tuple[FloatArray, ...]:
        """X′ diag(w) X and X′s."""
        return self.gram(weights, self), self.sums(scores)

    def quadratic(self, matrix: FloatArray, other: Columns) -> FloatArray:
        """The diagonal of X M Y′."""
        pairs = self._pairs(other)
        return self._by_rows(own.columns.quadratic(matrix[at], match) for own, at, match in pairs)

    def level_sums(self, weights: FloatArray, codes: IntArray, levels: int) -> FloatArray:
        """X′w within each level of a factor, columns by levels."""
        total = np.zeros((self.width, levels))
        for rows, places, own in self.parts:
            total[places] += own.level_sums(weights[rows], codes[rows], levels)
        return total

    def level_times(self, coefficients: FloatArray, codes: IntArray) -> FloatArray:
        """Each row's product with the coefficients of its own level, given columns by levels."""
        parts = self.parts
        return self._by_rows(own.level_times(coefficients[at], codes[r]) for r, at, own in parts)
