"""The cosinor (Cornelissen, 2014) of many responses at once, by least squares on one design."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from circreg._errors import CircRegError, CircRegWarning, check_number, checked_keywords, listing
from circreg._limits import MAX_MAGNITUDE
from circreg._notes import Note, announce
from circreg._typing import BoolArray, FloatArray
from circreg.angles.reading import read_numbers
from circreg.angles.units import Cycle
from circreg.formula.design import Design
from circreg.formula.parsing import parse
from circreg.formula.source import Source, as_frame, column_of
from circreg.inference.many_responses import fit_each
from circreg.models.cosinor.model import CosinorRegression
from circreg.models.cosinor.rhythm import RhythmCells, harmonic_columns, with_interval
from circreg.numerics.sandwich import quadratic_form
from circreg.numerics.vectors import direction
from circreg.report.tables import NotedTable
from circreg.uncertainty.multiplicity import adjusted, check_adjustment
from circreg.uncertainty.reference import t_critical

# This only bounds memory.
_BLOCK_FLOATS = 500_000


@checked_keywords
def rhythms(
    formula: str, data: Any, responses: Any, *, adjust: str | None = "fdr_bh", alpha: float = 0.05
) -> pd.DataFrame:
    """The mesor, amplitude and acrophase of many responses, such as genes, neurons or pixels.

    The figures are those of ``cr.cosinor(...).fit().rhythm()`` for each response in turn, found
    all at once. A missing cell costs only its own response that row.

    Parameters
    ----------
    formula : str
        The right side of a cosinor's formula, such as ``"~ circ(hour, 'hours') * genotype"``.
    data : DataFrame, dict of arrays, or polars or pyarrow table
        The predictors, with a row for each sample.
    responses : table, 2-D array, or list of column names
        A column for each response, and a row for each row of ``data``. The rows of a pandas
        table are matched by their labels, whatever their type, case or padding.
    adjust : str or None
        A method of statsmodels' ``multipletests``, applied across the responses within each group
        and harmonic. The default controls the false discovery rate.
    alpha : float
        The intervals cover with probability 1 − alpha.

    Returns
    -------
    DataFrame
        The columns of ``rhythm()``, and ``pvalue_adjusted``. It is indexed by the response's name,
        and then as ``rhythm()`` is if that has several rows. A response that cannot be fitted, such
        as a constant or an empty one, has NaN, and one warning names all such.

    Examples
    --------
    >>> import circreg as cr
    >>> wind = cr.datasets.load("airports")
    >>> table = cr.rhythms("~ circ(hour, 'hours')", wind, ["temperature", "speed"])
    >>> table.acrophase.round(1).to_dict()
    {'temperature': 14.9, 'speed': 14.8}
    """
    check_adjustment(adjust)
    alpha, frame = check_number("alpha", alpha, 0, 1), as_frame(data)
    names, values = _read_responses(responses, frame)
    fitter = _RhythmFitter(formula, frame, alpha)
    used = values if fitter.design.nobs == len(values) else values[fitter.design.positions]
    varies = np.fmax.reduce(used, axis=0) > np.fmin.reduce(used, axis=0)
    figures = np.full((len(names), *fitter.template.shape), np.nan)
    apart = fitter.fit_together(used, varies, figures)
    reasons = {}
    for column in np.flatnonzero(apart):
        figures[column], reasons[names[column]] = fitter.fit_alone(values[:, column])

    template = fitter.template
    pvalues = figures[:, :, template.columns.get_loc("pvalue")]
    index = names
    if len(template) > 1:
        levels = [template.index.get_level_values(i) for i in range(template.index.nlevels)]
        each = np.tile(np.arange(len(template)), len(names))
        index = pd.MultiIndex.from_arrays([names.repeat(len(template)), *(v[each] for v in levels)])
    table = pd.DataFrame(figures.reshape(len(index), -1), index, template.columns)
    corrected = np.column_stack([adjusted(column, adjust) for column in pvalues.T]).ravel()
    table.insert(list(table).index("pvalue") + 1, "pvalue_adjusted", corrected)
    problems = " ".join(_problems(names, varies, np.isnan(pvalues).any(axis=1), reasons))
    notes = [Note(problems)] if problems else []
    announce(notes)
    cycles = {v.name: v.cycle.options for v in fitter.design.covariates("circular") if v.cycle}
    about = {"table": "rhythms", "model": "cosinor", "formula": formula, "rows": fitter.design.nobs}
    table = NotedTable.of(table, notes)
    table.attrs["about"] = about | {"cycles": cycles, "alpha": alpha, "adjust": adjust}
    return table


def _problems(
    names: pd.Index, varies: BoolArray, untested: Any, reasons: dict[Any, str]
) -> Iterator[str]:
    def count(which: Any) -> str:
        return f"{len(which):,} of the {len(names):,} responses ({listing(which, 4)})"

    if not varies.all():
        yield f"The rows are NaN for {count(names[~varies])}, which are constant or empty."
    if (others := names[varies & untested]).size:
        yield (
            f"Some figures are NaN for {count(others)}, which have too few values for the formula, "
            "or none in some group, or are fitted perfectly."
        )
    if doubted := [name for name, reason in reasons.items() if reason]:
        yield f"There are doubts about {count(doubted)}. For the first: {reasons[doubted[0]]}"


def _read_responses(responses: Any, frame: pd.DataFrame) -> tuple[pd.Index, FloatArray]:
    """The names of the responses, and their numbers with a row for each row of the data."""
    labelled = isinstance(responses, pd.DataFrame | pd.Series)
    if isinstance(responses, str) or (
        isinstance(responses, list | tuple | pd.Index)
        and all(isinstance(r, str) for r in responses)
    ):
        labels = [responses] if isinstance(responses, str) else responses
        table = pd.DataFrame({name: column_of(frame, name, "responses names") for name in labels})
    elif labelled or (isinstance(responses, np.ndarray) and responses.ndim in (1, 2)):
        table = pd.DataFrame(responses)
    else:
        table = as_frame(responses, "responses")
        labelled = not table.index.equals(pd.RangeIndex(len(table)))
    if table.shape[1] == 0:
        raise CircRegError("responses has no columns. Give it one for each response.")
    if len(table) != len(frame):
        hint = " Transpose it, with .T." if table.shape[1] == len(frame) else ""
        raise CircRegError(
            f"responses has {len(table):,} rows, but the data has {len(frame):,}. It needs a row "
            f"for each row of the data, and a column for each response.{hint}"
        )
    if all(isinstance(d, np.dtype) and d.kind in "biuf" for d in set(table.dtypes.to_numpy())):
        values = table.to_numpy(float)
    else:
        values = np.column_stack([_numbers(column, name) for name, column in table.items()])
    if labelled and not table.index.equals(frame.index):
        order = Source(frame).beside(pd.Series(np.arange(len(table)), table.index), "responses")
        values = values[order.to_numpy()]
    sizes = np.fmax.reduce(np.abs(values), axis=0, initial=0.0)
    if (bad := (sizes > MAX_MAGNITUDE) | ((sizes > 0) & (sizes < 1 / MAX_MAGNITUDE))).any():
        raise CircRegError(
            f"The responses {listing(table.columns[bad], 4)} have values that are infinite, or too "
            "large or small to square. Rescale them, or replace those values with NaN."
        )
    names = table.columns.to_flat_index()
    return names.rename(names.name or "response"), values


def _numbers(column: pd.Series, name: Any) -> FloatArray:
    if pd.api.types.is_numeric_dtype(column) and not pd.api.types.is_complex_dtype(column):
        return column.to_numpy(float, na_value=np.nan)
    return read_numbers(column, str(name))


class _RhythmFitter:
    """One formula on one table, for any response."""

    def __init__(self, formula: str, frame: pd.DataFrame, alpha: float) -> None:
        if parse(formula, frame.columns).left:
            raise CircRegError(
                f"The formula {formula!r} must have no left side, as in \"~ circ(hour, 'hours')\". "
                "Each column of responses takes that place."
            )
        self.label = "response"
        while self.label in frame.columns or self.label in formula:
            self.label += "_"
        self.formula = f"{self.label} ~ {formula.strip().removeprefix('~').strip()}"
        self.frame, self.alpha = frame, alpha
        model = self._model(np.zeros(len(frame)))
        self.design: Design = model.__estimator__.design
        fixed = self.design.fixed_part()
        if not fixed.covariates("circular"):
            raise CircRegError(
                f"The formula {formula!r} has no circular predictor outside a smooth, so it has no "
                "rhythm. Wrap the time or direction in circ()."
            )
        self.system = CosinorRegression(fixed).__estimator__.factorise()  # type: ignore[attr-defined]
        self.cells = RhythmCells(fixed)
        self.template = self.cells.table(np.nan)

    def _model(self, response: FloatArray) -> CosinorRegression:
        self.frame[self.label] = response
        return CosinorRegression.from_formula(self.formula, self.frame)

    def fit_alone(self, response: FloatArray) -> tuple[Any, str]:
        """The figures from an ordinary fit, and the first of its warnings or its error."""
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", CircRegWarning)
            try:
                table = self._model(response).fit().rhythm(self.alpha)
            except CircRegError as error:
                return np.nan, str(error)
        if table.index.names != self.template.index.names:
            return np.nan, "Its rows leave a predictor with two values, which then marks groups."
        own = [
            str(found.message) for found in caught if str(found.message) not in self.design.notes
        ]
        return table.reindex_like(self.template).to_numpy(), next(iter(own), "")

    def fit_together(self, values: FloatArray, wanted: BoolArray, figures: FloatArray) -> BoolArray:
        """Fill in the figures of some responses, and mark those that need a fit of their own."""
        design, apart = self.design, wanted.copy()
        if design.is_penalised:
            return apart
        basis, width = design.matrix @ self.system.inverse_root, self.system.n_columns
        step = max(_BLOCK_FLOATS // max(design.nobs, width * (width + len(self.cells))), 1)
        for first in range(0, len(wanted), step):
            block = slice(first, first + step)
            responses = values[:, block] - np.reshape(design.offset(), (-1, 1))
            with np.errstate(all="ignore"):
                found, sound = self._figures(basis, responses)
            done = sound & wanted[block]
            figures[block][done] = found[done]
            apart[block] &= ~sound & ((~np.isnan(responses)).sum(axis=0) > 3)
        return apart

    def _figures(self, basis: FloatArray, responses: FloatArray) -> tuple[FloatArray, BoolArray]:
        """The table of each response, as (response, row, column), and whether it can be used."""
        fits, seen = fit_each(basis, responses), ~np.isnan(responses)
        cells = self.cells if seen.all() else self.cells.on_rows(seen)
        shape, covariance = (
            (len(fits.df), len(self.cells)),
            fits.bread * fits.variance[:, None, None],
        )
        df = np.repeat(fits.df, shape[1])
        critical = t_critical(df, self.alpha)

        def estimated(combinations: FloatArray) -> tuple[FloatArray, FloatArray]:
            """The values and the covariance of a few combinations in each response and cell."""
            size = combinations.shape[1]
            own = (combinations @ self.system.inverse_root).reshape(
                -1, shape[1], *combinations.shape[1:]
            )
            spread = np.einsum("rcap,rpq->rcaq", own, covariance)
            return (
                np.einsum("rcap,rp->rca", own, fits.coefficients).reshape(-1, size),
                np.einsum("rcaq,rcbq->rcab", spread, own).reshape(-1, size, size),
            )

        mesor, variance = estimated(cells.mesor[:, None])
        shared = with_interval(mesor[:, 0], np.sqrt(variance[:, 0, 0]), critical, -np.inf)
        held = [np.broadcast_to(at, len(df)) for at in cells.held.values()]
        tables = []
        for variable, k in cells.harmonics:
            assert variable.cycle is not None
            vectors, covariances = estimated(cells.harmonic(variable, k))
            phase = direction(vectors)
            along = np.column_stack([np.cos(phase), np.sin(phase)])
            se = np.sqrt(np.einsum("na,nab,nb->n", along, covariances, along))
            pvalues = special.fdtrc(2, df, quadratic_form(vectors, covariances) / 2)
            cycle, criticals = Cycle(None, variable.cycle.period / k), (critical, critical)
            own = harmonic_columns(vectors, covariances, se, criticals, pvalues, cycle, self.alpha)
            tables.append(np.column_stack([*shared, *own, *held]).reshape(*shape, -1))
        found = np.stack(tables, axis=2)
        found[~self.cells.observed(seen)] = np.nan
        return found.reshape(shape[0], *self.template.shape), fits.sound
