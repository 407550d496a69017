import warnings

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure

import circreg as cr
from circreg.formula.predictors import list_predictors
from tests.cases import CASES, sample
from tests.graphics import drawn
from tests.graphics.drawn import assert_same_angles

TURN = 2 * np.pi


def winding(n=200, seed=0):
    """Compass directions that go round once in a day, so that any seam is crossed."""
    rng = np.random.default_rng(seed)
    hour = rng.uniform(0, 24, n)
    data = pd.DataFrame({"hour": hour, "wind": (15 * hour + 100 + rng.normal(0, 25, n)) % 360})
    return data, cr.trig("circ(wind, 'compass') ~ circ(hour, 'hours')", data).fit()


# A mixture draws a curve for each component, and densities have none. Their own tests check them.
@pytest.mark.parametrize("name", [n for n in CASES if n not in ("mixture", "kernel_densities")])
def test_every_model_draws_its_predictions_and_partial_residuals(name):
    data = sample()
    res = CASES[name].fit(data)
    shown, *others = sorted(p.name for p in list_predictors(res.__fit__.design))[::-1]
    at = {name: "b" if name == "g" else 0.7 for name in others}
    ax = res.plot(shown, at=at)
    same = np.testing.assert_allclose if np.isnan(res.mean_cosine) else assert_same_angles
    x, y = drawn.known(ax)
    inside = (y > ax.get_ylim()[0]) & (y < ax.get_ylim()[1])
    with warnings.catch_warnings():
        # A kernel fit warns about the parts of its curve that lie far from the data.
        warnings.simplefilter("ignore", cr.CircRegWarning)
        on_curve = res.predict(pd.DataFrame({shown: x[inside], **at}))
        at_rows = res.predict(data.assign(**at))
    same(y[inside], on_curve)
    x, y = drawn.points(ax)
    assert_same_angles(x, data[shown])
    same(y, at_rows + res.resid)


def test_curve_and_data_are_in_the_users_units():
    data, res = winding()
    ax = res.plot()
    x, y = drawn.points(ax)
    assert_same_angles(x, data.hour, 24)
    assert_same_angles(y, data.wind, 360)
    x, y = drawn.known(ax)
    assert_same_angles(y, res.predict({"hour": x % 24}), 360, 1e-5)
    assert {"N", "E", "S", "W"} <= set(drawn.ticks(ax.yaxis).values())
    for place, text in drawn.ticks(ax.xaxis).items():
        assert text[2:] == ":00"
        assert int(text[:2]) % 24 == pytest.approx(place % 24)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("hour", "wind")


def test_curve_runs_to_the_seam_and_breaks_there():
    ax = winding()[1].plot()
    x, y = drawn.line(ax)
    (gap,) = np.flatnonzero(np.isnan(y))
    np.testing.assert_allclose([y[gap + 1], y[gap - 1]], ax.get_ylim())
    assert x[gap - 1] == x[gap + 1]
    assert np.nanmax(np.abs(np.diff(y))) < 5


@pytest.mark.parametrize("alpha", [0.05, 0.5])
def test_band_covers_exactly_the_confidence_arcs(alpha):
    # Some of these arcs cross the seam, and at 5% some are the whole circle.
    formula = "circ(noon, 'degrees') ~ circ(dawn, 'degrees')"
    res = cr.trig(formula, cr.datasets.load("milwaukee")).fit()
    ax = res.plot(alpha=alpha)
    xs, ys = (np.linspace(*limits, 26)[1:-1] + 0.37 for limits in (ax.get_xlim(), ax.get_ylim()))
    arcs = res.get_prediction({"dawn": xs % 360}).summary_frame(alpha)
    wrong = 0
    for x, low, high in zip(xs, arcs.mean_ci_lower, arcs.mean_ci_upper, strict=True):
        expected = (ys - low) % 360 <= ((high - low) % 360 or 360)
        wrong += np.sum(expected != [drawn.shaded(ax, x, y) for y in ys])
    assert wrong <= 3


def test_band_of_a_linear_response():
    res = cr.cosinor("ozone ~ circ(wind, 'degrees')", cr.datasets.load("ozone")).fit()
    ax = res.plot()
    low, high = res.get_prediction({"wind": [40]}).conf_int().iloc[0]
    heights = [low - 0.1, low + 0.1, high - 0.1, high + 0.1]
    assert [drawn.shaded(ax, 40, y) for y in heights] == [0, 1, 1, 0]


@pytest.mark.parametrize("centre", [0, 100, 180, 359])
def test_seam_avoids_the_data(centre):
    rng = np.random.default_rng(1)
    y = np.degrees(rng.vonmises(np.radians(centre), 1.5, 1500)) % 360
    data = {"y": y, "x": (y + rng.normal(180, 10, 1500)) % 360}
    ax = cr.trig("circ(y, 'degrees') ~ circ(x, 'degrees')", data).fit().plot()
    assert_same_angles(ax.get_ylim()[0], centre + 180, 360, 1 / 8)
    assert_same_angles(ax.get_xlim()[0], centre, 360, 1 / 8)


