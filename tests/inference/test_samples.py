"""The tests of a column of angles. R's values are from circular's functions of the same names."""

import itertools
import pickle

import numpy as np
import pandas as pd
import pytest

import circreg as cr
from circreg.numerics import resultants
from circreg.numerics.grids import circular_grid

NESTS = cr.datasets.load("nests").nest
METHODS = ("rayleigh", "v", "kuiper", "watson", "rao", "hermans_rasson")
ROWS = np.arange(1, 91)
GROUPS = pd.DataFrame({"y": (1 + 0.9 * np.sin(ROWS**2) + 0.25 * (ROWS % 3)), "g": ROWS % 3})


def uniformity(data, units, method, direction=220, **options):
    extra = {"direction": direction} if method == "v" else {}
    return cr.UniformityTest(data, units, method=method, **{"rng": 1} | extra | options)


@pytest.mark.parametrize(
    ("method", "in_r"),
    [
        ("rayleigh", 0.5467237019),
        ("v", 0.3902284218),
        ("kuiper", 3.755037956),
        ("watson", 0.8925433314),
        ("rao", 245.8),
    ],
)
def test_uniformity_statistics_agree_with_r(method, in_r):
    test = uniformity(NESTS, "degrees", method)
    assert test.statistic == pytest.approx(in_r, rel=1e-8)
    assert test.pvalue <= 0.001
    assert (test.method, test.nobs) == (method, 50)


def test_resultant_pvalues_agree_with_rs_expansions():
    angles = ROWS[:30] ** 2 * 0.7 % 5
    assert cr.UniformityTest(angles).pvalue == pytest.approx(0.2757944, abs=1e-5)
    assert uniformity(angles, None, "v", 2).pvalue == pytest.approx(0.0781388, abs=1e-5)


@pytest.mark.parametrize("nobs", [3, 5, 12])
def test_a_short_walk_ends_within_one_step_as_kluyver_found(nobs):
    assert resultants.length_tail(1 / nobs, nobs) == pytest.approx(nobs / (nobs + 1), abs=1e-3)


@pytest.mark.parametrize("tail", [resultants.length_tail, resultants.component_tail])
def test_resultant_tails_fall_smoothly_far_beyond_the_series(tail):
    steps = np.diff(np.log([tail(value, 60) for value in np.linspace(0.2, 0.9, 71)]))
    assert (np.diff(steps) < 0.02).all()
    assert steps.max() < 0


def test_few_compass_points_get_the_pvalue_of_a_full_count():
    lengths = [abs(sum(p)) for p in itertools.product([1, 1j, -1, -1j], repeat=5)]
    share = np.mean(np.array(lengths) >= abs(4 + 1j) - 1e-9)
    assert cr.UniformityTest(["N", "N", "N", "N", "E"], "compass").pvalue == pytest.approx(share)


def test_hermans_rasson_is_its_sum_over_pairs():
    gaps = np.subtract.outer(*[np.radians(NESTS.to_numpy())] * 2)
    terms = abs(abs(gaps) - np.pi) - np.pi / 2 - 2.895 * (abs(np.sin(gaps)) - 2 / np.pi)
    statistic = uniformity(NESTS, "degrees", "hermans_rasson").statistic
    assert statistic == pytest.approx(terms.sum() / 50)


@pytest.mark.parametrize("method", ["kuiper", "watson"])
def test_large_sample_laws_match_simulation(method):
    test = uniformity(np.random.default_rng(3).vonmises(0, 0.3, 60), None, method)
    simulated = np.mean(test.__evidence__.outcome.null_draws >= test.statistic)
    assert "large-sample" in str(test)
    assert test.pvalue == pytest.approx(simulated, abs=0.04)


@pytest.mark.parametrize("method", ["kuiper", "rao"])
def test_rounding_alone_is_not_taken_for_clustering(method):
    samples = 22.5 * np.random.default_rng(0).integers(16, size=(60, 150))
    tests = [uniformity(s, "degrees", method, n_resamples=39, rng=i) for i, s in enumerate(samples)]
    assert 0.38 < np.mean([test.pvalue for test in tests]) < 0.62
    assert "steps of 22.5" in tests[0].notes[0]


def test_grids_are_found_through_a_second_rounding():
    turns = np.random.default_rng(0).random(200)
    compass = np.radians(np.round(22.5 * np.round(16 * turns)))
    tens = np.radians(10 * np.round(36 * turns) + 3).round(3)
    decimals = (2 * np.pi * turns).round(2)
    assert [circular_grid(angles).points for angles in (compass, tens, decimals)] == [16, 36, 628]
    assert circular_grid(2 * np.pi * turns) is None


