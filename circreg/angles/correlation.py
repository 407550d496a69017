"""Correlation between two angles, or between an angle and a linear variable."""

import textwrap
from collections.abc import Callable
from dataclasses import InitVar, dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import betainc, chndtr, i0e, i1e, ndtr, roots_legendre

from circreg._errors import CircRegError, check_choice, warn
from circreg._notes import Note
from circreg._typing import FloatArray
from circreg.angles.arguments import takes_columns
from circreg.angles.location import mean_direction
from circreg.angles.reading import read_numbers
from circreg.angles.reading.columns import Speller, as_argument
from circreg.angles.samples import as_series, beside, chosen_rows, read_sample
from circreg.angles.serial import column_correlation, series_note

_FEWEST_ROWS = 4
# A unit vector that moves less than this in some direction moves by rounding error alone.
_NO_SPREAD = 1e-12
_LEVEL = 0.01
# The mean resultant length of a von Mises law with κ = 1/2, whose mode is barely a peak.
_FAINT_RESULTANT = i1e(0.5) / i0e(0.5)


@dataclass(frozen=True, repr=False)
class CorrelationResult:
    """A correlation coefficient, with the p-value of the hypothesis of independence.

    Attributes
    ----------
    statistic : float
        The coefficient.
    pvalue : float
        The two-sided p-value.
    method : str
        The name of the coefficient, as `corr` takes it.
    nobs : int
        The number of complete pairs.
    notes : tuple of str
        Reasons to doubt the p-value.
    """

    statistic: float
    pvalue: float
    method: str
    nobs: int
    notes: tuple[Note, ...] = ()
    # The two columns, each with its cycle, for the figure of a write-up.
    _columns: InitVar[Any] = ()

    def __post_init__(self, _columns: Any) -> None:
        object.__setattr__(self, "__columns__", _columns)

    def to_frame(self) -> pd.DataFrame:
        """The result as one row, labelled with the method."""
        row = {"statistic": self.statistic, "pvalue": self.pvalue, "nobs": self.nobs}
        table = pd.DataFrame(row, index=pd.Index([self.method], name="method"))
        table.attrs["notes"] = list(self.notes)
        return table

    def __repr__(self) -> str:
        return (
            f"{COEFFICIENTS[self.method][0]} = {self.statistic:.4f} (n = {self.nobs:,})\n"
            f"H0: the two variables are independent. p-value = {self.pvalue:.4g}"
        ) + "".join(f"\n{textwrap.fill(f'Caution: {note}', 78)}" for note in self.notes)


@takes_columns("x", "y")
def corr(
    x: Any,
    y: Any,
    method: str = "jammalamadaka_sarma",
    *,
    units: str | tuple[str | None, str | None] | None = None,
    period: float | tuple[float | None, float | None] | None = None,
    axial: bool | tuple[bool, bool] = False,
    freq_weights: Any = None,
    subset: Any = None,
) -> CorrelationResult:
    """Measure and test the association of two variables, leaving out incomplete pairs.

    Parameters
    ----------
    x, y : array-like
        Angles in any form that ``circ()`` reads. For ``"circular_linear"``, y is linear.
    method : {"jammalamadaka_sarma", "fisher_lee", "jupp_mardia", "circular_linear"}
        The first two lie in [−1, 1], and are negative when the angles turn opposite ways. The
        first needs both angles to have a clear mean direction, and warns where one has none.
        ``"jupp_mardia"`` is the sum of the
        squared canonical correlations of the cosines and sines, in [0, 2].
        ``"circular_linear"`` is the multiple correlation of y with cos x and sin x, in [0, 1].
    units, period, axial
        As for ``circ()``: one value for both angles, or a pair with one for each.
    freq_weights : array-like or column name, optional
        How many times each row occurred, as in a table of counts in bins.
    subset : array-like of bool, optional
        The rows to use.

    Returns
    -------
    CorrelationResult
        With ``statistic``, ``pvalue``, ``method``, ``nobs`` and ``to_frame()``.

    Examples
    --------
    >>> import circreg as cr
    >>> wind = cr.datasets.load("milwaukee")
    >>> round(cr.corr(wind.dawn, wind.noon, "fisher_lee", units="degrees").statistic, 3)
    0.191
    """
    check_choice("method", method, COEFFICIENTS)
    labelled = isinstance(x, pd.Series)
    x = as_series(x, "x")
    y = beside(y, "y", x.index, labelled=labelled)
    keep = chosen_rows(subset, x.index, labelled=labelled)
    pairs = (_pair("units", units), _pair("period", period), _pair("axial", axial))
    x_options, y_options = zip(*pairs, strict=True)
    spell = as_argument if method == "circular_linear" else _in_pair(0, y_options)
    reading = read_sample(x[keep], *x_options, spell=spell)
    first, cycles = reading.radians, [reading.cycle, None]
    if method != "circular_linear":
        reading = read_sample(y[keep], *y_options, spell=_in_pair(1, x_options))
        second, cycles[1] = reading.radians, reading.cycle
    elif any(isinstance(option, tuple | list) and option[1] for option in (units, period, axial)):
        raise CircRegError("method='circular_linear' takes the angle first, and a linear y second.")
    else:
        second = read_numbers(y[keep], str(y.name))

    complete = ~np.isnan(first) & ~np.isnan(second)
    nobs = int(complete.sum())
    if nobs < _FEWEST_ROWS:
        raise CircRegError(
            f"A correlation needs at least {_FEWEST_ROWS} complete pairs, but `{x.name}` and "
            f"`{y.name}` have {nobs}."
        )
    x, y = pd.Series(first[complete], name=x.name), pd.Series(second[complete], name=y.name)
    statistic, pvalue = COEFFICIENTS[method][1](x, y)
    if method == "jammalamadaka_sarma":
        _check_mean_directions(x, y, statistic)
    # The variance of a cross-correlation grows only if both variables are series.
    both = ((x, True), (y, method != "circular_linear"))
    least = min(column_correlation(column.to_numpy(), circular) or 0.0 for column, circular in both)
    notes = (series_note(least),) if least else ()
    columns = list(zip((x, y), cycles, strict=True))
    return CorrelationResult(float(statistic), float(pvalue), method, nobs, notes, columns)


