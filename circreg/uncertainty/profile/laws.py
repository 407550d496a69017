"""The law of a likelihood ratio in a small sample, and when the errors are not all alike.

To first order a fit is a least squares fit, so its ratio is a weighted sum of χ² variables over
estimated variances. Matching two moments of each gives a multiple of an F law (Box, 1954; Rao and
Scott, 1984). The classes here differ in what they assume of the errors. ``directions`` always has
one combination of the free coordinates in each row.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from circreg._typing import FloatArray, IntArray
from circreg.numerics.cluster_robust import Linearised, Moments, Sandwich
from circreg.numerics.likelihood.base import CurveLikelihood
from circreg.numerics.likelihood.curves import group_sums
from circreg.numerics.likelihood.fixed_coordinates import FixedCoordinates
from circreg.numerics.newton import generalised_inverse
from circreg.numerics.sandwich import cluster_sums, quadratic_form, row_chunks
from circreg.uncertainty.reference import FEWEST_DF, Satterthwaite
from circreg.uncertainty.tables import Uncertainty

# scipy's F law takes no infinite degrees of freedom.
_ENDLESS_DF = 1e9


class RatioLaw(NamedTuple):
    """A ratio is ``scale`` times F on these degrees of freedom. Each field may be an array."""

    scale: Any
    df: Any
    df_denom: Any

    def pvalue(self, ratio: Any) -> Any:
        """The upper tail."""
        return special.fdtrc(self.df, np.minimum(self.df_denom, _ENDLESS_DF), ratio / self.scale)

    def cutoff(self, alpha: float) -> Any:
        """The ratio whose upper tail is ``alpha``."""
        df_denom = np.minimum(self.df_denom, _ENDLESS_DF)
        return self.scale * special.fdtri(self.df, df_denom, 1 - alpha)


@dataclass(frozen=True, eq=False)
class ScoringEquations:
    """A fit as least squares. With ``groups``, each has the information that it shows."""

    coordinates: FixedCoordinates
    state: FloatArray
    groups: IntArray | None = None

    @property
    def of_mean(self) -> list[int]:
        """Which of a row's two equations are about the mean."""
        return list(range(self.coordinates.source.mean_equations))

    @cached_property
    def df(self) -> float:
        """The number of rows, less that of the mean direction's free parameters."""
        used = np.linalg.matrix_rank(self.coordinates.free[: self.coordinates.mean_size])
        return max(
            self.coordinates.source.nobs - used / self.coordinates.source.mean_equations, 1.0
        )

    @cached_property
    def _shares(self) -> FloatArray | None:
        """The root of the observed over the expected information in each row's group."""
        likelihood = self.coordinates.likelihood
        if self.groups is None or not isinstance(likelihood, CurveLikelihood):
            return None
        eta, weights = likelihood.eta(self.state[None]), likelihood.row_weights
        residuals = likelihood.y[:1] * likelihood.curve.turn(self.state[None]).conj()
        observed = -weights * likelihood.law.log_density(residuals, eta).mu_mu[0]
        expected = weights * likelihood.law.information(eta)[0][0]
        shares = np.bincount(self.groups, observed) / np.bincount(self.groups, expected)
        # A group whose residuals have no mean direction still counts for one row.
        return np.sqrt(np.maximum(shares, 1 / np.bincount(self.groups)))[self.groups]

    def chunks(self) -> Iterator[tuple[slice, FloatArray, FloatArray]]:
        """Runs of rows, with their design and residuals as in ``Likelihood.linearised``."""
        likelihood = self.coordinates.likelihood
        runs = row_chunks(likelihood.nobs, self.coordinates.size)
        for rows in runs:
            chunk = likelihood if len(runs) == 1 else likelihood.take(rows)
            design, residuals = chunk.linearised(self.state)
            if self._shares is not None:
                design[:, 0] *= self._shares[rows, None]
                residuals[:, 0] /= self._shares[rows]
            yield (
                rows,
                design if self.coordinates.held is None else design @ self.coordinates.free,
                residuals,
            )

    @cached_property
    def inverse(self) -> FloatArray:
        """The inverse of the information."""
        stacks = (design[:, at] for _, design, _ in self.chunks() for at in range(2))
        return generalised_inverse(np.asarray(sum(stack.T @ stack for stack in stacks)))[0]

    @cached_property
    def rows(self) -> tuple[FloatArray, FloatArray]:
        """The leverages and the residuals, as (row, equation)."""
        parts = [
            (np.column_stack([_squares(d[:, at], self.inverse) for at in range(2)]), residuals)
            for _, d, residuals in self.chunks()
        ]
        leverage, residuals = map(np.concatenate, zip(*parts, strict=True))
        return leverage, residuals

    def variances(self, directions: FloatArray) -> FloatArray:
        """The inverse information about each direction."""
        return np.maximum(_squares(directions, self.inverse), 1e-300)

    def scales(self, directions: FloatArray, covariance: FloatArray) -> FloatArray:
        """Each direction's variance under a covariance, over its inverse information."""
        # Rows that are fitted exactly leave a variance of zero, which rounding can make negative.
        return np.maximum(_squares(directions, covariance) / self.variances(directions), 1e-30)

    def parts(self, directions: FloatArray) -> Iterator[tuple[slice, FloatArray]]:
        """Runs of rows, with each row's part in the variance of each direction of the mean."""
        loadings = self.inverse @ directions.T
        for rows, design, _ in self.chunks():
            yield rows, np.sum([(design[:, at] @ loadings) ** 2 for at in self.of_mean], axis=0)


