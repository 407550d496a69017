"""Type II analysis of variance: a test of each term, given those that do not contain it."""

from collections.abc import Iterator

import pandas as pd

from circreg._errors import CircRegError, checked_keywords
from circreg._notes import announce
from circreg._typing import Progress, Seed
from circreg.base.about import marked_as
from circreg.base.results import Results, fit_of
from circreg.formula.design import Design
from circreg.formula.special_terms import SmoothTerm
from circreg.formula.terms import INTERCEPT
from circreg.inference.base import outcome_row
from circreg.numerics.resampling import RESAMPLES, Resampler
from circreg.report.tables import with_row_notes
from circreg.uncertainty.defaults import run_test
from circreg.uncertainty.fits.hypotheses import Hypothesis


@checked_keywords
@marked_as("anova")
def anova(
    res: Results,
    method: str | None = None,
    *,
    n_resamples: int = RESAMPLES,
    rng: Seed = None,
    n_jobs: int | None = None,
    progress: Progress = "auto",
) -> pd.DataFrame:
    """Test each term, given all the others that do not contain it (type II).

    The table does not depend on the order of the terms or on the reference levels. For
    ``circ(y) ~ group`` it is the one-way analysis of directions. The terms of a GLM's
    ``concentration`` follow those of its mean.

    Parameters
    ----------
    res : Results
        A parametric fit.
    method : str, optional
        As for ``NoEffectTest``. The default depends on the model and on the term.
    n_resamples, rng, n_jobs, progress
        For a method that resamples: how many times, the seed, the number of joblib workers, and
        whether to show a progress bar.

    Returns
    -------
    DataFrame
        One row for each term, with ``statistic``, ``df``, ``df_denom``, ``pvalue`` and ``method``.
        Where the statistic is a multiple of F, a column ``F`` has the figure to quote.
        Any reason to doubt a term's p-value prints below, and is in ``attrs["notes"]``.

    Examples
    --------
    >>> import circreg as cr
    >>> res = cr.trig("circ(direction, 'compass') ~ airport", cr.datasets.load("airports")).fit()
    >>> cr.anova(res).index.tolist()
    ['airport']
    """
    fit = fit_of(res, "anova")
    resampler = Resampler.from_options(n_resamples, rng, n_jobs, progress)
    design = fit.design
    hypotheses = dict(_by_term(design))
    for name in design.predictor_terms:
        predictor = design.predictor(name)
        assert predictor is not None
        for label, own in _by_term(predictor):
            null, full = (design.with_predictor(name, d.terms) for d in (own.null, own.full))
            full = design if own.full is predictor else full
            hypotheses[f"{name}: {label}"] = Hypothesis("term", null, full)
    if not hypotheses:
        raise CircRegError(f"`{design.formula}` has no terms to test.")
    outcomes = {label: run_test(fit, each, method, resampler) for label, each in hypotheses.items()}
    announce(note for outcome in outcomes.values() for note in outcome.notes)
    rows = {label: outcome_row(o) | {"method": o.method} for label, o in outcomes.items()}
    table = pd.DataFrame.from_dict(rows, orient="index")
    return with_row_notes(table, {label: outcome.notes for label, outcome in outcomes.items()})


def _by_term(design: Design) -> Iterator[tuple[str, Hypothesis]]:
    for term in (term for term in design.coding.slices if term != INTERCEPT):
        # Each group's smooth is centred, so none contains a fixed term.
        kept = [
            other
            for other in design.terms
            if type(other) is not type(term) or not set(other.variables) > set(term.variables)
        ]
        full = design if len(kept) == len(design.terms) else design.with_terms(kept)
        rest = [other for other in kept if other != term]
        # A factor that stands in for the intercept is tested for differences, not against zero.
        null = design.with_terms([INTERCEPT, *rest] if full.has_constant else rest)
        is_smooth = isinstance(term, SmoothTerm)
        if is_smooth or not null.terms or len(null.coding.names) < len(full.coding.names):
            yield design.label(term), Hypothesis("term", null, full)
