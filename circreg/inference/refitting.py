"""What the tests of a fit's errors share: they refit it to responses that obey the null."""

from collections.abc import Callable, Iterator

import numpy as np

from circreg._errors import CircRegError
from circreg._notes import Note, caution
from circreg._typing import FloatArray
from circreg.formula.special_terms import RandomTerm
from circreg.numerics.grids import Grid, circular_grid, linear_grid
from circreg.uncertainty.fits.fit import Fit

# Large-sample laws stand in for refits from so many rows, if none has more than this leverage.
MANY_ROWS, LOW_LEVERAGE = 10_000, 0.01


def is_large(fit: Fit) -> bool:
    """Whether a fit has the many independent rows, of equal weight, that large-sample laws need."""
    design = fit.design
    return fit.nobs >= MANY_ROWS and design.weights is None and not design.autoregressive_term


def response_grid(fit: Fit) -> Grid | None:
    """The grid to which the fit's response was rounded, if it was."""
    return (linear_grid if fit.design.cycle is None else circular_grid)(fit.design.y)


def on_refits(fit: Fit, responses: FloatArray, measure: Callable[[Fit], float]) -> FloatArray:
    """A measure of the fit to each row of some responses; NaN where there is no fit."""
    try:
        with np.errstate(all="ignore"):
            return np.array([measure(refit) for refit in fit.refits(responses)])
    except CircRegError:
        if len(responses) == 1:
            return np.array([np.nan])
        return np.concatenate([on_refits(fit, y[None], measure) for y in responses])


def require_errors(fit: Fit, caller: str) -> None:
    """Refuse a fit whose residuals say nothing about its errors."""
    scale = 1.0 if fit.design.cycle else np.abs(fit.design.y).max()
    if np.abs(fit.residuals).max() <= 1e-7 * scale:
        raise CircRegError(f"The fit is perfect, so {caller} has no errors to look at.")
    fit.design.require_rows(int(np.ceil(fit.df_fit - 1e-6)) + 3, caller)


def dependence_notes(fit: Fit, simulates: bool = False) -> Iterator[Note]:
    """A warning for a test that takes the rows as independent, where the fit does not.

    One that ``simulates`` the fit draws the errors of ar() as they are.
    """
    if fit.blocks is not None or (fit.design.autoregressive_term and not simulates):
        yield Note(
            "This test takes the rows as independent, but the fit allows for dependence among "
            "them. If they are dependent, the p-value is too small: read it as a description, or "
            "test one row from each subject or stretch of time."
        )
    if fit.design.special_terms(RandomTerm):
        yield caution(
            "Rows that share a random effect are dependent. This test is of the errors about each "
            "level's predicted curve, and says nothing of the random effects themselves. Its "
            "p-value is rough when levels have few rows."
        )


def failure_notes(draws: FloatArray) -> Iterator[Note]:
    """A caution if enough refits failed to move the p-value."""
    if (failed := np.isnan(draws).mean()) > 0.01:
        yield caution(
            f"The model could not be fitted to {failed:.0%} of the resamples. They count against "
            "rejection, so the p-value is too large."
        )


def is_ordinary(fit: Fit) -> bool:
    """Whether a fit is ordinary or weighted least squares of a number."""
    own = fit.parametric
    if own is None or own.equations is None:
        return False
    return own.mean_type == "number" and own.exponential_family is None
