"""A maximum likelihood fit, the estimator that makes it, and the law of its errors.

The estimator builds a ``Likelihood`` of ``circreg.numerics`` from a design, and says how to find
its maximum. The fit keeps the estimates, from which the state of the search is built again.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.linalg import null_space

from circreg._errors import CircRegError, NotAvailableError, listing
from circreg._notes import Note, Severity
from circreg._typing import BoolArray, ComplexArray, FloatArray, IntArray
from circreg.angles.units import signed_angle
from circreg.base.bands import delta_bands
from circreg.base.covariance import Covariance
from circreg.base.deletion import OneStepDeletion
from circreg.base.hypotheses import Outcome, not_nested
from circreg.base.marginal_effects import linear_level_effects
from circreg.base.notes import covariance_notes
from circreg.base.parameters import Parameter
from circreg.base.protocols import (
    Bands,
    Check,
    Component,
    Deletion,
    ModelType,
    ParametricFit,
    Tests,
    check,
    with_design,
)
from circreg.base.references import choose_reference
from circreg.base.uncertainty import Intervals, Uncertainty
from circreg.distributions._base import SymmetricDistribution
from circreg.distributions.families import FAMILIES
from circreg.estimators.likelihood.constraints import fixed_values
from circreg.estimators.likelihood.fitted_errors import FittedErrors
from circreg.estimators.likelihood.inference import BandReference, Inference
from circreg.estimators.likelihood.resamples import Maximiser, pairs_changes
from circreg.formula.coding import Coding
from circreg.formula.design import Design
from circreg.formula.variables import Variable
from circreg.numerics.central import MARGIN
from circreg.numerics.cluster_robust import Linearised
from circreg.numerics.constrained_search import Plane, constrained_maximum
from circreg.numerics.curves import unit_vectors
from circreg.numerics.flat import Flat
from circreg.numerics.least_squares import express
from circreg.numerics.level_effects import Response, average_change
from circreg.numerics.likelihood import Likelihood
from circreg.numerics.newton import generalised_inverse
from circreg.numerics.reference import Reference
from circreg.numerics.resampling import Draw
from circreg.numerics.sandwich import ALL_ROWS, Rows
from circreg.numerics.search import contenders

_PERFECT = 2e-8


class Defect(Note):
    """A warning about a fit that leaves the parameters ``lost`` without a standard error.

    With ``labels_only`` it lies in how the curve is written, so predictions are unharmed. A
    ``spike`` owes its likelihood to a few rows that the curve can meet at will.
    """

    lost: Any
    labels_only: bool
    spike: bool

    def __new__(
        cls, message: str, *, lost: Any = ..., labels_only: bool = False, spike: bool = False
    ) -> Self:
        """By default every parameter is lost."""
        defect = super().__new__(cls, message)
        defect.lost, defect.labels_only, defect.spike = lost, labels_only, spike
        return defect


class Block(NamedTuple):
    """Parameters of one kind, and the columns that give each row its own value from them.

    One model is nested in another if the other's columns span those of each of its blocks. A
    block that it lacks counts as zero, unless zero does not switch that block off (``vanishes``).
    With ``cells``, the columns have one row for each cell, and these are the cells of the rows.
    """

    positions: IntArray
    columns: FloatArray
    vanishes: bool = True
    cells: IntArray | None = None

    def at(self, rows: Any) -> FloatArray:
        """The columns at some rows of the data."""
        return self.columns[rows if self.cells is None else self.cells[rows]]

    def within(self, other: "Block") -> FloatArray | None:
        """The other block's parameters for each of these, if its columns span these."""
        rows: Any = slice(None)
        if self.cells is not None and other.cells is not None:
            rows = np.unique(self.cells * len(other.columns) + other.cells, return_index=True)[1]
        return express(other.at(rows), self.at(rows))


