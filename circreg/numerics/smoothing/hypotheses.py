"""The statistics of Alonso-Pena et al. (2021), each at one bandwidth.

Each class is the ratio of two sums of squares, for a block of responses at once, with the fit
under its null hypothesis and, for a real response, the quadratic form that calibrates it.
"""

from functools import cached_property
from typing import Protocol

import numpy as np
from scipy import sparse

from circreg._typing import FloatArray
from circreg.numerics.smoothing.cells import Cells, Values, per_row
from circreg.numerics.smoothing.groups import Groups, SeparateSmoother
from circreg.numerics.smoothing.quadratic_forms import QuadraticForm, ShiftedChi2
from circreg.numerics.smoothing.responses import estimate, minus, plus, total_loss
from circreg.numerics.smoothing.shifts import LinearShifts, one_step_turns, turns
from circreg.numerics.smoothing.smoother import Smoother
from circreg.numerics.smoothing.tiles import (
    Factors,
    Matrix,
    beside,
    compact,
    diagonal,
    identity,
    inner,
)


class Statistic(Protocol):
    """A test statistic on a fixed design."""

    design: Cells

    def parts(self, values: Values) -> tuple[FloatArray, FloatArray]:
        """The numerator and the denominator for each column of responses."""

    def null_fit(self, values: Values) -> Values:
        """The fit to one response under the null hypothesis."""

    def free_fit(self, values: Values) -> Values:
        """The fit under the alternative."""

    def chi2_law(self, observed: float) -> ShiftedChi2:
        """The law of the statistic, for a real response with normal errors."""


def evaluate(statistic: Statistic, values: Values) -> FloatArray:
    """The statistic of each column of responses; NaN where it is zero over zero."""
    numerator, denominator = statistic.parts(values)
    with np.errstate(divide="ignore", invalid="ignore"):
        return numerator / denominator


class NoEffect:
    """C₁ and C₂: the share by which the curve's residuals fall short of the mean's."""

    def __init__(self, design: Cells, sharpness: FloatArray) -> None:
        self.design, self._smoother = design, Smoother(design, sharpness)

    def parts(self, values: Values) -> tuple[FloatArray, FloatArray]:
        """The numerator and the denominator for each column of responses."""
        weights = self.design.row_weights
        residual = total_loss(weights, values, self.free_fit(values))
        return total_loss(weights, values, self._mean(values)) - residual, residual

    def free_fit(self, values: Values) -> Values:
        """The curve."""
        return estimate(self._smoother(values))

    def _mean(self, values: Values) -> Values:
        weights = self.design.row_weights
        return estimate(weights @ values / weights.sum())

    def null_fit(self, values: Values) -> Values:
        """The mean, in every row."""
        return np.full_like(values, self._mean(values[:, None])[0])

    def chi2_law(self, observed: float) -> ShiftedChi2:
        """From the form I − L − (1 + observed)(I − S)′(I − S), where L takes the mean."""
        design, roots = self.design, np.sqrt(self.design.weights)
        left, middle, right = self._smoother.factors().scaled(roots)
        # With S = F·right′, the part S + S′ − S′S lies in the span of right and F.
        if not (sparse.issparse(left) or sparse.issparse(middle)):
            left, middle = left @ middle, identity(right.shape[1])
        core = _symmetric(-inner(middle, inner(inner(left, left), middle)), middle)
        form = QuadraticForm.scalar(-observed, design.n_cells)
        form = form.plus(beside([right, left]), (1 + observed) * core)
        form = form.plus(roots[:, None], np.array([[-1 / design.weights.sum()]]))
        form = form.extended(-observed, design.n_rows - design.n_cells)
        return form.ratio_law(observed, (design.n_rows - 1 - form.traces[0]) / (1 + observed))


