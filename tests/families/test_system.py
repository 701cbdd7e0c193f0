import tracemalloc

import numpy as np
import pandas as pd
import pytest

import gmmformula as gf
from tests.samples import IV, assert_same_fit

SECOND = "y2 ~ x2 | z1 + z2 + z3"


@pytest.mark.parametrize("cov", ["unadjusted", "robust", gf.Cluster("c"), gf.HAC(2)], ids=repr)
def test_one_step_is_equation_by_equation(df, cov):
    res = gf.system({"a": IV, "b": SECOND, "ols": "x ~ w + z1"}, df).fit(
        "2sls", cov_type=cov, small=True
    )
    for label, formula in {"a": IV, "b": SECOND, "ols": "x ~ w + z1"}.items():
        alone = gf.gmm(formula, df).fit("2sls", cov_type=cov, small=True)
        names = [f"{label}:{name}" for name in alone.params.index]
        np.testing.assert_allclose(res.params[names], alone.params)
        np.testing.assert_allclose(res.bse[names], alone.bse)
        np.testing.assert_allclose(res.resid[label], alone.resid, atol=1e-10)
        assert res.equations.rsquared[label] == pytest.approx(alone.rsquared)


def test_sur_with_more_regressors_than_rows_is_gls():
    random = np.random.default_rng(0)
    n, m = 40, 20
    x = random.normal(size=(m, n, 3))
    y = x.sum(axis=2) + random.normal(size=(m, n)) + random.normal(size=n)
    columns = {f"x{e}_{j}": x[e, :, j] for e in range(m) for j in range(3)}
    df = pd.DataFrame(columns | {f"y{e}": y[e] for e in range(m)})
    model = gf.system({f"e{e}": f"y{e} ~ 0 + x{e}_0 + x{e}_1 + x{e}_2" for e in range(m)}, df)
    precision = np.linalg.inv(model.fit("2sls", cov_type="unadjusted").residual_cov)
    slope = np.einsum("ef,eia,fib->eafb", precision, x, x).reshape(3 * m, -1)
    res = model.fit("sur")
    np.testing.assert_allclose(
        res.params, np.linalg.solve(slope, np.einsum("ef,eia,fi->ea", precision, x, y).ravel())
    )
    np.testing.assert_allclose(res.cov_params(), np.linalg.inv(slope), atol=1e-12)
    assert "e19" in str(res.summary())


def test_nothing_grows_with_the_square_of_rows_and_equations():
    df = pd.DataFrame(np.random.default_rng(0).normal(size=(3000, 60))).add_prefix("v")
    tracemalloc.start()
    gf.system({f"e{e}": f"v{e} ~ v{e + 30}" for e in range(30)}, df).fit("sur")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10 * df.memory_usage().sum()


def test_equations_may_differ_wildly_in_scale(df):
    plain = gf.system({"a": IV, "b": SECOND}, df)
    scaled = gf.system({"a": IV, "b": SECOND}, df.assign(y=df.y * 1e9, y2=df.y2 * 1e-6))
    for method in ("2sls", "3sls", "twostep", "cue"):
        ours, theirs = scaled.fit(method), plain.fit(method)
        np.testing.assert_allclose(ours.tvalues, theirs.tvalues, rtol=1e-6)
        for test in ("j_test", "model_test"):
            assert getattr(ours, test).statistic == pytest.approx(getattr(theirs, test).statistic)


def test_constraints_are_substitutions(df):
    constraints = ["a:x + b:x2 = -0.5", "a:w = -1", "2 * a:w = -2"]
    res = gf.system({"a": IV, "b": SECOND}, df, constraints=constraints).fit(
        cov_type=gf.Cluster("c")
    )
    equations = {
        "a": "y ~ p + b*x - w | w + z1 + z2 + z3",
        "b": "y2 ~ q - (0.5 + b)*x2 | z1 + z2 + z3",
    }
    by_hand = gf.nlgmm(equations, df, start={"p": 0, "b": 0, "q": 0}).fit(cov_type=gf.Cluster("c"))
    free = ["a:Intercept", "a:x", "b:Intercept"]
    np.testing.assert_allclose(res.tidy().loc[free], by_hand.tidy(), rtol=1e-6, atol=1e-12)
    assert (res.params["a:w"], res.bse["a:w"]) == (pytest.approx(-1), 0)
    assert res.j_test.statistic == pytest.approx(by_hand.j_test.statistic)
    assert res.c_test("b:z3").statistic == pytest.approx(by_hand.c_test("b:z3").statistic)
    assert not res.wald_test("a:x + b:x2 = -0.5").applies
    assert res.endogeneity_test().df == 2
    assert "nan" not in str(res.summary())


@pytest.mark.parametrize(
    ("options", "method", "message"),
    [
        ({"constraints": "a:x * b:x2 = 1"}, "3sls", "must be linear"),
        ({"constraints": ["a:x = 1", "a:x = 2"]}, "3sls", "contradict"),
        ({"constraints": "a:x3 = 1"}, "3sls", "Did you mean 'a:x'"),
        ({"instruments": "z1"}, "3sls", "no effect"),
        ({}, "sur", "3sls"),
        ({}, "liml", "a method of gf.gmm"),
    ],
)
def test_refusals(df, options, method, message):
    with pytest.raises(gf.GMMError, match=message):
        gf.system({"a": IV, "b": SECOND}, df, **options).fit(method)


def test_simultaneity_and_identities_are_pointed_out(df):
    with pytest.warns(gf.GMMWarning, match="x is an outcome in one equation"):
        gf.system({"a": "y ~ x", "b": "x ~ z1"}, df)
    shares = gf.system({"a": "y ~ x", "b": "rest ~ x", "d": "y2 ~ w"}, df.assign(rest=1 - df.y))
    with pytest.raises(gf.GMMError, match=r"singular.*a:Intercept"):
        shares.fit("sur")
    assert_same_fit(gf.system({"a": IV}, df).fit(), gf.gmm(IV, df).fit())


def test_constraints_can_identify_an_equation(kmenta):
    def fit(demand, constraints=None):
        equations = {"d": demand, "s": "Q ~ P + F + A"}
        return gf.system(equations, kmenta, instruments="D + F + A", constraints=constraints).fit(
            "3sls"
        )

    plain, res = fit("Q ~ P + D"), fit("Q ~ P + D + F + A", ["d:F = 0", "d:A = 0"])
    np.testing.assert_allclose(res.params[plain.params.index], plain.params)
    np.testing.assert_allclose(res.bse[plain.params.index], plain.bse)
    assert "J test" not in str(res) and res.j_test.df == 1
    with pytest.raises(gf.GMMError, match="do not determine"):
        fit("Q ~ P + D + F + A", "s:F = 0")


@pytest.mark.parametrize("digits", [3, 16])
def test_shares_that_add_up_are_told(df, digits):
    share = 1 / (1 + np.exp(-df.y))
    data = df.assign(a=0.4 * share, b=0.6 * share**2, c=1 - 0.4 * share - 0.6 * share**2)
    with pytest.warns(gf.GMMWarning, match="add up to a constant"):
        gf.system({name: f"{name} ~ w" for name in "abc"}, data.round(digits))


def test_a_constraint_that_is_only_piecewise_linear_is_refused(kmenta):
    equations = {"d": "Q ~ P + D", "s": "Q ~ P + F + A"}
    with pytest.raises(gf.GMMError, match="must be linear"):
        gf.system(equations, kmenta, instruments="D + F + A", constraints="abs(d:P) = s:P")
