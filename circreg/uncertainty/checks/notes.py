"""The checks that run on every fit, and the notes that they find.

A function under ``@check`` that is listed in ``CHECKS`` reaches every model. A model adds only
the notes that are about its own parameters, in its estimator's ``checks``.
"""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, cast

import numpy as np

from circreg._errors import listing
from circreg._notes import Note, Severity
from circreg.uncertainty.checks.estimates import reference_notes
from circreg.uncertainty.checks.modes import bimodal_residuals
from circreg.uncertainty.checks.random_terms import (
    MissingTerm,
    is_unconfirmed,
    missing_random_terms,
    unconfirmed,
)
from circreg.uncertainty.checks.residuals import FEW_LEVELS, has_subjects, trusting
from circreg.uncertainty.checks.serial import serial_correlation, unordered_rows
from circreg.uncertainty.checks.spread import overdispersion, spread_notes
from circreg.uncertainty.checks.variance import pooled_variance_notes
from circreg.uncertainty.fits.check import Check, check
from circreg.uncertainty.fits.fit import Fit
from circreg.uncertainty.inference import inference_of
from circreg.uncertainty.series import reach_notes
from circreg.uncertainty.subjects import random_factors

CANCELLING = (
    "The responses cancel out, so every fitted direction is arbitrary. If they are undirected "
    "axes, write circ(..., axial=True)."
)


class WrongCurve(Note):
    """A note that names a far better curve, which explains any pattern in the residuals."""


@check(Severity.CAUTION)
def identification(fit: Fit) -> Iterable[Note]:
    """Reasons to distrust all of the p-values and intervals."""
    if fit.parametric is None:
        return ()
    inference = inference_of(fit.parametric)
    return [*inference.notes(), *inference.covariance.notes]


@check(Severity.CAUTION, of_coefficients=True)
def standard_errors(fit: Fit) -> Iterator[Note]:
    """Coefficients that rest on too few rows or clusters, or on a variance that is not constant."""
    if (own := fit.parametric) is None or (inference := inference_of(own)).applies:
        return
    if not own.covariance.is_classical:
        known = np.isfinite(np.diag(inference.cov))
        yield from reference_notes(own, np.eye(len(known))[known, None], np.array(own.names)[known])
    elif own.equations is not None and own.mean_type == "vector" and not own.is_perfect:
        yield from pooled_variance_notes(own.equations, inference.uncertainty)


@check(Severity.CAUTION, of_tests=True)
def few_levels(fit: Fit) -> Iterator[str]:
    """A random factor with too few levels to tell its variance."""
    for grouping in random_factors(fit.design):
        if (count := len(grouping.labels)) < FEW_LEVELS:
            yield (
                f"`{grouping.title}` has only {count} levels, so its variance is poorly known, and "
                f"intervals may be too short. For these levels alone, use + C({grouping.title})."
            )


def _has_wrong_curve(fit: Fit) -> bool:
    return any(isinstance(note, WrongCurve) for note in _found(fit, fit.estimator.checks))


@check(Severity.CAUTION, of_tests=True)
def random_terms(fit: Fit) -> Iterator[str]:
    """A random term that is missing, unless the covariance allows for dependent rows."""
    own = fit.parametric
    if own and random_factors(fit.design) and not own.is_degenerate and own.blocks is None:
        yield from missing_random_terms(own)


@check(Severity.CAUTION, of_coefficients=True)
def unconfirmed_coefficients(fit: Fit) -> Iterator[Note]:
    """Significant coefficients that the subjects' own scatter does not confirm."""
    if fit.parametric is None or not has_subjects(fit.design):
        return
    shown = fit.parametric.shown
    table, unit = inference_of(shown).table(0.05), np.eye(len(shown.names))
    departures = (table.statistic * table.std_err).to_numpy() / [p.factor for p in shown.parameters]
    found = [
        shown.names[at]
        for at in np.flatnonzero(table.pvalue < 0.05)
        if is_unconfirmed(shown, unit[[at]], departures[[at]])
    ]
    if found:
        yield unconfirmed(f"{'Each of ' * (len(found) > 1)}{listing(found, 4)}")


