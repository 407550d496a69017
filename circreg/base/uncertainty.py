"""From the covariance of some estimates to standard errors, p-values and intervals."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from circreg._errors import check_number
from circreg._typing import FloatArray
from circreg.angles.units import signed_angle
from circreg.base.parameters import Parameter
from circreg.numerics.least_squares import compressed


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """A covariance, with NaN for parameters that have none, and the law of its t statistics.

    ``df`` is infinite for a normal reference. ``combination_df`` refines it for combinations of the
    parameters, one a row. ``curve_cov`` is the covariance for predictions, where that is known
    although some parameter's is not.
    """

    cov: FloatArray
    df: float = np.inf
    combination_df: Callable[[FloatArray], FloatArray] | None = None
    curve_cov: FloatArray | None = None

    @property
    def standard_errors(self) -> FloatArray:
        """The standard errors of the parameters."""
        return np.sqrt(np.maximum(np.diag(self.cov), 0.0))

    def combined(self, combinations: FloatArray) -> FloatArray:
        """The covariance of combinations of parameters; those that none involves may lack one."""
        involved = (combinations != 0).any(axis=0)
        combinations = combinations[:, involved]
        return combinations @ self.cov[np.ix_(involved, involved)] @ combinations.T

    def delta_se(self, gradients: FloatArray) -> FloatArray:
        """The standard errors of functions of the parameters, from their gradients."""
        cov = self.cov if self.curve_cov is None else self.curve_cov
        variances = np.einsum("ij,ij->i", compressed(gradients) @ np.nan_to_num(cov), gradients)
        lost = (gradients[:, np.isnan(np.diag(cov))] != 0).any(axis=1)
        return np.where(lost, np.nan, np.sqrt(np.maximum(variances, 0.0)))

    def critical(self, alpha: float) -> float:
        """How many standard errors an interval reaches to each side."""
        return float(_critical_values(self.df, alpha))

    def df_of(self, combinations: FloatArray) -> FloatArray:
        """The degrees of freedom of each of some combinations of the parameters."""
        if self.combination_df is None:
            return np.full(len(combinations), self.df)
        return self.combination_df(combinations)

    @cached_property
    def parameter_df(self) -> FloatArray:
        """The degrees of freedom of each parameter."""
        return self.df_of(np.eye(len(self.cov)))


def estimate_table(
    parameters: Sequence[Parameter],
    estimates: FloatArray,
    se: FloatArray,
    df: FloatArray,
    alpha: float,
) -> pd.DataFrame:
    """The table of ``to_frame``, in the user's units, from estimates on the model's scale."""
    halves = _critical_values(df, check_number("alpha", alpha, 0, 1)) * se
    angles = np.array([parameter.cycle is not None for parameter in parameters], dtype=bool)
    with np.errstate(divide="ignore", invalid="ignore"):
        statistic = np.where(angles, signed_angle(estimates), estimates) / se
    tail = np.where(np.isinf(df), special.ndtr(-abs(statistic)), special.stdtr(df, -abs(statistic)))
    rows = zip(parameters, estimates, se, statistic, tail, halves, strict=True)
    return pd.DataFrame(
        [(p.value(b), s * p.factor, t, 2 * q, *p.interval(b, h)) for p, b, s, t, q, h in rows],
        index=[parameter.name for parameter in parameters],
        columns=["estimate", "std_err", "statistic", "pvalue", "ci_lower", "ci_upper"],
        dtype=float,
    )


def _critical_values(df: Any, alpha: float) -> FloatArray:
    return -np.where(np.isinf(df), special.ndtri(alpha / 2), special.stdtrit(df, alpha / 2))
