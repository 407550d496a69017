import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import circreg as cr
from tests.cases import sample

STATISTICS = ["covratio", "dmce_cos", "dmce_sin"]


@pytest.fixture(scope="module")
def wind():
    return cr.trig("circ(buoy) ~ circ(radar)", cr.datasets.load("humberside")).fit()


def planted(rows, turn, n=60, kappa=40, seed=1):
    rng = np.random.default_rng(seed)
    x = rng.uniform(0, 2 * np.pi, n)
    y = x + rng.vonmises(0.5, kappa, n)
    y[rows] = x[rows] + 0.5 + np.asarray(turn)
    return pd.DataFrame({"x": x, "y": y % (2 * np.pi)})


def test_covratio_flags_row_38_alone_as_in_ibrahim(wind):
    test = cr.OutlierTest(wind, "covratio", rng=0)
    assert test.outliers == [37]
    assert test.cutoff == pytest.approx(0.19, abs=0.015)
    assert test.statistic == pytest.approx(1 - 0.430823, abs=1e-6)
    assert (test.pvalue, test.df) == (0.001, None)
    assert "no row is an outlier" in str(test.summary())


@pytest.mark.parametrize("statistic", STATISTICS)
def test_cutoff_pvalues_and_flags_agree(wind, statistic):
    test = cr.OutlierTest(wind, statistic, alpha=0.2, n_resamples=99, rng=0)
    frame = test.to_frame()
    assert test.outliers[0] == 37
    assert frame.outlier.equals(frame.statistic > test.cutoff)
    assert frame.outlier.equals(test.pvalues <= 0.2)
    assert test.pvalue == test.pvalues.min()


@pytest.mark.parametrize("statistic", STATISTICS)
def test_simulated_maxima_are_those_of_real_fits(statistic):
    data, weights = sample(n=40), np.linspace(1, 4, 40)
    res = cr.trig("circ(y) ~ circ(x) + g", data, weights=weights).fit()
    responses = np.array([res.simulate(rng=seed) for seed in range(3)])
    fits = [cr.trig(res.model.formula, data.assign(y=y), weights=weights).fit() for y in responses]
    columns = np.array([fit.get_influence().summary_frame()[statistic] for fit in fits])
    expected = np.abs(columns - (statistic == "covratio")).max(axis=1)
    if statistic != "covratio":
        power = 2 if statistic == "dmce_cos" else 1
        errors = np.abs(np.sin([fit.resid / 2 for fit in (res, *fits)])) ** power
        own, *means = np.average(errors, axis=1, weights=weights)
        worst = errors[1:].max(axis=1)
        moved = np.sin(np.arctan(np.tan(np.arcsin(worst)) * own / means))
        expected *= (moved - own) / (worst - means)
    assert_allclose(res.__fit__.deletion().maxima(statistic, responses), expected)


def test_the_cutoff_is_not_beyond_reach_when_errors_fill_the_circle():
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 2 * np.pi, 300)
    y = (np.angle(np.exp(1j * x) + 0.4) + 0.4 * rng.standard_cauchy(300)) % (2 * np.pi)
    res = cr.mobius("circ(y) ~ circ(x)", {"x": x, "y": y}).fit()
    opposite = (1 + res.mean_cosine) / 299
    assert cr.OutlierTest(res, n_resamples=19, rng=0).cutoff == pytest.approx(opposite, rel=0.005)


@pytest.mark.parametrize("statistic", STATISTICS)
def test_sequential_finds_three_planted_outliers(statistic):
    res = cr.trig("circ(y) ~ circ(x)", planted([3, 20, 41], [3.0, 1.4, -1.1])).fit()
    options = {"n_resamples": 199, "rng": 0}
    test = cr.OutlierTest(res, statistic, sequential=True, **options)
    assert sorted(test.outliers) == [3, 20, 41]
    assert test.to_frame().outlier.sum() == 3


def test_sequential_sees_past_outliers_that_mask_each_other():
    res = cr.trig("circ(y) ~ circ(x)", planted([3, 8, 20], 1.2, n=30, kappa=100, seed=0)).fit()
    assert cr.OutlierTest(res, rng=0).outliers == []
    test = cr.OutlierTest(res, sequential=True, rng=0)
    assert sorted(test.outliers[:3]) == [3, 8, 20]
    assert "masked" in test.notes[0]


def test_sequential_rarely_flags_clean_data():
    fits = (cr.trig("circ(y) ~ circ(x)", planted([], [], seed=s)).fit() for s in range(40))
    tests = [cr.OutlierTest(res, sequential=True, n_resamples=199, rng=0) for res in fits]
    assert sum(bool(test.outliers) for test in tests) <= 5


def test_rows_are_named_by_the_index_after_missing_ones_are_dropped():
    data = planted([30], 3.0).set_axis(pd.date_range("2020-01-01", periods=60))
    data.iloc[[2, 9], 0] = np.nan
    test = cr.OutlierTest(cr.trig("circ(y) ~ circ(x)", data).fit(), sequential=True, rng=0)
    assert test.outliers == [data.index[30]]
    assert test.pvalues.index.equals(data.dropna().index)
    assert pickle.loads(pickle.dumps(test)).outliers == test.outliers


