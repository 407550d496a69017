"""The sentences of results, for each kind of table.

A large p-value is never a finding of no effect. It is reported with its interval, as unclear.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from circreg.inference.write_ups.citations import cited
from circreg.inference.write_ups.methods import adjustment_sentence, variance_sentences
from circreg.inference.write_ups.rounding import joined, number, pvalue_phrase
from circreg.inference.write_ups.tables import SCREENS, Reading, Row

# With more rows than these, the reader is sent to the table.
_MOST_SENTENCES, _MOST_LISTED = 12, 8


def _where(row: Row, word: str = " for ") -> str:
    return "" if row.label in ("", "all") else word + row.label


def _response(table: Reading) -> str:
    return table.about.get("response", "the angles")


def _scale(table: Reading, what: str) -> Iterator[str]:
    if table.about.get("scale"):
        yield f"{what} are {table.about['scale']}."


def _means(table: Reading) -> Iterator[str]:
    what = "direction" if table.about["cycle"] else "mean"
    found, unknown = [], []
    for row in table.rows:
        for name, own in row.estimates.items():
            if name != "estimate":
                yield f"The fitted {name}{_where(row)} was {own.phrase(table.level)}."
            elif own.is_established:
                found.append(own.phrase(table.level) + _where(row))
            else:
                unknown.append(_where(row, ""))
    if len(found) > _MOST_LISTED:
        yield f"The table gives the fitted {what} of {_response(table)} in {len(found)} cases."
    elif found:
        held = f", at {table.about['at']}," if table.about.get("at") else ""
        held = " from its offset" * table.about.get("has_offset", False) + held
        yield f"The fitted {what} of {_response(table)}{held} was {'; '.join(found)}."
    if unknown:
        where = f" for {'; '.join(unknown)}" * any(unknown)
        where = where if len(unknown) <= 4 else f" in {len(unknown)} of the table's cases"
        yield f"The data do not establish a {what} of {_response(table)}{where}."


def _described(table: Reading) -> Iterator[str]:
    for row in table.rows:
        mean, length = row.estimates["mean"], number(row.cells["resultant_length"], 2)
        sample = f"n = {number(row.cells['nobs'])}, mean resultant length {length}"
        if mean.is_established:
            yield f"The mean direction{_where(row)} was {mean.phrase(table.level, sample)}."
        else:
            yield f"The data do not establish a mean direction{_where(row)} ({sample})."


def _pairs(table: Reading) -> Iterator[str]:
    for row in table.rows:
        own, cells, p = row.estimates["estimate"], row.cells, pvalue_phrase(row.pvalue, table.alpha)
        name = "direction" if own.cycle and cells["quantity"] == "mean" else cells["quantity"]
        name += f" of harmonic {cells['harmonic']}" if cells.get("harmonic") else ""
        name += f" over {cells['predictor']}" if cells.get("predictor") else ""
        pair = f"from {cells['first']} to {cells['second']}"
        if not own.is_established:
            yield f"The data do not establish the change in {name} {pair} ({p})."
        elif row.pvalue <= table.alpha:
            sense = ""
            if own.cycle and own.cycle.units in ("compass", "hours", "day", "week", "year"):
                senses = ("earlier", "later")
                senses = ("anticlockwise", "clockwise") if own.cycle.units == "compass" else senses
                sense = f", that is, {senses[bool(own.unwrapped[0] > 0)]}"
            yield f"The {name} changed {pair} by {own.phrase(table.level, p)}{sense}."
        else:
            yield f"The change in {name} {pair} was not clear: {own.phrase(table.level, p)}."
    if any(row.cells["quantity"] == "mesor" for row in table.rows):
        yield from _scale(table, "Changes in mesor and amplitude")


def _rhythm(table: Reading) -> Iterator[str]:
    for row in table.rows:
        words = {name: own.phrase(table.level) for name, own in row.estimates.items()}
        p, subject = pvalue_phrase(row.pvalue, table.alpha), f"{_response(table)}{_where(row)}"
        sizes = f"a mesor of {words['mesor']} and an amplitude of {words['amplitude']}"
        if row.estimates["acrophase"].is_established:
            peak = f"an acrophase of {words['acrophase']}"
            yield f"There was a rhythm in {subject} ({p}), with {peak}, {sizes}."
        else:
            yield f"The data do not establish a rhythm in {subject} ({p}). The fit had {sizes}."
    yield from _scale(table, "Mesor and amplitude")


def _peaks(table: Reading) -> Iterator[str]:
    for row in table.rows:
        peak, swing = row.estimates["peak"], row.estimates["range"].phrase(table.level)
        subject = f"{_response(table)}{_where(row)}"
        if peak.is_established:
            when = peak.phrase(table.level)
            yield f"The curve of {subject} peaked at {when}, and had a range of {swing}."
        else:
            yield f"The data do not establish when {subject} peaks. Its fitted range was {swing}."
    yield from _scale(table, "Ranges")


def _effects(table: Reading) -> Iterator[str]:
    for row in table.rows:
        words = row.estimates["estimate"].phrase(
            table.level, pvalue_phrase(row.pvalue, table.alpha)
        )
        step = "at" if "[T." in row.label else "for each unit of"
        subject = f"The average change in {_response(table)} {step} {row.label}"
        yield f"{subject} was {'' if row.pvalue <= table.alpha else 'not clear: '}{words}."


def _terms(table: Reading) -> Iterator[str]:
    clear, unclear = list[str](), list[str]()
    for row in table.rows:
        words = f"{row.label} ({pvalue_phrase(row.pvalue, table.alpha)})"
        (clear if row.pvalue <= table.alpha else unclear).append(words)
    if clear:
        yield f"Given the other terms, {_response(table)} was associated with {joined(clear)}."
    if unclear:
        yield f"The evidence was not clear for {joined(unclear)}."


def _many_rhythms(table: Reading) -> Iterator[str]:
    pvalues = table.table["pvalue_adjusted"].dropna()
    yield (
        f"Of {len(pvalues):,} tests, {(pvalues <= table.alpha).sum():,} found a rhythm at an "
        f"adjusted p-value of {table.alpha:g} or less. The others do not establish that there is "
        "none."
    )


def _changed_rhythms(table: Reading) -> Iterator[str]:
    for (first, second), own in table.table.groupby(["first", "second"], sort=False):
        pvalues = own["pvalue_adjusted"].dropna()
        yield (
            f"Of {len(pvalues):,} responses, {(pvalues <= table.alpha).sum():,} differed in rhythm "
            f"between {first} and {second} at an adjusted p-value of {table.alpha:g} or less."
        )
    yield "The others do not establish that the rhythms are the same."


def _overlaps(table: Reading) -> Iterator[str]:
    for row in table.rows:
        words = row.estimates["estimate"].phrase(table.level)
        verdict = "They differed" if row.pvalue <= table.alpha else "A difference was not clear"
        yield (
            f"The densities of {row.cells['first']} and {row.cells['second']} overlapped by "
            f"{words}. {verdict} ({pvalue_phrase(row.pvalue, table.alpha)})."
        )


def _ranking(table: Reading) -> Iterator[str]:
    ranked = [row for row in table.rows if np.isfinite(row.cells["delta_aicc"])]
    for place, row in enumerate(sorted(ranked, key=lambda row: row.cells["delta_aicc"])[:2]):
        rank = (
            f"the next lowest, higher by {row.cells['delta_aicc']:.1f}"
            if place
            else "the lowest AICc"
        )
        weight = f"an Akaike weight of {row.cells['weight']:.2f}"
        yield f"The model {row.label} had {rank}, with {weight}."


def _cues(table: Reading) -> Iterator[str]:
    shares = [
        f"{row.cells['relative weight']:.2f} (standard error {number(row.cells['std_err'], 2)}) "
        "for "
        + row.label
        + ", whose fitted pull was away from it" * bool(row.cells["mean pull"] < 0)
        for row in table.rows
    ]
    yield f"The relative weights of the cues were {'; '.join(shares)}."


def _modes(table: Reading) -> Iterator[str]:
    places = [
        f"{number(row.cells['mode'])} (probability {row.cells['probability']:.2f})"
        + ", which may be chance" * bool(row.cells.get("z", np.inf) < 2)
        for row in table.rows
        if np.isfinite(row.cells["mode"])
    ]
    if places:
        yield f"The fitted density of {_response(table)} had its modes at {'; '.join(places)}."


def _variances(table: Reading) -> Iterator[str]:
    for row in table.rows:
        term, words = row.cells["term"], row.estimates["sd"].phrase(table.level)
        of = "" if term == "Intercept" else f" of {term}"
        yield f"The standard deviation{of} between levels of {row.cells['factor']} was {words}."


def _lags(table: Reading) -> Iterator[str]:
    for row in table.rows:
        words = row.estimates["estimate"].phrase(table.level)
        yield f"The autoregressive coefficient at {row.label} was {words}."


class TableKind(NamedTuple):
    """A table's caption, what writes its results, and what its methods add to its model's."""

    caption: str
    results: Callable[[Reading], Iterator[str]] = lambda _: iter(())
    method: str = ""


KINDS = {
    "means": TableKind("Fitted means", _means),
    "describe": TableKind(
        "Descriptive statistics",
        _described,
        f"The interval of a mean direction{cited('mean direction')} was found by inverting a t "
        f"test{cited('Fieller')}, and takes the angles to be independent.",
    ),
    "pairwise": TableKind(
        "Differences between groups",
        _pairs,
        "Groups were compared with the other predictors held alike.",
    ),
    "rhythm": TableKind("Rhythm", _rhythm),
    "peaks": TableKind("Peaks of the whole curve", _peaks),
    "rhythms": TableKind("Rhythms", _many_rhythms, "Each response had its own fit."),
    "compare_rhythms": TableKind(
        "Differences in rhythm",
        _changed_rhythms,
        "Each response had its own fit, and a joint test of the differences between the groups' "
        "cosine and sine terms.",
    ),
    "overlap": TableKind(
        "Overlap of densities",
        _overlaps,
        f"We measured the coefficient of overlap{cited('coefficient of overlap')}. Its interval "
        f"brackets it by apparent and leave-one-out error rates{cited('error rates')}, and equal "
        "densities were tested by permutation.",
    ),
    "effects": TableKind("Average marginal effects", _effects),
    "anova": TableKind(
        "Tests of terms", _terms, "Each term was tested given all that do not contain it (type II)."
    ),
    "smooths": TableKind("Smooths", _terms),
    "compare": TableKind(
        "Comparison of models", _ranking, f"Models were compared by AICc{cited('AICc')}."
    ),
    "cues": TableKind("Cues", _cues),
    "variances": TableKind("Random effects", _variances),
    "autocorrelation": TableKind("Autocorrelation", _lags),
    "parameters": TableKind("Coefficients"),
    "modes": TableKind("Modes of the fitted density", _modes),
    "vif": TableKind(
        "Variance inflation factors",
        method=f"Collinearity was measured by variance inflation factors{cited('inflation')}.",
    ),
}


def kind_of(table: Reading) -> TableKind:
    """How to write a table up."""
    kind = KINDS.get(table.kind, TableKind(table.about.get("caption") or "Results"))
    is_direction = table.kind == "means" and table.about["cycle"] and "estimate" in table.table
    return kind._replace(caption="Fitted directions") if is_direction else kind


def result_sentences(table: Reading) -> list[str]:
    """What a table shows, unless that is too much to say."""
    kind = kind_of(table)
    is_summed_up = table.kind in (*SCREENS, "compare", "means")
    is_long = len(table.table) > _MOST_SENTENCES and not is_summed_up
    return [] if is_long or table.table.empty else list(kind.results(table))


def method_sentences(table: Reading) -> list[str]:
    """How its figures were found from the fit."""
    sentences = [kind_of(table).method, *variance_sentences(table.about)]
    if table.kind == "parameters" and table.about.get("method"):
        sentences.append(f"The coefficients' intervals were by the {table.about['method']} method.")
    if "pvalue_adjusted" in table.table:
        own = table.table
        if len(own) > (own["quantity"].nunique() if "quantity" in own else 1):
            sentences.append(adjustment_sentence(table.about.get("adjust")))
    return [sentence for sentence in sentences if sentence]
