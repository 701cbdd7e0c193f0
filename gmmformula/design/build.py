"""The design: one copy of the distinct columns on the sample, in the order of time."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from gmmformula.design.coding import Column, columns_of
from gmmformula.design.doubts import rounded_ids, spellings, typed_twice
from gmmformula.design.frames import (
    group_codes,
    grouping_key,
    is_dask,
    narrowed,
)
from gmmformula.design.partitions.rows import PartitionedRows
from gmmformula.design.partitions.survey import survey_partitions
from gmmformula.design.reach import Reach, reach
from gmmformula.design.recipe import Recipe
from gmmformula.design.sample import Sample, Selection, Source, Survey
from gmmformula.design.timeline import Timeline
from gmmformula.errors import GMMError, warn
from gmmformula.formula.terms import MOST_COLUMNS, Factor, Term, Terms
from gmmformula.numerics.linalg import Array
from gmmformula.numerics.rows import Block, Grouping, LocalRows, Rows

MANY_LEVELS = 200


@dataclass(frozen=True)
class Design:
    """Rows, and for each list of terms that was asked for, its columns."""

    rows: Rows
    recipe: Recipe
    sample: Sample
    parts: dict[Terms, list[Column]]
    cautions: tuple[str, ...]
    adjustments: tuple[str, ...] = ()  # what every table must say of the rows
    period_note: str | None = None
    coded: dict[Term, Array] = field(default_factory=dict)  # the terms that have no columns

    @property
    def precision(self) -> Array:
        """For each column of the recipe, the relative rounding error of its least precise input."""
        return self.recipe.precision

    @property
    def notes(self) -> tuple[str, ...]:
        """What a summary must say besides."""
        if not any(one.is_shifted for one in self.recipe.shapes):
            return ()
        if self.recipe.time is not None:
            return () if self.period_note is None else (self.period_note,)
        inside = f", inside each {self.recipe.entity}" if self.recipe.entity else ""
        return (f"Lags follow the order of the rows{inside}, since no time= is given.",)

    def single(self, factor: Factor) -> int:
        """Find a factor that must be one column of numbers, such as an outcome."""
        shape = self.recipe.shapes[factor]
        if len(shape.suffixes) != 1:
            raise GMMError(
                f"{factor.name} must be one column of numbers here. For a category, compare it "
                "with a level, as in I(answer == 'yes')."
            )
        return self.recipe.find(self.parts[alone(factor)])[0]


def alone(factor: Factor) -> Terms:
    """Make the terms that are just one factor, with no intercept."""
    return ((factor,),)


def factors_of(parts: Sequence[Terms]) -> list[Factor]:
    """List the distinct factors."""
    return list(dict.fromkeys(factor for terms in parts for term in terms for factor in term))


def build_design(source: Source, parts: Sequence[Terms], codable: Terms = ()) -> Design:
    """Choose the sample and build the columns. Earlier parts come first in the matrix.

    A `codable` term whose dummies are many stays as the number of each row's cell.
    """
    factors = factors_of(parts)
    if is_dask(source.frame):
        settings = source.on(None)
        partitions, sampler, found = survey_partitions(
            source, factors, lambda own: make_recipe(settings, own, parts)[0]
        )
        survey = found.survey
        recipe, columns = make_recipe(source, survey, parts)
        rows = PartitionedRows(partitions, sampler, found, recipe)
        ends = tuple(found.order.ends.tolist()) if found.order else ()
        sample = Sample(survey.kept, survey.dropped, ends=ends)
        return Design(rows, recipe, sample, columns, survey.cautions, source.adjustments)

    selection = Selection(source, factors)
    positions, times, timeline = selection.rows, None, None
    if source.entity is not None or source.time is not None:
        timeline = source.timeline()
        positions = timeline.order[selection.keep[timeline.order]]
        times = timeline.clock[positions]
        if source.time is None:  # without dates, a dropped row leaves no gap
            timeline = Timeline.in_row_order(timeline.units[positions])
            times = timeline.clock
    survey = selection.survey()
    coded = _codes(selection, survey, codable, positions)
    written = {terms: tuple(term for term in terms if term not in coded) for terms in parts}
    recipe, columns = make_recipe(source, survey, list(written.values()))
    columns = {terms: columns[rest] for terms, rest in written.items()}
    recipe = replace(recipe, fitted=_kept_for_trials(selection))
    calendar, note = None, None
    if timeline is not None:
        calendar, note = timeline.calendar, timeline.note
        recipe = replace(recipe, times=timeline.times, step=timeline.step)
    weights, copies = selection.weighted(positions, survey)
    whole = Block(
        recipe.matrix(selection.values, positions, survey.kept),
        weights,
        selection.groups((*source.absorb, *source.clusters), positions),
        times,
        copies=copies,
    )
    sample = Sample(survey.kept, survey.dropped, source.frame.index, positions)
    local = LocalRows(whole, calendar)
    return Design(local, recipe, sample, columns, survey.cautions, source.adjustments, note, coded)


def _codes(
    selection: Selection, survey: Survey, terms: Terms, rows: Array | slice
) -> dict[Term, Array]:
    coded = {}
    for term in terms if survey.kept else ():
        shapes = [survey.shapes[factor] for factor in term]
        if any(
            one.levels is None or one.contrasts is not None or not one.spans_intercept
            for one in shapes
        ):
            continue
        if math.prod(len(one.levels) for one in shapes if one.levels is not None) > MANY_LEVELS:
            keys = [selection.values[factor].categories for factor in term]
            coded[term] = group_codes([key for key in keys if key is not None], rows)
    return coded


def _kept_for_trials(selection: Selection) -> Any:
    """Keep the columns of factors that may read other rows, to try new data beside them."""
    evaluator = selection.evaluator
    scope = evaluator.vocabulary.scope
    computed = [one for one in selection.values if one.code in scope or not one.code.isidentifier()]
    doubtful = [factor for factor in computed if reach(factor, evaluator) is Reach.ANY_ROW]
    names = [name for one in doubtful for name in evaluator.columns_in(evaluator.tree(one))]
    return narrowed(evaluator.frame, names).set_axis(evaluator.frame.index) if doubtful else None


def make_recipe(
    source: Source, survey: Survey, parts: Sequence[Terms]
) -> tuple[Recipe, dict[Terms, list[Column]]]:
    """Check the sample, and decide the columns from what it holds."""
    survey.check(source)
    shapes = {factor: shape.ordered() for factor, shape in survey.shapes.items()}
    columns = {terms: columns_of(terms, shapes, source.vocabulary.engine) for terms in parts}
    distinct = tuple(dict.fromkeys(one for part in columns.values() for one in part))
    if len(distinct) > 2 * MOST_COLUMNS:
        raise GMMError(f"The model has more than {2 * MOST_COLUMNS:,} columns. Use fewer terms.")
    return Recipe(distinct, shapes, source.vocabulary, source.entity, source.time), columns


def cluster_codes(source: Source, sample: Sample) -> dict[Grouping, Array] | None:
    """Number the clusters in a sample; None if some row lacks one, which changes the sample."""
    names = {name for grouping in source.clusters for name in grouping}
    try:
        keys = {n: grouping_key(source.frame, n, "cluster column") for n in names}
    except GMMError as error:
        raise GMMError(f"{error} A model sees the columns that it was made with.") from None
    if any(np.min(key.codes[sample.positions]) < 0 for key in keys.values()):
        return None
    for name, key in keys.items():
        for caution in rounded_ids(name, key) + typed_twice(name, spellings(key, sample.positions)):
            warn(caution)
    return {one: group_codes([keys[n] for n in one], sample.positions) for one in source.clusters}
