"""`sample=`: the rows that a condition or a mask chooses."""

from __future__ import annotations

import ast
import re
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from gmmformula.design.evaluate import Evaluator
from gmmformula.errors import GMMError
from gmmformula.formula.terms import Factor
from gmmformula.formula.text import outline, parse_python
from gmmformula.numerics.linalg import Array

_WORDS = {"&": " and ", "|": " or ", "@": ""}
_EXAMPLE = 'Write a condition, such as sample="year >= 1980 and age < 65".'


def condition(text: str) -> Factor:
    """Read a condition as `DataFrame.query` does, and write it as an expression in columns."""
    plain = outline(text, depth=100)
    if re.search(r"(?<![<>=!])=(?!=)", outline(text)):
        raise GMMError(f"Cannot read sample={text!r}. Compare with ==.")
    words = "".join(_WORDS.get(mark, typed) for mark, typed in zip(plain, text, strict=True))
    return Factor.of(_ByRow().visit(parse_python(words)))


def chosen_rows(given: Any, evaluator: Evaluator, time: str | None) -> Array:
    """Mark the rows that a condition, or a mask, is true of. Where it is missing it is not."""
    if isinstance(given, str):
        tree = parse_python(condition(given).code)
        values = _in_periods(tree, evaluator, time) if time else None
        evaluator.provide(values or {})
        marks = evaluator.series(evaluator.value(tree), given)
    else:
        marks = _aligned(given, evaluator.frame)
    try:
        numbers = marks.astype("Float64").to_numpy(float, na_value=0.0)
    except (TypeError, ValueError):
        numbers = np.full(1, np.inf)
    if not np.isin(np.nan_to_num(numbers), (0, 1)).all():
        raise GMMError(f"sample must be true or false in each row. {_EXAMPLE}")
    return numbers == 1


class _ByRow(ast.NodeTransformer):
    """Turn and, or, not, in and chained comparisons into what works on columns."""

    def visit_BoolOp(self, node: ast.BoolOp) -> ast.expr:
        operator = ast.BitAnd() if isinstance(node.op, ast.And) else ast.BitOr()
        return reduce(lambda a, b: ast.BinOp(a, operator, b), map(self.visit, node.values))

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.expr:
        operator = ast.Invert() if isinstance(node.op, ast.Not) else node.op
        return ast.UnaryOp(operator, self.visit(node.operand))

    def visit_Compare(self, node: ast.Compare) -> ast.expr:
        sides = [self.visit(one) for one in (node.left, *node.comparators)]
        parts: list[ast.expr] = []
        for left, operator, right in zip(sides, node.ops, sides[1:], strict=False):
            listed = isinstance(right, ast.List) and isinstance(operator, ast.Eq | ast.NotEq)
            if listed or isinstance(operator, ast.In | ast.NotIn):
                member = ast.Call(ast.Attribute(left, "isin"), [right], [])
                negated = isinstance(operator, ast.NotIn | ast.NotEq)
                parts.append(ast.UnaryOp(ast.Invert(), member) if negated else member)
            else:
                parts.append(ast.Compare(left, [operator], [right]))
        return reduce(lambda a, b: ast.BinOp(a, ast.BitAnd(), b), parts)


def _in_periods(tree: ast.expr, evaluator: Evaluator, time: str) -> dict[str, pd.Series]:
    """Compare times that are text by their periods, unless the alphabet orders them as well."""
    compared = [
        (node.left, node.comparators[0])
        for node in ast.walk(tree)
        if isinstance(node, ast.Compare) and time in evaluator.columns_in(node)
    ]
    pairs = [
        (name, date)
        for pair in compared
        for name, date in (pair, pair[::-1])
        if isinstance(name, ast.Name) and isinstance(date, ast.Constant)
    ]
    times = evaluator.column(time)
    if not pairs or pd.api.types.infer_dtype(times.astype(object)) != "string":
        return {}
    timeline = evaluator.timeline()
    periods = pd.Series(timeline.periods).where(timeline.periods >= 0)
    texts = times.astype(object).dropna()
    alphabetical = periods[texts.sort_values().index].is_monotonic_increasing
    for name, date in pairs:
        try:
            date.value, name.id = timeline.period_of(date.value), "the period"
        except GMMError:  # a date outside the data can still be compared as text of the same form
            forms = {re.sub(r"\d", "0", str(one)) for one in (date.value, texts.iloc[0])}
            if not (alphabetical and len(forms) == 1):
                raise
    return {"the period": periods}


def _aligned(mask: Any, frame: Any) -> pd.Series:
    if isinstance(mask, pd.Series) and not mask.index.equals(frame.index):
        if not (mask.index.is_unique and frame.index.isin(mask.index).all()):
            raise GMMError("The index of sample is not the data's. Align them first.")
        mask = mask.loc[frame.index]
    if np.ndim(mask) != 1 or len(mask) != len(frame):
        raise GMMError(f"sample must mark each of the data's {len(frame):,} rows. {_EXAMPLE}")
    return pd.Series(mask.array if isinstance(mask, pd.Series) else np.asarray(mask))
