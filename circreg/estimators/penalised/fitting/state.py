"""What inference needs at an estimate, rebuilt by one pass over the rows and then kept."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse

from circreg._errors import CircRegError
from circreg._typing import FloatArray, IntArray
from circreg.distributions.rows import NormalRows
from circreg.estimators.penalised.fitting.arrow import Tier
from circreg.estimators.penalised.fitting.criteria import Laplace, Quadratic
from circreg.estimators.penalised.fitting.design import ModelMatrix, TaylorExpansion
from circreg.estimators.penalised.fitting.elimination import (
    Elimination,
    Factor,
    Posterior,
    positive_inverse,
)
from circreg.estimators.penalised.fitting.estimation import normal_model
from circreg.estimators.penalised.fitting.penalties import Penalties
from circreg.estimators.penalised.fitting.rotation import (
    RotationLikelihood,
    made_positive,
    precisions,
)
from circreg.estimators.penalised.fitting.serial import SerialQuadratic
from circreg.estimators.penalised.fitting.terms import Estimate

# Differencing takes two passes for each variable. Large data skip it if their levels have so many
# rows that the working model is as good as normal.
_MUCH_WORK, _MANY_ROWS = 200_000, 50


class State:
    """An estimate in the design's inner coordinates."""

    def __init__(
        self, design: ModelMatrix, estimate: Estimate, model: Quadratic | None = None
    ) -> None:
        design.wind(estimate.windings)
        self.design, self.estimate, self._model = design, estimate, model
        self.is_normal = isinstance(design.likelihood, NormalRows)
        self.has_scale = self.is_normal or design.likelihood.dispersion is not None
        self.coefficients = np.zeros(design.size)
        own = [*estimate.coefficients, estimate.dispersion]
        for index, where in enumerate(design.where):
            self.coefficients[where] = design.inner(index, own[index])

    @cached_property
    def expansion(self) -> TaylorExpansion:
        """The log-likelihood about the estimate, given the random effects."""
        return self.design.expand(self.coefficients)

    @cached_property
    def working(self) -> Quadratic:
        """The normal model itself, or the working model of any other."""
        if self.is_normal:
            model = self._model or normal_model(self.design, self.estimate.reml)
            return model.at(self.estimate.serial)
        penalties = Penalties(self.design, self.expansion.information)
        return Quadratic.working(penalties, self.expansion, self.estimate.reml)

    @cached_property
    def parameters(self) -> FloatArray:
        """The parameters of the working model's penalties."""
        estimate = self.estimate
        return self.working.penalties.restore(estimate.penalties, estimate.scale, estimate.serial)

    @cached_property
    def whitening(self) -> sparse.csr_array | None:
        """The matrix that makes autoregressive errors independent, if the errors are such."""
        errors = self.design.autoregression
        return None if errors is None else errors.whitening(self.estimate.serial)

    def whitened(self, values: FloatArray, rows: IntArray | None = None) -> FloatArray:
        """Values for each row, or for the ``rows`` of some whole series, less their predictions."""
        if self.whitening is None:
            return values
        matrix = self.whitening if rows is None else self.whitening[rows.ravel()][:, rows.ravel()]
        return (matrix @ values.reshape(matrix.shape[0], -1)).reshape(values.shape)

    def filtered_variances(self, rows: sparse.csr_array) -> FloatArray:
        """The variances of some sums of a series' weighted fitted values, at a scale of one."""
        assert isinstance(self.working, SerialQuadratic)
        return self.working.columns.variances(rows, self.posterior)

    @cached_property
    def precisions(self) -> FloatArray:
        """The diagonal penalty on the fixed and smooth coefficients."""
        return precisions(self.working.penalties, self.parameters)

    @cached_property
    def factor(self) -> Factor:
        """H + S, factorised."""
        root = self.working.penalties.root(self.parameters)
        try:
            return Elimination(self.working.matrix, root).over()
        except np.linalg.LinAlgError:
            raise CircRegError(
                "The fit has no standard errors, because a coefficient has no finite estimate. "
                "Drop the term that predicts the response perfectly."
            ) from None

    @property
    def rotation(self) -> FloatArray:
        """The point of the rotation's marginal likelihood: the coefficients, then log κ."""
        assert self.estimate.rotation_kappa is not None
        curve = self.coefficients[: self.design.curve_size]
        return np.append(curve, np.log(self.estimate.rotation_kappa))

    @cached_property
    def posterior(self) -> Posterior:
        """The parts of (H + S)⁻¹, for a scale of one."""
        if self.estimate.rotation_kappa is None:
            posterior = Posterior.of(self.factor)
            if self.is_normal or self.estimate.reml or not self.design.groupings:
                return posterior
            return replace(posterior, covariance=self._observed(posterior.covariance))
        at, penalty = RotationLikelihood(self.design)(self.rotation), np.append(self.precisions, 0)
        inverse = positive_inverse(made_positive(at.curvature, penalty) + np.diag(penalty))[0]
        return Posterior(
            inverse[:-1, :-1], (Tier(-at.slopes[None, :-1], at.variances[None, None]),)
        )

    def _observed(self, covariance: FloatArray) -> FloatArray:
        """The covariance with the fixed effects' part from Laplace's own Hessian, as in glmer.

        Outside normal errors the fixed effects are correlated with the variances.
        """
        design, penalties = self.design, self.working.penalties
        criterion = Laplace(design, penalties, self.expansion, reml=False)
        x, held = criterion.variables(self.parameters), criterion.held
        rows_a_level = design.nobs / design.groupings[-1].levels
        if not len(held) or (design.nobs * len(x) > _MUCH_WORK and rows_a_level >= _MANY_ROWS):
            return covariance
        steps = np.diag(3e-4 * criterion.box.strides)[penalties.smooth_size :]
        pairs = [(criterion(x + step), criterion(x - step)) for step in steps]
        if not np.isfinite([point.value for pair in pairs for point in pair]).all():
            return covariance
        hessian = np.array([up.gradient - down.gradient for up, down in pairs]) @ steps.T
        hessian, count = (hessian + hessian.T) / 4, len(steps) - len(held)
        values, vectors = np.linalg.eigh(hessian[:count, :count])
        kept = values > 1e-4 * 3e-4**2
        shared = hessian[count:, :count] @ vectors[:, kept] / np.sqrt(values[kept])
        try:
            inverse = positive_inverse(hessian[count:, count:] - shared @ shared.T)[0]
        except np.linalg.LinAlgError:
            return covariance
        sizes, own = steps.sum(axis=1)[count:], covariance[held][:, held]
        carried = np.linalg.solve(own, covariance[held])
        return covariance + carried.T @ (inverse * np.outer(sizes, sizes) - own) @ carried

    @cached_property
    def covariance(self) -> FloatArray:
        """The covariance of the fixed and smooth coefficients."""
        size = self.design.curve_size
        return self.estimate.scale * self.posterior.covariance[:size, :size]

    @cached_property
    def shrunk(self) -> FloatArray:
        """(H + S)⁻¹S for the fixed and smooth coefficients."""
        return self.covariance * (self.precisions / self.estimate.scale)

    @cached_property
    def term_edf(self) -> FloatArray:
        """Each term's part of tr (H + S)⁻¹H, with the solver's own term for the spread last."""
        kept, design = 1 - self.shrunk.diagonal(), self.design
        edf = np.array([kept[where].sum() for where in design.where])
        for component in self.working.penalties.components:
            traces = self.working.penalties.traces(component, self.parameters, self.factor)
            root = component.root(self.parameters)
            edf[component.term] = np.trace(root.T @ traces @ root)
        return edf
