"""Reproduce the stored output of other software. README.md describes a case."""

import json
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import gmmformula as gf

FILES = sorted((Path(__file__).parent / "figures").glob("*.json"))
CASES = [case for file in FILES for case in json.loads(file.read_text(encoding="utf-8"))]
REQUIRED = {"id", "source", "data", "code", "rtol"}
OPTIONAL = {"params", "bse", "values", "rtol_bse", "se_scale", "note"}


def load(name):
    file = Path(__file__).parent / "data" / f"{name}.csv"
    return pd.read_csv(file) if file.exists() else gf.load_dataset(name)


def figures(case):
    """Map each expression of a case to the peer's figure and the distance allowed from it."""
    rtol, bse = case["rtol"], case.get("bse", {})
    wanted = {}
    for name, figure in case.get("params", {}).items():
        # A relative error means little for a coefficient that is small beside its standard error.
        floor = case.get("se_scale", 1) * bse.get(name, 0)
        wanted[f"res.params[{name!r}]"] = figure, rtol * max(abs(figure), floor)
    for name, figure in bse.items():
        wanted[f"res.bse[{name!r}]"] = figure, case.get("rtol_bse", rtol) * figure
    for expression, figure in case.get("values", {}).items():
        wanted[expression] = figure if isinstance(figure, list) else (figure, rtol * abs(figure))
    return wanted


@pytest.mark.filterwarnings("ignore::gmmformula.errors.GMMWarning")
@pytest.mark.parametrize("case", CASES, ids=lambda case: case["id"])
def test_agrees_with_peer(case):
    names = {"gf": gf, "np": np, "pd": pd, "df": load(case["data"])}
    exec("\n".join(case["code"]), names)

    misses = []
    for expression, (figure, allowed) in figures(case).items():
        ours = float(eval(expression, names))
        if ours != pytest.approx(figure, rel=0, abs=allowed):
            misses.append(f"{expression} is {ours:.10g}, not {figure:.10g}")
    assert not misses, "\n".join([case["source"], *misses])


def test_cases_are_well_formed():
    # A misspelt key would otherwise drop its figures in silence.
    assert CASES
    for case in CASES:
        assert REQUIRED <= set(case) <= REQUIRED | OPTIONAL, case["id"]
        assert figures(case), case["id"]
    uses = Counter(case["id"] for case in CASES)
    assert [name for name, count in uses.items() if count > 1] == []
