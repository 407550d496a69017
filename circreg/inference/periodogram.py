"""The least-squares periodogram for uneven times, and the chance of a peak in pure noise.

At each frequency the response is regressed on some fixed columns and on waves. That is the
periodogram of Lomb (1976) and Scargle (1982), with covariates, groups and harmonics. The normal
equations need only Fourier sums over the rows, which one FFT gives for a whole grid of frequencies.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np
from scipy import fft, sparse, special

from circreg._typing import ComplexArray, FloatArray, IntArray
from circreg.angles.units import TWO_PI
from circreg.numerics.least_squares import triangular_factor

# A Gaussian that reaches this many cells to each side gives the sums to about ten digits.
_REACH = 10
# This only bounds memory.
_BLOCK_FLOATS = 4_000_000
# A wave that the earlier columns explain to within this share adds nothing.
_DEPENDENT = 1e-7
# The nodes of Gauss–Legendre quadrature.
_ROUGHNESS_NODES = 8


def fourier_sums(
    times: FloatArray, values: FloatArray, first: float, step: float, count: int
) -> ComplexArray:
    """Σ values × exp(2πi f t) for f = first + j × step, as (column, j).

    The rows are spread onto an even grid with a Gaussian, whose transform is then divided out
    (Greengard and Lee, 2004).
    """
    cells, middle = fft.next_fast_len(2 * max(count, 2 * _REACH)), count // 2
    variance, offsets = 2 * _REACH / (3 * np.pi), np.arange(1 - _REACH, _REACH + 1)
    grid = np.zeros((cells, 2 * values.shape[1]))
    chunk = max(cells // 8, 20_000)
    for rows in (slice(start, start + chunk) for start in range(0, len(times), chunk)):
        cell, within = np.divmod(step * times[rows] % 1 * cells, 1)
        shares = np.exp((within[:, None] - offsets) ** 2 / (-2 * variance))
        places = (cell.astype(int)[:, None] + offsets) % cells
        starts = np.arange(len(cell) + 1) * len(offsets)
        spread = sparse.csc_array((shares.ravel(), places.ravel(), starts), (cells, len(cell)))
        carrier = np.exp(1j * TWO_PI * ((first + middle * step) * times[rows] % 1))
        grid += spread @ np.ascontiguousarray(values[rows] * carrier[:, None]).view(float)
    modes = np.arange(count) - middle
    gain = np.sqrt(TWO_PI * variance) * np.exp(-variance / 2 * (TWO_PI * modes / cells) ** 2)
    return fft.ifft(grid.view(complex).T, norm="forward")[:, modes] / gain


@dataclass(frozen=True, eq=False)
class Periodogram:
    """Least squares of ``response`` on ``fixed`` columns and on waves of any one frequency.

    Each column of ``envelopes`` multiplies a cosine and a sine of each harmonic up to ``order``:
    it is one for a plain rhythm, and an indicator for a group's own. All come times the roots of
    any weights. ``times`` are centred.
    """

    times: FloatArray
    response: FloatArray
    fixed: FloatArray
    envelopes: FloatArray
    order: int

    @cached_property
    def _fixed_basis(self) -> FloatArray:
        return np.linalg.qr(self.fixed)[0] if self.fixed.size else self.fixed

    @cached_property
    def _envelope_basis(self) -> FloatArray:
        return np.linalg.qr(self.envelopes)[0]

    def _beyond_fixed(self, columns: FloatArray) -> FloatArray:
        return columns - self._fixed_basis @ (self._fixed_basis.T @ columns)

    @cached_property
    def _residuals(self) -> FloatArray:
        return self._beyond_fixed(self.response)

    @cached_property
    def total(self) -> float:
        """The residual sum of squares with no waves."""
        return float((self._residuals**2).sum())

    @property
    def _waves(self) -> list[tuple[int, int]]:
        """The harmonic and the envelope of each cosine and sine."""
        return [(k, e) for k in range(1, self.order + 1) for e in range(self.envelopes.shape[1])]

    def columns(self, frequency: float) -> FloatArray:
        """The waves of one frequency."""
        angles = TWO_PI * (frequency * self.times % 1)
        pairs = [(np.cos(k * angles), np.sin(k * angles)) for k in range(1, self.order + 1)]
        basis = self._envelope_basis
        return np.array([basis[:, e] * wave for k, e in self._waves for wave in pairs[k - 1]]).T

    def residual_squares(self, frequency: float) -> float:
        """The residual sum of squares at one frequency, from the rows themselves."""
        waves = self._beyond_fixed(self.columns(frequency))
        factor, width = triangular_factor(waves, self._residuals), waves.shape[1]
        axes, sizes, _ = np.linalg.svd(factor[:width, :width])
        unexplained = axes[:, sizes**2 <= _DEPENDENT].T @ factor[:width, width:]
        return float((factor[width:, width:] ** 2).sum() + (unexplained**2).sum())

    def scan(self, first: float, step: float, count: int) -> FloatArray:
        """The share of ``total`` that the waves explain at each of a grid of frequencies."""
        width = 2 * len(self._waves)
        floats = width * (width + self.fixed.shape[1] + self.response.shape[1])
        size = max(_BLOCK_FLOATS // floats, 64)
        blocks = [
            _explained(*self._normal_equations(first + j * step, step, min(size, count - j)))
            for j in range(0, count, size)
        ]
        return np.clip(np.concatenate(blocks) / self.total, 0, 1)

    def _normal_equations(
        self, first: float, step: float, count: int
    ) -> tuple[FloatArray, FloatArray]:
        """The waves' products with each other and with the response, given the fixed columns."""
        basis, waves = self._envelope_basis, self._waves
        others = np.hstack([self._residuals, self._fixed_basis])
        envelopes, equations = range(basis.shape[1]), self.response.shape[1]

        def sums(multiple: int, values: FloatArray) -> ComplexArray:
            return fourier_sums(multiple * self.times, values, first, step, count)

        def with_others() -> Iterator[FloatArray]:
            for k, e in waves:
                found = sums(k, basis[:, e, None] * others)
                yield from (found.real, found.imag)

        crossed = np.array(list(with_others()))
        # A product of two waves is half the sum of waves at the sum and the difference.
        pairs = list(combinations_with_replacement(envelopes, 2))
        products = np.column_stack([basis[:, a] * basis[:, b] for a, b in pairs])
        moments = [products.sum(axis=0) + 0j]
        moments += [sums(m, products) for m in range(1, 2 * self.order + 1)]
        gram: FloatArray = np.empty((len(waves), 2, len(waves), 2, count))
        for i, (k, a) in enumerate(waves):
            for j, (m, b) in enumerate(waves):
                pair = pairs.index((min(a, b), max(a, b)))
                plus, minus = moments[k + m][pair] / 2, moments[abs(k - m)][pair] / 2
                minus = minus if k >= m else np.conj(minus)
                gram[i, 0, j, 0], gram[i, 0, j, 1] = (plus + minus).real, (plus - minus).imag
                gram[i, 1, j, 0], gram[i, 1, j, 1] = (plus + minus).imag, (minus - plus).real
        on_fixed = crossed[:, equations:]
        gram = gram.reshape(len(crossed), len(crossed), count)
        return gram - np.einsum("iaf,jaf->ijf", on_fixed, on_fixed), crossed[:, :equations]

    def path_length(self, low: float, high: float) -> float:
        """How far the span of the waves turns between two frequencies: ∫E‖η‖ of Davies (1987)."""
        nodes, weights = special.roots_legendre(_ROUGHNESS_NODES)
        speeds = [self._speed(low + (high - low) * (node + 1) / 2) for node in nodes]
        return float(weights @ speeds * (high - low) / 2)

    def _speed(self, frequency: float) -> float:
        waves = self.columns(frequency)
        rates = TWO_PI * np.repeat([k for k, _ in self._waves], 2)
        slopes = np.empty_like(waves)
        slopes[:, ::2], slopes[:, 1::2] = -waves[:, 1::2], waves[:, ::2]
        slopes *= self.times[:, None] * rates
        factor, width = triangular_factor(self._fixed_basis, waves, slopes), waves.shape[1]
        own, new = factor[-2 * width : -width, -2 * width : -width], factor[-width:, -width:]
        spreads = np.linalg.svd(new @ np.linalg.pinv(own, 1e-6), compute_uv=False)
        return _mean_length(np.tile(spreads**2, self.response.shape[1]))


