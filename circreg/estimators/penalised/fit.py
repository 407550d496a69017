"""A fit with smooths or random effects. It predicts the population unless rows ask otherwise."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from circreg._errors import CircRegError
from circreg._notes import Note
from circreg._typing import FloatArray, IntArray
from circreg.distributions.exponential import ExponentialFamily
from circreg.estimators.deletion import OneStepDeletion
from circreg.estimators.densities import normal_halfwidth, observation_weights
from circreg.estimators.global_search.estimator import LikelihoodEstimator
from circreg.estimators.level_effects import level_effects_by_rows
from circreg.estimators.penalised import fitting
from circreg.estimators.penalised.bootstrap import pairs_estimates
from circreg.estimators.penalised.coefficients import Coefficients
from circreg.estimators.penalised.density import PenalisedDensity
from circreg.estimators.penalised.parts import SmoothPart
from circreg.estimators.penalised.responses import Chart
from circreg.estimators.penalised.tables import Tables
from circreg.formula.design import Design
from circreg.formula.variables import Variable
from circreg.numerics.cluster_robust import Linearised
from circreg.numerics.likelihood.base import Likelihood
from circreg.numerics.resampling import Draw
from circreg.numerics.sandwich import ALL_ROWS, Rows, row_chunks
from circreg.uncertainty.covariance import Covariance
from circreg.uncertainty.fits.densities import Deletion
from circreg.uncertainty.fits.fit import ParametricFit
from circreg.uncertainty.fits.information import LevelErrors, PenalisedInformation
from circreg.uncertainty.fits.parameters import Parameter

if TYPE_CHECKING:
    from circreg.estimators.penalised.estimator import PenalisedEstimator


def problem_of(
    estimator: "PenalisedEstimator",
    smooths: list[SmoothPart],
    chart: Chart,
    start: list[FloatArray] | None = None,
) -> fitting.Problem:
    """The solver's problem: the fixed terms, then the smooths, then the random terms."""
    response, design = estimator.response, estimator.design
    terms: list[Any] = [
        *response.fixed(design, start),
        *(part.on(design) for part in smooths),
        *(part.on(design) for part in estimator.random),
    ]
    return fitting.Problem(response.likelihood(chart), terms, response.offsets(design))


@dataclass(frozen=True)
class _Report:
    """The parameters, their derivatives by the solver's, and the inverse of those derivatives."""

    estimates: FloatArray
    forward: FloatArray
    backward: FloatArray


