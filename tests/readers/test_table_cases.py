"""Tables with flags, footers and units, and files at or past a limit."""

import bz2
import gzip
import io
import lzma
import re
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

import xtfm
from tests.support.helpers import shared_file
from tests.support.trade_files import CASES, suggested
from xtfm._base.errors import InputError, UnitsWarning, XtfmWarning
from xtfm._readers.parsing.delimited import _has_only_short_numbers

SMALL = b"a,b,v\n1,2,3\n"


@pytest.fixture
def read(tmp_path):
    def read(content, dims=("a", "b"), **options):
        path = tmp_path / "table"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return xtfm.read_table(path, dims, **options)

    return read


def zipped(members, method=zipfile.ZIP_DEFLATED):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", method) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def workbook(**sheets):
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for name, cells in sheets.items():
        sheet = book.create_sheet(name)
        for place, value in cells.items():
            sheet[place] = value
    book.save(buffer)
    return buffer.getvalue()


CELLS = {"A1": "a", "B1": "b", "C1": "v", "A2": 1, "B2": 2, "C2": 3}


def test_a_multiplier_that_varies():
    path, dims = CASES / "unit_multiplier.csv", ["TIME_PERIOD", "REF_AREA"]
    with pytest.warns(UnitsWarning, match="UNIT_MULT varies") as caught:
        xtfm.read_table(path, dims)
    call = re.search(r"with (\(da.*)\.$", str(caught[0].message))[1]
    da = xtfm.read_table(path, [*dims, "UNIT_MULT"])
    assert eval(call, {"da": da}).values.tolist() == [[2e6, 3e6]]


@pytest.mark.parametrize("column", ["Unit", "UNIT_MEASURE", "Scale", "Currency"])
def test_units_that_vary(read, column):
    with pytest.warns(UnitsWarning, match=f"{column} varies"):
        read(f"a,{column},2020\nx,one,1\ny,other,2\n", ["a"])
    assert read(f"a,{column},2020\nx,one,1\ny,,\n", ["a"]).sum() == 1


def test_years_with_quarters():
    with pytest.warns(XtfmWarning, match="mixes periods.*'2020', '2020-Q1'"):
        xtfm.read_table(CASES / "years_with_quarters.csv", ["TIME_PERIOD", "geo"])


@pytest.mark.parametrize("other", ["202001", "2020M01", "2020-S1", "2020-W07"])
def test_other_mixed_periods(read, other):
    for text in (f"time,a,v\n2020,x,1\n{other},x,2\n", f"a,2020,{other}\nx,1,2\n"):
        with pytest.warns(XtfmWarning, match="mixes periods"):
            read(text, ["time", "a"])


@pytest.mark.parametrize(
    "seasons", [["2010-11", "2011-12"], ["2010/11", "2011/12", "2012/13"]]
)
def test_seasons_stay_text(read, seasons):
    long = "time,a,v\n" + "".join(f"{season},x,1\n" for season in seasons)
    wide = f"a,{','.join(seasons)}\nx{',1' * len(seasons)}\n"
    for text in (long, wide):
        assert list(read(text, ["time", "a"]).time) == seasons
    months = read("time,a,v\n2010-11,x,1\n2010-12,x,1\n", ["time", "a"])
    assert list(months.time.dt.month) == [11, 12]


def test_eurostats_keys_and_flags(read):
    table = xtfm.read_table(CASES / "eurostat_flags.tsv", ["TIME_PERIOD", "reporter"])
    np.testing.assert_array_equal(table, [[12, np.nan], [14, 9]])
    table = read("unit,a\\time,2020,2021,2022\nT,x,1.5 bep,: @C,2e3 e\n", ["a"])
    np.testing.assert_array_equal(table[:, 0], [1.5, np.nan, 2000])
    with pytest.raises(InputError, match="'12 m'"):
        read("a,b,v\n1,2,12 m\n")


def test_real_eurostat_table():
    path = shared_file("exports/eurostat_road_freight.tsv")
    table = xtfm.read_table(path, ["geo", "c_unload", "nst07", "tra_type", "unit"])
    assert table.loc[2008, "DE", "FR", "GT01", "TOTAL", "THS_T"] == 612


def test_the_world_banks_downloads(read):
    assert (
        xtfm.read_table(CASES / "world_bank.zip", ["Country Code"]).loc[2021, "AUT"]
        == 2.5
    )
    for dims in (["Country Code"], ["Country Code", "Series Code"]):
        table = xtfm.read_table(CASES / "databank_footer.csv", dims)
        np.testing.assert_array_equal(table.values.ravel(), [1.5, np.nan])
    assert read(workbook(Data=CELLS, Metadata=CELLS | {"C2": "text"})).item() == 3


@pytest.mark.parametrize(
    "footer",
    [
        "Source: an office, 2024\n",
        "Notes,,\n(1),Provisional,see above\n",
        "Special value,,\n:,not available,\n",
        "Last Updated: today,,\n" + SMALL.decode() + "Last Updated: today,,\n",
    ],
)
def test_footers(read, footer):
    assert read(SMALL.decode() + footer).item() == 3


def test_data_below_a_note_is_refused_in_any_piece(read, monkeypatch):
    monkeypatch.setattr("xtfm._readers.containers.encoding.PIECE_BYTES", 21)
    with pytest.raises(InputError, match="note among the data, in row 3"):
        read(SMALL + b"Part two\n2,2,3\n")


