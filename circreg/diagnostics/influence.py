"""Case-deletion diagnostics (Cook, 1977; Belsley, Kuh and Welsch, 1980; Ibrahim, 2013).

Each fit's ``deletion()`` finds them, and this module labels them for the user.
"""

from typing import Any

import numpy as np
import pandas as pd

from circreg._errors import CircRegError, listing, warn
from circreg.base.results import Results, no_parameters
from circreg.estimators.deletion import cluster_deletion, cooks_distances
from circreg.numerics.deletion import circular_errors
from circreg.uncertainty.fits.densities import Deletion
from circreg.uncertainty.fits.fit import Fit
from circreg.uncertainty.subjects import read_clusters, require_nested


def checked_deletion(fit: Fit) -> Deletion:
    """A fit's deletion statistics, if it has the rows to spare."""
    deletion = fit.deletion()
    needed = int(np.ceil(fit.df_fit - 1e-6)) + deletion.spare_rows
    fit.design.require_rows(needed, "leaving out each row in turn")
    return deletion


def warn_of_rows_alone(fit: Fit, deletion: Deletion) -> None:
    """Name the rows that cannot be left out."""
    if deletion.alone.any():
        warn(
            f"Rows {listing(fit.design.index[deletion.alone], 4)} have a leverage of "
            "one: a term rests on each alone, so their deletion statistics are NaN. Merge small "
            "groups, or drop that term."
        )


def _by_subject(given: Fit, by: Any) -> pd.DataFrame:
    if (fit := given.parametric) is None:
        raise no_parameters(given.name, "influence by subject")
    if fit.is_degenerate:
        raise CircRegError("The fit has no standard errors, so it has no influence by subject.")
    clusters, labels = read_clusters(fit.design, by, "by")
    require_nested(fit.design, clusters, "Name the outermost factor, or leave by= out for rows.")
    (leverage, changes), cov = cluster_deletion(fit, clusters), fit.classical_cov()
    if (alone := np.isnan(changes).any(axis=1)).any():
        warn(f"A term rests on each of {listing(labels[alone], 4)} alone, so its influence is NaN.")
    columns: dict[str, Any] = {"nobs": np.bincount(clusters), "leverage": leverage}
    columns["cooks_distance"] = cooks_distances(changes, cov)
    with np.errstate(all="ignore"):
        scaled = changes / np.sqrt(np.diag(cov))
    columns |= {f"dfb_{name}": own for name, own in zip(fit.shown.names, scaled.T, strict=False)}
    return pd.DataFrame(columns, labels)


class Influence:
    """The influence of each row, or of each subject, on a fit, from ``res.get_influence()``.

    Examples
    --------
    >>> import circreg as cr
    >>> res = cr.trig("circ(buoy) ~ circ(radar)", cr.datasets.load("humberside")).fit()
    >>> res.get_influence().summary_frame()["covratio"].nsmallest(2).round(3).to_dict()
    {37: 0.431, 110: 0.836}
    """

    def __init__(self, results: Results, by: Any = None) -> None:
        fit = results.__fit__
        if by is not None:
            self._frame = _by_subject(fit, by)
            return
        deletion, design = checked_deletion(fit), fit.design
        columns = {"leverage": deletion.leverage, "resid": results.resid.to_numpy()}
        if design.cycle is not None:
            columns["distance"] = circular_errors(fit.residuals)[0]
        obstacle = deletion.obstacle
        deleted = {"cooks_distance": None if obstacle else deletion.cooks_distance()}
        deleted |= deletion.columns() if design.cycle is not None else {}
        if design.cycle is None and not obstacle and deleted["cooks_distance"] is None:
            raise CircRegError(
                f"A cr.{fit.name} fit of a linear response has no influence measures. "
                "Look at its `resid`, or fit cr.cosinor."
            )
        if obstacle:
            warn(f"{obstacle}, so Cook's distance and COVRATIO are undefined, and are left out.")
            deleted.pop("covratio", None)
        warn_of_rows_alone(fit, deletion)
        for name, values in deleted.items():
            columns[name] = None if values is None else np.where(deletion.alone, np.nan, values)
        found = {name: values for name, values in columns.items() if values is not None}
        self._frame = pd.DataFrame(found, design.index)

    def summary_frame(self) -> pd.DataFrame:
        """One row for each observation, under the data's own index, or one for each subject.

        Returns
        -------
        DataFrame
            Those of these columns that the model has.

            - ``leverage``: the diagonal of the hat matrix.
            - ``resid``: the signed residual, in the response's units.
            - ``distance``: one minus the residual's cosine, from 0 to 2.
            - ``cooks_distance``: how far the estimates move without the row.
            - ``covratio``: det Σ̂ without the row over det Σ̂, for ``trig``.
            - ``dmce_cos``, ``dmce_sin``: how far the two mean circular errors move without it.

            A subject has its ``nobs``, the ``leverage`` of its rows on the population's curve,
            ``cooks_distance``, and as in statsmodels a column ``dfb_`` for each parameter: the
            estimate less that without the subject, in standard errors.
        """
        table = self._frame.copy()
        table.attrs["about"] = {"caption": "Influence on the fit"}
        return table

    def __repr__(self) -> str:
        return repr(self._frame)

    def _repr_html_(self) -> str | None:
        return self._frame._repr_html_()
