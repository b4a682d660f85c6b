"""Any table in, and workbooks and CSV out."""

import csv
import shlex
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr

import xtfm
from tests.support.sales import write_sales
from tests.test_docs import write_download
from xtfm._cli import main
from xtfm._cli.commands import build_parser

DIMS = ["month", "shop", "product"]
SALES = "sales.csv --dims month shop product"
ODD = ["=1+1", "007", "+SUM(A1)", "<r>x</r>", "http://a.b", 'a;"b"']


@pytest.fixture(autouse=True)
def truth(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return write_sales()


def run(command):
    return main(shlex.split(command))


def read(path, value=None):
    if path.endswith((".nc", ".zarr")):
        return xr.load_dataset(
            path, **({"consolidated": False} if "zarr" in path else {})
        )[value]
    return xtfm.read_table(path, DIMS, value)


@pytest.mark.parametrize("suffix", ["csv", "xlsx", "nc", "zarr"])
def test_fills_and_forecasts_are_those_of_python(suffix, truth, capsys):
    da = xtfm.read_table("sales.csv", DIMS)
    assert run(f"impute {SALES} -o filled.{suffix}") == 0
    filled = read(f"filled.{suffix}", "sales")
    np.testing.assert_allclose(filled, da.tfm.impute("month"))
    np.testing.assert_allclose(filled, truth, 0.25)
    assert f"Filled {int(da.isnull().sum())} gaps" in capsys.readouterr().out
    assert (
        run(f"forecast {SALES} --steps 3 --level 0.8 --season 6 -o ahead.{suffix}") == 0
    )
    expected = da.tfm.forecast("month", steps=3, level=0.8, season=6)["upper"]
    xr.testing.assert_allclose(read(f"ahead.{suffix}", "upper"), expected)


def test_a_workbook_holds_the_fit():
    assert run("fit sales.csv --dims product month shop -r 2 -o fit.xlsx") == 0
    fit = xtfm.read_table("sales.csv", ["product", "month", "shop"]).tfm.fit("month", 2)
    book = pd.read_excel("fit.xlsx", None, index_col=0, engine="openpyxl")
    assert list(book)[:4] == ["summary", "product loadings", "shop loadings", "factors"]
    np.testing.assert_allclose(book["shop loadings"], fit.loadings["shop"])
    assert (
        book["shop loadings"].index.tolist()
        == fit.loadings["shop"].shop.values.tolist()
    )
    np.testing.assert_allclose(
        book["factors"]["product 2, shop 1"], fit.factors[:, 1, 0]
    )
    assert book["factors"].index.tolist() == fit.factors.indexes["month"].tolist()


@pytest.mark.parametrize(
    "command", ["fit -r 2", "impute", "forecast --steps 1", "breaks -r 2"]
)
def test_labels_stay_text_in_a_workbook(command):
    write_sales(shops=ODD)
    assert run(f"{command} -o out.xlsx {SALES}") == 0
    cells = [
        c for sheet in openpyxl.load_workbook("out.xlsx") for row in sheet for c in row
    ]
    assert set(ODD) <= {c.value for c in cells if c.data_type == "s"}
    assert not [c for c in cells if c.data_type == "f" or c.hyperlink]


def test_labels_stay_as_they_are_in_csv(capsys):
    write_sales(shops=ODD)
    assert run(f"impute {SALES} -o out.csv") == 0
    with Path("out.csv").open(encoding="utf-8") as file:
        assert {row["shop"] for row in csv.DictReader(file)} == set(ODD)
    assert "write .xlsx" in capsys.readouterr().out


def test_awkward_names_and_dates_in_a_workbook(da):
    long = "a/b: a name that is too long for a sheet"
    dates = xr.date_range("2000-02-30", periods=30, calendar="360_day")
    da = da.assign_coords(time=dates, c=10**17 + np.arange(5)).rename(
        a=long, b=f"{long}!"
    )
    da.tfm.fit(r=1).to_excel("fit.xlsx")
    book = openpyxl.load_workbook("fit.xlsx")
    assert set(book.sheetnames[1:]) <= {row[0] for row in book["summary"].values}
    assert book["factors"]["A2"].value.startswith("2000-02-30")
    assert book["c loadings"]["A3"].value == str(10**17 + 1)


@pytest.mark.parametrize("separator", ["-", ""])
def test_a_month_with_no_row_is_a_gap(separator, capsys):
    lines = Path("sales.csv").read_text("utf-8").splitlines(keepends=True)
    kept = "".join(
        x.replace("-", separator) for x in lines if not x.startswith("2021-12")
    )
    Path("sales.csv").write_text(kept, "utf-8")
    assert (
        run(f"impute {SALES} -o out.csv")
        == run(f"forecast {SALES} --steps 1 -o x.csv")
        == 0
    )
    assert f"No row has 2021{separator}12" in capsys.readouterr().out
    assert read("out.csv").count() == 48 * 30


@pytest.mark.parametrize(
    ("command", "message"),
    [
        (f"fit {SALES} -o x.csv", "several tables"),
        (f"impute {SALES} -o x.txt", "format of 'x.txt'"),
        (f"impute {SALES} -o sales.csv", "would overwrite"),
        (f"forecast {SALES} --steps 0 -o x.csv", "--steps 0"),
        (f"fit {SALES} --countries DEU", "does not apply"),
        (f"fit {SALES} --weights w", "only be coslat"),
        ("fit sales.csv", "--dims"),
        ("fit sales.csv --dims month shop", "--duplicates sum"),
        ("fit sales.csv --dims shop product --duplicates sum", "--time-dim"),
    ],
)
def test_refusals(command, message, capsys):
    assert run(command) == 1
    assert message in capsys.readouterr().err


def test_ambiguous_dates_name_both_flags(capsys):
    Path("x.csv").write_text("day,a,v\n01/02/2024,x,1\n01/03/2024,x,2\n")
    assert run("impute x.csv --dims day a -o y.csv") == 1
    assert "--day-first or --no-day-first" in capsys.readouterr().err
    assert run("impute x.csv --dims day a --no-day-first -o y.csv") == 0
    assert "2024-01-03" in Path("y.csv").read_text()


@pytest.mark.parametrize("command", list(build_parser().commands))
def test_the_examples_in_each_help_run(command, capsys):
    field = xtfm.simulate({"lat": 18, "lon": 16}, 2, 30, rng=0)["data"]
    (
        field.to_netcdf("field.nc"),
        field.tfm.fit(r=2).to_netcdf("fit.nc"),
        field[1:].tfm.fit(r=2).to_netcdf("reference.nc"),
        write_download(),
    )
    with pytest.raises(SystemExit):
        main([command, "--help"])
    lines = capsys.readouterr().out.partition("examples:\n")[2].splitlines()
    assert lines
    for line in lines:
        assert main(shlex.split(line)[1:]) == 0, line


@pytest.mark.parametrize("slip", ["TEA", "tea.", "\uff54ea"])
def test_a_mistyped_label_is_named(slip):
    rows = f"year,product,n\n2020,tea,1\n2021,{slip},2\n2020,Mg,3\n2020,mg,4\n"
    Path("t.csv").write_text(rows, "utf-8")
    with pytest.warns(xtfm.SimilarLabelsWarning, match=repr(slip)):
        assert xtfm.read_table("t.csv", ["year", "product"]).sizes["product"] == 4


@pytest.mark.parametrize(
    ("form", "freq"),
    [
        ("%m.%Y", "MS"),
        ("%Y-%b", "MS"),
        ("%d.%m.%y", "D"),
        ("%G-W%V", "W-MON"),
        ("%Y;%-m", "MS"),
    ],
)
def test_more_ways_to_write_time(form, freq):
    dates = pd.date_range("2020-11-01", periods=21, freq=freq)
    texts = [date.strftime(form.replace("%-m", str(date.month))) for date in dates[:-1]]
    header = "year;month" if ";" in form else "month"
    rows = (
        f"{text};{shop};{100 + k}\n" for k, text in enumerate(texts) for shop in "ab"
    )
    Path("t.csv").write_text(f"{header};shop;n\n{''.join(rows)}")
    dims = f"t.csv --dims {header.replace(';', ' ')} shop"
    assert (
        run(f"impute {dims} -o x.nc") == run(f"forecast {dims} --steps 1 -o y.nc") == 0
    )
    read = xr.load_dataarray("x.nc")
    assert read.indexes["month"].equals(dates[:-1])
    np.testing.assert_array_equal(read.sel(shop="b"), 100 + np.arange(20))
    assert xr.load_dataarray("y.nc").indexes["month"][0] == dates[-1]


@pytest.mark.parametrize(
    ("rows", "status", "message"),
    [
        ("month;shop;n\n2024-01;a;1\nTotal;a;1\n", 1, "labels 'Total' cannot"),
        ("month;shop;n\nApr 2024;a;1\nMxy 2024;a;2\n", 1, "labels 'Mxy 2024' cannot"),
        ("month;shop;id;n\n2024-01;a;101;9,50 €\n", 1, "--value n"),
        ("month;shop;n\n1;a;3\n1;a;3\n2;a;1\n", 0, "1 rows repeat"),
        ("month;shop;n\n1;a;3\n1;Total;3\n2;a;1\n2;Total;1\n", 0, "'Total' is taken"),
    ],
)
def test_what_a_table_hides_is_said(rows, status, message, capsys):
    Path("t.csv").write_text(rows, "utf-8")
    assert run("fit t.csv --dims month shop -r 1") == status
    assert message in "".join(capsys.readouterr())


@pytest.mark.parametrize("title", ["2024-03*", "2024-03 prov.", "Mär 2024", "03.2024"])
def test_a_period_that_is_left_out_is_named(title):
    Path("t.csv").write_text(f"shop;2024-01;2024-02;{title}\na;1;2;3\n", "utf-8")
    with pytest.warns(xtfm.SkippedColumnWarning, match=title[:5]):
        xtfm.read_table("t.csv", ["month", "shop"])


def test_points_that_may_separate_thousands():
    Path("t.txt").write_text("year\tshop\tn\n1\ta\t987\n2\ta\t1.701\n")
    with pytest.warns(xtfm.UnitsWarning, match="'1.701' stands beside '987'"):
        xtfm.read_table("t.txt", ["year", "shop"])
    assert xtfm.read_table("t.txt", ["year", "shop"], decimal=",").sum() == 2688


def test_a_table_with_repeats_can_be_saved():
    Path("t.csv").write_text("year,shop,n\n1,a,3\n1,a,3\n")
    (da := xtfm.read_table("t.csv", ["year", "shop"])).to_netcdf("t.nc")
    da.to_zarr("t.zarr", consolidated=False)
    assert xr.load_dataarray("t.nc").item() == 3
