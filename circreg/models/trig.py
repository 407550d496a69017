"""Trigonometric regression (Sarma and Jammalamadaka, 1993): cos y and sin y on one design."""

from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from circreg._typing import FloatArray, Progress, Seed
from circreg.angles.concentration import kappa_from_resultant
from circreg.angles.units import signed_angle
from circreg.formula.appending import append_data
from circreg.formula.build import build_design
from circreg.formula.design import Design
from circreg.models.covariance import Covariance
from circreg.models.deletion import Deletion, LeastSquaresDeletion
from circreg.models.linear.results import LinearModel, LinearResults
from circreg.models.model import Model
from circreg.models.prediction import Bands
from circreg.numerics.arcs import direction_arc, prediction_halfwidth
from circreg.numerics.direction_rank import direction_rank
from circreg.numerics.least_squares import compressed

if TYPE_CHECKING:
    from circreg.models.ridge import RidgeResults

EQUATIONS = ("cos", "sin")
# A 95% interval that should be this many times as wide covers about 93%.
_UNDERSTATED = 1.07


def direction(vectors: FloatArray) -> FloatArray:
    """The angle of each row (cos, sin)."""
    return np.arctan2(vectors[:, 1], vectors[:, 0])


def direction_jacobian(matrix: FloatArray, vectors: FloatArray) -> FloatArray:
    """The derivatives of the angle of ``vectors = matrix @ B`` by B's two columns in turn."""
    squared = np.maximum(np.einsum("ij,ij->i", vectors, vectors), 1e-100)[:, None]
    return np.hstack([matrix * -vectors[:, 1:], matrix * vectors[:, :1]]) / squared


def vector_covariances(matrix: FloatArray, cov: FloatArray) -> FloatArray:
    """The 2 × 2 covariance of each row of ``matrix @ B``, from that of B's two columns in turn."""
    width = matrix.shape[1]
    blocks = cov[: 2 * width, : 2 * width].reshape(2, width, 2, width)
    columns = compressed(matrix)
    entries = [
        [((columns @ blocks[a, :, b]) * columns).sum(axis=1) for b in (0, 1)] for a in (0, 1)
    ]
    return np.moveaxis(np.array(entries), 2, 0)


def vector_bands(
    matrix: FloatArray, vectors: FloatArray, cov: FloatArray, critical: float, half: FloatArray
) -> Bands:
    """The bands of the directions of ``vectors = matrix @ B``, with errors that reach ``half``."""
    mean, covariances = direction(vectors), vector_covariances(matrix, np.nan_to_num(cov))
    se, lower, upper = direction_arc(vectors, covariances, critical)
    obs_lower, obs_upper = mean - np.hypot(half, lower), mean + np.hypot(half, upper)
    return Bands(mean, se, mean + lower, mean + upper, obs_lower, obs_upper)


