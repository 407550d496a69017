"""How many parameters the direction of a fitted vector depends on."""

import numpy as np

from circreg._typing import FloatArray

_CHUNK = 8192
_NEGLIGIBLE = 1e-11


def direction_rank(matrix: FloatArray, whitening: FloatArray) -> int:
    """The rank of the Jacobian of the angles of ``matrix @ B`` by the two columns of B.

    Stretching the vectors turns none of them, so p columns give at most 2p − 1, and p groups give
    p. The rank is the same at almost every B, and is taken at an arbitrary one, which unlike a
    fitted one is not close to an exception. ``matrix @ whitening`` has nearly orthonormal columns.
    """
    width = whitening.shape[1]
    vectors = matrix @ (whitening @ np.random.default_rng(0).normal(size=(width, 2)))
    angles = np.arctan2(vectors[:, 1], vectors[:, 0])
    if len(np.unique(vectors[:, 0])) <= width:
        return width
    products, count = np.zeros((2 * width, 2 * width)), -(-len(matrix) // _CHUNK)
    for first in range(count):
        basis, angle = matrix[first::count] @ whitening, angles[first::count, None]
        jacobian = np.hstack([basis * -np.sin(angle), basis * np.cos(angle)])
        products += jacobian.T @ jacobian
        # The first rows usually reach the highest rank that there can be.
        if first in (0, count - 1):
            values = np.linalg.eigvalsh(products)
            rank = int((values > _NEGLIGIBLE * values[-1]).sum())
            if rank == 2 * width - 1:
                break
    return rank
