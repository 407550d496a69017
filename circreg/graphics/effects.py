"""What a picture of one predictor's effect holds, apart from how it is drawn."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from circreg._errors import CircRegError
from circreg._typing import FloatArray, IntArray
from circreg.angles.units import signed_angle
from circreg.formula.design import Design
from circreg.formula.predictors import Predictor, rows_at, variable_name
from circreg.formula.special_terms import OffsetTerm
from circreg.graphics.penalised import level_rows
from circreg.graphics.predictors import axis_label, held_note, scale_of
from circreg.graphics.scales import Scale
from circreg.uncertainty.bands import bands_of
from circreg.uncertainty.fits.fit import Fit

_GRID = 241
# Steps of a curve, in radians: one to look at more closely, and one that is then a true jump.
_STEEP, _JUMP = 0.12, 1.0
# More bands than this hide each other.
_MOST_BANDS = 12


class PlottedCurve(NamedTuple):
    """One group's mean and band, in the coordinates of the scales; unwrapped, with NaN at jumps."""

    x: FloatArray
    mean: FloatArray
    lower: FloatArray
    upper: FloatArray


class Effect(NamedTuple):
    """The data, in the coordinates of two scales, with each row's group and each group's curve.

    In a mixture, each component of a group counts as a group.
    """

    x_scale: Scale
    y_scale: Scale
    x: FloatArray
    y: FloatArray
    codes: IntArray
    curves: list[PlottedCurve]
    names: list[str]
    # The own curves of some levels of a random effect, each with its group.
    levels: tuple[tuple[int, PlottedCurve], ...] = ()


def compute_effect(
    fit: Fit,
    shown: Predictor,
    group: Predictor | None,
    held: Mapping[Predictor, Any],
    alpha: float,
) -> Effect:
    """The effect of ``shown`` in each level of ``group``, with all else at its ``held`` value."""
    design, x_scale = fit.design, scale_of(shown)
    codes = np.zeros(design.nobs, dtype=int) if group is None else group.values

    def rows(values: Any, code: Any) -> Design:
        free = {shown: values} if shown.key is not None else {}
        return rows_at(design, {**held, **free, **({group: code} if group else {})}, len(values))

    components = fit.components()
    own = np.argmax([component.rows for component in components], axis=0)
    fitted, y, name = fit.fitted, design.y, variable_name(design.response)
    label = axis_label(name, design.cycle)
    if held or design.special_terms(OffsetTerm):
        moved = rows(shown.values, codes)
        _require_defined(moved)
        fitted, residuals = (
            np.choose(own, [value(component.fit) for component in components])
            # Residuals from the population's curve keep each level's own departure from it.
            for value in (lambda f: f.mean(moved), lambda f: f.residuals_from(f.mean(design)))
        )
        y, label = fitted + residuals, f"{label}, adjusted"
    x_scale = replace(x_scale, note=held_note(held))
    y_scale = Scale.of(label, np.append(y, fitted[np.isfinite(fitted)]), design.cycle)
    x = x_scale.place(shown.values)
    count = codes.max() + 1
    curves = [
        _curve(
            component.fit,
            lambda values, code=code: rows(values, code),  # type: ignore[misc]
            curve_grid(x_scale, x[codes == code]),
            x_scale,
            alpha if count * len(components) <= _MOST_BANDS else None,
        )
        for code in range(count)
        for component in components
    ]

    def level_curve(code: int, at_level: Callable[[Design], Design], own: IntArray) -> PlottedCurve:
        grid = curve_grid(x_scale, x[own])
        return _curve(fit, lambda values: at_level(rows(values, code)), grid, x_scale, None)

    drawn = level_rows(fit, codes) if x_scale.levels is None else []
    levels = tuple((level[0], level_curve(*level)) for level in drawn)
    names = [component.label for component in components]
    if group is not None and group.levels:
        suffixes = [f", {name}" for name in names] if len(names) > 1 else [""]
        names = [f"{level}{suffix}" for level in group.levels for suffix in suffixes]
    codes = codes * len(components) + own
    y = y_scale.place(y)
    scale = _holding(y_scale, y, [*curves, *(curve for _, curve in levels)])
    return Effect(x_scale, scale, x, y, codes, curves, names, levels)


