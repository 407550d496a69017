"""The projected normal distribution."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import erfcx, ive, ndtr, owens_t

from circreg._errors import checked_keywords
from circreg._typing import FloatArray
from circreg.angles.units import LOG_ROOT_TWO_PI
from circreg.distributions._arguments import parameter
from circreg.distributions._base import LEAST_SPREAD, SymmetricDistribution, read_only
from circreg.distributions._sample import most_likely, read_samples
from circreg.distributions._von_mises import LARGEST_BESSEL_ARGUMENT


class ProjectedNormal(SymmetricDistribution):
    """The direction of a normal vector in the plane, whose covariance is the identity.

    Parameters
    ----------
    mean_cos, mean_sin : array_like
        The vector's mean. Its direction is ``mu``, and its length sets the concentration.
    units : str, optional
        The units of every angle, as in ``circ()``. The default is radians.
    period : float, optional
        Any other cycle length.

    Examples
    --------
    >>> from circreg.distributions import ProjectedNormal
    >>> law = ProjectedNormal(1, 1, units="degrees")
    >>> print(law.mu, law.resultant.round(3))
    45.0 0.71
    """

    mean_cos = read_only("mean_cos", "The mean of the vector's first component.")
    mean_sin = read_only("mean_sin", "The mean of the vector's second component.")

    @checked_keywords
    def __init__(
        self,
        mean_cos: ArrayLike,
        mean_sin: ArrayLike,
        *,
        units: str | None = None,
        period: float | None = None,
    ) -> None:
        mean_cos, mean_sin = parameter("mean_cos", mean_cos), parameter("mean_sin", mean_sin)
        super().__init__(units, period, mean_cos=mean_cos, mean_sin=mean_sin)
        self._mu = parameter("mu", self._cycle.direction(np.arctan2(mean_sin, mean_cos)))
        self._form = (np.minimum(np.hypot(mean_cos, mean_sin), 1 / LEAST_SPREAD),)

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
        """The maximum likelihood fit to angles in any form that ``circ()`` reads."""
        (sample,) = read_samples({"data": data}, weights, units, period)
        gap = min(sample.centre()[1], 1 - 1e-12)
        mean, spread = most_likely(
            sample, lambda offset, s: cls._log_density(offset, 1 / s), np.sqrt(gap) / (1 - gap)
        )
        return cls(np.cos(mean) / spread, np.sin(mean) / spread, **sample.units)

    @staticmethod
    def _log_density(offset: FloatArray, length: FloatArray) -> FloatArray:
        across = length * np.sin(offset)
        return _log_mean_excess(length * np.cos(offset)) - across**2 / 2 - LOG_ROOT_TWO_PI

    @staticmethod
    def _tail(distance: FloatArray, length: FloatArray) -> FloatArray:
        # The tail is a wedge: the quadrant of a bivariate normal, which is Owen's T function.
        sine = np.maximum(np.sin(distance), 1e-300)
        wedge = ndtr(-length * sine) / 2 + owens_t(length * sine, np.cos(distance) / sine)
        return np.clip(wedge, 0, ndtr(-length * np.where(distance > np.pi / 2, 1, sine)))

    @staticmethod
    def _spread(length: FloatArray) -> FloatArray:
        return 1 / np.maximum(length, 0.1)

    @staticmethod
    def _central_moment(order: FloatArray, length: FloatArray) -> FloatArray:
        quarter = np.minimum(length**2 / 4, LARGEST_BESSEL_ARGUMENT)
        bessel = ive((order - 1) / 2, quarter) + ive((order + 1) / 2, quarter)
        normal = np.exp(-((order / np.maximum(length, 1)) ** 2) / 2)
        return np.where(length**2 / 4 > quarter, normal, length * np.sqrt(np.pi / 8) * bessel)

    def _draw(self, generator: np.random.Generator, shape: tuple[int, ...]) -> FloatArray:
        along, across = generator.standard_normal((2, *shape))
        return np.arctan2(across, along + self._form[0])


def _log_mean_excess(t: FloatArray) -> FloatArray:
    """log(φ(t) + tΦ(t)). The two terms cancel for negative t, so there φ is taken out first."""
    ahead, near, far = np.maximum(t, 0), np.clip(-t, 0, 100), np.maximum(-t, 100)
    direct = np.log(np.exp(-(ahead**2) / 2 - LOG_ROOT_TWO_PI) + ahead * ndtr(ahead))
    mills = np.log1p(-near * np.sqrt(np.pi / 2) * erfcx(near / np.sqrt(2)))
    small = far**-2.0
    series = np.log(small * (1 - 3 * small * (1 - 5 * small * (1 - 7 * small))))
    return np.where(t > 0, direct, np.where(t > -100, mills, series) - t**2 / 2 - LOG_ROOT_TWO_PI)
