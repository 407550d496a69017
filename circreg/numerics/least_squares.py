"""Least squares for several equations on one design, by a QR factorisation built in chunks.

The triangular factor of √W [X Y] has the blocks R₁₁, R₁₂ and R₂₂. The coefficients solve R₁₁B =
R₁₂, and the residual sums of squares and products are R₂₂′R₂₂.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import lapack, null_space

from circreg._typing import FloatArray, IntArray

# A chunk of this many floats stays in the processor's cache while it is factored.
_CHUNK_FLOATS = 40_000
# A sparse product is the faster from this many columns, if a row fills at most four in so many.
_SPARSE_WIDTH = 100
# Tolerances for rounding, as shares of a column's size.
_RANK_TOLERANCE = 1e-10
_SPAN_TOLERANCE = 1e-7


def triangular_factor(
    *blocks: FloatArray, weights: FloatArray | None = None, start: FloatArray | None = None
) -> FloatArray:
    """The square R of the QR decomposition of the blocks side by side, below the rows ``start``."""
    edges = np.cumsum([0] + [block.shape[1] for block in blocks])
    width, rows = int(edges[-1]), len(blocks[0])
    factor = np.zeros((width, width)) if start is None else start
    step = max(_CHUNK_FLOATS // max(width, 1), 8 * width)
    for first in range(0, rows if width else 0, step):
        chunk = slice(first, min(first + step, rows))
        stack = np.empty((width + chunk.stop - first, width), order="F")
        stack[:width] = factor
        for block, left, right in zip(blocks, edges, edges[1:], strict=False):
            stack[width:, left:right] = block[chunk]
        if weights is not None:
            stack[width:] *= np.sqrt(weights[chunk])[:, None]
        factor = np.triu(lapack.dgeqrf(stack, lwork=64 * width, overwrite_a=True)[0][:width])
    return factor


def first_dependence(factor: FloatArray, sizes: FloatArray) -> tuple[int, IntArray] | None:
    """The first column that earlier ones explain, relative to ``sizes``, and those that do."""
    dependent = np.flatnonzero(np.abs(np.diag(factor)) <= _RANK_TOLERANCE * sizes)
    if dependent.size == 0:
        return None
    column = int(dependent[0])
    shares = back_solve(factor[:column, :column], factor[:column, column]) * sizes[:column]
    return column, np.flatnonzero(np.abs(shares) > 1e-7 * sizes[column])


def complement(columns: FloatArray) -> FloatArray:
    """Orthonormal rows that span all that is orthogonal to some columns, whatever their lengths."""
    # SciPy 1.13 has no null space for an empty matrix.
    if not columns.size:
        return np.eye(len(columns))
    return null_space((columns / np.linalg.norm(columns, axis=0)).T).T


def kronecker(left: FloatArray, right: FloatArray) -> FloatArray:
    """As ``np.kron`` for two matrices, without its overhead, which is most of a small test."""
    shape = len(left) * len(right), left.shape[1] * right.shape[1]
    return (left[:, None, :, None] * right[:, None]).reshape(shape)


def compressed(tall: FloatArray) -> Any:
    """A matrix in sparse form if it is wide and mostly zeros, as with many groups; else itself."""
    if tall.shape[1] < _SPARSE_WIDTH:
        return tall
    filled = tall.T != 0
    if np.count_nonzero(filled) * _SPARSE_WIDTH >= 4 * tall.size:
        return tall
    columns, rows = np.divmod(np.flatnonzero(filled), len(tall))
    return sparse.csr_array((tall[rows, columns], (rows, columns)), tall.shape)


def tall_product(tall: Any, small: FloatArray) -> FloatArray:
    """``tall @ small``, for a matrix that may be ``compressed``."""
    if sparse.issparse(tall):
        return tall @ small
    # The product is stored column by column, since NumPy is slow along short rows.
    return (small.T @ tall.T).T


def weighted_transpose(tall: Any, weights: FloatArray) -> Any:
    """X'W, for an X that may be ``compressed``."""
    return tall.T.multiply(weights).tocsr() if sparse.issparse(tall) else tall.T * weights


