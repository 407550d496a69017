"""Curves over a tuning constant: cross-validation, significance and ridge traces."""

from typing import Any

import numpy as np
import pandas as pd

from circreg._errors import CircRegError, check_number, checked_keywords, listing
from circreg.base.model import Model
from circreg.base.results import Results, fit_of
from circreg.formula.design import Design
from circreg.graphics.figures import (
    ACCENT,
    FAINT,
    INK,
    MAIN,
    PALETTE,
    drawn_on,
    legend,
    one_panel,
    panels,
    plain,
    set_title,
)
from circreg.graphics.placement import keeps_its_place
from circreg.inference.base import DesignTest
from circreg.models.kernel.fit import KernelFit
from circreg.models.kernel.marginal import DensityFit
from circreg.models.kernel.model import KernelResults

_DASHES = ("-", "--", ":", "-.")


def _require_table(table: Any, columns: list[str], caller: str, source: str) -> None:
    if not isinstance(table, pd.DataFrame) or table.empty:
        raise CircRegError(f"{caller} takes {source}, not {type(table).__name__}.")
    absent = [column for column in columns if column not in table.columns]
    if absent:
        raise CircRegError(f"{caller} takes {source}, and this table lacks {listing(absent)}.")


def _logarithmic(ax: Any, values: Any) -> None:
    """A logarithmic x axis with plain numbers, which is linear next to a value at or near zero."""
    from matplotlib.ticker import LogLocator, NullFormatter

    values = np.unique(np.asarray(values, dtype=float))
    values = values[np.isfinite(values)]
    if len(values) < 3 or values[-1] < 5 * values[int(values[0] == 0)]:
        return
    if values[0] < values[1] / 15:
        ax.set_xscale("symlog", linthresh=10 ** np.ceil(np.log10(values[1])), linscale=0.6)
        ax.set_xlim(0, 1.1 * values[-1])
    else:
        ax.set_xscale("log")
        if values[-1] < 300 * values[0]:
            ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    ax.xaxis.set_major_formatter("{x:g}")
    ax.xaxis.set_minor_formatter(NullFormatter())


def bandwidth_label(design: Design, name: str | None = None) -> str:
    """The label of an axis of bandwidths."""
    smooth = [v for v in design.covariates() if v.kind != "categorical"]
    variable = next(v for v in smooth or [design.response] if name in (None, v.name))
    return plain(f"{'concentration κ' if variable.cycle else 'bandwidth h'} for {variable.name}")


@checked_keywords
@keeps_its_place
def cv_curve(res: Results, *, ax: Any = None) -> Any:
    """Draw a kernel fit's cross-validation score by bandwidth, with its local minima.

    Parameters
    ----------
    res : Results
        A fit of ``cr.kernel``.
    ax : matplotlib Axes, optional
        Where to draw, one for each bandwidth; by default, on a new figure.

    Returns
    -------
    matplotlib Axes, or Figure if there are several bandwidths
    """
    design = fit_of(res, "cv_curve").design
    if not isinstance(res, KernelResults):
        raise CircRegError(
            f"cv_curve takes a cr.kernel fit: cr.{res.__fit__.name} has no bandwidth."
        )
    table = res.cv_curve
    keys = [name for name in ("group", "predictor") if name in table]
    parts = [part for _, part in table.groupby(keys, sort=False)] if keys else [table]
    axes = panels(ax, ["rectilinear"] * len(parts))
    assert isinstance(res.__fit__, KernelFit | DensityFit)
    loss = res.__fit__.score_name
    for panel, part, used in zip(axes, parts, np.ravel(res.bandwidth), strict=True):
        name = part.predictor.iloc[0] if "predictor" in keys else None
        if "group" in keys:
            set_title(panel, plain(part.group.iloc[0]))
        panel.plot(part.bandwidth, part.score, color=MAIN, label="_score")
        minima = part[part.minimum]
        look = {"color": MAIN, "markerfacecolor": "white", "zorder": 3}
        (marks,) = panel.plot(minima.bandwidth, minima.score, "o", label="local minimum", **look)
        line = panel.axvline(used, color=ACCENT, linewidth=1.2, label=f"used: {used:.3g}")
        _logarithmic(panel, np.append(part.bandwidth, used))
        _keep_valley_in_view(panel, part.score.to_numpy(), minima.score.to_numpy())
        panel.set(xlabel=bandwidth_label(design, name), ylabel=f"leave-one-out {loss}")
        legend(panel, [line, marks], beside=False)
    return drawn_on(axes)


