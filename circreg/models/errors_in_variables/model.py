"""The errors-in-variables estimator, model and results (Ibrahim, 2013, chapter 7).

``latent_angles`` states the objective.
"""

from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from circreg._errors import CircRegError, check_number
from circreg.base.model import ParametricModel
from circreg.base.parametric_results import ParametricResults
from circreg.base.prediction import on_all_rows
from circreg.estimators.nesting import no_likelihood_ratio, require_one_model
from circreg.formula.build import build_design
from circreg.formula.design import Design
from circreg.formula.terms import INTERCEPT, FixedTerm
from circreg.models.errors_in_variables.comparison import LatentAngleComparison, ObservedComparison
from circreg.models.errors_in_variables.fit import LatentAngleFit, unstable_curve
from circreg.models.errors_in_variables.latent_angles import LatentProblem, curve_at
from circreg.report.cells import format_value
from circreg.uncertainty.covariance import Covariance
from circreg.uncertainty.fits.comparison import Comparison
from circreg.uncertainty.fits.fit import Fit
from circreg.uncertainty.fits.hypotheses import Hypothesis
from circreg.uncertainty.fits.model_type import ModelType

# Beyond this, one angle has in effect no error, which is the model of cr.trig.
_WIDEST_RATIO = 1e8


class LatentAngleEstimator:
    """The least weighted sum of both angles' squared errors."""

    checks = (unstable_curve,)

    def __init__(self, model_type: ModelType, design: Design, *, variance_ratio: float = 1) -> None:
        ratio = check_number("variance_ratio", variance_ratio, 0)
        if not 1 / _WIDEST_RATIO <= ratio <= _WIDEST_RATIO:
            raise CircRegError(
                f"variance_ratio={ratio:g} lies outside {1 / _WIDEST_RATIO:g} to "
                f"{_WIDEST_RATIO:g}. If one angle has no error, use cr.trig with it as predictor."
            )
        self.model_type, self.design, self.options = model_type, design, {"variance_ratio": ratio}
        angles = design.covariates("circular")
        if len(angles) != 1 or set(design.terms) != {INTERCEPT, FixedTerm((angles[0].name,))}:
            raise CircRegError(
                "cr.errors_in_variables takes one circular predictor and an intercept, as in "
                f"`circ(y) ~ circ(x)`, not `{design.formula}`. Use cr.trig for other terms. To "
                "compare groups, fit without them and give group= to cr.EqualityTest."
            )
        self.x = angles[0]

    @cached_property
    def problem(self) -> LatentProblem:
        """The objective, on arrays."""
        design, x = self.design, self.x
        return LatentProblem(
            x.values, design.y, design.unit_weights, self.options["variance_ratio"], x.order
        )

    def estimate(self, covariance: Covariance) -> LatentAngleFit:
        """The fit at the lowest minimum."""
        design, problem = self.design, self.problem
        width = len(design.coding.names)
        design.require_rows(2 * width + 1, f"a fit of {2 * width} coefficients")
        design.require_full_rank()
        coefficients, converged = problem.solve(problem.starts())
        return LatentAngleFit(self, covariance, coefficients, converged)

    def compare(
        self, fit: LatentAngleFit, hypothesis: Hypothesis, reduced: Fit | None
    ) -> Comparison:
        """State a hypothesis about a fit."""
        if reduced is not None:
            require_one_model(fit, reduced)
            raise no_likelihood_ratio(fit.name)
        if hypothesis.kind != "rotation" and not hypothesis.null.covariates():
            return ObservedComparison(fit, hypothesis)
        return LatentAngleComparison(fit, hypothesis)


class ErrorsInVariablesResults(ParametricResults):
    """A fitted errors-in-variables model. Its parameters are named as those of ``trig``.

    ``fittedvalues``, ``resid`` and ``predict`` take the curve at the observed x. ``true_angles``,
    ``resid_x`` and ``resid_y`` take it at each row's estimated true angle.
    """

    model: "ErrorsInVariablesRegression"

    @property
    def true_angles(self) -> pd.Series:
        """The estimated true value of each x, in its units."""
        cycle = self._fit.estimator.x.cycle
        assert cycle is not None
        return on_all_rows(self._design, cycle.direction(self._fit.profile.angles), "true_angle")

    @property
    def resid_x(self) -> pd.Series:
        """The turn from each true angle to the observed x, in its units."""
        x = self._fit.estimator.x
        assert x.cycle is not None
        turns = x.cycle.difference(x.values - self._fit.profile.angles)
        return on_all_rows(self._design, turns, "resid_x")

    @property
    def resid_y(self) -> pd.Series:
        """The turn from the curve at each true angle to the observed y, in its units."""
        design = self._design
        assert design.cycle is not None
        curve = np.angle(curve_at(self._fit.coefficients, self._fit.profile.angles))
        return on_all_rows(design, design.cycle.difference(design.y - curve), "resid_y")

    @property
    def objective(self) -> float:
        """The minimum of Σ|δ|² + Σ|ε|²/γ, with any weights scaled to a mean of one."""
        return float(self._fit.profile.objective)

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


class ErrorsInVariablesRegression(ParametricModel):
    """A curve through two angles that both carry error. Build it with ``cr.errors_in_variables``.

    ``fit()`` gives bootstrap standard errors by default, and from 10,000 rows a sandwich.
    """

    _type = ModelType(
        "errors_in_variables",
        "Errors-in-variables regression",
        LatentAngleEstimator,
        takes_harmonics=True,
        lacks_cov_types=("nonrobust", "HC2", "HC3"),
        default_cov_type="bootstrap",
    )
    _results = ErrorsInVariablesResults

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        *,
        subset: Any = None,
        missing: str = "drop",
        weights: Any = None,
        freq_weights: Any = None,
        variance_ratio: float = 1,
    ) -> Self:
        """Trigonometric regression of one angle on another, when both are measured with error.

        The curve's coefficients and the true value of each x are estimated together. Error in x
        flattens the curve of ``cr.trig``, and this model undoes most of that.

        Parameters
        ----------
        formula : str
            ``circ(y) ~ circ(x)``, with any ``order``.
        data : DataFrame, dict of arrays, polars or pyarrow table, or path
            The data, which is copied and never changed.
        subset : boolean mask or index labels, optional
            The rows to use.
        missing : {"drop", "raise"}
            What to do about rows with a missing value.
        weights : str or array, optional
            Precision weights, for both errors of a row. Rows with a weight of zero are dropped.
        freq_weights : str or array, optional
            How many times each row occurred, as in a table of counts in bins.
        variance_ratio : float
            The variance of y's error over that of x's, both in radians. It must be known.

        Returns
        -------
        ErrorsInVariablesRegression
            Call ``fit()`` on it.

        Examples
        --------
        >>> import circreg as cr
        >>> data = cr.datasets.load("humberside")
        >>> res = cr.errors_in_variables("circ(buoy) ~ circ(radar)", data).fit(cov_type="HC1")
        >>> res.params[["cos:cos(radar)", "sin:sin(radar)"]].round(3).tolist()
        [0.904, 0.998]
        """
        design = build_design(
            formula,
            data,
            subset=subset,
            missing=missing,
            weights=weights,
            freq_weights=freq_weights,
        )
        return cls(design, variance_ratio=variance_ratio)

    @property
    def variance_ratio(self) -> float:
        """The variance of y's error over that of x's."""
        return self._estimator.options["variance_ratio"]
