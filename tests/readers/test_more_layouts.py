"""FAOSTAT, the IMF, the Atlas and tables of any layout, in every container."""

import gzip
import json
import zipfile

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xtfm
from tests.support.helpers import shared_file
from tests.support.trade_files import LAYOUTS, baci, plus, suggested, write
from xtfm._cli import main

ROWS = [
    (2020, "DEU", "FRA", "010121", 5),
    (2020, "FRA", "USA", "870321", 7.5),
    (2021, "DEU", "USA", "010121", 2),
]


def flow(trade, exporter, importer, time):
    chosen = trade.swap_dims(exporter="exporter_name", importer="importer_name")
    return (
        chosen.sel(exporter_name=exporter, importer_name=importer, time=time)
        .sum()
        .item()
    )


@pytest.mark.parametrize(
    ("name", "options", "where", "value"),
    [
        (
            "comtrade_api.json",
            {"reported_by": "importer"},
            ("Argentina", "China", "2010"),
            6804128143,
        ),
        ("faostat_trade_matrix.csv", {}, ("Ireland", "France", "2020"), 50679000),
        (
            "faostat_trade_matrix.csv",
            {"measure": "quantity"},
            ("Ireland", "France", "2020"),
            13114,
        ),
        ("imf_dots.csv", {}, ("United Kingdom", "France", "2024-02"), 2466848948),
        (
            "imf_dots.csv",
            {"countries": ["GBR", 132]},
            ("United Kingdom", "France", "2024"),
            2466848948,
        ),
        ("atlas_hs6.csv", {}, ("Australia", "United Arab Emirates", "2015"), 6405),
    ],
)
def test_real_downloads(name, options, where, value):
    path = shared_file(f"exports/{name}")
    trade = xtfm.read_trade(path, **options)
    assert flow(trade, *where) == value
    assert "ANS" not in trade.importer
    if path.suffix == ".csv":
        xr.testing.assert_identical(
            xtfm.read_trade(pd.read_csv(path), **options), trade
        )


def test_real_tables():
    path = shared_file("exports/eurostat_road_freight.tsv")
    for source in (path, pd.read_csv(path, sep="\t")):
        table = xtfm.read_table(source, ["time", "geo", "c_unload", "nst07"])
        assert table.sel(geo="DE", c_unload="FR", nst07="GT01", time=2008) == 612
    with pytest.raises(ValueError, match="Download codes rather than labels"):
        xtfm.read_trade(shared_file("exports/comext_labels.csv.gz"))


def zipped(frame, path):
    frame.to_parquet(inner := path.with_name("inner.parquet"))
    with zipfile.ZipFile(path, "w") as archive:
        archive.write(inner, inner.name)


CONTAINERS = {
    "x.parquet": lambda frame, path: frame.set_index(frame.columns[0]).to_parquet(path),
    "x.zip": zipped,
    "x.dta": lambda frame, path: frame.rename(
        columns=lambda c: "".join(filter(str.isalnum, c))
    ).to_stata(path, write_index=False, version=118),
    "x.json": lambda frame, path: path.write_text(
        json.dumps({"data": frame.to_dict("records")}), "utf-16"
    ),
    "x.jsonl.gz": lambda frame, path: path.write_bytes(
        gzip.compress(frame.to_json(orient="records", lines=True).encode())
    ),
}


@pytest.mark.parametrize("layout", LAYOUTS, ids=lambda f: f.__name__)
def test_every_container_reads_as_the_csv(layout, tmp_path):
    path = write(tmp_path / "x.csv", [layout(*row) for row in ROWS])
    expected, frame = xtfm.read_trade(path), pd.read_csv(path)
    assert "Germany" in expected.exporter_name
    xr.testing.assert_identical(
        xtfm.read_trade([frame[:1], frame[1:].convert_dtypes()]), expected
    )
    for name, save in CONTAINERS.items():
        save(frame, tmp_path / name)
        xr.testing.assert_identical(xtfm.read_trade(tmp_path / name), expected)


@pytest.mark.parametrize("name", ["x.parquet", "x.dta", "x.json"])
def test_a_file_that_was_cut_short(name, tmp_path):
    CONTAINERS[name](
        pd.DataFrame([baci(*row) for row in ROWS]), path := tmp_path / name
    )
    path.write_bytes(path.read_bytes()[:120])
    with pytest.raises(ValueError, match="again"):
        xtfm.read_trade(path)


