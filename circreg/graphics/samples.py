"""The first argument of the plots that take either a column of angles or a fitted model."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from circreg._errors import CircRegError
from circreg._typing import BoolArray, FloatArray
from circreg.angles.samples import as_series, beside, read_groups, read_sample
from circreg.angles.units import TWO_PI, Cycle
from circreg.base.model import Model
from circreg.base.results import Results, fit_of
from circreg.graphics.figures import MOST_PANELS
from circreg.graphics.scales import Scale


@dataclass(frozen=True, eq=False)
class PlottedAngles:
    """Radians for every row, with NaN where missing. ``signed`` marks residuals."""

    name: str
    radians: FloatArray
    cycle: Cycle
    index: pd.Index
    signed: bool = False

    @property
    def known(self) -> BoolArray:
        """Which rows have an angle."""
        return ~np.isnan(self.radians)

    @property
    def scale(self) -> Scale:
        """The whole circle, in these angles' units."""
        return Scale.whole(self.name, self.cycle, self.signed)


def is_fit(data: Any, caller: str, *options: Any) -> bool:
    """Whether the data are Results, with which the ``options`` that describe angles are refused."""
    if not isinstance(data, Results | Model):
        return False
    fit_of(data, caller)
    if any(option is not None and option is not False for option in options):
        raise CircRegError(
            f"{caller} takes the angles and their units from the fit. Pass it alone."
        )
    return True


def response_cycle(results: Results, caller: str) -> Cycle:
    """The cycle of a fit's response, which must be circular."""
    design = fit_of(results, caller).design
    if design.cycle is None:
        raise CircRegError(
            f"{caller} needs a circular response, and `{design.response.name}` is linear. "
            "Use res.plot() or res.plot_diagnostics()."
        )
    return design.cycle


def read_column(
    column: pd.Series, units: str | None, period: float | None, axial: bool
) -> PlottedAngles:
    """A column in any form that ``circ()`` reads."""
    reading = read_sample(column, units, period, axial)
    if np.isnan(reading.radians).all():
        raise CircRegError(f"`{column.name}` has no angle to draw: every row is missing.")
    return PlottedAngles(str(column.name), reading.radians, reading.cycle, column.index)


def angles_or_residuals(
    data: Any, caller: str, units: str | None, period: float | None, axial: bool
) -> PlottedAngles:
    """A column's angles, or a fit's residuals."""
    if is_fit(data, caller, units, period, axial):
        cycle = response_cycle(data, caller)
        fit = data.__fit__
        return PlottedAngles("residual", fit.residuals, cycle, fit.design.index, signed=True)
    return read_column(as_series(data, "angle"), units, period, axial)


def companion(data: Any, index: pd.Index, values: Any, argument: str) -> pd.Series:
    """A further value for each angle; with a fit, also by the name of a column of its data."""
    if isinstance(data, Results):
        design = data.__fit__.design
        return design.source.beside(values, argument, design.positions)
    return beside(values, argument, index, labelled=isinstance(data, pd.Series))


def by_panel(data: Any, index: pd.Index, by: Any, known: BoolArray) -> dict[str, BoolArray]:
    """The title and the rows of each panel: one for each group, or one for all."""
    if by is None:
        return {"": known}
    labels = companion(data, index, by, "by")
    codes, levels = pd.factorize(read_groups(labels).where(known), sort=True)
    if not 0 < len(levels) <= MOST_PANELS:
        raise CircRegError(
            f"by= has {len(levels):,} groups with data, and a figure takes 1 to {MOST_PANELS}. "
            "Choose some of the rows, or merge groups."
        )
    return {str(level): codes == code for code, level in enumerate(levels)}


def both_ends(scale: Scale, radians: FloatArray) -> tuple[Scale, FloatArray]:
    """The rim to draw, and each angle's places on it, with a row for each end of an axis."""
    if scale.cycle is None or not scale.cycle.axial:
        return scale, np.array([radians])
    whole = Cycle(scale.cycle.units, 2 * scale.cycle.period)
    return Scale.whole(scale.label, whole, scale.signed), np.array([radians, radians + TWO_PI]) / 2
