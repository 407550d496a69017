"""A maximum likelihood fit: its covariances, its faults, and the error law at each row."""

from collections.abc import Iterator
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from circreg._errors import listing
from circreg._typing import BoolArray, FloatArray, IntArray
from circreg.angles.units import signed_angle
from circreg.distributions._base import SymmetricDistribution
from circreg.formula.design import Design
from circreg.models.covariance import Covariance
from circreg.models.hypotheses import Hypothesis, Outcome
from circreg.models.likelihood.hypotheses import likelihood_ratio, likelihood_test
from circreg.models.likelihood.model import LikelihoodModel
from circreg.models.likelihood.resamples import pairs_changes
from circreg.models.parametric import Parameter, ParametricResults
from circreg.models.results import Results
from circreg.numerics.likelihood import Likelihood
from circreg.numerics.newton import generalised_inverse
from circreg.numerics.resampling import Draw, Resampler
from circreg.numerics.sandwich import ALL_ROWS, Rows

_PERFECT = 2e-8


class Fault(NamedTuple):
    """Something wrong with a fit, and the parameters that it leaves without a standard error.

    A fault of ``labels_only`` lies in how the curve is written, so predictions are unharmed. A
    ``spike`` owes its likelihood to a few rows that the curve can meet at will.
    """

    message: str
    lost: Any = slice(None)
    labels_only: bool = False
    spike: bool = False


