"""The columns that we build, against those that the engines build themselves."""

import formulaic
import numpy as np
import pandas as pd
import patsy
import pytest
from formulaic import transforms  # noqa: F401

import gmmformula as gf

BOTH = [
    "C(g) + x",
    "0 + g + h",
    "g * h",
    "g:h",
    "0 + g:h",
    "h:g + g",
    "g:x",
    "x + g:x + h:x",
    "g / x",
    "(g + h + x) ** 2",
    "g:h:x + w",
    "C(t) + np.log(weight) + I(x ** 2)",
    "C(g, Treatment('b')) + C(h, Sum)",
    "C(g, levels=['c', 'a', 'b'])",
    "C(t // 4) + I(x > 0)",
    "bs(x, df=4) + center(w) + standardize(z1)",
    "cr(x, df=3) - 1",
    "C(C(g)) + C(data=h) + I(squares[t])",
    "(x + w + z1 + z2 + z3) ** 4",
    "C((t + 95).astype(str).str[:-1]) + I(t & 2)",
]
FORMULAIC = ["poly(x, 2):h", "C(g, contr.helmert) + C(t, contr.poly)", "{x + w} + scale(w)"]
FORMULAIC += ["poly(x, 2)[:, 0] + bs(w, df=4)[1]", "0 + C(g, spans_intercept=False):x + h"]
FORMULAIC += ["transforms.scale(x) + transforms.C(t)"]
PATSY = ["day.dt.month + Q(name)", "patsy.center(x) + patsy.builtins.C(t)"]
name, squares = "x", np.arange(20.0) ** 2


@pytest.mark.parametrize(
    ("engine", "terms"),
    [("formulaic", terms) for terms in BOTH + FORMULAIC]
    + [("patsy", terms) for terms in BOTH + PATSY],
)
def test_names_and_values(df, engine, terms):
    df = df.assign(h=np.where(df.c % 2, "odd", "even")).astype({"g": object, "h": object})
    df["day"] = pd.date_range("2020", periods=len(df))
    if engine == "patsy":
        theirs = patsy.dmatrix(terms, df, return_type="dataframe")
    else:
        theirs = pd.DataFrame(formulaic.model_matrix(terms, df)).astype(float)
    res = gf.gmm(f"y ~ {terms}", df, engine=engine).fit()
    assert sorted(res.params.index) == sorted(theirs.columns)
    expected = np.linalg.lstsq(theirs[res.params.index], df.y, rcond=None)[0]
    np.testing.assert_allclose(res.params, expected, rtol=1e-8)
    np.testing.assert_allclose(res.predict(df[5:9]), res.fittedvalues[5:9])


def test_predict_refuses_an_unseen_level_and_keeps_other_rows(df):
    res = gf.gmm("y ~ x + C(g) | C(g) + z1 + z2", df).fit()
    new = pd.DataFrame({"x": [1.0, np.nan, 1.0], "g": ["a", "b", None]}, index=[7, 7, 9])
    predicted = res.predict(new)
    assert predicted.index.equals(new.index)
    np.testing.assert_allclose(predicted, [res.params.iloc[:2].sum(), np.nan, np.nan])
    with pytest.raises(gf.GMMError, match="level 'q'"):
        res.predict(new.assign(g="q"))
    with pytest.raises(gf.GMMError, match="must hold real numbers"):
        res.predict(new.assign(x="high"))


def test_plain_terms_count_towards_the_limit_on_columns():
    g = np.arange(5000)
    with pytest.raises(gf.GMMError, match="a model can have 5,000"):
        gf.gmm("y ~ C(g) + x + w", {"y": g**0.5, "x": np.sin(g), "w": g, "g": g.clip(0, 4998)})


def test_a_power_keeps_the_order_of_formulaic(df):
    terms = "(x + w + z1 + z2 + z3 + weight) ** 5"
    theirs = [str(term) for term in formulaic.Formula(terms, _ordering="none")]
    assert gf.gmm(f"y ~ {terms}", df).exog_names[1:] == theirs[1:]
    assert len(gf.gmm("y ~ (x + w + z1 + z2 + z3) ** 30", df).exog_names) == 32


def test_patsy_counts_positions_among_all_levels(df):
    df["g"] = pd.Categorical(df.g, ["none", "a", "b", "c"])
    names = gf.gmm("y ~ C(g, Treatment(1))", df, engine="patsy").exog_names
    assert [name[-5:] for name in names[1:]] == ["[T.b]", "[T.c]"]
    with pytest.raises(gf.GMMError, match="no row has the level 'none'"):
        gf.gmm("y ~ C(g, Treatment(0))", df, engine="patsy")
    with pytest.raises(gf.GMMError, match="no row has the level 2"):
        gf.gmm("y ~ C(t, Treatment(2))", df.assign(y=df.y.mask(df.t == 2)), engine="patsy")


@pytest.mark.parametrize(
    ("engine", "term", "message"),
    [
        ("formulaic", "hashed(g, levels=5)", "codes its own categories"),
        ("formulaic", "poly(x, 100000)", "asks for 100,000 columns"),
        ("formulaic", "bs(x, df=100000)", "asks for 100,000 columns"),
        ("formulaic", "cr(x, 100000)", "asks for 100,000 columns"),
        ("formulaic", "bs(x, degree=4000)", "asks for 4,000 columns from 300 rows"),
        ("patsy", "bs(x, 100000)", "asks for 100,000 columns"),
        ("patsy", "cc(x, df=100000)", "asks for 100,000 columns"),
        ("patsy", "x.mean", "one value for each"),
        ("formulaic", "x.typo", "no column 'x.typo'"),
        ("formulaic", "lag(x, 2:99)", r"R's spelling.*range\(2, 100\).*gmm\(x, 2\) "),
        ("formulaic", "log(lag(log(x), 1 : 3))", r"range\(1, 4\).*gmm\(log\(x\), 1, 3\)"),
    ],
)
def test_what_cannot_be_built_is_refused_at_once(df, engine, term, message):
    with pytest.raises(gf.GMMError, match=message):
        gf.gmm(f"y ~ {term}", df, engine=engine)