class LikelihoodEstimator:
    """A likelihood on a design, and a way to find its maximum."""

    tests: Tests
    checks: Sequence[Check]
    # The options that two fits must share for one to be nested in the other.
    same_in_nested: Sequence[str] = ()
    # The number of rival forms of the model, of which a fit takes the best.
    n_variants = 1
    # Whether the score test sees the effects that the model can have, however strong.
    score_is_enough = False
    # Whether the estimate is the central maximum unless another is far higher.
    prefers_centre = False
    # Whether the estimate maximises the likelihood, and whether the model claims its error law.
    maximises = trusts_its_law = True
    interval_methods: Sequence[str] = ("wald", "profile", "bootstrap")

    def __init__(self, model_type: ModelType, design: Design, **options: Any) -> None:
        self.model_type, self.design, self.options = model_type, design, options

    # What a model gives.

    @property
    def parameters(self) -> list[Parameter]:
        """The parameters to report, which are the likelihood's first ones."""
        raise NotImplementedError

    @property
    def maximiser(self) -> Maximiser:
        """A module-level function that finds the maximum on each data set of a likelihood."""
        raise NotImplementedError

    def likelihood(self, rows: Design, variant: int) -> Likelihood:
        """The likelihood on the fitted rows, or with any responses on rows to predict."""
        raise NotImplementedError

    def density(self, fit: "LikelihoodFit") -> "ErrorDensity":
        """The law of a fit's errors."""
        raise NotImplementedError

    def defects(self, fit: "LikelihoodFit") -> list[Defect]:
        """The model's own boundaries and limits, where a fit lies on them."""
        raise NotImplementedError

    def blocks(self) -> dict[str, Block]:
        """The parameters by kind, for comparing with another fit of this model."""
        raise NotImplementedError

    def tangent(self, null: "LikelihoodFit", offset: Any) -> Any:
        """Columns that span the mean's derivatives at a smaller fit, which has an offset turn."""
        raise NotImplementedError

    def linear_predictors(self, factor: Variable) -> tuple[Coding, int, Response] | None:
        """The columns, equations and response through which alone a factor moves the mean."""
        raise NotImplementedError

    # What a model may refine.

    @property
    def heights(self) -> Callable[[Any], FloatArray]:
        """A function for the log-likelihoods at the estimate, the highest and central maxima."""
        return partial(_one_height, self.maximiser)

    def heights_at(self, fit: "LikelihoodFit") -> FloatArray:
        """The same three for a fit."""
        return np.full(3, fit.value)

    def embedding(self, smaller: "LikelihoodEstimator") -> tuple[FloatArray, bool]:
        """A linear map from a nested model's parameters, and whether it gives all of these."""
        inner, outer = smaller.blocks(), self.blocks()
        embedding = np.zeros((self.variants[0].size, smaller.variants[0].size))
        for name, block in inner.items():
            transform = block.within(outer[name]) if name in outer else None
            if transform is None:
                raise not_nested(smaller.design, self.design)
            embedding[np.ix_(outer[name].positions, block.positions)] = transform
        linear = all(block.vanishes or name in inner for name, block in outer.items())
        return embedding, linear

    def inference(self, fit: "LikelihoodFit") -> Any:
        """What gives a fit's default intervals, p-values and bands."""
        return Inference(fit)

    @property
    def description(self) -> str:
        """The formulas, and whatever else makes one such model larger than another."""
        return self.design.description

    def df_classical(self, fit: "LikelihoodFit") -> float:
        """The degrees of freedom of Wald's statistics under the classical covariance."""
        return np.inf

    def bootstrap_maximiser(self, fit: "LikelihoodFit") -> Maximiser:
        """What finds the maximum of each resample for a bootstrap covariance."""
        return fit.maximiser

    def prediction_notes(self, rows: Design) -> Iterator[str]:
        """Warnings about some new rows."""
        yield from ()

    def components(self, fit: "LikelihoodFit") -> Iterator[Component]:
        """The curves of a fit that has several for each row."""
        yield from ()

    def rotation_directions(self) -> FloatArray:
        """Columns along which the parameters of y = x + constant move, if it is a special case."""
        raise CircRegError(
            f"A rotation of x is not a special case of cr.{self.model_type.name}. Use cr.mobius, "
            "cr.decentred, cr.trig or cr.projected_normal."
        )

    def is_regular(self, null: "LikelihoodFit", rotation: bool) -> bool:
        """Whether the likelihood ratio against a smaller fit is close to its χ² law."""
        return True

    def chi2_df(self, smaller: "LikelihoodEstimator", added: int) -> int:
        """The degrees of freedom of the likelihood ratio, given how many parameters are added."""
        return added

    def for_testing(self, design: Design) -> "LikelihoodEstimator":
        """The estimator that a test applies to a design."""
        return self if design is self.design else with_design(self, design)

    def classical_cov(self, fit: "LikelihoodFit") -> FloatArray:
        """The inverse of Fisher's information."""
        return fit.to_parameters @ fit.inverse_information @ fit.to_parameters.T

    def influence(self, fit: "LikelihoodFit", rows: Rows) -> FloatArray:
        """Some rows' scores, times the inverse of the observed information."""
        return fit.likelihood.take(rows).scores(fit.point) @ fit.bread

    def linearised(self, fit: "LikelihoodFit") -> Linearised:
        """The equations of Fisher scoring, with the same bread as ``influence``."""
        design, residuals = fit.likelihood.linearised(fit.point)
        return Linearised.from_scores(design, residuals, fit.bread)

    def groups(self, likelihood: Any) -> IntArray:
        """A code for each row's group. Tests and intervals let groups differ in dispersion."""
        return np.zeros(likelihood.nobs, dtype=int)

    def needs_simulation(self, fit: "LikelihoodFit") -> bool:
        """Whether normal theory is too far from the law of the ratio in a small sample."""
        return True

    def has_direction(self, fit: "LikelihoodFit") -> bool:
        """Whether the errors are far enough from uniform for the parameters to be identified."""
        return True

    def identification_notes(self, fit: "LikelihoodFit") -> Iterator[Note]:
        """Other ways in which the data barely identify the parameters."""
        yield from ()

    def unidentified_by(self, constraints: Plane) -> bool:
        """Whether some constraints leave another parameter without any effect on the curve."""
        return False

    def rival_maxima(self, fit: "LikelihoodFit", variant: int) -> FloatArray:
        """The parameters at other maxima, which an interval must span if they are high enough."""
        return np.empty((0, fit.likelihood.size))

    def plain_starts(self, likelihood: Any) -> list[FloatArray]:
        """Parameters from which to climb under a hypothesis that is far from the estimate."""
        return []

    def drift(self, fit: "LikelihoodFit") -> FloatArray | None:
        """How angles move with the other parameters where the data are, if that is far."""
        return None

    def deletion(self, fit: "LikelihoodFit") -> Deletion:
        """What leaving out each row does to a fit."""
        return OneStepDeletion(fit, FittedErrors.of)

    # What comes with it.

    def responses(self, rows: Design) -> tuple[Any, FloatArray | None]:
        """The responses and weights, as a likelihood takes them."""
        if not rows.has_response:
            return np.ones((1, rows.nobs), dtype=complex), None
        y = unit_vectors(rows.y - rows.offset(rows.cycle))
        return y[None], None if rows.weights is None else rows.unit_weights[None]

    @cached_property
    def variants(self) -> list[Any]:
        """The likelihood of each rival form, on the fitted rows."""
        return [self.likelihood(self.design, variant) for variant in range(self.n_variants)]

    def maximiser_under(self, constraints: Plane | None) -> Maximiser:
        """``maximiser`` under some constraints, or under none."""
        if constraints is None:
            return self.maximiser
        parts = self.variants[0].curve.parts if self.prefers_centre else ()
        margin = MARGIN * max((part.shape.size for part in parts), default=0)
        return partial(constrained_maximum, constraints, self.maximiser, margin)

    def maxima(
        self, y: ComplexArray | None = None, constraints: Plane | None = None
    ) -> list[tuple[FloatArray, bool, int]]:
        """The estimates, convergence and variant of the best fit to each of some responses."""
        variants = [v if y is None else v.with_data(y, v.weights) for v in self.variants]
        maximiser = self.maximiser_under(constraints)
        kept = contenders(variants, maximiser)
        variants = [variants[at] for at in kept]
        found = [maximiser(likelihood) for likelihood in variants]
        estimates = [v.report(maxima.states) for v, maxima in zip(variants, found, strict=True)]
        values = np.array([maxima.values for maxima in found])
        best = np.argmax(values >= values.max(axis=0) - 1e-7, axis=0).tolist()
        return [(estimates[v][i], bool(found[v].converged[i]), kept[v]) for i, v in enumerate(best)]

    def estimate(self, covariance: Covariance) -> "LikelihoodFit":
        """The fit at the maximum."""
        return LikelihoodFit(self, covariance, *self.maxima()[0])

    def estimate_under(
        self, constraints: Plane, words: str, covariance: Covariance
    ) -> "LikelihoodFit":
        """The fit at the maximum under some constraints, which ``words`` state for the user."""
        return LikelihoodFit(
            self, covariance, *self.maxima(None, constraints)[0], constraints, words
        )


