"""The picture of a fit's density: shading for the density along a predictor, with its modes."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from circreg._errors import CircRegError, listing
from circreg._typing import FloatArray
from circreg.formula.predictors import (
    Predictor,
    list_predictors,
    named,
    read_held,
    rows_at,
    variable_name,
    with_all_predictors,
)
from circreg.graphics.effects import curve_grid
from circreg.graphics.figures import (
    ACCENT,
    INK,
    MAIN,
    MANY_ROWS,
    MOST_PANELS,
    colour_bar,
    colours,
    drawn_on,
    legend,
    panels,
    plain,
    point_style,
    set_title,
)
from circreg.graphics.predictors import axis_label, held_note, scale_of, value_text
from circreg.graphics.scales import Scale
from circreg.numerics.modes import Modes
from circreg.uncertainty.fits.fit import Fit

_POINTS = 241
_SHADES = ["#FFFFFF", "#CFE5F3", "#6FB1D9", MAIN]


def plot_density(fit: Fit, x: str | None, at: Mapping[str, Any] | None, ax: Any) -> Any:
    """The body of ``Results.plot(kind="density")``.

    Along an angle or a number the density is shaded, with a panel for each group. Groups alone,
    or a sample with no predictor, get curves.
    """
    predictors = list_predictors(with_all_predictors(fit.design))
    given = read_held(predictors, at)
    free = [p for p in predictors if p not in given]
    choices = sorted(free, key=lambda p: p.levels is not None)
    shown = next(iter(choices if x is None else named(predictors, x, "x")), None)
    held = {p: given.get(p, p.typical) for p in predictors if p is not shown}
    # Rows at other values of a held angle or number would not follow the density that is drawn.
    matching = np.all([p.values == value for p, value in held.items()] or [True], axis=0)
    if shown is None or shown.levels is not None:
        return _curves(fit, shown, held, np.broadcast_to(matching, fit.nobs), ax)
    group = next((p for p in free if p.levels is not None), None)
    levels = [None] if group is None or group.levels is None else list(range(len(group.levels)))
    if group is not None and (
        len(levels) > MOST_PANELS or (ax is not None and np.size(ax) != len(levels))
    ):
        raise CircRegError(
            f"The density has a panel for each of the {len(levels)} levels of `{group.name}` "
            f"({listing(group.levels or ())}). Choose one with at={{{group.name!r}: ...}}"
            + f", or pass {len(levels)} Axes."
            * (len(levels) <= MOST_PANELS)
        )
    settings = [held if group is None else {**held, group: code} for code in levels]
    y_scale = _response_scale(fit)
    maps = [_shading(fit, shown, values, y_scale) for values in settings]
    axes = panels(ax, ["rectilinear"] * len(maps))
    top = max(density.max() for _, density in maps)
    for panel, values, (grid, density) in zip(axes, settings, maps, strict=True):
        others = {p: value for p, value in values.items() if p is not group}
        x_scale = replace(scale_of(shown), note=held_note(others))
        mesh = _draw_map(panel, fit, shown, values, (x_scale, y_scale), grid, density, top)
        if group is not None:
            set_title(panel, plain(f"{group.name} = {value_text(group, values[group])}"))
    colour_bar(axes[-1], mesh, "density (dots: modes)")
    return drawn_on(axes)


def _response_scale(fit: Fit) -> Scale:
    """The response's axis, with room for the density's tails."""
    design = fit.design
    scale = Scale.of(
        axis_label(variable_name(design.response), design.cycle), design.y, design.cycle
    )
    low, high = scale.limits
    return scale.covering(np.array([low, high]) + 0.08 * (high - low) * np.array([-1, 1]))


def _shading(
    fit: Fit, shown: Predictor, held: Mapping[Predictor, Any], y_scale: Scale
) -> tuple[FloatArray, FloatArray]:
    """Values of the predictor, and the density for each unit of the response at each."""
    scale = scale_of(shown)
    placed = scale.place(shown.values[_in_groups(fit, held)])
    grid = curve_grid(scale, placed if len(placed) else scale.place(shown.values))
    grid = np.linspace(grid[0], grid[-1], _POINTS)
    rows = rows_at(fit.design, {**held, shown: grid}, _POINTS)
    values = np.linspace(*y_scale.limits, _POINTS) / y_scale.unit
    return grid, np.exp(fit.logpdf(rows, values)) / y_scale.unit


def _in_groups(fit: Fit, held: Mapping[Predictor, Any]) -> Any:
    chosen = np.ones(fit.nobs, dtype=bool)
    for predictor, value in held.items():
        chosen &= predictor.levels is None or predictor.values == value
    return chosen


def _draw_map(
    ax: Any,
    fit: Fit,
    shown: Predictor,
    held: Mapping[Predictor, Any],
    scales: tuple[Scale, Scale],
    grid: FloatArray,
    density: FloatArray,
    top: float,
) -> Any:
    from matplotlib.colors import LinearSegmentedColormap

    x_scale, y_scale = scales
    mesh = ax.pcolormesh(
        grid * x_scale.unit,
        np.linspace(*y_scale.limits, _POINTS),
        density.T,
        cmap=LinearSegmentedColormap.from_list("density", _SHADES),
        vmin=0,
        vmax=top,
        shading="nearest",
        rasterized=True,
        zorder=0.4,
        label="_density",
    )
    rows = _in_groups(fit, held)
    if rows.sum() <= MANY_ROWS and all(p.levels is not None for p in held):
        style = point_style(rows.sum())
        style |= {"s": 0.6 * style["s"], "alpha": 0.7 * style["alpha"]}
        points = x_scale.place(shown.values[rows]), y_scale.place(fit.design.y[rows])
        ax.scatter(*points, color=INK, label="_data", **style)
    modes = fit.modes(rows_at(fit.design, {**held, shown: grid}, _POINTS))
    points = grid[modes.row] * x_scale.unit, y_scale.place(modes.place)
    look = {"color": _mode_colours(modes, ACCENT), "linewidths": 0, "label": "_modes"}
    ax.scatter(*points, s=2 + 9 * modes.probability, **look)
    x_scale.dress(ax, "x")
    y_scale.dress(ax, "y")
    return mesh


def _mode_colours(modes: Modes, colour: Any) -> FloatArray:
    """The colour of each mode, which is pale for a lesser one that may be chance."""
    from matplotlib.colors import to_rgba_array

    shades = np.repeat(to_rgba_array(colour), len(modes.row), axis=0)
    shades[(modes.z < 2) & (np.diff(modes.row, prepend=-1) == 0), 3] = 0.15
    return shades


def _curves(
    fit: Fit, shown: Predictor | None, held: Mapping[Predictor, Any], matching: Any, ax: Any
) -> Any:
    """A curve for each level of ``shown``, over a rug of the rows or a histogram of all of them."""
    names = ("density",) if shown is None or shown.levels is None else shown.levels
    codes = np.zeros(fit.nobs, dtype=int) if shown is None else shown.values
    rows = rows_at(
        fit.design, {**held, **({shown: np.arange(len(names))} if shown else {})}, len(names)
    )
    scale = replace(_response_scale(fit), note=held_note(held))
    grid = np.linspace(*scale.limits, 3 * _POINTS)
    density, modes = np.exp(fit.logpdf(rows, grid / scale.unit)) / scale.unit, fit.modes(rows)
    (ax,) = panels(ax, ["rectilinear"])
    placed, handles = scale.place(fit.design.y), []
    for code, (name, colour) in enumerate(zip(names, colours(len(names)), strict=True)):
        handles += ax.plot(grid, density[code], color=colour, linewidth=2, label=plain(name))
        own = modes.row == code
        look = {"color": _mode_colours(modes, colour if shown else ACCENT)[own], "zorder": 3}
        ax.scatter(
            scale.place(modes.place[own]), modes.density[own] / scale.unit, label="_modes", **look
        )
        if matching.sum() <= MANY_ROWS:
            rug = np.unique(placed[matching & (codes == code)])
            look = {"color": colour, "alpha": 0.4, "linewidth": 0.8, "label": "_data"}
            ax.vlines(rug, 0, 0.03, transform=ax.get_xaxis_transform(), **look)
    scale.dress(ax, "x")
    ax.set(ylim=(0, 1.08 * density.max()), ylabel="density (dots: modes)")
    if shown is not None and len(names) <= MOST_PANELS:
        legend(ax, handles, plain(shown.name))
    return ax
