"""The rows under the coefficients of a table: indicators, and statistics of each fit."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np

from gmmformula.errors import GMMError, check_choice, counted, suggestion
from gmmformula.inference.hypothesis import HypothesisTest
from gmmformula.report.columns import (
    Column,
    Labels,
    Term,
    all_terms,
    as_text,
    matches,
    matching,
    place_of,
)
from gmmformula.results.result import Result
from gmmformula.tables import Latex, Number, fixed
from gmmformula.tables.blocks import Row
from gmmformula.tables.cells import Cell, Text, plain
from gmmformula.tables.latex_text import joined

Reader = Callable[[Result], Any]
Stats = str | Sequence[str] | Mapping[Any, str | Reader]

_OWN_CELLS = 'For text of your own, give a dict by column, such as {1: "All", 2: "Men"}.'


@dataclass(frozen=True)
class Statistic:
    """How to read a figure from a result, which gives None where it has no such thing."""

    label: Text
    read: Reader
    decimals: int | None = None  # where the table's digits would be too many


def _is_panel(result: Result) -> bool:
    return result._problem.family == "dynamic_panel"


def _of_equations(measure: str) -> Reader:
    def read(result: Result) -> Any:
        if result._problem.observations is None:
            return None
        figures = result.equations[measure]
        return figures.iloc[0] if len(figures) == 1 else figures.to_dict()

    return read


def _strength(measure: str) -> Reader:
    def read(result: Result) -> Any:
        if result.identification._strength is None:
            return None
        value, reason = result.identification._measure(measure)
        return HypothesisTest(measure, "", reason=reason) if reason else value

    return read


STATISTICS = {
    "nobs": Statistic("Observations", lambda r: r.nobs),
    "groups": Statistic("Groups", lambda r: r._fit.moments.rows.n if _is_panel(r) else None),
    "clusters": Statistic(
        "Clusters", lambda r: r.n_clusters if r._fit.plan.cov.groupings else None
    ),
    "instruments": Statistic("Instruments", lambda r: r.n_moments),
    "rsquared": Statistic(Latex("$R^2$", "R²"), _of_equations("rsquared")),
    "rsquared_adj": Statistic(
        Latex("Adjusted $R^2$", "Adjusted R²"), _of_equations("rsquared_adj")
    ),
    "rmse": Statistic("Root MSE", _of_equations("rmse")),
    "durbin_watson": Statistic("Durbin–Watson", _of_equations("durbin_watson")),
    "first_stage_f": Statistic(
        Latex("First-stage $F$", "First-stage F"), _strength("kleibergen_paap"), 2
    ),
    "effective_f": Statistic(Latex("Effective $F$", "Effective F"), _strength("effective_f"), 2),
    "cragg_donald": Statistic(
        Latex("Cragg--Donald $F$", "Cragg–Donald F"), _strength("cragg_donald"), 2
    ),
    "ar1": Statistic("AR(1) test", lambda r: r.ar_test(1) if _is_panel(r) else None),
    "ar2": Statistic("AR(2) test", lambda r: r.ar_test(2) if _is_panel(r) else None),
    "j": Statistic(Latex("$J$ statistic", "J statistic"), lambda r: r.j_test),
    "j_df": Statistic("Overidentifying restrictions", lambda r: r.j_test.df),
    "sargan": Statistic("Sargan test", lambda r: r.sargan_test),
}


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
        self._columns, self._labels, self._digits = columns, labels, digits
        fits = [column.result for column in columns if column.result]
        stats = _usual(fits) if stats is None else [stats] if isinstance(stats, str) else stats
        if not isinstance(stats, Iterable):
            raise GMMError('stats takes a list such as ["nobs", "j"]; an empty one shows none.')
        pairs = stats.items() if isinstance(stats, Mapping) else [(None, key) for key in stats]
        for label, key in pairs:
            if label is not None and callable(key):
                self._add(as_text(label), Statistic(label, key))
                continue
            check_choice("statistic", key, STATISTICS)
            key, count = str(key), len(self.rows)
            usual = _j_label(fits) if key == "j" else STATISTICS[key].label
            self._add(labels(key, usual) if label is None else as_text(label), STATISTICS[key])
            self.shown += [key] * (len(self.rows) > count)

    def _add(self, label: Text, statistic: Statistic) -> None:
        values = [column.result and statistic.read(column.result) for column in self._columns]
        decimals = min(statistic.decimals or self._digits, self._digits)
        self._add_row(label, [None if isinstance(v, dict) else v for v in values], decimals)
        for part in dict.fromkeys(part for v in values if isinstance(v, dict) for part in v):
            figures = [v.get(part) if isinstance(v, dict) else None for v in values]
            self._add_row(joined([label, self._labels(str(part))], ", "), figures, decimals)

    def _add_row(self, label: Text, values: Sequence[Any], decimals: int) -> None:
        figures: list[Cell] = []
        pvalues: list[Cell] = []
        for column, value in zip(self._columns, values, strict=True):
            test = value if isinstance(value, HypothesisTest) else None
            if test and not test.applies:
                excuse = f"{plain(label)} does not apply, because {test.reason}"
                if test.df == 0 and test.name.endswith("J test"):
                    excuse = "exactly identified, so no J test"
                self.excuses.setdefault(excuse, []).append(column)
            figures.append(cell(test.statistic if test else value, decimals))
            tested = test is not None and test.pvalue is not None
            pvalues.append(Number(f"[{pvalue_text(value.pvalue, decimals)}]") if tested else "")
        self.rows += [[label, *figures]] * any(figures) + [["", *pvalues]] * any(pvalues)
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
    fits = [column.result for column in columns if column.result]
    unasked = dict.fromkeys(name for fit in fits for name in fit._problem.absorbed)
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
        return [c.result and bool({*found, *removed} & {*c.terms, *_effects(c)}) for c in columns]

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
    if column.result is None:
        return ()
    panel = _is_panel(column.result)
    return [column.result.model._source.entity] if panel else column.result._problem.absorbed


def _usual(fits: Sequence[Result]) -> list[str]:
    """Choose the statistics that readers expect of these families."""
    panels = [_is_panel(fit) for fit in fits]
    keys = ["nobs", "groups", "clusters", *["instruments"] * any(panels)]
    keys += ["rsquared_adj"] * (not all(panels)) + ["first_stage_f", "ar1", "ar2"]
    return keys + ["j"] * any(fit.j_test.df for fit in fits)


def j_author(fit: Result) -> str:
    """Say whose J a fit reports, as "Hansen's"; nothing if it has none."""
    return fit.j_test.name.split()[0] if fit.j_test.df else ""


def _j_label(fits: Sequence[Result]) -> Text:
    authors = set(map(j_author, fits)) - {""}
    if len(authors) != 1:
        return STATISTICS["j"].label
    (author,) = authors
    return Latex(f"{author} $J$", f"{author} J")
