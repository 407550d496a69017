"""The mean and median directions of a sample, in radians."""

import numpy as np
from scipy.special import stdtrit

from circreg._typing import FloatArray
from circreg.angles.units import TWO_PI, positive_angle, signed_angle

# A mean resultant this short is rounding error, and points nowhere.
_NO_RESULTANT = 1e-12


def mean_direction(radians: FloatArray, weights: FloatArray | None = None) -> float:
    """The direction of the resultant, or NaN where the angles balance."""
    resultant = np.average(np.exp(1j * radians), weights=weights)
    return float(np.angle(resultant)) if abs(resultant) > _NO_RESULTANT else np.nan


def mean_arc(radians: FloatArray, weights: FloatArray, alpha: float) -> tuple[float, float]:
    """The unwrapped ends of Fieller's (1954) interval for the mean direction.

    It holds the directions μ about which a t test finds no mean of sin(θ − μ), and is a whole turn
    if that is true of all. With weights, the variance is the HC2 sandwich, on Bell and McCaffrey's
    (2002) degrees of freedom.
    """
    shares = weights / weights.sum()
    mean = mean_direction(radians, shares)
    if np.isnan(mean) or shares.max() > 1 - 1e-6:
        return 0.0, TWO_PI
    along, across = np.cos(radians - mean), np.sin(radians - mean)
    length = shares @ along
    factors = shares**2 / (1 - shares)
    # The residuals' covariance is diag(1 / shares) − 1 when the weights are precisions.
    df = 1 / (shares @ shares + factors.sum() ** 2 - factors @ factors)
    factors = factors * stdtrit(df, alpha / 2) ** 2
    a = length**2 - factors @ (along - length) ** 2
    b, c = factors @ ((along - length) * across), factors @ across**2
    # The turns t to the ends solve a·sin²t + 2b·sin t·cos t − c·cos²t = 0.
    if b**2 + a * c <= 0 or (a <= 0 and c < 1e-24):
        return 0.0, TWO_PI
    root = np.sqrt(b**2 + a * c)
    return mean - float(np.arctan2(c, root - b)), mean + float(np.arctan2(c, root + b))


def median_direction(radians: FloatArray, weights: FloatArray) -> float:
    """The direction with the least total distance to angles in [0, 2π), along the circle.

    Where a whole arc ties, this is its middle. Of separate ties it is the one nearest the mean
    direction, and NaN if that does not decide.
    """
    points, codes = np.unique(radians, return_inverse=True)
    mass = np.bincount(codes, weights) / weights.sum()
    gaps = np.diff(points, append=points[0] + TWO_PI)
    at_points, between = _mean_distances(points, mass, np.stack([points, points + gaps / 2]))
    # The distance is concave between neighbouring points, so its least value is at a point, and
    # it is level over a gap exactly when it is least in the middle of that gap too.
    least = at_points.min() + 64 * np.finfo(float).eps * np.sqrt(len(points))
    lowest = at_points <= least
    level = (between <= least) & lowest & np.roll(lowest, -1)
    if level.all():
        return np.nan
    starts, ends = np.flatnonzero(lowest & ~np.roll(level, 1)), np.flatnonzero(lowest & ~level)
    if ends[0] < starts[0]:
        ends = np.roll(ends, -1)
    middles = points[starts] + positive_angle(points[ends] - points[starts]) / 2
    if len(middles) > 1:
        from_mean = np.abs(signed_angle(middles - mean_direction(points, mass)))
        middles = middles[from_mean <= from_mean.min() + 1e-9]
    return float(middles[0]) if len(middles) == 1 else np.nan


def _mean_distances(points: FloatArray, mass: FloatArray, centres: FloatArray) -> FloatArray:
    """The mean arc from each centre to the sorted points, from running sums over two turns."""
    line, masses = np.concatenate([points, points + TWO_PI]), np.tile(mass, 2)
    weight, moment = (np.concatenate([[0], np.cumsum(part)]) for part in (masses, masses * line))
    centres = np.where(centres < np.pi, centres + TWO_PI, centres)
    first, middle = np.searchsorted(line, centres - np.pi), np.searchsorted(line, centres)
    last = first + len(points)
    behind = centres * (weight[middle] - weight[first]) - (moment[middle] - moment[first])
    ahead = moment[last] - moment[middle] - centres * (weight[last] - weight[middle])
    return behind + ahead
