"""Pickling models and results as their saved state, and opening the pickles of release 0.1."""

import sys
from types import ModuleType
from typing import Any

from circreg.base.hypotheses import Outcome
from circreg.base.model import Model, estimator_of
from circreg.base.results import Results
from circreg.storage.schema import fit_state, model_state, restore_model, restore_results

# A pickle names what builds it by module, and these have moved.
_FORMER_HOMES: dict[str, Any] = {
    "circreg.models.model": restore_model,
    "circreg.models.results": restore_results,
    "circreg.models.hypotheses": Outcome,
}

for _name, _value in _FORMER_HOMES.items():
    sys.modules[_name] = ModuleType(_name)
    setattr(sys.modules[_name], _value.__name__, _value)


def reduce_model(model: Model) -> tuple[Any, ...]:
    """What pickle keeps of a model."""
    return restore_model, (model_state(estimator_of(model)),)


def reduce_results(results: Results) -> tuple[Any, ...]:
    """What pickle keeps of a fit."""
    return restore_results, (fit_state(results.__fit__),)
