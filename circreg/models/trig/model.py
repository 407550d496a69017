"""Trigonometric regression (Sarma and Jammalamadaka, 1993), with Ibrahim's (2013) ridge.

E cos y and E sin y are trigonometric polynomials in x, fitted by least squares, and the mean
direction is atan2 of the two. The ridge estimate is (X′WX + αI)⁻¹X′WY (Hoerl and Kennard, 1970).
Unlike Ibrahim, we leave the intercepts unpenalised by default.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd

from circreg._errors import CircRegError, NotAvailableError, check_choice, check_number
from circreg._limits import MAX_MAGNITUDE
from circreg._notes import Severity
from circreg._typing import Progress, Seed
from circreg.base.model import ParametricModel, estimator_of, present
from circreg.base.parametric_results import ParametricResults
from circreg.base.prediction import on_all_rows
from circreg.estimators.least_squares.estimator import (
    BOOTSTRAPS,
    LeastSquaresEstimator,
    held_out_error,
    lost_errors,
)
from circreg.estimators.least_squares.fit import LeastSquaresFit
from circreg.estimators.least_squares.ridge import Ridge
from circreg.formula.appending import append_data
from circreg.formula.build import build_design
from circreg.models.trig.equations import AngleFamily
from circreg.models.trig.shared_curve import TrigComparison
from circreg.numerics.arcs import direction_arc
from circreg.numerics.vectors import EQUATIONS, vector_covariances
from circreg.report.cells import format_value
from circreg.report.traces import RidgeTrace
from circreg.uncertainty.checks.estimates import SHRUNKEN
from circreg.uncertainty.checks.notes import CANCELLING
from circreg.uncertainty.covariance import Covariance
from circreg.uncertainty.fits.check import check
from circreg.uncertainty.fits.model_type import ModelType
from circreg.uncertainty.inference import inference_of
from circreg.uncertainty.nested.linear import pvalue_settings
from circreg.uncertainty.reference import t_critical

# That of each row in a group of three, less a margin for rounding.
_HIGH_LEVERAGE = 0.33


def _rms_length(fit: LeastSquaresFit) -> float:
    """The root mean square length of the fitted vectors."""
    fitted, total = fit.system.root @ fit.coefficients, fit.system.factor[:, -2:]
    return float(np.linalg.norm(fitted) / np.linalg.norm(total))


@check(Severity.WARNING)
def _cancelling(fit: LeastSquaresFit) -> Iterator[str]:
    if _rms_length(fit) < 1e-10:
        yield CANCELLING


@check(Severity.CAUTION, of_coefficients=True)
def _shrunken(fit: LeastSquaresFit) -> Iterator[str]:
    if fit.penalty is None:
        return
    if fit.penalty.alpha:
        yield SHRUNKEN
    if fit.penalty.cross_validated and fit.shrinkage[fit.path.softness > 0].sum() < 0.01:
        yield "Cross-validation shrinks every slope to nothing: no predictor helps."


@check(Severity.CAUTION, of_coefficients=True)
def _thin_arcs(fit: LeastSquaresFit) -> Iterator[str]:
    if not fit.covariance.is_classical or fit.is_perfect:
        return
    if count := int((fit.leverage > _HIGH_LEVERAGE).sum()):
        yield (
            f"At {count:,} of the {fit.nobs:,} rows the fit rests on three rows or fewer, so the "
            "interval of the mean direction there may be too short."
        )


@check(Severity.CAUTION, of_coefficients=True)
def _undetermined(fit: LeastSquaresFit) -> Iterator[str]:
    uncertainty, rows = inference_of(fit).curve_uncertainty, fit.design
    covariances = vector_covariances(rows.matrix, np.nan_to_num(uncertainty.cov))
    # Typical degrees of freedom will do for a count, and spare each row its own.
    critical = t_critical(np.median(uncertainty.parameter_df, keepdims=True), 0.05)
    upper = direction_arc(fit.linear(rows), covariances, critical)[2]
    if count := int((upper >= np.pi).sum()):
        yield (
            f"At {count:,} of the {fit.nobs:,} rows the fitted vector is too short to fix a "
            "direction: its 95% arc is the whole circle."
        )


class TrigEstimator(LeastSquaresEstimator):
    """Least squares of the cosine and the sine."""

    family = AngleFamily()
    comparison = TrigComparison
    checks = (_cancelling, lost_errors, _shrunken, _thin_arcs, _undetermined)


TRIG = ModelType(
    "trig", "Trigonometric regression", TrigEstimator, takes_harmonics=True, bootstraps=BOOTSTRAPS
)


class TrigResults(ParametricResults):
    """A fitted trigonometric regression. Its parameters are named ``cos:...`` and ``sin:...``.

    After ``fit_regularized``, ``df_model`` and ``df_resid`` count effective degrees of freedom.
    """

    @property
    def sigma(self) -> pd.DataFrame:
        """Σ̂, the covariance of the errors of cos y and sin y, on n − p degrees of freedom."""
        return pd.DataFrame(self._fit.sigma, list(EQUATIONS), list(EQUATIONS))

    @property
    def resid_cos(self) -> pd.Series:
        """The residuals of the first equation: cos y less its fitted value, with y in radians."""
        return self._equation_residuals(0)

    @property
    def resid_sin(self) -> pd.Series:
        """The residuals of the second equation: sin y less its fitted value."""
        return self._equation_residuals(1)

    def _equation_residuals(self, column: int) -> pd.Series:
        residuals = self._design.response.block - self._fit.linear(self._design)
        return on_all_rows(self._design, residuals[:, column], f"resid_{EQUATIONS[column]}")

    @property
    def rho(self) -> float:
        """The root mean square length of the fitted vectors: the overall concentration."""
        return _rms_length(self._fit)

    @property
    def kappa(self) -> float:
        """The von Mises concentration of the angular residuals."""
        return self._fit.density.kappa

    @property
    def alpha(self) -> float:
        """The penalty of a ridge fit."""
        return self._penalty("alpha").alpha

    @property
    def edf(self) -> float:
        """The trace of a ridge fit's hat matrix: the degrees of freedom that each equation uses."""
        self._penalty("edf")
        return self._fit.df_fit

    def _penalty(self, name: str) -> Ridge:
        if self._fit.penalty is None:
            raise NotAvailableError(f"Only a ridge fit has {name}. Use fit_regularized().")
        return self._fit.penalty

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
        fit, design = self._fit, append_data(self._design, newdata, weights)
        new, model = design.parts[-1], type(self.model)(design)
        factor = fit.system.extended(new.matrix, new.response.block, new.weights).factor
        covariance = fit.covariance.for_appended(design)
        penalty = fit.penalty and replace(fit.penalty, cross_validated=False)
        estimator = estimator_of(model)
        assert isinstance(estimator, TrigEstimator)
        longer = LeastSquaresFit(estimator, covariance, factor, penalty=penalty)
        return present(longer, model)

    def _settings(self) -> dict[str, str]:
        if (penalty := self._fit.penalty) is None:
            return super()._settings() | pvalue_settings(self._fit)
        words = f"ridge, alpha = {format_value(penalty.alpha)}"
        words += " by leave-one-out" * penalty.cross_validated
        words += ", on the intercept too" * penalty.penalize_intercept
        return {"Penalty": words} | super()._settings()

    def _statistics(self) -> dict[str, float]:
        ridge = {} if self._fit.penalty is None else {"alpha": self.alpha, "edf": self.edf}
        return {"rho": self.rho, "kappa": self.kappa} | ridge

    def _tables(self, alpha: float) -> dict[str, pd.DataFrame]:
        return super()._tables(alpha) | {"Error covariance": self.sigma}


