"""Ahn and Schmidt's (1995) moments, which follow from errors without autocorrelation."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gmmformula.covariance import Covariance
from gmmformula.errors import NotApplicable
from gmmformula.families.panel.moments import PanelMoments
from gmmformula.families.panel.transforms import sparse
from gmmformula.moments.base import Moments
from gmmformula.numerics.linalg import Array, Matrix, least_squares
from gmmformula.numerics.rows import Block, Resample, renumbered


@dataclass(frozen=True)
class ErrorProducts:
    """Each product u(i, last period) · Δu(i, t): y and X of its two factors, and its place."""

    last: Array
    changes: Array
    units: Array
    columns: Array
    names: Sequence[str]  # of the columns

    def of_units(self, units: Array) -> ErrorProducts:
        """Keep some units, given in order, and the columns that they have."""
        kept = np.isin(self.units, units)
        columns = self.columns[kept]
        names = [self.names[j] for j in np.unique(columns)]
        owners = np.searchsorted(units, self.units[kept])
        return ErrorProducts(
            self.last[kept], self.changes[kept], owners, renumbered(columns), names
        )

    def values(self, params: Array) -> Array:
        signed = np.append(1.0, -params)
        return (self.last @ signed) * (self.changes @ signed)

    def slopes(self, params: Array) -> Array:
        signed = np.append(1.0, -params)[:, None]
        last, changes = self.last, self.changes
        return -last[:, 1:] * (changes @ signed) - (last @ signed) * changes[:, 1:]


class AhnSchmidtMoments(Moments):
    """A panel's linear moments, and after them the products, which the first step leaves out.

    The products are measured in units of `scale`, a typical error in levels.
    """

    generalized = True
    analytic = True

    def __init__(
        self, inner: PanelMoments, products: ErrorProducts, start: Array, scale: float
    ) -> None:
        kinds = np.repeat([0, 1], [inner.size, len(products.names)])
        super().__init__(inner.rows, [*inner.names, *products.names], inner.parameters, kinds)
        self.inner, self.products, self.start, self.scale = inner, products, start, scale
        self.panel, self.nobs = inner.panel, inner.nobs
        self.root = np.eye(self.size) * scale
        self.root[: inner.size, : inner.size] = inner.root
        cells = np.arange(len(products.units))
        shape = len(products.names), len(cells)
        self._by_column = sparse(inner.weights[products.units], products.columns, cells, shape)

    @classmethod
    def beside(cls, inner: PanelMoments, products: ErrorProducts) -> AhnSchmidtMoments:
        """Add the products to linear moments, and start from the estimate that those give."""
        start = least_squares(inner.jacobian(inner.start), -inner.mean(inner.start))
        errors = products.last @ np.append(1.0, -start)
        scale = np.sqrt(np.average(errors**2, weights=inner.weights[products.units]))
        return cls(inner, products, start, float(scale) or 1.0)

    def clusters(self, estimator: Covariance) -> int | None:
        return self.inner.clusters(estimator)

    def contributions(self, params: Array, block: Block) -> Array:
        products = self.products
        own = np.zeros((len(block), len(products.names)))
        own[products.units, products.columns] = products.values(params)
        return np.hstack([self.inner.contributions(params, block), block.weighted(own)])

    def mean(self, params: Array) -> Array:
        own = self._by_column @ self.products.values(params) / (self.rows.n * self.scale)
        return np.append(self.inner.mean(params), own)

    def jacobian(self, params: Array) -> Array:
        own = self._by_column @ self.products.slopes(params) / (self.rows.n * self.scale)
        return np.vstack([self.inner.jacobian(params), own])

    def gradients(self, params: Array, combination: Array, block: Block) -> Array:
        products, (linear, own) = self.products, np.split(combination, [self.inner.size])
        sums = np.zeros((len(block), len(params)))
        np.add.at(sums, products.units, own[products.columns, None] * products.slopes(params))
        return self.inner.gradients(params, linear, block) + block.weighted(sums)

    def summed_slopes(self, params: Array, factors: Array, block: Block) -> Array:
        own = self._by_column @ (factors[self.products.units, None] * self.products.slopes(params))
        return np.vstack([self.inner.summed_slopes(params, factors, block), own])

    def resampled(self, rows: Resample) -> AhnSchmidtMoments:
        products = self.products.of_units(rows.origins)
        return AhnSchmidtMoments(self.inner.resampled(rows), products, self.start, self.scale)

    def default_whitener(self) -> Array:
        return self._padded(np.eye(self.inner.size))

    def block_diagonal_whitener(self) -> Array:
        return self._padded(self.inner.block_diagonal_whitener())

    def first_weight_terms(self, combination: Array, block: Block) -> Array:
        return self._padded(self.inner.first_weight_terms(combination[: self.inner.size], block))

    def homoskedastic(self, params: Array, center: bool) -> Matrix:
        raise NotApplicable("Ahn and Schmidt's moments have no unadjusted covariance")

    def _padded(self, matrix: Array) -> Array:
        return np.pad(matrix, [(0, 0), (0, len(self.products.names))])
