"""The consensus model and its results."""

from typing import Any, Self

import numpy as np
import pandas as pd

from circreg._errors import CircRegError, check_choice
from circreg.base.concentration import KAPPA, RHO
from circreg.base.constrained_fits import fit_constrained
from circreg.base.model import ParametricModel, estimator_of
from circreg.base.parametric_results import ParametricResults
from circreg.estimators.global_search.fit import LikelihoodFit
from circreg.estimators.penalised.estimator import PenalisedEstimator
from circreg.formula.build import build_design
from circreg.formula.design import Design
from circreg.models.consensus.cues import doubtful_weights
from circreg.models.consensus.homogeneous import HomogeneousEstimator, repelling_reference
from circreg.models.consensus.plain import ConsensusEstimator
from circreg.models.consensus.rotation import ConsensusResponse, require_one_rotation
from circreg.uncertainty.fits.check import Check
from circreg.uncertainty.fits.model_type import ModelType
from circreg.uncertainty.inference import uncertainty_of


def _estimator(
    model_type: ModelType, design: Design, *, homogeneous: bool = False, reference: Any = None
) -> ConsensusEstimator | HomogeneousEstimator:
    """Either model. With no terms both are the uniform law, against which the cues are tested."""
    check_choice("homogeneous", homogeneous, (False, True))
    if reference is not None and not homogeneous:
        raise CircRegError(
            "reference= names the cue whose coefficient is fixed at 1, which only the homogeneous "
            "model has. Add homogeneous=True, or leave it out."
        )
    kind = HomogeneousEstimator if homogeneous and design.coding.names else ConsensusEstimator
    return kind(model_type, design, homogeneous=bool(homogeneous), reference=reference)


def _rotated(model_type: ModelType, design: Design, **options: Any) -> PenalisedEstimator:
    require_one_rotation(model_type.name, design)
    plain = _estimator(model_type, design.fixed_part(), **options)
    checks: list[Check[Any]] = [doubtful_weights]
    if isinstance(plain, HomogeneousEstimator):
        checks.append(repelling_reference)
    return PenalisedEstimator(plain, ConsensusResponse(design, plain), checks)


def relative_weights(
    fit: LikelihoodFit[ConsensusEstimator | HomogeneousEstimator],
) -> pd.DataFrame:
    """Each cue's mean pull along its own direction, and its share of the pulls' mean lengths."""
    cues, shares = fit.estimator.plain.cues, fit.design.unit_weights / fit.nobs
    coefficients, slopes = fit.estimator.plain.coefficients(fit)
    positions = cues.by_cue()
    pulls, lengths = np.zeros((2, len(positions)))
    gradients = np.zeros((len(positions), len(coefficients)))
    for place, own in enumerate(positions.values()):
        vectors, angle = coefficients[own] @ cues.fitted[own], cues.pulls[own[0]].angle
        sizes = np.abs(vectors)
        pulls[place] = lengths[place] = shares @ sizes
        if angle is not None:
            cos, sin = fit.design.variables[angle].block.T
            pulls[place] = shares @ (vectors.real * cos + vectors.imag * sin)
        back = vectors.conj() * (shares / np.maximum(sizes, 1e-300))
        gradients[place, own] = (cues.fitted[own] @ back).real
    total = max(lengths.sum(), 1e-300)
    gradients = (gradients - np.outer(lengths / total, gradients.sum(axis=0))) / total
    errors = uncertainty_of(fit).delta_se(gradients @ slopes)
    table = {"mean pull": pulls, "relative weight": lengths / total, "std_err": errors}
    return pd.DataFrame(table, list(positions))


class ConsensusResults(ParametricResults):
    """A fitted consensus regression. Its summary gives each cue's relative weight."""

    rho, kappa = RHO, KAPPA

    def _settings(self) -> dict[str, str]:
        return self._fit.estimator.settings() | super()._settings()

    def _leading_tables(self, alpha: float) -> dict[str, pd.DataFrame]:
        return {"Cues": relative_weights(self._fit)}


class ConsensusRegression(ParametricModel):
    """A direction as a compromise between cues. Build it with ``cr.consensus``."""

    _type = ModelType(
        "consensus",
        "Consensus regression",
        _estimator,
        penalised=_rotated,
        check_terms=require_one_rotation,
        weighted_cov_type="HC2",
    )
    _results = ConsensusResults
    fit_constrained = fit_constrained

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
        homogeneous: bool = False,
        reference: str | None = None,
    ) -> Self:
        """Regression of a direction on cues that each pull it their own way.

        Each cue is a unit vector, times its weight and a coefficient. The response is von Mises
        about the direction of their sum, whose length is the concentration (Rivest, Duchesne,
        Nicosia and Fortin, 2016). The cues must have the response's zero and sense of turning.

        Parameters
        ----------
        formula : str
            Such as ``circ(y) ~ 0 + circ(a) + circ(b):w``, where ``w`` is a weight of at least 0
            for the cue ``b``. ``circ(a):g`` gives each group its own coefficient. The intercept,
            and any other term without an angle, pulls towards a fixed direction.
            ``(1 | animal)`` turns each animal's consensus by a random angle of its own.
        data : DataFrame, dict of arrays, polars or pyarrow table, or path
            The data, which is copied and never changed.
        subset : boolean mask or index labels, optional
            The rows to use.
        missing : {"drop", "raise"}
            What to do about rows with a missing value.
        weights : str or array, optional
            Weights of the rows, and not of a cue. They are scaled to a mean of one, and multiply
            each row's log-likelihood.
        freq_weights : str or array, optional
            How many times each row occurred, as in a table of counts in bins.
        homogeneous : bool
            Whether all rows share one concentration, ``kappa``. The coefficients are then ratios
            to that of the reference.
        reference : str, optional
            The cue whose coefficient is 1 in the homogeneous model; by default the first.

        Returns
        -------
        ConsensusRegression
            Call ``fit()`` on it.

        Examples
        --------
        >>> import circreg as cr
        >>> birds = cr.datasets.load("nests")
        >>> res = cr.consensus("circ(nest, 'degrees') ~ circ(creek, 'degrees')", birds).fit()
        >>> res.params.index.tolist()
        ['cos:Intercept', 'sin:Intercept', 'creek']
        """
        design = build_design(
            formula,
            data,
            subset=subset,
            missing=missing,
            weights=weights,
            freq_weights=freq_weights,
        )
        if not design.coding.names:
            raise CircRegError(f"`{formula}` has no terms. Add a cue, such as circ(x).")
        model = cls(design, homogeneous=homogeneous, reference=reference)
        estimator: Any = estimator_of(model)
        if reference is not None:
            estimator.plain.cues.require_cue(reference)
        return model
