"""The Wald test of linear constraints on the parameters."""

from dataclasses import replace
from typing import Any

import numpy as np

from circreg._errors import CircRegError, listing
from circreg._typing import FloatArray
from circreg.angles.units import signed_angle
from circreg.base.hypotheses import Outcome
from circreg.base.parameters import Parameter
from circreg.base.protocols import ParametricFit
from circreg.base.results import Results, fit_of, no_parameters
from circreg.formula.constraints import parse_constraints
from circreg.inference.base import HypothesisTest
from circreg.numerics.sandwich import quadratic_form


class WaldTest(HypothesisTest):
    """Test linear constraints on the parameters, by χ² with the fit's own covariance.

    Where the coefficient table of a Möbius, decentred or GLM fit uses t because an estimate rests
    on few rows, the p-value comes from the matching F distribution, and ``df_denom`` is set.

    Parameters
    ----------
    res : Results
        A parametric fit.
    constraints : str, list of str, dict, matrix, or (matrix, vector)
        Text such as ``"beta = alpha"`` or ``"cos:x = 0, sin:x = 0"``, in the names and units of
        ``res.params``. A matrix R with a vector q stands for R·params = q, and q defaults to zero.
        A constraint among angles holds up to whole turns.

    Examples
    --------
    >>> import circreg as cr
    >>> res = cr.trig("circ(buoy) ~ circ(radar)", cr.datasets.load("humberside")).fit()
    >>> round(cr.WaldTest(res, "cos:Intercept = 0, sin:Intercept = 0").pvalue, 3)
    0.036
    """

    _title = "Wald test"

    def __init__(self, res: Results, constraints: Any) -> None:
        fit = fit_of(res, "WaldTest")
        if not isinstance(fit, ParametricFit):
            raise no_parameters(fit.name, "WaldTest")
        matrix, targets = _independent(*parse_constraints(constraints, fit.names))
        rows = [_in_radians(fit.parameters, *pair) for pair in zip(matrix, targets, strict=True)]
        combinations = np.array([row for row, _, _ in rows])
        involved = (combinations != 0).any(axis=0)
        unknown = np.array(fit.names)[involved & np.isnan(np.diag(fit.cov))]
        if unknown.size:
            raise CircRegError(
                f"The fit gives no standard error for {listing(unknown)}, so there is no Wald "
                "test. Its summary says why."
            )
        departure = combinations[:, involved] @ fit.estimates[involved] - [t for _, t, _ in rows]
        departure = np.where([wraps for _, _, wraps in rows], signed_angle(departure), departure)
        statistic = float(quadratic_form(departure, fit.uncertainty.combined(combinations)))
        method, df = f"Wald, {fit.covariance.kind} covariance", len(matrix)
        outcome = Outcome.chi2(statistic, df, method)
        each_df = fit.uncertainty.combination_df
        if each_df is not None and np.isfinite(df_denom := float(each_df(combinations).min())):
            pvalue = Outcome.f(statistic / df, df, df_denom, method).pvalue
            method += ", χ²/df against F, since the estimates rest on few rows"
            outcome = replace(outcome, pvalue=pvalue, df_denom=df_denom, description=method)
        notes = (*fit.constraint_notes(combinations), *fit.resampled.notes)
        words = ", ".join(_in_words(fit.names, *pair) for pair in zip(matrix, targets, strict=True))
        super().__init__(res, words, replace(outcome, notes=notes))


def _independent(matrix: FloatArray, targets: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Drop constraints that follow from earlier ones, and refuse any that contradict them."""
    both = np.column_stack([matrix, targets])
    both = both / np.maximum(np.abs(matrix).max(axis=1, keepdims=True), 1e-100)
    kept = list(range(len(both)))
    if np.linalg.matrix_rank(both[:, :-1]) < len(both):
        kept = []
        for row in range(len(both)):
            if np.linalg.matrix_rank(both[[*kept, row], :-1]) > len(kept):
                kept.append(row)
        if not kept or np.linalg.matrix_rank(both) > len(kept):
            raise CircRegError("The constraints contradict each other, or constrain nothing.")
    return matrix[kept], targets[kept]


def _in_radians(
    parameters: list[Parameter], row: FloatArray, target: float
) -> tuple[FloatArray, float, bool]:
    """A constraint on the model's scale, and whether it holds only up to whole turns."""
    involved = [parameter for parameter, c in zip(parameters, row, strict=True) if c != 0]
    factors = np.array([parameter.factor for parameter in parameters])
    angles = [parameter for parameter in involved if parameter.cycle is not None]
    if not angles:
        return row * factors, target, False
    names = listing(parameter.name for parameter in involved)
    whole = row / np.abs(row[row != 0]).min() if (row % 1).any() else row
    if len(angles) < len(involved) or not np.allclose(whole, np.rint(whole)):
        raise CircRegError(
            f"The constraint on {names} depends on where zero is. Constrain angles only against "
            "other angles or a constant, with whole coefficients."
        )
    if len({parameter.cycle.axial for parameter in angles if parameter.cycle}) > 1:
        raise CircRegError(
            f"Of {names}, some are axes and some are directions, so they cannot be compared. "
            "Write axial=True for both variables, to compare them as axes."
        )
    if target != 0 and len({parameter.factor for parameter in angles}) > 1:
        raise CircRegError(
            f"{names} are in different units, so the constant {target:g} has none. Give the "
            "variables the same units."
        )
    stretch = np.abs(whole).max() / np.abs(row).max()
    return np.rint(whole), target * stretch / angles[0].factor, True


def _in_words(names: list[str], row: FloatArray, target: float) -> str:
    terms = [
        f"{'-' if c < 0 else '+'} {'' if abs(c) == 1 else f'{abs(c):g} * '}{name}"
        for name, c in zip(names, row, strict=True)
        if c != 0
    ]
    return f"{' '.join(terms).removeprefix('+ ')} = {target + 0.0:g}"
