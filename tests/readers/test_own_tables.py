"""Tables whose columns the user names, typed columns, and weights."""

import numpy as np
import pandas as pd
import pytest

import xtfm
from tests.support.helpers import shared_file
from xtfm._readers.codes.country_table import by_name, places

COLUMNS = dict(
    zip(("time", "exporter", "importer", "commodity", "value"), "teikv", strict=True)
)


def frame(rows):
    return pd.DataFrame(rows, columns=list("teikv"))


def read(rows, **options):
    return xtfm.read_trade(frame(rows), columns=COLUMNS, **options)


def test_a_missing_value_leaves_the_rest_of_its_sparse_group():
    rows = [
        (2020, "DE", "FR", "01", 5),
        (2020, "DE", "FR", "02", np.nan),
        (2020, "FR", "DE", "01", 1),
    ]
    with pytest.warns(xtfm.ZeroFillWarning, match="1 missing"):
        trade = read(rows, commodities="sections", sparse=True)
    assert trade.as_numpy().sel(exporter="DE", importer="FR", commodity="Animal") == 5


@pytest.mark.parametrize(
    "items", [range(1, 151), range(1, 107), [15, 56, 1562], ["001", "334", "781"]]
)
def test_item_numbers_are_not_taken_for_hs_codes(items):
    trade = read([(2020, "DE", "FR", k, 1) for k in items])
    assert set(trade["commodity"].values) == set(map(str, items))
    assert trade.sum() == len(items)


def test_hs_codes_still_nest():
    assert read([(2020, "DE", "FR", k, 1) for k in (1, 101, 10121, 8703)]).sum() == 2


@pytest.mark.parametrize(
    "ids", [(0, 1, 2), (97, 129, 221, 231, 21), (111, 112, 134, 156)]
)
def test_other_numbers_are_not_taken_for_the_uns(ids):
    trade = read([(2020, a, b, "x", 1) for a in ids for b in ids if a != b])
    assert set(trade["exporter_name"].values) == set(map(str, ids))


def test_the_uns_numbers_still_drop_the_world():
    trade = read([(2020, 276, b, "x", 1) for b in (0, 251, 842)])
    assert trade["importer_name"].values.tolist() == ["France", "USA"]


def test_china_beside_its_mainland_keeps_what_that_leaves():
    trade = read(
        [
            (2020, "Brazil", "China", "x", 10),
            (2020, "Brazil", "China, mainland", "x", 7),
        ]
    )
    assert trade.sum() == 10


def test_comtrades_zero_weights_are_no_weights():
    with pytest.raises(ValueError, match="has a weight"):
        xtfm.read_trade(
            shared_file("exports/comtrade_plus_total.csv"), measure="quantity"
        )


@pytest.mark.parametrize(
    ("name", "code"),
    [
        ("Türkiye, Rep of", "TUR"),
        ("Slovak Rep.", "SVK"),
        ("Syrian Arab Rep.", "SYR"),
        ("Venezuela, Rep. Bolivariana de", "VEN"),
        ("North Macedonia, Republic of", "MKD"),
        ("St. Kitts and Nevis", "KNA"),
        ("Curaçao, Kingdom of the Netherlands", "CUW"),
        ("Congo, Democratic Rep. of the", "COD"),
        ("Congo, Republic of", "COG"),
    ],
)
def test_the_imfs_spellings(name, code):
    assert by_name(name).alpha3 == code


def test_no_two_places_share_a_name():
    assert all(
        by_name(n).family == p.family
        for p in places()
        for n in (p.name, *p.other_names)
    )


def table(times):
    return xtfm.read_table(
        pd.DataFrame({"t": times, "a": "x", "v": 1.0}), dims=["t", "a"], value="v"
    )


def test_fiscal_quarters_start_on_their_own_dates():
    found = table(pd.period_range("2020Q1", periods=2, freq="Q-MAR"))
    assert found.indexes["t"].strftime("%Y-%m").tolist() == ["2019-04", "2019-07"]


def test_durations_are_refused():
    with pytest.raises(ValueError, match="durations"):
        table(pd.to_timedelta([1, 2, 10], "D"))


def test_hours_keep_their_zone_through_a_clock_change():
    hours = pd.date_range("2020-10-25 01:00", periods=4, freq="h", tz="Europe/Berlin")
    assert list(map(str, table(hours).indexes["t"])) == list(map(str, hours))


def test_stata_labels_that_only_explain_a_number_are_left_out(tmp_path):
    rows = frame([(2020, "DE", 251, "x", 99), (2020, "DE", 842, "x", 1)]).rename(
        columns={"i": "iCode"}
    )
    labels = {"v": {99: "top"}, "iCode": {251: "La France", 842: "The States"}}
    rows.astype({"e": "category"}).to_stata(
        tmp_path / "x.dta", write_index=False, value_labels=labels
    )
    trade = xtfm.read_trade(tmp_path / "x.dta", columns=COLUMNS | {"importer": "iCode"})
    assert trade.sel(exporter="DE", importer="251").item() == 99


def test_stata_periods_as_columns(tmp_path):
    wide = pd.DataFrame({"e": ["DE"], "i": ["FR"], "v3": [4.0], "_2021": [5.0]})
    wide.to_stata(tmp_path / "x.dta", write_index=False, variable_labels={"v3": "2020"})
    trade = xtfm.read_trade(
        tmp_path / "x.dta", columns={"exporter": "e", "importer": "i"}
    )
    assert trade.values.ravel().tolist() == [4, 5]
