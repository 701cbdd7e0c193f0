"""The sums behind a summary, asked for early so that they need no passes of their own."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from gmmformula.inference.fit import Fit
from gmmformula.numerics.linalg import Array
from gmmformula.numerics.rows import Rows
from gmmformula.results.diagnostics import reduced_form_of
from gmmformula.results.goodness import residual_sums
from gmmformula.results.problem import Problem


@dataclass(frozen=True)
class Gathered:
    """What gives each of those sums; None where nothing was gathered, as for rows in memory."""

    residual_sums: Callable[[], Any] | None
    error_cov: Callable[[], Array | None] | None


def gather(problem: Problem, fit: Fit) -> Gathered:
    """Ask for the goodness of fit at the estimate, and for the first stages' S."""

    def error_cov(rows: Rows) -> Array | None:
        form = reduced_form_of(fit)
        return None if isinstance(form, str) else form.cov_of_all_products(rows)

    seen = problem.observations
    sums = seen.rows.ahead(partial(residual_sums, problem, fit.params)) if seen else None
    return Gathered(sums, fit.moments.rows.ahead(error_cov))
