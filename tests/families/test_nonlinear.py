import numpy as np
import pandas as pd
import pytest

import gmmformula as gf
from tests.samples import IV, assert_same_fit

EULER = "delta * ewr * consrat**(alpha - 1) - 1 | lag(consrat, [1, 2]) + lag(ewr, [1, 2])"
ZEROS = {"a": 0, "b": 0, "d": 0}


@pytest.mark.parametrize(
    "method", ["onestep", "2sls", "twostep", "iterated", "cue", "el", "et", "optimal"]
)
@pytest.mark.parametrize("formula", ["y ~ a + b*x + d*w", "y - xb(x + w)"])
def test_a_linear_model_written_as_a_nonlinear_one(df, method, formula):
    start = None if "xb" in formula else ZEROS
    model = gf.nlgmm(f"{formula} | w + z1 + z2 + z3", df, start=start, weights="weight")
    for cov in ("robust", gf.Cluster("c"), gf.HAC(2)):
        res = model.fit(method, cov_type=cov, small=True)
        linear = gf.gmm(IV, df, weights="weight").fit(method, cov_type=cov, small=True)
        assert_same_fit(res, linear, rtol=1e-6)
    assert res.c_test("z1").statistic == pytest.approx(linear.c_test("z1").statistic)


def test_nonlinear_3sls_of_linear_equations(kmenta):
    equations = {"demand": "Q ~ xb(P + D)", "supply": "Q ~ xb(P + F + A)"}
    res = gf.nlgmm(equations, kmenta, instruments="D + F + A").fit("3sls")
    linear = {"demand": "Q ~ P + D", "supply": "Q ~ P + F + A"}
    expected = gf.system(linear, kmenta, instruments="D + F + A").fit("3sls")
    assert_same_fit(res, expected, rtol=1e-7)
    assert res.params.index.equals(expected.params.index)
    pd.testing.assert_frame_equal(res.predict(kmenta), expected.fittedvalues)


@pytest.mark.parametrize("alpha", [-50, -10, 0, 1, 20])
@pytest.mark.parametrize("delta", [0.05, 1, 3])
def test_the_euler_equation_needs_no_lucky_start(hall, alpha, delta):
    def fit(**start):
        return gf.nlgmm(EULER, hall, start=start, time="month").fit("iterated")

    assert_same_fit(fit(alpha=alpha, delta=delta), fit(alpha=0.5, delta=0.5), rtol=1e-7)


@pytest.mark.parametrize("scale", [1e-8, 1e8])
def test_the_search_ignores_the_units(docvis, scale):
    formula = "docvis ~ exp(xb(totchr + income)) | totchr + ssiratio + educyr"
    plain = gf.nlgmm(formula, docvis).fit()
    res = gf.nlgmm(formula, docvis.assign(income=docvis.income * scale)).fit()
    np.testing.assert_allclose(res.tvalues, plain.tvalues, rtol=1e-7)


def test_a_large_outcome_needs_no_start_values(docvis):
    formula = "docvis ~ exp(xb(totchr + educyr)) | totchr + educyr + actlim"
    res = gf.nlgmm(formula, docvis.assign(docvis=docvis.docvis * 1e7)).fit()
    np.testing.assert_allclose(
        res.params[1:], gf.nlgmm(formula, docvis).fit().params[1:], rtol=1e-7
    )


def test_names_that_sympy_knows_are_just_names(df):
    renamed = df.rename(columns={"y": "E", "x": "gamma", "w": "lambda", "z1": "S"})
    formula = "E ~ I + beta * gamma + N * lambda | lambda + S + z2 + z3"
    res = gf.nlgmm(formula, renamed, start={"I": 0, "beta": 0, "N": 0}).fit()
    assert_same_fit(res, gf.gmm(IV, df).fit(), rtol=1e-7)


def test_lags_reach_through_parameters(df):
    def fit(formula):
        instruments = " | x + lag(x) + lag(y)"
        return gf.nlgmm(
            formula + instruments, df, start={"b": 0, "r": 0}, entity="unit", time="t"
        ).fit()

    assert_same_fit(fit("y - b*x - r*lag(y - b*x)"), fit("y - b*x - r*(lag(y) - b*lag(x))"), 1e-7)
    assert_same_fit(fit("diff(y - b*x) - r"), fit("diff(y) - b*diff(x) - r"), 1e-7)


