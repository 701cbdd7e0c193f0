"""The spelling of a nonlinear equation: `left ~ right | instruments`, with xb(...) indexes."""

from __future__ import annotations

import ast
import re
from collections.abc import Collection
from dataclasses import dataclass

from gmmformula.errors import GMMError
from gmmformula.formula.engines import Engine
from gmmformula.formula.expression import Expression
from gmmformula.formula.linear import parse_instruments
from gmmformula.formula.terms import SHIFTS, Factor, Terms, distinct, parse_terms
from gmmformula.formula.text import called, calls, parse_python, split


@dataclass(frozen=True)
class LinearIndex:
    """What xb(...) holds. Indexes with the same terms and name have the same parameters."""

    terms: Terms
    name: str | None

    @classmethod
    def of(cls, inside: str, engine: Engine) -> LinearIndex:
        listed, *options = split(inside, ",")
        named = re.fullmatch(r"""name\s*=\s*(["'])([^"'`]+)\1""", ",".join(options))
        terms = parse_terms(listed, engine)
        if not terms or (options and not named):
            raise GMMError(f"Cannot read xb({inside}). Write xb(x + w) or xb(x + w, name='first').")
        return cls(terms, named[2] if named else None)

    @property
    def key(self) -> str:
        """One spelling, whatever the order of the terms."""
        terms = sorted(":".join(sorted(f.code for f in term)) or "1" for term in self.terms)
        return f"xb({' + '.join(terms)}{f', {self.name}' * bool(self.name)})".replace("`", "'")


@dataclass(frozen=True)
class NonlinearFormula:
    """A residual, in which each index is an input named as it is in `indexes`."""

    residual: Expression
    indexes: dict[str, LinearIndex]
    instruments: Terms | None
    # Where the left side is data alone, it is an outcome, and the right side predicts it.
    outcome: Factor | None = None
    prediction: Expression | None = None


def parse_nonlinear(text: str, parameters: Collection[str], engine: Engine) -> NonlinearFormula:
    """Read an equation, given the names of its parameters."""
    equation, *instruments = split(text, "|")
    indexes: dict[str, LinearIndex] = {}
    for start, stop, inside in reversed(list(calls(equation, "xb"))):
        index = LinearIndex.of(inside, engine)
        indexes = {index.key: index} | {k: one for k, one in indexes.items() if k != index.key}
        equation = f"{equation[:start]}`{index.key}`{equation[stop:]}"

    sides = split(equation, "~")
    if len(instruments) > 1 or len(sides) > 2 or not all(sides):
        raise GMMError(
            f'Cannot read {text!r}. Write "left ~ right | instruments", or a residual alone.'
        )
    trees = [parse_python(side) for side in sides]
    for node in (node for tree in trees for node in ast.walk(tree) if called(node) in SHIFTS):
        if any(getattr(inner, "id", None) in indexes for inner in ast.walk(node)):
            raise GMMError("xb(...) cannot stand in a lag. Write its terms with named parameters.")

    names = {*parameters, *indexes}
    difference = trees[0] if len(trees) == 1 else ast.BinOp(trees[0], ast.Sub(), trees[1])
    residual = Expression.of(difference, names)
    inside_indexes = distinct(term for one in indexes.values() for term in ((), *one.terms))
    listed = None
    if instruments:
        listed = parse_instruments(instruments[0], engine, inside_indexes or ((),))
    left = Expression.of(trees[0], names)
    if len(trees) == 1 or left.parameters or not left.factors:
        return NonlinearFormula(residual, indexes, listed)
    prediction = Expression.of(trees[1], names)
    return NonlinearFormula(residual, indexes, listed, left.factors[0], prediction)
