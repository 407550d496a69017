"""Wald's (1943) inference: an estimate, plus or minus a quantile of t times its standard error.

This is where a fit's scores and information become its covariance, and where that gets its
reference distribution. Every fit with parameters has it, and a profile likelihood refines it.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, partial

import numpy as np
import pandas as pd

from circreg._notes import Note
from circreg._typing import FloatArray, IntArray
from circreg.formula.design import Design
from circreg.numerics.cluster_robust import Moments, Sandwich
from circreg.numerics.least_squares import kronecker
from circreg.numerics.sandwich import outer_sums, sparse_sandwich
from circreg.numerics.series_robust import SeriesSandwich
from circreg.uncertainty.covariance import Covariance
from circreg.uncertainty.fits.constraints import Constraints
from circreg.uncertainty.fits.fit import ParametricFit
from circreg.uncertainty.fits.hypotheses import Outcome
from circreg.uncertainty.fits.information import LinearEquations
from circreg.uncertainty.headings import NO_HEADING, least_pvalues
from circreg.uncertainty.mixed import MixedReference, mixed_reference, stretched
from circreg.uncertainty.reference import Hotelling, Reference, Satterthwaite, t_pvalues
from circreg.uncertainty.series import SeriesReference
from circreg.uncertainty.subjects import random_factors
from circreg.uncertainty.tables import Intervals, Uncertainty, estimate_table, wald_statistics

_BOUNDARY = (
    "A proportion, a concentration or an r of zero is on the boundary of the model, so this "
    "p-value cannot be trusted. Use cr.LikelihoodRatioTest against a fit without that part."
)
# The most floats, and the most operations, that are spent on a sandwich's moments.
_MOST_FLOATS, _MOST_WORK = 4e6, 3e8


class WaldInference:
    """A fit's covariance, with the intervals and p-values that rest on it alone."""

    # What ``conf_int`` takes as its method.
    methods: Sequence[str] = ("wald",)
    # Whether the table, and whether bands and effects, are calibrated by a likelihood ratio.
    applies = has_bands = False

    def __init__(self, fit: ParametricFit) -> None:
        self.fit = fit
        # Zero is a boundary of these parameters, where a p-value means nothing.
        self.bounded = np.array([each.domain != "real" for each in fit.parameters], dtype=bool)

    # Covariances.

    @cached_property
    def covariance(self) -> Covariance:
        """The user's choice, with the result of its bootstrap if it has one."""
        choice = self.fit.covariance
        if choice.kind != "bootstrap" or choice.matrix is not None or self.fit.is_degenerate:
            return choice
        return choice.with_draws(choice.resampler.run(*self.fit.bootstrap()))

    @cached_property
    def chosen_cov(self) -> FloatArray:
        """The covariance that ``cov_type`` names, before any parameter is found to lack one."""
        fit, count = self.fit, len(self.fit.parameters)
        if fit.is_degenerate:
            return np.full((count, count), np.nan)
        if fit.covariance.is_classical:
            return fit.classical_cov()
        if fit.covariance.maxlags is None:
            return fit.series_sandwich.covariance
        if fit.whole is not fit:
            return WaldInference(fit.whole).chosen_cov[:count, :count]
        choice, is_penalised = self.covariance, fit.design.is_penalised
        if choice.matrix is not None:
            cov = choice.matrix
        elif choice.kind == "CR2" or (is_penalised and choice.n_clusters):
            cov = choice.correction(fit.nobs, fit.n_columns) * self._adjusted.covariance
        else:
            leverage = fit.leverage if choice.leverage_power else None
            cov = choice.sandwich(fit.influence, (fit.nobs, count), fit.n_columns, leverage)
        return cov + self._adjusted.equations.modelled_cov if is_penalised else cov

    @cached_property
    def cov(self) -> FloatArray:
        """The covariance of the estimates. NaN marks a parameter with no standard error."""
        return self._where_known(self.chosen_cov)

    def _where_known(self, cov: FloatArray) -> FloatArray:
        lost, fixed = self.fit.lost(labels=True), self.fit.fixed
        if lost.any() or fixed.any():
            cov = np.where(fixed | fixed[:, None], 0, np.where(lost | lost[:, None], np.nan, cov))
        return cov

    @property
    def series(self) -> SeriesSandwich | None:
        """The sandwich of a covariance that allows for correlation in time."""
        usable = self.fit.covariance.is_serial and not self.fit.is_degenerate
        return self.fit.series_sandwich if usable else None

    @property
    def label(self) -> str:
        """The covariance, for a summary."""
        return self.fit.covariance.label(self.series.cosines if self.series else 0)

    @cached_property
    def _adjusted(self) -> Sandwich:
        """The sandwich of the fit's clusters or rows, with the adjustment that it chose."""
        choice = self.fit.covariance
        return Sandwich(*self.fit.by_clusters(choice.clusters), choice.leverage_power)

    @cached_property
    def hc2_cov(self) -> FloatArray:
        """The HC2 covariance of linear equations, against which a classical test is checked."""
        assert self.fit.equations is not None
        return _row_sandwich(self.fit.equations, 0.5)

    def moments(self, sets: FloatArray, choice: Covariance | None = None) -> Moments:
        """The bias and noise of a robust covariance, for (set, combination, parameter).

        In a large problem the rows or clusters are taken to count alike, which is the best case.
        """
        fit, choice, (count, size, width) = self.fit, choice or self.fit.covariance, sets.shape
        if choice.is_serial:
            return Moments(fit.series_sandwich.df(sets), np.ones(count))
        units = choice.n_clusters or fit.nobs
        work = 2 * fit.nobs * width**2 + count * units * size**2 * width * min(units, width)
        if 2 * fit.nobs * width > _MOST_FLOATS or work > _MOST_WORK:
            best = units - 1 if choice.n_clusters else fit.nobs - fit.n_columns
            return Moments(np.full(count, float(best)), np.ones(count))
        sandwich = Sandwich(*fit.by_clusters(choice.clusters), choice.leverage_power)
        df, shortfall = sandwich.moments(sets)
        return Moments(df, shortfall / choice.correction(fit.nobs, fit.n_columns))

    # Reference distributions.

    @cached_property
    def mixed(self) -> MixedReference | None:
        """The reference that allows for estimated variances, unless clusters stand in for them."""
        fit = self.fit
        if fit.is_degenerate or fit.covariance.n_clusters:
            return None
        information = fit.penalised_information
        return None if information is None else mixed_reference(information)

    def _allowing_for_estimates(
        self, of_bands: bool = False, series: SeriesSandwich | None = None
    ) -> Uncertainty:
        """The uncertainty with its allowances for estimated variances, and for HAC's bandwidth."""
        mixed, series = self.mixed, series or self.series
        cov = self.chosen_cov if series is None else series.covariance
        if mixed is not None:
            wider, is_classical = mixed.cov(of_bands), self.fit.covariance.is_classical
            cov = wider if is_classical else stretched(cov, self.fit.classical_cov(), wider)
        if series is None:
            return self.stated if mixed is None else Uncertainty(cov, mixed)

        def widened(combinations: FloatArray) -> Uncertainty:
            return self._allowing_for_estimates(of_bands, series.for_test(combinations))

        reference = SeriesReference(series.even_df, sandwich=series, mixed=mixed)
        curve_cov = None if self.fit.lost(labels=False).any() else cov
        return Uncertainty(self._where_known(cov), reference, curve_cov, widened)

    @cached_property
    def reference(self) -> Reference:
        """The reference distribution of every Wald statistic of the fit."""
        fit, choice = self.fit, self.fit.covariance
        if self.series:
            return self.uncertainty.reference
        if choice.is_classical or self.mixed:
            return self.mixed or Reference(fit.df_scale)
        if choice.kind == "CR2" or (choice.kind == "HC2" and fit.df_robust is None):
            return Satterthwaite(len(self._adjusted.scores) - 1, sandwich=self._adjusted)
        if choice.n_clusters is not None:
            return Hotelling(choice.n_clusters - 1)
        return Reference(fit.df_robust or np.inf)

    @cached_property
    def stated(self) -> Uncertainty:
        """The covariance whose standard errors are reported."""
        curve_cov = None if self.fit.lost(labels=False).any() else self.chosen_cov
        return Uncertainty(self.cov, self.reference, curve_cov)

    @cached_property
    def uncertainty(self) -> Uncertainty:
        """The covariance for p-values and intervals, which allows for estimated variances."""
        return self._allowing_for_estimates()

    @cached_property
    def curve_uncertainty(self) -> Uncertainty:
        """The same for the fitted mean: its bands, and the effects on it.

        A unit vector scatters across its mean, and the classical covariance of least squares
        spreads that scatter evenly. It is too small for a direction, so HC3 takes its place.
        """
        equations = self.fit.equations
        if self.mixed is not None and self.mixed.information.smoothing is not None:
            return self._allowing_for_estimates(of_bands=True)
        if equations is None or not self.has_robust_curve:
            return self.uncertainty
        cov, alone = _row_sandwich(equations, 1.0), np.flatnonzero(np.isinf(equations.room))
        if alone.size:
            # A row that alone fixes its fit has no residual, and keeps the classical errors.
            directions = equations.design_times(equations.bread, alone)
            cov = cov + kronecker(equations.sigma, directions.T @ directions)
        return Uncertainty(cov, self.reference)

    @property
    def has_robust_curve(self) -> bool:
        """Whether the fitted mean has the HC3 covariance, though the user chose none."""
        fit = self.fit
        classical = fit.covariance.is_classical and not fit.is_degenerate
        return classical and fit.equations is not None and fit.mean_type == "vector"

    # Intervals and p-values.

    def notes(self, method: str | None = None) -> Iterator[Note]:
        """Reasons to distrust all of the intervals and p-values."""
        return iter(() if self.fit.is_degenerate else self.fit.identification_notes())

    def remarks(self) -> Iterator[str]:
        """Where the p-values and intervals come from, if not from the standard errors alone."""
        if self.series and self.series.leaves_slow_changes:
            yield (
                "The residuals have slow changes, which HAC does not wholly allow for. If they "
                "are a trend or the seasons, add a term for them."
            )
        if self.series and self.fit.covariance.maxlags is not None:
            yield "P-values and intervals allow for the number of lags, which std_err leaves out."
        if self.mixed is not None and (random := self.mixed.information.random) is not None:
            if not random_factors(self.fit.whole.design):
                yield "P-values and intervals use Satterthwaite's degrees of freedom."
                return
            allowance = "Kenward and Roger's" if random.growth is None else "a small-sample"
            yield (
                f"P-values and intervals use Satterthwaite's degrees of freedom, and {allowance} "
                "allowance for estimated variances, which std_err leaves out."
            )

    def table(self, alpha: float, method: str | None = None) -> pd.DataFrame:
        """The coefficient table, in the user's units."""
        fit, uncertainty = self.fit, self.uncertainty
        se, df, own = uncertainty.standard_errors, uncertainty.parameter_df, self.intervals
        return estimate_table(fit.parameters, fit.estimates, se, df, alpha, own(alpha, method))

    def intervals(self, alpha: float, method: str | None = None) -> Intervals:
        """The ends and the p-values of that table, on the model's scale."""
        fit, uncertainty = self.fit, self.uncertainty
        statistics = wald_statistics(fit.parameters, fit.estimates, uncertainty.standard_errors)
        pvalues = t_pvalues(uncertainty.parameter_df, statistics)
        pvalues[self.bounded | fit.fixed] = np.nan
        ends, notes = np.where(fit.fixed, fit.estimates, np.nan), tuple(self.notes(method))
        least = least_pvalues(fit, np.eye(len(ends)))
        is_angle = fit.is_angle
        lower, upper = (
            np.where(is_angle & (least > alpha), fit.estimates + half, ends)
            for half in (-np.pi, np.pi)
        )
        notes += (NO_HEADING,) * bool(least.any())
        return Intervals(
            lower, upper, np.maximum(pvalues, least), notes, self.stated.standard_errors
        )

    def effects(self, effects: FloatArray, gradients: FloatArray, alpha: float) -> Intervals | None:
        """The intervals of some effects on the mean, or None if they are Wald's."""
        return None

    def differences(
        self, effects: FloatArray, gradients: FloatArray, alpha: float
    ) -> Intervals | None:
        """The same for differences between groups."""
        return None

    def band_critical(
        self,
        gradients: Callable[[], FloatArray],
        alpha: float,
        rows: Design,
        points: IntArray | None = None,
    ) -> FloatArray:
        """The half-width in standard errors at each point of a band of the mean.

        The points are ``rows`` themselves, unless ``points`` says to which each row belongs.
        """
        return self.reference.band_critical(gradients, alpha)

    def constraint_test(self, constraints: Constraints, wald: Outcome) -> Outcome:
        """The test of some constraints on the parameters, given Wald's."""
        used = constraints.combinations != 0
        alone = used[:, self.bounded].any(axis=1) & (used.sum(axis=1) == 1)
        if (alone & (constraints.targets == 0)).any():
            return wald.with_notes(Note(_BOUNDARY))
        return wald.with_notes(*self.notes())


def _row_sandwich(equations: LinearEquations, power: float) -> FloatArray:
    """HC2 or HC3, at a cost that does not grow with the square of many groups."""
    errors = equations.equation_residuals / equations.room[:, None] ** power
    if isinstance(equations.columns, np.ndarray):
        width = errors.shape[1] * len(equations.bread)
        return outer_sums(partial(equations.effects_of, errors), len(errors), width)
    bread, directions = equations.bread, partial(equations.design_times, equations.bread)
    return sparse_sandwich(equations.columns, bread, directions, errors, equations.whiten(errors))
