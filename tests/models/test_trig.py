import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats

import circreg as cr
from circreg.uncertainty.inference import inference_of
from tests.cases import sample

FORMULA = "circ(y) ~ circ(x) + z + g"
PREDICTORS = "g + np.cos(x) + np.sin(x) + z"
DIGITS = {"atol": 6e-7, "rtol": 0}


@pytest.fixture(scope="module")
def humberside():
    return cr.trig("circ(buoy) ~ circ(radar)", cr.datasets.load("humberside")).fit()


@pytest.fixture
def data():
    rng = np.random.default_rng(3)
    return sample().assign(weight=rng.uniform(0.5, 4, 90), site=rng.integers(0, 25, 90))


def test_humberside_matches_table_4_4_of_ibrahim_2013(humberside):
    columns = ["Intercept", "cos(radar)", "sin(radar)"]
    assert list(humberside.params.index) == [f"{e}:{c}" for e in ("cos", "sin") for c in columns]
    params = [0.067384, 0.755940, -0.094880, -0.047037, 0.104950, 0.976193]
    assert_allclose(humberside.params, params, **DIGITS)
    bse = [0.036086, 0.059793, 0.032287, 0.029130, 0.048268, 0.026064]
    assert_allclose(humberside.bse, bse, **DIGITS)
    assert_allclose([humberside.rho, humberside.mean_cosine], [0.932251, 0.932870], **DIGITS)
    assert humberside.kappa == pytest.approx(7.72936, abs=6e-6)
    assert np.linalg.det(humberside.sigma) == pytest.approx(0.0042624, abs=6e-8)


def test_humberside_without_row_38_matches_ibrahim_2013():
    wind = cr.datasets.load("humberside")
    res = cr.trig("circ(buoy) ~ circ(radar)", wind, subset=wind.obs != 38).fit()
    params = [0.063291, 0.760888, -0.097396, -0.011436, 0.061913, 0.998083]
    assert_allclose(res.params, params, **DIGITS)


@pytest.mark.parametrize(
    ("order", "cos", "sin", "rho", "pvalues"),
    [
        (
            1,
            [0.014412, 0.334653, -0.074787],
            [0.114510, 0.549412, 0.482100],
            0.502289,
            [0.099711, 0.947485],
        ),
        (
            2,
            [-0.106418, 0.207235, -0.211953, -0.352774, -0.357143],
            [0.091549, 0.526679, 0.456206, -0.075869, -0.068721],
            0.568825,
            [0.740997, 0.849318],
        ),
    ],
)
def test_milwaukee_matches_lm_circular_in_r(order, cos, sin, rho, pvalues):
    formula = "circ(noon, 'degrees') ~ circ(dawn, 'degrees', order=order)"
    res = cr.trig(formula, cr.datasets.load("milwaukee")).fit()
    assert_allclose([*res.params, res.rho], [*cos, *sin, rho], **DIGITS)
    table = cr.DegreeTest(res, method="chi2").to_frame()
    assert_allclose(table.pvalue[["cos", "sin"]], pvalues, **DIGITS)


def test_airports_match_statsmodels():
    formula = "circ(direction, 'compass') ~ circ(hour, 'hours') + airport"
    res = cr.trig(formula, cr.datasets.load("airports")).fit()
    cos = [0.006757, -0.049283, 0.051997, -0.025734, 0.151627]
    sin = [-0.305041, 0.077149, 0.100887, -0.022739, -0.034867]
    assert res.nobs == 24399
    assert_allclose(res.params, cos + sin, **DIGITS)
    row = np.array([1, 1, 0, np.cos(np.pi * 15 / 12), np.sin(np.pi * 15 / 12)])
    expected = np.degrees(np.arctan2(row @ sin, row @ cos)) % 360
    assert res.predict({"hour": [15], "airport": ["JFK"]})[0] == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize(
    ("cov_type", "options"),
    [
        *[(kind, None) for kind in ("nonrobust", "HC0", "HC1", "HC2", "HC3")],
        ("cluster", {"groups": "site"}),
        ("cluster", {"groups": "site", "use_correction": False}),
        ("HAC", {"maxlags": 4}),
        ("HAC", {"maxlags": 2, "use_correction": True}),
    ],
)
def test_covariances_match_statsmodels_across_both_equations(data, cov_type, options, weighted):
    weights = data.weight if weighted else None
    res = cr.trig(FORMULA, data, weights=weights).fit(cov_type, options)
    theirs = options and {key: data.site if key == "groups" else v for key, v in options.items()}

    def fit(left):
        model = smf.wls(f"{left} ~ {PREDICTORS}", data, weights=data.weight if weighted else 1.0)
        return model.fit(
            cov_type=cov_type, cov_kwds=theirs, use_t=cov_type in ("nonrobust", "cluster")
        )

    cos, sin, both = fit("np.cos(y)"), fit("np.sin(y)"), fit("I(np.cos(y) + np.sin(y))")
    assert_allclose(res.params, [*cos.params, *sin.params], rtol=1e-10)
    if cov_type == "HAC":
        # The reference of statsmodels ignores the number of lags.
        assert (res.pvalues > [*cos.pvalues, *sin.pvalues]).all()
    else:
        assert_allclose(res.pvalues, [*cos.pvalues, *sin.pvalues], rtol=1e-7)
        assert_allclose(res.conf_int(0.1), pd.concat([cos.conf_int(0.1), sin.conf_int(0.1)]))
    # The covariance of the two equations' sum holds the block between them.
    adding = np.hstack([np.eye(6)] * 2)
    assert_allclose(adding @ res.cov_params() @ adding.T, both.cov_params(), atol=1e-13)
    assert_allclose(np.diag(res.sigma), [cos.scale, sin.scale])