def _keep_valley_in_view(ax: Any, scores: Any, minima: Any) -> None:
    """Narrow kernels can score thousands of times worse, which would flatten all the rest."""
    scores = scores[np.isfinite(scores)]
    if scores.size and scores.max() > 4 * scores.min() > 0:
        low = scores.min()
        high = max(np.quantile(scores, 0.6), 2 * low, *minima[minima < 4 * low])
        ax.set_ylim(low - 0.06 * (high - low), min(1.3 * high, 1.05 * scores.max()))


@checked_keywords
@keeps_its_place
def significance_trace(trace: Any, *, alpha: float = 0.05, ax: Any = None) -> Any:
    """Draw a kernel test's p-value by bandwidth, with a line at the level.

    Parameters
    ----------
    trace : DataFrame or test
        What ``test.trace()`` returns, or the test itself, whose own bandwidth is then marked.
    alpha : float
        The level.
    ax : matplotlib Axes, optional
        Where to draw; by default, on a new figure.

    Returns
    -------
    matplotlib Axes
    """
    alpha = check_number("alpha", alpha, 0, 1)
    test, trace = (trace, trace.trace()) if isinstance(trace, DesignTest) else (None, trace)
    source = "a test of a kernel fit, or its trace()"
    _require_table(trace, ["bandwidth", "pvalue"], "significance_trace", source)
    trace = trace.sort_values("bandwidth")
    ax = one_panel(ax)
    look = {"color": MAIN, "markersize": 4, "clip_on": False, "zorder": 3}
    ax.plot(trace.bandwidth, trace.pvalue, "o-", label="_pvalue", **look)
    handles = [ax.axhline(alpha, color=INK, linestyle="--", linewidth=1, label=f"level {alpha:g}")]
    _logarithmic(ax, trace.bandwidth)
    top = min(1.3 * np.nanmax(np.append(trace.pvalue, 1.5 * alpha)), 1.0)
    ax.set(ylim=(0, top), xlabel="bandwidth", ylabel="p-value")
    if test is not None:
        title, fit, outcome = test.__evidence__
        assert fit is not None
        own = outcome.extras["bandwidth"]
        handles.append(ax.axvline(own, color=ACCENT, linewidth=1.2, label=f"used: {own:.3g}"))
        ax.set_xlabel(bandwidth_label(fit.design))
        set_title(ax, f"{title}, p = {test.pvalue:.3g}")
    legend(ax, handles, beside=False)
    return ax


@checked_keywords
@keeps_its_place
def ridge_trace(trace: Any, *, ax: Any = None) -> Any:
    """Draw each coefficient of a ridge fit against the penalty, and mark the best penalty.

    Parameters
    ----------
    trace : DataFrame or Model
        What ``model.ridge_trace()`` returns, or the model itself.
    ax : matplotlib Axes, optional
        Where to draw; by default, on a new figure.

    Returns
    -------
    matplotlib Axes
    """
    trace = trace.model if isinstance(trace, Results) else trace
    if isinstance(trace, Model) and hasattr(trace, "ridge_trace"):
        trace = trace.ridge_trace()
    _require_table(trace, [], "ridge_trace", "a cr.trig model, or its ridge_trace()")
    trace = trace.sort_index()
    coefficients = trace.drop(columns=["df", "cv"], errors="ignore")
    # Only so many lines can look different, and those that start largest are the ones to name.
    largest = coefficients.iloc[0].abs().nlargest(len(PALETTE) * len(_DASHES)).index
    ax = one_panel(ax)
    handles = []
    for place, (name, values) in enumerate(
        coefficients.loc[:, coefficients.columns.isin(largest)].items()
    ):
        dashes, colour = divmod(place, len(PALETTE))
        look = {"color": PALETTE[colour], "linestyle": _DASHES[dashes % len(_DASHES)]}
        handles += ax.plot(trace.index, values, label=plain(name), **look)
    for _, values in coefficients.drop(columns=largest).items():
        ax.plot(trace.index, values, color=FAINT, zorder=1)
    if "cv" in trace.columns and np.isfinite(trace.cv).any():
        best = trace.cv.idxmin()
        look = {"color": INK, "linestyle": ":", "label": f"least CV error: {best:.3g}"}
        handles.append(ax.axvline(best, linewidth=1, **look))
    ax.axhline(0, color=INK, linewidth=0.6, zorder=1, label="_zero")
    _logarithmic(ax, trace.index)
    ax.set(xlabel="penalty alpha", ylabel="coefficient")
    legend(ax, handles)
    return ax
