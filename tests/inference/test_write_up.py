"""A write-up says what the user's own calls say, and no more."""

import re
import shutil
import subprocess
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest

import circreg as cr
from circreg.inference.write_ups import fits
from circreg.inference.write_ups.citations import WORKS
from circreg.inference.write_ups.rounding import Estimate, pvalue_cell
from tests.cases import CASES, sample
from tests.manual import ROOT

pytestmark = pytest.mark.filterwarnings("ignore::circreg.CircRegWarning")
DATA = sample()
NOISE = DATA.assign(
    y=np.random.default_rng(3).uniform(0, 2 * np.pi, 90),
    v=np.random.default_rng(5).gamma(9, size=90),
)
FEW = {"n_resamples": 39, "rng": 0}


@pytest.fixture(autouse=True)
def few_resamples(monkeypatch):
    monkeypatch.setattr(fits, "RESAMPLING", FEW)
    yield
    pytest.importorskip("matplotlib.pyplot").close("all")


def table(paper, start):
    (found,) = (table for caption, table in paper.tables.items() if caption.startswith(start))
    return found


def agrees(text, values, period=None):
    """Whether the numbers in a text are some values, rounded."""
    shown = re.findall(r"-?\d+(?:\.\d+)?(?:e-?\d+)?", text.replace("−", "-"))
    for digits, value in zip(shown, [v for v in values if np.isfinite(v)], strict=True):
        gap = float(digits) - value
        gap = gap if period is None else (gap + period / 2) % period - period / 2
        if abs(gap) > 0.5001 * 10.0 ** -len(digits.partition(".")[2]):
            return False
    return True


def check_column(cells, frame, period=None, start="", name="estimate"):
    rows = frame[[name, f"{start}ci_lower", f"{start}ci_upper"]].to_numpy()
    for cell, values in zip(cells, rows, strict=True):
        assert cell == "not established" or agrees(cell, values, period), (cell, values)


def check_pvalue(cell, pvalue):
    assert pvalue < 0.001 if "<" in cell else agrees(cell, [pvalue])


@pytest.mark.parametrize("name", CASES)
def test_its_numbers_are_the_fits(name):
    res = CASES[name].fit(DATA)
    paper, period = cr.write_up(res), 2 * np.pi if "circ(y)" in res.model.formula else None
    test = cr.NoEffectTest(res, **FEW)
    check_pvalue(
        re.search(r"(?:data show|was significant).*?, p ([<=] [\d.]*\d)", paper.text)[1],
        test.pvalue,
    )
    assert "90 observations" in paper.text
    for note in [*res.summary().notes, *test.notes]:
        assert note.severity.name == "REMARK" or note in paper.text
    if CASES[name].model == "cosinor":
        for quantity in ("mesor", "amplitude", "acrophase"):
            cells = table(paper, "Rhythm")[f"{quantity.capitalize()} (95% CI)"]
            check_column(cells, res.rhythm(), None, f"{quantity}_", quantity)
    elif name == "kernel_densities":
        check_column(table(paper, "Overlap")["Estimate (95% CI)"], cr.overlap(res, **FEW))
    elif CASES[name].model not in ("consensus", "mixture"):
        caption = next(caption for caption in paper.tables if caption.startswith("Fitted"))
        fitted = paper.tables[caption]
        held = re.findall(r"(\w) = ([-\w.]+)", caption)
        rows = pd.DataFrame(
            [dict(re.findall(r"(\w) = ([-\w.]+)", at) + held) for at in fitted.index]
        )
        rows = rows.astype({column: float for column in rows if column != "g"})
        frame = res.get_prediction(rows).summary_frame()
        check_column(fitted.iloc[:, 0], frame, period, "mean_", "mean")
        assert (fitted.iloc[:, 0] != "not established").any()
    if hasattr(res, "params"):
        check_column(table(paper, "Coefficients").iloc[:, 0], res.to_frame(), period)
        if "g" in res.model.formula.split():
            pairs, shown = cr.pairwise(res, "g"), table(paper, "Differences")
            check_column(shown["Estimate (95% CI)"], pairs, 2 * np.pi)
            for cell, pvalue in zip(shown["p"], pairs.pvalue_adjusted, strict=True):
                check_pvalue(cell, pvalue)
    assert paper.figure().axes


