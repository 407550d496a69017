"""The circular boxplot of Abuzaid, Mohamed and Hussin (2012)."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from circreg._errors import CircRegError, check_number
from circreg._notes import announce
from circreg._typing import FloatArray
from circreg.angles.arguments import takes_columns
from circreg.angles.concentration import kappa_from_resultant
from circreg.angles.location import median_direction
from circreg.angles.units import positive_angle, signed_angle
from circreg.formula.levels import read_labels
from circreg.graphics.figures import PALETTE, colours, legend, one_panel, plain
from circreg.graphics.placement import keeps_its_place
from circreg.graphics.samples import angles_or_residuals, companion

_MOST_RINGS = 3 * len(PALETTE)


class BoxStatistics(NamedTuple):
    """A median, and from it the turns to the quartiles, the whiskers' ends and the outliers."""

    median: float
    quartiles: FloatArray
    whiskers: FloatArray
    outliers: FloatArray


def _box(radians: FloatArray, whis: float | None, name: str) -> BoxStatistics:
    median = median_direction(positive_angle(radians), np.ones(len(radians)))
    if np.isnan(median):
        raise CircRegError(
            f"{name} is spread so evenly that it has no median, and so no boxplot. Use "
            "cr.graphics.rose, or axial=True if the angles are undirected axes."
        )
    if whis is None:
        whis = 2.5 if kappa_from_resultant(abs(np.exp(1j * radians).mean())) > 3 else 1.5
    turns = signed_angle(radians - median)
    quartiles = np.quantile(turns, [0.25, 0.75])
    low, high = quartiles + (whis * np.ptp(quartiles) + 1e-12) * np.array([-1, 1])
    inside = (turns >= low) & (turns <= high)
    reached = np.append(turns[inside], quartiles)
    return BoxStatistics(
        median, quartiles, np.array([reached.min(), reached.max()]), turns[~inside]
    )


@takes_columns("data")
@keeps_its_place
def boxplot(
    data: Any,
    units: str | None = None,
    *,
    period: float | None = None,
    axial: bool = False,
    by: Any = None,
    whis: float | None = None,
    freq_weights: Any = None,
    ax: Any = None,
) -> Any:
    """Draw a boxplot bent round the circle, with a ring for each group.

    Parameters
    ----------
    data : array-like or Results
        Angles in any form that ``circ()`` reads, or a fit, for its residuals.
    units, period, axial
        As for ``circ()``.
    by : array-like, optional
        Each row's group; with a fit, also the name of a column. The first is the outermost.
    whis : float, optional
        The whiskers reach the furthest angles within so many interquartile ranges of the box. By
        default it is 2.5 where the von Mises κ is above 3, and otherwise 1.5.
    freq_weights : array-like or column name, optional
        How many times each row occurred, as in a table of counts in bins.
    ax : matplotlib Axes, optional
        Where to draw; by default, on a new figure.

    Returns
    -------
    matplotlib Axes
    """
    angles = angles_or_residuals(data, "boxplot", units, period, axial)
    whis = None if whis is None else check_number("whis", whis, 0, closed=True)
    groups = pd.Series(angles.name, angles.index)
    if by is not None:
        groups = companion(data, angles.index, by, "by")
    codes, levels, notes = read_labels(groups[angles.known], "by")
    announce(notes)
    if not 0 < len(levels) <= _MOST_RINGS:
        raise CircRegError(
            f"`by` has {len(levels):,} groups, and a boxplot has room for 1 to {_MOST_RINGS}."
        )
    radians = angles.radians[angles.known]
    boxes = [_box(radians[codes == code], whis, f"`{level}`") for code, level in enumerate(levels)]
    ax = one_panel(ax, "polar")
    spacing = min(0.22, 0.7 / len(boxes))
    handles = [
        _draw(ax, box, 1 - spacing * (ring + 0.7), 0.3 * spacing, colour, plain(level))
        for ring, (box, level, colour) in enumerate(
            zip(boxes, levels, colours(len(boxes)), strict=True)
        )
    ]
    angles.scale.dress_rim(ax)
    ax.set(ylim=(0, 1), yticks=[])
    if by is not None:
        legend(ax, handles, None if groups.name in (None, "by") else plain(groups.name))
    return ax


def _draw(ax: Any, box: BoxStatistics, radius: float, half: float, colour: Any, label: str) -> Any:
    for start, end in zip(box.quartiles, box.whiskers, strict=True):
        arc = box.median + np.linspace(start, end, 90)
        angles = np.append(arc, [arc[-1]] * 2)
        radii = np.append(np.full(90, radius), radius + np.array([-half, half]) / 2)
        ax.plot(angles, radii, color=colour, linewidth=1.2, label="_whisker")
    ax.plot([box.median] * 2, [radius - half, radius + half], color="black", label="_median")
    outliers = box.median + np.unique(box.outliers)
    look = {"s": 18, "facecolors": "none", "edgecolors": [colour], "linewidths": 0.9}
    ax.scatter(outliers, np.full(len(outliers), radius), label="_outliers", **look)
    arc = box.median + np.linspace(box.quartiles[0], box.quartiles[1], 120)
    return ax.fill_between(
        arc, radius - half, radius + half, facecolor=(colour, 0.55), edgecolor=colour, label=label
    )
