"""Any table, and the many forms in which people save one."""

import csv
import datetime
import gzip
import io
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import xtfm
from tests.support.trade_files import comext, plus, text_of

ROWS = [
    plus(year, a, b, code, 1234.5 * (year - 2019) + int(code))
    for year in (2020, 2021)
    for a, b in [("TUR", "KOR"), ("KOR", "NAM")]
    for code in ("01", "27")
]
CLEAN = text_of(ROWS)


def workbook(*sheets):
    book = openpyxl.Workbook()
    for rows in sheets:
        sheet = book.create_sheet()
        for row in rows:
            sheet.append(list(row))
    buffer = io.BytesIO()
    book.save(buffer)
    return buffer.getvalue()


def zipped(text):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.writestr("folder/data.csv", text)
        archive.writestr("Readme.txt", "About")
    return buffer.getvalue()


def with_values(write, **dialect):
    return text_of(
        [row | {"primaryValue": write(row["primaryValue"])} for row in ROWS], **dialect
    )


FORMS = {
    **{
        name: CLEAN.encode(name)
        for name in ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]
    },
    "decomposed accents": CLEAN.replace("ü", "u\u0308"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last newline": CLEAN.rstrip(),
    "tabs": text_of(ROWS, delimiter="\t"),
    "pipes": text_of(ROWS, delimiter="|"),
    "all quoted": text_of(ROWS, quoting=csv.QUOTE_ALL),
    "sep line": "sep=;\n" + text_of(ROWS, delimiter=";"),
    "decimal commas": with_values(lambda v: str(v).replace(".", ","), delimiter=";"),
    "thousands": with_values("{:,.2f}".format),
    "spaced thousands": with_values(
        lambda v: f"{v:,.2f}".replace(",", "\u00a0").replace(".", ","), delimiter=";"
    ),
    "exponents": with_values("{:.8E}".format),
    "title": 'Trade, by 12" pipe\n\n' + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n\n" + "," * 16 + "\n"),
    "footer": CLEAN + "\nSource: a database\n",
    "joined files": CLEAN + CLEAN,
    "header case": CLEAN.replace(CLEAN.splitlines()[0], CLEAN.splitlines()[0].upper()),
    "spaces": text_of([{f" {k} ": f" {v} " for k, v in row.items()} for row in ROWS]),
    "index column": text_of([{"": k} | row for k, row in enumerate(ROWS)]),
    "line break in a cell": text_of([row | {"freqCode": "an\nnual"} for row in ROWS]),
    "gzip": gzip.compress(CLEAN.encode()),
    "zip": zipped(CLEAN),
    "xlsx": workbook(
        [["Notes"]], [["Title"], [], ROWS[0], *(row.values() for row in ROWS)]
    ),
}


@pytest.fixture
def save(tmp_path):
    def save(content):
        path = tmp_path / "table"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


def read_both(path):
    table = xtfm.read_table(
        path, ["period", "reporterDesc", "partnerDesc", "cmdCode"], "primaryValue"
    )
    return table, xtfm.read_trade(path)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("piece_bytes", [2**22, 1500])
def test_every_form_reads_like_the_clean_file(save, form, piece_bytes, monkeypatch):
    expected = read_both(save(CLEAN))
    assert expected[0].loc[2021, "Türkiye", "Korea, Rep.", "01"] == 2470
    monkeypatch.setattr(
        "xtfm._readers.containers.encoding.PIECE_BYTES", piece_bytes // 2
    )
    for found, clean in zip(read_both(save(FORMS[form])), expected, strict=True):
        xr.testing.assert_identical(found, clean)


@pytest.mark.parametrize(
    "spelling",
    ["%Y%m", "%Y-%m", "%YM%m", "%b-%y", "%d/%m/%Y", "%m/%d/%Y", "%Y-%m-%d %H:%M:%S"],
)
def test_months_as_spreadsheets_write_them(save, spelling):
    months = pd.date_range("2023-01", periods=3, freq="MS")
    rows = [comext(month.strftime(spelling), "DEU", "USA", "01", 1) for month in months]
    assert list(xtfm.read_trade(save(text_of(rows))).time) == list(months)


@given(st.integers(0, 999), st.sampled_from(["long", "wide", "xlsx"]))
def test_random_tables_come_back(tmp_path_factory, seed, form):
    rng = np.random.default_rng(seed)
    coords = {
        "year": [1999, 2000, 2001],
        "place": ["<b>", "=SUM(A1)", "NA"],
        "code": ["007", "12"],
    }
    values = rng.normal(size=(3, 3, 2)) * 10.0 ** rng.integers(-9, 9)
    values[1, 1, 1] = np.nan
    expected = xr.DataArray(values, coords, list(coords), "value")
    table = expected.to_series().sample(frac=1, random_state=seed)
    table = (
        table.reset_index() if form == "long" else table.unstack("year").reset_index()
    )
    path = tmp_path_factory.mktemp("table") / "table"
    if form == "xlsx":
        table["place"] = table["place"].replace(
            "=SUM(A1)", " =SUM(A1)"
        )  # Not a formula.
        path.write_bytes(
            workbook([table.columns, *table.astype(object).fillna("").to_numpy()])
        )
    else:
        table.to_csv(path, index=False)
    found = xtfm.read_table(path, list(coords))
    xr.testing.assert_allclose(found, expected, rtol=1e-12, atol=0)


