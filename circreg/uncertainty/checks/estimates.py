"""Reasons to distrust the test or the intervals of particular combinations of the parameters."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from circreg._errors import listing
from circreg._notes import Note, caution
from circreg._typing import FloatArray
from circreg.numerics.cluster_robust import Moments
from circreg.uncertainty.checks.variance import classical_notes
from circreg.uncertainty.covariance import Covariance
from circreg.uncertainty.fits.fit import ParametricFit
from circreg.uncertainty.inference import inference_of
from circreg.uncertainty.reference import (
    CLEAR,
    FEWEST_DF,
    TRUSTED_LEVELS,
    Satterthwaite,
    WaldLaw,
    few_df_notes,
    true_level,
)
from circreg.uncertainty.series import SeriesReference, reach_notes

SHRUNKEN = (
    "The estimates are shrunken, so they are biased. Standard errors give their spread at this "
    "penalty, and tests and intervals built on them are not the usual ones."
)


def reference_notes(
    fit: ParametricFit, sets: FloatArray, names: Any = "This p-value", law: WaldLaw | None = None
) -> Iterator[Note]:
    """Where a robust covariance is too small or too noisy for the Wald tests of some ``sets``.

    The sets are (set, combination, parameter), and ``names`` is one for each or words for all.
    ``law`` is for a test that does not use the fit's reference.
    """
    choice, reference, size = fit.covariance, inference_of(fit).reference, sets.shape[1]
    if choice.is_classical or fit.is_degenerate or not len(sets):
        return

    def subject(doubtful: Any) -> str:
        if isinstance(names, str):
            return names
        return f"The p-values and intervals of {listing(np.array(names)[doubtful], 4)}"

    if law is None and isinstance(reference, Satterthwaite):
        moments = reference.sandwich.moments(sets)
        doubtful = [any(few_df_notes(Moments(*m), size)) for m in np.transpose(moments)]
        yield from few_df_notes(moments, size, subject(doubtful))
        return
    if isinstance(reference, SeriesReference):
        # A test of many combinations may need more cosines than the correlation allows.
        sandwich = reference.sandwich.for_test(sets[0])
        yield from reach_notes(sandwich, fit)
        if law is None:
            df = sandwich.df(sets)
            few = ~(df >= FEWEST_DF / 2)
            yield from [_few_stretches(subject(few))] * bool(few.any())
            return
    moments = inference_of(fit).moments(sets)
    law = law or reference.joint(sets[0])
    levels = np.array([true_level(law, *each) for each in zip(*moments, strict=True)])
    if levels.max() > TRUSTED_LEVELS[1]:
        yield _too_bold(choice, subject(levels > TRUSTED_LEVELS[1]), levels.max())


def _few_stretches(subject: str) -> Note:
    return caution(
        f"{subject} cannot be trusted: too few independent stretches of the record bear on the "
        "estimate. If the table holds one series after another, give their times in "
        "cov_kwds={'time': ...}."
    )


def _too_bold(choice: Covariance, subject: str, level: float) -> Note:
    """The note for p-values whose sandwich rests on too few rows or clusters."""
    rate = f"about {level:.0%} of the time" if level < 0.5 else "far too often"
    if choice.is_serial:
        units, cure = "stretches of time", "Leave method= out."
    elif choice.n_clusters is None:
        units, cure = "rows", "Use method='bootstrap' where a test has it."
    elif choice.kind == "CR2":
        units, cure = "clusters", "Leave method= out."
    else:
        units, cure = "clusters", "Fit with cov_type='CR2', which allows for that."
    return caution(
        f"{subject} cannot be trusted: the robust covariance rests on too few {units}, so a test "
        f"at 5% would reject a true null {rate}. {cure}"
    )


def constraint_notes(fit: ParametricFit, combinations: FloatArray) -> Iterator[Note]:
    """Shrunken estimates, or a classical test of mean vectors that is off its level."""
    if fit.equations is None:
        return
    if fit.equations.is_shrunken:
        yield caution(SHRUNKEN)
    elif fit.covariance.is_classical and fit.mean_type == "vector" and not fit.is_perfect:
        inference = inference_of(fit)
        actual = combinations @ inference.hc2_cov @ combinations.T
        yield from classical_notes(inference.uncertainty.combined(combinations), actual)


def wald_notes(
    fit: ParametricFit, combinations: FloatArray, law: WaldLaw | None = None
) -> list[Note]:
    """All reasons to distrust the Wald test of some combinations of the parameters."""
    own = reference_notes(fit, combinations[None], law=law)
    return [*constraint_notes(fit, combinations), *inference_of(fit).covariance.notes, *own]


def interval_notes(fit: ParametricFit, gradients: Callable[[], FloatArray]) -> Iterator[Note]:
    """Reasons to distrust the intervals of some means or effects, each taken alone."""
    inference, equations = inference_of(fit), fit.equations
    if equations is not None and equations.is_shrunken:
        yield caution(SHRUNKEN)
    elif not fit.covariance.is_classical and not inference.has_bands:
        slopes = gradients()
        known = np.isfinite(slopes).all(axis=1) & slopes.any(axis=1)
        subject = "Some of these intervals" if len(slopes) > 1 else "This interval"
        yield from inference.covariance.notes
        yield from reference_notes(fit, slopes[known, None], subject)


def is_borderline(pvalue: float) -> bool:
    """Whether an approximation that is somewhat too bold could have changed the conclusion."""
    return 1e-4 < pvalue < 0.1


def weak_direction_notes(fit: ParametricFit, pvalue: float) -> Iterator[Note]:
    """Where a penalised curve of directions is too weak for Wald's quadratic approximation.

    The mean vector of the rows that each degree of freedom has is then short beside its error.
    """
    whole = fit.whole
    if whole.mean_type != "angle" or not whole.design.is_penalised or not is_borderline(pvalue):
        return
    error = np.sqrt(np.mean(np.sin(whole.residuals) ** 2) * whole.df_fit / whole.nobs)
    if whole.mean_cosine < CLEAR * error:
        yield caution(
            "The angles are too scattered for so few rows, so p-values may be too small. Use "
            "method='bootstrap' in a test, as in cr.anova(res, method='bootstrap')."
        )
