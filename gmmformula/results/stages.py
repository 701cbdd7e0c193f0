"""First stages and reduced forms, each a regression with facts of its own."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import pandas as pd

from gmmformula.inference.fit import Fit
from gmmformula.inference.strength import Strength
from gmmformula.moments.linear import LinearMoments
from gmmformula.report.description import Equation, Measure
from gmmformula.results import wording
from gmmformula.results.coefficients import Derived, coefficients_of
from gmmformula.results.goodness import goodness_of_fit, within_rsquared
from gmmformula.results.problem import Observations, Problem
from gmmformula.results.wild import or_excuse, wild_test_of_zero


def on_instruments(problem: Problem, strength: Strength, j: int) -> Derived:
    """Regress one of the reduced form's variables on all instruments; the outcome is 0."""
    form, fit = strength.form, strength.regression(j)
    outcome = [str(problem.equations[0].outcome), *form.names][j]
    stage = _as_problem(problem, fit, outcome)

    goodness = _Goodness(stage, fit)

    def excluded_f() -> Measure:
        test = strength.first_stage_f(j - 1)
        return Measure("First-stage F", test.statistic or 0.0, test.reason)

    statistics: dict[str, Callable[[], Any]] = {
        "nobs": lambda: fit.moments.nobs,
        "clusters": lambda: fit.counts.clusters if fit.plan.cov.groupings else None,
        "equations": lambda: goodness.table,
        "rsquared_within": lambda: within_rsquared(stage, fit, goodness.table.ssr.iloc[0]),
    }
    if j > 0:
        statistics["first_stage_f"] = excluded_f
    facts = {
        "conventions": replace(wording.conventions(stage, fit), centered=None),
        "equations": stage.equations,
        "absorbed": problem.absorbed,
        "transformed": problem.whitened,
        "adjustments": problem.adjustments,
        "statistics": statistics,
        "footer": problem.family.footer,
        "strength": "first_stage_f" if j > 0 else None,
        "wild_test": partial(or_excuse, partial(wild_test_of_zero, fit)),
    }
    title = f"{'First stage' if j > 0 else 'Reduced form'} of {outcome}"
    title += f" ({form.estimator.describe()})"
    return Derived(**coefficients_of(fit), _title=title, _facts=facts)


@dataclass(frozen=True)
class _Goodness:
    """A pass over the residuals, made on first use. Unlike a cached function, it pickles."""

    problem: Problem
    fit: Fit

    @cached_property
    def table(self) -> pd.DataFrame:
        return goodness_of_fit(self.problem, self.fit)


def _as_problem(problem: Problem, fit: Fit, outcome: str) -> Problem:
    """Put the regression in the place of the model's equation, on the same rows."""
    moments, seen = fit.moments, problem.observations
    assert isinstance(moments, LinearMoments) and seen is not None
    column, names = moments.regressions[0].outcome, list(moments.parameters)
    excluded = problem.equations[0].excluded
    return replace(
        problem,
        moments=moments,
        equations=[Equation(None, outcome, range(len(names)), names, excluded=excluded)],
        observations=Observations(seen.rows, moments.residuals, lambda b: b.as_given(column)),
    )
