"""Models with errors from one family about a curve: rotations for groups, plus some shapes.

A new model of this kind subclasses ``CurveModel``, and gives its shapes and their parameters.
"""

from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from circreg._errors import CircRegError, NotAvailableError, check_choice
from circreg._typing import FloatArray, IntArray
from circreg.angles.concentration import kappa_from_resultant
from circreg.distributions._base import SymmetricDistribution
from circreg.distributions.families import FAMILIES
from circreg.formula.design import Design
from circreg.formula.terms import variables_in
from circreg.models.likelihood.model import Block, LikelihoodModel, Maximiser, whitening
from circreg.models.likelihood.results import Fault, LikelihoodResults
from circreg.models.likelihood.terms import RotationTerms
from circreg.models.parametric import Parameter
from circreg.numerics.central import MARGIN
from circreg.numerics.curves import Curve, Part, Rotations
from circreg.numerics.few_rows import FewRows
from circreg.numerics.likelihood import CurveLikelihood
from circreg.numerics.rounding import cauchy_rounding_bias, rounding_step
from circreg.numerics.search import search

# A feature of the null fit is beyond doubt when it is worth this much log-likelihood, and this much
# more for each parameter that the larger model adds. Noise alone seldom gains half as much.
_CLEAR_GAIN = (8.0, 3.0)
_COLLAPSING = 8.0
_MANY_ROWS = 1000
_DOUBTFUL_DF = 2.0
# A 95% interval that is off by this many standard errors covers 93%.
_HARMFUL_BIAS = 0.4


class CurveResults(LikelihoodResults):
    """A fitted curve with errors from one family."""

    model: "CurveModel"
    _likelihood: CurveLikelihood

    @property
    def _df_fit(self) -> float:
        return self._likelihood.curve.size

    @property
    def _error_law(self) -> str:
        return self.model._family.title

    def _errors(self, rows: Design) -> SymmetricDistribution:
        likelihood: Any = self._likelihood if self._likelihood.side is None else self._on(rows)
        return self.model._family.errors(likelihood.eta(self._point[None])[0])

    @property
    def _cells(self) -> IntArray | None:
        return self._likelihood.curve.rotations.cells if self._likelihood.side is None else None

    @cached_property
    def _curvature(self) -> float:
        eta = self._likelihood.eta(self._point[None])
        return float(self.model._family.curvature(eta.mean(axis=1))[0])

    @property
    def _plain_sandwich(self) -> bool:
        """Whether the covariance is a sandwich that makes no allowance for leverage."""
        return self._covariance.kind in ("HC0", "HC1")

    @property
    def _concentration_varies(self) -> bool:
        return self._likelihood.side_size > 1

    @cached_property
    def _few_rows(self) -> FewRows | None:
        """The allowance for leverage, where the standard errors are too small without it."""
        varies = self._concentration_varies and self._covariance.is_classical
        heavy = self._curvature and self.cov_type != "bootstrap"
        if not (self._plain_sandwich or heavy or varies):
            return None
        spread = self._leverages(slice(1, 2)) if varies else np.zeros(self.nobs)
        return FewRows(self._leverage, spread, self._df_fit, self._curvature, self._plain_sandwich)

    @cached_property
    def _df_inference(self) -> float:
        return np.inf if self._few_rows is None else self._few_rows.df_of_mean()

    def _combination_df(self, combinations: FloatArray) -> FloatArray:
        if self._few_rows is None:
            return super()._combination_df(combinations)
        effects = self._inverse_information[0] @ (combinations @ self._to_parameters).T
        designs = self._equations(slice(2 if self._concentration_varies else 1))
        return self._few_rows.df_of(np.vstack([((d @ effects) ** 2).sum(axis=1) for d in designs]))

    def _wald_df(self, constraints: FloatArray) -> float:
        return float(self._combination_df(constraints).min())

    def _notes(self) -> list[str]:
        df = self._parameter_df[np.isfinite(self._parameter_df) & ~np.isnan(self._standard_errors)]
        if not df.size:
            return super()._notes()
        span = " to ".join(dict.fromkeys(f"{end:.2g}" for end in (df.min(), df.max())))
        note = (
            f"Some estimates rest on few rows, so their p-values and intervals use t on {span} "
            "degrees of freedom."
        )
        if df.min() < _DOUBTFUL_DF:
            note += " Even so they may be too bold: trust predictions and cr.ScoreTest more."
        return [*super()._notes(), note]

    def _collapse(self) -> Fault | None:
        # Short of the ceiling, the climb may still be on its way there.
        limit = self.model._family.ceiling - 0.1 if self._converged else _COLLAPSING
        count = int((self._likelihood.eta(self._point[None]) > limit).sum())
        if not count:
            return None
        heavy = self.model._options.get("family") == "wrapped_cauchy"
        if self._likelihood.side is None:
            count = int((np.abs(self._residuals) < 1e-3).sum())
        if self._concentration_varies:
            cure = "Leave out concentration=" + ", and use family='vonmises'" * heavy
        else:
            cure = "Use family='vonmises'" if heavy else "Use fewer terms"
        return Fault(
            f"The concentration is on its boundary: the curve passes exactly through {count:,} of "
            f"the {self.nobs:,} rows, where the likelihood grows without limit. There are no "
            f"standard errors. {cure}."
        )

    @cached_property
    def _rounding_doubts(self) -> list[str]:
        if self.model._options.get("family") != "wrapped_cauchy" or self._lost(labels=False).all():
            return []
        step, cycle = rounding_step(self._design.y), self._design.cycle
        if not step or cauchy_rounding_bias(step, self._resultant(self._design)) < _HARMFUL_BIAS:
            return []
        assert cycle is not None
        return [
            f"`{self._design.response.name}` is rounded to steps of {step * cycle.scale:.3g}, "
            "which is coarse beside the sharp peak of the wrapped Cauchy law. The curve is drawn "
            "to the recorded values, so estimates may be biased and intervals too short. Use "
            "von Mises errors: family='vonmises'."
        ]

    @property
    def _criterion_doubts(self) -> list[str]:
        likelihood = self._likelihood
        if self._unranked or not likelihood.curve.parts or self.model._prefers_centre:
            return []
        flat = search(replace(likelihood, curve=Curve(likelihood.curve.rotations))).values[0]
        if max(self.llf - flat, flat + self.nobs * np.log(2 * np.pi)) > MARGIN:
            return []
        return [
            "The response is nearly uniform, and the search for a curve often gains this much from "
            "noise, so the weight may be too high. See cr.NoEffectTest."
        ]

    @property
    def _doubts(self) -> list[str]:
        return [*super()._doubts, *self._rounding_doubts]

    def _settings(self) -> dict[str, str]:
        family, side = self.model._family, self._design.predictor_terms.get("concentration")
        settings = {"Family": family.title}
        if side is not None:
            formula = self._design.right_side(side)
            settings["Concentration"] = f"{family.link_name} {family.parameter} ~ {formula}"
        return settings | super()._settings()

    def _constant_errors(self, name: str) -> Any:
        if self._likelihood.side is not None:
            raise NotAvailableError(
                f"The concentration varies from row to row. Use predict(which={name!r})."
            )
        return self._errors(self._design)

    @property
    def rho(self) -> float:
        """The mean resultant length of the errors, if it is the same in every row."""
        return float(self._constant_errors("rho").resultant[0])

    @property
    def kappa(self) -> float:
        """The von Mises κ of the errors, or the κ that has their mean resultant length."""
        self._constant_errors("kappa")
        if self.model._family.parameter == "kappa":
            return float(self._all_estimates[-1])
        return float(kappa_from_resultant(self.rho))


