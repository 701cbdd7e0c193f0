"""The geometry of the data's columns, from one pass over the rows."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from gmmformula.numerics.linalg import (
    Array,
    cholesky,
    condition,
    gram,
    least_squares,
    solve_upper,
    triangle,
)
from gmmformula.numerics.rows import BLOCK_ROWS, Block, LocalRows, Rows

# Cross products square the condition number. Up to this one they still keep twelve digits.
WELL_CONDITIONED = 50.0
# Removing effects is iterative, and leaves more than rounding error of what they explain.
LEFT_OVER = 1e-9
EPSILON = float(np.finfo(float).eps)

T = TypeVar("T")


def factor_of(rows: Rows, values: Callable[[Block], Array]) -> Array:
    """Compute R with R'R = D'D/n, by blockwise QR unless cross products lose nothing."""
    if isinstance(rows, LocalRows) and rows.n > 4 * BLOCK_ROWS:
        with np.errstate(all="ignore"):
            factor = cholesky(rows.mean(lambda block: gram(values(block))))
            if factor is not None and condition(factor) < WELL_CONDITIONED:
                return factor
    factor = rows.reduce(
        lambda block: triangle(values(block)), lambda a, b: triangle(np.vstack([a, b]))
    )
    return factor / np.sqrt(rows.n)


def wipe_out(
    values: Array, remove: Callable[[Array], T], precision: Array | float = EPSILON
) -> tuple[T, Array]:
    """Remove effects that span a constant, in place, and zero the columns that they explain.

    What is left of those is the solver's error, or the rounding of the data at their `precision`.
    Beside the effects it gives each column's relative error, which is infinite for those.
    """

    def sizes() -> Array:
        return np.sqrt(np.einsum("ij,ij->j", values, values))

    before, ranges = sizes(), np.ptp(values, axis=0)
    removed = remove(values)
    errors = errors_after_removal(before, ranges, sizes(), len(values), precision)
    values[:, np.isinf(errors)] = 0
    return removed, errors


def errors_after_removal(
    before: Array, ranges: Array, after: Array, rows: int, precision: Array | float
) -> Array:
    """Compute those errors from the columns' lengths and ranges before, and their lengths after."""
    noise = np.maximum(precision, 4 * EPSILON) * before + LEFT_OVER * np.sqrt(rows) * ranges / 8
    return np.divide(noise, after, out=np.full(len(after), np.inf), where=after > noise)


@dataclass(frozen=True)
class ColumnSpace:
    """The rows of a matrix D, and the triangular R with R'R = D'D/n, weights included.

    R has D's lengths and angles, so any regression among D's columns can be run on R. A derived
    variable D c is held as its combination c.
    """

    rows: Rows
    factor: Array

    @classmethod
    def of(cls, rows: Rows) -> ColumnSpace:
        """Factor the rows' values."""
        if rows.factor is not None:
            return cls(rows, rows.factor)
        return cls(rows, factor_of(rows, lambda block: block.weighted(block.values, 0.5)))

    def pick(self, columns: Sequence[int]) -> Array:
        """Get the combinations that are single columns."""
        return np.eye(len(self.factor))[:, list(columns)]

    def inner(self, left: Array, right: Array) -> Array:
        """Compute the mean products of two sets of variables."""
        return (self.factor @ left).T @ (self.factor @ right)

    def orthonormal(self, variables: Array) -> Array:
        """Recombine independent variables so that their mean products are the identity."""
        return solve_upper(triangle(self.factor @ variables), variables.T, transposed=True).T

    def residual(self, variables: Array, on: Array) -> Array:
        """Regress variables on others, and keep what is left."""
        return variables - on @ least_squares(self.factor @ on, self.factor @ variables)
