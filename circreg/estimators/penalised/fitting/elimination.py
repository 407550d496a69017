"""Block Cholesky factors of an arrowhead matrix, and the entries of its inverse that matter.

The levels of the finest tier are eliminated first, which leaves the Schur complement A − B′D⁻¹B.
That is an arrowhead of one tier fewer, and at last a dense matrix. Time is linear in the levels.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property, reduce
from operator import add
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from circreg._typing import BoolArray, FloatArray
from circreg.estimators.penalised.fitting.arrow import (
    Arrow,
    Root,
    Tier,
    apply,
    block_product,
    joined,
    level_pieces,
    level_sums,
)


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


def _cholesky(matrix: FloatArray) -> tuple[FloatArray, float]:
    if not len(matrix):
        return matrix, 0.0
    factor, failed = lapack.dpotrf(matrix.T, lower=True)
    logdet = np.nan if failed else 2 * float(np.log(factor.diagonal()).sum())
    if not np.isfinite(logdet):
        raise np.linalg.LinAlgError("The matrix is not positive definite.")
    return factor, logdet


def _inverse(factor: FloatArray) -> FloatArray:
    if not len(factor):
        return factor
    lower = lapack.dpotri(factor, lower=True)[0]
    inverse = np.add(lower, lower.T, order="C")
    np.fill_diagonal(inverse, lower.diagonal())
    return inverse


def positive_inverse(matrix: FloatArray) -> tuple[FloatArray, float]:
    """The inverse and log-determinant of a positive definite matrix."""
    factor, logdet = _cholesky(matrix)
    return _inverse(factor), logdet


def _mixed(weights: FloatArray, borders: list[sparse.csr_array]) -> list[sparse.csr_array]:
    """``block_product`` with a sparse border."""

    def scaled(border: sparse.csr_array, by: FloatArray) -> sparse.csr_array:
        parts = border.data * by[border.indices], border.indices, border.indptr
        return sparse.csr_array(parts, border.shape)

    return [reduce(add, map(scaled, borders, row)) for row in weights]


def _explained(tier: Tier, conditional: FloatArray, size: int) -> FloatArray:
    """Σ B′CB over a tier's levels, for the dense coefficients."""
    if (borders := tier.sparse_border) is not None:
        pairs = zip(borders, _mixed(conditional, borders), strict=True)
        return reduce(add, (own @ other.T for own, other in pairs)).toarray()[:size, :size]
    total: Any = 0.0
    for levels in level_pieces(tier.border):
        border = tier.border[:, :size, levels]
        shrinkage = block_product(conditional[..., levels], border)
        total = total + (border @ shrinkage.swapaxes(1, 2)).sum(axis=0)
    return total


class Elimination:
    """T′HT plus the penalty, with the tiers eliminated.

    ``left`` holds each tier as it was once the finer ones had gone, and the Schur complement.
    ``conditionals`` are the covariances of each level's effects, given all that is above it.
    """

    def __init__(self, matrix: Arrow, root: Root) -> None:
        self.matrix, self.root, self.logdet = matrix, root, 0.0
        schur, tiers, size = matrix.dense, list(matrix.tiers), len(matrix.dense)
        self.inverses: list[FloatArray] = []
        self.conditionals: list[FloatArray] = []
        for at in reversed(range(len(tiers))):
            tier, block = tiers[at], root.blocks[at]
            inner = _congruent(block.T, tier.blocks) + np.eye(len(block))[:, :, None]
            inverse, logdet = _swept(inner)
            conditional, self.logdet = _congruent(block, inverse), self.logdet + logdet
            self.inverses.insert(0, inverse)
            self.conditionals.insert(0, conditional)
            schur = schur - _explained(tier, conditional, size)
            for above, place, levels in matrix.ancestors(at):
                own = block_product(conditional, tier.border[:, place])
                update = np.einsum("cal,cbl->abl", own, tier.border[:, : place.stop])
                parent = tiers[above]
                border, blocks = np.split(
                    level_sums(update, levels, parent.blocks.shape[2]), [place.start], 1
                )
                tiers[above] = Tier(parent.border - border, parent.blocks - blocks, parent.parents)
        self.left = Arrow(schur, tuple(tiers))
        self.reduced = root.around(schur, transposed=True)
        self.reduced.flat[:: size + 1] += root.penalised

    def over(self, free: BoolArray | None = None) -> "Factor":
        """The factorisation for the blocks and some dense coefficients, with the others held."""
        free = None if free is None or free.all() else free
        factor, logdet = _cholesky(
            self.reduced if free is None else self.reduced[np.ix_(free, free)]
        )
        return Factor(self, factor, free, self.logdet + logdet)


