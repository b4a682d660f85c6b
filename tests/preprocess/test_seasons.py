"""Cycles and trends, against planted truth."""

import numpy as np
import pandas as pd
import pytest
import sparse
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import xtfm
from tests.support.helpers import assert_close, assert_same_fit, planted
from xtfm._cli import main

SIZES = np.random.default_rng(0).uniform(1, 2, (5, 4))


def on(dates, curve, noise=0.05, seed=0):
    """Give each cell a multiple of a curve, plus noise."""
    rng = np.random.default_rng(seed)
    values = rng.normal(np.multiply.outer(np.asarray(curve, float), SIZES), noise)
    return xr.DataArray(values, {"time": dates}, ("time", "a", "b"), name="x")


def rmse(errors):
    return float(np.sqrt((errors**2).mean()))


def months(dates):
    return np.array([3, 1, 4, 1, 5, 9, 2, 6, 5, 3, 5, 8])[np.asarray(dates.month) - 1]


def rush_hours(dates):
    return 5 * np.isin(dates.hour, [8, 17]) * (dates.day_of_week < 5) + np.sin(
        dates.hour / 4
    )


def summer(dates):
    length = 360 if getattr(dates, "calendar", "") == "360_day" else 365.25
    return 5 * np.cos(
        2 * np.pi * xr.DataArray(dates).dt.strftime("%j").values.astype(int) / length
    )


HOURS = pd.date_range("2023-09-20", periods=24 * 49, freq="h", tz="Europe/Berlin")
MONTHS = pd.date_range("2001-04", periods=120, freq="MS")
CASES = {
    "months": (MONTHS, months),
    "winters": (MONTHS[MONTHS.month.isin([12, 1, 2])], months),
    "leap years": (pd.date_range("2001", "2012-12-31"), summer),
    "weeks": (pd.date_range("2001", periods=600, freq="W"), summer),
    "360 days": (
        xr.date_range("2001", periods=1500, calendar="360_day", use_cftime=True),
        summer,
    ),
    "a clock change": (HOURS, rush_hours),
    "opening hours": (HOURS[(HOURS.hour >= 7) & (HOURS.hour < 19)], rush_hours),
}


@pytest.mark.parametrize("case", CASES)
def test_the_cycle_comes_back_at_later_dates(case):
    dates, curve = CASES[case]
    truth, cut = on(dates, curve(dates), 0), len(dates) * 3 // 4
    da = on(dates, curve(dates))
    fit, later = da[:cut].tfm.fit(r=1, deseasonalize=True), truth[cut:]
    tolerance = (
        0.12 if case == "weeks" else 0.05
    )  # A week's dates differ from year to year.
    assert rmse(fit.signal() - truth[:cut]) < tolerance
    assert rmse(fit.residuals(later)) < tolerance
    ahead = fit.forecast(len(later))
    assert ahead.indexes["time"].equals(later.indexes["time"])
    assert rmse(ahead - later) < 2 * tolerance
    assert_close(xtfm.open_fit(fit.to_dataset()).forecast(len(later)), ahead, 1e-12)


def test_the_loadings_are_those_of_the_anomalies():
    anomalies = planted((5, 4), (2, 2), n_time=120, noise=0.1)
    seasons = 30 * np.random.default_rng(1).normal(size=(12, 5, 4))[np.arange(120) % 12]
    fit = (anomalies + seasons).tfm.fit(r=2, deseasonalize=True)
    by_hand = anomalies.groupby("time.month") - anomalies.groupby("time.month").mean()
    expected = by_hand.tfm.fit(r=2)
    assert xtfm.subspace_distance(fit.loadings["a"], expected.loadings["a"]) < 0.05
    assert dict(fit.summary().facts)["scaling"] == "yearly cycle taken out, centred"
    assert "note" not in dict(fit.summary().facts)
    assert (
        "yearly cycle"
        in dict((anomalies + seasons).tfm.fit(r=2).summary().facts)["note"]
    )
    assert "note" not in dict(anomalies.tfm.fit(r=2).summary().facts)


