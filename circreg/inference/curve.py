"""The test of a stated line and error law, after Sarma and Jammalamadaka (1993, §4.1).

The statistic is r′V⁻¹r, where r holds the projections on the design of (cos y, sin y) less their
means under the null, and V is their covariance.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from circreg import distributions
from circreg._errors import CircRegError, check_choice, check_number
from circreg._typing import ComplexArray, FloatArray, IntArray, Progress, Seed
from circreg.angles.concentration import kappa_from_resultant
from circreg.base.results import Results, fit_of
from circreg.distributions._base import CircularDistribution
from circreg.formula.design import Design
from circreg.inference.base import HypothesisTest
from circreg.inference.rotation import only_angle
from circreg.numerics.cluster_robust import stacked_equations
from circreg.numerics.resampling import Resampler
from circreg.numerics.sandwich import outer_sums, quadratic_form
from circreg.uncertainty.fits.fit import ParametricFit
from circreg.uncertainty.fits.hypotheses import Outcome, choose_method
from circreg.uncertainty.fits.null_equations import NullEquations
from circreg.uncertainty.series import series_test

_FAMILIES = ("vonmises", "wrapped_cauchy", "wrapped_normal", "wrapped_stable")

_WORDS = "projection on the design"


class CurveTest(HypothesisTest):
    """Test that y is mu + slope·x plus errors of a stated law (Sarma and Jammalamadaka, 1993).

    The hypothesis fixes the mean of (cos y, sin y) in every row. The test compares the projections
    of those means and of the data on the fit's design, using the covariance that the stated law
    implies, or a sandwich if the fit has clusters or serial correlation.

    Parameters
    ----------
    res : Results
        A fit of a circular response on one circular predictor.
    mu : float
        The mean direction at x = 0, in the response's units.
    slope : float
        Turns of y for one turn of x. Unless it is whole, the curve jumps at x = 0, since x is taken
        in [0, period).
    family : {"vonmises", "wrapped_cauchy", "wrapped_normal", "wrapped_stable"}
        The law of the errors.
    kappa, rho : float
        Its concentration: the von Mises κ, or for any family the mean resultant length. Give one.
    stability, skewness : float
        For the wrapped stable law, its index in (0, 2] and its skewness in [-1, 1].
    method : {"chi2", "bootstrap"}
        The bootstrap draws from the stated law, so its p-value is exact at any sample size.
    n_resamples, rng, n_jobs, progress
        For the bootstrap: how many times, the seed, the number of joblib workers, and whether to
        show a progress bar.

    Examples
    --------
    >>> import circreg as cr
    >>> res = cr.trig("circ(buoy) ~ circ(radar)", cr.datasets.load("humberside")).fit()
    >>> cr.CurveTest(res, mu=0, slope=1, kappa=7).df
    6
    """

    _title = "Curve test"

    def __init__(
        self,
        res: Results,
        mu: float = 0.0,
        slope: float = 1.0,
        family: str = "vonmises",
        *,
        kappa: float | None = None,
        rho: float | None = None,
        stability: float | None = None,
        skewness: float | None = None,
        method: str | None = None,
        n_resamples: int = 999,
        rng: Seed = None,
        n_jobs: int | None = None,
        progress: Progress = "auto",
    ) -> None:
        fit = fit_of(res, "CurveTest")
        resampler = Resampler.from_options(n_resamples, rng, n_jobs, progress)
        design, blocks = fit.design, fit.blocks
        x = only_angle(design, "CurveTest")
        assert design.cycle is not None
        assert x.cycle is not None
        method = choose_method(method, ["chi2", "bootstrap"] if blocks is None else ["chi2"])
        law = _error_law(family, kappa, rho, stability, skewness)
        # An axis is held as its doubled angle.
        turns = check_number("slope", slope) * (1 + design.cycle.axial) / (1 + x.cycle.axial)
        angle = check_number("mu", mu) / design.cycle.scale + turns * x.values
        curve, basis = np.exp(1j * angle), _weighted_basis(design)
        residuals = np.exp(1j * design.y) - law.moment(1) * curve
        if fit.parametric is not None and fit.parametric.covariance.is_serial:
            outcome = _in_series(residuals, basis, fit.parametric)
        else:
            covariance = (
                _implied_covariance(basis, curve, law)
                if blocks is None
                else _cluster_covariance(residuals, basis, blocks)
            )
            statistic = float(_statistic(residuals, basis, covariance))
            outcome = Outcome.chi2(statistic, len(covariance), _WORDS)
            if method == "bootstrap":
                draws = resampler.run(
                    partial(_simulated, law, curve, basis, covariance), 6 * fit.nobs
                )
                outcome = Outcome.resampled(statistic, draws, method, "draws from the stated law")
        given = {"kappa": kappa, "rho": rho, "stability": stability, "skewness": skewness}
        stated = ", ".join(
            f"{name} = {value:g}" for name, value in given.items() if value is not None
        )
        words = (
            f"{design.response.name} = {mu:g} + {slope:g} * {x.name} + {family} errors ({stated})"
        )
        super().__init__(res, words, outcome)


def _error_law(
    family: str,
    kappa: float | None,
    rho: float | None,
    stability: float | None,
    skewness: float | None,
) -> CircularDistribution:
    check_choice("family", family, _FAMILIES)
    if (kappa is None) == (rho is None) or (kappa is not None and family != "vonmises"):
        wanted = "one of kappa= and rho=" if family == "vonmises" else "rho=, and no kappa="
        raise CircRegError(f"State the errors' concentration: for {family!r}, give {wanted}.")
    if family != "wrapped_stable" and not (stability is None and skewness is None):
        raise CircRegError("stability= and skewness= belong to family='wrapped_stable'.")
    if kappa is not None:
        return distributions.VonMises(0.0, check_number("kappa", kappa, 0))
    rho = check_number("rho", rho, 0, 1)
    if family == "vonmises":
        return distributions.VonMises(0.0, kappa_from_resultant(rho))
    if family == "wrapped_cauchy":
        return distributions.WrappedCauchy(0.0, rho)
    if family == "wrapped_normal":
        return distributions.WrappedNormal(0.0, rho)
    index = check_number("stability", stability, 0.01, 2, closed=True)
    skewness = check_number("skewness", skewness or 0.0, -1, 1, closed=True)
    return distributions.WrappedStable(0.0, (-np.log(rho)) ** (1 / index), index, skewness)


def _weighted_basis(design: Design) -> FloatArray:
    """Well-scaled columns whose products with the residuals are the normal equations."""
    design.require_full_rank()
    root = np.sqrt(design.unit_weights)[:, None]
    return np.linalg.qr(design.matrix * root)[0] * root


def _implied_covariance(
    basis: FloatArray, curve: ComplexArray, law: CircularDistribution
) -> FloatArray:
    """The covariance of the projected residuals, from the law's first two moments."""
    spread = 1 - abs(law.moment(1)) ** 2
    pseudo = (law.moment(2) - law.moment(1) ** 2) * curve**2
    cos, sin, mixed = (
        basis.T @ (basis * part[:, None]) / 2
        for part in (spread + pseudo.real, spread - pseudo.real, pseudo.imag)
    )
    return np.block([[cos, mixed], [mixed, sin]])


