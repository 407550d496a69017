"""The SiZer map: where a kernel curve significantly rises or falls, at each bandwidth."""

from typing import Any

import numpy as np

from circreg._errors import CircRegError, check_number, checked_keywords, listing
from circreg._typing import FloatArray
from circreg.base.results import Results, fit_of
from circreg.formula.predictors import Predictor, variable_name
from circreg.graphics.effects import curve_grid
from circreg.graphics.figures import (
    ACCENT,
    MAIN,
    MOST_PANELS,
    drawn_on,
    legend,
    panels,
    plain,
    set_title,
)
from circreg.graphics.placement import is_laid_out, keeps_its_place
from circreg.graphics.predictors import scale_of
from circreg.graphics.traces import bandwidth_label
from circreg.models.kernel.bandwidths import read_bandwidth, to_bandwidth, to_sharpness
from circreg.models.kernel.fit import KernelFit
from circreg.models.kernel.smoothing.slopes import slope_tests

_COLUMNS, _ROWS = 240, 30
# The narrowest kernel spans this many columns, so that no feature falls between two.
_COLUMNS_IN_WIDTH = 2
_KEY = {"falls": ACCENT, "neither": "#ECECEC", "rises": MAIN}


@checked_keywords
@keeps_its_place
def sizer(res: Results, bandwidths: Any = None, *, alpha: float = 0.05, ax: Any = None) -> Any:
    """Map where a kernel curve significantly rises or falls, at each bandwidth.

    This is the SiZer (significant zero crossings) of Chaudhuri and Marron (1999). A peak is real if
    a stretch that rises is followed by one that falls. An angle rises when it turns towards larger
    values. The map is blank where fewer than five rows lie under the kernel.

    Parameters
    ----------
    res : Results
        A fit of ``cr.kernel`` with one circular or numeric predictor. Separate curves get a panel
        each.
    bandwidths : sequence of float, optional
        The map's rows, as κ or h. By default they run from a wide kernel to a narrow one.
    alpha : float
        For a flat curve, the chance that any point is coloured at one bandwidth.
    ax : matplotlib Axes, optional
        Where to draw, one for each panel; by default, on a new figure.

    Returns
    -------
    matplotlib Axes, or Figure if there are several panels
    """
    fit, alpha = fit_of(res, "sizer"), check_number("alpha", alpha, 0, 1)
    if not isinstance(fit, KernelFit) or len(fit.terms.names) != 1:
        raise CircRegError(
            "sizer takes a cr.kernel fit with one circular or numeric predictor, and this is a "
            f"cr.{fit.name} fit of `{fit.design.formula}`."
        )
    terms, parts = fit.terms, fit.terms.sample.parts
    if len(parts) > MOST_PANELS:
        raise CircRegError(f"There are {len(parts)} curves to map. Fit fewer groups, with subset=.")
    variable = terms.predictors[0]
    shown = Predictor(variable_name(variable), variable.name, variable.values, cycle=variable.cycle)
    scale = scale_of(shown)
    ends = curve_grid(scale, scale.place(shown.values))[[0, -1]]
    edges = np.linspace(ends[0], ends[1], _COLUMNS + 1)
    targets = (edges[1:] + edges[:-1]) / 2
    rows = _rows(fit, bandwidths, ends[1] - ends[0])
    axes = panels(ax, ["rectilinear"] * len(parts))
    for code, (panel, (_, cells, values)) in enumerate(zip(axes, parts, strict=True)):
        values = values if fit.design.cycle else values / (values.std() or 1.0)
        tests = [slope_tests(cells, values, k, targets) for k in to_sharpness(rows, terms.circular)]
        slope, _, pvalue = np.transpose(tests, (1, 0, 2))
        handles = _draw(panel, edges * scale.unit, rows, np.sign(slope) * (pvalue < alpha))
        used = float(fit.bandwidth.ravel()[code % fit.bandwidth.size])
        if panel.get_ylim()[0] < used < panel.get_ylim()[1]:
            handles.append(
                panel.axhline(used, color="black", linewidth=1, linestyle="--", label="fit")
            )
        scale.dress(panel, "x")
        panel.set_ylabel(bandwidth_label(fit.design))
        if terms.separate and terms.group is not None:
            set_title(panel, plain(f"{terms.group.name} = {terms.group.levels[code]}"))
    if is_laid_out(axes[-1]):
        legend(axes[-1], handles)
    else:
        # The map has no empty corner and no room is made beside it, so the key gets a strip.
        low, high = axes[-1].get_ylim()
        axes[-1].set_ylim(low, high * (high / low) ** 0.22)
        look = {"fontsize": "x-small", "frameon": False, "handlelength": 1, "handletextpad": 0.3}
        place = {
            "loc": "upper center",
            "borderaxespad": 0.1,
            "columnspacing": 0.8,
            "labelspacing": 0.2,
        }
        axes[-1].legend(handles=handles, ncols=3, **look, **place)
    return drawn_on(axes)


def _rows(fit: KernelFit, bandwidths: Any, span: float) -> FloatArray:
    """The sorted bandwidths of the map."""
    terms = fit.terms
    if bandwidths is None:
        finest = (_COLUMNS_IN_WIDTH * span / _COLUMNS) ** -2
        widest = (span / 4) ** -2
        narrowest = np.clip(max(fit.ranges[0].high, 2 * fit.sharpness.max()), 16 * widest, finest)
        return np.sort(to_bandwidth(np.geomspace(widest, narrowest, _ROWS), terms.circular))
    given = list(bandwidths) if np.iterable(bandwidths) else [bandwidths]
    rows = np.unique([read_bandwidth("bandwidths", value, terms) for value in given])
    if len(rows) < 2 or rows[0] == 0:
        raise CircRegError(f"bandwidths must be two or more numbers above 0, not {listing(given)}.")
    return rows


def _draw(ax: Any, edges: FloatArray, rows: FloatArray, signs: FloatArray) -> list[Any]:
    """Draw the map, and return the entries of its key."""
    from matplotlib.colors import ListedColormap
    from matplotlib.patches import Patch
    from matplotlib.ticker import LogLocator, NullFormatter

    logs = np.log(rows)
    padded = np.r_[2 * logs[0] - logs[1], logs, 2 * logs[-1] - logs[-2]]
    borders = np.exp((padded[1:] + padded[:-1]) / 2)
    shades = {"cmap": ListedColormap(list(_KEY.values())), "vmin": -1.5, "vmax": 1.5}
    ax.pcolormesh(
        edges, borders, np.ma.masked_invalid(signs), rasterized=True, label="_sizer", **shades
    )
    ax.set(yscale="log", ylim=(borders[0], borders[-1]))
    ax.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if rows[-1] < 300 * rows[0] else (1,)))
    ax.yaxis.set_major_formatter("{x:g}")
    ax.yaxis.set_minor_formatter(NullFormatter())
    handles = [Patch(facecolor=_KEY[name], label=name) for name in ("rises", "falls", "neither")]
    blank = Patch(facecolor="white", edgecolor="#BBBBBB", label="too few rows")
    return handles + [blank] * bool(np.isnan(signs).any())