def test_data_on_a_short_arc_across_zero_stay_together():
    hours = np.linspace(-2, 2, 40)
    data = {"x": hours % 24, "y": (5 * hours + np.resize([-1, 1], 40)) % 360}
    ax = cr.trig("circ(y, 'compass') ~ circ(x, 'hours')", data).fit().plot()
    assert np.ptp(ax.get_xlim()) < 5
    assert np.ptp(ax.get_ylim()) < 30
    assert np.ptp(drawn.line(ax)[0]) == pytest.approx(4)
    assert "00:00" in drawn.ticks(ax.xaxis).values()


def test_a_jump_of_half_a_turn_is_not_joined():
    z = np.linspace(-1, 1.3, 40)
    ax = cr.trig("circ(y) ~ z", {"y": np.where(z > 0, 1, 1 + np.pi), "z": z}).fit().plot()
    y = drawn.line(ax)[1]
    assert np.nanmax(np.abs(np.diff(y))) < 1e-6
    assert np.nanmax(y) - np.nanmin(y) == pytest.approx(np.pi)


@pytest.mark.filterwarnings("ignore::circreg.CircRegWarning")
def test_a_mobius_spike_is_drawn_through_the_row_that_it_captures():
    data = sample(3, 25)
    res = cr.mobius("circ(y) ~ circ(w)", data).fit()
    assert res.params["r[w]"] == pytest.approx(1, abs=0.02)
    x, y = drawn.line(res.plot())
    assert np.nanmax(np.abs(np.diff(y))) < 0.3
    assert np.nansum(np.abs(np.diff(y))) == pytest.approx(TURN)
    assert np.nanmin(np.abs(np.sin((x[:, None] - data.w.to_numpy()) / 2)), axis=0).max() < 1e-9


def test_groups_have_their_own_colour_marker_curve_and_points():
    data = sample()
    res = cr.trig("circ(y) ~ circ(x) * g", data).fit()
    ax = res.plot()
    assert drawn.legend(ax) == ["a", "b", "c"]
    assert ax.get_legend().get_title().get_text() == "g"
    scatters = drawn.artists(ax, "_data")
    for level, scatter in zip("abc", scatters, strict=True):
        x, y = drawn.known(ax, level)
        assert_same_angles(y, res.predict(pd.DataFrame({"x": x, "g": level})), tolerance=1e-4)
        assert_same_angles(scatter.get_offsets()[:, 1], data.y[data.g == level])
    assert len({tuple(scatter.get_facecolor()[0]) for scatter in scatters}) == 3
    assert len({scatter.get_paths()[0].vertices.tobytes() for scatter in scatters}) == 3


def test_several_predictors_get_a_panel_each_at_typical_values():
    data = sample()
    res = cr.cosinor("v ~ circ(x) + bs(z, 4) + g", data).fit()
    figure = res.plot()
    assert isinstance(figure, Figure)
    first, ax = figure.axes
    assert first.get_xlabel() == f"x (radians)\nat z = {data.z.median():.4g}"
    z, v = drawn.line(ax, "c")
    mean = np.angle(np.exp(1j * data.x).sum())
    np.testing.assert_allclose(v, res.predict(pd.DataFrame({"z": z, "x": mean, "g": "c"})))
    assert (z.min(), z.max()) == (data.z[data.g == "c"].min(), data.z[data.g == "c"].max())
    assert ax.get_xlabel() == f"z\nat x = {mean:.3g}"


def test_at_is_read_in_the_predictors_units():
    data = winding()[0].assign(z=lambda d: np.sin(np.arange(len(d))))
    res = cr.trig("circ(wind, 'compass') ~ circ(hour, 'hours') + z", data).fit()
    ax = res.plot("z", at={"hour": "2:30 PM"})
    z, y = drawn.known(ax)
    assert_same_angles(y, res.predict(pd.DataFrame({"z": z, "hour": 14.5})), 360)
    assert ax.get_xlabel().endswith("at hour = 14:30")


def test_levels_are_drawn_as_means_with_intervals():
    res = cr.trig("circ(y) ~ g", sample()).fit()
    ax = res.plot(kind="cartesian")
    expected = res.get_prediction({"g": ["a", "b", "c"]}).summary_frame()
    assert list(drawn.ticks(ax.xaxis).values()) == ["a", "b", "c"]
    assert_same_angles(drawn.points(ax, "fit")[1], expected["mean"])
    ends = [bar.get_ydata()[[0, -1]] for bar in drawn.artists(ax, "_band")]
    assert_same_angles(ends, expected[["mean_ci_lower", "mean_ci_upper"]])