@check(Severity.CAUTION, of_tests=True, spares=("box", "directions", "stretched", "wild"))
def spreads(fit: Fit) -> Iterator[str]:
    """Unequal spreads. Those of a unit vector's cosine and sine are never equal."""
    own = trusting(fit)
    if own and not (own.mean_type == "vector" and own.equations) and not _has_wrong_curve(fit):
        yield from spread_notes(own)


@check(Severity.CAUTION, of_tests=True, spares=("box",))
def dispersion(fit: Fit) -> Iterator[str]:
    """Counts or proportions that vary too much."""
    if fit.design.cycle is None and (own := trusting(fit)):
        yield from overdispersion(own)


@check(Severity.CAUTION, of_tests=True)
def residual_patterns(fit: Fit) -> Iterator[str]:
    """Two modes, or serial correlation, unless a better curve or a random term explains them."""
    if not _has_wrong_curve(fit):
        yield from bimodal_residuals(fit)
        explained = sum(cast(MissingTerm, note).share for note in _found(fit, [random_terms]))
        yield from serial_correlation(fit, explained)


@check(Severity.CAUTION, of_tests=True)
def series(fit: Fit) -> Iterator[str]:
    """A HAC covariance that does not reach far enough, or has the rows in the wrong order."""
    if (own := fit.parametric) and (sandwich := inference_of(own).series):
        yield from reach_notes(sandwich, own)
        yield from unordered_rows(own)


@check(Severity.REMARK)
def methods(fit: Fit) -> Iterable[str]:
    """Where the p-values and intervals come from, if not from the standard errors alone."""
    return () if fit.parametric is None else inference_of(fit.parametric).remarks()


CHECKS: list[Check[Fit]] = [
    identification,
    standard_errors,
    few_levels,
    random_terms,
    unconfirmed_coefficients,
    spreads,
    dispersion,
    residual_patterns,
    series,
    methods,
]


def _found(fit: Fit, checks: Iterable[Check[Any]]) -> Iterator[Note]:
    for each in checks:
        if each not in fit.memo:
            notes = each.find(fit)
            fit.memo[each] = [n if isinstance(n, Note) else Note(n, each.severity) for n in notes]
        yield from fit.memo[each]


def _notes(fit: Fit, wanted: Callable[[Check[Any]], bool]) -> list[Note]:
    checks = filter(wanted, [*fit.estimator.checks, *CHECKS])
    return list(_found(fit.whole, sorted(checks, key=lambda each: -each.severity)))


def _cautions(fit: Fit, wanted: Callable[[Check[Any]], bool]) -> list[Note]:
    notes = _notes(fit, lambda each: each.severity >= Severity.CAUTION and wanted(each))
    return [note for note in [*fit.design.cautions, *notes] if note.severity > Severity.REMARK]


def notes_of(fit: Fit, least: Severity = Severity.REMARK) -> list[Note]:
    """The notes of at least some severity, the gravest first."""
    notes = _notes(fit, lambda each: each.severity >= least)
    return [note for note in notes if note.severity or not least]


def table_notes(fit: Fit, of_coefficients: bool = False) -> list[Note]:
    """The cautions that bear on any table that is worked out from a fit, or on its coefficients."""
    return _cautions(fit, lambda each: of_coefficients or not each.of_coefficients)


def notes_for_tests(fit: Fit, method: str = "") -> list[Note]:
    """The cautions that bear on a test of a fit. Any warning was issued when the fit was made."""
    notes = _cautions(fit, lambda each: each.of_tests and method not in each.spares)
    return [type(note)(note, Severity.CAUTION) for note in notes]


def all_notes(fit: Fit) -> list[Note]:
    """All that a summary says, with the warnings about the fit and its data first."""
    return [*notes_of(fit, Severity.WARNING), *fit.design.notes, *notes_of(fit)]
