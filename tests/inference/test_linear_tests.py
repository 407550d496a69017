"""The tests on least-squares fits, against statsmodels and the papers' definitions."""

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from statsmodels.multivariate.manova import MANOVA

import circreg as cr
from tests.cases import sample

CURVE = "np.cos(x) + np.sin(x)"


@pytest.fixture(scope="module")
def data():
    return sample()


@pytest.fixture(scope="module")
def humberside():
    return cr.trig("circ(buoy) ~ circ(radar)", cr.datasets.load("humberside")).fit()


def fit(data, right, **options):
    return cr.trig(f"circ(y) ~ {right}", data).fit(**options)


def manova(data, right, tested):
    """statsmodels' table for the columns whose names ``tested`` accepts."""
    model = MANOVA.from_formula(f"np.cos(y) + np.sin(y) ~ {right}", data)
    contrast = np.eye(len(model.exog_names))[[tested(name) for name in model.exog_names]]
    return model.mv_test([("h", contrast)]).results["h"]["stat"]


def assert_wilks(test, table):
    wilks = table.loc["Wilks' lambda", ["F Value", "Num DF", "Den DF", "Pr > F"]].astype(float)
    assert_allclose([test.statistic, test.df, test.df_denom, test.pvalue], wilks, rtol=1e-8)


def constraints(res, tested):
    return [f"{name} = 0" for name in res.params.index if tested(name)]


def test_degree_on_humberside_matches_r_and_statsmodels(humberside):
    chi2 = cr.DegreeTest(humberside, method="chi2").to_frame()
    assert_allclose(chi2.pvalue[:2], [0.00079799, 0.26170947], atol=6e-9, rtol=0)
    test = cr.DegreeTest(humberside)
    table = test.to_frame()
    assert list(table.index) == ["cos", "sin", "joint"]
    assert_allclose(table.statistic, [7.916570, 1.347923, 4.839678], atol=6e-7, rtol=0)
    assert_allclose(table.pvalue, [0.00058119, 0.26355848, 0.00089609], atol=6e-9, rtol=0)
    assert (test.df, test.df_denom, test.method, test.pvalue) == (
        4,
        246,
        "f",
        table.pvalue["joint"],
    )


def test_the_three_criteria_of_sarma_and_jammalamadaka(data):
    small, large = fit(data, "circ(x)"), fit(data, "circ(x, order=2)")
    table = cr.DegreeTest(small).to_frame()
    before, after = (np.diag(res.sigma) * res.df_resid for res in (small, large))
    assert_allclose(table.sse_reduction[:2], before - after)
    assert_allclose(table.partial_r2[:2], 1 - after / before)
    assert table.rho2_gain["joint"] == pytest.approx(large.rho**2 - small.rho**2)


def test_degree_of_one_predictor_among_several(data):
    res = fit(data, "circ(x) * g + circ(w)")
    for term, larger in (
        ("w", "circ(x) * g + circ(w, order=2)"),
        ("circ(x)", "circ(x, order=2) * g + circ(w)"),
    ):
        expected = cr.LikelihoodRatioTest(fit(data, larger), res)
        assert cr.DegreeTest(res, term=term).pvalue == pytest.approx(expected.pvalue)
    assert cr.DegreeTest(res).df == 16


def equality(res, **options):
    return cr.EqualityTest(res, method="f", **options)


def test_no_effect_and_group_tests_are_wilks(data):
    additive, crossed = fit(data, "circ(x) + g"), fit(data, "circ(x) * g")
    assert_wilks(
        cr.NoEffectTest(additive), manova(data, f"{CURVE} + g", lambda n: n != "Intercept")
    )
    assert_wilks(cr.NoEffectTest(fit(data, "z")), manova(data, "z", lambda n: n == "z"))
    assert_wilks(equality(additive), manova(data, f"{CURVE} + g", lambda n: "g[" in n))
    everything = manova(data, f"({CURVE}) * g", lambda n: "g[" in n)
    assert_wilks(equality(crossed), everything)
    assert_wilks(equality(fit(data, "circ(x)"), group="g"), everything)
    assert_wilks(equality(fit(data, "0 + g + circ(x):g")), everything)
    interactions = manova(data, f"({CURVE}) * g", lambda n: ":" in n)
    for res in (additive, crossed, fit(data, "circ(x)")):
        assert_wilks(cr.ParallelismTest(res, group="g", method="f"), interactions)
    assert_wilks(cr.LikelihoodRatioTest(crossed, additive), interactions)


@pytest.mark.parametrize("right", ["g", "g - 1"])
def test_the_one_way_analysis_of_directions(data, right):
    res, expected = fit(data, right), manova(data, "g", lambda n: "g[" in n)
    assert_wilks(cr.NoEffectTest(res, "f"), expected)
    assert_wilks(equality(res), expected)
    assert cr.anova(res, "f").pvalue["g"] == pytest.approx(expected.loc["Wilks' lambda", "Pr > F"])


