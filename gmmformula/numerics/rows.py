"""The sample's rows, touched in blocks by passes that reduce them to small matrices."""

from __future__ import annotations

import operator
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np

from gmmformula.numerics.limits import check_memory
from gmmformula.numerics.linalg import Array

T = TypeVar("T")

# Small enough to stay in cache, large enough to hide Python's overhead.
BLOCK_ROWS = 8192

# The columns whose values, taken together, name a cluster.
Grouping = tuple[str, ...]


@dataclass(frozen=True)
class Calendar:
    """How to read the rows' clock, which is unit × stride + period.

    The stride exceeds twice the periods, so no lag reaches from one unit into another.
    """

    periods: int
    dated: bool = False
    uneven: str | None = None  # why the periods' numbers would mislead a lag
    repeats: str | None = None  # where a unit has a period twice
    period: str | None = None  # in words, such as "quarter" or "5 years"
    column: str | None = None  # the time column's name

    @property
    def fault(self) -> str | None:
        """Why lags are not defined."""
        return self.repeats or self.uneven

    @property
    def stride(self) -> int:
        return 2 * self.periods + 1


@dataclass(frozen=True)
class Block:
    """Consecutive rows: their values, weights of mean one, cluster codes and times."""

    values: Array
    weights: Array | None = None
    groups: Mapping[Grouping, Array] = field(default_factory=dict)
    times: Array | None = None
    first: int = 0

    def __len__(self) -> int:
        return len(self.values)

    @property
    def clock(self) -> Array:
        """The time of each row; without one, its position."""
        return np.arange(self.first, self.first + len(self)) if self.times is None else self.times

    def weighted(self, matrix: Array, power: float = 1.0) -> Array:
        """Multiply each row of a matrix by a power of its weight."""
        return matrix if self.weights is None else matrix * self.weights[:, None] ** power

    def split(self, size: int = BLOCK_ROWS) -> Iterator[Block]:
        """Cut into smaller blocks, without copying."""
        for start in range(0, len(self), size):
            cut = slice(start, start + size)
            yield Block(
                self.values[cut],
                None if self.weights is None else self.weights[cut],
                {name: codes[cut] for name, codes in self.groups.items()},
                None if self.times is None else self.times[cut],
                self.first + start,
            )


class Rows(ABC):
    """All rows in the order of time, in memory or in partitions."""

    n: int
    calendar: Calendar
    group_counts: Mapping[Grouping, int]

    @abstractmethod
    def fold(
        self, start: Callable[[], T], step: Callable[[T, Block], T], merge: Callable[[T, T], T]
    ) -> T:
        """Run `step` over each partition's blocks, and merge the partitions' results in order."""

    @abstractmethod
    def local(self, purpose: str, remedy: str = "") -> LocalRows:
        """Get the rows in memory, or refuse the purpose by name."""

    def reduce(self, summarize: Callable[[Block], T], merge: Callable[[T, T], T]) -> T:
        """Summarize each block, and merge the summaries in order."""

        def join(left: Any, right: Any) -> Any:
            return right if left is None else left if right is None else merge(left, right)

        return self.fold(lambda: None, lambda state, block: join(state, summarize(block)), join)

    def mean(self, total: Callable[[Block], Array]) -> Array:
        """Add up the blocks' totals, and divide by the number of rows."""
        return self.reduce(total, operator.add) / self.n

    def collect(self, compute: Callable[[Block], Array], purpose: str) -> Array:
        """Stack a result for every row."""
        rows = self.local(purpose)
        pieces = map(compute, rows.whole.split(rows.block_rows))
        first = next(pieces)
        if len(first) == self.n:
            return first
        check_memory((self.n, *first.shape[1:]), purpose, "Use fewer rows or moments.")
        stacked = np.empty((self.n, *first.shape[1:]), order="F")
        stacked[: len(first)] = first
        for index, piece in enumerate(pieces, 1):
            stacked[index * rows.block_rows :][: len(piece)] = piece
        return stacked


class LocalRows(Rows):
    """Rows in memory."""

    def __init__(
        self, whole: Block, calendar: Calendar | None = None, block_rows: int = BLOCK_ROWS
    ) -> None:
        self.whole, self.block_rows = whole, block_rows
        self.n = len(whole)
        self.calendar = calendar or Calendar(self.n)
        self.group_counts = {name: int(codes.max()) + 1 for name, codes in whole.groups.items()}

    def fold(
        self, start: Callable[[], T], step: Callable[[T, Block], T], merge: Callable[[T, T], T]
    ) -> T:
        state = start()
        for block in self.whole.split(self.block_rows):
            state = step(state, block)
        return state

    def local(self, purpose: str, remedy: str = "") -> LocalRows:
        return self

    def replaced(self, **parts: Any) -> LocalRows:
        """Copy, with other values, weights or groups."""
        return LocalRows(replace(self.whole, **parts), self.calendar, self.block_rows)