@given(st.integers(0, 99), st.sampled_from([0, 0.2]), st.booleans())
def test_a_trend_is_each_cells_least_squares_line(seed, share, with_dates):
    rng = np.random.default_rng(seed)
    da = planted((4, 3), (1, 1), seed=seed) + np.arange(30)[:, None, None] * rng.normal(
        size=(4, 3)
    )
    da = da.where(rng.random(da.shape) >= share)
    da = da if with_dates else da.drop_vars("time")
    slopes = da.polyfit("time", 1)["polyfit_coefficients"].sel(degree=1)
    if with_dates:
        slopes = slopes * 86_400e9  # xarray counts nanoseconds.
    saved = da.tfm.fit(r=1, detrend=True, missing="zero").to_dataset()
    np.testing.assert_allclose(saved["trend"], slopes, 1e-7)


def test_a_trend_does_not_pass_for_a_season_and_goes_on():
    da = on(MONTHS, months(MONTHS) + (MONTHS - MONTHS[0]).days / 20)
    fit = da[:36].tfm.fit(r=1, deseasonalize=True, detrend=True)
    assert rmse(fit.forecast(24) - da[36:60]) < 0.2
    cycle = da[:36].tfm.fit(r=1, deseasonalize=True).to_dataset()["year_cycle"]
    expected = months(pd.date_range("2000", periods=12, freq="MS"))
    np.testing.assert_allclose(
        cycle[:, 0, 0] / SIZES[0, 0], expected - expected.mean(), atol=0.25
    )


def test_logs_gaps_and_another_time_zone():
    da = np.exp(on(HOURS, rush_hours(HOURS) / 5, 0.01))
    holed = da.where(np.random.default_rng(0).random(da.shape) > 0.2)
    # What the cycles leave is noise, whose factor converges slowly.
    fit = holed.tfm.fit(r=1, deseasonalize=True, transformation="log")
    assert rmse(np.log(fit.impute(holed) / da)) < 0.01
    in_utc = da.assign_coords(time=HOURS.tz_convert("UTC"))
    np.testing.assert_allclose(fit.residuals(in_utc), fit.residuals(da))


@pytest.mark.parametrize(
    "relabel",
    [
        lambda dates: dates.to_period("M"),
        lambda dates: dates.strftime("%b %Y"),
        lambda dates: 100 * dates.year + dates.month,
        lambda dates: dates.year + (dates.month - 0.5) / 12,
        lambda dates: dates + pd.offsets.MonthEnd(),
    ],
)
def test_any_spelling_of_the_months_has_the_same_cycle(relabel):
    da = on(MONTHS, months(MONTHS), 1)
    fits = (
        x.tfm.fit(r=1, deseasonalize=True)
        for x in (da, da.assign_coords(time=relabel(MONTHS)))
    )
    first, second = (fit.to_dataset()["year_cycle"] for fit in fits)
    assert_close(second, first, 0.01)


@pytest.mark.usefixtures("tiny_slabs")
def test_a_file_is_fitted_as_the_array_is(tmp_path):
    da = on(MONTHS, months(MONTHS), 1).where(lambda x: x < 15)
    da.to_netcdf(tmp_path / "in.nc")
    flags = f"-r 1 --deseasonalize --detrend -o {tmp_path / 'fit.nc'}".split()
    assert main(["fit", str(tmp_path / "in.nc"), *flags]) == 0
    expected = da.tfm.fit(r=1, deseasonalize=True, detrend=True)
    assert_same_fit(xtfm.open_fit(tmp_path / "fit.nc"), expected)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda da: da.drop_vars("time"), "needs dates"),
        (lambda da: da.assign_coords(time=range(1900, 2020)), "needs dates"),
        (lambda da: da[:20], "two full .* 20 periods, from 2001-04-01 to 2002-11-01"),
        (lambda da: da[::12], "two full"),
        (lambda da: da.copy(data=sparse.COO(da.values)), "sparse"),
    ],
)
def test_what_has_no_cycles_is_refused(change, cause):
    with pytest.raises(xtfm.InputError, match=cause):
        change(on(MONTHS, months(MONTHS))).tfm.fit(r=1, deseasonalize=True)


def test_a_fit_of_winters_knows_no_summer():
    da = on(MONTHS, months(MONTHS))
    fit = da[MONTHS.month < 4].tfm.fit(r=1, deseasonalize=True)
    with pytest.raises(xtfm.InputError, match="no such time of the year as 2001-04-01"):
        fit.transform(da)


