"""Regression maps against scipy, and the pairing of dates against planted lags."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import signal, stats

import xtfm
from tests.support.helpers import assert_close
from xtfm._analysis.regression import statistics
from xtfm._cli import main

MONTHS = pd.date_range("2000", periods=60, freq="MS")


def red(*shape, seed=0):
    noise = np.random.default_rng(seed).normal(size=(shape[0] + 30, *shape[1:]))
    return signal.lfilter([1], [1, -0.8], noise, axis=0)[30:]


INDEX = xr.DataArray(red(60), {"time": MONTHS}, name="nino", attrs={"units": "K"})
FIELD = xr.DataArray(
    red(60, 3, 4, seed=1), {"time": MONTHS}, ("time", "y", "x"), "rain"
)
FIELD = (
    (FIELD + INDEX * np.linspace(0, 1, 60)).assign_attrs(units="mm s-1").rename("rain")
)


def test_values_are_those_of_scipy():
    result, x, y = FIELD.tfm.regress(INDEX), INDEX.values, FIELD.values[:, 1, 2]
    line = stats.linregress(x, y)
    ab = np.prod([stats.pearsonr(z[1:], z[:-1])[0] for z in (x, y)])
    df = 60 * (1 - ab) / (1 + ab) - 2
    p = 2 * stats.t.sf(abs(line.rvalue) * np.sqrt(df / (1 - line.rvalue**2)), df)
    cell = result.isel(y=1, x=2)
    np.testing.assert_allclose(cell.to_array()[:3], [line.slope, line.rvalue, p])
    expected = stats.false_discovery_control(result["p_value"], axis=None)
    np.testing.assert_allclose(result["q_value"].values.ravel(), expected)
    assert result["slope"].attrs["units"] == "(mm s-1)/K"


def test_independent_red_series_are_rejected_at_the_nominal_rate():
    da = xr.DataArray(red(100, 100), dims=("time", "cell"))
    on = xr.DataArray(red(100, 100, seed=1), dims=("time", "series"))
    assert 0.03 < (da.tfm.regress(on)["p_value"] < 0.05).mean() < 0.08


def test_gaps_land_blocks_order_and_a_high_mean(monkeypatch, tmp_path):
    da = FIELD.where(np.random.default_rng(0).random(FIELD.shape) > 0.2)
    da[:, 0, 0], da[:, 0, 1] = np.nan, 0.1
    on = INDEX.where(INDEX["time.month"] != 3)
    expected = da.tfm.regress(on)
    assert_close(expected["correlation"][1:], xr.corr(da, on, "time")[1:])
    assert expected["slope"][0, 1] == 0
    assert expected["q_value"][0, :2].isnull().all()
    monkeypatch.setattr(statistics, "_BLOCK_BYTES", 300)
    moved = (da + 1e8)[np.random.default_rng(0).permutation(60)]
    moved.to_netcdf(tmp_path / "in.nc")
    with xr.open_dataarray(tmp_path / "in.nc") as lazy:
        for other in lazy, moved.chunk(time=7):
            xr.testing.assert_allclose(
                other.tfm.regress(on[::-1] + 1e8), expected, atol=1e-6
            )


def cftime(calendar, freq, start="2000-01-01"):
    return xr.date_range(
        start, periods=60, freq=freq, calendar=calendar, use_cftime=True
    )


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (MONTHS + pd.Timedelta(days=14.5), MONTHS),
        (cftime("360_day", "ME"), MONTHS.to_period()),
        (MONTHS, MONTHS.strftime("%Y-%m")),
        (cftime("noleap", "YE"), np.arange(2000, 2060)),
        (
            cftime("noleap", "D", "2000-03-01 12:00"),
            pd.date_range("2000-03", periods=60),
        ),
        (pd.date_range("2000-03", periods=60), cftime("noleap", "D", "2000-03-01")),
        (pd.bdate_range("2000", periods=60),) * 2,
        (pd.date_range("2000", periods=60, freq="6h", tz="Asia/Tokyo"),) * 2,
        (2000 + np.arange(60) / 12,) * 2,
    ],
)
@pytest.mark.parametrize("lag", [2, -1])
def test_a_lag_counts_periods_of_the_calendar(ours, theirs, lag):
    da = (3 * INDEX.shift(time=lag)).expand_dims(x=2).assign_coords(time=ours)
    on = pd.Series(INDEX.values, theirs)
    result = da.drop_isel(time=[9, 20, 21]).tfm.regress(on.drop(on.index[30]), lag=lag)
    np.testing.assert_allclose(result["slope"], 3)
    assert result.attrs["n_periods"] == 56 - abs(lag)


def test_members_are_pooled_or_get_a_map_each():
    da, on = (
        xr.concat([x, x.roll(time=9) ** 2], pd.Index(["p", "q"], name="run"))
        for x in (FIELD, INDEX)
    )
    pooled = da.chunk(time=25).tfm.regress(on[::-1], ensemble_dim="run")
    assert_close(pooled["correlation"], xr.corr(da, on, ["run", "time"]))
    assert_close(da.tfm.regress(INDEX)["correlation"], xr.corr(da, INDEX, "time"))
    with pytest.raises(xtfm.InputError, match="ensemble_dim='run'"):
        da.tfm.regress(on)


@pytest.mark.parametrize(
    ("on", "message"),
    [
        (INDEX.assign_coords(time=MONTHS + pd.DateOffset(years=9)), "share no dates"),
        (INDEX.assign_coords(time=np.arange(60)), "share no dates"),
        (INDEX[:2], "only 2 of the 3"),
        (INDEX[::12], "12 times as far apart"),
        (INDEX * 0 + 0.1, "is constant"),
        (INDEX * np.nan, "fewer than 3 values"),
        (INDEX * np.inf, "infinite"),
        (INDEX.values, "pandas Series"),
    ],
)
def test_refusals(on, message):
    with pytest.raises(xtfm.InputError, match=message):
        FIELD.tfm.regress(on)


def test_the_command_takes_every_kind_of_series(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    fit = FIELD.tfm.fit(r=2, center=True)
    FIELD.to_netcdf("in.nc"), INDEX.to_netcdf("index.nc"), fit.to_netcdf("fit.nc")
    INDEX.to_pandas().to_csv("index.csv")
    columns = {"year": MONTHS.year, "month": MONTHS.month, "nino": INDEX.values}
    pd.DataFrame(columns).to_csv("parts.csv", index=False, sep=";")
    assert main(["patterns", "fit.nc", "-o", "maps.nc"]) == 0
    files = dict.fromkeys(["index.nc", "index.csv", "parts.csv"], INDEX)
    files |= dict.fromkeys(["fit.nc", "maps.nc"], fit.patterns()["score"])
    for file, on in files.items():
        assert main(f"regress in.nc --on {file} --lag -1 -o out.nc".split()) == 0
        xr.testing.assert_allclose(
            xr.load_dataset("out.nc"), FIELD.tfm.regress(on, lag=-1)
        )


def stamped(start, months, days=0):
    dates = pd.date_range(start, periods=60, freq=f"{months}MS")
    return INDEX.assign_coords(time=dates + pd.Timedelta(days=days))


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (("2000-12", 12), ("2001-01", 12, 14)),
        (("2000-12", 12), ("2001-03", 12, -1)),
        (("2000-01", 12), ("2001-01", 12, -1)),
        (("2000-01", 12), ("2000-07", 12)),
        (("2000-06", 12, 15), ("2001-01", 12, -1)),
        (("2000-07", 12), ("2000-07", 12, -1)),
        (("2000-01", 3), ("2000-04", 3, -1)),
        (("2000-01", 3), ("2000-02", 3, 14)),
        (("2000-12", 3), ("2001-01", 3, 14)),
        (("2000-12", 3), ("2001-03", 3, -1)),
    ],
)
def test_stamps_of_one_period_are_paired(ours, theirs):
    pair = stamped(*ours), stamped(*theirs)
    for da, on in pair, pair[::-1]:
        np.testing.assert_allclose(da[2:].expand_dims(x=1).tfm.regress(on)["slope"], 1)


def test_doubtful_stamps_are_paired_by_year_with_a_warning():
    da = stamped("2000-01", 12).expand_dims(x=1)
    with pytest.warns(xtfm.FrequencyWarning, match="month 1 goes with .* month 12"):
        np.testing.assert_allclose(da.tfm.regress(stamped("2000-12", 12))["slope"], 1)


@pytest.mark.parametrize(
    ("part", "option", "words"),
    [
        (5 * np.sin(np.arange(60) * np.pi / 6), "deseasonalize", "a yearly cycle"),
        (np.arange(60.0), "detrend", "a trend"),
    ],
)
def test_seasons_and_trends_get_a_warning_whose_advice_works(part, option, words):
    on = (INDEX + part).expand_dims("series")
    with pytest.warns(xtfm.InferenceWarning, match=f"has {words},.*{option}=True"):
        FIELD.tfm.regress(on)
    FIELD.tfm.regress(on.tfm.fit(r=1, **{option: True}).anomalies(on))

    da = FIELD + part[:, None, None]
    fit = da.tfm.fit(r=2, **{option: True})
    with pytest.warns(xtfm.XtfmWarning, match=f"another field. But it has {words}"):
        maps = fit.patterns(1, "correlation", da=da[:, 1:])
    assert "another field" in maps["pattern"].attrs["comment"]
    assert "fitted" in fit.patterns(1, "correlation", da=da)["pattern"].attrs["comment"]
    fit.patterns(1, "correlation", da=fit.anomalies(da)[:, 1:])


def test_a_height_is_not_named_beside_components(tmp_path, monkeypatch):
    netcdf = pytest.importorskip("netCDF4")
    monkeypatch.chdir(tmp_path)
    da = FIELD.assign_coords(height=2.0)
    fit = da.tfm.fit(r=2, center=True)
    fit.to_netcdf("fit.nc"), fit.patterns(2).to_netcdf("a.nc")
    da.tfm.regress(fit.patterns(2)["score"]).to_netcdf("b.nc")
    assert main(["patterns", "fit.nc", "-o", "c.nc"]) == 0
    for name in "a.nc", "b.nc", "c.nc":
        assert "height" in xr.load_dataset(name).coords
        with netcdf.Dataset(name) as file:
            assert not file.get_variables_by_attributes(coordinates="height")
