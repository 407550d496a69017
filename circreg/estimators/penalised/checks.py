"""The notes that a fit with smooths or random effects can earn."""

from collections.abc import Iterator

import numpy as np

from circreg._errors import CircRegError
from circreg._notes import Severity
from circreg.estimators.penalised.autoregression import AUTOREGRESSION_CHECKS
from circreg.estimators.penalised.fit import PenalisedFit
from circreg.uncertainty.checks.estimates import weak_direction_notes
from circreg.uncertainty.fits.check import check
from circreg.uncertainty.smooths import needs_larger_basis

# At this deviation in radians, two levels 2.5 deviations to either side are half a turn apart.
_WIDE_TURN = np.pi / 5


@check(Severity.WARNING, of_tests=True)
def not_converged(fit: PenalisedFit) -> Iterator[str]:
    """A search that did not end at a maximum."""
    if not fit.converged:
        yield (
            "The fit did not converge, so it has no standard errors. A term may predict the "
            "response perfectly, as in a group with only zeros: use fewer or simpler terms."
        )


@check(Severity.WARNING, of_tests=True)
def wide_turns(fit: PenalisedFit) -> Iterator[str]:
    """Normal effects on a direction that spread so widely that they wrap."""
    if not fit.response.turns or fit.estimate.rotation_kappa is not None:
        return
    assert fit.design.cycle is not None
    for at, part in enumerate(fit.random, fit.first_random):
        columns = fit.solution.problem.terms[at].matrix()
        variance = np.sum(columns.T @ columns * fit.estimate.penalties[at]) / fit.nobs
        if part.side.name is None and variance > _WIDE_TURN**2:
            yield (
                f"The effects of `{part.label}` turn the mean by about "
                f"{np.sqrt(variance) * fit.design.cycle.scale:.3g}, which is too widely for normal "
                "effects on a circle, so their variance and the standard errors may be too small. "
                "Use a single (1 | group), which is fitted exactly, or cr.projected_normal."
            )


@check(Severity.REMARK)
def boundaries(fit: PenalisedFit) -> Iterator[str]:
    """A variance of zero, or a correlation of one."""
    for at, part in enumerate(fit.random, fit.first_random):
        if fit.estimate.boundary[at]:
            is_zero = part.ties or not fit.estimate.penalties[at].diagonal().all()
            what = "a variance is zero" if is_zero else "its effects have a correlation of one"
            cure = "" if is_zero else " With || in place of |, the term has fewer parameters."
            yield (
                f"`{part.label}` is on its boundary: {what}. That is the best fit, and is common "
                "with few levels. It does not show that the levels are alike: see the intervals "
                f"of variance_components().{cure}"
            )


@check(Severity.CAUTION, of_tests=True)
def small_bases(fit: PenalisedFit) -> Iterator[str]:
    """A smooth that a larger basis would clearly improve."""
    for at, part in enumerate(fit.smooths if fit.converged else (), fit.first_smooth):
        try:
            with np.errstate(all="ignore"):
                found = fit.solution.check_basis(at)
        except (CircRegError, np.linalg.LinAlgError):
            # The larger basis is past the limits, or the data do not determine it.
            continue
        if needs_larger_basis(found.gain, found.n_penalties, found.added_edf):
            sizes = [2 * margin.k for margin in part.curve.basis.margins]
            yield (
                f"k is too small in `{part.name}`: the curve uses {found.edf:.1f} of its "
                f"{found.most_edf} degrees of freedom, and a larger basis fits clearly better. "
                f"Try k={sizes[0] if len(sizes) == 1 else tuple(sizes)}."
            )


@check(Severity.CAUTION, of_coefficients=True)
def weak_smooths(fit: PenalisedFit) -> Iterator[str]:
    """A smooth of widely scattered directions whose test cannot be trusted."""
    if fit.response.turns and fit.smooths and fit.converged:
        yield from weak_direction_notes(fit, min(test.pvalue for test in fit.tables.smooth_tests))


@check(Severity.REMARK)
def restricted_criteria(fit: PenalisedFit) -> Iterator[str]:
    """What the criteria of a fit by REML are."""
    if fit.is_restricted:
        yield "AIC and BIC are those of maximum likelihood."


PENALISED_CHECKS = (
    not_converged,
    wide_turns,
    boundaries,
    small_bases,
    weak_smooths,
    restricted_criteria,
    *AUTOREGRESSION_CHECKS,
)
