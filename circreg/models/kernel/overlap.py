"""The overlap of two densities, Δ = ∫ min(f, g) (Ridout and Linkie, 2009): its interval and test.

Δ is the sum of the two error rates of the best rule that tells a record's group from its angle.
The kernel estimates give such a rule. On the records that made it, it errs too seldom, and on each
record left out too often, so the two counts bracket Δ (Fukunaga and Hummels, 1987). Each is then
widened by Newcombe's (1998) margin for two proportions. A bootstrap of the estimate would fail
near one, where noise can only lower it.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special
from scipy.optimize import brentq
from scipy.special import i0e, ndtri

from circreg._notes import caution
from circreg._typing import FloatArray, IntArray
from circreg.angles.units import TWO_PI
from circreg.models.kernel.samples import NO_PREDICTORS, Sample
from circreg.models.kernel.smoothing.conditional import peak_height
from circreg.numerics.resampling import Resampler, permutations
from circreg.uncertainty.fits.hypotheses import Outcome

# Beyond this, a kernel is narrower than half a degree.
_LARGEST_KAPPA = 1e4
_MOMENTS = (1, 2, 3)
_WEIGHTED = caution(
    "The test shuffles the weights with the angles, so its p-value is too small if they vary more "
    "in a small group. Fit without weights=, or give counts as freq_weights=."
)


def common_kappa(samples: Sequence[Sample]) -> float:
    """Ridout and Linkie's rule of thumb on the pooled angles, which no relabelling can change.

    It is the best kernel for a von Mises whose concentration is the largest that any of the first
    three trigonometric moments implies.
    """
    angles = np.concatenate([sample.angles for sample in samples])

    def implied(order: int) -> float:
        length = abs(np.exp(1j * order * angles).mean())

        def gap(kappa: float) -> float:
            return float(special.ive(order, kappa) / i0e(kappa) - length)

        return _LARGEST_KAPPA if gap(_LARGEST_KAPPA) < 0 else brentq(gap, 0, _LARGEST_KAPPA)

    kappa, size = max(map(implied, _MOMENTS)), 1 / np.mean([1 / len(s.rows) for s in samples])
    roughness = 3 * kappa**2 * special.ive(2, 2 * kappa) / (4 * np.sqrt(np.pi) * i0e(kappa) ** 2)
    return float(np.clip((size * roughness) ** 0.4, 0.01, _LARGEST_KAPPA))


def even_grid(origin: float, kappa: float, least: int) -> FloatArray:
    """At least so many even angles, with four or more in the kernel's standard deviation."""
    count = int(2 ** np.ceil(np.log2(np.clip(8 * np.pi * np.sqrt(kappa), least, 2**16))))
    return origin + TWO_PI * np.arange(count) / count


def _error_rates(own: Sample, other: Sample, kappa: float) -> FloatArray:
    """How often a sample's angles are given to the other: as they are, and each left out."""
    count, weights = len(own.rows), own.weights
    here = own.density(kappa).at_responses(NO_PREDICTORS)
    there = other.density(kappa).pdf(NO_PREDICTORS, own.angles)[0]
    without = (count * here - weights * peak_height(kappa, True)) / (count - weights)
    # A tie, which only rounding would break, counts as half an error.
    gaps = (there - np.array([here, without])) / peak_height(kappa, True)
    return (np.sign(gaps.round(12)) + 1) / 2 @ weights / count


def overlap_interval(pair: Sequence[Sample], alpha: float) -> tuple[float, float]:
    """The interval for the overlap of the densities from which two samples came."""
    kappa, z = common_kappa(pair), -ndtri(alpha / 2)
    rates = np.column_stack([_error_rates(own, other, kappa) for own, other in (pair, pair[::-1])])
    # Wilson's interval of each rate, on Kish's effective size.
    pull = z**2 * np.array([np.mean(own.weights**2) / len(own.rows) for own in pair])
    centres = (rates + pull / 2) / (1 + pull)
    halves = np.sqrt(np.maximum(pull * rates * (1 - rates), 0) + pull**2 / 4) / (1 + pull)
    lower = rates[0].sum() - np.hypot(*(rates - centres + halves)[0])
    upper = rates[1].sum() + np.hypot(*(centres + halves - rates)[1])
    return max(float(lower), 0.0), min(float(upper), 1.0)


@dataclass(frozen=True, eq=False)
class _Relabelling:
    """Each angle's cell of an even grid, its weight and its group, and the kernel's transform."""

    cells: IntArray
    weights: FloatArray
    codes: IntArray
    transform: FloatArray

    def distances(self, codes: IntArray) -> FloatArray:
        """Σ nₖ ∫ |fₖ − f| / n for each labelling, where f is the pooled estimate."""
        groups, points = self.codes.max() + 1, 2 * (len(self.transform) - 1)
        places = (np.arange(len(codes))[:, None] * groups + codes) * points + self.cells
        masses = np.bincount(
            places.ravel(), np.tile(self.weights, len(codes)), len(codes) * groups * points
        ).reshape(-1, groups, points) / len(self.cells)
        masses -= masses.sum(axis=2, keepdims=True) * masses[0].sum(axis=0)
        found = np.abs(np.fft.irfft(np.fft.rfft(masses) * self.transform)).sum(axis=(1, 2))
        return np.where(found > 1e-12, found, 0.0)

    def __call__(self, generator: np.random.Generator, size: int) -> FloatArray:
        return self.distances(permutations(generator, size, self.codes))


def permutation_test(
    samples: Sequence[Sample], kappa: float | None, resampler: Resampler
) -> Outcome:
    """The test that some samples have one density. For two, it rejects a small overlap."""
    kappa = common_kappa(samples) if kappa is None else kappa
    # In the order of the rows, so that a seed gives the same draws whichever group is first.
    order = np.argsort(np.concatenate([sample.rows for sample in samples]))
    angles = np.concatenate([sample.angles for sample in samples])[order]
    grid = even_grid(0.0, kappa, 64)
    kernel = np.exp(kappa * (np.cos(grid) - 1))
    # The cells start at the pooled mean, so neither zero nor the rows' order moves them.
    origin = np.angle(np.exp(1j * angles).sum())
    draw = _Relabelling(
        np.rint((angles - origin) / grid[1]).astype(int) % len(grid),
        np.concatenate([sample.weights for sample in samples])[order],
        np.repeat(np.arange(len(samples)), [len(sample.rows) for sample in samples])[order],
        np.fft.rfft(kernel / kernel.sum()).real,
    )
    statistic = draw.distances(draw.codes[None])[0]
    draws = resampler.for_rows(len(angles)).run(draw, 4 * (len(angles) + len(samples) * len(grid)))
    words = f"distance of the groups' densities from the pooled one at κ = {kappa:.3g}, permutation"
    outcome = Outcome.resampled(statistic, draws, "permutation", words)
    return outcome.with_notes(_WEIGHTED) if np.ptp(draw.weights) > 1e-12 else outcome
