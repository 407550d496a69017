"""Nested fits with smooths or random effects: 2(ℓ₁ − ℓ₀) of their marginal likelihoods.

Differences between groups' smooths are stated as fixed terms: the smoothest basis functions, as
many as the shared curve needs.
"""

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from circreg._errors import CircRegError
from circreg._typing import FloatArray, IntArray
from circreg.angles.units import signed_angle
from circreg.estimators.nesting import (
    not_nested,
    nothing_to_test,
    require_one_model,
    require_same_offsets,
    require_same_options,
)
from circreg.estimators.penalised.fit import PenalisedFit
from circreg.estimators.penalised.parts import RandomPart
from circreg.formula.design import Design
from circreg.formula.special_terms import SmoothTerm
from circreg.formula.terms import FixedTerm
from circreg.numerics.least_squares import spans
from circreg.uncertainty.covariance import Covariance
from circreg.uncertainty.fits.comparison import Comparison, Contrast, NullRefits, Ratio, SmoothParts
from circreg.uncertainty.fits.fit import Fit
from circreg.uncertainty.fits.hypotheses import Hypothesis

if TYPE_CHECKING:
    from circreg.estimators.penalised.estimator import PenalisedEstimator


class PenalisedComparison(Comparison):
    """A smaller design, which may lack fixed terms and smooths; or a fit, random terms too."""

    criterion, has_score = "marginal", False
    fit: PenalisedFit

    def __init__(self, fit: PenalisedFit, hypothesis: Hypothesis, reduced: Fit | None) -> None:
        super().__init__(fit, hypothesis)
        null = hypothesis.null
        if hypothesis.kind == "rotation":
            raise CircRegError(
                f"RotationTest does not apply to `{fit.design.formula}`. In cr.glm, write the "
                "angle as offset(circ(x)) too, and test its other terms with cr.NoEffectTest."
            )
        if reduced is not None:
            # This solver can fit the smaller model too, whatever fitted it first.
            require_one_model(fit, reduced, one_solver=False)
            require_same_offsets(null, fit.design)
            if null.response.code != fit.design.response.code:
                raise not_nested(null, fit.design)
            shared = [name for name in ("link", "sign") if name in fit.estimator.options]
            require_same_options(shared, fit.estimator.options, reduced.estimator.options)

    @cached_property
    def full(self) -> PenalisedFit:
        """The larger fit."""
        fit, design = self.fit, self.hypothesis.full
        return fit if design is fit.design else fit.refit(design)

    @property
    def has_small_sample_law(self) -> bool:
        """Its table's reference is an F."""
        return True

    @property
    def drops_leaping_curve(self) -> bool:
        """Whether the null lacks a curve that can leap to meet single rows."""
        null, full = self.hypothesis.null, self.full
        gone = len(null.covariates("circular")) < len(full.design.covariates("circular"))
        return gone and full.response.can_leap

    def smooth_parts(self) -> SmoothParts | None:
        """Each smooth that is dropped, and all else together; None if that is not linear."""
        null, full = self.hypothesis.null, self.full
        if self.hypothesis.kind == "ratio" and (
            null.standing != full.design.standing or _smooths(null) == _smooths(full.design)
        ):
            return None
        return _parts(full, null)

    @cached_property
    def _fits(self) -> tuple[PenalisedFit, PenalisedFit, Ratio]:
        """Both fits, by REML if the larger is and only random terms differ, and else by ML."""
        full, null = self.full, self.hypothesis.null
        estimator = full.estimator.on(null)
        effects, variances = _added_variances(full, estimator)
        variances += _added_lags(full.design, null)
        directions = full.response.directions(full.design, null)
        pooled = {(name, replace(term, by=None)) for name, term in _smooths(full.design)}
        if _smooths(null) - _smooths(full.design) - pooled or (
            directions is None and not _has_every_term(full.design, null)
        ):
            raise not_nested(null, full.design)
        smooths = _smooths(full.design) != _smooths(null)
        if smooths and self.hypothesis.method != "bootstrap":
            raise CircRegError(
                "A likelihood ratio between different smooths has no χ² law. Change one kind of "
                "term at a time and leave method= out, or use method='bootstrap'."
            )
        kept = {parameter.name for parameter in estimator.response.parameters}
        fixed = len(full.response.parameters) - len(kept)
        if not (fixed or variances or smooths):
            raise nothing_to_test(null, full.design)
        reml = full.is_restricted and not (fixed or smooths) and directions is not None
        larger = full if full.estimate.reml == reml else full.estimator.estimate(Covariance(), reml)
        smaller = estimator.estimate(Covariance(), reml)
        words = "restricted likelihood ratio" if reml else "likelihood ratio"
        words += ", refitted by maximum likelihood" * (full.is_restricted and not reml)
        added = np.array([name not in kept for name in full.shown.names], dtype=bool)
        tested = directions, added, effects, variances
        return (
            larger,
            smaller,
            Ratio(_gain(larger, smaller), fixed + variances, full, words, *tested),
        )

    @property
    def null(self) -> PenalisedFit:
        """The smaller fit."""
        return self._fits[1]

    def ratio(self) -> Ratio:
        """The ratio of the marginal likelihoods."""
        return self._fits[2]

    def null_refits(self) -> NullRefits:
        """Both models, ready to be fitted to other responses."""
        return _Refits(*self._fits[:2])


