"""Designs for simulated moments, the test of a distance, and the test for a break."""

from functools import partial

import numpy as np
import pandas as pd

import gmmformula as gf
from benchmarks.validation.checks import Design, fit, interval, moment_z, of_model

INTERVAL = interval()
J = of_model("J", lambda res: res.j_test)
DISTANCE = of_model("Distance", lambda res: res.distance_test)
_PEOPLE, _PERIODS = 1000, 4


def _panel(slope: float, rho: float, shocks: np.ndarray) -> np.ndarray:
    """Simulate y = ρ lag(y) + slope + e from zero, with a row for each period."""
    y = slope + shocks
    for t in range(1, _PERIODS):
        y[t] += rho * y[t - 1]
    return y


def _moments(y: np.ndarray) -> dict[str, np.ndarray]:
    means = {f"y{t + 1}": np.tanh(y[t] / 2) for t in range(_PERIODS)}
    return means | {"product": means["y1"] * means["y2"]}


def _people(rng: np.random.Generator, violation: float) -> pd.DataFrame:
    y = _panel(1.0, 0.5, rng.normal(size=(_PERIODS, _PEOPLE)))
    y[1] -= violation
    # The simulation's draws must change from sample to sample, as they do between studies.
    return pd.DataFrame(_moments(y)).assign(seed=rng.integers(2**32))


def _simulated(simulations: int, rows: pd.DataFrame) -> gf.Model:
    rng = np.random.default_rng(rows["seed"].iloc[0])
    shocks = rng.normal(size=(_PERIODS, simulations * _PEOPLE))

    def moments(params: pd.Series) -> dict[str, float]:
        values = _moments(_panel(params["x"], params["rho"], shocks))
        return {name: one.mean() for name, one in values.items()}

    return gf.minimum_distance(moments, rows, start={"x": 0.8, "rho": 0.4}, simulations=simulations)


def _returns(rng: np.random.Generator, violation: float) -> pd.DataFrame:
    """Draw gross returns that m = 1 − 2f prices, with errors of unequal, changing variance."""
    factor, betas = rng.normal(0, 0.05, (1000, 1)), np.linspace(0, 1.5, 6)
    spreads = np.linspace(0.01, 0.06, 6) * np.sqrt(0.5 + 200 * factor**2)
    returns = 1 + betas * (2 * 0.05**2 + factor) + spreads * rng.normal(size=(1000, 6))
    returns[:, 2] += violation
    return pd.DataFrame(returns).add_prefix("r").assign(f=factor)


def _discount_factor(df: pd.DataFrame) -> gf.Model:
    equations = {name: f"(a - b*f) * {name} - 1" for name in df.columns.drop("f")}
    return gf.nlgmm(equations, df, start={"a": 1, "b": 0})


def _regimes(rng: np.random.Generator, violation: float) -> pd.DataFrame:
    x, error = rng.normal(size=(2, 500))
    slope = 1 + violation * (np.arange(500) >= 200)
    return pd.DataFrame({"x": x, "y": 1 + slope * x + error * np.sqrt(0.5 + 0.5 * x**2)})


DESIGNS = [
    *(
        Design(
            f"simulated-{simulations}",
            f"Simulated moments, simulations={simulations}",
            "1,000 people over 4 periods of y = 0.5 lag(y) + 1 + e. Five means of bounded "
            f"functions of y are matched by {simulations * _PEOPLE:,} simulated people, drawn anew "
            "for each sample. The violation lowers y in the second period.",
            _people,
            partial(_simulated, simulations),
            [
                fit("twostep", INTERVAL, J, moment_z("y2")),
                fit("onestep", INTERVAL, J, DISTANCE, winitial="diagonal"),
            ],
            shift=0.08,
            violation=0.1,
        )
        for simulations in (1, 10)
    ),
    Design(
        "distance",
        "A discount factor under other weights",
        "1,000 periods of six gross returns, which a discount factor linear in one factor prices. "
        "The errors' variances differ, and rise with the factor. The violation is one alpha.",
        _returns,
        _discount_factor,
        [fit("onestep", DISTANCE, J), fit("onestep", DISTANCE, winitial="diagonal")],
        violation=0.003,
    ),
    Design(
        "break",
        "A break at an unknown date",
        "500 periods of y = 1 + x + u, with heteroskedastic errors. The violation raises the slope "
        "from period 200 on.",
        _regimes,
        partial(gf.gmm, "y ~ x"),
        [
            fit(
                "twostep",
                of_model("Break at 200", lambda res: res.break_test(200)),
                of_model("Sup-Wald", lambda res: res.break_test()),
            )
        ],
        violation=0.3,
        repeats=0.25,
    ),
]
