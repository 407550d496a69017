"""A maximum likelihood fit. It keeps the estimates, and builds the search's state from them."""

from collections.abc import Callable, Iterator
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, Generic, TypeVar

import numpy as np
from scipy.linalg import null_space

from circreg._errors import CircRegError, listing
from circreg._notes import Note
from circreg._typing import BoolArray, ComplexArray, FloatArray
from circreg.angles.units import signed_angle
from circreg.distributions.families import FAMILIES
from circreg.estimators.global_search.defects import Defect
from circreg.estimators.global_search.density import ErrorDensity
from circreg.estimators.global_search.maxima import MaximumValues, single_maximum_values
from circreg.estimators.global_search.resamples import pairs_changes
from circreg.estimators.level_effects import (
    level_effects_by_rows,
    linear_level_effects,
)
from circreg.formula.design import Design
from circreg.formula.variables import Variable
from circreg.numerics.cluster_robust import Linearised
from circreg.numerics.likelihood.constrained import LinkedConstraints
from circreg.numerics.likelihood.fixed_coordinates import FixedCoordinates
from circreg.numerics.newton import climb, generalised_inverse
from circreg.numerics.resampling import Draw
from circreg.numerics.sandwich import ALL_ROWS, Rows
from circreg.uncertainty.covariance import Covariance
from circreg.uncertainty.fits.constraints import fixed_values
from circreg.uncertainty.fits.densities import Deletion
from circreg.uncertainty.fits.fit import Component, ParametricFit, with_design
from circreg.uncertainty.fits.information import ProfiledLikelihood
from circreg.uncertainty.fits.parameters import Parameter

if TYPE_CHECKING:
    from circreg.estimators.global_search.estimator import LikelihoodEstimator

MadeBy = TypeVar("MadeBy", bound="LikelihoodEstimator", covariant=True)
# Residuals below this many radians count as rounding: their cosine is 1 to machine precision.
_PERFECT = 2e-8
_MANY_ROWS = 10_000


