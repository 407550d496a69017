"""The test that groups' mean directions differ, whatever their concentrations do.

A mean vector's length may change with anything, so we test turns. The pooled fit's direction is an
offset, and turns about it that are linear in the design's columns maximise Σ w cos e. Twice the
gain in that sum from the smaller design to the larger is a weighted sum of χ² variables, whose
weights are the eigenvalues of a sandwich over the observed information (Kent, 1982). It is referred
to F by Rao and Scott's (1984) second-order correction, which for two groups is Welch's test.

Dependent rows make those weights very unequal, and that test weak. The gain is then multiplied by
the ratio of Wald's statistics by the sandwich and by the information (Chandler and Bate, 2007).
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from circreg._notes import Note, caution
from circreg._typing import FloatArray, IntArray
from circreg.formula.design import Design
from circreg.numerics.cluster_robust import Linearised, Sandwich
from circreg.numerics.sandwich import cluster_sums
from circreg.uncertainty.fits.comparison import Comparison
from circreg.uncertainty.fits.hypotheses import Outcome, defined
from circreg.uncertainty.fits.null_equations import NullEquations
from circreg.uncertainty.nested.groups import factor_codes, group_cells, thin_cell_notes
from circreg.uncertainty.nested.pooled_curve import pooled_direction
from circreg.uncertainty.nested.score import cluster_test
from circreg.uncertainty.series import series_test
from circreg.uncertainty.subjects import outermost_levels

_MOST_STEPS = 200


class _Turns(NamedTuple):
    """Turns that are linear in an orthonormal ``basis``, fitted to some weighted angles."""

    basis: FloatArray
    weights: FloatArray

    def value(self, errors: FloatArray) -> float:
        return float(self.weights @ np.cos(errors))

    def information(self, errors: FloatArray) -> FloatArray:
        return self.basis.T @ (self.basis * (self.weights * np.cos(errors))[:, None])

    def climb(self, errors: FloatArray) -> FloatArray:
        """The errors at the nearest maximum, by Newton's method with a positive curvature."""
        value = self.value(errors)
        for _ in range(_MOST_STEPS if self.basis.size else 0):
            sizes, axes = np.linalg.eigh(self.information(errors))
            slope = (self.weights * np.sin(errors)) @ self.basis @ axes
            # In this basis the curvature is at most one.
            step = slope / np.maximum(np.abs(sizes), 1e-3)
            if slope @ step < 1e-13 * len(errors):
                return errors - self.basis @ (axes @ step)
            move = self.basis @ (axes @ step)
            for _ in range(12):
                if (higher := self.value(errors - move)) > value:
                    break
                move = move / 2
            errors, value = errors - move, higher
        return errors

    def aligned(self, errors: FloatArray, cells: IntArray) -> FloatArray:
        """The errors once each cell is turned to its mean direction, as far as the basis can."""
        sums = cluster_sums(self.weights * np.exp(1j * errors), cells)
        return errors - self.basis @ ((self.weights * np.angle(sums)[cells]) @ self.basis)

    def best(self, errors: FloatArray, design: Design) -> FloatArray:
        """The better of the climbs from some errors and from their alignment, term by term."""
        factors, start = {v.name for v in design.covariates("categorical")}, errors
        for term in design.terms:
            if set(term.variables) <= factors:
                start = self.aligned(start, factor_codes(design, term.variables))
        # Both starts may lead to one maximum, and the first then keeps the tie.
        first, second = self.climb(errors), self.climb(start)
        return second if self.value(second) > self.value(first) + 1e-9 else first


