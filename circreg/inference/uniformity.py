"""Tests of uniformity: Rayleigh's, the V test, Kuiper's, Watson's, Rao's and Hermans–Rasson.

``numerics.uniformity`` and ``numerics.resultants`` have the formulas and their sources.
"""

import numbers
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from circreg._errors import CircRegError, check_choice, check_number
from circreg._notes import Note, Severity, caution
from circreg._typing import FloatArray, Progress, Seed
from circreg.angles.arguments import takes_columns
from circreg.angles.samples import read_sample
from circreg.angles.units import TWO_PI, Cycle
from circreg.inference.samples import Angles, SampleTest
from circreg.numerics import resultants, uniformity
from circreg.numerics.grids import Grid, circular_grid, distinct_angles
from circreg.numerics.resampling import Resampler
from circreg.uncertainty.fits.hypotheses import Outcome, combined

_METHODS: dict[str, tuple[str, Callable[..., FloatArray]]] = {
    "rayleigh": ("Rayleigh's mean resultant length", uniformity.resultant_length),
    "v": ("V test, the mean cosine about the stated direction", uniformity.mean_cosine),
    "kuiper": ("Kuiper's V", uniformity.kuiper),
    "watson": ("Watson's U²", uniformity.watson),
    "rao": ("Rao's spacing, in degrees", uniformity.rao),
    "hermans_rasson": ("Hermans and Rasson's T", uniformity.hermans_rasson),
}
_LIMITING_TAILS = {"kuiper": uniformity.kuiper_tail, "watson": uniformity.watson_tail}
# Two angles have only one gap, so every statistic would say the same.
_FEWEST = 3
# Our choice of where a large-sample law takes over from simulation, to save time.
_LARGE_SAMPLE = 50


class UniformityTest(SampleTest):
    """Test that angles have no preferred direction, leaving out missing ones.

    Rounding is found from the angles, and allowed for. The angles must be independent.

    Parameters
    ----------
    data : array-like
        Angles in any form that ``circ()`` reads.
    units, period, axial
        As for ``circ()``.
    method : {"rayleigh", "v", "kuiper", "watson", "rao", "hermans_rasson"}
        Rayleigh's test looks for one mode, and the V test for one at ``direction``. The others
        look for any departure; ``"hermans_rasson"`` suits several modes.
    direction : float or str, optional
        For the V test, the direction that was expected beforehand, in the units of the data.
    by : array-like or column name, optional
        Groups to test separately, each of which is a row of ``to_frame()``. The test as a whole
        is then that all are uniform, by Simes' (1986) rule.
    freq_weights : array-like or column name, optional
        How many times each row occurred, as in a table of counts in bins.
    subset : array-like of bool, optional
        The rows to use.
    n_resamples, rng, n_jobs, progress
        For a p-value that is simulated: how many times, the seed, the number of joblib workers,
        and whether to show a progress bar.

    Attributes
    ----------
    nobs : int
        The number of angles used.

    Examples
    --------
    >>> import circreg as cr
    >>> test = cr.UniformityTest(cr.datasets.load("nests").nest, "degrees")
    >>> round(test.statistic, 4), test.pvalue < 1e-6
    (0.5467, True)
    """

    _title = "Uniformity test"

    @takes_columns("data")
    def __init__(
        self,
        data: Any,
        units: str | None = None,
        *,
        method: str = "rayleigh",
        direction: Any = None,
        by: Any = None,
        period: float | None = None,
        axial: bool = False,
        freq_weights: Any = None,
        subset: Any = None,
        n_resamples: int = 999,
        rng: Seed = None,
        n_jobs: int | None = None,
        progress: Progress = "auto",
    ) -> None:
        check_choice("method", method, _METHODS)
        resampler = Resampler.from_options(n_resamples, rng, n_jobs, progress)
        angles = Angles.read(data, (units, period, axial), subset, by)
        expected = _expected_direction(method, direction, angles.cycle)
        words = "the angles are spread evenly round the circle"
        if angles.groups is None or not len(angles.radians):
            outcome, null = _tested(angles, method, expected, resampler)
        else:
            codes, levels = pd.factorize(angles.groups, sort=True)
            found = {}
            for code, level in enumerate(levels):
                own = Angles(
                    f"{angles.name} in {level}", angles.radians[codes == code], angles.cycle, None
                )
                found[str(level)] = _tested(own, method, expected, resampler)
            outcome = combined({name: each for name, (each, _) in found.items()})
            null = min(found.values(), key=lambda each: each[0].pvalue)[1]
            words += f" in every group of {angles.groups.name}"
        if expected is not None:
            words += f", as opposed to gathering at {float(angles.cycle.direction(expected)):g}"
        super().__init__(angles, words, outcome, null.draw, resampler.seed)


