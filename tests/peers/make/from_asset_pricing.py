"""Store the figures of linearmodels.asset_pricing on French's portfolios."""

import numpy as np
from cases import case, dataset, peer, write_cases
from linearmodels.asset_pricing import LinearFactorModel, TradedFactorModel

french = dataset("french").set_index("month") * 100
excess = french.filter(regex=r"S\dV\d").sub(french.RF, axis=0)
factors = french[["MktRF", "SMB", "HML"]]
SETUP = [
    'df = df.set_index("month") * 100',
    'names = [name for name in df if name[2:3] == "V"]',
]


def time_series(name, options, cov_type):
    res = TradedFactorModel(excess, factors).fit(debiased=False, **options)
    code = [
        'equations = {name: f"I({name} - RF) ~ MktRF + SMB + HML" for name in names}',
        f"res = gf.system(equations, df).fit(cov_type={cov_type})",
    ]
    params, bse = (
        {f"{asset}:{term.replace('alpha', 'Intercept')}": v for (asset, term), v in one.items()}
        for one in (res.params.stack(), res.std_errors.stack())
    )
    test = 'res.wald_test([f"{name}:Intercept = 0" for name in names]).statistic'
    source = peer("linearmodels", f"TradedFactorModel.fit(debiased=False, **{options})")
    values = {test: res.j_statistic.stat}
    return case(name, source, "french", SETUP + code, params=params, bse=bse, values=values)


def cross_section(name, sigma, weight):
    res = LinearFactorModel(excess, factors, sigma=sigma).fit()
    code = [
        'm = "(1 - b1*center(MktRF) - b2*center(SMB) - b3*center(HML))"',
        'equations = {name: f"{m} * ({name} - RF)" for name in names}',
        "R = df[names].sub(df.RF, axis=0).to_numpy()",
        'model = gf.nlgmm(equations, df, start={"b1": 0, "b2": 0, "b3": 0})',
        f'res = model.fit("onestep", winitial={weight})',
        'premia = df[["MktRF", "SMB", "HML"]].cov(ddof=0) @ res.params.to_numpy()',
    ]
    values = {f"res.mean_moments.params[{asset!r}]": v for asset, v in res.alphas.items()}
    values |= {f"premia[{factor!r}]": v for factor, v in res.risk_premia.items()}
    source = peer("linearmodels", f"LinearFactorModel, whose sigma is the inverse of {weight}")
    note = "The premia are the factors' covariance times the discount factor's coefficients."
    return case(name, source, "french", SETUP + code, rtol=1e-6, note=note, values=values)


second_moment = np.asarray(excess.T @ excess / len(excess))
write_cases(
    "asset_pricing",
    [
        time_series("french_alphas", {}, '"robust"'),
        time_series("french_alphas_hac", {"cov_type": "kernel", "bandwidth": 6}, "gf.HAC(6)"),
        cross_section("french_pricing_errors", None, '"identity"'),
        cross_section("french_pricing_errors_hj", second_moment, "np.linalg.inv(R.T @ R / len(R))"),
    ],
)
