"""The terms of a formula. Each owns its columns and their names, and its state."""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

from circreg._typing import FloatArray
from circreg.formula.variables import Variable

# One variable's share of a design column: its name, its contrast matrix if it is categorical,
# and which column to take of that matrix, or else of the variable's own block.
Part = tuple[str, FloatArray | None, int]
# A design column: its name, and the parts whose product it is.
Column = tuple[str, tuple[Part, ...]]
# The variables of one block of a term's columns, each with its contrast if it is categorical.
Contrasts = Mapping[str, Any]


class Term(Protocol):
    """What a design asks of a term. A term is hashable, never changes, and holds no rows."""

    @property
    def variables(self) -> tuple[str, ...]:
        """The names, in ``design.variables``, of what it reads."""

    def label(self, variables: Mapping[str, Variable]) -> str:
        """The term as a formula writes it."""

    def columns(
        self, variables: Mapping[str, Variable], blocks: Sequence[Contrasts]
    ) -> list[Column]:
        """Its design columns. Only a fixed term has ``blocks``, which depend on the others."""

    def state(self) -> dict[str, Any]:
        """Plain data for ``term_from_state``, with the term's ``kind``."""


@dataclass(frozen=True)
class FixedTerm:
    """An unpenalised main effect or interaction: the product of its variables' columns."""

    variables: tuple[str, ...]

    def label(self, variables: Mapping[str, Variable]) -> str:
        """The term as a formula writes it."""
        return ":".join(variables[name].code for name in self.variables) or "Intercept"

    def columns(
        self, variables: Mapping[str, Variable], blocks: Sequence[Contrasts]
    ) -> list[Column]:
        """Its design columns. As in patsy and R, the leftmost variable varies fastest."""
        columns = []
        for block in blocks:
            choices = [_choices(variables[name], contrast) for name, contrast in block.items()]
            for choice in itertools.product(*reversed(choices)):
                name = ":".join(label for label, _ in choice[::-1]) or "Intercept"
                columns.append((name, tuple(part for _, part in choice)))
        return columns

    def state(self) -> dict[str, Any]:
        """Plain data for ``term_from_state``."""
        return {"kind": "fixed", "variables": self.variables}


INTERCEPT = FixedTerm(())
_KINDS = {"fixed": FixedTerm}


def term_from_state(state: Mapping[str, Any]) -> Term:
    """The inverse of a term's ``state``."""
    fields = {name: value for name, value in state.items() if name != "kind"}
    return _KINDS[state["kind"]](**fields | {"variables": tuple(state["variables"])})


def variables_in(terms: Iterable[Term]) -> list[str]:
    """The names of the variables that some terms read, each once."""
    return list(dict.fromkeys(name for term in terms for name in term.variables))


def _choices(variable: Variable, contrast: Any) -> list[tuple[str, Part]]:
    if contrast is None:
        labels, matrix = variable.column_names, None
    else:
        labels = [variable.name + suffix for suffix in contrast.column_suffixes]
        matrix = contrast.matrix
    return [(label, (variable.name, matrix, which)) for which, label in enumerate(labels)]


class SpecialTerm:
    """A term that has no column among the fixed terms."""

    def columns(
        self, variables: Mapping[str, Variable], blocks: Sequence[Contrasts]
    ) -> list[Column]:
        """It adds none to the fixed terms."""
        return []
