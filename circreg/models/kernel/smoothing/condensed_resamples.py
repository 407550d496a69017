"""The sums of squares of blocks of resamples, taken at the nodes of a grid."""

from collections.abc import Callable, Iterator
from functools import cache, cached_property, partial

import numpy as np

from circreg._typing import BoolArray, FloatArray, IntArray
from circreg.models.kernel.smoothing.cells import TiedCells, Values
from circreg.models.kernel.smoothing.direct import DirectWeights
from circreg.models.kernel.smoothing.expansions import local_line
from circreg.models.kernel.smoothing.grid import (
    CELLS_FOR_EACH_NODE,
    COARSEST,
    NODES,
    GridSmoother,
    NodeGrid,
    coarsened,
    roughness,
    runs,
)
from circreg.models.kernel.smoothing.groups import KernelGroups
from circreg.models.kernel.smoothing.responses import estimate, halved, total_loss
from circreg.models.kernel.smoothing.tiles import Tiled

_MARGIN = 1e-5
# The last coefficients of a panel's series may be this large. The sum over its rows errs by about
# a thousandth of that, since the next ones are smaller and their polynomials oscillate.
_ROUGHNESS = 1e-7
_FEWEST_CELLS = 1_000


class _Moments:
    """The map from a design's totals to their moments on one level."""

    def __init__(self, grid: NodeGrid, level: int) -> None:
        self._grid, self._edges = grid, grid.edges(level)
        self._polynomials = np.asfortranarray(grid.polynomials(level, slice(None)))
        self.weights = self(grid.design.weights[:, None])

    def __call__(self, totals: Values) -> FloatArray:
        columns = totals.view(float)
        return self._grid.moments(self._edges, lambda at: (self._polynomials[:, at], columns[at]))


class _Fitter:
    """A smoother on a grid, with the weights that it needs at single cells."""

    def __init__(self, grid: NodeGrid, sharpness: float, level: int, weights: FloatArray) -> None:
        self.grid, self._sharpness, self.weights = grid, sharpness, coarsened(weights, level)
        self.smoother = GridSmoother(grid, sharpness, level, weights)

    @cached_property
    def line(self) -> tuple[FloatArray, FloatArray, BoolArray]:
        smoother = self.smoother
        sums = self.grid.interpolated(
            smoother.weight_sums, smoother.edges, range(len(self.weights))
        )
        return local_line(sums, self.grid.design, _MARGIN)

    @cached_property
    def direct(self) -> tuple[IntArray, Tiled]:
        """The cells at which the grid is not accurate, and their weights."""
        design, cells = self.grid.design, np.flatnonzero(~self.line[2])
        sharpness = np.full((len(cells), 1), self._sharpness)
        return cells, DirectWeights(design, design.points[cells], sharpness).matrix()


class _Fit:
    """The fits to a block of responses: at the nodes, and on demand at the cells of some panels.

    ``sums`` are those of ``GridSmoother.sums``. ``totals`` gives the cells' totals, if needed.
    """

    def __init__(
        self, fitter: _Fitter, sums: list[FloatArray], totals: Callable[[], Values], angular: bool
    ) -> None:
        self._fitter, self._totals, smoother = fitter, totals, fitter.smoother
        self._angular, self._dtype = angular, complex if angular else float
        self._even, self._odd = sums
        averages = smoother.own * self._even
        averages += smoother.slope * self._odd
        self.nodes = estimate(averages.view(self._dtype))
        columns = self.nodes.view(float)
        size = 1.0 if angular else np.abs(columns[smoother.reliable]).max(initial=0)
        self.smooth = smoother.reliable & (roughness(columns).max(axis=1) <= _ROUGHNESS * size)
        if not angular:
            self.smooth &= roughness(columns**2).max(axis=1) <= _ROUGHNESS * size**2

    def rest(self, smooth: BoolArray) -> Iterator[tuple[range, slice]]:
        """Runs of the panels that are not smooth, and their cells."""
        edges = self._fitter.smoother.edges
        for run in runs(np.flatnonzero(~smooth & (np.diff(edges) > 0)), edges):
            yield run, slice(edges[run.start], edges[run.stop])

    @cached_property
    def _direct(self) -> FloatArray:
        return self._fitter.direct[1] @ self._totals().view(float)

    def at_cells(self, run: range) -> Values:
        """The fits at the cells of a run of panels."""
        fitter, edges = self._fitter, self._fitter.smoother.edges
        cells, (own, slope, _) = slice(edges[run.start], edges[run.stop]), fitter.line
        fits = own[cells] * fitter.grid.interpolated(self._even, edges, run)
        fits += slope[cells] * fitter.grid.interpolated(self._odd, edges, run)
        fits, slow = np.ascontiguousarray(fits.T), fitter.direct[0]
        among = slice(*np.searchsorted(slow, [cells.start, cells.stop]))
        if among.stop > among.start:
            fits[slow[among] - cells.start] = self._direct[among]
        return estimate(fits.view(self._dtype))

    def change(self, moments: FloatArray) -> FloatArray:
        """What taking the fits from the responses adds to the sum of their losses about zero."""
        weights, fits = self._fitter.weights, self.nodes.view(float)
        pulls = weights / 2 * fits
        pulls -= moments
        change = 2 * self.smooth @ np.einsum("pnc,pnc->pc", fits, pulls)
        for run, cells in self.rest(self.smooth):
            fits = self.at_cells(run).view(float)
            pulls = self._fitter.grid.design.weights[cells, None] * fits
            change += np.einsum("ic,ic->c", fits, pulls - 2 * self._totals()[cells].view(float))
        return halved(change) if self._angular else change