@dataclass(frozen=True, eq=False)
class Factor:
    """The Cholesky factor of an eliminated matrix's ``free`` part, and its log-determinant."""

    eliminated: Elimination
    cholesky: FloatArray
    free: BoolArray | None
    logdet: float

    @cached_property
    def inverse(self) -> FloatArray:
        """The dense part of the inverse, which is zero for the held coefficients."""
        if self.free is None:
            return _inverse(self.cholesky)
        inverse = np.zeros(self.eliminated.reduced.shape)
        inverse[np.ix_(self.free, self.free)] = _inverse(self.cholesky)
        return inverse

    @cached_property
    def covariance(self) -> FloatArray:
        """The dense coefficients' part of (H + S)⁻¹."""
        return self.eliminated.root.around(self.inverse)

    def curve_covariance(self, size: int) -> FloatArray:
        """Its first rows and columns, which belong to no random term, for a factor of all."""
        if not size:
            return np.empty((0, 0))
        corner = lapack.dpotrs(self.cholesky, np.eye(len(self.cholesky), size), lower=True)[0][
            :size
        ]
        scales = self.eliminated.root.scales[:size]
        return (corner + corner.T) / 2 * scales * scales[:, None]

    def solve(self, right: FloatArray) -> FloatArray:
        """The solution for a right-hand side, both in the coordinates u."""
        left, root, inverses = self.eliminated.left, self.eliminated.root, self.eliminated.inverses
        (head, tails), (top, carried) = left.split(right), left.split(np.zeros(len(right)))
        for at in reversed(range(len(tails))):
            tails[at] = tails[at] - root.blocks[at].T @ carried[at]
            left.add_above(at, root.blocks[at] @ apply(inverses[at], tails[at]), top, carried)
        head, free = (
            head - root.dense(top, transposed=True),
            slice(None) if self.free is None else self.free,
        )
        solved = np.zeros(len(head))
        if len(self.cholesky):
            solved[free] = lapack.dpotrs(self.cholesky, head[free], lower=True)[0]
        top, effects = root.dense(solved), list[FloatArray]()
        for at, block in enumerate(root.blocks):
            tails[at] = apply(inverses[at], tails[at] - block.T @ left.from_above(at, top, effects))
            effects.append(block @ tails[at])
        return joined(solved, tails)

    @cached_property
    def block_traces(self) -> list[FloatArray]:
        """The derivative of the log-determinant by the covariance of each tier's effects."""
        tiers, found = self.eliminated.left.tiers, []
        for at, (tier, conditional) in enumerate(
            zip(tiers, self.eliminated.conditionals, strict=True)
        ):
            count = len(conditional)
            kept = np.eye(count)[:, :, None] - block_product(tier.blocks, conditional)
            total = block_product(kept, tier.blocks).sum(axis=2)
            if at:
                border = block_product(kept, tier.border)
                total -= np.einsum("apl,bpl->ab", self._above.times_above(at, border), border)
            elif tier.sparse_border is not None:
                rows = _mixed(kept, tier.sparse_border)
                total -= [
                    [np.vdot(self.covariance, (a @ b.T).toarray()) for b in rows] for a in rows
                ]
            else:
                for levels in level_pieces(tier.border):
                    border = block_product(kept[..., levels], tier.border[..., levels])
                    total -= (self.covariance @ border).reshape(count, -1) @ border.reshape(
                        count, -1
                    ).T
            found.append(total)
        return found

    @cached_property
    def _above(self) -> "Posterior":
        return Posterior.of(self)

    def dense_traces(self, where: slice, root: FloatArray) -> FloatArray:
        """The same for a factor in the dense part, whose effects' covariance has a ``root``."""
        size, schur = len(root), self.eliminated.left.dense
        levels, typical = (where.stop - where.start) // size, schur.diagonal()[where].mean()
        if np.linalg.svd(root, compute_uv=False)[-1] ** 2 * typical > 1:
            # The general form below loses its digits when the variance is large.
            left = np.einsum("albl->ab", self.inverse[where, where].reshape((size, levels) * 2))
            back = np.linalg.inv(root)
            return back.T @ (levels * np.eye(size) - left) @ back
        rows = schur[where]
        own = np.einsum("albl->ab", rows[:, where].reshape((size, levels) * 2))
        return own - (rows @ self.covariance).reshape(size, -1) @ rows.reshape(size, -1).T


