"""The four checks of a fit's residuals."""

from typing import Any

import numpy as np

from circreg._typing import FloatArray, IntArray
from circreg.base.results import Results
from circreg.formula.predictors import Predictor, list_predictors
from circreg.graphics.figures import INK, MAIN, MANY_ROWS, label_rows, panels, set_title
from circreg.graphics.fit import choose, jitter
from circreg.graphics.placement import keeps_its_place
from circreg.graphics.predictors import axis_label, scale_of
from circreg.graphics.probability import qq_plot
from circreg.graphics.rings import worst_rows
from circreg.graphics.roses import rose
from circreg.graphics.scales import Scale
from circreg.graphics.views import View
from circreg.uncertainty.fits.fit import Fit


@keeps_its_place
def plot_diagnostics(
    results: Results, x: str | None = None, *, worst: int = 3, ax: Any = None
) -> Any:
    """The body of ``Results.plot_diagnostics``."""
    fit = results.__fit__
    shown = choose(fit, list_predictors(fit.design), x, [])[0]
    rows, residuals = worst_rows(fit, worst), fit.residuals
    circular, flat = fit.design.cycle is not None, "rectilinear"
    axes = panels(ax, [flat, flat, "polar" if circular else flat, flat])
    _against_predictor(axes[0], fit, shown)
    qq_plot(results, ax=axes[1])
    if circular:
        rose(results, ax=axes[2]).set_xlabel("")
        by_row(axes[3], fit, 1 - np.cos(residuals), "1 − cos(residual)", rows)
        titles = "Residual rose", "Circular distances"
    else:
        draw = _autocorrelations if fit.design.autoregressive_term else _histogram
        titles = draw(axes[2], fit), "Distances"
        by_row(axes[3], fit, np.abs(residuals), "|residual|", rows)
    for panel, title in zip(axes, ("Residuals", "Q-Q plot", *titles), strict=True):
        set_title(panel, title)
    return axes[0].figure


def _histogram(ax: Any, fit: Fit) -> str:
    count = int(np.clip(1.5 * np.sqrt(fit.nobs), 6, 60))
    ax.hist(fit.residuals, count, color=MAIN, alpha=0.75, edgecolor="white", linewidth=0.5)
    ax.set(xlabel="residual", ylabel="rows")
    return "Residual histogram"


def _autocorrelations(ax: Any, fit: Fit) -> str:
    """The residuals' correlation at each lag, with the band of 95% of independent ones."""
    table = fit.tables.autoregression.autocorrelations(min(int(10 * np.log10(fit.nobs)), 30))
    band = 1.96 / np.sqrt(table.pairs)
    ax.fill_between(table.index, -band, band, color=INK, alpha=0.12, linewidth=0, label="_band")
    ax.axhline(0, color=INK, linewidth=0.8, label="_zero")
    ax.plot(
        table.index, table.raw, "o-", color=INK, alpha=0.6, markersize=3, label="before whitening"
    )
    ax.plot(table.index, table.whitened, "o-", color=MAIN, markersize=3, label="after whitening")
    ax.set(xlabel="lag", ylabel="correlation of residuals")
    ax.locator_params(axis="x", integer=True)
    ax.legend(frameon=False, fontsize="small")
    return "Autocorrelation"


def _against_predictor(ax: Any, fit: Fit, shown: Predictor) -> None:
    cycle = fit.design.cycle
    view = View(
        ax, scale_of(shown), Scale.of_turns(axis_label("residual", cycle), fit.residuals, cycle)
    )
    x = view.x.place(shown.values)
    if shown.levels is not None:
        x = x + 0.2 * jitter(len(x))
    view.data(x, view.y.place(fit.residuals), MAIN)
    ax.axhline(0, color=INK, linewidth=0.8, label="_zero")


def by_row(
    ax: Any,
    fit: Fit,
    values: FloatArray,
    label: str,
    marked: IntArray,
    reach: float = 0.0,
    most: int | None = None,
) -> None:
    """Draw a value of at least 0 for each row, up to ``reach`` at least, and mark some rows.

    The first ``most`` of the marked rows are labelled. A row whose value is NaN is left out.
    """
    index = fit.design.index
    numbered = index.dtype.kind in "iu" and index.is_unique and not index.hasnans
    x = index.to_numpy(float) if numbered else np.arange(len(index), dtype=float)
    labels, marks = index[marked[:most]], (x[marked], values[marked])
    x, values = x[~np.isnan(values)], values[~np.isnan(values)]
    top = 1.08 * max(values.max(), reach) or 1.0
    view = View(ax, Scale.of("row" if numbered else "row number", x, None), Scale(label, (0, top)))
    ax.locator_params(axis="x", integer=True, nbins=4)
    if len(x) <= MANY_ROWS:
        ax.vlines(x, 0, values, color=MAIN, alpha=0.35, linewidth=0.7, label="_stems")
        view.data(x, values, MAIN)
    else:
        # The rows that matter here are the rare high ones, which a density would hide.
        high = np.argpartition(values, -MANY_ROWS // 10)[-MANY_ROWS // 10 :]
        view.data(x, values, MAIN)
        view.points(x[high], values[high], color=MAIN, s=6, linewidths=0, label="_data")
    label_rows(ax, labels, *marks)
