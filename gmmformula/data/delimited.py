"""Delimited text. We study the first and last lines; pandas' C parser reads those between."""

import csv
import io
import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, groupby, islice
from typing import Any

import numpy as np
import pandas as pd

from gmmformula.data.cells import Notation, is_figure, marks_that_fit, proven_marks
from gmmformula.data.codes import exceeds_floats
from gmmformula.data.columns import holds_codes, holds_text, interpret, name_columns
from gmmformula.data.decoding import to_utf8
from gmmformula.data.layout import HEAD_ROWS, TAIL_ROWS, Header, Layout, Row, check_size
from gmmformula.errors import GMMError, counted

_SEP_LINE = re.compile(rb'"?sep=([\t !#-~])"?[,;\t]*(?=\n)', re.IGNORECASE)
_MARKUP = re.compile(rb'\s*(<[!?a-zA-Z][^\n,;\t]*>\s*<|\{\s*"|\[\s*[{\[])')
_HEAD_CELLS = 20_000
# A decimal mark that no number has: pandas then parses whole numbers and leaves the rest to us.
_NO_MARK = "\x01"
_PANDAS_IS_EXACT = tuple(map(int, pd.__version__.split(".")[:2])) >= (3, 1)
_EXACT_BYTES = 5_000_000


def read_delimited(
    content: bytes, notation: Notation, encoding: str | None, sep: str | None, header: Header
) -> pd.DataFrame:
    """Read the table in a text file."""
    content = to_utf8(content, encoding)
    if _MARKUP.match(content[:1000]):
        raise GMMError("It holds HTML, XML or JSON, not a table. Save the data as CSV or .xlsx.")
    if declared := _SEP_LINE.match(content):
        content, sep = content[declared.end() :], sep or declared[1].decode()
    text = _Text(content, sep or ",", 0).below(header if isinstance(header, int) else 0)
    text = text.separated_by(sep or _find_separator(text))

    head = text.head()
    if header is not None and _has_row_names(text, head):
        head[0].cells.insert(0, "")
    layout = Layout.of(head, notation.missing)
    names, first_line = layout.split(header)
    body = text.below(first_line).without_footer(layout)
    rows = body.head()
    if not rows:
        raise GMMError("It has no rows of data.")
    likely = notation.decimal or _find_decimal(rows, body.sep)
    frame = _parse(body, rows, names, notation, likely)
    return interpret(name_columns(frame, names, header != "infer"), notation, likely)


