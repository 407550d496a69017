"""Angles that are written out in any form read back as themselves."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from circreg import CircRegError
from circreg.angles.reading import read_angles
from circreg.angles.reading.text import numbers_from_text

SEEDS = range(3)


def roughen(cells, rng):
    """The same cells in any case, with stray spaces."""
    cases, pads = (str.upper, str.lower, str.title), ("", " ", "\t", "\xa0")
    return pd.Series(
        [pads[rng.integers(4)] + cases[rng.integers(3)](c) + pads[rng.integers(4)] for c in cells]
    )


def assert_same_angles(cells, units, expected, period):
    turns = read_angles(cells, "x", units).radians - np.asarray(expected) * 2 * np.pi / period
    assert_allclose(np.exp(1j * turns), 1, atol=1e-10)


@pytest.mark.parametrize("seed", SEEDS)
def test_numbers_read_exactly_as_float_reads_them(seed):
    rng = np.random.default_rng(seed)
    values = rng.normal(size=500) * 10.0 ** rng.integers(-3, 6, 500)
    cells = [f"{value:.{rng.integers(8)}{rng.choice(['f', 'e'])}}" for value in values]
    assert_array_equal(numbers_from_text(cells), [float(cell) for cell in cells])
    assert_allclose(numbers_from_text(map(str, values)), values, rtol=1e-15)


@pytest.mark.parametrize("seed", SEEDS)
def test_degrees(seed):
    rng = np.random.default_rng(seed)
    tenths = rng.integers(-720 * 36_000, 720 * 36_000, 300)
    cells = []
    for angle in tenths:
        size = abs(angle)
        whole, minutes, seconds = size // 36_000, size // 600 % 60, size % 600 / 10
        forms = [
            f"{size / 36_000:.12f}{rng.choice(['', '°', ' deg'])}",
            f"{whole}°{minutes:02}'{seconds}\"",
            f"{whole}° {minutes}′ {seconds:04.1f}″",
            f"{whole}° {minutes + seconds / 60:.10f}'",
        ]
        sign = rng.choice(["-", "−"] if angle < 0 else ["", "+"])
        cells.append(sign + rng.choice(forms).replace(".", ".,"[seed % 2]))
    assert_same_angles(roughen(cells, rng), "degrees", tenths / 36_000, 360)


def test_all_32_compass_points():
    # Boxing the compass by its rules, so that the names do not come from the reader's own list.
    names = []
    for start, end in ("NE", "ES", "SW", "WN"):
        middle = start + end if start in "NS" else end + start
        names += [start, f"{start}b{end}", start + middle, f"{middle}b{start}"]
        names += [middle, f"{middle}b{end}", end + middle, f"{end}b{start}"]
    words = {"N": "north", "E": "east", "S": "south", "W": "west", "b": "by"}
    spelled = [gap.join(map(words.get, name)) for gap in ("", " ", "-") for name in names]
    cells = roughen(names + spelled, np.random.default_rng(0))
    assert_same_angles(cells, None, np.tile(np.arange(32), 4), 32)


@pytest.mark.parametrize("seed", SEEDS)
def test_dates_and_times(seed):
    rng = np.random.default_rng(seed)
    stamps = pd.Series(pd.to_datetime(rng.integers(-3 * 10**9, 5 * 10**9, 80), unit="s")).dt
    day = (stamps.hour + stamps.minute / 60 + stamps.second / 3600) / 24
    year = (stamps.day_of_year - 1 + day) / (365 + stamps.is_leap_year)
    for clock in ("%H:%M:%S", "%I:%M:%S %p"):
        assert_same_angles(roughen(stamps.strftime(clock), rng), None, day, 1)
        for date in ("%Y-%m-%dT", "%Y/%m/%d ", "%d.%m.%Y ", "%m/%d/%Y ", "%d %B %Y "):
            cells = roughen(stamps.strftime(date + clock), rng)
            assert_same_angles(cells, "day", day, 1)
            assert_same_angles(cells, "week", stamps.day_of_week + day, 7)
            assert_same_angles(cells, "year", year, 1)


@pytest.mark.parametrize("seed", SEEDS)
def test_scrambled_text_gives_an_angle_or_our_own_error(seed):
    rng = np.random.default_rng(seed)
    parts = [*"0159.,:-/ °'\"eNW", "12", "30", "2024", "pm", "days", "may", "h", "T", "Z"]
    read = 0
    for _ in range(150):
        cell = pd.Series(["".join(rng.choice(parts, rng.integers(1, 6)))])
        try:
            (angle,) = read_angles(cell, "x", rng.choice(["degrees", "hours", "year"])).radians
        except CircRegError:
            continue
        assert np.isnan(angle) or 0 <= angle < 2 * np.pi
        read += 1
    assert read > 5
