"""One table, saved in the ways that spreadsheets save it."""

import sys
import zipfile

import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import circreg as cr
from circreg.angles.reading import files

ROWS = [
    ["bird", "site", "heading", "mass"],
    ["001", "Málaga", "12.5", "410"],
    ["002", "Zürich", "350", "385"],
    ["010", "None", "", "402"],
]
TABLE = pd.DataFrame(
    {
        "bird": ["001", "002", "010"],
        "site": ["Málaga", "Zürich", "None"],
        "heading": [12.5, 350, None],
        "mass": [410, 385, 402],
    }
)


def text(sep=",", decimal=".", end="\n"):
    return "".join(sep.join(cell.replace(".", decimal) for cell in row) + end for row in ROWS)


@pytest.fixture
def saved(tmp_path):
    def save(content, encoding="utf-8"):
        path = tmp_path / "birds.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
        return path

    return save


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
@pytest.mark.parametrize(
    "content",
    [
        text(),
        text(";"),
        text(";", ",", "\r\n"),
        text("\t", ",", "\r"),
        text(" ; ", ","),
        text(", "),
        "sep=;\n" + text(";", ","),
        "Spring releases, 2024\n\n" + text(";", ","),
        "Spring releases,,,\n,,,\n" + text(end="\n,,,\n"),
        text(";", ",", ";\n\n"),
        text().replace("12.5", '"12,5"'),
    ],
)
def test_each_form_gives_the_same_table(saved, content, encoding):
    assert_frame_equal(cr.read_table(saved(content, encoding)), TABLE)


def test_a_code_page_is_a_stated_guess(saved):
    path = saved(text(";", ","), "cp1252")
    with pytest.warns(cr.CircRegWarning, match="read as cp1252.*Málaga"):
        assert_frame_equal(cr.read_table(path), TABLE)
    assert_frame_equal(cr.read_table(path, encoding="cp1252"), TABLE)
    sites = ["Москва", "Новгород", "Владивосток", "Северный берег"]
    path = saved("site;heading\n" + "".join(f"{site};10\n" for site in sites), "cp1251")
    with pytest.warns(cr.CircRegWarning, match="cp1251"):
        assert cr.read_table(path).site.tolist() == sites


def test_thousands_or_decimals_are_settled_by_another_column_or_by_the_user(saved):
    assert cr.read_table(saved("a;b\n1.234;0,5\n2.100;1\n")).a.tolist() == [1234, 2100]
    assert cr.read_table(saved("a;b\n1.234;0.5\n2.100;1\n")).a.tolist() == [1.234, 2.1]
    path = saved("a;b\n1,234;5\n2,100;1\n")
    with pytest.warns(cr.CircRegWarning, match="`a`.*1,234.*read as decimals"):
        assert cr.read_table(path).a.tolist() == [1.234, 2.1]
    assert cr.read_table(path, decimal=".").a.tolist() == [1234, 2100]


def test_one_column_with_decimal_commas_is_not_split(saved):
    assert cr.read_table(saved("heading\n12,5\n350,25\n7\n")).heading.tolist() == [12.5, 350.25, 7]


def test_a_file_with_no_names_says_so(saved):
    path = saved("10;1\n20;2\n30;3\n")
    with pytest.warns(cr.CircRegWarning, match="header=0"):
        cr.read_table(path)
    assert cr.read_table(path, header=0).column1.tolist() == [10, 20, 30]


def test_a_row_of_totals_is_pointed_out(saved):
    with pytest.warns(cr.CircRegWarning, match="Row 5 .* looks like a total"):
        cr.read_table(saved(text() + "Total,,,1197\n"))


def test_a_workbook(tmp_path, monkeypatch):
    pytest.importorskip("openpyxl")
    path = tmp_path / "birds.xlsx"
    with pd.ExcelWriter(path) as book:
        TABLE.to_excel(book, sheet_name="spring", index=False, startrow=2, startcol=1)
        book.sheets["spring"]["A1"] = "Spring releases"
        TABLE[:1].to_excel(book, sheet_name="autumn", index=False)
    assert_frame_equal(cr.read_table(path, sheet="spring"), TABLE)
    assert len(cr.read_table(path, sheet=1)) == 1
    with pytest.warns(cr.CircRegWarning, match="'spring' was read"):
        cr.read_table(path)
    with pytest.raises(cr.CircRegError, match=r"no sheet 'winter'.*autumn"):
        cr.read_table(path, sheet="winter")
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(cr.CircRegError, match="`excel` extra"):
        cr.read_table(path)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"", "is empty"),
        (b"a;b\n", "no rows below"),
        (b"a;a\n1;2\n", "several columns named 'a'"),
        (b'a;b\n1;"2\n3;4\n', "quotation mark"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(1, 200)), "not text or a workbook"),
        (b"PK\x03\x04 cut short", "damaged"),
    ],
)
def test_what_cannot_be_read_names_its_cause(saved, content, words):
    with pytest.raises(cr.CircRegError, match=words):
        cr.read_table(saved(content))


def test_a_missing_file_suggests_its_neighbour(saved):
    with pytest.raises(cr.CircRegError, match=r"Did you mean 'birds\.csv'"):
        cr.read_table(saved(text()).with_name("bird.csv"))


def test_the_limit_holds_for_text_and_for_what_a_workbook_unzips_to(saved, tmp_path, monkeypatch):
    monkeypatch.setattr(files, "MAX_FILE_BYTES", 1000)
    with zipfile.ZipFile(tmp_path / "big.xlsx", "w", zipfile.ZIP_DEFLATED) as book:
        book.writestr("sheet.xml", "0" * 5000)
    for path in (saved(text() * 20), tmp_path / "big.xlsx"):
        with pytest.raises(cr.CircRegError, match="the limit is"):
            cr.read_table(path)


def test_a_path_serves_as_data(tmp_path):
    data, path = cr.datasets.load("ozone"), tmp_path / "ozone.csv"
    data.to_csv(path, sep=";", decimal=",", index=False)
    fits = [cr.cosinor("ozone ~ circ(wind, 'degrees')", d).fit() for d in (data, path, str(path))]
    assert all(res.params.equals(fits[0].params) for res in fits)
    assert fits[0].predict(path).equals(fits[0].predict(data))
    assert cr.describe("wind", "degrees", data=path).equals(cr.describe(data.wind, "degrees"))
