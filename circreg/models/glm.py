"""The circular GLM (Fisher and Lee, 1992), and the line wrapped around the circle (Gould, 1969)."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, Self

import numpy as np

from circreg._errors import CircRegError, check_choice, listing
from circreg._typing import FloatArray
from circreg.formula.build import build_design
from circreg.formula.design import Design
from circreg.models.likelihood.curves import CurveModel, CurveResults
from circreg.models.likelihood.model import Block
from circreg.models.likelihood.results import Fault
from circreg.models.likelihood.slopes import Slopes, checked_bounds
from circreg.models.parametric import Parameter
from circreg.numerics.curves import Part, Rotations

_LINKS = ("tan_half", "identity")
# Beyond this linear predictor the tan-half link has done four fifths of its turn.
_SATURATED = 3.0


class GLMResults(CurveResults):
    """A fitted circular GLM."""

    _kind = "glm"
    model: "CircularGLM"

    def _own_faults(self) -> list[Fault]:
        curve, slopes = self._likelihood.curve, self.model._slopes
        faults = []
        for part, entries, link in zip(curve.parts, curve.entries, slopes.links, strict=True):
            shape: Any = part.shape
            state = self._point[entries]
            moved = curve.rotations.size + np.flatnonzero(link.mixing.any(axis=1))
            if slopes.wrapped and np.abs(state - [shape.low, shape.high]).min() < 1e-7:
                message = (
                    f"The slope of `{link.label}` is on its boundary, so it has no standard error. "
                    "The best slope may lie beyond: widen slope_bounds."
                )
                faults.append(Fault(message, moved))
            elif not slopes.wrapped:
                free = int((np.abs(state @ shape.columns) < _SATURATED).sum())
                if free <= shape.size + 1 < shape.columns.shape[1] / 3:
                    message = (
                        f"The best fit saturates the link ({free} rows escape), so the slopes of "
                        f"`{link.label}` rest on its tails and have no standard errors. Such a fit "
                        "is often noise: see cr.NoEffectTest, or centre the covariates."
                    )
                    faults.append(Fault(message, moved))
        return faults + [Fault(doubt, []) for doubt in slopes.doubts]

    @cached_property
    def _drift(self) -> FloatArray | None:
        if not self.model._slopes.wrapped:
            return None
        # Where the covariates are far from zero, a small change of slope spins the intercept.
        count, size = self._likelihood.curve.rotations.size, self._likelihood.curve.size
        change = self._to_parameters
        drift = np.zeros(change.shape)
        own = slice(count, size)
        drift[:count, own] = -change[:count, own] @ np.linalg.inv(change[own, own])
        return drift

    def _settings(self) -> dict[str, str]:
        slopes = self.model._slopes
        settings = {"Link": "identity" if slopes.wrapped else "tan-half"}
        if slopes.wrapped and slopes.links:
            scale = self.model._slope_scale
            settings["Slopes searched"] = "; ".join(
                f"{link.label}: {link.bounds[0] * scale:.4g} to {link.bounds[1] * scale:.4g}"
                for link in slopes.links[:4]
            ) + "; ..." * (len(slopes.links) > 4)
        return settings | super()._settings()

    def _notes(self) -> list[str]:
        notes, slopes = super()._notes(), self.model._slopes
        for name, centre in slopes.centres.items():
            notes.append(
                f"`{name}` lies so far from zero that the link could barely turn over its range, "
                f"so it is measured from its mean, {', '.join(f'{c:.10g}' for c in centre)}."
            )
        if slopes.links and not slopes.wrapped:
            notes.append(
                "Slopes are on the scale of the link. For the turn of the response for one unit of "
                "each predictor, call marginal_effects()."
            )
        return notes


class CircularGLM(CurveModel):
    """A linear predictor inside a link to the circle. Build it with ``cr.glm``."""

    _name = "glm"
    _title = "Circular GLM"
    _results = GLMResults
    _takes_harmonics = True
    _same_in_nested = ("family", "link")

    def __init__(
        self,
        design: Design,
        *,
        family: str = "vonmises",
        link: str = "tan_half",
        slope_bounds: Any = None,
    ) -> None:
        check_choice("link", link, _LINKS)
        if slope_bounds is not None and link != "identity":
            raise CircRegError(
                "slope_bounds= applies to link='identity'. The tan-half link is searched over all "
                "slopes."
            )
        super().__init__(
            design, family=family, link=link, slope_bounds=checked_bounds(slope_bounds)
        )
        if (name := self._family.parameter) in design.coding.names and design.side is None:
            raise CircRegError(
                f"The column `{name}` has the name of the model's concentration. Write I({name})."
            )

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        *,
        subset: Any = None,
        missing: str = "drop",
        weights: Any = None,
        family: str = "vonmises",
        link: str = "tan_half",
        concentration: str | None = None,
        slope_bounds: Any = None,
    ) -> Self:
        """Regression of an angle on a linear predictor, through a link.

        The mean direction is ``Intercept + 2 atan(b·x)``, or ``Intercept + b·x`` wrapped around
        the circle. Categorical terms are rotations outside the link. The fit is the global maximum,
        and needs no starting values.

        Parameters
        ----------
        formula : str
            ``circ(y) ~`` anything. A circular predictor stands for its harmonics.
        data : DataFrame, dict of arrays, or polars or pyarrow table
            The data, which is copied and never changed.
        subset : boolean mask or index labels, optional
            The rows to use.
        missing : {"drop", "raise"}
            What to do about rows with a missing value.
        weights : str or array, optional
            They are scaled to a mean of one, and multiply each row's log-likelihood.
        family : {"vonmises", "wrapped_cauchy", "wrapped_normal"}
            The law of the errors.
        link : {"tan_half", "identity"}
            With ``"identity"``, slopes are in the response's units for one unit of the covariate.
        concentration : str, optional
            A one-sided formula, such as ``"~ z"``, for log κ or logit ρ.
        slope_bounds : (float, float) or dict of them, optional
            For the identity link, the range in which to search every slope, or each named one. By
            default a slope may make one turn over its covariate's range for every ten rows, but at
            least 2 turns and at most 20.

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
            formula, data, subset=subset, missing=missing, weights=weights, side=concentration
        )
        model = cls(design, family=family, link=link, slope_bounds=slope_bounds)
        known = [link.name for link in model._slopes.links]
        for name in slope_bounds if isinstance(slope_bounds, Mapping) else ():
            if name not in known:
                raise CircRegError(
                    f"slope_bounds names {name!r}, but the slopes are "
                    f"{listing(dict.fromkeys(known)) or 'none'}."
                )
        return model

    @property
    def _slope_scale(self) -> float:
        assert self._design.cycle is not None
        return self._design.cycle.scale if self._options["link"] == "identity" else 1.0

    def _read_terms(self) -> None:
        wrapped, bounds = self._options["link"] == "identity", self._options["slope_bounds"]
        self._score_is_enough = not wrapped
        self._slopes = Slopes(self._design, self._rotations, wrapped, bounds)

    def _parts(self, rows: Design, rotations: Rotations, variant: int) -> list[Part]:
        return self._slopes.parts(rows, rotations)

    @property
    def _mixing(self) -> FloatArray | None:
        return (
            np.hstack([link.mixing for link in self._slopes.links]) if self._slopes.links else None
        )

    def _shape_parameters(self) -> list[Parameter]:
        return [Parameter(name, scale=self._slope_scale) for name in self._slopes.coding.names]

    def _shape_blocks(self) -> dict[str, Block]:
        columns = self._slopes.matrix
        return {"slopes": Block(np.arange(columns.shape[1]), columns)} if columns.size else {}

    def _shape_tangent(self, null: Any) -> FloatArray:
        if self._slopes.wrapped:
            return self._slopes.matrix
        curve, state = null._likelihood.curve, null._point[None].copy()
        state[:, : curve.rotations.size] = 0.0
        # The derivative of 2 atan η is 1 + cos(2 atan η).
        return self._slopes.matrix * (1 + curve.turn(state)[0].real)[:, None]

    def _is_regular(self, null: Any, rotation: bool) -> bool:
        if self._slopes.wrapped or not self._adds_shapes(null):
            return self._has_direction(null)
        return bool(null.model._slopes.links) and self._has_shape(null)
