"""Ticks that suit an axis's length when it is drawn. Importing this module imports matplotlib."""

from typing import Any

import numpy as np
from matplotlib.ticker import FixedLocator

# The width of a character of a tick label, as a share of the font's size.
_CHARACTER = 0.66


class ThinningLocator(FixedLocator):
    """Ticks along x, of which every second is dropped where a layout leaves too little room."""

    def __init__(self, places: Any, characters: int, font_size: float) -> None:
        super().__init__(places)
        self._points = _CHARACTER * characters * font_size

    def __call__(self) -> Any:
        """The ticks that there is room for."""
        ax, places = self.axis.axes, np.asarray(super().__call__())  # type: ignore[union-attr]
        points = 72 * ax.bbox.width / ax.figure.dpi / np.ptp(ax.get_xlim())
        crowded = len(places) > 3 and points * np.diff(places).min() < self._points
        return places[::2] if crowded else places
