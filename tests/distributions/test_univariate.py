import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize, stats

import circreg as cr
from circreg.distributions import (
    ProjectedNormal,
    VonMises,
    WrappedCauchy,
    WrappedNormal,
    WrappedStable,
)

LAWS = [
    *(VonMises(1.0, kappa) for kappa in (0, 0.3, 4, 19, 60, 900)),
    *(WrappedCauchy(5.0, rho) for rho in (0, 0.4, 0.97)),
    *(WrappedNormal(-2.0, rho) for rho in (0, 0.23, 0.24, 0.99)),
    *(ProjectedNormal(*mean) for mean in ((0, 0), (0.3, -0.4), (-3, 1), (20, 5))),
    WrappedStable(2.0, 0.5, 1.5, 0.6),
    WrappedStable(2.0, 0.4, 1.0, -0.7),
    WrappedStable(2.0, 0.8, 0.8, 0.3),
]
LEVELS = np.array([1e-6, 0.001, 0.025, 0.3, 0.5, 0.5001, 0.8, 0.999])
GRID = np.linspace(-7, 7, 41)


@pytest.mark.parametrize("law", LAWS, ids=repr)
class TestEveryLaw:
    def test_cdf_and_moments_are_integrals_of_the_density(self, law):
        x = law.mu + np.linspace(-np.pi, np.pi, 8001)
        density = law.pdf(x)
        running = integrate.cumulative_simpson(density, x=x, initial=0)
        assert_allclose(law.cdf(x[::100]), running[::100], atol=2e-8)
        k = np.arange(-2, 4)
        assert_allclose(
            law.moment(k), integrate.trapezoid(density * np.exp(1j * k[:, None] * x), x), atol=1e-12
        )
        assert law.resultant == pytest.approx(abs(law.moment(1)))

    def test_ppf_inverts_cdf(self, law):
        assert_allclose(law.cdf(law.ppf(LEVELS)), LEVELS, rtol=1e-8)
        assert_allclose(law.ppf([0, 1]), [law.mu - np.pi, law.mu + np.pi])
        assert_allclose(law.cdf(law.interval(0.9)), [0.05, 0.95])

    def test_draws_follow_the_cdf(self, law):
        draws = law.rvs(4000, rng=3)
        assert ((draws >= 0) & (draws < 2 * np.pi)).all()
        assert stats.kstest(law.cdf(draws), "uniform").pvalue > 0.002


def test_densities_against_scipy():
    assert_allclose(VonMises(1, 3).logpdf(GRID), stats.vonmises.logpdf(GRID, 3, 1))
    assert_allclose(VonMises(0, 4).ppf(0.975), stats.vonmises.ppf(0.975, 4))
    turned = (GRID - 1) % (2 * np.pi)
    assert_allclose(WrappedCauchy(1, 0.6).pdf(GRID), stats.wrapcauchy.pdf(turned, 0.6))
    images = GRID[:, None] + 2 * np.pi * np.arange(-20, 21)
    for sigma in (0.3, 1.69, 1.71, 4):
        expected = stats.norm.pdf(images, 1, sigma).sum(axis=1)
        assert_allclose(WrappedNormal(1, np.exp(-(sigma**2) / 2)).pdf(GRID), expected, rtol=1e-12)


def test_projected_normal_is_the_direction_of_a_normal_vector():
    plane = stats.multivariate_normal([1.5, -2])
    for angle in (0.0, 2.2, 5.0):
        ray = np.array([np.cos(angle), np.sin(angle)])
        expected = integrate.quad(lambda r, ray=ray: r * plane.pdf(r * ray), 0, 15)[0]
        assert ProjectedNormal(1.5, -2).pdf(angle) == pytest.approx(expected)


def test_stable_has_cauchy_and_normal_as_special_cases():
    assert_allclose(WrappedStable(1, 0.4, 1).pdf(GRID), WrappedCauchy(1, np.exp(-0.4)).pdf(GRID))
    assert_allclose(
        WrappedStable(1, 0.7, 2, 1).cdf(GRID), WrappedNormal(1, np.exp(-0.49)).cdf(GRID)
    )


def test_stable_mean_direction_has_the_factor_c():
    # Sarma and Jammalamadaka's (4.14) leaves it out.
    c = 0.5**1.5
    expected = np.exp(-c + 1j * (1 + c * 0.6 * np.tan(0.75 * np.pi)))
    assert WrappedStable(1, 0.5, 1.5, 0.6).moment(1) == pytest.approx(expected)


@pytest.mark.parametrize("spread", [1e-4, 1e-7, 1e-40])
def test_extreme_concentration_is_normal(spread):
    laws = [VonMises(0, spread**-2), ProjectedNormal(1 / spread, 0)]
    for law in laws:
        assert_allclose(law.ppf(LEVELS) / spread, stats.norm.ppf(LEVELS), rtol=1e-6, atol=1e-9)
        assert law.logpdf(spread) == pytest.approx(stats.norm.logpdf(spread, scale=spread))
        assert np.isfinite(law.logpdf(np.pi))
        assert law.resultant == pytest.approx(np.exp(-(spread**2) / 2), abs=1e-14)


@pytest.mark.parametrize("law", [VonMises(1, np.inf), WrappedCauchy(1, 1), WrappedNormal(1, 1)])
def test_a_point_mass(law):
    assert_allclose([*law.interval(0.99), *law.rvs(3, rng=0)], 1)
    assert_allclose(law.cdf([0.9, 1.1]), [0, 1], atol=1e-100)


