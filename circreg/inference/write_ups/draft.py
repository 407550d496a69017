"""A write-up while it is being put together."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from circreg._notes import Severity
from circreg.inference.write_ups.findings import kind_of, method_sentences, result_sentences
from circreg.inference.write_ups.tables import MOST_ROWS, Reading
from circreg.report.tables import note_lines


@dataclass
class Draft:
    """Its sentences, its tables by caption, and what draws its figure."""

    alpha: float
    methods: list[str] = field(default_factory=list)
    results: list[str] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    # It gets the package of plots, which is imported only if a figure is wanted.
    draw: Callable[[Any], Any] | None = None
    legend: str = ""

    def doubt(self, notes: Iterable[str]) -> None:
        """Carry the cautions and warnings among some notes."""
        for note in notes:
            # A table may repeat one with the label of a row before it.
            is_known = any(note.endswith(known) for known in self.cautions)
            if getattr(note, "severity", None) is not Severity.REMARK and not is_known:
                self.cautions.append(note)

    def add(self, table: pd.DataFrame, is_oriented: bool = True, /, **about: Any) -> Reading:
        """Take in a table, with its sentences and its cautions."""
        about = table.attrs.get("about", {}) | about
        reading = Reading(table, about, about.get("alpha", self.alpha), is_oriented)
        self.methods += method_sentences(reading)
        self.results += result_sentences(reading)
        self.doubt(note_lines(table))
        if len(table):
            self.tables[_caption(reading)] = reading.rounded()
        return reading


def _caption(reading: Reading) -> str:
    about, details = reading.about, []
    cycles = {own.cycle for row in reading.rows for own in row.estimates.values() if own.cycle}
    if len(cycles) == 1:
        details.append(f"angles in {cycles.pop().label}")
    if about.get("scale") and reading.kind in ("parameters", "rhythm", "peaks"):
        details.append(f"sizes {about['scale']}")
    if about.get("at"):
        details.append(f"at {about['at']}")
    if len(reading.table) > MOST_ROWS:
        details.append(f"the first {MOST_ROWS} of {len(reading.table):,} rows")
    subject = f", by {about['group']}" if "group" in about else ""
    return kind_of(reading).caption + subject + f" ({'; '.join(details)})" * bool(details)
