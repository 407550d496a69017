"""Choosing the number of harmonics, by AICc, leave-one-out error or successive degree tests."""

from typing import Any

import numpy as np
import pandas as pd

from circreg._errors import CircRegError, check_choice, check_count, check_number, checked_keywords
from circreg._limits import MAX_ORDER
from circreg.base.model import Model, estimator_of, present
from circreg.base.results import Results
from circreg.inference.degree import harmonic_variables
from circreg.numerics.resampling import Resampler
from circreg.report.summary import Summary, shown_as_summary
from circreg.report.tables import with_notes
from circreg.uncertainty.checks.notes import table_notes
from circreg.uncertainty.defaults import run_test
from circreg.uncertainty.fits.fit import Fit
from circreg.uncertainty.fits.hypotheses import Hypothesis

RULES = {
    "aicc": "the lowest AICc",
    "loo": "the lowest leave-one-out error",
    "test": "the first order whose next harmonic is not significant",
}


@shown_as_summary
class OrderSelection:
    """The order that ``select_order`` chose. It prints as its summary.

    Attributes
    ----------
    order : int
    method : str
    results : Results
        The fit at that order.
    """

    def __init__(self, method: str, order: int, results: Results, table: pd.DataFrame) -> None:
        self.method, self.order, self.results = method, order, results
        self._table = table

    def to_frame(self) -> pd.DataFrame:
        """Each order's ``llf``, ``aicc`` and ``loo`` error, and its next harmonic's ``pvalue``."""
        return with_notes(self._table.copy(), table_notes(self.results.__fit__))

    def summary(self) -> Summary:
        """A report of the choice, which prints as text and renders in a notebook."""
        about = {
            "Chosen": self.results.model.formula,
            "Order": self.order,
            "Rule": RULES[self.method],
        }
        last = self.order == self._table.index[-1]
        notes = ["The chosen order is the highest that was tried."] * last
        notes += table_notes(self.results.__fit__)
        return Summary("Order selection", about, tables={"": self._table}, notes=notes)


@checked_keywords
def select_order(
    model: Model | Results,
    max_order: int = 6,
    method: str = "aicc",
    *,
    term: str | None = None,
    alpha: float = 0.05,
) -> OrderSelection:
    """Choose the number of harmonics, by AICc, leave-one-out or successive degree tests.

    Parameters
    ----------
    model : Model or Results
        A model that expands angles into harmonics. Pass a fit to test with its covariance.
    max_order : int
        The highest order to try. The search ends earlier where the data cannot bear more.
    method : {"aicc", "loo", "test"}
        ``"loo"`` minimises the mean of 1 − cos(held-out residual), or the mean squared held-out
        residual of a linear response. ``"test"`` stops at the first next harmonic that is not
        significant.
    term : str, optional
        The circular predictor whose order is chosen; by default one order for all of them.
    alpha : float
        The level of the tests.

    Returns
    -------
    OrderSelection
        With ``order``, the fit as ``results``, and the criteria as ``to_frame()``.

    Examples
    --------
    >>> import circreg as cr
    >>> model = cr.trig("circ(buoy) ~ circ(radar)", cr.datasets.load("humberside"))
    >>> cr.select_order(model, method="test").order
    2
    """
    if not isinstance(model, Model | Results):
        raise CircRegError(f"select_order takes a model or its fit, not {type(model).__name__}.")
    check_choice("method", method, RULES)
    highest = check_count("max_order", max_order, 1, MAX_ORDER)
    alpha = check_number("alpha", alpha, 0, 1)
    given = estimator_of(model)
    names = [variable.name for variable in harmonic_variables(given, term, "select_order")]
    lowest = given.design.with_orders(dict.fromkeys(names, 1))
    if isinstance(model, Results):
        fits = [model.__fit__.refit(lowest)]
    else:
        fits = [type(model)(lowest, **given.options).fit().__fit__]
    if method == "aicc" and np.isnan(fits[0].criteria()["aicc"]):
        raise CircRegError("This fit has no likelihood, and so no AICc. Use method='loo'.")
    pvalues = []
    for order in range(2, highest + 1):
        try:
            larger = fits[0].refit(lowest.with_orders(dict.fromkeys(names, order)))
            hypothesis = Hypothesis("nested", fits[-1].design, larger.design)
            pvalues.append(run_test(larger, hypothesis, None, Resampler(999, 0)).pvalue)
        except CircRegError:
            break
        fits.append(larger)
    rows = [
        {"llf": fit.llf, "aicc": fit.criteria()["aicc"], "loo": _held_out_error(fit, method)}
        for fit in fits
    ]
    table = pd.DataFrame(rows, pd.RangeIndex(1, len(fits) + 1, name="order"))
    table["pvalue"] = [*pvalues, np.nan]
    if method == "test":
        best: Any = (table["pvalue"] <= alpha).idxmin()
    else:
        best = table[method].mask([bool(fit.unranked) for fit in fits], np.inf).idxmin()
    return OrderSelection(method, int(best), present(fits[best - 1]), table)


def _held_out_error(fit: Fit, method: str) -> float:
    try:
        residuals = fit.held_out_residuals()
    except CircRegError:
        if method == "loo":
            raise
        return np.nan
    loss = residuals**2 if fit.design.cycle is None else 1 - np.cos(residuals)
    return float(np.average(loss, weights=fit.design.weights))
