"""The Results of a cosinor fit."""

import numpy as np
import pandas as pd

from circreg._errors import NotAvailableError, check_number
from circreg.base import statsmodels_names
from circreg.base.about import marked_as
from circreg.base.parametric_results import ParametricResults
from circreg.estimators.penalised.parts import lacking
from circreg.models.cosinor.level_rhythms import level_rhythms
from circreg.models.cosinor.peaks import peak_table
from circreg.models.cosinor.rhythm import link_sign, rhythm_table, summary_table
from circreg.report.tables import with_notes
from circreg.uncertainty.checks.notes import table_notes
from circreg.uncertainty.nested.linear import pvalue_settings


class CosinorResults(ParametricResults):
    """A fitted cosinor regression. ``rhythm()`` gives its mesor, amplitude and acrophase.

    In a GLM, the coefficients and the rhythm are on the scale of the link.
    """

    ssr, rsquared_adj = statsmodels_names.ssr, statsmodels_names.rsquared_adj
    fvalue, f_pvalue = statsmodels_names.fvalue, statsmodels_names.f_pvalue

    @property
    def scale(self) -> float:
        """The variance of the errors, or the dispersion of a GLM, at a weight of one."""
        return float(self._fit.sigma[0, 0])

    @property
    def rsquared(self) -> float:
        """The share of the response's variance that the fit explains."""
        y, weights = self._design.y, self._design.unit_weights
        total = weights @ (y - self._design.has_constant * np.average(y, weights=weights)) ** 2
        return float(1 - weights @ self._fit.residuals**2 / total) if np.ptp(y) > 0 else 0.0

    @property
    def deviance(self) -> float:
        """Twice a GLM's shortfall in log-likelihood from a perfect fit, at a scale of one."""
        if self._fit.family_name is None:
            raise NotAvailableError("Only a fit with family= has a deviance. See rsquared.")
        return self._fit.deviance

    @property
    def alpha(self) -> float:
        """The negative binomial's dispersion, for a variance of μ + alpha·μ²."""
        family = self._fit.exponential_family
        if family is None or family.name != "NegativeBinomial":
            raise NotAvailableError("Only a negative binomial fit has an alpha. See scale.")
        return float(family.law.alpha)

    @property
    @marked_as("autocorrelation")
    def autocorrelation(self) -> pd.DataFrame:
        """The coefficient of each lag of ar(): its ``estimate``, ``ci_lower`` and ``ci_upper``.

        A lag is the usual step between readings, which the summary states. The intervals are at
        95%.
        """
        if self._design.autoregressive_term is None:
            raise lacking(self._design, "autoregressive errors", "ar(time, by=subject)")
        return with_notes(self._fit.tables.autoregression.table(0.05), table_notes(self._fit))

    def _settings(self) -> dict[str, str]:
        family = self._fit.family_name
        own = {"Family": family} if family else {}
        pvalues = {} if self._design.is_penalised else pvalue_settings(self._fit)
        return own | super()._settings() | pvalues

    def _statistics(self) -> dict[str, float]:
        name = "deviance" if self._fit.family_name else "rsquared"
        family = self._fit.exponential_family
        alpha = {"alpha": self.alpha} if family and family.free_alpha else {}
        return {name: getattr(self, name), "scale": self.scale} | alpha

    @marked_as("rhythm")
    def rhythm(self, alpha: float = 0.05, *, by: str | None = None) -> pd.DataFrame:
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
        by : str, optional
            The factor of a random effect, for each level's own rhythm, with numbers at that level's
            means and no ``pvalue``. By default the rhythm is the population's.

        Returns
        -------
        DataFrame
            Indexed by the groups, the predictor if there are several, and the harmonic. Each of
            ``mesor``, ``amplitude`` and ``acrophase`` comes with ``_se``, ``_ci_lower`` and
            ``_ci_upper`` columns, and ``pvalue`` tests that the amplitude is zero. Where that test
            does not reject at ``alpha``, the amplitude's interval starts at zero and the
            acrophase's arc is the whole cycle. ``attrs["notes"]`` holds any reason for doubt.
        """
        self._require_cycle()
        alpha = check_number("alpha", alpha, 0, 1)
        if by is None:
            return rhythm_table(self._fit.shown, alpha)
        table = level_rhythms(self._fit.tables.fit, by, link_sign(self._fit), alpha)
        return with_notes(table, table_notes(self._fit))

    @marked_as("peaks")
    def peaks(self, alpha: float = 0.05) -> pd.DataFrame:
        """When each group's whole curve is highest and lowest, and how far it swings.

        The groups, and the values at which numbers are held, are those of ``rhythm()``.

        Parameters
        ----------
        alpha : float
            The intervals cover with probability 1 − alpha.

        Returns
        -------
        DataFrame
            A row for each group, and for each circular predictor if there are several. ``peak``
            and ``trough`` are in the predictor's units, and ``range`` is the difference between
            their heights, on the scale of the link in a GLM. Each comes with ``_se``,
            ``_ci_lower`` and ``_ci_upper`` columns. The interval of a peak is an arc that takes in
            any rival peak, and is the whole cycle where the curve may be flat.
        """
        if not self._design.covariates("circular"):
            self._require_cycle()
        return peak_table(self._fit, check_number("alpha", alpha, 0, 1))

    def _require_cycle(self) -> None:
        if not self._fit.shown.design.covariates("circular"):
            if self._design.covariates("circular"):
                raise NotAvailableError(
                    f"`{self.model.formula}` has its angle in a smooth, which has no amplitude or "
                    "acrophase. Use peaks() or plot(), or write the angle without s()."
                )
            raise NotAvailableError(
                f"`{self.model.formula}` has no circular predictor, so it has no rhythm. Wrap the "
                "time or direction in circ()."
            )

    @property
    def _harmonic_levels(self) -> int:
        return 1 + (len(self._fit.shown.design.covariates("circular")) > 1)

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

    def _leading_tables(self, alpha: float) -> dict[str, pd.DataFrame]:
        if not self._fit.shown.design.covariates("circular"):
            return {}
        return {"Rhythm": summary_table(self.rhythm(alpha), self._harmonic_levels)}


def _squeezed(values: pd.Series) -> float | pd.Series:
    return float(values.iloc[0]) if len(values) == 1 else values
