import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import ndtr

import gmmformula as gf
from tests.samples import assert_same_fit

START = {"mu": 0.5, "var": 2.0}


def normal(p):
    mu, var = p["mu"], p["var"]
    return pd.Series({"first": mu, "second": mu**2 + var, "third": mu**3 + 3 * mu * var})


def powers(y):
    return pd.DataFrame({"first": y, "second": y**2, "third": y**3})


@pytest.fixture
def rows(df):
    return powers(1 + df.w)


def of_means(rows, function=normal, **options):
    cov = rows.cov(ddof=0) / len(rows)
    return gf.minimum_distance(function, rows.mean(), cov, start=START, **options)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.sampled_from([None, 1, 6, 500]), st.integers(-6, 6))
def test_a_linear_model_gives_generalized_least_squares(seed, nobs, power):
    random = np.random.default_rng(seed)
    units = 10.0 ** (power * np.array([1, 0, -1]))
    slopes, root = random.normal(size=(3, 2)) * units[:, None], random.normal(size=(8, 3))
    target, cov = random.normal(size=3) * units, root.T @ root * np.outer(units, units)
    start = {"a": 0, "b": 0}
    res = gf.minimum_distance(lambda p: slopes @ p, target, cov, start=start, nobs=nobs).fit()
    x, y, weight = slopes / units[:, None], target / units, np.linalg.inv(root.T @ root)
    variance = np.linalg.inv(x.T @ weight @ x)
    estimate = variance @ x.T @ weight @ y
    np.testing.assert_allclose(res.params, estimate, rtol=1e-6, atol=1e-7)
    np.testing.assert_allclose(res.cov_params(), variance, rtol=1e-6)
    left = y - x @ estimate
    assert res.j_test.statistic == pytest.approx(left @ weight @ left, rel=1e-6)
    assert res.nobs == nobs


@pytest.mark.parametrize(
    "options", [{}, {"method": "cue"}, {"method": "onestep", "winitial": "diagonal"}]
)
def test_rows_and_their_means_give_one_fit(rows, options):
    res = gf.minimum_distance(normal, rows, start=START, simulations=3).fit(**options)
    means = of_means(rows, nobs=len(rows), simulations=3).fit(**options)
    assert_same_fit(means, res, rtol=1e-6)
    pd.testing.assert_frame_equal(means.moment_cov, res.moment_cov)
    unknown = of_means(rows, simulations=3).fit(**options)
    for other in (means, unknown):
        pd.testing.assert_frame_equal(other.moments, res.moments, rtol=1e-5)
        for test in (
            lambda r: r.distance_test,
            lambda r: r.c_test("third"),
            lambda r: r.stock_wright({"mu": 1}),
            lambda r: r.kleibergen_k({"mu": 1}),
            lambda r: r.kleibergen_k({"mu": 1}, impose_null=True),
        ):
            assert test(other).pvalue == pytest.approx(test(res).pvalue, rel=1e-4)


@pytest.mark.parametrize("cov", ["robust", gf.Cluster("c"), gf.HAC(3), gf.DriscollKraay(2)])
def test_rows_are_matched_under_the_fits_covariance(df, cov):
    data = powers(1 + df.w).join(df[["c", "unit", "t"]]).sample(frac=1, random_state=0)
    data.loc[7, "third"] = np.nan
    panel = {"start": START, "entity": "unit", "time": "t"}
    by_row = gf.moment_model(lambda p, d: normal(p) - d[normal(p).index], data, **panel)
    expected = by_row.fit(cov_type=cov, center=True)
    for target in (data, data.set_index(["unit", "t", "c"])):
        res = gf.minimum_distance(normal, target, **panel).fit(cov_type=cov)
        assert_same_fit(res, expected, rtol=1e-6)
        assert "Dropped: 1 row" in str(res)


def test_weights_give_the_covariance_of_a_weighted_mean(df, rows):
    res = gf.minimum_distance(normal, rows.join(df.weight), start=START, weights="weight").fit()
    shares = df.weight / df.weight.sum()
    mean = shares @ rows
    influence = (rows - mean).mul(shares, axis=0)
    given = gf.minimum_distance(normal, mean, influence.T @ influence, start=START, nobs=len(df))
    assert_same_fit(res, given.fit(), rtol=1e-6)
    assert "Not matched" not in str(res)


def test_a_sample_with_frequencies_is_its_rows_repeated(df, rows):
    data = rows.assign(count=1 + df.c % 3, t=df.t)
    res = gf.minimum_distance(normal, data, start=START, sample="t > 1", frequency="count").fit()
    repeated = rows.loc[rows.index.repeat(data["count"] * (df.t > 1))]
    assert_same_fit(res, gf.minimum_distance(normal, repeated, start=START).fit(), rtol=1e-6)


