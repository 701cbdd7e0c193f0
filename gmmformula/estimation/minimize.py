"""One GMM step: minimize |F g(b)|² for a given whitener F."""

from collections.abc import Callable
from dataclasses import replace
from itertools import compress

import numpy as np

from gmmformula.covariance import Robust
from gmmformula.covariance.whitening import equation_scale
from gmmformula.errors import GMMError, NotApplicable, listing
from gmmformula.estimation.plan import Estimate, Influence, Plan
from gmmformula.moments.base import Moments
from gmmformula.numerics.linalg import (
    Array,
    Matrix,
    dense,
    independent_columns,
    least_squares,
    lengths,
    sandwiched,
)
from gmmformula.numerics.progress import report_progress
from gmmformula.numerics.search import held_by_bounds, is_bounded, trust_region

# A search has converged when a Gauss-Newton step would move less than this many standard errors.
_CONVERGED = 1e-4
# A change of the mean moments, in their standard deviations, that counts as none.
_FLAT = 1e-7


def minimize(moments: Moments, whitener: Matrix, start: Array, plan: Plan) -> Estimate:
    """Solve a linear model, or search from the start values."""
    if not len(start):
        return Estimate(start, whitener)
    if moments.linear:
        slopes = whitener @ moments.jacobian(start)
        if slopes.shape[0] < len(start):
            raise NotApplicable("the weight matrix has a lower rank than there are coefficients")
        zero = np.zeros(len(start))
        return Estimate(least_squares(slopes, -(whitener @ moments.mean(zero))), whitener)

    def search(point: Array) -> tuple[Estimate, float]:
        found = _search(moments, whitener, point, plan.maxiter)
        return found, float(np.sum((whitener @ moments.mean(found.params)) ** 2))

    return best_of_starts(moments, search, start, plan)


def criterion(moments: Moments, params: Array, whitening: Matrix) -> float:
    """Compute n |F g|²."""
    return moments.rows.n * float(np.sum((whitening @ moments.mean(params)) ** 2))


def best_of_starts(
    moments: Moments, search: Callable[[Array], tuple[Estimate, float]], start: Array, plan: Plan
) -> Estimate:
    """Search from `start` and from random points, keep the lowest minimum, and tell of others."""
    if plan.starts == 1:
        return search(start)[0]
    random = np.random.default_rng(plan.seed)
    low, high = moments.bounds
    boxed = np.isfinite(low) & np.isfinite(high)
    found, refusal = [], GMMError("The moments are not finite at any start.")
    for attempt in range(plan.starts):
        report_progress(f"Start {attempt + 1} of {plan.starts}")
        point = start + 2 * np.where(start, np.abs(start), 1) * random.standard_normal(len(start))
        point[boxed] = random.uniform(low[boxed], high[boxed])
        point = np.clip(point, low, high) if attempt else start
        try:
            with np.errstate(all="ignore"):
                if np.isfinite(moments.mean(point)).all():
                    found.append(search(point))
        except GMMError as error:  # a wild start may end where the model is not identified
            refusal = error
    if not found:
        raise refusal
    found.sort(key=lambda pair: (pair[0].failure is not None, pair[1]))
    best = found[0][0]
    if best.failure:
        return best
    nearby = 0.05 * standard_errors(moments, best.params, best.whitener) + 1e-8 * abs(best.params)
    minima: list[tuple[Array, float]] = []
    for one, value in found:
        if not one.failure and not any((abs(one.params - b) <= nearby).all() for b, _ in minima):
            minima.append((one.params, value))
    if len(minima) == 1:
        return best
    others = "; ".join(f"{value:.4g} at {_values(moments, b)}" for b, value in minima[:4])
    caution = f"{plan.starts} starts found {len(minima)} minima, and the lowest is kept: {others}."
    return replace(best, cautions=(*best.cautions, caution))


def standard_errors(moments: Moments, params: Array, whitener: Matrix) -> Array:
    """Compute rough standard errors: the yardstick of every test of convergence."""
    line = Influence.of(moments, params, whitener)
    cov = sandwiched(line.bread @ line.selection, moments.covariance(params, Robust(), False))
    return np.sqrt(np.abs(cov.diagonal()) / moments.rows.n)


def check_determined(moments: Moments, params: Array, slopes: Array) -> None:
    """Refuse parameters that leave the moments unchanged, alone or together."""
    kept = independent_columns(slopes, 1e-9) if np.isfinite(slopes).all() else []
    if len(kept) == len(params):
        return
    lost = next(j for j in range(len(params)) if j not in kept)
    name, unit = moments.parameters[lost], slopes / lengths(slopes)
    reason = "they do not change with it"
    if not np.isfinite(slopes).all():
        lost = int(np.argmin(np.isfinite(slopes).all(axis=0)))
        name, reason = moments.parameters[lost], "their derivative in it is not finite"
    elif unit[:, lost].any():
        shares = np.abs(least_squares(unit[:, kept], unit[:, lost]))
        partners = [moments.parameters[j] for j, s in zip(kept, shares, strict=True) if s > 1e-6]
        reason = f"they change with it just as they do with {listing(partners)}"
    where = "" if moments.linear else f" at {_values(moments, params)}"
    remedy = "" if moments.linear else ", or try other start values"
    raise GMMError(
        f"The moments do not determine {name!r}{where}: {reason}. "
        f"Remove or fix that parameter, or add moments that depend on it{remedy}."
    )


