"""Trade downloads as portals and spreadsheets leave them."""

import numpy as np
import pandas as pd
import pytest

import xtfm
from tests.support.trade_files import baci, plus

FLOWS = [(2020, "DEU", "FRA", "0101", 5000), (2020, "FRA", "DEU", "8703", 7000)]
IMF_ROW = {
    "COUNTRY": "United States",
    "INDICATOR": "Exports of goods, Free on board (FOB), US dollar",
    "COUNTERPART_COUNTRY": "Canada",
    "SCALE": "Millions",
}
COLUMNS = {
    "time": "period",
    "exporter": "reporterISO",
    "importer": "partnerISO",
    "commodity": "cmdCode",
    "value": "primaryValue",
}


def download(tmp_path, layout, last_row):
    path = tmp_path / "trade.csv"
    rows = [*(layout(*flow) for flow in FLOWS), last_row]
    pd.DataFrame(rows, dtype=object).to_csv(path, index=False)
    return path


@pytest.mark.parametrize(
    ("layout", "total"),
    [
        (plus, {"primaryValue": 12000}),
        (plus, {"freqCode": "Total", "primaryValue": 12000}),
        (plus, {"period": "Grand Total", "primaryValue": 12000}),
        (plus, {"period": 2020, "reporterDesc": "Total", "primaryValue": 12000}),
        (plus, {"cmdCode": "TOTAL", "primaryValue": 12000}),
        (baci, {"t": "Total", "v": 12}),
    ],
)
def test_a_closing_row_of_totals_is_skipped(tmp_path, layout, total):
    trade = xtfm.read_trade(download(tmp_path, layout, total))
    assert trade.shape == (1, 2, 2, 2)
    assert trade.sum() == 12000


@pytest.mark.parametrize(
    "row", [plus("", "DEU", "USA", "TOTAL", 1), {"cmdCode": "0202", "primaryValue": 1}]
)
def test_a_flow_with_no_period_is_no_total(tmp_path, row):
    with pytest.raises(xtfm.InputError, match=r"row 4.*not a period"):
        xtfm.read_trade(download(tmp_path, plus, row))


def test_empty_columns_of_another_frequency_are_left_out():
    values = {
        "2023": None,
        "2023-Q1": None,
        "2023-M01": 1.5,
        "2023-M02": None,
        "2024": None,
    }
    trade = xtfm.read_trade(pd.DataFrame([IMF_ROW | values]))
    assert trade["time"].dt.month.values.tolist() == [1, 2]
    np.testing.assert_array_equal(trade.squeeze(), [1.5e6, np.nan])
    with pytest.raises(xtfm.InputError, match="different lengths"):
        xtfm.read_trade(pd.DataFrame([IMF_ROW | values | {"2023": 9}]))


def test_codes_select_countries_under_the_names_of_the_imf_portal():
    names = {
        "HKG": "Hong Kong Special Administrative Region, People's Republic of China",
        "MAC": "Macao Special Administrative Region, People's Republic of China",
        "VEN": "Venezuela, República Bolivariana de",
        "NRU": "Naoero, Republic of",
        "MAF": "Saint Martin",
        "PCN": "Pitcairn Islands",
    }
    partners = {"COUNTERPART_COUNTRY": list(names.values()), "2022": range(1, 7)}
    trade = xtfm.read_trade(pd.DataFrame(IMF_ROW | partners), countries=["USA", *names])
    assert trade["importer"].values.tolist()[1:] == list(names.values())
    np.testing.assert_array_equal(trade[0, 0, 1:, 0], 1e6 * np.arange(1, 7))


@pytest.mark.parametrize(
    ("declared", "labels"),
    [
        ("EB", ["205", "206"]),
        ("EB10", ["205", "206"]),
        ("S4", ["205", "206"]),
        ("H6", ["0205", "0206"]),
        ("meat", ["0205", "0206"]),
    ],
)
def test_codes_of_another_classification_gain_no_zero(declared, labels):
    rows = [
        plus(2020, "DEU", "FRA", code, 5, classificationCode=declared)
        for code in ("205", "206")
    ]
    trade = xtfm.read_trade(pd.DataFrame(rows), columns=COLUMNS)
    assert trade["commodity"].values.tolist() == labels


def test_a_blank_line_may_start_a_part_of_the_parser(tmp_path):
    # pandas takes 2**17 rows of six columns at a time, and one row is put before the data.
    repeats = "2020,4,8,10121,1.5,2\n" * (2**17 - 2)
    path = tmp_path / "baci.csv"
    path.write_text(f"t,i,j,k,v,q\n{repeats}2020,8,4,10121,2,2\n\n")
    assert xtfm.read_trade(path).sum() == 3500


def test_iterators_serve_as_lists():
    trade = xtfm.read_trade(
        pd.DataFrame(plus(*flow) for flow in FLOWS),
        countries=iter(["FRA", "DEU"]),
        commodities={"horses": iter(["0101"]), "cars": iter(["87"])},
    )
    assert trade.sum(["time", "exporter", "importer"]).values.tolist() == [5000, 7000]


def test_options_that_cannot_work_are_refused_or_not_advised():
    rows = pd.DataFrame([plus(2020, "DEU", "FRA", "01", "*")])
    with pytest.raises(xtfm.InputError, match="must be a list"):
        xtfm.read_trade(rows, countries=276)
    with pytest.raises(xtfm.InputError, match="not a number") as caught:
        xtfm.read_trade(rows)
    assert "na_values" not in str(caught.value)
