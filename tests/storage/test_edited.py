"""A saved fit that was changed opens as the same fit, or is refused."""

import json
import tracemalloc

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xtfm
from tests.support.helpers import assert_close, assert_identical_fit, planted

BACKWARDS = slice(None, None, -1)


@pytest.fixture(scope="module")
def fit():
    """Equal lengths and ranks, so that no shape gives a transposition away."""
    da = planted((5, 5), (2, 2), n_time=20).drop_vars("b")
    da[:, 0, 1] = np.nan
    weights = xr.DataArray(np.arange(1.0, 6), dims="b")
    options = {"standardize": True, "weights": weights, "rotation": "promax"}
    return da.tfm.fit(r=2, method="huber", **options)


def with_setting(ds, *keys, value):
    part = settings = json.loads(ds.attrs["xtfm_settings"])
    for key in keys[:-1]:
        part = part[key]
    part[keys[-1]] = value
    return ds.assign_attrs(xtfm_settings=json.dumps(settings))


def setting(*keys, value):
    return lambda ds: with_setting(ds, *keys, value=value)


def changed(name, change):
    return lambda ds: ds.assign({name: change(ds[name])})


HARMLESS = {
    "transposed": lambda ds: ds.transpose(*reversed(list(ds.dims))),
    "one transposed": changed("mean", lambda mean: mean.T),
    "factors reordered": lambda ds: ds.isel(a_factor=BACKWARDS),
    "rotation reordered": lambda ds: ds.isel(b_unrotated=BACKWARDS),
    "eigenvalues reordered": lambda ds: ds.isel(a_rank=BACKWARDS),
    "added to": lambda ds: ds.assign(note=("line", ["mine"])).assign_attrs(by="me"),
    "chunked": lambda ds: ds.chunk(time=7),
    "a wide type": setting("coordinates", "a", "dtype", value="<U400000000"),
}


@pytest.mark.parametrize("edit", HARMLESS)
def test_it_is_read_by_name(fit, edit, tmp_path):
    ds = HARMLESS[edit](fit.to_dataset())
    ds.to_netcdf(tmp_path / "fit.nc")
    for source in (ds, tmp_path / "fit.nc"):
        assert_identical_fit(xtfm.open_fit(source), fit)


def test_reordered_labels_keep_their_values(fit):
    ds = fit.to_dataset().isel(a=[3, 1, 0, 4, 2], time=BACKWARDS)
    assert_close(xtfm.open_fit(ds).signal(), fit.signal(), 1e-12)


def test_single_precision_is_read_as_double(fit, tmp_path):
    ds = fit.to_dataset()
    single = {"dtype": "f4", "zlib": True}
    encoding = {name: single for name in ds if ds[name].dtype.kind == "f"}
    ds.to_netcdf(tmp_path / "fit.nc", encoding=encoding)
    reopened = xtfm.open_fit(tmp_path / "fit.nc")
    assert reopened.factors.dtype == np.float64
    assert_close(reopened.signal(), fit.signal(), 1e-5)


@pytest.mark.parametrize(
    "time",
    [
        ("time", np.arange(30), {"units": "days since 2000-01-01"}),
        xr.date_range("2000", periods=30, use_cftime=True),
        pd.timedelta_range(0, periods=30, freq="h"),
    ],
)
def test_labels_do_not_depend_on_how_xarray_opened_the_file(da, time, tmp_path):
    fit = da.assign_coords(time=time).tfm.fit(r=1)
    fit.to_netcdf(tmp_path / "fit.nc")
    reopened = xtfm.open_fit(xr.load_dataset(tmp_path / "fit.nc"))
    assert reopened.factors.time.dtype == fit.factors.time.dtype
    xr.testing.assert_equal(reopened.factors, fit.factors)


