"""What the summary of a fit says."""

import re

import numpy as np
import pandas as pd

from circreg._notes import Note
from circreg.angles.units import signed_arc
from circreg.formula.design import Design
from circreg.report.cells import format_count, format_pvalue, format_value
from circreg.report.summary import Summary
from circreg.uncertainty.checks.notes import all_notes
from circreg.uncertainty.defaults import quick_test
from circreg.uncertainty.fits.fit import Fit
from circreg.uncertainty.fits.hypotheses import Hypothesis
from circreg.uncertainty.fits.parameters import Parameter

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
    fit: Fit,
    settings: dict[str, str],
    statistics: pd.Series,
    leading: dict[str, pd.DataFrame],
    tables: dict[str, pd.DataFrame],
) -> Summary:
    """Lay out a fit with its model's own settings, statistics and tables."""
    design = fit.design
    about = {"Formula": design.formula, "Units": units_line(design), "Rows": _rows(design)}
    statistics = statistics.drop(["nobs", "converged"])
    if np.isnan(statistics["llf"]):
        statistics = statistics.drop(list(_CRITERIA))
    figures = {_LABELS.get(name, name): _figure(name, value) for name, value in statistics.items()}
    notes = all_notes(fit)
    notes += [n for t in (tables | leading).values() for n in t.attrs.get("notes", ())]
    test = {"Overall test": _overall_test(fit, notes)} if design.covariates() else {}
    printed = [dict(as_printed(fit, *each) for each in part.items()) for part in (leading, tables)]
    title = fit.estimator.model_type.title
    return Summary(
        title, about | settings | test, figures, tables | leading, notes, printed=printed
    )


def _overall_test(fit: Fit, notes: list[Note]) -> str:
    """Whether any predictor matters, and any doubt of that alone. A summary does not resample."""
    own = fit.parametric
    if own is None or (outcome := quick_test(own, Hypothesis.no_effect(fit.design))) is None:
        return "run cr.NoEffectTest"
    pvalue = format_pvalue(outcome.pvalue)
    pvalue = pvalue.replace("<", "< ") if "<" in pvalue else f"= {pvalue}"
    words = f"{outcome.statement}, p {pvalue} (NoEffectTest, method={outcome.method!r})"
    return ". Caution: ".join([words, *(n.rstrip(".") for n in outcome.notes if n not in notes)])


def as_printed(fit: Fit, name: str, table: pd.DataFrame) -> tuple[str, pd.DataFrame]:
    """A summary's table as it is read: with its scale in the caption, and signed turns."""
    cycle, own, scale = fit.design.cycle, fit.parametric, link_scale(fit)
    details = {"Rhythm": scale and f"mesor and amplitude {scale}"}
    if cycle is not None:
        origin = ", from the offset" * np.ndim(fit.design.offset(cycle))
        details |= {"Fitted directions": cycle.label + origin, "Turns": cycle.label}
    if name == "Coefficients" and own is not None:
        is_vector = all(label.startswith(("cos:", "sin:")) for label in table.index)
        table = _with_signed_turns(table, own.shown.parameters)
        details[name] = "of the mean vector's two parts" if is_vector else scale
    detail = "; ".join(filter(None, [details.get(name), table.attrs.get("detail")]))
    return f"{name} ({detail})" if detail else name, table


def link_scale(fit: Fit) -> str:
    """The scale of a GLM's coefficients, in words; or nothing if it is the response's own."""
    link = re.search(r"(\w+) link", fit.family_name or "")
    if link is None or link[1] == "Identity":
        return ""
    return f"on the {link[1].replace('InversePower', 'inverse').lower()} scale"


def _with_signed_turns(table: pd.DataFrame, parameters: list[Parameter]) -> pd.DataFrame:
    """A turn is shown with its sign. A direction has no test, since its zero is arbitrary."""
    values = table.to_numpy(copy=True)
    for row, parameter in zip(values, parameters, strict=True):
        if parameter.cycle is not None and parameter.is_turn:
            row[[0, 4, 5]] = signed_arc(row[0], row[4], row[5], parameter.cycle.period)
        elif parameter.cycle is not None:
            row[2:4] = np.nan
    return pd.DataFrame(values, table.index, table.columns)


def with_interval_headings(table: pd.DataFrame, alpha: float) -> pd.DataFrame:
    """A table with the summary's names for the ends of its intervals."""
    return table.rename(columns={"ci_lower": f"[{alpha / 2:g}", "ci_upper": f"{1 - alpha / 2:g}]"})


def _figure(name: str, value: float) -> str:
    if name in _CRITERIA:
        return f"{value:,.2f}"
    return format_count(value) if name in _COUNTS else format_value(value)


def units_line(design: Design) -> str:
    """The units of each angle."""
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
