"""Tests stop once the answer is plain, and search less, unless a number of resamples is named."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import circreg as cr
from circreg.numerics.resampling import RESAMPLES, Resampler, resampled_pvalue
from circreg.uncertainty.fits.comparison import compare_within
from circreg.uncertainty.fits.hypotheses import Hypothesis
from tests.cases import CASES, sample

pytestmark = pytest.mark.filterwarnings("ignore::circreg.CircRegWarning")
CURVE = "circ(y) ~ circ(x)"


def uniform(generator, size):
    return generator.random(size)


def draws(observed, seed=0, **options):
    resampler = Resampler.from_options(**{"n_resamples": RESAMPLES, "rng": seed} | options)
    return resampler.run(uniform, 1, observed)


def table(rows, curve=lambda x: 0 * x, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.uniform(0, 2 * np.pi, rows)
    y = (1 + curve(x) + rng.vonmises(0, 4, rows)) % (2 * np.pi)
    return pd.DataFrame({"x": x, "y": y, "g": np.resize([*"ab"], rows)})


def test_the_three_ways_to_stop():
    large = draws(0.5)
    assert resampled_pvalue(0.5, large) == 20 / (len(large) + 1)
    assert (len(draws(2.0)), len(draws(0.98)), len(draws(0.5, n_resamples=999))) == (199, 399, 999)


def test_stopping_keeps_the_level():
    observed = (np.arange(600) + 0.5) / 600
    pvalues = np.array([resampled_pvalue(x, draws(x, seed)) for seed, x in enumerate(observed)])
    levels = np.array([0.01, 0.05, 0.2, 0.5])
    assert (np.abs((pvalues[:, None] <= levels).mean(axis=0) - levels) < 0.25 * levels).all()


def test_workers_do_not_change_where_it_stops():
    assert np.array_equal(draws(0.8), draws(0.8, n_jobs=2))


@pytest.mark.parametrize("model", [partial(cr.mobius, family="vonmises"), cr.decentred])
@pytest.mark.parametrize("rows", [150, 2400])
def test_the_screened_ratio_is_close_to_the_whole_searchs(model, rows):
    data = table(rows, lambda x: np.angle(np.exp(1j * x) + 0.6j))
    res = model(f"{CURVE} * g", data).fit()
    comparison = compare_within(res.__fit__, Hypothesis.no_effect(res.__fit__.design), None)
    rough = comparison.quick_refits().ratios(data.y.to_numpy()[None])[0]
    assert rough == pytest.approx(comparison.ratio().statistic, rel=0.1)


def test_a_narrow_leap_is_found_and_the_statistic_is_the_ratio():
    res = cr.mobius(CURVE, table(300, lambda x: 2 * np.angle(1 - 0.95 * np.exp(-1j * x)))).fit()
    quick, whole = (cr.NoEffectTest(res, rng=0, **more) for more in ({}, {"n_resamples": 19}))
    assert "short search" in str(quick).replace("\n" + " " * 17, " ")
    assert "short" not in str(whole)
    assert quick.statistic == whole.statistic
    assert quick.pvalue <= 0.01


def test_the_short_search_does_not_depend_on_zero_or_direction():
    data = table(120)
    other = data.assign(x=(2 - data.x) % (2 * np.pi), y=(5 - data.y) % (2 * np.pi))
    one, two = (cr.anova(cr.mobius(f"{CURVE} * g", d).fit(), rng=0) for d in (data, other))
    assert_allclose(one.pvalue, two.pvalue, rtol=1e-4)


@pytest.mark.parametrize("model", [cr.trig, cr.kernel])
def test_the_large_sample_law_of_von_mises_residuals_is_the_bootstraps(model):
    res = model(CURVE, table(10_000, lambda x: x)).fit()
    limit, refits = (
        cr.GoodnessOfFitTest(res, method=m, n_resamples=n, rng=0)
        for m, n in ((None, 5000), ("bootstrap", 150))
    )
    assert limit.method == "asymptotic"
    means = [test.__outcome__.null_draws.mean() for test in (limit, refits)]
    assert means[0] == pytest.approx(means[1], rel=0.15)


def test_a_kernels_largest_errors_give_the_bootstraps_cut_off():
    data = table(10_000).assign(y=lambda d: (d.y - 1 + np.pi) % (2 * np.pi) / 3 + np.sin(d.x))
    res = cr.kernel(CURVE, data).fit()
    tail, refits = (
        cr.OutlierTest(res, method=m, n_resamples=99, rng=0) for m in (None, "bootstrap")
    )
    assert tail.method == "tail"
    assert tail.cutoff == pytest.approx(refits.cutoff, rel=0.15)


def test_errors_in_variables_bootstraps_many_rows_only_on_request():
    model = cr.errors_in_variables(CURVE, table(10_000, lambda x: x))
    plain, asked = model.fit(), model.fit(n_resamples=60, rng=0)
    assert (plain.cov_type, asked.cov_type) == ("HC0", "bootstrap")
    assert_allclose(plain.bse, asked.bse, rtol=0.35)


def test_only_the_added_curve_of_two_even_angles_is_screened():
    data = table(144).assign(x=np.arange(144) % 12 * np.pi / 6, w=np.arange(144) // 12 * np.pi / 6)
    data["y"] += np.angle(1 + 0.7 * np.exp(1j * data.w)) + np.angle(1 + 0.7 * np.exp(1j * data.x))
    fit = cr.mobius(f"{CURVE} + circ(w)", data).fit().__fit__
    null = fit.design.with_terms(fit.design.terms[:-1])
    comparison = compare_within(fit, Hypothesis("term", null, fit.design), None)
    quick = comparison.quick_refits()
    assert {len(added) for added in quick.variants} == {1}
    assert quick.ratios(data.y.to_numpy()[None])[0] > 20


@pytest.mark.parametrize("name", CASES)
def test_a_refit_from_the_fit_returns_to_it_and_follows_a_new_search(name):
    fit = CASES[name].fit(sample()).__fit__
    assert_allclose(fit.refit_nearby(fit.design).residuals, fit.residuals, atol=2e-3)
    design = fit.design.with_response(fit.fitted + 0.9 * fit.residuals)
    gaps = fit.refit_nearby(design).residuals - fit.refit(design).residuals
    assert gaps.std() < 0.25 * fit.residuals.std()
