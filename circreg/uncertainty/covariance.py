"""The covariances that ``cov_type`` names.

A robust covariance is a sandwich, V = Σ ψᵢψⱼ′ over the pairs of rows that may be dependent, where
ψᵢ is row i's influence on the estimates: its score times the inverse information. The pairs are
each row with itself (White, 1980; MacKinnon and White, 1985), the rows of one cluster (Liang and
Zeger, 1986; Bell and McCaffrey, 2002), or near neighbours in time (see
``circreg.numerics.series_robust``).

Every parametric fit offers ψ, so an entry of ``COV_TYPES`` reaches every model.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from circreg._errors import (
    CircRegError,
    check_choice,
    check_count,
    listing,
    offenders,
    option_advice,
)
from circreg._notes import Note, caution
from circreg._typing import FloatArray, IntArray, Progress, Seed
from circreg.angles.reading.elapsed import read_elapsed
from circreg.formula.design import Design
from circreg.numerics.deletion import LEVERAGE_ONE
from circreg.numerics.resampling import Resampler
from circreg.numerics.sandwich import ByRows, Rows, newey_west, outer_sums
from circreg.numerics.series_robust import SeriesScores
from circreg.uncertainty.subjects import groupings, read_clusters, require_nested

_RESAMPLING = ("n_resamples", "rng", "n_jobs", "progress")


def _within_clusters(choice: "Covariance", terms: ByRows, nobs: int, width: int) -> FloatArray:
    return outer_sums(terms, nobs, width, choice.clusters)


def _within_reach(choice: "Covariance", terms: ByRows, nobs: int, width: int) -> FloatArray:
    times = choice.ranks(nobs)
    if choice.maxlags is not None:
        return newey_west(terms, times, width, choice.maxlags)
    return SeriesScores(terms, np.zeros(nobs), times, None, np.eye(width)).sandwich().covariance


class CovarianceType(NamedTuple):
    """One value of ``cov_type``."""

    # What it takes in ``cov_kwds``.
    keywords: tuple[str, ...] = ()
    # The covariance of a sum over rows, from its terms and their number and width.
    meat: Callable[["Covariance", ByRows, int, int], FloatArray] = _within_clusters
    # Residuals are divided by this power of one less their leverage.
    leverage_power: float = 0.0


COV_TYPES = {
    "nonrobust": CovarianceType(),
    "HC0": CovarianceType(),
    "HC1": CovarianceType(),
    "HC2": CovarianceType(leverage_power=0.5),
    "HC3": CovarianceType(leverage_power=1.0),
    "cluster": CovarianceType(("groups", "use_correction")),
    "CR2": CovarianceType(("groups",), leverage_power=0.5),
    "HAC": CovarianceType(("time", "maxlags", "use_correction"), _within_reach),
    "bootstrap": CovarianceType(("method", "groups", *_RESAMPLING)),
}


@dataclass(frozen=True, eq=False)
class Covariance:
    """How a fit's covariance is estimated, as plain data.

    ``clusters`` holds a code for each row, ``times`` each row's rank among the distinct times, and
    ``column`` the name that either was read from. A ``maxlags`` of None leaves HAC's reach to the
    data. ``matrix`` keeps a bootstrap's result, so that a saved fit need not draw it again.
    """

    kind: str = "nonrobust"
    clusters: IntArray | None = None
    column: str | None = None
    times: IntArray | None = None
    maxlags: int | None = 0
    use_correction: bool = False
    method: str | None = None
    n_resamples: int = 0
    seed: int = 0
    matrix: FloatArray | None = None
    failed: int = 0
    n_jobs: int | None = None
    progress: Progress = "auto"

    @classmethod
    def from_options(
        cls,
        design: Design,
        cov_type: str,
        cov_kwds: Mapping[str, Any] | None,
        resampling: tuple[int, Seed, int | None, Progress],
        lacking: Sequence[str] = (),
        bootstraps: Sequence[str] = ("pairs",),
    ) -> "Covariance":
        """Check a fit's options. The first of ``bootstraps`` is the default one."""
        kinds = [name for name in COV_TYPES if name not in lacking]
        kind = {name.lower(): name for name in kinds}.get(str(cov_type).lower(), cov_type)
        check_choice("cov_type", kind, kinds)
        options = _checked_keywords(kind, cov_kwds)
        found = cls(kind, use_correction=bool(options.get("use_correction", kind == "cluster")))
        groups, by_subject = (
            options.get("groups"),
            bool(groupings(design) or design.autoregressive_term),
        )
        if kind in ("cluster", "CR2") or groups is not None or (by_subject and kind == "bootstrap"):
            column = groups if isinstance(groups, str) else None
            found = replace(found, clusters=_read_clusters(design, groups), column=column)
        if kind == "HAC":
            time, lags = options.get("time"), options.get("maxlags")
            found = replace(found, times=_read_times(design, time))
            length = int(found.ranks(design.nobs).max()) + 1
            if isinstance(lags, str):
                check_choice("maxlags", lags, ["newey_west"])
                lags = min(int(4 * (length / 100) ** (2 / 9)), length - 1)
            lags = None if lags is None else check_count("maxlags", lags, 0, length - 1)
            found = replace(found, maxlags=lags, column=time if isinstance(time, str) else None)
        if kind == "bootstrap":
            given = zip(_RESAMPLING, resampling, strict=True)
            resampler = Resampler.from_options(*(options.get(key, value) for key, value in given))
            if resampler.n_resamples < 2:
                raise CircRegError("A bootstrap covariance needs n_resamples of at least 2.")
            usable = [m for m in bootstraps if m != "residual" or found.clusters is None]
            usable = ["pairs"] if design.is_penalised else usable
            method = options.get("method", usable[0])
            check_choice("method", method, usable)
            drawn = {name: value for name, value in vars(resampler).items() if name != "is_open"}
            found = replace(found, method=method, **drawn)
        return found

    @property
    def resampler(self) -> Resampler:
        """The bootstrap's engine."""
        return Resampler(self.n_resamples, self.seed, self.n_jobs, self.progress)

    @property
    def is_classical(self) -> bool:
        """Whether the covariance trusts the model's own account of the errors."""
        return self.kind == "nonrobust"

    @property
    def leverage_power(self) -> float:
        """The power of one less the leverage by which the residuals are divided."""
        if self.method in ("wild", "residual"):
            return 0.0 if self.n_clusters else 0.5
        return COV_TYPES[self.kind].leverage_power

    @property
    def is_serial(self) -> bool:
        """Whether it allows for correlation in time."""
        return self.kind == "HAC" and (self.maxlags != 0 or self.times is not None)

    @property
    def has_independent_units(self) -> bool:
        """Whether it is a plain sandwich of independent rows or clusters."""
        plain = COV_TYPES[self.kind].meat is _within_clusters or self.kind == "HAC"
        return plain and not self.is_serial and self.kind != "bootstrap"

    def ranks(self, nobs: int) -> IntArray:
        """Each row's rank in time."""
        return np.arange(nobs) if self.times is None else self.times

    @property
    def n_clusters(self) -> int | None:
        """The number of clusters, if there are any."""
        return None if self.clusters is None else int(self.clusters.max()) + 1

    def label(self, cosines: int | None = None) -> str:
        """The choice, for a summary. ``cosines`` is the number that the data chose."""
        reach = f"{self.maxlags} lags" if self.maxlags is not None else f"{cosines} cosines"
        details = {
            "HAC": reach + ("" if self.times is None else f", {self.times.max() + 1:,} times"),
            "bootstrap": f"{self.method}, {self.n_resamples:,} resamples",
        }
        parts = [details.get(self.kind), self.n_clusters and f"{self.n_clusters:,} clusters"]
        words = ", ".join(str(part) for part in parts if part)
        return f"{self.kind} ({words})" if words else self.kind

    @property
    def notes(self) -> list[Note]:
        """Reasons to doubt the estimate."""
        notes = []
        if self.failed:
            notes.append(
                f"{self.failed:,} of the {self.n_resamples:,} bootstrap resamples could not be "
                "fitted, and were left out."
            )
        return list(map(caution, notes))

    def for_refit(self, design: Design, fitted: Design) -> "Covariance":
        """The same choice for a design on the fitted rows, or on some of them."""

        def kept(codes: IntArray | None, sort: bool) -> IntArray | None:
            if codes is None or np.array_equal(design.positions, fitted.positions):
                return codes
            by_position = np.zeros(len(fitted.source.frame), dtype=int)
            by_position[fitted.positions] = codes
            return pd.factorize(by_position[design.positions], sort=sort)[0]

        clusters, times = kept(self.clusters, sort=False), kept(self.times, sort=True)
        return replace(self, clusters=clusters, times=times, matrix=None, failed=0)

    def for_appended(self, design: Design) -> "Covariance":
        """The same choice for a design with further rows."""
        for option, what, codes in (
            ("groups", "clusters", self.clusters),
            ("time", "times", self.times),
        ):
            if codes is not None and self.column is None:
                raise CircRegError(
                    f"The new rows' {what} are unknown. Fit with "
                    f"cov_kwds={{{option!r}: 'a column name'}}."
                )
        clusters = None if self.clusters is None else _read_clusters(design, self.column)
        times = None if self.times is None else _read_times(design, self.column)
        return replace(self, clusters=clusters, times=times, matrix=None, failed=0)

    def with_draws(self, draws: FloatArray) -> "Covariance":
        """The choice with the covariance of bootstrap estimates; a row with NaN has failed."""
        usable = np.isfinite(draws).all(axis=1)
        if usable.sum() < max(2, len(draws) / 10):
            raise CircRegError(
                f"Only {usable.sum()} of {len(draws)} bootstrap resamples could be fitted, since "
                "some group or term rests on very few rows. Use another bootstrap or cov_type."
            )
        matrix = np.atleast_2d(np.cov(draws[usable], rowvar=False))
        return replace(self, matrix=matrix, failed=int((~usable).sum()))

    def of_sum(self, terms: ByRows, nobs: int, width: int) -> FloatArray:
        """The covariance of a sum over rows, whose terms are computed a chunk at a time."""
        return COV_TYPES[self.kind].meat(self, terms, nobs, width)

    def sandwich(
        self,
        influence: ByRows,
        shape: tuple[int, int],
        n_columns: int,
        leverage: FloatArray | None = None,
    ) -> FloatArray:
        """The robust covariance, from each row's first-order influence on the estimates.

        ``shape`` is what the influence of all rows would have.
        """

        def adjusted(rows: Rows) -> FloatArray:
            if leverage is None:
                return influence(rows)
            # A row with leverage one has a residual of zero, and so no say in the estimate.
            room = np.where(leverage[rows] < LEVERAGE_ONE, 1 - leverage[rows], np.inf)
            return influence(rows) / room[:, None] ** self.leverage_power

        return self.correction(shape[0], n_columns) * self.of_sum(adjusted, *shape)

    def correction(self, nobs: int, n_columns: int) -> float:
        """The factor by which the sandwich is raised for a small sample."""
        if self.kind == "HC1" or (self.kind == "HAC" and self.use_correction):
            return nobs / (nobs - n_columns)
        if self.use_correction and (count := self.n_clusters):
            return count / (count - 1) * (nobs - 1) / (nobs - n_columns)
        return 1.0


