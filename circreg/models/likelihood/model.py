"""Models that are fitted by maximising a likelihood."""

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

import numpy as np

from circreg._errors import CircRegError
from circreg._typing import ComplexArray, FloatArray, IntArray
from circreg.formula.design import Design
from circreg.models.covariance import Covariance
from circreg.models.parametric import Parameter, ParametricModel
from circreg.numerics.least_squares import back_solve, triangular_factor
from circreg.numerics.likelihood import Likelihood
from circreg.numerics.newton import Maxima

if TYPE_CHECKING:
    from circreg.models.likelihood.results import LikelihoodResults

Maximiser = Callable[[Any], Maxima]


class Block(NamedTuple):
    """Parameters of one kind, and the columns that give each row its own value from them.

    One model is nested in another if the other's columns span those of each of its blocks. A
    block that it lacks counts as zero, unless zero does not switch that block off (``vanishes``).
    """

    positions: IntArray
    columns: FloatArray
    vanishes: bool = True


class LikelihoodModel(ParametricModel):
    """A model that gives a likelihood and a way to find its maximum."""

    _results: ClassVar[type["LikelihoodResults"]]
    # The options that two fits must share for one to be nested in the other.
    _same_in_nested: ClassVar[Sequence[str]] = ()
    # The number of rival forms of the model, of which a fit takes the best.
    _n_variants = 1
    # Whether the score test sees the effects that the model can have, however strong.
    _score_is_enough = False

    @property
    def _parameters(self) -> list[Parameter]:
        """The parameters to report, which are the likelihood's first ones."""
        raise NotImplementedError

    @property
    def _maximiser(self) -> Maximiser:
        """A module-level function that finds the maximum on each data set of a likelihood."""
        raise NotImplementedError

    @property
    def _heights(self) -> Callable[[Any], FloatArray]:
        """A function for the log-likelihoods at the estimate, the highest and central maxima."""
        return partial(_one_height, self._maximiser)

    def _likelihood(self, rows: Design, variant: int) -> Likelihood:
        """The likelihood on the fitted rows, or with any responses on rows to predict."""
        raise NotImplementedError

    def _blocks(self) -> dict[str, Block]:
        """The parameters by kind, for comparing with another fit of this model."""
        raise NotImplementedError

    def _tangent(self, null: "LikelihoodResults", offset: Any) -> Any:
        """Columns that span the mean's derivatives at a smaller fit, which has an offset turn."""
        raise NotImplementedError

    def _rotation_parameters(self) -> int:
        """How many parameters y = x + constant has, or an error if it is not a special case."""
        raise CircRegError(
            f"A rotation of x is not a special case of cr.{self._name}. Use cr.mobius, "
            "cr.decentred, cr.trig or cr.projected_normal."
        )

    def _is_regular(self, null: "LikelihoodResults", rotation: bool) -> bool:
        """Whether the likelihood ratio against a smaller fit is close to its χ² law."""
        return True

    def _chi2_df(self, smaller: "LikelihoodModel", added: int) -> int:
        """The degrees of freedom of the likelihood ratio, given how many parameters are added."""
        return added

    def _for_testing(self, design: Design) -> Self:
        """The model that a test fits to a design."""
        return self if design is self._design else self._with_design(design)

    def _responses(self, rows: Design) -> tuple[Any, FloatArray | None]:
        """The responses and weights, as a likelihood takes them."""
        if not rows.has_response:
            return np.ones((1, rows.nobs), dtype=complex), None
        return np.exp(1j * rows.y)[None], None if rows.weights is None else rows.unit_weights[None]

    @cached_property
    def _variants(self) -> list[Likelihood]:
        return [self._likelihood(self._design, variant) for variant in range(self._n_variants)]

    def _maxima(self, y: ComplexArray | None = None) -> list[tuple[FloatArray, bool, int]]:
        """The estimates, convergence and variant of the best fit to each of some responses."""
        variants = [v if y is None else v.with_data(y, v.weights) for v in self._variants]
        found = [self._maximiser(likelihood) for likelihood in variants]
        estimates = [v.report(maxima.states) for v, maxima in zip(variants, found, strict=True)]
        values = np.array([maxima.values for maxima in found])
        best = np.argmax(values >= values.max(axis=0) - 1e-7, axis=0).tolist()
        return [(estimates[v][i], bool(found[v].converged[i]), v) for i, v in enumerate(best)]

    def _estimate(self, covariance: Covariance) -> "LikelihoodResults":
        return self._results(self, covariance, *self._maxima()[0])


def _one_height(maximiser: Maximiser, likelihood: Likelihood) -> FloatArray:
    return np.tile(maximiser(likelihood).values, (3, 1))


def whitening(columns: FloatArray) -> FloatArray:
    """The matrix that makes some independent columns orthonormal under the mean over rows."""
    return back_solve(triangular_factor(columns), np.eye(columns.shape[1])) * np.sqrt(len(columns))
