"""`gf.nlgmm`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from gmmformula.design.build import Design, alone, build_design
from gmmformula.design.frames import column_names, is_dask
from gmmformula.design.sample import Source
from gmmformula.errors import GMMError, counted, listing, names_its_options, suggestion
from gmmformula.estimation import Structure
from gmmformula.families.collinearity import RankCheck, check_enough_rows, labelled
from gmmformula.families.nonlinear.grammar import NonlinearFormula, parse_nonlinear
from gmmformula.families.nonlinear.moments import Index, NonlinearMoments, Residual
from gmmformula.families.parameters import not_finite_at_start, start_and_bounds, start_values
from gmmformula.families.system import common_instruments, labelled_formulas
from gmmformula.formula.engines import engine_named
from gmmformula.formula.expression import Expression
from gmmformula.formula.terms import Factor, Terms
from gmmformula.formula.text import split
from gmmformula.inference.fit import Fit
from gmmformula.models.model import Model
from gmmformula.numerics.columns import ColumnSpace
from gmmformula.numerics.linalg import Array
from gmmformula.numerics.rows import Block
from gmmformula.report.description import Equation
from gmmformula.results.problem import Family, Observations, Problem


@names_its_options
def nlgmm(
    equations: str | Mapping[str, str],
    data: Any,
    *,
    start: Mapping[str, float] | pd.Series | None = None,
    bounds: Mapping[str, tuple[float | None, float | None]] | None = None,
    instruments: str | Sequence[str] | None = None,
    weights: Any = None,
    entity: str | None = None,
    time: str | None = None,
    missing: str = "drop",
    engine: str = "formulaic",
) -> Model:
    """Set up one nonlinear equation, or several that share parameters by name.

    Parameters
    ----------
    equations : str or dict
        ``"y ~ exp(a + b*x) | z"``, or a bare residual such as ``"b*r*c**(a - 1) - 1 | z"``.
        ``xb(x + C(g))`` is a linear index, with one parameter for each column. Indexes with
        the same terms share them, unless they are named apart, as in ``xb(x, name='a')``.
    data : table
    start : dict, optional
        The parameters and their start values. Those of an index start at 0 unless named.
    bounds : dict, optional
        ``(low, high)`` for some parameters, with None for no bound.
    instruments : str or list of str, optional
        For the equations that have no bar. By default the constant alone.
    weights, entity, time, missing, engine
        As in `gmm`.

    Returns
    -------
    Model
    """
    start = start_values({} if start is None else start)
    texts: dict[str | None, str] = {}
    texts |= {None: equations} if isinstance(equations, str) else labelled_formulas(equations)  # type: ignore[arg-type]
    formulas = {
        label: parse_nonlinear(text, start, engine_named(engine)) for label, text in texts.items()
    }
    own = [formula.instruments for formula in formulas.values()]
    common_text, common = common_instruments(instruments, own, engine)
    source = Source.of(data, [*texts.values(), common_text], engine, weights, entity, time, missing)
    _check_names(list(formulas.values()), start, source)
    for label, formula in formulas.items():
        if formula.instruments is None:
            formulas[label] = replace(formula, instruments=((),) if common is None else common)
    return Model(FAMILY, source, partial(_build, formulas, texts, start, bounds))


def _check_names(formulas: list[NonlinearFormula], start: dict[str, float], source: Source) -> None:
    frame = source.frame
    columns = set(map(str, frame.columns)) if is_dask(frame) else set(column_names(frame))
    for formula in formulas:
        for name in formula.residual.parameters:
            if name in columns:
                raise GMMError(f"{name!r} is both a column and a parameter. Rename one of them.")
        # A number of the caller's that bears the name is more likely a forgotten parameter.
        for name in (name for factor in formula.residual.factors for name in factor.bare_names):
            if name not in columns and np.ndim(source.vocabulary.scope.get(name, 0)) == 0:
                raise GMMError(
                    f"{name!r} is neither a column nor a parameter. "
                    f"{suggestion(name, [*start, *sorted(columns)])} Parameters are named in start."
                )
        factors = [factor for term in formula.instruments or () for factor in term]
        if used := [
            name for f in factors for name in f.bare_names if name in start.keys() - columns
        ]:
            raise GMMError(f"The parameter {used[0]!r} cannot be part of an instrument.")


def _build(
    formulas: dict[str | None, NonlinearFormula],
    texts: dict[str | None, str],
    start: dict[str, float],
    bounds: Any,
    source: Source,
) -> Problem:
    parts: list[Terms] = [one.instruments or () for one in formulas.values()]
    parts += [index.terms for one in formulas.values() for index in one.indexes.values()]
    parts += [alone(factor) for one in formulas.values() for factor in one.residual.factors]
    design = build_design(source, parts)
    ranks = RankCheck(design, ColumnSpace.of(design.rows))
    names, indexes = _parameters(formulas, start, ranks)

    def bound(expression: Expression) -> Residual:
        inputs = [
            design.single(one) if isinstance(one, Factor) else indexes[one]
            for one in expression.inputs
        ]
        return Residual(expression, inputs, len(names))

    instruments, descriptions = [], []
    for number, (label, one) in enumerate(formulas.items()):
        kept, own = ranks.instruments(design.parts[one.instruments or ()], label, number)
        if not kept:
            raise GMMError("An equation has no instruments. Write 1 for the constant.")
        instruments.append(own)
        outcome, text = one.outcome.name if one.outcome else None, split(texts[label], "|")[0]
        descriptions.append(Equation(label, outcome, (), labelled(None, kept), text=text))
    residuals = [bound(one.residual) for one in formulas.values()]
    moments = NonlinearMoments(
        ranks.space, residuals, instruments, names, *start_and_bounds(names, start, bounds)
    )
    _check_start(moments, [label or texts[label] for label in formulas])

    sides = [bound(one.prediction) if one.prediction else None for one in formulas.values()]
    outcomes = [design.single(one.outcome) if one.outcome else None for one in formulas.values()]
    return Problem(
        FAMILY,
        moments,
        descriptions,
        design.sample,
        Observations(design.rows, moments.residuals, partial(_outcomes, outcomes)),
        partial(_predict, design, sides),
        ranks.moment_groups,
        adjustments=design.adjustments,
        notes=(*design.notes, *_shared_indexes(formulas)),
        cautions=(*design.cautions, *ranks.cautions),
    )


def _parameters(
    formulas: dict[str | None, NonlinearFormula], start: dict[str, float], ranks: RankCheck
) -> tuple[list[str], dict[str, Index]]:
    """Number the parameters: those of the indexes, and then the named ones.

    An index's name is its parameters' prefix. Unnamed ones that share a column take their
    equation's label, or else xb1, xb2, ….
    """
    found: dict[str, tuple[str | None, str | None, list[Any]]] = {}
    for label, formula in formulas.items():
        for key, index in formula.indexes.items():
            if key not in found:
                kept = ranks.independent(ranks.design.parts[index.terms], "regressors")
                found[key] = (index.name, label if len(formula.indexes) == 1 else None, kept)
    named = {name for one in formulas.values() for name in one.residual.parameters} - found.keys()
    plain = [*named, *(one.name for name, _, kept in found.values() if not name for one in kept)]
    names: list[str] = []
    indexes: dict[str, Index] = {}
    for number, (key, (prefix, label, columns)) in enumerate(found.items(), 1):
        clashes = any(plain.count(column.name) > 1 for column in columns)
        own = list(range(len(names), len(names) + len(columns)))
        indexes[key] = Index(own, ranks.design.recipe.find(columns))
        names += labelled(prefix or ((label or f"xb{number}") if clashes else None), columns)
    if len(set(names)) < len(names):
        raise GMMError("Two indexes with different terms have the same name. Rename one.")
    if unused := [name for name in start if name not in named and name not in names]:
        raise GMMError(
            f"The moments do not determine {listing(map(repr, unused))}: it is in start, but in no "
            "equation. Remove it, or check its spelling."
        )
    for name in (name for name in start if name in named):
        indexes[name] = Index([len(names)])
        names.append(name)
    if not names:
        raise GMMError('The model has no parameters. Name them in start, as in start={"b": 0}.')
    return names, indexes


def _shared_indexes(formulas: dict[str | None, NonlinearFormula]) -> list[str]:
    users: dict[str, list[str | None]] = {}
    for label, formula in formulas.items():
        for key in (key for key, index in formula.indexes.items() if index.name is None):
            users.setdefault(key, []).append(label)
    return [
        f"One index, with one set of coefficients, serves {listing(labels)}: {key}. "
        "xb(..., name='a') sets indexes apart."
        for key, labels in users.items()
        if len(labels) > 1
    ]


def _check_start(moments: NonlinearMoments, labels: list[str]) -> None:
    names, start = moments.parameters, moments.start
    if moments.overidentification < 0:
        raise GMMError(
            f"The model is not identified: it has {counted(moments.size, 'moment')} "
            f"({listing(moments.names)}) for {counted(len(names), 'parameter')} "
            f"({listing(names)}). List more instruments after the bar."
        )
    check_enough_rows(moments.nobs, len(names) // len(labels), "parameters")
    faults = moments.rows.reduce(
        lambda block: (~np.isfinite(moments.residuals(start, block))).sum(axis=0), np.add
    )
    for label, rows in zip(labels, faults, strict=True):
        if rows:
            raise not_finite_at_start(f"Equation {label!r}", int(rows), names, start)


def _outcomes(columns: list[int | None], block: Block) -> Array:
    absent = np.full(len(block), np.nan)
    return np.column_stack([absent if j is None else block.values[:, j] for j in columns])


def _predict(
    design: Design, sides: list[Residual | None], params: Array, data: Any
) -> tuple[Array, pd.Index]:
    predictions = []
    for side in sides:  # apart, so that one equation's missing values do not reach another
        frame, values = design.recipe.replay(data, side.columns if side else [])
        predictions.append(side.value(params, values) if side else np.full(len(frame), np.nan))
    return np.column_stack(predictions), frame.index


def _title(problem: Problem, fit: Fit) -> str:
    title = fit.plan.method.title
    return f"nonlinear {title}" if title.endswith("SLS") else f"{title}, nonlinear"


_OFFERS = Structure.NONLINEAR | Structure.INSTRUMENTS | Structure.ONE_EQUATION | Structure.EQUATIONS
FAMILY = Family("nlgmm", nlgmm, _OFFERS, _title).declared()
