"""The passes over the rows: predictors from coefficients, and cross-products from weights."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import compress
from typing import Any

import numpy as np

from circreg._typing import FloatArray, IntArray
from circreg.distributions.rows import NormalRows, Pairs, Predictors, RowDerivatives
from circreg.estimators.penalised.fitting.arrow import Arrow, Tier
from circreg.estimators.penalised.fitting.columns import Columns, tied_rows
from circreg.estimators.penalised.fitting.layout import Layout, RandomFactor
from circreg.estimators.penalised.fitting.parted_columns import Part, PartedColumns
from circreg.estimators.penalised.fitting.terms import Fixed, Problem, Random, Smooth, Term
from circreg.numerics.sandwich import rows_of_each

# The rows in each piece of a pass, which bounds its memory.
_PIECE = 16384
# Tied rows are merged only for speed, so small samples are left as they are.
_FEW_ROWS = 2000
# With fewer smooths of groups, the columns of zeros cost little.
_FEW_PARTS = 4


def _scaled(values: FloatArray, *columns: FloatArray | None) -> FloatArray:
    for column in columns:
        values = values if column is None else values * column
    return values


def _entry(pairs: Pairs, a: int, b: int) -> Any:
    return pairs.get((a, b) if a <= b else (b, a))


def _has_any(term: Term, rows: IntArray) -> bool:
    """Whether a term has any column that is not zero on some rows."""
    return not isinstance(term, Smooth) or term.by is None or bool(term.by[rows].any())


def _matrix(
    terms: Sequence[tuple[Term, FloatArray]], examples: IntArray | None, piece: slice
) -> FloatArray:
    """Some rows of the inner columns of some terms, each given with its mixing."""
    rows = piece if examples is None else examples[piece]
    parts = [
        term.matrix(rows) @ mixing if isinstance(term, Fixed) else term.matrix(rows)
        for term, mixing in terms
    ]
    if not parts:
        return np.empty((len(np.asarray(rows)), 0))
    return parts[0] if len(parts) == 1 else np.vstack([part.T for part in parts]).T


class ModelMatrix(Layout):
    """A problem's model matrices. ``columns[a]`` multiplies the coefficients at ``places[a]``."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.known_offsets = dict(problem.offsets)
        self.offsets: dict[int, Any] = dict(problem.offsets)
        self.pieces = [slice(start, start + _PIECE) for start in range(0, self.nobs, _PIECE)]
        cells, examples = self._ties() or (None, None)
        self.columns: dict[int, Columns] = {}
        self.places: dict[int, IntArray] = {}
        made: dict[tuple[int, ...], Columns] = {}
        for a in range(self.count):
            own = tuple(
                index
                for index, term in enumerate(self.terms)
                if a in term.predictors and term.width and not isinstance(term, Random)
            )
            if own:
                self.places[a] = np.concatenate([self.place(index, a) for index in own])
                made[own] = made.get(own) or self._columns(own, cells, examples)
                self.columns[a] = made[own]

    def place(self, index: int, predictor: int) -> IntArray:
        """The positions of a fixed or smooth term's coefficients in one predictor."""
        term = self.terms[index]
        first = self.where[index].start + term.predictors.index(predictor) * term.width
        return np.arange(first, first + term.width)

    def _ties(self) -> tuple[IntArray, IntArray] | None:
        smooths = [term for term in self.terms if isinstance(term, Smooth)]
        if self.nobs < _FEW_ROWS or not smooths:
            return None
        variables = [x for term in smooths for x in (*term.x, term.by) if x is not None]
        fixed = [term for term in self.terms[: self.given] if isinstance(term, Fixed)]
        return tied_rows(variables + [column for term in fixed for column in term.columns.T])

    @cached_property
    def _parts(self) -> list[IntArray]:
        """The rows that have the same smooths of groups, if that saves time."""
        smooths = [term for term in self.terms if isinstance(term, Smooth) and term.by is not None]
        if self.nobs < _FEW_ROWS or len(smooths) < _FEW_PARTS or self.autoregression is not None:
            return []
        codes = np.zeros(self.nobs, dtype=int)
        for code, term in enumerate(smooths, 1):
            codes[(term.by != 0) & (codes == 0)] = code
        return [rows for rows in rows_of_each(codes) if len(rows)]

    def _columns(self, own: Sequence[int], cells: Any, examples: Any) -> Columns:
        terms = [(self.terms[index], self.mixing[index]) for index in own]
        first, width = self.terms[own[0]], sum(term.width for term, _ in terms)
        if width == 1 and isinstance(first, Fixed) and np.ptp(first.columns) == 0:
            return Columns(lambda _: _matrix(terms, None, slice(1)), (1, 1), None)
        if not self._parts:
            return self._table(terms, cells, examples)
        parts = []
        for rows in self._parts:
            kept = [_has_any(term, rows) for term, _ in terms]
            places = np.flatnonzero(np.repeat(kept, [term.width for term, _ in terms]))
            distinct, local = (
                (rows, None) if cells is None else np.unique(cells[rows], return_inverse=True)
            )
            chosen = rows if cells is None else examples[distinct]
            parts.append(
                Part(rows, places, self._table(list(compress(terms, kept)), local, chosen))
            )
        return PartedColumns(parts, (self.nobs, width))

    def _table(
        self, terms: Sequence[tuple[Term, FloatArray]], cells: Any, examples: Any
    ) -> Columns:
        """The columns of some terms at the rows ``examples``, or at all."""
        shape = self.nobs if examples is None else len(examples), sum(t.width for t, _ in terms)
        by_rows = bool(self.groupings)
        reused = by_rows or bool(self._parts) or not isinstance(self.likelihood, NormalRows)
        return Columns(
            partial(_matrix, terms, examples), shape, cells, reused=reused, by_rows=by_rows
        )

    def wind(self, windings: Sequence[IntArray]) -> None:
        """Add the whole turns of the smooths to the offset of the turn."""
        self.offsets = dict(self.known_offsets)
        for term, turns in zip(self.terms, windings, strict=False):
            if isinstance(term, Smooth) and turns.any():
                self.offsets[0] = self.offsets.get(0, 0.0) + term.winding(turns)

    def _effects(self) -> Iterator[tuple[RandomFactor, int, int, FloatArray | None]]:
        for grouping in self.groupings:
            for effect, (predictor, column) in enumerate(grouping.effects):
                yield grouping, effect, predictor, column

    def predictors(self, coefficients: FloatArray) -> list[FloatArray]:
        """The linear predictors. A vector without the random effects gives the population's."""
        result: list[FloatArray] = [np.zeros(1)] * self.count
        for a, columns in self.columns.items():
            result[a] = columns.times(coefficients[self.places[a]])
        for a, offset in self.offsets.items():
            result[a] = result[a] + offset
        for grouping, effect, a, column in self._effects():
            own = coefficients[grouping.place(effect)]
            if own.any():
                result[a] = result[a] + _scaled(own[grouping.codes], column)
        return result

    def sums(self, scores: Sequence[FloatArray]) -> FloatArray:
        """The derivatives by the coefficients, from those by each row's predictors."""
        total = np.zeros(self.size)
        for a, columns in self.columns.items():
            total[self.places[a]] = columns.sums(scores[a])
        for grouping, effect, a, column in self._effects():
            weights = _scaled(scores[a], column)
            total[grouping.place(effect)] = np.bincount(grouping.codes, weights, grouping.levels)
        return total

    def curve_products(self, weights: Pairs) -> FloatArray:
        """X′WX for the fixed and smooth columns."""
        total = np.zeros((self.curve_size, self.curve_size))
        for (a, b), w in weights.items():
            if a in self.columns and b in self.columns:
                product = self.columns[a].gram(w, self.columns[b])
                total[self.places[a][:, None], self.places[b]] = product
                total[self.places[b][:, None], self.places[a]] = product.T
        return total

    def _strip(self, matrix: Arrow, grouping: RandomFactor, effect: int) -> FloatArray:
        """A view of the entries between the dense coefficients and one effect's levels."""
        if grouping in self.tiers:
            return matrix.tiers[self.tiers.index(grouping)].border[effect]
        return matrix.dense[:, grouping.place(effect)]

    def _within_tiers(
        self, matrix: Arrow, one: RandomFactor, i: int, other: RandomFactor, j: int
    ) -> FloatArray:
        """A view of the entries between a tier's effect, and one of that or a finer tier."""
        tier = matrix.tiers[self.tiers.index(other)]
        if one is other:
            return tier.blocks[j, i]
        before = sum(len(outer.effects) for outer in self.tiers[: self.tiers.index(one)])
        return tier.border[j, self.dense_size + before + i]

    def _effect_pairs(self) -> Iterator[tuple[Any, Any]]:
        effects = list(self._effects())
        for at, second in enumerate(effects):
            for first in effects[: at + 1]:
                yield first, second

    def products(self, weights: Pairs) -> Arrow:
        """X′WX for all the columns."""
        if not self.groupings:
            return Arrow(self.curve_products(weights))
        size, above, tiers = self.dense_size, self.dense_size, []
        for own in self.tiers:
            count = len(own.effects)
            border, blocks = (
                np.zeros((count, above, own.levels)),
                np.zeros((count, count, own.levels)),
            )
            tiers.append(Tier(border, blocks, own.parents))
            above += count
        total = Arrow(np.zeros((size, size)), tuple(tiers))
        total.dense[: self.curve_size, : self.curve_size] = self.curve_products(weights)
        for grouping, effect, a, column in self._effects():
            for b, columns in self.columns.items():
                if (w := _entry(weights, a, b)) is not None:
                    sums = columns.level_sums(_scaled(w, column), grouping.codes, grouping.levels)
                    self._strip(total, grouping, effect)[self.places[b]] = sums
        for (one, i, a, left), (other, j, b, right) in self._effect_pairs():
            if (w := _entry(weights, a, b)) is None:
                continue
            w = _scaled(w, left, right)
            if one in self.tiers:
                table = np.bincount(other.codes, w, other.levels)
                self._within_tiers(total, one, i, other, j)[:] = table
                if one is other:
                    self._within_tiers(total, one, j, one, i)[:] = table
            else:
                cells = one.codes * other.levels + other.codes
                table = np.bincount(cells, w, one.levels * other.levels)
                self._strip(total, other, j)[one.place(i)] = table.reshape(one.levels, -1)
        if size > self.curve_size:
            total.dense[:] = np.triu(total.dense) + np.triu(total.dense, 1).T
        return total

    def row_covariances(self, covariance: Arrow, pairs: Sequence[tuple[int, int]]) -> Pairs:
        """Some entries of the covariance of each row's predictors."""
        result: Pairs = dict.fromkeys(pairs, 0.0)

        def add(a: int, b: int, values: FloatArray, twice: bool) -> None:
            pair = (min(a, b), max(a, b))
            result[pair] = result[pair] + (2 * values if twice and a == b else values)

        for a, b in pairs:
            if a in self.columns and b in self.columns:
                part = covariance.dense[self.places[a][:, None], self.places[b]]
                if part.any():
                    add(a, b, self.columns[a].quadratic(part, self.columns[b]), False)
        for grouping, effect, a, column in self._effects():
            for b, columns in self.columns.items():
                part = self._strip(covariance, grouping, effect)[self.places[b]]
                if _entry(result, a, b) is not None and part.any():
                    add(a, b, _scaled(columns.level_times(part, grouping.codes), column), True)
        for (one, i, a, left), (other, j, b, right) in self._effect_pairs():
            if _entry(result, a, b) is not None:
                if one in self.tiers:
                    values = self._within_tiers(covariance, one, i, other, j)[other.codes]
                else:
                    values = self._strip(covariance, other, j)[one.place(i)][one.codes, other.codes]
                add(a, b, _scaled(values, left, right), one is not other or i != j)
        return result

    def at(self, predictors: Predictors, rows: slice) -> list[FloatArray]:
        """The predictors of some rows."""
        return [values if len(values) == 1 else values[rows] for values in predictors]

    def _fill(self, whole: dict[Any, FloatArray], part: dict[Any, Any], rows: slice) -> None:
        for key, values in part.items():
            if key not in whole:
                whole[key] = np.empty(self.nobs)
            whole[key][rows] = values

    def derivatives(self, predictors: Predictors) -> RowDerivatives:
        """The likelihood's terms for all rows, computed in pieces that fit the cache."""
        own: dict[int, FloatArray] = {}
        curvature: Pairs = {}
        for rows in self.pieces:
            part = self.likelihood.derivatives(self.at(predictors, rows), rows)
            self._fill(own, dict(enumerate([part.value, *part.score])), rows)
            self._fill(curvature, part.curvature, rows)
        value, *score = own.values()
        return RowDerivatives(value, score, curvature)

    def information(self, predictors: Predictors) -> Pairs | None:
        """The expected curvature of all rows, if the likelihood uses it."""
        whole: Pairs = {}
        for rows in self.pieces:
            with np.errstate(all="ignore"):
                part = self.likelihood.information(self.at(predictors, rows), rows)
            if part is None:
                return None
            self._fill(whole, part, rows)
        return whole

    def expand(self, coefficients: FloatArray) -> "TaylorExpansion":
        """The log-likelihood about some coefficients."""
        predictors = self.predictors(coefficients)
        with np.errstate(all="ignore"):
            rows = self.derivatives(predictors)
            value = float(rows.value.sum())
        return TaylorExpansion(self, coefficients, predictors, rows, value)


@dataclass(frozen=True, eq=False)
class TaylorExpansion:
    """The log-likelihood at a point, with derivatives that are summed only when asked for."""

    design: ModelMatrix
    coefficients: FloatArray
    predictors: list[FloatArray]
    rows: RowDerivatives
    value: float

    @cached_property
    def score(self) -> FloatArray:
        """The gradient."""
        return self.design.sums(self.rows.score)

    @cached_property
    def observed(self) -> Arrow:
        """Minus the Hessian."""
        return self.design.products(self.rows.curvature)

    @cached_property
    def weights(self) -> Pairs:
        """Each row's information."""
        return self.design.information(self.predictors) or self.rows.curvature

    @cached_property
    def information(self) -> Arrow:
        """The matrix H of the criterion and the covariances, which is never negative."""
        same = self.weights is self.rows.curvature
        return self.observed if same else self.design.products(self.weights)