@dataclass(frozen=True, eq=False)
class Posterior:
    """The parts of (H + S)⁻¹: the dense coefficients' ``covariance``, and the tiers of ``given``.

    A level's blocks there are the covariance of its effects given all that is above it. Its border
    is their shrinkage, which is minus the derivative of their mode by those coefficients.
    """

    covariance: FloatArray
    given: tuple[Tier, ...]
    _found: list[Tier] = field(default_factory=list, init=False)

    @classmethod
    def of(cls, factor: Factor) -> "Posterior":
        """The covariances that a factorisation implies."""
        pairs = zip(factor.eliminated.left.tiers, factor.eliminated.conditionals, strict=True)
        given = (Tier(block_product(own, t.border), own, t.parents) for t, own in pairs)
        return cls(factor.covariance, tuple(given))

    def tier(self, at: int) -> Tier:
        """The entries of the whole covariance in one tier."""
        while len(self._found) <= at:
            given = self.given[len(self._found)]
            border = -self.times_above(len(self._found), given.border)
            blocks = given.blocks - np.einsum("apl,bpl->abl", border, given.border)
            self._found.append(Tier(border, blocks, given.parents))
        return self._found[at]

    def times_above(self, at: int, border: FloatArray) -> FloatArray:
        """Some rows for each level of a tier, times the covariance of all that is above it."""
        size, product = len(self.covariance), np.zeros(border.shape)
        product[:, :size] = self.covariance @ border[:, :size]
        for above, place, levels in Arrow(self.covariance, self.given).ancestors(at):
            tier, before = self.tier(above), slice(place.start)
            crossed = tier.border[..., levels]
            product[:, before] += np.einsum("abl,bpl->apl", border[:, place], crossed)
            product[:, place] += np.einsum("apl,bpl->abl", border[:, before], crossed)
            product[:, place] += np.einsum(
                "abl,bcl->acl", border[:, place], tier.blocks[..., levels]
            )
        return product

    def as_arrow(self) -> Arrow:
        """The entries of the whole covariance where H has its own."""
        return Arrow(self.covariance, tuple(map(self.tier, range(len(self.given)))))

    def of_sums(self, dense: FloatArray, loads: Sequence[Any]) -> FloatArray:
        """The covariance of a few sums in each of some rows, as (row, sum, sum).

        ``dense`` is (row, sum, coefficient). Each tier's ``loads`` are pairs of a level for each
        row, and the weights of its effects as (row, sum, effect).
        """
        size = len(self.covariance)
        total: FloatArray = np.zeros((len(dense), dense.shape[1], dense.shape[1]))
        loads = [[*own] for own in loads]
        for at in reversed(range(len(self.given))):
            given = self.given[at]
            for levels, weights in loads[at]:
                spread = weights @ given.blocks[..., levels].transpose(2, 0, 1)
                for others, more in loads[at]:
                    total += (levels == others)[:, None, None] * (spread @ more.swapaxes(1, 2))
                moved = -weights @ given.border[..., levels].transpose(2, 0, 1)
                dense = dense + moved[..., :size]
                for above, place, ancestors in Arrow(self.covariance, self.given).ancestors(at):
                    loads[above].append((ancestors[levels], moved[..., place]))
        spread = (dense.reshape(-1, size) @ self.covariance).reshape(dense.shape) if size else dense
        return total + np.einsum("nap,nbp->nab", spread, dense)