def _explained(gram: FloatArray, effects: FloatArray) -> FloatArray:
    """b'G⁻¹b at each frequency (the last axis), by elimination that skips dependent columns."""
    total = np.zeros(gram.shape[-1])
    for i in range(len(gram)):
        pivot = np.where(gram[i, i] > _DEPENDENT, gram[i, i], np.inf)
        total += (effects[i] ** 2).sum(axis=0) / pivot
        ratios = gram[i + 1 :, i, None] / pivot
        gram[i + 1 :, i + 1 :] -= ratios * gram[i, i + 1 :]
        effects[i + 1 :] -= ratios * effects[i]
    return total


def _mean_length(variances: FloatArray) -> float:
    """The mean length of a normal vector, from the χ² law with the same two moments."""
    if not variances.any():
        return 0.0
    df = variances.sum() ** 2 / (variances @ variances)
    return float(np.sqrt(2 * variances.sum() / df) * special.poch(df / 2, 0.5))


def searched_pvalue(pvalue: float, df: float, df_denom: float, path_length: float) -> float:
    """The chance that noise gives so small a p-value of F or χ² anywhere on a path.

    Davies (1987) and Davies (2002) give the expected number of times that the statistic rises
    through its observed value. As in Baluev (2008), those crossings count as a Poisson process.
    """
    if not 0 < pvalue < 1:
        return pvalue
    if np.isinf(df_denom):
        half = special.chdtri(df, pvalue) / 2
        log_rate = special.xlogy((df - 1) / 2, half) - half
    else:
        rest = special.betaincinv(df_denom / 2, df / 2, pvalue)
        log_rate = special.xlog1py((df - 1) / 2, -rest) + special.xlogy((df_denom - 1) / 2, rest)
        log_rate += special.gammaln((df + df_denom) / 2) - special.gammaln((df_denom + 1) / 2)
    crossings = path_length * np.exp(log_rate - special.gammaln((df + 1) / 2)) / np.sqrt(TWO_PI)
    return float(-np.expm1(np.log1p(-pvalue) - crossings))


