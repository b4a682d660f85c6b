"""Chunked, lazy, distributed and in-memory data give one result."""

from collections import Counter

import dask
import dask.array
import numpy as np
import pytest
import xarray as xr
from dask.callbacks import Callback
from distributed import Client, LocalCluster
from hypothesis import given, settings
from hypothesis import strategies as st

import xtfm
from tests.support.helpers import RANKS, assert_close, assert_same_fit, planted
from xtfm._estimate.methods import METHODS

pytestmark = pytest.mark.filterwarnings("ignore:.*were fitted as zeros")
OPTIONS = [{}, {"center": True}, {"standardize": True}]


@pytest.fixture(scope="module")
def field():
    da = planted((20, 19, 18), n_time=60) + 1
    da[:, 0, 1] = np.nan
    return da


def refuse_to_compute(*_, **__):
    raise AssertionError("computed")


@pytest.mark.usefixtures("tiny_slabs")
@settings(max_examples=12)
@given(
    st.tuples(*(st.integers(2, size) for size in (30, 7, 6, 5))),
    st.permutations(["time", "a", "b", "c"]),
    st.sampled_from(OPTIONS),
)
def test_any_chunking(chunks, order, options):
    da = planted()
    da[:, 0, 1] = np.nan
    chunked = da.chunk(dict(zip(da.dims, chunks, strict=True))).transpose(*order)
    r = dict(zip("abc", RANKS, strict=True))
    fit, expected = chunked.tfm.fit(r=r, **options), da.tfm.fit(r=r, **options)
    assert_same_fit(fit, expected)
    assert_close(fit.residuals(chunked), expected.residuals(da))


@pytest.mark.parametrize("method", METHODS)
def test_every_method_on_every_executor(field, method, tmp_path):
    options = {"r": RANKS, "method": method, "center": True}
    expected = field.tfm.fit(**options)
    assert_same_fit(field.chunk(time=25).tfm.fit(**options), expected)
    field.to_netcdf(tmp_path / "x.nc")
    with xr.open_dataarray(tmp_path / "x.nc") as lazy:
        assert_same_fit(lazy.tfm.fit(**options), expected)


def test_outputs_stay_lazy(field, tmp_path):
    chunked = field.chunk(time=25)
    chunked.tfm.fit(r=RANKS).to_netcdf(tmp_path / "fit.nc")
    fit = xtfm.open_fit(tmp_path / "fit.nc")
    with dask.config.set(scheduler=refuse_to_compute):
        assert isinstance(fit.factors.data, np.ndarray)
        factors = fit.transform(chunked)
        lazy = [
            fit.signal(),
            fit.inverse_transform(factors),
            chunked - fit.residuals(chunked),
        ]
    for signal in lazy:
        assert signal.chunks
        assert_close(signal, field.tfm.fit(r=RANKS).signal())


@pytest.mark.parametrize("chunks", [{"time": 25}, {"time": 4}, {"a": 7, "time": 31}])
@pytest.mark.parametrize(
    ("options", "passes"),
    [
        ({"r": RANKS}, 3),
        ({}, 3),
        ({"center": True, "progress": True}, 3),
        ({"standardize": True}, 4),
        ({"transformation": "asinh", "effects": ["a", "b"], "center": True}, 3),
        ({"transformation": "asinh", "effects": "a", "standardize": True}, 4),
        ({"r": RANKS, "method": "initial"}, 2),
    ],
)
def test_reads_per_chunk(field, chunks, options, passes):
    reads = []

    def count(chunk, block_id=None):
        reads.append(block_id)
        return chunk

    chunked = field.chunk(chunks)
    counted = chunked.copy(data=chunked.data.map_blocks(count, meta=chunked.data._meta))
    counted.tfm.fit(**options)
    assert set(Counter(reads).values()) == {passes}


def test_multi_file_and_zarr_data(field, tmp_path):
    for part, start in enumerate(range(0, 60, 22)):
        field[start : start + 22].to_netcdf(tmp_path / f"{part}.nc")
    field.drop_vars(list("abc")).chunk(a=6).to_zarr(
        tmp_path / "x.zarr", consolidated=False
    )
    expected = field.tfm.fit(r=RANKS)
    with xr.open_mfdataset(str(tmp_path / "*.nc")) as ds:
        assert_same_fit(ds.tfm.fit("x", r=RANKS), expected)
    assert_same_fit(
        xr.open_zarr(tmp_path / "x.zarr", consolidated=False).tfm.fit("x", r=RANKS),
        expected,
    )


