"""The loop that runs every bootstrap, permutation and simulation.

A caller supplies ``draw(generator, size)``, which returns one row for each of ``size`` resamples.
The run is cut into blocks whose sizes and random streams depend on the seed and the
problem alone, so the answer is the same on any number of workers and on any joblib backend.

Where resamples are costly and the user named no number of them, a test stops once its answer is
plain. A large p-value is then Besag and Clifford's (1991), which is exact. The least is 1/200, and
levels near it are exceeded by at most 0.0013.
"""

import numbers
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice, pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from circreg._errors import CircRegError, check_choice, check_count
from circreg._limits import MAX_RESAMPLES
from circreg._typing import BoolArray, FloatArray, IntArray, Progress, Seed

Draw = Callable[[np.random.Generator, int], Any]

# Blocks bound memory and share out the work. Changing either size changes what a seed draws.
_BLOCK_FLOATS = 4_000_000
_LARGEST_BLOCK = 125
# A shorter run needs no progress bar.
_SECONDS_BEFORE_BAR = 3.0
# A test may stop at this many resamples beyond its statistic, or after so many with none.
_ENOUGH_BEYOND, _ENOUGH_WITH_NONE = 20, 199
# Any resample is costly from so many rows.
COSTLY_ROWS = 10_000
# Its blocks end at these counts. A p-value of 5% would stop at the last in any case.
_ENDS = (0, 40, 99, _ENOUGH_WITH_NONE, 299, 399)


class _Unnamed(int):
    """A count that the user did not give."""


RESAMPLES: int = _Unnamed(999)


def as_generator(rng: Seed) -> np.random.Generator:
    """The generator that an ``rng`` argument stands for."""
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError) as error:
        raise CircRegError(
            f"rng must be None, a whole number of at least 0 or a numpy Generator, not {rng!r}."
        ) from error


