"""One formula on one table, fitted to every response: all at once if it can be, or else in turn."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from circreg._errors import CircRegError, CircRegWarning, check_choice
from circreg._notes import Note, Severity
from circreg._typing import BoolArray, FloatArray, IntArray
from circreg.formula.design import Design
from circreg.formula.parsing import parse
from circreg.formula.source import as_frame
from circreg.inference.many_rhythms.components import Combinations
from circreg.inference.many_rhythms.least_squares import Fits
from circreg.inference.many_rhythms.moderation import Prior, fit_prior, posterior
from circreg.inference.many_rhythms.responses import read_responses
from circreg.inference.many_rhythms.strata import Strata, subject_factor
from circreg.models.cosinor.cosinor_results import CosinorResults
from circreg.models.cosinor.model import CosinorRegression
from circreg.models.cosinor.rhythm import rhythm_factors

# This only bounds memory.
_BLOCK_FLOATS = 1_000_000


class Block(NamedTuple):
    """Some responses by position, the rows that they have, and what makes their estimates."""

    positions: IntArray
    seen: BoolArray
    estimate: Callable[[FloatArray], Combinations]


class Screen:
    """The ``names`` and ``values`` of many responses, with the ``design`` that they share."""

    def __init__(
        self, formula: str, data: Any, responses: Any, moderated: Any, equal_var: Any = False
    ) -> None:
        check_choice("moderated", moderated, (False, True, "trend"))
        check_choice("equal_var", equal_var, (False, True))
        self.frame, self.given, self.moderated = as_frame(data), formula, moderated
        self.names, self.all_rows = read_responses(responses, self.frame)
        if parse(formula, self.frame.columns).left:
            raise CircRegError(
                f"The formula {formula!r} must have no left side, as in \"~ circ(hour, 'hours')\". "
                "Each column of responses takes that place."
            )
        self.label = "response"
        while self.label in self.frame.columns or self.label in formula:
            self.label += "_"
        self.design: Design = self._model(np.zeros(len(self.frame))).__estimator__.design
        self.fixed = self.design.fixed_part()
        if not self.fixed.covariates("circular"):
            raise CircRegError(
                f"The formula {formula!r} has no circular predictor outside a smooth, so it has no "
                "rhythm. Wrap the time or direction in circ()."
            )
        self.estimator: Any = CosinorRegression(self.fixed).__estimator__
        self.factors = [] if equal_var else rhythm_factors(self.fixed)
        is_whole = self.design.nobs == len(self.frame)
        values = (self.all_rows if is_whole else self.all_rows[self.design.positions]).T
        self.varies = np.fmax.reduce(values, axis=1) > np.fmin.reduce(values, axis=1)
        self.values = values - offset if np.ndim(offset := self.design.offset()) else values
        # A mixed model of each response is the more efficient, but it has only one variance.
        by_strata = subject_factor(self.design) is not None and bool(moderated or self.factors)
        self.is_together = by_strata or not self.design.is_penalised
        self.doubts: dict[Any, Note] = {}

    def _model(self, response: FloatArray) -> CosinorRegression:
        self.frame[self.label] = response
        right = self.given.strip().removeprefix("~").strip()
        return CosinorRegression.from_formula(f"{self.label} ~ {right}", self.frame)

    def read_each(self, read: Callable[[CosinorResults], Any], figures: FloatArray) -> None:
        """Fill in each response's figures from a fit of its own, and keep its first doubt."""
        for at in np.flatnonzero(self.varies):
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always", CircRegWarning)
                try:
                    figures[..., at], notes = read(self._model(self.all_rows[:, at]).fit())
                except CircRegError as error:
                    notes = [Note(str(error))]
            notes = [*(Note(str(found.message)) for found in caught), *notes]
            own = [n for n in notes if n.severity > Severity.REMARK and n not in self.design.notes]
            if own:
                self.doubts[self.names[at]] = own[0]

    @cached_property
    def strata(self) -> Strata:
        """How the responses are fitted together."""
        return Strata(self.design, self.estimator.factorise().inverse_root, self.factors)

    def _fits(self) -> Iterator[tuple[IntArray, FloatArray, list[Fits]]]:
        """The responses in blocks. Those that lack no value come first, and share their algebra."""
        rows, width = self.design.matrix.shape
        parts, whole = len(self.strata.labels), ~np.isnan(self.values.sum(axis=1))
        for chosen, size in (
            (whole, max(rows, parts * width) * 2),
            (~whole, max(rows, parts * width) * width),
        ):
            positions, step = np.flatnonzero(chosen & self.varies), max(_BLOCK_FLOATS // size, 1)
            for start in range(0, len(positions), step):
                values = self.values[own := positions[start : start + step]]
                with np.errstate(all="ignore"):
                    fits = self.strata.fit(values)
                yield own, values, fits

    @cached_property
    def residuals(self) -> FloatArray:
        """The sums of squares, degrees of freedom and mean values, each as (part, response)."""
        found = np.zeros((3, len(self.strata.labels), len(self.names)))
        for positions, _, fits in self._fits():
            found[:, :, positions] = _by_part(fits)
        return found

    @cached_property
    def priors(self) -> list[Prior]:
        """The prior of each group's variances, which has no weight unless they are moderated."""
        return [
            fit_prior(
                squares * bool(self.moderated), df, means if self.moderated == "trend" else None
            )
            for squares, df, means in self.residuals.swapaxes(0, 1)
        ]

    def blocks(self) -> Iterator[Block]:
        """The responses that vary, with their variances."""
        each = zip(*self.residuals[:2], self.priors, strict=True)
        variances, df = np.array([posterior(*own) for own in each]).swapaxes(0, 1)
        df = np.where(df > 0, df, 1.0)
        for at, values, fits in self._fits():
            # A curve through every value of a response estimates nothing.
            fits[0].coefficients[~self.residuals[1][:, at].any(axis=0)] = np.nan
            own = partial(self.strata.estimate, fits, variances=variances[:, at], df=df[:, at])
            yield Block(at, ~np.isnan(values), own)


def _by_part(fits: Sequence[Fits]) -> FloatArray:
    each = [np.broadcast_arrays(own.squares.T, own.df.T, own.means.T) for own in fits]
    return np.concatenate(each, axis=1)
