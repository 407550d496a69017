"""A circular GLM's linear terms, recoded so that the search sees no units or contrasts."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from circreg._errors import CircRegError, check_number, listing
from circreg._typing import FloatArray
from circreg.angles.units import TWO_PI
from circreg.estimators.global_search.curves import Shapes
from circreg.estimators.global_search.defects import Defect
from circreg.estimators.global_search.estimator import ParameterBlock
from circreg.estimators.global_search.fit import LikelihoodFit
from circreg.estimators.global_search.rotations import (
    Groups,
    RotationTerms,
    factors_of,
    some_columns,
)
from circreg.formula.coding import Coding
from circreg.formula.design import Design
from circreg.formula.terms import INTERCEPT, FixedTerm, Term
from circreg.models.glm.links import BoundedTanHalf, Line, TanHalf
from circreg.models.glm.spikes import bound_defect, spike_defect
from circreg.numerics.least_squares import express, triangular_factor, whitening
from circreg.numerics.likelihood.curves import Part, Rotations
from circreg.uncertainty.fits.parameters import Parameter

# With zero this many ranges away, the tan-half link can turn by at most 16° over the data.
_FAR_FROM_ZERO = 3.0
# Our default range of a wrapped line's turns: one for every ten rows, kept within these.
_DEFAULT_TURNS = (2, 20)
# This bounds the time and memory of the grid of slopes.
_MOST_TURNS = 20_000


@dataclass(frozen=True, eq=False)
class Link:
    """Some slopes on the rows of one group. ``mixing`` gives their columns from the design's."""

    names: list[str]
    groups: Groups
    group: int
    mixing: FloatArray
    # For a wrapped line: its column's mean, the covariate's range, and the slope's bounds.
    centre: float = 0.0
    span: float = 1.0
    bounds: tuple[float, float] = (-np.inf, np.inf)
    # For a tan-half link with bounds: the fields of its shape, after the columns.
    box: tuple[FloatArray, FloatArray, FloatArray] | None = None

    @property
    def name(self) -> str:
        """The slopes."""
        return ", ".join(self.names)

    @property
    def label(self) -> str:
        """The slopes and their group, for a message."""
        return ":".join(filter(None, (self.name, self.groups.labels[self.group])))


def checked_bounds(bounds: Any, name: str = "slope_bounds") -> Any:
    """``slope_bounds`` as plain data: None, a pair, or pairs by name."""
    if isinstance(bounds, Mapping) and name == "slope_bounds":
        return {str(key): checked_bounds(pair, f"{name}[{key!r}]") for key, pair in bounds.items()}
    if bounds is None:
        return None
    if not isinstance(bounds, tuple | list | np.ndarray) or np.shape(np.array(bounds, object)) != (
        2,
    ):
        raise CircRegError(f"{name} must be a pair (lower, upper), not {bounds!r}.")
    low = check_number(f"The lower end of {name}", bounds[0])
    return [low, check_number(f"The upper end of {name}", bounds[1], low)]


