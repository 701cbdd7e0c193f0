import numpy as np
import pandas as pd
import pytest

import gmmformula as gf
from tests.samples import IV, arrays, assert_same_fit

ZEROS = {"a": 0, "b": 0, "d": 0}


def linear_moments(params, data):
    y, x, z = arrays(data)
    return z * (y - x @ params.to_numpy())[:, None]


@pytest.mark.parametrize("method", ["onestep", "twostep", "iterated", "cue", "el"])
def test_a_function_gives_the_linear_fit(df, method):
    df.loc[5, "x"] = np.nan
    options = {"cov_type": gf.Cluster("c")}
    res = gf.moment_model(linear_moments, df, start=ZEROS).fit(method, **options)
    assert_same_fit(res, gf.gmm(IV, df).fit(method, winitial="identity", **options), rtol=1e-6)
    assert "Dropped: 1 row with missing values" in str(res.summary("rats"))


def test_a_function_may_lag_name_its_moments_and_give_a_jacobian(df):
    def moments(params, data):
        u = data.y - params["rho"] * data.y.shift()
        return pd.DataFrame({"one": u, "lagged": u * data.y.shift()})

    def jacobian(params, data):
        return -np.array([[data.y.shift().mean()], [(data.y.shift() ** 2).mean()]])

    res = gf.moment_model(moments, df, start={"rho": 0}, jacobian=jacobian).fit(cov_type=gf.HAC(2))
    expected = gf.gmm("y ~ 0 + lag(y) | lag(y)", df).fit(cov_type=gf.HAC(2), winitial="identity")
    assert_same_fit(res, expected, rtol=1e-7)
    assert list(res.moments.index) == ["one", "lagged"]
    with pytest.warns(gf.GMMWarning, match="numerical derivatives give"):
        gf.moment_model(moments, df, start={"rho": 0}, jacobian=lambda p, d: -jacobian(p, d))


def test_faults_of_a_function(df):
    def broken(params, data):
        return data.no_such_column

    with pytest.raises(AttributeError) as caught:
        gf.moment_model(broken, df, start={"a": 0})
    assert caught.traceback[-2].name == "broken"
    for function, message in {
        lambda p, d: np.log(d.x - p["a"]): r"not finite in \d+ rows at the start values a = 0",
        lambda p, d: np.array([d.x.mean() - p["a"]]): "row by row",
        lambda p, d: [d.x - p["a"], d.w]: "np.column_stack",
        lambda p, d: d.x: "do not determine 'a'",
    }.items():
        with pytest.raises(gf.GMMError, match=message):
            gf.moment_model(function, df, start={"a": 0}).fit()
    with pytest.raises(gf.GMMError, match="instruments times a residual"):
        gf.moment_model(linear_moments, df, start=ZEROS).fit(cov_type="unadjusted")


def test_sums_by_unit_are_not_mistaken_for_rows_of_the_data(df):
    model = gf.moment_model(lambda p, d: (d.y - p.m).groupby(d.unit).sum(), df, start={"m": 0})
    by_unit = gf.gmm("y ~ 1", df).fit(cov_type=gf.Cluster("unit"))
    np.testing.assert_allclose(model.fit(cov_type=gf.Cluster("unit")).bse, by_unit.bse)
    with pytest.raises(gf.GMMError, match="cannot be matched"):
        model.fit(cov_type=gf.Cluster("c"))


def test_some_of_the_rows_keep_their_clusters_only_with_their_index(df):
    def fit(function):
        return gf.moment_model(function, df, start={"m": 0}).fit(cov_type=gf.Cluster("c"))

    expected = gf.gmm("y ~ 1", df[df.t > 2]).fit(cov_type=gf.Cluster("c"))
    assert_same_fit(fit(lambda p, d: d.y[d.t > 2] - p.m), expected, rtol=1e-7)
    with pytest.raises(gf.GMMError, match="cannot be matched"):
        fit(lambda p, d: d.y[d.t > 2].reset_index(drop=True) - p.m)


def test_only_missing_data_and_lags_excuse_a_nan(df):
    gappy = df.assign(note=np.nan, y=df.y.mask(df.index == 100))
    assert (
        gf.moment_model(lambda p, d: d.y.shift(12) - p.m, gappy, start={"m": 0}).fit().nobs == 287
    )
    with pytest.raises(gf.GMMError, match="not finite"):
        gf.moment_model(lambda p, d: np.log(d.x) - p.m, gappy, start={"m": 0})

    def lagged(params, data):
        return data.groupby("unit").y.shift() - params.m

    assert gf.moment_model(lagged, df, start={"m": 0}, entity="unit").fit().nobs == 270
    with pytest.raises(gf.GMMError, match="entity="):
        gf.moment_model(lagged, df, start={"m": 0})
    with pytest.raises(gf.GMMError, match="Transpose"):
        gf.moment_model(lambda p, d: np.array([d.x - p.m, d.y - p.m]), df, start={"m": 0})


@pytest.mark.parametrize(
    ("function", "kept"),
    [
        (lambda p, d: d.sort_index().y - p.m, "t >= 0"),
        (lambda p, d: pd.DataFrame({"mean": d.y.to_numpy() - p.m}), "t >= 0"),
        (lambda p, d: d.sort_index().query("unit < 20").y - p.m, "unit < 20"),
    ],
)
@pytest.mark.parametrize("shuffled", [False, True])
def test_an_index_from_zero_is_told_from_a_new_one(df, function, kept, shuffled):
    data, cov = df.sample(frac=1, random_state=0) if shuffled else df, gf.Cluster("unit")
    res = gf.moment_model(function, data, start={"m": 0}, weights="weight").fit(cov_type=cov)
    expected = gf.gmm("y ~ 1", df.query(kept), weights="weight").fit(cov_type=cov)
    assert_same_fit(res, expected, rtol=1e-7)


def test_missing_values_are_dropped_however_the_data_come(df):
    df.loc[[40, 90], "y"] = np.nan
    y = df.y.to_numpy()
    forms = [(df, lambda d: y), (y, lambda d: d), ({"y": y, "k": 2}, lambda d: d["y"])]
    for data, pick in [*forms, ((y, arrays(df)[1]), lambda d: d[0])]:
        model = gf.moment_model(lambda p, d, pick=pick: pick(d) - p.m, data, start={"m": 0})
        assert model.fit().params["m"] == pytest.approx(df.y.mean())
