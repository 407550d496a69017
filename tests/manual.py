"""Run the examples of the README and the manual, and write down what they give.

    python -m tests.manual                  # every page and notebook
    python -m tests.manual docs/index.md    # some of them
    python -m tests.manual --check          # write nothing, and fail if an output is out of date

What a ``python`` block prints, with its warnings, goes into a ``text`` block below it. If an image
comes next and the block drew a figure, the figure is saved as that image. An output that differs
only in its last digit is left alone, so that running the command again changes no text.
"""

import argparse
import contextlib
import difflib
import io
import re
import shutil
import sys
import tempfile
import textwrap
import warnings
from pathlib import Path
from types import ModuleType

import pandas as pd

import circreg as cr

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
FILES = ROOT / "docs" / "files"
NOTEBOOKS = sorted(ROOT.glob("docs/examples/*.ipynb"))

EXAMPLE = re.compile(
    r"^```python\n(?P<code>.*?)^```\n"
    r"(?:\n```text\n(?P<output>.*?)^```\n)?"
    r"(?=(?:\n!\[[^\]]*\]\((?P<image>[^)]+)\))?)",
    re.M | re.S,
)
NUMBER = re.compile(r"(-?\d+(?:\.\d+)?(?:e[-+]?\d+)?)")


def agree(shown, printed):
    """Whether two outputs differ only in spacing and in the last digit of their decimals."""
    # Columns and rules widen with their numbers, and pandas 3 renamed the dtype of text.
    old, new = (
        NUMBER.split(re.sub(r"[-=─═]{3,}|dtype: \w+", "", text)) for text in (shown, printed)
    )
    if ["".join(words.split()) for words in old[::2]] != ["".join(w.split()) for w in new[::2]]:
        return False
    return all(map(close, old[1::2], new[1::2]))


def close(first, second):
    """Whether two printed numbers are within rounding of each other. Counts must be equal."""
    steps = []
    for number in (first, second):
        digits, _, exponent = number.partition("e")
        if "." in digits or exponent:
            steps.append(10.0 ** (int(exponent or 0) - len(digits.partition(".")[2])))
    # A search for a maximum stops at slightly different points with different libraries.
    allowed = max(1.5 * min(steps), 1e-4 * abs(float(first))) if steps else 0
    return abs(float(first) - float(second)) <= allowed


def printed_by(code, namespace, page):
    """Run one block, and give what a user would see: what it prints, and the package's warnings."""

    def show(message, category, *where):
        if issubclass(category, cr.CircRegWarning):
            print(textwrap.fill(f"{category.__name__}: {message}", 88))

    screen = io.StringIO()
    with warnings.catch_warnings(), contextlib.redirect_stdout(screen):
        warnings.simplefilter("always", cr.CircRegWarning)
        warnings.showwarning = show
        exec(compile(code, str(page), "exec"), namespace)
    return "".join(line.rstrip() + "\n" for line in screen.getvalue().rstrip().splitlines())


def refreshed(page, *, draw=False):
    """The text of a page with today's outputs. With `draw`, its images are saved too."""
    import matplotlib.pyplot as plt

    def run(example):
        output = printed_by(example["code"], vars(module), page)
        if draw and example["image"] and plt.get_fignums():
            plt.savefig(page.parent / example["image"], dpi=90, bbox_inches="tight")
        plt.close("all")
        if agree(example["output"] or "", output):
            return example[0]
        return f"```python\n{example['code']}```\n" + (f"\n```text\n{output}```\n" * bool(output))

    plt.switch_backend("agg")
    # A real module, so that what a page defines can be pickled for workers.
    module = sys.modules["page"] = ModuleType("page")
    wide = pd.option_context("display.width", 100, "display.max_columns", None)
    try:
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder), wide:
            shutil.copytree(FILES, folder, dirs_exist_ok=True)
            return EXAMPLE.sub(run, page.read_text("utf-8"))
    finally:
        del sys.modules["page"]


def outdated(page):
    """The lines of a page that running its examples would change, as a diff."""
    old, new = page.read_text("utf-8"), refreshed(page)
    return "".join(difflib.unified_diff(old.splitlines(True), new.splitlines(True), str(page)))


def executed(path, *, quick=False):
    """A notebook with today's outputs. With `quick`, its seeded tests take 19 resamples."""
    import os

    import nbclient
    import nbformat

    notebook = nbformat.read(path, as_version=4)
    for cell in notebook.cells if quick else ():
        cell.source = re.sub(r"(Test\([^()=]*, )rng=", r"\1n_resamples=19, rng=", cell.source)
    # A backend named in the environment would keep the figures out of the notebook.
    environment = {name: value for name, value in os.environ.items() if name != "MPLBACKEND"}
    with tempfile.TemporaryDirectory() as folder:
        client = nbclient.NotebookClient(notebook, timeout=600, record_timing=False)
        return client.execute(cwd=folder, env=environment)


def prose(page):
    """A page without its code, outputs, displayed equations and link targets."""
    text = re.sub(r"^```.*?^```$|\$\$.*?\$\$", "", page.read_text("utf-8"), flags=re.M | re.S)
    return re.sub(
        r"\]\([^)]*\)|^(?::::|    options:).*|<!--.*?-->|<a id=.*?</a>", "", text, flags=re.M
    )


def count_words(page):
    """The words of a page's prose, with its headings, tables and inline code."""
    return sum(any(map(str.isalnum, word)) for word in prose(page).split())


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("paths", nargs="*", type=Path, help="pages or notebooks; all by default")
    parser.add_argument("--check", action="store_true", help="only show what is out of date")
    options = parser.parse_args()
    failed = False
    for path in [path.resolve() for path in options.paths] or PAGES + NOTEBOOKS:
        print(path.name, flush=True)
        if path.suffix == ".ipynb":
            import nbformat

            notebook = executed(path)
            if not options.check:
                nbformat.write(notebook, path)
        elif options.check:
            changes = outdated(path)
            print(changes, end="")
            failed |= bool(changes)
        else:
            path.write_text(refreshed(path, draw=True), "utf-8")
    print(f"The pages hold {sum(map(count_words, PAGES)):,} words of prose.")
    return failed


if __name__ == "__main__":
    sys.exit(main())
