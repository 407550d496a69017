"""Building a design from a formula and data, and again from its saved state."""

import importlib
import itertools
from collections import ChainMap, Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from keyword import iskeyword
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from circreg._errors import CircRegError, check_choice, listing, offenders, user_frame
from circreg._notes import Note, announce, caution
from circreg._typing import BoolArray, FloatArray, IntArray
from circreg.angles.counts import count_notes
from circreg.angles.reading import read_numbers
from circreg.formula.appending import append_rows
from circreg.formula.autoregressive import read_times
from circreg.formula.bars import parse_on
from circreg.formula.design import Design
from circreg.formula.expressions import Expression, borrow
from circreg.formula.groupings import BAR, crossed, read_grouping, restore_grouping
from circreg.formula.parsing import canonical, parse
from circreg.formula.resolving import ResolvedFormula, Sides
from circreg.formula.source import Source, as_frame, make_source, read_weights
from circreg.formula.special_terms import split_terms, term_from_state, term_key
from circreg.formula.terms import variables_in
from circreg.formula.variables import Variable, read_variable, restore_variable
from circreg.formula.written import Meanings, brackets


@dataclass(frozen=True)
class ModuleName:
    """Stands in a saved state for a module that the formula uses."""

    name: str


def caller_scope() -> Mapping[str, Any]:
    """The variables of the user's code that called into the package."""
    frame, _ = user_frame()
    return ChainMap(frame.f_locals, frame.f_globals)


def _with_offsets(formula: str, frame: pd.DataFrame, offset: Any, exposure: Any) -> str:
    """The formula with statsmodels' two options as terms. A vector joins the table as a column."""
    for option, values in (("offset", offset), ("exposure", exposure)):
        if values is None:
            continue
        if callable(caller_scope().get("offset")):
            raise CircRegError(f"{option}= cannot be used beside your own offset(). Rename that.")
        column, label = Source(frame).beside(values, option), values
        if not isinstance(values, str):
            label = option
            while label in frame.columns:
                label += "_"
            frame[label] = column.array
        if option == "exposure" and (bad := read_numbers(column, option) <= 0).any():
            raise CircRegError(f"exposure must be above 0, but has {offenders(column, bad)}.")
        code = label if label.isidentifier() and not iskeyword(label) else f"Q({label!r})"
        formula += f" + offset({code})" if option == "offset" else f" + offset(np.log({code}))"
    return formula


def build_design(
    formula: str,
    data: Any,
    *,
    subset: Any = None,
    missing: str = "drop",
    weights: Any = None,
    freq_weights: Any = None,
    predictors: Mapping[str, str | None] | None = None,
    offset: Any = None,
    exposure: Any = None,
) -> Design:
    """Evaluate a formula on the user's data, with the one-sided formulas of other ``predictors``.

    A predictor is named as the option that gives its formula, and is left out if that is None.
    """
    check_choice("missing", missing, ("drop", "raise", "none"))
    if isinstance(data, str) and not isinstance(formula, str):
        parse(formula, ())
    frame = as_frame({} if data is None else data)
    if isinstance(formula, str):
        formula = _with_offsets(formula, frame, offset, exposure)
    parsed, notes = parse_on(formula, predictors or {}, frame, caller_scope())
    source = make_source(
        frame, borrow(parsed.codes + parsed.constants, frame, caller_scope()), subset
    )
    source = source if freq_weights is None else source.repeated(freq_weights)
    column = weights if isinstance(weights, str) else None
    source = replace(source, weights_column=column, logical=parsed.meanings.logical)
    row_weights = None if weights is None else read_weights(source.beside(weights, "weights"))
    response, variables = _read(parsed, source)
    # The response carries the notes on the formula itself, so that they are saved.
    response = replace(response, notes=response.notes + notes)
    absent = {variable.name: variable.missing for variable in [response, *variables.values()]}
    if row_weights is not None:
        absent["weights"] = np.isnan(row_weights)
    keep = _complete_rows(absent, source.frame.index, missing)
    if row_weights is not None:
        keep &= row_weights != 0
        row_weights = row_weights[keep]
    if not keep.any():
        raise CircRegError("Too few rows: every complete row has a weight of zero.")
    design = _assemble(parsed, source, response, variables, np.flatnonzero(keep), row_weights)
    if row_weights is not None and design.cycle is not None:
        factors = design.covariates("categorical")
        if len(factors) == len(design.covariates()):
            cells = crossed(np.zeros(design.nobs, dtype=int), factors)
            doubts = map(caution, count_notes(design.y, row_weights, cells))
            design = replace(design, notes=(*design.notes, *doubts))
    announce(design.notes)
    return design


