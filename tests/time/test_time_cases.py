"""Time as users write it, in Python and on the command line, with the advice followed."""

import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xtfm
from tests.support.helpers import ROOT, planted
from xtfm._cli import main
from xtfm._labels.formatting import label_text

CASES = ROOT / "tests" / "cases"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(command, name, dims, *flags):
    arguments = [command, str(CASES / name), "--dims", *dims.split(), *flags]
    assert main([*arguments, "-o", "out.csv"]) == 0
    return pd.read_csv("out.csv", dtype={0: str})


def one_series(texts, name="time", **options):
    rows = pd.DataFrame({name: texts, "k": "a", "v": np.arange(len(texts))})
    rows.to_csv("t.csv", index=False)
    return xtfm.read_table("t.csv", [name, "k"], **options)


@pytest.mark.parametrize(
    ("name", "dims", "following"),
    [
        ("months_with_dots.csv", ["time", "geo"], "2022-01-01"),
        ("german_months.csv", ["time", "geo"], "2021-01-01"),
        ("year_dot_month.csv", ["time", "geo"], "2021-01-01"),
        ("short_dates.csv", ["time", "geo"], "2021-04-01"),
        ("fiscal_years.csv", ["time", "geo"], "2022-23"),
        ("half_years.csv", ["time", "geo"], "2021-S1"),
        ("year_and_month_name.csv", [("year", "month"), "geo"], "2021-01-01"),
        ("year_and_quarter_code.csv", [("year", "period"), "geo"], "2022-01-01"),
        ("utc_offsets.csv", ["time", "site"], "2023-10-29 07:00:00+01:00"),
        ("hour_24.csv", ["time", "site"], "2023-05-03 01:00:00"),
    ],
)
def test_periods_are_read_in_order_and_continued(name, dims, following):
    da = xtfm.read_table(CASES / name, dims)
    # Each file lists its periods in order.
    np.testing.assert_array_equal(
        da.values.ravel(), pd.read_csv(CASES / name).iloc[:, -1]
    )
    assert label_text(da.tfm.forecast(steps=1).indexes["time"][0]) == following
    words = " ".join(name for dim in dims for name in np.atleast_1d(dim))
    assert run("forecast", name, words, "--steps", "1").iloc[0, 0] == following


def test_a_plain_list_keeps_the_year_and_the_month_apart():
    da = xtfm.read_table(CASES / "year_and_month_name.csv", ["year", "month", "geo"])
    assert da.sel(year=2020, month="Feb", geo="AT") == 102.5


@pytest.mark.parametrize(
    ("texts", "following"),
    [
        ([f"2020-W{week}" for week in range(47, 54)], "2021-W01"),
        ([f"{2019 + quarter / 4}" for quarter in range(1, 8)], "2021"),
        ([f"FY{year}" for year in range(2015, 2022)], "FY2022"),
        ([f"23.12.{day}" for day in range(26, 32)] + ["24.01.01"], "2024-01-02"),
        ([f"{day}-12-23" for day in range(25, 32)], "2024-01-01"),
        ([f"{day}122023" for day in range(26, 32)] + ["1012024"], "2024-01-02"),
        ([f"{day}1223" for day in range(26, 32)] + ["010124"], "2024-01-02"),
        ([f"01.01.{year}" for year in range(10, 17)], "2017-01-01"),
    ],
)
def test_more_spellings(texts, following):
    da = one_series(texts)
    assert da.values.ravel().tolist() == list(range(len(texts)))
    assert label_text(da.tfm.forecast(steps=1).indexes["time"][0]) == following


@pytest.mark.parametrize(
    ("name", "texts", "expected"),
    [
        ("week", ["2022-01", "2022-02"], ["2022-01-03", "2022-01-10"]),
        ("quarter", ["2022-01", "2022-02"], ["2022-01-01", "2022-04-01"]),
        ("quarter", ["2022-01", "2022-04"], ["2022-01-01", "2022-04-01"]),
        ("year", ["99", "0", "1"], ["1999", "2000", "2001"]),
    ],
)
def test_a_columns_name_says_what_its_numbers_are(name, texts, expected):
    assert list(map(label_text, one_series(texts, name).indexes[name])) == expected


def test_one_day_of_each_year_may_have_had_its_year_first():
    with pytest.warns(xtfm.FrequencyWarning, match="four digits"):
        one_series(["24/01/01", "24/01/02", "24/01/03"])


def test_nanoseconds_stay_apart():
    stamps = pd.date_range("2024-01-01", periods=3, freq="100ns")
    assert one_series(stamps).indexes["time"].tolist() == stamps.tolist()