def _checked_keywords(kind: str, cov_kwds: Mapping[str, Any] | None) -> Mapping[str, Any]:
    if cov_kwds is not None and not isinstance(cov_kwds, Mapping):
        raise CircRegError(f"cov_kwds must be a dict, not {type(cov_kwds).__name__}.")
    known = COV_TYPES[kind].keywords
    for key in cov_kwds or {}:
        if key not in known:
            raise CircRegError(
                f"cov_kwds has the unknown option {key!r}. With cov_type={kind!r} it takes "
                f"{listing(known) or 'none'}.{option_advice(key, known)}"
            )
    return cov_kwds or {}


def _read_clusters(design: Design, groups: Any) -> IntArray:
    """The user's clusters, or by default the levels of the outermost grouping."""
    if groups is not None:
        codes = read_clusters(design, groups, "cov_kwds['groups']")[0]
    elif factors := groupings(design):
        codes = factors[0].values
    elif design.autoregressive_term:
        raise CircRegError(
            "The rows are one series, which has no clusters to compare or resample. Name several "
            "series with by= in ar(), or use cov_type='HAC'."
        )
    else:
        raise CircRegError(
            "cov_type='cluster' or 'CR2' needs cov_kwds={'groups': ...}, with a column's name or "
            "one label for each row."
        )
    fix = "Give larger clusters in cov_kwds['groups'], or for crossed factors use cov_type='HC3'."
    require_nested(design, codes, fix)
    return codes


def _read_times(design: Design, time: Any) -> IntArray | None:
    """The ranks of the user's times, or by default of those of ar(). None leaves rows in order."""
    term, option = design.autoregressive_term, "cov_kwds['time']"
    if time is not None:
        column = design.source.beside(time, option, design.positions)
        values = read_elapsed(column, time if isinstance(time, str) else option)[0]
        if np.isnan(values).any():
            raise CircRegError(
                f"{option} is missing for fitted rows: {offenders(column, np.isnan(values))}. "
                "Fill those times in, or leave the rows out with subset=."
            )
    elif term is not None and term.time is not None:
        values = design.variables[term.time].values
    else:
        return None
    ranks, distinct = pd.factorize(values, sort=True)
    if len(distinct) < 3:
        raise CircRegError(
            f"{option} has only {len(distinct)} distinct times, which is no series. For subjects "
            "that are measured a few times, use cov_type='CR2' with cov_kwds={'groups': ...}."
        )
    return ranks
