"""Choosing the period of a rhythm, with an interval and a p-value that allow for the search.

The period minimises the loss of ``period_search``, and its interval is a profile interval. The
p-value is 1 − (1 − p) exp(−τ) (Baluev, 2008), where p treats the period as known and τ is Davies'
(1987) expected number of upcrossings. Unless the covariance allows for dependent rows, p is the
larger of the model's own and that against red noise.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from circreg._errors import CircRegError, check_choice, check_number, checked_keywords, listing
from circreg._notes import Note, Severity, announce, caution
from circreg._typing import FloatArray
from circreg.base.model import Model, estimator_of, present
from circreg.base.results import Results
from circreg.base.summary import with_interval_headings
from circreg.formula.expressions import angle_name
from circreg.inference.degree import harmonic_variables
from circreg.inference.period_search import PeriodSearch
from circreg.inference.periodogram import searched_pvalue
from circreg.inference.red_noise import red_noise_test
from circreg.numerics.resampling import Resampler
from circreg.numerics.sandwich import quadratic_form
from circreg.report.summary import Summary, shown_as_summary
from circreg.uncertainty.checks.estimates import wald_notes
from circreg.uncertainty.checks.notes import notes_for_tests
from circreg.uncertainty.checks.serial import SerialNote
from circreg.uncertainty.defaults import run_test
from circreg.uncertainty.fits.fit import ParametricFit
from circreg.uncertainty.fits.hypotheses import Hypothesis, Outcome
from circreg.uncertainty.inference import inference_of, uncertainty_of
from circreg.uncertainty.reference import WaldLaw
from circreg.uncertainty.series import SeriesReference, autoregression_for

_AS_IF_KNOWN = caution(
    "The period was chosen from these data, and this fit treats it as known. Its p-values for the "
    "rhythm are too small, and its intervals too narrow, most of all the acrophase's. Take the "
    "p-value from select_period."
)


@shown_as_summary
class PeriodSelection:
    """The period that ``select_period`` chose. It prints as its summary.

    Attributes
    ----------
    period : float
        In the units of the predictor.
    pvalue : float
        For the hypothesis that there is no rhythm at any period within the bounds.
    results : Results
        The fit at that period. Its own intervals and tests treat the period as known.
    """

    def __init__(
        self, search: PeriodSearch, period: float, results: Results, noise: str = "red"
    ) -> None:
        self._search, self.period, self.results = search, period, results
        assert isinstance(results.__fit__, ParametricFit)
        self._fit = results.__fit__
        length = search.periodogram.path_length(*search.frequencies[[0, -1]])

        def searched(outcome: Outcome) -> float:
            df, df_denom = outcome.df or 0, outcome.df_denom or np.inf
            return searched_pvalue(outcome.pvalue, df, df_denom, length)

        self.pvalue = self._own_pvalue = searched(_no_rhythm(self._fit, search))
        self._is_independent = self._fit.blocks is None and not self._fit.design.autoregressive_term
        self._red = None
        if self._is_independent and noise == "red":
            self._red = red_noise_test(
                search.periodogram, search.frequency, search.estimator.design
            )
        if self._red is not None:
            self.pvalue = max(self.pvalue, searched(self._red.outcome))

    @cached_property
    def _linearised(self) -> tuple[ParametricFit, FloatArray, float] | None:
        try:
            return self._search.linearised(self._fit)
        except (CircRegError, np.linalg.LinAlgError):
            # With no rhythm, or at a singular period, the curve has no usable derivative.
            return None

    @cached_property
    def _frequency_se(self) -> float:
        if self._linearised is None:
            return np.nan
        larger, step, _ = self._linearised
        return float(uncertainty_of(larger).delta_se(step)[0])

    def _allowance(self, alpha: float) -> float:
        """How much worse than the best a period in the interval may fit."""
        if self._linearised is None or not self.pvalue <= alpha:
            return np.inf
        larger, step, unit = self._linearised
        if np.isnan(self._frequency_se):
            return 0.0 if larger.is_perfect else np.inf
        reach = uncertainty_of(larger).reference.critical(step, alpha)[0] * self._frequency_se
        return float(reach**2 / unit)

    @property
    def __is_red__(self) -> bool:
        """Whether the p-value allows for red noise, for the rest of the package."""
        return self._red is not None

    def conf_int(self, alpha: float = 0.05) -> tuple[float, float]:
        """The shortest and the longest period that fit nearly as well as the best.

        This is a profile interval, scaled to the fit's covariance. It takes in any rival peak that
        the data cannot rule out, and is the whole of the bounds where there may be no rhythm.

        Parameters
        ----------
        alpha : float
            The interval covers with probability 1 − alpha.
        """
        search, allowance = self._search, self._allowance(check_number("alpha", alpha, 0, 1))
        if np.isinf(allowance):
            return search.bounds
        lobes = search.within(allowance)
        ends = search.edge(lobes.max(), 1, allowance), search.edge(lobes.min(), -1, allowance)
        lower, upper = np.clip(1 / np.array(ends), *search.bounds)
        return float(lower), float(upper)

    def to_frame(self) -> pd.DataFrame:
        """The periodogram: each trial ``period``, and its ``power``.

        The power is the share of the variation left by the other terms that the rhythm explains.
        """
        search = self._search
        periods = np.clip(1 / search.frequencies[::-1], *search.bounds)
        return pd.DataFrame({"period": periods, "power": search.power[::-1]})

    @property
    def notes(self) -> list[Note]:
        """Anything doubtful, in words."""
        return list(dict.fromkeys(self._notes(0.05)))

    def _notes(self, alpha: float) -> Iterator[Note]:
        if not self.pvalue <= alpha:
            # Every caution says that a figure is too bold, and none is left that could be.
            message = "No peak stands out from noise, so the period may be any within the bounds."
            if self._own_pvalue <= alpha:
                message += (
                    " The best would stand out if the rows were known to be independent, as with "
                    "separate animals at each time. For such rows, pass noise='white'."
                )
            yield Note(message, Severity.REMARK)
            return
        if self._search.on_bound:
            yield _on_bound(self.period)
        if np.isfinite(allowance := self._allowance(alpha)):
            if len(rivals := 1 / self._search.within(allowance)[1:]):
                yield Note(
                    "Other peaks fit nearly as well, and the interval takes them in: "
                    f"{listing([float(f'{rival:.5g}') for rival in rivals], 4)}.",
                    Severity.REMARK,
                )
            assert self._linearised is not None
            larger, step, _ = self._linearised
            if not larger.covariance.is_serial and wald_notes(larger, step):
                yield caution(
                    "The interval may be too short: the errors' variance is not constant, or "
                    "rests on few rows or clusters. A fit with cov_type='HC3', or 'CR2' for "
                    "clusters, is safest."
                )
        notes = [note for note in notes_for_tests(self._fit) if note != _AS_IF_KNOWN]
        if self._red is None:
            yield from notes
            return
        yield from (note for note in notes if not isinstance(note, SerialNote))
        if self._red.is_plain:
            cure = "Add + ar(time, by=series) to the formula, or pass"
            yield caution(
                "Residuals that are near in time are correlated. The p-value allows for that, but "
                f"the interval does not. {cure if autoregression_for(self._fit) else 'Pass'} a fit "
                "with .fit('HAC', {'time': 'the column of times'})."
            )

    def summary(self, alpha: float = 0.05) -> Summary:
        """A report of the choice, which prints as text and renders in a notebook."""
        row = [self.period, self._frequency_se * self.period**2, self.pvalue, *self.conf_int(alpha)]
        columns = ["estimate", "std_err", "pvalue", "ci_lower", "ci_upper"]
        table = with_interval_headings(pd.DataFrame([row], ["period"], columns), alpha)
        noise = "white" if self._is_independent else "as the fit has it"
        about = {
            "Chosen": self.results.model.formula,
            "Bounds": "{:g} to {:g}".format(*self._search.bounds),
            "Covariance": inference_of(self._fit).label,
            "Noise": noise if self._red is None else f"red, AR({self._red.order})",
            "Null": "no rhythm at any period within the bounds",
        }
        return Summary("Period selection", about, tables={"": table}, notes=self._notes(alpha))

    def plot(self, *, alpha: float = 0.05, ax: Any = None) -> Any:
        """Draw the periodogram, with the chosen period and its interval.

        Parameters
        ----------
        alpha : float
            The shaded interval covers with probability 1 − alpha.
        ax : matplotlib Axes, optional
            Where to draw; by default, on a new figure.

        Returns
        -------
        matplotlib Axes
        """
        from circreg.graphics.periodogram import plot_periodogram

        figures = self.period, self.conf_int(alpha), self.pvalue
        name = angle_name(self._search.variable.code)
        return plot_periodogram(self.to_frame(), name, *figures, alpha, ax)


def _on_bound(period: float) -> Note:
    return Note(
        f"The best period, {period:g}, is a bound of the search, so a better one may lie beyond "
        "it. Widen the bounds, or add a term for a trend."
    )


def _no_rhythm(fit: ParametricFit, search: PeriodSearch) -> Outcome:
    """The test of the rhythm as if the period were known. A search needs its far tail."""
    null = search.without_rhythm(fit.design)
    if fit.equations is not None and fit.covariance.is_classical:
        return run_test(fit, Hypothesis("nested", null, fit.design), None, Resampler(999, 0))
    # Other fits may test by resampling, which cannot reach that tail.
    own = set(fit.design.coding.names) - set(null.coding.names)
    names = {prefix + name for name in own for prefix in ("", "cos:", "sin:")}
    rhythm = np.eye(len(fit.names))[[name in names for name in fit.names]]
    uncertainty = uncertainty_of(fit).for_test(rhythm)
    wald = float(quadratic_form(rhythm @ fit.estimates, uncertainty.combined(rhythm)))
    laws = [uncertainty.reference.joint(rhythm)]
    if isinstance(uncertainty.reference, SeriesReference):
        laws = [replace(laws[0], scale=laws[0].scale / uncertainty.reference.sandwich.shortfall)]
    elif not fit.covariance.is_classical:
        laws.append(_sandwich_law(fit, rhythm))
    return max((Outcome.wald(wald, law, "Wald") for law in laws), key=lambda each: each.pvalue)


def _sandwich_law(fit: ParametricFit, combinations: FloatArray) -> WaldLaw:
    """Hotelling's law for the noise and the bias of a sandwich, which matter most in the tail."""
    count = len(combinations)
    (df,), (shortfall,) = inference_of(fit).moments(combinations[None])
    if not df > count - 1:
        raise CircRegError(
            f"The rhythm has {count} coefficients, and their covariance rests on too few rows or "
            "clusters to test them. Use fewer harmonics or groups."
        )
    law = WaldLaw.hotelling(count, df)
    return replace(law, scale=law.scale / shortfall)


