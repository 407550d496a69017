"""What a fit offers, whichever solver made it. Everything here works in radians.

A `ModelType` turns a design into an `Estimator`, and the estimator makes a `Fit`. Every fit
predicts. A `ParametricFit` also offers what inference is made from:

its criterion
    ``llf``, and the ``ratio`` of a `Comparison`
its rows' scores
    ``influence``, and ``linearised`` for their leverages
its information
    ``classical_cov``, and ``penalised_information`` if that depends on estimated variances
its units of replication
    ``covariance.clusters``, ``blocks`` and the design's random terms
a refit under a null hypothesis
    its estimator's ``compare``, and ``profiled`` for constraints on the parameters

A fit computes no p-value and no interval. Users never hold one, so the package calls it openly.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, Literal, NamedTuple, Protocol, Self

import numpy as np
import pandas as pd

from circreg._errors import CircRegError, NotAvailableError
from circreg._notes import Note
from circreg._typing import BoolArray, FloatArray, IntArray
from circreg.angles.units import signed_angle
from circreg.distributions.exponential import ExponentialFamily
from circreg.formula.design import Design
from circreg.formula.variables import Variable
from circreg.numerics.cluster_robust import Linearised, stacked_equations
from circreg.numerics.least_squares import compressed
from circreg.numerics.modes import Modes
from circreg.numerics.resampling import Draw, Resampler
from circreg.numerics.sandwich import ALL_ROWS, Rows
from circreg.numerics.series_robust import SeriesSandwich, SeriesScores, has_room_for_design
from circreg.numerics.vectors import vector_covariances
from circreg.uncertainty.covariance import Covariance
from circreg.uncertainty.fits.check import Check
from circreg.uncertainty.fits.densities import Deletion, Density, law_modes
from circreg.uncertainty.fits.hypotheses import Hypothesis, Outcome
from circreg.uncertainty.fits.information import (
    LevelErrors,
    LinearEquations,
    PenalisedInformation,
    ProfiledLikelihood,
)
from circreg.uncertainty.fits.model_type import ModelType
from circreg.uncertainty.fits.parameters import Parameter

# The usual rule of ten rows for each parameter.
_FIRM_ROWS = 10


class Estimator(Protocol):
    """A model on one design. ``options`` is plain data that builds it again.

    Its method ``estimate`` gives the fit, with no warning and no bootstrap yet. That takes a
    Covariance if the model has parameters, and otherwise the model's own settings.
    """

    model_type: ModelType
    design: Design
    options: dict[str, Any]

    @property
    def checks(self) -> Sequence["Check[Any]"]:
        """What finds the notes that are the model's own, such as a boundary of its parameters."""


def with_design(estimator: Estimator, design: Design) -> Any:
    """The same model, with the same options, on another design."""
    return estimator.model_type.on(design, **estimator.options)


class Bands(NamedTuple):
    """Predictions with intervals. An arc's ends are unwrapped, so lower ≤ mean ≤ upper."""

    mean: FloatArray
    mean_se: FloatArray
    mean_ci_lower: FloatArray
    mean_ci_upper: FloatArray
    obs_ci_lower: FloatArray
    obs_ci_upper: FloatArray


class Component(NamedTuple):
    """One of a fit's curves as a ``fit`` of its own, and which of the ``rows`` it suits best."""

    label: str
    fit: "Fit"
    rows: BoolArray


