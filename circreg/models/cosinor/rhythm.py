"""Mesor, amplitude and acrophase, from the coefficients of the harmonics (Cornelissen, 2014).

β cos kx + γ sin kx has the amplitude √(β² + γ²), and the acrophase atan2(γ, β)/k, which we give as
the time of the peak. Standard errors are by the delta method, and the acrophase's arc is adapted
from Fieller (1954).
"""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from circreg._notes import Note, Severity, caution
from circreg._typing import BoolArray, FloatArray
from circreg.angles.units import Cycle
from circreg.formula.design import Design
from circreg.formula.variables import Variable
from circreg.numerics.arcs import direction_arc
from circreg.numerics.least_squares import compressed
from circreg.numerics.sandwich import cluster_sums, quadratic_form
from circreg.numerics.vectors import direction
from circreg.report.tables import with_notes
from circreg.uncertainty.checks.estimates import interval_notes, reference_notes
from circreg.uncertainty.checks.notes import table_notes
from circreg.uncertainty.fits.check import check
from circreg.uncertainty.fits.fit import ParametricFit
from circreg.uncertainty.groups.curves import distinct_rows, is_two_valued, level_labels
from circreg.uncertainty.inference import uncertainty_of
from circreg.uncertainty.reference import TooFewClustersError

QUANTITIES = ("mesor", "amplitude", "acrophase")
ENDINGS = ("", "_se", "_ci_lower", "_ci_upper")


def _crossed(design: Design) -> set[str]:
    """The names of the variables that interact with an angle, and so change its rhythm."""
    angles = {variable.name for variable in design.covariates("circular")}
    return {
        name for term in design.terms if angles & set(term.variables) for name in term.variables
    }


def _modifiers(design: Design) -> list[Variable]:
    return [v for v in design.covariates("linear") if v.name in _crossed(design)]


def cell_factors(design: Design) -> list[Variable]:
    """The factors, and any number with two values that interacts with an angle, as 0/1 does."""
    binary = {v.name for v in _modifiers(design) if is_two_valued(v)}
    return [v for v in design.covariates() if v.kind == "categorical" or v.name in binary]


def rhythm_factors(design: Design) -> list[Variable]:
    """Those of them whose levels have rhythms of their own."""
    return [v for v in cell_factors(design) if v.name in _crossed(design)]


def held_values(design: Design) -> dict[str, float]:
    """Where the continuous columns that change a rhythm are held: at their means."""
    return {
        name: float(mean)
        for v in _modifiers(design)
        if not is_two_valued(v)
        for name, mean in zip(v.column_names, np.average(v.block, 0, design.weights), strict=True)
    }


@check(Severity.REMARK)
def held_predictors(fit: ParametricFit) -> Iterator[str]:
    """Where the rhythm is given, if it changes with a continuous predictor."""
    if held := ", ".join(
        f"{name} = {at:.4g}" for name, at in held_values(fit.shown.design).items()
    ):
        yield (
            f"The rhythm changes with a continuous predictor, and is given at the mean: {held}. "
            "Use predict() or plot(at=...) for the curve at other values."
        )


def link_sign(fit: ParametricFit) -> float:
    """1 if the mean rises with the linear predictor, and −1 if it falls."""
    family = fit.exponential_family
    return -1.0 if family and np.median(family.slope(fit.linear(fit.design))) < 0 else 1.0


