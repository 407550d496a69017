"""Watson's U² test that a fit's errors follow its family, by a parametric bootstrap.

U² = n ∫ (Fₙ − F − ∫ (Fₙ − F) dF)² dF. On many rows, the limit with estimated parameters stands in
for the bootstrap (after Durbin, 1973).
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from operator import attrgetter

import numpy as np

from circreg._errors import CircRegError, check_choice
from circreg._notes import Note, Severity
from circreg._typing import FloatArray, Progress, Seed
from circreg.angles.units import TWO_PI
from circreg.base.results import Results, fit_of
from circreg.estimators.densities import VonMisesResiduals
from circreg.estimators.global_search.fit import LikelihoodFit
from circreg.estimators.global_search.fitted_errors import FittedErrors
from circreg.inference import refitting
from circreg.inference.base import HypothesisTest
from circreg.inference.refitting import is_ordinary
from circreg.inference.watson_limit import normal_watson_limit, von_mises_watson_limit, watson_limit
from circreg.models.kernel.marginal import DensityFit
from circreg.numerics.grids import Grid, distinct_angles
from circreg.numerics.resampling import RESAMPLES, Draw, Resampler
from circreg.numerics.sandwich import row_chunks
from circreg.numerics.uniformity import watson_u2
from circreg.uncertainty.fits.fit import Fit
from circreg.uncertainty.fits.hypotheses import Outcome

# Rounding to less than this share of the residuals' spread changes their variance by under 0.1%.
_FINE = 0.1
# The rows in all, and the most data sets, of the trial fits that measure the effect of rounding.
_TRIAL_ROWS, _MOST_TRIALS = 3000, 30
# So many rows give the variances of the large-sample law to about half a percent.
_SIMULATED_ROWS = 100_000
_WEIGHTED = (
    "The fitted law of an angle follows the weights only roughly, or not at all, so rows of "
    "unequal precision can fail this test whatever their family. Test rows of like weight, or "
    "model the spread with cr.glm's concentration=."
)


class GoodnessOfFitTest(HypothesisTest):
    """Test that the errors follow the fitted family, such as the von Mises.

    The statistic is Watson's U² of the residuals' probabilities under the fitted law. It is
    compared with its values on data that are simulated from the fit, rounded as the response was,
    and fitted afresh, which allows for the estimated parameters. The rows must be independent.

    Parameters
    ----------
    res : Results
        Any fit that states a law for its responses.
    method : {"bootstrap", "asymptotic"}, optional
        ``"asymptotic"`` finds the same p-value with no refit, from the statistic's large-sample law
        (Durbin, 1973). It is the default wherever it applies: from 10,000 unweighted rows of low
        leverage, for an unrounded response, with normal or von Mises errors or a maximum likelihood
        fit.
    n_resamples, rng, n_jobs, progress
        How many data sets to simulate, the seed, the number of joblib workers, and whether to show
        a progress bar.

    Examples
    --------
    >>> import circreg as cr
    >>> res = cr.trig("circ(buoy) ~ circ(radar)", cr.datasets.load("humberside")).fit()
    >>> cr.GoodnessOfFitTest(res, n_resamples=99, rng=1).pvalue
    0.01
    """

    _title = "Goodness-of-fit test"

    def __init__(
        self,
        res: Results,
        *,
        method: str | None = None,
        n_resamples: int = RESAMPLES,
        rng: Seed = None,
        n_jobs: int | None = None,
        progress: Progress = "auto",
    ) -> None:
        fit = fit_of(res, "GoodnessOfFitTest")
        resampler = Resampler.from_options(n_resamples, rng, n_jobs, progress)
        refitting.require_errors(fit, "GoodnessOfFitTest")
        if isinstance(fit, DensityFit):
            raise CircRegError(
                "A kernel density estimate assumes no law, so there is none to test. Fit one with "
                "cr.glm and the same formula."
            )
        if np.isnan(fit.llf):
            raise CircRegError(
                "A quasi-likelihood states no law for the errors, so there is none to test. Choose "
                "a family that has a likelihood."
            )
        if fit.design.cycle is None and len(np.unique(fit.design.y)) < 3:
            raise CircRegError(
                f"`{fit.design.response.name}` takes only two values, so its law has no shape to "
                "test. To check the curve, use cr.DegreeTest."
            )
        grid = refitting.response_grid(fit) if fit.density.measure == "a density" else None
        check_choice("method", method, (None, "bootstrap", "asymptotic"))
        limit = None if method == "bootstrap" or grid else _limit(fit, resampler.seed)
        if limit is None and method == "asymptotic":
            raise CircRegError(
                f"method='asymptotic' needs {refitting.MANY_ROWS:,} unweighted rows of low "
                "leverage, an unrounded response and a regular maximum of a likelihood. Use "
                "method='bootstrap'."
            )
        simulation = limit or _Simulation(res, grid).narrowed(resampler.seed)
        statistic, beyond_ties = _u2(fit)
        # How much ties add to U² depends on the rounding and not on the shape, so it is held fixed.
        draws = (
            resampler.run(limit, 1)
            if limit
            else resampler.run(simulation, 20 * fit.nobs, beyond_ties)
        )
        draws += statistic - beyond_ties
        method = "asymptotic" if limit else "bootstrap"
        law = "Durbin's large-sample law" if limit else "parametric bootstrap"
        outcome = Outcome.resampled(statistic, draws, method, f"Watson's U², {law}")
        notes = [*refitting.dependence_notes(fit, simulates=True), *refitting.failure_notes(draws)]
        if fit.design.cycle is not None and np.ptp(fit.design.unit_weights) > 0:
            notes.append(Note(_WEIGHTED))
        if grid is not None:
            step = grid.step * (fit.design.cycle.scale if fit.design.cycle else 1)
            message = f"The p-value allows for a response that is recorded in steps of {step:.4g}."
            notes.append(Note(message, Severity.REMARK))
        words = f"the errors follow the fitted {fit.density.name} law"
        super().__init__(res, words, outcome.with_notes(*notes))


def _limit(fit: Fit, seed: int) -> Draw | None:
    """Draws from the large-sample law of U², where that holds."""
    if not refitting.is_large(fit):
        return None
    limit, own = None, fit.parametric
    generator = np.random.default_rng([seed, 0, 1])
    if isinstance(fit, LikelihoodFit) and fit.is_mixture:
        if fit.converged and not fit.defects:
            limit = watson_limit(_simulated_rows(fit, generator))
    elif (
        isinstance(fit, LikelihoodFit)
        and fit.profiled is not None
        and (errors := FittedErrors.of(fit, fit.design)) is not None
    ):
        limit = watson_limit(errors.samples(generator))
    elif isinstance(fit.density, VonMisesResiduals):
        limit = von_mises_watson_limit(fit.density.kappa)
    elif (own is None and fit.family_name is None) or (
        is_ordinary(fit) and fit.design.has_constant
    ):
        limit = normal_watson_limit()
    if limit is None:
        return None
    leverage = fit.deletion().leverage if own is None else own.leverage
    most = fit.df_fit / fit.nobs if leverage is None else leverage.max()
    return limit if most <= refitting.LOW_LEVERAGE else None


def _simulated_rows(
    fit: LikelihoodFit, generator: np.random.Generator
) -> Iterator[tuple[FloatArray, FloatArray]]:
    """The probabilities and scores, at the estimates, of rows that follow a mixture."""
    for y in fit.density.simulate(generator, -(-_SIMULATED_ROWS // fit.nobs)):
        other = LikelihoodFit(fit.estimator.with_response(y), fit.covariance, fit.all_estimates)
        probabilities, scores = other.density.residual_cdf(), other.likelihood.scores(other.point)
        for rows in row_chunks(fit.nobs, 128):
            yield probabilities[rows], scores[rows]


def _u2(fit: Fit) -> tuple[float, float]:
    """Watson's U², and the same with tied residuals at their mid-rank."""
    turns = TWO_PI * fit.density.residual_cdf()
    if not np.isfinite(turns).all():
        return np.nan, np.nan
    statistic = float(watson_u2(np.sort(turns)))
    ties = np.bincount(distinct_angles(turns)[1]).astype(float)
    return statistic, statistic - (ties**3 - ties).sum() / (12 * fit.nobs**2)