def _require_converged(*fits: PenalisedFit) -> None:
    for fit in fits:
        if not fit.converged:
            raise CircRegError(
                f"The fit of `{fit.design.description}` did not converge, so there is no test. Use "
                "fewer or simpler terms."
            )


def _gain(larger: PenalisedFit, smaller: PenalisedFit) -> float:
    _require_converged(larger, smaller)
    return max(2 * (larger.estimate.llf - smaller.estimate.llf), 0.0)


def _parts(full: PenalisedFit, null: Design) -> SmoothParts | None:
    _require_converged(full)
    lost = _smooths(full.design) - _smooths(null)
    if (stand_in := _with_fixed_differences(full, null, lost)) is not None:
        return _parts(full.refit(stand_in), null)
    if _smooths(null) - _smooths(full.design):
        raise not_nested(null, full.design)
    if (directions := full.response.directions(full.design, null)) is None:
        return None
    smooths = {
        part.name: full.solution.smooth_estimate(at)
        for at, part in enumerate(full.smooths, full.first_smooth)
        if (part.side.name, part.term) in lost
    }
    if not len(directions):
        if not smooths:
            raise nothing_to_test(null, full.design)
        return SmoothParts(full, None, smooths)
    shown = full.shown
    angles = shown.is_angle
    departure = directions @ shown.estimates
    departure = np.where(directions[:, angles].any(axis=1), signed_angle(departure), departure)
    return SmoothParts(full, Contrast(shown, directions, departure), smooths)


def _smooths(design: Design) -> set[tuple[str | None, SmoothTerm]]:
    sides = [(None, design.terms), *design.predictor_terms.items()]
    return {(n, t) for n, terms in sides for t in terms if isinstance(t, SmoothTerm)}


def _with_fixed_differences(
    full: PenalisedFit, null: Design, lost: set[tuple[str | None, SmoothTerm]]
) -> Design | None:
    """The larger design, with fixed columns for each smooth of which the null keeps a part."""
    design, terms, changed = full.design, list(full.design.terms), False
    for term in [term for term in terms if (None, term) in lost]:
        assert isinstance(term, SmoothTerm)
        shared = [t for t in null.terms if isinstance(t, SmoothTerm) and t.margins == term.margins]
        lines = [t for t in null.terms if set(t.variables) & set(term.margins) and t not in terms]
        if not (shared or lines):
            continue
        by_level = term.by is not None and design.variables[term.by].kind == "categorical"
        if shared and not (by_level and shared[0].by is None):
            raise not_nested(null, full.design)
        own = [t for t in (*shared, *lines) if t not in terms]
        if not {name for t in own for name in t.variables} <= set(design.variables):
            raise not_nested(null, full.design)
        columns = (
            _differences(full, null, term, shared[0]) if shared else _departures(null, term, design)
        )
        name = f"part of {design.label(term)}"
        design, changed = design.with_columns_added(name, columns), True
        terms = [*(t for t in terms if t != term), *own, FixedTerm((name,))]
    return design.with_terms(terms) if changed else None


def _smoothest(design: Design, term: SmoothTerm, count: float) -> FloatArray:
    """At least so many of a smooth's least penalised functions, with no tie split."""
    pooled = replace(term, by=None)
    basis = pooled.curves(design.variables)[0].basis
    roughness = basis.penalties.sum(axis=0)
    last = np.sort(roughness)[min(int(np.ceil(count)), len(roughness)) - 1]
    columns = basis.columns(pooled.inputs(design.variables, None)[0])
    return columns[:, roughness <= last * (1 + 1e-9)]


