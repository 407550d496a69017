"""What the solver is given, and the plain data that it gives back."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from circreg._typing import FloatArray, IntArray
from circreg.distributions.rows import RowLikelihood
from circreg.formula.smooth_bases import Basis, Harmonics


@dataclass(frozen=True, eq=False)
class Fixed:
    """Unpenalised columns (rows by columns), with their own coefficients in each of ``predictors``.

    Give all of a predictor's unpenalised columns as one term. ``start`` optionally holds starting
    coefficients, predictors by columns, for a likelihood with several maxima.
    """

    columns: FloatArray
    predictors: tuple[int, ...] = (0,)
    name: str = "the fixed effects"
    start: FloatArray | None = None

    @property
    def width(self) -> int:
        """The number of columns."""
        return self.columns.shape[1]

    def matrix(self, rows: slice | IntArray = slice(None)) -> FloatArray:
        """The columns at some rows."""
        return self.columns[rows]


@dataclass(frozen=True, eq=False)
class Smooth:
    """A penalised curve or surface of ``x``, which has one array for each margin of the basis.

    All of ``predictors`` share each λ. ``by`` multiplies the columns: for one curve a group, give
    one term for each group, with its 0/1 indicator, and a basis learned from that group's rows.
    """

    basis: Basis
    x: Sequence[FloatArray]
    predictors: tuple[int, ...] = (0,)
    by: FloatArray | None = None
    name: str = "the smooth"

    @property
    def width(self) -> int:
        """The number of columns."""
        return self.basis.width

    def matrix(self, rows: slice | IntArray = slice(None)) -> FloatArray:
        """The columns at some rows."""
        columns = self.basis.columns([values[rows] for values in self.x])
        return columns if self.by is None else columns * self.by[rows, None]

    def winding(self, turns: IntArray) -> FloatArray | float:
        """The angle that whole turns round each periodic margin add to each row."""
        parts = zip(turns, self.x, self.basis.margins, strict=True)
        angle = sum((n * x for n, x, margin in parts if n and isinstance(margin, Harmonics)), 0.0)
        return angle if self.by is None or not np.any(turns) else angle * self.by


@dataclass(frozen=True, eq=False)
class Random:
    """Random coefficients of ``columns`` (None for an intercept) for each level of a factor.

    ``codes`` numbers the levels from 0; in new data, −1 stands for the population. A level has an
    effect for each column in each of ``predictors``, ordered by predictor and then by column. Their
    covariance is free, unless ``ties`` gives each column a label: the effects are then independent,
    and those with one label share one variance, in all the predictors.
    """

    codes: IntArray
    columns: FloatArray | None = None
    predictors: tuple[int, ...] = (0,)
    ties: Sequence[int] | None = None
    name: str = "the random effect"

    @property
    def width(self) -> int:
        """The number of columns."""
        return 1 if self.columns is None else self.columns.shape[1]

    def matrix(self, rows: slice | IntArray = slice(None)) -> FloatArray:
        """The columns at some rows."""
        return np.ones((len(self.codes[rows]), 1)) if self.columns is None else self.columns[rows]


Term = Fixed | Smooth | Random


@dataclass(frozen=True, eq=False)
class Problem:
    """A likelihood, the terms of its predictors, and the known offset of any predictor."""

    likelihood: RowLikelihood
    terms: Sequence[Term]
    offsets: Mapping[int, FloatArray] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Estimate:
    """A fit as numbers, arrays and lists of arrays. Each list has an entry for each term.

    Attributes
    ----------
    coefficients : list of arrays
        Predictors by columns for a fixed term or a smooth, and levels by effects for a random term.
    penalties : list of arrays
        Empty for a fixed term. For a smooth, each margin's λ; under normal errors it weighs the
        penalty against the residual sum of squares. For a random term, the covariance of a level's
        effects, which for an exact rotation is the squared circular deviation, −2 log A(κ).
    windings : list of arrays
        For a smooth of a direction, its whole turns round each margin. Otherwise zeros, or empty.
    boundary : list of bool
        Whether a random term has a variance of zero or a correlation of one.
    dispersion : array
        The predictor that describes the spread (log κ, logit ρ, log scale or log alpha), if it has
        no terms and so is one constant. Otherwise empty.
    scale : float
        The residual variance under normal errors, and otherwise 1.
    rotation_kappa : float or None
        The concentration of an exactly integrated rotation, which is infinite at the boundary.
    llf : float
        The log-likelihood with the random effects and penalised coefficients integrated out, and
        under ``reml`` the fixed effects too. Without random terms, see ``Fit.conditional_llf``.
    reml : bool
        Whether the fixed effects were integrated out.
    converged : bool
        False also where a fixed effect has no finite estimate, as for a group of zero counts.
    serial : array
        The parameters of autoregressive errors, as ``circreg.numerics.autoregression`` has them.
    """

    coefficients: list[FloatArray]
    penalties: list[FloatArray]
    windings: list[IntArray]
    boundary: list[bool]
    dispersion: FloatArray
    scale: float
    rotation_kappa: float | None
    llf: float
    reml: bool
    converged: bool
    serial: FloatArray = field(default_factory=lambda: np.zeros(0))
