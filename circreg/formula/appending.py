"""Adding rows to a design without touching the rows that it already has."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from circreg._errors import CircRegError
from circreg._notes import Note, announce
from circreg._typing import FloatArray, IntArray
from circreg.formula.design import Design
from circreg.formula.source import Source, as_frame, read_weights
from circreg.formula.variables import Variable, reread_variable


class ChainedDesign(Design):
    """Designs in one coding, end to end. Their rows are joined only when something reads them."""

    def __init__(self, parts: tuple[Design, ...]) -> None:
        first = parts[0]
        self.parts = parts
        self.formula, self.terms = first.formula, first.terms
        self.predictor_terms = first.predictor_terms
        self.standing, self.uses_effects = first.standing, False
        self.learned_rows, self.cycle, self.coding = first.learned_rows, first.cycle, first.coding
        self.notes = tuple(dict.fromkeys(note for part in parts for note in part.notes))
        self.nobs = sum(part.nobs for part in parts)

    @cached_property
    def source(self) -> Source:  # type: ignore[override]
        """The parts' tables, joined."""
        frame = pd.concat([part.source.frame for part in self.parts])
        return replace(self.parts[0].source, frame=frame, selected=None, total=0)

    @cached_property
    def positions(self) -> IntArray:  # type: ignore[override]
        """Where the rows are in the joined table."""
        starts = np.cumsum([0] + [len(part.source.frame) for part in self.parts[:-1]])
        return np.concatenate([p.positions + s for p, s in zip(self.parts, starts, strict=True)])

    @cached_property
    def _response(self) -> Variable:  # type: ignore[override]
        return _joined([part.response for part in self.parts])

    @cached_property
    def variables(self) -> dict[str, Variable]:  # type: ignore[override]
        """The parts' predictors, joined."""
        names = self.parts[0].variables
        return {name: _joined([part.variables[name] for part in self.parts]) for name in names}

    @cached_property
    def weights(self) -> FloatArray | None:  # type: ignore[override]
        """The parts' weights, joined."""
        weights = [part.weights for part in self.parts if part.weights is not None]
        return np.concatenate(weights) if weights else None

    def encode(self, newdata: Any, spread: bool = False, effects: bool = False) -> Design:
        """New rows to predict, in the fitted coding."""
        return self.parts[0].encode(newdata, spread, effects)


def _joined(variables: list[Variable]) -> Variable:
    return variables[0].with_values(np.concatenate([variable.values for variable in variables]))


def _parts(design: Design) -> tuple[Design, ...]:
    return design.parts if isinstance(design, ChainedDesign) else (design,)


def append_rows(
    design: Design, frame: pd.DataFrame, usable: IntArray, weights: FloatArray | None
) -> ChainedDesign:
    """The design followed by those of the ``usable`` rows of a table that are complete."""
    first = _parts(design)[0]
    response = reread_variable(first.response, frame, appended=True)
    variables = {
        name: reread_variable(v, frame, appended=True) for name, v in first.variables.items()
    }
    read = [response, *variables.values()]
    complete = ~np.logical_or.reduce([variable.missing for variable in read])[usable]
    notes = tuple(Note(note) for variable in read for note in variable.notes)
    part = Design(
        first.formula, Source(frame), np.arange(len(frame)), response, variables, first.terms
    )
    part.coding, part.notes = first.coding, notes
    part = part.take(usable[complete])
    part.weights = None if weights is None else weights[complete]
    return ChainedDesign((*_parts(design), part))


def append_data(design: Design, newdata: Any, weights: Any) -> ChainedDesign:
    """The design followed by the complete rows of the user's new data."""
    frame = as_frame(newdata, "newdata")
    first = _parts(design)[0]
    source = Source(frame)
    if first.source.counts_column:
        frame = (source := source.repeated(first.source.counts_column)).frame
    weights = first.source.weights_column if weights is None else weights
    if (weights is None) != (first.weights is None):
        raise CircRegError(
            "The fit has weights, so pass weights= for the new rows too."
            if weights is None
            else "The fit has no weights, so the new rows cannot have any."
        )
    usable, values = np.arange(len(frame)), None
    if weights is not None:
        values = read_weights(source.beside(weights, "weights"))
        usable = np.flatnonzero(values > 0)
        values = values[usable]
    chained = append_rows(design, frame, usable, values)
    announce(chained.parts[-1].notes)
    return chained
