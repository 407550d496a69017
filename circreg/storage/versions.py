"""The version of the state that saved files and pickles hold, and the steps between versions."""

from collections.abc import Callable
from typing import Any

from circreg._errors import CircRegError

FORMAT_VERSION = 3


def _name_the_predictors(state: dict[str, Any]) -> dict[str, Any]:
    """Format 1 had one further formula, and kept nothing that its terms had learned."""
    design = dict(state["model"]["design"])
    concentration = design.pop("side_formula")
    formulas = {} if concentration is None else {"concentration": concentration}
    design |= {"predictor_formulas": formulas, "released": True, "learned": None}
    return state | {"model": state["model"] | {"design": design}}


def _add_time(state: dict[str, Any]) -> dict[str, Any]:
    """Format 2 took the rows of a HAC covariance in order, and had no autoregression."""
    fit = state.get("fit", {})
    if "covariance" not in fit:
        return state
    return state | {"fit": fit | {"covariance": fit["covariance"] | {"times": None}}}


# Whoever raises FORMAT_VERSION from n adds here, under n, the step from that state to the next.
# The state of a pickled model has "model", but no "kind" and no "fit".
MIGRATIONS: dict[int, Callable[[dict[str, Any]], dict[str, Any]]] = {
    1: _name_the_predictors,
    2: _add_time,
}


def upgraded(state: dict[str, Any]) -> dict[str, Any]:
    """A state of any earlier version, in the current one."""
    if state["version"] > FORMAT_VERSION:
        raise CircRegError(
            f"This was saved in format {state['version']} by a newer circreg, and this one reads "
            f"up to format {FORMAT_VERSION}. Upgrade circreg."
        )
    for step in range(state["version"], FORMAT_VERSION):
        state = MIGRATIONS[step](state) | {"version": step + 1}
    return state
