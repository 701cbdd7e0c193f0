import re

import pytest

import gmmformula as gf
from tests.samples import IV, dynamic, simulated
from tests.tex import compile_latex

WAGE = "lw ~ 0 + s + iq + expr + tenure + rns + smsa + C(year) | . - iq + med + kww + mrt + age"


def every_family():
    df = simulated()
    return [
        gf.gmm(IV, df, absorb="unit").fit("liml", cov_type=gf.Cluster("c"), small=True),
        gf.system({"a": IV, "b": "y2 ~ x2 | z1 + z2"}, df).fit(cov_type=gf.HAC()),
        gf.nlgmm("weight ~ exp(xb(x)) | z1 + z2", df).fit("el"),
        gf.moment_model(lambda p, d: d[["w", "z1"]] - p["mu"], df, start={"mu": 0}).fit(),
        gf.dynamic_panel("y ~ lag(y) | gmm(y, 2)", dynamic(), entity="unit", time="t").fit(),
    ]


def test_the_rats_layout_shows_rats_own_digits(griliches):
    """RATS' output for Hayashi's wage equation, in J. Sakamoto's course notes (2019)."""
    text = " ".join(str(gf.gmm(WAGE, griliches).fit(like="rats").summary()).split())
    for line in (
        "Dependent Variable lw Usable Observations 758 Degrees of Freedom 745",
        "Sum of Squared Residuals 81.262174293 J-Specification(3) 74.1649",
        "Durbin-Watson Statistic 1.7208",
        "1. s 0.076835442 0.013185921",
        "2. iq -0.001401432 0.004113143",
    ):
        assert line in text


@pytest.mark.parametrize("style", ["stata", "rats"])
def test_summaries_fit_80_columns_state_their_conventions_and_compile(style, tmp_path):
    tables = [res.summary(style) for res in every_family()]
    for table in tables:
        assert max(map(len, str(table).splitlines())) <= 80
        assert "Conventions:" in str(table)
        assert "<table" in table._repr_html_()
    pages = compile_latex("\\clearpage\n".join(table.to_latex() for table in tables), tmp_path)
    assert pages.count("Conventions") == len(tables)


def test_long_and_odd_names_and_small_numbers_survive(df, tmp_path):
    name = "R&D_share_%_of_" + "total_" * 12
    res = gf.gmm(f"y ~ `{name}`", df.assign(**{name: df.x * 1e9})).fit()
    assert re.search(re.escape(name) + r" +\d\.\d+e-10 +\d\.\d+e-11", str(res))
    res.to_latex(tmp_path / "fit.tex", caption="50% of <b>", form="document")
    assert name in compile_latex((tmp_path / "fit.tex").read_text(), tmp_path)


def test_columns_of_coefficients_are_not_ragged(griliches):
    res = gf.gmm("lw ~ s + iq + expr | expr + kww + age + med", griliches).fit()
    lines = [line for line in str(res).splitlines() if line.split()[0] in res.params.index]
    edges = {tuple(found.end() for found in re.finditer(r"\.\d+", line)) for line in lines}
    assert len(lines) == 4 and len(edges) == 1
    assert lines[0].split()[1] == f"{res.params.iloc[0]:.7f}"


def test_weak_instruments_are_called_weak():
    text = " ".join(str(gf.gmm(IV, simulated(strength=0.03)).fit()).split())
    assert "The instruments look weak" in text and "res.conf_set('x')" in text
    assert "look weak" not in str(gf.gmm(IV, simulated()).fit())


def test_the_level_of_the_intervals_can_be_chosen(df):
    res = gf.gmm(IV, df).fit(small=True)
    assert "[90% conf." in str(res.summary(alpha=0.1)) and "P>|t|" in str(res)
    with pytest.raises(gf.GMMError, match="between 0 and 1"):
        res.conf_int(95)
