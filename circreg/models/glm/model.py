"""The circular GLM: μ = μ₀ + 2 atan(β′x) (Fisher and Lee, 1992), or μ₀ + β′x (Gould, 1969).

We also allow wrapped Cauchy and wrapped normal errors, and put factors outside the link, as
rotations. The tan-half estimate need not be the highest maximum: see ``central``.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import Any, Self

import numpy as np

from circreg._errors import CircRegError, check_choice
from circreg._notes import Severity
from circreg._typing import FloatArray
from circreg.base.concentration import KAPPA, RHO
from circreg.base.constrained_fits import fit_constrained
from circreg.base.model import ParametricModel, estimator_of
from circreg.base.parametric_results import ParametricResults
from circreg.estimators.global_search.curves import CurveEstimator
from circreg.estimators.global_search.fit import LikelihoodFit
from circreg.estimators.global_search.maxima import MaximumValues
from circreg.estimators.penalised.directions import DirectionResponse
from circreg.estimators.penalised.estimator import PenalisedEstimator
from circreg.formula.build import build_design
from circreg.formula.design import Design
from circreg.models.glm.central import Choice, choose, maximum_values, sensible_maximum
from circreg.models.glm.penalised import LinkCurve
from circreg.models.glm.rivals import rivals
from circreg.models.glm.slopes import Slopes, checked_bounds
from circreg.numerics.likelihood.base import Maximiser
from circreg.numerics.likelihood.search import search
from circreg.uncertainty.covariance import Covariance
from circreg.uncertainty.fits.check import check
from circreg.uncertainty.fits.model_type import ModelType

_LINKS = ("tan_half", "identity")


@check(Severity.REMARK)
def _meaning_of_slopes(fit: "LikelihoodFit[GLMEstimator]") -> Iterator[str]:
    slopes = fit.estimator.plain.shapes
    for name, centre in slopes.centres.items():
        yield (
            f"`{name}` lies so far from zero that the link could barely turn over its range, "
            f"so it is measured from its mean, {', '.join(f'{c:.10g}' for c in centre)}."
        )
    if slopes.links and not slopes.wrapped:
        yield (
            "Slopes are on the scale of the link. For the turn of the response for one unit of "
            "each predictor, call marginal_effects()."
        )


class GLMEstimator(CurveEstimator):
    """Maximum likelihood for slopes inside a link."""

    checks = (rivals, *CurveEstimator.checks, _meaning_of_slopes)
    same_in_nested = ("family", "link")
    needs_rotation = False
    shapes: Slopes

    def __init__(
        self,
        model_type: ModelType,
        design: Design,
        *,
        family: str = "vonmises",
        link: str = "tan_half",
        slope_bounds: Any = None,
        always_centre: bool = False,
    ) -> None:
        check_choice("link", link, _LINKS)
        self._always_centre = always_centre
        bounds = checked_bounds(slope_bounds)
        super().__init__(model_type, design, family=family, link=link, slope_bounds=bounds)
        if (name := self.family.parameter) in design.coding.names and self.concentration is None:
            raise CircRegError(
                f"The column `{name}` has the name of the model's concentration. Write I({name})."
            )
        links, self.score_is_enough = self.shapes.links, link == "tan_half"
        self.prefers_centre = (
            link == "tan_half" and bool(links) and all(k.box is None for k in links)
        )

    def read_shapes(self) -> Slopes:
        """The terms inside the link."""
        wrapped = self.options["link"] == "identity"
        # With no rotation to take up the shift, zero stays where the covariates have it.
        centred = self._always_centre or bool(self.rotations.terms)
        return Slopes(self.design, self.rotations, wrapped, self.options["slope_bounds"], centred)

    def known_turn(self, rows: Design) -> FloatArray | float:
        """Any offset that is a turn, and one that is a number where no slope shares its link."""
        return super().known_turn(rows) + self.shapes.known_turn(rows)

    @property
    def maximiser(self) -> Maximiser:
        """The central maximum unless another is far higher, or within bounds the highest."""
        return sensible_maximum if self.prefers_centre else search

    @cached_property
    def choice(self) -> Choice:
        """The estimate, the highest maximum and the central one."""
        return choose(self.variants[0])

    @property
    def maximum_values(self) -> MaximumValues:
        """A function for the log-likelihoods at those three."""
        return maximum_values if self.prefers_centre else super().maximum_values

    def maximum_values_of(self, fit: LikelihoodFit) -> FloatArray:
        """The same for a fit."""
        if not self.prefers_centre:
            return super().maximum_values_of(fit)
        _, highest, central = self.choice
        return np.array([fit.value, max(highest.values[0], fit.value), central.values[0]])

    def estimate(self, covariance: Covariance) -> LikelihoodFit:
        """The fit at the sensible maximum."""
        if not self.prefers_centre:
            return super().estimate(covariance)
        states, _, converged = self.choice.estimate
        estimates = self.variants[0].report(states)[0]
        return LikelihoodFit(self, covariance, estimates, bool(converged[0]))

    def intercept_shift(self, fit: LikelihoodFit) -> FloatArray | None:
        """Where the covariates are far from zero, a small change of slope spins the intercept."""
        if not self.shapes.wrapped:
            return None
        count, size = fit.likelihood.curve.rotations.size, fit.likelihood.curve.size
        change, own = fit.to_parameters, slice(count, size)
        intercept_shift = np.zeros(change.shape)
        intercept_shift[:count, own] = -change[:count, own] @ np.linalg.inv(change[own, own])
        return intercept_shift

    def is_regular(self, null: "LikelihoodFit[GLMEstimator]", rotation: bool) -> bool:
        """Not where a flat curve can be left by a spike, which the central maximum never is."""
        if self.shapes.wrapped or self.prefers_centre or not self.adds_shapes(null):
            return self.has_direction(null)
        return bool(null.estimator.shapes.links) and self.has_shape(null)

    def settings(self) -> dict[str, str]:
        """The link and the slopes that were searched, for the head of a summary."""
        slopes = self.shapes
        settings = {"Link": "identity" if slopes.wrapped else "tan-half"}
        if slopes.wrapped:
            ranges = {link.label: np.multiply(link.bounds, slopes.scale) for link in slopes.links}
        else:
            ranges = {n: slopes.given_bounds(n) for link in slopes.links for n in link.names}
        spans = [f"{n}: {r[0]:.4g} to {r[1]:.4g}" for n, r in ranges.items() if r is not None]
        if spans:
            settings["Slopes searched"] = "; ".join(spans[:4]) + "; ..." * (len(spans) > 4)
        return settings | super().settings()


def _check_offsets(name: str, design: Design) -> None:
    spread = design.predictor("concentration")
    if spread and np.ndim(spread.offset(design.cycle)):
        raise CircRegError("An offset in concentration= is a number, so write it without circ().")


def _penalised(model_type: ModelType, design: Design, **options: Any) -> PenalisedEstimator:
    plain = GLMEstimator(model_type, design.fixed_part(), **options)
    if plain.options["slope_bounds"] is not None:
        raise CircRegError(
            f"slope_bounds cannot be used with `{design.description}`, whose slopes are not found "
            "by a search over a range. Leave it out."
        )
    response = DirectionResponse(design, LinkCurve(plain, design))
    return PenalisedEstimator(plain, response, [_meaning_of_slopes])


class GLMResults(ParametricResults):
    """A fitted circular GLM."""

    rho, kappa = RHO, KAPPA

    def _settings(self) -> dict[str, str]:
        return self._fit.estimator.settings() | super()._settings()


class CircularGLM(ParametricModel):
    """A linear predictor inside a link to the circle. Build it with ``cr.glm``."""

    _type = ModelType(
        "glm",
        "Circular GLM",
        GLMEstimator,
        takes_harmonics=True,
        penalised=_penalised,
        check_terms=_check_offsets,
        weighted_cov_type="HC2",
    )
    _results = GLMResults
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
        family: str = "vonmises",
        link: str = "tan_half",
        concentration: str | None = None,
        slope_bounds: Any = None,
    ) -> Self:
        """Regression of an angle on a linear predictor, through a link.

        The mean direction is ``Intercept + 2 atan(b·x)``, or ``Intercept + b·x`` wrapped around
        the circle. Categorical terms are rotations outside the link. The fit needs no starting
        values. With the tan-half link it is the maximum that is reached from zero slopes, unless
        another is higher by more than 5 in log-likelihood for each slope.

        Parameters
        ----------
        formula : str
            ``circ(y) ~`` anything. A circular predictor stands for its harmonics. Smooths
            ``s(x)``, random effects ``(1 | subject)`` and ``offset(circ(x))`` are turns outside the
            link. With ``0 +`` there is no intercept, and errors are about zero or the offset.
        data : DataFrame, dict of arrays, polars or pyarrow table, or path
            The data, which is copied and never changed.
        subset : boolean mask or index labels, optional
            The rows to use.
        missing : {"drop", "raise"}
            What to do about rows with a missing value.
        weights : str or array, optional
            They are scaled to a mean of one, and multiply each row's log-likelihood.
        freq_weights : str or array, optional
            How many times each row occurred, as in a table of counts in bins.
        family : {"vonmises", "wrapped_cauchy", "wrapped_normal"}
            The law of the errors.
        link : {"tan_half", "identity"}
            With ``"identity"``, slopes are in the response's units for one unit of the covariate.
        concentration : str, optional
            A one-sided formula, such as ``"~ z"``, for log κ or logit ρ. It may have smooths,
            random effects and offsets too.
        slope_bounds : (float, float) or dict of them, optional
            The range in which to search every slope, or each named one, in the units of ``params``.
            The fit is then the highest maximum within it. By default a tan-half slope has no
            bounds, and an identity slope may make one turn over its covariate's range for every ten
            rows, but at least 2 turns and at most 20.

        Returns
        -------
        CircularGLM
            Call ``fit()`` on it.

        Examples
        --------
        >>> import circreg as cr
        >>> snails = cr.datasets.load("periwinkles")
        >>> res = cr.glm("circ(direction, 'degrees') ~ distance", snails).fit()
        >>> res.params.round(4).to_dict()
        {'Intercept': 138.998..., 'distance': -0.0083, 'kappa': 3.2406}
        """
        design = build_design(
            formula,
            data,
            subset=subset,
            missing=missing,
            weights=weights,
            freq_weights=freq_weights,
            predictors={"concentration": concentration},
        )
        model = cls(design, family=family, link=link, slope_bounds=slope_bounds)
        estimator: Any = estimator_of(model)
        estimator.plain.shapes.require_known_bounds()
        return model
