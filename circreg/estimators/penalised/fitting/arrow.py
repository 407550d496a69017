"""Block Cholesky factors of an arrowhead matrix [[A, B′], [B, D]], where D has a block a level.

The levels are eliminated first, which leaves the dense Schur complement A − B′D⁻¹B.

Vectors hold the dense part first, then the first effect of every level, then the second, and so on.
Arrays of blocks have the level last, so that numpy's loops run along it.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from circreg._typing import BoolArray, FloatArray

# This bounds the numbers in a temporary array.
_PIECE = 32_768


class Arrow(NamedTuple):
    """A symmetric matrix, whose parts are p × p, q × p × levels and q × q × levels."""

    dense: FloatArray
    border: FloatArray
    blocks: FloatArray

    @classmethod
    def of_dense(cls, dense: FloatArray) -> "Arrow":
        """The matrix that has no blocks."""
        return cls(dense, np.zeros((0, len(dense), 0)), np.zeros((0, 0, 0)))

    def split(self, vector: FloatArray) -> tuple[FloatArray, FloatArray]:
        """A vector's dense part, and the rest as effects by levels."""
        return vector[: len(self.dense)], vector[len(self.dense) :].reshape(self.blocks.shape[1:])

    def times(self, vector: FloatArray) -> FloatArray:
        """The product with a vector."""
        head, tail = self.split(vector)
        if not tail.size:
            return self.dense @ head
        lower = head @ self.border + _apply(self.blocks, tail)
        return np.concatenate([self.dense @ head + _across(self.border, tail), lower.ravel()])

    def inner(self, other: "Arrow") -> float:
        """The trace of the product with another such matrix."""
        dense, border, blocks = (np.vdot(*pair) for pair in zip(self, other, strict=True))
        return float(dense + 2 * border + blocks)


class Root(NamedTuple):
    """The map b = Tu from coefficients u whose penalty is u′u, apart from the unpenalised ones.

    A variance of zero is a zero in T, so nothing is infinite on the boundary (Bates, Mächler,
    Bolker and Walker, 2015).
    """

    dense: FloatArray
    block: FloatArray
    penalised: BoolArray

    def _map(self, dense: FloatArray, block: FloatArray, vector: FloatArray) -> FloatArray:
        head = dense @ vector[: len(dense)]
        if not len(block):
            return head
        return np.concatenate(
            [head, (block @ vector[len(dense) :].reshape(len(block), -1)).ravel()]
        )

    def times(self, spherical: FloatArray) -> FloatArray:
        """Tu."""
        return self._map(self.dense, self.block, spherical)

    def transposed(self, score: FloatArray) -> FloatArray:
        """T′s."""
        return self._map(self.dense.T, self.block.T, score)

    def pull(self, spherical: FloatArray) -> FloatArray:
        """The gradient of half the penalty."""
        pull = spherical.copy()
        pull[: len(self.dense)] *= self.penalised
        return pull


def _apply(blocks: FloatArray, vectors: FloatArray) -> FloatArray:
    return np.einsum("abl,bl->al", blocks, vectors)


def _across(border: FloatArray, vectors: FloatArray) -> FloatArray:
    return (border @ vectors[:, :, None]).sum(axis=0)[:, 0]


def block_product(left: FloatArray, right: FloatArray) -> FloatArray:
    """The product of two matrices for each level."""
    return left * right if len(left) == 1 else np.einsum("abl,bcl->acl", left, right)


