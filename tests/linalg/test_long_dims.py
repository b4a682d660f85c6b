"""Dims too long for their square matrices give the same fit without them."""

import numpy as np
import pytest
import xarray as xr

import xtfm
from tests.support.helpers import assert_close, assert_same_fit, planted
from xtfm._estimate.methods import METHODS
from xtfm._linalg import eigen
from xtfm._passes import moments
from xtfm._passes.panel import Panel


@pytest.fixture(params=["thin", "streamed", "implicit"])
def shrink_limits(request, monkeypatch):
    """Give a function after which a dim of 60 counts as very long."""

    def shrink():
        monkeypatch.setattr(moments, "_ALWAYS_SQUARE", 10)
        monkeypatch.setattr(moments, "MAX_SQUARE", 50)
        if request.param == "implicit":
            monkeypatch.setattr(moments, "_MAX_THIN_BYTES", 1)
        if request.param == "streamed":
            monkeypatch.setattr(moments, "_MAX_THIN_BYTES", 9000)
            monkeypatch.setattr(moments, "_HELD_BYTES", 5000)
        [matrix] = moments.grams(Panel.of(np.ones((12, 60, 4))), [0], 1)
        kinds = {
            "thin": "HeldFibres",
            "streamed": "StreamedFibres",
            "implicit": "Implicit",
        }
        assert type(getattr(matrix, "fibres", matrix)).__name__ == kinds[request.param]

    return shrink


@pytest.mark.parametrize(
    "options", [{"r": (3, 2)}, {}, {"r": (3, 2), "method": "initial", "center": True}]
)
@pytest.mark.parametrize("chunked", [False, True])
def test_same_fit(shrink_limits, options, chunked):
    da = planted((60, 4), (3, 2), n_time=12)
    expected = da.tfm.fit(**options)
    shrink_limits()
    fit = (da.chunk(time=5) if chunked else da).tfm.fit(**options)
    assert_same_fit(fit, expected)
    np.testing.assert_allclose(fit.eigenvalues["a"][:3], expected.eigenvalues["a"][:3])


@pytest.mark.parametrize("method", METHODS)
def test_every_method(shrink_limits, method):
    da = planted((60, 4), (3, 2), n_time=12)
    expected = da.tfm.fit(r=(3, 2), method=method)
    shrink_limits()
    assert_same_fit(da.tfm.fit(r=(3, 2), method=method), expected)


@pytest.mark.parametrize("method", ["tcorth", "top-er", "itip-ic"])
def test_rival_rank_rules(shrink_limits, method):
    da = planted((60, 4), (3, 2), n_time=12)
    expected = da.tfm.select_rank(method=method, r_max=4)
    shrink_limits()
    assert da.tfm.select_rank(method=method, r_max=4).ranks == expected.ranks


def test_more_factors_than_periods(shrink_limits):
    da = planted((60,), (2,), n_time=3)
    shrink_limits()
    with pytest.warns(xtfm.RankDeficiencyWarning):
        fit = da.tfm.fit(r=5)
    assert_close(fit.signal(), da)
    np.testing.assert_allclose(
        fit.loadings["a"].values.T @ fit.loadings["a"].values, 60 * np.eye(5), atol=1e-9
    )


def test_a_really_long_dim_matches_the_svd():
    da = planted((30_000,), (3,), n_time=20)
    expected = np.linalg.svd(da.values, full_matrices=False).Vh[:3].T
    assert xtfm.subspace_distance(da.tfm.fit(r=3).loadings["a"], expected) < 1e-10


def test_the_iteration_survives_restarts_and_reports_failure(monkeypatch):
    values = np.linspace(2, 1, 400)[:, np.newaxis]
    found = eigen.Implicit(lambda v: values * v, 400).top(3)
    np.testing.assert_allclose(abs(found.vectors), np.eye(400, 3), atol=1e-6)
    monkeypatch.setattr(eigen, "_MAX_PRODUCTS", 2)
    with pytest.warns(xtfm.ConvergenceWarning, match="not converged"):
        eigen.Implicit(lambda v: values * v, 400).top(3)


@pytest.mark.filterwarnings("ignore::xtfm.RankLimitWarning")
@pytest.mark.parametrize("method", ["pe-gr", "pe-er", "ie-er"])
@pytest.mark.parametrize("r_max", [3, 4])
def test_ratio_rules_judge_every_rank_up_to_the_limit(shrink_limits, method, r_max):
    da = planted((60, 4), (3, 2), n_time=12)
    expected = da.tfm.select_rank(method=method, r_max=r_max).criterion["a"]
    shrink_limits()
    found = da.tfm.select_rank(method=method, r_max=r_max)
    assert found.ranks["a"] == 3
    np.testing.assert_allclose(found.criterion["a"], expected, rtol=1e-3)


@pytest.mark.parametrize("dtype", ["f4", "i2"])
def test_a_lazy_file_gives_the_same_fit(shrink_limits, dtype, tmp_path):
    da = (100 * planted((60, 4), (3, 2), n_time=12)).astype(dtype)
    da.to_netcdf(tmp_path / "data.nc")
    expected = da.tfm.fit(r=(3, 2), center=True)
    shrink_limits()
    with xr.open_dataarray(tmp_path / "data.nc") as lazy:
        assert_same_fit(lazy.tfm.fit(r=(3, 2), center=True), expected)
