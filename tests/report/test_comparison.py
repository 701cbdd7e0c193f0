import csv
import html
import io

import numpy as np
import pandas as pd
import pytest

import gmmformula as gf
from tests.report.fits import common_mean, employment, euler, market, wage
from tests.report.reading import notes, rows, said
from tests.tables.samples import SPECIALS
from tests.tex import compile_latex


@pytest.fixture(scope="module")
def pair():
    return [wage("lw ~ s + C(year)").fit(), wage().fit()]


def test_cells_are_the_results_own_figures(pair):
    table, gmm = gf.table(pair, digits=3), pair[1]
    found = rows(table)
    assert isinstance(table, gf.Table) and list(table.to_frame()) == ["(1)", "(2)"]
    assert found["s"] == [
        [f"{fit.params['s']:.3f}***" for fit in pair],
        [f"({fit.bse['s']:.3f})" for fit in pair],
    ]
    assert found["expr"][0][0] == ""
    assert found["Observations"] == [["758", "758"]]
    assert found["Adjusted R²"] == [[f"{fit.rsquared_adj:.3f}" for fit in pair]]
    assert found["Effective F"] == [["", f"{gmm.identification.effective_f:.2f}"]]
    assert found["Hansen's J"] == [["", f"{gmm.j_test.statistic:.3f}"], ["", "[<0.001]"]]
    assert list(found)[list(found).index("Observations") - 1] == "Intercept"
    assert "Column (1)" not in notes(table)


def test_what_stands_beneath(pair):
    fit = pair[1]
    low, high = fit.conf_int(0.1).loc["iq"]
    for options, cell, legend in [
        ({"beneath": "t"}, f"({fit.tvalues['iq']:.2f})", "z statistics are in parentheses"),
        ({"beneath": "p"}, f"({fit.pvalues['iq']:.4f})", "p-values are in parentheses"),
        ({"beneath": "ci", "alpha": 0.1}, f"[{low:.4f}, {high:.4f}]", "90% confidence"),
    ]:
        table = gf.table(fit, digits=4, **options)
        assert rows(table)["iq"][1] == [cell] and legend in notes(table)
    assert len(rows(gf.table(fit, beneath=None))["iq"]) == 1


def test_stars_follow_the_levels(pair):
    p = pair[1].pvalues["iq"]

    def marks(stars):
        return rows(gf.table(pair[1], stars=stars))["iq"][0][0].lstrip("-.0123456789")

    assert marks([p * 0.99, p * 1.01, p * 1.02]) == "**"
    assert marks({p * 1.01: "†", p * 0.99: "*"}) == "†"
    assert marks(False) == "" and "p <" not in notes(gf.table(pair, stars=False))


def test_keep_drop_order_and_labels(pair):
    def shown(**options):
        return list(rows(gf.table(pair, stats=[], **options)))

    assert shown(keep=["expr", "s"]) == ["expr", "s"]
    assert shown(drop="C(year)", order="iq") == ["iq", "s", "expr", "Intercept"]
    assert shown(drop=["C(*", "*q"], labels={"s": 1990}) == ["1990", "expr", "Intercept"]
    squares = wage("lw ~ I(s**2) + I(s*iq/2)").fit()
    assert list(rows(gf.table(squares, keep="I(s**2)", stats=[]))) == ["I(s ** 2)"]


def test_indicators_join_dummies_and_absorbed_effects(pair):
    fits = [*pair, wage(absorb="year").fit()]
    found = rows(gf.table(fits, indicators={"Years": "C(year)", "Own": [True, "Some", 3]}))
    assert found["Years"] == [["Yes", "No", "Yes"]] and found["Own"] == [["Yes", "Some", "3"]]
    assert not [label for label in found if "year" in label]
    assert rows(gf.table(fits))["Fixed effects: year"] == [["Yes", "No", "Yes"]]


