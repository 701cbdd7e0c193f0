"""The manual's nonlinear examples, as its pages run them, against independent calculations."""

from types import SimpleNamespace

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy.optimize import root

from tests.test_docs import DOCS, run


@pytest.fixture(scope="module")
def page():
    namespace = {}
    run(DOCS / "nonlinear.md", namespace)
    return SimpleNamespace(**namespace)


def assert_is_iterated_gmm(res, moments):
    """Check that G'S⁻¹g = 0 at the estimate, and the errors and J that go with it."""
    params = res.params.to_numpy()
    rows = moments(params)
    n, mean = len(rows), rows.mean(axis=0)
    # A complex step gives derivatives that are exact to rounding.
    steps = 1e-20j * np.eye(len(params))
    slopes = np.column_stack([moments(params + step).mean(axis=0).imag / 1e-20 for step in steps])
    weight = np.linalg.inv(rows.T @ rows / n)
    cov = np.linalg.inv(slopes.T @ weight @ slopes)
    errors = np.sqrt(cov.diagonal() / n)
    assert res.converged
    assert res.nobs == n
    assert_allclose(cov @ slopes.T @ weight @ mean / errors, 0, atol=1e-5)
    assert_allclose(res.bse, errors, rtol=1e-6)
    assert_allclose(res.j_test.statistic, n * mean @ weight @ mean, rtol=1e-6)
    assert res.j_test.df == len(mean) - len(params)


def test_the_mean_is_the_sample_mean(page):
    x = page.capm["rmrf"]
    assert_allclose(page.mean.params["mu"], x.mean())
    assert_allclose(page.mean.bse["mu"], x.std(ddof=0) / np.sqrt(len(x)))


def test_third_moments_sharpen_a_regression(page):
    x, y = sm.add_constant(page.capm["rmrf"].to_numpy()), page.capm["rfood"].to_numpy()

    def moments(params):
        u = (y - x @ params)[:, None]
        return np.hstack([x * u, x * u**3])

    assert_is_iterated_gmm(page.symmetric, moments)
    assert (page.symmetric.bse.to_numpy() < page.ols.bse.to_numpy()).all()


def test_scores_give_maximum_likelihood_with_robust_errors(page):
    x = sm.add_constant(page.mroz[["educ", "age", "kidslt6"]])
    probit = sm.Probit(page.mroz["inlf"], x).fit(cov_type="HC0", disp=False)
    assert_allclose(page.probit.params, probit.params, rtol=1e-6)
    assert_allclose(page.probit.bse, probit.bse, rtol=1e-6)


def test_the_euler_equation_is_rejected_and_alpha_is_poorly_determined(page):
    c, r = page.gf.load_dataset("hall")[["consrat", "ewr"]].to_numpy().T
    z = np.column_stack([np.ones(len(c) - 2), c[1:-1], c[:-2], r[1:-1], r[:-2]])

    def moments(params):
        alpha, delta = params
        return z * (delta * r[2:] * c[2:] ** (alpha - 1) - 1)[:, None]

    assert_is_iterated_gmm(page.euler, moments)
    assert page.euler.j_test.pvalue < 0.01
    assert page.euler.bse["alpha"] > 2


def test_the_discount_factor_minimizes_its_pricing_errors():
    run(DOCS / "asset-pricing.md", page := {})
    payoffs, res = page["payoffs"], page["fits"]["Identity"]
    n = len(payoffs)
    factors = np.column_stack([np.ones(n), -page["french"][["MktRF", "SMB", "HML"]]])
    slopes = payoffs.T @ factors / n
    params = np.linalg.pinv(slopes) @ np.full(10, 100)
    rows = payoffs * (factors @ params)[:, None] - 100
    left = np.eye(10) - slopes @ np.linalg.pinv(slopes)
    errors = np.sqrt(((rows @ left) ** 2).mean(axis=0) / n)

    assert_allclose(res.params, params, rtol=1e-7)
    assert_allclose(res.moments["mean"], rows.mean(axis=0), atol=1e-10)
    assert_allclose(res.moments["std_error"], errors, rtol=1e-6)


def test_the_exponential_mean_is_two_step_gmm(page):
    df = page.gf.load_dataset("docvis").assign(Intercept=1.0)
    names = list(page.visits.params.index)
    x = df[names].to_numpy()
    z = df[[*(name for name in names if name != "private"), "income", "ssiratio"]].to_numpy()

    def ratios(params):
        return df["docvis"].to_numpy() / np.exp(x @ params)

    def step(scaled, start):
        weight = np.linalg.inv(scaled.T @ scaled)

        def conditions(params):
            return (x.T * ratios(params)) @ z @ weight @ z.T @ (ratios(params) - 1)

        found = root(conditions, start, tol=1e-10)
        assert found.success
        return found.x

    first = step(z, page.visits.params.to_numpy())
    second = step(z * (ratios(first) - 1)[:, None], first)
    assert_allclose(page.visits.params, second, rtol=1e-6)
    assert page.visits.j_test.df == 1


def test_a_sequential_fit_has_the_coefficients_of_two_regressions(page):
    assert_allclose(page.stacked.params[["a", "b"]], page.naive.params, rtol=1e-7)
    assert_allclose(page.stacked.params["b"], page.both_steps(slice(None)), rtol=1e-7)


def test_stacked_errors_agree_with_a_bootstrap_and_naive_ones_do_not(page):
    z = np.column_stack([np.ones(1000), page.z1, page.z2])
    x, y, random = page.data["x"], page.data["y"], np.random.default_rng(0)
    draws = []
    for _ in range(2000):
        rows = random.integers(1000, size=1000)
        first = np.linalg.lstsq(z[rows], x[rows], rcond=None)[0]
        draws.append([*first, *np.polyfit(z[rows] @ first, y[rows], 1)[::-1]])
    bootstrap = np.std(draws, axis=0)

    # A deviation from 2,000 draws has a relative error of 1.6%, and 5% is three of those.
    assert_allclose(page.stacked.bse, bootstrap, rtol=0.05)
    assert (page.naive.bse.to_numpy() < 0.6 * bootstrap[-2:]).all()


def test_implied_probabilities_make_the_moments_hold(page):
    probabilities = page.el.implied_probabilities
    z = page.mroz.loc[probabilities.index, ["exper", "motheduc", "fatheduc", "huseduc"]]
    assert_allclose(probabilities.sum(), 1)
    assert_allclose((probabilities * page.el.resid) @ sm.add_constant(z), 0, atol=1e-8)
    assert_allclose(page.el.lr_test.statistic, -2 * np.log(len(z) * probabilities).sum())
