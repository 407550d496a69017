"""The README and the manual show what their examples print, and their links and citations hold."""

import json
import re

import pytest

from tests import manual
from tests.manual import EXAMPLE, NOTEBOOKS, PAGES, ROOT

REFERENCES = ROOT / "docs" / "references.md"
NAME = r"[A-Z][\w-]+"
CITATION = re.compile(
    rf"((?:(?:{NAME}, )*{NAME} and )?{NAME})(?:'s|')?(?:, | \()((?:19|20)\d\d[ab]?)\b"
)


def each(paths):
    return pytest.mark.parametrize("path", paths, ids=lambda path: path.name)


def examples(page):
    return list(EXAMPLE.finditer(page.read_text("utf-8")))


def citations(text):
    return set(CITATION.findall(" ".join(text.split())))


@each([page for page in PAGES if examples(page)])
def test_a_page_shows_what_its_examples_print(path):
    pytest.importorskip("matplotlib")
    assert all(example["output"] or example["image"] for example in examples(path))
    changes = manual.outdated(path)
    assert not changes, f"Run `python -m tests.manual`, and reread the prose.\n{changes}"


@pytest.mark.parametrize(
    ("shown", "printed", "same"),
    [
        ("p   0.1234\n-----", "p 0.1235\n-------", True),
        ("3.498e-06", "3.499e-06", True),
        ("-0.0", "0.0", True),
        ("p 0.1234", "p 0.1237", False),
        ("3.498e-06", "3.498e-05", False),
        ("0.35", "-0.35", False),
        ("on 8 df", "on 9 df", False),
        ("Wald 1.0", "score 1.0", False),
        ("1.0", "1.0\n[1] A note.", False),
    ],
)
def test_outputs_may_differ_only_in_spacing_and_rounding(shown, printed, same):
    assert manual.agree(shown, printed) is same


@each(sorted(ROOT.glob("docs/guide-*.md")))
def test_a_guide_goes_from_a_file_to_a_saved_write_up_in_ten_lines(path):
    code = "".join(example["code"] for example in examples(path))
    studies = re.findall(r"(?s).*?read_table.*?\.save\([^\n]*\n", code)
    assert studies
    assert all(len(re.findall(r"(?m)^.+$", study)) <= 10 for study in studies)
    assert "cr.write_up" in examples(path)[-1]["code"]
    assert any(example["image"] for example in examples(path))


@each(PAGES)
def test_no_bar_in_code_has_a_backslash(path):
    assert "\\|" not in path.read_text("utf-8")


@each(PAGES)
def test_links_lead_to_files(path):
    text = re.sub(r"```.*?```|`[^`\n]*`", "", path.read_text("utf-8"), flags=re.S)
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", text)
    assert [target for target in targets if not (path.parent / target).exists()] == []


def test_the_references_are_the_works_that_are_cited():
    texts = [manual.prose(page) for page in PAGES if page != REFERENCES]
    for notebook in NOTEBOOKS:
        cells = json.loads(notebook.read_text("utf-8"))["cells"]
        texts += ["".join(cell["source"]) for cell in cells if cell["cell_type"] == "markdown"]
    texts += [path.read_text("utf-8").replace("#", "") for path in (ROOT / "circreg").rglob("*.py")]
    entries = re.findall(r"^- (.*?\))\. ", REFERENCES.read_text("utf-8"), re.M)
    assert citations(" ".join(texts)) == citations("; ".join(entries))


def test_the_citation_file_and_the_changelog_are_of_one_version():
    (version,) = re.findall(r"^version: (.*)", (ROOT / "CITATION.cff").read_text("utf-8"), re.M)
    assert re.findall(r"^## (\d.*)", (ROOT / "CHANGELOG.md").read_text("utf-8"), re.M)[0] == version


@each(NOTEBOOKS)
def test_a_notebook_runs_without_warnings(path):
    pytest.importorskip("nbclient")
    cells = manual.executed(path, quick=True).cells
    outputs = [output for cell in cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in outputs)
    assert not [o.text for o in outputs if o.get("name") == "stderr" and "Warning" in o.text]
