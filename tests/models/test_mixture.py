"""Mixtures: a reference fit, the search, the meaning of predictions, and what goes wrong."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import circreg as cr
from benchmarks.speed.directions import shortfall
from tests.graphics import drawn
from tests.graphics.drawn import assert_same_angles

TURN = 2 * np.pi
ONE = "circ(y) ~ 1"


def streams(n=240, seed=0, rise=0.0):
    """Two streams with opposite slopes in z. The second grows commoner with u by ``rise``."""
    rng = np.random.default_rng(seed)
    z, u = rng.normal(size=(2, n))
    second = rng.logistic(size=n) < rise * u - 0.7
    means = np.where(second, 4 - 2 * np.arctan(0.2 * z), 1 + 2 * np.arctan(0.3 * z))
    y = rng.vonmises(means, np.where(second, 6, 10)) % TURN
    return pd.DataFrame({"y": y, "z": z, "u": u, "second": second, "g": np.resize(["a", "b"], n)})


@pytest.fixture(scope="module")
def fitted():
    return cr.mixture("circ(y) ~ z", streams(rise=1.5), proportions="~ u").fit()


def densities(res, rows, angles):
    """Each component's proportion times its density, from the parameters alone."""
    p, z, u = res.params, rows.z.to_numpy()[:, None], rows.u.to_numpy()[:, None]
    second = stats.logistic.cdf(p["log_odds:Intercept[1]"] + p["log_odds:u[1]"] * u)
    means = [p[f"Intercept[{k}]"] + 2 * np.arctan(p[f"z[{k}]"] * z) for k in (0, 1)]
    laws = [stats.vonmises.pdf(angles - means[k], p[f"kappa[{k}]"]) for k in (0, 1)]
    return np.array([(1 - second) * laws[0], second * laws[1]])


def test_zebrafish_agree_with_a_direct_fit(validation):
    res = cr.mixture("circ(res_angle) ~ 1", validation("zebrafish")).fit()
    assert_allclose(res.params[:4], [4.56002, 3.50989, 1.30134, 1.65993], atol=1e-5)
    assert_allclose(res.proportions, [0.71511, 0.28489], atol=1e-5)
    assert res.llf == pytest.approx(-752.92595, abs=1e-5)


def test_the_guessing_model_and_its_errors_agree_with_a_direct_fit():
    rng = np.random.default_rng(1)
    y = np.where(rng.random(300) < 0.3, rng.uniform(-np.pi, np.pi, 300), rng.vonmises(0, 8, 300))
    res = cr.mixture("circ(y) ~ 0", {"y": y}, components=1, uniform=True).fit()

    def loss(p):
        return -np.log((1 - p[1]) * stats.vonmises.pdf(y, p[0]) + p[1] / TURN).sum()

    direct = optimize.minimize(loss, [5, 0.2], bounds=[(0.1, 50), (0.01, 0.99)], tol=1e-13)
    assert_allclose(res.params[["kappa[0]", "proportion[uniform]"]], direct.x, rtol=1e-4)
    steps, at = 1e-4 * np.eye(2), direct.x
    hessian = [
        [loss(at + a + b) - loss(at + a - b) - loss(at - a + b) + loss(at - a - b) for a in steps]
        for b in steps
    ]
    assert_allclose(res.cov_params(), np.linalg.inv(np.array(hessian) / 4e-8), rtol=1e-3)
    assert list(res.memberships()) == [0, "uniform"]
    assert (res.predict() == 0).all()
    shown = pd.DataFrame({"target": rng.uniform(0, TURN, 300)}).assign(y=lambda d: d.target + y)
    formula = "circ(y % (2 * np.pi)) ~ 0 + offset(circ(target))"
    raw = cr.mixture(formula, shown, components=1, uniform=True).fit()
    assert_allclose(raw.memberships(shown), res.memberships(), atol=1e-6)
    assert_allclose(raw.predict(), shown.target)


@pytest.mark.parametrize("family", ["vonmises", "wrapped_cauchy", "wrapped_normal"])
def test_one_component_is_the_glm_and_two_find_the_streams(family):
    d = streams()
    alone = cr.mixture("circ(y) ~ z", d[~d.second], components=1, family=family).fit()
    glm = cr.glm("circ(y) ~ z", d[~d.second], family=family).fit()
    assert_allclose([*alone.params, alone.aic], [*glm.params, glm.aic])
    res = cr.mixture("circ(y) ~ z", d, family=family).fit()
    assert_allclose(res.params.iloc[[0, 1, 3, 4]], [1, 0.3, 4, -0.2], atol=0.1)
    assert (res.memberships().idxmax(axis=1) == d.second).mean() > 0.95


