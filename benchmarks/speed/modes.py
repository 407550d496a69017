"""Modal regression and local likelihood beside statsmodels' formula OLS."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf

import circreg as cr
from benchmarks.speed.harness import Target, best_times, peak_gigabytes

ROWS = 100_000
POINTS = pd.DataFrame({"x": np.linspace(0, 2 * np.pi, 300)})
MODAL = {"an angle": "circ(y) ~ circ(x)", "a number": "v ~ circ(x)"}
FAMILIES = ("poisson", "binomial", "gamma")


def simulate() -> pd.DataFrame:
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 2 * np.pi, ROWS)
    v = np.sin(x) + 2 * (rng.random(ROWS) < 0.4) + rng.vonmises(0, 8, ROWS)
    mean = np.exp(np.sin(x))
    counts = {"poisson": rng.poisson(mean), "binomial": rng.binomial(1, mean / (1 + mean))}
    return pd.DataFrame(
        {"x": x, "v": v, "y": v % (2 * np.pi), "gamma": rng.gamma(3, mean), **counts}
    )


def modes(formula: str, data: pd.DataFrame | None = None) -> pd.DataFrame:
    """From the table to the modes, with every bandwidth by cross-validation."""
    return cr.kernel(formula, simulate() if data is None else data).fit().modes(POINTS)


def local_likelihood(family: str, data: pd.DataFrame | None = None) -> pd.Series:
    model = cr.kernel(f"{family} ~ circ(x)", simulate() if data is None else data, family=family)
    return model.fit().fittedvalues


def targets() -> Iterator[Target]:
    data = simulate()

    def ols() -> pd.Series:
        return smf.ols("v ~ np.cos(x) + np.sin(x)", data).fit().bse

    runs = [(f"modes of {kind} at 300 points", modes, text, 30) for kind, text in MODAL.items()]
    runs += [(f"local {family} likelihood", local_likelihood, family, 200) for family in FAMILIES]
    for label, function, argument, bound in runs:
        ours, theirs = best_times(partial(function, argument, data), ols)
        name = f"{label}, with cross-validation, 1e5 rows"
        detail = f"{ours:.2f} s, {theirs:.3f} s"
        yield Target(f"{name}: time over one OLS", ours / theirs, at_most=bound, detail=detail)
        yield Target(f"{name}: memory", peak_gigabytes(function, argument), at_most=1.5, unit=" GB")