def _differences(
    full: PenalisedFit, null: Design, term: SmoothTerm, shared: SmoothTerm
) -> FloatArray:
    """Each group's departure from the shared curve. Their number is chosen under the null."""
    pooled = full.refit(null)
    _require_converged(pooled)
    at = pooled.first_smooth + [part.term for part in pooled.smooths].index(shared)
    edf = pooled.solution.term_edf[at] / len(full.response.equations)
    codes = full.design.variables[str(term.by)].values
    shares = np.bincount(codes) / len(codes)
    # Each function is estimated in every group, so the smallest group limits their number.
    count = max(min(round(edf), int(shares.min() * len(codes)) // 5), 2)
    functions = _smoothest(full.design, term, count)
    members = (codes[:, None] == np.arange(len(shares))) - shares
    return _beyond(null, (members[:, 1:, None] * functions[:, None]).reshape(len(codes), -1))


def _departures(null: Design, term: SmoothTerm, design: Design) -> FloatArray:
    """The smoother half of a smooth's functions, less what the null's fixed terms hold."""
    basis = replace(term, by=None).curves(design.variables)[0].basis
    functions = _smoothest(design, term, min(basis.width / 2, design.nobs / 5))
    by = None if term.by is None else design.variables[term.by]
    if by is not None:
        factors = np.eye(len(by.levels))[by.values] if by.levels else by.block
        functions = (factors[:, :, None] * functions[:, None]).reshape(design.nobs, -1)
    return _beyond(null, functions)


def _beyond(null: Design, columns: FloatArray) -> FloatArray:
    """Orthogonal columns of unit mean square, for what some add to a design's fixed terms."""
    size = np.linalg.norm(columns, axis=0).max()
    basis = np.linalg.qr(null.matrix)[0]
    vectors, sizes, _ = np.linalg.svd(columns - basis @ (basis.T @ columns), full_matrices=False)
    return vectors[:, sizes > 1e-6 * size] * np.sqrt(null.nobs)


def _has_every_term(full: Design, null: Design) -> bool:
    """Whether each of the null's fixed terms lies within one of the larger design's."""
    own = [set(term.variables) for term in full.terms]
    return all(any(set(term.variables) <= names for names in own) for term in null.terms) and all(
        v.order <= full.variables[v.name].order for v in null.covariates("circular")
    )


def _added_variances(full: PenalisedFit, null: "PenalisedEstimator") -> tuple[int, int]:
    """How many random effects and how many variances the larger model adds, if it has the rest."""

    def holds(large: RandomPart, small: RandomPart) -> bool:
        if (large.side.name, large.term.grouping) != (small.side.name, small.term.grouping):
            return False
        if large.ties:
            is_single = len(small.effects) == 1
            return bool(small.ties or is_single) and set(small.names) <= set(large.names)
        outer, inner = large.on(full.design), small.on(null.design)
        return outer is not None and inner is not None and spans(outer.matrix(), inner.matrix())

    if not all(any(holds(large, small) for large in full.random) for small in null.random):
        raise not_nested(null.design, full.design)
    effects, variances = (
        sum(map(count, full.random)) - sum(map(count, null.random))
        for count in (lambda part: len(part.effects), lambda part: part.n_variances)
    )
    return max(effects, 0), variances


def _added_lags(full: Design, null: Design) -> int:
    """How many lags the larger model adds to an autoregression, if it has the smaller one's."""
    large, small = full.autoregressive_term, null.autoregressive_term
    if small is None:
        return 0 if large is None else large.order
    if large is None or large.order < small.order or large.variables != small.variables:
        raise not_nested(null, full)
    return large.order - small.order


class _Refits:
    """Two fits by one criterion, which are made again on other responses."""

    def __init__(self, larger: PenalisedFit, smaller: PenalisedFit) -> None:
        self.fits, self.floats_each = (larger, smaller), 20 * larger.nobs

    def simulate(self, generator: np.random.Generator, size: int) -> FloatArray:
        return self.fits[1].density.simulate(generator, size)

    def ratios(self, responses: FloatArray, order: IntArray | None = None) -> FloatArray:
        return np.array([self._one(y) for y in responses])

    def _one(self, y: FloatArray) -> float:
        reml = self.fits[0].estimate.reml
        try:
            estimators = (fit.estimator.on(fit.design.with_response(y)) for fit in self.fits)
            return _gain(*(estimator.estimate(Covariance(), reml) for estimator in estimators))
        except CircRegError:
            return np.nan
