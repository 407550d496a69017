"""The periodogram of a search for a period."""

from typing import Any

import pandas as pd

from circreg.graphics.figures import ACCENT, MAIN, legend, one_panel, plain, set_title
from circreg.graphics.placement import keeps_its_place


@keeps_its_place
def plot_periodogram(
    table: pd.DataFrame,
    name: str,
    period: float,
    interval: tuple[float, float],
    pvalue: float,
    alpha: float,
    ax: Any,
) -> Any:
    """Draw the power at each period, with a line at the best and a band for its interval."""
    ax = one_panel(ax)
    ax.plot(table.period, table.power, color=MAIN, linewidth=1.2, label="_power")
    best = ax.axvline(period, color=ACCENT, linewidth=1, zorder=1, label=f"best: {period:.5g}")
    words = f"{100 * (1 - alpha):g}% interval: {interval[0]:.5g} to {interval[1]:.5g}"
    band = ax.axvspan(*interval, color=ACCENT, alpha=0.15, linewidth=0, label=words)
    low, high = table.period.iloc[[0, -1]]
    if high > 10 * low:
        from matplotlib.ticker import LogLocator, NullFormatter

        ax.set_xscale("log")
        ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 1000 * low else (1,)))
        ax.xaxis.set_major_formatter("{x:g}")
        ax.xaxis.set_minor_formatter(NullFormatter())
    # The space above the peak is for the legend.
    ax.set(xlim=(low, high), ylim=(0, 1.35 * max(table.power.max(), 1e-12)))
    ax.set(xlabel=plain(f"period of {name}"), ylabel="share of the variation explained")
    set_title(ax, f"Periodogram, {f'p = {pvalue:.2g}' if pvalue >= 1e-4 else 'p < 0.0001'}")
    legend(ax, [best, band], beside=False)
    return ax
