"""The CR2 covariance (Bell and McCaffrey, 2002), and how much any sandwich varies by chance.

V = (X′X)⁻¹ (Σ Xᵢ′Aᵢeᵢeᵢ′AᵢXᵢ) (X′X)⁻¹ over clusters i, with Aᵢ = (I − Hᵢᵢ)^(−1/2), for the weighted
design X and its hat matrix H. Any model enters through its linearisation.

Residuals are smaller than errors, most of all in a cluster that pulls the fit towards itself. CR2
stretches each cluster's residuals so that the sandwich is unbiased when the rows are in fact
independent, with the variances that the model gives them. That is the working model. With each row
as its own cluster, CR2 is HC2. Nothing here is as large as the square of a cluster's size.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import special

from circreg._typing import FloatArray, IntArray

# This only bounds memory.
_BLOCK_FLOATS = 2_000_000
# A cluster with a leverage this close to one fixes some estimate alone, and has no residual there.
NO_ROOM = 1e-9


@dataclass(frozen=True, eq=False)
class Linearised:
    """A fit as least squares with errors of equal variance, in which a row has a few equations.

    ``basis`` is (row, equation, coordinate), with orthonormal coordinates, and ``residuals`` is
    (row, equation). ``loadings`` takes the coordinates to the parameters. ``variances`` holds the
    variance, up to a factor, that each row's response had before it was weighted.

    A penalty or a random effect holds some of the information, and the basis then falls short of
    being orthonormal by ``modelled``. No residual shows that part, so the model's own stands.
    """

    basis: FloatArray
    residuals: FloatArray
    loadings: FloatArray
    variances: FloatArray | None = None
    modelled: FloatArray | float = 0.0

    @property
    def modelled_cov(self) -> FloatArray:
        """What a sandwich leaves out of the parameters' covariance."""
        return np.dot(self.loadings, self.modelled) @ self.loadings.T

    @classmethod
    def from_design(
        cls, design: FloatArray, residuals: FloatArray, to_parameters: FloatArray
    ) -> "Linearised":
        """The same from any design, less the directions about which it says nothing."""
        basis, transform = orthonormal(design)
        return cls(basis, residuals, to_parameters @ transform)

    @classmethod
    def from_scores(
        cls, design: FloatArray, residuals: FloatArray, bread: FloatArray
    ) -> "Linearised":
        """The same where a row's influence is its design times its residuals, times ``bread``."""
        basis = orthonormal(design)[0]
        return cls(basis, residuals, bread.T @ np.tensordot(design, basis, ((0, 1), (0, 1))))


def stacked_equations(columns: FloatArray, count: int) -> FloatArray:
    """The (row, equation, column) design in which each equation has its own copy of ``columns``."""
    return (np.eye(count)[:, :, None] * columns[:, None, None]).reshape(len(columns), count, -1)


def orthonormal(design: FloatArray) -> tuple[FloatArray, FloatArray]:
    """An orthonormal basis for a (row, equation, column) design, and the T of basis = design T."""
    columns = design.reshape(design.shape[0] * design.shape[1], design.shape[2])
    lengths = np.maximum(np.linalg.norm(columns, axis=0), 1e-150)
    axes, sizes, turn = np.linalg.svd(columns / lengths, full_matrices=False)
    kept = sizes > 1e-10
    basis = axes[:, kept].reshape(*design.shape[:2], kept.sum())
    return basis, turn[kept].T / sizes[kept] / lengths[:, None]


class Moments(NamedTuple):
    """A sandwich under the working model, for each of some sets of combinations.

    ``df`` is that of the Wishart law with the same total variance, and is NaN where the sandwich
    is singular. ``shortfall`` is the mean ratio of the true variance to the expected sandwich.
    """

    df: FloatArray
    shortfall: FloatArray


class ClusterBlock(NamedTuple):
    """Clusters of one size. A cluster's score is its ``adjusted`` basis times its residuals."""

    basis: FloatArray
    adjusted: FloatArray
    residuals: FloatArray
    first_rows: IntArray