@pytest.mark.parametrize(
    ("options", "cov_type", "like"),
    [
        ({"method": "residual"}, "nonrobust", None),
        ({"method": "wild"}, "HC2", None),
        ({"method": "pairs"}, "HC1", None),
        ({"method": "wild", "groups": "site"}, "cluster", {"groups": "site"}),
        ({"method": "pairs", "groups": "site"}, "cluster", {"groups": "site"}),
    ],
)
def test_each_bootstrap_approaches_its_closed_form(options, cov_type, like):
    data = sample(n=400).assign(site=np.arange(400) // 4)
    model = cr.trig(FORMULA, data)
    drawn = model.fit("bootstrap", options, n_resamples=2000, rng=1).cov_params()
    exact = model.fit(cov_type, like)
    assert_allclose((drawn - exact.cov_params()) / np.outer(exact.bse, exact.bse), 0, atol=0.13)


def test_the_bootstrap_takes_its_options_in_either_place(data):
    model = cr.trig(FORMULA, data)
    inside = model.fit("bootstrap", {"n_resamples": 50, "rng": 4})
    assert inside.bse.equals(model.fit("bootstrap", n_resamples=50, rng=4).bse)
    assert not inside.bse.equals(model.fit("bootstrap", n_resamples=50, rng=5).bse)


def test_llf_is_the_von_mises_likelihood_of_the_residuals(humberside):
    llf = stats.vonmises.logpdf(humberside.resid, humberside.kappa).sum()
    assert humberside.llf == pytest.approx(llf)
    assert humberside.aic == pytest.approx(-2 * llf + 12)
    assert humberside.aicc == pytest.approx(humberside.aic + 2 * 6 * 7 / (129 - 7))
    assert humberside.bic == pytest.approx(-2 * llf + 6 * np.log(129))


def test_a_one_way_fit_gives_each_groups_mean_direction_and_length(data):
    res = cr.trig("circ(y) ~ g", data).fit()
    means = np.exp(1j * data.y).groupby(data.g).sum() / 30
    new = {"g": means.index}
    assert_allclose(res.predict(new), np.angle(means) % (2 * np.pi))
    assert_allclose(res.predict(new, which="rho"), np.abs(means))
    kappas = [stats.vonmises.fit(y, fscale=1)[0] for _, y in data.y.groupby(data.g)]
    assert_allclose(res.predict(new, which="kappa"), kappas, rtol=1e-8)


@pytest.mark.parametrize(
    "fit", [{}, {"cov_type": "HC3"}, {"cov_type": "cluster", "cov_kwds": {"groups": "site"}}]
)
def test_append_equals_one_fit_of_all_rows(data, fit):
    data.loc[[3, 70], "x"] = np.nan
    first = cr.trig(FORMULA, data[:40], weights="weight").fit(**fit)
    before = first.params
    joined = first.append(data[40:60], weights="weight").append(data[60:])
    whole = cr.trig(FORMULA, data, weights="weight").fit(**fit)
    pd.testing.assert_frame_equal(joined.to_frame(), whole.to_frame())
    pd.testing.assert_frame_equal(joined.augment(), whole.augment())
    pd.testing.assert_series_equal(joined.fit_statistics(), whole.fit_statistics())
    assert cr.ParallelismTest(joined).pvalue == pytest.approx(cr.ParallelismTest(whole).pvalue)
    assert first.params.equals(before)


def test_append_leaves_the_old_rows_alone_until_they_are_needed(data):
    joined = cr.trig(FORMULA, data[:40]).fit().append(data[40:])
    joined.bse, joined.pvalues, joined.rho, joined.sigma, joined.predict(data[:2])
    assert not {"source", "variables", "matrix", "_response"} & set(vars(joined.__fit__.design))


def test_append_refuses_what_it_cannot_code(data):
    res = cr.trig(FORMULA, data).fit()
    with pytest.raises(cr.CircRegError, match="did not see"):
        res.append(data.assign(g="d"))
    with pytest.raises(cr.CircRegError, match="no column `y`"):
        res.append(data.drop(columns="y"))
    with pytest.raises(cr.CircRegError, match="has no weights"):
        res.append(data, weights="weight")


def test_arcs_cross_zero_and_match_the_delta_method_in_large_samples():
    rng = np.random.default_rng(0)
    res = cr.trig("circ(y, 'degrees') ~ 1", {"y": np.degrees(rng.vonmises(0, 4, 5000))}).fit()
    row = res.get_prediction({"any": [0]}).summary_frame().iloc[0]
    assert row.mean_ci_lower > 350
    assert row.mean_ci_upper < 10
    assert (row.mean_ci_upper - row.mean_ci_lower) % 360 == pytest.approx(
        2 * 1.96 * row.mean_se, rel=2e-3
    )
    half = np.degrees(stats.vonmises.ppf(0.975, 4))
    assert_allclose([row.obs_ci_lower, row.obs_ci_upper], [360 - half, half], atol=2.5)


def test_an_undetermined_direction_has_the_whole_circle():
    y = np.r_[np.arange(0, 360, 10), 1]
    res = cr.trig("circ(y, 'degrees') ~ 1", {"y": y}).fit()
    row = res.get_prediction().summary_frame().iloc[0]
    assert row.iloc[2:].tolist() == [0, 360, 0, 360]
    assert "whole circle" in " ".join(res.summary().notes)


def test_the_default_band_of_the_mean_direction_covers():
    rng, covered = np.random.default_rng(0), []
    for _ in range(150):
        x = rng.uniform(0, 2 * np.pi, 150)
        data = {"x": x, "y": x + rng.vonmises(0, 8, 150)}
        model, grid = cr.trig("circ(y, 'radians') ~ circ(x)", data), np.arange(6.0)
        band = model.fit().get_prediction({"x": grid}).summary_frame()
        lower, upper = band.mean_ci_lower, band.mean_ci_upper
        covered.append((grid - lower) % (2 * np.pi) <= (upper - lower) % (2 * np.pi))
    assert 0.93 < np.mean(covered) < 0.975
    robust = model.fit("HC3").get_prediction({"x": grid}).summary_frame()
    assert_allclose(band.mean_ci_upper, robust.mean_ci_upper, atol=2e-3)
    assert band.mean_se.mean() < robust.mean_se.mean()


def test_a_group_of_one_row_keeps_a_band(data):
    res = cr.trig(
        "circ(y) ~ g", data.assign(g=data.g.where(data.index != data.index[0], "z"))
    ).fit()
    alone, many = res.get_prediction({"g": ["z", "a"]}).se_mean
    assert alone > many
    assert "three rows or fewer" in " ".join(res.summary().notes)


def test_prediction_arcs_follow_the_concentration():
    rng = np.random.default_rng(1)
    g = np.resize(["tight", "loose"], 4000)
    res = cr.trig(
        "circ(y) ~ g", {"y": rng.vonmises(3, np.where(g == "tight", 20, 2)), "g": g}
    ).fit()
    frame = res.get_prediction({"g": ["tight", "loose"]}).summary_frame(alpha=0.1)
    assert_allclose(
        frame.obs_ci_upper - frame.obs_ci_lower, 2 * stats.vonmises.ppf(0.95, [20, 2]), rtol=0.07
    )


def test_a_perfect_fit_warns_and_has_no_standard_errors(data):
    with pytest.warns(cr.CircRegWarning, match="perfect"):
        res = cr.trig("circ(y) ~ circ(x)", data.assign(y=data.x + 1)).fit()
    assert res.bse.isna().all()
    assert_allclose(res.resid, 0, atol=1e-12)
    with pytest.raises(cr.CircRegError, match="undefined"):
        cr.NoEffectTest(res)


def test_timestamps_fit_as_well_as_standardised_numbers(data):
    plain = cr.trig(FORMULA, data).fit()
    stamped = cr.trig(FORMULA, data.assign(z=1.7e9 + 86400 * data.z)).fit()
    assert_allclose(stamped.fittedvalues, plain.fittedvalues, atol=1e-9)
    assert_allclose(cr.anova(stamped).pvalue, cr.anova(plain).pvalue, rtol=1e-6)


def test_many_rows_are_factored_in_chunks_without_loss():
    data = sample(n=20_000)
    res = cr.trig("circ(y) ~ circ(x)", data).fit()
    matrix = np.column_stack([np.ones(20_000), np.cos(data.x), np.sin(data.x)])
    assert_allclose(res.params[3:], sm.OLS(np.sin(data.y), matrix).fit().params, rtol=1e-11)


def test_the_notes_compare_with_the_hc2_covariance():
    data = sample().assign(weight=lambda table: 1 + table.w)
    model = cr.trig("circ(y) ~ circ(x, order=2) + g", data, weights="weight")
    found = inference_of(model.fit().__fit__).hc2_cov
    assert_allclose(found, model.fit("HC2").cov_params(), atol=1e-12)
