"""The regressions of one linear equation's endogenous variables on all of its instruments."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gmmformula.covariance import Covariance, Scores
from gmmformula.covariance.whitening import NotInvertible, quadratic_form
from gmmformula.errors import NotApplicable
from gmmformula.moments.counts import Counts
from gmmformula.moments.linear import LinearMoments
from gmmformula.numerics.linalg import Array, complement, dense, invert_upper
from gmmformula.numerics.rows import Block


@dataclass(frozen=True)
class ReducedForm:
    """Each variable is a combination of the data's columns, cleared of the exogenous regressors."""

    moments: LinearMoments
    estimator: Covariance

    @property
    def n(self) -> int:
        return self.moments.rows.n

    @property
    def names(self) -> list[str]:
        """The names of the endogenous regressors."""
        return [self.moments.parameters[j] for j in self.moments.instrumented]

    @cached_property
    def counts(self) -> Counts:
        """The counts of each regression."""
        return self.moments.counts(self.estimator).spending(self.moments.size)

    @cached_property
    def variables(self) -> Array:
        """The outcome, and then the endogenous regressors."""
        space, regression = self.moments.space, self.moments.regressions[0]
        columns = np.array(regression.regressors)
        variables = space.pick([regression.outcome, *columns[regression.endogenous]])
        return space.residual(variables, space.pick(columns[~regression.endogenous].tolist()))

    @cached_property
    def excluded(self) -> Array:
        """An orthonormal basis of what the instruments add to the exogenous regressors."""
        space, regression = self.moments.space, self.moments.regressions[0]
        (instruments,) = self.moments.instruments
        exogenous = space.factor[:, np.array(regression.regressors)[~regression.endogenous]]
        basis = space.pick(instruments.columns) @ invert_upper(instruments.root)
        return basis @ complement(instruments.frame.T @ exogenous)

    @cached_property
    def slopes(self) -> Array:
        """The coefficients of the variables on the excluded instruments."""
        return self.moments.space.inner(self.excluded, self.variables)

    @cached_property
    def errors(self) -> Array:
        """The residuals of the regressions."""
        return self.variables - self.excluded @ self.slopes

    def product_cov(self, errors: Array, instruments: Array) -> Array:
        """Estimate S for the products of each error, in turn, with all of some instruments."""
        space = self.moments.space

        def products(block: Block) -> Array:
            left, right = block.weighted(block.values @ errors), instruments.T @ block.values.T
            return (left.T[:, None, :] * right).reshape(-1, len(block)).T

        def homoskedastic() -> Array:
            return np.kron(space.inner(errors, errors), space.inner(instruments, instruments))

        width = errors.shape[1] * instruments.shape[1]
        scores = Scores(self.moments.rows, products, width, homoskedastic=homoskedastic)
        cov = dense(self.estimator.estimate(scores))
        if self.estimator.groupings and not cov.any():
            raise NotApplicable("the instruments fit the mean of every cluster exactly")
        return cov

    def statistic(self, variable: Array, instruments: Array, error: Array | None = None) -> float:
        """Test that a variable is unrelated to some orthonormal instruments.

        The variance comes from `error`: by default the residual on them, which gives Wald's form.
        """
        space = self.moments.space
        slopes = space.inner(instruments, variable)
        error = variable - instruments @ slopes if error is None else error
        if np.linalg.norm(space.factor @ error) < 1e-9 * np.linalg.norm(space.factor @ variable):
            raise NotApplicable("the regression behind it fits exactly")
        return self.n * self.quadratic(slopes, self.product_cov(error[:, None], instruments))

    def quadratic(self, vector: Array, cov: Array) -> float:
        """Compute v'S⁻¹v, or say why it cannot be."""
        self.estimator.check_enough_groups(self.moments.rows, len(vector), "restriction")
        try:
            return quadratic_form(vector, cov)
        except NotInvertible as fault:
            raise NotApplicable(str(fault)) from None
