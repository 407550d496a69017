"""How a least-squares fit answers a test.

Each hypothesis becomes a set of orthonormal combinations of the fit's effects Q'Y that the null
sets to zero. The classical statistics need only those and the residuals' triangular root.
"""

from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.linalg import null_space

from circreg._errors import CircRegError
from circreg._typing import FloatArray
from circreg.formula.design import Design
from circreg.models.hypotheses import (
    Hypothesis,
    Outcome,
    choose_method,
    defined,
    not_nested,
    nothing_to_test,
    refuse_options,
    warn_ignored_covariance,
)
from circreg.numerics.least_squares import express, kronecker, triangular_factor
from circreg.numerics.linear_hypotheses import (
    Restriction,
    canonical_roots,
    complement,
    directions,
    permuted_traces,
    rao_f,
)
from circreg.numerics.resampling import Resampler
from circreg.numerics.sandwich import Rows, quadratic_form

if TYPE_CHECKING:
    from circreg.models.linear.results import LinearResults

_ROWS_PER_CONSTRAINT = 15


def linear_test(
    results: "LinearResults", hypothesis: Hypothesis, method: str | None, resampler: Resampler
) -> Outcome:
    """Test within the fit if it spans the alternative, and within a larger fit otherwise."""
    refuse_options(hypothesis)
    available = ["f", "chi2", "score", "bootstrap"]
    method = choose_method(method, available + ["permutation"] * (hypothesis.kind == "no_effect"))
    if hypothesis.kind == "rotation":
        return _Question(results, _against_rotation(results)).answer(method, resampler)
    fit: Any = results
    outer = _coordinates(fit, hypothesis.full)
    if outer is None:
        fit = results._refit(hypothesis.full)
        outer = fit._system.root
    columns = added_columns(fit, hypothesis.null, outer)
    if hypothesis.kind != "degree":
        return _Question(fit, columns=columns).answer(method, resampler)
    return _degree(fit, columns, method, resampler)


def likelihood_ratio(
    full: "LinearResults", null: Design, method: str | None, resampler: Resampler
) -> Outcome:
    """Wilks' test, which is the likelihood ratio test of normal equations."""
    method = choose_method(method, ["f", "chi2", "bootstrap"])
    columns = added_columns(full, null, full._system.root)
    if method == "bootstrap":
        return _Question(full, columns=columns).answer(method, resampler)
    warn_ignored_covariance(full.cov_type)
    classical = full._from_state(full.model, full._fit_state() | {"covariance": {}})
    question = _Question(classical, columns=columns)
    outcome = question.answer("f", resampler)
    if method == "f":
        return outcome
    multiplier = full.df_resid + (columns.shape[1] - len(question.equations) - 1) / 2
    statistic = multiplier * np.log1p(question.roots()).sum()
    bartlett = Outcome.chi2(statistic, len(question.matrix), "Wilks' lambda, Bartlett's")
    return replace(bartlett, extras=outcome.extras, notes=outcome.notes)


def _coordinates(fit: "LinearResults", design: Design) -> FloatArray | None:
    """A design's columns in the fit's orthonormal coordinates, if the fit spans them."""
    own = fit._design
    if (positions := own.positions_of(design)) is not None:
        return fit._system.root[:, positions]
    if len(design.coding.names) > len(own.coding.names):
        return None
    transform = express(own.matrix, design.matrix)
    return None if transform is None else fit._system.root @ transform


def added_columns(fit: "LinearResults", null: Design, outer: FloatArray) -> FloatArray:
    """The directions of ``outer`` that the null lacks, in the fit's orthonormal coordinates."""
    inner = _coordinates(fit, null)
    if inner is None:
        raise not_nested(null, fit._design)
    if inner.shape[1] >= outer.shape[1]:
        raise nothing_to_test(null, fit._design)
    return complement(inner, outer)


