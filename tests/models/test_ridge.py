import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import circreg as cr
from tests.cases import sample

FORMULA = "circ(y) ~ circ(x) + circ(w) + z"


def dense(model, alpha, intercept=False):
    """The design, the two responses, the weights and the linear map from responses to estimates."""
    design = model.__estimator__.design
    x, w = design.matrix, np.ones(design.nobs) if design.weights is None else design.weights
    penalty = alpha * np.diag([float(intercept)] + [1.0] * (x.shape[1] - 1))
    return x, design.response.block, w, np.linalg.solve(x.T * w @ x + penalty, x.T * w)


def collinear(rng, n, correlation=0.98):
    """Two predictors by (6.24) of Ibrahim (2013)."""
    t = rng.normal(np.pi / 2, np.sqrt(-2 * np.log(correlation)), (3, n))
    x, w = (1 - correlation**2) * t[:2] + correlation * t[2]
    return pd.DataFrame({"x": x, "w": w, "y": x + w + rng.vonmises(0, 10, n)})


def test_humberside_reference_values():
    model = cr.trig("circ(buoy) ~ circ(radar)", cr.datasets.load("humberside"))
    assert_allclose(
        model.fit_regularized(0.9).params[:3], [0.079778, 0.727446, -0.096424], atol=5e-7
    )
    thesis = model.fit_regularized(0.9, penalize_intercept=True)
    assert_allclose(thesis.params[:3], [0.078665, 0.728743, -0.096366], atol=5e-7)


@pytest.mark.parametrize("intercept", [False, True])
def test_estimates_covariances_and_df_follow_the_definitions(intercept):
    model = cr.trig(FORMULA, sample(), weights=np.linspace(0.5, 3, 90))
    res = model.fit_regularized(7, penalize_intercept=intercept)
    x, y, w, solver = dense(model, 7, intercept)
    hat = x @ solver
    errors = y - hat @ y
    sigma = errors.T * w @ errors / np.trace((np.eye(90) - hat) @ (np.eye(90) - hat))
    assert_allclose(res.params, (solver @ y).T.ravel())
    assert_allclose(res.cov_params(), np.kron(sigma, solver / w @ solver.T), atol=1e-14)
    assert_allclose([res.edf, 90 - res.df_resid], np.trace(hat))
    influence = np.vstack([solver * column / (1 - np.diag(hat)) for column in errors.T])
    robust = model.fit_regularized(7, penalize_intercept=intercept, cov_type="HC3")
    assert_allclose(robust.cov_params(), influence @ influence.T, atol=1e-14)
    resampled = model.fit_regularized(7, penalize_intercept=intercept, cov_type="bootstrap", rng=0)
    assert_allclose(resampled.bse, robust.bse, rtol=0.15)


def test_no_penalty_is_least_squares():
    model = cr.trig("circ(y) ~ circ(x) * g + z", sample())
    ridge, plain = model.fit_regularized(0), model.fit()
    assert_allclose(ridge.to_frame(), plain.to_frame(), atol=1e-9)
    statistics = plain.fit_statistics()
    assert_allclose(ridge.fit_statistics()[statistics.index], statistics)


def test_trace_and_cross_validation_agree_with_refitting():
    data = collinear(np.random.default_rng(0), 25)
    formula = "circ(y) ~ circ(x) + circ(w)"
    model = cr.trig(formula, data)
    x, y, _, _ = dense(model, 1)
    trace = model.ridge_trace([0.01, 0.5])
    for alpha, row in trace.iterrows():
        fits = [cr.trig(formula, data.drop(j)).fit_regularized(alpha) for j in range(25)]
        held_out = np.array([f.params.to_numpy().reshape(2, -1) @ x[j] for j, f in enumerate(fits)])
        assert row["cv"] == pytest.approx(((y - held_out) ** 2).sum() / 25)
        res = model.fit_regularized(alpha)
        assert_allclose(row.drop("cv"), [*res.params, res.edf])
        changes = np.abs([fit.mean_cosine - res.mean_cosine for fit in fits])
        assert_allclose(res.get_influence().summary_frame().dmce_cos, changes, atol=1e-12)
    best = model.fit_regularized("cv").alpha
    everywhere = model.ridge_trace(np.logspace(-8, 4, 500))["cv"].min()
    assert model.ridge_trace([best])["cv"].item() <= everywhere + 1e-12
    assert model.ridge_trace()["df"].is_monotonic_decreasing


