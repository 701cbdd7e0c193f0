"""Tables of the usual shapes. Their figures are made up."""

from gmmformula.tables import Facts, Grid, Latex, Number, Section, Span, Table, fixed, general

SPECIALS = [
    "a_b%c&d#e$f",
    r"x^2~y\z{w}",
    "<b>p|q</b>",
    "[T.1]",
    "*star*",
    "=1+2",
    "a--b,,c",
    "`q`\"r\"''s!`",
    "αβγΔλ",
    "éñüçÖßí",
    "1990",
]
PLACES = 12  # How often `everywhere` shows its text; the alert stands twice.


def everywhere(text):
    """A table that has the text in each of the places where text can stand."""
    grid = Grid(
        [["", Span(text, 2)], [text, "b", "c"]],
        [Section([[text, Number("1.0"), "x"], [text, Number("-2.5"), "y"]], title=text)],
    )
    blocks = [Facts([(text, text)]), grid]
    return Table(blocks, title=text, caption=text + " .", notes=[text], alerts=[text])


def summary(**options):
    facts = [
        ("Dependent variable", "lw"),
        ("Estimator", "Two-step GMM"),
        ("Weight matrix", "Robust"),
        ("Observations", Number("1,758")),
        ("R-squared", Number("0.3521")),
        ("Root MSE", Number("0.32825")),
    ]
    estimates = {
        "Intercept": (3.8955171, 0.3571342),
        "years_school": (0.17583912, 0.0208513),
        "iq": (-0.00928621, 0.0049187),
        "lag(expr, 1)": (0.05028317, 0.0081021),
    }
    rows = [
        [name, *map(Number, [general(b), general(se), fixed(b / se, 2), "0.000"])]
        + [Number(general(b + side * 1.96 * se)) for side in (-1, 1)]
        for name, (b, se) in estimates.items()
    ]
    header = ["lw", "Coef.", "Std. err.", "z", "P>|z|", Span("[95% conf. interval]", 2)]
    tests = [
        ["Hansen's J", Number("11.601"), Number("2"), Number("0.003")],
        ["Underidentification", Number("140.9"), Number("13"), Number("<0.001")],
        ["AR(2)", Span("does not apply, because no unit has more than three periods of data", 3)],
    ]
    blocks = [
        Facts(facts, columns=2),
        Grid([header], [Section(rows)]),
        Grid([["Test", "Statistic", "df", "p-value"]], [Section(tests)]),
    ]
    instruments = " ".join(f"lag(expr, {lag})" for lag in range(1, 12))
    notes = ["Instrumented: iq", f"Instruments: {instruments}"]
    return Table(blocks, **{"title": "GMM estimation", "notes": notes, **options})


def comparison():
    header = [["", Span("Least squares", 1), Span("Instrumented by family background", 2)]]
    header.append(["", "OLS", "2SLS", "GMM"])
    estimates = [
        ["Schooling", Number("0.100", "***"), Number("-0.123", "*"), Number("12.176", "**")],
        ["", Number("(0.045)"), Number("(0.071)"), Number("(5.021)")],
        ["Income²", Number("1.2e-09", "**"), "", Number("-0.009")],
        ["", Number("(5.0e-10)"), "", Number("[-0.1, inf]")],
    ]
    fit = [
        ["Year effects", "No", "Yes", "Yes"],
        ["Observations", Number("1,234"), Number("758"), Number("758")],
        [Latex("$R^2$", "R²"), Number("0.430"), Number("0.352"), Number("0.217")],
    ]
    grid = Grid(header, [Section(estimates, title="Panel A: log wage"), Section(fit)])
    notes = ["Standard errors in parentheses.", "* p < 0.1, ** p < 0.05, *** p < 0.01."]
    return Table([grid], caption="Returns to schooling", label="tab:wage_1", notes=notes)


def narrow():
    rows = [["β", Number("0.99", "***")], ["γ", Number("-1.25")]]
    note = "The notes of this table are far longer than its rows, and need room of their own. " * 2
    grid = Grid([["", "GMM"]], [Section(rows)])
    return Table([grid], caption="Estimates of the Euler equation", notes=[note])


def wordy():
    facts = [
        ("Instruments", " ".join(f"instrument_{index}" for index in range(14))),
        ("Estimator", "GMM"),
        ("Observations", Number("758")),
        ("J", Number("-1.25")),
    ]
    return Table([Facts(facts, 2), Facts(facts), Facts(facts[1:])], title="Facts alone")


def panels():
    """Two panels, whose column titles repeat under spanning heads. The second has its own."""

    def rows(*estimates):
        return [
            ["Schooling", *(Number(value, stars) for value, stars, _ in estimates)],
            ["", *(Number(f"({error})") for _, _, error in estimates)],
            ["Observations", *map(Number, ["3,010", "3,010", "758", "758"])],
        ]

    header = [["", Span("Men", 2), Span("Women", 2)], ["", "OLS", "2SLS", "OLS", "2SLS"]]
    wages = rows(
        ("0.071", "***", "0.004"),
        ("0.132", "**", "0.055"),
        ("0.094", "***", "0.007"),
        ("-0.018", "", "0.210"),
    )
    hours = rows(
        ("12.406", "***", "3.118"),
        ("-8.250", "*", "4.902"),
        ("1.733", "", "2.046"),
        ("25.019", "***", "7.365"),
    )
    own = [["", Span("Full time", 3), Span("Part time", 1)], ["", "OLS", "LIML", "GMM", "GMM"]]
    sections = [Section(wages, "Panel A: log wage"), Section(hours, "Panel B: hours", own)]
    grid = Grid(header, sections, "lcccc")
    return Table([grid], caption="Schooling at work", notes=["Standard errors in parentheses."])
