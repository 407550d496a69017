import pickle

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import optimize, stats

import circreg as cr
from tests.cases import sample

PREDICTORS = "g + np.cos(x) + np.sin(x) + z"
FAMILIES = {
    "k": sm.families.Poisson(),
    "b": sm.families.Binomial(),
    "v": sm.families.Gamma(sm.families.links.Log()),
    "k ": sm.families.NegativeBinomial(alpha=0.3),
    "v ": sm.families.Gaussian(),
    "v  ": sm.families.InverseGaussian(sm.families.links.Log()),
}


@pytest.fixture
def data():
    rng, frame = np.random.default_rng(5), sample(n=150)
    counts, trials = rng.poisson(frame.v), rng.random(150) < frame.v / 10
    return frame.assign(k=counts, b=trials.astype(int), weight=rng.integers(1, 4, 150))


def test_ozone_matches_statsmodels():
    res = cr.cosinor("ozone ~ circ(wind, 'degrees')", cr.datasets.load("ozone")).fit()
    assert list(res.params.index) == ["Intercept", "cos(wind)", "sin(wind)"]
    assert_allclose(res.params, [41.24200, 11.31979, 29.26860], atol=6e-6, rtol=0)
    assert res.mesor == pytest.approx(41.24200, abs=6e-6)
    assert res.amplitude == pytest.approx(31.38134, abs=6e-6)
    assert res.acrophase == pytest.approx(68.8558, abs=6e-5)
    assert cr.NoEffectTest(res).pvalue == pytest.approx(0.0027256, abs=6e-8)
    assert res.rhythm().pvalue.iloc[0] == pytest.approx(0.0027256, abs=6e-8)


@pytest.mark.parametrize("weighted", [False, True])
def test_least_squares_matches_statsmodels(data, weighted):
    res = cr.cosinor("v ~ circ(x) + z + g", data, weights="weight" if weighted else None).fit()
    theirs = smf.wls(f"v ~ {PREDICTORS}", data, weights=data.weight if weighted else 1.0).fit()
    for name in [
        "params",
        "bse",
        "pvalues",
        "resid",
        "llf",
        "aic",
        "bic",
        "rsquared",
        "scale",
        "df_model",
        "df_resid",
    ]:
        assert_allclose(getattr(res, name), getattr(theirs, name), rtol=1e-8, err_msg=name)
    assert_allclose(res.get_prediction().summary_frame(), theirs.get_prediction().summary_frame())
    assert cr.NoEffectTest(res, "f").statistic == pytest.approx(theirs.fvalue)


@pytest.mark.parametrize("response", FAMILIES)
def test_glms_match_statsmodels(data, response):
    family = FAMILIES[response]
    res = cr.cosinor(f"{response} ~ circ(x) + z + g", data, family=family, weights="weight").fit()

    def fit(right):
        model = smf.glm(f"{response} ~ {right}", data, family=family, var_weights=data.weight)
        return model.fit(tol=1e-12, use_t=response.startswith("v"))

    theirs, null = fit(PREDICTORS), fit("np.cos(x) + np.sin(x) + z")
    for name in ["params", "bse", "pvalues", "fittedvalues", "llf", "aic", "deviance", "scale"]:
        assert_allclose(getattr(res, name), getattr(theirs, name), rtol=2e-5, err_msg=name)
    ours = res.get_prediction(data).summary_frame()
    assert_allclose(ours.iloc[:, :2], theirs.get_prediction(data).summary_frame().iloc[:, :2], 1e-5)
    linear = theirs.get_prediction(data, which="linear")
    critical = stats.t.isf(0.025, theirs.df_resid) if theirs.use_t else stats.norm.isf(0.025)
    upper = family.link.inverse(linear.predicted + critical * linear.se)
    assert_allclose(ours.mean_ci_upper, upper, rtol=1e-5)
    drop = (null.deviance - theirs.deviance) / theirs.scale
    assert cr.EqualityTest(res, method="chi2").statistic == pytest.approx(drop, rel=1e-5)
    assert pickle.loads(pickle.dumps(res)).to_frame().equals(res.to_frame())
    # Simulated responses have the family's mean and variance.
    draws = res.__fit__.density.simulate(np.random.default_rng(0), 400)
    variance = theirs.scale * family.variance(theirs.mu) / data.weight.to_numpy()
    assert np.mean((draws - theirs.mu) ** 2 / variance) == pytest.approx(1, abs=0.03)


def test_the_poisson_score_test_and_sandwich_match_statsmodels(data):
    res = cr.cosinor("k ~ circ(x)", data, family="poisson").fit()
    model = smf.glm("k ~ np.cos(x) + np.sin(x)", data, family=sm.families.Poisson())
    expected = model.fit().score_test(exog_extra=data[["z"]].to_numpy())
    assert cr.ScoreTest(res, "k ~ circ(x) + z").statistic == pytest.approx(np.ravel(expected[0])[0])
    assert_allclose(res.model.fit("HC0").bse, model.fit(cov_type="HC0").bse, rtol=1e-6)
    frame = res.get_prediction().summary_frame(alpha=0.2)
    assert_allclose(frame.obs_ci_upper, stats.poisson.ppf(0.9, res.fittedvalues))


