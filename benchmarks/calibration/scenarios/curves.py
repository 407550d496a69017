"""glm, mobius and decentred: a curve for the direction, with symmetric errors about it.

By that symmetry the curve's parameters stay true under weights and unequal concentrations.
"""

from dataclasses import replace
from functools import partial

import numpy as np

import circreg as cr
from benchmarks.calibration import checks
from benchmarks.calibration.answers import Fit
from benchmarks.calibration.checks import ANGLE, CYCLE, Truth
from benchmarks.calibration.harness import Scenario, Trial
from benchmarks.calibration.samples import TURN, Sample, concentration

ANGLES = ("Intercept", "rotation", "theta[x]", "beta", "alpha")
# The coefficient table is checked on every data set, and most other things on this share of them.
SHARE = 0.3


def power_share(trial: Trial) -> float:
    """Power has a target only beside a classical test, so most of it is measured there."""
    return SHARE if trial.design.classical else SHARE / 5


def shared_checks(
    trial: Trial,
    sample: Sample,
    truth: Truth,
    curve: dict[str, float],
    spread: dict[str, float],
) -> None:
    """The checks of all three models.

    ``curve`` and ``spread`` are the true parameters.
    """
    design, y = trial.design, truth.response(sample)
    pooled, grouped = (truth.fit(trial, sample, y, more) for more in ("", " + g"))
    # Recorded errors have the stated concentration only if they have one law and are not rounded.
    exact = design.one_law and not design.rounding
    checks.parameters(trial, grouped, curve | (spread if exact else {}), ANGLES)
    name = list(curve)[1]
    trial.level(f"WaldTest of {name}", trial.test(cr.WaldTest, grouped, {name: curve[name]}))
    if trial.sometimes(2 * SHARE):
        checks.predictions(trial, truth, sample, pooled, observations=design.one_law)
        checks.slope(trial, truth, sample, pooled)
    if trial.sometimes(SHARE):
        checks.equal_groups(trial, pooled, grouped, truth.formula, share=0.5)
    if trial.sometimes(SHARE / 2):
        shifted = truth.fit(trial, sample, truth.response(sample, sample.group == 0), " + g")
        trial.level("ParallelismTest", trial.test(cr.ParallelismTest, shifted, "g"))
    if design.one_law:
        checks.outliers(trial, pooled, SHARE / 2)
    if trial.sometimes(power_share(trial)):
        checks.power(trial, truth, sample, cr.EqualityTest, "chi2", cov_type="nonrobust")
    if trial.sometimes(power_share(trial) / 2):
        checks.power(trial, truth, sample, cr.ParallelismTest, "chi2", cov_type="nonrobust")


def no_effect(trial: Trial, sample: Sample, truth: Truth, classical: str) -> Fit:
    """The level and power of NoEffectTest. Returns the fit to data with no effect."""
    flat = truth.flat(trial.rng.uniform(0, TURN))
    unrelated = flat.fit(trial, sample, flat.response(sample))
    if trial.sometimes(SHARE):
        trial.level("NoEffectTest", trial.test(cr.NoEffectTest, unrelated))
        for method in ("chi2", "score") if trial.design.classical else ():
            answer = trial.test(cr.NoEffectTest, unrelated, method)
            trial.level(f"NoEffectTest, {method}", answer, held=False)
    if trial.sometimes(power_share(trial) / 2):
        checks.power(trial, flat, sample, cr.NoEffectTest, classical)
    return unrelated


def rotation(trial: Trial, sample: Sample, truth: Truth) -> None:
    if not trial.sometimes(SHARE):
        return
    turn = trial.rng.uniform(0, TURN)
    turned = replace(truth, curve=lambda x: x + turn)
    fit = turned.fit(trial, sample, turned.response(sample))
    trial.level("RotationTest", trial.test(cr.RotationTest, fit))


