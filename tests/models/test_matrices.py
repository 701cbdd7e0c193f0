import numpy as np
import pytest

import gmmformula as gf
from gmmformula.results.problem import FAMILIES
from tests.models.test_grid import build, sample_of


@pytest.mark.parametrize("cov", ["robust", gf.Cluster("c")])
@pytest.mark.parametrize("family", FAMILIES)
def test_the_diagonal_weight_inverts_the_variances_of_a_first_step(family, cov):
    model = build(family, sample_of(family))
    weight = np.diag(1 / np.diag(model.fit("onestep", cov_type=cov).moment_cov))
    res = model.fit("onestep", winitial="diagonal", cov_type=cov)
    np.testing.assert_allclose(res.weight_matrix, weight, atol=1e-7 * weight.max())
    given = model.fit("onestep", winitial=weight, cov_type=cov)
    np.testing.assert_allclose(res.tidy().iloc[:, :2], given.tidy().iloc[:, :2], rtol=1e-6)
    assert "diagonal" in str(res)


def test_a_moment_without_variance_has_no_diagonal_weight(df):
    model = gf.gmm("y ~ x + lone | z1 + z2 + lone", df.assign(lone=df.index == 0))
    with pytest.raises(gf.GMMError, match="lone has no positive variance"):
        model.fit("onestep", winitial="diagonal")
