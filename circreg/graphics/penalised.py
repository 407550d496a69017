"""Pictures of smooths, of each level's own curve, and of predicted random effects."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from circreg._errors import CircRegError, listing
from circreg._typing import FloatArray
from circreg.estimators.penalised.fit import PenalisedFit
from circreg.estimators.penalised.fitting import Fixed, Smooth
from circreg.estimators.penalised.parts import RandomPart
from circreg.formula.design import Design
from circreg.formula.groupings import Grouping
from circreg.formula.predictors import variable_name
from circreg.formula.variables import Variable
from circreg.graphics.figures import (
    FAINT,
    INK,
    MAIN,
    MANY_ROWS,
    MOST_PANELS,
    colour_bar,
    drawn_on,
    panels,
    plain,
    set_title,
)
from circreg.graphics.predictors import axis_label, turn_label
from circreg.graphics.scales import Scale
from circreg.uncertainty.fits.fit import Fit
from circreg.uncertainty.inference import inference_of
from circreg.uncertainty.reference import t_critical

_GRID, _MAP_GRID = 241, 61
# A surface is hidden at this distance from the data, as a share of its map's side.
_TOO_FAR = 0.12
# More levels than these hide each other, so an evenly ranked choice of them is drawn.
_MOST_CURVES, _MOST_EFFECTS, _MOST_LABELS = 40, 200, 30


def _chosen(
    names: list[str], x: str | None, matches: Callable[[int], bool], what: str
) -> list[int]:
    chosen = [at for at, name in enumerate(names) if x is None or x == name or matches(at)]
    if not chosen:
        raise CircRegError(f"x={x!r} names no {what}. The fit has {listing(names)}.")
    return chosen


def _panels(ax: Any, count: int, names: list[str]) -> list[Any]:
    if count > MOST_PANELS:
        raise CircRegError(f"There are {count} panels to draw. Choose with x=: {listing(names)}.")
    return panels(ax, ["rectilinear"] * count)


def plot_smooths(fit: Fit, x: str | None, alpha: float, ax: Any) -> Any:
    """Each smooth alone, on the scale of its predictor: a curve with its band, or a map."""
    names = list(fit.tables.smooths().index)
    assert isinstance(fit, PenalisedFit)
    chosen = _chosen(names, x, lambda at: x in fit.smooths[at].term.margins, "smooth")
    wanted = [
        (at, *equation) for at in chosen for equation in fit.smooths[at].side.equations.items()
    ]
    axes = _panels(ax, len(wanted), names)
    for panel, (at, predictor, prefix) in zip(axes, wanted, strict=True):
        part = fit.smooths[at]
        margins = [fit.design.variables[name] for name in part.term.margins]
        by = part.term.inputs(fit.design.variables, part.curve.level)[1]
        own = slice(None) if part.curve.level is None else by == 1
        scales = [_scale(margin, margin.values[own]) for margin in margins]
        data = [s.place(m.values[own]) for s, m in zip(scales, margins, strict=True)]
        count = _GRID if len(margins) == 1 else _MAP_GRID
        ends = [
            s.limits if s.is_whole else (v.min(), v.max())
            for s, v in zip(scales, data, strict=True)
        ]
        axes_of = [np.linspace(low, high, count) for low, high in ends]
        grid = np.meshgrid(*axes_of)
        points = [values.ravel() / s.unit for values, s in zip(grid, scales, strict=True)]
        values, half = _smooth_at(fit, at, predictor, points, alpha)
        cycle = fit.design.cycle if fit.response.turns and predictor == 0 else None
        unit = 1.0 if cycle is None else cycle.scale
        response = variable_name(fit.design.response)
        label = f"effect on {str(prefix)[:-1] or response}"
        if cycle is not None:
            label = turn_label(f"turn of {response}", cycle)
        label += " (link scale)" * bool(fit.family_name and fit.design.cycle is None)
        if len(margins) == 1:
            _draw_curve(panel, axes_of[0], values * unit, half * unit, data[0])
            panel.set_ylabel(plain(label))
        else:
            surface, gaps = values.reshape(count, count) * unit, _gaps(grid, data, scales)
            _draw_map(panel, grid, surface, gaps, data, plain(label))
            scales[1].dress(panel, "y")
        scales[0].dress(panel, "x")
        set_title(panel, plain(f"{part.name}, edf {fit.tables.smooth_tests[at].edf:.1f}"))
    return drawn_on(axes)


def _scale(variable: Variable, values: FloatArray) -> Scale:
    return Scale.of(axis_label(variable_name(variable), variable.cycle), values, variable.cycle)


def _smooth_at(
    fit: PenalisedFit, at: int, predictor: int, points: list[FloatArray], alpha: float
) -> tuple[FloatArray, FloatArray]:
    """One curve's part of a predictor, and the half-width of its band."""
    solution, index = fit.solution, fit.first_smooth + at
    own = solution.problem.terms[index]
    assert isinstance(own, Smooth)
    terms: list[Any] = [None] * len(solution.problem.terms)
    terms[index] = Smooth(own.basis, points, own.predictors)
    values = (solution.predict(terms) - solution.predict([]))[predictor]
    if not fit.converged:
        return values, np.full(len(values), np.nan)
    gradients = solution.jacobian(terms)[predictor] - solution.jacobian([])[predictor]
    if own.basis.means is not None:
        # A band with the uncertainty of the curve's level has no pinch (Marra and Wood, 2012).
        gradients = gradients + _level(fit, own, predictor)
    gradients, uncertainty = fit.parameter_gradients(gradients), inference_of(fit).curve_uncertainty
    return values, uncertainty.reference.critical(gradients, alpha) * uncertainty.delta_se(
        gradients
    )


