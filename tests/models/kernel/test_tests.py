"""The tests of a kernel fit."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import circreg as cr
from tests import dense_kernel as dense
from tests.cases import sample

DATA = sample()
GEOMETRIES = ("v ~ circ(x)", "circ(y) ~ z", "circ(y) ~ circ(x)")
OPTIONS = {"n_resamples": 99, "rng": 0}


def answers(res):
    tests = [cr.NoEffectTest(res, **OPTIONS)]
    tests += [test(res, "g", **OPTIONS) for test in (cr.EqualityTest, cr.ParallelismTest)]
    return [(test.statistic, test.pvalue) for test in tests]


@pytest.mark.parametrize("formula", GEOMETRIES)
def test_the_form_of_the_groups_and_the_order_of_the_rows_do_not_matter(formula):
    expected = answers(cr.kernel(formula, DATA).fit())
    for terms in (" + g", " * g"):
        assert_allclose(answers(cr.kernel(formula + terms, DATA).fit()), expected)
    mirrored = DATA.assign(x=1 - DATA.x, y=2 - DATA.y, z=-DATA.z).sample(frac=1, random_state=0)
    assert_allclose(answers(cr.kernel(formula, mirrored).fit()), expected, rtol=1e-6)


def test_the_bootstrap_agrees_with_a_dense_one():
    data, rng = DATA.iloc[:45], np.random.default_rng(0)
    z, y, g = (data[name].to_numpy() for name in "zyg")
    fit = dense.fit(dense.smoother(z, False, 0.8), y, True)
    draws = [
        dense.group_test(z, fit + rng.choice(y - fit, 45), g, False, True, 0.8)[0]
        for _ in range(600)
    ]
    test = cr.EqualityTest(
        cr.kernel("circ(y) ~ z", data).fit(bandwidth=0.8), "g", "bootstrap", rng=0
    )
    assert test.pvalue == pytest.approx(np.mean(np.array(draws) >= test.statistic), abs=0.08)


@pytest.mark.parametrize("test", [cr.EqualityTest, cr.ParallelismTest])
def test_bootstrap_and_chi2_agree_on_weighted_normal_errors(test):
    rng = np.random.default_rng(1)
    x, weights = rng.uniform(0, 6.28, 300), rng.lognormal(size=300)
    data = {"x": x, "y": np.sin(x) + rng.normal(0, weights**-0.5), "g": np.arange(300) % 3}
    res = cr.kernel("y ~ circ(x)", data, weights=weights).fit(bandwidth=5)
    pvalues = [test(res, "g", method, rng=0).pvalue for method in ("bootstrap", "wild")]
    assert_allclose(pvalues, test(res, "g", "chi2").pvalue, atol=0.06)


def test_the_default_no_effect_test_allows_for_the_choice_of_bandwidth():
    rng, pvalues = np.random.default_rng(0), []
    for _ in range(150):
        model = cr.kernel("y ~ circ(x)", {"x": rng.uniform(0, 6.28, 30), "y": rng.normal(size=30)})
        res = model.fit()
        fits = res, model.fit(bandwidth=res.bandwidth)
        pvalues.append([cr.NoEffectTest(fit, n_resamples=39, rng=rng).pvalue for fit in fits])
    default, as_in_the_paper = (np.array(pvalues) <= 0.2).mean(axis=0)
    assert 0.11 < default < 0.29
    assert as_in_the_paper > default + 0.04


def test_chi2_warns_after_cross_validation():
    with pytest.warns(cr.CircRegWarning, match="chosen from the same data"):
        assert cr.NoEffectTest(cr.kernel("v ~ circ(x)", DATA).fit(), "chi2").notes


@pytest.mark.parametrize("method", ["bootstrap", "permutation", "wild"])
def test_a_clear_effect_has_the_least_pvalue(method):
    res = cr.kernel("circ(y) ~ circ(x)", DATA).fit()
    assert cr.NoEffectTest(res, method, **OPTIONS).pvalue == 0.01


def test_parallelism_keeps_its_power_under_a_large_turn():
    rng = np.random.default_rng(0)
    x, g = rng.uniform(0, 6.28, 200), np.arange(200) % 2
    y = (1 + 0.4 * g) * np.sin(x) + 2.8 * g + rng.normal(0, 0.25, 200)
    res = cr.kernel("circ(y) ~ circ(x)", {"x": x, "y": y, "g": g}).fit()
    assert cr.ParallelismTest(res, "g", **OPTIONS).pvalue <= 0.02


@pytest.mark.parametrize("method", ["chi2", "bootstrap", "wild"])
def test_a_trace_repeats_the_test_at_each_bandwidth(method):
    model = cr.kernel("v ~ circ(x) + g", DATA)
    tests = [cr.ParallelismTest(model.fit(bandwidth=k), method=method, **OPTIONS) for k in (1, 9)]
    expected = [[k, test.statistic, test.pvalue] for k, test in zip((1, 9), tests, strict=True)]
    assert_allclose(tests[0].trace([1, 9]), expected)
    trace = tests[1].trace()
    assert trace.bandwidth.is_monotonic_increasing
    assert_allclose(trace[trace.bandwidth == 9], expected[1:])


def test_several_predictors_have_the_bootstrap():
    res = cr.kernel("v ~ circ(x) + z", DATA).fit(bandwidth=[2, 2])
    test = cr.EqualityTest(res, "g", **OPTIONS)
    assert test.trace([[2, 2]]).iloc[0].tolist() == [2, 2, test.statistic, test.pvalue]
    with pytest.raises(cr.CircRegError, match="not available"):
        cr.EqualityTest(res, "g", "chi2")


def test_one_seed_gives_one_answer_on_two_workers():
    from joblib import parallel_config

    res = cr.kernel("circ(y) ~ z + g", DATA).fit(bandwidth=1)
    with parallel_config(backend="threading"):
        serial, shared = (cr.ParallelismTest(res, rng=3, n_jobs=jobs).pvalue for jobs in (1, 2))
    assert serial == shared


@pytest.mark.filterwarnings("ignore::circreg.CircRegWarning")
def test_what_cannot_be_tested():
    model = cr.kernel("circ(y) ~ circ(x)", DATA)
    res = model.fit(bandwidth=2)
    flat = cr.kernel("v ~ circ(x)", DATA.assign(v=3.0)).fit()
    refusals = {
        "not available": lambda: cr.NoEffectTest(res, "chi2"),
        "does not apply": lambda: cr.RotationTest(res),
        "pilot_bandwidth": lambda: cr.ParallelismTest(res, "g", pilot_bandwidth=-1),
        "too small": lambda: cr.EqualityTest(res, "v"),
        "is constant": lambda: cr.NoEffectTest(flat),
        "no residual scatter": lambda: cr.NoEffectTest(model.fit(bandwidth=1e15)),
        "empty": lambda: cr.NoEffectTest(res, **OPTIONS).trace([]),
    }
    for message, ask in refusals.items():
        with pytest.raises(cr.CircRegError, match=message):
            ask()
