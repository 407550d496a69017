"""The errors-in-variables model."""

from functools import cached_property
from typing import Any, Self

from circreg._errors import CircRegError, check_number
from circreg.formula.build import build_design
from circreg.formula.design import Design
from circreg.formula.terms import INTERCEPT, FixedTerm
from circreg.models.covariance import Covariance
from circreg.models.errors_in_variables.results import ErrorsInVariablesResults
from circreg.models.parametric import ParametricModel
from circreg.numerics.latent_angles import LatentProblem

_WIDEST_RATIO = 1e8


class ErrorsInVariablesRegression(ParametricModel):
    """A curve through two angles that both carry error. Build it with ``cr.errors_in_variables``.

    ``fit()`` gives bootstrap standard errors by default.
    """

    _name = "errors_in_variables"
    _title = "Errors-in-variables regression"
    _takes_harmonics = True
    _cov_types = ("bootstrap", "HC0", "HC1", "cluster", "HAC")
    _default_cov_type = "bootstrap"

    def __init__(self, design: Design, *, variance_ratio: float = 1) -> None:
        ratio = check_number("variance_ratio", variance_ratio, 0)
        if not 1 / _WIDEST_RATIO <= ratio <= _WIDEST_RATIO:
            raise CircRegError(
                f"variance_ratio={ratio:g} lies outside {1 / _WIDEST_RATIO:g} to "
                f"{_WIDEST_RATIO:g}. If one angle has no error, use cr.trig with it as predictor."
            )
        super().__init__(design, variance_ratio=ratio)
        angles = design.covariates("circular")
        if len(angles) != 1 or set(design.terms) != {INTERCEPT, FixedTerm((angles[0].name,))}:
            raise CircRegError(
                "cr.errors_in_variables takes one circular predictor and an intercept, as in "
                f"`circ(y) ~ circ(x)`, not `{design.formula}`. Use cr.trig for other terms. To "
                "compare groups, fit without them and give group= to cr.EqualityTest."
            )
        self._x = angles[0]

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        *,
        subset: Any = None,
        missing: str = "drop",
        weights: Any = None,
        variance_ratio: float = 1,
    ) -> Self:
        """Trigonometric regression of one angle on another, when both are measured with error.

        The curve's coefficients and the true value of each x are estimated together. Error in x
        flattens the curve of ``cr.trig``, and this model undoes most of that.

        Parameters
        ----------
        formula : str
            ``circ(y) ~ circ(x)``, with any ``order``.
        data : DataFrame, dict of arrays, or polars or pyarrow table
            The data, which is copied and never changed.
        subset : boolean mask or index labels, optional
            The rows to use.
        missing : {"drop", "raise"}
            What to do about rows with a missing value.
        weights : str or array, optional
            Precision weights, for both errors of a row. Rows with a weight of zero are dropped.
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
        design = build_design(formula, data, subset=subset, missing=missing, weights=weights)
        return cls(design, variance_ratio=variance_ratio)

    @property
    def variance_ratio(self) -> float:
        """The variance of y's error over that of x's."""
        return self._options["variance_ratio"]

    @cached_property
    def _problem(self) -> LatentProblem:
        design, x = self._design, self._x
        return LatentProblem(x.values, design.y, design.unit_weights, self.variance_ratio, x.order)

    def _estimate(self, covariance: Covariance) -> ErrorsInVariablesResults:
        design, problem = self._design, self._problem
        width = len(design.coding.names)
        design.require_rows(2 * width + 1, f"a fit of {2 * width} coefficients")
        design.require_full_rank()
        coefficients, converged = problem.solve(problem.starts())
        return ErrorsInVariablesResults(self, covariance, coefficients, converged)
