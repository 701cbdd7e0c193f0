"""Andrews and Fair's (1988) test that the parameters are the same before and after a date."""

from __future__ import annotations

import numpy as np

from gmmformula.covariance import Scores
from gmmformula.errors import GMMError, NotApplicable
from gmmformula.inference.fit import Fit
from gmmformula.inference.sandwich import Sandwich
from gmmformula.inference.units import refitted
from gmmformula.numerics.linalg import Array, dense
from gmmformula.numerics.rows import LocalRows, Resample


def regimes(rows: LocalRows, period: int) -> list[Resample]:
    """Split the rows where a period begins."""
    later = rows.period_of(rows.whole) >= period
    return [Resample(rows, np.flatnonzero(side)) for side in (~later, later)]


def break_statistic(fit: Fit, period: int) -> float:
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
    before, after = (one.free_sandwich for one in fits)
    bread = np.hstack([before.bread, -after.bread])
    meat = np.block([[before.meat, 0 * after.meat], [0 * before.meat, after.meat]])
    if fit.estimator.groupings or not (fit.estimator.serial or fit.estimator.unit == ()):
        meat = _joint_meat(fit, rows, fits, sides)
    return Sandwich(bread, meat).wald(fits[0].estimate.params - fits[1].estimate.params)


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
