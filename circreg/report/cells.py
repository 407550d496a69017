"""Numbers and labels as the text of a table's cells."""

import numbers
import unicodedata
from typing import Any

import numpy as np
import pandas as pd


def _greek(letter: str) -> str:
    name = unicodedata.name(letter).split()[-1].replace("LAMDA", "LAMBDA")
    return f"$\\{name.lower() if letter.islower() else name.capitalize()}$"


_HEADINGS = {"std_err": "std err", "pvalue": "p-value"}
_LATEX: dict[Any, Any] = {
    **{character: "\\" + character for character in "&%$#_{}"},
    **{character: f"{{{character}}}" for character in "[]*"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "°": r"\textdegree{}",
    "²": "$^2$",
    "±": r"$\pm$",
    "×": r"$\times$",
    "·": r"$\cdot$",
    "−": "$-$",
    "≤": r"$\le$",
    "≥": r"$\ge$",
    "∞": r"$\infty$",
    "₀": "$_0$",
    "₁": "$_1$",
    "₂": "$_2$",
    **{letter: _greek(letter) for letter in "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ"},
}


def latex_text(text: str) -> str:
    """Text that LaTeX prints as it stands."""
    return text.translate(str.maketrans(_LATEX))


def format_value(value: Any) -> str:
    """A cell in at most ten characters for ordinary numbers, and blank where there is none."""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, numbers.Integral):
        return f"{value:,}"
    if value is None or value is pd.NA:
        return ""
    if not isinstance(value, numbers.Real):
        return " ".join(str(value).splitlines())
    size = abs(float(value))
    if np.isnan(size):
        return ""
    if size == 0 or 1e-3 <= size < 1e3:
        return f"{value:.4f}"
    return f"{value:.2f}" if 1e3 <= size < 1e6 else f"{value:.2e}"


def format_pvalue(value: float) -> str:
    """A p-value, which is never printed as zero."""
    if pd.isna(value):
        return ""
    return "<0.0001" if value < 1e-4 else f"{value:.4f}"


def format_count(value: float) -> str:
    """Degrees of freedom and the like, which are usually whole."""
    if pd.isna(value):
        return ""
    return f"{value:,.0f}" if value == round(value) else f"{value:,.2f}"


def table_cells(frame: pd.DataFrame) -> list[list[str]]:
    """A table as rows of text: the headings first, and the row's label first in each."""
    labels = [
        ", ".join(map(str, label)) if isinstance(label, tuple) else str(label)
        for label in frame.index
    ]
    corner = ", ".join(str(name) for name in frame.index.names if name is not None)
    columns = [[corner, *map(format_value, labels)]]
    for name, values in frame.items():
        formatter: Any = format_value
        if "pvalue" in str(name):
            formatter = format_pvalue
        elif name in ("df", "df_denom", "nobs", "n_params"):
            formatter = format_count
        columns.append([_HEADINGS.get(name, str(name)), *map(formatter, values.tolist())])
    return [list(row) for row in zip(*columns, strict=True)]
