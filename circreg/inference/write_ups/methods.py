"""The sentences of methods."""

import re
from collections.abc import Iterator
from typing import Any

from circreg.angles.units import Cycle
from circreg.inference.write_ups.citations import cited
from circreg.inference.write_ups.rounding import joined
from circreg.uncertainty.fits.hypotheses import Outcome

_MODELS = {
    "trig": "a trigonometric regression",
    "cosinor": "a cosinor regression",
    "glm": "a circular generalised linear model",
    "mobius": "a Möbius regression",
    "decentred": "a decentred circular regression",
    "consensus": "a consensus regression",
    "projected_normal": "a projected normal regression",
    "kernel": "a kernel estimate",
    "errors_in_variables": "a circular errors-in-variables regression",
    "mixture": "a mixture of circular regressions",
}
_ROBUST = {
    "HC": "allow for unequal variances",
    "HAC": "allow for serial correlation",
    "bootstrap": "come from resampling",
}
# Lines of a summary that guide its reader, or repeat the formula.
_UNSAID = ("P-values", "Proportions")
_ADJUSTMENTS = {
    "holm": "Holm's method",
    "fdr_bh": "Benjamini and Hochberg's control of the false discovery rate",
}


def model_sentences(about: dict[str, Any]) -> Iterator[str]:
    """What was fitted, to what, and how its uncertainty was found."""
    cycles = {about.get("response"): about.get("cycle"), **about.get("cycles", {})}
    units = [f"{name} in {_units(own)}" for name, own in cycles.items() if own]
    if "model" not in about:
        yield from (f"Angles are in {_units(own)}." for own in cycles.values() if own)
        return
    settings, model = dict(about.get("settings", {})), about["model"]
    covariance, levels = settings.pop("Covariance", "nonrobust"), settings.pop("Levels", None)
    errors = settings.pop("Errors", None)
    details = [
        f"{name.lower()}: {words}" for name, words in settings.items() if name not in _UNSAID
    ]
    name = _MODELS[model] + cited(model) if units or model == "kernel" else "a regression"
    yield (
        f"We fitted {name} to {about['rows']:,} {'weighted ' * about.get('weighted', False)}"
        f"observations, with the formula {about['formula']}"
        + f" ({'; '.join(details)})" * bool(details)
        + f", and measured {joined(units)}" * bool(units)
        + "."
    )
    if levels:
        yield f"Random effects{cited('Random effects')} had these numbers of levels: {levels}."
    if about.get("smooth"):
        yield f"Smooth terms were penalised splines{cited('penalised splines')}."
    if errors:
        yield f"The errors were autoregressive{cited('autoregressive')}: {errors}."
    if covariance != "nonrobust":
        kinds = (words for kind, words in _ROBUST.items() if covariance.startswith(kind))
        words = next(kinds, "allow for dependence within clusters")
        yield f"Standard errors {words}, by the method {covariance}{cited(covariance)}."
    for note in about.get("inference", ()):
        yield note.removesuffix(".").removesuffix(", which std_err leaves out") + f"{cited(note)}."


def _units(options: list[Any]) -> str:
    cycle = Cycle.from_options(*options)
    return cycle.label if cycle.units else f"units of {cycle.label}"


def variance_sentences(about: dict[str, Any]) -> Iterator[str]:
    """How the variances of many responses were estimated."""
    if about.get("strata"):
        yield "Variances were estimated within and between subjects, as in a split-plot design."
    if about.get("own_variances"):
        yield f"Each group had its own variance{cited('separate variances')}."
    if moderated := about.get("moderated"):
        words = "empirical Bayes" + ", with a trend in the mean" * (moderated == "trend")
        yield f"Variances were moderated by {words}{cited(words)}."


def outcome_sentence(question: str, outcome: Outcome) -> str:
    """What was tested, and by which statistic."""
    words = re.sub(r" \(method=.*", "", outcome.description)
    return f"We tested {question}, by this method: {words}{cited(words)}."


def adjustment_sentence(adjust: str | None) -> str:
    """What was done about multiple comparisons."""
    if adjust in (None, "none"):
        return "P-values and intervals were not adjusted for multiple comparisons."
    words = _ADJUSTMENTS.get(str(adjust), f"the method {adjust}")
    return f"P-values, but not intervals, were adjusted by {words}{cited(words)}."