def test_the_search_steps_back_from_values_that_are_not_finite(df):
    res = gf.nlgmm("log(s) - log(weight / 100)", df, start={"s": 50}).fit()
    assert res.params["s"] == pytest.approx(np.exp(np.log(df.weight / 100).mean()))


@pytest.mark.parametrize("method", ["twostep", "cue"])
def test_bounds(df, method):
    formula = "y ~ a + b*x + d*w | w + z1 + z2 + z3"
    loose = gf.nlgmm(formula, df, start=ZEROS, bounds={"b": (0, 5), "a": (None, 9)}).fit(method)
    assert_same_fit(loose, gf.gmm(IV, df).fit(method), rtol=1e-6)
    with pytest.warns(gf.GMMWarning, match="b rests on a bound"):
        res = gf.nlgmm(formula, df, start=ZEROS, bounds={"b": (None, 0.3)}).fit(method)
    assert res.converged
    assert res.params["b"] == pytest.approx(0.3)


def test_several_starts_tell_of_several_minima(df):
    equations = {"square": "weight + 3 - b**2", "level": "weight + w + 0.3 * b - 0.9"}
    model = gf.nlgmm(equations, df, start={"b": 1})
    assert model.fit("onestep").params["b"] > 0
    with pytest.warns(gf.GMMWarning, match="found 2 minima"):
        res = model.fit("onestep", starts=10, seed=1)
    assert res.params["b"] < 0
    assert "2 minima" in " ".join(str(res).split())


def test_no_convergence_is_told_everywhere(docvis):
    with pytest.warns(gf.GMMWarning, match="did not converge"):
        res = gf.nlgmm("docvis ~ exp(xb(totchr)) | totchr + actlim", docvis).fit(maxiter=2)
    assert not res.converged
    top, _, bottom = str(res.summary()).partition("Intercept")
    assert "did not converge" in top and "did not converge" in bottom
    assert "did not converge" in res.to_latex()


def test_a_moment_with_no_root_does_not_converge(df):
    for formula in ("exp(b) + weight", "b**2 + weight"):
        with pytest.raises(
            (gf.GMMError, gf.GMMWarning), match=r"did not converge|do not determine 'b'"
        ):
            gf.nlgmm(formula, df, start={"b": 1}).fit()


def test_progress_shows_on_request(df, capsys):
    model = gf.nlgmm("y ~ a + b*x | z1 + z2", df, start={"a": 0, "b": 0})
    model.fit()
    assert not capsys.readouterr().err
    model.fit(progress=True)
    assert "criterion" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("formula", "start", "message"),
    [
        (
            {"euler": "y - log(a) * x"},
            {"a": -1},
            "'euler' is not finite in 300 rows at the start values a = -1",
        ),
        ("y ~ a + b + d*x | z1 + z2", ZEROS, "do not determine 'b'.*as they do with a"),
        ("y ~ a + 0*b | z1", {"a": 0, "b": 0}, "do not determine 'b'"),
        ("y ~ a | z1", {"a": 0, "b": 0}, "'b': it is in start, but in no equation"),
        ("y ~ a + w*x | z1", {"a": 0, "w": 0}, "'w' is both a column and a parameter"),
        ("y ~ a + beta*x | z1", {"a": 0, "betta": 0}, "'beta' is neither.*Did you mean 'betta'"),
        ("y ~ a + b*x", {"a": 0, "b": 0}, "not identified: it has 1 moment"),
        ("y ~ x^a | z1", {"a": 0}, r"with \*\*"),
        ("y ~ (x > a) | z1", {"a": 0}, "moment_model"),
        ("y ~ a | I(a * z1)", {"a": 0}, "cannot be part of an instrument"),
        ("y ~ a", {"a": "one"}, "finite number"),
    ],
)
def test_mistakes_are_named(df, formula, start, message):
    with pytest.raises(gf.GMMError, match=message):
        gf.nlgmm(formula, df, start=start).fit()


