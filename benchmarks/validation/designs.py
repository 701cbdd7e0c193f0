"""The designs of the study."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

import gmmformula as gf
from benchmarks.validation import samples, small_samples, structural
from benchmarks.validation.checks import (
    AR,
    CLR,
    INTERVAL,
    LM,
    LR,
    STOCK_WRIGHT,
    WALD,
    C,
    Design,
    Fit,
    J,
    K,
    fit,
    interval,
    moment_z,
    of_model,
    of_value,
)
from benchmarks.validation.quantile import QUANTILE_IV

# Known properties. Each is a heading in docs/validation.md.
WRONG_COVARIANCE = "Wrong covariance"
WEAK = "Weak instruments"
CONSERVATIVE = "Conservative subset test"
ESTIMATED_WEIGHT = "Estimated weight"
KERNEL_BIAS = "Kernel bias"
FEW_CLUSTERS = "Finitely many clusters"

AR2 = of_model("AR(2)", lambda res: res.ar_test(2))
MOMENT_Z = moment_z("z4")
CORE = (INTERVAL, WALD, J, C)
SHORT_KERNEL = tuple(check.but(KERNEL_BIAS) for check in CORE)
# Controls: they show that the design would expose a covariance that ignored its difficulty.
MISLED = (INTERVAL.but(WRONG_COVARIANCE), J.but(WRONG_COVARIANCE))

_FORMULA = "y ~ w | x | z1 + z2 + z3 + z4"
_iv = partial(gf.gmm, _FORMULA)
_dynamic = partial(gf.dynamic_panel, "y ~ lag(y, 1) | gmm(y, 2)", entity="unit", time="period")
_PERSISTENCE = interval("lag(y, 1)", 0.5)

_COVARIANCES = [
    Design(
        "heteroskedastic",
        "Heteroskedasticity",
        "The basic equation on 2,000 independent rows.",
        samples.independent,
        _iv,
        [
            fit("twostep", *CORE, MOMENT_Z),
            fit("twostep", INTERVAL, cov_form="windmeijer"),
            fit("iterated", INTERVAL, cov_form="windmeijer"),
            fit("2sls", INTERVAL, J, MOMENT_Z),
            fit("cue", INTERVAL, J),
            fit("el", INTERVAL, LR, LM),
            fit("liml", INTERVAL),
            fit("jive", INTERVAL),
            fit("optimal", INTERVAL),
            fit("2sls", *MISLED, cov_type="unadjusted"),
        ],
        shift=0.07,
        violation=0.07,
    ),
    Design(
        "exogenous",
        "An exogenous regressor",
        "The basic equation with ρ = 0. The violation is ρ.",
        samples.exogenous,
        _iv,
        [
            fit(
                "twostep",
                of_model("Endogeneity", lambda res: res.endogeneity_test()),
                of_model("Wu-Hausman", lambda res: res.wu_hausman()),
            )
        ],
        violation=0.1,
    ),
    Design(
        "clusters",
        "Clusters",
        "The basic equation on 500 clusters of 2 to 6 rows. Half the variance of every shock is "
        "common to the cluster.",
        samples.clustered,
        _iv,
        [
            fit("twostep", *CORE, MOMENT_Z, AR.but(FEW_CLUSTERS), K, CLR, cov_type=gf.Cluster("g")),
            fit("el", INTERVAL, LR, cov_type=gf.Cluster("g")),
            fit("twostep", *MISLED),
        ],
        shift=0.1,
        violation=0.1,
    ),
    Design(
        "absorbed",
        "Absorbed effects with clusters",
        "The basic equation on 500 units over 5 periods, with both kinds of effect absorbed. The "
        "effects enter y, x and the instruments. Inside a unit every shock is AR(1) at 0.5.",
        samples.fixed_effects,
        partial(_iv, absorb=["unit", "period"]),
        [
            fit("twostep", *CORE, cov_type=gf.Cluster("unit")),
            fit("2sls", INTERVAL, cov_type=gf.Cluster("unit"), small=True),
        ],
        shift=0.1,
        violation=0.1,
    ),
    Design(
        "serial",
        "Serial correlation",
        "The basic equation on 2,000 periods. Every shock is AR(1) at 0.5.",
        samples.serial,
        _iv,
        [
            fit("twostep", *SHORT_KERNEL, cov_type=gf.HAC()),
            fit("twostep", *CORE, cov_type=gf.HAC(bandwidth="andrews", kernel="qs", prewhite=True)),
            fit("twostep", *MISLED),
        ],
        shift=0.1,
        violation=0.1,
    ),
    Design(
        "driscoll-kraay",
        "Shocks common to all units",
        "The basic equation on 5 units over 500 periods. Half the variance of every shock is "
        "common to the period, and AR(1) at 0.5.",
        samples.common_shocks,
        partial(_iv, entity="unit", time="period"),
        [fit("twostep", *SHORT_KERNEL, cov_type=gf.DriscollKraay()), fit("twostep", *MISLED)],
        shift=0.1,
        violation=0.1,
    ),
]


def _strength(name: str, concentration: int, shift: float, heteroskedastic: bool) -> Design:
    errors = "heteroskedastic" if heteroskedastic else "homoskedastic"
    wald = INTERVAL if name == "strong" else INTERVAL.but(WEAK)
    if heteroskedastic:
        fits = [fit("2sls", wald, AR, K, CLR, *[STOCK_WRIGHT] * (name == "weak"))]
    else:
        fits = [fit("2sls", wald, AR, K, CLR, cov_type="unadjusted")]
    return Design(
        f"{name}-{errors}",
        f"{name.title()} instruments, {errors} errors",
        f"The basic equation on 2,000 rows, with ρ = 0.8 and n π'π = {concentration:,}.",
        partial(
            samples.independent,
            strength=samples.concentrated(concentration),
            endogeneity=0.8,
            heteroskedastic=heteroskedastic,
        ),
        _iv,
        fits,
        shift=shift,
    )


def _subset(name: str, strength: float) -> Design:
    return Design(
        f"subset-{name}",
        f"A second endogenous regressor, with {name} instruments",
        "The weak, heteroskedastic design with a regressor x2 whose coefficient is left free. Its "
        f"first stage is {strength:g} (z1 − z2).",
        partial(samples.two_endogenous, strength=strength),
        partial(gf.gmm, _FORMULA.replace("| x |", "| x + x2 |")),
        [fit("2sls", AR, K) if strength else fit("2sls", AR.but(CONSERVATIVE))],
        shift=-1.0,
    )


_WEAK_INSTRUMENTS = [
    *(
        _strength(*strength, heteroskedastic)
        for heteroskedastic in (False, True)
        for strength in (("irrelevant", 0, -1.0), ("weak", 8, -1.0), ("strong", 2000, -0.07))
    ),
    _subset("strong", 0.5),
    _subset("irrelevant", 0.0),
]

_EXPECTED = "exp(a0 + a1*z1 + a2*z2)"
_FIRST_STEP = f"x ~ {_EXPECTED} | z1 + z2"
_FIRST_START = {"a0": 0.0, "a1": 0.0, "a2": 0.0}


def _stacked(data: pd.DataFrame) -> gf.Model:
    steps = {"first": _FIRST_STEP, "second": f"y ~ c + b*{_EXPECTED} + d*w | z1 + z2 + w"}
    return gf.nlgmm(steps, data, start=_FIRST_START | {"c": 0.0, "b": 0.5, "d": 0.0})


def _plugged_in(data: pd.DataFrame) -> gf.Model:
    a0, a1, a2 = gf.nlgmm(_FIRST_STEP, data, start=_FIRST_START).fit().params[list(_FIRST_START)]
    expected = np.exp(a0 + a1 * data["z1"] + a2 * data["z2"])
    return gf.gmm("y ~ m + w | z1 + z2 + w", data.assign(m=expected))


_SEVERAL_EQUATIONS = [
    Design(
        "stacked",
        "A generated regressor, both steps stacked",
        "On 2,000 rows, x is Poisson with mean m = exp(0.3 z1 + 0.3 z2), and y = 1 + m + w + u, "
        "where u is correlated with x − m. The first step estimates m; the interval is for its "
        "coefficient in the second.",
        samples.generated_regressor,
        _stacked,
        [fit("sequential", interval("b"))],
        shift=0.2,
    ),
    Design(
        "plugged-in",
        "A generated regressor, treated as data",
        "The same, with the second step fitted by itself.",
        samples.generated_regressor,
        _plugged_in,
        [fit("2sls", interval("m").but(WRONG_COVARIANCE))],
        shift=0.2,
    ),
    Design(
        "market",
        "Supply and demand",
        "On 2,000 rows, demand is q = −p + z1 + z2 + u and supply is q = p + z3 + z4 + v, with "
        "errors correlated at 0.6. The violation is the coefficient of z4 in demand.",
        samples.market,
        partial(
            gf.system,
            {"demand": "q ~ p + z1 + z2", "supply": "q ~ p + z3 + z4"},
            instruments="z1 + z2 + z3 + z4",
        ),
        [
            fit(
                "3sls",
                interval("supply:p"),
                of_value(
                    "Wald, across equations",
                    lambda res, b: res.wald_test(f"`supply:p` = -{b} * `demand:p`"),
                ),
                J,
            )
        ],
        shift=0.1,
        violation=0.1,
    ),
]

_PANELS = [
    Design(
        "difference",
        "Difference GMM",
        "y = 0.5 lag(y) + effect + error on 1,000 units over 5 periods, with variances that differ "
        "by unit and all lags as instruments. The violation is an MA(1) term in the errors.",
        lambda rng, violation: samples.dynamic(rng, memory=violation),
        _dynamic,
        [fit("twostep", _PERSISTENCE, J, AR2), fit("onestep", _PERSISTENCE, AR2)],
        shift=0.15,
        violation=0.2,
    ),
    Design(
        "system",
        "System GMM",
        "The same process. The violation adds that multiple of a unit's effect to its first "
        "value, which spoils only the moments in levels.",
        lambda rng, violation: samples.dynamic(rng, head_start=violation),
        partial(_dynamic, system=True),
        [
            fit(
                "twostep",
                _PERSISTENCE,
                J,
                of_model("Difference-in-Hansen", lambda res: res.difference_in_hansen["levels"]),
            )
        ],
        shift=0.1,
        violation=1.0,
    ),
    Design(
        "deviations",
        "System GMM with orthogonal deviations",
        "The same process. The violation is an MA(1) term in the errors.",
        lambda rng, violation: samples.dynamic(rng, memory=violation),
        partial(_dynamic, system=True, transform="fod"),
        [fit("twostep", _PERSISTENCE, J, AR2)],
        shift=0.1,
        violation=0.2,
    ),
    Design(
        "windmeijer",
        "A small panel with many instruments",
        "y = x + effect + error on 100 units over 8 periods, with skewed, heteroskedastic errors. "
        "x is predetermined, and its lags give 28 instruments. This sample is small on purpose.",
        samples.short_panel,
        partial(gf.dynamic_panel, "y ~ x | gmm(x, 1)", entity="unit", time="period"),
        [
            fit("onestep", INTERVAL.but(FEW_CLUSTERS)),
            fit("twostep", INTERVAL.but(ESTIMATED_WEIGHT), cov_form="efficient"),
            fit("twostep", INTERVAL.but(ESTIMATED_WEIGHT), cov_form="sandwich"),
            fit("twostep", INTERVAL, cov_form="windmeijer"),
            fit("iterated", INTERVAL, cov_form="windmeijer"),
        ],
        shift=0.2,
    ),
]

DESIGNS = {
    design.name: design
    for design in (*_COVARIANCES, *_WEAK_INSTRUMENTS, *_SEVERAL_EQUATIONS, *_PANELS, QUANTILE_IV)
}


def _larger(name: str, *fits: Fit, repeats: int = 1, **size: int) -> Design:
    """Repeat a design on ten times the data, where a fault of small samples must fade."""
    design = DESIGNS[name]
    return replace(
        design,
        name=f"{name}-large",
        title=f"Ten times the data: {name}",
        description=f"The design `{name}`, ten times as large.",
        draw=partial(design.draw, **size),
        fits=fits,
        repeats=repeats,
        shift=design.shift / 2,
        violation=design.violation / 2,
    )


_LARGER = [
    _larger(
        "clusters",
        fit("twostep", *CORE, MOMENT_Z, AR, K, CLR, cov_type=gf.Cluster("g")),
        count=5000,
    ),
    _larger("serial", fit("twostep", *CORE, cov_type=gf.HAC()), periods=20_000),
    _larger(
        "driscoll-kraay",
        fit("twostep", *SHORT_KERNEL, cov_type=gf.DriscollKraay()),
        fit(
            "twostep",
            *SHORT_KERNEL,
            cov_type=gf.DriscollKraay(bandwidth="andrews", kernel="qs", prewhite=True),
        ),
        fit("twostep", *CORE, cov_type=gf.DriscollKraay(8, kernel="truncated")),
        periods=5000,
        repeats=4,  # 2,000 samples cannot tell its kernels apart
    ),
    _larger("windmeijer", fit("onestep", INTERVAL), units=1000),
]
DESIGNS |= {one.name: one for one in (*structural.DESIGNS, *_LARGER, *small_samples.DESIGNS)}
