"""A fit's density and modes, in the user's units."""

from typing import Any

import numpy as np
import pandas as pd

from circreg._errors import CircRegError
from circreg._limits import MAX_CELLS
from circreg._notes import announce
from circreg._typing import FloatArray
from circreg.angles.reading import read_angles
from circreg.angles.samples import as_series
from circreg.base.prediction import in_units, on_all_rows
from circreg.formula.design import Design
from circreg.numerics.modes import Modes
from circreg.uncertainty.fits.fit import Fit

# One for each degree.
_DEFAULT_POINTS = 360


def _read_values(design: Design, angles: Any) -> tuple[pd.Index, FloatArray]:
    """The values at which a density is wanted: as labels, and on the model's scale."""
    cycle = design.cycle
    if angles is None and cycle is not None:
        angles = np.arange(_DEFAULT_POINTS) * (cycle.period / _DEFAULT_POINTS)
    elif angles is None:
        margin = np.ptp(design.y) / 4 or 1.0
        angles = np.linspace(design.y.min() - margin, design.y.max() + margin, _DEFAULT_POINTS)
    given = as_series(angles if pd.api.types.is_list_like(angles) else [angles], "angles")
    if given.dtype.kind in "iuf":
        values = given.to_numpy(float, na_value=np.nan)
        if cycle is not None and np.isfinite(values).all():
            values = cycle.to_radians(values)
    elif cycle is not None and len(given):
        reading = read_angles(given, "angles", *cycle.options, fitted=cycle)
        announce(reading.notes)
        values = reading.radians
    else:
        values = np.empty(0)
    if not len(values) or not np.isfinite(values).all():
        raise CircRegError(
            f"angles must be one or more values of `{design.response.name}`, in its units, and "
            "none may be missing or infinite."
        )
    return pd.Index(given, name=design.response.name), values


def density_table(fit: Fit, rows: Design, angles: Any) -> pd.DataFrame:
    """The density for each unit of the response, with a row for each of the user's."""
    labels, values = _read_values(fit.design, angles)
    place = on_all_rows(rows, np.arange(rows.nobs, dtype=float))
    if len(place) * len(values) > MAX_CELLS // 10:
        raise CircRegError(
            f"{len(place):,} rows by {len(values):,} angles pass the limit of "
            f"{MAX_CELLS // 10:,} densities. Pass fewer rows as newdata, or fewer angles."
        )
    table = np.full((len(place), len(values)), np.nan)
    if rows.nobs:
        table[place.notna().to_numpy()] = np.exp(fit.logpdf(rows, values)) / _unit(fit.design)
    return pd.DataFrame(table, place.index, labels)


def modes_table(fit: Fit, rows: Design) -> pd.DataFrame:
    """The modes of each of the user's rows, the highest first; NaN for a row that has none."""
    found = fit.modes(rows) if rows.nobs else Modes.joined([])
    place = on_all_rows(rows, np.arange(rows.nobs, dtype=float))
    highest = found.density[np.searchsorted(found.row, found.row)]
    columns = {
        "mode": in_units(fit.design, found.place),
        "density": found.density / _unit(fit.design),
        "height": found.density / highest,
        "probability": found.probability,
    }
    if fit.estimates_density:
        columns["z"] = found.z
    table = pd.DataFrame(columns, np.flatnonzero(place.notna())[found.row])
    table = pd.DataFrame(index=np.arange(len(place))).join(table).sort_index(kind="stable")
    return table.set_axis(place.index[table.index])


def _unit(design: Design) -> float:
    return 1.0 if design.cycle is None else design.cycle.scale
