"""From the text of a formula to its terms, with no data.

patsy builds the tree. We multiply it out ourselves, by patsy's rules, because patsy recurses once
for each ``+`` and cannot stop a product that grows too large.
"""

import ast
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import patsy
from patsy.parse_formula import parse_formula

from circreg._errors import CircRegError
from circreg._limits import MAX_COLUMNS, MAX_PRODUCT_TERMS
from circreg.formula.written import (
    Bracket,
    Codes,
    Meanings,
    Written,
    WrittenRandom,
    brackets,
    read_call,
)

# Stands in for a random term while patsy reads the rest.
_RANDOM = "_random_term_"


@dataclass(frozen=True)
class Bar:
    """A term with a ``|`` outside any call, which is either a random effect or a logical or.

    ``operands`` holds the code on each side of each bar. It is empty if they are not Python.
    """

    text: str
    operands: Codes = ()

    def refusal(self) -> CircRegError:
        """The error for a bar that is not between two booleans."""
        return CircRegError(
            f"`{self.text}` has a bar that is neither a random effect nor an or between booleans. "
            "A random effect has one bar and brackets of its own, as in + (1 + x | subject). For "
            "a logical or, write I((a != 0) | (b != 0))."
        )


@dataclass(frozen=True)
class Formula:
    """The fixed terms on each side of the tilde, and the ``special`` ones on its right.

    ``bars`` has those that are not random effects, even of terms that are removed.
    """

    left: tuple[Codes, ...]
    right: tuple[Codes, ...]
    bars: tuple[Bar, ...]
    special: tuple[Written, ...] = ()

    @property
    def constants(self) -> list[str]:
        """The code of each smooth's k, and of an autoregression's order."""
        sizes = (getattr(term, name, None) for term in self.special for name in ("k", "order"))
        return [code for code in sizes if code]

    @property
    def codes(self) -> list[str]:
        """All the code that is run."""
        terms = (*self.left, *self.right, *(term.codes for term in self.special), self.constants)
        return list(dict.fromkeys(code for term in terms for code in term))


def parse(formula: Any, columns: Iterable[Any] = (), meanings: Meanings | None = None) -> Formula:
    """Read a formula. ``columns`` serve only to explain a fault."""
    if not isinstance(formula, str):
        raise CircRegError(
            "The formula comes first and is text, such as 'circ(y) ~ circ(x)', "
            f"not {type(formula).__name__}."
        )
    try:
        return _parse(formula, meanings or Meanings())
    except CircRegError:
        raise
    except Exception as error:
        origin = getattr(error, "origin", None)
        if origin and "|" in (formula[origin.start : origin.start + 1], formula[origin.end - 1]):
            raise Bar(formula.partition("~")[2].strip() or formula).refusal() from error
        reason = getattr(error, "message", None) or getattr(error, "msg", None) or error
        hint = quoting_hint(formula, columns)
        raise CircRegError(f"The formula {formula!r} cannot be read: {reason}.{hint}") from error


@lru_cache(maxsize=1024)
def canonical(code: str) -> str:
    """A factor's code in one spelling, whatever its spaces and quotes."""
    return ast.unparse(ast.parse(code, mode="eval"))


def quoting_hint(text: str, columns: Iterable[Any]) -> str:
    """How to write a column that the text names, but whose name Python cannot read."""
    for label in sorted(columns, key=lambda label: -len(str(label))):
        name = str(label)
        if not name.isidentifier() and re.search(rf"(?<!['\"\w]){re.escape(name)}", text):
            return f" Write the column `{name}` as Q({label!r})."
    return ""


@lru_cache(maxsize=256)
def _parse(formula: str, meanings: Meanings) -> Formula:
    random: dict[str, Bracket] = {}
    names: dict[str, str] = {}
    for bracket in reversed(list(brackets(formula))):
        if meanings.logical is not None and bracket.text not in meanings.logical:
            name = names.setdefault("".join(bracket.text.split()), f"{_RANDOM}{len(names)}")
            random[name], end = bracket, bracket.start + len(bracket.text)
            formula = formula[: bracket.start] + name + formula[end:]
    tree = parse_formula(formula)
    bars = tuple(_bars(tree))
    for bar in bars:
        if not bar.operands:
            raise bar.refusal()
    *left, right = map(_expand, tree.args)
    fixed: list[Codes] = []
    special: list[Written] = []
    for term in right.listed(True):
        for code in term:
            call = None if code in random else read_call(code, meanings.own)
            if call is None and code not in random:
                continue
            if len(term) > 1:
                raise CircRegError(
                    f"`{code if call else random[code].text}` cannot be part of an interaction. "
                    "Add it with +. For a curve in each group write s(x, by=group), for a surface "
                    "s(x, z), and for a random slope (1 + x | group)."
                )
            special += [call] if call else _random_terms(random[code], meanings)
            break
        else:
            fixed.append(term)
    response = left[0].listed(False) if left else ()
    if any(code in random for term in response for code in term):
        raise ValueError("a random effect belongs on the right of the ~")
    parsed = Formula(response, tuple(fixed), bars, tuple(dict.fromkeys(special)))
    if len(parsed.right) > MAX_COLUMNS:
        raise _too_many_terms(right.largest[1])
    for code in parsed.codes:
        ast.parse(code, mode="eval")
    return parsed


