"""Quantile IV, whose moments are step functions."""

from functools import partial

import numpy as np
import pandas as pd

import gmmformula as gf
from benchmarks.validation.checks import Design, fit, interval


def _draw(rng: np.random.Generator, violation: float) -> pd.DataFrame:
    z1, z2, u, v = rng.normal(size=(4, 2000))
    x = 0.7 * (z1 + z2) + 0.6 * u + 0.8 * v
    return pd.DataFrame({"y": 1 + x + u, "x": x, "one": 1.0, "z1": z1, "z2": z2})


def _median(params: pd.Series, data: pd.DataFrame) -> np.ndarray:
    columns = data.to_numpy()
    below = columns[:, 0] <= params["a"] + params["x"] * columns[:, 1]
    return columns[:, 2:] * (0.5 - below)[:, None]


QUANTILE_IV = Design(
    "quantile-iv",
    "Quantile IV",
    "The median of y given an endogenous x, with two instruments, on 2,000 rows. The search "
    "starts at zero, and the derivatives are secants.",
    _draw,
    partial(gf.moment_model, _median, start={"a": 0, "x": 0}),
    [fit("twostep", interval().but("Step functions"))],
    shift=0.08,
)