def test_a_list_of_names_folds_terms_and_a_dict_gives_cells(pair):
    fits = [wage("lw ~ iq").fit(), pair[0], wage("lw ~ iq + s + expr", absorb="year").fit()]
    indicators = {"Controls": ["expr", "C(year)", "s"], "Sample": {1: "All", "(3)": "s"}}
    found = rows(gf.table(fits, indicators=indicators, stats=[]))
    assert list(found) == ["iq", "Intercept", "Controls", "Sample"]
    assert found["Controls"] == [["No", "Some", "Yes"]] and found["Sample"] == [["All", "", "s"]]


def test_a_terms_label_serves_its_levels_and_products():
    fit = wage("lw ~ C(year) + s:iq + C(rns):age + expr:kww").fit()
    labels = {"C(year)": "Year", "C(year)[T.73]": "Last", "C(rns)": "South", "iq:s": "Both"}
    found = rows(gf.table(fit, labels=labels))
    assert {"Year 67", "Last", "Both", "South 1 × age", "expr:kww"} <= set(found)


def test_an_interaction_has_one_row_in_either_order():
    fits = [wage("lw ~ s:iq").fit(), wage("lw ~ iq:s").fit()]
    for keep in ("s:iq", "iq:s"):
        ((name, (above, _)),) = rows(gf.table(fits, keep=keep, stats=[])).items()
        assert name == "s:iq" and above[0] == above[1] != ""
    ratios = [fits[0].delta_method({name: "Intercept"}) for name in ("a:b", "b:a")]
    assert list(rows(gf.table(ratios, stats=[]))) == ["a:b", "b:a"]


def test_notes_name_weights_constraints_and_transformations(pair):
    omega = np.eye(758) + 0.1
    fits = [pair[1], wage(weights="age").fit(), market("supply:F = 0.25").fit()]
    fits += [
        employment().fit(),
        gf.gmm("lw ~ s", gf.load_dataset("griliches"), error_cov=omega).fit(),
    ]
    text = notes(gf.table(fits))
    assert "Column (2): Analytic weights: age. Column (3): Constraints: supply:F = 0.25." in text
    assert "Column (4): Transformation: first diff" in text
    assert "Column (5): All variables are transformed" in text


def test_a_note_tells_sargans_j_from_hansens(pair):
    fits = [wage().fit("2sls", cov_type="unadjusted"), *pair]
    assert "J statistic: Sargan's in (1); Hansen's in (3)." in notes(gf.table(fits))
    assert "J statistic:" not in notes(gf.table(pair)) + notes(gf.table(fits, stats="nobs"))


def test_a_trend_is_no_year_effect():
    found = rows(gf.table([wage("lw ~ s + year").fit(), wage(absorb="year").fit()]))
    assert "year" in found and found["Fixed effects: year"] == [["No", "Yes"]]


def test_a_dynamic_panel_has_its_tests_and_its_units_effects():
    within = gf.gmm("n ~ w", gf.load_dataset("abdata"), absorb="firm").fit()
    fit = employment().fit()
    table = gf.table([within, fit], indicators={"Years": "year"})
    found, second = rows(table), fit.ar_test(2)
    assert found["Fixed effects: firm"] == [["Yes", "Yes"]] and found["Years"] == [["No", "Yes"]]
    assert found["AR(2) test"] == [["", f"{second.statistic:.3f}"], ["", f"[{second.pvalue:.3f}]"]]
    assert found["Groups"] == [["", "140"]] and found["Instruments"][0][1] == str(fit.n_moments)
    assert said(table, "Standard errors") == [
        "Robust",
        "Clustered by firm, Windmeijer's correction",
    ]
    assert "AR(2) test does not apply, because" in notes(gf.table(employment(1979).fit()))


def test_groups_and_outcomes_head_the_columns(pair):
    fits = {"a": pair[0], "b": pair[1], 1990: wage("iq ~ s").fit()}
    frame = gf.table(fits, groups={"Wage": ["a", 2], "IQ": 1990}).to_frame()
    assert list(frame) == [("Wage", "a", "lw"), ("Wage", "b", "lw"), ("IQ", "1990", "iq")]


