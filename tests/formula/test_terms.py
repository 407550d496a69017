"""Term objects and named predictors."""

from dataclasses import dataclass

import numpy as np
import patsy
import pytest
from numpy.testing import assert_allclose

import circreg as cr
from circreg.formula.build import build_design, rebuild_with_formula
from circreg.formula.terms import INTERCEPT, FixedTerm, term_from_state
from tests.cases import sample

PREDICTORS = {"concentration": "~ v", "proportions": "~ 0 + g", "skewness": None}


def test_terms_keep_the_order_that_they_were_written_in():
    design = build_design("circ(y) ~ z:circ(x) + g", sample())
    crossed, groups = FixedTerm(("z", "x")), FixedTerm(("g",))
    assert design.terms == (INTERCEPT, crossed, groups)
    assert crossed != FixedTerm(("x", "z"))
    assert design.coding.slices == {
        INTERCEPT: slice(0, 1),
        groups: slice(1, 3),
        crossed: slice(3, 5),
    }
    assert design.with_terms([crossed, FixedTerm(("x", "z"))]).formula == "circ(y) ~ 0 + z:circ(x)"
    assert term_from_state(crossed.state()) == crossed


def test_another_kind_of_term_brings_its_own_columns():
    @dataclass(frozen=True)
    class Shrunken:
        variables = ("g",)

        def label(self, variables):
            return "shrunken(g)"

        def columns(self, variables, blocks):
            return [(f"g={at}", (("g", np.eye(3), at),)) for at in range(3)]

    data = sample()
    design = build_design("circ(y) ~ g", data).with_terms([Shrunken(), INTERCEPT])
    assert design.formula == "circ(y) ~ shrunken(g)"
    assert design.coding.names == ["Intercept", "g=0", "g=1", "g=2"]
    columns = design.encode(data[:7]).matrix[:, design.coding.slices[Shrunken()]]
    assert_allclose(columns, patsy.dmatrix("0 + g", data)[:7])


def test_named_predictors_share_their_rows():
    data = sample()
    data.loc[3, "v"] = data.loc[5, "g"] = np.nan
    design = build_design("circ(y) ~ z", data, predictors=PREDICTORS)
    assert design.predictor_formulas == {"concentration": "~ v", "proportions": "~ 0 + g"}
    assert design.description == "circ(y) ~ z, concentration ~ v, proportions ~ 0 + g"
    assert design.predictor("skewness") is None
    assert [variable.name for variable in design.covariates()] == ["z"]
    for name, formula in design.predictor_formulas.items():
        assert_allclose(design.predictor(name).matrix, patsy.dmatrix(formula, data.dropna()))
    larger = rebuild_with_formula(design, "~ z + w")
    assert larger.predictor_terms == design.predictor_terms


def test_one_predictor_changes_and_the_others_stay():
    design = build_design("circ(y) ~ z", sample(), predictors=PREDICTORS)
    changed = design.with_predictor("concentration", [INTERCEPT])
    assert changed.predictor_formulas == {"concentration": "~ 1", "proportions": "~ 0 + g"}
    assert design.predictor_terms["concentration"] == (INTERCEPT, FixedTerm(("v",)))


def test_new_rows_need_the_other_predictors_only_for_their_spread():
    data = sample()
    design = build_design("circ(y) ~ z", data, predictors=PREDICTORS)
    rows = design.encode(data[["z"]])
    assert (design.has_response, rows.has_response, rows.predictor_terms) == (True, False, {})
    rows = design.encode(data[:2], spread=True)
    assert_allclose(rows.predictor("proportions").matrix, patsy.dmatrix("0 + g", data)[:2])
    with pytest.raises(cr.CircRegError, match="proportions must be a formula"):
        build_design("circ(y) ~ z", data, predictors={"proportions": 0.5})
