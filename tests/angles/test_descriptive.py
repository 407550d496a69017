import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal, assert_series_equal
from scipy import stats
from scipy.stats import vonmises

import circreg as cr
from circreg.angles.units import signed_angle


@pytest.mark.parametrize(
    ("table", "column", "expected"),
    [
        ("milwaukee", "noon", [21, 32.76716424, 29, 0.0689661302, 0.9310338698, 132.5042112]),
        ("nests", "nest", [50, 175.5415059, 160, 0.5467237019, 0.4532762981, 62.96343300]),
    ],
)
def test_agrees_with_r_circular(table, column, expected):
    summary = cr.describe(cr.datasets.load(table)[column], "degrees")
    assert_allclose(summary[:"std"], expected, rtol=1e-8)


def test_kappa_is_the_maximum_likelihood_estimate():
    angles = np.random.default_rng(0).vonmises(1, 3, 80)
    assert_allclose(cr.describe(angles)["kappa"], vonmises.fit(angles, fscale=1)[0])


@pytest.mark.filterwarnings("ignore:.*evenly balanced")
@pytest.mark.parametrize("seed", range(60))
def test_the_median_is_the_nearest_direction_wherever_zero_is(seed):
    rng = np.random.default_rng(seed)
    angles = rng.vonmises(1, seed % 3, rng.integers(2, 25))
    if seed % 2:
        angles = np.round(angles * 8 / np.pi) * np.pi / 8
    median = cr.describe(angles)["median"]
    turn = rng.uniform(0, 6)
    moved = cr.describe(turn - rng.permutation(angles), "radians")["median"]
    assert np.isnan(median) == np.isnan(moved)
    if not np.isnan(median):
        assert abs(signed_angle(turn - moved - median)) < 1e-9
        totals = np.abs(signed_angle(np.subtract.outer([median, *angles], angles))).sum(axis=1)
        assert totals[0] <= totals.min() + 1e-9


def test_an_even_sample_has_its_median_between_the_middle_two():
    assert_allclose(cr.describe([340, 350, 20, 80], "degrees")["median"], 5)
    assert_allclose(cr.describe([350, 350, 350, 20, 20, 80], "degrees")["median"], 5)


def test_text_axes_and_missing_values():
    assert_allclose(cr.describe(["NW", None, "NE", "n/a"])[:"median"], [2, 0, 0], atol=1e-9)
    assert_allclose(cr.describe(["23:00", "3:00"])["mean"], 1)
    assert_allclose(cr.describe([10, 200], "degrees", axial=True)["mean"], 15)


def test_balanced_and_constant_samples():
    with pytest.warns(cr.CircRegWarning, match="evenly balanced"):
        summary = cr.describe([0, 90, 180, 270], "degrees")
    assert_allclose(summary, [4, np.nan, np.nan, 0, 1, np.inf, 0, 0, 360])
    assert_allclose(cr.describe([0.3] * 3), [3, 0.3, 0.3, 1, 0, 0, np.inf, np.nan, np.nan])
    assert_allclose(cr.describe([1 - 1e-9, 1 + 1e-9])["std"], 1e-9, rtol=1e-6)


def test_weights_act_as_repeats():
    angles, counts = np.array([10, 50, 200, 300, 80]), np.array([3, 1, 1, 2, 0])
    weighted = cr.describe(angles, "degrees", weights=counts * 1e300)
    assert_series_equal(weighted[1:], cr.describe(angles.repeat(counts), "degrees")[1:])


def test_tables_and_groups():
    nests = cr.datasets.load("nests").assign(side=["b", "a"] * 25, year=[1] * 20 + [2] * 30)
    nests.index = [0, 1] * 25
    one = cr.describe(nests.creek, "degrees", subset=nests.side == "a")
    table = cr.describe(nests[["nest", "creek", "side"]], "degrees", by="side")
    assert_allclose(table.loc["creek", "a"], one)
    assert_frame_equal(cr.describe(nests.creek, "degrees", by=nests.side), table.loc["creek"])
    assert list(cr.describe(nests[["nest", "creek"]], "degrees").index) == ["nest", "creek"]
    assert cr.describe(nests, "degrees", by=["side", "year"]).loc[("nest", "a", 1), "nobs"] == 10


def test_series_are_matched_by_label():
    angles, groups = pd.Series([10, 100], ["p", "q"]), pd.Series(["Q", "P"], ["q", "p"])
    assert_allclose(cr.describe(angles, "degrees", by=groups)["mean"], [10, 100])


def test_polars_and_arrow():
    for table in (pytest.importorskip("polars").DataFrame, pytest.importorskip("pyarrow").table):
        data = table({"wind": ["N", "E"]})
        assert_allclose(cr.describe(data)["mean"], cr.describe(data["wind"])["mean"])


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        ([10, 350], {}, "Write `units='degrees'`"),
        ([], {}, "no angle"),
        ([np.nan], {}, "no angle"),
        (1.0, {}, "one column"),
        ({"a": [1], "b": [1, 2]}, {}, "one length"),
        ([1, 2], {"by": [1]}, "1 values, but there are 2"),
        ([1, 2], {"weights": [1, -1]}, r"-1 \(row 1\)"),
        ([1, 2], {"subset": [0, 1]}, "True or False"),
        ({"a": [1], "site": [1]}, {"by": "Site"}, "Did you mean 'site'"),
        (pd.Series([1, 2]), {"by": pd.Series([1, 2], [5, 6])}, "index"),
        ([1, 2], {"unit": "hours"}, "Did you mean 'units'"),
    ],
)
def test_bad_input(data, options, message):
    with pytest.raises(cr.CircRegError, match=message):
        cr.describe(data, **options)


def test_the_interval_of_the_mean_ends_where_a_t_test_rejects():
    angles = np.random.default_rng(0).vonmises(0.1, 2, 12)
    summary = cr.describe(angles, alpha=0.1)
    assert summary.mean_ci_upper < summary.mean_ci_lower
    for end in (summary.mean_ci_lower, summary.mean_ci_upper):
        assert stats.ttest_1samp(np.sin(angles - end), 0).pvalue == pytest.approx(0.1)


def test_the_interval_of_the_mean_admits_what_it_cannot_know():
    ends = ["mean_ci_lower", "mean_ci_upper"]
    assert cr.describe([0, 80, 170, 290], "degrees")[ends].tolist() == [0, 360]
    assert cr.describe([20, 20, 20], "degrees")[ends].isna().all()
