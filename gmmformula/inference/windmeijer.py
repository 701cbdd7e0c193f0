"""Windmeijer's (2005) correction, for the noise that an estimated weight passes on."""

import numpy as np

from gmmformula.estimation.plan import Estimate, Influence, Plan
from gmmformula.moments.base import Moments
from gmmformula.numerics.derivatives import along
from gmmformula.numerics.linalg import Array, sandwiched


def weight_sensitivity(moments: Moments, plan: Plan, estimate: Estimate, line: Influence) -> Array:
    """Compute D: how the estimate moves with the parameters inside its weight.

    Both are in the units of the bread, so D in the parameters' units is bread · D · bread⁻¹.
    """
    assert estimate.first is not None and estimate.weighting is not None
    whitener, weighting = estimate.whitener, estimate.weighting
    tilt = whitener.T @ (whitener @ moments.mean(estimate.params))

    def pull(params: Array) -> Array:
        return line.selection @ (moments.covariance(params, weighting, plan.center) @ tilt)

    inside = estimate.params if plan.method.iterates else estimate.first.params
    root_n = np.sqrt(moments.rows.n)
    return along(pull, inside, line.bread / root_n) * root_n


def windmeijer_meat(moments: Moments, plan: Plan, estimate: Estimate, line: Influence) -> Array:
    """Compute the meat of an efficient estimate whose weight came from an earlier one."""
    first, weighting, unit = estimate.first, estimate.weighting, np.eye(len(line.bread))
    assert first is not None and weighting is not None
    if plan.method.iterates:
        # At a fixed point the weight's error feeds back without end (Hansen and Lee 2021).
        feedback = np.linalg.inv(unit - weight_sensitivity(moments, plan, estimate, line))
        return feedback @ feedback.T
    first_cov = moments.covariance(first.params, weighting, plan.center)
    shift = weight_sensitivity(moments, plan, estimate, line)
    before = Influence.of(moments, first.params, first.whitener)
    slope = line.selection @ moments.jacobian(estimate.params)
    through_weight = sandwiched(shift @ slope @ before.bread @ before.selection, first_cov)
    return unit + shift + shift.T + through_weight