def _squares(rows: FloatArray, matrix: FloatArray) -> FloatArray:
    return np.einsum("ij,ij->i", rows @ matrix, rows)


@dataclass(frozen=True, eq=False)
class ModelBasedLaw:
    """Errors that follow the fitted law, for which this is the F test of normal theory."""

    equations: ScoringEquations

    @property
    def df(self) -> float:
        """The residual degrees of freedom."""
        return self.equations.df

    def scales(self, directions: FloatArray) -> FloatArray:
        """Each direction's variance, over its inverse information."""
        return np.full(len(directions), self.equations.coordinates.source.nobs / self.df)

    def each(self, directions: FloatArray) -> RatioLaw:
        """The law of each direction's own ratio."""
        ones = np.ones(len(directions))
        return RatioLaw(self.scales(directions), ones, self.df * ones)

    def moments(self, sets: FloatArray) -> Moments | None:
        """The bias and the noise of any sandwich, for each set of directions."""
        return None

    def each_of_spread(self, directions: FloatArray, units: FloatArray) -> RatioLaw:
        """``each`` for the concentration. ``units`` are the rows' effects, of unit length."""
        return self.each(directions)

    def joint(self, directions: FloatArray, departure: FloatArray) -> RatioLaw:
        """The law of one ratio for all directions, from which the estimates depart as given."""
        return RatioLaw(self.scales(directions).sum(), len(directions), self.df)


@dataclass(frozen=True, eq=False)
class WelchLaw(ModelBasedLaw):
    """Errors with a dispersion for each group. For two mean directions this is Welch's test."""

    @property
    def _groups(self) -> IntArray:
        assert self.equations.groups is not None
        return self.equations.groups

    @cached_property
    def _estimates(self) -> tuple[FloatArray, FloatArray]:
        """Each group's dispersion, and its degrees of freedom."""
        leverage, squares = (
            part[:, self.equations.of_mean].mean(axis=1)
            for part in (self.equations.rows[0], self.equations.rows[1] ** 2)
        )
        sums, df = np.bincount(self._groups, squares), np.bincount(self._groups, 1 - leverage)
        pooled = sums.sum() / self.df
        # A group with no residual to spare, or with tied responses, takes the pooled dispersion.
        known = (df > 0.5) & (sums > 1e-12 * pooled)
        return np.where(known, sums / np.maximum(df, 0.5), pooled), np.where(known, df, self.df)

    def _denominator(self, shares: FloatArray) -> Any:
        """Satterthwaite's degrees of freedom, from the groups' parts of a variance."""
        shares = shares / np.maximum(shares.sum(axis=-1, keepdims=True), 1e-300)
        return 1 / np.maximum(shares**2 @ (1 / self._estimates[1]), 1 / self.df)

    @cached_property
    def _covariance(self) -> FloatArray:
        spread, inverse = self._estimates[0][self._groups], self.equations.inverse
        meat = sum(
            (design[:, at].T * spread[rows]) @ design[:, at]
            for rows, design, _ in self.equations.chunks()
            for at in self.equations.of_mean
        )
        return inverse @ meat @ inverse

    def scales(self, directions: FloatArray) -> FloatArray:
        """Each direction's variance, over its inverse information."""
        return self.equations.scales(directions, self._covariance)

    def each(self, directions: FloatArray) -> RatioLaw:
        """The law of each direction's own ratio."""
        spread = self._estimates[0]
        shares = spread * sum(
            group_sums(parts.T, self._groups[rows], len(spread))
            for rows, parts in self.equations.parts(directions)
        )
        scales = shares.sum(axis=1) / self.equations.variances(directions)
        return RatioLaw(scales, np.ones(len(scales)), self._denominator(shares))

    def joint(self, directions: FloatArray, departure: FloatArray) -> RatioLaw:
        """The law of one ratio for all directions."""
        axes = _unit_information(directions, self.equations.inverse)
        spread, shares = axes @ self._covariance @ axes.T, np.zeros(len(self._groups))
        for rows, parts in self.equations.parts(axes):
            shares[rows] = parts.sum(axis=1)
        shares = np.bincount(self._groups, shares) * self._estimates[0]
        return RatioLaw(np.trace(spread), _effective_df(spread), self._denominator(shares))


