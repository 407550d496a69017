"""Bartlett's (1937) test of equal concentration, bootstrapped as in Boos and Brownie (1989).

Both papers are about variances. For an angle we put the circular variance in their place.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from circreg._errors import CircRegError, check_choice, listing
from circreg._typing import FloatArray, IntArray, Progress, Seed
from circreg.angles.concentration import kappa_from_resultant
from circreg.angles.units import signed_angle
from circreg.base.results import Results, fit_of
from circreg.inference import refitting
from circreg.inference.base import HypothesisTest
from circreg.inference.groups import ComparedGroups
from circreg.inference.spreads import bartlett, group_resultants, relative_chords
from circreg.numerics.grids import Grid
from circreg.numerics.resampling import RESAMPLES, Resampler
from circreg.uncertainty.fits.fit import Fit
from circreg.uncertainty.fits.hypotheses import Outcome

# With fewer rows, a group's spread about its own mean has at most one degree of freedom.
_FEWEST = 3
# The most that anything which the χ² law ignores may move a group's variance, in standard errors.
_SLIGHT = 0.2


class ConcentrationTest(HypothesisTest):
    """Test that the errors are equally concentrated in all groups.

    The statistic is Bartlett's, on each group's circular variance of residuals, or their variance
    for a linear response. Its p-value comes from refitting the model to errors that are drawn from
    all groups' residuals together (Boos and Brownie, 1989), so it assumes no family. The rows must
    be independent.

    Parameters
    ----------
    res : Results
        Any fit of an angle, or of a number with normal errors. With weights, the groups are
        compared at equal weight.
    group : str, optional
        A column of the fitted data; by default, the formula's one categorical term.
    method : {"bootstrap", "chi2"}, optional
        ``"chi2"`` finds the same p-value with no refit, by a correction for kurtosis, which
        is needed because tests of variances are not robust to non-normality (Box, 1953).
        It is the default wherever it applies: from 10,000 unweighted rows that are not coarsely
        rounded, in groups that are all large.
    n_resamples, rng, n_jobs, progress
        How many times to resample, the seed, the number of joblib workers, and whether to show a
        progress bar.

    Examples
    --------
    >>> import circreg as cr
    >>> wind = cr.datasets.load("airports").query("hour == 12")
    >>> res = cr.trig("circ(direction, 'compass') ~ airport", wind).fit()
    >>> cr.ConcentrationTest(res, n_resamples=99, rng=1).null_hypothesis
    'the errors of the 3 groups of airport are equally concentrated'
    """

    _title = "Concentration test"

    def __init__(
        self,
        res: Results,
        group: str | None = None,
        *,
        method: str | None = None,
        n_resamples: int = RESAMPLES,
        rng: Seed = None,
        n_jobs: int | None = None,
        progress: Progress = "auto",
    ) -> None:
        fit = fit_of(res, "ConcentrationTest")
        resampler = Resampler.from_options(n_resamples, rng, n_jobs, progress)
        groups = ComparedGroups(fit.design, group)
        codes, levels = groups.variable.values, pd.Index(groups.variable.levels, name=groups.name)
        if (few := np.bincount(codes, minlength=len(levels)) < _FEWEST).any():
            raise CircRegError(
                f"Too few rows: each group needs at least {_FEWEST}, and `{groups.name}` has fewer "
                f"in {listing(levels[few])}. Fit without such groups, or merge them."
            )
        refitting.require_errors(fit, "ConcentrationTest")
        if fit.is_mixture:
            raise CircRegError(
                "Each component of a mixture has its own concentration. Fit with "
                f"concentration='~ {groups.variable.code}', and use cr.anova."
            )
        if fit.design.cycle is None and fit.density.name.lower() not in ("normal", "gaussian"):
            raise CircRegError(
                f"In the {fit.density.name} family the spread follows the mean, so the groups have "
                "no concentration of their own. Use cr.GoodnessOfFitTest to check the family."
            )
        spreads = _Spreads(res, codes, _row_scales(fit), refitting.response_grid(fit))
        check_choice("method", method, (None, "bootstrap", "chi2"))
        statistic, notes = spreads.statistic(fit), list(refitting.dependence_notes(fit))
        if method != "bootstrap" and (scale := spreads.box_scale()):
            description = "Bartlett's statistic, Box's correction for kurtosis"
            outcome = Outcome.chi2(statistic / scale, len(levels) - 1, description)
            outcome = outcome.reported_as(statistic)
        elif method == "chi2":
            raise CircRegError(
                f"method='chi2' needs {refitting.MANY_ROWS:,} unweighted rows that are not "
                "coarsely rounded, in groups that are all large. Use method='bootstrap'."
            )
        else:
            draws = resampler.run(spreads, 20 * fit.nobs, statistic)
            description = "Bartlett's statistic, bootstrap of the pooled residuals"
            outcome = Outcome.resampled(statistic, draws, "bootstrap", description)
            notes += refitting.failure_notes(draws)
        self._groups = spreads.table().set_axis(levels)
        words = f"the errors of {groups.words} are equally concentrated"
        super().__init__(res, words, outcome.with_notes(*notes))

    def _tables(self) -> dict[str, pd.DataFrame]:
        return {"Residuals": self._groups}


def _row_scales(fit: Fit) -> FloatArray:
    """How widely each row's error spreads on account of its weight."""
    weights = fit.design.unit_weights
    if fit.design.cycle is None or fit.design.weights is None:
        return weights**-0.5
    return relative_chords(fit.residuals, weights)