@dataclass(frozen=True)
class _Simulation:
    """The statistic on data from the fitted law. ``factor`` scales errors before rounding."""

    results: Results
    grid: Grid | None
    factor: float = 1.0

    def __call__(self, generator: np.random.Generator, size: int) -> FloatArray:
        fit = self.results.__fit__
        responses = self.recorded(fit.density.simulate(generator, size))
        return refitting.on_refits(fit, responses, lambda refit: _u2(refit)[1])

    def recorded(self, responses: FloatArray) -> FloatArray:
        fit, grid = self.results.__fit__, self.grid
        if grid is None:
            return responses
        errors = responses - fit.fitted
        if fit.design.cycle is not None:
            return grid.nearest(fit.fitted + 2 * np.arctan(self.factor * np.tan(errors / 2)))
        rounded = grid.nearest(fit.fitted + self.factor * errors)
        if fit.design.y.min() > 0 and responses.min() > 0:
            # A family of positive numbers cannot be fitted to one that was rounded to zero.
            least = grid.origin % grid.step
            return np.maximum(rounded, least if least > 1e-6 * grid.step else grid.step)
        return rounded

    def narrowed(self, seed: int) -> "_Simulation":
        """With Sheppard's correction, for any family, by indirect inference.

        The fitted spread already includes the rounding, which a simulation would add again. The
        errors are narrowed until rounded data are fitted as closely as unrounded ones.
        """
        fit = self.results.__fit__
        if self.grid is None or self.grid.step < _FINE * np.median(np.abs(fit.residuals)):
            return self
        trials = int(np.clip(_TRIAL_ROWS // fit.nobs, 2, _MOST_TRIALS))
        responses = fit.density.simulate(np.random.default_rng(seed), trials)
        target, narrowed = refitting.on_refits(fit, responses, attrgetter("llf")), self
        for _ in range(3):
            gains = (
                refitting.on_refits(fit, narrowed.recorded(responses), attrgetter("llf")) - target
            )
            if not (known := np.isfinite(gains)).any():
                break
            # Scaling the errors by s lowers each row's log-likelihood by about log s.
            change = np.exp(np.clip(np.median(gains[known]) / fit.nobs, -0.5, 0.5))
            narrowed = replace(narrowed, factor=min(narrowed.factor * change, 1.0))
        return narrowed
