"""Tests and intervals of estimates whose covariance is a sum of independently estimated parts.

This is the Behrens–Fisher problem. Banerjee's (1960) critical value is the mean of the parts' own,
weighted by their shares of the variance. It is exact for one part, and keeps its level for several
however small that level is. Welch's does not: a small group's variance is often too low by chance,
which also raises his degrees of freedom, and a screen of thousands finds just those cases.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from circreg._typing import FloatArray
from circreg.uncertainty.reference import t_critical

# The degrees of freedom of a part that has no share.
_IDLE_DF = 1e9


@dataclass(frozen=True, eq=False)
class Combinations:
    """Some linear combinations in each of some cells, with the responses on the last axis.

    ``values`` is (cell, combination, response). Their covariance is the sum of ``parts``, which is
    (part, cell, combination, combination, response), and ``df`` is (part, response).
    """

    values: FloatArray
    parts: FloatArray
    df: FloatArray

    @cached_property
    def cov(self) -> FloatArray:
        """The covariance within each cell."""
        return self.parts.sum(axis=0)

    def take(self, which: slice) -> "Combinations":
        """Some of each cell's combinations."""
        return Combinations(self.values[:, which], self.parts[:, :, which, which], self.df)

    def _along(self, weights: FloatArray) -> FloatArray:
        """Each part's variance of a weighted sum of the combinations, as (part, cell, response)."""
        return np.maximum(np.einsum("car,kcabr,cbr->kcr", weights, self.parts, weights), 0.0)

    def errors(
        self, alpha: float, weights: FloatArray | None = None
    ) -> tuple[FloatArray, FloatArray]:
        """The standard error and the critical t of a weighted sum, or of the only combination."""
        parts = self.parts[:, :, 0, 0] if weights is None else self._along(weights)
        # Most often every response has the same degrees of freedom.
        df = self.df[:, :1] if (self.df == self.df[:, :1]).all() else self.df
        squares = t_critical(df.ravel(), alpha).reshape(len(df), 1, -1) ** 2
        variances = parts.sum(axis=0)
        return np.sqrt(variances), np.sqrt((parts * squares).sum(axis=0) / variances)

    def pvalues(self) -> FloatArray:
        """The test that all of a cell's combinations are zero, as (cell, response)."""
        parts = self._along(_solve(self.cov, self.values))
        walds = parts.sum(axis=0)
        shares = parts / np.maximum(walds, 1e-300)
        df = np.where(shares > 0, self.df[:, None], _IDLE_DF)
        return banerjee_pvalues(walds, shares, df, self.values.shape[1])


def _solve(matrices: FloatArray, vectors: FloatArray) -> FloatArray:
    """Gauss–Jordan elimination of all responses at once. A singular covariance gives NaN."""
    system = np.concatenate([matrices, vectors[:, :, None]], axis=2)
    for i in range(vectors.shape[1]):
        pivot = np.where(system[:, i, i] > 1e-12 * matrices[:, i, i], system[:, i, i], np.nan)
        row = system[:, i] / pivot[:, None]
        system -= system[:, :, i, None] * row[:, None]
        system[:, i] = row
    return system[:, :, -1]


def _log_tail(walds: FloatArray, count: int, df: FloatArray) -> FloatArray:
    """Minus the logarithm of the p-value of a Wald statistic that is ``count`` times an F."""
    if count == 2:
        return df / 2 * np.log1p(walds / df)
    return -np.log(np.maximum(special.fdtrc(count, df, walds / count), 1e-300))


def _critical(log_tail: FloatArray, count: int, df: FloatArray) -> FloatArray:
    """The inverse of that."""
    if count == 2:
        return df * np.expm1(2 * log_tail / df)
    return df * (1 / special.betaincinv(df / 2, count / 2, np.exp(-log_tail)) - 1)


def banerjee_pvalues(
    walds: FloatArray, shares: FloatArray, df: FloatArray, count: int
) -> FloatArray:
    """The level at which the weighted mean of the parts' critical values equals each statistic.

    The parts are on the first axis of ``shares`` and ``df``.
    """
    low = _log_tail(walds, count, df).min(axis=0)
    high = _log_tail(walds / np.maximum(shares, 1e-100), count, df).min(axis=0)
    if (open_ := high > low * (1 + 1e-9)).any():
        walds, shares, df = walds[open_], shares[:, open_], df[:, open_]

        def excess(log_tail: FloatArray) -> FloatArray:
            return np.log((shares * _critical(log_tail, count, df)).sum(axis=0) / walds)

        # The secant method, between bounds at which no part's critical value is far off.
        a, b = bounds = low[open_], high[open_]
        at_a = excess(a)
        for _ in range(30):
            at_b = excess(b)
            step = at_b * (b - a) / np.where(at_b == at_a, np.inf, at_b - at_a)
            a, at_a, b = b, at_b, np.clip(b - np.nan_to_num(step), *bounds)
            if np.abs(b - a).max() < 1e-7:
                break
        low[open_] = b
    return np.exp(-low)
