import dataclasses
import os
import pickle
import subprocess
import sys

import pytest

from gmmformula.errors import GMMError
from gmmformula.tables import Facts, Grid, Latex, Number, Section, Span, Table, fixed
from tests.tables import samples

WRITERS = {
    "txt": Table.to_text,
    "tex": Table.to_latex,
    "html": Table.to_html,
    "md": Table.to_markdown,
    "csv": Table.to_csv,
}
EACH_FORMAT = pytest.mark.parametrize("write", WRITERS.values(), ids=WRITERS)


@EACH_FORMAT
def test_numbers_are_formatted_once(write):
    row = ["1990", "007", "1e5", Number("0.100"), Number("12345678.9")]
    row.append(Number(fixed(4e-4, 3, keep_small=True)))
    text = write(Table([Grid([], [Section([row])], align="l" * 6)]))
    assert all(cell in text for cell in ("1990", "007", "1e5", "0.100", "12345678.9", "0.00040"))


@EACH_FORMAT
def test_long_names_are_never_cut(write):
    name = "averylongname" * 7
    blocks = [Facts([("x", name)]), Grid([], [Section([[name, Number("1")]])])]
    assert write(Table(blocks, notes=[f"Instruments: a {name}"])).count(name) == 3


@EACH_FORMAT
def test_alerts_stand_above_and_below(write):
    above, between, below = write(samples.summary(alerts=["did not converge"])).split("converge")
    assert "GMM estimation" in above and "Instrumented" in below
    assert "Dependent variable" in between and "Underidentification" in between


@EACH_FORMAT
@pytest.mark.parametrize(
    "grid",
    [
        Grid([["word", "b"]], []),
        Grid([], [Section([], title="word")]),
        Grid([], [Section([]), Section([["word"], [], ["a", "b", "c"]])]),
        Grid([], [Section([], header=[["word", "b"]])]),
        Grid([[Span("word", 3)]], [Section([[Span("", 3)]])]),
    ],
)
def test_sparse_grids(write, grid):
    assert "word" in write(Table([Facts([]), grid]))


@pytest.mark.parametrize("extension", ["txt", "html", "md", "csv"])
def test_other_formats_show_latex_as_plain_text(extension):
    text = WRITERS[extension](Table([Facts([(Latex(r"\hidden", "shown"), Latex("source"))])]))
    assert "shown" in text and "source" in text and "hidden" not in text


@pytest.mark.parametrize("extension", WRITERS)
def test_save_goes_by_extension(tmp_path, extension):
    table, path = samples.comparison(), tmp_path / f"t.{extension.upper()}"
    table.save(path)
    assert path.read_text(encoding="utf-8-sig") == WRITERS[extension](table)


@EACH_FORMAT
def test_a_panel_has_its_title_on_a_line_and_then_its_own_header(write):
    lines = write(samples.panels()).splitlines()
    found = [
        next(index for index, line in enumerate(lines) if text in line)
        for text in ("Women", "Panel A", ".071", "Panel B", "Full time", "LIML", "406")
    ]
    assert found == sorted(set(found))


@pytest.mark.parametrize("extension", ["txt", "docx", "xlsx"])
def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch, extension):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    path = tmp_path / f"t.{extension}"
    path.write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(GMMError, match="No space left"):
        samples.narrow().save(path)
    assert path.read_text() == "old" and list(tmp_path.iterdir()) == [path]


@pytest.mark.skipif(sys.platform == "win32", reason="needs links and POSIX modes")
def test_overwriting_keeps_links_and_permissions(tmp_path):
    real, link = tmp_path / "real.txt", tmp_path / "link.txt"
    real.touch(0o600)
    link.symlink_to(real)
    text = samples.summary().to_text(link)
    assert (real.read_text(), real.stat().st_mode & 0o777) == (text, 0o600)


@pytest.mark.parametrize(
    ("name", "message"),
    [("t.xls", r"\.txt, \.tex"), ("no/t.tex", "no folder"), ("d.md", "not a file")],
)
def test_bad_paths(tmp_path, name, message):
    (tmp_path / "d.md").mkdir()
    with pytest.raises(GMMError, match=message):
        samples.narrow().save(tmp_path / name)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Number(0.5), "type str, not float"),
        (lambda: Span("a", 0), "one or more"),
        (lambda: Section([["a", 0.5]]), "not float"),
        (lambda: Grid(["a", "b"], []), "must be a list"),
        (lambda: Grid([["a", "b"]], [], align="l"), "2 columns"),
        (lambda: Grid([["a"]], [], align="x"), "l, c or r"),
        (lambda: Facts([("a", "b", "c")]), "pair"),
        (lambda: Facts([], columns=3), "1 or 2"),
        (lambda: Table([]), "empty"),
        (lambda: samples.summary(caption=3), "caption"),
        (lambda: samples.narrow().to_text(3), "file name"),
    ],
)
def test_bad_input(make, message):
    with pytest.raises(GMMError, match=message):
        make()


def test_a_table_is_a_frozen_value():
    rows = [["a", "b"]]
    table = Table([Grid([], [Section(rows)])], notes="One note.")
    rows[0][0] = "changed"
    assert "changed" not in repr(table) and repr(table) == str(table)
    assert pickle.loads(pickle.dumps(table)) == table
    assert str(dataclasses.replace(table, title="New")).startswith("New\n")
    with pytest.raises(dataclasses.FrozenInstanceError):
        table.title = "New"


def test_tabulate_is_imported_on_first_use():
    code = "import sys, gmmformula.tables; sys.exit('tabulate' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_to_latex_takes_a_caption_and_a_label():
    table = Table([Facts([("a", "b")])], caption="Old", label="tab:old")
    assert table.to_latex(caption="New") == dataclasses.replace(table, caption="New").to_latex()
    assert r"\label{tab:new}" in table.to_latex(label="tab:new")
    with pytest.raises(GMMError, match="Did you mean 'caption'"):
        table.to_latex(captoin="New")
