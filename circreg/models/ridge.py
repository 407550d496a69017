"""Ridge regression of cos y and sin y (Ibrahim, 2013, chapter 6)."""

from dataclasses import replace
from functools import cached_property
from itertools import product
from typing import Any, Self

import numpy as np
import pandas as pd

from circreg._errors import CircRegError, check_choice, check_number
from circreg._limits import MAX_MAGNITUDE
from circreg._typing import FloatArray
from circreg.formula.design import Design
from circreg.formula.terms import INTERCEPT
from circreg.models.covariance import Covariance
from circreg.models.deletion import Deletion, LinearDeletion
from circreg.models.hypotheses import Hypothesis, Outcome
from circreg.models.model import Model
from circreg.models.results import Results
from circreg.models.trig import TrigResults
from circreg.numerics.direction_rank import direction_rank
from circreg.numerics.least_squares import LeastSquares, express
from circreg.numerics.resampling import Resampler
from circreg.numerics.ridge import HeldOutError, RidgePath
from circreg.report.cells import format_value
from circreg.report.traces import RidgeTrace

BOOTSTRAPS = ("wild", "residual")
_SHRUNKEN = (
    "The estimates are shrunken, so they are biased. Standard errors give their spread at this "
    "penalty, and tests and intervals built on them are not the usual ones."
)


def fit_ridge(
    model: Model, covariance: Covariance, alpha: Any, penalize_intercept: bool
) -> "RidgeResults":
    """The fit at a penalty, or at the best one for ``"cv"``."""
    chosen = isinstance(alpha, str)
    if chosen:
        check_choice("alpha", alpha, ("cv",))
    factor = _factor(model._design, penalize_intercept)
    if chosen:
        alpha = RidgeResults(model, covariance, factor, 1.0, penalize_intercept)._held_out.best()
    else:
        alpha = _checked_penalty(alpha)
    results = RidgeResults(model, covariance, factor, alpha, penalize_intercept, chosen)
    if alpha == 0:
        model._design.require_full_rank(results._system.root)
    if results._df_errors < 1e-12:
        raise CircRegError(
            f"At alpha={alpha:g} the fit passes through every row. Use a larger penalty."
        )
    return results


def ridge_trace(model: Model, alphas: Any, penalize_intercept: bool) -> pd.DataFrame:
    """The coefficients, degrees of freedom and leave-one-out error at each penalty."""
    factor = _factor(model._design, penalize_intercept)
    fit = RidgeResults(model, Covariance(), factor, 1.0, penalize_intercept)
    path = fit._path
    given = path.penalties(margin=2) if alphas is None else np.ravel(np.array(alphas, dtype=object))
    penalties = [_checked_penalty(alpha) for alpha in given]
    if not penalties:
        raise CircRegError("`alphas` is empty. Give some penalties, or leave it out.")
    if min(penalties) == 0:
        model._design.require_full_rank(fit._system.root)
    rows = [
        [*path.coefficients(alpha).T.ravel(), path.shrinkage(alpha).sum(), fit._held_out(alpha)]
        for alpha in penalties
    ]
    return RidgeTrace(rows, pd.Index(penalties, name="alpha"), [*fit._names, "df", "cv"])


def _checked_penalty(alpha: Any) -> float:
    return check_number("The penalty alpha", alpha, 0, MAX_MAGNITUDE, closed=True)


def _factor(design: Design, penalize_intercept: bool) -> FloatArray:
    check_choice("penalize_intercept", penalize_intercept, (False, True))
    if not design.covariates():
        raise CircRegError(f"`{design.formula}` has no predictor to penalise. Use fit().")
    design.require_rows(3, "a ridge fit")
    return LeastSquares.fit(design.matrix, design.response.block, design.weights).factor


def _even_recoding(design: Design) -> FloatArray:
    """The matrix that turns the design's columns into those with one for every level of a factor.

    Penalising contrasts would make the fit depend on which group is the reference.
    """
    width = len(design.coding.names)
    if not design.covariates("categorical"):
        return np.eye(width)
    # The relation belongs to the coding, so it is read from made-up rows: the data may lack rank.
    generator, count = np.random.default_rng(0), 20 * width
    values = {
        v.name: generator.integers(len(v.levels), size=count)
        if v.kind == "categorical"
        else generator.uniform(-np.pi, np.pi, (count, *v.values.shape[1:]))
        for v in design.covariates()
    }
    rows = design.take(np.zeros(count, dtype=int)).with_values(values)
    blocks = {
        v.name: np.eye(len(v.levels))[v.values] if v.kind == "categorical" else v.block
        for v in rows.covariates()
    }
    recoding = []
    for term, span in design.coding.slices.items():
        factors = product(*(blocks[name].T for name in term.variables))
        columns = np.column_stack([np.prod([np.ones(count), *f], axis=0) for f in factors])
        # A contrast with too few columns to tell all levels apart is penalised as it stands.
        found = express(rows.matrix, columns)
        recoding.append(np.eye(width)[:, span] if found is None else found)
    stacked = np.hstack(recoding)
    return np.where(np.abs(stacked) < 1e-11, 0.0, stacked)


