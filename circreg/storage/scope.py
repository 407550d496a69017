"""The caller's variables that a formula names. Data is saved, and code is only referred to."""

import importlib
import sys
from collections.abc import Mapping
from operator import attrgetter
from typing import Any

import numpy as np

from circreg._errors import CircRegError
from circreg.formula.build import ModuleName, caller_scope
from circreg.formula.safety import ELEMENTWISE
from circreg.storage.codec import Encoder, NoFormError

# A reference is [module, name]: a whole module has no name, and an object that only the caller
# can supply has neither.
References = dict[str, list[str | None]]
FROM_CALLER = [None, None]


def split_scope(scope: Mapping[str, Any]) -> tuple[dict[str, Any], References]:
    """The variables that can be saved, and references to the rest."""
    data: dict[str, Any] = {}
    references: References = {}
    for name, value in scope.items():
        try:
            Encoder().encode(value)
            data[name] = value
        except NoFormError:
            references[name] = _reference(value)
    return data, references


def _reference(value: Any) -> list[Any]:
    if isinstance(value, ModuleName):
        return [value.name, None]
    for name, function in ELEMENTWISE.items():
        if value is function and name == function.__name__:
            return ["numpy", name]
    name = getattr(value, "__name__", "")
    # SciPy's ufuncs do not say which module they come from.
    for module in (getattr(value, "__module__", None), "scipy.special"):
        if module != "__main__" and getattr(sys.modules.get(str(module)), name, None) is value:
            return [module, name]
    return FROM_CALLER


def harmless_objects(references: References) -> dict[str, Any]:
    """Those references that are to NumPy or its element-wise functions. Nothing is imported."""
    known: dict[Any, Any] = {None: np} | ELEMENTWISE
    return {
        variable: known[name]
        for variable, (module, name) in references.items()
        if module == "numpy" and name in known
    }


def trusted_objects(references: References) -> dict[str, Any]:
    """All that the references name, by importing it or else from the caller's variables."""
    return {variable: _find(variable, *reference) for variable, reference in references.items()}


def _find(variable: str, module: str | None, name: str | None) -> Any:
    if module is not None:
        try:
            found = importlib.import_module(module)
            return found if name is None else attrgetter(name)(found)
        except (ImportError, AttributeError):
            pass
    if variable not in (caller := caller_scope()):
        source = "," if module is None else f", from the module {module},"
        raise CircRegError(
            f"The saved formula uses `{variable}`{source} which a file cannot hold. Define "
            f"`{variable}` as it was at the fit, and then call cr.load again."
        )
    return caller[variable]
