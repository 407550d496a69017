"""How a predictor is shown: its axis, and its values in words."""

from collections.abc import Mapping
from typing import Any

from circreg.angles.units import Cycle
from circreg.formula.predictors import Predictor
from circreg.graphics.scales import Scale
from circreg.graphics.ticks import direction_text


def axis_label(name: str, cycle: Cycle | None) -> str:
    """A variable's name, with its units where the ticks may not show them."""
    return f"{name} (radians)" if cycle and cycle.units == "radians" else name


def turn_label(name: str, cycle: Cycle) -> str:
    """The name of a signed turn, with its units, for an axis whose ticks are bare numbers."""
    units = {"compass": "degrees", "day": "hours", "week": "days", "year": "days"}
    return f"{name} ({units.get(cycle.units, cycle.units)})" if cycle.units else name


def scale_of(predictor: Predictor) -> Scale:
    """The axis that suits a predictor."""
    name, cycle, levels = predictor.name, predictor.cycle, predictor.levels
    if levels is None:
        return Scale.of(axis_label(name, cycle), predictor.values, cycle)
    return Scale(name, (-0.5, len(levels) - 0.5), levels=levels)


def value_text(predictor: Predictor, value: Any) -> str:
    """One of a predictor's values, in words."""
    if predictor.levels is not None:
        return str(predictor.levels[value])
    if predictor.cycle is None:
        return f"{value:.4g}"
    return direction_text(predictor.cycle, float(predictor.cycle.direction(value)), 3)


def held_note(held: Mapping[Predictor, Any]) -> str:
    """Where the other predictors are held, for below an axis."""
    values = ", ".join(f"{p.name} = {value_text(p, value)}" for p, value in held.items())
    return values and f"at {values if len(values) <= 48 else 'fixed values of the others'}"