def _cluster_covariance(
    residuals: ComplexArray, basis: FloatArray, clusters: IntArray
) -> FloatArray:
    scores = np.hstack([basis * part[:, None] for part in (residuals.real, residuals.imag)])
    return outer_sums(scores.__getitem__, len(scores), scores.shape[1], clusters)


def _in_series(residuals: ComplexArray, basis: FloatArray, fit: ParametricFit) -> Outcome:
    """The same projection, with the fit's HAC covariance."""
    root = np.sqrt(fit.design.unit_weights)[:, None]
    tested = stacked_equations(basis / root, 2)
    errors = root * np.column_stack([residuals.real, residuals.imag])
    added = NullEquations(tested[:, :, :0], tested, errors)
    outcome = series_test(added.total, added.centred, fit, f"{_WORDS}, HAC covariance")
    return replace(outcome, method="chi2")


def _statistic(residuals: ComplexArray, basis: FloatArray, covariance: FloatArray) -> FloatArray:
    projected = np.concatenate([residuals.real @ basis, residuals.imag @ basis], axis=-1)
    return quadratic_form(projected, covariance)


def _simulated(
    law: CircularDistribution,
    curve: ComplexArray,
    basis: FloatArray,
    covariance: FloatArray,
    generator: np.random.Generator,
    size: int,
) -> FloatArray:
    errors = np.exp(1j * law.rvs((size, len(curve)), rng=generator))
    return _statistic((errors - law.moment(1)) * curve, basis, covariance)
