"""Resampling the residuals of a null fit, with the smoothers held fixed."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from circreg._typing import FloatArray, IntArray
from circreg.numerics.resampling import Resampler, permutations, resampled_pvalue
from circreg.numerics.smoothing.cells import Values
from circreg.numerics.smoothing.hypotheses import Statistic, evaluate
from circreg.numerics.smoothing.responses import minus, plus, signed

_FLOATS_FOR_EACH_ROW = 4
# Resamples are smoothed this many values at a time, to stay in the processor's cache.
_CACHED_VALUES = 30_000


@dataclass(frozen=True, eq=False)
class NullModel:
    """A fit under the null hypothesis, and the pool of residuals to add to it.

    With unequal weights the pool is real and of weight one, and ``spread`` scales it to each row.
    ``rank`` gives each row its place in a draw.
    """

    fit: Values
    pool: Values
    spread: FloatArray | None
    rank: IntArray
    permute: bool

    @classmethod
    def of(cls, statistic: Statistic, values: Values, permute: bool = False) -> "NullModel":
        """Fit the null hypothesis to a response."""
        fit, weights = statistic.null_fit(values), statistic.design.row_weights
        pool, spread = minus(values, fit), None
        sizes = signed(pool) * np.sqrt(weights)
        if np.ptp(weights) > 0:
            pool, spread = sizes, weights[:, None] ** -0.5
        if not np.iscomplexobj(values):
            pool = pool - pool.mean()
        # Ordered by size, the draws of a seed do not depend on the rows' order, origin or units.
        tiebreak = np.abs(signed(minus(values, statistic.free_fit(values))))
        order = np.argsort(np.abs(sizes) + 0.618 * tiebreak, kind="stable")
        return cls(fit[:, None], pool[order], spread, np.argsort(order), permute)

    def picks(self, generator: np.random.Generator, size: int) -> IntArray:
        """The residual that each row takes, with a column for each resample."""
        count = len(self.rank)
        if self.permute:
            return permutations(generator, size, np.arange(count)).T[self.rank]
        draws = generator.integers(count, size=(count, size), dtype=np.int32)
        return draws.take(self.rank, axis=0)

    def responses(self, picks: IntArray) -> Values:
        """The responses that the picked residuals make."""
        errors = self.pool.take(picks)
        if self.spread is not None:
            errors = errors * self.spread
            errors = np.exp(1j * errors) if np.iscomplexobj(self.fit) else errors
        return plus(errors, self.fit)


@dataclass(frozen=True, eq=False)
class _Draw:
    model: NullModel
    statistics: Sequence[Statistic]

    def __call__(self, generator: np.random.Generator, size: int) -> FloatArray:
        picks = self.model.picks(generator, size)
        step = max(_CACHED_VALUES // len(picks), 32)
        parts = []
        for start in range(0, size, step):
            values = self.model.responses(picks[:, start : start + step])
            parts.append(np.column_stack([evaluate(each, values) for each in self.statistics]))
        return np.concatenate(parts)


def null_statistics(
    model: NullModel, statistics: Sequence[Statistic], resampler: Resampler
) -> FloatArray:
    """The values of the resamples, with a column for each statistic."""
    return resampler.run(_Draw(model, statistics), _FLOATS_FOR_EACH_ROW * len(model.rank))


def smallest_pvalue(observed: FloatArray, null: FloatArray) -> float:
    """The p-value of the smallest of several p-values, calibrated on the same resamples."""
    table = np.vstack([observed, null])
    # A resample with no residuals at all is as extreme as any.
    table = np.where(np.isfinite(table), table, np.max(table, where=np.isfinite(table), initial=0))
    ordered = np.sort(table, axis=0)
    slack = 1e-10 * np.abs(table)
    below = np.column_stack(
        [np.searchsorted(ordered[:, k], (table - slack)[:, k]) for k in range(table.shape[1])]
    )
    # Many resamples share each smallest p-value, so their standardised statistics break the ties.
    spread = np.maximum(table.std(axis=0), 1e-10)
    standardised = ((table - table.mean(axis=0)) / spread).max(axis=1)
    extremity = below.max(axis=1) + 0.5 + np.arctan(standardised) / np.pi
    return float(resampled_pvalue(extremity[0], extremity[1:]))
