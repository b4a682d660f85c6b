import datetime
import json
import pickle
import sys
from copy import deepcopy
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import xtfm
from tests.support.helpers import (
    RANKS,
    ROOT,
    assert_identical_fit,
    planted,
    shared_file,
)
from tests.support.saved_results import results
from xtfm._storage.format import FORMAT_VERSION


def save(fit, path):
    (fit.to_zarr if path.suffix == ".zarr" else fit.to_netcdf)(path)


@pytest.fixture(params=["fit.nc", "fit.zarr"])
def path(request, tmp_path):
    return tmp_path / request.param


def assert_round_trip(da, path, **options):
    fit = da.tfm.fit(**{"r": 2} | options)
    save(fit, path)
    reopened = xtfm.open_fit(path)
    assert_identical_fit(reopened, fit)
    assert_identical_fit(xtfm.open_fit(fit.to_dataset()), fit)
    assert_identical_fit(pickle.loads(pickle.dumps(fit)), fit)
    xr.testing.assert_identical(reopened.transform(da), fit.transform(da))
    for dim, index in da.indexes.items():
        restored = reopened.signal().indexes[dim]
        assert type(restored) is type(index)
        assert restored.equals(index)
        assert index.dtype == object or restored.dtype == index.dtype
    return reopened


MONTHS = {"start": "2000-01-01", "periods": 30, "freq": "MS"}
COORDINATES = {
    "period": {"time": pd.period_range("2000Q1", periods=30, freq="Q")},
    "zone": {"time": pd.date_range(**MONTHS, tz="Europe/Berlin")},
    "offset": {"time": pd.date_range(**MONTHS, tz="UTC+05:30")},
    "nanoseconds": {"time": pd.date_range("2000", periods=30, freq="7ns")},
    "360-day": {"time": xr.date_range(**MONTHS, calendar="360_day")},
    "standard cftime": {"time": xr.date_range(**MONTHS, use_cftime=True)},
    "timedelta": {"time": pd.timedelta_range(0, periods=30, freq="6h")},
    "undecoded": {"time": ("time", np.arange(30), {"units": "days since 2000-01-01"})},
    "dates": {"time": [datetime.date(2000, 1, day) for day in range(1, 31)]},
    "categorical": {"c": pd.CategoricalIndex(list("vwxyz"), list("zyxwvu"), True)},
    "bins": {"c": pd.CategoricalIndex(pd.interval_range(0, 5))},
    "intervals": {"c": pd.interval_range(0.0, 5.0)},
    "non-ascii": {"c": ["Türkiye", "中国", "", "NA", "a\nb"]},
    "mixed": {"c": np.array([1, "1", 2.5, "x", b"y"], dtype=object)},
    "bytes": {"c": np.array([b"a", b"b", b"c", b"d", b"\xff"])},
    "auxiliary": {
        "full name": ("c", np.array(["Côte", None, "b", "c", "d"], dtype=object)),
        "area": (("a", "b"), np.ones((7, 6), "f4")),
        "flag": ("c", [True, False, True, True, False]),
        "height": 1.5,
        "scenario": "A1B",
    },
    "taken names": {
        "mean": 1,
        "factors": 2,
        "Weights": 3,
        "a_loadings": 4,
        "a_rank": 5,
    },
}


@pytest.mark.parametrize("kind", COORDINATES)
def test_coordinates_survive(da, path, kind):
    assert_round_trip(da.assign_coords(COORDINATES[kind]), path, center=True)


def test_a_multiindex_survives(da, path):
    reopened = assert_round_trip(da.stack(cell=["b", "c"]), path)
    assert reopened.loadings["cell"].sel(b="b1").shape == (5, 2)


@pytest.mark.parametrize(
    "names", [("factor", "x_factor", "a b"), ("a/b", "a_b", "A_B"), ("..", "__x", "é")]
)
def test_awkward_names_survive(da, path, names):
    assert_round_trip(da.rename(dict(zip("abc", names, strict=True))), path)


