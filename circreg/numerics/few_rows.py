"""Degrees of freedom for the t reference of an estimate that rests on a few rows.

Under heavy tails, rows of high leverage often give far less than their expected information, and
the concentration is overestimated. A concentration that varies is overestimated, and noisy, where
few rows decide it. A plain sandwich is too small by twice the leverage, and is as noisy as a
variance from those rows alone. In each case z has a variance above one, and a relative excess
moves its 97.5% point as t does on 2.42 / excess degrees of freedom.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from circreg._typing import FloatArray

_DF_AT_UNIT_EXCESS = 2.42
# From this many degrees of freedom the normal reference is near enough.
_NORMAL_DF = 30.0
# Past this, a row decides its own fit, and more leverage changes little.
_HIGHEST_LEVERAGE = 2 / 3
# The log variance of m normal rows about their mean has a squared error of (2 / m)(1 + 4 / m).
_EXCESS_OF_SPREAD = 4.0


@dataclass(frozen=True, eq=False)
class FewRows:
    """A fit's leverages, the size of its curve, its errors' curvature, and its covariance.

    ``spread`` holds the rows' leverages on a concentration that varies, or zeros.
    """

    leverage: FloatArray
    spread: FloatArray
    size: float
    curvature: float
    sandwich: bool

    def _df(self, leverage: Any, spread: Any, rows: Any) -> Any:
        excess = _EXCESS_OF_SPREAD * spread
        if self.curvature:
            excess += self.curvature * leverage + 3 * (self.size + 1) / len(self.leverage)
        if self.sandwich:
            excess += 2 * leverage + _DF_AT_UNIT_EXCESS / rows
        df = np.maximum(_DF_AT_UNIT_EXCESS / np.maximum(excess, 1e-300), 1.0)
        return np.where(df < _NORMAL_DF, df, np.inf)

    def df_of_mean(self) -> float:
        """For the fitted mean at a typical row."""
        shares = self.leverage / self.size
        rows = len(self.leverage) / self.size
        return float(self._df(self.leverage @ shares, self.spread @ shares, rows))

    def df_of(self, variances: FloatArray) -> FloatArray:
        """For some estimates, from each row's part in their variances, as (row, estimate)."""
        shares = variances / np.maximum(variances.sum(axis=0), 1e-300)
        rows = 1 / np.maximum((shares**2).sum(axis=0), 1 / len(shares))
        return self._df(_odds(self.leverage) @ shares, _odds(self.spread) @ shares, rows)


def _odds(leverage: FloatArray) -> FloatArray:
    """A row's own information, as a multiple of what the other rows know about its fit."""
    capped = np.minimum(leverage, _HIGHEST_LEVERAGE)
    return capped / (1 - capped)
