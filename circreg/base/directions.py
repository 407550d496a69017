"""What a fit says, in brief: its fitted directions or means, and the turns between its groups."""

from collections.abc import Iterator
from contextlib import suppress
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from circreg._errors import CircRegError
from circreg.angles.units import TWO_PI, signed_angle
from circreg.base.prediction import Prediction
from circreg.formula.predictors import Predictor, list_predictors, rows_at
from circreg.uncertainty.fits.fit import Fit, ParametricFit
from circreg.uncertainty.groups.curves import GroupCurves
from circreg.uncertainty.groups.means import all_factors, scattered
from circreg.uncertainty.groups.tables import means_table, pairs_table

COLUMNS = ["estimate", "std_err", "ci_lower", "ci_upper"]
# A longer table is no summary.
_MOST_ROWS = 24


def direction_tables(fit: Fit, alpha: float) -> dict[str, pd.DataFrame]:
    """The tables that lead its summary. ``attrs["detail"]`` completes each one's caption."""
    tables: dict[str, pd.DataFrame] = {}
    if fit.design.cycle is None:
        return tables
    own = fit.parametric if len(fit.components()) == 1 else None
    with suppress(CircRegError):
        if (table := fitted_table(fit, alpha)) is not None:
            tables["Fitted directions"] = table
        # Between curves of an angle, one turn would say too little.
        if own and not fit.design.covariates("circular") and (turns := list(_turns(own, alpha))):
            tables["Turns"] = pd.concat(turns)
    return tables


def fitted_table(fit: Fit, alpha: float) -> pd.DataFrame | None:
    """The groups' means, or the curve at a few points; or None if there is no mean to give."""
    predictors = [predictor.grouped() for predictor in list_predictors(fit.design)]
    has_curve = len(fit.design.covariates()) > len(fit.design.covariates("categorical"))
    # One mean would misdescribe a density that may have several modes.
    if not fit.design.terms or not (has_curve or fit.parametric):
        return None
    if fit.parametric and len(fit.components()) == 1 and all(p.levels for p in predictors):
        curves = GroupCurves(fit.parametric, all_factors(fit.design))
        return means_table(curves, alpha) if len(curves) <= _MOST_ROWS else None
    return _at_points(fit, predictors, alpha)


def _turns(fit: ParametricFit, alpha: float) -> Iterator[pd.DataFrame]:
    for factor in all_factors(fit.design):
        if 1 < len(curves := GroupCurves(fit, [factor])) <= _MOST_ROWS:
            table, name = pairs_table(curves, None, alpha, from_first=True), curves.labels.name
            pairs = zip(table["first"], table["second"], strict=True)
            yield table[COLUMNS].set_axis([f"{name}: {a} to {b}" for a, b in pairs])


def _at_points(fit: Fit, predictors: list[Predictor], alpha: float) -> pd.DataFrame:
    """The mean at a few values of the first curve's predictor, in each group."""
    design, components = fit.design, fit.components()
    points: dict[Predictor, Any] = {}
    groups = [predictor for predictor in predictors if predictor.levels]
    curves = [predictor for predictor in predictors if not predictor.levels]
    for predictor in [*curves[:1], *groups[:1]]:
        values = range(len(predictor.levels)) if predictor.levels else _points(predictor)
        if len(values) * len(components) * max(map(len, points.values()), default=1) <= _MOST_ROWS:
            points = {predictor: values} | points
    held = {p: _rounded(p, p.typical) for p in predictors if p not in points}
    cells = [dict(zip(points, cell, strict=True)) for cell in product(*points.values())]
    rows = rows_at(design, held | {p: [cell[p] for cell in cells] for p in points}, len(cells))
    parts = []
    for component in components:
        own = [component.label] * (len(components) > 1)
        frame = Prediction(component.fit, rows).summary_frame(alpha).iloc[:, :4]
        parts.append(frame.set_axis([", ".join(own + _words(cell)) or "all" for cell in cells]))
    table = pd.concat(parts).set_axis(COLUMNS, axis=1)
    if design.cycle is not None and len(components) == 1:
        group = next((predictor for predictor in points if predictor.levels), None)
        codes = np.zeros(fit.nobs, dtype=int) if group is None else group.values
        absent = scattered(np.exp(1j * fit.residuals), codes) > alpha
        whole = absent[[cell[group] if group else 0 for cell in cells]]
        table.loc[whole, ["ci_lower", "ci_upper"]] = 0.0, design.cycle.period
    table.attrs["detail"] = f"at {', '.join(_words(held))}" if held else ""
    return table


def _points(predictor: Predictor) -> list[float]:
    """The quarters of a cycle that the data reach, or else three round values within the data."""
    values, centre = predictor.values, 0.0
    if predictor.cycle is not None:
        quarters = TWO_PI * np.arange(4) / 4
        reached = [at for at in quarters if np.abs(signed_angle(values - at)).min() < TWO_PI / 24]
        if len(reached) > 2:
            return [_rounded(predictor, at) for at in reached]
        centre = predictor.typical
        values = signed_angle(values - centre)
    found = centre + np.quantile(values, [0.1, 0.5, 0.9])
    return list(dict.fromkeys(_rounded(predictor, value) for value in found))


def _rounded(predictor: Predictor, value: Any) -> Any:
    """The nearest value that is short to write in the user's units."""
    if predictor.levels:
        return value
    cycle, span = predictor.cycle, np.ptp(predictor.values)
    unit = cycle.scale if cycle else 1.0
    decimals = 1 - int(np.floor(np.log10(span * unit / 2 or 1)))
    if cycle is not None:
        return float(cycle.to_radians(cycle.direction(value).round(decimals)))
    return float(np.clip(round(value, decimals), predictor.values.min(), predictor.values.max()))


def _words(values: dict[Predictor, Any]) -> list[str]:
    def text(predictor: Predictor, value: Any) -> str:
        if predictor.levels:
            return str(predictor.levels[value])
        return f"{(value * predictor.cycle.scale if predictor.cycle else value) + 0.0:.7g}"

    return [f"{predictor.name} = {text(predictor, value)}" for predictor, value in values.items()]
