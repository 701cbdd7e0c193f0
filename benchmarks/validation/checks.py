"""What a design is made of: a way to draw data, some fits, and questions put to each fit."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

import gmmformula as gf

LEVEL = 0.05


class NoAnswer(Exception):
    """A fit or a test gave nothing to count."""


@dataclass(frozen=True)
class Check:
    """A test that should reject a true hypothesis in 5% of the samples.

    Attributes
    ----------
    label : str
    rejects : callable
        Takes a result, and how far from the truth to put the hypothesized coefficient.
    of_model : bool
        Whether it tests the model, so that its power needs data that violate the model.
    known : str, optional
        The heading in docs/validation.md that explains why the rate is not 5%.
    measures : bool
        Whether it is no test, but gives a number whose median is reported.
    """

    label: str
    rejects: Callable[[gf.Result, float], bool | float]
    of_model: bool = False
    known: str | None = None
    measures: bool = False

    def but(self, known: str) -> Check:
        """Name the known property that keeps this rate from 5%."""
        return replace(self, known=known)


@dataclass(frozen=True)
class Fit:
    """The arguments of one call of `fit`, and the checks of its result."""

    method: str
    options: Mapping[str, Any]
    checks: Sequence[Check]

    @property
    def label(self) -> str:
        options = [f"{name}={value!r}" for name, value in self.options.items()]
        return ", ".join([repr(self.method), *options]).replace("'", '"')


def fit(method: str, *checks: Check, **options: Any) -> Fit:
    """Pair a call of `fit` with its checks."""
    return Fit(method, options, checks)


@dataclass(frozen=True)
class Design:
    """One way to draw data, and all that is asked of them.

    Attributes
    ----------
    name, title, description : str
    draw : callable
        Takes a random generator, and the size of the violation: 0 where the model is true.
    model : callable
        Sets up the model on one sample.
    fits : sequence of Fit
    shift : float
        How far a false value of a coefficient lies from the true one.
    violation : float
        The size of the violation in the samples that measure the power of tests of the model.
    repeats : float
        How many times the usual number of samples it gets.
    table : str, optional
        The table in docs/validation.md in which it is one row, with a column for each check.
    known : str, optional
        As in `Check`, for all checks that name no reason of their own.
    """

    name: str
    title: str
    description: str
    draw: Callable[[np.random.Generator, float], pd.DataFrame]
    model: Callable[[pd.DataFrame], gf.Model]
    fits: Sequence[Fit]
    shift: float = 0.0
    violation: float = 0.0
    repeats: float = 1
    table: str | None = None
    known: str | None = None


def interval(name: str = "x", truth: float = 1.0, label: str = "Interval") -> Check:
    """Check how often the 95% interval misses a value, which is one less its coverage."""

    def misses(result: gf.Result, shift: float) -> bool:
        low, high = result.conf_int(LEVEL).loc[name]
        if not np.isfinite([low, high]).all():
            raise NoAnswer("the interval is not finite")
        return not low <= truth + shift <= high

    return Check(label, misses)


def of_value(
    label: str, test: Callable[[gf.Result, float], gf.HypothesisTest], truth: float = 1.0
) -> Check:
    """Check a test of a value for a coefficient."""
    return Check(label, lambda result, shift: _significant(test(result, truth + shift)))


def measure(label: str, of: Callable[[gf.Result], float]) -> Check:
    """Report the median of some number."""
    return Check(label, lambda result, _: float(of(result)), measures=True)


def of_model(label: str, test: Callable[[gf.Result], gf.HypothesisTest]) -> Check:
    """Check a test of the model's assumptions."""
    return Check(label, lambda result, _: _significant(test(result)), of_model=True)


def moment_z(name: str) -> Check:
    """Check one row of the table of moments."""

    def rejects(result: gf.Result, _: float) -> bool:
        return _below_level(result.moments.loc[name, "p_value"])

    return Check("z of one moment", rejects, of_model=True)


def _significant(test: gf.HypothesisTest) -> bool:
    if test.pvalue is None:
        raise NoAnswer(f"the test does not apply, because {test.reason}")
    return _below_level(test.pvalue)


def _below_level(pvalue: float) -> bool:
    if not 0 <= pvalue <= 1:
        raise NoAnswer(f"the p-value is {pvalue}")
    return bool(pvalue <= LEVEL)  # a bootstrap's can equal it


INTERVAL = interval()
WALD = of_value("Wald, x and w", lambda res, b: res.wald_test([f"x = {b}", "w = 1"]))
AR = of_value("Anderson-Rubin", lambda res, b: res.anderson_rubin({"x": b}))
K = of_value("K", lambda res, b: res.kleibergen_k({"x": b}))
CLR = of_value("CLR", lambda res, b: res.conditional_lr({"x": b}))
STOCK_WRIGHT = of_value("Stock-Wright", lambda res, b: res.stock_wright({"x": b}))
J = of_model("J", lambda res: res.j_test)
C = of_model("C", lambda res: res.c_test("z4"))
LR = of_model("LR", lambda res: res.lr_test)
LM = of_model("LM", lambda res: res.lm_test)
