"""A fit's description, from which its summaries, tables and plots are made."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from gmmformula.inference.hypothesis import HypothesisTest
from gmmformula.inference.profile import Profile
from gmmformula.report.description import Description, Measure, TestGroup
from gmmformula.results import advice, wording
from gmmformula.results.diagnostics import Diagnostics

_STRENGTHS = {
    "first_stage_f": "kleibergen_paap",
    "effective_f": "effective_f",
    "cragg_donald": "cragg_donald",
}


def describe_fit(coefficients: Description, tests: Diagnostics) -> Description:
    """Add a fit's facts to the description of its coefficients."""
    problem, fit, family = tests.problem, tests.fit, tests.problem.family
    conventions = wording.conventions(problem, fit)
    counts = {"Observations": fit.counts.rows, "Parameters": len(fit.moments.parameters)}
    counts[family.moments_name] = fit.moments.count
    if fit.plan.cov.groupings and fit.counts.clusters:
        counts["Clusters"] = fit.counts.clusters
    notes = [*wording.instrument_notes(problem), *problem.adjustments, *problem.notes]
    notes += [*wording.sample_notes(problem, fit), wording.conventions_note(problem, fit)]
    return replace(
        coefficients,
        title=conventions.estimator,
        notes=notes,
        conventions=conventions,
        equations=problem.equations,
        absorbed=problem.absorbed,
        differenced=problem.differenced,
        adjustments=problem.adjustments,
        cautions=fit.cautions,
        input_cautions=problem.cautions,
        counts=counts,
        facts=problem.facts,
        statistics=_statistics(coefficients.result, tests, counts.get("Clusters")),
        footer=family.footer,
        tests=partial(_test_groups, coefficients.result, tests),
        verdicts=lambda: [*tests.strengths.verdicts(), *advice.in_small_samples(fit)],
        bounds=list(zip(*fit.unrestricted.bounds, strict=True)),
        profile=partial(Profile, fit),
    )


def overidentification_tests(result: Any, j_test: HypothesisTest) -> list[HypothesisTest | str]:
    """List J, or the remark that there is none, and the tests that the method adds."""
    if not j_test.df:
        return ["The model is exactly identified: no J test"]
    return [j_test, result.lr_test, result.lm_test] if result.lr_test.applies else [j_test]


def _test_groups(result: Any, tests: Diagnostics) -> list[TestGroup]:
    family, strengths = tests.problem.family, tests.strengths
    if family.test_groups:
        return family.test_groups(result)
    lines: list[HypothesisTest | Measure | str] = [*overidentification_tests(result, tests.j_test)]
    lines += family.more_tests(result)
    if strengths.strength:
        measure = strengths.measure(strengths.suited)
        lines.append(replace(measure, name=f"{measure.name} (first stage)"))
    return [TestGroup(lines)]


def _statistics(
    result: Any, tests: Diagnostics, clusters: int | None
) -> dict[str, Callable[[], Any]]:
    problem = tests.problem
    statistics: dict[str, Callable[[], Any]] = {
        "nobs": lambda: result.nobs,
        "df_resid": lambda: result.df_resid,
        "groups": lambda: None if problem.unit_labels is None else problem.moments.rows.n,
        "clusters": lambda: clusters,
        "instruments": lambda: result.n_moments,
        "equations": lambda: result.equations if problem.observations else None,
        "model": lambda: result.model_test,
        "j": lambda: tests.j_test,
        "j_df": lambda: tests.j_test.df,
        "sargan": lambda: tests.sargan_test,
    }
    if tests.strengths.strength:
        for key, name in _STRENGTHS.items():
            statistics[key] = partial(tests.strengths.measure, name)
    own = problem.family.statistics
    return statistics | {key: partial(read, result) for key, read in own.items()}
