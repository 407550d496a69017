"""Each group's fitted curve, with all else held alike.

Numbers are held at their means, other factors are averaged in the shares that the data have, and
``at`` overrides either. Offsets are zero, and so are random effects.
"""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from circreg._errors import CircRegError
from circreg._typing import FloatArray, IntArray
from circreg.angles.units import TWO_PI
from circreg.formula.design import Design
from circreg.formula.predictors import (
    held_at,
    list_predictors,
    read_held,
    variable_name,
    with_all_predictors,
    without_offsets,
)
from circreg.formula.special_terms import SmoothTerm
from circreg.formula.variables import Variable
from circreg.numerics.trig_polynomials import waves
from circreg.uncertainty.fits.fit import ParametricFit
from circreg.uncertainty.inference import inference_of
from circreg.uncertainty.tables import Uncertainty

_BLOCK_FLOATS = 4_000_000


class GroupCurves:
    """The combinations of some ``factors`` that occur in a fit, and the curve of each."""

    def __init__(self, fit: ParametricFit, factors: Sequence[Variable], at: Any = None) -> None:
        self.fit, self.factors, design = fit, list(factors), fit.design
        self.first_rows, self.membership = distinct_rows(design, self.factors)
        held = read_held(list_predictors(with_all_predictors(design)), at)
        grouping = {label for factor in self.factors for label in factor.expression.columns}
        for predictor in held:
            if predictor.key in grouping | {factor.name for factor in self.factors}:
                raise CircRegError(
                    f"`{predictor.name}` marks the groups, so at= cannot hold it at one value."
                )
        rows = held_at(design, held)
        self._rows = rows.with_values(
            {v.name: _at_mean(v, rows) for v in rows.covariates("linear")}
        )
        self._rows = without_offsets(self._rows)
        fixed = {p.key for p in held if not p.is_column}
        # The circular predictors that ``at`` leaves free.
        self.angles = [v for v in design.covariates("circular") if v.name not in fixed]
        own = {factor.name for factor in self.factors}
        self._others = [v for v in rows.covariates("categorical") if v.name not in own]

    def __len__(self) -> int:
        return len(self.first_rows)

    @property
    def uncertainty(self) -> Uncertainty:
        """The covariance of the fit's curve."""
        return inference_of(self.fit).curve_uncertainty

    @cached_property
    def levels(self) -> list[list[Any]]:
        """For each factor, its level in each group."""
        return [level_labels(v.with_values(v.values[self.first_rows])) for v in self.factors]

    @cached_property
    def labels(self) -> pd.Index:
        """The user's name of each group."""
        levels, names = self.levels, [variable_name(factor) for factor in self.factors]
        if not levels:
            return pd.Index(["all"])
        if len(levels) == 1:
            return pd.Index(levels[0], name=names[0])
        return pd.MultiIndex.from_arrays(levels, names=names)

    def _standard(self, varying: Sequence[Variable]) -> tuple[Design, FloatArray]:
        """One row for each distinct value of some variables, and its share of the data."""
        first, codes = distinct_rows(self._rows, varying)
        return self._rows.take(first), np.bincount(codes, self._rows.unit_weights) / len(codes)

    def _in_groups(self, rows: Design) -> Iterator[Design]:
        """The same rows in each group in turn, for as many groups at a time as memory allows."""
        step = max(_BLOCK_FLOATS // (rows.nobs * len(self.fit.parameters)), 1)
        for start in range(0, len(self), step):
            chosen = self.first_rows[start : start + step]
            copies = rows.take(np.tile(np.arange(rows.nobs), len(chosen)))
            yield copies.with_values(
                {v.name: np.repeat(v.values[chosen], rows.nobs) for v in self.factors}
            )

    def over_rows(self) -> Iterator[tuple[FloatArray, FloatArray, FloatArray]]:
        """Each group's means and their gradients at the data's own angles, and the rows' shares."""
        rows, shares = self._standard([*self._others, *self.angles])
        for block in self._in_groups(rows):
            means = self.fit.mean(block).reshape(-1, rows.nobs)
            gradients = self.fit.jacobian(block).reshape(*means.shape, -1)
            yield from ((m, g, shares) for m, g in zip(means, gradients, strict=True))

    def columns_of(self, name: str) -> pd.DataFrame:
        """Each group's mean row in the design of a concentration or of a mixture's proportions."""
        side = self._rows.fixed_part().predictor(name)
        assert side is not None
        side = side.with_values({v.name: _at_mean(v, side) for v in side.covariates("linear")})
        rows = (
            side.with_values({v.name: np.full(side.nobs, v.values[at]) for v in self.factors})
            for at in self.first_rows
        )
        means = [np.average(each.matrix, 0, side.weights) for each in rows]
        return pd.DataFrame(means, self.labels, side.coding.names)

    # Where a linear predictor makes the curve, even grids of angles give its harmonics exactly.

    def smooth_order(self, angle: Variable) -> int:
        """The highest harmonic of an angle in any smooth of the mean, or 0 if it is in none."""
        design = self.fit.design
        sizes = [
            dict(zip(term.margins, term.sizes(design.variables), strict=True))
            for term in design.terms
            if isinstance(term, SmoothTerm)
        ]
        return max((size.get(angle.name, 0) for size in sizes), default=0)

    def order(self, angle: Variable) -> int:
        """The highest harmonic of an angle in the curve."""
        return max(angle.order, self.smooth_order(angle))

    def _grid(self, angle: Variable) -> FloatArray:
        count = 2 * self.order(angle) + 1
        return TWO_PI * np.arange(count) / count

    @cached_property
    def _on_grid(self) -> FloatArray:
        """The linear predictors' gradients: (group, an axis per angle, predictor, parameter)."""
        cells, shares = self._standard(self._others)
        grids = [self._grid(angle) for angle in self.angles]
        cell, *radians = np.meshgrid(np.arange(cells.nobs), *grids, indexing="ij")
        rows = cells.take(cell.ravel()).with_values(
            {v.name: grid.ravel() for v, grid in zip(self.angles, radians, strict=True)}
        )
        blocks = (self.fit.linear_jacobian(block) for block in self._in_groups(rows))
        shaped = (block.reshape(-1, *cell.shape, *block.shape[1:]) for block in blocks)
        return np.concatenate([np.tensordot(shares, block, (0, 1)) for block in shaped])

    def _averaged(self, weights: Mapping[str, FloatArray]) -> FloatArray:
        """The sum over each angle's grid with some weights, which by default are equal."""
        columns = self._on_grid
        for angle in self.angles:
            count = columns.shape[1]
            own = weights.get(angle.name, np.full(count, 1 / count))
            columns = np.tensordot(own, columns, (0, 1))
        return columns

    def cycle_mean(self) -> FloatArray:
        """The gradients averaged evenly round every cycle, as (group, predictor, parameter)."""
        return self._averaged({})

    def data_mean(self) -> FloatArray:
        """The same, averaged over the angles that the data have."""
        weights = {}
        for angle in self.angles:
            moments = np.average(waves(angle.values, self.order(angle)), 0, self._rows.weights)
            grid = waves(self._grid(angle), self.order(angle))
            weights[angle.name] = (1 + 2 * grid @ moments) / len(grid)
        return self._averaged(weights)

    def harmonics(self, angle: Variable) -> FloatArray:
        """The gradients of each cosine's and sine's coefficient, as (group, wave, parameter)."""
        grid = waves(self._grid(angle), self.order(angle))
        found = np.hstack([self._averaged({angle.name: 2 * w / len(w)}) for w in grid.T])
        # What the sums leave of a column that does not turn with the angle is rounding.
        sizes = np.abs(self._on_grid).reshape(-1, found.shape[-1]).max(axis=0)
        return np.where(np.abs(found) > 1e-13 * sizes, found, 0.0)


def is_two_valued(variable: Variable) -> bool:
    """Whether a number takes at most two values, as a 0/1 treatment does."""
    values = variable.values
    return values.ndim == 1 and bool(((values == values.min()) | (values == values.max())).all())


def level_labels(variable: Variable) -> list[Any]:
    """The user's label of each row's group, for a factor or a number."""
    if variable.kind == "categorical":
        return [variable.levels[code] for code in variable.values]
    whole = all(value.is_integer() and abs(value) < 2**53 for value in variable.values.tolist())
    return variable.values.astype(int if whole else float).tolist()


def distinct_rows(design: Design, variables: Sequence[Variable]) -> tuple[IntArray, IntArray]:
    """The first row with each combination of values, in their order, and each row's combination."""
    codes = np.zeros(design.nobs, dtype=int)
    for variable in variables:
        distinct, own = np.unique(variable.values, return_inverse=True)
        codes = np.unique(codes * len(distinct) + own, return_inverse=True)[1]
    return np.unique(codes, return_index=True)[1], codes


def _at_mean(variable: Variable, rows: Design) -> FloatArray:
    return np.broadcast_to(np.average(variable.values, 0, rows.weights), variable.values.shape)
