"""S when all units are dependent in a period, and in those near it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from gmmformula.covariance.base import Scores
from gmmformula.covariance.cluster import Cluster, group_sums, period_sums
from gmmformula.covariance.hac import HAC
from gmmformula.covariance.series import LaggedProducts, Series
from gmmformula.errors import GMMError
from gmmformula.numerics.linalg import Array
from gmmformula.numerics.rows import Block, Grouping, Rows


@dataclass(frozen=True, repr=False)
class DriscollKraay(HAC):
    """Allow any dependence across units, and autocorrelation: HAC on each period's sum.

    It needs the model's `time`, and many periods.

    Parameters
    ----------
    lags, bandwidth, kernel, prewhite
        As in `HAC`.
    cluster : str, optional
        A column inside whose groups any dependence is allowed too (Thompson 2011).
    """

    cluster: str | None = field(default=None, kw_only=True)
    serial: ClassVar[str] = "across"
    title: ClassVar[str] = "Driscoll-Kraay"

    def __post_init__(self) -> None:
        super().__post_init__()
        if self._clustered and self.prewhite:
            raise GMMError("Prewhitening has no form with clusters. Leave one of them out.")

    @property
    def _clustered(self) -> Cluster | None:
        return None if self.cluster is None else Cluster(self.cluster)

    @property
    def groupings(self) -> tuple[Grouping, ...]:
        return self._clustered.groupings if self._clustered else ()

    def describe(self) -> str:
        clustered = f" and {self._clustered.describe()}" if self._clustered else ""
        return super().describe() + clustered

    def clusters(self, rows: Rows) -> int:
        self._check(rows)
        return min(len(rows.periods), self._clustered.clusters(rows) if self._clustered else rows.n)

    def clusterings(self, rows: Rows) -> list[Callable[[Block], Array]]:
        return [rows.period_of, *super().clusterings(rows)]

    def effective_size(self, rows: Rows) -> float:
        clusters = self._clustered.effective_size(rows) if self._clustered else np.inf
        return min(super().effective_size(rows), clusters)

    def products(self, scores: Scores) -> Array:
        across = super().products(scores)
        if self._clustered is None:
            return across
        # Pairs in one cluster and near in time are in both sums.
        rows = scores.rows.local("gf.DriscollKraay with clusters", "Leave out cluster=")
        cells = rows.whole.groups[self.groupings[0]] * rows.calendar.stride + rows.period_of(
            rows.whole
        )
        clock, codes = np.unique(cells, return_inverse=True)
        sums = group_sums(scores, lambda block: codes[block.first :][: len(block)], len(clock))
        twice = LaggedProducts.of(Series(sums, clock), self._weights(rows)).total
        return across + self._clustered.products(scores) - twice

    def _length(self, rows: Rows) -> int:
        return len(rows.periods)

    def _check(self, rows: Rows) -> None:
        if not rows.calendar.dated or len(rows.periods) < 2:
            raise GMMError(
                "gf.DriscollKraay adds up the rows of each period. Give the model a time= "
                "column with several periods."
            )
        if rows.calendar.uneven:
            raise GMMError(rows.calendar.uneven)

    def _series(self, scores: Scores, purpose: str) -> Series:
        self._check(scores.rows)
        return Series(period_sums(scores), scores.rows.periods)
