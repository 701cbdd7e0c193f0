"""One model of a table, written as text, LaTeX, HTML, Markdown, CSV, Word or Excel."""

from gmmformula.tables.blocks import Facts, Grid, Section
from gmmformula.tables.cells import Latex, Number, Span
from gmmformula.tables.numbers import column_format, fixed, general
from gmmformula.tables.table import Table

__all__ = [
    "Facts",
    "Grid",
    "Latex",
    "Number",
    "Section",
    "Span",
    "Table",
    "column_format",
    "fixed",
    "general",
]
