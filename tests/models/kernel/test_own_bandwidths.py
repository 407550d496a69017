"""A bandwidth for each group's own curve."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import circreg as cr
from tests.cases import sample

DATA = sample(n=120)


@pytest.mark.parametrize(
    ("formula", "family"),
    [("v ~ circ(x)", None), ("circ(y) ~ (circ(x) + z)", None), ("v ~ circ(x)", "gamma")],
)
def test_each_curve_is_the_fit_to_its_group_alone(formula, family):
    res = cr.kernel(f"{formula} * g", DATA, family=family).fit(by_group=True)
    for level, rows in DATA.groupby("g"):
        alone = cr.kernel(formula, rows, family=family).fit()
        assert_allclose(res.bandwidth.loc[level], alone.bandwidth, rtol=1e-4)
        assert_allclose(res.fittedvalues[rows.index], alone.fittedvalues, rtol=1e-5)
        assert_allclose(res.predict(rows), alone.fittedvalues, rtol=1e-5)
        curve = res.cv_curve.query("group == @level")
        assert curve.score.min() == pytest.approx(alone.cv_curve.score.min())
    given = res.model.fit(res.bandwidth, by_group=True)
    assert_allclose(given.fittedvalues, res.fittedvalues)
    assert "Bandwidths" in str(res.summary())


@pytest.mark.parametrize("bandwidth", ["cv", {"a": 1, "b": 5, "c": 9}])
@pytest.mark.parametrize("test", [cr.EqualityTest, cr.ParallelismTest])
def test_tests_keep_the_pooled_bandwidth(test, bandwidth):
    model = cr.kernel("v ~ circ(x) * g", DATA)
    own, shared = model.fit(bandwidth, by_group=True), model.fit()
    first, second = (test(res, n_resamples=19, rng=0).to_frame() for res in (own, shared))
    pd.testing.assert_frame_equal(first, second)


def test_densities_and_plots_follow_each_groups_bandwidth():
    pyplot = pytest.importorskip("matplotlib.pyplot")
    model, new = cr.kernel("circ(y) ~ circ(x) * g", DATA), {"x": [1.0], "g": ["b"]}
    res = model.fit({"a": 1, "b": 5, "c": 9}, by_group=True, response_bandwidth=8)
    assert_allclose(res.pdf(new), model.fit(5, response_bandwidth=8).pdf(new))
    assert model.fit(by_group=True).density_bandwidth.y.nunique() == 3
    assert [ax.get_title() for ax in cr.graphics.cv_curve(res).axes] == ["a", "b", "c"]
    assert np.isfinite(res.get_influence().summary_frame()).all(axis=None)
    pyplot.close("all")


def test_own_bandwidths_need_separate_curves_and_every_level():
    with pytest.raises(cr.CircRegError, match=r"Write `\* group`"):
        cr.kernel("v ~ circ(x) + g", DATA).fit(by_group=True)
    with pytest.raises(cr.CircRegError, match="each level of `g`"):
        cr.kernel("v ~ circ(x) * g", DATA).fit({"a": 1}, by_group=True)
