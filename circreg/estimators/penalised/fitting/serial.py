"""Normal errors that are autoregressive: the criterion is that of the whitened rows, plus ½ log|R|.

Whitening mixes each row with its neighbours. A factor's levels stay apart, and so keep their
blocks, only if every series lies within one level. Any other factor is dense.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from circreg._typing import FloatArray, IntArray
from circreg.estimators.penalised.fitting.arrow import Arrow, Tier
from circreg.estimators.penalised.fitting.criteria import Quadratic
from circreg.estimators.penalised.fitting.design import ModelMatrix
from circreg.estimators.penalised.fitting.elimination import Posterior
from circreg.estimators.penalised.fitting.layout import RandomFactor
from circreg.estimators.penalised.fitting.optimise import Point, failed
from circreg.numerics.sandwich import row_chunks
from circreg.numerics.whitened_sums import WhitenedSums

# The step of the central differences of the sums, which are smooth in the parameters.
_STEP = 1e-5


class WhitenedColumns:
    """A column of ``residuals`` and then the model matrix, weighted, for filters to combine."""

    def __init__(self, design: ModelMatrix, residuals: FloatArray, weights: FloatArray) -> None:
        others = [factor for factor in design.groupings if factor not in design.tiers]
        (last,) = design.tiers or [RandomFactor(np.zeros(design.nobs, dtype=np.intp), 0)]
        self.last, self.width, self.size = last, 1 + design.curve_size, 1 + design.dense_size
        self.columns = np.ones((design.nobs, self.width + len(last.effects)))
        self.columns[:, 0] = residuals
        for curve in design.columns.values():
            table = curve.piece(slice(None))
            self.columns[:, 1 : self.width] = table if curve.cells is None else table[curve.cells]
        for at, (_, column) in enumerate(last.effects, self.width):
            self.columns[:, at] = 1.0 if column is None else column
        root, starts = np.sqrt(weights), np.arange(design.nobs + 1)
        self.columns *= root[:, None]
        parts = [
            sparse.csr_array(
                (root if column is None else root * column, factor.codes, starts),
                (design.nobs, factor.levels),
            )
            for factor in others
            for _, column in factor.effects
        ]
        self.factors = sparse.csr_array(sparse.hstack(parts, "csr")) if parts else None

    def _filtered(self, rows: sparse.csr_array) -> tuple[FloatArray, Any, FloatArray, IntArray]:
        """The columns of the curve, the dense factors and the last, and each row's level of it."""
        curve, effects = np.split(rows @ self.columns, [self.width], axis=1)
        factors = None if self.factors is None else rows @ self.factors
        return curve, factors, effects, self.last.codes[rows.indices[rows.indptr[:-1]]]

    def products(self, rows: sparse.csr_array) -> FloatArray:
        """The cross-products of some filtered rows, as one vector for ``unpack``."""
        curve, factors, effects, codes = self._filtered(rows)
        dense, border, blocks = curve.T @ curve, [], []
        if factors is not None:
            crossed = factors.T @ curve
            dense = np.block([[dense, crossed.T], [crossed, (factors.T @ factors).toarray()]])
        starts, shape = np.arange(len(codes) + 1), (self.last.levels, len(codes))
        for column in effects.T:
            by_level = sparse.csc_array((column, codes, starts), shape)
            border.append((by_level @ curve).T)
            border += [] if factors is None else [(by_level @ factors).toarray().T]
            blocks.append((by_level @ effects).T)
        return np.concatenate([part.ravel() for part in (dense, *border, *blocks)])

    def unpack(self, sums: FloatArray) -> tuple[Arrow, FloatArray, float]:
        """X′X, X′r and r′r."""
        size, count, levels = self.size, len(self.last.effects), self.last.levels
        dense, rest = sums[: size**2].reshape(size, size), sums[size**2 :]
        border = rest[: count * size * levels].reshape(count, size, levels)
        blocks = rest[border.size :][: count**2 * levels].reshape(count, count, levels)
        score = np.concatenate([dense[0, 1:], border[:, 0].ravel()])
        tiers = (Tier(border[:, 1:], blocks),) if count else ()
        return Arrow(dense[1:, 1:], tiers), score, float(dense[0, 0])

    def variances(self, rows: sparse.csr_array, posterior: Posterior) -> FloatArray:
        """The variance of each filtered row's fitted value, at a scale of one."""
        found = []
        for chunk in row_chunks(rows.shape[0], self.size * (1 + len(self.last.effects))):
            curve, factors, effects, codes = self._filtered(rows[chunk])
            dense = (
                curve[:, 1:] if factors is None else np.hstack([curve[:, 1:], factors.toarray()])
            )
            loads = [[(codes, effects[:, None])] for _ in posterior.given]
            found.append(posterior.of_sums(dense[:, None], loads).ravel())
        return np.concatenate(found)


@dataclass(frozen=True, eq=False, kw_only=True)
class SerialQuadratic(Quadratic):
    """A `Quadratic` whose sums are those that ``sums`` gives at the autoregression's parameters."""

    columns: WhitenedColumns
    sums: WhitenedSums
    logdet: float = 0.0

    def at(self, serial: FloatArray) -> "SerialQuadratic":
        """The model with the sums that some parameters of the autoregression give it."""
        matrix, score, deviance = self.columns.unpack(sums := self.sums(serial))
        return replace(self, matrix=matrix, score=score, deviance=deviance, logdet=sums[-1])

    def __call__(self, x: FloatArray) -> Point:
        """The criterion and its gradient."""
        where = self.penalties.serial
        try:
            model = self.at(x[where])
            steps = _STEP * np.eye(len(x[where]))
            slopes = [
                (self.sums(x[where] + h) - self.sums(x[where] - h)) / (2 * _STEP) for h in steps
            ]
        except np.linalg.LinAlgError:
            return failed(x)
        point = Quadratic.__call__(model, x)
        if (mode := point.state) is None:
            return point
        factor = (
            mode.factor if self.integrated.all() else mode.factor.eliminated.over(self.integrated)
        )
        covariance, shift = Posterior.of(factor).as_arrow(), mode.coefficients - self.origin
        for at, slope in enumerate(slopes, where.start):
            matrix, score, deviance = self.columns.unpack(slope)
            deviance += shift @ (matrix.times(shift) - 2 * score)
            point.gradient[at] = (covariance.inner(matrix) + deviance / mode.scale + slope[-1]) / 2
        return point._replace(value=point.value + model.logdet / 2)
