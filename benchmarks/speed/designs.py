"""Seeded data for the benchmarks."""

import numpy as np
import pandas as pd

EXOGENOUS = [f"w{j}" for j in range(8)]
ENDOGENOUS = ["x0", "x1"]
EXCLUDED = [f"z{j}" for j in range(6)]
LINEAR = f"y ~ 1 + {' + '.join(EXOGENOUS)} + [{' + '.join(ENDOGENOUS)} ~ {' + '.join(EXCLUDED)}]"
PANEL = "y ~ lag(y, 1) + x | gmm(y, 2) + gmm(x, 2)"


def linear(rows: int, seed: int = 0) -> pd.DataFrame:
    """With the constant, 11 regressors of which 2 are endogenous, and 15 instruments."""
    random = np.random.default_rng(seed)
    columns = {name: random.standard_normal(rows) for name in EXOGENOUS + EXCLUDED}
    error = random.standard_normal(rows) * np.sqrt(0.5 + 0.5 * columns["z0"] ** 2)
    for j, name in enumerate(ENDOGENOUS):
        moved = sum(columns[z] for z in EXCLUDED[3 * j : 3 * j + 3]) + columns["w0"]
        columns[name] = 0.5 * moved + 0.5 * error + random.standard_normal(rows)
    columns["y"] = 1 + 0.3 * sum(columns[name] for name in EXOGENOUS + ENDOGENOUS) + error
    return pd.DataFrame(columns)


def with_groups(df: pd.DataFrame, **levels: int) -> pd.DataFrame:
    """Add columns of random groups, each with an effect on the outcome."""
    random = np.random.default_rng(1)
    for name, count in levels.items():
        codes = random.integers(0, count, len(df))
        df = df.assign(**{name: codes, "y": df.y + 0.3 * random.standard_normal(count)[codes]})
    return df


def register(part: int, workers: int, firms: int = 100_000, years: int = 10) -> pd.DataFrame:
    """One file of a wage register, sorted by worker. Each year a tenth of them change firms."""
    random, rows = np.random.default_rng(part), workers * years
    worker, year = np.divmod(np.arange(rows), years)
    spell = np.cumsum((year == 0) | (random.random(rows) < 0.1)) - 1
    firm = random.integers(0, firms, spell[-1] + 1)[spell]
    effects = random.standard_normal(workers)[worker] + np.sin(firm)
    w, z0, z1, error, noise = random.standard_normal((5, rows))
    x = 0.5 * (z0 + z1 + w + error + effects) + noise
    columns = {"y": 0.3 * (x + w) + effects + error, "x0": x, "w0": w, "z0": z0, "z1": z1}
    return pd.DataFrame({"worker": part * workers + worker, "firm": firm, **columns})


def counts(rows: int) -> pd.DataFrame:
    """An exponential mean with 5 parameters and 7 instruments."""
    random = np.random.default_rng(0)
    df = pd.DataFrame(random.standard_normal((rows, 6)), columns=EXOGENOUS[:3] + EXCLUDED[:3])
    df["x0"] = 0.4 * df[EXCLUDED[:3]].sum(axis=1) + 0.5 * random.standard_normal(rows)
    index = 0.5 + 0.3 * df.x0 + 0.2 * df[EXOGENOUS[:3]].sum(axis=1)
    return df.assign(y=random.poisson(np.exp(index)).astype(float))


def panel(units: int, periods: int = 10) -> pd.DataFrame:
    """An AR(1) panel with a persistent regressor; all lags of both give 72 instruments."""
    random = np.random.default_rng(0)
    effect, (y, x) = random.standard_normal(units), np.zeros((2, periods + 20, units))
    for t in range(1, len(y)):
        error = random.standard_normal(units)
        x[t] = 0.6 * x[t - 1] + 0.3 * effect + 0.3 * error + random.standard_normal(units)
        y[t] = 0.5 * y[t - 1] + 0.5 * x[t] + effect + error
    unit, t = np.divmod(np.arange(units * periods), periods)
    return pd.DataFrame(
        {"unit": unit + 1, "t": t + 1, "y": y[20:].T.ravel(), "x": x[20:].T.ravel()}
    )
