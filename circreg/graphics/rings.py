"""Pairs of angles on two rings, joined by lines."""

from typing import Any

import numpy as np

from circreg._errors import CircRegError, check_count, checked_keywords
from circreg._typing import FloatArray, IntArray
from circreg.angles.arguments import takes_columns
from circreg.angles.samples import as_series
from circreg.angles.units import TWO_PI
from circreg.base.results import Results
from circreg.formula.predictors import list_predictors, named, variable_name
from circreg.graphics.figures import (
    ACCENT,
    INK,
    MAIN,
    MANY_ROWS,
    halo,
    label_rows,
    one_panel,
    plain,
    point_style,
)
from circreg.graphics.placement import keeps_its_place
from circreg.graphics.samples import companion, is_fit, read_column, response_cycle
from circreg.graphics.scales import Scale
from circreg.uncertainty.fits.fit import Fit

_INNER = 0.6
_PLACES = 72


def worst_rows(fit: Fit, worst: int) -> IntArray:
    """The positions of the rows with the largest residuals, the largest first."""
    return np.argsort(-np.abs(fit.residuals), kind="stable")[: check_count("worst", worst, 0, 100)]


@takes_columns("x", "y")
@keeps_its_place
def spoke_plot(
    x: Any,
    y: Any = None,
    units: str | None = None,
    *,
    period: float | None = None,
    axial: bool = False,
    freq_weights: Any = None,
    ax: Any = None,
) -> Any:
    """Join each row's x, on an inner ring, to its y, on an outer one, as in Ibrahim (2013).

    The fewer lines cross the inner ring, the better the two angles agree.

    Parameters
    ----------
    x : array-like or Results
        Angles in any form that ``circ()`` reads; or a fit, for its predictor and its response.
    y : array-like or str, optional
        The other angles; with a fit, the name of its circular predictor if not the first.
    units, period, axial
        As for ``circ()``. They apply to both.
    freq_weights : array-like or column name, optional
        How many times each row occurred, as in a table of counts in bins.
    ax : matplotlib Axes, optional
        Where to draw; by default, on a new figure.

    Returns
    -------
    matplotlib Axes
    """
    if is_fit(x, "spoke_plot", units, period, axial):
        design, cycle = x.__fit__.design, response_cycle(x, "spoke_plot")
        angles = [predictor for predictor in list_predictors(design) if predictor.cycle]
        if not angles:
            raise CircRegError("spoke_plot needs a circular predictor. Use ring_plot for this fit.")
        shown = angles[0] if y is None else named(angles, y, "y")[0]
        inside = Scale.whole(shown.name, shown.cycle or cycle)
        outside = Scale.whole(variable_name(design.response), cycle)
        return _rings(ax, shown.values, design.y, inside, outside)
    if y is None:
        raise CircRegError("spoke_plot takes two columns of angles, or a fitted model.")
    inner = read_column(as_series(x, "x"), units, period, axial)
    outer = read_column(companion(x, inner.index, y, "y"), units, period, axial)
    known = inner.known & outer.known
    if not known.any():
        raise CircRegError(f"No row has both `{inner.name}` and `{outer.name}`.")
    return _rings(ax, inner.radians[known], outer.radians[known], inner.scale, outer.scale)


@checked_keywords
@keeps_its_place
def ring_plot(res: Results, *, worst: int = 3, ax: Any = None) -> Any:
    """Join each fitted direction, on an inner ring, to the observed one (Kato et al., 2006).

    A short line that points to the centre is a row that fits well.

    Parameters
    ----------
    res : Results
        A fit of a circular response.
    worst : int
        How many of the worst rows to label.
    ax : matplotlib Axes, optional
        Where to draw; by default, on a new figure.

    Returns
    -------
    matplotlib Axes
    """
    cycle, fit = response_cycle(res, "ring_plot"), res.__fit__
    design = fit.design
    rows = worst_rows(fit, worst)
    scales = (
        Scale.whole(f"{s} {variable_name(design.response)}", cycle) for s in ("fitted", "observed")
    )
    ax = _rings(ax, fit.fitted, design.y, *scales)
    for row in rows:
        ax.plot([fit.fitted[row], design.y[row]], [_INNER, 1], color=ACCENT, linewidth=1.2)
    label_rows(ax, design.index[rows], design.y[rows], np.ones(len(rows)))
    return ax


def _rings(ax: Any, inner: FloatArray, outer: FloatArray, inside: Scale, outside: Scale) -> Any:
    ax = one_panel(ax, "polar")
    from matplotlib.collections import LineCollection

    many = len(inner) > MANY_ROWS
    opacity: Any = float(np.clip(6 / np.sqrt(len(inner)), 0.12, 0.8))
    if many:
        places = np.rint(np.array([inner, outer]) * _PLACES / TWO_PI).astype(int) % _PLACES
        pairs, counts = np.unique(places[0] * _PLACES + places[1], return_counts=True)
        inner, outer = np.array(np.divmod(pairs, _PLACES)) * TWO_PI / _PLACES
        opacity = 0.6 * counts / counts.max()
    ends = [np.column_stack([a, np.full(len(a), r)]) for a, r in ((inner, _INNER), (outer, 1.0))]
    spokes = list(np.stack(ends, axis=1))
    ax.add_collection(
        LineCollection(spokes, colors=MAIN, alpha=opacity, linewidths=0.8, label="_spokes"),
        autolim=False,
    )
    circle = np.linspace(0, TWO_PI, 181)
    for end in ends:
        ax.plot(circle, np.full(181, end[0, 1]), color=INK, linewidth=0.8, label="_ring")
        if not many:
            ax.scatter(*end.T, color=MAIN, zorder=3, label="_data", **point_style(4 * len(end)))
    outside.dress_rim(ax)
    ax.set(ylim=(0, 1.04), yticks=[])
    ax.spines[:].set_visible(False)
    ax.set_xlabel(plain(f"inner ring: {inside.label};  outer ring: {outside.label}"))
    if inside.cycle != outside.cycle:
        for angle, text in zip(*inside.rim(4), strict=True):
            ax.text(angle, _INNER - 0.14, text, ha="center", va="center", **halo())
    return ax
