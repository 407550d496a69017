"""What the tests of a column of angles share. They take the column in place of a fit."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from circreg._errors import CircRegError
from circreg._typing import FloatArray
from circreg.angles.labels import exact_frame
from circreg.angles.samples import as_series, beside, chosen_rows, read_groups, read_sample
from circreg.angles.serial import column_correlation, series_note
from circreg.angles.units import Cycle
from circreg.base.results import Results
from circreg.inference.base import Evidence, HypothesisTest
from circreg.numerics.resampling import Draw, Resampler
from circreg.uncertainty.fits.hypotheses import Outcome


class Angles(NamedTuple):
    """The complete rows of a column, with their groups if there are any."""

    name: str
    radians: FloatArray
    cycle: Cycle
    groups: pd.Series | None
    subjects: pd.Series | None = None

    @classmethod
    def read(
        cls,
        data: Any,
        options: tuple[str | None, float | None, bool],
        subset: Any,
        by: Any = None,
        subject: Any = None,
    ) -> "Angles":
        """Read a column with the units, period and axial of ``circ()``."""
        if isinstance(data, Results):
            raise CircRegError(
                "This test takes a column of angles, not a fit. For a fit, use "
                "cr.GoodnessOfFitTest, cr.EqualityTest or cr.ConcentrationTest."
            )
        labelled = isinstance(data, pd.Series | pd.DataFrame)
        if hasattr(data, "to_pandas"):
            table = data.to_pandas()
            data = exact_frame(table, data) if isinstance(table, pd.DataFrame) else table
        given = {name: v for name, v in (("by", by), ("subject", subject)) if v is not None}
        if isinstance(data, pd.DataFrame):
            named = {k: v for k, v in given.items() if isinstance(v, str) and v in data.columns}
            given |= {option: data[name] for option, name in named.items()}
            data = data.drop(columns=list(named.values()))
            data = data.iloc[:, 0] if data.shape[1] == 1 else data
        for option, value in given.items():
            if isinstance(value, str):
                raise CircRegError(
                    f"{option}={value!r} is not a column of `data`. Pass the groups themselves, "
                    "one for each angle, or name the angles too and pass their table as data=."
                )
        column = as_series(data, "data")
        keep = chosen_rows(subset, column.index, labelled=labelled)
        labels = {
            option: read_groups(beside(value, option, column.index, labelled=labelled)[keep])
            for option, value in given.items()
        }
        column = column[keep]
        keep = np.all([np.ones(len(column), bool), *(v.notna() for v in labels.values())], axis=0)
        reading = read_sample(column[keep], *options)
        known = ~np.isnan(reading.radians)
        kept = (labels[name][keep][known] if name in labels else None for name in ("by", "subject"))
        return cls(str(column.name), reading.radians[known], reading.cycle, *kept)


class SampleTest(HypothesisTest):
    """A test of angles. ``draw`` gives its statistic under the null hypothesis, for the plot."""

    def __init__(
        self, angles: Angles, null_hypothesis: str, outcome: Outcome, draw: Draw, seed: int
    ) -> None:
        self.nobs = len(angles.radians)
        self._data = f"{angles.name}: {self.nobs:,} angles ({angles.cycle.label})"
        self._draw, self._seed = draw, seed
        groups = None if angles.groups is None else pd.factorize(angles.groups)[0]
        self.__angles__, correlation = angles, column_correlation(angles.radians, True, groups)
        if correlation is not None and angles.subjects is None:
            outcome = outcome.with_notes(series_note(correlation))
        super().__init__(None, null_hypothesis, outcome)

    def _subject(self) -> dict[str, str]:
        return {"Data": self._data}

    @property
    def __evidence__(self) -> Evidence:
        """What lies behind this face. A law with no standard density is shown by draws from it."""
        outcome = self._outcome
        if outcome.null_draws is None and outcome.df is None:
            draws = Resampler(999, self._seed).run(self._draw, 8 * self.nobs)
            outcome = replace(outcome, null_draws=draws)
        return Evidence(self._title, None, outcome)
