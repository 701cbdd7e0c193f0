"""Empirical likelihood and exponential tilting, as in Newey and Smith (2004).

Both reweight the rows until the moments hold exactly, and choose the parameters that need the
least reweighting. Dependent rows are summed in blocks first, as in Kitamura (1997).
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from gmmformula.errors import GMMError
from gmmformula.estimation.continuous import CUE, descend
from gmmformula.estimation.plan import Estimate, Plan, Tilting
from gmmformula.estimation.steps import two_step
from gmmformula.moments.base import Moments
from gmmformula.numerics.linalg import Array, dense

# A concave function of λ'g, with its slope and minus its curvature, which are 0, 1, 1 at zero.
Carrier = Callable[[Array, float], tuple[Array, Array, Array]]
_PURPOSE = "Empirical likelihood"


def _safe_logarithm(index: Array, n: float) -> tuple[Array, Array, Array]:
    """Owen's log(1 + x), continued as a parabola below 1/n, where no solution lies."""
    floor = 1 / n
    safe, below = np.maximum(1 + index, floor), np.minimum(1 + index - floor, 0) / floor
    return np.log(safe) + below - below**2 / 2, (1 - below) / safe, 1 / safe**2


def _exponential(index: Array, n: float) -> tuple[Array, Array, Array]:
    weights = np.exp(-index)
    return -np.expm1(-index), weights, weights


@dataclass(frozen=True)
class _Reweighting:
    multipliers: Array
    value: float
    weights: Array


def _saddle_point(carrier: Carrier, moments: Moments, plan: Plan) -> Estimate:
    """Solve the saddle-point problem, starting from the two-step estimate."""
    moments.rows.local(_PURPOSE)
    start = two_step(moments, plan)
    weighting = start.weighting or moments.tuned(start.params, plan.weighting, False)
    blocking, whole = weighting.blocking(moments.rows), moments.rows.local(_PURPOSE).whole
    if not moments.overidentification:
        copies = np.ones(len(whole)) if whole.copies is None else whole.copies
        return replace(start, tilting=Tilting(copies / copies.sum(), 0.0, 0.0))
    whitening = moments.inverse_root @ dense(start.whitener).T

    def blocked(params: Array) -> Array:
        rows = moments.rows.collect(lambda block: moments.contributions(params, block), _PURPOSE)
        return blocking.of(rows) @ whitening

    def height(params: Array) -> float:
        found = _reweight(blocked(params), carrier, blocking.copies)
        return np.inf if found is None else 2 * found.value / blocking.overlap

    def criterion(params: Array) -> tuple[float, Array]:
        found = _reweight(blocked(params), carrier, blocking.copies)
        if found is None:
            return np.inf, params
        combination = whitening @ found.multipliers
        slopes = moments.rows.collect(
            lambda block: moments.gradients(params, combination, block), _PURPOSE
        )
        return found.value / blocking.overlap, found.weights @ blocking.of(
            slopes
        ) / blocking.overlap

    if _reweight(blocked(start.params), carrier, blocking.copies) is None:
        raise GMMError(
            "Zero lies outside the convex hull of the moments at the two-step estimate: no "
            "positive probabilities on these rows make them hold. The model is far from the data, "
            'or has too many moments for this sample. Use fewer moments, or fit("cue").'
        )
    estimate = descend(moments, criterion, height, start, plan)
    values = blocked(estimate.params)
    final = _reweight(values, carrier, blocking.copies)
    assert final is not None
    weights = final.weights
    if blocking.matrix is not None:
        weights = blocking.matrix.T @ weights * (1 if whole.copies is None else whole.copies)
    squares = (values @ final.multipliers) ** 2 * (
        1 if blocking.copies is None else blocking.copies
    )
    tilting = Tilting(
        weights / weights.sum(),
        2 * final.value / blocking.overlap,
        float(squares.sum()) / blocking.overlap,
    )
    whitener = moments.whitener(moments.covariance(estimate.params, weighting, False), weighting)
    return replace(estimate, whitener=whitener, tilting=tilting)


def _reweight(values: Array, carrier: Carrier, copies: Array | None) -> _Reweighting | None:
    """Maximize the sum of carrier(λ'g) by Newton's method. There is no maximum outside the hull."""
    if not np.isfinite(values).all():
        return None
    multipliers, n = np.zeros(values.shape[1]), len(values) if copies is None else copies.sum()

    def terms(index: Array) -> Sequence[Array]:
        return carrier(index, n) if copies is None else [copies * one for one in carrier(index, n)]

    level, slope, curvature = terms(np.zeros(len(values)))
    for _ in range(100):
        try:
            step = np.linalg.solve((values.T * curvature) @ values, slope @ values)
        except np.linalg.LinAlgError:
            return None
        move = values @ step
        if slope @ move < 1e-18 * slope.sum():
            return _Reweighting(multipliers, float(level.sum()), slope)
        for length in 0.5 ** np.arange(40):
            index = values @ multipliers + length * move
            with np.errstate(over="ignore"):
                trial = terms(index)
            if trial[0].sum() >= level.sum() - 1e-12 * np.abs(level).sum():
                break
        multipliers, (level, slope, curvature) = multipliers + length * step, trial
        if index.min() >= 0:  # λ separates zero from every row
            return None
    return None


for _name, _title, _carrier in (
    ("el", "empirical likelihood", _safe_logarithm),
    ("et", "exponential tilting", _exponential),
):
    replace(
        CUE,
        name=_name,
        title=_title,
        estimate=partial(_saddle_point, _carrier),
        takes=("winitial",),
        reweights=True,
        criterion=f"{_name.upper()} likelihood ratio",
    ).declared()
