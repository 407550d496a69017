"""Projected normal regression (Presnell, Morrison and Littell, 1998).

y is the direction of a vector from N₂(B′x, I), and B is fitted by maximum likelihood. We add
offsets, smooths and random effects, and by default compare groups by direction alone.
"""

from functools import cached_property, partial
from typing import Any, Self

import numpy as np

from circreg._errors import CircRegError
from circreg._typing import BoolArray, ComplexArray, FloatArray
from circreg.base.constrained_fits import fit_constrained
from circreg.base.model import ParametricModel
from circreg.base.parametric_results import ParametricResults
from circreg.distributions import ProjectedNormal
from circreg.estimators.deletion import OneStepDeletion
from circreg.estimators.global_search.comparison import LikelihoodComparison
from circreg.estimators.global_search.defects import Defect
from circreg.estimators.global_search.density import VectorDensity
from circreg.estimators.global_search.estimator import (
    LikelihoodEstimator,
    ParameterBlock,
    constraints_in_words,
    defects,
)
from circreg.estimators.global_search.fit import LikelihoodFit
from circreg.estimators.global_search.fitted_errors import FittedErrors
from circreg.estimators.level_effects import LevelResponse, vector_response
from circreg.estimators.penalised.estimator import PenalisedEstimator
from circreg.estimators.penalised.responses import ProjectedResponse
from circreg.formula.build import build_design
from circreg.formula.coding import Coding
from circreg.formula.design import Design
from circreg.formula.variables import Variable
from circreg.models.projected_normal.directions import DirectionComparison, tested_groups
from circreg.models.projected_normal.likelihood import ProjectedLikelihood, maximise_projected
from circreg.numerics.least_squares import express, whitening
from circreg.numerics.likelihood.base import Maximiser
from circreg.numerics.resampling import Draw
from circreg.numerics.vectors import EQUATIONS
from circreg.uncertainty.checks.notes import CANCELLING
from circreg.uncertainty.fits.comparison import Comparison
from circreg.uncertainty.fits.densities import Deletion
from circreg.uncertainty.fits.hypotheses import Hypothesis
from circreg.uncertainty.fits.model_type import ModelType
from circreg.uncertainty.fits.parameters import Parameter

# A mean vector this long stands for errors of less than a millionth of a radian.
_ENDLESS = 1e6


class ProjectedDensity(VectorDensity):
    """The direction of a normal vector, whose concentration grows with the length of its mean."""

    name = "projected normal"

    def at(self, rows: Design) -> ProjectedNormal:
        """The distribution of the residuals at some rows."""
        return ProjectedNormal(np.abs(self.vectors(rows)), 0.0)

    @property
    def df_fit(self) -> float:
        """The number of coefficients in each equation."""
        return self.fit.likelihood.size // 2

    def endless(self) -> BoolArray:
        """The rows that the fit passes exactly through."""
        is_long = np.abs(self.vectors(self.fit.design)) > _ENDLESS
        return is_long & (np.abs(self.fit.residuals) < 1e-6)


class LocalSpreadDeletion(OneStepDeletion):
    """A row that is far out lowers the concentration around it, and so would raise its cut-off."""

    fit: LikelihoodFit

    def clean_responses(self, statistic: str) -> Draw:
        """Draws from the clean fit, at all of the rows."""
        return partial(self.clean_fit(statistic).density.simulate, rows=self.fit.design)

    def clean_fit(self, statistic: str) -> LikelihoodFit:
        """The fit without the worst row, if that fit is sound."""
        design = self.fit.design
        worst = np.argmax(np.where(self.alone, -np.inf, self.discordance(statistic)))
        others = design.take(np.delete(np.arange(design.nobs), worst))
        try:
            rest = self.fit.refit(others)
        except CircRegError:
            return self.fit
        return self.fit if rest.defects else rest


