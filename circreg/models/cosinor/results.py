"""Results of a cosinor fit by least squares."""

from typing import Any

import numpy as np
import pandas as pd

from circreg._errors import NotAvailableError, check_number
from circreg._typing import FloatArray
from circreg.formula.design import Design
from circreg.models.cosinor.rhythm import held_values, rhythm_table, summary_table
from circreg.models.covariance import Covariance
from circreg.models.linear.results import LinearResults
from circreg.models.model import Model
from circreg.models.parametric import interval_headings


class CosinorResults(LinearResults):
    """A fitted cosinor regression. ``rhythm()`` gives its mesor, amplitude and acrophase."""

    _kind = "cosinor"
    _equations = ("",)

    def __init__(
        self, model: Model, covariance: Covariance, factor: FloatArray, coefficients: FloatArray
    ) -> None:
        super().__init__(model, covariance, factor)
        self._beta = coefficients

    def _fit_state(self) -> dict[str, Any]:
        return super()._fit_state() | {"coefficients": self._beta}

    @property
    def _coefficients(self) -> FloatArray:
        return self._beta[:, None]

    @property
    def _response(self) -> FloatArray:
        return self._design.y[:, None]

    def _mean(self, rows: Design) -> FloatArray:
        return rows.matrix @ self._beta

    def _jacobian(self, rows: Design) -> FloatArray:
        return rows.matrix

    @property
    def _link_sign(self) -> float:
        """1 if the mean rises with the linear predictor, and −1 if it falls."""
        return 1.0

    def _held_out_residuals(self) -> FloatArray:
        return self._design.y - self._held_out_fit[:, 0]

    def _error_halfwidth(self, rows: Design, alpha: float) -> FloatArray:
        from scipy.special import stdtrit

        deviation = np.sqrt(self.scale / self._observation_weights(rows))
        return -stdtrit(self.df_resid, alpha / 2) * deviation

    @property
    def scale(self) -> float:
        """The variance of the errors, or the dispersion of a GLM, at a weight of one."""
        return float(self._sigma[0, 0])

    @property
    def rsquared(self) -> float:
        """The share of the response's variance that the fit explains."""
        y, weights = self._design.y, self._design.unit_weights
        total = weights @ (y - self._design.has_constant * np.average(y, weights=weights)) ** 2
        return float(1 - weights @ self._residuals**2 / total) if np.ptp(y) > 0 else 0.0

    def _statistics(self) -> dict[str, float]:
        return {"rsquared": self.rsquared, "scale": self.scale}

    def rhythm(self, alpha: float = 0.05) -> pd.DataFrame:
        """The mesor, amplitude and acrophase of each harmonic in each group.

        The mesor is the mean over the cycle, with linear terms at their means. The acrophase of
        harmonic k is its first peak, in [0, period / k) in the predictor's units. In a GLM, mesor
        and amplitude are on the scale of the link, but the acrophase is still the mean's peak.

        A number with two values that interacts with the angle, such as a 0/1 treatment, gives a
        row for each value. Any other number that does so is held at its mean, which a further
        column such as ``at[dose]`` shows.

        Parameters
        ----------
        alpha : float
            The intervals cover with probability 1 − alpha.

        Returns
        -------
        DataFrame
            Indexed by the groups, the predictor if there are several, and the harmonic. Each of
            ``mesor``, ``amplitude`` and ``acrophase`` comes with ``_se``, ``_ci_lower`` and
            ``_ci_upper`` columns, and ``pvalue`` tests that the amplitude is zero. The acrophase's
            interval is an arc, and the whole cycle where the amplitude may be zero.
        """
        self._require_cycle()
        return rhythm_table(self, check_number("alpha", alpha, 0, 1))

    def _require_cycle(self) -> None:
        if not self._design.covariates("circular"):
            raise NotAvailableError(
                f"`{self.model.formula}` has no circular predictor, so it has no rhythm. Wrap the "
                "time or direction in circ()."
            )

    @property
    def _harmonic_levels(self) -> int:
        return 1 + (len(self._design.covariates("circular")) > 1)

    @property
    def mesor(self) -> float | pd.Series:
        """The mean over the cycle: a number, or a Series if there are groups."""
        values = self.rhythm()["mesor"]
        if values.index.nlevels == self._harmonic_levels:
            return float(values.iloc[0])
        values = values.droplevel(list(range(-self._harmonic_levels, 0)))
        return values[~values.index.duplicated()]

    @property
    def amplitude(self) -> float | pd.Series:
        """Half the swing: a number, or a Series if there are groups or several harmonics."""
        return _squeezed(self.rhythm()["amplitude"])

    @property
    def acrophase(self) -> float | pd.Series:
        """Where the peak is: a number, or a Series if there are groups or several harmonics."""
        return _squeezed(self.rhythm()["acrophase"])

    def _notes(self) -> list[str]:
        held = ", ".join(f"{name} = {at:.4g}" for name, at in held_values(self._design).items())
        note = (
            f"The rhythm changes with a continuous predictor, and is given at the mean: {held}. "
            "Use predict() or plot(at=...) for the curve at other values."
        )
        return super()._notes() + [note] * bool(held)

    def _tables(self, alpha: float) -> dict[str, pd.DataFrame]:
        tables = super()._tables(alpha)
        if self._design.covariates("circular"):
            table = summary_table(self.rhythm(alpha), self._harmonic_levels)
            tables["Rhythm"] = table.rename(columns=interval_headings(alpha))
        return tables


def _squeezed(values: pd.Series) -> float | pd.Series:
    return float(values.iloc[0]) if len(values) == 1 else values