class PenalisedFit(ParametricFit):
    """The solver's fit, in a model's terms.

    ``parameters`` ends with the smooths' coefficients, which predictions need and ``shown`` omits.
    """

    kind = "penalised"
    estimator: "PenalisedEstimator"

    def __init__(
        self,
        estimator: "PenalisedEstimator",
        covariance: Covariance,
        smooths: list[SmoothPart],
        solution: fitting.Solution,
        chart: Chart,
    ) -> None:
        super().__init__(estimator, covariance)
        self.response, self.random = estimator.response, estimator.random
        self.smooths, self.solution, self.chart = smooths, solution, chart
        self.estimate, self.converged = solution.estimate, solution.estimate.converged
        self.mean_type = self.response.mean_type
        self.first_random = len(solution.problem.terms) - len(self.random)
        self.first_smooth = self.first_random - len(smooths)

    # The parameters.

    @cached_property
    def parameters(self) -> list[Parameter]:
        """The unpenalised parameters, then the smooths' coefficients."""
        return self.response.parameters + [
            Parameter(f"{prefix}{part.curve.name}[{column}]")
            for part in self.smooths
            for prefix in part.side.equations.values()
            for column in range(part.curve.basis.width)
        ]

    @cached_property
    def _report(self) -> _Report:
        own = self.solution.params
        first, last = self._count(self.first_smooth), self._count(self.first_random)
        plain, smooth = np.r_[:first, last : len(own)], np.arange(first, last)
        estimates, slopes = self.response.report(own[plain], self.chart)
        count = len(estimates)
        forward = np.zeros((count + len(smooth), len(own)))
        backward = forward.T.copy()
        forward[:count, plain] = slopes
        backward[plain[:count], :count] = np.linalg.pinv(slopes[:, :count], 1e-300)
        forward[count:, smooth] = backward[smooth, count:] = np.eye(len(smooth))
        return _Report(np.append(estimates, own[smooth]), forward, backward)

    @property
    def estimates(self) -> FloatArray:
        """Their values."""
        return self._report.estimates

    @cached_property
    def shown(self) -> ParametricFit:
        """The unpenalised parameters alone."""
        return Coefficients(self) if self.smooths else self

    def classical_cov(self) -> FloatArray:
        """The covariance at the estimated variances, as lme4 and mgcv give it."""
        return self._report.forward @ self.solution.covariance @ self._report.forward.T

    @cached_property
    def penalised_information(self) -> PenalisedInformation:
        """How the covariance depends on the penalties."""
        information = self.solution.information
        return information._replace(to_parameters=self._report.forward @ information.to_parameters)

    def parameter_gradients(self, gradients: FloatArray) -> FloatArray:
        """Derivatives by the solver's parameters, as derivatives by ``parameters``."""
        return gradients @ self._report.backward

    # The rows' scores.

    def _reported(self, equations: Linearised) -> Linearised:
        loadings = self._report.forward @ self.solution.mixing @ equations.loadings
        return replace(equations, loadings=loadings)

    def linearised(self) -> Linearised:
        """The working linear model, row by row."""
        return self._reported(self.solution.rows.conditional)

    def by_clusters(self, clusters: IntArray | None) -> tuple[Linearised, IntArray | None]:
        """The same for clusters, over whose random effects it is marginal."""
        if clusters is None or not self.random:
            return self.linearised(), clusters
        equations, codes = self.solution.rows.marginal(clusters)
        return self._reported(equations), codes

    def influence(self, rows: Rows = ALL_ROWS) -> FloatArray:
        """Some rows' first-order effects on the estimates, with the variances held."""
        own = self.linearised()
        return np.einsum("nec,ne->nc", own.basis[rows], own.residuals[rows]) @ own.loadings.T

    @property
    def leverage(self) -> FloatArray:
        """The diagonal of the hat matrix, which counts the random effects."""
        return self.solution.rows.leverage / len(self.response.equations)

    def whitened(self, values: FloatArray) -> FloatArray:
        """A value for each row, less what the fit's autoregression predicts of it."""
        return self.solution.state.whitened(values)

    def bootstrap(self) -> tuple[Draw, int]:
        """A draw of estimates less the fitted ones, and its memory in floats."""
        return partial(pairs_estimates, self), 1000 * self.nobs

    # Predictions.

    @cached_property
    def own_rows(self) -> Design:
        """The fitted rows, with the effects of their levels."""
        return self.design.with_effects()

    def terms(self, rows: Design, population: bool = False) -> list[Any]:
        """The solver's terms at some rows. Random ones are left out, unless ``population``."""
        wanted = rows.uses_effects or population
        random = [p.on(rows, rows.uses_effects) if wanted else None for p in self.random]
        return [*self.response.fixed(rows), *(part.on(rows) for part in self.smooths), *random]

    def linked(self, rows: Design) -> FloatArray:
        """The predictors at some rows, predictors by rows."""
        values = self.solution.predict(self.terms(rows), self.response.offsets(rows))
        return np.broadcast_to(values, (len(values), rows.nobs))

    def mean(self, rows: Design) -> FloatArray:
        """The mean, or mean direction, at some rows."""
        return np.array(self.response.mean(self.linked(rows), rows, self.chart)[0])

    @cached_property
    def fitted(self) -> FloatArray:
        """The mean at the fitted rows, with their predicted effects."""
        return self.mean(self.own_rows)

    def _gradients(self, rows: Design, slopes: FloatArray) -> FloatArray:
        """The derivatives of some combinations of the predictors, by the solver's parameters."""
        each = self.solution.jacobian(self.terms(rows.with_effects(False)))
        return (slopes[:, :, None] * each).sum(axis=0)

    def _pieces(self, rows: Design) -> list[Design]:
        chunks = row_chunks(rows.nobs, 3 * len(self.solution.params) + 20)
        return [rows] if len(chunks) < 2 else [rows.take(chunk) for chunk in chunks]

    def jacobian(self, rows: Design) -> FloatArray:
        """The derivatives of the mean by each parameter."""
        parts = [
            self._gradients(some, self.response.mean(self.linked(some), some, self.chart)[1])
            for some in self._pieces(rows)
        ]
        return np.vstack(parts) @ self._report.backward

    def linear_jacobian(self, rows: Design) -> FloatArray:
        """The derivatives of the linear predictors, as (row, predictor, parameter)."""
        each = self.solution.jacobian(self.terms(rows.with_effects(False)))[
            list(self.response.equations)
        ]
        each = np.broadcast_to(each, (len(each), rows.nobs, each.shape[2]))
        return each.swapaxes(0, 1) @ self._report.backward

    def linear_covariances(self, rows: Design, cov: FloatArray) -> FloatArray:
        """The covariances of the linear predictors, as (row, predictor, predictor)."""
        each = self.linear_jacobian(rows)
        return each @ cov @ each.transpose(0, 2, 1)

    def error_quantiles(
        self, rows: Design, alpha: float, between: FloatArray | None = None
    ) -> tuple[FloatArray, FloatArray]:
        """How far below and above the true mean a share 1 − alpha of responses reach."""
        if self.mean_type == "number":
            return (normal_halfwidth(self, self.estimate.scale, rows, alpha),) * 2
        values = self.linked(rows)
        if between is not None:
            # A new level's effects add their mean variance to the vector's own.
            values = values / np.sqrt(1 + np.trace(between, axis1=1, axis2=2) / 2)
        return (self.response.errors(values, rows).interval(1 - alpha)[1],) * 2

    def response_quantiles(
        self, rows: Design, alpha: float, deviations: FloatArray
    ) -> tuple[FloatArray, FloatArray] | None:
        """The central interval of a skewed response, whose predictor has these deviations."""
        if (family := self.exponential_family) is None or self.solution.state.is_normal:
            return None
        weights = observation_weights(self.design, rows)
        return family.quantiles(self.linked(rows)[0], deviations, self.sigma[0, 0], weights, alpha)

    def level_errors(self, rows: Design) -> LevelErrors | None:
        """What random effects add to the errors of the predictors, or of an angle."""
        if not self.random:
            return None
        terms, values = self.terms(rows, population=True), self.linked(rows)
        levels = [term.codes >= 0 for term in terms[self.first_random :] if term is not None]
        known, own = (
            np.any([np.zeros(rows.nobs, bool), *levels], axis=0),
            len(self.response.equations),
        )
        between = np.broadcast_to(
            self.solution.between_levels(terms), (rows.nobs, *(len(values),) * 2)
        )
        if not known.any():
            return LevelErrors(known, None, between[:, :own, :own])
        covariance = self.solution.prediction_covariance(terms)
        if self.mean_type == "angle":
            slopes = self.response.mean(values, rows, self.chart)[1]
            covariance = np.einsum("an,nab,bn->n", slopes, covariance, slopes)[:, None, None]
        return LevelErrors(known, covariance[:, :own, :own], between[:, :own, :own])

    def level_effects(
        self, rows: Design, factor: Variable, shares: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """The mean change from a factor's first level to each other one, and its gradient."""
        return level_effects_by_rows(self, rows, factor, shares)

    # The likelihood.

    @cached_property
    def density(self) -> PenalisedDensity:
        """The fitted law of the responses."""
        return PenalisedDensity(self)

    @property
    def has_variances(self) -> bool:
        """Whether its rows are dependent, through random effects or an autoregression."""
        return bool(self.random or self.estimate.serial.size)

    @property
    def is_restricted(self) -> bool:
        """Whether ``llf`` is a restricted likelihood."""
        return self.estimate.reml and self.has_variances

    @cached_property
    def comparable(self) -> "PenalisedFit":
        """The fit by maximum likelihood, if this one's ``llf`` is restricted."""
        return self.estimator.estimate(self.covariance, reml=False) if self.is_restricted else self

    def criteria(self) -> dict[str, float]:
        """The information criteria, which are always those of maximum likelihood."""
        if not self.is_restricted:
            return super().criteria()
        try:
            return self.comparable.criteria()
        except CircRegError:
            # With very few rows the unrestricted likelihood may have no maximum.
            return dict.fromkeys(("aic", "aicc", "bic"), np.nan)

    @cached_property
    def edf(self) -> float:
        """The effective degrees of freedom of the fixed terms and smooths of all predictors."""
        return self.solution.edf if self.smooths else float(self._count(self.first_smooth))

    def _count(self, terms: int) -> int:
        return sum(each.size for each in self.estimate.coefficients[:terms])

    @cached_property
    def df_fit(self) -> float:
        """The effective degrees of freedom of the population's mean, in each equation."""
        terms = self.solution.problem.terms[: self.first_random]
        sizes = [each.size for each in self.estimate.coefficients]
        edf = self.solution.term_edf if self.smooths else sizes
        total = sum(edf[at] for at, term in enumerate(terms) if term.predictors != (1,))
        return total / len(self.response.equations)

    @property
    def family_name(self) -> str | None:
        """The family that the user chose, in words."""
        return self.response.label

    @property
    def unranked(self) -> str | None:
        """Why an information criterion would flatter this fit, if it would."""
        return None if self.converged else "it did not converge"

    def refit(self, design: Design) -> "PenalisedFit":
        """The same kind of fit, by the same criterion, on another design."""
        covariance = self.covariance.for_refit(design, self.design)
        is_normal = isinstance(self.solution.problem.likelihood, fitting.NormalRows)
        reml = self.estimate.reml if is_normal and self.design.is_penalised else None
        return self.estimator.on(design).estimate(covariance, reml)

    def refit_nearby(self, design: Design) -> "PenalisedFit":
        """The fit from this one, with its variance ratios and smoothing parameters held."""
        estimator, covariance = (
            self.estimator.on(design),
            self.covariance.for_refit(design, self.design),
        )
        with np.errstate(all="ignore"):
            solution = self.solution.nearby(problem_of(estimator, self.smooths, self.chart))
        return PenalisedFit(estimator, covariance, self.smooths, solution, self.chart)

    def prediction_notes(self, rows: Design) -> list[Note]:
        """The model's own warnings about some new rows."""
        plain = self.estimator.plain
        found = plain.prediction_notes(rows) if isinstance(plain, LikelihoodEstimator) else ()
        return [Note(message) for message in found]

    def deletion(self) -> Deletion:
        """What leaving out each row does to the fit, with the variances held."""
        return OneStepDeletion(self)

    def held_out_residuals(self) -> FloatArray:
        """No closed form is known."""
        raise CircRegError("This fit has no closed form for leave-one-out. Use method='aicc'.")

    @cached_property
    def tables(self) -> Tables:
        """The smooths, variances and predicted effects, in the user's units."""
        return Tables(self)

    # What a model's own Results read of an ordinary fit.

    @cached_property
    def exponential_family(self) -> ExponentialFamily | None:
        """The family of a number, with the estimate of a negative binomial's alpha."""
        family = self.response.exponential
        if family is None or not family.free_alpha:
            return family
        return family.with_alpha(float(np.exp(self.estimate.dispersion[0])))

    @property
    def sigma(self) -> FloatArray:
        """The variance of normal errors, or the dispersion of another family of numbers."""
        family, estimate = self.exponential_family, self.estimate
        has_own = estimate.dispersion.size and family is not None and not family.has_known_scale
        return np.array([[np.exp(estimate.dispersion[0]) if has_own else estimate.scale]])

    @property
    def deviance(self) -> float:
        """The deviance at the predicted effects, at a scale of one."""
        assert self.exponential_family is not None
        return self.exponential_family.deviance(self.design.y, self.fitted, self.design.weights)

    def linear(self, rows: Design) -> FloatArray:
        """The linear predictors at some rows, one in each column."""
        return self.linked(rows)[: len(self.response.equations)].T

    @property
    def variant(self) -> int:
        """Which of a model's variants was fitted."""
        return self.chart.get("variant", 0)

    @property
    def likelihood(self) -> Likelihood:
        """The ordinary likelihood of the fixed terms, which holds the shapes of a curve."""
        assert isinstance(self.estimator.plain, LikelihoodEstimator)
        return self.estimator.plain.variants[self.variant]

    @cached_property
    def point(self) -> FloatArray:
        """The estimates, as a state of that likelihood."""
        return self.likelihood.restore(self.shown.estimates)
