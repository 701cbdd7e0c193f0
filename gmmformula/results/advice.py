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


def robust_set(form: ReducedForm) -> tuple[str, bool | None] | None:
    """Choose `conf_set`'s method and impose_null, which hold however weak the instruments."""
    estimator, rows = form.estimator, form.moments.rows
    if _too_many_instruments(form):
        return None
    if needs_small(form) or not shortage(estimator, rows, form.count):
        return "ar", None
    sums = form.counts.cosines or form.counts.clusters
    if estimator.unit is not None and (sums or rows.n) >= _FEWEST:
        return ("wild-ar", None) if len(form.names) == 1 else ("ar", True)
    if estimator.serial and not estimator.groupings and len(rows.periods) >= _SHORTEST:
        return "ar", True
    return None


def under_weak_instruments(form: ReducedForm) -> str:
    """Name the call that gives that set."""
    if (chosen := robust_set(form)) is None:
        return (
            f"{_NOTHING}: use fewer instruments." if _too_many_instruments(form) else f"{_NOTHING}."
        )
    arguments = [repr(form.names[0])]
    if chosen[0] != "ar":
        arguments.append(repr(chosen[0]))
    if chosen[1]:
        arguments.append("impose_null=True")
    after = " after a fit with small=True" if needs_small(form) else ""
    return f"Use res.conf_set({', '.join(arguments)}){after}."


def needs_small(form: ReducedForm) -> bool:
    """Say whether so much is absorbed that the set holds only after small=True."""
    return form.counts.unabsorbed < 0.95


def _too_many_instruments(form: ReducedForm) -> bool:
    sums = form.counts.cosines or form.counts.clusters
    return sums is not None and sums <= form.count
