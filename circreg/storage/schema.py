"""The schema of a saved fit, with a writer and a reader for each kind.

A state is a dict of plain data and arrays. A pickled model has the first two entries alone.

version
    The format's number.
model
    ``name``, that of the model's function; its ``options``, the function's own keywords; and the
    ``design``, whose entries ``circreg.formula.build.design_state`` lists.
kind
    A key of ``KINDS``.
fit
    What that kind's writer gives, which its docstring describes. Angles are in radians.

These names are the format, whatever the classes and their constructors come to be. A change of
meaning raises ``FORMAT_VERSION``.
"""

from collections.abc import Callable
from dataclasses import asdict, replace
from typing import Any, NamedTuple

import numpy as np

from circreg.base.model import MODELS, RESULTS, Model, estimator_of
from circreg.base.results import Results
from circreg.distributions.exponential import trials_constant
from circreg.estimators.global_search.estimator import LikelihoodEstimator
from circreg.estimators.global_search.fit import LikelihoodFit
from circreg.estimators.least_squares.estimator import LeastSquaresEstimator
from circreg.estimators.least_squares.fit import LeastSquaresFit
from circreg.estimators.least_squares.ridge import Ridge
from circreg.estimators.penalised.fit import PenalisedFit
from circreg.estimators.penalised.fitting.terms import Estimate
from circreg.formula.build import design_from_state, design_state
from circreg.formula.smooth_bases import Basis, Harmonics, PSpline
from circreg.models.errors_in_variables.fit import LatentAngleFit
from circreg.models.errors_in_variables.model import LatentAngleEstimator
from circreg.models.kernel.fit import KernelFit
from circreg.models.kernel.smoothing.search import BandwidthProfile
from circreg.numerics.likelihood.constrained import LinkedConstraints
from circreg.storage.versions import FORMAT_VERSION, upgraded
from circreg.uncertainty.covariance import Covariance
from circreg.uncertainty.fits.fit import Estimator, Fit, ParametricFit
from circreg.uncertainty.inference import inference_of

State = dict[str, Any]

_COVARIANCE = (
    "kind", "clusters", "times", "column", "maxlags", "use_correction",
    "method", "n_resamples", "seed", "matrix", "failed",
)  # fmt: skip


def _write_covariance(fit: ParametricFit) -> State:
    """``covariance``: the ``kind`` that ``cov_type`` names, and its settings.

    These are each row's code in ``clusters``, its rank in ``times``, and the ``column`` that gave
    either; ``maxlags``, which is None if the data choose; ``use_correction``; and a bootstrap's
    ``method``, ``n_resamples``, ``seed``, resulting ``matrix`` and number ``failed``.
    """
    return {
        "covariance": {name: getattr(inference_of(fit).covariance, name) for name in _COVARIANCE}
    }


def _read_covariance(state: State) -> Covariance:
    return Covariance(**{name: state["covariance"][name] for name in _COVARIANCE})


def _write_trig(fit: LeastSquaresFit) -> State:
    """``factor``: the triangular R of the weighted design and responses, side by side."""
    return _write_covariance(fit) | {"factor": fit.system.factor}


def _read_trig(estimator: LeastSquaresEstimator, state: State) -> Fit:
    return LeastSquaresFit(estimator, _read_covariance(state), state["factor"])


def _write_ridge(fit: LeastSquaresFit) -> State:
    """As for trig, with ``alpha``, ``penalize_intercept`` and ``cross_validated``."""
    assert fit.penalty is not None
    return _write_trig(fit) | {
        "alpha": fit.penalty.alpha,
        "penalize_intercept": fit.penalty.penalize_intercept,
        "cross_validated": fit.penalty.cross_validated,
    }


def _read_ridge(estimator: LeastSquaresEstimator, state: State) -> Fit:
    penalty = Ridge(state["alpha"], state["penalize_intercept"], state["cross_validated"])
    return LeastSquaresFit(estimator, _read_covariance(state), state["factor"], penalty=penalty)


