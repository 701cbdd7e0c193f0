"""How the data are drawn. Nothing here uses gmmformula."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view
from numpy.random import Generator
from numpy.typing import NDArray
from scipy.signal import lfilter

Array = NDArray[np.float64]

ROWS = 2000
INSTRUMENTS = ["z1", "z2", "z3", "z4"]
_SHOCKS = len(INSTRUMENTS) + 3  # with w and two errors
_BURN_IN = 50


def equation(
    shocks: Array,
    violation: float,
    *,
    strength: float = 0.5,
    endogeneity: float = 0.5,
    heteroskedastic: bool = True,
    **columns: Any,
) -> pd.DataFrame:
    """Build y = 1 + x + w + u from independent columns of unit variance.

    All but three are instruments, and the last of those enters y by the violation.
    """
    *instruments, w, v, e = shocks.T
    z1, last = instruments[0], instruments[-1]
    scale = np.sqrt((1 + z1**2) / 2) if heteroskedastic else 1.0
    x = strength * sum(instruments) + 0.5 * w + scale * v
    u = scale * _correlated(v, e, endogeneity)
    named = {f"z{j}": z for j, z in enumerate(instruments, 1)}
    y = 1 + x + w + u + violation * last
    return pd.DataFrame({"y": y, "x": x, "w": w, **named, **columns})


def independent(rng: Generator, violation: float, **settings: Any) -> pd.DataFrame:
    """Draw independent rows."""
    return equation(rng.normal(size=(ROWS, _SHOCKS)), violation, **settings)


def exogenous(rng: Generator, violation: float) -> pd.DataFrame:
    """Draw rows in which x is endogenous only by the violation."""
    return independent(rng, 0.0, endogeneity=violation)


def clustered(rng: Generator, violation: float, count: int = 500) -> pd.DataFrame:
    """Draw clusters of 2 to 6 rows, which share half of every variable's variance."""
    cluster = np.repeat(np.arange(count), np.resize(np.arange(2, 7), count))
    return equation(_sharing(rng, rng.normal(size=(count, _SHOCKS))[cluster]), violation, g=cluster)


def serial(rng: Generator, violation: float, periods: int = ROWS) -> pd.DataFrame:
    """Draw one series, in which every shock is autoregressive."""
    return equation(_autoregressive(rng, periods, _SHOCKS), violation)


