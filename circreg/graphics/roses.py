"""The rose diagram: a histogram of angles."""

from typing import Any

import numpy as np

from circreg._errors import CircRegError, check_count
from circreg._typing import FloatArray
from circreg.angles.arguments import takes_columns
from circreg.angles.location import mean_direction
from circreg.angles.units import TWO_PI, Cycle
from circreg.formula.source import read_weights
from circreg.graphics.bins import Bins, resolution
from circreg.graphics.figures import ACCENT, MAIN, label_radii, one_panel
from circreg.graphics.placement import keeps_its_place
from circreg.graphics.samples import PlottedAngles, angles_or_residuals, companion
from circreg.graphics.scales import Scale


@takes_columns("data")
@keeps_its_place
def rose(
    data: Any,
    units: str | None = None,
    *,
    period: float | None = None,
    axial: bool = False,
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
    matplotlib Axes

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
        mass = np.nan_to_num(read_weights(companion(data, angles, weights, "weights")))
    if not mass[angles.known].any():
        raise CircRegError("Every angle has a weight of zero, so there is nothing to draw.")
    radians, mass, scale = angles.radians[angles.known], mass[angles.known], angles.scale
    placed = scale.place(radians)
    sectors = _sectors(placed, angles, bins)
    counts = np.bincount(sectors.of(placed), mass, sectors.around or 0)
    centres = (sectors.origin + sectors.width * (np.arange(len(counts)) + 0.5)) / scale.unit
    width, mean = sectors.width / scale.unit, np.array([mean_direction(radians, mass)])
    if scale.cycle and scale.cycle.axial:
        centres, mean = (np.append(half, half + TWO_PI) / 2 for half in (centres, mean))
        counts, width = np.tile(counts, 2), width / 2
        whole = Cycle(scale.cycle.units, 2 * scale.cycle.period)
        scale = Scale.whole(scale.label, whole, scale.signed)
    ax = one_panel(ax, "polar")
    radii = np.sqrt(counts)
    ax.bar(centres, radii, width, color=MAIN, alpha=0.75, edgecolor="white", linewidth=0.5)
    top, length = 1.06 * radii.max(), abs(np.average(np.exp(1j * radians), weights=mass))
    for direction in mean[~np.isnan(mean)]:
        ax.plot([direction] * 2, [0, length * top], color=ACCENT, linewidth=2, label="_mean")
    scale.dress_rim(ax)
    _count_rings(ax, scale, counts, centres, top)
    return ax


def _sectors(placed: FloatArray, angles: PlottedAngles, bins: int | None) -> Bins:
    period = angles.cycle.period
    if bins is not None:
        count = check_count("bins", bins, 2, 720)
        return Bins(-period / count / 2, period / count, count)
    step = resolution(placed, period)
    # Data as coarse as hours or compass points get a sector for each value.
    about = 12 if len(placed) < 60 else 24 if len(placed) < 1_000 else 36
    about = round(period / step) if period / 25 < step < period / 6 else about
    return Bins.suiting(placed, angles.scale, about)


def _count_rings(ax: Any, scale: Scale, counts: Any, centres: FloatArray, top: float) -> None:
    """Rings at round counts, labelled where the rose is thinnest."""
    whole = not (counts % 1).any()
    found, texts = Scale("", (0, counts.max())).ticks(4)
    kept = [i for i, value in enumerate(found) if value > 0 and not (whole and value % 1)]
    spoke = scale.clear_spoke(lambda at: np.exp(8 * np.cos(at[:, None] - centres)) @ counts)
    label_radii(ax, spoke, np.sqrt(found[kept]), [texts[i] for i in kept])
    ax.set_ylim(0, top)