def _read(parsed: ResolvedFormula, source: Source) -> tuple[Variable, dict[str, Variable]]:
    """The response, and the covariates by their code, on every row of the source."""
    frame = source.frame
    response, *covariates = [Expression(code, frame, source.scope) for code in parsed.codes]
    if len(frame) == 0:
        raise CircRegError("Too few rows: the data is empty, or subset= selects nothing.")
    readers: dict[Any, Any] = dict.fromkeys(parsed.groupings, read_grouping)
    readers |= dict.fromkeys(parsed.times, read_times)
    plain = partial(read_variable, released=source.released)
    variables = {e.code: readers.get(e.code, plain)(e, frame) for e in covariates}
    # One column may run on two cycles, such as a time of day and of year.
    counts = Counter(variable.name for variable in variables.values())
    for code, variable in variables.items():
        if variable.cycle is not None and counts[variable.name] > 1:
            cycle = variable.cycle
            tag = cycle.units if cycle.units and not cycle.axial else f"{cycle.period:g}"
            variables[code] = replace(variable, name=f"{variable.name}[{tag}]")
    by_name: dict[str, Variable] = {}
    for code, variable in variables.items():
        first = by_name.setdefault(variable.name, variable)
        if first is not variable:
            raise CircRegError(
                f"`{first.code}` and `{code}` are the same angle. Write it one way throughout."
            )
    return read_variable(response, frame, response=True), variables


def _complete_rows(absent: dict[str, BoolArray], index: pd.Index, missing: str) -> BoolArray:
    complete = ~np.logical_or.reduce(list(absent.values()))
    if complete.all():
        return complete
    counts = ", ".join(
        f"`{name.removeprefix(BAR)}` in {m.sum():,}" for name, m in absent.items() if m.any()
    )
    if missing != "drop":
        raise CircRegError(
            f"Values are missing ({counts} rows), first in rows {listing(index[~complete][:3])}. "
            "Pass missing='drop' to leave those rows out."
        )
    if not complete.any():
        raise CircRegError(
            f"Too few rows: none of the {len(index):,} is complete (missing: {counts})."
        )
    return complete


def _assemble(
    parsed: ResolvedFormula,
    source: Source,
    response: Variable,
    variables: dict[str, Variable],
    positions: IntArray,
    weights: FloatArray | None,
) -> Design:
    if response.kind == "categorical" or response.values.ndim != 1 or response.order != 1:
        raise CircRegError(
            f"The response `{response.code}` must be one column of angles or numbers, with no "
            "order and no levels."
        )
    everything = np.array_equal(positions, np.arange(len(source.frame)))

    def on_rows(variable: Variable) -> Variable:
        kept = variable if everything else variable.with_values(variable.values[positions])
        return kept.without_unused_levels(source.released)

    kept = {variable.name: on_rows(variable) for variable in variables.values()}
    sides = parsed.terms(variables, source.scope)
    return _design(parsed, source, positions, (on_rows(response), kept), sides, weights)


def _design(
    parsed: ResolvedFormula,
    source: Source,
    positions: IntArray,
    read: tuple[Variable, dict[str, Variable]],
    sides: Sides,
    weights: FloatArray | None,
) -> Design:
    (terms, standing), size = split_terms(sides[0]), len(source.frame)
    rows = (parsed.formula, source, positions, *read)
    return Design(*rows, terms, sides[1], weights, size, _notes(*read), standing)