def test_implied_coefficients(pair):
    own = pair[1].delta_method({"ratio": "expr / s"})
    for implied in ({"ratio": "expr / s"}, [None, own], {2: own}):
        above, below = rows(gf.table(pair, implied=implied, digits=3))["ratio"]
        assert above[1].rstrip("*") == f"{own.params['ratio']:.3f}"
        assert below == ["", f"({own.bse['ratio']:.3f})"]


def test_own_statistics(pair):
    found = rows(gf.table(pair, stats={"N": "nobs", "Test": lambda r: r.wald_test("s = 0.1")}))
    assert found["N"] == [["758", "758"]] and "Observations" not in found
    assert found["Test"][0] == [f"{fit.wald_test('s = 0.1').statistic:.3f}" for fit in pair]


def test_a_system_is_set_by_equation():
    fit = market("supply:F = 0.25").fit("3sls")
    frame = gf.table(fit, keep=["P", "supply:F"], labels={"demand": "Demand"}).to_frame()
    cells = frame.iloc[:, 0].to_dict()
    assert cells["Demand", "P"].startswith(f"{fit.params['demand:P']:.3f}")
    assert list(frame.loc["supply"].iloc[2:, 0]) == ["0.250", "(fixed)"]
    assert cells["", "Adjusted R², supply"] == f"{fit.equations.rsquared_adj.iloc[1]:.3f}"


def test_every_family_in_one_table(pair, tmp_path):
    fits = [pair[1], market().fit(), employment().fit(), euler().fit(), common_mean().fit()]
    table = gf.table([*fits, pair[1].delta_method({"ratio": "s / iq"})])
    assert rows(table)["Observations"] == [[*(f"{fit.nobs:,}" for fit in fits), "758"]]
    assert "nan" not in str(table)
    text = compile_latex(table.to_latex(form="document"), tmp_path)
    assert all(name in text for name in ["demand", "gamma", "mu", "ratio", "AR(2)"])


def test_a_failure_to_converge_cannot_be_hidden(pair):
    with pytest.warns(gf.GMMWarning, match="converge"):
        failed = wage().fit("iterated", maxiter=2)
    derived = failed.delta_method("s / iq")
    for table in (
        gf.table([pair[0], failed], default_notes=False),
        gf.table([pair[0], derived]),
        gf.table(pair, implied=[None, derived]),
    ):
        for text in (table.to_latex(), table.to_html(), table.to_csv()):
            assert text.count("Column (2): The estimation did not converge") == 2


def test_figures_of_any_size_keep_their_digits():
    random = np.random.default_rng(0)
    data = pd.DataFrame(random.normal(size=(400, 4)), columns=["y", "a", "b", "c"])
    data["y"] += data.a + data.b + data.c
    fit = gf.gmm("y ~ a + b + c", data * [1, 1e9, 1e3, 1e-7]).fit()
    found = rows(gf.table(fit))
    for name in "abc":
        (above,), (below,) = found[name]
        assert float(above.rstrip("*")) == pytest.approx(fit.params[name], rel=0.05)
        assert float(below.strip("()")) == pytest.approx(fit.bse[name], rel=0.05)


def test_the_standard_error_sets_the_decimals():
    fit = wage("lw ~ s:iq + I(s**2) + expr").fit()

    def shown(name, **options):
        return [cell for (cell,) in rows(gf.table(fit, stars=False, **options))[name]]

    assert shown("I(s ** 2)") == ["0.00209", "(0.00051)"]
    assert shown("expr") == ["0.0450", "(0.0064)"]
    assert shown("Intercept") == ["4.7568", "(0.0599)"]  # as in the row above
    assert shown("I(s ** 2)", digits=3) == ["0.002", "(0.001)"]
    assert shown("expr", digits=1) == ["0.05", "(0.01)"]
    assert shown("Intercept", digits=1) == ["4.8", "(0.1)"]


