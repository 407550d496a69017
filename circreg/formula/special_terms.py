"""Smooths, random effects and offsets. None has a column in the matrix of fixed terms."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from circreg._errors import CircRegError
from circreg._typing import FloatArray
from circreg.formula.autoregressive import AutoregressiveTerm
from circreg.formula.coding import code_terms
from circreg.formula.expressions import with_order
from circreg.formula.smooth_bases import Basis
from circreg.formula.terms import (
    INTERCEPT,
    FixedTerm,
    SpecialTerm,
    Term,
    variables_in,
)
from circreg.formula.terms import term_from_state as fixed_from_state
from circreg.formula.variables import Variable

Variables = Mapping[str, Variable]

_DEFAULT_K = 10
# A surface has seven functions along each margin: three harmonics, or seven B-splines.
_SURFACE_K = {"circular": 3, "linear": 7}


class SmoothCurve(NamedTuple):
    """One penalised curve of a smooth: the only one, or that of one ``level`` of ``by``."""

    name: str
    level: int | None
    basis: Basis


@dataclass(frozen=True)
class SmoothTerm(SpecialTerm):
    """A penalised curve or surface of its ``margins``. A ``k`` of None is the default."""

    margins: tuple[str, ...]
    by: str | None = None
    k: tuple[int, ...] | None = None

    @property
    def variables(self) -> tuple[str, ...]:
        """The names of what it reads."""
        return self.margins if self.by is None else (*self.margins, self.by)

    def label(self, variables: Variables) -> str:
        """The term as a formula writes it."""
        parts = [variables[name].code for name in self.margins]
        if self.k is not None:
            parts.append(f"k={self.k[0] if len(set(self.k)) == 1 else self.k}")
        if self.by is not None:
            parts.append(f"by={variables[self.by].code}")
        return f"s({', '.join(parts)})"

    def check(self, variables: Variables) -> None:
        """Refuse variables that no smooth can take."""
        for variable in (variables[name] for name in self.margins):
            if variable.kind == "categorical":
                raise CircRegError(
                    f"`{self.label(variables)}` is a smooth of a factor, which has no order. Write "
                    f"+ {variable.code} for its levels, (1 | {variable.code}) for a random effect, "
                    f"or s(x, by={variable.code}) for a curve in each level."
                )
            if variable.values.ndim != 1:
                raise CircRegError(f"In a smooth, `{variable.code}` must be a single column.")
        by = None if self.by is None else variables[self.by]
        if by is not None and (by.kind == "circular" or by.values.ndim != 1):
            raise CircRegError(
                f"by= must be a factor or one column of numbers in `{self.label(variables)}`. For "
                "a surface, write s(x, z)."
            )

    def sizes(self, variables: Variables) -> tuple[int, ...]:
        """Each margin's k."""
        if self.k is not None:
            return self.k
        if len(self.margins) == 1:
            return (_DEFAULT_K,)
        return tuple(_SURFACE_K[variables[name].kind] for name in self.margins)

    def curves(
        self, variables: Variables, bases: Iterable[Basis] | None = None
    ) -> list[SmoothCurve]:
        """Its curves, with bases that are learned from these rows unless they are given."""
        margins = [variables[name] for name in self.margins]
        by = None if self.by is None else variables[self.by]
        name = f"s({', '.join(margin.name for margin in margins)})"
        names: dict[int | None, str] = {None: name if by is None else f"{name}:{by.name}"}
        if by is not None and by.kind == "categorical":
            names = {code: f"{name}:{by.name}[{level}]" for code, level in enumerate(by.levels)}

        def learn(level: int | None) -> Basis:
            rows = slice(None) if by is None or level is None else by.values == level
            return Basis.learn(
                [margin.values[rows] for margin in margins],
                [margin.kind == "circular" for margin in margins],
                self.sizes(variables),
                centred=by is None or level is not None,
                name=f"`{names[level]}`",
            )

        found = map(learn, names) if bases is None else bases
        return [SmoothCurve(names[at], at, basis) for at, basis in zip(names, found, strict=False)]

    def inputs(self, variables: Variables, level: int | None) -> tuple[list[FloatArray], Any]:
        """The margins' values, and what multiplies one curve, or None."""
        by = None if self.by is None else variables[self.by].values
        multiplier = by if by is None or level is None else (by == level).astype(float)
        return [variables[name].values for name in self.margins], multiplier

    def state(self) -> dict[str, Any]:
        """Plain data for ``term_from_state``."""
        return {"kind": "smooth", "margins": self.margins, "by": self.by, "k": self.k}


