"""Kernel regression and its tests, straight from the definitions, with n × n matrices.

Nothing here comes from circreg. A bandwidth is κ for a circular predictor and h for a linear one,
and a circular response is in radians.
"""

import numpy as np
from scipy import stats


def ones_or(weights, size):
    return np.ones(size) if weights is None else np.asarray(weights, dtype=float)


def smoother(x, circular, bandwidth, at=None, degree=1, weights=None, leave_out=False):
    """The smoothing matrix for one predictor. ``bandwidth`` may have a value for each target."""
    at = x if at is None else at
    difference = x - at[:, None]
    bandwidth = np.reshape(bandwidth, (-1, 1))
    if circular:
        exponent, regressor = -2 * bandwidth * np.sin(difference / 2) ** 2, np.sin(difference)
    else:
        exponent, regressor = -((difference / bandwidth) ** 2) / 2, difference
    if leave_out:
        np.fill_diagonal(exponent, -np.inf)
    kernel = np.exp(exponent - exponent.max(axis=1, keepdims=True)) * ones_or(weights, len(x))
    kernel /= kernel.sum(axis=1, keepdims=True)
    if degree == 0:
        return kernel
    centre = (kernel * regressor).sum(axis=1, keepdims=True)
    centred = regressor - centre
    centred -= (kernel * centred).sum(axis=1, keepdims=True)
    variance = (kernel * centred**2).sum(axis=1, keepdims=True)
    determined = variance > 1e-8 * (variance + centre**2) + (1e-20 if circular else 1e-280)
    return kernel * (1 - centre * centred / np.where(determined, variance, np.inf))


def product_smoother(x, circular, bandwidths, at, weights=None):
    """The local linear smoothing matrix for several predictors, by least squares at each target."""
    rows = []
    for point in at:
        kernel, columns = ones_or(weights, len(x)), [np.ones(len(x))]
        for difference, kind, bandwidth in zip((x - point).T, circular, bandwidths, strict=True):
            if kind:
                kernel = kernel * np.exp(bandwidth * (np.cos(difference) - 1))
            else:
                kernel = kernel * np.exp(-((difference / bandwidth) ** 2) / 2)
            columns.append(np.sin(difference) if kind else difference)
        root = np.sqrt(kernel)
        rows.append(np.linalg.pinv(np.column_stack(columns) * root[:, None])[0] * root)
    return np.array(rows)


def fit(matrix, y, angular):
    return np.arctan2(matrix @ np.sin(y), matrix @ np.cos(y)) if angular else matrix @ y


def loss(difference, angular):
    return 2 * np.sin(difference / 2) ** 2 if angular else difference**2


def cv_score(x, y, circular, angular, bandwidth, degree=1, weights=None):
    matrix = smoother(x, circular, bandwidth, None, degree, weights, leave_out=True)
    return np.average(loss(y - fit(matrix, y, angular), angular), weights=weights)


def separate_smoother(x, groups, circular, bandwidth, degree=1, weights=None):
    matrix, weights = np.zeros((len(x), len(x))), ones_or(weights, len(x))
    for label in np.unique(groups):
        rows = np.flatnonzero(groups == label)
        block = smoother(x[rows], circular, bandwidth, None, degree, weights[rows])
        matrix[np.ix_(rows, rows)] = block
    return matrix


def pilot_bandwidths(x, circular):
    distance = np.abs(x - x[:, None])
    if circular:
        distance = np.minimum(distance % (2 * np.pi), -distance % (2 * np.pi))
    eighth = np.sort(distance, axis=1)[:, min(8, len(x) - 1)]
    reach = np.where(eighth > 0, eighth, np.where(distance > 0, distance, np.inf).min(axis=1))
    return reach**-2.0 if circular else reach


def variance_form(x, groups, weights):
    """The matrix G with σ̂² = y′Gy, from periodic pseudo-residuals."""
    x, rows = x % (2 * np.pi), []
    for label in np.unique(groups):
        points = np.unique(x[groups == label])
        members = [(groups == label) & (x == point) for point in points]
        means = [weights * member / weights[member].sum() for member in members]
        for k, point in enumerate(points):
            for row in np.flatnonzero(members[k]):
                rows.append(np.sqrt(weights[row]) * ((np.arange(len(x)) == row) - means[k]))
            following = (k + 1) % len(points)
            before = (point - points[k - 1]) % (2 * np.pi)
            after = (points[following] - point) % (2 * np.pi)
            line = (after * means[k - 1] + before * means[following]) / (before + after)
            contrast = line - means[k]
            rows.append(contrast / np.sqrt((contrast**2 / weights).sum()))
    return np.array(rows).T @ np.array(rows) / (len(x) - len(np.unique(groups)))


def ratio_test(y, numerator, denominator, weights):
    """The ratio of two quadratic forms, and its p-value by the shifted and scaled χ²."""
    observed = (y @ numerator @ y) / (y @ denominator @ y)
    form = (numerator - observed * denominator) / np.sqrt(np.outer(weights, weights))
    first, second, third = np.trace(form), 2 * np.sum(form**2), 8 * np.sum(form @ form * form)
    scale, df = abs(third) / (4 * second), 8 * second**3 / third**2
    return observed, stats.chi2.sf(-(first - scale * df) / scale, df)


def no_effect(x, y, circular, angular, bandwidth, degree=1, weights=None):
    """The statistic, and the χ² p-value of a linear response."""
    weights = ones_or(weights, len(x))
    matrix = smoother(x, circular, bandwidth, None, degree, weights)
    mean = np.tile(weights / weights.sum(), (len(x), 1))
    if angular:
        null, residual = (weights @ loss(y - fit(each, y, True), True) for each in (mean, matrix))
        return (null - residual) / residual, None
    null, residual = (each.T * weights @ each for each in np.eye(len(x)) - [mean, matrix])
    return ratio_test(y, null - residual, residual, weights)


def group_test(
    x, y, groups, circular, angular, bandwidth, degree=1, weights=None, parallel=False, pilot=None
):
    """The statistic of equality or parallelism, and the χ² p-value of a linear response."""
    size, weights = len(x), ones_or(weights, len(x))
    pooled = smoother(x, circular, bandwidth, None, degree, weights)
    separate = separate_smoother(x, groups, circular, bandwidth, degree, weights)
    indicators = (groups[:, None] == np.unique(groups)).astype(float)
    if parallel:
        pilot = pilot_bandwidths(x, circular) if pilot is None else pilot
        pilot = smoother(x, circular, pilot, None, degree, weights)
    if angular:
        shifts = 0.0
        if parallel:
            shifts = indicators @ fit(indicators.T * weights, y - fit(pilot, y, True), True)
        common, own = shifts + fit(pooled, y - shifts, True), fit(separate, y, True)
        dispersion = weights @ loss(y - own, True) / (size - indicators.shape[1])
        return weights @ loss(own - common, True) / dispersion, None
    if parallel:
        rough, others = np.eye(size) - pilot, indicators[:, 1:]
        form = rough.T * weights @ rough
        shifts = others @ np.linalg.solve(others.T @ form @ others, others.T @ form)
        pooled = shifts + pooled @ (np.eye(size) - shifts)
    difference = separate - pooled
    numerator = difference.T * weights @ difference
    return ratio_test(y, numerator, variance_form(x, groups, weights), weights)
