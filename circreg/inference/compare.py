"""Several fits of one response, side by side."""

import numpy as np
import pandas as pd

from circreg._errors import CircRegError
from circreg.inference.same_rows import in_same_order
from circreg.models.results import Results, require_results


def compare(*results: Results, **named: Results) -> pd.DataFrame:
    """Compare fits of the same response on the same rows, by their information criteria.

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
        for a circular response ``mean_cosine``.

    Examples
    --------
    >>> import circreg as cr
    >>> wind = cr.datasets.load("humberside")
    >>> first = cr.trig("circ(buoy) ~ circ(radar)", wind).fit()
    >>> second = cr.trig("circ(buoy) ~ circ(radar, order=2)", wind).fit()
    >>> cr.compare(first=first, second=second)["n_params"].to_dict()
    {'first': 7, 'second': 11}
    """
    fits = [*results, *named.values()]
    if not fits:
        raise CircRegError("compare takes one or more fitted Results.")
    for fit in fits:
        require_results(fit, "compare")
        in_same_order(fit._design, fits[0]._design, "compare")
    rows = [
        {"formula": fit._design.description, "nobs": fit.nobs, "n_params": fit._n_params}
        | {name: getattr(fit, name) for name in ("llf", "aic", "aicc", "bic", "mean_cosine")}
        for fit in fits
    ]
    table = pd.DataFrame(rows, pd.Index([*_labels(results), *named], name="model"))
    best = table["aicc"].min()
    delta = np.where(table["aicc"] == best, 0.0, table["aicc"] - best)
    table.insert(7, "delta_aicc", delta)
    table.insert(8, "weight", np.exp(-delta / 2) / np.exp(-delta / 2).sum())
    return table.dropna(axis=1, how="all")


def _labels(results: tuple[Results, ...]) -> list[str]:
    names = [res.model._name for res in results]
    return [
        name if names.count(name) == 1 else f"{name} {names[: position + 1].count(name)}"
        for position, name in enumerate(names)
    ]
