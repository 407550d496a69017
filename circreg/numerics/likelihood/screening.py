"""Scoring a shape's starting values on many data sets at once, by matrix products."""

from typing import NamedTuple

import numpy as np

from circreg._typing import ComplexArray, FloatArray, IntArray
from circreg.numerics.likelihood.base import batches
from circreg.numerics.likelihood.curves import Rotations, Shape

# This only bounds memory.
_PIECE = 32_768


class Screened(NamedTuple):
    """The best score in each region on each data set, and which candidate has it."""

    scores: FloatArray
    winners: IntArray
    candidates: FloatArray

    def states(self, sets: IntArray, regions: IntArray) -> FloatArray:
        """The best candidate of some regions, on some data sets."""
        return self.candidates[regions, self.winners[sets, regions]]


class Screen:
    """Weighted responses, one data set a row, against which candidates are scored.

    With one harmonic, a score is the resultant length of the residuals, summed over the groups
    that turn freely. That is the von Mises profile likelihood. With more, it follows the Fourier
    series of the wrapped Cauchy likelihood at its moment estimates, which forgives outliers.
    """

    def __init__(self, vectors: ComplexArray, rotations: Rotations, harmonics: int) -> None:
        self.count, self.nobs = vectors.shape
        weights = np.abs(vectors)
        self.turns_freely = rotations.size > 0
        self.heaviest = weights.max(axis=1)
        moments = [vectors.conj()]
        for _ in range(1, harmonics):
            moments.append(moments[-1] * moments[0] / np.maximum(weights, 1e-300))
        self.blocks = [
            (rows, weights[:, rows].sum(axis=1, keepdims=True), [m[:, rows] for m in moments])
            for rows in rotations.blocks
        ]

    def run(self, shape: Shape, spikes: bool) -> Screened:
        """Score a shape's candidates, and its spikes wherever they might compete."""
        broad = self._best(shape, shape.candidates())
        narrow = shape.spikes() if spikes else None
        if narrow is None:
            return broad
        # A spike gains on a few rows only, so a sample of them shows whether any can win.
        reach = self._best(shape, narrow[:: len(narrow) // 64 + 1, :1]).scores.max(axis=1)
        hopeful = reach + 6 * self.heaviest + 0.02 * self.nobs > broad.scores.max(axis=1)
        if not hopeful.any():
            return broad
        more = self._best(shape, narrow)
        return Screened(
            np.hstack([broad.scores, np.where(hopeful[:, None], more.scores, -1.0)]),
            np.hstack([broad.winners, more.winners]),
            np.vstack([broad.candidates, narrow]),
        )

    def _best(self, shape: Shape, candidates: FloatArray) -> Screened:
        regions, each, width = candidates.shape
        scores = np.empty((self.count, regions))
        winners = np.empty(scores.shape, dtype=int)
        piece = _PIECE * (4 if self.count > 8 else 1)
        for batch in batches(regions, each * max(self.count, self.nobs), piece):
            turns = shape.turn(candidates[batch].reshape(-1, width))
            if self.turns_freely:
                found = sum(
                    _score(turns[:, rows].T, totals, moments)
                    for rows, totals, moments in self.blocks
                )
            else:
                found = (self.blocks[0][2][0] @ turns.T).real
            table = np.reshape(found, (self.count, -1, each))
            scores[:, batch], winners[:, batch] = table.max(axis=2), table.argmax(axis=2)
        return Screened(scores, winners, candidates)


def _score(turns: ComplexArray, totals: FloatArray, moments: list[ComplexArray]) -> FloatArray:
    first = moments[0] @ turns
    if len(moments) == 1:
        return np.abs(first)
    scale = 1 / np.maximum(totals, 1e-300)
    mean = first.conj() * scale
    score = mean.real**2 + mean.imag**2
    power, expected = turns, mean
    for order, moment in enumerate(moments[1:], 2):
        power, expected = power * turns, expected * mean
        score += ((2 * scale * (moment @ power) - expected.conj()) * expected).real / order
    return totals * np.sqrt(np.maximum(score, 0.0))
