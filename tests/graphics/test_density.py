"""The pictures of a density, and the SiZer map."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import circreg as cr
from circreg.models.kernel.smoothing.cells import TiedCells
from circreg.models.kernel.smoothing.slopes import slope_tests
from tests.cases import CASES, sample

pyplot = pytest.importorskip("matplotlib.pyplot")


def drawn(ax, label):
    return next(item for item in ax.collections if item.get_label() == label)


@pytest.mark.parametrize("name", ["trig", "kernel", "kernel_torus"])
def test_the_shading_is_the_density_and_the_dots_are_its_modes(name):
    res = CASES[name].fit(sample())
    ax = res.plot(kind="density", at={"g": "b"})
    x, y = np.asarray(drawn(ax, "_modes").get_offsets()).T
    modes = res.modes({"x": np.unique(x), "g": "b"})
    assert_allclose(np.exp(1j * y), np.exp(1j * modes["mode"]), atol=1e-6)
    assert drawn(ax, "_density").get_array().max() == pytest.approx(modes.density.max(), rel=0.01)
    assert len(drawn(ax, "_data").get_offsets()) == 30
    titles = [panel.get_title() for panel in res.plot(kind="density").axes[:3]]
    assert titles == ["g = a", "g = b", "g = c"]


def test_a_density_stays_within_its_place_in_the_users_grid():
    figure, (first, second) = pyplot.subplots(1, 2, figsize=(11, 4))
    edge = first.get_position().x1
    assert cr.kernel("circ(y) ~ circ(x)", sample()).fit().plot(kind="density", ax=first) is first
    key = first.child_axes[0].get_tightbbox().transformed(figure.transFigure.inverted())
    assert key.x1 < edge + 0.01
    assert not second.has_data()
    with pytest.raises(cr.CircRegError, match="Choose one with at="):
        CASES["trig"].fit(sample()).plot(kind="density", ax=second)


def test_one_sample_and_groups_alone_get_curves():
    data = sample()
    res = cr.kernel("circ(y) ~ 1", data).fit()
    x, y = res.plot(kind="density").lines[0].get_data()
    assert_allclose(y, res.pdf(angles=x).iloc[0], atol=1e-12)
    assert "mean log-density" in cr.graphics.cv_curve(res).get_ylabel()
    assert len(cr.glm("circ(y) ~ g", data).fit().plot(kind="density").lines) == 3


def wave(n, size):
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 2 * np.pi, n)
    curve = size * np.sin(x)
    columns = {"v": curve + rng.normal(size=n), "count": rng.poisson(np.exp(curve))}
    return pd.DataFrame(columns | {"x": x, "y": (curve + rng.vonmises(0, 2, n)) % (2 * np.pi)})


@pytest.mark.parametrize(("left", "family"), [("v", None), ("circ(y)", None), ("count", "poisson")])
def test_sizer_finds_where_a_wave_rises_and_falls_and_little_in_noise(left, family):
    def signs(size):
        res = cr.kernel(f"{left} ~ circ(x)", wave(1500, size), family=family).fit(5)
        mesh = drawn(cr.graphics.sizer(res, [2, 5, 10]), "_sizer")
        edges = np.asarray(mesh.get_coordinates())[0, :, 0]
        return mesh.get_array().reshape(3, -1), np.cos((edges[1:] + edges[:-1]) / 2)

    found, slope = signs(1.0)
    steep = np.abs(slope) > 0.7
    assert (found[:, steep] == np.sign(slope[steep])).all()
    assert (signs(0.0)[0] != 0).mean() < 0.05


def test_sizers_slope_is_the_local_lines_and_its_error_is_right():
    rng = np.random.default_rng(1)
    x, weights = rng.uniform(0, 3, 80), rng.uniform(0.5, 2, 80)
    cells, at = TiedCells.of(x, (False,), weights), np.array([1.0, 9.0])
    responses = rng.normal(size=(500, 80)) / np.sqrt(weights)
    slope, se, _ = np.transpose([slope_tests(cells, y, 4.0, at) for y in responses], (1, 0, 2))
    line = sm.WLS(responses[0], sm.add_constant(x), weights * np.exp(-2 * (x - 1) ** 2)).fit()
    assert slope[0, 0] == pytest.approx(line.params[1])
    assert np.mean(se[:, 0] ** 2) == pytest.approx(slope[:, 0].var(), rel=0.15)
    assert np.isnan(slope[:, 1]).all()


def test_sizer_refuses_other_fits_and_bandwidths():
    for name in ("trig", "kernel_surface"):
        with pytest.raises(cr.CircRegError, match="one circular or numeric predictor"):
            cr.graphics.sizer(CASES[name].fit(sample()))
    with pytest.raises(cr.CircRegError, match="two or more"):
        cr.graphics.sizer(CASES["kernel"].fit(sample()), 3)