def summits(heights: FloatArray) -> tuple[IntArray, FloatArray]:
    """The local maxima of a curve on an even grid, ends included, and their heights by parabolas.

    The highest comes first.
    """
    padded = np.pad(heights, 1, constant_values=-np.inf)
    places = np.flatnonzero((heights >= padded[:-2]) & (heights > padded[2:]))
    centres = np.clip(places, 1, len(heights) - 2)
    before, middle, after = (heights[centres + shift] for shift in (-1, 0, 1))
    slope, bend = (after - before) / 2, 2 * middle - before - after
    offsets = np.clip(slope / np.where(bend > 0, bend, np.inf), -1, 1)
    tops = np.maximum(middle + slope * offsets - bend * offsets**2 / 2, heights[places])
    order = np.argsort(-tops, kind="stable")
    return places[order], tops[order]


def lattice_step(times: FloatArray, least: float) -> float | None:
    """The longest step, if it is at least ``least``, of which every gap is a multiple."""
    distinct = np.unique(times)
    gaps = np.diff(distinct)
    # Times that were worked out in two ways differ by rounding.
    gaps = gaps[gaps > 1e-9 * np.ptp(distinct)]
    shortest = gaps.min()
    for parts in range(1, int(min(shortest / least * (1 + 1e-9), 1000)) + 1):
        multiples = gaps / (shortest / parts)
        if np.abs(multiples - np.rint(multiples)).max() < 1e-6 * multiples.max() < 0.01:
            return float(shortest / parts)
    return None
