"""What the checks of a fit's errors share: their residuals, their level, and their advice."""

import numpy as np

from circreg._typing import FloatArray
from circreg.formula.design import Design
from circreg.uncertainty.fits.check import once_for_each_fit
from circreg.uncertainty.fits.fit import Fit, ParametricFit
from circreg.uncertainty.subjects import outermost_levels

# At most two of the checks at this level apply to one fit, and the others are at 0.5% or less.
# So under 10% of fits to clean data draw any caution.
LEVEL = 0.025
# Where a standard error is short by this factor, a test at 5% rejects 7.5%.
MATERIAL = 1.1
# A variance from fewer levels has a relative standard error of over 80%.
FEW_LEVELS = 5


@once_for_each_fit
def pearson_residuals(fit: ParametricFit) -> FloatArray:
    """Residuals over the deviation that the model gives them, up to a factor, and whitened.

    For an angle they are ±√((1 − cos e) / (1 − ρ)), whose squares have a mean of one.
    """
    design, family = fit.design, fit.exponential_family
    with np.errstate(all="ignore"):
        if design.cycle is not None:
            spread = 1 - fit.density.resultant(design.with_effects())
            return np.sin(fit.residuals / 2) * np.sqrt(2 / spread)
        variances = 1.0 if family is None else family.law.variance(fit.fitted)
        weights = 1.0 if design.weights is None else design.weights
        return fit.whole.whitened(fit.residuals * np.sqrt(weights / variances))


def trusting(fit: Fit) -> ParametricFit | None:
    """The fit, if its standard errors rest on its own law for the errors."""
    own = fit.parametric
    if own is None or not own.covariance.is_classical or own.is_degenerate or own.is_mixture:
        return None
    return own if np.isfinite(pearson_residuals(own)).all() else None


def has_subjects(design: Design) -> bool:
    """Whether the random terms have an outermost factor with enough levels for CR2."""
    levels = outermost_levels(design)
    return levels is not None and int(levels.max()) + 1 >= FEW_LEVELS


def robust_fit(design: Design) -> str:
    """The call whose standard errors hold whatever the errors' variances are."""
    return f".fit(cov_type={'CR2' if has_subjects(design) else 'HC3'!r})"


def p_words(pvalue: float) -> str:
    """A check's p-value, for its note."""
    return "p < 0.001" if pvalue < 0.001 else f"p = {pvalue:.2g}"
