"""What the Results of every model with parameters have: estimates, their table, and effects."""

from typing import Any

import numpy as np
import pandas as pd

from circreg._errors import CircRegError, check_choice, check_number
from circreg.base import statsmodels_names
from circreg.base.about import marked_as
from circreg.base.marginal_effects import average_effects
from circreg.base.results import Results
from circreg.base.summary import with_interval_headings
from circreg.formula.design import Design
from circreg.report.tables import with_notes
from circreg.uncertainty.checks.estimates import interval_notes
from circreg.uncertainty.checks.notes import table_notes
from circreg.uncertainty.fits.parameters import Parameter
from circreg.uncertainty.inference import inference_of, uncertainty_of
from circreg.uncertainty.tables import estimate_table, wald_statistics


class ParametricResults(Results):
    """A fit with a vector of parameters."""

    t_test, f_test = statsmodels_names.t_test, statsmodels_names.f_test
    wald_test, get_margeff = statsmodels_names.wald_test, statsmodels_names.get_margeff

    @property
    def cov_type(self) -> str:
        """The kind of covariance that intervals and tests use."""
        return self._fit.covariance.kind

    @property
    def params(self) -> pd.Series:
        """The estimates. Angles are in their variable's units, in [0, period)."""
        pairs = zip(self._fit.shown.parameters, self._fit.shown.estimates, strict=True)
        return pd.Series(
            [parameter.value(estimate) for parameter, estimate in pairs], self._fit.shown.names
        )

    @property
    def bse(self) -> pd.Series:
        """The standard errors."""
        factors = [parameter.factor for parameter in self._fit.shown.parameters]
        return pd.Series(
            inference_of(self._fit.shown).stated.standard_errors * factors, self._fit.shown.names
        )

    @property
    def tvalues(self) -> pd.Series:
        """Each estimate over its standard error; an angle counts by its shorter turn from zero."""
        fit = self._fit.shown
        se = inference_of(fit).stated.standard_errors
        return pd.Series(wald_statistics(fit.parameters, fit.estimates, se), fit.names)

    @property
    def pvalues(self) -> pd.Series:
        """The two-sided p-values of the coefficient table."""
        return inference_of(self._fit.shown).table(0.05)["pvalue"].rename(None)

    def conf_int(self, alpha: float = 0.05, *, method: str | None = None) -> pd.DataFrame:
        """The ends of each parameter's interval, as columns 0 and 1. An angle's is an arc.

        Parameters
        ----------
        alpha : float
            The intervals cover with probability 1 − alpha.
        method : str, optional
            ``"wald"``, or for a likelihood model also ``"profile"`` or ``"bootstrap"``. The
            default is the one that the model's page names.
        """
        table = self.to_frame(alpha, method=method)
        return table[["ci_lower", "ci_upper"]].set_axis([0, 1], axis=1)

    def cov_params(self) -> pd.DataFrame:
        """The covariance of the estimates, in the units of ``params``."""
        factors = np.array([parameter.factor for parameter in self._fit.shown.parameters])
        return pd.DataFrame(
            inference_of(self._fit.shown).cov * np.outer(factors, factors),
            self._fit.shown.names,
            self._fit.shown.names,
        )

    @marked_as("parameters")
    def to_frame(self, alpha: float = 0.05, *, method: str | None = None) -> pd.DataFrame:
        """One row for each parameter.

        Parameters
        ----------
        alpha : float
            The intervals cover with probability 1 − alpha.
        method : str, optional
            As in ``conf_int``.

        Returns
        -------
        DataFrame
            ``estimate``, ``std_err``, ``statistic``, ``pvalue``, ``ci_lower`` and ``ci_upper``.
        """
        inference, alpha = inference_of(self._fit.shown), check_number("alpha", alpha, 0, 1)
        if method is not None:
            check_choice("method", method, inference.methods)
        return with_notes(inference.table(alpha, method), table_notes(self._fit, True))

    @marked_as("effects")
    def marginal_effects(self, at: Any = None, *, alpha: float = 0.05) -> pd.DataFrame:
        """The change of the response for one unit of each predictor, in the user's units.

        For a number or an angle this is the slope of the fitted mean, through every term that the
        predictor enters. For a factor it is the turn from the first level to each other one.

        Parameters
        ----------
        at : DataFrame or dict, optional
            The rows over which the effects are averaged; by default the fitted ones. Give one row
            for the effects at one point.
        alpha : float
            The intervals cover with probability 1 − alpha.

        Returns
        -------
        DataFrame
            One row for each predictor or level, with the columns of ``to_frame``. Standard errors
            are by the delta method. Any reasons to distrust them are in ``attrs["notes"]``.
        """
        if isinstance(at, str):
            raise CircRegError(f"at must be rows, such as {{'x': [1.5]}}, not {at!r}.")
        return self.__effects__(self._rows(at, spread=False), alpha)

    def __effects__(self, rows: Design, alpha: float) -> pd.DataFrame:
        """The effects over some rows, for the rest of the package."""
        if rows.nobs == 0:
            raise CircRegError("`at` has no complete row. Give a value for every predictor.")
        names, effects, gradients = average_effects(self._fit, rows)
        scale = 1.0 if self._design.cycle is None else self._design.cycle.scale
        parameters = [Parameter(name, scale=scale) for name in names]
        gradients = gradients.reshape(len(names), len(self._fit.parameters))
        uncertainty = inference_of(self._fit).curve_uncertainty
        se, df = uncertainty.delta_se(gradients), uncertainty.df_of(gradients)
        own = inference_of(self._fit).effects(
            effects, gradients, check_number("alpha", alpha, 0, 1)
        )
        table = estimate_table(parameters, effects, se, df, alpha, own)
        notes = [*table_notes(self._fit), *interval_notes(self._fit, lambda: gradients)]
        return with_notes(table, notes)

    @property
    def edf(self) -> float:
        """The effective degrees of freedom of the fixed terms and smooths, with the constant."""
        return self._fit.tables.edf

    @marked_as("smooths")
    def smooths(self) -> pd.DataFrame:
        """One row for each smooth, or for each of its curves if it has ``by``.

        Returns
        -------
        DataFrame
            ``edf``, the effective degrees of freedom; the ``statistic``, ``df`` and ``pvalue`` of
            the test that the curve is flat; and the ``penalty`` λ. A surface's second margin has
            ``penalty_2``.
        """
        return with_notes(self._fit.tables.smooths(), table_notes(self._fit, True))

    @marked_as("variances")
    def variance_components(self, alpha: float = 0.05) -> pd.DataFrame:
        """One row for each variance of the random effects.

        Parameters
        ----------
        alpha : float
            The profile likelihood intervals cover with probability 1 − alpha.

        Returns
        -------
        DataFrame
            ``factor``, ``term``, and the standard deviation ``sd`` with ``ci_lower`` and
            ``ci_upper``. Turns are in the response's units. For a lone random rotation ``sd`` is
            the circular deviation, and ``kappa`` is its von Mises concentration.
        """
        table = self._fit.tables.variance_components(check_number("alpha", alpha, 0, 1))
        return with_notes(table, table_notes(self._fit))

    @property
    def cov_re(self) -> dict[str, pd.DataFrame]:
        """For each factor, the covariance of a level's random effects."""
        return self._fit.tables.cov_re()

    @property
    def random_effects(self) -> dict[str, pd.DataFrame]:
        """For each factor, a row of predicted effects for each level."""
        return self._fit.tables.random_effects()

    def _settings(self) -> dict[str, str]:
        if self._design.is_penalised:
            return self._fit.tables.settings()
        return {"Covariance": inference_of(self._fit).label}

    def _tables(self, alpha: float) -> dict[str, pd.DataFrame]:
        statistic = "z" if np.isinf(uncertainty_of(self._fit.shown).parameter_df).all() else "t"
        table = self.to_frame(alpha).rename(columns={"statistic": statistic})
        tables = {"Coefficients": table} if len(table) else {}
        if self._design.is_penalised:
            tables |= self._fit.tables.for_summary(alpha)
        return {name: with_interval_headings(each, alpha) for name, each in tables.items()}
