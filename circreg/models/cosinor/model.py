"""The cosinor model, which statsmodels estimates."""

from typing import Any, Self

from circreg.base.covariance import Covariance
from circreg.base.model import ParametricModel
from circreg.base.protocols import ModelType
from circreg.estimators.least_squares.estimator import BOOTSTRAPS, LeastSquaresEstimator
from circreg.estimators.least_squares.families import NormalFamily
from circreg.estimators.least_squares.fit import LeastSquaresFit
from circreg.estimators.least_squares.generalised import DevianceTests, ExponentialFamily, fit_at
from circreg.estimators.least_squares.statsmodels_families import (
    build_family,
    check_support,
    describe_family,
)
from circreg.formula.build import build_design
from circreg.formula.design import Design
from circreg.models.cosinor.cosinor_results import CosinorResults
from circreg.models.cosinor.rhythm import held_predictors


class CosinorEstimator(LeastSquaresEstimator):
    """Least squares of a number, or with a ``family`` a GLM."""

    checks = (*LeastSquaresEstimator.checks, held_predictors)

    def __init__(self, model_type: ModelType, design: Design, *, family: Any = None) -> None:
        description = None if family is None else describe_family(family)
        super().__init__(model_type, design, family=description)
        self.family = NormalFamily()
        if family is not None:
            law = build_family(description)
            check_support(law, design)
            self.family, self.tests = ExponentialFamily(law), DevianceTests()

    def estimate(self, covariance: Covariance) -> LeastSquaresFit:
        """The fit by statsmodels' WLS or GLM."""
        from statsmodels.regression.linear_model import WLS

        design, system = self.design, self.factorise()
        # On orthonormal columns, statsmodels' solvers lose nothing to years or timestamps.
        basis = design.matrix @ system.inverse_root
        if isinstance(self.family, ExponentialFamily):
            effects, converged = self.family.iterate(design, basis)
            return fit_at(self, covariance, system.inverse_root @ effects, converged)
        weights = 1.0 if design.weights is None else design.weights
        effects = WLS(design.y, basis, weights, hasconst=False).fit(method="qr").params
        return LeastSquaresFit(self, covariance, system.factor, system.inverse_root @ effects)


COSINOR = ModelType(
    "cosinor",
    "Cosinor regression",
    CosinorEstimator,
    circular_response=False,
    takes_harmonics=True,
    bootstraps=BOOTSTRAPS,
)


class CosinorRegression(ParametricModel):
    """A linear response on harmonics and any other terms. Build it with ``cr.cosinor``."""

    _type, _results = COSINOR, CosinorResults

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        *,
        subset: Any = None,
        missing: str = "drop",
        weights: Any = None,
        family: Any = None,
    ) -> Self:
        """Cosinor regression of a number on circular, linear and categorical predictors.

        Parameters
        ----------
        formula : str
            ``y ~ circ(x) + ...``. ``+ group`` gives each group its own mesor, and ``* group`` its
            own rhythm.
        data : DataFrame, dict of arrays, or polars or pyarrow table
            The data, which is copied and never changed.
        subset : boolean mask or index labels, optional
            The rows to use.
        missing : {"drop", "raise"}
            What to do about rows with a missing value.
        weights : str or array, optional
            Precision weights: those of statsmodels' WLS, and ``var_weights`` of its GLM. For
            binomial proportions they are the numbers of trials.
        family : statsmodels family or str, optional
            Such as ``sm.families.Poisson()`` or ``"poisson"``, for a GLM; by default, OLS.

        Returns
        -------
        CosinorRegression
            Call ``fit()`` on it.

        Examples
        --------
        >>> import circreg as cr
        >>> res = cr.cosinor("ozone ~ circ(wind, 'degrees')", cr.datasets.load("ozone")).fit()
        >>> round(res.amplitude, 2), round(res.acrophase, 2)
        (31.38, 68.86)
        """
        design = build_design(formula, data, subset=subset, missing=missing, weights=weights)
        return cls(design, family=family)