def test_raos_test_says_when_rounding_is_uneven():
    degrees = np.random.default_rng(0).uniform(0, 360, 200)
    heaped = np.where(np.arange(200) % 2, degrees.round(), degrees.round(-1))
    assert "more coarsely" in str(uniformity(heaped, "degrees", "rao"))
    with pytest.warns(cr.CircRegWarning, match="no even grid"):
        uniformity(np.append(degrees, degrees[:5]), "degrees", "rao")


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("step", [1e-9, 10])
def test_uniformity_ignores_zero_sense_units_and_order(method, step):
    degrees = step * np.round(np.random.default_rng(2).uniform(0, 300, 25) / step)
    first = uniformity(degrees, "degrees", method)
    second = uniformity((77.7 - degrees[::-1]) / 15 % 24, "hours", method, (77.7 - 220) / 15)
    assert (second.statistic, second.pvalue) == pytest.approx((first.statistic, first.pvalue))


def test_a_direction_may_be_text():
    named = uniformity(NESTS, "compass", "v", "SW")
    assert named.statistic == pytest.approx(uniformity(NESTS, "compass", "v", 225).statistic)


def test_homogeneity_agrees_with_r():
    three, two = (cr.HomogeneityTest(GROUPS, by="g", subset=GROUPS.g < k) for k in (3, 2))
    assert (three.statistic, three.pvalue) == pytest.approx((2.8321675365, 0.5862928815))
    assert (two.statistic, two.pvalue) == pytest.approx((1.1663433071, 0.5581253761))
    watson = cr.HomogeneityTest(GROUPS.y, by=GROUPS.g, method="watson", subset=GROUPS.g < 2)
    assert watson.statistic == pytest.approx(0.09461111111)


@pytest.mark.parametrize("method", ["wheeler_watson", "watson"])
def test_separate_small_groups_get_the_share_of_separate_arrangements(method):
    angles, by = [1, 2, 3, 4, 181, 182, 183, 184], list("aaaabbbb")
    test = cr.HomogeneityTest(angles, "degrees", by=by, method=method, n_resamples=9999, rng=1)
    assert test.pvalue == pytest.approx(8 / 70, abs=0.01)


@pytest.mark.parametrize("method", ["wheeler_watson", "watson"])
def test_tied_homogeneity_ignores_zero_sense_order_and_labels(method):
    degrees, by = NESTS.to_numpy().round(-1), np.arange(50) % 3 == 0
    first = cr.HomogeneityTest(degrees, "degrees", by=by, method=method, rng=1)
    turned = np.radians(160 - degrees[::-1]) % (2 * np.pi)
    second = cr.HomogeneityTest(turned, by=~by[::-1], method=method, rng=1)
    assert (second.statistic, second.pvalue) == pytest.approx((first.statistic, first.pvalue))


def test_sample_tests_print_export_pickle_and_plot():
    pyplot = pytest.importorskip("matplotlib.pyplot")
    for test in (cr.UniformityTest(NESTS, "degrees"), cr.HomogeneityTest(GROUPS, by="g")):
        assert test.null_hypothesis in str(pickle.loads(pickle.dumps(test)))
        assert test.to_frame().pvalue.item() == test.pvalue
        assert f"{test.statistic:.4g}" in test.plot().get_legend().get_texts()[1].get_text()
    pyplot.close("all")


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: cr.UniformityTest([1, 2, np.nan]), "Too few angles"),
        (lambda: cr.UniformityTest(GROUPS.y, method="v"), "needs direction="),
        (lambda: cr.UniformityTest(GROUPS.y, direction=1), "belongs to the V test"),
        (lambda: cr.UniformityTest(GROUPS.y, method="raleigh"), "Did you mean 'rayleigh'"),
        (lambda: cr.HomogeneityTest(GROUPS.y, by=[1] * 90), "single level"),
        (lambda: cr.HomogeneityTest(GROUPS.y, by=[1, 2]), "has 2 values"),
        (lambda: cr.HomogeneityTest(GROUPS, by="site"), "not a column"),
        (lambda: cr.HomogeneityTest(GROUPS, by="g", method="watson"), "compares two groups"),
        (lambda: cr.HomogeneityTest([1, 2, 3], by=list("aab")), "has one in 'b'"),
        (lambda: cr.HomogeneityTest([1, 1, 1, 1], by=list("aabb")), "are equal"),
    ],
)
def test_bad_samples_are_refused(call, words):
    with pytest.raises(cr.CircRegError, match=words):
        call()