def test_the_world_banks_layout(save):
    text = """"Data Source","Indicators",

"Country Name","Code","1960 [YR1960]","1961 [YR1961]",
"Chad","TCD","..","2",
"""
    found = xtfm.read_table(save(text), ["country name"])
    assert (found.dims, list(found.time)) == (("time", "country name"), [1960, 1961])
    np.testing.assert_array_equal(found, [[np.nan], [2]])


def test_what_is_ambiguous_is_settled_by_an_argument(save):
    path = save("day;place;value\n01/02/2024;a;1.234\n")
    with pytest.raises(ValueError, match="'1.234' in column 'value', row 2.*decimal="):
        xtfm.read_table(path, ["day", "place"])
    with pytest.raises(ValueError, match="'01/02/2024'.*day_first"):
        xtfm.read_table(path, ["day", "place"], decimal=",")
    found = xtfm.read_table(path, ["day", "place"], decimal=",", day_first=True)
    assert (found.item(), found.day[0]) == (1234, pd.Timestamp("2024-02-01"))
    path = save(
        workbook(*[[["day", "value"], [datetime.date(2024, 2, 1), k]] for k in (1, 2)])
    )
    with pytest.raises(ValueError, match="several sheets"):
        xtfm.read_table(path, ["day"])
    assert xtfm.read_table(path, ["day"], sheet="Sheet2").sel(day="2024-02-01") == 2
    found = xtfm.read_table(
        save("place,value\nШляж,1\n".encode("cp1251")), ["place"], encoding="cp1251"
    )
    assert found.place == "Шляж"


def test_duplicates_can_be_summed(save):
    path = save("place,kind,value\na,x,1\na,y,2\n")
    with pytest.raises(ValueError, match="1 in row 2.*2 in row 3.*duplicates='sum'"):
        xtfm.read_table(path, ["place"])
    assert xtfm.read_table(path, ["place"], duplicates="sum") == 3


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("a,b,v\n", "no rows"),
        ("a,c,v\n1,2,3\n", "no column 'b'.*'a', 'c', 'v'"),
        ("a,b,v,w\n1,2,3,4\n", "'v', 'w'.*value="),
        ("a,b,b,v\n1,2,3,4\n", "2 columns named"),
        ("a,b,v\n1,Korea, Rep.,3\n", "4 fields in row 2"),
        ("a,b,v\n1,2,3\n1,3", "2 fields in row 3"),
        ("a,b,v\n1,,3\n", "'b' is blank in row 2"),
        ("a,b,v\n1,2,3\nPart two\n2,2,3\n", "note among the data, in row 3"),
        ("a;b;v\n1;2;3,5\n2;2;3.5\n", "'3.5'.*row 3"),
        ("a,b,v\n1,2,inf\n", "'inf'"),
        ("a,b,v\n1,2,TRUE\n", "'TRUE'"),
        (gzip.compress(b"a,b,v\n1,2,3\n", mtime=0)[:-9], "damaged archive"),
        (b"\x89HDF\r\n\x1a\n\0\0", "not a text table"),
        ("a,b,v\nШляж,2,3\n".encode("cp1251"), "encoding="),
        ("a,b,v\nKöln,2,3\n".encode() + b"\xe9,2,3\n", "not all UTF-8"),
        (b"a,b,v\n\x81,2,3\n", "encoding="),
    ],
)
def test_refusals(save, content, message):
    with pytest.raises(ValueError, match=message):
        xtfm.read_table(save(content), ["a", "b"])


def test_size_limits(save, monkeypatch):
    with pytest.raises(ValueError, match="2 a x 2 b"):
        xtfm.read_table(save("a,b,v\n1,1,1\n2,2,2\n"), ["a", "b"], max_bytes=31)
    monkeypatch.setattr("xtfm._readers.containers.files.MAX_WORKBOOK_BYTES", 10_000)
    with pytest.raises(ValueError, match="Save it as CSV"):
        xtfm.read_trade(save(FORMS["xlsx"]))


@pytest.mark.parametrize("number", ["8.5e-23", "1.E23", "0.1234567890123456789"])
@pytest.mark.parametrize("label", ["Genève store", " Bern"])
def test_numbers_are_rounded_as_python_does_beside_any_label(number, label, tmp_path):
    path = tmp_path / "table.csv"
    path.write_text(f"year,shop,n\n2020,{label},{number}\n2021,{label}, 2\n", "utf-8")
    da = xtfm.read_table(path, ["year", "shop"])
    assert da.sel(shop=label.strip()).values.tolist() == [float(number), 2]
