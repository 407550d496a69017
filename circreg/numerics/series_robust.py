"""The covariance of a sum over a time series, and how much it varies by chance.

The scores of rows that share a time are added up first (Driscoll and Kraay, 1998). The default is
the equal-weighted cosine estimator V = Σ ΛⱼΛⱼ′/ν, over the first ν cosine transforms of those
totals (Lazarus, Lewis, Stock and Watson, 2018). It is Wishart on ν degrees of freedom. ν follows
Sun's (2013) rule: as many as keep a test at 5% from rejecting more than 5.75%. We apply that rule
to the residuals and to all scores together, and take the smaller answer. A long record may have
slower changes that its lowest frequencies alone show. Those may be cycles that the formula lacks,
such as the seasons, and no noise, so they lower ν only as far as 20.

With a given number of lags, V is Newey and West's (1987) instead. Either is Σ Wₛₜ zₛzₜ′ for a
window W. A trend, or a group that fills only part of the record, makes V too small and leaves it
fewer degrees of freedom. As in CR2 (Bell and McCaffrey, 2002), both are worked out for independent
errors, and V is stretched to be unbiased for them.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from circreg._typing import FloatArray, IntArray
from circreg.numerics.cluster_robust import NO_ROOM, Linearised
from circreg.numerics.sandwich import (
    ByRows,
    Rows,
    cluster_sums,
    newey_west,
    row_chunks,
    rows_of_each,
    totals_by,
)
from circreg.numerics.spectra import cosine_transforms, fit_spectrum

# Sun's tolerance, 0.15 × 5%, over x f(x) at the 5% point of χ²₁: the share that V may fall short.
_BIAS = 0.0075 / 0.1146
# His fewest cosines are four more than the constraints.
_SPARE = 4
# On so many degrees of freedom, an interval is 6% wider than with a known variance.
_SLOW_COSINES = 20
# These only bound time and memory: the stretches of the record in which scores are added up, the
# lowest frequencies, the stretches on which the window is worked out, and floats.
_STRETCHES, _FREQUENCIES, _WINDOW, _MOST_FLOATS = 8192, 1024, 512, 10_000_000


def has_room_for_design(nobs: int, equations: int, width: int) -> bool:
    """Whether a problem is small enough for the window to be worked out on its design."""
    return max(nobs * equations / 4, _WINDOW * width / 2) * width <= _MOST_FLOATS


def _suns_rule(heights: FloatArray) -> int:
    """The most cosines whose mean height is within the tolerated bias of that at zero."""
    return int((heights.cumsum() >= (1 - _BIAS) * np.arange(1, len(heights) + 1)).sum())


@dataclass(frozen=True, eq=False)
class SeriesScores:
    """The ``scores`` of some rows, which lie at ``times`` 0, 1, …, with their ``residuals``.

    ``loadings`` and ``modelled`` are as in `Linearised`. Without a ``basis``, all times are taken
    to count alike.
    """

    scores: ByRows
    residuals: FloatArray
    times: IntArray
    maxlags: int | None
    loadings: FloatArray
    basis: FloatArray | None = None
    modelled: FloatArray | float = 0.0

    @classmethod
    def of(
        cls, equations: Linearised, residuals: FloatArray, times: IntArray, maxlags: int | None
    ) -> "SeriesScores":
        """The scores of some equations."""
        basis = equations.basis

        def scores(rows: Rows) -> FloatArray:
            return np.einsum("nec,ne->nc", basis[rows], equations.residuals[rows])

        kept = basis if has_room_for_design(*basis.shape) else None
        return cls(scores, residuals, times, maxlags, equations.loadings, kept, equations.modelled)

    @cached_property
    def length(self) -> int:
        """The number of distinct times."""
        return int(self.times.max()) + 1

    @property
    def width(self) -> int:
        """The number of coordinates."""
        return self.loadings.shape[1]

    def _stretches(self, count: int) -> IntArray:
        return self.times * min(count, self.length) // self.length

    @cached_property
    def _codes(self) -> IntArray:
        count = _STRETCHES if self.maxlags is None else 4 * self.length // (self.maxlags + 1)
        return self._stretches(min(max(count, _STRETCHES), _MOST_FLOATS // self.width))

    @cached_property
    def transforms(self) -> FloatArray:
        """The cosine transforms of the scores."""
        return cosine_transforms(totals_by(self.scores, self._codes, self.width))

    @cached_property
    def _of_residuals(self) -> tuple[FloatArray, FloatArray]:
        """The residuals' transforms, and the share of each that the fit leaves."""
        codes, room = self._codes, np.ones(len(self.transforms))
        if self.basis is not None:
            columns = cosine_transforms(totals_by(self.basis[:, 0].__getitem__, codes, self.width))
            room = np.clip(1 - (columns**2).sum(axis=1) / len(codes), 1e-3, 1)
        return cosine_transforms(cluster_sums(self.residuals[:, None], codes)), room

    def _heights(self, used: int) -> FloatArray:
        (residuals, room), count = self._of_residuals, len(self.transforms)
        spectra = (
            fit_spectrum(self.transforms[:used], count + 1),
            fit_spectrum(residuals[:used], count + 1, room[:used]),
        )
        frequencies = np.pi * np.arange(1, count + 1) / (count + 1)
        return np.min([spectrum.at(frequencies) for spectrum in spectra], axis=0)

    @cached_property
    def heights(self) -> FloatArray:
        """The lower of the two fitted spectra at each transform, over its height at zero."""
        return self._heights(len(self.transforms))

    @cached_property
    def slow_cosines(self) -> int:
        """The number of cosines by the lowest frequencies alone."""
        is_long = len(self.transforms) > _FREQUENCIES
        return _suns_rule(self._heights(_FREQUENCIES) if is_long else self.heights)

    @property
    def most_cosines(self) -> int:
        """All of them, or as many as the window's stretches can show."""
        return min(len(self.heights), _FREQUENCIES if self.basis is None else _WINDOW // 2 + _SPARE)

    @cached_property
    def grams(self) -> FloatArray:
        """The information that each stretch of the record holds."""
        assert self.basis is not None
        codes = self._stretches(_WINDOW)
        members = rows_of_each(codes)
        parts = (self.basis[rows].reshape(-1, self.width) for rows in members)
        return np.array([part.T @ part for part in parts])

    def sandwich(self) -> "SeriesSandwich":
        """The estimate with the number of cosines that the data choose, or with the given lags."""
        chosen = min(_suns_rule(self.heights), max(self.slow_cosines, _SLOW_COSINES))
        # The upper half of the frequencies says nothing of the height at zero.
        chosen = max(min(chosen, self.length // 2), 1 + _SPARE)
        return SeriesSandwich(self, min(chosen, self.most_cosines), self.loadings)


@dataclass(frozen=True, eq=False)
class SeriesSandwich:
    """The covariance of some parameters, by so many ``cosines`` unless the lags were given."""

    rows: SeriesScores
    cosines: int
    loadings: FloatArray

    @property
    def _share(self) -> float | None:
        """The share b of the record that the given lags reach (Kiefer and Vogelsang, 2005)."""
        return None if self.rows.maxlags is None else (self.rows.maxlags + 1) / self.rows.length

    @property
    def even_df(self) -> float:
        """The degrees of freedom of an estimate to which all times contribute alike."""
        return self.cosines if self._share is None else 1.5 / self._share

    @property
    def leaves_slow_changes(self) -> bool:
        """Whether the lowest frequencies alone would have chosen under half as many cosines."""
        return self._share is None and 2 * max(self.rows.slow_cosines, 1 + _SPARE) < self.cosines

    @cached_property
    def shortfall(self) -> float:
        """By the fitted spectrum, the factor by which correlation beyond the window raises V."""
        heights = self.rows.heights
        if self._share is None:
            return float(1 / heights[: self.cosines].mean())
        # Bartlett's window weighs the frequencies by Fejér's kernel.
        weights = np.sinc(self._share * np.arange(1, len(heights) + 1) / 2) ** 2
        return float(weights.sum() / (weights @ heights))

    @cached_property
    def _window(self) -> tuple[FloatArray, FloatArray, FloatArray]:
        """On stretches of the record: the weight of a row with itself, W, and its squares."""
        count = len(self.rows.grams)
        places = np.arange(count)
        if self._share is None:
            waves = np.cos(np.pi / count * np.outer(places + 0.5, np.arange(1, self.cosines + 1)))
            window = waves @ waves.T * (2 / self.cosines)
        elif (reach := self._share * count) < 1 - 1e-9:
            return np.ones(count), reach * np.eye(count), 2 / 3 * reach * np.eye(count)
        else:
            window = np.maximum(1 - np.abs(places - places[:, None]) / reach, 0)
            # The scores add up to zero, so only the centred window counts.
            window += window.mean() - window.mean(axis=0) - window.mean(axis=0)[:, None]
        return window.diagonal(), window, window**2

    @cached_property
    def _windowed(self) -> FloatArray:
        """W times the stretches' information."""
        return np.tensordot(self._window[1], self.rows.grams, 1)

    @cached_property
    def _expected(self) -> FloatArray:
        """The expectation of V for independent errors, in which the truth is the identity."""
        grams, modelled = self.rows.grams, np.dot(self.rows.modelled, np.eye(self.rows.width))
        taken = np.tensordot(grams, self._windowed, ((0, 2), (0, 1)))
        return np.tensordot(self._window[0], grams, 1) - taken + modelled

    @cached_property
    def covariance(self) -> FloatArray:
        """The covariance of the parameters, stretched to be unbiased."""
        rows, share = self.rows, self._share
        if rows.maxlags is None:
            transforms = rows.transforms[: self.cosines]
            meat: FloatArray = transforms.T @ transforms / self.cosines
        else:
            meat = newey_west(rows.scores, rows.times, rows.width, rows.maxlags)
        modelled = np.dot(rows.modelled, np.eye(rows.width))
        if rows.basis is None:
            meat /= 1.0 if share is None else 1 - share + share**2 / 3
            return self.loadings @ (meat + modelled) @ self.loadings.T
        values, axes = np.linalg.eigh(self._expected)
        stretch = self.loadings @ (axes / np.sqrt(np.where(values > NO_ROOM, values, 1.0))) @ axes.T
        return stretch @ (meat + modelled) @ stretch.T

    def df(self, sets: FloatArray) -> FloatArray:
        """The Wishart degrees of freedom for (set, combination, parameter).

        They are NaN where the scores can show nothing of some combination.
        """
        if self.rows.basis is None:
            return np.full(len(sets), float(self.even_df))
        floats = _WINDOW * sets.shape[1] * self.rows.width
        parts = [self._df(sets[some]) for some in row_chunks(len(sets), floats // 5)]
        return np.concatenate([np.zeros(0), *parts])

    def _df(self, sets: FloatArray) -> FloatArray:
        size, directions = sets.shape[1], sets @ self.loadings
        lengths = np.abs(directions).sum(axis=(1, 2))
        usable = np.isfinite(lengths) & (lengths > 0) & (size <= self.rows.width)
        if not usable.any():
            return np.full(len(sets), float(self.even_df))
        directions = np.linalg.qr(np.where(usable[:, None, None], directions, 1.0).swapaxes(1, 2))[
            0
        ]
        values, axes = np.linalg.eigh(directions.swapaxes(1, 2) @ self._expected @ directions)
        directions = directions @ axes / np.sqrt(np.maximum(values, NO_ROOM))[:, None]
        df = np.clip(
            size * (size + 1) / self._total_variance(directions), 1.0, len(self.rows.times)
        )
        return np.where(usable, np.where(values[:, 0] > NO_ROOM, df, np.nan), self.even_df)

    def _total_variance(self, directions: FloatArray) -> FloatArray:
        """The summed variances of V's entries, for (set, coordinate, combination).

        The scores of stretches s and t have the covariance δₛₜAₛ − UₛUₜ′.
        """
        count, width, size = directions.shape
        # These are (stretch, set, combination, coordinate).
        factors, windowed = (
            np.tensordot(each, directions, (2, 1)).transpose(0, 2, 3, 1)
            for each in (self.rows.grams, self._windowed)
        )
        own, squares = factors @ directions, self._window[2]
        traces = np.einsum("bsii->bs", own)
        total = (traces * (squares @ traces)).sum(axis=0)
        total += (own * np.tensordot(squares, own, 1)).sum(axis=(0, 2, 3))
        # The rest lowers the variance, so a test too large for it errs on the safe side.
        if (width * size) ** 2 <= _MOST_FLOATS / 4:
            products = windowed @ windowed.swapaxes(2, 3)
            total -= 2 * (
                traces * np.einsum("bsii->bs", products) + (own * products).sum(axis=(2, 3))
            ).sum(axis=0)
            left, right = (e.reshape(len(e), count, -1).swapaxes(0, 1) for e in (factors, windowed))
            pairs = (left.swapaxes(1, 2) @ right).reshape(count, size, width, size, width)
            total += (pairs * (pairs + pairs.swapaxes(1, 3))).sum(axis=(1, 2, 3, 4))
        return np.maximum(total, 1e-12)

    def for_test(self, combinations: FloatArray) -> "SeriesSandwich":
        """The same, with more cosines if these are too few to test all the combinations at once."""
        count, most, found = len(combinations), self.rows.most_cosines, self
        while count > 1 and self._share is None and found.cosines < most:
            if not found.df(combinations[None])[0] < count + 1:
                break
            more = max(count + _SPARE, int(np.ceil(1.25 * found.cosines)))
            found = replace(self, cosines=min(more, most))
        return found
