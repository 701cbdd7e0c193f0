"""Word and Excel files, read back by the libraries that other programs use."""

import sys

import docx
import openpyxl
import pytest
from docx.enum.text import WD_TAB_ALIGNMENT
from openpyxl.utils.escape import unescape

from gmmformula.errors import GMMError
from gmmformula.tables import Grid, Number, Section, Table
from tests.tables import samples


@pytest.fixture
def in_word(tmp_path):
    def read(table):
        table.save(tmp_path / "t.docx")
        return docx.Document(tmp_path / "t.docx")

    return read


@pytest.fixture
def in_excel(tmp_path):
    def read(table):
        table.save(tmp_path / "t.xlsx")
        return openpyxl.load_workbook(tmp_path / "t.xlsx").active

    return read


def filled(sheet):
    return [cell for row in sheet.iter_rows() for cell in row if cell.value is not None]


def one_row(*cells, **options):
    return Table([Grid([], [Section([cells])])], **options)


@pytest.mark.parametrize("text", [*samples.SPECIALS, "#N/A", "TRUE", "007", "_x0041_", "工资"])
def test_text_stays_text(in_word, in_excel, text):
    table = samples.everywhere(text)
    assert "".join(in_word(table).element.xpath("//w:t/text()")).count(text) == samples.PLACES
    cells = [cell for cell in filled(in_excel(table)) if text in unescape(str(cell.value))]
    assert [cell.data_type for cell in cells] == ["s"] * samples.PLACES


def test_control_characters_become_spaces(in_word, in_excel):
    table = one_row("a\x00b\x0bc\uffffd")
    assert in_word(table).tables[0].cell(0, 0).text == in_excel(table)["A1"].value == "a b c d"


@pytest.mark.parametrize("name", ["t.docx", "t.xlsx"])
def test_text_that_cannot_be_encoded_leaves_the_old_file(tmp_path, name):
    (tmp_path / name).write_text("old")
    with pytest.raises(GMMError, match="right encoding"):
        one_row("caf\udce9").save(tmp_path / name)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize(
    ("name", "module", "package"),
    [("t.docx", "docx", "python-docx"), ("t.xlsx", "openpyxl", "openpyxl")],
)
def test_a_missing_library_is_named(tmp_path, monkeypatch, name, module, package):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(GMMError, match=rf"pip install {package}`.*\[office\]"):
        one_row("a").save(tmp_path / name)


def test_word_merges_heads_and_draws_only_horizontal_rules(in_word):
    document = in_word(samples.panels())
    rows = document.tables[0].rows
    assert [cell.text for cell in rows[0].cells] == ["", "Men", "Men", "Women", "Women"]
    assert [cell.text for cell in rows[2].cells] == ["Panel A: log wage"] * 5
    ruled = [index for index, row in enumerate(rows) if row._tr.xpath(".//w:tcBorders/w:top")]
    assert ruled == [0, 2, 6, 9] and rows[-1]._tr.xpath(".//w:tcBorders/w:bottom")
    assert len(rows[0]._tr.xpath(".//w:pBdr")) == 2
    assert not document.element.xpath("//w:tcBorders/w:left | //w:tcBorders/w:right")
    texts = [paragraph.text for paragraph in document.paragraphs]
    assert texts == ["Schooling at work", "Standard errors in parentheses."]


def test_word_raises_stars_and_powers_and_aligns_on_one_tab_stop(in_word):
    cells = in_word(samples.comparison()).tables[0].column_cells(1)[3:7]
    runs = [run for cell in cells for run in cell.paragraphs[0].runs]
    assert [run.text.strip() for run in runs if run.font.superscript] == ["***", "−9", "**", "−10"]
    stops = [cell.paragraphs[0].paragraph_format.tab_stops[0] for cell in cells]
    assert {(stop.position, stop.alignment) for stop in stops} == {
        (stops[0].position, WD_TAB_ALIGNMENT.DECIMAL)
    }


@pytest.mark.parametrize("count", [2, 12, 25])
def test_words_page_holds_the_table(in_word, count):
    document = in_word(one_row("Schooling", *[Number("-0.123", "***")] * count))
    page = document.sections[0]
    width = sum(column.width for column in document.tables[0].columns)
    assert width <= 1.001 * (page.page_width - page.left_margin - page.right_margin)
    assert (page.page_width > page.page_height) == (count > 2)


def test_a_table_too_wide_for_word_is_refused(in_word):
    with pytest.raises(GMMError, match="more than 63 columns"):
        in_word(one_row(*["a"] * 64))


def test_excel_merges_heads_and_draws_rules(in_excel):
    sheet = in_excel(samples.panels())
    assert {"B2:C2", "D2:E2", "A4:E4"} <= set(map(str, sheet.merged_cells.ranges))
    assert [cell.value for cell in sheet[3]] == [None, "OLS", "2SLS", "OLS", "2SLS"]
    tops = {cell.row: cell.border.top.style for cell in sheet["A"] if cell.border.top}
    assert {row: style for row, style in tops.items() if style} == {
        2: "medium",
        4: "thin",
        8: "thin",
        11: "thin",
    }
    assert sheet["B2"].border.bottom.style == "thin"
    assert sheet["A13"].border.bottom.style == "medium"


def test_excel_holds_bare_figures_as_numbers(in_excel):
    texts = ["0.100", "-1,234", "1.20e-09", "(0.045)", "007", "1234567890.1234567"]
    cells = filled(in_excel(one_row(*map(Number, texts), Number("0.5", "*"))))
    assert [cell.value for cell in cells] == [0.1, -1234, 1.2e-9, *texts[3:], "0.5*"]
    formats = [cell.number_format.partition(";")[0] for cell in cells[:3]]
    assert formats == ["0.000", "#,##0", "0.00E+00"]


def test_excel_leaves_blanks_so_that_points_line_up(in_excel):
    rows = [["a", Number("12.5", "**")], ["", Number("(3.25)")], ["b", Number("1.0")]]
    formats = [cell.number_format for cell in in_excel(Table([Grid([], [Section(rows)])]))["B"]]
    assert formats == ["_(@_0_)", "_0@_*_*", "_0_(0.0_0_*_*_);_0_(-0.0_0_*_*_)"]


def test_excel_cuts_no_long_note_short(in_excel):
    words = [f"instrument_{index}" for index in range(4000)]
    _, *notes = filled(in_excel(one_row("a", notes=" ".join(words))))
    assert " ".join(cell.value for cell in notes).split() == words
