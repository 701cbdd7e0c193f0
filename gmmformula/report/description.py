"""All that summaries, tables and plots may know of a column of estimates."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from gmmformula.inference.hypothesis import HypothesisTest
from gmmformula.inference.profile import Profile


@dataclass(frozen=True)
class Equation:
    """One equation, as a summary describes it."""

    label: str | None  # None in a model of one equation
    outcome: str | None  # None where the equation is a bare residual
    coefficients: Sequence[int] = ()  # where no other equation shares them
    instruments: Sequence[str] = ()
    instrumented: Sequence[str] = ()
    excluded: Sequence[str] = ()
    text: str | None = None  # of a nonlinear equation


@dataclass(frozen=True)
class Measure:
    """A statistic that has no p-value, or the reason why it does not apply."""

    name: str
    value: float
    reason: str | None = None


@dataclass(frozen=True)
class TestGroup:
    """Lines of a summary that belong together. Text is a remark."""

    lines: Sequence[HypothesisTest | Measure | str]
    heading: str | None = None


@dataclass(frozen=True)
class Conventions:
    """How a fit was made, in words."""

    estimator: str
    weight: str  # empty unless it is of another kind than the standard errors
    covariance: str
    form: str
    centering: str
    factor: str


@dataclass(frozen=True)
class Description:
    """Estimates and their facts. What takes a pass over the data is a function."""

    title: str
    result: Any  # what is described, for the user's own functions
    names: Sequence[str]
    tidy: Callable[[float], pd.DataFrame]
    df: int | None  # of t; None where tests are normal
    alerts: Sequence[str] = ()
    notes: Sequence[str] = ()
    own_names: bool = False  # whether the user made them up, so that a colon need be no product
    conventions: Conventions | None = None
    equations: Sequence[Equation] = ()
    absorbed: Sequence[str] = ()
    differenced: Sequence[str] = ()
    adjustments: Sequence[str] = ()  # what changes the meaning of a coefficient
    cautions: Sequence[str] = ()  # about the estimates
    input_cautions: Sequence[str] = ()
    counts: Mapping[str, int] = field(default_factory=dict)
    facts: Sequence[tuple[str, str]] = ()
    statistics: Mapping[str, Callable[[], Any]] = field(default_factory=dict)
    footer: Sequence[str] = ()  # the statistics that readers expect
    tests: Callable[[], Sequence[TestGroup]] = tuple
    verdicts: Callable[[], Sequence[str]] = tuple
    bounds: Sequence[tuple[float, float]] = ()
    profile: Callable[[int], Profile] | None = None

    def statistic(self, key: str) -> Any:
        """Get a figure or a test; None where these estimates have no such thing."""
        return self.statistics[key]() if key in self.statistics else None

    @property
    def outcome(self) -> str:
        """The dependent variable, if there is exactly one."""
        return (self.equations[0].outcome or "") if len(self.equations) == 1 else ""

    @property
    def sections(self) -> list[Equation]:
        """The equations of a system, each of which has coefficients of its own."""
        return [one for one in self.equations if one.label and one.coefficients]
