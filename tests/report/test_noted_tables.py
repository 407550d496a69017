"""A caution stays with its table, and stands apart from the remarks."""

import copy
import pickle

import numpy as np
import pandas as pd
import pytest

import circreg as cr
from circreg.report.tables import with_row_notes
from circreg.uncertainty.checks.notes import CHECKS
from tests.studies import HOURS, cautions, mice


@pytest.fixture(scope="module")
def res():
    data = mice(np.random.default_rng(0), hours=24, peak_sd=3)
    return cr.cosinor(f"y ~ {HOURS} * g + (1 | id)", data).fit()


TABLES = [
    cr.pairwise,
    cr.means,
    cr.anova,
    cr.compare,
    lambda res: res.t_test("g[T.b] = 0").summary_frame(),
    lambda res: cr.NoEffectTest(res).to_frame(),
    lambda res: res.to_frame(),
    lambda res: res.conf_int(),
    lambda res: res.rhythm(),
    lambda res: res.peaks(),
    lambda res: res.marginal_effects(),
    lambda res: res.variance_components(),
    lambda res: res.get_prediction().summary_frame(),
]


@pytest.mark.parametrize("make", TABLES)
def test_a_caution_survives_what_users_do_to_a_table(res, make):
    table = make(res)
    for changed in (
        table.round(2),
        table[list(table.columns[-2:])],
        table.iloc[:1].reset_index(drop=True),
        table.sort_values(table.columns[-1]).round(1).copy(),
        table.set_index(table.columns[0]),
        table.join(pd.DataFrame({"own": 1}, table.index)),
        pd.concat([table, pd.DataFrame(table.to_numpy(), columns=table.columns)]),
        copy.deepcopy(table),
        pickle.loads(pickle.dumps(table)),
    ):
        assert "differ in the effect" in " ".join(repr(changed).split())
        assert "differ in the effect" in changed._repr_html_()


def test_a_noted_table_equals_a_plain_one_either_way_round(res):
    table = res.to_frame()
    plain = pd.DataFrame(table.to_numpy(), table.index, table.columns)
    pd.testing.assert_frame_equal(table, plain)
    pd.testing.assert_frame_equal(plain, table)


def test_a_note_on_one_row_keeps_its_label_among_the_others():
    table = with_row_notes(pd.DataFrame({"p": [0.1, 0.2]}, ["a", "b"]), {"a": ["Odd."], "b": []})
    assert table.attrs["notes"] == {"a": ["Odd."]}
    assert "a: Odd." in repr(table.loc[["b"]])
    assert "[1] Odd." in repr(table.loc[["a"]])


def test_choices_and_traces_carry_the_cautions_too():
    rng, t = np.random.default_rng(0), np.arange(96) / 4
    data = {"t": t, "y": rng.negative_binomial(3, 0.1, 96), "v": np.cumsum(rng.normal(size=96))}
    chosen = cr.select_order(cr.cosinor(f"y ~ {HOURS}", data, family="poisson"), 2)
    assert cautions(chosen.results) == cautions(chosen.to_frame().round(1)) != ""
    assert cautions(chosen.results) in " ".join(chosen.summary().notes)
    test = cr.NoEffectTest(cr.kernel(f"v ~ {HOURS}", data).fit(), n_resamples=19, rng=0)
    assert test.trace([2, 4]).round(2).attrs["notes"] == test.notes


def test_single_figures_do_not_run_the_checks(res):
    fresh = res.model.fit()
    assert len(fresh.pvalues)
    assert len(fresh.get_prediction().se_mean)
    assert not any(each in fresh.__fit__.memo for each in CHECKS)


def test_a_table_with_nothing_to_say_is_a_plain_one():
    data = mice(np.random.default_rng(0), 1, 96)
    assert type(cr.cosinor(f"y ~ {HOURS}", data).fit().conf_int()) is pd.DataFrame


def test_remarks_are_in_the_header_and_cautions_at_the_foot(res):
    summary = res.summary()
    for text in (summary.as_text(), summary.as_html(), summary.as_latex(), summary.as_csv()):
        places = [
            text.index(part) for part in ("Satterthwaite", "Coefficients", "Cautions", "differ in")
        ]
        assert places == sorted(places)
        assert text.count("differ in") == 1


@pytest.mark.parametrize("model", [cr.cosinor, cr.trig])
def test_a_searched_period_is_still_said_after_saving(model, tmp_path):
    data = mice(np.random.default_rng(0), 1, 96)
    left = "y" if model is cr.cosinor else "circ(y / 4, 'radians')"
    selection = cr.select_period(model(f"{left} ~ circ(t, period=24)", data), (20, 28))
    assert "chosen from these data" not in " ".join(selection.notes)
    selection.results.save(tmp_path / "fit")
    for found in (cr.load(tmp_path / "fit"), pickle.loads(pickle.dumps(selection.results))):
        for result in (found, found.to_frame(), cr.NoEffectTest(found)):
            assert "chosen from these data" in cautions(result)
