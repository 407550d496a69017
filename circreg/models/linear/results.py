"""Results of least squares with one or two equations on one design."""

from functools import cached_property, partial
from typing import Any, ClassVar

import numpy as np

from circreg._errors import CircRegError, listing
from circreg._typing import FloatArray
from circreg.formula.design import Design
from circreg.models.covariance import Covariance
from circreg.models.hypotheses import Hypothesis, Outcome
from circreg.models.linear.hypotheses import likelihood_ratio, linear_test
from circreg.models.model import Model
from circreg.models.parametric import Parameter, ParametricModel, ParametricResults
from circreg.models.results import Results
from circreg.numerics import linear_hypotheses
from circreg.numerics.deletion import LEVERAGE_ONE
from circreg.numerics.least_squares import (
    LeastSquares,
    compressed,
    kronecker,
    tall_product,
    weighted_transpose,
)
from circreg.numerics.resampling import Draw, Resampler
from circreg.numerics.sandwich import ALL_ROWS, Rows, rejection_rate, row_chunks

# A classical test at 5% is trusted while its estimated true level stays in this range.
_TRUSTED_LEVELS = (0.025, 0.075)


class LinearModel(ParametricModel):
    """A model in which every term is a set of design columns."""

    _takes_harmonics = True
    _bootstraps = ("wild", "residual", "pairs")

    def _least_squares(self, response: FloatArray, weights: FloatArray | None) -> LeastSquares:
        """Regress the columns of ``response`` on the design, if the design allows it."""
        design = self._design
        width = len(design.coding.names)
        if width == 0:
            raise CircRegError(f"`{design.formula}` has no terms. Write `~ 1` for a constant mean.")
        design.require_rows(width + 1, f"a fit of {width} columns")
        system = LeastSquares.fit(design.matrix, response, weights)
        design.require_full_rank(system.root)
        return system


