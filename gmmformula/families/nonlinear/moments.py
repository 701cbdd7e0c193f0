"""Nonlinear equations: instruments times residuals that have exact derivatives."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gmmformula.formula.expression import Expression
from gmmformula.moments.instrumented import InstrumentedMoments, Instruments
from gmmformula.numerics.columns import ColumnSpace
from gmmformula.numerics.linalg import Array
from gmmformula.numerics.rows import Block
from gmmformula.numerics.search import Bounds


@dataclass(frozen=True)
class Index:
    """Some parameters times some columns. A named parameter is an index without columns."""

    parameters: list[int]
    columns: list[int] | None = None

    def value(self, params: Array, data: Array) -> Any:
        if self.columns is None:
            return params[self.parameters[0]]
        coefficients = np.zeros(data.shape[1])  # cheaper than copying the columns out
        coefficients[self.columns] = params[self.parameters]
        return data @ coefficients


@dataclass(frozen=True)
class Residual:
    """An expression whose inputs are tied to parameters, and to the numbers of columns."""

    expression: Expression
    inputs: list[Index | int]
    count: int  # of all parameters

    @property
    def uses(self) -> Array:
        own = [j for one in self.inputs if isinstance(one, Index) for j in one.parameters]
        return np.isin(np.arange(self.count), own)

    @property
    def columns(self) -> list[int]:
        lists = [[one] if isinstance(one, int) else one.columns or [] for one in self.inputs]
        return [j for columns in lists for j in columns]

    def value(self, params: Array, data: Array) -> Array:
        value = self.expression.value(self._inputs(params, data))
        return value if np.ndim(value) else np.full(len(data), value)

    def slopes(self, params: Array, data: Array) -> Array:
        slopes = np.zeros((len(data), self.count), order="F")
        indexes = [one for one in self.inputs if isinstance(one, Index)]
        outer = self.expression.slopes(self._inputs(params, data))
        with np.errstate(all="ignore"):
            for index, slope in zip(indexes, outer, strict=True):
                for number, j in enumerate(index.parameters):
                    slopes[:, j] += (
                        slope * data[:, index.columns[number]] if index.columns else slope
                    )
        return slopes

    def _inputs(self, params: Array, data: Array) -> list[Any]:
        return [
            one.value(params, data) if isinstance(one, Index) else data[:, one]
            for one in self.inputs
        ]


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
