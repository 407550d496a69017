"""circreg's models as a scikit-learn regressor. It needs the ``sklearn`` extra."""

import inspect
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import sparse

try:
    from sklearn.base import BaseEstimator, RegressorMixin
    from sklearn.metrics import r2_score
    from sklearn.utils.validation import check_is_fitted
except ImportError as error:
    raise ImportError(
        "circreg.sklearn needs scikit-learn, which comes with the `sklearn` extra: "
        "pip install 'circreg[sklearn]'.",
        name="sklearn",
    ) from error

from circreg._errors import CircRegError, check_choice, listing
from circreg._typing import FloatArray
from circreg.angles.samples import beside
from circreg.base.model import MODELS
from circreg.formula.expressions import BUILTINS, Expression, names_in
from circreg.formula.parsing import parse
from circreg.formula.source import as_frame, read_weights
from circreg.formula.variables import reread_variable

__all__ = ["CircularRegressor"]

_NOT_OPTIONS = ("formula", "model", "columns")


class CircularRegressor(RegressorMixin, BaseEstimator):
    """Any of circreg's models, for pipelines, cross-validation and grid searches.

    An option that is None keeps the model's default, and one that the model lacks is an error.

    Parameters
    ----------
    formula : str
        As for the model's function, but it may read only the columns of ``X`` and the response.
    model : str
        The name of the model's function, such as ``"trig"``, ``"mobius"`` or ``"kernel"``.
    columns : list of str, optional
        Names for the columns of an ``X`` that has none. By default they are ``x0``, ``x1``, ...
    family, link, concentration, slope_bounds, sign, symmetric, degree, variance_ratio : optional
        Options of the model's function.
    homogeneous, reference, components, uniform, proportions : optional
        More of them, for ``"consensus"`` and ``"mixture"``.
    offset, exposure : str, optional
        For ``"cosinor"``, the name of a column of ``X``.
    bandwidth, bounds, by_group, response_bandwidth, cov_type, cov_kwds, reml : optional
        Options of its ``fit``.
    alpha, penalize_intercept : optional
        Options of ``fit_regularized``, which takes the place of ``fit`` when ``alpha`` is given.

    Attributes
    ----------
    results_ : Results
        The fitted model, with its summary, tests and plots.
    n_features_in_ : int
    feature_names_in_ : ndarray of str
        Only where ``X`` has names of its own.

    Examples
    --------
    >>> import circreg as cr
    >>> from circreg.sklearn import CircularRegressor
    >>> wind = cr.datasets.load("humberside")
    >>> regressor = CircularRegressor("circ(buoy) ~ circ(radar)").fit(wind[["radar"]], wind.buoy)
    >>> round(regressor.score(wind[["radar"]], wind.buoy), 4)
    0.9329
    """

    def __init__(
        self,
        formula: str,
        model: str = "trig",
        *,
        columns: Any = None,
        family: Any = None,
        link: str | None = None,
        concentration: str | None = None,
        slope_bounds: Any = None,
        sign: Any = None,
        symmetric: bool | None = None,
        degree: int | None = None,
        variance_ratio: float | None = None,
        homogeneous: bool | None = None,
        reference: str | None = None,
        components: int | None = None,
        uniform: bool | None = None,
        proportions: str | None = None,
        bandwidth: Any = None,
        bounds: Any = None,
        by_group: bool | None = None,
        cov_type: str | None = None,
        cov_kwds: dict[str, Any] | None = None,
        alpha: Any = None,
        penalize_intercept: bool | None = None,
        reml: bool | None = None,
        response_bandwidth: Any = None,
        offset: str | None = None,
        exposure: str | None = None,
    ) -> None:
        self.formula = formula
        self.model = model
        self.columns = columns
        self.family = family
        self.link = link
        self.concentration = concentration
        self.slope_bounds = slope_bounds
        self.sign = sign
        self.symmetric = symmetric
        self.degree = degree
        self.variance_ratio = variance_ratio
        self.homogeneous = homogeneous
        self.reference = reference
        self.components = components
        self.uniform = uniform
        self.proportions = proportions
        self.bandwidth = bandwidth
        self.bounds = bounds
        self.by_group = by_group
        self.cov_type = cov_type
        self.cov_kwds = cov_kwds
        self.alpha = alpha
        self.penalize_intercept = penalize_intercept
        self.reml = reml
        self.response_bandwidth = response_bandwidth
        self.offset = offset
        self.exposure = exposure

    def __setstate__(self, state: dict[str, Any]) -> None:
        # A pickle from an earlier release lacks the options that came later.
        options = list(inspect.signature(type(self)).parameters)
        super().__setstate__(dict.fromkeys(options) | state)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = False
        tags.input_tags.allow_nan = tags.input_tags.sparse = True
        tags.input_tags.string = tags.input_tags.categorical = True
        return tags

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Fit the model, leaving out incomplete rows.

        Parameters
        ----------
        X : DataFrame, table or 2-D array
            The predictors.
        y : array-like, optional
            The column that the formula's left side reads, in the units that it states. By default,
            that column of ``X``.
        sample_weight : array-like, optional
            The model's ``weights``.
        """
        check_choice("model", self.model, MODELS)
        method = "fit" if self.alpha is None else "fit_regularized"
        model_options, fit_options = self._options(method)
        features, named = _table(X, self.columns)
        frame = self._with_response(features, y)
        self._require_columns(frame)
        if sample_weight is not None:
            model_options["weights"] = _beside(frame, sample_weight, "sample_weight").to_numpy()
        model = MODELS[self.model].from_formula(self.formula, frame, **model_options)  # type: ignore[attr-defined]
        self.results_ = getattr(model, method)(**fit_options)
        self._fitted_columns = list(features.columns)
        self.n_features_in_ = features.shape[1]
        if named:
            self.feature_names_in_ = np.array(features.columns, dtype=object)
        elif hasattr(self, "feature_names_in_"):
            del self.feature_names_in_
        return self

    def predict(self, X: Any) -> FloatArray:
        """The mean or mean direction, in the response's units; NaN where an input is missing."""
        check_is_fitted(self)
        return self.results_.predict(_table(X, self._fitted_columns)[0]).to_numpy(copy=True)

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """The mean cosine of the residuals, or R² for a linear response, over the complete rows.

        The mean cosine is 1 for a perfect prediction and 0 for a random one, in any units.
        """
        check_is_fitted(self)
        design = self.results_.__fit__.design
        frame = self._with_response(_table(X, self._fitted_columns)[0], y)
        observed = reread_variable(design.response, frame).values
        predicted = self.predict(X)
        sample_weight = np.ones(len(frame)) if sample_weight is None else sample_weight
        weights = read_weights(_beside(frame, sample_weight, "sample_weight"))
        used = ~np.isnan(observed) & ~np.isnan(predicted) & (weights > 0)
        if not used.any():
            raise CircRegError("No row is complete, so there is nothing to score.")
        if design.cycle is None:
            return float(r2_score(observed[used], predicted[used], sample_weight=weights[used]))
        cosines = np.cos(observed - design.cycle.to_radians(predicted))
        return float(np.average(cosines[used], weights=weights[used]))

    def _options(self, method: str) -> list[dict[str, Any]]:
        """The options that are set: those of the model's function, and those of ``method``."""
        given = {
            name: value
            for name, value in self.get_params(deep=False).items()
            if name not in _NOT_OPTIONS and value is not None
        }
        options = []
        for step in ("from_formula", method):
            function = getattr(MODELS[self.model], step, None)
            known = inspect.signature(function).parameters if function else ()
            options.append({name: given.pop(name) for name in list(given) if name in known})
        if given:
            where = f"model={self.model!r}" + ("" if self.alpha is None else " with alpha")
            raise CircRegError(f"{where} does not take {listing(given)}. Leave that as None.")
        return options

    def _with_response(self, features: pd.DataFrame, y: Any) -> pd.DataFrame:
        left = parse(self.formula, features.columns).left
        read = [name for term in left for code in term for name in names_in(code)[0]]
        names = [name for name in read if name != "np"]
        if not names or (y is not None and len(names) > 1):
            raise CircRegError(
                f"The left side of {self.formula!r} must read one column, as in 'circ(y) ~ x'."
            )
        if y is None and names[0] not in features.columns:
            raise CircRegError(f"Pass y, or keep the response `{names[0]}` as a column of X.")
        if y is None:
            return features
        frame = features.copy()
        frame[names[0]] = _beside(frame, y, "y").array
        return frame

    def _require_columns(self, frame: pd.DataFrame) -> None:
        """Refuse the caller's variables, which inside a search would be scikit-learn's own."""
        formulas = [self.formula, *filter(None, (self.concentration, self.proportions))]
        for code in {code for text in formulas for code in parse(text, frame.columns).codes}:
            values, called = names_in(code)
            if not all(name in frame.columns or name in BUILTINS for name in values + called):
                try:
                    Expression(code, frame, {})
                except CircRegError as error:
                    raise CircRegError(
                        f"{error} A CircularRegressor's formula reads only the columns of X, "
                        "which columns= names if X is an array."
                    ) from error


