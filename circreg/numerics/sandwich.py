"""Sums of outer products for robust covariances, from each row's influence on the estimates."""

import numpy as np
from scipy import sparse

from circreg._typing import FloatArray, IntArray


def cluster_sums(rows: FloatArray, clusters: IntArray | None) -> FloatArray:
    """Add up the rows (the first axis) within each cluster. None makes each row its own."""
    if clusters is None:
        return rows
    count = len(clusters)
    members = sparse.csr_array((np.ones(count), (clusters, np.arange(count))))
    return (members @ rows.reshape(count, -1)).reshape(-1, *rows.shape[1:])


def newey_west(rows: FloatArray, maxlags: int) -> FloatArray:
    """The sum of outer products with Bartlett-weighted lags (Newey and West, 1987)."""
    # Bartlett's triangle is a flat window convolved with itself, so moving sums give all lags.
    window = maxlags + 1
    padding = np.zeros((window, rows.shape[1]))
    running = np.cumsum(np.concatenate([padding, rows, padding[1:]]), axis=0)
    sums = running[window:] - running[:-window]
    return sums.T @ sums / window


def quadratic_form(vectors: FloatArray, covariances: FloatArray) -> FloatArray:
    """v'V⁻¹v over any leading axes, and NaN where V is singular or not finite."""
    scale = np.sqrt(np.abs(np.einsum("...ii->...i", covariances)))
    with np.errstate(divide="ignore", invalid="ignore"):
        correlations = covariances / scale[..., :, None] / scale[..., None, :]
        usable = np.isfinite(correlations).all(axis=(-1, -2))
        identity = np.eye(scale.shape[-1])
        values, axes = np.linalg.eigh(np.where(usable[..., None, None], correlations, identity))
        form = (np.einsum("...ij,...i->...j", axes, vectors / scale) ** 2 / values).sum(axis=-1)
    return np.where(usable & (values[..., 0] > 1e-13 * values[..., -1]), form, np.nan)


def rejection_rate(assumed: FloatArray, actual: FloatArray, level: float = 0.05) -> float:
    """How often a χ² test that assumes one covariance rejects when the other is the true one."""
    from scipy.special import chdtrc, chdtri

    if not (np.diag(assumed) > 0).all():
        # In a nearly singular design, rounding leaves nothing to compare.
        return np.nan
    scale = 1 / np.sqrt(np.diag(assumed))
    ratio = np.linalg.lstsq(
        assumed * np.outer(scale, scale), actual * np.outer(scale, scale), None
    )[0]
    # Satterthwaite's two-moment match to the weighted sum of χ² variables.
    first, second = np.trace(ratio), np.trace(ratio @ ratio)
    if not (first > 0 and second > 0):
        return np.nan
    return float(chdtrc(first**2 / second, chdtri(len(assumed), level) * first / second))
