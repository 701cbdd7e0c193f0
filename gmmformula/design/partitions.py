"""The same block passes, over the partitions of a Dask frame.

A first pass surveys all partitions, so that they agree on categories, clusters and the sample.
Each later pass rebuilds a partition's columns, reduces them, and lets them go.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from gmmformula.design.evaluate import Evaluator
from gmmformula.design.frames import as_numbers, column, unambiguous
from gmmformula.design.periods import spacing_fault
from gmmformula.design.reach import Reach, reach
from gmmformula.design.recipe import Recipe
from gmmformula.design.sample import Selection, Source, Survey
from gmmformula.errors import GMMError
from gmmformula.formula.terms import Factor
from gmmformula.numerics.linalg import Array
from gmmformula.numerics.rows import Block, Calendar, LocalRows, Rows

T = TypeVar("T")
_FAN_IN = 8


@dataclass(frozen=True)
class Layout:
    """What rows need to know of the other partitions."""

    sizes: tuple[int, ...]
    levels: dict[str, pd.Index]  # of the clusters and units, in the order of appearance
    times: Array  # a few of the periods, with the first and the last

    def merged(self, other: Layout) -> Layout:
        levels = {
            name: unambiguous(own.append(other.levels[name]).unique(), name)
            for name, own in self.levels.items()
        }
        return Layout(self.sizes + other.sizes, levels, _ends(np.append(self.times, other.times)))


def survey_partitions(source: Source, factors: Sequence[Factor]) -> tuple[Survey, Layout]:
    """Look at every partition once."""
    if source.absorb:
        raise _refusal("absorb=", "Use C(...) for effects with few levels")
    if len(source.clusters) > 1:
        raise _refusal("Two-way clustering", "Cluster one way")
    if source.entity is not None and source.time is None:
        raise _refusal("entity= without time=", "Name the time column too")
    if not isinstance(source.weights, str | None):
        raise _refusal("An array of weights", "Name a column of weights")
    if source.sample is not None or source.frequency is not None:
        raise _refusal("sample= or frequency=", "Filter the frame")
    evaluator = _without_rows(source.frame, source)
    for factor in factors:
        if reach(factor, evaluator) is not Reach.OWN_ROW:
            raise _refusal(
                f"{factor.name}, which may depend on other rows,", "Make it a column first"
            )
    settings = _portable(source)

    def look(frame: pd.DataFrame, number: int) -> tuple[Survey, Layout]:
        selection = Selection(settings.on(frame), factors)
        survey, rows = selection.survey(), selection.rows
        levels = {
            name: key.levels[pd.unique(key.codes[rows])] for name, key in selection.keys.items()
        }
        return survey, Layout((survey.kept,), levels, _ends(_times(frame, settings.time, rows)))

    def merge(a: tuple[Survey, Layout], b: tuple[Survey, Layout]) -> tuple[Survey, Layout]:
        return a[0].merged(b[0]), a[1].merged(b[1])

    look(evaluator.frame, 0)  # a misspelt name fails at once, and among all the columns
    return _run(_needed(source.frame, settings, factors), look, merge)


class PartitionedRows(Rows):
    """Rows that are never all in memory."""

    def __init__(
        self,
        source: Source,
        factors: Sequence[Factor],
        recipe: Recipe,
        survey: Survey,
        layout: Layout,
    ) -> None:
        self.n = self.length = survey.kept
        self.group_counts = {one: len(layout.levels[one[0]]) for one in source.clusters}
        self.calendar = Calendar(self.n)
        if source.time is not None:
            periods = layout.times - layout.times[0]
            fault = spacing_fault(layout.times, source.time)
            self.calendar = Calendar(int(periods[-1]) + 1, True, fault, column=source.time)
        scale = self.n / survey.weight if survey.weight else 1.0
        self._reader = _Reader(_portable(source), factors, recipe, layout, self.calendar, scale)
        self._frame = _needed(source.frame, self._reader.source, factors)

    def fold(
        self, start: Callable[[], T], step: Callable[[T, Block], T], merge: Callable[[T, T], T]
    ) -> T:
        def run(frame: pd.DataFrame, number: int, reader: _Reader) -> T:
            return reduce(step, reader.block(frame, number).split(), start())

        return _run(self._frame, run, merge, self._reader)

    def local(self, purpose: str, remedy: str = "Do without it") -> LocalRows:
        raise _refusal(purpose, remedy)


@dataclass(frozen=True)
class _Reader:
    source: Source
    factors: Sequence[Factor]
    recipe: Recipe
    layout: Layout
    calendar: Calendar
    weight_scale: float

    def block(self, frame: pd.DataFrame, number: int) -> Block:
        source, layout = self.source, self.layout
        selection = Selection(source.on(frame), self.factors)
        rows, count = selection.rows, int(np.count_nonzero(selection.keep))
        if count != layout.sizes[number]:
            raise GMMError("The Dask frame's rows changed between passes. Persist or store it.")
        if not count:
            return Block(np.zeros((0, len(self.recipe.columns))))
        codes = {
            name: key.recoded(layout.levels[name], rows) for name, key in selection.keys.items()
        }
        times = None
        if source.time is not None:
            times = _times(frame, source.time, rows) - layout.times[0]
            if source.entity is not None:
                times += codes[source.entity] * self.calendar.stride
        return Block(
            self.recipe.matrix(selection.values, rows, count),
            None if selection.weights is None else selection.weights[rows] * self.weight_scale,
            {(name,): own for name, own in codes.items()},
            times,
            sum(layout.sizes[:number]),
        )


def _without_rows(frame: Any, source: Source) -> Evaluator:
    """Make an evaluator that knows the columns and their types, and has read nothing."""
    from dask.dataframe.utils import make_meta

    empty = source.on(make_meta(frame))
    return Evaluator(empty.frame, source.vocabulary, empty.timeline)


def _as_declared(part: pd.DataFrame, whole: Sequence[Any]) -> pd.DataFrame:
    """Restore the integers that a partition's reader made floats, because it met a null."""
    for name in (name for name in whole if part[name].dtype.kind == "f"):
        if (part[name].abs() > 2**53).any():
            raise GMMError(
                f"{name!r} has long integers and nulls, and Dask has rounded it to floats. "
                'Read the files with dtype_backend="numpy_nullable".'
            )
        if not (part[name] % 1 > 0).any():
            part = part.astype({name: "Int64"})
    return part