class RhythmCells:
    """One row for each combination of groups that occurs, with other numbers at their means."""

    def __init__(self, design: Design, means: Mapping[str, FloatArray] | None = None) -> None:
        """With other ``means`` of the numbers, the cells come once for each row of those."""
        self.design, factors = design, cell_factors(design)
        first, self._membership = distinct_rows(design, factors)
        self.labels = {v.name: level_labels(v.with_values(v.values[first])) for v in factors}
        angles = design.covariates("circular")
        self.harmonics = [(v, k) for v in angles for k in range(1, v.order + 1)]
        self._blocks = {
            v.name: np.average(v.block, axis=0, weights=design.weights)[None] * (v.kind == "linear")
            for v in design.covariates()
            if v.name not in self.labels
        }
        self.held: dict[str, Any] = held_values(design)
        for name, own in (means or {}).items():
            self._blocks[name] = np.repeat(own, len(first), axis=0)
            columns = zip(design.variables[name].column_names, self._blocks[name].T, strict=True)
            self.held |= {column: at for column, at in columns if column in self.held}
        self.rows = design.take(np.tile(first, max(map(len, (means or {}).values()), default=1)))
        # Harmonics average to zero around the cycle, so these rows give the mesor.
        self.mesor = self._matrix({})

    def __len__(self) -> int:
        return self.rows.nobs

    def on_rows(self, seen: BoolArray) -> "RhythmCells":
        """The cells once for each column of a mask, with the means of the rows that it marks.

        Where no number is held at a mean, these same cells serve for all.
        """
        numbers = [v for v in self.design.covariates("linear") if v.name not in self.labels]
        if not numbers:
            return self
        shares = (seen / seen.sum(axis=0)).T
        return RhythmCells(self.design, {v.name: shares @ v.block for v in numbers})

    def observed(self, seen: BoolArray) -> BoolArray:
        """For each column of a mask, which cells have any of the rows that it marks."""
        return cluster_sums(seen.astype(float), self._membership).T > 0

    def table(self, figures: FloatArray | float) -> pd.DataFrame:
        """The table of some figures, which have a row for each harmonic of each cell in turn."""
        count, each = len(self.harmonics), len(self)
        levels = [[x for x in labels for _ in range(count)] for labels in self.labels.values()]
        own = zip(*[(v.name, k) for v, k in self.harmonics] * each, strict=True)
        names = [*self.labels, "predictor", "harmonic"]
        index = pd.MultiIndex.from_arrays([*levels, *map(list, own)], names=names)
        columns = [quantity + ending for quantity in QUANTITIES for ending in ENDINGS]
        table = pd.DataFrame(figures, index, [*columns, "pvalue"])
        table = table.assign(**{f"at[{name}]": at for name, at in self.held.items()})
        return table.droplevel(-2) if len(self.design.covariates("circular")) == 1 else table

    def _matrix(self, blocks: dict[str, FloatArray]) -> FloatArray:
        return self.rows.coding.matrix(self.rows.variables, self.rows.nobs, self._blocks | blocks)

    def harmonic(self, variable: Variable, k: int) -> FloatArray:
        """For each cell, the two combinations of parameters that multiply cos kx and sin kx."""
        units = np.eye(2 * variable.order)[2 * k - 2 : 2 * k]
        return np.stack(
            [self._matrix({variable.name: u[None]}) - self.mesor for u in units], axis=1
        )


def rhythm_table(fit: ParametricFit, alpha: float) -> pd.DataFrame:
    """One row for each combination of groups, circular predictor and harmonic."""
    cells, reference = RhythmCells(fit.design), uncertainty_of(fit).reference
    mesor, mesor_se = cells.mesor @ fit.estimates, uncertainty_of(fit).delta_se(cells.mesor)
    shared = with_interval(mesor, mesor_se, reference.critical(cells.mesor, alpha), -np.inf)
    pairs, figures, sign = [], [], link_sign(fit)
    for variable, k in cells.harmonics:
        assert variable.cycle is not None
        combinations = sign * cells.harmonic(variable, k)
        vectors = combinations @ fit.estimates
        products = compressed(combinations.reshape(2 * len(mesor), -1)) @ uncertainty_of(fit).cov
        covariances = products.reshape(combinations.shape) @ combinations.transpose(0, 2, 1)
        phase = direction(vectors)
        along = np.column_stack([np.cos(phase), np.sin(phase)])
        radial, tangential = (
            np.einsum("na,nap->np", unit, combinations)
            for unit in (along, along[:, ::-1] * [-1, 1])
        )
        criticals = reference.critical(radial, alpha), reference.critical(tangential, alpha)
        pvalues = _pvalues(fit, combinations, quadratic_form(vectors, covariances))
        se, cycle = uncertainty_of(fit).delta_se(radial), Cycle(None, variable.cycle.period / k)
        own = harmonic_columns(vectors, covariances, se, criticals, pvalues, cycle, alpha)
        pairs.append(combinations)
        figures.append(np.column_stack([*shared, *own]))
    table = cells.table(np.stack(figures, axis=1).reshape(-1, figures[0].shape[1]))
    by_row = np.stack(pairs, axis=1).reshape(len(table), 2, -1)
    table.attrs["notes"] = _notes(fit, by_row, table["pvalue"].to_numpy(), cells.mesor)
    return with_notes(table)


