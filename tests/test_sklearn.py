import inspect
import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone, is_regressor
from sklearn.compose import ColumnTransformer
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV, KFold, cross_val_predict, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler

import circreg as cr
from circreg.base.model import MODELS
from circreg.sklearn import CircularRegressor
from tests.cases import CASES, sample

DATA = sample()
X = DATA[["x", "z", "g"]]
FORMULA = "circ(y) ~ circ(x) + z"


@pytest.mark.parametrize("name", CASES)
def test_every_model_predicts_as_it_does_alone(name):
    case = CASES[name]
    known = inspect.signature(CircularRegressor).parameters
    options = {k: v for k, v in (case.options | case.fit_options).items() if k in known}
    regressor = clone(CircularRegressor(case.formula(), case.model, **options)).fit(DATA)
    copy = pickle.loads(pickle.dumps(regressor))
    np.testing.assert_allclose(
        copy.predict(DATA.drop(columns=["y", "v"])), case.fit(DATA).predict()
    )


def test_every_option_of_every_model_is_a_parameter():
    shared = {
        "self",
        "data",
        "subset",
        "missing",
        "weights",
        "freq_weights",
        "n_resamples",
        "rng",
        "n_jobs",
        "progress",
    }
    known = set(inspect.signature(CircularRegressor).parameters) | shared
    for model in MODELS.values():
        for step in ("from_formula", "fit", "fit_regularized"):
            if hasattr(model, step):
                assert set(inspect.signature(getattr(model, step)).parameters) <= known


@pytest.mark.parametrize(
    ("units", "period"), [("'compass'", 360), ("'hours'", 24), ("period=5", 5)]
)
def test_score_is_the_mean_cosine_in_any_units(units, period):
    expected = cr.trig(FORMULA, DATA).fit().mean_cosine
    y = DATA.y * period / (2 * np.pi) - period
    regressor = CircularRegressor(f"circ(y, {units}) ~ circ(x) + z").fit(X, y)
    assert regressor.score(X, y) == pytest.approx(expected)
    assert regressor.score(X, y + period / 2) == pytest.approx(-expected)
    assert 0 <= regressor.predict(X).min() <= regressor.predict(X).max() < period


def test_score_of_a_linear_response_is_r_squared_on_the_formulas_scale():
    regressor = CircularRegressor("np.log(v) ~ circ(x)", "cosinor").fit(X, DATA.v.to_numpy())
    expected = 1 - regressor.results_.resid.var() / np.log(DATA.v).var()
    assert regressor.score(X, DATA.v) == pytest.approx(expected)


def test_y_pairs_by_position_and_takes_the_place_of_a_column():
    data = DATA.assign(y=0.0)
    regressor = CircularRegressor(FORMULA).fit(data, DATA[["y"]].set_axis(DATA.index[::-1]))
    np.testing.assert_allclose(regressor.predict(X), cr.trig(FORMULA, DATA).fit().predict())
    assert (data.y == 0).all()


def test_text_responses_and_missing_rows():
    points = pd.Series(np.array(["N", "E", "S", "W"])[np.rint(DATA.y / np.pi * 2).astype(int) % 4])
    points[3], features = None, X.assign(z=X.z.mask(X.index == 5))
    regressor = CircularRegressor("circ(y, 'compass') ~ circ(x) + z").fit(features, points)
    assert regressor.results_.nobs == 88
    assert np.flatnonzero(np.isnan(regressor.predict(features))).tolist() == [5]
    assert regressor.score(features, points) == pytest.approx(regressor.results_.mean_cosine)


def test_sample_weight():
    weights = np.arange(90) % 4
    res = cr.trig(FORMULA, DATA, weights=weights).fit()
    regressor = CircularRegressor(FORMULA).fit(X, DATA.y, sample_weight=weights)
    np.testing.assert_allclose(regressor.results_.params, res.params)
    assert regressor.score(X, DATA.y, sample_weight=weights) == pytest.approx(res.mean_cosine)


