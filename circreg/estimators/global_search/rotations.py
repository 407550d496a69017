"""Reading a formula's categorical terms as rotations, and as groups with their own curves."""

from collections.abc import Iterable, Sequence

import numpy as np

from circreg._errors import CircRegError
from circreg._typing import FloatArray, IntArray
from circreg.formula.coding import Coding
from circreg.formula.design import Design
from circreg.formula.terms import Term, variables_in
from circreg.numerics.likelihood.curves import Rotations
from circreg.uncertainty.fits.parameters import Parameter


def factors_of(design: Design, term: Term) -> tuple[str, ...]:
    """The categorical variables of a term."""
    return tuple(name for name in term.variables if design.variables[name].kind == "categorical")


def some_columns(design: Design, terms: Iterable[Term]) -> Coding:
    """The part of a design's coding that belongs to some of its terms."""
    coding = design.coding
    kept = [c for t in terms for c in range(coding.slices[t].start, coding.slices[t].stop)]
    return Coding([coding.names[c] for c in kept], [coding.parts[c] for c in kept], {})


def rotation_parameters(design: Design, names: list[str], intercept: str) -> list[Parameter]:
    """A rotation is a turn from the intercept, a reference level or an offset, if there is one."""
    has_offset = np.ndim(design.offset(design.cycle)) > 0
    return [
        Parameter(intercept, design.cycle, is_turn=has_offset)
        if name == "Intercept"
        else Parameter(
            name, design.cycle, is_turn=has_offset or "Intercept" in names or "[T." in name
        )
        for name in names
    ]


def joint_codes(rows: Design, factors: Sequence[str]) -> IntArray:
    """One code for each combination of the levels of some factors."""
    codes = np.zeros(rows.nobs, dtype=np.int64)
    for name in factors:
        codes = codes * len(rows.variables[name].levels) + rows.variables[name].values
    return codes


class Groups:
    """The combinations of some factors' levels in the fitted rows; with no factors, all rows."""

    def __init__(self, design: Design, factors: tuple[str, ...]) -> None:
        self.factors = factors
        self.codes, first = np.zeros(1, dtype=int), np.zeros(1, dtype=int)
        if factors:
            self.codes, first = np.unique(joint_codes(design, factors), return_index=True)
        variables = [design.variables[name] for name in factors]
        self.labels = [
            ":".join(f"{v.name}[{v.levels[v.values[row]]}]" for v in variables) for row in first
        ]

    def indicators(self, rows: Design) -> FloatArray:
        """One column for each group."""
        return (joint_codes(rows, self.factors)[:, None] == self.codes).astype(float)

    def locate(self, rows: Design) -> IntArray:
        """The position of each row's group, or −1 if it is in none."""
        codes = joint_codes(rows, self.factors)
        if not self.factors:
            return codes
        found = np.minimum(np.searchsorted(self.codes, codes), len(self.codes) - 1)
        return np.where(self.codes[found] == codes, found, -1)

    def members(self, rows: Design, rotations: Rotations) -> list[tuple]:
        """For each group, which cells and which rows it has, as a Part takes them."""
        if not self.factors:
            return [(None, slice(None))]
        codes, of_cell = joint_codes(rows, self.factors), np.empty(len(rotations.table), dtype=int)
        of_cell[rotations.cells] = codes
        return [(of_cell == code, codes == code) for code in self.codes]


class RotationTerms:
    """The intercept and the purely categorical terms, each of which turns the whole curve."""

    def __init__(self, design: Design, model: str, needed: bool = True) -> None:
        self.terms = [
            term for term in design.coding.slices if term.variables == factors_of(design, term)
        ]
        if needed and not self.terms:
            raise CircRegError(
                f"cr.{model} needs an intercept, or its fit would depend on where the response's "
                f"zero is. Remove the `- 1` or `0 +` from `{design.formula}`."
            )
        self.coding = some_columns(design, self.terms)
        self.factors = tuple(variables_in(self.terms))
        self._design = design
        self.fitted = self._build(design)
        if not self.terms:
            return
        if np.linalg.matrix_rank(self.fitted.table) < self.fitted.size:
            design.with_terms(self.terms).require_full_rank()
        unit_turns = [np.eye(levels.max() + 1)[levels].T for levels in self.fitted.factors]
        numbers = np.vstack([self.fitted.table, self.fitted.coefficients(np.vstack(unit_turns))])
        if not np.allclose(numbers, np.rint(numbers), atol=1e-6):
            raise CircRegError(
                f"In cr.{model} the levels of `{'` and `'.join(self.factors)}` are rotations, "
                "which are known only up to whole turns and so cannot be averaged. Use the default "
                "treatment contrasts."
            )

    def covers(self, factors: tuple[str, ...]) -> bool:
        """Whether each combination of some factors' levels has a rotation of its own."""
        return any(set(factors) <= set(term.variables) for term in self.terms)

    def on(self, rows: Design) -> Rotations:
        """The rotations of any rows."""
        return self.fitted if rows is self._design else self._build(rows)

    def _build(self, rows: Design) -> Rotations:
        if not self.factors:
            return (Rotations.common if self.terms else Rotations.none)(rows.nobs)
        cells = np.zeros(rows.nobs, dtype=np.int64)
        for name in self.factors:
            codes = cells * len(rows.variables[name].levels) + rows.variables[name].values
            _, first, cells = np.unique(codes, return_index=True, return_inverse=True)
        examples = rows.take(first)
        crossed = [term.variables for term in self.terms]
        largest = [t for t in crossed if not any(set(t) < set(other) for other in crossed)]
        levels = [np.unique(joint_codes(examples, t), return_inverse=True)[1] for t in largest]
        return Rotations(cells, self.coding.matrix(examples.variables, len(first)), tuple(levels))
