"""One sample of angles, as a kernel density estimate takes it."""

from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from circreg._typing import FloatArray, IntArray
from circreg.angles.units import signed_angle
from circreg.models.kernel.smoothing.cells import TiedCells
from circreg.models.kernel.smoothing.conditional import ConditionalDensity
from circreg.models.kernel.smoothing.responses import NO_DIRECTION

# The one point at which a density with no predictor is wanted.
NO_PREDICTORS = np.empty((1, 0))


class Sample(NamedTuple):
    """One group's rows, with their angles, and their weights scaled to a mean of one."""

    rows: IntArray
    angles: FloatArray
    weights: FloatArray

    @property
    def cells(self) -> TiedCells:
        """All of its rows in one cell, since there is no predictor."""
        order = np.arange(len(self.rows))
        return TiedCells(np.empty((1, 0)), 0 * order, order, (), self.weights, 0)

    @property
    def resultant(self) -> complex:
        """Its mean vector."""
        return complex(np.mean(self.weights * np.exp(1j * self.angles)))

    def density(self, kappa: float) -> ConditionalDensity:
        """Its estimate at a concentration."""
        return ConditionalDensity(self.cells, self.angles, True, np.array([kappa]))

    def arcs(self, alpha: float) -> tuple[float, ...]:
        """The mean's standard error, and the half-widths of the arcs for it and for a new angle.

        The first is Fisher and Lewis's (1983), and the second a quantile of the residuals' sizes.
        """
        count, resultant = len(self.rows), self.resultant
        residuals = signed_angle(self.angles - np.angle(resultant))
        pulls, length = self.weights * np.sin(residuals), max(abs(resultant), NO_DIRECTION)
        se = min(float(np.sqrt(pulls @ pulls / (count * (count - 1))) / length), np.pi)
        sine = -stdtrit(count - 1, alpha / 2) * se
        half = np.arcsin(sine) if sine < 1 else np.pi
        sizes = np.append(np.sort(np.abs(residuals)), np.pi)
        return se, half, max(sizes[int(np.ceil((1 - alpha) * (count + 1))) - 1], half)