@pytest.mark.parametrize(
    ("name", "dims", "culprit"),
    [
        ("unknown_week.csv", ["time", "geo"], "'2020-W99'"),
        ("partial_year.csv", ["Time", "Country"], "'2024 through October'"),
    ],
)
def test_the_label_that_is_no_date_is_named_and_no_advice_keeps_its_order(
    name, dims, culprit
):
    with pytest.raises(xtfm.InputError, match=f"labels {culprit} cannot") as caught:
        xtfm.read_table(CASES / name, dims).tfm.forecast(dims[0], steps=1)
    assert "reset_index" not in str(caught.value)


def test_a_break_is_found_in_months_with_dots():
    da = xtfm.simulate({"row": 12, "column": 10}, 2, 96, rng=0)["data"]
    da[60:, 3] *= -1
    months = pd.date_range("2010", periods=96, freq="MS")
    da.assign_coords(time=months.strftime("%m.%Y")).to_dataframe().to_csv("t.csv")
    test = xtfm.read_table("t.csv", ["time", "row", "column"]).tfm.break_test(r=2)
    assert test.p_values["row"] < 0.01
    assert abs(test.dates["row"] - months[60]) < pd.Timedelta(days=100)


def test_no_date_that_does_not_exist_is_written():
    days = pd.date_range("2021-01-26", "2021-03-05")
    rows = pd.DataFrame({"year": days.year % 100, "month": days.month, "day": days.day})
    rows.assign(site="a", v=np.arange(len(days))).to_csv("t.csv", index=False)
    filled = run("impute", Path("t.csv").resolve(), "year month day site")
    assert filled["time"].tolist() == days.strftime("%Y-%m-%d").tolist()
    assert len(run("impute", "year_month_day.csv", "year month day site")) == 43


@pytest.mark.parametrize("columns", ["year month day hour", "date time"])
def test_an_hour_in_a_column_of_its_own(columns):
    hours = pd.date_range("2021-02-27", periods=72, freq="h")
    parts = {name: getattr(hours, name) for name in columns.split()}
    pd.DataFrame(parts).assign(site="a", v=np.arange(72)).to_csv("t.csv", index=False)
    ahead = run("forecast", Path("t.csv").resolve(), f"{columns} site", "--steps", "2")
    assert ahead["time"].tolist() == ["2021-03-02 00:00:00", "2021-03-02 01:00:00"]


def test_stamps_that_are_a_minute_early_are_put_on_the_hour():
    hours = pd.date_range("2023-01-01", periods=48, freq="h")
    early = hours - pd.to_timedelta(np.arange(48) % 2, "min")
    rows = pd.DataFrame({"time": [*hours, *early], "site": ["a"] * 48 + ["b"] * 48})
    with pytest.warns(xtfm.FrequencyWarning, match="00:59:00 is read as .* 01:00:00"):
        da = xtfm.read_table(rows.assign(v=np.arange(96)), ["time", "site"])
    np.testing.assert_array_equal(da.T, np.arange(96).reshape(2, 48))


def test_winters_are_followed_by_winters():
    da = planted(n_time=62)
    ahead = da.sel(time=da.time.dt.season == "DJF").tfm.forecast(steps=2)
    assert ahead.indexes["time"].strftime("%Y-%m").tolist() == ["2005-12", "2006-01"]
    assert ahead.attrs["season"] == 3


def test_the_one_dim_with_dates_is_time(da):
    fit = da.rename(time="valid_time").tfm.fit(r=2)
    xr.testing.assert_equal(
        fit.factors.rename(valid_time="time"), da.tfm.fit(r=2).factors
    )


def test_a_shop_that_is_closed_on_sundays():
    sales = pd.read_csv(CASES / "closed_on_sundays.csv")
    filled = run("impute", "closed_on_sundays.csv", "date shop")
    assert filled["sales"].sum() == sales["sales"].sum()
    ahead = run("forecast", "closed_on_sundays.csv", "date shop", "--steps", "6")
    at_a = ahead[ahead["shop"] == "A"]
    assert at_a["date"].tolist() == [f"2023-02-{day}" for day in range(13, 19)]
    np.testing.assert_allclose(at_a["sales"], [100] * 5 + [150], atol=5)


def test_ten_day_periods_are_not_taken_for_days_with_no_sale():
    days = pd.date_range("2020", "2021-12-31")
    ahead = one_series(days[days.day.isin([1, 11, 21])]).tfm.forecast(steps=4)
    assert (ahead.time.dt.day.values.tolist(), ahead.attrs["season"]) == (
        [1, 11, 21, 1],
        36,
    )


def offered(complaint):
    return [dict([pair]) for remedy in complaint.remedies for pair in remedy.arguments]


def refusal(path, dims, **options):
    with pytest.raises(xtfm.InputError) as caught:
        xtfm.read_table(path, dims, **options)
    return caught.value


