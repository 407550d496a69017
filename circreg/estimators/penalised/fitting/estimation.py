"""From a problem to its estimate, by whichever version of the criterion suits it."""

from dataclasses import replace

import numpy as np

from circreg._errors import CircRegError
from circreg._typing import FloatArray
from circreg.distributions.rows import NormalRows
from circreg.estimators.penalised.fitting.arrow import Arrow
from circreg.estimators.penalised.fitting.criteria import Laplace, Quadratic, integrated
from circreg.estimators.penalised.fitting.design import ModelMatrix, TaylorExpansion
from circreg.estimators.penalised.fitting.optimise import Point, minimise
from circreg.estimators.penalised.fitting.penalties import Penalties
from circreg.estimators.penalised.fitting.rotation import (
    RotationLikelihood,
    circular_variance,
    fit_rotation,
    is_rotation,
)
from circreg.estimators.penalised.fitting.search import (
    onto_boundary,
    search_laplace,
    search_quadratic,
    working_fit,
)
from circreg.estimators.penalised.fitting.serial import SerialQuadratic, WhitenedColumns
from circreg.estimators.penalised.fitting.starts import (
    StartingValues,
    flat_start,
    set_concentration,
    unwrapped_start,
)
from circreg.estimators.penalised.fitting.terms import Estimate, Fixed
from circreg.numerics.whitened_sums import WhitenedSums

# Like a spike of the tan-half link, a whole turn can win by a hair where there is no effect.
_WINDING_MARGIN = 5.0
# With this many rows, the likelihoods at the starts already tell which of them is better.
_MANY_ROWS = 50_000


def normal_model(design: ModelMatrix, reml: bool) -> Quadratic:
    """The cross-products of a normal model, about least squares so that few digits cancel."""
    rows = design.likelihood
    assert isinstance(rows, NormalRows)
    origin, residuals = np.zeros(design.size), rows.y - design.offsets.get(0, 0.0)
    total = residuals @ residuals
    for term, mixing, where in zip(design.terms, design.mixing, design.where, strict=True):
        if isinstance(term, Fixed):
            origin[where] = residuals @ term.columns @ mixing / design.nobs
            residuals -= term.columns @ (mixing @ origin[where])
    if not residuals @ residuals > 1e-26 * total:
        raise CircRegError("The fixed effects fit the response exactly, so no variance is left.")
    weights = np.ones(design.nobs) if rows.weights is None else rows.weights
    if (errors := design.autoregression) is not None:
        columns = WhitenedColumns(design, residuals, weights)
        sums = WhitenedSums(errors, columns.products)
        matrix, score, deviance = columns.unpack(sums(errors.parameters_at(0.5)))
        penalties = _distinct(design, matrix)
        parts = penalties, matrix, origin, score, deviance, integrated(penalties, reml), design.nobs
        return SerialQuadratic(*parts, columns=columns, sums=sums)
    scores = residuals if rows.weights is None else weights * residuals
    if design.groupings or not design.columns:
        matrix, score = design.products({(0, 0): weights}), design.sums([scores])
    else:
        gram, score = design.columns[0].gram_and_sums(weights, scores)
        matrix = Arrow(gram)
    penalties, nobs = _distinct(design, matrix), int(np.count_nonzero(weights))
    mask = integrated(penalties, reml)
    return Quadratic(penalties, matrix, origin, score, float(scores @ residuals), mask, nobs)


def _penalties(design: ModelMatrix, at: TaylorExpansion, random: bool = True) -> Penalties:
    """The penalties at a start, which must be possible."""
    if not np.isfinite(at.value):
        raise CircRegError(
            "The likelihood is not finite at a constant fit. Check the response for values that "
            "the family cannot produce, and give the model an intercept or another link."
        )
    return _distinct(design, at.information, random)


def _distinct(design: ModelMatrix, information: Arrow, random: bool = True) -> Penalties:
    """The penalties, once the unpenalised columns are known to be distinct."""
    penalties = Penalties(design, information, random)
    for place in design.places.values():
        flat = place[~penalties.penalised[place]]
        gram = information.dense[flat][:, flat]
        sizes = np.sqrt(np.maximum(gram.diagonal(), 1e-300))
        values, vectors = np.linalg.eigh(gram / np.outer(sizes, sizes))
        if len(values) and values[0] < 1e-11:
            involved = flat[np.abs(vectors[:, 0]) > 1e-4]
            names = [
                term.name
                for term, where in zip(design.terms, design.where, strict=True)
                if ((involved >= where.start) & (involved < where.stop)).any()
            ]
            raise CircRegError(
                f"The data cannot tell apart the unpenalised parts of {' and '.join(names)}. A "
                "smooth of a number already holds its straight line, so drop the repeated term."
            )
    return penalties


def estimate_normal(design: ModelMatrix, model: Quadratic, reml: bool) -> Estimate:
    """The REML or ML estimate under normal errors."""
    point, converged = search_quadratic(model)
    if point.state and point.state.scale * design.nobs < 1e-12 * model.deviance:
        raise CircRegError("The model fits the response exactly, so no variance is left.")
    return _with_weights(design, _packed(design, model, point, converged, reml))


def _with_weights(design: ModelMatrix, estimate: Estimate) -> Estimate:
    weights = getattr(design.likelihood, "weights", None)
    if weights is None:
        return estimate
    return replace(estimate, llf=estimate.llf + float(np.log(weights[weights > 0]).sum()) / 2)