def test_every_setting_survives(da, path):
    da = da.isel(c=[0]).drop_vars("b").transpose()
    da[0, 0, 0] = np.nan
    weights = xr.DataArray(np.arange(1.0, 7), dims="b")
    options = {"standardize": True, "weights": weights, "rotation": "promax"}
    assert_round_trip(da, path, r=(1, 2, 2), **options)


@given(st.lists(st.text(), min_size=3, max_size=3, unique=True))
def test_any_text_label_survives(tmp_path_factory, labels):
    da = planted((3,), (2,)).assign_coords(a=np.array(labels, dtype=object))
    assert_round_trip(da, tmp_path_factory.mktemp("text") / "fit.nc")


def test_outputs_save_with_fitting_attributes(da, tmp_path):
    da.attrs = {"units": "K", "standard_name": "air_temperature", "nested": {"a": None}}
    da.time.attrs["bounds"] = "time_bnds"
    da.encoding = {"dtype": "int16", "scale_factor": 1e-4, "_FillValue": -1}
    da.a.encoding = {"dtype": "S1", "char_dim_name": "string1"}
    fit, ranks = da.tfm.fit(r=RANKS), da.tfm.select_rank()
    with_units = [fit.signal(), fit.residuals(da), da.tfm.unfold("a")]
    tables = [
        fit.loadings,
        fit.initial_loadings,
        fit.eigenvalues,
        fit.rotation_matrices,
    ]
    without = [
        fit.factors,
        fit.transform(da),
        ranks.criterion["a"],
        *(t["a"] for t in tables),
    ]
    for output in with_units + without:
        assert output.attrs["long_name"]
        assert ("units" in output.attrs) == any(output is x for x in with_units)
        assert not any(
            c.encoding or "bounds" in c.attrs for c in output.coords.values()
        )
        output.to_netcdf(tmp_path / "output.nc")
        xr.testing.assert_equal(xr.load_dataarray(tmp_path / "output.nc"), output)


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_every_format_version_opens_whole(version):
    """Beside each file are the results that the release which wrote it gave."""
    path = ROOT / "tests" / "saved" / f"format_{version}.nc"
    saved = xtfm.open_fit(path)
    with np.load(path.with_suffix(".npz")) as expected:
        for name, values in results(saved).items():
            np.testing.assert_allclose(values, expected[name], atol=1e-10, err_msg=name)
    signal = saved.signal()
    assert signal.attrs["units"] == "t"
    assert signal["a/b"].values.tolist() == ["é", "w", "x", "y", "z"]
    assert signal.indexes["cell"].names == ["b", "c"]
    assert signal.indexes["time"][0] == pd.Period("2000Q1")
    assert (saved.method, saved.rotation) == ("huber", "promax")


def test_plain_xarray_reads_a_saved_fit(trade_fit, tmp_path):
    trade_fit.to_netcdf(tmp_path / "fit.nc")
    ds = xr.load_dataset(tmp_path / "fit.nc")
    xr.testing.assert_equal(ds["exporter_loadings"], trade_fit.loadings["exporter"])
    assert json.loads(ds.attrs["xtfm_settings"])["fit"]["method"] == "projected"
    assert_identical_fit(xtfm.open_fit(ds), trade_fit)


