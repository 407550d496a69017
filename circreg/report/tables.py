"""A DataFrame that shows its notes."""

import html
import textwrap
from collections.abc import Iterable
from typing import Any

import pandas as pd

from circreg.report.summary import WIDTH


class NotedTable(pd.DataFrame):
    """A DataFrame that prints ``attrs["notes"]`` below itself, so that none goes unseen."""

    @classmethod
    def of(cls, table: pd.DataFrame, notes: Iterable[str]) -> "NotedTable":
        """A table with each of some notes once."""
        noted = cls(table)
        noted.attrs["notes"] = list(dict.fromkeys(notes))
        return noted

    @property
    def _constructor(self) -> type[pd.DataFrame]:
        return pd.DataFrame

    def __repr__(self) -> str:
        notes = [
            textwrap.fill(f"[{number}] {note}", WIDTH, subsequent_indent="    ")
            for number, note in enumerate(self.attrs.get("notes", ()), 1)
        ]
        return "\n".join([super().__repr__(), *notes])

    def _repr_html_(self) -> Any:
        table = super()._repr_html_()
        items = "".join(f"<li>{html.escape(note)}</li>" for note in self.attrs.get("notes", ()))
        if table is None or not items:
            return table
        return f'{table}<ol class="tex2jax_ignore mathjax_ignore">{items}</ol>'
