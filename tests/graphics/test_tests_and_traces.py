import numpy as np
import pytest
from scipy import stats

import circreg as cr
from circreg import graphics
from tests.cases import sample
from tests.graphics import drawn


@pytest.fixture(scope="module")
def smooth():
    return cr.kernel("v ~ circ(x) * g", sample()).fit()


def observed(ax):
    (mark,) = [line for line in ax.lines if line.get_label().startswith("observed")]
    return mark.get_xdata()[0], mark.get_label()


@pytest.mark.parametrize(("method", "law"), [("f", stats.f(4, 246)), ("chi2", stats.chi2(4))])
def test_a_test_draws_its_density(humberside, method, law):
    test = cr.DegreeTest(humberside, method=method)
    ax = test.plot()
    x, density = ax.lines[0].get_xydata().T
    np.testing.assert_allclose(density, law.pdf(x))
    assert observed(ax)[0] == test.statistic
    assert drawn.artists(ax, "_tail")[0].get_paths()[0].vertices[:, 0].min() == test.statistic


def test_the_scaled_chi2_of_a_kernel_test_has_the_pvalue_as_its_tail(smooth):
    test = cr.ParallelismTest(smooth, method="chi2")
    x, density = test.plot().lines[0].get_xydata().T
    assert density[x > test.statistic].sum() * (x[1] - x[0]) == pytest.approx(test.pvalue, abs=0.01)


def shaded_tail(ax):
    x, y = drawn.artists(ax, "_tail")[0].get_paths()[0].vertices.T
    return abs(x @ np.roll(y, 1) - y @ np.roll(x, 1)) / 2


def fitted(model, formula, *covariance, rows=90):
    return model(formula, sample()[:rows]).fit(*covariance)


def variance_test():
    # The subjects' means are spread so that their F ratio is 2.
    rng, subject = np.random.default_rng(0), np.arange(60) // 6
    within, means = rng.normal(size=(10, 6)), rng.normal(size=10)
    within = stats.zscore(within, axis=1, ddof=1).ravel()
    data = {"v": within + stats.zscore(means, ddof=1)[subject] / np.sqrt(3), "subject": subject}
    full, reduced = (cr.cosinor(f, data).fit() for f in ("v ~ 1 + (1 | subject)", "v ~ 1"))
    return cr.LikelihoodRatioTest(full, reduced, "chi2")


SCALED = {
    "wald against f": lambda: cr.WaldTest(fitted(cr.cosinor, "v ~ circ(w)"), np.eye(3)[1:]),
    "hotelling": lambda: cr.WaldTest(
        fitted(cr.cosinor, "v ~ circ(w)", "CR2", {"groups": "subject"}), np.eye(3)[1:]
    ),
    "wald beside a ratio": lambda: cr.WaldTest(fitted(cr.glm, "circ(y) ~ w"), "w = 0.02"),
    "bartlett": lambda: cr.NoEffectTest(fitted(cr.projected_normal, "circ(y) ~ w", rows=30), "f"),
    "smooth": lambda: cr.NoEffectTest(fitted(cr.cosinor, "z ~ s(circ(w))")),
    "variance on its bound": variance_test,
}


@pytest.mark.parametrize("name", SCALED)
def test_the_shaded_tail_is_the_pvalue(name):
    test = SCALED[name]()
    assert test.pvalue > 0.02
    # The axis ends before the last thousandth or so of the distribution.
    assert shaded_tail(test.plot()) == pytest.approx(test.pvalue, abs=0.005)


def test_a_combination_of_tests_shows_its_strongest_part():
    test = cr.NoEffectTest(fitted(cr.cosinor, "z ~ s(circ(w)) + s(circ(x))"))
    ax, parts = test.plot(), test.to_frame().pvalue[:-1]
    assert shaded_tail(ax) == pytest.approx(parts.min(), abs=0.005)
    assert observed(ax)[1].endswith(f"p = {parts.min():.3g}")
    assert ax.get_title().endswith(f"p = {test.pvalue:.3g}\nstrongest part: {parts.idxmin()}")


