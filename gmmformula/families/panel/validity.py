"""Instruments that hold the very error they should be uncorrelated with, whatever the data."""

from __future__ import annotations

import ast
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace

import numpy as np

from gmmformula.families.panel.grammar import InstrumentGroup, PanelFormula
from gmmformula.formula.terms import SHIFTS, Factor, Term, term_name
from gmmformula.formula.text import called, parse_python, unparse

_KEEP_THE_DATE = ("I", "C", "center", "scale", "standardize")


@dataclass(frozen=True)
class _Use:
    """One place where an expression reads a variable."""

    lag: int = 0
    differenced: bool = False


def invalid_instruments(formula: PanelFormula, system: bool, ahead: int) -> list[str]:
    """Warn of the outcome's own values, where they are too recent or hold the unit's effect.

    A transformed row is made of periods up to `ahead` after its first.
    """
    outcome, cautions = formula.equation.outcome, []
    for group in formula.groups:
        for term in group.terms:
            uses = _uses_of_outcome(term, outcome)
            if uses and (fault := _fault(group, uses, system, ahead)):
                subject = group.name
                if len(group.terms) > 1:
                    subject = f"{term_name(term)} in {group.name}"
                cautions.append(
                    f"{subject} is no valid instrument, so the estimates are inconsistent: "
                    f"{fault}. Use gmm({outcome.code}, 2)."
                )
    return cautions


def _fault(group: InstrumentGroup, uses: list[_Use], system: bool, ahead: int) -> str | None:
    nearest, ordinary = min(use.lag for use in uses) + (group.first or 0), group.first is None
    if group.eq != "level":
        if nearest < 2:
            return "the outcome is correlated with the transformed error, unless lagged twice"
        if ordinary and nearest <= ahead:
            return "its orthogonal deviation holds later outcomes, and so their errors"
    if system and group.eq != "diff":
        if nearest < 1:
            return "the error in levels is part of the current outcome"
        # Two uses may be a difference that is written out.
        if ordinary and len(uses) == 1 and not uses[0].differenced:
            return "the error in levels holds the unit's effect, as does every lag of the outcome"
    return None


def _uses_of_outcome(term: Term, outcome: Factor) -> list[_Use]:
    """Find the outcome in a term, or else the one variable that the outcome is made of."""
    trees = [parse_python(factor.code) for factor in term]
    uses = [use for tree in trees for use in _uses(tree, [outcome.code], _Use())]
    if uses or len(names := outcome.bare_names) != 1:
        return uses
    own = [use.lag for use in _uses(parse_python(outcome.code), names, _Use())]
    if not own:
        return []
    return [use for tree in trees for use in _uses(tree, names, _Use(-min(own)))]


def _uses(node: ast.expr, wanted: Collection[str], around: _Use) -> Iterator[_Use]:
    """Follow only what is known to shift dates, or to leave them alone."""
    function = called(node)
    if unparse(node) in wanted:
        yield around
    elif isinstance(node, ast.Call) and function in SHIFTS and node.args:
        given = [*node.args[1:], *(keyword.value for keyword in node.keywords)]
        try:
            steps = int(ast.literal_eval(given[0])) if given else 1
        except (ValueError, TypeError):
            return
        shift = {"lag": steps, "lead": -steps, "diff": min(steps, 0)}[str(function)]
        around = replace(around, lag=around.lag + shift)
        if function == "diff":
            around = replace(around, differenced=True)
        yield from _uses(node.args[0], wanted, around)
    elif isinstance(node, ast.Call) and function:
        elementwise = isinstance(vars(np).get(function.removeprefix("np.")), np.ufunc)
        if elementwise or function in _KEEP_THE_DATE:
            for argument in node.args:
                yield from _uses(argument, wanted, around)
    elif isinstance(node, ast.BinOp | ast.UnaryOp | ast.Compare):
        for child in ast.iter_child_nodes(node):
            if isinstance(child, ast.expr):
                yield from _uses(child, wanted, around)