class Fit:
    """A model fitted to the rows of ``design``, which predicts the mean at any others."""

    # Its name in saved files.
    kind: str
    converged = True
    # Whether ``logpdf`` is a kernel estimate, in place of a law that the model assumes.
    estimates_density = False
    # Whether each row comes from one of several components, each with a law of its own.
    is_mixture = False

    def __init__(self, estimator: Estimator) -> None:
        self.estimator, self.design, self.nobs = estimator, estimator.design, estimator.design.nobs
        # What has been worked out from this fit, by the function or check that found it.
        self.memo: dict[object, Any] = {}

    # What every kind of fit gives.

    def mean(self, rows: Design) -> FloatArray:
        """The mean, or mean direction, at some rows."""
        raise NotImplementedError

    @property
    def df_fit(self) -> float:
        """The degrees of freedom that the mean uses, the constant included."""
        raise NotImplementedError

    def refit(self, design: Design) -> "Fit":
        """The same kind of fit, with the same settings, on another design."""
        raise NotImplementedError

    # What it may give. Nothing is borrowed from another model.

    @property
    def density(self) -> "Density":
        """The fitted law of the responses."""
        raise NotAvailableError(f"A cr.{self.name} fit states no law for its responses.")

    def logpdf(self, rows: Design, values: FloatArray) -> FloatArray:
        """The log-density that ``pdf()`` reports, with axes (row, value)."""
        return self.density.logpdf(rows, values)

    def modes(self, rows: Design) -> Modes:
        """The modes of that density."""
        return law_modes(self.density.logpdf, rows)

    def deletion(self) -> "Deletion":
        """What leaving out each row does to the fit."""
        raise NotAvailableError(f"A cr.{self.name} fit has no measures of influence.")

    def held_out_residuals(self) -> FloatArray:
        """Each row's residual from the fit without it."""
        raise CircRegError(
            f"cr.{self.name} has no closed form for leave-one-out. Use method='aicc'."
        )

    def refits(self, responses: FloatArray) -> Iterator["Fit"]:
        """The fit to each row of some responses that were simulated about this one."""
        refit = self.refit_nearby if self.is_firm else self.refit
        return (refit(self.design.with_response(y)) for y in responses)

    @property
    def is_firm(self) -> bool:
        """Whether its refits may start from it, and keep any bandwidth that it chose.

        A new search would only follow the noise a little further, and with so many rows for each
        parameter that leaves the residuals much as they are.
        """
        return self.converged and self.nobs >= _FIRM_ROWS * self.df_fit

    def refit_nearby(self, design: Design) -> "Fit":
        """``refit`` with no new search, for other responses at the same rows."""
        return self.refit(design)

    @property
    def blocks(self) -> IntArray | None:
        """Codes of the sets of rows whose errors may be dependent, or None."""
        return None

    def whitened(self, values: FloatArray) -> FloatArray:
        """A value for each row, less what the fit's autoregression predicts of it."""
        return values

    @property
    def family_name(self) -> str | None:
        """The family that the user chose, in words."""
        return None

    @property
    def description(self) -> str:
        """What sets it apart from other fits of its model, for a table or a null hypothesis."""
        return self.design.description

    @property
    def unranked(self) -> str | None:
        """Why an information criterion would flatter this fit, if it would."""
        return None

    def criterion_notes(self) -> Iterable[Note]:
        """Lesser reasons to distrust the information criteria."""
        return ()

    @property
    def comparable(self) -> "Fit":
        """The fit whose likelihood can be compared with that of other terms."""
        return self

    @property
    def tables(self) -> Any:
        """The smooths, variances and predicted effects of a fit that has such terms."""
        raise NotAvailableError(
            f"`{self.design.description}` has no smooth, such as s(x), and no random effect, such "
            "as (1 | subject)."
        )

    def prediction_notes(self, rows: Design) -> Iterable[Note]:
        """Reasons to distrust the predictions at some new rows."""
        return ()

    def components(self) -> list[Component]:
        """The fit's curves: itself alone, unless it is a mixture."""
        return [Component("fit", self, np.ones(self.nobs, dtype=bool))]

    @property
    def parametric(self) -> "ParametricFit | None":
        """The fit itself, if it has parameters."""
        return None

    def bands(self, rows: Design, alpha: float) -> Bands:
        """The mean with its standard error and intervals, for a fit with no parameters."""
        raise NotImplementedError

    def own_test(self, hypothesis: Hypothesis, resampler: Resampler) -> Outcome:
        """The test of a hypothesis about a fit with no parameters, by its own statistic."""
        raise NotImplementedError

    def trace(self, hypothesis: Hypothesis, resampler: Resampler, bandwidths: Any) -> pd.DataFrame:
        """The same test at each of some bandwidths."""
        raise CircRegError(
            f"trace() follows a test over bandwidths, which cr.{self.name} does not have. Use it "
            "on a cr.kernel fit."
        )

    @property
    def whole(self) -> Self:
        """The fit of which this is a view, if it is one."""
        return self

    # What follows from these.

    @property
    def name(self) -> str:
        """The name of the model's function."""
        return self.estimator.model_type.name

    @cached_property
    def fitted(self) -> FloatArray:
        """The mean at the fitted rows."""
        return self.mean(self.design)

    @cached_property
    def residuals(self) -> FloatArray:
        """Observed less fitted; for angles, the shorter turn."""
        return self.residuals_from(self.fitted)

    def residuals_from(self, means: FloatArray) -> FloatArray:
        """The same from any other means at the fitted rows."""
        difference = self.design.y - means
        return difference if self.design.cycle is None else signed_angle(difference)

    @property
    def signed_errors(self) -> FloatArray:
        """The weighted and whitened residuals, or for angles their sines."""
        errors = self.residuals if self.design.cycle is None else np.sin(self.residuals)
        return self.whitened(errors * np.sqrt(self.design.unit_weights))

    @cached_property
    def mean_cosine(self) -> float:
        """The mean cosine of the residuals, or NaN for a linear response."""
        if self.design.cycle is None:
            return np.nan
        return float(np.average(np.cos(self.residuals), weights=self.design.weights))

    @cached_property
    def llf(self) -> float:
        """The log-likelihood, or NaN where the density has none."""
        return self.density.llf

    @cached_property
    def n_params(self) -> float:
        """The number of parameters that the information criteria count."""
        return self.density.n_params

    def criteria(self) -> dict[str, float]:
        """``aic``, ``aicc`` (infinite where there are too few rows) and ``bic``."""
        count, spare = self.n_params, self.nobs - self.n_params - 1
        aic = -2 * self.llf + 2 * count
        return {
            "aic": aic,
            "aicc": aic + 2 * count * (count + 1) / spare if spare > 0 else np.inf,
            "bic": -2 * self.llf + float(np.log(self.nobs)) * count,
        }

    @property
    def df_model(self) -> float:
        """The degrees of freedom of the mean, less the constant."""
        return self.df_fit - self.design.has_constant

    @property
    def df_resid(self) -> float:
        """The number of rows less the degrees of freedom of the mean."""
        return self.nobs - self.df_fit


