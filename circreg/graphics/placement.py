"""Keeping a plot out of its neighbours' way, in a figure that has no layout engine to do so."""

from collections.abc import Callable
from functools import wraps
from inspect import signature
from typing import Any, ParamSpec

import numpy as np

from circreg._typing import FloatArray

_Arguments = ParamSpec("_Arguments")
# However much room its labels need, a panel keeps this share of its width and its height.
_LEAST_SHARE = 1 / 3
_CLEARANCE_POINTS = 3
_INWARDS = np.array([[1], [-1]])


def is_laid_out(ax: Any) -> bool:
    """Whether the figure itself makes room for labels and keys."""
    return ax.figure.figure.get_layout_engine() is not None


def keeps_its_place(plot: Callable[_Arguments, Any]) -> Callable[_Arguments, Any]:
    """Make a plot shrink the user's ``ax`` where its labels or keys would run over other Axes."""

    @wraps(plot)
    def placed(*arguments: _Arguments.args, **options: _Arguments.kwargs) -> Any:
        drawn = plot(*arguments, **options)
        given = signature(plot).bind(*arguments, **options).arguments.get("ax")
        for ax in () if given is None else np.ravel(np.array(given, dtype=object)):
            if not is_laid_out(ax) and isinstance(ax.get_axes_locator(), _Margins | None):
                _shrink(ax)
        return drawn

    return placed


def _home(ax: Any) -> FloatArray:
    """The lower left and upper right corners, in pixels, of the place that the user gave ``ax``."""
    return ax.figure.transSubfigure.transform(ax.get_position(original=True).get_points())


def _territory(ax: Any) -> FloatArray:
    """The corners of the room for a panel and its labels.

    Axis labels stand to the left and below, so the gaps on those sides are the panel's own, and
    those on the other two sides are its neighbours'.
    """
    home, room = _home(ax), ax.figure.bbox.get_points().copy()
    for low, high in (_home(other) for other in ax.figure.axes if other.get_visible()):
        abreast = ((low < home[1] - 1) & (high > home[0] + 1))[::-1]
        room[0] = np.where(abreast & (high <= home[0] + 1), np.maximum(room[0], high), room[0])
        room[1] = np.where(abreast & (low >= home[1] - 1), home[1], room[1])
    room[0] += _CLEARANCE_POINTS * ax.figure.dpi / 72
    return room


def _reach(ax: Any) -> FloatArray:
    """The corners of a panel with its labels and keys."""
    corners = ax.get_tightbbox(for_layout_only=True).get_points().copy()
    if ax.name == "rectilinear" and ax.axison:
        # The last tick label may overhang the frame, as it does on any Axes.
        parts = [ax.get_legend(), *ax.child_axes]
        ends = [part.get_tightbbox().max for part in parts if part is not None]
        corners[1] = np.max([ax.bbox.max, *ends], axis=0)
        if ax.get_title():
            corners[1, 1] = max(corners[1, 1], ax.title.get_window_extent().y1)
    return corners


class _Margins:
    """An Axes locator that leaves margins, as shares of the Axes' place, for labels and keys.

    Unlike a new position, it gives way to a later ``tight_layout()``, and to a twin Axes that must
    stay aligned with this one.
    """

    def __init__(self, ax: Any) -> None:
        self.ax, self.shares = ax, np.zeros((2, 2))

    def get_subplotspec(self) -> Any:
        return self.ax.get_subplotspec()

    def __call__(self, ax: Any, renderer: Any) -> Any:
        box = ax.get_position(original=True)
        alike = sum(other.get_position(True).bounds == box.bounds for other in ax.figure.axes)
        if is_laid_out(ax) or alike > 1:
            return box
        return type(box)(box.get_points() + _INWARDS * self.shares * box.size)


def _shrink(ax: Any) -> None:
    room, size, margins = _territory(ax), np.ptp(_home(ax), axis=0), _Margins(ax)
    ax.set_axes_locator(margins)
    # A disc stays round and centred, so its labels do not move in step with the frame.
    for _ in range(6):
        excess = np.maximum(_INWARDS * (room - _reach(ax)), 0) / size
        spare = 1 - _LEAST_SHARE - margins.shares.sum(axis=0)
        excess *= np.clip(spare / np.maximum(excess.sum(axis=0), 1e-9), 0, 1)
        if (excess * size).max() < 0.5:
            break
        margins.shares += excess
    if not margins.shares.any():
        ax.set_axes_locator(None)
