"""Reading a column of angles, in whatever form the user has it, as radians."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from circreg._errors import CircRegError, offenders
from circreg._typing import FloatArray
from circreg.angles.units import Cycle


@dataclass(frozen=True)
class Reading:
    """Angles in [0, 2π), NaN where missing, with their cycle and the warnings that they earn."""

    radians: FloatArray
    cycle: Cycle
    doubts: tuple[str, ...] = ()


def read_angles(
    values: pd.Series,
    name: str,
    units: str | None = None,
    period: float | None = None,
    axial: bool = False,
    *,
    fitted: Cycle | None = None,
) -> Reading:
    """Read a column as angles."""
    cycle = fitted or Cycle.from_options(units, period, axial)
    numbers = values.to_numpy(dtype=float, na_value=np.nan)
    if np.isinf(numbers).any():
        raise CircRegError(f"`{name}` has infinite values: {offenders(values, np.isinf(numbers))}.")
    if units is None and period is None and (np.abs(numbers) > 3 * np.pi).any():
        raise CircRegError(f"`{name}` is too wide for radians. Write `circ({name}, 'degrees')`.")
    return Reading(cycle.to_radians(numbers), cycle)
