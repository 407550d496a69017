"""The checks that most models share."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

import circreg as cr
from benchmarks.calibration.answers import Fit
from benchmarks.calibration.harness import COVERAGE, RESAMPLES, Trial
from benchmarks.calibration.samples import TURN, Sample

ANGLE = "circ(y, 'radians')"
CYCLE = "circ(x, 'radians')"
NEW_ROWS = 10
# Effects are scaled to about this noncentrality, so that power is middling and a loss shows.
NONCENTRALITY = 10


@dataclass(frozen=True)
class Truth:
    """A model to fit, and the law that the data really have."""

    model: Callable[..., Any]
    formula: str
    curve: Callable[[np.ndarray], np.ndarray]
    """The true curve at x, on the scale of the link."""
    draw: Callable[[Sample, np.ndarray], np.ndarray]
    """A response as it is recorded, about these values of the curve."""
    noise: float
    """About the standard error of the curve from one row."""
    mean: Callable[[np.ndarray], np.ndarray] = np.asarray
    """The inverse of the link."""

    @property
    def period(self) -> float | None:
        return TURN if self.formula.startswith("circ(") else None

    def response(self, sample: Sample, shift: np.ndarray | float = 0.0) -> np.ndarray:
        return self.draw(sample, self.curve(sample.x) + shift)

    def fit(self, trial: Trial, sample: Sample, y: np.ndarray, more: str = "", **how: Any) -> Fit:
        return trial.fit(self.model, self.formula + more, sample.frame(y), **how)

    def flat(self, value: float) -> "Truth":
        return replace(self, curve=lambda x: np.full(len(x), value))


def angles_about(family: str) -> Callable[[Sample, np.ndarray], np.ndarray]:
    return lambda sample, mean: sample.recorded(mean + sample.errors(family))


def parameters(
    trial: Trial, fit: Fit, true: Mapping[str, float], angles: Collection[str] = ()
) -> None:
    for name, value in true.items():
        period = TURN if name in angles else None
        trial.coverage(f"interval of {name}", fit.table.covers(value, name, period=period))


def predictions(
    trial: Trial,
    truth: Truth,
    sample: Sample,
    fit: Fit,
    *,
    observations: bool,
    mean_band: tuple[float, float] = COVERAGE,
    observation_band: tuple[float, float] = COVERAGE,
) -> None:
    """The pointwise band for the mean at new rows, and that for their ``observations``."""
    new = sample.fresh(NEW_ROWS)
    y = truth.response(new)
    table = fit.read(lambda res: res.get_prediction(new.frame(y)).summary_frame())
    answer = table.covers(truth.mean(truth.curve(new.x)), prefix="mean_", period=truth.period)
    trial.coverage("mean band", answer, band=mean_band)
    if observations:
        answer = table.covers(y, prefix="obs_", period=truth.period)
        trial.coverage("prediction interval", answer, band=observation_band)


def slope(trial: Trial, truth: Truth, sample: Sample, fit: Fit) -> None:
    """The marginal effect of x at one of its values."""
    x, step = sample.x[0], 1e-6
    below, above = truth.mean(truth.curve(np.array([x - step, x + step])))
    rise = np.angle(np.exp(1j * (above - below)))
    table = fit.read(lambda res: res.marginal_effects(at={"x": [x]}))
    trial.coverage("marginal effect", table.covers(rise / (2 * step), "x"))


def equal_groups(
    trial: Trial, pooled: Fit, grouped: Fit, formula: str, *, share: float = 1.0, zeros: bool = True
) -> None:
    """The tests of groups that share one curve. ``grouped`` is ``formula`` with ``+ g``.

    The tests that may refit each resample, but for EqualityTest, are made on a ``share`` of the
    data sets. ``zeros`` says that the groups' coefficients are zero, which equal directions do not
    imply in a model of mean vectors.
    """
    names = [] if grouped.results is None else grouped.results.params.index
    shifts = {name: 0 for name in names if "g[T." in name}
    trial.level("EqualityTest", trial.test(cr.EqualityTest, grouped, "g"))
    if zeros:
        trial.level("ScoreTest of groups", trial.test(cr.ScoreTest, pooled, formula + " + g"))
        trial.level("WaldTest of groups", trial.test(cr.WaldTest, grouped, shifts))
        trial.level("table's p-value of a group", grouped.table.pvalue(next(iter(shifts), None)))
    if trial.sometimes(share):
        options = trial.resampling()
        trial.level("anova of groups", grouped.read(lambda r: cr.anova(r, **options)).pvalue("g"))
        # A likelihood ratio cannot follow a cluster covariance, and is not offered for one.
        if zeros and not trial.design.clusters:
            answer = trial.test(cr.LikelihoodRatioTest, grouped, pooled)
            trial.level("LikelihoodRatioTest of groups", answer)


def outliers(trial: Trial, fit: Fit, share: float) -> None:
    if trial.sometimes(share):
        trial.level("OutlierTest", trial.test(cr.OutlierTest, fit, resamples=19))


def alternative(trial: Trial, truth: Truth, sample: Sample, test: type) -> np.ndarray:
    """A departure from this test's null, scaled to the noise and the size of the sample."""
    design = trial.design
    wave = np.sin(sample.x - sample.centre) if sample.circular else sample.x
    member = sample.group == trial.rng.integers(design.groups)
    if test is cr.NoEffectTest:
        shape = wave - wave.mean()
    elif test is cr.EqualityTest:
        shape = member - member.mean()
    else:
        shape = (member - member.mean()) * (wave - wave[member].mean())
    inflation = 1.0
    if design.clusters and (test is cr.NoEffectTest or design.groups_between):
        inflation += (design.rows / design.clusters - 1) * design.correlation / 2
    size = truth.noise * np.sqrt(NONCENTRALITY * inflation / (shape @ shape))
    # Beyond a quarter turn each way, a larger shift of an angle is no larger an effect.
    return shape * min(size, np.pi / 2 / np.abs(shape).max())


def power(
    trial: Trial,
    truth: Truth,
    sample: Sample,
    test: type,
    classical: str | None,
    **classical_fit: Any,
) -> None:
    """The default's power, beside that of the ``classical`` method where its assumptions hold.

    ``classical_fit`` has the options of ``fit()`` that the method needs, if any.
    """
    y = truth.response(sample, alternative(trial, truth, sample, test))
    fit = truth.fit(trial, sample, y)
    group = () if test is cr.NoEffectTest else ("g",)
    if classical is None or not trial.design.classical:
        trial.power(test.__name__, trial.test(test, fit, *group))
        return
    # Few resamples cost power, which would be charged to the default.
    answer = trial.test(test, fit, *group, resamples=RESAMPLES)
    other = truth.fit(trial, sample, y, **classical_fit) if classical_fit else fit
    rival = trial.test(test, other, *group, method=classical, resamples=RESAMPLES)
    trial.power(test.__name__, answer, rival)