def _level(fit: PenalisedFit, smooth: Smooth, predictor: int) -> FloatArray:
    """The derivatives of the fixed terms' mean over a smooth's rows, if no level varies."""
    solution = fit.solution
    level = np.zeros(len(solution.params))
    for index, term in enumerate(solution.problem.terms[: 0 if fit.random else fit.first_smooth]):
        assert isinstance(term, Fixed)
        if predictor in term.predictors:
            place = solution.positions(index).start + term.predictors.index(predictor) * term.width
            level[place : place + term.width] = np.average(term.columns, 0, smooth.by)
    return level


def _draw_curve(ax: Any, x: FloatArray, y: FloatArray, half: FloatArray, data: FloatArray) -> None:
    ax.axhline(0, color=FAINT, linewidth=0.8, label="_zero")
    ax.fill_between(x, y - half, y + half, color=MAIN, alpha=0.22, linewidth=0, label="_band")
    ax.plot(x, y, color=MAIN, linewidth=2, label="smooth")
    rug = np.quantile(data, np.linspace(0, 1, min(len(data), 300)), method="nearest")
    look = {"color": INK, "linewidth": 0.6, "alpha": 0.5, "label": "_data"}
    ax.vlines(rug, 0, 0.03, transform=ax.get_xaxis_transform(), **look)


def _gaps(grid: Any, data: list[FloatArray], scales: list[Scale]) -> FloatArray:
    """The distance from each point of a map to the nearest row, as a share of the map's side."""
    sides = [(along.min(), np.ptp(along) or 1) for along in grid]
    rows, points = (
        np.stack([(v - low) / size for v, (low, size) in zip(each, sides, strict=True)], axis=-1)
        for each in (data, grid)
    )
    # An axis that is no whole circle gets a period too long to matter.
    periods = np.array([1.0 if scale.is_whole else 3.0 for scale in scales])
    return KDTree(rows.round(3) % periods, boxsize=periods).query(points % periods)[0]


