"""The error families against SciPy, numerical derivatives and quadrature."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from circreg.distributions.families import FAMILIES

ERRORS = np.linspace(-3.1, 3.1, 9)
ETAS = (-3.0, -0.9, 0.0, 1.5, 4.0)


def independent(name, errors, eta):
    if name == "vonmises":
        return stats.vonmises.logpdf(errors, np.exp(eta))
    rho = special.expit(eta)
    if name == "wrapped_cauchy":
        return stats.wrapcauchy.logpdf(errors % (2 * np.pi), rho)
    wraps = errors + 2 * np.pi * np.arange(-20, 21)[:, None]
    return special.logsumexp(stats.norm.logpdf(wraps, scale=np.sqrt(-2 * np.log(rho))), axis=0)


@pytest.mark.parametrize("eta", ETAS)
@pytest.mark.parametrize("name", FAMILIES)
def test_derivatives_and_information(name, eta):
    family, step = FAMILIES[name], 1e-6

    def at(mu=0.0, change=0.0, errors=ERRORS):
        return family.log_density(np.exp(1j * (errors - mu)), np.array([eta + change]))

    row = at()
    assert_allclose(row.value, independent(name, ERRORS, eta), atol=1e-11)
    by_mu = (np.array(at(step)) - at(-step)) / (2 * step)
    by_eta = (np.array(at(0, step)) - at(0, -step)) / (2 * step)
    expected = [by_mu[0], by_eta[0], by_mu[1], by_eta[1], by_eta[2]]
    assert_allclose(row[1:], expected, rtol=1e-5, atol=1e-6)

    grid = at(errors=np.linspace(-np.pi, np.pi, 4000, endpoint=False))
    mass = np.exp(grid.value) * 2 * np.pi / 4000
    information = np.ravel(family.information(np.array([eta])))
    assert_allclose(information, [-mass @ grid.mu_mu, -mass @ grid.eta_eta], rtol=1e-7)


@pytest.mark.parametrize("name", FAMILIES)
def test_a_concentration_for_each_row(name):
    family, etas = FAMILIES[name], np.linspace(-3, 5, 450)
    together = family.log_density(np.full(450, np.exp(0.7j)), etas), family.information(etas)
    for row in (0, 120, 449):
        alone = family.log_density(np.exp([0.7j]), etas[[row]]), family.information(etas[[row]])
        assert_allclose(np.vstack(together)[:, row], np.vstack(alone)[:, 0], rtol=1e-6)


@pytest.mark.parametrize("name", FAMILIES)
def test_extreme_concentrations_stay_finite(name):
    family = FAMILIES[name]
    etas = np.array([[-25.0], [family.ceiling]])
    assert np.isfinite(family.log_density(np.exp([0j, 1e-9j, 3j]), etas)).all()
    assert (np.array(family.information(etas)) > 0).all()
    assert_allclose(family.link(family.natural(np.array([-2.0, 6.0]))[0]), [-2, 6])
