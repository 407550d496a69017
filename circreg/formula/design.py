"""A formula evaluated on rows, and the ways to derive one design from another."""

import re
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from circreg._errors import CircRegError, check_count, listing, suggestion, warn
from circreg._limits import MAX_ORDER
from circreg._typing import FloatArray, IntArray
from circreg.angles.units import Cycle
from circreg.formula import expressions
from circreg.formula.coding import Coding, code_terms
from circreg.formula.expressions import Expression, Term
from circreg.formula.source import Source, as_frame, column_of, read_weights
from circreg.formula.variables import Variable, read_variable, reread_variable
from circreg.numerics.least_squares import first_dependence, spans, triangular_factor


class Design:
    """The complete rows of a table, as the variables and terms of a formula see them.

    A design never changes: each ``with_`` method returns a new one. A term is a tuple of names
    of ``variables``, and the empty one is the intercept. ``side_terms`` belong to a second,
    one-sided formula on the same rows. A design of rows to predict has no ``response``.

    ``positions`` locates the rows in ``source.frame``, whose first ``learned_rows`` rows gave the
    knots, centres and levels. ``weights`` are as the user gave them, or None.
    """

    def __init__(
        self,
        formula: str,
        source: Source,
        positions: IntArray,
        response: Variable | None,
        variables: dict[str, Variable],
        terms: tuple[Term, ...],
        side_terms: tuple[Term, ...] | None = None,
        weights: FloatArray | None = None,
        learned_rows: int = 0,
        doubts: tuple[str, ...] = (),
    ) -> None:
        self.formula = formula
        self.source = source
        self.positions = positions
        self._response = response
        self.variables = variables
        self.terms = terms
        self.side_terms = side_terms
        self.weights = weights
        self.learned_rows = learned_rows
        self.doubts = doubts
        self.nobs = len(positions)
        self.cycle: Cycle | None = None if response is None else response.cycle

    def _derive(self, **changes: Any) -> "Design":
        fields: dict[str, Any] = {
            "formula": self.formula,
            "source": self.source,
            "positions": self.positions,
            "response": self._response,
            "variables": self.variables,
            "terms": self.terms,
            "side_terms": self.side_terms,
            "weights": self.weights,
            "learned_rows": self.learned_rows,
            "doubts": self.doubts,
        }
        design = Design(**(fields | changes))
        if "terms" not in changes:
            design.coding = self.coding
        elif design._response is not None:
            design.formula = f"{design.response.code} ~ {design.right_side(design.terms)}"
        return design

    @property
    def response(self) -> Variable:
        """The variable on the left of the formula."""
        assert self._response is not None, "rows to predict have no response"
        return self._response

    @property
    def y(self) -> FloatArray:
        """The response, in radians if it is circular."""
        return self.response.values

    @cached_property
    def index(self) -> pd.Index:
        """The user's labels of the rows."""
        index = self.source.frame.index
        return (
            index
            if np.array_equal(self.positions, np.arange(len(index)))
            else index[self.positions]
        )

    @property
    def frame(self) -> pd.DataFrame:
        """A copy of the user's rows, with all their columns."""
        return self.source.frame.take(self.positions)

    @cached_property
    def unit_weights(self) -> FloatArray:
        """The weights scaled to a mean of one; all ones where there are none."""
        return np.ones(self.nobs) if self.weights is None else self.weights / self.weights.mean()

    @cached_property
    def coding(self) -> Coding:
        """The names of the design columns, and the terms that they belong to."""
        return code_terms(self.terms, self.variables)

    @cached_property
    def matrix(self) -> FloatArray:
        """The design matrix, with each circular variable expanded into cosines and sines."""
        return self.coding.matrix(self.variables, self.nobs)

    @cached_property
    def side(self) -> "Design | None":
        """The design of the second formula, on the same rows."""
        return None if self.side_terms is None else self.with_terms(self.side_terms)

    @cached_property
    def has_constant(self) -> bool:
        """Whether the columns span a constant, as they may without an intercept."""
        return () in self.terms or spans(self.matrix, np.ones((self.nobs, 1)))

    def predictors(self, kind: str | None = None) -> list[Variable]:
        """The variables of the main formula's right side, or those of one kind."""
        used = [self.variables[name] for name in _names(self.terms)]
        return [variable for variable in used if kind in (None, variable.kind)]

    def linear_columns(self) -> list[Any]:
        """The labels of the numeric columns of the data that the linear variables read."""
        labels = [label for v in self.predictors("linear") for label in v.expression.columns]
        bare = [v.expression.columns[0] for v in self.predictors("linear") if v.expression.is_bare]
        dtypes = self.source.frame.dtypes
        return [
            label for label in dict.fromkeys(labels) if label in bare or dtypes[label].kind in "iuf"
        ]

    def linear_column(self, label: Any) -> FloatArray:
        """The numbers in one of ``linear_columns``."""
        frame = self.source.frame[[label]].take(self.positions)
        return read_variable(Expression(f"Q({label!r})", frame, {}), frame, response=True).values

    def label(self, term: Term) -> str:
        """A term as the user wrote it."""
        return ":".join(self.variables[name].code for name in term) or "Intercept"

    def right_side(self, terms: Iterable[Term]) -> str:
        """Terms as the right side of a formula."""
        terms = list(terms)
        labels = [self.label(term) for term in terms if term]
        return " + ".join((labels or ["1"]) if () in terms else ["0", *labels])

    @property
    def side_formula(self) -> str | None:
        """The second formula, if there is one."""
        return None if self.side_terms is None else f"~ {self.right_side(self.side_terms)}"

    @property
    def description(self) -> str:
        """Both formulas, for a message. The second one is always of a concentration."""
        side = self.side_formula
        return self.formula if side is None else f"{self.formula}, concentration {side}"

    def find(self, name: Any, kind: str, option: str) -> Variable:
        """The predictor that an option names: by its name, its code, or its column."""
        known = self.predictors(kind)
        bare = "".join(str(name).split())
        found = [v for v in known if bare in ("".join(v.name.split()), "".join(v.code.split()))]
        found = found or [v for v in known if v.expression.columns == [name]]
        found = found or [v for v in known if bare == f"circ({''.join(v.name.split())})"]
        if len(found) != 1:
            names = [variable.name for variable in known]
            raise CircRegError(
                f"{option}={name!r} does not name one {kind} predictor of the formula, which has "
                f"{listing(names) or 'none'}.{suggestion(name, names)}"
            )
        return found[0]

    def take(self, rows: Any) -> "Design":
        """Some of the rows, by position or mask, with the same levels and columns."""
        response = self._response
        return self._derive(
            positions=self.positions[rows],
            response=None if response is None else response.with_values(response.values[rows]),
            variables={name: v.with_values(v.values[rows]) for name, v in self.variables.items()},
            weights=None if self.weights is None else self.weights[rows],
        )

    def with_response(self, values: FloatArray) -> "Design":
        """The same predictors with another response, such as a simulated one."""
        design = self._derive(response=self.response.with_values(values))
        if "matrix" in vars(self):
            design.matrix = self.matrix
        return design

    def with_values(self, values: Mapping[str, Any]) -> "Design":
        """The same rows with other values (radians, numbers or level codes) of some variables."""
        changed = {name: self.variables[name].with_values(new) for name, new in values.items()}
        return self._derive(variables=self.variables | changed)

    def with_columns(self, columns: Mapping[Any, Any]) -> "Design":
        """The same rows with other numbers in some of ``linear_columns``."""
        touched = [
            variable
            for variable in self.variables.values()
            if variable.kind == "linear" and set(columns) & set(variable.expression.columns)
        ]
        needed = list(dict.fromkeys(c for v in touched for c in v.expression.columns))
        frame = self.source.frame[needed].take(self.positions)
        for label, values in columns.items():
            frame[label] = values
        return self.with_values({v.name: reread_variable(v, frame).values for v in touched})

    def with_terms(self, terms: Iterable[Term]) -> "Design":
        """Other terms in the same variables."""
        distinct: dict[frozenset[str], Term] = {}
        for term in terms:
            distinct.setdefault(frozenset(term), term)
        return self._derive(terms=tuple(distinct.values()))

    def with_side_terms(self, terms: Iterable[Term]) -> "Design":
        """Other terms in the second formula."""
        return self._derive(side_terms=tuple(terms))

    def with_orders(self, orders: Mapping[str, int]) -> "Design":
        """Other numbers of harmonics for some circular variables."""
        variables = dict(self.variables)
        for name, order in orders.items():
            code = expressions.with_order(variables[name].code, order)
            order = check_count("order", order, 1, MAX_ORDER)
            variables[name] = variables[name].with_order(order, code)
        return self._derive(variables=variables, terms=self.terms)

    def with_group(self, label: Any) -> "tuple[Design, Variable]":
        """A design that also knows a column of the data as groups, though no term uses it yet."""
        column_of(self.source.frame, label, "group= names")
        frame = self.source.frame[[label]].take(self.positions)
        code = f"C({label})" if str(label).isidentifier() else f"C(Q({label!r}))"
        group = read_variable(Expression(code, frame, {}), frame)
        if group.missing.any():
            raise CircRegError(
                f"The group `{label}` is missing in {group.missing.sum():,} of the fitted rows. "
                "Fit again without those rows, so that the fit and the test use the same ones."
            )
        group = group.without_unused_levels()
        for doubt in group.doubts:
            warn(doubt)
        return self._derive(variables=self.variables | {code: group}), group

    def encode(self, newdata: Any, side: bool = False) -> "Design":
        """New rows to predict, in the fitted coding. ``positions`` skips the incomplete ones.

        With ``side``, they also have what their spread needs: the second formula and any weights.
        """
        row = isinstance(newdata, pd.Series) and newdata.name not in self.source.frame.columns
        if isinstance(newdata, pd.Series):
            newdata = newdata.to_frame().T.infer_objects() if row else newdata.to_frame()
        frame = as_frame(newdata, "newdata")
        side_terms = self.side_terms if side else None
        names = _names(self.terms + (side_terms or ()))
        variables = {name: reread_variable(self.variables[name], frame) for name in names}
        complete = np.ones(len(frame), dtype=bool)
        for variable in variables.values():
            complete &= ~variable.missing
            for doubt in variable.doubts:
                warn(doubt)
        label, weights = self.source.weights_column, None
        if side and label is not None and label in frame.columns:
            weights = read_weights(column_of(frame, label, "weights names"))
        rows = self._derive(
            source=Source(frame),
            positions=np.arange(len(frame)),
            response=None,
            variables=variables,
            side_terms=side_terms,
            weights=weights,
        )
        return rows if complete.all() else rows.take(complete)

    def positions_of(self, other: "Design") -> list[int] | None:
        """Where another design's columns are among these, if that is plain from their names."""
        for name in _names(other.terms):
            own, theirs = self.variables.get(name), other.variables[name]
            if own is None or own.values is not theirs.values:
                return None
        where = {name: position for position, name in enumerate(self.coding.names)}
        found = [where.get(name, -1) for name in other.coding.names]
        return None if -1 in found else found

    def require_rows(self, needed: int, purpose: str) -> None:
        """Refuse a design with too few rows."""
        if self.nobs < needed:
            raise CircRegError(
                f"Too few rows: {purpose} needs at least {needed:,}, and `{self.formula}` has "
                f"{self.nobs:,} complete. Use more data, or fewer terms or harmonics."
            )

    def require_full_rank(self, factor: FloatArray | None = None) -> None:
        """Refuse linearly dependent columns. ``factor`` is the matrix's R, if it is at hand."""
        names, slices = self.coding.names, self.coding.slices
        self.require_rows(len(names), f"a design of {len(names)} columns")
        factor = triangular_factor(self.matrix) if factor is None else factor
        sizes = np.linalg.norm(factor, axis=0)
        for term, columns in slices.items():
            # A sine that is zero but for rounding must be judged against its cosine.
            if sizes[columns].size and any(self.variables[n].kind == "circular" for n in term):
                sizes[columns] = sizes[columns].max()
        found = first_dependence(factor, sizes)
        if found is None:
            return
        column, others = found
        term_of = {c: self.label(t) for t, s in slices.items() for c in range(s.start, s.stop)}
        terms = ", ".join(f"`{t}`" for t in dict.fromkeys(term_of[c] for c in others))
        cause = f"is a combination of columns from {terms}" if terms else "is zero on every row"
        fix = "Drop a term or lower an order, and check that each predictor varies enough within "
        fix += "each group."
        if re.search(r"\b(cr|cc|te)\(", term_of[column]) and "constraints" not in term_of[column]:
            fix = "This spline spans a constant, so give it constraints='center'."
        raise CircRegError(
            f"The design is rank-deficient: the column `{names[column]}` of the term "
            f"`{term_of[column]}` {cause}. {fix}"
        )


def _names(terms: Iterable[Term]) -> list[str]:
    return list(dict.fromkeys(name for term in terms for name in term))
