"""What users call on a fitted model: the hooks' radians, turned into their units and pandas."""

from collections.abc import Mapping
from os import PathLike
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from circreg._errors import (
    CircRegError,
    NotAvailableError,
    check_choice,
    check_number,
    checked_keywords,
)
from circreg._typing import FloatArray, Seed
from circreg.angles.concentration import kappa_from_resultant
from circreg.formula.design import Design
from circreg.models.deletion import Deletion
from circreg.models.fitted import Fitted
from circreg.models.model import Model, restore_model
from circreg.models.prediction import Prediction, on_all_rows
from circreg.models.summaries import summarise
from circreg.models.versions import upgraded
from circreg.numerics.resampling import as_generator
from circreg.report.summary import Summary

if TYPE_CHECKING:
    from circreg.diagnostics.influence import Influence

RESULTS: dict[str, type["Results"]] = {}
_PARAMETRIC = (
    "params",
    "bse",
    "tvalues",
    "pvalues",
    "conf_int",
    "cov_params",
    "cov_type",
    "marginal_effects",
)


class Results(Fitted):
    """A fitted model. Every angle that it returns is in the units of its own variable.

    Attributes
    ----------
    model : Model
        The model that was fitted.
    """

    # The key of the class in saved files.
    _kind: ClassVar[str]

    def __init_subclass__(cls) -> None:
        if "_kind" in vars(cls):
            RESULTS.setdefault(cls._kind, cls)

    def _deletion(self) -> Deletion:
        """What leaving out each row does to the fit."""
        return Deletion(self)

    def _in_units(self, values: FloatArray) -> FloatArray:
        return values if self._design.cycle is None else self._design.cycle.direction(values)

    @property
    def fittedvalues(self) -> pd.Series:
        """The fitted means; directions lie in [0, period)."""
        return on_all_rows(self._design, self._in_units(self._fitted), "fitted")

    @property
    def resid(self) -> pd.Series:
        """Observed less fitted; turns lie in [-period/2, period/2)."""
        cycle = self._design.cycle
        values = self._residuals if cycle is None else cycle.difference(self._residuals)
        return on_all_rows(self._design, values, "resid")

    @checked_keywords
    def predict(self, newdata: Any = None, *, which: str = "mean") -> pd.Series:
        """Predict the response, with the fitted coding of every term.

        Parameters
        ----------
        newdata : DataFrame, dict or table, optional
            The predictors, in the units of the fit. By default, the fitted rows.
        which : {"mean", "rho", "kappa"}
            The mean or mean direction; or the concentration of a circular response, as its mean
            resultant length or as the von Mises κ of that length.

        Returns
        -------
        Series
            One value for every row of ``newdata``, and NaN where an input is missing.
        """
        circular = self._design.cycle is not None
        check_choice("which", which, ("mean", "rho", "kappa") if circular else ("mean",))
        return self._predicted(self._rows(newdata, side=which != "mean"), which)

    def _rows(self, newdata: Any, side: bool) -> Design:
        return self._design if newdata is None else self._design.encode(newdata, side)

    def _predicted(self, rows: Design, which: str) -> pd.Series:
        if rows.nobs == 0:
            values: FloatArray = np.empty(0)
        elif which == "mean":
            values = self._in_units(self._fitted if rows is self._design else self._mean(rows))
        else:
            values = self._resultant(rows)
        return on_all_rows(
            rows, kappa_from_resultant(values) if which == "kappa" else values, which
        )

    @checked_keywords
    def get_prediction(self, newdata: Any = None) -> Prediction:
        """Predict with standard errors and intervals: call ``summary_frame()`` on the answer.

        Parameters
        ----------
        newdata : DataFrame, dict or table, optional
            The predictors, in the units of the fit. By default, the fitted rows. If it has the
            column that gave the fit its weights, they are the new observations' weights.
        """
        return Prediction(self, self._rows(newdata, side=True))

    @checked_keywords
    def simulate(self, rng: Seed = None) -> pd.Series:
        """Draw a new response for each fitted row from the fitted model.

        Parameters
        ----------
        rng : int or numpy.random.Generator, optional
            The source of randomness.
        """
        values = self._in_units(self._simulate(as_generator(rng), 1)[0])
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
        raise self._no_parameters("to_frame()")

    def summary(self, alpha: float = 0.05) -> Summary:
        """A report of the fit, which prints as text and renders in a notebook.

        Parameters
        ----------
        alpha : float
            The intervals cover with probability 1 − alpha.

        Returns
        -------
        Summary
            With ``as_text()``, ``as_html()`` and ``as_latex()``.
        """
        return summarise(self, check_number("alpha", alpha, 0, 1))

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
        kind : {"auto", "cartesian", "polar", "cylinder", "torus"}
            The view.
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

        return plot_fit(self, x, kind=kind, at=at, alpha=alpha, ax=ax)

    def plot_diagnostics(self, x: str | None = None, *, worst: int = 3, ax: Any = None) -> Any:
        """Draw four checks of the residuals.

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

    def get_influence(self) -> "Influence":
        """How much each row moves the fit: call ``summary_frame()`` on the answer."""
        from circreg.diagnostics.influence import Influence

        return Influence(self)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the fit and its data to one file, which ``cr.load`` reads.

        Parameters
        ----------
        path : str or path
            The file to write. An existing one is replaced only once the new one is complete,
            and never if it is read-only.
        """
        from circreg.models.storage import save

        save(self, path)

    def _state(self) -> dict[str, Any]:
        return self.model._state() | {"kind": self._kind, "fit": self._fit_state()}

    def __reduce__(self) -> tuple[Any, ...]:
        return restore_results, (self._state(),)

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self.model.formula}, {self.nobs:,} rows>"

    def _no_parameters(self, what: str) -> NotAvailableError:
        return NotAvailableError(
            f"A cr.{self.model._name} fit is a curve with no parameters, so it has no {what}. Use "
            "predict(), get_prediction(), augment() or fit_statistics(), or a parametric model."
        )

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            if name in _PARAMETRIC and not hasattr(type(self), name):
                raise self._no_parameters(name)
            if name == "append":
                raise self.model._only_for_trig(name)
            return object.__getattribute__(self, name)


def restore_results(state: dict[str, Any]) -> Results:
    """Build Results from their state. Pickles name this function, so it stays where it is."""
    state = upgraded(state)
    model = restore_model(state)
    return RESULTS[state["kind"]]._from_state(model, dict(state["fit"]))


def require_results(value: Any, caller: str) -> None:
    """Refuse anything but a fitted model."""
    if not isinstance(value, Results):
        hint = " Call .fit() on the model first." if isinstance(value, Model) else ""
        raise CircRegError(f"{caller} takes fitted Results, not {type(value).__name__}.{hint}")
