"""Maximum likelihood for y = μ + e (mod 2π), with μ a rotation for each group plus some shapes.

The errors e are von Mises, wrapped Cauchy or wrapped normal, with log κ or logit ρ equal to z′γ.

A new model of this kind gives its `Shapes`. Groups, the three families, a varying concentration,
the search, covariances, predictions and refits come with `CurveEstimator`.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from circreg._errors import CircRegError, check_choice
from circreg._notes import Note, Severity
from circreg._typing import ComplexArray, FloatArray, IntArray
from circreg.angles.concentration import kappa_from_resultant
from circreg.distributions._base import SymmetricDistribution
from circreg.distributions.families import FAMILIES
from circreg.estimators.global_search.defects import Defect
from circreg.estimators.global_search.density import ErrorDensity
from circreg.estimators.global_search.estimator import (
    LikelihoodEstimator,
    ParameterBlock,
    constraints_in_words,
    defects,
)
from circreg.estimators.global_search.fit import LikelihoodFit
from circreg.estimators.global_search.maxima import MARGIN
from circreg.estimators.global_search.rotations import RotationTerms, rotation_parameters
from circreg.estimators.global_search.rounding import cauchy_rounding_bias, rounding_step
from circreg.estimators.level_effects import LevelResponse, turn_response
from circreg.formula.coding import Coding
from circreg.formula.design import Design
from circreg.formula.special_terms import OffsetTerm
from circreg.formula.terms import variables_in
from circreg.formula.variables import Variable
from circreg.numerics.least_squares import whitening
from circreg.numerics.likelihood.base import CurveLikelihood, Maximiser
from circreg.numerics.likelihood.curves import Curve, Part, Rotations
from circreg.numerics.likelihood.search import completed, is_plainly_curved, local_maxima, search
from circreg.uncertainty.fits.check import Check, check
from circreg.uncertainty.fits.model_type import ModelType
from circreg.uncertainty.fits.parameters import Parameter

# Our rule of thumb: a search that failed beyond this log κ or logit ρ was heading for infinity.
_COLLAPSING = 8.0
# Tied rows are merged only for speed, so small samples are left as they are.
_MANY_ROWS = 1000
# Three quarters of these are more than the search would ever make a table of.
_SORTED_ROWS = 14_000
# This bounds the time that a constrained refit spends on extra starts.
_PLAIN_STARTS = 7
# A 95% interval that is off by this many standard errors covers 93%.
_HARMFUL_BIAS = 0.4


class Shapes:
    """The terms of a formula that are not rotations, as turns that add to the mean direction."""

    def __init__(self, design: Design, rotations: RotationTerms) -> None:
        self.design, self.rotations = design, rotations

    @property
    def parameters(self) -> list[Parameter]:
        """The parameters of the shapes, in order."""
        raise NotImplementedError

    def parts(self, rows: Design, rotations: Rotations, variant: int) -> list[Part]:
        """The shapes on some rows."""
        raise NotImplementedError

    def tangent(self, null: LikelihoodFit) -> FloatArray:
        """Columns that span the derivatives of the shapes at a smaller fit."""
        raise NotImplementedError

    def blocks(self) -> dict[str, ParameterBlock]:
        """The parameters by kind, with positions that count from the first of them."""
        ones = np.ones((self.design.nobs, 1))
        return {
            p.name: ParameterBlock(np.array([at]), ones, False)
            for at, p in enumerate(self.parameters)
        }

    @property
    def scale(self) -> float:
        """The user's units of slope in one of the model's."""
        return 1.0

    @property
    def mixing(self) -> FloatArray | None:
        """The map from the parts' own parameters to the reported ones, where they differ."""
        return None

    def defects(self, fit: LikelihoodFit) -> list[Defect]:
        """The boundaries, limits and spikes on which a fit lies."""
        return []


