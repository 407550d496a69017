"""The smooths and random terms of all of a design's predictors, as the solver's terms."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from circreg._errors import NotAvailableError
from circreg.estimators.penalised.fitting import Basis, Random, Smooth
from circreg.estimators.penalised.responses import ResponseModel
from circreg.formula.design import Design
from circreg.formula.special_terms import RandomTerm, SmoothCurve, SmoothTerm


class LinearPredictor(NamedTuple):
    """A formula's ``name`` (None for the location), and the solver's predictors with prefixes."""

    name: str | None
    equations: dict[int, str]

    def is_read(self, rows: Design) -> bool:
        """Whether some rows have this formula's variables."""
        return self.name is None or self.name in rows.predictor_terms


class SmoothPart(NamedTuple):
    """One curve of a smooth."""

    side: LinearPredictor
    term: SmoothTerm
    curve: SmoothCurve

    @property
    def name(self) -> str:
        """Its row in the table of smooths."""
        return f"{self.side.name}: " * bool(self.side.name) + self.curve.name

    def on(self, rows: Design) -> Smooth | None:
        """The solver's term at some rows."""
        if not self.side.is_read(rows):
            return None
        x, by = self.term.inputs(rows.variables, self.curve.level)
        return Smooth(self.curve.basis, x, tuple(self.side.equations), by, f"`{self.name}`")


class RandomPart(NamedTuple):
    """A random term, with its columns' ``names`` and ``ties`` and its ``label`` in the formula."""

    side: LinearPredictor
    term: RandomTerm
    label: str
    names: list[str]
    ties: list[str] | None

    @property
    def effects(self) -> list[str]:
        """The names of a level's effects."""
        return [prefix + name for prefix in self.side.equations.values() for name in self.names]

    @property
    def n_variances(self) -> int:
        """The number of its variances and covariances."""
        count = len(self.effects)
        return len(set(self.ties)) if self.ties else count * (count + 1) // 2

    def on(self, rows: Design, known: bool = True) -> Random | None:
        """The solver's term at some rows, with their levels if those are ``known``."""
        if not self.side.is_read(rows) or not set(self.term.variables) <= set(rows.variables):
            return None
        codes = rows.variables[self.term.grouping].values if known else np.full(rows.nobs, -1)
        ties: Any = self.ties and [self.ties.index(tie) for tie in self.ties]
        columns = self.term.on(rows.variables, rows.nobs).matrix
        return Random(codes, columns, tuple(self.side.equations), ties, f"`{self.label}`")


def _sides(response: ResponseModel) -> Iterator[tuple[LinearPredictor, Any]]:
    design = response.design
    yield from ((LinearPredictor(None, response.equations), term) for term in design.all_terms)
    for name, terms in design.predictor_terms.items():
        yield from ((LinearPredictor(name, dict([response.spread])), term) for term in terms)


def smooth_parts(response: ResponseModel, bases: list[Basis] | None = None) -> list[SmoothPart]:
    """Every curve, with bases that are learned from the rows unless they are given."""
    given = None if bases is None else iter(bases)
    return [
        SmoothPart(side, term, curve)
        for side, term in _sides(response)
        if isinstance(term, SmoothTerm)
        for curve in term.curves(response.design.variables, given)
    ]


def random_parts(response: ResponseModel) -> list[RandomPart]:
    """Every random term."""
    parts, first = [], response.design.take(slice(1))
    for side, term in _sides(response):
        if isinstance(term, RandomTerm):
            names, _, ties = term.on(first.variables, 1)
            parts.append(RandomPart(side, term, first.label(term), names, ties))
    return parts


def lacking(design: Design, what: str, example: str) -> NotAvailableError:
    """The error for asking about a kind of term that the formula does not have."""
    return NotAvailableError(f"`{design.description}` has no {what}, such as {example}.")