def _tested(
    angles: Angles, method: str, expected: float | None, resampler: Resampler
) -> "tuple[Outcome, _Uniform]":
    if (nobs := len(angles.radians)) < _FEWEST:
        raise CircRegError(
            f"Too few angles: a test of uniformity needs at least {_FEWEST}, and `{angles.name}` "
            f"has {nobs}."
        )
    name, measure = _METHODS[method]
    if expected is not None:
        measure = partial(measure, direction=expected)
    null = _Uniform(measure, nobs, circular_grid(angles.radians))
    statistic = float(measure(np.sort(angles.radians)[None])[0])
    if method in ("rayleigh", "v"):
        pvalue = resultants.resultant_pvalue(angles.radians, null.grid, expected)
        outcome = Outcome(statistic, pvalue, method, name)
    elif method in _LIMITING_TAILS and null.grid is None and nobs >= _LARGE_SAMPLE:
        pvalue = _LIMITING_TAILS[method](statistic)
        outcome = Outcome(statistic, pvalue, method, f"{name}, large-sample law")
    else:
        pvalue, draws = _simulated_pvalue(angles.radians, null, resampler)
        name += f", {len(draws):,} resamples"
        outcome = Outcome(statistic, pvalue, method, name, null_draws=draws)
    return outcome.with_notes(*_rounding_notes(angles, null.grid, method)), null


@dataclass(frozen=True)
class _Uniform:
    """A statistic on uniform samples, which are rounded as the data were."""

    measure: Callable[..., FloatArray]
    nobs: int
    grid: Grid | None

    def on_grid(self, cells: Any) -> FloatArray:
        assert self.grid is not None
        return (
            np.sort(cells % self.grid.points) * self.grid.step + self.grid.origin % self.grid.step
        )

    def samples(self, generator: np.random.Generator, size: int) -> FloatArray:
        if self.grid is None:
            return np.sort(generator.uniform(0, TWO_PI, (size, self.nobs)))
        return self.on_grid(generator.integers(self.grid.points, size=(size, self.nobs)))

    def draw(self, generator: np.random.Generator, size: int) -> FloatArray:
        return self.measure(self.samples(generator, size))

    def ranking(self, samples: FloatArray) -> FloatArray:
        return np.column_stack([self.measure(samples), uniformity.tied_pairs(samples)])

    def draw_ranking(self, generator: np.random.Generator, size: int) -> FloatArray:
        return self.ranking(self.samples(generator, size))


def _expected_direction(method: str, direction: Any, cycle: Cycle) -> float | None:
    if method != "v":
        if direction is not None:
            raise CircRegError("direction= belongs to the V test. Add method='v', or leave it out.")
        return None
    if direction is None:
        raise CircRegError("The V test needs direction=, the direction that you expected.")
    if isinstance(direction, numbers.Real):
        return float(cycle.to_radians(check_number("direction", direction)))
    if pd.api.types.is_list_like(direction):
        raise CircRegError("direction= takes one direction, in the units of the data.")
    column = pd.Series([direction], name="direction")
    radians = float(read_sample(column, *cycle.options).radians[0])
    if np.isnan(radians):
        raise CircRegError(f"direction={direction!r} is missing. Give the direction expected.")
    return radians


def _simulated_pvalue(
    radians: FloatArray, null: _Uniform, resampler: Resampler
) -> tuple[float, FloatArray]:
    """The p-value and the simulated statistics.

    On a coarse grid Rao's statistic only counts the empty points, and most samples share its
    value. Samples with equal statistics are therefore ranked by how uneven their counts are.
    """
    sample = np.sort(radians) if null.grid is None else null.on_grid(null.grid.cells(radians))
    statistic, pairs = null.ranking(sample[None])[0]
    draws, drawn_pairs = resampler.run(null.draw_ranking, 12 * null.nobs).T
    equal = np.isclose(draws, statistic, rtol=1e-9, atol=1e-9)
    beyond = np.where(equal, drawn_pairs >= pairs, draws > statistic)
    return (1 + int(beyond.sum())) / (1 + len(draws)), draws


def _rounding_notes(angles: Angles, grid: Grid | None, method: str) -> Iterator[Note]:
    if grid is not None:
        step = grid.step * angles.cycle.scale
        message = f"The p-value allows for angles that are recorded in steps of {step:.4g}."
        yield Note(message, Severity.REMARK)
    if method != "rao":
        return
    if grid is None and len(distinct_angles(angles.radians)[0]) < len(angles.radians):
        yield Note(
            f"`{angles.name}` has tied angles that lie on no even grid, and Rao's test takes ties "
            "for clustering. Use method='hermans_rasson' if they come from rounding."
        )
    elif grid is not None and _is_heaped(angles.radians, grid):
        yield caution(
            f"Some of `{angles.name}` seem to be rounded more coarsely than the rest, which Rao's "
            "test takes for clustering. Round them all alike, or use method='hermans_rasson'."
        )


def _is_heaped(radians: FloatArray, grid: Grid) -> bool:
    """Whether the harmonic of a coarser grid stands out from its neighbours, at the 0.1% level."""
    counts = np.bincount(grid.cells(radians) % grid.points, minlength=grid.points)
    rayleigh = np.abs(np.fft.fft(counts)) ** 2 / len(radians)
    coarser = np.arange(8, grid.points // 2 + 1)
    neighbours = np.maximum(np.maximum(rayleigh[coarser - 1], rayleigh[coarser + 1]), 1)
    return bool((rayleigh[coarser] > np.log(500 * grid.points) * neighbours).any())
