"""What a CF file keeps on its way through xtfm, and several files as one input."""

import shutil
import subprocess

import netCDF4
import numpy as np
import pytest
import xarray as xr

import xtfm
from tests.support.helpers import ROOT
from tests.support.polar import PROJECTION, UNITS, month_bounds, polar
from tests.support.saved_results import results
from xtfm._cli import main
from xtfm._export.conventions import with_conventions
from xtfm._readers.array_files import open_array_files

STACK = {"space": ["y", "x"]}
# Two years are too few to beat the last season.
pytestmark = pytest.mark.filterwarnings("ignore:On .* held-out values")


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(command):
    assert main(command.split()) == 0


def assert_is_cf(path, name, has_bounds=True):
    with netCDF4.Dataset(path) as file:
        assert "crs" in file[name].grid_mapping
        assert vars(file["crs"]) == PROJECTION
        assert file["time"].units == UNITS
        for key, variable in file.variables.items():
            attrs = vars(variable)
            assert key not in file.dimensions or "_FillValue" not in attrs
            for pointer in ("bounds", "coordinates", "grid_mapping"):
                named = attrs.get(pointer, "").replace(":", "").split()
                assert file.variables.keys() >= set(named)
        if has_bounds:
            assert (file["time"].bounds, file["x"].bounds) == ("time_bnds", "x_bnds")
            assert file.license == "CC BY 4.0"
            assert file.history.count("xtfm") == 1
            assert file.history.endswith("\nmade up")


@pytest.mark.parametrize(("suffix", "mapping"), [("nc", "crs: x y"), ("zarr", "crs")])
def test_a_filled_file_keeps_what_its_input_said(suffix, mapping):
    (ds := polar(mapping=mapping)).to_netcdf("in.nc")
    run(f"impute in.nc -o out.{suffix}")
    options = {"consolidated": False} if suffix == "zarr" else {}
    filled = xr.load_dataarray(f"out.{suffix}", **options)
    assert (filled.dtype, int(filled["filled"].sum())) == (np.float32, 2)
    assert filled.attrs.items() >= ds["sic"].attrs.items()
    written = xr.load_dataset(f"out.{suffix}", **options)
    np.testing.assert_array_equal(written["time_bnds"], ds["time_bnds"])
    if suffix == "nc":
        assert_is_cf("out.nc", "sic")


@pytest.mark.parametrize("calendar", ["standard", "360_day", "noleap"])
def test_a_forecast_continues_the_bounds(calendar):
    polar(calendar).to_netcdf("in.nc")
    run("forecast in.nc --steps 3 -o out.nc")
    assert_is_cf("out.nc", "sic")
    bounds = xr.load_dataset("out.nc")["time_bnds"]
    np.testing.assert_array_equal(bounds, month_bounds("2002", 3, calendar))


def test_the_maps_of_a_saved_fit_lie_on_its_grid():
    path = ROOT / "tests" / "saved" / "format_4_stacked.nc"
    fit = xtfm.open_fit(path)
    with np.load(path.with_suffix(".npz")) as expected:
        for name, values in results(fit).items():
            np.testing.assert_allclose(values, expected[name], atol=1e-6, err_msg=name)
    fit.to_netcdf("fit.nc")
    run("patterns fit.nc -n 1 -o maps.nc")
    assert_is_cf("maps.nc", "pattern")
    maps = xr.load_dataset("maps.nc")
    assert "grid_mapping" not in maps["score"].attrs
    np.testing.assert_array_equal(maps["time_bnds"], month_bounds("2000", 24))


@pytest.mark.parametrize("decode_coords", [True, "all"])
def test_results_in_python_name_nothing_absent(decode_coords):
    polar().to_netcdf("in.nc")
    ds = xr.load_dataset("in.nc", decode_coords=decode_coords)
    fit = ds.tfm.fit("sic", r=1, stack=STACK)
    for result in (ds.tfm.impute("sic"), fit.signal(), fit.forecast(2)):
        result.rename("sic").to_netcdf("out.nc")
        assert_is_cf("out.nc", "sic", has_bounds=False)
        assert xr.load_dataarray("out.nc").attrs["cell_methods"] == "time: mean"
    assert fit.forecast(1).dtype == fit.impute(ds["sic"]).dtype == np.float32
    ds.tfm.forecast("sic", steps=2, level=0.8).to_netcdf("out.nc")
    assert_is_cf("out.nc", "lower")
    has_mapping = "grid_mapping" in ds["sic"].tfm.fit(r=1, stack=STACK).signal().attrs
    assert has_mapping == (decode_coords == "all")


