"""The checks for serial correlation that a fit ignores, and for rows that are out of order."""

from collections.abc import Iterator

import numpy as np

from circreg._notes import Note, Severity
from circreg.angles.serial import MATERIAL_CORRELATION, is_sorted_in_runs, plain_correlation
from circreg.angles.units import TWO_PI, signed_angle
from circreg.formula.design import Design
from circreg.formula.special_terms import SmoothTerm
from circreg.uncertainty.checks.residuals import has_subjects, robust_fit
from circreg.uncertainty.fits.fit import Fit, ParametricFit
from circreg.uncertainty.series import autoregression_for
from circreg.uncertainty.subjects import finest_levels, random_factors


class SerialNote(Note):
    """The note that a fit ignores serial correlation, which a search for a period restates."""


def serial_correlation(fit: Fit, explained: float = 0.0) -> Iterator[str]:
    """Where neighbouring rows of one subject have like residuals, and the fit ignores that.

    A missing term may have ``explained`` a share of the residuals, and as much of the correlation.
    """
    design = fit.design
    if not fit.converged or design.autoregressive_term or fit.blocks is not None:
        return
    if design.source.counts_column is not None:
        return
    errors = fit.residuals if design.cycle is None else np.sin(fit.residuals)
    if not np.abs(errors).max() > 1e-10 * np.abs(design.y).max():
        return
    correlation = plain_correlation(errors, finest_levels(design))
    if correlation is None or correlation - explained < MATERIAL_CORRELATION:
        return
    name = _sorted_by(design)
    if name is None and is_sorted_in_runs(design.y):
        return
    note = f"Residuals of neighbouring rows are correlated ({correlation:.2f}). "
    if name:
        note += (
            f"The rows are in order of `{name}`, so first check in plot() that the curve has the "
            "right shape, which no covariance can mend. "
        )
    rough = "the smooths follow the noise and are too rough, and "
    rough *= bool(design.special_terms(SmoothTerm))
    yield SerialNote(
        f"{note}If the rows are a time series or come in clusters, {rough}standard errors and "
        f"p-values are too small: {_cure(fit)}.",
        Severity.CAUTION,
    )


def _cure(fit: Fit) -> str:
    """What allows for serial correlation in a fit."""
    design, term, times = fit.design, autoregression_for(fit), _disordered_times(fit.design)
    if fit.parametric is None and design.covariates() == design.covariates("categorical"):
        return "keep one row for each independent event, such as each visit of an animal"
    if fit.parametric is None:
        other = "cr.cosinor, with s() and ar()" if design.cycle is None else "cr.trig, with HAC"
        return f"use {other}"
    cure = (
        "use .fit(cov_type='HAC')" if times is None else f"use .fit('HAC', {{'time': {times!r}}})"
    )
    if has_subjects(design):
        cure = f"use {robust_fit(design)}"
    elif not random_factors(design):
        cure += ", or for clusters .fit('CR2', {'groups': 'their column'})"
    return (
        f"add + {term} to the formula, or {cure}"
        if term and (times is None or has_subjects(design))
        else cure
    )


def _disordered_times(design: Design) -> str | None:
    """The table's one column of dates, if the rows do not follow it."""
    frame = design.source.frame
    names = [name for name, dtype in frame.dtypes.items() if dtype.kind == "M"]
    if len(names) != 1 or not isinstance(names[0], str) or (frame.columns == names[0]).sum() > 1:
        return None
    times = frame[names[0]].iloc[design.positions]
    # Rows in order of time may share one, as those of a day do, and lags still reach across them.
    in_order = times.is_monotonic_increasing or times.is_monotonic_decreasing
    return None if in_order or times.hasnans or times.nunique() < 3 else names[0]


def unordered_rows(fit: ParametricFit) -> Iterator[str]:
    """Where HAC takes the rows in their order, although the table has times that say otherwise."""
    if fit.covariance.times is None and (name := _disordered_times(fit.design)) is not None:
        yield (
            f"HAC takes the rows in their order, which is not that of `{name}`. Rows that are near "
            "in time and far apart in the table, as those of two stations are, count as "
            f"independent. Use cov_kwds={{'time': {name!r}}}."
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
