"""Predictions with their intervals, in the user's units."""

import numpy as np
import pandas as pd

from circreg._errors import check_number
from circreg._notes import Note
from circreg._typing import FloatArray
from circreg.angles.concentration import kappa_from_resultant
from circreg.formula.design import Design
from circreg.report.tables import with_notes
from circreg.uncertainty.bands import bands_of
from circreg.uncertainty.checks.estimates import interval_notes
from circreg.uncertainty.checks.notes import table_notes
from circreg.uncertainty.fits.fit import Bands, Fit
from circreg.uncertainty.inference import inference_of

# A band is judged at so many of its points, from the most precise to the least.
_JUDGED = 20


def on_all_rows(rows: Design, values: FloatArray, name: str | None = None) -> pd.Series:
    """Values for the complete rows as a Series over every row, with NaN for the others."""
    if rows.has_response:
        return pd.Series(values, rows.index, name=name, copy=True)
    full = np.full(len(rows.source.frame), np.nan)
    full[rows.positions] = values
    return pd.Series(full, rows.source.frame.index, name=name)


def predicted(fit: Fit, rows: Design, which: str = "mean") -> pd.Series:
    """The mean in the user's units, or the concentration as ``"rho"`` or ``"kappa"``."""
    if rows.nobs == 0:
        values: FloatArray = np.empty(0)
    elif which == "mean":
        values = in_units(
            fit.design, fit.fitted if rows is fit.design and not rows.standing else fit.mean(rows)
        )
    else:
        values = fit.density.resultant(rows)
    return on_all_rows(rows, kappa_from_resultant(values) if which == "kappa" else values, which)


def in_units(design: Design, responses: FloatArray) -> FloatArray:
    """Values of the response, in the user's units."""
    return responses if design.cycle is None else design.cycle.direction(responses)


def _band_notes(fit: Fit, rows: Design, errors: FloatArray) -> list[Note]:
    if (own := fit.parametric) is None:
        return []
    notes = list(inference_of(own).notes())
    if rows.nobs:
        ranks = np.linspace(0, rows.nobs - 1, min(rows.nobs, _JUDGED)).astype(int)
        notes += interval_notes(own, lambda: own.jacobian(rows.take(np.argsort(errors)[ranks])))
    return notes


class Prediction:
    """Predicted means, with intervals for the mean and for a new observation.

    For a circular response, an interval is the arc from its lower to its upper end in the
    increasing direction, and may cross zero. The whole circle is (0, period).
    """

    def __init__(self, fit: Fit, rows: Design) -> None:
        self._fit = fit
        self._rows = rows

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """One row for each prediction.

        Parameters
        ----------
        alpha : float
            The intervals cover with probability 1 − alpha.

        Returns
        -------
        DataFrame
            ``mean``, ``mean_se``, ``mean_ci_lower``, ``mean_ci_upper``, ``obs_ci_lower`` and
            ``obs_ci_upper``, with NaN in rows where an input is missing. Any reasons to
            distrust the intervals are in ``attrs["notes"]``.
        """
        rows, bands = self._rows, self._bands(check_number("alpha", alpha, 0, 1))
        columns = {name: on_all_rows(rows, values) for name, values in bands._asdict().items()}
        table = pd.DataFrame(
            {name: c.to_numpy() for name, c in columns.items()}, columns["mean"].index
        )
        notes = [*table_notes(self._fit), *_band_notes(self._fit, rows, bands.mean_se)]
        table, design = with_notes(table, notes), self._fit.design
        about = {"cycle": design.cycle and design.cycle.options, "response": design.response.name}
        table.attrs["about"] = about | {"caption": "Predictions", "alpha": float(alpha)}
        return table

    def _bands(self, alpha: float) -> Bands:
        rows, cycle = self._rows, self._fit.design.cycle
        bands = bands_of(self._fit, rows, alpha) if rows.nobs else Bands(*np.empty((6, 0)))
        if cycle is None:
            return bands
        return Bands(
            cycle.direction(bands.mean),
            bands.mean_se * cycle.scale,
            *cycle.arc(bands.mean_ci_lower, bands.mean_ci_upper),
            *cycle.arc(bands.obs_ci_lower, bands.obs_ci_upper),
        )

    @property
    def predicted_mean(self) -> pd.Series:
        """The predicted mean, or mean direction."""
        return predicted(self._fit, self._rows)

    @property
    def se_mean(self) -> pd.Series:
        """The standard error of the predicted mean."""
        return on_all_rows(self._rows, self._bands(0.05).mean_se, "mean_se")

    def conf_int(self, obs: bool = False, alpha: float = 0.05) -> pd.DataFrame:
        """The interval for the mean, or with ``obs=True`` for a new observation."""
        prefix = "obs" if obs else "mean"
        ends = self.summary_frame(alpha)[[f"{prefix}_ci_lower", f"{prefix}_ci_upper"]]
        return ends.set_axis([0, 1], axis=1)

    def __repr__(self) -> str:
        return repr(self.summary_frame())

    def _repr_html_(self) -> str | None:
        return self.summary_frame()._repr_html_()
