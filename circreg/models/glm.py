"""The circular GLM (Fisher and Lee, 1992), and the line wrapped around the circle (Gould, 1969)."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property
from itertools import compress
from typing import Any, Self

import numpy as np

from circreg._errors import CircRegError, check_choice, listing
from circreg._typing import FloatArray, IntArray
from circreg.formula.build import build_design
from circreg.formula.design import Design
from circreg.models.covariance import Covariance
from circreg.models.likelihood.curves import CurveModel, CurveResults
from circreg.models.likelihood.model import Block, Maximiser
from circreg.models.likelihood.results import Fault, LikelihoodResults
from circreg.models.likelihood.slopes import Link, Slopes, checked_bounds
from circreg.models.parametric import Parameter
from circreg.numerics.central import (
    MARGIN,
    SATURATED,
    Choice,
    broad_gain,
    choose,
    heights,
    is_held_back,
    sensible_maximum,
)
from circreg.numerics.curves import Part, Rotations
from circreg.numerics.search import search

_LINKS = ("tan_half", "identity")
_VISIBLE_GAIN = 0.005


class GLMResults(CurveResults):
    """A fitted circular GLM."""

    _kind = "glm"
    model: "CircularGLM"

    def _own_faults(self) -> list[Fault]:
        slopes = self.model._slopes
        faults = [self._bound_fault(i) or self._spike_fault(i) for i in range(len(slopes.links))]
        return [*filter(None, faults), *(Fault(doubt, []) for doubt in slopes.doubts)]

    def _part(self, index: int) -> tuple[Any, FloatArray, Link, IntArray]:
        """One link's shape and state, the link, and the positions of the slopes that it moves."""
        curve, link = self._likelihood.curve, self.model._slopes.links[index]
        moved = curve.rotations.size + np.flatnonzero(link.mixing.any(axis=1))
        return curve.parts[index].shape, self._point[curve.entries[index]], link, moved

    def _bound_fault(self, index: int) -> Fault | None:
        shape, state, link, moved = self._part(index)
        if not self.model._slopes.wrapped and link.box is None:
            return None
        pressed = np.minimum(np.abs(state - shape.low), np.abs(state - shape.high)) < 1e-7
        if not pressed.any():
            return None
        label = replace(link, names=list(compress(link.names, pressed))).label
        message = (
            f"The slope of `{label}` is on its boundary, so it has no standard error. The best "
            "slope may lie beyond: widen slope_bounds."
        )
        return Fault(message, moved)

    def _spike_fault(self, index: int) -> Fault | None:
        if self.model._slopes.wrapped:
            return None
        shape, state, link, moved = self._part(index)
        predictor = state @ shape.columns
        if self.model._prefers_centre and is_held_back(predictor) and not self._is_perfect:
            message = (
                f"The slopes of `{link.label}` are held at the steepest trend that the link can "
                "give so far from zero, and have no standard errors. Steeper ones would saturate "
                "it and gain little. Write center() around each covariate."
            )
            return Fault(message, moved)
        if np.mean(predictor**2) < SATURATED**2:
            return None
        free = int((np.abs(predictor) < SATURATED).sum())
        spike = broad_gain(self._likelihood, self._point, index) < MARGIN * shape.size
        if not (spike or free <= shape.size + 1 < len(predictor) / 3):
            return None
        message = (
            f"The fit saturates the link ({free:,} of {len(predictor):,} rows escape), so the "
            f"slopes of `{link.label}` have no standard errors. "
        )
        if spike:
            message += (
                "It is a spike: but for a few rows a flat curve fits about as well, so it may be "
                "fitting noise. See cr.NoEffectTest, and use link='identity' for a gentle trend."
            )
        else:
            message += "They rest on the link's tails: compare the fit with cr.projected_normal."
        return Fault(message, moved, spike=spike)

    @property
    def _heights(self) -> FloatArray:
        heights = super()._heights
        if self.model._prefers_centre:
            _, highest, central = self.model._choice
            heights[1:] = max(highest.values[0], heights[0]), central.values[0]
        return heights

    @cached_property
    def _other_link_gain(self) -> float:
        """The log-likelihood that the other link gains, if that is beyond doubt, and else 0."""
        slopes = self.model._slopes
        if not slopes.links or self._is_perfect or self._collapse():
            return 0.0
        link = "tan_half" if slopes.wrapped else "identity"
        try:
            other = type(self.model)(self._design, family=self.model._options["family"], link=link)
        except CircRegError:
            return 0.0
        likelihood: Any = other._variants[0]
        found = choose(likelihood, False).estimate if slopes.wrapped else search(likelihood, False)
        gain, margin = float(found.values[0]) - self.llf, MARGIN * len(slopes.coding.names)
        if gain <= margin:
            return 0.0
        estimates = likelihood.report(found.states)[0]
        fit = type(self)(other, Covariance(), estimates, bool(found.converged[0]))
        # Errors that follow one another inflate a likelihood ratio by about (1 + r) / (1 − r).
        errors = np.sin(fit._residuals)
        serial = max(errors[1:] @ errors[:-1] / max(errors @ errors, 1e-300), 0.0)
        return 0.0 if fit._unranked or gain * (1 - serial) <= margin * (1 + serial) else gain

    @property
    def _curve_is_wrong(self) -> bool:
        return self._other_link_gain > 0

    def _rival_notes(self) -> list[str]:
        """What fits better than the estimate: the other link, or a maximum that was passed over."""
        if self._curve_is_wrong:
            link = "tan_half" if self.model._slopes.wrapped else "identity"
            return [
                f'The other link fits far better: with link="{link}" the AIC is '
                f"{2 * self._other_link_gain:,.0f} lower. This curve has the wrong shape, so its "
                "slopes and standard errors mislead."
            ]
        own, highest, _ = self._heights
        if highest - own < _VISIBLE_GAIN or self._is_perfect:
            return []
        estimates = self._likelihood.report(self.model._choice.highest.states)[0]
        first, names = self._likelihood.curve.rotations.size, self.model._slopes.coding.names
        slopes = [f"{name} = {estimates[first + at]:.4g}" for at, name in enumerate(names)]
        return [
            f"Another maximum, at {', '.join(slopes[:4])}{', ...' * (len(slopes) > 4)}, is higher "
            f"by {highest - own:.2f} in log-likelihood. Noise often gains as much, so the maximum "
            "that is reached from zero slopes is reported. To choose another, give slope_bounds."
        ]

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
        if slopes.wrapped:
            scale = self.model._slope_scale
            ranges = {link.label: np.multiply(link.bounds, scale) for link in slopes.links}
        else:
            ranges = {n: slopes.given_bounds(n) for link in slopes.links for n in link.names}
        spans = [f"{n}: {r[0]:.4g} to {r[1]:.4g}" for n, r in ranges.items() if r is not None]
        if spans:
            settings["Slopes searched"] = "; ".join(spans[:4]) + "; ..." * (len(spans) > 4)
        return settings | super()._settings()

    def _notes(self) -> list[str]:
        notes, slopes = [*self._rival_notes(), *super()._notes()], self.model._slopes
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
        super().__init__(
            design, family=family, link=link, slope_bounds=checked_bounds(slope_bounds)
        )
        if (name := self._family.parameter) in design.coding.names and not design.predictor_terms:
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
        the circle. Categorical terms are rotations outside the link. The fit needs no starting
        values. With the tan-half link it is the maximum that is reached from zero slopes, unless
        another is higher by more than 5 in log-likelihood for each slope.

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
            predictors={"concentration": concentration},
        )
        model = cls(design, family=family, link=link, slope_bounds=slope_bounds)
        known = [name for link in model._slopes.links for name in link.names]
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

    @property
    def _prefers_centre(self) -> bool:
        links = self._slopes.links
        return bool(links) and not self._slopes.wrapped and all(k.box is None for k in links)

    @property
    def _maximiser(self) -> Maximiser:
        return sensible_maximum if self._prefers_centre else search

    @property
    def _heights(self) -> Callable[[Any], FloatArray]:
        return heights if self._prefers_centre else super()._heights

    @cached_property
    def _choice(self) -> Choice:
        likelihood: Any = self._variants[0]
        return choose(likelihood)

    def _estimate(self, covariance: Covariance) -> LikelihoodResults:
        if not self._prefers_centre:
            return super()._estimate(covariance)
        states, _, converged = self._choice.estimate
        estimates = self._variants[0].report(states)[0]
        return self._results(self, covariance, estimates, bool(converged[0]))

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
