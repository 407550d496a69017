"""Each group's adjusted (estimated marginal) mean, and the pairwise differences between groups."""

from collections.abc import Mapping, Sequence
from typing import Any, cast

import pandas as pd

from circreg._errors import CircRegError, check_number, checked_keywords
from circreg.base.about import marked_as
from circreg.base.results import Results, fit_of, no_parameters
from circreg.formula.predictors import with_all_predictors
from circreg.uncertainty.fits.fit import ParametricFit
from circreg.uncertainty.groups.curves import GroupCurves
from circreg.uncertainty.groups.means import (
    all_factors,
    find_factors,
)
from circreg.uncertainty.groups.sides import side_columns
from circreg.uncertainty.groups.tables import means_table, pairs_table
from circreg.uncertainty.multiplicity import check_adjustment

GroupNames = str | Sequence[str] | None


def _parametric(res: Results, caller: str) -> ParametricFit:
    given = fit_of(res, caller)
    if (fit := given.parametric) is None:
        raise no_parameters(given.name, f"cr.{caller}()")
    return fit


def _has_changing_lead(fit: ParametricFit) -> bool:
    """Whether it is a mixture in which each group may be led by another component."""
    return "proportions" in fit.design.predictor_terms and len(fit.components()) > 1


@checked_keywords
@marked_as("means")
def means(
    res: Results,
    group: GroupNames = None,
    *,
    at: Mapping[str, Any] | None = None,
    alpha: float = 0.05,
) -> pd.DataFrame:
    """Each group's fitted mean, with the other predictors held alike.

    Numbers are held at their means, and other factors are averaged in the shares that the data
    have. A cosinor is averaged round the cycle, which gives its mesor, and a circular response over
    the data's own angles. Offsets and random effects are zero.

    Parameters
    ----------
    res : Results
        A fit of any model with parameters. The intervals follow its covariance.
    group : str or list of str, optional
        A factor of the formula, or several for their combinations; by default its only one, or
        all rows together if it has none. A number with two values counts as a factor.
    at : dict, optional
        One value each for any predictors that are to be held elsewhere, in their own units.
    alpha : float
        The intervals cover with probability 1 − alpha.

    Returns
    -------
    DataFrame
        A row for each group, with ``estimate``, ``std_err``, ``ci_lower`` and ``ci_upper`` in the
        units of the response. The interval of a direction is an arc, and the whole circle where the
        group may have none. Any reason for doubt prints below, and is in ``attrs["notes"]``.
        A factor that is only in ``concentration=`` or ``proportions=`` adds ``kappa`` (or ``rho``)
        and ``proportion``, with their intervals. Where proportions vary, each curve of a mixture
        has rows of its own.

    Examples
    --------
    >>> import circreg as cr
    >>> res = cr.trig("circ(direction, 'compass') ~ airport", cr.datasets.load("airports")).fit()
    >>> cr.means(res).estimate.round().to_dict()
    {'EWR': 271.0, 'JFK': 259.0, 'LGA': 286.0}
    """
    fit, alpha = _parametric(res, "means"), check_number("alpha", alpha, 0, 1)
    design = with_all_predictors(fit.design)
    design = fit.design if group is None and all_factors(fit.design) else design
    factors = (
        find_factors(design, group, "means") if group is not None or all_factors(design) else []
    )
    curves = GroupCurves(fit, factors, at)
    if not _has_changing_lead(fit):
        is_aside = any(factor not in fit.design.covariates() for factor in factors)
        return means_table(curves, alpha).assign(
            **side_columns(curves, 0, alpha) if is_aside else {}
        )
    own = (GroupCurves(cast(ParametricFit, c.fit), factors, at) for c in fit.components())
    tables = [
        means_table(each, alpha).assign(**side_columns(curves, k, alpha))
        for k, each in enumerate(own)
    ]
    return pd.concat(dict(enumerate(tables)), names=["component"])


@checked_keywords
@marked_as("pairwise")
def pairwise(
    res: Results,
    group: GroupNames = None,
    *,
    at: Mapping[str, Any] | None = None,
    adjust: str | None = "holm",
    alpha: float = 0.05,
) -> pd.DataFrame:
    """The difference between each pair of groups: in the mean, or in a cosinor's rhythm.

    The other predictors are held alike, as in ``cr.means``.

    Parameters
    ----------
    res : Results
        A fit of any model with parameters. Intervals and p-values follow its covariance.
    group : str or list of str, optional
        A factor of the formula, or several for their combinations; by default its only one.
    at : dict, optional
        One value each for any predictors that are to be held elsewhere. If that includes a
        cosinor's time, its means at that time are compared.
    adjust : str or None
        A method of statsmodels' ``multipletests``, applied to the pairs within each quantity.
    alpha : float
        Each interval covers with probability 1 − alpha. The intervals are not adjusted.

    Returns
    -------
    DataFrame
        A row for each pair and quantity: ``first``, ``second``, ``quantity``, ``estimate`` (second
        less first), ``std_err``, ``ci_lower``, ``ci_upper``, ``pvalue`` and ``pvalue_adjusted``.
        ``quantity`` is ``"mean"``, or for a cosinor ``"mesor"``, ``"amplitude"`` and
        ``"acrophase"``, with columns for the ``harmonic`` and ``predictor`` if there are several.
        Angles differ by the shorter turn. Their interval is an arc, and the whole circle where a
        group may have no direction. Any reason for doubt prints below, and is in
        ``attrs["notes"]``.

    Examples
    --------
    >>> import circreg as cr
    >>> july = cr.datasets.load("airports").query("airport != 'LGA' and time.dt.month == 7")
    >>> res = cr.cosinor("temperature ~ circ(hour, 'hours') * airport", july).fit()
    >>> cr.pairwise(res).set_index("quantity").estimate.round(2).to_dict()
    {'mesor': -1.96, 'amplitude': -1.01, 'acrophase': -1.14}
    """
    fit, alpha = _parametric(res, "pairwise"), check_number("alpha", alpha, 0, 1)
    check_adjustment(adjust)
    if _has_changing_lead(fit):
        raise CircRegError(
            "cr.pairwise cannot be used where a mixture's proportions vary, since each group may "
            "be led by another component. Use cr.means, or cr.WaldTest."
        )
    curves = GroupCurves(fit, find_factors(fit.design, group, "pairwise"), at)
    return pairs_table(curves, adjust, alpha)