@dataclass(frozen=True, eq=False)
class Sandwich:
    """The sandwich whose residuals are stretched by (I − H) to the power of minus ``power``.

    A power of 0 gives the plain cluster covariance or HC0, ½ gives CR2 or HC2, and 1 gives HC3.
    """

    equations: Linearised
    clusters: IntArray | None = None
    power: float = 0.5

    @cached_property
    def blocks(self) -> list[ClusterBlock]:
        """All clusters, as (cluster, equation, coordinate) arrays."""
        equations, blocks = self.equations, []
        _, each, width = equations.basis.shape
        for rows in rows_by_cluster(self.clusters, len(equations.basis), each * width):
            basis = equations.basis[rows].reshape(len(rows), -1, width)
            residuals = equations.residuals[rows].reshape(len(rows), -1, 1)
            variances = None if equations.variances is None else equations.variances[rows]
            if self.power == 0.5 and variances is not None and np.ptp(variances, axis=1).any():
                adjusted = _adjusted_for_variances(basis, np.repeat(variances, each, axis=1))
            else:
                adjusted = _adjusted(basis, self.power)
            if basis.shape[1] > 2 * width:
                # Only products of these columns are needed, and their triangle keeps those.
                triangle = np.linalg.qr(np.concatenate([basis, adjusted, residuals], axis=2), "r")
                basis, adjusted, residuals = np.split(triangle, [width, 2 * width], axis=2)
            blocks.append(ClusterBlock(basis, adjusted, residuals, rows[:, 0]))
        return blocks

    @cached_property
    def scores(self) -> FloatArray:
        """Each cluster's adjusted effect on the coordinates, in the order of ``blocks``."""
        return np.concatenate([(b.adjusted * b.residuals).sum(axis=1) for b in self.blocks])

    @cached_property
    def covariance(self) -> FloatArray:
        """The covariance of the parameters."""
        influence = self.scores @ self.equations.loadings.T
        return influence.T @ influence

    @cached_property
    def fewest_df(self) -> float:
        """A lower bound on any combination's degrees of freedom, from the largest leverage."""
        leverage = max((block.basis**2).sum(axis=(1, 2)).max() for block in self.blocks)
        return float(max(1 / leverage - 1, 0.0))

    def moments(self, sets: FloatArray) -> Moments:
        """The moments for (set, combination, parameter), by Pustejovsky and Tipton (2018)."""
        count, size, _ = sets.shape
        floats = size * self.equations.basis.shape[2] * max(len(b.basis) for b in self.blocks)
        step = max(_BLOCK_FLOATS // floats, 1)
        parts = [self._moments(sets[first : first + step]) for first in range(0, count, step)]
        return Moments(*(np.concatenate(parts, axis=1) if parts else np.empty((2, 0))))

    def _moments(self, sets: FloatArray) -> FloatArray:
        size = sets.shape[1]
        directions = sets @ self.equations.loadings
        sizes = np.abs(directions).sum(axis=(1, 2))
        usable = np.isfinite(sizes) & (sizes > 0)
        directions = np.linalg.qr(np.where(usable[:, None, None], directions, 1.0).swapaxes(1, 2))[
            0
        ]
        expected = sum(own.sum(axis=1) for own, _ in self._pieces(directions))
        modelled = np.dot(directions.swapaxes(1, 2), self.equations.modelled) @ directions
        values, axes = np.linalg.eigh(expected + modelled)
        usable &= values[:, 0] > NO_ROOM
        values = np.where(usable[:, None], values, 1.0)
        variance = self._total_variance(directions @ axes / np.sqrt(values)[:, None])
        df = size * (size + 1) / np.where(usable, variance, np.nan)
        return np.array([df, np.where(usable, (1 / values).mean(axis=1), np.nan)])

    def _pieces(self, directions: FloatArray) -> Iterator[tuple[FloatArray, FloatArray]]:
        """For some clusters at a time: the covariance of each one's score, and its factor K.

        The scores of two different clusters have the covariance −K₁K₂'. The arrays are
        (set, cluster, combination, combination) and (set, cluster, combination, coordinate).
        """
        count, width, size = directions.shape
        step = max(_BLOCK_FLOATS // (count * size * width), 1)
        for block in self.blocks:
            for first in range(0, len(block.basis), step):
                basis, adjusted = (part[first : first + step] for part in block[:2])
                weights = adjusted.reshape(-1, width) @ directions
                weights = weights.reshape(count, len(basis), -1, size).swapaxes(2, 3)
                factor = weights @ basis
                yield weights @ (weights.swapaxes(2, 3) - basis @ factor.swapaxes(2, 3)), factor

    def _total_variance(self, directions: FloatArray) -> FloatArray:
        """The summed variances of the sandwich's entries, from every pair of clusters' scores."""
        count, width, size = directions.shape
        # Pairs are summed through the products of the factors, in time linear in the clusters.
        # That subtracts each cluster's pair with itself, which would lose the digits of a large
        # factor, so those are paired one by one, as are all when the clusters are few.
        few = len(self.scores) <= size * width
        if few and all(block.basis.shape[1] < size for block in self.blocks):
            return self._total_variance_by_rows(directions)
        total, large = np.zeros(count), []
        products = np.zeros(1)
        for own, factor in self._pieces(directions):
            total += _pair_variance(own).sum(axis=1)
            apart = few | ((factor**2).sum(axis=(2, 3)) > 10 * size).any(axis=0)
            large.append(factor[:, apart])
            if not few:
                factor = factor[:, ~apart]
                total -= _pair_variance(factor @ factor.swapaxes(2, 3)).sum(axis=1)
                flat = factor.reshape(count, -1, size * width)
                products = products + flat.swapaxes(1, 2) @ flat
        factors = np.concatenate(large, axis=1)
        for i in range(1, factors.shape[1]):
            pairs = factors[:, :i] @ factors[:, i, None].swapaxes(2, 3)
            total += 2 * _pair_variance(pairs).sum(axis=1)
        if few:
            return total
        flat = factors.reshape(count, -1, size * width)
        shape = (count, size, width, size, width)
        small, both = (
            np.reshape(p, shape) for p in (products, products + 2 * flat.swapaxes(1, 2) @ flat)
        )
        return total + (small * (both + both.swapaxes(1, 3))).sum(axis=(1, 2, 3, 4))

    def _total_variance_by_rows(self, directions: FloatArray) -> FloatArray:
        """The same from products of the clusters' rows, where they are fewer than the combinations.

        Two scores have the covariance W₁(I − H)₁₂W₂', whose traces are those of (I − H)₁₂W₂'W₁.
        """
        count, width, _ = directions.shape
        total = np.zeros(count)
        bases = [block.basis.reshape(-1, width) for block in self.blocks]
        weights = [block[1].reshape(-1, width) @ directions for block in self.blocks]
        for a, b in product(range(len(bases)), repeat=2):
            left, (clusters, right, _) = self.blocks[a].basis.shape[1], self.blocks[b].basis.shape
            step = left * max(_BLOCK_FLOATS // (count * left**2 * len(bases[b])), 1)
            for first in range(0, len(bases[a]), step):
                hat = bases[a][first : first + step] @ bases[b].T
                if a == b:
                    hat -= np.eye(len(hat), hat.shape[1], first)
                gram = weights[a][:, first : first + step] @ weights[b].swapaxes(1, 2)
                shape = (len(hat) // left, left, clusters, right)
                pairs = np.einsum("imjn,sikjn->sijmk", hat.reshape(shape), gram.reshape(-1, *shape))
                total += _pair_variance(pairs).sum(axis=(1, 2))
        return total


def _pair_variance(covariance: FloatArray) -> FloatArray:
    """What two normal scores with this covariance add to the sandwich's total variance."""
    trace = np.einsum("...ii->...", covariance)
    return trace**2 + np.einsum("...ij,...ji->...", covariance, covariance)


def rows_by_cluster(clusters: IntArray | None, nobs: int, floats: int) -> Iterator[IntArray]:
    """The rows of some clusters of one size at a time, as (cluster, row)."""
    codes = np.arange(nobs) if clusters is None else clusters
    order, sizes = np.argsort(codes, kind="stable"), np.bincount(codes)
    starts = np.cumsum(sizes) - sizes
    for size in np.unique(sizes[sizes > 0]):
        rows = order[starts[sizes == size][:, None] + np.arange(size)]
        step = max(_BLOCK_FLOATS // (size * floats), 1)
        yield from (rows[first : first + step] for first in range(0, len(rows), step))


def _leverages(basis: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Each cluster's basis as F V', with orthogonal F, and one less the squared lengths of F."""
    if basis.shape[1] == 1:
        sizes = np.linalg.norm(basis, axis=2)
        axes, turn = np.ones((len(basis), 1, 1)), basis / np.maximum(sizes, 1e-300)[:, :, None]
    else:
        axes, sizes, turn = np.linalg.svd(basis, full_matrices=False)
    room = 1 - sizes**2
    return axes * sizes[:, None], turn, np.where(room > NO_ROOM, room, 0.0)


def _adjusted(basis: FloatArray, power: float) -> FloatArray:
    """(I − QQ')^−power Q for each cluster's rows Q of the basis, with a pseudo-inverse."""
    if power == 0:
        return basis
    factor, turn, room = _leverages(basis)
    return (factor / np.where(room > 0, room, np.inf)[:, None] ** power) @ turn


def _adjusted_for_variances(basis: FloatArray, variances: FloatArray) -> FloatArray:
    """Θ [Θ (I − QQ') Θ]^−½ Q, which is CR2 where a cluster's rows have unequal variances Θ.

    The inverse root is a sum of inverses, and each of those is a diagonal matrix with an update
    of low rank, by Woodbury's identity.
    """
    factor, turn, room = _leverages(basis)
    theta = (variances / variances.max(axis=1, keepdims=True))[:, :, None]
    lowest = theta.min() ** 2 * room[room > 0].min(initial=1.0)
    total, diagonal = np.zeros(factor.shape), np.arange(room.shape[1])
    for shift, weight in zip(*_inverse_root_rule(lowest), strict=True):
        solved = factor / (theta**2 + shift)
        core = shift * (factor.swapaxes(1, 2) @ solved)
        core[:, diagonal, diagonal] += room
        update = np.linalg.solve(core, factor.swapaxes(1, 2) @ (theta * solved))
        total += weight * (solved + (theta * solved) @ update)
    total *= theta
    fixed = factor * (room == 0)[:, None]
    return (total - fixed @ (fixed.swapaxes(1, 2) @ total)) @ turn


def _inverse_root_rule(lowest: float) -> tuple[FloatArray, FloatArray]:
    """Shifts s and weights w with Σ w / (x + s) = x^−½ from ``lowest`` to 1, to about ten digits.

    This is the third method of Hale, Higham and Trefethen (2008).
    """
    lowest = float(np.clip(lowest, 1e-100, 0.5))
    half = int(np.ceil(0.65 * (3 - np.log(lowest))))
    step = special.ellipkm1(lowest) / (2 * half)
    sn, cn, dn, _ = special.ellipj((np.arange(half) + 0.5) * step, 1 - lowest)
    # The upper half of the nodes mirrors the lower, where the elliptic functions are accurate.
    nodes = np.concatenate([np.sqrt(lowest) * sn / cn, cn / sn])
    return nodes**2, 2 / np.pi * step * nodes * np.tile(dn / (sn * cn), 2)