def test_adding_the_metadata_leaves_values_lazy():
    signal = polar().tfm.fit("sic", r=1, stack=STACK).signal().chunk()
    assert with_conventions(signal.to_dataset(), "")["signal"].data is signal.data


@pytest.mark.skipif(not shutil.which("cdo"), reason="cdo is not installed")
@pytest.mark.parametrize(
    "command", ["impute", "impute --level 0.8", "forecast --steps 2"]
)
def test_cdo_reads_the_grid_without_a_warning(command):
    polar().to_netcdf("in.nc")
    run(f"{command} -o out.nc in.nc")
    for operator in ("sinfo", "griddes"):
        done = subprocess.run(
            ["cdo", "-s", operator, "out.nc"],
            capture_output=True,
            text=True,
            check=True,
        )
        assert "warning" not in (done.stdout + done.stderr).lower()
        assert done.stdout.count("polar_stereographic") == 1


def test_files_are_joined_by_their_dates_whatever_their_packing():
    ds = polar()
    ds.isel(time=slice(0, None, 2)).to_netcdf("a.nc")
    packing = {"dtype": "i2", "scale_factor": 1e-4, "_FillValue": -32768}
    odd = ds.isel(time=slice(None, 0, -2)).transpose("x", "time", ...)
    odd["time"].encoding["units"] = "hours since 1990-01-01"
    odd.to_netcdf("b.nc", encoding={"sic": packing})
    with open_array_files(["b.nc", "a.nc"], "time", False) as files:
        da = files.read_data(None)
        for key in ({"time": [5, 2], "x": 3}, {"time": 7}, {"y": slice(1, 3)}, {}):
            expected = ds["sic"].isel(key)
            xr.testing.assert_allclose(
                da.isel(key).drop_vars("crs"), expected, atol=1e-4
            )
    run("impute b.nc a.nc -o out.nc")
    assert_is_cf("out.nc", "sic")
    np.testing.assert_array_equal(
        xr.load_dataset("out.nc")["time_bnds"], ds["time_bnds"]
    )


def test_files_may_hold_several_variables():
    (ds := polar()).to_netcdf("u.nc")
    other = ds.assign(sic=ds["sic"].copy(data=-ds["sic"].values)).rename(sic="v")
    other.isel(time=slice(10)).to_netcdf("v1.nc")
    other.isel(time=slice(10, None)).to_netcdf("v2.nc")
    run("impute v2.nc u.nc v1.nc -v sic,v -o out.nc")
    assert_is_cf("out.nc", "sic, v")
    both = xr.load_dataarray("out.nc")
    np.testing.assert_array_equal(both.sel(variable="v")[:3], -ds["sic"][:3])


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (
            lambda ds: polar().isel(time=slice(11, None)),
            "both have 'sic' at 2000-12-16",
        ),
        (lambda ds: ds.assign_coords(y=ds["y"] + 1), "labels of 'y'"),
        (lambda ds: ds.assign(sic=ds["sic"].assign_attrs(units="%")), "'1' and '%'"),
        (lambda ds: polar("noleap").isel(time=slice(12, None)), "calendars"),
        (
            lambda ds: ds.assign(crs=ds["crs"].assign_attrs(standard_parallel=60)),
            "mappings",
        ),
        (lambda ds: ds.rename(sic="v"), "labels of 'time'"),
    ],
)
def test_files_that_do_not_fit_together_are_named(change, words, capsys):
    polar().isel(time=slice(12)).to_netcdf("a.nc")
    (second := change(polar().isel(time=slice(12, None)))).to_netcdf("b.nc")
    assert main(["fit", "a.nc", "b.nc", "-v", "sic,v" if "v" in second else "sic"]) == 1
    error = capsys.readouterr().err
    assert "'a.nc' and 'b.nc'" in error
    assert words in error
