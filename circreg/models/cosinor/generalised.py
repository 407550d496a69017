"""Results of a cosinor GLM, held as the weighted least squares of its last iteration."""

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from circreg._errors import CircRegError
from circreg._typing import FloatArray
from circreg.formula.design import Design
from circreg.models.cosinor.families import (
    FIXED_SCALE,
    family_name,
    has_likelihood,
    likelihood_measure,
    observation_law,
)
from circreg.models.cosinor.results import CosinorResults
from circreg.models.covariance import Covariance
from circreg.models.hypotheses import (
    Hypothesis,
    Outcome,
    choose_method,
    not_nested,
    refuse_options,
    warn_ignored_covariance,
)
from circreg.models.linear.hypotheses import added_columns, linear_test
from circreg.models.model import Model
from circreg.models.prediction import Bands
from circreg.models.results import Results
from circreg.numerics.least_squares import LeastSquares, express
from circreg.numerics.resampling import Resampler

if TYPE_CHECKING:
    from circreg.models.cosinor.model import CosinorRegression


def working_problem(
    family: Any, design: Design, coefficients: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """The response, as a column, and the weights of Fisher scoring at some coefficients."""
    predictor = design.matrix @ coefficients
    with np.errstate(all="ignore"):
        mean = family.link.inverse(predictor)
        response = predictor + (design.y - mean) * family.link.deriv(mean)
        weights = family.weights(mean) * (1.0 if design.weights is None else design.weights)
    if not (np.isfinite(response).all() and np.isfinite(weights).all() and (weights > 0).all()):
        raise CircRegError(
            f"The fit of `{design.formula}` leaves the range of the {family_name(family)} family. "
            "Use a link that keeps the mean in range, such as the log, or fewer terms."
        )
    return response[:, None], weights


class CosinorGLMResults(CosinorResults):
    """A fitted cosinor GLM. Its coefficients and its rhythm are on the scale of the link."""

    _kind = "cosinor_glm"
    model: "CosinorRegression"

    def __init__(
        self,
        model: Model,
        covariance: Covariance,
        factor: FloatArray,
        coefficients: FloatArray,
        converged: bool,
    ) -> None:
        super().__init__(model, covariance, factor, coefficients)
        self._converged = converged
        self._family = self.model._family
        self._scale_is_fixed = family_name(self._family) in FIXED_SCALE

    @classmethod
    def _at(
        cls, model: "CosinorRegression", covariance: Covariance, beta: FloatArray, converged: bool
    ) -> "CosinorGLMResults":
        """The results at some coefficients, which need not be the maximum."""
        design = model._design
        system = LeastSquares.fit(design.matrix, *working_problem(model._family, design, beta))
        return cls(model, covariance, system.factor, beta, converged)

    def _fit_state(self) -> dict[str, Any]:
        return super()._fit_state() | {"converged": self._converged}

    @cached_property
    def _working(self) -> tuple[FloatArray, FloatArray]:
        return working_problem(self._family, self._design, self._beta)

    @property
    def _response(self) -> FloatArray:
        return self._working[0]

    @property
    def _weights(self) -> FloatArray:
        return self._working[1]

    @property
    def _sigma(self) -> FloatArray:
        return np.ones((1, 1)) if self._scale_is_fixed else super()._sigma

    def _null_sigma(self, lost: FloatArray, df: float) -> FloatArray:
        return self._sigma if self._scale_is_fixed else super()._null_sigma(lost, df)

    @property
    def _df_inference(self) -> float:
        return np.inf

    @cached_property
    def _cov(self) -> FloatArray:
        return super()._cov if self._converged else np.full((len(self._beta),) * 2, np.nan)

    def _inverse_link(self, predictor: FloatArray) -> FloatArray:
        with np.errstate(all="ignore"):
            return self._family.link.inverse(predictor)

    def _mean(self, rows: Design) -> FloatArray:
        return self._inverse_link(rows.matrix @ self._beta)

    def _jacobian(self, rows: Design) -> FloatArray:
        with np.errstate(all="ignore"):
            return rows.matrix * self._family.link.inverse_deriv(rows.matrix @ self._beta)[:, None]

    @property
    def _link_sign(self) -> float:
        with np.errstate(all="ignore"):
            return -1.0 if np.median(self._family.link.deriv(self._fitted)) < 0 else 1.0

    def _held_out_residuals(self) -> FloatArray:
        return self._design.y - self._inverse_link(self._held_out_fit[:, 0])

    def _law(self, rows: Design) -> tuple[Any, Any]:
        scale, weights = max(self.scale, 1e-300), self._observation_weights(rows)
        return observation_law(self._family, self._mean(rows), scale, weights)

    def _bands(self, rows: Design, alpha: float) -> Bands:
        predictor, mean = rows.matrix @ self._beta, self._mean(rows)
        half = self._critical(alpha) * self._delta_se(rows.matrix)
        lower, upper = np.sort([self._inverse_link(predictor + s * half) for s in (-1, 1)], axis=0)
        with np.errstate(all="ignore"):
            law, divisor = self._law(rows)
            obs_lower, obs_upper = np.array(law.interval(1 - alpha)) / divisor
        return Bands(mean, self._mean_se(rows), lower, upper, obs_lower, obs_upper)

    def _simulate(self, generator: np.random.Generator, size: int) -> FloatArray:
        law, divisor = self._law(self._design)
        return law.rvs((size, self.nobs), random_state=generator) / divisor

    def _residual_cdf(self) -> FloatArray:
        law, divisor = self._law(self._design)
        if not hasattr(law.dist, "pmf"):
            return law.cdf(self._design.y)
        counts = np.rint(self._design.y * divisor)
        return law.cdf(counts) - law.pmf(counts) / 2

    @property
    def _error_law(self) -> str:
        return family_name(self._family)

    @property
    def converged(self) -> bool:
        """Whether the estimation ended at a solution."""
        return self._converged

    @property
    def _prior_weights(self) -> FloatArray:
        return self._design.unit_weights if self._design.weights is None else self._design.weights

    @cached_property
    def deviance(self) -> float:
        """Twice the log-likelihood's shortfall from a perfect fit, at a scale of one."""
        with np.errstate(all="ignore"):
            return float(self._family.deviance(self._design.y, self._fitted, self._prior_weights))

    @cached_property
    def llf(self) -> float:
        """The log-likelihood, as statsmodels' GLM reports it. NaN for a quasi-likelihood."""
        if not has_likelihood(self._family):
            return np.nan
        scale = self.scale
        if (family_name(self._family), type(self._family.link).__name__) == (
            "Gaussian",
            "Identity",
        ):
            scale = self.deviance / self.nobs
        with np.errstate(all="ignore"):
            y, weights = self._design.y, self._prior_weights
            return float(self._family.loglike(y, self._fitted, weights, scale=scale))

    @property
    def _measure(self) -> str:
        return likelihood_measure(self._family, self._design)

    def _statistics(self) -> dict[str, float]:
        return {"deviance": self.deviance, "scale": self.scale}

    def _settings(self) -> dict[str, str]:
        family = f"{family_name(self._family)}, {type(self._family.link).__name__} link"
        if family_name(self._family) == "NegativeBinomial":
            family += f", alpha fixed at {self._family.alpha:g}"
        return {"Family": family} | super()._settings()

    @property
    def _doubts(self) -> list[str]:
        if self._converged:
            return super()._doubts
        return [
            "The fit did not converge, so it has no standard errors. The predictors may separate "
            "the responses perfectly, or some group may have only zeros: use fewer terms."
        ]

    @property
    def _methods(self) -> list[str]:
        return ["chi2"] if self._scale_is_fixed else ["f", "chi2"]

    def _test(self, hypothesis: Hypothesis, method: str | None, resampler: Resampler) -> Outcome:
        refuse_options(hypothesis)
        method = choose_method(method, [*self._methods, "score", "bootstrap"])
        if method in ("score", "bootstrap"):
            return linear_test(self._at_null(hypothesis), hypothesis, method, resampler)
        if not self._covariance.is_classical:
            return linear_test(self, hypothesis, method, resampler)
        return self._on(hypothesis.full)._deviance_test(self._on(hypothesis.null), method)

    def _likelihood_ratio(
        self, reduced: Results, null: Design, method: str | None, resampler: Resampler
    ) -> Outcome:
        method = choose_method(method, [*self._methods, "bootstrap"])
        if method == "bootstrap":
            return self._test(Hypothesis("nested", null, self._design), method, resampler)
        warn_ignored_covariance(self.cov_type)
        return self._deviance_test(self._on(null), method)

    def _on(self, design: Design) -> Any:
        return self if design is self._design else self._refit(design)

    def _at_null(self, hypothesis: Hypothesis) -> "CosinorGLMResults":
        """The larger design at the smaller fit, where scores are taken."""
        full, null = hypothesis.full, hypothesis.null
        full.require_full_rank()
        transform = express(full.matrix, null.matrix)
        if transform is None:
            raise not_nested(null, full)
        beta = transform @ self._on(null)._beta if transform.size else np.zeros(len(transform))
        covariance = self._covariance.for_refit(full, self._design)
        return self._at(self.model._with_design(full), covariance, beta, True)

    def _deviance_test(self, reduced: "CosinorGLMResults", method: str) -> Outcome:
        columns = added_columns(self, reduced._design, self._system.root)
        df = columns.shape[1]
        with np.errstate(all="ignore"):
            statistic = np.divide(reduced.deviance - self.deviance, self.scale)
        if method == "f":
            outcome = Outcome.f(statistic / df, df, self.df_resid, "analysis of deviance, F")
        else:
            outcome = Outcome.chi2(statistic, df, "likelihood ratio")
        notes = self._caution(columns.T @ self._system.root) if self._converged else self._doubts
        return replace(outcome, notes=tuple(notes))
