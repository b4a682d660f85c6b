"""Downloads whose countries, codes or gaps invite a silent misreading."""

import shutil
import zipfile
from collections import Counter

import numpy as np
import pandas as pd
import pytest

import xtfm
from tests.support.helpers import shared_file
from tests.support.trade_files import (
    CASES,
    baci,
    comext,
    fao,
    legacy,
    plus,
    suggested,
    text_of,
    to_partner,
    wits,
    write,
)
from xtfm._base.errors import ClassificationWarning, InputError
from xtfm._readers.codes.country_table import by_code, places


@pytest.fixture
def read(tmp_path):
    return lambda rows, **options: xtfm.read_trade(
        write(tmp_path / "x.csv", rows), **options
    )


def case(name, **options):
    return xtfm.read_trade(CASES / f"{name}.csv", **options)


def by(trade, dim="importer"):
    return trade.sum(set(trade.dims) - {dim}).to_series().to_dict()


def to(*partner, value, year=2011):
    return plus(year, "DEU", "USA", "10", value, **to_partner(*partner))


@pytest.mark.parametrize(
    ("name", "options", "expected"),
    [
        ("saved_from_r", {}, {"CHN": 900, "Other Asia, nes": 500}),
        ("saved_from_r", {"countries": [392, 490]}, {"JPN": 0, "Other Asia, nes": 500}),
        ("kosovo", {}, {"ITA": 400, "_KS": 300}),
        ("kosovo", {"countries": ["AL", "XK"]}, {"ALB": 0, "_KS": 300}),
        ("comext_residual_areas", {}, {"Japan": 5}),
        (
            "china_and_its_parts",
            {},
            {"China, mainland": 8, "China, Taiwan Province of": 2},
        ),
        (
            "china_and_its_parts",
            {"countries": ["BRA", "China"]},
            {"Brazil": 0, "China": 10},
        ),
        ("two_codes_one_country", {}, {"SDN": 70}),
        ("tariff_lines", {}, {"842": 140}),
        ("taiwan", {"countries": ["JPN", "TWN"]}, {"JPN": 0, "S19": 5}),
        ("taiwan", {"countries": ["Japan", "Taiwan"]}, {"JPN": 0, "S19": 5}),
    ],
)
def test_each_country_counts_once(name, options, expected):
    assert by(case(name, **options)) == expected


def test_a_renamed_country_keeps_its_trade():
    trade = case("renamed_country", countries=["Germany", "Sudan", "France"])
    assert trade.sel(exporter="DEU", importer="SDN").values.ravel().tolist() == [50, 60]
    assert list(trade.importer_name) == ["Germany", "Sudan", "France"]


@pytest.mark.parametrize(
    ("old", "new", "wanted"),
    [
        ((792, "TUR", "Turkey"), (792, "TUR", "Türkiye"), "Turkiye"),
        ((748, "", "Swaziland"), (748, "SWZ", "Eswatini"), "Swaziland"),
        ((230, "", "Fmr Ethiopia"), (231, "", "Ethiopia"), "Ethiopia"),
        (
            (58, "BEL", "Belgium-Luxembourg (...1998)"),
            (56, "BEL", "Belgium"),
            "Belgium",
        ),
        ((841, "USA", ""), (842, "USA", ""), 842),
        (("", "ROM", ""), ("", "ROU", ""), "ROU"),
        ((736,), (729,), "SDN"),
        ((381,), (380,), "Italy"),
        ((40, "AUT", "Austria"), (40, "AUT", "Österreich"), "Österreich"),
    ],
)
def test_a_country_is_one_across_files(tmp_path, old, new, wanted):
    write(tmp_path / "a.csv", [to(*old, value=1, year=2010)])
    write(tmp_path / "b.csv", [to(*new, value=2)])
    trade = xtfm.read_trade(tmp_path / "*.csv", countries=["DEU", wanted])
    assert trade[:, 0, 1, 0].values.tolist() == [1, 2]