class ParametricFit(Fit):
    """A fit with a vector of parameters, and the user's choice of ``covariance`` for them."""

    # The mean is a number through a link, an angle, or the direction of a vector.
    mean_type: Literal["number", "angle", "vector"] = "angle"
    # The degrees of freedom of a robust covariance of single rows, if a convention sets them.
    df_robust: float | None = None

    def __init__(self, estimator: Estimator, covariance: Covariance) -> None:
        super().__init__(estimator)
        self.covariance = covariance

    # What every kind of fit gives.

    @property
    def parameters(self) -> list[Parameter]:
        """The names and units of the parameters."""
        raise NotImplementedError

    @property
    def estimates(self) -> FloatArray:
        """Their values."""
        raise NotImplementedError

    def jacobian(self, rows: Design) -> FloatArray:
        """The derivatives of the mean by each parameter, one row for each of ``rows``."""
        raise NotImplementedError

    def classical_cov(self) -> FloatArray:
        """The inverse information, which is the covariance if the model is right."""
        raise NotImplementedError

    def influence(self, rows: Rows = ALL_ROWS) -> FloatArray:
        """Some rows' first-order effects on the estimates: scores times the inverse Hessian."""
        raise NotImplementedError

    def linearised(self) -> Linearised:
        """The least squares problem whose rows have the same influence on the estimates."""
        raise NotImplementedError

    def bootstrap(self) -> tuple[Draw, int]:
        """A draw of estimates less the fitted ones (NaN if it fails), and its memory in floats."""
        raise NotImplementedError

    def error_quantiles(
        self, rows: Design, alpha: float, between: FloatArray | None = None
    ) -> tuple[FloatArray, FloatArray]:
        """How far below and above the true mean a share 1 − alpha of responses reach.

        ``between`` is as in `LevelErrors`, for a law whose spread a new level changes.
        """
        raise NotImplementedError

    # What it may give.

    def by_clusters(self, clusters: IntArray | None) -> tuple[Linearised, IntArray | None]:
        """The same problem for a sandwich of some clusters, and the cluster of each of its rows."""
        return self.linearised(), clusters

    @property
    def equations(self) -> LinearEquations | None:
        """The fit's equations, if they are linear in its coefficients."""
        return None

    @property
    def profiled(self) -> ProfiledLikelihood | None:
        """Its likelihood, if that can be profiled."""
        return None

    @property
    def penalised_information(self) -> PenalisedInformation | None:
        """How its information depends on its penalties, if it has any."""
        return None

    @property
    def exponential_family(self) -> ExponentialFamily | None:
        """The family and link of a number, unless it has normal errors and no link."""
        return None

    @property
    def df_scale(self) -> float:
        """The degrees of freedom of the scale in ``classical_cov``."""
        return np.inf

    @property
    def shown(self) -> "ParametricFit":
        """The fit as its table shows it, which is without the coefficients of any smooth."""
        return self

    @property
    def leverage(self) -> FloatArray | None:
        """The diagonal of the hat matrix."""
        return None

    @property
    def is_perfect(self) -> bool:
        """Whether the residuals are zero but for rounding."""
        return False

    @property
    def is_degenerate(self) -> bool:
        """Whether no parameter has a standard error."""
        return self.is_perfect or not self.converged

    def lost(self, labels: bool) -> BoolArray:
        """The parameters with no standard error, with or without those that spare the curve."""
        return np.full(len(self.parameters), self.is_degenerate)

    @property
    def fixed(self) -> BoolArray:
        """The parameters whose values are given by constraints."""
        return np.zeros(len(self.parameters), dtype=bool)

    @cached_property
    def is_angle(self) -> BoolArray:
        """Which parameters are angles."""
        return np.array([parameter.cycle is not None for parameter in self.parameters], dtype=bool)

    def identification_notes(self) -> Iterable[Note]:
        """Ways in which the data barely identify the parameters."""
        return ()

    def deviance_rise(self, combinations: FloatArray) -> float | None:
        """How the scaled deviance rises if some combinations are zero, where there is one."""
        return None

    def level_effects(
        self, rows: Design, factor: Variable, shares: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """The mean change from a factor's first level to each other one, and its gradient."""
        raise NotImplementedError

    # The linear predictors of a number, which has one, and of a vector, which has two.

    @property
    def has_linear_terms(self) -> bool:
        """Whether the predictors are linear in the design's columns."""
        return self.mean_type != "angle"

    def linear(self, rows: Design) -> FloatArray:
        """The predictors at some rows, one in each column."""
        return rows.matrix @ self.estimates.reshape(-1, rows.matrix.shape[1]).T

    def linear_jacobian(self, rows: Design) -> FloatArray:
        """Their derivatives, as (row, predictor, parameter)."""
        return stacked_equations(rows.matrix, 1 + (self.design.cycle is not None))

    def linear_covariances(self, rows: Design, cov: FloatArray) -> FloatArray:
        """Their covariances as (row, predictor, predictor), given that of the parameters."""
        if self.design.cycle is not None:
            return vector_covariances(rows.matrix, cov)
        return np.einsum("ij,ij->i", compressed(rows.matrix) @ cov, rows.matrix)[:, None, None]

    def level_errors(self, rows: Design) -> LevelErrors | None:
        """What random effects add to the errors of the predictors, or of an angle."""
        return None

    def response_quantiles(
        self, rows: Design, alpha: float, deviations: FloatArray
    ) -> tuple[FloatArray, FloatArray] | None:
        """The central interval of a skewed response, whose predictor has these deviations."""
        return None

    # What follows from these.

    @property
    def parametric(self) -> "ParametricFit":
        """The fit itself."""
        return self

    @cached_property
    def names(self) -> list[str]:
        """The names of the parameters."""
        return [parameter.name for parameter in self.parameters]

    @cached_property
    def blocks(self) -> IntArray | None:
        """Codes of the sets of rows whose errors may be dependent, or None."""
        if not (choice := self.covariance).is_serial:
            return choice.clusters
        ranks = choice.ranks(self.nobs)
        if choice.maxlags is not None:
            return ranks // (choice.maxlags + 1)
        return (
            ranks * (1 if self.is_degenerate else self.series_sandwich.cosines) // (ranks.max() + 1)
        )

    @cached_property
    def series_sandwich(self) -> SeriesSandwich:
        """The HAC covariance of the parameters."""
        count, equations = len(self.parameters), 1 + (self.design.cycle is not None)
        if self.whole is not self:
            whole = self.whole.series_sandwich
            return replace(whole, loadings=whole.loadings[:count])
        if self.design.is_penalised or has_room_for_design(self.nobs, equations, count):
            return self.series_sandwich_of(self.linearised())
        rest = self.signed_errors, self.covariance.ranks(self.nobs), self.covariance.maxlags
        sizes = np.sqrt(np.fmax(self.classical_cov().diagonal(), 1e-300))
        return SeriesScores(
            lambda rows: self.influence(rows) / sizes, *rest, np.diag(sizes)
        ).sandwich()

    def series_sandwich_of(self, equations: Linearised) -> SeriesSandwich:
        """The same for any equations on its rows."""
        choice = self.covariance
        rest = self.whole.signed_errors, choice.ranks(self.nobs), choice.maxlags
        return SeriesScores.of(equations, *rest).sandwich()

    @property
    def n_columns(self) -> int:
        """The number of coefficients that a sandwich's small-sample factor counts."""
        return min(round(self.df_fit), self.nobs - 1)

    def refit(self, design: Design) -> Self:
        """The same kind of fit, with the same covariance, on another design."""
        covariance = self.covariance.for_refit(design, self.design)
        return with_design(self.estimator, design).estimate(covariance)
