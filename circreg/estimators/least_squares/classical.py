"""What goes with the classical covariance: its exact tests, and when they cannot be trusted."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.linalg import orth

from circreg._notes import Note, Severity, caution
from circreg._typing import FloatArray
from circreg.base.constraints import Constraints
from circreg.base.hypotheses import Outcome
from circreg.base.references import TRUSTED_LEVELS
from circreg.numerics.linear_hypotheses import canonical_roots, rao_f
from circreg.numerics.sandwich import rejection_rate


def classical_notes(assumed: FloatArray, actual: FloatArray) -> Iterator[Note]:
    """A caution if the robust covariance of a test's combinations puts it off its level."""
    level = rejection_rate(assumed, actual)
    if level < TRUSTED_LEVELS[0] or level > TRUSTED_LEVELS[1]:
        yield caution(
            "This p-value assumes errors of equal variance, and the residuals suggest otherwise: "
            f"at 5%, the test would reject a true null about {level:.0%} of the time. Use "
            "method='bootstrap' where the test has it, or fit with cov_type='HC3'."
        )


def _other_defaults(fit: Any) -> str | None:
    """How the named tests differ from the coefficient table of a fit, if they do."""
    if not fit.covariance.is_classical:
        return None
    groups = bool(fit.design.covariates("categorical"))
    if fit.kind == "cosinor_glm":
        return "Wald's here; the named tests and anova compare deviances"
    if not groups:
        return None
    if len(fit.family.prefixes) == 2:
        return "of mean vectors here; the group tests and anova compare directions"
    return "for equal spreads here; the group tests and anova allow unequal ones"


def pvalue_settings(fit: Any) -> dict[str, str]:
    """The summary's line on those differences."""
    return {"P-values": words} if (words := _other_defaults(fit)) else {}


def with_classical_law(fit: Any, constraints: Constraints, wald: Outcome) -> Outcome:
    """Wald's test, with Wilks' exact p-value if both equations have the same constraints."""
    if words := _other_defaults(fit):
        wald = wald.with_notes(Note(f"P-values are {words}.", Severity.REMARK))
    if not fit.covariance.is_classical or len(fit.family.prefixes) == 1 or fit.penalty is not None:
        return wald
    count, system = len(constraints.combinations), fit.system
    each = constraints.combinations.reshape(2 * count, -1) @ system.inverse_root
    each = each.reshape(count, -1)
    lengths = np.linalg.norm(each, axis=1)
    each, departure = each / lengths[:, None], constraints.departure(fit.estimates) / lengths
    columns = orth(each.reshape(2 * count, -1).T, 1e-9)
    if 2 * columns.shape[1] != count or np.linalg.matrix_rank(system.residual_root) < 2:
        return wald
    effects = np.linalg.lstsq(each, departure, None)[0].reshape(2, -1) @ columns
    roots = canonical_roots(effects.T, system.residual_root)
    f = rao_f(roots, count // 2, fit.df_resid, 2)
    wilks = Outcome.f(*f, f"Wald, by Wilks' lambda with Rao's F = {f[0]:.4g}", wald.method)
    return replace(wilks.reported_as(wald.statistic), notes=wald.notes)
