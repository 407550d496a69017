"""The dot plot, the wind rose and the actogram, and fits as their fields draw them."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import circreg as cr
from tests.cases import CASES, sample

DATA = sample()
pytestmark = pytest.mark.filterwarnings("ignore::circreg.CircRegWarning")


def named(ax, label):
    return [artist for artist in ax.get_children() if artist.get_label() == label]


def test_a_dot_plot_shows_what_describe_and_rayleigh_say():
    figure = cr.graphics.dot_plot("y", data=DATA, by="g")
    for ax, (_, row) in zip(figure.axes, cr.describe(DATA.y, by=DATA.g).iterrows(), strict=True):
        dots = named(ax, "_data")[0].get_offsets()
        assert len(np.unique(dots, axis=0)) == row.nobs
        angle, length = named(ax, "_mean")[0].get_xydata()[1]
        assert_allclose([angle % (2 * np.pi), length], row[["mean", "resultant_length"]])
        ends = named(ax, "_arc")[0].get_xdata()[[0, -1]] % (2 * np.pi)
        assert_allclose(ends, row[["mean_ci_lower", "mean_ci_upper"]])
        # The tables of Rayleigh's test give z = 2.971 for 30 angles at 5%.
        assert_allclose(named(ax, "_rayleigh")[0].get_ydata(), np.sqrt(2.971 / 30), atol=1e-3)


def test_uniform_dots_get_no_arc_and_many_share_a_dot():
    assert not named(
        cr.graphics.dot_plot(np.arange(0, 360, 10) + 0.5 * (np.arange(36) > 30), "degrees"), "_arc"
    )
    ax = cr.graphics.dot_plot([10, 30], "compass", freq_weights=[140, 70])
    assert "a dot is up to 10 rows" in ax.get_xlabel()
    assert len(named(ax, "_data")[0].get_offsets()) == 21


def test_a_wind_rose_adds_up_with_its_calms():
    direction = [0, 0, 90, 90, 90, 180, np.nan, 0, np.nan, 270]
    speed = [1, 6, 1, 1, 6, 12, 0, 0, 3, np.nan]
    ax = cr.graphics.wind_rose(direction, speed, bins=4, speeds=[5, 10])
    heights = [[bar.get_height() for bar in bars] for bars in ax.containers]
    assert_allclose(heights, np.array([[1, 2, 0, 0], [1, 1, 0, 0], [0, 0, 1, 0]]) * 100 / 9)
    assert "calm\n22.2%" in [text.get_text() for text in ax.texts]
    assert "11.1% have none" in ax.get_xlabel()
    with pytest.raises(cr.CircRegError, match="at least 0"):
        cr.graphics.wind_rose([1, 2], [3, -99])


def test_roses_by_group_share_their_scale():
    axes = cr.graphics.rose(DATA.y, by=DATA.g).axes
    assert len({ax.get_ylim() for ax in axes}) == 1
    assert_allclose([sum(bar.get_height() ** 2 for bar in ax.patches) for ax in axes], 30)


@pytest.mark.parametrize("dated", [False, True])
def test_an_actogram_draws_each_day_twice(dated):
    hours = np.arange(72)
    time = pd.Timestamp("2024-05-01") + pd.to_timedelta(hours, "h") if dated else hours
    ax = cr.graphics.actogram(time[::-1], (hours == 30)[::-1].astype(int))
    tops = [bars.get_paths()[0].vertices for bars in named(ax, "_data")]
    spans = [sorted(set(top[top[:, 1] < row, 0].round(6))) for row, top in enumerate(tops)]
    assert spans == [[30, 31], [6, 7], []]
    with pytest.raises(cr.CircRegError, match="run on from day to day"):
        cr.graphics.actogram(hours % 24, hours)


@pytest.mark.parametrize(("model", "right"), [("glm", "g"), ("glm", "1"), ("mixture", "1")])
def test_a_fit_of_groups_is_dots_with_its_density(model, right):
    res = getattr(cr, model)(f"circ(y) ~ {right}", DATA).fit()
    ax = res.plot()
    assert (ax.name, res.plot(kind="cartesian").name) == ("polar", "rectilinear")
    assert len(named(ax, "_data")[0].get_offsets()) == 90
    angles, radii = named(ax, "a" if right == "g" else "density")[0].get_data()
    density = res.pdf({"g": ["a"]}, angles[:-1]).iloc[0]
    assert_allclose((radii[:-1] - 1) / (radii.max() - 1), density / density.max(), atol=1e-9)


def test_a_number_with_two_values_gets_a_curve_for_each():
    res = cr.cosinor("v ~ circ(x) * dose", DATA.assign(dose=5 * (DATA.g == "b"))).fit()
    ax = res.plot()
    for dose in (0, 5):
        x, y = named(ax, str(dose))[0].get_data()
        assert_allclose(y, res.predict({"x": x % (2 * np.pi), "dose": dose}))


def test_a_consensus_shows_its_weights():
    res = CASES["consensus"].fit(DATA)
    weights = res.summary().tables["Cues"]["relative weight"]
    for ax in (res.plot().axes[-1], res.plot(kind="weights")):
        assert_allclose([bar.get_width() for bar in ax.patches], weights)


def test_a_surface_fades_where_it_has_no_data():
    data = DATA.assign(u=DATA.z + np.random.default_rng(0).normal(0, 0.4, 90))
    ax = cr.cosinor("v ~ s(z, u, k=4)", data).fit().plot(kind="smooths")
    opacity = named(ax, "_no_data")[0].get_array()[:, :, 3]
    assert min(opacity[0, -1], opacity[-1, 0]) > 0.9
    assert opacity[30, 30] == 0
