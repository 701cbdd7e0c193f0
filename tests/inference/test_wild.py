"""The wild bootstrap, against every vector of signs refitted by hand."""

import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gmmformula as gf
from tests.samples import IV, dynamic, simulated


def by_hand(df, endogenous, exogenous, excluded, null, weighted=False):
    """Davidson and MacKinnon's restricted efficient bootstrap, with explicit dummies."""
    scale = np.sqrt(df.weight.to_numpy())[:, None] if weighted else 1.0
    y = (df[["y"]].to_numpy() * scale)[:, 0]
    x, z = (df[names + exogenous].to_numpy(float) * scale for names in (endogenous, excluded))
    names, members = endogenous + exogenous, pd.get_dummies(df.group).to_numpy(float)
    tested = [names.index(name) for name in null]
    free = [j for j in range(len(names)) if j not in tested]

    def fit(y, x):
        fitted = z @ np.linalg.lstsq(z, x, rcond=None)[0]
        influence = np.linalg.pinv(fitted)
        return influence @ y, (influence * (y - x @ (influence @ y))) @ members

    params = np.zeros(len(names))
    params[tested] = list(null.values())
    params[free] = fit(y - x @ params, x[:, free])[0]
    u = y - x @ params
    errors = x - z @ np.linalg.lstsq(np.column_stack([z, u]), x, rcond=None)[0][:-1]
    walds = []
    for signs in itertools.product([1, -1], repeat=members.shape[1]):
        v = members @ signs
        drawn = x - errors + v[:, None] * errors
        found, scores = fit(drawn @ params + v * u, drawn)
        distance = (found - params)[tested]
        walds.append(distance @ np.linalg.solve(scores[tested] @ scores[tested].T, distance))
    return np.mean(np.array(walds) > walds[0] * (1 + 1e-8))


@pytest.fixture
def grouped():
    df = simulated(140).assign(group=lambda d: d.unit // 2, one=1.0)
    return df.join(pd.get_dummies(df.g, prefix="g")).join(pd.get_dummies(df.group, prefix="in"))


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("absorb", [None, "group", "g"])
@pytest.mark.parametrize("null", [{"x": 0.6}, {"w": -0.9}, {"x": 0.4, "x2": 0.1}], ids=str)
def test_iv_equals_refits(grouped, weighted, absorb, null):
    weights = "weight" if weighted else None
    model = gf.gmm("y ~ w | x + x2 | z1 + z2 + z3", grouped, absorb=absorb, weights=weights)
    prefix = {None: "one", "group": "in_", "g": "g_"}[absorb]
    exogenous = ["w", *(name for name in grouped if name.startswith(prefix))]
    expected = by_hand(grouped, ["x", "x2"], exogenous, ["z1", "z2", "z3"], null, weighted)
    assert model.fit("2sls", cov_type=gf.Cluster("group")).wild_test(null).pvalue == expected


@pytest.mark.parametrize("draws", [128, 9999])
def test_ols_and_anderson_rubin_with_effects_that_cross_clusters(grouped, draws):
    cov, dummies = gf.Cluster("group"), ["g_a", "g_b", "g_c"]
    ols = gf.gmm("y ~ x + w", grouped, absorb="g").fit(cov_type=cov)
    expected = by_hand(grouped, [], ["x", "w", *dummies], [], {"w": -1.1})
    assert ols.wild_test({"w": -1.1}, draws=draws).pvalue == expected
    iv = gf.gmm(IV, grouped, absorb="g").fit("2sls", cov_type=cov)
    shifted, zero = grouped.assign(y=grouped.y - 0.4 * grouped.x), {"z1": 0, "z2": 0, "z3": 0}
    expected = by_hand(shifted, [], ["z1", "z2", "z3", "w", *dummies], [], zero)
    assert iv.wild_test({"x": 0.4}, "ar", draws=draws).pvalue == expected


def test_rows_are_clusters_of_one(grouped):
    df = grouped.iloc[:60].assign(row=np.arange(60))
    model = gf.gmm(IV, df, absorb="unit")
    by_row, by_cluster = (
        model.fit("2sls", cov_type=cov).wild_test({"x": 0.3}, draws=99, signs="webb")
        for cov in ("robust", gf.Cluster("row"))
    )
    assert by_row.pvalue == by_cluster.pvalue


def test_the_statistic_is_the_fits_own_t(df):
    res = gf.gmm(IV, df).fit("2sls", cov_type=gf.Cluster("unit"), small=True)
    assert res.wild_test({"x": 0}, draws=9).statistic == pytest.approx(res.tvalues["x"])


@pytest.mark.parametrize(("method", "test"), [("wild", "t"), ("wild-ar", "ar")])
def test_a_set_holds_what_the_test_accepts(df, method, test):
    res = gf.gmm(IV, df).fit("2sls", cov_type=gf.Cluster("unit"))
    ((low, high),) = res.conf_set("x", method, draws=199).intervals
    for value, accepted in ((low - 1e-4, False), (low + 1e-4, True), (high + 1e-4, False)):
        assert (res.wild_test({"x": value}, test, draws=199).pvalue >= 0.05) == accepted


def test_the_score_bootstrap_agrees_with_the_normal_in_large_samples():
    df = simulated(2000)
    curve = gf.nlgmm("y ~ a + b*x - exp(d)*w | w + z1 + z2 + z3", df, start=dict.fromkeys("abd", 0))
    panel = gf.dynamic_panel(
        "y ~ lag(y) + x | gmm(y, 2) + x", dynamic(500), entity="unit", time="t"
    )
    for res, name in ((curve.fit("onestep"), "b"), (panel.fit("onestep"), "x")):
        value = res.params[name] + 1.5 * res.bse[name]
        test = res.wild_test({name: value}, draws=1999)
        assert test.name.startswith("Score") and test.pvalue == pytest.approx(0.134, abs=0.03)
    found = curve.fit().conf_set("b", "wild", draws=499).intervals[0]
    np.testing.assert_allclose(found, curve.fit("onestep").conf_int().loc["b"], atol=0.01)


def test_refusals(df):
    model = gf.gmm(IV, df)
    with pytest.raises(gf.GMMError, match="independent rows or clusters"):
        model.fit(cov_type=gf.HAC(2)).wild_test({"x": 0})
    with pytest.raises(gf.GMMError, match="draws would have no effect"):
        model.fit().conf_set("x", draws=99)
    few = model.fit("2sls", cov_type=gf.Cluster("g")).wild_test({"x": 0}, "ar")
    assert "only 3 clusters for 3 moments" in few.reason


@given(st.integers(0, 50))
def test_rescaling_reordering_and_a_new_basis_change_nothing(seed):
    df = simulated(80, seed)
    other = df.sample(frac=1, random_state=seed).assign(x=df.x * 1e5, z1=df.z1 - df.z3)
    first, second = (gf.gmm(IV, d).fit("2sls", cov_type=gf.Cluster("unit")) for d in (df, other))
    for test in ("t", "ar"):
        assert (
            first.wild_test({"x": 0.5}, test).pvalue == second.wild_test({"x": 5e-6}, test).pvalue
        )
