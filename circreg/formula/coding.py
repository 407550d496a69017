"""From terms to design columns. patsy chooses the contrasts, and we multiply them out."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import patsy

from circreg._errors import CircRegError
from circreg._limits import MAX_CELLS, MAX_COLUMNS
from circreg._typing import FloatArray
from circreg.formula.expressions import Term
from circreg.formula.variables import Variable

# One variable's share of a design column: its name, its contrast matrix if it is categorical,
# and which of its columns to take.
Part = tuple[str, FloatArray | None, int]


@dataclass(frozen=True, eq=False)
class Coding:
    """The columns of a design, apart from any rows."""

    names: list[str]
    parts: list[tuple[Part, ...]]
    slices: dict[Term, slice]

    def matrix(
        self,
        variables: Mapping[str, Variable],
        rows: int,
        blocks: Mapping[str, FloatArray] | None = None,
    ) -> FloatArray:
        """The design matrix. ``blocks`` stands in for the columns of some numeric variables."""
        if rows * len(self.names) > MAX_CELLS:
            raise CircRegError(
                f"The design would have {rows:,} rows and {len(self.names):,} columns, and the "
                f"limit is {MAX_CELLS:,} cells. Use fewer terms, or fewer rows with subset=."
            )
        blocks = blocks or {}
        matrix = np.ones((rows, len(self.names)), order="F")
        for column, parts in zip(matrix.T, self.parts, strict=True):
            for name, contrast, which in parts:
                if contrast is not None:
                    column *= contrast[:, which][variables[name].values]
                else:
                    column *= (blocks[name] if name in blocks else variables[name].block)[:, which]
        return matrix


_CODINGS: dict[str, Coding] = {}


class _Prototype:
    """A patsy factor with the shape of a variable and a single row."""

    origin = None

    def __init__(self, variable: Variable) -> None:
        self.variable = variable

    def name(self) -> str:
        return self.variable.name

    def memorize_passes_needed(self, state: Any, environment: Any) -> int:
        return 0

    def eval(self, state: Any, data: Any) -> Any:
        variable = self.variable
        if variable.kind == "categorical":
            return patsy.builtins.C(variable.levels[:1], variable.contrast, variable.levels)
        return np.zeros((1, len(variable.column_names)))


def code_terms(terms: Sequence[Term], variables: Mapping[str, Variable]) -> Coding:
    """Choose a full-rank coding of the terms, with patsy's order and names."""
    used = [variables[name] for name in dict.fromkeys(name for term in terms for name in term)]
    if any(variable.contrast is not None or len(variable.levels) > 50 for variable in used):
        return _code(terms, variables)
    # patsy takes longer than a small fit, and tests and simulations ask again and again.
    shapes = [(v.name, repr(v.levels) if v.kind == "categorical" else v.column_names) for v in used]
    key = repr((list(terms), shapes))
    coding = _CODINGS.get(key) or _code(terms, variables)
    if len(_CODINGS) >= 200:
        _CODINGS.clear()
    _CODINGS[key] = coding
    return coding


def _code(terms: Sequence[Term], variables: Mapping[str, Variable]) -> Coding:
    _check_width(terms, variables)
    factors = {name: _Prototype(variables[name]) for term in terms for name in term}
    patsy_terms = [patsy.Term([factors[name] for name in term]) for term in terms]
    try:
        (info,) = patsy.design_matrix_builders(
            [patsy_terms], lambda: [{}], patsy.EvalEnvironment([])
        )
    except (patsy.PatsyError, ValueError, TypeError, IndexError, AttributeError) as error:
        coded = ", ".join(f"`{name}`" for name in factors if variables[name].kind == "categorical")
        reason = getattr(error, "message", error)
        raise CircRegError(f"The contrasts of {coded} cannot be built: {reason}") from error
    coding = Coding([], [], {})
    for term, subterms in info.term_codings.items():
        start = len(coding.names)
        for subterm in subterms:
            choices = [
                _choices(f.variable, subterm.contrast_matrices.get(f)) for f in subterm.factors
            ]
            # As in patsy and R, the leftmost factor varies fastest.
            for choice in itertools.product(*reversed(choices)):
                coding.names.append(":".join(label for label, _ in choice[::-1]) or "Intercept")
                coding.parts.append(tuple(part for _, part in choice))
        coding.slices[tuple(f.name() for f in term.factors)] = slice(start, len(coding.names))
    if len(set(coding.names)) < len(coding.names):
        twice = next(name for name in coding.names if coding.names.count(name) > 1)
        raise CircRegError(f"Two design columns are named `{twice}`. Drop or rename one of them.")
    return coding


def _choices(variable: Variable, contrast: Any) -> list[tuple[str, Part]]:
    if contrast is None:
        labels, matrix = variable.column_names, None
    else:
        labels = [variable.name + suffix for suffix in contrast.column_suffixes]
        matrix = contrast.matrix
    return [(label, (variable.name, matrix, which)) for which, label in enumerate(labels)]


def _check_width(terms: Sequence[Term], variables: Mapping[str, Variable]) -> None:
    present = set(map(frozenset, terms))

    def width(term: Term) -> int:
        columns = 1
        for name in term:
            variable, rest = variables[name], frozenset(term) - {name}
            if variable.kind == "categorical":
                columns *= len(variable.levels) - (rest in present)
            else:
                columns *= len(variable.column_names)
        return columns

    total = sum(map(width, terms))
    if total > MAX_COLUMNS:
        widest = ":".join(variables[name].code for name in max(filter(None, terms), key=width))
        raise CircRegError(
            f"The formula needs about {total:,} design columns, and the limit is {MAX_COLUMNS:,}. "
            f"The largest term is `{widest}`: drop it, or give it fewer levels or harmonics."
        )
