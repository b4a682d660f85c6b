"""Time as spreadsheets and DataFrames keep it, and dates at the limits of their types."""

import calendar
import datetime
from contextlib import suppress
from zoneinfo import ZoneInfoNotFoundError

import numpy as np
import pandas as pd
import pytest

import xtfm
from xtfm._readers.timed_table import read_timed_table
from xtfm._time.calendar import Calendar
from xtfm._time.order import time_order
from xtfm._time.phases import clock_of

MONTHS = list(calendar.month_abbr)[1:]


def read(times, **options):
    rows = pd.DataFrame({"time": times, "k": "a", "v": np.arange(len(times))})
    return xtfm.read_table(rows, ["time", "k"], **options)


def years_down(titles):
    index = pd.MultiIndex.from_product(
        [[2018, 2019], ["a", "b"]], names=["year", "shop"]
    )
    values = np.arange(4 * len(titles)).reshape(4, -1)
    return pd.DataFrame(values, index, titles).reset_index(), values[::2].ravel()


@pytest.mark.parametrize(
    "dims", [[("year", "month"), "shop"], ["time", "shop"], ["year", "shop"]]
)
@pytest.mark.parametrize(
    ("titles", "freq"),
    [(MONTHS, "MS"), (range(1, 13), "MS"), (["Q1", "Q2", "Q3", "Q4"], "QS")],
)
def test_years_down_and_months_across_are_one_dim(dims, titles, freq, tmp_path):
    table, expected = years_down(titles)
    table.assign(Total=0).to_csv(tmp_path / "t.csv", index=False)
    da = xtfm.read_table(tmp_path / "t.csv", dims)
    assert list(da.indexes["time"]) == list(pd.date_range("2018", "2019-12", freq=freq))
    np.testing.assert_array_equal(da.sel(shop="a"), expected)


def test_months_across_can_stay_a_dim_and_the_command_line_joins_them(tmp_path):
    table, expected = years_down(MONTHS)
    dims = ["year", "month", "shop"]
    assert xtfm.read_table(table, dims).sel(year=2019, month="Feb", shop="a") == 25
    table.to_csv(tmp_path / "t.csv", index=False)
    da = read_timed_table([tmp_path / "t.csv"], dims).da
    np.testing.assert_array_equal(da.sel(shop="a"), expected)


def test_months_of_a_fiscal_year_are_not_put_in_one_calendar_year():
    with pytest.raises(xtfm.InputError, match="the year of each is not clear"):
        xtfm.read_table(years_down(MONTHS[3:] + MONTHS[:3])[0], ["time", "shop"])


def test_a_month_that_is_not_understood_is_named():
    with pytest.warns(UserWarning, match="Dec \\(p\\)"):
        xtfm.read_table(years_down([*MONTHS[:11], "Dec (p)"])[0], ["time", "shop"])


