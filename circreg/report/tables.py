"""A DataFrame that shows its notes."""

import html
import textwrap
from collections.abc import Iterable, Mapping
from typing import Any, Self

import pandas as pd

from circreg._notes import Note, Severity
from circreg.report.summary import WIDTH


class _AnyFrame(type):
    """``assert_frame_equal(a, b)`` wants ``a`` to be of ``b``'s type, with or without notes."""

    def __instancecheck__(cls, instance: object) -> bool:
        return issubclass(type(instance), pd.DataFrame if cls is NotedTable else cls)


class NotedTable(pd.DataFrame, metaclass=_AnyFrame):
    """A DataFrame that prints ``attrs["notes"]`` below itself, as do those that are made from it.

    The notes are a list, or a dict of lists by the labels of the rows that they are about. It never
    rounds or prints a p-value as zero.
    """

    @classmethod
    def of(cls, table: pd.DataFrame, notes: Iterable[str]) -> Self:
        """A table with each of some notes once."""
        noted = cls(table)
        noted.attrs["notes"] = list(dict.fromkeys(notes))
        return noted

    @property
    def _constructor(self) -> type[pd.DataFrame]:
        return NotedTable if self.attrs.get("notes") or pvalue_columns(self) else pd.DataFrame

    def __finalize__(self, other: Any, method: str | None = None, **options: Any) -> Any:
        # Where tables are joined, pandas keeps only the attrs that all of them share.
        super().__finalize__(other, method, **options)
        if method in ("concat", "merge") and "notes" not in self.attrs:
            parts = [other.left, other.right] if method == "merge" else _concatenated(other)
            if notes := [note for part in parts for note in note_lines(part)]:
                self.attrs["notes"] = list(dict.fromkeys(notes))
        return self

    def round(self, *arguments: Any, **options: Any) -> pd.DataFrame:
        """As in pandas, but a p-value that would round to zero keeps two digits."""
        table = super().round(*arguments, **options)
        for name in pvalue_columns(self):
            kept = self[name].map("{:.2g}".format).astype(float)
            table[name] = table[name].mask(table[name].to_numpy() == 0, kept.to_numpy())
        return table

    def _shown(self, formatters: Any = None, below: str = "<") -> pd.DataFrame:
        """A plain table with its p-values as text, unless the user gave them a format."""
        table = pd.DataFrame(self).copy(deep=False)
        for name in pvalue_columns(self) if isinstance(formatters, Mapping | None) else ():
            if name not in (formatters or {}):
                table[name] = table[name].map(
                    lambda p: f"{p:.4g}" if p else f"{below}1e-300", na_action="ignore"
                )
        return table

    def to_string(self, *arguments: Any, **options: Any) -> Any:
        """As in pandas, with p-values to four significant digits."""
        return self._shown(options.get("formatters")).to_string(*arguments, **options)

    def to_html(self, *arguments: Any, **options: Any) -> Any:
        """As in pandas, with p-values to four significant digits."""
        return self._shown(options.get("formatters")).to_html(*arguments, **options)

    def to_latex(self, *arguments: Any, **options: Any) -> Any:
        """As in pandas, with p-values to four significant digits."""
        table = self._shown(options.get("formatters"), "<" if options.get("escape") else "$<$")
        return table.to_latex(*arguments, **options)

    def __repr__(self) -> str:
        notes = [
            textwrap.fill(f"[{number}] {note}", WIDTH, subsequent_indent="    ")
            for number, note in enumerate(note_lines(self), 1)
        ]
        return "\n".join([repr(self._shown()), *notes])

    def _repr_html_(self) -> Any:
        table = self._shown()._repr_html_()
        items = "".join(f"<li>{html.escape(note)}</li>" for note in note_lines(self))
        if table is None or not items:
            return table
        return f'{table}<ol class="tex2jax_ignore mathjax_ignore">{items}</ol>'


def pvalue_columns(table: pd.DataFrame) -> list[str]:
    """The columns that hold p-values."""
    names = [name for name in ("pvalue", "pvalue_adjusted") if list(table.columns).count(name) == 1]
    return [name for name in names if table.dtypes[name] == "float64"]


def _concatenated(operation: Any) -> Any:
    """The inputs of ``pd.concat``, which pandas 3 renamed."""
    return getattr(operation, "input_objs", None) or getattr(operation, "objs", ())


def note_lines(table: pd.DataFrame) -> list[str]:
    """A table's notes. One that is not about all of its rows starts with the labels of its own."""
    notes = table.attrs.get("notes", ())
    if not isinstance(notes, Mapping):
        return list(notes)
    rows: dict[str, list[str]] = {}
    for row, own in notes.items():
        for note in own:
            rows.setdefault(note, []).append(row)
    return [
        note if table.index.isin(own).all() else _labelled(", ".join(own), note)
        for note, own in rows.items()
    ]


def _labelled(label: str, note: str) -> Note:
    """A note that says which rows it is about."""
    return Note(f"{label}: {note}", getattr(note, "severity", Severity.WARNING))


def with_row_notes(table: pd.DataFrame, notes: Mapping[str, Iterable[str]]) -> pd.DataFrame:
    """A table that shows some notes on its rows, and keeps them by the rows' labels."""
    kept = {label: own for label, each in notes.items() if (own := list(each))}
    table = NotedTable(table) if kept or pvalue_columns(table) else table
    table.attrs["notes"] = kept
    return table


def with_notes(table: pd.DataFrame, notes: Iterable[str] = ()) -> pd.DataFrame:
    """A table that shows some notes first. With no notes and no p-value, it stays a plain one."""
    notes = [*notes, *table.attrs.get("notes", ())]
    if notes:
        return NotedTable.of(table, notes)
    return NotedTable(table).__finalize__(table) if pvalue_columns(table) else table