def _random_terms(bracket: Bracket, meanings: Meanings) -> list[WrittenRandom]:
    """One term for each grouping: ``a/b`` is ``a`` and ``a:b``, as in lme4."""
    if not (bracket.left.strip() and bracket.right.strip()):
        raise Bar(bracket.text).refusal()
    inner = Meanings(meanings.own, None)
    effects, factors = (_parse(f"~ {side}", inner) for side in (bracket.left, bracket.right))
    if effects.bars or factors.bars:
        raise Bar(bracket.text).refusal()
    groupings = [term for term in factors.right if term]
    if effects.special or factors.special or not effects.right or not groupings:
        raise CircRegError(
            f"`{bracket.text}` must have ordinary terms before its bar and a factor after it, as "
            "in (1 + x | subject). For a curve in each level, write s(x, by=subject)."
        )
    return [WrittenRandom(effects.right, term, bracket.bar == "||") for term in groupings]


def _bars(tree: Any) -> Iterator[Bar]:
    pending = [(tree, None)]
    while pending:
        node, bracket = pending.pop()
        if node.origin.code[node.origin.start] == "(":
            bracket = node if node.origin.code[node.origin.end - 1] == ")" else bracket
        pending += [(argument, bracket) for argument in reversed(node.args)]
        if node.type == "PYTHON_EXPR" and "|" in (code := node.token.extra):
            text = (bracket or node).origin.relevant_code()
            try:
                operands = tuple(_or_operands(ast.parse(code, mode="eval").body))
            except SyntaxError:
                yield Bar(text)
            else:
                yield from [Bar(text, operands)] if operands else []


def _or_operands(node: ast.AST) -> Iterator[str]:
    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitOr):
        yield from map(ast.unparse, (node.left, node.right))
    if isinstance(node, ast.BinOp | ast.BoolOp | ast.Compare | ast.UnaryOp):
        for child in ast.iter_child_nodes(node):
            yield from _or_operands(child)


@dataclass
class _Sum:
    """Distinct terms in order. ``intercept`` is None unless a 0 or a 1 has settled it.

    ``largest`` is the number of terms of the largest product among them, and its text.
    """

    terms: dict[frozenset[str], Codes] = field(default_factory=dict)
    intercept: bool | None = None
    largest: tuple[int, str] = (1, "")

    def add(self, terms: Iterable[Codes]) -> "_Sum":
        for term in terms:
            self.terms.setdefault(frozenset(term), term)
        return self

    def listed(self, default: bool) -> tuple[Codes, ...]:
        intercept = default if self.intercept is None else self.intercept
        return ((),) * intercept + tuple(self.terms.values())


def _expand(tree: Any) -> _Sum:
    nodes, pending = [], [tree]
    while pending:
        nodes.append(node := pending.pop())
        pending += node.args[:1] if node.type == "**" else node.args
    values: list[_Sum] = []
    for node in reversed(nodes):
        count = 1 if node.type == "**" else len(node.args)
        operands = [values.pop() for _ in range(count)][::-1]
        values.append(_apply(node, operands))
    return values[0]


def _apply(node: Any, operands: list[_Sum]) -> _Sum:
    last = node.args[-1].type if node.args else None
    match node.type, operands:
        case "PYTHON_EXPR", _:
            return _Sum().add([(patsy.EvalFactor(node.token.extra).name(),)])
        case (("ZERO" | "ONE"), _):
            return _Sum(intercept=node.type == "ONE")
        case "+", [only]:
            return only
        case "-", [only] if last in ("ZERO", "ONE"):
            return _Sum(intercept=not only.intercept)
        case "+", [left, right]:
            if right.intercept or last == "ZERO":
                left.intercept = right.intercept
            left.largest = max(left.largest, right.largest)
            return left.add(right.terms.values())
        case "-", [left, right]:
            if right.intercept or last == "ZERO":
                left.intercept = not right.intercept
            left.terms = {key: term for key, term in left.terms.items() if key not in right.terms}
            return left
        case (("*" | ":" | "/" | "**"), _):
            return _product(node, operands)
    faults = {"~": "it has more than one ~", "-": "a minus with no term before it takes 0 or 1"}
    raise ValueError(faults.get(node.type, "a number other than 0 or 1 needs I(), or ** before it"))


def _product(node: Any, operands: list[_Sum]) -> _Sum:
    if any(operand.intercept for operand in operands):
        raise ValueError("the intercept cannot be part of an interaction")
    left, right = (list(operand.terms.values()) for operand in (operands[0], operands[-1]))
    product = _Sum().add({":": [], "*": left + right}.get(node.type, left))
    if node.type == "/":
        left = [tuple(dict.fromkeys(code for term in left for code in term))]
    for _ in range(min(len(left), _power(node.args[1])) - 1 if node.type == "**" else 1):
        crossed = _Sum()
        for first in left:
            crossed.add(tuple(dict.fromkeys(first + second)) for second in right)
            if max(len(crossed.terms), len(left) * len(right) / 20) > MAX_PRODUCT_TERMS:
                raise _too_many_terms(node.origin.relevant_code())
        right = list(crossed.terms.values())
        product.add(right)
    product.largest = (len(product.terms), node.origin.relevant_code())
    return product


def _power(node: Any) -> int:
    text = node.token.extra if node.type in ("ONE", "NUMBER") else ""
    if not text.isdigit() or int(text) < 1:
        raise ValueError("** needs a positive whole number after it")
    return int(text)


def _too_many_terms(product: str) -> CircRegError:
    fix = "Drop some terms."
    if product:
        fix = (
            f"Its largest product is `{product}`: cross fewer variables, or write "
            "(a + b + c)**2 for the interactions of pairs alone."
        )
    return CircRegError(
        f"The formula has more terms than the limit of {MAX_COLUMNS:,} design columns. {fix}"
    )
