"""Building a design from a formula and data, and again from its saved state."""

import importlib
import itertools
from collections import ChainMap, Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from circreg._errors import CircRegError, check_choice, listing, user_frame
from circreg._notes import Note, announce
from circreg._typing import BoolArray, FloatArray, IntArray
from circreg.formula.appending import append_rows
from circreg.formula.design import Design
from circreg.formula.expressions import Expression, borrow
from circreg.formula.parsing import Codes, canonical, parse
from circreg.formula.source import Source, as_frame, plain_column, read_weights, select_rows
from circreg.formula.terms import FixedTerm, Term, term_from_state, variables_in
from circreg.formula.variables import Variable, is_boolean, read_variable, restore_variable


@dataclass(frozen=True)
class ModuleName:
    """Stands in a saved state for a module that the formula uses."""

    name: str


def caller_scope() -> Mapping[str, Any]:
    """The variables of the user's code that called into the package."""
    frame, _ = user_frame()
    return ChainMap(frame.f_locals, frame.f_globals)


class _Parsed:
    """A formula and the one-sided formulas of other predictors, as the code of their factors."""

    def __init__(self, formula: str, predictors: Mapping[str, str | None], columns: Any) -> None:
        main = parse(formula, columns)
        left, self.terms, self.bars = main.left, main.right, main.bars
        if len(left) != 1 or len(left[0]) != 1:
            raise CircRegError(
                f"The formula {formula!r} must have one response on the left of the ~, as in "
                "'circ(y) ~ circ(x)'."
            )
        self.formula, self.response = formula, left[0][0]
        self.others: dict[str, tuple[Codes, ...]] = {}
        for name, text in predictors.items():
            if text is None:
                continue
            if not isinstance(text, str):
                raise CircRegError(f"{name} must be a formula such as '~ z', not {text!r}.")
            other = parse(text, columns)
            if other.left:
                raise CircRegError(f"The formula {text!r} must have no left side, as in '~ z'.")
            self.others[name], self.bars = other.right, self.bars + other.bars
        terms = itertools.chain(self.terms, *self.others.values())
        self.codes = [self.response, *dict.fromkeys(code for term in terms for code in term)]

    def refuse_random_effects(self, frame: pd.DataFrame, caller: Mapping[str, Any]) -> None:
        """Refuse each bar that does not stand between two booleans."""
        for bar in self.bars:
            for code in bar.operands:
                source = _make_source(frame.copy(deep=False), borrow([code], frame, caller), None)
                if not is_boolean(Expression(code, source.frame, source.scope), source.frame):
                    raise bar.refusal()


def build_design(
    formula: str,
    data: Any,
    *,
    subset: Any = None,
    missing: str = "drop",
    weights: Any = None,
    predictors: Mapping[str, str | None] | None = None,
) -> Design:
    """Evaluate a formula on the user's data, with the one-sided formulas of other ``predictors``.

    A predictor is named as the option that gives its formula, and is left out if that is None.
    """
    check_choice("missing", missing, ("drop", "raise", "none"))
    if isinstance(data, str) and not isinstance(formula, str):
        parse(formula, ())
    frame = as_frame({} if data is None else data)
    parsed = _Parsed(formula, predictors or {}, frame.columns)
    parsed.refuse_random_effects(frame, caller_scope())
    source = _make_source(frame, borrow(parsed.codes, frame, caller_scope()), subset)
    source = replace(source, weights_column=weights if isinstance(weights, str) else None)
    row_weights = None if weights is None else read_weights(source.beside(weights, "weights"))
    response, variables = _read(parsed, source)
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
    announce(design.notes)
    return design


def _make_source(frame: pd.DataFrame, scope: dict[str, Any], subset: Any) -> Source:
    """Move the caller's vectors into the table, so that they are subset and dropped with it."""
    vectors = {
        name: value
        for name, value in scope.items()
        if isinstance(value, np.ndarray | pd.Series | pd.Categorical | pd.Index | list)
        and np.ndim(np.asarray(value, dtype=object) if isinstance(value, list) else value) == 1
    }
    if frame.shape == (0, 0) and vectors:
        frame = pd.DataFrame(index=pd.Series(max(vectors.values(), key=len)).index)
    for name, value in vectors.items():
        if len(value) == len(frame):
            column = value if isinstance(value, pd.Series) else pd.Series(value, frame.index)
            frame[name] = plain_column(Source(frame).beside(column, f"`{name}`")).array
            del scope[name]
    if subset is None:
        return Source(frame, scope)
    selected = select_rows(frame, subset)
    for name, value in scope.items():
        if isinstance(value, np.ndarray | pd.DataFrame) and value.shape[:1] == (len(frame),):
            scope[name] = value.take(selected, axis=0)
    return Source(frame.take(selected), scope, selected, len(frame))


