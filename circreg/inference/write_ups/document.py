"""The write-up that users hold."""

import base64
import re
import textwrap
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from circreg._errors import CircRegError, warn
from circreg._version import __version__
from circreg.inference.write_ups.citations import references
from circreg.inference.write_ups.draft import Draft
from circreg.inference.write_ups.formats import Document, as_html, as_latex, as_markdown, html_body

# What writes each kind of file, and the format of the figure that is saved beside it.
_FORMATS = {".html": (as_html, None), ".md": (as_markdown, "png"), ".tex": (as_latex, "pdf")}


class WriteUp:
    """What ``cr.write_up`` gives. It prints as its text and tables, and a notebook adds its figure.

    Attributes
    ----------
    text : str
        A paragraph of methods, one of results, and one for each caution.
    tables : dict of DataFrame
        The tables by caption, with their cells as rounded text.
    """

    def __init__(self, draft: Draft) -> None:
        methods = [*draft.methods, f"The analysis used the Python package circreg {__version__}."]
        results = draft.results or ["The results are in the table."]
        cautions = [f"Caution: {note}" for note in draft.cautions]
        results = ["These results are subject to the cautions below."] * bool(cautions) + results
        self._sections = {
            "Methods": [" ".join(dict.fromkeys(methods))],
            "Results": [" ".join(dict.fromkeys(results))],
        } | ({"Cautions": cautions} if cautions else {})
        self._draw, self._legend = draft.draw, draft.legend
        self.text = "\n\n".join(part for parts in self._sections.values() for part in parts)
        self.tables = draft.tables

    def figure(self) -> Any:
        """Draw the figure that goes with it.

        Returns
        -------
        matplotlib Figure
        """
        from circreg.graphics import write_ups

        assert self._draw is not None
        return self._draw(write_ups).figure

    def _image(self, form: str) -> bytes | None:
        try:
            figure = self.figure()
        except (ImportError, CircRegError) as error:
            warn(f"The write-up has no figure. {error}")
            return None
        from circreg.graphics.write_ups import rendered

        return rendered(figure, form)

    def _document(self, figure: str | None) -> Document:
        return Document(self._sections, self.tables, figure, self._legend, references(self.text))

    def _embedded(self) -> Document:
        image = self._image("png")
        start = "data:image/png;base64,"
        return self._document(None if image is None else start + base64.b64encode(image).decode())

    def save(self, path: str | PathLike[str]) -> None:
        """Write the text, tables, figure and references to a file, in place of any of that name.

        Parameters
        ----------
        path : str or path
            A name that ends in .html, .md or .tex. An HTML file holds its figure, and its tables
            paste into a word processor. The others get theirs beside them, as in
            ``paper-figure.png`` or ``paper-figure.pdf``.
        """
        file = Path(path).expanduser()
        if file.suffix.lower() not in _FORMATS:
            raise CircRegError(f"A write-up is saved as .html, .md or .tex, not as {file.name!r}.")
        if not file.parent.is_dir():
            raise CircRegError(f"There is no folder {str(file.parent)!r}. Create it first.")
        write, form = _FORMATS[file.suffix.lower()]
        document = self._embedded() if form is None else self._document(None)
        if form is not None and (image := self._image(form)) is not None:
            # Other signs in a file's name would mean something to LaTeX or to Markdown.
            stem = re.sub(r"[^A-Za-z0-9_-]", lambda sign: f"-{ord(sign[0]):x}-", file.stem)
            (beside := file.with_name(f"{stem}-figure.{form}")).write_bytes(image)
            document = self._document(beside.name)
        file.write_text(write(document), encoding="utf-8")

    def __repr__(self) -> str:
        paragraphs = [
            textwrap.fill(part, 80, break_on_hyphens=False) for part in self.text.split("\n\n")
        ]
        tables = [
            f"{caption}\n{table.to_string(index=not isinstance(table.index, pd.RangeIndex))}"
            for caption, table in self.tables.items()
        ]
        return "\n\n".join(paragraphs + tables)

    def _repr_html_(self) -> str:
        return html_body(self._embedded())
