"""trig and projected_normal, which model a mean vector and not only its direction.

The vector's length must be a first harmonic too, or the model is only a working curve and no
coefficient is true. A rotation's is constant, whatever the weights and concentrations. A bent
curve is drawn only where all errors have one law, with the length that makes it exact.
"""

from dataclasses import replace

import numpy as np
from scipy import special

import circreg as cr
from benchmarks.calibration import checks
from benchmarks.calibration.answers import Fit
from benchmarks.calibration.checks import ANGLE, CYCLE, Truth
from benchmarks.calibration.harness import Scenario, Trial
from benchmarks.calibration.samples import TURN, Sample

FORMULA = f"{ANGLE} ~ {CYCLE}"


def vectors(coefficients: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Complex coefficients of 1, cos x and sin x: the cos equation's, plus i times the sin's."""
    return coefficients @ [np.ones_like(x), np.cos(x), np.sin(x)]


def named(coefficients: np.ndarray) -> dict[str, float]:
    return {"cos:Intercept": coefficients[0].real, "sin:cos(x)": coefficients[1].imag}


def resultant(sample: Sample) -> float:
    """The weighted mean resultant length of recorded von Mises errors, in the population."""
    nodes, masses = np.polynomial.hermite_e.hermegauss(20)
    weights = np.exp(sample.design.weight_spread * nodes)
    kappa = np.outer(sample.group_scale**-2, weights)
    lengths = (special.i1e(kappa) / special.i0e(kappa)).mean(axis=0)
    # Sheppard's correction for rounding.
    return np.average(lengths, weights=masses * weights) * np.sinc(sample.design.rounding / 360)


def shared_checks(
    trial: Trial, sample: Sample, truth: Truth, rotation: Truth, classical: str, share: float
) -> tuple[Fit, Fit]:
    """The checks of both models. Returns the fits to ``truth`` and to ``rotation``.

    Group tests, which may refit each resample, are made on a ``share`` of the data sets.
    """
    y = truth.response(sample)
    fit, grouped = (truth.fit(trial, sample, y, more) for more in ("", " + g"))
    checks.slope(trial, truth, sample, fit)
    # The named tests compare directions, so their null holds whatever the groups' concentrations.
    alike = trial.design.noise_ratio == 1
    if trial.sometimes(share):
        checks.equal_groups(trial, fit, grouped, FORMULA, share=share, zeros=alike)
        trial.level("ParallelismTest", trial.test(cr.ParallelismTest, grouped, "g"))

    turned = rotation.fit(trial, sample, rotation.response(sample))
    trial.level("RotationTest", trial.test(cr.RotationTest, turned))
    trial.level("DegreeTest", trial.test(cr.DegreeTest, turned))
    flat = rotation.flat(trial.rng.uniform(0, TURN))
    unrelated = flat.fit(trial, sample, flat.response(sample))
    trial.level("NoEffectTest", trial.test(cr.NoEffectTest, unrelated))
    trial.level("table's p-value of x", unrelated.table.pvalue("cos:cos(x)"))
    if trial.sometimes(share if trial.design.classical else share**2):
        checks.power(trial, flat, sample, cr.NoEffectTest, classical)
        checks.power(trial, rotation, sample, cr.EqualityTest, classical)
        checks.power(trial, rotation, sample, cr.ParallelismTest, classical)
    return fit, turned


def trig(trial: Trial) -> None:
    design, sample = trial.design, trial.sample()
    turn, towards = trial.rng.uniform(0, TURN, 2)
    pull = trial.rng.uniform(0, 0.3) * design.one_law
    shape = np.exp(1j * turn) * np.array([pull * np.exp(1j * towards), 1, 1j]) / (1 + pull)
    plain = checks.angles_about("vonmises")

    def bent(rows: Sample, mean: np.ndarray) -> np.ndarray:
        # A further normal error shortens the mean vector to the length of the shape.
        length = np.minimum(np.abs(vectors(shape, rows.x)), 1)
        return plain(rows, mean + np.sqrt(-2 * np.log(length)) * rows.scores())

    rotation = Truth(cr.trig, FORMULA, lambda x: x + turn, plain, design.noise)
    truth = replace(rotation, curve=lambda x: np.angle(vectors(shape, x)), draw=bent)
    fit, turned = shared_checks(trial, sample, truth, rotation, "f", 1.0)
    checks.parameters(trial, fit, named(resultant(sample) * shape))
    checks.predictions(trial, truth, sample, fit, observations=True)
    answer = trial.test(cr.DegreeTest, turned, "bootstrap")
    trial.level("DegreeTest, bootstrap", answer, held=False)
    if design.noise_ratio == 1:
        checks.outliers(trial, turned, 0.5)
    if design.classical:
        trial.level("CurveTest", trial.test(cr.CurveTest, turned, turn, kappa=design.noise**-2))


def projected_normal(trial: Trial) -> None:
    design, sample = trial.design, trial.sample()
    turn = trial.rng.uniform(0, TURN)
    sizes = np.array([1, 0.7 * design.swing, 0.7 * design.swing]) / design.noise
    coefficients = sizes * np.exp(1j * trial.rng.uniform(0, TURN, 3))

    def project(rows: Sample, mean: np.ndarray, length: np.ndarray) -> np.ndarray:
        return rows.recorded(mean + np.angle(length + rows.scores() + 1j * rows.scores()))

    truth = rotation = Truth(
        cr.projected_normal,
        FORMULA,
        lambda x: x + turn,
        lambda rows, mean: project(rows, mean, 1 / rows.scale),
        design.noise,
    )
    # Rounding shortens long vectors more than short ones, which no first harmonic follows.
    exact = design.one_law and not design.rounding
    if exact:
        truth = replace(
            rotation,
            curve=lambda x: np.angle(vectors(coefficients, x)),
            draw=lambda rows, mean: project(rows, mean, np.abs(vectors(coefficients, rows.x))),
        )
    fit, _ = shared_checks(trial, sample, truth, rotation, "chi2", 0.4)
    checks.predictions(trial, truth, sample, fit, observations=design.one_law)
    # A rotation has no intercept, whatever the length of its vector.
    checks.parameters(trial, fit, named(coefficients) if exact else {"cos:Intercept": 0.0})
    if design.one_law:
        checks.outliers(trial, fit, 0.5)


SCENARIOS = [
    Scenario("trig", trig, 2000),
    Scenario("projected_normal", projected_normal, 600, resamples=19),
]