def harmonic_columns(
    vectors: FloatArray,
    covariances: FloatArray,
    amplitude_se: FloatArray,
    criticals: tuple[FloatArray, FloatArray],
    pvalues: FloatArray,
    cycle: Cycle,
    alpha: float,
) -> list[FloatArray]:
    """The columns from amplitude to p-value. ``criticals`` are along each vector and across it."""
    phase = direction(vectors)
    phase_se, lower, upper = direction_arc(vectors, covariances, criticals[1])
    *amplitudes, least, most = with_interval(np.hypot(*vectors.T), amplitude_se, criticals[0], 0.0)
    # Where there may be no rhythm, the amplitude may be zero and the peak anywhere.
    flat = ~(pvalues <= alpha) & np.isfinite(amplitude_se)
    lower, upper = np.where(flat, -np.pi, lower), np.where(flat, np.pi, upper)
    return [
        *amplitudes,
        np.where(flat, 0.0, least),
        most,
        cycle.direction(phase),
        phase_se * cycle.scale,
        *cycle.arc(phase + lower, phase + upper),
        pvalues,
    ]


def _pvalues(fit: ParametricFit, pairs: FloatArray, walds: FloatArray) -> FloatArray:
    """The test of each cell that a harmonic is absent, or NaN if clusters are too few."""
    shared = bool((pairs == pairs[0]).all()) and np.isfinite(walds[0])
    if shared and fit.covariance.is_classical and (rise := fit.deviance_rise(pairs[0])) is not None:
        # The named tests ask the same, and answer by the deviance.
        walds = np.full(len(pairs), rise)
    pvalues = np.full(len(pairs), np.nan)
    for cell in range(1 if shared else len(pairs)):
        with suppress(TooFewClustersError):
            pvalues[cell:] = np.nan
            pvalues[cell:] = uncertainty_of(fit).reference.joint(pairs[cell]).pvalue(walds[cell])
    return pvalues


def _notes(
    fit: ParametricFit, pairs: FloatArray, pvalues: FloatArray, mesors: FloatArray
) -> list[Note]:
    """The fit's cautions, or else those of the mesors, and those of the tests of no rhythm."""
    notes, known = table_notes(fit, of_coefficients=True), np.isfinite(pvalues)
    # A group's mesor is no coefficient, unless that group is the reference.
    notes = notes or list(interval_notes(fit, lambda: mesors))
    if not known.all() and not fit.is_degenerate:
        message = (
            "Some rhythms rest on too few clusters to be tested, so they have no p-value, and "
            "their intervals allow an amplitude of zero."
        )
        notes.append(caution(message))
    subject = "The p-values of the rhythm"
    return [*notes, *reference_notes(fit, pairs[known], subject)]


def with_interval(
    value: FloatArray, se: FloatArray, critical: FloatArray, floor: float
) -> list[FloatArray]:
    """A value, its standard error, and the ends of its interval, which stop at ``floor``."""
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
