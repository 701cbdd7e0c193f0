"""The closed form of the weight's derivative, against differences of S itself."""

import numpy as np
import pytest

import gmmformula as gf
from gmmformula.inference.windmeijer import weight_sensitivity
from tests.samples import IV, dynamic, simulated


def model_of(kind):
    df = simulated()
    if kind == "linear":
        return gf.gmm(IV, df, weights="weight")
    if kind == "nonlinear":
        return gf.nlgmm(
            "y ~ a + b*x - exp(d)*w | w + z1 + z2 + z3", df, start=dict.fromkeys("abd", 0)
        )
    if kind == "constrained":
        equations = {"a": "y ~ x + w", "b": "y2 ~ x2"}
        return gf.system(equations, df, instruments="w + z1 + z2", constraints="a:w = b:x2")
    data = dynamic().assign(weight=lambda d: 1 + d.unit % 3)
    options = {"system": True} if kind == "panel" else {"nonlinear": "noserial"}
    formula = "y ~ lag(y) + x | gmm(y, 2, 3) + x"
    return gf.dynamic_panel(formula, data, entity="unit", time="t", weights="weight", **options)


@pytest.mark.parametrize("center", [False, True])
@pytest.mark.parametrize("cov", ["robust", gf.Cluster("c")])
@pytest.mark.parametrize("kind", ["linear", "nonlinear", "constrained", "panel", "products"])
def test_the_closed_form_is_the_derivative(kind, cov, center):
    fit = model_of(kind).fit(cov_type=cov, center=center)._fit
    assert fit.moments.analytic
    closed = weight_sensitivity(fit.moments, fit.plan, fit.estimate, fit.influence)
    fit.moments.analytic = False
    numerical = weight_sensitivity(fit.moments, fit.plan, fit.estimate, fit.influence)
    np.testing.assert_allclose(closed, numerical, rtol=1e-6, atol=1e-9)
