"""What a scientist reads first in a summary, a test or a table."""

import re

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import circreg as cr
from tests.cases import CASES, sample

DATA = sample()
TURNED = DATA.assign(y=(np.degrees(DATA.y) - 95 * (DATA.g == "b")) % 360)
pytestmark = pytest.mark.filterwarnings("ignore::circreg.CircRegWarning")


def numbers(text, label):
    line = re.search(rf"^{re.escape(label)} +(.*)", text, re.M)[1]
    return [float(cell) for cell in line.replace("<", "").split()]


def test_a_turn_is_printed_with_its_sign_and_a_direction_with_no_test():
    res = cr.glm("circ(y, 'degrees') ~ g", TURNED).fit()
    text, row = str(res.summary()), res.to_frame().loc["g[T.b]"]
    assert row.estimate > 180
    assert res.summary().tables["Coefficients"].estimate["g[T.b]"] == row.estimate
    signed = row[["estimate", "ci_lower", "ci_upper"]] - 360
    assert_allclose(np.array(numbers(text, "g[T.b]"))[[0, 4, 5]], signed, atol=1e-4)
    assert len(numbers(text, "Intercept")) == 4
    assert numbers(text, "g[T.c]")[4] < 0 < numbers(text, "g[T.c]")[5]


@pytest.mark.parametrize("model", ["trig", "glm", "projected_normal"])
def test_a_summary_leads_with_its_test_directions_and_turns(model):
    res = getattr(cr, model)("circ(y, 'degrees') ~ g", TURNED).fit()
    text = str(res.summary())
    places = [text.index(words) for words in ("Overall", "Fitted direc", "Turns", "Coefficients")]
    assert places == sorted(places)
    assert_allclose(numbers(text, "b"), cr.means(res).loc["b"], atol=1e-4)
    assert_allclose(numbers(text, "g: a to b"), cr.pairwise(res).iloc[0, 3:7].tolist(), atol=1e-4)


@pytest.mark.parametrize("name", [name for name, case in CASES.items() if case.model != "kernel"])
def test_the_overall_test_is_the_one_that_it_names(name):
    res = CASES[name].fit(DATA)
    line = re.search(
        r"Overall test (.*?), p .*?method='(\w+)'", " ".join(str(res.summary()).split())
    )
    assert line[1] in str(cr.NoEffectTest(res, line[2]))


def test_a_doubt_of_the_overall_test_stands_beside_it():
    res = CASES["trig"].fit(DATA)
    own = [note for note in cr.NoEffectTest(res).notes if note not in res.summary().notes]
    assert f"method='f'). Caution: {own[0][:60]}" in " ".join(str(res.summary()).split())


def test_the_scale_of_a_link_is_named():
    res = cr.cosinor("n ~ circ(x)", DATA.assign(n=DATA.v.round()), family="poisson").fit()
    assert "Rhythm (mesor and amplitude on the log scale)" in str(res.summary())
    assert "Coefficients (on the log scale)" in str(res.summary())


def test_a_test_and_anova_give_one_f():
    res = CASES["glm"].fit(DATA)
    test, row = cr.EqualityTest(res), cr.anova(res).loc["g"]
    assert_allclose(stats.f.sf(row.F, row.df, row.df_denom), row.pvalue)
    assert f"F = {row.F:.4f} on 2 and" in str(test)
    assert f"{test.statistic:.4f}" not in str(test)


def test_no_pvalue_is_rounded_or_printed_as_zero():
    res = cr.glm("circ(y, 'degrees') ~ g + z", TURNED).fit()
    for table in (cr.pairwise(res), cr.anova(res), res.to_frame()):
        least = table.pvalue.min()
        assert least < 1e-7
        assert_allclose(table.round(2).pvalue.min(), least, rtol=0.05)
        for text in (repr(table), table.to_latex(), table.to_html(), table[["pvalue"]].to_string()):
            assert f"{least:.4g}" in text


def test_means_with_no_group():
    found = cr.means(cr.glm("circ(y) ~ 1", DATA).fit())
    assert_allclose(found.estimate, cr.describe(DATA.y)["mean"])
    found = cr.means(cr.cosinor("v ~ z", DATA).fit())
    assert_allclose(found.estimate, DATA.v.mean())


def test_means_of_a_factor_of_the_concentration():
    res = cr.glm("circ(y) ~ 1", DATA, concentration="~ g").fit()
    found = cr.means(res, "g")
    assert_allclose(found.kappa, res.predict({"g": list("abc")}, which="kappa"))
    assert_allclose(found.estimate, res.params["Intercept"])
    se = res.bse["log_kappa:Intercept"]
    assert 1.95 < np.log(found.kappa_ci_upper["a"] / found.kappa["a"]) / se < 2.1


@pytest.mark.parametrize("options", [{"components": 1, "uniform": True}, {"components": 2}])
def test_means_of_a_factor_of_the_proportions(options):
    rng, groups = np.random.default_rng(0), np.repeat(["a", "b"], 150)
    is_other = rng.random(300) < np.where(groups == "a", 0.2, 0.6)
    y = np.where(
        is_other, rng.vonmises(3, 5 * (options["components"] - 1), 300), rng.vonmises(1, 12, 300)
    )
    res = cr.mixture("circ(y) ~ 1", {"y": y, "g": groups}, proportions="~ g", **options).fit()
    found = cr.means(res)
    shares = [
        res.predict({"g": ["a", "b"]}, which="proportion", component=k)
        for k in range(options["components"])
    ]
    assert_allclose(found.proportion, np.ravel(shares))
    assert (found.proportion_ci_lower < found.proportion).all()
    assert (found.proportion_ci_upper - found.proportion_ci_lower).between(0.1, 0.25).all()