def _level_pieces(border: FloatArray) -> list[slice]:
    """Runs of levels whose part of a border stays in the processor's cache."""
    step = max(_PIECE // max(border.shape[0] * border.shape[1], 1), 256)
    return [slice(first, first + step) for first in range(0, border.shape[2], step)]


def _congruent(matrix: FloatArray, blocks: FloatArray) -> FloatArray:
    """M B M′ for each level's B."""
    return (matrix @ (matrix @ blocks).reshape(len(matrix), -1)).reshape(blocks.shape)


def _swept(blocks: FloatArray) -> tuple[FloatArray, float]:
    """Invert positive definite blocks in place by sweeping, and sum their log-determinants."""
    logdet = 0.0
    for j in range(len(blocks)):
        pivot = blocks[j, j].copy()
        if not pivot.min() > 0:
            raise np.linalg.LinAlgError("A block is not positive definite.")
        logdet += float(np.log(pivot).sum())
        row = blocks[j] / pivot
        if len(blocks) > 1:
            blocks -= blocks[j][:, None] * row
            blocks[j], blocks[:, j] = row, row
        blocks[j, j] = -1 / pivot
    return np.negative(blocks, out=blocks), logdet


def positive_inverse(matrix: FloatArray) -> tuple[FloatArray, float]:
    """The inverse and log-determinant of a positive definite matrix."""
    if not len(matrix):
        return matrix, 0.0
    factor, failed = lapack.dpotrf(matrix, lower=True)
    logdet = np.nan if failed else 2 * float(np.log(factor.diagonal()).sum())
    if not np.isfinite(logdet):
        raise np.linalg.LinAlgError("The matrix is not positive definite.")
    inverse = lapack.dtrtri(factor, lower=True)[0]
    return inverse.T @ inverse, logdet


class Elimination:
    """T′HT plus the penalty, with the blocks eliminated, in time linear in their number.

    ``conditional`` is the covariance of each level's effects given the dense coefficients, and
    ``shrinkage`` is minus the derivative of their mode by those coefficients.
    """

    def __init__(self, matrix: Arrow, root: Root) -> None:
        self.matrix, self.root, self.schur, self.logdet = matrix, root, matrix.dense, 0.0
        self.inverse = self.conditional = matrix.blocks
        if len(root.block):
            inner = _congruent(root.block.T, matrix.blocks) + np.eye(len(root.block))[:, :, None]
            self.inverse, self.logdet = _swept(inner)
            self.conditional = _congruent(root.block, self.inverse)
            for levels in _level_pieces(matrix.border):
                border = matrix.border[..., levels]
                shrinkage = block_product(self.conditional[..., levels], border)
                self.schur = self.schur - (border @ shrinkage.swapaxes(1, 2)).sum(axis=0)
        self.reduced = root.dense.T @ self.schur @ root.dense
        self.reduced.flat[:: len(self.reduced) + 1] += root.penalised

    @cached_property
    def shrinkage(self) -> FloatArray:
        """It is as large as the border, and the search does without it."""
        border = self.matrix.border
        return block_product(self.conditional, border) if len(self.root.block) else border

    def over(self, free: BoolArray | None = None) -> "Factor":
        """The factorisation for the blocks and some dense coefficients, with the others held."""
        if free is None or free.all():
            inverse, logdet = positive_inverse(self.reduced)
        else:
            inverse, part = np.zeros(self.reduced.shape), np.outer(free, free)
            own, logdet = positive_inverse(self.reduced[free][:, free])
            inverse[part] = own.ravel()
        return Factor(self, inverse, self.logdet + logdet)


@dataclass(frozen=True, eq=False)
class Factor:
    """The inverse of an eliminated matrix, and its log-determinant."""

    eliminated: Elimination
    inverse: FloatArray
    logdet: float

    @cached_property
    def covariance(self) -> FloatArray:
        """The dense coefficients' part of (H + S)⁻¹."""
        return self.eliminated.root.dense @ self.inverse @ self.eliminated.root.dense.T

    def solve(self, right: FloatArray) -> FloatArray:
        """The solution for a right-hand side, both in the coordinates u."""
        matrix, root, blocks = self.eliminated.matrix, self.eliminated.root, self.eliminated.inverse
        head, tail = matrix.split(right)
        if not tail.size:
            return self.inverse @ head
        carried = _across(matrix.border, root.block @ _apply(blocks, tail))
        head = self.inverse @ (head - root.dense.T @ carried)
        tail = _apply(blocks, tail - root.block.T @ ((root.dense @ head) @ matrix.border))
        return np.concatenate([head, tail.ravel()])

    def block_traces(self) -> FloatArray:
        """The derivative of the log-determinant by the covariance of a level's effects."""
        part, matrix = self.eliminated, self.eliminated.matrix
        size = len(matrix.border)
        total = np.zeros((size, size))
        for levels in _level_pieces(matrix.border):
            blocks = matrix.blocks[..., levels]
            shrunk, border = (
                block_product(blocks, part.conditional[..., levels]),
                matrix.border[..., levels],
            )
            border = border - block_product(shrunk, border)
            own = blocks - block_product(shrunk, blocks)
            shared = (self.covariance @ border).reshape(size, -1) @ border.reshape(size, -1).T
            total += own.sum(axis=2) - shared
        return total

    def dense_traces(self, where: slice, size: int) -> FloatArray:
        """The same for a factor in the dense part, which has ``size`` effects for each level."""
        levels = (where.stop - where.start) // size
        root = self.eliminated.root.dense[where, where][::levels, ::levels]
        typical = self.eliminated.schur.diagonal()[where].mean()
        if np.linalg.svd(root, compute_uv=False)[-1] ** 2 * typical > 1:
            # The general form below loses its digits when the variance is large.
            left = np.einsum("albl->ab", self.inverse[where, where].reshape((size, levels) * 2))
            back = np.linalg.inv(root)
            return back.T @ (levels * np.eye(size) - left) @ back
        rows = self.eliminated.schur[where]
        own = np.einsum("albl->ab", rows[:, where].reshape((size, levels) * 2))
        return own - (rows @ self.covariance).reshape(size, -1) @ rows.reshape(size, -1).T


class Posterior(NamedTuple):
    """The parts of (H + S)⁻¹, with the meanings that ``Elimination`` and ``Factor`` give them."""

    covariance: FloatArray
    conditional: FloatArray
    shrinkage: FloatArray

    @classmethod
    def of(cls, factor: Factor) -> "Posterior":
        """The covariances that a factorisation implies."""
        return cls(factor.covariance, factor.eliminated.conditional, factor.eliminated.shrinkage)

    def as_arrow(self) -> Arrow:
        """The entries of the whole covariance where H has its own."""
        border = -(self.covariance @ self.shrinkage)
        blocks = self.conditional - np.einsum("apl,bpl->abl", border, self.shrinkage)
        return Arrow(self.covariance, border, blocks)
