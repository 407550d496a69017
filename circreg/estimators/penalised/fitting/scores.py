"""A penalised fit as its working linear model, from which sandwiches and deletions are made.

Row i has the information Wᵢ and the score sᵢ, given the predicted effects. Its influence on the
curve's coefficients is its rows of [X Z](H + S)⁻¹ times sᵢ. A cluster that holds whole levels has
the marginal covariance V = W⁻¹ + ZGZ′ as its working model (Pustejovsky and Tipton, 2018), and its
score is Σ Xᵢ′sᵢ. The bread is the observed information, since the model's own may be wrong.
Under autoregressive errors the rows are the whitened ones.
"""

from collections.abc import Iterable
from contextlib import suppress
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag, solve_triangular

from circreg._typing import FloatArray, IntArray
from circreg.estimators.penalised.fitting.elimination import Elimination, Posterior
from circreg.estimators.penalised.fitting.layout import RandomFactor
from circreg.estimators.penalised.fitting.state import State
from circreg.numerics.cluster_robust import Linearised, orthonormal, rows_by_cluster


class WorkingRows:
    """The rows of the working model at an estimate. Loadings lead to the inner coefficients."""

    def __init__(self, state: State) -> None:
        self.state, self.design, self.size = state, state.design, state.design.curve_size
        at, count = state.expansion, state.design.count
        information = np.zeros((self.design.nobs, count, count))
        for (a, b), entry in at.weights.items():
            information[:, a, b] = information[:, b, a] = entry
        values, axes = np.linalg.eigh(information)
        roots = np.sqrt(np.where(values > 1e-13 * values[:, -1:], values, 0.0))
        # Each row's W^½, and its score times the inverse of that.
        self.roots = (axes * roots[:, None]).swapaxes(1, 2)
        scores = np.einsum("nab,an->nb", axes, np.array(at.rows.score))
        self.residuals = scores / np.where(roots > 0, roots, np.inf)
        self.root = state.factor.eliminated.root
        self.cholesky = np.linalg.cholesky(state.factor.inverse[: self.size, : self.size])

    @cached_property
    def loadings(self) -> FloatArray:
        """The map from the coordinates in which the curve's information is the identity."""
        factor = self.state.factor
        if not self.state.is_normal:
            with suppress(np.linalg.LinAlgError):
                factor = Elimination(self.state.expansion.observed, self.root).over()
        inner = solve_triangular(
            self.cholesky, factor.inverse[: self.size, : self.size], lower=True
        )
        return self.root.scales[: self.size, None] * inner.T

    def _padded(self, curves: FloatArray) -> FloatArray:
        return np.pad(curves, ((0, 0), (0, self.design.size - self.size)))

    def _columns(self, spherical: Iterable[FloatArray]) -> FloatArray:
        """The whitened predictors of each of some coefficients, as (row, predictor, column)."""

        def predictors(coefficients: FloatArray) -> FloatArray:
            own = self.design.predictors(coefficients)
            return np.column_stack([np.broadcast_to(each, self.design.nobs) for each in own])

        offsets = predictors(np.zeros(self.design.size))
        columns = [predictors(self.root.times(each)) - offsets for each in spherical]
        return self.roots @ np.stack(columns, axis=2)

    def _linearised(
        self, basis: FloatArray, residuals: FloatArray, variances: FloatArray | None = None
    ) -> Linearised:
        deviation = np.sqrt(self.state.estimate.scale)
        modelled = np.eye(self.size) - np.tensordot(basis, basis, ((0, 1), (0, 1)))
        return Linearised(
            basis, residuals / deviation, self.loadings * deviation, variances, modelled
        )

    @cached_property
    def conditional(self) -> Linearised:
        """Single rows, with the predicted effects free to follow each."""
        right = self._padded(solve_triangular(self.cholesky, np.eye(self.size), lower=True))
        columns = self._columns(map(self.state.factor.solve, right))
        return self._linearised(*map(self.state.whitened, (columns, self.residuals)))

    @cached_property
    def leverage(self) -> FloatArray:
        """Each row's part in the effective degrees of freedom of the mean's predictors."""
        if self.state.whitening is not None:
            return self.state.filtered_variances(self.state.whitening)
        weights, spread = self.state.expansion.weights, self.design.likelihood.dispersion
        pairs = [pair for pair in weights if spread not in pair]
        cov = self.design.row_covariances(Posterior.of(self.state.factor).as_arrow(), pairs)
        return np.sum([weights[a, b] * cov[a, b] * (1 + (a != b)) for a, b in pairs], axis=0)

    def _effects(self, factor: RandomFactor) -> FloatArray:
        """The whitened columns of a level's effects, times the root of their covariance."""
        columns = np.zeros((self.design.nobs, self.design.count, len(factor.effects)))
        for at, (predictor, column) in enumerate(factor.effects):
            columns[:, predictor, at] = 1.0 if column is None else column
        own = [c for c in self.state.working.penalties.components if c.grouping is factor]
        return self.roots @ columns @ block_diag(*(c.root(self.state.parameters) for c in own))

    def marginal(self, clusters: IntArray) -> tuple[Linearised, IntArray]:
        """Clusters as independent equations, which are the principal axes of each one's V.

        The second array is the cluster of each equation.
        """
        curve = self._columns(self._padded(self.cholesky.T))
        both = np.concatenate([curve, self.residuals[:, :, None]], axis=2)
        effects = [(_ranks(f.codes, clusters), self._effects(f)) for f in self.design.groupings]
        floats = both[0].size + sum(own[0].size * (ranks.max() + 1) for ranks, own in effects)
        parts = []
        for rows in rows_by_cluster(clusters, len(clusters), floats):
            blocks = [*(_by_level(ranks[rows], own[rows]) for ranks, own in effects), both[rows]]
            whole = self.state.whitened(np.concatenate(blocks, axis=3), rows)
            triangle = np.linalg.qr(whole.reshape(len(rows), -1, whole.shape[3]), "r")
            random, rest = np.split(triangle, [-self.size - 1], axis=2)
            values, axes = np.linalg.eigh(random @ random.swapaxes(1, 2))
            turned = (axes.swapaxes(1, 2) @ rest).reshape(-1, self.size + 1)
            codes = np.repeat(clusters[rows[:, 0]], values.shape[1])
            parts.append((turned, 1 + np.maximum(values.ravel(), 0), codes))
        turned, variances, codes = map(np.concatenate, zip(*parts, strict=True))
        basis, residuals = turned[:, :-1] / np.sqrt(variances)[:, None], turned[:, -1]
        # Under Laplace's approximation the scores of the unpenalised terms only nearly sum to zero.
        free = basis @ np.linalg.inv(self.cholesky)[:, ~self.root.penalised[: self.size]]
        residuals, free = residuals * np.sqrt(variances), orthonormal(free[:, None])[0][:, 0]
        residuals = residuals - free @ (residuals @ free)
        return self._linearised(basis[:, None], residuals[:, None], variances), codes


def _ranks(levels: IntArray, clusters: IntArray) -> IntArray:
    """The number of each row's level among the levels of its cluster."""
    pairs, inverse = np.unique(clusters * (levels.max() + 1) + levels, return_inverse=True)
    owners = pairs // (levels.max() + 1)
    return (np.arange(len(pairs)) - np.searchsorted(owners, owners))[inverse]


def _by_level(ranks: IntArray, effects: FloatArray) -> FloatArray:
    """Z for some clusters, as (cluster, row, predictor, each level's effects)."""
    members = ranks[:, :, None] == np.arange(ranks.max() + 1)
    return (members[:, :, None, :, None] * effects[:, :, :, None]).reshape(*effects.shape[:3], -1)