@pytest.mark.parametrize(
    ("blank", "count"), [([17], 36), ([17, 34, 35], 34), ([6, 7, 18, 19, 30, 31], 30)]
)
def test_a_blank_month_stays_unless_it_is_at_an_end_or_always_closed(
    blank, count, tmp_path
):
    k = np.arange(36)
    sales = np.where(np.isin(k, blank), np.nan, k)
    rows = {"year": 2020 + k // 12, "month": k % 12 + 1, "shop": "a", "sales": sales}
    pd.DataFrame(rows).to_csv(tmp_path / "t.csv", index=False)
    table = read_timed_table([tmp_path / "t.csv"], ["year", "month", "shop"])
    assert table.da.sizes["month"] == count


@pytest.mark.parametrize("texts", [["681231", "690101"], ["311268", "010169"]])
def test_six_digits_have_the_documented_century(texts):
    assert list(read(texts).indexes["time"].date) == [
        datetime.date(1968, 12, 31),
        datetime.date(1969, 1, 1),
    ]


def test_a_dataframe_keeps_its_instants_and_its_days_stay_dates():
    hours = pd.date_range("2020", periods=3, freq="h", tz="Europe/Berlin")
    assert list(read(hours).indexes["time"]) == list(hours)
    assert read(hours, where={"time": "2020-01-01T01:00:00"}).item() == 1
    days = pd.date_range("2020", periods=3)
    assert list(read(days.tz_localize("Europe/Berlin")).indexes["time"]) == list(days)


def test_offsets_give_utc_without_a_zone_database(monkeypatch):
    def absent(name):
        raise ZoneInfoNotFoundError(name)

    monkeypatch.setattr("xtfm._time.text.instants.ZoneInfo", absent)
    da = read(["2020-03-29 01:00+01:00", "2020-03-29 03:00+02:00"])
    assert list(da.indexes["time"].strftime("%H %z")) == ["00 +0000", "01 +0000"]


def test_day_numbers_have_the_cycle_of_their_months():
    months = pd.date_range("2020", periods=48, freq="MS")
    da = xtfm.simulate({"a": 4}, 1, 48, rng=0)["data"].assign_coords(time=months)
    da += 9 * np.cos(da["time.month"] * np.pi / 6)
    numbered = da.assign_coords(time=(months - pd.Timestamp("1899-12-30")).days)
    options = {"r": 1, "deseasonalize": True, "detrend": True}
    ahead = numbered.tfm.fit(**options).forecast(2)
    assert ahead["time"].values.tolist() == [45292, 45323]
    np.testing.assert_allclose(ahead, da.tfm.fit(**options).forecast(2))


def test_digits_that_may_have_the_day_or_month_first_are_refused():
    with pytest.raises(xtfm.InputError, match=r"'01102002' .* ambiguous.*%d%m%Y"):
        Calendar(pd.Index(["01102002", "01012003"]), "time")


@pytest.mark.parametrize(
    "start", ["0001", "1677-09-22", "1949-12-25", "2262-03", "9999-12"]
)
def test_no_dates_raise_anything_but_an_input_error(start):
    rng = np.random.default_rng(0)
    for unit, longest in [("h", 30), ("D", 3), ("M", 3), ("Y", 90)]:
        steps = np.cumsum(rng.integers(1, longest, 9)).astype(f"m8[{unit}]")
        dates = pd.DatetimeIndex((np.datetime64(start, unit) + steps).astype("M8[s]"))
        kinds = [dates, dates.tz_localize("UTC")]
        with suppress(ValueError, NotImplementedError):
            kinds += [dates.strftime(form).unique() for form in ("%d%m%Y", "%y%m%d")]
            kinds += [pd.Index(dates.date).unique(), dates.as_unit("ns")]
            kinds.append(kinds[-1] + pd.Timedelta(1, "ns"))
        for labels in kinds:
            with suppress(xtfm.InputError):
                clock_of(labels, "time")
                ordered = labels[time_order(labels, "time")]
                assert Calendar(ordered, "time").season >= 1
                assert len(Calendar(ordered, "time").with_skipped_labels()) >= len(
                    labels
                )
                assert len(Calendar(ordered, "time", "").next_labels(3)) == 3


def test_the_command_line_takes_years_down_by_the_year(tmp_path):
    table, expected = years_down(MONTHS)
    table.to_csv(tmp_path / "t.csv", index=False)
    da = read_timed_table([tmp_path / "t.csv"], ["year", "shop"]).da
    np.testing.assert_array_equal(da.sel(shop="a"), expected)


@pytest.mark.parametrize("answer", ["yes", True])
def test_questions_do_not_displace_the_values(answer):
    questions = ["Q1", "Q2", "Q3", "Q4"]
    table = years_down(questions)[0].assign(revenue=[50, 51, 52, 53])
    with pytest.raises(xtfm.InputError, match="value='revenue'"):
        xtfm.read_table(table, ["year", "shop"])
    table[questions] = answer
    da = xtfm.read_table(table, ["year", "shop"])
    assert da.values.tolist() == [[50, 51], [52, 53]]


def test_hours_in_utc_have_no_zone():
    hours = pd.date_range("2020", periods=5, freq="h")
    assert list(read(hours.tz_localize("UTC")).indexes["time"]) == list(hours)


def test_a_zone_is_kept_for_the_whole_column(monkeypatch):
    monkeypatch.setattr("xtfm._readers.containers.typed_files._PIECE_ROWS", 1)
    hours = pd.date_range("2020-03-28 23:00", periods=5, freq="h", tz="Europe/London")
    assert list(read(hours).indexes["time"]) == list(hours)


@pytest.mark.parametrize("hour", [0, 23])
def test_days_of_24_hours_are_not_moved(hour):
    days = pd.date_range(f"2017-09-01 {hour}:00", periods=400, tz="UTC")
    assert list(read(days.tz_convert("Europe/London")).indexes["time"]) == list(days)