class TrigRegression(ParametricModel):
    """Least squares of cos y and sin y on any terms. Build it with ``cr.trig``."""

    _type, _results = TRIG, TrigResults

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
    ) -> Self:
        """Trigonometric regression of an angle on circular, linear and categorical predictors.

        The cosine and the sine of the response are each regressed on the same design, in which a
        circular predictor stands for its harmonics. The fitted vector gives the mean direction and,
        by its length, the concentration.

        Parameters
        ----------
        formula : str
            ``circ(y) ~`` anything, such as ``"circ(y, 'degrees') ~ circ(x, order=2) + group"``.
        data : DataFrame, dict of arrays, polars or pyarrow table, or path
            The data, which is copied and never changed.
        subset : boolean mask or index labels, optional
            The rows to use.
        missing : {"drop", "raise"}
            What to do about rows with a missing value.
        weights : str or array, optional
            Precision weights, as in statsmodels' WLS. Rows with a weight of zero are dropped.
        freq_weights : str or array, optional
            How many times each row occurred, as in a table of counts in bins.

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
        return cls(
            build_design(
                formula,
                data,
                subset=subset,
                missing=missing,
                weights=weights,
                freq_weights=freq_weights,
            )
        )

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
    ) -> TrigResults:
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
        TrigResults
            With ``alpha`` and ``edf``.

        Examples
        --------
        >>> import circreg as cr
        >>> model = cr.trig("circ(buoy) ~ circ(radar)", cr.datasets.load("humberside"))
        >>> model.fit_regularized(0.9).params.round(4).tolist()[:3]
        [0.0798, 0.7274, -0.0964]
        """
        resampling = (n_resamples, rng, n_jobs, progress)
        covariance = Covariance.from_options(
            self._estimator.design, cov_type, cov_kwds, resampling, bootstraps=("wild", "residual")
        )
        if chosen := isinstance(alpha, str):
            check_choice("alpha", alpha, ("cv",))
        penalty = _ridge(1.0 if chosen else alpha, penalize_intercept, chosen)
        return present(self._estimator.estimate_penalised(covariance, penalty), self)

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
        fit = self._estimator.with_penalty(Covariance(), _ridge(1.0, penalize_intercept))
        path, error = fit.path, held_out_error(fit)
        given = path.penalties(margin=2) if alphas is None else np.ravel(np.array(alphas, object))
        penalties = [_ridge(alpha, penalize_intercept).alpha for alpha in given]
        if not penalties:
            raise CircRegError("`alphas` is empty. Give some penalties, or leave it out.")
        if min(penalties) == 0:
            fit.design.require_full_rank(fit.system.root)
        rows = [
            [*path.coefficients(alpha).T.ravel(), path.shrinkage(alpha).sum(), error(alpha)]
            for alpha in penalties
        ]
        return RidgeTrace(rows, pd.Index(penalties, name="alpha"), [*fit.names, "df", "cv"])


def _ridge(alpha: Any, penalize_intercept: Any, cross_validated: bool = False) -> Ridge:
    check_choice("penalize_intercept", penalize_intercept, (False, True))
    alpha = check_number("The penalty alpha", alpha, 0, MAX_MAGNITUDE, closed=True)
    return Ridge(alpha, bool(penalize_intercept), cross_validated)
