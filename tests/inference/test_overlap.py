"""A density for each group, and the overlap of each pair."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.stats.proportion import confint_proportions_2indep

import circreg as cr
from benchmarks.calibration.scenarios.overlap import FORMULA as BY_MINUTE
from benchmarks.calibration.scenarios.overlap import patterns

FORMULA = "circ(t) ~ species"


def records(sizes=(60, 40, 30)):
    rng = np.random.default_rng(0)
    centres = np.concatenate([rng.choice([k, 2.5 + k**2], size) for k, size in enumerate(sizes)])
    data = {"t": rng.vonmises(centres, 6), "species": np.repeat([*"abc"][: len(sizes)], sizes)}
    return pd.DataFrame(data).sample(frac=1, random_state=0).assign(w=rng.uniform(1, 3, sum(sizes)))


def test_tiger_and_macaque(validation):
    res = cr.kernel("circ(time, period=1) ~ species", validation("kerinci")).fit(bandwidth=20)
    table = cr.overlap(res, n_resamples=19, rng=0).set_index(["first", "second"])
    assert table.estimate["macaque", "tiger"] == pytest.approx(0.544936, abs=1e-6)
    assert len(table) == 28
    assert "pass n_resamples=" in repr(table)


@pytest.mark.parametrize("bandwidth", ["cv", 8, {"a": 3, "b": 9, "c": 20}])
@pytest.mark.parametrize("weights", [None, "w"])
def test_each_group_has_the_density_of_its_own_rows(bandwidth, weights, tmp_path):
    data = records()
    cr.kernel(FORMULA, data, weights=weights).fit(bandwidth).save(tmp_path / "fit")
    res, edf = cr.load(tmp_path / "fit"), 0
    for name, rows in data.groupby("species"):
        own = bandwidth[name] if isinstance(bandwidth, dict) else bandwidth
        alone, new = cr.kernel("circ(t) ~ 1", rows, weights=weights).fit(own), {"species": [name]}
        assert_allclose(res.pdf(new), alone.pdf(new), rtol=1e-6)
        assert_allclose(res.modes(new), alone.modes(new), rtol=1e-5)
        assert_allclose(*(r.get_prediction(new).summary_frame() for r in (res, alone)))
        edf += alone.edf
    assert res.edf == pytest.approx(edf)
    assert "Fitted directions" not in res.summary().tables


def test_the_estimate_and_the_test_match_their_definitions():
    data, grid = records((6, 4)), np.arange(4000) * np.pi / 2000
    kernels = stats.vonmises.pdf(grid, 5, data.t.to_numpy()[:, None]) * np.pi / 2000

    def area(chosen):
        return np.minimum(kernels[chosen].mean(axis=0), kernels[~chosen].mean(axis=0)).sum()

    every = np.array([area(np.isin(range(10), some)) for some in combinations(range(10), 4)])
    with pytest.warns(cr.CircRegWarning, match="fewer than 25 records of 'a', 'b'"):
        row = cr.overlap(cr.kernel(FORMULA, data).fit(5), n_resamples=9999, rng=0).iloc[0]
    observed = area((data.species == "b").to_numpy())
    assert row.estimate == pytest.approx(observed, abs=1e-5)
    assert row.pvalue == pytest.approx((every <= observed + 1e-9).mean(), abs=0.025)


def test_separate_groups_have_newcombes_interval():
    data = pd.DataFrame({"t": np.sin(np.arange(70) ** 2) / 3 + np.repeat([0, 3], [30, 40])})
    data["species"] = np.repeat([*"ab"], [30, 40])
    row = cr.overlap(cr.kernel(FORMULA, data).fit(), rng=0).iloc[0]
    expected = 1 - confint_proportions_2indep(30, 30, 0, 40, method="newcomb")[0]
    assert (row.ci_lower, row.ci_upper) == pytest.approx((0, expected), abs=1e-6)


@pytest.mark.parametrize("overlap", [0.2, 0.6, 0.95])
def test_coverage(overlap):
    rng, covers = np.random.default_rng(0), []
    for _ in range(40):
        minutes = [rng.choice(1440, 30, p=law) for law in patterns(rng, overlap)]
        data = {"minute": np.concatenate(minutes), "species": np.repeat([*"ab"], 30)}
        row = cr.overlap(cr.kernel(BY_MINUTE, data).fit(8), n_resamples=19, rng=0).iloc[0]
        covers.append(row.ci_lower <= overlap <= row.ci_upper)
    assert np.mean(covers) >= 0.9


def test_no_dependence_on_zero_direction_or_units():
    data = records()
    other = data.assign(t=(7 - data.t * 12 / np.pi) % 24)
    one = cr.overlap(cr.kernel(FORMULA, data).fit(), rng=0)
    two = cr.overlap(cr.kernel("circ(t, 'hours') ~ species", other).fit(), rng=0)
    assert_allclose(one.iloc[:, 2:], two.iloc[:, 2:], atol=1e-5)


def test_the_named_tests_and_the_write_up_agree_with_it():
    res = cr.kernel(FORMULA, records((40, 30))).fit()
    table, test = cr.overlap(res, rng=0), cr.EqualityTest(res, rng=0)
    assert table.pvalue[0] == test.pvalue == cr.NoEffectTest(res, rng=0).pvalue
    assert test.null_hypothesis.endswith("share one density")
    assert f"overlapped by {table.estimate[0]:.2f}" in cr.write_up(res).text


def test_the_plot_shades_the_estimate():
    pytest.importorskip("matplotlib")
    res = cr.kernel(FORMULA, records()).fit()
    one, two = cr.graphics.overlap_plot(res, "a", "c").lines[:2]
    lower = np.minimum(one.get_ydata(), two.get_ydata())[1:]
    assert lower.mean() * 2 * np.pi == pytest.approx(cr.overlap(res).estimate[1], abs=1e-3)
    with pytest.raises(cr.CircRegError, match="two of the groups"):
        cr.graphics.overlap_plot(res)


def test_refusals():
    with pytest.raises(cr.CircRegError, match=r"at least 3 rows.*fewer in 'c'"):
        cr.kernel(FORMULA, records((30, 30, 2)))
    with pytest.raises(cr.CircRegError, match="one grouping term"):
        cr.kernel("circ(t) ~ species + C(w > 2)", records())
    for res in (cr.kernel("circ(t) ~ 1", records()).fit(), cr.trig(FORMULA, records()).fit()):
        with pytest.raises(cr.CircRegError, match="densities of two or more groups"):
            cr.overlap(res)


def test_weights_draw_a_caution_and_a_flat_kernel_finds_nothing():
    weighted = cr.kernel(FORMULA, records(), weights="w").fit(8)
    assert "shuffles the weights" in " ".join(cr.overlap(weighted, rng=0).attrs["notes"])
    assert cr.EqualityTest(cr.kernel(FORMULA, records()).fit(0), rng=0).pvalue == 1


def test_a_group_may_be_named_as_a_keyword():
    data = records().assign(**{"class": lambda table: table.species})
    res = cr.trig("circ(t) ~ 1", data).fit()
    assert cr.EqualityTest(res, "class").pvalue == cr.EqualityTest(res, "species").pvalue