def test_names_alone(read):
    names = ["Turkey", "Sudan (former)", "Türkiye", "Sudan"]
    rows = [fao(2010 + k, "Peru", name, 2**k) for k, name in enumerate(names)]
    assert by(read(rows)) == {"Sudan": 8, "Sudan (former)": 2, "Türkiye": 5}
    assert by(read(rows, countries=["PER", "Sudan"]))["Sudan"] == 10
    assert by(read(rows, countries=["PER", "Sudan (former)"]))["Sudan (former)"] == 2


def test_two_codes_add_up_but_two_sources_do_not(read, tmp_path):
    rows = [to(736, "SDN", value=5), to(729, "SDN", value=5)]
    assert by(read(rows * 2)) == {"SDN": 10}
    paths = [
        write(tmp_path / "a.csv", rows[:1]),
        write(tmp_path / "b.csv", [wits(2011, "DEU", "SDN", "10", 5)]),
    ]
    assert by(xtfm.read_trade(paths)) == {"SDN": 5}


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        (
            {"Belgium-Luxembourg": 10, "Belgium": 8, "Luxembourg": 2},
            {"Belgium": 8, "Luxembourg": 2},
        ),
        (
            {"Czechoslovakia": 3, "Czechia": 2, "Slovakia": 1},
            {"Czechia": 2, "Slovakia": 1},
        ),
        ({"USSR": 1, "Ukraine": 7}, {"USSR": 1, "Ukraine": 7}),
        (
            {"China": 10, "China, Hong Kong SAR": 3},
            {"China": 7, "China, Hong Kong SAR": 3},
        ),
        ({"China": 10}, {"China": 10}),
    ],
)
def test_a_whole_beside_its_parts(read, values, expected):
    assert by(read([fao(1999, "Peru", *pair) for pair in values.items()])) == expected
    turned = read([fao(1999, name, "Peru", value) for name, value in values.items()])
    assert by(turned, "exporter") == expected


def test_wholes_and_parts_by_code(read):
    parts = [to(56, "BEL", value=8), to(442, "LUX", value=2)]
    rows = [to(58, "BEL", value=9, year=1998), to(58, "BEL", value=10), *parts]
    assert by(read(rows)) == {"BEL": 17, "LUX": 2}
    assert by(read(rows, countries=["DEU", "BEL"])) == {"DEU": 0, "BEL": 17}
    rows = [to(156, "CHN", "China", value=10), to(344, "HKG", value=3)]
    assert by(read(rows)) == {"CHN": 10, "HKG": 3}
    row = comext(2022, "DEU", "USA", "01", 5)
    assert by(read([row | {"partner": code} for code in ("GB", "XI", "XU")])) == {
        "GB": 5
    }


def test_comexts_residuals_and_territories(read):
    countries = ["XK", "XS", "XC", "QA", "NA", "EL"]
    others = ["QP", "QS", "QZ", "EA21", "EXT_EU27_2020", "Intra-euro area", "High seas"]
    row = comext(2022, "DEU", "USA", "01", 5)
    trade = read([row | {"partner": code} for code in countries + others])
    assert list(trade.importer) == sorted(countries)


@pytest.mark.parametrize("mark", ["NA", "nan", "NULL", "#N/A"])
def test_a_missing_code_is_no_country(read, mark):
    rows = [
        to(490, mark, mark, value=1),
        to(516, mark, "Namibia", value=2),
        to(0, mark, value=3),
    ]
    assert by(read(rows)) == {"490": 1, "Namibia": 2}


def test_the_table_is_consistent():
    names = Counter(n for place in places() for n in (place.name, *place.other_names))
    assert max(names.values()) == 1
    assert {place.part_of for place in places()} <= {"", *names}
    assert all(by_code(place.number) is place for place in places() if place.number)


