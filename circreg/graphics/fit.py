"""The picture of a fit: data, curves and bands, one predictor at a time."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from circreg._errors import CircRegError, check_choice, check_number, listing
from circreg._typing import FloatArray
from circreg.formula.predictors import (
    Predictor,
    list_predictors,
    named,
    read_held,
    with_all_predictors,
)
from circreg.graphics.cues import plot_weights
from circreg.graphics.density import plot_density
from circreg.graphics.dots import plot_groups
from circreg.graphics.effects import Effect, compute_effect
from circreg.graphics.figures import (
    INK,
    MANY_ROWS,
    MARKERS,
    MOST_PANELS,
    PALETTE,
    colours,
    drawn_on,
    legend,
    panels,
    plain,
    point_style,
)
from circreg.graphics.penalised import plot_random_effects, plot_smooths
from circreg.graphics.placement import keeps_its_place
from circreg.graphics.solids import CylinderView, TorusView
from circreg.graphics.views import PolarView, View
from circreg.models.kernel.marginal import DensityFit
from circreg.uncertainty.fits.fit import Fit

VIEWS: dict[str, type[View]] = {
    "auto": View,
    "cartesian": View,
    "polar": PolarView,
    "cylinder": CylinderView,
    "torus": TorusView,
}
_TERMS = {"smooths": plot_smooths, "random_effects": plot_random_effects, "weights": plot_weights}
_MOST_IN_LEGEND = 12


@keeps_its_place
def plot_fit(
    fit: Fit,
    x: str | None = None,
    *,
    kind: str = "auto",
    at: Mapping[str, Any] | None = None,
    alpha: float = 0.05,
    ax: Any = None,
) -> Any:
    """The body of ``Results.plot``."""
    check_choice("kind", kind, [*VIEWS, *_TERMS, "density"])
    alpha = check_number("alpha", alpha, 0, 1)
    is_plain = kind == "auto" and x is None and at is None
    if (
        is_plain
        and (ax is None or getattr(ax, "name", "") == "polar")
        and fit.design.cycle is not None
    ):
        every = [p.grouped() for p in list_predictors(with_all_predictors(fit.design))]
        if len(every) < 2 and all(p.levels and len(p.levels) <= len(PALETTE) for p in every):
            return plot_groups(fit, next(iter(every), None), alpha, ax)
    if kind == "density" or (kind == "auto" and isinstance(fit, DensityFit)):
        return plot_density(fit, x, at, ax)
    if kind in _TERMS:
        if at is not None:
            raise CircRegError(f"kind={kind!r} holds no predictor at a value. Leave out at=.")
        return _TERMS[kind](fit, x, alpha, ax)
    predictors = list_predictors(fit.design)
    given = read_held(predictors, at)
    # A number with two values marks groups where it changes another predictor's curve.
    crossed = {name for term in fit.design.terms if term.variables[1:] for name in term.variables}
    predictors = [p.grouped() if p.name in crossed and p not in given else p for p in predictors]
    groups = [p for p in predictors if p.levels is not None and p not in given]
    chosen = _suited(fit, choose(fit, predictors, x, groups[:1]), kind)
    if x is None and ax is not None and np.ndim(ax) == 0:
        chosen = chosen[:1]
    if len(chosen) > MOST_PANELS:
        names = listing([predictor.name for predictor in chosen])
        raise CircRegError(f"There are {len(chosen)} effects to draw. Choose one with x=: {names}.")
    effects = []
    for shown in chosen:
        group = next((p for p in groups if p is not shown), None)
        held = {p: given.get(p, p.typical) for p in predictors if p not in (shown, group)}
        effects.append((compute_effect(fit, shown, group, held, alpha), group))
    has_weights = is_plain and ax is None and fit.name == "consensus" and len(chosen) > 1
    axes = panels(ax, [VIEWS[kind].projection] * (len(chosen) + has_weights))
    if has_weights:
        plot_weights(fit, None, alpha, axes[-1])
    for place, (panel, (effect, group)) in enumerate(zip(axes, effects, strict=False)):
        handles = _draw(VIEWS[kind](panel, effect.x_scale, effect.y_scale), effect, group)
        if group is not None and all(group is not later for _, later in effects[place + 1 :]):
            legend(panel, _some(handles), plain(group.name))
        elif group is None and len(handles) > 1 and place == len(effects) - 1:
            legend(panel, handles)
    return drawn_on(axes)


def choose(
    fit: Fit, predictors: list[Predictor], x: Any, coloured: list[Predictor]
) -> list[Predictor]:
    """The predictors that get a panel; groups that are shown by colour need none of their own."""
    if x is not None:
        return named(predictors, x, "x")
    if not predictors:
        return [Predictor("", None, np.zeros(fit.nobs, dtype=int), levels=("all rows",))]
    chosen = [predictor for predictor in predictors if predictor not in coloured] or predictors
    return sorted(chosen, key=lambda predictor: predictor.levels is not None)


def _suited(fit: Fit, chosen: list[Predictor], kind: str) -> list[Predictor]:
    needed = VIEWS[kind].circles - (fit.design.cycle is not None)
    suited = [predictor for predictor in chosen if (predictor.cycle is not None) >= needed]
    if not suited:
        wanted = "both a circular predictor and" if kind == "torus" else "a circular predictor or"
        one_circle = fit.design.cycle is not None or any(p.cycle for p in chosen)
        other = "'cylinder' or 'cartesian'" if one_circle else "'cartesian'"
        raise CircRegError(f"kind={kind!r} needs {wanted} a circular response. Use kind={other}.")
    return suited


def _some(handles: list[Any]) -> list[Any]:
    """All the groups; or a few, where there are so many that their colours form a scale."""
    if len(handles) <= _MOST_IN_LEGEND:
        return handles
    return [handles[round(place)] for place in np.linspace(0, len(handles) - 1, 7)]


def jitter(count: int) -> FloatArray:
    """Offsets from −1 to 1 that spread points evenly, and are the same on every call."""
    return 2 * ((0.5 + np.arange(count) * (np.sqrt(5) - 1) / 2) % 1) - 1


def _draw(view: View, effect: Effect, group: Predictor | None) -> list[Any]:
    """Draw an effect, and return each group's curve for the legend."""
    count, many = len(effect.curves), len(effect.x) > MANY_ROWS
    by_level = effect.x_scale.levels is not None
    if many:
        view.density(effect.x, effect.y)
    if effect.levels:
        view.opacity = 0.4
    handles = []
    for code, (curve, colour) in enumerate(zip(effect.curves, colours(count), strict=True)):
        shift = 0.7 * ((code + 0.5) / count - 0.5) if by_level else 0.0
        marker, label = MARKERS[code % len(MARKERS)], plain(effect.names[code])
        if not many:
            x, y = effect.x[effect.codes == code], effect.y[effect.codes == code]
            style = point_style(len(effect.x))
            style["alpha"] *= 0.5 if effect.levels else 1
            if by_level:
                x, style["alpha"] = x + shift + 0.2 / count * jitter(len(x)), 0.35
            shade = colour if group or count > 1 else INK
            view.points(x, y, color=shade, marker=marker, label="_data", **style)
        if by_level:
            for at, _, lower, upper in np.transpose(curve):
                ends = np.linspace(max(lower, -1e100), min(upper, 1e100), 64)
                view.line(np.full(64, at + shift), ends, color=colour, linewidth=2, label="_band")
            means = view.y.place(curve.mean / view.y.unit)
            look = {"s": 60, "edgecolors": "white", "zorder": 4, "marker": marker, "label": label}
            handles.append(view.points(curve.x + shift, means, color=colour, **look))
        else:
            view.band(curve.x, curve.lower, curve.upper, colour)
            width = 2 if count <= 8 else 1.2
            handles.append(
                view.line(curve.x, curve.mean, color=colour, linewidth=width, label=label)
            )
    for code, curve in effect.levels:
        look = {"linewidth": 0.5, "alpha": 0.2, "zorder": 1.2, "label": "_level"}
        view.line(curve.x, curve.mean, color=colours(count)[code], **look)
    return handles
