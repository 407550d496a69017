"""Pointwise intervals for a kernel fit."""

from functools import cached_property

import numpy as np
from scipy.special import stdtrit

from circreg._typing import FloatArray
from circreg.angles.units import signed_angle
from circreg.base.protocols import Bands
from circreg.numerics.arcs import prediction_halfwidth
from circreg.numerics.smoothing.curves import Curves, Sample
from circreg.numerics.smoothing.responses import minus, signed

# A row that makes up this much of its own fit says nothing about the errors.
_INTERPOLATED = 0.999
_MOST_WIDENING = 1.6


class Errors:
    """The scatter of a sample about its fitted curves, and the intervals that follow from it.

    Smoothing flattens peaks, so an interval about the fit itself would miss them. That for the mean
    is taken about a ``sharper`` fit, whose bias is small beside its error, and reaches the fit too.
    """

    def __init__(self, sample: Sample, fitted: Curves, residuals: FloatArray) -> None:
        self._sample, self._fitted = sample, fitted
        self._circular = np.iscomplexobj(sample.values)
        weights = sample.design.row_weights
        # The expected sum of squares is σ² tr (I − S)′(I − S).
        df = float(np.sum(1 - 2 * fitted.leverage + weights * fitted.variance))
        self._df = max(df, 1.0)
        across = np.sin(residuals) if self._circular else residuals
        self.variance = float(weights @ across**2 / df) if df > 1e-3 else self._unconditional()

    def _unconditional(self) -> float:
        """A fit through every row leaves only the scatter of the response itself."""
        return 0.5 if self._circular else float(np.var(self._sample.values, ddof=1))

    def bands(self, at: Curves, sharper: Curves, weights: FloatArray, alpha: float) -> Bands:
        """The intervals at some targets, for new rows of the given weights."""
        critical = -stdtrit(self._df, alpha / 2)
        se, sharper_se = (np.sqrt(self.variance * curves.variance) for curves in (at, sharper))
        # Among few rows the sharper line swings wildly, and only part of its correction is taken.
        trust = np.minimum(_MOST_WIDENING * np.sqrt(at.variance / sharper.variance), 1)
        offset = trust * signed(minus(sharper.averages, at.averages))
        half = trust * critical * sharper_se
        if self._circular:
            mean, length = np.angle(at.averages), np.abs(at.averages)
            se = se / np.maximum(length, se / np.pi + 1e-300)
            half = _arc(half, np.abs(sharper.averages))
            spread = np.hypot(self._new_angle(length, alpha) / np.sqrt(weights), critical * se)
        else:
            mean, spread = at.averages, critical * np.sqrt(self.variance / weights + se**2)
        lower, upper = np.minimum(offset - half, 0), np.maximum(offset + half, 0)
        widest = mean + np.minimum(lower, -spread), mean + np.maximum(upper, spread)
        return Bands(mean, se, mean + lower, mean + upper, *widest)

    @cached_property
    def _held_out(self) -> tuple[FloatArray, FloatArray]:
        """Each angle's residual at weight one from the fit without it, and that fit's length."""
        rows = self._fitted.leverage < _INTERPOLATED
        leverage, values = self._fitted.leverage[rows], self._sample.values[rows]
        others = (self._fitted.averages[rows] - leverage * values) / (1 - leverage)
        residuals = signed(minus(values, others)) * np.sqrt(self._sample.design.row_weights[rows])
        return signed_angle(residuals), np.minimum(np.abs(others), 1)

    def _new_angle(self, lengths: FloatArray, alpha: float) -> FloatArray:
        residuals, resultants = self._held_out
        if len(residuals) < 2:
            return np.full(len(lengths), np.pi)
        return prediction_halfwidth(residuals, resultants, np.minimum(lengths, 1), alpha)


def _arc(radius: FloatArray, length: FloatArray) -> FloatArray:
    """The half-angle that a disc subtends from a distance, or π from within it (Fieller, 1954)."""
    sine = radius / np.maximum(length, radius + 1e-300)
    return np.where(length > radius, np.arcsin(sine), np.pi)