def _write_cosinor(fit: LeastSquaresFit) -> State:
    """As for trig, with the ``coefficients``; for a GLM the factor is of the last iteration."""
    return _write_trig(fit) | {"coefficients": fit.estimates, "converged": fit.converged}


def _read_cosinor(estimator: LeastSquaresEstimator, state: State) -> Fit:
    solution = state["factor"], state["coefficients"], state.get("converged", True)
    return LeastSquaresFit(estimator, _read_covariance(state), *solution)


def _write_likelihood(fit: LikelihoodFit) -> State:
    """The ``estimates`` of all parameters, whether they ``converged``, and the ``variant``.

    The variant is 0, but for a decentred fit with ``sign="auto"``, where 1 is negative association.
    A constrained fit also has its constraints, in ``words`` and as ``constraints``: the rows of
    ``combinations`` times the parameters equal ``targets``, up to whole turns where ``wraps``.
    There r stands for atan r, and a constant concentration for log κ or logit ρ.
    """
    own = {"estimates": fit.all_estimates, "converged": fit.converged, "variant": fit.variant}
    if fit.constraints is not None:
        own |= {"constraints": fit.constraints._asdict(), "words": fit.words}
    return _write_covariance(fit) | own


def _read_likelihood(estimator: LikelihoodEstimator, state: State) -> Fit:
    maximum = state["estimates"], state["converged"], state["variant"]
    held = (
        (LinkedConstraints(**state["constraints"]), state["words"])
        if "constraints" in state
        else ()
    )
    return LikelihoodFit(estimator, _read_covariance(state), *maximum, *held)


def _write_latent_angles(fit: LatentAngleFit) -> State:
    """The curve's ``coefficients``, and whether they ``converged``."""
    return _write_covariance(fit) | {"coefficients": fit.coefficients, "converged": fit.converged}


def _read_latent_angles(estimator: LatentAngleEstimator, state: State) -> Fit:
    minimum = state["coefficients"], state["converged"]
    return LatentAngleFit(estimator, _read_covariance(state), *minimum)


def _write_kernel(fit: KernelFit) -> State:
    """Each predictor's ``bandwidth`` and ``bounds``, and the ``search`` or None.

    For each predictor, a search has the ``sharpness`` (κ, or 1/h²) of each kernel that was tried,
    its cross-validation ``scores``, and the positions of the ``minima``, the lowest first.
    ``response_bandwidth`` is that of the response's own kernel, or None if it was not given.
    If each group has its own bandwidth, that has a row for each, and their searches follow in turn.
    """
    found = [
        {"sharpness": p.sharpness, "scores": p.scores, "minima": p.minima} for p in fit.search or ()
    ]
    chosen = {"bandwidth": fit.bandwidth, "bounds": fit.bounds, "search": found or None}
    return chosen | {"response_bandwidth": fit.response_bandwidth}


def _read_kernel(estimator: Any, state: State) -> Fit:
    search = state["search"] and [
        BandwidthProfile(p["sharpness"], p["scores"], p["minima"]) for p in state["search"]
    ]
    chosen = state["bandwidth"], state["bounds"], search
    own = state.get("response_bandwidth")
    return estimator.fit_type(estimator, *chosen, *([] if own is None else [own]))


def _trials_constant(fit: PenalisedFit) -> float:
    family, design = fit.exponential_family, fit.design
    if family is None or design.weights is None:
        return 0.0
    return float(np.sum(trials_constant(family.law, design.y, design.weights)))


def _write_penalised(fit: PenalisedFit) -> State:
    """The ``estimate``, with the fields of the penalised solver's ``Estimate``.

    Its lists run over the fixed terms, each curve of each smooth, and the random terms. Each curve
    has one of the ``bases``: its columns' ``means``, and ``margins`` with ``k`` and, for a number,
    ``lower`` and ``upper``. The ``chart`` of a Möbius or decentred fit has its ``variant``, and
    each curve's side among ``sides``: 1 if its coefficients are b, and −1 if they are 1/b.
    A binomial ``llf`` is statsmodels', which lacks the coefficients of the trials.
    """
    estimate = replace(fit.estimate, llf=fit.estimate.llf - _trials_constant(fit))
    bases = [asdict(part.curve.basis) for part in fit.smooths]
    own = {"estimate": asdict(estimate), "bases": bases, "chart": fit.chart}
    return _write_covariance(fit) | own