@dataclass(frozen=True)
class _Text:
    """Some whole lines of a file, and the number of lines above them."""

    content: bytes
    sep: str
    line: int

    def separated_by(self, sep: str) -> "_Text":
        content = self.content
        if sep == " ":  # any run of blanks
            content = b"\n".join(map(bytes.strip, content.replace(b"\t", b" ").split(b"\n")))
        return _Text(content, sep, self.line)

    def below(self, line: int) -> "_Text":
        skipped = islice(io.BytesIO(self.content), min(line - self.line, len(self.content)))
        return _Text(self.content[sum(map(len, skipped)) :], self.sep, line)

    def count(self, character: str) -> int:
        """Count an ASCII character, in a fifth of the time that `bytes.count` takes."""
        codes = np.frombuffer(self.content, np.uint8)
        blocks = np.array_split(codes, len(codes) // 2**18 + 1)
        return sum(int(np.count_nonzero(block == ord(character))) for block in blocks)

    def records(self, strict: bool = False) -> Iterator[tuple[int, list[str]]]:
        lines = io.TextIOWrapper(io.BytesIO(self.content), encoding="utf-8", newline="\n")
        reader = csv.reader(lines, delimiter=self.sep, skipinitialspace=True, strict=strict)
        line = self.line
        try:
            for cells in reader:
                yield line, cells
                line = self.line + reader.line_num
        except csv.Error:
            raise GMMError(
                f"Line {line + 1:,} has a quote that is not closed where its cell ends, or a cell "
                f"of over {csv.field_size_limit():,} characters. Correct it, or check sep=."
            ) from None

    def head(self) -> list[Row]:
        """The first rows that are not empty: fewer of them if they are long."""
        rows: list[Row] = []
        size = 0
        for line, cells in self.records():
            if any(cells) and (row := Row.of(line, cells)).label:
                check_size(1, len(cells), len(cells))
                rows.append(row)
                size += len(cells)
            if len(rows) == HEAD_ROWS or (size > _HEAD_CELLS and len(rows) >= 10):
                break
        return rows

    def without_empty_rows(self) -> "_Text":
        lines = self.content.split(b"\n")
        for line, cells in self.records():
            if not "".join(cells).strip():
                lines[line - self.line] = b""
        return _Text(b"\n".join(lines), self.sep, self.line)

    def without_footer(self, layout: Layout) -> "_Text":
        """Cut off the notes. The rows of the tail are numbered by their place in the bytes."""
        tail: list[Row] = []
        end = len(self.content)
        while end > 0 and len(tail) < TAIL_ROWS:
            start = self.content.rfind(b"\n", 0, end) + 1
            line = self.content[start:end]
            if line.count(b'"') % 2:  # part of a cell that runs over several lines
                tail.append(Row(start, []))
                break
            cells = next(_Text(line, self.sep, 0).records(), (0, []))[1]
            if line.strip() or tail:
                tail.append(Row.of(start, cells))
            end = start - 1
        cut = layout.footer(tail[::-1])
        return self if cut is None else _Text(self.content[:cut], self.sep, self.line)


def _has_row_names(text: _Text, head: list[Row]) -> bool:
    """Recognise R's write.table, which starts each row but the names with a label in quotes."""
    body = head[1:]
    longer = bool(body) and all(len(row.cells) == len(head[0].cells) + 1 for row in body)
    if not longer or not all(row.cells[-1] for row in body):
        return False
    quoted = all(line.startswith(b'"') for line in text.content.lstrip().split(b"\n", 2)[:2])
    return quoted and len({row.cells[0] for row in body}) == len(body)


def _find_separator(text: _Text) -> str:
    """Choose the separator that gives most rows one length; in a tie, that finds most numbers."""
    scores = {}
    for sep in "\t;|,":
        if score := _regularity(_Text(text.content, sep, text.line)):
            scores[sep] = score
    if scores:
        return max(scores, key=scores.__getitem__)
    start = text.content[: text.content.find(b"\n", 100_000) + 1 or None]
    blanks = _regularity(_Text(start, " ", text.line).separated_by(" "))
    return " " if blanks and blanks[1] else ","


def _regularity(text: _Text) -> tuple[int, float] | None:
    """Measure the longest run of rows that split alike, and the share of figures in it."""
    try:
        rows = [cells for _, cells in islice(text.records(), 5 * HEAD_ROWS) if any(cells)]
    except GMMError:  # the wrong separator makes nonsense of quotes
        return None
    runs = [list(run) for length, run in groupby(rows, len) if length > 1]
    longest = max(runs, key=len, default=[])
    if not runs or sum(map(len, runs)) < max(min(len(rows), 2), len(rows) / 5):
        return None
    cells = list(islice(chain.from_iterable(longest), 2000))
    return len(longest), sum(map(is_figure, cells)) / len(cells)


def _find_decimal(rows: list[Row], sep: str) -> str | None:
    """Find the decimal mark that the first rows prove."""
    cells = {cell for row in rows for cell in row.cells}
    marks = proven_marks(cells)
    if not marks and sep in ", ":  # where commas separate, 1.234 is not a thousand
        marks = {"." for cell in cells if "." in cell and marks_that_fit(cell)}
    return marks.pop() if len(marks) == 1 else None


def _parse(
    body: _Text, rows: list[Row], names: list[str], notation: Notation, decimal: str | None
) -> pd.DataFrame:
    """Read the values into columns that are numbered by their place."""
    needed = max(Row(0, names).filled) + 1 if names else len(rows[0].cells)
    allowed = max(len(names), needed)
    width = max(allowed, *(len(row.cells) for row in rows))
    # Each cell takes a byte, so far more cells than bytes means that one row is far too long.
    check_size(body.count("\n"), width, 2 * len(body.content) + 10_000_000)
    tuning = {"skipinitialspace": _is_padded(body), **_precision(body.content, decimal)}

    def read(**options: Any) -> pd.DataFrame:
        try:
            return pd.read_csv(
                io.BytesIO(body.content),
                sep=body.sep,
                names=range(width),
                index_col=False,
                decimal=decimal or _NO_MARK,
                keep_default_na=False,
                low_memory=False,
                **tuning,
                **options,
            )
        except OverflowError:  # a whole number of hundreds of digits
            return read(na_values=[""], dtype=object)

    try:
        frame = read(na_values=notation.missing)
        has_empty_rows = frame[0].hasnans and frame.isna().all(axis=1).any()
    except pd.errors.ParserError:
        _check_rows(body, needed, allowed, width, strict=True)
        has_empty_rows = True  # no other row can be too long, now that the check has passed
    if has_empty_rows:
        # Rows of bare separators go. A row of NA stays: it may hold a place in a time series.
        body = body.without_empty_rows()
        frame = read(na_values=notation.missing)
    multiline = body.count("\n") > len(frame) and _count_quoted("\n", frame, body) > 0
    # pandas fills a short row with missing values, and says nothing.
    short = frame[needed - 1].hasnans and (
        body.count(body.sep) - _count_quoted(body.sep, frame, body) != len(frame) * (width - 1)
    )
    if multiline or short or frame.iloc[:, allowed:].notna().to_numpy().any():
        _check_rows(body, needed, allowed, width, strict=multiline)

    if doubtful := [place for place in frame if _may_have_lost_text(frame[place], body.content)]:
        frame[doubtful] = read(na_values=[""], dtype=dict.fromkeys(doubtful, object))[doubtful]
    return frame


def _precision(content: bytes, decimal: str | None) -> dict[str, str]:
    """Ask an older pandas for its slow, exact parser where that is cheap or matters.

    Its fast one reads 17 digits, and counts leading zeros among them.
    """
    if _PANDAS_IS_EXACT:
        return {}
    exact = len(content) < _EXACT_BYTES or f"{decimal}00000000".encode() in content
    return {"float_precision": "round_trip"} if exact else {}


def _is_padded(body: _Text) -> bool:
    """Tell whether pandas must skip padding, which halves its speed. A little is mended later."""
    start, sep = body.content[:10_000], body.sep.encode()
    before_quote = b'"' in body.content and b' "' in body.content
    return sep == b" " or before_quote or 2 * start.count(sep + b" ") > start.count(sep)


def _count_quoted(character: str, frame: pd.DataFrame, body: _Text) -> int:
    """Count a character inside the cells, where only quotes can have put it."""
    if b'"' not in body.content:
        return 0
    counts = (column.value_counts(sort=False) for _, column in frame.items() if holds_text(column))
    return sum(str(text).count(character) * n for found in counts for text, n in found.items())


def _check_rows(body: _Text, needed: int, allowed: int, width: int, strict: bool) -> None:
    """Refuse the first row whose cells cannot be matched with the names."""
    for line, cells in body.records(strict):
        if needed <= len(cells) <= allowed or not "".join(cells).strip():
            continue
        if not needed <= len(cells) <= width or "".join(cells[allowed:]).strip():
            raise GMMError(
                f"Line {line + 1:,}, {Row.of(line, cells)}, has {counted(len(cells), 'cell')} "
                f"where the table has {needed}. Give each row one cell for each name, with quotes "
                f"around any that holds {body.sep!r}; or pass the right sep= or header=."
            )


def _may_have_lost_text(column: pd.Series, content: bytes) -> bool:
    """Suspect that the code NA was taken as missing, or that long identifiers were rounded."""
    if not column.hasnans:
        return False
    if holds_text(column):
        return holds_codes(column.dropna().unique()) and b"NA" in content
    return exceeds_floats(column)
