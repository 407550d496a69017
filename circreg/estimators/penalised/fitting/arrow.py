"""Arrowhead matrices [[A, B′], [B, D]], where D has a block for each level of a factor.

A may itself be such a matrix, of a factor in which that one is nested. The factors then form tiers,
from the outermost to the finest, and a level meets only the dense part and its own ancestors.

Vectors hold the dense part first, and then each tier: the first effect of every level, then the
second, and so on. Arrays of blocks have the level last, so that numpy's loops run along it.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from circreg._typing import BoolArray, FloatArray, IntArray

# This bounds the numbers in a temporary array.
_PIECE = 32_768
# A border is multiplied as a sparse matrix if it is this wide, and at most this share is not zero.
_WIDE, _SPARSE_SHARE = 100, 0.1


@dataclass(frozen=True, eq=False)
class Tier:
    """A factor's part of a matrix: q × q × levels ``blocks``, and their ``border``.

    A level's border is with the p dense coefficients, and then with the effects of its ancestors,
    the outermost first. ``parents`` are the levels of the tier above, if there is one.
    """

    border: FloatArray
    blocks: FloatArray
    parents: IntArray | None = None

    @cached_property
    def sparse_border(self) -> list[sparse.csr_array] | None:
        """Each effect's border, if it is mostly zero, as that with a crossed factor is."""
        border = self.border
        if border.shape[1] < _WIDE or np.count_nonzero(border) > _SPARSE_SHARE * border.size:
            return None
        return [sparse.csr_array(own) for own in border]


class Arrow(NamedTuple):
    """A symmetric matrix, as its dense part and its tiers."""

    dense: FloatArray
    tiers: tuple[Tier, ...] = ()

    def split(self, vector: FloatArray) -> tuple[FloatArray, list[FloatArray]]:
        """A vector's dense part, and that of each tier as effects by levels."""
        start, tails = len(self.dense), []
        for tier in self.tiers:
            count, levels = tier.blocks.shape[1:]
            tails.append(vector[start : start + count * levels].reshape(count, levels))
            start += count * levels
        return vector[: len(self.dense)], tails

    def diagonal(self) -> FloatArray:
        """The diagonal, as a vector."""
        return joined(self.dense.diagonal(), [np.einsum("aal->al", t.blocks) for t in self.tiers])

    def times(self, vector: FloatArray) -> FloatArray:
        """The product with a vector."""
        head, tails = self.split(vector)
        top, lower = self.dense @ head, []
        for at, (tier, tail) in enumerate(zip(self.tiers, tails, strict=True)):
            lower.append(self.from_above(at, head, tails) + apply(tier.blocks, tail))
            self.add_above(at, tail, top, lower)
        return joined(top, lower)

    def ancestors(self, at: int) -> Iterator[tuple[int, slice, IntArray]]:
        """Each tier above one, with its place in that one's border and each level's ancestor."""
        stop, levels = self.tiers[at].border.shape[1], self.tiers[at].parents
        for above in reversed(range(at)):
            assert levels is not None
            tier = self.tiers[above]
            yield above, slice(stop - len(tier.blocks), stop), levels
            stop, levels = stop - len(tier.blocks), tier.parents[levels] if above else None  # type: ignore[index]

    def from_above(self, at: int, head: FloatArray, tails: Sequence[FloatArray]) -> FloatArray:
        """One tier's border times the parts of a vector that come before it."""
        border = self.tiers[at].border
        product = head @ border[:, : len(head)]
        for above, place, levels in self.ancestors(at):
            product += apply(border[:, place], tails[above][:, levels])
        return product

    def add_above(
        self, at: int, tail: FloatArray, head: FloatArray, tails: Sequence[FloatArray]
    ) -> None:
        """Add the transposed border times one tier's part of a vector to the parts before it."""
        border = self.tiers[at].border
        head += (border[:, : len(head)] @ tail[:, :, None]).sum(axis=0)[:, 0]
        for above, place, levels in self.ancestors(at):
            own = np.einsum("abl,al->bl", border[:, place], tail)
            tails[above][:] += level_sums(own, levels, tails[above].shape[1])

    def inner(self, other: "Arrow") -> float:
        """The trace of the product with another such matrix."""
        pairs = zip(self.tiers, other.tiers, strict=True)
        lower = sum(2 * np.vdot(a.border, b.border) + np.vdot(a.blocks, b.blocks) for a, b in pairs)
        return float(np.vdot(self.dense, other.dense) + lower)


class Root(NamedTuple):
    """The map b = Tu from coefficients u whose penalty is u′u, apart from the unpenalised ones.

    A variance of zero is a zero in T, so nothing is infinite on the boundary (Bates, Mächler,
    Bolker and Walker, 2015). The dense part is diagonal, with some ``scales``, but for the places
    of its ``factors``. Those and the tiers' ``blocks`` have one matrix for all their levels.
    """

    scales: FloatArray
    factors: list[tuple[slice, FloatArray]]
    blocks: Sequence[FloatArray]
    sizes: list[int]
    penalised: BoolArray

    def dense(self, values: FloatArray, transposed: bool = False) -> FloatArray:
        """The dense part of T, or its transpose, times a vector or a matrix."""
        product = values * (self.scales if values.ndim == 1 else self.scales[:, None])
        for where, root in self.factors:
            own = values[where].reshape(len(root), -1)
            product[where] = ((root.T if transposed else root) @ own).reshape(product[where].shape)
        return product

    def around(self, matrix: FloatArray, transposed: bool = False) -> FloatArray:
        """TMT′, or T′MT, for a symmetric matrix of the dense coefficients."""
        if not self.factors:
            return matrix * self.scales * self.scales[:, None]
        return self.dense(self.dense(matrix, transposed).T, transposed)

    def times(self, spherical: FloatArray, transposed: bool = False) -> FloatArray:
        """Tu."""
        start, tails = len(self.scales), []
        for root, size in zip(self.blocks, self.sizes, strict=True):
            own, start = spherical[start : start + size].reshape(len(root), -1), start + size
            tails.append((root.T if transposed else root) @ own)
        return joined(self.dense(spherical[: len(self.scales)], transposed), tails)

    def transposed(self, score: FloatArray) -> FloatArray:
        """T′s."""
        return self.times(score, transposed=True)

    def pull(self, spherical: FloatArray) -> FloatArray:
        """The gradient of half the penalty."""
        pull = spherical.copy()
        pull[: len(self.scales)] *= self.penalised
        return pull


def joined(head: FloatArray, tails: Sequence[FloatArray]) -> FloatArray:
    """A vector from its parts."""
    return np.concatenate([head, *(tail.ravel() for tail in tails)]) if tails else head


def apply(blocks: FloatArray, vectors: FloatArray) -> FloatArray:
    """The product of a matrix and a vector for each level."""
    return np.einsum("abl,bl->al", blocks, vectors)


def level_sums(values: FloatArray, codes: IntArray, levels: int) -> FloatArray:
    """The sums along the last axis within each level."""
    sums = [np.bincount(codes, row, levels) for row in values.reshape(-1, len(codes))]
    return np.reshape(sums, (*values.shape[:-1], levels))


def block_product(left: FloatArray, right: FloatArray) -> FloatArray:
    """The product of two matrices for each level."""
    return left * right if len(left) == 1 else np.einsum("abl,bcl->acl", left, right)


def level_pieces(border: FloatArray) -> list[slice]:
    """Runs of levels whose part of a border stays in the processor's cache."""
    step = max(_PIECE // max(border.shape[0] * border.shape[1], 1), 256)
    return [slice(first, first + step) for first in range(0, border.shape[2], step)]
