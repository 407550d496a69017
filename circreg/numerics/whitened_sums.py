"""Sums of products of whitened rows, as a function of an autoregression's parameters.

They are quadratic in the weights of each pattern of gaps. So for a common pattern they are found
once, and a search then makes no pass over its rows.
"""

from collections.abc import Callable, Iterator

import numpy as np
from scipy import sparse

from circreg._typing import FloatArray, IntArray
from circreg.numerics.autoregression import Autoregression, row_filter, stacked_filters

# These only bound time and memory: the sums that are kept, and the share of rows that earns one.
_MOST_SUMS, _COMMON = 64, 0.05

Products = Callable[[sparse.csr_array], FloatArray]


class WhitenedSums:
    """``products`` takes a matrix that filters the rows, and sums products of the filtered ones."""

    def __init__(self, errors: Autoregression, products: Products) -> None:
        self.errors, self.products, predictions = errors, products, errors.predictions
        self.sizes = [np.bincount(each.pattern) for each in predictions]
        self.pairs = [np.triu_indices(each.rows.shape[1]) for each in predictions]
        costs = [len(first) for first, _ in self.pairs]
        is_few = np.dot(costs, list(map(len, self.sizes))) <= _MOST_SUMS
        self.kept: list[tuple[int, int]] = []
        self.others: dict[int, tuple[IntArray, IntArray]] = {}
        for at, each in enumerate(predictions):
            is_common = (self.sizes[at] > _COMMON * errors.nobs) & (costs[at] <= 2 * _MOST_SUMS)
            self.kept += [(at, int(pattern)) for pattern in np.flatnonzero(is_few | is_common)]
            if (left := ~(is_few | is_common)[each.pattern]).any():
                self.others[at] = each.rows[left], each.pattern[left]
        self.sums = np.array([part for key in self.kept for part in self._pattern_sums(*key)])
        # A search of the variances asks again for the latest values.
        self._latest: dict[bytes, FloatArray] = {}

    def _pattern_sums(self, at: int, pattern: int) -> Iterator[FloatArray]:
        """What multiplies each product of two running totals of a pattern's weights.

        Those totals weigh the differences of the rows, which lose no digits as φ nears one.
        """
        each = self.errors.predictions[at]
        rows, size = each.rows[each.pattern == pattern], each.rows.shape[1]
        differences = np.eye(size) - np.eye(size, k=1)

        def of(weights: FloatArray) -> FloatArray:
            used = weights != 0
            return self.products(row_filter(rows[:, used], weights[used], self.errors.nobs))

        squares = list(map(of, differences))
        for i, j in zip(*self.pairs[at], strict=True):
            both = 3 * squares[i] if i == j else of(differences[i] + differences[j])
            yield both - squares[i] - squares[j]

    def __call__(self, parameters: FloatArray) -> FloatArray:
        """The products, and then log|R| for the errors' correlation matrix R."""
        if (key := parameters.tobytes()) not in self._latest:
            if len(self._latest) > 2 * len(parameters):
                self._latest.clear()
            self._latest[key] = self._at(self.errors.weights(parameters))
        return self._latest[key]

    def _at(self, weights: list[FloatArray]) -> FloatArray:
        factors = [np.zeros(0)]
        for at, pattern in self.kept:
            running = weights[at][pattern].cumsum()
            factors.append(running[self.pairs[at][0]] * running[self.pairs[at][1]])
        total = np.concatenate(factors) @ self.sums
        if self.others:
            parts = [(rows, weights[at][own]) for at, (rows, own) in self.others.items()]
            total = total + self.products(stacked_filters(parts, self.errors.nobs))
        logdet = -2 * sum(n @ np.log(w[:, 0]) for n, w in zip(self.sizes, weights, strict=True))
        return np.append(total, logdet)
