import pickle

import numpy as np
import pandas as pd
import pytest

import gmmformula as gf
from gmmformula.inference.confidence import ConfidenceSet
from gmmformula.report.entries import stack
from gmmformula.tables.cells import plain
from tests.report.fits import employment, market, wage
from tests.report.reading import notes, rows
from tests.tex import compile_latex


def interval(found):
    ((low, high),) = found.intervals
    return f"[{low:.3f}, {high:.3f}]"


@pytest.mark.parametrize("options", [{}, {"absorb": "year"}, {"absorb": "year", "weights": "kww"}])
def test_a_stage_has_the_facts_of_the_same_regression_fitted_alone(options):
    clustered = gf.Cluster("iq")
    fit = wage("lw ~ expr | s | med + age", **options).fit("2sls", cov_type=clustered)
    stats = ["nobs", "clusters", "mean", "rsquared_adj", "rsquared_within", "rmse", "wild_p"]
    for stage, outcome in ((fit.identification.first_stage("s"), "s"), (fit.reduced_form(), "lw")):
        alone = wage(f"{outcome} ~ expr + med + age", **options).fit(cov_type=clustered, small=True)
        ours, theirs = (gf.table(one, stats=stats, keep=["age", "med"]) for one in (stage, alone))
        assert rows(ours) == rows(theirs) and len(rows(ours)) >= 8
        assert f"Dependent variable: {outcome}. Estimator: OLS." in notes(ours)
        assert rows(gf.table(pickle.loads(pickle.dumps(stage)))) == rows(gf.table(stage))


def test_the_mean_and_the_within_rsquared():
    data, fit = gf.load_dataset("griliches"), wage("lw ~ s", absorb="year").fit()
    inside = data[["lw", "s"]] - data.groupby("year")[["lw", "s"]].transform("mean")
    found = rows(gf.table([fit, employment().fit()], stats=["mean", "rsquared_within"]))
    assert found["Mean of outcome"] == [[f"{data.lw.mean():.3f}", ""]]
    assert found["Within R²"] == [[f"{inside.lw.corr(inside.s) ** 2:.3f}", ""]]


def test_derived_estimates_inherit_the_facts_of_their_fit():
    fit = wage("lw ~ s + C(rns) | med + kww + C(rns)", absorb="year").fit(cov_type=gf.Cluster("iq"))
    derived = fit.delta_method({"twice": "2 * s"}).delta_method({"half": "twice / 4"})
    table = gf.table(derived, indicators={"Region": "C(rns)"})
    assert {label: cells[0][0] for label, cells in rows(table).items() if label != "half"} == {
        "Region": "Yes",
        "Fixed effects: year": "Yes",
        "Observations": "758",
        "Clusters": str(fit.n_clusters),
    }
    assert "Estimator: two-step GMM." in notes(table) and "clustered by iq" in notes(table)


def test_strength_is_the_summarys_measure():
    one, two = wage(), wage("lw ~ s + iq | med + kww + age")
    fits = [one.fit(), one.fit("2sls", cov_type="unadjusted"), two.fit()]
    first, plain_, several = (fit.identification for fit in fits)
    table = gf.table([*fits, first.first_stage("iq")])
    found, f = rows(table), first.first_stages.f["iq"]
    assert found["Effective F"] == [[f"{first.effective_f:.2f}", "", "", ""]]
    assert found["Cragg–Donald F"] == [["", f"{plain_.cragg_donald:.2f}", "", ""]]
    assert found["First-stage F"] == [["", "", f"{several.kleibergen_paap:.2f}", f"{f:.2f}"]]
    assert "Kleibergen and Paap's" in notes(table)
    assert rows(gf.table(fits[0], stats="first_stage_f"))["First-stage F"] == [[f"{f:.2f}"]]


def test_a_note_says_weak_where_the_summary_does():
    fits = [wage("lw ~ s | med + kww").fit(), wage("lw ~ iq + expr | expr + mrt").fit()]
    assert ["look weak" in " ".join(fit.summary().notes) for fit in fits] == [False, True]
    for stats in (None, "first_stage_f"):
        assert "Column (2): The instruments look weak" in notes(gf.table(fits, stats=stats))


def test_the_weak_instrument_set_is_the_one_that_a_summary_would_advise():
    model = wage("lw ~ s | med + kww")
    fits = [model.fit(), model.fit(small=True), model.fit("2sls", cov_type=gf.Cluster("age"))]
    fits += [model.fit("2sls", cov_type=gf.Cluster("year")), wage("lw ~ s").fit()]
    table = gf.table(fits, stats="weak_set", alpha=0.02)
    sets = [
        fit.conf_set("s", m, 0.02) for fit, m in zip(fits, ["ar", "ar", "wild-ar"], strict=False)
    ]
    assert rows(table)["Weak-instrument set"][0] == [*(plain(stack(s, 3)[0]) for s in sets), "", ""]
    for note in [
        "Column (1): The 98% weak-instrument set inverts the Anderson–Rubin test in its Wald form.",
        "Column (2): The 98% weak-instrument set inverts the Anderson–Rubin test in its score form",
        "Column (3): The 98% weak-instrument set inverts the wild bootstrap",
        "Column (4): Weak-instrument set does not apply, because none is known to keep its level",
    ]:
        assert note in notes(table)