def test_comtrades_areas_are_all_known(read):
    areas = pd.read_csv(shared_file("comtrade_partner_list.csv"), keep_default_na=False)
    columns = areas[["id", "PartnerCodeIsoAlpha3", "text"]].values
    trade = read([to(*area, value=1, year=1700 + k) for k, area in enumerate(columns)])
    residual = areas["text"].str.contains(
        ", nes|World|Bunkers|Zones|Neutral|Special Cat"
    )
    # Taiwan is "Other Asia, nes", and Germany's two numbers are self-trade.
    assert trade.sum() == (~residual).sum() + 1 - 2


def test_no_partner_reported_is_missing(read):
    trade = case("world_only_year")
    np.testing.assert_array_equal(trade.loc[:, "SAU", "JPN", "27"], [1000, np.nan])
    trade = case("world_only_year", countries=["SAU", "JPN", "World"])
    np.testing.assert_array_equal(
        trade.loc["2022-01-01", "SAU", :, "27"], [np.nan, np.nan, 1500]
    )
    rows = [
        plus(2020, "DEU", "USA", "01", 1),
        plus(2021, "DEU", "E19", "01", 1),
        plus(2022, "DEU", "FRA", "01", ""),
    ]
    np.testing.assert_array_equal(
        read(rows).loc[:, "DEU", "USA", "01"], [1, np.nan, np.nan]
    )


def test_totals_serve_where_only_the_world_has_detail(read):
    rows = [plus(2022, "DEU", "W00", "01", 9), plus(2022, "DEU", "USA", "TOTAL", 4)]
    assert by(read(rows), "commodity") == {"TOTAL": 4}


def test_a_download_cut_at_a_row_limit_warns(read):
    with pytest.warns(xtfm.TruncatedDownloadWarning, match="500 rows"):
        case("cut_at_500_rows")
    with pytest.warns(xtfm.TruncatedDownloadWarning, match="10,000 rows"):
        read([legacy(2020, "DEU", "USA", 100000 + k, 1) for k in range(10_000)])


def test_sitc_is_not_taken_for_hs():
    assert by(case("comext_sitc"), "commodity") == {"3": 100, "7": 900}
    with pytest.raises(InputError, match="needs HS codes.*SITC") as refusal:
        case("comext_sitc", commodities="sections")
    [advice] = suggested(refusal.value)
    assert by(case("comext_sitc", **advice), "commodity") == {"mine": 100}


def test_real_sitc():
    trade = xtfm.read_trade(shared_file("exports/comext_sitc_ds059331.csv"))
    assert trade.loc["2015-01-01", "CH", "AE", "0"] == 4472009


@pytest.mark.parametrize(
    "data_flow", ["ESTAT:DS-018995(1.0)", "DS-059328", "ds-059366", "DS-999999"]
)
def test_other_classifications_nest_and_keep_their_codes(read, data_flow):
    named = {"DATAFLOW": data_flow}
    values = {"TOTAL": 20, "7": 9, "78": 5, "781": 4, "33": 2}
    rows = [named | comext(2022, "DEU", "USA", *pair) for pair in values.items()]
    assert by(read(rows), "commodity") == {"33": 2, "7": 9}
    groups = {"cars": "781", "rest": "7"}
    assert by(read(rows, commodities=groups), "commodity") == {"cars": 4, "rest": 5}
    with pytest.raises(InputError, match="needs HS codes"):
        read(rows, commodities="chapters")
    with pytest.raises(InputError, match="Read them apart"):
        read([*rows, rows[1] | {"DATAFLOW": "DS-045409"}])


def test_eurostats_tsv(tmp_path):
    trade = xtfm.read_trade(CASES / "eurostat_flags.tsv")
    np.testing.assert_array_equal(trade.loc[:, "AT", "BE", "44"], [12, 14])
    np.testing.assert_array_equal(trade.loc[:, "BE", "AT", "44"], [np.nan, 9])
    path = tmp_path / "x.tsv"
    path.write_text((CASES / "eurostat_flags.tsv").read_text().replace(",44,", ",7,"))
    with pytest.raises(InputError, match="as in 'trade_SITC.tsv'"):
        xtfm.read_trade(path)
    for name in ("trade_SITC.tsv", "estat_ds-059331.tsv"):
        assert xtfm.read_trade(shutil.copy(path, tmp_path / name)).commodity == "7"


