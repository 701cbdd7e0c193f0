"""Every family × method × cov_type × cov_form × weights gives sound numbers, or a reason."""

import itertools
import re

import numpy as np
import pytest

import gmmformula as gf
from gmmformula.estimation import METHODS
from gmmformula.models.options import COV_FORMS as FORMS
from gmmformula.results.problem import FAMILIES
from tests.samples import IV, arrays, dynamic, simulated

SCALE = 1000.0


def build(family, scale, weighted):
    """Make a model in which `scale` multiplies the regressor x, and so divides one coefficient."""
    df = (
        dynamic(90, 5).assign(weight=lambda d: 1 + d.unit % 4)
        if family == "dynamic_panel"
        else simulated(600).assign(t=lambda d: d.index % 30, unit=lambda d: d.index // 30)
    )
    df = df.assign(x=df.x * scale)
    common = {"entity": "unit", "time": "t"} | ({"weights": "weight"} if weighted else {})
    if family == "gmm":
        return gf.gmm(IV, df, **common)
    if family == "system":
        return gf.system(
            {"a": "y ~ x + w", "b": "y2 ~ x2"}, df, instruments="w + z1 + z2", **common
        )
    if family == "nlgmm":
        formula = "y ~ a + b*x - exp(d)*w | w + z1 + z2 + z3"
        return gf.nlgmm(formula, df, start={"a": 0, "b": 0, "d": 0}, **common)
    if family == "moment_model":
        y, x, z = arrays(df)
        slopes = -z[:, :, None] * x[:, None, :]
        return gf.moment_model(
            lambda params, _: z * (y - x @ params.to_numpy())[:, None],
            df,
            start={"a": 0, "b": 0, "d": 0},
            jacobian=lambda *_: slopes,
            **common,
        )
    if family == "minimum_distance":
        y, x, z = arrays(df)
        products, slopes = {f"m{j}": one * y for j, one in enumerate(z.T)}, z.T @ x / len(z)
        return gf.minimum_distance(
            lambda params: dict(zip(products, slopes @ params.to_numpy(), strict=True)),
            df.assign(**products),
            start={"a": 0, "b": 0, "d": 0},
            **common,
        )
    return gf.dynamic_panel("y ~ lag(y) + x | gmm(y, 2, 3) + x", df, **common)


COVS = [
    "robust",
    "unadjusted",
    gf.Cluster("c"),
    gf.Cluster("c", "t"),
    gf.HAC(2),
    gf.DriscollKraay(1),
]


# Two-way clusters can give an indefinite covariance, and that warning has its own test.
@pytest.mark.filterwarnings("ignore:The covariance of the estimates .clustered by c and t")
@pytest.mark.parametrize("method", list(METHODS))
@pytest.mark.parametrize("family", FAMILIES)
def test_cells(family, method):
    extra = {"kappa": 0.5} if "kappa" in METHODS[method].takes else {}
    seen = {}
    for weighted in (False, True):
        plain, scaled = (build(family, scale, weighted) for scale in (1.0, SCALE))
        for cov, form in itertools.product(COVS, FORMS):
            if (
                family == "minimum_distance"
                and FORMS[form].by_refitting
                and (cov == "robust" or method != "twostep" or weighted)
            ):
                continue  # thousands of searches; its own tests have these forms on fewer rows
            try:
                res = plain.fit(method, cov_type=cov, cov_form=form, **extra)
            except gf.GMMError as refusal:
                assert re.search(r"[Uu]se |[Cc]hoose|Cluster by", str(refusal))
                continue
            other = scaled.fit(method, cov_type=cov, cov_form=form, **extra)
            assert res.converged and np.isfinite(res.tidy()).all(axis=None)
            back = np.where(np.arange(len(res.params)) == 1, SCALE, 1)
            np.testing.assert_allclose(other.params * back, res.params, rtol=1e-5, atol=1e-7)
            np.testing.assert_allclose(other.bse * back, res.bse, rtol=1e-5)
            assert other.j_test.statistic == pytest.approx(res.j_test.statistic, rel=1e-5)
            table = res.summary("rats" if weighted else "stata")
            for write in (
                table.to_text,
                table.to_latex,
                table.to_html,
                table.to_markdown,
                table.to_csv,
            ):
                assert not re.search(r"\b(nan|None)\b", write())
            seen[weighted, repr(cov), form] = tuple(res.bse.round(12))

    assert bool(seen) == (
        method in FAMILIES[family].methods and (family, method) != ("system", "sur")
    )
    # Neither weights nor cov_type is ever ignored. The forms coincide at a fixed point.
    sandwiches = [errors for key, errors in seen.items() if key[2] == "sandwich"]
    assert len(set(sandwiches)) == len(sandwiches)
    if method == "twostep" and family != "minimum_distance":  # whose S needs no first step
        assert len({seen[False, "'robust'", form] for form in FORMS}) == len(FORMS)
