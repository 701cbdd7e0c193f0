import csv
import html
import io
import re

import pytest

from gmmformula.errors import GMMError
from gmmformula.tables import Facts, Grid, Number, Section, Table
from tests.tables import samples


def csv_rows(table):
    return list(csv.reader(io.StringIO(table.to_csv())))


@pytest.mark.parametrize("text", [*samples.SPECIALS, "&amp;", "a\\|b", "- x", "1. x", "> x", "# x"])
def test_text_stays_text_in_markdown(text):
    source = samples.everywhere(text).to_markdown()
    # Put each escaped character aside. No markup of the user's may be left in the rest.
    escape = re.compile(r"\\([^\w\s]|_)|&#\d+;")
    shown = escape.sub(lambda match: match[1] or html.unescape(match[0]), source)
    assert shown.count(text) == samples.PLACES + 1  # The span stands over two columns.

    def markup(source):
        return re.findall(r"(?m)[*_`$<|\[\]#~^\\]|&\w+;|^[->] |^\d+\. ", escape.sub("x", source))

    assert markup(source) == markup(samples.everywhere("x").to_markdown())


def test_markdown_joins_the_header_rows():
    assert "Least squares OLS" in samples.comparison().to_markdown()


@pytest.mark.parametrize("text", ["=1+2", "+A1", "-A1", "@SUM(A1)", " =1", "\t=1"])
def test_a_formula_stays_text_in_a_spreadsheet(text):
    cells = [cell for row in csv_rows(samples.everywhere(text)) for cell in row]
    found = [cell for cell in cells if text.strip() in cell]
    assert len(found) == samples.PLACES + 1
    assert all(cell.startswith("'") for cell in found)


def test_a_spreadsheet_reads_negative_numbers_but_does_not_negate_standard_errors():
    row = [Number("-0.5"), Number("(0.045)"), Number("1,234"), Number("=A1")]
    assert csv_rows(Table([Grid([], [Section([row])])])) == [["-0.5", "'(0.045)", "1,234", "'=A1"]]


def test_csv_is_rectangular_and_marks_utf8_for_excel(tmp_path):
    assert {len(row) for row in csv_rows(samples.summary())} == {7}
    text = samples.narrow().to_csv(tmp_path / "t.csv")
    assert (tmp_path / "t.csv").read_bytes() == text.encode("utf-8-sig")


def test_the_frame_is_the_first_grid():
    frame = samples.summary(alerts=["No convergence."]).to_frame()
    assert frame.shape == (4, 6)
    assert frame.loc["iq", "Coef."] == "-0.0092862"
    assert frame.attrs["alerts"] == ["No convergence."]


def test_sections_and_spans_become_levels():
    column = samples.comparison().to_frame()["Least squares", "OLS"]
    assert column.to_dict()["Panel A: log wage", "Schooling"] == "0.100***"


def test_facts_alone_have_no_frame():
    with pytest.raises(GMMError, match="no grid"):
        Table([Facts([("a", "b")])]).to_frame()


def test_titles_that_repeat_are_told_apart_by_their_spans():
    table = samples.panels()
    frame = table.to_frame()
    assert frame["Women", "OLS"].to_dict()["Panel A: log wage", "Schooling"] == "0.094***"
    assert list(frame.loc["Panel B: hours"].iloc[0]) == ["Full time"] * 3 + ["Part time"]
    assert re.search(r"Men OLS .* Men 2SLS .* Women OLS .* Women 2SLS", table.to_markdown())
    assert csv_rows(table)[1] == ["", "Men", "Men", "Women", "Women"]


def test_titles_that_repeat_without_spans_keep_their_columns():
    frame = Table([Grid([["", "OLS", "OLS"]], [Section([["x", "a", "b"]])])]).to_frame()
    assert list(frame.loc["x"].items()) == [("OLS", "a"), ("OLS", "b")]
