"""rhythms gives what separate fits give."""

import numpy as np
import pandas as pd
import pytest
from statsmodels.stats.multitest import multipletests

import circreg as cr

SIMPLE = "~ circ(t, 'hours')"


def experiment(count=6, missing=0.0):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"t": rng.uniform(0, 24, 48), "g": np.resize(list("ab"), 48)})
    data = data.assign(z=rng.normal(size=48), w=rng.uniform(0, 6, 48), mouse=np.arange(48) // 6)
    waves = np.cos(data.t.to_numpy()[:, None] * np.pi / 12 - np.arange(count))
    values = 1000 + np.linspace(0, 2, count) * waves + rng.normal(size=(48, count))
    values[:, 1:][rng.random((48, count - 1)) < missing] = np.nan
    return data, pd.DataFrame(values).add_prefix("gene")


def assert_as_separate(table, formula, data, column, alpha=0.05):
    expected = cr.cosinor(f"y {formula}", data.assign(y=column)).fit().rhythm(alpha)
    found = table.loc[[column.name]].drop(columns="pvalue_adjusted").dropna(how="all")
    assert list(found) == list(expected)
    np.testing.assert_allclose(found, expected, rtol=1e-7, atol=1e-9)
    if found.index.nlevels > 1:
        assert found.index.droplevel(0).tolist() == expected.index.tolist()


@pytest.mark.parametrize("missing", [0, 0.15])
@pytest.mark.parametrize(
    "formula",
    [
        SIMPLE,
        "~ circ(t, 'hours', order=2)",
        "~ circ(t, 'hours', order=2) * g + bs(z, df=3)",
        "~ circ(t, 'hours') * z + circ(w) + offset(z)",
        "~ circ(t, 'hours') + (1 | mouse)",
    ],
)
def test_equal_to_separate_fits(formula, missing):
    data, responses = experiment(3 if "|" in formula else 6, missing)
    responses = responses.add(3 * np.sin(data.mouse), axis=0)
    data.loc[7, "t"] = np.nan
    table = cr.rhythms(formula, data, responses, alpha=0.1, equal_var=True)
    for _, column in responses.items():
        assert_as_separate(table, formula, data, column, 0.1)


def test_bad_columns_give_nan_and_one_warning_and_do_not_count_as_tests():
    data, responses = experiment()
    given = responses.assign(flat=3.0, empty=np.nan, short=responses.gene0.where(data.index < 3))
    with pytest.warns(cr.CircRegWarning, match="'flat', 'empty'.*'short'") as caught:
        table = cr.rhythms(SIMPLE, data, given)
    assert len(caught) == 1
    assert table.index.tolist() == list(given)
    assert table.iloc[6:].isna().all(axis=None)
    expected = multipletests(table.pvalue[:6], method="fdr_bh")[1]
    np.testing.assert_allclose(table.pvalue_adjusted[:6], expected)


def test_a_response_that_lacks_a_group_keeps_the_others():
    data, responses = experiment()
    data["g"] = np.resize(list("abc"), 48)
    responses.loc[data.g == "a", "gene2"] = np.nan
    with pytest.warns(cr.CircRegWarning, match="'gene2'"):
        table = cr.rhythms(f"{SIMPLE} * g", data, responses, equal_var=True)
    assert table.loc["gene2", "a"].isna().all(axis=None)
    assert_as_separate(table, f"{SIMPLE} * g", data, responses.gene2)


def test_every_form_of_responses_and_no_change_to_them():
    data, responses = experiment(missing=0.1)
    before = data.copy(), responses.copy()
    expected = cr.rhythms(SIMPLE, data, responses).to_numpy()
    forms = [
        responses.to_numpy(),
        responses.iloc[::-1],
        responses.astype("Float64"),
        dict(responses),
    ]
    for form in forms:
        np.testing.assert_allclose(cr.rhythms(SIMPLE[1:], data, form), expected)
    np.testing.assert_allclose(cr.rhythms(SIMPLE, data.join(responses), list(responses)), expected)
    assert data.equals(before[0])
    assert responses.equals(before[1])


def test_zero_and_units_of_time_move_only_the_acrophase():
    data, responses = experiment(missing=0.1)
    one = cr.rhythms(SIMPLE, data, responses)
    two = cr.rhythms("~ circ(t, 'degrees')", data.assign(t=(100 - 15 * data.t) % 360), responses)
    np.testing.assert_allclose((100 - two.acrophase) % 360 / 15, one.acrophase)
    others = [name for name in one if "acrophase" not in name]
    np.testing.assert_allclose(two[others], one[others])


@pytest.mark.parametrize(
    ("formula", "change", "message"),
    [
        (SIMPLE, lambda r: r[:40], "40 rows, but the data has 48"),
        (SIMPLE, lambda r: r.T, "Transpose"),
        (SIMPLE, lambda r: r.assign(gene1=-np.inf), "'gene1'.*infinite"),
        (SIMPLE, lambda r: r.assign(symbol="Per2"), "symbol"),
        (SIMPLE, lambda r: r[[]], "no columns"),
        (SIMPLE, lambda r: ["gene"], "not a column"),
        (f"z {SIMPLE}", lambda r: r, "no left side"),
        ("~ t", lambda r: r, "no circular predictor"),
    ],
)
def test_refusals(formula, change, message):
    data, responses = experiment()
    with pytest.raises(cr.CircRegError, match=message):
        cr.rhythms(formula, data, change(responses))
