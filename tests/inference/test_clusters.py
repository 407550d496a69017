"""One reference for each hypothesis, and tests and intervals with few clusters."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats

import circreg as cr
from tests.cases import CASES, sample

BY_ID = {"groups": "id"}


def uneven():
    """Nine clusters of 1 to 13 rows, made without a generator so that R can make them too."""
    i = np.arange(60)
    x, cluster = i * 2.4 % (2 * np.pi), np.floor(np.sqrt(i * 1.3)).astype(int)
    v = 3 + np.cos(x) + np.sin(i * i) + np.cos(cluster * 5)
    columns = {"x": x, "id": cluster, "v": v, "k": np.round(np.exp(v / 2))}
    return pd.DataFrame(
        columns | {"w": np.exp(1.5 * np.sin(i * 1.7)), "g": 1.0 * (cluster % 3 == 0)}
    )


# clubSandwich 0.5.8, with inverse_var=TRUE: the standard errors and df of cos(x) and sin(x), then
# the F, denominator df and p-value of its HTZ test of both.
CLUBSANDWICH = [
    (
        "v ~ circ(x) + g",
        {},
        [0.17147243, 0.16014227, 6.0661592, 5.8731609, 17.116339, 4.9670407, 0.0059131955],
    ),
    (
        "v ~ circ(x) + g",
        {"weights": "w"},
        [0.22971741, 0.19494017, 5.7843944, 5.0264540, 9.9459020, 4.5185886, 0.022126073],
    ),
    (
        "v ~ circ(x) + C(id)",
        {"weights": "w"},
        [0.20854733, 0.12023429, 5.0763127, 4.6535496, 10.855281, 4.0151390, 0.024019318],
    ),
    (
        "k ~ circ(x) + g",
        {"family": "poisson"},
        [0.08550473, 0.07977338, 6.0105456, 5.9242480, 14.757507, 4.9462823, 0.0082226474],
    ),
    (
        "v ~ circ(x) + g",
        {"family": sm.families.Gamma(sm.families.links.Log())},
        [0.10508568, 0.06179814, 6.0617251, 5.8737517, 6.1492856, 4.9648013, 0.045338355],
    ),
]


@pytest.mark.filterwarnings("ignore:Rows 0 have a leverage of one")
@pytest.mark.parametrize(("formula", "options", "expected"), CLUBSANDWICH)
def test_cr2_matches_clubsandwich(formula, options, expected):
    res = cr.cosinor(formula, uneven(), **options).fit("CR2", BY_ID)
    names, test = ["cos(x)", "sin(x)"], cr.anova(res).loc["circ(x)"]
    df = [cr.WaldTest(res, {name: 0}).df_denom for name in names]
    ours = [*res.bse[names], *df, test.statistic, test.df_denom, test.pvalue]
    assert_allclose(ours, expected, rtol=1e-5)
    assert res.rhythm().pvalue.iloc[0] == pytest.approx(test.pvalue)


def test_cr2_of_the_mares_matches_clubsandwich(validation):
    model = cr.cosinor("follicles ~ circ(Time, period=1)", validation("ovary"))
    res = model.fit("CR2", {"groups": "Mare"})
    assert_allclose(res.bse, [1.000435, 0.401492, 0.694577], atol=6e-7, rtol=0)
    df = [cr.WaldTest(res, {name: 0}).df_denom for name in res.params.index]
    assert_allclose(df, [9.9549, 9.9382, 9.9776], atol=6e-5, rtol=0)
    assert_allclose(res.pvalues, 2 * stats.t.sf(abs(res.tvalues), df))
    test = cr.NoEffectTest(res)
    assert_allclose([test.statistic, test.df, test.df_denom], [11.55552, 2, 8.9595], rtol=6e-6)


@pytest.mark.parametrize(
    "name",
    [
        name
        for name in CASES
        if not name.endswith(("mixed", "smooth", "_ar")) and "kernel" not in name
    ],
)
def test_every_model_has_cr2_which_nears_the_plain_sandwich_with_many_clusters(name):
    model = CASES[name].build(sample(n=600).assign(id=np.arange(600) // 3))
    adjusted, plain = model.fit("CR2", BY_ID), model.fit("cluster", BY_ID)
    assert_allclose(adjusted.bse, plain.bse, rtol=0.08)
    assert np.isfinite(adjusted.get_prediction(sample()).conf_int()).all(axis=None)


@pytest.mark.parametrize("cov_type", ["nonrobust", "HC1", "HAC", "cluster", "CR2"])
@pytest.mark.parametrize("model", ["cosinor", "trig"])
def test_one_hypothesis_has_one_pvalue(model, cov_type):
    data = sample().assign(id=np.arange(90) % 13)
    left = "z" if model == "cosinor" else "circ(w)"
    options = BY_ID if cov_type in ("cluster", "CR2") else None
    res = getattr(cr, model)(f"{left} ~ circ(x)", data).fit(cov_type, options)
    slopes = [name for name in res.params.index if "Intercept" not in name]
    expected = pytest.approx(cr.NoEffectTest(res).pvalue)
    assert cr.WaldTest(res, [f"{name} = 0" for name in slopes]).pvalue == expected
    assert cr.anova(res).pvalue.iloc[0] == expected
    assert model == "trig" or res.rhythm().pvalue.iloc[0] == expected
    assert cr.WaldTest(res, {slopes[0]: 0}).pvalue == pytest.approx(res.pvalues[slopes[0]])


@pytest.mark.parametrize("family", ["poisson", "gaussian"])
def test_the_rhythm_of_a_glm_has_the_pvalue_of_the_named_tests(family):
    res = cr.cosinor("k ~ circ(x)", uneven(), family=family).fit()
    assert res.rhythm().pvalue.iloc[0] == pytest.approx(cr.NoEffectTest(res).pvalue)
    assert "compare deviances" in str(res.summary())


def test_the_wald_test_on_ozone_is_the_tables():
    res = cr.cosinor("ozone ~ circ(wind, 'degrees')", cr.datasets.load("ozone")).fit()
    assert cr.WaldTest(res, "sin(wind) = 0").pvalue == pytest.approx(0.00089, abs=5e-6)


def subjects(rng, count, rows=12):
    """Subjects with rhythms of their own about none, all measured at the same times."""
    x, cluster = np.tile(np.arange(rows) * 2 * np.pi / rows, count), np.repeat(range(count), rows)
    own = rng.normal(size=(3, count))[:, cluster]
    v = own[0] + own[1] * np.cos(x) + own[2] * np.sin(x) + rng.normal(size=len(x))
    return pd.DataFrame({"x": x, "id": cluster, "v": v})


@pytest.mark.parametrize("count", [3, 6, 12])
def test_subjects_rhythms_get_hotellings_exact_test(count):
    data = subjects(np.random.default_rng(count), count)
    each = np.array([cr.cosinor("v ~ circ(x)", d).fit().params[1:] for _, d in data.groupby("id")])
    squared = count * each.mean(0) @ np.linalg.solve(np.cov(each.T), each.mean(0))
    f, model = squared * (count - 2) / (2 * (count - 1)), cr.cosinor("v ~ circ(x)", data)
    assert model.fit("CR2", BY_ID).rhythm().pvalue.iloc[0] == pytest.approx(
        stats.f.sf(f, 2, count - 2)
    )
    # The plain covariance has statsmodels' further factor of (n − 1) / (n − p).
    plain = stats.f.sf(f * (len(data) - 3) / (len(data) - 1), 2, count - 2)
    res = model.fit("cluster", BY_ID)
    assert [res.rhythm().pvalue.iloc[0], cr.NoEffectTest(res).pvalue] == pytest.approx([plain] * 2)
    assert not res.summary().notes


@pytest.mark.parametrize("cov_type", ["cluster", "CR2"])
def test_two_clusters_cannot_test_two_constraints(cov_type):
    res = cr.cosinor("v ~ circ(x)", subjects(np.random.default_rng(0), 2)).fit(cov_type, BY_ID)
    for method in (None, "chi2", "score", "bootstrap"):
        with pytest.raises(cr.CircRegError, match="2 clusters can test at most 1"):
            cr.NoEffectTest(res, method)
    assert res.rhythm().pvalue.isna().all()
    assert "too few clusters" in str(res.summary())


def test_parallel_curves_in_twenty_clusters_are_seldom_rejected():
    rng, cluster, rejected = np.random.default_rng(0), np.repeat(range(20), 20), []
    for _ in range(100):
        x = rng.uniform(0, 2 * np.pi, 400)
        y = x + rng.normal(0, 0.3, 20)[cluster] + rng.vonmises(0, 4, 400)
        data = {"x": x, "y": y % (2 * np.pi), "id": cluster, "g": rng.choice(list("abc"), 400)}
        res = cr.trig("circ(y) ~ circ(x) * g", data).fit("cluster", BY_ID)
        rejected.append([cr.ParallelismTest(res, method=m).pvalue < 0.05 for m in (None, "f")])
    assert (np.mean(rejected, axis=0) <= 0.11).all()


def test_the_cluster_score_test_has_power():
    rng, cluster = np.random.default_rng(1), np.repeat(range(20), 10)
    y = 1.5 * (cluster % 4) + rng.normal(0, 0.2, 20)[cluster] + rng.vonmises(0, 8, 200)
    data = {"y": y % (2 * np.pi), "g": np.array(list("abcd"))[cluster % 4], "id": cluster}
    res = cr.projected_normal("circ(y) ~ g", data).fit("cluster", BY_ID)
    assert cr.EqualityTest(res, method="score").pvalue < 1e-4
    x = rng.uniform(0, 2 * np.pi, 200)
    data = {"x": x, "y": (x + rng.vonmises(0, 20, 200)) % (2 * np.pi), "id": cluster % 5}
    res = cr.mobius("circ(y) ~ circ(x)", data).fit("cluster", BY_ID)
    assert cr.NoEffectTest(res, "score").pvalue < 0.005


def test_a_group_of_few_clusters_is_named_and_tested_by_cr2():
    data = subjects(np.random.default_rng(2), 14).assign(g=lambda d: (d.id < 3).astype(str))
    model = cr.cosinor("v ~ circ(x) + g", data)
    res = model.fit("cluster", BY_ID)
    (note,) = res.summary().notes
    assert "'g[T.True]' cannot be trusted" in note
    assert "cov_type='CR2'" in cr.WaldTest(res, {"g[T.True]": 0}).notes[0]
    assert cr.EqualityTest(res).pvalue == pytest.approx(
        model.fit("CR2", BY_ID).pvalues["g[T.True]"]
    )
    alone = cr.cosinor("v ~ g", data.assign(g=data.id == 0)).fit("CR2", BY_ID)
    assert "a single cluster" in " ".join(alone.summary().notes)


def test_a_method_of_intervals_that_the_model_lacks_is_refused():
    res = cr.cosinor("v ~ circ(x)", uneven()).fit()
    assert res.conf_int(method="wald").equals(res.conf_int())
    with pytest.raises(cr.CircRegError, match="Choose from 'wald'"):
        res.conf_int(method="profile")