def _search(moments: Moments, whitener: Matrix, start: Array, evaluations: int) -> Estimate:
    def residuals(params: Array) -> Array:
        whitened = whitener @ moments.mean(params)
        report_progress(f"Searching: criterion {whitened @ whitened:.6g}")
        return whitened

    def slopes(params: Array) -> Array:
        return whitener @ moments.jacobian(params)

    with np.errstate(all="ignore"):
        if not np.isfinite(moments.jacobian(start)).all():
            check_determined(moments, start, moments.jacobian(start))
        params = trust_region(residuals, slopes, start, moments.bounds, evaluations)
        cov = dense(moments.covariance(params, Robust(), False))
        jacobian = moments.jacobian(params)
        # Judge the rank in the moments' own units, among those that the weight uses.
        used = dense(whitener).any(axis=0)
        spread = equation_scale(cov, moments.equations)
        if np.isfinite(jacobian).all():
            _check_arrived(moments, start, params, spread)
        check_determined(moments, params, (jacobian / spread[:, None])[used])
        if whitener.shape[0] < moments.size:
            check_determined(moments, params, whitener @ jacobian)
        params, distance, held = _polish(
            moments, whitener, params, jacobian, cov, min(evaluations - 1, 25)
        )

    failure = None
    if not distance < _CONVERGED:
        failure = (
            f"the search stopped {distance:.2g} standard errors short of a minimum. "
            "Try other start values, starts=20, or a larger maxiter"
        )
    return Estimate(params, whitener, failure=failure, held=(*compress(moments.parameters, held),))


def _check_arrived(moments: Moments, start: Array, params: Array, spread: Array) -> None:
    """Refuse estimates that ran off to where the moments, which moved before, no longer do."""
    here, travel = moments.mean(params), params - start

    def change(point: Array) -> float:
        return float(np.abs((moments.mean(point) - here) / spread).max())

    moved = np.flatnonzero(travel)
    effects = (moments.jacobian(params) * travel / spread[:, None])[:, moved]
    _, sizes, directions = np.linalg.svd(effects, full_matrices=False)
    for direction in directions[sizes < _FLAT]:
        share = np.zeros(len(params))
        share[moved] = direction / direction[np.argmax(np.abs(direction))]
        further, back = params + share * travel, params - share * travel
        allowed = (np.clip(further, *moments.bounds) == further).all()
        if allowed and change(further) < 10 * _FLAT and change(back) > 1e3 * _FLAT:
            names = listing(map(repr, compress(moments.parameters, np.abs(share) > 0.01)))
            raise GMMError(
                f"The moments do not determine {names}: the search ran off to where they no "
                f"longer change, at {_values(moments, params)}. A dummy that predicts the outcome "
                "perfectly does that. Remove the parameter, or try other start values."
            )


def _polish(
    moments: Moments, whitener: Matrix, params: Array, jacobian: Array, cov: Array, rounds: int
) -> tuple[Array, float, Array]:
    """Take Gauss-Newton steps while they shrink, and measure the last in standard errors.

    They go by the gradient, which is still precise where the criterion has become too flat to
    tell points apart.
    """
    best = params, np.inf, np.zeros(len(params), bool)
    weight = dense(whitener)
    for attempt in range(rounds + 1):
        residuals, slopes = weight @ moments.mean(params), weight @ jacobian
        if not (np.isfinite(residuals).all() and np.isfinite(slopes).all()):
            break
        held = np.zeros(len(params), bool)
        if is_bounded(moments.bounds):
            reach = np.abs(params) + np.linalg.norm(residuals) / lengths(slopes)
            held = held_by_bounds(params, residuals @ slopes, moments.bounds, reach)
        step, influence = np.zeros(len(params)), least_squares(slopes[:, ~held], weight)
        step[~held] = -least_squares(slopes[:, ~held], residuals)
        errors = np.sqrt(np.abs(sandwiched(influence, cov).diagonal()) / moments.rows.n)
        # An exact fit has no sampling error, and is judged by rounding error.
        yardstick = errors + 1e-9 * np.abs(params[~held]) + 1e-300
        distance = float(np.max(np.abs(step[~held]) / yardstick, initial=0.0))
        if not distance < 0.9 * best[1]:
            break
        best = params, distance, held
        if distance < 1e-9 or distance > 0.1 or attempt == rounds:
            break
        params = np.clip(params + step, *moments.bounds)
        jacobian = moments.jacobian(params)
    return best


def _values(moments: Moments, params: Array) -> str:
    return listing((f"{n} = {v:.4g}" for n, v in zip(moments.parameters, params, strict=True)), 6)
