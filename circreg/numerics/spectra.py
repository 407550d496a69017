"""The spectrum of a series near frequency zero, whose height there is the variance of its sum.

The cosine transforms Λⱼ = √2 Σₜ zₜ cos(πj(t − ½)/T) are nearly independent, with the spectrum at
πj/T as their variances. We fit an ARMA(1, 1) spectrum to them by Whittle's likelihood, as a plug-in
for the choice of a bandwidth (Andrews, 1991). It is written as a first-order autoregression plus
white noise, which counts and directions have. That would find a narrow peak in many independent
series, so it must beat white noise by Schwarz's criterion, or else the autoregression stands alone.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import fft

from circreg._typing import FloatArray

# The grids: time constants, heights of the peak above white noise, and bands of frequencies.
_TIME_CONSTANTS, _HEIGHTS, _BANDS = 60, np.geomspace(0.25, 1e4, 24), 100


def cosine_transforms(series: FloatArray) -> FloatArray:
    """Λ₁ to Λ of T − 1, for each column. They take no notice of the column's mean."""
    return fft.dct(series, axis=0, norm="ortho")[1:] * np.sqrt(len(series))


class Spectrum(NamedTuple):
    """A ``peak`` of this share of the height at zero, from a ``correlation`` at one step."""

    correlation: Any
    peak: Any

    def at(self, frequencies: FloatArray) -> FloatArray:
        """The spectrum over its height at zero, at frequencies in radians for each step."""
        bend = 4 * self.correlation / (1 - self.correlation) ** 2
        return 1 - self.peak + self.peak / (1 + bend * np.sin(frequencies / 2) ** 2)


def fit_spectrum(transforms: FloatArray, length: int, room: Any = 1.0) -> Spectrum:
    """One shape for all columns of the first transforms of a series of some length.

    A fitted trend empties some transforms of residuals. As in REML, each counts by its ``room``.
    """
    squares, (count, columns) = (transforms**2).sum(axis=1), transforms.shape
    if count < 2 or not 0 < squares.sum() < np.inf:
        return Spectrum(0.0, 1.0)
    edges = np.unique(np.rint(np.geomspace(1, count + 1, _BANDS)).astype(int))
    sizes, sums = np.add.reduceat([room * np.ones(count), squares], edges[:-1] - 1, axis=1)
    correlations = np.exp(-1 / np.geomspace(0.2, length, _TIME_CONSTANTS))
    peaks = np.append(1.0, _HEIGHTS / (1 + _HEIGHTS))
    shapes = Spectrum(correlations[:, None, None], peaks[:, None])
    heights = shapes.at(np.pi * (edges[:-1] + edges[1:] - 1) / (2 * length))
    deviances = columns * (sizes.sum() * np.log((1 / heights) @ sums) + np.log(heights) @ sizes)
    if columns * sizes.sum() * np.log(sums.sum()) - deviances.min() < 2 * np.log(count * columns):
        deviances = deviances[:, :1]
    first, second = np.unravel_index(np.argmin(deviances), deviances.shape)
    return Spectrum(float(correlations[first]), float(peaks[second]))
