"""A fitted errors-in-variables model."""

from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from circreg._typing import FloatArray
from circreg.angles.units import signed_angle
from circreg.formula.design import Design
from circreg.models.covariance import Covariance
from circreg.models.errors_in_variables.hypotheses import latent_test
from circreg.models.hypotheses import Hypothesis, Outcome
from circreg.models.model import Model
from circreg.models.parametric import Parameter, ParametricResults
from circreg.models.prediction import Bands, on_all_rows
from circreg.models.trig import EQUATIONS, direction, direction_jacobian, vector_bands
from circreg.numerics.arcs import prediction_halfwidth
from circreg.numerics.direction_rank import direction_rank
from circreg.numerics.latent_angles import Profile, curve_at, pairs_bootstrap
from circreg.numerics.resampling import Draw, Resampler
from circreg.numerics.sandwich import ALL_ROWS, Rows
from circreg.report.cells import format_value

if TYPE_CHECKING:
    from circreg.models.errors_in_variables.model import ErrorsInVariablesRegression

# The curve should stay near the unit circle, on which every response lies.
_LONGEST_CURVE = 1.5


class ErrorsInVariablesResults(ParametricResults):
    """A fitted errors-in-variables model. Its parameters are named as those of ``trig``.

    ``fittedvalues``, ``resid`` and ``predict`` take the curve at the observed x. ``true_angles``,
    ``resid_x`` and ``resid_y`` take it at each row's estimated true angle.
    """

    _kind = "errors_in_variables"
    model: "ErrorsInVariablesRegression"

    def __init__(
        self, model: Model, covariance: Covariance, coefficients: FloatArray, converged: bool
    ) -> None:
        super().__init__(model, covariance)
        self._coefficients, self._converged = coefficients, converged

    def _fit_state(self) -> dict[str, Any]:
        own = {"coefficients": self._coefficients, "converged": self._converged}
        return super()._fit_state() | own

    @cached_property
    def _profile(self) -> Profile:
        return self.model._problem.at(self._coefficients)

    @cached_property
    def _parameters(self) -> list[Parameter]:
        columns = self._design.coding.names
        return [Parameter(f"{side}:{name}") for side in EQUATIONS for name in columns]

    @property
    def _estimates(self) -> FloatArray:
        return self._coefficients

    @property
    def _df_fit(self) -> float:
        return len(self._coefficients) // 2

    @property
    def _df_inference(self) -> float:
        clusters = self._covariance.n_clusters
        return clusters - 1 if clusters else self.df_resid

    @cached_property
    def _n_params(self) -> float:
        matrix = self._design.matrix
        return direction_rank(matrix, np.linalg.pinv(np.linalg.qr(matrix, mode="r"))) + 1

    @property
    def converged(self) -> bool:
        """Whether the estimation ended at a minimum."""
        return self._converged

    def _vectors(self, rows: Design) -> FloatArray:
        return rows.matrix @ self._coefficients.reshape(2, -1).T

    def _mean(self, rows: Design) -> FloatArray:
        return direction(self._vectors(rows))

    def _jacobian(self, rows: Design) -> FloatArray:
        return direction_jacobian(rows.matrix, self._vectors(rows))

    @property
    def _is_perfect(self) -> bool:
        return self.objective <= 1e-20 * self.nobs * max(1, 1 / self.model.variance_ratio)

    @property
    def _is_regular(self) -> bool:
        return self._converged and not self._is_perfect

    @cached_property
    def _bread(self) -> FloatArray:
        directions = self.model._problem.whitened()
        inverse = np.linalg.pinv(directions.T @ self._profile.hessian @ directions, hermitian=True)
        return directions @ inverse @ directions.T

    def _influence(self, rows: Rows = ALL_ROWS) -> FloatArray:
        return -self._profile.scores.T[rows] @ self._bread

    def _classical_cov(self) -> FloatArray:
        # The objective is no likelihood for angles, so its Hessian alone gives no covariance.
        return self._sandwich(Covariance("HC0"))

    def _bootstrap(self) -> tuple[Draw, int]:
        fit = self.model._problem, self._coefficients, self._profile.angles
        draw = partial(pairs_bootstrap, *fit, self._covariance.clusters)
        return draw, self.nobs * (3 * len(self._coefficients) + 8)

    @cached_property
    def _resampled(self) -> Covariance:
        if self._is_regular:
            return super()._resampled
        return replace(self._covariance, matrix=np.full((len(self._coefficients),) * 2, np.nan))

    def _held_out_residuals(self) -> FloatArray:
        turns = np.einsum("ij,ij->i", self._jacobian(self._design), self._influence())
        return signed_angle(self._residuals + turns)

    def _bands(self, rows: Design, alpha: float) -> Bands:
        same = np.ones(self.nobs), np.ones(rows.nobs)
        half = prediction_halfwidth(self._held_out_residuals(), *same, alpha)
        if not self._converged:
            return Bands.symmetric(self._mean(rows), half * np.nan, half + np.pi, half + np.pi)
        return vector_bands(
            rows.matrix, self._vectors(rows), self._cov, self._critical(alpha), half
        )

    def _test(self, hypothesis: Hypothesis, method: str | None, resampler: Resampler) -> Outcome:
        return latent_test(self, hypothesis, method, resampler)

    @property
    def true_angles(self) -> pd.Series:
        """The estimated true value of each x, in its units."""
        cycle = self.model._x.cycle
        assert cycle is not None
        return on_all_rows(self._design, cycle.direction(self._profile.angles), "true_angle")

    @property
    def resid_x(self) -> pd.Series:
        """The turn from each true angle to the observed x, in its units."""
        x = self.model._x
        assert x.cycle is not None
        turns = x.cycle.difference(x.values - self._profile.angles)
        return on_all_rows(self._design, turns, "resid_x")

    @property
    def resid_y(self) -> pd.Series:
        """The turn from the curve at each true angle to the observed y, in its units."""
        design = self._design
        assert design.cycle is not None
        curve = np.angle(curve_at(self._coefficients, self._profile.angles))
        return on_all_rows(design, design.cycle.difference(design.y - curve), "resid_y")

    @property
    def objective(self) -> float:
        """The minimum of Σ|δ|² + Σ|ε|²/γ, with any weights scaled to a mean of one."""
        return float(self._profile.objective)

    @property
    def error_variance(self) -> float:
        """The variance of x's error in radians. That of y's is ``variance_ratio`` times it.

        Each true angle absorbs one of its row's two errors, so the divisor is n − p, and not 2n.
        """
        return self.objective / self.df_resid

    def _statistics(self) -> dict[str, float]:
        return {"objective": self.objective, "error_variance": self.error_variance}

    def _settings(self) -> dict[str, str]:
        return {"Variance ratio": format_value(self.model.variance_ratio)} | super()._settings()

    @property
    def _doubts(self) -> list[str]:
        cure = "The relation is too weak for this order and ratio: lower the order, or use cr.trig."
        if self._is_perfect:
            return ["The fit is perfect, so it has no standard errors."]
        if not self._converged:
            return [f"The fit did not converge, so it has no standard errors. {cure}"]
        if (self._vectors(self._design) ** 2).sum(axis=1).mean() > _LONGEST_CURVE**2:
            return [f"The curve swings far from the circle, and blames every miss on x. {cure}"]
        return []
