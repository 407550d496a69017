"""What the summary of a fit says."""

import numpy as np
import pandas as pd

from circreg.formula.design import Design
from circreg.report.cells import format_count, format_value
from circreg.report.summary import Summary
from circreg.uncertainty.checks.notes import all_notes
from circreg.uncertainty.fits.fit import Fit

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


def summarise(
    fit: Fit, settings: dict[str, str], statistics: pd.Series, tables: dict[str, pd.DataFrame]
) -> Summary:
    """Lay out a fit with its model's own settings, statistics and tables."""
    design = fit.design
    about = {"Formula": design.formula, "Units": _units(design), "Rows": _rows(design)}
    statistics = statistics.drop(["nobs", "converged"])
    if np.isnan(statistics["llf"]):
        statistics = statistics.drop(list(_CRITERIA))
    figures = {_LABELS.get(name, name): _figure(name, value) for name, value in statistics.items()}
    title = fit.estimator.model_type.title
    notes = all_notes(fit)
    notes += [n for t in tables.values() for n in t.attrs.get("notes", ()) if n not in notes]
    return Summary(title, about | settings, figures, tables, notes)


def with_interval_headings(table: pd.DataFrame, alpha: float) -> pd.DataFrame:
    """A table with the summary's names for the ends of its intervals."""
    return table.rename(columns={"ci_lower": f"[{alpha / 2:g}", "ci_upper": f"{1 - alpha / 2:g}]"})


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
    if source.counts_column is not None and source.selected is not None:
        words[0] += f", counted in {len(np.unique(source.selected)):,} rows of the table"
    elif source.selected is not None:
        words.append(f"{source.total - len(source.selected):,} outside the subset")
    return ", ".join(words)