def test_a_dataframe_as_a_table():
    frame = pd.DataFrame(
        {
            "id": ["007", "008"],
            pd.Timestamp("2020-01-01"): [1, None],
            pd.Timestamp("2020-02-01"): ["2", "3"],
        }
    )
    table = xtfm.read_table(frame.set_index("id"), ["time", "id"])
    np.testing.assert_array_equal(table, [[1, np.nan], [2, 3]])
    assert table.id.values.tolist() == ["007", "008"]


def test_a_clients_frame_with_years_and_months():
    rows = [
        plus(
            2020,
            "DEU",
            "FRA",
            "01",
            month,
            refMonth=month,
            reporterISO=None,
            partnerISO=None,
        )
        for month in (1, 2)
    ]
    frame = pd.DataFrame(rows).rename(
        columns={"period": "ref_year", "primaryValue": "primary_value"}
    )
    trade = xtfm.read_trade(frame, countries=["DEU", "FR"])
    assert (
        trade.time.dt.month.values.tolist()
        == trade[:, 0, 1, 0].values.tolist()
        == [1, 2]
    )


def test_faostats_bulk_file_has_a_column_per_year():
    areas = {
        "Reporter Country Code (M49)": "'372",
        "Reporter Countries": "Ireland",
        "Item": "Beef",
    }
    rows = [
        ("France", "Export value", "1000 USD", 5, None),
        ("Italy", "Export value", "1000 USD", 1, 2),
        ("Italy", "Export quantity", "An", 9, 9),
    ]
    frame = pd.DataFrame(
        rows, columns=["Partner Countries", "Element", "Unit", "Y2019", "Y2020"]
    )
    trade = xtfm.read_trade(frame.assign(**areas, Y2019F="A"))
    assert trade.squeeze().values.tolist() == [[5000, 1000], [0, 2000]]


def test_the_imfs_numbers_flags_and_freight(tmp_path):
    (tmp_path / "x.csv").write_text(
        "Country Name,Country Code,Indicator Code,Counterpart Country Name,"
        "Counterpart Country Code,Attribute,2024M2,\n"
        'Canada,156,TMG_CIF_USD,"China, P.R.: Mainland",924,Value,11,\n'
        'Canada,156,TMG_CIF_USD,"China, P.R.: Mainland",924,Status,e,\n'
        'Canada,156,TMG_FOB_USD,"China, P.R.: Mainland",924,Value,10,\n'
        'Canada,156,TMG_FOB_USD,"Poland, Rep. of",964,Value,3,\n'
        'Canada,156,TBG_USD,"Poland, Rep. of",964,Value,-3,\n'
        "Canada,156,TMG_CIF_USD,Advanced Economies,110,Value,99,\n"
    )
    assert xtfm.read_trade(tmp_path / "x.csv").values.ravel().tolist() == [11, 3]
    chosen = xtfm.read_trade(tmp_path / "x.csv", countries=[156, "CHN", "PL"])
    assert chosen.sel(importer="Canada").values.ravel()[1:].tolist() == [11, 3]


def test_the_atlas_has_both_flows_in_a_row():
    frame = pd.DataFrame(
        {
            "year": 2015,
            "location_code": "AUS",
            "partner_code": ["ARE", "ANS"],
            "hs_product_code": 101,
            "export_value": 5,
            "import_value": 2,
        }
    )
    assert xtfm.read_trade(frame).sel(exporter="AUS", commodity="0101") == 5
    assert xtfm.read_trade(frame, "importer").sel(exporter="ARE") == 2


