"""The widths of intervals, against planted truth."""

import numpy as np
import pytest
import xarray as xr

from xtfm._preprocess.effects.regression import estimate, sampling_variance


def walks(n_time, seed=0):
    steps = np.random.default_rng(seed).normal(size=(n_time, 20, 15))
    return xr.DataArray(steps.cumsum(axis=0), dims=["time", "a", "b"])


def test_short_and_long_gaps_each_get_their_own_width():
    da, rng = walks(200), np.random.default_rng(1)
    short = rng.random(da.shape) < 0.05
    since = np.arange(200)[:, None, None] - rng.integers(10, 150, da.shape[1:])
    found = da.where(~short & ((since < 0) | (since >= 40))).tfm.impute(level=0.9)
    covered = ((found["lower"] <= da) & (da <= found["upper"])).values
    width = (found["upper"] - found["lower"]).values
    deep, alone = (since >= 16) & (since < 24), short & ((since < -2) | (since > 42))
    assert 0.84 < covered[deep].mean() < 0.96
    assert 0.84 < covered[alone].mean() < 0.96
    assert np.median(width[deep]) > 3 * np.median(width[alone])


def test_past_the_backtest_intervals_widen_as_a_random_walks_do():
    found = walks(24).tfm.forecast(steps=64, level=0.9)
    width = (found["upper"] - found["lower"]).mean(["a", "b"]).values
    assert width[63] / width[31] == pytest.approx(2**0.5)
    assert (np.diff(width[15:]) > 0).all()


@pytest.mark.parametrize("groups", [[{0}, {1}], [{0}, {1}, {2}], [{0, 1}, {1, 2}]])
def test_the_effects_variance_is_that_of_their_linear_map(groups):
    groups, shape = list(map(frozenset, groups)), (3, 4, 2)
    units = np.eye(24).reshape(24, *shape)
    hat = sum(estimate(units, groups), 0 * units).reshape(24, 24)
    found = sampling_variance(np.full((1, *shape), 3.0), np.ones((1, *shape)), groups)
    np.testing.assert_allclose(found.ravel(), 3 * (hat**2).sum(axis=0))
