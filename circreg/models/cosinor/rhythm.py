"""Mesor, amplitude and acrophase, from the coefficients of the harmonics."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from circreg._notes import Note, Severity, caution
from circreg._typing import FloatArray
from circreg.angles.units import Cycle
from circreg.base.notes import reference_notes
from circreg.base.protocols import check
from circreg.estimators.least_squares.fit import LeastSquaresFit
from circreg.estimators.least_squares.generalised import deviance_pvalue
from circreg.formula.design import Design
from circreg.formula.variables import Variable
from circreg.numerics.arcs import direction_arc
from circreg.numerics.least_squares import compressed
from circreg.numerics.reference import TooFewClustersError
from circreg.numerics.sandwich import quadratic_form

QUANTITIES = ("mesor", "amplitude", "acrophase")
ENDINGS = ("", "_se", "_ci_lower", "_ci_upper")


def _modifiers(design: Design) -> list[Variable]:
    """The numeric variables that interact with an angle, and so change its rhythm."""
    angles = {variable.name for variable in design.covariates("circular")}
    crossed = {
        name for term in design.terms if angles & set(term.variables) for name in term.variables
    }
    return [variable for variable in design.covariates("linear") if variable.name in crossed]


def _is_two_valued(variable: Variable) -> bool:
    values = variable.values
    return values.ndim == 1 and bool(((values == values.min()) | (values == values.max())).all())


def held_values(design: Design) -> dict[str, float]:
    """Where the continuous columns that change a rhythm are held: at their means."""
    return {
        name: float(mean)
        for v in _modifiers(design)
        if not _is_two_valued(v)
        for name, mean in zip(v.column_names, np.average(v.block, 0, design.weights), strict=True)
    }


@check(Severity.REMARK)
def held_predictors(fit: LeastSquaresFit) -> Iterator[str]:
    """Where the rhythm is given, if it changes with a continuous predictor."""
    if held := ", ".join(
        f"{name} = {at:.4g}" for name, at in held_values(fit.shown.design).items()
    ):
        yield (
            f"The rhythm changes with a continuous predictor, and is given at the mean: {held}. "
            "Use predict() or plot(at=...) for the curve at other values."
        )


def link_sign(fit: LeastSquaresFit) -> float:
    """1 if the mean rises with the linear predictor, and −1 if it falls."""
    slopes = fit.family.jacobian(np.ones((fit.nobs, 1)), fit.linear(fit.design))
    return -1.0 if np.median(slopes) < 0 else 1.0


class _Cells:
    """One row for each combination of groups that occurs, with other linear terms at their means.

    A number with two values that interacts with an angle, such as a 0/1 treatment, marks groups.
    """

    def __init__(self, design: Design) -> None:
        binary = {v.name for v in _modifiers(design) if _is_two_valued(v)}
        factors = [v for v in design.covariates() if v.kind == "categorical" or v.name in binary]
        codes = np.column_stack([np.zeros(design.nobs, int), *(v.values for v in factors)])
        self.rows = design.take(np.unique(codes, axis=0, return_index=True)[1])
        self.labels = {v.name: _labels(self.rows.variables[v.name]) for v in factors}
        self._blocks = {
            v.name: np.average(v.block, axis=0, weights=design.weights)[None] * (v.kind == "linear")
            for v in design.covariates()
            if v.name not in self.labels
        }
        # Harmonics average to zero around the cycle, so these rows give the mesor.
        self.mesor = self._matrix({})

    def _matrix(self, blocks: dict[str, FloatArray]) -> FloatArray:
        return self.rows.coding.matrix(self.rows.variables, self.rows.nobs, self._blocks | blocks)

    def harmonic(self, variable: Variable, k: int) -> FloatArray:
        """For each cell, the two combinations of parameters that multiply cos kx and sin kx."""
        units = np.eye(2 * variable.order)[2 * k - 2 : 2 * k]
        return np.stack(
            [self._matrix({variable.name: u[None]}) - self.mesor for u in units], axis=1
        )


def _labels(variable: Variable) -> list[Any]:
    if variable.kind == "categorical":
        return [variable.levels[code] for code in variable.values]
    whole = all(value.is_integer() and abs(value) < 2**53 for value in variable.values.tolist())
    return variable.values.astype(int if whole else float).tolist()


def rhythm_table(fit: LeastSquaresFit, alpha: float) -> pd.DataFrame:
    """One row for each combination of groups, circular predictor and harmonic."""
    cells, reference = _Cells(fit.design), fit.uncertainty.reference
    mesor_critical = reference.critical(cells.mesor, alpha)
    mesor, mesor_se = cells.mesor @ fit.estimates, fit.uncertainty.delta_se(cells.mesor)
    pairs: list[FloatArray] = []
    tables, sign = [], link_sign(fit)
    for variable in fit.design.covariates("circular"):
        assert variable.cycle is not None
        for k in range(1, variable.order + 1):
            combinations = sign * cells.harmonic(variable, k)
            vectors = combinations @ fit.estimates
            products = compressed(combinations.reshape(2 * len(mesor), -1)) @ fit.uncertainty.cov
            covariances = products.reshape(combinations.shape) @ combinations.transpose(0, 2, 1)
            amplitude, phase = np.hypot(*vectors.T), np.arctan2(vectors[:, 1], vectors[:, 0])
            along = np.column_stack([np.cos(phase), np.sin(phase)])
            radial, tangential = (
                np.einsum("na,nap->np", unit, combinations)
                for unit in (along, along[:, ::-1] * [-1, 1])
            )
            amplitude_se = fit.uncertainty.delta_se(radial)
            phase_se, lower, upper = direction_arc(
                vectors, covariances, reference.critical(tangential, alpha)
            )
            walds = quadratic_form(vectors, covariances)
            pvalues = _pvalues(fit, combinations, walds)
            pairs.append(combinations)
            *amplitudes, amplitude_lower, amplitude_upper = _with_interval(
                amplitude, amplitude_se, reference.critical(radial, alpha), 0.0
            )
            # Where there may be no rhythm, the amplitude may be zero and the peak anywhere.
            flat = ~(pvalues <= alpha) & np.isfinite(amplitude_se)
            lower, upper = np.where(flat, -np.pi, lower), np.where(flat, np.pi, upper)
            cycle = Cycle(None, variable.cycle.period / k)
            columns = [
                *_with_interval(mesor, mesor_se, mesor_critical, -np.inf),
                *amplitudes,
                np.where(flat, 0.0, amplitude_lower),
                amplitude_upper,
                cycle.direction(phase),
                phase_se * cycle.scale,
                *cycle.arc(phase + lower, phase + upper),
                pvalues,
            ]
            names = [quantity + ending for quantity in QUANTITIES for ending in ENDINGS]
            count = len(mesor)
            index = pd.MultiIndex.from_arrays(
                [*cells.labels.values(), [variable.name] * count, [k] * count],
                names=[*cells.labels, "predictor", "harmonic"],
            )
            tables.append(pd.DataFrame(np.column_stack(columns), index, [*names, "pvalue"]))
    by_cell = np.arange(len(tables) * len(mesor)).reshape(len(tables), -1).T.ravel()
    table = pd.concat(tables).iloc[by_cell]
    table = table.assign(**{f"at[{name}]": at for name, at in held_values(fit.design).items()})
    table.attrs["notes"] = _notes(fit, np.concatenate(pairs)[by_cell], table["pvalue"].to_numpy())
    return table.droplevel(-2) if len(fit.design.covariates("circular")) == 1 else table


def _pvalues(fit: LeastSquaresFit, pairs: FloatArray, walds: FloatArray) -> FloatArray:
    """The test of each cell that a harmonic is absent, or NaN if clusters are too few."""
    shared = bool((pairs == pairs[0]).all()) and np.isfinite(walds[0])
    if shared and fit.kind == "cosinor_glm" and fit.covariance.is_classical:
        # The named tests ask the same, and answer by the deviance.
        return np.full(len(pairs), deviance_pvalue(fit, pairs[0]))
    pvalues = np.full(len(pairs), np.nan)
    for cell in range(1 if shared else len(pairs)):
        with suppress(TooFewClustersError):
            pvalues[cell:] = np.nan
            pvalues[cell:] = fit.uncertainty.reference.joint(pairs[cell]).pvalue(walds[cell])
    return pvalues


def _notes(fit: LeastSquaresFit, pairs: FloatArray, pvalues: FloatArray) -> list[Note]:
    """The fit's cautions, and those of the tests of zero amplitude."""
    notes, known = fit.notes(Severity.CAUTION), np.isfinite(pvalues)
    if not known.all() and not fit.is_degenerate:
        message = (
            "Some rhythms rest on too few clusters to be tested, so they have no p-value, and "
            "their intervals allow an amplitude of zero."
        )
        notes.append(caution(message))
    subject = "The p-values of the rhythm"
    return [*notes, *reference_notes(fit, pairs[known], subject)]


def _with_interval(
    value: FloatArray, se: FloatArray, critical: FloatArray, floor: float
) -> list[FloatArray]:
    return [value, se, np.maximum(value - critical * se, floor), value + critical * se]


def summary_table(table: pd.DataFrame, harmonic_levels: int) -> pd.DataFrame:
    """The same figures with one row for each quantity, which fits on a page."""
    rows = {}
    first_only = (table.index.get_level_values(-1) == 1).all()
    figures = {q: table[[q + ending for ending in ENDINGS]].to_numpy() for q in QUANTITIES}
    for position, label in enumerate(table.index):
        parts = [str(part) for part in (label if isinstance(label, tuple) else (label,))]
        for quantity in QUANTITIES:
            shown = parts[:-harmonic_levels] if quantity == "mesor" else parts
            if quantity != "mesor" and first_only:
                shown = shown[:-1]
            name = f"{quantity}[{', '.join(shown)}]" if shown else quantity
            rows[name] = figures[quantity][position]
    columns = ["estimate", "std_err", "ci_lower", "ci_upper"]
    brief = pd.DataFrame(np.array(list(rows.values())), list(rows), columns)
    brief.attrs.update(table.attrs)
    return brief
