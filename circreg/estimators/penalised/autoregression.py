"""A fit's autoregressive errors: their coefficients, and the checks of what they leave.

Whitened residuals should be uncorrelated, along each series and between series. A fitted model
takes a little from every row, which gives its residuals a correlation of their own, so each
product of residuals is compared with its expectation under the fit.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, cast

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import chdtrc

from circreg._notes import Severity
from circreg._typing import FloatArray
from circreg.angles.reading.cells import DAY, HOUR
from circreg.estimators.densities import observation_weights
from circreg.formula.autoregressive import MAX_LAGS, Times
from circreg.numerics.autoregression import row_filter
from circreg.numerics.sandwich import cluster_sums
from circreg.uncertainty.checks.residuals import LEVEL, MATERIAL, has_subjects, p_words
from circreg.uncertainty.fits.check import check
from circreg.uncertainty.reference import FEWEST_DF, WaldLaw
from circreg.uncertainty.subjects import random_factors

if TYPE_CHECKING:
    from circreg.estimators.penalised.fit import PenalisedFit

# The lags that are checked, and the most pairs of rows on which an expectation is worked out.
_LAGS, _MOST_PAIRS = 10, 2000
# Two checks share half of the level that the others have.
_LEVEL = LEVEL / 4


class FittedAutoregression:
    """What Results and the checks need of a fit with ar()."""

    def __init__(self, fit: "PenalisedFit") -> None:
        term, errors = fit.design.autoregressive_term, fit.solution.state.design.autoregression
        assert term is not None
        assert errors is not None
        self.fit, self.term, self.errors, self.series = fit, term, errors, errors.series
        self.label = fit.design.label(term)

    def table(self, alpha: float) -> pd.DataFrame:
        """A row for each lag's coefficient."""
        estimates = self.errors.coefficients(self.fit.estimate.serial)
        values: FloatArray = estimates[:, None] * [1, np.nan, np.nan]
        if self.fit.converged:
            with np.errstate(all="ignore"):
                values = self.fit.solution.autoregression_intervals(WaldLaw(1).critical(alpha))
        lags = pd.RangeIndex(1, len(values) + 1, name="lag")
        return pd.DataFrame(values, lags, ["estimate", "ci_lower", "ci_upper"])

    @property
    def lag(self) -> str:
        """The step between readings, in words."""
        if self.term.time is None:
            return "one row"
        times, step = cast(Times, self.fit.design.variables[self.term.time]), self.series.step
        if not times.in_seconds:
            return f"{step:.4g} of {times.title}"
        units = {"d": DAY, "h": HOUR, "min": 60.0}
        unit = next((name for name, size in units.items() if step >= size), "s")
        return f"{step / units.get(unit, 1.0):.4g} {unit}"

    @property
    def description(self) -> str:
        """The summary's line."""
        count, uneven = self.series.count, "" if self.series.on_grid else ", the median gap"
        return f"AR({self.term.order}) in {count:,} series; a lag is {self.lag}{uneven}"

    @cached_property
    def residuals(self) -> tuple[FloatArray, FloatArray]:
        """The weighted residuals over the errors' deviation, and the same once whitened."""
        weights = observation_weights(self.fit.design, self.fit.design)
        errors = self.fit.residuals * np.sqrt(weights / self.fit.estimate.scale)
        return errors, self.fit.whitened(errors)

    def autocorrelations(self, lags: int) -> pd.DataFrame:
        """The residuals' correlation at each lag in readings, and its ``pairs`` of rows."""
        rows = {}
        for lag in range(1, min(lags, self.series.places.max()) + 1):
            later, earlier = self.series.pairs(lag)
            sizes = (e[later] @ e[earlier] / (e @ e) for e in self.residuals)
            rows[lag] = [*(size * self.fit.nobs / len(later) for size in sizes), len(later)]
        return pd.DataFrame.from_dict(rows, "index", columns=["raw", "whitened", "pairs"])

    def _taken(self, sums: sparse.csr_array) -> float:
        """How much the fit takes, on average, from the variance of some sums of innovations."""
        state = self.fit.solution.state
        return float(state.filtered_variances(sums @ state.whitening).mean())

    def leftover(self) -> tuple[float, float]:
        """Ljung and Box's (1978) p-value, and the most that those lags can change a variance."""
        lags = self.term.order + min(_LAGS, self.fit.nobs // 5)
        table = self.autocorrelations(lags)
        excess, pairs = table.whitened.to_numpy().copy(), table.pairs.to_numpy()
        for at, lag in enumerate(table.index):
            rows = np.column_stack(self.series.pairs(lag))[:: int(pairs[at]) // _MOST_PAIRS + 1]
            plus, minus = (row_filter(rows, np.array([1.0, s]), self.fit.nobs) for s in (1, -1))
            excess[at] += (self._taken(plus) - self._taken(minus)) / 4
        df = len(table) - self.term.order
        pvalue = float(chdtrc(df, pairs @ excess**2)) if df > 0 else 1.0
        # Chance alone gives each lag a squared correlation of one over its pairs.
        return pvalue, 1 + 2 * float(np.sqrt(np.maximum(excess**2 - 1 / pairs, 0)).sum())

    def shared(self) -> tuple[float, float]:
        """The p-value and the ratio by which innovations of one time add up to too much."""
        if self.term.time is None or self.series.count == 1:
            return 1.0, 1.0
        times = pd.factorize(self.fit.design.variables[self.term.time].values)[0]
        sizes, innovations = np.bincount(times), self.residuals[1]
        if (shared := sizes > 1).sum() < 2:
            return 1.0, 1.0
        # Rows of different levels share only the dense coefficients, whose part is small.
        basis = self.fit.linearised().basis[:, 0]
        taken = (cluster_sums(basis, times) ** 2).sum(axis=1)
        taken += np.bincount(times, self.fit.leverage - (basis**2).sum(axis=1))
        expected = np.maximum(sizes - taken, 1e-9)[shared]
        ratio = float((np.bincount(times, innovations)[shared] ** 2).sum() / expected.sum())
        df = expected.sum() ** 2 / (expected @ sizes[shared])
        return float(chdtrc(df, df * ratio)), ratio

    @cached_property
    def effective_rows(self) -> float:
        """The independent rows that would tell a mean as well: 1′R⁻¹1."""
        return float(np.sum(self.fit.whitened(np.ones(self.fit.nobs)) ** 2))

    @property
    def is_at_one(self) -> bool:
        """Whether each whole series is worth no more than a single row."""
        return self.effective_rows < MATERIAL * self.series.count


def _autoregression(fit: "PenalisedFit") -> FittedAutoregression | None:
    has_one = fit.design.autoregressive_term is not None and fit.converged
    return fit.tables.autoregression if has_one else None


@check(Severity.WARNING, of_tests=True)
def unit_root(fit: "PenalisedFit") -> Iterator[str]:
    """A correlation of one."""
    if (own := _autoregression(fit)) and own.is_at_one:
        yield (
            f"The correlation of `{own.label}` is at one: the errors drift, and never return to "
            "the mean. The mesor and anything else that is constant within a series cannot be "
            "trusted. Add the missing trend, as in + s(time), or a level for each series, as in "
            "+ (1 | subject), or model the changes from one reading to the next."
        )


@check(Severity.CAUTION, of_tests=True)
def short_record(fit: "PenalisedFit") -> Iterator[str]:
    """A record whose mean rests on too few independent stretches to show their scatter."""
    own = _autoregression(fit)
    if own and not own.is_at_one and own.effective_rows < FEWEST_DF + 1:
        yield (
            f"The record is too short for its correlation: it is worth about "
            f"{own.effective_rows:.1f} independent rows. P-values and intervals of the mesor and "
            "of slow changes cannot be trusted without a longer one."
        )


@check(Severity.CAUTION, of_tests=True)
def leftover_correlation(fit: "PenalisedFit") -> Iterator[str]:
    """Whitened residuals that are still correlated, unless the covariance allows for that."""
    own, choice = _autoregression(fit), fit.covariance
    if own is None or choice.is_serial:
        return
    pvalue, ratio = own.shared()
    if pvalue < _LEVEL and ratio > MATERIAL**2:
        yield (
            f"The series of `{own.label}` rise and fall together (χ² test, {p_words(pvalue)}), and "
            "are taken as independent, so standard errors and p-values cannot be trusted. If the "
            "curve has the right shape, use .fit(cov_type='HAC'), which joins the rows of one time."
        )
    pvalue, ratio = (1.0, 1.0) if choice.n_clusters else own.leftover()
    if pvalue < _LEVEL and ratio > MATERIAL**2:
        yield (
            f"The order of `{own.label}` is too low, or the curve has the wrong shape: the "
            f"whitened residuals are still correlated (Ljung–Box test, {p_words(pvalue)}), so "
            f"standard errors and p-values cannot be trusted. {_remedies(own)}"
        )


def _remedies(own: FittedAutoregression) -> str:
    design, term, cures = own.fit.design, own.term, []
    if term.by is not None and term.by not in [factor.name for factor in random_factors(design)]:
        cures.append(f"add (1 {term.by}) if the series differ in level")
    if own.series.on_grid and term.order < MAX_LAGS:
        cures.append(f"write {design.label(replace(term, order=term.order + 1))}")
    cures.append(f"use .fit(cov_type={'CR2' if has_subjects(design) else 'HAC'!r})")
    words = ", or ".join(cures)
    return f"{words[0].upper()}{words[1:]}."


AUTOREGRESSION_CHECKS = (unit_root, short_record, leftover_correlation)
