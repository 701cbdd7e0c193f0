"""Exact derivatives of an expression, by SymPy.

SymPy sees only the placeholders v0, v1, …, so a user's `gamma`, `E` or `S` is just a name.
"""

from __future__ import annotations

import ast
import operator
from collections.abc import Callable, Mapping
from functools import cache, lru_cache
from typing import Any

from gmmformula.formula.functions import FUNCTIONS

_ARITHMETIC = {ast.Add: operator.add, ast.Sub: operator.sub, ast.Mult: operator.mul}
_NUMERIC = {f"gf_{name}": function.compute for name, function in FUNCTIONS.items()}


@lru_cache(maxsize=256)
def compiled(template: str, count: int, varying: tuple[int, ...] | None) -> Callable[..., Any]:
    """Compile an expression in `count` placeholders, or its derivatives in the `varying` ones."""
    import sympy

    symbols = sympy.symbols(f"v:{count}")
    expression = _symbolic(template, {str(symbol): symbol for symbol in symbols})
    wanted = [expression] if varying is None else [expression.diff(symbols[j]) for j in varying]
    wanted = [one.xreplace({sympy.zoo: sympy.nan}) for one in wanted]
    # NumPy can hold an integer beyond int64 only as an object.
    huge = {n for one in wanted for n in one.atoms(sympy.Rational) if abs(n) >= 2**63}
    wanted = [one.xreplace({n: sympy.Float(n, 20) for n in huge}) for one in wanted]
    return sympy.lambdify(symbols, wanted, [_NUMERIC, "math"], cse=True)


def _symbolic(text: str, names: Mapping[str, Any]) -> Any:
    import sympy

    def build(node: ast.expr) -> Any:
        if isinstance(node, ast.Name):
            return names[node.id]
        if isinstance(node, ast.Constant):
            return sympy.Rational(node.value)  # exact, so that no digit is lost in printing
        if isinstance(node, ast.UnaryOp):
            return -build(node.operand)
        if isinstance(node, ast.Call):
            return _function(ast.unparse(node.func))(*map(build, node.args))
        assert isinstance(node, ast.BinOp)
        left, right = build(node.left), build(node.right)
        if isinstance(node.op, ast.Pow):
            return _function("power")(left, right)
        return (
            left / right
            if isinstance(node.op, ast.Div)
            else _ARITHMETIC[type(node.op)](left, right)
        )

    return build(ast.parse(text, mode="eval").body)


@cache
def _function(name: str) -> Any:
    """Make a SymPy function that knows its derivative and nothing else, so none is rewritten."""
    import sympy

    def slope(self: Any, argument: int = 1) -> Any:
        names = dict(zip("xy", self.args, strict=False))
        return _symbolic(FUNCTIONS[name].slopes[argument - 1], names)

    return type(f"gf_{name}", (sympy.Function,), {"fdiff": slope})
