import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import circreg as cr

METHODS = ["jammalamadaka_sarma", "fisher_lee", "jupp_mardia", "circular_linear"]


@pytest.fixture
def pair():
    rng = np.random.default_rng(0)
    x = rng.vonmises(1, 1, 40)
    return x, rng.vonmises(-x, 0.7)


def test_jammalamadaka_sarma_agrees_with_r_circular():
    wind = cr.datasets.load("milwaukee")
    result = cr.corr(wind.dawn, wind.noon, units="degrees")
    assert_allclose(result.to_frame().iloc[0], [0.270464882675, 0.224738204764, 21])
    assert "0.2705" in repr(result)


def test_circular_linear_agrees_with_the_f_test_of_statsmodels():
    ozone = cr.datasets.load("ozone")
    result = cr.corr(ozone.wind, ozone.ozone, "circular_linear", units="degrees")
    assert_allclose(result.pvalue, 0.0027256, rtol=1e-4)
    assert_allclose(stats.f.sf(8 / (result.statistic**-2 - 1), 2, 16), result.pvalue)


def test_fisher_lee_is_the_sum_over_pairs(pair):
    first, second = (np.sin(np.subtract.outer(angles, angles)) for angles in pair)
    expected = np.sum(first * second) / np.sqrt(np.sum(first**2) * np.sum(second**2))
    assert_allclose(cr.corr(*pair, "fisher_lee").statistic, expected)


def canonical(x, y):
    moments = np.cov([np.cos(x), np.sin(x), np.cos(y), np.sin(y)])
    forward = np.linalg.solve(moments[:2, :2], moments[:2, 2:])
    return np.trace(forward @ np.linalg.solve(moments[2:, 2:], moments[2:, :2]))


def test_jupp_mardia_has_the_moments_of_all_permutations(pair):
    x, y = pair[0][:6], pair[1][:6]
    null = np.array([canonical(x, order) for order in itertools.permutations(y)]) / 2
    size = null.mean() * (1 - null.mean()) / null.var() - 1
    result = cr.corr(x, y, "jupp_mardia")
    assert_allclose(result.statistic, 2 * null[0])
    expected = stats.beta.sf(null[0], size * null.mean(), size * (1 - null.mean()))
    assert_allclose(result.pvalue, expected)


@pytest.mark.parametrize("kappa", [0, 0.3, 4])
def test_fisher_lee_pvalue_is_that_of_a_permutation_test(kappa):
    rng = np.random.default_rng(1)
    x, y = rng.vonmises(0, kappa, (2, 200))
    shuffled = np.vstack([y, rng.permuted(np.tile(y, (10_000, 1)), axis=1)])
    (cc, cs), (sc, ss) = ([f(shuffled) @ g(x) for g in (np.cos, np.sin)] for f in (np.cos, np.sin))
    sizes = np.abs(cc * ss - cs * sc)
    for share in (0.5, 0.05):
        row = np.argsort(-sizes)[int(share * len(sizes))]
        assert_allclose(cr.corr(x, shuffled[row], "fisher_lee").pvalue, share, rtol=0.15)


@pytest.mark.parametrize("method", METHODS)
def test_turning_reflecting_and_units_change_nothing_but_the_sign(pair, method):
    x, y = pair
    before = cr.corr(x, y, method)
    after = cr.corr(np.degrees(2 - x)[::-1], (y + 1)[::-1], method, units=("degrees", None))
    sign = -1 if method in METHODS[:2] else 1
    assert_allclose([sign * after.statistic, after.pvalue], [before.statistic, before.pvalue])


@pytest.mark.parametrize("spread", [1, 1e-9])
@pytest.mark.parametrize("method", METHODS[:2])
def test_perfect_association(pair, method, spread):
    x = pair[0] * spread
    result = cr.corr(x + 1, 2 - x, method)
    assert_allclose(result.statistic, -1)
    assert result.pvalue < 1e-3


@pytest.mark.parametrize("method", METHODS)
def test_two_directions_give_finite_results(pair, method):
    result = cr.corr([0, 1] * 20, pair[1], method)
    assert np.isfinite(result.statistic)
    assert 0 < result.pvalue <= 1


def test_incomplete_and_unwanted_pairs_are_left_out(pair):
    x, y = pair
    result = cr.corr([*x, np.nan, 1, "calm"], [*y, 1, None, 1], subset=np.arange(43) < 42)
    assert result.nobs == 40
    assert_allclose(result.statistic, cr.corr(x, y).statistic)


@pytest.mark.parametrize(
    ("x", "y", "options", "message"),
    [
        ([1, 2, 3], [1, 2, 3], {}, "at least 4"),
        ([1, 2, 3, 4], [1, 2, 3], {}, "3 values"),
        ([1, 2, 3, 4], [1, 1, 1, 1], {}, "`y` has only one direction"),
        ([0, np.pi] * 2, [1, 2, 3, 4], {"method": "fisher_lee"}, "opposite"),
        (["N", "E", "S", "W"], [1, 2, 3, 4], {}, "fisher_lee"),
        ([1, 2, 3, 4], [5] * 4, {"method": "circular_linear"}, "does not vary"),
        ([1] * 4, [1] * 4, {"method": "circular_linear", "period": (None, 7)}, "angle first"),
        ([1, 2, 3, 4], [1, 2, 3, 4], {"units": ["hours"]}, "pair"),
        ([1, 2, 3, 4], [1, 2, 3, 4], {"method": "fisher-lee"}, "Did you mean 'fisher_lee'"),
    ],
)
def test_bad_input(x, y, options, message):
    with pytest.raises(cr.CircRegError, match=message):
        cr.corr(x, y, **options)
