"""The tests of a fit's errors, and Watson and Williams' F.

R's values are from circular, which inverts A(κ) by an approximation that is good to about 1%.
"""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import circreg as cr
from tests.cases import CASES, sample

ROWS = np.arange(1, 91)
GROUPS = pd.DataFrame({"y": (1 + 0.9 * np.sin(ROWS**2) + 0.25 * (ROWS % 3)), "g": ROWS % 3})
FEW = {"n_resamples": 19, "rng": 1}


def by_group(data=GROUPS, **options):
    return cr.trig("circ(y, 'radians') ~ C(g)", data, **options).fit()


def test_watson_williams_agrees_with_r():
    test = cr.EqualityTest(by_group(), method="watson_williams")
    assert (test.statistic, test.pvalue) == pytest.approx((2.2348511, 0.1131166), rel=1e-3)
    assert (test.df, test.df_denom, test.method, test.notes) == (2, 87, "watson_williams", [])
    turned = cr.glm("circ(y, 'degrees') ~ 1", GROUPS.assign(y=np.degrees(2 - GROUPS.y))).fit()
    assert cr.EqualityTest(turned, "g", "watson_williams").pvalue == pytest.approx(test.pvalue)


def test_watson_williams_states_its_limits():
    with pytest.warns(cr.CircRegWarning, match="concentration of at least 1"):
        cr.EqualityTest(by_group(GROUPS.assign(y=3 * GROUPS.y)), method="watson_williams")
    uneven = by_group(GROUPS.assign(y=GROUPS.y * np.where(GROUPS.g, 1, 0.2)))
    assert "equally concentrated" in cr.EqualityTest(uneven, method="watson_williams").notes[0]
    for res in (CASES["trig"].fit(sample()), by_group(weights=ROWS)):
        with pytest.raises(cr.CircRegError, match="Leave method= out"):
            cr.EqualityTest(res, method="watson_williams")


def test_the_concentration_statistic_is_rs_and_bartletts():
    assert cr.ConcentrationTest(by_group(), **FEW).statistic == pytest.approx(0.7456821189)
    linear = cr.ConcentrationTest(cr.cosinor("y ~ C(g)", GROUPS).fit(), **FEW)
    expected = stats.bartlett(*(rows.y for _, rows in GROUPS.groupby("g"))).statistic
    assert linear.statistic == pytest.approx(expected)


def test_concentrations_are_compared_even_where_the_model_lets_them_differ():
    data = GROUPS.assign(y=GROUPS.y * np.where(GROUPS.g, 1, 0.3))
    res = cr.glm("circ(y) ~ C(g)", data, concentration="~ C(g)").fit()
    test = cr.ConcentrationTest(res, **FEW)
    assert test.pvalue == 0.05
    kappas = test.summary().tables["Residuals"].kappa
    assert kappas.tolist() == pytest.approx(cr.describe(data.y, by=data.g).kappa.tolist())


def test_a_shift_between_groups_is_no_difference_in_concentration():
    res = cr.trig("circ(y, 'radians') ~ 1", GROUPS.assign(y=GROUPS.y + (GROUPS.g == 0))).fit()
    assert cr.ConcentrationTest(res, "g", **FEW).statistic == pytest.approx(0.7456821189)


def test_weights_account_for_the_spread_that_they_describe():
    rng, g = np.random.default_rng(0), np.arange(600) % 2
    data = pd.DataFrame({"y": rng.vonmises(0, 1 + 7 * g), "g": g})
    assert cr.ConcentrationTest(by_group(data), **FEW).statistic > 100
    assert cr.ConcentrationTest(by_group(data, weights=1 + 7 * g), **FEW).statistic < 4


def test_the_goodness_of_fit_statistic_agrees_with_r():
    nests = cr.glm("circ(nest, 'degrees') ~ 1", cr.datasets.load("nests")).fit()
    test = cr.GoodnessOfFitTest(nests, **FEW)
    assert (test.statistic, test.pvalue) == pytest.approx((0.3138037, 0.05), rel=0.01)


