"""A null hypothesis within a larger model, as a solver offers it: refits, scores and criteria.

A `Comparison` states facts about the problem, and computes ingredients when they are asked for.
It chooses no method and gives no p-value.
"""

from functools import cached_property
from typing import Any, Literal, NamedTuple, Protocol, cast

import numpy as np

from circreg._notes import Note
from circreg._typing import BoolArray, FloatArray, IntArray
from circreg.numerics.least_squares import kronecker
from circreg.numerics.likelihood.constrained import LinkedConstraints
from circreg.uncertainty.fits.fit import Fit, ParametricFit
from circreg.uncertainty.fits.hypotheses import Hypothesis, Outcome, refuse_options
from circreg.uncertainty.fits.information import SmoothEstimate
from circreg.uncertainty.fits.null_equations import ChunkedNullEquations, EfficientScores

# What a solver optimises: sums of squares, a GLM's deviance, a likelihood, a likelihood with the
# penalised coefficients integrated out, or some other objective.
CriterionType = Literal["squares", "deviance", "likelihood", "marginal", "other"]


class Contrast(NamedTuple):
    """A hypothesis as linear ``combinations`` of a fit's parameters, and their ``departure``."""

    fit: ParametricFit
    combinations: FloatArray
    departure: FloatArray


class Ratio(NamedTuple):
    """Twice the gain in the criterion from the smaller fit to the ``full`` one, on ``df``.

    ``combinations`` are those of its parameters that are tested, if the null is linear in them.
    Otherwise ``added`` may mark the parameters that the null lacks. ``effects`` and ``variances``
    count the random effects and their parameters that it lacks.
    """

    statistic: float
    df: int
    full: ParametricFit
    words: str = "likelihood ratio"
    combinations: FloatArray | None = None
    added: BoolArray | None = None
    effects: int = 0
    variances: int = 0


class NullRefits(Protocol):
    """Both models, ready to be fitted to other responses. It is sent to parallel workers."""

    @property
    def floats_each(self) -> int:
        """The working memory of one refit."""

    def simulate(self, generator: np.random.Generator, size: int) -> FloatArray:
        """Responses that are drawn from the smaller fit, one data set a row."""

    def ratios(self, responses: FloatArray, order: IntArray | None = None) -> FloatArray:
        """The ratio on each data set, or NaN. Any weights go with the rows into a new ``order``."""


class LinearHypothesis:
    """That some orthonormal combinations of a linear fit's effects Q′Y are zero.

    They are any ``matrix``, or else the same ``columns`` in each of the ``tested`` equations.
    """

    def __init__(
        self,
        fit: ParametricFit,
        matrix: FloatArray | None = None,
        *,
        columns: FloatArray | None = None,
        tested: list[int] | None = None,
    ) -> None:
        assert fit.equations is not None
        self.fit, self.equations, self.columns = fit, fit.equations, columns
        self.system = fit.equations.system
        self.n_equations = self.system.effects.shape[1]
        self.tested = tested or list(range(self.n_equations))
        if columns is not None:
            matrix = kronecker(np.eye(self.n_equations)[self.tested], columns.T)
        self.matrix = np.asarray(matrix)
        self.departure = self.matrix @ self.system.effects.T.ravel()

    @cached_property
    def contrast(self) -> Contrast:
        """The same combinations, of the parameters."""
        root = kronecker(np.eye(self.n_equations), self.system.root)
        return Contrast(self.fit, self.matrix @ root, self.departure)


class SmoothParts(NamedTuple):
    """What a hypothesis drops from a ``fit``: fixed terms, and whole smooths by their names."""

    fit: ParametricFit
    fixed: Contrast | None
    smooths: dict[str, SmoothEstimate]


