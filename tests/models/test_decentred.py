"""The decentred predictor against Rivest (1997) and direct computation."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import circreg as cr
from circreg.models.decentred.model import DecentredResults
from tests.estimators.global_search.data import assert_same_angles, decentred_curve, table

PLAIN = "circ(y) ~ circ(x)"
DATA = table(lambda d: decentred_curve(d.x, 1, 2, 0.9))


def slopes(x, alpha, r):
    """Equation (11)."""
    size = r**2 + 2 * r * np.cos(x - alpha) + 1
    return np.array([size, -r * np.cos(x - alpha) - 1, -np.sin(x - alpha)]) / size


def test_noshiro_by_direct_computation(validation):
    res = cr.decentred("circ(DIRMV) ~ circ(DIRDSC)", validation("noshiro")).fit()
    assert_allclose(res.params[["beta", "alpha", "r"]], [2.14699, 2.25783, 0.38891], atol=1e-5)
    assert_allclose(res.bse, [0.149, 0.157, 0.084], atol=5e-4)
    assert res.mean_cosine == pytest.approx(0.497437, abs=1e-6)
    tests = [
        t(res, m).statistic for t in (cr.NoEffectTest, cr.RotationTest) for m in ("chi2", "score")
    ]
    assert_allclose(tests, [298.895, 92.537, 28.188, 22.237], atol=5e-4)
    assert cr.WaldTest(res, "beta = alpha").statistic == pytest.approx(4.72, abs=5e-3)


def test_covariances_of_section_4_2():
    model, x = cr.decentred(PLAIN, DATA), DATA.x.to_numpy()
    res = model.fit()
    (_, alpha, r), e = res.params, res.resid.to_numpy()
    v, cos, sin = slopes(x, alpha, r), np.cos(x - alpha), np.sin(x - alpha)
    mixed = r**2 * cos + 2 * r + cos
    second = np.array([[(r - r**3) * sin, mixed], [mixed, 2 * sin * (r + cos)]])
    a = -(v * np.cos(e)) @ v.T
    a[1:, 1:] += second @ (np.sin(e) / (r**2 + 2 * r * cos + 1) ** 2)
    sandwich = np.linalg.solve(a, v * np.sin(e))
    assert_allclose(res.cov_params(), sandwich @ sandwich.T, rtol=1e-6)
    homoscedastic = np.mean(np.sin(e) ** 2) / np.mean(np.cos(e)) ** 2 * np.linalg.inv(v @ v.T)
    assert_allclose(model.fit("nonrobust").cov_params(), homoscedastic, rtol=1e-6)
    assert_allclose(
        res.get_prediction().se_mean ** 2, ((sandwich.T @ v) ** 2).sum(axis=0), rtol=1e-6
    )


@pytest.mark.parametrize(("test", "turns"), [(cr.NoEffectTest, 0), (cr.RotationTest, 1)])
def test_statistics_of_sections_4_3_and_4_4(test, turns):
    res, rest = cr.decentred(PLAIN, DATA).fit(), DATA.y - turns * DATA.x
    mean = np.exp(1j * rest).mean()
    sines = np.sin(rest - np.angle(mean))
    expected = 120 * (res.mean_cosine**2 - abs(mean) ** 2) / np.mean(sines**2)
    assert test(res, "chi2").statistic == pytest.approx(expected)
    waves = np.column_stack([np.ones(120), np.cos(DATA.x), np.sin(DATA.x)])
    explained = waves @ np.linalg.lstsq(waves, sines, rcond=None)[0]
    assert test(res, "score").statistic == pytest.approx(120 * explained.var() / np.mean(sines**2))


def test_negative_association_is_the_curve_of_minus_x():
    res, mirrored = (cr.decentred(PLAIN, d).fit() for d in (DATA, DATA.assign(x=-DATA.x)))
    assert (res.sign, mirrored.sign) == (1, -1)
    assert_allclose(mirrored.to_frame(), res.to_frame(), atol=1e-6)
    assert "negative" in mirrored.summary().as_text()
    forced = cr.decentred(PLAIN, DATA, sign=-1).__estimator__.estimate(res.__fit__.covariance)
    assert forced.mean_cosine < res.mean_cosine
    with pytest.raises(cr.CircRegError, match="sign='auto'"):
        cr.RotationTest(DecentredResults(None, forced))


@pytest.mark.parametrize("r", [0.8, -0.3])
def test_symmetric_estimator(r):
    rng = np.random.default_rng(0)
    x = rng.vonmises(2, 6, 200)
    y = decentred_curve(x, 1, 2, r) + rng.vonmises(0, 30, 200)
    model = cr.decentred(PLAIN, {"x": x, "y": y}, symmetric=True, sign=1)
    res, beta, alpha = model.fit(), stats.circmean(y), stats.circmean(x)
    best = optimize.minimize_scalar(
        lambda r: -np.cos(y - decentred_curve(x, beta, alpha, r)).sum(), (r - 0.1, r + 0.1)
    ).x
    assert_same_angles(res.params[:2], np.array([beta, alpha]) + np.pi * (r < 0))
    assert res.params["r"] == pytest.approx(abs(best), abs=1e-6)
    e, cos, sin = res.resid, np.cos(x - alpha), np.sin(x - alpha)
    size = (best**2 + 2 * best * cos + 1) ** 2
    bend = np.sum((sin**2 * np.cos(e) - 2 * sin * (best + cos) * np.sin(e)) / size)
    assert res.bse["r"] == pytest.approx(
        np.sqrt(np.sum(sin**2 * np.sin(e) ** 2 / size)) / bend, 1e-5
    )
    assert res.bse["alpha"] == pytest.approx(np.linalg.norm(sin) / cos.sum())
    assert_allclose(model.fit("nonrobust").bse, res.bse, rtol=0.25)


def test_symmetric_groups_take_their_own_means():
    data = table(lambda d: d.x / 4 + 2 * (d.g == "b")).assign(x=lambda d: d.x / 3)
    both = cr.decentred(f"{PLAIN} * g", data, symmetric=True, sign=1).fit()
    own = cr.decentred(PLAIN, data[data.g == "b"], symmetric=True, sign=1).fit()
    assert_allclose(both.to_frame().loc[["alpha:g[b]", "r:g[b]"]], own.to_frame()[1:], atol=1e-5)


@pytest.mark.parametrize(
    ("turns", "r", "words"), [(1, 0, "beta − alpha"), (0, np.inf, "Only beta")]
)
def test_the_two_limits(turns, r, words):
    x = np.repeat(np.arange(8) * np.pi / 4, 2)
    y = turns * x + 1 + np.resize([0.1, -0.1], 16)
    with pytest.warns(cr.CircRegWarning, match=words):
        res = cr.decentred(PLAIN, {"x": x, "y": y}).fit()
    assert_allclose(res.params, [1, 0, r], atol=1e-7)
    assert res.bse.isna().tolist() == [r == 0, True, True]
    assert_same_angles(res.predict({"x": [0.3]}), turns * 0.3 + 1)


def test_two_angles_are_refused():
    with pytest.raises(cr.CircRegError, match=r"cr\.mobius"):
        cr.decentred(f"{PLAIN} + circ(w)", DATA)


def test_the_wald_test_and_the_table_agree():
    res = cr.decentred(
        "circ(nest, 'degrees') ~ circ(creek, 'degrees')", cr.datasets.load("nests")
    ).fit()
    end = float(res.conf_int().loc["beta", 1])
    test = cr.WaldTest(res, {"beta": end})
    assert test.pvalue == pytest.approx(0.05, rel=0.05)
    assert np.isnan(res.pvalues["r"])


def test_a_weighted_fit_has_one_pvalue_for_no_effect():
    rng = np.random.default_rng(0)
    x, w, errors = rng.uniform(0, 2 * np.pi, 200), rng.lognormal(0, 1, 200), rng.vonmises(0, 4, 200)
    flat = cr.decentred(PLAIN, {"x": x, "y": errors % (2 * np.pi)}, weights=w).fit()
    assert cr.NoEffectTest(flat).pvalue == pytest.approx(cr.anova(flat).pvalue.iloc[0])
    constant = cr.decentred("circ(y) ~ 1", {"y": errors}, weights=w).fit()
    assert cr.LikelihoodRatioTest(flat, constant).pvalue == pytest.approx(
        cr.NoEffectTest(flat).pvalue
    )
    with pytest.warns(cr.CircRegWarning, match="HC0"):
        cr.LikelihoodRatioTest(flat, constant, "chi2")


def test_a_slope_says_that_its_interval_is_too_short():
    notes = cr.decentred(PLAIN, DATA).fit().marginal_effects({"x": [1.0]}).attrs["notes"]
    assert [note.severity for note in notes if "too short" in note] == [1]


def test_a_curve_for_each_group_is_resampled_only_where_the_shared_one_may_be_flat():
    noise = DATA.assign(y=np.random.default_rng(0).vonmises(3, 8, len(DATA)))
    for data, is_resampled in ((noise, True), (DATA, False)):
        res = cr.decentred(f"{PLAIN} * g", data).fit()
        assert (cr.ParallelismTest(res, "g", rng=0).method == "combined") == is_resampled


def test_a_borderline_pvalue_of_no_effect_has_a_caution_that_the_bootstrap_lacks():
    errors = np.random.default_rng(0).vonmises(3, 8, len(DATA))
    responses = errors + np.outer(np.arange(9) / 30, np.sin(DATA.x))
    fits = (cr.decentred(PLAIN, DATA.assign(y=y)).fit() for y in responses)
    res = next(res for res in fits if 0.001 < cr.NoEffectTest(res).pvalue < 0.05)
    assert "by a spike" in str(cr.NoEffectTest(res))
    assert "by a spike" not in str(cr.NoEffectTest(res, "bootstrap", n_resamples=19, rng=0))
