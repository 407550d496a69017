"""Dots on the rim of a circle: for a sample, and for a fit that has groups at most."""

from typing import Any

import numpy as np
from scipy.optimize import brentq

from circreg._errors import check_number
from circreg._typing import FloatArray, IntArray
from circreg.angles.arguments import takes_columns
from circreg.angles.location import mean_arc, mean_direction
from circreg.angles.units import TWO_PI, positive_angle
from circreg.base.directions import direction_tables
from circreg.formula.predictors import Predictor, rows_at, variable_name
from circreg.graphics.bins import Bins
from circreg.graphics.figures import (
    ACCENT,
    INK,
    MAIN,
    colours,
    drawn_on,
    legend,
    panels,
    plain,
    set_title,
)
from circreg.graphics.placement import keeps_its_place
from circreg.graphics.samples import angles_or_residuals, both_ends, by_panel
from circreg.graphics.scales import Scale
from circreg.numerics.resultants import length_tail
from circreg.uncertainty.fits.fit import Fit

_ARROW = {"arrowstyle": "-|>", "color": ACCENT, "lw": 1.8, "shrinkA": 0, "shrinkB": 0}
_RIM = np.linspace(0, TWO_PI, 721)
# A stack reaches at most so far from a rim of radius 1. A taller one has a dot for several rows.
_REACH, _MOST_STACKED = 0.45, 14


@takes_columns("angles")
@keeps_its_place
def dot_plot(
    angles: Any,
    units: str | None = None,
    *,
    by: Any = None,
    period: float | None = None,
    axial: bool = False,
    freq_weights: Any = None,
    alpha: float = 0.05,
    ax: Any = None,
) -> Any:
    """Draw each angle as a dot on a circle, with the mean vector and its confidence arc.

    The arrow reaches the rim when the mean resultant length R is 1. Where it passes the dashed
    circle, Rayleigh's test rejects. The arc is that of ``cr.describe``. Both take the angles to be
    independent, so give each animal's mean and not its repeated releases.

    Parameters
    ----------
    angles : array-like or Results
        Angles in any form that ``circ()`` reads, or a fit, for its residuals.
    units, period, axial
        As for ``circ()``. Axes are drawn in both of their directions.
    by : array-like, optional
        Groups, each of which gets a panel.
    freq_weights : array-like or column name, optional
        How many times each row occurred, as in a table of counts in bins.
    alpha : float
        The level of the test. The arc covers with probability 1 − alpha.
    ax : matplotlib Axes, optional
        Where to draw, one for each group; by default, on a new figure.

    Returns
    -------
    matplotlib Axes, or Figure if there are several panels

    Examples
    --------
    >>> import circreg as cr
    >>> cr.graphics.dot_plot([350, 10, 20, 20, 45], "compass").get_title()
    'n = 5, R = 0.95'
    """
    alpha = check_number("alpha", alpha, 0, 1)
    sample = angles_or_residuals(angles, "dot_plot", units, period, axial)
    groups, scale = by_panel(angles, sample.index, by, sample.known), sample.scale
    axes = panels(ax, ["polar"] * len(groups))
    for panel, (title, rows) in zip(axes, groups.items(), strict=True):
        radians, count = sample.radians[rows], int(rows.sum())
        _stack(panel, scale, radians, np.zeros(count, dtype=int), [MAIN], outwards=True)
        length, ends = abs(np.exp(1j * radians).mean()), mean_arc(radians, np.ones(count), alpha)
        for at in _spoke(panel, scale, mean_direction(radians), length, ACCENT):
            panel.annotate("", (at, length), (at, 0), arrowprops=_ARROW, zorder=4)
        _arc(panel, scale, *ends, 0.94, ACCENT)
        if count > 1:
            critical = np.full(len(_RIM), _rayleigh_radius(count, alpha))
            panel.plot(_RIM, critical, "--", color=INK, linewidth=0.9, label="_rayleigh")
        set_title(panel, plain(f"{title}: " * bool(title) + f"n = {count:,}, R = {length:.2f}"))
    return drawn_on(axes)


def _rayleigh_radius(count: int, alpha: float) -> float:
    return float(brentq(lambda length: length_tail(length, count) - alpha, 1e-9, 1.0, xtol=1e-7))