def back_solve(factor: FloatArray, right: FloatArray) -> FloatArray:
    """Solve an upper triangular system, which may be empty."""
    if right.size == 0:
        return np.zeros(right.shape)
    # The checks of scipy's solve_triangular cost more than a small system does.
    solution, singular = lapack.dtrtrs(factor, right)
    if singular:
        raise np.linalg.LinAlgError("The triangular factor is singular.")
    return solution


def whitening(columns: FloatArray) -> FloatArray:
    """The matrix that makes some independent columns orthonormal under the mean over rows."""
    return back_solve(triangular_factor(columns), np.eye(columns.shape[1])) * np.sqrt(len(columns))


def express(matrix: FloatArray, targets: FloatArray) -> FloatArray | None:
    """The T with ``matrix @ T == targets``, or None if a target lies outside the columns' span."""
    width = matrix.shape[1]
    if not targets.shape[1]:
        return np.zeros((width, 0))
    factor = triangular_factor(matrix, targets)
    if not np.diag(factor)[:width].all():
        return None
    outside = np.linalg.norm(factor[width:, width:], axis=0)
    # The first column is the constant if there is one. Leaving it out of a target's size keeps
    # a timestamp, which is nearly constant, from passing as one.
    size = np.linalg.norm(factor[1:, width:], axis=0) + 1e-5 * np.abs(factor[0, width:])
    if (outside > _SPAN_TOLERANCE * size).any():
        return None
    return back_solve(factor[:width, :width], factor[:width, width:])


def spans(matrix: FloatArray, targets: FloatArray) -> bool:
    """Whether every target is a combination of the matrix's columns."""
    return express(matrix, targets) is not None


@dataclass(frozen=True, eq=False)
class LeastSquares:
    """A fit of Y on X, held as the triangular factor of [X | Y], whatever the number of rows."""

    factor: FloatArray
    n_columns: int

    @classmethod
    def fit(cls, x: FloatArray, y: FloatArray, weights: FloatArray | None = None) -> "LeastSquares":
        """Regress each column of ``y`` on ``x``."""
        return cls(triangular_factor(x, y, weights=weights), x.shape[1])

    def extended(self, x: FloatArray, y: FloatArray, weights: FloatArray | None) -> "LeastSquares":
        """The fit with further rows."""
        factor = triangular_factor(x, y, weights=weights, start=self.factor)
        return LeastSquares(factor, self.n_columns)

    @property
    def root(self) -> FloatArray:
        """The triangular R with R'R = X'WX."""
        return self.factor[: self.n_columns, : self.n_columns]

    @property
    def effects(self) -> FloatArray:
        """Q'Y: the coefficients on the orthonormal columns Q = W^½ X R⁻¹."""
        return self.factor[: self.n_columns, self.n_columns :]

    @property
    def residual_root(self) -> FloatArray:
        """The triangular root of the residuals' sums of squares and products."""
        return self.factor[self.n_columns :, self.n_columns :]

    @property
    def residual_products(self) -> FloatArray:
        """The residuals' sums of squares and products."""
        return self.residual_root.T @ self.residual_root

    @cached_property
    def coefficients(self) -> FloatArray:
        """One column of coefficients for each equation."""
        return back_solve(self.root, self.effects)

    @cached_property
    def inverse_root(self) -> FloatArray:
        """R⁻¹."""
        return back_solve(self.root, np.eye(self.n_columns))

    @cached_property
    def is_perfect(self) -> bool:
        """Whether the residuals are zero but for rounding."""
        total = np.linalg.norm(self.factor[:, self.n_columns :])
        return bool(np.linalg.norm(self.residual_root) <= 1e-12 * total)


def added_directions(inner: FloatArray, outer: FloatArray) -> FloatArray:
    """Orthonormal columns for the part of ``outer``'s span that is orthogonal to ``inner``'s."""
    basis = np.linalg.qr(outer)[0]
    coordinates = basis.T @ inner
    return basis @ np.linalg.qr(coordinates, mode="complete")[0][:, inner.shape[1] :]
