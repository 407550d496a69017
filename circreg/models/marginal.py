"""Average marginal effects, from any model's mean and its derivatives by the parameters."""

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from circreg._typing import FloatArray
from circreg.angles.units import signed_angle
from circreg.formula.coding import Coding
from circreg.formula.design import Design
from circreg.formula.expressions import angle_name
from circreg.formula.variables import Variable
from circreg.numerics import level_effects

if TYPE_CHECKING:
    from circreg.models.parametric import ParametricResults

_STEP = 1e-5

# A name, the rows before and after a small change of one predictor, and the change in its units.
_Change = tuple[str, Design, Design, FloatArray | float]


class _Predictors(NamedTuple):
    """Design columns, whose coefficients are the first parameters, and the mean that they give."""

    coding: Coding
    equations: int
    response: level_effects.Response


def average_effects(
    results: "ParametricResults", rows: Design
) -> tuple[list[str], FloatArray, FloatArray]:
    """The effects' names, their values on the model's scale, and their gradients."""
    shares = rows.unit_weights / rows.nobs
    circular = results._design.cycle is not None
    effects: dict[str, Any] = {}
    gradients: dict[str, FloatArray] = {}
    for name, before, after, step in _changes(results._design, rows):
        change, weights = results._mean(after) - results._mean(before), shares / step
        effect = weights @ (signed_angle(change) if circular else change)
        gradient = weights @ (results._jacobian(after) - results._jacobian(before))
        # A column may move on several cycles and along a line, and its slope is the sum.
        effects[name] = effects.get(name, 0.0) + effect
        gradients[name] = gradients.get(name, 0.0) + gradient
    for factor in rows.covariates("categorical"):
        predictors = _linear_predictors(results, factor)
        if predictors is None:
            turns, slopes = _level_by_level(results, rows, factor, shares)
        else:
            turns, slopes = _all_levels(results, rows, factor, shares, predictors)
        names = [f"{factor.name}[T.{level}]" for level in factor.levels[1:]]
        effects.update(zip(names, turns, strict=True))
        gradients.update(zip(names, slopes, strict=True))
    return list(effects), np.array(list(effects.values())), np.array(list(gradients.values()))


def _linear_predictors(results: Any, factor: Variable) -> _Predictors | None:
    """The linear predictors through which alone a factor moves the mean, if there are any."""
    design, model = results._design, results.model
    if getattr(results, "_kind", None) == "cosinor":
        return _Predictors(design.coding, 1, level_effects.identity)
    if getattr(results, "_kind", None) == "cosinor_glm":
        return _Predictors(design.coding, 1, partial(_inverse_link, model._family.link))
    if model._name in ("trig", "projected_normal"):
        return _Predictors(design.coding, 2, level_effects.vector_direction)
    rotations = model._rotations
    if all(
        term in rotations.terms for term in design.coding.slices if factor.name in term.variables
    ):
        return _Predictors(rotations.coding, 1, level_effects.rotation)
    return None


def _inverse_link(link: Any, predictors: FloatArray) -> tuple[FloatArray, FloatArray]:
    with np.errstate(all="ignore"):
        return link.inverse(predictors[0]), link.inverse_deriv(predictors)


def _all_levels(
    results: "ParametricResults",
    rows: Design,
    factor: Variable,
    shares: FloatArray,
    predictors: _Predictors,
) -> tuple[FloatArray, FloatArray]:
    """Split each design column into the factor's part and the rest, and take all levels at once."""
    columns, count = predictors.coding.parts, len(factor.levels)
    own = [tuple(part for part in parts if part[0] == factor.name) for parts in columns]
    rests = [tuple(part for part in parts if part[0] != factor.name) for parts in columns]
    # One variable may have two contrast matrices, with and without its reference level.
    keys = [
        tuple((name, getattr(table, "shape", None), at) for name, table, at in rest)
        for rest in rests
    ]
    distinct = dict(zip(keys, rests, strict=True))
    place = {key: position for position, key in enumerate(distinct)}
    others = Coding([""] * len(distinct), list(distinct.values()), {})
    levels = {factor.name: factor.with_values(np.arange(count))}
    size = predictors.equations * len(columns)
    effects, gradients = level_effects.level_effects(
        others.matrix(rows.variables, rows.nobs),
        np.array([place[key] for key in keys]),
        Coding([""] * len(own), own, {}).matrix(levels, count),
        results._estimates[:size].reshape(predictors.equations, -1),
        predictors.response,
        shares,
    )
    return effects, np.pad(gradients, [(0, 0), (0, len(results._parameters) - size)])


def _level_by_level(
    results: Any, rows: Design, factor: Variable, shares: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """For a likelihood in which each level has a curve of its own."""
    count, point = len(results._parameters), results._point

    def at(code: int) -> tuple[Any, FloatArray]:
        likelihood = results._on(rows.with_values({factor.name: np.full(rows.nobs, code)}))
        return np.exp(1j * likelihood.mean(point)), likelihood.jacobian(point)[:, :count]

    before, first = at(0)
    effects, gradients = np.empty(len(factor.levels) - 1), np.empty((len(factor.levels) - 1, count))
    for position in range(len(effects)):
        after, jacobian = at(position + 1)
        effects[position], weights = level_effects.average_change(before, after, shares)
        gradients[position] = weights @ jacobian - weights @ first
    return effects, gradients @ np.linalg.inv(results._to_parameters[:, :count])


def _changes(fitted: Design, rows: Design) -> Iterator[_Change]:
    for variable in rows.covariates("circular"):
        assert variable.cycle is not None
        ends = [rows.with_values({variable.name: variable.values + s}) for s in (-_STEP, _STEP)]
        # A date has other units on each cycle, so those slopes stay apart.
        dated = variable.cycle.units in ("day", "week", "year")
        name = variable.name if dated else angle_name(variable.code)
        yield name, ends[0], ends[1], 2 * _STEP * variable.cycle.scale
    for label in fitted.linear_columns():
        seen, values = fitted.linear_column(label), rows.linear_column(label)
        usual = _STEP * np.ptp(seen)
        # A logarithm needs a step that is small beside the value itself.
        step = np.clip(10 * _STEP * np.abs(values), 1e-3 * usual, usual)
        # A spline is not defined past the data, so the step there is one-sided.
        low = np.maximum(values - step, np.where(values < seen.min(), -np.inf, seen.min()))
        high = np.minimum(values + step, np.where(values > seen.max(), np.inf, seen.max()))
        if usual > 0:
            ends = [rows.with_columns({label: end}) for end in (low, high)]
            yield str(label), ends[0], ends[1], high - low
