"""Many rows condensed onto the Chebyshev nodes of equal panels.

Across a panel about one bandwidth wide, any smooth function of the predictor is a polynomial. Its
sum over the panel's rows is then a sum over the nodes, with the rows' moments for weights. So once
the moments are known, a score or a statistic costs the same for any number of rows. Each halving of
the panels is a level, and one level's moments give those of all the coarser ones.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.polynomial.chebyshev import chebder, chebpts1, chebvander

from circreg._typing import FloatArray, IntArray
from circreg.angles.units import TWO_PI
from circreg.models.kernel.smoothing.boxes import to_series
from circreg.models.kernel.smoothing.cells import TiedCells
from circreg.models.kernel.smoothing.direct import separations
from circreg.models.kernel.smoothing.expansions import local_line

NODES = 16
_BANDWIDTHS_ACROSS = 1.5
# Beyond e^-38 a kernel is below rounding.
_DEPTH = 38.0
_MARGIN = 1e-6
_FEWEST_CELLS = 10_000
# Even a wide kernel gets this many halvings, so that a panel that fails holds few rows.
COARSEST = 7
CELLS_FOR_EACH_NODE = 1.5
_DIRECT_PAIRS_FOR_EACH_CELL = 100
_CHUNK = 8192

_PLACES = chebpts1(NODES)
_TO_SERIES = to_series(NODES)
_TO_HALVES = chebvander(np.r_[_PLACES - 1, _PLACES + 1] / 2, NODES - 1) @ _TO_SERIES
_DERIVATIVE = chebvander(_PLACES, NODES - 2) @ chebder(_TO_SERIES)


def roughness(values: FloatArray) -> FloatArray:
    """The error of interpolating (panel, node, column) values, from their last two coefficients."""
    last = np.abs(_TO_SERIES[-2:] @ values)
    return last[:, 0] + last[:, 1]


def coarsened(moments: FloatArray, level: int) -> FloatArray:
    """Moments with axes (panel, node, column), on a level that is no finer."""
    while len(moments) > 2**level:
        moments = _TO_HALVES.T @ moments.reshape(len(moments) // 2, 2 * NODES, -1)
    return moments


def _refined(values: FloatArray, level: int) -> FloatArray:
    while len(values) < 2**level:
        values = (_TO_HALVES @ values).reshape(2 * len(values), NODES, -1)
    return values


class NodeGrid:
    """The levels of panels over the one predictor of a design, or of a ``whole`` that holds it."""

    def __init__(self, design: TiedCells, whole: TiedCells | None = None) -> None:
        self.design, self.circular = design, design.circular[0]
        axis = (whole or design).axis
        self._origin = 0.0 if self.circular else float(axis[0])
        self.span = TWO_PI if self.circular else float(axis[-1] - axis[0])

    def natural_level(self, sharpness: float) -> int:
        """The coarsest level on which a kernel is a polynomial across each panel."""
        # Even a flat kernel on the circle is multiplied by sin², which has a scale of its own.
        across = self.span * np.sqrt(sharpness + 4 * self.circular) / _BANDWIDTHS_ACROSS
        return int(np.ceil(np.log2(max(across, 1))))

    def level(self, sharpness: float) -> int:
        """The level on which to sum over rows, or zero if the rows themselves are as few."""
        if self.design.n_predictors > 1 or self.design.n_cells < _FEWEST_CELLS:
            return 0
        level = max(self.natural_level(sharpness), COARSEST)
        return level if 2**level * NODES * CELLS_FOR_EACH_NODE <= self.design.n_cells else 0

    @cached_property
    def _shares(self) -> FloatArray:
        return (self.design.axis - self._origin) / self.span

    def edges(self, level: int) -> IntArray:
        """The first cell of each panel, and then the number of cells."""
        starts = np.searchsorted(self._shares, np.arange(2**level) / 2**level)
        return np.append(starts, self.design.n_cells)

    def polynomials(self, level: int, cells: slice | IntArray) -> FloatArray:
        """The Chebyshev polynomials at some cells' places in their panels, a row a degree."""
        places = self._shares[cells] * 2**level
        places -= np.minimum(np.floor(places), 2**level - 1)
        return chebvander(2 * places - 1, NODES - 1).T

    def moments(
        self, edges: IntArray, terms: Callable[[slice], tuple[FloatArray, FloatArray]]
    ) -> FloatArray:
        """The charges that each node takes over, with axes (panel, node, column).

        ``terms`` gives the polynomials and the charges of a run of the items that ``edges`` cuts.
        """
        series = np.zeros((len(edges) - 1, NODES, terms(slice(0, 1))[1].shape[1]))
        for start in range(0, edges[-1], _CHUNK):
            stop = min(start + _CHUNK, edges[-1])
            polynomials, charges = terms(slice(start, stop))
            first, last = np.searchsorted(edges, [start, stop - 1], side="right") - 1
            cuts = (np.clip(edges[first : last + 2], start, stop) - start).tolist()
            for panel, low, high in zip(range(first, last + 1), cuts, cuts[1:], strict=False):
                series[panel] += polynomials[:, low:high] @ charges[low:high]
        return _TO_SERIES.T @ series

    def interpolated(self, values: FloatArray, edges: IntArray, panels: range) -> FloatArray:
        """(panel, node, column) values at the cells of a run of panels, a row a column."""
        cuts = edges[panels.start : panels.stop + 1]
        polynomials = self.polynomials(len(values).bit_length() - 1, slice(cuts[0], cuts[-1]))
        series = _TO_SERIES @ values[panels.start : panels.stop]
        parts = np.split(polynomials, cuts[1:-1] - cuts[0], axis=1)
        return np.hstack([each.T @ part for each, part in zip(series, parts, strict=True)])


