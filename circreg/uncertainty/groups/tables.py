"""The tables of the groups' means, and of their differences."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from circreg._errors import listing
from circreg._notes import Note, Severity, caution
from circreg._typing import FloatArray, IntArray
from circreg.angles.units import TWO_PI, Cycle
from circreg.report.tables import NotedTable
from circreg.uncertainty.checks.notes import table_notes
from circreg.uncertainty.checks.random_terms import is_unconfirmed, unconfirmed
from circreg.uncertainty.fits.fit import ParametricFit
from circreg.uncertainty.groups.curves import GroupCurves
from circreg.uncertainty.groups.means import (
    directions,
    inverse_link,
    linear_means,
    rhythm_vectors,
    through_link,
)
from circreg.uncertainty.groups.notes import estimate_notes
from circreg.uncertainty.groups.quantities import Estimates, Quantity
from circreg.uncertainty.inference import inference_of
from circreg.uncertainty.multiplicity import adjusted

# Pairs grow as the square of the groups, so with more than these only neighbours are checked.
_FEW_GROUPS = 12
_MOST_CONFIRMED = _FEW_GROUPS**2 // 2


def means_table(curves: GroupCurves, alpha: float) -> pd.DataFrame:
    """The table of ``cr.means``."""
    fit, cycle = curves.fit, curves.fit.design.cycle
    notes = list(table_notes(fit))
    if cycle is None:
        quantity = linear_means(curves)
        value, se, *ends = quantity.each(alpha)
        value, slopes = inverse_link(fit, value)
        lower, upper = np.sort(inverse_link(fit, np.array(ends))[0], axis=0)
        found = Estimates(value, se * np.abs(slopes), lower, upper)
    else:
        quantity = directions(curves, cycle)[0]
        inference, rows = inference_of(fit), (fit.design, curves.membership)
        critical = inference.band_critical(lambda: quantity.gradients, alpha, *rows)
        value, se, *ends = quantity.each(alpha, critical)
        found = Estimates(cycle.direction(value), se * cycle.scale, *cycle.arc(*ends))
        notes += _undetermined(curves, quantity, alpha, "direction")
        if own := inference.effects(quantity.values, quantity.gradients, alpha):
            notes += own.notes
    notes += estimate_notes(curves, quantity.gradients, curves.labels.tolist())
    return NotedTable.of(pd.DataFrame(found._asdict(), curves.labels), notes)


class _Compared(NamedTuple):
    """One quantity to compare. The mesor counts as harmonic 0."""

    name: str
    quantity: Quantity
    predictor: str = ""
    harmonic: int = 0

    @property
    def subject(self) -> str:
        """What a group must have for this angle to mean anything."""
        if not self.harmonic:
            return "direction"
        return f"rhythm of {self.predictor}" + f" at harmonic {self.harmonic}" * (self.harmonic > 1)


def _to_compare(curves: GroupCurves) -> Iterator[_Compared]:
    if (cycle := curves.fit.design.cycle) is not None:
        yield _Compared("mean", directions(curves, cycle)[1])
        return
    yield _Compared("mesor" if curves.angles else "mean", linear_means(curves))
    for angle, k, vectors in rhythm_vectors(curves):
        assert angle.cycle is not None
        yield _Compared("amplitude", vectors.length(), angle.name, k)
        own = Cycle(None, angle.cycle.period / k)
        yield _Compared("acrophase", vectors.direction(own), angle.name, k)


def pairs_table(
    curves: GroupCurves, adjust: str | None, alpha: float, from_first: bool = False
) -> pd.DataFrame:
    """The table of ``cr.pairwise``, or only its rows that start from the first group."""
    fit, labels = curves.fit, curves.labels.to_flat_index()
    all_first, all_second = np.triu_indices(1 if from_first else len(curves), 1, len(curves))
    tables, shared, notes = [], [], list(table_notes(fit))
    contrasts, names = [], []
    for each in _to_compare(curves):
        pairs = np.flatnonzero(~each.quantity.is_shared(all_first, all_second))
        first, second = all_first[pairs], all_second[pairs]
        shared += [each.name] * (len(pairs) < len(all_first))
        found, pvalues, doubts = _differences(fit, each, first, second, alpha)
        columns = {"first": labels[first], "second": labels[second], "quantity": each.name}
        columns |= {"predictor": each.predictor, "harmonic": each.harmonic} | found._asdict()
        columns |= {"pvalue": pvalues, "pvalue_adjusted": adjusted(pvalues, adjust)}
        tables.append(pd.DataFrame(columns, pairs))
        notes += doubts
        if (
            each.quantity.cycle is not None
            and not each.quantity.floors(first, second).max(initial=0) <= alpha
        ):
            notes += _undetermined(curves, each.quantity, alpha, each.subject)
        # Among many groups, the neighbouring pairs take in each group and stand for the rest.
        near = (second == first + 1) | (from_first or len(curves) <= _FEW_GROUPS)
        contrasts.append(each.quantity.contrasts(first[near], second[near]))
        ends = zip(labels[first[near]], labels[second[near]], strict=True)
        names += [f"{each.name} of {b} less {a}" for a, b in ends]
    table = pd.concat([t for t in tables if len(t)] or tables)
    table = table.sort_index(kind="stable").reset_index(drop=True)
    angles = curves.angles if fit.design.cycle is None else []
    needed = {"predictor": len(angles) > 1, "harmonic": any(v.order > 1 for v in angles)}
    table = table.drop(columns=[column for column in needed if not needed[column]])
    notes += [*estimate_notes(curves, np.vstack(contrasts), names), *_remarks(curves, shared)]
    return NotedTable.of(table, notes)


def _differences(
    fit: ParametricFit, each: _Compared, first: IntArray, second: IntArray, alpha: float
) -> tuple[Estimates, FloatArray, Sequence[Note]]:
    """Some differences in the user's units, their p-values, and the fit's notes on those."""
    if not len(first):
        return Estimates(*np.empty((4, 0))), np.empty(0), ()
    own = None
    if inference_of(fit).has_bands:
        gaps, contrasts = each.quantity.gaps(first, second), each.quantity.contrasts(first, second)
        own = inference_of(fit).differences(gaps, contrasts, alpha)
    found, pvalues = each.quantity.differences(first, second, alpha, own)
    if (cycle := each.quantity.cycle) is not None:
        whole, half = found.ci_upper - found.ci_lower >= TWO_PI * (1 - 1e-12), cycle.period / 2
        lower = np.where(whole, -half, cycle.difference(found.ci_lower))
        upper = np.where(whole, half, cycle.difference(found.ci_upper))
        found = Estimates(
            cycle.difference(found.estimate), found.std_err * cycle.scale, lower, upper
        )
    elif each.name == "mean" and fit.family_name is not None:
        found = through_link(fit, each.quantity, first, second, alpha)
    notes = () if own is None else own.notes
    for pair in np.flatnonzero(pvalues < 0.05)[:_MOST_CONFIRMED, None]:
        a, b = first[pair], second[pair]
        if is_unconfirmed(fit, each.quantity.contrasts(a, b), each.quantity.gaps(a, b)):
            return found, pvalues, (*notes, unconfirmed(f"A difference in {each.name}"))
    return found, pvalues, notes


def _undetermined(
    curves: GroupCurves, quantity: Quantity, alpha: float, what: str
) -> Iterator[Note]:
    assert quantity.absent is not None
    if (absent := quantity.absent > alpha).any():
        yield Note(
            f"The data do not establish a {what} in {listing(curves.labels[absent], 4)}, so each "
            "interval of angles that rests on it is the whole circle.",
            Severity.REMARK,
        )
    if (unknown := np.isnan(quantity.absent)).any() and not curves.fit.is_degenerate:
        yield caution(
            f"The {what} in {listing(curves.labels[unknown], 4)} rests on too few rows or clusters "
            "to be tested, so comparisons that need it have no p-value."
        )


def _remarks(curves: GroupCurves, shared: list[str]) -> Iterator[Note]:
    if shared:
        yield Note(
            f"The model gives some groups the same {' and '.join(dict.fromkeys(shared))}, so those "
            "rows are left out. To compare them, let the group interact with the other terms, as "
            "in circ(x) * group.",
            Severity.REMARK,
        )
    if curves.fit.design.cycle is None and any(map(curves.smooth_order, curves.angles)):
        yield Note(
            "For a smooth, amplitude and acrophase are those of the cosine wave that is closest to "
            "the curve. See peaks() for the curve's own peak and range.",
            Severity.REMARK,
        )
    if curves.fit.design.cycle is None and curves.angles and curves.fit.family_name is not None:
        words = f"Mesor and amplitude are on the scale of the link ({curves.fit.family_name})."
        yield Note(words, Severity.REMARK)
