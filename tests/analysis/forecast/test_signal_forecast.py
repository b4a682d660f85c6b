import numpy as np
import pytest
import xarray as xr
from statsmodels.tsa.api import VAR
from threadpoolctl import threadpool_limits

import xtfm
from tests.support.helpers import RANKS, assert_close, example, labelled, planted
from tests.time.test_calendar import REGULAR


def second_order_series(n_time=2000):
    rng = np.random.default_rng(0)
    first, second = (
        np.array([[0.3, 0.5], [-0.4, 0.2]]),
        np.array([[0.3, 0], [0.4, -0.3]]),
    )
    y = rng.normal(size=(n_time, 2))
    for t in range(2, n_time):
        y[t] += 1 + first @ y[t - 1] + second @ y[t - 2]
    return y


def test_matches_statsmodels():
    y = second_order_series()
    ours = labelled(y).tfm.fit(r=2).forecast(5, level=0.9)
    assert (ours.attrs["model"], ours.attrs["lags"]) == ("full", 2)
    middle, lower, _ = VAR(y).fit(2).forecast_interval(y[-2:], 5, alpha=0.1)
    np.testing.assert_allclose(ours["estimate"], middle)
    np.testing.assert_allclose(
        ours["estimate"] - ours["lower"], middle - lower, rtol=5e-3
    )


@pytest.mark.parametrize("kind", [None, "promax"])
def test_does_not_depend_on_the_rotation(trade_fit, kind):
    expected, turned = (
        fit.forecast(3, 0.9) for fit in (trade_fit, trade_fit.rotate(kind))
    )
    for name in expected:
        assert_close(turned[name], expected[name])


def test_more_factors_than_periods(trade):
    fit = trade[:-2].tfm.fit(r=(4, 4, 6))
    forecast = fit.forecast(2)
    assert forecast.attrs["components"] == 4
    assert (forecast.isnull() == trade[-2:].isnull()).all()
    target = fit.inverse_transform(fit.transform(trade[-2:]))
    assert ((forecast - target) ** 2).sum() < (
        (fit.signal().mean("time") - target) ** 2
    ).sum()


@pytest.mark.parametrize("kind", REGULAR)
def test_the_time_index_continues(kind):
    index = REGULAR[kind]
    da = planted(n_time=len(index)).assign_coords(
        time=index, step=("time", range(len(index)))
    )
    forecast = da[:-3][::-1].tfm.fit(r=2).forecast(3)
    assert list(forecast.indexes["time"]) == list(index[-3:])
    np.testing.assert_allclose(
        forecast, planted(n_time=len(index))[:-3].tfm.fit(r=2).forecast(3)
    )


def test_a_cycle_is_continued_in_the_datas_units_across_empty_periods(tmp_path):
    phase = np.arange(66)[:, None] * np.pi / 6 + np.arange(5)
    da = labelled(280 + np.arange(1, 6) * np.sin(phase)).assign_attrs(units="K")
    past = da[:60].copy()
    past[[20, 59]] = np.nan
    with pytest.warns(xtfm.MissingDataWarning):
        fit = past.T.tfm.fit(r=3, weights=xr.DataArray(np.arange(1.0, 6), {"a": da.a}))
    forecast = fit.forecast(6)
    assert_close(forecast, da[60:], 1e-6)
    assert (forecast.dims, forecast.attrs["units"]) == (("a", "time"), "K")
    fit.forecast(2, 0.9).to_netcdf(tmp_path / "forecast.nc")


def test_no_stale_coordinates_or_ranges(da):
    da = da.assign_coords(level=500, step=("time", range(30)), age=da.copy().variable)
    da.time.attrs = {"actual_range": [0, 29], "axis": "T"}
    forecast = da.tfm.fit(r=2).forecast(2, 0.9, da=da.assign_coords(level=850))
    assert set(forecast.coords) == {*da.dims, "level"}
    assert (forecast["level"], forecast.time.attrs) == (500, {"axis": "T"})


def test_explosive_and_constant_series_stay_finite():
    growing = labelled(np.outer(1.3 ** np.arange(30), [1.0, 2.0])).tfm.fit(r=1)
    assert growing.forecast(500).max() < 1000 * growing.signal().max()
    np.testing.assert_allclose(labelled(np.ones((9, 3))).tfm.fit(r=1).forecast(2), 1)


@pytest.mark.parametrize("n_time", range(3, 12))
def test_few_periods(n_time):
    forecast = (
        planted(n_time=n_time).drop_vars("time").tfm.fit(r=RANKS).forecast(2, 0.9)
    )
    assert (forecast["upper"] > forecast["lower"]).all()
    assert list(forecast.time) == [n_time, n_time + 1]


def errors_over_many_futures(rng, n_time=300, rho=0.7):
    """Score one forecast against the next period under each of 300 later shocks."""
    truth = xtfm.simulate(dict.fromkeys("abc", 10), 3, n_time + 300, rho, 0, rng)
    past, signal = truth["data"][:n_time], truth["signal"].values
    shocks = signal[n_time:] - rho * signal[n_time - 1 : -1]
    futures = rho * signal[n_time - 1] + shocks
    noise = (truth["data"].values - signal)[n_time:]
    fit = past.tfm.fit(r=3)
    narrow, wide = fit.forecast(1, 0.95), fit.forecast(1, 0.95, da=past)
    coverages = (
        np.mean((found["lower"].values <= actual) & (actual <= found["upper"].values))
        for found, actual in [(narrow, futures), (wide, futures + noise)]
    )
    errors = narrow["estimate"].values - futures
    return np.mean(errors**2), np.mean(shocks**2), *coverages


def test_near_the_true_model_with_intervals_that_cover():
    rng = np.random.default_rng(0)
    with threadpool_limits(1):  # On busy cores, BLAS's threads wait for each other.
        found = [errors_over_many_futures(rng) for _ in range(8)]
    ours, ideal, of_signal, of_data = np.mean(found, axis=0)
    assert ideal <= ours <= 1.05 * ideal
    assert 0.94 <= of_signal <= 0.96
    assert 0.94 <= of_data <= 0.96


def test_the_study_of_forecasts_sees_noise_only_in_the_data():
    study, rng = example("messy_data_study"), np.random.default_rng(0)
    found = study.forecast_errors(study.Design((10, 10, 10), 40, 0.7), rng)
    for model in ("xtfm", "true model"):
        noise = found[model, "MSE of data"] - found[model, "MSE of signal"]
        assert noise == pytest.approx(1, abs=0.6)


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda da: da.tfm.fit(r=2).forecast(0), "steps=0"),
        (lambda da: da.tfm.fit(r=2).forecast(1, level=90), "below 1"),
        (lambda da: da.tfm.fit(r=2).forecast(1, da=da), "pass level"),
        (lambda da: da.tfm.fit(r=2).forecast(10**9), "above the limit"),
        (lambda da: da.tfm.fit(r=2).forecast(10**400), "above the limit"),
        (lambda da: da.tfm.fit(r=2).forecast(1, level=10**400), "below 1"),
        (lambda da: da.tfm.fit(r=2).forecast(200_000), "past the last date"),
        (
            lambda da: planted((40, 40), (40, 40)).tfm.fit(r=40).forecast(10**6),
            "GB of memory",
        ),
        (lambda da: da[:2].tfm.fit(r=2).forecast(1), "at least 3"),
        (
            lambda da: da.drop_isel(time=4).tfm.fit(r=2).forecast(1),
            "between 2000-04-01 and",
        ),
    ],
)
def test_refusals(da, attempt, message):
    with pytest.raises(ValueError, match=message):
        attempt(da)
