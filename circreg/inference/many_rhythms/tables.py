"""The table of many responses, with its adjusted p-values and its notes."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import special
from scipy.linalg import orth

from circreg._errors import listing
from circreg._notes import Note, Severity, announce
from circreg._typing import FloatArray
from circreg.inference.many_rhythms.least_squares import fit_each
from circreg.inference.many_rhythms.screen import Screen
from circreg.inference.many_rhythms.strata import subject_factor
from circreg.report.tables import NotedTable
from circreg.uncertainty.multiplicity import adjusted

# With more degrees of freedom, or fewer responses, moderation adds little.
_FEW_DF, _MANY_RESPONSES = 12, 10
_FEWEST_CHECKED, _MOST_CHECKED = 20, 500


def many_table(
    screen: Screen, figures: FloatArray, columns: Sequence[str], index: pd.Index, **about: Any
) -> pd.DataFrame:
    """The table of some figures, which are (row, column, response)."""
    at = list(columns).index("pvalue")
    pvalues = figures[:, at]
    corrected = np.array([adjusted(row, about["adjust"]) for row in pvalues])
    cells = figures.transpose(1, 2, 0).reshape(len(columns), -1)
    table = pd.DataFrame(cells.T, index, list(columns), copy=False)
    table.insert(at + 1, "pvalue_adjusted", corrected.T.ravel())
    notes = [Note(words)] if (words := " ".join(_problems(screen, pvalues))) else []
    if doubts := screen.doubts:
        name = max(doubts, key=lambda name: doubts[name].severity)
        words = f"There are doubts about {_count(screen, list(doubts))}. For {name!r}: "
        notes.append(Note(words + doubts[name], doubts[name].severity))
    if screen.is_together:
        least, alpha = np.fmin.reduce(pvalues), about["alpha"]
        count = max((corrected <= alpha).any(axis=0).sum(), _FEWEST_CHECKED)
        notes += _own_rhythms(screen, least, min(count, (least <= alpha).sum()))
    notes += [Note(words, Severity.REMARK) for words in _remarks(screen)]
    announce(notes)
    table = NotedTable.of(table, notes)
    design, moderated = screen.design, screen.is_together and screen.moderated
    table.attrs["about"] = about | {
        "model": "cosinor",
        "formula": screen.given,
        "rows": design.nobs,
        "cycles": {v.name: v.cycle.options for v in design.covariates("circular") if v.cycle},
        "moderated": moderated,
        "own_variances": screen.is_together and bool(screen.factors),
        "strata": screen.is_together and design.is_penalised,
    }
    if moderated:
        priors = zip(screen.strata.labels, screen.priors, strict=True)
        table.attrs["prior"] = {
            label: {"df": prior.df, "variance": float(np.median(prior.variance))}
            for label, prior in priors
        }
    return table


def _count(screen: Screen, which: Any) -> str:
    return f"{len(which):,} of the {len(screen.names):,} responses ({listing(which, 4)})"


def _problems(screen: Screen, pvalues: FloatArray) -> Iterator[str]:
    names, varies = screen.names, screen.varies

    if not varies.all():
        yield f"The rows are NaN for {_count(screen, names[~varies])}, which are constant or empty."
    if (others := names[varies & np.isnan(pvalues).any(axis=0)]).size:
        where = " in some group" * bool(screen.factors)
        yield (
            f"Some figures are NaN for {_count(screen, others)}, which have too few values for "
            f"the formula{where}, or are fitted perfectly."
        )


def _remarks(screen: Screen) -> Iterator[str]:
    if not screen.is_together:
        if screen.moderated:
            yield (
                "The variances are not moderated. With a smooth, ar() or any random term but one "
                "intercept, each response has a fit of its own."
            )
        return
    df = screen.residuals[1, : len(screen.strata.strata[0].labels)].max(axis=1).min()
    if not screen.moderated and df <= _FEW_DF and screen.varies.sum() >= _MANY_RESPONSES:
        yield (
            f"A variance rests on only {df:.3g} degrees of freedom, so most real effects will be "
            "missed. If the responses are on one scale, as genes are, moderated=True finds more."
        )
    some = screen.values[screen.varies][:_MOST_CHECKED] if screen.moderated else np.empty(0)
    some = some[~np.isnan(some)]
    if some.size and some.min() >= 0 and some.max() >= 100 and (some % 1 == 0).all():
        yield (
            "The responses look like counts, whose variance grows with their mean. Give their "
            'logarithms, relative to the total of each sample, with moderated="trend".'
        )


def _own_rhythms(screen: Screen, pvalues: FloatArray, count: int) -> Iterator[Note]:
    """Whether subjects have rhythms of their own, in the responses with the smallest p-values.

    Each gets the F test of a first harmonic for each subject. The tests are combined by Fisher's
    method at 0.1%, and over a tenth of them must reject at 5%.
    """
    subjects, subject = screen.strata.subjects, subject_factor(screen.design)
    if subjects is None or subject is None or not count:
        return
    angle, within = screen.fixed.covariates("circular")[0], screen.strata.strata[0].basis
    own = (subjects[:, :, None] * angle.block[:, None, :2]).reshape(len(subjects), -1)
    wider, pooled = orth(np.hstack([within, own])), np.ones((len(subjects), 1))
    count = int(np.clip(2e9 // (wider.size * wider.shape[1]), 1, min(count, _MOST_CHECKED)))
    values, found = screen.values[np.argsort(pvalues)[:count]], []
    for some in np.array_split(values, min(count, 1 + count * wider.size // 2**21)):
        less, more = (fit_each(basis, some, pooled, subjects) for basis in (within, wider))
        with np.errstate(all="ignore"):
            ratios = (less.squares / more.squares - 1) * more.df / (less.df - more.df)
        found += special.fdtrc(less.df - more.df, more.df, ratios)[np.isfinite(ratios)].tolist()
    tests = np.maximum(found, 1e-300)
    rejected = int((tests < 0.05).sum())
    if (
        rejected > len(tests) / 10
        and special.chdtrc(2 * len(tests), -2 * np.log(tests).sum()) < 1e-3
    ):
        yield Note(
            f"Subjects have rhythms of their own in {rejected} of the {len(tests)} most "
            f"significant responses, so the p-values may be too small. Write (1 + {angle.code} "
            f"{subject.name})."
        )