def _table(X: Any, names: Any) -> tuple[pd.DataFrame, bool]:
    """X as a DataFrame, and whether it had names of its own; if not, it takes ``names``."""
    if sparse.issparse(X):
        X = X.toarray()
    if isinstance(X, list | tuple):
        X = np.array(X, dtype=object)
    if isinstance(X, np.ndarray) and not X.dtype.names:
        if X.ndim != 2:
            raise CircRegError(
                f"X must have rows and columns, but its shape is {X.shape}. For one predictor, "
                "pass X.reshape(-1, 1)."
            )
        X = pd.DataFrame(X).infer_objects()
    frame = as_frame(X, "X")
    if any(isinstance(label, str) for label in frame.columns):
        return frame, True
    names = [f"x{place}" for place in range(frame.shape[1])] if names is None else names
    if isinstance(names, str) or len(names) != frame.shape[1]:
        raise CircRegError(
            f"X has {frame.shape[1]} columns and no names, but the regressor expects {names!r}."
        )
    return frame.set_axis(list(names), axis=1), False


def _beside(frame: pd.DataFrame, values: Any, argument: str) -> pd.Series:
    """One value for each row, paired by position, as everywhere in scikit-learn."""
    if getattr(values, "ndim", 1) == 2 and values.shape[1] == 1:
        values = pd.DataFrame(values).iloc[:, 0]
    return beside(values, argument, frame.index, labelled=False)
