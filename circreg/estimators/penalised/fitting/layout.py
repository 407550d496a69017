"""Where each term's coefficients lie, in which coordinates, and what cannot be fitted."""

from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np

from circreg._errors import CircRegError
from circreg._limits import MOST_DENSE
from circreg._typing import FloatArray, IntArray
from circreg.distributions.rows import NormalRows
from circreg.estimators.penalised.fitting.terms import Fixed, Problem, Random, Smooth, Term
from circreg.numerics.autoregression import Autoregression

# The number of dense coefficients times the number of the largest factor's coefficients.
MOST_BORDER = 100_000_000
# The rows in each piece of a QR decomposition, which bounds its memory.
_PIECE = 16384


@dataclass(eq=False)
class RandomFactor:
    """A factor, with the random terms on it, and each effect's predictor and column."""

    codes: IntArray
    levels: int
    terms: list[int] = field(default_factory=list)
    effects: list[tuple[int, FloatArray | None]] = field(default_factory=list)
    start: int = 0
    # The level of the tier above in which each of its own lies, if it is a nested tier.
    parents: IntArray | None = None

    def place(self, effect: int) -> slice:
        """The place of one effect's coefficients."""
        return slice(self.start + effect * self.levels, self.start + (effect + 1) * self.levels)


class Layout:
    """Fixed and smooth coefficients come first, then the factors', with the ``tiers`` last.

    Those are the largest factor, or the largest chain of factors that are nested in each other.

    Fixed and random columns are made orthonormal, so that neither accuracy nor the search depends
    on their units: ``mixing[t]`` turns term t's inner coefficients into the caller's.
    """

    def __init__(self, problem: Problem) -> None:
        self.likelihood, self.nobs = problem.likelihood, problem.likelihood.nobs
        self.autoregression: Autoregression | None = getattr(
            self.likelihood, "autoregression", None
        )
        self.terms: list[Term] = list(problem.terms)
        self.given, self.count = len(self.terms), len(self.likelihood.start())
        spread = self.likelihood.dispersion
        if spread is not None and not any(spread in t.predictors and t.width for t in self.terms):
            self.terms.append(Fixed(np.broadcast_to(1.0, (self.nobs, 1)), (spread,), "the spread"))
        self.where = [slice(0, 0)] * len(self.terms)
        self.size = 0
        for index, term in enumerate(self.terms):
            if not isinstance(term, Random):
                self._reserve(index, term.width * len(term.predictors))
        self.curve_size = self.size
        self.groupings = self._groupings()
        chains = (self._chain(finest) for finest in self.groupings if self._has_blocks(finest))
        self.tiers = max(chains, key=lambda chain: sum(map(self._count, chain)), default=[])
        for outer, inner in pairwise(self.tiers):
            inner.parents = _parents(inner, outer)
        self.groupings = [g for g in self.groupings if g not in self.tiers] + self.tiers
        for grouping in self.groupings:
            grouping.start = self.size
            for index in grouping.terms:
                self._reserve(index, self.effect_count(index) * grouping.levels)
        self.dense_size = self.tiers[0].start if self.tiers else self.size
        self._check_size()
        self.mixing = [_mixing(term) for term in self.terms]
        for grouping in self.groupings:
            for index in grouping.terms:
                self._add_effects(grouping, index)

    def effect_count(self, index: int) -> int:
        """The number of a term's columns, counted once for each of its predictors."""
        return self.terms[index].width * len(self.terms[index].predictors)

    def _reserve(self, index: int, count: int) -> None:
        self.where[index] = slice(self.size, self.size + count)
        self.size += count

    def _groupings(self) -> list[RandomFactor]:
        found: list[RandomFactor] = []
        for index, term in enumerate(self.terms):
            if isinstance(term, Random):
                same = next((g for g in found if np.array_equal(g.codes, term.codes)), None)
                if same is None:
                    codes = np.asarray(term.codes, dtype=np.intp)
                    found.append(same := RandomFactor(codes, int(codes.max()) + 1))
                same.terms.append(index)
        return sorted(found, key=self._count)

    def _count(self, grouping: RandomFactor) -> int:
        return grouping.levels * sum(map(self.effect_count, grouping.terms))

    def _chain(self, finest: RandomFactor) -> list[RandomFactor]:
        """A factor, after those in which it is nested, unless the errors are autoregressive."""
        chain = [finest]
        for outer in sorted(self.groupings, key=lambda g: -g.levels):
            is_open = self.autoregression is None and outer not in chain
            if is_open and _parents(chain[0], outer) is not None:
                chain.insert(0, outer)
        return chain

    def _has_blocks(self, grouping: RandomFactor) -> bool:
        """Whether its levels are independent, as they are not if a series runs through two."""
        if self.autoregression is None:
            return True
        later, earlier = self.autoregression.series.pairs(1)
        return np.array_equal(grouping.codes[later], grouping.codes[earlier])

    def _check_size(self) -> None:
        blocks = self.size - self.dense_size
        most = min(MOST_DENSE, MOST_BORDER // max(blocks, 1))
        if self.dense_size > most:
            dense = [i for i, where in enumerate(self.where) if where.stop <= self.dense_size]
            widest = max(dense, key=lambda i: self.where[i].stop - self.where[i].start)
            beside = f" beside the {blocks:,} of its largest factor" if blocks else ""
            raise CircRegError(
                f"The model has {self.dense_size:,} coefficients{beside}, and the limit is "
                f"{most:,}. The widest term is {self.terms[widest].name}: drop it, merge some of "
                "its levels, or lower its k."
            )

    def _add_effects(self, grouping: RandomFactor, index: int) -> None:
        term = self.terms[index]
        assert isinstance(term, Random)
        counts = np.bincount(grouping.codes)
        if np.count_nonzero(counts) < 2:
            raise CircRegError(f"The factor of {term.name} has one level. Drop the term.")
        own_spread = isinstance(self.likelihood, NormalRows) or self.likelihood.dispersion
        if counts.max() == 1 and (own_spread or len(term.predictors) > 1):
            raise CircRegError(
                f"Every level of {term.name} has one row, so its variance cannot be told from "
                "that of the errors. Drop the term."
            )
        columns: list[FloatArray | None] = [None]
        if term.columns is not None:
            if term.width > 1:
                _check_slopes(term, grouping)
            columns = list(self.mixing[index].T @ term.columns.T)
        grouping.effects += [(a, column) for a in term.predictors for column in columns]

    def outer(self, index: int, inner: FloatArray) -> FloatArray:
        """A term's coefficients as ``Estimate`` holds them, from the vector of all."""
        term, own = self.terms[index], inner[self.where[index]]
        if isinstance(term, Random):
            return own.reshape(self.effect_count(index), -1).T @ self.full_mixing(index).T
        return own.reshape(len(term.predictors), term.width) @ self.mixing[index].T

    def inner(self, index: int, coefficients: FloatArray) -> FloatArray:
        """The inverse of ``outer``, for the term's own part of the vector."""
        if isinstance(self.terms[index], Random):
            return np.linalg.solve(self.full_mixing(index), coefficients.T).ravel()
        return np.linalg.solve(self.mixing[index], np.atleast_2d(coefficients).T).T.ravel()

    def full_mixing(self, index: int) -> FloatArray:
        """A term's mixing, for all its predictors at once."""
        count = len(self.terms[index].predictors)
        return self.mixing[index] if count == 1 else np.kron(np.eye(count), self.mixing[index])


def _parents(inner: RandomFactor, outer: RandomFactor) -> IntArray | None:
    """The outer level of each inner one, or None if the factors are crossed."""
    parents = np.zeros(inner.levels, dtype=np.intp)
    parents[inner.codes] = outer.codes
    return parents if np.array_equal(parents[inner.codes], outer.codes) else None


def _mixing(term: Term) -> FloatArray:
    if isinstance(term, Smooth) or term.columns is None or not term.width:
        return np.eye(term.width)
    columns = term.columns
    pieces = [np.linalg.qr(columns[i : i + _PIECE], "r") for i in range(0, len(columns), _PIECE)]
    factor: Any = pieces[0] if len(pieces) == 1 else np.linalg.qr(np.vstack(pieces), "r")
    sizes = np.linalg.norm(factor, axis=0)
    if len(factor) < term.width or not (np.abs(factor.diagonal()) > 1e-11 * sizes).all():
        raise CircRegError(
            f"A column of {term.name} is zero, or is a combination of the others. Drop it."
        )
    if isinstance(term, Random) and term.ties is not None:
        # Only a change of scale that is common to a tie keeps the effects independent and tied.
        labels = np.unique(term.ties, return_inverse=True)[1]
        squares = np.bincount(labels, sizes**2) / np.bincount(labels) / len(columns)
        return np.diag(squares[labels] ** -0.5)
    return np.linalg.inv(factor * np.sign(factor.diagonal())[:, None]) * np.sqrt(len(columns))


def _check_slopes(term: Random, grouping: RandomFactor) -> None:
    """Refuse a slope that is constant within every level, which the intercept absorbs."""
    assert term.columns is not None
    example = np.zeros(grouping.levels, dtype=np.intp)
    example[grouping.codes] = np.arange(len(grouping.codes))
    partners = example[grouping.codes]
    steady = [column for column in term.columns.T if np.array_equal(column, column[partners])]
    if len(steady) > 1 and any(np.ptp(column) == 0 for column in steady):
        raise CircRegError(
            f"A slope of {term.name} never varies within a level, so it cannot differ between "
            "levels. Keep it among the fixed effects alone."
        )
