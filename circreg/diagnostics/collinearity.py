"""Variance inflation factors, 1/(1 − R²), with circular predictors as in Ibrahim (2013)."""

import numpy as np
import pandas as pd

from circreg._errors import CircRegError, listing, warn
from circreg._typing import FloatArray, IntArray
from circreg.base.about import marked_as
from circreg.base.model import Model, estimator_of
from circreg.base.results import Results, fit_of
from circreg.formula.terms import INTERCEPT
from circreg.numerics.least_squares import triangular_factor

# What is left of a scaled column below this is rounding.
_EXPLAINED = 1e-10


@marked_as("vif")
def vif(res: Results | Model) -> pd.Series:
    """The variance inflation factor of each design column.

    Each is 1 / (1 − R²), from a regression on a constant and the other columns. As in Ibrahim
    (2013), the cosine and the sine of a circular predictor are not regressed on each other. Values
    above 5 or 10 are the usual sign of collinearity.

    Parameters
    ----------
    res : Results or Model
        Any fit, or a model whose design is too collinear to be fitted.

    Returns
    -------
    Series
        One factor for each column but the intercept, so two for a circular predictor of order 1.

    Examples
    --------
    >>> import circreg as cr
    >>> data = cr.datasets.load("humberside")
    >>> cr.vif(cr.trig("circ(buoy) ~ circ(radar) + radar_day", data).fit()).round(1).to_dict()
    {'cos(radar)': 1.0, 'sin(radar)': 1.0, 'radar_day': 1.0}
    """
    if not isinstance(res, Model):
        fit_of(res, "vif")
    design = estimator_of(res).design
    if not design.covariates():
        raise CircRegError(f"`{design.formula}` has no predictor, so there is nothing to inflate.")
    design = design.with_terms([INTERCEPT, *design.terms])
    factor = triangular_factor(design.matrix, weights=design.weights)
    # Below the intercept's row, the factor describes the centred columns.
    spread = np.linalg.norm(factor[1:], axis=0)
    varies = spread > 1e-13 * np.linalg.norm(factor, axis=0)
    scaled = factor[1:] / np.where(varies, spread, np.inf)
    # Where one regression on all other columns serves, the factors come from one inverse.
    full_rank = (np.abs(np.diag(scaled[:, 1:])) > _EXPLAINED).all()
    inverse = np.linalg.inv(scaled[:, 1:]) if full_rank else None
    factors = np.empty(len(spread))
    for term, span in design.coding.slices.items():
        columns = np.arange(span.start, span.stop)
        together = any(design.variables[name].kind == "circular" for name in term.variables)
        for block in ([columns] if together else columns[:, None]) if term.variables else []:
            factors[block] = _inflation(scaled, block, inverse)
    found = pd.Series(factors[1:], design.coding.names[1:], name="vif")
    if np.isinf(found).any():
        warn(
            f"The factors of {listing(found.index[np.isinf(found)])} are infinite: the other "
            "columns explain them exactly. Drop one of the terms that repeat each other."
        )
    return found


def _inflation(scaled: FloatArray, block: IntArray, inverse: FloatArray | None) -> FloatArray:
    """1 / (1 − R²) of some columns of length one, each on all columns outside the block."""
    if inverse is None:
        others, targets = np.delete(scaled, block, axis=1), scaled[:, block]
        left = targets - others @ np.linalg.lstsq(others, targets, _EXPLAINED)[0]
    else:
        left = np.linalg.inv(np.linalg.qr(inverse[block - 1].T, mode="r")).T
    unexplained = (left**2).sum(axis=0)
    exact = unexplained <= _EXPLAINED**2
    return np.where(exact, np.inf, 1 / np.where(exact, 1, unexplained))
