"""A table of counts gives what its rows would, if they were written out."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import circreg as cr
from tests.cases import CASES, sample

COUNTS = sample(n=60).assign(n=np.random.default_rng(1).integers(0, 4, 60))
ROWS = COUNTS.loc[COUNTS.index.repeat(COUNTS.n)]
pytestmark = pytest.mark.filterwarnings("ignore::circreg.CircRegWarning")


@pytest.mark.parametrize("name", [name for name in CASES if name != "cosinor_ar"])
def test_every_model(name, tmp_path):
    counted, repeated = CASES[name].fit(COUNTS, freq_weights="n"), CASES[name].fit(ROWS)
    counted.save(tmp_path / "fit")
    for res in (counted, cr.load(tmp_path / "fit")):
        assert_allclose(res.fit_statistics(), repeated.fit_statistics(), rtol=1e-6)
        assert_allclose(getattr(res, "bse", 0), getattr(repeated, "bse", 0), rtol=1e-6)


def test_the_summary_counts_both():
    res = cr.glm("circ(y) ~ g", COUNTS, freq_weights=COUNTS.n).fit()
    assert f"{len(ROWS)} used, counted in {(COUNTS.n > 0).sum()} rows" in str(res.summary())


@pytest.mark.parametrize(
    "call",
    [
        lambda **o: cr.describe("y", by="g", **o),
        lambda **o: cr.corr("x", "y", **o).to_frame(),
        lambda **o: cr.UniformityTest("w", method="kuiper", rng=0, **o).to_frame(),
        lambda **o: cr.UniformityTest("w", by="g", **o).to_frame(),
        lambda **o: cr.HomogeneityTest("y", by="g", rng=0, **o).to_frame(),
    ],
)
def test_the_functions_of_a_sample(call):
    assert_frame_equal(call(data=COUNTS, freq_weights="n"), call(data=ROWS.reset_index()))


def test_mallards(validation):
    ducks = validation("mallards")
    found = cr.describe(ducks.direction, "degrees", freq_weights=ducks["count"])
    assert found.nobs == 714
    assert_allclose(found[["mean", "resultant_length"]], [314.27, 0.7159], rtol=1e-4)
    assert_allclose(found[["mean_ci_lower", "mean_ci_upper"]], [311.0, 317.5], atol=0.06)


def test_weights_that_look_like_counts_draw_a_note():
    bins = pd.DataFrame({"y": [10, 30, 50, 70, 90, 110], "n": [2, 9, 30, 21, 5, 1]})
    with pytest.warns(cr.CircRegWarning, match="of 68 angles in all, use freq_weights="):
        cr.describe(bins.y, "degrees", weights=bins.n)
    res = cr.glm("circ(y, 'degrees') ~ 1", bins, weights="n").fit()
    assert any("freq_weights=" in note for note in res.to_frame().attrs["notes"])
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        cr.describe(bins.y, "degrees", weights=bins.n / 7)


@pytest.mark.parametrize("bad", [-1, 1.5, np.nan])
def test_counts_are_whole(bad):
    with pytest.raises(cr.CircRegError, match="whole numbers from 0"):
        cr.describe([1.0, 2.0], freq_weights=[3, bad])


def test_columns_by_name_and_several_groupings():
    table = ROWS.reset_index().assign(half=lambda d: d.z > 0)
    named = cr.describe("y", data=table, by=["g", "half"])
    assert_frame_equal(named, cr.describe(table.y, by=[table.g, table.half]))
    assert named.loc[("a", True), "nobs"] == ((table.g == "a") & table.half).sum()
    with pytest.raises(cr.CircRegError, match="Did you mean 'half'"):
        cr.describe("y", data=table, by="halfs")


def test_uniformity_in_each_group():
    table = cr.UniformityTest(COUNTS.w, by=COUNTS.g).to_frame()
    for level, rows in COUNTS.groupby("g"):
        assert table.pvalue[level] == cr.UniformityTest(rows.w).pvalue