def test_a_sequential_fit_carries_the_first_steps_error(df):
    equations = {
        "first": "x ~ p + q*z1 + r*z2 | z1 + z2",
        "second": "y ~ a + b*(p + q*z1 + r*z2) | z1",
    }
    res = gf.nlgmm(equations, df, start={"p": 0, "q": 1, "r": 1, "a": 0, "b": 0}).fit("sequential")
    iv = gf.gmm("y ~ x | z1", df).fit()
    np.testing.assert_allclose(res.params[["a", "b"]], iv.params)
    np.testing.assert_allclose(res.bse[["a", "b"]], iv.bse)


@pytest.mark.parametrize("mean", ["normcdf", "logistic", "exp"])
@pytest.mark.parametrize("dummy", ["I(kidslt6 == 3)", "I(kidslt6 != 3)"])
def test_a_dummy_that_predicts_perfectly_is_named(mroz, mean, dummy):
    with pytest.raises(gf.GMMError, match=r"do not determine.*kidslt6"):
        gf.nlgmm(f"inlf ~ {mean}(xb(educ + {dummy})) | .", mroz).fit()


def test_indexes_share_coefficients_unless_named_apart(df):
    def fit(first, second):
        equations = {"a": f"y ~ xb({first})", "b": f"y2 ~ xb({second})"}
        return gf.nlgmm(equations, df, instruments="z1 + w").fit()

    shared = fit("z1 + w", "w + z1")
    assert list(shared.params.index) == ["Intercept", "z1", "w"]
    assert "serves a, b" in str(shared)
    apart = fit("z1 + w, name='a'", "z1 + w, name='b'")
    system = gf.system({"a": "y ~ z1 + w", "b": "y2 ~ z1 + w"}, df).fit()
    assert list(apart.params.index) == list(system.params.index)
    assert_same_fit(apart, system, rtol=1e-7)
    with pytest.raises(gf.GMMError, match="same name"):
        fit("z1, name='a'", "w, name='a'")


def test_a_power_of_zero_has_a_derivative(mroz):
    def fit(power):
        formula = f"lwage ~ a + {power} | exper + expersq + log(1 + exper)"
        return gf.nlgmm(formula, mroz, start={"a": 1, "b": 0.1}).fit()

    assert_same_fit(fit("(b * exper)**0.5"), fit("sqrt(b) * sqrt(exper)"), rtol=1e-7)
    with pytest.raises(gf.GMMError, match=r"'v'.*derivative in it is not finite"):
        gf.nlgmm("educ - sqrt(v)", mroz, start={"v": 0}).fit()


def test_a_bound_that_held_only_the_first_step_is_not_reported(hall):
    options = {"start": {"alpha": -1, "delta": 0.9}, "bounds": {"alpha": (-5, 0)}, "time": "month"}
    model = gf.nlgmm(EULER, hall, **options)
    with pytest.warns(gf.GMMWarning, match="rests on a bound"):
        model.fit("onestep")
    assert -5 < model.fit().params["alpha"] < -0.1


def test_a_parameter_can_shrink_by_many_orders(usmacro):
    data = usmacro.assign(t=1950 + np.arange(len(usmacro)) / 4)
    raw = gf.nlgmm("gdp ~ a * exp(g * t) | t", data, start={"a": 1, "g": 0.03}).fit()
    tame = gf.nlgmm("gdp ~ a * exp(g * (t - 1950)) | t", data, start={"a": 1e3, "g": 0.03}).fit()
    assert raw.params["g"] == pytest.approx(tame.params["g"], rel=1e-7)


def test_a_dummy_that_predicts_perfectly_is_told_with_spare_moments():
    for seed in range(10):
        x, w, z, e = np.random.default_rng(seed).normal(size=(4, 500))
        data = {"x": x, "w": w, "D": 1 * (z > 1), "y": 1 * ((z > 1) | (x + e > 0))}
        with pytest.raises((gf.GMMError, gf.GMMWarning)):  # warnings are errors here
            gf.nlgmm("y ~ normcdf(xb(x + D)) | x + D + w", data).fit()


def test_a_ridge_and_a_bound_are_not_taken_for_running_off(df):
    with pytest.raises(gf.GMMError, match="just as they do with a"):
        gf.nlgmm("y ~ a*b + k*w | w + z1 + z2", df, start={"a": 1, "b": 2, "k": 0}).fit()
    with pytest.warns(gf.GMMWarning, match="s rests on a bound"):
        gf.nlgmm("w**2 - 2 - s**2", df, start={"s": 1}, bounds={"s": (0, None)}).fit()