def test_quantiles_with_a_concentration_for_each_row():
    strength = np.logspace(-6, 12, 300)[:, None]
    rho = strength / (1 + strength)
    levels = np.array([1e-9, 0.025, 0.4999999, 0.7])
    for law in (
        VonMises(0, strength),
        WrappedCauchy(0, rho),
        WrappedNormal(0, rho),
        ProjectedNormal(np.sqrt(strength), 0),
    ):
        assert_allclose(law.cdf(law.ppf(levels)) / levels, 1, rtol=1e-6)
        assert law.rvs(rng=0).shape == (300, 1)
        assert law.rvs((2, 300, 5), rng=0).shape == (2, 300, 5)


def test_units_scale_angles_and_densities_alone():
    radians, hours = VonMises(np.pi / 2, 3), VonMises(6, 3, units="hours")
    scale = 24 / (2 * np.pi)
    assert_allclose(hours.pdf(GRID * scale) * scale, radians.pdf(GRID))
    assert_allclose(hours.cdf(GRID * scale), radians.cdf(GRID))
    assert_allclose(hours.ppf(LEVELS), radians.ppf(LEVELS) * scale)
    assert_allclose(hours.rvs(5, rng=1), radians.rvs(5, rng=1) * scale)
    assert hours.moment(2) == pytest.approx(radians.moment(2))
    assert ProjectedNormal(0, -1, period=12).mu == pytest.approx(9)
    assert repr(pickle.loads(pickle.dumps(hours))) == "VonMises(mu=6, kappa=3, units='hours')"


def test_missing_angles_stay_missing():
    for law in LAWS:
        assert np.isnan([law.pdf(np.nan), law.cdf(np.nan)]).all()


@pytest.mark.parametrize(
    ("family", "truth"),
    [
        (VonMises, (1, 2)),
        (WrappedCauchy, (4, 0.7)),
        (WrappedNormal, (6, 0.5)),
        (ProjectedNormal, (-1, 2)),
    ],
)
def test_fit_is_the_maximum_likelihood(family, truth):
    data = family(*truth).rvs(150, rng=2)
    best = optimize.minimize(
        lambda p: -family(*p).logpdf(data).sum(), truth, method="Nelder-Mead", tol=1e-9
    )
    assert_allclose(family.fit(data).moment([1, 2]), family(*best.x).moment([1, 2]), atol=1e-6)
    counts = np.arange(150) % 3
    weighted = family.fit(np.degrees(data), weights=counts, units="degrees")
    assert weighted.moment(1) == pytest.approx(family.fit(np.repeat(data, counts)).moment(1), 1e-6)


def test_wrapped_cauchy_fit_is_kato_shimizu_and_shieh_null_model():
    noon = np.radians(cr.datasets.load("milwaukee").noon)
    assert WrappedCauchy.fit(noon).logpdf(noon).sum() == pytest.approx(-38.47721, abs=1e-5)


@pytest.mark.parametrize("family", [WrappedCauchy, WrappedNormal])
def test_fit_by_moments(family):
    data = np.array([0.1, 0.5, 6.0, 2.0])
    assert family.fit(data, method="moments").moment(1) == pytest.approx(np.exp(1j * data).mean())


def test_fits_at_extreme_concentration():
    noise = 1e-6 * np.random.default_rng(0).normal(size=200)
    assert VonMises.fit(2 + noise).kappa == pytest.approx(1 / noise.var(), rel=1e-6)
    assert ProjectedNormal.fit(noise).mean_cos == pytest.approx(1 / noise.std(), rel=1e-4)
    scale = stats.cauchy.fit(noise * 1e6)[1] * 1e-6
    assert 1 - WrappedCauchy.fit(2 + noise).rho == pytest.approx(scale, rel=1e-3)


def test_stable_fit_recovers_its_parameters():
    law = WrappedStable.fit(WrappedStable(2, 0.5, 1.4, 0.6).rvs(100_000, rng=1))
    assert_allclose([law.mu, law.scale, law.alpha, law.beta], [2, 0.5, 1.4, 0.6], atol=0.03)


def test_fit_reads_angles_as_circ_does():
    law = VonMises.fit(pd.Series(["NNW", "N", None, "NNE", "NE", "NW"]))
    assert np.cos(np.radians(law.mu)) == pytest.approx(1)
    assert law.period == 360


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: VonMises(0, -1), "`kappa` must be from 0"),
        (lambda: VonMises(np.nan, 1), "`mu` must be finite"),
        (lambda: VonMises("north", 1), "real number"),
        (lambda: VonMises(0, 1, unit="degrees"), "Unknown option"),
        (lambda: WrappedCauchy([0, 1], [0.1, 0.2, 0.3]), "broadcast"),
        (lambda: WrappedNormal(0, 1.2), "from 0 to 1"),
        (lambda: WrappedStable(0, 0, 1), "above 0"),
        (lambda: WrappedStable(0, 0.01, 0.1).pdf(0), "harmonics"),
        (lambda: VonMises(0, 1).ppf(95), "`q` must be"),
        (lambda: VonMises(0, 1).pdf(np.inf), "infinite"),
        (lambda: VonMises(0, 1).moment(0.5), "whole number"),
        (lambda: VonMises([0, 1], 1).rvs(1), "too small"),
        (lambda: VonMises(0, 1).rvs(2.5), "size must be"),
        (lambda: VonMises.fit([10, 200, 350]), "degrees"),
        (lambda: VonMises.fit([1, 1, np.nan]), "two different"),
        (lambda: VonMises.fit([1, 2], weights=[1, -1]), "weights"),
        (lambda: WrappedCauchy.fit([1, 1, 2]), "Half or more"),
        (lambda: WrappedStable.fit([0, 0.1, 3.1, 3.3]), "two modes"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(cr.CircRegError, match=message):
        call()
