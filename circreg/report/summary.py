"""A summary of a fit or a test, which prints itself as text, HTML, LaTeX or CSV."""

import html
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeVar

import pandas as pd

from circreg._notes import Note, Severity
from circreg.report.cells import format_value, latex_text, table_cells
from circreg.report.spreadsheet import as_number, csv_text, table_rows

Class = TypeVar("Class", bound=type)

WIDTH = 80
_GAP = 2


class Summary:
    """A printable report. ``print`` gives text, and a notebook shows HTML.

    Attributes
    ----------
    title : str
    tables : dict of DataFrame
        The tables by name, with their numbers unrounded and as ``to_frame()`` gives them.
    notes : list of str
        The cautions, which print at the foot, and the remarks, which are in the header.
    """

    def __init__(
        self,
        title: str,
        about: Mapping[str, Any],
        figures: Mapping[str, Any] | None = None,
        tables: Mapping[str, pd.DataFrame] | None = None,
        notes: Iterable[str] = (),
        *,
        printed: Sequence[Mapping[str, pd.DataFrame]] = (),
    ) -> None:
        self.title = title
        self.tables = dict(tables or {})
        # The tables as they are shown: before the figures, and after them.
        self._leading, self._following = printed or ({}, self.tables)
        self.notes = list(dict.fromkeys(notes))
        self._about = [(label, format_value(value)) for label, value in about.items()]
        remarks = [n for n in self.notes if isinstance(n, Note) and n.severity is Severity.REMARK]
        self._about += [("" if at else "Remarks", str(note)) for at, note in enumerate(remarks)]
        self._cautions = [note for note in self.notes if note not in remarks]
        self._figures = [(label, format_value(value)) for label, value in (figures or {}).items()]

    def __str__(self) -> str:
        return self.as_text()

    __repr__ = __str__

    def _repr_html_(self) -> str:
        return self.as_html()

    def _figure_rows(self) -> list[list[str]]:
        """The short figures in two columns, each of labels and values."""
        half = (len(self._figures) + 1) // 2
        right = [*self._figures[half:], ("", "")]
        return [[*a, *b] for a, b in zip(self._figures[:half], right, strict=False)]

    def as_text(self) -> str:
        """The summary as plain text, within 80 columns unless names are very long."""
        lines = [self.title, "=" * WIDTH]
        indent = max((len(label) for label, _ in self._about), default=0) + _GAP
        for label, value in self._about:
            lines += _wrap(value, label.ljust(indent))
        lines += _text_tables(self._leading) + ["-" * WIDTH] * bool(self._figures)
        half = (WIDTH - 6) // 2
        for a, b, c, d in self._figure_rows():
            lines.append(f"{a} {b.rjust(half - len(a) - 1)}      {c} {d.rjust(half - len(c) - 1)}")
        lines += [*_text_tables(self._following), "=" * WIDTH]
        lines += ["Cautions"] * bool(self._cautions)
        for number, note in enumerate(self._cautions, 1):
            lines += _wrap(note, f"[{number}] ")
        return "\n".join(line.rstrip() for line in lines)

    def as_html(self) -> str:
        """The summary as HTML, with every name and label escaped."""
        about = [_html_row(row, "ll", {0}) for row in self._about]
        figures = [_html_row(row, "lrlr", {0, 2}) for row in self._figure_rows()]
        parts = [_html_table(self.title, about), *map(_html_frame, self._leading.items())]
        parts += [_html_table("", figures), *map(_html_frame, self._following.items())]
        if self._cautions:
            items = "".join(f"<li>{html.escape(note)}</li>" for note in self._cautions)
            parts.append(f'<strong>Cautions</strong><ol style="max-width:50em">{items}</ol>')
        # The classes keep MathJax from reading a $ in a label as mathematics.
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'

    def as_csv(self) -> str:
        """The summary as comma-separated values, with the tables' numbers unrounded.

        A label that starts with =, +, - or @ gets a leading apostrophe, so that a spreadsheet
        keeps it as text.
        """
        rows: list[Iterable[Any]] = [[self.title]]
        rows += [(label, as_number(value)) for label, value in self._about + self._figures]
        for caption, frame in self.tables.items():
            rows += [[], [caption], *table_rows(frame)]
        if self._cautions:
            rows += [[], ["Cautions"], *([note] for note in self._cautions)]
        return csv_text(rows)

    def as_latex(self) -> str:
        """The summary as LaTeX tables, which need the booktabs package."""
        parts = [_latex_table(self.title, [], self._about, "lp{0.75\\linewidth}")]
        parts += map(_latex_frame, self._leading.items())
        if self._figures:
            parts.append(_latex_table("", [], self._figure_rows(), "lrlr"))
        parts += map(_latex_frame, self._following.items())
        if self._cautions:
            items = [f"\\item {latex_text(note)}" for note in self._cautions]
            parts.append(
                "\n".join(
                    [
                        "\\noindent\\textbf{Cautions}",
                        "\\begin{enumerate}",
                        *items,
                        "\\end{enumerate}",
                    ]
                )
            )
        return "\n\n".join(parts) + "\n"


