"""A write-up as Markdown, HTML or LaTeX. All text is escaped, since labels are the user's."""

import html
import re
from typing import NamedTuple

import pandas as pd

from circreg.report.cells import latex_text


class Document(NamedTuple):
    """Paragraphs by heading, tables by caption, a figure's address and legend, and references."""

    sections: dict[str, list[str]]
    tables: dict[str, pd.DataFrame]
    figure: str | None
    legend: str
    references: list[str]

    def grids(self) -> list[tuple[str, list[list[str]]]]:
        """Each table's numbered caption, and its rows with the headings first."""
        found = []
        for place, (caption, table) in enumerate(self.tables.items(), 1):
            rows = [list(table.columns), *table.to_numpy().tolist()]
            if not isinstance(table.index, pd.RangeIndex):
                rows = [[label, *row] for label, row in zip(["", *table.index], rows, strict=True)]
            found.append((f"Table {place}. {caption}", rows))
        return found


def _one_line(text: str) -> str:
    return " ".join(re.sub(r"[\x00-\x1f\x7f]", " ", text).split())


def _markdown_text(text: str) -> str:
    escaped = re.sub(r"([\\`*_\[\]|#{}])", r"\\\1", _one_line(text))
    # Entities work in every dialect. A sign between spaces means nothing in any.
    return re.sub(r"[&$]|[<>~](?! )|(?<! )[>~]", lambda sign: f"&#{ord(sign[0])};", escaped)


def as_markdown(document: Document) -> str:
    """With tables as GitHub and Jupyter read them."""
    text, blocks = _markdown_text, []
    for heading, paragraphs in document.sections.items():
        blocks += [f"## {heading}", *map(text, paragraphs)]
    for caption, (head, *body) in document.grids():
        rows = [map(text, head), ["---"] * len(head), *(map(text, row) for row in body)]
        blocks += [f"**{text(caption)}**", "\n".join(f"| {' | '.join(row)} |" for row in rows)]
    if document.figure:
        blocks += [f"![Figure 1]({document.figure})", f"**Figure 1.** {text(document.legend)}"]
    blocks += ["## References"] * bool(document.references) + list(map(text, document.references))
    return "\n\n".join(blocks) + "\n"


def _tag(name: str, text: str, style: str = "") -> str:
    attribute = f' style="{style}"' * bool(style)
    return f"<{name}{attribute}>{html.escape(_one_line(text), quote=False)}</{name}>"


def html_body(document: Document) -> str:
    """With styles on the cells themselves, which is how a word processor keeps them."""
    parts, rule = [], "1px solid #777"
    for heading, paragraphs in document.sections.items():
        parts += [_tag("h2", heading), *(_tag("p", paragraph) for paragraph in paragraphs)]
    for caption, rows in document.grids():
        parts += [_tag("p", caption, "font-weight:bold;margin:1.4em 0 0.3em")]
        parts += ['<table style="border-collapse:collapse">']
        for at, row in enumerate(rows):
            style = "text-align:left;white-space:nowrap;padding:0.2em 0.7em"
            style += f";border-top:{rule}" * (at < 2)
            style += f";border-bottom:{rule}" * (at == len(rows) - 1)
            parts.append(f"<tr>{''.join(_tag('td' if at else 'th', c, style) for c in row)}</tr>")
        parts.append("</table>")
    if document.figure:
        parts.append(f'<p><img src="{document.figure}" alt="Figure 1" style="max-width:100%"></p>')
        parts.append(_tag("p", f"Figure 1. {document.legend}"))
    parts += [_tag("h2", "References")] * bool(document.references)
    parts += [_tag("p", work) for work in document.references]
    # The classes keep MathJax from reading a $ in a label as mathematics.
    start = '<div class="tex2jax_ignore mathjax_ignore" style="max-width:52em">'
    return "\n".join([start, *parts, "</div>"])


def as_html(document: Document) -> str:
    """A whole page."""
    return (
        '<!DOCTYPE html>\n<html lang="en">\n<head><meta charset="utf-8"><title>Write-up</title>'
        '</head>\n<body style="font-family:Georgia,serif;line-height:1.45;margin:2em">\n'
        f"{html_body(document)}\n</body>\n</html>\n"
    )


def _latex(text: str) -> str:
    # These pairs would otherwise be set as dashes, quotation marks or inverted signs.
    escaped = latex_text(_one_line(text)).replace("`", r"\textasciigrave{}")
    return re.sub(r"([-,'])(?=\1)", r"\1{}", escaped)


def as_latex(document: Document) -> str:
    """A whole article, for pdfLaTeX, XeLaTeX or LuaLaTeX."""
    blocks = []
    for heading, paragraphs in document.sections.items():
        blocks += [rf"\section*{{{heading}}}", *map(_latex, paragraphs)]
    for caption, rows in document.grids():
        head, *body = (" & ".join(map(_latex, row)) + r" \\" for row in rows)
        widths = [max(map(len, column)) + 3 for column in zip(*rows, strict=True)]
        # The columns share the line in proportion to their text, and wrap if that is too long.
        shares = [width / max(sum(widths), 90) for width in widths]
        columns = "".join(rf"L{{{share:.3f}}}" for share in shares)
        lines = [rf"\subsection*{{\normalsize {_latex(caption)}}}", r"{\small"]
        lines += [rf"\begin{{longtable}}[l]{{{columns}}}", r"\toprule", head, r"\midrule\endhead"]
        blocks.append("\n".join([*lines, *body, r"\bottomrule", r"\end{longtable}}"]))
    if document.figure:
        size = r"width=\linewidth,height=0.4\textheight,keepaspectratio"
        image = rf"\includegraphics[{size}]{{{document.figure}}}"
        legend = rf"\caption{{{_latex(document.legend)}}}"
        blocks.append("\n".join([r"\begin{figure}[!ht]\centering", image, legend, r"\end{figure}"]))
    blocks += [r"\section*{References}"] * bool(document.references)
    body_text = "\n\n".join([*blocks, *map(_latex, document.references)])
    signs = sorted({sign for sign in body_text if not sign.isascii()})
    fallbacks = "".join(rf"\fallback{{{sign}}}{{{ord(sign):04X}}}" for sign in signs)
    return _PREAMBLE.replace("FALLBACKS", fallbacks) + body_text + "\n\n\\end{document}\n"


_PREAMBLE = r"""\documentclass{article}
\usepackage[margin=2.2cm]{geometry}
\usepackage{array,booktabs,graphicx,iftex,longtable}
\ifPDFTeX
  \usepackage[T1]{fontenc}
  \IfFileExists{lmodern.sty}{\usepackage{lmodern}}{}
  % pdfLaTeX prints the code of a letter that it lacks. XeLaTeX and LuaLaTeX can take other fonts.
  \newcommand\fallback[2]{\ifcsname u8:\detokenize{#1}\endcsname\else
    \DeclareUnicodeCharacter{#2}{{[U+#2]}}\fi}
  FALLBACKS
\else
  \usepackage{fontspec}
\fi
\newcolumntype{L}[1]{>{\raggedright\arraybackslash}p{\dimexpr#1\linewidth-2\tabcolsep}}
\setlength\parindent{0pt}
\setlength\parskip{0.5em}
\sloppy
\begin{document}

"""
