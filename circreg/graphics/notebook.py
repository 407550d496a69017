"""A figure that a notebook shows once, even as the value of a cell."""

from typing import Any

from matplotlib import get_backend, pyplot
from matplotlib.figure import Figure


class ShownOnce(Figure):
    """The inline backend shows every open figure after a cell, so one that was shown closes."""

    def _repr_mimebundle_(self, include: Any = None, exclude: Any = None) -> dict[str, Any]:
        if "inline" in get_backend():
            pyplot.close(self)
        # With nothing here, IPython goes on to its usual formats for a Figure.
        return {}