def _wrap(text: str, prefix: str) -> list[str]:
    indent = " " * len(prefix)
    return textwrap.wrap(
        text, WIDTH, initial_indent=prefix, subsequent_indent=indent, break_on_hyphens=False
    )


def _text_tables(tables: Mapping[str, pd.DataFrame]) -> list[str]:
    return [
        line
        for caption, frame in tables.items()
        for line in ("-" * WIDTH, *_wrap(caption, ""), *_text_table(table_cells(frame)))
    ]


def _html_frame(captioned: tuple[str, pd.DataFrame]) -> str:
    head, *body = table_cells(captioned[1])
    align = "l" + "r" * len(head[1:])
    rows = [_html_row(head, align, set(range(len(head))))]
    return _html_table(captioned[0], rows + [_html_row(row, align, {0}) for row in body])


def _latex_frame(captioned: tuple[str, pd.DataFrame]) -> str:
    head, *body = table_cells(captioned[1])
    return _latex_table(captioned[0], head, body, "l" + "r" * len(head[1:]))


def _text_table(rows: list[list[str]]) -> list[str]:
    """Lay a table out in the page's width, in several panels if it has too many columns."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    label_width = min(widths[0], WIDTH // 2)
    panels: list[list[int]] = [[]]
    room = WIDTH - min(label_width, 16)
    for column in range(1, len(widths)):
        if panels[-1] and sum(widths[c] + _GAP for c in [*panels[-1], column]) > room:
            panels.append([])
        panels[-1].append(column)
    lines = []
    for panel in panels:
        used = sum(widths[c] for c in panel)
        gap = min(max((WIDTH - label_width - used) // max(len(panel), 1), _GAP), 6)
        left = min(max(WIDTH - used - gap * len(panel), 0), widths[0] + 8)
        for row in rows:
            cells = "".join(row[c].rjust(widths[c] + gap) for c in panel)
            # A long label takes a line of its own, and leaves the numbers in their columns.
            if len(row[0]) > left:
                lines.append(row[0])
            lines.append((row[0] if len(row[0]) <= left else "").ljust(left) + cells)
    return lines


def _html_row(cells: Iterable[str], align: str, headings: set[int]) -> str:
    parts = []
    for position, cell in enumerate(cells):
        tag = "th" if position in headings else "td"
        side = "left" if align[position] == "l" else "right;white-space:nowrap"
        style = f"text-align:{side};padding:0.15em 0.7em"
        parts.append(f'<{tag} style="{style}">{html.escape(cell)}</{tag}>')
    return f"<tr>{''.join(parts)}</tr>"


def _html_table(caption: str, rows: list[str]) -> str:
    if not rows:
        return ""
    style = "caption-side:top;text-align:left;font-weight:bold;white-space:nowrap;padding:0.3em 0"
    head = f'<caption style="{style}">{html.escape(caption)}</caption>' if caption else ""
    frame = "border-collapse:collapse;border-top:1px solid #999;margin:0 0 0.8em"
    return f'<table style="{frame}">{head}{"".join(rows)}</table>'


def _latex_table(caption: str, head: list[str], body: Iterable[Iterable[str]], align: str) -> str:
    def line(cells: Iterable[str]) -> str:
        return " & ".join(map(latex_text, cells)) + r" \\"

    lines = [f"\\noindent\\textbf{{{latex_text(caption)}}}\\par"] if caption else []
    lines += [f"\\noindent\\begin{{tabular}}{{{align}}}", "\\toprule"]
    lines += [line(head), "\\midrule"] if head else []
    return "\n".join([*lines, *map(line, body), "\\bottomrule", "\\end{tabular}\\par\\medskip"])


def shown_as_summary(cls: Class) -> Class:
    """Make the objects of a class show as their ``summary()``, in a console and in a notebook."""
    shows = {"__repr__": Summary.as_text, "_repr_html_": Summary.as_html}
    for name, show in shows.items():
        setattr(cls, name, lambda self, show=show: show(self.summary()))
    return cls