def _require_defined(rows: Design) -> None:
    for variable in rows.covariates("linear"):
        if variable.missing.any():
            raise CircRegError(
                f"`{variable.code}` is undefined at the values where the other predictors are "
                "held. Choose others with at=."
            )


def curve_grid(scale: Scale, placed: FloatArray) -> FloatArray:
    """Where to draw a group's curve, on the model's scale: a whole turn, or over its data."""
    if scale.levels is not None:
        return np.unique(placed).astype(int)
    low, high = scale.limits if scale.is_whole else (placed.min(), placed.max())
    grid = np.linspace(low, high, _GRID)
    # A spike that captures one row may be narrower than a step of the grid.
    return (np.union1d(grid, placed) if len(placed) <= _GRID else grid) / scale.unit


def _curve(
    fit: Fit,
    rows: Callable[[Any], Design],
    grid: Any,
    x_scale: Scale,
    alpha: float | None,
) -> PlottedCurve:
    cycle = fit.design.cycle
    continuous = cycle is not None and x_scale.levels is None
    if continuous:
        grid = _refined(lambda values: fit.mean(rows(values)), grid)
    if alpha is None:
        mean = fit.mean(rows(grid))
        lower = upper = np.full(len(grid), np.nan)
    else:
        bands = bands_of(fit, rows(grid), alpha)
        mean, lower, upper = bands.mean, bands.mean_ci_lower, bands.mean_ci_upper
    if cycle is None:
        return PlottedCurve(grid * x_scale.unit, mean, lower, upper)
    unwrapped, known = mean.copy(), ~np.isnan(mean)
    unwrapped[known] = np.unwrap(mean[known])
    reach = np.clip([lower - mean, upper - mean], -2 * np.pi, 2 * np.pi)
    # An arc longer than the circle would be shaded twice where it overlaps itself.
    reach = np.where(reach[1] - reach[0] >= 2 * np.pi, [[-np.pi], [np.pi]], reach)
    table = np.vstack(
        [grid * x_scale.unit, cycle.scale * np.vstack([unwrapped, unwrapped + reach])]
    )
    if continuous:
        table = np.insert(table, np.flatnonzero(np.abs(np.diff(unwrapped)) > _JUMP) + 1, np.nan, 1)
    return PlottedCurve(*table)


def _refined(mean: Callable[[FloatArray], FloatArray], grid: FloatArray) -> FloatArray:
    """The grid with more points where the direction turns fast, as it does at a Möbius spike."""
    values = mean(grid)
    for _ in range(4):
        steep = np.flatnonzero(np.abs(signed_angle(np.diff(values))) > _STEEP)
        if not 0 < len(steep) <= 2 * _GRID:
            break
        between = np.linspace(grid[steep], grid[steep + 1], 5, axis=1)[:, 1:-1].ravel()
        places = np.repeat(steep + 1, 3)
        grid, values = np.insert(grid, places, between), np.insert(values, places, mean(between))
    return grid


def _holding(scale: Scale, y: FloatArray, curves: list[PlottedCurve]) -> Scale:
    """The scale with room for the data and the curves, and for bands that are not vast."""
    drawn = np.concatenate([part for curve in curves for part in curve[1:]])
    drawn = drawn[np.isfinite(drawn)]
    if scale.cycle is not None:
        return scale.covering(np.append(y, scale.place(drawn / scale.unit)))
    room = 0.25 * np.ptp(scale.limits)
    return scale.covering(np.append(y, drawn.clip(scale.limits[0] - room, scale.limits[1] + room)))
