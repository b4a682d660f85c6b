"""Sparse data gives what the same values give when dense, and stays sparse."""

import tracemalloc
from itertools import combinations

import numpy as np
import pytest
import sparse
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure

import xtfm
from tests.support.helpers import RANKS, assert_close, assert_same_fit, planted
from xtfm._estimate.methods import METHODS
from xtfm._passes import sparse_periods
from xtfm._passes.executor import SILENT
from xtfm._ranks.rules import RULES

pytestmark = pytest.mark.filterwarnings(
    "ignore::xtfm.RankLimitWarning", "ignore:The rank rule"
)


def thinned(sizes=(7, 6, 9), n_time=12):
    da = abs(planted(sizes, RANKS[: len(sizes)], n_time))
    return da.where(da > da.quantile(0.7).item(), 0)


def packed(da):
    return da.copy(data=sparse.COO.from_numpy(da.values))


@pytest.fixture(autouse=True)
def never_dense(monkeypatch):
    monkeypatch.setattr(sparse.COO, "todense", None)


@pytest.mark.parametrize("method", [name for name in METHODS if name != "joint"])
def test_every_method(method):
    options = {"r": 2, "method": method, "center": True, "transformation": "sqrt"}
    da = thinned()
    assert_same_fit(packed(da).tfm.fit(**options), da.tfm.fit(**options))


@pytest.mark.parametrize(
    "options", [*({"method": name} for name in RULES), {"c": "adaptive"}], ids=str
)
def test_every_rule(options):
    da = thinned()
    ours, theirs = (x.tfm.select_rank(**options, r_max=4) for x in (packed(da), da))
    assert ours.ranks == theirs.ranks
    for dim in "abc":
        assert_close(ours.criterion[dim], theirs.criterion[dim], 1e-6)


@pytest.mark.usefixtures("tiny_slabs")
@settings(max_examples=10)
@given(
    st.permutations(["time", "a", "b", "c"]),
    st.booleans(),
    st.sampled_from([None, "log1p", "asinh"]),
    st.sampled_from([2, 0.7, "auto"]),
)
def test_a_fit_and_its_uses(order, center, transformation, r):
    da = thinned().transpose(*order)
    options = {"r": r, "center": center, "transformation": transformation}
    fit, expected = packed(da).tfm.fit(**options), da.tfm.fit(**options)
    fit = xtfm.open_fit(fit.to_dataset())
    assert_same_fit(fit, expected)
    assert_close(fit.signal(), expected.signal())
    assert_close(fit.residuals(da), expected.residuals(da))
    assert fit.summary().facts == expected.summary().facts
    later = da.isel(a=slice(None, None, -1), time=slice(5))
    assert_close(fit.transform(packed(later)), expected.transform(later))
    for by in (None, "c", ["a", "time"]):
        assert_close(
            fit.explained_variance(packed(later), by),
            expected.explained_variance(later, by),
        )


@pytest.mark.parametrize("sizes", [(300, 4), (3, 2100), (2100,), (9,)])
def test_long_dims_and_one_dim(sizes, monkeypatch):
    monkeypatch.setattr(
        "xtfm._passes.moments._MAX_THIN_BYTES", 1 + 10**5 * (sizes[0] != 3) * 100
    )
    da = thinned(sizes)
    assert_same_fit(packed(da).tfm.fit(r=2), da.tfm.fit(r=2))


def test_four_dims():
    values = np.random.default_rng(0).gamma(0.3, size=(12, 4, 3, 5, 7))
    da = xr.DataArray(values * (values > 0.2), dims=["time", *"abcd"])
    for method in ("projected", "tipup"):
        options = {"r": (3, 2, 2, 2), "method": method}
        assert_same_fit(packed(da).tfm.fit(**options), da.tfm.fit(**options))


@pytest.mark.parametrize("dtype", ["uint64", ">i8"])
@pytest.mark.parametrize("block_bytes", [1, 2**20])
def test_any_type_of_positions(dtype, block_bytes, monkeypatch):
    monkeypatch.setattr("xtfm._passes.sparse_periods.BLOCK_BYTES", block_bytes)
    da = thinned()
    odd = packed(da)
    odd.data.coords = odd.data.coords.astype(dtype)
    assert_same_fit(odd.tfm.fit(r=2), da.tfm.fit(r=2))


def trade(exporters="ABCDEF", importers="FBADCX"):
    """Flows with a third dim between the two of places, and NaN from each to itself."""
    da = thinned((6, 4, 6)).rename(a="exporter", c="importer")
    da = da.assign_coords(exporter=list(exporters), importer=list(importers))
    return da.where(da.exporter != da.importer)


