"""Tables as offices, shops and sensors export them, and the arguments that settle them."""

from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import xarray as xr

import xtfm
from tests.support.helpers import ROOT
from xtfm._cli import main

CASES = ROOT / "tests" / "cases"
ROWS = pd.DataFrame(
    {"year": [2001, 2000, 2000], "k": ["a", "b", "a"], "v": [3.0, 2.0, 1.0]}
)
EXPECTED = [[1, 2], [3, np.nan]]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(text, dims=("time", "k"), **options):
    Path("t.csv").write_text(text, "utf-8")
    return xtfm.read_table("t.csv", dims, **options)


def impute(*arguments):
    assert main(["impute", *map(str, arguments), "-o", "out.nc"]) == 0
    return xr.load_dataarray("out.nc")


def test_sdmx_needs_no_names():
    da = xtfm.read_table(CASES / "sdmx.csv", ["time", "REF_AREA", "MEASURE"])
    assert da.sel(time=2010, REF_AREA="AUT", MEASURE="B") == 20.09
    kept = impute(
        CASES / "sdmx.csv", "--dims", "TIME_PERIOD", "REF_AREA", "--where", "MEASURE=B"
    )
    np.testing.assert_array_equal(kept, da.sel(MEASURE="B"))


def test_several_columns_become_a_dim():
    path = CASES / "indicators_as_columns.csv"
    da = xtfm.read_table(path, ["Year", "Code"], ["gas", "coal"])
    assert da.sel(Year=2010, Code="ESP").to_series().to_dict() == {
        "gas": 21,
        "coal": 11,
    }
    np.testing.assert_array_equal(
        impute(path, "--dims", "Year", "Code", "--value", "gas", "coal"), da
    )


def test_absent_rows_can_be_zero():
    path, dims = CASES / "sales_log.csv", ["day", "item"]
    with pytest.warns(xtfm.MissingDataWarning, match="fill_value=0"):
        xtfm.read_table(path, dims)
    da = xtfm.read_table(path, dims, fill_value=0)
    assert da.shape == (28, 3)
    assert da.mean() == pytest.approx(2 / 3)
    np.testing.assert_array_equal(
        impute(path, "--dims", *dims, "--fill-value", "0"), da
    )
    sparse = read(
        "time,k,v\n2024-01-01,a,1\n2024-01-02,a,\n2024-01-05,a,2\n", fill_value=0
    )
    np.testing.assert_array_equal(sparse.values.ravel(), [1, np.nan, 0, 0, 2])


def test_a_code_for_no_reading():
    path, dims = CASES / "missing_code.csv", ["day", "site"]
    with pytest.warns(xtfm.OutlierWarning, match=r"na_values=\[-200\]"):
        raw = xtfm.read_table(path, dims)
    xr.testing.assert_equal(
        xtfm.read_table(path, dims, na_values=[-200]), raw.where(raw > -200)
    )
    assert impute(path, "--dims", *dims, "--na-values", "-2e2").min() > 1


@pytest.mark.parametrize("code", [-99.9, 1e20])
def test_a_code_in_single_precision(code):
    rows = ROWS.assign(v=np.float32([code, 2, 1]))
    assert xtfm.read_table(rows, ["year", "k"], na_values=code).sum() == 3


def test_accounts():
    da = xtfm.read_table(CASES / "accounting.csv", ["year", "shop"])
    assert da.values.tolist() == [[1200.5, -300], [1400, 25]]
    assert da.attrs["units"] == "$"


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["5,-", "6,50"], [5, 6.5]),
        (["€ 1.200,-", "3,5-"], [1200, -3.5]),
        (["5%", "0", "1,5 %"], [5, 0, 1.5]),
    ],
)
def test_dressed_numbers(cells, values):
    rows = "".join(f"{2000 + at};a;{cell}\n" for at, cell in enumerate(cells))
    assert read(f"time;k;v\n{rows}").values.ravel().tolist() == values


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("time,k,v\n2000,a,$5\n2001,a,€6\n", "one unit"),
        ("time,k,v\n2000,a,5%\n2001,a,0.05\n", "percent sign and others none"),
        ("time,k,v,flag\n2000,a,1,\n2001,a,1,234,\n2002,a,1,\n", "5 fields in row 3"),
        ("time,k,v,v\n2000,a,1,2\n", "2 columns named 'v'"),
    ],
)
def test_what_is_ambiguous_is_refused(text, cause):
    with pytest.raises(xtfm.InputError, match=cause):
        read(text, value="v" if "flag" in text else None)