@pytest.mark.parametrize(
    "names", [("DE", "NA", "WORLD"), (276, 516, 0), ("Germany", "Namibia", "World")]
)
def test_any_table_follows_the_same_rules(names, tmp_path, capsys):
    a, b, world = names
    rows = [
        (2020, a, b, "Tea", 1),
        (2020, a, b, "Total", 9),
        (2020, a, world, "Tea", 9),
        (2020, a, a, "Tea", 9),
        (2020, b, a, "Oil", 2),
        (2021, b, a, "Tea", 3),
    ]
    pd.DataFrame(rows, columns=["yr", "from", "to", "good", "x"]).to_csv(
        path := tmp_path / "x.csv", index=False
    )
    columns = {
        "time": "yr",
        "exporter": "from",
        "importer": "to",
        "commodity": "good",
        "value": "x",
    }
    trade = xtfm.read_trade(path, columns=columns)
    assert trade.exporter_name.values.tolist() == ["Germany", "Namibia"]
    nan = [np.nan] * 2
    np.testing.assert_array_equal(
        trade, [[[nan, [0, 1]], [[2, 0], nan]], [[nan, nan], [[0, 3], nan]]]
    )
    flags = [f"{role}={name}" for role, name in columns.items()]
    assert main(["rank", str(path), "--columns", *flags]) == 0
    assert "Read 2 time x 2 exporter" in capsys.readouterr().out
    with pytest.raises(ValueError, match="no column 'usd'"):
        xtfm.read_trade(path, columns=columns | {"value": "usd"})


MIRRORED = [
    plus(2020, "DEU", "FRA", "01", 10),
    plus(2020, "FRA", "DEU", "01", 11, "M"),
    plus(2020, "FRA", "USA", "01", 30, "M"),
    plus(2020, "USA", "W00", "01", 99),
    plus(2020, "KOR", "DEU", "01", 5, "M"),
]


def test_an_absent_reporter_is_filled_from_its_partners():
    trade = xtfm.read_trade(
        pd.DataFrame(MIRRORED), "either", ["DEU", "FRA", "USA", "KOR"]
    )
    nan = np.nan
    expected = [
        [nan, 10, 0, 0],
        [nan, nan, nan, 0],
        [nan, 30, nan, 0],
        [nan, 0, nan, nan],
    ]
    np.testing.assert_array_equal(trade.squeeze(), expected)
    assert (trade.attrs["value_from_mirror"], trade.attrs["share_from_mirror"]) == (
        30,
        0.75,
    )


@pytest.mark.parametrize("roomy", [0, 100])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"reported_by": "importer"},
        {"reported_by": "either", "commodities": "sections"},
        {"rolling_mean": 2},
    ],
    ids=str,
)
def test_sparse_is_dense_with_zeros(options, roomy, monkeypatch):
    monkeypatch.setattr("xtfm._readers.trade.cells._MAX_INTP_ENTRIES", roomy)
    monkeypatch.setattr("xtfm._readers.tables.rows._PART_ROWS", 1)
    frame = pd.DataFrame(
        [
            *MIRRORED,
            *(plus(*row) for row in ROWS),
            plus(2021, "KOR", "DEU", "01", 1, "M"),
        ]
    )
    with pytest.warns(xtfm.ZeroFillWarning, match="unreported flows of"):
        found = xtfm.read_trade(frame, sparse=True, **options)
    monkeypatch.undo()
    dense = xtfm.read_trade(frame, **options)
    if "rolling_mean" in options:
        dense = (
            xtfm.read_trade(frame).fillna(0).mean("time").expand_dims(time=dense.time)
        )
    xr.testing.assert_equal(found.as_numpy(), dense.fillna(0))


def test_a_large_array_offers_sparse(tmp_path, capsys):
    path = write(tmp_path / "x.csv", [baci(*row) for row in ROWS])
    with pytest.raises(ValueError, match="sparse=True") as refusal:
        xtfm.read_trade(path, max_bytes=8)
    assert suggested(refusal.value)[0] == {"sparse": True}
    assert main(["fit", str(path), "--max-bytes", "8"]) == 1
    assert "with --sparse" in capsys.readouterr().err
    with pytest.warns(xtfm.ZeroFillWarning):
        assert (
            xtfm.read_trade(path, max_bytes=8, sparse=True, progress=True).data.nnz == 3
        )
    assert "read_trade" in capsys.readouterr().err


def test_an_error_names_which_dataframe():
    good = pd.DataFrame({"y": [2020], "a": ["DE"], "b": ["FR"], "v": [1.0]})
    columns = {"time": "y", "exporter": "a", "importer": "b", "value": "v"}
    with pytest.raises(ValueError, match="DataFrame 2"):
        xtfm.read_trade([good, good.assign(v="many")], columns=columns)