def test_validation_learns_the_cycle_from_the_past_alone():
    da = on(MONTHS, months(MONTHS), 1)
    found = da.tfm.rolling_validation(r=1, train=60, test=30, deseasonalize=True)
    errors = da[30:90].tfm.fit(r=1, deseasonalize=True).residuals(da[90:])
    assert found[1] == pytest.approx(float((errors**2).mean()))


def test_intervals_allow_for_the_estimated_cycle():
    truth = xtfm.simulate({"a": 15, "b": 15}, 2, 120, rng=0, correlation=0)
    cycle = 5 * np.random.default_rng(0).normal(size=(12, 15, 15))[np.arange(120) % 12]
    da = (truth["data"] + cycle).assign_coords(time=MONTHS)
    found, signal = (
        da.tfm.fit(r=2, deseasonalize=True).inference(da).signal(),
        truth["signal"] + cycle,
    )
    inside = (found["lower"].values <= signal.values) & (
        signal.values <= found["upper"].values
    )
    assert 0.92 < inside.mean() < 0.98


def test_a_forecast_knows_the_weekend_after_the_clocks_change():
    da, cut = on(HOURS, 9 + rush_hours(HOURS), 0.5), 24 * 41
    found = da[:cut].tfm.forecast(steps=120, level=0.9)
    assert found.attrs["cycles"] == "day, week"
    # Older xarray cannot align dates that have a zone, unless they are the same.
    later = da[cut : cut + 120]
    assert rmse(found["estimate"] - later) < 0.6
    assert 0.85 < ((found["lower"] <= later) & (later <= found["upper"])).mean() < 0.96
    with pytest.warns(xtfm.XtfmWarning, match="the climatology of the season only"):
        obeyed = da[:cut].tfm.forecast(steps=120, season=24)
    assert obeyed.attrs["cycles"] == ""
    assert rmse(obeyed - later) > 1


def test_a_lost_year_is_filled_from_its_season():
    da = on(MONTHS, months(MONTHS), 0.3)
    found = da.where(da["time.year"] != 2005).tfm.impute()
    assert found.attrs["cycles"] == "year"
    assert rmse((found - da).sel(time="2005")) < 0.4


def test_data_with_no_cycle_is_treated_as_without_dates():
    da = planted(n_time=96).where(lambda x: abs(x) < 9)
    found = da.tfm.impute()
    assert found.attrs["cycles"] == found.attrs["second_dim"] == ""
    np.testing.assert_array_equal(found, da.drop_vars("time").tfm.impute())


def test_a_smooth_dim_is_interpolated_along():
    rng = np.random.default_rng(0)
    walks = rng.normal(size=(8, 3, 200)).cumsum(axis=-1)
    da = xr.DataArray(walks, {"depth": np.arange(200.0)}, ("time", "a", "depth"))
    hidden = rng.random(da.shape) < 0.2
    shuffled = da.where(~hidden).isel(depth=rng.permutation(200))
    found = shuffled.tfm.impute()
    assert found.attrs["second_dim"] == "depth"
    assert rmse((found.sortby("depth") - da).where(hidden)) < 0.95


@given(st.integers(0, 99), st.integers(1, 4))
def test_only_runs_within_the_limit_are_filled(seed, limit):
    da = planted((3, 2), (1, 1), seed=seed)
    da = da.where(np.random.default_rng(seed).random(da.shape) > 0.3)
    da[[0, -1]] = 1.0
    gaps = da.isnull().stack(cell=["a", "b"]).to_pandas()
    lengths = gaps.apply(lambda x: x.groupby((~x).cumsum()).transform("sum")) * gaps
    left = da.tfm.impute(limit=limit).isnull().values.reshape(gaps.shape)
    np.testing.assert_array_equal(left, lengths > limit)


def test_with_little_memory_a_fill_goes_without_cycles(monkeypatch):
    da = on(MONTHS, months(MONTHS), 0.3).where(lambda x: x["time.year"] != 2005)
    monkeypatch.setattr(
        "xtfm._analysis.impute.impute.memory_size", lambda: 10 * da.nbytes
    )
    with pytest.warns(xtfm.ImputationWarning, match="too little memory"):
        assert da.tfm.impute().attrs["cycles"] == ""


DAYS = pd.date_range("2001", periods=3 * 365)
STEPS = pd.date_range("2023-10-01", periods=24 * 60, freq="h", tz="UTC")


def daylight(dates):
    return 5 * np.cos(2 * np.pi * (dates.hour + dates.minute / 60) / 24)


