"""Codes, the order of levels, reference levels and masked rows, now and in format 1."""

import numpy as np
import pandas as pd
import patsy
import pytest
from numpy.testing import assert_allclose

import circreg as cr
from circreg.formula.build import build_design, design_from_state, design_state
from circreg.storage.versions import upgraded
from tests.cases import sample

DOSES = ["low", "medium", "high"]


@pytest.fixture
def data():
    return sample()


def params(formula, data, **options):
    return cr.trig(formula, data, **options).fit().params


@pytest.mark.parametrize(("pattern", "count"), [("{:02}", 20), ("0{}7", 30)])
def test_padded_codes_are_groups(data, pattern, count):
    data["g"] = [pattern.format(row % count) for row in range(90)]
    with pytest.warns(cr.CircRegWarning, match="`g`.*taken as groups"):
        assert_allclose(params("circ(y) ~ z + g", data), params("circ(y) ~ z + C(g)", data))


@pytest.mark.parametrize("codes", [np.arange(90) % 20 + 101, [f"{row:03}" for row in range(90)]])
def test_text_that_may_be_codes_is_not_silently_a_slope(data, codes):
    data["g"] = list(map(str, codes))
    with pytest.warns(cr.CircRegWarning, match=r"one linear term. Write C\(g\)"):
        found = params("circ(y) ~ g", data)
    assert_allclose(found, params("circ(y) ~ g", data.assign(g=pd.to_numeric(data.g))))


@pytest.mark.parametrize("numbers", [np.arange(90) + 30, np.arange(90) % 20 - 5])
def test_whole_measurements_stored_as_text_draw_no_warning(data, numbers):
    found = params("circ(y) ~ k", data.assign(k=numbers.astype(str)))
    assert_allclose(found, params("circ(y) ~ k", data.assign(k=numbers)))


def test_the_order_of_rows_does_not_decide_between_codes_and_numbers():
    rows = np.arange(40_000)
    data = pd.DataFrame({"y": rows % 7, "k": (rows % 20 - 5).astype(str)})
    assert build_design("y ~ k", data).coding.names == ["Intercept", "k"]


@pytest.mark.parametrize(
    "values", [np.linspace(1, 2, 90), np.arange(90) % 3 + 1, np.ones(90, bool)]
)
def test_masked_weights_are_missing(data, values):
    hidden = np.arange(90) % 7 == 0
    found = params("circ(y) ~ z", data, weights=np.ma.array(values, mask=hidden))
    assert_allclose(found, params("circ(y) ~ z", data[~hidden], weights=values[~hidden]))


def test_masks_count_in_subsets_records_and_the_callers_arrays(data):
    hidden = np.arange(90) % 7 == 0
    expected = params("circ(y) ~ z", data[~hidden])
    for subset in (np.ones(90, bool), np.arange(90)):
        found = params("circ(y) ~ z", data, subset=np.ma.array(subset, mask=hidden))
        assert_allclose(found, expected)
    records = np.ma.array(np.asarray(data[["y", "z"]].to_records(index=False)))
    records["z"][hidden] = np.ma.masked
    assert_allclose(params("circ(y) ~ z", records), expected)
    tall = np.ma.array(data.z, mask=hidden)[:, None]  # noqa: F841
    assert_allclose(cr.trig("circ(y) ~ tall", data).fit().params, expected)


@pytest.mark.parametrize("term", ["C(dose, Poly)", "dose"])
def test_an_ordered_dictionary_keeps_its_order(data, term):
    arrow = pytest.importorskip("pyarrow")
    data["dose"] = pd.Categorical(np.resize(DOSES[::-1], 90), DOSES, ordered=True)
    data.loc[4, "dose"] = None
    whole = arrow.array(data.dose)
    stored = pd.arrays.ArrowExtensionArray(arrow.chunked_array([whole[:2], whole[2:]]))
    pd.testing.assert_series_equal(
        params(f"circ(y) ~ {term}", data.assign(dose=stored)), params(f"circ(y) ~ {term}", data)
    )


def test_a_polars_enum_keeps_its_order_without_pyarrow(data, monkeypatch):
    polars = pytest.importorskip("polars")
    doses = polars.Series(DOSES * 30, dtype=polars.Enum(DOSES))
    table = polars.DataFrame({"y": data.y.tolist(), "dose": doses})

    def refuse(self):
        raise ModuleNotFoundError("pyarrow")

    monkeypatch.setattr(polars.DataFrame, "to_pandas", refuse)
    assert build_design("y ~ dose", table).variables["dose"].levels == tuple(DOSES)


@pytest.mark.parametrize("contrast", ["Treatment(1)", "Treatment(-2)", "Sum(2)"])
def test_a_position_counts_unused_levels_as_patsy_does(data, contrast):
    data["g"] = pd.Categorical(data.g, ["first", "a", "b", "c", "last"])
    theirs = patsy.dmatrix(f"C(g, {contrast})", data).design_info.column_names
    expected = [name for name in theirs if not name.endswith(("first]", "last]"))]
    assert build_design(f"y ~ C(g, {contrast})", data).coding.names == expected


def test_scores_stay_with_their_levels(data):
    spare = data.assign(g=pd.Categorical(data.g, ["a", "unused", "b", "c"]))
    assert_allclose(
        params("circ(y) ~ C(g, Poly([1, 2, 4, 8]))", spare),
        params("circ(y) ~ C(g, Poly([1, 4, 8]))", data),
    )


def test_a_reference_with_no_rows_draws_a_warning(data):
    data["k"] = pd.Categorical(np.resize([0, 2, 3], 90), range(4))
    with pytest.warns(cr.CircRegWarning, match="level 1, which no fitted row has, so 0 takes"):
        assert_allclose(params("circ(y) ~ C(k, Treatment(1))", data), params("circ(y) ~ k", data))


@pytest.mark.parametrize(
    ("term", "names"),
    [
        ("code", ["code"]),
        ("(1 | k)", ["1 | k"]),
        ("C(g, Treatment(1))", ["C(g, Treatment(1))[T.a]", "C(g, Treatment(1))[T.c]"]),
    ],
)
def test_a_state_of_format_1_keeps_the_reading_that_it_was_fitted_with(data, term, names):
    data["k"] = data.index % 20
    data["code"] = data.k.map("{:02}".format)
    data["g"] = pd.Categorical(data.g, ["unused", "a", "b", "c"])
    state = {"formula": f"y ~ {term}", "frame": data, "scope": {}, "positions": np.arange(90)}
    state |= dict.fromkeys(["side_formula", "selected", "weights_column", "weights"])
    model = {"design": state | {"total": 0, "learned_rows": 90}}
    design = design_from_state(upgraded({"version": 1, "model": model})["model"]["design"])
    assert design.coding.names[1:] == names
    assert_allclose(design.encode(data).matrix, design.matrix)
    assert design_from_state(design_state(design)).coding.names[1:] == names