def test_cross_validation_agrees_with_refitting_by_hand():
    expected, held_out = [], np.empty(90)
    for train, test in KFold(3).split(DATA):
        held_out[test] = cr.trig(FORMULA, DATA.iloc[train]).fit().predict(DATA.iloc[test])
        expected.append(np.cos(DATA.y.iloc[test] - held_out[test]).mean())
    regressor = CircularRegressor(FORMULA)
    assert is_regressor(regressor)
    np.testing.assert_allclose(cross_val_score(regressor, X, DATA.y, cv=3), expected)
    np.testing.assert_allclose(cross_val_score(regressor, DATA, cv=3), expected)
    np.testing.assert_allclose(cross_val_predict(regressor, X, DATA.y, cv=3), held_out)


@pytest.mark.parametrize(
    ("formula", "columns"),
    [("circ(y) ~ circ(x3) + x0 + x1 + x2", None), ("circ(y) ~ circ(x) + z + b + c", list("zbcx"))],
)
@pytest.mark.parametrize("sparse_threshold", [0, 1])
def test_pipeline_that_yields_bare_arrays(formula, columns, sparse_threshold):
    steps = [("z", StandardScaler(), ["z"]), ("g", OneHotEncoder(drop="first"), ["g"])]
    prepare = ColumnTransformer(steps, remainder="passthrough", sparse_threshold=sparse_threshold)
    pipeline = make_pipeline(prepare, CircularRegressor(formula, columns=columns)).fit(X, DATA.y)
    res = cr.trig(f"{FORMULA} + g", DATA).fit()
    np.testing.assert_allclose(pipeline.predict(X), res.predict())
    assert pipeline.score(X, DATA.y) == pytest.approx(res.mean_cosine)
    assert not hasattr(pipeline[-1], "feature_names_in_")


def test_an_array_takes_the_names_of_the_fitted_frame():
    regressor = CircularRegressor(f"{FORMULA} + g").fit(X, DATA.y)
    assert (regressor.n_features_in_, list(regressor.feature_names_in_)) == (3, ["x", "z", "g"])
    np.testing.assert_allclose(
        regressor.predict(X.to_numpy()), regressor.predict(X[["g", "z", "x"]])
    )
    with pytest.raises(cr.CircRegError, match="2 columns"):
        regressor.predict(X.to_numpy()[:, :2])


def test_grid_search_over_formulas_models_and_options():
    grid = [
        {"formula": ["circ(y) ~ circ(w)", FORMULA], "alpha": [0.1, 1e4]},
        {"formula": ["circ(y) ~ circ(w)"], "model": ["kernel"], "bandwidth": [2.0], "degree": [0]},
    ]
    search = GridSearchCV(CircularRegressor(FORMULA), grid, cv=3, error_score="raise").fit(DATA)
    assert search.best_params_ == {"formula": FORMULA, "alpha": 0.1}
    expected = cr.trig(FORMULA, DATA).fit_regularized(0.1).predict()
    np.testing.assert_allclose(search.predict(DATA), expected)


@pytest.mark.parametrize(
    ("regressor", "arguments", "message"),
    [
        (CircularRegressor(FORMULA), (X,), "Pass y"),
        (CircularRegressor(FORMULA), (X, DATA.y[:5]), "5 values"),
        (CircularRegressor(FORMULA, "trigg"), (DATA,), "Did you mean 'trig'"),
        (CircularRegressor(FORMULA, bandwidth=2), (DATA,), "does not take 'bandwidth'"),
        (CircularRegressor("v ~ circ(x)", "kernel", alpha=1), (DATA,), "does not take 'alpha'"),
        (CircularRegressor("~ circ(x)"), (DATA,), "left side"),
        (CircularRegressor(FORMULA), (X.to_numpy(), DATA.y), "columns= names"),
        (CircularRegressor(FORMULA), (DATA.x.to_numpy(), DATA.y), "reshape"),
        (CircularRegressor("circ(y) ~ circ(DATA.w)"), (DATA,), "only the columns of X"),
    ],
)
def test_bad_input(regressor, arguments, message):
    with pytest.raises(cr.CircRegError, match=message):
        regressor.fit(*arguments)
    with pytest.raises(NotFittedError):
        regressor.predict(X)


def test_a_regressor_that_was_pickled_with_fewer_options_can_be_cloned():
    old = CircularRegressor.__new__(CircularRegressor)
    old.__setstate__({"formula": "circ(y) ~ circ(x)", "model": "mobius", "family": "vonmises"})
    assert (
        clone(old).get_params()
        == CircularRegressor(old.formula, "mobius", family="vonmises").get_params()
    )
