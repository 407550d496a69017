"""The notes that a fit of any model can earn."""

from collections.abc import Iterable, Iterator

import numpy as np

from circreg._notes import Note, Severity, caution
from circreg.angles.units import TWO_PI, signed_angle
from circreg.base.protocols import Fit, ParametricFit, check
from circreg.formula.design import Design

CANCELLING = (
    "The responses cancel out, so every fitted direction is arbitrary. If they are undirected "
    "axes, write circ(..., axial=True)."
)


class WrongCurve(Note):
    """A note that names a far better curve, which explains any pattern in the residuals."""


@check(Severity.CAUTION)
def covariance_notes(fit: ParametricFit) -> Iterable[Note]:
    """Few clusters, and failed resamples."""
    return fit.resampled.notes


def all_notes(fit: Fit) -> list[Note]:
    """All that a summary says, with the warnings about the fit and its data first."""
    notes = [*fit.notes(Severity.WARNING), *fit.design.notes, *fit.notes()]
    explained = any(isinstance(note, WrongCurve) for note in notes)
    return notes if explained else [*notes, *_serial_correlation(fit)]


def _serial_correlation(fit: Fit) -> Iterator[Note]:
    if fit.blocks is not None or fit.nobs < 10:
        return
    errors = fit.residuals if fit.design.cycle is None else np.sin(fit.residuals)
    size = np.abs(errors).max()
    if size <= 1e-10 * np.abs(fit.design.y).max():
        return
    errors = errors / size
    correlation = errors[1:] @ errors[:-1] / (errors @ errors)
    if correlation < max(0.2, 3 / np.sqrt(fit.nobs)):
        return
    robust = isinstance(fit, ParametricFit)
    cure = "fit with cov_type='HAC' or 'cluster'" if robust else "thin them"
    note = f"Residuals of neighbouring rows are correlated ({correlation:.2f}). "
    if name := _sorted_by(fit.design):
        note += (
            f"The rows are in order of `{name}`, so first check in plot() that the curve has the "
            "right shape, which no covariance can mend. "
        )
    yield caution(
        f"{note}If the rows are a time series or come in clusters, standard errors and p-values "
        f"are too small: {cure}."
    )


def _sorted_by(design: Design) -> str | None:
    """A number or angle among the predictors that only rises, or only falls, down the rows."""
    for variable in [*design.covariates("linear"), *design.covariates("circular")]:
        steps = np.diff(variable.values.reshape(design.nobs, -1)[:, 0])
        if variable.cycle is not None:
            steps = signed_angle(steps)
            if np.abs(steps).sum() > TWO_PI:
                continue
        if (steps >= 0).all() or (steps <= 0).all():
            return variable.name
    return None
