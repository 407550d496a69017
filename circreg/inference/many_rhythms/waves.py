"""One harmonic's amplitude and acrophase in many responses, as ``rhythm()`` finds them in one."""

from typing import NamedTuple

import numpy as np

from circreg._typing import FloatArray
from circreg.angles.units import Cycle
from circreg.inference.many_rhythms.components import Combinations
from circreg.models.cosinor.rhythm import harmonic_columns
from circreg.numerics.arcs import direction_arc
from circreg.numerics.vectors import direction


class Reach(NamedTuple):
    """An estimate, its standard error, and how far its interval goes below and above it.

    It changes with the harmonic's component along an ``axis``, whose standard error is ``spread``.
    """

    value: FloatArray
    se: FloatArray
    below: FloatArray
    above: FloatArray
    axis: FloatArray
    spread: FloatArray


class Wave:
    """The coefficients of a cosine and its sine. Every figure is (cell, response)."""

    def __init__(self, terms: Combinations, alpha: float) -> None:
        self.terms, self.alpha, self.pvalues = terms, alpha, terms.pvalues()
        cosines, sines = terms.values.swapaxes(0, 1)
        self.lengths = np.sqrt(cosines**2 + sines**2)
        self.along = np.nan_to_num(terms.values / self.lengths[:, None], nan=np.sqrt(0.5))
        self.across = self.along[:, ::-1] * [[-1], [1]]
        self.radial = terms.errors(alpha, self.along)
        self.tangential = terms.errors(alpha, self.across)
        self.is_flat = ~(self.pvalues <= alpha)

    def _by_row(self) -> tuple[FloatArray, FloatArray]:
        vectors, cov = self.terms.values.swapaxes(0, 1), np.moveaxis(self.terms.cov, 0, 2)
        return vectors.reshape(2, -1).T, np.moveaxis(cov.reshape(2, 2, -1), 2, 0)

    def columns(self, cycle: Cycle) -> list[FloatArray]:
        """Those of ``rhythm()``, from amplitude to p-value."""
        criticals = self.radial[1].ravel(), self.tangential[1].ravel()
        se, pvalues = self.radial[0].ravel(), self.pvalues.ravel()
        own = harmonic_columns(*self._by_row(), se, criticals, pvalues, cycle, self.alpha)
        # Without a variance there is no arc, not even the whole cycle.
        own[6:8] = [end + 0 * own[1] for end in own[6:8]]
        return [column.reshape(self.lengths.shape) for column in own]

    @property
    def amplitude(self) -> Reach:
        """Its interval starts at zero where there may be no rhythm."""
        se, critical = self.radial
        below = np.where(self.is_flat, self.lengths, np.minimum(critical * se, self.lengths))
        return Reach(self.lengths, se, below, critical * se, self.along, se)

    @property
    def acrophase(self) -> Reach:
        """In radians, with Fieller's arc."""
        spread, critical = self.tangential
        vectors, covariances = self._by_row()
        found = direction(vectors), *direction_arc(vectors, covariances, critical.ravel())
        value, se, lower, upper = (each.reshape(spread.shape) for each in found)
        return Reach(value, se, -lower, upper, self.across, spread)