def _notes(response: Variable, variables: Mapping[str, Variable]) -> tuple[Note, ...]:
    return tuple(dict.fromkeys(Note(n) for v in [response, *variables.values()] for n in v.notes))


def _on_given_rows(
    parsed: ResolvedFormula, source: Source, positions: IntArray, weights: FloatArray | None
) -> Design:
    response, variables = _read(parsed, source)
    for variable in [response, *variables.values()]:
        if variable.missing[positions].any():
            raise CircRegError(
                f"`{variable.name}` is missing in {variable.missing[positions].sum():,} of the "
                "fitted rows. Fit again without those rows, so that both models use the same ones."
            )
    return _assemble(parsed, source, response, variables, positions, weights)


def rebuild_with_formula(design: Design, formula: str) -> Design:
    """Another formula on the same rows. Its left side may be left out."""
    if not isinstance(formula, str):
        raise CircRegError(
            f"The larger formula must be text, not {type(formula).__name__}. To compare two fits, "
            "use cr.LikelihoodRatioTest."
        )
    frame, caller = design.source.frame, ChainMap(design.source.scope, dict(caller_scope()))
    if "~" not in formula.strip()[1:]:
        formula = f"{design.response.code} ~ {formula.strip().removeprefix('~').strip()}"
    logical = design.source.logical
    settled = {b.text: logical is None or b.text in logical for b in brackets(design.formula)}
    parsed, notes = parse_on(formula, design.predictor_formulas, frame, caller, settled)
    scope = borrow(parsed.codes + parsed.constants, frame, caller)
    for name, value in scope.items():
        if isinstance(value, np.ndarray | pd.Series) and value.shape == (design.source.total,):
            scope[name] = design.source.beside(value, f"`{name}`")
    widened = make_source(frame.copy(), scope, None)
    source = replace(design.source, frame=widened.frame, scope=widened.scope)
    source = replace(source, logical=parsed.meanings.logical)
    rebuilt = _on_given_rows(parsed, source, design.positions, design.weights)
    announce(note for note in (*notes, *rebuilt.notes) if note not in design.notes)
    return rebuilt


def design_state(design: Design) -> dict[str, Any]:
    """All that is needed to build a design again.

    Only the formulas are ever run as code, and ``saved_formulas`` lists them. The entries are:

    formula, predictor_formulas
        The main formula, and each other predictor's by name.
    frame, scope
        The table after ``subset``, and the caller's variables that the formulas name.
    selected, total
        Where the table's rows were among how many that the user passed; None and 0 for all.
    positions, weights, weights_column
        The fitted rows of the table, their weights or None, and the column that gave them or None.
    learned_rows
        How many rows the table had before any were appended.
    released, logical, counts_column
        See ``Source``.
    cautions
        The text of ``Design.cautions``. Earlier files lack it.
    learned
        What was learned from those rows, or None if it must be learned again. It has
        ``terms``, a list, and ``predictor_terms``, such a list by name, where a term has a ``kind``
        ("fixed", "smooth", "random", "offset" or "autoregressive") and the fields of its class,
        which name variables. It also has the ``response``, and the other
        ``variables`` under their code as ``ast.unparse`` writes it. Each of those has:

        - ``name``, ``kind`` ("circular", "linear", "categorical", "grouping" or "time") and
        ``notes``.
        - ``labels``: the levels of a random effect's grouping, as an index.
        - ``cycle``: None, or the fields of a ``Cycle``.
        - ``levels``, in order, and ``contrast``: None for treatment coding, or else the ``full``
          and the ``reduced`` coding, each a matrix with its columns' suffixes, or None.
        - ``numeric``: the names of the columns that are read as numbers for arithmetic.
        - ``summaries``: the value of each call such as ``z.mean()``, under its code.
        - ``transforms``: for each stateful call, inner first and then from the left, a ``centre``
          and a ``scale``, or the keywords of patsy's spline with its knots, bounds and
          constraints. It is None for a transform of the user's own, which learns again.
    """
    source, others = design.source, design.predictor_terms
    used = variables_in(itertools.chain(design.all_terms, *others.values()))
    variables = [design.variables[name] for name in used]
    return {
        "formula": design.formula,
        "predictor_formulas": design.predictor_formulas,
        "frame": source.frame,
        "scope": {
            name: ModuleName(value.__name__) if isinstance(value, ModuleType) else value
            for name, value in source.scope.items()
        },
        "selected": source.selected,
        "total": source.total,
        "weights_column": source.weights_column,
        "counts_column": source.counts_column,
        "positions": design.positions,
        "weights": design.weights,
        "learned_rows": design.learned_rows,
        "released": source.released,
        "cautions": [str(note) for note in design.cautions],
        "logical": None if source.logical is None else sorted(source.logical),
        "learned": {
            "terms": [term.state() for term in design.all_terms],
            "predictor_terms": {name: [term.state() for term in others[name]] for name in others},
            "response": design.response.state(),
            "variables": {canonical(variable.code): variable.state() for variable in variables},
        },
    }