@pytest.mark.parametrize("name", CASES)
def test_a_null_result_claims_nothing(name):
    res = CASES[name].fit(NOISE)
    paper = cr.write_up(res, alpha=0.01)
    if (test := cr.NoEffectTest(res, **FEW)).pvalue <= 0.01:
        # A large model with few rows can find an effect in noise, and must then say so.
        assert "but a caution bears on it" in paper.text
        assert "The data show" not in paper.text
        return
    found = re.search(r"do not establish that .*?, p ([<=] [\d.]*\d)\), nor", paper.text)
    check_pvalue(found[1], test.pvalue)
    claims = (
        "no effect|no difference|does not depend|direction of y.? was|There was a rhythm|peaked"
    )
    assert not re.search(claims, paper.text.partition("Caution")[0])
    for caption, shown in paper.tables.items():
        assert not caption.startswith("Fitted directions")
        assert set(shown.get("Acrophase (99% CI)", ())) <= {"not established"}


@pytest.mark.parametrize("model", ["glm", "trig", "projected_normal", "mixture", "kernel"])
def test_uniform_angles_get_no_direction(model):
    paper = cr.write_up(getattr(cr, model)("circ(y) ~ 1", NOISE).fit())
    assert not re.search("direction of y was|had its modes", paper.text)
    assert " rad" not in paper.text.partition("\n\n")[2].partition("Caution")[0]


def test_only_the_group_that_is_oriented_gets_a_direction():
    data = DATA.assign(y=DATA.y.where(DATA.g != "c", NOISE.y))
    paper = cr.write_up(cr.glm("circ(y) ~ g", data).fit())
    assert "do not establish a direction of y for g = c" in paper.text
    assert "do not establish the change in direction from a to c" in paper.text


def test_a_turn_has_its_sign_its_sense_and_its_units():
    data = DATA.assign(y=np.degrees(DATA.y) - 95 * (DATA.g == "b")).query("g != 'c'")
    text = cr.write_up(cr.glm("circ(y, 'compass') ~ g", data).fit()).text
    assert re.search(
        r"from a to b by −\d+° \(95% CI −\d+° to −\d+°; p < 0.001\), that is, anti", text
    )


GLM = cr.glm("circ(y) ~ z + g", DATA).fit
TRIG = cr.trig("circ(y) ~ circ(x) + g", DATA).fit
COSINOR = cr.cosinor("v ~ circ(x, order=2) * g", DATA).fit
MIXED = cr.cosinor("v ~ s(circ(x)) + g + (1 | subject)", DATA).fit
OTHERS = {
    **{
        name: lambda name=name: getattr(cr, name)(TRIG(), **FEW)
        for name in (*CASES["trig"].tests, "GoodnessOfFitTest", "ConcentrationTest")
    },
    "CurveTest": lambda: cr.CurveTest(cr.trig("circ(y) ~ circ(x)", DATA).fit(), kappa=4),
    "WaldTest": lambda: cr.WaldTest(GLM(), "z = 0"),
    "ScoreTest": lambda: cr.ScoreTest(cr.glm("circ(y) ~ z", DATA).fit(), "circ(y) ~ z + g"),
    "LikelihoodRatioTest": lambda: cr.LikelihoodRatioTest(GLM(), cr.glm("circ(y) ~ z", DATA).fit()),
    "UniformityTest": lambda: cr.UniformityTest(DATA.y, by=DATA.g),
    "HomogeneityTest": lambda: cr.HomogeneityTest(DATA.y, by=DATA.g),
    "dates": lambda: cr.UniformityTest(pd.date_range("2024-01-01", periods=40, freq="3D"), "year"),
    "corr": lambda: cr.corr(DATA.x, DATA.y),
    "t_test": lambda: GLM().t_test("g[T.c] = 0"),
    "f_test": lambda: GLM().f_test("z = 0"),
    "describe": lambda: cr.describe(DATA.y),
    "describe_by": lambda: cr.describe(DATA[["x", "y", "g"]], by="g"),
    "means": lambda: cr.means(GLM(), alpha=0.1),
    "pairwise": lambda: cr.pairwise(COSINOR()),
    "anova": lambda: cr.anova(GLM()),
    "compare": lambda: cr.compare(GLM(), TRIG()),
    "rhythm": lambda: COSINOR().rhythm(),
    "peaks": lambda: MIXED().peaks(),
    "rhythms": lambda: cr.rhythms("~ circ(x)", DATA, ["v", "z"]),
    "to_frame": lambda: GLM().to_frame(),
    "conf_int": lambda: GLM().conf_int(),
    "effects": lambda: GLM().marginal_effects(),
    "smooths": lambda: MIXED().smooths(),
    "variances": lambda: MIXED().variance_components(),
    "prediction": lambda: GLM().get_prediction(DATA[:3]),
    "modes": lambda: GLM().modes(DATA[:2]),
    "vif": lambda: cr.vif(TRIG()),
    "influence": lambda: TRIG().get_influence().summary_frame(),
    "test_frame": lambda: cr.NoEffectTest(GLM()).to_frame(),
    "select_order": lambda: cr.select_order(cr.cosinor("v ~ circ(x)", DATA)),
    "select_period": lambda: cr.select_period(cr.cosinor("v ~ circ(x, period=6)", DATA), (2, 6)),
    "smooth_fit": MIXED,
    "harmonics_fit": COSINOR,
    "side_fit": cr.glm("circ(y) ~ 1", DATA, concentration="~ g").fit,
    "density": cr.kernel("circ(y) ~ 1", DATA).fit,
}


