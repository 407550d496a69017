"""The wrapped stable distribution, by its Fourier series (see Mardia and Jupp, 2000)."""

import copy
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from circreg._errors import CircRegError, checked_keywords
from circreg._limits import MAX_MAGNITUDE
from circreg._typing import ComplexArray, FloatArray
from circreg.angles.units import signed_angle
from circreg.distributions._arguments import parameter
from circreg.distributions._base import CircularDistribution, read_only
from circreg.distributions._sample import read_samples

# This only bounds time.
_MOST_HARMONICS = 1_000_000
# exp(−38) is below the rounding of a float.
_NEGLIGIBLE_EXPONENT = 38.0
# This only bounds memory.
_BLOCK_FLOATS = 500_000


class WrappedStable(CircularDistribution):
    """A stable distribution wrapped around the circle.

    For k > 0 its moments are exp(ikμ − (σk)^α (1 − iβw)), where w is tan(πα/2), or −(2/π) log k
    when α is 1. This is the default form of ``scipy.stats.levy_stable``.

    Parameters
    ----------
    mu : array_like
        The location. It is the mean direction when ``beta`` is 0, or ``alpha`` is 1 or 2.
    scale : array_like
        The scale σ, above 0 and always in radians.
    alpha : array_like
        The index, above 0 and at most 2. Without skew, 1 is wrapped Cauchy and 2 wrapped normal.
    beta : array_like
        The skewness, from −1 to 1.
    units : str, optional
        The units of every angle, as in ``circ()``. The default is radians.
    period : float, optional
        Any other cycle length.

    Examples
    --------
    >>> from circreg.distributions import WrappedStable
    >>> print(WrappedStable(0, 0.5, 1.5, 0.3).resultant.round(3))
    0.702
    """

    scale = read_only("scale", "The scale, in radians.")
    alpha = read_only("alpha", "The index of stability.")
    beta = read_only("beta", "The skewness.")

    @checked_keywords
    def __init__(
        self,
        mu: ArrayLike,
        scale: ArrayLike,
        alpha: ArrayLike,
        beta: ArrayLike = 0.0,
        *,
        units: str | None = None,
        period: float | None = None,
    ) -> None:
        self._mu, scale = parameter("mu", mu), parameter("scale", scale, 0, MAX_MAGNITUDE)
        alpha, beta = parameter("alpha", alpha, 0, 2), parameter("beta", beta, -1, 1)
        if not (scale.all() and alpha.all()):
            raise CircRegError("`scale` and `alpha` must both be above 0.")
        self._form = (scale, alpha, beta)
        super().__init__(units, period, mu=self._mu, scale=scale, alpha=alpha, beta=beta)

    @classmethod
    @checked_keywords
    def fit(
        cls,
        data: Any,
        *,
        weights: Any = None,
        units: str | None = None,
        period: float | None = None,
    ) -> Self:
        """Match the first two trigonometric moments, as far as the parameters' ranges allow."""
        (sample,) = read_samples({"data": data}, weights, units, period)
        (mean, gap), second = sample.centre(), sample.moment(2)
        if not (1e-12 < gap < 1 - 1e-12 and abs(second) < 1 - gap):
            raise CircRegError(
                "No wrapped stable law has the moments of `data`, whose second must be shorter "
                "than its first. The angles may be uniform, nearly equal, or have two modes."
            )
        decay = -np.log1p(-gap)
        alpha = min(np.log2(-np.log(max(abs(second), 1e-300)) / decay), 2.0)
        scale = np.exp(np.clip(np.log(decay) / alpha, -600, 100))
        drift = _drift(np.array([1.0, 2.0]), scale, alpha)
        twist = signed_angle(np.angle(second) - 2 * mean)
        beta = np.clip(twist / (drift[1] - 2 * drift[0]), -1, 1) if alpha < 2 else 0.0
        mu = sample.cycle.direction(mean - beta * drift[0])
        return cls(mu, scale, alpha, beta, **sample.units)

    @staticmethod
    def _central_moment(
        order: FloatArray, scale: FloatArray, alpha: FloatArray, beta: FloatArray
    ) -> ComplexArray:
        return np.exp(1j * beta * _drift(order, scale, alpha) - (scale * order) ** alpha)

    def _log_density(self, offset: FloatArray, *form: FloatArray) -> FloatArray:
        density = (1 + 2 * self._series(offset, form, 0).real) / (2 * np.pi)
        with np.errstate(divide="ignore"):
            return np.log(np.maximum(density, 0))

    def _probability(self, offset: FloatArray, *form: FloatArray) -> FloatArray:
        rise = self._series(np.array(-np.pi), form, 1) - self._series(offset, form, 1)
        return (offset + np.pi + 2 * rise.imag) / (2 * np.pi)

    def _series(self, offset: FloatArray, form: tuple[Any, ...], power: int) -> Any:
        """The sum over k ≥ 1 of the k-th moment times exp(−ik offset) / k^power."""
        # Parameters that are the same everywhere need their moments only once.
        form = tuple(a.flat[0] if a.size and (a == a.flat[0]).all() else a for a in form)
        reach = np.max(np.log(_NEGLIGIBLE_EXPONENT) / form[1] - np.log(form[0]), initial=0)
        if reach > np.log(_MOST_HARMONICS):
            raise CircRegError(
                f"This wrapped stable law needs more than {_MOST_HARMONICS:,} harmonics for its "
                "density. Use a larger `scale` or `alpha`; moment() and rvs() work for any."
            )
        total = np.zeros(np.broadcast(offset, *form).shape, dtype=complex)
        orders = np.arange(1.0, np.exp(reach) + 1)
        blocks = min(len(orders), 1 + len(orders) * total.size // _BLOCK_FLOATS)
        for block in np.array_split(orders, blocks):
            order = block.reshape(-1, *[1] * total.ndim)
            terms = self._central_moment(order, *form) / order**power
            total += (terms * np.exp(-1j * order * offset)).sum(axis=0)
        return total

    def _draw(self, generator: np.random.Generator, shape: tuple[int, ...]) -> FloatArray:
        from scipy.stats import levy_stable

        # The parametrisation is a setting of SciPy's one shared object, which users may change.
        law = copy.copy(levy_stable)
        law.parameterization = "S1"
        scale, alpha, beta = self._form
        with np.errstate(all="ignore"):
            line = law.rvs(alpha, beta, size=shape, random_state=generator) * scale
            line = line + np.where(alpha == 1, 2 / np.pi * beta * scale * np.log(scale), 0)
        # So far out, floats are too coarse to wrap, and the wrapped law is uniform.
        return np.where(np.abs(line) < 1e9, line, generator.uniform(-np.pi, np.pi, shape))


def _drift(order: FloatArray, scale: Any, alpha: Any) -> FloatArray:
    """The turn of a moment for each unit of skewness."""
    slope = np.where(alpha == 1, -2 / np.pi * np.log(order), np.tan(np.pi * alpha / 2))
    return (scale * order) ** alpha * slope
