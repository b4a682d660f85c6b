import numpy as np
import pytest
import xarray as xr

from tests.support import oracle
from tests.support.helpers import RANKS


@pytest.mark.parametrize("standardize", [False, True])
def test_follows_the_formula(da, standardize):
    mse = da.tfm.rolling_validation(r=RANKS, train=12, test=5, standardize=standardize)
    expected = []
    for start in (12, 17, 22):
        past, future = da.values[start - 12 : start], da.values[start : start + 5]
        mean, scale = (past.mean(axis=0), past.std(axis=0)) if standardize else (0, 1)
        loadings = oracle.projected((past - mean) / scale, RANKS)
        signal = oracle.signal((future - mean) / scale, loadings) * scale + mean
        expected.append(np.mean((future - signal) ** 2))
    np.testing.assert_allclose(mse, expected)
    np.testing.assert_array_equal(mse.time, da.time[[12, 17, 22]])


@pytest.mark.filterwarnings("ignore::xtfm.ZeroFillWarning")
def test_candidates_are_labelled(da, tmp_path):
    da[:, 0, 0] = np.nan
    options = {"train": 20, "test": 5, "lags": 2}
    mse = (
        da[::-1]
        .chunk(time=15)
        .tfm.rolling_validation(r=[1, RANKS], method=["initial", "tipup"], **options)
    )
    fit = da[:20].tfm.fit(r=RANKS, method="tipup", lags=2)
    expected = (fit.residuals(da[20:25]) ** 2).mean()
    assert mse.dims == ("estimator", "r", "time")
    assert mse.sel(estimator="tipup", r="2,3,2")[0] == pytest.approx(float(expected))
    mse.to_netcdf(tmp_path / "mse.nc")
    xr.testing.assert_equal(xr.load_dataarray(tmp_path / "mse.nc"), mse)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"train": 30}, "need 31 periods"),
        ({"r": [2, 3, 2]}, "pass a tuple"),
        ({"r": [2, 9]}, "can hold"),
        ({"method": ["initial", "pca"]}, "'pca'"),
        ({"lags": 2}, "no argument 'lags'"),
        ({"train": 1, "center": True}, "window from 2000-01-01"),
    ],
)
def test_bad_arguments(da, options, message):
    with pytest.raises(ValueError, match=message):
        da.tfm.rolling_validation(**{"r": 2, "train": 10} | options)


@pytest.mark.parametrize("method", ["projected", ["iterative", "projected"]])
def test_limits_of_the_iteration_reach_every_window_with_gaps(da, method):
    da[:15].values[np.random.default_rng(0).random(da[:15].shape) < 0.2] = np.nan
    options = {"r": RANKS, "tol": 0.5}
    mse = da.tfm.rolling_validation(method=method, train=10, test=10, **options)
    mse = mse if isinstance(method, str) else mse.sel(estimator="projected")
    loose, tight = (
        (da[:10].tfm.fit(**given).residuals(da[10:20]) ** 2).mean().item()
        for given in (options, {"r": RANKS})
    )
    assert mse[0].item() == pytest.approx(loose, rel=1e-10)
    assert loose != pytest.approx(tight, rel=1e-4)
    with pytest.raises(ValueError, match="no argument 'max_iter'"):
        da[15:].tfm.rolling_validation(r=RANKS, train=10, max_iter=3, missing="zero")


def test_standardized_trade_gives_one_error_in_any_unit(trade):
    options = {"r": (4, 4, 6), "train": 10, "test": 4, "standardize": True}
    kilotonnes, kilograms = (
        (trade.astype(float) * unit).tfm.rolling_validation(**options) / unit**2
        for unit in (1e-3, 1e3)
    )
    np.testing.assert_allclose(kilotonnes, kilograms, rtol=1e-6)


@pytest.mark.parametrize("gaps", [False, True])
@pytest.mark.parametrize(
    "options", [{}, {"center": True}, {"transformation": "asinh", "effects": ["a"]}]
)
def test_shared_work_gives_the_errors_of_separate_fits(da, options, gaps):
    da = da[:17].copy()
    if gaps:
        da[13, 0, 0, 0] = np.nan
    ranks = [1, (2, 3, 2), 3]
    found = da.tfm.rolling_validation(r=ranks, train=9, test=2, **options)
    for k, window in np.ndindex(found.shape):
        start = 2 * window
        fit = da[start : start + 9].tfm.fit(r=ranks[k], **options)
        expected = (fit.residuals(da[start + 9 : start + 11]) ** 2).mean()
        assert found[k, window].item() == pytest.approx(expected.item(), rel=1e-6)