class TrigRegression(LinearModel):
    """Least squares of cos y and sin y on any terms. Build it with ``cr.trig``."""

    _name = "trig"
    _title = "Trigonometric regression"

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
        """Trigonometric regression of an angle on circular, linear and categorical predictors.

        The cosine and the sine of the response are each regressed on the same design, in which a
        circular predictor stands for its harmonics. The fitted vector gives the mean direction and,
        by its length, the concentration.

        Parameters
        ----------
        formula : str
            ``circ(y) ~`` anything, such as ``"circ(y, 'degrees') ~ circ(x, order=2) + group"``.
        data : DataFrame, dict of arrays, or polars or pyarrow table
            The data, which is copied and never changed.
        subset : boolean mask or index labels, optional
            The rows to use.
        missing : {"drop", "raise"}
            What to do about rows with a missing value.
        weights : str or array, optional
            Precision weights, as in statsmodels' WLS. Rows with a weight of zero are dropped.

        Returns
        -------
        TrigRegression
            Call ``fit()`` on it.

        Examples
        --------
        >>> import circreg as cr
        >>> res = cr.trig("circ(buoy) ~ circ(radar)", cr.datasets.load("humberside")).fit()
        >>> round(res.rho, 4), round(res.kappa, 3)
        (0.9323, 7.729)
        """
        return cls(build_design(formula, data, subset=subset, missing=missing, weights=weights))

    def _estimate(self, covariance: Covariance) -> "TrigResults":
        system = self._least_squares(self._design.response.block, self._design.weights)
        return TrigResults(self, covariance, system.factor)

    def fit_regularized(
        self,
        alpha: float | str = "cv",
        *,
        penalize_intercept: bool = False,
        cov_type: str = "nonrobust",
        cov_kwds: Mapping[str, Any] | None = None,
        n_resamples: int = 999,
        rng: Seed = None,
        n_jobs: int | None = None,
        progress: Progress = "auto",
    ) -> "RidgeResults":
        """Fit by ridge regression, which steadies the estimates when predictors are collinear.

        The fit minimises the sum of squared errors plus ``alpha`` times the sum of squared
        coefficients. Columns are not rescaled, so write ``standardize(z)`` for a linear term.

        Parameters
        ----------
        alpha : float or "cv"
            The penalty, at least 0. ``"cv"`` takes the one with the least leave-one-out error.
        penalize_intercept : bool
            Whether the intercepts are shrunk too, as in Ibrahim (2013).
        cov_type, cov_kwds, n_resamples, rng, n_jobs, progress
            As in ``fit``. The bootstrap is ``"wild"`` or ``"residual"``, at a fixed penalty.

        Returns
        -------
        RidgeResults
            With ``alpha`` and ``edf``.

        Examples
        --------
        >>> import circreg as cr
        >>> model = cr.trig("circ(buoy) ~ circ(radar)", cr.datasets.load("humberside"))
        >>> model.fit_regularized(0.9).params.round(4).tolist()[:3]
        [0.0798, 0.7274, -0.0964]
        """
        from circreg.models.ridge import BOOTSTRAPS, fit_ridge

        resampling = (n_resamples, rng, n_jobs, progress)
        covariance = Covariance.from_options(
            self._design, cov_type, cov_kwds, resampling, bootstraps=BOOTSTRAPS
        )
        return fit_ridge(self, covariance, alpha, penalize_intercept)._announced()

    def ridge_trace(self, alphas: Any = None, *, penalize_intercept: bool = False) -> pd.DataFrame:
        """The ridge estimates over a range of penalties, all from one decomposition.

        Parameters
        ----------
        alphas : sequence of float, optional
            By default, the range over which the estimates move.
        penalize_intercept : bool
            Whether the intercepts are shrunk too.

        Returns
        -------
        DataFrame
            One row for each penalty, with a column for each parameter, then ``df`` (the effective
            degrees of freedom) and ``cv`` (the leave-one-out error). Its ``plot()`` draws it.
        """
        from circreg.models.ridge import ridge_trace

        return ridge_trace(self, alphas, penalize_intercept)


