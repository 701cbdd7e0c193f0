"""Tests that keep their size however weak the instruments are.

A hypothesis β is held as the direction a = (1, −β), so that y − Xβ is the variables times a. The
statistics do not depend on the length of a, and so are defined at an infinite β too.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from gmmformula.covariance import Unadjusted
from gmmformula.errors import NotApplicable
from gmmformula.inference.hypothesis import HypothesisTest, MomentTests
from gmmformula.inference.reduced_form import ReducedForm
from gmmformula.numerics.distributions import conditional_lr_tail
from gmmformula.numerics.linalg import Array, complement, triangle
from gmmformula.numerics.search import directions_in, quasi_newton, valleys

TITLES = {"ar": "Anderson-Rubin test", "k": "Kleibergen's K test", "clr": "Conditional LR test"}


@dataclass(frozen=True)
class WeakInstrumentTests:
    """Anderson and Rubin's test, Kleibergen's (2005) K, and Moreira's conditional LR.

    With `impose_null` they take their score form, in which S comes from the variables themselves
    and not from their residuals on the instruments. That bounds them where clusters are few.
    """

    form: ReducedForm
    impose_null: bool
    judge: MomentTests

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
        title, excluded = TITLES[method], self.form.count
        tested = len(direction) - 1 - len(free)

        def anderson_rubin() -> float:
            return self._anderson_rubin(self._least_rejected(direction, free))

        def score_and_rest() -> tuple[float, float]:
            total, score, *_ = self._decomposed(self._least_rejected(direction, free))
            return score, total - score

        if method == "ar":
            return self.judge.whole(title, null, excluded - len(free), anderson_rubin)
        if method == "k":
            return self.judge.part(
                title, null, tested, excluded - len(direction) + 1, score_and_rest
            )
        test = HypothesisTest(title, null, distribution="CLR")
        try:
            statistic, strength = self._likelihood_ratio(direction)
        except NotApplicable as reason:
            return replace(test, reason=str(reason))
        pvalue = conditional_lr_tail(statistic, strength, excluded)
        return replace(test, statistic=statistic, pvalue=pvalue)

    @property
    def _cov(self) -> Array:
        return self.form.null_cov if self.impose_null else self.form.error_cov

    def _between(self, left: Array, right: Array) -> Array:
        return np.einsum("i,iajb,j->ab", left, self._cov, right)

    def _anderson_rubin(self, direction: Array) -> float:
        whitened = self._whitening(direction) @ self.form.all_slopes @ direction
        return self.form.n * float(whitened @ whitened)

    def _whitening(self, direction: Array) -> Array:
        return self.form.whitener(
            self.form.all_slopes @ direction, self._between(direction, direction)
        )

    @property
    def _divisor(self) -> float:
        """K and CLR estimate a classical variance without bias, as their authors do."""
        if not isinstance(self.form.estimator, Unadjusted) or self.impose_null:
            return self.form.n
        return self.form.counts.df_resid / self.judge.scale

    def _decomposed(self, direction: Array) -> tuple[float, float, Array, Array]:
        """Get AR and K, the first stage made independent of the moments, and their whitener."""
        total = self._anderson_rubin(direction) * self._divisor / self.form.n
        whitening = self._whitening(direction)
        moments = whitening @ self.form.all_slopes @ direction
        tilt = whitening.T @ moments
        cleaned = self.form.all_slopes - np.einsum("iajb,j,b->ai", self._cov, direction, tilt)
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
        if self.form.counts.cosines:
            raise NotApplicable("it has no form that allows for the noise in gf.EWC's estimate")
        total, score, cleaned, whitening = self._decomposed(direction)
        other = self._across(direction)[:, 0]
        shared = self._between(other, direction) @ whitening.T
        cov = self._between(other, other) - shared @ shared.T
        strength = self._divisor * np.sum((self.form.whitener(cleaned[:, 0], cov) @ cleaned) ** 2)
        gap = total - strength
        root = np.sqrt(gap**2 + 4 * score * strength)
        statistic = (gap + root) / 2 if gap > 0 else 2 * score * strength / (root - gap)
        return self.judge.scale * float(statistic), self.judge.scale * float(strength)

    def _least_rejected(self, direction: Array, free: list[int]) -> Array:
        if not free:
            return direction
        # Under homoskedasticity the answer is LIML's, and otherwise that is the start.
        space = self.form.moments.space
        span = np.column_stack([direction, np.eye(len(direction))[:, free]])
        span = span @ np.linalg.inv(triangle(space.factor @ self.form.variables @ span))
        axes = span @ np.linalg.svd(self.form.slopes @ span)[2].T
        if isinstance(self.form.estimator, Unadjusted):
            return axes[:, -1]
        best = self._downhill(axes)
        # With weak instruments the criterion can have several valleys.
        directions = directions_in(len(free) + 1)
        heights = self._heights(directions @ axes.T)
        found = directions[valleys(directions, heights, 3)]
        if len(found) == 1 and self._anderson_rubin(best) <= self.form.n * heights.min():
            return best
        for valley in found:
            other = self._downhill(axes @ np.column_stack([complement(valley[:, None]), valley]))
            best = min(best, other, key=self._anderson_rubin)
        return best

    def _heights(self, directions: Array) -> Array:
        """Compute Anderson-Rubin roughly, at many directions."""
        covs = np.einsum("di,iajb,dj->dab", directions, self._cov, directions, optimize=True)
        covs += 1e-10 * np.trace(covs, axis1=1, axis2=2)[:, None, None] * np.eye(covs.shape[1])
        means = (directions @ self.form.all_slopes.T)[:, :, None]
        return (means * np.linalg.solve(covs, means)).sum(axis=(1, 2))

    def _downhill(self, axes: Array) -> Array:
        """Search from the last of some directions, along the others."""
        start, others = axes[:, -1], axes[:, :-1]

        def criterion(shift: Array) -> tuple[float, Array]:
            point = start + others @ shift
            whitening = self._whitening(point)
            tilt = whitening.T @ whitening @ self.form.all_slopes @ point
            through_cov = np.einsum("a,iajb,j,b->i", tilt, self._cov, point, tilt)
            gradient = (tilt @ self.form.all_slopes - through_cov) @ others
            return self.form.n * (tilt @ self.form.all_slopes @ point) / 2, self.form.n * gradient

        strengths = np.linalg.norm(self.form.all_slopes @ others, axis=0) * np.sqrt(self.form.n)
        unbounded = np.full(len(strengths), -np.inf), np.full(len(strengths), np.inf)
        steps = np.diag(1 / np.maximum(strengths, 1))
        return start + others @ quasi_newton(criterion, 0 * strengths, steps, unbounded, 200)[0]
