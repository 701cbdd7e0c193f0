"""The jackknife: the spread of the estimates when each cluster or row is left out in turn."""

import numpy as np

from gmmformula.errors import GMMError
from gmmformula.estimation.plan import Estimate, Plan
from gmmformula.inference.batches import LinearBatches
from gmmformula.inference.units import Units, reestimate
from gmmformula.moments.base import Moments
from gmmformula.numerics.linalg import Array
from gmmformula.numerics.progress import report_progress


def jackknife_deviations(moments: Moments, plan: Plan, estimate: Estimate) -> Array:
    """Compute each unit's deviation, scaled so that their products add up to the covariance."""
    units = Units.of(moments.rows, plan.cov, "The jackknife")
    total = units.copies.sum()
    deviations = np.full((units.count, len(estimate.params)), np.nan)
    if batches := LinearBatches.of(moments, plan, units, estimate):
        deviations = batches.left_out()
    for unit in np.flatnonzero(np.isnan(deviations).any(axis=1)):
        report_progress(f"Jackknife: {unit + 1:,} of {units.count:,}")
        rows = units.repeated(units.copies - (np.arange(units.count) == unit))
        try:
            deviations[unit] = reestimate(moments, plan, rows, estimate.params) - estimate.params
        except GMMError as error:
            raise GMMError(
                f"The jackknife cannot leave out every {plan.cov.noun}. Without one of them: "
                f'{error} Use absorb= for dummies of clusters, or cov_form="sandwich".'
            ) from None
    return deviations * np.sqrt(units.copies * (total - 1) / total)[:, None]
