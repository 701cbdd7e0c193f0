"""Estimators of S that weight each pair of rows, against that weight written out."""

import numpy as np
import pytest

import gmmformula as gf
from tests.samples import IV, arrays, assert_same_fit, dynamic, simulated


@pytest.fixture
def placed():
    df = simulated(600)
    random = np.random.default_rng(0)
    # Units straddle the date line.
    lat, lon = random.uniform(-20, 20, 60), (random.uniform(160, 200, 60) + 180) % 360 - 180
    return df.assign(lat=lat[df.unit], lon=lon[df.unit], d=random.integers(50, size=600))


def same(values):
    return np.equal.outer(values.to_numpy(), values.to_numpy())


def distances(df):
    north, east = np.radians(df.lat.to_numpy()), np.radians(df.lon.to_numpy())
    half = np.sin(np.subtract.outer(north, north) / 2) ** 2
    half += np.outer(np.cos(north), np.cos(north)) * np.sin(np.subtract.outer(east, east) / 2) ** 2
    return 2 * 6371 * np.arcsin(np.sqrt(half))


WEIGHTS = {
    gf.Cluster("unit", "c", "d"): lambda df: same(df.unit) | same(df.c) | same(df.d),
    gf.Cluster("g:t"): lambda df: same(df.g) & same(df.t),
    gf.Cluster("g:t", "unit"): lambda df: same(df.g) & same(df.t) | same(df.unit),
    gf.DriscollKraay(2, cluster="c"): lambda df: np.maximum(
        same(df.c), 1 - np.abs(np.subtract.outer(df.t.to_numpy(), df.t.to_numpy())) / 3
    ),
    gf.Conley("lat", "lon", km=500): lambda df: distances(df) <= 500,
    gf.Conley("lat", "lon", km=900, kernel="bartlett"): lambda df: np.maximum(
        1 - distances(df) / 900, 0
    ),
}


@pytest.mark.parametrize("cov", WEIGHTS, ids=repr)
def test_s_and_the_weight_matrix(placed, cov):
    model, (y, x, z) = gf.gmm(IV, placed, entity="unit", time="t"), arrays(placed)
    first = model.fit("2sls", cov_type=cov)
    scores = z * (y - x @ first.params.to_numpy())[:, None]
    expected = scores.T @ WEIGHTS[cov](placed) @ scores / 600
    np.testing.assert_allclose(first.moment_cov, expected, atol=1e-10)
    if np.linalg.eigvalsh(expected)[0] < 0:  # ten periods are few
        with pytest.raises(gf.GMMError, match="not positive definite"):
            model.fit(cov_type=cov)
        return
    second = model.fit(cov_type=cov)
    np.testing.assert_allclose(second.weight_matrix, np.linalg.inv(expected), rtol=1e-7)
    assert "nan" not in str(second) and eval(repr(cov)) == cov


def test_conley_within_no_distance_is_clustering_by_place():
    df = dynamic(60, 5).assign(lat=lambda d: d.c * 1.0, lon=0.0)
    model = gf.dynamic_panel("y ~ lag(y) + x | gmm(y, 2, 2) + x", df, entity="unit", time="t")
    assert_same_fit(
        *(model.fit(cov_type=c) for c in (gf.Conley("lat", "lon", km=1), gf.Cluster("c")))
    )


def test_rows_without_a_place_are_dropped(placed):
    cov = gf.Conley("lat", "lon", km=300)
    gapped = gf.gmm(IV, placed.assign(lat=placed.lat.mask(placed.t == 0))).fit(cov_type=cov)
    assert_same_fit(gapped, gf.gmm(IV, placed[placed.t > 0]).fit(cov_type=cov))


def test_conley_refusals(placed):
    model = gf.gmm(IV, placed)
    with pytest.raises(gf.GMMError, match="latitude first"):
        model.fit(cov_type=gf.Conley("lon", "lat", km=100))
    with pytest.raises(gf.GMMError, match="All rows lie within"):
        model.fit(cov_type=gf.Conley("lat", "lon", km=15000))