class Comparison:
    """A ``hypothesis`` about a ``fit``. A solver fills in what its criterion allows."""

    criterion: CriterionType
    has_score = True
    # Notes and closing words for any test of it.
    notes: tuple[Note, ...] = ()
    suffix = ""
    # Why the ratio is not χ², if it is not; and why a parametric bootstrap may mislead.
    irregularity = (
        "under the null hypothesis some parameters are not identified, and the search can fit noise"
    )
    bootstrap_caveat = ""

    def __init__(self, fit: ParametricFit, hypothesis: Hypothesis) -> None:
        self.fit, self.hypothesis = fit, hypothesis
        # The outcomes that have been found, by their methods.
        self.outcomes: dict[str, Outcome] = {}

    # Facts.

    @property
    def is_regular(self) -> bool:
        """Whether the ratio tends to χ², as it does when every parameter is identified."""
        return True

    @property
    def has_small_sample_law(self) -> bool:
        """Whether an F distribution holds for the statistic, exactly or nearly."""
        return False

    @property
    def is_ample(self) -> bool | None:
        """Whether the rows are enough for χ², if the model has its own measure of that."""
        return None

    @property
    def score_is_enough(self) -> bool:
        """Whether the score test sees every effect that the larger model can have."""
        return False

    @property
    def ratio_from_noise(self) -> float:
        """The most that a search could gain by leaping to meet single rows."""
        return np.inf

    @property
    def drops_leaping_curve(self) -> bool:
        """Whether the null lacks a curve that can leap to meet single rows."""
        return False

    @property
    def searches_poles(self) -> bool:
        """Whether the larger model has a Möbius or decentred curve, which is found by a search."""
        return False

    @property
    def cells(self) -> IntArray | None:
        """Sets of rows within which the null's residuals are exchangeable, if there are any."""
        return None

    @property
    def adds_spread_groups(self) -> bool:
        """Whether the larger model tells apart groups that may differ in concentration."""
        return False

    @property
    def dispersion_groups(self) -> IntArray | None:
        """The groups of a likelihood that may each have a dispersion, if there are several."""
        return None

    @property
    def has_published_statistics(self) -> bool:
        """Whether the model's paper has statistics of its own, whose assumptions hold here."""
        return False

    # Ingredients.

    def published(self, score: bool) -> tuple[float, int, str]:
        """The paper's ratio or score, with its degrees of freedom and its name."""
        raise NotImplementedError

    def linear(self, at_null: bool = False, classical: bool = False) -> LinearHypothesis:
        """The hypothesis within linear equations. A GLM's may be taken at the smaller fit."""
        raise NotImplementedError

    def contrast(self) -> Contrast:
        """The hypothesis as combinations of the larger fit's parameters."""
        raise NotImplementedError

    def constraints(self) -> tuple[ParametricFit, LinkedConstraints]:
        """The larger fit, and the hypothesis as constraints on its linked parameters."""
        raise NotImplementedError

    def smooth_parts(self) -> SmoothParts | None:
        """The hypothesis as fixed terms and whole smooths, if it can be split so."""
        return None

    def scores(self) -> EfficientScores:
        """The scores of what the larger model adds, at the smaller fit."""
        raise NotImplementedError

    def mean_equations(self) -> ChunkedNullEquations:
        """The equations of the mean alone at the smaller fit, with all concentrations free."""
        raise NotImplementedError

    def deviance_fall(self) -> float | None:
        """The fall in a GLM's deviance, at the tested fit's own dispersion."""
        return None

    def ratio(self) -> Ratio:
        """What the larger fit gains."""
        raise NotImplementedError

    def null_refits(self) -> NullRefits:
        """Both models, ready to be fitted to other responses."""
        raise NotImplementedError

    def quick_refits(self) -> NullRefits | None:
        """The same for a ratio that needs no global search, if the model has one."""
        return None

    @property
    def null(self) -> ParametricFit:
        """The smaller fit."""
        raise NotImplementedError


class Comparer(Protocol):
    """An estimator of a model with parameters."""

    def compare(self, fit: Any, hypothesis: Hypothesis, reduced: Any) -> Comparison:
        """State a hypothesis about one of its fits. ``reduced`` is the smaller fit, or None."""


def compare_within(fit: ParametricFit, hypothesis: Hypothesis, reduced: Fit | None) -> Comparison:
    """The comparison that a fit's estimator makes of a hypothesis."""
    refuse_options(hypothesis)
    return cast(Comparer, fit.estimator).compare(fit, hypothesis, reduced)