class CurveDensity(ErrorDensity):
    """The von Mises, wrapped Cauchy or wrapped normal law of the errors about a curve."""

    def __init__(self, fit: LikelihoodFit) -> None:
        super().__init__(fit)
        self.family, self.name = fit.estimator.family, fit.estimator.family.title
        self.is_constant = fit.likelihood.spread is None

    def at(self, rows: Design) -> SymmetricDistribution:
        """The distribution of the residuals at some rows, or one for all."""
        likelihood = self.fit.likelihood if self.is_constant else self.fit.on(rows)
        return self.family.errors(likelihood.eta(self.fit.point[None])[0])

    @property
    def df_fit(self) -> float:
        """The number of parameters of the curve."""
        return self.fit.likelihood.curve.size

    @property
    def cells(self) -> IntArray | None:
        """The groups that share a rotation, unless the concentration varies."""
        return self.fit.likelihood.curve.rotations.cells if self.is_constant else None

    def collapse(self) -> Defect | None:
        """The defect of a concentration that grows without limit."""
        fit = self.fit
        # Short of the ceiling, the search may still be on its way there.
        limit = self.family.ceiling - 0.1 if fit.converged else _COLLAPSING
        count = int((fit.likelihood.eta(fit.point[None]) > limit).sum())
        if not count:
            return None
        heavy = fit.estimator.options.get("family") == "wrapped_cauchy"
        if self.is_constant:
            count = int((np.abs(fit.residuals) < 1e-3).sum())
        if fit.likelihood.spread_size > 1:
            cure = "Leave out concentration=" + ", and use family='vonmises'" * heavy
        else:
            cure = "Use family='vonmises'" if heavy else "Use fewer terms"
        return Defect(
            f"The concentration is on its boundary: the curve passes exactly through {count:,} of "
            f"the {fit.nobs:,} rows, where the likelihood grows without limit. There are no "
            f"standard errors. {cure}."
        )

    def criterion_notes(self) -> Iterator[Note]:
        """A curve that was searched for among nearly uniform responses."""
        fit = self.fit
        if fit.unranked or not fit.likelihood.curve.parts or fit.estimator.prefers_centre:
            return
        constant = _rotations_llf(fit)
        if max(fit.llf - constant, constant + fit.nobs * np.log(2 * np.pi)) <= MARGIN:
            yield Note(
                "The response is nearly uniform, and the search for a curve often gains this much "
                "from noise, so the weight may be too high. See cr.NoEffectTest."
            )

    def concentration(self, which: str) -> float:
        """The errors' ``"rho"``, or the von Mises ``"kappa"`` of that mean resultant length."""
        if not self.is_constant:
            return super().concentration(which)
        if which == self.family.parameter == "kappa":
            return float(self.fit.all_estimates[-1])
        rho = float(self.at(self.fit.design).resultant[0])
        return rho if which == "rho" else float(kappa_from_resultant(rho))


def _rotations_llf(fit: LikelihoodFit) -> float:
    """The log-likelihood of a fit's rotations alone."""
    likelihood = fit.likelihood
    return search(replace(likelihood, curve=Curve(likelihood.curve.rotations))).values[0]


@check(Severity.WARNING)
def coarse_rounding(fit: LikelihoodFit) -> Iterator[str]:
    """Responses that are rounded coarsely beside the peak of the wrapped Cauchy law."""
    if fit.estimator.options.get("family") != "wrapped_cauchy" or fit.is_degenerate:
        return
    design, step = fit.design, rounding_step(fit.design.y)
    assert design.cycle is not None
    if step and cauchy_rounding_bias(step, fit.density.resultant(design)) >= _HARMFUL_BIAS:
        yield (
            f"`{design.response.name}` is rounded to steps of {step * design.cycle.scale:.3g}, "
            "which is coarse beside the sharp peak of the wrapped Cauchy law. The curve is drawn "
            "to the recorded values, so estimates may be biased and intervals too short. Use "
            "von Mises errors: family='vonmises'."
        )