def test_simulation_noise_reaches_every_standard_error(rows):
    exact, noisy = (
        gf.minimum_distance(normal, rows, start=START, simulations=s) for s in (None, 1)
    )
    np.testing.assert_allclose(noisy.fit().params, exact.fit().params, rtol=1e-7)
    np.testing.assert_allclose(noisy.fit().bse, exact.fit().bse * np.sqrt(2), rtol=1e-6)
    assert noisy.fit().j_test.statistic == pytest.approx(exact.fit().j_test.statistic / 2)
    assert noisy.fit("el").lr_test.statistic == pytest.approx(
        exact.fit("el").lr_test.statistic / 2, rel=0.15
    )
    assert "variances by 2" in " ".join(str(gf.table([noisy.fit()])).split())

    def mean(simulations):
        return gf.minimum_distance(
            lambda p: p["mu"], rows[["first"]][:40], start={"mu": 0}, simulations=simulations
        )

    for errors in (lambda m: m.fit(cov_form="jackknife").bse, lambda m: m.fit().bootstrap(20).bse):
        np.testing.assert_allclose(errors(mean(1)), errors(mean(None)) * np.sqrt(2), rtol=1e-6)
    with pytest.raises(gf.GMMError, match="simulation's noise"):
        noisy.fit(cov_form="misspecified")


@pytest.mark.parametrize("form", ["jackknife", "misspecified"])
def test_errors_by_refitting_agree_with_moments_row_by_row(rows, form):
    def line(p):
        return p["mu"] * np.array([1, 2, 4])

    few, start = rows[:20].to_numpy(), {"mu": 1}
    by_row = gf.moment_model(lambda p, d: line(p) - d, few, start=start)
    res = gf.minimum_distance(line, few, start=start).fit(cov_form=form)
    assert_same_fit(res, by_row.fit(cov_form=form, center=True), rtol=1e-4)


@pytest.mark.parametrize("nobs", [None, 2000])
def test_simulated_choices_get_the_errors_of_their_expectation(nobs):
    random, cuts = np.random.default_rng(0), np.array([-1.0, 0.0, 1.0, 2.0])
    seen = pd.DataFrame(random.normal(0.5, 1.2, (2000, 1)) < cuts, dtype=float)
    draws = np.sort(random.normal(size=20_000))

    def fit(share_below):
        return gf.minimum_distance(
            lambda p: share_below((cuts - p["mu"]) / p["sigma"]),
            seen.mean(),
            seen.cov() / len(seen),
            start={"mu": 0, "sigma": 1},
            nobs=nobs,
        ).fit()

    counted, exact = fit(lambda z: np.searchsorted(draws, z) / len(draws)), fit(ndtr)
    assert (abs(counted.params - exact.params) < exact.bse).all()
    np.testing.assert_allclose(counted.bse, exact.bse, rtol=0.1)


@pytest.mark.parametrize(
    "fit",
    [lambda d: gf.gmm("y ~ x + w", d).fit(), lambda d: smf.ols("y ~ x + w", d).fit(cov_type="HC0")],
)
def test_a_fitted_result_is_a_target(df, fit):
    def structural(p):
        return {"w": -p["b"] * p["ratio"], "x": p["b"]}

    res = gf.minimum_distance(structural, fit(df), start={"b": 1, "ratio": 1}).fit()
    expected = gf.gmm("y ~ x + w", df).fit().delta_method({"b": "x", "ratio": "-w / x"})
    np.testing.assert_allclose(res.tidy(), expected.tidy(), rtol=1e-6)
    assert res.nobs == len(df)
    assert "Not matched: Intercept." in str(res)


def test_the_function_may_give_a_fitted_result(df):
    def auxiliary(p):
        return gf.gmm("y ~ x", df.assign(y=p["a"] + p["b"] * df.x)).fit()

    target = gf.gmm("y ~ x", df).fit()
    res = gf.minimum_distance(auxiliary, target, start={"a": 1, "b": 1}).fit()
    assert_same_fit(res, target, rtol=1e-6)


def test_labels_are_matched_in_any_order(rows):
    expected = of_means(rows).fit()
    cov = rows.cov(ddof=0) / len(rows)
    for function, target, matrix in (
        (lambda p: normal(p)[::-1], rows.mean(), cov.iloc[[1, 2, 0], ::-1]),
        (lambda p: normal(p).to_numpy(), rows.mean().to_dict(), cov.to_numpy()),
        (normal, rows.mean().to_list(), cov.to_numpy()),
    ):
        res = gf.minimum_distance(function, target, matrix, start=START).fit()
        pd.testing.assert_frame_equal(res.moments, expected.moments, rtol=1e-6)