def test_simulated_statistics_allow_for_the_estimates():
    y = np.random.default_rng(0).vonmises(1, 4, 60)
    test = cr.GoodnessOfFitTest(cr.trig("circ(y) ~ 1", {"y": y}).fit(), n_resamples=400, rng=1)
    # R's table has 0.093 for the 10% point at κ = 4. For a known law it would be 0.152.
    draws = test.__evidence__.outcome.null_draws
    assert np.quantile(draws, 0.9) == pytest.approx(0.093, abs=0.012)


def test_coarse_rounding_is_no_lack_of_fit():
    samples = np.degrees(np.random.default_rng(0).vonmises(1, 25, (12, 400)))
    fits = [cr.trig("circ(y, 'degrees') ~ 1", {"y": 20 * np.round(y / 20)}).fit() for y in samples]
    assert 0.3 < np.mean([cr.GoodnessOfFitTest(res, **FEW).pvalue for res in fits]) < 0.75


def test_counts_that_vary_too_much_fail_the_poisson_law():
    data = sample(n=150).assign(n=np.random.default_rng(0).negative_binomial(2, 0.2, 150))
    res = cr.cosinor("n ~ circ(x) + g", data, family="poisson").fit()
    assert cr.GoodnessOfFitTest(res, **FEW).pvalue == 0.05
    with pytest.raises(cr.CircRegError, match="spread follows the mean"):
        cr.ConcentrationTest(res)


@pytest.mark.parametrize("name", ["trig", "cosinor", "kernel_torus", "mobius", "projected_normal"])
@pytest.mark.parametrize("kind", [cr.GoodnessOfFitTest, cr.ConcentrationTest])
def test_statistics_ignore_zero_sense_and_order(name, kind):
    data = sample()
    turned = data.assign(y=(2 - data.y) % (2 * np.pi), v=-data.v).iloc[::-1]
    first, second = (kind(CASES[name].fit(d), n_resamples=3, rng=1) for d in (data, turned))
    assert second.statistic == pytest.approx(first.statistic, rel=1e-3)


@pytest.mark.parametrize("kind", [cr.GoodnessOfFitTest, cr.ConcentrationTest])
def test_dependent_rows_and_perfect_fits_are_named(kind):
    clustered = by_group().model.fit("cluster", {"groups": ROWS // 3})
    with pytest.warns(cr.CircRegWarning, match="takes the rows as independent"):
        kind(clustered, **FEW)
    with pytest.warns(cr.CircRegWarning):
        perfect = by_group(GROUPS.assign(y=GROUPS.g))
    with pytest.raises(cr.CircRegError, match="perfect"):
        kind(perfect)


def test_a_weighted_angle_has_no_exact_law_to_test():
    with pytest.warns(cr.CircRegWarning, match="follows the weights only roughly"):
        cr.GoodnessOfFitTest(by_group(weights=ROWS), **FEW)


@pytest.mark.parametrize(
    ("group", "words"), [("one", "single level"), ("site", "site"), ("rare", "at least 3")]
)
def test_unusable_groups_are_refused(group, words):
    res = by_group(GROUPS.assign(one="a", rare=ROWS < 3))
    with pytest.raises(cr.CircRegError, match=words):
        cr.ConcentrationTest(res, group)


def test_random_effects_and_offsets_are_not_passed_over():
    data = sample().assign(bird=ROWS % 9)
    mixed = cr.cosinor("v ~ circ(x) + g + (1 | bird)", data.assign(v=data.v + data.bird)).fit()
    for kind in (cr.GoodnessOfFitTest, cr.ConcentrationTest):
        assert "are dependent" in kind(mixed, n_resamples=2, rng=1).notes[0]
    turned = cr.glm("circ(y) ~ g + offset(circ(x))", data).fit()
    with pytest.raises(cr.CircRegError, match="Leave method= out"):
        cr.EqualityTest(turned, method="watson_williams")
