"""A fit in words: its title, its conventions, its instruments, and what to beware of."""

from __future__ import annotations

from gmmformula.covariance import HAC, Covariance, Robust, Unadjusted
from gmmformula.errors import counted
from gmmformula.estimation import WEIGHTED
from gmmformula.inference.fit import Fit
from gmmformula.results.problem import Equation, Problem

_METHODS = {
    "onestep": "one-step GMM",
    "2sls": "2SLS",
    "twostep": "two-step GMM",
    "iterated": "iterated GMM",
    "cue": "continuously updated GMM",
    "el": "empirical likelihood",
    "et": "exponential tilting",
    "liml": "LIML",
    "fuller": "Fuller's LIML",
    "kclass": "k-class",
    "jive": "jackknife IV",
    "splitsample": "split-sample IV",
    "optimal": "optimal instruments",
    "sequential": "sequential GMM",
    "sur": "seemingly unrelated regressions",
    "3sls": "3SLS",
}
_FORMS = {
    "sandwich": "sandwich form",
    "efficient": "efficient form",
    "updated": "efficient form with S updated",
    "windmeijer": "Windmeijer's correction",
}


def method_name(problem: Problem, fit: Fit) -> str:
    """Name the estimator as an economist would."""
    plan, name = fit.plan, _METHODS[fit.plan.method]
    uninstrumented = fit.moments.linear and not any(e.instrumented for e in problem.equations)
    if problem.variant:
        name = (
            name.replace("GMM", problem.variant) if "GMM" in name else f"{problem.variant}, {name}"
        )
    elif problem.family == "gmm" and not fit.moments.overidentification:
        if plan.method in ("onestep", "2sls", *WEIGHTED):
            name = "OLS" if uninstrumented else "instrumental variables"
    elif problem.family == "system":
        if plan.method == "iterated" and isinstance(plan.weighting, Unadjusted):
            name = "iterated " + _METHODS["sur" if uninstrumented else "3sls"]
        elif uninstrumented:
            name = {"2sls": "OLS", "3sls": _METHODS["sur"]}.get(plan.method, name)
    if problem.family == "nlgmm":
        name = f"nonlinear {name}" if "SLS" in name else f"{name}, nonlinear"
    return name


def covariance_name(problem: Problem, estimator: Covariance, asked: Covariance) -> str:
    """Name an estimator of S, with the rule that chose its bandwidth."""
    if problem.family == "dynamic_panel" and isinstance(estimator, Robust):
        return "robust, clustered by group"
    name = estimator.describe()
    if isinstance(asked, HAC) and asked.rule:
        name = name.replace("bandwidth", f"{asked.rule.title()} bandwidth")
    return name


def form_name(fit: Fit) -> str:
    """Name the form of the covariance; with exact identification all are the sandwich."""
    return _FORMS[fit.plan.cov_form if fit.moments.overidentification else "sandwich"]


def conventions(problem: Problem, fit: Fit) -> str:
    """State what lies behind the numbers."""
    plan, estimate, clauses = fit.plan, fit.estimate, []
    errors = covariance_name(problem, fit.estimator, plan.cov)
    weight = estimate.weighting and covariance_name(problem, estimate.weighting, plan.weighting)
    if weight and weight != errors:
        clauses.append(f"weight matrix {weight}")
    if plan.first_whitener is not None and fit.moments.overidentification:
        clauses.append(f"first weight {plan.first_weight_name}")
    clauses += [
        f"{'weight matrix and ' * (weight == errors)}standard errors {errors}",
        form_name(fit),
    ]
    clauses.append("moments centered" if plan.center else "moments not centered")
    factor = "n/(n-k)" if fit.clusters is None else "G/(G-1) * (n-1)/(n-k)"
    small = f"small-sample factor {factor}, t({fit.df_tests})"
    clauses.append(small if plan.small else "no small-sample factor")
    if estimate.kappa is not None:
        clauses.append(f"kappa = {estimate.kappa:.6f}")
        clauses += ["2SLS's meat"] * (plan.projected_meat and plan.cov.needs_rows)
    if plan.method == "iterated" and estimate.steps > 1:
        clauses.append(counted(estimate.steps, "step"))
    if plan.method == "splitsample" or plan.starts > 1:
        clauses.append(f"seed {plan.seed}")
    return "Conventions: " + "; ".join(clauses) + "."


def instrument_notes(problem: Problem) -> list[str]:
    """Say what was instrumented, and by what."""
    equations = problem.equations
    if len({tuple(one.instruments) for one in equations}) > 1 or len(equations) == 1:
        return [note for one in equations for note in _equation_notes(one)]
    notes = [note for one in equations for note in _equation_notes(one, with_instruments=False)]
    if notes:
        notes.append(f"Instruments in every equation: {', '.join(equations[0].instruments)}")
    return notes


def sample_notes(problem: Problem, fit: Fit) -> list[str]:
    """Say what was dropped or absorbed."""
    reasons = {"missing": "with missing values", "zero weight": "of zero weight"}
    if any("lag(" in name for name in (*fit.moments.names, *fit.moments.parameters)):
        reasons["missing"] += " or lags"
    dropped = [
        f"{counted(count, 'row')} {reasons[why]}" if why in reasons else counted(count, why)
        for why, count in problem.sample.dropped.items()
    ]
    notes = [f"Dropped: {', '.join(dropped)}."] if dropped else []
    if problem.absorbed:
        moments = fit.moments
        spent = f"{counted(moments.absorbed, 'degree')} of freedom"
        if moments.nested and fit.clusters:
            spent += f", {moments.nested:,} nested in clusters"
        notes.append(f"Absorbed: {', '.join(problem.absorbed)} ({spent}).")
        if moments.absorbed - moments.nested > 0.05 * moments.nobs:
            ignoring = "J, C and weak-instrument tests"
            ignoring += "" if fit.plan.small else " and, without small=True, the standard errors"
            notes[-1] += (
                f" These are many, and {ignoring} do not allow for them, so tests reject too "
                "often. Clustering by the largest effect mends that."
            )
    return notes


def alerts(fit: Fit) -> list[str]:
    """Say what no reader of the estimates may miss."""
    failure = fit.estimate.failure
    return [f"The estimation did not converge: {failure}."] if failure else []


def _equation_notes(equation: Equation, with_instruments: bool = True) -> list[str]:
    where = f" in {equation.label}" if equation.label else ""
    notes = [f"Equation{where.removeprefix(' in')}: {equation.text}"] if equation.text else []
    if equation.instrumented:
        notes.append(f"Instrumented{where}: {', '.join(equation.instrumented)}")
    if with_instruments and equation.excluded:
        included = [name for name in equation.instruments if name not in equation.excluded]
        notes.append(f"Excluded instruments{where}: {', '.join(equation.excluded)}")
        notes += [f"Included instruments{where}: {', '.join(included)}"] * bool(included)
    elif with_instruments and equation.instruments and (equation.text or equation.instrumented):
        notes.append(f"Instruments{where}: {', '.join(equation.instruments)}")
    return notes
