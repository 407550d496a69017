"""The tests of correlation, on independent variables."""

import circreg as cr
from benchmarks.calibration.harness import Scenario, Trial


def run(trial: Trial) -> None:
    sample = trial.sample()
    angles = sample.recorded(trial.rng.uniform(0, 6) + sample.errors("vonmises"))
    others = dict.fromkeys(("jammalamadaka_sarma", "fisher_lee", "jupp_mardia"), angles)
    for method, y in (others | {"circular_linear": sample.errors("normal")}).items():
        trial.level(method, trial.test(cr.corr, sample.x, y, method, units="radians"))


SCENARIOS = [Scenario("corr", run, 4000, fixed={"clusters": 0, "weight_spread": 0})]
