"""The check for a random term that is missing.

Where subjects differ in the effect of a term, its replicates are subjects and not rows, and a
model with random intercepts alone counts far too many (Barr, Levy, Scheepers and Tily, 2013). We
regress the residuals on the term within each subject, and make the F test of all those regressions.
Bonferroni's bound allows for the number of terms.

With few subjects that test can miss differences that still double a variance. So a significant
result is also made with the CR2 covariance of the subjects, and is noted if it does not hold there.
"""

from collections.abc import Iterator

import numpy as np
from scipy.special import fdtrc

from circreg._notes import Note, Severity, caution
from circreg._typing import FloatArray, IntArray
from circreg.formula.design import Design
from circreg.formula.groupings import Grouping, crossed
from circreg.formula.special_terms import RandomTerm
from circreg.formula.terms import INTERCEPT, FixedTerm
from circreg.numerics.cluster_robust import Sandwich, orthonormal
from circreg.numerics.sandwich import cluster_sums, quadratic_form
from circreg.uncertainty.checks.residuals import (
    FEW_LEVELS,
    LEVEL,
    MATERIAL,
    has_subjects,
    p_words,
    pearson_residuals,
    robust_fit,
)
from circreg.uncertainty.fits.check import once_for_each_fit
from circreg.uncertainty.fits.fit import ParametricFit
from circreg.uncertainty.inference import uncertainty_of
from circreg.uncertainty.reference import Satterthwaite, TooFewClustersError
from circreg.uncertainty.subjects import is_constant_within, outermost_levels, random_factors
from circreg.uncertainty.tables import Uncertainty

# These bound time and memory: a term's columns, and the numbers in all subjects' cross-products.
_MOST_COLUMNS, _MOST_FLOATS = 24, 20_000_000
# With more subjects, the F test has the power to find what matters.
_MANY_SUBJECTS = 100


class MissingTerm(Note):
    """The note of a missing random term, which would take up a ``share`` of the residuals."""

    share = 0.0


def missing_random_terms(fit: ParametricFit) -> Iterator[str]:
    """Where the levels of a random factor differ in a term that has no random effect."""
    design, residuals = fit.design, pearson_residuals(fit)
    # A noisy group would pass for a random effect of that group, so each gets its own scale.
    cells = crossed(np.zeros(fit.nobs, dtype=int), design.covariates("categorical"))
    variances = np.bincount(cells, residuals**2) / np.bincount(cells)
    residuals = residuals / np.sqrt(np.maximum(variances, 1e-300))[cells]
    candidates = {
        factor: (own := _own_terms(design, factor), _candidates(design, factor, own))
        for factor in random_factors(design)
    }
    count = sum(len(terms) for _, terms in candidates.values())
    for factor, (own, terms) in candidates.items():
        held = tuple(dict.fromkeys(effect for term in own for effect in term.effects))
        tests = {term: _f_test(fit, residuals, factor, own, term) for term in terms}
        pvalues = {term: count * pvalue for term, (pvalue, _) in tests.items()}
        if not (found := [term for term, pvalue in pvalues.items() if pvalue < LEVEL]):
            continue
        wider = design.label(RandomTerm((*held, *found), factor.name))
        names = " and ".join(f"`{design.label(term)}`" for term in found)
        other = f", or use {robust_fit(design)}" * has_subjects(design)
        note = MissingTerm(
            f"The levels of `{factor.title}` differ in the effect of {names} (F test, "
            f"{p_words(min(pvalues.values()))}), which the formula does not allow, so its standard "
            f"errors and p-values are too small. Write {wider} in place of "
            f"{' + '.join(map(design.label, own))}{other}.",
            Severity.CAUTION,
        )
        note.share = sum(tests[term][1] for term in found)
        yield note
        return


def _own_terms(design: Design, factor: Grouping) -> list[RandomTerm]:
    terms = [term for term in design.all_terms if isinstance(term, RandomTerm)]
    return [term for term in terms if term.grouping == factor.name]


