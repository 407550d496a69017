"""Chunked covariances and the effects of all levels at once, against their plain definitions."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import circreg as cr
from circreg.numerics import sandwich
from circreg.numerics.least_squares import compressed, tall_product
from circreg.uncertainty.checks.variance import _influence_moments
from circreg.uncertainty.inference import inference_of
from circreg.uncertainty.wald import WaldInference
from tests.cases import sample

pytestmark = pytest.mark.filterwarnings("ignore::circreg.CircRegWarning")

DATA = sample(3, 150).assign(
    h=np.resize(["p", "q"], 150),
    weight=np.linspace(0.5, 2, 150),
    cluster=np.random.default_rng(0).integers(0, 60, 150).clip(20),
)
MODELS = {
    "trig": ("trig", "circ(y) ~ circ(x) * g + z:h + g:h", {"weights": "weight"}),
    "trig without intercept": ("trig", "circ(y) ~ 0 + C(h, Sum) * z + g", {}),
    "ridge": ("trig", "circ(y) ~ circ(x) + g", {"weights": "weight"}),
    "cosinor": ("cosinor", "v ~ circ(x) * C(g, Helmert) + h", {"weights": "weight"}),
    "gamma": ("cosinor", "v ~ circ(x) + g * h", {"family": "gamma"}),
    "projected_normal": ("projected_normal", "circ(y) ~ circ(x) + g * z", {}),
    "glm": ("glm", "circ(y) ~ z + g * h", {"concentration": "~ g"}),
    "glm slopes": ("glm", "circ(y) ~ z * g + h", {}),
    "mobius": ("mobius", "circ(y) ~ circ(x) * h + g", {}),
    "decentred": ("decentred", "circ(y) ~ circ(x) + g", {}),
    "symmetric": ("decentred", "circ(y) ~ circ(x) * h", {"symmetric": True}),
    "errors_in_variables": ("errors_in_variables", "circ(y) ~ circ(x)", {"variance_ratio": 2}),
}
COVARIANCES = [("HC3", None), ("cluster", {"groups": "cluster"}), ("HAC", {"maxlags": 4})]


def fit(name, cov_type="HC1", cov_kwds=None):
    function, formula, options = MODELS[name]
    model = getattr(cr, function)(formula, DATA, **options)
    if name == "ridge":
        return model.fit_regularized(2.0, cov_type=cov_type, cov_kwds=cov_kwds)
    return model.fit(cov_type, cov_kwds)


@pytest.mark.parametrize("floats", [3, 21, 10_000])
def test_sums_in_chunks_match_the_dense_definitions(monkeypatch, floats):
    monkeypatch.setattr(sandwich, "_CHUNK_FLOATS", floats)
    rng = np.random.default_rng(1)
    rows, clusters = rng.normal(size=(50, 3)), rng.integers(0, 30, 50).clip(10)
    found = sandwich.outer_sums(rows.__getitem__, 50, 3, clusters)
    assert_allclose(found, rows.T @ (clusters == clusters[:, None]) @ rows)
    lags = np.abs(np.arange(50) - np.arange(50)[:, None])
    for most in (1, 6, 7, 49):
        expected = rows.T @ np.maximum(1 - lags / (most + 1), 0) @ rows
        assert_allclose(sandwich.newey_west(rows.__getitem__, np.arange(50), 3, most), expected)


@pytest.mark.parametrize("choice", COVARIANCES, ids=lambda choice: choice[0])
@pytest.mark.parametrize("name", MODELS)
def test_a_covariance_never_asks_for_all_rows(monkeypatch, name, choice):
    if name == "errors_in_variables" and choice[0] == "HC3":
        choice = ("HC1", None)
    res, sizes = fit(name, *choice), []
    whole, influence = WaldInference(res.__fit__).cov, res.__fit__.influence
    monkeypatch.setattr(sandwich, "_CHUNK_FLOATS", 200)
    res.__fit__.influence = lambda rows: sizes.append(len(influence(rows))) or influence(rows)
    assert_allclose(WaldInference(res.__fit__).cov, whole, atol=1e-11 * np.abs(whole).max())
    assert 0 < max(sizes) < res.nobs / 3


@pytest.mark.parametrize("choice", COVARIANCES, ids=lambda choice: choice[0])
@pytest.mark.parametrize("method", ["f", "score", "bootstrap"])
@pytest.mark.parametrize("name", ["trig", "gamma"])
def test_robust_tests_do_not_depend_on_the_chunks(monkeypatch, name, method, choice):
    def run():
        test = cr.NoEffectTest(fit(name, *choice), method=method, n_resamples=19, rng=0)
        return test.statistic, test.pvalue

    whole = run()
    monkeypatch.setattr(sandwich, "_CHUNK_FLOATS", 200)
    assert_allclose(run(), whole, rtol=1e-7)


@pytest.mark.parametrize("name", list(MODELS)[:-1])
def test_effects_of_levels_match_setting_every_row_to_each(name):
    res = fit(name)
    rows, table = res.__fit__.design, res.marginal_effects()
    shares = rows.unit_weights / rows.nobs
    for factor in rows.covariates("categorical"):
        at = [rows.with_values({factor.name: np.full(150, c)}) for c in range(len(factor.levels))]
        for level, other in zip(factor.levels[1:], at[1:], strict=True):
            change = res.__fit__.mean(other) - res.__fit__.mean(at[0])
            effect, weights = shares @ change, shares
            if rows.cycle is not None:
                resultant = shares @ np.exp(1j * change)
                effect = np.angle(resultant)
                weights = shares * np.cos(change - effect) / abs(resultant)
            gradient = weights @ (res.__fit__.jacobian(other) - res.__fit__.jacobian(at[0]))
            found = table.loc[f"{factor.name}[T.{level}]", ["estimate", "std_err"]]
            assert_allclose(
                found,
                [effect, np.sqrt(gradient @ inference_of(res.__fit__).cov @ gradient)],
                rtol=1e-8,
            )


@pytest.mark.parametrize("function", ["trig", "cosinor"])
def test_many_groups_give_the_covariances_of_a_dense_design(function):
    data = sample(4, 900).assign(g=np.arange(900) % 150, weight=np.linspace(0.5, 2, 900))
    response = "circ(y)" if function == "trig" else "v"
    model = getattr(cr, function)(
        f"{response} ~ circ(x) + I(z + 1e4) + C(g)", data, weights="weight"
    )
    res, dense = model.fit(), model.fit("HC2")
    dense.__fit__.columns = dense.__fit__.design.matrix
    assert not isinstance(res.__fit__.columns, np.ndarray)
    scale = np.outer(dense.bse, dense.bse)
    assert_allclose(
        inference_of(res.__fit__).hc2_cov / scale,
        inference_of(dense.__fit__).cov / scale,
        atol=1e-8,
    )
    assert_allclose(
        inference_of(model.fit("HC2").__fit__).cov / scale,
        inference_of(dense.__fit__).cov / scale,
        atol=1e-8,
    )
    standard = dense.__fit__.influence() / res.bse.to_numpy()
    expected = (dense.bse / res.bse) ** 2, (standard**2).sum(axis=0), (standard**4).sum(axis=0)
    fit = res.__fit__
    loadings = fit.bread * np.sqrt(fit.sigma[0, 0]) / res.bse.to_numpy()[: len(fit.bread)]
    assert_allclose(_influence_moments(fit, loadings, slice(None)), expected, rtol=1e-6)


def test_a_product_that_skips_zeros_is_the_plain_one():
    rng = np.random.default_rng(2)
    tall = rng.normal(size=(300, 120)) * (rng.random((300, 120)) < 0.02)
    small = rng.normal(size=(120, 110))
    assert_allclose(tall_product(compressed(tall), small), tall @ small, atol=1e-13)