@dataclass(frozen=True, eq=False)
class SandwichLaw(ModelBasedLaw):
    """Rows or ``clusters`` that are independent, and otherwise arbitrary.

    The sandwich is HC2 or CR2, or HC3 with a ``power`` of 1.
    """

    clusters: IntArray | None = None
    power: float = 0.5

    @cached_property
    def _reference(self) -> Satterthwaite:
        _, designs, residuals = zip(*self.equations.chunks(), strict=True)
        design = np.concatenate(designs)
        linear = Linearised.from_design(design, np.concatenate(residuals), np.eye(design.shape[2]))
        units = len(design) if self.clusters is None else int(self.clusters.max()) + 1
        return Satterthwaite(df=units - 1, sandwich=Sandwich(linear, self.clusters, self.power))

    def scales(self, directions: FloatArray) -> FloatArray:
        """Each direction's variance, over its inverse information."""
        covariance = self._reference.sandwich.covariance
        return self.equations.scales(directions, covariance)

    def each(self, directions: FloatArray) -> RatioLaw:
        """The law of each direction's own ratio."""
        df = self._reference.df_each(directions)
        law = RatioLaw(self.scales(directions), np.ones(len(df)), df)
        if self.clusters is not None or (df >= FEWEST_DF).all():
            return law
        return _larger(law, WelchLaw(self.equations).each(directions), ~(df >= FEWEST_DF))

    def moments(self, sets: FloatArray) -> Moments | None:
        """The bias and the noise of the sandwich, for each set of directions."""
        return self._reference.sandwich.moments(sets)

    def each_of_spread(self, directions: FloatArray, units: FloatArray) -> RatioLaw:
        """The sandwich's law, with at least the design effect of normal theory (Moulton, 1986).

        A sandwich of squared errors is usually too small, since it rests on their rare large
        values. The correlation of two squared normal errors is the square of their own.
        """
        law, least = self.each(directions), np.ones(len(units))
        if self.clusters is not None:
            sums = cluster_sums(units.T, self.clusters)
            least += self._intraclass**2 * ((sums**2).sum(axis=0) - 1)
        return law._replace(scale=np.fmax(law.scale, least))

    @cached_property
    def _intraclass(self) -> float:
        """The correlation of the mean's errors within clusters, allowing for their leverage."""
        assert self.clusters is not None
        equations, sizes = self.equations, np.bincount(self.clusters)
        sums = np.zeros((len(sizes), len(equations.inverse)))
        for rows, design, _ in equations.chunks():
            np.add.at(sums, self.clusters[rows], design[:, 0])
        residuals = equations.rows[1][:, 0]
        # A cluster with a rotation of its own keeps nothing of its shared error.
        kept = 1 - _squares(sums, equations.inverse) / sizes
        totals = np.bincount(self.clusters, residuals) ** 2 / (np.mean(residuals**2) + 1e-300)
        pairs = kept @ (sizes * (sizes - 1))
        return float(np.clip((totals.sum() - kept @ sizes) / pairs, 0, 1)) if pairs > 0.5 else 0.0

    def joint(self, directions: FloatArray, departure: FloatArray) -> RatioLaw:
        """The law of one ratio for all directions, from which the estimates depart as given."""
        sandwich, inverse = self._reference.sandwich, self.equations.inverse
        if self.clusters is None:
            axes = _unit_information(directions, inverse)
            spread = axes @ sandwich.covariance @ axes.T
            df = _effective_df(spread)
            wishart = sandwich.moments(axes[None]).df[0]
            law = RatioLaw(np.trace(spread), df, min(df * wishart, self.df))
            if law.df_denom >= FEWEST_DF:
                return law
            return _larger(law, WelchLaw(self.equations).joint(directions, departure), True)
        # Clusters widen some directions far more than others, so the ratio is scaled along the
        # departure itself (Chandler and Bate, 2007), and then has the law of the Wald statistic.
        wald = self._reference.joint(directions)
        stretch = _stretch(directions, departure, inverse, sandwich.covariance)
        return RatioLaw(stretch * wald.df / wald.scale, wald.df, wald.df_denom)