@dataclass(frozen=True)
class Resampler:
    """The checked resampling options of one call. Every run of it repeats the same draws."""

    n_resamples: int
    seed: int
    n_jobs: int | None = None
    progress: Progress = "auto"
    # Whether the number was left to us, so that a test may take short cuts.
    is_open: bool = False

    @classmethod
    def from_options(
        cls,
        n_resamples: int = 999,
        rng: Seed = None,
        n_jobs: int | None = None,
        progress: Progress = "auto",
    ) -> "Resampler":
        """Check the four public options, and fix the seed."""
        count = check_count("n_resamples", n_resamples, 1, MAX_RESAMPLES)
        if n_jobs is not None and (not isinstance(n_jobs, numbers.Integral) or n_jobs == 0):
            raise CircRegError(
                f"n_jobs must be None, a number of workers, or -1 for all, not {n_jobs!r}."
            )
        check_choice("progress", progress, ("auto", True, False))
        seed = int(as_generator(rng).integers(2**63))
        workers = None if n_jobs is None else int(n_jobs)
        return cls(int(count), seed, workers, progress, isinstance(n_resamples, _Unnamed))

    def for_rows(self, count: int) -> "Resampler":
        """With fewer resamples if the rows are many, and the user named no number."""
        is_costly = self.is_open and count >= COSTLY_ROWS
        return replace(self, n_resamples=_ENDS[-1], is_open=False) if is_costly else self

    def to_beat(self, pvalue: float) -> "Resampler":
        """With just enough resamples to draw, if an open run could give no smaller p-value."""
        is_beaten = self.is_open and pvalue * (1 + _ENOUGH_WITH_NONE) <= 1
        return replace(self, n_resamples=_ENOUGH_BEYOND - 1) if is_beaten else self

    def run(
        self, draw: Draw, floats_each: int, observed: float | None = None, least: int = 0
    ) -> FloatArray:
        """Stack the results of all resamples along the first axis.

        ``floats_each`` is roughly the working memory of one resample, in floats; it sets the size
        of a block. ``draw`` may be sent to other processes, so it should hold arrays only. Given
        the ``observed`` statistic, an open run may stop early, with at ``least`` so many resamples.
        """
        from joblib import delayed
        from tqdm import tqdm

        observed = observed if self.is_open else None
        block = int(np.clip(_BLOCK_FLOATS // max(floats_each, 1), 1, _LARGEST_BLOCK))
        ends = [0, self.n_resamples]
        if observed is not None:
            ends = sorted({min(end, self.n_resamples) for end in _ENDS})
        tasks = (
            delayed(_run_block)(draw, self.seed, start, min(block, end - start))
            for first, end in pairwise(ends)
            for start in range(first, end, block)
        )
        delay = _SECONDS_BEFORE_BAR if self.progress == "auto" else 0.0
        blocks = []
        with tqdm(
            total=ends[-1],
            desc="Resampling",
            # A program without a console has no stream for the bar.
            disable=not self.progress or sys.stderr is None or getattr(sys.stderr, "closed", False),
            delay=delay,
            leave=False,
        ) as bar:
            for result in _as_finished(tasks, self.n_jobs, may_stop=observed is not None):
                blocks.append(result)
                bar.update(len(result))
                if observed is not None:
                    draws = np.concatenate(blocks)
                    if count := _enough(observed, draws.ravel(), least):
                        return draws[:count]
        return np.concatenate(blocks)


def _enough(observed: float, draws: FloatArray, least: int) -> int:
    """How many of some draws give a plain answer, or zero if more are needed."""
    beyond = np.flatnonzero(~_is_below(draws, observed) & np.isfinite(draws))
    if len(draws) >= _ENOUGH_WITH_NONE and not (beyond < _ENOUGH_WITH_NONE).any():
        return _ENOUGH_WITH_NONE
    if len(beyond) < _ENOUGH_BEYOND or len(draws) < least:
        return 0
    # The data take the place of the last draw, so the usual formula gives Besag and Clifford's.
    return max(int(beyond[_ENOUGH_BEYOND - 1]), least)


def _as_finished(tasks: Iterator[Any], n_jobs: int | None, may_stop: bool) -> Iterator[FloatArray]:
    """The tasks' results in order, as soon as the backend can give them."""
    from joblib import Parallel, effective_n_jobs

    streaming = None
    # The multiprocessing backend returns only whole lists, so it gets a few tasks at a time.
    with suppress(ValueError):
        streaming = None if may_stop else Parallel(n_jobs=n_jobs, return_as="generator")
    if streaming is not None:
        yield from streaming(tasks)
        return
    count = (1 if may_stop else 4) * effective_n_jobs(n_jobs)
    with Parallel(n_jobs=n_jobs) as parallel:
        while some := list(islice(tasks, count)):
            yield from parallel(some)


def _run_block(draw: Draw, seed: int, start: int, size: int) -> FloatArray:
    return np.asarray(draw(np.random.default_rng([seed, start]), size))


def resampled_pvalue(observed: ArrayLike, null: FloatArray) -> FloatArray:
    """(1 + exceedances) / (1 + resamples), for large statistics that speak against the null.

    ``null`` has the resamples along its first axis. Ties up to rounding count as exceedances, and
    so does a resample whose statistic is undefined, which errs on the safe side.
    """
    return (1 + len(null) - _is_below(null, observed).sum(axis=0)) / (1 + len(null))


def _is_below(null: FloatArray, observed: ArrayLike) -> BoolArray:
    observed = np.asarray(observed, dtype=float)
    return null < observed * (1 - 1e-10 * np.sign(observed))


def permutations(generator: np.random.Generator, size: int, values: Any) -> Any:
    """``size`` shuffles of a vector, one in each row."""
    return generator.permuted(np.broadcast_to(values, (size, len(values))), axis=1)


def random_signs(
    generator: np.random.Generator, size: int, rows: int, clusters: IntArray | None
) -> FloatArray:
    """Rademacher multipliers, one column a resample, shared within a cluster."""
    units = rows if clusters is None else int(clusters.max()) + 1
    signs = 2.0 * generator.integers(0, 2, (units, size), dtype=np.int8) - 1
    return signs if clusters is None else signs[clusters]
