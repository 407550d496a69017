"""Each group's fitted mean or rhythm as quantities to compare, by the form of the model."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from circreg._errors import CircRegError, listing, suggestion
from circreg._typing import ComplexArray, FloatArray, IntArray
from circreg.angles.units import TWO_PI, Cycle, signed_angle
from circreg.formula.design import Design
from circreg.formula.predictors import variable_name
from circreg.formula.variables import Variable
from circreg.numerics.resultants import length_tail
from circreg.numerics.sandwich import cluster_sums
from circreg.numerics.vectors import direction
from circreg.uncertainty.fits.fit import ParametricFit
from circreg.uncertainty.groups.curves import GroupCurves, is_two_valued
from circreg.uncertainty.groups.notes import subject_residuals
from circreg.uncertainty.groups.quantities import Estimates, Quantity, Vectors
from circreg.uncertainty.headings import is_between_subjects
from circreg.uncertainty.reference import CLEAR
from circreg.uncertainty.subjects import finest_levels


def all_factors(design: Design) -> list[Variable]:
    """The factors of the formula, and its numbers with two values."""
    binary = [v for v in design.covariates("linear") if is_two_valued(v)]
    return design.covariates("categorical") + binary


def find_factors(design: Design, group: Any, caller: str) -> list[Variable]:
    """The factors that ``group`` names. A number with two values counts as one."""
    factors = design.covariates("categorical")
    binary = [v for v in all_factors(design) if v not in factors]
    if group is None:
        found = factors or binary
        if len(found) != 1:
            names = f"several ({listing(map(variable_name, found))})" if found else "none"
            fix = "Name one with group=, or several in a list." if found else "Add it, and refit."
            raise CircRegError(
                f"{caller} needs a term of groups, and `{design.formula}` has {names}. {fix}"
            )
    else:
        labels = group if isinstance(group, list | tuple) and len(group) else [group]
        found = list(dict.fromkeys(_named(design, label, factors + binary) for label in labels))
    for factor in found:
        columns = set(factor.expression.columns)
        for other in design.covariates():
            if other not in found and columns & set(other.expression.columns):
                raise CircRegError(
                    f"`{other.code}` changes with the groups of `{factor.name}`, so it cannot be "
                    "held alike. Write it as an interaction, with * or :."
                )
        if np.ptp(factor.values) == 0:
            raise CircRegError(
                f"`{factor.name}` has a single level in the fitted rows, and {caller} needs at "
                "least two groups."
            )
    return found


def _named(design: Design, label: Any, factors: list[Variable]) -> Variable:
    if not isinstance(label, str | int):
        raise CircRegError("group= takes the name of a factor of the formula, or a list of names.")
    bare = "".join(str(label).split())
    for factor in factors:
        if "".join(factor.name.split()) == bare or factor.expression.columns == [label]:
            return factor
    for variable in design.covariates():
        if label in variable.expression.columns:
            raise CircRegError(
                f"`{label}` enters the formula as the {variable.kind} term `{variable.code}`. To "
                f"treat it as groups, write C({label}) there."
            )
    names = [variable_name(factor) for factor in factors]
    fix = " Add it as a term, and refit." if label in design.source.frame.columns else ""
    raise CircRegError(
        f"group={label!r} is not a factor of the formula's mean, which has "
        f"{listing(names) or 'none'}.{fix or suggestion(label, names)}"
    )


def linear_means(curves: GroupCurves) -> Quantity:
    """The mean of a linear response round every cycle, on the scale of the link."""
    gradients = curves.cycle_mean()[:, 0]
    return Quantity(gradients @ curves.fit.estimates, gradients, curves.uncertainty)


def inverse_link(fit: ParametricFit, linear: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The means of a linear response at some values of its predictor, and their slopes."""
    if (family := fit.exponential_family) is None:
        return linear, np.ones(linear.shape)
    return family.mean(linear), family.slope(linear)


def through_link(
    fit: ParametricFit, means: Quantity, first: IntArray, second: IntArray, alpha: float
) -> Estimates:
    """Differences of a GLM's means, in the units of the response.

    The interval is the range of the difference over the two predictors' confidence ellipse, so it
    holds zero just when their own difference's does.
    """
    values, slopes = inverse_link(fit, means.values)
    own = Quantity(values, slopes[:, None] * means.gradients, means.uncertainty)
    se = own.differences(first, second, alpha)[0].std_err
    gap, gap_se, _, upper = means.differences(first, second, alpha)[0]
    # The first predictor's error has a part along the difference's, and a part of its own.
    along = (means.se[second] ** 2 - means.se[first] ** 2 - gap_se**2) / (2 * gap_se)
    across = np.sqrt(np.maximum(means.se[first] ** 2 - along**2, 0))
    lowest, highest = np.full(len(gap), np.inf), np.full(len(gap), -np.inf)
    for turn in TWO_PI * np.arange(360) / 360:
        x, y = np.outer([np.cos(turn), np.sin(turn)], (upper - gap) / gap_se)
        one = means.values[first] + along * x + across * y
        change = inverse_link(fit, one + gap + gap_se * x)[0] - inverse_link(fit, one)[0]
        lowest, highest = np.minimum(lowest, change), np.maximum(highest, change)
    return Estimates(values[second] - values[first], se, lowest, highest)


