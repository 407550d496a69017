"""The scores of what a larger model adds, from the linearised equations of the smaller one's fit.

The efficient score is the larger model's score, less its regression on the smaller model's.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from circreg._typing import FloatArray
from circreg.numerics.cluster_robust import Linearised, orthonormal
from circreg.numerics.least_squares import triangular_factor
from circreg.numerics.sandwich import ALL_ROWS, ByRows, Rows, row_chunks


class EfficientScores(NamedTuple):
    """The ``total`` efficient score, and its terms ``by_rows``.

    ``whole`` gives the equations behind them. ``model_cov`` gives the total's covariance if the
    model is right, where that is not the identity.
    """

    total: FloatArray
    by_rows: ByRows
    whole: Callable[[], "NullEquations"]
    model_cov: Callable[[], FloatArray] | None = None


@dataclass(frozen=True, eq=False)
class NullEquations:
    """The directions that a hypothesis tests, beside those that its null has fitted.

    ``nuisance`` and ``tested`` are (row, equation, coordinate), and together are orthonormal.
    ``residuals`` are the null's, as (row, equation). ``variances`` is as in ``Linearised``.
    """

    nuisance: FloatArray
    tested: FloatArray
    residuals: FloatArray
    variances: FloatArray | None = None

    @classmethod
    def between(
        cls, null: FloatArray, larger: FloatArray, residuals: FloatArray
    ) -> "NullEquations":
        """From any two designs."""
        nuisance = orthonormal(null)[0]
        inner, outer = (stacked(part) for part in (nuisance, orthonormal(larger)[0]))
        axes, sizes, _ = np.linalg.svd(outer - inner @ (inner.T @ outer), full_matrices=False)
        axes = axes[:, sizes > 1e-7]
        return cls(nuisance, axes.reshape(*residuals.shape, axes.shape[1]), residuals)

    @property
    def df(self) -> int:
        """The number of constraints."""
        return self.tested.shape[2]

    @property
    def scores(self) -> EfficientScores:
        """The efficient scores, for directions of unit information."""
        terms = np.einsum("ned,ne->nd", self.tested, self.residuals)
        return EfficientScores(self.total, terms.__getitem__, lambda: self)

    @cached_property
    def total(self) -> FloatArray:
        """The summed score, which is also one Newton step towards the larger fit."""
        return self.residuals.ravel() @ stacked(self.tested)

    def parts(self) -> Iterator[tuple[slice, "NullEquations"]]:
        """All rows, as one run."""
        yield ALL_ROWS, self

    @cached_property
    def centred(self) -> Linearised:
        """The larger model after that step, with the tested directions as its parameters.

        Its scores are the null's, each less its own share of the total. Under an alternative they
        stay small, where the null's grow with the effect and so cap the statistic.
        """
        basis = np.concatenate([self.tested, self.nuisance], axis=2)
        residuals = self.residuals - basis @ (self.residuals.ravel() @ stacked(basis))
        return Linearised(basis, residuals, np.eye(self.df, basis.shape[2]), self.variances)


@dataclass(frozen=True, eq=False)
class ChunkedNullEquations:
    """A `NullEquations` that is made a few rows at a time, so that it takes little memory.

    ``equations`` gives, for some rows, the three arguments of ``NullEquations.between``.
    """

    equations: Callable[[Rows], tuple[FloatArray, FloatArray, FloatArray]]
    nobs: int

    @cached_property
    def _chunks(self) -> list[slice]:
        null, larger, _ = self.equations(slice(1))
        return row_chunks(self.nobs, null.size + larger.size)

    @cached_property
    def _maps(self) -> tuple[FloatArray, FloatArray, FloatArray]:
        """From the null to the nuisance, and from the null and the larger to the tested."""
        factor: FloatArray | None = None
        for rows in self._chunks:
            null, larger, _ = self.equations(rows)
            factor = triangular_factor(stacked(null), stacked(larger), start=factor)
        assert factor is not None
        halves = np.split(factor[:, None], [null.shape[2]], axis=2)
        (inner, to_inner), (outer, to_outer) = map(orthonormal, halves)
        overlap = inner[:, 0].T @ outer[:, 0]
        _, sizes, turn = np.linalg.svd(outer[:, 0] - inner[:, 0] @ overlap, full_matrices=False)
        new = turn[sizes > 1e-7].T / sizes[sizes > 1e-7]
        return to_inner, -to_inner @ overlap @ new, to_outer @ new

    @property
    def df(self) -> int:
        """The number of constraints."""
        return self._maps[2].shape[1]

    def at(self, rows: Rows = ALL_ROWS) -> NullEquations:
        """Some rows of the whole."""
        null, larger, residuals = self.equations(rows)
        nuisance, first, second = (
            (stacked(design) @ each).reshape(*residuals.shape, each.shape[1])
            for design, each in zip((null, null, larger), self._maps, strict=True)
        )
        return NullEquations(nuisance, first + second, residuals)

    def parts(self) -> Iterator[tuple[slice, NullEquations]]:
        """All rows, in runs."""
        return ((rows, self.at(rows)) for rows in self._chunks)


def stacked(design: FloatArray) -> FloatArray:
    """A (row, equation, column) design as a matrix."""
    return design.reshape(design.shape[0] * design.shape[1], design.shape[2])