def _one_height(maximiser: Maximiser, likelihood: Likelihood) -> FloatArray:
    return np.tile(maximiser(likelihood).values, (3, 1))


class LikelihoodFit(ParametricFit):
    """A fit at a maximum of a likelihood. ``point`` is that maximum as a state of the search.

    With ``constraints`` it is the maximum under them, and ``words`` state them for the user.
    """

    estimator: Any

    def __init__(
        self,
        estimator: LikelihoodEstimator,
        covariance: Covariance,
        all_estimates: FloatArray,
        converged: bool = True,
        variant: int = 0,
        constraints: Plane | None = None,
        words: str = "",
    ) -> None:
        super().__init__(estimator, covariance)
        self.all_estimates, self.converged, self.variant = all_estimates, converged, variant
        self.kind, self.likelihood = self.name, estimator.variants[variant]
        self.point = self.likelihood.restore(all_estimates)
        self.constraints, self.words = constraints, words
        self.maximiser = estimator.maximiser_under(constraints)
        self.interval_methods = estimator.interval_methods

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
        return bool(np.abs(self.residuals).max() < _PERFECT)

    def on(self, rows: Design) -> Any:
        """The likelihood on any rows."""
        own = rows is self.design
        return self.likelihood if own else self.estimator.likelihood(rows, self.variant)

    def mean(self, rows: Design) -> FloatArray:
        """The mean direction at some rows."""
        return self.on(rows).mean(self.point) + rows.offset(self.design.cycle)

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

        def at(code: int) -> tuple[Any, FloatArray]:
            likelihood = self.on(rows.with_values({factor.name: np.full(rows.nobs, code)}))
            jacobian = likelihood.jacobian(self.point)[:, : len(self.parameters)]
            return np.exp(1j * likelihood.mean(self.point)), jacobian

        before, first = at(0)
        effects = np.empty(len(factor.levels) - 1)
        gradients = np.empty((len(effects), len(self.parameters)))
        for position in range(len(effects)):
            after, jacobian = at(position + 1)
            effects[position], weights = average_change(before, after, shares)
            gradients[position] = weights @ jacobian - weights @ first
        return effects, gradients @ self._to_coordinates

    def refit(self, design: Design) -> Any:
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
        turned = np.exp(1j * (responses - self.design.offset(self.design.cycle)))
        maxima = self.estimator.maxima(turned, self.constraints)
        for y, (estimates, converged, variant) in zip(responses, maxima, strict=True):
            estimator = with_design(self.estimator, self.design.with_response(y))
            yield LikelihoodFit(
                estimator, covariance, estimates, converged, variant, self.constraints, self.words
            )

    # Constraints.

    @property
    def heights(self) -> Callable[[Any], FloatArray]:
        """The estimator's ``heights``, under any constraints."""
        return partial(_one_height, self.maximiser) if self.constraints else self.estimator.heights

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
        slopes = np.maximum(Flat(self.likelihood).link_slopes(self.all_estimates), 1e-100)
        rows = self.constraints.combinations * slopes @ self.likelihood.report_jacobian(self.point)
        return null_space(rows / np.linalg.norm(rows, axis=1, keepdims=True))

    def _inverse(self, information: FloatArray) -> tuple[FloatArray, FloatArray]:
        """``generalised_inverse`` within the free coordinates."""
        if (free := self.free) is None:
            return generalised_inverse(information)
        inverse, lacking = generalised_inverse(free.T @ information @ free)
        return free @ inverse @ free.T, free @ lacking

    # Intervals and tests.

    @cached_property
    def inference(self) -> Inference:
        """The default intervals, p-values and bands."""
        return self.estimator.inference(self)

    @property
    def reference(self) -> Reference:
        """The reference distribution of every Wald statistic of the fit."""
        df = self.estimator.df_classical(self)
        return choose_reference(self.covariance, lambda: self.adjusted, df)

    def intervals(self, alpha: float, method: str | None) -> Intervals:
        """The ends and the p-values of the coefficient table."""
        if method in ("profile", "bootstrap") and not self.estimator.maximises:
            raise CircRegError(
                f"method={method!r} needs a fit at the maximum of its likelihood. Fit with "
                "symmetric=False, or use method='wald'."
            )
        return self.inference.intervals(alpha, method)

    def band_notes(self) -> Iterator[Note]:
        """Reasons to distrust the intervals of any predictions."""
        return self.inference.notes()

    def constraint_test(self, constraints: Any, wald: Outcome) -> Outcome:
        """A Wald test, with the p-value that the table and the named tests give its hypothesis."""
        return self.inference.constraint_test(constraints, wald)

    # What the law of the errors decides.

    @property
    def density(self) -> "ErrorDensity":
        """The law of the errors."""
        return self.estimator.density(self)

    @property
    def df_fit(self) -> float:
        """The degrees of freedom of the mean direction."""
        if self.constraints is None:
            return self.density.df_fit
        used = np.linalg.matrix_rank(self.inference.flat.free[: self.inference.flat.mean_size])
        return used / self.likelihood.mean_equations

    @property
    def family_name(self) -> str | None:
        """The family that the user chose, in words."""
        family = self.estimator.options.get("family")
        return None if family is None else FAMILIES[family].title

    def bands(self, rows: Design, alpha: float) -> Bands:
        """The mean direction with its standard error and intervals."""
        return self.density.bands(rows, alpha)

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

    def leverages(self, equations: slice) -> FloatArray:
        """Each row's mean leverage in some of its linearised equations."""
        inverse = self.inverse_information
        designs = (c.linearised(self.point)[0][:, equations] for c in self.likelihood.chunks)
        return np.concatenate([((d @ inverse) * d).sum(axis=2).mean(axis=1) for d in designs])

    @cached_property
    def leverage(self) -> FloatArray:
        """Each row's leverage on the mean direction."""
        return self.leverages(slice(self.likelihood.mean_equations))

    def changes(self) -> Callable[[FloatArray], FloatArray]:
        """A function from other estimates to their differences from these, as turns for angles."""
        angles = np.array([parameter.cycle is not None for parameter in self.parameters])
        return partial(_differences, self.estimates, angles, self.estimator.drift(self))

    def bootstrap(self) -> tuple[Draw, int]:
        """A draw of estimates less the fitted ones, and its memory in floats."""
        clusters, maximiser = self.covariance.clusters, self.estimator.bootstrap_maximiser(self)
        draw = partial(pairs_changes, self.likelihood, maximiser, clusters, self.changes())
        return draw, self.likelihood.floats_each

    @property
    def is_degenerate(self) -> bool:
        """Whether no parameter has a standard error."""
        return bool(self.lost(labels=False).all())

    @cached_property
    def cov(self) -> FloatArray:
        """The covariance of the estimates, with NaN for those that a defect leaves without."""
        lost = self.lost(labels=True)
        cov = np.where(lost | lost[:, None], np.nan, self.chosen_cov)
        return np.where(self.fixed | self.fixed[:, None], 0.0, cov)

    @cached_property
    def uncertainty(self) -> Uncertainty:
        """``cov`` with its reference distribution."""
        curve_cov = None if self.lost(labels=False).any() else self.chosen_cov
        return Uncertainty(self.cov, self.reference, curve_cov)

    @cached_property
    def curve_uncertainty(self) -> Uncertainty:
        """The same, with the bands that ``inference`` gives."""
        if not self.inference.has_bands:
            return self.uncertainty
        return replace(self.uncertainty, reference=BandReference(inference=self.inference))

    def effect_intervals(
        self, effects: FloatArray, gradients: FloatArray, alpha: float
    ) -> Intervals | None:
        """The intervals and p-values of effects on the mean, with the allowances of the table."""
        return (
            self.inference.effects(effects, gradients, alpha) if self.inference.has_bands else None
        )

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