@checked_keywords
def select_period(
    model: Model | Results,
    bounds: tuple[float, float],
    *,
    term: str | None = None,
    noise: str = "red",
) -> PeriodSelection:
    """Find the period at which a rhythm fits best. The times may be uneven.

    The whole of the bounds is scanned, finely enough to see every peak, so the search does not
    stop on a side lobe.

    Parameters
    ----------
    model : Model or Results
        A model that expands a time into harmonics, such as ``y ~ circ(t, period=24)``. ``t`` is
        the time since some start, as plain numbers, and the period in the formula is ignored. Pass
        a fit to follow its covariance.
    bounds : (float, float)
        The shortest and the longest period to consider, in the units of the time.
    term : str, optional
        The circular predictor whose period is sought, if there are several.
    noise : {"red", "white"}
        What a peak must stand out from. Red noise is correlated from one reading to the next, by
        as much as the data show. ``"white"`` takes the rows as independent. It has no effect on a
        fit with ar(), clusters or HAC, which states its own noise.

    Returns
    -------
    PeriodSelection
        With ``period``, ``conf_int()``, ``pvalue``, the fit as ``results``, and the periodogram as
        ``to_frame()`` and ``plot()``.

    Examples
    --------
    >>> import circreg as cr
    >>> wind = cr.datasets.load("airports").query("airport == 'EWR' and time.dt.month == 7")
    >>> wind = wind.assign(t=24 * (wind.time.dt.day - 1) + wind.hour)
    >>> model = cr.cosinor("temperature ~ circ(t, period=24)", wind)
    >>> round(cr.select_period(model, (20, 28)).period, 3)
    23.972
    """
    if not isinstance(model, Model | Results):
        raise CircRegError(f"select_period takes a model or its fit, not {type(model).__name__}.")
    check_choice("noise", noise, ("red", "white"))
    estimator = estimator_of(model)
    variables = harmonic_variables(estimator, term, "select_period")
    if len(variables) > 1:
        raise CircRegError(
            f"`{estimator.design.formula}` has several circular predictors "
            f"({listing(v.name for v in variables)}). Name the one to search with term=."
        )
    search = PeriodSearch(estimator, variables[0], bounds)
    period = float(f"{np.clip(1 / search.frequency, *search.bounds):.12g}")
    design = search.design_at(period)
    design = replace(design, notes=(*design.notes, _AS_IF_KNOWN))
    if isinstance(model, Results):
        results = present(model.__fit__.refit(design))
    else:
        results = type(model)(design, **estimator.options).fit()
    selection = PeriodSelection(search, period, results, noise)
    if search.on_bound and selection.pvalue <= 0.05:
        announce([_on_bound(period)])
    return selection
