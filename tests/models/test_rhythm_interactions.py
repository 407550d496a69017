"""The rhythm of a cosinor whose angle interacts with a number."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import circreg as cr


@pytest.fixture
def data():
    rng = np.random.default_rng(0)
    t, treated, dose = rng.uniform(0, 24, 240), np.arange(240) % 2, rng.uniform(1, 5, 240)
    y = 5 + 2 * np.cos(2 * np.pi * (t - 6 - 12 * treated) / 24) + rng.normal(0, 0.3, 240)
    site = np.resize(["a", "b", "c"], 240)
    return pd.DataFrame({"t": t, "treated": treated, "dose": dose, "y": y, "site": site})


def test_groups_in_opposite_phase_get_a_row_each(data):
    res = cr.cosinor("y ~ circ(t, 'hours') * treated", data).fit()
    assert res.amplitude.index.tolist() == [(0, 1), (1, 1)]
    assert_allclose(res.amplitude, 2, atol=0.1)
    assert_allclose(res.acrophase, [6, 18], atol=0.2)
    assert res.mesor.index.tolist() == [0, 1]


@pytest.mark.parametrize("family", [None, "gamma"])
def test_two_values_give_the_table_of_a_factor(data, family):
    data["level"] = np.where(data.treated, 2.5, -1.0)
    number, factor = (
        cr.cosinor(f"y ~ circ(t, 'hours', order=2) * {term} + site + dose", data, family=family)
        .fit()
        .rhythm()
        for term in ("level", "C(level)")
    )
    assert number.index.tolist() == factor.index.tolist()
    assert_allclose(number, factor, rtol=1e-5, atol=1e-12)


def test_a_continuous_column_says_where_it_is_held(data):
    res = cr.cosinor("y ~ circ(t, 'hours') * dose", data.assign(y=data.y * data.dose)).fit()
    row = res.rhythm().iloc[0]
    assert row["at[dose]"] == pytest.approx(data.dose.mean())
    peak = res.predict({"t": [row.acrophase], "dose": [row["at[dose]"]]})
    assert_allclose(peak, row.mesor + row.amplitude)
    assert f"dose = {data.dose.mean():.4g}" in " ".join(res.summary().as_text().split())


def test_a_number_that_leaves_the_rhythm_alone_adds_nothing(data):
    res = cr.cosinor("y ~ circ(t, 'hours') + treated + dose", data).fit()
    assert res.rhythm().shape == (1, 13)
    assert "continuous" not in res.summary().as_text()
