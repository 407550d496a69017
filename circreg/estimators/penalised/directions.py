"""The mean direction μ = η₀ + g(η₁, …, ηₖ), with errors from one of the three families.

η₀ holds the rotations, smooths and random effects, and g is the model's own curve.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, Generic, TypeVar

import numpy as np
from scipy.linalg import block_diag, qr

from circreg._errors import CircRegError
from circreg._typing import FloatArray
from circreg.angles.units import signed_angle
from circreg.distributions._base import SymmetricDistribution
from circreg.estimators.global_search.curves import CurveEstimator
from circreg.estimators.global_search.estimator import LikelihoodEstimator
from circreg.estimators.global_search.fit import LikelihoodFit
from circreg.estimators.global_search.rotations import factors_of, rotation_parameters, some_columns
from circreg.estimators.penalised.fitting import CurveFunction, DirectionRows, Fixed, RowLikelihood
from circreg.estimators.penalised.responses import (
    Chart,
    ResponseModel,
    SearchStart,
    lost_directions,
)
from circreg.formula.coding import Coding
from circreg.formula.design import Design
from circreg.formula.terms import FixedTerm
from circreg.numerics.likelihood.base import FLOOR
from circreg.uncertainty.covariance import Covariance
from circreg.uncertainty.fits.fit import with_design
from circreg.uncertainty.fits.parameters import Parameter

# A pilot fit only gives starting values, so this bounds its time.
_PILOT_ROWS = 5_000
# The solver's number for the first of a curve's inputs.
FIRST_INPUT = 2

Plain = TypeVar("Plain", bound=LikelihoodEstimator)


class MeanCurve(Generic[Plain]):
    """The curve g(η₁, …, ηₖ) in the mean direction, with k = ``inputs``. Here g is zero.

    ``plain`` is the model's ordinary estimator on the fixed terms.
    """

    inputs = 0
    # Whether it can leap to meet single rows, where it is nearly flat.
    can_leap = False

    def __init__(self, plain: Plain) -> None:
        self.plain = plain

    @property
    def parameters(self) -> list[Parameter]:
        """What is reported of the inputs' coefficients."""
        assert isinstance(self.plain, CurveEstimator)
        return self.plain.shapes.parameters

    def columns(self, rows: Design) -> list[Fixed]:
        """The inputs' terms at some rows. Their predictors count from ``FIRST_INPUT``."""
        return []

    def curve(self, rows: Design, chart: Chart) -> CurveFunction | None:
        """The curve at some rows."""
        return None

    def starts(self) -> Iterator[SearchStart]:
        """Where to search from, with an array of coefficients for each of ``columns``."""
        yield SearchStart({})

    def report(self, own: FloatArray, chart: Chart) -> tuple[FloatArray, FloatArray]:
        """The rotations and ``parameters``, with derivatives, from the solver's coefficients."""
        return own, np.eye(len(own))

    def directions(self, null: Design) -> FloatArray | None:
        """The combinations of ``parameters`` that are zero in a smaller design, or None."""
        return np.zeros((0, 0))

    def pilot(self) -> LikelihoodFit[Plain] | None:
        """The ordinary fit, to a sample of many rows, or None if there is none."""
        design = self.plain.design
        try:
            if design.nobs > _PILOT_ROWS:
                rows = np.random.default_rng(0).choice(design.nobs, _PILOT_ROWS, replace=False)
                design = design.take(np.sort(rows))
            estimator = (
                self.plain if design is self.plain.design else with_design(self.plain, design)
            )
            fit = estimator.estimate(Covariance())
        except CircRegError:
            return None
        return fit if fit.parameters == self.plain.parameters else None


def rotation_coding(design: Design) -> Coding:
    """The columns of the intercept and of the purely categorical terms."""
    fixed = [term for term in design.coding.slices if isinstance(term, FixedTerm)]
    return some_columns(design, [t for t in fixed if t.variables == factors_of(design, t)])