@check(Severity.WARNING)
def defects(fit: LikelihoodFit) -> list[Defect]:
    """What leaves some parameters without a standard error."""
    return fit.defects


@check(Severity.CAUTION)
def reliability(fit: LikelihoodFit) -> Iterator[Note]:
    """Reasons to distrust all of the p-values and intervals."""
    yield from fit.inference.notes()
    yield from fit.resampled.notes if fit.inference.applies else covariance_notes.find(fit)  # type: ignore[misc]


@check(Severity.REMARK)
def methods(fit: LikelihoodFit) -> Iterator[str]:
    """Any constraints, and where the p-values and intervals come from."""
    if fit.words:
        yield f"The fit is constrained to {fit.words}."
    if fit.inference.applies and fit.inference.default != "wald":
        yield f"P-values and intervals are by profile {fit.inference.description()}."


def _differences(
    fitted: FloatArray, angles: BoolArray, drift: FloatArray | None, others: FloatArray
) -> FloatArray:
    with np.errstate(invalid="ignore"):
        changes = others[:, : len(fitted)] - fitted
        shift = 0.0 if drift is None else changes @ drift.T
        return np.where(angles, signed_angle(changes + shift) - shift, changes)


class ErrorDensity:
    """The law of a likelihood fit's errors, which is symmetric about the mean direction."""

    name: str
    measure = "a density"

    def __init__(self, fit: LikelihoodFit) -> None:
        self.fit = fit

    # What a family gives.

    def at(self, rows: Design) -> SymmetricDistribution:
        """The distribution of the residuals at some rows, or one for all."""
        raise NotImplementedError

    @property
    def df_fit(self) -> float:
        """How many of the parameters belong to the mean direction."""
        raise NotImplementedError

    @property
    def cells(self) -> IntArray | None:
        """Sets of rows within which the residuals are exchangeable, or None if there are none."""
        raise NotImplementedError

    def collapse(self) -> Defect | None:
        """The defect of a likelihood that has no maximum, though the fit is not perfect."""
        raise NotImplementedError

    # What comes with it.

    @property
    def llf(self) -> float:
        """The log-likelihood, of a density in radians. It is infinite for a perfect fit."""
        return np.inf if self.fit.is_perfect else self.fit.value

    @property
    def n_params(self) -> float:
        """The number of parameters of the likelihood."""
        return self.fit.n_free

    def unranked(self) -> str | None:
        """Why an information criterion would flatter a fit that is not perfect, if it would."""
        if self.collapse():
            return "its likelihood has no maximum"
        return "it is a spike" if any(defect.spike for defect in self.fit.defects) else None

    def criterion_notes(self) -> Iterator[Note]:
        """Lesser reasons to distrust the information criteria."""
        yield from ()

    def halfwidth(self, rows: Design, alpha: float) -> FloatArray:
        """The distance from the true mean within which a share 1 − alpha of responses lie."""
        return np.broadcast_to(self.at(rows).interval(1 - alpha)[1], rows.nobs)

    def bands(self, rows: Design, alpha: float) -> Bands:
        """The mean direction with its standard error and intervals."""
        return delta_bands(self.fit, rows, alpha, self.halfwidth(rows, alpha))

    def concentration(self, which: str) -> float:
        """The errors' ``"rho"`` or ``"kappa"``, if all rows have the same."""
        raise NotAvailableError(
            f"The concentration varies from row to row. Use predict(which={which!r})."
        )

    def resultant(self, rows: Design) -> FloatArray:
        """The mean resultant length at some rows."""
        return np.full(rows.nobs, self.at(rows).resultant)

    def logpdf(self, rows: Design, angles: FloatArray) -> FloatArray:
        """The log-density in radians, with axes (row, angle)."""
        # The law's parameters run along its last axis.
        return self.at(rows).logpdf((angles - self.fit.mean(rows)[:, None]).T).T

    def simulate(
        self, generator: np.random.Generator, size: int, rows: Design | None = None
    ) -> FloatArray:
        """Responses at the fitted rows, or at others, one data set a row."""
        mean = self.fit.fitted if rows is None else self.fit.mean(rows)
        return mean + self.at(rows or self.fit.design).rvs((size, len(mean)), generator)

    def residual_cdf(self) -> FloatArray:
        """Each residual's probability, counted from −π."""
        return self.at(self.fit.design).cdf(self.fit.residuals)