def turn_test(comparison: Comparison) -> Outcome:
    """The test of the groups' columns among the turns about the pooled direction."""
    fit, hypothesis = comparison.fit, comparison.hypothesis
    null, full, weights = hypothesis.null, hypothesis.full, fit.design.unit_weights
    root = np.sqrt(weights)[:, None]
    added = NullEquations.between(
        (null.matrix * root)[:, None], (full.matrix * root)[:, None], root
    )
    if not (count := added.df):
        defined(np.nan)
    whitened = np.hstack([added.tested[:, 0], added.nuisance[:, 0]])
    smaller, larger = _Turns(whitened[:, count:] / root, weights), _Turns(whitened / root, weights)
    before = smaller.best(full.y - pooled_direction(hypothesis), null)
    errors = larger.best(before, full)
    gain = max(2 * (larger.value(errors) - smaller.value(before)), 0.0)
    bread = np.linalg.pinv(larger.information(errors), 1e-12, hermitian=True)
    try:
        # In these coordinates the tested turns have the identity as their information.
        whitening = np.linalg.inv(np.linalg.cholesky(bread[:count, :count]))
    except np.linalg.LinAlgError:
        defined(np.nan)
    turns = whitening @ ((weights * (before - errors)) @ larger.basis[:, :count])
    # Wald's statistic overrates a wide turn, so the turns are scaled to the gain that they make.
    turns *= np.sqrt(gain / max(float(turns @ turns), 1e-300))
    equations = Linearised(
        whitened[:, None], root * np.sin(errors)[:, None], whitening @ bread[:count]
    )
    clusters = (
        outermost_levels(fit.design) if fit.covariance.clusters is None else fit.covariance.clusters
    )
    with np.errstate(all="ignore"):
        if clusters is not None:
            outcome = cluster_test(turns, Sandwich(equations, clusters), "CR2 covariance")
        elif fit.covariance.is_serial:
            outcome = series_test(turns, equations, fit, "HAC covariance")
        else:
            outcome = _by_rows(turns, equations, comparison)
    words = f"directions only; turns about the pooled direction, {outcome.description}"
    notes = _weak_groups(errors, factor_codes(full, hypothesis.factors), weights)
    return replace(outcome, method="directions", description=words).with_notes(*notes)


def _weak_groups(errors: FloatArray, groups: IntArray, weights: FloatArray) -> list[Note]:
    """A caution if Rayleigh's test, in its χ² form, finds no direction in some group."""
    sums = np.abs(cluster_sums(weights * np.exp(1j * errors), groups))
    if (np.exp(-(sums**2) / np.bincount(groups, weights**2)) <= 0.05).all():
        return []
    return [
        caution(
            "The data do not establish a direction in every group (Rayleigh's test), so this "
            "p-value may be too small. cr.pairwise(res) allows for that."
        )
    ]


def _by_rows(turns: FloatArray, equations: Linearised, comparison: Comparison) -> Outcome:
    choice, basis, residuals = (
        comparison.fit.covariance,
        equations.basis[:, 0],
        equations.residuals[:, 0],
    )
    room, directions = 1 - np.einsum("ij,ij->i", basis, basis), basis @ equations.loadings.T
    cells, parts = group_cells(comparison.hypothesis), np.einsum("ij,ij->i", directions, directions)
    cell_df: Any = np.bincount(cells, room)
    variances = np.bincount(cells, residuals**2) / np.maximum(cell_df, 1e-8)
    variances = np.where(cell_df > 1e-8, variances, residuals @ residuals / room.sum())[cells]
    # A row with no residual takes the variance of its cell, or that of all rows.
    has_room = room > 1e-6
    errors = np.where(has_room, residuals / np.sqrt(room), np.sqrt(variances))
    covariance = choice.of_sum((directions * errors[:, None]).__getitem__, *directions.shape)
    if not np.trace(covariance) > 1e-20:
        defined(np.nan)
    # The sandwich's own eigenvalues scatter by chance, so the cells' variances give their spread.
    shape, shares = directions.T @ (directions * variances[:, None]), parts * variances
    df = np.trace(shape) ** 2 / (shape**2).sum()
    df_denom = min(
        shares.sum() ** 2 / (shares**2 / np.where(has_room, room, 1.0)).sum(), room.sum()
    )
    outcome = Outcome.f(
        turns @ turns / np.trace(covariance), float(df), float(df_denom), "Rao and Scott's F"
    )
    return outcome.with_notes(*thin_cell_notes(np.bincount(cells, parts) / parts.sum(), cell_df))
