"""The criterion V = −ℓ + ½ b′Sb + ½ log|H + S| − ½ log|S|₊ of Wood, Pya and Säfken (2016).

``Quadratic`` is exact for normal errors and never touches the rows. For other likelihoods it is
the working model, which gives ``Laplace`` its start and its curvature.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from circreg._typing import BoolArray, FloatArray
from circreg.angles.units import LOG_TWO_PI
from circreg.estimators.penalised.fitting.arrow import Arrow, Root
from circreg.estimators.penalised.fitting.design import ModelMatrix, TaylorExpansion
from circreg.estimators.penalised.fitting.elimination import Elimination, Factor, Posterior
from circreg.estimators.penalised.fitting.optimise import Bounds, Point, differenced_hessian, failed
from circreg.estimators.penalised.fitting.penalties import Penalties

# This bounds the time of a search for the mode that does not converge.
_MOST_NEWTON_STEPS = 60


class Mode(NamedTuple):
    """The penalised fit at some parameters. ``slopes`` are V's derivatives by each covariance."""

    coefficients: FloatArray
    factor: Factor
    slopes: list[FloatArray]
    scale: float = 1.0
    expansion: TaylorExpansion | None = None


def integrated(penalties: Penalties, reml: bool) -> BoolArray:
    """Which dense coefficients are integrated out. Those of an unpenalised spread never are."""
    layout, mask = penalties.layout, penalties.penalised.copy()
    if reml:
        mask[:] = True
        spread = [
            index
            for index, term in enumerate(layout.terms)
            if layout.likelihood.dispersion in term.predictors
        ]
        places = [layout.where[index] for index in spread]
        if not any(at.start >= layout.curve_size or penalties.penalised[at].any() for at in places):
            for at in places:
                mask[at] = False
    return mask


@dataclass(frozen=True, eq=False)
class Quadratic:
    """V when −2ℓ is ``deviance`` − 2 d′``score`` + d′Hd, for d = b − ``origin``.

    The origin is zero in the penalised coefficients. With ``nobs`` the deviance is a sum of squares
    over an unknown scale, which is profiled out unless its logarithm follows the parameters.
    """

    penalties: Penalties
    matrix: Arrow
    origin: FloatArray
    score: FloatArray
    deviance: float
    integrated: BoolArray
    nobs: int | None = None

    @classmethod
    def about(
        cls,
        penalties: Penalties,
        coefficients: FloatArray,
        expansion: tuple[float, FloatArray, Arrow],
        reml: bool,
    ) -> Self:
        """The model that has a given log-likelihood, score and information at some coefficients."""
        value, score, matrix = expansion
        origin = np.zeros(len(coefficients))
        origin[: penalties.dense_size] = coefficients[: penalties.dense_size] * ~penalties.penalised
        shift = coefficients - origin
        pull = matrix.times(shift)
        deviance = float(shift @ (2 * score + pull)) - 2 * value
        return cls(penalties, matrix, origin, score + pull, deviance, integrated(penalties, reml))

    @classmethod
    def working(cls, penalties: Penalties, at: TaylorExpansion, reml: bool) -> Self:
        """The working model of a likelihood."""
        return cls.about(penalties, at.coefficients, (at.value, at.score, at.information), reml)

    @property
    def box(self) -> Bounds:
        """The range of the parameters."""
        return Bounds(self.penalties.lower, self.penalties.upper, self.penalties.strides)

    @property
    def tolerance(self) -> float:
        """The smallest gain that rounding lets a search see."""
        return max(1e-11, 1e-14 * self.penalties.layout.nobs)

    def at(self, serial: FloatArray) -> "Quadratic":
        """The model with the sums that some parameters of an autoregression give it."""
        return self

    def with_scale(self, parameters: FloatArray, nobs: int) -> Self:
        """The model with an unknown scale, whose estimate at these parameters is one."""
        root = self.penalties.root(parameters)
        right = root.transposed(self.score)
        explained = float(right @ Elimination(self.matrix, root).over().solve(right))
        flat = int((self.integrated & ~self.penalties.penalised).sum())
        return replace(self, deviance=explained + nobs - flat, nobs=nobs)

    def __call__(self, x: FloatArray) -> Point:
        """The criterion and its gradient."""
        parameters = x[: self.penalties.size]
        root = self.penalties.root(parameters)
        try:
            eliminated = Elimination(self.matrix, root)
            whole = eliminated.over()
            factor = whole if self.integrated.all() else eliminated.over(self.integrated)
        except np.linalg.LinAlgError:
            return failed(x)
        right = root.transposed(self.score)
        spherical = whole.solve(right)
        shift, deviance = root.times(spherical), self.deviance - float(right @ spherical)
        if abs(deviance) < 1e-3 * abs(self.deviance):
            # So much has cancelled that the solution needs a step of refinement.
            left = root.transposed(self.score - self.matrix.times(shift)) - root.pull(spherical)
            correction = whole.solve(left)
            spherical, deviance = spherical + correction, deviance - float(right @ correction)
            shift = root.times(spherical)
        flat = np.count_nonzero(self.integrated & ~root.penalised)
        scale, by_scale = 1.0, []
        if self.nobs is None:
            value = deviance - flat * LOG_TWO_PI
        elif deviance > 1e-14 * self.deviance:
            df = self.nobs - flat
            scale = float(np.exp(x[-1])) if len(x) > len(parameters) else deviance / df
            value = deviance / scale + df * (np.log(scale) + LOG_TWO_PI)
            by_scale = [(df - deviance / scale) / 2] * (len(x) - len(parameters))
        else:
            return failed(x)
        score = self.score - self.matrix.times(shift)
        gradient, slopes = self.penalties.gradient(
            parameters, factor, (spherical, spherical / scale), (score, score / scale)
        )
        mode = Mode(self.origin + shift, whole, slopes, scale)
        return Point(x, (value + factor.logdet) / 2, np.append(gradient, by_scale), mode)


