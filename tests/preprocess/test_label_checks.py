"""Doubled labels, totals, and stray or unfinished periods are named, and clean data is not."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xtfm
from tests.support.helpers import shared_file
from xtfm._base.errors import collect_warnings
from xtfm._labels.frame import Frame
from xtfm._preprocess.excerpt import Excerpt
from xtfm._preprocess.label_checks import check_labels

CALLS = {
    "fit": {"r": 1},
    "select_rank": {},
    "break_test": {"r": 1},
    "rolling_fit": {"r": 1, "window": 40, "step": 4},
    "rolling_validation": {"r": 1, "train": 40, "test": 4},
    "impute": {},
    "forecast": {"steps": 1},
    "outliers": {},
}
PHRASES = "only by rounding", "sum of the other", "does not belong", "looks unfinished"


def sales():
    rng = np.random.default_rng(0)
    walks = np.exp(0.03 * rng.normal(size=(48, 5, 6)).cumsum(0))
    time = pd.date_range("2020", periods=48, freq="MS")
    coords = {"time": time, "shop": list("abcde"), "size": np.arange(6) / 7}
    return xr.DataArray(rng.uniform(50, 200, (5, 6)) * walks, coords)


def spoiled():
    da = sales()
    da[-1] *= 0.3
    da[:, 0] = da[:, 1:].sum("shop")
    return da.assign_coords(size=[0, 0.1, float(np.float32(0.1)), 0.2, 0.3, 0.4])


def findings(da, call="fit", **options):
    with collect_warnings() as caught:
        getattr(da.tfm, call)(**CALLS[call], **options)
    return [str(w) for w in caught if any(phrase in str(w) for phrase in PHRASES)]


def screened(da):
    """Run the check alone, which is fast enough for hundreds of arrays."""
    values = da.transpose("time", ...).to_numpy()
    excerpt = Excerpt.of(values, slice(0, len(values)), len(values))
    with collect_warnings() as caught:
        check_labels(Frame.of(da, "time"), excerpt)
    return list(map(str, caught))


@pytest.mark.parametrize("call", CALLS)
def test_every_call_names_each_fault_once(call):
    total, double, last = findings(spoiled(), call)
    assert "'shop', a is the sum" in total
    assert "0.1 and 0.10000000149" in double
    assert "2023-12-01, looks unfinished" in last
    assert "30%" in last


@pytest.mark.parametrize("kind", ["dask", "file", "sparse", "gaps", "members", "back"])
def test_every_kind_of_data(kind, tmp_path, tiny_slabs):
    da, options = spoiled(), {}
    if kind == "dask":
        pytest.importorskip("dask")
        da = da.chunk(time=7)
    elif kind == "file":
        pytest.importorskip("netCDF4")
        da.to_netcdf(tmp_path / "sales.nc")
        da = xr.open_dataarray(tmp_path / "sales.nc")
    elif kind == "sparse":
        da = da.copy(data=pytest.importorskip("sparse").COO.from_numpy(da.values))
    elif kind == "gaps":
        da = da.where(np.random.default_rng(0).random(da.shape) > 0.1)
    elif kind == "members":
        da, options = xr.concat([da, 2 * da], "run"), {"ensemble_dim": "run"}
    else:
        da = da[::-1].transpose("shop", "size", "time")
    with da:
        assert len(findings(da, **options)) == 3


def test_the_remedies_work_on_periods_in_any_order():
    da = spoiled()[::-1].assign_coords(size=range(6))
    for text in findings(da, "break_test"):
        da = eval(text.partition("leave it out with ")[2][:-1])
    assert da.shape == (47, 4, 6)
    assert not findings(da)


def test_a_join_of_rounded_labels():
    da = sales()
    later = da[24:].assign_coords(size=da["size"].round(4))
    [text] = screened(xr.concat([da[:24], later], "time", join="outer"))
    assert "0.142857" in text


MONTHS = [f"{2020 + k // 12}-{k % 12 + 1:02}" for k in range(47)]


@pytest.mark.parametrize(
    ("labels", "stray"),
    [
        (["Code:", *MONTHS], "Code:"),
        ([*MONTHS, "2021"], "2021"),
        ([*range(1970, 2017), 9999], "9999"),
        (pd.to_datetime(["1970-01", *MONTHS]), "1970-01-01"),
    ],
)
def test_stray_periods(labels, stray):
    [text] = findings(sales().assign_coords(time=labels))
    assert f"has {stray} among its periods" in text


@pytest.mark.parametrize("seed", range(0, 200, 50))
def test_simulated_arrays_are_clean(seed):
    for rng in map(np.random.default_rng, range(seed, seed + 50)):
        freq, season = [("MS", 12), ("QS", 4), ("D", 7), ("YS", 1)][rng.integers(4)]
        sizes = rng.choice([2, 3, 3, 4, 9, 20], rng.integers(1, 4))
        n_time = int(rng.integers(6, 80))
        t = np.arange(1 - n_time, 1).reshape(-1, *[1] * len(sizes))
        # The last period is always the season's lowest.
        cycle = [
            1 + 0 * t,
            1.1 - np.cos(2 * np.pi * t / season),
            0.2 + (t % season > 0),
        ]
        means = rng.lognormal(rng.uniform(-1, 5), rng.uniform(0, 2), sizes)
        means = means * cycle[rng.integers(3)] * np.exp(rng.normal(0, 0.05) * t)
        noise = rng.normal(size=means.shape)
        values = [
            rng.poisson(means),
            means * np.exp(0.1 * noise),
            means * np.exp(noise) * (rng.random(means.shape) < 0.4),
            means + noise.cumsum(0),
            np.where(noise > 1.5, np.nan, rng.poisson(means)),
        ][rng.integers(5)]
        coords = {"time": pd.date_range("1950", periods=n_time, freq=freq)}
        coords |= {f"x{k}": rng.normal(size=size) for k, size in enumerate(sizes)}
        assert not screened(xr.DataArray(values, coords))


def assert_clean_at_many_ends(da, count=12):
    n_time = da.sizes["time"]
    for end in np.unique(np.linspace(n_time, 1, count).astype(int)):
        assert not screened(da.isel(time=slice(end)))


@pytest.mark.parametrize(
    "name",
    [
        "A1B_north_america",
        "beijing_air_12x24x6_daily",
        "cities_weather_daily",
        "fama_french_size_op_10x10_monthly",
        "fao_trade_22x22x15_annual",
        "giss_temperature_daily",
        "global_temperature_annual",
        "hangzhou_metro",
        "imf_dots_23x23_monthly",
        "ostia_monthly",
        "snow_daily",
        "wiod_41x41x35_annual",
    ],
)
def test_real_arrays_are_clean(name):
    for da in xr.load_dataset(shared_file(f"{name}.nc")).values():
        if "time" in da.dims and da.ndim > 1 and da.dtype.kind in "fiu":
            assert_clean_at_many_ends(da)


@pytest.mark.parametrize(
    "name",
    [
        "atlas_hs6.csv",
        "baci_hs92_2021_resaved.csv",
        "comext_sdmx_ds045409.csv",
        "comext_sitc_ds059331.csv",
        "comtrade_api.json",
        "comtrade_legacy_monthly_palm_oil.csv",
        "comtrade_plus_resaved_hs2.csv",
        "comtrade_plus_total.csv",
        "faostat_netviz_soya_beans.csv",
        "faostat_trade_matrix.csv",
        "imf_dots.csv",
        "wits_trade_hs2.csv",
    ],
)
def test_real_downloads_are_clean(name):
    with collect_warnings():
        trade = xtfm.read_trade(shared_file(f"exports/{name}"))
    assert_clean_at_many_ends(trade)


def test_fred_md_has_only_its_row_of_codes():
    table = pd.read_csv(shared_file("fred_md.csv"), index_col=0).dropna(how="all")
    da = xr.DataArray(table, dims=("time", "series"))
    [text] = screened(da)
    assert "Transform:" in text
    assert_clean_at_many_ends(da[1:], 4)
