"""Estimators that build one instrument for each parameter, and then use simple IV."""

from dataclasses import replace

import numpy as np

from gmmformula.errors import GMMError, counted
from gmmformula.estimation.minimize import check_determined, minimize
from gmmformula.estimation.plan import Estimate, Influence, Method, Plan, Structure
from gmmformula.estimation.steps import one_step
from gmmformula.moments.instrumented import InstrumentedMoments, Instruments
from gmmformula.numerics.columns import ColumnSpace
from gmmformula.numerics.linalg import Array, identity, independent_columns
from gmmformula.numerics.rows import Block


def jackknife(moments: InstrumentedMoments, plan: Plan) -> Estimate:
    """Predict each row's regressors without that row: JIVE1 of Angrist, Imbens and Krueger."""
    block, basis = _sample(moments, "Jackknife IV")
    leverage = (block.weighted(basis) * basis).sum(axis=1, keepdims=True) / len(block)
    if alone := int((leverage > 1 - 1e-9).sum()):
        raise GMMError(
            f"Jackknife IV cannot leave out {counted(alone, 'row')} that the instruments single "
            "out, as a dummy for one row does. Drop those rows or that instrument."
        )
    regressors = moments.slopes(moments.start, block, 0)
    fitted = (_projected(regressors, block, basis) - leverage * regressors) / (1 - leverage)
    return _simple_iv(moments, fitted, moments.start, plan)


def split_sample(moments: InstrumentedMoments, plan: Plan) -> Estimate:
    """Predict each half's regressors from the other half (Angrist and Krueger 1995).

    Both halves are used in both roles. Clusters are never split.
    """
    block, basis = _sample(moments, "Split-sample IV")
    units = block.groups[plan.cov.groupings[0]] if plan.cov.groupings else np.arange(len(block))
    half = np.random.default_rng(plan.seed).permutation(units.max() + 1)[units] % 2 == 0
    regressors = moments.slopes(moments.start, block, 0)
    known, target = block.weighted(basis, 0.5), block.weighted(regressors, 0.5)
    fitted = np.empty_like(regressors)
    for side in (half, ~half):
        if len(independent_columns(known[~side], 1e-9)) < basis.shape[1]:
            raise GMMError(
                "The instruments are collinear in one half of the sample, as rare dummies make "
                'them. Try another seed, or fit("jive").'
            )
        fitted[side] = basis[side] @ np.linalg.lstsq(known[~side], target[~side], rcond=None)[0]
    return _simple_iv(moments, fitted, moments.start, plan)


def optimal(moments: InstrumentedMoments, plan: Plan) -> Estimate:
    """Use Chamberlain's instruments E[∂u/∂b | z] / Var(u | z), both fitted after a first step.

    The mean is linear in z, and so is the log of the variance, as in Harvey (1976).
    """
    if len(moments.uses) > 1:
        raise GMMError('Optimal instruments are offered for one equation. Use "twostep".')
    block, basis = _sample(moments, "A fit with optimal instruments")
    first = one_step(moments, plan)
    squares = block.weighted(moments.residuals(first.params, block) ** 2)
    if not squares.any():
        return first
    # The floors keep a residual or a variance near zero from deciding everything.
    logs = np.log(squares / squares.mean() + 1e-6)
    level = logs.mean()
    variance = np.exp(_projected(logs - level, block, basis))
    variance = np.maximum(variance, 0.01 * np.median(variance))
    slopes = _projected(moments.slopes(first.params, block, 0), block, basis)
    estimate = _simple_iv(moments, slopes / variance, first.params, plan)
    return replace(estimate, first=first, steps=2, failure=estimate.failure or first.failure)


def _sample(moments: InstrumentedMoments, purpose: str) -> tuple[Block, Array]:
    block = moments.rows.local(purpose).whole
    return block, moments.instruments[0].orthonormal(block)


def _projected(values: Array, block: Block, basis: Array) -> Array:
    return basis @ (basis.T @ block.weighted(values)) / len(block)


def _simple_iv(moments: InstrumentedMoments, built: Array, start: Array, plan: Plan) -> Estimate:
    rows = moments.rows.local("Constructed instruments")
    width, k = rows.whole.values.shape[1], len(start)
    wider = rows.replaced(values=np.asfortranarray(np.hstack([rows.whole.values, built])))
    space = ColumnSpace.of(wider)
    check_determined(moments, start, space.factor[:, width:])
    extra = Instruments.of(space, range(width, width + k), moments.parameters)
    both = moments.with_instruments([*moments.instruments, extra], space)
    only_extra = np.eye(both.size)[moments.size :]
    found = minimize(both, only_extra, start, plan)
    line = Influence.of(both, found.params, only_extra)
    return replace(found, whitener=identity(moments.size), influence=line)


_JIVE = Method(
    "jive", "jackknife IV", jackknife, (), Structure.LINEAR_IV, criterion=None
).declared()
replace(
    _JIVE, name="splitsample", title="split-sample IV", estimate=split_sample, takes=("seed",)
).declared()
_RESIDUAL = Structure.INSTRUMENTS | Structure.ONE_EQUATION
Method("optimal", "optimal instruments", optimal, needs=_RESIDUAL, criterion=None).declared()
