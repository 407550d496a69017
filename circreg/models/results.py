"""The base of every fitted model: what users call, on top of a few hooks that a model fills in.

The hooks work in radians, on a Design of rows. The public methods turn them into the user's units
and pandas objects, once.
"""

from collections.abc import Mapping
from functools import cached_property
from os import PathLike
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import pandas as pd

from circreg._errors import CircRegError, NotAvailableError, check_choice, check_number, warn
from circreg._typing import FloatArray, IntArray, Seed
from circreg.angles.concentration import kappa_from_resultant, vonmises_loglike
from circreg.angles.units import signed_angle
from circreg.formula.design import Design
from circreg.models.hypotheses import Hypothesis, Outcome
from circreg.models.model import FORMAT_VERSION, Model, restore_model
from circreg.models.prediction import Bands, Prediction, on_all_rows
from circreg.models.summaries import summarise
from circreg.numerics.resampling import Resampler, as_generator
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


class Results:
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

    def __init__(self, model: Model) -> None:
        self.model = model
        self._design = model._design

    # Hooks that every model fills in.

    def _mean(self, rows: Design) -> FloatArray:
        """The mean, or mean direction, at some rows."""
        raise NotImplementedError

    def _bands(self, rows: Design, alpha: float) -> Bands:
        """The mean with its standard error and intervals."""
        raise NotImplementedError

    @property
    def _n_params(self) -> float:
        """The number of parameters that the information criteria count."""
        raise NotImplementedError

    @property
    def _df_fit(self) -> float:
        """The degrees of freedom that the mean uses, the constant included."""
        raise NotImplementedError

    def _refit(self, design: Design) -> "Results":
        """The same kind of fit, with the same options, on another design; it does not warn."""
        raise NotImplementedError

    def _test(self, hypothesis: Hypothesis, method: str | None, resampler: Resampler) -> Outcome:
        """Test a hypothesis by the user's method, or by the default one for None."""
        raise NotImplementedError

    def _fit_state(self) -> dict[str, Any]:
        """The constructor's arguments after the model, as plain data and arrays."""
        raise NotImplementedError

    # Hooks with a default.

    @classmethod
    def _from_state(cls, model: Model, state: dict[str, Any]) -> Self:
        return cls(model, **state)

    def _resultant(self, rows: Design) -> FloatArray:
        """The mean resultant length of a circular response at some rows."""
        return np.full(rows.nobs, max(self.mean_cosine, 0.0))

    def _simulate(self, generator: np.random.Generator, size: int) -> FloatArray:
        """Responses at the fitted rows, one data set a row: von Mises or normal errors."""
        shape, weights = (size, self.nobs), self._design.unit_weights
        if self._design.cycle is None:
            variance = weights @ self._residuals**2 / self.df_resid
            return self._fitted + generator.normal(0, np.sqrt(variance / weights), shape)
        kappa = min(float(kappa_from_resultant(self.mean_cosine)), 1e300)
        return self._fitted + generator.vonmises(0, kappa * weights, shape)

    def _residual_cdf(self) -> FloatArray:
        """Each residual's probability under the fitted error law, counted from −π."""
        from scipy import stats

        weights = self._design.unit_weights
        if self._design.cycle is None:
            variance = max(weights @ self._residuals**2 / self.df_resid, 1e-300)
            return stats.norm.cdf(self._residuals, scale=np.sqrt(variance / weights))
        kappa = np.clip(kappa_from_resultant(self.mean_cosine), 1e-12, 1e300)
        return stats.vonmises.cdf(self._residuals, kappa * weights)

    @property
    def _error_law(self) -> str:
        """The name of the law that ``_residual_cdf`` and ``_simulate`` use."""
        return "normal" if self._design.cycle is None else "von Mises"

    def _held_out_residuals(self) -> FloatArray:
        """Each row's residual from the fit without it."""
        raise CircRegError(
            f"cr.{self.model._name} has no closed form for leave-one-out. Use method='aicc'."
        )

    @property
    def _blocks(self) -> IntArray | None:
        """Codes of the sets of rows whose errors may be dependent, or None."""
        return None

    def _likelihood_ratio(
        self, reduced: "Results", null: Design, method: str | None, resampler: Resampler
    ) -> Outcome:
        """Test a smaller fit of the same model; ``null`` is its design, in this fit's row order."""
        raise CircRegError(
            f"A cr.{self.model._name} fit has no likelihood ratio test. Use cr.NoEffectTest, "
            "cr.EqualityTest or cr.ParallelismTest."
        )

    def _trace(
        self, hypothesis: Hypothesis, method: str, resampler: Resampler, bandwidths: Any
    ) -> pd.DataFrame:
        """A test's ``bandwidth``, ``statistic`` and ``pvalue`` over some bandwidths."""
        raise CircRegError(
            f"trace() follows a test over bandwidths, which cr.{self.model._name} does not have. "
            "Use it on a cr.kernel fit."
        )

    @property
    def _doubts(self) -> list[str]:
        """Faults of the fit, which ``fit`` warns about and the summary repeats."""
        return []

    def _notes(self) -> list[str]:
        """Remarks for the summary alone."""
        return []

    def _settings(self) -> dict[str, str]:
        """Lines for the head of the summary, such as the family."""
        return {}

    def _statistics(self) -> dict[str, float]:
        """The model's own fit statistics, by the names of their attributes."""
        return {}

    def _tables(self, alpha: float) -> dict[str, pd.DataFrame]:
        """The summary's tables, by caption."""
        return {}

    # Shared quantities.

    def _announced(self) -> Self:
        """Warn about the fit's faults. ``fit`` ends with this, and refits do not."""
        for doubt in self._doubts:
            warn(doubt)
        return self

    @cached_property
    def _fitted(self) -> FloatArray:
        return self._mean(self._design)

    @cached_property
    def _residuals(self) -> FloatArray:
        difference = self._design.y - self._fitted
        return difference if self._design.cycle is None else signed_angle(difference)

    def _in_units(self, values: FloatArray) -> FloatArray:
        return values if self._design.cycle is None else self._design.cycle.direction(values)

    @property
    def nobs(self) -> int:
        """The number of rows used."""
        return self._design.nobs

    @property
    def df_model(self) -> float:
        """The degrees of freedom of the mean (of each equation, if several), less the constant."""
        return self._df_fit - self._design.has_constant

    @property
    def df_resid(self) -> float:
        """The number of rows less the degrees of freedom of the mean."""
        return self.nobs - self._df_fit

    @property
    def converged(self) -> bool:
        """Whether the estimation ended at a solution."""
        return True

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

    @cached_property
    def mean_cosine(self) -> float:
        """The mean cosine of the residuals: 1 for a perfect fit. NaN for a linear response."""
        if self._design.cycle is None:
            return np.nan
        return float(np.average(np.cos(self._residuals), weights=self._design.weights))

    @cached_property
    def llf(self) -> float:
        """The log-likelihood. For a circular response it is of a density in radians."""
        if self._design.cycle is not None:
            kappa = float(kappa_from_resultant(self.mean_cosine))
            return vonmises_loglike(self.mean_cosine, kappa, self.nobs)
        weights = self._design.unit_weights
        with np.errstate(divide="ignore"):
            log_variance = np.log(weights @ self._residuals**2 / self.nobs)
        return float(np.log(weights).sum() - self.nobs * (np.log(2 * np.pi) + 1 + log_variance)) / 2

    @property
    def aic(self) -> float:
        """Akaike's information criterion."""
        return -2 * self.llf + 2 * self._n_params

    @property
    def aicc(self) -> float:
        """AIC with the correction for small samples; infinite where there are too few rows."""
        count, spare = self._n_params, self.nobs - self._n_params - 1
        return self.aic + 2 * count * (count + 1) / spare if spare > 0 else np.inf

    @property
    def bic(self) -> float:
        """The Bayesian information criterion."""
        return -2 * self.llf + float(np.log(self.nobs)) * self._n_params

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
            values = np.empty(0)
        elif which == "mean":
            values = self._in_units(self._fitted if rows is self._design else self._mean(rows))
        else:
            values = self._resultant(rows)
        return on_all_rows(
            rows, kappa_from_resultant(values) if which == "kappa" else values, which
        )

    def get_prediction(self, newdata: Any = None) -> Prediction:
        """Predict with standard errors and intervals: call ``summary_frame()`` on the answer.

        Parameters
        ----------
        newdata : DataFrame, dict or table, optional
            The predictors, in the units of the fit. By default, the fitted rows.
        """
        return Prediction(self, self._rows(newdata, side=True))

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
            The file to write. An existing one is replaced only once the new one is complete.
        """
        from circreg.models.storage import save

        save(self._state(), path)

    def _state(self) -> dict[str, Any]:
        return {
            "version": FORMAT_VERSION,
            "model": self.model._state(),
            "kind": self._kind,
            "fit": self._fit_state(),
        }

    def __reduce__(self) -> tuple[Any, ...]:
        return restore_results, (self._state(),)

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self.model.formula}, {self.nobs:,} rows>"

    def _no_parameters(self, what: str) -> NotAvailableError:
        return NotAvailableError(
            f"A cr.{self.model._name} fit is a curve with no parameters, so it has no {what}. Use "
            "predict(), get_prediction(), augment() or fit_statistics(), or fit cr.trig or cr.cosinor."
        )

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            if name in _PARAMETRIC and not hasattr(type(self), name):
                raise self._no_parameters(name)
            return object.__getattribute__(self, name)


def restore_results(state: dict[str, Any]) -> Results:
    """Build Results from their state. Pickles name this function, so it stays where it is."""
    model = restore_model(state["model"], state["version"])
    return RESULTS[state["kind"]]._from_state(model, dict(state["fit"]))


def require_results(value: Any, caller: str) -> None:
    """Refuse anything but a fitted model."""
    if not isinstance(value, Results):
        hint = " Call .fit() on the model first." if isinstance(value, Model) else ""
        raise CircRegError(f"{caller} takes fitted Results, not {type(value).__name__}.{hint}")