def _against_rotation(fit: "LinearResults") -> FloatArray:
    """The combinations that vanish if the mean vector is x's, scaled and turned."""
    (x,) = fit._design.covariates("circular")
    transform = express(fit._design.matrix, x.block[:, :2])
    if transform is None:
        raise CircRegError(f"RotationTest needs `{x.code}` as a term of its own in the formula.")
    cos, sin = (fit._system.root @ transform).T
    return null_space(np.array([[*cos, *sin], [*-sin, *cos]])).T


def _degree(
    fit: "LinearResults", columns: FloatArray, method: str, resampler: Resampler
) -> Outcome:
    """The joint test and each equation's own, with Sarma and Jammalamadaka's three criteria."""
    # Their χ² divides by the smaller fit's residuals, which makes it the score statistic.
    chosen = "score" if method == "chi2" and fit._covariance.is_classical else method
    total = fit.nobs if fit._weights is None else fit._weights.sum()

    def answer(equations: list[int]) -> Outcome:
        gain = ((columns.T @ fit._system.effects)[:, equations] ** 2).sum()
        rest = np.diag(fit._system.residual_products)[equations].sum()
        outcome = _Question(fit, columns=columns, equations=equations).answer(chosen, resampler)
        criteria = {
            "sse_reduction": gain,
            "rho2_gain": gain / total,
            "partial_r2": gain / (gain + rest),
        }
        if len(fit._equations) == 1:
            del criteria["rho2_gain"]
        return replace(outcome, method=method, extras=criteria)

    names = [prefix.rstrip(":") for prefix in fit._equations]
    joint = answer(list(range(len(names))))
    parts = {name: answer([i]) for i, name in enumerate(names)} if len(names) > 1 else {}
    return replace(joint, parts=parts)


