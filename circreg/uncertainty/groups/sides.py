"""Each group's concentration and proportions, where those have formulas of their own.

The intervals are Wald's, on the scale of the log or the logit.
"""

import re

import numpy as np
import pandas as pd
from scipy.special import expit, logsumexp, softmax

from circreg._typing import FloatArray
from circreg.uncertainty.groups.curves import GroupCurves
from circreg.uncertainty.groups.quantities import Quantity


def side_columns(curves: GroupCurves, component: int, alpha: float) -> dict[str, FloatArray]:
    """The columns that ``cr.means`` adds for one of the fit's curves."""
    fit, found = curves.fit, {}
    suffix = f"[{component}]" * fit.is_mixture
    if "concentration" in fit.design.predictor_terms:
        is_kappa = any(name.startswith("log_kappa:") for name in fit.names)
        prefix, inverse = ("log_kappa", np.exp) if is_kappa else ("logit_rho", expit)
        gradients = _gradients(curves, "concentration", prefix, suffix)
        linked = Quantity(gradients @ fit.estimates, gradients, curves.uncertainty)
        found[prefix.partition("_")[2]] = inverse(np.array(linked.each(alpha)))
    if "proportions" in fit.design.predictor_terms:
        found["proportion"] = expit(np.array(_log_odds(curves, component).each(alpha)))
    endings = {"": 0, "_ci_lower": 2, "_ci_upper": 3}
    return {name + end: own[at] for name, own in found.items() for end, at in endings.items()}


def _gradients(curves: GroupCurves, side: str, prefix: str, suffix: str) -> FloatArray:
    columns: pd.DataFrame = curves.columns_of(side).add_prefix(f"{prefix}:").add_suffix(suffix)
    return columns.reindex(columns=curves.fit.names, fill_value=0.0).to_numpy()


def _log_odds(curves: GroupCurves, component: int) -> Quantity:
    """Those of one component against all the others."""
    matches = (re.fullmatch(r"log_odds:.*(\[\w+\])", name) for name in curves.fit.names)
    suffixes = dict.fromkeys(["[0]", *(match[1] for match in matches if match)])
    slopes = np.array([_gradients(curves, "proportions", "log_odds", end) for end in suffixes])
    own, others = slopes[component], np.delete(slopes, component, axis=0)
    rivals = others @ curves.fit.estimates
    gradients = own - np.einsum("kg,kgp->gp", softmax(rivals, axis=0), others)
    values = own @ curves.fit.estimates - logsumexp(rivals, axis=0)
    return Quantity(values, gradients, curves.uncertainty)
