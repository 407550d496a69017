"""Profile likelihood intervals, p-values and bands, which all rest on one test.

An interval holds the values θ₀ whose ratio 2(ℓ(θ̂) − ℓ(θ₀)), with the other parameters refitted,
is below a cut-off (Venzon and Moolgavkar, 1988). The χ² cut-off is too low in small samples, so
the ratio's law follows the fit's covariance, and where normal theory is too far off it is
calibrated on data that are drawn from the fit.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from circreg._errors import CircRegError, listing
from circreg._notes import Note, Severity, caution
from circreg._typing import BoolArray, FloatArray, IntArray
from circreg.formula.design import Design
from circreg.numerics.cluster_robust import Moments
from circreg.numerics.grids import circular_grid
from circreg.numerics.likelihood.constrained import LinkedConstraints
from circreg.numerics.resultants import length_tail, resultant_pvalue
from circreg.uncertainty.facts import choose
from circreg.uncertainty.fits.constraints import Constraints, linked_constraints
from circreg.uncertainty.fits.fit import ParametricFit
from circreg.uncertainty.fits.hypotheses import Outcome, defined
from circreg.uncertainty.fits.information import ProfiledLikelihood
from circreg.uncertainty.profile.bartlett import Replicates, invariant_order, own_concentrations
from circreg.uncertainty.profile.calibration import Calibration, Laws, RatioInference
from circreg.uncertainty.profile.defaults import (
    INTERVALS,
    RESAMPLED_PARAMETERS,
    RESAMPLED_ROWS,
    needs_simulation,
)
from circreg.uncertainty.profile.laws import (
    KnownCovarianceLaw,
    ModelBasedLaw,
    SandwichLaw,
    ScoringEquations,
    WelchLaw,
)
from circreg.uncertainty.reference import Reference, few_df_notes
from circreg.uncertainty.tables import Intervals, Uncertainty
from circreg.uncertainty.wald import WaldInference

# With the score as a control variate, so few replicates give the ratio's mean to a few percent.
_REPLICATES = 49
# So many rows, spread evenly by leverage and residual, stand for the design in a band's quantile.
_BAND_ROWS = 60

_WEAK = (
    "The residuals are so nearly uniform that they may have no mean direction. P-values and "
    "intervals are widened for that, but cannot be trusted. See cr.NoEffectTest."
)
_BOUNDARY = (
    "The hypothesis lies on a boundary of the model, or leaves a parameter unidentified, so this "
    "p-value cannot be trusted. Use cr.NoEffectTest, cr.RotationTest, or the p-value in the table."
)
_PLAIN = (
    "The model cannot be fitted under these constraints, so the p-value rests on standard "
    "errors alone, and cannot be trusted unless they are small beside the estimates."
)
_UNCALIBRATED = (
    "There are few rows for so many parameters, and the simulation that would allow for it is too "
    "long to run unasked. P-values and intervals cannot be trusted: use "
    "conf_int(method='bootstrap'), or a test's method='bootstrap'."
)


class ProfileInference(WaldInference):
    """What a likelihood fit says about its parameters. A ``method`` of None is the default."""

    methods = ("wald", "profile", "bootstrap")

    def __init__(self, fit: ParametricFit, likelihood: ProfiledLikelihood) -> None:
        super().__init__(fit)
        self.profiled, self.coordinates = likelihood, likelihood.coordinates
        self.state = self.coordinates.states(likelihood.estimates)
        self.default = choose(INTERVALS, fit)
        # Whether the default differs from the plain Wald table of the fit's covariance.
        self.applies = likelihood.is_maximum and not fit.is_degenerate
        self.applies &= self.default != "wald" or fit.covariance.is_classical
        self.has_bands = self.applies and not fit.lost(labels=True).any()
        self._engines: dict[str, RatioInference] = {}
        self._tables: dict[str, tuple[Laws, FloatArray]] = {}
        self._intervals: dict[tuple[float, str], Intervals] = {}
        self._criticals: dict[float, FloatArray] = {}

    def notes(self, method: str | None = None) -> Iterator[Note]:
        """Reasons to distrust the intervals and p-values."""
        if self.fit.is_degenerate:
            return
        yield from self._identification_notes
        if (
            self._is_small
            and (method or self.default) != "bootstrap"
            and needs_simulation(self.fit)
        ):
            yield caution(_UNCALIBRATED)

    def remarks(self) -> Iterator[str]:
        """Where the p-values and intervals come from."""
        if self.applies and self.default != "wald":
            yield f"P-values and intervals are by profile {self.description()}."

    @property
    def _is_small(self) -> bool:
        """Whether there are fewer rows for each parameter than in the largest simulated fit."""
        return bool(self.fit.nobs < RESAMPLED_ROWS * self.coordinates.size / RESAMPLED_PARAMETERS)

    @cached_property
    def _identification_notes(self) -> tuple[Note, ...]:
        if self._is_weak:
            return (caution(_WEAK),)
        notes = tuple(self.fit.identification_notes())
        if self.profiled.rival_note and self.profiled.is_maximum and self.default != "wald":
            ratios = sorted(each.peak_ratios.min() for each in self.profiled.profiles)
            if ratios[1] < special.chdtri(1, 0.05):
                notes += (Note(self.profiled.rival_note, Severity.REMARK),)
        return notes

    @cached_property
    def _is_weak(self) -> bool:
        return not self.profiled.has_direction

    # The law of the ratio.

    @cached_property
    def _groups(self) -> IntArray | None:
        """The groups that may each have a dispersion of their own, if there are several."""
        groups = self.profiled.groups(self.fit.design)
        return groups if groups.any() else None

    @cached_property
    def _calibration(self) -> Calibration:
        fit, choice, groups = self.fit, self.fit.covariance, self._groups
        if choice.is_classical and groups is None and self.profiled.trusts_its_law:
            return Calibration(
                ModelBasedLaw(ScoringEquations(self.coordinates, self.state)), weak=self._is_weak
            )
        equations = ScoringEquations(self.coordinates, self.state, self.profiled.groups(fit.design))
        if choice.is_classical:
            return Calibration(WelchLaw(equations), weak=self._is_weak)
        law: ModelBasedLaw = SandwichLaw(
            equations, choice.clusters, max(choice.leverage_power, 0.5)
        )
        if not choice.has_independent_units:
            count, slopes = (
                len(fit.parameters),
                self.coordinates.link_slopes(self.profiled.estimates),
            )
            to_free = (self.coordinates.free.T @ np.linalg.inv(self.coordinates.matrix) * slopes)[
                :, :count
            ]
            df = choice.n_clusters - 1 if choice.n_clusters else np.inf
            known = self.uncertainty if self.series else Uncertainty(self.chosen_cov, Reference(df))
            law = KnownCovarianceLaw(equations, known, to_free)
        return Calibration(law, law, weak=self._is_weak)

    @cached_property
    def _order(self) -> IntArray:
        leverage = self._calibration.equations.rows[0][:, : self.coordinates.source.mean_equations]
        return invariant_order(
            self.fit.residuals, self.coordinates.source.row_weights, leverage.sum(1)
        )

    @cached_property
    def _simulated(self) -> Calibration:
        """The calibration with replicates, whose seed is fixed so that a summary repeats."""
        fit, calibration, order = self.fit, self._calibration, self._order
        law, by_group = self.profiled.errors(fit.design.take(order)), None
        if self._groups is not None:
            leverage = calibration.equations.rows[0][:, 0]
            eta = own_concentrations(
                self.coordinates.likelihood, self.state, self._groups, leverage
            )
            law, by_group = (
                self.coordinates.likelihood.law.errors(eta[order]),
                WelchLaw(calibration.equations),
            )
        errors = np.empty((_REPLICATES, fit.nobs))
        errors[:, order] = law.rvs(errors.shape, np.random.default_rng(0))
        # With the residuals' signs, the draws are reflected whenever the responses are.
        errors *= np.where(fit.residuals < 0, -1.0, 1.0)
        # With many rows and a clear curve, a search ends where the climb from the truth does.
        search = (
            self.profiled.global_search if self._is_small or self._identification_notes else None
        )
        replicates = Replicates(self.coordinates, self.state, errors, search)
        return replace(calibration, replicates=replicates, by_group=by_group)

    def _calibrated(self, method: str | None = None) -> Calibration:
        return self._simulated if (method or self.default) == "bootstrap" else self._calibration

    def _engine(self, method: str | None) -> RatioInference:
        method = method or self.default
        if method not in self._engines:
            find = None if method == "wald" else lambda: self.profiled.profiles
            self._engines[method] = RatioInference(self._calibrated(method), find)
        return self._engines[method]

    # The table.

    @cached_property
    def _open(self) -> BoolArray:
        """The parameters that have an interval."""
        return ~self.fit.lost(labels=True) & ~self.fit.fixed

    @cached_property
    def _at_zero(self) -> LinkedConstraints:
        """That each parameter with an interval is zero."""
        angles = self.fit.is_angle
        unit = np.eye(len(angles), self.coordinates.size)[self._open]
        return LinkedConstraints(unit, np.zeros(len(unit)), angles[self._open])

    def _table(self, method: str) -> tuple[Laws, FloatArray]:
        if method not in self._tables:
            engine, regular = self._engine(method), ~self.bounded[self._open]
            laws, pvalues = (
                engine.laws(self._at_zero.combinations),
                np.full(len(self._open), np.nan),
            )
            if regular.any():
                tested = LinkedConstraints._make(field[regular] for field in self._at_zero)
                found = engine.test_each(tested, laws.take(regular))
                pvalues[self._open & ~self.bounded] = found.pvalue
            self._tables[method] = laws, pvalues
        return self._tables[method]

    def _thin_notes(self, sets: FloatArray, df: Any, names: Any = None) -> Iterator[Note]:
        """Where the law of some sets of combinations rests on very few rows or clusters."""
        law, df = self._calibration.of_mean, np.nan_to_num(np.atleast_1d(df), posinf=1e9)
        shortfalls = np.ones(len(df))
        if (moments := law.moments(self._calibration.directions(sets))) is not None:
            shortfalls = np.nan_to_num(moments.shortfall, nan=1e9)
            df = np.fmin(df, moments.df * sets.shape[1])
        thin = [
            any(few_df_notes(Moments._make(each), 1)) for each in zip(df, shortfalls, strict=True)
        ]
        if any(thin):
            subject = "This p-value"
            if names is not None:
                subject = f"The p-values and intervals of {listing(names[thin], 4)}"
            yield from few_df_notes(Moments(df, shortfalls), 1, subject)

    @cached_property
    def _uniformity(self) -> float:
        """Rayleigh's p-value, for a model whose only parameters are a direction and its spread."""
        fit = self.fit
        alone = (
            self.coordinates.size == len(fit.parameters) == 2 and self.coordinates.constant.any()
        )
        if (
            not alone
            or fit.blocks is not None
            or self.coordinates.held is not None
            or fit.is_perfect
        ):
            return np.nan
        if self.coordinates.source.weights is None:
            angles = np.angle(self.coordinates.source.y[0])
            return resultant_pvalue(angles, circular_grid(angles))
        weights = self.coordinates.source.row_weights
        count, length = (
            fit.nobs**2 / (weights @ weights),
            abs(weights @ self.coordinates.source.y[0]) / fit.nobs,
        )
        # Weighted rows count as their effective number (Kish, 1965).
        return length_tail(min(length, 1.0), max(int(count + 1e-9), 2))

    def intervals(self, alpha: float, method: str | None = None) -> Intervals:
        """The ends and the p-values of the coefficient table."""
        if method in ("profile", "bootstrap") and not self.profiled.is_maximum:
            raise CircRegError(
                f"method={method!r} needs a fit at the maximum of its likelihood. Fit with "
                "symmetric=False, or use method='wald'."
            )
        key = alpha, method or self.default
        if method != "wald" and key in self._intervals:
            return self._intervals[key]
        found = super().intervals(alpha, method)
        if method != "wald" and (self.applies or method) and self._open.any():
            laws, pvalues = self._table(key[1])
            unit, _, wraps = self._at_zero
            names, limits = np.array(self.fit.names)[self._open], self._engine(method).limits
            thin = self._thin_notes(unit[:, None], laws.law.df_denom, names)
            linked = np.tile(self.coordinates.matrix @ self.state, (2, 1))
            linked[:, np.flatnonzero(self._open)] = limits(unit, wraps, alpha, laws)
            ends = np.where(
                self._open, self.coordinates.unlink(linked)[:, : len(pvalues)], found[:2]
            )
            found = Intervals(ends[0], ends[1], pvalues.copy(), (*found.notes, *thin))
        if np.isfinite(self._uniformity) and found.pvalues is not None:
            found.pvalues[-1] = self._uniformity
            if method != "wald":
                found.lower[-1] = self._lowest_concentration(alpha, found.lower[-1])
        if method != "wald":
            self._intervals[key] = found
        return found

    def _lowest_concentration(self, alpha: float, end: float) -> float:
        """The lower end of the concentration, which is zero just when Rayleigh's test allows it."""
        if self._uniformity >= alpha:
            return 0.0
        if end != 0:
            return end
        cutoff = np.array([special.chdtri(1, alpha)])
        reach = self.profiled.profiles[0].reach(np.array([[0.0, -1.0]]), np.array([False]), cutoff)
        return float(self.coordinates.unlink(self.state - [0.0, reach[0]])[-1])

    def angle_limits(self, combinations: FloatArray, alpha: float) -> FloatArray:
        """The default ends for some sums of angles among the parameters."""
        engine, wraps = self._engine(None), np.ones(len(combinations), dtype=bool)
        return engine.limits(combinations, wraps, alpha, engine.laws(combinations))

    # Tests and bands.

    def description(self, of_ratio: bool = False) -> str:
        """The default test, in words."""
        choice = self.fit.covariance
        words = ["likelihood ratio" if of_ratio or self.default != "wald" else "Wald"]
        if not choice.is_classical:
            words.append("scaled for clusters" if choice.n_clusters else "scaled by a sandwich")
        elif self._groups is not None:
            words.append("each group with its own dispersion")
        if self.default == "bootstrap":
            words.append("with a bootstrap Bartlett adjustment")
        return ", ".join([*words, "against F"])

    def test(self, constraints: LinkedConstraints, ratio: float | None = None) -> Outcome:
        """The test of constraints on the linked parameters, whose ``ratio`` may be known."""
        found = self._engine(None).test(constraints, ratio)
        law, count = found.law, len(constraints.targets)
        thin = self._thin_notes(constraints.combinations[None], law.df_denom)
        return Outcome(
            found.ratio,
            defined(found.pvalue),
            "f",
            self.description(ratio is not None),
            count,
            law.df_denom if np.isfinite(law.df_denom) else None,
            (*self.notes(), *self.covariance.notes, *thin),
            scale=law.scale if np.isfinite(law.df_denom) else law.scale / count,
        )

    def constraint_test(self, constraints: Constraints, wald: Outcome) -> Outcome:
        """The test of constraints on the parameters, beside their ``wald`` test."""
        given = constraints.combinations, constraints.targets, constraints.wraps
        try:
            linked = linked_constraints(self.coordinates, self.fit.parameters, *given)
        except CircRegError:
            on_bound = (constraints.combinations[:, self.bounded] != 0).any(axis=1)
            alone = np.count_nonzero(constraints.combinations, axis=1) == 1
            return wald.with_notes(Note(_BOUNDARY) if (on_bound & alone).any() else caution(_PLAIN))
        if self.profiled.unidentified_by(linked):
            return wald.with_notes(Note(_BOUNDARY))
        if not self.applies:
            return (
                wald if len(linked.targets) == len(given[1]) else wald.with_notes(Note(_BOUNDARY))
            )
        found = self.test(linked)
        extras = {"likelihood_ratio": found.statistic} if self.default != "wald" else {}
        return replace(found.reported_as(wald.statistic), method=wald.method, extras=extras)

    def _cell_criticals(self, alpha: float) -> FloatArray:
        if alpha not in self._criticals:
            groups = self.profiled.groups(self.fit.design)
            each = -(-_BAND_ROWS // (groups.max() + 1))
            order = self._order[np.argsort(groups[self._order], kind="stable")]
            counts = np.bincount(groups)[:, None]
            places = np.cumsum(counts)[:, None] - counts * (np.arange(each) + 0.5) / each
            rows = np.unique(order[places.astype(int)])
            self._criticals[alpha] = self._calibrated().band_criticals(rows, groups[rows], alpha)
        return self._criticals[alpha]

    def _linked(self, gradients: FloatArray) -> FloatArray:
        """Derivatives by the parameters, as derivatives by the linked ones."""
        padded = np.pad(gradients, ((0, 0), (0, self.coordinates.size - gradients.shape[1])))
        return padded / np.maximum(self.coordinates.link_slopes(self.profiled.estimates), 1e-100)

    def band_critical(
        self,
        gradients: Callable[[], FloatArray],
        alpha: float,
        rows: Design,
        points: IntArray | None = None,
    ) -> FloatArray:
        """The half-width in standard errors at each point of a band of the mean."""
        if not self.has_bands:
            return super().band_critical(gradients, alpha, rows, points)
        slopes, criticals = gradients(), self._cell_criticals(alpha)
        if self._groups is not None:
            # A row of no fitted group, or a mean over several, takes the most cautious.
            own = np.append(criticals, criticals.max())[self.profiled.groups(rows)]
            criticals = np.zeros(len(slopes))
            np.maximum.at(criticals, np.arange(rows.nobs) if points is None else points, own)
        directions = self._calibration.directions(self._linked(slopes))
        se = self.uncertainty.delta_se(slopes)
        half = criticals * np.sqrt(self._calibration.variances(directions))
        return half / np.where(se > 0, se, np.inf)

    def differences(
        self, effects: FloatArray, gradients: FloatArray, alpha: float
    ) -> Intervals | None:
        """As ``effects``, but by the table's own test where each is a sum of its angles."""
        if not self.has_bands:
            return None
        found, whole = self._effects(effects, gradients, alpha), np.rint(gradients)
        others = ~self.fit.is_angle
        if (
            np.abs(gradients - whole).max() > 1e-8
            or whole[:, others].any()
            or np.abs(np.sin((whole @ self.fit.estimates - effects) / 2)).max() > 1e-8
        ):
            return found
        sums = np.pad(whole, ((0, 0), (0, self.coordinates.size - whole.shape[1])))
        engine, at_zero = (
            self._engine(None),
            LinkedConstraints(sums, 0 * effects, np.full(len(sums), True)),
        )
        ends = self.angle_limits(sums, alpha) - sums @ engine.centre + effects
        pvalues = engine.test_each(at_zero, engine.laws(sums)).pvalue
        return Intervals(ends[0], ends[1], pvalues, notes=found.notes)

    def effects(self, effects: FloatArray, gradients: FloatArray, alpha: float) -> Intervals | None:
        """The intervals and p-values of effects on the mean, with the allowances of the table."""
        if not self.has_bands:
            return None
        found = self._effects(effects, gradients, alpha)
        return found._replace(notes=(*found.notes, *self.profiled.effect_notes))

    def _effects(self, effects: FloatArray, gradients: FloatArray, alpha: float) -> Intervals:
        """Wald's intervals for functions of the parameters, by the laws of their ratios."""
        ends, pvalues = np.full((2, len(effects)), np.nan), np.full(len(effects), np.nan)
        directions = self._calibration.directions(self._linked(gradients))
        notes, moved = list(self.notes()), directions.any(axis=1)
        if moved.any():
            combinations = self._linked(gradients[moved])
            law = self._engine(None).laws(combinations).law
            variances = self._calibration.equations.variances(directions[moved])
            ends[:, moved] = effects[moved] + np.outer(
                [-1, 1], np.sqrt(variances * law.cutoff(alpha))
            )
            pvalues[moved] = law.pvalue(effects[moved] ** 2 / variances)
            notes += self._thin_notes(combinations[:, None], law.df_denom)
        return Intervals(ends[0], ends[1], pvalues, notes=tuple(notes))
