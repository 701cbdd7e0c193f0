"""Races on fixed effects, from barely connected to well mixed."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

import gmmformula as gf
from benchmarks.speed import designs
from benchmarks.speed.designs import EXCLUDED, EXOGENOUS
from benchmarks.speed.measure import Answer, timed
from benchmarks.speed.races import Race, ours


def ring(workers: int = 100_000, years: int = 10, firms: int = 10_000) -> pd.DataFrame:
    """Put firms on a ring, and a tenth of the rows at a firm up to three places from home."""
    random, rows = np.random.default_rng(1), workers * years
    worker, year = np.divmod(np.arange(rows), years)
    away = random.choice([-3, -2, -1, 1, 2, 3], rows) * (random.random(rows) < 0.1)
    firm = (random.integers(firms, size=workers)[worker] + away) % firms
    weight = random.lognormal(sigma=0.5, size=rows)
    return designs.linear(rows).assign(worker=worker, firm=firm, year=year, weight=weight)


def _race(work: str, target: float, df: pd.DataFrame, absorb: list[str], **options: str) -> Race:
    import pyfixest

    w, z = " + ".join(EXOGENOUS[:2]), " + ".join(EXCLUDED[:2])

    def theirs() -> Answer:
        res = pyfixest.feols(
            f"y ~ {w} | {' + '.join(absorb)} | x0 ~ {z}",
            df,
            vcov="hetero",
            ssc=pyfixest.ssc(k_adj=False, G_adj=False),
            demeaner=pyfixest.LsmrDemeaner(),
            **options,
        )
        return res.coef(), res.se()

    mine = ours(partial(gf.gmm, f"y ~ {w} | x0 | {z}", df, absorb=absorb, **options), "2sls")
    return Race(work, "pyfixest, LsmrDemeaner", target, mine, timed(theirs), 1e-4)


def connectedness() -> Iterator[Race]:
    df, two = ring(), ["worker", "firm"]
    yield _race("2SLS, 100,000 workers in 10,000 firms on a ring", 2, df, two)
    yield _race("The same, with years and weights", 2, df, [*two, "year"], weights="weight")
    mixed = df.assign(firm=np.random.default_rng(2).permutation(df.firm))
    yield _race("The same workers, in firms at random", 1, mixed, two)
