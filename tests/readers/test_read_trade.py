import zipfile
from itertools import product

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import xtfm
from tests.support.helpers import shared_file
from tests.support.trade_files import (
    LAYOUTS,
    baci,
    comext,
    legacy,
    plus,
    text_of,
    wits,
    write,
)


@pytest.fixture
def read(tmp_path):
    return lambda rows, **options: xtfm.read_trade(
        write(tmp_path / "x.csv", rows), **options
    )


def flow(trade, exporter="DEU", importer="USA"):
    return trade.sel(exporter=exporter, importer=importer).values.ravel().tolist()


@pytest.mark.parametrize("layout", LAYOUTS)
@given(
    seed=st.integers(0, 999),
    separator=st.sampled_from(",;\t"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    files=st.integers(1, 3),
)
def test_random_tensors_come_back(
    tmp_path_factory, layout, seed, separator, encoding, files
):
    rng = np.random.default_rng(seed)
    countries = rng.permutation(["DEU", "FRA", "NAM", "TUR", "KOR", "S19"])[:4].tolist()
    axes = [[2020, 2021], countries, countries, ["010121", "081310", "870323"]]
    values = (
        rng.integers(1, 10**12, (2, 4, 4, 3)) * (rng.random((2, 4, 4, 3)) > 0.3) * 1.0
    )
    values[:, 0, 1] = values[:, 1:, 0, 0] = 7
    values[:, np.eye(4, dtype=bool)] = np.nan
    rows = [
        layout(*key, v)
        for key, v in zip(product(*axes), values.flat, strict=True)
        if v > 0
    ]
    rng.shuffle(rows)
    folder = tmp_path_factory.mktemp("trade")
    for k in range(files):
        write(folder / f"{k}.csv", rows[k::files], encoding, delimiter=separator)
    labels = [LAYOUTS[layout](country) for country in countries]
    trade = xtfm.read_trade(folder / "*.csv", countries=labels)
    np.testing.assert_array_equal(trade, values)
    assert list(trade.exporter) == list(trade.importer) == labels
    assert list(trade.commodity) == axes[3]
    assert list(trade.time.dt.year) == axes[0]


def test_comtrade_plus_has_a_field_too_many(tmp_path):
    header, row = text_of(
        [plus(2022, "TUR", "USA", "TOTAL", 165537829219.647)]
    ).splitlines()
    (tmp_path / "x.csv").write_bytes(f"{header}\r\n{row},\r\n".encode("cp1252"))
    trade = xtfm.read_trade(tmp_path / "x.csv")
    assert flow(trade, "TUR") == [165537829219.647]
    assert (trade.exporter_name.item(), trade.time[0]) == (
        "Türkiye",
        pd.Timestamp("2022"),
    )
    trade.to_netcdf(tmp_path / "x.nc")


@pytest.mark.parametrize("layout", LAYOUTS)
def test_aggregates_are_dropped_and_taiwan_is_kept(read, layout):
    label = LAYOUTS[layout]
    rows = [
        layout(2022, "DEU", b, "010121", 5)
        for b in ("USA", "S19", "W00", "EUR", "X1 ", "E19")
    ]
    trade = read([*rows, layout(2022, "EUR", "USA", "010121", 9)])
    assert set(trade.importer.values) == {label("USA"), label("S19")}
    assert list(trade.exporter) == [label("DEU")]
    assert trade.attrs["dropped_aggregates"].count(",") >= 3


def test_a_bloc_stays_if_it_is_named_or_the_only_reporter(read):
    rows = [comext(2022, "EUR", "USA", "01", 9)]
    assert flow(read(rows), "EU27_2020", "US") == [9]
    rows.append(comext(2022, "DEU", "USA", "01", 5))
    assert flow(read(rows, countries=["eu27_2020", "US"]), "EU27_2020", "US") == [9]


LEVELS = [
    *(
        plus(2022, "DEU", "USA", c, v)
        for c, v in [
            ("TOTAL", 200),
            ("27", 100),
            ("2709", 60),
            ("270900", 55),
            ("99", 25),
        ]
    ),
    *(
        plus(2022, "DEU", "FRA", c, v)
        for c, v in [("2709", 7), ("270900", 7), ("271012", 3)]
    ),
]


@pytest.mark.parametrize(
    ("commodities", "to_usa", "to_france", "outside"),
    [
        (None, [100, 25], [10, 0], 0),
        ("chapters", [100, 25], [10, 0], 0),
        ("sections", [0, 0, 0, 100] + [0] * 11, [0, 0, 0, 10] + [0] * 11, 25),
        ({"crude": ["2709"], "other fuel": 27}, [60, 40], [7, 3], 25),
        ({"crude": "2709"}, [60], [7], 68),
    ],
)
def test_nested_codes_count_once(read, commodities, to_usa, to_france, outside):
    trade = read(LEVELS, commodities=commodities)
    assert (flow(trade), flow(trade, importer="FRA")) == (to_usa, to_france)
    assert trade.attrs["value_outside_groups"] == outside
    assert trade.attrs["share_outside_groups"] == pytest.approx(outside / 135)


def test_the_papers_categories(read):
    trade = read(
        [plus(2022, "DEU", "USA", f"{k:02}", 1) for k in range(1, 100)],
        commodities="sections",
    )
    assert flow(trade) == [5, 10, 9, 3, 11, 2, 3, 6, 14, 4, 4, 12, 2, 4, 8]
    assert list(trade.commodity[[0, 12, 14]]) == ["Animal", "Machinery", "Misc"]


@pytest.mark.parametrize("column", ["motCode", "customsCode", "partner2Code"])
def test_breakdowns_count_once(read, column):
    parts = [
        plus(2022, "DEU", b, "01", v, **{column: key})
        for b in ("USA", "FRA")
        for key, v in [(21, 4), (32, 5)]
    ]
    finer = plus(
        2022, "DEU", "FRA", "01", 2, motCode=21, customsCode=21, partner2Code=21
    )
    trade = read([plus(2022, "DEU", "USA", "01", 10), *parts, finer])
    assert (flow(trade), flow(trade, importer="FRA")) == ([10], [9])


def test_duplicates(read, tmp_path):
    rows = [plus(2022, "DEU", "USA", "01", 5), plus(2022, "DEU", "USA", "02", 1)] * 2
    assert flow(read(rows)) == [5, 1]
    other = write(tmp_path / "y.csv", [plus(2022, "DEU", "USA", "2", 3)])
    with pytest.raises(
        ValueError, match=r"1 in row 5 of .*x.csv against 3 in row 2 of .*y.csv"
    ):
        xtfm.read_trade([tmp_path / "x.csv", other])


@pytest.mark.parametrize(
    ("layout", "words"),
    [
        (plus, ["X", "M", "RX"]),
        (legacy, ["Exports", "Imports", "Re-exports"]),
        (wits, ["Export", "Import", "Re-Export"]),
    ],
)
def test_each_side_reads_its_own_rows(read, layout, words):
    rows = [
        layout(2022, "DEU", "USA", "01", v, w)
        for w, v in zip(words, (5, 7, 2), strict=True)
    ]
    deu, usa = map(LAYOUTS[layout], ("DEU", "USA"))
    assert flow(read(rows), deu, usa) == [5]
    assert flow(read(rows, reported_by="importer"), usa, deu) == [7]
    assert flow(read(rows[1:]), usa, deu) == [7]
    with pytest.raises(ValueError, match="no export rows"):
        read(rows[1:], reported_by="exporter")


def test_legacy_months_and_the_papers_average(read):
    rows = [
        legacy(201400 + month, "DEU", "KOR", 1511, month**2) for month in (1, 2, 3, 4)
    ]
    assert list(read(rows).time) == list(pd.date_range("2014-01", periods=4, freq="MS"))
    averaged = read(rows, rolling_mean=3)
    assert flow(averaged, "Germany", "Korea, Rep.") == [14 / 3, 29 / 3]
    assert averaged.time[0] == pd.Timestamp("2014-03")
    with pytest.raises(ValueError, match="hole"):
        read([rows[0], *rows[2:]], rolling_mean=3)


@pytest.mark.parametrize("zipped", [False, True])
def test_baci_uses_its_list_of_countries(tmp_path, zipped):
    files = {
        "BACI_HS92_Y2021_V202401.csv": text_of(
            [baci(2021, "FRA", b, "81310", 1001) for b in ("USA", "S19", "NAM")]
        ),
        "country_codes_V202401.csv": "country_code,country_name,country_iso2,country_iso3\n"
        '251,France,FR,FRA\n842,USA,US,USA\n490,"Other Asia, nes",N/A,N/A\n516,Namibia,NA,NAM\n',
        "product_codes_HS92_V202401.csv": "code,description\n081310,Apricots\n",
    }
    with zipfile.ZipFile(tmp_path / "baci.zip", "w") as archive:
        for name, text in files.items():
            archive.writestr(name, text) if zipped else (tmp_path / name).write_text(
                text
            )
    trade = xtfm.read_trade(
        tmp_path / ("baci.zip" if zipped else "*.csv"), commodities="chapters"
    )
    assert list(trade.importer) == ["NAM", "S19", "USA"]
    assert trade.sel(exporter="FRA", importer="USA", commodity="08").item() == 1001


def test_codes_that_went_through_floating_point(read):
    whole = plus(2022.0, "DEU", "USA", 81310.0, 5, motCode=0.0, reporterCode=276.0)
    assert flow(read([whole, whole | {"motCode": 2100.0, "primaryValue": 2}])) == [5]
    assert flow(read([comext(2022, "DEU", "USA", "01", 5, flow=2.0)]), "DE", "US") == [
        5
    ]


def test_wits_thousands_are_exact(read):
    assert flow(read([wits(2023, "DEU", "USA", 91, 477741105)])) == [477741105]


def test_comext_values_and_namibia(read):
    trade = read(
        [
            comext(
                "2023-01", "DEU", "NAM", "28141000", 12, indicator="QUANTITY_IN_100KG"
            ),
            comext("2023-01", "DEU", "NAM", "28141000", 500),
            comext("2023-02", "DEU", "NAM", "28141000", ":"),
        ]
    )
    np.testing.assert_array_equal(flow(trade, "DE", "NA"), [500, np.nan])
    assert trade.attrs["units"] == "EUR"


@pytest.mark.parametrize("side", ["X", "M"])
def test_absent_rows(read, side):
    pairs = [
        (2020, "DEU", "USA"),
        (2020, "USA", "DEU"),
        (2020, "DEU", "DEU"),
        (2021, "DEU", "FRA"),
    ]
    rows = [plus(*pair, "01", 5, side) for pair in [*pairs, (2022, "USA", "W00")]]
    trade = read(rows, countries=["Germany", 842])
    trade = trade if side == "X" else trade.transpose("time", "importer", ...)
    nan = np.nan
    expected = [[[nan, 5], [5, nan]], [[nan, 0], [nan, nan]], [[nan, nan], [nan, nan]]]
    np.testing.assert_array_equal(trade[..., 0], expected)


def test_old_and_new_comtrade_files_join(tmp_path):
    old = write(tmp_path / "old.csv", [legacy(2020, "DEU", "USA", "01", 1)])
    new = write(tmp_path / "new.csv", [plus(2021, "DEU", "USA", "01", 2)])
    assert flow(xtfm.read_trade([old, new], countries=["DEU", "USA"])) == [1, 2]
    with pytest.raises(ValueError, match="in EUR.*in USD"):
        xtfm.read_trade(
            [old, write(tmp_path / "eu.csv", [comext(2021, "DEU", "USA", "01", 2)])]
        )


@pytest.mark.parametrize("count", [500, 100_000, 250_000])
def test_a_download_at_the_row_limit_warns(tmp_path, count):
    lines = (f"2021,4,{1000 + k // 500},{100000 + k % 500},1\n" for k in range(count))
    (tmp_path / "x.csv").write_text("t,i,j,k,v\n" + "".join(lines))
    with pytest.warns(xtfm.TruncatedDownloadWarning, match=f"{count:,} rows"):
        assert (
            xtfm.read_trade(tmp_path / "x.csv", commodities="chapters").sum()
            == 1000 * count
        )


def test_size_limits(tmp_path, monkeypatch):
    lines = (
        f"{1900 + k % 100},{1000 + k},{5000 + k},{100000 + k},1\n" for k in range(2000)
    )
    (tmp_path / "x.csv").write_text("t,i,j,k,v\n" + "".join(lines))
    with pytest.raises(
        ValueError, match=r"2,000 exporter.*GB.*countries=.*commodities="
    ):
        xtfm.read_trade(tmp_path / "x.csv")
    monkeypatch.setattr("xtfm._readers.tables.rows.MAX_ROWS", 1000)
    with pytest.raises(ValueError, match="more than 1,000"):
        xtfm.read_trade(tmp_path / "x.csv")


ROW = plus(2022, "DEU", "USA", "27", 5)


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        ([ROW], {"countries": ["DEU", "Germny"]}, "'Germny'.*'Germany'"),
        ([ROW], {"countries": "DEU"}, "must be a list"),
        ([ROW], {"countries": ["DEU"]}, "no export row between"),
        ([ROW], {"commodities": "hs2"}, "'chapters'"),
        ([ROW], {"commodities": {"crude": ["2709"]}}, "no finer than '27'"),
        ([ROW], {"commodities": {"a": [27], "b": ["27"]}}, "count it twice"),
        ([ROW], {"reported_by": "both"}, "'importer'"),
        ([ROW | {"cmdCode": "TOTAL"}], {"commodities": "sections"}, "only the TOTAL"),
        ([ROW, ROW | {"period": 202201}], {}, "different lengths"),
        ([ROW, ROW | {"period": "soon"}], {}, "row 3.*'soon'"),
        ([ROW | {"flowCode": "Z"}], {}, "row 2.*flow 'Z'"),
        ([ROW | {"classificationCode": "S4"}], {}, "not the Harmonized System"),
        ([ROW | {"cmdCode": "2.7E+05"}], {}, "not an HS code"),
        (
            [ROW | {"primaryValue": "lots"}],
            {},
            "'lots' in column 'primaryValue', row 2",
        ),
        ([plus(2022, "DEU", "W00", "27", 5)], {}, "only partners are aggregates"),
        (
            [{k: v for k, v in ROW.items() if k != "cmdCode"}],
            {},
            "Comtrade Plus.*'cmdCode'",
        ),
        ([{"a": 1, "b": 2}], {}, "read_table"),
    ],
)
def test_refusals(read, rows, options, message):
    with pytest.raises(ValueError, match=message):
        read(rows, **options)