def test_ridge_predicts_better_under_the_thesis_collinear_design():
    rng, errors = np.random.default_rng(1), []
    for _ in range(30):
        model = cr.trig("circ(y) ~ circ(x) + circ(w)", collinear(rng, 20))
        new = collinear(rng, 300)
        fits = model.fit(), model.fit_regularized("cv")
        errors.append([np.mean(1 - np.cos(res.predict(new) - new.x - new.w)) for res in fits])
    plain, ridge = np.mean(errors, axis=0)
    assert cr.vif(model).max() > 10
    assert ridge < 0.8 * plain


@pytest.mark.parametrize("formula", ["circ(y) ~ circ(x) + g", "circ(y) ~ circ(x, order=2) * g + z"])
def test_no_zero_or_reference_group_matters(formula):
    data = sample()
    moved = data.assign(x=1 - data.x, y=data.y + 2, g=pd.Categorical(data.g, ["c", "a", "b"]))
    res, other = (cr.trig(formula, d).fit_regularized("cv") for d in (data, moved))
    assert other.alpha == pytest.approx(res.alpha, rel=1e-4)
    assert_allclose(other.resid, res.resid, atol=1e-5)


def test_every_level_of_a_factor_is_penalised_alike():
    data = sample()
    res = cr.trig("circ(y) ~ g + z", data).fit_regularized(20)
    data[["a", "b", "c"]] = pd.get_dummies(data.g, dtype=float)
    assert_allclose(res.resid, cr.trig("circ(y) ~ a + b + c + z", data).fit_regularized(20).resid)


def test_more_columns_than_rows():
    model = cr.trig("circ(y) ~ circ(x, order=8)", sample(n=10))
    _, y, _, solver = dense(model, 0.5)
    assert_allclose(model.fit_regularized(0.5).params, (solver @ y).T.ravel(), atol=1e-12)
    with pytest.warns(cr.CircRegWarning, match="nearly every row"):
        res = model.fit_regularized(1e-7)
    assert np.isfinite(res.get_prediction().summary_frame()).all().all()


def test_a_hugely_scaled_column_is_as_good_as_unpenalised():
    data = sample()
    fits = [cr.trig(FORMULA, data.assign(z=data.z * s)).fit_regularized(5) for s in (1e6, 1e40)]
    assert_allclose(fits[0].resid, fits[1].resid, atol=1e-9)


def test_tests_say_that_they_are_not_the_usual_ones():
    model = cr.trig(FORMULA, sample())
    res = model.fit_regularized(5)
    test = cr.NoEffectTest(res)
    assert test.statistic == cr.NoEffectTest(model.fit()).statistic
    for notes in (res.summary().notes, test.notes, cr.WaldTest(res, "cos:z = 0").notes):
        assert "not the usual ones" in notes[0]


def test_append_save_and_pickle_keep_the_penalty(tmp_path):
    data = sample()
    res = cr.trig(FORMULA, data).fit_regularized(5)
    res.save(tmp_path / "fit")
    appended = cr.trig(FORMULA, data[:50]).fit_regularized(5).append(data[50:])
    for other in (appended, cr.load(tmp_path / "fit"), pickle.loads(pickle.dumps(res))):
        assert_allclose(other.to_frame(), res.to_frame())


def test_refusals():
    model = cr.trig(FORMULA, sample())
    for call, message in [
        (lambda: model.fit_regularized(-1), "at least 0"),
        (lambda: model.fit_regularized("gcv"), "'cv'"),
        (lambda: model.fit_regularized(1, L1_wt=0), "Unknown option"),
        (lambda: model.ridge_trace([1, np.nan]), "finite"),
        (lambda: model.ridge_trace([]), "empty"),
        (lambda: cr.trig("circ(y) ~ 1", sample()).fit_regularized(1), "no predictor"),
        (lambda: cr.trig("circ(y) ~ z + I(2 * z)", sample()).fit_regularized(0), "rank-deficient"),
    ]:
        with pytest.raises(cr.CircRegError, match=message):
            call()
