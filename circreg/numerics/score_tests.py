"""Tests of what a larger model adds, from the linearised equations of the smaller model's fit."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from circreg._typing import FloatArray, IntArray
from circreg.numerics.cluster_robust import Linearised, orthonormal


@dataclass(frozen=True, eq=False)
class Added:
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
        cls, null: FloatArray, larger: FloatArray, residuals: FloatArray, df: int | None = None
    ) -> "Added":
        """From any two designs. With ``df``, only so many of the new directions are kept."""
        nuisance = orthonormal(null)[0]
        inner, outer = (_stacked(part) for part in (nuisance, orthonormal(larger)[0]))
        axes, sizes, _ = np.linalg.svd(outer - inner @ (inner.T @ outer), full_matrices=False)
        axes = axes[:, sizes > 1e-7][:, :df]
        return cls(nuisance, axes.reshape(*residuals.shape, axes.shape[1]), residuals)

    @property
    def df(self) -> int:
        """The number of constraints."""
        return self.tested.shape[2]

    @property
    def scores(self) -> FloatArray:
        """Each row's efficient score, for directions of unit information."""
        return np.einsum("ned,ne->nd", self.tested, self.residuals)

    @cached_property
    def total(self) -> FloatArray:
        """The summed score, which is also one Newton step towards the larger fit."""
        return self.residuals.ravel() @ _stacked(self.tested)

    @cached_property
    def centred(self) -> Linearised:
        """The larger model after that step, with the tested directions as its parameters.

        Its scores are the null's, each less its own share of the total. Under an alternative they
        stay small, where the null's grow with the effect and so cap the statistic.
        """
        basis = np.concatenate([self.tested, self.nuisance], axis=2)
        residuals = self.residuals - basis @ (self.residuals.ravel() @ _stacked(basis))
        return Linearised(basis, residuals, np.eye(self.df, basis.shape[2]), self.variances)


def _stacked(design: FloatArray) -> FloatArray:
    return design.reshape(design.shape[0] * design.shape[1], design.shape[2])


def huynh_feldt_f(
    total: FloatArray, covariance: FloatArray, df: float
) -> tuple[float, float, float]:
    """A sum of squares over the trace of its covariance, as an F with its degrees of freedom.

    The covariance has ``df`` degrees of freedom, and may be singular (Huynh and Feldt, 1976).
    """
    with np.errstate(all="ignore"):
        trace = np.trace(covariance)
        plain = trace**2 / (covariance**2).sum()
        unbiased = ((df + 1) * plain - 2) / (df - plain) if df > plain else plain
        numerator = float(np.clip(unbiased, plain, len(total)))
        return float(total @ total / trace), numerator, numerator * df


class BoxF(NamedTuple):
    """An F statistic with estimated degrees of freedom.

    For each cell, ``shares`` is its part in the hypothesis and ``cell_df`` the degrees of freedom
    of its variance.
    """

    statistic: float
    df: float
    df_denom: float
    shares: FloatArray
    cell_df: FloatArray


def box_f(added: Added, cells: IntArray, explained: float | None = None) -> BoxF:
    """The F test in which each cell of rows has its own variance in each equation.

    The hypothesis' sum of squares is divided by its expected value (Brown and Forsythe, 1974), and
    each of the two is matched to a χ² by two moments (Box, 1954; Brunner, Dette and Munk, 1997).
    For the means of two groups this is Welch's t test. A cell without residuals takes the pooled
    variance. A fall in deviance may be given as the ``explained`` sum of squares.
    """
    larger, tested = added.centred, _stacked(added.tested)
    equations = larger.residuals.shape[1]
    codes = (cells[:, None] * equations + np.arange(equations)).ravel()
    room = 1 - np.einsum("nek,nek->ne", larger.basis, larger.basis).ravel()
    squares, cell_df = np.bincount(codes, larger.residuals.ravel() ** 2), np.bincount(codes, room)
    weights = np.bincount(codes, np.einsum("nd,nd->n", tested, tested))
    known = cell_df > 1e-8
    with np.errstate(all="ignore"):
        df = np.where(known, cell_df, cell_df.sum())
        variances = np.where(known, squares, squares.sum()) / df
        parts = weights * variances
        covariance = tested.T @ (tested * variances[codes, None])
        expected = parts.sum()
        return BoxF(
            float((added.total @ added.total if explained is None else explained) / expected),
            float(expected**2 / (covariance**2).sum()),
            float(expected**2 / (parts**2 / df).sum()),
            weights.reshape(-1, equations).sum(axis=1) / added.df,
            cell_df.reshape(-1, equations).mean(axis=1),
        )
