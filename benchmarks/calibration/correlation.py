"""The p-values of cr.corr, on independent variables."""

import numpy as np

import circreg as cr
from benchmarks.calibration.harness import Scenario, angles, numbers


def trial(rng: np.random.Generator, n: int, design: str) -> dict[str, float]:
    x, y = angles(rng, n, design), angles(rng, n, design)
    methods = ("jammalamadaka_sarma", "fisher_lee", "jupp_mardia")
    pvalues = {method: cr.corr(x, y, method).pvalue for method in methods}
    linear = cr.corr(x, numbers(rng, n, design), "circular_linear")
    return pvalues | {"circular_linear": linear.pvalue}


SCENARIOS = [Scenario("corr", trial)]
