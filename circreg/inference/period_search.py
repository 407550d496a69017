"""The search for a period: a scan of the periodogram, and then the model's own fit at its peaks."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize

from circreg._errors import CircRegError, check_number
from circreg._typing import FloatArray
from circreg.angles.reading import read_numbers
from circreg.angles.units import TWO_PI
from circreg.estimators.least_squares.families import NormalFamily
from circreg.estimators.least_squares.fit import LeastSquaresFit
from circreg.formula.autoregressive import AutoregressiveTerm
from circreg.formula.build import rebuild_with_formula
from circreg.formula.design import Design
from circreg.formula.expressions import angle_name, with_period
from circreg.formula.special_terms import RandomTerm
from circreg.formula.terms import FixedTerm
from circreg.formula.variables import Variable
from circreg.inference.periodogram import Periodogram, lattice_step, summits
from circreg.models.trig.equations import AngleFamily
from circreg.uncertainty.covariance import Covariance
from circreg.uncertainty.fits.fit import Estimator, ParametricFit, with_design

# Grid points for each 1 / record length, which is the width of a lobe. At this spacing a parabola
# gives a lobe's height to well within _CLOSE.
_OVERSAMPLING = 10
# Peaks within this share of the highest are refined too, since the scan may misorder them.
_CLOSE = 0.01
# Where the periodogram only approximates the model's criterion, more of its peaks are tried.
_ROUGHLY_CLOSE, _MOST_REFITTED = 0.3, 8
# This only bounds time and memory.
_MOST_FREQUENCIES = 5_000_000


def elapsed_times(design: Design, variable: Variable) -> FloatArray:
    """The numbers inside ``circ()``, before they are wrapped onto a cycle."""
    frame, expression = design.source.frame, variable.expression
    rows = np.flatnonzero(expression.evaluable(frame))
    values = expression.evaluate(frame if len(rows) == len(frame) else frame.take(rows)).values
    column = pd.Series(np.ravel(values) if np.ndim(values) == 2 else values)
    try:
        times = read_numbers(column.iloc[np.searchsorted(rows, design.positions)], variable.name)
    except CircRegError:
        times = None
    if times is None or variable.cycle is None or variable.cycle.digits:
        name = angle_name(variable.code)
        time = f"data[{name!r}]"
        raise CircRegError(
            f"select_period needs the time since some start as plain numbers, and `{name}` holds "
            "dates, clock times or text. From dates, make a column of hours with "
            f"({time} - {time}.min()) / pd.Timedelta(hours=1), and put that in circ()."
        )
    return times


def resolved_bounds(bounds: Any, times: FloatArray, variable: Variable) -> tuple[float, float]:
    """The shortest and the longest period, if these times can tell all between them apart."""
    if isinstance(bounds, str) or np.shape(np.asarray(bounds, dtype=object)) != (2,):
        raise CircRegError(f"bounds must be two periods, such as (20, 28), not {bounds!r}.")
    first, second = bounds
    low = check_number("The lower bound", first, 0)
    high = check_number("The upper bound", second, low)
    name, order, distinct = angle_name(variable.code), variable.order, np.unique(times)
    if len(distinct) < (needed := 2 * order + 3):
        raise CircRegError(
            f"`{name}` takes {len(distinct)} distinct values, and a search for the period needs at "
            f"least {needed}."
        )
    record = np.ptp(distinct) * len(distinct) / (len(distinct) - 1)
    if high > record * (1 + 1e-9):
        raise CircRegError(
            f"bounds reaches {high:g}, but `{name}` covers only {record:g}, which is less than one "
            f"such cycle. Lower the upper bound. If `{name}` starts again in each cycle, as the "
            "hour of the day does, use the time since the start of the record."
        )
    if step := lattice_step(distinct, low / (2 * order)):
        harmonics = f" with {order} harmonics" if order > 1 else ""
        raise CircRegError(
            f"bounds starts at {low:g}, but `{name}` is sampled in steps of {step:g}, which cannot "
            f"resolve a period of {2 * order * step:g} or less{harmonics}. Raise the lower bound."
        )
    if _OVERSAMPLING * order * record * (1 / low - 1 / high) > _MOST_FREQUENCIES:
        raise CircRegError(
            f"bounds=({low:g}, {high:g}) on a record of {record:g} needs more than "
            f"{_MOST_FREQUENCIES:,} trial periods. Raise the lower bound."
        )
    return low, high


class PeriodSearch:
    """A model's lack of fit, its ``loss``, over the frequencies of one circular predictor.

    The loss is the residual sum of squares, a GLM's deviance, or minus twice the log-likelihood.
    """

    def __init__(self, estimator: Estimator, variable: Variable, bounds: Any) -> None:
        self.estimator, self.variable, design = estimator, variable, estimator.design
        self.own_terms = [term for term in design.terms if variable.name in term.variables]
        if not all(isinstance(term, FixedTerm) for term in self.own_terms):
            raise CircRegError(
                f"select_period needs `{variable.code}` as a term of its own, outside any smooth. "
                "For a curve of any shape, give it a higher order=."
            )
        times = elapsed_times(design, variable)
        self.bounds = low, high = resolved_bounds(bounds, times, variable)
        self.times = times - (times.min() + times.max()) / 2
        lobes = variable.order * np.ptp(times) * (1 / low - 1 / high)
        count = max(int(np.ceil(_OVERSAMPLING * lobes)), 200) + 1
        self.frequencies, self.step = np.linspace(1 / high, 1 / low, count, retstep=True)
        self.periodogram, self.is_exact = self._periodogram()
        if self.periodogram.total <= 1e-24 * (self.periodogram.response**2).sum():
            raise CircRegError(
                f"`{design.response.name}` does not vary beyond the other terms, so it has no "
                "period to find."
            )
        self.power = self.periodogram.scan(1 / high, self.step, count)
        if design.autoregressive_term:
            # The highest peak of red noise is at a long period, and need not be the rhythm.
            first = self._classical(self._at(self.frequencies[np.argmax(self.power)]))
            whitened = first.whitened(self.periodogram.response)
            self.periodogram = replace(self.periodogram, response=whitened)
            self.power = self.periodogram.scan(1 / high, self.step, count)
        self._places, self._heights = summits(self.power)
        self._refined = self._refine()
        self.frequency, self.least = min(self._refined, key=lambda peak: peak[1])

    def without_rhythm(self, design: Design) -> Design:
        """A design at any period, less the fixed terms that hold the searched predictor."""
        # A variable's name may hold its period, so it is found by its place.
        place = self.estimator.design.covariates("circular").index(self.variable)
        name = design.covariates("circular")[place].name
        return design.with_terms(
            term
            for term in design.terms
            if not (isinstance(term, FixedTerm) and name in term.variables)
        )

    def _classical(self, design: Design) -> ParametricFit:
        # Restricted likelihoods of different periods cannot be compared.
        settings = {"reml": False} if design.special_terms((RandomTerm, AutoregressiveTerm)) else {}
        return with_design(self.estimator, design).estimate(Covariance(), **settings)

    def _periodogram(self) -> tuple[Periodogram, bool]:
        """The least squares problem to scan, and whether it is the model's own."""
        design, name = self.estimator.design, self.variable.name
        fixed, family = design.fixed_part(), getattr(self.estimator, "family", None)
        exact = isinstance(family, NormalFamily | AngleFamily) and not design.is_penalised
        response, weights = design.response.block, design.weights
        others = self.without_rhythm(design)
        if design.cycle is not None:
            turned = design.y - design.offset(design.cycle)
            response = design.response.with_values(turned).block
        elif exact:
            response = (design.y - design.offset())[:, None]
        elif others.terms:
            # A subject's own wave, at whatever period the formula has, must not take the rhythm.
            standing = [t for t in others.standing if name not in t.variables]
            null = self._classical(replace(others, standing=tuple(standing)))
            if null.equations is not None:
                response, weights = null.equations.response, null.equations.weights
            else:
                response = null.residuals[:, None]
        # With the first cosine at one, its columns are what multiplies every wave.
        cosine = np.eye(2 * self.variable.order)[:1]
        matrix = fixed.coding.matrix(fixed.variables, fixed.nobs, {name: cosine})
        wave = [[at for part, _, at in parts if part == name] for parts in fixed.coding.parts]
        root = 1.0 if weights is None else np.sqrt(weights)[:, None]
        still, envelopes = (root * matrix[:, [w == which for w in wave]] for which in ([], [0]))
        design.require_rows(matrix.shape[1] + 2, "a search for the period")
        order = self.variable.order
        return Periodogram(self.times, root * response, still, envelopes, order), exact

    def _at(self, frequency: float) -> Design:
        radians = TWO_PI * (frequency * self.times % 1)
        return self.estimator.design.with_values({self.variable.name: radians})

    def loss(self, frequency: float) -> float:
        """The lack of fit at one frequency."""
        if self.is_exact:
            return self.periodogram.residual_squares(frequency)
        return _loss(self._classical(self._at(frequency)))

    def _refine(self) -> list[tuple[float, float]]:
        """The frequency and the loss at the top of each lobe that could be the best."""
        margin = _CLOSE if self.is_exact else _ROUGHLY_CLOSE
        places = self._places[self._heights >= (1 - margin) * self._heights[0]]
        reach = 1 if self.is_exact else _OVERSAMPLING // 2
        kept = places if self.is_exact else places[:_MOST_REFITTED]
        return [self._descend(int(place), reach) for place in kept]

    def _descend(self, place: int, reach: int) -> tuple[float, float]:
        def loss(offset: float) -> float:
            return self.loss(self.frequencies[place] + offset * self.step)

        last = len(self.frequencies) - 1
        ends = max(-reach, -place), min(reach, last - place)
        found = optimize.minimize_scalar(
            loss, bounds=ends, method="bounded", options={"xatol": 1e-5}
        )
        # The optimiser never tries a bound itself.
        tried = [(loss(end), end) for end in ends if place + end in (0, last)]
        least, offset = min([(found.fun, found.x), *tried])
        return float(np.interp(place + offset, np.arange(last + 1), self.frequencies)), float(least)

    @property
    def on_bound(self) -> bool:
        """Whether the best frequency is an end of the search."""
        return bool(np.abs(self.frequencies[[0, -1]] - self.frequency).min() < 1e-4 * self.step)

    def design_at(self, period: float) -> Design:
        """The design whose formula states a period, so that it predicts and saves as any other."""
        design, variable = self.estimator.design, self.variable
        stated = replace(variable, code=with_period(variable.code, period))
        written = replace(design, variables=design.variables | {variable.name: stated})
        return rebuild_with_formula(design, f"~ {written.right_side(design.all_terms)}")

    @cached_property
    def _predicted_losses(self) -> tuple[FloatArray, FloatArray]:
        """Every lobe's frequency and loss: from its height, where it was not refined."""
        count = len(self._refined)
        others = self.without_rhythm(self._at(self.frequency))
        if self.is_exact or not others.terms:
            gain = self.periodogram.total - self.periodogram.residual_squares(self.frequency)
        else:
            gain = _loss(self._classical(others)) - self.least
        losses = self.least + gain * (1 - self._heights / max(self._heights[0], 1e-300))
        frequencies = self.frequencies[self._places]
        frequencies[:count], losses[:count] = np.transpose(self._refined)
        return frequencies, losses

    def within(self, allowance: float) -> FloatArray:
        """The frequencies of the lobes whose loss exceeds the least by at most so much."""
        frequencies, losses = self._predicted_losses
        order = np.argsort(losses)
        return frequencies[order][losses[order] <= self.least + allowance]

    def edge(self, start: float, side: int, allowance: float) -> float:
        """Where the loss first exceeds the least by so much, going up or down from ``start``."""

        def excess(frequency: float) -> float:
            return self.loss(frequency) - self.least - allowance

        bound, stride = self.frequencies[-1 if side > 0 else 0], self.step
        if start != self.frequency and excess(start) > 0:
            return start
        while start != bound:
            end = start + side * stride if side * (bound - start) > stride else bound
            if excess(end) > 0:
                return float(optimize.brentq(excess, start, end, xtol=1e-7 * self.step))
            start, stride = end, min(2 * stride, _OVERSAMPLING / 2 * self.step)
        return float(bound)

    def linearised(self, fit: ParametricFit) -> tuple[ParametricFit, FloatArray, float]:
        """The fit with the curve's derivative by the frequency as a further term.

        With it come the combination of its parameters that is a step in frequency (Gauss and
        Newton's), and the variance of that step for each unit of loss.
        """
        design, name, order = self._at(self.frequency), self.variable.name, self.variable.order
        fixed = design.fixed_part()
        block, rates = design.variables[name].block, np.repeat(np.arange(1, order + 1), 2)
        turned = np.stack([-block[:, 1::2], block[:, ::2]], axis=2).reshape(block.shape) * rates
        slopes = fixed.coding.matrix(fixed.variables, fixed.nobs, {name: turned})
        slopes -= fixed.coding.matrix(fixed.variables, fixed.nobs, {name: 0 * turned[:1]})
        centred = self._classical(design)
        prefixes = ("",) if design.cycle is None else ("cos:", "sin:")
        estimates = dict(zip(centred.names, centred.estimates, strict=True))
        beta = np.array([[estimates[p + c] for p in prefixes] for c in fixed.coding.names])
        values = TWO_PI * self.times[:, None] * (slopes @ beta)
        label = f"frequency of {name}"
        design = design.with_columns_added(label, values)
        larger = fit.refit(design.with_terms([*design.terms, FixedTerm((label,))]))
        columns = design.variables[label].column_names
        places = [larger.names.index(prefix + column) for prefix in prefixes for column in columns]
        if isinstance(larger, LeastSquaresFit):
            unit = np.kron(np.eye(len(prefixes)), larger.bread)
        else:
            unit = larger.classical_cov()
        # Each equation's own derivative takes the same step, and the other's takes none.
        pattern, step = np.eye(len(prefixes)).ravel(), np.zeros(len(larger.names))
        weights = np.linalg.solve(unit[np.ix_(places, places)], pattern)
        step[places] = weights / (weights @ pattern)
        return larger, step[None], float(1 / (weights @ pattern))


def _loss(fit: ParametricFit) -> float:
    """The deviance where the family's scale is not part of the fit, and else −2ℓ."""
    family, design = fit.exponential_family, fit.design
    if fit.equations is None or family is None or family.free_alpha:
        return float(-2 * fit.llf)
    return family.deviance(design.y, fit.fitted, design.weights)
