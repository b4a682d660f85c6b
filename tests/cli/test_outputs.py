"""What the commands' files hold, cell by cell, and what is refused before the work."""

import codecs
import csv
import shlex
import shutil
import sys
from functools import wraps
from pathlib import Path
from pkgutil import resolve_name
from types import SimpleNamespace

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr

import xtfm
from tests.support.helpers import ROOT
from xtfm._cli import main

# The data are random walks, on which a break test doubts itself.
pytestmark = pytest.mark.filterwarnings("ignore::xtfm.InferenceWarning")

SUFFIXES = ["csv", "xlsx", "nc", "zarr"]
TABLE = "t.csv --dims time site"
PADDED = ["1.10", "1.11", "1.12", "1.20"]
GAPS = [(3, 1), (4, 1), (17, 0), (29, 2)]


@pytest.fixture(autouse=True)
def data(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    values = 50 + rng.normal(size=(30, 4)).cumsum(axis=0).round(2)
    values[tuple(zip(*GAPS, strict=True))] = np.nan
    coords = {"time": np.arange(1990, 2020), "site": list("abcd")}
    write(da := xr.DataArray(values, coords, name="v"))
    return da


def write(da):
    da.to_series().dropna().to_csv("t.csv")


def run(command):
    assert main(shlex.split(command)) == 0


def load(path):
    """Read an output with no code of xtfm's."""
    if path.endswith((".nc", ".zarr")):
        options = {"consolidated": False} if path.endswith(".zarr") else {}
        return xr.load_dataset(path, **options)
    is_csv = path.endswith(".csv")
    table = pd.read_csv(path) if is_csv else pd.read_excel(path, engine="openpyxl")
    return table.set_index(["time", "site"]).to_xarray()


def rows(path, sheet=0):
    if path.endswith(".csv"):
        with Path(path).open(encoding="utf-8-sig", newline="") as file:
            return list(csv.reader(file, quoting=csv.QUOTE_NONNUMERIC))
    return [list(row) for row in openpyxl.load_workbook(path).worksheets[sheet].values]


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_fills_are_marked_and_have_the_intervals_of_their_level(data, suffix):
    run(f"impute {TABLE} --level 0.8 -o out.{suffix}")
    found, expected = load(f"out.{suffix}"), data.tfm.impute(level=0.8)
    assert np.argwhere(found["filled"].values).tolist() == list(map(list, GAPS))
    for bound in ("estimate", "lower", "upper"):
        np.testing.assert_allclose(found[bound], expected[bound], rtol=1e-13)
    assert ((found["upper"] > found["lower"]) == found["filled"]).all()


@pytest.mark.parametrize("suffix", ["csv", "xlsx", "nc"])
def test_a_filled_file_is_data_like_any_other(data, suffix):
    data.rename("filled").to_netcdf("in.nc")
    run("impute in.nc -o named.nc")
    assert xr.load_dataarray("named.nc")["filled_"].sum() == len(GAPS)
    run(f"impute {TABLE} -o out.{suffix}")
    source = f"out.{suffix}" + ("" if suffix == "nc" else " --dims time site")
    run(f"fit {source} -r 1 -o fit.nc")
    np.testing.assert_allclose(
        xtfm.open_fit("fit.nc").factors, data.tfm.impute().tfm.fit(r=1).factors
    )
    run(f"forecast {source} --steps 2 -o ahead.csv")
    assert rows("ahead.csv")[0] == ["time", "site", "v"]


def test_a_second_fill_keeps_the_marks_of_the_first():
    run(f"impute {TABLE} -o once.nc")
    run("impute once.nc -o twice.csv")
    assert rows("twice.csv")[0] == ["time", "site", "v", "filled"]
    assert load("twice.csv")["filled"].sum() == len(GAPS)


@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
def test_a_label_is_written_as_it_was_read(data, suffix):
    source = shutil.copy(ROOT / "tests/cases/version_labels.csv", "v.csv")
    run(f"impute {source} --dims year sku -o out.{suffix}")
    assert rows(f"out.{suffix}")[1][:3] == [2010, "1.10", 11]
    write(data.assign_coords(site=PADDED))
    run(f"impute {TABLE} -o out.nc")
    assert xr.load_dataarray("out.nc")["site_text"].sel(site=1.1) == "1.10"
    run(f"forecast out.nc --steps 1 -o ahead.{suffix}")
    assert [row[1] for row in rows(f"ahead.{suffix}")] == ["site", *PADDED]


def test_a_fit_keeps_the_spelling_of_labels_and_plain_numbers_stay_numbers(data):
    write(data.assign_coords(site=PADDED))
    run(f"fit {TABLE} -r 1 -o fit.nc")
    run("show fit.nc -o fit.xlsx")
    header, first, *_ = rows("fit.xlsx", 1)
    assert (header, first[0]) == (["site", "site_factor 1"], "1.10")
    run(f"breaks {TABLE} -r 1 -o breaks.xlsx")
    assert rows("breaks.xlsx", 2)[1][0] == "1.10"
    write(data.assign_coords(site=["1.5", "2.0", "2.5", "3"]))
    run(f"impute {TABLE} -o out.csv")
    assert [row[1] for row in rows("out.csv")[1:5]] == [1.5, 2, 2.5, 3]


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_dates_keep_their_time_zone(data, suffix):
    dates = pd.date_range("2023-10-28 12:00", periods=31, freq="h", tz="Europe/Zurich")
    write(data.assign_coords(time=dates[:-1]))
    run(f"impute {TABLE} -o out.{suffix}")
    if suffix in ("csv", "xlsx"):
        assert [row[0] for row in rows(f"out.{suffix}")[1::4]] == [
            str(date) for date in dates[:-1]
        ]
        return
    assert load(f"out.{suffix}").indexes["time"].equals(dates[:-1].tz_convert(None))
    run(f"forecast out.{suffix} --steps 1 -o ahead.csv")
    assert rows("ahead.csv")[1][0] == "2023-10-29 17:00:00+01:00" == str(dates[-1])


@pytest.mark.parametrize(("site", "has_mark"), [("Zürich", True), ("Zug", False)])
def test_csv_tells_excel_when_it_is_not_ascii(data, site, has_mark):
    write(data.assign_coords(site=["A", "B", "C", site]))
    run(f"forecast {TABLE} --steps 1 -o out.csv")
    assert Path("out.csv").read_bytes().startswith(codecs.BOM_UTF8) == has_mark
    assert load("out.csv")["site"][-1] == site
    assert xtfm.read_table("out.csv", ["time", "site"])["site"][-1] == site


@pytest.mark.parametrize(
    ("name", "suffix", "saved"),
    [
        ("% share", "nc", "_% share"),
        ("% share", "zarr", "% share"),
        ("kg/ha", "nc", "kg_ha"),
        ("a\\b", "zarr", "a_b"),
        ("zarr.json", "zarr", "_zarr.json"),
        ("e\u0301", "nc", "é"),
        pytest.param("é" * 200, "nc", "é" * 120, id="long"),
    ],
)
def test_any_name_is_saved(data, name, suffix, saved, capsys):
    write(data.rename(name))
    run(f"impute {TABLE} -o out.{suffix}")
    found = load(f"out.{suffix}")[saved]
    assert (found.attrs["long_name"], found[0, 0]) == (name, data[0, 0])
    assert ("cannot hold the name" in capsys.readouterr().out) == (name != saved)


def test_two_names_do_not_become_one(data):
    write(data.rename("a_b").rename(site="a/b"))
    run("impute t.csv --dims time a/b -o out.nc")
    assert xr.load_dataset("out.nc")["a_b"].dims == ("time", "a_b_")


def test_a_store_of_results_is_replaced_until_it_holds_more(capsys):
    for steps in (1, 2):
        run(f"forecast {TABLE} --steps {steps} -o z.zarr")
    ds = load("z.zarr")
    assert ds["time"].values.tolist() == [2020, 2021]
    ds.assign(mine=1).to_zarr("z.zarr", mode="a", consolidated=False)
    assert main(f"impute {TABLE} -o z.zarr".split()) == 1
    assert "'mine'" in capsys.readouterr().err


def test_the_summary_sheet_gives_each_factor_its_own_share():
    # Three orthogonal factors, whose squared sizes are 36, 9 and 4 of 49.
    factors = np.linalg.qr(np.random.default_rng(0).normal(size=(20, 3)))[0]
    values = np.c_[factors * [2, 6, 3], np.zeros(20)]
    da = xr.DataArray(values, {"time": range(20), "site": list("abcd")})
    da.tfm.fit(r=3, rotation=None).to_excel("fit.xlsx")
    found = rows("fit.xlsx")[-3:]
    assert [(row[1], row[3][0]) for row in found] == [(1, "b"), (2, "c"), (3, "a")]
    np.testing.assert_allclose([row[2] for row in found], np.r_[36, 9, 4] / 49)


def test_the_sheets_of_a_break_test_and_the_facts_of_a_forecast(data):
    run(f"breaks {TABLE} -r 1 -o b.xlsx")
    run(f"breaks {TABLE} -r 1 -o b.csv")
    test = data.tfm.break_test(r=1)
    # A drift has no p-value and no date.
    verdict = ["site", 1, None, None, "a drift", pytest.approx(test.distance["site"])]
    header = ["dim", "rank", "p_value", "date", "verdict", "distance"]
    assert rows("b.xlsx") == [header, verdict]
    assert (
        Path("b.csv")
        .read_text("utf-8")
        .replace('"', "")
        .splitlines()[1]
        .startswith("site,1,,,a drift,0.034")
    )
    run(f"breaks {TABLE} -r 1 --at {data.indexes['time'][9]} -o b.csv")
    known = data.tfm.break_test(r=1, at=data.indexes["time"][9])
    assert rows("b.csv")[0] == header
    assert rows("b.csv")[1][2] == pytest.approx(known.p_values["site"])
    for sheet, own in enumerate([test.path["site"], test.contributions["site"]], 1):
        expected = own.to_series().dropna().to_dict()
        assert dict(rows("b.xlsx", sheet)[1:]) == pytest.approx(expected)
    run(f"forecast {TABLE} --steps 2 --level 0.7 -o f.xlsx")
    ahead = data.tfm.forecast(steps=2, level=0.7)
    facts = {key: "" if x is None else x for key, x in rows("f.xlsx", 1)[1:]}
    assert facts == pytest.approx(ahead.attrs)
    xr.testing.assert_allclose(load("f.xlsx"), ahead)


def test_a_sheets_name_is_cut_by_excels_count(data):
    da = data.fillna(50).expand_dims({"😀" * 32: 2}).rename(site="😀" * 31)
    da.tfm.fit(r=1).to_excel("fit.xlsx")
    names = openpyxl.load_workbook("fit.xlsx").sheetnames
    assert names[1:3] == ["😀" * 15, "😀" * 13 + " 2"]


@pytest.fixture
def no_work(monkeypatch):
    for name in (
        "fits.fit_array",
        "values.impute_array",
        "values.forecast_array",
        "checks.break_test",
    ):
        target = f"xtfm._cli.commands.{name}"
        stop = wraps(resolve_name(target))(lambda **_: pytest.fail("The work began."))
        monkeypatch.setattr(target, stop)


@pytest.mark.usefixtures("no_work")
@pytest.mark.parametrize(
    ("shape", "command", "message"),
    [
        ((1024, 1024), "impute", "1,048,576 rows, more than a sheet's 1,048,575"),
        ((6, 1024), "forecast --steps 2000", "2,048,000 rows"),
        ((1, 2**20), "fit", "'a' would have 1,048,576 rows"),
        ((2**20, 1), "breaks", "'time' would have 1,048,576 rows"),
        ((200, 130, 130), "fit -r 128", "16,385 columns"),
        ((2, 130, 130), "fit -r a=129,b=128", "16,513 columns"),
    ],
)
def test_a_workbook_that_would_be_too_large(shape, command, message, capsys):
    dims = ["time", "a", "b"][: len(shape)]
    xr.DataArray(np.ones(shape, "f4"), dims=dims).to_netcdf("in.nc")
    assert main([*command.split(), "-o", "out.xlsx", "in.nc"]) == 1
    assert message in capsys.readouterr().err


def test_series_with_no_value_take_no_rows(data, monkeypatch):
    monkeypatch.setattr("xtfm._export.workbook._MAX_ROWS", 121)
    data.reindex(site=list("abcde")).to_netcdf("in.nc")
    run("impute in.nc -o out.xlsx")
    assert len(rows("out.xlsx")) == 121


@pytest.mark.usefixtures("no_work")
@pytest.mark.parametrize(
    ("output", "message"),
    [("x.xlsx", "longer than"), ("x.zarr", "[zarr]"), ("x.nc", "120 values need more")],
)
def test_other_outputs_that_would_fail(data, output, message, monkeypatch, capsys):
    write(data.assign_coords(site=["a", "b", "c", "d" * 2**15]))
    monkeypatch.setitem(sys.modules, "zarr", None)
    monkeypatch.setattr(
        shutil, "disk_usage", lambda _: SimpleNamespace(total=9, free=9)
    )
    assert main(f"impute {TABLE} -o {output}".split()) == 1
    assert message in capsys.readouterr().err
