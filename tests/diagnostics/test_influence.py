import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import circreg as cr
from circreg.numerics import deletion
from tests.cases import sample

DMCE = ["dmce_cos", "dmce_sin"]


def mean_errors(residuals, weights=None):
    half = np.abs(np.angle(np.exp(1j * np.asarray(residuals)))) / 2
    return np.average([1 - np.cos(2 * half), np.sin(half)], axis=1, weights=weights)


def by_refitting(x, y, w, rows):
    """The thesis's definitions, with one least-squares fit for each deleted row."""
    sides = np.column_stack([np.cos(y), np.sin(y)])

    def fit(keep):
        root = np.sqrt(w[keep])[:, None]
        beta = np.linalg.lstsq(x[keep] * root, sides[keep] * root, rcond=None)[0]
        fitted = x[keep] @ beta
        errors = (sides[keep] - fitted) * root
        sigma = errors.T @ errors / (keep.sum() - x.shape[1])
        return beta, sigma, mean_errors(y[keep] - np.arctan2(fitted[:, 1], fitted[:, 0]), w[keep])

    beta, sigma, errors = fit(np.ones(len(y), bool))
    found = []
    for row in rows:
        other, smaller, other_errors = fit(np.arange(len(y)) != row)
        moved = (x * np.sqrt(w)[:, None]) @ (beta - other)
        cook = np.trace(np.linalg.solve(sigma, moved.T @ moved)) / beta.size
        ratio = np.linalg.det(smaller) / np.linalg.det(sigma)
        found.append([cook, ratio, *np.abs(errors - other_errors)])
    return np.array(found)


