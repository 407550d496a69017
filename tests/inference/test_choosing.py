"""select_order and compare."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

import circreg as cr
from tests.cases import sample


@pytest.mark.parametrize("method", ["aicc", "loo", "test"])
def test_each_rule_finds_a_third_harmonic(method):
    rng = np.random.default_rng(4)
    x, w = rng.uniform(0, 2 * np.pi, (2, 80))
    v = np.cos(x) + np.cos(2 * x) + np.sin(3 * x) + np.cos(w) + rng.normal(0, 0.2, 80)
    model = cr.cosinor("v ~ circ(x) + circ(w)", {"x": x, "w": w, "v": v})
    chosen = cr.select_order(model, 5, method, term="x")
    assert chosen.order == 3
    assert chosen.results.model.formula == "v ~ circ(x, order=3) + circ(w)"
    assert pickle.loads(pickle.dumps(chosen.results)).params.equals(chosen.results.params)


def test_the_table_matches_separate_fits():
    data = sample(n=40)
    table = cr.select_order(cr.trig("circ(y) ~ circ(x)", data), 3).to_frame()
    for order in (1, 2):
        formula = f"circ(y) ~ circ(x, order={order})"
        res = cr.trig(formula, data).fit()
        held_out = [
            cr.trig(formula, data.drop(i)).fit().predict(data[i : i + 1])[i] for i in data.index
        ]
        expected = [
            res.llf,
            res.aicc,
            np.mean(1 - np.cos(data.y - held_out)),
            cr.DegreeTest(res).pvalue,
        ]
        assert_allclose(table.loc[order], expected)


def test_the_search_ends_where_the_data_cannot_bear_more():
    data = sample().assign(x=np.resize(np.arange(6) * np.pi / 3, 90))
    assert list(cr.select_order(cr.trig("circ(y) ~ circ(x)", data)).to_frame().index) == [1, 2]


def test_compare_gives_akaike_weights_across_units():
    data = sample()
    first = cr.trig("circ(y) ~ circ(x) + z", data).fit()
    second = cr.trig(
        "circ(y, 'degrees') ~ circ(x) + z + g", data.assign(y=np.degrees(data.y))
    ).fit()
    table = cr.compare(first, second)
    assert list(table.index) == ["trig 1", "trig 2"]
    assert_allclose(table.aicc, [first.aicc, second.aicc])
    assert table.weight.sum() == pytest.approx(1)
    assert table.weight.iloc[0] / table.weight.iloc[1] == pytest.approx(
        np.exp((second.aicc - first.aicc) / 2)
    )
    with pytest.raises(cr.CircRegError, match="same rows"):
        cr.compare(first, cr.trig("circ(y) ~ z", data[1:]).fit())
    with pytest.raises(cr.CircRegError, match="same response"):
        cr.compare(first, cr.cosinor("y ~ z", data).fit())