class CurveEstimator(LikelihoodEstimator):
    """A model whose mean direction is a rotation for each group, plus some shapes."""

    checks: Sequence[Check[Any]] = (defects, coarse_rounding, constraints_in_words)
    same_in_nested: Sequence[str] = ("family",)
    # What the model calls its intercept.
    intercept = "Intercept"
    # Whether the response's zero is arbitrary, so that a curve needs a rotation of its own.
    needs_rotation = True

    def __init__(self, model_type: ModelType, design: Design, **options: Any) -> None:
        super().__init__(model_type, design, **options)
        family = options.get("family", "vonmises")
        check_choice("family", family, FAMILIES)
        self.family = FAMILIES[family]
        self.rotations = RotationTerms(design, model_type.name, self.needs_rotation)
        self.shapes = self.read_shapes()
        self.concentration = design.predictor("concentration")
        if self.concentration is not None:
            if not self.concentration.coding.names:
                raise CircRegError("concentration= has no terms. Write '~ 1' for a constant.")
            self.concentration.require_full_rank()
        needed = self.rotations.fitted.size + len(self.shapes.parameters)
        needed += len(self._concentration_parameters())
        design.require_rows(needed, f"a fit with {needed} parameters")

    def read_shapes(self) -> Shapes:
        """Check the terms that are not rotations, and give their shapes."""
        raise NotImplementedError

    @property
    def maximiser(self) -> Maximiser:
        """The global search."""
        return search

    @cached_property
    def _whitening(self) -> FloatArray | None:
        return None if self.concentration is None else whitening(self.concentration.matrix)

    def likelihood(self, rows: Design, variant: int) -> CurveLikelihood:
        """The likelihood on the fitted rows, or with any responses on rows to predict."""
        rotations = self.rotations.on(rows)
        parts = tuple(self.shapes.parts(rows, rotations, variant))
        columns = known = None
        if self.concentration is not None and self._whitening is not None:
            # Rows that are read for the mean alone lack the concentration's variables.
            columns = np.zeros((len(self._whitening), rows.nobs))
            if rows.predictor_terms:
                matrix = self.concentration.coding.matrix(rows.variables, rows.nobs)
                columns = self._whitening.T @ matrix.T
                own = rows.predictor("concentration")
                known = own.offset() if own is not None and own.standing else None
        return CurveLikelihood(
            *self.responses(rows),
            Curve(rotations, parts, self.shapes.mixing),
            self.family,
            columns,
            self._whitening,
            ties=_ties(rows) if rows is self.design else None,
            spread_offset=known,
        )

    def density(self, fit: LikelihoodFit) -> CurveDensity:
        """The law of a fit's errors."""
        return CurveDensity(fit)

    def defects(self, fit: LikelihoodFit) -> list[Defect]:
        """The boundaries, limits and spikes of the shapes."""
        return self.shapes.defects(fit)

    def _concentration_parameters(self) -> list[Parameter]:
        family = self.family
        if self.concentration is None:
            unit = family.parameter == "rho"
            return [Parameter(family.parameter, domain="unit" if unit else "positive")]
        names = self.concentration.coding.names
        return [Parameter(f"{family.link_name}_{family.parameter}:{name}") for name in names]

    @property
    def parameters(self) -> list[Parameter]:
        """The rotations, then the parameters of the shapes and of the concentration."""
        parameters = rotation_parameters(self.design, self.rotations.coding.names, self.intercept)
        return parameters + self.shapes.parameters + self._concentration_parameters()

    def settings(self) -> dict[str, str]:
        """The family and the concentration's formula, for the head of a summary."""
        family, settings = self.family, {"Family": self.family.title}
        if formula := self.design.predictor_formulas.get("concentration"):
            settings["Concentration"] = f"{family.link_name} {family.parameter} {formula}"
        return settings

    def blocks(self) -> dict[str, ParameterBlock]:
        """The parameters by kind, for comparing with another fit of this model."""
        rotations, own = self.rotations.fitted, self.concentration
        blocks = {
            "rotation": ParameterBlock(
                np.arange(rotations.size), rotations.table, cells=rotations.cells
            )
        }
        for name, block in self.shapes.blocks().items():
            blocks[name] = block._replace(positions=block.positions + rotations.size)
        columns = np.ones((self.design.nobs, 1)) if own is None else own.matrix
        return blocks | {"concentration": ParameterBlock(np.arange(-columns.shape[1], 0), columns)}

    def tangent(self, null: LikelihoodFit, offset: ComplexArray) -> FloatArray:
        """Columns that span the mean's derivatives at a smaller fit."""
        rotations, shapes = self.rotations.fitted, self.shapes.tangent(null)
        # Filled in place, since with many groups each copy is as large as the design.
        columns = np.pad(rotations.table, ((0, 0), (0, shapes.shape[1])))[rotations.cells]
        columns[:, rotations.size :] = shapes
        return columns

    def linear_predictors(self, factor: Variable) -> tuple[Coding, int, LevelResponse] | None:
        """The rotations, if the factor enters no shape."""
        terms = [term for term in self.design.coding.slices if factor.name in term.variables]
        only_turns = all(term in self.rotations.terms for term in terms)
        return (self.rotations.coding, 1, turn_response) if only_turns else None

    def turn_and_spread(self) -> FloatArray:
        """The changes of the parameters that turn the whole curve, and that widen its errors."""
        rotations, columns = self.rotations.fitted, np.zeros((self.variants[0].size, 2))
        columns[: rotations.size, 0] = rotations.coefficients(np.ones(len(rotations.table)))
        columns[-1, 1] = 1.0
        return columns

    def groups(self, rows: Design) -> IntArray:
        """The rows that share a rotation."""
        return self.rotations.fitted.cells if rows is self.design else super().groups(rows)

    @property
    def factors(self) -> tuple[str, ...]:
        """The factors of the rotations."""
        return self.rotations.factors

    def needs_simulation(self, fit: LikelihoodFit) -> bool:
        """Under heavy tails, and where the concentration varies."""
        return self.family.heavy_tailed or fit.likelihood.spread_size > 1

    def rival_maxima(self, fit: LikelihoodFit, variant: int) -> FloatArray:
        """The highest maxima, unless the estimate is the central one whatever they are."""
        likelihood = self.variants[variant]
        if variant == fit.variant and (self.prefers_centre or len(likelihood.curve.parts) != 1):
            return super().rival_maxima(fit, variant)
        peaks = likelihood.report(local_maxima(likelihood))
        return peaks[int(variant == fit.variant) :]

    def plain_starts(self, likelihood: CurveLikelihood) -> list[FloatArray]:
        """The broad kinds of curve of a single shape, or else the one with no effect."""
        curve = likelihood.curve
        states = np.append(curve.origin, np.zeros(likelihood.spread_size))[None]
        if len(curve.parts) == 1 and not self.prefers_centre:
            outline = curve.parts[0].shape.outline(_PLAIN_STARTS)
            states = np.repeat(states, len(outline), axis=0)
            states[:, curve.entries[0]] = outline
        return list(likelihood.report(completed(likelihood, states[None])[0]))

    def is_regular(self, null: LikelihoodFit, rotation: bool) -> bool:
        """Whether the likelihood ratio against a smaller fit is close to its χ² law."""
        return self.has_direction(null) and not self.adds_shapes(null)

    def _is_clear(self, gain: float) -> bool:
        """Whether a gain in log-likelihood would pay for this whole model by Schwarz's criterion.

        Andrews and Cheng (2012) also tell strong from weak identification by a threshold that
        grows with n. The choice of this threshold is ours.
        """
        return bool(2 * gain > self.variants[0].size * np.log(self.design.nobs))

    def has_direction(self, fit: LikelihoodFit) -> bool:
        """Whether the errors of this or a smaller model's fit are clearly not uniform."""
        return self._is_clear(fit.llf + fit.nobs * np.log(2 * np.pi))

    def has_shape(self, fit: LikelihoodFit) -> bool:
        """Whether the shapes of such a fit are clearly not constant."""
        plain = is_plainly_curved(fit.likelihood, fit.point)
        return plain or self._is_clear(fit.llf - _rotations_llf(fit))

    def adds_shapes(self, null: "LikelihoodFit[CurveEstimator]") -> bool:
        """Whether this model's shapes have more parameters than those of a smaller fit."""
        return len(self.shapes.parameters) > len(null.estimator.shapes.parameters)


def _ties(design: Design) -> IntArray | None:
    """One code for all rows with the same predictors, if there are many rows and few codes."""
    if design.nobs < _MANY_ROWS:
        return None
    codes = np.zeros(design.nobs, dtype=np.int64)
    numbers = [t for t in design.special_terms(OffsetTerm) if not design.variables[t.name].cycle]
    for name in variables_in(sum(design.predictor_terms.values(), (*design.terms, *numbers))):
        for column in design.variables[name].values.reshape(design.nobs, -1).T:
            # Sorting a part of a continuous column settles it, far sooner than hashing it all.
            part = np.sort(column[: min(design.nobs // 3, _SORTED_ROWS)])
            if np.count_nonzero(np.diff(part)) > 0.75 * len(part):
                return None
            own, values = pd.factorize(column)
            codes = pd.factorize(codes * len(values) + own)[0]
            if codes.max() > design.nobs / 4:
                return None
    return codes