def test_a_constant_is_drawn_as_one_level():
    data = sample()
    ax = cr.trig("circ(y) ~ 1", data).fit().plot(kind="cartesian")
    assert_same_angles(drawn.points(ax, "fit")[1], np.angle(np.exp(1j * data.y).sum()))


def test_large_data_are_counted_in_cells_that_match_their_rounding(airports):
    ax = airports.plot()
    assert not drawn.artists(ax, "_data")
    (mesh,) = drawn.artists(ax, "_density")
    corners = np.asarray(mesh.get_coordinates())
    hours = np.rint((corners[0, 1:, 0] + corners[0, :-1, 0]) / 2) % 24
    winds = 10 * np.rint((corners[1:, 0, 1] + corners[:-1, 0, 1]) / 20) % 360
    rows = airports.augment()
    expected = pd.crosstab(rows.direction % 360, rows.hour).loc[winds, hours]
    np.testing.assert_array_equal(mesh.get_array().filled(0), expected)
    assert ax.get_ylim()[0] % 360 in (90, 135)


def test_polar_view_is_a_clock_for_hours_and_a_compass_for_directions():
    data = sample().assign(hour=lambda d: d.x * 24 / TURN, wind=lambda d: np.degrees(d.y))
    res = cr.cosinor("v ~ circ(hour, 'hours')", data).fit()
    ax = res.plot(kind="polar")
    angle, radius = drawn.line(ax)
    np.testing.assert_allclose(radius, res.predict({"hour": angle * 24 / TURN % 24}))
    assert (ax.get_theta_direction(), ax.get_theta_offset()) == (-1, np.pi / 2)
    assert drawn.ticks(ax.xaxis)[np.pi / 2] == "06:00"
    ax = cr.trig("circ(wind, 'compass') ~ z", data).fit().plot(kind="polar")
    angle, radius = drawn.points(ax)
    assert_same_angles(angle, data.y)
    np.testing.assert_allclose(radius, data.z)
    assert drawn.ticks(ax.xaxis)[np.pi / 2] == "E"


def test_cylinder_view():
    res = cr.cosinor("v ~ circ(x)", sample()).fit()
    east, north, height = drawn.artists(res.plot(kind="cylinder"), "_whole")[0].get_data_3d()
    np.testing.assert_allclose(np.hypot(east, north), 1)
    expected = res.predict({"x": np.arctan2(north, east)})
    assert np.corrcoef(height, expected)[0, 1] == pytest.approx(1)


def test_torus_view_has_no_seam(humberside):
    east, north, height = drawn.artists(humberside.plot(kind="torus"), "_whole")[0].get_data_3d()
    outwards = np.hypot(east, north) - 1
    assert np.ptp(np.hypot(outwards, height)) < 1e-12
    turn = np.arctan2(height, outwards) - humberside.predict({"radar": np.arctan2(north, east)})
    assert_same_angles(turn, turn[0])


@pytest.mark.parametrize("kind", ["polar", "cylinder", "torus"])
def test_round_views_render_large_data_on_ordinary_axes(airports, kind):
    figure, given = pyplot.subplots()
    ax = airports.plot(kind=kind, ax=given)
    assert ax in given.child_axes
    assert ax.name == ("polar" if kind == "polar" else "3d")
    assert len(drawn.artists(ax, "_density")) == 1
    figure.canvas.draw()


def test_one_axes_takes_the_first_effect_and_several_take_one_each():
    res = cr.trig("circ(y) ~ circ(x) + z", sample()).fit()
    figure, axes = pyplot.subplots(1, 3)
    assert res.plot(ax=axes[0]) is axes[0]
    assert res.plot(ax=axes[1:]) is figure
    assert [ax.get_xlabel()[0] for ax in axes] == ["x", "x", "z"]
    assert pyplot.get_fignums() == [figure.number]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"x": "zz"}, "not a predictor.*Did you mean 'z'"),
        ({"kind": "sphere"}, "'torus'"),
        ({"kind": "torus", "x": "z"}, "both a circular predictor"),
        ({"at": {"g": "q"}}, "not among the levels"),
        ({"at": {"z": [1, 2]}}, "one value"),
        ({"at": {"z": -10}}, "undefined"),
        ({"at": {"x": None}}, r"at\['x'\]"),
        ({"at": 3}, "must be a dict"),
        ({"alpha": 5}, "alpha"),
        ({"ax": "left"}, "matplotlib Axes"),
    ],
)
def test_bad_requests_are_refused_without_leaving_a_figure(options, message):
    res = cr.trig("circ(y) ~ circ(x) + np.log(z + 5) + g", sample()).fit()
    with pytest.raises(cr.CircRegError, match=message):
        res.plot(**options)
    assert not pyplot.get_fignums()
