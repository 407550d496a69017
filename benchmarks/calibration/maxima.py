"""How often the tan-half GLM reports a spike on flat data, and how often its warnings are false.

Run it with ``python -m benchmarks.calibration.maxima``.
"""

import itertools
import warnings

import numpy as np
import pandas as pd

import circreg as cr

FAMILIES = ("vonmises", "wrapped_cauchy", "wrapped_normal")
# The mean resultant length of von Mises errors with κ = 2.
RHO = 0.7
STEEP = 3.0


def errors(family: str, n: int, rng: np.random.Generator) -> np.ndarray:
    if family == "vonmises":
        return rng.vonmises(0, 2, n)
    if family == "wrapped_cauchy":
        return -np.log(RHO) * rng.standard_cauchy(n)
    return rng.normal(0, np.sqrt(-2 * np.log(RHO)), n)


def one_sample(family: str, n: int, slopes: int, mean: float, seed: int) -> dict[str, bool]:
    rng = np.random.default_rng(seed)
    columns = {f"z{i}": rng.normal(mean, 1, n) for i in range(slopes)}
    data = columns | {"y": (1 + errors(family, n, rng)) % (2 * np.pi)}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        res = cr.glm(f"circ(y) ~ {' + '.join(columns)}", data, family=family).fit()
    spike = res.params[list(columns)].abs().max() > STEEP
    return {
        "spike": spike,
        "silent spike": spike and not caught,
        "warning": bool(caught),
        "other link": any("The other link" in note for note in res.summary().notes),
    }


def rates(repeats: int = 25) -> pd.DataFrame:
    """Percentages by the number of covariates, their mean and the rows, over all families."""
    cases = itertools.product((1, 3), (0, 2), (12, 40, 200), FAMILIES, range(repeats))
    rows = [
        {"covariates": slopes, "mean": mean, "n": n} | one_sample(family, n, slopes, mean, seed)
        for seed, (slopes, mean, n, family, _) in enumerate(cases)
    ]
    return 100 * pd.DataFrame(rows).groupby(["covariates", "mean", "n"]).mean()


if __name__ == "__main__":
    table = rates()
    print(table.round(1), table.mean().round(2), sep="\n")
