"""The width of a forecast's intervals, against values worked out by hand."""

import numpy as np
import pytest
import xarray as xr
from scipy import signal, stats

from tests.support.helpers import RANKS, assert_close, labelled, planted


def first_order_series():
    return 3 + signal.lfilter([1], [1, -0.7], np.random.default_rng(0).normal(size=15))


def by_hand(y, steps):
    """Forecast an AR(1) by least squares: means, standard errors and degrees of freedom."""
    (slope, intercept), [squares], *_ = np.polyfit(y[:-1], y[1:], 1, full=True)
    pairs, horizons = len(y) - 1, np.arange(steps)
    shock = squares / (pairs - 2) * (1 + 2 / pairs)
    level = intercept / (1 - slope)
    means = level + slope ** (horizons + 1) * (y[-1] - level)
    return means, np.sqrt(shock * np.cumsum(slope ** (2 * horizons))), pairs - 2


@pytest.mark.filterwarnings("ignore::xtfm.MissingDataWarning")
@pytest.mark.parametrize("n_empty", [0, 2])
def test_the_horizon_counts_from_the_last_period_with_data(n_empty):
    y = first_order_series()
    da = labelled(np.outer(np.r_[y, [np.nan] * n_empty], [1, -2]))
    found = da.tfm.fit(r=1).forecast(3, level=0.8).sel(a="a1")
    means, errors, free = by_hand(-2 * y, n_empty + 3)
    assert found.attrs["lags"] == 1
    np.testing.assert_allclose(found["estimate"], means[n_empty:])
    np.testing.assert_allclose(found["std_error"], errors[n_empty:])
    np.testing.assert_allclose(
        found["upper"], stats.t.ppf(0.9, free, means, errors)[n_empty:]
    )


@pytest.mark.parametrize(
    ("standardize", "weighted"), [(True, False), (False, True), (True, True)]
)
def test_intervals_are_in_the_datas_units(da, standardize, weighted):
    weights = xr.DataArray(np.arange(1.0, 8), {"a": da.a}) if weighted else None
    unit = (da.std("time") if standardize else 1) / (weights if weighted else 1)
    mean = da.mean("time") * standardize
    scaled = (da - mean) / unit
    fit = da.tfm.fit(r=RANKS, standardize=standardize, weights=weights)
    plain = scaled.tfm.fit(r=RANKS)
    for ours, theirs in [(None, None), (da, scaled)]:
        found, expected = (
            fit.forecast(2, 0.9, da=ours),
            plain.forecast(2, 0.9, da=theirs),
        )
        assert_close(found["std_error"], expected["std_error"] * unit)
        assert_close(found["lower"], expected["lower"] * unit + mean)


def test_observations_add_each_cells_mean_squared_residual():
    da = planted(noise=3)
    da[:12, 1, 2] = da[:, 0, 0] = np.nan
    fit = da.tfm.fit(r=RANKS)
    of_signal, of_data = (fit.forecast(2, 0.9, da=x)["std_error"] for x in (None, da))
    noise = ((da - fit.signal()) ** 2).mean("time")
    assert_close(of_data**2, of_signal**2 + noise)
    assert (of_signal.isnull() == da.isnull().all("time")).all()