@pytest.mark.parametrize("name", OTHERS)
def test_every_kind_of_result(name):
    result = OTHERS[name]()
    paper = cr.write_up(result)
    assert paper.tables
    assert paper.figure().axes
    assert not re.search(r"\bnan\b|None|could not be given", repr(paper))
    if isinstance(getattr(result, "pvalue", None), float):
        check_pvalue(re.search(r"p ([<=] [\d.]*\d)", paper.text)[1], result.pvalue)


def test_a_table_keeps_its_own_level_through_a_choice_of_rows():
    means = cr.means(GLM(), alpha=0.1).iloc[1:]
    check_column(table(cr.write_up(means), "Fitted")["Estimate (90% CI)"], means)
    with pytest.raises(cr.CircRegError, match=r"Make it again with alpha=0\.01"):
        cr.write_up(means, alpha=0.01)


@pytest.mark.parametrize(
    ("result", "words"),
    [(DATA, "cannot tell"), (cr.glm("circ(y) ~ z", DATA), r"\.fit\(\)"), (3, "not a int")],
)
def test_what_is_no_result_is_refused(result, words):
    with pytest.raises(cr.CircRegError, match=words):
        cr.write_up(result)


def test_rounding():
    assert Estimate(1234.56, 1100.2, 1370.9).cell == "1235 (1100 to 1371)"
    assert Estimate(-0.0001, -0.0504, 0.0502).cell == "0.000 (−0.050 to 0.050)"
    cells = [pvalue_cell(p, 0.05) for p in (0.0, 0.0049, 0.04996, 0.0504, 0.234)]
    assert cells == ["< 0.001", "0.005", "0.04996", "0.050", "0.23"]


LABELS = ["<b>a</b> & $x$", r"50%_\input{b}|*c*", "[d](e) ~--ü 鳥"]


@pytest.fixture
def hostile():
    data = DATA.assign(g=DATA.g.map(dict(zip("abc", LABELS, strict=True))))
    return cr.write_up(cr.glm("circ(y) ~ g", data).fit())


def shown_text(markup):
    parser, parts, tags = HTMLParser(), [], set()
    parser.handle_data, parser.handle_starttag = parts.append, lambda tag, _: tags.add(tag)
    parser.feed(markup)
    return "".join(parts), tags


def test_labels_stay_text_in_html_and_markdown(hostile, tmp_path):
    markdown = pytest.importorskip("markdown")
    for suffix in ("html", "md"):
        hostile.save(tmp_path / f"my paper.{suffix}")
    page, source = ((tmp_path / f"my paper.{end}").read_text("utf-8") for end in ("html", "md"))
    assert 'src="data:image/png;base64,' in page
    assert (tmp_path / re.search(r"!\[Figure 1\]\((.*)\)", source)[1]).exists()
    for markup in (page, hostile._repr_html_(), markdown.markdown(source, extensions=["tables"])):
        text, tags = shown_text(markup)
        assert all(text.count(label) >= 4 for label in LABELS)
        assert {"table", "img"} <= tags
        assert not tags & {"a", "b", "em"}
    with pytest.raises(cr.CircRegError, match=r"\.html, \.md or \.tex"):
        hostile.save(tmp_path / "paper.docx")


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_the_latex_compiles(hostile, tmp_path):
    hostile.save(tmp_path / "paper.tex")
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "paper.tex"]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, timeout=120)
    assert run.returncode == 0, run.stdout[-800:]


def test_its_references_are_the_manuals():
    listed = " ".join((ROOT / "docs/references.md").read_text("utf-8").replace("*", "").split())
    assert [work for work in WORKS.values() if work not in listed] == []