def test_a_table_in_an_archive_can_be_named(read):
    assert read(zipped({"x.csv": SMALL, "x_Flags.csv": "flag,text\np,q\n"})).item() == 3
    with pytest.raises(InputError, match="several tables") as refusal:
        read(zipped({"in/x.csv": SMALL, "y.csv": SMALL + b"2,2,9\n"}))
    path = re.search("as in '(.*)'", str(refusal.value))[1]
    assert xtfm.read_table(path, ["a", "b"]).item() == 3


def test_a_folder_suggests_a_pattern(tmp_path):
    (tmp_path / "x.csv").write_bytes(SMALL)
    with pytest.raises(InputError, match="is a folder") as refusal:
        xtfm.read_table(tmp_path, ["a", "b"])
    assert (
        xtfm.read_table(re.search("as in '(.*)'", str(refusal.value))[1], ["a"], "v")
        == 3
    )


@pytest.mark.parametrize("level", range(1, 10))
def test_bzip2_at_any_level(read, level):
    packed = bz2.compress(SMALL, level)
    assert read(packed).item() == 3
    with pytest.raises(InputError, match="damaged"):
        read(packed[:12] + bytes(40))


def test_a_header_of_daily_columns(read):
    days = pd.date_range("1990-01-01", periods=12_500)
    text = pd.DataFrame([range(12_500)], ["x"], days.date).to_csv(index_label="a")
    table = read(text, ["a"])
    assert table.indexes["time"].tolist() == days.tolist()
    np.testing.assert_array_equal(table[:, 0], range(12_500))


@pytest.mark.parametrize("blank", ["", "\n"])
@pytest.mark.parametrize("form", ["{!r}", "{:.9e}", "{:.25f}", "{:.8f}"])
def test_every_parser_rounds_as_python_does(read, blank, form):
    rng = np.random.default_rng(0)
    values = rng.random(300) * 10.0 ** rng.integers(-30, 7, 300)
    texts = [form.format(value) for value in values.tolist()]
    rows = "".join(f"{k},1,{text}\n" for k, text in enumerate(texts))
    assert read(f"a,b,v\n{blank}{rows}")[:, 0].values.tolist() == list(
        map(float, texts)
    )


@pytest.mark.parametrize("start", [b"", b","])
def test_long_numbers_are_noticed_at_any_offset(start):
    assert _has_only_short_numbers(start + b"2021,4,24,382390,1234567.051\n")
    assert not _has_only_short_numbers(start + b"258916.7502929631\n")


@pytest.mark.parametrize("line", [b"\n", b",,\n", b" \t \r\n", b"#\n", b"a,b,v\n"])
def test_rows_without_data_count_against_a_limit(read, monkeypatch, line):
    monkeypatch.setattr("xtfm._readers.parsing.notes.MAX_SKIPPED_ROWS", 100)
    assert read(SMALL + line * 100).item() == 3
    with pytest.raises(InputError, match="More than 100 rows hold no data"):
        read(SMALL + line * 200)


@pytest.mark.parametrize(
    "pack",
    [gzip.compress, bz2.compress, lzma.compress, lambda data: zipped({"x.csv": data})],
)
def test_an_archive_that_unpacks_too_far(read, monkeypatch, pack):
    monkeypatch.setattr("xtfm._readers.containers.files._ALWAYS_ALLOWED_BYTES", 1000)
    with pytest.raises(InputError, match="250 times its size"):
        read(pack(SMALL + b"\n" * 300_000))


def test_too_many_columns_or_labels(read, tmp_path):
    with pytest.raises(InputError, match="100,000 columns"):
        read("a,b" + ",c" * 100_000 + "\n")
    rows = "".join(f"2021,4,{k},10101,1\n" for k in range(20_001))
    (tmp_path / "x.csv").write_text("t,i,j,k,v\n" + rows)
    with pytest.raises(InputError, match="20,000 distinct labels in 'j'"):
        xtfm.read_trade(tmp_path / "x.csv")


def test_a_far_cell(read):
    far = {"A1": "notes", "K1048576": "x"}
    content = workbook(data=CELLS, notes=far)
    with pytest.raises(InputError, match="too many cells in sheet 'notes'") as refusal:
        read(content)
    assert read(content, **suggested(refusal.value)[0]).item() == 3
    with pytest.raises(InputError, match="too many cells in sheet 'data'.*CSV.$"):
        read(workbook(data=CELLS | {"XFD1048576": "x"}))


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("a;b;v\n1;2;1.234\n", {}),
        ("a,b,v\n01/02/2024,2,3\n", {}),
        ("a,b,v,w\n1,2,3,4\n", {}),
        ("a,b,v\n1,2,3\n1,2,4\n", {}),
        ("a,b,v\nШляж,2,3\n".encode("cp1251"), {}),
        (SMALL, {"encoding": "russian"}),
        (SMALL, {"max_bytes": 1}),
        pytest.param(workbook(one=CELLS, two=CELLS), {}, id="sheets"),
    ],
)
def test_suggested_arguments_work(read, content, options):
    with pytest.raises(InputError) as refusal:
        read(content, **options)
    advice = suggested(refusal.value)
    assert advice
    for arguments in advice:
        assert read(content, **options | arguments).item() > 0


def test_the_limit_on_cells_counts_to_the_last_one(read, monkeypatch):
    content = workbook(data=CELLS | {"E10": " "})
    monkeypatch.setattr("xtfm._readers.containers.files.MAX_CELLS", 50)
    assert read(content).item() == 3
    monkeypatch.setattr("xtfm._readers.containers.files.MAX_CELLS", 49)
    with pytest.raises(InputError, match="too many cells"):
        read(content)
