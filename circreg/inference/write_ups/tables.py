"""One of our tables, read as estimates with their units, and rounded for a journal."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from circreg._errors import CircRegError
from circreg.angles.units import Cycle
from circreg.inference.base import with_one_statistic
from circreg.inference.write_ups.rounding import Estimate, EstimateKind, number, pvalue_cell

MOST_ROWS = 100
# The tables with a row for each of many responses.
SCREENS = ("rhythms", "compare_rhythms")
_HEADINGS = {
    **{"pvalue": "p", "pvalue_adjusted": "p", "nobs": "n", "std_err": "SE", "sd": "SD"},
    **{"df": "df", "df_denom": "Residual df", "edf": "Effective df", "n_params": "Parameters"},
    **{"llf": "Log-likelihood", "aic": "AIC", "aicc": "AICc", "bic": "BIC", "delta_aicc": "ΔAICc"},
    **{"resultant_length": "R", "std": "Circular SD", "first": "From", "second": "To"},
    **{"kappa": "κ", "rho": "ρ", "loo": "Leave-one-out error"},
}
# An interval says what these would, and other columns repeat the rest.
_LEFT_OUT = ("_se", "ci_lower", "ci_upper", "penalty", "penalty_2", "warnings", "mean_cosine")
_LABELS = ("first", "second", "quantity", "predictor", "harmonic", "factor", "term")


@dataclass(frozen=True)
class Row:
    """A row's ``label`` in words, its index levels and cells by name, and its estimates."""

    label: str
    cells: dict[Any, Any]
    estimates: dict[str, Estimate]

    @property
    def pvalue(self) -> float:
        """The one by which to judge it."""
        return float(self.cells.get("pvalue_adjusted", self.cells.get("pvalue", np.nan)))


@dataclass(frozen=True, eq=False)
class Reading:
    """A table with what it is ``about``. Unless ``is_oriented``, it gives no direction."""

    table: pd.DataFrame
    about: dict[str, Any] = field(default_factory=dict)
    alpha: float = 0.05
    is_oriented: bool = True

    @property
    def kind(self) -> str:
        """The function that made it."""
        return self.about.get("table", "")

    @property
    def level(self) -> str:
        """95% CI, or the like."""
        return f"{100 * (1 - self.alpha):.10g}% CI"

    @cached_property
    def _intervals(self) -> dict[str, str]:
        """The start of the names of the ends of each column that has an interval."""
        columns = [str(name) for name in self.table.columns]
        found = {name: f"{name}_" for name in columns if f"{name}_ci_upper" in columns}
        bare = [name for name in ("estimate", "sd") if name in columns and "ci_upper" in columns]
        return dict.fromkeys(bare[:1], "") | found

    @cached_property
    def rows(self) -> list[Row]:
        """The first rows, if there are very many."""
        table, rows = with_one_statistic(self.table.head(MOST_ROWS)), []
        for label, cells in zip(table.index, table.to_dict("records"), strict=True):
            parts = label if isinstance(table.index, pd.MultiIndex) else (label,)
            levels = dict(zip(table.index.names, parts, strict=True))
            shown = [(n, v) for n, v in levels.items() if n != "harmonic" or self.has_harmonics]
            shown += [(n[3:-1], number(v)) for n, v in cells.items() if str(n).startswith("at[")]
            words = ", ".join(str(v) if n in (None, "model") else f"{n} = {v}" for n, v in shown)
            cells = levels | cells
            estimates = {name: self._estimate(name, str(label), cells) for name in self._intervals}
            rows.append(Row(words, cells, estimates))
        return rows

    @cached_property
    def has_harmonics(self) -> bool:
        """Whether its index has a harmonic beyond the first."""
        index = self.table.index
        return "harmonic" in index.names and bool(index.get_level_values("harmonic").max() > 1)

    def _estimate(self, column: str, label: str, cells: dict[Any, Any]) -> Estimate:
        start, name = self._intervals[column], cells.get("quantity", column)
        if f"{start}ci_lower" not in cells:
            raise CircRegError(f"The table lacks its column `{start}ci_lower`. Pass it whole.")
        figures = (
            float(cells[column]),
            float(cells[f"{start}ci_lower"]),
            float(cells[f"{start}ci_upper"]),
        )
        options = self.about.get("cycle")
        kind: EstimateKind = "turn" if "first" in cells else "direction"
        if name in self.about.get("waves", ()):
            cells = cells | self.about["waves"][name]
        if name.startswith("acrophase") or name in ("peak", "trough"):
            cycles = self.about["cycles"]
            options = cycles.get(cells.get("predictor"), next(iter(cycles.values())))
        elif self.kind == "parameters":
            options, is_turn = self.about["angles"].get(label, (None, False))
            kind = "turn" if is_turn else kind
        elif self.kind == "effects" or (
            name == "sd" and cells.get("term") == "Intercept" and self.about.get("turns")
        ):
            kind = "number"
        elif name not in ("estimate", "mean") or self.kind in ("autocorrelation", "overlap"):
            options = None
        if options is None:
            return Estimate(*figures)
        is_rhythm = (
            self.kind not in ("rhythm", "rhythms") or Row("", cells, {}).pvalue <= self.alpha
        )
        if not is_rhythm or (kind == "direction" and not self.is_oriented):
            figures = np.nan, np.nan, np.nan
        return Estimate(*figures, Cycle.from_options(*options), kind, cells.get("harmonic") or 1)

    def rounded(self) -> pd.DataFrame:
        """The table as text, with each interval beside its estimate."""
        columns = {}
        for name in with_one_statistic(self.table.head(0)).columns:
            heading = _HEADINGS.get(name, str(name).replace("_", " ").capitalize())
            if name in self._intervals:
                cells = [row.estimates[name].cell for row in self.rows]
                columns[f"{heading} ({self.level})"] = cells
            elif not self._is_left_out(str(name)):
                columns[heading] = [self._cell(name, row) for row in self.rows]
        table = pd.DataFrame(columns, [row.label for row in self.rows], dtype=object)
        table = table.loc[:, (table != "").any()]
        is_labelled = any(name in self.table.columns for name in _LABELS) or not any(table.index)
        return table.reset_index(drop=True) if is_labelled and self.kind not in SCREENS else table

    def _is_left_out(self, name: str) -> bool:
        if name in ("std_err", "statistic"):
            return bool(self._intervals) and (name, self.kind) != ("std_err", "parameters")
        is_adjusted = name == "pvalue" and "pvalue_adjusted" in self.table
        return is_adjusted or name.endswith(_LEFT_OUT) or name.startswith("at[")

    def _cell(self, name: Any, row: Row) -> str:
        value, first = row.cells[name], next(iter(row.estimates.values()), None)
        is_direction = first is not None and first.kind == "direction"
        if first and is_direction and name in ("median", "std_err") and not first.is_established:
            return ""
        if "pvalue" in str(name):
            # A direction's own p-value would only say whether it differs from the zero.
            is_idle = is_direction and self.kind == "parameters"
            return "" if is_idle else pvalue_cell(value, self.alpha)
        if name in ("llf", "aic", "aicc", "bic", "delta_aicc"):
            return f"{value:.1f}".replace("-", "−").replace("nan", "")
        return str(value) if name in _LABELS else number(value)
