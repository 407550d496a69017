"""What leaving out each row does to a kernel fit, at the same bandwidth."""

from typing import Any

import numpy as np

from circreg._typing import FloatArray
from circreg.angles.concentration import kappa_from_resultant
from circreg.angles.units import signed_angle
from circreg.distributions._von_mises import VonMises
from circreg.estimators.deletion import DMCE, DmceMaxima, ResidualDeletion
from circreg.models.kernel.smoothing.curves import Curves
from circreg.models.kernel.smoothing.responses import NO_DIRECTION
from circreg.numerics.deletion import circular_errors, error_changes
from circreg.numerics.resampling import Draw
from circreg.numerics.tails import PILOTS, Tail
from circreg.uncertainty.fits.fit import Fit


class SmootherDeletion(ResidualDeletion):
    """Deletion to second order, with each response replaced by its own leave-one-out fit."""

    def __init__(self, fit: Fit, curves: Curves) -> None:
        super().__init__(fit)
        self._curves = curves

    @property
    def leverage(self) -> FloatArray:
        """The weight of each row in its own fit."""
        return self._curves.leverage

    def dmce(self, tolerance: float = 0.0) -> FloatArray:
        """DMCEc and DMCEs, stacked."""
        fit, leverage = self.fit, self.leverage
        curves, residuals = self._curves, fit.residuals
        weights, errors = fit.design.unit_weights, circular_errors(residuals)
        # Each row's pull, and each fit's response to one, are relative to that fit's direction.
        lengths = np.maximum(np.abs(curves.averages), NO_DIRECTION)
        pull = (np.exp(1j * residuals) - lengths) / np.where(self.alone, np.inf, 1 - leverage)
        slopes, shared = self._slopes()
        # The row's own fit turns by this for each unit of weight, and its neighbours' alike.
        turn = -np.angle(lengths - leverage * pull) / np.maximum(leverage, 1e-100)
        # The corner of sin(d/2) bends its mean by the residuals' density at zero.
        spread = np.pi * np.average(np.abs(residuals), weights=weights) + 1e-100
        bends = np.array([[fit.mean_cosine], [1 / spread]])
        variance = curves.variance * weights
        first = (shared - leverage * slopes) * turn
        second = bends * np.maximum(variance - leverage**2, 0) * turn**2 / 2
        return error_changes(errors, weights, weights * (first + second))

    def _slopes(self) -> tuple[FloatArray, FloatArray]:
        """How each row's error changes as its fit turns, and the sum of that where a row pulls."""
        residuals = self.fit.residuals
        slopes = np.stack([np.sin(residuals), np.sign(residuals) * np.cos(residuals / 2) / 2])
        shared = np.empty(slopes.shape)
        for rows, smoother, _ in self._curves.parts:
            shared[:, rows] = smoother.transposed(slopes[:, rows].T).T
        return slopes, shared

    def tail_maxima(self, statistic: str, generator: np.random.Generator) -> Draw | None:
        """Draws from the largest errors alone, with each row's neighbours as they are."""
        fit, which = self.fit, DMCE.index(statistic)
        pilots = signed_angle(fit.density.simulate(generator, PILOTS) - fit.fitted)
        law = VonMises(0, kappa_from_resultant(fit.mean_cosine))
        give = self._slopes()[1][which] / np.maximum(np.abs(self._curves.averages), NO_DIRECTION)

        def rises(found: Any, *_: Any) -> FloatArray:
            return give[found.rows] * np.sin(found.errors)

        tail = Tail(lambda _, errors: law.logpdf(errors), pilots)
        return DmceMaxima.of(fit, which, tail, pilots, rises)