def test_one_year_in_two_revisions(read, tmp_path):
    with pytest.raises(InputError, match="HS2022 in row 2.*HS2017 in row 3"):
        case("one_year_two_revisions", commodities="chapters")
    rows = [
        plus(2022, "DEU", "USA", "85", 5, classificationCode=c) for c in ("H5", "H6")
    ]
    assert read(rows).item() == 5
    for name, code in [("HS17", 851712), ("HS22", 851713)]:
        write(tmp_path / f"BACI_{name}_Y2022.csv", [baci(2022, "DEU", "USA", code, 1)])
    with pytest.raises(InputError, match="two revisions"):
        xtfm.read_trade(tmp_path / "BACI*")


def test_codes_that_change_between_years(read):
    name = "codes_change_between_years"
    with pytest.warns(
        ClassificationWarning, match="'HS2017', 'HS2022'.*'851712'"
    ) as caught:
        case(name)
    [advice] = suggested(caught[0].message)
    assert case(name, **advice).values.ravel().tolist() == [100, 110]
    assert case(name, commodities={"phones": [851712, 851713]}).sum() == 210
    with pytest.warns(ClassificationWarning, match="'phones'"):
        case(name, commodities={"phones": [851712]})
    flows = [(2021, "DEU", "USA", "851712", 1), (2022, "DEU", "USA", "851713", 1)]
    with pytest.warns(ClassificationWarning):
        read([comext(*flow) for flow in flows])
    assert read([baci(*flow) for flow in flows]).sum() == 2


def test_only_tariff_lines_add_up_over_units(read):
    def rows(code, *values):
        return [
            plus(2022, "DEU", "USA", code, v, qtyUnitCode=k)
            for k, v in enumerate(values)
        ]

    assert read(rows("15021000", 5, 5) * 2).item() == 10
    with pytest.raises(InputError, match="conflicting"):
        read(rows("150210", 5, 6))


@pytest.mark.parametrize(
    "end", ["", "\n", "\n\n,,,,\n", "\nNo data matches your query,,,,\n"]
)
def test_a_header_and_no_rows(tmp_path, end):
    path = tmp_path / "x.csv"
    path.write_text("t,i,j,k,v" + end)
    with pytest.raises(InputError, match="no rows"):
        xtfm.read_trade(path)
    with pytest.raises(InputError, match="no rows"):
        xtfm.read_table(path, ["t", "i"])


def test_a_fault_is_not_passed_off_as_the_users(monkeypatch):
    monkeypatch.setattr(
        "xtfm._readers.trade.interpreter.hs_code", lambda *_: int("fault")
    )
    with pytest.raises(ValueError, match="fault") as caught:
        case("kosovo")
    assert not isinstance(caught.value, InputError)


@pytest.mark.parametrize(
    ("flows", "options", "count"),
    [
        ("X", {"max_bytes": 1}, 5),
        ("X", {"commodities": "hs2"}, 3),
        ("X", {"commodities": {"fish": "03"}}, 1),
        ("X", {"countries": "DEU"}, 1),
        ("M", {"reported_by": "exporter"}, 1),
        ("XM", {"countries": ["DEU", "KOR"]}, 1),
    ],
)
def test_suggested_arguments_work(read, flows, options, count):
    partners = {"X": "USA", "M": "KOR"}
    rows = [plus(2022, "DEU", partners[f], "870323", 5, f) for f in flows]
    with pytest.raises(InputError) as refusal:
        read(rows, **options)
    advice = suggested(refusal.value)
    assert len(advice) == count
    for arguments in advice:
        assert (
            read(rows, **options | {"max_bytes": None} | arguments).as_numpy().sum()
            == 5
        )