def test_the_score_test_is_pillais_trace(data):
    test = cr.ScoreTest(fit(data, "circ(x)"), "circ(y) ~ circ(x) + g")
    pillai = manova(data, f"{CURVE} + g", lambda n: "g[" in n).loc["Pillai's trace", "Value"]
    assert (test.statistic, test.df) == (pytest.approx(87 * pillai), 4)


def test_the_robust_score_test_is_wooldridges(data):
    res = cr.cosinor("v ~ circ(x)", data).fit("HC0")
    products = res.resid * smf.ols(f"z ~ {CURVE}", data).fit().resid
    expected = 90 - sm.OLS(np.ones(90), products).fit().ssr
    assert cr.ScoreTest(res, "~ circ(x) + z").statistic == pytest.approx(expected)


def test_anova_is_statsmodels_type_two(data):
    table = cr.anova(cr.cosinor("v ~ z * g + w", data).fit(), "f")
    expected = sm.stats.anova_lm(smf.ols("v ~ z * g + w", data).fit(), typ=2).loc[table.index]
    assert_allclose(
        table[["statistic", "df", "pvalue"]], expected[["F", "df", "PR(>F)"]], rtol=1e-8
    )


@pytest.mark.parametrize(
    "options", [{"cov_type": "HC3"}, {"cov_type": "HAC"}, {"cov_type": "bootstrap", "rng": 1}]
)
def test_tests_follow_the_fits_covariance(data, options):
    small, large = fit(data, "circ(x)", **options), fit(data, "circ(x, order=2)", **options)
    wald = cr.WaldTest(large, constraints(large, lambda name: "2*" in name))
    assert cr.DegreeTest(small, "chi2").statistic == pytest.approx(wald.statistic)
    assert cr.DegreeTest(small).pvalue == pytest.approx(wald.pvalue)
    if options["cov_type"] != "HAC":
        assert cr.DegreeTest(small).statistic == pytest.approx(wald.statistic / 4)
    with pytest.warns(cr.CircRegWarning, match="ignores cov_type"):
        ratio = cr.LikelihoodRatioTest(large, small)
    assert ratio.pvalue == pytest.approx(cr.DegreeTest(fit(data, "circ(x)")).pvalue)


def test_wald_matches_statsmodels_in_every_notation(data):
    res = cr.cosinor("v ~ circ(x) + z", data).fit("HC1")
    matrix, targets = np.array([[0, 1, -2, 0], [0, 0, 0, 1.0]]), np.array([0, 0.5])
    theirs = smf.ols(f"v ~ {CURVE} + z", data).fit(cov_type="HC1")
    expected = theirs.wald_test((matrix, targets), use_f=False, scalar=True)
    text = ["cos(x) = 2 * sin(x)", "z = 0.5"]
    for written in (text, ", ".join(text), (matrix, targets), [*text, "2 * z = 1"]):
        test = cr.WaldTest(res, written)
        assert_allclose(
            [test.statistic, test.pvalue, test.df], [expected.statistic, expected.pvalue, 2]
        )
    assert test.null_hypothesis == "cos(x) - 2 * sin(x) = 0, z = 0.5"
    assert cr.WaldTest(res, {"z": 0}).pvalue == pytest.approx(res.pvalues["z"])


def test_rotation_is_four_constraints(humberside):
    text = [
        "cos:Intercept = 0",
        "sin:Intercept = 0",
        "cos:cos(radar) = sin:sin(radar)",
        "cos:sin(radar) = -sin:cos(radar)",
    ]
    expected = cr.WaldTest(humberside, text)
    test = cr.RotationTest(humberside, "chi2")
    assert (test.statistic, test.df) == (pytest.approx(expected.statistic), 4)


def test_resampled_pvalues_agree_with_exact_ones_under_normal_errors(data):
    res = cr.cosinor("z ~ circ(x) + g", data).fit()
    exact = cr.NoEffectTest(res).pvalue
    assert 0.05 < exact < 0.95
    assert cr.NoEffectTest(res, "permutation", n_resamples=4000, rng=0).pvalue == pytest.approx(
        exact, abs=0.03
    )
    robust = cr.NoEffectTest(res.model.fit("HC0"), "score")
    wild = cr.NoEffectTest(res, "bootstrap", n_resamples=4000, rng=0)
    assert wild.statistic == pytest.approx(robust.statistic)
    assert wild.pvalue == pytest.approx(robust.pvalue, abs=0.05)
    assert wild.df is None


