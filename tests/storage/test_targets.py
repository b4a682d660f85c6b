"""A save never destroys anything but the fit or the closed file that it was aimed at."""

import os
import stat
import subprocess
import sys

import pytest
import xarray as xr

import xtfm
from tests.support.helpers import assert_identical_fit, planted

posix = pytest.mark.skipif(os.name != "posix", reason="needs links and pipes")


@pytest.fixture(scope="module")
def fit():
    return planted((4,), (1,)).tfm.fit(r=1)


@pytest.fixture(params=["netcdf", "html"])
def write(request, fit):
    if request.param == "netcdf":
        return fit.to_netcdf
    return lambda path: fit.to_html(path, figures=False)


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def add(store, ds, **options):
    ds.to_zarr(store, mode="a", consolidated=False, **options)


def add_variable(store):
    attrs = xr.load_dataset(store, engine="zarr", consolidated=False).attrs
    add(store, xr.Dataset({"mine": 1}, attrs=attrs))


def add_attribute(store):
    attrs = xr.load_dataset(store, engine="zarr", consolidated=False).attrs
    add(store, xr.Dataset(attrs=attrs | {"history": "a note"}))


def backup(store):
    return store.with_name("fit.zarr.xtfm-old")


ADDITIONS = {
    "note": lambda store: (store / "notes.txt").write_text("mine"),
    "hidden": lambda store: (store / ".git").mkdir(),
    "note in an array": lambda store: (store / "factors/c/0/notes.txt").write_text(
        "mine"
    ),
    "group": lambda store: add(store, xr.Dataset({"mine": 1}), group="raw"),
    "variable": add_variable,
    "link": lambda store: (store / "factors/c/7").symlink_to(store.parent),
    "folder at the backup": lambda store: (backup(store) / "mine").mkdir(parents=True),
    "file at the backup": lambda store: backup(store).write_text("mine"),
    "link at the backup": lambda store: backup(store).symlink_to(store),
}


@posix
@pytest.mark.parametrize("addition", ADDITIONS)
def test_a_store_with_more_than_a_fit_is_kept(fit, addition, tmp_path):
    fit.to_zarr(store := tmp_path / "fit.zarr")
    ADDITIONS[addition](store)
    before = contents(tmp_path)
    with pytest.raises(FileExistsError, match="choose another path"):
        fit.to_zarr(store)
    assert contents(tmp_path) == before


def test_the_backup_of_a_crash_is_cleared(fit, tmp_path):
    fit.to_zarr(backup(store := tmp_path / "fit.zarr"))
    fit.to_zarr(store)
    assert list(tmp_path.iterdir()) == [store]


@posix
@pytest.mark.parametrize("method", ["to_netcdf", "to_zarr"])
def test_a_link_is_written_through(fit, da, method, tmp_path):
    getattr(da.tfm.fit(r=1), method)(tmp_path / "real")
    (tmp_path / "link").symlink_to("real")
    getattr(fit, method)(tmp_path / "link")
    assert (tmp_path / "link").is_symlink()
    assert_identical_fit(xtfm.open_fit(tmp_path / "real"), fit)


@posix
@pytest.mark.parametrize("form", ["NETCDF4", "NETCDF3_CLASSIC"])
def test_open_data_is_kept(write, da, form, tmp_path):
    da.to_netcdf(path := tmp_path / "data", format=form)
    (tmp_path / "link").symlink_to(path)
    with xr.open_dataarray(path) as opened:
        for name in ("data", "link"):
            with pytest.raises(PermissionError, match="is open"):
                write(tmp_path / name)
        xr.testing.assert_equal(opened, da)
    before = path.read_bytes()
    write(path)
    assert path.read_bytes() != before


@posix
def test_data_that_another_process_has_open_is_kept(fit, da, tmp_path):
    da.to_netcdf(path := tmp_path / "data.nc")
    code = "import netCDF4, sys; f = netCDF4.Dataset(sys.argv[1]); print(); sys.stdin.read()"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-uc", code, path], **pipes) as holder:
        holder.stdout.readline()
        with pytest.raises(PermissionError, match="is open"):
            fit.to_netcdf(path)


@posix
def test_an_open_fit_is_replaced_unless_it_was_added_to(fit, da, tmp_path):
    ds = da.tfm.fit(r=1).to_dataset()
    ds.to_netcdf(tmp_path / "fit.nc")
    ds.assign(mine=1).to_netcdf(tmp_path / "more.nc")
    with xr.open_dataset(tmp_path / "fit.nc"), xr.open_dataset(tmp_path / "more.nc"):
        fit.to_netcdf(tmp_path / "fit.nc")
        with pytest.raises(PermissionError, match="is open"):
            fit.to_netcdf(tmp_path / "more.nc")
    assert_identical_fit(xtfm.open_fit(tmp_path / "fit.nc"), fit)


def test_a_read_only_file_is_kept(write, tmp_path):
    (path := tmp_path / "kept").write_text("mine")
    path.chmod(0o444)
    with pytest.raises(PermissionError, match="read-only"):
        write(path)
    assert path.read_text() == "mine"


@posix
@pytest.mark.parametrize("part", [".", "factors/zarr.json"])
def test_a_read_only_store_is_kept(fit, part, tmp_path):
    fit.to_zarr(store := tmp_path / "fit.zarr")
    (store / part).chmod(0o555)
    with pytest.raises(PermissionError, match="read-only"):
        fit.to_zarr(store)


@posix
@pytest.mark.parametrize("kind", [stat.S_IFIFO, stat.S_IFCHR])
def test_a_pipe_or_device_is_kept(fit, write, kind, tmp_path):
    try:
        os.mknod(node := tmp_path / "node", kind | 0o666)
    except PermissionError:
        pytest.skip("making this node needs privileges")
    (tmp_path / "link").symlink_to(node)
    for path in (node, tmp_path / "link", tmp_path / "absent/../node"):
        for save in (write, fit.to_zarr):
            with pytest.raises(FileExistsError, match="pipe, socket or device"):
                save(path)
    assert stat.S_IFMT(node.stat().st_mode) == kind


def test_a_store_that_gained_an_attribute_is_replaced(fit, da, tmp_path):
    da.tfm.fit(r=1).to_zarr(store := tmp_path / "fit.zarr")
    add_attribute(store)
    fit.to_zarr(store)
    assert_identical_fit(xtfm.open_fit(store), fit)


def test_a_read_only_folder_is_named(write, tmp_path, monkeypatch):
    monkeypatch.setattr(os, "access", lambda path, _: path != tmp_path)
    with pytest.raises(PermissionError, match="folder is read-only"):
        write(tmp_path / "fit")
