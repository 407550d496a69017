"""P-P and Q-Q plots of residuals against their fitted law."""

from typing import Any

import numpy as np

from circreg._errors import CircRegError, check_choice
from circreg._typing import FloatArray, IntArray
from circreg.angles.arguments import takes_columns
from circreg.angles.units import Cycle, signed_angle
from circreg.graphics.figures import INK, MAIN, MANY_ROWS, one_panel, point_style
from circreg.graphics.placement import keeps_its_place
from circreg.graphics.predictors import axis_label
from circreg.graphics.samples import angles_or_residuals, is_fit
from circreg.graphics.scales import Scale
from circreg.models.trig.model import TrigRegression, TrigResults
from circreg.uncertainty.fits.fit import Fit

_DRAWS = 200_000


def _fit_of(data: Any, caller: str, *options: Any) -> tuple[Fit, Cycle | None, str]:
    """The fit itself, or a column's von Mises fit; with the units and name of its residuals."""
    if is_fit(data, caller, *options):
        return data.__fit__, data.__fit__.design.cycle, "residual"
    angles = angles_or_residuals(data, caller, *options)
    fit = TrigRegression.from_formula("circ(angle) ~ 1", {"angle": angles.radians}).fit()
    return fit.__fit__, angles.cycle, f"{angles.name}, from its mean"


def _ranks(count: int) -> IntArray:
    """The ranks to draw, from 0: all of them, or both tails and an even choice between."""
    if count <= MANY_ROWS:
        return np.arange(count)
    tail = np.arange(MANY_ROWS // 8)
    between = np.linspace(0, count - 1, MANY_ROWS - 2 * len(tail)).astype(int)
    return np.unique(np.concatenate([tail, between, count - 1 - tail]))


def _probabilities(ranks: IntArray, count: int) -> FloatArray:
    """Rows of the mean and the 95% limits of each uniform order statistic."""
    from scipy.special import betaincinv

    limits = betaincinv(ranks + 1, count - ranks, np.array([[0.025], [0.975]]))
    return np.vstack([(ranks + 1) / (count + 1), limits])


def _against_diagonal(ax: Any, expected: FloatArray, observed: FloatArray) -> None:
    ax.fill_between(*expected, color=INK, alpha=0.15, linewidth=0, label="_band")
    ax.axline((0, 0), slope=1, color=INK, linewidth=0.8, label="_diagonal")
    style = point_style(len(observed))
    ax.scatter(expected[0], observed, color=MAIN, zorder=3, clip_on=False, label="_data", **style)


@takes_columns("data")
@keeps_its_place
def pp_plot(
    data: Any,
    units: str | None = None,
    *,
    period: float | None = None,
    axial: bool = False,
    freq_weights: Any = None,
    ax: Any = None,
) -> Any:
    """Draw each residual's probability under the fitted law against its rank over n + 1.

    Parameters
    ----------
    data : Results or array-like
        A fit; or angles, which are compared with their best von Mises distribution.
    units, period, axial
        As for ``circ()``.
    freq_weights : array-like or column name, optional
        How many times each row occurred, as in a table of counts in bins.
    ax : matplotlib Axes, optional
        Where to draw; by default, on a new figure.

    Returns
    -------
    matplotlib Axes
    """
    fit = _fit_of(data, "pp_plot", units, period, axial)[0]
    ranks = _ranks(fit.nobs)
    ax = one_panel(ax)
    _against_diagonal(
        ax, _probabilities(ranks, fit.nobs), np.sort(fit.density.residual_cdf())[ranks]
    )
    ax.set(xlim=(0, 1), ylim=(0, 1), xlabel="empirical probability")
    ax.set_ylabel(f"{fit.density.name} probability")
    return ax


@takes_columns("data")
@keeps_its_place
def qq_plot(
    data: Any,
    units: str | None = None,
    *,
    period: float | None = None,
    axial: bool = False,
    which: str = "angle",
    freq_weights: Any = None,
    ax: Any = None,
) -> Any:
    """Draw the ordered residuals against the quantiles of the fitted law, in the user's units.

    Parameters
    ----------
    data : Results or array-like
        A fit; or angles, which are compared with their best von Mises distribution.
    units, period, axial
        As for ``circ()``.
    which : {"angle", "cos", "sin"}
        For a ``trig`` fit, ``"cos"`` and ``"sin"`` draw the residuals of that equation against
        normal quantiles, as in Ibrahim (2013).
    freq_weights : array-like or column name, optional
        How many times each row occurred, as in a table of counts in bins.
    ax : matplotlib Axes, optional
        Where to draw; by default, on a new figure.

    Returns
    -------
    matplotlib Axes
    """
    check_choice("which", which, ("angle", "cos", "sin"))
    if which != "angle":
        if not (is_fit(data, "qq_plot", units, period, axial) and isinstance(data, TrigResults)):
            raise CircRegError(
                f"Only a cr.trig fit has an equation for {which} y. Leave which= out."
            )
        return _equation_qq_plot(data, which, one_panel(ax))
    fit, cycle, name = _fit_of(data, "qq_plot", units, period, axial)
    ranks = _ranks(fit.nobs)
    # Each row may have its own spread, so the residuals' law is a mixture, known through draws.
    held = {"new_effects": False} if fit.design.is_penalised else {}
    draws = fit.density.simulate(np.random.default_rng(0), max(_DRAWS // fit.nobs, 4), **held)
    errors = draws - fit.fitted
    errors = np.sort(signed_angle(errors) if cycle else errors, axis=None)
    places = _probabilities(ranks, fit.nobs) * (len(errors) - 1)
    expected, observed = errors[np.rint(places).astype(int)], np.sort(fit.residuals)[ranks]
    ax = one_panel(ax)
    across = Scale.of_turns(f"{fit.density.name} quantile", expected[0], cycle)
    up = Scale.of_turns(axis_label(name, cycle), np.append(observed, expected[0]), cycle)
    _against_diagonal(ax, expected * up.unit, observed * up.unit)
    across.dress(ax, "x")
    up.dress(ax, "y")
    return ax


def _equation_qq_plot(results: TrigResults, equation: str, ax: Any) -> Any:
    from scipy.special import ndtri

    design = results.__fit__.design
    weights = design.weights
    residuals = getattr(results, f"resid_{equation}").to_numpy()
    residuals = residuals if weights is None else residuals * np.sqrt(weights)
    ranks, deviation = _ranks(results.nobs), np.sqrt(results.sigma.loc[equation, equation])
    expected = deviation * ndtri(_probabilities(ranks, results.nobs))
    _against_diagonal(ax, expected, np.sort(residuals)[ranks])
    name = "residual" if weights is None else "weighted residual"
    ax.set(xlabel="normal quantile", ylabel=f"{name} of {equation}({design.response.name})")
    return ax
