"""The links 2 atan η and η, with first and second derivatives, for the penalised solver."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

from circreg._typing import FloatArray
from circreg.distributions.rows import CurveFunction, Pairs
from circreg.estimators.global_search.maxima import MARGIN
from circreg.estimators.global_search.rotations import factors_of, some_columns
from circreg.estimators.penalised.directions import FIRST_INPUT, MeanCurve
from circreg.estimators.penalised.fitting.terms import Fixed
from circreg.estimators.penalised.responses import Chart, SearchStart, lost_directions
from circreg.formula.design import Design
from circreg.formula.terms import FixedTerm
from circreg.models.glm.links import tan_half
from circreg.numerics.sandwich import Rows

if TYPE_CHECKING:
    from circreg.models.glm.model import GLMEstimator


def _tan_half(
    inputs: Sequence[FloatArray], rows: Rows
) -> tuple[FloatArray, list[FloatArray], Pairs]:
    turn, slope = tan_half(inputs[0])
    return 2 * np.arctan(inputs[0]), [slope], {(0, 0): -slope * turn.imag}


def _identity(
    inputs: Sequence[FloatArray], rows: Rows
) -> tuple[FloatArray, list[FloatArray], Pairs]:
    return inputs[0], [np.ones(np.shape(inputs[0]))], {}


class LinkCurve(MeanCurve["GLMEstimator"]):
    """Slopes, and offsets that are numbers, inside the tan-half or the identity link."""

    def __init__(self, plain: "GLMEstimator", design: Design) -> None:
        super().__init__(plain)
        self.slopes = plain.shapes
        self.inputs = int(bool(self.slopes.coding.names) or np.ndim(design.offset()) > 0)

    def columns(self, rows: Design) -> list[Fixed]:
        """The columns of the slopes."""
        coding = self.slopes.coding
        return [Fixed(self.slopes.columns(rows, coding), (FIRST_INPUT,), "the slopes")] * bool(
            coding.names
        )

    def curve(self, rows: Design, chart: Chart) -> CurveFunction | None:
        """The link."""
        return (_identity if self.slopes.wrapped else _tan_half) if self.inputs else None

    def starts(self) -> Iterator[SearchStart]:
        """Zero slopes, and those of the ordinary fit if they lie at another maximum."""
        count = len(self.parameters)
        # A test of a smooth asks about small departures from it, which lie at the central maximum.
        is_local = self.plain.design.has_added_columns and not self.slopes.wrapped
        pilot = self.pilot() if count and not is_local else None
        found = (
            None if pilot is None else pilot.estimates[self.plain.rotations.fitted.size :][:count]
        )
        if pilot is None or found is None or not np.isfinite(found).all():
            yield SearchStart({})
        elif not pilot.estimator.prefers_centre:
            yield SearchStart({}, [found[None]])
            yield SearchStart({})
        else:
            yield SearchStart({})
            _, highest, central = pilot.estimator.choice
            if highest.values[0] > central.values[0] + 1e-3:
                rival = pilot.likelihood.report(highest.states)[0]
                rival = rival[self.plain.rotations.fitted.size :][:count]
                yield from [SearchStart({}, [rival[None]], MARGIN * count)] * int(
                    np.isfinite(rival).all()
                )

    def directions(self, null: Design) -> FloatArray | None:
        """The combinations of the slopes that are zero in a smaller design."""
        fixed = [term for term in null.coding.slices if isinstance(term, FixedTerm)]
        terms = [term for term in fixed if term.variables != factors_of(null, term)]
        return lost_directions(
            self.slopes.columns(self.plain.design, self.slopes.coding),
            self.slopes.columns(null, some_columns(null, terms)),
        )
