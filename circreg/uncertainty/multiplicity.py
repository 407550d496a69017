"""Adjusted p-values, such as Holm's (1979) and Benjamini and Hochberg's (1995), by statsmodels."""

import numpy as np

from circreg._errors import check_choice
from circreg._typing import FloatArray

_METHODS = (
    *("holm", "bonferroni", "sidak", "holm-sidak", "simes-hochberg", "hommel"),
    *("fdr_bh", "fdr_by", "fdr_tsbh", "fdr_tsbky"),
)


def check_adjustment(method: str | None) -> None:
    """Refuse a method that statsmodels does not have."""
    check_choice("adjust", method, (*_METHODS, "none", None))


def adjusted(pvalues: FloatArray, method: str | None) -> FloatArray:
    """The adjusted p-values. A NaN is no test, and does not count."""
    from statsmodels.stats.multitest import multipletests

    found, known = pvalues.copy(), ~np.isnan(pvalues)
    if method not in (None, "none") and known.sum() > 1:
        with np.errstate(divide="ignore"):
            found[known] = multipletests(pvalues[known], method=method)[1]
    return found