def common_shocks(rng: Generator, violation: float, periods: int = 500) -> pd.DataFrame:
    """Draw 5 units that share autoregressive shocks. g marks the tenths of the periods."""
    period, unit = np.divmod(np.arange(5 * periods), 5)
    shocks = _sharing(rng, _autoregressive(rng, periods, _SHOCKS)[period])
    return equation(shocks, violation, unit=unit, period=period, g=10 * period // periods)


def fixed_effects(rng: Generator, violation: float) -> pd.DataFrame:
    """Draw 500 units over 5 periods, with effects of both in y, x and the instruments."""
    period, unit = np.divmod(np.arange(2500), 500)
    shocks = _autoregressive(rng, 5, 500 * _SHOCKS).reshape(-1, _SHOCKS)
    data = equation(shocks, violation, unit=unit, period=period)
    effects = rng.normal(size=500)[unit] + rng.normal(size=5)[period]
    for name, loading in {"y": 3, "x": 1, **dict.fromkeys(INSTRUMENTS, 1)}.items():
        data[name] += loading * effects
    return data


def two_endogenous(rng: Generator, violation: float, strength: float) -> pd.DataFrame:
    """Add a second endogenous regressor x2, with instruments of some strength, to a weak x."""
    data = independent(rng, violation, strength=concentrated(8), endogeneity=0.8)
    return with_x2(rng, data, strength)


def with_x2(rng: Generator, data: pd.DataFrame, strength: float) -> pd.DataFrame:
    """Add that regressor to any sample of the basic equation."""
    error = data["y"] - 1 - data["x"] - data["w"]
    x2 = strength * (data["z1"] - data["z2"]) + _correlated(error, rng.normal(size=len(data)), 0.5)
    return data.assign(x2=x2, y=data["y"] + x2)


def concentrated(concentration: float) -> float:
    """Find the first-stage slope that gives a concentration parameter n π'π."""
    return float(np.sqrt(concentration / ROWS / len(INSTRUMENTS)))


def generated_regressor(rng: Generator, _: float) -> pd.DataFrame:
    """Draw a count x, and a y that depends on the expectation of x."""
    z1, z2, w, e = rng.normal(size=(4, ROWS))
    expected = np.exp(0.3 * z1 + 0.3 * z2)
    x = rng.poisson(expected)
    y = 1 + expected + w + 0.5 * e - 0.5 * (x - expected)
    return pd.DataFrame({"y": y, "x": x, "w": w, "z1": z1, "z2": z2})


def market(rng: Generator, violation: float) -> pd.DataFrame:
    """Draw the prices and quantities that clear a market. z4 may enter demand too."""
    z1, z2, z3, z4, first, second = rng.normal(size=(6, ROWS))
    demand = z1 + z2 + first + violation * z4
    supply = z3 + z4 + _correlated(first, second, 0.6)
    p = (demand - supply) / 2
    return pd.DataFrame({"q": supply + p, "p": p, "z1": z1, "z2": z2, "z3": z3, "z4": z4})


def dynamic(
    rng: Generator, memory: float = 0.0, head_start: float = 0.0, units: int = 1000
) -> pd.DataFrame:
    """Draw y = 0.5 lag(y) + effect + error over 5 periods.

    `memory` makes the errors a moving average. `head_start` ties a unit's first distance from its
    long-run mean to its effect, which only the moments in levels forbid.
    """
    periods = 5
    effect, spread = rng.normal(scale=0.5, size=units), rng.uniform(0.5, 1.5, units)
    shocks = spread * rng.normal(size=(_BURN_IN + periods, units))
    distance = lfilter([1, memory], [1, -0.5], shocks, axis=0)[_BURN_IN:]
    distance += head_start * 0.5 ** np.arange(periods)[:, None] * effect
    return _long(y=2 * effect + distance)


def short_panel(rng: Generator, _: float, units: int = 100) -> pd.DataFrame:
    """Draw y = x + effect + error over 8 periods, with x predetermined."""
    periods = 8
    effect, spread = rng.normal(size=units), rng.uniform(0.5, 1.5, units)
    errors = spread * (rng.chisquare(1, (_BURN_IN + periods, units)) - 1)
    news = effect + rng.normal(size=errors.shape) + lfilter([0, 0.5], [1], errors, axis=0)
    x = lfilter([1], [1, -0.5], news, axis=0)
    return _long(y=(x + effect + errors)[_BURN_IN:], x=x[_BURN_IN:])


def unequal(count: int) -> NDArray[np.int_]:
    """Label about 20 rows a cluster. The sizes grow geometrically, from about 6 to 45."""
    shares = np.exp(2 * np.arange(count) / (count - 1))
    return np.repeat(np.arange(count), np.rint(20 * shares / shares.mean()).astype(int))


def in_clusters(
    rng: Generator, violation: float, labels: NDArray[np.int_], instruments: int, **settings: Any
) -> pd.DataFrame:
    """Draw rows that share half of every variable's variance with their cluster."""
    common = rng.normal(size=(labels.max() + 1, instruments + 3))[labels]
    return equation(_sharing(rng, common), violation, g=labels, **settings)


def in_time(
    rng: Generator,
    violation: float,
    periods: int,
    instruments: int,
    persistence: float = 0.7,
    **settings: Any,
) -> pd.DataFrame:
    """Draw a short series, in which every shock is autoregressive. g marks its tenths."""
    shocks = _autoregressive(rng, periods, instruments + 3, persistence)
    return equation(shocks, violation, g=10 * np.arange(periods) // periods, **settings)


def in_pairs(rng: Generator, violation: float) -> pd.DataFrame:
    """Draw 300 pairs of rows, with an effect of the pair in every variable."""
    pair = np.arange(600) // 2
    data = equation(rng.normal(size=(600, _SHOCKS)), violation)
    return data.add(rng.normal(size=300)[pair], axis=0).assign(pair=pair)


def false_moments(rng: Generator, _: float, rows: int = 200) -> pd.DataFrame:
    """Let z3 and z4 enter y with opposite signs, so that no coefficient makes the moments hold.

    Swapping the two leaves S and the derivative as they were, and turns the mean moments into their
    negative. So the pseudo-true coefficients, to which GMM tends, are still 1.
    """
    data = equation(rng.normal(size=(rows, _SHOCKS)), 0.0, strength=0.25)
    return data.assign(y=data["y"] + 0.5 * (data["z3"] - data["z4"]))


def in_three_ways(rng: Generator, violation: float, count: int) -> pd.DataFrame:
    """Draw 1,000 rows, each in three clusters that cross at random."""
    labels = {way: rng.integers(count, size=1000) for way in "abc"}
    common = sum(rng.normal(size=(count, _SHOCKS))[own] for own in labels.values()) / np.sqrt(3)
    return equation(_sharing(rng, common), violation, **labels)


def in_both_ways(rng: Generator, violation: float, units: int, periods: int) -> pd.DataFrame:
    """Draw a panel whose shocks have a lasting part for the unit, and an AR(1) for the period."""
    period, unit = np.divmod(np.arange(units * periods), units)
    common = (
        _autoregressive(rng, periods, _SHOCKS)[period] + rng.normal(size=(units, _SHOCKS))[unit]
    )
    return equation(_sharing(rng, common / np.sqrt(2)), violation, unit=unit, period=period)


def in_space(rng: Generator, violation: float, side: int = 30) -> pd.DataFrame:
    """Draw a grid of places 0.1° apart. Each shares shocks with those up to two steps away."""
    field = rng.normal(size=(side + 2, side + 2, _SHOCKS))
    common = sliding_window_view(field, (3, 3), (0, 1)).sum(axis=(3, 4)).reshape(-1, _SHOCKS) / 3
    lat, lon = np.indices((side, side)).reshape(2, -1) / 10
    return equation(_sharing(rng, common), violation, lat=lat, lon=lon)


def counts(rng: Generator, _: float, labels: NDArray[np.int_]) -> pd.DataFrame:
    """Draw counts with the mean exp(0.5 x), times a shock that is partly the cluster's."""
    x, shock = _sharing(rng, rng.normal(size=(labels.max() + 1, 2))[labels]).T
    return pd.DataFrame({"y": rng.poisson(np.exp(0.5 * (x + shock) - 0.125)), "x": x, "g": labels})


def weak_curve(rng: Generator, _: float) -> pd.DataFrame:
    """Draw y = 1 + exp(x) + u on 200 rows, with instruments that say little about x."""
    *instruments, v, e = rng.normal(size=(6, 200))
    x = 0.05 * sum(instruments) + 0.5 * v
    named = dict(zip(INSTRUMENTS, instruments, strict=True))
    return pd.DataFrame({"y": 1 + np.exp(x) + _correlated(v, e, 0.8), "x": x, **named})


def judges(rng: Generator, _: float, courts: int) -> pd.DataFrame:
    """Draw 500 cases before 50 judges of slightly different leniency, who sit in courts."""
    judge = np.arange(500) // 10
    court = judge % courts
    v, e = rng.normal(size=(2, 500))
    effect = rng.normal(size=courts)[court]
    x = 0.45 * rng.normal(size=50)[judge] + effect + v
    y = x + effect + _correlated(v, e, 0.8)
    return pd.DataFrame({"y": y, "x": x, "judge": judge, "court": court})


def _correlated(first: Any, second: Array, correlation: float) -> Array:
    return correlation * first + np.sqrt(1 - correlation**2) * second


def _sharing(rng: Generator, common: Array) -> Array:
    return _correlated(common, rng.normal(size=common.shape), np.sqrt(0.5))


def _autoregressive(rng: Generator, periods: int, width: int, persistence: float = 0.5) -> Array:
    """Draw stationary AR(1) columns of unit variance."""
    shocks = rng.normal(size=(periods, width))
    shocks[1:] *= np.sqrt(1 - persistence**2)
    return lfilter([1], [1, -persistence], shocks, axis=0)


def _long(**wide: Array) -> pd.DataFrame:
    period, unit = np.indices(wide["y"].shape).reshape(2, -1)
    return pd.DataFrame({"unit": unit, "period": period} | {k: v.ravel() for k, v in wide.items()})
