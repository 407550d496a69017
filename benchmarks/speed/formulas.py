"""A very long formula against statsmodels, and the time to refuse a product that is too large."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
import statsmodels.api as sm

import circreg as cr
from benchmarks.speed.harness import Target, best_times

ROWS, TERMS = 4_000, 1_500


def refuse(formula: str, data: pd.DataFrame) -> None:
    try:
        cr.cosinor(formula, data).fit()
    except cr.CircRegError as error:
        if "limit" in str(error):
            return
    raise AssertionError(f"{formula} was not refused for its size")


def targets() -> Iterator[Target]:
    rng = np.random.default_rng(0)
    names = [f"x{column}" for column in range(TERMS)]
    matrix, y = rng.normal(size=(ROWS, TERMS)), rng.normal(size=ROWS)
    data = pd.DataFrame(matrix, columns=names).assign(y=y)
    fits = []
    ours, theirs = best_times(
        lambda: fits.append(cr.cosinor(f"y ~ {' + '.join(names)}", data).fit()),
        lambda: fits.append(sm.OLS(y, sm.add_constant(matrix)).fit()),
        repeats=1,
    )
    np.testing.assert_allclose(fits[0].params, fits[1].params, atol=1e-10)
    yield Target(
        f"a formula of {TERMS:,} terms / OLS on its matrix",
        ours / theirs,
        detail=f"{ROWS:,} rows; {ours:.2f} s and {theirs:.2f} s",
    )
    products = {
        "16 columns joined by *": " * ".join(names[:16]),
        "every interaction of 16 columns, by **": f"({' + '.join(names[:16])})**16",
    }
    for what, product in products.items():
        (seconds,) = best_times(partial(refuse, f"y ~ {product}", data))
        yield Target(f"refusing {what}", seconds, at_most=1, unit=" s")
