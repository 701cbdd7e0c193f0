import numpy as np
import pytest

import gmmformula as gf
from tests.samples import IV, assert_same_fit


@pytest.mark.parametrize(
    "formula",
    ["y ~ x + w:z3 | z3:w + z1", "y ~ 0 + C(g) + x | C(g) + z1", "y ~ x + C(g) | 0 + C(g) + z1"],
)
def test_exogeneity_goes_by_span_and_not_by_name(df, formula):
    assert "Instrumented: x\nExcluded instruments: z1\n" in str(gf.gmm(formula, df).fit())


def test_an_unlisted_regressor_is_endogenous_unless_reproduced(df):
    assert "Instrumented: x, w" in str(gf.gmm("y ~ x + w | z1 + z2 + z3", df).fit())
    with pytest.warns(gf.GMMWarning, match="reproduce total exactly"):
        model = gf.gmm("y ~ x + total | z1 + z2 + z3", df.assign(total=df.z1 + df.z2))
    assert "Instrumented: x\n" in str(model.fit())


@pytest.mark.parametrize("term", ["I(x ** 2)", "x:w"])
def test_an_exogenous_term_built_from_an_endogenous_one(df, term):
    with pytest.warns(gf.GMMWarning, match="built from the endogenous x") as caught:
        gf.gmm(f"y ~ {term} + w | x | z1", df)
    assert term in str(caught[0].message)
    assert caught[0].filename == __file__
    gf.gmm("y ~ x + x:w + w | w + z1 + z1:w + lag(x)", df)


def test_collinear_columns_are_dropped_last_first(df):
    df = df.assign(w2=3 * df.w - 1, z4=df.z1 - df.z2)
    with pytest.warns(gf.GMMWarning) as caught:
        res = gf.gmm("y ~ x + w + w2 | w + w2 + z1 + z2 + z4 + z3", df).fit()
    said = ["Dropped collinear regressors: w2.", "Dropped collinear instruments: z4."]
    assert [str(one.message) for one in caught] == said
    assert all(line in str(res.summary()) for line in said)
    assert_same_fit(res, gf.gmm(IV, df).fit())


def test_a_model_that_is_not_identified_lists_its_variables(df):
    with pytest.raises(
        gf.GMMError, match=r"Endogenous regressors: x, x2. Excluded instruments: z1\."
    ):
        gf.gmm("y ~ x + x2 + w | w + z1", df)
    df["useless"] = gf.gmm("z1 ~ x", df).fit().resid
    with pytest.raises(gf.GMMError, match=r"rank condition.*regressors: x.*instruments: useless"):
        gf.gmm("y ~ x | useless", df)


def test_known_variances_are_weights_or_a_diagonal_matrix(df):
    df.loc[3, "y"] = np.nan
    weighted = gf.gmm(IV, df, weights=1 / df.weight).fit()
    for omega in (df.weight, "weight", np.diag(df.weight)):
        assert_same_fit(gf.gmm(IV, df, error_cov=omega).fit(), weighted)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "2step"}, "Did you mean 'twostep'"),
        ({"covtype": "robust"}, "Did you mean 'cov_type'"),
        ({"cov_type": "cluster"}, "gf.Cluster"),
        ({"method": "sur"}, "a method of gf.system"),
        ({"method": "2sls", "wmatrix": "robust"}, "wmatrix would have no effect"),
        ({"method": "2sls", "winitial": "identity"}, "winitial would have no effect"),
        ({"method": "2sls", "cov_form": "efficient"}, "estimates none"),
        ({"method": "cue", "cov_form": "windmeijer"}, "has none"),
        ({"wmatrix": "unadjusted", "cov_form": "efficient"}, "differ"),
        ({"method": "el", "center": True}, "reweighting"),
        ({"method": "el", "cov_type": "unadjusted"}, "Empirical likelihood has no form"),
        ({"method": "kclass"}, "needs kappa"),
        ({"kappa": 1}, "kappa would have no effect"),
        ({"fuller_alpha": 4}, "no effect"),
        ({"seed": 1}, "seed would have no effect"),
        ({"starts": 5}, "starts would have no effect"),
        ({"maxiter": 5}, "maxiter would have no effect"),
        ({"like": "xtabond2"}, "not for gf.gmm"),
        ({"cov_type": "HC1", "small": False}, "means small=True"),
        ({"small": "yes"}, "True or False"),
        ({"winitial": np.eye(4)}, "5 × 5"),
        ({"winitial": -np.eye(5)}, "negative eigenvalues"),
    ],
)
def test_no_option_is_ignored(df, options, message):
    with pytest.raises(gf.GMMError, match=message):
        gf.gmm(IV, df).fit(**options)


def test_a_preset_fills_only_what_is_not_given(df):
    model = gf.gmm(IV, df)
    assert_same_fit(
        model.fit(like="r-ivreg", small=False), model.fit("2sls", cov_type="unadjusted")
    )
    assert_same_fit(model.fit("2sls", like="rats"), model.fit("2sls"))
    assert_same_fit(model.fit("cue", like="linearmodels"), model.fit("cue", center=True))
    assert "Usable Observations" in str(model.fit(like="rats"))