def _read_penalised(estimator: Any, state: State) -> Fit:
    estimate, covariance = Estimate(**state["estimate"]), _read_covariance(state)
    if not estimator.design.is_penalised:
        # Release 0.2 saved a glm as this kind if it had an offset that is a number, or no rotation.
        own = [*estimate.coefficients, estimator.family.natural(estimate.dispersion)[0]]
        estimates = np.concatenate([each.ravel() for each in own])
        return LikelihoodFit(estimator, covariance, estimates, estimate.converged)
    bases = [
        Basis(
            tuple((PSpline if "lower" in own else Harmonics)(**own) for own in basis["margins"]),
            basis["means"],
        )
        for basis in state["bases"]
    ]
    fit = estimator.restore(covariance, bases, estimate, state["chart"])
    if constant := _trials_constant(fit):
        estimate = replace(estimate, llf=estimate.llf + constant)
        fit = estimator.restore(covariance, bases, estimate, state["chart"])
    return fit


class SavedKind(NamedTuple):
    """How one kind of fit becomes plain data, and a fit again."""

    write: Callable[[Any], State]
    read: Callable[[Any, State], Fit]


KINDS = {
    "trig": SavedKind(_write_trig, _read_trig),
    "ridge": SavedKind(_write_ridge, _read_ridge),
    "cosinor": SavedKind(_write_cosinor, _read_cosinor),
    "cosinor_glm": SavedKind(_write_cosinor, _read_cosinor),
    "mobius": SavedKind(_write_likelihood, _read_likelihood),
    "decentred": SavedKind(_write_likelihood, _read_likelihood),
    "glm": SavedKind(_write_likelihood, _read_likelihood),
    "projected_normal": SavedKind(_write_likelihood, _read_likelihood),
    "consensus": SavedKind(_write_likelihood, _read_likelihood),
    "mixture": SavedKind(_write_likelihood, _read_likelihood),
    "errors_in_variables": SavedKind(_write_latent_angles, _read_latent_angles),
    "penalised": SavedKind(_write_penalised, _read_penalised),
    "kernel": SavedKind(_write_kernel, _read_kernel),
    "kernel_density": SavedKind(_write_kernel, _read_kernel),
    "local_likelihood": SavedKind(_write_kernel, _read_kernel),
}


def model_state(estimator: Estimator) -> State:
    """The state of a model."""
    design = design_state(estimator.design)
    model = {"name": estimator.model_type.name, "options": estimator.options, "design": design}
    return {"version": FORMAT_VERSION, "model": model}


def fit_state(fit: Fit) -> State:
    """The state of a fit."""
    return model_state(fit.estimator) | {"kind": fit.kind, "fit": KINDS[fit.kind].write(fit)}


def restore_model(state: State) -> Model:
    """Build a model from a state of any format. Pickles name this function."""
    model = upgraded(state)["model"]
    return MODELS[model["name"]](design_from_state(model["design"]), **model["options"])


def restore_results(state: State) -> Results:
    """Build Results from a state of any format. Pickles name this function."""
    state = upgraded(state)
    model = restore_model(state)
    fit = KINDS[state["kind"]].read(estimator_of(model), state["fit"])
    return RESULTS[fit.name](model, fit)


def reduce_model(model: Model) -> tuple[Any, ...]:
    """What pickle keeps of a model."""
    return restore_model, (model_state(estimator_of(model)),)


def reduce_results(results: Results) -> tuple[Any, ...]:
    """What pickle keeps of a fit."""
    return restore_results, (fit_state(results.__fit__),)
