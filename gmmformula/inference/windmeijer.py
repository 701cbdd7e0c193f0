"""Windmeijer's (2005) correction, for the noise that an estimated weight passes on."""

import numpy as np

from gmmformula.covariance import Scores
from gmmformula.estimation.plan import Estimate, Influence, Plan
from gmmformula.inference.units import Units
from gmmformula.moments.base import Moments
from gmmformula.numerics.derivatives import along
from gmmformula.numerics.linalg import Array, sandwiched
from gmmformula.numerics.rows import Block


def weight_sensitivity(moments: Moments, plan: Plan, estimate: Estimate, line: Influence) -> Array:
    """Compute D: how the estimate moves with the parameters inside its weight.

    Both are in the units of the bread, so D in the parameters' units is bread · D · bread⁻¹.
    """
    assert estimate.first is not None and estimate.weighting is not None
    whitener, weighting = estimate.whitener, estimate.weighting
    tilt = whitener.T @ (whitener @ moments.mean(estimate.params))
    inside = estimate.params if plan.method.iterates else estimate.first.params
    if moments.analytic and weighting.needs_rows and weighting.unit is not None:
        units = Units(moments.rows, weighting.unit)
        return (
            line.selection
            @ _covariance_slopes(moments, inside, units, plan.center, tilt)
            @ line.bread
        )

    def pull(params: Array) -> Array:
        return line.selection @ (moments.covariance(params, weighting, plan.center) @ tilt)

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


def _covariance_slopes(
    moments: Moments, params: Array, units: Units, center: bool, tilt: Array
) -> Array:
    """Differentiate S v, for a fixed v and S = Σ gᵢgᵢ'/n: it is Σ [Gᵢ (v'gᵢ) + gᵢ (v'Gᵢ)]/n."""
    combination = moments.inverse_root @ tilt
    means = np.zeros((moments.size, 1 + len(params)))
    if center:
        means = np.column_stack([moments.mean(params), moments.jacobian(params)])

    def tilted(block: Block) -> Array:
        level = moments.contributions(params, block) @ combination
        both = np.column_stack([level, moments.gradients(params, combination, block)])
        return block.centered(both, tilt @ means)

    of_unit, written = (
        units.totals(Scores(moments.rows, tilted, means.shape[1])),
        moments.root.T @ means,
    )

    def total(block: Block) -> Array:
        both = of_unit(block)
        level, slopes = both[:, 0], both[:, 1:]
        sums = moments.summed_slopes(params, level, block)
        sums += moments.contributions(params, block).T @ slopes
        count = both.sum(axis=0) if block.copies is None else block.copies @ both
        return sums - written[:, 1:] * count[0] - np.outer(written[:, 0], count[1:])

    return moments.inverse_root.T @ moments.rows.mean(total)