HARMFUL = {
    "periods cut": lambda ds: ds.isel(time=slice(9)),
    "one label": lambda ds: ds.isel(a=0),
    "a label twice": lambda ds: ds.isel(a=[0, 0, 2, 3, 4]),
    "a position twice": lambda ds: ds.isel(b=[0, 0, 2, 3, 4]),
    "factors cut": lambda ds: ds.isel(a_factor=[0]),
    "factors and rotation cut": lambda ds: ds.isel(a_factor=[0], a_unrotated=[0]),
    "one factor": lambda ds: ds.isel(a_factor=0),
    "a factor twice": lambda ds: ds.isel(a_factor=[0, 0]),
    "eigenvalues cut": lambda ds: ds.isel(a_rank=slice(1, None)),
    "a new dim": lambda ds: ds.expand_dims(member=2),
    "a dim averaged": changed("mean", lambda mean: mean.mean("a")),
    "a coordinate dropped": lambda ds: ds.drop_vars("a"),
    "numbers for dates": lambda ds: ds.assign_coords(time=range(20)),
    "numbers for text": lambda ds: ds.assign_coords(a=range(5)),
    "text values": changed("factors", lambda values: values.astype(str)),
    "whole values": changed("a_loadings", lambda values: values.astype(int)),
    "a mask of numbers": changed("never_observed", lambda mask: mask * 2.0),
    "loadings rescaled": changed("a_loadings", lambda values: 2 * values),
    "loadings masked": changed("a_loadings", lambda a: a.where(a.a != "a2")),
    "factors masked": changed("factors", lambda values: values.where(values > 0)),
    "means masked": changed("mean", lambda mean: mean.where(mean > 0)),
    "a singular rotation": changed("a_rotation", xr.ones_like),
    "an infinite rotation": changed("a_rotation", lambda values: values * np.inf),
    "negative scales": changed("scale", np.negative),
    "negative weights": changed("weights", np.negative),
    "period weights": changed("period_weights", np.negative),
    "no JSON": lambda ds: ds.assign_attrs(xtfm_settings="[" * 100_000),
    "a list for settings": lambda ds: ds.assign_attrs(xtfm_settings="[]"),
    "version 0": lambda ds: ds.assign_attrs(xtfm_format_version=0),
    "method": setting("fit", "method", value="magic"),
    "missing": setting("fit", "missing", value=["zero"]),
    "converged": setting("fit", "converged", value="no"),
    "option": setting("fit", "options", "tol", value="small"),
    "a new setting": setting("fit", "colour", value=1),
    "time dim": setting("data", "time_dim", value="year"),
    "another time dim": setting("data", "time_dim", value="a"),
    "attrs": setting("data", "attrs", value=3),
    "too few loadings": setting("variables", "loadings", value=["a_loadings"]),
    "swapped": setting("variables", "loadings", value=["b_loadings", "a_loadings"]),
    "a narrow type": setting("coordinates", "a", "dtype", value="<U1"),
    "a vast type": setting("coordinates", "a", "dtype", value="(99999999,)f8"),
    "levels": setting("coordinates", "a", value={"kind": "multiindex", "levels": [1]}),
}


@pytest.mark.parametrize("edit", HARMFUL)
def test_it_is_refused(fit, edit):
    with pytest.raises(ValueError, match="damaged or edited"):
        xtfm.open_fit(HARMFUL[edit](fit.to_dataset()))


@pytest.mark.parametrize("dim", ["a_rank", "a_factor", "a", "time", "added"])
def test_a_small_file_takes_little_memory(fit, dim, tmp_path):
    vast, ds = 250_000_000, fit.to_dataset().assign(extra=("added", ["text"]))
    if dim in ("a", "time"):
        ds = with_setting(ds, "data", "sizes", dim, value=vast)
    ds.drop_dims(dim).to_netcdf(tmp_path / "fit.nc")
    with netCDF4.Dataset(tmp_path / "fit.nc", "a") as file:
        for name, size in ds.sizes.items():
            if name not in file.dimensions:
                file.createDimension(name, vast if name == dim else size)
        for name in ds.variables.keys() - file.variables.keys():
            dtype = "f8" if ds[name].dtype.kind in "fiMb" else str
            file.createVariable(name, dtype, ds[name].dims)
    tracemalloc.start()
    try:
        if dim == "added":
            assert_identical_fit(xtfm.open_fit(tmp_path / "fit.nc"), fit)
        else:
            with pytest.raises(ValueError, match="damaged or edited"):
                xtfm.open_fit(tmp_path / "fit.nc")
        assert tracemalloc.get_traced_memory()[1] < 20e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("part", ["factors/c/0/0/0", "a/c/0", "factors/zarr.json"])
@pytest.mark.parametrize("content", [b"junk", None])
def test_a_corrupt_store(fit, part, content, tmp_path):
    fit.to_zarr(tmp_path / "fit.zarr")
    file = tmp_path / "fit.zarr" / part
    file.write_bytes(content) if content else file.unlink()
    with pytest.raises(ValueError, match="damaged or edited"):
        xtfm.open_fit(tmp_path / "fit.zarr")


@pytest.mark.parametrize("role", ["mean_cells", "mean_values"])
def test_a_sparse_fit_that_lost_half_of_its_means_is_refused(trade, role):
    sparse = pytest.importorskip("sparse")
    flows = trade.copy(data=sparse.COO.from_numpy(trade.fillna(0).values))
    ds = flows.tfm.fit(r=2, center=True).to_dataset()
    contents = json.loads(ds.xtfm_settings)
    del contents["variables"][role]
    with pytest.raises(xtfm.InputError, match="damaged.*means"):
        xtfm.open_fit(ds.assign_attrs(xtfm_settings=json.dumps(contents)))