def test_one_seed_gives_one_answer_on_any_number_of_workers(wind):
    options = {"sequential": True, "n_resamples": 299, "rng": 4}
    serial, parallel = (cr.OutlierTest(wind, n_jobs=jobs, **options) for jobs in (None, 2))
    pd.testing.assert_frame_equal(serial.to_frame(), parallel.to_frame())


@pytest.mark.parametrize(
    "fit",
    [
        lambda data: cr.mobius("circ(y) ~ circ(x)", data, family="vonmises").fit(),
        lambda data: cr.decentred("circ(y) ~ circ(x)", data).fit(),
        lambda data: cr.glm("circ(y) ~ x", data, link="identity").fit(),
        lambda data: cr.projected_normal("circ(y) ~ circ(x)", data).fit(),
        lambda data: cr.kernel("circ(y) ~ circ(x)", data).fit(bandwidth=4),
        lambda data: cr.errors_in_variables("circ(y) ~ circ(x)", data).fit("HC0"),
        lambda data: cr.trig("circ(y) ~ circ(x)", data).fit_regularized(1),
    ],
)
def test_other_models(fit):
    res = fit(planted([11], 2.2))
    assert cr.OutlierTest(res, n_resamples=19, rng=0).outliers == [11]
    with pytest.raises(cr.CircRegError, match="dmce_cos"):
        cr.OutlierTest(res, "covratio")


def test_a_row_with_leverage_one_is_left_out():
    data = planted([11], 2.2).assign(g=["a"] + ["b"] * 59)
    with pytest.warns(cr.CircRegWarning, match="leverage of one"):
        test = cr.OutlierTest(cr.trig("circ(y) ~ circ(x) + g", data).fit(), rng=0)
    assert test.outliers == [11]
    assert np.isnan(test.pvalues[0])


def test_too_few_resamples_for_the_level(wind):
    with pytest.warns(cr.CircRegWarning, match="at least 19"):
        assert cr.OutlierTest(wind, n_resamples=9, rng=0).outliers == []


@pytest.mark.filterwarnings("ignore::circreg.CircRegWarning")
def test_refusals(wind):
    data = sample()
    for call, message in [
        (lambda: cr.OutlierTest(wind, "cooks"), "covratio"),
        (lambda: cr.OutlierTest(wind, alpha=5), "alpha"),
        (lambda: cr.OutlierTest(wind.model), r"fit\(\)"),
        (lambda: cr.OutlierTest(cr.cosinor("v ~ circ(x)", data).fit()), "circular response"),
        (lambda: cr.OutlierTest(cr.trig("circ(y) ~ circ(x)", data[:5]).fit()), "Too few rows"),
        (lambda: cr.OutlierTest(cr.trig("circ(x + 1) ~ circ(x)", data).fit()), "perfect"),
        (lambda: cr.OutlierTest(cr.trig("circ(1.0 * (z > 0)) ~ w", data).fit()), "one line"),
    ]:
        with pytest.raises(cr.CircRegError, match=message):
            call()


def test_a_row_does_not_set_the_concentration_that_it_is_judged_by():
    data = planted([3], [3.0]).assign(y=lambda d: (d.y - d.x + 0.4 * np.sin(d.x)) % (2 * np.pi))
    res, rest = (cr.projected_normal("circ(y) ~ circ(x)", d).fit() for d in (data, data.drop(3)))
    draws = res.__fit__.deletion().clean_responses("dmce_cos")(np.random.default_rng(0), 4000)
    errors = 1 - np.cos(draws - rest.predict(data).to_numpy()).mean(axis=0)
    assert_allclose(errors, 1 - rest.predict(data, which="rho"), rtol=0.1)
    assert 1 - res.predict(data, which="rho")[3] > 1.5 * errors[3]
    assert cr.OutlierTest(res, n_resamples=19, rng=0).outliers[0] == 3


def test_the_whole_fit_is_simulated_if_the_rest_would_collapse():
    data = planted([3], [3.0]).assign(g=lambda d: np.where(d.index.isin([3, 4]), "b", "a"))
    res = cr.projected_normal("circ(y) ~ circ(x) + g", data).fit()
    draws = res.__fit__.deletion().clean_responses("dmce_cos")(np.random.default_rng(0), 5)
    assert_allclose(draws, res.__fit__.density.simulate(np.random.default_rng(0), 5))


def test_a_glm_with_a_varying_concentration_simulates_the_whole_fit():
    data = planted([3], [3.0]).assign(y=lambda d: (d.y - d.x + 0.4 * np.sin(d.x)) % (2 * np.pi))
    res = cr.glm("circ(y) ~ circ(x)", data, concentration="~ circ(x)").fit()
    draws = res.__fit__.deletion().clean_responses("dmce_cos")(np.random.default_rng(0), 4000)
    errors = 1 - np.cos(draws - res.predict(data).to_numpy()).mean(axis=0)
    assert_allclose(errors, 1 - res.predict(data, which="rho"), rtol=0.1)
