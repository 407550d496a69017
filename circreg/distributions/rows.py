"""The log-likelihood of one row as a function of its linear predictors η₁, …, ηₖ.

This is the form in which the penalised solver takes a family. The derivatives by the mean and
the concentration are those of ``families``, carried to the predictors by the chain rule.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from circreg._typing import FloatArray
from circreg.distributions._projected_normal import projected_normal_terms
from circreg.numerics.autoregression import Autoregression
from circreg.numerics.likelihood.base import FLOOR, ErrorLaw
from circreg.numerics.sandwich import Rows

Predictors = Sequence[FloatArray]
# A symmetric matrix for each row, by its entries (a, b) with a ≤ b. An absent entry is zero.
Pairs = dict[tuple[int, int], Any]


class RowDerivatives(NamedTuple):
    """Each row's log-likelihood, its derivatives by the predictors, and minus the second ones."""

    value: FloatArray
    score: Sequence[FloatArray]
    curvature: Pairs


class RowLikelihood(Protocol):
    """A response and its law. A predictor that is the same in all rows may come with length one."""

    @property
    def nobs(self) -> int:
        """The number of rows."""

    @property
    def dispersion(self) -> int | None:
        """Which predictor describes the spread. If it has no terms, it is one estimated number."""

    def start(self) -> Sequence[float]:
        """A constant for each predictor, at which the likelihood is finite."""

    def derivatives(self, predictors: Predictors, rows: Rows) -> RowDerivatives:
        """The weighted terms of some rows, given the predictors of those rows alone."""

    def information(self, predictors: Predictors, rows: Rows) -> Pairs | None:
        """The expected curvature, or None if the observed one is never negative and will do."""


def weighted(terms: RowDerivatives, weights: FloatArray | None, rows: Rows) -> RowDerivatives:
    """The terms of some rows, each multiplied by its prior weight."""
    if weights is None:
        return terms
    w = weights[rows]
    curvature = {pair: w * entry for pair, entry in terms.curvature.items()}
    return RowDerivatives(w * terms.value, [w * score for score in terms.score], curvature)


@dataclass(frozen=True, eq=False)
class NormalRows:
    """Normal errors of variance scale / weight about one predictor. The solver finds the scale.

    It also finds the parameters of any ``autoregression``, of which the derivatives take no notice.
    """

    y: FloatArray
    weights: FloatArray | None = None
    autoregression: Autoregression | None = None
    dispersion = None

    @property
    def nobs(self) -> int:
        """The number of rows."""
        return len(self.y)

    def start(self) -> Sequence[float]:
        """The mean."""
        return [float(np.mean(self.y))]

    def derivatives(self, predictors: Predictors, rows: Rows) -> RowDerivatives:
        """Minus half the squared residuals, and their derivatives."""
        residuals = self.y[rows] - predictors[0]
        terms = RowDerivatives(residuals * residuals / -2, [residuals], {(0, 0): 1.0})
        return weighted(terms, self.weights, rows)

    def information(self, predictors: Predictors, rows: Rows) -> None:
        """The observed curvature is the expected one."""


class ProjectedRows:
    """Angles in radians, as the direction of a unit normal vector about predictors 0 and 1."""

    dispersion = None

    def __init__(self, y: FloatArray, weights: FloatArray | None = None) -> None:
        self.cos, self.sin, self.weights, self.nobs = np.cos(y), np.sin(y), weights, len(y)

    def start(self) -> Sequence[float]:
        """A mean vector with about the resultant of the data."""
        cos, sin = float(self.cos.mean()), float(self.sin.mean())
        stretch = 1 / np.sqrt(max(1 - cos**2 - sin**2, 1e-12)) + 0.5
        return [cos * stretch, sin * stretch]

    def derivatives(self, predictors: Predictors, rows: Rows) -> RowDerivatives:
        """The log-density, which is concave, and its derivatives."""
        cos, sin = self.cos[rows], self.sin[rows]
        across = predictors[1] * cos - predictors[0] * sin
        value, slope, bend = projected_normal_terms(
            predictors[0] * cos + predictors[1] * sin, across
        )
        bend -= 1
        tilt = bend * cos
        terms = RowDerivatives(
            value,
            [slope * cos + across * sin, slope * sin - across * cos],
            {(0, 0): 1 + tilt * cos, (0, 1): tilt * sin, (1, 1): 1 + bend * sin * sin},
        )
        return weighted(terms, self.weights, rows)

    def information(self, predictors: Predictors, rows: Rows) -> None:
        """The observed curvature is positive."""


