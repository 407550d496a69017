"""Projected normal regression (Presnell, Morrison and Littell, 1998)."""

from functools import cached_property
from typing import Any, Self

import numpy as np

from circreg._errors import CircRegError
from circreg._typing import ComplexArray, FloatArray, IntArray
from circreg.distributions import ProjectedNormal
from circreg.formula.build import build_design
from circreg.formula.design import Design
from circreg.models.deletion import Deletion
from circreg.models.likelihood.deletion import LocalSpreadDeletion
from circreg.models.likelihood.model import Block, LikelihoodModel, Maximiser, whitening
from circreg.models.likelihood.results import Fault, LikelihoodResults
from circreg.models.parametric import Parameter
from circreg.models.prediction import Bands
from circreg.models.trig import EQUATIONS, vector_covariances
from circreg.numerics.arcs import direction_arc
from circreg.numerics.least_squares import spans
from circreg.numerics.projected import ProjectedLikelihood, maximise_projected

# A mean vector this long stands for errors of less than a millionth of a radian.
_ENDLESS = 1e6
# Set by simulation, in which it hardly varies with the length of the mean vector.
_CURVATURE = 1.5


class ProjectedNormalResults(LikelihoodResults):
    """A fitted projected normal regression, with parameters named ``cos:...`` and ``sin:...``."""

    _kind = "projected_normal"
    _error_law = "projected normal"

    @property
    def _df_fit(self) -> float:
        return self._likelihood.size // 2

    @property
    def _curvature(self) -> float:
        # A row of high leverage can be fitted closely, and its mean vector then stretched.
        return _CURVATURE

    def _vectors(self, rows: Design) -> ComplexArray:
        likelihood: Any = self._on(rows)
        return likelihood.vectors(self._point)

    def _errors(self, rows: Design) -> ProjectedNormal:
        return ProjectedNormal(np.abs(self._vectors(rows)), 0.0)

    @property
    def _cells(self) -> IntArray | None:
        return None if self._design.covariates() else np.zeros(self.nobs, dtype=int)

    def _deletion(self) -> Deletion:
        return LocalSpreadDeletion(self) if self._cells is None else super()._deletion()

    def _collapse(self) -> Fault | None:
        endless = (np.abs(self._vectors(self._design)) > _ENDLESS) & (
            np.abs(self._residuals) < 1e-6
        )
        if self._converged or not endless.any():
            return None
        return Fault(
            f"The fit did not converge: it passes exactly through {endless.sum():,} of the "
            f"{self.nobs:,} rows, so the likelihood grows without limit as the coefficients do. "
            "There are no standard errors. Merge or drop groups with a single direction."
        )

    def _own_faults(self) -> list[Fault]:
        if np.abs(self._vectors(self._design)).max() > 1e-8:
            return []
        message = (
            "The responses cancel out, so every fitted direction is arbitrary. If they are "
            "undirected axes, write circ(..., axial=True)."
        )
        return [Fault(message, [])]

    def _bands(self, rows: Design, alpha: float) -> Bands:
        if np.isnan(self._cov).any():
            return super()._bands(rows, alpha)
        vectors, mean = self._vectors(rows), self._mean(rows)
        se, lower, upper = direction_arc(
            np.column_stack([vectors.real, vectors.imag]),
            vector_covariances(rows.matrix, self._cov),
            self._critical(alpha),
        )
        half = self._error_halfwidth(rows, alpha)
        obs_lower, obs_upper = mean - np.hypot(half, lower), mean + np.hypot(half, upper)
        return Bands(mean, se, mean + lower, mean + upper, obs_lower, obs_upper)


class ProjectedNormalRegression(LikelihoodModel):
    """A normal vector's direction, with a linear mean. Build it with ``cr.projected_normal``."""

    _name = "projected_normal"
    _title = "Projected normal regression"
    _results = ProjectedNormalResults
    _takes_harmonics = True

    def __init__(self, design: Design) -> None:
        super().__init__(design)
        width = len(design.coding.names)
        if not width:
            raise CircRegError(f"`{design.formula}` has no terms. Write `~ 1` for a constant.")
        design.require_rows(2 * width, f"a fit with {2 * width} parameters")
        design.require_full_rank()

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        *,
        subset: Any = None,
        missing: str = "drop",
        weights: Any = None,
    ) -> Self:
        """Projected normal regression of an angle on any predictors.

        The response is the direction of a normal vector in the plane, with unit variances and a
        mean that is linear in the terms. That mean's direction is the fitted one, and its length
        sets the concentration. The likelihood has a single maximum.

        Parameters
        ----------
        formula : str
            ``circ(y) ~`` anything. A circular predictor stands for its harmonics.
        data : DataFrame, dict of arrays, or polars or pyarrow table
            The data, which is copied and never changed.
        subset : boolean mask or index labels, optional
            The rows to use.
        missing : {"drop", "raise"}
            What to do about rows with a missing value.
        weights : str or array, optional
            They are scaled to a mean of one, and multiply each row's log-likelihood.

        Returns
        -------
        ProjectedNormalRegression
            Call ``fit()`` on it.

        Examples
        --------
        >>> import circreg as cr
        >>> snails = cr.datasets.load("periwinkles")
        >>> res = cr.projected_normal("circ(direction, 'degrees') ~ distance", snails).fit()
        >>> round(res.llf, 3)
        -20.6
        """
        return cls(build_design(formula, data, subset=subset, missing=missing, weights=weights))

    @property
    def _parameters(self) -> list[Parameter]:
        return [Parameter(f"{e}:{name}") for e in EQUATIONS for name in self._design.coding.names]

    @property
    def _maximiser(self) -> Maximiser:
        return maximise_projected

    @cached_property
    def _mixing(self) -> FloatArray:
        return whitening(self._design.matrix)

    def _likelihood(self, rows: Design, variant: int) -> ProjectedLikelihood:
        columns = self._mixing.T @ rows.matrix.T
        return ProjectedLikelihood(*self._responses(rows), columns, self._mixing)

    def _blocks(self) -> dict[str, Block]:
        matrix = self._design.matrix
        positions = np.arange(2 * matrix.shape[1]).reshape(2, -1)
        return {name: Block(own, matrix) for name, own in zip(EQUATIONS, positions, strict=True)}

    def _tangent(self, null: LikelihoodResults, offset: Any) -> ComplexArray:
        columns = self._mixing.T @ self._design.matrix.T * np.conj(offset)
        return np.vstack([columns, 1j * columns]).T

    def _rotation_parameters(self) -> int:
        (x,) = self._design.covariates("circular")
        if not spans(self._design.matrix, x.block[:, :2]):
            raise CircRegError(
                f"RotationTest needs `{x.code}` as a term of its own in the formula."
            )
        return 2
