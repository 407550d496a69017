"""From the covariance of some estimates to standard errors, p-values and intervals."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from circreg._errors import check_number
from circreg._notes import Note
from circreg._typing import FloatArray
from circreg.angles.units import signed_angle
from circreg.numerics.least_squares import compressed
from circreg.uncertainty.fits.parameters import Parameter
from circreg.uncertainty.reference import Reference, t_critical, t_pvalues


class Intervals(NamedTuple):
    """A fit's own intervals for its parameters, on the model's scale, in place of Wald's.

    An angle's ends are unwrapped about its estimate. Where an end is NaN, Wald's stands.
    ``pvalues`` replaces the whole of that column.
    """

    lower: FloatArray
    upper: FloatArray
    pvalues: FloatArray | None = None
    notes: tuple[Note, ...] = ()
    # Standard errors to show, where the intervals come from wider ones.
    errors: FloatArray | None = None


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """A covariance, with NaN for parameters that have none, and the law of its t statistics.

    ``curve_cov`` is the covariance for predictions, where that is known although some parameter's
    is not. ``widened`` gives the uncertainty for a test of many combinations, where that differs.
    """

    cov: FloatArray
    reference: Reference = field(default_factory=Reference)
    curve_cov: FloatArray | None = None
    widened: Callable[[FloatArray], "Uncertainty"] | None = None

    def for_test(self, combinations: FloatArray) -> "Uncertainty":
        """The covariance and the law for a test of all of some combinations together."""
        return self if self.widened is None else self.widened(combinations)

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

    def df_of(self, combinations: FloatArray) -> FloatArray:
        """The degrees of freedom of each of some combinations of the parameters."""
        return self.reference.df_each(combinations)

    @cached_property
    def parameter_df(self) -> FloatArray:
        """The degrees of freedom of each parameter."""
        return self.df_of(np.eye(len(self.cov)))


def wald_statistics(
    parameters: Sequence[Parameter], estimates: FloatArray, se: FloatArray
) -> FloatArray:
    """Each estimate over its standard error. An angle counts by its shorter turn from zero."""
    angles = np.array([parameter.cycle is not None for parameter in parameters], dtype=bool)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(angles, signed_angle(estimates), estimates) / se


def estimate_table(
    parameters: Sequence[Parameter],
    estimates: FloatArray,
    se: FloatArray,
    df: FloatArray,
    alpha: float,
    own: Intervals | None = None,
) -> pd.DataFrame:
    """The table of ``to_frame``, in the user's units, from estimates on the model's scale."""
    halves = t_critical(df, check_number("alpha", alpha, 0, 1)) * se
    pvalues = t_pvalues(df, wald_statistics(parameters, estimates, se))
    rows = zip(parameters, estimates, halves, strict=True)
    ends = np.reshape([parameter.interval(*rest) for parameter, *rest in rows], (-1, 2))
    if own is not None:
        given = zip(parameters, own.lower, own.upper, strict=True)
        better = np.reshape([parameter.ends(*pair) for parameter, *pair in given], (-1, 2))
        ends = np.where(np.isnan(better), ends, better)
        pvalues = pvalues if own.pvalues is None else own.pvalues
        se = se if own.errors is None else own.errors
    values = [parameter.value(b) for parameter, b in zip(parameters, estimates, strict=True)]
    shown = se * [parameter.factor for parameter in parameters]
    table = pd.DataFrame(
        np.column_stack([values, shown, wald_statistics(parameters, estimates, se), pvalues, ends]),
        index=[parameter.name for parameter in parameters],
        columns=["estimate", "std_err", "statistic", "pvalue", "ci_lower", "ci_upper"],
    )
    if own is not None:
        table.attrs["notes"] = list(own.notes)
    return table
