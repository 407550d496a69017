"""What a test of a smooth needs, and the evidence that its basis is too small (Wood, 2017)."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from circreg._typing import FloatArray, IntArray
from circreg.estimators.penalised.fitting.criteria import Quadratic
from circreg.estimators.penalised.fitting.design import ModelMatrix
from circreg.estimators.penalised.fitting.estimation import estimate_general, normal_model
from circreg.estimators.penalised.fitting.penalties import STIFFEST, Penalties
from circreg.estimators.penalised.fitting.search import search_quadratic
from circreg.estimators.penalised.fitting.smoothing_paths import paths
from circreg.estimators.penalised.fitting.state import State
from circreg.estimators.penalised.fitting.terms import Problem, Smooth
from circreg.formula.smooth_bases import Basis
from circreg.uncertainty.fits.information import SmoothEstimate

# A small basis is checked against this many functions, since twice as many may miss as much.
_LEAST_WIDTH = 40
# The values of log λ that are tried for it, and a gain too small to be worth a search.
_TRIALS, _NO_GAIN = np.arange(0.0, -16.0, -3.0), 0.1


class BasisCheck(NamedTuple):
    """A smooth's edf, the most that it could have, and the evidence that a larger k would help.

    ``gain`` is the rise in the marginal log-likelihood from the larger basis, and ``added_edf`` is
    how much of that basis the fit would use.
    """

    edf: float
    most_edf: int
    added_edf: float
    gain: float
    n_penalties: int


@dataclass(frozen=True, eq=False)
class _PenalisedPart(Basis):
    """A basis without its unpenalised columns, which the smooth being checked already has."""

    def _kept(self) -> IntArray:
        return np.flatnonzero(super().penalties.any(axis=0))

    @property
    def width(self) -> int:
        return len(self._kept())

    @property
    def penalties(self) -> FloatArray:
        return super().penalties[:, self._kept()]

    def columns(self, x: list[FloatArray]) -> FloatArray:  # type: ignore[override]
        return super().columns(x)[:, self._kept()]


def check_basis(state: State, index: int) -> BasisCheck:
    """Add a smooth with at least twice the columns to the working model (Wood, 2017, §5.9).

    Unlike a check on neighbouring residuals, this does not depend on the order of tied rows.
    """
    design, term = state.design, state.design.terms[index]
    assert isinstance(term, Smooth)
    growth = 2**0.5 if len(term.x) > 1 else max(2, _LEAST_WIDTH / (term.width + 1))
    margins = tuple(replace(m, k=int(np.ceil(growth * m.k))) for m in term.basis.margins)
    larger = replace(term, basis=_PenalisedPart(margins, None))
    terms = [*design.terms[: design.given], larger]
    wider = ModelMatrix(Problem(design.likelihood, terms, design.offsets))
    if state.is_normal:
        model = normal_model(wider, state.estimate.reml)
    else:
        added = wider.where[design.given]
        at = wider.expand(
            np.insert(state.coefficients, added.start, np.zeros(added.stop - added.start))
        )
        model = Quadratic.working(Penalties(wider, at.information), at, state.estimate.reml)
    penalties, extra = model.penalties, model.penalties.smooths[-1]
    estimate = state.estimate
    start = penalties.restore([*estimate.penalties, extra.units], estimate.scale, estimate.serial)
    start[extra.own] = penalties.lower[extra.own] = STIFFEST
    null = search_quadratic(model, start)[0]
    penalties.lower[extra.own], start, best = -30.0, null.x.copy(), null
    is_hopeless = len(margins) == 1 and null.state is not None
    if is_hopeless:
        values = next(paths(model, null, _TRIALS, len(penalties.smooths) - 1)).values
        is_hopeless = null.value - values.min() < _NO_GAIN
    if not is_hopeless:
        trials = [
            model(np.r_[start[: extra.own.start], [s] * len(margins), start[extra.own.stop :]])
            for s in _TRIALS
        ]
        best = search_quadratic(model, min(trials, key=lambda point: point.value).x)[0]
    gain = max(float(null.value - best.value), 0.0)
    used = [_edf(point.state.factor.inverse, wider, penalties, index) for point in (null, best)]
    return BasisCheck(
        float(state.term_edf[index]),
        design.effect_count(index),
        max(used[1] - used[0], 0.0),
        gain,
        len(margins),
    )


def _edf(inverse: FloatArray, design: ModelMatrix, penalties: Penalties, index: int) -> float:
    """The edf of a smooth and of the last term together."""
    kept = 1 - inverse.diagonal() * penalties.penalised
    return float(kept[design.where[index]].sum() + kept[design.where[design.given - 1]].sum())


def smooth_estimate(state: State, index: int) -> SmoothEstimate:
    """One smooth's coefficients and information."""
    design, estimate, ratio = state.design, state.estimate, None
    if estimate.windings[index].any():
        problem = Problem(design.likelihood, design.terms[: design.given], design.known_offsets)
        others = [term for at, term in enumerate(problem.terms) if at != index]
        null = ModelMatrix(replace(problem, terms=others))
        smaller = estimate_general(null, reml=False)
        larger = estimate_general(ModelMatrix(problem), reml=False) if estimate.reml else estimate
        converged = smaller.converged and larger.converged
        ratio = max(2 * (larger.llf - smaller.llf), 0.0) if converged else np.nan
    where = design.where[index]
    return SmoothEstimate(
        where,
        float(state.term_edf[index]),
        state.coefficients[where],
        state.working.matrix.dense[where, where],
        state.precisions[where] / estimate.scale,
        state.shrunk,
        ratio,
    )
