"""Fixed parameters, the caller's numbers, and an index's coefficients in other equations."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import gmmformula as gf
from gmmformula.cli import main
from gmmformula.results.problem import FAMILIES
from tests.samples import assert_same_fit

CURVE = "y ~ a + b*x - {}*w | w + z1 + z2 + z3"
START = {"a": 0, "b": 0}


def assert_holds(res, typed, name, value):
    free = res.params.index.drop(name)
    np.testing.assert_allclose(res.tidy().loc[free], typed.tidy(), rtol=1e-5)
    assert res.j_test.df == typed.j_test.df and res.df_resid == typed.df_resid
    assert res.j_test.statistic == pytest.approx(typed.j_test.statistic, rel=1e-5)
    assert (res.params[name], res.bse[name]) == (value, 0)
    assert f"Held fixed: {name} = {value}" in " ".join(str(gf.table([res])).split())


@pytest.mark.parametrize("method", FAMILIES["nlgmm"].methods)
def test_a_fixed_parameter_is_a_typed_number(df, method):
    options = {"cov_type": gf.Cluster("c"), "small": True}
    res = gf.nlgmm(CURVE.format("d"), df, start=START, fixed={"d": 0.9}).fit(method, **options)
    typed = gf.nlgmm(CURVE.format(0.9), df, start=START).fit(method, **options)
    assert_holds(res, typed, "d", 0.9)
    np.testing.assert_allclose(res.predict(df), typed.fittedvalues, rtol=1e-5)


def test_an_indexs_coefficient_can_be_fixed(docvis):
    res = gf.nlgmm(
        "docvis ~ exp(xb(educyr + totchr)) | educyr + actlim", docvis, fixed={"totchr": 0.25}
    )
    typed = gf.nlgmm("docvis ~ exp(xb(educyr) + 0.25 * totchr) | educyr + actlim", docvis)
    assert_holds(res.fit(), typed.fit(), "totchr", 0.25)


def test_functions_take_fixed_parameters(df):
    rows = pd.DataFrame({"m1": df.w, "m2": df.w**2})

    def moments(p):
        # A fixed parameter never moves, so it may be one that cannot.
        assert p.get("var", 1.1) == 1.1
        return pd.Series({"m1": p["mu"], "m2": p["mu"] ** 2 + p.get("var", 1.1)})

    for build in (
        lambda **held: gf.minimum_distance(moments, rows, **held),
        lambda **held: gf.moment_model(lambda p, d: d - moments(p), rows, **held),
    ):
        res = build(start={"var": 5, "mu": 0.1}, fixed={"var": 1.1}).fit()
        typed = build(start={"mu": 0.1}).fit()
        assert_holds(res, typed, "var", 1.1)
        np.testing.assert_allclose(res.bootstrap(5).bse["mu"], typed.bootstrap(5).bse, rtol=1e-5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"fixed": {"a": 0, "b": 0, "d": 1}}, "holds every parameter"),
        ({"fixed": {"d": 1, "e": 1}}, "'e'.*in no equation"),
        ({"fixed": ["d"]}, "fixed names parameters"),
        ({"fixed": {"d": np.nan}}, "fixed value of 'd'"),
        ({"fixed": {"d": 2}, "bounds": {"d": (0, 1)}}, "outside its bounds"),
    ],
)
def test_mistakes_in_fixed_are_named(df, options, message):
    with pytest.raises(gf.GMMError, match=message):
        gf.nlgmm(CURVE.format("d"), df, start=START, **options)


@pytest.mark.parametrize(
    ("named", "typed"),
    [
        ("rho", "(-0.9)"),
        ("rho**2", "0.81"),
        ("(1 - rho)", "1.9"),
        ("settings.rho", "0.5"),
        ("table['rho']", "0.25"),
        ("gamma(gamma)", "2"),
        ("lag(z1, gamma)", "lag(z1, 3)"),
        ("(g == level)", "(g == 'a')"),
    ],
)
def test_the_callers_variables(df, named, typed):
    rho, gamma, level = np.float64(-0.9), 3, "a"  # noqa: F841
    settings, table = SimpleNamespace(rho=0.5), {"rho": 0.25}  # noqa: F841
    for shape in (CURVE, "y ~ a + b*x - (b * {}) * w | w + z1 + z2 + z3"):
        res = gf.nlgmm(shape.format(named), df, start=START).fit()
        assert_same_fit(res, gf.nlgmm(shape.format(typed), df, start=START).fit(), rtol=1e-7)


def test_a_number_of_the_callers_is_shown_and_yields_to_parameters(df):
    a, d = 5, 0.9  # noqa: F841
    res = gf.nlgmm(CURVE.format("d"), df, start=START).fit()
    assert list(res.params.index) == ["a", "b"]
    assert "From the calling code: d = 0.9." in str(gf.table([res]))


@pytest.mark.parametrize(
    ("options", "coefficient"),
    [("", "totchr"), ("", "'totchr'"), (", name='visits'", "visits:totchr")],
)
def test_an_indexs_coefficient_in_another_equation(docvis, options, coefficient):
    index = f"xb(C(private) + totchr{options})"
    equations = {"y": f"docvis ~ exp({index}) | .", "m": f"ame - coef({coefficient})*exp({index})"}
    equations["r"] = f"twice - 2 * coef({coefficient.replace('totchr', 'C(private)[T.1]')}) + 0*ame"
    res = gf.nlgmm(equations, docvis, start={"ame": 0, "twice": 0}).fit("sequential")
    alone = gf.nlgmm("docvis ~ exp(xb(C(private) + totchr)) | .", docvis).fit()
    assert res.params["ame"] == pytest.approx(alone.margins().params["totchr"])
    assert res.bse["twice"] == pytest.approx(2 * alone.bse["C(private)[T.1]"])


@pytest.mark.parametrize("second", ["m - x * exp(xb(x + w))", "m - x / w", "m * w - x"])
def test_a_name_that_could_be_a_coefficient_gets_a_warning(df, second):
    with pytest.warns(gf.GMMWarning, match=r"coef\([xw]\) for the coefficient"):
        gf.nlgmm({"a": "weight ~ exp(xb(x + w)) | .", "b": second}, df, start={"m": 0})


@pytest.mark.parametrize(
    "second", ["m - I(x) * exp(xb(x + w))", "y - m * w - xb(x + w)", "x - m * xb(z1)", "x ~ m"]
)
def test_a_name_that_is_plainly_a_column_gets_none(df, second):
    equations = {"a": "weight ~ exp(xb(x + w))", "b": second}
    model = gf.nlgmm(equations, df, start={"m": 1}, instruments="x + w + z1")
    assert model.exog_names[-1] == "m"


def test_an_unknown_coefficient_is_named(df):
    with pytest.raises(gf.GMMError, match=r"coefficient 'weihgt'. Did you mean 'weight'"):
        gf.nlgmm({"a": "y ~ xb(weight) | .", "b": "m - coef(weihgt)"}, df, start={"m": 0})
    with pytest.raises(gf.GMMError, match="there is none"):
        gf.nlgmm("y - m * coef(x)", df, start={"m": 0})


def test_the_command_holds_parameters(capsys):
    line = ["b*ewr*consrat**(-g) - 1 | lag(ewr)", "--data", "hall", "--model", "nlgmm"]
    main([*line, "--start", "g=1", "--fixed", "b=0.99", "--winitial", "diagonal"])
    text = capsys.readouterr().out
    assert "Held fixed: b = 0.99." in text and "diagonal" in text
