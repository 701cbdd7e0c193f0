"""Moments that a Python function computes for all rows at once."""

import copy
from collections.abc import Callable, Sequence

import numpy as np

from gmmformula.moments.base import Moments, remembered
from gmmformula.numerics.derivatives import derivative
from gmmformula.numerics.linalg import Array
from gmmformula.numerics.rows import Block, LocalRows, Resample
from gmmformula.numerics.search import Bounds


class FunctionMoments(Moments):
    """`function(b)` gives the n × q moments, and `mean_jacobian(b)`, if there is one, gives G."""

    def __init__(
        self,
        rows: LocalRows,
        function: Callable[[Array], Array],
        mean_jacobian: Callable[[Array], Array] | None,
        names: Sequence[str],
        parameters: Sequence[str],
        start: Array,
        bounds: Bounds,
    ) -> None:
        whole = copy.copy(rows)
        whole.block_rows = rows.length
        # Nothing says that two of these moments share their units: each is its own equation.
        super().__init__(whole, names, parameters, np.arange(len(names)))
        self.function, self.mean_jacobian = function, mean_jacobian
        self.start, self.bounds = start, bounds
        self._whole = rows.whole

    def contributions(self, params: Array, block: Block) -> Array:
        return self._values(params)

    @remembered
    def mean(self, params: Array) -> Array:
        return self._values(params).sum(axis=0) / self.rows.n

    @remembered
    def jacobian(self, params: Array) -> Array:
        return (self.mean_jacobian or self.numerical_jacobian)(params)

    def numerical_jacobian(self, params: Array) -> Array:
        """Compute G by differences."""
        return self._differentiate(params, lambda slopes: slopes.sum(axis=0) / self.rows.n)

    def gradients(self, params: Array, combination: Array, block: Block) -> Array:
        return self._differentiate(params, lambda slopes: slopes @ combination)

    def resampled(self, rows: Resample) -> Moments:
        def function(params: Array) -> Array:
            return self.function(params)[rows.origins]

        return FunctionMoments(
            rows, function, None, self.names, self.parameters, self.start, self.bounds
        )

    def _values(self, params: Array) -> Array:
        return self._whole.weighted(self.function(params))

    def _differentiate(self, params: Array, reduce: Callable[[Array], Array]) -> Array:
        here = self._values(params)
        slopes = (derivative(self._values, params, j, here) for j in range(len(params)))
        return np.column_stack([reduce(slope) for slope in slopes])
