import numpy as np
import pytest

from circreg.angles.units import Cycle
from circreg.graphics.bins import Bins, count_cells
from circreg.graphics.scales import Scale
from circreg.graphics.seam import cut_band, cut_line


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"units": "compass"}, "N E S W N"),
        ({"units": "degrees"}, "0° 90° 180° 270° 360°"),
        ({"units": "radians"}, "0 π/2 π 3π/2 2π"),
        ({"units": "hours"}, "00:00 06:00 12:00 18:00 24:00"),
        ({"units": "week"}, "Mon Tue Wed Thu Fri Sat Sun Mon"),
        ({"units": "year"}, "Jan Apr Jul Oct Jan"),
        ({"units": "compass", "axial": True}, "N–S NE–SW E–W SE–NW N–S"),
        ({"period": 12}, "0 3 6 9 12"),
        ({"period": 29.53}, "0 10 20 29.53"),
    ],
)
def test_ticks_of_a_whole_turn(options, expected):
    assert Scale.whole("", Cycle.from_options(**options)).ticks(4)[1] == expected.split()


def test_ticks_of_residuals_are_signed_turns():
    scale = Scale.whole("", Cycle.from_options("compass"), signed=True)
    assert scale.ticks(4)[1] == ["−180°", "−90°", "0°", "90°", "180°"]
    assert scale.rim(4)[1] == ["±180°", "−90°", "0°", "90°"]


@pytest.mark.parametrize("units", ["radians", "degrees", "compass", "hours", "week", "year"])
def test_any_arc_holds_its_data_and_has_distinct_ticks(units):
    rng, cycle = np.random.default_rng(0), Cycle.from_options(units)
    for spread in 10.0 ** np.linspace(-1.5, 1, 30):
        radians = rng.normal(rng.uniform(0, 7), spread, 20)
        scale = Scale.of("", radians, cycle)
        placed = scale.place(radians)
        assert scale.limits[0] <= placed.min() <= placed.max() <= scale.limits[1]
        np.testing.assert_allclose(np.exp(1j * placed / cycle.scale), np.exp(1j * radians))
        texts = scale.ticks(8)[1]
        assert 2 <= len(texts) <= 10
        assert len(set(texts[1:])) == len(texts) - 1


def test_cut_line_meets_the_seam_in_both_directions():
    x, y = cut_line(np.array([0.0, 1, 2]), np.array([350.0, 370, 330]), 0, 360)
    np.testing.assert_allclose(x, [0, 0.5, np.nan, 0.5, 1, 1.25, np.nan, 1.25, 2])
    np.testing.assert_allclose(y, [350, 360, np.nan, 0, 10, 0, np.nan, 360, 330])


def test_cut_band_keeps_its_width():
    x = np.arange(200.0)
    middle, half = 9 * x - 500, 90 + 80 * np.sin(x)
    total = np.zeros(200)
    for at, low, high in cut_band(x, middle - half, middle + half, -45, 360):
        assert -45 <= low.min() <= high.max() <= 315
        total[at.astype(int)] += high - low
    np.testing.assert_allclose(total, 2 * half)


@pytest.mark.parametrize("step", [1, 5, 10, 22.5])
def test_evenly_spread_rounded_angles_fill_the_cells_evenly(step):
    scale = Scale.whole("", Cycle.from_options("degrees"))
    values = np.arange(0, 360, step, dtype=float)
    assert np.ptp(np.bincount(Bins.suiting(values, scale).of(values))) == 0


def test_cells_count_every_row_once():
    x, y = np.random.default_rng(0).normal(size=(2, 5000))
    x_edges, y_edges, counts = count_cells(x, y, Scale.of("", x, None), Scale.of("", y, None))
    np.testing.assert_array_equal(counts, np.histogram2d(y, x, [y_edges, x_edges])[0])
    assert counts.sum() == 5000
