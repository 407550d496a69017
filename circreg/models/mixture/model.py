"""The mixture model and its results."""

from typing import Any, Self

import numpy as np
import pandas as pd

from circreg._errors import CircRegError, check_choice, checked_keywords
from circreg.base.model import ParametricModel, estimator_of
from circreg.base.parametric_results import ParametricResults
from circreg.base.prediction import Prediction, on_all_rows
from circreg.formula.build import build_design
from circreg.formula.design import Design
from circreg.formula.special_terms import OffsetTerm
from circreg.formula.variables import reread_variable
from circreg.models.mixture.estimator import UNIFORM, MixtureEstimator
from circreg.uncertainty.fits.model_type import ModelType


def _only_turns(name: str, design: Design) -> None:
    """Refuse every special term but an offset that turns the mean direction."""
    turns = [
        t for t in design.standing if isinstance(t, OffsetTerm) and design.variables[t.name].cycle
    ]
    others = [term for terms in design.predictor_terms.values() for term in terms]
    for term in design.special_terms():
        if term not in turns or term in others:
            raise CircRegError(
                f"cr.{name} cannot use the term `{design.label(term)}`. For repeated measures, fit "
                "with cov_type='CR2'. For smooths and random effects, use cr.glm."
            )


class MixtureResults(ParametricResults):
    """A fitted mixture. Components are numbered from 0 in order of falling proportion.

    The fitted direction of a row is that of the component with the largest proportion there, and
    its residual is the turn from that direction.
    """

    @property
    def proportions(self) -> pd.Series:
        """Each component's share of the rows; its mean share, if that depends on predictors."""
        estimator = self._fit.estimator
        shares = estimator.rows_held(self._fit) / self.nobs
        return pd.Series(shares, pd.Index(estimator.labels, name="component"), name="proportion")

    @checked_keywords
    def memberships(self, newdata: Any = None) -> pd.DataFrame:
        """The probability that each row came from each component, given its response.

        Parameters
        ----------
        newdata : DataFrame, dict or table, optional
            The predictors and the response, in the units of the fit. By default, the fitted rows.

        Returns
        -------
        DataFrame
            A column for each component. Each row sums to 1, or is NaN where an input is missing.
        """
        estimator, rows = self._fit.estimator, self._rows(newdata, spread=True)
        y = rows.y if newdata is None else self._responses(rows)
        known = ~np.isnan(y)
        table = np.full((rows.nobs, len(estimator.labels)), np.nan)
        if known.any():
            table[known] = estimator.memberships(self._fit, rows, np.nan_to_num(y))[known]
        columns = [on_all_rows(rows, column) for column in table.T]
        labels = pd.Index(estimator.labels, name="component")
        return pd.DataFrame(np.column_stack(columns), columns[0].index, labels)

    def _responses(self, rows: Design) -> Any:
        return reread_variable(self._design.response, rows.source.frame).values[rows.positions]

    def _component(self, component: Any) -> "MixtureResults":
        """These results as those of one component's curve."""
        estimator = self._fit.estimator
        if estimator.uniform and isinstance(component, str) and component == UNIFORM:
            raise CircRegError(
                "The uniform component has no direction or concentration. For its share, use "
                "predict(which='proportion', component='uniform')."
            )
        return MixtureResults(self.model, estimator.focused(self._fit, self._position(component)))

    def _position(self, component: Any) -> int:
        labels = self._fit.estimator.labels
        if isinstance(component, int | np.integer | str) and component in labels:
            return labels.index(component)
        raise CircRegError(f"component must be one of {labels}, not {component!r}.")

    def _rows(self, newdata: Any, spread: bool, effects: bool = False) -> Design:
        # Which component leads a row depends on its proportions.
        estimator = self._fit.estimator
        varies = estimator.odds is not None and estimator.focus is None and estimator.count > 1
        return super()._rows(newdata, spread or varies, effects)

    @checked_keywords
    def predict(
        self,
        newdata: Any = None,
        *,
        which: str = "mean",
        component: Any = None,
        random_effects: bool = True,
    ) -> pd.Series:
        """Predict the direction of one component, by default the likeliest in each row.

        Parameters
        ----------
        newdata : DataFrame, dict or table, optional
            The predictors, in the units of the fit. By default, the fitted rows.
        which : {"mean", "rho", "kappa", "proportion"}
            The component's mean direction; its mean resultant length, or the von Mises κ of that
            length; or its proportion. With no component, "rho" and "kappa" are those of the whole
            mixture, and "proportion" is that of the likeliest component with a direction.
        component : int or "uniform", optional
            A label of ``proportions``.
        random_effects : bool
            It changes nothing, since a mixture has none.

        Returns
        -------
        Series
            One value for every row of ``newdata``, and NaN where an input is missing.
        """
        check_choice("which", which, ("mean", "rho", "kappa", "proportion"))
        if which != "proportion":
            own = self if component is None else self._component(component)
            return ParametricResults.predict(
                own, newdata, which=which, random_effects=random_effects
            )
        rows, point = self._rows(newdata, spread=True), self._fit.point
        position = None if component is None else self._position(component)
        if not rows.nobs:
            return on_all_rows(rows, np.empty(0), which)
        mixture = self._fit.on(rows)
        logs = mixture.log_proportions(point[None])[0]
        chosen = logs[: mixture.count].max(axis=0) if position is None else logs[position]
        return on_all_rows(rows, np.broadcast_to(np.exp(chosen), rows.nobs), which)

    @checked_keywords
    def get_prediction(
        self, newdata: Any = None, *, component: int | None = None, random_effects: bool = True
    ) -> Prediction:
        """Predict with standard errors and intervals: call ``summary_frame()`` on the answer.

        Parameters
        ----------
        newdata : DataFrame, dict or table, optional
            The predictors, in the units of the fit. By default, the fitted rows.
        component : int, optional
            The component whose direction and new observations the intervals are for. By default
            the direction is the likeliest component's, and the new observation may come from any.
        random_effects : bool
            It changes nothing, since a mixture has none.
        """
        own = self if component is None else self._component(component)
        return ParametricResults.get_prediction(own, newdata, random_effects=random_effects)

    def _settings(self) -> dict[str, str]:
        return self._fit.estimator.settings() | super()._settings()

    def _tables(self, alpha: float) -> dict[str, pd.DataFrame]:
        shares = self.proportions
        table = pd.DataFrame({"proportion": shares, "expected rows": shares * self.nobs})
        return super()._tables(alpha) | {"Components": table.rename(index=str).rename_axis(None)}