class ProjectedEstimator(LikelihoodEstimator):
    """Maximum likelihood for a mean vector that is linear in the design."""

    mean_type = "vector"
    checks = (defects, constraints_in_words)

    def __init__(self, model_type: ModelType, design: Design) -> None:
        super().__init__(model_type, design)
        width = len(design.coding.names)
        if not width:
            raise CircRegError(f"`{design.formula}` has no terms. Write `~ 1` for a constant.")
        design.require_rows(2 * width, f"a fit with {2 * width} parameters")
        design.require_full_rank()

    @property
    def parameters(self) -> list[Parameter]:
        """The coefficients of each equation in turn."""
        return [Parameter(f"{e}:{name}") for e in EQUATIONS for name in self.design.coding.names]

    @property
    def maximiser(self) -> Maximiser:
        """Newton's method, since the likelihood is concave."""
        return maximise_projected

    @cached_property
    def _whitening(self) -> FloatArray:
        return whitening(self.design.matrix)

    def likelihood(self, rows: Design, variant: int) -> ProjectedLikelihood:
        """The likelihood on the fitted rows, or with any responses on rows to predict."""
        columns = self._whitening.T @ rows.matrix.T
        return ProjectedLikelihood(*self.responses(rows), columns, self._whitening)

    def density(self, fit: LikelihoodFit) -> ProjectedDensity:
        """The law of a fit's errors."""
        return ProjectedDensity(fit)

    def deletion(self, fit: LikelihoodFit) -> Deletion:
        """What leaving out each row does to a fit."""
        if not self.design.covariates():
            return super().deletion(fit)
        return LocalSpreadDeletion(fit, FittedErrors.of)

    def compare(
        self, fit: LikelihoodFit, hypothesis: Hypothesis, reduced: LikelihoodFit | None
    ) -> Comparison:
        """State a hypothesis about a fit, in which groups may be stretched if the user asks."""
        if hypothesis.method == "stretched" and (factors := tested_groups(hypothesis)):
            return DirectionComparison(LikelihoodComparison(fit, hypothesis), factors)
        return super().compare(fit, hypothesis, reduced)

    def defects(self, fit: LikelihoodFit) -> list[Defect]:
        """Responses that cancel out."""
        cancelled = np.abs(self.density(fit).vectors(self.design)).max() <= 1e-8
        return [Defect(CANCELLING, lost=[])] if cancelled else []

    def linear_predictors(self, factor: Variable) -> tuple[Coding, int, LevelResponse]:
        """Every factor moves the mean through the two equations."""
        return self.design.coding, 2, vector_response

    def blocks(self) -> dict[str, ParameterBlock]:
        """The coefficients of each equation."""
        matrix = self.design.matrix
        positions = np.arange(2 * matrix.shape[1]).reshape(2, -1)
        return {
            name: ParameterBlock(own, matrix)
            for name, own in zip(EQUATIONS, positions, strict=True)
        }

    def tangent(self, null: LikelihoodFit, offset: ComplexArray) -> ComplexArray:
        """The derivatives of the mean vector, turned back by an offset."""
        columns = self._whitening.T @ self.design.matrix.T * np.conj(offset)
        return np.vstack([columns, 1j * columns]).T

    def rotation_directions(self) -> FloatArray:
        """A rotation of x is its unit vector, times a complex constant."""
        (x,) = self.design.covariates("circular")
        if (found := express(self.design.matrix, x.block[:, :2])) is None:
            raise CircRegError(
                f"RotationTest needs `{x.code}` as a term of its own in the formula."
            )
        cos, sin = found.T
        return np.column_stack([np.append(cos, sin), np.append(-sin, cos)])


def _check_offsets(name: str, design: Design) -> None:
    if np.ndim(design.offset()):
        raise CircRegError(f"An offset of cr.{name} is a known turn. Write it as offset(circ(x)).")


def _penalised(model_type: ModelType, design: Design) -> PenalisedEstimator:
    return PenalisedEstimator(
        ProjectedEstimator(model_type, design.fixed_part()), ProjectedResponse(design)
    )


class ProjectedNormalResults(ParametricResults):
    """A fitted projected normal regression, with parameters named ``cos:...`` and ``sin:...``."""


class ProjectedNormalRegression(ParametricModel):
    """A normal vector's direction, with a linear mean. Build it with ``cr.projected_normal``."""

    _type = ModelType(
        "projected_normal",
        "Projected normal regression",
        ProjectedEstimator,
        takes_harmonics=True,
        weighted_cov_type="HC2",
        penalised=_penalised,
        check_terms=_check_offsets,
    )
    _results = ProjectedNormalResults
    fit_constrained = fit_constrained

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
        """Projected normal regression of an angle on any predictors.

        The response is the direction of a normal vector in the plane, with unit variances and a
        mean that is linear in the terms. That mean's direction is the fitted one, and its length
        sets the concentration. The likelihood has a single maximum.

        Parameters
        ----------
        formula : str
            ``circ(y) ~`` anything. A circular predictor stands for its harmonics. It may have
            smooths ``s(x)``, random effects ``(1 | subject)`` and a known turn ``offset(circ(x))``.
        data : DataFrame, dict of arrays, polars or pyarrow table, or path
            The data, which is copied and never changed.
        subset : boolean mask or index labels, optional
            The rows to use.
        missing : {"drop", "raise"}
            What to do about rows with a missing value.
        weights : str or array, optional
            They are scaled to a mean of one, and multiply each row's log-likelihood.
        freq_weights : str or array, optional
            How many times each row occurred, as in a table of counts in bins.

        Returns
        -------
        ProjectedNormalRegression
            Call ``fit()`` on it.

        Examples
        --------
        >>> import circreg as cr
        >>> snails = cr.datasets.load("periwinkles")
        >>> res = cr.projected_normal("circ(direction, 'degrees') ~ distance", snails).fit()
        >>> round(res.llf, 3)
        -20.6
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