def _draw_map(
    ax: Any, grid: Any, values: FloatArray, gaps: FloatArray, data: list[FloatArray], label: str
) -> None:
    """The surface, which fades to grey where it is far from every row."""
    fading = np.clip(gaps / _TOO_FAR * 2 - 1, 0, 1)
    reach = max(float(np.abs(values[gaps <= max(_TOO_FAR, gaps.min())]).max()), 1e-12)
    mesh = ax.pcolormesh(*grid, values, cmap="RdBu_r", vmin=-reach, vmax=reach, shading="gouraud")
    ax.contour(*grid, np.ma.masked_where(fading == 1, values), 8, colors=INK, linewidths=0.5)
    veil = np.dstack([np.full((*gaps.shape, 3), 0.85), 0.92 * fading])
    extent = [end for along in grid for end in (along.min(), along.max())]
    look = {"origin": "lower", "aspect": "auto", "interpolation": "bilinear", "zorder": 2.1}
    ax.imshow(veil, extent=extent, label="_no_data", **look)
    step = -(-len(data[0]) // MANY_ROWS)
    ax.scatter(data[0][::step], data[1][::step], s=4, color="black", alpha=0.35, linewidths=0)
    colour_bar(ax, mesh, f"{label} (grey: no data)" if fading.max() == 1 else label)


def _ranked(values: FloatArray, most: int) -> Any:
    """The positions of some values in increasing order, thinned evenly if there are too many."""
    places = np.linspace(0, len(values) - 1, min(len(values), most))
    return np.argsort(values, kind="stable")[np.rint(places).astype(int)]


def plot_random_effects(fit: Fit, x: str | None, alpha: float, ax: Any) -> Any:
    """Each level's predicted effects with their intervals, in increasing order."""
    effects, errors = fit.tables.random_effects(), fit.tables.effect_errors()
    assert isinstance(fit, PenalisedFit)
    pairs = [(factor, effect) for factor, table in effects.items() for effect in table]
    names = [f"{effect} | {factor}" for factor, effect in pairs]
    chosen = _chosen(names, x, lambda at: x in pairs[at], "random effect")
    axes = _panels(ax, len(chosen), names)
    for panel, at in zip(axes, chosen, strict=True):
        factor, effect = pairs[at]
        table = effects[factor]
        order = _ranked(table[effect].to_numpy(), _MOST_EFFECTS)
        values, places = table[effect].to_numpy()[order], np.arange(len(order))
        critical = t_critical(np.array([len(table) - 1.0]), alpha)
        half = critical * errors[factor][effect].to_numpy()[order]
        panel.axvline(0, color=FAINT, linewidth=0.8, label="_zero")
        few = len(order) <= _MOST_LABELS
        panel.hlines(places, values - half, values + half, MAIN, lw=0.6 + few, label="_band")
        panel.scatter(values, places, s=20 if few else 4, color=MAIN, zorder=3, label="_effects")
        labels = [
            ":".join(map(str, np.atleast_1d(np.array(v, object)))) for v in table.index[order]
        ]
        panel.set_yticks(places if few else [], [plain(text) for text in labels] * few)
        shown = f" ({len(order):,} of {len(table):,} levels)" * (len(order) < len(table))
        label = "predicted effect"
        if fit.response.turns and effect == "Intercept":
            assert fit.design.cycle is not None
            label = turn_label("predicted turn", fit.design.cycle)
        panel.set(xlabel=label, ylabel=plain(factor + shown))
        set_title(panel, plain(names[at]))
    return drawn_on(axes)


def _grouping(fit: PenalisedFit, part: RandomPart) -> Grouping:
    grouping = fit.design.variables[part.term.grouping]
    assert isinstance(grouping, Grouping)
    return grouping


def level_rows(fit: Fit, group: Any) -> list[tuple[int, Callable[[Design], Design], Any]]:
    """For some levels of the largest factor: the group, a way to give rows the level, its rows."""
    if not isinstance(fit, PenalisedFit):
        return []
    parts = [part for part in fit.random if part.side.name is None]
    if not parts:
        return []
    groupings = [_grouping(fit, part) for part in fit.random]
    largest = max((_grouping(fit, part) for part in parts), key=lambda g: len(g.labels))
    at = fit.first_random + groupings.index(largest)
    found: list[tuple[int, Callable[[Design], Design], Any]] = []
    for level in _ranked(fit.estimate.coefficients[at][:, 0], _MOST_CURVES):
        own = np.flatnonzero(largest.values == level)
        # A factor that holds this one brings its effects too, and a crossed one brings none.
        codes = {g.name: g.values[own[0]] if np.ptp(g.values[own]) == 0 else -1 for g in groupings}

        def at_level(rows: Design, codes: dict[str, int] = codes) -> Design:
            values = {name: np.full(rows.nobs, code) for name, code in codes.items()}
            return rows.with_values(values).with_effects()

        for code in np.unique(group[own]):
            found.append((int(code), at_level, own[group[own] == code]))
    return found
