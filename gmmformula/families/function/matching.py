"""Which row of the data each row of moments belongs to.

The contract: a pandas object that keeps the data's index is matched by label. Any other answer
with as many rows as the data is in their order. The rest are rows of their own, such as sums by
unit. Whatever labels do not prove is tried out, by altering the data and watching the moments.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from gmmformula.design.sample import by_position
from gmmformula.families.function.user_function import UserFunction, as_matrix
from gmmformula.numerics.linalg import Array

_PROBES = 10  # rows that are altered, one at a time


@dataclass(frozen=True)
class Match:
    """The positions in the data of the rows of moments; None for rows of their own."""

    user: UserFunction
    positions: Array | None
    by_label: bool = False  # whether labels prove it

    @classmethod
    def of(cls, user: UserFunction) -> Match:
        """Apply the contract to the function's answer at the start values."""
        index, table = _index(user.returned), user.table
        if table is None:
            return cls(user, None)
        in_order = np.arange(len(table)) if len(user.values) == len(table) else None
        if index is None:
            return cls(user, in_order)
        # Nothing tells plain numbers from those that a merge or reset_index hands out.
        plain = index.names == [None] and pd.api.types.is_integer_dtype(index)
        if (plain or not table.index.is_unique) and (followed := _followed(user)) is not None:
            return cls(user, followed, by_label=True)
        if plain and index.equals(pd.RangeIndex(len(index))):
            return cls(user, in_order)
        if index.names == table.index.names and table.index.is_unique:
            positions = table.index.get_indexer(index)
            if positions.min(initial=0) >= 0:
                return cls(user, positions, by_label=not plain)
        return cls(user, in_order if index.equals(table.index) else None)

    @cached_property
    def frame(self) -> pd.DataFrame:
        """The data behind each row of moments. Rows of their own have only their index."""
        table, index = self.user.table, _index(self.user.returned)
        if table is None or self.positions is None:
            return pd.DataFrame(index=range(len(self.user.values)) if index is None else index)
        in_order = np.array_equal(self.positions, np.arange(len(table)))
        return table if in_order else table.iloc[self.positions]

    def aligned(self, weights: Any, given: pd.Index | None) -> Any:
        """Bring weights for the data's rows, whose labels were `given`, into the moments' order."""
        table = self.user.table
        if isinstance(weights, str | None) or self.positions is None or table is None:
            return weights
        if not isinstance(weights, pd.Series):
            if given is None or np.shape(weights) != given.shape:
                return weights
            weights = pd.Series(np.asarray(weights), given)  # a function may sort in place
        elif len(weights) < len(table):
            return weights
        return by_position(weights, table, "weights")[self.positions]

    @property
    def cautions(self) -> list[str]:
        """What to warn of, where weights, clusters or time rest on the match."""
        if self._holds is not False:
            return []
        return [
            "The function's rows could not be shown to be the data's, in their order: it seems to "
            "sort, merge or renumber them. Weights, clusters and time may then be those of other "
            "rows. Return a pandas object that keeps the data's index, or sort and merge the data "
            "before you pass them."
        ]

    @property
    def notes(self) -> list[str]:
        """What a summary should say there."""
        if self._holds is not None:
            return []
        return [
            "The function does not read its data, so its rows are taken to be theirs, unchecked."
        ]

    @cached_property
    def _holds(self) -> bool | None:
        """Try the match out. None if the moments do not depend on the data that are passed."""
        if self.by_label or self.positions is None or self._shuffles_along(self.positions):
            return True
        values = self.user.values
        rows = np.flatnonzero(np.isfinite(values).all(axis=1) & values.any(axis=1))
        spread = np.linspace(0, len(rows) - 1, min(_PROBES, len(rows))).astype(int)
        spread[1:-1] -= np.arange(len(spread[1:-1])) % 3  # out of step with a panel's periods
        failed = False
        for edit in (_nudged, _overwritten):
            moves = {i: self._moves(partial(edit, self.positions[i])) for i in rows[spread]}
            failed |= any(move is None for move in moves.values())
            if seen := {i: one for i, one in moves.items() if one is not None and one.any()}:
                # A moment that is all lag answers in a later row, but always equally far on.
                lagged = len({int(move.argmax()) - i for i, move in seen.items()}) == 1
                if lagged and len(seen) > 2 and np.isnan(values).any():
                    return True
                return all(_stands_out(move, i) for i, move in seen.items())
        shuffled = self._shuffled[1]
        return None if not failed and shuffled is not None and _same(shuffled, values) else False

    @cached_property
    def _shuffled(self) -> tuple[Array, Array | None]:
        assert self.user.table is not None
        order = np.random.default_rng(0).permutation(len(self.user.table))
        return order, self.user.after(lambda column: column[order])

    def _shuffles_along(self, positions: Array) -> bool:
        """Tell whether shuffling the data shuffles the moments alike, which settles every row."""
        order, shuffled = self._shuffled
        if shuffled is None or not np.array_equal(positions, np.arange(len(order))):
            return False
        return _same(shuffled, self.user.values[order])

    def _moves(self, edit: Any) -> Array | None:
        """Measure how far an edit of the data moves each row of moments."""
        values, after = self.user.values, self.user.after(edit)
        if after is None:
            return None
        with np.errstate(all="ignore"):
            moves = np.nan_to_num(np.abs(after - values) / _sizes(values), posinf=1.0)
        return np.where(moves > 1e-12, moves, 0.0).max(axis=1)


def _followed(user: UserFunction) -> Array | None:
    """Give the data new labels, in the order of the old, and see whether the answer has those."""
    data = user.data
    if not isinstance(data, pd.DataFrame | pd.Series):
        return None
    ranks = np.argsort(np.argsort(pd.factorize(data.index, sort=True)[0], kind="stable"))
    labels = pd.Index(ranks + 10**9)
    returned = user.tried_on(data.copy().set_axis(labels))
    if (index := _index(returned)) is None or not _same(as_matrix(returned), user.values):
        return None
    positions = labels.get_indexer(index) if index.nlevels == 1 else np.array([-1])
    return positions if positions.min(initial=0) >= 0 else None


def _nudged(row: int, column: Any) -> Any:
    """Move a measurement a little. Whole numbers and repeated ones may be keys, and stay."""
    if not isinstance(column, np.ndarray) or column.dtype.kind != "f":
        return column
    value, nudged = column[row], column.copy()
    free = (value != np.round(value)) & ((column == value).sum(axis=0) == 1)
    nudged[row] = np.where(free, value * (1 + 1e-5), value)
    return nudged


def _overwritten(row: int, column: Any) -> Any:
    """Put its neighbour in a row's place, which leaves sorted data sorted."""
    origins = np.arange(len(column))
    origins[row] = row - 1 if row else min(1, len(column) - 1)
    return column[origins]


def _stands_out(moves: Array, row: int) -> bool:
    # Lags move a few other rows as much, and a mean moves all of them a little.
    return bool(moves[row] > min(10 * np.median(moves), moves.max() / 2))


def _index(returned: Any) -> pd.Index | None:
    return returned.index if isinstance(returned, pd.Series | pd.DataFrame) else None


def _sizes(values: Array) -> Array:
    largest = np.abs(np.where(np.isfinite(values), values, 0.0)).max(axis=0, initial=0.0)
    return np.where(largest > 0, largest, 1.0)


def _same(left: Array, right: Array) -> bool:
    sizes = _sizes(right)
    return np.allclose(left / sizes, right / sizes, rtol=0, atol=1e-6, equal_nan=True)
