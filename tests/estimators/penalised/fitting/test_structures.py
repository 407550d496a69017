"""Tiers, sparse borders, parted columns and paths give what the plain dense algebra gives."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import circreg as cr
from circreg.distributions.rows import NormalRows
from circreg.estimators.penalised.fitting import (
    Basis,
    Fixed,
    Problem,
    Random,
    Smooth,
    arrow,
    design,
)
from circreg.estimators.penalised.fitting.estimation import normal_model
from circreg.estimators.penalised.fitting.layout import Layout
from circreg.estimators.penalised.fitting.optimise import differenced_hessian
from circreg.estimators.penalised.fitting.smoothing_paths import paths, smoothing_hessian

pytestmark = pytest.mark.filterwarnings("ignore::circreg.CircRegWarning")


def table(rows=600):
    rng = np.random.default_rng(0)
    c, d = rng.integers(70, size=rows), rng.integers(9, size=rows)
    b = rng.integers(28, size=70)[c]
    a, x, z = rng.integers(10, size=28)[b], rng.uniform(0, 6.28, rows), rng.normal(size=rows)
    own = [rng.normal(0, 0.6, 70)[codes] for codes in (a, a, b, c, d)]
    mean = np.cos(x + d) + own[0] * z + sum(own[1:])
    columns = {
        "y": rng.normal(mean),
        "k": rng.poisson(np.exp(mean / 2)),
        "t": rng.vonmises(mean / 3, 6),
    }
    return pd.DataFrame(columns | {"a": a, "b": b, "c": c, "d": d, "x": x, "z": z, "g": d % 5})


def figures(res, data):
    # These rows have new levels, and pair known ones in ways that the fit never saw.
    new = data[:6].assign(a=[0, 1, 2, 3, 99, 5], c=[*data.c[:2], 99, *data.c[3:6]])
    found = [res.params, res.bse, res.llf, res.get_prediction(new).summary_frame().mean_se]
    found += [res.to_frame().ci_upper, res.get_influence().summary_frame().leverage]
    if "|" in res.model.formula:
        found += [res.variance_components().ci_upper, *res.random_effects.values()]
        found += [
            res.__fit__.solution.effect_covariances(at, conditional=conditional)
            for at, term in enumerate(res.__fit__.solution.problem.terms)
            for conditional in (True, False)
            if isinstance(term, Random)
        ]
    return np.concatenate([np.ravel(each) for each in found])


def assert_unchanged(fit, data, change):
    before = figures(fit(), data)
    change()
    assert_allclose(figures(fit(), data), before, rtol=2e-4, atol=2e-5)


@pytest.mark.parametrize(
    ("model", "formula", "options"),
    [
        (cr.cosinor, "y ~ z + (1 + z | a) + (1 | b) + (1 | c) + (1 | d)", {}),
        (cr.cosinor, "y ~ s(circ(x)) + (1 | a) + (1 + z || c)", {}),
        (cr.cosinor, "k ~ z + (1 | a) + (1 | c)", {"family": "poisson"}),
        (cr.projected_normal, "circ(t) ~ 1 + (1 || a) + (1 || c)", {}),
    ],
)
def test_nested_tiers(model, formula, options, monkeypatch):
    data = table()
    fit = model(formula, data, **options).fit
    assert len(fit().__fit__.solution.state.design.tiers) > 1
    assert_unchanged(fit, data, lambda: monkeypatch.setattr(Layout, "_chain", lambda _, own: [own]))


def test_a_sparse_border(monkeypatch):
    def sparse():
        monkeypatch.setattr(arrow, "_WIDE", 0)
        monkeypatch.setattr(arrow, "_SPARSE_SHARE", 1)

    data = table()
    assert_unchanged(cr.cosinor("y ~ z + (1 + z | c) + (1 + z | d)", data).fit, data, sparse)


@pytest.mark.parametrize(
    ("model", "formula", "options"),
    [
        (cr.cosinor, "y ~ C(g) + s(circ(x), k=3, by=C(g)) + s(z) + (1 | a)", {}),
        (cr.glm, "circ(t) ~ C(g) + s(circ(x), k=2, by=C(g))", {"concentration": "~ z"}),
    ],
)
@pytest.mark.parametrize("step", [1e-9, 1.0])
def test_parted_columns(model, formula, options, step, monkeypatch):
    data = table(900).assign(
        x=lambda d: d.x // step * step, z=lambda d: d.z // (2 * step) * 2 * step
    )
    formula = formula.replace(" + s(z)", " + z" if step == 1 else " + s(z)")
    fit = model(formula, data, **options).fit
    assert_unchanged(fit, data, lambda: monkeypatch.setattr(design, "_FEW_ROWS", 0))


def test_many_nested_levels_are_not_refused():
    rng, b = np.random.default_rng(0), np.arange(36_000) // 3
    y = rng.normal(2 * rng.normal(size=4000)[b // 3] + rng.normal(size=12_000)[b])
    found = (
        cr.cosinor("y ~ 1 + (1 | a/b)", {"y": y, "a": b // 3, "b": b}).fit().variance_components()
    )
    # In a balanced design REML is the analysis of variance.
    cube = y.reshape(4000, 3, 3)
    squares = (
        cube.mean((1, 2)).var(ddof=1),
        cube.mean(2).var(1, ddof=1).mean(),
        cube.var(2, ddof=1).mean(),
    )
    assert_allclose(
        sorted(found.sd**2), [squares[1] - squares[2] / 3, squares[0] - squares[1] / 3], 1e-5
    )
    assert (found.ci_upper / found.ci_lower).between(1.02, 1.08).all()


@pytest.mark.parametrize("reml", [True, False])
@pytest.mark.parametrize("start", [[-3.0, 1, -6], [14.0, 14, 14]])
def test_paths_and_the_hessian_are_the_criterions(reml, start):
    data = table()
    x, z = data.x.to_numpy(), data.z.to_numpy()
    curve, surface = Basis.learn([x], [True], 10), Basis.learn([data.t, z], [True, False], [2, 5])
    terms = [Fixed(np.ones((600, 1))), Smooth(curve, [x]), Smooth(surface, [data.t.to_numpy(), z])]
    model = normal_model(design.ModelMatrix(Problem(NormalRows(data.y.to_numpy()), terms)), reml)
    point, grid = model(np.array(start)), np.array([14.0, 0, -14])
    assert_allclose(smoothing_hessian(model, point), differenced_hessian(model, point), 1e-3, 1e-5)
    for index, path in enumerate(paths(model, point, grid)):
        for at, value in enumerate(grid):
            moved = model(np.where(np.arange(3) == index, value, start))
            assert path.values[at] == pytest.approx(moved.value, abs=1e-4)
            shift = moved.state.coefficients - point.state.coefficients
            assert_allclose(path.loadings @ path.shifts[at], shift, atol=1e-5)
            loss = point.state.factor.covariance - moved.state.factor.covariance
            assert_allclose(path.loadings @ path.losses[at] @ path.loadings.T, loss, atol=1e-5)
