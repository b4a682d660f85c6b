"""What the readers are given: odd files, spoiled cells, Series and iterators."""

import gzip
import io

import numpy as np
import pandas as pd
import pytest

import xtfm

DIMS = ["year", "shop"]
SALES = pd.DataFrame(
    {"year": [2020, 2020, 2021, 2021], "shop": list("abab"), "sold": [1, 2, 3, 4]}
)


@pytest.mark.parametrize("encoding", [None, "cp1251", "utf-8"])
@pytest.mark.parametrize("order", ["<", ">"])
def test_a_binary_file_is_not_blamed_on_its_encoding(tmp_path, order, encoding):
    path = tmp_path / "panel.rda"
    path.write_bytes(gzip.compress(np.arange(60_000, dtype=f"{order}i4").tobytes()))
    with pytest.raises(xtfm.InputError, match="binary data") as caught:
        xtfm.read_table(path, DIMS, encoding=encoding)
    assert "encoding" not in str(caught.value).replace(str(path), "")


def test_the_encoding_that_failed_is_not_advised(tmp_path):
    path = tmp_path / "sales.csv"
    path.write_bytes(b"year,shop,sold\n2020,\x98,1\n")
    with pytest.raises(xtfm.InputError, match="encoding='cp1250'"):
        xtfm.read_table(path, DIMS, encoding="cp1251")


def workbook(tmp_path, value=3, remark=None):
    pytest.importorskip("python_calamine")
    book = pytest.importorskip("openpyxl").Workbook()
    book.active.append(["Sales"])
    sheet = book.create_sheet("data")
    sheet.append([None, "year", "shop", "sold", "remark"])
    sheet.append([None, 2020, "a", 1, remark])
    sheet.append([None, 2020, "b", value])
    book.save(tmp_path / "sales.xlsx")
    return tmp_path / "sales.xlsx"


@pytest.mark.parametrize(
    ("cell", "named"), [("#DIV/0!", "#DIV/0!"), ("=1+1", "no stored result")]
)
def test_a_cell_whose_formula_failed_is_named(tmp_path, cell, named):
    with pytest.warns(
        xtfm.MissingDataWarning, match=f"{named} in column 'sold', row 3"
    ):
        sales = xtfm.read_table(workbook(tmp_path, cell), DIMS, "sold")
    np.testing.assert_array_equal(sales, [[1, np.nan]])


@pytest.mark.parametrize(
    ("cells", "options"),
    [
        ({"value": "#N/A", "remark": "#REF!"}, {}),
        ({"value": "#REF!"}, {"na_values": "#REF!"}),
        ({"value": "#REF!"}, {"where": {"shop": "a"}}),
    ],
)
def test_errors_that_are_expected_or_unread_give_no_warning(tmp_path, cells, options):
    assert (
        xtfm.read_table(workbook(tmp_path, **cells), DIMS, "sold", **options).sum() == 1
    )


@pytest.mark.parametrize("mask", ["*", "<5", "x"])
def test_the_advice_for_a_masked_value_works(mask):
    table = SALES.assign(sold=["1", mask, "3", "4"])
    with pytest.raises(xtfm.InputError, match=r"row 2 .* is not a number\.") as caught:
        xtfm.read_table(table, DIMS)
    assert f"na_values={[mask]}" in str(caught.value)
    sales = xtfm.read_table(table, DIMS, na_values=[mask])
    np.testing.assert_array_equal(sales, [[1, np.nan], [3, 4]])


@pytest.mark.parametrize("dtype", [float, str])
@pytest.mark.parametrize("name", ["sold", None])
def test_a_series_is_a_table(name, dtype):
    series = SALES.set_index(DIMS)["sold"].astype(dtype).rename(name)
    sales = xtfm.read_table(series, DIMS)
    assert sales.name == (name or "value")
    np.testing.assert_array_equal(sales, [[1, 2], [3, 4]])


def test_a_series_or_a_mapping_may_list_paths(tmp_path):
    path = str(tmp_path / "sales.csv")
    SALES.to_csv(path, index=False)
    for paths in (pd.Series([path]), {path: "sales"}):
        assert xtfm.read_table(paths, DIMS).sum() == 10


@pytest.mark.parametrize(
    "data", [SALES.to_dict("list"), io.StringIO("a,b\n"), b"a,b\n"]
)
def test_other_inputs_are_refused_by_their_own_type(data):
    with pytest.raises(xtfm.InputError, match=f"not {type(data).__name__}"):
        xtfm.read_table(data, DIMS)


def test_iterators_serve_as_lists():
    sales = xtfm.read_table(
        iter([SALES[:2], SALES[2:]]),
        iter(DIMS),
        iter(["sold"]),
        where={"shop": iter(["a"])},
        na_values=iter([3]),
    )
    np.testing.assert_array_equal(sales.squeeze(), [1, np.nan])
