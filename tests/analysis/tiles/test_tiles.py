"""Imputations, forecasts and outliers in tiles."""

import sys

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xtfm
from xtfm._analysis.impute import impute as impute_module
from xtfm._analysis.outliers import outliers as outliers_module
from xtfm._analysis.tiles.tiling import Tiling
from xtfm._cli import main

TILE = {"lat": 7, "lon": 12}
CALLS = {
    "impute": lambda da, **options: xtfm.impute(da, level=0.9, **options),
    "forecast": lambda da, **options: xtfm.forecast(da, steps=2, level=0.9, **options),
    "outliers": lambda da, **options: xtfm.outliers(da, **options).score.to_dataset(),
}


@pytest.fixture(scope="module")
def truth():
    rng = np.random.default_rng(0)
    lat, lon = np.linspace(1, -1, 13), np.arange(0, 360, 15.0)
    maps = [np.outer(np.cos(k * lat), np.sin(np.radians(k * lon))) for k in (1, 2)]
    values = np.tensordot(rng.normal(size=(24, 2)), maps, 1)
    values += 0.05 * rng.normal(size=values.shape)
    values[:, 2:, :16] = values[:, 2:, 20:] = np.nan  # A tile is all land.
    coords = {
        "time": pd.date_range("2001", periods=24, freq="YS"),
        "lat": lat,
        "lon": lon,
    }
    return xr.DataArray(values.astype("f4"), coords, name="sst", attrs={"units": "K"})


@pytest.fixture(scope="module")
def da(truth):
    return truth.where(np.random.default_rng(1).random(truth.shape) > 0.2)


def spy(monkeypatch, module, name, before=lambda: None):
    calls, function = [], getattr(module, name)

    def counted(*arguments):
        before()
        calls.append(1)
        return function(*arguments)

    monkeypatch.setattr(module, name, counted)
    return calls


def test_fills_are_lazy_near_the_truth_and_computed_once(da, truth, monkeypatch):
    calls = spy(monkeypatch, impute_module, "apply_imputation")
    lazy = da.tfm.impute(level=0.9, tile=TILE)
    assert not calls
    assert lazy.attrs["holdout_rmse"] < lazy.attrs["baseline_rmse"]
    filled = lazy.compute()["estimate"]
    assert len(calls) == 4
    xr.testing.assert_identical(filled.where(da.notnull()).rename("sst"), da)
    assert filled.dtype == da.dtype
    assert (filled.isnull() == truth.isnull()).all()
    assert (filled - truth).where(da.isnull()).std() < 0.2 * truth.std()


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_one_tile_is_the_whole_array(da, call):
    xr.testing.assert_identical(call(da, tile={"lat": 99}).compute(), call(da))


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_no_order_or_chunks_change_a_result(da, call):
    rng = np.random.default_rng(0)
    other = da.isel(lon=rng.permutation(24), lat=slice(None, None, -1))
    other = other.transpose("lon", "time", "lat").chunk(time=13, lon=15)
    result = call(other, tile=TILE).compute()
    assert result.indexes["lon"].equals(other.indexes["lon"])
    xr.testing.assert_equal(
        result.sel(lat=da["lat"], lon=da["lon"]).transpose(*da.dims),
        call(da, tile=TILE).compute(),
    )


def test_table_summary_and_figure_share_one_computation(da, monkeypatch):
    calls = spy(monkeypatch, outliers_module, "apply_outliers")
    wrong = da.copy()
    wrong[5, 1, 20] = 99
    flagged = wrong.tfm.outliers(tile=TILE)
    table = flagged.table()
    assert f"{len(table)} of {int(wrong.count()):,} values" in repr(flagged)
    assert table.iloc[0, :4].tolist() == [da.time[5], da.lat[1], da.lon[20], 99]
    line = flagged.plot(1).lines[0]
    np.testing.assert_array_equal(line.get_ydata(), wrong[:, 1, 20])
    assert len(calls) == 4 + 1
    assert int(flagged.mask.sum()) == len(table)


