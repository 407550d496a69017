"""The cylinder and the torus, on which an angle has no seam."""

from typing import Any, ClassVar

import numpy as np

from circreg._typing import FloatArray
from circreg.angles.units import TWO_PI
from circreg.graphics.figures import FAINT, halo
from circreg.graphics.views import View

_CIRCLE = np.linspace(0, TWO_PI, 97)
_CENTRED = {"ha": "center", "va": "center"}


class SolidView(View):
    """A see-through surface in three dimensions, turned so that most of the data face the reader.

    What lies on the far side is paler.
    """

    projection = "3d"
    circles = 1
    _elevation: ClassVar[float]
    _zoom: ClassVar[float]
    # Half the width and half the height of the box that holds the surface.
    _box: ClassVar[tuple[float, float]]
    _caption: ClassVar[str]

    def _frame(self) -> None:
        raise NotImplementedError

    def _normal(self, x: FloatArray, y: FloatArray) -> tuple[FloatArray, ...]:
        raise NotImplementedError

    def _on_circle(self, angle: Any, radius: Any) -> tuple[FloatArray, FloatArray]:
        """Plane coordinates that, seen from above, run as the angle does on a disc."""
        cosine, sine = radius * np.cos(angle), radius * np.sin(angle)
        return (sine, cosine) if self.around.clockwise else (cosine, sine)

    @property
    def _front(self) -> float:
        """The angle nearest the reader: midway between two eighths, which keeps labels apart."""
        return np.pi / 4 * (np.floor(self.around.centre / (np.pi / 4)) + 0.5)

    def _dress(self) -> None:
        (width, height), (east, north) = self._box, self._on_circle(self._front, 1.0)
        self.ax.computed_zorder = False
        self.ax.set_proj_type("ortho")
        self.ax.view_init(self._elevation, np.degrees(np.arctan2(north, east)))
        self.ax.set(xlim=(-width, width), ylim=(-width, width), zlim=(-height, height))
        self.ax.set_box_aspect((width, width, height), zoom=self._zoom)
        self.ax.set_axis_off()
        self._frame()
        caption = self.x.caption(self._caption.format(self.around.label, self.along.label))
        self.ax.text2D(0.5, 0.0, caption, transform=self.ax.transAxes, ha="center", va="top")

    def _facing(self, x: FloatArray, y: FloatArray) -> Any:
        """Whether the surface faces the reader at these points."""
        up = np.radians(self._elevation)
        eye = [*self._on_circle(self._front, np.cos(up)), np.sin(up)]
        return np.column_stack(self._normal(x, y)) @ eye >= 0

    def _wire(self, *coordinates: Any) -> None:
        look = {"color": FAINT, "linewidth": 0.6, "zorder": 0.3, "label": "_frame"}
        self.ax.plot(*np.broadcast_arrays(*coordinates), **look)

    def points(self, x: FloatArray, y: FloatArray, **style: Any) -> Any:
        """Draw single points."""
        from matplotlib.colors import to_rgba_array

        faces = np.repeat(to_rgba_array(style.pop("color"), style.pop("alpha", 1)), len(x), 0)
        faces[~self._facing(x, y), 3] *= 0.35
        return super().points(x, y, c=faces, depthshade=False, in_layout=False, **style)

    def line(self, x: FloatArray, y: FloatArray, **style: Any) -> Any:
        """Draw an unwrapped curve: all of it faintly, and then its near side."""
        super().line(x, y, **(style | {"alpha": 0.4, "label": "_whole"}))
        return super().line(x, np.where(self._facing(x, y), y, np.nan), **style)

    def band(self, x: FloatArray, lower: FloatArray, upper: FloatArray, colour: Any) -> None:
        """Shade the surface between two unwrapped curves."""
        curved = self.y.cycle is not None and not self._cut_period
        for at, low, high in self._strips(x, lower, upper):
            steps = 2 + int((high - low).max() / self.y.unit / 0.25) if curved else 2
            mesh = np.broadcast_arrays(at, np.linspace(low, high, steps))
            self._surface(
                *mesh, facecolors=colour, alpha=0.75 * self.opacity, zorder=1.5, label="_band"
            )

    def _cells(self, x_edges: FloatArray, y_edges: FloatArray, counts: Any, shades: Any) -> None:
        x_edges, y_edges, counts = self._finer(x_edges, y_edges, counts)
        faces = shades.to_rgba(counts.filled(0).ravel())
        mesh = np.meshgrid(x_edges, y_edges)
        self._surface(*mesh, facecolors=faces, zorder=0.4, label="_density")

    def _surface(self, x: FloatArray, y: FloatArray, **style: Any) -> None:
        from mpl_toolkits.mplot3d.art3d import Poly3DCollection  # type: ignore[import-untyped]

        mesh = np.stack(self._project(x, y), axis=-1)
        corners = np.stack([mesh[:-1, :-1], mesh[:-1, 1:], mesh[1:, 1:], mesh[1:, :-1]], axis=2)
        # Smoothed edges show as lines between opaque tiles, and rough ones between clear tiles.
        look = {"linewidths": 0, "antialiased": "alpha" in style, "rasterized": True}
        tiles = Poly3DCollection(corners.reshape(-1, 4, 3), **look, **style)
        self.ax.add_collection(tiles, autolim=False)


