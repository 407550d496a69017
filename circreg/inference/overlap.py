"""How far the densities of groups overlap, as the daily activity of two species does."""

from collections.abc import Iterator
from typing import Any, cast

import numpy as np
import pandas as pd

from circreg._errors import CircRegError, check_number, checked_keywords, listing
from circreg._notes import Note, announce, caution
from circreg._typing import FloatArray, IntArray, Progress, Seed
from circreg.base.about import marked_as
from circreg.base.results import Results, fit_of
from circreg.models.kernel.marginal import DensityFit
from circreg.models.kernel.overlap import even_grid, overlap_interval
from circreg.models.kernel.samples import NO_PREDICTORS
from circreg.numerics.resampling import RESAMPLES, Resampler
from circreg.report.tables import NotedTable
from circreg.uncertainty.checks.notes import table_notes
from circreg.uncertainty.multiplicity import adjusted, check_adjustment

# The interval's coverage has been measured from this many records in each group.
_FEWEST_RECORDS = 25


def group_densities(res: Any, caller: str) -> DensityFit:
    """The fit behind some Results, which must have a density for each of several groups."""
    fit = fit_of(res, caller)
    if not isinstance(fit, DensityFit) or len(fit.samples) < 2:
        raise CircRegError(
            f"{caller} takes the densities of two or more groups, as from "
            f"cr.kernel('circ(time) ~ species', data).fit(), and not cr.{fit.name} of "
            f"`{fit.design.formula}`."
        )
    return fit


def estimates(fit: DensityFit, first: IntArray, second: IntArray) -> FloatArray:
    """The area under the lower of the two fitted densities, for some pairs."""
    grid = even_grid(fit.design.y[0], 25 * fit.kappas.max(), 4096)
    curves = np.vstack([density.pdf(NO_PREDICTORS, grid) for density in fit.densities])
    curves /= curves.sum(axis=1, keepdims=True)
    areas = [np.minimum(curves[a], curves[b]).sum() for a, b in zip(first, second, strict=True)]
    return np.minimum(areas, 1.0)


@checked_keywords
@marked_as("overlap")
def overlap(
    res: Results,
    *,
    alpha: float = 0.05,
    adjust: str | None = "holm",
    n_resamples: int = RESAMPLES,
    rng: Seed = None,
    n_jobs: int | None = None,
    progress: Progress = "auto",
) -> pd.DataFrame:
    """The area that each pair of groups' densities share, from 0 for none to 1 for all.

    Parameters
    ----------
    res : Results
        A fit of ``cr.kernel("circ(time) ~ species", data)``.
    alpha : float
        Each interval covers with probability 1 − alpha. The intervals are not adjusted.
    adjust : str or None
        A method of statsmodels' ``multipletests``, applied to the pairs.
    n_resamples, rng, n_jobs, progress
        For the permutation test: how many times, the seed, the number of joblib workers, and
        whether to show a progress bar.

    Returns
    -------
    DataFrame
        A row for each pair: ``first``, ``second``, ``estimate``, ``ci_lower``, ``ci_upper``,
        ``pvalue`` and ``pvalue_adjusted``. The estimate is that of the fitted densities, and the
        interval is for the true ones. The test is that they are the same, so a small p-value means
        an overlap below 1. Any reason for doubt prints below, and is in ``attrs["notes"]``.

    Examples
    --------
    >>> import circreg as cr
    >>> wind = cr.datasets.load("airports").query("hour == 15")
    >>> res = cr.kernel("circ(direction, 'compass') ~ airport", wind).fit(bandwidth=20)
    >>> cr.overlap(res, rng=0).estimate.round(2).tolist()
    [0.77, 0.78, 0.81]
    """
    fit, alpha = group_densities(res, "cr.overlap"), check_number("alpha", alpha, 0, 1)
    check_adjustment(adjust)
    resampler = Resampler.from_options(n_resamples, rng, n_jobs, progress)
    first, second = np.triu_indices(len(fit.samples), 1)
    pairs, found = np.column_stack([first, second]).tolist(), estimates(fit, first, second)
    ends = np.array([overlap_interval([fit.samples[k] for k in pair], alpha) for pair in pairs])
    tests = [fit.same_density(pair, resampler) for pair in pairs]
    pvalues = np.array([test.pvalue for test in tests])
    labels = pd.Index(fit.terms.group.levels, tupleize_cols=False)
    columns: dict[str, Any] = {
        "first": labels[first],
        "second": labels[second],
        "estimate": found,
        "ci_lower": np.minimum(ends[:, 0], found),
        "ci_upper": np.maximum(ends[:, 1], found),
        "pvalue": pvalues,
        "pvalue_adjusted": adjusted(pvalues, adjust),
    }
    is_outside = (found < ends[:, 0]) | (found > ends[:, 1])
    announce(own := list(_notes(fit, labels, bool(is_outside.any()))))
    is_least = np.array([np.all(np.less(cast(Any, t.null_draws), t.statistic)) for t in tests])
    if (columns["pvalue_adjusted"][is_least] > alpha).any():
        needed = int(np.ceil(4 * len(pairs) / alpha))
        own.append(caution(f"So many pairs need more permutations: pass n_resamples={needed}."))
    own += [note for test in tests for note in test.notes]
    return NotedTable.of(pd.DataFrame(columns), [*own, *table_notes(fit)])


def _notes(fit: DensityFit, labels: pd.Index, is_outside: bool) -> Iterator[Note]:
    sizes = np.array([len(sample.rows) for sample in fit.samples])
    if (small := sizes < _FEWEST_RECORDS).any():
        yield Note(
            f"There are fewer than {_FEWEST_RECORDS} records of {listing(labels[small], 4)} (as "
            f"few as {sizes.min()}), which is too few to estimate an overlap: it comes out too "
            "low, and its interval is wide. The test still holds. Drop or merge those groups, or "
            "add records."
        )
    if is_outside:
        yield caution(
            "An estimate lay outside its interval, which was widened to hold it. A kernel that is "
            "too wide raises the overlap, and one that is too narrow lowers it. Check the "
            "bandwidths in plot()."
        )
