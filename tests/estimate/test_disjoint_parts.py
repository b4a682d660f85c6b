"""Variables that share a grid and no cell."""

import numpy as np
import pytest
import xarray as xr

import xtfm  # noqa: F401


@pytest.fixture(scope="module")
def sea_and_land():
    rng = np.random.default_rng(3)
    a, b, f = (rng.normal(size=(n, 2)) for n in (12, 14, 200))
    x = np.einsum("tk,ik,jk->tij", f * [2, 1], a, b) + 0.3 * rng.normal(
        size=(200, 12, 14)
    )
    x = xr.DataArray(x, dims=("time", "lat", "lon"))
    sea = xr.DataArray(np.arange(14) < 7, dims="lon")
    return xr.Dataset({"sst": x.where(sea), "soil": x.roll(lon=3, lat=2).where(~sea)})


@pytest.mark.parametrize("missing", ["auto", "ignore"])
def test_auto_finds_two_modes_in_each_variable(sea_and_land, missing):
    fit = sea_and_land.tfm.fit(["sst", "soil"], r="auto", missing=missing)
    assert fit.ranks == {"lat": 4, "lon": 4, "variable": 2}
    assert fit.explained_variance_ratio > 0.95


@pytest.mark.parametrize("method", ["initial", "projected", "iterative"])
def test_one_factor_explains_one_variable(sea_and_land, method):
    fit = sea_and_land.tfm.fit(["sst", "soil"], r=1, method=method)
    assert 0.35 < fit.explained_variance_ratio < 0.5
