"""Cosinor regression (Cornelissen, 2014): its estimator and model.

g(E y) = M + Σₖ (βₖ cos kx + γₖ sin kx) + other terms. It is fitted by least squares, by iteratively
reweighted least squares for a GLM family, or by the penalised solver if it has smooths or random
effects.
"""

from functools import cached_property
from typing import Any, Self

from circreg._errors import CircRegError
from circreg.base.model import ParametricModel
from circreg.distributions.exponential import ExponentialFamily, describe_family
from circreg.estimators.densities import check_support
from circreg.estimators.least_squares.comparison import DevianceComparison
from circreg.estimators.least_squares.estimator import BOOTSTRAPS, LeastSquaresEstimator
from circreg.estimators.least_squares.families import NormalFamily
from circreg.estimators.least_squares.fit import LeastSquaresFit
from circreg.estimators.least_squares.generalised import ScoringSteps, fit_at
from circreg.estimators.penalised.estimator import PenalisedEstimator
from circreg.estimators.penalised.responses import ExponentialResponse
from circreg.formula.build import build_design
from circreg.formula.design import Design
from circreg.formula.special_terms import OffsetTerm
from circreg.models.cosinor.cosinor_results import CosinorResults
from circreg.models.cosinor.rhythm import held_predictors
from circreg.uncertainty.covariance import Covariance
from circreg.uncertainty.fits.model_type import ModelType


class CosinorEstimator(LeastSquaresEstimator):
    """Least squares of a number, or with a ``family`` a GLM."""

    checks = (*LeastSquaresEstimator.checks, held_predictors)

    def __init__(self, model_type: ModelType, design: Design, *, family: Any = None) -> None:
        description = None if family is None else describe_family(family)
        super().__init__(model_type, design, family=description)
        self.exponential = (
            None if family is None else ExponentialFamily.from_description(description)
        )
        if self.exponential is not None:
            check_support(self.exponential, design)
            self.comparison = DevianceComparison

    @cached_property
    def family(self) -> Any:  # type: ignore[override]
        """How the response enters. An alpha that was not given is that of maximum likelihood."""
        if self.exponential is None:
            return NormalFamily()
        if not self.exponential.free_alpha:
            return ScoringSteps(self.exponential)
        joint = _penalised(self.model_type, self.design, **self.options)
        return ScoringSteps(joint.estimate(Covariance()).exponential_family or self.exponential)

    def estimate(self, covariance: Covariance) -> LeastSquaresFit:
        """The fit by statsmodels' WLS or GLM."""
        from statsmodels.regression.linear_model import WLS

        design, system = self.design, self.factorise()
        # On orthonormal columns, statsmodels' solvers lose nothing to years or timestamps.
        basis = design.matrix @ system.inverse_root
        if self.exponential is not None:
            effects, converged = self.family.iterate(design, basis)
            return fit_at(self, covariance, system.inverse_root @ effects, converged)
        weights = 1.0 if design.weights is None else design.weights
        effects = (
            WLS(design.y - design.offset(), basis, weights, hasconst=False).fit(method="qr").params
        )
        return LeastSquaresFit(self, covariance, system.factor, system.inverse_root @ effects)


def _refuse_turns(name: str, design: Design) -> None:
    for term in design.special_terms(OffsetTerm):
        if design.variables[term.name].cycle is not None:
            raise CircRegError(
                f"`{design.label(term)}` is a turn, which only a circular response can take. An "
                f"offset of cr.{name} is a number on the scale of the link."
            )


def _penalised(model_type: ModelType, design: Design, *, family: Any = None) -> PenalisedEstimator:
    plain = CosinorEstimator(model_type, design.fixed_part(), family=family)
    return PenalisedEstimator(
        plain, ExponentialResponse(design, plain.exponential), [held_predictors]
    )


COSINOR = ModelType(
    "cosinor",
    "Cosinor regression",
    CosinorEstimator,
    circular_response=False,
    takes_harmonics=True,
    bootstraps=BOOTSTRAPS,
    penalised=_penalised,
    check_terms=_refuse_turns,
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
        freq_weights: Any = None,
        family: Any = None,
        offset: Any = None,
        exposure: Any = None,
    ) -> Self:
        """Cosinor regression of a number on circular, linear and categorical predictors.

        Parameters
        ----------
        formula : str
            ``y ~ circ(x) + ...``. ``+ group`` gives each group its own mesor, and ``* group`` its
            own rhythm. It may have smooths ``s(x)``, random effects ``(1 | subject)`` and offsets.
            With normal errors, ``ar(time, by=subject, order=1)`` makes them autoregressive.
        data : DataFrame, dict of arrays, polars or pyarrow table, or path
            The data, which is copied and never changed.
        subset : boolean mask or index labels, optional
            The rows to use.
        missing : {"drop", "raise"}
            What to do about rows with a missing value.
        weights : str or array, optional
            Precision weights: those of statsmodels' WLS, and ``var_weights`` of its GLM. For
            binomial proportions they are the numbers of trials.
        freq_weights : str or array, optional
            How many times each row occurred, as in a table of counts in bins.
        family : statsmodels family or str, optional
            Such as ``sm.families.Poisson()`` or ``"poisson"``, for a GLM; by default, OLS. With
            ``"negative_binomial"``, alpha is estimated.
        offset, exposure : str or array, optional
            As in statsmodels: the same as ``+ offset(x)``, and as ``+ offset(np.log(x))``. Rows to
            predict need the same column, or for an array one that is named as the option.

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
        design = build_design(
            formula,
            data,
            subset=subset,
            missing=missing,
            weights=weights,
            freq_weights=freq_weights,
            offset=offset,
            exposure=exposure,
        )
        return cls(design, family=family)