def test_humberside_reference_values():
    res = cr.trig("circ(buoy) ~ circ(radar)", cr.datasets.load("humberside")).fit()
    frame = res.get_influence().summary_frame()
    assert list(frame) == ["leverage", "resid", "distance", "cooks_distance", "covratio", *DMCE]
    expected = [[0.430823, 0.015073, 0.006716], [0.835882, 0.007014, 0.003748]]
    assert_allclose(frame.loc[[37, 110], ["covratio", *DMCE]], expected, atol=5e-7)
    assert frame[DMCE].idxmax().tolist() == [37, 37]


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize(
    ("formula", "n"),
    [
        ("circ(y) ~ circ(x)", 12),
        ("circ(y) ~ circ(x, order=2) * g + circ(w) + z", 90),
        ("circ(y) ~ circ(x):circ(w)", 60),
        ("circ(y) ~ 0 + g + z", 400),
        ("circ(w) ~ circ(x)", 3000),
        ("circ(y) ~ circ(x) + g + z", 3000),
    ],
)
def test_trig_agrees_with_refitting(formula, n, weighted):
    data = sample(1, n)
    w = np.random.default_rng(0).uniform(0.2, 5, n) if weighted else np.ones(n)
    res = cr.trig(formula, data, weights=w if weighted else None).fit()
    frame, x = res.get_influence().summary_frame(), res.__fit__.design.matrix
    rows = np.union1d(np.arange(0, n, 1 + n // 100), frame.dmce_cos.nlargest(10).index)
    expected = by_refitting(x, res.__fit__.design.y, w, rows)
    found = frame.loc[rows, ["cooks_distance", "covratio", *DMCE]]
    assert_allclose(found, expected, rtol=0, atol=1e-10)
    assert_allclose(frame.leverage, (np.linalg.qr(x * np.sqrt(w)[:, None])[0] ** 2).sum(axis=1))


def test_leading_rows_stay_exact_past_the_limit_on_direct_work(monkeypatch):
    res = cr.trig("circ(y) ~ circ(x, order=2) * g + z", sample(2, 2000)).fit()
    exact = res.get_influence().summary_frame()[DMCE]
    monkeypatch.setattr(deletion, "_MOST_PAIRS", 100 * 2000)
    screened = res.get_influence().summary_frame()[DMCE]
    leading = exact.dmce_cos.nlargest(5).index
    assert_allclose(screened.loc[leading], exact.loc[leading], rtol=1e-10)
    assert 0 < (screened - exact).abs().max().max() < 1e-3 * exact.max().min()


def test_rows_keep_their_labels_and_units():
    data = sample().set_axis([f"r{i}" for i in range(90)])
    data.loc["r4", "x"] = np.nan
    res = cr.trig("circ(y, 'degrees') ~ circ(x)", data.assign(y=np.degrees(data.y))).fit()
    frame = res.get_influence().summary_frame()
    assert frame.index.equals(data.index.drop("r4"))
    assert_allclose(frame.resid, res.resid)
    assert_allclose(frame.distance, 1 - np.cos(np.radians(res.resid)))


@pytest.mark.parametrize(
    ("model", "formula", "options", "tolerance"),
    [
        ("mobius", "circ(y) ~ circ(x)", {}, 0.1),
        ("decentred", "circ(y) ~ circ(x)", {}, 0.05),
        ("glm", "circ(y) ~ z + g", {}, 0.05),
        ("projected_normal", "circ(y) ~ circ(x) + z", {}, 0.05),
        ("errors_in_variables", "circ(y) ~ circ(x)", {"cov_type": "HC0"}, 0.1),
        ("kernel", "circ(y) ~ circ(x)", {"bandwidth": 4}, 0.2),
        ("kernel", "circ(y) ~ z * g", {"bandwidth": 1}, 0.3),
    ],
)
def test_other_models_come_close_to_refitting(model, formula, options, tolerance):
    data = sample(3, 70)
    data["y"] = (data.x if "(x)" in formula else np.arctan(data.z)) + np.sin(9 * data.w) / 2
    data.loc[5, "y"] += 2.2

    def fit(rows):
        return getattr(cr, model)(formula, rows).fit(**options)

    res, rows = fit(data), range(0, 70, 5)
    expected = np.abs([mean_errors(fit(data.drop(j)).resid) for j in rows] - mean_errors(res.resid))
    frame = res.get_influence().summary_frame()
    assert "covratio" not in frame
    assert (np.abs(frame.loc[rows, DMCE] - expected) < tolerance * expected.max(0)).all().all()
    assert frame.dmce_cos.idxmax() == frame.distance.idxmax() == 5


def test_a_linear_response_has_the_usual_measures():
    import statsmodels.formula.api as smf

    data = sample()
    frame = cr.cosinor("v ~ circ(x) + z", data).fit().get_influence().summary_frame()
    expected = smf.ols("v ~ np.cos(x) + np.sin(x) + z", data).fit().get_influence()
    assert list(frame) == ["leverage", "resid", "cooks_distance"]
    assert_allclose(frame.leverage, expected.hat_matrix_diag)
    assert_allclose(frame.cooks_distance, expected.cooks_distance[0])


def test_too_few_rows():
    with pytest.raises(cr.CircRegError, match="needs at least 6"):
        cr.trig("circ(y) ~ circ(x)", sample(n=5)).fit().get_influence()


def test_a_row_with_leverage_one_is_named():
    data = sample()
    data.loc[7, "g"] = "alone"
    with pytest.warns(cr.CircRegWarning, match="Rows 7 have a leverage of one"):
        frame = cr.trig("circ(y) ~ circ(x) + g", data).fit().get_influence().summary_frame()
    assert frame.index[frame.isna().any(axis=1)].tolist() == [7]


def test_a_perfect_fit_is_named():
    x = np.linspace(0, 6, 20)
    with pytest.warns(cr.CircRegWarning, match="perfect"):
        res = cr.trig("circ(y) ~ circ(x)", pd.DataFrame({"x": x, "y": x + 1})).fit()
    with pytest.warns(cr.CircRegWarning, match="perfect"):
        frame = res.get_influence().summary_frame()
    assert np.isfinite(frame).all().all()
    assert "covratio" not in frame