def _run(frame: Any, task: Callable[..., T], merge: Callable[[T, T], T], *shared: object) -> T:
    """Run a task on each partition, and merge neighbours in a tree, on the user's scheduler."""
    from dask import delayed

    whole = [name for name, dtype in frame.dtypes.items() if dtype.kind in "iu"]
    common = [delayed(one, traverse=False, pure=False) for one in shared]
    results = [
        delayed(task, pure=False)(delayed(_as_declared, pure=False)(part, whole), number, *common)
        for number, part in enumerate(frame.to_delayed())
    ]
    join = delayed(lambda *several: reduce(merge, several), pure=False)
    while len(results) > 1:
        results = [join(*results[i : i + _FAN_IN]) for i in range(0, len(results), _FAN_IN)]
    return results[0].compute()


def _portable(source: Source) -> Source:
    """Leave the frame behind, and number the units as if they were clusters."""
    units = () if source.entity is None else ((source.entity,),)
    return replace(source.on(None), clusters=(*source.clusters, *units))


def _needed(frame: Any, source: Source, factors: Sequence[Factor]) -> Any:
    """Select the columns that the model mentions, so that no others are read."""
    keys = {source.time, *(name for one in source.clusters for name in one)}
    keys |= {source.weights} if isinstance(source.weights, str) else set()
    evaluator = _without_rows(frame, source)
    keys.update(*(evaluator.columns_in(evaluator.tree(factor)) for factor in factors))
    return frame[[name for name in frame.columns if str(name) in keys]]


def _times(frame: pd.DataFrame, time: str | None, rows: Array | slice) -> Array:
    if time is None:
        return np.zeros(0, np.int64)
    values = column(frame, time, "time column")
    numbers = as_numbers(values.astype(object) if values.dtype == "category" else values)
    if numbers is None or (numbers[rows] % 1).any():
        raise _refusal("A time column that is not whole numbers", "Number the periods 1, 2, 3, …")
    return numbers[rows].astype(np.int64)


def _ends(times: Array) -> Array:
    distinct = np.unique(times)
    return distinct if len(distinct) <= 1000 else np.append(distinct[:999], distinct[-1])


def _refusal(what: str, remedy: str) -> GMMError:
    return GMMError(
        f"{what} is not offered for a Dask frame: it cannot be done exactly one partition at a "
        f"time. {remedy}, or call .compute() on the frame if it fits in memory."
    )
