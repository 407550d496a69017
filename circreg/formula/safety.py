"""Deciding, without running it, whether a formula from a file is safe to evaluate."""

import ast
import unicodedata
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from circreg.formula.expressions import BUILTINS
from circreg.formula.parsing import parse
from circreg.formula.written import Meanings

_NOT_UFUNCS = ("where", "clip", "round", "around", "sinc", "nan_to_num", "digitize", "isin")
ELEMENTWISE: dict[str, Any] = {
    name: value
    for name, value in vars(np).items()
    if name in _NOT_UFUNCS or (isinstance(value, np.ufunc) and value.signature is None)
}
_CONSTANTS = ("pi", "e", "inf", "nan")
_CONTRASTS = ("Treatment", "Sum", "Poly", "Helmert", "Diff")
_OPERATIONS = (ast.BinOp, ast.UnaryOp, ast.BoolOp, ast.Compare, ast.List, ast.Tuple, ast.Set)


def unsafe_parts(
    formula: str, columns: Iterable[Any], scope: Mapping[str, Any], logical: Any = ()
) -> list[str]:
    """The pieces of a formula that are not on the whitelist.

    That holds columns, literals, operators, ``circ``, patsy's built-ins and NumPy's element-wise
    functions. ``scope`` has the formula's other variables: data, NumPy, or such functions.
    Smooths, offsets and random effects may hold the same. ``logical`` is as in ``Meanings``.
    """
    labels = [label for label in columns if isinstance(label, str | int)]
    whitelist = _Whitelist(labels, scope)
    codes = parse(formula, labels, Meanings.of(scope, logical)).codes
    parts = (node for code in codes for node in whitelist.faults(ast.parse(code, mode="eval").body))
    return list(dict.fromkeys(map(ast.unparse, parts)))


class _Whitelist:
    def __init__(self, columns: list[Any], scope: Mapping[str, Any]) -> None:
        self.columns = {*columns, *(unicodedata.normalize("NFKC", str(c)) for c in columns)}
        self.scope = {**BUILTINS, **scope}
        self.data = {name for name, v in scope.items() if v is not np and not callable(v)}

    def faults(self, node: ast.AST) -> Iterator[ast.AST]:
        """The outermost parts of an expression that are not allowed."""
        match node:
            case ast.Constant():
                pass
            case ast.Name(id=name) if self._is_data(name) or name in _CONTRASTS:
                pass
            case ast.Attribute(value=ast.Name(id=name), attr=constant) if (
                self._is_numpy(name) and constant in _CONSTANTS
            ):
                pass
            # Q() fetches any variable at all, so its argument must be plain to see.
            case ast.Call(func=ast.Name(id="Q"), args=[ast.Constant(value=name)], keywords=[]):
                if not self._is_data(name):
                    yield node
            case ast.Call(func=ast.Name(id="Q"), args=[ast.Name(id=variable)], keywords=[]):
                label = None if variable in self.columns else self.scope.get(variable)
                if not (isinstance(label, str) and label in self.columns):
                    yield node
            case ast.Call(func=function, args=arguments, keywords=keywords):
                if not self._is_function(function):
                    yield function
                for argument in arguments + [k.value if k.arg else k for k in keywords]:
                    yield from self.faults(argument)
            case _ if isinstance(node, _OPERATIONS):
                for operand in ast.iter_child_nodes(node):
                    if isinstance(operand, ast.expr):
                        yield from self.faults(operand)
            case _:
                yield node

    def _is_data(self, name: Any) -> bool:
        return name in self.columns or name in self.data

    def _is_numpy(self, name: str) -> bool:
        return name not in self.columns and self.scope.get(name) is np

    def _is_function(self, node: ast.AST) -> bool:
        match node:
            case ast.Attribute(value=ast.Name(id=name), attr=function):
                return self._is_numpy(name) and function in ELEMENTWISE
            case ast.Name(id=name) if name != "Q" and callable(value := self.scope.get(name)):
                allowed = (BUILTINS.get(name), *ELEMENTWISE.values())
                return any(value is function for function in allowed)
        return False