class TrigResults(LinearResults):
    """A fitted trigonometric regression. Its parameters are named ``cos:...`` and ``sin:...``."""

    _kind = "trig"
    _equations = ("cos:", "sin:")

    @property
    def _response(self) -> FloatArray:
        return self._design.response.block

    def _vectors(self, rows: Design) -> FloatArray:
        return rows.matrix @ self._coefficients

    def _mean(self, rows: Design) -> FloatArray:
        return direction(self._vectors(rows))

    def _jacobian(self, rows: Design) -> FloatArray:
        return direction_jacobian(rows.matrix, self._vectors(rows))

    def _resultant(self, rows: Design) -> FloatArray:
        return np.minimum(np.hypot(*self._vectors(rows).T), 1.0)

    def _held_out_residuals(self) -> FloatArray:
        return signed_angle(self._design.y - direction(self._held_out_fit))

    def _deletion(self) -> Deletion:
        return LeastSquaresDeletion(self, self._basis / np.sqrt(self._design.unit_weights)[:, None])

    def _bands(self, rows: Design, alpha: float) -> Bands:
        vectors = self._vectors(rows)
        lengths = np.hypot(*self._held_out_fit.T), np.hypot(*vectors.T)
        standard = self._held_out_residuals() * np.sqrt(self._design.unit_weights)
        half = prediction_halfwidth(np.clip(standard, -np.pi, np.pi), *lengths, alpha)
        half = half / np.sqrt(self._observation_weights(rows, relative=True))
        return vector_bands(rows.matrix, vectors, self._cov, self._critical(alpha), half)

    @cached_property
    def _direction_rank(self) -> float:
        return direction_rank(self._design.matrix, self._system.inverse_root)

    @property
    def _n_params(self) -> float:
        # The likelihood sees the fitted vectors' directions alone, and has a concentration.
        return self._direction_rank + 1

    @property
    def sigma(self) -> pd.DataFrame:
        """Σ̂, the covariance of the errors of cos y and sin y, on n − p degrees of freedom."""
        return pd.DataFrame(self._sigma, list(EQUATIONS), list(EQUATIONS))

    @property
    def rho(self) -> float:
        """The root mean square length of the fitted vectors: the overall concentration."""
        fitted = self._system.root @ self._coefficients
        total = self._system.factor[:, -2:]
        return float(np.linalg.norm(fitted) / np.linalg.norm(total))

    @cached_property
    def kappa(self) -> float:
        """The von Mises concentration of the angular residuals."""
        return float(kappa_from_resultant(self.mean_cosine))

    def _statistics(self) -> dict[str, float]:
        return {"rho": self.rho, "kappa": self.kappa}

    def _tables(self, alpha: float) -> dict[str, pd.DataFrame]:
        return super()._tables(alpha) | {"Error covariance": self.sigma}

    @property
    def _doubts(self) -> list[str]:
        if self.rho < 1e-10:
            return [
                "The responses cancel out, so every fitted direction is arbitrary. If they are "
                "undirected axes, write circ(..., axial=True)."
            ]
        return super()._doubts

    def _notes(self) -> list[str]:
        notes = super()._notes()
        covariances = vector_covariances(self._design.matrix, np.nan_to_num(self._cov))
        upper = direction_arc(self._vectors(self._design), covariances, self._critical(0.05))[2]
        undetermined = int((upper >= np.pi).sum())
        if undetermined:
            notes.append(
                f"At {undetermined:,} of the {self.nobs:,} rows the fitted vector is too short to "
                "fix a direction: its 95% arc is the whole circle."
            )
        return notes

    def _variance_notes(self) -> list[str]:
        # Errors lie along the circle, so directions can be understated while coefficients are not.
        angle = self._fitted
        turns = direction_jacobian(
            self._design.matrix, np.column_stack([np.cos(angle), np.sin(angle)])
        )
        columns = compressed(turns)
        products = columns.T @ columns
        classical, robust = ((products * cov).sum() for cov in (self._cov, self._robust_cov))
        notes = super()._variance_notes()
        if not robust > _UNDERSTATED**2 * classical > 0:
            return notes
        return [
            *notes,
            "The classical intervals of the mean direction are too short: robust ones are about "
            f"{np.sqrt(robust / classical):.2f} times as wide. Consider fit(cov_type='HC3').",
        ]

    def append(self, newdata: Any, *, weights: Any = None) -> "TrigResults":
        """The fit with further rows, at a cost that does not depend on the old ones.

        The new rows take the fitted coding: the same levels, knots and centres. The estimates and
        the classical covariance come from the update alone. Residuals, robust covariances and the
        likelihood read all rows, when they are asked for.

        Parameters
        ----------
        newdata : DataFrame, dict or table
            The new rows, with the response. Incomplete ones are dropped.
        weights : str or array, optional
            Their weights, if the fit's weights were not a named column.

        Returns
        -------
        TrigResults
            A new result; this one is unchanged.
        """
        design = append_data(self._design, newdata, weights)
        new = design.parts[-1]
        system = self._system.extended(new.matrix, new.response.block, new.weights)
        covariance = self._covariance.for_appended(design)
        model = self.model._with_design(design)
        return self._with_factor(model, covariance, system.factor)._announced()

    def _with_factor(self, model: Model, covariance: Covariance, factor: FloatArray) -> Self:
        return type(self)(model, covariance, factor)