def _candidates(design: Design, factor: Grouping, own: list[RandomTerm]) -> list[FixedTerm]:
    """Each term of the curve, less its variables that never change within a level."""
    varying = [
        v.name for v in design.covariates() if not is_constant_within(v.values, factor.values)
    ]
    parts = (tuple(name for name in term.variables if name in varying) for term in design.terms)
    return [FixedTerm(names) for names in dict.fromkeys(parts) if names and own]


def _f_test(
    fit: ParametricFit,
    residuals: FloatArray,
    factor: Grouping,
    own: list[RandomTerm],
    term: FixedTerm,
) -> tuple[float, float]:
    """The p-value of each level's own coefficients for a term, and the share that they explain."""
    design = fit.design
    added = RandomTerm((INTERCEPT, term), factor.name)
    widths = [len(each.on(design.take(slice(1)).variables, 1).names) for each in (*own, added)]
    if widths[-1] > _MOST_COLUMNS or len(factor.labels) * sum(widths) ** 2 > _MOST_FLOATS:
        return 1.0, 0.0
    ones = np.ones((design.nobs, 1))
    blocks = [each.on(design.variables, design.nobs).matrix for each in (*own, added)]
    *held, columns = [ones, *(ones if block is None else block for block in blocks)]
    before, rank_before = _explained(np.hstack(held), residuals, factor.values)
    after, rank = _explained(np.hstack([*held, columns]), residuals, factor.values)
    # The fixed terms have already taken up some of what the levels' coefficients can.
    names = set(term.variables)
    spans = [at for each, at in design.coding.slices.items() if names <= set(each.variables)]
    df = rank - rank_before - sum(at.stop - at.start for at in spans)
    df_denom, left = design.nobs - rank, residuals @ residuals - after
    if df < 1 or df_denom < 1 or not left > 0:
        return 1.0, 0.0
    f = (after - before) / df / (left / df_denom)
    pvalue = float(fdtrc(df, df_denom, f)) if f > MATERIAL**2 else 1.0
    return pvalue, float((after - before) / (residuals @ residuals))


def _explained(columns: FloatArray, residuals: FloatArray, levels: IntArray) -> tuple[float, int]:
    """The sum of squares of a regression within each level, and its degrees of freedom."""
    basis = orthonormal(columns[:, None])[0][:, 0]
    products = np.stack([cluster_sums(basis * own[:, None], levels) for own in basis.T], axis=1)
    values, axes = np.linalg.eigh(products)
    kept = values > 1e-10 * values[:, -1:]
    along = np.einsum("lab,la->lb", axes, cluster_sums(basis * residuals[:, None], levels))
    return float((along[kept] ** 2 / values[kept]).sum()), int(kept.sum())


@once_for_each_fit
def _by_subjects(fit: ParametricFit) -> Uncertainty | None:
    """The CR2 covariance of a mixed fit that has few subjects and does not use it."""
    subjects = outermost_levels(fit.design)
    if subjects is None or not FEW_LEVELS <= subjects.max() + 1 <= _MANY_SUBJECTS:
        return None
    if fit.covariance.n_clusters or fit.is_degenerate:
        return None
    sandwich = Sandwich(*fit.by_clusters(subjects))
    cov = sandwich.covariance + sandwich.equations.modelled_cov
    return Uncertainty(cov, Satterthwaite(int(subjects.max()), sandwich=sandwich))


def is_unconfirmed(fit: ParametricFit, combinations: FloatArray, departure: FloatArray) -> bool:
    """Whether a departure has a larger standard error by CR2, and is then not significant."""
    if (robust := _by_subjects(fit)) is None:
        return False
    own, other = (
        float(quadratic_form(departure, each.combined(combinations)))
        for each in (uncertainty_of(fit), robust)
    )
    try:
        return (
            own > MATERIAL**2 * other and robust.reference.joint(combinations).pvalue(other) > 0.05
        )
    except TooFewClustersError:
        return False


def unconfirmed(subject: str) -> Note:
    """The note for such a result."""
    return caution(
        f"{subject} is significant only if the random terms and variances are all as the formula "
        "has them, and the scatter between subjects does not confirm it. Use "
        ".fit(cov_type='CR2'), which needs neither."
    )