@dataclass(frozen=True, eq=False)
class KnownCovarianceLaw(ModelBasedLaw):
    """Estimates whose uncertainty is ``known`` from elsewhere, in ``to_free``'s columns."""

    known: Uncertainty
    to_free: FloatArray

    @property
    def df(self) -> float:
        """The degrees of freedom of the covariance."""
        return self.known.reference.df

    def _covariance(self, known: Uncertainty) -> FloatArray:
        cov = known.cov if known.curve_cov is None else known.curve_cov
        return self.to_free @ cov @ self.to_free.T

    def scales(self, directions: FloatArray) -> FloatArray:
        """Each direction's variance, over its inverse information."""
        return self.equations.scales(directions, self._covariance(self.known))

    def each(self, directions: FloatArray) -> RatioLaw:
        """The law of each direction's own ratio."""
        df = self.known.df_of(directions @ self.to_free)
        return RatioLaw(self.scales(directions), np.ones(len(directions)), df)

    def joint(self, directions: FloatArray, departure: FloatArray) -> RatioLaw:
        """The law of one ratio for all directions, from which the estimates depart as given."""
        known = self.known.for_test(combinations := directions @ self.to_free)
        law = known.reference.joint(combinations)
        stretch = _stretch(directions, departure, self.equations.inverse, self._covariance(known))
        return RatioLaw(stretch * law.df / law.scale, law.df, law.df_denom)


def _larger(sandwich: RatioLaw, pooled: RatioLaw, where: Any) -> RatioLaw:
    """Where a sandwich rests on a row or two, the pooled law with the larger of the two variances.

    Its own degrees of freedom would leave no interval at all (Angrist and Pischke, 2009, §8.1).
    """
    pooled = pooled._replace(scale=np.fmax(pooled.scale, sandwich.scale))
    return RatioLaw(*(np.where(where, *pair) for pair in zip(pooled, sandwich, strict=True)))


def _stretch(
    directions: FloatArray, departure: FloatArray, assumed: FloatArray, actual: FloatArray
) -> float:
    """The Wald statistic under an assumed covariance, over that under the actual one."""
    forms = [quadratic_form(departure, directions @ c @ directions.T) for c in (assumed, actual)]
    if forms[0] < 1e-12:
        # With no departure to go by, it is the mean over all directions.
        axes = _unit_information(directions, assumed)
        return float(np.trace(axes @ actual @ axes.T) / len(axes))
    return float(forms[0] / forms[1])


def _unit_information(directions: FloatArray, inverse: FloatArray) -> FloatArray:
    """Combinations of some directions whose estimates would be uncorrelated, of unit variance."""
    directions = directions / np.sqrt(_squares(directions, inverse) + 1e-300)[:, None]
    values, axes = np.linalg.eigh(directions @ inverse @ directions.T)
    return (axes / np.sqrt(np.maximum(values, 1e-15))).T @ directions


def _effective_df(spread: FloatArray) -> float:
    return float(np.trace(spread) ** 2 / ((spread**2).sum() + 1e-300))
