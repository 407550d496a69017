"""Newton's method with a trust region, for many starts and data sets at once.

Newton's step is s = −H⁻¹g, for the gradient g and the Hessian H, and the trust region limits its
length (see Nocedal and Wright, 2006). Starts that fall far behind the best are dropped.

A *state* is a row of floats that only the objective understands. Newton's method sees local
coordinates about it, in which a step of length one is neither tiny nor huge, and asks the
objective to take each step. So an objective may change its chart as it goes.
"""

from typing import NamedTuple, Protocol

import numpy as np

from circreg._typing import BoolArray, FloatArray, IntArray

# A cap on the iterations, which only bounds time.
_MOST_STEPS = 100
# A gain below this counts as none.
_TOLERANCE = 1e-9
# A climb that can go no further has converged if Newton's step promises less than this.
_STALLED_GAIN = 1e-4
_MANY_ROWS, _SURE_GAIN = 50_000, 0.01
# To save time, a start is dropped after so many steps if it trails by more than a shrinking margin.
_STEPS_BEFORE_PRUNING = 3
_PRUNING_MARGIN = 3.0

Derivatives = tuple[FloatArray, FloatArray, FloatArray]


class Objective(Protocol):
    """A function to maximise on each of several data sets."""

    def evaluate(self, states: FloatArray, which: IntArray) -> Derivatives:
        """The value, gradient and Hessian at each state, on the data set that ``which`` names."""

    def advance(self, states: FloatArray, steps: FloatArray) -> FloatArray:
        """The states after a step in local coordinates."""

    def blocked(self, states: FloatArray, gradients: FloatArray) -> BoolArray:
        """Which coordinates must stay as they are, such as those pressed against a bound."""


class Maxima(NamedTuple):
    """Where some climbs ended. The leading axes are the same in all three."""

    states: FloatArray
    values: FloatArray
    converged: BoolArray

    def pick(self, columns: IntArray) -> "Maxima":
        """Some of each data set's climbs, by their positions."""
        rows = np.arange(len(columns)).reshape(-1, *[1] * (columns.ndim - 1))
        return Maxima(
            self.states[rows, columns], self.values[rows, columns], self.converged[rows, columns]
        )

    def best(self) -> "Maxima":
        """The highest climb of each data set; the first of those that tie but for rounding."""
        highest = self.values.max(axis=1, keepdims=True)
        return self.pick(np.argmax(self.values >= highest - _tolerance(highest), axis=1))


def climb(
    objective: Objective, starts: FloatArray, margin: float = _PRUNING_MARGIN, spared: int = 0
) -> Maxima:
    """Climb from ``starts``, of shape (data sets, starts, state).

    A climb is given up once it has no hope of ending within ``margin`` of its data set's best,
    except for the first ``spared`` climbs of each data set.
    """
    shape = starts.shape[:2]
    states = starts.reshape(shape[0] * shape[1], -1).copy()
    which = np.repeat(np.arange(shape[0]), shape[1])
    values, gradients, hessians = objective.evaluate(states, which)
    radii = np.ones(len(states))
    converged = np.zeros(len(states), dtype=bool)
    active = np.arange(len(states))
    for count in range(_MOST_STEPS):
        free = ~objective.blocked(states[active], gradients[active])
        steps, gains, hopes = _steps(gradients[active], hessians[active], free, radii[active])
        lengths = np.sqrt(np.einsum("ij,ij->i", steps, steps))
        trials = objective.advance(states[active], steps)
        done = gains < _tolerance(values[active])
        converged[active[done]] = hopes[done] < _STALLED_GAIN + 1e-12 * abs(values[active[done]])
        # The last step gains too little to be checked, but it doubles the correct digits. With many
        # rows the objective is all but quadratic, and a larger one needs no check.
        sure = (gains < _SURE_GAIN) & (getattr(objective, "nobs", 0) >= _MANY_ROWS)
        last = (done | sure) & (lengths < 1e-3) & (hopes <= 2 * gains)
        sure &= last & ~done
        states[active[last]] = trials[last]
        values[active[sure]] += gains[sure]
        converged[active[sure]], done = True, done | sure
        if count >= _STEPS_BEFORE_PRUNING:
            leaders = values.reshape(shape).max(axis=1)[which[active]]
            reach = values[active] + 4 * hopes + margin * _STEPS_BEFORE_PRUNING / count
            done |= (reach < leaders) & (active % shape[1] >= spared)
        active, trials, gains, lengths = active[~done], trials[~done], gains[~done], lengths[~done]
        if active.size == 0:
            break
        found = objective.evaluate(trials, which[active])
        ratios = (found[0] - values[active]) / gains
        better = ratios > 0
        wider = np.where(ratios > 0.6, np.maximum(radii[active], 2 * lengths), radii[active])
        radii[active] = np.where(ratios > 0.15, wider, np.minimum(lengths, radii[active]) / 3)
        for kept, new in zip((states, values, gradients, hessians), (trials, *found), strict=True):
            kept[active[better]] = new[better]
    return Maxima(states.reshape(starts.shape), values.reshape(shape), converged.reshape(shape))


def _tolerance(values: FloatArray) -> FloatArray:
    return _TOLERANCE + 1e-14 * np.abs(values)


def _steps(
    gradients: FloatArray, hessians: FloatArray, free: BoolArray, radii: FloatArray
) -> Derivatives:
    """Steps within the radii, the gains that they promise, and those of steps with no limit."""
    scales = free / np.sqrt(np.maximum(np.abs(np.einsum("bii->bi", hessians)), 1e-12))
    curvatures, axes = np.linalg.eigh(-hessians * scales[:, :, None] * scales[:, None, :])
    axes *= scales[:, :, None]
    slopes = np.einsum("bi,bij->bj", gradients, axes)
    limits = radii[:, None] / np.sqrt(np.einsum("bij,bij->bj", axes, axes) + 1e-200)
    sizes, rises = np.maximum(np.abs(curvatures), 1e-13), np.abs(slopes)
    # Where the surface curves upwards, a step of some length is taken even from a saddle.
    wanted = np.maximum(rises / sizes, np.where(curvatures < -1e-6, limits / 8, 0.0))
    taken = np.minimum(wanted, limits)
    gains = np.einsum("bj,bj->b", taken, rises - curvatures * taken / 2)
    reach = np.minimum(wanted, limits * np.maximum(1, 4 / radii[:, None]))
    hopes = np.einsum("bj,bj->b", reach, rises - curvatures * reach / 2)
    return np.einsum("bij,bj->bi", axes, np.copysign(taken, slopes)), gains, hopes


def generalised_inverse(information: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The inverse of an information matrix where it has one, and the unit directions that it lacks.

    A coordinate is lacking too if it is so flat that a step of thousands would go unnoticed.
    """
    diagonal = np.diag(information)
    scales = np.where(diagonal > 1e-9, 1 / np.sqrt(np.maximum(diagonal, 1e-9)), 0.0)
    values, axes = np.linalg.eigh(information * np.outer(scales, scales))
    known = np.abs(values) > 1e-12
    kept = axes[:, known] * scales[:, None]
    lacking = axes[:, ~known] * np.where(scales > 0, scales, 1.0)[:, None]
    return kept / values[known] @ kept.T, lacking / np.linalg.norm(lacking, axis=0)