def test_each_endogenous_regressor_has_its_set():
    fit = wage("lw ~ s + expr | age + kww").fit()
    found = rows(gf.table(fit, stats="weak_set"))
    assert found["Weak-instrument set, s"] == [[interval(fit.conf_set("s"))]]
    assert "Weak-instrument set, expr" in found


def test_sets_of_every_shape_are_written(tmp_path):
    shapes = {
        "Empty": (),
        "(-∞, ∞)": ((-np.inf, np.inf),),
        "(-∞, -1.000] ∪ [2.000, ∞)": ((-np.inf, -1.0), (2.0, np.inf)),
        "[0.00012, 0.00034]": ((0.00012, 0.00034),),
    }
    sets = [ConfidenceSet("s", "ar", 0.05, ends, float) for ends in shapes.values()]
    assert [" ".join(map(plain, stack(one, 3))) for one in sets] == list(shapes)
    table = gf.table([wage().fit()] * 4, indicators={"Set": sets})
    for options in ({}, {"siunitx": True}):
        assert "∞" in compile_latex(table.to_latex(form="document", **options), tmp_path)


def test_the_wild_bootstrap_tests_the_instrumented_coefficient_in_every_column():
    clustered = gf.Cluster("age")
    fits = [wage(f).fit(cov_type=clustered) for f in ("lw ~ s + iq", "lw ~ s | iq | med")]
    table = gf.table([*fits, wage("lw ~ iq").fit(cov_type=gf.HAC(2))], stats="wild_p")
    pvalues = [fit.wild_test({"iq": 0}).pvalue for fit in fits]
    assert rows(table)["Wild bootstrap p, iq"] == [[*(f"{p:.3f}" for p in pvalues), ""]]
    assert "wild cluster bootstrap test (9,999 Rademacher draws)" in notes(table)
    assert "Column (3): Wild bootstrap p, iq does not apply" in notes(table)


def test_instruments_of_many_levels_fill_the_same_rows():
    random = np.random.default_rng(0)
    judge = np.arange(1500) % 60
    x = random.normal(size=60)[judge] + random.normal(size=1500)
    data = pd.DataFrame({"y": 0.02 * x + random.normal(size=1500), "x": x, "judge": judge})
    fit = gf.gmm("y ~ 1 | x | C(judge)", data).fit("2sls")
    table = gf.table([fit, fit.reduced_form()], keep="x", stats=["nobs", "strength", "wild_p"])
    found = rows(table)
    assert found["Observations"] == [["1,500", "1,500"]]
    assert found["Effective F"] == [[f"{fit.identification.effective_f:.2f}", ""]]
    assert found["Wild bootstrap p, x"] == [[f"{fit.wild_test({'x': 0}).pvalue:.3f}", ""]]


def test_difference_in_hansen():
    formula, data = "n ~ lag(n, 1) + w | gmm(n, 2, 4) + gmm(w, 2, 3)", gf.load_dataset("abdata")
    difference, system = (
        gf.dynamic_panel(formula, data, entity="firm", time="year", system=one).fit()
        for one in (False, True)
    )
    test, options = system.difference_in_hansen["levels"], {"stats": "difference_in_hansen"}
    found = rows(gf.table([difference, system], keep="w", default_notes=False, **options))
    assert list(found) == ["w", "Difference-in-Hansen, levels"]
    assert found["Difference-in-Hansen, levels"][0] == ["", f"{test.statistic:.3f}"]
    assert f"[{test.pvalue:.3f}]" in found["Difference-in-Hansen, levels"][1]
    groups = [f"Difference-in-Hansen, {name}" for name in ("gmm(n, 2, 4)", "gmm(w, 2, 3)")]
    assert list(rows(gf.table(difference, keep="w", **options)))[1:] == groups


def test_a_row_is_added_to_the_usual_ones():
    fit = wage().fit()
    usual = list(rows(gf.table(fit)))
    assert list(rows(gf.table(fit, add_stats="mean"))) == [*usual, "Mean of outcome"]
    assert list(rows(gf.table(fit, stats="nobs", add_stats={"R": "rmse"})))[-2:] == [
        "Observations",
        "R",
    ]
    assert str(gf.table(fit, add_stats="nobs")).count("758") == 1
    assert str(gf.table(fit, add_stats="effective_f")).count("Effective F") == 1


def test_what_does_not_apply_is_blank():
    fits = [wage("lw ~ s").fit(), wage().fit(), market().fit()]
    stats = {"L": "instruments", "df": "j_df", "iq": lambda r: r.wald_test("iq = 0")}
    stats |= {"LR": lambda r: r.lr_test, "AR": "ar2"}
    table = gf.table(fits, keep="s", stats=stats)
    found = rows(table)
    assert found["L"] == [["", "6", "8"]] and found["df"] == [["", "2", "1"]]
    assert [bool(cell) for cell in found["iq"][0]] == [False, True, False]
    assert "LR" not in found and "AR" not in found and "fit(" not in notes(table)
