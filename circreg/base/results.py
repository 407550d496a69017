"""The Results that users hold: a fit's radians and arrays, in their units and in pandas."""

from collections.abc import Mapping
from os import PathLike
from typing import TYPE_CHECKING, Any

import pandas as pd

from circreg._errors import (
    CircRegError,
    NotAvailableError,
    check_choice,
    check_number,
    checked_keywords,
)
from circreg._notes import announce
from circreg._typing import Seed
from circreg.base import statsmodels_names
from circreg.base.about import marked_as
from circreg.base.directions import direction_tables
from circreg.base.modes import density_table, modes_table
from circreg.base.prediction import Prediction, in_units, on_all_rows, predicted
from circreg.base.summary import summarise, with_interval_headings
from circreg.formula.design import Design
from circreg.numerics.resampling import as_generator
from circreg.report.summary import Summary
from circreg.uncertainty.fits.fit import Fit

if TYPE_CHECKING:
    from circreg.base.model import Model
    from circreg.diagnostics.influence import Influence

_PARAMETRIC = (
    "params",
    "bse",
    "tvalues",
    "pvalues",
    "conf_int",
    "cov_params",
    "cov_type",
    "marginal_effects",
    "get_margeff",
    "t_test",
    "wald_test",
    "f_test",
)


class Results:
    """A fitted model. Every angle that it returns is in the units of its own variable.

    Attributes
    ----------
    model : Model
        The model that was fitted.
    """

    llnull, compare_lr_test = statsmodels_names.llnull, statsmodels_names.compare_lr_test

    def __init__(self, model: "Model", fit: Fit) -> None:
        self.model = model
        # Each model's Results use their own kind of fit.
        self._fit: Any = fit
        self._design = fit.design

    @property
    def __fit__(self) -> Fit:
        """The fit behind this face, for the rest of the package."""
        return self._fit

    @property
    def __settings__(self) -> dict[str, str]:
        """How it was fitted, in words, for the rest of the package."""
        return self._settings()

    @property
    def nobs(self) -> int:
        """The number of rows used."""
        return self._fit.nobs

    @property
    def df_model(self) -> float:
        """The degrees of freedom of the mean (of each equation, if several), less the constant."""
        return self._fit.df_model

    @property
    def df_resid(self) -> float:
        """The number of rows less the degrees of freedom of the mean."""
        return self._fit.df_resid

    @property
    def converged(self) -> bool:
        """Whether the estimation ended at a solution."""
        return self._fit.converged

    @property
    def mean_cosine(self) -> float:
        """The mean cosine of the residuals: 1 for a perfect fit. NaN for a linear response."""
        return self._fit.mean_cosine

    @property
    def llf(self) -> float:
        """The log-likelihood, of a density in radians for an angle. NaN for a quasi-likelihood."""
        return self._fit.llf

    @property
    def aic(self) -> float:
        """Akaike's information criterion."""
        return self._fit.criteria()["aic"]

    @property
    def aicc(self) -> float:
        """AIC with the correction for small samples; infinite where there are too few rows."""
        return self._fit.criteria()["aicc"]

    @property
    def bic(self) -> float:
        """The Bayesian information criterion."""
        return self._fit.criteria()["bic"]

    @property
    def fittedvalues(self) -> pd.Series:
        """The fitted means; directions lie in [0, period)."""
        return on_all_rows(self._design, in_units(self._design, self._fit.fitted), "fitted")

    @property
    def resid(self) -> pd.Series:
        """Observed less fitted; turns lie in [-period/2, period/2)."""
        cycle = self._design.cycle
        values = self._fit.residuals if cycle is None else cycle.difference(self._fit.residuals)
        return on_all_rows(self._design, values, "resid")

    @checked_keywords
    def predict(
        self, newdata: Any = None, *, which: str = "mean", random_effects: bool = True
    ) -> pd.Series:
        """Predict the response, with the fitted coding of every term.

        Parameters
        ----------
        newdata : DataFrame, dict or table, optional
            The predictors, in the units of the fit. By default, the fitted rows.
        which : {"mean", "rho", "kappa"}
            The mean or mean direction; or the concentration of a circular response, as its mean
            resultant length or as the von Mises κ of that length.
        random_effects : bool
            Whether to add the predicted effects of the levels that the fit has seen. An unseen
            level, or a table without the factor, gets the population's curve.

        Returns
        -------
        Series
            One value for every row of ``newdata``, and NaN where an input is missing.
        """
        circular = self._design.cycle is not None
        check_choice("which", which, ("mean", "rho", "kappa") if circular else ("mean",))
        return predicted(self._fit, self._rows(newdata, which != "mean", random_effects), which)

    def _rows(self, newdata: Any, spread: bool, effects: bool = False) -> Design:
        check_choice("random_effects", effects, (True, False))
        if newdata is None:
            return self._design.with_effects(effects)
        rows = self._design.encode(newdata, spread, effects)
        announce(self._fit.prediction_notes(rows))
        return rows

    @checked_keywords
    def get_prediction(self, newdata: Any = None, *, random_effects: bool = True) -> Prediction:
        """Predict with standard errors and intervals: call ``summary_frame()`` on the answer.

        Parameters
        ----------
        newdata : DataFrame, dict or table, optional
            The predictors, in the units of the fit. By default, the fitted rows. If it has the
            column that gave the fit its weights, they are the new observations' weights.
        random_effects : bool
            As in ``predict``. For the population's curve, a new observation is of a new level.
        """
        return Prediction(self._fit, self._rows(newdata, True, random_effects))

    @checked_keywords
    def pdf(
        self, newdata: Any = None, angles: Any = None, *, random_effects: bool = True
    ) -> pd.DataFrame:
        """The fitted density of the response, given the predictors.

        A ``cr.kernel`` fit gives the kernel estimate of the density, for a linear response too.

        Parameters
        ----------
        newdata : DataFrame, dict or table, optional
            The predictors, in the units of the fit. By default, the fitted rows; or one row if the
            formula has no predictor.
        angles : float or array-like, optional
            Values of the response, in its units. By default, 360 evenly spaced ones.
        random_effects : bool
            As in ``get_prediction``.

        Returns
        -------
        DataFrame
            A row for each row of ``newdata`` and a column for each angle. The density is for each
            unit of the response, so a row integrates to one over one period.
        """
        return density_table(self._fit, self._density_rows(newdata, random_effects), angles)

    @checked_keywords
    @marked_as("modes")
    def modes(self, newdata: Any = None, *, random_effects: bool = True) -> pd.DataFrame:
        """The peaks of ``pdf()``: the likeliest responses, of which a row may have several.

        A ``cr.kernel`` fit leaves out a lesser peak that a single row could have made.

        Parameters
        ----------
        newdata : DataFrame, dict or table, optional
            As for ``pdf()``.
        random_effects : bool
            As in ``get_prediction``.

        Returns
        -------
        DataFrame
            A row for each mode, the highest first, under the label of its row of ``newdata``. The
            columns are the ``mode``, its ``density``, that density's ``height`` as a share of the
            highest, and the ``probability`` between the valleys on its two sides. They are NaN
            where an input is missing, or the density is uniform. A ``cr.kernel`` fit adds ``z``,
            the peak's rise above its valley in standard errors: below about 2 it may be chance.
        """
        return modes_table(self._fit, self._density_rows(newdata, random_effects))

    def _density_rows(self, newdata: Any, effects: bool) -> Design:
        design = self._design
        if newdata is None and not design.variables:
            newdata = pd.DataFrame(index=[0])
        return self._rows(newdata, True, effects)

    @checked_keywords
    def simulate(self, rng: Seed = None) -> pd.Series:
        """Draw a new response for each fitted row from the fitted model, with new random effects.

        Parameters
        ----------
        rng : int or numpy.random.Generator, optional
            The source of randomness.
        """
        values = in_units(self._design, self._fit.density.simulate(as_generator(rng), 1)[0])
        return on_all_rows(self._design, values, self._design.response.name)

    def fit_statistics(self) -> pd.Series:
        """The counts, information criteria and measures of fit, as a Series."""
        shared = ["nobs", "df_model", "df_resid", "llf", "aic", "aicc", "bic"]
        shared += [] if self._design.cycle is None else ["mean_cosine"]
        values = {name: getattr(self, name) for name in shared} | self._statistics()
        return pd.Series(values | {"converged": self.converged}, dtype=float)

    def augment(self) -> pd.DataFrame:
        """The rows used, with the columns ``fitted`` and ``resid``.

        If the data already has such a column, the new one gets a trailing underscore.
        """
        frame = self._design.frame
        for column in (self.fittedvalues, self.resid):
            name = column.name
            while name in frame.columns:
                name += "_"
            frame[name] = column.to_numpy()
        return frame

    def to_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """One row for each parameter, for models that have parameters."""
        raise no_parameters(self._fit.name, "to_frame()")

    def summary(self, alpha: float = 0.05) -> Summary:
        """A report of the fit, which prints as text and renders in a notebook.

        Parameters
        ----------
        alpha : float
            The intervals cover with probability 1 − alpha.

        Returns
        -------
        Summary
            With ``as_text()``, ``as_html()``, ``as_latex()`` and ``as_csv()``.
        """
        tables = self._tables(alpha := check_number("alpha", alpha, 0, 1))
        leading = {
            name: with_interval_headings(table, alpha)
            for name, table in self._leading_tables(alpha).items()
        }
        return summarise(self._fit, self._settings(), self.fit_statistics(), leading, tables)

    def _settings(self) -> dict[str, str]:
        """The model's own lines for the head of the summary, such as its family."""
        return {}

    def _statistics(self) -> dict[str, float]:
        """The model's own fit statistics, by the names of their attributes."""
        return {}

    def _leading_tables(self, alpha: float) -> dict[str, pd.DataFrame]:
        """The tables of what the fit has found, by caption, which come first in its summary."""
        return direction_tables(self._fit, alpha)

    def _tables(self, alpha: float) -> dict[str, pd.DataFrame]:
        """The summary's other tables."""
        return {}

    def plot(
        self,
        x: str | None = None,
        *,
        kind: str = "auto",
        at: Mapping[str, Any] | None = None,
        alpha: float = 0.05,
        ax: Any = None,
    ) -> Any:
        """Draw the data, the fitted curve and its confidence band, in the user's units.

        Parameters
        ----------
        x : str, optional
            The predictor whose effect to show. By default each one gets a panel.
        kind : str
            The view: ``"auto"``, ``"cartesian"``, ``"polar"``, ``"cylinder"`` or ``"torus"``.
            With random effects it has thin curves for the levels too. ``"smooths"``
            draws each smooth alone, and ``"random_effects"`` the levels' predicted effects.
            ``"density"`` shades ``pdf()`` along one predictor, and marks ``modes()``.
            ``"weights"`` draws those of a consensus. Angles with at most one factor for their
            predictors are by default drawn as dots on a circle, with their densities.
        at : dict, optional
            Values at which to hold the other predictors; by default, typical ones.
        alpha : float
            The band covers the mean with probability 1 − alpha at each point.
        ax : matplotlib Axes, optional
            Where to draw; by default, on a new figure.

        Returns
        -------
        matplotlib Axes, or Figure if there are several panels
        """
        from circreg.graphics.fit import plot_fit

        return plot_fit(self._fit, x, kind=kind, at=at, alpha=alpha, ax=ax)

    def plot_diagnostics(self, x: str | None = None, *, worst: int = 3, ax: Any = None) -> Any:
        """Draw four checks of the residuals.

        With ar(), their autocorrelation before and after whitening takes the histogram's place.

        Parameters
        ----------
        x : str, optional
            The predictor to plot the residuals against; by default the first.
        worst : int
            How many of the worst rows to label.
        ax : four matplotlib Axes, optional
            Where to draw; by default, on a new figure.

        Returns
        -------
        matplotlib Figure
        """
        from circreg.graphics.diagnostics import plot_diagnostics

        return plot_diagnostics(self, x, worst=worst, ax=ax)

    @checked_keywords
    def get_influence(self, by: Any = None) -> "Influence":
        """How much each row moves the fit: call ``summary_frame()`` on the answer.

        Parameters
        ----------
        by : str or array-like, optional
            A column of subjects, or a label for each row, to leave out whole subjects in turn.
        """
        from circreg.diagnostics.influence import Influence

        return Influence(self, by)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the fit and its data to one file, which ``cr.load`` reads.

        Parameters
        ----------
        path : str or path
            The file to write. An existing one is replaced only once the new one is complete,
            and never if it is read-only.
        """
        from circreg import storage

        storage.save(self, path)

    def __reduce__(self) -> tuple[Any, ...]:
        from circreg import storage

        return storage.reduce_results(self)

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self.model.formula}, {self.nobs:,} rows>"

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            if name in _PARAMETRIC and not hasattr(type(self), name):
                raise no_parameters(self._fit.name, name)
            if name == "append":
                raise only_for_trig(self._fit.name, name)
            statsmodels_names.refuse_foreign_name(self, name)
            return object.__getattribute__(self, name)


def fit_of(value: Any, caller: str) -> Fit:
    """The fit behind some Results. Anything else is refused."""
    if not isinstance(value, Results):
        hint = " Call .fit() on the model first." if hasattr(value, "__estimator__") else ""
        raise CircRegError(f"{caller} takes fitted Results, not {type(value).__name__}.{hint}")
    return value.__fit__


def no_parameters(model: str, what: str) -> NotAvailableError:
    """The error for asking a smoother about its parameters."""
    return NotAvailableError(
        f"A cr.{model} fit is a curve with no parameters, so it has no {what}. Use predict(), "
        "get_prediction(), augment() or fit_statistics(), or a parametric model."
    )


def only_for_trig(model: str, method: str) -> NotAvailableError:
    """The error for a method that only a trigonometric regression has."""
    return NotAvailableError(f"cr.{model} has no {method}(). Only cr.trig does.")