@pytest.mark.parametrize("chunks", [None, {}, {"a": 7}])
@pytest.mark.parametrize("order", [("time", ...), (..., "time")])
def test_a_packed_file_is_read_in_slabs(field, tmp_path, monkeypatch, order, chunks):
    monkeypatch.setattr("xtfm._labels.data_access._MAX_STRETCH_BYTES", 2**20)
    packing = {"dtype": "int16", "scale_factor": 0.01, "_FillValue": -32768}
    field.transpose(*order).to_netcdf(tmp_path / "x.nc", encoding={"x": packing})
    expected = xr.load_dataarray(tmp_path / "x.nc").tfm.fit(r=RANKS, center=True)
    wrapper = xr.backends.netCDF4_.NetCDF4ArrayWrapper
    read, sizes = wrapper._getitem, []

    def spy(self, key):
        values = read(self, key)
        sizes.append(np.size(values))
        return values

    monkeypatch.setattr(wrapper, "_getitem", spy)
    with xr.open_dataarray(tmp_path / "x.nc", chunks=chunks) as lazy:
        assert_same_fit(lazy.tfm.fit(r=RANKS, center=True), expected)
    slabs = [size for size in sizes if size > 1000]
    assert max(slabs) <= field.size / 2
    assert sum(slabs) == 3 * field.size


@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::DeprecationWarning")
@pytest.mark.filterwarnings("ignore::xtfm.ConvergenceWarning")
def test_a_cluster(capsys, monkeypatch):
    # Each pass is a round trip, and later sweeps send the same tasks as the first two.
    brief = {"r": RANKS, "max_iter": 2}
    field = planted() + 1
    field[:, 0, 1] = np.nan
    monkeypatch.setattr("xtfm._passes.dask_graph.slab_periods", lambda *_: 15)
    expected = field.tfm.fit(standardize=True)
    cluster = LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
    )
    with cluster, Client(cluster) as client:
        chunked = field.chunk(time=10).persist()
        for progress in (True, False):
            fit = chunked.tfm.fit(standardize=True, progress=progress)
            assert_same_fit(fit, expected)
        assert_close(fit.residuals(chunked), expected.residuals(field))
        assert_close(
            fit.inference(chunked).signal()["upper"],
            expected.inference(field).signal()["upper"],
        )
        gappy = (x.where(x < 20).tfm.fit(**brief) for x in (chunked, field))
        assert_same_fit(*gappy)
        for method in METHODS:
            options = brief if METHODS[method].iterates else {"r": RANKS}
            fits = (x.tfm.fit(**options, method=method) for x in (chunked, field))
            assert_same_fit(*fits)
        work = client.run_on_scheduler(
            lambda dask_scheduler: list(dask_scheduler.task_prefixes)
        )
    assert "run" in work
    assert "xtfm fit, pass" in capsys.readouterr().err


def test_the_users_dask_callbacks_still_run(field):
    started = []
    with Callback(start=started.append):
        field.chunk(time=30).tfm.fit(r=RANKS, progress=True)
    assert len(started) == 3


def test_errors_in_chunked_data_name_their_labels(field):
    spoilt = (field * xr.where(field.time == field.time[40], np.inf, 1)).chunk(time=25)
    with pytest.raises(ValueError, match="infinite.*2003-05-01"):
        spoilt.tfm.fit(r=RANKS)
    with pytest.raises(ValueError, match="infinite.*2003-05-01"):
        field.tfm.fit(r=RANKS).transform(spoilt).compute()


def test_masked_chunks_stay_masked_across_borders(field, monkeypatch):
    monkeypatch.setattr("xtfm._passes.panel._CACHE_BYTES", 0)
    field = field.copy()
    field[25, 3, 3, 3] = np.nan
    masked = np.ma.masked_equal(field.fillna(-9999).values, -9999)
    # xarray fills the masks that an array declares; this one does not declare them.
    array = dask.array.from_array(masked, (25, -1, -1, -1), asarray=False)
    chunked = field.copy(data=array.map_blocks(lambda c: c, meta=np.empty((0,) * 4)))
    fit, expected = (x.tfm.fit(r=RANKS, method="tipup") for x in (chunked, field))
    assert_same_fit(fit, expected)


def test_large_periods_are_centred_in_long_slabs():
    da = planted((70, 65, 60), n_time=5) + 100
    expected = (da - da.mean("time")).tfm.fit(r=RANKS)
    assert_close(da.tfm.fit(r=RANKS, center=True).factors, expected.factors)


def test_a_graph_that_computes_is_not_taken_for_a_file(field, monkeypatch):
    monkeypatch.setattr("xtfm._labels.data_access._MAX_STRETCH_BYTES", 2**20)
    squared = dask.array.Array(
        {"values": field.values, ("sq", 0, 0, 0, 0): (np.square, "values")},
        "sq",
        [(size,) for size in field.shape],
        float,
    )
    fits = (x.tfm.fit(r=RANKS) for x in (field.copy(data=squared), field**2))
    assert_same_fit(*fits)


def test_arithmetic_that_is_fused_with_the_read_is_kept(field, tmp_path, monkeypatch):
    monkeypatch.setattr("xtfm._labels.data_access._MAX_STRETCH_BYTES", 2**20)
    field.to_netcdf(tmp_path / "x.nc")
    with xr.open_dataarray(tmp_path / "x.nc", chunks={"a": 7}) as lazy:
        with dask.config.set({"optimization.fuse.active": False}):
            [fused] = dask.optimize(np.negative(lazy))
        assert_same_fit(fused.tfm.fit(r=RANKS), (-field).tfm.fit(r=RANKS))