class _Question:
    """A hypothesis within one fit: any ``matrix``, or the same ``columns`` in some equations."""

    def __init__(
        self,
        fit: "LinearResults",
        matrix: FloatArray | None = None,
        *,
        columns: FloatArray | None = None,
        equations: list[int] | None = None,
    ) -> None:
        self.fit, self.columns = fit, columns
        identity = np.eye(len(fit._equations))
        self.equations = equations or list(range(len(identity)))
        self.matrix = (
            kronecker(identity[self.equations], columns.T)
            if matrix is None and columns is not None
            else np.asarray(matrix)
        )
        self.departure = self.matrix @ fit._system.effects.T.ravel()
        # The same combinations, of the parameters.
        self.constraints = self.matrix @ kronecker(identity, fit._system.root)

    def answer(self, method: str, resampler: Resampler) -> Outcome:
        fit = self.fit
        if fit._system.is_perfect:
            defined(np.nan)
        if method == "bootstrap":
            restriction = self._restriction()
            draws = resampler.run(restriction.wild, restriction.floats_each)
            words = "robust score statistic, wild bootstrap"
            return Outcome.resampled(restriction.statistic, draws, method, words)
        if method == "permutation":
            return self._permutation(resampler)
        if method == "score":
            outcome = self._score()
        elif method == "f" and fit._covariance.is_classical and self.columns is not None:
            outcome = self._wilks()
        else:
            outcome = self._wald(method)
        if len(self.equations) < len(fit._equations):
            # Only the joint test's notes are shown.
            return outcome
        notes = (*fit._caution(self.constraints), *fit._resampled.notes)
        return replace(outcome, notes=notes if method == "score" else notes + self._few_rows())

    def _few_rows(self) -> tuple[str, ...]:
        """A robust Wald test is too bold when its sandwich rests on few rows."""
        if self.fit._covariance.is_classical:
            return ()
        along = map(self._directions, self.fit._chunks)
        shares = np.concatenate([np.einsum("end,end->n", part, part) for part in along])
        effective = shares.sum() ** 2 / (shares @ shares)
        if effective >= _ROWS_PER_CONSTRAINT * len(self.matrix):
            return ()
        return (
            f"The robust covariance of this test rests in effect on {effective:.0f} rows, too few "
            "for its p-value, which tends to be too small. Use method='bootstrap'.",
        )

    def roots(self) -> FloatArray:
        assert self.columns is not None
        system = self.fit._system
        root = triangular_factor(system.residual_root[:, self.equations])
        if np.abs(np.diag(root)).min() <= 1e-12 * np.linalg.norm(
            system.factor[:, system.n_columns :]
        ):
            defined(np.nan)
        return canonical_roots((self.columns.T @ system.effects)[:, self.equations], root)

    def _wilks(self) -> Outcome:
        roots, equations = self.roots(), len(self.equations)
        f = rao_f(roots, len(self.matrix) // equations, self.fit.df_resid, equations)
        if equations == 1:
            return Outcome.f(*f, "nested F")
        extras = {"wilks_lambda": float(1 / np.prod(1 + roots))}
        return replace(Outcome.f(*f, "Wilks' lambda, Rao's F"), extras=extras)

    def _wald(self, method: str) -> Outcome:
        fit, df = self.fit, len(self.matrix)
        statistic = float(quadratic_form(self.departure, fit._combined_cov(self.constraints)))
        words = f"Wald, {fit.cov_type} covariance"
        if method == "chi2":
            return Outcome.chi2(statistic, df, words)
        clusters = fit._covariance.n_clusters
        return Outcome.f(
            statistic / df, df, clusters - 1 if clusters else fit.df_resid, f"{words}, F"
        )

    def _restriction(self) -> Restriction:
        fit = self.fit
        return Restriction(self.matrix, fit._basis, fit._whiten(fit._response), fit._blocks)

    @cached_property
    def _to_directions(self) -> FloatArray:
        return directions(self.matrix, self.fit._to_basis)

    def _directions(self, rows: Rows) -> FloatArray:
        """How some rows' residuals enter the combinations, as (equation, row, combination)."""
        return np.array([self.fit._design_times(part, rows) for part in self._to_directions])

    def _null_scores(self, rows: Rows) -> FloatArray:
        """Some rows' shares of the combinations, from their residuals under the null."""
        fit = self.fit
        lost = (self.matrix.T @ self.departure).reshape(len(fit._equations), -1).T
        fitted = fit._design_times(fit._to_basis @ (fit._system.effects - lost), rows)
        scale = 1.0 if fit._weights is None else np.sqrt(fit._weights[rows])[:, None]
        residuals = fit._response[rows] * scale - fitted
        return np.einsum("end,ne->nd", self._directions(rows), residuals)

    def _score(self) -> Outcome:
        fit, df = self.fit, len(self.matrix)
        if not fit._covariance.is_classical:
            covariance = fit._covariance.of_sum(self._null_scores, fit.nobs, df)
            statistic = float(quadratic_form(self.departure, covariance))
            return Outcome.chi2(statistic, df, f"score, {fit.cov_type} covariance", "score")
        lost = (self.matrix.T @ self.departure).reshape(len(fit._equations), -1)
        sigma = fit._null_sigma(lost @ lost.T, df / len(self.equations))
        covariance = self.matrix @ kronecker(sigma, np.eye(fit._system.n_columns)) @ self.matrix.T
        return Outcome.chi2(float(quadratic_form(self.departure, covariance)), df, "score", "score")

    def _permutation(self, resampler: Resampler) -> Outcome:
        fit = self.fit
        if fit._weights is not None or fit._blocks is not None:
            raise CircRegError(
                "Rows with weights, clusters or serial correlation cannot be permuted. Use "
                "method='bootstrap'."
            )
        assert self.columns is not None
        self.roots()
        residuals = self._restriction().null_residuals
        root = triangular_factor(residuals)
        whitened = np.linalg.solve(root.T, residuals.T).T
        basis = fit._basis @ self.columns
        draws = resampler.run(partial(permuted_traces, basis, whitened), 3 * fit.nobs)
        statistic = float(((basis.T @ whitened) ** 2).sum())
        return Outcome.resampled(statistic, draws, "permutation", "Pillai's trace, permutation")
