"""An estimate with its covariance: the sandwich, in each of its forms."""

from __future__ import annotations

from contextlib import suppress
from functools import cached_property

import numpy as np

from gmmformula.covariance import Covariance, Unadjusted
from gmmformula.errors import GMMError, NotApplicable
from gmmformula.estimation import Plan
from gmmformula.estimation.plan import Influence
from gmmformula.inference.sandwich import Sandwich
from gmmformula.moments.base import Moments
from gmmformula.moments.restricted import Restricted
from gmmformula.numerics.derivatives import along
from gmmformula.numerics.linalg import Array, Matrix, identity, sandwiched


class Fit:
    """Moments, fitted by a plan. Everything here is in the moments' working basis."""

    def __init__(self, moments: Moments, plan: Plan) -> None:
        self.moments, self.unrestricted, self.plan = moments, moments.unrestricted, plan
        self.counts = moments.counts(plan.cov)
        moments.clusters(plan.weighting)  # refuses a single cluster
        self.estimate = plan.method.estimate(moments, plan)
        self.cautions = list(self.estimate.cautions)
        self.params = self.expanded(self.estimate.params)
        self.sandwich = self.free_sandwich = self._sandwich()
        if isinstance(moments, Restricted):
            self.sandwich = self.sandwich.of(moments.directions)

    def expanded(self, params: Array) -> Array:
        """Add to the free parameters those that constraints determine."""
        return self.moments.expand(params) if isinstance(self.moments, Restricted) else params

    def unneeded_whitener(self) -> Matrix:
        """Get the weight that the plan asks for, which exact identification had no use for."""
        plan, moments = self.plan, self.moments
        if plan.method.weighted:
            cov = moments.covariance(self.estimate.params, plan.weighting, plan.center)
            with suppress(NotApplicable):
                return moments.whitener(cov, plan.weighting)
        return identity(moments.size) if plan.first_whitener is None else plan.first_whitener

    @property
    def efficient(self) -> bool:
        """Whether the last weight estimates the inverse of the S that inference uses."""
        return self.estimate.weighting is not None and self.plan.weighting == self.plan.cov

    @property
    def df_tests(self) -> int | None:
        """The degrees of freedom of t and F; None where tests are normal and χ²."""
        return self.counts.df_tests if self.plan.small else None

    @cached_property
    def estimator(self) -> Covariance:
        """The estimator of S behind the standard errors, with its bandwidth settled."""
        from_weight = self.plan.cov_form in ("efficient", "windmeijer")
        if (
            self.estimate.weighting
            and self.efficient
            and (self.plan.method.searches or from_weight)
        ):
            return self.estimate.weighting
        return self.moments.tuned(self.estimate.params, self.plan.cov, self.plan.center)

    @cached_property
    def moment_cov(self) -> Matrix:
        """S at the estimate."""
        return self.moments.covariance(self.estimate.params, self.estimator, self.plan.center)

    @cached_property
    def influence(self) -> Influence:
        estimate = self.estimate
        return estimate.influence or Influence.of(self.moments, estimate.params, estimate.whitener)

    @cached_property
    def estimating_cov(self) -> Matrix:
        """S of the moments that the estimator used, which may be more than the model's."""
        used = self.influence.moments
        if used is self.moments:
            return self.moment_cov
        return used.covariance(self.estimate.params, self.estimator, self.plan.center)

    def _sandwich(self) -> Sandwich:
        try:
            bread, meat = self._bread_and_meat()
            factor = self.counts.factors[:, None] if self.plan.small else 1.0
        except NotApplicable as reason:
            raise GMMError(
                f"These standard errors cannot be computed, because {reason}. "
                'Use cov_form="sandwich" and small=False.'
            ) from None
        bread = bread * np.sqrt(factor / self.moments.rows.n)
        if not (np.isfinite(bread).all() and np.isfinite(meat).all()):
            raise GMMError(
                "The standard errors are not finite: the moments do not determine the parameters "
                "at the estimate, or the data overflow. Rescale the data, or change the model."
            )
        return self._repaired(Sandwich(bread, meat))

    def _bread_and_meat(self) -> tuple[Array, Array]:
        line, form = self.influence, self.plan.cov_form
        unit = np.eye(len(line.bread))
        if line.classical_meat is not None and isinstance(self.plan.cov, Unadjusted):
            return line.bread, line.classical_meat
        # With exact identification there was no second step, and all forms are the sandwich.
        vouched = not self.plan.method.weighted and self.moments.overidentification
        if form == "sandwich" or (self.estimate.weighting is None and not vouched):
            return line.bread, sandwiched(line.selection, self.estimating_cov)
        if form == "updated":
            whitener = self.moments.whitener(self.moment_cov, self.estimator)
            return Influence.of(self.moments, self.estimate.params, whitener).bread, unit
        return line.bread, unit if form == "efficient" else self._windmeijer_meat()

    def weight_sensitivity(self, at: Array) -> Array:
        """Compute Windmeijer's D: how the estimate moves with the parameters inside its weight.

        Both are in the units of the bread, so D in the parameters' units is bread · D · bread⁻¹.
        """
        line, moments, whitener = self.influence, self.moments, self.estimate.whitener
        tilt = whitener.T @ (whitener @ moments.mean(self.estimate.params))

        def pull(params: Array) -> Array:
            cov = moments.covariance(params, self.estimator, self.plan.center)
            return line.selection @ (cov @ tilt)

        root_n = np.sqrt(moments.rows.n)
        return along(pull, at, line.bread / root_n) * root_n

    def _windmeijer_meat(self) -> Array:
        line, first = self.influence, self.estimate.first
        assert first is not None
        unit = np.eye(len(line.bread))
        if self.plan.method.iterates:
            # At a fixed point the weight's error feeds back without end (Hansen and Lee 2021).
            feedback = np.linalg.inv(unit - self.weight_sensitivity(self.estimate.params))
            return feedback @ feedback.T
        first_cov = self.moments.covariance(first.params, self.estimator, self.plan.center)
        shift = self.weight_sensitivity(first.params)
        before = Influence.of(self.moments, first.params, first.whitener)
        slope = line.selection @ self.moments.jacobian(self.estimate.params)
        through_weight = sandwiched(shift @ slope @ before.bread @ before.selection, first_cov)
        return unit + shift + shift.T + through_weight

    def _repaired(self, sandwich: Sandwich) -> Sandwich:
        values, vectors = np.linalg.eigh(sandwich.meat)
        if values[0] >= -1e-9 * abs(values[-1]):
            return sandwich
        caution = (
            f"The covariance of the estimates ({self.estimator.describe()}) is not positive "
            "definite, as happens with few clusters in one direction, or with the truncated and "
            "Tukey-Hanning kernels. "
        )
        if (sandwich.variances >= 0).all():
            self.cautions.append(caution + "Some joint tests will not apply.")
            return sandwich
        self.cautions.append(caution + "Its negative eigenvalues are set to zero.")
        return Sandwich(sandwich.bread, (vectors * np.maximum(values, 0)) @ vectors.T)
