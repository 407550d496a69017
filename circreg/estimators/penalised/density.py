"""The law of a penalised fit's responses, and the likelihood that its criteria use."""

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from circreg._errors import NotAvailableError
from circreg._typing import FloatArray
from circreg.angles.concentration import kappa_from_resultant
from circreg.distributions._base import SymmetricDistribution
from circreg.estimators.densities import NormalResiduals, no_angles
from circreg.estimators.penalised import fitting
from circreg.formula.design import Design

if TYPE_CHECKING:
    from circreg.estimators.penalised.fit import PenalisedFit


class PenalisedDensity:
    """The law of the responses given the random effects, which ``llf`` integrates out."""

    def __init__(self, fit: "PenalisedFit") -> None:
        self.fit, self.response = fit, fit.response
        self.name, self.measure = fit.response.name, fit.response.measure

    @cached_property
    def llf(self) -> float:
        """The log-likelihood at the fitted smooths, whose effective df the criteria then count."""
        fit, problem = self.fit, self.fit.solution.problem
        if not fit.has_variances:
            is_normal = isinstance(problem.likelihood, fitting.NormalRows)
            return NormalResiduals(fit).llf if is_normal else fit.solution.conditional_llf
        if fit.is_restricted or not fit.smooths:
            return fit.estimate.llf
        smooths = [t if isinstance(t, fitting.Smooth) else None for t in problem.terms]
        known = fit.solution.predict(smooths, problem.offsets) - fit.solution.predict([])
        offsets = {at: values for at, values in enumerate(known) if values.any()}
        rest = [
            replace(term, start=own) if isinstance(term, fitting.Fixed) else term
            for term, own in zip(problem.terms, fit.estimate.coefficients, strict=True)
            if not isinstance(term, fitting.Smooth)
        ]
        with np.errstate(all="ignore"):
            held = fitting.solve(fitting.Problem(problem.likelihood, rest, offsets), reml=False)
        return held.estimate.llf

    @property
    def n_params(self) -> float:
        """The effective df, the variances, and the law's parameters but for a cosinor's scale."""
        fit = self.fit
        spread = self.response.unreported + self.response.turns * fit.estimate.dispersion.size
        return (
            fit.edf
            + spread
            + fit.estimate.serial.size
            + sum(part.n_variances for part in fit.random)
        )

    def at(self, rows: Design) -> SymmetricDistribution:
        """The distribution of a circular response's residuals at some rows, or one for all."""
        return self.response.errors(self.fit.linked(rows), rows)

    def logpdf(self, rows: Design, angles: FloatArray) -> FloatArray:
        """The log-density of a circular response at some angles, a row of them for each row."""
        if self.fit.design.cycle is None:
            raise no_angles(self.fit)
        return self.at(rows).logpdf((angles - self.fit.mean(rows)[:, None]).T).T

    def resultant(self, rows: Design) -> FloatArray:
        """The mean resultant length of the errors within a level."""
        if self.fit.design.cycle is None:
            return np.full(rows.nobs, np.nan)
        return np.full(rows.nobs, self.at(rows).resultant)

    def concentration(self, which: str) -> float:
        """The errors' ``"rho"``, or the von Mises ``"kappa"`` of that mean resultant length."""
        if self.fit.design.predictor_terms or self.response.spread_varies:
            raise NotAvailableError(
                f"The concentration varies from row to row. Use predict(which={which!r})."
            )
        if which == self.response.family.parameter:
            return float(self.fit.shown.estimates[-1])
        rho = float(self.resultant(self.fit.design.take(slice(1)))[0])
        return rho if which == "rho" else float(kappa_from_resultant(rho))

    def simulate(
        self, generator: np.random.Generator, size: int, new_effects: bool = True
    ) -> FloatArray:
        """Responses at the fitted rows, one data set a row, with new or the predicted effects."""
        fit = self.fit
        terms, draws = fit.solution.problem.terms, []
        for _ in range(size):
            coefficients = list(fit.estimate.coefficients)
            for at in range(fit.first_random, len(terms)) if new_effects else ():
                coefficients[at] = self._effects(at, generator)
            estimate = replace(fit.estimate, coefficients=coefficients)
            values = fitting.Solution(fit.solution.problem, estimate).predict(
                terms, fit.solution.problem.offsets
            )
            values = np.broadcast_to(values, (len(values), fit.nobs))
            draws.append(self.response.draw(fit, values, generator))
        return np.array(draws)

    def _effects(self, term: int, generator: np.random.Generator) -> FloatArray:
        estimate = self.fit.estimate
        shape = estimate.coefficients[term].shape
        if estimate.rotation_kappa is not None:
            return generator.vonmises(0.0, min(estimate.rotation_kappa, 1e300), shape)
        values, vectors = np.linalg.eigh(estimate.penalties[term])
        return generator.normal(size=shape) @ (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T

    def residual_cdf(self) -> FloatArray:
        """Each residual's probability, given the predicted effects."""
        return self.response.residual_cdf(self.fit)
