"""What the summary of a fit says."""

from typing import TYPE_CHECKING

import numpy as np

from circreg.formula.design import Design
from circreg.report.cells import format_count, format_value
from circreg.report.summary import Summary

if TYPE_CHECKING:
    from circreg.models.results import Results

_LABELS = {
    "nobs": "Rows used",
    "df_model": "Model df",
    "df_resid": "Residual df",
    "edf": "Effective df",
    "llf": "Log-likelihood",
    "aic": "AIC",
    "aicc": "AICc",
    "bic": "BIC",
    "mean_cosine": "Mean cosine",
    "rsquared": "R²",
    "rsquared_adj": "Adjusted R²",
    "deviance": "Deviance",
    "scale": "Scale",
}
_COUNTS = ("nobs", "df_model", "df_resid")
_CRITERIA = ("llf", "aic", "aicc", "bic")


def summarise(results: "Results", alpha: float) -> Summary:
    """Gather the summary from the hooks of Results."""
    design = results._design
    about = {"Formula": design.formula, "Units": _units(design), "Rows": _rows(design)}
    statistics = results.fit_statistics().drop(["nobs", "converged"])
    figures = {_LABELS.get(name, name): _figure(name, value) for name, value in statistics.items()}
    notes = [*results._doubts, *design.doubts, *results._notes(), *_serial_correlation(results)]
    tables = results._tables(alpha)
    return Summary(results.model._title, about | results._settings(), figures, tables, notes)


def _figure(name: str, value: float) -> str:
    if name in _CRITERIA:
        return f"{value:,.2f}"
    return format_count(value) if name in _COUNTS else format_value(value)


def _units(design: Design) -> str:
    variables = [design.response, *design.variables.values()]
    return "; ".join(f"{v.name}: {v.cycle.label}" for v in variables if v.cycle) or "no angles"


def _rows(design: Design) -> str:
    source = design.source
    words = [f"{design.nobs:,} used" + ("" if design.weights is None else " (weighted)")]
    reason = "missing values" if design.weights is None else "missing values or zero weight"
    dropped = len(source.frame) - design.nobs
    words.append(f"{dropped:,} dropped for {reason}" if dropped else "0 dropped")
    if source.selected is not None:
        words.append(f"{source.total - len(source.selected):,} outside the subset")
    return ", ".join(words)


def _serial_correlation(results: "Results") -> list[str]:
    if results._blocks is not None or results.nobs < 10:
        return []
    errors = results._residuals if results._design.cycle is None else np.sin(results._residuals)
    size = np.abs(errors).max()
    if size <= 1e-10 * np.abs(results._design.y).max():
        return []
    errors = errors / size
    correlation = errors[1:] @ errors[:-1] / (errors @ errors)
    if correlation < max(0.2, 3 / np.sqrt(results.nobs)):
        return []
    cure = "fit with cov_type='HAC' or 'cluster'" if hasattr(results, "cov_type") else "thin them"
    return [
        f"Residuals of neighbouring rows are correlated ({correlation:.2f}). If the rows are a "
        f"time series or come in clusters, standard errors and p-values are too small: {cure}."
    ]
