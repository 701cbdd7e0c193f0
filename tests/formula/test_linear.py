import re

import numpy as np
import pytest

import gmmformula as gf
from tests.samples import IV, assert_same_fit


@pytest.mark.parametrize("engine", ["formulaic", "patsy"])
@pytest.mark.parametrize(
    "formula",
    [
        "y ~ x + w | . - x + z1 + z2 + z3",
        "y ~ [x ~ z1 + z2 + z3] + w",
        "y~1+x+w|1+w+(z1+z2)+z3",
        "`y` ~ x +\n w | {w} + z1 + z2 + z3",
    ],
)
def test_spellings_agree(df, formula, engine):
    assert_same_fit(gf.gmm(formula, df, engine=engine).fit(), gf.gmm(IV, df).fit())


def test_coefficients_keep_the_order_of_the_formula(df):
    def names(formula):
        return gf.gmm(formula, df).exog_names

    assert names("y ~ w | x | z1") == names("y ~ w + [x ~ z1]") == ["Intercept", "w", "x"]
    assert names("y ~ x:w + w + C(g) - 1") == ["x:w", "w", "C(g)[a]", "C(g)[b]", "C(g)[c]"]


@pytest.mark.parametrize(
    ("formula", "moments"),
    [
        ("y ~ 0 + x | z1", ["Intercept", "z1"]),
        ("y ~ x | z1 + z2 - 1", ["z1", "z2"]),
        ("y ~ 0 + w | x | z1", ["w", "z1"]),
        ("y ~ w + [x ~ z1] - 1", ["w", "z1"]),
        ("y ~ 0 + [x ~ z1]", ["z1"]),
        ("y ~ 1 | x | z1", ["Intercept", "z1"]),
        ("y ~ 0 + x + w | . - x + z1", ["w", "z1"]),
        (
            "y ~ x | lag(z1, [1, 2]) + lead(z2, range(1, 2))",
            ["Intercept", "lag(z1, 1)", "lag(z1, 2)", "lead(z2, 1)"],
        ),
    ],
)
def test_intercepts_and_lists_of_lags(df, formula, moments):
    assert gf.gmm(formula, df).moment_names == moments


@pytest.mark.parametrize(
    ("formula", "shown"),
    [
        ("y ~ x**2", "I(x ** 2)"),
        ("y ~ w + x^2", "I(x ** 2)"),
        ("y ~ (x)**3", "I(x ** 3)"),
        ("y ~ I(x^2)", "with **"),
        ("y ~ x*x", "I(x ** 2)"),
        ("y ~ 2*x", "I(2 * x)"),
        ("y ~ x - w", "I(a - w)"),
        ("y - w ~ x", "I(y - w)"),
        ("y + y2 ~ x", "gf.system"),
        ("y ~ x |", "empty"),
        ("y ~ | z1", "empty"),
        ("~ x", "outcome is missing"),
        ("y", "no ~"),
        ("y ~ x w", "back-quotes"),
        ("y ~ (x + w", "missing"),
        ("y ~ .", "after the bar"),
        ("y ~ x + y", "also stands"),
        ("y ~ w | x | z1 | z2", "two bars"),
        ("y ~ x + w | x | z1", "both endogenous and exogenous"),
        ("y ~ w | unit | x ~ z1", """gf.gmm("y ~ w + [x ~ z1]", data, absorb=['unit'])"""),
        ("y ~ w | x ~ z1", '"y ~ w + [x ~ z1]"'),
        ("y ~ wieght", "Did you mean 'weight'?"),
        ("y ~ np.log(wieght)", "Did you mean 'weight'?"),
        ("y ~ lgo(weight)", "Did you mean 'log'?"),
        ("y ~ scale", "no column 'scale'"),
        ("g ~ x", "one column of numbers"),
        ("y ~ (a+b+c+d+e+f+g+h+i+j+k+l+m)**30", "multiplies out"),
        ("y ~ I(9**9**9 * x)", "Cannot compute"),
    ],
)
def test_mistakes_show_the_right_spelling(df, formula, shown):
    with pytest.raises(gf.GMMError, match=re.escape(shown)) as caught:
        gf.gmm(formula, df)
    assert "\x1b" not in str(caught.value)
    assert caught.value.__cause__ is None


@pytest.mark.parametrize("engine", ["formulaic", "patsy"])
@pytest.mark.parametrize(
    "name", ["C", "I", "Q", "lag", "lambda", "L.x", "real wage", "np", "β", "yield"]
)
def test_any_column_name_is_usable(df, name, engine):
    plain = gf.gmm("y ~ w + C(g) + I(x**2) + exp(w) + lag(w)", df, engine=engine).fit()
    typed = f"`{name}`" if " " in name else name
    formula = f"y ~ {typed} + C(g) + I(x**2) + exp({typed}) + lag({typed})"
    res = gf.gmm(formula, df.rename(columns={"w": name}), engine=engine).fit()
    assert_same_fit(res, plain)
    assert res.params.index[1] == name


def test_the_callers_functions_and_values_work(df):
    def winsorized(values, limit):
        return np.clip(values, -limit, limit)

    limit, outside = 1.0, df.z1.to_numpy() * 2
    res = gf.gmm("y ~ winsorized(x, limit) + outside + Q('w')", df).fit()
    assert_same_fit(
        res, gf.gmm("y ~ a + b + w", df.assign(a=df.x.clip(-limit, limit), b=outside)).fit()
    )
