"""How each kind of response enters the solver, and how its predictors give a mean and a law."""

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np

from circreg._errors import CircRegError
from circreg._typing import FloatArray
from circreg.distributions import ProjectedNormal
from circreg.distributions._base import SymmetricDistribution
from circreg.distributions.exponential import ExponentialFamily, Observations, describe_family
from circreg.distributions.families import Family
from circreg.distributions.rows import NormalRows
from circreg.estimators.densities import observation_weights
from circreg.estimators.penalised.fitting import (
    Fixed,
    ProjectedRows,
    RowLikelihood,
    glm_rows,
)
from circreg.formula.design import Design
from circreg.numerics.autoregression import Autoregression
from circreg.numerics.least_squares import complement, express
from circreg.numerics.vectors import EQUATIONS
from circreg.uncertainty.fits.model_type import no_autoregression
from circreg.uncertainty.fits.parameters import Parameter

if TYPE_CHECKING:
    from circreg.estimators.penalised.fit import PenalisedFit

# The discrete choices that fix a curve's parametrisation, such as its sign. It is saved with a fit.
Chart = dict[str, Any]
_FIXED = "the fixed terms"


class SearchStart(NamedTuple):
    """Where one search begins: a ``chart`` of plain data, and coefficients or None.

    Its maximum is chosen only if it is higher than the others by its ``handicap``.
    """

    chart: Chart
    coefficients: list[FloatArray] | None = None
    handicap: float = 0.0


class ResponseModel:
    """The row likelihood and starting values that a model gives the penalised solver.

    ``values`` always holds the linear predictors, as (predictor, row).
    """

    # The law of the responses given the random effects, and what its likelihood is.
    name: str
    measure = "a density"
    # The user's choice of family in words, if there was one.
    label: str | None = None
    # The predictors that smooths and random effects enter, and a prefix for each.
    equations: dict[int, str] = {0: ""}  # noqa: RUF012
    # The predictor of the ``concentration`` formula, and its prefix.
    spread: tuple[int, str] = (1, "")
    # The parameters of the law that are neither reported nor left out of the criteria.
    unreported = 0
    # Whether an effect on predictor 0 is an angle.
    turns = False
    # Whether the concentration differs between rows although it has no formula.
    spread_varies = False
    # Whether the curve can leap to meet single rows, where it is nearly flat.
    can_leap = False
    mean_type: Literal["number", "angle", "vector"] = "angle"
    exponential: ExponentialFamily | None = None
    # The error distribution of a mean direction.
    family: Family

    def __init__(self, design: Design) -> None:
        self.design = design

    @property
    def parameters(self) -> list[Parameter]:
        """The unpenalised parameters."""
        names = self.design.coding.names
        return [Parameter(prefix + name) for prefix in self.equations.values() for name in names]

    def likelihood(self, chart: Chart) -> RowLikelihood:
        """The responses and their law."""
        raise NotImplementedError

    def starts(self) -> Iterator[SearchStart]:
        """Where to search from."""
        yield SearchStart({})

    def fixed(self, rows: Design, start: list[FloatArray] | None = None) -> list[Fixed]:
        """The unpenalised columns at some rows."""
        return [Fixed(rows.matrix, tuple(self.equations), _FIXED)] if rows.coding.names else []

    def offsets(self, rows: Design) -> dict[int, FloatArray]:
        """The known part of each predictor."""
        return {0: rows.offset()} if np.ndim(rows.offset()) else {}

    def report(self, own: FloatArray, chart: Chart) -> tuple[FloatArray, FloatArray]:
        """``parameters`` and their derivatives, from the fixed coefficients and the dispersion."""
        count = len(self.parameters)
        return own[:count], np.eye(count, len(own))

    def mean(self, values: FloatArray, rows: Design, chart: Chart) -> tuple[FloatArray, FloatArray]:
        """The mean, and its derivatives by the predictors."""
        raise NotImplementedError

    def draw(
        self, fit: "PenalisedFit", values: FloatArray, generator: np.random.Generator
    ) -> FloatArray:
        """A response for each fitted row."""
        mean = self.mean(values, fit.design, fit.chart)[0]
        return mean + self.errors(values, fit.design).rvs(len(mean), generator)

    def errors(self, values: FloatArray, rows: Design) -> SymmetricDistribution:
        """The distribution of a circular response's residuals."""
        raise NotImplementedError

    def residual_cdf(self, fit: "PenalisedFit") -> FloatArray:
        """Each residual's probability, given the predicted effects."""
        return self.errors(fit.linked(fit.own_rows), fit.design).cdf(fit.residuals)

    def directions(self, full: Design, null: Design) -> FloatArray | None:
        """The combinations of ``parameters`` that a smaller design's fixed terms set to zero.

        ``full`` is this model's design. It is None where the hypothesis is not of that kind.
        """
        own = lost_directions(full.matrix, null.matrix)
        return None if own is None else np.kron(np.eye(len(self.equations)), own)


