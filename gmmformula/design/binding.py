"""Rewriting an expression so that each name is bound to its value, and arithmetic is float."""

from __future__ import annotations

import ast
import copy
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from gmmformula.design.frames import as_numbers
from gmmformula.errors import GMMError
from gmmformula.formula.text import CARET, dotted

_LOGICAL = (ast.BitAnd, ast.BitOr, ast.Invert)
# An expression that asks one of these decides for itself which rows are missing.
_ASKS = {"isna", "isnull", "notna", "notnull", "isnan", "isfinite"}
_FILLS = {
    *("fillna", "nan_to_num", "fmax", "fmin", "ffill", "bfill", "interpolate", "combine_first"),
    *("shift", "diff", "pct_change"),
}
_WINDOWS = ("rolling", "expanding", "ewm")


def fills_gaps(node: ast.AST) -> bool:
    """Tell whether a node is a call that decides for itself which rows are missing."""
    if not isinstance(node, ast.Call) or not isinstance(node.func, ast.Attribute):
        return False
    return node.func.attr in _FILLS or _method(node.func.value) in _WINDOWS


def _subject(call: Any) -> ast.expr | None:
    """Find the computed values that a method is called on, as x > 0 in (x > 0).rolling(2).sum()."""
    subject = call.func.value
    while _method(subject) in (*_WINDOWS, "groupby"):
        subject = subject.func.value
    return None if dotted(subject) else subject


def _method(node: ast.AST) -> str | None:
    return getattr(node.func, "attr", None) if isinstance(node, ast.Call) else None


class Binding(ast.NodeTransformer):
    """An expression that is ready to run, and the columns of data that go into it."""

    def __init__(self, evaluator: Any, root: ast.expr) -> None:
        self.evaluator = evaluator
        self.inputs: list[Any] = []
        self._bound: dict[str, Any] = {}
        # The variables of a lambda or a comprehension are not columns.
        self._local = {node.arg for node in ast.walk(root) if isinstance(node, ast.arg)}
        self._local |= {
            node.id
            for node in ast.walk(root)
            if isinstance(node, ast.Name) and isinstance(getattr(node, "ctx", None), ast.Store)
        }
        self._root = copy.deepcopy(root)
        self._subject = _subject(self._root) if fills_gaps(root) else None
        self._tree = ast.fix_missing_locations(ast.Expression(self.visit(self._root)))
        methods = {_method(node) for node in ast.walk(root)}
        self.handles_missing = bool(
            fills_gaps(root) or methods & _ASKS or (self._local and methods & _FILLS)
        )

    def run(self) -> Any:
        return eval(compile(self._tree, "<formula>", "eval"), self._bound)

    def visit(self, node: ast.AST) -> Any:
        if isinstance(node, ast.Name) and node.id in self._local:
            return node
        # What fills gaps, and what it fills them in, each has missing values of its own.
        apart = node is self._subject or (fills_gaps(node) and node is not self._root)
        apart = apart and not self._local
        if isinstance(node, ast.expr) and (apart or self.evaluator.is_input(node)):
            return self._input(self.evaluator.value(node))
        return super().visit(node)

    def visit_Name(self, node: ast.Name) -> ast.expr:
        value = self.evaluator.lookup(node.id, calling=False)
        if isinstance(value, np.ndarray | pd.Series) and value.shape == (
            len(self.evaluator.frame),
        ):
            return self._input(self.evaluator.series(value, node.id))
        return self._constant(value)

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        name = dotted(node) or ""
        owner = name.partition(".")[0]
        if name and owner not in self._local and not self.evaluator.knows(owner, node.attr):
            raise self.evaluator.no_such_column(name)
        return self.generic_visit(node)

    def visit_Call(self, node: ast.Call) -> ast.expr:
        if isinstance(node.func, ast.Name) and node.func.id not in self._local:
            node.func = self._constant(self.evaluator.lookup(node.func.id, calling=True))
        else:
            node.func = self.visit(node.func)
        node.args = [self.visit(one) for one in node.args]
        node.keywords = [self.visit(one) for one in node.keywords]
        return node

    def visit_BinOp(self, node: ast.BinOp) -> ast.expr:
        if isinstance(node.op, ast.BitXor):
            raise GMMError(CARET)
        # A power of floats cannot grow without end, as one of integers can.
        grows = isinstance(node.op, ast.Pow | ast.LShift)
        node.left = self._operand(node.left, node.op, as_float=grows)
        node.right = self._operand(node.right, node.op)
        return node

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.expr:
        node.operand = self._operand(node.operand, node.op)
        return node

    def _operand(self, node: ast.expr, operator: ast.AST, as_float: bool = False) -> ast.expr:
        """Let & | ~ work on dummies, and let True + True be 2."""
        if isinstance(operator, _LOGICAL):
            return self._through(lambda value: value != 0, self.visit(node))
        truth = isinstance(node, ast.Compare) or isinstance(getattr(node, "op", None), _LOGICAL)
        if truth or as_float:
            return self._through(lambda value: value * 1.0, self.visit(node))
        return self.visit(node)

    def _through(self, function: Callable[[Any], Any], node: ast.expr) -> ast.expr:
        return ast.Call(self._constant(function), [node], [])

    def _input(self, value: Any) -> ast.expr:
        self.inputs.append(as_input(value))
        return self._constant(self.inputs[-1])

    def _constant(self, value: Any) -> ast.expr:
        name = f"_bound_{len(self._bound)}"
        self._bound[name] = value
        return ast.Name(name, ast.Load())


def as_input(value: Any) -> Any:
    """Make numbers of any type float64, so that no product overflows."""
    if isinstance(value, pd.Series) and (numbers := as_numbers(value)) is not None:
        return pd.Series(numbers, name=value.name, copy=False)
    return value
