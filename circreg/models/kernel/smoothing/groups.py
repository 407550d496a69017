"""Rows divided into groups: separate curves, and the variance from pseudo-residuals.

The pseudo-residuals are adapted from Gasser, Sroka and Jennen-Steinmetz (1986). Their form on the
circle is that of Alonso-Pena et al. (2021).
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from circreg._typing import FloatArray, IntArray
from circreg.angles.units import TWO_PI
from circreg.models.kernel.smoothing.cells import TiedCells, Values, per_row
from circreg.models.kernel.smoothing.smoother import Smoother
from circreg.models.kernel.smoothing.tiles import Matrix
from circreg.numerics.sandwich import rows_of_each


@dataclass(frozen=True, eq=False)
class KernelGroups:
    """A design whose rows have the ``codes`` 0, 1, …, each of which occurs.

    A group's cells are its own distinct points. Those of all groups are numbered group by group.
    """

    pooled: TiedCells
    codes: IntArray

    @cached_property
    def rows(self) -> list[IntArray]:
        """The rows of each group."""
        return rows_of_each(self.codes)

    @cached_property
    def designs(self) -> list[TiedCells]:
        """The design of each group."""
        return [self.pooled.subset(rows) for rows in self.rows]

    @property
    def count(self) -> int:
        """The number of groups."""
        return len(self.rows)

    @cached_property
    def weights(self) -> FloatArray:
        """The total weight of each group."""
        return np.array([design.weights.sum() for design in self.designs])

    @cached_property
    def cell_rows(self) -> IntArray:
        """One row from each of the groups' cells."""
        return np.concatenate(
            [
                rows[design.order[np.cumsum(design.counts) - 1]]
                for rows, design in zip(self.rows, self.designs, strict=True)
            ]
        )

    @cached_property
    def cell_weights(self) -> FloatArray:
        """The total weight of each of the groups' cells."""
        return np.concatenate([design.weights for design in self.designs])

    def indicators(self) -> FloatArray:
        """A column for each group, with ones in its rows."""
        return (self.codes[:, None] == np.arange(self.count)).astype(float)

    @cached_property
    def _averaging(self) -> Matrix:
        shares = self.pooled.row_weights / self.weights[self.codes]
        return sparse.csc_array((shares, self.codes, np.arange(len(shares) + 1)))

    def means(self, values: Values) -> Values:
        """The weighted mean of the values in each group."""
        columns = np.ascontiguousarray(values).reshape(len(values), -1).view(float)
        return (self._averaging @ columns).view(values.dtype).reshape(-1, *values.shape[1:])

    @cached_property
    def pseudo_residuals(self) -> Matrix:
        """The matrix from the cells' means to their pseudo-residuals, each of unit variance.

        A pseudo-residual is a cell's distance from the line through its two neighbours on the
        circle (Gasser, Sroka & Jennen-Steinmetz 1986).
        """
        entries, neighbours, start = [], [], 0
        for design in self.designs:
            size, own = design.n_cells, np.arange(design.n_cells)
            after = np.diff(design.axis, append=design.axis[0] + TWO_PI)
            share = after / (after + after[own - 1])
            if size == 2:
                # Both neighbours are the same cell.
                share = np.ones(2)
            terms = np.column_stack([share, -np.ones(size), 1 - share])
            places = (own[:, None] + np.arange(-1, 2)) % size
            spread = np.sqrt((terms**2 / design.weights[places]).sum(axis=1, keepdims=True))
            entries.append(terms / spread)
            neighbours.append(start + places)
            start += size
        data = np.concatenate(entries).ravel(), np.concatenate(neighbours).ravel()
        return sparse.csr_array((*data, 3 * np.arange(start + 1)), shape=(start, start))

    def pseudo_sum_of_squares(self, values: FloatArray) -> FloatArray:
        """The squared deviations within ties, plus the squared pseudo-residuals of their means."""
        within, means = np.zeros(values.shape[1:]), []
        for rows, design in zip(self.rows, self.designs, strict=True):
            means.append(per_row(1 / design.weights, design.totals(values[rows])))
            if design.n_cells < design.n_rows:
                within += design.row_weights @ (values[rows] - means[-1][design.cell]) ** 2
        return within + ((self.pseudo_residuals @ np.concatenate(means)) ** 2).sum(axis=0)


class SeparateSmoother:
    """Each group smoothed by itself, at its own rows."""

    def __init__(self, groups: KernelGroups, sharpness: FloatArray, columns: int = 2) -> None:
        self._rows = groups.rows
        self.smoothers = [Smoother(design, sharpness, columns=columns) for design in groups.designs]

    def __call__(self, values: Values) -> Values:
        """Smooth a vector, or each column of a matrix."""
        return self._each(Smoother.__call__, values)

    def transposed(self, values: FloatArray) -> FloatArray:
        """The adjoint of smoothing, under the rows' weights."""
        return self._each(Smoother.transposed, values)

    @cached_property
    def leverage(self) -> FloatArray:
        """The weight of each row in its own fit."""
        leverage = np.empty(sum(map(len, self._rows)))
        for rows, smoother in zip(self._rows, self.smoothers, strict=True):
            leverage[rows] = smoother.leverage
        return leverage

    def _each(self, apply: Callable[[Smoother, Values], Values], values: Values) -> Values:
        fits = np.empty_like(values)
        for rows, smoother in zip(self._rows, self.smoothers, strict=True):
            fits[rows] = apply(smoother, values.take(rows, axis=0))
        return fits