class MixtureRegression(ParametricModel):
    """Several circular GLMs, each for an unknown part of the rows. Build it with ``cr.mixture``."""

    _type = ModelType(
        "mixture",
        "Circular mixture regression",
        MixtureEstimator,
        takes_harmonics=True,
        weighted_cov_type="HC2",
        check_terms=_only_turns,
    )
    _results = MixtureResults

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        *,
        subset: Any = None,
        missing: str = "drop",
        weights: Any = None,
        freq_weights: Any = None,
        components: int = 2,
        uniform: bool = False,
        proportions: str | None = None,
        family: str = "vonmises",
        link: str = "tan_half",
        concentration: str | None = None,
        slope_bounds: Any = None,
    ) -> Self:
        """Regression of an angle that has several preferred directions.

        Each row comes from one of the components, and each component is a ``cr.glm`` curve with
        its own coefficients and concentration. The search is deterministic. It keeps out the
        maxima at which a component rests on a few rows or on one tied value.

        Parameters
        ----------
        formula : str
            As for ``cr.glm``, without smooths or random effects. With ``~ 0`` the mean direction is
            zero, as for errors of recall, and with ``~ 0 + offset(circ(target))`` it is the target.
        data : DataFrame, dict of arrays, polars or pyarrow table, or path
            The data, which is copied and never changed.
        subset : boolean mask or index labels, optional
            The rows to use.
        missing : {"drop", "raise"}
            What to do about rows with a missing value.
        weights : str or array, optional
            They are scaled to a mean of one, and multiply each row's log-likelihood.
        freq_weights : str or array, optional
            How many times each row occurred, as in a table of counts in bins.
        components : int
            The number of curves, from 1 to 10. It does not count the uniform component.
        uniform : bool
            Whether to add a component with no preferred direction. The guessing model of
            working-memory research is ``~ 0`` with ``components=1`` and ``uniform=True``.
        proportions : str, optional
            A one-sided formula, such as ``"~ z"``, for the log odds of each component against
            the first.
        family, link, concentration, slope_bounds
            As for ``cr.glm``. They apply to every curve.

        Returns
        -------
        MixtureRegression
            Call ``fit()`` on it.

        Examples
        --------
        >>> import circreg as cr
        >>> wind = cr.datasets.load("airports").query("airport == 'JFK'")
        >>> res = cr.mixture("circ(direction, 'compass') ~ 1", wind).fit()
        >>> res.proportions.index.tolist()
        [0, 1]
        """
        design = build_design(
            formula,
            data,
            subset=subset,
            missing=missing,
            weights=weights,
            freq_weights=freq_weights,
            predictors={"concentration": concentration, "proportions": proportions},
        )
        options = {"family": family, "link": link, "slope_bounds": slope_bounds}
        model = cls(design, components=components, uniform=uniform, **options)
        estimator: Any = estimator_of(model)
        estimator.curve.shapes.require_known_bounds()
        return model
