"""Derivatives, covariances, weights and the global search, on the richest form of each model."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special

import circreg as cr
from benchmarks.speed._random_starts import PROBLEMS, shortfall
from circreg.distributions._projected_normal import _mean_excess
from circreg.numerics import newton
from circreg.numerics.likelihood import search
from tests.estimators.global_search.data import (
    MODELS,
    assert_same_angles,
    build,
    mobius_curve,
    table,
)

each_model = pytest.mark.parametrize("name", MODELS)


@cache
def fitted(name):
    return build(name).fit()


def by_parameters(res, function, step=1e-6):
    """Central differences of a function of the state, by each reported parameter."""
    restore, estimates = res.__fit__.likelihood.restore, res.__fit__.all_estimates
    steps = step * np.eye(len(estimates))
    changes = [function(restore(estimates + s)) - function(restore(estimates - s)) for s in steps]
    return np.array(changes).T / (2 * step)


@each_model
def test_gradient_and_hessian_away_from_the_maximum(name):
    rng = np.random.default_rng(1)
    res = build(name, weights=rng.uniform(0.5, 2, 120)).fit()
    likelihood, size = res.__fit__.likelihood, res.__fit__.likelihood.size
    state = likelihood.advance(res.__fit__.point[None], rng.normal(0, 0.1, (1, size)))

    def value(steps):
        steps = steps.reshape(-1, size)
        moved = likelihood.advance(np.repeat(state, len(steps), axis=0), steps)
        return likelihood.evaluate(moved, np.zeros(len(steps), dtype=int))[0]

    _, (gradient,), (hessian,) = likelihood.evaluate(state, np.zeros(1, dtype=int))
    unit = 1e-4 * np.eye(size)
    assert_allclose(gradient, (value(unit) - value(-unit)) / 2e-4, rtol=1e-4, atol=1e-4)
    plus, minus = unit[:, None] + unit, unit[:, None] - unit
    second = (value(plus) + value(-plus) - value(minus) - value(-minus)) / 4e-8
    assert_allclose(hessian.ravel(), second, atol=1e-5 * np.abs(hessian).max())
    assert_allclose(likelihood.scores(state[0]).sum(axis=0), gradient, atol=1e-8)


@each_model
def test_jacobian_of_the_mean(name):
    res = fitted(name)
    turns = by_parameters(res, lambda state: np.exp(1j * res.__fit__.likelihood.mean(state)))
    expected = (turns * np.exp(-1j * res.__fit__.fitted)[:, None]).imag[:, : len(res.params)]
    assert_allclose(res.__fit__.jacobian(res.__fit__.design), expected, atol=1e-6)


def test_mean_excess_far_into_both_tails():
    t = np.array([-1e4, -61, -59, -8, -3.1, -2.9, 0, 4, 1e3])
    value, slope, bend = _mean_excess(t)
    near = slice(3, None)
    direct = np.exp(-(t[near] ** 2) / 2) / np.sqrt(2 * np.pi) + t[near] * special.ndtr(t[near])
    assert_allclose(value[near], np.log(direct), rtol=1e-10)
    changes = (np.array(_mean_excess(t + 1e-3)) - _mean_excess(t - 1e-3)) / 2e-3
    assert_allclose([slope, -bend], changes[:2], rtol=1e-5)


@each_model
def test_fit_is_as_close_as_the_truth(name):
    res, truth = fitted(name), MODELS[name][2](table(MODELS[name][2]))
    assert res.converged
    assert np.cos(res.fittedvalues - truth).mean() > 0.99


@each_model
def test_other_zeros_orders_and_reference_groups(name):
    def change(d):
        d = d.assign(y=0.7 - d.y, x=d.x + 1, w=2 - d.w, z=-1e6 * d.z)
        return d.assign(g=pd.Categorical(d.g, ["b", "a"])).sample(frac=1, random_state=0)

    res, other = fitted(name), build(name, change).fit()
    before, after = (r.get_prediction().summary_frame().sort_index() for r in (res, other))
    assert other.llf == pytest.approx(res.llf, abs=1e-7)
    assert_same_angles(0.7 - after["mean"], before["mean"])
    assert_allclose(after.mean_se, before.mean_se, rtol=1e-5)


@each_model
def test_whole_weights_repeat_rows(name):
    counts = np.resize([1, 3, 2], 120)
    weighted = build(name, weights=counts).fit()
    repeated = build(name, lambda d: d.loc[d.index.repeat(counts)]).fit()
    assert_same_angles(weighted.params, repeated.params, atol=1e-5)
    assert weighted.llf == pytest.approx(repeated.llf / 2)


@each_model
def test_one_new_row_is_predicted_as_when_fitted(name):
    res = fitted(name)
    new = res.get_prediction(res.augment()[5:6]).summary_frame()
    assert_allclose(new, res.get_prediction().summary_frame()[5:6], rtol=1e-9)
    assert_allclose(res.predict(res.augment()), res.fittedvalues)


@pytest.mark.parametrize("name", ["decentred", "tan_half", "projected_normal"])
def test_influence_is_the_effect_of_a_weight(name):
    weights = np.ones(120)
    weights[7] += 1e-3
    change = (build(name, weights=weights).fit().params - fitted(name).params) / 1e-3
    res = build(name).fit("HC0")
    assert_allclose(res.__fit__.influence()[7], change, atol=5e-3 * np.abs(change).max())
    assert_allclose(res.cov_params(), res.__fit__.influence().T @ res.__fit__.influence())
    assert (build(name).fit("HC3").bse > res.bse).all()


@pytest.mark.parametrize(
    ("function", "formula", "options"),
    [
        (cr.mobius, "circ(y) ~ circ(x) + g", {}),
        (cr.decentred, "circ(y) ~ circ(x)", {"symmetric": True}),
        (cr.glm, "circ(y) ~ I(z + 2000)", {"link": "identity"}),
        (cr.projected_normal, "circ(y) ~ z", {}),
    ],
)
def test_bootstrap_agrees_with_the_sandwich(function, formula, options):
    def mean(d):
        d["x"] = np.pi + (d.x - np.pi) / 2
        return 0.6 * d.x if "circ(x)" in formula else 0.6 * d.z

    model = function(formula, table(mean, 150), **options)
    sandwich, bootstrap = model.fit("HC0"), model.fit("bootstrap", n_resamples=100, rng=0)
    assert_allclose(bootstrap.bse, sandwich.bse, rtol=0.35)
    assert_allclose(
        bootstrap.get_prediction().se_mean, sandwich.get_prediction().se_mean, rtol=0.35
    )


@pytest.mark.filterwarnings("ignore::circreg.CircRegWarning")
@pytest.mark.parametrize("name", PROBLEMS)
def test_no_random_start_does_better(name):
    assert max(shortfall(name, seed) for seed in (1, 2)) < 1e-6


@pytest.mark.parametrize("kappa", [0.15, 5])
def test_subsamples_lead_to_the_maximum_on_all_rows(kappa, monkeypatch):
    data = table(lambda d: mobius_curve(d.x, 3, 1) + (d.g == "a"), 9000, kappa=kappa)
    data.loc[:4, "g"] = "rare"
    model = cr.mobius("circ(y) ~ circ(x) + g", data, family="vonmises")
    laddered = model.fit()
    monkeypatch.setattr(search, "_FIRST_RUNG", 10_000)
    assert laddered.llf == pytest.approx(model.fit().llf, abs=1e-7)


def test_rounded_data_are_searched_as_a_table(monkeypatch):
    data = table(lambda d: mobius_curve(d.x, 0.5, 1) + (d.g == "a"), 1500).round(0)
    model = cr.mobius("circ(y) ~ circ(x) * g", data, family="vonmises", weights=1 + data.w)
    assert search._tabulated(model.__estimator__.variants[0]).nobs <= 7 * 7 * 2

    def run():
        res = model.fit()
        return [*res.params, *cr.NoEffectTest(res, n_resamples=2, rng=0)._outcome.null_draws]

    tabulated = run()
    monkeypatch.setattr(search, "_LARGEST_TABLE", 0)
    assert_allclose(tabulated, run(), rtol=1e-6)


def test_batched_refits_are_the_single_ones():
    res = fitted("decentred")
    responses = res.__fit__.density.simulate(np.random.default_rng(0), 2)
    fit = res.__fit__
    for y, batched in zip(responses, fit.refits(responses), strict=True):
        assert_allclose(
            batched.residuals, fit.refit(fit.design.with_response(y)).residuals, atol=1e-7
        )


def test_a_batch_is_searched_like_each_of_its_data_sets():
    likelihood = build("decentred", n=40).__estimator__.variants[1]
    y = likelihood.y * np.exp(1j * np.random.default_rng(0).vonmises(0, 3, (4, 40)))
    alone = [search.search(likelihood.with_data(row[None], None)).values[0] for row in y]
    assert_allclose(search.search(likelihood.with_data(y, None)).values, alone, atol=1e-7)


def test_a_fit_that_stops_early_says_so(monkeypatch):
    monkeypatch.setattr(newton, "_MOST_STEPS", 1)
    with pytest.warns(cr.CircRegWarning, match="did not converge"):
        res = build("projected_normal").fit("bootstrap")
    assert not res.converged
    assert res.bse.isna().all()
    assert "did not converge" in res.summary().as_text()