class CylinderView(SolidView):
    """One angle runs round the cylinder, and the other variable up it."""

    _elevation = 18.0
    _zoom = 1.17
    _box = (1.0, 0.9)
    _caption = "around: {};  up: {}"

    def _height(self, values: FloatArray) -> FloatArray:
        return np.interp(values, self.along.limits, (-0.9, 0.9))

    def _project(self, x: FloatArray, y: FloatArray) -> tuple[FloatArray, ...]:
        angle, other = self._angle_and_other(x, y)
        return *self._on_circle(angle, 1.0), self._height(other)

    def _normal(self, x: FloatArray, y: FloatArray) -> tuple[FloatArray, ...]:
        return *self._project(x, y)[:2], np.zeros(len(x))

    def _frame(self) -> None:
        found, texts = self.along.ticks(5)
        heights = self._height(found)
        for height in (-0.9, *heights, 0.9):
            self._wire(*self._on_circle(_CIRCLE, 1.0), height)
        left = self._on_circle(self._front + np.pi / (2 if self.around.clockwise else -2), 1.06)
        for height, text in zip(heights, texts, strict=True):
            self.ax.text(*left, height, text, ha="right", va="center", **halo())
        for angle, text in zip(*self.around.rim(), strict=True):
            self._wire(*self._on_circle(angle, 1.0), [-0.9, 0.9])
            height = -1.07 if np.cos(angle - self._front) > 0 else 1.06
            self.ax.text(*self._on_circle(angle, 1.0), height, text, **_CENTRED)


class TorusView(SolidView):
    """The predictor runs round the hole, and the response round the tube."""

    circles = 2
    _elevation = 52.0
    _zoom = 1.17
    _box = (1.42, 0.42)
    _caption = "around the hole: {}\naround the tube: {}"

    @property
    def _cut_period(self) -> None:
        return None

    def _turn(self, response: Any) -> FloatArray:
        """The angle round the tube from its outer rim, with the usual response near the top."""
        return response - self.y.centre + np.radians(70)

    def _at(self, angle: Any, turn: Any, tube: float = 0.42) -> tuple[FloatArray, ...]:
        return *self._on_circle(angle, 1 + tube * np.cos(turn)), tube * np.sin(turn)

    def _project(self, x: FloatArray, y: FloatArray) -> tuple[FloatArray, ...]:
        return self._at(x / self.x.unit, self._turn(y / self.y.unit))

    def _normal(self, x: FloatArray, y: FloatArray) -> tuple[FloatArray, ...]:
        turn = self._turn(y / self.y.unit)
        return *self._on_circle(x / self.x.unit, np.cos(turn)), np.sin(turn)

    def _frame(self) -> None:
        for angle in _CIRCLE[:-1:4]:
            self._wire(*self._at(angle, _CIRCLE))
        for angle, text in zip(*self.x.rim(), strict=True):
            self.ax.text(*self._at(angle, 0.0, 0.7), text, **_CENTRED)
        for response, text in zip(*self.y.rim(), strict=True):
            turn = self._turn(response)
            self._wire(*self._at(_CIRCLE, turn))
            # A ring that the front of the tube hides may show at the back, through the hole.
            for angle, facing in ((0, self._elevation), (np.pi, 180 - self._elevation)):
                if np.cos(turn - np.radians(facing)) > 0.55:
                    self.ax.text(*self._at(self._front + angle, turn), text, **_CENTRED, **halo())