def test_the_summary_sets_each_target_beside_the_models_value(rows):
    res = of_means(rows).fit()
    np.testing.assert_allclose(res.moments["target"], rows.mean())
    np.testing.assert_allclose(res.moments["model"], normal(res.params))
    # With one restriction, each t is the root of J.
    np.testing.assert_allclose(res.moments["statistic"] ** 2, res.j_test.statistic, rtol=1e-5)
    for style in ("stata", "rats"):
        text = str(res.summary(style))
        line = next(one for one in text.splitlines() if one.startswith("second")).split()
        shown = res.moments.loc["second", ["target", "model", "mean", "std_error", "statistic"]]
        np.testing.assert_allclose(np.array(line[1:], float), shown, atol=0.005)
        assert "Observations" not in text and "None" not in text
    assert res.df_resid is None and np.isnan(res.selection_criteria["bic"])
    assert "too often" not in str(of_means(rows, nobs=12).fit())
    assert str(pickle.loads(pickle.dumps(res))) == str(res)


@pytest.mark.parametrize("nobs", [None, 6, 300])
@pytest.mark.parametrize(
    "ask",
    [
        lambda m: m.fit("el"),
        lambda m: m.fit(small=True),
        lambda m: m.fit(cov_type=gf.Cluster("c")),
        lambda m: m.fit(wmatrix=gf.HAC(1)),
        lambda m: m.fit(cov_form="jackknife"),
        lambda m: m.fit(cov_form="misspecified"),
        lambda m: m.fit().bootstrap(),
        lambda m: m.fit().wild_test({"mu": 1}),
        lambda m: m.fit().break_test(),
    ],
)
def test_what_needs_rows_is_refused_without_them(rows, nobs, ask):
    with pytest.raises(gf.GMMError, match="needs the observations behind the target"):
        ask(of_means(rows, nobs=nobs))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"center": False}, "always centered"),
        ({"cov_form": "windmeijer"}, "target alone"),
        ({"method": "onestep", "winitial": np.eye(3), "cov_form": "efficient"}, "nobs"),
    ],
)
def test_options_without_a_meaning_are_refused(rows, options, message):
    with pytest.raises(gf.GMMError, match=message):
        of_means(rows).fit(**options)


@pytest.mark.parametrize("sigma", [0, 1])
def test_fresh_random_draws_are_refused(rows, sigma):
    random = np.random.default_rng(0)

    def simulated(p):
        return powers(p["mu"] + p["sigma"] * random.normal(size=50)).mean()

    with pytest.raises(gf.GMMError, match=r"different answers.*Fix its random draws"):
        gf.minimum_distance(simulated, rows, start={"mu": 1, "sigma": sigma})


MEANS = pd.Series({"first": 1.0, "second": 2.0, "third": 4.0})
EYE = pd.DataFrame(np.eye(3), MEANS.index, MEANS.index)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"target": MEANS.rename({"third": "thrid"})}, "gives 'third'.*Did you mean 'thrid'"),
        ({"function": lambda p: normal(p)[:2]}, "gives no 'third'"),
        ({"function": lambda p: [1, 2]}, "gives 2 moments, and the target has 3"),
        ({"function": lambda p: np.ones((9, 3))}, "take the means"),
        ({"function": lambda p: None}, "one number for each moment"),
        ({"function": lambda p: normal(p) / 0}, "not finite for first"),
        ({"function": lambda p: normal(p)[: 2 + (p["mu"] == 0.5)]}, "the same ones"),
        ({"target": MEANS.rename({"third": "first"})}, "'first' twice"),
        ({"target": MEANS.mask(MEANS > 3)}, "missing or infinite for third"),
        ({"cov": None}, "need their covariance"),
        ({"cov": EYE.rename(columns={"third": "x"})}, "Missing: third. Not in the target: x"),
        ({"cov": np.ones(3)}, "np.diag"),
        ({"cov": np.tri(3)}, "not symmetric"),
        ({"cov": [[1, 1, 0], [1, 1, 0], [0, 0, 1]]}, "definite.* of first, second has no variance"),
        ({"cov": np.diag([1, 1, -1])}, "definite.* of third has a negative variance"),
        ({"start": START | {"a": 0, "b": 0}}, "3 moments with 4 parameters"),
        ({"simulations": 0}, "for each real one"),
        ({"nobs": 2.5}, "whole number"),
        ({"time": "t"}, "needs the observations"),
        ({"target": powers(np.arange(9.0))}, "Leave cov and nobs out"),
        ({"target": powers(np.arange(9.0)).assign(third="a"), "cov": None}, "finite numbers"),
        ({"target": MEANS.to_frame().T, "cov": None}, "as a Series"),
    ],
)
def test_mistakes_are_named(changes, message):
    arguments = {"function": normal, "target": MEANS, "cov": EYE, "start": START}
    with pytest.raises(gf.GMMError, match=message):
        gf.minimum_distance(**arguments | changes).fit()


def test_moment_model_points_here(rows):
    with pytest.raises(gf.GMMError, match="minimum_distance"):
        gf.moment_model(lambda p, d: normal(p) - d.mean(), rows, start=START)
