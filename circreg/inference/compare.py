"""Several fits of one response, ranked by information criteria (Burnham and Anderson, 2002).

For k parameters, AIC = −2ℓ + 2k, AICc = AIC + 2k(k + 1)/(n − k − 1), and BIC = −2ℓ + k log n.
"""

import numpy as np
import pandas as pd
from scipy.special import softmax

from circreg._errors import CircRegError, warn
from circreg._notes import Severity
from circreg._typing import FloatArray
from circreg.base.about import marked_as
from circreg.base.results import Results, fit_of
from circreg.inference.same_rows import in_same_order
from circreg.report.tables import with_row_notes
from circreg.uncertainty.checks.notes import notes_of, table_notes
from circreg.uncertainty.fits.fit import Fit


@marked_as("compare")
def compare(*results: Results, **named: Results) -> pd.DataFrame:
    """Compare fits of the same response on the same rows, by their information criteria.

    A fit by REML is fitted again by maximum likelihood.

    Parameters
    ----------
    *results : Results
        Fits of any models. Each is labelled by its model's name.
    **named : Results
        Further fits, labelled by their keywords.

    Returns
    -------
    DataFrame
        One row for each fit, in the order given: ``formula``, ``nobs``, ``n_params``, ``llf``,
        ``aic``, ``aicc``, ``bic``, ``delta_aicc`` (above the lowest), the Akaike ``weight``, and
        for a circular response ``mean_cosine``. If any fit has warnings, they are repeated, and
        kept in a column ``warnings``. A spike, or a fit whose likelihood has no maximum, gets no
        ``delta_aicc`` and a weight of 0. Each fit's cautions print below, and are in
        ``attrs["notes"]`` under its label.

    Examples
    --------
    >>> import circreg as cr
    >>> wind = cr.datasets.load("humberside")
    >>> first = cr.trig("circ(buoy) ~ circ(radar)", wind).fit()
    >>> second = cr.trig("circ(buoy) ~ circ(radar, order=2)", wind).fit()
    >>> cr.compare(first=first, second=second)["n_params"].to_dict()
    {'first': 6, 'second': 10}
    """
    given = [fit_of(each, "compare") for each in (*results, *named.values())]
    fits = [fit.comparable for fit in given]
    if not fits:
        raise CircRegError("compare takes one or more fitted Results.")
    for fit in fits:
        in_same_order(fit.design, fits[0].design, "compare")
    labels = [*_labels(fits[: len(results)]), *named]
    _require_comparable(fits, labels)
    rows = [
        {"formula": fit.description, "nobs": fit.nobs, "n_params": fit.n_params}
        | {"llf": fit.llf, **fit.criteria(), "mean_cosine": fit.mean_cosine}
        for fit in fits
    ]
    table = pd.DataFrame(rows, pd.Index(labels, name="model")).dropna(axis=1, how="all")
    delta, weight = _akaike_weights(table["aicc"].to_numpy(), [not f.unranked for f in fits])
    table.insert(7, "delta_aicc", delta)
    table.insert(8, "weight", weight)
    texts = [" ".join(_warnings(fit)) for fit in fits]
    for label, text in zip(labels, texts, strict=True):
        if text:
            warn(f"`{label}`: {text}")
    cautions = {label: table_notes(fit) for label, fit in zip(labels, given, strict=True)}
    return with_row_notes(table.assign(warnings=texts) if any(texts) else table, cautions)


def _require_comparable(fits: list[Fit], labels: list[str]) -> None:
    for label, fit in zip(labels, fits, strict=True):
        if np.isnan(fit.llf):
            raise CircRegError(
                f"`{label}` has no likelihood, so it has no information criterion. Use a family "
                "that has one, or test nested fits with cr.LikelihoodRatioTest."
            )
        first, measure = fits[0].density.measure, fit.density.measure
        if measure != first:
            raise CircRegError(
                f"The likelihood of `{labels[0]}` is {first}, and that of `{label}` is {measure}, "
                "so their information criteria cannot be compared. Compare fits of one family, or "
                "choose the family by the kind of response."
            )


def _akaike_weights(aicc: FloatArray, ranked: list[bool]) -> tuple[FloatArray, FloatArray]:
    """Each ranked fit's distance from the best of them, and its weight."""
    delta, weight = np.full(len(aicc), np.nan), np.zeros(len(aicc))
    if any(ranked):
        values = aicc[ranked]
        with np.errstate(invalid="ignore"):
            delta[ranked] = np.where(values == values.min(), 0.0, values - values.min())
        weight[ranked] = softmax(-delta[ranked] / 2)
    return delta, weight


def _warnings(fit: Fit) -> list[str]:
    reason = [f"It gets no weight, because {fit.unranked}."] if fit.unranked else []
    return [*reason, *fit.criterion_notes(), *notes_of(fit, Severity.WARNING), *fit.design.notes]


def _labels(fits: list[Fit]) -> list[str]:
    names = [fit.name for fit in fits]
    return [
        name if names.count(name) == 1 else f"{name} {names[: position + 1].count(name)}"
        for position, name in enumerate(names)
    ]
