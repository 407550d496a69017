"""Making an expression's value in each row depend on that row alone, as new rows need."""

import ast
import datetime
import numbers
from collections.abc import Callable, Container
from functools import lru_cache
from typing import Any

import numpy as np

_COMPARING = frozenset({"isin", "between", "digitize", "eq", "ne", "lt", "le", "gt", "ge"})
_OF_MISSING = frozenset(
    {"isna", "isnull", "notna", "notnull", "fillna", "isnan", "isfinite", "nan_to_num"}
)
_PARTIAL = frozenset({"log", "log2", "log10", "log1p", "sqrt", "arcsin", "arccos", "arctanh"})

# Inside these, a column's name may stand for one of its values.
_OWN_SCOPE = (ast.Lambda, ast.ListComp, ast.SetComp, ast.DictComp, ast.GeneratorExp)


def _called(node: ast.AST) -> str | None:
    """The last name of the function that a node calls."""
    function = node.func if isinstance(node, ast.Call) else None
    return getattr(function, "attr", None) or getattr(function, "id", None)


@lru_cache(maxsize=1024)
def _nodes(code: str) -> tuple[ast.AST, ...]:
    return tuple(ast.walk(ast.parse(code, mode="eval")))


@lru_cache(maxsize=1024)
def comparisons(code: str) -> tuple[str, ...]:
    """The parts that would take a missing value for False, unless the code sees to such values."""
    if _OF_MISSING.intersection(map(_called, _nodes(code))):
        return ()
    found = [n for n in _nodes(code) if isinstance(n, ast.Compare) or _called(n) in _COMPARING]
    return tuple(map(ast.unparse, found))


def has_domain(code: str) -> bool:
    """Whether it calls a function, such as the logarithm, that some numbers make NaN."""
    called = set(map(_called, _nodes(code)))
    return bool(called & _PARTIAL) and not called & {"where", "mask", "replace", "shift", "diff"}


def _is_foreign(node: ast.AST, known: Container[str]) -> bool:
    """Whether a node is a call that may read a whole column at once."""
    name = _called(node)
    if not isinstance(node, ast.Call) or isinstance(getattr(np, name or "", None), np.ufunc):
        return False
    return not (isinstance(node.func, ast.Name) and name in known)


def has_foreign_call(code: str, known: Container[str]) -> bool:
    """Whether it calls anything but the ``known`` functions and NumPy's element-wise ones."""
    return any(_is_foreign(node, known) for node in _nodes(code))


def freeze_summaries(
    code: str, known: Container[str], evaluate: Callable[[str], Any]
) -> tuple[str, dict[str, Any]]:
    """The code with ``_summary_0`` and so on for each call that gives one number, and those.

    The numbers come in that order, each under the code of its call.
    """
    summaries: dict[str, Any] = {}

    class Freezer(ast.NodeTransformer):
        def visit(self, node: ast.AST) -> ast.AST:
            if isinstance(node, _OWN_SCOPE):
                return node
            value = evaluate(ast.unparse(node)) if _is_foreign(node, known) else None
            if not isinstance(value, numbers.Number | datetime.date | datetime.timedelta):
                return self.generic_visit(node)
            summaries[part := ast.unparse(node)] = value
            return ast.Name(f"_summary_{list(summaries).index(part)}")

    frozen = ast.unparse(Freezer().visit(ast.parse(code, mode="eval")))
    return (frozen if summaries else code), summaries
