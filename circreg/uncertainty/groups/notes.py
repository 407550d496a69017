"""Reasons to distrust figures that are worked out from the groups' curves."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import special

from circreg._errors import listing
from circreg._notes import Note, caution
from circreg._typing import FloatArray, IntArray
from circreg.numerics.sandwich import cluster_sums
from circreg.uncertainty.checks.estimates import SHRUNKEN, reference_notes
from circreg.uncertainty.checks.residuals import robust_fit, trusting
from circreg.uncertainty.checks.spread import unequal_spread
from circreg.uncertainty.covariance import Covariance
from circreg.uncertainty.groups.curves import GroupCurves
from circreg.uncertainty.inference import inference_of
from circreg.uncertainty.reference import TRUSTED_LEVELS, true_level
from circreg.uncertainty.subjects import finest_levels
from circreg.uncertainty.wald import WaldInference

# Among more figures than this, an even sample of them is checked, to bound the time.
_MOST_CHECKED = 200
# A group counts as small beside one of twice its size. Its spread counts as unchecked if the data
# allow twice the others' standard deviation, at which a test at 5% would reject 10% or more.
_UNEVEN, _VARIANCE_RATIO = 2, 4


def estimate_notes(curves: GroupCurves, gradients: FloatArray, names: list[Any]) -> Iterator[Note]:
    """Where the covariance does not suit some functions of the parameters."""
    fit = curves.fit
    known = np.flatnonzero(curves.uncertainty.delta_se(gradients) > 0)
    if not known.size:
        return
    known = known[:: -(-len(known) // _MOST_CHECKED)]
    sets, labels = gradients[known, None], np.array([str(names[i]) for i in known])
    inference, equations = inference_of(fit), fit.equations
    if equations is not None and equations.is_shrunken:
        yield caution(SHRUNKEN)
    if not fit.covariance.is_classical:
        # A profile likelihood has its own allowance for few clusters, and its own notes.
        yield from () if inference.has_bands else reference_notes(fit, sets, labels)
    elif inference.has_robust_curve:
        yield from _few_rows(inference, sets, labels)
    elif fit.mean_type == "number" or fit.design.is_penalised:
        yield from _unchecked_spreads(curves)


def _few_rows(inference: WaldInference, sets: FloatArray, labels: Any) -> Iterator[Note]:
    """The HC3 covariance of a curve of directions is noisy in a small group."""
    moments, law = inference.moments(sets, Covariance("HC3")), inference.reference.joint(sets[0])
    bold = [true_level(law, *each) > TRUSTED_LEVELS[1] for each in zip(*moments, strict=True)]
    if any(bold):
        yield caution(
            f"The figures for {listing(labels[bold], 4)} cannot be trusted: their standard errors "
            "rest on too few rows."
        )


def _unchecked_spreads(curves: GroupCurves) -> Iterator[Note]:
    """Where a group is the smaller by half, and an F test leaves room for it to be noisier."""
    fit, groups = curves.fit, curves.membership
    if trusting(fit) is None or unequal_spread(fit) is not None:
        return
    if fit.equations is not None and fit.leverage is not None:
        squares, room = fit.equations.equation_residuals[:, 0] ** 2, 1 - fit.leverage
    elif fit.exponential_family is not None:
        # The variance of counts follows their mean, so their spreads are not meant to be equal.
        return
    else:
        errors, groups = subject_residuals(curves)
        errors = np.abs(errors) if fit.design.cycle is None else errors.imag
        squares, room = errors**2, 1 - 1 / np.bincount(groups)[groups]
    sums, df, sizes = np.bincount(groups, squares), np.bincount(groups, room), np.bincount(groups)
    others = df.sum() - df
    with np.errstate(all="ignore"):
        ratios = sums / df / ((sums.sum() - sums) / others)
        excluded = special.fdtr(df, others, ratios / _VARIANCE_RATIO) < 0.05
    if (unchecked := ~excluded & (_UNEVEN * sizes <= sizes.max())).any():
        yield caution(
            "These figures assume the same spread in every group, and the data allow twice the "
            f"others' in {listing(curves.labels[unchecked], 4)}. They cannot be trusted if a small "
            f"group is the noisier. Use {robust_fit(fit.design)}."
        )


def subject_residuals(curves: GroupCurves) -> tuple[Any, IntArray]:
    """Each subject's mean residual from the population's curve in each group, and that group.

    Subjects are the levels of the finest random factor, or clusters, or else single rows. The
    residuals of angles are averaged as unit complex numbers.
    """
    fit, design = curves.fit, curves.fit.design
    subjects = finest_levels(design)
    subjects = fit.blocks if subjects is None else subjects
    subjects = np.arange(fit.nobs) if subjects is None else subjects
    cells, codes = np.unique(subjects * len(curves) + curves.membership, return_inverse=True)
    errors, weights = fit.residuals_from(fit.mean(design)), design.unit_weights
    errors = weights * (errors if design.cycle is None else np.exp(1j * errors))
    sums = cluster_sums(errors, codes)
    # A row that stands alone keeps the root of its weight, which makes the variances equal.
    alone = len(cells) == fit.nobs
    return sums / np.bincount(codes, weights) ** (0.5 if alone else 1), cells % len(curves)
