"""Linear equations. Their g and G come from the data's triangular factor, with no further pass."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gmmformula.moments.base import remembered
from gmmformula.moments.dummies import Dummies
from gmmformula.moments.instrumented import InstrumentedMoments, Instruments
from gmmformula.numerics.columns import ColumnSpace
from gmmformula.numerics.effects import Effects
from gmmformula.numerics.limits import check_memory
from gmmformula.numerics.linalg import Array, lengths
from gmmformula.numerics.projection import Projection
from gmmformula.numerics.rows import Block


@dataclass(frozen=True)
class Regression:
    """The columns of one equation. `endogenous` marks regressors outside the instruments' span."""

    outcome: int
    regressors: list[int]
    endogenous: Array


class LinearMoments(InstrumentedMoments):
    """E[z (y − x'b)] = 0 in each equation."""

    linear = True
    dummies: Dummies | None = None  # excluded instruments that are codes

    def __init__(
        self,
        space: ColumnSpace,
        regressions: Sequence[Regression],
        instruments: Sequence[Instruments],
        parameters: Sequence[str],
    ) -> None:
        super().__init__(space, instruments, parameters)
        check_memory((4, self.size, len(parameters)), "This model", "Use fewer equations.")
        self.regressions = tuple(regressions)
        sizes = [len(one.regressors) for one in regressions]
        self.uses = np.repeat(np.eye(len(sizes), dtype=bool), sizes, axis=1)

    @property
    def instrumented(self) -> Array:
        """The numbers of the endogenous regressors' parameters."""
        return np.flatnonzero(np.concatenate([one.endogenous for one in self.regressions]))

    def projection(self) -> Projection:
        """Project on the first equation's instruments, with the dummies and absorbed effects."""
        whole, effects = self.rows.local("Jackknife IV").whole, self.effects
        if self.dummies:
            groups = [*(effects.groups if effects else ()), *self.dummies.codes]
            effects = Effects(groups, whole.weights)
        return Projection(effects, self.instruments[0].values(whole), whole.weights)

    @remembered
    def combinations(self, params: Array) -> Array:
        """Write each equation's residual as a combination of the data's columns."""
        combinations = np.zeros((len(self.space.factor), len(self.regressions)))
        for number, (one, used) in enumerate(zip(self.regressions, self.uses, strict=True)):
            combinations[one.regressors, number] = -params[used]
            combinations[one.outcome, number] += 1
        # What is left of an exact fit is rounding error, which no statistic should be made of.
        noise = 1e-14 * lengths(self.space.factor) @ np.abs(combinations)
        combinations[:, np.linalg.norm(self.space.factor @ combinations, axis=0) < noise] = 0
        return combinations

    def residuals(self, params: Array, block: Block) -> Array:
        return block.values @ self.combinations(params)

    def slopes(self, params: Array, block: Block, equation: int) -> Array:
        slopes = np.zeros((len(block), len(params)), order="F")
        slopes[:, self.uses[equation]] = -block.values[:, self.regressions[equation].regressors]
        return slopes

    def mean(self, params: Array) -> Array:
        residuals = self.space.factor @ self.combinations(params)
        return np.concatenate([residuals[:, one.equation] @ one.frame for one in self.instruments])

    def jacobian(self, params: Array) -> Array:
        jacobian = np.zeros((self.size, len(params)))
        for number, one in enumerate(self.instruments):
            regressors = self.space.factor[:, self.regressions[one.equation].regressors]
            cells = np.ix_(self.equations == number, self.uses[one.equation])
            jacobian[cells] = -one.frame.T @ regressors
        return jacobian

    def residual_cov(self, params: Array, center: bool = False) -> Array:
        if center:
            return super().residual_cov(params, center)
        return self.space.inner(self.combinations(params), self.combinations(params))