class Equality:
    """C₃ and C₅: the distance from the groups' curves to the pooled one, over the dispersion."""

    def __init__(self, groups: Groups, sharpness: FloatArray) -> None:
        self.design, self._groups = groups.pooled, groups
        self._pooled = Smoother(groups.pooled, sharpness)
        self._separate = SeparateSmoother(groups, sharpness)
        self._df = groups.pooled.n_rows - groups.count

    def parts(self, values: Values) -> tuple[FloatArray, FloatArray]:
        """The numerator and the denominator for each column of responses."""
        weights, separate = self.design.row_weights, self.free_fit(values)
        if np.iscomplexobj(values) or self.design.circular != (True,):
            dispersion = total_loss(weights, values, separate)
        else:
            dispersion = self._groups.pseudo_sum_of_squares(values)
        return total_loss(weights, separate, self._common(values)), dispersion / self._df

    def free_fit(self, values: Values) -> Values:
        """Each group's own curve."""
        return estimate(self._separate(values))

    def _common(self, values: Values) -> Values:
        return estimate(self._pooled(values))

    def null_fit(self, values: Values) -> Values:
        """The pooled curve."""
        return self._common(values)

    def chi2_law(self, observed: float) -> ShiftedChi2:
        """From the form Q − observed·G, of the numerator and the denominator."""
        groups = self._groups
        pseudo = groups.pseudo_residuals @ sparse.diags_array(groups.cell_weights**-0.5)
        form = QuadraticForm.banded(sparse.csr_array(pseudo.T @ pseudo) * (-observed / self._df))
        form = self._with_shifts(form.plus(*self._squared_difference()))
        form = form.extended(-observed / self._df, self.design.n_rows - len(groups.cell_weights))
        return form.ratio_law(observed, self.design.n_rows / self._df)

    def _squared_difference(self) -> tuple[Matrix, Matrix]:
        """The basis and the core of (S − S_d)′(S − S_d), on the groups' cells at unit variance."""
        groups, roots = self._groups, np.sqrt(self._groups.cell_weights)
        pooled = self._pooled.factors().scaled(roots, self.design.cell[groups.cell_rows])
        pairs = zip(self._separate.smoothers, groups.designs, strict=True)
        each = (smoother.factors().scaled(np.sqrt(design.weights)) for smoother, design in pairs)
        separate = Factors(*map(diagonal, zip(*each, strict=True)))

        def product(first: Factors, second: Factors) -> Matrix:
            return inner(first.middle, inner(inner(second.left, first.left), second.middle))

        core = _symmetric(
            product(pooled, pooled), -product(separate, pooled), product(separate, separate)
        )
        bases = [pooled.right, separate.right]
        del pooled, separate
        return beside(bases), core

    def _with_shifts(self, form: QuadraticForm) -> QuadraticForm:
        return form


class Parallelism(Equality):
    """C₄ and C₆: the same, where the pooled curve is shifted for each group."""

    def __init__(self, groups: Groups, sharpness: FloatArray, pilot: Smoother) -> None:
        super().__init__(groups, sharpness)
        self._pilot = pilot

    @cached_property
    def _shifts(self) -> LinearShifts:
        return LinearShifts(self._groups, self._pilot)

    def _shifted(self, values: Values, shifts: Values) -> Values:
        shifts = shifts.take(self._groups.codes, axis=0)
        return plus(estimate(self._pooled(minus(values, shifts))), shifts)

    def _common(self, values: Values) -> Values:
        if np.iscomplexobj(values):
            return self._shifted(values, one_step_turns(self._groups, self._pilot, values))
        return self._shifted(values, self._shifts(values))

    def null_fit(self, values: Values) -> Values:
        """The parallel curves. Resamples need the whole of each turn, which one step misses."""
        if np.iscomplexobj(values):
            return self._shifted(values, turns(self._groups, self._pilot, values))
        return self._common(values)

    def _with_shifts(self, form: QuadraticForm) -> QuadraticForm:
        """The shifts W add (D − SD)W, of low rank, to the difference of the smoothers."""
        groups, weights = self._groups, self.design.row_weights
        rough = groups.indicators() - self._pooled(groups.indicators())
        crossed = self._pooled.transposed(rough) - self._separate.transposed(rough)
        basis = np.hstack([per_row(1 / weights, self._shifts.matrix), crossed])
        core = _symmetric(rough.T @ per_row(weights, rough), np.eye(groups.count))
        return form.plus(per_row(np.sqrt(groups.cell_weights), basis[groups.cell_rows]), core)


def _symmetric(first: Matrix, border: Matrix, second: Matrix | None = None) -> Matrix:
    """The matrix [[first, border′], [border, second]], where the second is zero by default."""
    if second is None:
        second = compact(sparse.csr_array((border.shape[0],) * 2))
    return beside([beside([first, border.T]).T, beside([border, second]).T])
