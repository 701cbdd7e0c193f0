"""The first look at all partitions, which gathers all that needs no estimate."""

from __future__ import annotations

import ast
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import Any

import numpy as np
import pandas as pd

from gmmformula.design.condition import condition
from gmmformula.design.evaluate import Evaluator
from gmmformula.design.frames import Categories, column_names
from gmmformula.design.partitions.census import Cells, Census, Numbering
from gmmformula.design.partitions.order import Margins, Order, periods_reached
from gmmformula.design.partitions.passes import Partitions, refusal
from gmmformula.design.partitions.reading import Partition, Sampler
from gmmformula.design.reach import Reach, reach
from gmmformula.design.recipe import Recipe
from gmmformula.design.sample import Source, Survey, singletons
from gmmformula.errors import GMMError
from gmmformula.formula.engines import is_stateful
from gmmformula.formula.terms import Factor
from gmmformula.numerics.columns import factor_of
from gmmformula.numerics.linalg import Array, triangle
from gmmformula.numerics.rows import Block, Grouping, LocalRows

_FEW_COLUMNS = 100  # whose factor costs so little that it can be made on the chance


@dataclass(frozen=True)
class Findings:
    """What a stretch of partitions holds."""

    survey: Survey
    sizes: tuple[int, ...]
    census: Census
    order: Order | None
    # R with R'R = D'WD, if all these partitions have the same categories, and so the same columns.
    factor: Array | None

    @classmethod
    def merged(cls, parts: Sequence[Findings], entity: str | None) -> Findings:
        survey = reduce(Survey.merged, [one.survey for one in parts])
        orders, filled = [one.order for one in parts if one.order], []
        for one in parts:
            if one.survey.kept:
                filled.append(one.factor if _same_columns(one.survey, survey) else None)
        factors = [one for one in filled if one is not None]
        return cls(
            survey,
            tuple(size for one in parts for size in one.sizes),
            Census.merged([one.census for one in parts]),
            Order.merged(orders, entity) if orders else None,
            stacked(factors) if len(factors) == len(filled) else None,
        )


def survey_partitions(
    source: Source, factors: Sequence[Factor], plan: Callable[[Survey], Recipe]
) -> tuple[Partitions, Sampler, Findings]:
    """Look at every partition. Give their needed columns, and how to choose their rows.

    `plan` decides the columns from a survey.
    """
    from dask.dataframe.utils import make_meta

    _check_options(source)
    empty = source.on(make_meta(source.frame))
    evaluator = Evaluator(empty.frame, source.vocabulary, empty.timeline)
    conditions = [] if source.sample is None else [condition(source.sample)]
    for factor in (*factors, *conditions):
        _check_reach(factor, evaluator)
    trees = [evaluator.tree(factor) for factor in (*factors, *conditions)]
    sampler = Sampler(source.on(None), factors)
    sampler.open(empty.frame, 0)  # a misspelt name fails at once, and among all the columns
    partitions = Partitions(_needed(source, evaluator, trees))
    back, forward = periods_reached(ast.Tuple(trees), evaluator)
    if back or forward:
        sampler = replace(sampler, margins=Margins.of(partitions, source, back, forward))

    merge = partial(Findings.merged, entity=source.entity)
    found = partitions.reduce(partial(_look, sampler, plan), merge)
    if survivors := _without_singletons(found.census, source.absorb):
        del found
        sampler = replace(sampler, numberings=survivors)
        found = partitions.reduce(partial(_look, sampler, plan), merge)
    cells, groupings = found.census.cells, (*source.absorb, *source.clusters)
    numberings = {one: Numbering.of(cells[one].in_sample.keys) for one in groupings}
    return partitions, replace(sampler, numberings=numberings), found


def joint(effects: Sequence[Grouping]) -> Grouping:
    """Cross all absorbed groupings. The cells of that tell all that the effects' equations need."""
    return tuple(dict.fromkeys(name for one in effects for name in one))


def keys_of(cells: Cells, effects: Sequence[Grouping], grouping: Grouping) -> list[Categories]:
    """Pick one grouping's keys from the cells of all effects."""
    return [cells.keys[joint(effects).index(name)] for name in grouping]