def saved_formulas(state: Mapping[str, Any]) -> list[str]:
    """All the code that ``design_from_state`` runs for a state."""
    return [state["formula"], *state["predictor_formulas"].values()]


def design_from_state(state: Mapping[str, Any]) -> Design:
    """The inverse of ``design_state``. It evaluates the formulas, which are code."""
    scope = {
        name: importlib.import_module(value.name) if isinstance(value, ModuleName) else value
        for name, value in state["scope"].items()
    }
    frame, positions, weights = state["frame"], state["positions"], state["weights"]
    first = state["learned_rows"]
    meanings = Meanings.of(scope, state.get("logical"))
    parsed = ResolvedFormula(state["formula"], state["predictor_formulas"], frame.columns, meanings)
    origin = (state["selected"], state["total"], state["weights_column"])
    source = Source(frame.iloc[:first], scope, *origin, state["released"], meanings.logical)
    source = replace(source, counts_column=state.get("counts_column"))
    early = positions < first
    rows = (parsed, source, positions[early], None if weights is None else weights[early])
    design = _restore(state["learned"], *rows) if state["learned"] else _on_given_rows(*rows)
    design = replace(design, notes=(*design.notes, *map(caution, state.get("cautions", ()))))
    if first == len(frame):
        return design
    later_weights = None if weights is None else weights[~early]
    return append_rows(design, frame.iloc[first:], positions[~early] - first, later_weights)


def _restore(
    learned: Mapping[str, Any],
    parsed: ResolvedFormula,
    source: Source,
    positions: IntArray,
    weights: FloatArray | None,
) -> Design:
    def restored(code: str, state: Mapping[str, Any]) -> Variable:
        expression = Expression(code, source.frame, source.scope, state)
        if state["kind"] == "time":
            times = read_times(expression, source.frame)
            return times.with_values(times.values[positions])
        restore = restore_grouping if state["kind"] == "grouping" else restore_variable
        variable = restore(state, expression, source.frame, positions)
        if variable.missing.any():
            raise CircRegError(f"`{code}` is now missing in some of the rows that were fitted.")
        return variable

    damaged = CircRegError(
        f"The saved fit of `{parsed.formula}` is damaged: its formulas are not those that it "
        "was fitted with. Use another copy, or fit the model and save it again."
    )
    saved = {code: learned["variables"].get(canonical(code)) for code in parsed.codes[1:]}
    if None in saved.values():
        raise damaged
    variables = {code: restored(code, state) for code, state in saved.items()}
    terms = tuple(map(term_from_state, learned["terms"]))
    others = {n: tuple(map(term_from_state, ts)) for n, ts in learned["predictor_terms"].items()}
    main, rest = parsed.terms(variables, source.scope)
    written, kept = (
        [set(map(term_key, side)) for side in sides]
        for sides in ((main, *rest.values()), (terms, *others.values()))
    )
    if written != kept:
        raise damaged
    by_name = {variable.name: variable for variable in variables.values()}
    read = (restored(parsed.response, learned["response"]), by_name)
    return _design(parsed, source, positions, read, (terms, others), weights)
