"""The heat map of many rhythms."""

from typing import Any

import numpy as np
import pandas as pd

from circreg._errors import CircRegError
from circreg._typing import FloatArray
from circreg.angles.units import TWO_PI, positive_angle
from circreg.graphics.figures import colour_bar, drawn_on, panels, plain, set_title
from circreg.graphics.placement import keeps_its_place
from circreg.graphics.ticks import direction_text
from circreg.inference.many_rhythms.screen import Screen
from circreg.inference.many_rhythms.strata import group_indicators
from circreg.numerics.trig_polynomials import waves
from circreg.numerics.vectors import direction

# More distinct times than this are averaged in half as many bins.
_MOST_TIMES, _MOST_NAMED, _REACH = 48, 30, 2.0


@keeps_its_place
def rhythm_heatmap(table: pd.DataFrame, data: Any, responses: Any, *, ax: Any = None) -> Any:
    """Draw the responses that a table finds significant over the cycle, ordered by their peaks.

    Each row is a response, less its mean in that group, over its standard deviation. Samples at
    one time of the cycle are averaged, and grey marks where there are none. Every group has a
    panel, with the rows in the same order.

    Parameters
    ----------
    table : DataFrame
        From ``cr.rhythms`` or ``cr.compare_rhythms``, or some of its rows. The responses that are
        drawn have a ``pvalue_adjusted`` of at most the table's ``alpha``.
    data, responses
        Those from which the table was made.
    ax : matplotlib Axes, or one for each group, optional
        Where to draw; by default, on a new figure.

    Returns
    -------
    matplotlib Axes, or the Figure if there are several groups

    Examples
    --------
    >>> import circreg as cr
    >>> wind, names = cr.datasets.load("airports"), ["temperature", "speed"]
    >>> table = cr.rhythms("~ circ(hour, 'hours')", wind, names)
    >>> cr.graphics.rhythm_heatmap(table, wind, names).images[0].get_array().shape
    (2, 24)
    """
    about = getattr(table, "attrs", {}).get("about", {})
    if about.get("table") not in ("rhythms", "compare_rhythms") or "pvalue_adjusted" not in table:
        raise CircRegError(
            "table must come from cr.rhythms or cr.compare_rhythms, with its columns."
        )
    found = table[table["pvalue_adjusted"] <= about["alpha"]]
    if found.empty:
        raise CircRegError(
            f"No response has a pvalue_adjusted of {about['alpha']:g} or less, so there is none to "
            "draw. A larger alpha= in making the table would admit more."
        )
    screen, names = Screen(about["formula"], data, responses, False), found.index.unique(0)
    if not screen.names.is_unique or not names.isin(screen.names).all():
        raise CircRegError(
            "responses must have one column for each response of the table, under the same name."
        )
    angle = screen.fixed.covariates("circular")[0]
    assert angle.cycle is not None
    groups, labels = group_indicators(screen.fixed, screen.factors)
    values = pd.DataFrame(screen.values[screen.names.get_indexer(names)].T)
    values -= values.groupby(codes := groups.argmax(axis=1)).transform("mean")
    values /= values.std()
    times = _times(angle.values)
    means = [values[codes == k].groupby(times[codes == k]).mean() for k in range(len(labels))]
    means = [own.reindex(np.unique(times)) for own in means]
    order = np.argsort(_peaks(found, names, means[0], angle.name), kind="stable")
    axes = panels(ax, ["rectilinear"] * len(labels))
    for own, panel, label in zip(means, axes, labels, strict=True):
        panel.set_facecolor("#BBBBBB")
        look = {"cmap": "RdBu_r", "vmin": -_REACH, "vmax": _REACH, "interpolation": "nearest"}
        image = panel.imshow(own.to_numpy().T[order], aspect="auto", **look)
        ticks = np.arange(0, len(own), -(-len(own) // 6))
        at = angle.cycle.direction(own.index[ticks])
        panel.set_xticks(ticks, [direction_text(angle.cycle, time, 4) for time in at])
        named = names[order] if panel is axes[0] and len(names) <= _MOST_NAMED else []
        panel.set_yticks(range(len(named)), [plain(name) for name in named])
        panel.set_xlabel(plain(angle.name))
        if len(labels) > 1:
            set_title(panel, plain(label))
    axes[0].set_ylabel(f"{len(names):,} responses, by peak")
    colour_bar(axes[-1], image, "standard deviations")
    return drawn_on(axes)


def _times(radians: FloatArray) -> FloatArray:
    times = radians.round(9) % np.round(TWO_PI, 9)
    if len(np.unique(times)) <= _MOST_TIMES:
        return times
    width = 2 * TWO_PI / _MOST_TIMES
    return (radians // width + 0.5) * width


def _peaks(found: pd.DataFrame, names: pd.Index, first: pd.DataFrame, angle: str) -> FloatArray:
    """Each acrophase in the first group that has one; for differences, in the first panel."""
    if "first" in found:
        columns = np.column_stack([waves(first.index.to_numpy(), 1), np.ones(len(first))])
        return positive_angle(direction(np.linalg.lstsq(columns, first.fillna(0), None)[0][:2].T))
    for level, wanted in (("harmonic", 1), ("predictor", angle)):
        if level in found.index.names:
            found = found[found.index.get_level_values(level) == wanted]
    return found["acrophase"].groupby(level=0).first().reindex(names).to_numpy()
