"""Least squares of many responses on one design, with a variance for each group of rows.

Each response is a row of an array, and may lack some values. What depends only on the design has a
first axis of one if no response lacks any.
"""

from typing import NamedTuple

import numpy as np

from circreg._typing import FloatArray

# The normal equations lose as many digits as their inverse is large.
_LARGEST_INVERSE = 1e4
# On orthonormal columns, a direction with less information than this has none.
_NO_INFORMATION = 1e-10


class Fits(NamedTuple):
    """For each response: the coefficients, (X'X)⁻¹ on its own rows, and each group's figures.

    ``grams`` is each group's X'X, and ``df`` its rows less their leverages. Its ``squares`` of
    residuals are zero for a perfect fit. ``undetermined`` projects on the directions of the
    coefficients that a response's rows say nothing about.
    """

    coefficients: FloatArray
    bread: FloatArray
    undetermined: FloatArray
    grams: FloatArray
    squares: FloatArray
    df: FloatArray
    means: FloatArray


def fit_each(
    basis: FloatArray, responses: FloatArray, groups: FloatArray, subjects: FloatArray | None = None
) -> Fits:
    """Regress each response on some orthonormal columns, and on a constant for each subject.

    ``groups`` and ``subjects`` are indicators, with a row for each sample.
    """
    seen = ~np.isnan(responses)
    seen, values = (seen[:1], responses) if seen.all() else (seen, np.where(seen, responses, 0.0))
    columns, free = basis * seen[:, :, None], seen.astype(float)
    means = values @ groups / np.maximum(free @ groups, 1)
    sizes = np.square(values) @ groups
    if subjects is not None:
        shares = seen / (np.maximum(free @ subjects, 1) @ subjects.T)
        columns = columns - subjects @ (subjects.T @ columns) * shares[:, :, None]
        values, free = values - values @ subjects @ subjects.T * shares, free - shares
    own = [columns[:, rows] for rows in groups.T > 0]
    grams = np.stack([each.swapaxes(1, 2) @ each for each in own], axis=1)
    bread, undetermined = _inverse(grams.sum(axis=1))
    coefficients = _times(_times(values, columns), bread)
    residuals = values - _times(coefficients, columns.swapaxes(1, 2))
    # One more step wins back the digits that a large mean costs.
    coefficients += _times(_times(residuals, columns), bread)
    squares = np.square(residuals, out=residuals) @ groups
    df = np.round(free @ groups - np.einsum("rpq,rkpq->rk", bread, grams), 7)
    squares[(squares <= 1e-24 * sizes) | (df <= 0)] = 0.0
    return Fits(coefficients, bread, undetermined, grams, squares, np.maximum(df, 0.0), means)


def _times(vectors: FloatArray, matrices: FloatArray) -> FloatArray:
    return vectors @ matrices[0] if len(matrices) == 1 else (vectors[:, None] @ matrices)[:, 0]


def _inverse(grams: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The pseudo-inverse of each matrix, and the projection on its null space."""
    # The ridge, which is of the size of rounding, keeps a singular matrix from stopping all.
    inverse = np.linalg.inv(grams + 1e-14 * np.eye(grams.shape[1]))
    null = np.zeros_like(grams)
    if (weak := np.abs(inverse).max(axis=(1, 2), initial=0) > _LARGEST_INVERSE).any():
        values, axes = np.linalg.eigh(grams[weak])
        kept = values[:, None] > _NO_INFORMATION
        inverse[weak] = axes * kept / np.where(kept, values[:, None], 1) @ axes.swapaxes(1, 2)
        null[weak] = axes * ~kept @ axes.swapaxes(1, 2)
    return inverse, null
