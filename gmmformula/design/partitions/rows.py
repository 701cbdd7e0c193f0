"""Rows that are never all in memory. A pass reads them anew, so it serves as many as it can."""

from __future__ import annotations

import copy
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial, reduce
from typing import Any, NoReturn, TypeVar

import numpy as np
import pandas as pd

from gmmformula.design.partitions.passes import Bulky, Partitions, refusal
from gmmformula.design.partitions.reading import Clock, Reader, Sampler
from gmmformula.design.partitions.survey import Findings, block_factor, stacked
from gmmformula.design.recipe import Recipe
from gmmformula.errors import GMMError
from gmmformula.numerics.linalg import Array
from gmmformula.numerics.rows import Block, Calendar, CodesOf, Coding, LocalRows, Rows

T = TypeVar("T")


@dataclass
class Reduction:
    """A summary of each large block, and the merging of several in order."""

    summarize: Callable[[Block], Any]
    merge: Callable[[Sequence[Any]], Any]
    result: Any = None


class PartitionedRows(Rows, Bulky):
    """The sample in a Dask frame."""

    for_workers = ("n", "length", "calendar", "group_counts")

    def __init__(
        self, partitions: Partitions, sampler: Sampler, found: Findings, recipe: Recipe
    ) -> None:
        source, survey, order = sampler.source, found.survey, found.order
        self.n, self.length, self.census = survey.observations, survey.kept, found.census
        self.group_counts = {one: len(own) for one, own in sampler.numberings.items()}
        self.calendar, clock = Calendar(self.length), None
        if order and source.time:
            self.calendar = order.calendar(source.entity, source.time)
            clock = Clock(order.units, int(order.times[0]), self.calendar.stride)
            if order.periods is not None:
                self.periods = order.periods
        if found.factor is not None:
            self.factor = found.factor / np.sqrt(survey.weight or self.n)
        self.partitions = partitions
        self.reader = Reader(sampler, recipe, survey, found.sizes, clock)
        self._waiting: list[Reduction] = []

    def run(self, reduction: Reduction) -> Any:
        """Make a pass, for this and for all that was asked for ahead."""
        reductions = [*(one for one in self._waiting if one is not reduction), reduction]
        merge = partial(_merged, [one.merge for one in reductions])
        task = partial(_summarized, self.reader, [one.summarize for one in reductions], merge)
        for one, result in zip(reductions, self.partitions.reduce(task, merge), strict=True):
            one.result = result
        self._waiting.clear()
        return reduction.result

    def ahead(self, compute: Callable[[Any], T]) -> Callable[[], T] | None:
        """Rehearse the computation up to its first pass, and let that wait for company."""
        rows = copy.copy(self)
        vars(rows)["run"] = _interrupt
        try:
            compute(rows)
        except _Interruption as stop:
            self._waiting.append(stop.reduction)
            return _Resumption(compute, rows, stop.reduction)
        except GMMError:  # which is for whoever comes to want the result
            pass
        return None

    def fold(
        self, start: Callable[[], T], step: Callable[[T, Block], T], merge: Callable[[T, T], T]
    ) -> T:
        return self.run(
            Reduction(lambda block: reduce(step, block.split(), start()), partial(reduce, merge))
        )

    def local(self, purpose: str, remedy: str = "Do without it") -> LocalRows:
        raise refusal(purpose, remedy)

    @cached_property
    def factor(self) -> Array:  # type: ignore[override]
        return self.run(Reduction(block_factor, stacked)) / np.sqrt(self.n)

    def sizes(self, codes: Coding, count: int) -> Array:
        if isinstance(codes, CodesOf):
            return self.census.cells[codes.grouping].in_sample.observations
        return super().sizes(codes, count)

    def sums_by_group(
        self, values: Callable[[Block], Array], width: int, codings: Sequence[tuple[Coding, int]]
    ) -> tuple[list[Array], Array]:
        """Let each partition hold sums only for the groups that it has."""
        summarize = partial(_sums_of_present, values, width, [codes for codes, _ in codings])
        found, squares = self.run(Reduction(summarize, _united_sums))
        totals = [np.zeros((count, width), order="F") for _, count in codings]
        for total, (present, sums) in zip(totals, found, strict=True):
            total[present] = sums
        found.clear()
        return totals, squares

    def reading(self, **changes: Any) -> PartitionedRows:
        """Copy, with effects that are to be removed from the values."""
        other = copy.copy(self)
        other.reader = replace(self.reader, **changes)
        vars(other).pop("factor", None)
        return other


class _Interruption(BaseException):
    def __init__(self, reduction: Reduction) -> None:
        self.reduction = reduction


def _interrupt(reduction: Reduction) -> NoReturn:
    raise _Interruption(reduction)


@dataclass
class _Resumption:
    """Repeats a rehearsed computation, whose first pass has probably been made meanwhile."""

    compute: Callable[[Any], Any]
    rows: PartitionedRows
    first: Reduction

    def __call__(self) -> Any:
        return self._result

    @cached_property
    def _result(self) -> Any:
        def answer(_: Reduction) -> Any:
            del vars(self.rows)["run"]
            result, self.first.result = self.first.result, None
            return self.rows.run(self.first) if result is None else result

        vars(self.rows)["run"] = answer
        return self.compute(self.rows)


def _summarized(
    reader: Reader,
    summaries: Sequence[Callable[[Block], Any]],
    merge: Callable[[Sequence[Any]], Any],
    part: pd.DataFrame,
    number: int,
) -> Any:
    found = None
    for block in reader.blocks(part, number):
        found = merge([found, [summarize(block) for summarize in summaries]])
    return found


def _merged(merges: Sequence[Callable[[Sequence[Any]], Any]], parts: Sequence[Any]) -> Any:
    """Merge each reduction's summaries. Partitions with no rows in the sample have none."""
    parts = [one for one in parts if one is not None]
    if len(parts) < 2:
        return parts[0] if parts else None
    return [merge(own) for merge, own in zip(merges, zip(*parts, strict=True), strict=True)]


def _sums_of_present(
    values: Callable[[Block], Array], width: int, codings: Sequence[Coding], block: Block
) -> tuple[list[tuple[Array, Array]], Array]:
    def cut(codes: Array, part: Block) -> Array:
        return codes[part.first - block.first :][: len(part)]

    numbered = [pd.factorize(codes(block)) for codes in codings]
    own = [(partial(cut, codes), len(present)) for codes, present in numbered]
    sums, squares = LocalRows(block).sums_by_group(values, width, own)
    return [(present, one) for (_, present), one in zip(numbered, sums, strict=True)], squares


def _united_sums(parts: Sequence[Any]) -> tuple[list[tuple[Array, Array]], Array]:
    found = []
    for own in zip(*(sums for sums, _ in parts), strict=True):
        places, present = pd.factorize(np.concatenate([groups for groups, _ in own]))
        total = np.empty((len(present), own[0][1].shape[1]), order="F")
        for j, column in enumerate(total.T):
            column[:] = np.bincount(places, np.concatenate([sums[:, j] for _, sums in own]))
        found.append((present, total))
    return found, np.sum([squares for _, squares in parts], axis=0)
