"""The cosinor model, which statsmodels estimates."""

import warnings
from typing import Any, Self

import numpy as np

from circreg._errors import CircRegError
from circreg._typing import FloatArray
from circreg.formula.build import build_design
from circreg.formula.design import Design
from circreg.models.cosinor.families import (
    FIXED_SCALE,
    build_family,
    check_support,
    describe_family,
    family_name,
)
from circreg.models.cosinor.generalised import CosinorGLMResults
from circreg.models.cosinor.results import CosinorResults
from circreg.models.covariance import Covariance
from circreg.models.linear.results import LinearModel

# A mean this close to the edge of its range is one that the iterations were driving off it.
_EDGE = 1e-11


class CosinorRegression(LinearModel):
    """A linear response on harmonics and any other terms. Build it with ``cr.cosinor``."""

    _name = "cosinor"
    _title = "Cosinor regression"
    _circular_response = False

    def __init__(self, design: Design, *, family: Any = None) -> None:
        description = None if family is None else describe_family(family)
        super().__init__(design, family=description)
        self._family: Any = None if family is None else build_family(description)
        if self._family is not None:
            check_support(self._family, design)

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

    def _estimate(self, covariance: Covariance) -> CosinorResults:
        from statsmodels.regression.linear_model import WLS

        design = self._design
        system = self._least_squares(design.y[:, None], design.weights)
        # On orthonormal columns, statsmodels' solvers lose nothing to years or timestamps.
        basis = design.matrix @ system.inverse_root
        if self._family is None:
            weights = 1.0 if design.weights is None else design.weights
            effects = WLS(design.y, basis, weights, hasconst=False).fit(method="qr").params
            return CosinorResults(self, covariance, system.factor, system.inverse_root @ effects)
        effects, converged = self._iterate(basis)
        return CosinorGLMResults._at(self, covariance, system.inverse_root @ effects, converged)

    def _iterate(self, basis: FloatArray) -> tuple[FloatArray, bool]:
        from statsmodels.genmod.generalized_linear_model import GLM

        design, family = self._design, self._family
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            # statsmodels warns of separation and of links; the result reports what matters of it.
            warnings.simplefilter("ignore")
            try:
                model = GLM(design.y, basis, family, var_weights=design.weights, hasconst=False)
                fit = model.fit(maxiter=200, tol=1e-10, rtol=1e-10, tol_criterion="params")
            except (ValueError, np.linalg.LinAlgError) as error:
                cure = "fewer terms" if type(family.link).__name__ == "Log" else "the log link"
                cure = "fewer terms" if family_name(family) == "Binomial" else cure
                raise CircRegError(
                    f"`{design.formula}` cannot be fitted with the {family_name(family)} family: "
                    f"{error} Check the response, or try {cure}."
                ) from error
            at_edge = family_name(family) in FIXED_SCALE and family.variance(fit.mu).min() < _EDGE
        return fit.params, bool(fit.converged and not at_edge)
