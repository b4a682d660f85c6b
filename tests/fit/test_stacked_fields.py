"""Fits with stacks: longitudes of another range, dims within a stack, and their names."""

import numpy as np
import pytest
import xarray as xr

import xtfm
from tests.support.helpers import assert_close

FIELD = xtfm.simulate({"depth": 2, "lat": 3, "lon": 6}, 1, 30, rng=0)["data"]
FIELD = FIELD.assign_coords(depth=[5.0, 50], lat=[0.0, 10, 20], lon=60.0 * np.arange(6))


@pytest.mark.parametrize("stack", [None, {"space": ("lat", "lon")}])
def test_shifted_longitudes_keep_their_order(stack):
    def shifted(da):
        return da.assign_coords(lon=(da["lon"] + 180) % 360 - 180).sortby("lon")

    fit = FIELD.tfm.fit(r=1, center=True, stack=stack)
    for call in fit.residuals, fit.anomalies:
        xr.testing.assert_allclose(call(shifted(FIELD)), shifted(call(FIELD)))
        assert call(FIELD[..., ::-1])["lon"].equals(FIELD["lon"])


def test_a_dim_within_a_stack_has_scales_and_no_effects(tmp_path):
    ds = xr.Dataset({"t": FIELD, "p": 100 * FIELD.roll(time=3).where(FIELD["lon"] > 0)})
    stack = {"all": ("depth", "lat", "lon", "variable")}
    ds.tfm.fit(["t", "p"], r=2, stack=stack).to_netcdf(tmp_path / "fit.nc")
    fit, da = xtfm.open_fit(tmp_path / "fit.nc"), ds.to_dataarray()
    scale = np.sqrt(da.var("time").mean(["depth", "lat", "lon"]))
    plain = (da / scale).tfm.fit(r=2, center=True, stack=stack)
    assert_close(fit.signal(), plain.signal() * scale)
    assert_close(fit.transform(ds), fit.factors)
    with pytest.raises(xtfm.InputError, match="'lat' is part of the stack"):
        da.tfm.fit(r=1, stack=stack, effects="lat")


def test_reports_name_cells_and_pairs_in_full(tmp_path):
    def page(da, dims, figures=False):
        fit = da.tfm.fit(r=1, center=True, stack={"cell": dims})
        fit.to_html(tmp_path / "fit.html", figures=figures)
        return (tmp_path / "fit.html").read_text("utf-8")

    html = page(FIELD, ("depth", "lat", "lon"))
    assert "10°N 60°E, depth 5" in html
    assert "(5, 10, 60)" not in html
    trade = xtfm.datasets.food_trade().sel(
        exporter=["ESP", "DEU"], importer=["ESP", "DEU"]
    )
    assert "Spain (ESP) / Germany (DEU)" in page(trade, ("exporter", "importer"))
