"""Evaluating each factor of a formula on a table."""

import ast
import builtins
import contextlib
import copy
import unicodedata
from collections.abc import Container, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd
import patsy
import patsy.builtins

from circreg._errors import CircRegError, check_count, suggestion
from circreg._limits import MAX_COLUMNS, MAX_ORDER
from circreg.formula.operands import for_arithmetic, holds_numbers, operands
from circreg.formula.parsing import quoting_hint
from circreg.formula.rowwise import comparisons, freeze_summaries, has_foreign_call
from circreg.formula.source import column_of
from circreg.formula.transforms import Transform, is_stateful, name_transforms

_NUMPY_NAMES = ("mean", "median", "std", "var", "where", "clip")
_R_NAMES = {"factor": "C(x)", "poly": "x + I(x**2), with a term for each power"}


@dataclass(frozen=True, eq=False)
class Circular:
    """What ``circ()`` returns inside a formula: values not yet read, and how to read them."""

    values: Any
    units: str | None
    period: float | None
    order: int
    axial: bool


def circ(
    x: Any,
    units: str | None = None,
    *,
    period: float | None = None,
    order: int = 1,
    axial: bool = False,
) -> Circular:
    """Mark a variable as circular."""
    return Circular(x, units, period, check_count("order", order, 1, MAX_ORDER), axial)


@dataclass(frozen=True, eq=False)
class Categorical:
    """What ``C()`` returns inside a formula: values not yet read, and how to code them."""

    values: Any
    contrast: Any
    levels: Any


def categorical(data: Any, contrast: Any = None, levels: Any = None) -> Categorical:
    """Mark a variable as groups. A formula calls it ``C``."""
    if not isinstance(inner := _marked(data), Categorical):
        return Categorical(data, contrast, levels)
    contrast = inner.contrast if contrast is None else contrast
    return Categorical(inner.values, contrast, inner.levels if levels is None else levels)


def _marked(value: Any) -> Any:
    """A value, in our own mark if the user's function has wrapped it in patsy's ``C()``."""
    if type(value) is type(patsy.builtins.C([])):
        return Categorical(value.data, value.contrast, value.levels)
    return value


_PATSY = {name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__}
BUILTINS: dict[str, Any] = _PATSY | {"C": categorical, "circ": circ, "np": np}


def _quoted(node: ast.AST) -> str | None:
    """The name in a ``Q("name")`` call."""
    match node:
        case ast.Call(func=ast.Name(id="Q"), args=[ast.Constant(value=name)]):
            return name  # type: ignore[return-value]
    return None


@lru_cache(maxsize=1024)
def names_in(code: str) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The names that an expression reads as values, and those that it calls."""
    nodes = list(ast.walk(ast.parse(code, mode="eval")))
    calls = [node.func for node in nodes if isinstance(node, ast.Call)]
    plain = [node for node in nodes if isinstance(node, ast.Name)]
    values = [node.id for node in plain if node not in calls]
    values += [name for name in map(_quoted, nodes) if name is not None]
    called = [node.id for node in plain if node in calls]
    return tuple(dict.fromkeys(values)), tuple(dict.fromkeys(called))


def _circ_call(code: str) -> ast.Call | None:
    node = ast.parse(code, mode="eval").body
    is_circ = isinstance(node, ast.Call) and getattr(node.func, "id", None) == "circ"
    return node if is_circ and isinstance(node, ast.Call) else None


@lru_cache(maxsize=1024)
def angle_name(code: str) -> str:
    """The name of the angle in a ``circ()`` call, as the parameters show it."""
    call = _circ_call(code)
    if call is None or not call.args:
        return code
    return str(_quoted(call.args[0]) or ast.get_source_segment(code, call.args[0]))


@lru_cache(maxsize=1024)
def with_order(code: str, order: int) -> str:
    """A ``circ()`` call with another order."""
    call = _circ_call(code)
    if call is None:
        raise CircRegError(f"The order of `{code}` cannot be changed. Write it as circ(...).")
    call.keywords = [keyword for keyword in call.keywords if keyword.arg != "order"]
    if order != 1:
        call.keywords.append(ast.keyword("order", ast.Constant(order)))
    return ast.unparse(call)


def with_period(code: str, period: float) -> str:
    """A ``circ()`` call with a period in place of its units, and the same order."""
    call = _circ_call(code)
    if call is None:
        raise CircRegError(f"The period of `{code}` cannot be changed. Write it as circ(...).")
    kept = [keyword for keyword in call.keywords if keyword.arg in ("x", "order")]
    call.args, call.keywords = call.args[:1], [ast.keyword("period", ast.Constant(period)), *kept]
    return ast.unparse(call)


def _find_column(frame: pd.DataFrame, name: str) -> Any:
    """The label of the column that a name means, or None."""
    if name in frame.columns:
        return name
    # Python folds identifiers, so a column with a micro sign is looked up as a Greek mu.
    folded = {unicodedata.normalize("NFKC", c): c for c in frame.columns if isinstance(c, str)}
    return folded.get(name)


def borrow(codes: Iterable[str], frame: pd.DataFrame, caller: Mapping[str, Any]) -> dict[str, Any]:
    """Copies of the caller's variables that the expressions name."""
    scope = {}
    for code in codes:
        values, called = names_in(code)
        wanted = [name for name in values if _find_column(frame, name) is None]
        # `import circreg as cr` must not hide patsy's cr(), nor a variable `C` hide C().
        wanted += [name for name in called if callable(caller.get(name)) and name != "circ"]
        for name in wanted:
            if name in caller and caller[name] is not _PATSY.get(name, BUILTINS.get(name, ...)):
                scope[name] = _snapshot(caller[name])
    return scope


