"""What a design learns is what patsy learns, and its state keeps it."""

import numpy as np
import pandas as pd
import patsy
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from circreg import CircRegError, CircRegWarning
from circreg.formula.appending import append_data
from circreg.formula.build import build_design, design_from_state, design_state, saved_formulas
from circreg.formula.terms import INTERCEPT, FixedTerm
from tests.cases import sample

DATA = sample()
LEARNING = [
    "center(z) + scale(v) + standardize(w, ddof=1) + standardize(x, False)",
    "scale(v, rescale=False)",
    "bs(z, 6) + bs(v, df=4, degree=1, include_intercept=True) + bs(x=w, df=3)",
    "bs(z, knots=[0.5, -0.5], lower_bound=-9, upper_bound=9):g",
    "cr(z, df=4, constraints='center') + cr(v, 3) + cr(w, knots=[3, 2])",
    "cr(np.round(z), df=3, lower_bound=-1.5) + cr(v, df=3, constraints=[[1, 0, 0, 1]])",
    "cc(x, df=4, lower_bound=0, upper_bound=5, constraints='center') + cc(w, df=3)",
    "te(cr(z, df=3), cc(x, df=3), constraints='center') + te(cr(v, df=3), w)",
    "bs(center(z) * v, df=4) + center(bs(w, df=3))",
    "C(g, Sum) + C(g, Poly([1, 2, 5])):z + C(g, [[1, 0], [2, 1], [0, 5]]):v",
    "0 + C(C(g, levels=['c', 'a', 'b']), Helmert)",
]


def is_plain(value):
    if isinstance(value, dict | list | tuple):
        return all(map(is_plain, value.values() if isinstance(value, dict) else value))
    if isinstance(value, np.ndarray):
        return value.dtype.kind in "iuf"
    return value is None or isinstance(value, str | int | float)


@pytest.mark.parametrize("right", LEARNING)
def test_transforms_and_contrasts_are_patsys(right):
    expected = patsy.dmatrix(right, DATA)
    design = build_design(f"y ~ {right}", DATA)
    assert design.coding.names == expected.design_info.column_names
    assert_allclose(design.matrix, expected, rtol=1e-13, atol=1e-14)
    assert_allclose(design.encode(DATA[:3]).matrix, expected[:3], rtol=1e-13, atol=1e-14)


@pytest.mark.parametrize("right", [*LEARNING, "I(z - z.mean()) + I(v > v.median()) + g"])
def test_a_state_is_plain_data_and_nothing_is_learned_again(right):
    design = build_design(f"circ(y) ~ {right}", DATA)
    state = design_state(design)
    assert is_plain(state["learned"])
    few = {"frame": DATA[:2], "positions": np.arange(2), "learned_rows": 2}
    again = design_from_state(state | few)
    assert again.coding.names == design.coding.names
    assert_allclose(again.encode(DATA).matrix, design.matrix, rtol=1e-13, atol=1e-14)


def test_a_state_keeps_kinds_cycles_and_notes():
    data = DATA.assign(
        k=(DATA.index % 3).astype(str),
        t=pd.date_range("2020", periods=90, freq="h", tz="Asia/Tokyo"),
    )
    with pytest.warns(CircRegWarning, match="taken as groups"):
        design = build_design("circ(y, axial=True) ~ k + circ(t, 'day')", data)
    again = design_from_state(
        design_state(design) | {"frame": data.assign(k=data.k.astype(object))}
    )
    assert again.notes == design.notes
    assert vars(again.cycle) == vars(design.cycle)
    assert vars(again.variables["t"].cycle) == vars(design.variables["t"].cycle)
    numbers = build_design("y ~ k", DATA.assign(k=DATA.index.astype(str)))
    few = {"frame": numbers.frame[:3], "positions": np.arange(3), "learned_rows": 3}
    assert_array_equal(design_from_state(design_state(numbers) | few).matrix[:, 1], [0, 1, 2])


def test_derived_designs_come_back_as_they_were():
    data = DATA.assign(h=np.resize([*"uuww"], 90))
    data.loc[0, ["g", "y"]] = "only here", np.nan
    predictors = {"concentration": "~ center(v)", "proportions": "~ g"}
    design = build_design("circ(y) ~ circ(x**1) + g + center(z)", data, predictors=predictors)
    grouped, group = design.with_group("h")
    for derived in (
        design.with_orders({"x ** 1": 3}),
        design.take(design.variables["g"].values > 0),
        design.with_predictor("concentration", [INTERCEPT]),
        grouped.with_terms([FixedTerm((group.name, "g")), INTERCEPT]),
        append_data(design, data[5:20], None),
    ):
        again = design_from_state(design_state(derived))
        assert (again.terms, again.predictor_terms) == (derived.terms, derived.predictor_terms)
        assert_array_equal(again.y, derived.y)
        assert_array_equal(again.matrix, derived.matrix)
        for name in predictors:
            assert_array_equal(again.predictor(name).matrix, derived.predictor(name).matrix)


def test_the_users_own_transforms_and_patsys_c_still_work():
    class Lowest:
        def memorize_chunk(self, x):
            self.lowest = x.min()

        def memorize_finish(self):
            pass

        def transform(self, x):
            return x - self.lowest

    def groups(x):
        return patsy.builtins.C(x, patsy.Sum)

    above, spline, C = patsy.stateful_transform(Lowest), patsy.bs, patsy.builtins.C  # noqa: F841
    right = "above(z) + groups(g) + spline(v, df=4) + C(w > 3)"
    design = design_from_state(design_state(build_design(f"y ~ {right}", DATA)))
    assert "C" not in design.source.scope
    assert_allclose(design.encode(DATA[:4]).matrix, patsy.dmatrix(right, DATA)[:4])


def test_only_the_listed_formulas_are_code(capsys):
    design = build_design("y ~ I(z - z.mean())", DATA, predictors={"other": "~ v"})
    state = design_state(design)
    assert saved_formulas(state) == ["y ~ I(z - z.mean())", "~ v"]
    variables = state["learned"]["variables"]
    variables["print(1)"] = variables["v"] | {"name": "print(1)"}
    variables["I(z - z.mean())"]["summaries"]["print(1)"] = 0.0
    assert_array_equal(design_from_state(state).matrix, design.matrix)
    assert capsys.readouterr().out == ""


@pytest.mark.parametrize("formula", ["y ~ z + w", "y ~ z", "y ~ z * v", "y ~ 0 + z + v"])
def test_a_formula_that_is_not_the_saved_terms_is_refused(formula):
    state = design_state(build_design("y ~ z + v", DATA))
    with pytest.raises(CircRegError, match="not those that it was fitted with"):
        design_from_state(state | {"formula": formula})
