"""The local polynomial smoother at one bandwidth, as a linear map.

The fit at x is the a that minimises Σ wᵢ K(xᵢ − x) (yᵢ − a − b′dᵢ)², where dᵢ is xᵢ − x, or its
sine for an angle. A local constant fit has no b.
"""

from functools import cached_property

import numpy as np
from scipy import sparse

from circreg._typing import FloatArray, IntArray
from circreg.models.kernel.smoothing.cells import TiedCells, Values, distinct_rows
from circreg.models.kernel.smoothing.direct import DirectWeights, position
from circreg.models.kernel.smoothing.expansions import (
    KernelExpansion,
    Operator,
    expansions,
    local_line,
)
from circreg.models.kernel.smoothing.products import ProductOperator, ProductSums
from circreg.models.kernel.smoothing.tiles import Factors, Tiled, compact, identity

_MARGIN = 1e-5
# Up to this many pairs of a target and a cell, the direct sums are the faster.
_FEW_PAIRS = 15_000


class Smoother:
    """The fit at the design's own rows, or at the rows of ``x``.

    ``sharpness`` has one value for each predictor, or a row of them for each cell. An expansion
    serves the targets at which it is accurate, and direct sums serve the rest. ``columns`` is
    about how many real responses will be smoothed, which decides what is fastest.
    """

    def __init__(
        self,
        design: TiedCells,
        sharpness: FloatArray,
        x: FloatArray | None = None,
        columns: int = 2,
    ) -> None:
        self.design, self._sharpness = design, sharpness
        self._targets, self._place = design.points, design.cell
        if x is not None:
            self._targets, self._place, _ = distinct_rows(x.reshape(len(x), -1), design.circular)
        size = len(self._targets)
        self._level, self._slope = np.zeros(size), np.zeros(size)
        self._fast: Operator | ProductOperator | None = None
        self._slow_rows: IntArray = np.arange(size)
        if sharpness.shape == (1,) and size * design.n_cells > _FEW_PAIRS:
            expansion, sums = self._weight_sums(sharpness, design.weights)
            reliable = np.empty(size, dtype=bool)
            for rows, strip in expansion.basis.strips(sums):
                line = local_line(strip, design, _MARGIN)
                self._level[rows], self._slope[rows], reliable[rows] = line
            self._slow_rows = np.flatnonzero(~reliable)
            if reliable.any():
                self._fast = expansion.operator(sharpness[0], self._level, self._slope)
        elif sharpness.ndim == 1 and design.n_predictors > 1:
            product = ProductSums(design, sharpness, self._targets)
            if product.saves_time(columns):
                coefficients, reliable = product.plane(_MARGIN)
                self._fast, self._level = ProductOperator(product, coefficients), coefficients[0]
                self._slow_rows = np.flatnonzero(~reliable)
        self._slow = self._direct(self._slow_rows)

    def _weight_sums(
        self, sharpness: FloatArray, weights: FloatArray
    ) -> tuple[KernelExpansion, FloatArray]:
        design = self.design
        axis = design.axis if self._targets is design.points else self._targets[:, 0]
        _, expansion = next(expansions(design, axis, sharpness))
        return expansion, expansion.sums(sharpness, weights[:, None])[..., 0]

    def _direct(self, rows: IntArray) -> Tiled:
        if len(rows) == 0:
            return Tiled([], (0, self.design.n_cells))
        sharpness = np.broadcast_to(self._sharpness, self._targets.shape)
        return DirectWeights(self.design, self._targets[rows], sharpness[rows]).matrix()

    def __call__(self, values: Values) -> Values:
        """Smooth a vector, or each column of a matrix, of the rows' real or complex values."""
        totals = self.design.totals(values)
        columns = np.ascontiguousarray(totals).reshape(len(totals), -1).view(float)
        if self._fast is None:
            fits = self._slow @ columns
        else:
            fits = self._fast @ columns
            fits[self._slow_rows] = self._slow @ columns
        fits = fits.view(totals.dtype).reshape(-1, *values.shape[1:])
        in_place = self._place is self.design.cell and self.design.is_sorted
        return fits if in_place else fits.take(self._place, axis=0)

    def transposed(self, values: FloatArray) -> FloatArray:
        """W⁻¹S′W times the values: the adjoint of smoothing, under the rows' weights."""
        totals = self.design.totals(values)
        product = self._slow.transposed_times(totals[self._slow_rows])
        if self._fast is not None:
            product += self._fast.transposed_times(totals)
        return product[self._place]

    @cached_property
    def leverage(self) -> FloatArray:
        """The weight of each row in its own fit."""
        own = self._level.copy()
        for rows, columns, block in self._slow.tiles:
            cells = self._slow_rows[rows]
            own[cells] = block[np.arange(len(cells)), position(cells, columns, len(own))]
        return own[self._place] * self.design.row_weights

    def variance_of(self, variances: FloatArray) -> FloatArray:
        """The variance of each fit, given the variance that each row would have at weight one."""
        largest = max(variances.max(), 1e-300)
        charges = self.design.totals(variances / largest)
        variance: FloatArray = np.zeros(len(self._targets))
        parts = [(self._slow_rows, self._slow)]
        if self._fast is not None:
            variance, error = self._fast_variance(charges)
            doubtful = np.flatnonzero(variance < _MARGIN * error)
            parts.append((doubtful, self._direct(doubtful)))
        for targets, matrix in parts:
            for rows, columns, block in matrix.tiles:
                variance[targets[rows]] = block**2 @ charges[columns]
        return largest * variance[self._place]

    def _fast_variance(self, charges: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The variances, and the sizes to which their errors are relative."""
        # The square of a kernel is the kernel of twice the sharpness.
        doubled = 2 * self._sharpness
        if isinstance(self._fast, ProductOperator):
            return self._fast.variance(ProductSums(self.design, doubled, self._targets), charges)
        expansion, sums = self._weight_sums(doubled, charges)
        variance, error = np.empty((2, len(self._targets)))
        for rows, (zeroth, first, second, *sizes) in expansion.basis.strips(sums):
            level, slope = self._level[rows], self._slope[rows]
            variance[rows] = level**2 * zeroth + 2 * level * slope * first + slope**2 * second
            error[rows] = level**2 * sizes[0] + slope**2 * sizes[1]
        return variance, error

    def factors(self) -> Factors:
        """The matrix from the cells' totals to the fits at the distinct targets."""
        assert not isinstance(self._fast, ProductOperator)
        terms = [] if self._fast is None else [self._fast.factors()]
        count = len(self._slow_rows)
        if count:
            entries = (np.ones(count), (self._slow_rows, np.arange(count)))
            chosen = compact(sparse.coo_array(entries, shape=(len(self._targets), count)))
            terms.append(Factors(chosen, identity(count), compact(self._slow.matrix().T)))
        return Factors.sum_of(terms) if len(terms) > 1 else terms[0]