def test_selecting_countries_gets_below_the_row_limit(read, monkeypatch):
    monkeypatch.setattr("xtfm._readers.tables.rows.MAX_ROWS", 2)
    rows = [baci(2022, "DEU", b, "870323", 5) for b in ("USA", "KOR", "FRA")]
    with pytest.raises(InputError, match="more than 2") as refusal:
        read(rows)
    assert read(rows, **suggested(refusal.value)[0]).sum() == 5


def by_chapter(trade):
    return trade.sum(["time", "exporter", "importer"]).to_series().to_dict()


@pytest.mark.parametrize(
    ("codes", "chapters"),
    [
        (["870321000", "010121100", "210111100"], ["01", "21", "87"]),
        (["1012100", "87032110", "2101111"], ["01", "02", "87"]),
        (["87032110000"], ["87"]),
    ],
)
def test_tariff_lines_of_odd_length(read, codes, chapters):
    rows = [plus(2022, "DEU", "USA", code, 1) for code in codes]
    assert by_chapter(read(rows, commodities="chapters")) == dict.fromkeys(chapters, 1)


def test_regions_count_where_their_country_has_no_row(read):
    given = [(2020, "GB", 30), (2020, "XI", 3), (2022, "XI", 2), (2022, "XU", 28)]
    rows = [comext(t, "DEU", "USA", "10", v) | {"partner": to} for t, to, v in given]
    assert read(rows).sum(["exporter", "importer", "commodity"]).values.tolist() == [
        30,
        30,
    ]
    chosen = read(rows, countries=["DE", "GB"]).sel(exporter="DE", importer="GB")
    np.testing.assert_array_equal(chosen.values.ravel(), [30, np.nan])


def test_a_country_inside_a_former_union_is_unknown(read):
    rows = [fao(1998, "USA", "Belgium-Luxembourg", 7), fao(2000, "USA", "Belgium", 5)]
    trade = read(rows, countries=["USA", "Belgium"])
    np.testing.assert_array_equal(trade[:, 0, 1, 0], [np.nan, 5])


def test_a_group_finer_than_a_row_is_unknown_there(read):
    given = [(2020, "87", 100), (2021, "87", 90), (2021, "870321", 60), (2022, "01", 1)]
    rows = [plus(t, "DEU", "USA", code, value) for t, code, value in given]
    trade = read(rows, commodities={"cars": ["8703"]})
    np.testing.assert_array_equal(trade.values.ravel(), [np.nan, 60, 0])


def test_files_that_number_a_country_differently_count_it_once(tmp_path):
    first = plus(1989, "DEU", "FRA", "10", 30, reporterCode=280, reporterDesc="")
    paths = [
        write(tmp_path / "a.csv", [first]),
        write(
            tmp_path / "b.csv",
            [wits(1989, "DEU", "FRA", "10", 30) | {"ReporterName": "Germany"}],
        ),
    ]
    assert xtfm.read_trade(paths).sum() == 30


def test_a_union_beside_its_parts_in_finer_codes(read):
    given = [
        (58, "BLX", "10", 30),
        (56, "BEL", "100110", 20),
        (442, "LUX", "100110", 10),
    ]
    rows = [plus(1998, "DEU", "USA", k, v, **to_partner(n, c)) for n, c, k, v in given]
    assert read(rows, commodities="chapters").sum() == 30


def test_regions_of_the_world_are_no_countries(read):
    names = ["Eastern Asia", "South America", "High income", "South Africa"]
    trade = read([fao(2020, "USA", name, 1) for name in names])
    assert trade.importer.values.tolist() == ["South Africa"]


def test_a_member_named_metadata_is_read_if_it_holds_trade(tmp_path):
    with zipfile.ZipFile(tmp_path / "all.zip", "w") as archive:
        archive.writestr("a.csv", text_of([plus(2020, "DEU", "USA", "10", 1)]))
        archive.writestr("b_metadata.csv", text_of([plus(2021, "DEU", "USA", "10", 2)]))
        archive.writestr("metadata.csv", "code,name\n1,x\n")
    assert xtfm.read_trade(tmp_path / "all.zip").sum() == 3
