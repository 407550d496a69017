"""The checks that the errors spread as the model says.

Unequal spreads are found by Glejser's (1969) test: n R² of the residuals' sizes on the predictors
and their squares, against χ². Overdispersion is found by Pearson's X², against the scaled χ² that
has its variance.
"""

from collections.abc import Iterator

import numpy as np
from scipy.special import chdtrc

from circreg._typing import FloatArray
from circreg.formula.design import Design
from circreg.formula.special_terms import SmoothTerm
from circreg.numerics.deletion import LEVERAGE_ONE
from circreg.numerics.sandwich import row_chunks
from circreg.numerics.trig_polynomials import waves
from circreg.uncertainty.checks.residuals import (
    LEVEL,
    MATERIAL,
    p_words,
    pearson_residuals,
    robust_fit,
)
from circreg.uncertainty.fits.check import once_for_each_fit
from circreg.uncertainty.fits.fit import ParametricFit


@once_for_each_fit
def unequal_spread(fit: ParametricFit) -> float | None:
    """The p-value of the errors' spread following the predictors, if it does so materially."""
    family, design = fit.exponential_family, fit.design
    if family is not None and family.has_known_scale:
        return None
    sizes, columns = np.abs(pearson_residuals(fit)), _predictors(design)
    # A profile likelihood's tests and intervals already give each group its own dispersion.
    groups = np.zeros(fit.nobs, dtype=int) if fit.profiled is None else fit.profiled.groups(design)
    if (leverage := fit.leverage if fit.nobs < _MANY_ROWS else None) is not None:
        kept = leverage < LEVERAGE_ONE
        sizes, columns, groups = (
            sizes[kept] / np.sqrt(1 - leverage[kept]),
            columns[kept],
            groups[kept],
        )
    means = np.bincount(groups, sizes)[groups] / np.bincount(groups)[groups]
    return _glejser(sizes / np.maximum(means, 1e-300) - 1, columns) if sizes.size else None


# With more rows the leverages are too small to matter, and are not worth their time.
_MANY_ROWS = 5000


def _predictors(design: Design) -> FloatArray:
    """The fixed columns and a smooth's variables, with the square of each number or wave."""
    smoothed = {name for t in design.terms if isinstance(t, SmoothTerm) for name in t.margins}
    blocks = [design.matrix, *(design.variables[name].block for name in sorted(smoothed))]
    blocks += [(v.block - v.block.mean(axis=0)) ** 2 for v in design.covariates("linear")]
    blocks += [waves(2 * v.values, 1) for v in design.covariates("circular")]
    return np.hstack(blocks)


def _glejser(excess: FloatArray, columns: FloatArray) -> float | None:
    """The test of each row's size over the mean size, less one."""
    count, centres = len(excess), columns.mean(axis=0)
    products, moments = np.zeros((len(centres),) * 2), np.zeros(len(centres))
    for rows in row_chunks(count, len(centres)):
        centred = columns[rows] - centres
        products, moments = products + centred.T @ centred, moments + excess[rows] @ centred
    # A constant column is left with its rounding, which must not count as a predictor.
    lengths = np.sqrt(products.diagonal())
    lengths = np.where(lengths > 1e-12 * np.sqrt(count) * np.abs(centres), lengths, np.inf)
    values, axes = np.linalg.eigh(products / lengths / lengths[:, None])
    values, axes = values[values > 1e-10], axes[:, values > 1e-10] / lengths[:, None]
    if not len(values) or not excess.var() > 1e-12:
        return None
    slopes = axes @ (moments @ axes / values)
    pvalue = float(chdtrc(len(values), moments @ slopes / excess.var()))
    ratios = 1 + columns @ slopes - centres @ slopes
    is_material = ratios.max() > MATERIAL or ratios.min() < 1 / MATERIAL
    return pvalue if pvalue < LEVEL and is_material else None


def spread_notes(fit: ParametricFit) -> Iterator[str]:
    """Where one spread is assumed, and the residuals show several."""
    if (pvalue := unequal_spread(fit)) is not None:
        yield (
            f"The errors' spread changes with the predictors (Glejser's test, {p_words(pvalue)}), "
            "so standard errors and p-values that pool it cannot be trusted. Use "
            f"{robust_fit(fit.design)}."
        )


def overdispersion(fit: ParametricFit) -> Iterator[str]:
    """Where counts or proportions vary more than their family allows."""
    family, design = fit.exponential_family, fit.design
    if family is None or not family.has_known_scale or family.free_alpha:
        return
    weights, mean = 1.0 if design.weights is None else design.weights, fit.fitted
    leverage = fit.leverage if design.is_penalised else None
    df = fit.df_resid if leverage is None else fit.nobs - leverage.sum()
    if df < 1 or is_binary(fit):
        return
    ratio = float(np.sum(pearson_residuals(fit) ** 2) / df)
    # In these families the variance V is quadratic, and the excess kurtosis is V″ + V′² / V.
    below, middle, above = family.law.variance(np.array([0.25, 0.5, 0.75]))
    bend = 16 * (below - 2 * middle + above)
    slope = 2 * (above - below) + bend * (mean - 0.5)
    kurtosis = np.mean((bend + slope**2 / family.law.variance(mean)) / weights)
    matched = 2 * df / (2 + kurtosis)
    if ratio > MATERIAL**2 and (pvalue := chdtrc(matched, matched * ratio)) < LEVEL:
        other = "family='negative_binomial', or " * (family.name != "Binomial")
        yield (
            f"The responses have {ratio:.3g} times the variance that the {family.name} family "
            f"gives them (Pearson's test, {p_words(pvalue)}), so standard errors and p-values are "
            f"too small. Use {other}{robust_fit(design)}."
        )


def is_binary(fit: ParametricFit) -> bool:
    """Whether each response is one trial, of 0 or 1."""
    family, design = fit.exponential_family, fit.design
    if family is None or family.name != "Binomial":
        return False
    return bool(
        (design.weights is None or (design.weights == 1).all()) and (design.y % 1 == 0).all()
    )