def test_the_bars_beyond_the_statistic_are_the_resampled_pvalue():
    res = cr.trig("circ(y) ~ circ(w)", sample()).fit()
    test = cr.NoEffectTest(res, method="permutation", n_resamples=199, rng=1)
    bars = test.plot().patches
    areas = np.array([bar.get_height() * bar.get_width() for bar in bars])
    beyond = np.array([bar.get_x() for bar in bars]) >= test.statistic - 1e-12
    assert areas.sum() == pytest.approx(1)
    assert (1 + 199 * areas[beyond].sum()) / 200 == pytest.approx(test.pvalue)


def test_a_far_statistic_does_not_flatten_the_density(humberside):
    test = cr.NoEffectTest(humberside)
    ax = test.plot()
    assert ax.get_xlim()[1] < test.statistic / 5
    assert "off the scale" in observed(ax)[1]


def test_influence_plot(humberside):
    test = cr.OutlierTest(humberside, "covratio", n_resamples=199, rng=1)
    ax = test.plot()
    rows, values = drawn.points(ax)
    assert values[rows == 37] == pytest.approx(1 - 0.430823, abs=1e-6)
    assert drawn.line(ax, "cut-off at level 0.05")[1].tolist() == [test.cutoff] * 2
    assert drawn.texts(ax) == drawn.texts(graphics.influence_plot(humberside)) == ["37"]


def test_cv_curve_marks_the_minima_and_the_bandwidth(smooth):
    ax, curve = graphics.cv_curve(smooth), smooth.cv_curve
    np.testing.assert_allclose(drawn.line(ax, "_score").T, curve[["bandwidth", "score"]])
    np.testing.assert_allclose(drawn.line(ax, "local minimum")[0], curve.bandwidth[curve.minimum])
    assert drawn.line(ax, f"used: {smooth.bandwidth:.3g}")[0][0] == smooth.bandwidth


def test_cv_curve_has_a_panel_for_each_predictor():
    res = cr.kernel("v ~ circ(x) + z", sample()).fit()
    labels = [ax.get_xlabel() for ax in graphics.cv_curve(res).axes]
    assert labels == ["concentration κ for x", "bandwidth h for z"]


def test_significance_trace(smooth):
    trace = cr.EqualityTest(smooth, method="chi2").trace([8, 1, 3])
    ax = trace.plot()
    np.testing.assert_allclose(drawn.line(ax, "_pvalue"), [[1, 3, 8], trace.pvalue[[1, 2, 0]]])
    assert drawn.line(ax, "level 0.05")[1].tolist() == [0.05, 0.05]


def test_a_test_over_many_bandwidths_shows_its_trace():
    res = cr.kernel("v ~ circ(w)", sample()).fit(bounds=(0.5, 20))
    test = cr.NoEffectTest(res, n_resamples=39, rng=1)
    ax = test.plot()
    np.testing.assert_allclose(drawn.line(ax, "_pvalue")[1], test.trace().pvalue)
    assert f"used: {res.bandwidth:.3g}" in drawn.legend(ax)


def test_ridge_trace_draws_each_coefficient(humberside):
    trace = humberside.model.ridge_trace()
    for ax in (trace.plot(), graphics.ridge_trace(humberside.model)):
        penalty, values = drawn.line(ax, "cos:cos(radar)")
        expected = humberside.model.fit_regularized(penalty[-1]).params["cos:cos(radar)"]
        assert values[-1] == pytest.approx(expected)
        assert drawn.legend(ax) == [
            *humberside.params.index,
            f"least CV error: {trace.cv.idxmin():.3g}",
        ]


@pytest.mark.parametrize(
    "plot", ["cv_curve", "significance_trace", "ridge_trace", "influence_plot", "null_distribution"]
)
def test_the_wrong_object_is_refused(plot):
    with pytest.raises(cr.CircRegError):
        getattr(graphics, plot)(cr.cosinor("v ~ circ(x)", sample()).fit())
    with pytest.raises(cr.CircRegError, match=plot):
        getattr(graphics, plot)([1, 2])
