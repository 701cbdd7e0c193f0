"""Diagonal blocks of a residual maker, for a batch of clusters of one size.

A block is A − UU'. A is what one grouping's means leave, and has any power in closed form. U has
few columns, so Woodbury's identity does the rest. Arrays are clusters × rows × columns.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gmmformula.numerics.elimination import Sparse
from gmmformula.numerics.linalg import Array

# The eigenvalues of a block lie between zero and one. Below this, they are rounding error.
SINGULAR = 1e-9


class Cells:
    """The matrices A, which shrink the mean of each cell: the rows of one level in one cluster.

    `scale` is the root of the rows' weights, and `counts` the levels' weights in the whole sample.
    """

    def __init__(self, levels: Array, scale: Array, counts: Array) -> None:
        from scipy.sparse import csr_array

        keys = np.arange(len(levels), dtype=np.int64)[:, None] * len(counts) + levels
        cells, codes = np.unique(keys.ravel(), return_inverse=True)
        owners, level = np.divmod(cells, len(counts))
        weights = np.bincount(codes, scale.ravel() ** 2)
        entries = scale.ravel() / np.sqrt(weights)[codes]
        self._directions = csr_array((entries, codes, np.arange(levels.size + 1)))
        self._outside = 1 - weights / counts[level]
        self._nested = self._outside < SINGULAR
        self.nullity = np.bincount(owners[self._nested], minlength=len(levels))

    def times(self, values: Array, power: float) -> Array:
        """Multiply by a power of A, or by a negative power of its pseudo-inverse."""
        flat = values.reshape(self._directions.shape[0], values.shape[2])
        change = self._change(power)[:, None] * (self._directions.T @ flat)
        return values + (self._directions @ change).reshape(values.shape)

    def between(self, matrix: Sparse, power: float) -> Sparse:
        """Compute matrix' · A^power · matrix, for a single cluster."""
        sums = self._directions.T @ matrix
        return matrix.T @ matrix + sums.T @ (sums * self._change(power)[:, None])

    def _change(self, power: float) -> Array:
        return np.where(self._nested, 0.0, np.maximum(self._outside, SINGULAR) ** power) - 1


@dataclass(frozen=True)
class Stacked:
    """The matrices U, written out."""

    values: Array

    def times(self, other: Array) -> Array:
        return self.values @ other

    def transposed_times(self, other: Array) -> Array:
        return _transposed(self.values) @ other

    def gram(self, cells: Cells, power: float) -> Array:
        return self.transposed_times(cells.times(self.values, power))

    def narrow(self) -> Stacked:
        """Give the same UU' with no more columns than rows."""
        if self.values.shape[2] <= self.values.shape[1]:
            return self
        squares, vectors = np.linalg.eigh(self.values @ _transposed(self.values))
        return Stacked(vectors * np.sqrt(np.maximum(squares, 0))[:, None])


@dataclass(frozen=True)
class Factored:
    """The matrix U of one large cluster, as design · net · root, of which only root is dense."""

    design: Sparse
    net: Sparse
    root: Array

    def times(self, other: Array) -> Array:
        return (self.design @ (self.net @ (self.root @ other[0])))[None]

    def transposed_times(self, other: Array) -> Array:
        return (self.root.T @ (self.net.T @ (self.design.T @ other[0])))[None]

    def gram(self, cells: Cells, power: float) -> Array:
        inner = self.net.T @ cells.between(self.design, power) @ self.net
        return (self.root.T @ (inner.toarray() @ self.root))[None]

    def narrow(self) -> Factored:
        return self


@dataclass(frozen=True)
class Blocks:
    """The blocks A − UU'."""

    cells: Cells
    rest: Stacked | Factored

    def times(self, values: Array) -> Array:
        return self.cells.times(values, 1) - self.rest.times(self.rest.transposed_times(values))

    def nullity(self) -> Array:
        explained = np.linalg.eigvalsh(self.rest.narrow().gram(self.cells, -1))
        return self.cells.nullity + (1 - explained < SINGULAR).sum(axis=1)

    def solve(self, values: Array) -> Array:
        """Multiply by the blocks' pseudo-inverses."""
        cells, rest = self.cells, self.rest.narrow()
        explained, vectors = np.linalg.eigh(rest.gram(cells, -1))
        null = 1 - explained < SINGULAR

        def through(outer: Array, inner: Array, right: Array) -> Array:
            """Compute A⁺U · outer · inner · outer' · U'A⁺ · right."""
            loadings = _transposed(outer) @ rest.transposed_times(cells.times(right, -1))
            return cells.times(rest.times(outer @ (inner @ loadings)), -1)

        gains = ~null / np.maximum(1 - explained, SINGULAR)
        woodbury = gains[:, :, None] * np.eye(gains.shape[1])
        if not null.any():
            return cells.times(values, -1) + through(vectors, woodbury, values)
        # That is one generalized inverse. Between projections off the null space, which A⁺U times
        # the last eigenvectors spans, it is the pseudo-inverse.
        most = null.sum(axis=1).max()
        lost = (vectors * null[:, None])[:, :, -most:]
        padding = ~null[:, -most:, None] * np.eye(most)
        inverse = np.linalg.inv(_transposed(lost) @ rest.gram(cells, -2) @ lost + padding)
        values = values - through(lost, inverse, values)
        solution = cells.times(values, -1) + through(vectors, woodbury, values)
        return solution - through(lost, inverse, solution)


def _transposed(stacks: Array) -> Array:
    return stacks.swapaxes(1, 2)
