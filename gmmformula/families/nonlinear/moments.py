"""Nonlinear equations: instruments times residuals that have exact derivatives."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from gmmformula.moments.instrumented import InstrumentedMoments, Instruments
from gmmformula.numerics.columns import ColumnSpace
from gmmformula.numerics.linalg import Array
from gmmformula.numerics.rows import Block
from gmmformula.numerics.search import Bounds


class Residual(Protocol):
    """One equation's residual, as a function of the parameters and some rows of data."""

    @property
    def uses(self) -> Array: ...

    def value(self, params: Array, data: Array) -> Array: ...

    def slopes(self, params: Array, data: Array) -> Array: ...


class NonlinearMoments(InstrumentedMoments):
    """E[z u(b)] = 0 in each equation."""

    def __init__(
        self,
        space: ColumnSpace,
        functions: Sequence[Residual],
        instruments: Sequence[Instruments],
        parameters: Sequence[str],
        start: Array,
        bounds: Bounds,
    ) -> None:
        super().__init__(space, instruments, parameters)
        self.functions = tuple(functions)
        self.uses = np.array([function.uses for function in functions])
        self.start, self.bounds = start, bounds

    def residuals(self, params: Array, block: Block) -> Array:
        return np.array([function.value(params, block.values) for function in self.functions]).T

    def slopes(self, params: Array, block: Block, equation: int) -> Array:
        return self.functions[equation].slopes(params, block.values)
