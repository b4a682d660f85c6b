"""Every layout's values in dollars, euros or tonnes, and the layouts that only this tests."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xtfm
from tests.support.trade_files import (
    CASES,
    LAYOUTS,
    baci,
    comext,
    fao,
    legacy,
    plus,
    suggested,
    wits,
    write,
)
from xtfm._base.errors import InputError, UnitsWarning

FLOW = (2020, "DEU", "FRA", "100119", 7)
OWN = {"time": "year", "exporter": "from", "importer": "to", "value": "x"}


def read(rows, **options):
    return xtfm.read_trade(pd.DataFrame(rows), **options)


def matrix(element, unit, value=7, partner="Italy", item="Wheat"):
    return {
        "Reporter Countries": "France",
        "Partner Countries": partner,
        "Element": f"Export {element}",
        "Item": item,
        "Year": 2020,
        "Unit": unit,
        "Value": value,
    }


def page(partner="France", unit="Kg"):
    return {
        "Reporter": "Germany",
        "TradeFlow": "Export",
        "ProductCode": 80440,
        "Product Description": "Avocados",
        "Year": 2020,
        "Partner": partner,
        "Trade Value 1000USD": 3,
        "Quantity": 7,
        "Quantity Unit": unit,
    }


def bulk(**more):
    return {
        "DECLARANT": "004",
        "DECLARANT_ISO": "DE",
        "PARTNER": "0389",
        "PARTNER_ISO": "NA",
        "PRODUCT_NC": "08051022",
        "FLOW": 2,
        "STAT_REGIME": 1,
        "PERIOD": 202003,
        "VALUE_IN_EUROS": 3,
        "QUANTITY_IN_KG": 7,
    } | more


def imf(value=7, **more):
    return {
        "COUNTRY": "FRA",
        "INDICATOR": "XG_FOB_USD",
        "COUNTERPART_COUNTRY": "DEU",
        "TIME_PERIOD": "2024",
        "OBS_VALUE": value,
    } | more


def atlas(**more):
    names = {"country_iso3_code": "AUS", "partner_iso3_code": "ARE"}
    return names | {"year": 2022, "export_value": 7, "import_value": 2} | more


def own(a, b, x, **more):
    return {"year": 2020, "from": a, "to": b, "x": x} | more


@pytest.mark.parametrize(
    ("row", "units", "expected"),
    [
        (plus(*FLOW), "USD", 7),
        (plus(*FLOW, netWgt=7), "t", 0.007),
        (legacy(*FLOW), "USD", 7),
        (legacy(*FLOW) | {"Netweight (kg)": 7}, "t", 0.007),
        (baci(*FLOW) | {"v": 7}, "USD", 7000),
        (baci(*FLOW) | {"q": 7}, "t", 7),
        (wits(*FLOW) | {"TradeValue in 1000 USD": 7}, "USD", 7000),
        (page(), "USD", 3000),
        (page(), "t", 0.007),
        (comext(*FLOW), "EUR", 7),
        (comext(*FLOW, indicator="VALUE_IN_EUR"), "EUR", 7),
        (comext(*FLOW, indicator="VALUE_EUR"), "EUR", 7),
        (comext(*FLOW, indicator="QUANTITY_IN_100KG"), "t", 0.7),
        (comext(*FLOW, indicator="QUANTITY_IN_KG"), "t", 0.007),
        (comext(*FLOW, indicator="QUANTITY_KG"), "t", 0.007),
        (bulk(), "EUR", 3),
        (bulk(), "t", 0.007),
        (fao(2020, "Peru", "Chile", 7), "t", 7),
        (matrix("Value", "US$"), "USD", 7),
        (matrix("Value", "1000 US$"), "USD", 7000),
        (matrix("Value", "1000 USD"), "USD", 7000),
        (matrix("Value", "million USD"), "USD", 7e6),
        (matrix("Quantity", "kg"), "t", 0.007),
        (matrix("Quantity", "100 kg"), "t", 0.7),
        (matrix("Quantity", "tonnes"), "t", 7),
        (matrix("Quantity", "1000 t"), "t", 7000),
        (imf(), "USD", 7),
        (imf(SCALE=6), "USD", 7),
        (imf(SCALE="Units"), "USD", 7),
        (imf(SCALE="Thousands"), "USD", 7e3),
        (imf(SCALE="Millions"), "USD", 7e6),
        (imf(SCALE="Billions"), "USD", 7e9),
        (imf(SCALE="Trillions"), "USD", 7e12),
        (imf(SCALE="Millions", **{"SCALE.ID": 6}), "USD", 7e6),
        (atlas(), "USD", 7),
        (atlas(product_hs22_code=851713), "USD", 7),
        (atlas(product_sitc_code="0011"), "USD", 7),
    ],
)
def test_every_factor(row, units, expected):
    trade = read([row], measure="quantity" if units == "t" else "value")
    assert (trade.item(), trade.attrs["units"]) == (expected, units)


def test_thousands_of_tonnes_beside_tonnes():
    trade = xtfm.read_trade(CASES / "faostat_thousand_tonnes.csv", measure="quantity")
    assert trade.squeeze().values.tolist() == [[7000, 5], [7000, 5]]


def test_a_unit_that_cannot_be_converted_is_named_and_is_no_zero():
    rows = [
        matrix("Quantity", "An", 9, "Italy", "Cattle"),
        matrix("Quantity", "t", 2, "Italy", "Cattle"),
        matrix("Quantity", "An", 9, "Spain", "Cattle"),
        matrix("Quantity", "No", 9, "Spain", "Bees"),
        matrix("Value", "1000 USD", 9, "Peru", "Cattle"),
    ]
    with pytest.warns(UnitsWarning, match="'An', 'No' cannot.*'Bees'"):
        trade = read(rows, measure="quantity")
    np.testing.assert_array_equal(trade.squeeze(), [2, np.nan])
    with pytest.warns(UnitsWarning):
        trade = read(rows, measure="quantity", commodities={"a": "Bees", "b": "Cattle"})
    np.testing.assert_array_equal(trade.squeeze(), [[0, 2], [np.nan, np.nan]])
    assert read(rows).item() == 9000
    with pytest.warns(UnitsWarning, match="'Item'"):
        trade = read([page(), page("Italy", "Item")], measure="quantity")
    np.testing.assert_array_equal(trade.squeeze(), [0.007, np.nan])


def test_a_measure_that_the_file_lacks():
    weights = [comext(*FLOW, indicator="QUANTITY_IN_100KG")]
    with pytest.raises(InputError, match="in EUR") as refusal:
        read(weights)
    assert read(weights, **suggested(refusal.value)[0]).item() == 0.7
    with pytest.raises(InputError, match="leave out measure"):
        read([comext(*FLOW)], measure="quantity")


def test_a_scale_that_varies():
    path = CASES / "unit_multiplier.csv"
    names = ("TIME_PERIOD", "REF_AREA", "COUNTERPART_AREA", "OBS_VALUE")
    with pytest.warns(UnitsWarning, match="UNIT_MULT varies") as caught:
        xtfm.read_trade(path, columns=dict(zip(OWN, names, strict=True)))
    [advice] = suggested(caught[0].message)
    trade = xtfm.read_trade(path, **advice)
    np.testing.assert_array_equal(trade.squeeze(), [[np.nan, 2e6], [3e6, np.nan]])

    files = [pd.DataFrame([own("DE", "FR", 2, SCALE=s)]) for s in ("Units", "Millions")]
    files[1]["year"] = 2021
    with pytest.warns(UnitsWarning, match="SCALE varies") as caught:
        xtfm.read_trade(files, columns=OWN)
    trade = xtfm.read_trade(files, **suggested(caught[0].message)[0])
    assert trade.values.ravel().tolist() == [2, 2e6]
    with pytest.raises(InputError, match="the scale '1000'"):
        read([own("DE", "FR", 2, k=1000)], columns=OWN | {"scale": "k"})
    with pytest.raises(InputError, match="no column 'k'"):
        read([own("DE", "FR", 2)], columns=OWN | {"scale": "k"})
    rows = [own("DE", "FR", 2, currency="EUR"), own("GB", "FR", 2, currency="GBP")]
    with pytest.warns(UnitsWarning, match="currency varies.*convert them"):
        read(rows, columns=OWN)


def test_comexts_bulk_files(tmp_path):
    path = CASES / "comext_bulk.csv"
    trade = xtfm.read_trade(path)
    assert trade.loc["2020-01-01", "AT", "IT", "08051022"] == 7
    assert xtfm.read_trade(path, "importer").loc["2020-01-01", "IT", "AT"] == 5
    assert xtfm.read_trade(path, measure="quantity").item() == 0.002
    rows = [bulk(), bulk(STAT_REGIME=2), bulk(PRODUCT_NC="TOTAL")]
    trade = xtfm.read_trade(write(tmp_path / "full202003.dat", rows))
    assert trade.loc["2020-03-01", "DE", "NA"].values.tolist() == [6]
    with pytest.raises(InputError, match="one frequency"):
        read([bulk(), bulk(PERIOD=202052)])


@pytest.mark.parametrize("is_named", [False, True])
def test_the_imfs_groups_are_dropped(is_named):
    names = ("TIME_PERIOD", "COUNTRY", "COUNTERPART_COUNTRY", "OBS_VALUE")
    columns = dict(zip(OWN, names, strict=True)) if is_named else None
    trade = xtfm.read_trade(CASES / "imf_2025.csv", columns=columns)
    assert trade.loc[:, "FRA", "DEU", "TOTAL"].values.tolist() == [5, 5]
    assert trade.time.dt.month.values.tolist() == [1, 2]
    assert trade.attrs["dropped_aggregates"] == "G001, G998, GX170"


def test_a_users_own_labels_are_no_groups_of_the_imf():
    assert read([own("G001", "G002", 4)], columns=OWN).item() == 4


def test_the_imfs_api_and_portal():
    rows = [imf(), imf(None, TIME_PERIOD=None), imf(2, COUNTERPART_COUNTRY="TX126")]
    assert read(rows).values.ravel().tolist() == [7, 2]
    with pytest.raises(InputError, match="more than the world trades"):
        read([imf(3e11, SCALE="Millions")])
    imports = "Imports of goods, {}, US dollar".format
    rows = [
        ("Poland, Republic of", imports("Cost insurance freight (CIF)"), 1.5, 2),
        ("Poland, Republic of", imports("Free on board (FOB)"), 1, 1),
        ("Poland, Republic of", "Trade balance goods, US dollar", -1, -1),
        ("Sub-Saharan Africa (SSA)", imports("Free on board (FOB)"), 9, 9),
    ]
    titles = ["COUNTERPART_COUNTRY", "INDICATOR", "2024-M01", "2024-M02"]
    wide = pd.DataFrame(rows, columns=titles).assign(COUNTRY="Chad", SCALE="Millions")
    assert xtfm.read_trade(wide).values.ravel().tolist() == [1.5e6, 2e6]


def test_a_product_page_of_wits():
    trade = read([page(" World"), page()])
    assert trade.loc["2020-01-01", "Germany", :, "080440"].values.tolist() == [3000]


def test_the_atlas_keeps_one_revision_over_the_years():
    rows = [atlas(year=y, product_hs12_code=k) for y, k in [(2015, 8517), (2022, 8518)]]
    assert read(rows).squeeze().values.tolist() == [[7, 0], [0, 7]]


def test_the_atlas_without_partners_or_with_unknown_products():
    totals = pd.DataFrame([atlas(product_hs22_code=101)])
    with pytest.raises(InputError, match="Atlas.*no column of partners"):
        xtfm.read_trade(totals.drop(columns="partner_iso3_code"))
    with pytest.raises(InputError, match="Atlas.*lacks the columns"):
        read([atlas(product_id=1, product_services_code="ict")])


@pytest.mark.parametrize("layout", LAYOUTS, ids=lambda f: f.__name__)
def test_tables_of_other_libraries(layout):
    import pyarrow as pa

    rows = [layout(*FLOW), layout(2021, "NAM", "FRA", "010121", 2)]
    expected = read(rows)
    assert expected.sum() == 9
    xr.testing.assert_identical(xtfm.read_trade(pa.Table.from_pylist(rows)), expected)
    polars = pytest.importorskip("polars")
    frames = [polars.DataFrame([row]) for row in rows]
    xr.testing.assert_identical(xtfm.read_trade(frames), expected)
    xr.testing.assert_identical(xtfm.read_trade(polars.DataFrame(rows)), expected)


def test_stata_and_parquet_as_they_are_saved(tmp_path):
    frame = pd.DataFrame([own(1, 2, 1, note=1), own(2, 1, 2, note=2)])
    frame = frame.rename(columns={"from": "a"})
    columns = OWN | {"exporter": "a"}
    countries = {1: "DEU", 2: "FRA"}
    labels = {"a": countries, "to": countries, "x": {1: "10", 2: "20"}}
    labels["note"] = {1: "same", 2: "same"}
    frame.to_stata(tmp_path / "x.dta", write_index=False, value_labels=labels)
    frame = frame.assign(a=frame.a.map(countries), to=frame.to.map(countries))
    frame.iloc[[1, 0, 1]].to_parquet(tmp_path / "reordered.parquet")
    frame.to_parquet(tmp_path / "parts", partition_cols=["year", "a"])
    for name in ("x.dta", "reordered.parquet", "parts"):
        trade = xtfm.read_trade(tmp_path / name, columns=columns)
        np.testing.assert_array_equal(trade.squeeze(), [[np.nan, 1], [2, np.nan]])
        assert trade.exporter.values.tolist() == ["DEU", "FRA"]
    years = pd.RangeIndex(2020, 2022, name="year")
    frame.drop(columns="year").set_index(years).to_parquet(tmp_path / "range.parquet")
    trade = xtfm.read_trade(tmp_path / "range.parquet", columns=columns)
    assert trade.sum(trade.dims[1:]).values.tolist() == [1, 2]
