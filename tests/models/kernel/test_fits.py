"""Kernel fits as users meet them."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import circreg as cr
from tests import dense_kernel as dense
from tests.cases import sample

DATA = sample()
X, V, Y, G = (DATA[name].to_numpy() for name in "xvyg")
WEIGHTS = np.random.default_rng(0).lognormal(size=len(DATA))


def test_fit_degrees_of_freedom_and_standard_errors_with_weights():
    res = cr.kernel("v ~ circ(x)", DATA, weights=1e6 * WEIGHTS).fit(bandwidth=4)
    matrix = dense.smoother(X, True, 4, weights=WEIGHTS)
    assert_allclose(res.fittedvalues, matrix @ V)
    assert res.edf == pytest.approx(np.trace(matrix))
    assert (res.df_model, res.df_resid) == pytest.approx((res.edf - 1, 90 - res.edf))
    rough = np.eye(90) - matrix
    variance = WEIGHTS @ (rough @ V) ** 2 / (WEIGHTS @ rough**2 @ (1 / WEIGHTS))
    assert_allclose(res.get_prediction().se_mean, np.sqrt(variance * matrix**2 @ (1 / WEIGHTS)))


def test_parallel_curves_are_the_linear_smoother_that_they_report():
    data, new = DATA.iloc[:30], {"x": [1.5, 2.5], "g": ["a", "c"]}
    fits = [
        cr.kernel("v ~ circ(x) + g", data.assign(v=unit)).fit(bandwidth=3) for unit in np.eye(30)
    ]
    matrix = np.column_stack([res.fittedvalues for res in fits])
    at_new = np.column_stack([res.predict(new) for res in fits])
    res = cr.kernel("v ~ circ(x) + g", data).fit(bandwidth=3)
    assert res.edf == pytest.approx(np.trace(matrix))
    variance = np.sum(res.resid**2) / np.sum((np.eye(30) - matrix) ** 2)
    assert_allclose(res.get_prediction(new).se_mean, np.sqrt(variance * (at_new**2).sum(axis=1)))


def test_separate_curves_are_the_groups_own_fits():
    res = cr.kernel("circ(y) ~ z * g", DATA).fit()
    z = DATA.z.to_numpy()
    matrix = dense.separate_smoother(z, G, False, res.bandwidth)
    assert_allclose(res.predict(DATA), dense.fit(matrix, Y, True) % (2 * np.pi))
    scores = [dense.cv_score(z[g == G], Y[g == G], False, True, res.bandwidth) for g in "abc"]
    assert res.cv_curve.score.min() == pytest.approx(np.mean(scores))


@pytest.mark.parametrize("response", ["y", "circ(y, 'degrees')"])
def test_shifts_are_recovered_however_large(response):
    rng = np.random.default_rng(0)
    g = np.arange(600) % 3
    x, shifts = rng.vonmises(g, 0.5), np.array([0, 170, -100])
    data = {"x": x, "g": g, "y": 60 * np.sin(x) + shifts[g] + rng.normal(0, 10, 600)}
    res = cr.kernel(f"{response} ~ circ(x) + C(g)", data).fit()
    assert res.shifts.index.tolist() == [0, 1, 2]
    assert_allclose(res.shifts, shifts, atol=3)
    assert_allclose(np.diff(res.predict({"x": [1, 1], "g": [0, 1]})), res.shifts[1])
    assert "Shifts from the first group" in str(res.summary())


def test_groups_that_do_not_overlap_draw_a_warning():
    data = DATA.assign(x=X / 20 + 3 * (G == "a"), g=G == "a")
    with pytest.warns(cr.CircRegWarning, match="do not overlap"):
        res = cr.kernel("v ~ circ(x) + g", data).fit()
    assert res.shifts.iloc[1] == pytest.approx(V[G == "a"].mean() - V[G != "a"].mean())


def test_the_bandwidth_has_the_lowest_dense_score():
    res = cr.kernel("v ~ circ(x)", DATA).fit()
    curve = res.cv_curve
    assert_allclose(curve.score, [dense.cv_score(X, V, True, False, k) for k in curve.bandwidth])
    grid = np.geomspace(0.01, 200, 60)
    assert curve.score.min() <= min(dense.cv_score(X, V, True, False, k) for k in grid)
    assert curve.bandwidth[curve.score.idxmin()] == pytest.approx(res.bandwidth, rel=1e-3)


def test_a_minimum_on_the_boundary_is_named():
    res = cr.kernel("v ~ circ(x)", DATA).fit(bounds=(0, 0.5))
    assert res.bandwidth == pytest.approx(0.5)
    assert "boundary" in res.summary().notes[0]


def test_several_predictors():
    model = cr.kernel("v ~ circ(x) + z", DATA)
    res = model.fit(bounds={"z": (0.5, 20)})
    assert res.bandwidth.index.tolist() == res.cv_curve.predictor.unique().tolist() == ["x", "z"]
    assert 0.5 <= res.bandwidth["z"] <= 20 + 1e-9
    both = DATA[["x", "z"]].to_numpy()
    matrix = dense.product_smoother(both, (True, False), res.bandwidth, both)
    for given in (res.bandwidth, res.bandwidth.tolist(), res.bandwidth[::-1].to_dict()):
        assert_allclose(model.fit(bandwidth=given).fittedvalues, matrix @ V)


def test_a_large_level_costs_no_precision():
    plain, high = (cr.kernel("v ~ circ(x)", DATA.assign(v=V + c)).fit() for c in (0, 1e9))
    assert_allclose(high.resid, plain.resid, atol=1e-5)


def test_predictions_far_from_the_data_are_finite_and_draw_a_warning():
    res = cr.kernel("circ(y) ~ z", DATA).fit(bandwidth=0.3)
    with pytest.warns(cr.CircRegWarning, match="2 of the 3 new rows lie far"):
        frame = res.get_prediction({"z": [0, 8, 1e12]}).summary_frame()
    assert np.isfinite(frame).all(axis=None)
    assert frame["mean"][2] == pytest.approx(Y[DATA.z.argmax()])


def test_interpolation_and_cancelling_responses_draw_warnings():
    with pytest.warns(cr.CircRegWarning, match="nearly every row"):
        cr.kernel("circ(y) ~ z", DATA).fit(bandwidth=1e-9)
    axes = pd.concat([DATA, DATA.assign(y=Y - np.pi)])
    with pytest.warns(cr.CircRegWarning, match="cancel out"):
        cr.kernel("circ(y) ~ z", axes).fit(bandwidth=1)


def test_what_a_curve_does_not_have():
    res = cr.kernel("v ~ circ(x)", DATA).fit(bandwidth=2)
    for ask in (lambda: res.params, res.to_frame, lambda: cr.DegreeTest(res)):
        with pytest.raises(cr.CircRegError):
            ask()
    with pytest.raises(cr.CircRegError, match="Only parallel curves"):
        _ = res.shifts


@pytest.mark.parametrize(
    ("formula", "changes", "message"),
    [
        ("v ~ z", {}, "no circular variable"),
        ("circ(y) ~ 0", {}, "has 0. Use cr.trig"),
        ("v ~ circ(x) + circ(w) + z + y", {}, "has 4. Use cr.cosinor"),
        ("v ~ circ(x, order=2)", {}, "fixes the shape"),
        ("circ(y) ~ bs(z, df=4)", {}, "fixes the shape"),
        ("v ~ circ(x) - 1", {}, "intercept"),
        ("v ~ circ(x) * g + z", {}, "not with `z`"),
        ("v ~ circ(x) + g + C(z > 0)", {}, "one grouping term"),
        ("v ~ circ(x)", {"x": 1.0}, "`x` is constant"),
        ("v ~ circ(x) + g", {"g": "a"}, "single level"),
        ("v ~ circ(x) * g", {"g": ["a"] * 88 + ["b"] * 2}, "'b' of `g` is too small"),
        ("v ~ circ(x) * g", {"x": np.where(G == "c", 1, X)}, "'c' of `g` is too small"),
    ],
)
def test_unusable_formulas_and_data(formula, changes, message):
    with pytest.raises(cr.CircRegError, match=message):
        cr.kernel(formula, DATA.assign(**changes))


@pytest.mark.parametrize(
    ("right", "options", "message"),
    [
        ("circ(x)", {"bandwidth": -1}, "at least 0"),
        ("z", {"bandwidth": 0}, "above 0"),
        ("z", {"bandwidth": np.nan}, "finite"),
        ("z", {"bandwidth": None}, "finite"),
        ("z", {"bandwidth": "auto"}, "'cv' or a number"),
        ("z", {"bandwidth": 1, "bounds": (1, 2)}, "fixed bandwidth"),
        ("z", {"bounds": (2, 1)}, "low below high"),
        ("z", {"bounds": 3}, "low below high"),
        ("z + circ(x)", {"bandwidth": 1}, "one number for each predictor"),
        ("z + circ(x)", {"bandwidth": {"z": 1, "xx": 2}}, "Did you mean 'x'"),
        ("z + circ(x)", {"bounds": (1, 2)}, "one pair"),
    ],
)
def test_unusable_bandwidths(right, options, message):
    with pytest.raises(cr.CircRegError, match=message):
        cr.kernel(f"circ(y) ~ {right}", DATA).fit(**options)