def test_the_old_fit_survives_a_failed_write(da, path, monkeypatch):
    old = da.tfm.fit(r=1)
    save(old, path)

    def fill_the_disk(self, target, **_):
        Path(target if path.is_file() else target.root).write_bytes(b"half")
        raise OSError("No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(xr.Dataset, "to_netcdf", fill_the_disk)
        patch.setattr(xr.Dataset, "to_zarr", fill_the_disk)
        with pytest.raises(OSError, match="No space"):
            save(da.tfm.fit(r=2), path)
    assert_identical_fit(xtfm.open_fit(path), old)
    assert_round_trip(da, path)
    assert list(path.parent.iterdir()) == [path]


def test_a_crash_between_the_renames_of_a_store(da, tmp_path):
    fit = da.tfm.fit(r=1)
    fit.to_zarr(tmp_path / "fit.zarr.xtfm-old")
    assert_identical_fit(xtfm.open_fit(tmp_path / "fit.zarr"), fit)


def test_other_folders_are_not_replaced(da, tmp_path):
    (tmp_path / "thesis.txt").write_text("precious")
    for write in (da.tfm.fit(r=1).to_zarr, da.tfm.fit(r=1).to_netcdf):
        with pytest.raises(FileExistsError, match="another path"):
            write(tmp_path)
    assert (tmp_path / "thesis.txt").read_text() == "precious"


def test_files_that_are_no_fit(da, tmp_path):
    ds = da.tfm.fit(r=1).to_dataset()
    cases = {
        "not an xtfm fit": da.to_dataset(),
        "newer xtfm": ds.assign_attrs(xtfm_format_version=99),
        "damaged": ds.drop_vars("factors"),
        "had length 7": ds.isel(a=[0, 1]),
    }
    for message, content in cases.items():
        content.to_netcdf(tmp_path / "file.nc")
        with pytest.raises(ValueError, match=message):
            xtfm.open_fit(tmp_path / "file.nc")
    (tmp_path / "file.nc").write_text("a,b\n1,2\n")
    with pytest.raises(ValueError, match="not a readable netCDF"):
        xtfm.open_fit(tmp_path / "file.nc")
    with pytest.raises(FileNotFoundError):
        xtfm.open_fit(tmp_path / "absent.nc")


def test_a_missing_extra_says_how_to_get_it(da, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "zarr", None)
    with pytest.raises(ImportError, match=r"pip install '\.\[zarr\]'"):
        da.tfm.fit(r=1).to_zarr(tmp_path / "fit.zarr")


@pytest.mark.filterwarnings(
    "ignore::xtfm.MissingDataWarning", "ignore::xtfm.ZeroFillWarning"
)
@pytest.mark.parametrize(
    ("name", "variable"),
    [
        ("ostia_monthly.nc", "surface_temperature"),
        ("A1B_north_america.nc", "air_temperature"),
        ("fama_french_size_op_10x10_monthly.nc", "value_weight"),
    ],
)
def test_real_files(path, name, variable):
    with xr.open_dataset(shared_file(name)) as ds:
        signal = assert_round_trip(ds[variable], path).signal()
        xr.testing.assert_equal(signal.isnull(), ds[variable].isnull())


def test_the_example_data_is_the_expected_tensor(trade):
    expected = xr.load_dataarray(shared_file("fao_trade_22x22x15_annual.nc"))
    xr.testing.assert_allclose(trade, expected, rtol=1e-12)


def test_a_pickle_names_no_private_module(da):
    fit = da.assign_coords(c=[Decimal(k) for k in range(5)]).tfm.fit(r=2)
    pickled = pickle.dumps(fit)
    assert b"xtfm._" not in pickled
    assert b"xarray.core" not in pickled
    assert_identical_fit(pickle.loads(pickled), fit)
    assert_identical_fit(deepcopy(fit), fit)
    with pytest.raises(TypeError, match="'c' cannot be saved"):
        fit.to_dataset()


def test_an_attribute_is_kept_only_if_netcdf_can_hold_its_name(da, tmp_path):
    # netCDF counts a name's bytes, and allows 256 of them.
    da.a.attrs = {"a" * 255: 1, "b" * 257: 2, "é" * 129: 3}
    da.tfm.fit(r=2).signal().to_netcdf(tmp_path / "signal.nc")
    saved = xr.load_dataarray(tmp_path / "signal.nc")
    assert saved.a.attrs == {"a" * 255: 1}
