"""The start values and bounds of a nonlinear model's parameters."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from gmmformula.errors import GMMError, counted, listing, suggestion
from gmmformula.numerics.linalg import Array
from gmmformula.numerics.search import Bounds


def start_values(start: Any) -> dict[str, float]:
    """Check the names and numbers in `start`."""
    start = start.to_dict() if isinstance(start, pd.Series) else start
    if not isinstance(start, Mapping) or not all(isinstance(name, str) for name in start):
        raise GMMError('start names the parameters and their start values: {"a": 1, "b": 0}.')
    for name, value in start.items():
        if not isinstance(value, Real) or not np.isfinite(float(value)):
            raise GMMError(f"The start value of {name!r} must be a finite number, not {value!r}.")
    return {name: float(value) for name, value in start.items()}


def start_and_bounds(
    names: Sequence[str], start: Mapping[str, float], bounds: Any
) -> tuple[Array, Bounds]:
    """Put both in the parameters' order. One without a start value begins as near 0 as it may."""
    if not isinstance(bounds, Mapping | None):
        raise GMMError('bounds is a dict, such as {"sigma": (0, None), "rho": (-1, 1)}.')
    low, high = np.full(len(names), -np.inf), np.full(len(names), np.inf)
    for name, pair in (bounds or {}).items():
        if name not in names:
            raise GMMError(
                f"bounds names {name!r}, which is no parameter. {suggestion(name, names)}"
            )
        j = names.index(name)
        try:
            below, above = pair
            low[j], high[j] = (
                -np.inf if below is None else below,
                np.inf if above is None else above,
            )
        except (TypeError, ValueError):
            low[j] = np.nan
        if not low[j] < high[j]:
            raise GMMError(f"The bounds of {name!r} must be a pair (low, high) with low < high.")
        if name in start and not low[j] <= start[name] <= high[j]:
            raise GMMError(
                f"{name!r} starts at {start[name]:g}, outside its bounds. Move it inside."
            )
    return np.clip([start.get(name, 0.0) for name in names], low, high), (low, high)


def not_finite_at_start(what: str, rows: int, names: Sequence[str], start: Array) -> GMMError:
    """Word the refusal of start values."""
    values = listing(f"{name} = {value:g}" for name, value in zip(names, start, strict=True))
    return GMMError(
        f"{what} is not finite in {counted(rows, 'row')} at the start values {values}. "
        "Choose start values that avoid overflow, division by zero and logs of negative numbers."
    )
