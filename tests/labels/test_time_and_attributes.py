"""Time under another name or beside its dim, and the attributes that results do not inherit."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xtfm
from tests.support.helpers import hide

HOURS = pd.date_range("2021-07-01", periods=102, freq="h")


@pytest.fixture
def wrf():
    cycle = 6 * np.sin(np.arange(96) * np.pi / 12)[:, None, None]
    values = 290 + cycle + np.random.default_rng(0).normal(size=(96, 3, 4))
    return xr.DataArray(values, {"XTIME": ("Time", HOURS[:96])}, ("Time", "y", "x"))


@pytest.mark.parametrize(
    "call",
    [
        lambda da: da.tfm.forecast(steps=6),
        lambda da: hide(da, 0.05).tfm.impute(),
        lambda da: da.tfm.fit(r=1, deseasonalize=True).forecast(6),
        lambda da: da[:72].tfm.fit(r=1, deseasonalize=True).residuals(da[77:]),
    ],
)
def test_dates_beside_the_dim_act_as_its_own(wrf, call):
    actual, expected = call(wrf), call(wrf.swap_dims(Time="XTIME"))
    np.testing.assert_allclose(actual.values, expected.values)
    assert (actual["XTIME"].values == expected["XTIME"].values).all()


def test_a_reopened_fit_continues_the_count_and_the_dates(wrf, tmp_path):
    pytest.importorskip("netCDF4")
    fit = wrf.tfm.fit("XTIME", r=1, deseasonalize=True, detrend=True)
    fit.to_netcdf(tmp_path / "fit.nc")
    ahead = xtfm.open_fit(tmp_path / "fit.nc").forecast(6)
    assert ahead["Time"].values.tolist() == list(range(96, 102))
    assert (ahead["XTIME"].values == HOURS[96:]).all()
    np.testing.assert_allclose(ahead.values, fit.forecast(6).values)


def test_dates_that_cannot_be_used_are_named(wrf):
    with pytest.warns(xtfm.FrequencyWarning, match="'XTIME' has a hole"):
        wrf.drop_isel(Time=5).tfm.forecast(steps=1)
    with pytest.warns(xtfm.FrequencyWarning, match="not in the order"):
        wrf[::-1].tfm.forecast(steps=1)


@pytest.mark.parametrize("name", ["year", "Time", "valid_time", "Jahr"])
def test_time_by_name(wrf, name):
    assert wrf.drop_vars("XTIME").rename(Time=name).tfm.fit(r=1).time_dim == name


@pytest.mark.parametrize("dims", [("year", "month", "x"), ("run", "hour", "x")])
def test_time_is_not_guessed(wrf, dims):
    with pytest.raises(xtfm.InputError, match="not a dimension"):
        xr.DataArray(wrf.values, dims=dims).tfm.fit(r=1)


def test_no_result_inherits_scores(wrf):
    filled = hide(wrf.assign_attrs(model="WRF"), 0.05).tfm.impute()
    assert filled.tfm.forecast(steps=2, level=0.9)["estimate"].attrs == {"model": "WRF"}
    assert "holdout_steps" not in wrf.tfm.forecast(steps=9).tfm.impute().attrs
    assert "lags" not in wrf.tfm.fit(r=1).forecast(9).tfm.impute().attrs


def test_a_packed_range_masks_no_result(wrf, tmp_path):
    netcdf = pytest.importorskip("netCDF4")
    limits = {"valid_range": np.array([7500, 65535], "u2")}
    da = hide(wrf, 0.05).rename("lst").assign_attrs(limits)
    da = da.assign_coords(y=("y", [200.0, 210, 220], limits))
    packing = {"dtype": "u2", "scale_factor": 0.02, "_FillValue": 0}
    da.to_netcdf(tmp_path / "in.nc", encoding={"lst": packing, "y": packing})
    da = xr.load_dataarray(tmp_path / "in.nc")
    fit = da.tfm.fit(r=1, center=True)
    for result in (
        da.tfm.impute(),
        da.tfm.forecast(steps=2),
        fit.impute(da),
        fit.signal(),
    ):
        result.rename("lst").to_netcdf(tmp_path / "out.nc")
        with netcdf.Dataset(tmp_path / "out.nc") as file:
            assert not any(np.ma.is_masked(v[:]) for v in file.variables.values())


MONTHS = pd.date_range("2001", periods=50, freq="MS")


@pytest.fixture
def rising():
    noise = np.random.default_rng(0).normal(size=(48, 4))
    values = np.outer(np.arange(48), [1, 2, 3, 4]) + noise
    return xr.DataArray(values, {"XTIME": ("Time", MONTHS[:48])}, ("Time", "site"))


@pytest.mark.parametrize("labels", [list("abcd"), [101, 205, 207, 940]])
def test_dates_of_stations_are_not_time(rising, labels):
    da = rising.drop_vars("XTIME")
    da = da.assign_coords(site=labels, opened=("site", MONTHS[:4]))
    assert da.rename(Time="year").tfm.fit(r=1).time_dim == "year"
    with pytest.raises(xtfm.InputError, match="not a dimension"):
        da.rename(Time="t").tfm.fit(r=1)


@pytest.mark.parametrize("later", [np.s_[24:], np.s_[30:35], np.s_[:20:-1], np.s_[3:9]])
@pytest.mark.parametrize("dates", [MONTHS, MONTHS.to_period("M"), HOURS])
def test_a_trend_places_new_data_by_its_dates(rising, later, dates):
    dated = rising.assign_coords(XTIME=("Time", dates[:48]))
    counted = rising.drop_vars("XTIME").assign_coords(Time=np.arange(48))
    actual, expected = (
        da[:24].tfm.fit(r=1, detrend=True).residuals(da[later])
        for da in (dated, counted)
    )
    np.testing.assert_allclose(actual.values, expected.values, atol=1e-9)


def test_a_trend_names_a_hole_that_the_count_hides(rising):
    with pytest.warns(xtfm.FrequencyWarning, match="'XTIME' has a hole"):
        rising.drop_isel(Time=5).tfm.fit(r=1, detrend=True)


@pytest.mark.parametrize("dates", [MONTHS, pd.date_range("2001", periods=50)])
@pytest.mark.parametrize(
    "call",
    [
        lambda da: da.tfm.forecast(steps=2),
        lambda da: da.tfm.fit(r=1, detrend=True).forecast(2),
    ],
)
def test_dates_beside_lead_times_are_continued(rising, dates, call):
    leads = dates - dates[0]
    coords = {"step": leads[:48], "valid_time": ("step", dates[:48]), "time": dates[0]}
    ahead = call(xr.DataArray(rising.values, coords, ("step", "site")))
    assert list(ahead.indexes["step"]) == list(leads[48:])
    assert (ahead["valid_time"].values == dates[48:]).all()
    expected = call(xr.DataArray(rising.values, {"time": dates[:48]}, ("time", "site")))
    np.testing.assert_allclose(ahead.values, expected.values)
