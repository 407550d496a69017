"""Regression on circular data."""

from circreg._errors import CircRegError, CircRegWarning
from circreg._version import __version__

__all__ = ["CircRegError", "CircRegWarning", "__version__"]