@pytest.mark.parametrize(
    ("dates", "curve"),
    [
        (DAYS[DAYS.day_of_week < 5], summer),
        (DAYS[np.random.default_rng(0).random(len(DAYS)) < 0.5], summer),
        (DAYS[:700], summer),
        (STEPS[::5], daylight),
        (STEPS[::3].tz_convert("Europe/Berlin"), daylight),
        (
            STEPS + pd.to_timedelta(np.resize([2, -2, 0, 1, -1], len(STEPS)), "s"),
            daylight,
        ),
    ],
)
def test_uneven_records_lose_their_cycle_too(dates, curve):
    fit = on(dates, curve(dates)).tfm.fit(r=1, deseasonalize=True)
    assert rmse(fit.signal() - on(dates, curve(dates), 0)) < 0.07


def test_a_year_that_could_not_be_tried_is_told_of():
    fit = on(DAYS[:500], summer(DAYS[:500])).tfm.fit(r=1, deseasonalize=True)
    assert "does not hold the year twice" in dict(fit.summary().facts)["note"]


def test_a_cycle_in_a_few_large_cells_is_found():
    da = planted((60, 60), (1, 1), n_time=48, noise=1)
    da[:, :2, :2] += 50 * months(da.indexes["time"])[:, None, None]
    assert "year_cycle" in da.tfm.fit(r=1, deseasonalize=True).to_dataset()


def test_a_fit_whose_summers_were_masked_does_not_make_them_up():
    da = on(MONTHS, months(MONTHS))
    with pytest.warns(xtfm.MissingDataWarning):
        fit = da.where(da["time.month"] < 4).tfm.fit(r=1, deseasonalize=True)
    errors = xtfm.open_fit(fit.to_dataset()).residuals(da)
    np.testing.assert_array_equal(errors.isnull().all(["a", "b"]), MONTHS.month >= 4)


@pytest.mark.parametrize("hour", [6, 19])
def test_a_fit_of_opening_hours_knows_no_hour_beside_them(hour):
    da = on(HOURS, np.sin(HOURS.hour / 4))
    fit = da[(HOURS.hour >= 7) & (HOURS.hour < 19)].tfm.fit(r=1, deseasonalize=True)
    with pytest.raises(xtfm.InputError, match="no such time of the day"):
        fit.transform(da[HOURS.hour == hour])


def test_a_yearly_cycle_reaches_half_a_month_past_the_days_seen():
    days = xr.date_range("2001", "2003-12-31", calendar="noleap", use_cftime=True)
    da = on(days, summer(days))
    fit = da[np.isin(days.month, [4, 5, 6])].tfm.fit(r=1, deseasonalize=True)

    def factors_on(day):
        return fit.transform(da[:1].assign_coords(time=da.time.sel(time=f"2003-{day}")))

    for edge, near, far in [("04-01", "03-17", "03-16"), ("06-30", "07-15", "07-16")]:
        np.testing.assert_allclose(factors_on(near), factors_on(edge))
        with pytest.raises(xtfm.InputError, match="no such time of the year"):
            factors_on(far)


def test_whole_dates_are_filled_beside_a_smooth_dim_that_has_no_other_gaps():
    series = np.random.default_rng(0).normal(size=(60, 1, 2)).cumsum(axis=0)
    da = xr.DataArray(
        series + np.linspace(0, 1, 14)[:, None],
        {"x": np.arange(14.0)},
        ("time", "x", "b"),
    )
    holed = da.where(da["time"] % 7 != 3)
    assert rmse(holed.tfm.impute() - da) < 1.2 * rmse(holed.interpolate_na("time") - da)


@pytest.mark.parametrize("n_days", [30, 91])
def test_a_short_daily_record_has_a_weekly_cycle_only_if_it_was_planted(n_days):
    dates = pd.date_range("2021-04-01", periods=n_days)

    def scaling(curve, seed):
        fit = on(dates, curve, 0.3, seed).tfm.fit(r=1, deseasonalize=True)
        return dict(fit.summary().facts)["scaling"]

    for seed in range(12):
        shocks = np.random.default_rng(seed).normal(size=n_days + 1)
        weather = shocks[1:] + shocks[:-1] + np.arange(n_days) / 10
        assert "weekly" not in scaling(weather, seed)
    assert "weekly" in scaling(weather + 9 * (dates.day_of_week > 4), 0)
