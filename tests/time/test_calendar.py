import datetime

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tests.support.helpers import RANKS, assert_identical_fit
from xtfm._time.calendar import Calendar

N = 40


def dates(freq, start="1999-03-01", **options):
    return xr.date_range(start, periods=N, freq=freq, **options)


def mid_months(**options):
    edges = list(xr.date_range("2001-03-01", periods=N + 1, freq="MS", **options))
    middles = [a + (b - a) / 2 for a, b in zip(edges, edges[1:], strict=False)]  # noqa: RUF007
    return xr.CFTimeIndex(middles) if options else pd.DatetimeIndex(middles)


REGULAR = {
    **{
        freq: dates(freq)
        for freq in ["MS", "ME", "QE", "YS", "YE", "W", "D", "6h", "30D"]
    },
    **{
        freq: pd.date_range("1999", periods=N, freq=freq)
        for freq in ["B", "BME", "BMS"]
    },
    "the 15th": dates("MS") + pd.Timedelta(days=14),
    "the 30th": pd.DatetimeIndex(
        [pd.Timestamp("1999-03-30") + pd.DateOffset(months=k) for k in range(N)]
    ),
    "mid-month": mid_months(),
    "mid-month noleap": mid_months(calendar="noleap"),
    "360-day years": dates("YS-JUN", calendar="360_day"),
    "noleap month ends": dates("ME", calendar="noleap"),
    "noleap days": dates("D", "2000-01-25", calendar="noleap"),
    "days over a clock change": dates("D", tz="Europe/Berlin"),
    "hours over a clock change": dates("h", "1999-10-30 12:00", tz="Europe/Berlin"),
    "quarters": pd.period_range("1999Q2", periods=N, freq="Q"),
    "years": pd.Index(range(1990, 1990 + N)),
    "every fifth year": pd.Index(range(1800, 1800 + 5 * N, 5)),
    "yyyymm": pd.Index(dates("MS").strftime("%Y%m").astype(int)),
    **{
        f"{form} by {freq} as {kind.__name__}": dates(freq, "1999-12-03")
        .strftime(form)
        .astype(kind)
        for form, freq in [
            ("%Y%m", "QS"),
            ("%Y%j", "D"),
            ("%Y%m%d", "D"),
            ("%Y%m%d", "MS"),
            ("%Y%m%d", "ME"),
            ("%Y%m%d", "B"),
            ("%Y%m%d%H", "18h"),
            ("%Y%m%d%H%M", "90min"),
        ]
        for kind in (int, float, str)
    },
    "yyyymmdd of 360 days": pd.Index(
        dates("D", "2001-02-10", calendar="360_day").strftime("%Y%m%d").astype(int)
    ),
    "yyyymmdd.f": pd.Index(
        [int(f"{x:%Y%m%d}") + x.hour / 24 for x in dates("6h", "2000-01-24")]
    ),
    "yyyyq": pd.Index([10 * (1990 + k // 4) + k % 4 + 1 for k in range(N)]),
    "quarters of a year": pd.Index(2000 + np.arange(N) / 4),
    "ddmmyyyy": dates("D").strftime("%d%m%Y"),
    "yymmdd over 1969": dates("D", "1968-12-20").strftime("%y%m%d").astype(int),
    **{
        f"day numbers by {freq} as {kind.__name__}": (
            pd.date_range("2020", periods=N, freq=freq) - pd.Timestamp("1899-12-30")
        ).days.astype(kind)
        for freq in ["MS", "ME", "QS", "YS", "B"]
        for kind in (int, float)
    },
    **{
        f"{step} days from day {first} of each year": pd.DatetimeIndex(
            [
                pd.Timestamp(year, 1, 1) + pd.Timedelta(days=day - 1)
                for year in range(2015, 2021)
                for day in range(first, 366, step)
            ][skip : skip + N]
        )
        for step, first, skip in [(8, 1, 25), (16, 1, 0), (16, 9, 0), (32, 1, 0)]
    },
    "three centuries": pd.date_range("1700", periods=N, freq="5000D", unit="s").as_unit(
        "ns"
    ),
    "early periods": pd.period_range("1500-01", periods=N, freq="M"),
    "early date objects": pd.Index([datetime.date(1500 + k, 7, 1) for k in range(N)]),
    "hours": pd.timedelta_range(0, periods=N, freq="h"),
    "text months": dates("MS").strftime("%Y-%m"),
    "text days": dates("MS").strftime("%Y-%m-%d"),
    "date objects": pd.Index([datetime.date(1990 + k, 7, 1) for k in range(N)]),
}


@pytest.mark.parametrize("kind", REGULAR)
def test_regular_calendars_continue(kind):
    index = REGULAR[kind]
    assert list(Calendar(index[:26], "time", "").next_labels(N - 26)) == list(
        index[26:]
    )


@pytest.mark.parametrize("kind", REGULAR)
def test_a_hole_is_found(kind):
    with pytest.raises(ValueError, match="1 in all"):
        Calendar(REGULAR[kind].delete(9), "time", "")


@pytest.mark.parametrize(
    "labels",
    [
        dates("YS").as_unit("ns"),
        dates("5000YS", use_cftime=True),
        pd.period_range("1999", periods=N, freq="Y"),
        pd.timedelta_range(0, periods=N, freq="1000D").as_unit("ns"),
        pd.Index(np.arange(N) * 10**17),
        REGULAR["yyyymm"],
        REGULAR["text months"],
        REGULAR["date objects"],
        REGULAR["BME"],
        REGULAR["%Y%m%d by MS as int"],
    ],
)
def test_steps_past_the_end_of_the_calendar(labels):
    with pytest.raises(ValueError, match="past the last date"):
        Calendar(labels, "time", "").next_labels(10**6)


@pytest.mark.parametrize("labels", [["2011-12", "2012-14"], ["32012020", "01022020"]])
def test_text_that_is_no_date(labels):
    with pytest.raises(ValueError, match="order in time is not known"):
        Calendar(pd.Index(labels), "time", "")


@pytest.mark.parametrize(
    "order", [slice(None, None, -1), np.random.default_rng(0).permutation(30)]
)
def test_lag_methods_sort_by_time(da, order):
    options = {"r": RANKS, "method": "tipup"}
    assert_identical_fit(da.isel(time=order).tfm.fit(**options), da.tfm.fit(**options))


def test_lag_methods_name_a_hole(da):
    holed = da.drop_isel(time=4)
    for attempt in (
        lambda x: x.tfm.fit(r=2, method="itopup"),
        lambda x: x.tfm.select_rank(method="tip-er"),
    ):
        with pytest.raises(ValueError, match="between 2000-04-01 and 2000-06-01"):
            attempt(holed)
    assert holed.drop_vars("time").tfm.fit(r=2, method="topup").converged


def test_labels_with_no_order_are_refused(da):
    with pytest.raises(ValueError, match="order in time is not known"):
        da.assign_coords(time=[f"t{k}" for k in range(30)]).tfm.fit(r=2, method="tipup")


@pytest.mark.parametrize("start", ["2024-01-01", "2024-01-04", "2024-01-06"])
@pytest.mark.parametrize("closing", [13, 19])
def test_hours_that_differ_by_weekday_continue(start, closing):
    every = pd.date_range(start, periods=6 * 7 * 24, freq="h")
    opens = np.array([9, 9, 10, 9, 9, 9, 24])[every.day_of_week]
    closes = np.array([closing] * 5 + [11, 0])[every.day_of_week]
    index = every[(every.hour >= opens) & (every.hour < closes)]
    known = len(index) * 2 // 3
    following = Calendar(index[:known], "time", "").next_labels(len(index) - known)
    assert list(following) == list(index[known:])
    with pytest.raises(ValueError, match="1 in all"):
        Calendar(index.delete(known + 1), "time", "")
