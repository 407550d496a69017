import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.special import iv

from circreg import CircRegError
from circreg.angles.concentration import (
    kappa_from_resultant,
    resultant_from_kappa,
    vonmises_loglike,
)
from circreg.angles.units import Cycle, positive_angle, signed_angle

DEGREES = Cycle.from_options("degrees")


def test_ranges_are_half_open():
    assert_array_equal(positive_angle([-1e-20, 360, -90, np.nan], 360), [0, 0, 270, np.nan])
    assert_array_equal(signed_angle([180, -180, 540, 190, 1e-20], 360), [-180] * 3 + [-170, 1e-20])


@pytest.mark.parametrize("options", [{}, {"units": "hours"}, {"period": 12.42, "axial": True}])
def test_conversion_goes_there_and_back(options):
    cycle = Cycle.from_options(**options)
    values = np.random.default_rng(0).uniform(0, cycle.period, 50)
    assert_allclose(cycle.direction(cycle.to_radians(values - 3 * cycle.period)), values)


def test_an_axis_has_half_the_period():
    assert_allclose(Cycle.from_options("degrees", axial=True).to_radians([90, 270]), np.pi)


def test_arcs_cross_zero_or_cover_the_circle():
    assert_allclose(DEGREES.arc([-np.pi / 2, -4], [np.pi / 4, 4]), [[270, 0], [45, 360]])
    assert_allclose(DEGREES.difference(1.5 * np.pi), -90)


@pytest.mark.parametrize(
    "options",
    [{"units": "grad"}, {"period": 0}, {"period": "12"}, {"units": "hours", "period": 24}],
)
def test_bad_options(options):
    with pytest.raises(CircRegError, match=next(iter(options))):
        Cycle.from_options(**options)


def test_resultant_is_the_ratio_of_bessel_functions():
    kappa = np.geomspace(1e-6, 500, 30)
    assert_allclose(resultant_from_kappa(kappa), iv(1, kappa) / iv(0, kappa), rtol=1e-13)


def test_kappa_inverts_the_resultant():
    kappa = np.geomspace(1e-10, 1e6, 200)
    assert_allclose(kappa_from_resultant(resultant_from_kappa(kappa)), kappa, rtol=1e-9)
    assert_array_equal(kappa_from_resultant([-1, 0, 1]), [0, 0, np.inf])


def test_loglike_agrees_with_scipy():
    errors = np.random.default_rng(0).vonmises(0, 3, 40)
    expected = stats.vonmises.logpdf(errors, 2.5).sum()
    assert_allclose(vonmises_loglike(np.cos(errors).mean(), 2.5, 40), expected)
