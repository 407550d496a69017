"""Two groups' densities, with the area that they share."""

from typing import Any

import numpy as np

from circreg._errors import CircRegError, listing
from circreg.formula.predictors import variable_name
from circreg.graphics.figures import MANY_ROWS, colours, legend, one_panel, plain
from circreg.graphics.placement import keeps_its_place
from circreg.graphics.predictors import axis_label
from circreg.graphics.scales import Scale
from circreg.inference.overlap import estimates, group_densities
from circreg.models.kernel.samples import NO_PREDICTORS


@keeps_its_place
def overlap_plot(res: Any, first: Any = None, second: Any = None, *, ax: Any = None) -> Any:
    """Draw the densities of two groups over a rug of their records, and shade their overlap.

    Parameters
    ----------
    res : Results
        A fit of ``cr.kernel("circ(time) ~ species", data)``.
    first, second : optional
        The two groups. They may be left out if there are only two.
    ax : matplotlib Axes, optional
        Where to draw; by default, on a new figure.

    Returns
    -------
    matplotlib Axes

    Examples
    --------
    >>> import circreg as cr
    >>> wind = cr.datasets.load("airports")
    >>> res = cr.kernel("circ(direction, 'compass') ~ airport", wind).fit(bandwidth=20)
    >>> cr.graphics.overlap_plot(res, "EWR", "JFK").get_xlim()[1].item()
    360.0
    """
    fit = group_densities(res, "overlap_plot")
    levels, cycle = list(fit.terms.group.levels), fit.design.cycle
    assert cycle is not None
    names = levels if first is None and second is None else [first, second]
    if len(names) != 2 or names[0] == names[1] or not all(name in levels for name in names):
        raise CircRegError(
            f"first and second must be two of the groups of `{fit.terms.group.name}`: "
            f"{listing(levels)}."
        )
    codes = np.array([levels.index(name) for name in names])
    scale, ax = (
        Scale.whole(axis_label(variable_name(fit.design.response), cycle), cycle),
        one_panel(ax),
    )
    grid, curves, handles = np.linspace(*scale.limits, 721), [], []
    for row, (code, colour) in enumerate(zip(codes, colours(2), strict=True)):
        curves.append(fit.densities[code].pdf(NO_PREDICTORS, grid / scale.unit)[0] / scale.unit)
        look = {"color": colour, "linewidth": 2, "linestyle": "-" * (row + 1)}
        handles += ax.plot(grid, curves[-1], label=plain(levels[code]), **look)
        if len(rug := np.unique(scale.place(fit.samples[code].angles))) <= MANY_ROWS:
            look = {"color": colour, "alpha": 0.5, "linewidth": 0.8, "label": "_data"}
            ax.vlines(rug, 0.03 * row, 0.03 * (row + 1), transform=ax.get_xaxis_transform(), **look)
    label = f"overlap, {estimates(fit, codes[:1], codes[1:])[0]:.2f}"
    handles.append(ax.fill_between(grid, np.minimum(*curves), color="#DDDDDD", label=label))
    scale.dress(ax, "x")
    ax.set(ylim=np.max(curves) * np.array([-0.08, 1.08]), ylabel="density")
    legend(ax, handles)
    return ax