class LinearResults(ParametricResults):
    """A least-squares fit, held as the triangular factor of its design and responses."""

    # The prefix of each equation's parameters.
    _equations: ClassVar[tuple[str, ...]]

    def __init__(self, model: Model, covariance: Covariance, factor: FloatArray) -> None:
        super().__init__(model, covariance)
        self._system = LeastSquares(factor, len(factor) - len(self._equations))

    def _fit_state(self) -> dict[str, Any]:
        return super()._fit_state() | {"factor": self._system.factor}

    @property
    def _response(self) -> FloatArray:
        """The left sides of the equations, one in each column."""
        raise NotImplementedError

    @property
    def _weights(self) -> FloatArray | None:
        return self._design.weights

    @property
    def _coefficients(self) -> FloatArray:
        """One column of coefficients for each equation."""
        return self._system.coefficients

    @property
    def _loadings(self) -> FloatArray:
        """The matrix that takes the responses' coordinates on ``_basis`` to the coefficients."""
        return self._system.inverse_root

    @property
    def _is_perfect(self) -> bool:
        return self._system.is_perfect

    @cached_property
    def _parameters(self) -> list[Parameter]:
        columns = self._design.coding.names
        return [Parameter(prefix + name) for prefix in self._equations for name in columns]

    @property
    def _estimates(self) -> FloatArray:
        return self._coefficients.T.ravel()

    @property
    def _df_fit(self) -> float:
        return self._system.n_columns

    @property
    def _df_inference(self) -> float:
        return self.df_resid if self._covariance.is_classical else np.inf

    @property
    def _sigma(self) -> FloatArray:
        """The covariance of the equations' errors at a weight of one."""
        return self._system.residual_products / self.df_resid

    def _null_sigma(self, lost: FloatArray, df: float) -> FloatArray:
        """The same under a null that adds ``lost`` to the residual products, on ``df`` columns."""
        return (self._system.residual_products + lost) / (self.df_resid + df)

    def _whiten(self, columns: FloatArray) -> FloatArray:
        return columns if self._weights is None else columns * np.sqrt(self._weights)[:, None]

    @property
    def _to_basis(self) -> FloatArray:
        """The matrix that takes the weighted design to ``_basis``."""
        return self._system.inverse_root

    @cached_property
    def _columns(self) -> Any:
        """The design matrix, in sparse form if it codes many groups."""
        return compressed(self._design.matrix)

    def _design_times(self, small: FloatArray, rows: Rows) -> FloatArray:
        """Some rows of the weighted design, times a matrix."""
        matrix = self._columns
        if isinstance(rows, slice) or not isinstance(matrix, np.ndarray):
            product = tall_product(matrix[rows], small)
        else:
            # Scattered rows are copied, and the design may be far wider than the product.
            parts = row_chunks(len(rows), matrix.shape[1])
            product = np.vstack([tall_product(matrix.T[:, rows[p]].T, small) for p in parts])
        if self._weights is not None:
            product *= np.sqrt(self._weights[rows])[:, None]
        return product

    @cached_property
    def _basis(self) -> FloatArray:
        """Orthonormal columns that span the weighted design."""
        return self._design_times(self._to_basis, ALL_ROWS)

    @property
    def _chunks(self) -> list[slice]:
        return row_chunks(self.nobs, self._system.n_columns)

    @cached_property
    def _equation_residuals(self) -> FloatArray:
        """The weighted residuals, one column for each equation."""
        return self._whiten(self._response - tall_product(self._design.matrix, self._coefficients))

    @cached_property
    def _leverage(self) -> FloatArray:
        bases = (self._design_times(self._to_basis, rows) for rows in self._chunks)
        return np.concatenate([self._leverage_of(basis) for basis in bases])

    def _leverage_of(self, basis: FloatArray) -> FloatArray:
        return np.einsum("ij,ij->i", basis, basis)

    @property
    def _held_out_fit(self) -> FloatArray:
        """Each row's fitted equations without that row; with it, where it alone fixes the fit."""
        fitted = self._design.matrix @ self._coefficients
        room = np.where(self._leverage < LEVERAGE_ONE, 1 - self._leverage, 1.0)
        return self._response - (self._response - fitted) / room[:, None]

    def _classical_cov(self) -> FloatArray:
        return kronecker(self._sigma, self._loadings @ self._loadings.T)

    @cached_property
    def _bread(self) -> FloatArray:
        """(X'WX)⁻¹, or its penalised form."""
        return self._to_basis @ self._loadings.T

    def _influence(self, rows: Rows = ALL_ROWS) -> FloatArray:
        directions, residuals = (
            self._design_times(self._bread, rows),
            self._equation_residuals[rows],
        )
        return (residuals.T[:, None] * directions.T).reshape(-1, len(directions)).T

    def _bootstrap(self) -> tuple[Draw, int]:
        method, clusters = self._covariance.method, self._covariance.clusters
        residuals = self._equation_residuals
        if method != "pairs":
            # Residuals are smaller than the errors by this factor.
            residuals = residuals / np.sqrt(np.maximum(1 - self._leverage, 1e-10))[:, None]
        effects = {
            "residual": partial(linear_hypotheses.residual_effects, self._basis, residuals),
            "wild": partial(linear_hypotheses.wild_effects, self._basis, residuals, clusters),
            "pairs": partial(linear_hypotheses.pairs_effects, self._basis, residuals, clusters),
        }[str(method)]
        draw = partial(_coefficient_changes, effects, self._loadings)
        return draw, 3 * self.nobs + 2 * len(self._parameters)

    def _test(self, hypothesis: Hypothesis, method: str | None, resampler: Resampler) -> Outcome:
        return linear_test(self, hypothesis, method, resampler)

    def _likelihood_ratio(
        self, reduced: Results, null: Design, method: str | None, resampler: Resampler
    ) -> Outcome:
        return likelihood_ratio(self, null, method, resampler)

    @cached_property
    def _robust_cov(self) -> FloatArray:
        """The HC2 covariance, which every classical test is checked against."""
        if isinstance(self._columns, np.ndarray):
            return self._sandwich(Covariance("HC2"))
        # One side of each outer product stays sparse, and meets the bread only after the sum.
        width, equations = self._system.n_columns, range(len(self._equations))
        sums = {(a, b): np.zeros((width, width)) for a in equations for b in equations if a <= b}
        errors = self._equation_residuals / np.sqrt(self._room)[:, None]
        weighted = self._whiten(errors)
        for rows in self._chunks:
            directions, columns = self._design_times(self._bread, rows), self._columns[rows]
            for (a, b), total in sums.items():
                total += (
                    weighted_transpose(columns, weighted[rows, a] * errors[rows, b]) @ directions
                )
        blocks = {pair: self._bread.T @ total for pair, total in sums.items()}
        cov = np.block([[blocks[min(a, b), max(a, b)] for a in equations] for b in equations])
        return (cov + cov.T) / 2

    @cached_property
    def _room(self) -> FloatArray:
        """1 − leverage, and infinity for a row that alone fixes its fit."""
        return np.where(self._leverage < LEVERAGE_ONE, 1 - self._leverage, np.inf)

    def _caution(self, constraints: FloatArray) -> tuple[str, ...]:
        if not self._covariance.is_classical or self._is_perfect:
            return ()
        actual = constraints @ self._robust_cov @ constraints.T
        level = rejection_rate(self._combined_cov(constraints), actual)
        if np.isnan(level) or _TRUSTED_LEVELS[0] <= level <= _TRUSTED_LEVELS[1]:
            return ()
        return (
            "This p-value assumes errors of equal variance, and the residuals suggest otherwise: "
            f"at 5%, the test would reject a true null about {level:.0%} of the time. Use "
            "method='bootstrap' where the test has it, or fit with cov_type='HC3'.",
        )

    @property
    def _doubts(self) -> list[str]:
        if self._is_perfect:
            return ["The fit is perfect, so its standard errors and p-values mean nothing."]
        if not self._covariance.is_classical and (alone := self._leverage >= LEVERAGE_ONE).any():
            return [
                f"Rows {listing(self._design.index[alone], 4)} have a leverage of one, so the "
                "robust standard errors of the terms that rest on them are too small."
            ]
        return []

    @cached_property
    def _cov(self) -> FloatArray:
        if self._is_perfect:
            return np.full((len(self._parameters),) * 2, np.nan)
        return super()._cov

    def _notes(self) -> list[str]:
        assumes_equal = self._covariance.is_classical and not self._is_perfect
        return super()._notes() + (self._variance_notes() if assumes_equal else [])

    def _influence_moments(self, rows: slice) -> FloatArray:
        """Some rows' part in the HC2 variances, and in the influence's second and fourth moments.

        All are in units of the classical standard errors.
        """
        spread = np.sqrt(np.diag(self._sigma))
        squares = self._design_times(self._bread, rows)
        squares *= spread[0] / self._standard_errors[: squares.shape[1]]
        squares *= squares
        errors = ((self._equation_residuals[rows] / spread) ** 2).T
        moments = errors / self._room[rows] @ squares, errors @ squares, errors**2 @ squares**2
        return np.reshape(moments, (3, -1))

    def _variance_notes(self) -> list[str]:
        """Where the classical standard errors differ from robust ones by more than chance."""
        with np.errstate(all="ignore"):
            robust, second, fourth = np.sum([*map(self._influence_moments, self._chunks)], axis=0)
            ratios, noise = np.sqrt(robust), np.sqrt(fourth / 6) / second
            differs = np.abs(np.log(ratios)) > np.maximum(np.log(1.2), 2 * noise)
        if not differs.any():
            return []
        return [
            "The errors' variance is not constant: robust standard errors are "
            f"{np.nanmin(ratios):.2f} to {np.nanmax(ratios):.2f} times these. Consider "
            "fitting again with cov_type='HC3'."
        ]


def _coefficient_changes(
    effects: Draw, loadings: FloatArray, generator: np.random.Generator, size: int
) -> FloatArray:
    return (loadings @ effects(generator, size)).transpose(0, 2, 1).reshape(size, -1)
