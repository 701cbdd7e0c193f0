import pickle

import numpy as np
import pandas as pd
import pytest

import gmmformula as gf

WAGE = (
    "lw ~ 0 + s + iq + expr + tenure + rns + smsa + C(year) "
    "| 0 + s + expr + tenure + rns + smsa + C(year) + med + kww + mrt + age"
)
load = gf.load_dataset


def wage():
    return gf.gmm("lw ~ s + expr | expr + med + kww + age", load("griliches"))


def rule(**options):
    formula = "tbill ~ inflation + lag(tbill, 1) | lag(inflation, [1, 2]) + lag(tbill, [1, 2])"
    return gf.gmm(formula, load("usmacro"), **options)


def unions():
    formula = "lwage ~ union + exper | married + hours + exper"
    return gf.gmm(formula, load("wagepan").head(800), entity="nr", time="year")


def market():
    equations = {"demand": "Q ~ P + D", "supply": "Q ~ P + F + A"}
    return gf.system(equations, load("kmenta"), instruments="D + F + A")


def euler():
    formula = "b*ewr*consrat**(a - 1) - 1 | lag(consrat) + lag(ewr)"
    return gf.nlgmm(formula, load("hall"), start={"a": 0.5, "b": 1})


def employment():
    formula = "n ~ lag(n, 1) + w | gmm(n, 2, 3) + w"
    return gf.dynamic_panel(formula, load("abdata"), entity="firm", time="year", system=True)


def poisson_moments():
    def moments(params, data):
        gap = data["y"].to_numpy() - params["mean"]
        return np.column_stack([gap, gap**2 - params["mean"]])

    data = pd.DataFrame({"y": np.random.default_rng(0).poisson(3, 200)})
    return gf.moment_model(moments, data, start={"mean": 2})


def printed(result):
    """A fit's figures as a package would print them."""
    return {
        "params": {name: f"{value:.7g}" for name, value in result.params.items()},
        "bse": {name: f"{value:.7g}" for name, value in result.bse.items()},
        "j": f"{result.j_test.statistic:.7g}",
    }


def run(model, call):
    return eval(f"model.{call}", {"model": model, "gf": gf})


@pytest.mark.parametrize(
    ("error", "calls"),
    [
        (0.013185921, ('fit(cov_form="efficient")', 'fit(like="rats")')),
        (0.013296885, ("fit()",)),
    ],
)
def test_tells_the_efficient_form_from_the_sandwich_by_one_rats_standard_error(error, calls):
    found = gf.gmm(WAGE, load("griliches")).reconcile(bse={"s": error})
    assert found.matched
    assert found.calls == calls
    assert round(found.result.bse["s"], 9) == error


@pytest.mark.parametrize(
    ("build", "call"),
    [
        (wage, 'fit(cov_form="updated", center=True, small=True)'),
        (wage, 'fit(like="r-ivreg")'),
        (wage, 'fit(like="r-gmm")'),
        (wage, 'fit("liml", cov_type="unadjusted")'),
        (wage, 'fit("cue")'),
        (wage, 'fit(winitial="identity")'),
        (rule, 'fit(cov_type=gf.HAC(4), cov_form="efficient")'),
        (rule, 'fit("2sls", cov_type=gf.HAC(3, kernel="parzen"), small=True)'),
        (rule, "fit(cov_type=gf.HAC(17))"),
        (unions, 'fit("2sls", cov_type=gf.Cluster("nr"), small=True)'),
        (unions, "fit(cov_type=gf.DriscollKraay(2))"),
        (market, 'fit("3sls", small=True)'),
        (euler, 'fit("iterated", center=True)'),
        (employment, 'fit(like="xtdpdsys", cov_form="efficient")'),
        (poisson_moments, "fit(center=True)"),
    ],
)
def test_recovers_a_call_and_every_reported_call_reproduces(build, call):
    model = build()
    figures = printed(run(model, call))
    found = model.reconcile(**figures)
    assert found.matched
    assert found.calls[0].count("=") <= call.count("=")
    assert printed(found.result) == figures
    for reported in found.calls:
        assert printed(run(model, reported)) == figures
        assert reported in str(found)


def test_a_long_search_is_compared_at_its_end():
    model = gf.gmm(WAGE, load("griliches"))
    found = model.reconcile(params={"s": f"{model.fit('cue').params['s']:.7f}"})
    assert found.calls[0] == 'fit("cue")'


def test_tries_the_users_clusters():
    model = wage()
    figures = printed(model.fit("2sls", cov_type=gf.Cluster("iq")))
    found = model.reconcile(**figures, cov_types=[gf.Cluster("iq")])
    assert found.calls[0] == 'fit("2sls", cov_type=gf.Cluster("iq"))'


def test_trailing_zeros_count_and_figures_may_be_pasted():
    model = gf.gmm("y ~ 1", pd.DataFrame({"y": [-1.0, -1.2, -1.42]}))
    assert model.reconcile(params={"Intercept": -1.2}).matched
    assert model.reconcile(params={"Intercept": "−1.21***"}, bse={"Intercept": "(.099)"}).matched
    assert not model.reconcile(params={"Intercept": "-1.200"}).matched


def test_reports_the_nearest_calls_and_how_far_off_they_are():
    model = wage()
    target = model.fit(small=True)
    figures = printed(target) | {"bse": {"s": f"{target.bse['s'] * 1.0001:.9f}"}}
    found = model.reconcile(**figures)
    assert not found.matched
    assert found.calls[0] == "fit(small=True)"
    assert found.result.bse.equals(target.bse)
    for words in ("No call reproduces", "-0.01%", "matches", "HAC lags were not tried"):
        assert words in str(found)
        assert words in found._repr_html_()
    assert max(map(len, str(found).splitlines())) <= 80


def test_a_warning_that_the_search_met_still_reaches_the_users_own_fit():
    data = load("griliches")
    data["group"] = data["iq"].where(data["year"] != 73)
    data["late"] = data["expr"].where(data["year"] == 73, 0)
    model = gf.gmm("lw ~ s + late", data)
    model.reconcile(bse={"s": 0.01}, cov_types=[gf.Cluster("group")])
    with pytest.warns(gf.GMMWarning, match="late"):
        model.fit(cov_type=gf.Cluster("group"))


def test_the_report_is_immutable_and_survives_pickling():
    found = wage().reconcile(params={"s": "0.1"})
    assert str(pickle.loads(pickle.dumps(found))) == str(found)
    with pytest.raises(AttributeError):
        found.matched = False


@pytest.mark.parametrize(
    ("figures", "message"),
    [
        ({}, "some figures"),
        ({"bse": {"exper": 0.1}}, "Did you mean 'expr'"),
        ({"bse": [0.1]}, "by name"),
        ({"bse": {"s": "0,013"}}, "decimal point"),
        ({"bse": {"s": -2.1}}, "cannot be negative"),
        ({"params": {"s": float("nan")}}, "must be a number"),
        ({"j": True}, "must be a number"),
        ({"j": 1, "cov_types": [gf.Cluster("yaer")]}, "year"),
        ({"j": 1, "cov_types": ["robst"]}, "robust"),
        ({"j": 1, "cov_types": [gf.ErrorCov("iq")]}, "ErrorCov"),
    ],
)
def test_refuses_figures_that_cannot_be_used(figures, message):
    with pytest.raises(gf.GMMError, match=message):
        wage().reconcile(**figures)


def test_an_exactly_identified_model_has_no_j_to_find():
    with pytest.raises(gf.GMMError, match="exactly identified"):
        gf.gmm("lw ~ s", load("griliches")).reconcile(j=1.5)