# The mean direction μ = g(η₁, …, ηₖ) at some rows, with its first and second derivatives.
CurveFunction = Callable[[Predictors, Rows], tuple[FloatArray, Sequence[FloatArray], Pairs]]


@dataclass(frozen=True, eq=False)
class DirectionRows:
    """Angles in radians, with errors from ``family`` about a mean direction.

    Predictor 0 is a turn, and predictor 1 is the linked concentration. With a ``curve``, the mean
    direction is the turn plus the curve of predictors 2, 3 and so on, which start at ``inputs``.
    A curve's own parameter, such as a pole's coordinate, is a predictor with one constant column.
    """

    y: FloatArray
    family: ErrorLaw
    weights: FloatArray | None = None
    curve: CurveFunction | None = None
    inputs: tuple[float, ...] = (0.0,)
    dispersion = 1

    @property
    def nobs(self) -> int:
        """The number of rows."""
        return len(self.y)

    def start(self) -> Sequence[float]:
        """No turn and a moderate concentration, which the search for starts replaces."""
        return [0.0, 0.0, *(self.inputs if self.curve else ())]

    def mean(self, predictors: Predictors, rows: Rows = slice(None)) -> FloatArray:
        """The mean direction."""
        return predictors[0] + self.curve(predictors[2:], rows)[0] if self.curve else predictors[0]

    def concentration(self, predictors: Predictors) -> FloatArray:
        """The linked concentration, within the range that the family can compute."""
        return np.clip(predictors[1], FLOOR, self.family.ceiling)

    def derivatives(self, predictors: Predictors, rows: Rows) -> RowDerivatives:
        """The log-density and its derivatives, by the chain rule through the curve."""
        angle, slopes, bends = self.curve(predictors[2:], rows) if self.curve else (0.0, [], {})
        errors = self.y[rows] - (predictors[0] + angle)
        residuals = np.empty(errors.shape, dtype=complex)
        residuals.real, residuals.imag = np.cos(errors), np.sin(errors)
        row = self.family.log_density(residuals, self.concentration(predictors))
        curvature = _chained(-row.mu_mu, slopes) | {(0, 1): -row.mu_eta, (1, 1): -row.eta_eta}
        curvature |= {(1, 2 + a): -row.mu_eta * slope for a, slope in enumerate(slopes)}
        for (a, b), bend in bends.items():
            curvature[2 + a, 2 + b] = curvature[2 + a, 2 + b] - row.mu * bend
        score = [row.mu, row.eta, *(row.mu * slope for slope in slopes)]
        return weighted(RowDerivatives(row.value, score, curvature), self.weights, rows)

    def information(self, predictors: Predictors, rows: Rows) -> Pairs:
        """Fisher's information, because the observed one is negative for a far residual."""
        slopes = self.curve(predictors[2:], rows)[1] if self.curve else []
        mean, spread = self.family.information(self.concentration(predictors))
        w = 1.0 if self.weights is None else self.weights[rows]
        return _chained(w * mean, slopes) | {(1, 1): w * spread}


def _chained(about_mean: FloatArray, slopes: Sequence[FloatArray]) -> Pairs:
    """Curvature about the mean direction, as curvature about the turn and the curve's inputs."""
    pairs = {(0, 0): about_mean}
    for a, slope in enumerate(slopes):
        pairs[0, 2 + a] = about_mean * slope
        for b in range(a, len(slopes)):
            pairs[2 + a, 2 + b] = pairs[0, 2 + a] * slopes[b]
    return pairs
