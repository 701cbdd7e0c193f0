"""The wild bootstrap as a table asks for it."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from gmmformula.errors import GMMError
from gmmformula.inference.fit import Fit
from gmmformula.inference.hypothesis import HypothesisTest
from gmmformula.inference.wild import WildBootstrap

WILD_DEFAULTS: dict[str, Any] = {
    "tails": "symmetric",
    "draws": 9999,
    "signs": "rademacher",
    "seed": 0,
}


def wild_test_of_zero(fit: Fit, j: int) -> HypothesisTest:
    """Test that a coefficient is zero."""
    return WildBootstrap(fit, [j], "t", **WILD_DEFAULTS).test(np.zeros(1))


def or_excuse(test: Callable[[int], HypothesisTest], j: int) -> HypothesisTest:
    """Test a coefficient, or say why this fit has no such test."""
    try:
        return test(j)
    except GMMError as refusal:
        return HypothesisTest("Wild bootstrap test", "", reason=as_reason(refusal))


def as_reason(refusal: GMMError) -> str:
    """Turn a refusal's first sentence into a clause."""
    cause = str(refusal).split(". ")[0].removesuffix(".").rpartition(", because ")[2]
    return cause[:1].lower() + cause[1:]