class Slopes(Shapes):
    """The terms inside the link, as shapes: one a group, and one a column if ``wrapped``."""

    def __init__(
        self, design: Design, rotations: RotationTerms, wrapped: bool, bounds: Any, centred: bool
    ) -> None:
        super().__init__(design, rotations)
        self.wrapped, self.bounds, self._aliases = wrapped, bounds, list[str]()
        self.terms = [term for term in design.coding.slices if term not in rotations.terms]
        self.coding = some_columns(design, self.terms)
        self.centres = _far_centres(design) if centred and not wrapped else {}
        self._centred = centred
        self.matrix = self.columns(design)
        factor = triangular_factor(rotations.fitted.matrix.T, self.matrix)
        # patsy puts the purely categorical terms first, so these are the design's own columns.
        design.require_full_rank(factor)
        self.links = self._split(rotations) if self.terms else []
        if wrapped:
            self.links = [self._as_line(link, rotations.fitted) for link in self.links]

    def columns(self, rows: Design, coding: Coding | None = None) -> FloatArray:
        """The covariates at some rows, with those that lie far from zero centred."""
        centres = {name: at for name, at in self.centres.items() if name in rows.variables}
        blocks = {name: rows.variables[name].block - at for name, at in centres.items()}
        return (coding or self.coding).matrix(rows.variables, rows.nobs, blocks)

    def _split(self, rotations: RotationTerms) -> list[Link]:
        """Give each group its own slopes, wherever the terms amount to that."""
        design, everyone = self.design, Groups(self.design, ())
        bases: dict[frozenset[str], list[Term]] = {}
        for term in self.terms:
            bases.setdefault(frozenset(term.variables) - set(factors_of(design, term)), []).append(
                term
            )
        links = []
        for terms in bases.values() if self.wrapped else [self.terms]:
            names = some_columns(design, terms).names
            mixing = np.eye(len(self.coding.names))[:, [self.coding.names.index(n) for n in names]]
            groups = everyone
            factors = max((factors_of(design, term) for term in terms), key=len)
            if factors and rotations.covers(factors):
                plain = design.with_terms(
                    [
                        INTERCEPT,
                        *(
                            FixedTerm(tuple(n for n in t.variables if n not in factors))
                            for t in terms
                        ),
                    ]
                )
                coding = some_columns(plain, [t for t in plain.coding.slices if t != INTERCEPT])
                candidates = Groups(design, factors)
                if len(candidates.codes) * len(coding.names) == len(names):
                    columns, members = self.columns(design, coding), candidates.indicators(design)
                    targets = (members[:, :, None] * columns[:, None]).reshape(design.nobs, -1)
                    transform = express(self.matrix @ mixing, targets)
                    if transform is not None:
                        exact = np.abs(transform - np.rint(transform)).max() < 1e-6
                        mixing = mixing @ (np.rint(transform) if exact else transform)
                        groups, names = candidates, coding.names
            members_of = groups.members(design, rotations.fitted)
            for group, own in enumerate(np.split(mixing, len(groups.codes), axis=1)):
                if self.wrapped:
                    links += [
                        Link([name], groups, group, own[:, [c]]) for c, name in enumerate(names)
                    ]
                else:
                    link = Link(list(names), groups, group, own)
                    links.append(self._as_tan_half(link, members_of[group][1]))
        return links

    def given_bounds(self, name: str) -> Any:
        """The pair that the user gave for one slope, or None."""
        return self.bounds.get(name) if isinstance(self.bounds, dict) else self.bounds

    def require_known_bounds(self) -> None:
        """Refuse bounds for a slope that the formula lacks."""
        known = [name for link in self.links for name in link.names]
        for name in self.bounds if isinstance(self.bounds, dict) else ():
            if name not in known:
                raise CircRegError(
                    f"slope_bounds names {name!r}, but the slopes are "
                    f"{listing(dict.fromkeys(known)) or 'none'}."
                )

    def _as_tan_half(self, link: Link, rows: Any) -> Link:
        """Make the columns orthonormal; or, since bounds hold for each slope, only scale them."""
        columns = self.matrix[rows] @ link.mixing
        white, pairs = whitening(columns), [self.given_bounds(name) for name in link.names]
        if not any(pairs):
            return replace(link, mixing=link.mixing @ white)
        sizes = np.sqrt((columns**2).mean(axis=0))
        low, high = np.array([pair or (-np.inf, np.inf) for pair in pairs]).T * sizes
        return replace(link, mixing=link.mixing / sizes, box=(white * sizes[:, None], low, high))

    def _as_line(self, link: Link, rotations: Rotations) -> Link:
        """Scale a column to a range of one, and choose the slopes to search."""
        rows = link.groups.members(self.design, rotations)[link.group][1]
        column = self.matrix[rows] @ link.mixing[:, 0]
        gaps = np.diff(np.sort(column))
        span = float(np.ptp(column if self._centred else np.append(column, 0.0)))
        gaps = gaps[gaps > 1e-12 * span]
        pair = self.given_bounds(link.name)
        if pair is None:
            turns = np.clip(len(column) / 10, *_DEFAULT_TURNS)
            # Evenly spaced values cannot tell a slope from one that adds a turn between them.
            high = min(TWO_PI * turns / span, np.pi / float(np.median(gaps) if len(gaps) else span))
            low = -high
        else:
            assert self.design.cycle is not None
            low, high = (end / self.design.cycle.scale for end in pair)
            low, high = self._without_aliases(link, low, high, gaps)
        turns = max(-low, high) * span / TWO_PI
        if turns > _MOST_TURNS:
            raise CircRegError(
                f"slope_bounds lets `{link.name}` make {turns:,.0f} turns "
                f"over its range, and the limit is {_MOST_TURNS:,}. The bounds are in the "
                "response's units for one unit of the covariate: narrow them."
            )
        centre, mixing = self._centred * float(column.mean()) / span, link.mixing / span
        return replace(link, mixing=mixing, centre=centre, span=span, bounds=(low, high))

    def _without_aliases(self, link: Link, low: float, high: float, gaps: FloatArray) -> tuple:
        """The gentlest slopes within the bounds that give every distinct fit."""
        steps, period = gaps / gaps.min(), TWO_PI / gaps.min()
        if high - low <= period * (1 + 1e-9) or np.abs(steps - np.rint(steps)).max() > 1e-6:
            return low, high
        self._aliases.append(
            f"`{link.label}` moves in steps of {gaps.min():g}, so slopes that differ by a whole "
            "turn in each step fit alike, and the slope is not identified within slope_bounds. The "
            "gentlest is reported."
        )
        start = float(np.clip(-period / 2, low, high - period))
        return start, start + period

    def parts(self, rows: Design, rotations: Rotations, variant: int) -> list[Part]:
        """The shapes on some rows."""
        matrix = self.matrix if rows is self.design else self.columns(rows)
        members = {g: g.members(rows, rotations) for g in {link.groups for link in self.links}}
        parts, known = [], rows.offset()
        for link in self.links:
            cells, own = members[link.groups][link.group]
            columns = link.mixing.T @ matrix[own].T
            offset = known[own] if np.ndim(known) else None
            if self.wrapped:
                low, high = (end * link.span for end in link.bounds)
                parts.append(Part(Line(columns[0] - link.centre, link.centre, low, high), cells))
            elif link.box is not None:
                parts.append(Part(BoundedTanHalf(columns, *link.box, offset=offset), cells))
            else:
                parts.append(Part(TanHalf(columns, offset=offset), cells))
        return parts

    def known_turn(self, rows: Design) -> FloatArray | float:
        """The turn of an offset that is a number, unless it lies in the link beside some slopes."""
        if self.wrapped:
            return rows.offset() / self.scale
        return 0.0 if self.links else 2 * np.arctan(rows.offset())

    @property
    def scale(self) -> float:
        """The user's units of slope in one of the model's."""
        assert self.design.cycle is not None
        return self.design.cycle.scale if self.wrapped else 1.0

    @property
    def parameters(self) -> list[Parameter]:
        """A slope for each column."""
        return [Parameter(name, scale=self.scale) for name in self.coding.names]

    @property
    def mixing(self) -> FloatArray | None:
        """The map from the links' own slopes to the reported ones."""
        return np.hstack([link.mixing for link in self.links]) if self.links else None

    def blocks(self) -> dict[str, ParameterBlock]:
        """The slopes, as one kind of parameter."""
        columns = self.matrix
        return (
            {"slopes": ParameterBlock(np.arange(columns.shape[1]), columns)} if columns.size else {}
        )

    def tangent(self, null: LikelihoodFit) -> FloatArray:
        """The derivatives of the link by the slopes, at a smaller fit."""
        if self.wrapped:
            return self.matrix
        curve, state = null.likelihood.curve, null.point[None].copy()
        state[:, : curve.rotations.size] = 0.0
        # The derivative of 2 atan η is 1 + cos(2 atan η).
        turn = curve.turn(state)[0] * np.exp(1j * null.estimator.shapes.known_turn(null.design))
        return self.matrix * (1 + turn.real)[:, None]

    def defects(self, fit: LikelihoodFit) -> list[Defect]:
        """Slopes on a bound, links that saturate, and slopes that whole turns confound."""
        found = [bound_defect(fit, i) or spike_defect(fit, i) for i in range(len(self.links))]
        return [*filter(None, found), *(Defect(alias, lost=[]) for alias in self._aliases)]


def _far_centres(design: Design) -> dict[str, FloatArray]:
    """The means of the covariates, such as years, that lie too far from zero for the link."""
    centres = {}
    for variable in design.covariates("linear"):
        low, high = variable.block.min(axis=0), variable.block.max(axis=0)
        far = np.maximum(low, -high) > _FAR_FROM_ZERO * (high - low)
        if far.any():
            centres[variable.name] = np.where(far, variable.block.mean(axis=0), 0.0)
    return centres