def rhythm_vectors(curves: GroupCurves) -> Iterator[tuple[Variable, int, Vectors]]:
    """The two coefficients of each harmonic of each angle. A smooth gives its first harmonic."""
    for angle in curves.angles:
        harmonics = curves.harmonics(angle)
        for k in range(1, angle.order + 1):
            pairs = harmonics[:, 2 * k - 2 : 2 * k]
            yield (
                angle,
                k,
                Vectors(pairs @ curves.fit.estimates, pairs, curves.uncertainty),
            )


def directions(curves: GroupCurves, cycle: Cycle) -> tuple[Quantity, Quantity]:
    """The mean directions, and the same in the form that best gives their differences."""
    fit = curves.fit
    uncertainty = curves.uncertainty
    if fit.has_linear_terms:
        pairs = curves.data_mean()
        found = Vectors(pairs @ fit.estimates, pairs, uncertainty).direction(cycle)
        return found, found
    vectors, slopes, starts, is_rotation = [], [], [], True
    for means, gradients, shares in curves.over_rows():
        vectors.append([shares @ np.cos(means), shares @ np.sin(means)])
        slopes.append([-shares * np.sin(means) @ gradients, shares * np.cos(means) @ gradients])
        starts.append((means[0], gradients[0].copy()))
        shape = np.column_stack([signed_angle(means - means[0]), gradients - gradients[0]])
        if len(starts) == 1:
            first_shape, tolerance = shape, 1e-9 * max(np.abs(gradients).max(), 1)
        is_rotation = is_rotation and np.abs(shape - first_shape).max() <= tolerance
    average = Vectors(np.array(vectors), np.array(slopes), uncertainty)
    # A curve that goes round the circle may have no mean direction, however well it is known.
    short = average.lengths < CLEAR * uncertainty.delta_se(average.component(0.0)) + 1e-9
    circling = np.zeros(len(curves))
    if short.any():
        own = Vectors(average.values[short], average.gradients[short], uncertainty)
        circling[short] = np.nan_to_num(own.absent, nan=1.0)
    found = _with_scatter(
        curves, Quantity(direction(average.values), average.turning, uncertainty, cycle, circling)
    )
    if not is_rotation:
        return found, found
    angles, turns = map(np.array, zip(*starts, strict=True))
    return found, _with_scatter(curves, Quantity(angles, turns, uncertainty, cycle, 0 * circling))


def _with_scatter(curves: GroupCurves, means: Quantity) -> Quantity:
    """Directions that are absent where the replicates scatter all round the circle.

    Those are subjects, if there are any. For a turn within subjects they are rows, each about its
    subject's own heading.
    """
    fit, own = curves.fit, np.asarray(means.absent)
    absent = np.maximum(own, scattered(*subject_residuals(curves)))
    if finest_levels(fit.design) is None:
        return replace(means, absent=absent)

    def paired(first: IntArray, second: IntArray) -> FloatArray:
        within = np.maximum(own, scattered(np.exp(1j * fit.residuals), curves.membership))
        pair = np.array([first, second])
        is_between = is_between_subjects(fit, means.contrasts(first, second))
        return np.where(is_between, absent[pair], within[pair]).max(axis=0)

    return replace(means, absent=absent, paired=paired)


def scattered(turns: ComplexArray, groups: IntArray) -> FloatArray:
    """Rayleigh's p-value for each group's residuals, or zero where it is below 5%.

    A model with one concentration lends it to a group that has none.
    """
    count, squares = np.bincount(groups), np.bincount(groups, np.abs(turns) ** 2)
    resultant = np.abs(cluster_sums(turns, groups))
    lengths = resultant / np.sqrt(count * np.maximum(squares, 1e-300))
    sizes = zip(lengths.tolist(), count.tolist(), strict=True)
    pvalues = np.array([length_tail(min(r, 1), n) if n > 1 else 1 for r, n in sizes])
    return np.where(pvalues > 0.05, pvalues, 0.0)
