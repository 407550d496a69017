"""What a table remembers of its fit, in ``attrs["about"]``, so that it can be written up.

It is plain data, which pandas copies to any table that is made from this one.
"""

import inspect
from collections.abc import Callable
from functools import wraps
from numbers import Real
from typing import Any, ParamSpec, TypeVar

import numpy as np

from circreg.base.summary import link_scale
from circreg.formula.predictors import variable_name
from circreg.formula.special_terms import SmoothTerm
from circreg.uncertainty.checks.notes import methods

Arguments = ParamSpec("Arguments")
Table = TypeVar("Table")
_KEPT_OPTIONS = ("alpha", "adjust", "method", "by", "at")


def about_fit(results: Any) -> dict[str, Any]:
    """The model, its settings, and the units of its variables."""
    fit = results.__fit__
    design, parameters = fit.design, fit.parametric.shown.parameters if fit.parametric else ()
    return {
        "model": fit.name,
        "formula": design.description,
        "rows": fit.nobs,
        "weighted": design.weights is not None,
        "smooth": bool(design.special_terms(SmoothTerm)),
        "response": variable_name(design.response),
        "cycle": design.cycle and design.cycle.options,
        "cycles": {v.name: v.cycle.options for v in design.covariates("circular")},
        "angles": {p.name: [p.cycle.options, p.is_turn] for p in parameters if p.cycle},
        "turns": bool(fit.parametric and any(p.cycle for p in parameters)),
        "has_offset": bool(design.cycle and np.ndim(design.offset(design.cycle))),
        "scale": link_scale(fit),
        "settings": {name: str(value) for name, value in results.__settings__.items()},
        "inference": [str(note) for note in methods.find(fit) if note.startswith("P-values")],
    }


def marked_as(kind: str) -> Callable[[Callable[Arguments, Table]], Callable[Arguments, Table]]:
    """Mark the table that a function makes from Results, which are its first argument."""

    def decorate(function: Callable[Arguments, Table]) -> Callable[Arguments, Table]:
        signature = inspect.signature(function)

        @wraps(function)
        def marked(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Table:
            table: Any = function(*arguments, **keywords)
            (bound := signature.bind(*arguments, **keywords)).apply_defaults()
            given = bound.arguments
            options = {name: _plain(given[name]) for name in _KEPT_OPTIONS if name in given}
            first = next(iter(given.values()))
            fit = about_fit(first) if hasattr(first, "__fit__") else {}
            table.attrs["about"] = fit | options | {"table": kind}
            return table

        return marked

    return decorate


def _plain(option: Any) -> Any:
    if isinstance(option, dict):
        return ", ".join(f"{name} = {value}" for name, value in option.items())[:200]
    if option is None or isinstance(option, str):
        return option
    return float(option) if isinstance(option, Real) else "the given rows"
