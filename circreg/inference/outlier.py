"""The test that no row is an outlier (Ibrahim, 2013), with a simulated cut-off."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from circreg._errors import CircRegError, check_choice, check_number, listing, warn
from circreg._notes import caution
from circreg._typing import FloatArray, IntArray, Progress, Seed
from circreg.base.results import Results, fit_of
from circreg.diagnostics.influence import checked_deletion, warn_of_rows_alone
from circreg.inference.base import HypothesisTest
from circreg.inference.refitting import LOW_LEVERAGE, MANY_ROWS, is_large
from circreg.numerics.resampling import RESAMPLES, Draw, Resampler
from circreg.numerics.tails import tail_size
from circreg.report.cells import format_value
from circreg.uncertainty.fits.densities import Deletion
from circreg.uncertainty.fits.fit import Fit
from circreg.uncertainty.fits.hypotheses import Outcome

_MEASURES = {"covratio": "|COVRATIO − 1|", "dmce_cos": "DMCEc", "dmce_sin": "DMCEs"}
# A sequential test goes this many rounds past one that finds nothing, at a tenth of the level.
_LOOK_AHEAD = 3
# This only keeps the summary short.
_MOST_SHOWN = 20
_FEWEST_DRAWS = 99


@dataclass(frozen=True, eq=False)
class _Sample:
    """A fit on some of its rows. It travels to workers as the whole fit and their positions.

    With a ``seed`` for the pilot data sets, only the largest errors are simulated where that is
    enough.
    """

    results: Results
    rows: IntArray
    statistic: str
    seed: int | None

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @cached_property
    def fit(self) -> Fit:
        fit = self.results.__fit__
        return fit.refit(fit.design.take(self.rows)) if len(self.rows) < fit.nobs else fit

    @cached_property
    def deletion(self) -> Deletion:
        return checked_deletion(self.fit)

    @cached_property
    def responses(self) -> Draw:
        return self.deletion.clean_responses(self.statistic)

    @cached_property
    def tail(self) -> Draw | None:
        deletion = self.deletion
        if self.seed is None or deletion.leverage is None or deletion.leverage.max() > LOW_LEVERAGE:
            return None
        return deletion.tail_maxima(self.statistic, np.random.default_rng([self.seed, 0, 1]))

    @property
    def floats_each(self) -> int:
        if self.tail is None:
            return 12 * len(self.rows)
        return tail_size(len(self.rows)) * (30 + 8 * int(self.fit.df_fit))

    def __call__(self, generator: np.random.Generator, size: int) -> FloatArray:
        if self.tail is not None:
            return self.tail(generator, size)
        return self.deletion.maxima(self.statistic, self.responses(generator, size))


@dataclass(frozen=True, eq=False)
class _Round:
    """The statistic of each remaining row, and the simulated maxima in increasing order."""

    rows: IntArray
    values: FloatArray
    maxima: FloatArray

    @classmethod
    def run(cls, sample: _Sample, resampler: Resampler) -> "_Round":
        deletion = sample.deletion
        if deletion.obstacle:
            raise CircRegError(f"{deletion.obstacle}, so no row can be judged against the others.")
        values = np.where(deletion.alone, np.nan, deletion.discordance(sample.statistic))
        # Least squares, and the tail alone, need no refit. A cut-off needs more draws than a test.
        is_quick = sample.tail is not None or "covratio" in deletion.statistics
        worst = None if is_quick else float(np.nanmax(values))
        maxima = resampler.run(sample, sample.floats_each, worst, _FEWEST_DRAWS)
        return cls(sample.rows, values, np.sort(maxima))

    @cached_property
    def pvalues(self) -> FloatArray:
        exceedances = len(self.maxima) - np.searchsorted(self.maxima, self.values * (1 - 1e-10))
        return np.where(np.isnan(self.values), np.nan, (1 + exceedances) / (1 + len(self.maxima)))

    @property
    def worst(self) -> int:
        return int(np.nanargmax(self.values))

    def cutoff(self, alpha: float) -> float:
        """The value above which a p-value is at most alpha."""
        rank = int(alpha * (1 + len(self.maxima)) + 1e-9)
        return float(self.maxima[-rank]) if rank else np.inf


class OutlierTest(HypothesisTest):
    """Test that no row is an outlier.

    Each row's deletion statistic is compared with the largest one in data sets simulated from the
    fitted model at the observed predictors. So ``alpha`` is the chance of flagging any row at all.

    Parameters
    ----------
    res : Results
        A fit of a circular response.
    statistic : {"covratio", "dmce_cos", "dmce_sin"}, optional
        By default ``"covratio"`` for ``trig``, which alone has it, and ``"dmce_cos"`` otherwise.
    alpha : float
        The level.
    sequential : bool
        Whether to remove the worst row and fit again, in rounds, to find outliers that mask each
        other.
    method : {"bootstrap", "tail"}, optional
        ``"bootstrap"`` simulates every row and fits again. ``"tail"`` finds the same p-value far
        sooner, by simulating the largest errors and taking the sums over other rows as normal. It
        is the default wherever it applies: from 10,000 unweighted rows of low leverage, for
        COVRATIO, ``cr.kernel`` and the models that maximise a likelihood.
    n_resamples, rng, n_jobs, progress
        How many data sets to simulate in a round, the seed, the number of joblib workers, and
        whether to show a progress bar.

    Attributes
    ----------
    outliers : list
        The index labels of the flagged rows, the worst first.
    statistic, pvalue, cutoff : float
        The largest statistic in the fit to all rows, its p-value, and the value that it must pass.
    pvalues : Series
        The p-value of each row.
    alpha : float

    Examples
    --------
    >>> import circreg as cr
    >>> res = cr.trig("circ(buoy) ~ circ(radar)", cr.datasets.load("humberside")).fit()
    >>> test = cr.OutlierTest(res, "covratio", rng=1)
    >>> test.outliers, round(test.statistic, 3), test.pvalue
    ([37], 0.569, 0.001)
    """

    _title = "Outlier test"

    def __init__(
        self,
        res: Results,
        statistic: str | None = None,
        *,
        alpha: float = 0.05,
        sequential: bool = False,
        method: str | None = None,
        n_resamples: int = RESAMPLES,
        rng: Seed = None,
        n_jobs: int | None = None,
        progress: Progress = "auto",
    ) -> None:
        fit = fit_of(res, "OutlierTest")
        resampler = Resampler.from_options(n_resamples, rng, n_jobs, progress)
        self.alpha = check_number("alpha", alpha, 0, 1)
        if self.alpha < 0.05:
            resampler = replace(resampler, is_open=False)
        check_choice("sequential", sequential, (False, True))
        if fit.design.cycle is None:
            raise CircRegError(
                "OutlierTest needs a circular response. For a linear one, look at `resid`, or at "
                "Cook's distance from get_influence() on a cr.cosinor fit."
            )
        available = fit.deletion().statistics
        statistic = available[0] if statistic is None else statistic
        check_choice("statistic", statistic, available)
        check_choice("method", method, (None, "bootstrap", "tail"))
        quick = method != "bootstrap" and is_large(fit)
        sample = _Sample(res, np.arange(res.nobs), statistic, resampler.seed if quick else None)
        if method == "tail" and (sample.deletion.obstacle or sample.tail is None):
            raise CircRegError(
                f"method='tail' needs {MANY_ROWS:,} unweighted rows of low leverage, and a fit "
                "whose largest errors alone decide the statistic. Use method='bootstrap'."
            )
        first = _Round.run(sample, resampler)
        warn_of_rows_alone(fit, sample.deletion)
        self.cutoff = first.cutoff(self.alpha)
        if np.isinf(self.cutoff):
            warn(
                f"With n_resamples={n_resamples}, no p-value can reach alpha={alpha:g}. Use at "
                f"least {np.ceil(1 / self.alpha - 1):.0f}."
            )
        self._measure, self._values = _MEASURES[statistic], first.values
        self._table = pd.DataFrame(
            {"statistic": first.values, "cutoff": self.cutoff, "pvalue": first.pvalues}
        )
        notes = []
        if sequential:
            notes += self._peel(sample, first, resampler)
        else:
            order = np.argsort(-first.values, kind="stable")
            self._flagged = order[first.pvalues[order] <= self.alpha]
        self._table["outlier"] = np.isin(sample.rows, self._flagged)
        self._table.index = fit.design.index
        self.pvalues = self._table["pvalue"].copy()
        self.outliers = fit.design.index[self._flagged].tolist()
        if fit.blocks is not None:
            notes.append("The simulation takes the rows as independent, whatever the cov_type.")
        words = f"largest {self._measure}, simulated with {fit.density.name} errors"
        method = "bootstrap" if sample.tail is None else "tail"
        words += " in the tail alone" * (method == "tail")
        outcome = Outcome.resampled(first.values[first.worst], first.maxima, method, words)
        super().__init__(res, "no row is an outlier", outcome.with_notes(*map(caution, notes)))

    def _peel(self, sample: _Sample, first: _Round, resampler: Resampler) -> list[str]:
        """Remove the worst row in rounds, and flag all up to the last round that finds one."""
        strict = min(self.alpha, max(self.alpha / 10, 1 / (1 + resampler.n_resamples)))
        rounds, found, notes = [first], 0, []
        while True:
            last, ahead = rounds[-1], len(rounds) - found - 1
            if last.pvalues[last.worst] <= (strict if ahead else self.alpha):
                found = len(rounds)
            elif ahead == _LOOK_AHEAD:
                break
            try:
                if 2 * len(rounds) >= len(first.rows):
                    raise CircRegError("Half of the rows would be gone.")
                rest = replace(sample, rows=np.delete(last.rows, last.worst))
                rounds.append(_Round.run(rest, resampler))
            except CircRegError as error:
                if found == len(rounds):
                    notes.append(f"The search stopped after removing {found} rows. {error}")
                break
        self._flagged = np.array([r.rows[r.worst] for r in rounds[:found]], dtype=int)
        # Each row keeps the figures of the last round in which it took part.
        for step in rounds[1 : found + 1]:
            cutoffs = np.full(len(step.rows), step.cutoff(self.alpha))
            self._table.loc[step.rows] = np.column_stack([step.values, cutoffs, step.pvalues])
        masked = self._flagged[self._table["pvalue"].to_numpy()[self._flagged] > self.alpha]
        if masked.size:
            notes.append(
                f"Rows {listing(sample.fit.design.index[masked])} were masked: they are "
                "flagged because a milder row proved to be an outlier once they were removed."
            )
        return notes

    @property
    def __rows__(self) -> tuple[FloatArray, str, IntArray]:
        """For the plot: each row's statistic in the fit to all rows, its name, and the flagged."""
        return self._values, self._measure, self._flagged

    def to_frame(self) -> pd.DataFrame:
        """One row for each observation, with ``statistic``, ``cutoff``, ``pvalue``, ``outlier``.

        In a sequential test, an outlier has the figures of the round that removed it, and the
        other rows have those of the fit without any outlier.
        """
        return self._table.copy()

    def plot(self, ax: Any = None) -> Any:
        """Draw each row's statistic against the cut-off, with the outliers labelled.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw; by default, on a new figure.

        Returns
        -------
        matplotlib Axes
        """
        from circreg import graphics

        return graphics.influence_plot(self, ax=ax)

    def _about(self) -> dict[str, str]:
        return {
            "Outliers": listing(self.outliers) or "none",
            "Cut-off": f"{format_value(self.cutoff)} at level {self.alpha:g}",
        }

    def _tables(self) -> dict[str, pd.DataFrame]:
        shown = self._table.iloc[self._flagged[:_MOST_SHOWN]].drop(columns="outlier")
        return {"Flagged rows": shown} if len(shown) else {}
