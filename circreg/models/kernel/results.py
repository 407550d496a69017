"""A fitted kernel regression."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from circreg._errors import NotAvailableError, listing, warn
from circreg._typing import FloatArray
from circreg.formula.design import Design
from circreg.models.deletion import Deletion
from circreg.models.hypotheses import Hypothesis, Outcome
from circreg.models.kernel import bandwidths
from circreg.models.kernel.deletion import SmootherDeletion
from circreg.models.kernel.hypotheses import KernelTest
from circreg.models.kernel.intervals import Errors
from circreg.models.prediction import Bands
from circreg.models.results import Results
from circreg.numerics.resampling import Resampler
from circreg.numerics.smoothing.curves import Curves
from circreg.numerics.smoothing.responses import NO_DIRECTION, minus, signed
from circreg.numerics.smoothing.search import Profile, Range, undersmoothed

if TYPE_CHECKING:
    from circreg.models.kernel.model import KernelRegression

# A prediction draws a warning this many bandwidths from the data, or where its standard error is
# this many times that of one row. Nearer than the last, in bandwidths, that is not checked.
_REMOTE = 4.0
_NOISY = 5.0
_NEAR = 0.25
_PERFECT = 1e-7


class KernelResults(Results):
    """A fitted kernel regression: a curve, with no parameters."""

    _kind = "kernel"
    model: "KernelRegression"

    def __init__(
        self,
        model: "KernelRegression",
        bandwidth: FloatArray,
        bounds: list[list[float] | None],
        search: list[dict[str, Any]] | None,
    ) -> None:
        super().__init__(model)
        self._terms = model._terms
        self._bandwidth, self._bounds, self._search = bandwidth, bounds, search
        self._sharpness = bandwidths.to_sharpness(bandwidth, self._terms.circular)

    def _fit_state(self) -> dict[str, Any]:
        return {"bandwidth": self._bandwidth, "bounds": self._bounds, "search": self._search}

    def _refit(self, design: Design) -> "KernelResults":
        model = self.model._with_design(design)
        if self._search is None:
            return model._estimate(self._bandwidth, None)
        return model._estimate("cv", self._bounds if any(self._bounds) else None)

    @property
    def bandwidth(self) -> Any:
        """κ for a circular predictor and h for a numeric one; a Series if there are several."""
        if len(self._bandwidth) == 1:
            return float(self._bandwidth[0])
        return pd.Series(self._bandwidth, self._terms.names, name="bandwidth", copy=True)

    @property
    def edf(self) -> float:
        """The effective degrees of freedom: the trace of the smoothing matrix."""
        return self._df_fit

    @property
    def cv_curve(self) -> pd.DataFrame:
        """The leave-one-out ``score`` at each ``bandwidth``, and whether it is a local ``minimum``.

        The score is the mean squared error, or for a circular response the mean of 1 − cos. With
        several predictors, a ``predictor`` column says whose bandwidth varies, while the others
        stay at their best. If the bandwidth was given, the search runs when this is first read.
        """
        tables = []
        terms = self._terms
        for profile, name, circular in zip(
            self._profiles, terms.names, terms.circular, strict=True
        ):
            columns = {
                "predictor": name,
                "bandwidth": bandwidths.to_bandwidth(profile.sharpness, circular),
                "score": profile.scores,
                "minimum": np.isin(np.arange(len(profile.scores)), profile.minima),
            }
            tables.append(pd.DataFrame(columns).sort_values("bandwidth"))
        table = pd.concat(tables, ignore_index=True)
        return table if len(tables) > 1 else table.drop(columns="predictor")

    @property
    def shifts(self) -> pd.Series:
        """For ``+ group``, each group's shift from the first, in the units of the response."""
        shifts, group, cycle = self._terms.sample.shifts, self._terms.group, self._design.cycle
        if shifts is None or group is None:
            raise NotAvailableError(
                f"Only parallel curves have shifts, and `{self.model.formula}` has none. Write "
                "`+ group` in the formula, and not `* group`."
            )
        turns = signed(minus(shifts, shifts[:1]))
        turns[0] = 0.0
        levels = pd.Index(group.levels, name=group.name, tupleize_cols=False)
        return pd.Series(turns if cycle is None else cycle.difference(turns), levels, name="shift")

    @cached_property
    def _profiles(self) -> list[Profile]:
        if self._search is None:
            return bandwidths.cross_validate(self._terms.sample, self._terms, self._bounds)
        return [Profile(**profile) for profile in self._search]

    @cached_property
    def _pooled_bandwidth(self) -> FloatArray:
        """The bandwidth of the tests, which does not depend on how the formula treats groups."""
        terms = self._terms
        if self._search is None or terms.groups is None:
            return self._bandwidth
        profiles = bandwidths.cross_validate(terms.pooled, terms, self._bounds)
        return bandwidths.best_bandwidth(profiles, terms)

    @cached_property
    def _ranges(self) -> list[Range]:
        return bandwidths.search_ranges(self._terms, self._bounds)

    @cached_property
    def _own_curves(self) -> Curves:
        return Curves(self._terms.sample, self._sharpness)

    def _curves(self, rows: Design, sharpness: FloatArray | None = None) -> Curves:
        if rows is self._design and sharpness is None:
            return self._own_curves
        targets = None if rows is self._design else self._terms.targets(rows)
        sharpness = self._sharpness if sharpness is None else sharpness
        return Curves(self._terms.sample, sharpness, targets)

    def _mean(self, rows: Design) -> FloatArray:
        averages = self._curves(rows).averages
        return averages + self._terms.centre if self._design.cycle is None else np.angle(averages)

    def _resultant(self, rows: Design) -> FloatArray:
        return np.minimum(np.abs(self._curves(rows).averages), 1.0)

    @cached_property
    def _errors(self) -> Errors:
        return Errors(self._terms.sample, self._own_curves, self._residuals)

    def _bands(self, rows: Design, alpha: float) -> Bands:
        sharper = self._curves(rows, undersmoothed(self._sharpness, self._ranges))
        weights = self._observation_weights(rows, relative=True)
        bands = self._errors.bands(self._curves(rows), sharper, weights, alpha)
        if self._design.cycle is not None:
            return bands
        moved = Bands(*(column + self._terms.centre for column in bands))
        return moved._replace(mean_se=bands.mean_se)

    def _rows(self, newdata: Any, side: bool) -> Design:
        rows = super()._rows(newdata, side)
        if rows is self._design or rows.nobs == 0:
            return rows
        sample, targets = self._terms.sample, self._terms.targets(rows)
        remoteness = sample.remoteness(self._sharpness, targets)
        doubtful = remoteness > _REMOTE
        unsure = np.flatnonzero((remoteness > _NEAR) & ~doubtful)
        if len(unsure):
            variance = Curves(sample, self._sharpness, targets.take(unsure)).variance
            doubtful[unsure] = variance > _NOISY**2
        if doubtful.any():
            warn(
                f"{doubtful.sum():,} of the {rows.nobs:,} new rows lie far from the data for this "
                f"bandwidth (first {listing(rows.index[doubtful][:3])}). Their predictions rest on "
                "the few nearest rows, and should not be trusted."
            )
        return rows

    @cached_property
    def _df_fit(self) -> float:
        return float(self._own_curves.leverage.sum())

    @property
    def df_model(self) -> float:
        """The effective degrees of freedom, less the constant."""
        return self._df_fit - 1

    @property
    def _n_params(self) -> float:
        # As for cr.trig: two smoothed equations, less their common length, and a concentration.
        return self._df_fit if self._design.cycle is None else 2 * self._df_fit

    def _deletion(self) -> Deletion:
        return SmootherDeletion(self)

    def _test(self, hypothesis: Hypothesis, method: str | None, resampler: Resampler) -> Outcome:
        return KernelTest(self, hypothesis, method, resampler).outcome()

    def _trace(
        self, hypothesis: Hypothesis, method: str, resampler: Resampler, bandwidths: Any
    ) -> pd.DataFrame:
        return KernelTest(self, hypothesis, method, resampler).trace(bandwidths)

    def _settings(self) -> dict[str, str]:
        terms = self._terms
        chosen = "as given" if self._search is None else "by leave-one-out cross-validation"
        settings = {
            "Smoother": "local linear" if terms.cells.degree else "local constant",
            "Bandwidth": f"{bandwidths.describe(self._bandwidth, terms)}, {chosen}",
        }
        if terms.group is not None:
            kind = "separate" if terms.separate else "parallel"
            settings["Groups"] = f"{len(terms.group.levels):,} {kind} curves, by {terms.group.name}"
        return settings

    def _statistics(self) -> dict[str, float]:
        return {"edf": self.edf}

    def _tables(self, alpha: float) -> dict[str, pd.DataFrame]:
        if self._terms.sample.shifts is None:
            return {}
        return {"Shifts from the first group": self.shifts.to_frame()}

    @property
    def _response_size(self) -> float:
        return float(np.ptp(self._design.y)) if self._design.cycle is None else 1.0

    @property
    def _doubts(self) -> list[str]:
        doubts = []
        shifts = self._terms.sample.linear_shifts
        if self.df_resid < 1:
            doubts.append(
                "The curve passes through nearly every row, so its residuals and intervals mean "
                "little. Use a wider kernel (a smaller κ or a larger h), or more rows."
            )
        elif np.abs(self._residuals).max() <= _PERFECT * self._response_size:
            doubts.append("The fit is perfect, so its intervals and p-values mean nothing.")
        if shifts is not None and not shifts.overlap:
            doubts.append(
                "The groups do not overlap in the predictor, so their shifts cannot be told from "
                "the curve, and are taken from their means. Write `* group` for separate curves."
            )
        if self._design.cycle is not None:
            count = np.count_nonzero(np.abs(self._own_curves.averages) < NO_DIRECTION)
            if count:
                doubts.append(
                    f"At {count:,} rows the nearby responses cancel out, so the fitted direction "
                    "is arbitrary. If they are undirected axes, write circ(..., axial=True)."
                )
        return doubts

    def _notes(self) -> list[str]:
        return [] if self._search is None else bandwidths.search_notes(self._profiles, self._terms)
