"""The test of a wave against red noise, which has more variance at long periods than at short.

As in Schulz and Mudelsee (2002), the noise is autoregressive at the observed times. A true rhythm
would pass for more correlation, so that is estimated with the wave in the model. The wave then
takes up some of it, which REML allows for. The test is that of a fit with ar(): Kenward and Roger's
F.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from circreg._typing import FloatArray, IntArray
from circreg.angles.serial import plain_correlation
from circreg.distributions.rows import NormalRows
from circreg.estimators.penalised.fitting.fitted import solve
from circreg.estimators.penalised.fitting.terms import Fixed, Problem
from circreg.formula.design import Design
from circreg.formula.groupings import crossed
from circreg.inference.periodogram import Periodogram
from circreg.numerics.autoregression import Autoregression, TimeSeries
from circreg.numerics.sandwich import cluster_sums, quadratic_form
from circreg.uncertainty.fits.hypotheses import Outcome
from circreg.uncertainty.fits.null_equations import NullEquations
from circreg.uncertainty.mixed import mixed_reference
from circreg.uncertainty.subjects import finest_levels

# Schwarz's criterion chooses the order, with the wave in the model, up to this one.
_MOST_LAGS = 3


def _readings(design: Design, times: FloatArray) -> tuple[IntArray, TimeSeries]:
    """A series for each subject and group, and each row's reading in it. Tied times share one."""
    subjects = finest_levels(design)
    cells = np.zeros(design.nobs, dtype=int) if subjects is None else subjects
    cells = crossed(cells, design.covariates("categorical"))
    moments = pd.factorize(times)[0]
    readings = pd.factorize(cells * (moments.max() + 1) + moments)[0]
    first = np.empty(readings.max() + 1, dtype=int)
    first[readings] = np.arange(len(readings))
    return readings, TimeSeries.of(times[first], cells[first])


class RedNoise(NamedTuple):
    """The test's ``outcome``, the noise's ``order``, and whether the residuals plainly show it."""

    outcome: Outcome
    order: int
    is_plain: bool


def red_noise_test(periodogram: Periodogram, frequency: float, design: Design) -> RedNoise | None:
    """The test of the waves at one frequency, or None if the rows cannot show their correlation."""
    readings, series = _readings(design, periodogram.times)
    fixed, waves, means = (
        cluster_sums(columns, readings) / np.sqrt(np.bincount(readings))[:, None]
        for columns in (periodogram.fixed, periodogram.columns(frequency), periodogram.response)
    )
    added = NullEquations.between(fixed[:, None], waves[:, None], means[:, :1])
    basis = np.hstack([added.nuisance[:, 0], added.tested[:, 0]])
    # The cosine and the sine of an angle become further series, with one variance.
    residuals = means - basis @ (basis.T @ means)
    _, sizes, axes = np.linalg.svd(residuals, full_matrices=False)
    kept = sizes > 1e-9 * np.linalg.norm(means)
    response, count = means @ (axes[kept].T / sizes[kept]), int(kept.sum())
    orders = range(1, 1 + (_MOST_LAGS if series.on_grid else 1))
    usable = [p for p in orders if series.allows(p) and len(basis) > basis.shape[1] + p + 1]
    if not (usable and added.df and count):
        return None
    rows = np.concatenate([series.rows + at * len(basis) for at in range(count)])
    series = replace(series, rows=rows, gaps=np.tile(series.gaps, count))
    terms, best = [Fixed(np.kron(np.eye(count), basis))], None
    for order in usable:
        errors = NormalRows(response.T.ravel(), None, Autoregression(series, order))
        with np.errstate(all="ignore"):
            found = solve(Problem(errors, terms))
        if best is not None and 2 * (found.estimate.llf - best.estimate.llf) < np.log(len(rows)):
            break
        best = found
    assert best is not None
    tested = np.kron(np.eye(count), np.eye(basis.shape[1])[-added.df :])
    wald = quadratic_form(tested @ best.params, tested @ best.covariance @ tested.T)
    law = mixed_reference(best.information).joint(tested)
    left = (response.T.ravel() - terms[0].columns @ best.params)[rows]
    is_plain = plain_correlation(left, np.isinf(series.gaps).cumsum()) is not None
    return RedNoise(Outcome.wald(float(wald), law, "Wald"), best.estimate.serial.size, is_plain)
