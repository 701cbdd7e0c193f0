"""The rows under the coefficients of a table: indicators, and statistics of each fit."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np

from gmmformula.errors import GMMError, check_choice, counted, suggestion
from gmmformula.formula.spelling import matches
from gmmformula.inference.hypothesis import HypothesisTest
from gmmformula.report.columns import (
    Column,
    Labels,
    Term,
    all_terms,
    as_text,
    matching,
    place_of,
)
from gmmformula.report.description import Description, Measure
from gmmformula.tables import Latex, Number, fixed
from gmmformula.tables.blocks import Row
from gmmformula.tables.cells import Cell, Text, plain
from gmmformula.tables.latex_text import joined

Reader = Callable[[Any], Any]
Stats = str | Sequence[str] | Mapping[Any, str | Reader]

_OWN_CELLS = 'For text of your own, give a dict by column, such as {1: "All", 2: "Men"}.'


@dataclass(frozen=True)
class Statistic:
    """A row that `stats` can name."""

    label: Text
    decimals: int | None = None  # where the table's digits would be too many
    by_equation: bool = False


STATISTICS = {
    "nobs": Statistic("Observations"),
    "groups": Statistic("Groups"),
    "clusters": Statistic("Clusters"),
    "instruments": Statistic("Instruments"),
    "rsquared": Statistic(Latex("$R^2$", "R²"), by_equation=True),
    "rsquared_adj": Statistic(Latex("Adjusted $R^2$", "Adjusted R²"), by_equation=True),
    "rmse": Statistic("Root MSE", by_equation=True),
    "durbin_watson": Statistic("Durbin–Watson", by_equation=True),
    "first_stage_f": Statistic(Latex("First-stage $F$", "First-stage F"), 2),
    "effective_f": Statistic(Latex("Effective $F$", "Effective F"), 2),
    "cragg_donald": Statistic(Latex("Cragg--Donald $F$", "Cragg–Donald F"), 2),
    "ar1": Statistic("AR(1) test"),
    "ar2": Statistic("AR(2) test"),
    "j": Statistic(Latex("$J$ statistic", "J statistic")),
    "j_df": Statistic("Overidentifying restrictions"),
    "sargan": Statistic("Sargan test"),
}


def _read(described: Description, key: str) -> Any:
    if not STATISTICS[key].by_equation:
        return described.statistic(key)
    if (fits := described.statistic("equations")) is None:
        return None
    return fits[key].iloc[0] if len(fits) == 1 else fits[key].to_dict()


class Footer:
    """The statistics' rows, and what the notes must say of them.

    A row that no column can fill is left out.
    """

    def __init__(
        self, columns: Sequence[Column], stats: Stats | None, labels: Labels, digits: int
    ) -> None:
        self.rows: list[Row] = []
        self.shown: list[str] = []  # the keys of the built-in statistics that have a row
        self.has_pvalues = False
        self.excuses: dict[str, list[Column]] = {}
        self._columns, self._labels = columns, labels
        fits = [column.described for column in columns if column.is_fit]
        stats = _usual(fits) if stats is None else [stats] if isinstance(stats, str) else stats
        if not isinstance(stats, Iterable):
            raise GMMError('stats takes a list such as ["nobs", "j"]; an empty one shows none.')
        pairs = stats.items() if isinstance(stats, Mapping) else [(None, key) for key in stats]
        for label, key in pairs:
            if label is not None and callable(key):
                own = [key(c.described.result) if c.is_fit else None for c in columns]
                self._add(as_text(label), own, digits)
                continue
            check_choice("statistic", key, STATISTICS)
            key, count = str(key), len(self.rows)
            usual = _j_label(fits) if key == "j" else STATISTICS[key].label
            title = labels(key, usual) if label is None else as_text(label)
            decimals = min(STATISTICS[key].decimals or digits, digits)
            self._add(title, [_read(column.described, key) for column in columns], decimals)
            if len(self.rows) > count:
                self.shown.append(key)

    def _add(self, label: Text, values: Sequence[Any], decimals: int) -> None:
        self._add_row(label, [None if isinstance(v, dict) else v for v in values], decimals)
        for part in dict.fromkeys(part for v in values if isinstance(v, dict) for part in v):
            figures = [v.get(part) if isinstance(v, dict) else None for v in values]
            self._add_row(joined([label, self._labels(str(part))], ", "), figures, decimals)

    def _add_row(self, label: Text, values: Sequence[Any], decimals: int) -> None:
        figures: list[Cell] = []
        pvalues: list[Cell] = []
        for column, value in zip(self._columns, values, strict=True):
            if isinstance(value, Measure):
                value = HypothesisTest("", "", reason=value.reason) if value.reason else value.value
            test = value if isinstance(value, HypothesisTest) else None
            if test and not test.applies:
                excuse = f"{plain(label)} does not apply, because {test.reason}"
                if test.df == 0 and test.name.endswith("J test"):
                    excuse = "exactly identified, so no J test"
                self.excuses.setdefault(excuse, []).append(column)
            figures.append(cell(test.statistic if test else value, decimals))
            tested = test is not None and test.pvalue is not None
            pvalues.append(Number(f"[{pvalue_text(value.pvalue, decimals)}]") if tested else "")
        self.rows += [row for row in ([label, *figures], ["", *pvalues]) if any(row[1:])]
        self.has_pvalues |= any(pvalues)


def pvalue_text(pvalue: float, digits: int) -> str:
    """Format a p-value, which is never exactly zero and needs two decimals to be of use."""
    digits = max(digits, 2)
    text = fixed(pvalue, digits)
    return f"<{10.0**-digits:.{digits}f}" if float(text) == 0 else text


def cell(value: object, decimals: int) -> Cell:
    """Format a truth value, a count, a figure or text; None and NaN leave the cell empty."""
    if isinstance(value, bool | np.bool_):
        return "Yes" if value else "No"
    if isinstance(value, Integral):
        return Number(f"{int(value):,}")
    if isinstance(value, Real):
        return "" if math.isnan(value) else Number(fixed(float(value), decimals, keep_small=True))
    if not isinstance(value, str | Latex | None):
        kind = type(value).__name__
        raise GMMError(f"A cell takes a number, text, True, False or a test, not a {kind}.")
    return value or ""


def indicator_rows(
    columns: Sequence[Column], indicators: Mapping[Any, Any] | None, labels: Labels, digits: int
) -> tuple[list[Row], list[Term]]:
    """Make the rows of Yes and No, and list the coefficients that they stand in for."""
    if not isinstance(indicators, Mapping | None):
        raise GMMError('indicators takes a dict, such as {"Year effects": "C(year)"}.')
    terms = all_terms(columns)
    effects = [name for column in columns for name in _effects(column)]
    unasked = dict.fromkeys(name for column in columns for name in column.described.absorbed)
    rows: list[Row] = []
    replaced: list[Term] = []

    def presence(pattern: str) -> list[object]:
        # C(year) in one column and absorb="year" in another are the same effects.
        bare = pattern[2:-1] if pattern.startswith("C(") and pattern.endswith(")") else pattern
        removed = [name for name in effects if matches(bare, name)]
        found = matching(f"C({bare})", terms)
        found += [t for t in matching(pattern, terms) if t.name not in removed]  # not a trend
        if not found and not removed:
            hint = suggestion(pattern, [*(term.full_name for term in terms), *effects])
            raise GMMError(
                f"indicators names {pattern!r}, which no result has. {hint} {_OWN_CELLS}"
            )
        replaced.extend(found)
        for name in removed:
            unasked.pop(name, None)
        return [
            bool({*found, *removed} & {*c.terms, *_effects(c)}) if c.is_fit else None
            for c in columns
        ]

    def values_of(label: object, given: Any) -> Sequence[object]:
        if isinstance(given, Mapping):
            own = {place_of(columns, title, "indicators"): value for title, value in given.items()}
            return [own.get(place) for place in range(len(columns))]
        listed = [given] if isinstance(given, str) else given if isinstance(given, Sequence) else ()
        if listed and all(isinstance(one, str) for one in listed):
            by_column = zip(*map(presence, listed), strict=True)
            return [has[0] if len({*has}) == 1 else "Some" for has in by_column]
        if len(listed) != len(columns):
            raise GMMError(
                f"The indicator {label!r} needs the names of terms, or a list of "
                f"{counted(len(columns), 'value')} such as True and False. {_OWN_CELLS}"
            )
        return listed

    for label, given in (indicators or {}).items():
        values = values_of(label, given)
        rows.append([as_text(label), *(cell(value, digits) for value in values)])
    for name in list(unasked):
        title = joined(["Fixed effects", labels(name)], ": ")
        rows.append([title, *(cell(value, digits) for value in presence(name))])
    return rows, replaced


def _effects(column: Column) -> Sequence[str]:
    """Name the effects that a fit removes: those absorbed, or a dynamic panel's units'."""
    return [*column.described.absorbed, *column.described.differenced]


def _usual(fits: Sequence[Description]) -> list[str]:
    """Choose the statistics that readers expect of these families."""
    keys = {"nobs", "groups", "clusters", *(key for fit in fits for key in fit.footer)}
    if any(map(j_author, fits)):
        keys.add("j")
    return [key for key in STATISTICS if key in keys]


def j_author(fit: Description) -> str:
    """Say whose J a fit reports, as "Hansen's"; nothing if it has none."""
    return fit.statistic("j").name.split()[0] if fit.statistic("j_df") else ""


def _j_label(fits: Sequence[Description]) -> Text:
    authors = set(map(j_author, fits)) - {""}
    if len(authors) != 1:
        return STATISTICS["j"].label
    (author,) = authors
    return Latex(f"{author} $J$", f"{author} J")
