"""What the summary of a fit says."""

from typing import TYPE_CHECKING

import numpy as np

from circreg.angles.units import TWO_PI, signed_angle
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
    if np.isnan(statistics["llf"]):
        statistics = statistics.drop(list(_CRITERIA))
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
    if results._curve_is_wrong:
        return []
    cure = "fit with cov_type='HAC' or 'cluster'" if hasattr(results, "cov_type") else "thin them"
    note = f"Residuals of neighbouring rows are correlated ({correlation:.2f}). "
    if name := _sorted_by(results._design):
        note += (
            f"The rows are in order of `{name}`, so first check in plot() that the curve has the "
            "right shape, which no covariance can mend. "
        )
    return [
        f"{note}If the rows are a time series or come in clusters, standard errors and p-values "
        f"are too small: {cure}."
    ]


def _sorted_by(design: Design) -> str | None:
    """A number or angle among the predictors that only rises, or only falls, down the rows."""
    for variable in [*design.covariates("linear"), *design.covariates("circular")]:
        steps = np.diff(variable.values.reshape(design.nobs, -1)[:, 0])
        if variable.cycle is not None:
            steps = signed_angle(steps)
            if np.abs(steps).sum() > TWO_PI:
                continue
        if (steps >= 0).all() or (steps <= 0).all():
            return variable.name
    return None
