"""All that summaries, tables and plots may know of a column of estimates."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import pandas as pd

from gmmformula.inference.confidence import ConfidenceSet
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
    covariance: str
    # A choice that does not apply to the fit is empty, or None.
    weight: str = ""
    first_weight: str = ""
    form: str = ""
    centered: bool | None = None
    small: bool | None = None
    tests: str = ""  # a sentence, where they do not follow from the standard errors


@dataclass(frozen=True)
class RobustSet:
    """A set that holds however weak the instruments are, and the test that it inverts."""

    found: ConfidenceSet
    test: str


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
    derived: bool = False  # from a fit, as a first stage and functions of coefficients are
    regressors: Sequence[str] = ()  # of that fit, where they are not `names`
    conventions: Conventions | None = None
    equations: Sequence[Equation] = ()
    absorbed: Sequence[str] = ()
    differenced: Sequence[str] = ()
    transformed: bool = False  # whether residuals and outcomes may be mixtures of the data's rows
    adjustments: Sequence[str] = ()  # what changes the meaning of a coefficient
    instrument_notes: Sequence[str] = ()  # where the equations do not list the instruments
    cautions: Sequence[str] = ()  # about the estimates
    input_cautions: Sequence[str] = ()
    counts: Mapping[str, int] = field(default_factory=dict)
    facts: Sequence[tuple[str, str]] = ()
    statistics: Mapping[str, Callable[[], Any]] = field(default_factory=dict)
    footer: Sequence[str] = ()  # the statistics that readers expect
    tests: Callable[[], Sequence[TestGroup]] = tuple
    verdicts: Callable[[], Sequence[str]] = tuple
    bounds: Sequence[tuple[float, float]] = ()
    strength: str | None = None  # the statistic that best measures the instruments
    weakness: Callable[[], str] = str  # a sentence, if they are weak
    robust_sets: Callable[[float], dict[str, RobustSet | Measure]] = lambda alpha: {}
    wild_test: Callable[[int], HypothesisTest] | None = None  # that a coefficient is zero
    profile: Callable[[int], Profile] | None = None
    targets: Callable[[], pd.DataFrame] | None = None  # each beside the model's value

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

    @property
    def instrumented(self) -> list[str]:
        """The endogenous regressors of all equations."""
        return list(dict.fromkeys(name for one in self.equations for name in one.instrumented))

    @property
    def excluded(self) -> list[str]:
        """The instruments that some equation leaves out of its regressors."""
        return list(dict.fromkeys(name for one in self.equations for name in one.excluded))

    def inherited(self) -> dict[str, Any]:
        """Get the fields that hold for whatever is derived from these estimates.

        They are those of the sample and the method. They are plain values, and keep no data alive.
        """
        counts = {key: self.statistic(key) for key in ("nobs", "groups", "clusters")}
        prefixes = {j: f"{one.label}:" for one in self.sections for j in one.coefficients}
        names = [str(name).removeprefix(prefixes.get(j, "")) for j, name in enumerate(self.names)]
        return {
            "conventions": self.conventions and replace(self.conventions, tests=""),
            "equations": [replace(one, coefficients=()) for one in self.equations],
            "regressors": self.regressors or names,
            "absorbed": self.absorbed,
            "differenced": self.differenced,
            "adjustments": self.adjustments,
            "instrument_notes": self.instrument_notes,
            "cautions": self.cautions,
            "statistics": {key: partial(int, n) for key, n in counts.items() if n is not None},
        }

    def of_equation(self, equation: Equation) -> Description:
        """Describe one equation of a system as if it stood alone."""
        own, place = list(equation.coefficients), list(self.equations).index(equation)
        statistics = dict(self.statistics)
        if "equations" in statistics:
            statistics["equations"] = lambda: self.statistic("equations").iloc[[place]]
        wild_test = self.wild_test
        return replace(
            self,
            names=[self.names[j].removeprefix(f"{equation.label}:") for j in own],
            tidy=lambda alpha: self.tidy(alpha).iloc[own],
            equations=[replace(equation, label=None, coefficients=range(len(own)))],
            statistics=statistics,
            wild_test=wild_test and (lambda j: wild_test(own[j])),
        )


# What stands in a gap between columns.
NOTHING = Description("", None, (), lambda alpha: pd.DataFrame(), None, derived=True)
