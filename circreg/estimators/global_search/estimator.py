"""The estimator behind a maximum likelihood fit, and what a model must give it.

It builds a ``Likelihood`` of ``circreg.numerics`` from a design, and says how to find its maximum.
"""

from collections.abc import Iterator, Sequence
from copy import copy
from functools import cached_property, partial
from typing import Any, Literal, NamedTuple, Self

import numpy as np

from circreg._errors import CircRegError
from circreg._notes import Note, Severity
from circreg._typing import ComplexArray, FloatArray, IntArray
from circreg.distributions.families import Family
from circreg.estimators.deletion import OneStepDeletion
from circreg.estimators.global_search.comparison import LikelihoodComparison
from circreg.estimators.global_search.constrained_search import constrained_maximum
from circreg.estimators.global_search.defects import Defect
from circreg.estimators.global_search.density import ErrorDensity
from circreg.estimators.global_search.fit import LikelihoodFit
from circreg.estimators.global_search.fitted_errors import FittedErrors
from circreg.estimators.global_search.maxima import MARGIN, MaximumValues, single_maximum_values
from circreg.estimators.global_search.profiles import Profiles
from circreg.estimators.global_search.rotations import Groups
from circreg.estimators.level_effects import LevelResponse
from circreg.estimators.nesting import not_nested, require_one_model
from circreg.formula.coding import Coding
from circreg.formula.design import Design
from circreg.formula.variables import Variable
from circreg.numerics.cluster_robust import Linearised
from circreg.numerics.least_squares import express
from circreg.numerics.likelihood.base import CurveLikelihood, Likelihood, Maximiser
from circreg.numerics.likelihood.constrained import LinkedConstraints
from circreg.numerics.likelihood.curves import unit_vectors
from circreg.numerics.likelihood.search import contenders
from circreg.numerics.sandwich import Rows
from circreg.uncertainty.covariance import Covariance
from circreg.uncertainty.fits.check import Check, check
from circreg.uncertainty.fits.comparison import Comparison
from circreg.uncertainty.fits.densities import Deletion
from circreg.uncertainty.fits.fit import Component, with_design
from circreg.uncertainty.fits.hypotheses import Hypothesis
from circreg.uncertainty.fits.information import ProfiledLikelihood
from circreg.uncertainty.fits.model_type import ModelType
from circreg.uncertainty.fits.parameters import Parameter


@check(Severity.WARNING)
def defects(fit: LikelihoodFit) -> list[Defect]:
    """What leaves some parameters without a standard error."""
    return fit.defects


@check(Severity.REMARK)
def constraints_in_words(fit: LikelihoodFit) -> Iterator[str]:
    """Any constraints under which the fit was made."""
    if fit.words:
        yield f"The fit is constrained to {fit.words}."


class ParameterBlock(NamedTuple):
    """Parameters of one kind, and the columns that give each row its own value from them.

    One model is nested in another if the other's columns span those of each of its blocks. A
    block that it lacks counts as zero, unless zero does not switch that block off (``vanishes``).
    With ``cells``, the columns have one row for each cell, and these are the cells of the rows.
    """

    positions: IntArray
    columns: FloatArray
    vanishes: bool = True
    cells: IntArray | None = None

    def at(self, rows: Rows) -> FloatArray:
        """The columns at some rows of the data."""
        return self.columns[rows if self.cells is None else self.cells[rows]]

    def within(self, other: "ParameterBlock") -> FloatArray | None:
        """The other block's parameters for each of these, if its columns span these."""
        rows: Rows = slice(None)
        if self.cells is not None and other.cells is not None:
            rows = np.unique(self.cells * len(other.columns) + other.cells, return_index=True)[1]
        return express(other.at(rows), self.at(rows))


