"""Andrews and Fair's (1988) test that the parameters are the same before and after a date."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gmmformula.covariance import Scores
from gmmformula.errors import GMMError, NotApplicable
from gmmformula.inference.fit import Fit
from gmmformula.inference.hypothesis import Reference
from gmmformula.inference.sandwich import Sandwich
from gmmformula.inference.units import refitted
from gmmformula.numerics.linalg import Array, dense, sandwiched
from gmmformula.numerics.rows import LocalRows, Resample


def regimes(rows: LocalRows, period: int) -> list[Resample]:
    """Split the rows where a period begins."""
    later = rows.period_of(rows.whole) >= period
    return [Resample(rows, np.flatnonzero(side)) for side in (~later, later)]


def break_statistic(fit: Fit, period: int) -> tuple[float, Reference]:
    """Fit each regime as the whole was, and compare the two estimates."""
    rows, fits = fit.moments.rows.local("break_test"), []
    sides = regimes(rows, period)
    try:
        for side in sides:
            if side.n <= fit.counts.parameters.max():
                raise GMMError("It has no more rows than parameters.")
            moments = refitted(fit.moments, side, fit.estimate.params)
            fits.append(Fit(moments, fit.plan.nearby()))
            if failure := fits[-1].estimate.failure:
                raise GMMError(f"The estimation did not converge: {failure}.")
    except GMMError as error:
        raise NotApplicable(f"a regime cannot be fitted. {error}"[:-1]) from None
    breads = [one.free_sandwich.bread for one in fits]
    if fit.estimator.groupings or not (fit.estimator.serial or fit.estimator.unit == ()):
        meat, reference = _joint_meat(fit, rows, fits, sides), fit.sandwich.reference
        if fit.plan.cov_form != "sandwich":
            count = len(meat) // 2
            breads = [*map(_bread_for, fits, (meat[:count, :count], meat[count:, count:]))]
    else:
        before, after = (one.free_sandwich.meat for one in fits)
        meat, reference = np.block([[before, 0 * after], [0 * before, after]]), _welch(*fits)
    change = fits[0].estimate.params - fits[1].estimate.params
    return Sandwich(np.hstack([breads[0], -breads[1]]), meat).wald(change), reference


def _welch(before: Fit, after: Fit) -> Reference:
    """Combine the degrees of freedom of two variances, the larger being the shorter regime's."""
    first, second = before.sandwich.reference, after.sandwich.reference
    if first.df is None or second.df is None:
        return first
    share = after.counts.rows / (before.counts.rows + after.counts.rows)
    return replace(first, df=int(1 / (share**2 / first.df + (1 - share) ** 2 / second.df) + 1e-9))


def _bread_for(regime: Fit, meat: Array) -> Array:
    """Find the bread that turns the meat of a regime's scores into its own form of covariance.

    The scores then give only the correlation between the regimes.
    """
    try:
        lower = np.linalg.cholesky(meat)
    except np.linalg.LinAlgError:
        raise NotApplicable("a regime has too few clusters for this cov_form") from None
    own, root = regime.free_sandwich, regime.influence.bread @ lower
    values, vectors = np.linalg.eigh(sandwiched(np.linalg.solve(root, own.bread), own.meat))
    return root @ (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T @ np.linalg.inv(lower)


def _joint_meat(fit: Fit, rows: LocalRows, fits: list[Fit], sides: list[Resample]) -> Array:
    """Allow for clusters that have rows in both regimes, and so tie the two estimates together."""
    count = len(fit.estimate.params)
    scores = np.zeros((rows.length, 2, count))
    for number, (one, side) in enumerate(zip(fits, sides, strict=True)):
        line = one.influence
        own = line.moments.contributions(one.estimate.params, line.moments.rows.local("").whole)
        scale = np.sqrt(rows.n / side.n)
        scores[side.origins, number] = own @ line.moments.inverse_root @ line.selection.T * scale
    flat = scores.reshape(rows.length, -1)
    joint = Scores(rows, lambda block: flat[block.first : block.first + len(block)], 2 * count)
    return dense(fit.estimator.estimate(joint))
