"""What xtfm assumes of other libraries' insides, as docs/contributing.md lists it."""

import argparse
import functools
import io
import re
import sys
import traceback
import zipfile
from importlib.metadata import distribution
from xml.etree import ElementTree

import cftime
import dask
import dask.array
import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from dask.callbacks import Callback

from tests.support.helpers import ROOT
from xtfm._base import threads
from xtfm._cli import _CODEC_MODULES
from xtfm._export.workbook import write_workbook
from xtfm._labels.data_access import is_in_memory
from xtfm._linalg.sparse_block import _csr_view
from xtfm._readers.array_files import _mask_invalid

VALUES = np.arange(12.0).reshape(4, 3)


@pytest.fixture
def file(tmp_path):
    da = xr.DataArray(VALUES, dims=("time", "a"), name="x", attrs={"valid_max": 10.0})
    da.to_netcdf(tmp_path / "x.nc")
    return tmp_path / "x.nc"


def test_fastpath():
    checked = xr.DataArray(VALUES, {"a": list("xyz")}, ("time", "a"))
    coords, indexes = dict(checked.coords.variables), dict(checked.xindexes)
    fast = xr.DataArray(checked.variable, coords, indexes=indexes, fastpath=True)
    xr.testing.assert_identical(fast.sel(a="y"), checked.sel(a="y"))


def test_lazy_indexing(file):
    with xr.open_dataarray(file) as da:
        masked = _mask_invalid(da)
        assert not is_in_memory(masked.variable)
        np.testing.assert_array_equal(masked[[0, 3], 1:], [[1, 2], [10, np.nan]])


def test_lazy_files(file):
    with xr.open_dataarray(file) as da:
        assert not is_in_memory(da.variable)
        assert is_in_memory(da.load().variable)


def test_sparse_bytes():
    sparse = pytest.importorskip("sparse")
    empty = sparse.zeros((4, 3))
    assert xr.Variable(("time", "a"), empty).nbytes == empty.nbytes != VALUES.nbytes


def test_dask_source(file):
    def source(da):
        return da.data.__dask_graph__().get(f"original-{da.data.name}")

    with xr.open_dataarray(file, chunks={"a": 2}) as da:
        assert type(source(da)).__module__.startswith("xarray.")
        np.testing.assert_array_equal(source(da)[1:3], VALUES[1:3])
        for fuse in (False, True):
            with dask.config.set({"optimization.fuse.active": fuse}):
                assert source(dask.optimize(da + 1)[0]) is None


def test_dask_callbacks():
    results = []
    with Callback(posttask=lambda key, result, *_: results.append(result)):
        [active] = Callback.active
    assert [hook is not None for hook in active] == [False, False, False, True, False]
    dask.compute(dask.delayed(abs)(-7), callbacks=[active])
    assert results == [7]


@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::DeprecationWarning")
def test_dask_client():
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with distributed.Client(
        processes=False, n_workers=0, protocol="tcp", **local
    ) as client:
        assert dask.base.get_scheduler().__self__ is client


def test_csr_fields():
    data, indices = np.arange(1.0, 100), np.arange(99, dtype=np.int32)
    matrix = _csr_view(data[:2], indices[:2], np.array([0, 2, 2], np.int32), 3)
    assert np.shares_memory(matrix.data, data)
    np.testing.assert_array_equal(matrix @ np.eye(3), [[1, 2, 0], [0, 0, 0]])


def test_argparse():
    parser = argparse.ArgumentParser()
    assert parser.add_argument_group().add_argument("--code") in parser._actions
    parser._negative_number_matcher = re.compile("-x")
    assert parser.parse_args(["--code", "-x"]).code == "-x"


def test_cached_property():
    class Holder:
        value = functools.cached_property(abs)

    assert (Holder.value.attrname, Holder.value.func) == ("value", abs)


def test_stata_rows(tmp_path):
    pd.DataFrame({"x": range(5)}).to_stata(tmp_path / "x.dta")
    with pd.read_stata(tmp_path / "x.dta", iterator=True) as reader:
        reader.variable_labels()
        assert reader._nobs == 5


def test_dateutil_zone():
    zone = pd.Timestamp("2020", tz="dateutil/Asia/Tokyo").tz
    assert zone._filename.rpartition("zoneinfo/")[2] in ("Asia/Tokyo", "Japan")


def test_module_names():
    assert type(cftime.DatetimeNoLeap(1, 1, 1)).__module__.startswith("cftime")
    polars = pytest.importorskip("polars")
    assert polars.DataFrame.__module__.startswith("polars.")


def test_numpy_blas():
    files = [file.name for file in distribution("numpy").files or ()]
    if not any(re.match(r"lib.*openblas.*\.(so|dll|dylib)", name) for name in files):
        pytest.skip("this numpy brings no BLAS")
    assert sum(map(threads._is_numpys, threads._blas().lib_controllers)) == 1


def test_netcdf_errors(tmp_path):
    with netCDF4.Dataset(tmp_path / "x.nc", "w") as ds:
        ds.createDimension("a")
        with pytest.raises(RuntimeError, match=r"^NetCDF: "):
            ds.createDimension("a")


def test_zarr_codecs(tmp_path):
    zarr = pytest.importorskip("zarr")
    array = zarr.create_array(tmp_path, data=VALUES)
    (tmp_path / "c/0/0").write_bytes(b"damaged")
    with pytest.raises((RuntimeError, ValueError)) as caught:
        array[:]
    modules = [frame.f_globals["__name__"] for frame, _ in traceback.walk_tb(caught.tb)]
    assert any(module.startswith(_CODEC_MODULES) for module in modules)


def test_warning_texts(tmp_path):
    from matplotlib.figure import Figure

    group = pytest.importorskip("zarr").create_group(tmp_path)
    (tmp_path / "note.txt").touch()
    with pytest.warns(UserWarning, match="^Object at .* is not recognized"):
        group.members()
    (figure := Figure()).text(0, 0, "\u65e5")
    with pytest.warns(UserWarning, match="^Glyph .* missing"):
        figure.savefig(io.BytesIO(), format="svg")


def test_xlsxwriter_markup(tmp_path):
    write_workbook([("x", pd.DataFrame({"x": ["<r>y</r>"]}))], tmp_path / "x.xlsx")
    with zipfile.ZipFile(tmp_path / "x.xlsx") as book:
        strings = ElementTree.fromstring(book.read("xl/sharedStrings.xml"))
    assert "".join(strings.itertext()) == "x<r>y</r>"


def test_the_page_lists_each_test():
    page = (ROOT / "docs" / "contributing.md").read_text("utf-8")
    tests = {name for name in vars(sys.modules[__name__]) if name.startswith("test_")}
    listed = set(re.findall(r"\| `(test_\w+)` \|", page))
    assert listed == tests - {"test_the_page_lists_each_test"}


def test_store_writer(tmp_path):
    added = []

    class Writer:
        def add(self, source, target):
            added.append(source.chunks)
            target[...] = source.compute()

    store = xr.backends.NetCDF4DataStore.open(tmp_path / "x.nc", mode="w")
    xr.Dataset({"x": ("a", [1.0, 2.0])}).chunk(1).dump_to_store(store, writer=Writer())
    store.close()
    assert added == [((1, 1),)]
    assert xr.load_dataarray(tmp_path / "x.nc").values.tolist() == [1, 2]
