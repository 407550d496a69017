"""Two instruments that measure one angle, with equal errors.

The coefficients keep a bias, and their intervals are for the values that they tend to. Here y is
x, and x is symmetric about zero, so those that a reflection would negate tend to exactly zero.
The tests and the band are judged against the true curve, bias and all.
"""

import numpy as np

import circreg as cr
from benchmarks.calibration import checks
from benchmarks.calibration.answers import Fit
from benchmarks.calibration.checks import ANGLE, CYCLE, Truth
from benchmarks.calibration.harness import Scenario, Trial
from benchmarks.calibration.samples import TURN, Sample

# Both angles have an error, so each has half the usual scale.
FACTOR = 0.5


def measure(sample: Sample, angles: np.ndarray) -> np.ndarray:
    return sample.recorded(angles + sample.errors("vonmises", FACTOR))


def run(trial: Trial) -> None:
    design, sample = trial.design, trial.sample(centre=0.0)
    noise = np.sqrt(2) * FACTOR * design.noise
    truth = Truth(cr.errors_in_variables, f"{ANGLE} ~ {CYCLE}", np.asarray, measure, noise)

    def fit_to(angles: np.ndarray, **options: object) -> Fit:
        data = sample.frame(measure(sample, angles)).assign(x=measure(sample, sample.x))
        return trial.fit(truth.model, truth.formula, data, **options)

    fit = fit_to(sample.x, **trial.resampling())
    checks.parameters(trial, fit, {"sin:Intercept": 0.0, "sin:cos(x)": 0.0})
    trial.level("table's p-value of x", fit.table.pvalue("cos:sin(x)"))
    trial.level("WaldTest", trial.test(cr.WaldTest, fit, {"sin:Intercept": 0, "cos:sin(x)": 0}))
    checks.predictions(trial, truth, sample, fit, observations=False)
    if design.one_law:
        new = sample.fresh(checks.NEW_ROWS)
        x, y = measure(new, new.x), measure(new, new.x)
        table = fit.read(lambda res: res.get_prediction({"x": x}).summary_frame())
        trial.coverage("prediction interval", table.covers(y, prefix="obs_", period=TURN))
        checks.outliers(trial, fit, 0.3)
    trial.level("RotationTest", trial.test(cr.RotationTest, fit))
    trial.level("DegreeTest", trial.test(cr.DegreeTest, fit))
    trial.level("ScoreTest", trial.test(cr.ScoreTest, fit, "~ circ(x, 'radians', order=2)"))
    trial.level("EqualityTest", trial.test(cr.EqualityTest, fit, "g"))

    # These tests use the clusters but not the standard errors, so their fits need few resamples.
    quick = trial.resampling(19)
    shifted = fit_to(sample.x + (sample.group == 0), **quick)
    trial.level("ParallelismTest", trial.test(cr.ParallelismTest, shifted, "g"))
    flat = np.full(design.rows, trial.rng.uniform(0, TURN))
    trial.level("NoEffectTest", trial.test(cr.NoEffectTest, fit_to(flat, **quick)))
    apart = fit_to(sample.x + checks.alternative(trial, truth, sample, cr.EqualityTest), **quick)
    classical = trial.test(cr.EqualityTest, apart, "g", "score") if design.classical else None
    trial.power("EqualityTest", trial.test(cr.EqualityTest, apart, "g"), classical)


def covariance(rng: np.random.Generator) -> str:
    """The model's default, which resamples clusters, takes the place of CR2."""
    return str(rng.choice(["cluster", "bootstrap"]))


SCENARIOS = [Scenario("errors_in_variables", run, 600, {"cov_type": covariance})]