class LikelihoodFit(ParametricFit, Generic[MadeBy]):
    """A fit at a maximum of a likelihood. ``point`` is that maximum as a state of the search.

    With ``constraints`` it is the maximum under them, and ``words`` state them for the user.
    """

    estimator: MadeBy

    def __init__(
        self,
        estimator: MadeBy,
        covariance: Covariance,
        all_estimates: FloatArray,
        converged: bool = True,
        variant: int = 0,
        constraints: LinkedConstraints | None = None,
        words: str = "",
    ) -> None:
        super().__init__(estimator, covariance)
        self.all_estimates, self.converged, self.variant = all_estimates, converged, variant
        self.kind, self.likelihood = self.name, estimator.variants[variant]
        self.point = self.likelihood.restore(all_estimates)
        self.constraints, self.words = constraints, words
        self.maximiser = estimator.maximiser_under(constraints)
        self.mean_type, self.is_mixture = estimator.mean_type, estimator.is_mixture

    @cached_property
    def parameters(self) -> list[Parameter]:
        """The names and units of the parameters."""
        return self.estimator.parameters

    @property
    def estimates(self) -> FloatArray:
        """Their values. ``all_estimates`` also has any that the model does not report."""
        return self.all_estimates[: len(self.parameters)]

    @cached_property
    def _derivatives(self) -> tuple[float, FloatArray]:
        value, _, hessian = self.likelihood.evaluate(self.point[None], np.zeros(1, dtype=int))
        return float(value[0]), hessian[0]

    @property
    def value(self) -> float:
        """The log-likelihood; for a perfect fit, as large as rounding allows."""
        return self._derivatives[0]

    @cached_property
    def is_perfect(self) -> bool:
        """Whether the residuals are zero but for rounding."""
        if self.nobs > _MANY_ROWS:
            # A few rows nearly always settle it.
            few = self.likelihood.take(slice(10))
            if np.abs(few.y[0] - np.exp(1j * few.mean(self.point))).max() > 2 * _PERFECT:
                return False
        return bool(np.abs(self.residuals).max() < _PERFECT)

    def on(self, rows: Design) -> Any:
        """The likelihood on any rows."""
        own = rows is self.design
        return self.likelihood if own else self.estimator.likelihood(rows, self.variant)

    def mean(self, rows: Design) -> FloatArray:
        """The mean direction at some rows."""
        return self.on(rows).mean(self.point) + self.estimator.known_turn(rows)

    @cached_property
    def to_parameters(self) -> FloatArray:
        """The derivatives of the reported parameters by the likelihood's local coordinates."""
        return self.likelihood.report_jacobian(self.point)[: len(self.parameters)]

    @cached_property
    def _to_coordinates(self) -> FloatArray:
        return np.linalg.inv(self.to_parameters[:, : len(self.parameters)])

    def jacobian(self, rows: Design) -> FloatArray:
        """The derivatives of the mean direction by each parameter."""
        return self.on(rows).jacobian(self.point)[:, : len(self.parameters)] @ self._to_coordinates

    def level_effects(
        self, rows: Design, factor: Variable, shares: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """The mean turn from a factor's first level to each other one, and its gradient."""
        if (predictors := self.estimator.linear_predictors(factor)) is not None:
            return linear_level_effects(self, rows, factor, shares, *predictors)
        return level_effects_by_rows(self, rows, factor, shares)

    def refit(self, design: Design) -> "LikelihoodFit[MadeBy]":
        """The same kind of fit, with the same covariance and constraints, on another design."""
        if self.constraints is None:
            return super().refit(design)
        estimator = with_design(self.estimator, design)
        if [parameter.name for parameter in estimator.parameters] != self.names:
            raise CircRegError(
                f"The constraints {self.words} are on other parameters than those of the new fit. "
                "Call fit_constrained on the new model."
            )
        covariance = self.covariance.for_refit(design, self.design)
        return estimator.estimate_under(self.constraints, self.words, covariance)

    def refits(self, responses: FloatArray) -> Iterator["LikelihoodFit"]:
        """The fit to each row of some other responses, all from one search."""
        covariance = self.covariance.for_refit(self.design, self.design)
        turned = np.exp(1j * (responses - self.estimator.known_turn(self.design)))
        if self.is_firm and self.constraints is None and self.estimator.maximises:
            maxima = self._nearby_maxima(turned)
        else:
            maxima = self.estimator.maxima(turned, self.constraints)
        for y, (estimates, converged, variant) in zip(responses, maxima, strict=True):
            estimator = self.estimator.with_response(y)
            yield LikelihoodFit(
                estimator, covariance, estimates, converged, variant, self.constraints, self.words
            )

    def _nearby_maxima(self, y: ComplexArray) -> list[tuple[FloatArray, bool, int]]:
        """Those that are climbed from this fit, or else searched for afresh."""
        likelihood = self.likelihood.with_data(y, self.likelihood.weights)
        found = climb(likelihood, np.tile(self.point, (len(y), 1, 1))).best()
        maxima = [(row, True, self.variant) for row in likelihood.report(found.states)]
        if (failed := np.flatnonzero(~found.converged)).size:
            for at, fresh in zip(failed, self.estimator.maxima(y[failed]), strict=True):
                maxima[at] = fresh
        return maxima

    # Constraints.

    @property
    def maximum_values(self) -> MaximumValues:
        """The estimator's ``maximum_values``, under any constraints."""
        return (
            partial(single_maximum_values, self.maximiser)
            if self.constraints
            else self.estimator.maximum_values
        )

    @property
    def n_free(self) -> int:
        """The number of the likelihood's parameters, less that of the constraints."""
        return self.likelihood.size - (len(self.constraints.targets) if self.constraints else 0)

    @cached_property
    def fixed(self) -> BoolArray:
        """The parameters whose values the constraints give."""
        if self.constraints is None:
            return np.zeros(len(self.parameters), dtype=bool)
        return ~np.isnan(fixed_values(self.constraints))[: len(self.parameters)]

    @cached_property
    def free(self) -> FloatArray | None:
        """A basis of the local coordinates that the constraints leave free, if there are any."""
        if self.constraints is None:
            return None
        slopes = np.maximum(self.coordinates.link_slopes(self.all_estimates), 1e-100)
        rows = self.constraints.combinations * slopes @ self.likelihood.report_jacobian(self.point)
        return null_space(rows / np.linalg.norm(rows, axis=1, keepdims=True))

    def _inverse(self, information: FloatArray) -> tuple[FloatArray, FloatArray]:
        """``generalised_inverse`` within the free coordinates."""
        if (free := self.free) is None:
            return generalised_inverse(information)
        inverse, lacking = generalised_inverse(free.T @ information @ free)
        return free @ inverse @ free.T, free @ lacking

    # What inference is made from.

    @cached_property
    def coordinates(self) -> FixedCoordinates:
        """The likelihood in the coordinates in which constraints are linear."""
        held = None if self.constraints is None else self.constraints.combinations
        return FixedCoordinates(self.likelihood, held)

    @cached_property
    def profiled(self) -> ProfiledLikelihood | None:
        """The likelihood with its refits under constraints, if the model allows those."""
        return self.estimator.profiled(self)

    @property
    def df_scale(self) -> float:
        """The degrees of freedom of Wald's statistics under the classical covariance."""
        return self.estimator.df_classical(self)

    def identification_notes(self) -> Iterator[Note]:
        """Ways in which the data barely identify the parameters."""
        return self.estimator.identification_notes(self)

    @property
    def has_linear_terms(self) -> bool:
        """Whether the mean vector is linear in the design's columns."""
        return (
            self.mean_type == "vector"
            and self.estimator.vector_columns(self.design.take(slice(1))) is None
        )

    def linear(self, rows: Design) -> FloatArray:
        """The mean vector at some rows."""
        columns = self.estimator.vector_columns(rows)
        return super().linear(rows) if columns is None else columns @ self.estimates

    def linear_covariances(self, rows: Design, cov: FloatArray) -> FloatArray:
        """Its covariance in each row."""
        if (columns := self.estimator.vector_columns(rows)) is None:
            return super().linear_covariances(rows, cov)
        return columns @ cov @ columns.transpose(0, 2, 1)

    # What the law of the errors decides.

    @property
    def density(self) -> ErrorDensity:
        """The law of the errors."""
        return self.estimator.density(self)

    @property
    def df_fit(self) -> float:
        """The degrees of freedom of the mean direction."""
        if self.constraints is None:
            return self.density.df_fit
        used = np.linalg.matrix_rank(self.coordinates.free[: self.coordinates.mean_size])
        return used / self.likelihood.mean_equations

    @property
    def family_name(self) -> str | None:
        """The family that the user chose, in words."""
        family = self.estimator.options.get("family")
        return None if family is None else FAMILIES[family].title

    def error_quantiles(
        self, rows: Design, alpha: float, between: FloatArray | None = None
    ) -> tuple[FloatArray, FloatArray]:
        """How far below and above the true mean a share 1 − alpha of responses reach."""
        return self.density.quantiles(rows, alpha)

    def deletion(self) -> Deletion:
        """What leaving out each row does to the fit."""
        return self.estimator.deletion(self)

    @cached_property
    def unranked(self) -> str | None:
        """Why an information criterion would flatter this fit, if it would."""
        return None if self.is_perfect else self.density.unranked()

    def criterion_notes(self) -> Iterator[Note]:
        """Lesser reasons to distrust the information criteria."""
        return self.density.criterion_notes()

    def prediction_notes(self, rows: Design) -> Iterator[Note]:
        """Reasons to distrust the predictions at some new rows."""
        return map(Note, self.estimator.prediction_notes(rows))

    @property
    def description(self) -> str:
        """What sets it apart from other fits of its model."""
        return self.estimator.description

    def components(self) -> list[Component]:
        """The fit's curves: itself alone, unless it is a mixture."""
        return list(self.estimator.components(self)) or super().components()

    # Covariances.

    @cached_property
    def _information(self) -> tuple[FloatArray, FloatArray]:
        return self._inverse(self.likelihood.information(self.point))

    @property
    def inverse_information(self) -> FloatArray:
        """A generalised inverse of Fisher's information about the local coordinates."""
        return self._information[0]

    @cached_property
    def bread(self) -> FloatArray:
        """The matrix that takes a row's score to its influence on the parameters."""
        return self._inverse(-self._derivatives[1])[0] @ self.to_parameters.T

    def classical_cov(self) -> FloatArray:
        """The covariance of the estimates if the errors follow their law."""
        return self.estimator.classical_cov(self)

    def influence(self, rows: Rows = ALL_ROWS) -> FloatArray:
        """Some rows' first-order effects on the estimates."""
        return self.estimator.influence(self, rows)

    def linearised(self) -> Linearised:
        """The least squares problem whose rows have the same influence on the estimates."""
        return self.estimator.linearised(self)

    @cached_property
    def leverage(self) -> FloatArray:
        """Each row's leverage on the mean direction."""
        inverse, count = self.inverse_information, self.likelihood.mean_equations
        designs = (c.linearised(self.point)[0][:, :count] for c in self.likelihood.chunks)
        return np.concatenate([((d @ inverse) * d).sum(axis=2).mean(axis=1) for d in designs])

    def changes(self) -> Callable[[FloatArray], FloatArray]:
        """A function from other estimates to their differences from these, as turns for angles."""
        angles = self.is_angle
        return partial(_differences, self.estimates, angles, self.estimator.intercept_shift(self))

    def bootstrap(self) -> tuple[Draw, int]:
        """A draw of estimates less the fitted ones, and its memory in floats."""
        clusters, maximiser = self.covariance.clusters, self.estimator.bootstrap_maximiser(self)
        draw = partial(pairs_changes, self.likelihood, maximiser, clusters, self.changes())
        return draw, self.likelihood.floats_each

    @property
    def is_degenerate(self) -> bool:
        """Whether no parameter has a standard error."""
        return bool(self.lost(labels=False).all())

    # Defects.

    @cached_property
    def defects(self) -> list[Defect]:
        """What is wrong with the fit. A grave defect hides the lesser ones that follow from it."""
        own = [each for each in self.estimator.defects(self) if not self._is_imposed(each)]
        if self.is_perfect:
            perfect = "The fit is perfect: every residual is zero, so there are no standard errors."
            return [Defect(perfect), *(defect for defect in own if defect.labels_only)]
        if (collapse := self.density.collapse()) is not None:
            return [collapse]
        if not self.converged and not own:
            message = (
                "The fit did not converge, so it has no standard errors. The likelihood may have "
                "no maximum on these data: try fewer terms, or more rows."
            )
            return [Defect(message)]
        rows = self.to_parameters / np.abs(self.to_parameters).max(axis=1, keepdims=True)
        # These move along a direction about which there is no information.
        loose = (np.abs(rows @ self._information[1]) > 1e-5).any(axis=1)
        if not (loose & ~self._lost_to(own, labels=True)).any():
            return own
        message = (
            f"The data do not identify {listing(np.array(self.names)[loose])}, which therefore "
            "have no standard errors. A predictor may take too few distinct values, or the "
            "responses may cancel out."
        )
        return [*own, Defect(message, lost=loose)]

    def _is_imposed(self, defect: Defect) -> bool:
        """Whether a defect is of a shape that the constraints have fixed, and so is no news."""
        if self.constraints is None:
            return False
        lost = self._lost_to([defect], labels=True)
        lost[: self.likelihood.curve.rotations.size if lost.any() else 0] = False
        return bool(lost.any() and self.fixed[lost].all())

    def lost(self, labels: bool) -> BoolArray:
        """The parameters with no standard error, with or without those lost to labels alone."""
        return self._lost_to(self.defects, labels)

    def _lost_to(self, defects: list[Defect], labels: bool) -> BoolArray:
        lost = np.zeros(len(self.parameters), dtype=bool)
        for defect in defects:
            lost[defect.lost] |= labels or not defect.labels_only
        return lost


def _differences(
    fitted: FloatArray, angles: BoolArray, intercept_shift: FloatArray | None, others: FloatArray
) -> FloatArray:
    with np.errstate(invalid="ignore"):
        changes = others[:, : len(fitted)] - fitted
        shift = 0.0 if intercept_shift is None else changes @ intercept_shift.T
        return np.where(angles, signed_angle(changes + shift) - shift, changes)
