"""What a kernel formula may hold, and its rows as the arrays that the smoothers take."""

from functools import cached_property

import numpy as np

from circreg._errors import CircRegError, listing
from circreg._limits import MAX_CELLS
from circreg._typing import FloatArray
from circreg.formula.design import Design
from circreg.formula.terms import INTERCEPT, variables_in
from circreg.formula.variables import Variable
from circreg.models.kernel.smoothing.cells import TiedCells, Values
from circreg.models.kernel.smoothing.curves import KernelSample, Targets
from circreg.models.kernel.smoothing.groups import KernelGroups
from circreg.models.kernel.smoothing.shifts import estimating_pilot

# The rows that a local fit needs, and its cost, grow exponentially with the predictors.
MOST_PREDICTORS = 3
# A local line passes through any two rows.
_FEWEST_ROWS = 3


class KernelTerms:
    """The predictors of a design, any group, and whether the groups' curves are separate."""

    def __init__(self, design: Design, degree: int) -> None:
        self.design = design
        self.predictors = [v for v in design.covariates() if v.kind != "categorical"]
        self.names = [variable.name for variable in self.predictors]
        self.circular = tuple(variable.kind == "circular" for variable in self.predictors)
        factors = design.covariates("categorical")
        self.group = factors[0] if factors else None
        self.other = "cr.cosinor" if design.cycle is None else "cr.trig"
        self._check_predictors(factors)
        self.separate = self._groups_are_separate()
        design.require_rows(_FEWEST_ROWS, "a kernel fit")
        weights = design.unit_weights
        self.cells = TiedCells.of(self._x(design), self.circular, weights, degree)
        for name, column in zip(self.names, self.cells.points.T, strict=True):
            if np.ptp(column) == 0:
                raise CircRegError(
                    f"`{name}` is constant on the fitted rows, so there is no curve along it. "
                    "Leave it out of the formula."
                )
        self.groups = None if self.group is None else self.grouped(self.cells, self.group)
        if not self.separate and self.groups is not None:
            self.require_room_for_shifts(self.groups)

    def _check_predictors(self, factors: list[Variable]) -> None:
        formula = self.design.formula
        if len(factors) < 2 and not 1 <= len(self.predictors) <= MOST_PREDICTORS:
            raise CircRegError(
                f"cr.kernel smooths over one to {MOST_PREDICTORS} circular or numeric predictors, "
                f"and `{formula}` has {len(self.predictors)}. Use {self.other} for this formula."
            )
        if self.design.cycle is None and not any(self.circular):
            raise CircRegError(
                f"`{formula}` has no circular variable. Mark the angle with circ(), or use "
                "statsmodels' KernelReg for numbers alone."
            )
        if len(factors) > 1:
            raise CircRegError(
                f"cr.kernel takes one grouping term, and `{formula}` has {len(factors)} "
                f"({listing(v.name for v in factors)}). Combine them into one column, or use "
                f"{self.other}."
            )
        for variable in self.predictors:
            if variable.order > 1 or variable.values.ndim > 1:
                raise CircRegError(
                    f"`{variable.code}` fixes the shape of the curve, which cr.kernel finds for "
                    f"itself. Give the plain variable, or use {self.other}."
                )
        if INTERCEPT not in self.design.terms and not factors:
            raise CircRegError(
                f"A kernel curve always has a level, so `{formula}` cannot drop the intercept. "
                f"Keep it, or use {self.other}."
            )

    def _groups_are_separate(self) -> bool:
        if self.group is None:
            return False
        crossed = variables_in(t for t in self.design.terms if self.group.name in t.variables)
        apart = [name for name in self.names if name not in crossed]
        if 0 < len(apart) < len(self.names):
            codes = " + ".join(variable.code for variable in self.predictors)
            raise CircRegError(
                f"`{self.group.name}` is crossed with some predictors but not with `{apart[0]}`, "
                f"and cr.kernel fits one surface in all of them. Write ({codes}) * "
                f"{self.group.code}, or use {self.other}."
            )
        return not apart

    def grouped(self, cells: TiedCells, group: Variable) -> KernelGroups:
        """The rows divided by a categorical variable, each level of which can be smoothed."""
        if len(group.levels) < 2:
            raise CircRegError(
                f"`{group.name}` has the single level {listing(group.levels)} in the fitted rows, "
                "and at least two groups are needed. Leave it out of the formula."
            )
        counts = np.bincount(group.values, minlength=len(group.levels))
        small = counts < _FEWEST_ROWS
        groups = KernelGroups(cells, group.values)
        if not small.any():
            small = np.array([design.n_cells < 2 for design in groups.designs])
        if small.any():
            level = int(small.argmax())
            raise CircRegError(
                f"The group {listing([group.levels[level]])} of `{group.name}` is too small to "
                f"smooth: it needs at least {_FEWEST_ROWS} rows, at two or more values of "
                f"{' and '.join(self.names)}, and has {counts[level]:,} row(s)"
                f"{' at one value' * int(counts[level] >= _FEWEST_ROWS)}. Drop it, or merge it "
                "with another."
            )
        return groups

    def require_room_for_shifts(self, groups: KernelGroups) -> None:
        """Refuse parallel curves whose working arrays would not fit in memory."""
        if self.design.nobs * groups.count > MAX_CELLS // 10:
            raise CircRegError(
                f"Parallel curves for {groups.count:,} groups on {self.design.nobs:,} rows pass "
                f"the limit of {MAX_CELLS // 10:,} rows times groups. Use fewer groups or rows."
            )

    def _x(self, rows: Design) -> FloatArray:
        return np.column_stack([rows.variables[name].values for name in self.names])

    def targets(self, rows: Design) -> Targets:
        """Rows to predict, as arrays."""
        codes = None if self.group is None else rows.variables[self.group.name].values
        return Targets(self._x(rows), codes)

    @property
    def shifts(self) -> Values | None:
        """The shift of each parallel group, up to a common constant."""
        return self.sample.shifts

    @cached_property
    def centre(self) -> float:
        """The mean of a linear response, which is smoothed without it to keep its precision."""
        y = self.design.y
        return float(y[0] + np.mean(y - y[0]))

    @cached_property
    def pooled(self) -> KernelSample:
        """All the rows on one curve."""
        y = self.design.y
        return KernelSample(
            self.cells, y - self.centre if self.design.cycle is None else np.exp(1j * y)
        )

    @cached_property
    def sample(self) -> KernelSample:
        """The rows on the curves that the formula asks for."""
        if self.groups is None:
            return self.pooled
        pilot = None if self.separate else estimating_pilot(self.cells)
        return KernelSample(self.cells, self.pooled.values, self.groups, pilot)