def glm(trial: Trial, family: str, link: str | None = None, varying: bool = False) -> None:
    design, rng, sample = trial.design, trial.rng, trial.sample(circular=False)
    link = link or str(rng.choice(["tan_half", "identity"]))
    start, slope = rng.uniform(0, TURN), rng.choice([-1, 1]) * design.swing
    trend = rng.uniform(-0.6, 0.6) * varying
    if link == "tan_half":
        slope /= 2
    spread = concentration(family, design.noise)
    if varying:
        spread = {"log_kappa:Intercept": np.log(spread["kappa"]), "log_kappa:x": trend}
    truth = Truth(
        partial(cr.glm, family=family, link=link, concentration="~ x" if varying else None),
        f"{ANGLE} ~ x",
        lambda x: start + (slope * x if link == "identity" else 2 * np.arctan(slope * x)),
        lambda rows, mean: rows.recorded(mean + rows.errors(family, np.exp(-trend * rows.x / 2))),
        design.noise,
    )
    shared_checks(trial, sample, truth, {"Intercept": start, "x": slope}, spread)
    # The tan-half link's further maxima leave its likelihood ratio without a χ² law.
    unrelated = no_effect(trial, sample, truth, "chi2" if link == "identity" else "score")
    if trial.sometimes(2 * SHARE):
        trial.level("table's p-value of x", unrelated.table.pvalue("x"))


def mobius(trial: Trial, family: str) -> None:
    rng, sample = trial.rng, trial.sample()
    turn, theta = rng.uniform(0, TURN, 2)
    r = rng.uniform(0.1, 0.7) ** rng.choice([-1, 1])
    truth = Truth(
        partial(cr.mobius, family=family),
        f"{ANGLE} ~ {CYCLE}",
        lambda x: turn + x - 2 * np.angle(1 + r * np.exp(1j * (x - theta))),
        checks.angles_about(family),
        trial.design.noise,
    )
    curve = {"rotation": turn, "r[x]": r, "theta[x]": theta}
    spread = concentration(family, trial.design.noise)
    shared_checks(trial, sample, truth, curve, spread)
    # With no effect the curve is not identified, so the score test is the classical one.
    no_effect(trial, sample, truth, "score")
    rotation(trial, sample, truth)


def decentred(trial: Trial) -> None:
    rng, sample = trial.rng, trial.sample()
    beta, alpha = rng.uniform(0, TURN, 2)
    r = rng.uniform(0.25, 0.8) ** rng.choice([-1, 1])
    truth = Truth(
        cr.decentred,
        f"{ANGLE} ~ {CYCLE}",
        lambda x: beta + np.arctan2(np.sin(x - alpha), r + np.cos(x - alpha)),
        checks.angles_about("vonmises"),
        trial.design.noise,
    )
    # Under the other sign the parameters mean something else, and have no true values.
    signed = replace(truth, model=partial(cr.decentred, sign=1))
    shared_checks(trial, sample, signed, {"beta": beta, "r": r, "alpha": alpha}, {})
    if trial.sometimes(SHARE):
        chosen = truth.fit(trial, sample, truth.response(sample))
        new = sample.fresh(checks.NEW_ROWS)
        band = chosen.read(lambda res: res.get_prediction({"x": new.x}).summary_frame())
        answer = band.covers(truth.curve(new.x), prefix="mean_", period=TURN)
        trial.coverage("mean band, sign chosen", answer)
    no_effect(trial, sample, truth, "chi2")
    rotation(trial, sample, truth)


SCENARIOS = [
    Scenario(name, run, datasets, resamples=19)
    for name, run, datasets in [
        ("glm", partial(glm, family="vonmises", link="tan_half"), 1000),
        ("glm-identity", partial(glm, family="vonmises", link="identity"), 600),
        ("glm-wrapped_cauchy", partial(glm, family="wrapped_cauchy"), 400),
        ("glm-wrapped_normal", partial(glm, family="wrapped_normal"), 600),
        ("glm-concentration", partial(glm, family="vonmises", varying=True), 300),
        ("mobius", partial(mobius, family="wrapped_cauchy"), 500),
        ("mobius-vonmises", partial(mobius, family="vonmises"), 700),
        ("decentred", decentred, 700),
    ]
]
