"""Moore's (1980) test of paired angles.

Each pair gives the vector from one angle to the other. R* = |Σ rᵢuᵢ| / n^(3/2), for those vectors'
directions u and the ranks r of their lengths. Moore's own law for R* has the directions uniform,
which they are not when the angles are concentrated. So we swap the angles within pairs instead.
"""

from functools import partial

import numpy as np
import pandas as pd

from circreg._errors import CircRegError, listing, warn
from circreg._typing import ComplexArray, FloatArray, IntArray
from circreg.inference.samples import Angles
from circreg.numerics.resampling import Draw, Resampler
from circreg.uncertainty.fits.hypotheses import Outcome
from circreg.uncertainty.smooths import chi2_sum_tail

# From so many pairs, the sum is as good as normal.
_MANY_PAIRS = 50


def paired_angles(angles: Angles, codes: IntArray) -> FloatArray:
    """A row for each subject that has an angle in both groups."""
    assert angles.subjects is not None
    subjects, labels = pd.factorize(angles.subjects)
    counts = np.bincount(2 * subjects + codes, minlength=2 * len(labels)).reshape(-1, 2)
    if (several := counts.max(axis=1) > 1).any():
        raise CircRegError(
            f"Moore's test takes one angle for each `{angles.subjects.name}` in each group, and "
            f"{listing(labels[several], 3)} have several. Take their means with cr.describe, or "
            "fit cr.glm with a random effect."
        )
    if not (whole := counts.all(axis=1)).all():
        warn(
            f"The subjects {listing(labels[~whole], 3)} lack one of their angles, and are left out."
        )
    pairs = np.zeros((len(labels), 2))
    pairs[subjects, codes] = angles.radians
    return pairs[whole]


def moore_test(pairs: FloatArray, resampler: Resampler) -> tuple[Outcome, Draw]:
    """The test, and a way to draw its statistic. Pairs that agree say nothing, and are dropped."""
    vectors = np.exp(1j * pairs) @ [-1, 1]
    vectors = vectors[np.abs(vectors) > 1e-9]
    if (count := len(vectors)) < 3:
        raise CircRegError(
            f"Too few pairs: Moore's test needs 3 that differ, and there are {count}."
        )
    ranks = pd.Series(np.abs(vectors).round(9)).rank().to_numpy()
    terms = ranks * vectors / np.abs(vectors) / count**1.5
    statistic, draw = float(abs(terms.sum())), partial(_swapped, terms)
    words = f"Moore's R* of {count:,} pairs"
    if count < _MANY_PAIRS:
        return Outcome.resampled(statistic, resampler.run(draw, count), "moore", words), draw
    parts = np.array([terms.real, terms.imag])
    pvalue = chi2_sum_tail(statistic**2, np.linalg.eigvalsh(parts @ parts.T), np.inf)
    return Outcome(statistic, pvalue, "moore", f"{words}, large-sample law"), draw


def _swapped(terms: ComplexArray, generator: np.random.Generator, size: int) -> FloatArray:
    return np.abs(generator.choice([-1.0, 1.0], (size, len(terms))) @ terms)