def estimate_general(design: ModelMatrix, reml: bool) -> Estimate:
    """The estimate under any other likelihood, from the better of its starts."""
    starts = [flat_start(design)]
    pilot = unwrapped_start(
        design, starts[0], lambda p: estimate_general(ModelMatrix(p), reml=True)
    )
    if pilot is not None:
        starts.append(pilot)
        if design.nobs > _MANY_ROWS:
            starts = [max(starts, key=lambda start: _expanded(design, start).value)]
    found, refusal = [], None
    for start in starts:
        try:
            found.append(
                _rotated(design, start) if is_rotation(design) else _laplace(design, start, reml)
            )
        except CircRegError as error:
            refusal = error
    if refusal and not found:
        raise refusal
    best = max(found, key=lambda e: e.llf - _WINDING_MARGIN * any(w.any() for w in e.windings))
    design.wind(best.windings)
    return best


def _expanded(design: ModelMatrix, start: StartingValues) -> TaylorExpansion:
    design.wind(start.windings)
    return design.expand(start.coefficients)


def _laplace(design: ModelMatrix, start: StartingValues, reml: bool) -> Estimate:
    at = _expanded(design, start)
    penalties, first = _penalties(design, at), at.information.dense
    at, parameters = working_fit(design, penalties, at, reml)
    # The information at a flat start can be far from that at the fit, and it sets the units.
    reported, penalties = penalties.report(parameters, 1.0), Penalties(design, at.information)
    parameters = np.clip(penalties.restore(reported, 1.0), penalties.lower, penalties.upper)
    criterion = Laplace(design, penalties, at, reml)
    point, converged = search_laplace(criterion, parameters)
    converged = converged and _is_finite(penalties, first, criterion.latest.information.dense)
    return replace(_packed(design, criterion, point, converged, reml), windings=start.windings)


def _is_finite(penalties: Penalties, first: FloatArray, last: FloatArray) -> bool:
    """Whether the information survived the search, which it does not as a coefficient diverges."""
    flat, design = ~penalties.penalised, penalties.layout
    if len(design.terms) > design.given:
        flat[design.where[-1]] = False
    ratios = np.linalg.eigvals(np.linalg.solve(first[flat][:, flat], last[flat][:, flat]))
    return bool((ratios.real > 1e-7).all())


def _rotated(design: ModelMatrix, start: StartingValues) -> Estimate:
    design.wind(start.windings)
    likelihood, coefficients = RotationLikelihood(design), start.coefficients.copy()
    eta, log_kappa = likelihood.start(coefficients)
    set_concentration(design, coefficients, eta)
    penalties = _penalties(design, design.expand(coefficients), random=False)
    x = np.append(coefficients[: design.curve_size], log_kappa)
    x, at, parameters, criterion, converged = fit_rotation(likelihood, x, penalties)
    (term,) = design.groupings[0].terms
    coefficients = np.concatenate([x[:-1], at.rotations / design.mixing[term][0, 0]])
    reported = penalties.report(parameters, 1.0)
    reported[term] = np.array([[circular_variance(x[-1]) if np.isfinite(x[-1]) else 0.0]])
    singular = [term] if np.isinf(x[-1]) else []
    estimate = _estimate(design, coefficients, reported, singular, -criterion, converged)
    return replace(estimate, windings=start.windings, rotation_kappa=float(np.exp(x[-1])))


def _packed(
    design: ModelMatrix, criterion: Quadratic | Laplace, point: Point, converged: bool, reml: bool
) -> Estimate:
    if not np.isfinite(point.value):
        raise CircRegError(
            "The penalised likelihood has no maximum: some term fits its rows exactly, or the data "
            "do not determine it. Drop terms, or lower k."
        )
    point, singular = onto_boundary(criterion, point)
    mode, llf = point.state, -point.value
    for index, term in enumerate(design.terms):
        # The restricted likelihood is stated for a flat prior on the caller's coefficients.
        if isinstance(term, Fixed) and criterion.integrated[design.where[index]].any():
            llf += np.linalg.slogdet(design.full_mixing(index))[1]
    reported = criterion.penalties.report(point.x, mode.scale)
    estimate = _estimate(design, mode.coefficients, reported, singular, llf, converged)
    serial = point.x[criterion.penalties.serial]
    return replace(estimate, scale=float(mode.scale), reml=reml, serial=serial)


def _estimate(
    design: ModelMatrix,
    coefficients: FloatArray,
    penalties: list[FloatArray],
    singular: list[int],
    llf: float,
    converged: bool,
) -> Estimate:
    own = [design.outer(index, coefficients) for index in range(len(design.terms))]
    given = design.terms[: design.given]
    return Estimate(
        coefficients=own[: design.given],
        penalties=penalties,
        windings=[np.zeros(len(getattr(term, "x", ())), dtype=int) for term in given],
        boundary=[index in singular for index in range(design.given)],
        dispersion=own[-1].ravel() if len(own) > design.given else np.zeros(0),
        scale=1.0,
        rotation_kappa=None,
        llf=float(llf),
        reml=False,
        converged=bool(converged),
    )


def estimate_nearby(design: ModelMatrix, near: Estimate, coefficients: FloatArray) -> Estimate:
    """The estimate from the inner ``coefficients`` of one on other responses, at its penalties."""
    start, model = StartingValues(coefficients, near.windings), None
    if near.rotation_kappa is not None:
        return _rotated(design, start)
    if isinstance(design.likelihood, NormalRows):
        model = normal_model(design, near.reml)
    penalties = model.penalties if model else _penalties(design, at := _expanded(design, start))
    x = penalties.lower = penalties.upper = penalties.restore(
        near.penalties, near.scale, near.serial
    )
    if model is not None:
        return _with_weights(design, _packed(design, model, model(x), True, near.reml))
    criterion = Laplace(design, penalties, at, near.reml)
    found = minimise(
        criterion, criterion(criterion.variables(x)), criterion.box, 1e-4, criterion.curvature
    )
    return replace(_packed(design, criterion, *found, near.reml), windings=near.windings)