def _snapshot(value: Any) -> Any:
    if isinstance(value, ModuleType) or callable(value):
        return value
    try:
        return copy.deepcopy(value)
    except (TypeError, NotImplementedError):
        return value


def _function_hint(name: str) -> str:
    # NumPy's other functions, such as poly() and diff(), are not what a formula means by them.
    if isinstance(getattr(np, name, None), np.ufunc) or name in _NUMPY_NAMES:
        return f" Write np.{name}()."
    return f" Write {_R_NAMES[name]}." if name in _R_NAMES else suggestion(name, BUILTINS)


def _cells(value: Any) -> pd.DataFrame:
    """A factor's value as a table, without the marks of ``circ()`` and ``C()``."""
    inner = value.values if isinstance(value, Circular | Categorical) else value
    return pd.DataFrame(np.asarray(inner))


def _same(first: pd.DataFrame, second: pd.DataFrame) -> bool:
    if first.shape != second.shape:
        return False
    if all(dtype.kind == "f" for table in (first, second) for dtype in table.dtypes):
        slack = 1e-9 * first.std().fillna(0).to_numpy()
        return bool(np.isclose(first, second, rtol=1e-12, atol=slack, equal_nan=True).all())
    cells = [table.astype(object).where(table.notna(), None) for table in (first, second)]
    return bool((cells[0].to_numpy() == cells[1].to_numpy()).all())


