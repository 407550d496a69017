"""Drawing points, curves, bands and densities on the plane or the disc.

Everything arrives in the coordinates of two scales, with curves unwrapped. A view decides where
that lies on its own surface, and whether the response must be cut at its seam.
"""

from collections.abc import Iterator
from typing import Any, ClassVar

import numpy as np

from circreg._typing import FloatArray
from circreg.graphics.bins import count_cells
from circreg.graphics.figures import MANY_ROWS, colour_bar, label_radii, point_style
from circreg.graphics.scales import Scale
from circreg.graphics.seam import cut_band, cut_line, runs

Strip = tuple[FloatArray, FloatArray, FloatArray]
# The height of a density's key, as a share of the axes'.
_KEY_HEIGHTS = {"rectilinear": 0.4, "polar": 0.35, "3d": 0.25}


class View:
    """The Cartesian view, and the base of the others."""

    projection: ClassVar[str] = "rectilinear"
    # How many of the two variables must be circular.
    circles: ClassVar[int] = 0

    def __init__(self, ax: Any, x: Scale, y: Scale) -> None:
        self.ax, self.x, self.y = ax, x, y
        # That of the bands.
        self.opacity = 0.22
        self._dress()

    def _dress(self) -> None:
        self.x.dress(self.ax, "x")
        self.y.dress(self.ax, "y")

    def _project(self, x: FloatArray, y: FloatArray) -> tuple[FloatArray, ...]:
        return x, y

    @property
    def _cut_period(self) -> float | None:
        """The period of the response, if it is shown on a line and so has a seam."""
        bent = self.circles and not self.x.cycle
        return self.y.cycle.period if self.y.cycle and not bent else None

    def points(self, x: FloatArray, y: FloatArray, **style: Any) -> Any:
        """Draw single points; one on the seam stays whole."""
        return self.ax.scatter(*self._project(x, y), clip_on=False, **({"zorder": 2} | style))

    def data(self, x: FloatArray, y: FloatArray, colour: Any) -> None:
        """Draw rows as points, or as a density if there are many."""
        if len(x) > MANY_ROWS:
            self.density(x, y)
        else:
            self.points(x, y, color=colour, label="_data", **point_style(len(x)))

    def line(self, x: FloatArray, y: FloatArray, **style: Any) -> Any:
        """Draw an unwrapped curve."""
        if self._cut_period:
            x, y = cut_line(x, y, self.y.seam, self._cut_period)
        return self.ax.plot(*self._project(x, y), **({"zorder": 3} | style))[0]

    def _strips(self, x: FloatArray, lower: FloatArray, upper: FloatArray) -> Iterator[Strip]:
        for part in runs(~np.isnan(lower) & ~np.isnan(upper)):
            if self._cut_period:
                yield from cut_band(
                    x[part], lower[part], upper[part], self.y.seam, self._cut_period
                )
            else:
                # An unbounded band needs some end, well out of sight.
                reach = np.array(self.y.limits) + 100 * np.ptp(self.y.limits) * np.array([-1, 1])
                ends = (lower[part], upper[part])
                yield x[part], *(end if self.y.cycle else np.clip(end, *reach) for end in ends)  # type: ignore[misc]

    def band(self, x: FloatArray, lower: FloatArray, upper: FloatArray, colour: Any) -> None:
        """Shade the space between two unwrapped curves."""
        from matplotlib.collections import PolyCollection

        outlines = []
        for at, low, high in self._strips(x, lower, upper):
            # The ends have many points, since they are arcs when the response runs round a disc.
            ends = np.linspace(low[-1], high[-1], 48), np.linspace(high[0], low[0], 48)
            xs = np.concatenate([at, np.full(48, at[-1]), at[::-1], np.full(48, at[0])])
            ys = np.concatenate([low, ends[0], high[::-1], ends[1]])
            outlines.append(np.column_stack(self._project(xs, ys)))
        shade = PolyCollection(
            outlines, facecolors=colour, alpha=self.opacity, linewidths=0, zorder=1.5
        )
        shade.set_label("_band")
        self.ax.add_collection(shade, autolim=False)

    def density(self, x: FloatArray, y: FloatArray) -> None:
        """Draw the count of rows in each cell, in greys that leave the colours to the curves."""
        from matplotlib.cm import ScalarMappable
        from matplotlib.colors import LinearSegmentedColormap, Normalize

        x_edges, y_edges, counts = count_cells(x, y, self.x, self.y)
        greys = LinearSegmentedColormap.from_list("rows", ["#EDEDED", "#D0D0D0", "#7A7A7A"])
        shades = ScalarMappable(Normalize(0, counts.max()), greys)
        self._cells(x_edges, y_edges, np.ma.masked_equal(counts, 0), shades)
        # A band needs more colour to show against grey.
        self.opacity = 0.35
        key = colour_bar(self.ax, shades, "rows in a cell", _KEY_HEIGHTS[self.projection])
        key.locator_params(axis="y", nbins=4, integer=True)

    def _cells(self, x_edges: FloatArray, y_edges: FloatArray, counts: Any, shades: Any) -> None:
        self.ax.pcolormesh(
            *self._project(*np.meshgrid(x_edges, y_edges)),
            counts,
            cmap=shades.cmap,
            norm=shades.norm,
            rasterized=True,
            zorder=0.4,
            label="_density",
        )

    @property
    def around(self) -> Scale:
        """The scale that a round view bends into a circle: the predictor, if it is circular."""
        return self.x if self.x.cycle else self.y

    @property
    def along(self) -> Scale:
        """The other scale."""
        return self.y if self.x.cycle else self.x

    def _angle_and_other(self, x: FloatArray, y: FloatArray) -> tuple[FloatArray, FloatArray]:
        angle, other = (x, y) if self.x.cycle else (y, x)
        return angle / self.around.unit, other

    def _finer(self, x_edges: FloatArray, y_edges: FloatArray, counts: Any) -> tuple[Any, ...]:
        """The same cells in parts small enough to follow a circle."""
        edges = []
        for axis, borders, scale in ((1, x_edges, self.x), (0, y_edges, self.y)):
            parts = int(np.ceil(np.diff(borders).max() / scale.unit / 0.12)) if scale.cycle else 1
            steps = np.arange((len(borders) - 1) * parts + 1) / parts
            edges.append(np.interp(steps, np.arange(len(borders)), borders))
            counts = counts.repeat(parts, axis)
        return *edges, counts


class PolarView(View):
    """A disc with a hole, so that the least value is a circle and not a point."""

    projection = "polar"
    circles = 1

    def _dress(self) -> None:
        low, high = self.along.limits
        self.around.dress_rim(self.ax)
        spoke = self.around.clear_spoke(lambda at: np.cos(at - self.around.centre))
        label_radii(self.ax, spoke, *self.along.ticks(5))
        self.ax.set_ylim(low, high)
        self.ax.set_rorigin(low - 0.4 * (high - low))
        self.ax.set_xlabel(
            self.x.caption(f"angle: {self.around.label};  radius: {self.along.label}")
        )

    def _project(self, x: FloatArray, y: FloatArray) -> tuple[FloatArray, ...]:
        angle, radius = self._angle_and_other(x, y)
        return angle, np.clip(radius, *self.along.limits)

    def _cells(self, x_edges: FloatArray, y_edges: FloatArray, counts: Any, shades: Any) -> None:
        super()._cells(*self._finer(x_edges, y_edges, counts), shades)  # type: ignore[call-arg]
