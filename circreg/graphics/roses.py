"""The rose diagram, which is a histogram of angles, and the wind rose."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from circreg._errors import CircRegError, check_count, check_number, offenders
from circreg._typing import FloatArray, IntArray
from circreg.angles.arguments import takes_columns
from circreg.angles.location import mean_direction
from circreg.angles.reading.angles_and_numbers import read_numbers
from circreg.angles.samples import as_series
from circreg.angles.units import TWO_PI
from circreg.formula.source import read_weights
from circreg.graphics.bins import Bins, resolution
from circreg.graphics.figures import (
    ACCENT,
    MAIN,
    drawn_on,
    label_radii,
    legend,
    ordered_colours,
    panels,
    plain,
    set_title,
)
from circreg.graphics.placement import keeps_its_place
from circreg.graphics.samples import (
    PlottedAngles,
    angles_or_residuals,
    both_ends,
    by_panel,
    companion,
    read_column,
)
from circreg.graphics.scales import Scale

_EDGES = {"edgecolor": "white", "linewidth": 0.5}


@takes_columns("data")
@keeps_its_place
def rose(
    data: Any,
    units: str | None = None,
    *,
    period: float | None = None,
    axial: bool = False,
    by: Any = None,
    bins: int | None = None,
    weights: Any = None,
    freq_weights: Any = None,
    ax: Any = None,
) -> Any:
    """Draw a rose diagram, in which the area of each sector is its count.

    A line shows the mean direction, and reaches the rim when the mean resultant length is 1. Axes
    are drawn in both of their directions.

    Parameters
    ----------
    data : array-like or Results
        Angles in any form that ``circ()`` reads, or a fit, for its residuals.
    units, period, axial
        As for ``circ()``.
    by : array-like, optional
        Groups, each of which gets a panel on the same scale.
    bins : int, optional
        The number of sectors in one period, the first centred on zero. By default, a number that
        suits the size and the rounding of the data.
    weights : array-like, optional
        What each row counts for.
    freq_weights : array-like or column name, optional
        How many times each row occurred, as in a table of counts in bins.
    ax : matplotlib Axes, optional
        Where to draw; by default, on a new figure.

    Returns
    -------
    matplotlib Axes, or Figure if there are several panels

    Examples
    --------
    >>> import circreg as cr
    >>> ax = cr.graphics.rose(cr.datasets.load("airports").direction, "compass")
    >>> len(ax.patches)
    36
    """
    angles = angles_or_residuals(data, "rose", units, period, axial)
    mass = np.ones(len(angles.radians))
    if weights is not None:
        mass = np.nan_to_num(read_weights(companion(data, angles.index, weights, "weights")))
    if not mass[angles.known].any():
        raise CircRegError("Every angle has a weight of zero, so there is nothing to draw.")
    groups = by_panel(data, angles.index, by, angles.known & (mass > 0))
    cells, middles = _sectors(angles, bins)
    scale, centres = both_ends(angles.scale, middles)
    counts = [np.bincount(cells[rows], mass[rows], len(middles)) for rows in groups.values()]
    axes, top = panels(ax, ["polar"] * len(groups)), 1.06 * np.sqrt(np.max(counts))
    for panel, (title, rows), own in zip(axes, groups.items(), counts, strict=True):
        own, radians = np.tile(own, len(centres)), angles.radians[rows]
        panel.bar(
            centres.ravel(), np.sqrt(own), TWO_PI / own.size, color=MAIN, alpha=0.75, **_EDGES
        )
        length = abs(np.average(np.exp(1j * radians), weights=mass[rows]))
        mean = both_ends(angles.scale, np.array(mean_direction(radians, mass[rows])))[1]
        for direction in mean[~np.isnan(mean)]:
            panel.plot([direction] * 2, [0, length * top], color=ACCENT, linewidth=2, label="_mean")
        scale.dress_rim(panel)
        rings, texts = _rings(float(np.max(counts)), is_whole=not (own % 1).any())
        label_radii(panel, _thinnest(scale, 1.0 * own, centres.ravel()), np.sqrt(rings), texts)
        panel.set_ylim(0, top)
        set_title(panel, plain(title))
    return drawn_on(axes)


@takes_columns("direction", "speed")
@keeps_its_place
def wind_rose(
    direction: Any,
    speed: Any,
    units: str | None = "compass",
    *,
    by: Any = None,
    bins: int | None = None,
    speeds: Sequence[float] | None = None,
    calm: float = 0.0,
    freq_weights: Any = None,
    ax: Any = None,
) -> Any:
    """Draw the percentage of readings from each direction, stacked by speed, round the calms.

    The percentages are of all rows that have a speed. Any with a wind but no direction are
    counted below the plot.

    Parameters
    ----------
    direction : array-like
        Angles in any form that ``circ()`` reads. That of a calm may be missing, or anything.
    speed : array-like
        The speeds, in any units.
    units : str
        As for ``circ()``.
    by : array-like, optional
        Groups, each of which gets a panel on the same scale.
    bins : int, optional
        The number of sectors. By default about 16, as the rounding of the data allows.
    speeds : sequence of float, optional
        The speeds at which one class ends and the next begins. By default, round ones.
    calm : float
        The highest speed that counts as a calm.
    freq_weights : array-like or column name, optional
        How many times each row occurred, as in a table of counts in bins.
    ax : matplotlib Axes, optional
        Where to draw, one for each group; by default, on a new figure.

    Returns
    -------
    matplotlib Axes, or Figure if there are several panels

    Examples
    --------
    >>> import circreg as cr
    >>> wind = cr.datasets.load("airports")
    >>> len(cr.graphics.wind_rose(wind.direction, wind.speed, by=wind.airport).axes)
    3
    """
    column, calm = as_series(direction, "direction"), check_number("calm", calm, 0, closed=True)
    given = companion(direction, column.index, speed, "speed")
    if ((values := read_numbers(given, str(given.name))) < 0).any():
        raise CircRegError(
            f"Speeds must be at least 0, but `{given.name}` has {offenders(given, values < 0)}. "
            "If that is a code for a missing reading, replace it by NaN."
        )
    if not (blows := values > calm).any():
        raise CircRegError(f"No row of `{given.name}` is above the calm of {calm:g}.")
    angles = read_column(column.where(blows), units, None, False)
    cells, centres = _sectors(angles, bins, about=16)
    edges = _speed_classes(values[blows], speeds, calm)
    cells = cells * len(edges) + np.searchsorted(edges[1:], values, side="right")
    groups = by_panel(direction, column.index, by, ~np.isnan(values))
    shares = [
        np.bincount(cells[rows & angles.known], minlength=len(centres) * len(edges)) / rows.sum()
        for rows in groups.values()
    ]
    stacks = 100 * np.reshape(shares, (len(groups), len(centres), len(edges)))
    names = [f"{a:g} to {b:g}" for a, b in itertools.pairwise(edges)] + [f"{edges[-1]:g} or more"]
    axes, top = panels(ax, ["polar"] * len(groups)), 1.05 * stacks.sum(axis=2).max()
    for panel, (title, rows), stack in zip(axes, groups.items(), stacks, strict=True):
        width, bottoms = 0.92 * TWO_PI / len(centres), stack.cumsum(axis=1) - stack
        handles = [
            panel.bar(centres, stack[:, k], width, bottoms[:, k], color=c, label=names[k], **_EDGES)
            for k, c in enumerate(ordered_colours(len(edges)))
        ]
        unknown = 100 * (blows & ~angles.known)[rows].mean()
        angles.scale.dress_rim(panel)
        panel.set_xlabel(plain(angles.name) + f" ({unknown:.1f}% have none)" * bool(unknown))
        rings, texts = _rings(top, is_whole=False)
        spoke = _thinnest(angles.scale, stack.sum(axis=1), centres)
        label_radii(panel, spoke, rings, [f"{text}%" for text in texts])
        panel.set(ylim=(0, top), rorigin=-0.25 * top)
        middle = {"ha": "center", "va": "center", "transform": panel.transAxes, "size": "x-small"}
        panel.text(0.5, 0.5, f"calm\n{100 * (~blows[rows]).mean():.1f}%", **middle)
        set_title(panel, plain(title))
    legend(axes[-1], handles[::-1], plain(given.name))
    return drawn_on(axes)


def _speed_classes(values: FloatArray, speeds: Sequence[float] | None, calm: float) -> FloatArray:
    """The lower end of each class."""
    if speeds is None:
        return np.append(
            calm, [v for v in _rings(float(np.quantile(values, 0.99)), False, 6)[0] if v > calm]
        )
    return np.unique(
        [calm, *(check_number("speeds", v, calm, closed=True) for v in np.ravel(speeds))]
    )


def _sectors(
    angles: PlottedAngles, bins: int | None, about: int | None = None
) -> tuple[IntArray, FloatArray]:
    """Each row's sector, and the sectors' middles in radians."""
    period, scale = angles.cycle.period, angles.scale
    placed = scale.place(angles.radians[angles.known])
    if bins is not None:
        count = check_count("bins", bins, 2, 720)
        sectors = Bins(-period / count / 2, period / count, count)
    else:
        step = resolution(placed, period)
        about = about or (12 if len(placed) < 60 else 24 if len(placed) < 1_000 else 36)
        # Data as coarse as hours or compass points get a sector for each value.
        about = round(period / step) if period / 25 < step < period / 6 else about
        sectors = Bins.suiting(placed, scale, about)
    return sectors.of(scale.place(np.nan_to_num(angles.radians))), sectors.middles / scale.unit


def _rings(top: float, is_whole: bool, most: int = 4) -> tuple[FloatArray, list[str]]:
    """Round values up to ``top``, with their text."""
    found, texts = Scale("", (0, top)).ticks(most)
    kept = [i for i, value in enumerate(found) if value > 0 and not (is_whole and value % 1)]
    return found[kept], [texts[i] for i in kept]


def _thinnest(scale: Scale, counts: FloatArray, centres: FloatArray) -> float:
    """The spoke along which labels hide least."""
    return scale.clear_spoke(lambda at: np.exp(8 * np.cos(at[:, None] - centres)) @ counts)
