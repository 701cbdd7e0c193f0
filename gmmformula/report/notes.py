"""The notes of a table of several results: each fact once, with the columns that it holds for."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence

from gmmformula.report.columns import Column, Labels
from gmmformula.report.description import Description
from gmmformula.report.footer import Footer, j_author
from gmmformula.tables import Latex, Number
from gmmformula.tables.cells import Text, plain
from gmmformula.tables.latex_text import Escaper


def alerts(columns: Sequence[Column], implied: Sequence[Column] = ()) -> list[str]:
    """Say which columns did not converge."""
    return _remarks(columns, ((a, c) for c in (*columns, *implied) for a in c.described.alerts))


def cautions(columns: Sequence[Column]) -> list[str]:
    """Repeat the warnings that bear on the estimates, such as a parameter on its bound."""
    return _remarks(columns, ((text, c) for c in columns for text in c.described.cautions))


def estimators(columns: Sequence[Column], labels: Labels) -> list[Text]:
    """State the outcome, the estimator, and what was instrumented."""
    outcomes = {column.described.outcome for column in columns if column.is_fit}
    shared = outcomes.pop() if len(outcomes) == 1 else ""
    sentences = [
        shared and f"Dependent variable: {plain(labels(shared))}.",
        _fact("Estimator", columns, _aspect("estimator")),
        _fact("Weight matrix", columns, _aspect("weight")),
        _instrumented(columns, labels),
    ]
    derived = [(f"{c.described.title}.", c) for c in columns if not c.is_fit]
    return [*_paragraph(sentences), *_remarks(columns, derived)]


def adjustments(columns: Sequence[Column]) -> list[str]:
    """Say which fits are weighted, constrained or transformed."""
    notes = ((note.removesuffix(".") + ".", c) for c in columns for note in c.described.adjustments)
    return _remarks(columns, notes)


def uncertainty(columns: Sequence[Column], legend: str | None, implied: bool) -> list[Text]:
    """Say what stands under the coefficients, and how the standard errors were computed."""
    aspects = [*map(_aspect, ("covariance", "form", "centering", "factor"))]
    sentences = [f"{legend}." if legend else "", _fact("Standard errors", columns, *aspects)]
    if legend and legend.startswith("Standard errors") and sentences[1]:
        sentences = [_fact(legend, columns, *aspects)]
    if implied:
        sentences.append("Implied coefficients use the delta method.")
    return _paragraph(sentences)


def footer(columns: Sequence[Column], rows: Footer) -> list[Text]:
    """Explain the statistics, and their gaps."""
    keys = ["Brackets under the tests hold p-values."] if rows.has_pvalues else []
    if "first_stage_f" in rows.shown:
        keys.append("The first-stage F is Kleibergen and Paap's.")
    if "j" in rows.shown and len({j_author(c.described) for c in columns} - {""}) > 1:
        keys.append(_fact("J statistic", columns, j_author))
    pairs = ((f"{excuse}.", column) for excuse, some in rows.excuses.items() for column in some)
    return [*_paragraph(keys), *_remarks(columns, pairs)]


def stars(levels: Mapping[float, str]) -> list[Text]:
    """Give the key to the stars."""
    if not levels:
        return []
    tex, ordered = Escaper(), sorted(levels.items(), reverse=True)
    source = ", ".join(f"{tex(Number('', mark))}\\,$p<{level:g}$" for level, mark in ordered)
    return [
        Latex(source + ".", ", ".join(f"{mark} p < {level:g}" for level, mark in ordered) + ".")
    ]


def _aspect(name: str) -> Callable[[Description], str]:
    return lambda described: getattr(described.conventions, name)


def _instrumented(columns: Sequence[Column], labels: Labels) -> str:
    """Name each endogenous regressor once, with its columns if it is exogenous in another."""
    found = _grouped(
        (name, column)
        for column in columns
        for equation in column.described.equations
        for name in equation.instrumented
    )
    by_place: dict[str, list[str]] = {"": []}
    for name, titles in found.items():
        others = [column for column in columns if column.is_fit and column.name not in titles]
        exogenous = any(term.name == name for column in others for term in column.terms)
        place = f" in {_where(columns, titles)}" if exogenous else ""
        by_place.setdefault(place, []).append(plain(labels(name)))
    clauses = [", ".join(names) + place for place, names in by_place.items() if names]
    return f"Instrumented: {'; '.join(clauses)}." if clauses else ""


def _paragraph(sentences: Iterable[str]) -> list[Text]:
    return [text] if (text := " ".join(filter(None, sentences))) else []


def _fact(subject: str, columns: Sequence[Column], *aspects: Callable[[Description], str]) -> str:
    """Write "Estimator: OLS in (1); LIML in (2) and (3).", or less where the columns agree."""
    fits = [(column.described, column) for column in columns if column.is_fit]
    clauses = [
        text if len(names) == len(fits) else f"{text} in {_where(columns, names)}"
        for describe in aspects
        for text, names in _grouped((describe(fit), column) for fit, column in fits).items()
        if text and [text.lower()] != [name.lower() for name in names]  # the title says it
    ]
    return f"{subject}: {'; '.join(clauses)}." if clauses else ""


def _remarks(columns: Sequence[Column], pairs: Iterable[tuple[str, Column]]) -> list[str]:
    """Lead each sentence with its columns, unless it holds for all."""
    return [
        text
        if len(s) == len(columns)
        else f"Column{'s' if len(s) > 1 else ''} {_where(columns, s)}: {text}"
        for text, s in _grouped(pairs).items()
    ]


def _grouped(pairs: Iterable[tuple[str, Column]]) -> dict[str, list[str]]:
    groups: dict[str, dict[str, None]] = {}
    for text, column in pairs:
        groups.setdefault(text, {})[column.name] = None
    return {text: list(names) for text, names in groups.items()}


def _where(columns: Sequence[Column], names: Sequence[str]) -> str:
    """List columns by title, with a run of numbers as a range."""
    places = [[column.name for column in columns].index(name) for name in names]
    numbered = all(name == f"({place + 1})" for name, place in zip(names, places, strict=True))
    if numbered and len(places) > 2 and places == list(range(places[0], places[-1] + 1)):
        return f"{names[0]}–{names[-1]}"
    *others, last = names if numbered else [f"“{name}”" for name in names]
    return f"{', '.join(others)} and {last}" if others else last