class CurveModel(LikelihoodModel):
    """A model whose mean direction is a rotation for each group, plus some shapes."""

    _results: ClassVar[type[CurveResults]]
    _same_in_nested: ClassVar[tuple[str, ...]] = ("family",)
    # What the model calls its intercept.
    _intercept: ClassVar[str] = "Intercept"

    def __init__(self, design: Design, **options: Any) -> None:
        super().__init__(design, **options)
        family = options.get("family", "vonmises")
        check_choice("family", family, FAMILIES)
        self._family = FAMILIES[family]
        self._rotations = RotationTerms(design, self._name)
        self._read_terms()
        if (side := design.predictor("concentration")) is not None:
            if not side.coding.names:
                raise CircRegError("concentration= has no terms. Write '~ 1' for a constant.")
            side.require_full_rank()
        needed = self._rotations.fitted.size + len(self._shape_parameters())
        needed += len(self._concentration_parameters())
        design.require_rows(needed, f"a fit with {needed} parameters")

    # What a model gives.

    def _read_terms(self) -> None:
        """Check the terms that are not rotations, and keep what the other hooks need."""
        raise NotImplementedError

    def _parts(self, rows: Design, rotations: Rotations, variant: int) -> list[Part]:
        """The shapes on some rows."""
        raise NotImplementedError

    def _shape_parameters(self) -> list[Parameter]:
        """The parameters of the shapes, in order."""
        raise NotImplementedError

    # What a model may refine.

    def _shape_blocks(self) -> dict[str, Block]:
        """The shapes' parameters by kind, with positions that count from the first of them."""
        names, ones = [p.name for p in self._shape_parameters()], np.ones((self.nobs, 1))
        return {name: Block(np.array([at]), ones, False) for at, name in enumerate(names)}

    def _shape_tangent(self, null: CurveResults) -> FloatArray:
        """Columns that span the derivatives of the shapes at a smaller fit."""
        likelihood: Any = self._variants[0]
        known = dict(zip(null._names, null._estimates, strict=True))
        parameters = likelihood.curve.report(likelihood.curve.origin[None])[0]
        for at, parameter in enumerate(self._parameters[: len(parameters)]):
            parameters[at] = known.get(parameter.name, parameters[at])
        return likelihood.curve.expand(likelihood.curve.restore(parameters)[None])[1][0].T

    def _is_regular(self, null: Any, rotation: bool) -> bool:
        return self._has_direction(null) and not self._adds_shapes(null)

    @property
    def _prefers_centre(self) -> bool:
        """Whether the estimate is the central maximum unless another is far higher."""
        return False

    @property
    def _mixing(self) -> FloatArray | None:
        """The map from the shapes' own parameters to the reported ones, where they differ."""
        return None

    # What comes with it.

    @property
    def _maximiser(self) -> Maximiser:
        return search

    @cached_property
    def _side_map(self) -> FloatArray | None:
        side = self._design.predictor("concentration")
        return None if side is None else whitening(side.matrix)

    def _likelihood(self, rows: Design, variant: int) -> CurveLikelihood:
        rotations = self._rotations.on(rows)
        curve = Curve(rotations, tuple(self._parts(rows, rotations, variant)), self._mixing)
        side, fitted = None, self._design.predictor("concentration")
        if fitted is not None and self._side_map is not None:
            # Rows that are read for the mean alone lack the concentration's variables.
            side = np.zeros((len(self._side_map), rows.nobs))
            if rows.predictor_terms:
                matrix = fitted.coding.matrix(rows.variables, rows.nobs)
                side = self._side_map.T @ matrix.T
        ties = _ties(rows) if rows is self._design else None
        return CurveLikelihood(
            *self._responses(rows), curve, self._family, side, self._side_map, ties=ties
        )

    def _concentration_parameters(self) -> list[Parameter]:
        family, side = self._family, self._design.predictor("concentration")
        if side is None:
            return [
                Parameter(
                    family.parameter, domain="unit" if family.parameter == "rho" else "positive"
                )
            ]
        return [Parameter(f"{family.link_name}_{family.parameter}:{n}") for n in side.coding.names]

    @property
    def _parameters(self) -> list[Parameter]:
        names = [self._intercept if n == "Intercept" else n for n in self._rotations.coding.names]
        parameters = [Parameter(name, self._design.cycle) for name in names]
        return parameters + self._shape_parameters() + self._concentration_parameters()

    def _blocks(self) -> dict[str, Block]:
        rotations, side = self._rotations.fitted, self._design.predictor("concentration")
        blocks = {"rotation": Block(np.arange(rotations.size), rotations.matrix.T)}
        for name, block in self._shape_blocks().items():
            blocks[name] = block._replace(positions=block.positions + rotations.size)
        columns = np.ones((self.nobs, 1)) if side is None else side.matrix
        positions = np.arange(-columns.shape[1], 0)
        return blocks | {"concentration": Block(positions, columns)}

    def _tangent(self, null: Any, offset: Any) -> FloatArray:
        return np.hstack([self._rotations.fitted.matrix.T, self._shape_tangent(null)])

    def _is_clear(self, null: Any, gain: float) -> bool:
        """Whether a gain in the null's log-likelihood is far beyond what noise could give."""
        added = self._variants[0].size - null._likelihood.size
        return gain > _CLEAR_GAIN[0] + _CLEAR_GAIN[1] * added

    def _has_direction(self, null: Any) -> bool:
        """Whether the errors of a smaller fit are clearly not uniform."""
        return self._is_clear(null, null.llf + self.nobs * np.log(2 * np.pi))

    def _has_shape(self, null: Any) -> bool:
        """Whether the shapes of a smaller fit are clearly not flat."""
        likelihood = null._likelihood
        flat = search(replace(likelihood, curve=Curve(likelihood.curve.rotations)))
        return self._is_clear(null, null.llf - flat.values[0])

    def _adds_shapes(self, null: Any) -> bool:
        """Whether this model's shapes have more parameters than those of a smaller fit."""
        return len(self._shape_parameters()) > len(null.model._shape_parameters())


def _ties(design: Design) -> IntArray | None:
    """One code for all rows with the same predictors, if there are many rows and few codes."""
    if design.nobs < _MANY_ROWS:
        return None
    codes = np.zeros(design.nobs, dtype=np.int64)
    for name in variables_in(sum(design.predictor_terms.values(), design.terms)):
        for column in design.variables[name].values.reshape(design.nobs, -1).T:
            own, values = pd.factorize(column)
            codes = pd.factorize(codes * len(values) + own)[0]
            if codes.max() > design.nobs / 4:
                return None
    return codes
