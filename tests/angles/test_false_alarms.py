"""Clean columns draw no warning. Run this module for the rates on more samples."""

import warnings
from itertools import product

import numpy as np
import pandas as pd
import pytest

import circreg as cr
from circreg.angles.reading import read_angles

ROUNDINGS = [("degrees", 360, step) for step in (0.1, 1, 10, 22.5, 45)]
ROUNDINGS += [("hours", 24, step) for step in (0.01, 0.25, 1)] + [("radians", 2 * np.pi, 0.1)]


def doubted(values, units):
    return bool(read_angles(pd.Series(values), "x", units).notes)


def column_rates(repeats, sizes):
    """Von Mises samples about any direction: wrapped and then rounded, or left unwrapped."""
    rng = np.random.default_rng(0)
    for (units, turn, step), n, kappa, wrap in product(ROUNDINGS, sizes, (0, 2, 50), (1, 0)):
        angles = rng.uniform(0, 2 * np.pi, (repeats, 1)) + rng.vonmises(0, kappa, (repeats, n))
        values = angles * turn / (2 * np.pi)
        values = np.round((values % turn if wrap else values) / step) * step
        yield (units, step, n, kappa, wrap), np.mean([doubted(row, units) for row in values])


def correlation_rates(repeats, sizes):
    rng = np.random.default_rng(0)
    for n, kappa, linked, step in product(sizes, (1, 2, 8), (0, 1), (1, 10)):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            for _ in range(repeats):
                x = rng.vonmises(2, kappa, n)
                y = x + rng.vonmises(1, 10, n) if linked else rng.vonmises(1, kappa, n)
                pair = np.round(np.degrees([x, y]) / step) * step
                if np.ptp(pair, axis=1).all():
                    cr.corr(*pair, units="degrees")
        yield (n, kappa, linked, step), len(caught) / repeats


@pytest.mark.parametrize("rates", [column_rates, correlation_rates])
def test_clean_samples(rates):
    assert np.mean([rate for _, rate in rates(10, (10, 100))]) < 0.01


@pytest.mark.parametrize("step", [1, 2, 3, 4, 6, 8, 12, 24])
@pytest.mark.parametrize("span", [(0, 48), (0, 168), (96, 144), (100, 148), (200, 248), (-1, 47)])
def test_hours_since_the_start_of_a_study(span, step):
    assert not doubted(np.arange(span[0], span[1] + 1, step), "hours")


def test_bundled_pairs_have_mean_directions():
    for name, x, y, units in [
        ("milwaukee", "dawn", "noon", "degrees"),
        ("nests", "nest", "creek", "degrees"),
        ("humberside", "radar", "buoy", "radians"),
    ]:
        table = cr.datasets.load(name)
        assert cr.corr(table[x], table[y], units=units).statistic > 0


VALIDATION = {
    "degrees": "sandhoppers.azim pm10.direction buoy_wind.Direction releases.escape "
    "releases.Azimuth spikes.direction",
    "radians": "flywheels.angle sandhoppers.angle noshiro.DIRDSC noshiro.DIRMV zebrafish.stimulus "
    "zebrafish.res_angle motor.Phaserad bison.y.dir songbirds.orient songbirds.wind windfarm.wd "
    "windfarm.tod",
    "hours": "positive_affect.hour sandhoppers.hour",
}


@pytest.mark.parametrize(
    ("column", "units"), [(c, units) for units, names in VALIDATION.items() for c in names.split()]
)
def test_validation_tables(validation, column, units):
    table, _, name = column.partition(".")
    assert not doubted(validation(table)[name], units)


if __name__ == "__main__":
    for rates in (column_rates, correlation_rates):
        found = pd.Series(dict(rates(300, (5, 8, 20, 100, 1000))))
        print(f"{rates.__name__}: mean {found.mean():.4f}\n{found.nlargest(10)}")
