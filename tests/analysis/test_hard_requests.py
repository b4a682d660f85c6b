"""Requests that work, or are refused at once with their true cause."""

import dask.array
import numpy as np
import pandas as pd
import pytest
import sparse
import xarray as xr

import xtfm


@pytest.fixture
def data():
    return xtfm.simulate({"row": 8, "column": 8}, 2, 30, rng=0)["data"]


def test_a_break_test_of_one_sparse_dim_is_that_of_the_dense_array():
    dense = xtfm.simulate({"product": 12}, 2, 40, rng=0)["data"]
    thin = dense.copy(data=sparse.COO.from_numpy(dense.values))
    assert thin.tfm.break_test(r=2).p_values == dense.tfm.break_test(r=2).p_values


@pytest.mark.parametrize("call", ["break_test", "rolling_fit", "rolling_validation"])
def test_a_call_that_pools_no_members_says_what_to_pass(data, call):
    with pytest.raises(xtfm.InputError, match="Pass one member or their mean"):
        getattr(data.tfm, call)(ensemble_dim="row")


def test_the_distance_of_two_fits_asks_for_loadings(data):
    fit = data.tfm.fit(r=2)
    with pytest.raises(xtfm.InputError, match=r"TensorFactorFit.*fit.loadings\[dim\]"):
        xtfm.subspace_distance(fit, fit)


def test_many_factors_are_forecast_and_their_intervals_blame_the_ranks(monkeypatch):
    values = np.random.default_rng(0).normal(size=(12, 30, 30))
    fit = xr.DataArray(values, dims=("time", "a", "b")).tfm.fit(r=26, rotation=None)
    monkeypatch.setattr("xtfm._base.memory.memory_size", lambda: 10**6)
    assert fit.forecast(1).notnull().all()
    with pytest.raises(xtfm.InputError, match=r"ranks \(26, 26\).*Leave out level"):
        fit.forecast(1, 0.9)


def test_endless_work_is_refused(data):
    with pytest.raises(xtfm.InputError, match="above the limit"):
        data.tfm.fit(r=2, steps=10**9)
    many = xtfm.simulate({"row": 23, "column": 23}, 2, 10, rng=0)["data"]
    with pytest.raises(xtfm.InputError, match="529 panels"):
        many.tfm.outliers().plot(10**9)


def test_cycles_too_large_for_memory_are_refused_before_any_pass(monkeypatch):
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "1500")

    def unreadable(block):
        raise AssertionError

    values = dask.array.zeros((2000, 500, 800), chunks=(20, -1, -1))
    values = values.map_blocks(unreadable, meta=np.zeros((0, 0, 0)))
    dates = {"time": pd.date_range("2001", periods=2000)}
    with pytest.raises(xtfm.InputError, match="phases for each cell"):
        xr.DataArray(values, dates, ("time", "y", "x")).tfm.fit(r=2, deseasonalize=True)


def test_validation_warns_once_and_names_windows_and_ranks(data):
    with pytest.warns(xtfm.ConvergenceWarning) as caught:
        data.tfm.rolling_validation(
            r=[2, 3], method="iterative", max_iter=1, train=20, test=5
        )
    [warning] = caught
    assert str(warning.message).startswith(
        "In the training window from 0 with r=2 (and 3 more): "
    )
    assert "from 0 with r=3, from 5 with r=2, from 5 with r=3." in str(warning.message)


def test_a_weight_of_zero_under_intensity_costs_only_its_label(data):
    flows = np.exp(0.2 * data)
    weights = xr.DataArray(1.0 * (np.arange(8) != 3), dims="row")
    fit = flows.tfm.fit(r=2, transformation="intensity", weights=weights)
    signal = fit.signal()
    assert signal.isel(row=3).isnull().all()
    totals = [x.drop_isel(row=3).sum("column", skipna=False) for x in (signal, flows)]
    np.testing.assert_allclose(*totals)
    np.testing.assert_allclose(fit.residuals(flows), flows - signal, atol=1e-8)
