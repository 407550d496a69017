"""The large-sample law of Watson's U² when the parameters are estimated (Durbin, 1973).

U² is a weighted sum of the squared Fourier coefficients of the residuals' probabilities. These are
normal in the limit, and maximum likelihood takes from them the part that the scores explain.
"""

from collections.abc import Iterable
from functools import partial

import numpy as np
from scipy.special import ndtri, polygamma

from circreg._typing import FloatArray
from circreg.numerics.resampling import Draw

# The higher harmonics are replaced by their mean, since their standard deviation is under 0.0002.
_HARMONICS = 32
# The nodes of the midpoint rule over the probabilities.
_NODES = 20_000


def watson_limit(samples: Iterable[tuple[FloatArray, FloatArray]]) -> Draw:
    """Draws of U², from the probabilities and the scores of many rows that follow the model."""
    count, products = 0, np.zeros((1, 1))
    for probabilities, scores in samples:
        turns = np.exp(2j * np.pi * probabilities)[:, None]
        waves = np.cumprod(np.repeat(turns, _HARMONICS, axis=1), axis=1)
        columns = np.hstack([(waves / np.arange(1, _HARMONICS + 1)).view(float), scores])
        count, products = count + len(columns), products + columns.T @ columns
    split = 2 * _HARMONICS
    mixed, information = products[split:, :split], products[split:, split:]
    left = products[:split, :split] - mixed.T @ np.linalg.lstsq(information, mixed, rcond=None)[0]
    return partial(_draw, np.linalg.eigvalsh(left / count))


def normal_watson_limit() -> Draw:
    """The same for normal errors about a least squares fit that has a constant."""
    probabilities = (np.arange(_NODES) + 0.5) / _NODES
    errors = ndtri(probabilities)
    return watson_limit([(probabilities, np.column_stack([errors, errors**2 - 1]))])


def von_mises_watson_limit(kappa: float) -> Draw:
    """The same for von Mises errors about a curve that can turn as a whole."""
    probabilities = (np.arange(_NODES) + 0.5) / _NODES
    grid = np.linspace(-1, 1, _NODES) * min(np.pi, 10 / np.sqrt(max(kappa, 1.0)))
    masses = np.exp(-2 * kappa * np.sin(grid / 2) ** 2)
    errors = np.interp(probabilities, (np.cumsum(masses) - masses / 2) / masses.sum(), grid)
    scores = np.column_stack([np.sin(errors), np.sin(errors / 2) ** 2])
    return watson_limit([(probabilities, (scores - scores.mean(axis=0)) / scores.std(axis=0))])


def _draw(variances: FloatArray, generator: np.random.Generator, size: int) -> FloatArray:
    squares = generator.standard_normal((size, len(variances))) ** 2
    return (squares @ variances + polygamma(1, _HARMONICS + 1)) / (2 * np.pi**2)