class Expression:
    """One factor of a formula, with the knots, centres and summaries of the fitted data.

    It learns them from ``frame``, unless it is given the ``state`` of one that has.
    """

    def __init__(
        self,
        code: str,
        frame: pd.DataFrame,
        scope: Mapping[str, Any],
        state: Mapping[str, Any] | None = None,
    ) -> None:
        self.code = code
        values, called = names_in(code)
        self._scope = {**BUILTINS, **scope}
        values += tuple(name for name in self._constants("Q", 0, "name") if isinstance(name, str))
        found = {name: _find_column(frame, name) for name in values}
        self._columns = {name: label for name, label in found.items() if label is not None}
        for spline in ("bs", "cr", "cc"):
            for df in self._constants(spline, 1, "df"):
                check_count(f"df in `{code}`", df or 1, 1, MAX_COLUMNS)
        for name in values + called:
            if name not in self._columns and name not in self._scope:
                self._refuse_unknown(name, frame, name in called)
        if state is None:
            computed = {getattr(node, "id", None) or _quoted(node) for node in operands(code)}
            columns = self._read(frame, computed)
            self._numeric = [name for name, column in columns.items() if holds_numbers(column)]
        else:
            self._numeric = state["numeric"]
        self._runnable, self._summaries = code, dict[str, Any]()
        self._fitted_rows: pd.DataFrame | None = None
        if has_foreign_call(code, BUILTINS):
            self._freeze(frame, None if state is None else state["summaries"])
        self._transforms: dict[str, Transform] = {}
        if stateful := any(is_stateful(self._scope.get(name)) for name in called):
            self._runnable, self._transforms = name_transforms(self._runnable, self._scope)
            self._scope |= self._transforms
        compared = {name for part in comparisons(code) for name in names_in(part)[0]}
        self._needed = [name for name in self._columns if stateful or name in compared]
        saved = [None] * len(self._transforms) if state is None else state["transforms"]
        for (name, transform), learned in zip(self._transforms.items(), saved, strict=True):
            transform.learned = learned
            if learned is None:
                self._run(transform.learning_code(name), frame.loc[self.evaluable(frame)])
        if "te" in called:
            width = np.size(self.evaluate(frame.loc[self.evaluable(frame)].head(1)))
            check_count(f"The number of columns of `{code}`", width, 0, MAX_COLUMNS)

    def state(self) -> dict[str, Any]:
        """What it learned, as plain data. None of it is ever run as code."""
        transforms = [transform.learned for transform in self._transforms.values()]
        return {"numeric": self._numeric, "summaries": self._summaries, "transforms": transforms}

    def _freeze(self, frame: pd.DataFrame, saved: Mapping[str, Any] | None) -> None:
        """Keep summaries such as ``z.mean()``, so that other rows do not compute their own."""

        def evaluate(part: str) -> Any:
            # Any fault shows again, with its message, when the whole factor is evaluated.
            with contextlib.suppress(CircRegError):
                return self._run(part, frame) if saved is None else saved.get(part)

        self._runnable, self._summaries = freeze_summaries(self.code, BUILTINS, evaluate)
        self._scope |= {f"_summary_{i}": value for i, value in enumerate(self._summaries.values())}
        if has_foreign_call(self._runnable, BUILTINS):
            self._fitted_rows = frame

    def _constants(self, function: str, position: int, keyword: str) -> Iterator[Any]:
        """One argument of each call of a function, where it does not depend on the data."""
        if function not in names_in(self.code)[1]:
            return
        for call in ast.walk(ast.parse(self.code, mode="eval")):
            if isinstance(call, ast.Call) and getattr(call.func, "id", None) == function:
                named = [item.value for item in call.keywords if item.arg == keyword]
                for node in named + call.args[position : position + 1]:
                    # Any fault shows again, with its message, when the whole factor is evaluated.
                    with contextlib.suppress(Exception):
                        yield patsy.EvalEnvironment([self._scope]).eval(ast.unparse(node))

    @property
    def columns(self) -> list[Any]:
        """The labels of the columns that it reads."""
        return list(self._columns.values())

    @property
    def is_bare(self) -> bool:
        """Whether it is one column, as it stands."""
        node = ast.parse(self.code, mode="eval").body
        return bool(self._columns) and (isinstance(node, ast.Name) or _quoted(node) is not None)

    def evaluable(self, frame: pd.DataFrame) -> Any:
        """A mask of the rows to evaluate, since a NaN spoils knots, and compares as False."""
        if not self._needed:
            return np.ones(len(frame), dtype=bool)
        data = self._data(frame)
        present = [data[name].notna().to_numpy() for name in self._needed]
        return np.logical_and.reduce([np.ones(len(frame), dtype=bool), *present])

    def evaluate(self, frame: pd.DataFrame) -> Any:
        """The expression's value on a table."""
        return _marked(self._run(self._runnable, frame))

    def has_inputs(self, frame: pd.DataFrame) -> Any:
        """A mask of the rows that have a value in every column that it reads."""
        data = self._data(frame)
        return np.logical_and.reduce([data[name].notna().to_numpy() for name in self._columns])

    @cached_property
    def reads_other_rows(self) -> bool:
        """Whether a row's value changes with the rows about it, as a rank or a lag does."""
        if self._fitted_rows is None:
            return False
        rows = self._fitted_rows.loc[self.evaluable(self._fitted_rows)]
        whole = _cells(self.evaluate(rows))
        for part in (slice(1, None, 2), slice(len(rows) // 3 + 1)):
            # A function that needs a certain number of rows will say so itself.
            with contextlib.suppress(CircRegError):
                if not _same(whole.iloc[part], _cells(self.evaluate(rows.iloc[part]))):
                    return True
        return False

    def _read(self, frame: pd.DataFrame, names: Container[Any]) -> dict[str, pd.Series]:
        wanted = {name: label for name, label in self._columns.items() if name in names}
        return {name: column_of(frame, c, "The formula needs") for name, c in wanted.items()}

    def _data(self, frame: pd.DataFrame) -> dict[str, Any]:
        data = self._read(frame, self._columns)
        data |= {name: for_arithmetic(data[name], name) for name in self._numeric}
        # A column is read only as a value, so it may share its name with a function like `scale`.
        return self._scope | data

    def _refuse_unknown(self, name: str, frame: pd.DataFrame, called: bool) -> None:
        if hasattr(builtins, str(name)) and name not in (self.code, angle_name(self.code)):
            return
        if called:
            hint = _function_hint(name)
            raise CircRegError(f"`{self.code}` calls {name}(), which is not defined.{hint}")
        hint = quoting_hint(self.code, frame.columns)
        if hint:
            raise CircRegError(f"`{name}` in `{self.code}` is not a column of the data.{hint}")
        column_of(frame, name, "The formula names")

    def _run(self, code: str, frame: pd.DataFrame) -> Any:
        environment = patsy.EvalEnvironment([self._data(frame)])
        try:
            with np.errstate(all="ignore"):
                return environment.eval(code)
        except Exception as error:
            cause = (error.__cause__ or error) if isinstance(error, patsy.PatsyError) else error
            reason = getattr(cause, "message", None) or str(cause)
            if "outside the outermost knots" in reason:
                reason = (
                    "some values lie beyond its knots. Fit again with a lower_bound= and an "
                    "upper_bound= that take them in."
                )
            raise CircRegError(f"`{self.code}` cannot be evaluated: {reason}") from error
