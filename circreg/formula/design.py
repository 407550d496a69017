"""A formula evaluated on rows, and the ways to derive one design from another."""

import itertools
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields
from functools import cached_property
from keyword import iskeyword
from typing import Any

import numpy as np
import pandas as pd

from circreg._errors import CircRegError, check_count, listing, suggestion
from circreg._limits import MAX_ORDER
from circreg._notes import Note, Severity, announce
from circreg._typing import FloatArray, IntArray
from circreg.angles.units import Cycle
from circreg.formula import expressions
from circreg.formula.autoregressive import AutoregressiveTerm
from circreg.formula.coding import Coding, code_terms
from circreg.formula.expressions import Expression
from circreg.formula.source import Source, as_frame, column_of, read_weights
from circreg.formula.special_terms import OffsetTerm, RandomTerm, SmoothTerm, split_terms, term_key
from circreg.formula.terms import INTERCEPT, FixedTerm, SpecialTerm, Term, variables_in
from circreg.formula.variables import Variable, read_variable, reread_variable
from circreg.numerics.least_squares import first_dependence, spans, triangular_factor


@dataclass(eq=False, repr=False)
class Design:
    """The complete rows of a table, as the variables and terms of a formula see them.

    A design never changes: each ``with_`` method returns a new one. ``terms`` belong to the
    location, which the main formula describes. ``predictor_terms`` has those of each other named
    predictor, such as a concentration. A design of rows to predict has no ``response``.

    ``positions`` locates the rows in ``source.frame``, whose first ``learned_rows`` rows gave the
    knots, centres and levels. ``weights`` are as the user gave them, or None.

    ``terms`` are the fixed terms and smooths, of which only the first are in ``matrix``. Random
    effects, offsets and ar() are ``standing``: they stay when the terms change. A fit predicts the
    population's curve, unless the rows are marked ``uses_effects``.
    """

    formula: str
    source: Source
    positions: IntArray
    _response: Variable | None
    variables: dict[str, Variable]
    terms: tuple[Term, ...]
    predictor_terms: Mapping[str, tuple[Term, ...]] = field(default_factory=dict)
    weights: FloatArray | None = None
    learned_rows: int = 0
    notes: tuple[Note, ...] = ()
    standing: tuple[Term, ...] = ()
    uses_effects: bool = False

    def __post_init__(self) -> None:
        self.nobs = len(self.positions)
        self.cycle: Cycle | None = None if self._response is None else self._response.cycle

    def _derive(self, **changes: Any) -> "Design":
        design = Design(**{name: getattr(self, name) for name in _FIELDS} | changes)
        if "terms" not in changes:
            design.coding = self.coding
        elif design.has_response:
            design.formula = f"{design.response.code} ~ {design.right_side(design.all_terms)}"
        return design

    @property
    def has_response(self) -> bool:
        """Whether these are fitted rows, and not rows to predict."""
        return self._response is not None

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
    def _predictors(self) -> dict[str, "Design"]:
        sides = {name: split_terms(terms) for name, terms in self.predictor_terms.items()}
        return {name: self._derive(terms=a, standing=b) for name, (a, b) in sides.items()}

    @property
    def all_terms(self) -> tuple[Term, ...]:
        """Every term of the main formula."""
        return self.terms + self.standing

    def special_terms(self, kinds: Any = SpecialTerm) -> list[Any]:
        """The terms of all predictors that are not fixed terms, or those of some classes."""
        terms = itertools.chain(self.all_terms, *self.predictor_terms.values())
        return [term for term in terms if isinstance(term, kinds)]

    @property
    def is_penalised(self) -> bool:
        """Whether it has variances to estimate: those of a smooth, a random effect or ar()."""
        return bool(self.special_terms((SmoothTerm, RandomTerm, AutoregressiveTerm)))

    @property
    def autoregressive_term(self) -> AutoregressiveTerm | None:
        """The formula's ar(), if it has one."""
        return next(iter(self.special_terms(AutoregressiveTerm)), None)

    def fixed_part(self) -> "Design":
        """The same rows with the fixed terms alone."""

        def fixed(terms: Iterable[Term]) -> tuple[Term, ...]:
            return tuple(term for term in terms if isinstance(term, FixedTerm))

        others = {
            name: fixed(terms) or (INTERCEPT,) for name, terms in self.predictor_terms.items()
        }
        return self._derive(terms=fixed(self.terms), standing=(), predictor_terms=others)

    def offset(self, cycle: Cycle | None = None) -> Any:
        """The sum of the offsets that are numbers, or the known turn of a response on ``cycle``."""
        known = [self.variables[t.name] for t in self.standing if isinstance(t, OffsetTerm)]
        if cycle is not None and not cycle.axial and any(v.cycle and v.cycle.axial for v in known):
            raise CircRegError("An axis cannot turn a direction. Drop axial=True from the offset.")
        # An axis is held as its doubled angle, so a direction turns it twice as far.
        doubled = cycle is not None and cycle.axial
        return sum(
            v.values * (1 + (doubled and not v.cycle.axial)) if v.cycle else v.values
            for v in known
            if (v.cycle is None) == (cycle is None)
        )

    def with_effects(self, uses_effects: bool = True) -> "Design":
        """The same rows, to be predicted with the random effects of their levels."""
        if uses_effects == self.uses_effects or not self.special_terms(RandomTerm):
            return self
        design = self._derive(uses_effects=uses_effects)
        if "matrix" in vars(self):
            design.matrix = self.matrix
        return design

    def predictor(self, name: str) -> "Design | None":
        """The design of a named predictor on the same rows, or None if it has no formula."""
        return self._predictors.get(name)

    @cached_property
    def has_constant(self) -> bool:
        """Whether the columns span a constant, as they may without an intercept."""
        return INTERCEPT in self.terms or spans(self.matrix, np.ones((self.nobs, 1)))

    @property
    def cautions(self) -> list[Note]:
        """The notes on how the design was chosen, such as a period that was searched for."""
        return [note for note in self.notes if note.severity is Severity.CAUTION]

    def covariates(self, kind: str | None = None) -> list[Variable]:
        """The variables of the main formula's right side, or those of one kind."""
        used = [self.variables[name] for name in variables_in(self.terms)]
        return [variable for variable in used if kind in (None, variable.kind)]

    def linear_columns(self) -> list[Any]:
        """The labels of the numeric columns of the data that the linear variables read."""
        labels = [label for v in self.covariates("linear") for label in v.expression.columns]
        bare = [v.expression.columns[0] for v in self.covariates("linear") if v.expression.is_bare]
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
        return term.label(self.variables)

    def right_side(self, terms: Iterable[Term]) -> str:
        """Terms as the right side of a formula."""
        terms = list(terms)
        labels = [self.label(term) for term in terms if term != INTERCEPT]
        return " + ".join((labels or ["1"]) if INTERCEPT in terms else ["0", *labels])

    @property
    def predictor_formulas(self) -> Mapping[str, str]:
        """The one-sided formula of each predictor other than the location."""
        return {name: f"~ {self.right_side(terms)}" for name, terms in self.predictor_terms.items()}

    @property
    def description(self) -> str:
        """All the formulas, for a message."""
        return ", ".join([self.formula, *map(" ".join, self.predictor_formulas.items())])

    def find(self, name: Any, kind: str, option: str) -> Variable:
        """The covariate that an option names: by its name, its code, or its column."""
        known = self.covariates(kind)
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
            _response=None if response is None else response.with_values(response.values[rows]),
            variables={name: v.with_values(v.values[rows]) for name, v in self.variables.items()},
            weights=None if self.weights is None else self.weights[rows],
        )

    def with_response(self, values: FloatArray) -> "Design":
        """The same predictors with another response, such as a simulated one."""
        design = self._derive(_response=self.response.with_values(values))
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
        distinct: dict[Any, Term] = {}
        for term in terms:
            distinct.setdefault(term_key(term), term)
        return self._derive(terms=tuple(distinct.values()))

    def with_predictor(self, name: str, terms: Iterable[Term]) -> "Design":
        """Other terms, in the same variables, for a named predictor."""
        standing = split_terms(self.predictor_terms.get(name, ()))[1]
        return self._derive(predictor_terms={**self.predictor_terms, name: (*terms, *standing)})

    def with_columns_added(self, name: str, columns: FloatArray) -> "Design":
        """A design that knows some given columns as a variable, for a test on the fitted rows."""
        variable = Variable(name, name, "linear", columns, self.response.expression)
        return self._derive(variables=self.variables | {name: variable})

    @property
    def has_added_columns(self) -> bool:
        """Whether a term reads columns that ``with_columns_added`` gave."""
        return any(v.expression is self.response.expression for v in self.covariates("linear"))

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
        is_name = str(label).isidentifier() and not iskeyword(str(label))
        code = f"C({label})" if is_name else f"C(Q({label!r}))"
        group = read_variable(Expression(code, frame, {}), frame)
        if group.missing.any():
            raise CircRegError(
                f"The group `{label}` is missing in {group.missing.sum():,} of the fitted rows. "
                "Fit again without those rows, so that the fit and the test use the same ones."
            )
        group = group.without_unused_levels()
        announce(group.notes)
        return self._derive(variables=self.variables | {code: group}), group

    def encode(self, newdata: Any, spread: bool = False, effects: bool = False) -> "Design":
        """New rows to predict, in the fitted coding. ``positions`` skips the incomplete ones.

        With ``spread``, they also have what their spread needs: the other predictors and weights.
        With ``effects``, they are predicted with the random effects of the levels that are known.
        """
        row = isinstance(newdata, pd.Series) and newdata.name not in self.source.frame.columns
        if isinstance(newdata, pd.Series):
            newdata = newdata.to_frame().T.infer_objects() if row else newdata.to_frame()
        frame = as_frame(newdata, "newdata")
        others = self.predictor_terms if spread else {}
        terms = list(itertools.chain(self.all_terms, *others.values()))
        terms = [term for term in terms if not isinstance(term, AutoregressiveTerm)]
        random = [term for term in terms if isinstance(term, RandomTerm)]
        names = variables_in(term for term in terms if term not in random)
        variables: dict[str, Variable] = {}
        for term in random:
            grouping: Any = self.variables[term.grouping]
            variables[term.grouping] = levels = grouping.on(frame if effects else frame[[]])
            slopes = variables_in(term.effects)
            read = [label for name in slopes for label in self.variables[name].expression.columns]
            if (levels.values >= 0).any() or (spread and set(read) <= set(frame.columns)):
                names += slopes
        variables |= {n: reread_variable(self.variables[n], frame) for n in dict.fromkeys(names)}
        complete = np.ones(len(frame), dtype=bool)
        for variable in variables.values():
            complete &= variable.kind == "grouping" or ~variable.missing
            announce(variable.notes)
        label, weights = self.source.weights_column, None
        if spread and label is not None and label in frame.columns:
            weights = read_weights(column_of(frame, label, "weights names"))
        rows = self._derive(
            source=Source(frame),
            positions=np.arange(len(frame)),
            _response=None,
            variables=variables,
            predictor_terms=others,
            weights=weights,
            uses_effects=effects and bool(random),
        )
        return rows if complete.all() else rows.take(complete)

    def positions_of(self, other: "Design") -> list[int] | None:
        """Where another design's columns are among these, if that is plain from their names."""
        for name in variables_in(other.terms):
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
            kinds = [self.variables[name].kind for name in term.variables]
            if sizes[columns].size and "circular" in kinds:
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
        if term_of[column] in [v.code for v in self.covariates("categorical")]:
            fix += f" For subjects within groups, write (1 | {term_of[column]})."
        if re.search(r"\b(cr|cc|te)\(", term_of[column]) and "constraints" not in term_of[column]:
            fix = "This spline spans a constant, so give it constraints='center'."
        raise CircRegError(
            f"The design is rank-deficient: the column `{names[column]}` of the term "
            f"`{term_of[column]}` {cause}. {fix}"
        )


_FIELDS = [item.name for item in fields(Design)]
