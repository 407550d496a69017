"""Wald's (1943) test: W = d′V⁻¹d, for the departure d of some combinations and its covariance V.

Where a hypothesis also drops smooths, each gets Wood's test, and Simes' (1986) rule joins them.
"""

from dataclasses import replace

import numpy as np

from circreg.numerics.sandwich import quadratic_form
from circreg.uncertainty.checks.estimates import wald_notes, weak_direction_notes
from circreg.uncertainty.checks.notes import notes_for_tests
from circreg.uncertainty.checks.random_terms import is_unconfirmed, unconfirmed
from circreg.uncertainty.fits.comparison import Contrast, SmoothParts
from circreg.uncertainty.fits.hypotheses import Outcome, combined, defined
from circreg.uncertainty.headings import if_identified
from circreg.uncertainty.inference import inference_of, uncertainty_of
from circreg.uncertainty.reference import WaldLaw
from circreg.uncertainty.smooths import fitted_smooth_test


def _with_law(contrast: Contrast) -> tuple[float, WaldLaw]:
    """W and its law. Under given lags W is statsmodels', and its law holds their allowance."""
    fit, combinations, departure = contrast
    uncertainty = uncertainty_of(fit).for_test(combinations)
    law = uncertainty.reference.joint(combinations)
    wald = float(quadratic_form(departure, uncertainty.combined(combinations)))
    if not (fit.covariance.maxlags and wald > 0):
        return wald, law
    stated = float(quadratic_form(departure, inference_of(fit).stated.combined(combinations)))
    return stated, replace(law, scale=law.scale * wald / stated)


def _words(contrast: Contrast) -> str:
    return f"Wald, {contrast.fit.covariance.kind} covariance"


def _checked(outcome: Outcome, contrast: Contrast) -> Outcome:
    fit, combinations, _ = contrast
    outcome = if_identified(outcome, fit, combinations).with_notes(*wald_notes(fit, combinations))
    outcome = outcome.with_notes(*weak_direction_notes(fit, outcome.pvalue))
    if outcome.pvalue < 0.05 and is_unconfirmed(*contrast):
        return outcome.with_notes(unconfirmed("This result"))
    return outcome


def wald_f_test(contrast: Contrast) -> Outcome:
    """W on the scale of F, with the fit's reference distribution."""
    wald, law = _with_law(contrast)
    return _checked(Outcome.wald(wald, law, _words(contrast)), contrast)


def wald_test(contrast: Contrast) -> Outcome:
    """W itself, with the same p-value."""
    wald, law = _with_law(contrast)
    outcome = Outcome.chi2(wald, law.df, _words(contrast))
    if np.isfinite(law.df_denom):
        outcome = Outcome.wald(wald, law, _words(contrast), outcome.method)
        outcome = outcome.reported_as(wald)
    return _checked(outcome, contrast)


def wald_chi2_test(contrast: Contrast) -> Outcome:
    """W against χ², whatever the fit's reference is."""
    fit, combinations, departure = contrast
    uncertainty, law = uncertainty_of(fit), WaldLaw(len(combinations))
    is_serial = fit.covariance.is_serial
    wald = (
        _with_law(contrast)[0]
        if is_serial
        else float(quadratic_form(departure, uncertainty.combined(combinations)))
    )
    outcome = Outcome.chi2(wald, law.df, _words(contrast))
    return outcome.with_notes(*wald_notes(fit, combinations, law))


def partwise_test(parts: SmoothParts) -> Outcome:
    """The fixed terms together, and each smooth alone."""
    found = {} if parts.fixed is None else {"fixed terms": wald_f_test(parts.fixed)}
    for name, smooth in parts.smooths.items():
        test = fitted_smooth_test(smooth, parts.fit)
        defined(test.statistic)
        found[name] = Outcome(test.statistic, test.pvalue, "f", "Wood's test", test.df)
    least = min(outcome.pvalue for outcome in found.values())
    notes = *weak_direction_notes(parts.fit, least), *notes_for_tests(parts.fit)
    return combined(found).with_notes(*notes)
