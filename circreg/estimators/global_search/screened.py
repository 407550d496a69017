"""A likelihood ratio for resamples, from the first stage of the search alone.

The smaller model's curve is held. Each curve that the larger adds is the best of its starting
values, with no climb, and for many data sets at once that is a matrix product. The grid is too
coarse for a weak trend, which is left to the score test.
"""

from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np
from scipy.special import i0e

from circreg._typing import ComplexArray, FloatArray, IntArray
from circreg.angles.concentration import kappa_from_resultant
from circreg.estimators.global_search.resamples import LikelihoodRefits
from circreg.numerics.likelihood.base import CurveLikelihood
from circreg.numerics.likelihood.curves import Curve, Part, Rotations, Shape
from circreg.numerics.likelihood.poles import Pole
from circreg.numerics.likelihood.screening import Screen

# More rows than this are summed in so many runs along the predictor.
_MOST_ROWS, _RUNS = 1000, 256


@dataclass(frozen=True, eq=False)
class _Added:
    """One added curve on its ``rows``, which are summed in runs from some ``starts``."""

    rows: IntArray
    starts: IntArray
    shape: Shape
    rotations: Rotations

    @classmethod
    def of(cls, curve: Curve, index: int) -> "_Added":
        part, turns = curve.parts[index], curve.rotations
        shape, rows = cast(Pole, part.shape), np.arange(len(turns.cells))[curve.rows[index]]
        turns = turns if part.group is None else Rotations.common(len(rows))
        if len(rows) <= _MOST_ROWS:
            return cls(rows, np.arange(len(rows)), shape, turns)
        order = np.lexsort((np.angle(shape.x * shape.x[0].conj()), turns.cells))
        runs = np.arange(len(rows)) * _RUNS // len(rows) + turns.cells[order]
        starts = np.flatnonzero(np.diff(runs, prepend=-1))
        middles = order[(starts + np.append(starts[1:], len(rows))) // 2]
        turns = replace(turns, cells=turns.cells[middles])
        return cls(rows[order], starts, shape.take(middles), turns)

    def gains(self, vectors: ComplexArray) -> FloatArray:
        """How much longer the best of its starting values makes each data set's resultant."""
        sums = np.add.reduceat(vectors[:, self.rows], self.starts, axis=1)
        best = Screen(sums, self.rotations, 1).run(self.shape, spikes=True).scores.max(axis=1)
        flat = sum(np.abs(sums[:, block].sum(axis=1)) for block in self.rotations.blocks)
        return np.maximum(best - flat, 0.0)


class ScreenedRefits:
    """What some ``exact`` refits would gain over the ``null`` curve, roughly and far sooner."""

    def __init__(self, exact: LikelihoodRefits, null: Curve) -> None:
        self.fitted, self.simulate = exact.fitted, exact.simulate
        self.weights, self.floats_each = exact.nulls[0].weights, 8 * len(exact.fitted)
        curves = [cast(CurveLikelihood, variant).curve for variant in exact.fulls]
        self.rotations = null.rotations, curves[0].rotations
        self.variants = [
            [_Added.of(curve, at) for at, part in enumerate(curve.parts) if _is_new(part, null)]
            for curve in curves
        ]

    def ratios(self, responses: FloatArray, order: IntArray | None = None) -> FloatArray:
        """The von Mises likelihood ratio on each data set."""
        vectors = np.exp(1j * (responses - self.fitted))
        if self.weights is not None:
            vectors *= self.weights[0] if order is None else self.weights[0][order]
        smaller, larger = (rotations.fit(vectors)[1] for rotations in self.rotations)
        gains: Any = [sum(added.gains(vectors) for added in variant) for variant in self.variants]
        count = vectors.shape[1]
        lengths = np.minimum(np.array([smaller, larger + np.max(gains, axis=0)]) / count, 1 - 1e-15)
        kappas = kappa_from_resultant(lengths)
        values = count * (kappas * (lengths - 1) - np.log(i0e(kappas)))
        return 2 * (values[1] - values[0])


def _is_new(part: Part, null: Curve) -> bool:
    """Whether the null has no curve of the same angle, with either sign, on the same rows."""
    x, *others = (cast(Pole, each.shape).x for each in (part, *null.parts))
    return not any(np.array_equal(own, other) for own in (x, x.conj()) for other in others)
