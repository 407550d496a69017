"""How a parameter is reported: its name, its units and the scale of its interval."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import special

from circreg.angles.units import Cycle


@dataclass(frozen=True)
class Parameter:
    """How to report one parameter.

    An angle has the ``cycle`` of its variable. Any other parameter is multiplied by ``scale`` on
    its way to the user. The interval of a ``"positive"`` or ``"unit"`` parameter is built on the
    log or logit scale, and that of a ``"nonnegative"`` one is cut at zero.
    """

    name: str
    cycle: Cycle | None = None
    scale: float = 1.0
    domain: Literal["real", "nonnegative", "positive", "unit"] = "real"
    # Whether an angle is a difference of directions, and so the same wherever zero is.
    is_turn: bool = False

    @property
    def factor(self) -> float:
        """The user's units in one of the model's."""
        return self.scale if self.cycle is None else self.cycle.scale

    def value(self, estimate: float) -> float:
        """An estimate in the user's units."""
        return (
            estimate * self.scale if self.cycle is None else float(self.cycle.direction(estimate))
        )

    def ends(self, lower: float, upper: float) -> tuple[float, float]:
        """An interval in the user's units. An angle's is an arc, and needs both of its ends."""
        if self.cycle is None:
            return lower * self.scale, upper * self.scale
        if np.isnan(lower) or np.isnan(upper):
            return np.nan, np.nan
        arc = self.cycle.arc(np.array(lower), np.array(upper))
        return float(arc[0]), float(arc[1])

    def interval(self, estimate: float, half: float) -> tuple[float, float]:
        """The interval with the given first-order half-width, in the user's units."""
        ends = np.array([-half, half])
        if self.cycle is not None:
            lower, upper = self.cycle.arc(*(estimate + ends))
            return float(lower), float(upper)
        with np.errstate(all="ignore"):
            if self.domain == "positive" and estimate > 0:
                ends = estimate * np.exp(np.minimum(ends / estimate, 200))
            elif self.domain == "unit" and 0 < estimate < 1:
                ends = special.expit(special.logit(estimate) + ends / (estimate * (1 - estimate)))
            else:
                ends = np.maximum(estimate + ends, -np.inf if self.domain == "real" else 0.0)
        return ends[0] * self.scale, ends[1] * self.scale
