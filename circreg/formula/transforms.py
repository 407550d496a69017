"""center(), standardize() and the splines, with what they learn from the fitted rows as plain data.

The splines remain patsy's. We choose their knots by its rules, and pass them as arguments.
"""

import ast
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import patsy


def _standardize(x: Any, center: bool = True, rescale: bool = True, ddof: int = 0) -> Any:
    wide = np.asarray(x, dtype=np.longdouble)
    mean = wide.sum(axis=0) / len(wide)
    scale = np.sqrt(((wide - mean) ** 2).sum(axis=0) / (len(wide) - ddof)) if rescale else 1
    return {"centre": np.asarray(mean * center, float), "scale": np.asarray(scale, float)}


def _shifted(x: Any, centre: Any, scale: Any) -> Any:
    return ((x if hasattr(x, "shape") else np.asarray(x)) - centre[()]) / scale[()]


def _knots(x: Any, count: int | None, knots: Any, lower: Any, upper: Any) -> dict[str, Any]:
    if knots is None and count is not None:
        knots = np.percentile(x, 100 * np.linspace(0, 1, max(count, 0) + 2)[1:-1])
    return {
        "knots": None if knots is None else np.asarray(knots, float),
        "lower_bound": float(np.min(x) if lower is None else lower),
        "upper_bound": float(np.max(x) if upper is None else upper),
    }


def _b_spline(
    x: Any,
    df: int | None = None,
    knots: Any = None,
    degree: int = 3,
    include_intercept: bool = False,
    lower_bound: float | None = None,
    upper_bound: float | None = None,
) -> Any:
    count = None if df is None else df - degree - bool(include_intercept)
    options = {"df": df, "degree": degree, "include_intercept": include_intercept}
    return options | _knots(np.asarray(x), count, knots, lower_bound, upper_bound)


def _cubic_spline(
    spline: Any,
    x: Any,
    df: int | None = None,
    knots: Any = None,
    lower_bound: float | None = None,
    upper_bound: float | None = None,
    constraints: Any = None,
) -> Any:
    x = np.ravel(x)
    learned = _knots(x, None, knots, lower_bound, upper_bound)
    if knots is None and df is not None:
        count = df - 2 + (spline is patsy.cc)
        count += 0 if constraints is None else len(np.atleast_2d(constraints))
        inside = np.unique(x[(learned["lower_bound"] <= x) & (x <= learned["upper_bound"])])
        learned["knots"] = np.percentile(inside, np.linspace(0, 100, max(count, 0) + 2)[1:-1])
    return (
        learned | {"df": df} | _constraints(partial(spline, **learned), x, constraints=constraints)
    )


def _constraints(spline: Any, *columns: Any, constraints: Any = None) -> Any:
    if isinstance(constraints, str) and constraints == "center":
        constraints = np.asarray(spline(*columns)).mean(axis=0)
    return {"constraints": None if constraints is None else np.atleast_2d(constraints)}


# For each of patsy's transforms: how it learns, and what applies the keywords that it learned.
_KNOWN: dict[Any, tuple[Callable[..., Any], Callable[..., Any]]] = {
    patsy.center: (lambda x: _standardize(x, rescale=False), _shifted),
    patsy.standardize: (_standardize, _shifted),
    patsy.bs: (_b_spline, patsy.bs),
    patsy.cr: (partial(_cubic_spline, patsy.cr), patsy.cr),
    patsy.cc: (partial(_cubic_spline, patsy.cc), patsy.cc),
    patsy.te: (partial(_constraints, patsy.te), patsy.te),
}


class Transform:
    """One call of a stateful transform. A user's own has no ``learned``, so it cannot be saved."""

    def __init__(self, function: Any, call: ast.Call) -> None:
        self.function, self._call = function, call
        self.learned: dict[str, Any] | None = None

    def learn(self, *arguments: Any, **keywords: Any) -> None:
        """Take the knots or centres from the fitted rows."""
        if self.function in _KNOWN:
            self.learned = _KNOWN[self.function][0](*arguments, **keywords)
        else:
            self._own = self.function.__patsy_stateful_transform__()
            self._own.memorize_chunk(*arguments, **keywords)
            self._own.memorize_finish()

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        """The transform of any rows."""
        if self.learned is None:
            return self._own.transform(*arguments, **keywords)
        columns = arguments if self.function is patsy.te else arguments[:1] or [keywords["x"]]
        return _KNOWN[self.function][1](*columns, **self.learned)

    def learning_code(self, name: str) -> str:
        """The code that makes it learn, where it goes by this name."""
        learn = ast.Attribute(ast.Name(name), "learn")
        return ast.unparse(ast.Call(learn, self._call.args, self._call.keywords))


def is_stateful(function: Any) -> bool:
    """Whether a function follows patsy's protocol for a transform that learns from the data."""
    return hasattr(function, "__patsy_stateful_transform__")


def name_transforms(code: str, scope: Mapping[str, Any]) -> tuple[str, dict[str, Transform]]:
    """The code with its own name for each call of a stateful transform, and those, inner first."""
    transforms: dict[str, Transform] = {}

    class Namer(ast.NodeTransformer):
        def visit_Call(self, node: ast.Call) -> ast.AST:
            self.generic_visit(node)
            function = scope.get(getattr(node.func, "id", ""))
            if is_stateful(function):
                node.func = ast.Name(f"_transform_{len(transforms)}")
                transforms[node.func.id] = Transform(function, node)
            return node

    named = Namer().visit(ast.parse(code, mode="eval"))
    return (ast.unparse(named) if transforms else code), transforms
