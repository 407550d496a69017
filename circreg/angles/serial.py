"""Whether rows are plainly a series, by the lag-one autocorrelation of what is left of them.

That has a standard error of 1/√n among n independent pairs. It counts once it is three of those,
which chance gives about once in 700 samples, and is at least 0.2, at which a mean's variance is
half as large again as its standard error says.
"""

from typing import Any

import numpy as np

from circreg._notes import Note, caution
from circreg._typing import FloatArray, IntArray

MATERIAL_CORRELATION, _STANDARD_ERRORS = 0.2, 3.0
_FEWEST_PAIRS = 9


def plain_correlation(errors: Any, series: IntArray | None = None) -> float | None:
    """The correlation of neighbouring real or complex errors within some series, if it counts."""
    size, same = np.abs(errors).max(initial=0.0), np.ones(max(len(errors) - 1, 0), dtype=bool)
    if series is not None:
        order = np.argsort(series, kind="stable")
        errors, same = errors[order], np.diff(series[order]) == 0
    if (pairs := same.sum()) < _FEWEST_PAIRS or not size > 0:
        return None
    errors = errors / size
    products = np.vdot(errors[:-1], errors[1:] * same).real / np.vdot(errors, errors).real
    correlation = float(products * len(same) / pairs)
    least = max(MATERIAL_CORRELATION, _STANDARD_ERRORS / np.sqrt(pairs + 1))
    return correlation if correlation >= least else None


def is_sorted_in_runs(values: FloatArray, series: IntArray | None = None) -> bool:
    """Whether values come in sorted runs. A series falls about as often as it rises."""
    steps = np.diff(values if series is None else values[np.argsort(series, kind="stable")])
    rises, falls = (steps > 0).sum(), (steps < 0).sum()
    # Such an imbalance takes sorted runs of at least five distinct values.
    return bool(4 * min(rises, falls) <= max(rises, falls))


def column_correlation(
    values: FloatArray, circular: bool, groups: IntArray | None = None
) -> float | None:
    """The same for a column about its groups' means, unless it is merely sorted."""
    # Equal neighbours may be the repeated rows of a table of counts.
    kept = np.diff(values, prepend=np.nan) != 0
    values, groups = values[kept], None if groups is None else groups[kept]
    codes = np.zeros(len(values), dtype=int) if groups is None else groups
    if not len(values) or is_sorted_in_runs(values, groups):
        return None
    points = np.exp(1j * values) if circular else values + 0j
    sums = np.bincount(codes, points.real) + 1j * np.bincount(codes, points.imag)
    return plain_correlation(points - (sums / np.maximum(np.bincount(codes), 1))[codes], groups)


def series_note(correlation: float) -> Note:
    """The caution for a test that has no allowance for dependent rows."""
    return caution(
        f"Neighbouring rows are correlated ({correlation:.2f}). If they are a time series or come "
        "in clusters, this p-value is too small. Test one value from each subject or independent "
        "stretch of time, or fit a model such as cr.trig with .fit(cov_type='HAC')."
    )
