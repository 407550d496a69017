"""Figures, axes, colours and legends. matplotlib is imported only once something is drawn."""

from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np

from circreg._errors import CircRegError
from circreg.graphics.placement import is_laid_out

# The colours of Okabe and Ito (2008), which colour-blind readers can tell apart.
PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
MAIN, ACCENT = PALETTE[:2]
INK, FAINT = "#555555", "#D0D0D0"
MARKERS = "os^Dv<>P"
# Beyond this many rows, single points hide each other.
MANY_ROWS = 2_000
MOST_PANELS = 12
_LEGEND_ROWS = 18
# A legend with more entries than this would hide the data.
_MOST_INSIDE = 4
# The left edge of a colour bar, as a share of the axes' width.
_KEY_EDGES = {"rectilinear": 1.03, "polar": 1.12, "3d": 1.02}
_PANEL_INCHES = {"rectilinear": (6.4, 4.2), "polar": (5.6, 4.8), "3d": (6.0, 4.8)}


def _pyplot() -> Any:
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError(
            "Plots need matplotlib, which comes with the `plot` extra: "
            "pip install 'circreg[plot]'.",
            name="matplotlib",
        ) from error
    return pyplot


def panels(ax: Any, projections: Sequence[str]) -> list[Any]:
    """One Axes for each projection: the user's own, or those of a new figure."""
    pyplot, count = _pyplot(), len(projections)
    if ax is not None:
        given = np.ravel(np.array(ax, dtype=object))
        if len(given) != count or not all(isinstance(item, pyplot.Axes) for item in given):
            wanted = "one matplotlib Axes" if count == 1 else f"{count} matplotlib Axes"
            found = (
                len(given)
                if len(given) > 1
                else f"a {type(given[0] if given.size else ax).__name__}"
            )
            raise CircRegError(f"ax must be {wanted}, not {found}. Leave it out for a new figure.")
        return [_with_projection(*pair) for pair in zip(given, projections, strict=True)]
    from circreg.graphics.notebook import ShownOnce

    columns = 2 if count == 4 else min(count, 3)
    rows = -(-count // columns)
    width, height = _PANEL_INCHES[projections[0]] if count == 1 else (4.6, 3.7)
    figure = pyplot.figure(
        figsize=(width * columns, height * rows), layout="constrained", FigureClass=ShownOnce
    )
    if projections[0] != "rectilinear":
        # The layout misjudges by a little how far the labels of a round plot reach.
        figure.get_layout_engine().set(w_pad=0.14, h_pad=0.14)
    axes = [
        figure.add_subplot(rows, columns, place, projection=projection)
        for place, projection in enumerate(projections, 1)
    ]
    for panel in axes:
        if panel.name == "rectilinear":
            panel.spines[["top", "right"]].set_visible(False)
    return axes


def one_panel(ax: Any, projection: str = "rectilinear") -> Any:
    """The user's Axes, or that of a new figure."""
    return panels(ax, [projection])[0]


def drawn_on(axes: Sequence[Any]) -> Any:
    """What a plot returns: its one Axes, or the Figure of several."""
    return axes[0] if len(axes) == 1 else axes[0].figure


def _with_projection(ax: Any, projection: str) -> Any:
    """The Axes itself, or an inset that fills it, since an Axes cannot change its projection."""
    for candidate in (ax, *ax.child_axes):
        if candidate.name == projection:
            return candidate
    if ax.name != "rectilinear" or ax.has_data():
        raise CircRegError(
            f"This plot needs {projection} axes, and ax is a {ax.name} one. Pass an empty Axes "
            "from plt.subplots(), or leave ax out."
        )
    ax.set_axis_off()
    return ax.inset_axes((0, 0, 1, 1), projection=projection)


def plain(text: Any) -> str:
    """A user's text, which matplotlib must not read as mathematics."""
    return str(text).replace("$", r"\$")


def set_title(ax: Any, title: str) -> None:
    """Give a panel its heading."""
    ax.set_title(title, fontsize="medium", fontweight="bold")


def colours(count: int) -> list[Any]:
    """A colour for each of some groups."""
    return list(PALETTE[:count]) if count <= len(PALETTE) else ordered_colours(count)


def ordered_colours(count: int) -> list[Any]:
    """Colours that stand in an order, from dark to light."""
    return [tuple(c) for c in _pyplot().colormaps["viridis"](np.linspace(0, 0.92, count))]


def halo() -> dict[str, Any]:
    """The style of small text that must be read on top of data."""
    from matplotlib.patheffects import withStroke

    outline = withStroke(linewidth=2.5, foreground="white", alpha=0.85)
    return {"fontsize": "small", "color": "#222222", "path_effects": [outline], "zorder": 5}


def label_radii(ax: Any, angle: float, radii: Any, texts: Sequence[str]) -> None:
    """Draw rings on polar axes, with labels along one spoke that the data do not cover."""
    ax.set_yticks(radii, texts)
    ax.tick_params(axis="y", labelleft=False)
    for radius, text in zip(radii, texts, strict=True):
        ax.text(angle, radius, text, ha="center", va="center", **halo())


def point_style(count: int) -> dict[str, float]:
    """The size and opacity that keep so many points apart."""
    size = float(np.clip(190 / np.sqrt(max(count, 1)), 6, 26))
    return {"s": size, "alpha": 0.8 if count <= 200 else 0.5, "linewidths": 0}


def legend(ax: Any, handles: Sequence[Any], title: str | None = None, beside: bool = True) -> None:
    """A legend of labelled artists, outside the axes unless it is short and room is scarce."""
    from matplotlib.transforms import offset_copy

    place: dict[str, Any] = {"loc": "best", "edgecolor": "none"}
    columns, short = -(-len(handles) // _LEGEND_ROWS), len(handles) <= _MOST_INSIDE
    if beside and (is_laid_out(ax) or not short):
        rim = ax.get_xticklabels() if ax.name == "polar" else []
        # The labels of a rim reach as far out, in inches, however large the disc is.
        reach = max((0.16 + 0.045 * len(text.get_text()) for text in rim), default=0.03)
        right = {"bbox_transform": offset_copy(ax.transAxes, ax.figure.figure, x=reach)}
        place = {"loc": "upper left", "bbox_to_anchor": (1, 1), "frameon": False, **right}
        place |= {} if is_laid_out(ax) else {"fontsize": "x-small", "handlelength": 1.6}
    elif ax.name != "rectilinear":
        # A round plot has no empty corner, and loses least room to a legend below its caption.
        drop = (ax.get_tightbbox().y0 - ax.bbox.y0) / ax.figure.dpi
        below = {"bbox_transform": offset_copy(ax.transAxes, ax.figure.figure, y=drop)}
        place = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "frameon": False, **below}
        place |= {"borderaxespad": 0, "borderpad": 0.1, "labelspacing": 0.2, "columnspacing": 1}
        inches = 0.5 + 0.07 * max(len(handle.get_label()) for handle in handles)
        columns = int(np.clip((ax.bbox.width / ax.figure.dpi + 0.5) // inches, 1, len(handles)))
    box = ax.legend(
        handles,
        ["label"] * len(handles),
        title=title,
        ncols=columns,
        title_fontsize="small",
        alignment="left",
        **({"fontsize": "small"} | place),
    )
    # matplotlib would drop a label that starts with an underscore.
    for text, handle in zip(box.get_texts(), handles, strict=True):
        text.set_text(handle.get_label())


def colour_bar(ax: Any, shades: Any, label: str, height: float = 1.0) -> Any:
    """A key to some shading. It is a part of the panel, so that it moves and shrinks with it."""
    key = ax.inset_axes((_KEY_EDGES[ax.name], 0, 0.03, height), label="_key")
    bar = ax.figure.colorbar(shades, cax=key)
    bar.set_label(label, fontsize="small")
    bar.outline.set_visible(False)
    key.tick_params(labelsize="small", length=2)
    return key


def label_rows(ax: Any, labels: Sequence[Any], x: Any, y: Any) -> None:
    """Mark some rows, and write index labels beside as many as have them."""
    size = 28 if len(x) <= 20 else 10
    ax.scatter(x, y, s=size, color=ACCENT, linewidths=0, zorder=4, clip_on=False, label="_marked")
    taken: list[tuple[float, float, float]] = []
    # A spoke that ran up to a label would read as a minus sign.
    backing = {"facecolor": "white", "linewidth": 0, "pad": 2} if ax.name == "polar" else None
    for label, *point in zip(labels, x, y, strict=False):
        text = ", ".join(map(str, label)) if isinstance(label, tuple) else str(label)
        side, drop = _free_place(ax, point, 6.0 * len(text), taken)
        ax.annotate(
            plain(text),
            point,
            xytext=(5 * side, -drop),
            textcoords="offset points",
            ha="left" if side > 0 else "right",
            va="center",
            annotation_clip=False,
            bbox=backing,
            **halo(),
        )


def _free_place(
    ax: Any, point: Any, width: float, taken: list[tuple[float, float, float]]
) -> tuple[int, int]:
    """The side and the drop, in points, at which a label clears those ``taken``, which it joins."""
    left, right, x, y = np.array([*ax.bbox.intervalx, *ax.transData.transform(point)]) * (
        72 / ax.figure.dpi
    )
    roomy = [side for side in (1, -1) if left <= x + side * (5 + width) <= right] or [1]
    for drop, side in product(range(0, 55, 11), roomy):
        middle = x + side * (5 + width / 2)
        if all(
            abs(middle - a) > (width + w) / 2 + 4 or abs(y - drop - b) > 10 for a, b, w in taken
        ):
            break
    taken.append((middle, y - drop, width))
    return side, drop
