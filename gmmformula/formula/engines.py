"""All reliance on formulaic and patsy: their term algebra, transforms, contrasts and names.

Neither engine sees the data frame, so the rules for missing values, types and time are ours.
"""

from __future__ import annotations

import inspect
import re
from collections.abc import Callable, Mapping, Sequence, Sized
from numbers import Integral
from typing import Any

import numpy as np

from gmmformula.errors import check_choice
from gmmformula.numerics.linalg import Array


class Engine:
    """formulaic, the default."""

    booleans_are_categories = False

    def expand(self, skeleton: str) -> list[tuple[str, ...]]:
        """Multiply out terms of plain names. The intercept is the empty term."""
        from formulaic import Formula

        terms = Formula(_powers_as_products(skeleton), _ordering="none")
        return [tuple(f.expr for f in term.factors if f.expr != "1") for term in terms]

    def label(self, typed: str, standard: str) -> str:
        """Name a factor, given its text as typed and in Python's standard spacing."""
        return standard

    def transforms(self) -> Mapping[str, Any]:
        """Get the functions that the engine's users expect in a formula."""
        from formulaic.transforms import TRANSFORMS

        return TRANSFORMS

    def columns(self, value: Any) -> dict[str, Any] | None:
        """Take apart a value that has several columns, each under its suffix."""
        metadata = getattr(value, "__formulaic_metadata__", None)
        value = getattr(value, "__wrapped__", value)
        if isinstance(value, dict) or hasattr(value, "columns"):
            return {f"[{key}]": value[key] for key in value if not str(key).startswith("__")}
        if getattr(value, "ndim", 1) != 2:
            return None
        names = getattr(metadata, "column_names", None) or range(value.shape[1])
        return {f"[{name}]": column for name, column in zip(names, value.T, strict=True)}

    def for_sample(self, coding: Any, levels: list[Any], present: list[Any]) -> Any:
        """Restate a coding of some levels for those of them that a sample has."""
        return coding

    def contrasts(self, coding: Any, levels: list[Any], reduced: bool) -> tuple[Array, list[str]]:
        """Code some levels: a matrix with one row each, and its columns' suffixes."""
        from formulaic.transforms.contrasts import Contrasts, CustomContrasts

        coding = coding() if inspect.isclass(coding) else coding
        coding = coding if isinstance(coding, Contrasts) else CustomContrasts(coding)
        matrix = coding.get_coding_matrix(levels, reduced_rank=reduced)
        form = coding.get_factor_format(levels, reduced_rank=reduced)
        return np.asarray(matrix, float), [form.format(name="", field=f) for f in matrix.columns]


class Patsy(Engine):
    """patsy, whose column names statsmodels' users know."""

    booleans_are_categories = True

    def expand(self, skeleton: str) -> list[tuple[str, ...]]:
        from patsy import ModelDesc

        terms = ModelDesc.from_formula(skeleton).rhs_termlist
        return [tuple(factor.code for factor in term.factors) for term in terms]

    def label(self, typed: str, standard: str) -> str:
        from patsy import EvalFactor

        return (
            standard
            if set(typed) & set("`#\\")
            else EvalFactor(typed.replace("\n", " ").strip()).name()
        )

    def transforms(self) -> Mapping[str, Any]:
        from patsy import builtins

        return {name: getattr(builtins, name) for name in builtins.__all__}

    def for_sample(self, coding: Any, levels: list[Any], present: list[Any]) -> Any:
        # An integer that is not a level is a position, and patsy counts among all the levels.
        for option in ("reference", "omit"):
            base = getattr(coding, option, None)
            if isinstance(base, int) and len(present) < len(levels):
                base = base if base in levels else levels[base]
                if base not in present:
                    raise ValueError(f"no row has the level {base!r}. Choose another.")
                return type(coding)(base)
        return coding

    def contrasts(self, coding: Any, levels: list[Any], reduced: bool) -> tuple[Array, list[str]]:
        from patsy.contrasts import code_contrast_matrix

        coded = code_contrast_matrix(not reduced, levels, coding)
        return np.asarray(coded.matrix, float), list(coded.column_suffixes)


_ENGINES = {"formulaic": Engine(), "patsy": Patsy()}


def engine_named(name: str) -> Engine:
    """Get an engine."""
    check_choice("engine", name, ("formulaic", "patsy"))
    return _ENGINES[name]


def _powers_as_products(skeleton: str) -> str:
    """Write (a+b+c)**3 as a chain of products, since formulaic would try all 3³ choices."""
    for power in reversed(list(re.finditer(r"\)\*\*(\d+)(?![\d.]|\*\*)", skeleton))):
        start, depth = power.start(), 1
        while depth:
            start -= 1
            depth += (skeleton[start] == ")") - (skeleton[start] == "(")
        base = skeleton[start : power.start() + 1]
        if (count := min(int(power[1]), len(set(re.findall(r"f\d+", base))))) and int(power[1]) > 2:
            product = ":".join([base] * count)
            return _powers_as_products(f"{skeleton[:start]}({product}){skeleton[power.end() :]}")
    return skeleton


def is_engines_c(function: object) -> bool:
    """Tell whether a function is an engine's own C."""
    home = str(getattr(function, "__module__", "")).partition(".")[0]
    return home in ("formulaic", "patsy") and getattr(function, "__name__", None) == "C"


def codes_itself(value: object) -> bool:
    """Tell whether a value is categories that only formulaic can code, as hashed() gives."""
    kind = getattr(getattr(value, "__formulaic_metadata__", None), "kind", None)
    return getattr(kind, "value", kind) == "categorical"


def width_asked(function: Any, arguments: Sequence[Any], options: Mapping[str, Any]) -> int:
    """Tell about how many columns a transform is asked for, before it starts on them."""
    learner = getattr(function, "__patsy_stateful_transform__", None)
    try:
        signature = inspect.signature(function if learner is None else learner().transform)
        given = {**signature.bind_partial(*arguments).arguments, **options}
    except (TypeError, ValueError):  # the call itself will say what is wrong
        return 1
    sizes = [given.get("df"), given.get("degree")]
    sizes.append(len(given["knots"]) if isinstance(given.get("knots"), Sized) else 1)
    return max(int(size) for size in sizes if isinstance(size, Integral))


def is_stateful(function: object) -> bool:
    """Tell whether a transform, such as center, learns from the data that it first sees."""
    marks = ("__is_stateful_transform__", "__patsy_stateful_transform__")
    return any(getattr(function, mark, False) for mark in marks)


def apply_stateful(
    function: Callable[..., Any],
    state: dict[str, Any],
    arguments: Sequence[Any],
    options: Mapping[str, Any],
) -> Any:
    """Apply such a transform. An empty `state` is filled, and a filled one is replayed."""
    learner = getattr(function, "__patsy_stateful_transform__", None)
    if learner is None:
        return function(*arguments, _state=state, **options)
    if not state:
        state["learnt"] = learner()
        state["learnt"].memorize_chunk(*arguments, **options)
        state["learnt"].memorize_finish()
    return np.asarray(state["learnt"].transform(*arguments, **options))