class DirectionResponse(ResponseModel):
    """A mean direction that is the sum of rotations, smooths, random effects and a curve."""

    turns = True

    def __init__(self, design: Design, mean_curve: MeanCurve) -> None:
        super().__init__(design)
        self.mean_curve, self.family = mean_curve, mean_curve.plain.family
        self.name, self.can_leap = self.family.title, mean_curve.can_leap
        self.label = self.name if "family" in mean_curve.plain.options else None
        self.spread = 1, f"{self.family.link_name}_{self.family.parameter}:"
        self.rotations, self.concentration = (
            rotation_coding(design),
            design.predictor("concentration"),
        )
        if self.concentration is not None and not self.concentration.coding.names:
            raise CircRegError("concentration= needs an intercept or another fixed term.")

    @property
    def parameters(self) -> list[Parameter]:
        """The rotations, then the parameters of the curve and of the concentration."""
        turns = rotation_parameters(
            self.design, self.rotations.names, self.mean_curve.plain.intercept
        )
        if self.concentration is not None:
            spread = [Parameter(self.spread[1] + name) for name in self.concentration.coding.names]
        else:
            name = self.family.parameter
            spread = [Parameter(name, domain="unit" if name == "rho" else "positive")]
        return turns + self.mean_curve.parameters + spread

    def likelihood(self, chart: Chart) -> RowLikelihood:
        """The responses and their law."""
        design, mean_curve = self.design, self.mean_curve
        weights = None if design.weights is None else design.unit_weights
        curve = mean_curve.curve(design, chart)
        return DirectionRows(design.y, self.family, weights, curve, (0.0,) * mean_curve.inputs)

    def starts(self) -> Iterator[SearchStart]:
        """Those of the curve."""
        return self.mean_curve.starts()

    def fixed(self, rows: Design, start: list[FloatArray] | None = None) -> list[Fixed]:
        """The columns of the rotations, the curve's inputs and the concentration."""
        turns = Fixed(self.rotations.matrix(rows.variables, rows.nobs), (0,), "the rotations")
        inputs = self.mean_curve.columns(rows)
        if start is not None:
            inputs = [replace(term, start=own) for term, own in zip(inputs, start, strict=True)]
        terms = [turns, *inputs]
        if self.concentration is not None:
            # Rows that are read for the mean alone lack the concentration's variables.
            coding = self.concentration.coding
            columns: FloatArray = np.zeros((rows.nobs, len(coding.names)))
            if rows.predictor_terms:
                columns = coding.matrix(rows.variables, rows.nobs)
            terms.append(Fixed(columns, (1,), "the concentration"))
        return [term for term in terms if term.width]

    def offsets(self, rows: Design) -> dict[int, FloatArray]:
        """The known turn, and the known parts of the concentration and of the curve's input."""
        spread = rows.predictor("concentration")
        known: list[Any] = [
            rows.offset(self.design.cycle),
            spread.offset() if spread else 0,
            rows.offset(),
        ]
        if self.mean_curve.parameters or self.mean_curve.inputs:
            known[FIRST_INPUT] = known[FIRST_INPUT] / self.mean_curve.plain.shapes.scale
        return {at: values for at, values in enumerate(known) if np.ndim(values)}

    def report(self, own: FloatArray, chart: Chart) -> tuple[FloatArray, FloatArray]:
        """``parameters`` and their derivatives, from the fixed coefficients and the dispersion."""
        turns = len(self.rotations.names)
        size = turns + len(self.mean_curve.parameters)
        curve, slopes = self.mean_curve.report(own[:size], chart)
        spread = own[size:]
        rates: FloatArray = np.ones(len(spread))
        if self.concentration is None:
            spread, rates = self.family.natural(spread)
        estimates = np.concatenate([signed_angle(curve[:turns]), curve[turns:], spread])
        return estimates, block_diag(slopes, np.diag(rates))

    def mean(self, values: FloatArray, rows: Design, chart: Chart) -> tuple[FloatArray, FloatArray]:
        """The mean direction, and its derivatives by the predictors."""
        slopes, curve = np.zeros(values.shape), self.mean_curve.curve(rows, chart)
        slopes[0] = 1.0
        angle: Any = 0.0
        if curve is not None:
            angle, slopes[FIRST_INPUT:], _ = curve(list(values[FIRST_INPUT:]), slice(None))
        return signed_angle(values[0] + angle), slopes

    def errors(self, values: FloatArray, rows: Design) -> SymmetricDistribution:
        """The distribution of the residuals."""
        eta = values[1, :1] if self.concentration is None else values[1]
        return self.family.errors(np.clip(eta, FLOOR, self.family.ceiling))

    def directions(self, full: Design, null: Design) -> FloatArray | None:
        """The combinations of ``parameters`` that a smaller design's fixed terms set to zero."""

        def spread(design: Design) -> FloatArray:
            own = design.predictor("concentration")
            return np.ones((design.nobs, 1)) if own is None else own.matrix

        turns = [rotation_coding(each).matrix(each.variables, each.nobs) for each in (full, null)]
        parts = [
            _whole_turns(*turns),
            self.mean_curve.directions(null),
            lost_directions(spread(full), spread(null)),
        ]
        return None if any(part is None for part in parts) else block_diag(*parts)


def _whole_turns(full: FloatArray, null: FloatArray) -> FloatArray | None:
    """``lost_directions`` in echelon form, whose whole coefficients let each be wrapped."""
    directions = lost_directions(full, null)
    if directions is None or not len(directions):
        return directions
    pivots = qr(directions, pivoting=True)[2][: len(directions)]
    return np.round(np.linalg.solve(directions[:, pivots], directions), 9)
