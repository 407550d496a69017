"""Sandwich covariances, as sums of outer products of each row's influence uᵢ on the estimates.

V = Σ uᵢuᵢ′ for independent rows (White, 1980), and the same of each cluster's total for clusters
(Liang and Zeger, 1986). For a series, the products at lag l ≤ L enter with the weight 1 − l/(L + 1)
(Newey and West, 1987).

The influence comes from a function of some rows, so that only a chunk of it is ever in memory.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from circreg._typing import FloatArray, IntArray
from circreg.numerics.least_squares import weighted_transpose

# Some of the rows: a slice, or positions in increasing order.
Rows = slice | IntArray
ByRows = Callable[[Rows], FloatArray]
ALL_ROWS = slice(None)

# This only bounds memory.
_CHUNK_FLOATS = 250_000


def row_chunks(nobs: int, width: int) -> list[slice]:
    """Consecutive runs of rows, each of which is small when it has ``width`` columns."""
    # With fewer rows than this, adding up the width-by-width products costs more than making them.
    step = max(_CHUNK_FLOATS // max(width, 1), min(width // 2, 1000), 1)
    return [slice(first, min(first + step, nobs)) for first in range(0, nobs, step)]


def rows_of_each(codes: IntArray) -> list[IntArray]:
    """The positions of the rows that have each code in turn."""
    return np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])


def cluster_sums(rows: Any, clusters: IntArray | None) -> FloatArray:
    """Add up the rows (the first axis) within each cluster. None makes each row its own."""
    if clusters is None:
        return rows
    count = len(clusters)
    members = sparse.csr_array((np.ones(count), (clusters, np.arange(count))))
    return (members @ rows.reshape(count, -1)).reshape(members.shape[0], *rows.shape[1:])


def outer_sums(
    values: ByRows, nobs: int, width: int, clusters: IntArray | None = None
) -> FloatArray:
    """The sum of the outer products of the rows, or of their totals within clusters.

    ``values`` has ``width`` numbers for each row. Any axes between its first and last are kept.
    """
    chunks = row_chunks(nobs, width)
    units = map(values, chunks) if clusters is None else _cluster_totals(values, chunks, clusters)
    return _sum_of_squares(units)


def _sum_of_squares(blocks: Iterator[FloatArray]) -> FloatArray:
    def square(block: FloatArray) -> FloatArray:
        if block.ndim > 2:
            block = np.ascontiguousarray(np.moveaxis(block, 0, -2))
        return block.swapaxes(-1, -2) @ block

    total = square(next(blocks))
    for block in blocks:
        total += square(block)
    return total


def _cluster_totals(
    values: ByRows, chunks: list[slice], clusters: IntArray
) -> Iterator[FloatArray]:
    """The totals of a few clusters at a time, since there may be nearly as many as rows."""
    if len(chunks) == 1:
        yield cluster_sums(values(chunks[0]), clusters)
        return
    order = np.argsort(clusters, kind="stable")
    unfinished: FloatArray | float = 0.0
    for chunk in chunks:
        rows = np.sort(order[chunk])
        codes = clusters[rows]
        totals = cluster_sums(values(rows), codes - codes.min())
        totals[0] += unfinished
        goes_on = chunk.stop < len(order) and clusters[order[chunk.stop]] == codes.max()
        unfinished = totals[-1] if goes_on else 0.0
        yield totals[:-1] if goes_on else totals


def sparse_sandwich(
    columns: Any, bread: FloatArray, directions: ByRows, errors: FloatArray, weighted: FloatArray
) -> FloatArray:
    """The sandwich of independent rows, for equations that share a design of sparse ``columns``.

    ``directions`` is the weighted design times the bread, and ``weighted`` is the ``errors`` times
    the roots of the weights. One side of each outer product stays sparse, and meets the bread only
    after the sum.
    """
    width, equations = len(bread), range(errors.shape[1])
    sums = {(a, b): np.zeros((width, width)) for a in equations for b in equations if a <= b}
    for rows in row_chunks(len(errors), width):
        left, right = columns[rows], directions(rows)
        for (a, b), total in sums.items():
            total += weighted_transpose(left, weighted[rows, a] * errors[rows, b]) @ right
    blocks = {pair: bread.T @ total for pair, total in sums.items()}
    cov = np.block([[blocks[min(a, b), max(a, b)] for a in equations] for b in equations])
    return (cov + cov.T) / 2


def totals_by(values: ByRows, codes: IntArray, width: int) -> FloatArray:
    """The sum of the rows of each code."""
    totals = np.zeros((codes.max() + 1, width))
    for rows in row_chunks(len(codes), width):
        own, distinct = pd.factorize(codes[rows])
        totals[distinct] += cluster_sums(values(rows), own)
    return totals


def newey_west(values: ByRows, times: IntArray, width: int, maxlags: int) -> FloatArray:
    """The sum of outer products with Bartlett-weighted lags (Newey and West, 1987).

    ``times`` numbers the rows' distinct times from zero, and a lag is one of those.
    """
    nobs = int(times.max()) + 1
    if not np.array_equal(times, np.arange(len(times))):
        values = totals_by(values, times, width).__getitem__
    # Bartlett's triangle is a flat window convolved with itself, so moving sums give all lags.
    window = maxlags + 1

    def padded(start: int, stop: int) -> FloatArray:
        block = np.zeros((stop - start, width))
        first, last = max(start, 0), min(stop, nobs)
        if first < last:
            block[first - start : last - start] = values(slice(first, last))
        return block

    def moving_sums() -> Iterator[FloatArray]:
        latest = np.zeros(width)
        for chunk in row_chunks(nobs + maxlags, width):
            start, stop = chunk.start, chunk.stop
            if window < stop - start:
                block = padded(start - window, stop)
                changes = block[window:] - block[:-window]
            else:
                changes = padded(start, stop) - padded(start - window, stop - window)
            changes[0] += latest
            sums = np.cumsum(changes, axis=0, out=changes)
            latest = sums[-1]
            yield sums

    return _sum_of_squares(moving_sums()) / window


def quadratic_form(vectors: FloatArray, covariances: FloatArray) -> FloatArray:
    """v'V⁻¹v over any leading axes, and NaN where V is singular or not finite."""
    scale = np.sqrt(np.abs(np.einsum("...ii->...i", covariances)))
    with np.errstate(divide="ignore", invalid="ignore"):
        correlations = covariances / scale[..., :, None] / scale[..., None, :]
        usable = np.isfinite(correlations).all(axis=(-1, -2))
        if not usable.all():
            correlations = np.where(usable[..., None, None], correlations, np.eye(scale.shape[-1]))
        values, axes = np.linalg.eigh(correlations)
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
