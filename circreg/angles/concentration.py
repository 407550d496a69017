"""The von Mises concentration and the mean resultant length, each from the other."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import i0e, i1e

from circreg._typing import FloatArray

# Past this concentration the series for the inverse is exact to rounding, and Newton's is not.
_LARGE_KAPPA = 1e4


def resultant_from_kappa(kappa: ArrayLike) -> FloatArray:
    """A(κ) = I₁(κ) / I₀(κ)."""
    kappa = np.minimum(np.asarray(kappa, dtype=float), 1e300)
    return i1e(kappa) / i0e(kappa)


def kappa_from_resultant(resultant: ArrayLike) -> FloatArray:
    """The inverse of A(κ) to full precision: 0 at or below 0, and infinite at or above 1."""
    length = np.clip(np.asarray(resultant, dtype=float), 0.0, 1.0)
    gap = 1 - length
    with np.errstate(divide="ignore", invalid="ignore"):
        series = 1 / (2 * gap) + 1 / 4 + 3 * gap / 8 + 15 * gap**2 / 16
        kappa = length * (2 - length**2) / (1 - length**2)
        for _ in range(5):
            value = resultant_from_kappa(kappa)
            kappa = kappa - (value - length) / (1 - value / kappa - value**2)
    return np.where(series > _LARGE_KAPPA, series, np.where(length < 1e-8, 2 * length, kappa))


def vonmises_loglike(mean_cosine: float, kappa: float, nobs: int) -> float:
    """The von Mises log-likelihood of residuals with the given mean cosine."""
    if np.isinf(kappa):
        return np.inf
    return float(nobs * (kappa * (mean_cosine - 1) - np.log(2 * np.pi * i0e(kappa))))