@pytest.mark.parametrize(
    ("name", "side", "labels", "value"),
    [
        (
            "comtrade_plus_total",
            "exporter",
            ("2022", "DEU", "USA", "TOTAL"),
            165537829219.647,
        ),
        (
            "comtrade_plus_total",
            "importer",
            ("2022", "DEU", "USA", "TOTAL"),
            150408499381,
        ),
        ("comtrade_plus_resaved_hs2", None, ("2013", "SGP", "DEU", "27"), 46816.747),
        (
            "comtrade_legacy_monthly_palm_oil",
            None,
            ("2014-01", "United Kingdom", "Australia", "1511"),
            17614,
        ),
        ("baci_hs92_2021_resaved", None, ("2021", "AFG", "AGO", "382390"), 52051),
        ("wits_trade_hs2", None, ("2023", "SGP", "MYS", "91"), 477741105),
        (
            "comext_sdmx_ds045409",
            None,
            ("2023-02", "EG", "EU27_2020", "28141000"),
            39756517,
        ),
        (
            "faostat_netviz_soya_beans",
            None,
            ("2020", "Brazil", "Afghanistan", "soya_beans"),
            4044.68,
        ),
    ],
)
def test_real_downloads(name, side, labels, value):
    trade = xtfm.read_trade(shared_file(f"exports/{name}.csv"), side)
    assert trade.loc[labels].item() == value


def test_real_totals_match_pandas():
    path = shared_file("exports/baci_hs92_2021_resaved.csv")
    rows, trade = pd.read_csv(path), xtfm.read_trade(path, commodities="chapters")
    expected = 1000 * rows.groupby(rows["k"] // 10_000)["v"].sum()
    np.testing.assert_allclose(trade.sum(["time", "exporter", "importer"]), expected)
    assert all(label.isalpha() or label == "S19" for label in trade.importer.values)
    path = shared_file("exports/faostat_netviz_soya_beans.csv")
    with pytest.warns(xtfm.MissingDataWarning, match="fill_value=0"):
        table = xtfm.read_table(path, ["year", "o_name", "d_name"], "weight")
    expected = pd.read_csv(path).set_index(list(table.dims))["weight"].to_xarray()
    xr.testing.assert_allclose(table, expected)