def test_one_decimal_mark_holds_for_every_piece(monkeypatch):
    monkeypatch.setattr("xtfm._readers.containers.encoding.PIECE_BYTES", 2000)
    rows = "".join(f"{1000 + at}|a|1.234\n" for at in range(900))
    text = f"time|k|v\n{rows}3000|a|2,5\n"
    with pytest.raises(xtfm.InputError, match="decimal=','"):
        read(text)
    assert np.unique(read(text, decimal=",")).tolist() == [2.5, 1234]


def test_rows_between_ditto_marks_are_missed_aloud():
    with pytest.warns(xtfm.MissingDataWarning, match="2000,a,1"):
        read('time,k,v,note\n2000,a,1,"\n2001,a,2,\n2002,a,3,"\n2003,a,4,\n')


def test_where_selects_the_periods_of_a_wide_table():
    text = "k,2000,2001,2002\na,1,2,3\n"
    assert read(text, where={"time": [2000, 2002]}).values.tolist() == [[1], [3]]
    with pytest.raises(xtfm.InputError, match="No period passes"):
        read(text, where={"time": 1999})


@pytest.mark.parametrize("title", ["Mar 24", "Mar-24 (p)", "4Q24E", "'23", "999"])
def test_a_skipped_period_is_named(title):
    with pytest.warns(xtfm.SkippedColumnWarning):
        assert read(f"k,Jan-24,Feb-24,{title}\na,1,2,3\n").sum() == 3


def test_files_are_stacked():
    paths = [CASES / "site_a.csv", CASES / "site_b.csv"]
    assert xtfm.read_table(paths, ["day", "site"]).values.tolist() == [[1, 3], [2, 5]]
    assert xtfm.read_table(CASES / "site_?.csv", ["day", "site"]).sum() == 11


def test_columns_with_no_name():
    path = CASES / "unnamed_label_columns.csv"
    with pytest.raises(
        xtfm.InputError, match="'north', 'south'.*'column 1', 'column 2'"
    ):
        xtfm.read_table(path, ["year", "quarter"])
    da = xtfm.read_table(path, ["column 1", "column 2"], ["north", "south"])
    assert da[0, 0].values.tolist() == [11, 21]


def test_arrow_and_polars():
    np.testing.assert_array_equal(
        xtfm.read_table(pa.table(ROWS), ["year", "k"]), EXPECTED
    )
    polars = pytest.importorskip("polars")
    for table in (frame := polars.DataFrame(ROWS.to_dict("list")), frame.lazy()):
        np.testing.assert_array_equal(xtfm.read_table(table, ["year", "k"]), EXPECTED)


def as_parts(path):
    ROWS.to_parquet(path, partition_cols=["year"], index=False)


def as_lines(path):
    ROWS.assign(error="none").to_json(path, orient="records", lines=True)


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("t.parquet", ROWS.iloc[[2, 0, 1]].to_parquet),
        ("parts", as_parts),
        ("t.jsonl", as_lines),
        ("t.jsonl.zip", as_lines),
    ],
)
def test_typed_files(name, write):
    write(name)
    np.testing.assert_array_equal(xtfm.read_table(name, ["year", "k"]), EXPECTED)


def test_a_named_range_index_in_parquet():
    ROWS[["k", "v"]].set_axis(pd.RangeIndex(2000, 2003, name="year")).to_parquet(
        "t.parquet"
    )
    assert xtfm.read_table("t.parquet", ["year", "k"]).sel(year=2002, k="a") == 1


def test_stata_labels():
    rows = pd.DataFrame({"wave": [1, 2], "k": "a", "v": [1, 2], "unused": [1, 2]})
    labels = {
        "wave": {1: "spring", 2: "autumn"},
        "v": {1: "10", 2: "20"},
        "unused": {1: "x", 2: "x"},
    }
    rows.to_stata("t.dta", write_index=False, value_labels=labels)
    da = xtfm.read_table("t.dta", ["wave", "k"], "v")
    assert da.sel(k="a").to_series().to_dict() == {"spring": 1, "autumn": 2}
    assert da["wave"].values.tolist() == ["spring", "autumn"]


@pytest.mark.filterwarnings("always::xtfm.XtfmWarning")
def test_a_varying_multiplier_is_explained_in_words(capsys):
    Path("t.csv").write_text("time,k,UNIT_MULT,v\n2000,a,3,1\n2001,a,6,2\n")
    impute("t.csv", "--dims", "time", "k")
    shown = capsys.readouterr().err
    assert "multiply each by 10 to the power of its UNIT_MULT" in shown
    assert "da" not in shown.replace("(", " ").split()
