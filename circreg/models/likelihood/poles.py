"""What the Möbius and the decentred models share: a curve with one point b for each angle."""

from collections.abc import Iterator
from typing import Any, ClassVar, NamedTuple

import numpy as np

from circreg._errors import CircRegError, listing
from circreg._typing import FloatArray
from circreg.formula.design import Design
from circreg.formula.variables import Variable
from circreg.models.likelihood.curves import CurveModel, CurveResults
from circreg.models.likelihood.model import Block
from circreg.models.likelihood.results import Fault
from circreg.models.likelihood.terms import Groups, factors_of
from circreg.models.parametric import Parameter
from circreg.numerics.curves import Part, Rotations
from circreg.numerics.poles import REPORTED, Pole


class Piece(NamedTuple):
    """One predictor's curve in one group: its state, its rows, and where its parameters are."""

    variable: Variable
    group: str
    shape: Any
    state: FloatArray
    rows: Any
    length: int
    angle: int


class PoleModel(CurveModel):
    """A model of circular predictors, each with one curve or a curve for each group."""

    _power: ClassVar[int]

    def _pole_names(self, variable: Variable) -> tuple[str, str]:
        """The names of |b| and arg b."""
        raise NotImplementedError

    def _sign(self, variant: int) -> int:
        """The sign that the predictors are given."""
        return 1

    def _read_terms(self) -> None:
        design = self._design
        crossed: dict[str, list[tuple[str, ...]]] = {}
        for term in design.terms:
            factors = factors_of(design, term)
            others = [design.variables[name] for name in term.variables if name not in factors]
            if len(others) > 1 or any(v.kind != "circular" or v.order != 1 for v in others):
                raise CircRegError(
                    f"cr.{self._name} cannot use the term `{design.label(term)}`: it takes angles "
                    "of order 1, and groups. Use cr.trig, cr.projected_normal or cr.glm, which "
                    "take any term; or write circ() around an angle, and C() around group codes."
                )
            for variable in others:
                crossed.setdefault(variable.name, []).append(factors)
        self._curves: list[tuple[Variable, Groups]] = []
        for name, sets in crossed.items():
            variable, factors = design.variables[name], max(sets, key=len)
            if not (self._rotations.covers(factors) and all(set(s) <= set(factors) for s in sets)):
                groups = " * ".join(dict.fromkeys(name for names in sets for name in names))
                raise CircRegError(
                    f"In cr.{self._name} a group with its own curve has its own rotation too. "
                    f"Write `{variable.code} * {groups}`, or use cr.trig."
                )
            self._curves.append((variable, Groups(design, factors)))

    def _parts(self, rows: Design, rotations: Rotations, variant: int) -> list[Part]:
        parts = []
        for variable, groups in self._curves:
            x = np.exp(1j * self._sign(variant) * rows.variables[variable.name].values)
            members = groups.members(rows, rotations)
            parts += [Part(Pole(x[own], self._power), cells) for cells, own in members]
        return parts

    def _shape_parameters(self) -> list[Parameter]:
        parameters = []
        for variable, groups in self._curves:
            length, angle = self._pole_names(variable)
            for suffix in (label and f":{label}" for label in groups.labels):
                pair = [
                    Parameter(length + suffix, domain="nonnegative"),
                    Parameter(angle + suffix, variable.cycle),
                ]
                parameters += [pair[entry] for entry in REPORTED[self._power]]
        return parameters

    def _shape_blocks(self) -> dict[str, Block]:
        blocks, start = {}, 0
        for variable, groups in self._curves:
            columns = groups.indicators(self._design)
            for entry in (0, 1):
                positions = start + entry + 2 * np.arange(columns.shape[1])
                blocks[f"{variable.name} {variable.cycle} {entry}"] = Block(
                    positions, columns, False
                )
            start += 2 * columns.shape[1]
        return blocks

    def _shape_tangent(self, null: Any) -> FloatArray:
        columns = [np.empty((self.nobs, 0))]
        for variable, groups in self._curves:
            # Curves near a constant, or near a rotation, depart from it by a cosine and a sine.
            slopes = variable.block.copy()
            for piece in null._pieces():
                if piece.variable.name == variable.name:
                    slopes[piece.rows] = piece.shape.expand(piece.state[None])[1][0].T
            columns += [slopes * member[:, None] for member in groups.indicators(self._design).T]
        return np.hstack(columns)

    def _rotation_parameters(self) -> int:
        return 2


class PoleResults(CurveResults):
    """A fit of a Möbius or a decentred curve."""

    model: PoleModel

    def _pieces(self) -> Iterator[Piece]:
        curve, swap = self._likelihood.curve, REPORTED[self.model._power][0]
        names = [(v, label) for v, groups in self.model._curves for label in groups.labels]
        for index, (variable, label) in enumerate(names):
            state, start = self._point[curve.entries[index]], curve.coordinates[index].start
            shape, rows = curve.parts[index].shape, curve.rows[index]
            yield Piece(variable, label, shape, state, rows, start + swap, start + 1 - swap)

    def _own_rotation(self, piece: Piece) -> FloatArray:
        """The combination of the parameters that is the rotation of a piece's first row."""
        rotations = self._likelihood.curve.rotations
        combination = np.zeros(len(self._parameters))
        combination[: rotations.size] = rotations.table[rotations.cells[piece.rows][0]]
        return combination

    def _limit(self, piece: Piece) -> Fault:
        """The fault of a curve with r = 0 or r = ∞."""
        raise NotImplementedError

    def _spike_rows(self, piece: Piece) -> Any:
        """The positions, among a piece's rows, of the one or two that its curve rests on."""
        raise NotImplementedError

    def _own_faults(self) -> list[Fault]:
        faults = []
        for piece in self._pieces():
            if self._estimates[piece.length] in (0, np.inf):
                faults.append(self._limit(piece))
            elif len(piece.shape.distinct) > 2 and len(spike := self._spike_rows(piece)):
                rows = np.arange(self.nobs)[piece.rows][spike]
                lost = [piece.length, piece.angle, *np.flatnonzero(self._own_rotation(piece))]
                message = (
                    f"The best fit is a spike: {self._names[piece.length]} is close to 1, and the "
                    f"curve leaps to meet row{'s' * (len(rows) > 1)} "
                    f"{listing(self._design.index[np.sort(rows)])}. A curve that rests on so few "
                    "rows has no standard errors, and is often fitting noise: see cr.NoEffectTest."
                )
                faults.append(Fault(message, lost, spike=True))
        return faults