class Effects(NamedTuple):
    """A random term's columns by name. ``ties`` names the variance of each, if they are tied."""

    names: list[str]
    matrix: FloatArray | None
    ties: list[str] | None


@dataclass(frozen=True)
class RandomTerm(SpecialTerm):
    """The coefficients of some ``effects`` in each level of a ``grouping``.

    ``orders`` gives each angle its number of harmonics, which need not be that of the fixed terms.
    """

    effects: tuple[FixedTerm, ...]
    grouping: str
    independent: bool = False
    orders: tuple[tuple[str, int], ...] = ()

    @property
    def variables(self) -> tuple[str, ...]:
        """The names of what it reads."""
        return (*variables_in(self.effects), self.grouping)

    @property
    def is_intercept(self) -> bool:
        """Whether each level has a constant and nothing else."""
        return self.effects == (INTERCEPT,)

    def _at_own_orders(self, variables: Variables) -> Variables:
        changed = {
            name: variables[name].with_order(order, with_order(variables[name].code, order))
            for name, order in self.orders
            if variables[name].order != order
        }
        return {**variables, **changed}

    def label(self, variables: Variables) -> str:
        """The term as a formula writes it."""
        own = self._at_own_orders(variables)
        slopes = [effect.label(own) for effect in self.effects if effect != INTERCEPT]
        left = " + ".join([str(int(INTERCEPT in self.effects)), *slopes])
        return f"({left} {'|' * self.independent}{self.grouping})"

    def on(self, variables: Variables, rows: int, blocks: Any = None) -> Effects:
        """Its columns on some rows. ``blocks`` stands in for those of some numeric variables."""
        if self.is_intercept and blocks is None:
            return Effects(["Intercept"], None, ["Intercept"] if self.independent else None)
        own = self._at_own_orders(variables)
        # Independent effects give every level of a factor a column, so that none is the reference.
        sets = [(effect,) for effect in self.effects] if self.independent else [self.effects]
        codings = [code_terms(effects, own) for effects in sets]
        matrices = [coding.matrix(own, rows, blocks) for coding in codings]
        ties = [_tie(parts, own) for coding in codings for parts in coding.parts]
        return Effects(
            [name for coding in codings for name in coding.names],
            matrices[0] if len(matrices) == 1 else np.hstack(matrices),
            ties if self.independent else None,
        )

    def state(self) -> dict[str, Any]:
        """Plain data for ``term_from_state``."""
        return vars(self) | {"kind": "random", "effects": [e.variables for e in self.effects]}


def _tie(parts: Any, variables: Variables) -> str:
    """The term of a column, with the harmonic of each angle."""
    names = []
    for name, _, which in parts[::-1]:
        multiple = f"{which // 2 + 1}*" * (which > 1)
        names.append(f"circ({multiple}{name})" if variables[name].kind == "circular" else name)
    return ":".join(names) or "Intercept"


@dataclass(frozen=True)
class OffsetTerm(SpecialTerm):
    """A known part of a linear predictor, or a known turn."""

    name: str

    @property
    def variables(self) -> tuple[str, ...]:
        """The name of what it reads."""
        return (self.name,)

    def label(self, variables: Variables) -> str:
        """The term as a formula writes it."""
        return f"offset({variables[self.name].code})"

    def state(self) -> dict[str, Any]:
        """Plain data for ``term_from_state``."""
        return {"kind": "offset", "name": self.name}


def split_terms(terms: Iterable[Term]) -> tuple[tuple[Term, ...], tuple[Term, ...]]:
    """The terms of the population's curve, and the standing ones, which are all but smooths."""
    terms = tuple(terms)
    standing = tuple(term for term in terms if not isinstance(term, FixedTerm | SmoothTerm))
    return tuple(term for term in terms if term not in standing), standing


def term_key(term: Term) -> Any:
    """What two spellings of one term share."""
    return frozenset(term.variables) if isinstance(term, FixedTerm) else term


def term_from_state(state: Mapping[str, Any]) -> Term:
    """The inverse of any term's ``state``."""
    match state["kind"]:
        case "smooth":
            return SmoothTerm(tuple(state["margins"]), state["by"], state["k"] and (*state["k"],))
        case "random":
            effects = tuple(FixedTerm(tuple(names)) for names in state["effects"])
            orders = tuple(map(tuple, state["orders"]))
            return RandomTerm(effects, state["grouping"], state["independent"], orders)
        case "offset":
            return OffsetTerm(state["name"])
        case "autoregressive":
            return AutoregressiveTerm(state["time"], state["by"], state["order"])
    return fixed_from_state(state)