def runs(chosen: IntArray, edges: IntArray) -> list[range]:
    """The chosen panels as runs of neighbours, each with about as many cells as stay in cache."""
    breaks = (np.diff(chosen) > 1) | (np.diff(edges[chosen] // _CHUNK) > 0)
    parts = np.split(chosen, np.flatnonzero(breaks) + 1)
    return [range(part[0], part[-1] + 1) for part in parts if len(part)]


class GridSmoother:
    """The local line at the nodes of a grid, from the ``weights``' moments on a fine level.

    ``weight_sums`` holds the first five sums of ``Expansion.sums`` at each node.
    """

    def __init__(self, grid: NodeGrid, sharpness: float, level: int, weights: FloatArray) -> None:
        self._grid, self._natural = grid, grid.natural_level(sharpness)
        self.level, self._sharpness = level, sharpness
        self.edges = grid.edges(self.level)
        count = 2**self._natural
        width = grid.span / count
        reach = np.sqrt(2 * _DEPTH / max(sharpness, 1e-300))
        if grid.circular:
            reach = 2 * np.arcsin(min(reach / 2, 1))
        steps = int(min(np.ceil(reach / width), count - 1))
        offsets = np.arange(-steps, steps + 1)
        if grid.circular and len(offsets) > count:
            offsets = np.arange(count) - count // 2
        self._padding = -offsets[0], offsets[-1]
        nodes = _PLACES * width / 2
        sources = (offsets[:, None] * width + nodes).ravel()
        distance, regressor = separations(nodes, sources, grid.circular)
        root = np.exp(-np.minimum(sharpness * distance / 2, 100))
        self._kernels = np.array([root**2, root**2 * regressor, (root * regressor) ** 2])

        weights = coarsened(weights, self._natural)
        # By Cramér's inequality the interpolation error falls off as the kernel's root.
        bounds = np.array([root, root * regressor**2]).max(axis=1, keepdims=True)
        mass = np.broadcast_to(weights.mean(axis=1, keepdims=True), weights.shape)
        sizes = self._sums(np.repeat(bounds, NODES, axis=1), mass)
        self.weight_sums = np.concatenate([*self._sums(self._kernels, weights), *sizes], axis=2)
        line = local_line(self.weight_sums.transpose(2, 0, 1), grid.design, _MARGIN)
        self.own, self.slope, reliable = (part[..., None] for part in line)
        self.reliable = reliable.all(axis=(1, 2))

    def _sums(
        self, kernels: FloatArray, moments: FloatArray, level: int | None = None
    ) -> list[FloatArray]:
        """Equal panels make the kernel between two of them depend on their offset alone."""
        before, after = moments[len(moments) - self._padding[0] :], moments[: self._padding[1]]
        wraps = self._grid.circular
        padded = np.concatenate([before * wraps, moments, after * wraps])
        near = sliding_window_view(padded.reshape(-1, moments.shape[2]), kernels.shape[2], axis=0)
        sums = kernels.reshape(-1, kernels.shape[2]) @ near[::NODES].transpose(0, 2, 1)
        level = self.level if level is None else level
        return [_refined(sums[:, at : at + NODES], level) for at in range(0, sums.shape[1], NODES)]

    def sums(self, moments: FloatArray) -> list[FloatArray]:
        """ΣKt and ΣKst at the nodes, from the moments of some totals t."""
        return self._sums(self._kernels[:2], coarsened(moments, self._natural))

    def quick_sums(self, moments: FloatArray) -> list[FloatArray]:
        """The same in half the time, to about 10⁻¹¹: K·s is K's derivative over the sharpness."""
        half_width = self._grid.span / 2 ** (self._natural + 1)
        if self._sharpness * half_width**2 < (_BANDWIDTHS_ACROSS / 5) ** 2:
            return self.sums(moments)
        (even,) = self._sums(self._kernels[:1], coarsened(moments, self._natural), self._natural)
        odd = (_DERIVATIVE / (self._sharpness * half_width)) @ even
        return [_refined(even, self.level), _refined(odd, self.level)]

    @property
    def is_economical(self) -> bool:
        """Whether the cells that it may leave to direct sums have few enough neighbours."""
        counts = np.diff(self.edges).reshape(2**self._natural, -1)
        padded = np.pad(counts.sum(axis=1), self._padding, "wrap")
        near = np.convolve(padded, np.ones(sum(self._padding) + 1), "valid")
        pairs = (counts * ~self.reliable.reshape(counts.shape)).sum(axis=1) @ near
        return bool(pairs <= _DIRECT_PAIRS_FOR_EACH_CELL * self._grid.design.n_cells)
