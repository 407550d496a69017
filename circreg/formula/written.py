"""The special terms as a formula writes them, before any data is read."""

import ast
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from circreg._errors import CircRegError

# A term as it is written: the code of each of its factors.
Codes = tuple[str, ...]

FUNCTIONS = ("s", "offset", "ar")
_TOKENS = re.compile(r"""'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*"|\|\|?|[()\[\]{}]""")


class Meanings(NamedTuple):
    """What the text alone cannot settle.

    ``own`` holds those of ``FUNCTIONS`` that the caller defines. ``logical`` holds the brackets
    whose bar is an or between booleans, and is None if all are.
    """

    own: frozenset[str] = frozenset()
    logical: frozenset[str] | None = frozenset()

    @classmethod
    def of(cls, scope: Mapping[str, Any], logical: Iterable[str] | None) -> "Meanings":
        """The meanings among some of the caller's variables."""
        own = frozenset(name for name in FUNCTIONS if callable(scope.get(name)))
        return cls(own, None if logical is None else frozenset(logical))


class Bracket(NamedTuple):
    """A bracket with a bar in it: where it lies in the formula, and its parts."""

    start: int
    text: str
    left: str
    bar: str
    right: str


@dataclass(frozen=True)
class WrittenSmooth:
    """``s(*margins, k=k, by=by)``."""

    margins: Codes
    by: str | None
    k: str | None

    @property
    def codes(self) -> Codes:
        """The code of each variable."""
        return self.margins if self.by is None else (*self.margins, self.by)


@dataclass(frozen=True)
class WrittenRandom:
    """``(effects | factors)``, where the levels are the combinations of the factors."""

    effects: tuple[Codes, ...]
    factors: Codes
    independent: bool

    @property
    def grouping(self) -> str:
        """Code that gives all the factors at once."""
        return f"({', '.join(self.factors)},)"

    @property
    def codes(self) -> Codes:
        """The code of each variable."""
        return (*(code for effect in self.effects for code in effect), self.grouping)


@dataclass(frozen=True)
class WrittenOffset:
    """``offset(code)``."""

    code: str

    @property
    def codes(self) -> Codes:
        """The code of its variable."""
        return (self.code,)


@dataclass(frozen=True)
class WrittenAutoregression:
    """``ar(time, by=factors, order=order)``. The code of ``time`` is a list that holds it."""

    time: str | None
    grouping: str | None
    order: str | None

    @property
    def codes(self) -> Codes:
        """The code of each variable."""
        return tuple(code for code in (self.time, self.grouping) if code is not None)


Written = WrittenSmooth | WrittenRandom | WrittenOffset | WrittenAutoregression


def brackets(formula: str) -> Iterator[Bracket]:
    """The brackets of a formula that hold a bar, other than those inside Python code."""
    # For each open bracket: where it starts, whether the formula owns it, and its bars.
    opened: list[tuple[int, bool, list[re.Match[str]]]] = []
    found: list[Bracket] = []
    for token in _TOKENS.finditer(formula if "|" in formula else ""):
        text, at = token[0], token.start()
        if text in "([{":
            is_term = text == "(" and formula[:at].rstrip()[-1:] in "~+-*/:("
            opened.append((at, is_term and (not opened or opened[-1][1]), []))
        elif opened and text in ("|", "||"):
            opened[-1][2].append(token)
        elif opened and text in ")]}":
            start, is_term, bars = opened.pop()
            if is_term and bars:
                sides = formula[start + 1 : bars[0].start()], formula[bars[0].end() : at]
                found = [inner for inner in found if inner.start < start]
                found.append(
                    Bracket(start, formula[start : at + 1], sides[0], bars[0][0], sides[1])
                )
    return iter(found)


def read_call(code: str, own: frozenset[str]) -> Written | None:
    """The smooth, offset or autoregression that some code is, if it is one."""
    call = ast.parse(code, mode="eval").body
    name = getattr(getattr(call, "func", None), "id", None)
    if not isinstance(call, ast.Call) or name not in FUNCTIONS or name in own:
        return None
    if name == "ar":
        return _read_autoregression(call, code)
    arguments = tuple(map(ast.unparse, call.args))
    options = {keyword.arg: ast.unparse(keyword.value) for keyword in call.keywords}
    if name == "offset":
        if len(arguments) != 1 or options:
            raise CircRegError(f"`{code}` must have one variable, as in offset(np.log(effort)).")
        return WrittenOffset(arguments[0])
    constant = any(isinstance(argument, ast.Constant) for argument in call.args)
    if constant or len(set(arguments)) != len(arguments) or len(arguments) not in (1, 2):
        raise CircRegError(
            f"`{code}` must have one variable or two different ones, as in s(x), s(x, z) or "
            "s(circ(x), k=6, by=group)."
        )
    if unknown := [str(option) for option in options if option not in ("k", "by")]:
        raise CircRegError(
            f"`{code}` has the unknown option {unknown[0]}=. A smooth takes k= and by=. For a "
            "periodic one write s(circ(x)), and for a random effect (1 | group)."
        )
    by, k = (None if options.get(key) == "None" else options.get(key) for key in ("by", "k"))
    return WrittenSmooth(arguments, by, k)


def _read_autoregression(call: ast.Call, code: str) -> WrittenAutoregression:
    names = ("time", "by", "order")
    given = [*zip(names, call.args, strict=False), *((k.arg, k.value) for k in call.keywords)]
    options = {name: node for name, node in given if ast.unparse(node) != "None"}
    constants = [name for name in names[:2] if isinstance(options.get(name), ast.Constant)]
    if constants or len(dict(given).keys() & set(names)) < len(call.args + call.keywords):
        raise CircRegError(
            f"`{code}` takes a column of times, by= and order=, each of which may be left out, as "
            "in ar(), ar(order=2) or ar(time, by=subject). Write the columns without quotes."
        )
    time, by, order = (options.get(name) for name in names)
    factors = by.elts if isinstance(by, ast.Tuple | ast.List) else [by] if by else []
    return WrittenAutoregression(
        None if time is None else f"[{ast.unparse(time)}]",
        f"({', '.join(map(ast.unparse, factors))},)" if factors else None,
        None if order is None else ast.unparse(order),
    )
