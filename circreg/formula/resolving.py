"""From the formulas of a model to the code that must be read, and from variables to terms."""

import ast
import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from circreg._errors import CircRegError, check_count
from circreg._limits import MAX_COLUMNS, MAX_ORDER
from circreg.formula.autoregressive import MAX_LAGS, AutoregressiveTerm
from circreg.formula.expressions import Expression, angle_name, with_order
from circreg.formula.parsing import Formula, canonical, parse
from circreg.formula.special_terms import OffsetTerm, RandomTerm, SmoothTerm
from circreg.formula.terms import FixedTerm, Term
from circreg.formula.variables import Variable
from circreg.formula.written import (
    Meanings,
    Written,
    WrittenAutoregression,
    WrittenRandom,
    WrittenSmooth,
)

Sides = tuple[tuple[Term, ...], dict[str, tuple[Term, ...]]]


class ResolvedFormula:
    """A formula and the one-sided formulas of other predictors, as the code of their factors."""

    def __init__(
        self, formula: str, predictors: Mapping[str, str | None], columns: Any, meanings: Meanings
    ) -> None:
        self.main, self.meanings = parse(formula, columns, meanings), meanings
        left = self.main.left
        if len(left) != 1 or len(left[0]) != 1:
            raise CircRegError(
                f"The formula {formula!r} must have one response on the left of the ~, as in "
                "'circ(y) ~ circ(x)'."
            )
        self.formula, self.response = formula, left[0][0]
        self.others: dict[str, Formula] = {}
        for name, text in predictors.items():
            if text is None:
                continue
            if not isinstance(text, str):
                raise CircRegError(f"{name} must be a formula such as '~ z', not {text!r}.")
            self.others[name] = parse(text, columns, meanings)
            if self.others[name].left:
                raise CircRegError(f"The formula {text!r} must have no left side, as in '~ z'.")
        sides = [self.main, *self.others.values()]
        self.bars = [bar for side in sides for bar in side.bars]
        self.constants = [code for side in sides for code in side.constants]
        special = [term for side in sides for term in side.special]
        self.groupings = {getattr(term, "grouping", None) for term in special}
        serial = [term for term in special if isinstance(term, WrittenAutoregression)]
        if len(serial) > 1:
            raise CircRegError(f"The formula {formula!r} has several ar() terms. Keep one.")
        self.times = {term.time for term in serial}
        fixed = [code for side in sides for term in side.right for code in term]
        # The other terms read an angle that a fixed term has from the same variable.
        first = {_first_harmonic(code)[0]: code for code in reversed(fixed)} if special else {}
        self._shared = {
            code: first.setdefault(_first_harmonic(code)[0], code)
            for code in itertools.chain.from_iterable(term.codes for term in special)
        }
        self.codes = [self.response, *dict.fromkeys([*fixed, *self._shared.values()])]

    def terms(self, variables: Mapping[str, Variable], scope: Mapping[str, Any]) -> Sides:
        """The terms of the location and of each other predictor, from the variables by code."""
        others = {name: self._side(side, variables, scope) for name, side in self.others.items()}
        return self._side(self.main, variables, scope), others

    def _side(
        self, side: Formula, variables: Mapping[str, Variable], scope: Mapping[str, Any]
    ) -> tuple[Term, ...]:
        terms: list[Term] = [FixedTerm(tuple(variables[c].name for c in t)) for t in side.right]
        by_name = {variable.name: variable for variable in variables.values()}
        special = [self._special(written, variables, scope) for written in side.special]
        for term in special:
            if isinstance(term, SmoothTerm):
                term.check(by_name)
                # Each level's curve is centred, so it needs a constant of its own.
                if term.by is not None and by_name[term.by].kind == "categorical":
                    terms.append(FixedTerm((term.by,)))
        return tuple(dict.fromkeys([*terms, *special]))

    def _special(
        self, written: Written, variables: Mapping[str, Variable], scope: Mapping[str, Any]
    ) -> Term:
        read = {code: variables[self._shared[code]] for code in written.codes}
        if isinstance(written, WrittenAutoregression):
            time, by = (code and read[code].name for code in (written.time, written.grouping))
            order = 1 if written.order is None else _constant(written.order, scope)
            return AutoregressiveTerm(time, by, check_count("order in ar()", order, 1, MAX_LAGS))
        orders = {
            variable.name: _first_harmonic(code)[1] or variable.order
            for code, variable in read.items()
            if variable.kind == "circular"
        }
        if isinstance(written, WrittenRandom):
            effects = [FixedTerm(tuple(read[c].name for c in term)) for term in written.effects]
            grouping = read[written.grouping].name
            return RandomTerm(tuple(effects), grouping, written.independent, (*orders.items(),))
        for name, order in orders.items():
            if order != 1:
                raise CircRegError(
                    f"`{name}` takes no order= inside s() or offset(). A smooth's number of "
                    f"harmonics is its k, as in s(circ({name}), k={order})."
                )
        if isinstance(written, WrittenSmooth):
            margins = tuple(read[code].name for code in written.margins)
            by = None if written.by is None else read[written.by].name
            return SmoothTerm(margins, by, _sizes(written, scope))
        variable = read[written.code]
        if variable.kind == "categorical" or variable.values.ndim != 1:
            raise CircRegError(f"offset({written.code}) must be one column of numbers or angles.")
        return OffsetTerm(variable.name)


def _first_harmonic(code: str) -> tuple[str, int | None]:
    """Code in one spelling and without its order, and that order if the text states it."""
    if angle_name(code) == code:
        return canonical(code), None
    call: Any = ast.parse(code, mode="eval").body
    order = next((k.value for k in call.keywords if k.arg == "order"), ast.Constant(1))
    if not isinstance(order, ast.Constant):
        return canonical(code), None
    return with_order(code, 1), check_count("order", order.value, 1, MAX_ORDER)


def _constant(code: str, scope: Mapping[str, Any]) -> Any:
    return Expression(code, pd.DataFrame(), scope).evaluate(pd.DataFrame())


def _sizes(smooth: WrittenSmooth, scope: Mapping[str, Any]) -> tuple[int, ...] | None:
    if smooth.k is None:
        return None
    value = _constant(smooth.k, scope)
    sizes = list(value) if np.ndim(value) == 1 else [value] * len(smooth.margins)
    name = f"k in s({', '.join(smooth.margins)})"
    if len(sizes) != len(smooth.margins):
        raise CircRegError(f"{name} must be one number, or one for each variable.")
    return tuple(check_count(name, size, 1, MAX_COLUMNS) for size in sizes)
