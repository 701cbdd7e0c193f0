"""Ahn and Schmidt's moments. tests/peers has xtdpdgmm's coefficients and J."""

import numpy as np
import pandas as pd
import pytest

import gmmformula as gf
from gmmformula.estimation import METHODS
from gmmformula.inference import misspecified
from gmmformula.inference.fit import COV_FORMS
from gmmformula.results.problem import FAMILIES
from tests.families.test_panel import panel
from tests.samples import assert_same_fit, dynamic

FORMULA = "y ~ lag(y, 1) + x | gmm(y, 2) + x"


def noserial(data=None, formula=FORMULA, **options):
    return panel(formula, data, nonlinear="noserial", **options)


@pytest.mark.parametrize("method", ["twostep", "iterated", "cue", "el", "et"])
def test_it_equals_the_same_moments_written_out(method):
    df = dynamic(200, 5)
    y, x = (df[name].to_numpy().reshape(200, 5) for name in "yx")

    def moments(params, _):
        u = y[:, 1:] - params["rho"] * y[:, :-1] - params["b"] * x[:, 1:]
        du = np.diff(u)
        linear = [(np.diff(x)[:, 1:] * du).sum(axis=1), *(y[:, :3] * du).T]
        return np.column_stack([*linear, u[:, -1:] * du[:, :-1]])

    model = noserial(df, "y ~ lag(y, 1) + x | gmm(y, 2, 2) + x")
    weight = np.zeros((6, 6))
    weight[:4, :4] = panel("y ~ lag(y, 1) + x | gmm(y, 2, 2) + x", df).fit("onestep").weight_matrix
    by_hand = gf.moment_model(moments, pd.DataFrame(index=range(200)), start={"rho": 0, "b": 0})
    form = "sandwich" if METHODS[method].searches else "windmeijer"
    ours, theirs = model.fit(method), by_hand.fit(method, winitial=weight, cov_form=form)
    for figure in ("params", "bse"):
        np.testing.assert_allclose(getattr(ours, figure), getattr(theirs, figure), rtol=1e-5)
    assert ours.j_test.statistic == pytest.approx(theirs.j_test.statistic, rel=1e-5)
    assert ours.j_test.df == 4


@pytest.mark.parametrize("like", [None, "xtdpdsys"])
@pytest.mark.parametrize("form", ["sandwich", "misspecified"])
def test_the_first_step_is_the_linear_one(like, form):
    formula, data = "y ~ lag(y, 1) + x | gmm(y, 2, collapse=True) + x", dynamic(40)
    models = noserial(data, formula, system=True), panel(formula, data, system=True)
    ours, linear = (model.fit("onestep", like=like, cov_form=form) for model in models)
    assert_same_fit(ours, linear, 1e-7, j=False)
    assert ours.ar_test(2).statistic == pytest.approx(linear.ar_test(2).statistic)


def test_misspecified_errors_are_the_derivatives_in_the_units_weights():
    formula = "y ~ lag(y, 1) + x | gmm(y, 2, 3, collapse=True) + x"
    res = noserial(dynamic(30, 5), formula).fit(cov_form="misspecified")
    derivatives = misspecified._by_refitting(res._fit.moments, res._fit.plan, res._fit.estimate)
    np.testing.assert_allclose(res.bse**2, (derivatives**2).sum(axis=0), rtol=1e-3)


@pytest.mark.parametrize("method", FAMILIES["dynamic_panel"].methods)
def test_every_form_works_or_is_refused_whatever_the_datas_scale(method):
    formula, df = "y ~ lag(y, 1) + x | gmm(y, 2, 2, collapse=True) + x", dynamic(45, 5)
    plain, scaled = (noserial(df.assign(y=df.y * s, x=df.x * s), formula) for s in (1, 1e7))
    for form in COV_FORMS:
        options = {"cov_form": form, "cov_type": gf.Cluster("c") if form != "updated" else None}
        try:
            res = plain.fit(method, **options)
        except gf.GMMError as refusal:
            assert "Use cov_form" in str(refusal)
            continue
        assert_same_fit(scaled.fit(method, **options), res, 1e-4)
        assert "Ahn and Schmidt" in str(res)


def test_a_constant_makes_the_outcomes_origin_irrelevant():
    # Lagged differences instrument here, since lagged levels have an origin of their own.
    formula = 'y ~ lag(y, 1) + x | gmm(diff(y), 2, eq="diff") + iv(x, eq="diff")'
    plain, moved = (
        noserial(dynamic().assign(y=lambda d, c=c: d.y + c), formula, system=True).fit()
        for c in (0, 5)
    )
    np.testing.assert_allclose(moved.params[1:], plain.params[1:], rtol=1e-6)


def test_its_own_test_finds_autocorrelation_that_distant_lags_survive():
    df, random = dynamic(2000, 7), np.random.default_rng(1)
    formula = "y ~ lag(y, 1) + x | gmm(y, 3) + gmm(x, 0, 1)"
    assert noserial(df, formula).fit().difference_in_hansen["nonlinear"].pvalue > 0.05
    noisy = noserial(df.assign(y=df.y + 2 * random.normal(size=len(df))), formula).fit()
    assert noisy.c_test("nonlinear").df == 4
    assert noisy.c_test("nonlinear").pvalue < 1e-3


def test_bootstraps_and_the_summary():
    res = noserial(formula="y ~ lag(y, 1) + x | gmm(y, 2, 2) + x").fit(starts=3)
    np.testing.assert_allclose(res.bootstrap(100).bse, res.bse, rtol=0.3)
    for test in ("t", "ar"):
        assert res.wild_test({"x": 1}, test, draws=199).pvalue > 0.05
        assert res.wild_test({"x": 0}, test, draws=199).pvalue < 0.05
    assert res.model_test.df == 2
    assert "no unadjusted covariance" in res.sargan_test.reason
    assert "Ahn and Schmidt" in " ".join(gf.table([res]).to_text().split())


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: panel(nonlinear="iid"), "noserial"),
        (lambda: noserial(dynamic(periods=3)), "Leave nonlinear out"),
        (lambda: noserial(formula="y ~ lag(y, 1) + x | x"), "not identified"),
        (lambda: noserial().fit(cov_type="unadjusted"), "no unadjusted covariance"),
        (lambda: noserial().fit(wmatrix="unadjusted"), "no unadjusted covariance"),
        (lambda: noserial().fit(cov_type=gf.EWC()), "already allows"),
    ],
)
def test_refusals(attempt, message):
    with pytest.raises(gf.GMMError, match=message):
        attempt()
