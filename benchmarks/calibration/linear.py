"""Scenarios for trig and cosinor, and for the correlations."""

from functools import partial

import numpy as np
import pandas as pd

import circreg as cr
from benchmarks.calibration.harness import Scenario, angles, covered, groups, prediction_coverage
from circreg.angles.concentration import resultant_from_kappa

KAPPA = 8.0
TURN = 1.0
RESULTANT = float(resultant_from_kappa(KAPPA))
# With y = x + TURN + error, the equations' true coefficients are those of a scaled rotation.
TRIG_TRUTH = RESULTANT * np.array([0, np.cos(TURN), -np.sin(TURN), 0, np.sin(TURN), np.cos(TURN)])
COSINOR_TRUTH = np.array([1.0, 0.6, -0.4])
NESTED = ("DegreeTest", "EqualityTest", "ParallelismTest", "RotationTest", "NoEffectTest")
COMPARISONS = ("LikelihoodRatioTest", "ScoreTest", "WaldTest", "anova")
INTERVALS = ("parameter interval", "mean interval")


def rotated(rng: np.random.Generator, n: int, design: str) -> pd.DataFrame:
    x = angles(rng, n, design)
    y = (x + TURN + rng.vonmises(0, KAPPA, n)) % (2 * np.pi)
    return pd.DataFrame({"y": y, "x": x, "g": groups(n), "free": rng.vonmises(1, KAPPA, n)})


def nested_tests(res: cr.Results, free: cr.Results, **options: object) -> dict[str, float]:
    """``res`` is a true model without the groups, and ``free`` has an unrelated response."""
    return {
        "NoEffectTest": cr.NoEffectTest(free, **options).pvalue,
        "DegreeTest": cr.DegreeTest(res, **options).pvalue,
        "EqualityTest": cr.EqualityTest(res, "g", **options).pvalue,
        "ParallelismTest": cr.ParallelismTest(res, "g", **options).pvalue,
    }


def comparisons(res: cr.Results, grouped: cr.Results) -> dict[str, float]:
    shifts = {name: 0 for name in grouped.params.index if "g[" in name}
    return {
        "LikelihoodRatioTest": cr.LikelihoodRatioTest(grouped, res).pvalue,
        "ScoreTest": cr.ScoreTest(res, grouped.model.formula).pvalue,
        "WaldTest": cr.WaldTest(grouped, shifts).pvalue,
        "anova": cr.anova(grouped).pvalue["g"],
    }


def trig(cov_type: str, rng: np.random.Generator, n: int, design: str) -> dict[str, float]:
    data, new = rotated(rng, n, design), rotated(rng, 20, design)
    formulas = ("circ(y) ~ circ(x)", "circ(free) ~ circ(x)", "circ(y) ~ circ(x) + g")
    res, free, grouped = (cr.trig(formula, data).fit(cov_type) for formula in formulas)
    rotation = cr.RotationTest(res)
    found = nested_tests(res, free) | {"RotationTest": rotation.pvalue} | comparisons(res, grouped)
    if cov_type == "nonrobust":
        for test in (cr.DegreeTest(res), rotation):
            found[f"{type(test).__name__}, rejecting with no note"] = (
                1.0 if test.notes else test.pvalue
            )
        found["CurveTest"] = cr.CurveTest(res, TURN, 1, kappa=KAPPA).pvalue
    found["parameter interval"] = covered(TRIG_TRUTH, *res.conf_int().T.to_numpy())
    return found | prediction_coverage(res, new, new.x + TURN, new.y)


def trig_wild(rng: np.random.Generator, n: int, design: str) -> dict[str, float]:
    data = rotated(rng, n, design)
    res, free = (cr.trig(f"circ({y}) ~ circ(x)", data).fit() for y in ("y", "free"))
    options = {"method": "bootstrap", "n_resamples": 99, "rng": rng}
    return nested_tests(res, free, **options) | {
        "RotationTest": cr.RotationTest(res, **options).pvalue
    }


def rhythmic(family: str | None, rng: np.random.Generator, n: int, design: str) -> pd.DataFrame:
    x = angles(rng, n, design)
    predictor = np.column_stack([np.ones(n), np.cos(x), np.sin(x)]) @ COSINOR_TRUTH
    mean, draw = (predictor, rng.normal) if family is None else (np.exp(predictor + 3), rng.poisson)
    free = draw(np.full(n, 3.0))
    return pd.DataFrame({"y": draw(mean), "x": x, "g": groups(n), "free": free, "truth": mean})


def cosinor(family: str | None, rng: np.random.Generator, n: int, design: str) -> dict[str, float]:
    data, new = rhythmic(family, rng, n, design), rhythmic(family, rng, 20, design)
    formulas = ("y ~ circ(x)", "free ~ circ(x)", "y ~ circ(x) + g")
    res, free, grouped = (cr.cosinor(formula, data, family=family).fit() for formula in formulas)
    truth, peak = (
        COSINOR_TRUTH + np.array([3 * (family is not None), 0, 0]),
        complex(*COSINOR_TRUTH[1:]),
    )
    row = res.rhythm().iloc[0]
    intervals = {
        "parameter interval": covered(truth, *res.conf_int().T.to_numpy()),
        "amplitude interval": covered(abs(peak), row.amplitude_ci_lower, row.amplitude_ci_upper),
        "acrophase interval": covered(
            np.angle(peak), row.acrophase_ci_lower, row.acrophase_ci_upper, True
        ),
    }
    found = nested_tests(res, free) | comparisons(res, grouped) | intervals
    return found | prediction_coverage(res, new, new.truth, new.y)


def correlations(rng: np.random.Generator, n: int, design: str) -> dict[str, float]:
    x, y, z = angles(rng, n, design), angles(rng, n, design), rng.normal(size=n)
    methods = {"jammalamadaka_sarma": y, "fisher_lee": y, "jupp_mardia": y, "circular_linear": z}
    return {method: cr.corr(x, other, method=method).pvalue for method, other in methods.items()}


CLASSICAL = (*NESTED, *COMPARISONS, *INTERVALS)
UNNOTED = tuple(f"{test}, rejecting with no note" for test in ("DegreeTest", "RotationTest"))

SCENARIOS = [
    Scenario("trig", partial(trig, "nonrobust"), exempt=CLASSICAL + UNNOTED),
    Scenario("trig, HC3", partial(trig, "HC3"), exempt=CLASSICAL),
    Scenario("trig, wild bootstrap", trig_wild),
    Scenario("cosinor", partial(cosinor, None)),
    Scenario("cosinor, Poisson", partial(cosinor, "poisson")),
    Scenario("corr", correlations),
]