def test_a_row_keeps_one_count_of_decimals():
    data = gf.load_dataset("griliches")
    fits = [gf.gmm("lw ~ s", one).fit() for one in (data, data.assign(s=data.s * 10))]
    found = rows(gf.table(fits, stars=False))
    assert found["s"][0] == [f"{fit.params['s']:.5f}" for fit in fits]
    assert found["Intercept"][0] == [f"{fit.params['Intercept']:.3f}" for fit in fits]


def test_a_level_is_one_row_whether_its_column_was_int_or_float():
    data = gf.load_dataset("griliches")
    fits = [gf.gmm("lw ~ s:C(year)", one).fit() for one in (data.astype({"year": float}), data)]
    assert "s:C(year)[67.0]" in fits[0].params
    for keep in ("s:C(year)[67]", "C(year)[67.0]:s"):
        found = rows(gf.table(fits, keep=keep, labels={"C(year)": "Year"}, stats=[]))
        assert list(found) == ["s × Year 67"] and len({*found["s × Year 67"][0]}) == 1
    halves = gf.gmm("lw ~ C(year)", data.assign(year=data.year / 2)).fit()
    assert len(rows(gf.table(halves, stats=[]))) == len(halves.params)


def test_users_text_stays_text(pair, tmp_path):
    long = "a_very_long_name_" * 3
    data = gf.load_dataset("griliches").rename(columns={"s": long, "lw": "y%&_"})
    fit = gf.gmm(f"`y%&_` ~ {long}", data).fit()
    table = gf.table(
        {"50%_t": fit},
        indicators={text: {1: text} for text in SPECIALS},
        groups={"#1 & g": 1},
        implied={"[i]_$": long},
        caption="c^~",
    )
    printed = compile_latex(table.to_latex(form="document"), tmp_path)
    for text in [*SPECIALS, long, "y%&_", "50%_t", "#1 & g", "[i]_$", "c^~"]:
        assert text in printed and text in str(table) and html.escape(text) in table.to_html()
    assert "<b>" not in table.to_markdown()
    assert ["'=1+2", "'=1+2"] in list(csv.reader(io.StringIO(table.to_csv())))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"keep": ["exper"]}, "Did you mean 'expr'"),
        ({"drop": 3}, "list of names"),
        ({"stats": ["nob"]}, "Did you mean 'nobs'"),
        ({"stats": {"x": lambda r: r.params}}, "not a Series"),
        ({"star": False}, "Did you mean 'stars'"),
        ({"stars": [5, 1]}, "levels such as"),
        ({"digits": -1}, "whole number"),
        ({"beneath": "std"}, "Unknown beneath"),
        ({"alpha": 0.1}, "use stars="),
        ({"label": {"s": "Schooling"}}, "use labels="),
        ({"indicators": {"a": ["All", "Men"]}}, "dict by column"),
        ({"labels": ["a"]}, "takes a dict"),
        ({"groups": {"a": [1, 2], "b": [2]}}, "adjacent"),
        ({"groups": {"a": [0]}}, "no column"),
        ({"indicators": {"a": [True]}}, "2 values"),
        ({"indicators": {"a": "C(firm)"}}, "no result has"),
        ({"implied": {"a": "s / exper"}}, "Did you mean 'expr'"),
        ({"implied": [None]}, "one for each column"),
        ({"add_stats": "wild"}, "Did you mean 'wild_p'"),
        ({"add_stats": 3}, "add_stats takes a list"),
        ({"stats": {"x": lambda r: r.wald_test("nothing = 0")}}, "nothing"),
        ({"panels": True}, "dict of up to 26 panels"),
        ({"panels": {"A": [1]}}, "True or False"),
    ],
)
def test_bad_options_are_refused(pair, options, message):
    with pytest.raises(gf.GMMError, match=message):
        gf.table(pair, **options)


def test_what_is_no_result_is_refused():
    for given, message in [([], "no results"), ([wage()], r"Call \.fit"), ("x", "not a str")]:
        with pytest.raises(gf.GMMError, match=message):
            gf.table(given)
    with pytest.raises(gf.GMMError, match="as one list"):
        gf.table(wage().fit(), wage().fit())