@pytest.mark.parametrize("seed", range(10))
def test_no_random_start_beats_the_search(seed):
    assert shortfall(seed + 500) < 1e-4


def test_groups_keep_their_components_however_they_are_turned():
    d = streams(n=300)
    plain = cr.mixture("circ(y) ~ g", d).fit()
    turned = cr.mixture("circ(y) ~ g", d.assign(y=(d.y + 3 * (d.g == "b")) % TURN)).fit()
    assert turned.llf == pytest.approx(plain.llf)


def test_many_rows_reach_the_maximum_from_a_subsample():
    res = cr.mixture("circ(y) ~ z", streams(n=8000)).fit()
    assert (np.abs(res.params - [1, 0.3, 10, 4, -0.2, 6, 0.332]) < 4 * res.bse).all()
    assert np.abs(res.__fit__.influence().sum(axis=0)).max() < 1e-6


def test_memberships_and_the_density_follow_bayes_rule(fitted):
    new, grid = streams(n=8, seed=1), np.linspace(0, 6, 5)
    joint = densities(fitted, new, new.y.to_numpy()[:, None])[:, :, 0]
    assert_allclose(fitted.memberships(new), (joint / joint.sum(axis=0)).T)
    rows = fitted.__fit__.design.encode(new, spread=True)
    found = fitted.__fit__.density.logpdf(rows, grid)
    assert_allclose(np.exp(found), densities(fitted, new, grid).sum(axis=0))
    new.loc[2, "y"], new.loc[5, "u"] = np.nan, np.nan
    assert fitted.memberships(new).isna().all(axis=1).tolist() == [i in (2, 5) for i in range(8)]
    assert_allclose(fitted.memberships().mean(), fitted.proportions)


def test_a_prediction_is_that_of_the_likeliest_component(fitted):
    new = pd.DataFrame({"z": [0.0, 0.0], "u": [-2.0, 3.0]})
    assert_allclose(fitted.predict(new), fitted.params[["Intercept[0]", "Intercept[1]"]])
    assert_allclose(fitted.predict(new[["z"]], component=1), fitted.params["Intercept[1]"])
    assert_allclose(fitted.predict(new, which="kappa", component=1), fitted.params["kappa[1]"])
    shares = fitted.predict(new, which="proportion", component=1)
    assert shares[0] < 0.1 < 0.9 < shares[1]
    one = fitted.get_prediction(new, component=0).summary_frame()
    assert_allclose(one.mean_se, fitted.bse["Intercept[0]"])
    with pytest.raises(cr.CircRegError, match=r"one of \[0, 1\]"):
        fitted.predict(component=2)


def test_the_interval_for_a_new_row_spans_both_modes(fitted):
    new = pd.DataFrame({"z": [0.0, 1.0], "u": [0.0, 0.5]})
    for (row, ends), alpha in zip(new.iterrows(), (0.05, 0.2), strict=True):
        lower, upper = fitted.get_prediction(new).conf_int(obs=True, alpha=alpha).loc[row]
        grid = lower + np.linspace(0, (upper - lower) % TURN, 2001)
        mass = densities(fitted, ends.to_frame().T, grid).sum(axis=0).mean() * np.ptp(grid)
        assert mass == pytest.approx(1 - alpha, abs=0.005)


def test_simulated_responses_follow_the_fitted_law(fitted):
    rows = streams(rise=1.5)
    draws = fitted.__fit__.density.simulate(np.random.default_rng(0), 100) % TURN
    grid = np.linspace(0, TURN, 401)
    cdf = np.cumsum(densities(fitted, rows, grid).sum(axis=0).mean(axis=0)) * TURN / 400
    assert np.abs(np.searchsorted(np.sort(draws, axis=None), grid) / draws.size - cdf).max() < 0.015
    assert stats.kstest(fitted.__fit__.density.residual_cdf(), "uniform").pvalue > 0.05


def test_the_plot_has_a_curve_for_each_component(fitted):
    ax = fitted.plot()
    assert drawn.legend(ax) == ["component 0", "component 1"]
    for k in (0, 1):
        x, y = drawn.known(ax, f"component {k}")
        assert_same_angles(y, fitted.predict({"z": x}, component=k), tolerance=1e-4)
    assert_same_angles(np.sort(drawn.points(ax)[1] % TURN), np.sort(streams(rise=1.5).y))


def test_the_predictors_of_the_proportions_are_held_or_refused(fitted):
    assert "u = " in fitted.plot("z", kind="density").get_xlabel()
    assert fitted.plot("u", kind="density").get_xlabel().startswith("u")
    with pytest.raises(cr.CircRegError, match="proportions vary"):
        cr.pairwise(cr.mixture("circ(y) ~ g", streams(), proportions="~ g").fit())