def lost_directions(full: FloatArray, null: FloatArray) -> FloatArray | None:
    """The combinations of a matrix's coefficients that are zero in the span of a smaller one."""
    if not null.shape[1]:
        return np.eye(full.shape[1])
    inside = express(full, null) if full.shape[1] else None
    if inside is None:
        return None
    sizes = np.linalg.norm(full, axis=0)
    inside = inside * sizes[:, None]
    directions = complement(inside)
    return np.where(np.abs(directions) < 1e-10, 0.0, directions) * sizes


class ExponentialResponse(ResponseModel):
    """A number from an exponential family, or with None from the normal."""

    mean_type = "number"

    def __init__(self, design: Design, family: ExponentialFamily | None = None) -> None:
        super().__init__(design)
        self.exponential, self.label = family, family.label if family else None
        self.name = "normal" if family is None else family.name
        self._family = family or ExponentialFamily.from_description(describe_family("gaussian"))
        self.measure = self._family.measure(design.y, design.weights)
        self.unreported = int(self._family.free_alpha)
        if not self._family.has_likelihood:
            raise CircRegError(
                "Smooths and random effects are chosen by a likelihood, which this Tweedie family "
                "lacks. Use a var_power above 1 and at most 2, without eql."
            )
        self._errors = None
        if (term := design.autoregressive_term) is not None:
            if not isinstance(self.likelihood({}), NormalRows):
                raise no_autoregression(f"The family {self.label}", design)
            series = term.series(design.variables, design.source.frame, design.positions)
            self._errors = Autoregression(series, term.order)

    def likelihood(self, chart: Chart) -> RowLikelihood:
        """The responses and their law."""
        design, family = self.design, self._family
        rows = glm_rows(design.y, family.law, design.weights, estimate_alpha=family.free_alpha)
        return replace(rows, autoregression=self._errors) if isinstance(rows, NormalRows) else rows

    def mean(self, values: FloatArray, rows: Design, chart: Chart) -> tuple[FloatArray, FloatArray]:
        """The inverse link, and its derivative."""
        slopes = np.zeros(values.shape)
        slopes[0] = self._family.slope(values[0])
        return self._family.mean(values[0]), slopes

    def _observations(self, fit: "PenalisedFit", linear: FloatArray) -> Observations:
        family = fit.exponential_family or self._family
        weights = observation_weights(self.design, self.design)
        return family.observations(family.mean(linear), fit.sigma[0, 0], weights)

    def draw(
        self, fit: "PenalisedFit", values: FloatArray, generator: np.random.Generator
    ) -> FloatArray:
        """A response for each fitted row."""
        if self._errors is not None:
            errors = self._errors.colour(fit.estimate.serial, generator.normal(size=fit.nobs))
            weights = observation_weights(self.design, self.design)
            return values[0] + errors * np.sqrt(fit.estimate.scale / weights)
        try:
            return self._observations(fit, values[0]).rvs(fit.nobs, generator)
        except ValueError as error:
            raise CircRegError(
                f"The random effects take the mean out of the {self.name} family's range, so the "
                "fit cannot be simulated. Use the log link."
            ) from error

    def residual_cdf(self, fit: "PenalisedFit") -> FloatArray:
        """Each response's probability; for counts, the middle of its step."""
        return self._observations(fit, fit.linked(fit.own_rows)[0]).mid_cdf(self.design.y)


class ProjectedResponse(ResponseModel):
    """The direction of a normal vector. An offset turns the vector."""

    name, mean_type = "projected normal", "vector"
    equations = {at: f"{name}:" for at, name in enumerate(EQUATIONS)}  # noqa: RUF012

    def likelihood(self, chart: Chart) -> RowLikelihood:
        """The responses, turned back by the offset."""
        design = self.design
        weights = None if design.weights is None else design.unit_weights
        return ProjectedRows(design.y - design.offset(design.cycle), weights)

    def mean(self, values: FloatArray, rows: Design, chart: Chart) -> tuple[FloatArray, FloatArray]:
        """The vector's direction, and its derivatives."""
        cos, sin = values
        slopes = np.array([-sin, cos]) / np.maximum(cos * cos + sin * sin, 1e-100)
        return np.arctan2(sin, cos) + rows.offset(self.design.cycle), slopes

    def errors(self, values: FloatArray, rows: Design) -> SymmetricDistribution:
        """The distribution of the residuals."""
        return ProjectedNormal(np.hypot(*values), 0.0)
