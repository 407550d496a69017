"""What some kinds of problem offer beyond scores and information, for exact or better inference.

Each is a fact about the problem: it is linear least squares, it has a likelihood that can be
profiled, or its information depends on variances that were estimated.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

from circreg._notes import Note
from circreg._typing import BoolArray, FloatArray, IntArray
from circreg.distributions._base import SymmetricDistribution
from circreg.formula.design import Design
from circreg.numerics.least_squares import LeastSquares
from circreg.numerics.likelihood.base import Maximiser
from circreg.numerics.likelihood.constrained import LinkedConstraints
from circreg.numerics.likelihood.fixed_coordinates import FixedCoordinates
from circreg.numerics.likelihood.profile import ProfileLikelihood
from circreg.numerics.sandwich import Rows


class LinearEquations(Protocol):
    """One or two linear equations on one weighted design. A GLM has those of its last step."""

    system: LeastSquares

    @property
    def is_shrunken(self) -> bool:
        """Whether a ridge penalty biases the coefficients."""

    @property
    def response(self) -> FloatArray:
        """The left sides of the equations, one in each column."""

    @property
    def weights(self) -> FloatArray | None:
        """The weights of the equations."""

    @property
    def variances(self) -> FloatArray | None:
        """The variances of the responses, up to a factor, or None if they are equal."""

    @property
    def columns(self) -> Any:
        """The design matrix, in sparse form if it codes many groups."""

    @property
    def basis(self) -> FloatArray:
        """Orthonormal columns that span the weighted design."""

    @property
    def to_basis(self) -> FloatArray:
        """The matrix that takes the weighted design to ``basis``."""

    @property
    def bread(self) -> FloatArray:
        """(X′WX)⁻¹, or its penalised form."""

    @property
    def sigma(self) -> FloatArray:
        """The covariance of the equations' errors at a weight of one."""

    @property
    def equation_residuals(self) -> FloatArray:
        """The weighted residuals, one column for each equation."""

    @property
    def room(self) -> FloatArray:
        """1 − leverage, and infinity for a row that alone fixes its fit."""

    @property
    def chunks(self) -> list[slice]:
        """Runs of rows whose designs take little memory."""

    def null_sigma(self, lost: FloatArray | float, df: float) -> FloatArray:
        """``sigma`` under a null that adds ``lost`` to the residual products, on ``df`` columns."""

    def whiten(self, columns: FloatArray) -> FloatArray:
        """Some columns times the roots of the weights."""

    def design_times(self, small: FloatArray, rows: Rows) -> FloatArray:
        """Some rows of the weighted design, times a matrix."""

    def effects_of(self, errors: FloatArray, rows: Rows) -> FloatArray:
        """What some rows would do to the estimates, if they had these errors."""


class ProfiledLikelihood(Protocol):
    """A likelihood that can be maximised again under any constraint on its parameters."""

    coordinates: FixedCoordinates
    # All of the likelihood's parameters, of which a model may report only the first.
    estimates: FloatArray
    # Whether the estimates maximise it, and whether the model claims that its error law is true.
    is_maximum: bool
    trusts_its_law: bool
    # Reasons to distrust the intervals of marginal effects.
    effect_notes: tuple[Note, ...]
    # What to say if another of ``profiles`` than the fit's own is about as high.
    rival_note: str

    @property
    def profiles(self) -> Sequence[ProfileLikelihood]:
        """The profile of each form of the model, such as either sign of association."""

    @property
    def has_direction(self) -> bool:
        """Whether the errors are far enough from uniform for the parameters to be identified."""

    @property
    def is_far_from_normal(self) -> bool:
        """Whether normal theory misses the law of the likelihood ratio in a small sample."""

    @property
    def global_search(self) -> Maximiser | None:
        """What refits other responses, or None if a climb from the estimates does as well."""

    def groups(self, rows: Design) -> IntArray:
        """Each row's group, which may have its own dispersion; −1 if the fit has no such group."""

    def errors(self, rows: Design) -> SymmetricDistribution:
        """The distribution of the residuals at some rows."""

    def unidentified_by(self, constraints: LinkedConstraints) -> bool:
        """Whether some constraints leave another parameter without any effect on the curve."""


class RandomInformation(NamedTuple):
    """How the coefficients' covariance Φ depends on the variances θ, in the working linear model.

    The noise in θ has independent components. ``observed`` holds the change in Φ for one standard
    error of each, by the observed information, and ``expected`` the same by the expected one.
    ``adjusted`` is Φ with Kenward and Roger's term for that noise. ``growth`` holds Φ by maximum
    likelihood and by REML, if the errors are not normal.
    """

    covariance: FloatArray
    observed: FloatArray
    expected: FloatArray
    adjusted: FloatArray
    growth: tuple[FloatArray, FloatArray] | None


class PenalisedInformation(NamedTuple):
    """The information of a fit with smooths or random effects, in the solver's own coordinates.

    ``covariance`` is (H + S)⁻¹, and ``to_parameters`` takes it to the reported parameters.
    ``smoothing`` gives it at the fitted smoothing parameters, and averaged over their uncertainty.
    """

    to_parameters: FloatArray
    covariance: FloatArray
    df_resid: float
    most_df: float
    random: RandomInformation | None
    smoothing: Callable[[], tuple[FloatArray, FloatArray]] | None


class SmoothEstimate(NamedTuple):
    """One smooth within a `PenalisedInformation`, where its coefficients lie at ``where``.

    ``information`` is their block of H, ``precisions`` their penalties over the scale, and
    ``shrunk`` is (H + S)⁻¹S for all coefficients. ``winding_ratio`` is the likelihood ratio of a
    smooth that makes whole turns round the circle.
    """

    where: slice
    edf: float
    coefficients: FloatArray
    information: FloatArray
    precisions: FloatArray
    shrunk: FloatArray
    winding_ratio: float | None


class LevelErrors(NamedTuple):
    """What random effects add to predictions at some rows, as (row, predictor, predictor).

    ``covariance`` is that of the prediction errors where a row's level is ``known``, and
    ``between`` that of the effects of the levels that are new.
    """

    known: BoolArray
    covariance: FloatArray | None
    between: FloatArray