def test_the_wild_bootstrap_matches_refitting_each_resample(data):
    res = cr.cosinor("v ~ circ(x) + z", data).fit()
    restriction = cr.NoEffectTest(res, "bootstrap", n_resamples=5, rng=2)
    signs = np.random.default_rng([restriction._resampler.seed, 0]).integers(0, 2, (90, 5), np.int8)
    for flips, drawn in zip(2.0 * signs.T - 1, restriction._outcome.null_draws, strict=True):
        again = data.assign(v=data.v.mean() + flips * (data.v - data.v.mean()))
        refit = cr.cosinor("v ~ circ(x) + z", again).fit("HC0")
        assert cr.NoEffectTest(refit, "score").statistic == pytest.approx(drawn)


def test_a_classical_test_says_when_it_cannot_be_trusted():
    rng = np.random.default_rng(0)
    z = rng.normal(size=3000)
    uneven = cr.cosinor("v ~ z", {"z": z, "v": z * rng.normal(size=3000)})
    assert "spread changes" in cr.NoEffectTest(uneven.fit()).notes[0]
    assert not cr.NoEffectTest(uneven.fit("HC3")).notes
    assert not cr.NoEffectTest(
        cr.cosinor("v ~ z", {"z": z, "v": rng.normal(size=3000)}).fit()
    ).notes


def test_likelihood_ratio_pairs_rows_by_label_and_sees_nesting_in_the_columns(data):
    expected = cr.LikelihoodRatioTest(fit(data, "z + I(z**2) + I(z**3)"), fit(data, "z"))
    test = cr.LikelihoodRatioTest(fit(data, "bs(z, df=3)"), fit(data[::-1], "z"))
    assert test.pvalue == pytest.approx(expected.pvalue)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda d: cr.LikelihoodRatioTest(fit(d, "circ(x) + g"), fit(d, "z")), "not nested"),
        (lambda d: cr.LikelihoodRatioTest(fit(d, "z"), fit(d, "z + g")), "larger model first"),
        (lambda d: cr.LikelihoodRatioTest(fit(d, "z"), fit(d, "z")), "nothing to test"),
        (lambda d: cr.LikelihoodRatioTest(fit(d, "z + g"), fit(d[1:], "z")), "same rows"),
        (lambda d: cr.LikelihoodRatioTest(fit(d[:-1], "z + g"), fit(d[1:], "z")), "same rows"),
        (
            lambda d: cr.LikelihoodRatioTest(fit(d, "z + g"), fit(d.assign(y=d.w), "z")),
            "same response",
        ),
        (
            lambda d: cr.LikelihoodRatioTest(
                fit(d, "z + g"), cr.trig("circ(y) ~ z", d, weights="v").fit()
            ),
            "same weights",
        ),
        (lambda d: cr.ScoreTest(fit(d, "z"), "~ g"), "not nested"),
        (
            lambda d: cr.ScoreTest(fit(d.assign(v=d.v.where(d.z > 0)), "z"), "~ z + v"),
            "`v` is missing",
        ),
        (lambda d: cr.NoEffectTest(cr.trig("circ(y) ~ z", d)), r"Call .fit\(\)"),
        (lambda d: cr.NoEffectTest(fit(d, "1")), "no predictor"),
        (lambda d: cr.NoEffectTest(fit(d, "z"), "exact"), "method='exact'"),
        (lambda d: cr.NoEffectTest(fit(d, "z"), seed=1), "Unknown option `seed`"),
        (lambda d: cr.NoEffectTest(fit(d, "z")).trace(), "cr.kernel"),
        (lambda d: cr.DegreeTest(fit(d, "z")), "circular predictor"),
        (lambda d: cr.DegreeTest(fit(d, "circ(x)"), term="w"), "term='w'"),
        (lambda d: cr.RotationTest(fit(d, "circ(x) + circ(w)")), "one circular predictor"),
        (lambda d: cr.EqualityTest(fit(d, "z")), "group="),
        (lambda d: cr.EqualityTest(fit(d, "z"), "G"), "Did you mean 'g'"),
        (lambda d: cr.EqualityTest(fit(d, "z"), "z"), r"C\(z\)"),
        (lambda d: cr.EqualityTest(fit(d.assign(g="a"), "z"), "g"), "two groups"),
        (lambda d: cr.ParallelismTest(fit(d, "g")), "EqualityTest"),
        (lambda d: cr.ParallelismTest(fit(d, "z + g"), pilot_bandwidth=2), "only to cr.kernel"),
        (lambda d: cr.WaldTest(fit(d, "z"), "cos:zz = 0"), "cos:Intercept"),
        (lambda d: cr.WaldTest(fit(d, "z"), "cos:z = 0, cos:z = 1"), "contradict"),
        (lambda d: cr.WaldTest(fit(d, "z"), np.eye(3)), "4 columns"),
    ],
)
def test_bad_requests_name_their_cause(data, call, message):
    with pytest.raises(cr.CircRegError, match=message):
        call(data)