def _pair(name: str, option: Any) -> Any:
    if not isinstance(option, tuple | list):
        return option, option
    if len(option) != 2:
        raise CircRegError(f"{name} must be one value or a pair for x and y, not {option!r}.")
    return option


def _in_pair(place: int, others: tuple[Any, ...]) -> Speller:
    """Write an option for one of the two angles, so that the other keeps its own."""

    def spell(option: str, value: str | float) -> str:
        pair = [others[("units", "period").index(option)]] * 2
        pair[place] = value
        return f"{option}={tuple(pair)!r}"

    return spell


def _check_mean_directions(x: pd.Series, y: pd.Series, statistic: float) -> None:
    """Warn where the coefficient is centred on a mean direction that is only noise.

    Such a margin passes Rayleigh's test of uniformity, in which 2nR² is χ² on 2 degrees of
    freedom, and noncentral under a weak concentration (Mardia and Jupp, 2000). Most small samples
    pass too, so more is asked: either even a faint concentration is rejected, or the coefficient
    misses over half of an association that Fisher and Lee's finds.
    """
    n = len(x)
    for angles in (x, y):
        length = abs(np.exp(1j * angles.to_numpy()).mean())
        rayleigh = np.exp(-n * length**2)
        if rayleigh < _LEVEL:
            continue
        flat = chndtr(2 * n * length**2, 2, 2 * n * _FAINT_RESULTANT**2) < _LEVEL / 2
        other, pvalue = _fisher_lee(x, y)
        if flat or (pvalue < _LEVEL and statistic / other < 0.5):
            warn(
                f"`{angles.name}` has no clear mean direction (resultant length {length:.2f}, "
                f"Rayleigh p = {rayleigh:.2g}). The Jammalamadaka–Sarma coefficient is measured "
                "from that direction, so its size and sign are arbitrary. Use the Fisher–Lee "
                f"coefficient, method='fisher_lee', which needs none and is {other:.2f} here."
            )
            return


def _jammalamadaka_sarma(x: pd.Series, y: pd.Series) -> tuple[float, float]:
    sines = []
    for angles in (x, y):
        _unit_vectors(angles)
        centre = mean_direction(angles.to_numpy())
        if np.isnan(centre):
            raise CircRegError(
                f"`{angles.name}` is so evenly balanced that it has no mean direction, which "
                "this coefficient needs. Use method='fisher_lee'."
            )
        sines.append(np.sin(angles.to_numpy() - centre))
    products = sines[0] * sines[1]
    statistic = products.sum() / (np.linalg.norm(sines[0]) * np.linalg.norm(sines[1]))
    spread = max(np.linalg.norm(products), _NO_SPREAD * np.abs(sines).max(axis=1).prod())
    return np.clip(statistic, -1, 1), 2 * ndtr(-abs(products.sum()) / spread)


def _fisher_lee(x: pd.Series, y: pd.Series) -> tuple[float, float]:
    """The sums over pairs of rows are determinants of moment matrices, by Cauchy and Binet."""
    u, v = _unit_vectors(x), _unit_vectors(y)
    cross = np.linalg.det(u.T @ v)
    statistic = cross / np.sqrt(np.linalg.det(u.T @ u) * np.linalg.det(v.T @ v))
    # Under independence the cross moments are the product of the two mean vectors plus normal
    # noise. Their determinant has a part linear in the noise, and the noise's own determinant.
    linear, quadratic = np.sqrt(np.multiply(_noise_factors(u), _noise_factors(v)))
    pvalue = _determinant_tail(
        abs(cross) / len(u) ** 2, linear / np.sqrt(len(u) - 1), quadratic / (len(u) - 1)
    )
    return np.clip(statistic, -1, 1), pvalue