def _read(parsed: _Parsed, source: Source) -> tuple[Variable, dict[str, Variable]]:
    """The response, and the covariates by their code, on every row of the source."""
    frame = source.frame
    response, *covariates = [Expression(code, frame, source.scope) for code in parsed.codes]
    if len(frame) == 0:
        raise CircRegError("Too few rows: the data is empty, or subset= selects nothing.")
    variables = {e.code: read_variable(e, frame, released=source.released) for e in covariates}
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
    counts = ", ".join(f"`{name}` in {m.sum():,}" for name, m in absent.items() if m.any())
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
    parsed: _Parsed,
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

    def named(terms: tuple[Codes, ...]) -> tuple[Term, ...]:
        return tuple(FixedTerm(tuple(variables[code].name for code in term)) for term in terms)

    kept = {variable.name: on_rows(variable) for variable in variables.values()}
    terms = named(parsed.terms), {name: named(terms) for name, terms in parsed.others.items()}
    read = (on_rows(response), kept)
    return Design(
        parsed.formula, source, positions, *read, *terms, weights, len(source.frame), _notes(*read)
    )


def _notes(response: Variable, variables: Mapping[str, Variable]) -> tuple[Note, ...]:
    return tuple(dict.fromkeys(Note(n) for v in [response, *variables.values()] for n in v.notes))


def _on_given_rows(
    parsed: _Parsed, source: Source, positions: IntArray, weights: FloatArray | None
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
    if not parse(formula, design.source.frame.columns).left:
        formula = f"{design.response.code} ~ {formula.strip().removeprefix('~').strip()}"
    frame = design.source.frame
    parsed = _Parsed(formula, design.predictor_formulas, frame.columns)
    caller = ChainMap(design.source.scope, dict(caller_scope()))
    parsed.refuse_random_effects(frame, caller)
    scope = borrow(parsed.codes, frame, caller)
    for name, value in scope.items():
        if isinstance(value, np.ndarray | pd.Series) and value.shape == (design.source.total,):
            scope[name] = design.source.beside(value, f"`{name}`")
    widened = _make_source(frame.copy(), scope, None)
    source = replace(design.source, frame=widened.frame, scope=widened.scope)
    rebuilt = _on_given_rows(parsed, source, design.positions, design.weights)
    announce(note for note in rebuilt.notes if note not in design.notes)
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
    released
        See ``Source.released``.
    learned
        What was learned from those rows, or None if it must be learned again. It has
        ``terms``, a list, and ``predictor_terms``, such a list by name, where a term has a ``kind``
        ("fixed") and the names of its ``variables``. It also has the ``response``, and the other
        ``variables`` under their code as ``ast.unparse`` writes it. Each of those has:

        - ``name``, ``kind`` ("circular", "linear" or "categorical") and ``notes`` (texts).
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
    used = variables_in(itertools.chain(design.terms, *others.values()))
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
        "positions": design.positions,
        "weights": design.weights,
        "learned_rows": design.learned_rows,
        "released": source.released,
        "learned": {
            "terms": [term.state() for term in design.terms],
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
    parsed = _Parsed(state["formula"], state["predictor_formulas"], frame.columns)
    origin = (state["selected"], state["total"], state["weights_column"])
    source = Source(frame.iloc[:first], scope, *origin, state["released"])
    early = positions < first
    rows = (parsed, source, positions[early], None if weights is None else weights[early])
    design = _restore(state["learned"], *rows) if state["learned"] else _on_given_rows(*rows)
    if first == len(frame):
        return design
    later_weights = None if weights is None else weights[~early]
    return append_rows(design, frame.iloc[first:], positions[~early] - first, later_weights)


def _restore(
    learned: Mapping[str, Any],
    parsed: _Parsed,
    source: Source,
    positions: IntArray,
    weights: FloatArray | None,
) -> Design:
    def restored(code: str, state: Mapping[str, Any]) -> Variable:
        expression = Expression(code, source.frame, source.scope, state)
        variable = restore_variable(state, expression, source.frame, positions)
        if variable.missing.any():
            raise CircRegError(f"`{code}` is now missing in some of the rows that were fitted.")
        return variable

    def crossed(terms: Iterable[Term]) -> set[frozenset[str]]:
        code_of = {state["name"]: code for code, state in learned["variables"].items()}
        return {frozenset(code_of[name] for name in term.variables) for term in terms}

    terms = tuple(map(term_from_state, learned["terms"]))
    others = {n: tuple(map(term_from_state, ts)) for n, ts in learned["predictor_terms"].items()}
    written = [
        {frozenset(map(canonical, codes)) for codes in side}
        for side in (parsed.terms, *parsed.others.values())
    ]
    if written != [crossed(side) for side in (terms, *others.values())]:
        raise CircRegError(
            f"The saved fit of `{parsed.formula}` is damaged: its formulas are not those that it "
            "was fitted with. Use another copy, or fit the model and save it again."
        )
    saved = {code: learned["variables"][canonical(code)] for code in parsed.codes[1:]}
    variables = {state["name"]: restored(code, state) for code, state in saved.items()}
    read = (restored(parsed.response, learned["response"]), variables)
    size = len(source.frame)
    return Design(
        parsed.formula, source, positions, *read, terms, others, weights, size, _notes(*read)
    )
