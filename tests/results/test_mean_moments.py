import numpy as np
import pytest

import gmmformula as gf
from tests.samples import IV


@pytest.mark.parametrize("method", ["2sls", "iterated"])
def test_their_joint_test_is_hansens(df, method):
    res = gf.gmm(IV, df).fit(method)
    np.testing.assert_allclose(res.mean_moments.tvalues, res.moments["statistic"])
    means, cov = res.mean_moments.params, res.mean_moments.cov_params()
    statistic = means @ np.linalg.pinv(cov, rcond=1e-9) @ means
    assert statistic == pytest.approx(res.j_test.statistic, rel=1e-6)


def test_pricing_errors_join_a_table_under_their_assets_names():
    assets = ("rmrf", "rfood", "rdur")
    equations = {name: f"(1 - b * rmrf) * {name}" for name in assets}
    res = gf.nlgmm(equations, gf.load_dataset("capm"), start={"b": 0}).fit("onestep")
    lines = str(gf.table([res, res.mean_moments], digits=3)).splitlines()
    shown = next(line for line in lines if line.startswith("rfood")).split()[1]
    assert float(shown.rstrip("*")) == pytest.approx(res.moments["mean"].iloc[1], abs=5e-4)