def _about_zero(design: TiedCells, values: Values) -> FloatArray:
    columns = values.view(float)
    if design.is_weighted:
        sums = np.einsum("i,ic,ic->c", design.row_weights, columns, columns)
    else:
        sums = design.row_weights[0] * np.einsum("ic,ic->c", columns, columns)
    return halved(sums) if np.iscomplexobj(values) else sums


class CondensedResiduals:
    """The residual sums of squares of blocks of responses, at each of several bandwidths.

    ``served`` marks the bandwidths that the grid can serve.
    """

    def __init__(self, design: TiedCells, sharpness: FloatArray) -> None:
        self._design, grid = design, NodeGrid(design)
        levels = np.array([grid.level(value) for value in sharpness[:, 0]])
        self.served = levels > 0
        self._fitters: list[_Fitter] = []
        if self.served.any():
            self._moments = _Moments(grid, int(levels.max()))
        for at in np.flatnonzero(self.served):
            fitter = _Fitter(grid, sharpness[at, 0], int(levels[at]), self._moments.weights)
            self.served[at] = fitter.smoother.is_economical
            self._fitters += [fitter] * int(self.served[at])

    def __call__(self, values: Values) -> list[FloatArray]:
        """The sum of each column's losses, for each bandwidth that is served."""
        if not self._fitters:
            return []
        values = np.ascontiguousarray(values)
        totals, about_zero = self._design.totals(values), _about_zero(self._design, values)
        moments, sums, angular = self._moments(totals), {}, np.iscomplexobj(values)
        for fitter in sorted(self._fitters, key=lambda each: -each.smoother.level):
            moments = coarsened(moments, fitter.smoother.level)
            fit = _Fit(fitter, fitter.smoother.quick_sums(moments), lambda: totals, angular)
            sums[fitter] = about_zero + fit.change(moments)
        return [sums[fitter] for fitter in self._fitters]


class CondensedGroups:
    """The two sums of squares that compare groups' curves, for blocks of angles."""

    def __init__(self, groups: KernelGroups, sharpness: float, level: int) -> None:
        self._groups = groups
        grids = [NodeGrid(design, groups.pooled) for design in groups.designs]
        self._moments = [_Moments(grid, level) for grid in grids]
        weights = [each.weights for each in self._moments]
        self._fitters = [
            _Fitter(grid, sharpness, level, each) for grid, each in zip(grids, weights, strict=True)
        ]
        self._pooled = _Fitter(NodeGrid(groups.pooled), sharpness, level, np.sum(weights, axis=0))
        ends = np.cumsum([design.n_cells for design in groups.designs])
        self._places = np.split(groups.pooled.cell[groups.cell_rows], ends[:-1])

    @classmethod
    def of(cls, groups: KernelGroups, sharpness: FloatArray) -> "CondensedGroups | None":
        """None where the grid would save nothing."""
        design = groups.pooled
        if design.n_predictors > 1 or design.n_cells < _FEWEST_CELLS:
            return None
        natural = NodeGrid(design).natural_level(sharpness[0])
        most = int(np.log2(design.n_cells / (groups.count * NODES * CELLS_FOR_EACH_NODE)))
        if natural > most:
            return None
        # Finer panels are smoother, and hold fewer rows if they fail.
        found = cls(groups, sharpness[0], max(natural, min(most - 1, COARSEST)))
        fitters = [found._pooled, *found._fitters]
        return found if all(fitter.smoother.is_economical for fitter in fitters) else None

    def __call__(self, values: Values, turns: Values | None) -> tuple[FloatArray, FloatArray]:
        """The losses from the groups' curves to the (turned) pooled one, and to the rows."""
        groups, values = self._groups, np.ascontiguousarray(values)
        within, fits = _about_zero(groups.pooled, values), []
        pooled: list[FloatArray] = []
        for code, (rows, design) in enumerate(zip(groups.rows, groups.designs, strict=True)):
            totals = design.totals(values.take(rows, axis=0))
            moments, fitter = self._moments[code](totals), self._fitters[code]
            sums = fitter.smoother.quick_sums(moments)
            fits.append(_Fit(fitter, sums, partial(np.asarray, totals), True))
            within += fits[-1].change(moments)
            if turns is not None:
                sums = [(each.view(complex) * turns[code].conj()).view(float) for each in sums]
            pooled = [a + b for a, b in zip(pooled, sums, strict=True)] if code else sums

        @cache
        def turned_back() -> Values:
            back = values if turns is None else values * turns.conj()[groups.codes]
            return groups.pooled.totals(back)

        common = _Fit(self._pooled, pooled, turned_back, True)
        between = np.zeros(values.shape[1])
        for code, (fit, fitter) in enumerate(zip(fits, self._fitters, strict=True)):
            smooth, turn = fit.smooth & common.smooth, 1 if turns is None else turns[code]
            gaps = (fit.nodes - (common.nodes if turns is None else common.nodes * turn)).view(
                float
            )
            weights = (fitter.weights[..., 0] * smooth[:, None]).ravel()
            between += halved(weights @ np.square(gaps, out=gaps).reshape(len(weights), -1))
            for run, cells in fit.rest(smooth):
                at = self._places[code][cells] - self._pooled.smoother.edges[run.start]
                curves = fit.at_cells(run), common.at_cells(run)[at] * turn
                between += total_loss(fitter.grid.design.weights[cells], *curves)
        return between, within
