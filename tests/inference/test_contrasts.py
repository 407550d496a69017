"""means and pairwise: published values, other routes to the same figures, invariance, refusals."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from statsmodels.stats.multitest import multipletests

import circreg as cr
from circreg.angles.units import signed_angle
from tests.cases import sample

TURN = 2 * np.pi
ENDS = ["ci_lower", "ci_upper"]
CIRCULAR = {
    "trig": "circ(y) ~ circ(x) * g + z",
    "projected_normal": "circ(y) ~ circ(x) + z + g",
    "glm": "circ(y) ~ z + g",
    "mobius": "circ(y) ~ circ(x) + g",
    "decentred": "circ(y) ~ circ(x) + g",
}
# statsmodels' Holm runs the garbage collector, which would take most of these tests' time.
pairwise = partial(cr.pairwise, adjust=None)


def rhythmic(amplitudes=(3, 2, 2.5), phases=(1, 1.5, 6.1), n=150, seed=0):
    rng = np.random.default_rng(seed)
    codes = rng.choice(3, n, p=[0.2, 0.3, 0.5])
    x, z, subject = rng.uniform(0, TURN, n), rng.normal(size=n), rng.integers(15, size=n)
    wave = np.array(amplitudes)[codes] * np.cos(x - np.array(phases)[codes])
    v = 10 + codes + wave + np.cos(2 * x) + z + rng.normal(size=15)[subject] + rng.normal(size=n)
    columns = {"x": x, "z": z, "v": v, "subject": subject, "sex": rng.choice(["f", "m"], n)}
    return pd.DataFrame(columns | {"g": np.array(list("abc"))[codes]})


def rows(table, quantity):
    return table[table.quantity == quantity].set_index(["first", "second"])


def test_two_airports_as_in_circacompare():
    july = cr.datasets.load("airports").query("airport != 'LGA' and time.dt.month == 7")
    res = cr.cosinor("temperature ~ circ(hour, 'hours') * airport", july).fit()
    table = pairwise(res)
    assert list(table) == [
        *("first", "second", "quantity", "estimate", "std_err"),
        *(*ENDS, "pvalue", "pvalue_adjusted"),
    ]
    assert table.iloc[:, :3].to_numpy().tolist() == [
        ["EWR", "JFK", name] for name in ("mesor", "amplitude", "acrophase")
    ]
    scale = np.array([1, 1, TURN / 24])
    np.testing.assert_allclose(table.estimate * scale, [-1.958938, -1.00613, -0.299706], atol=5e-6)
    np.testing.assert_allclose(table.std_err * scale, [0.302607, 0.427857, 0.080343], atol=5e-7)
    np.testing.assert_allclose(table.pvalue[1:], [0.018826, 0.000198], atol=5e-7)


@pytest.mark.parametrize("cov_type", ["nonrobust", "HC3"])
def test_linear_means_and_differences_are_statsmodels(cov_type):
    data = rhythmic()
    ours = cr.cosinor("v ~ g * z + sex", data).fit(cov_type)
    theirs = smf.ols("v ~ g * z + sex", data).fit(cov_type=cov_type)
    male = (data.sex == "m").mean()
    grid = np.array([[1, b, c, male, 0.5, 0.5 * b, 0.5 * c] for b, c in [(0, 0), (1, 0), (0, 1)]])
    means, expected = cr.means(ours, "g", at={"z": 0.5}), theirs.t_test(grid)
    np.testing.assert_allclose(means.estimate, expected.effect)
    np.testing.assert_allclose(means[ENDS], expected.conf_int())
    table = cr.pairwise(ours, "g", at={"z": 0.5}, alpha=0.1)
    expected = theirs.t_test(grid[[1, 2, 2]] - grid[[0, 0, 1]])
    np.testing.assert_allclose(table[ENDS], expected.conf_int(0.1))
    np.testing.assert_allclose(table.pvalue, expected.pvalue)
    np.testing.assert_allclose(table.pvalue_adjusted, multipletests(table.pvalue, method="holm")[1])
    assert set(table.quantity) == {"mean"}


@pytest.mark.parametrize(
    ("extra", "options"),
    [
        ("", {}),
        ("", {"cov_type": "CR2", "cov_kwds": {"groups": "subject"}}),
        ("+ (1 | subject)", {}),
    ],
)
def test_a_cosinor_is_compared_as_its_rhythm_and_its_table_have_it(extra, options):
    res = cr.cosinor(f"v ~ circ(x, order=2) * g + z {extra}", rhythmic()).fit(**options)
    rhythm, table = res.rhythm(), pairwise(res)
    mesors = rhythm.xs(1, level="harmonic").filter(like="mesor")
    np.testing.assert_allclose(
        cr.means(res).drop(columns="std_err"), mesors.drop(columns="mesor_se")
    )
    assert rows(table, "mesor").pvalue["a", "b"] == pytest.approx(res.pvalues["g[T.b]"])
    for row in table[table.harmonic > 0].itertuples():
        first, second = (rhythm.loc[(g, row.harmonic), row.quantity] for g in row[1:3])
        gap = second - first
        gap = signed_angle(gap, TURN / row.harmonic) if row.quantity == "acrophase" else gap
        assert row.estimate == pytest.approx(gap)


@pytest.mark.parametrize("model", CIRCULAR)
def test_directions_at_a_point_are_the_predictions(model):
    res = getattr(cr, model)(CIRCULAR[model], sample()).fit()
    at = {name: value for name, value in {"x": 2.0, "z": 0.3}.items() if name in CIRCULAR[model]}
    expected = res.get_prediction(pd.DataFrame({"g": list("abc")}).assign(**at)).summary_frame()
    if model == "trig":
        # Its band and its means both rest on HC3, while mean_se follows cov_type.
        rows = pd.DataFrame({"g": list("abc")}).assign(**at)
        expected["mean_se"] = res.model.fit("HC3").get_prediction(rows).se_mean
    np.testing.assert_allclose(cr.means(res, at=at), expected.iloc[:, :4], rtol=1e-6)
    table, effects = pairwise(res, at=at), res.marginal_effects({"g": ["a"]} | at).iloc[-2:]
    columns = ["estimate", "std_err"]
    np.testing.assert_allclose(table[columns][:2], effects[columns], rtol=1e-6)


@pytest.mark.parametrize("model", CIRCULAR)
def test_zero_sense_units_order_and_reference_group_do_not_matter(model):
    data, formula = sample(), CIRCULAR[model]
    build = partial(cr.mobius, family="vonmises") if model == "mobius" else getattr(cr, model)
    res = build(formula, data).fit()
    moved = data.assign(
        y=np.degrees(2 - data.y) % 360, x=(1 - data.x) % TURN, z=5 * data.z + 3 * (model != "glm")
    )
    moved = moved.assign(g=data.g.map({"a": "r", "b": "q", "c": "p"})).iloc[::-1]
    other = build(formula.replace("(y)", "(y, 'degrees')"), moved).fit()
    one, two = pairwise(res), pairwise(other).iloc[::-1]
    # The pairs are reversed and so is the sense, which together leave each difference as it was.
    np.testing.assert_allclose(two.pvalue, one.pvalue, rtol=1e-4)
    columns = ["estimate", "std_err", *ENDS]
    np.testing.assert_allclose(np.radians(two[columns]), one[columns], atol=1e-5)
    means = cr.means(res).estimate.to_numpy()
    turned = np.radians(cr.means(other).estimate.to_numpy()[::-1])
    np.testing.assert_allclose(signed_angle(2 - turned - means), 0, atol=1e-6)
    np.testing.assert_allclose(signed_angle(means[[1, 2, 2]] - means[[0, 0, 1]]), one.estimate)


def test_weak_rhythms_do_not_depend_on_zero_or_the_order_of_the_groups():
    data = rhythmic(amplitudes=(1.6, 0.9, 3))
    one = pairwise(cr.cosinor("v ~ circ(x) * g", data).fit())
    moved = data.assign(
        x=(data.x + 2) % TURN * 24 / TURN, g=data.g.map({"a": "r", "b": "q", "c": "p"})
    )
    two = pairwise(cr.cosinor("v ~ circ(x, 'hours') * g", moved).fit())
    for quantity, scale in (("amplitude", -1), ("acrophase", -TURN / 24)):
        ours, theirs = rows(one, quantity), rows(two, quantity).iloc[::-1]
        np.testing.assert_allclose(theirs[ENDS[::-1]] * scale, ours[ENDS], atol=1e-5)
        np.testing.assert_allclose(theirs.pvalue, ours.pvalue, rtol=1e-4)


def test_an_interval_reaches_zero_at_its_own_pvalue():
    res = cr.cosinor("v ~ circ(x) * g", rhythmic((1.5, 1.0, 2.2), (1, 2, 1.5))).fit()
    for place, row in pairwise(res).iterrows():
        if row.pvalue > 1e-6:
            for factor, holds in ((0.99, True), (1.01, False)):
                lower, upper = pairwise(res, alpha=factor * row.pvalue).loc[place, ENDS]
                assert (lower <= 0 <= upper) == holds


def test_a_group_with_no_rhythm_has_no_phase_to_compare():
    res = cr.cosinor("v ~ circ(x) * g + z", rhythmic(amplitudes=(3, 0, 3))).fit()
    table, flat = pairwise(res), res.rhythm().pvalue["b", 1]
    phases = rows(table, "acrophase")
    assert flat > 0.05
    assert phases.loc[("a", "b"), ENDS].tolist() == [-np.pi, np.pi]
    assert phases.pvalue["b", "c"] >= flat
    assert phases.pvalue["a", "c"] < 0.001
    assert rows(table, "amplitude").pvalue["a", "b"] < 0.001
    assert "do not establish a rhythm of x in 'b'" in repr(table)
    assert "do not establish" in table._repr_html_()


@pytest.mark.parametrize("model", ["glm", "trig", "projected_normal"])
def test_a_uniform_group_has_no_direction_to_compare(model):
    rng = np.random.default_rng(1)
    y = [*rng.vonmises(-0.2, 20, 40), *rng.vonmises(0.3, 20, 40), *rng.uniform(0, TURN, 30)]
    data = {"y": np.degrees(y) % 360, "g": np.repeat(list("abc"), [40, 40, 30])}
    res = getattr(cr, model)("circ(y, 'degrees') ~ g", data).fit()
    means, table = cr.means(res), rows(pairwise(res), "mean")
    assert means.loc["c", ENDS].tolist() == [0, 360]
    assert table.loc[("a", "c"), ENDS].tolist() == [-180, 180]
    assert table.pvalue["b", "c"] > 0.05
    assert means.estimate["a"] > 340
    assert table.estimate["a", "b"] == pytest.approx(29, abs=8)


def test_a_rotation_is_compared_although_the_curve_goes_round_the_circle():
    rng = np.random.default_rng(2)
    x, second = np.tile(TURN * np.arange(40) / 40, 2), np.repeat([0, 1], 40)
    data = {"x": x, "y": (x + 0.5 * second + rng.vonmises(0, 10, 80)) % TURN, "g": second > 0}
    res = cr.mobius("circ(y) ~ circ(x) + g", data).fit()
    row, expected = pairwise(res).iloc[0], res.to_frame().filter(like="g[", axis=0).iloc[0]
    assert (row.estimate, row.std_err) == pytest.approx((expected.estimate, expected.std_err))
    assert row.pvalue == pytest.approx(expected.pvalue, rel=1e-4)
    assert cr.means(res)[ENDS].to_numpy().tolist() == [[0, TURN]] * 2


def test_counts_are_compared_as_counts_with_the_pvalue_of_the_link():
    data = rhythmic().assign(n=lambda d: np.random.default_rng(0).poisson(d.v.clip(1)))
    res = cr.cosinor("n ~ g", data, family="poisson").fit()
    expected, row = data.groupby("g").n.mean(), pairwise(res).iloc[0]
    np.testing.assert_allclose(cr.means(res).estimate, expected)
    assert row.estimate == pytest.approx(expected["b"] - expected["a"])
    assert row.pvalue == pytest.approx(res.pvalues["g[T.b]"])
    assert pairwise(res, alpha=row.pvalue).loc[0, ENDS].abs().min() < 1e-3


def test_a_time_in_at_compares_the_means_at_that_time():
    res = cr.cosinor("v ~ circ(x) * g", rhythmic()).fit()
    table, expected = (
        pairwise(res, at={"x": 1.0}),
        res.predict({"x": [1.0] * 2, "g": ["a", "b"]}),
    )
    assert table.quantity.tolist() == ["mean"] * 3
    assert table.estimate[0] == pytest.approx(expected[1] - expected[0])


def test_a_shared_rhythm_is_left_out_with_a_note():
    table = pairwise(cr.cosinor("v ~ circ(x) + g", rhythmic()).fit())
    assert table.quantity.tolist() == ["mesor"] * 3
    assert any("same amplitude and acrophase" in note for note in table.attrs["notes"])


def test_groups_may_be_a_binary_number_or_a_combination():
    data = rhythmic().assign(treated=lambda d: (d.sex == "m") * 1)
    coded, named = (cr.cosinor(f"v ~ circ(x) * {g}", data).fit() for g in ("treated", "sex"))
    np.testing.assert_allclose(pairwise(coded).iloc[:, 3:], pairwise(named).iloc[:, 3:])
    res = cr.cosinor("v ~ g * sex", data).fit()
    expected = data.groupby(["g", "sex"]).v.mean()
    pd.testing.assert_series_equal(
        cr.means(res, ["g", "sex"]).estimate, expected, check_names=False
    )
    assert pairwise(res, ["g", "sex"]).second[0] == ("a", "m")


def test_unequal_spreads_and_few_clusters_are_said_on_the_result():
    rng = np.random.default_rng(0)
    g = np.repeat(["a", "b"], [20, 100])
    data = {
        "g": g,
        "y": rng.normal(size=120) * np.where(g == "a", 3, 1),
        "id": np.arange(120) // 10,
    }
    model = cr.cosinor("y ~ g", data)
    assert "cannot be trusted" in repr(pairwise(model.fit()))
    assert "too few clusters" in " ".join(
        pairwise(model.fit("cluster", {"groups": "id"})).attrs["notes"]
    )
    assert pairwise(model.fit("HC3")).attrs["notes"] == []
    alike = {"g": g, "y": np.append([-1, 0, 1], rng.normal(size=117))}
    assert pairwise(cr.cosinor("y ~ g", alike).fit()).attrs["notes"] == []
    few = cr.cosinor("y ~ g", alike, subset=np.arange(120) % 20 < np.where(g == "a", 3, 20)).fit()
    assert "twice the others' in 'a'" in pairwise(few).attrs["notes"][0]


@pytest.mark.parametrize(
    ("model", "formula"),
    [
        ("cosinor", "v ~ g + s(circ(x), by=g) + s(z)"),
        ("projected_normal", "circ(y) ~ g + s(circ(x)) + (1 | animal)"),
        ("glm", "circ(y) ~ g + s(z)"),
        ("glm", "circ(y) ~ g + (1 | animal)"),
    ],
)
def test_mixed_and_smooth_fits_give_the_population_predictions(model, formula):
    data = sample().assign(animal=np.arange(90) % 15)
    res = getattr(cr, model)(formula, data.assign(y=(data.y + np.sin(data.animal)) % TURN)).fit()
    at = {name: value for name, value in {"x": 2.0, "z": 0.3}.items() if f"({name})" in formula}
    expected = res.get_prediction(pd.DataFrame({"g": list("abc")}).assign(**at)).summary_frame()
    found = cr.means(res, at=at).drop(columns="std_err")
    np.testing.assert_allclose(found, expected.iloc[:, [0, 2, 3]], rtol=1e-5)
    table = pairwise(res, at=at)
    assert table.estimate[0] == pytest.approx(signed_angle(expected["mean"].diff()[1]))
    assert pairwise(res).pvalue.between(0, 1).all()


def test_overdispersed_counts_are_said_on_the_result():
    rng = np.random.default_rng(0)
    data = {"g": np.resize(["a", "b"], 80), "n": rng.negative_binomial(2, 0.1, 80)}
    assert "negative_binomial" in repr(pairwise(cr.cosinor("n ~ g", data, family="poisson").fit()))


def test_an_offset_is_held_at_zero():
    data = sample()
    turned = cr.glm("circ(y) ~ g + offset(circ(w))", data.assign(y=(data.y + data.w) % TURN)).fit()
    plain = cr.glm("circ(y) ~ g", data).fit()
    np.testing.assert_allclose(cr.means(turned).estimate, cr.means(plain).estimate, rtol=1e-6)


@pytest.mark.parametrize("function", [cr.means, cr.pairwise])
@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("v ~ circ(x)", {"group": "g"}, "has none"),
        ("v ~ g + sex", {}, "several"),
        ("v ~ g", {"group": "gg"}, "Did you mean 'g'"),
        ("v ~ g", {"group": "sex"}, "Add it as a term"),
        ("v ~ g + z", {"group": "z"}, r"C\(z\)"),
        ("v ~ C(z < 99) + circ(x)", {}, "single level"),
        ("v ~ g + z", {"at": {"g": "a"}}, "marks the groups"),
        ("v ~ g + z", {"at": {"q": 1}}, "not a predictor"),
        ("v ~ g + I(z * (g == 'a'))", {}, "cannot be held alike"),
        ("v ~ g", {"alpha": 5}, "alpha"),
    ],
)
def test_refusals(function, formula, options, message):
    with pytest.raises(cr.CircRegError, match=message):
        function(cr.cosinor(formula, rhythmic()).fit(), **options)


def test_other_refusals():
    data = rhythmic()
    with pytest.raises(cr.CircRegError, match="adjust='tukey'"):
        pairwise(cr.cosinor("v ~ g", data).fit(), adjust="tukey")
    with pytest.raises(cr.CircRegError, match="no parameters"):
        cr.means(cr.kernel("v ~ circ(x) + g", data).fit(bandwidth=3))
    with pytest.raises(cr.CircRegError, match=r"Call \.fit"):
        cr.means(cr.cosinor("v ~ g", data))
