"""Tables as people have them give the results of a clean one."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import circreg as cr
from tests.cases import sample

FORMULA = "circ(y) ~ circ(x) + z + g"


@pytest.fixture
def data():
    return sample()


def fit(data, formula=FORMULA, **options):
    return cr.trig(formula, data, **options).fit()


def test_a_polars_table_does_not_need_pyarrow(data, monkeypatch):
    polars = pytest.importorskip("polars")
    table = polars.DataFrame(data.to_dict("list"))

    def refuse(self):
        raise ModuleNotFoundError("pyarrow")

    monkeypatch.setattr(polars.DataFrame, "to_pandas", refuse)
    assert_allclose(fit(table).params, fit(data).params)


def test_awkward_column_names(data):
    renamed = data.rename(columns={"y": "wind dir (°)", "x": "θ", "z": "µg", "g": "région"})
    res = fit(renamed, "circ(Q('wind dir (°)')) ~ circ(θ) + µg + région")
    assert_allclose(res.params, fit(data).params)
    assert_allclose(res.predict(renamed), res.fittedvalues)
    assert list(res.marginal_effects().index) == ["θ", "µg", "région[T.b]", "région[T.c]"]
    with pytest.raises(cr.CircRegError, match=r"Q\('wind speed'\)"):
        fit(data.rename(columns={"z": "wind speed"}), "circ(y) ~ wind speed")


def test_a_repeated_column_name_is_refused(data):
    with pytest.raises(cr.CircRegError, match="2 columns named `z`"):
        fit(pd.concat([data, data.z], axis=1))


@pytest.mark.parametrize(
    "write",
    [
        repr,
        lambda z: f" {z!r} ",
        lambda z: repr(z).replace(".", ",").replace("-", "−"),
        lambda z: z,
    ],
)
def test_numbers_stored_as_text_stay_a_linear_term(data, write):
    cells = pd.Series([write(z) for z in data.z], dtype=object)
    cells[3], data.loc[3, "z"] = "n/a", np.nan
    res = fit(data.assign(z=cells))
    assert_allclose(res.params, fit(data).params)
    assert_allclose(res.marginal_effects(), fit(data).marginal_effects())


@pytest.mark.parametrize("dtype", ["str", "object", "int8", "Int8", "uint8", "float16", "category"])
@pytest.mark.parametrize(
    "term",
    ["I(k * 2)", "I(-k)", "circ(k * 3, 'degrees')", "np.log(Q('k'))", "bs(k, df=3)", "I(k > 50)"],
)
def test_arithmetic_sees_numbers_however_they_are_stored(data, term, dtype):
    clean = data.assign(k=np.arange(30, 120))
    stored = clean.astype({"k": dtype})
    res, expected = (fit(table, f"circ(y) ~ {term}") for table in (stored, clean))
    assert_allclose(res.params, expected.params)
    assert_allclose(res.predict(stored[:2]), expected.fittedvalues[:2])


def test_text_that_is_meant_as_text_stays_text(data):
    data["code"] = data.g.map({"a": "1", "b": "2", "c": "3"})
    assert_allclose(
        fit(data, "circ(y) ~ I(code == '2')").params, fit(data, "circ(y) ~ I(g == 'b')").params
    )
    assert_allclose(fit(data, "circ(y) ~ I(g + g)").params, fit(data, "circ(y) ~ g").params)


def test_stray_text_among_numbers_is_shown_with_its_row(data):
    cells = data.z.map(repr).where(data.index != 17, "calm")
    with pytest.raises(cr.CircRegError, match=r"`z`.*'calm' \(row 17\)"):
        fit(data.assign(z=cells))


def test_a_few_codes_stored_as_text_are_groups_with_a_warning(data):
    codes = data.g.map({"a": "1", "b": "2", "c": "3"})
    with pytest.warns(cr.CircRegWarning, match=r"C\(g\)"):
        assert_allclose(fit(data.assign(g=codes)).params, fit(data).params)
    assert_allclose(
        fit(data.assign(g=codes), "circ(y) ~ circ(x) + z + C(g)").params, fit(data).params
    )


def test_lookalike_levels_draw_a_warning_and_a_note(data):
    data.loc[data.index[data.g == "a"][:9], "g"] = "A "
    with pytest.warns(cr.CircRegWarning, match="'A ', 'a'"):
        res = fit(data)
    assert "differ only by case" in res.summary().notes[0]


@pytest.mark.parametrize(
    ("label", "words"),
    [
        ("a.", "differ only"),
        ("\N{FULLWIDTH LATIN SMALL LETTER A}", "differ only"),
        ("a\N{ZERO WIDTH SPACE}", "differ only"),
        ("N/A", "look like missing"),
    ],
)
def test_labels_that_are_probably_slips_draw_a_warning(data, label, words):
    with pytest.warns(cr.CircRegWarning, match=f"`g` has levels that {words}"):
        fit(data.assign(g=data.g.where(data.index != 0, label)))


@pytest.mark.parametrize("column", ["x", "z"])
def test_an_integer_too_large_for_a_float_is_refused(data, column):
    cells = data.astype({column: object})
    cells.loc[3, column] = 10**400
    with pytest.raises(cr.CircRegError, match=f"`{column}` has values that cannot be read"):
        fit(cells, "circ(y) ~ circ(x) + z")


def test_unused_categories_and_blank_labels_are_dropped(data):
    labels = pd.Categorical(data.g.where(data.index != 0, " "), ["unused", " ", "a", "b", "c"])
    pd.testing.assert_series_equal(fit(data.assign(g=labels)).params, fit(data[1:]).params)


@pytest.mark.parametrize("dtype", ["int64", "Int8", "float64"])
def test_integer_codes_work_with_c_and_with_group(data, dtype):
    coded = data.assign(g=data.g.map({"a": 1, "b": 2, "c": 3}).astype(dtype))
    expected = cr.EqualityTest(fit(data, "circ(y) ~ circ(x) * g")).pvalue
    res = fit(coded, "circ(y) ~ circ(x) * C(g)")
    assert cr.EqualityTest(res).pvalue == pytest.approx(expected)
    assert cr.EqualityTest(res, group="g").pvalue == pytest.approx(expected)
    assert cr.EqualityTest(fit(coded, "circ(y) ~ circ(x)"), group="g").pvalue == pytest.approx(
        expected
    )
    assert res.predict({"x": [data.x[0]], "g": [int(coded.g[0])]})[0] == pytest.approx(
        res.fittedvalues[0]
    )


@pytest.mark.parametrize(
    "request_",
    [
        lambda d: cr.trig("circ(y) ~ circ(x, order=10**6)", d).fit(),
        lambda d: cr.trig("circ(y) ~ circ(x, order=100):circ(w, order=100)", d).fit(),
        lambda d: cr.trig("circ(y) ~ C(z)", d).fit(),
        lambda d: cr.trig("circ(y) ~ bs(z, df=10**6)", d).fit(),
        lambda d: cr.trig("circ(y) ~ te(cr(z, df=60), cr(v, df=60))", d).fit(),
        lambda d: cr.trig("circ(y) ~ z", d).fit("bootstrap", n_resamples=10**9),
        lambda d: cr.NoEffectTest(fit(d), "bootstrap", n_resamples=10**9),
    ],
)
def test_a_request_past_a_limit_is_refused_before_memory_is_taken(request_):
    data = sample(n=5000)
    tracemalloc.start()
    try:
        with pytest.raises(cr.CircRegError, match=r"limit|whole number from"):
            request_(data)
        assert tracemalloc.get_traced_memory()[1] < 30e6
    finally:
        tracemalloc.stop()