def test_the_advice_on_a_repeated_hour_gives_one_hours_value(capsys):
    path, dims = CASES / "clock_change.csv", ["time", "zone"]
    error = refusal(path, dims)
    assert "clock change" in str(error)
    [advice] = offered(error)
    assert (
        xtfm.read_table(path, dims, **advice).sel(time="2021-11-07 01:00", zone="a")
        == 101.5
    )
    assert main(["rank", str(path), "--dims", *dims]) == 1
    flags = re.search(r"Pass (--\S+ \S+)", capsys.readouterr().err)[1]
    assert run("impute", path, "time zone", *shlex.split(flags))["mw"][2] == 101.5
    with pytest.warns(xtfm.FrequencyWarning, match="two hours") as caught:
        xtfm.read_table(path, dims, duplicates="sum")
    assert offered(caught[0].message) == [advice]


def test_the_advice_on_duplicates():
    Path("t.csv").write_text("year,k,v\n2000,a,1\n2000,a,5\n")
    found = [
        xtfm.read_table("t.csv", ["year", "k"], **advice).item()
        for advice in offered(refusal("t.csv", ["year", "k"]))
    ]
    assert found == [6, 3]


def test_the_advice_on_several_measures_never_adds_them():
    dims = ["TIME_PERIOD", "REF_AREA"]
    [advice] = offered(refusal(CASES / "sdmx.csv", dims))
    assert xtfm.read_table(CASES / "sdmx.csv", dims, **advice)[0, 0] == 19.87


def test_the_advice_on_ambiguous_dates():
    Path("t.csv").write_text("time,k,v\n01/02/2024,a,1\n")
    months = {
        advice["day_first"]: xtfm.read_table(
            "t.csv", ["time", "k"], **advice
        ).time.dt.month.item()
        for advice in offered(refusal("t.csv", ["time", "k"]))
    }
    assert months == {True: 2, False: 1}


def test_the_advice_on_mixed_frequencies():
    Path("t.csv").write_text("FREQ,time,k,v\nA,2020,a,12\nM,2020-01,a,1\nA,2021,a,24\n")
    with pytest.warns(xtfm.FrequencyWarning) as caught:
        xtfm.read_table("t.csv", ["time", "k"])
    [advice] = offered(caught[0].message)
    assert xtfm.read_table("t.csv", ["time", "k"], **advice).values.tolist() == [
        [12],
        [24],
    ]


def followed(da, call):
    """Run the Python code that a refusal offers."""
    with pytest.raises(xtfm.InputError) as caught:
        call(da)
    code = re.search(r"\bda\.\w+\(.*\)(?=\.$)", str(caught.value))[0]
    return eval(code, {"da": da, "pd": pd})


def test_the_advice_on_a_hole_keeps_the_order_of_time(da):
    holed = da.drop_isel(time=7)
    mended = followed(holed[::-1], lambda x: x.tfm.forecast(steps=1))
    np.testing.assert_array_equal(mended, holed)
    assert mended.tfm.forecast(steps=1).indexes["time"].tolist() == [29]


def test_the_advice_on_names_for_periods_keeps_their_order(da):
    named = da.assign_coords(time=[f"round {k}" for k in range(30)])
    mended = followed(named, lambda x: x.tfm.forecast(steps=1))
    np.testing.assert_array_equal(
        mended.tfm.forecast(steps=1), da.tfm.forecast(steps=1, season=None)
    )


def test_the_advice_on_ambiguous_labels(da):
    texts = da.indexes["time"].strftime("%d/%m/%Y")
    mended = followed(da.assign_coords(time=texts), lambda x: x.tfm.forecast(steps=1))
    assert mended.indexes["time"].tolist() == da.indexes["time"].tolist()


def test_a_forecast_table_has_the_dates_beside_the_dim():
    pytest.importorskip("netCDF4")
    months = pd.date_range("2001", periods=24, freq="MS")
    values = np.random.default_rng(0).normal(size=(24, 3))
    xr.DataArray(values, {"XTIME": ("Time", months)}, ("Time", "k")).to_netcdf("in.nc")
    assert main(["forecast", "in.nc", "--steps", "2", "-o", "out.csv"]) == 0
    assert list(pd.read_csv("out.csv")["XTIME"].unique()) == [
        "2003-01-01",
        "2003-02-01",
    ]


@pytest.mark.filterwarnings("always")
def test_a_warning_is_printed_once(capsys):
    pytest.importorskip("netCDF4")
    values = np.random.default_rng(0).normal(20, size=(40, 4))
    values = np.c_[values, values.sum(1)]
    da = xr.DataArray(values, {"k": [*"abcd", "Total"]}, ("time", "k"))
    da.to_netcdf("in.nc")
    assert main(["fit", "in.nc", "-r", "1", "--drop-outliers"]) == 0
    assert sum("Total" in line for line in capsys.readouterr().err.splitlines()) == 1
