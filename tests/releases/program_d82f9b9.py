"""A program for what commit d82f9b9 added. Each part yields results that must stay."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xtfm

from .program_9af2354 import command, truth


def field():
    """Give four years of months, with a yearly cycle and a trend, on a small grid."""
    da = truth()["data"].rename(a="lat", b="lon")
    da = da.assign_coords(lat=np.linspace(-60, 60, 9), lon=np.arange(8) * 45.0)
    months = xr.DataArray(np.arange(48), {"time": da["time"]})
    return da + 8 * np.cos(months * np.pi / 6) + months / 10


def seasons():
    fit = field().tfm.fit(r=2, deseasonalize=True, detrend=True, weights="coslat")
    yield "signal", fit.signal()
    yield "later", fit.transform(field()[30:])
    yield "saved", xtfm.open_fit(fit.to_dataset()).signal()
    for kind in ("unit", "regression", "correlation"):
        yield kind, fit.patterns(2, kind, da=field())["pattern"]
    yield "rotated", fit.patterns(3, rotation="varimax")["pattern"]
    yield "scores", fit.pattern_scores(field()[:12], 2)


def several():
    da = truth()["data"]
    members = xr.concat([da, da.roll(time=7) * 2], "member")
    yield "ensemble", members.tfm.fit(r=2, ensemble_dim="member", center=True).factors
    ds = xr.Dataset({"u": da, "v": 100 * da.roll(time=1)})
    yield "variables", ds.tfm.fit(["u", "v"], r=2).signal()
    yield "one scale", da.tfm.fit(r=2, standardize="b").signal()


def trade():
    flows = xtfm.datasets.food_trade()
    fit = flows.tfm.fit(r=4, transformation="intensity")
    yield "loadings", fit.loadings["exporter"]
    yield "signal", fit.signal()
    yield "effects", fit.effects["importer"]
    yield from fit.hub_network(da=flows).data_vars.items()
    yield "components", fit.cp(2)["exporter_loadings"]
    named = fit.name_factors("exporter", list("wxyz")).flip("exporter", "x")
    yield "named", named.loadings["exporter"].sel(exporter_factor="x")


def wrong_values():
    da = truth()["data"]
    da[20, 3, 4] = 9999
    with pytest.warns(xtfm.OutlierWarning):
        da.tfm.fit(r=2)
    outliers = da.tfm.outliers(threshold=20)
    assert isinstance(outliers, xtfm.Outliers)
    yield "mask", outliers.mask
    yield "columns", list(outliers.table())
    with pytest.raises(xtfm.InputError) as refusal:
        da.tfm.fit(r=20)
    yield "remedy", [name for name, _ in refusal.value.remedies[0].arguments]
    da[5:9, 0, 0] = da[12, 0, 0] = np.nan
    yield "limit", da.where(da < 9999).tfm.impute(limit=2).isnull()


def commands():
    field().rename("air").to_netcdf("air.nc")
    flags = "-r 2 --deseasonalize --detrend --weights coslat --standardize-by lon"
    assert command(f"fit air.nc {flags} -o fit.nc")[0] == 0
    yield "fit", xtfm.open_fit("fit.nc").factors
    assert command("patterns fit.nc -n 2 --kind regression -o maps.nc")[0] == 0
    yield "patterns", xr.load_dataset("maps.nc")["pattern"]
    assert command("cp fit.nc -n 1 -o cp.nc")[0] == 0
    yield "cp", xr.load_dataset("cp.nc")["score"]
    assert command("outliers air.nc --threshold 3 -o suspects.csv")[0] == 0
    yield "outliers", list(pd.read_csv("suspects.csv"))
    xtfm.datasets.food_trade().to_netcdf("trade.nc")
    flags = "-r 3 --transformation intensity --clip-negative"
    assert command(f"fit trade.nc {flags} -o trade_fit.nc")[0] == 0
    assert command("hubs trade_fit.nc -o hubs.nc")[0] == 0
    yield from xr.load_dataset("hubs.nc").data_vars.items()


PARTS = [seasons, several, trade, wrong_values, commands]