def test_the_rhythm_of_each_group_and_harmonic_matches_a_nonlinear_fit(data):
    data["hour"] = data.x * 12 / np.pi
    data["v"] += 1.5 * np.cos(2 * data.x - 1)
    res = cr.cosinor("v ~ circ(hour, 'hours', order=2) * g", data).fit()
    rhythm = res.rhythm()
    assert list(rhythm.index) == [(g, k) for g in "abc" for k in (1, 2)]

    def curve(t, mesor, a1, peak1, a2, peak2):
        return mesor + a1 * np.cos((t - peak1) * np.pi / 12) + a2 * np.cos((t - peak2) * np.pi / 6)

    for g, rows in data.groupby("g"):
        sigma = np.full(len(rows), np.sqrt(res.scale))
        best, cov = optimize.curve_fit(curve, rows.hour, rows.v, [5, 2, 4, 1, 2], sigma, True)
        for ending, expected in (("", best), ("_se", np.sqrt(np.diag(cov)))):
            pairs = rhythm.loc[g, [f"amplitude{ending}", f"acrophase{ending}"]].to_numpy().ravel()
            assert_allclose([rhythm.loc[(g, 1), f"mesor{ending}"], *pairs], expected, rtol=1e-4)
    assert list(res.mesor.index) == ["a", "b", "c"]


def test_the_mesor_holds_linear_terms_at_their_means(data):
    res = cr.cosinor("v ~ circ(x) + circ(w) + I(z + 100)", data).fit()
    grid = np.arange(8) * np.pi / 4
    assert res.mesor == pytest.approx(
        res.predict({"x": grid, "w": grid, "z": data.z.mean()}).mean()
    )
    assert list(res.amplitude.index) == [("x", 1), ("w", 1)]


def test_without_a_rhythm_the_acrophase_may_be_anywhere(data):
    row = cr.cosinor("z ~ circ(x)", data).fit().rhythm().iloc[0]
    assert row.pvalue > 0.2
    assert (row.acrophase_ci_lower, row.acrophase_ci_upper, row.amplitude_ci_lower) == (
        0,
        2 * np.pi,
        0,
    )


def test_separation_is_reported(data):
    with pytest.warns(cr.CircRegWarning, match="did not converge"):
        res = cr.cosinor("I(z > 0) ~ circ(x) + z", data, family="binomial").fit()
    assert not res.converged
    assert res.bse.isna().all()


@pytest.mark.parametrize(
    ("formula", "family", "message"),
    [
        ("circ(y) ~ circ(x)", None, "needs a linear response.*cr.trig"),
        ("z ~ circ(x)", "poisson", "`z` has -"),
        ("v ~ circ(x)", "poison", "Did you mean 'poisson'"),
        ("g ~ circ(x)", None, "`g`"),
    ],
)
def test_bad_input(data, formula, family, message):
    with pytest.raises(cr.CircRegError, match=message):
        cr.cosinor(formula, data, family=family).fit()


@pytest.mark.parametrize("family", ["gaussian", "gamma", "inverse_gaussian"])
def test_the_acrophase_is_the_peak_of_the_mean_under_any_link(family):
    ozone = cr.datasets.load("ozone")
    res = cr.cosinor("ozone ~ circ(wind, 'degrees')", ozone, family=family).fit()
    peak, row = res.predict({"wind": np.arange(360)}).idxmax(), res.rhythm().iloc[0]
    assert res.acrophase == pytest.approx(peak, abs=0.5)
    assert row.acrophase_ci_lower < peak < row.acrophase_ci_upper


def test_the_amplitude_may_be_zero_exactly_when_its_test_does_not_reject():
    rng, x = np.random.default_rng(0), np.arange(12) * np.pi / 6
    data = {"x": np.tile(x, 200), "v": rng.normal(size=12 * 200), "g": np.repeat(range(200), 12)}
    rhythm = cr.cosinor("v ~ circ(x) * C(g)", data).fit().rhythm()
    flat = rhythm.pvalue > 0.05
    assert (rhythm.amplitude_ci_lower == 0).equals(flat)
    assert (rhythm.acrophase_ci_upper - rhythm.acrophase_ci_lower == 2 * np.pi).equals(flat)
    assert 0.92 < flat.mean() < 0.98


def test_the_negative_binomial_estimates_its_alpha_as_statsmodels_does():
    counts = cr.datasets.load("ozone").round().assign(hours=lambda d: 1 + np.arange(len(d)) % 2)
    formula, angle = "ozone ~ circ(wind, 'degrees')", np.radians(counts.wind)
    res = cr.cosinor(formula, counts, family="negative_binomial", exposure="hours").fit()
    columns = np.column_stack([np.ones(len(counts)), np.cos(angle), np.sin(angle)])
    model = sm.NegativeBinomial(counts.ozone, columns, exposure=counts.hours)
    expected = model.fit(disp=0, gtol=1e-6, maxiter=200)
    assert_allclose([*res.params, res.alpha], expected.params, rtol=1e-4)
    assert_allclose([res.llf, res.aic], [expected.llf, expected.aic])
    assert cr.NoEffectTest(res).statistic == pytest.approx(expected.llr, rel=1e-4)
    fixed = cr.cosinor(formula, counts, family=sm.families.NegativeBinomial(alpha=2.0)).fit()
    assert "alpha fixed at 2" in str(fixed.summary())


def test_a_comparison_with_missing_values_is_a_binary_response():
    data = sample()
    data.loc[:4, "z"] = np.nan
    res = cr.cosinor("I(z > 0) ~ circ(x)", data, family="binomial").fit()
    coded = data.dropna().assign(above=lambda rows: (rows.z > 0).astype(float))
    assert_allclose(
        res.params, cr.cosinor("above ~ circ(x)", coded, family="binomial").fit().params
    )