def _noise_factors(vectors: FloatArray) -> tuple[float, float]:
    """The variance of the vectors' cross product with their mean, and det of their covariance."""
    cosine, sine = vectors.mean(axis=0)
    covariance = np.cov(vectors.T, ddof=0)
    return np.var(vectors @ [-sine, cosine]), max(np.linalg.det(covariance), 0.0)


def _determinant_tail(value: float, linear: float, quadratic: float) -> float:
    """P(|a z₁ + b (z₁z₂ − z₃z₄)| > value), for standard normal z, a linear and b quadratic.

    Given z₂ and z₄ the sum is normal, with a standard deviation that has Rice's distribution.
    So the law runs from Laplace's for uniform angles (a = 0) to the normal for clustered ones.
    """
    if quadratic <= 1e-6 * linear:
        return 2 * ndtr(-value / linear)
    centre = linear / quadratic
    nodes, weights = roots_legendre(200)
    low, high = max(centre - 10, 0), centre + 40
    radius = low + (high - low) * (nodes + 1) / 2
    density = weights * radius * i0e(radius * centre) * np.exp(-((radius - centre) ** 2) / 2)
    return np.average(2 * ndtr(-value / (quadratic * radius)), weights=density)


def _jupp_mardia(x: pd.Series, y: pd.Series) -> tuple[float, float]:
    """The p-value is from the beta law with the exact mean and variance over permutations.

    The usual χ² rejects too often when a few rows lie far from a cluster.
    """
    u, v = _basis(_unit_vectors(x)), _basis(_unit_vectors(y))
    n, ranks = len(u), np.array([u.shape[1], v.shape[1]])
    statistic = min(np.sum((u.T @ v) ** 2), ranks.min())
    squared_leverages = np.array([np.sum(np.sum(basis**2, axis=1) ** 2) for basis in (u, v)])
    kurtosis = n * (n + 1) * squared_leverages - (n - 1) * ranks * (ranks + 2)
    variance = 2 * np.prod(ranks * (n - 1.0 - ranks)) / (n - 1) + kurtosis.prod() / (n * (n - 3))
    variance /= (n + 1.0) * (n - 1) * (n - 2) * ranks.min() ** 2
    mean = ranks.max() / (n - 1)
    if variance < _NO_SPREAD * mean**2:
        return statistic, 1.0
    size = max(mean * (1 - mean) / variance - 1, _NO_SPREAD)
    return statistic, betainc(size * (1 - mean), size * mean, 1 - statistic / ranks.min())


def _circular_linear(x: pd.Series, y: pd.Series) -> tuple[float, float]:
    if y.min() == y.max():
        raise CircRegError(f"`{y.name}` does not vary, so it has no correlation with anything.")
    values = y.to_numpy() / y.abs().max()
    values -= values.mean()
    basis = _basis(_unit_vectors(x))
    statistic = min(float(np.linalg.norm(values @ basis) / np.linalg.norm(values)), 1.0)
    rank = basis.shape[1]
    return statistic, betainc((len(y) - 1 - rank) / 2, rank / 2, 1 - statistic**2)


def _basis(vectors: FloatArray) -> FloatArray:
    """Orthonormal columns that span the centred vectors: one, if there are only two angles."""
    basis, lengths, _ = np.linalg.svd(vectors - vectors.mean(axis=0), full_matrices=False)
    return basis[:, lengths > _NO_SPREAD * np.sqrt(len(vectors))]


def _unit_vectors(angles: pd.Series) -> FloatArray:
    """Cosines and sines, measured from the first angle so that a tight cluster keeps its digits."""
    turns = angles.to_numpy() - angles.iloc[0]
    vectors = np.column_stack([np.cos(turns), np.sin(turns)])
    if np.std(vectors[:, 1]) <= 2 * _NO_SPREAD:
        raise CircRegError(
            f"`{angles.name}` has only one direction, or two opposite ones, so it has no "
            "circular correlation with anything. Treat it as a grouping variable instead."
        )
    return vectors


COEFFICIENTS: dict[str, tuple[str, Callable[[pd.Series, pd.Series], tuple[float, float]]]] = {
    "jammalamadaka_sarma": ("Jammalamadaka–Sarma correlation r", _jammalamadaka_sarma),
    "fisher_lee": ("Fisher–Lee correlation ρ", _fisher_lee),
    "jupp_mardia": ("Jupp–Mardia correlation r²", _jupp_mardia),
    "circular_linear": ("Circular–linear correlation R", _circular_linear),
}