@dataclass(frozen=True)
class _Spreads:
    """The groups' spreads in a fit, and in its refits to errors that all groups share."""

    results: Results
    codes: IntArray
    scales: FloatArray
    grid: Grid | None

    def deviations(self, fit: Fit) -> FloatArray:
        """Residuals from their group's own centre, at equal weight; for angles, as chords."""
        residuals, weights, codes = fit.residuals, fit.design.unit_weights, self.codes
        centres: FloatArray
        if fit.design.cycle is None:
            centres = np.bincount(codes, weights * residuals) / np.bincount(codes, weights)
            return (residuals - centres[codes]) / self.scales
        centres = np.angle(group_resultants(residuals, codes, weights))
        return 2 * np.sin(signed_angle(residuals - centres[codes]) / 2) / self.scales

    def statistic(self, fit: Fit) -> float:
        sums, df = np.bincount(self.codes, self.deviations(fit) ** 2), np.bincount(self.codes) - 1
        # A group that rounding has made constant has at least the variance of the rounding.
        least = 1e-12 * sums.sum() if self.grid is None else df * self.grid.step**2 / 12
        return bartlett(np.maximum(sums, least), df.astype(float))

    def box_scale(self) -> float | None:
        """The multiple of χ² that the statistic follows in large groups, if these are such."""
        fit, sizes = self.results.__fit__, np.bincount(self.codes)
        if not refitting.is_large(fit):
            return None
        squares = self.deviations(fit) ** 2
        excess = squares / max(squares.mean(), 1e-300) - 1
        spread = max(float(excess.std()), 1e-100)
        skewness = abs(np.mean(excess**3)) / spread**3 / np.sqrt(sizes.min())
        overfit = fit.df_fit / spread / np.sqrt(sizes.min())
        step = 0.0 if self.grid is None else self.grid.step
        rounding = step**2 / 12 / max(squares.mean(), 1e-300) / spread * np.sqrt(sizes.max())
        return spread**2 / 2 if max(skewness, overfit, rounding) < _SLIGHT else None

    def __call__(self, generator: np.random.Generator, size: int) -> FloatArray:
        fit = self.results.__fit__
        # The signs are random, so that the errors are centred on the curve in every model.
        pool = np.sort(np.abs(self.deviations(fit)))
        drawn = generator.choice(np.concatenate([-pool, pool]), (size, fit.nobs))
        errors: FloatArray = drawn * self.scales
        if fit.design.cycle is not None:
            errors = 2 * np.arcsin(np.clip(errors / 2, -1, 1))
        responses: FloatArray = fit.fitted + errors
        if self.grid is not None:
            responses = self.grid.nearest(responses)
        return refitting.on_refits(fit, responses, self.statistic)

    def table(self) -> pd.DataFrame:
        fit, sizes = self.results.__fit__, np.bincount(self.codes)
        sums = np.bincount(self.codes, self.deviations(fit) ** 2)
        if fit.design.cycle is None:
            return pd.DataFrame({"nobs": sizes, "std": np.sqrt(sums / (sizes - 1))})
        lengths = np.maximum(1 - sums / (2 * sizes), 0)
        kappa = kappa_from_resultant(lengths)
        return pd.DataFrame({"nobs": sizes, "resultant_length": lengths, "kappa": kappa})
