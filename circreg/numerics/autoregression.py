"""Stationary autoregressive errors, eₜ = φ₁eₜ₋₁ + … + φₚeₜ₋ₚ + εₜ, at the times that were observed.

Each row less its best prediction from the earlier rows of its series is an innovation. Scaled to
the errors' own variance, the innovations are Ae for a sparse triangular A, so generalised least
squares is least squares on whitened rows (Pinheiro and Bates, 2000). After a gap the prediction
reaches back to the last p consecutive rows, which screen off all earlier ones.

The parameters are unbounded. At evenly spaced times, with or without gaps, they are the inverse
hyperbolic tangents of the partial autocorrelations. At any other times the order is one, the
correlation at a distance d is exp(−d/τ), and the parameter is log τ.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from circreg._typing import BoolArray, FloatArray, IntArray

# A gap within this share of a whole number of steps is a logger's jitter, or rounding.
_JITTER = 0.01
# The shortest gap is the step of a grid only if at least this share of the gaps have it.
_USUAL = 0.05
# Among many gaps a prediction uses at most this many rows for each lag, which bounds its cost.
_REACH = 12
# At this parameter a correlation is within two millionths of one.
_LARGEST = 7.0


@dataclass(frozen=True, eq=False)
class TimeSeries:
    """Rows in series. ``rows`` lists them by series and then by time.

    ``gaps`` has the distance of each from the one before, in steps, and is infinite at the start of
    a series. They are whole numbers if the times are ``on_grid``.
    """

    rows: IntArray
    gaps: FloatArray
    step: float
    on_grid: bool

    @classmethod
    def of(cls, times: FloatArray, codes: IntArray) -> "TimeSeries":
        """The series that some codes name. A step is the usual time between their readings."""
        moves, waits = np.diff(codes), np.diff(times)
        in_order = bool(((moves > 0) | ((moves == 0) & (waits > 0))).all())
        rows = np.arange(len(times)) if in_order else np.lexsort((times, codes))
        gaps = np.append(np.inf, np.where(np.diff(codes[rows]), np.inf, np.diff(times[rows])))
        within = gaps[np.isfinite(gaps) & (gaps > 0)]
        if not within.size:
            return cls(rows, gaps, 1.0, True)
        shortest = within[within <= within.min() * (1 + 2 * _JITTER)]
        steps = within / (step := float(np.median(shortest)))
        is_whole = (np.abs(steps - np.rint(steps)) <= _JITTER * steps).all()
        if is_whole and len(shortest) >= _USUAL * len(within):
            return cls(rows, np.rint(gaps / step), step, True)
        return cls(rows, gaps / (step := float(np.median(within))), step, False)

    @cached_property
    def places(self) -> IntArray:
        """How many rows of its own series come before each of ``rows``."""
        return since_last(np.isinf(self.gaps))

    @property
    def count(self) -> int:
        """The number of series."""
        return int(np.isinf(self.gaps).sum())

    def allows(self, order: int) -> bool:
        """Whether three rows for each lag, and two more, each follow a full set of lags."""
        return bool((self.places >= order).sum() >= 3 * order + 2)

    def pairs(self, lag: int) -> tuple[IntArray, IntArray]:
        """The rows that have another so many readings earlier in their series, and those others."""
        later = np.flatnonzero(self.places >= lag)
        return self.rows[later], self.rows[later - lag]


def since_last(marks: BoolArray) -> IntArray:
    """How far back the latest mark lies from each place. The first place counts as marked."""
    places = np.arange(len(marks))
    return places - np.maximum.accumulate(np.where(marks, places, 0))


class Predictions(NamedTuple):
    """The rows that are predicted from equally many others.

    ``rows`` has each such row and then those others. Rows with the same gaps share a ``pattern``,
    and ``distances`` has the distances among the rows of each pattern.
    """

    rows: IntArray
    pattern: IntArray
    distances: FloatArray


def row_filter(rows: IntArray, weights: FloatArray, nobs: int) -> sparse.csr_array:
    """The matrix that gives a weighted sum of each set of rows."""
    return stacked_filters([(rows, np.broadcast_to(weights, rows.shape))], nobs)


def stacked_filters(parts: Sequence[tuple[IntArray, FloatArray]], nobs: int) -> sparse.csr_array:
    """The same for sets of several sizes, one below another."""
    ends = np.cumsum(np.concatenate([[0], *(np.full(*rows.shape) for rows, _ in parts)]))
    rows, weights = (np.concatenate([part[at].ravel() for part in parts]) for at in (0, 1))
    return sparse.csr_array((weights, rows, ends), (len(ends) - 1, nobs))


class Autoregression:
    """Errors of some ``order`` in some ``series``, as a function of the parameters."""

    def __init__(self, series: TimeSeries, order: int) -> None:
        self.series, self.order, self.nobs = series, order, len(series.rows)
        # Uneven times have no correlation left once the shortest gap is many time constants.
        lowest = -_LARGEST if series.on_grid else np.log(series.gaps.min() / 30)
        self.lower = np.full(order, lowest)
        self.upper = np.full(order, _LARGEST * (1 if series.on_grid else 2))

    def parameters_at(self, correlation: float) -> FloatArray:
        """The parameters of a first-order process with this correlation at one step."""
        first = np.arctanh(correlation) if self.series.on_grid else -np.log(-np.log(correlation))
        return first * np.eye(self.order)[0]

    def coefficients(self, parameters: FloatArray) -> FloatArray:
        """φ₁ to φₚ."""
        if not self.series.on_grid:
            return np.exp(-np.exp(-parameters))
        return _durbin_levinson(np.tanh(parameters))[0]

    def correlations(self, parameters: FloatArray, distances: FloatArray) -> FloatArray:
        """The autocorrelation at some distances, in steps."""
        if not self.series.on_grid:
            return np.exp(-distances * np.exp(-parameters[0]))
        coefficients, first = _durbin_levinson(np.tanh(parameters))
        # The correlations follow the errors' own recursion, whose powers come by squaring.
        lags = distances.astype(np.int64)
        power, states = np.eye(self.order, k=1), np.tile(first, (len(lags), 1))
        power[-1] = coefficients[::-1]
        for bit in range(int(lags.max()).bit_length()):
            states = np.where(lags[:, None] >> bit & 1, states @ power.T, states)
            power = power @ power
        return states[:, 0]

    @cached_property
    def _distances(self) -> tuple[FloatArray, list[IntArray]]:
        """The distinct distances within all patterns, and where each pattern's are among them."""
        distinct = np.unique(np.concatenate([each.distances.ravel() for each in self.predictions]))
        return distinct, [np.searchsorted(distinct, each.distances) for each in self.predictions]

    @cached_property
    def predictions(self) -> list[Predictions]:
        """The rows, by how many others predict each."""
        series, order, found = self.series, self.order, []
        is_screen = since_last(series.gaps != 1) >= order - 1
        depths = np.append(0, since_last(is_screen)[:-1] + order)
        depths = np.minimum(np.minimum(depths, series.places), _REACH * order)
        for depth in np.flatnonzero(np.bincount(depths)):
            places = np.flatnonzero(depths == depth)[:, None] - np.arange(depth + 1)
            gaps, pattern = series.gaps[places[:, :-1]], np.zeros(len(places), dtype=np.intp)
            for column in gaps.T[np.ptp(gaps, axis=0) > 0]:
                codes, distinct = pd.factorize(column)
                pattern = pd.factorize(pattern * len(distinct) + codes)[0]
            times = np.zeros((pattern.max() + 1, depth + 1))
            times[pattern, 1:] = gaps
            times = times.cumsum(axis=1)
            distances = np.abs(times[:, None] - times[:, :, None])
            found.append(Predictions(series.rows[places], pattern, distances))
        return found

    def weights(self, parameters: FloatArray) -> list[FloatArray]:
        """For each pattern, the weights of its rows in an innovation of unit variance."""
        found, correlations = [], self.correlations(parameters, self._distances[0])
        for places in self._distances[1]:
            matrix = correlations[places]
            weights = np.ones(matrix.shape[:2])
            weights[:, 1:] = -matrix[:, 0, 1:]
            if matrix.shape[-1] > 2:
                weights[:, 1:] = np.linalg.solve(matrix[:, 1:, 1:], weights[:, 1:, None])[..., 0]
            variances = (weights * matrix[:, 0]).sum(axis=1, keepdims=True)
            found.append(weights / np.sqrt(np.maximum(variances, 1e-15)))
        return found

    def whitening(self, parameters: FloatArray) -> sparse.csr_array:
        """A, whose rows and columns are in the order of the data."""
        both = list(zip(self.predictions, self.weights(parameters), strict=True))
        parts = [(each.rows, weights[each.pattern]) for each, weights in both]
        places = np.empty(self.nobs, dtype=np.intp)
        places[np.concatenate([each.rows[:, 0] for each, _ in both])] = np.arange(self.nobs)
        return stacked_filters(parts, self.nobs)[places]

    def colour(self, parameters: FloatArray, innovations: FloatArray) -> FloatArray:
        """The errors that have some innovations, a column for each data set."""
        from scipy.sparse.linalg import splu

        rows, errors = self.series.rows, np.empty(innovations.shape)
        triangle = self.whitening(parameters)[rows][:, rows].tocsc()
        errors[rows] = splu(triangle, "NATURAL", 0.0).solve(innovations[rows])
        return errors


def _durbin_levinson(partials: FloatArray) -> tuple[FloatArray, FloatArray]:
    """From p partial autocorrelations: the coefficients, and the correlations at lags below p."""
    coefficients, correlations = np.zeros(0), np.ones(1)
    for partial in partials:
        coefficients = np.append(coefficients - partial * coefficients[::-1], partial)
        correlations = np.append(correlations, coefficients @ correlations[::-1])
    return coefficients, correlations[:-1]