class RidgeResults(TrigResults):
    """A trigonometric regression with shrunken coefficients. Build it with ``fit_regularized``.

    ``df_model`` and ``df_resid`` count effective degrees of freedom.

    Attributes
    ----------
    alpha : float
        The penalty.
    """

    _kind = "ridge"

    def __init__(
        self,
        model: Model,
        covariance: Covariance,
        factor: FloatArray,
        alpha: float,
        penalize_intercept: bool,
        cross_validated: bool = False,
    ) -> None:
        super().__init__(model, covariance, factor)
        self.alpha = alpha
        self._penalize_intercept = bool(penalize_intercept)
        self._cross_validated = cross_validated

    def _fit_state(self) -> dict[str, Any]:
        return super()._fit_state() | {
            "alpha": self.alpha,
            "penalize_intercept": self._penalize_intercept,
            "cross_validated": self._cross_validated,
        }

    def _refit(self, design: Design) -> "RidgeResults":
        covariance = self._covariance.for_refit(design, self._design)
        model = self.model._with_design(design)
        return fit_ridge(model, covariance, self.alpha, self._penalize_intercept)

    def _with_factor(self, model: Model, covariance: Covariance, factor: FloatArray) -> Self:
        return type(self)(model, covariance, factor, self.alpha, self._penalize_intercept)

    @cached_property
    def _path(self) -> RidgePath:
        design = self._design
        recoding = _even_recoding(design)
        # A sine that is zero but for rounding must be judged against the responses' unit length.
        sizes = np.linalg.norm(self._system.root, axis=0)
        for term, span in design.coding.slices.items():
            if all(design.variables[name].kind != "linear" for name in term.variables):
                sizes[span] = np.linalg.norm(self._system.factor[:, -2:])
        free = INTERCEPT in design.terms and not self._penalize_intercept
        return RidgePath.decompose(self._system, recoding, free, sizes @ np.abs(recoding))

    @property
    def _held_out(self) -> HeldOutError:
        return HeldOutError(self._path, self._basis, self._whiten(self._response))

    @property
    def _shrinkage(self) -> FloatArray:
        return self._path.shrinkage(self.alpha)

    @cached_property
    def _coefficients(self) -> FloatArray:
        return self._path.coefficients(self.alpha)

    @property
    def _loadings(self) -> FloatArray:
        return self._path.loadings * self._shrinkage

    @property
    def _to_basis(self) -> FloatArray:
        return self._path.loadings

    def _leverage_of(self, basis: FloatArray) -> FloatArray:
        return basis**2 @ self._shrinkage

    @property
    def _df_fit(self) -> float:
        return float(self._shrinkage.sum())

    @cached_property
    def _direction_rank(self) -> float:
        # From one direction at one degree of freedom, evenly up to the count without a penalty.
        width, edf = len(self._shrinkage), self._df_fit
        rank = direction_rank(self._design.matrix, self._path.loadings)
        return edf + (rank - width) * max(edf - 1, 0) / max(width - 1, 1)

    @property
    def edf(self) -> float:
        """The trace of the hat matrix: the degrees of freedom that each equation uses."""
        return self._df_fit

    @property
    def df_model(self) -> float:
        """The effective degrees of freedom of each equation, less what the constant takes."""
        if not self._design.has_constant:
            return self._df_fit
        constant = self._whiten(np.ones((self.nobs, 1)))[:, 0]
        share = (
            (constant**2 @ self._design.matrix @ self._to_basis) ** 2
            @ self._shrinkage
            / (constant @ constant)
        )
        return self._df_fit - float(share)

    @property
    def _df_errors(self) -> float:
        """The trace of (I − H)², which is what the residuals' sum of squares has."""
        return self.nobs - len(self._shrinkage) + float(((1 - self._shrinkage) ** 2).sum())

    @property
    def _df_inference(self) -> float:
        return max(super()._df_inference, 1.0)

    @property
    def _sigma(self) -> FloatArray:
        return self._equation_residuals.T @ self._equation_residuals / self._df_errors

    @property
    def _is_perfect(self) -> bool:
        total = np.linalg.norm(self._system.factor[:, -2:])
        return bool(np.linalg.norm(self._equation_residuals) <= 1e-12 * total)

    def _deletion(self) -> Deletion:
        weights = self._design.unit_weights[:, None]
        return LinearDeletion(self, self._basis * np.sqrt(self._shrinkage / weights))

    def _caution(self, constraints: FloatArray) -> tuple[str, ...]:
        return (_SHRUNKEN,) if self.alpha else super()._caution(constraints)

    def _unpenalised(self, outcome: Outcome) -> Outcome:
        note = (
            "Tests on shrunken estimates are not the usual ones, so this one is made on the fit "
            "without the penalty."
        )
        return replace(outcome, notes=(note, *outcome.notes))

    def _test(self, hypothesis: Hypothesis, method: str | None, resampler: Resampler) -> Outcome:
        plain = super()._refit(self._design)
        return self._unpenalised(plain._test(hypothesis, method, resampler))

    def _likelihood_ratio(
        self, reduced: Results, null: Design, method: str | None, resampler: Resampler
    ) -> Outcome:
        plain = super()._refit(self._design)
        return self._unpenalised(plain._likelihood_ratio(reduced, null, method, resampler))

    def _settings(self) -> dict[str, str]:
        words = f"ridge, alpha = {format_value(self.alpha)}"
        words += " by leave-one-out" * self._cross_validated
        words += ", on the intercept too" * self._penalize_intercept
        return {"Penalty": words} | super()._settings()

    def _statistics(self) -> dict[str, float]:
        return super()._statistics() | {"alpha": self.alpha, "edf": self.edf}

    @property
    def _doubts(self) -> list[str]:
        if self.df_resid < 1:
            return [
                "The fit passes through nearly every row, so its standard errors mean little. Use "
                "a larger penalty, fewer terms or more rows."
            ]
        return super()._doubts

    def _notes(self) -> list[str]:
        notes = [_SHRUNKEN] if self.alpha else []
        if self._cross_validated and self._shrinkage[self._path.softness > 0].sum() < 0.01:
            notes.append("Cross-validation shrinks every slope to nothing: no predictor helps.")
        # Advice to call fit() again would drop the penalty.
        return notes + [note.replace(" fit(", " fit_regularized(") for note in super()._notes()]
