import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

import circreg as cr
from circreg import graphics
from tests.cases import sample
from tests.graphics import drawn
from tests.graphics.drawn import assert_same_angles


def sectors(ax):
    """The area of each sector that is not empty, by its middle in degrees."""
    bars = [bar for bar in ax.patches if bar.get_height()]
    middles = [round(np.degrees(bar.get_x() + bar.get_width() / 2), 6) % 360 for bar in bars]
    return dict(zip(middles, [bar.get_height() ** 2 for bar in bars], strict=True))


def test_rose_areas_are_counts_and_the_line_is_the_mean_resultant():
    ax = graphics.rose(["N", "NNW", "NNE", "E", None, "W"], bins=4)
    assert sectors(ax) == pytest.approx({0: 3, 90: 1, 270: 1})
    angle, radius = drawn.line(ax, "_mean")
    assert_same_angles(angle, 0)
    assert radius[1] / ax.get_ylim()[1] == pytest.approx((1 + 2 * np.cos(np.pi / 8)) / 5)
    assert (ax.get_theta_direction(), ax.get_theta_offset()) == (-1, np.pi / 2)


def test_rose_in_radians_runs_anticlockwise_from_the_right():
    ax = graphics.rose([0.1, 1.5, 1.6], weights=[2, 1, 0.5], bins=4)
    assert sectors(ax) == pytest.approx({0: 2, 90: 1.5})
    assert (ax.get_theta_direction(), ax.get_theta_offset()) == (1, 0)


def test_rose_gives_whole_hours_a_sector_each():
    hours = pd.Series(np.random.default_rng(0).integers(0, 24, 2000))
    expected = {15 * hour: count for hour, count in hours.value_counts().items()}
    assert sectors(graphics.rose(hours, "hours")) == pytest.approx(expected)


def test_rose_of_axes_points_both_ways():
    ax = graphics.rose([30, 210, 90], "compass", axial=True, bins=6)
    assert sectors(ax) == pytest.approx({30: 2, 210: 2, 90: 1, 270: 1})
    assert drawn.ticks(ax.xaxis)[np.pi] == "S"


def test_boxplot_across_zero():
    turns = np.array([-20, -10, -5, 0, 5, 10, 20, -100, 170])
    ax = graphics.boxplot((355 + turns) % 360, "degrees", whis=1.5)
    assert_same_angles(np.degrees(drawn.line(ax, "_median")[0]), 355, 360)
    whiskers = [np.degrees(w.get_xdata()[[0, -1]]) for w in drawn.artists(ax, "_whisker")]
    assert_same_angles(whiskers, [[345, 335], [5, 15]], 360)
    assert_same_angles(np.degrees(drawn.points(ax, "_outliers")[0]), [255, 165], 360)


def test_boxplot_fences_are_wider_for_concentrated_angles():
    # The last lies two interquartile ranges beyond the box.
    turns = np.array([-15, -12, -10, -5, 0, 5, 10, 12, 50.0])
    assert drawn.points(graphics.boxplot(turns, "degrees"), "_outliers").size == 0
    assert drawn.points(graphics.boxplot(3.4 * turns, "degrees"), "_outliers").size == 2


def test_boxplot_of_residuals_by_a_column():
    data = sample()
    res = cr.trig("circ(y) ~ circ(x)", data).fit()
    ax = graphics.boxplot(res, by="g")
    medians = [mark.get_xdata()[0] for mark in drawn.artists(ax, "_median")]
    assert_same_angles(medians, res.resid.groupby(data.g).median())
    assert drawn.legend(ax) == ["a", "b", "c"]


def test_spoke_plot_of_columns_and_of_a_fit(humberside):
    data = humberside.augment()
    for ax in (graphics.spoke_plot(data.radar, data.buoy[::-1]), graphics.spoke_plot(humberside)):
        ends = np.array(drawn.artists(ax, "_spokes")[0].get_segments())
        assert_same_angles(ends[:, :, 0], data[["radar", "buoy"]])


def test_spoke_plot_of_large_data_shades_pairs_by_their_count(airports):
    ax = graphics.spoke_plot(airports)
    (spokes,) = drawn.artists(ax, "_spokes")
    rows = airports.augment()
    counts = rows.groupby([rows.hour, rows.direction % 360]).size()
    np.testing.assert_allclose(spokes.get_alpha() / 0.6, counts / counts.max())
    assert "06:00" in drawn.texts(ax)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda res: graphics.rose([10, 350]), "too wide for radians"),
        (lambda res: graphics.rose([np.nan]), "missing"),
        (lambda res: graphics.rose([1, 2], weights=[0, 0]), "weight of zero"),
        (lambda res: graphics.rose([1, 2], bins=0), "bins"),
        (lambda res: graphics.rose([1, 2], color="red"), "Unknown option"),
        (lambda res: graphics.rose(res, "degrees"), "from the fit"),
        (lambda res: graphics.rose(res.model), r"\.fit\(\)"),
        (lambda res: graphics.boxplot([0, 90, 180, 270], "degrees"), "no median"),
        (lambda res: graphics.boxplot([1, 2], by=["a"]), "one for each"),
        (lambda res: graphics.spoke_plot([1, 2]), "two columns"),
        (lambda res: graphics.spoke_plot([1, None], [None, 2]), "No row"),
        (lambda res: graphics.ring_plot([1, 2]), "fitted Results"),
        (lambda res: graphics.ring_plot(cr.cosinor("v ~ circ(x)", sample()).fit()), "is linear"),
    ],
)
def test_bad_input_is_refused_without_leaving_a_figure(humberside, call, message):
    with pytest.raises(cr.CircRegError, match=message):
        call(humberside)
    assert not pyplot.get_fignums()
