"""How often a fit calls a user's function, which may take seconds each time."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

import gmmformula as gf

MOST = 500


def two_step_calls(spare: int, seed: int = 0, rows: int = 2000, regressors: int = 30) -> int:
    """Count the calls of an exponential mean, with spare instruments, from a start at zero."""
    random = np.random.default_rng(seed)
    z = np.column_stack([np.ones(rows), random.normal(size=(rows, regressors + spare))])
    x = z[:, : regressors + 1]
    y = random.poisson(np.exp(x @ random.normal(0, 0.1, regressors + 1)))
    count = 0

    def moments(params: pd.Series, _: object) -> np.ndarray:
        nonlocal count
        count += 1
        return z * (y - np.exp(x @ params.to_numpy()))[:, None]

    start = {f"b{j}": 0 for j in range(regressors + 1)}
    if not gf.moment_model(moments, None, start=start).fit("twostep").converged:
        raise RuntimeError("The fit whose calls are counted did not converge.")
    return count


def calls() -> Iterator[tuple[str, str, str]]:
    for spare in (5, 30):
        count = max(two_step_calls(spare, seed) for seed in range(3))
        work = f"Two-step moment_model, 31 parameters, {31 + spare} moments, worst of 3 samples"
        target = f"at most {MOST}" if count <= MOST else f"at most {MOST}: MISSED"
        yield work, f"{count} calls", target
