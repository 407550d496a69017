"""Consensus regression: published fits, the definition, and what it refuses."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import circreg as cr
from tests import cases

BISON = "circ(y_dir) ~ 0 + circ(y_prec) + circ(y_prec2) + circ(x_meadow) + circ(x_gap)"
FORMULA = "circ(y) ~ 0 + circ(a) + circ(b):w"


@pytest.fixture(scope="module")
def bison(validation):
    return validation("bison").dropna().rename(columns=lambda name: name.replace(".", "_"))


def walk(n=150, seed=0, first=4.0):
    rng = np.random.default_rng(seed)
    (a, b, c), w = rng.uniform(0, 2 * np.pi, (3, n)), rng.uniform(0, 2, n)
    vectors = first * np.exp(1j * a) + 2 * w * np.exp(1j * b)
    y = rng.vonmises(np.angle(vectors), np.abs(vectors))
    return pd.DataFrame({"y": y, "a": a, "b": b, "c": c, "w": w, "g": np.resize(["p", "q"], n)})


def test_bison_agree_with_circularregression(bison):
    res = cr.consensus(BISON, bison).fit()
    assert res.nobs == 5050
    assert_allclose(res.params, [28.605418, -5.524152, 4.664232, 1.519009], atol=1e-6)
    assert_allclose(res.bse, [0.696805, 0.412236, 0.183629, 0.108480], atol=1e-6)
    assert res.llf == pytest.approx(1222.824425, abs=1e-6)


def test_bison_with_weighted_cues_agree_with_a_direct_fit(bison):
    res = cr.consensus(f"{BISON} + circ(x_meadow):z_meadow + circ(x_gap):z_gap", bison).fit()
    found = res.params[["x_meadow:z_meadow", "x_gap:z_gap"]]
    assert_allclose(found, [-0.00623586, -0.00042715], atol=1e-8)
    assert res.llf == pytest.approx(1257.472099, abs=1e-6)


def test_homogeneous_bison_agree_with_circularregression(bison):
    res = cr.consensus(BISON, bison, homogeneous=True).fit()
    assert_allclose(res.params[:3], [-0.203690, 0.152557, 0.051611], atol=1e-6)
    assert_allclose(res.bse[:3], [0.011313, 0.006305, 0.003772], atol=1e-6)
    assert res.mean_cosine == pytest.approx(0.98176875, abs=1e-8)


def test_sandhoppers_with_a_random_rotation_agree_with_circularregression(validation):
    formula = "circ(escape, 'degrees') ~ 0 + circ(Azimuth, 'degrees') + (1 | row)"
    res = cr.consensus(formula, validation("releases"), homogeneous=True).fit()
    assert res.kappa == pytest.approx(3.894660, abs=1e-6)
    assert res.variance_components().kappa.item() == pytest.approx(2.080808, abs=1e-6)
    assert res.llf == pytest.approx(-387.968763, abs=1e-6)


@pytest.mark.parametrize("homogeneous", [False, True])
def test_a_random_rotation_is_the_integral_of_its_definition(homogeneous, tmp_path):
    d = walk().assign(animal=np.arange(150) // 6)
    d["y"] += np.random.default_rng(1).vonmises(0, 3, 25)[d.animal]
    d["y"] %= 2 * np.pi
    res = cr.consensus(f"{FORMULA} + (1 | animal)", d, homogeneous=homogeneous).fit()
    turns = np.linspace(-np.pi, np.pi, 120, endpoint=False)[:, None]

    def vectors(p):
        first, second = (1, p[0]) if homogeneous else p[:2]
        return (first * np.exp(1j * d.a) + second * d.w * np.exp(1j * d.b)).to_numpy()

    def llf(p):
        kappa = p[1] if homogeneous else np.abs(vectors(p))
        rows = stats.vonmises.logpdf(d.y.to_numpy() - np.angle(vectors(p)) - turns, kappa)
        animals = np.exp(rows.reshape(-1, 25, 6).sum(axis=2)) * stats.vonmises.pdf(turns, p[2])
        return np.log(animals.mean(axis=0) * 2 * np.pi).sum()

    at, steps = np.append(res.params, res.variance_components().kappa), 1e-3 * np.eye(3)
    assert res.llf == pytest.approx(llf(at))
    assert_allclose([llf(at + h) - llf(at - h) for h in steps], 0, atol=1e-6)
    hessian = [
        [llf(at + a + b) - llf(at + a - b) - llf(at - a + b) + llf(at - a - b) for a in steps]
        for b in steps
    ]
    assert_allclose(res.bse, np.sqrt(np.diag(np.linalg.inv(hessian)) * -4e-6)[:2], rtol=1e-3)
    population = res.predict(d, random_effects=False)
    assert_allclose(np.exp(1j * population), np.exp(1j * np.angle(vectors(at))))
    assert_allclose(res.predict(which="kappa"), at[1] if homogeneous else np.abs(vectors(at)))
    assert cr.anova(res).pvalue.max() < 1e-4
    res.save(tmp_path / "fit")
    assert str(cr.load(tmp_path / "fit").summary()) == str(res.summary())
    assert np.isfinite(res.get_prediction(d[:3]).summary_frame()).all(axis=None)
    alone = cr.consensus(FORMULA, d, homogeneous=homogeneous).fit()
    assert cr.LikelihoodRatioTest(res, alone).statistic == pytest.approx(2 * (res.llf - alone.llf))


def test_the_fit_maximises_the_definition():
    d = walk()

    def vectors(p):
        return p[0] + 1j * p[1] + (p[2] + p[3] * d.w) * np.exp(1j * d.a) + p[4] * np.exp(1j * d.b)

    def loss(p):
        return -stats.vonmises.logpdf(d.y - np.angle(vectors(p)), np.abs(vectors(p))).sum()

    direct = optimize.minimize(loss, [0, 0, 1, 0, 1])
    res = cr.consensus("circ(y) ~ circ(a) + circ(a):w + circ(b)", d).fit()
    assert list(res.params.index) == ["cos:Intercept", "sin:Intercept", "a", "a:w", "b"]
    assert_allclose(res.params, direct.x, atol=1e-4)
    assert res.llf == pytest.approx(-direct.fun)
    assert_allclose(res.predict(which="kappa"), np.abs(vectors(res.params.to_numpy())))
    grid = np.linspace(0, 6, 4)
    density = res.__fit__.density.logpdf(res.__fit__.design, grid)
    own = vectors(res.params.to_numpy()).to_numpy()[:, None]
    assert_allclose(density, stats.vonmises.logpdf(grid - np.angle(own), np.abs(own)))


def test_the_summary_gives_each_cues_share_of_the_pull():
    d = walk()
    res = cr.consensus(FORMULA, d).fit()
    table = res.summary().tables["Cues"]

    def share(p):
        return p[0] / (p[0] + p[1] * d.w.mean())

    p = res.params.to_numpy()
    assert_allclose(table["mean pull"], p * [1, d.w.mean()])
    assert_allclose(table["relative weight"], [share(p), 1 - share(p)])
    gradient = optimize.approx_fprime(p, share, 1e-7)
    assert_allclose(table["std_err"], np.sqrt(gradient @ res.cov_params() @ gradient), rtol=1e-5)


def test_the_reference_changes_only_the_scale():
    first, second = (
        cr.consensus(FORMULA, walk(), homogeneous=True, reference=name).fit()
        for name in (None, "circ(b):w")
    )
    assert second.params["a"] == pytest.approx(1 / first.params["b:w"])
    assert (second.llf, second.kappa) == pytest.approx((first.llf, first.kappa))
    assert_allclose(cr.anova(second).statistic, cr.anova(first).statistic)
    assert_allclose(second.conf_int().loc["a"], 1 / first.conf_int().loc["b:w"][::-1], rtol=1e-4)


def test_a_reference_that_repels_is_fixed_at_minus_one():
    d = walk(first=-4.0)
    with pytest.warns(cr.CircRegWarning, match="turn away from the reference `a`"):
        res = cr.consensus(FORMULA, d, homogeneous=True).fit()
    other = cr.consensus(FORMULA, d, homogeneous=True, reference="b:w").fit()
    assert_allclose(res.resid, other.resid, atol=1e-6)


def test_a_reference_with_no_pull_is_noted():
    res = cr.consensus(f"{FORMULA} + circ(c)", walk(seed=3), homogeneous=True, reference="c")
    with pytest.warns(cr.CircRegWarning) if res.__estimator__.sign < 0 else np.errstate():
        assert "has little pull" in " ".join(res.fit().summary().notes)


@pytest.mark.parametrize("homogeneous", [False, True])
def test_groups_with_their_own_coefficients_are_separate_fits(homogeneous):
    d = walk()
    res = cr.consensus("circ(y) ~ 0 + (circ(a) + circ(b):w):g", d, homogeneous=homogeneous).fit()
    for level, rows in d.groupby("g"):
        alone = cr.consensus(FORMULA, rows, homogeneous=homogeneous).fit()
        assert res.params[f"b:w:g[{level}]"] == pytest.approx(alone.params["b:w"], rel=1e-5)
    pooled = cr.consensus(FORMULA, d, homogeneous=homogeneous).fit()
    test = cr.EqualityTest(pooled, "g")
    assert (test.df, test.statistic) == pytest.approx((2 - homogeneous, 2 * (res.llf - pooled.llf)))


def test_a_small_noisy_group_is_not_taken_for_another_homogeneous_curve():
    rng, sizes, rejected = np.random.default_rng(0), [120, 20], 0
    for _ in range(100):
        a, b = rng.uniform(0, 2 * np.pi, (2, sum(sizes)))
        y = rng.vonmises(np.angle(np.exp(1j * a) + np.exp(1j * b) / 2), np.repeat([16, 3], sizes))
        d = {"y": y, "a": a, "b": b, "w": np.ones(len(y)), "g": np.repeat(["p", "q"], sizes)}
        res = cr.consensus(FORMULA, d, homogeneous=True).fit()
        rejected += cr.EqualityTest(res, "g").pvalue < 0.05
    # A test that pools the groups' concentrations rejects about a quarter.
    assert rejected <= stats.binom.ppf(0.995, 100, 0.05)


def test_no_effect_without_an_intercept_is_tested_against_uniform_directions():
    res = cr.consensus(FORMULA, walk()).fit()
    test = cr.NoEffectTest(res)
    assert (test.df, test.statistic) == pytest.approx((2, 2 * (res.llf + 150 * np.log(2 * np.pi))))


def test_constraints_and_robust_covariances_apply():
    d = walk().assign(animal=np.arange(150) // 10)
    model = cr.consensus(FORMULA, d)
    held = model.fit_constrained("b:w = 0")
    assert held.llf == pytest.approx(cr.consensus("circ(y) ~ 0 + circ(a)", d).fit().llf)
    assert_allclose(model.fit("CR2", {"groups": "animal"}).bse, model.fit().bse, rtol=0.5)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("circ(y) ~ circ(a) + circ(b):I(w - 1)", {}, "weight of `b`, is negative"),
        ("circ(y) ~ circ(a) + circ(a + 0)", {}, "cues are collinear"),
        ("circ(y) ~ circ(0 * a + 1)", {}, "cues are collinear"),
        ("circ(y) ~ circ(a):circ(b)", {}, "multiplies two angles"),
        ("circ(y) ~ circ(a, order=2)", {}, "no harmonics"),
        ("circ(y) ~ circ(a, axial=True)", {}, "one is an axis"),
        ("circ(y) ~ circ(a) + s(w)", {}, "takes one random rotation"),
        ("circ(y) ~ 0", {}, "has no terms"),
        (FORMULA, {"reference": "a"}, "Add homogeneous=True"),
        (FORMULA, {"reference": "c", "homogeneous": True}, "not a cue"),
        ("circ(y) ~ g", {"homogeneous": True}, "no cue to serve"),
        ("circ(y) ~ 0 + circ(a):I(w * (w > 1))", {"homogeneous": True}, "No cue has any weight"),
    ],
)
def test_what_is_no_consensus_is_refused(formula, options, message):
    with pytest.raises(cr.CircRegError, match=message):
        cr.consensus(formula, walk(), **options)


def test_doubtful_weights_are_warned_of():
    d = walk()
    with pytest.warns(cr.CircRegWarning, match="`w` is missing in 3 rows"):
        cr.consensus(FORMULA, d.assign(w=d.w.mask(d.index < 3))).fit()
    with pytest.warns(cr.CircRegWarning, match="negative in 1 rows"):
        cr.consensus(f"{FORMULA} + circ(b)", d.assign(w=d.w.mask(d.index < 1, -9))).fit()
    # A track's first step has neither a direction nor a weight, and a centred weight is a contrast.
    d.loc[0, ["a", "w"]] = np.nan
    cr.consensus("circ(y) ~ circ(a) + circ(a):center(w)", d).fit()
    with pytest.warns(cr.CircRegWarning, match="negative in 1 rows"):
        cr.consensus(FORMULA, d).fit().predict({"a": [0.0], "b": [1.0], "w": [-1.0]})


def test_a_test_against_no_direction_at_all_is_refused_but_the_summary_stands():
    formula = "circ(y) ~ 0 + circ(x) + circ(w) + (1 | subject)"
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cr.CircRegWarning)
        res = cr.consensus(formula, cases.sample(), homogeneous=True).fit()
    assert "run cr.NoEffectTest" in str(res.summary())
    with pytest.raises(cr.CircRegError, match="no direction for its levels to turn"):
        cr.NoEffectTest(res)
