"""`gf.table`: results side by side, as a journal prints them."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import wraps
from itertools import groupby
from numbers import Real
from typing import Any, cast

from gmmformula.errors import (
    Function,
    GMMError,
    check_choice,
    check_count,
    check_level,
    counted,
    names_its_options,
)
from gmmformula.formula.restrictions import Functions
from gmmformula.report import notes as wording
from gmmformula.report.columns import (
    Column,
    Labels,
    Names,
    Results,
    Term,
    all_terms,
    as_columns,
    as_text,
    choose,
    describe,
    place_of,
)
from gmmformula.report.footer import Footer, Stats, indicator_rows, pvalue_text
from gmmformula.tables import Grid, Number, Section, Span, Table, fixed
from gmmformula.tables.blocks import Row
from gmmformula.tables.cells import Cell, Text

_LEGENDS = {
    "se": "Standard errors are in parentheses",
    "t": "{letter} statistics are in parentheses",
    "p": "Two-sided p-values are in parentheses",
    "ci": "{level:g}% confidence intervals are in brackets",
}
_USUAL_DECIMALS = 3
_MOST_DECIMALS = 6  # beyond these, powers of ten are easier to read


def _asks_for_a_list(function: Function) -> Function:
    """Answer table(a, b), which is how stargazer and etable are called."""

    @wraps(function)
    def checked(*arguments: object, **options: object) -> object:
        if len(arguments) > 1:
            raise GMMError("Pass the results as one list, gf.table([a, b]), and options by name.")
        return function(*arguments, **options)

    return cast(Function, checked)


@_asks_for_a_list
@names_its_options
def table(
    results: Results,
    *,
    beneath: str | None = "se",
    stars: Sequence[float] | Mapping[float, str] | bool | None = (0.1, 0.05, 0.01),
    digits: int | None = None,
    alpha: float = 0.05,
    keep: Names | None = None,
    drop: Names | None = None,
    order: Names | None = None,
    labels: Mapping[str, Text] | None = None,
    groups: Mapping[Any, Any] | None = None,
    indicators: Mapping[Any, Any] | None = None,
    implied: Mapping[Any, Any] | Sequence[Any] | None = None,
    stats: Stats | None = None,
    caption: Text | None = None,
    label: str | None = None,
    notes: Text | Sequence[Text] = (),
    default_notes: bool = True,
) -> Table:
    """Set results side by side.

    Parameters
    ----------
    results : result, list or dict
        Fits of any families, or results of `delta_method`. A dict's keys title the columns;
        otherwise they are numbered.
    beneath : {"se", "t", "p", "ci", None}
        What stands under each coefficient.
    stars : list, dict or False
        The levels that each earn one more star, or marks by level: ``{0.1: "†", 0.05: "*"}``.
    digits : int, optional
        Decimals; more only where a standard error would round to zero. By default three, or as
        many as show two significant digits of the standard error.
    alpha : float
        One less the level of the intervals, for ``beneath="ci"``.
    keep, drop, order : str or list of str, optional
        Coefficients to show (in this order), to hide, and to put first. A term such as
        ``"C(year)"`` stands for all its levels, and ``*`` at either end for any text.
    labels : dict, optional
        Text or `Latex` to show for the names of coefficients, equations, outcomes, absorbed
        effects and statistics. ``{"C(year)": "Year"}`` labels each level, as "Year 1980".
    groups : dict, optional
        Headings over adjacent columns, which are given by title or by number from 1:
        ``{"Instrumented": [2, 3]}``.
    indicators : dict, optional
        Rows of Yes and No in place of the coefficients of a term or a list of terms:
        ``{"Controls": ["age", "C(year)"]}``. Or your own cells, by the column's title or number:
        ``{"Sample": {1: "All", 2: "Men"}}``. Absorbed effects get a row unasked.
    implied : dict or list, optional
        A block of implied coefficients: expressions for `delta_method`, which fill each column
        that has their coefficients; or each column's own result of `delta_method`, or None, in a
        list or by title.
    stats : list or dict, optional
        The footer, from "nobs", "groups", "clusters", "instruments", "rsquared", "rsquared_adj",
        "rmse", "durbin_watson", "first_stage_f", "effective_f", "cragg_donald", "ar1", "ar2", "j",
        "j_df" and "sargan". A dict maps labels to those, or to functions of a result that give
        a number, text or a test. By default, what is usual for the families shown.
    caption : str or Latex, optional
    label : str, optional
        The key for LaTeX's ``\\ref``.
    notes : str or list, optional
        Your own notes, which come first.
    default_notes : bool
        Whether to state the estimators, the conventions and the stars. A failure to converge,
        and a warning about an estimate, are stated in any case.

    Returns
    -------
    Table
        It prints, renders in a notebook, and has `to_latex`, `to_html`, `save` and more.
    """
    if isinstance(label, Mapping):
        raise GMMError("label is the table's key for \\ref. To rename coefficients, use labels=.")
    columns, names = as_columns(results), Labels(labels)
    style = _Style(beneath, _star_levels(stars), digits, alpha)
    marks, replaced = indicator_rows(columns, indicators, names, style.decimals)
    chosen = choose(all_terms(columns), keep, drop, order)
    terms = [term for term in chosen if keep is not None or term not in replaced]
    sections = [
        Section(style.rows(columns, list(some), names), equation and names(equation))
        for equation, some in groupby(terms, lambda term: term.equation)
    ]
    functions = _implied(columns, implied)
    derived = [column for column in functions if column]
    if derived:
        rows = style.rows(functions, all_terms(derived), names)
        sections.append(Section(rows, names("Implied coefficients")))
    footer = Footer(columns, stats, names, style.decimals)
    sections.append(Section([*marks, *footer.rows]))
    grid = Grid(_header(columns, groups, names), sections, "l" + "c" * len(columns))

    own: Any = notes or []
    told: list[Text] = list(own) if isinstance(own, list | tuple) else [own]
    if default_notes:
        told += [*wording.estimators(columns, names), *wording.adjustments(columns)]
        told += wording.uncertainty(columns, style.legend(columns), bool(derived))
        told += [*wording.footer(columns, footer), *wording.stars(style.stars)]
    told += wording.cautions(columns)
    alerts = wording.alerts(columns, derived)
    return Table([grid], caption=caption, label=label, notes=told, alerts=alerts)


@dataclass(frozen=True)
class _Style:
    """How an estimate and its uncertainty are written."""

    beneath: str | None
    stars: Mapping[float, str]
    digits: int | None
    alpha: float

    def __post_init__(self) -> None:
        if self.beneath is not None:
            check_choice("beneath", self.beneath, _LEGENDS)
        check_count("digits", self.decimals, least=0)
        check_level(self.alpha)
        if self.alpha != 0.05 and self.beneath != "ci":
            raise GMMError('alpha sets the intervals of beneath="ci". For the stars, use stars=.')

    @property
    def decimals(self) -> int:
        return _USUAL_DECIMALS if self.digits is None else self.digits

    def legend(self, columns: Sequence[Column]) -> str | None:
        letters = sorted({"z" if column.described.df is None else "t" for column in columns})
        details = {"letter": " and ".join(letters), "level": 100 * (1 - self.alpha)}
        return self.beneath and _LEGENDS[self.beneath].format(**details)

    def rows(
        self, columns: Sequence[Column | None], terms: Sequence[Term], labels: Labels
    ) -> list[Row]:
        figures = [
            dict(zip(c.terms, c.described.tidy(self.alpha).to_numpy(), strict=True)) if c else {}
            for c in columns
        ]
        rows: list[Row] = []
        for term in terms:
            pairs = [self._pair(*known[term]) if term in known else ("", "") for known in figures]
            rows.append([labels.of(term), *(above for above, _ in pairs)])
            if self.beneath:
                rows.append(["", *(below for _, below in pairs)])
        return rows

    def _pair(
        self, estimate: float, error: float, ratio: float, pvalue: float, low: float, high: float
    ) -> tuple[Cell, Cell]:
        def text(value: float) -> str:
            return self._figure(value, error)

        earned = [mark for level, mark in sorted(self.stars.items()) if pvalue < level]
        above = Number(text(estimate), earned[0] if earned else "")
        if not error > 0:
            return above, "(fixed)" if error == 0 else "(n/a)"
        below = {
            "se": f"({text(error)})",
            "t": f"({fixed(ratio, 2)})",
            "p": f"({pvalue_text(pvalue, self.decimals)})",
            "ci": f"[{text(low)}, {text(high)}]",
        }
        return above, Number(below[self.beneath]) if self.beneath else ""

    def _figure(self, value: float, error: float) -> str:
        """Write a figure to the place that its standard error needs."""
        if not error > 0:
            return fixed(value, self.decimals, keep_small=True)
        units = 9.5 if self.digits is None else 0.5  # of the last place: two digits, or one
        most = max(self.decimals, _MOST_DECIMALS)
        for decimals in range(self.decimals, most + 1):
            if error > units * 10.0**-decimals:
                return fixed(value, decimals)
        return fixed(value, most) if abs(value) > 9.5 * 10.0**-most else f"{value:.1e}"


def _star_levels(stars: Any) -> dict[float, str]:
    if stars is None or isinstance(stars, bool):
        stars = (0.1, 0.05, 0.01) if stars else ()
    levels = list(stars) if isinstance(stars, Iterable) else [stars]
    if not all(isinstance(level, Real) and 0 < float(level) < 1 for level in levels):
        raise GMMError(
            f'stars takes levels such as [0.05, 0.01], {{0.05: "*"}} or False, not {stars!r}.'
        )
    if isinstance(stars, Mapping):
        return {level: str(mark) for level, mark in stars.items()}
    return {level: "*" * count for count, level in enumerate(sorted({*levels}, reverse=True), 1)}


def _header(
    columns: Sequence[Column], groups: Mapping[Any, Any] | None, labels: Labels
) -> list[Row]:
    header: list[Row] = [["", *(column.title for column in columns)]]
    outcomes = [column.described.outcome for column in columns]
    if len({column.described.outcome for column in columns if column.is_fit}) > 1:
        header.append(["", *(outcome and labels(outcome) for outcome in outcomes)])
    if groups is None:
        return header
    if not isinstance(groups, Mapping):
        raise GMMError('groups takes a dict of headings and columns, such as {"IV": [2, 3]}.')
    over: list[Text] = [""] * len(columns)
    for heading, members in groups.items():
        several = isinstance(members, Iterable) and not isinstance(members, str)
        places = sorted(
            {place_of(columns, m, "groups") for m in (members if several else [members])}
        )
        if not places or places[-1] - places[0] >= len(places) or any(over[j] for j in places):
            raise GMMError(
                f"The group {heading!r} must cover adjacent columns that are in no other group. "
                "Reorder the results."
            )
        over[places[0] : places[-1] + 1] = [as_text(heading)] * len(places)
    return [["", *(Span(heading, len(list(run))) for heading, run in groupby(over))], *header]


def _implied(columns: Sequence[Column], implied: Any) -> list[Column | None]:
    """Give each column its implied coefficients, if it has any."""
    given: list[Any] = [None] * len(columns)
    if isinstance(implied, Mapping) and all(isinstance(text, str) for text in implied.values()):
        given = _where_possible(columns, implied)
    elif isinstance(implied, Mapping):
        for title, one in implied.items():
            given[place_of(columns, title, "implied")] = one
    elif implied is not None:
        given = list(implied) if isinstance(implied, list | tuple) else [implied]
    if len(given) != len(columns):
        raise GMMError(
            f"implied needs {counted(len(columns), 'result')} of delta_method, one for each "
            "column, with None where there is none; or a dict of names and expressions."
        )
    return [
        None if one is None else Column(c.title, describe(one, f"implied, for {c.name},"))
        for c, one in zip(columns, given, strict=True)
    ]


def _where_possible(columns: Sequence[Column], functions: Mapping[str, str]) -> list[Any]:
    possible: list[dict[str, str]] = [{} for _ in columns]
    for name, text in functions.items():
        refusals = []
        for column, found in zip(columns, possible, strict=True):
            try:
                Functions([text], column.described.names)
                found[name] = text
            except GMMError as refusal:
                refusals.append(refusal)
        if len(refusals) == len(columns):
            raise GMMError(f"No column can give the implied {name!r}. {refusals[-1]}")
    pairs = zip(columns, possible, strict=True)
    return [
        column.described.result.delta_method(found) if found else None for column, found in pairs
    ]
