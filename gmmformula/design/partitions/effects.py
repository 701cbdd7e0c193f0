"""Fixed effects over partitions, from sums by level and the table of the levels' combinations."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from gmmformula.design.frames import column
from gmmformula.design.partitions.passes import Bulky, refusal
from gmmformula.design.partitions.rows import PartitionedRows, Reduction
from gmmformula.design.partitions.survey import joint, keys_of
from gmmformula.numerics.columns import errors_after_removal
from gmmformula.numerics.effects import DWARFS, Effects
from gmmformula.numerics.linalg import Array, triangle
from gmmformula.numerics.rows import Block, CodesOf, Coding, Grouping, Rows


class CellEffects(Effects, Bulky):
    """Effects whose rows are cells: all the data's rows that share every level."""

    def __init__(self, rows: PartitionedRows) -> None:
        sampler, survey = rows.reader.sampler, rows.reader.survey
        self.groupings = effects = sampler.source.absorb
        cells = rows.census.cells[joint(effects)].in_sample
        weights = cells.observations
        if cells.weights is not None:
            weights = cells.weights * (survey.observations / survey.weight)
        groups = [sampler.numberings[one].codes(keys_of(cells, effects, one)) for one in effects]
        super().__init__([codes.astype(np.int32) for codes in groups], weights)
        self.equations.rows = rows.length
        ways = [CodesOf(one) for one in sampler.source.clusters if len(one) == 1]
        self._expected: dict[Coding, Any] = {
            codes: rows.ahead(partial(self._inside, codes)) for codes in ways
        }
        self._nested: dict[tuple[Coding, ...], int] = {}

    def remove(self, values: Array) -> list[Array]:
        raise refusal("Removing effects from further columns", "Do without it")

    def nested_among(self, rows: Any, clusterings: Sequence[Coding]) -> int:
        if (key := tuple(clusterings)) not in self._nested:
            inside = np.zeros(len(self.groups), bool)
            for codes in clusterings:
                inside |= (self._expected.get(codes) or partial(self._inside, codes, rows))()
            self._nested[key] = self._beyond_constant(inside)
        return self._nested[key]

    def _inside(self, clusters: Coding, rows: PartitionedRows) -> list[bool]:
        """Tell for each grouping whether all its groups lie inside clusters."""
        summarize = partial(_owners_in, self.groupings, clusters)
        return [one is not None for one in rows.run(Reduction(summarize, _common_owners))]


def remove_effects(
    rows: PartitionedRows, kept: Sequence[int], precision: Array
) -> tuple[Rows, Effects, list[Array], Array]:
    """Get rows net of the effects, each grouping's effects on the columns, and the columns' errors.

    Those errors are relative, and infinite for the columns that the effects wipe out.
    """
    effects, columns = CellEffects(rows), rows.reader.recipe.columns
    constant = [j for j, one in enumerate(columns) if not one.key]
    before = rows.ahead(_Extent.of)
    removed = [np.zeros((len(counts), len(columns)), order="F") for counts in effects.counts]
    named = dict(zip(effects.groupings, removed, strict=True))
    net = rows.reading(effects=named, wiped=constant, kept=kept)
    varying = [j for j in range(len(columns)) if j not in constant]
    if not _improve(rows, effects, removed, varying, last=False):
        _improve(net, effects, removed, varying, last=True)

    after, factor = net.ahead(_Extent.of), net.factor
    assert before and after
    sizes, left = np.sqrt(before().squares), np.sqrt(after().squares)
    ranges = before().highest - before().lowest
    errors = errors_after_removal(sizes, ranges, left, rows.length, precision)
    net = net.reading(wiped=np.flatnonzero(np.isinf(errors)).tolist())
    net.factor = triangle(np.where(np.isinf(errors), 0.0, factor))
    return net, effects, removed, errors


def keys_by_group(rows: PartitionedRows, grouping: Grouping, sampled: bool) -> list[pd.Series]:
    """Get the keys of the sample's groups, in the order of their numbers, or of all groups."""
    cells = rows.census.cells[grouping]
    keys, empty = [], rows.partitions.empty
    for name, key in zip(grouping, (cells.in_sample if sampled else cells).keys, strict=True):
        if column(empty, name).dtype == "category":
            keys.append(pd.Series(pd.Categorical.from_codes(key.codes, key.levels), name=name))
        else:
            keys.append(pd.Series(key.levels[key.codes], name=name))
    return keys


def _improve(
    rows: PartitionedRows, effects: CellEffects, removed: list[Array], wanted: list[int], last: bool
) -> bool:
    """Add the effects that the rows still hold, and tell whether that was all.

    Where the largest grouping's means dwarf the rest, sums keep too few digits of that. Those means
    are then removed alone, and the rest is left to another pass.
    """
    equations, largest = effects.equations, effects.equations.largest
    extent = rows.ahead(_Extent.of)
    codings = [(CodesOf(one), rows.group_counts[one]) for one in effects.groupings]
    sums, _ = rows.sums_by_group(partial(_weighted, wanted), len(wanted), codings)
    assert extent
    explained = np.einsum("ij,ij,i->j", sums[largest], sums[largest], 1 / effects.counts[largest])
    left = np.maximum(extent().weighted_squares[wanted] - explained, 0)
    if not last and (explained > DWARFS * left).any():
        removed[largest][:, wanted] += sums[largest] / effects.counts[largest][:, None]
        return False
    squares = left + explained / np.sqrt(DWARFS)
    for k, j in enumerate(wanted):  # one at a time, since there may be millions of levels
        found = equations.solve([one[:, [k]] for one in sums], squares[[k]])
        for total, part in zip(removed, found, strict=True):
            total[:, j] += part[:, 0]
    return True


def _weighted(columns: list[int], block: Block) -> Array:
    return block.weighted(block.values[:, columns])


@dataclass(frozen=True)
class _Extent:
    """The size of each column."""

    lowest: Array
    highest: Array
    squares: Array
    weighted_squares: Array

    @classmethod
    def of(cls, rows: Rows) -> _Extent:
        def summarize(block: Block) -> _Extent:
            values = block.values
            squares = (np.einsum("ij,ij->j", values, v) for v in (values, block.weighted(values)))
            return cls(values.min(axis=0), values.max(axis=0), *squares)

        return rows.reduce(summarize, cls.merged)

    def merged(self, other: _Extent) -> _Extent:
        return _Extent(
            np.minimum(self.lowest, other.lowest),
            np.maximum(self.highest, other.highest),
            self.squares + other.squares,
            self.weighted_squares + other.weighted_squares,
        )


# Some groups, and the one cluster that each lies in; None if any lies in several.
_Owners = tuple[Array, Array] | None


def _owners(groups: Array, clusters: Array) -> _Owners:
    codes, present = pd.factorize(groups)
    owners = np.empty(len(present), clusters.dtype)
    owners[codes] = clusters
    return (present, owners) if (owners[codes] == clusters).all() else None


def _owners_in(
    groupings: Sequence[Grouping], clusters: Callable[[Block], Array], block: Block
) -> list[_Owners]:
    return [_owners(block.groups[one], clusters(block)) for one in groupings]


def _common_owners(parts: Sequence[Any]) -> list[_Owners]:
    return [
        None
        if any(one is None for one in own)
        else _owners(*map(np.hstack, zip(*own, strict=True)))
        for own in zip(*parts, strict=True)
    ]
