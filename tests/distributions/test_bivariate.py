import numpy as np
import pytest
from numpy.testing import assert_allclose

import circreg as cr
from circreg.distributions import BivariateWrappedCauchy, WrappedCauchy

GRID = np.linspace(0, 2 * np.pi, 300, endpoint=False)


@pytest.mark.parametrize("r", [0, 0.4, 1, 2.5])
def test_density_marginals_and_draws(r):
    law = BivariateWrappedCauchy(1, 0.5, 2, r, 4, 0.7)
    # Kato, Shimizu and Shieh's (3.1), in complex numbers.
    x, y, beta = np.exp(1j * GRID)[:, None], np.exp(1j * GRID), r * np.exp(4j)
    mean = np.exp(2j) * (x + beta) / (1 + beta.conjugate() * x)
    joint = 0.51 * 0.75 / np.abs(2 * np.pi * (y - 0.7 * mean) * (x - 0.5 * np.exp(1j))) ** 2
    assert_allclose(law.pdf(GRID[:, None], GRID), joint)
    for marginal, axis in zip(law.marginals(), (1, 0), strict=True):
        assert_allclose(marginal.pdf(GRID), joint.mean(axis) * 2 * np.pi)
    first, second = np.exp(1j * np.array(law.rvs(40_000, rng=0)))
    assert_allclose([first.mean(), second.mean()], law.moment(1), atol=0.015)
    assert_allclose(np.multiply(law.resultant, np.exp(1j * np.array(law.mu))), law.moment(1))
    expected = (joint * y / x).mean() * 4 * np.pi**2
    assert (second / first).mean() == pytest.approx(expected, abs=0.015)


def test_fit_reproduces_the_milwaukee_values():
    wind = cr.datasets.load("milwaukee")
    law = BivariateWrappedCauchy.fit(wind.dawn, wind.noon, units="degrees")
    found = [np.radians(law.rotation), law.r, np.radians(law.theta), law.rho]
    assert_allclose(found, [1.27081, 0.52825, 2.59057, 0.54945], rtol=1e-4)
    assert law.rho_x == WrappedCauchy.fit(wind.dawn, units="degrees").rho


def test_fit_recovers_negative_association():
    truth = [3, 0.4, 5, 2.5, 1, 0.9]
    law = BivariateWrappedCauchy.fit(*BivariateWrappedCauchy(*truth).rvs(2000, rng=1))
    assert_allclose([law.mu_x, law.rho_x, law.rotation, law.r, law.theta, law.rho], truth, atol=0.1)


def test_bad_input():
    with pytest.raises(cr.CircRegError, match="`r` must be"):
        BivariateWrappedCauchy(0, 0.5, 0, -1, 0, 0.5)
    with pytest.raises(cr.CircRegError, match="complete pairs"):
        BivariateWrappedCauchy.fit([0, 1, 2], [1, 2, 4])
    with pytest.raises(cr.CircRegError, match="one for each"):
        BivariateWrappedCauchy.fit(GRID, GRID[1:])
    with pytest.warns(cr.CircRegWarning, match="perfect"):
        BivariateWrappedCauchy.fit(GRID, GRID + 1)
