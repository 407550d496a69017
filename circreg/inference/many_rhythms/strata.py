"""The fits of many responses in each stratum of errors, as in a split-plot analysis of variance.

Most designs have one stratum. With a random intercept there are two: what changes within subjects
is fitted with a constant for each, and those constants are then regressed on what does not.
Each group has its own variance in each stratum (Horn, Horn and Duncan, 1975).
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from circreg._typing import FloatArray, IntArray
from circreg.formula.design import Design
from circreg.formula.special_terms import OffsetTerm, RandomTerm
from circreg.formula.variables import Variable
from circreg.inference.many_rhythms.components import Combinations
from circreg.inference.many_rhythms.least_squares import Fits, fit_each
from circreg.numerics.least_squares import triangular_factor
from circreg.uncertainty.groups.curves import distinct_rows, level_labels


class Stratum(NamedTuple):
    """Its orthonormal columns, what turns their coefficients into the model's, and its groups."""

    basis: FloatArray
    to_parameters: FloatArray
    groups: FloatArray
    labels: list[str]


def _indicators(codes: IntArray) -> FloatArray:
    return (codes[:, None] == np.unique(codes)).astype(float)


def group_indicators(rows: Design, factors: Sequence[Variable]) -> tuple[FloatArray, list[str]]:
    """A column for each combination of some factors that occurs, and its name."""
    own = [rows.variables[factor.name] for factor in factors]
    first, codes = distinct_rows(rows, own)
    levels = [level_labels(v.with_values(v.values[first])) for v in own]
    labels = [", ".join(map(str, each)) for each in zip(*levels, strict=True)]
    return _indicators(codes), labels or ["all"]


def subject_factor(design: Design) -> Variable | None:
    """The factor of a random intercept, if that is all that keeps a design from least squares."""
    terms = [term for term in design.special_terms() if not isinstance(term, OffsetTerm)]
    if len(terms) == 1 and isinstance(terms[0], RandomTerm) and terms[0].is_intercept:
        return design.variables[terms[0].grouping]
    return None


class Strata:
    """The strata of a design, in which each combination of some ``factors`` has its variance."""

    def __init__(self, design: Design, root: FloatArray, factors: Sequence[Variable]) -> None:
        """The design's matrix times ``root`` is orthonormal."""
        basis, subject = design.matrix @ root, subject_factor(design)
        self.subjects = None if subject is None else _indicators(subject.values)
        if self.subjects is None:
            self.strata = [Stratum(basis, root, *group_indicators(design, factors))]
            return
        means = self.subjects.T @ basis / self.subjects.sum(axis=0)[:, None]
        _, sizes, axes = np.linalg.svd(triangular_factor(basis - self.subjects @ means))
        within, between = axes[sizes > 1e-7].T, axes[sizes <= 1e-7].T
        first = self.subjects.argmax(axis=0)
        steady = [v for v in factors if (v.values == self.subjects @ v.values[first]).all()]
        columns, triangle = np.linalg.qr(means @ between)
        groups, labels = group_indicators(design.take(first), steady)
        self.strata = [
            Stratum(basis @ within, root @ within, *group_indicators(design, factors)),
            Stratum(
                columns,
                root @ between @ np.linalg.inv(triangle),
                groups,
                [f"{label}, between subjects" for label in labels],
            ),
        ]

    @property
    def labels(self) -> list[str]:
        """The name of each variance."""
        return [label for stratum in self.strata for label in stratum.labels]

    def fit(self, responses: FloatArray) -> list[Fits]:
        """The fits in each stratum."""
        first = self.strata[0]
        fits = fit_each(first.basis, responses, first.groups, self.subjects)
        if self.subjects is None:
            return [fits]
        seen, second = ~np.isnan(responses), self.strata[1]
        left = np.where(seen, responses - fits.coefficients @ first.basis.T, 0.0)
        constants = left @ self.subjects / (seen @ self.subjects)
        return [fits, fit_each(second.basis, constants, second.groups)]

    def estimate(
        self, fits: Sequence[Fits], rows: FloatArray, variances: FloatArray, df: FloatArray
    ) -> Combinations:
        """Some combinations of the parameters, given as (response or one, cell, row, parameter).

        ``variances`` and ``df`` are (part, response). What a response cannot estimate is NaN.
        """
        values, parts, lost, sizes = [], [], [], []
        for stratum, own in zip(self.strata, fits, strict=True):
            turned = rows @ stratum.to_parameters
            reach = turned @ own.bread[:, None]
            parts.append(reach[:, None] @ own.grams[:, :, None] @ reach[:, None].swapaxes(-1, -2))
            coefficients = np.ascontiguousarray(own.coefficients.T)
            values.append(np.einsum("capr,pr->car", np.moveaxis(turned, 0, -1), coefficients))
            lost.append(np.square(turned @ own.undetermined[:, None]).sum(axis=-1))
            sizes.append(np.square(turned).sum(axis=-1))
        shapes = [(max(map(len, parts)), *part.shape[1:]) for part in parts]
        unscaled = np.concatenate(list(map(np.broadcast_to, parts, shapes)), axis=1)
        unscaled = np.ascontiguousarray(np.moveaxis(unscaled, 0, -1))
        # A group that has no bearing on an estimate must not pass on a variance of NaN.
        own_variances = np.einsum("kcaar->kcar", unscaled)
        bears = own_variances > 1e-14 * own_variances.sum(axis=0)
        bears = bears[:, :, :, None] & bears[:, :, None]
        scaled = np.where(bears, unscaled * variances[:, None, None, None], 0.0)
        unknown = np.where(
            np.moveaxis(np.greater(sum(lost), 1e-12 * sum(sizes)), 0, -1), np.nan, 0.0
        )
        if unknown.any():
            scaled += unknown[:, None]
        return Combinations(sum(values) + unknown, scaled, df)
