"""Making the columns that an expression computes with safe for arithmetic.

Left alone, ``k * 2`` repeats a number that is stored as text, and overflows one stored in a byte.
"""

import ast
from functools import lru_cache

import numpy as np
import pandas as pd

from circreg._typing import FloatArray
from circreg.angles.reading import read_numbers
from circreg.angles.reading.text import missing_text, numbers_from_text

_TRANSFORMS = ("center", "standardize", "scale", "bs", "cr", "cc")
_SAMPLE = 2000


@lru_cache(maxsize=1024)
def operands(code: str) -> tuple[ast.AST, ...]:
    """The parts of an expression that arithmetic, NumPy or a numeric transform acts on."""
    found: list[ast.AST] = []
    for node in ast.walk(ast.parse(code, mode="eval")):
        match node:
            case ast.BinOp(left=left, right=right) if not _has_text([left, right]):
                found += [left, right]
            case ast.UnaryOp(operand=operand):
                found.append(operand)
            case ast.Compare(left=left, comparators=others) if not _has_text([left, *others]):
                found += [left, *others]
            case ast.Call(func=ast.Attribute(value=ast.Name(id="np" | "numpy")), args=arguments):
                found += [] if _has_text(arguments) else arguments
            case ast.Call(func=ast.Name(id=name), args=arguments) if name in _TRANSFORMS:
                found += arguments[:1]
    return tuple(found)


def _has_text(nodes: list[ast.expr]) -> bool:
    items = [item for node in nodes for item in getattr(node, "elts", [node])]
    return any(isinstance(item, ast.Constant) and isinstance(item.value, str) for item in items)


def numbers_in_text(column: pd.Series, most: int = _SAMPLE) -> FloatArray | None:
    """The distinct numbers in ``most`` cells of text, or None unless most of those are numbers."""
    sample = column.iloc[:: max(1, len(column) // most)].dropna()
    texts = list(dict.fromkeys(map(str, (sample if len(sample) else column.dropna()).tolist())))
    if not any(map(str.isdigit, "".join(texts))):
        return None
    numbers = numbers_from_text(texts)[~missing_text(texts)]
    found = numbers[~np.isnan(numbers)]
    return found if len(found) > len(numbers) / 2 else None


def holds_numbers(column: pd.Series) -> bool:
    """Whether a column is one of numbers, however they are stored."""
    if column.dtype.kind in "iuf":
        return True
    return column.dtype.kind in "OU" and numbers_in_text(column) is not None


def for_arithmetic(column: pd.Series, name: str) -> pd.Series:
    """A column of numbers as plain 64-bit ones."""
    kind = column.dtype.kind
    if kind in "iu" and not column.hasnans and column.dtype != np.uint64:
        return column.astype(np.int64)
    values = (
        column.to_numpy(float, na_value=np.nan) if kind in "iuf" else read_numbers(column, name)
    )
    return pd.Series(values, column.index, name=column.name)