def block_factor(block: Block) -> Array:
    """Compute R with R'R = D'WD."""
    rows = LocalRows(block)
    return factor_of(rows, lambda part: part.weighted(part.values, 0.5)) * np.sqrt(rows.n)


def stacked(factors: Iterable[Array]) -> Array | None:
    """Join the factors of several stretches of rows, if there are any."""
    factors = list(factors)
    return triangle(np.vstack(factors)) if factors else None


def _look(
    sampler: Sampler, plan: Callable[[Survey], Recipe], part: pd.DataFrame, number: int
) -> Findings:
    source, opened = sampler.source, sampler.open(part, number)
    selection = opened.selection
    survey, keep, own = selection.survey(), selection.keep, opened.own
    groupings = [*source.clusters, *source.absorb, *filter(None, [joint(source.absorb)])]
    observations = np.where(keep, 1.0 if selection.copies is None else selection.copies, 0.0)
    weights = None
    if source.absorb and selection.weights is not None:
        weights = (observations * np.where(keep, selection.weights, 0.0))[own]
    census = Census.of(sampler.keys(part, opened), groupings, observations[own], weights)
    order = Order.of(opened.places, selection.rows) if opened.places else None
    factor = None if source.absorb else _own_factor(opened, survey, plan)
    return Findings(survey, (survey.kept,), census, order, factor)


def _own_factor(
    opened: Partition, survey: Survey, plan: Callable[[Survey], Recipe]
) -> Array | None:
    """Factor the columns that a partition would have if it were all the data."""
    levels = sum(len(one.levels) for one in survey.shapes.values() if one.levels is not None)
    if levels > _FEW_COLUMNS:
        return None
    try:
        recipe = plan(survey)
        if len(recipe.columns) > _FEW_COLUMNS:
            return None
        factor = stacked(map(block_factor, opened.blocks(recipe, survey)))
    except GMMError:  # which only the whole sample can settle
        return None
    return factor * np.sqrt(survey.weight / survey.observations or 1.0)


def _same_columns(part: Survey, whole: Survey) -> bool:
    for factor, shape in whole.shapes.items():
        own, levels = part.shapes[factor].ordered(), shape.ordered().levels
        if own.suffixes != shape.suffixes or (levels is not None and not levels.equals(own.levels)):
            return False
    return True


def _without_singletons(
    census: Census, effects: Sequence[Grouping]
) -> dict[Grouping, Numbering] | None:
    """Number the groups that are left, if there are singletons to drop."""
    if not any((census.cells[one].observations == 1).any() for one in effects):
        return None
    cells = census.cells[joint(effects)].in_sample
    keys = [keys_of(cells, effects, one) for one in effects]
    groups = [Numbering.of(own).codes(own) for own in keys]
    cells = cells.among(~singletons(groups, cells.observations))
    return {one: Numbering.of(keys_of(cells, effects, one)) for one in effects}


def _check_options(source: Source) -> None:
    if source.entity is not None and source.time is None:
        raise refusal("entity= without time=", "Name the time column too")
    for what, given in (("weights", source.weights), ("frequencies", source.frequency)):
        if not isinstance(given, str | None):
            raise refusal(f"An array of {what}", f"Name a column of {what}")
    if not isinstance(source.sample, str | None):
        raise refusal("A mask as sample=", 'Write a condition, as in sample="age < 65"')


def _check_reach(factor: Factor, evaluator: Evaluator) -> None:
    calls = [one for one in ast.walk(evaluator.tree(factor)) if isinstance(one, ast.Call)]
    learns = any(
        is_stateful(evaluator.function(c)) and not evaluator.column_named(c) for c in calls
    )
    if learns or reach(factor, evaluator) is Reach.ANY_ROW:
        raise refusal(f"{factor.name}, which may depend on other rows,", "Make it a column first")


def _needed(source: Source, evaluator: Evaluator, trees: Sequence[ast.expr]) -> Any:
    """Select the columns that the model mentions, so that no others are read."""
    names = {source.entity, source.time, source.weights, source.frequency}
    for name in joint((*source.absorb, *source.clusters)):
        is_crossing = name not in column_names(evaluator.frame)
        names.update(map(str.strip, name.split(":")) if is_crossing else [name])
    names.update(*map(evaluator.columns_in, trees))
    return source.frame[[name for name in source.frame.columns if str(name) in names]]