class Laplace:
    """V for any likelihood. Its variables are the parameters, then the coefficients not integrated.

    Each call starts Newton's method from what the best point so far predicts.
    """

    def __init__(
        self, design: ModelMatrix, penalties: Penalties, at: TaylorExpansion, reml: bool
    ) -> None:
        self.design, self.penalties, self.latest, self.reml = design, penalties, at, reml
        self.integrated = integrated(penalties, reml)
        self.held = np.flatnonzero(~self.integrated)
        self.lowest = np.inf
        self.tolerance = max(1e-10, 1e-15 * design.nobs**2)
        self.tolerance = min(self.tolerance, 1e-3)
        self.active = sorted(
            {a for a, place in design.places.items() if self.integrated[place].any()}
            | {a for grouping in design.groupings for a, _ in grouping.effects}
        )
        # A change that moves a typical row's log-likelihood by about a half.
        strides = np.sqrt(design.nobs / at.information.dense.diagonal()[self.held])
        if design.likelihood.dispersion is not None:
            spread = np.isin(self.held, design.places.get(design.likelihood.dispersion, []))
            strides[spread] = 1.5
        self.box = Bounds(penalties.lower, penalties.upper, penalties.strides)
        self.box = self.box.joined(-np.inf, np.inf, strides)

    def variables(self, parameters: FloatArray) -> FloatArray:
        """Some parameters, followed by the latest values of the held coefficients."""
        return np.concatenate([parameters, self.latest.coefficients[self.held]])

    def curvature(self, point: Point) -> FloatArray:
        """The working model's Hessian, which costs no pass over the rows."""
        size, mode = self.penalties.size, point.state
        working = Quadratic.working(self.penalties, mode.expansion, self.reml)
        hessian = np.zeros((len(point.x), len(point.x)))
        hessian[:size, :size] = differenced_hessian(working, working(point.x[:size]))
        rows = mode.factor.eliminated.reduced[self.held]
        hessian[size:, size:] = rows[:, self.held] - rows @ mode.factor.inverse @ rows.T
        return hessian

    def _newton(self, at: TaylorExpansion, root: Root) -> Factor:
        try:
            return Elimination(at.observed, root).over(self.integrated)
        except np.linalg.LinAlgError:
            return Elimination(at.information, root).over(self.integrated)

    def _first_guess(self, origin: FloatArray, root: Root) -> tuple[TaylorExpansion, FloatArray]:
        last = self.latest
        factor = self._newton(last, root)
        score = last.score + factor.eliminated.matrix.times(last.coefficients - origin)
        spherical = factor.solve(root.transposed(score))
        at = self.design.expand(origin + root.times(spherical))
        if not at.value > last.value - 2 * self.design.nobs:
            plain = self.design.expand(origin)
            if not at.value > plain.value:
                return plain, np.zeros(len(origin))
        return at, spherical

    def _mode(
        self, origin: FloatArray, root: Root
    ) -> tuple[TaylorExpansion, FloatArray, FloatArray, Factor]:
        """The expansion next to the mode, its u, the step that remains, and that step's matrix."""
        at, spherical = self._first_guess(origin, root)
        for _ in range(_MOST_NEWTON_STEPS if np.isfinite(at.value) else 0):
            factor, pull = self._newton(at, root), root.pull(spherical)
            slope = root.transposed(at.score) - pull
            step = factor.solve(slope)
            if slope @ step < 10 * self.tolerance:
                return at, spherical, step, factor
            least = at.value - spherical @ pull / 2 - 1e-13 * abs(at.value)
            for _ in range(25):
                moved = spherical + step
                trial = self.design.expand(origin + root.times(moved))
                if trial.value - moved @ root.pull(moved) / 2 > least:
                    break
                step = step / 2
            else:
                break
            at, spherical = trial, moved
        raise np.linalg.LinAlgError("The penalised likelihood has no mode here.")

    def _logdet_score(self, at: TaylorExpansion, factor: Factor) -> FloatArray:
        """The derivative of log|H + S| by the coefficients, through the rows' information."""
        design, likelihood = self.design, self.design.likelihood
        pairs = [pair for pair in at.weights if set(pair) <= set(self.active)]
        covariances = design.row_covariances(Posterior.of(factor).as_arrow(), pairs)
        for a, b in pairs:
            covariances[a, b] = np.broadcast_to(covariances[a, b] * (1 + (a != b)), design.nobs)
        scores = [np.zeros(design.nobs) for _ in range(design.count)]
        for c, values in enumerate(at.predictors):
            # Differences along one predictor spare each likelihood its third derivatives.
            step = 1e-7 * (float(np.abs(values).mean()) or 1.0) + 1e-7 * min(self._unit(at, c), 1)
            for rows in design.pieces:
                moved = design.at(at.predictors, rows)
                moved[c] = moved[c] + step
                weights = likelihood.information(moved, rows)
                weights = weights or likelihood.derivatives(moved, rows).curvature
                for pair in pairs:
                    change = weights[pair] - at.weights[pair][rows]
                    scores[c][rows] += covariances[pair][rows] * change
            scores[c] /= step
        return design.sums(scores)

    def _unit(self, at: TaylorExpansion, predictor: int) -> float:
        return max(float(np.mean(at.weights.get((predictor, predictor), 1.0))), 1e-300) ** -0.5

    def __call__(self, x: FloatArray) -> Point:
        """The criterion and its gradient, which allows for the movement of the mode."""
        parameters, size = x[: self.penalties.size], self.penalties.dense_size
        root, origin = self.penalties.root(parameters), np.zeros(self.design.size)
        origin[:size] = self.latest.coefficients[:size] * ~root.penalised
        origin[self.held] = x[len(parameters) :]
        try:
            with np.errstate(all="ignore"):
                at, spherical, step, newton = self._mode(origin, root)
                matrix, factor = newton.eliminated.matrix, newton
                if matrix is not at.information:
                    factor = Elimination(at.information, root).over(self.integrated)
                tilt = self._logdet_score(at, factor)
        except np.linalg.LinAlgError:
            return failed(x)
        # The last Newton step is taken on the expansion, which saves a pass over the rows.
        shift, pull = root.times(step), root.pull(spherical)
        gain = float(shift @ at.score - step @ pull)
        flat = np.count_nonzero(self.integrated & ~root.penalised)
        twice = factor.logdet + tilt @ shift + spherical @ pull - gain - flat * LOG_TWO_PI
        spherical, score = spherical + step, at.score - matrix.times(shift)
        adjoint = newton.solve(root.transposed(tilt))
        adjusted = score - tilt + matrix.times(root.times(adjoint))
        gradient, slopes = self.penalties.gradient(
            parameters, factor, (spherical, spherical - adjoint), (score, adjusted)
        )
        gradient = np.concatenate([gradient, (score - adjusted)[self.held] / 2 - score[self.held]])
        value = float(twice / 2 - at.value)
        if not np.isfinite(value + gradient.sum()):
            return failed(x)
        if value < self.lowest + 10:
            self.latest, self.lowest = at, min(value, self.lowest)
        return Point(x, value, gradient, Mode(at.coefficients + shift, factor, slopes, 1.0, at))