def plot_groups(fit: Fit, group: Predictor | None, alpha: float, ax: Any) -> Any:
    """The rows as dots, each group's fitted density round them, and its direction with its arc."""
    design, cycle = fit.design, fit.design.cycle
    assert cycle is not None
    names = group.levels if group and group.levels else ("density",)
    codes = np.zeros(fit.nobs, dtype=int) if group is None else group.values
    rows = rows_at(design, {group: np.arange(len(names))} if group else {}, len(names))
    label = variable_name(design.response) + ", from its offset" * np.ndim(design.offset(cycle))
    scale, shades, (ax,) = Scale.whole(label, cycle), colours(len(names)), panels(ax, ["polar"])
    _stack(ax, scale, design.y - design.offset(cycle), codes, shades, outwards=False)
    places, density = both_ends(scale, _RIM)[1], np.exp(fit.logpdf(rows, _RIM))
    handles = []
    for name, own, colour in zip(names, density / density.max(), shades, strict=True):
        radii = np.tile(1 + _REACH * own, len(places))
        ax.fill_between(places.ravel(), 1, radii, color=colour, alpha=0.2, linewidth=0)
        handles += ax.plot(places.ravel(), radii, color=colour, linewidth=1.6, label=plain(name))
    table, components = direction_tables(fit, alpha).get("Fitted directions"), fit.components()
    figures = [] if table is None else np.split(table.to_numpy() / cycle.scale, len(components))
    for own in figures:
        for code, (mean, _, lower, upper) in enumerate(own):
            colour = shades[code] if len(own) == len(shades) else INK
            span = TWO_PI if upper - lower > 0.9999 * TWO_PI else positive_angle(upper - lower)
            if span < TWO_PI:
                radius = (0.95 - _REACH) * (1 - 0.6 * code / max(len(own), 4))
                _spoke(ax, scale, mean, radius, colour)
                _arc(ax, scale, lower, lower + float(span), radius, colour)
    if group is not None:
        legend(ax, handles, plain(group.name))
    return ax


def _stack(
    ax: Any, scale: Scale, radians: FloatArray, codes: IntArray, shades: list[Any], outwards: bool
) -> None:
    """Draw the rim, and stack a dot for each row on it, in the order of the groups."""
    placed, ends = scale.place(radians), len(both_ends(scale, radians[:1])[1])
    bins = Bins.suiting(placed, scale, 72 // ends)
    counts = np.zeros((len(bins.middles), len(shades)), dtype=int)
    np.add.at(counts, (bins.of(placed), codes), 1)
    each = -(-counts.sum(axis=1).max() // _MOST_STACKED)
    dots = -(-counts // each)
    cells, own = np.divmod(np.repeat(np.arange(dots.size), dots.ravel()), len(shades))
    heights = np.arange(len(cells)) - np.searchsorted(cells, cells)
    step = min(_REACH / (heights.max() + 1.5), 0.075)
    radii = 1 + (1 if outwards else -1) * step * (heights + 0.8)
    rim, places = both_ends(scale, bins.middles[cells] / scale.unit)
    look = {"s": np.clip(4000 * step**2, 7, 20), "linewidths": 0, "zorder": 3, "label": "_data"}
    ax.scatter(places.ravel(), np.tile(radii, ends), c=[shades[k] for k in own] * ends, **look)
    rim.dress_rim(ax)
    ax.plot(_RIM, np.ones(len(_RIM)), color=INK, linewidth=0.9, label="_rim")
    ax.set(yticks=[], ylim=(0, 1.02 + _REACH))
    ax.set_xlabel(plain(scale.label) + f" (a dot is up to {each:,} rows)" * bool(each > 1))
    ax.spines[:].set_visible(False)


def _spoke(ax: Any, scale: Scale, mean: float, length: float, colour: Any) -> FloatArray:
    """Draw a line towards a direction, if there is one, and return its places on the rim."""
    places = both_ends(scale, np.array(mean))[1]
    for place in (places := places[np.isfinite(places)]):
        ax.plot([place] * 2, [0, length], color=colour, linewidth=1, label="_mean")
    return places


def _arc(ax: Any, scale: Scale, lower: float, upper: float, radius: float, colour: Any) -> None:
    """A confidence arc, unless it is the whole circle."""
    look = {"color": colour, "linewidth": 2.4, "solid_capstyle": "butt", "label": "_arc"}
    if upper - lower < TWO_PI:
        for places in both_ends(scale, np.linspace(lower, upper, 90))[1]:
            ax.plot(places, np.full(len(places), radius), **look)
