"""The consensus and mixture likelihoods, against their definitions and numerical derivatives."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import circreg as cr
from tests.cases import sample

CUES = "circ(y) ~ circ(x) + circ(w):v + circ(x):g"
RICH = {"concentration": "~ v", "proportions": "~ z", "uniform": True}
MODELS = {
    "consensus": (cr.consensus, CUES, {}),
    "homogeneous": (cr.consensus, CUES, {"homogeneous": True}),
    "von Mises mixture": (cr.mixture, "circ(y) ~ z + g", RICH),
    "Cauchy mixture": (cr.mixture, "circ(y) ~ z", {"family": "wrapped_cauchy", "components": 3}),
    "normal mixture": (cr.mixture, "circ(y) ~ z", {"family": "wrapped_normal", "link": "identity"}),
    "guessing": (cr.mixture, "circ(y) ~ 0", {"components": 1, "uniform": True}),
}
FIRST = np.zeros(1, dtype=int)


def somewhere(name):
    """A weighted likelihood, and a state that is no maximum."""
    model, formula, options = MODELS[name]
    likelihood = model(formula, sample(), weights="v", **options).__estimator__.variants[0]
    return likelihood, np.random.default_rng(1).normal(0.2, 0.3, likelihood.size)


def differences(likelihood, state, function, step=1e-5):
    """Central differences along each local coordinate."""
    states, steps = np.tile(state, (len(state), 1)), step * np.eye(len(state))
    ahead, behind = (likelihood.advance(states, way * steps) for way in (1, -1))
    return np.array([function(a) - function(b) for a, b in zip(ahead, behind, strict=True)]) / (
        2 * step
    )


@pytest.mark.parametrize("name", MODELS)
def test_derivatives_are_the_numerical_ones(name):
    likelihood, state = somewhere(name)
    _, (gradient,), (hessian,) = likelihood.evaluate(state[None], FIRST)

    def value(step):
        return likelihood.evaluate(likelihood.advance(state[None], step[None]), FIRST)[0][0]

    assert_allclose(
        gradient, [(value(h) - value(-h)) / 2e-6 for h in 1e-6 * np.eye(len(state))], atol=1e-5
    )
    for a, b in 1e-4 * np.random.default_rng(2).normal(size=(6, 2, len(state))):
        second = (value(a + b) - value(a - b) - value(b - a) + value(-a - b)) / 4
        assert a @ hessian @ b == pytest.approx(second, rel=2e-3, abs=1e-12)
    reported = differences(likelihood, state, lambda s: likelihood.report(s[None])[0])
    assert_allclose(likelihood.report_jacobian(state), reported.T, atol=1e-7)
    assert_allclose(
        likelihood.jacobian(state), differences(likelihood, state, likelihood.mean).T, atol=1e-4
    )
    assert_allclose(likelihood.restore(likelihood.report(state[None])[0]), state, atol=1e-10)
    assert_allclose(likelihood.scores(state).sum(axis=0), gradient, atol=1e-8)
    assert_allclose(np.einsum("nep,ne->p", *likelihood.linearised(state)), gradient, atol=1e-6)


def test_a_mixtures_equations_have_fishers_information():
    likelihood, state = somewhere("von Mises mixture")
    likelihood = likelihood.with_data(likelihood.y, None)
    information = 0.0
    for angle in np.linspace(0, 2 * np.pi, 100, endpoint=False):
        there = likelihood.with_data(np.full(likelihood.y.shape, np.exp(1j * angle)), None)
        mass, scores = np.exp(there.posterior(state[None], there.y)[0][0]), there.scores(state)
        information += (scores.T * mass) @ scores * 2 * np.pi / 100
    design = likelihood.linearised(state)[0].reshape(-1, likelihood.size)
    assert_allclose(design.T @ design, information, atol=1e-4)


def test_a_mixtures_value_is_its_definition():
    (likelihood, state), data = somewhere("von Mises mixture"), sample()
    parameters = likelihood.report(state[None])[0]
    odds = np.vstack([[0, 0], parameters[12:].reshape(2, 2)]) @ [np.ones(90), data.z]
    densities = [np.full(90, 1 / (2 * np.pi))]
    for first, b, c, slope, level, rise in parameters[:12].reshape(2, 6)[::-1]:
        mean = first + b * (data.g == "b") + c * (data.g == "c") + 2 * np.arctan(slope * data.z)
        densities.insert(0, stats.vonmises.pdf(data.y - mean, np.exp(level + rise * data.v)))
    rows = np.log((special.softmax(odds, axis=0) * densities).sum(axis=0))
    found = likelihood.evaluate(state[None], FIRST)[0][0]
    assert found == pytest.approx(rows @ data.v / data.v.mean())
