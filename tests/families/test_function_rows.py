"""Which row of the data a function's row of moments is, and why it may be NaN."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gmmformula as gf
from tests.samples import assert_same_fit, simulated

UNIT = gf.Cluster("unit")
DOUBT = "could not be shown to be the data's"


def mean_model(rows, data, **options):
    return gf.moment_model(lambda p, d: rows(d) - p.m, data, start={"m": 0}, **options)


def by_time(df):
    return df.sort_values(["t", "unit"]).reset_index(drop=True)


def by_unit(d):
    return d.sort_values(["unit", "t"])


REORDERING = {
    "sorted array": lambda d: by_unit(d).y.to_numpy(),
    "renumbered": lambda d: by_unit(d).reset_index(drop=True).y,
    "renumbered and filtered": lambda d: by_unit(d).reset_index(drop=True).query("t > 0").y,
    "merged": lambda d: d.groupby("unit").w.mean().reset_index().merge(d, on="unit").y,
    "grouped": lambda d: np.concatenate([part.y for _, part in d.groupby("unit")]),
    "pivoted": lambda d: d.pivot(index="unit", columns="t", values="y").to_numpy().ravel(),
    "demeaned": lambda d: (by_unit(d).y - d.w.mean()).to_numpy(),
    "whole numbers": lambda d: by_unit(d).c.to_numpy(),
}


@pytest.mark.parametrize("rows", REORDERING.values(), ids=REORDERING)
def test_rows_that_lose_their_order_and_labels_warn_where_it_matters(df, rows):
    mean_model(rows, by_time(df)).fit()
    for cov in (UNIT, gf.HAC(2)):
        with pytest.warns(gf.GMMWarning, match=DOUBT):
            res = mean_model(rows, by_time(df)).fit(cov_type=cov)
    assert DOUBT in " ".join(str(res).split())
    with pytest.warns(gf.GMMWarning, match=DOUBT):
        mean_model(rows, by_time(df), weights="weight")
    mean_model(rows, df, weights="weight").fit(cov_type=UNIT)  # these are in that order already


IN_ORDER = {
    "lag": lambda d: (d.y - 0.5 * d.y.shift()).to_numpy(),
    "all lag": lambda d: d.y.shift(2).to_numpy(),
    "lead": lambda d: (d.y.shift(-1) * d.w).to_numpy(),
    "running sum": lambda d: np.cumsum(d.y.to_numpy()),
    "window": lambda d: d.y.rolling(12).mean().to_numpy(),
    "within": lambda d: (d.y - d.groupby("unit").w.transform("mean")).to_numpy(),
    "left merge": lambda d: d.merge(d.groupby("g").w.mean().reset_index(), on="g", how="left").y,
    "whole numbers": lambda d: d.c.diff().to_numpy(),
    "closure": lambda d: d.y.to_numpy() * np.linspace(1, 2, 300),
}


@pytest.mark.parametrize("rows", IN_ORDER.values(), ids=IN_ORDER)
def test_an_array_in_the_datas_order_needs_no_warning(df, rows):
    data = by_time(df)
    res = mean_model(rows, data, weights="weight").fit(cov_type=UNIT)
    expected = gf.gmm("v ~ 1", data.assign(v=rows(data)), weights="weight").fit(cov_type=UNIT)
    assert_same_fit(res, expected, rtol=1e-7)
    assert "unchecked" not in str(res)


def test_a_function_that_ignores_its_data_is_taken_at_its_word(df):
    model = mean_model(lambda d: df.y.to_numpy(), df)
    assert "unchecked" in str(model.fit(cov_type=UNIT))
    assert "unchecked" not in str(model.fit())


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    st.sampled_from(["range", "shuffled", "repeated", "text", "levels", "dates"]),
    st.sampled_from(["y", "unit", "g"]),
    st.integers(0, 5),
    st.sampled_from(["name", "array", "series"]),
)
def test_labels_carry_weights_and_clusters_through_sorts_and_filters(labels, key, least, form):
    df = simulated(120)
    df.index = {
        "range": df.index,
        "shuffled": np.random.default_rng(0).permutation(120),
        "repeated": df.index % 7,
        "text": df.index.map("row {}".format),
        "levels": pd.MultiIndex.from_arrays([df.unit, df.t], names=["i", "j"]),
        "dates": pd.date_range("2000", periods=120),
    }[labels]
    weights = {"name": "weight", "array": df.weight.to_numpy(), "series": df.weight}[form]
    model = mean_model(lambda d: d[d.t >= least].sort_values(key).y, df, weights=weights)
    expected = gf.gmm("y ~ 1", df[df.t >= least], weights="weight").fit(cov_type=UNIT)
    assert_same_fit(model.fit(cov_type=UNIT), expected, rtol=1e-7)


@pytest.mark.filterwarnings("ignore:The inplace keyword")
def test_a_function_may_sort_in_place(df):
    def rows(d):
        d.sort_values("y", inplace=True)
        return d.y.to_numpy()

    res = mean_model(rows, df, weights=df.weight.to_numpy()).fit(cov_type=UNIT)
    assert_same_fit(res, gf.gmm("y ~ 1", df, weights="weight").fit(cov_type=UNIT), rtol=1e-7)


def test_other_forms_of_data_are_checked_too(df):
    polars = pytest.importorskip("polars")
    y, weights = df.y.to_numpy(), df.weight.to_numpy()
    for data, pick in [
        (y, lambda d: d),
        (df.y, lambda d: d.to_numpy()),
        ({"y": y, "k": 2}, lambda d: d["y"]),
        ((np.column_stack([y, y]), 2), lambda d: d[0][:, 0]),
        (polars.DataFrame({"y": y}), lambda d: d.y.to_numpy()),
    ]:
        res = mean_model(pick, data, weights=weights).fit()
        assert res.params["m"] == pytest.approx(np.average(y, weights=weights))
        with pytest.warns(gf.GMMWarning, match=DOUBT):
            mean_model(lambda d, pick=pick: np.sort(pick(d)), data, weights=weights)


@pytest.mark.parametrize(
    "rows",
    [
        lambda d: np.log(d.y),
        lambda d: d.y**0.5,
        lambda d: np.sort(d.y) ** 0.5,
        lambda d: (d.y**0.5).iloc[1:],
        lambda d: np.log(d.y) + d.w.shift(),
        lambda d: np.log(d.period - 3.5),
    ],
)
def test_a_nan_from_arithmetic_is_not_taken_for_a_lag(df, rows):
    data = df.sort_values("y").assign(period=np.arange(300))
    with pytest.warns(gf.GMMWarning, match="neither missing data nor lags"):
        mean_model(rows, data, time="period")


def test_nor_for_the_gaps_of_a_column_that_is_not_used(df):
    with pytest.warns(gf.GMMWarning, match="neither missing data nor lags"):
        mean_model(lambda d: np.log(d.y), df.assign(positive=df.y.where(df.y > 0)))


@pytest.mark.parametrize(
    "rows",
    [
        lambda d: np.log(d.weight).diff(),
        lambda d: (d.y.shift() - d.y.mean()) / d.y.std(),
        lambda d: np.where(d.y > 0, np.log(d.y), 0) + d.w.shift(),
    ],
)
def test_lags_beside_arithmetic_need_no_warning(df, rows):
    assert mean_model(rows, df).fit().nobs == 299


def test_lags_may_group_by_another_name_for_the_entity(df):
    data = df.assign(firm=df.unit.map("firm {}".format))
    model = mean_model(lambda d: d.groupby("firm").y.shift(), data, entity="unit")
    assert model.fit().nobs == 270
