"""Rank tests that groups of angles share one distribution.

They are the uniform scores test (Wheeler and Watson, 1964; Mardia, 1972) and Watson's (1962)
two-sample U². ``rank_statistics`` has the formulas.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from circreg._errors import CircRegError, check_choice, listing
from circreg._typing import FloatArray, IntArray, Progress, Seed
from circreg.angles.arguments import takes_columns
from circreg.inference import rank_statistics as homogeneity
from circreg.inference.paired import moore_test, paired_angles
from circreg.inference.samples import Angles, SampleTest
from circreg.numerics.grids import distinct_angles
from circreg.numerics.resampling import Resampler, permutations
from circreg.numerics.uniformity import watson_tail
from circreg.uncertainty.fits.hypotheses import Outcome

_METHODS = {
    "wheeler_watson": ("Wheeler and Watson's uniform scores", homogeneity.wheeler_watson),
    "watson": ("Watson's two-sample U²", homogeneity.watson_two_sample),
}
# The angles that each group needs, outside the two commonest values, for a large-sample law.
_LARGE_GROUP = 25


class HomogeneityTest(SampleTest):
    """Test that groups of angles share one distribution, leaving out incomplete rows.

    The test uses only the order of the angles round the circle, so it sees differences of spread
    and shape as well as of direction. Ties are allowed for. The angles, or their pairs, must be
    independent.

    Parameters
    ----------
    data : array-like
        Angles in any form that ``circ()`` reads.
    units, period, axial
        As for ``circ()``.
    by : array-like or column name
        Each angle's group. It may be a name if ``data`` is a table of the angles and the groups.
    subject : array-like or column name, optional
        For ``"moore"``, what pairs the angles: each subject has one in each of two groups.
    method : {"wheeler_watson", "watson", "moore"}
        Watson's U² compares two groups, and also sees differences among several modes. Moore's
        test is for paired angles, such as each animal's heading before and after a treatment.
    freq_weights : array-like or column name, optional
        How many times each row occurred, as in a table of counts in bins.
    subset : array-like of bool, optional
        The rows to use.
    n_resamples, rng, n_jobs, progress
        For small or heavily tied groups, whose labels are permuted: how many times, the seed, the
        number of joblib workers, and whether to show a progress bar.

    Attributes
    ----------
    nobs : int
        The number of angles used.

    Examples
    --------
    >>> import circreg as cr
    >>> wind = cr.datasets.load("airports").query("hour == 12")
    >>> cr.HomogeneityTest(wind.direction, "compass", by=wind.airport).df
    4
    """

    _title = "Homogeneity test"

    @takes_columns("data")
    def __init__(
        self,
        data: Any,
        units: str | None = None,
        *,
        by: Any,
        subject: Any = None,
        method: str = "wheeler_watson",
        period: float | None = None,
        axial: bool = False,
        freq_weights: Any = None,
        subset: Any = None,
        n_resamples: int = 999,
        rng: Seed = None,
        n_jobs: int | None = None,
        progress: Progress = "auto",
    ) -> None:
        check_choice("method", method, [*_METHODS, "moore"])
        if (method == "moore") != (subject is not None):
            raise CircRegError(
                "Paired angles need both subject= and method='moore'. The other methods take "
                "independent angles, and no subject."
            )
        resampler = Resampler.from_options(n_resamples, rng, n_jobs, progress)
        angles = Angles.read(data, (units, period, axial), subset, by, subject)
        if angles.groups is None:
            raise CircRegError("by= must give each angle's group.")
        codes = _group_codes(angles.groups, method)
        words = f"the {codes.max() + 1:,} groups of {angles.groups.name} share one distribution"
        if angles.subjects is not None:
            outcome, flips = moore_test(paired_angles(angles, codes), resampler)
            words += f" within each {angles.subjects.name}"
            super().__init__(angles, words, outcome, flips, resampler.seed)
            return
        places = distinct_angles(angles.radians)[1]
        ties, sizes = np.bincount(places), np.sort(np.bincount(codes))
        if len(ties) < 2:
            raise CircRegError(f"All of `{angles.name}` are equal, so there is nothing to compare.")
        name, measure = _METHODS[method]
        statistic = float(measure(ties, codes[np.argsort(places)][None])[0])
        labels = np.repeat(np.arange(len(sizes)), sizes)
        draw = partial(_permuted, measure, homogeneity.standard_order(ties), labels)
        large = sizes[0] * np.sort(ties)[:-2].sum() / len(codes) >= _LARGE_GROUP
        if large and method == "wheeler_watson":
            outcome = Outcome.chi2(statistic, 2 * (len(sizes) - 1), name, method)
        elif large and ties.max() == 1:
            outcome = Outcome(
                statistic, watson_tail(statistic), method, f"{name}, large-sample law"
            )
        else:
            outcome = Outcome.resampled(
                statistic, resampler.run(draw, 8 * len(codes)), method, name
            )
        super().__init__(angles, words, outcome, draw, resampler.seed)


def _group_codes(groups: pd.Series, method: str) -> IntArray:
    codes, levels = pd.factorize(groups)
    if len(levels) < 2:
        found = f"the single level {listing(levels)}" if len(levels) else "no level"
        raise CircRegError(
            f"`{groups.name}` has {found} in the complete rows, and at least two groups are needed."
        )
    if (alone := np.bincount(codes) < 2).any():
        raise CircRegError(
            f"Too few angles: each group needs at least 2, and `{groups.name}` has one in "
            f"{listing(levels[alone])}. Leave such groups out with subset=, or merge them."
        )
    if method != "wheeler_watson" and len(levels) > 2:
        raise CircRegError(
            f"method={method!r} compares two groups, and `{groups.name}` has {len(levels):,}. Use "
            "method='wheeler_watson', or choose two with subset=."
        )
    return codes


def _permuted(
    measure: Callable[[IntArray, IntArray], FloatArray],
    ties: IntArray,
    labels: IntArray,
    generator: np.random.Generator,
    size: int,
) -> FloatArray:
    return measure(ties, permutations(generator, size, labels))
