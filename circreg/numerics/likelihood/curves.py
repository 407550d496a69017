"""Mean directions μ = Σ rotations + Σ shapes, with their first and second derivatives.

A rotation is a group's constant. A shape is the angle that a model adds, as a function of the
predictors and of a few parameters, with its starting values. Angles are held as unit complex
numbers, so they add by multiplication. Every method works on a batch of states, which is the first
axis.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, Self

import numpy as np
from scipy import sparse

from circreg._typing import BoolArray, ComplexArray, FloatArray, IntArray
from circreg.numerics.sandwich import rows_of_each

# From a weight for each row, the weighted sum of the rows' second derivatives.
Curvature = Callable[[FloatArray], FloatArray]
Expansion = tuple[ComplexArray, FloatArray, Curvature]

# Sweeps over crossed factors. They only give a start, so need not converge.
_BACKFITS = 4
# Rows at a time, which bounds memory.
_RUN = 8192


class Shape:
    """One additive part of a mean direction, on some rows.

    By default a state is just the ``size`` parameters, which should be scaled so that a change
    of one is neither tiny nor huge.
    """

    size: int

    def take(self, rows: Any) -> Self:
        """The same shape on some of its rows."""
        raise NotImplementedError

    def turn(self, states: FloatArray) -> ComplexArray:
        """The turn of each row, as (state, row)."""
        return self.expand(states)[0]

    def expand(self, states: FloatArray) -> Expansion:
        """The turn, its angle's derivatives as (state, coordinate, row), and their curvature."""
        raise NotImplementedError

    def candidates(self) -> FloatArray:
        """Starting values as (region, value, state). The best of each region may be climbed."""
        raise NotImplementedError

    @property
    def origin(self) -> FloatArray:
        """The state in which the predictors have no effect, or the least."""
        return np.zeros(self.size)

    @property
    def width(self) -> int:
        """The length of a state."""
        return len(self.origin)

    def outline(self, most: int) -> FloatArray:
        """At most so many states that span the broad kinds of curve, to pair with other shapes."""
        states = self.candidates()[:, 0]
        return np.vstack([self.origin, states[:: len(states) // max(most - 1, 1) + 1]])[:most]

    def spikes(self) -> FloatArray | None:
        """Further candidates that differ from a plain curve on a few rows only."""
        return None

    def sort_key(self) -> FloatArray | float:
        """A number for each row that depends on neither the zero nor the order of the rows."""
        return 0.0

    def in_fixed_coordinates(self) -> "Shape":
        """The same shape, with states that are linear in its linked parameters."""
        return self

    def advance(self, states: FloatArray, steps: FloatArray) -> tuple[FloatArray, Any]:
        """The states after a step, and what a change of chart adds to the rotation (or None)."""
        return states + steps, None

    def blocked(self, states: FloatArray, gradients: FloatArray) -> BoolArray | bool:
        """Which coordinates are pressed against a bound."""
        return False

    def report(self, states: FloatArray) -> FloatArray:
        """The parameters as users know them, followed by a term to add to the rotation."""
        return np.column_stack([states, np.zeros(len(states))])

    def report_jacobian(self, state: FloatArray) -> FloatArray:
        """The derivatives of ``report`` by the coordinates, at one state."""
        return np.eye(self.size + 1, self.size)

    def restore(self, parameters: FloatArray) -> FloatArray:
        """The state that has the given parameters."""
        return parameters


def group_sums(values: Any, codes: IntArray, count: int) -> Any:
    """Add up the last axis of a matrix within each of ``count`` groups."""
    if count == 1:
        return values.sum(axis=1, keepdims=True)
    members = sparse.csr_array(
        (np.ones(len(codes)), (codes, np.arange(len(codes)))), shape=(count, len(codes))
    )
    return (members @ values.T).T


@dataclass(frozen=True, eq=False)
class Rotations:
    """Constant turns for groups of rows.

    Each row lies in one of the ``cells``, and ``table`` has the design columns of each cell. Each
    of ``factors`` gives the level of every cell, for one set of levels that can turn freely.
    """

    cells: IntArray
    table: FloatArray
    factors: tuple[IntArray, ...]

    @classmethod
    def common(cls, nobs: int) -> "Rotations":
        """One turn for all rows."""
        return cls(np.zeros(nobs, dtype=int), np.ones((1, 1)), (np.zeros(1, dtype=int),))

    @classmethod
    def none(cls, nobs: int) -> "Rotations":
        """No turn, for a response whose zero has a meaning."""
        return cls(np.zeros(nobs, dtype=int), np.ones((1, 0)), ())

    @property
    def size(self) -> int:
        """The number of coefficients."""
        return self.table.shape[1]

    @cached_property
    def matrix(self) -> FloatArray:
        """The design columns, as (column, row)."""
        if len(self.table) == 1:
            return np.broadcast_to(self.table.T, (self.size, len(self.cells)))
        return self.table.T[:, self.cells]

    @cached_property
    def _inverse(self) -> FloatArray:
        return np.linalg.pinv(self.table) if self.size else self.table.T

    def coefficients(self, angles: FloatArray) -> FloatArray:
        """The coefficients that give each cell its angle."""
        return angles if self.size == 1 else angles @ self._inverse.T

    def turn(self, coefficients: FloatArray) -> ComplexArray:
        """The turn of each row, or one for all."""
        turns = np.exp(1j * (coefficients @ self.table.T))
        return turns if len(self.table) == 1 else turns[:, self.cells]

    def fit(self, vectors: ComplexArray) -> tuple[FloatArray, FloatArray]:
        """Coefficients that align the rows' vectors, and the summed length that they reach."""
        sums = group_sums(vectors, self.cells, len(self.table))
        if not self.size:
            return np.empty((len(sums), 0)), sums.real.sum(axis=1)
        angles = np.zeros(sums.shape)
        for levels in self.factors * (_BACKFITS if len(self.factors) > 1 else 1):
            totals = group_sums(sums * np.exp(-1j * angles), levels, int(levels.max()) + 1)
            angles += np.angle(totals)[:, levels]
        return self.coefficients(angles), np.abs(totals).sum(axis=1)

    @cached_property
    def blocks(self) -> list[Any]:
        """Sets of rows that share a rotation, as far as the rows are enough to tell them apart."""
        if len(self.table) == 1:
            return [slice(None)]
        crowded = len(self.cells) >= 3 * len(self.table)
        codes = self.cells if crowded else max(self.factors, key=np.max)[self.cells]
        return [rows for rows in rows_of_each(codes) if len(rows)]


@dataclass(frozen=True, eq=False)
class Part:
    """A shape and the rows that it applies to: all, or those of one group with its own rotation.

    ``group`` is true for that group's cells, and the shape holds its rows alone.
    """

    shape: Shape
    group: BoolArray | None = None


@dataclass(frozen=True, eq=False)
class Curve:
    """A mean direction. Its state is the rotations' coefficients, then each part's state.

    ``mixing`` turns the parts' reported parameters into the model's, where these differ.
    """

    rotations: Rotations
    parts: tuple[Part, ...] = ()
    mixing: FloatArray | None = None

    @cached_property
    def entries(self) -> list[slice]:
        """Where each part lies in a state."""
        return _slices(self.rotations.size, [part.shape.width for part in self.parts])

    @cached_property
    def coordinates(self) -> list[slice]:
        """Where each part lies in a step."""
        return _slices(self.rotations.size, [part.shape.size for part in self.parts])

    @cached_property
    def rows(self) -> list[Any]:
        """The rows of each part."""
        cells = self.rotations.cells
        return [
            slice(None) if part.group is None else np.flatnonzero(part.group[cells])
            for part in self.parts
        ]

    @property
    def size(self) -> int:
        """The number of parameters."""
        return self.coordinates[-1].stop if self.parts else self.rotations.size

    @property
    def origin(self) -> FloatArray:
        """The state with no rotation and no effect of any predictor."""
        return np.concatenate(
            [np.zeros(self.rotations.size), *(p.shape.origin for p in self.parts)]
        )

    def take(self, rows: Any) -> "Curve":
        """The same curve on some of its rows, given as a slice or in increasing order."""
        rotations = replace(self.rotations, cells=self.rotations.cells[rows])
        parts = []
        for part, own in zip(self.parts, self.rows, strict=True):
            kept = rows
            if part.group is not None:
                positions = np.arange(len(self.rotations.cells))[rows]
                kept = np.searchsorted(own, positions[part.group[rotations.cells]])
            parts.append(Part(part.shape.take(kept), part.group))
        return Curve(rotations, tuple(parts), self.mixing)

    @property
    def _is_plain(self) -> bool:
        """Whether the curve has one shape, on all rows, which then needs no placing."""
        return len(self.parts) == 1 and self.parts[0].group is None

    def _constant(self, states: FloatArray) -> ComplexArray:
        turn = np.empty((len(states), len(self.rotations.cells)), dtype=complex)
        turn[:] = self.rotations.turn(states[:, : self.rotations.size])
        return turn

    def turn(self, states: FloatArray, without: Sequence[int] = ()) -> ComplexArray:
        """The mean direction of each row, leaving out some parts."""
        if self._is_plain and not without:
            own = self.parts[0].shape.turn(states[:, self.entries[0]])
            return self.rotations.turn(states[:, : self.rotations.size]) * own
        turn = self._constant(states)
        for index, part in enumerate(self.parts):
            if index not in without:
                turn[:, self.rows[index]] *= part.shape.turn(states[:, self.entries[index]])
        return turn

    def expand(self, states: FloatArray) -> Expansion:
        """The mean direction with its derivatives, as in ``Shape.expand``."""
        plain = self._is_plain
        turn = (
            self.rotations.turn(states[:, : self.rotations.size])
            if plain
            else self._constant(states)
        )
        blank = np.empty if plain else np.zeros
        jacobian = blank((len(states), self.size, len(self.rotations.cells)))
        jacobian[:, : self.rotations.size] = self.rotations.matrix
        curvatures = []
        for part, entries, own, rows in zip(
            self.parts, self.entries, self.coordinates, self.rows, strict=True
        ):
            factor, jacobian[:, own, rows], second = part.shape.expand(states[:, entries])
            if plain:
                turn = turn * factor
            else:
                turn[:, rows] *= factor
            curvatures.append((second, own, rows))

        def curvature(weights: FloatArray) -> FloatArray:
            total = np.zeros((len(states), self.size, self.size))
            for second, own, rows in curvatures:
                total[:, own, own] = second(weights[:, rows])
            return total

        return turn, jacobian, curvature

    def advance(self, states: FloatArray, steps: FloatArray) -> FloatArray:
        """The states after a step. Entries past the curve's own are copied."""
        moved = states.copy()
        moved[:, : self.rotations.size] += steps[:, : self.rotations.size]
        for part, entries, own in zip(self.parts, self.entries, self.coordinates, strict=True):
            moved[:, entries], turns = part.shape.advance(states[:, entries], steps[:, own])
            if turns is not None:
                moved[:, : self.rotations.size] += turns[:, None] * self.own_rotation(part)
        return moved

    def own_rotation(self, part: Part) -> FloatArray:
        """The coefficients that turn a part's rows by one radian, and no others."""
        cells = np.ones(len(self.rotations.table)) if part.group is None else part.group
        return np.round(self.rotations.coefficients(cells.astype(float)), 12)

    def _assemble(self, rotations: FloatArray, reports: Sequence[FloatArray]) -> FloatArray:
        for part, report in zip(self.parts, reports, strict=True):
            rotations = rotations + report[:, -1:] * self.own_rotation(part)
        others = np.hstack([rotations[:, :0], *(report[:, :-1] for report in reports)])
        return np.hstack([rotations, others if self.mixing is None else others @ self.mixing.T])

    def report(self, states: FloatArray) -> FloatArray:
        """The parameters as users know them."""
        pairs = zip(self.parts, self.entries, strict=True)
        reports = [part.shape.report(states[:, entries]) for part, entries in pairs]
        return self._assemble(states[:, : self.rotations.size], reports)

    def report_jacobian(self, state: FloatArray) -> FloatArray:
        """The derivatives of ``report`` by the coordinates, at one state."""
        unit = np.eye(self.size)
        reports = [
            unit[:, own] @ part.shape.report_jacobian(state[entries]).T
            for part, entries, own in zip(self.parts, self.entries, self.coordinates, strict=True)
        ]
        return self._assemble(unit[:, : self.rotations.size], reports).T

    def restore(self, parameters: FloatArray) -> FloatArray:
        """The state that has the given parameters."""
        count, own = self.rotations.size, parameters.copy()
        if self.mixing is not None:
            own[count:] = np.linalg.solve(self.mixing, parameters[count:])
        pairs = zip(self.parts, self.coordinates, strict=True)
        state = np.concatenate([np.zeros(count), *(p.shape.restore(own[at]) for p, at in pairs)])
        state[:count] = parameters[:count] - self.report(state[None])[0, :count]
        return state


def _slices(start: int, widths: list[int]) -> list[slice]:
    ends = np.cumsum([start, *widths]).tolist()
    return [slice(first, last) for first, last in pairwise(ends)]


def unit_vectors(angles: FloatArray) -> ComplexArray:
    """e^{ix} of a vector of angles. On many, one tangent gives both parts several times faster."""
    if len(angles) <= _RUN:
        return np.exp(1j * angles)
    vectors = np.empty(len(angles), dtype=complex)
    for first in range(0, len(angles), _RUN):
        tangent, run = np.tan(0.5 * angles[first : first + _RUN]), vectors[first : first + _RUN]
        scale = 2 / (1 + tangent * tangent)
        np.subtract(scale, 1, out=run.real)
        np.multiply(scale, tangent, out=run.imag)
    return vectors


def towards_mean(vectors: ComplexArray) -> FloatArray:
    """Each vector's component along the mean direction; it fades to zero where there is none."""
    mean = vectors.mean()
    pairs = np.ascontiguousarray(vectors, dtype=complex).view(float).reshape(-1, 2)
    return pairs @ (np.array([mean.real, mean.imag]) / (abs(mean) + 1e-6))
