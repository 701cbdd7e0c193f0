"""What a summary advises. Each call that it names has its size in docs/validation.md."""

from __future__ import annotations

from gmmformula.inference.adequacy import shortage
from gmmformula.inference.fit import COV_FORMS, Fit
from gmmformula.inference.reduced_form import ReducedForm

_NOTHING = "No test here is known to keep its size in such a sample"
_FEWEST = 10  # clusters; fewer were not simulated
_SHORTEST = 80  # periods


def in_small_samples(fit: Fit) -> list[str]:
    """Say so if there is too little independent information for the tests shown."""
    estimator, rows = fit.estimator, fit.moments.rows
    # An estimated weight passes on the noise of all its moments, unless the errors allow for it.
    allowed_for = fit.plan.cov_form == "windmeijer" or COV_FORMS[fit.plan.cov_form].by_refitting
    noisy_weight = fit.efficient and not allowed_for
    short = shortage(estimator, rows, 1 + (fit.moments.overidentification if noisy_weight else 0))
    if not short:
        return []
    remedy = f"{_NOTHING}."
    if estimator.unit is not None and (fit.counts.clusters or rows.n) >= _FEWEST:
        names = fit.moments.parameters
        name = next((one for one in names if not one.endswith("Intercept")), names[0])
        remedy = f"Use res.wild_test({{{name!r}: 0}}) and res.conf_set({name!r}, 'wild')."
    elif estimator.serial and not estimator.groupings and len(rows.periods) >= _SHORTEST:
        remedy = "Use cov_type=gf.EWC()."
    return [f"The tests above may reject too often, since {short}. {remedy}"]


def under_weak_instruments(form: ReducedForm) -> str:
    """Name the set that keeps its level however weak the instruments are."""
    estimator, rows, count = form.estimator, form.moments.rows, form.count
    name, sums = form.names[0], form.counts.cosines or form.counts.clusters
    if sums is not None and sums <= count:
        return f"{_NOTHING}: use fewer instruments."
    if form.counts.unabsorbed < 0.95:
        return f"Use res.conf_set({name!r}) after a fit with small=True."
    if not shortage(estimator, rows, count):
        return f"Use res.conf_set({name!r})."
    if estimator.unit is not None and (sums or rows.n) >= _FEWEST:
        if len(form.names) == 1:
            return f"Use res.conf_set({name!r}, 'wild-ar')."
        return f"Use res.conf_set({name!r}, impose_null=True)."
    if estimator.serial and not estimator.groupings and len(rows.periods) >= _SHORTEST:
        return f"Use res.conf_set({name!r}, impose_null=True)."
    return f"{_NOTHING}."
