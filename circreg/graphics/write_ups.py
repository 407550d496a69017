"""The figures of write-ups that have no fit to draw, and a figure as the bytes of a file."""

import io
from typing import Any

import numpy as np

from circreg._errors import CircRegError
from circreg.angles.units import TWO_PI
from circreg.graphics.dots import dot_plot
from circreg.graphics.figures import FAINT, MAIN, drawn_on, one_panel, panels, plain
from circreg.graphics.predictors import axis_label, turn_label
from circreg.graphics.scales import Scale
from circreg.graphics.views import View
from circreg.inference.write_ups.rounding import UNKNOWN, Estimate
from circreg.inference.write_ups.tables import Reading

__all__ = ["dot_plot", "pair_plot", "rendered", "table_plot"]
_MOST_ROWS, _MOST_PANELS = 24, 6
_DIFFERENCES = ("pairwise", "compare_rhythms", "effects", "parameters")


def rendered(figure: Any, form: str) -> bytes:
    """A figure as PNG or PDF. It is closed, so that a notebook does not show it again."""
    from matplotlib import pyplot

    figure.savefig(file := io.BytesIO(), format=form, dpi=150)
    pyplot.close(figure)
    return file.getvalue()


def pair_plot(columns: Any) -> Any:
    """One of a correlation's columns against the other."""
    if not columns:
        raise CircRegError("This result has no data to draw. Run cr.corr again.")
    scales = [Scale.of(axis_label(str(v.name), cycle), v.to_numpy(), cycle) for v, cycle in columns]
    x, y = (scale.place(v.to_numpy()) for scale, (v, _) in zip(scales, columns, strict=True))
    View(ax := one_panel(None), *scales).data(x, y, MAIN)
    return ax


def table_plot(table: Reading) -> Any:
    """A table's first rows as points with their intervals, with a panel for each quantity."""
    found: dict[tuple[str, Any], list[tuple[str, Estimate]]] = {}
    numeric = table.table.select_dtypes("number").columns
    main = [name for name in ("pvalue", "weight") if name in numeric] or numeric
    for row in table.rows[:_MOST_ROWS]:
        cells, label = row.cells, row.label
        if "first" in cells:
            response = cells.get(table.table.index.name or "response", "")
            label = f"{response} {cells['first']} to {cells['second']}".strip()
        elif table.kind == "variances":
            label = f"{cells['term']} | {cells['factor']}"
        bare = {name: Estimate(cells[name], np.nan, np.nan) for name in main[:1]}
        for name, own in (row.estimates or bare).items():
            name = f"change in {cells['quantity']}" if "quantity" in cells else name
            found.setdefault((str(name), own.cycle), []).append((label, own))
    if not found:
        raise CircRegError("The table has no numbers to draw.")
    axes = panels(None, ["rectilinear"] * min(len(found), _MOST_PANELS))
    for ax, ((name, cycle), rows) in zip(axes, found.items(), strict=False):
        known = [own for _, own in rows if own.is_established and own.kind == "direction"]
        centre = np.angle(sum(np.exp(1j * TWO_PI * own.value / own.period) for own in known))
        for at, (_, own) in enumerate(rows):
            if not own.is_established:
                place = ax.get_yaxis_transform()
                ax.text(0.5, at, UNKNOWN, transform=place, ha="center", va="center", size="small")
                continue
            value, lower, upper = figures = np.array(own.unwrapped)
            if own.kind == "direction":
                # Directions on either side of zero belong together.
                turns = np.rint(value / own.period - centre / TWO_PI)
                value, lower, upper = figures - own.period * turns
                ax.xaxis.set_major_formatter(lambda x, _, period=own.period: f"{x % period:.4g}")
            ax.plot([lower, upper], [at, at], color=MAIN, label="_band")
            ax.plot(value, at, "o", color=MAIN, label="_estimate")
        if table.kind in _DIFFERENCES:
            ax.axvline(0, color=FAINT, zorder=0, label="_zero")
        ax.set_yticks(range(len(rows)), [plain(label) for label, _ in rows])
        label = turn_label(name, cycle) if cycle else name.replace("pvalue", "p-value")
        ax.set(ylim=(len(rows) - 0.5, -0.5), xlabel=plain(label))
    return drawn_on(axes)
