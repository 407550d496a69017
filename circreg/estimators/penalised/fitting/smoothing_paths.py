"""The normal criterion about one point, as smoothing parameters change, with no new factorisation.

A smooth's λ changes only its own diagonal entries of the matrix. The inverse then changes by the
rank of that smooth (Woodbury's identity), and the second derivatives by log λ are sums over the
inverse's entries (Wood, 2011).
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from circreg._typing import FloatArray
from circreg.estimators.penalised.fitting.criteria import Quadratic
from circreg.estimators.penalised.fitting.elimination import Factor
from circreg.estimators.penalised.fitting.optimise import Point


class Path(NamedTuple):
    """The fit at each of some values of one log λ, as its change from that at a point.

    With G as ``loadings``, the coefficients move by G ``shifts``, and their covariance at a scale
    of one by −G ``losses`` G′. ``shrunk`` is the part of the smooth's size that its penalty takes.
    """

    values: FloatArray
    scales: FloatArray
    shrunk: FloatArray
    loadings: FloatArray
    shifts: FloatArray
    losses: FloatArray


def _spherical(point: Point) -> FloatArray:
    """The dense coefficients' u, where they belong to a smooth."""
    scales = point.state.factor.eliminated.root.scales
    return point.state.coefficients[: len(scales)] / np.where(scales == 0, 1.0, scales)


def _factors(model: Quadratic, point: Point) -> tuple[Factor, Factor]:
    """That of the mode, and that of the log-determinant."""
    whole = point.state.factor
    return whole, whole if model.integrated.all() else whole.eliminated.over(model.integrated)


def _df(model: Quadratic) -> int:
    assert model.nobs is not None
    return model.nobs - int(np.sum(model.integrated & ~model.penalties.penalised))


def paths(
    model: Quadratic, point: Point, stiffnesses: FloatArray, first: int = 0
) -> Iterator[Path]:
    """The path of each log λ in turn through some values, from the ``first`` smooth on."""
    (whole, integrated), spherical = _factors(model, point), _spherical(point)
    root, scale = whole.eliminated.root, point.state.scale
    information = root.around(whole.eliminated.left.dense, transposed=True)
    for smooth in model.penalties.smooths[first:]:
        at, precisions = smooth.positions, smooth.precisions(point.x)
        # I − A is found as AH, since for a stiff smooth the difference would be all rounding.
        blocks = [
            (factor.inverse[np.ix_(at, at)], factor.inverse[at] @ information[:, at])
            for factor in (whole, integrated)
        ]
        for margin, index in enumerate(range(smooth.own.start, smooth.own.stop)):
            growth = np.exp(np.subtract(stiffnesses, point.x[index]))[:, None]
            others = np.delete(precisions, margin, axis=0).sum(axis=0)
            ratios = (others + growth * precisions[margin]) / precisions.sum(axis=0)
            changed, by_logdet = (rest + ratios[:, :, None] * own for own, rest in blocks)
            inverses = np.linalg.inv(changed)
            losses = inverses * (ratios - 1)[:, None]
            shifts = -losses @ spherical[at]
            rises, scales = -shifts @ spherical[at], np.full(len(ratios), scale)
            if model.nobs is not None:
                scales = np.maximum(scale + rises / _df(model), 1e-14 * scale)
                rises = _df(model) * np.log(scales / scale)
            rises += np.linalg.slogdet(by_logdet)[1] - np.log(ratios).sum(axis=1)
            shrunk = np.einsum("ga,ab,gba->g", ratios, blocks[0][0], inverses)
            loadings = root.dense(whole.inverse[:, at])
            yield Path(point.value + rises / 2, scales, shrunk, loadings, shifts, losses)


def smoothing_hessian(model: Quadratic, point: Point) -> FloatArray:
    """The criterion's second derivatives by the log λ, with any scale profiled out."""
    (whole, integrated), penalties = _factors(model, point), model.penalties
    shares = np.zeros((penalties.smooth_size, penalties.dense_size))
    for smooth in penalties.smooths:
        precisions = smooth.precisions(point.x)
        shares[smooth.own, smooth.positions] = precisions / precisions.sum(axis=0)
    spherical = _spherical(point) / np.sqrt(point.state.scale)
    pulls = shares * spherical
    twice = shares @ shares.T - shares @ np.square(integrated.inverse) @ shares.T
    twice -= 2 * pulls @ whole.inverse @ pulls.T
    if model.nobs is not None:
        twice -= np.outer(pulls @ spherical, pulls @ spherical) / _df(model)
    return np.diag(point.gradient[: len(shares)]) + twice / 2
