"""Messages that suggest a fix: each is drawn, the fix is followed, and the answer is checked."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import circreg as cr
from circreg.uncertainty.checks.notes import notes_of
from tests.cases import sample

DATA = sample(2, 120)
COUNTS = DATA.assign(k=np.rint(DATA.v.abs()), n=np.arange(120) % 5 + 1)
QUICK = {"n_resamples": 99, "rng": 0}


def message(call, *arguments, **options):
    with pytest.raises(cr.CircRegError) as caught:
        call(*arguments, **options)
    return str(caught.value)


@pytest.mark.parametrize("keyword", ["fweights", "var_weights"])
def test_advice_on_weights_gives_statsmodels_numbers(keyword):
    words = message(cr.cosinor, "v ~ circ(x)", COUNTS, **{keyword: "n"})
    assert "Did you mean" not in words
    if keyword == "var_weights":
        assert "`weights` are statsmodels' var_weights" in words
        res = cr.cosinor("v ~ circ(x)", COUNTS, weights="n").fit()
    else:
        assert "freq_weights= here" in words
        res = cr.cosinor("v ~ circ(x)", COUNTS, freq_weights="n").fit()
    columns = np.column_stack([np.ones(120), np.cos(DATA.x), np.sin(DATA.x)])
    theirs = {keyword.replace("fw", "freq_w"): COUNTS.n}
    assert_allclose(res.bse, sm.GLM(DATA.v, columns, **theirs).fit().bse)


@pytest.mark.parametrize(
    "call",
    [
        lambda m: m.fit("cluster", {"groups": "g", "df_correction": False}),
        lambda m: m.fit("HAC", {"nlags": 2}),
        lambda m: m.fit("robust"),
        lambda m: m.fit("HC4"),
        lambda m: m.fit("hac-panel"),
        lambda m: m.fit(cov_struct=None),
        lambda m: cr.cosinor("k ~ circ(x)", COUNTS, family="quasipoisson"),
        lambda m: cr.cosinor("k ~ circ(x)", COUNTS, family="nbinomial"),
        lambda m: cr.cosinor("v ~ circ(x)", DATA, re_formula="~ 1"),
        lambda m: cr.kernel("v ~ circ(x)", DATA, degrees=True),
    ],
)
def test_a_name_with_another_meaning_is_not_offered(call):
    assert "Did you mean" not in message(call, cr.cosinor("v ~ circ(x)", DATA))


def test_slips_and_abbreviations_are_mended():
    model = cr.cosinor("v ~ circ(x)", DATA)
    assert "Did you mean 'use_correction'" in message(model.fit, "HAC", {"use_corection": True})
    assert "Did you mean 'bootstrap'" in message(model.fit, "boot")


@pytest.mark.parametrize("response", ["v", "circ(y)"])
def test_the_models_offered_for_harmonics_take_the_response(response):
    formula = f"{response} ~ circ(x)"
    words = message(cr.DegreeTest, cr.kernel(formula, DATA).fit(bandwidth=5))
    offered = [n for n in ("trig", "projected_normal", "cosinor") if f"cr.{n}" in words]
    assert offered
    for name in offered:
        assert cr.DegreeTest(getattr(cr, name)(formula, DATA).fit(), **QUICK).statistic >= 0


def test_the_view_offered_can_be_drawn():
    pyplot = pytest.importorskip("matplotlib.pyplot")
    res = cr.cosinor("v ~ circ(x) + z", DATA).fit()
    assert message(res.plot, "z", kind="torus").endswith("Use kind='cartesian'.")
    assert "'cylinder'" in message(res.plot, "x", kind="torus")
    assert res.plot("x", kind="cylinder").name == "3d"
    linear = cr.glm("circ(y) ~ z", DATA).fit()
    assert "ring_plot" in message(cr.graphics.spoke_plot, linear)
    assert cr.graphics.ring_plot(linear).has_data()
    pyplot.close("all")


def test_an_axis_against_a_direction_is_compared_as_axes():
    rng = np.random.default_rng(1)
    x = rng.uniform(0, 2 * np.pi, 150)
    data = pd.DataFrame({"x": x, "y": (x + 0.4 + rng.vonmises(0, 60, 150)) % np.pi})
    mixed = cr.trig("circ(y, axial=True) ~ circ(x)", data).fit()
    words = message(cr.RotationTest, mixed)
    assert "axial=True for both" in words
    assert "for neither" not in words
    both = cr.trig("circ(y, axial=True) ~ circ(x, axial=True)", data).fit()
    assert cr.RotationTest(both, **QUICK).pvalue > 0.05


@pytest.mark.parametrize(("alpha", "least"), [(0.05, 19), (0.1, 9), (0.03, 33), (0.01, 99)])
def test_the_number_of_resamples_offered_gives_a_cutoff(alpha, least):
    res = cr.trig("circ(y) ~ circ(x)", DATA).fit()
    with pytest.warns(cr.CircRegWarning, match=f"Use at least {least}\\."):
        cr.OutlierTest(res, alpha=alpha, n_resamples=least - 1, rng=0)
    assert np.isfinite(cr.OutlierTest(res, alpha=alpha, n_resamples=least, rng=0).cutoff)


def test_the_tests_offered_find_what_is_there():
    rng = np.random.default_rng(2)
    data = DATA.assign(
        y=rng.vonmises(1, np.where(DATA.g == "a", 30, 2)), v=DATA.v + 3 * (DATA.g == "a")
    )
    spread = cr.glm("circ(y) ~ 1", data, concentration="~ g").fit()
    assert "cr.anova" in message(cr.NoEffectTest, spread)
    assert cr.anova(spread, **QUICK)["pvalue"].min() <= 0.01
    groups = cr.cosinor("v ~ g", data).fit()
    assert "cr.EqualityTest" in message(cr.ParallelismTest, groups)
    assert cr.EqualityTest(groups).pvalue < 1e-6


def test_kernel_shifts_follow_from_the_formula_offered():
    data = DATA.assign(v=DATA.v - 0.5 * DATA.z + 2 * (DATA.g == "c"))
    separate = cr.kernel("v ~ circ(x) * g", data).fit(bandwidth=8)
    assert "and not `* group`" in message(lambda: separate.shifts)
    assert_allclose(
        cr.kernel("v ~ circ(x) + g", data).fit(bandwidth=8).shifts, [0, 0.4, 2], atol=0.35
    )


def test_dropping_copied_rows_cures_the_narrowest_bandwidth():
    copies = pd.concat([DATA] * 2, ignore_index=True)
    notes = " ".join(notes_of(cr.kernel("v ~ circ(x)", copies).fit().__fit__))
    assert "Drop any rows that are copies" in notes
    assert "boundary" not in " ".join(
        notes_of(cr.kernel("v ~ circ(x)", copies.drop_duplicates()).fit().__fit__)
    )


def test_advice_on_a_ridge_fit_keeps_the_penalty():
    data = DATA.assign(y=np.random.default_rng(3).vonmises(DATA.x / 4, 20))
    notes = " ".join(notes_of(cr.trig("circ(y) ~ circ(x)", data).fit_regularized(1.0).__fit__))
    assert "fitting again with cov_type='HC3'" in notes
    assert " fit(" not in notes


def test_fits_on_other_rows_can_be_compared_after_the_advice():
    data = DATA.assign(z=DATA.z.where(DATA.index > 5))
    small, large = (cr.cosinor(f, data).fit() for f in ("v ~ circ(x)", "v ~ circ(x) + z"))
    assert "same subset=" in message(cr.LikelihoodRatioTest, large, small)
    small = cr.cosinor("v ~ circ(x)", data.dropna()).fit()
    assert_allclose(cr.LikelihoodRatioTest(large, small).pvalue, large.pvalues["z"])


def test_rows_without_a_cluster_can_be_left_out():
    data = DATA.assign(site=pd.Series(np.arange(120) // 4).where(DATA.index > 5))
    options = "cluster", {"groups": "site"}
    assert "subset=" in message(cr.cosinor("v ~ circ(x)", data).fit, *options)
    followed = cr.cosinor("v ~ circ(x)", data, subset=data.site.notna()).fit(*options)
    assert_allclose(followed.bse, cr.cosinor("v ~ circ(x)", data.dropna()).fit(*options).bse)
