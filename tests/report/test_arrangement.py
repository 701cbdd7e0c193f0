import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gmmformula as gf
from tests.report.fits import market, wage
from tests.report.reading import notes, rows
from tests.tex import compile_latex


@pytest.fixture(scope="module")
def fits():
    formulas = ["lw ~ s", "lw ~ s | med + kww", "iq ~ s", "iq ~ s | med + kww"]
    return [wage(formula).fit() for formula in formulas]


def figures(fits, name="s"):
    return [f"{fit.params[name]:.2f}" if fit else "" for fit in fits]


def test_titles_repeat_under_spanning_heads(fits):
    nested = {"Wage": {"OLS": fits[0], "GMM": fits[1]}, "IQ": {"OLS": fits[2], "GMM": fits[3]}}
    labels, indicators = {"lw": "Wage", "iq": "IQ"}, {"Own": {"OLS": "a", 4: "b"}}
    table = gf.table(nested, labels=labels, indicators=indicators, digits=2, stars=False)
    assert list(table.to_frame()) == [
        ("Wage", "OLS", "(1)"),
        ("Wage", "GMM", "(2)"),
        ("IQ", "OLS", "(3)"),
        ("IQ", "GMM", "(4)"),
    ]
    assert rows(table)["s"][0] == figures(fits) and rows(table)["Own"] == [["a", "", "a", "b"]]
    assert "Dependent variable" not in notes(table)
    assert list(gf.table(nested).to_frame())[2] == ("IQ", "OLS", "iq", "(3)")
    assert list(gf.table({"Both": fits[:2]}).to_frame()) == [("Both", "(1)"), ("Both", "(2)")]


def test_each_panel_has_its_own_rows_and_footer(fits, tmp_path):
    other = wage("lw ~ s + expr", weights="age").fit()
    panels = {"All": fits[:2], "Panel Z. Weighted": [other, None]}
    table = gf.table(panels, panels=True, digits=2, stars=False, implied={"twice": "2 * s"})
    first, second = rows(table, "Panel A: All"), rows(table, "Panel Z. Weighted")
    assert first["s"][0] == figures(fits[:2]) and second["s"][0] == figures([other, None])
    assert "expr" in second and "expr" not in first
    assert "Hansen's J" in first and "Hansen's J" not in second
    assert second["Observations"] == [["758", ""]]
    assert second["twice"][0] == [f"{2 * other.params['s']:.2f}", ""]
    assert "Panel Z: Analytic weights: age." in notes(table)
    assert "Panel A: All" in compile_latex(table.to_latex(form="document"), tmp_path)


def test_panels_share_the_header_rows_that_agree(fits):
    table = gf.table({"Wage": {"OLS": fits[0]}, "IQ": {"OLS": fits[2]}}, panels=True)
    (grid,) = table.blocks
    assert [row[1] for row in grid.header] == ["OLS", "(1)"]
    assert [section.header for section in grid.sections] == [(("", "lw"),), (("", "iq"),)]


def test_a_note_finds_its_column_in_a_panel(fits):
    with pytest.warns(gf.GMMWarning, match="converge"):
        failed = wage().fit("iterated", maxiter=2)
    for second, place in ((fits[1], "Panel A, column (2): "), (failed, "Column (2): ")):
        table = gf.table({"a": [fits[0], failed], "b": [fits[0], second]}, panels=True)
        assert table.alerts[0].startswith(place + "The estimation did not converge")


def test_a_systems_equations_stand_side_by_side():
    fit, single = market().fit("3sls"), gf.gmm("Q ~ P + D", gf.load_dataset("kmenta")).fit()
    table = gf.table(
        {"OLS": single, "3SLS": fit},
        unstack=True,
        labels={"demand": "Demand"},
        implied={"gap": "`supply:P` - `demand:P`"},
        digits=3,
        stars=False,
    )
    found, params = rows(table), fit.params
    assert list(table.to_frame())[1:] == [("3SLS", "Demand", "(2)"), ("3SLS", "supply", "(3)")]
    assert found["P"][0][1:] == [f"{params[name]:.3f}" for name in ("demand:P", "supply:P")]
    assert found["F"][1] == ["", "", f"({fit.bse['supply:F']:.3f})"]
    assert found["Adjusted R²"][0][1:] == [f"{r:.3f}" for r in fit.equations.rsquared_adj]
    assert found["Observations"] == [["20"] * 3]
    assert found[f"{fit.j_test.name.split()[0]} J"][0] == ["", f"{fit.j_test.statistic:.3f}", ""]
    assert found["gap"][0] == ["", f"{params['supply:P'] - params['demand:P']:.3f}", ""]


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.lists(st.lists(st.integers(0, 3), min_size=1, max_size=3), min_size=1, max_size=3))
def test_a_panel_shows_what_a_table_of_its_own_would(fits, choices):
    options = {"digits": 3, "default_notes": False, "stats": ["nobs", "j", "strength"]}
    panels = {f"Panel {n}": [fits[j] for j in some] for n, some in enumerate(choices)}
    table = gf.table(panels, panels=True, **options)
    for title, some in panels.items():
        shown = {k: [line[: len(some)] for line in v] for k, v in rows(table, title).items()}
        assert shown == rows(gf.table(some, **options))


def test_gaps_and_empty_heads_are_refused(fits):
    for results, message in [([fits[0], None], "NoneType"), ({"a": fits, "b": {}}, "no results")]:
        with pytest.raises(gf.GMMError, match=message):
            gf.table(results)