@pytest.mark.parametrize(
    ("tile", "message"),
    [
        ({"lat": 3, "lon": 3}, "9 cells, which is too few"),
        ({"depth": 9}, "'depth' is not a dimension"),
        ({"time": 9}, "'time' is time"),
        ({"lat": 0}, "for 'lat' is not a whole number"),
        (64, "does not give dimensions"),
    ],
)
def test_bad_tiles_are_refused(da, tile, message):
    with pytest.raises(xtfm.InputError, match=message):
        da.tfm.impute(tile=tile)


def test_windows_go_round_a_circle_and_inwards_at_an_edge():
    first = Tiling((30, 40), (10, 10), [True, True], [False, True]).tiles[0]
    assert first.window[0].tolist() == list(range(18))
    assert first.window[1].tolist() == [36, 37, 38, 39, *range(14)]
    assert first.inner == (slice(0, 10), slice(4, 14))


def test_tiles_need_dask(da, monkeypatch):
    monkeypatch.setitem(sys.modules, "dask.array", None)
    with pytest.raises(ImportError, match="tiles needs dask"):
        da.tfm.impute(tile=TILE)


def test_a_large_array_gets_tiles_unless_none_fits(monkeypatch):
    values = np.random.default_rng(0).normal(size=(30, 50, 50))
    da = xr.DataArray(values, dims=["time", "a", "b"]).chunk(time=10)
    monkeypatch.setattr("xtfm._base.memory._physical_memory", lambda: 3 * 10**6)
    with dask.config.set(num_workers=2), pytest.warns(xtfm.XtfmWarning) as caught:
        chunks = da.tfm.impute().chunksizes
    assert f"tile={ {dim: chunks[dim][0] for dim in 'ab'} }" in str(caught[0].message)
    assert "Rewrite the data" in str(caught[1].message)
    with pytest.raises(xtfm.InputError, match="even the smallest tile"):
        xr.concat([da] * 9, "time").tfm.impute()


@pytest.mark.parametrize("name", ["out.nc", "out.zarr"])
def test_the_command_streams(da, name, tmp_path, monkeypatch, capsys):
    da.to_netcdf(source := tmp_path / "in.nc")
    expected = da.tfm.impute(level=0.9, tile=TILE).compute()
    calls = spy(monkeypatch, impute_module, "apply_imputation")
    output = tmp_path / name
    words = ["impute", str(source), "-o", str(output), "--level", "0.9"]
    words += ["--tile", "lat=7", "lon=12"]
    assert main(words) == 0
    assert len(calls) == 4
    is_filled = expected["estimate"].notnull() & da.isnull()
    assert f"Filled {int(is_filled.sum()):,} gaps" in capsys.readouterr().out

    def interrupt():
        raise KeyboardInterrupt

    spy(monkeypatch, impute_module, "apply_imputation", interrupt)
    assert main(words) == 130
    assert sorted(tmp_path.iterdir()) == [source, output]
    options = {"consolidated": False} if name == "out.zarr" else {}
    saved = xr.load_dataset(output, **options)
    xr.testing.assert_equal(saved.drop_vars("filled"), expected)
    np.testing.assert_array_equal(saved["filled"], is_filled)


def test_a_lazy_result_is_that_of_the_data_as_it_was():
    da = xtfm.simulate({"y": 8, "x": 8}, 2, 20, rng=0)["data"]
    expected = da.tfm.forecast(steps=1, tile={"y": 4}).compute()
    lazy = da.tfm.forecast(steps=1, tile={"y": 4})
    da -= 290
    xr.testing.assert_identical(lazy.compute(), expected)


def test_overlapping_samples_score_no_value_twice():
    da = xtfm.simulate({"y": 12, "x": 12}, 2, 20, rng=0)["data"]
    whole, tiled = (da.tfm.forecast(steps=1, tile=t) for t in (None, {"y": 6, "x": 6}))
    assert tiled.holdout_count == whole.holdout_count
