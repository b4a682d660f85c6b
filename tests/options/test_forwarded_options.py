"""`select_rank` and `rolling_validation` honour each option that they pass on."""

import numpy as np
import pytest
import xarray as xr

import xtfm
from tests.support import oracle
from tests.support.helpers import RANKS, planted

WEIGHTS = xr.DataArray(np.arange(1.0, 8), {"a": [f"a{i}" for i in range(7)]})
PREPARATIONS = {
    "center": {"center": True},
    "standardize": {"standardize": True},
    "weights": {"weights": WEIGHTS[::-1]},
    "all": {"standardize": True, "weights": WEIGHTS},
    "zero": {"missing": "zero"},
}


@pytest.fixture(params=PREPARATIONS.values(), ids=PREPARATIONS)
def preparation(request):
    return request.param


def data_for(preparation):
    da = planted() + 2
    if "missing" in preparation:
        da[::4, 1, 2] = np.nan
    return da


def mean_and_gain(x, center=False, standardize=False, weights=None, missing=None):
    mean = x.mean(axis=0) if center or standardize else 0
    gain = 1 / x.std(axis=0) if standardize else 1
    return mean, gain * (1 if weights is None else WEIGHTS.values[:, None, None])


@pytest.mark.filterwarnings("ignore::xtfm.RankLimitWarning")
def test_select_rank_prepares_the_data(preparation):
    da = data_for(preparation)
    mean, gain = mean_and_gain(da.values, **preparation)
    x = np.nan_to_num((da.values - mean) * gain)
    found = da.tfm.select_rank(r_max=3, **preparation)
    expected = oracle.projected_criteria(x, 3, lambda trace: trace / 1000, growth=True)
    for dim, criterion in zip("abc", expected, strict=True):
        np.testing.assert_allclose(found.criterion[dim], criterion)


@pytest.mark.filterwarnings("ignore::xtfm.RankLimitWarning")
def test_select_rank_takes_a_limit_for_each_dim(da):
    found = da.tfm.select_rank(method="ie-er", r_max={"c": 3, "a": 4, "b": 2})
    assert [len(found.criterion[dim]) for dim in "abc"] == [4, 2, 3]
    assert (found.method, found.converged, found.n_iter) == ("ie-er", True, 1)
    expected = np.linalg.eigvalsh(oracle.m_hat(da.values, 0))[::-1]
    np.testing.assert_allclose(found.eigenvalues["a"], expected)


def test_select_rank_refuses_holes_only_for_lag_rules(da):
    holed = da.drop_isel(time=4)
    assert holed.tfm.select_rank().ranks == da.tfm.select_rank().ranks
    with pytest.raises(ValueError, match="between 2000-04-01 and"):
        holed.tfm.select_rank(method="tip-er")
    with pytest.raises(ValueError, match="31 periods"):
        da.tfm.select_rank(method="tip-er", lags=30)


def test_automatic_ranks_are_those_of_the_prepared_data():
    da = planted((12, 11, 10)) + 100
    assert tuple(da.tfm.fit(center=True).ranks.values()) == RANKS
    assert set(da.tfm.fit().ranks.values()) == {1}


def by_hand(da, estimator, **preparation):
    """Give the errors of two windows, each of 20 periods to train and 5 to test."""
    errors = []
    for start in (20, 25):
        past, future = da.values[start - 20 : start], da.values[start : start + 5]
        mean, gain = mean_and_gain(past, **preparation)
        past, scaled = (np.nan_to_num((x - mean) * gain) for x in (past, future))
        signal = oracle.signal(scaled, estimator(past, RANKS)) / gain + mean
        errors.append(np.nanmean((future - signal) ** 2))
    return errors


def test_rolling_validation_prepares_the_data(preparation):
    da = data_for(preparation)
    mse = da.tfm.rolling_validation(r=RANKS, train=20, test=5, **preparation)
    np.testing.assert_allclose(mse, by_hand(da, oracle.projected, **preparation))


def two_lags(x, ranks):
    matrices = (oracle.lagged_matrix(x, k, 2, outer=False) for k in range(3))
    return list(map(oracle.top, matrices, ranks))


def test_each_method_gets_its_own_options():
    da = planted(noise=3)
    estimators = {
        "initial": oracle.initial,
        "projected": lambda x, ranks: oracle.projected(x, ranks, steps=3),
        "joint": oracle.joint,
        "tipup": two_lags,
    }
    mse = da.tfm.rolling_validation(
        r=[RANKS, 1], method=list(estimators), train=20, test=5, steps=3, lags=2
    )
    for name, estimator in estimators.items():
        found = mse.sel(estimator=name, r="2,3,2")
        np.testing.assert_allclose(found, by_hand(da, estimator))
    assert (mse.attrs["train"], mse.attrs["test"]) == (20, 5)


def test_rolling_validation_passes_on_the_limits_of_an_iteration(da):
    options = {"r": RANKS, "method": "iterative", "train": 29, "max_iter": 1}
    with pytest.warns(xtfm.ConvergenceWarning, match="after 1 sweeps.*tol=1e-12"):
        da.tfm.rolling_validation(**options, tol=1e-12)
    assert da.tfm.rolling_validation(**options, tol=0.5).shape == (1,)


@pytest.mark.parametrize(
    "call",
    [xtfm.select_rank, lambda da, **k: xtfm.rolling_validation(da, train=29, **k)],
    ids=["select_rank", "rolling_validation"],
)
def test_missing_values_are_refused_on_request(da, call):
    da[3, 1, 2, 3] = np.nan
    with pytest.raises(ValueError, match="time=2000-04-01, a=a1, b=b2, c=c3"):
        call(da, missing="raise")
