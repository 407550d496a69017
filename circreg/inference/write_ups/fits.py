"""The write-up of a fit, from the calls that its user would make."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import pandas as pd

from circreg._errors import CircRegError
from circreg._notes import Severity
from circreg.angles.units import Cycle
from circreg.base.about import about_fit
from circreg.base.directions import COLUMNS, fitted_table
from circreg.formula.predictors import list_predictors, variable_name, with_all_predictors
from circreg.formula.special_terms import RandomTerm, SmoothTerm
from circreg.formula.terms import FixedTerm
from circreg.inference.anova import anova
from circreg.inference.base import HypothesisTest
from circreg.inference.contrasts import means, pairwise
from circreg.inference.no_effect import NoEffectTest
from circreg.inference.overlap import overlap
from circreg.inference.uniformity import UniformityTest
from circreg.inference.write_ups.draft import Draft
from circreg.inference.write_ups.methods import model_sentences, outcome_sentence
from circreg.inference.write_ups.rounding import pvalue_phrase, statistic_phrase
from circreg.models.consensus.model import relative_weights
from circreg.models.kernel.marginal import DensityFit
from circreg.uncertainty.checks.notes import all_notes, notes_of
from circreg.uncertainty.groups.means import all_factors

# Whatever resamples gets this seed, so that a write-up is the same each time.
RESAMPLING: dict[str, Any] = {"rng": 0}
_MOST_GROUPS = 12


def number_options(cycle: Cycle) -> dict[str, Any]:
    """The arguments that read plain numbers on a cycle, which the units of dates do not."""
    if cycle.units in (None, "day", "week", "year"):
        return {"period": cycle.full_turn, "axial": cycle.axial}
    return {"units": cycle.units, "axial": cycle.axial}


def add_test(draft: Draft, test: HypothesisTest) -> bool:
    """State a test and its verdict, and say whether it rejects."""
    outcome, rejects = test.__outcome__, bool(test.pvalue <= draft.alpha)
    statistic = statistic_phrase(*outcome.quoted, outcome.df, outcome.df_denom)
    figures = f"{statistic}, {pvalue_phrase(test.pvalue, draft.alpha)}"
    if isinstance(test, NoEffectTest):
        claim = test.null_hypothesis.replace(" does not depend on ", " depends on ", 1)
        question, yes = f"whether {claim}", f"The data show that {claim} ({figures})."
        no = f"The data do not establish that {claim} ({figures}), nor do they rule it out."
    else:
        question = f"the hypothesis that {test.null_hypothesis}"
        yes = f"The data reject {question} ({figures})."
        no = f"The data do not reject {question} ({figures}), which does not show it to be true."
    if any(getattr(note, "severity", None) is not Severity.REMARK for note in test.notes):
        yes = f"The test of {question} was significant ({figures}), but a caution bears on it."
    draft.methods.append(outcome_sentence(question, outcome))
    draft.results.append(yes if rejects else no)
    draft.doubt(test.notes)
    return rejects


def add_model(draft: Draft, res: Any) -> None:
    """State what was fitted, and choose its picture."""
    draft.methods += model_sentences(about_fit(res))
    draft.doubt(all_notes(res.__fit__))
    predictors = list_predictors(res.__fit__.design)
    first = predictors[0].name if len(predictors) > 6 else None
    draft.draw = lambda _: res.plot(first, alpha=draft.alpha)
    draft.legend = (
        f"The data and the fit. Any bands, bars or arcs are {100 * (1 - draft.alpha):.10g}% "
        "confidence intervals."
    )


@contextmanager
def _if_possible(draft: Draft, what: str) -> Iterator[None]:
    try:
        yield
    except CircRegError as error:
        draft.cautions.append(f"{what} could not be given. {error}")


def add_fit(draft: Draft, res: Any) -> None:
    """The whole account of a fit."""
    fit, design, has_effect = res.__fit__, res.__fit__.design, False
    add_model(draft, res)
    if design.covariates():
        with _if_possible(draft, "The overall test"):
            has_effect = add_test(draft, NoEffectTest(res, **RESAMPLING))
    elif design.cycle is not None and (fit.parametric is None or len(fit.components()) > 1):
        angles = design.cycle.direction(design.y - design.offset(design.cycle))
        options = number_options(design.cycle)
        has_effect = add_test(
            draft, UniformityTest(angles, method="watson", **RESAMPLING, **options)
        )
    terms = [
        term
        for term in with_all_predictors(design).terms
        if isinstance(term, FixedTerm | SmoothTerm) and term.variables
    ]
    if fit.parametric and len(terms) > bool(design.covariates()):
        with _if_possible(draft, "The tests of terms"):
            draft.add(anova(res, **RESAMPLING))
    is_oriented = add_estimates(draft, res, has_effect)
    if design.special_terms(RandomTerm):
        draft.add(res.variance_components(draft.alpha))
    if design.autoregressive_term:
        draft.add(res.autocorrelation, alpha=0.05)
    if fit.parametric:
        draft.add(res.to_frame(draft.alpha), is_oriented)


def add_estimates(draft: Draft, res: Any, has_effect: bool) -> bool:
    """The directions, rhythms, differences and slopes. Say whether any direction was given."""
    fit, design, alpha = res.__fit__, res.__fit__.design, draft.alpha
    is_single = len(fit.components()) == 1
    numbers = [p.name for p in list_predictors(design) if p.is_column and not p.grouped().levels]
    has_curve = bool(numbers or design.covariates("circular"))
    # The groups' own intervals allow for their having no direction. A curve's rest on its test.
    is_oriented = has_effect or (is_single and not has_curve and fit.parametric is not None)
    # A search finds components in any data, and a caution is the sign of one that is not there.
    is_oriented = is_oriented and (is_single or not notes_of(fit, Severity.CAUTION))
    with _if_possible(draft, "The fitted values"):
        if fit.name == "cosinor" and design.covariates("circular"):
            _add_rhythms(draft, res)
        elif fit.name == "consensus":
            if has_effect:
                draft.add(relative_weights(fit), table="cues")
        elif (table := fitted_table(fit, alpha)) is None:
            _add_modes(draft, res, is_oriented)
        elif is_oriented or design.cycle is None:
            held = table.attrs.get("detail", "").removeprefix("at ")
            shown = draft.add(table, **about_fit(res), table="means", at=held).rows
            is_oriented = any(row.estimates["estimate"].is_established for row in shown)
        elif not is_single:
            draft.results.append("No direction is given for the components, which may be chance.")
    if isinstance(fit, DensityFit) and len(fit.samples) > 1:
        draft.add(overlap(res, alpha=alpha, **RESAMPLING))
    if fit.parametric is None:
        return is_oriented
    for factor in all_factors(with_all_predictors(design)):
        name = variable_name(factor)
        with _if_possible(draft, f"The comparison of {name}"):
            if factor not in design.covariates():
                # With no terms, the direction is the formula's and not a finding.
                table = means(res, name, alpha=alpha).drop(columns=[] if design.terms else COLUMNS)
                draft.add(table, is_oriented, group=name)
            elif is_single and len(set(factor.values)) <= _MOST_GROUPS:
                draft.add(pairwise(res, name, alpha=alpha), group=name)
    # Through a smooth, or in a search that has found nothing, an average slope says little.
    smoothed = {name for term in design.special_terms(SmoothTerm) for name in term.variables}
    numbers = [name for name in numbers if name not in smoothed]
    if numbers and is_single and (has_effect or design.cycle is None):
        with _if_possible(draft, "The slopes"):
            effects = res.marginal_effects(alpha=alpha)
            draft.add(effects[effects.index.isin(numbers)])
    return is_oriented


def _add_rhythms(draft: Draft, res: Any) -> None:
    design = res.__fit__.design
    angles = design.fixed_part().covariates("circular")
    if angles:
        draft.add(res.rhythm(draft.alpha))
    if len(angles) < len(design.covariates("circular")) or any(v.order > 1 for v in angles):
        draft.add(res.peaks(draft.alpha))


def _add_modes(draft: Draft, res: Any, is_oriented: bool) -> None:
    if is_oriented and res.__fit__.parametric is None and not res.__fit__.design.covariates():
        modes: pd.DataFrame = res.modes()
        draft.add(modes[modes["z"] >= 2].reset_index(drop=True).rename(lambda at: at + 1))