class LikelihoodResults(ParametricResults):
    """A fit at a maximum of a likelihood.

    It keeps the likelihood's parameters, from which the state of the search is built again.
    """

    model: LikelihoodModel

    def __init__(
        self,
        model: LikelihoodModel,
        covariance: Covariance,
        estimates: FloatArray,
        converged: bool = True,
        variant: int = 0,
    ) -> None:
        super().__init__(model, covariance)
        self._all_estimates, self._converged, self._variant = estimates, converged, variant
        self._likelihood = model._variants[variant]
        self._point = self._likelihood.restore(estimates)

    def _fit_state(self) -> dict[str, Any]:
        return super()._fit_state() | {
            "estimates": self._all_estimates,
            "converged": self._converged,
            "variant": self._variant,
        }

    # Hooks.

    def _errors(self, rows: Design) -> SymmetricDistribution:
        """The distribution of the residuals at some rows, or one for all."""
        raise NotImplementedError

    def _collapse(self) -> Fault | None:
        """The fault of a likelihood that has no maximum, though the fit is not perfect."""
        return None

    def _own_faults(self) -> list[Fault]:
        """The model's own boundaries and limits."""
        return []

    @property
    def _curvature(self) -> float:
        """How unevenly rows deliver the information that is expected of them; 0 if evenly."""
        return 0.0

    @property
    def _drift(self) -> FloatArray | None:
        """How angles move with the other parameters where the data are, if that is far."""
        return None

    # The fit.

    @cached_property
    def _parameters(self) -> list[Parameter]:
        return self.model._parameters

    @property
    def _estimates(self) -> FloatArray:
        return self._all_estimates[: len(self._parameters)]

    @property
    def _n_params(self) -> float:
        return self._likelihood.size

    @property
    def converged(self) -> bool:
        """Whether Newton's method ended at a maximum."""
        return self._converged

    @cached_property
    def _derivatives(self) -> tuple[float, FloatArray]:
        value, _, hessian = self._likelihood.evaluate(self._point[None], np.zeros(1, dtype=int))
        return float(value[0]), hessian[0]

    @cached_property
    def llf(self) -> float:
        """The log-likelihood, of a density in radians. It is infinite for a perfect fit."""
        return np.inf if self._is_perfect else self._derivatives[0]

    @property
    def _heights(self) -> FloatArray:
        """The log-likelihoods at the estimate, at the highest maximum and at the central one."""
        return np.full(3, self._derivatives[0])

    @property
    def _unranked(self) -> str | None:
        if self._is_perfect:
            return None
        if self._collapse():
            return "its likelihood has no maximum"
        return "it is a spike" if any(fault.spike for fault in self._faults) else None

    @cached_property
    def _is_perfect(self) -> bool:
        return bool(np.abs(self._residuals).max() < _PERFECT)

    def _on(self, rows: Design) -> Likelihood:
        own = rows is self._design
        return self._likelihood if own else self.model._likelihood(rows, self._variant)

    def _mean(self, rows: Design) -> FloatArray:
        return self._on(rows).mean(self._point)

    @cached_property
    def _to_parameters(self) -> FloatArray:
        """The derivatives of the reported parameters by the likelihood's local coordinates."""
        return self._likelihood.report_jacobian(self._point)[: len(self._parameters)]

    def _jacobian(self, rows: Design) -> FloatArray:
        count = len(self._parameters)
        inverse = np.linalg.inv(self._to_parameters[:, :count])
        return self._on(rows).jacobian(self._point)[:, :count] @ inverse

    # Covariances.

    @cached_property
    def _inverse_information(self) -> tuple[FloatArray, FloatArray]:
        return generalised_inverse(self._likelihood.information(self._point))

    def _classical_cov(self) -> FloatArray:
        return self._to_parameters @ self._inverse_information[0] @ self._to_parameters.T

    @cached_property
    def _bread(self) -> FloatArray:
        return generalised_inverse(-self._derivatives[1])[0] @ self._to_parameters.T

    def _influence(self, rows: Rows = ALL_ROWS) -> FloatArray:
        return self._likelihood.take(rows).scores(self._point) @ self._bread

    def _equations(self, which: slice) -> Iterator[FloatArray]:
        """The design of some of each row's linearised equations, a chunk of rows at a time."""
        return (chunk.linearised(self._point)[0][:, which] for chunk in self._likelihood.chunks)

    def _leverages(self, which: slice) -> FloatArray:
        """Each row's mean leverage in some of its equations."""
        inverse, designs = self._inverse_information[0], self._equations(which)
        return np.concatenate([((d @ inverse) * d).sum(axis=2).mean(axis=1) for d in designs])

    @cached_property
    def _leverage(self) -> FloatArray:
        return self._leverages(slice(self._likelihood.mean_equations))

    def _changes(self) -> Any:
        """A function from other estimates to their differences from these, as turns for angles."""
        angles = np.array([parameter.cycle is not None for parameter in self._parameters])
        return partial(_differences, self._estimates, angles, self._drift)

    def _bootstrap(self) -> tuple[Draw, int]:
        clusters, maximiser = self._covariance.clusters, self.model._maximiser
        draw = partial(pairs_changes, self._likelihood, maximiser, clusters, self._changes())
        return draw, self._likelihood.floats_each

    @cached_property
    def _resampled(self) -> Covariance:
        # A fit with no standard errors has nothing to resample.
        if self._covariance.kind == "bootstrap" and self._lost(labels=False).all():
            return self._covariance
        return super()._resampled

    @cached_property
    def _unmasked_cov(self) -> FloatArray:
        choice = self._resampled
        if choice.is_classical or self._lost(labels=False).all():
            return self._classical_cov()
        return self._sandwich(choice) if choice.matrix is None else choice.matrix

    @cached_property
    def _cov(self) -> FloatArray:
        lost = self._lost(labels=True)
        return np.where(lost | lost[:, None], np.nan, self._unmasked_cov)

    def _delta_se(self, gradients: FloatArray) -> FloatArray:
        if self._lost(labels=False).any() or not self._lost(labels=True).any():
            return super()._delta_se(gradients)
        variances = np.einsum("ij,ij->i", gradients @ self._unmasked_cov, gradients)
        return np.sqrt(np.maximum(variances, 0.0))

    # Faults.

    @cached_property
    def _faults(self) -> list[Fault]:
        own = self._own_faults()
        if self._is_perfect:
            perfect = "The fit is perfect: every residual is zero, so there are no standard errors."
            return [Fault(perfect), *(fault for fault in own if fault.labels_only)]
        collapse = self._collapse()
        if collapse is not None:
            return [collapse]
        if not self._converged and not own:
            return [
                Fault(
                    "The fit did not converge, so it has no standard errors. The likelihood may "
                    "have no maximum on these data: try fewer terms, or more rows."
                )
            ]
        known = np.zeros(len(self._parameters), dtype=bool)
        for fault in own:
            known[fault.lost] = True
        loose = self._unidentified()
        if (loose & ~known).any():
            names = listing(np.array(self._names)[loose])
            message = (
                f"The data do not identify {names}, which therefore have no standard errors. A "
                "predictor may take too few distinct values, or the responses may cancel out."
            )
            return [*own, Fault(message, loose)]
        return own

    def _unidentified(self) -> BoolArray:
        """The parameters that move along a direction about which there is no information."""
        rows = self._to_parameters / np.abs(self._to_parameters).max(axis=1, keepdims=True)
        return (np.abs(rows @ self._inverse_information[1]) > 1e-5).any(axis=1)

    def _lost(self, labels: bool) -> BoolArray:
        lost = np.zeros(len(self._parameters), dtype=bool)
        for fault in self._faults:
            lost[fault.lost] |= labels or not fault.labels_only
        return lost

    @property
    def _doubts(self) -> list[str]:
        return [fault.message for fault in self._faults]

    # The error law.

    def _error_halfwidth(self, rows: Design, alpha: float) -> FloatArray:
        return np.broadcast_to(self._errors(rows).interval(1 - alpha)[1], rows.nobs)

    def _resultant(self, rows: Design) -> FloatArray:
        return np.full(rows.nobs, self._errors(rows).resultant)

    def _simulate(self, generator: np.random.Generator, size: int) -> FloatArray:
        return self._simulate_at(self._design, generator, size)

    def _simulate_at(self, rows: Design, generator: np.random.Generator, size: int) -> FloatArray:
        mean = self._fitted if rows is self._design else self._mean(rows)
        return mean + self._errors(rows).rvs((size, rows.nobs), generator)

    def _residual_cdf(self) -> FloatArray:
        return self._errors(self._design).cdf(self._residuals)

    # Tests.

    def _refits(self, responses: FloatArray) -> Iterator["LikelihoodResults"]:
        covariance = self._covariance.for_refit(self._design, self._design)
        for y, found in zip(responses, self.model._maxima(np.exp(1j * responses)), strict=True):
            model = self.model._with_design(self._design.with_response(y))
            yield type(self)(model, covariance, *found)

    def _test(self, hypothesis: Hypothesis, method: str | None, resampler: Resampler) -> Outcome:
        return likelihood_test(self, hypothesis, method, resampler)

    def _likelihood_ratio(
        self, reduced: Results, null: Design, method: str | None, resampler: Resampler
    ) -> Outcome:
        return likelihood_ratio(self, reduced, null, method, resampler)

    @property
    def _cells(self) -> IntArray | None:
        """Sets of rows within which the residuals are exchangeable, or None if there are none."""
        return None


def _differences(
    fitted: FloatArray, angles: BoolArray, drift: FloatArray | None, others: FloatArray
) -> FloatArray:
    with np.errstate(invalid="ignore"):
        changes = others[:, : len(fitted)] - fitted
        shift = 0.0 if drift is None else changes @ drift.T
        return np.where(angles, signed_angle(changes + shift) - shift, changes)
