"""A fit of the curve together with the true value of each x."""

from collections.abc import Iterator
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np

from circreg._notes import Severity
from circreg._typing import FloatArray
from circreg.angles.units import signed_angle
from circreg.estimators.deletion import OneStepDeletion
from circreg.estimators.densities import VonMisesResiduals
from circreg.formula.design import Design
from circreg.models.errors_in_variables.latent_angles import (
    LatentProblem,
    LatentProfile,
    pairs_bootstrap,
)
from circreg.models.errors_in_variables.latent_equations import latent_equations
from circreg.numerics.arcs import prediction_halfwidth
from circreg.numerics.cluster_robust import Linearised
from circreg.numerics.direction_rank import direction_rank
from circreg.numerics.resampling import Draw
from circreg.numerics.sandwich import ALL_ROWS, Rows, outer_sums
from circreg.numerics.vectors import EQUATIONS, direction, direction_jacobian
from circreg.uncertainty.covariance import Covariance
from circreg.uncertainty.fits.check import check
from circreg.uncertainty.fits.densities import Deletion, Density
from circreg.uncertainty.fits.fit import ParametricFit, with_design
from circreg.uncertainty.fits.parameters import Parameter

if TYPE_CHECKING:
    from circreg.models.errors_in_variables.model import LatentAngleEstimator

# The curve should stay near the unit circle, on which every response lies.
_LONGEST_CURVE = 1.5


class LatentAngleFit(ParametricFit):
    """The curve with some ``coefficients``. Its mean is taken at the observed x."""

    kind = "errors_in_variables"
    mean_type = "vector"
    estimator: "LatentAngleEstimator"

    def __init__(
        self,
        estimator: "LatentAngleEstimator",
        covariance: Covariance,
        coefficients: FloatArray,
        converged: bool,
    ) -> None:
        super().__init__(estimator, covariance)
        self.problem: LatentProblem = estimator.problem
        self.coefficients, self.converged = coefficients, converged
        self.df_robust = self.df_resid

    @cached_property
    def profile(self) -> LatentProfile:
        """The true angles that suit the curve best, with the objective and its derivatives."""
        return self.problem.at(self.coefficients)

    @cached_property
    def parameters(self) -> list[Parameter]:
        """The coefficients of each equation in turn."""
        columns = self.design.coding.names
        return [Parameter(f"{equation}:{name}") for equation in EQUATIONS for name in columns]

    @property
    def estimates(self) -> FloatArray:
        """Their values."""
        return self.coefficients

    @property
    def df_fit(self) -> float:
        """The number of coefficients in each equation."""
        return len(self.coefficients) // 2

    def mean(self, rows: Design) -> FloatArray:
        """The curve's direction at some rows."""
        return direction(self.linear(rows))

    def jacobian(self, rows: Design) -> FloatArray:
        """Its derivatives by the coefficients."""
        return direction_jacobian(rows.matrix, self.linear(rows))

    def refit_nearby(self, design: Design) -> "LatentAngleFit":
        """The minimum next to this one."""
        estimator = with_design(self.estimator, design)
        minimum = estimator.problem.solve(self.coefficients[None], tolerance=0.1 / self.nobs)
        return LatentAngleFit(estimator, self.covariance.for_refit(design, self.design), *minimum)

    @property
    def density(self) -> Density:
        """Von Mises errors about the curve at the observed x."""
        return VonMisesResiduals(self, self._direction_df)

    def _direction_df(self) -> float:
        matrix = self.design.matrix
        return direction_rank(matrix, np.linalg.pinv(np.linalg.qr(matrix, mode="r")))

    def deletion(self) -> Deletion:
        """One Newton step."""
        return OneStepDeletion(self)

    @property
    def is_perfect(self) -> bool:
        """Whether the objective is zero but for rounding."""
        ratio = self.estimator.options["variance_ratio"]
        return bool(self.profile.objective <= 1e-20 * self.nobs * max(1, 1 / ratio))

    @cached_property
    def _bread(self) -> FloatArray:
        directions = self.problem.whitened()
        inverse = np.linalg.pinv(directions.T @ self.profile.hessian @ directions, hermitian=True)
        return directions @ inverse @ directions.T

    def influence(self, rows: Rows = ALL_ROWS) -> FloatArray:
        """Some rows' first-order effects on the estimates."""
        return -self.profile.scores.T[rows] @ self._bread

    def classical_cov(self) -> FloatArray:
        """The sandwich, since the objective is no likelihood and its Hessian no information."""
        return outer_sums(self.influence, self.nobs, len(self.coefficients))

    def bootstrap(self) -> tuple[Draw, int]:
        """A draw of estimates less the fitted ones, and its memory in floats."""
        start = self.problem, self.coefficients, self.profile.angles
        draw = partial(pairs_bootstrap, *start, self.covariance.clusters)
        return draw, self.nobs * (3 * len(self.coefficients) + 8)

    def linearised(self) -> Linearised:
        """The least squares problem whose rows have the same influence on the estimates."""
        equations = latent_equations(self.problem, self.coefficients)
        return Linearised.from_scores(*equations, 2 * self._bread)

    def held_out_residuals(self) -> FloatArray:
        """Each row's residual from the fit without it, to first order."""
        turns = np.einsum("ij,ij->i", self.jacobian(self.design), self.influence())
        return signed_angle(self.residuals + turns)

    def error_quantiles(
        self, rows: Design, alpha: float, between: FloatArray | None = None
    ) -> tuple[FloatArray, FloatArray]:
        """How far new angles stray, judged by the held-out residuals."""
        same = np.ones(self.nobs), np.ones(rows.nobs)
        return (prediction_halfwidth(self.held_out_residuals(), *same, alpha),) * 2


@check(Severity.WARNING)
def unstable_curve(fit: LatentAngleFit) -> Iterator[str]:
    """A fit that is perfect, did not converge, or has left the circle."""
    cure = "The relation is too weak for this order and ratio: lower the order, or use cr.trig."
    if fit.is_perfect:
        yield "The fit is perfect, so it has no standard errors."
    elif not fit.converged:
        yield f"The fit did not converge, so it has no standard errors. {cure}"
    elif (fit.linear(fit.design) ** 2).sum(axis=1).mean() > _LONGEST_CURVE**2:
        yield f"The curve swings far from the circle, and blames every miss on x. {cure}"