@pytest.mark.parametrize(
    "options", [{}, {"center": True, "rotation": "varimax"}], ids=str
)
def test_self_trade_has_no_part_in_hub_flows_or_the_fit_by_label(options, tmp_path):
    da = trade()
    expected = da.tfm.fit(r=2, **options)
    packed(da.fillna(0)).tfm.fit(r=2, **options).to_netcdf(tmp_path / "fit.nc")
    fit = xtfm.open_fit(tmp_path / "fit.nc")
    for grouped in (False, True):
        xr.testing.assert_allclose(
            fit.hub_network(grouped=grouped), expected.hub_network(grouped=grouped)
        )
    for dim, shares in zip(da.dims[1:], fit._record.model.label_shares, strict=True):
        np.testing.assert_allclose(shares, expected.explained_variance(da, dim))


def test_domestic_flows_count_where_there_are_any():
    da = trade().fillna(0)
    da.loc["2000-02-01", "A", "b1", "A"] = 1
    xr.testing.assert_allclose(
        packed(da).tfm.fit(r=2).hub_network(), da.tfm.fit(r=2).hub_network()
    )


def test_chunks():
    da = thinned()
    chunked = packed(da).chunk(time=5, a=4)
    for options in ({"center": True}, {"method": "tipup"}):
        fit = chunked.tfm.fit(r=2, **options)
        assert_same_fit(fit, da.tfm.fit(r=2, **options))
    assert fit.transform(chunked).chunks
    assert_close(fit.transform(chunked), fit.factors)


def test_a_huge_array_takes_little_memory(tmp_path):
    rng, shape = np.random.default_rng(0), (4, 300, 300, 20_000)
    coords = np.array([rng.zipf(1.5, 30_000) % size for size in shape])
    dims = ("time", "exporter", "importer", "commodity")
    da = xr.DataArray(sparse.COO(coords, rng.random(30_000), shape), dims=dims)
    tracemalloc.start()
    fit = da.tfm.fit(r=2, center=True)
    fit.to_netcdf(tmp_path / "fit.nc")
    assert xtfm.open_fit(tmp_path / "fit.nc").signal().chunks
    assert fit.explained_variance(da) == pytest.approx(fit.explained_variance_ratio)
    fit.plot.hub_network(sel={"time": 1}, ax=Figure().subplots())
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 600e6  # One dense period would take 14 GB.


@pytest.mark.parametrize(
    "call",
    [
        lambda da: da.tfm.fit(r=2, standardize=True),
        lambda da: da.tfm.fit(r=2, effects="a"),
        lambda da: da.tfm.fit(r=2, method="joint"),
        lambda da: da.tfm.rolling_validation(r=2, train=10),
        lambda da: thinned().tfm.fit(r=2).residuals(da),
        lambda da: thinned().tfm.fit(r=2).impute(da),
        lambda da: thinned().tfm.fit(r=2, center=True).transform(da),
    ],
)
def test_the_rest_is_refused_with_the_way_to_dense_data(call, monkeypatch):
    with pytest.raises(ValueError, match=r"da\.as_numpy\(\)"):
        call(packed(thinned()))
    monkeypatch.undo()
    call(packed(thinned()).as_numpy())


@pytest.mark.parametrize(
    ("value", "message"), [(np.nan, "fillna"), (np.inf, "infinite"), (-2, "asinh")]
)
def test_bad_values_are_named(value, message):
    da = thinned()
    fit = da.tfm.fit(r=1, transformation="sqrt")
    da[3, 1, 2, 3] = value
    for call in (fit.transform, lambda x: x.tfm.fit(r=1, transformation="sqrt")):
        with pytest.raises(
            ValueError, match="time=2000-04-01, a=a1, b=b2, c=c3"
        ) as error:
            call(packed(da))
        assert message in str(error.value)


def test_another_fill_value_is_refused(monkeypatch):
    monkeypatch.undo()  # The package makes fillna's scalar dense.
    da = thinned()
    holed = da.copy(
        data=sparse.COO.from_numpy(da.where(da > 0).values, fill_value=np.nan)
    )
    with pytest.raises(ValueError, match=r"da\.fillna\(0\)"):
        holed.tfm.fit(r=2)
    assert_same_fit(holed.fillna(0).tfm.fit(r=2), da.tfm.fit(r=2))


@pytest.mark.parametrize("n_periods", [1, 3, 5])
def test_any_span_is_cut_from_the_converted_pieces(n_periods, monkeypatch):
    monkeypatch.setattr(sparse_periods, "block_periods", lambda *_: n_periods)
    da = thinned()
    executor = sparse_periods.sparse_executor(packed(da).data, range(4), SILENT)
    for start, stop in combinations(range(len(da) + 1), 2):
        block, expected = executor.read(slice(start, stop)), da.values[start:stop]
        assert block.shape == expected.shape
        found = block.matrix.toarray().reshape(block.shape)
        np.testing.assert_array_equal(found, expected)