def test_the_number_of_components_is_chosen_and_tested():
    d = streams(n=100).assign(y=lambda d: np.where(d.second, 4, 1) + 0.4 * d.z)
    glm, two = cr.glm(ONE, d).fit(), cr.mixture(ONE, d).fit()
    table = cr.compare(glm, two, cr.mixture(ONE, d, components=3).fit())
    assert (table.n_params.tolist(), table.bic.argmin()) == ([2, 5, 8], 1)
    test = cr.LikelihoodRatioTest(two, glm, n_resamples=19, rng=0)
    assert (test.method, test.pvalue) == ("bootstrap", 0.05)
    assert test.statistic == pytest.approx(2 * (two.llf - glm.llf))
    with pytest.raises(cr.CircRegError, match="no χ² test"):
        cr.LikelihoodRatioTest(two, glm, "chi2")
    with pytest.raises(cr.CircRegError, match="not nested"):
        cr.LikelihoodRatioTest(cr.mixture(ONE, d, components=1).fit(), two)


def test_terms_are_tested_in_all_components_at_once():
    d = streams(n=400)
    small, model = cr.mixture("circ(y) ~ z", d).fit(), cr.mixture("circ(y) ~ z + g", d)
    test = cr.EqualityTest(model.fit())
    assert (test.method, test.df) == ("chi2", 2)
    assert test.statistic == pytest.approx(2 * (model.fit().llf - small.llf))
    robust = model.fit("HC1")
    wald = cr.WaldTest(robust, {"g[T.b][0]": 0, "g[T.b][1]": 0})
    assert cr.EqualityTest(robust).pvalue == pytest.approx(wald.pvalue)


def test_a_bootstrap_keeps_the_labels_of_equal_components():
    d = streams().groupby("second").head(70)
    model = cr.mixture("circ(y) ~ z", d.iloc[1:])
    ratios = model.fit("bootstrap", n_resamples=99, rng=0).bse / model.fit().bse
    assert_allclose(ratios.filter(regex="Intercept|proportion"), 1, rtol=0.25)


def test_a_stray_row_or_a_close_pair_is_no_component():
    y = np.append(stats.vonmises.ppf((np.arange(40) + 0.5) / 40, 20), [3.0, 3.0001])
    with pytest.warns(cr.CircRegWarning, match="hold only 1 of the 2 components"):
        res = cr.mixture(ONE, {"y": y}).fit()
    assert res.llf == pytest.approx(cr.glm(ONE, {"y": y}).fit().llf)
    assert res.bse.isna().all()


def test_a_heap_of_ties_is_named():
    d = streams()
    with pytest.warns(cr.CircRegWarning, match="exactly 2.5 in 20 rows"):
        res = cr.mixture(ONE, d.assign(y=d.y.mask(d.index < 20, 2.5))).fit()
    assert res.params.filter(like="kappa").max() < 100
    cr.mixture(ONE, d.assign(y=np.round(d.y * 8 / np.pi) * np.pi / 8)).fit()


def test_boundaries_and_vague_components_are_reported():
    y = stats.vonmises.ppf((np.arange(60) + 0.5) / 60, 9)
    with pytest.warns(cr.CircRegWarning, match="uniform component is on its boundary"):
        res = cr.mixture("circ(y) ~ 0", {"y": y}, components=1, uniform=True).fit()
    assert res.bse.isna().tolist() == [False, True]
    with pytest.warns(cr.CircRegWarning, match="proportions reach 0 or 1"):
        cr.mixture(ONE, streams(), proportions="~ second").fit()
    with pytest.warns(cr.CircRegWarning, match="on their boundary"):
        cr.mixture("circ(y) ~ z", streams(), slope_bounds=(-0.1, 1)).fit()
    assert "cannot be trusted" in " ".join(cr.mixture(ONE, streams(n=24)).fit().summary().notes)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"concentration": "~ s(z)"}, "cannot use the term"),
        ({"components": 0}, "components"),
        ({"components": 7}, "Too few rows: 7 components"),
        ({"components": 1, "proportions": "~ u"}, "needs two components"),
        ({"proportions": "~ 0 + u"}, "needs an intercept"),
        ({"slope_bounds": {"z": (0, 1)}}, "slope_bounds names"),
    ],
)
def test_impossible_mixtures_are_refused(options, message):
    with pytest.raises(cr.CircRegError, match=message):
        cr.mixture(ONE, streams(n=30), **options)
