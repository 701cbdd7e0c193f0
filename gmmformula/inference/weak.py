"""Tests that keep their size however weak the instruments are.

A hypothesis β is held as the direction a = (1, −β), so that y − Xβ is the variables times a. The
statistics do not depend on the length of a, and so are defined at an infinite β too.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gmmformula.covariance import Unadjusted
from gmmformula.covariance.whitening import whitener
from gmmformula.errors import NotApplicable
from gmmformula.inference.hypothesis import HypothesisTest, chi2_test
from gmmformula.inference.reduced_form import ReducedForm
from gmmformula.numerics.distributions import conditional_lr_tail
from gmmformula.numerics.linalg import Array, complement, dense, triangle
from gmmformula.numerics.search import quasi_newton

TITLES = {"ar": "Anderson-Rubin test", "k": "Kleibergen's K test", "clr": "Conditional LR test"}


@dataclass(frozen=True)
class WeakInstrumentTests:
    """Anderson and Rubin's test, Kleibergen's (2005) K, and Moreira's conditional LR."""

    form: ReducedForm

    def test(self, method: str, fixed: Mapping[int, float], null: str) -> HypothesisTest:
        """Test values of some endogenous regressors, numbered from 0."""
        direction = np.eye(len(self.form.names) + 1)[0]
        direction[[j + 1 for j in fixed]] = [-value for value in fixed.values()]
        free = [j + 1 for j in range(len(self.form.names)) if j not in fixed]
        return self.test_direction(method, direction, free, null)

    def test_direction(
        self, method: str, direction: Array, free: list[int], null: str = ""
    ) -> HypothesisTest:
        """Test a direction, with its free entries set where Anderson-Rubin is lowest."""
        title, excluded = TITLES[method], self.form.excluded.shape[1]
        if method == "ar":
            return chi2_test(
                title,
                null,
                excluded - len(free),
                lambda: self._anderson_rubin(self._least_rejected(direction, free)),
            )
        if method == "k":
            return chi2_test(
                title,
                null,
                len(direction) - 1 - len(free),
                lambda: self._decomposed(self._least_rejected(direction, free))[1],
            )
        test = HypothesisTest(title, null, distribution="CLR")
        try:
            statistic, strength = self._likelihood_ratio(direction)
        except NotApplicable as reason:
            return replace(test, reason=str(reason))
        pvalue = conditional_lr_tail(statistic, strength, excluded)
        return replace(test, statistic=statistic, pvalue=pvalue)

    @cached_property
    def _cov(self) -> Array:
        """S of the slopes, indexed by variable, instrument, variable, instrument."""
        excluded, variables = self.form.slopes.shape
        cov = self.form.product_cov(self.form.errors, self.form.excluded)
        return cov.reshape(variables, excluded, variables, excluded)

    def _between(self, left: Array, right: Array) -> Array:
        return np.einsum("i,iajb,j->ab", left, self._cov, right)

    def _anderson_rubin(self, direction: Array) -> float:
        cov = self._between(direction, direction)
        return self.form.n * self.form.quadratic(self.form.slopes @ direction, cov)

    @property
    def _divisor(self) -> int:
        """K and CLR estimate a classical variance without bias, as their authors do."""
        classical = isinstance(self.form.estimator, Unadjusted)
        return self.form.counts.df_resid if classical else self.form.n

    def _decomposed(self, direction: Array) -> tuple[float, float, Array, Array]:
        """Get AR and K, the first stage made independent of the moments, and their whitener."""
        total = self._anderson_rubin(direction) * self._divisor / self.form.n
        whitening = dense(whitener(self._between(direction, direction)))
        moments = whitening @ self.form.slopes @ direction
        tilt = whitening.T @ moments
        cleaned = self.form.slopes - np.einsum("iajb,j,b->ai", self._cov, direction, tilt)
        cleaned = cleaned @ self._across(direction)
        along = np.linalg.qr(whitening @ cleaned)[0].T @ moments
        return total, self._divisor * float(along @ along), cleaned, whitening

    def _across(self, direction: Array) -> Array:
        """Complete a direction to a basis, whatever the variables' units."""
        sizes = np.linalg.norm(self.form.moments.space.factor @ self.form.variables, axis=0)
        return complement((direction * sizes)[:, None]) / sizes[:, None]

    def _likelihood_ratio(self, direction: Array) -> tuple[float, float]:
        if len(direction) > 2:
            raise NotApplicable("it is defined for one endogenous regressor")
        total, score, cleaned, whitening = self._decomposed(direction)
        other = self._across(direction)[:, 0]
        shared = self._between(other, direction) @ whitening.T
        cov = self._between(other, other) - shared @ shared.T
        strength = self._divisor * self.form.quadratic(cleaned[:, 0], cov)
        gap = total - strength
        root = np.sqrt(gap**2 + 4 * score * strength)
        statistic = (gap + root) / 2 if gap > 0 else 2 * score * strength / (root - gap)
        return float(statistic), strength

    def _least_rejected(self, direction: Array, free: list[int]) -> Array:
        if not free:
            return direction
        # Under homoskedasticity the answer is LIML's, and otherwise that is the start.
        space = self.form.moments.space
        span = np.column_stack([direction, np.eye(len(direction))[:, free]])
        span = span @ np.linalg.inv(triangle(space.factor @ self.form.variables @ span))
        axes = span @ np.linalg.svd(self.form.slopes @ span)[2].T
        start = axes[:, -1]
        if isinstance(self.form.estimator, Unadjusted):
            return start

        def criterion(shift: Array) -> tuple[float, Array]:
            point = start + axes[:, :-1] @ shift
            whitening = dense(whitener(self._between(point, point)))
            tilt = whitening.T @ whitening @ self.form.slopes @ point
            through_cov = np.einsum("a,iajb,j,b->i", tilt, self._cov, point, tilt)
            gradient = (tilt @ self.form.slopes - through_cov) @ axes[:, :-1]
            return self.form.n * (tilt @ self.form.slopes @ point) / 2, self.form.n * gradient

        self._anderson_rubin(start)  # refuses a singular covariance in the model's terms
        strengths = np.linalg.norm(self.form.slopes @ axes[:, :-1], axis=0) * np.sqrt(self.form.n)
        unbounded = np.full(len(free), -np.inf), np.full(len(free), np.inf)
        steps = np.diag(1 / np.maximum(strengths, 1))
        shift = quasi_newton(criterion, np.zeros(len(free)), steps, unbounded, 200)[0]
        return start + axes[:, :-1] @ shift
