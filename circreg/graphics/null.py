"""A test's statistic against its distribution under the null hypothesis."""

from typing import Any

import numpy as np

from circreg._errors import CircRegError, checked_keywords
from circreg._typing import FloatArray
from circreg.base.hypotheses import Outcome
from circreg.graphics.figures import ACCENT, MAIN, legend, one_panel, set_title
from circreg.graphics.placement import keeps_its_place
from circreg.graphics.traces import significance_trace
from circreg.inference.base import HypothesisTest

# A statistic further out than so many widths of the distribution would squash it flat.
_REACH = 2.0


def _law(outcome: Outcome) -> tuple[Any, str]:
    """The continuous distribution that gave the p-value, and its name."""
    from scipy import stats

    assert outcome.df is not None
    if outcome.df_denom is not None:
        name = f"F({round(outcome.df, 1):.10g}, {round(outcome.df_denom, 1):.10g})"
        name = name if np.isclose(outcome.scale, 1) else f"scaled {name}"
        return stats.f(outcome.df, outcome.df_denom, scale=outcome.scale), name
    shift, scale = outcome.extras.get("shift", 0.0), outcome.extras.get("scale", outcome.scale)
    name = f"χ²({round(outcome.df, 1):.10g})"
    return stats.chi2(outcome.df, shift, scale), name if scale == 1 else f"scaled {name}"


def _with_statistic(low: float, high: float, statistic: float) -> tuple[float, float]:
    width = high - low or abs(high) or 1.0
    if low - _REACH * width <= statistic <= high + _REACH * width:
        low, high = min(low, statistic), max(high, statistic)
    return low, high + 0.08 * (high - low or width)


def _histogram(ax: Any, draws: FloatArray, statistic: float) -> tuple[Any, tuple[float, float]]:
    finite = draws[np.isfinite(draws)]
    ends = np.quantile(finite, [0, 0.999], method="higher") if finite.size else [statistic] * 2
    low, high = _with_statistic(ends[0], ends[1], statistic)
    width = (high - low) / np.clip(1.5 * np.sqrt(len(draws)), 8, 50)
    # With an edge at the statistic, the bars beyond it are the p-value.
    anchor = statistic if low <= statistic <= high else low
    steps = np.arange(np.floor((low - anchor) / width), np.ceil((high - anchor) / width) + 1)
    edges = anchor + width * steps
    heights = np.histogram(finite, edges)[0] / (len(draws) * width)
    faces = np.where(edges[:-1] >= statistic, ACCENT, MAIN)
    bars = ax.bar(edges[:-1], heights, width, align="edge", color=faces, alpha=0.6)
    ax.set_ylim(0, 1.25 * heights.max() or 1.0)
    bars.set_label(f"{len(draws):,} resamples")
    return bars, (edges[0], edges[-1])


def _density(ax: Any, outcome: Outcome) -> tuple[Any, tuple[float, float]]:
    law, name = _law(outcome)
    high = min(law.ppf(0.999), 3 * law.ppf(0.95) - 2 * law.support()[0])
    low = law.support()[0] if outcome.df and outcome.df < 20 else law.ppf(1e-4)
    limits = _with_statistic(low, high, outcome.statistic)
    grid = np.linspace(*limits, 601)[1:]
    (curve,) = ax.plot(grid, law.pdf(grid), color=MAIN, label=name)
    ax.fill_between(grid, law.pdf(grid), color=MAIN, alpha=0.15, linewidth=0, label="_area")
    if outcome.statistic < limits[1]:
        tail = np.linspace(max(outcome.statistic, grid[0]), limits[1], 400)
        ax.fill_between(tail, law.pdf(tail), color=ACCENT, alpha=0.6, linewidth=0, label="_tail")
    # With one degree of freedom the density is unbounded at zero.
    ax.set_ylim(0, 1.25 * law.pdf(grid[8:]).max())
    return curve, limits


@checked_keywords
@keeps_its_place
def null_distribution(test: HypothesisTest, *, ax: Any = None) -> Any:
    """Draw a test's statistic against its resampled values, or its χ² or F density.

    A kernel test that takes the smallest p-value over many bandwidths has no one such distribution,
    and shows its significance trace.

    Parameters
    ----------
    test : a test, such as ``cr.NoEffectTest(res)``
    ax : matplotlib Axes, optional
        Where to draw; by default, on a new figure.

    Returns
    -------
    matplotlib Axes
    """
    if not isinstance(test, HypothesisTest):
        raise CircRegError(
            f"null_distribution takes a test such as cr.DegreeTest(res), not {type(test).__name__}."
        )
    (title, _, outcome), statistic = test.__evidence__, test.statistic
    if outcome.null_draws is None and outcome.df is None:
        return significance_trace(test, ax=ax)
    ax = one_panel(ax)
    if outcome.null_draws is None:
        handle, (low, high) = _density(ax, outcome)
    else:
        handle, (low, high) = _histogram(ax, outcome.null_draws, statistic)
    pvalue = "p < 1e-300" if test.pvalue < 1e-300 else f"p = {test.pvalue:.3g}"
    label = f"observed {statistic:.4g}, {pvalue}"
    if low <= statistic <= high:
        mark = ax.axvline(statistic, color=ACCENT, linewidth=1.6, label=label)
    else:
        edge, arrow = (high, ">") if statistic > high else (low, "<")
        look = {"color": ACCENT, "clip_on": False, "transform": ax.get_xaxis_transform()}
        (mark,) = ax.plot([edge], [0.05], arrow, label=f"{label} (off the scale)", **look)
    ax.set(xlim=(low, high), xlabel="statistic", ylabel="density under the null hypothesis")
    set_title(ax, title)
    legend(ax, [handle, mark], beside=False)
    return ax
