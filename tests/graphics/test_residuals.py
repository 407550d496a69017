import numpy as np
import pytest
from matplotlib import pyplot
from scipy import stats

import circreg as cr
from circreg import graphics
from tests.cases import CASES, sample
from tests.graphics import drawn
from tests.graphics.drawn import assert_same_angles


@pytest.mark.parametrize("name", CASES)
def test_every_model_has_diagnostics_of_its_own_residuals(name):
    data = sample().set_axis([f"r{row}" for row in range(90)])
    res = CASES[name].fit(data)
    against, quantiles, spread, distances = res.plot_diagnostics(worst=2).axes
    resid, circular = res.resid, not np.isnan(res.mean_cosine)
    np.testing.assert_allclose(drawn.points(against)[1], resid, atol=1e-12)
    expected, observed = drawn.points(quantiles)
    np.testing.assert_allclose(observed, np.sort(resid))
    # Were the quantiles of another law than the P-P plot's, the two would part here.
    middle = np.interp([0.2, 0.8], np.sort(res.__fit__.density.residual_cdf()), observed)
    np.testing.assert_allclose(expected[[17, 72]], middle, atol=0.4 * resid.std())
    if "ar(" not in res.model.formula:
        counts = [bar.get_height() ** (1 + circular) for bar in spread.patches]
        assert sum(counts) == pytest.approx(90)
    size = 1 - np.cos(resid) if circular else resid.abs()
    np.testing.assert_allclose(drawn.points(distances)[1], size)
    assert drawn.texts(distances) == size.nlargest(2).index.tolist()


def test_diagnostics_in_hours_against_a_chosen_predictor():
    data = sample().assign(y=lambda d: d.y * 12 / np.pi)
    res = cr.trig("circ(y, 'hours') ~ circ(x) + z", data).fit()
    figure, axes = pyplot.subplots(2, 2)
    assert res.plot_diagnostics("z", worst=0, ax=axes) is figure
    np.testing.assert_allclose(drawn.points(axes[0, 0]), [data.z, res.resid])
    assert drawn.ticks(axes[0, 0].yaxis)[-2] == "−2 h"
    assert axes[1, 0].child_axes[0].name == "polar"
    assert drawn.texts(axes[1, 1]) == []
    with pytest.raises(cr.CircRegError, match="4 matplotlib Axes"):
        res.plot_diagnostics(ax=axes[0])


def test_large_diagnostics_keep_the_extremes(airports):
    against, quantiles, _, distances = airports.plot_diagnostics().axes
    assert drawn.artists(against, "_density")
    observed = drawn.points(quantiles)[1]
    assert len(observed) <= 2000
    np.testing.assert_allclose(observed[-100:], np.sort(airports.resid)[-100:])
    rows, heights = drawn.points(distances, "_marked")
    np.testing.assert_allclose(heights, 1 - np.cos(np.radians(airports.resid[rows.astype(int)])))
    assert heights[0] == pytest.approx(1 - np.cos(np.radians(airports.resid.abs().max())))


def test_qq_quantiles_are_those_of_the_fitted_von_mises(humberside):
    expected = stats.vonmises.ppf(np.arange(1, 130) / 130, humberside.kappa)
    np.testing.assert_allclose(drawn.points(graphics.qq_plot(humberside))[0], expected, atol=0.015)


def test_pp_and_qq_of_plain_angles_use_their_best_von_mises():
    radians = np.random.default_rng(0).vonmises(0.1, 3, 50)
    kappa, mean, _ = stats.vonmises.fit(radians, fscale=1)
    turns = np.sort(np.angle(np.exp(1j * (radians - mean))))
    degrees = np.append(np.degrees(radians) % 360, np.nan)
    expected = [np.arange(1, 51) / 51, stats.vonmises.cdf(turns, kappa)]
    np.testing.assert_allclose(drawn.points(graphics.pp_plot(degrees, "degrees")), expected)
    observed = drawn.points(graphics.qq_plot(degrees, "degrees"))[1]
    np.testing.assert_allclose(observed, np.degrees(turns))


def test_pp_band_holds_the_middle_of_each_order_statistic(humberside):
    ax = graphics.pp_plot(humberside)
    low, high = stats.beta.interval(0.95, 65, 65)
    heights = [low - 0.002, low + 0.002, high - 0.002, high + 0.002]
    assert [drawn.shaded(ax, 0.5, y) for y in heights] == [0, 1, 1, 0]


def test_ring_plot_joins_fitted_to_observed(humberside):
    ax = graphics.ring_plot(humberside, worst=2)
    inner, outer = np.moveaxis(drawn.artists(ax, "_spokes")[0].get_segments(), 1, 0)
    assert_same_angles(inner[:, 0], humberside.fittedvalues)
    assert_same_angles(outer[:, 0], humberside.augment().buoy)
    assert inner[:, 1].max() < outer[:, 1].min()
    assert drawn.texts(ax) == ["37", "110"]


def test_row_labels_do_not_overlap():
    z = np.arange(300.0)
    y = np.where(np.isin(z, [150, 151, 152, 153]), 3.0, 0.1 * np.sin(z))
    ax = cr.trig("circ(y) ~ z", {"y": y, "z": z}).fit().plot_diagnostics(worst=4).axes[3]
    ax.figure.canvas.draw()
    boxes = [text.get_window_extent() for text in ax.texts]
    assert [box.count_overlaps(boxes) for box in boxes] == [1] * 4


@pytest.mark.parametrize("which", ["cos", "sin"])
def test_each_equation_of_trig_has_its_residuals_and_normal_qq_plot(which):
    pairs = cr.datasets.load("humberside")
    res = cr.trig("circ(buoy) ~ circ(radar)", pairs).fit()
    design = np.column_stack([np.ones(len(pairs)), np.cos(pairs.radar), np.sin(pairs.radar)])
    left = getattr(np, which)(pairs.buoy)
    residuals = left - design @ np.linalg.lstsq(design, left, rcond=None)[0]
    assert getattr(res, f"resid_{which}").tolist() == pytest.approx(residuals.tolist())
    across, up = cr.graphics.qq_plot(res, which=which).collections[-1].get_offsets().T
    assert up.tolist() == pytest.approx(sorted(residuals))
    quantiles = stats.norm.ppf(np.arange(1, 130) / 130, scale=residuals.std(ddof=3))
    assert across.tolist() == pytest.approx(quantiles.tolist())
    with pytest.raises(cr.CircRegError, match="Only a"):
        cr.graphics.qq_plot(pairs.buoy, which=which)