class LikelihoodEstimator:
    """A likelihood on a design, and a way to find its maximum."""

    checks: Sequence[Check[Any]]
    # The error distribution, in the models that take it from one family.
    family: Family
    # The options that two fits must share for one to be nested in the other.
    same_in_nested: Sequence[str] = ()
    # The number of variants, such as the two signs of a curve, of which a fit takes the best.
    n_variants = 1
    # Whether the score test sees the effects that the model can have, however strong.
    score_is_enough = False
    # Reasons to distrust the intervals of marginal effects, in any fit of the model.
    effect_notes: tuple[Note, ...] = ()
    # Whether the estimate is the central maximum unless another is far higher.
    prefers_centre = False
    # Whether the estimate maximises the likelihood, and whether the model claims its error law.
    maximises = trusts_its_law = True
    mean_type: Literal["angle", "vector"] = "angle"
    is_mixture = False
    # What to say if another variant fits about as well.
    rival_note = ""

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

    def density(self, fit: LikelihoodFit) -> ErrorDensity:
        """The law of a fit's errors."""
        raise NotImplementedError

    def defects(self, fit: LikelihoodFit) -> list[Defect]:
        """The model's own boundaries and limits, where a fit lies on them."""
        raise NotImplementedError

    def blocks(self) -> dict[str, ParameterBlock]:
        """The parameters by kind, for comparing with another fit of this model."""
        raise NotImplementedError

    def tangent(self, null: LikelihoodFit, offset: ComplexArray) -> FloatArray | ComplexArray:
        """Columns that span the mean's derivatives at a smaller fit, which has an offset turn."""
        raise NotImplementedError

    def linear_predictors(self, factor: Variable) -> tuple[Coding, int, LevelResponse] | None:
        """The columns, equations and response through which alone a factor moves the mean."""
        raise NotImplementedError

    # What a model may refine.

    @property
    def maximum_values(self) -> MaximumValues:
        """A function for the log-likelihoods at the estimate, the highest and central maxima."""
        return partial(single_maximum_values, self.maximiser)

    def maximum_values_of(self, fit: LikelihoodFit) -> FloatArray:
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

    def profiled(self, fit: LikelihoodFit) -> ProfiledLikelihood | None:
        """A fit's likelihood with its refits under constraints, if it can be profiled."""
        return Profiles(fit, self)

    def compare(
        self, fit: LikelihoodFit, hypothesis: Hypothesis, reduced: LikelihoodFit | None
    ) -> Comparison:
        """State a hypothesis about a fit."""
        if reduced is not None:
            require_one_model(fit, reduced)
        return LikelihoodComparison(fit, hypothesis, reduced)

    def known_turn(self, rows: Design) -> FloatArray | float:
        """The part of each row's mean direction that has no parameter."""
        return rows.offset(self.design.cycle)

    def vector_columns(self, rows: Design) -> FloatArray | None:
        """A mean vector's columns as (row, 2, parameter), if they are not the design's own."""
        return None

    @property
    def description(self) -> str:
        """The formulas, and whatever else makes one such model larger than another."""
        return self.design.description

    def df_classical(self, fit: LikelihoodFit) -> float:
        """The degrees of freedom of Wald's statistics under the classical covariance."""
        return np.inf

    def bootstrap_maximiser(self, fit: LikelihoodFit) -> Maximiser:
        """What finds the maximum of each resample for a bootstrap covariance."""
        return fit.maximiser

    def prediction_notes(self, rows: Design) -> Iterator[str]:
        """Warnings about some new rows."""
        yield from ()

    def components(self, fit: LikelihoodFit) -> Iterator[Component]:
        """The curves of a fit that has several for each row."""
        yield from ()

    def rotation_directions(self) -> FloatArray:
        """Columns along which the parameters of y = x + constant move, if it is a special case."""
        raise CircRegError(
            f"A rotation of x is not a special case of cr.{self.model_type.name}. Use cr.mobius, "
            "cr.decentred, cr.trig or cr.projected_normal."
        )

    def is_regular(self, null: LikelihoodFit, rotation: bool) -> bool:
        """Whether the likelihood ratio against a smaller fit is close to its χ² law."""
        return True

    def chi2_df(self, smaller: "LikelihoodEstimator", added: int) -> int:
        """The degrees of freedom of the likelihood ratio, given how many parameters are added."""
        return added

    def for_testing(self, design: Design) -> "LikelihoodEstimator":
        """The estimator that a test applies to a design."""
        return self if design is self.design else with_design(self, design)

    def classical_cov(self, fit: LikelihoodFit) -> FloatArray:
        """The inverse of Fisher's information."""
        return fit.to_parameters @ fit.inverse_information @ fit.to_parameters.T

    def influence(self, fit: LikelihoodFit, rows: Rows) -> FloatArray:
        """Some rows' scores, times the inverse of the observed information."""
        return fit.likelihood.take(rows).scores(fit.point) @ fit.bread

    def linearised(self, fit: LikelihoodFit) -> Linearised:
        """The equations of Fisher scoring, with the same bread as ``influence``."""
        design, residuals = fit.likelihood.linearised(fit.point)
        return Linearised.from_scores(design, residuals, fit.bread)

    @property
    def factors(self) -> tuple[str, ...]:
        """The factors whose groups may differ in dispersion, in tests and intervals."""
        return ()

    @cached_property
    def _groups(self) -> Groups:
        return Groups(self.design, self.factors)

    def groups(self, rows: Design) -> IntArray:
        """A code for each row's group, which is −1 if the fitted rows have no such group."""
        return self._groups.locate(rows)

    def needs_simulation(self, fit: LikelihoodFit) -> bool:
        """Whether normal theory is too far from the law of the ratio in a small sample."""
        return True

    def has_direction(self, fit: LikelihoodFit) -> bool:
        """Whether the errors are far enough from uniform for the parameters to be identified."""
        return True

    def identification_notes(self, fit: LikelihoodFit) -> Iterator[Note]:
        """Other ways in which the data barely identify the parameters."""
        yield from ()

    def unidentified_by(self, constraints: LinkedConstraints) -> bool:
        """Whether some constraints leave another parameter without any effect on the curve."""
        return False

    def rival_maxima(self, fit: LikelihoodFit, variant: int) -> FloatArray:
        """The parameters at other maxima, which an interval must span if they are high enough."""
        return np.empty((0, fit.likelihood.size))

    def plain_starts(self, likelihood: CurveLikelihood) -> list[FloatArray]:
        """Parameters from which to climb under a hypothesis that is far from the estimate."""
        return []

    def intercept_shift(self, fit: LikelihoodFit) -> FloatArray | None:
        """How angles move with the other parameters where the data are, if that is far."""
        return None

    def deletion(self, fit: LikelihoodFit) -> Deletion:
        """What leaving out each row does to a fit."""
        return OneStepDeletion(fit, FittedErrors.of)

    def settings(self) -> dict[str, str]:
        """The model's own lines for the head of a summary."""
        return {}

    # What comes with it.

    @property
    def plain(self) -> Self:
        """The estimator of the fixed terms, as in `PenalisedEstimator`. Here that is itself."""
        return self

    def responses(self, rows: Design) -> tuple[ComplexArray, FloatArray | None]:
        """The responses and weights, as a likelihood takes them."""
        if not rows.has_response:
            return np.ones((1, rows.nobs), dtype=complex), None
        y = unit_vectors(rows.y - self.known_turn(rows))
        return y[None], None if rows.weights is None else rows.unit_weights[None]

    @cached_property
    def variants(self) -> list[Any]:
        """The likelihood of each variant, on the fitted rows."""
        return [self.likelihood(self.design, variant) for variant in range(self.n_variants)]

    def with_response(self, y: FloatArray) -> Self:
        """The same on other responses, with no new reading or checking of the predictors."""
        other, kind = copy(self), type(self)
        for name in vars(self):
            if isinstance(getattr(kind, name, None), cached_property):
                delattr(other, name)
        other.design = self.design.with_response(y)
        turned = unit_vectors(y - self.known_turn(self.design))[None]
        other.variants = [variant.with_data(turned, variant.weights) for variant in self.variants]
        return other

    def maximiser_under(self, constraints: LinkedConstraints | None) -> Maximiser:
        """``maximiser`` under some constraints, or under none."""
        if constraints is None:
            return self.maximiser
        parts = self.variants[0].curve.parts if self.prefers_centre else ()
        margin = MARGIN * max((part.shape.size for part in parts), default=0)
        return partial(constrained_maximum, constraints, self.maximiser, margin)

    def maxima(
        self, y: ComplexArray | None = None, constraints: LinkedConstraints | None = None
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

    def estimate(self, covariance: Covariance) -> LikelihoodFit:
        """The fit at the maximum."""
        return LikelihoodFit(self, covariance, *self.maxima()[0])

    def estimate_under(
        self, constraints: LinkedConstraints, words: str, covariance: Covariance
    ) -> LikelihoodFit:
        """The fit at the maximum under some constraints, which ``words`` state for the user."""
        return LikelihoodFit(
            self, covariance, *self.maxima(None, constraints)[0], constraints, words
        )
