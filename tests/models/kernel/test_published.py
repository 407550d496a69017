"""The two analyses of Alonso-Pena et al. (2021).

Fits, and the statistics that need no pseudo-residuals or default pilot, are those of NPCirc 3.1.1.
The rest come from a separate dense computation of the definitions.
"""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import circreg as cr
from tests import dense_kernel as dense

TEMPERATURE, AZIMUTH = "circ(angle) ~ temp", "circ(angle) ~ circ(azim, 'degrees')"


@pytest.fixture(scope="module")
def flywheels(validation):
    return validation("flywheels")


@pytest.fixture(scope="module")
def sandhoppers(validation):
    data = validation("sandhoppers")
    return data[(data.species == "salt") & (data.sex == "M") & data.date.str.contains("/10/")]


def test_flywheel_bandwidth(flywheels):
    res = cr.kernel("weight ~ circ(angle)", flywheels).fit()
    assert res.bandwidth == pytest.approx(2.857, abs=5e-4)


@pytest.mark.parametrize(
    ("degree", "expected"),
    [(1, [1.206441, 1.362826, 1.161760, 0.764619]), (0, [1.210980, 1.363525, 1.162186, 0.799182])],
)
def test_flywheel_fits(flywheels, degree, expected):
    res = cr.kernel("weight ~ circ(angle)", flywheels, degree=degree).fit(bandwidth=2.85)
    assert_allclose(res.predict({"angle": [0, 1, 2, 3]}), expected, atol=5e-7)


@pytest.mark.parametrize("terms", ["", " + C(group)", " * C(group)"])
def test_flywheel_tests(flywheels, terms):
    res = cr.kernel("weight ~ circ(angle)" + terms, flywheels).fit(bandwidth=2.85)
    tests = [
        cr.NoEffectTest(res, "chi2"),
        cr.EqualityTest(res, "group", "chi2"),
        cr.ParallelismTest(res, "group", "chi2"),
        cr.ParallelismTest(res, "group", "chi2", pilot_bandwidth=20),
    ]
    assert_allclose([t.statistic for t in tests], [0.367846, 21.83668, 5.66120, 5.98816], rtol=1e-6)
    assert_allclose([t.pvalue for t in tests], [0.00016994, 0.021818, 0.43735, 0.43826], rtol=3e-5)


def test_sandhopper_bandwidths_within_bounds(sandhoppers):
    temperature = cr.kernel(TEMPERATURE, sandhoppers).fit(bounds=(1.5, 50))
    assert temperature.nobs == 261
    assert temperature.bandwidth == pytest.approx(2.987, abs=5e-4)
    azimuth = cr.kernel(AZIMUTH, sandhoppers).fit(bounds=(10, 50))
    assert azimuth.bandwidth == pytest.approx(43.26, abs=5e-3)


@pytest.mark.parametrize(
    ("formula", "minima", "best"),
    [(TEMPERATURE, [0.26, 0.69, 2.99], 0), (AZIMUTH, [6.8, 43.3, 728], 2)],
)
def test_the_search_is_global_and_names_the_other_minima(sandhoppers, formula, minima, best):
    res = cr.kernel(formula, sandhoppers).fit()
    inside = res.cv_curve.iloc[1:-1]
    found = inside.bandwidth[inside.minimum].to_numpy()
    assert_allclose(found, minima, rtol=0.015)
    assert res.bandwidth == found[best]
    assert f"{found[1]:.3g}" in " ".join(res.summary().notes)
    circular = formula == AZIMUTH
    x = np.radians(sandhoppers.azim) if circular else sandhoppers.temp
    for bandwidth in found:
        low, at, high = (
            dense.cv_score(
                x.to_numpy(), sandhoppers.angle.to_numpy(), circular, True, bandwidth * k
            )
            for k in (0.998, 1, 1.002)
        )
        assert at < min(low, high)


@pytest.mark.parametrize(
    ("formula", "bandwidth", "pilot", "new", "fits", "statistics", "pvalues"),
    [
        (
            *(TEMPERATURE, 2.98, 1, {"temp": [23, 25, 27]}),
            [5.301556, 4.850896, 4.459306],
            [0.0523364, 15.859787, 8.104364, 7.993860],
            [0.006, 0.21, 0.39],
        ),
        (
            *(AZIMUTH, 43.26, 100, {"azim": [130, 160, 200]}),
            [5.322095, 4.768254, 6.024050],
            [0.1018233, 20.231053, 19.753714, 19.712663],
            [0.004, 0.56, 0.51],
        ),
    ],
)
def test_sandhoppers(sandhoppers, formula, bandwidth, pilot, new, fits, statistics, pvalues):
    res = cr.kernel(formula, sandhoppers).fit(bandwidth=bandwidth)
    assert_allclose(res.predict(new), fits, atol=5e-7)
    options = {"method": "bootstrap", "n_resamples": 1999, "rng": 0}
    tests = [
        cr.NoEffectTest(res, **options),
        cr.EqualityTest(res, "land", **options),
        cr.ParallelismTest(res, "land", **options),
        cr.ParallelismTest(res, "land", pilot_bandwidth=pilot, n_resamples=9),
    ]
    assert_allclose([test.statistic for test in tests], statistics, rtol=1e-6)
    for test, expected in zip(tests, pvalues, strict=False):
        assert test.pvalue == pytest.approx(
            expected, abs=4 * np.sqrt(expected * (1 - expected) / 1999)
        )
