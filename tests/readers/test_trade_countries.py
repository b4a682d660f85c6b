"""Who exists when, trade at home, and claims about revisions that must be true."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xtfm
from tests.support.trade_files import CASES, plus, suggested, write
from xtfm._base.errors import ClassificationWarning, InputError
from xtfm._cli import main

NAN = np.nan
ROLES = ("time", "exporter", "importer", "value")


def read(rows, **options):
    frame = pd.DataFrame(rows, columns=ROLES)
    return xtfm.read_trade(frame, columns={role: role for role in ROLES}, **options)


def test_a_number_means_what_its_layout_says():
    trade = xtfm.read_trade(CASES / "monaco.csv")
    assert trade.squeeze().to_series().to_dict() == {"Italy": 7000, "Monaco": 5000}
    assert xtfm.read_trade(CASES / "monaco.csv", countries=[250, "MCO"]).sum() == 5000
    iso = read([(2020, 250, 492, 5), (2020, 250, 356, 7), (2021, 250, 380, 1)])
    assert iso.importer_name.values.tolist() == ["India", "Italy", "Monaco"]
    assert iso.squeeze().values.tolist() == [[7, 0, 5], [0, 1, 0]]
    comtrade = read([(2020, 251, 492, 5), (2020, 251, 380, 7)])
    assert comtrade.attrs["dropped_aggregates"] == "492"


@pytest.mark.parametrize(
    ("country", "given", "expected"),
    [
        ("DDR", {1989: 5}, [5, 0, NAN, NAN]),
        ("USSR", {1989: 5, 1991: 2}, [5, 0, 2, NAN]),
        ("Czechoslovakia", {1989: 5}, [5, 0, 0, 0]),
        ("UKR", {1992: 5}, [NAN, NAN, 0, 5]),
        ("HRV", {1990: 5}, [NAN, 5, 0, 0]),
        ("DEU", {1990: 5}, [0, 5, 0, 0]),
    ],
)
def test_a_country_outside_its_time(country, given, expected):
    rows = [(year, "FRA", "ITA", 1) for year in range(1989, 1993)]
    rows += [(year, "FRA", country, value) for year, value in given.items()]
    for options in ({}, {"countries": ["ITA", country, "FRA"]}):
        trade = read(rows, **options).sel(exporter="FRA")
        np.testing.assert_array_equal(trade.sel(importer=country).squeeze(), expected)
        assert (trade.sel(importer="ITA") == 1).all()


def test_a_former_country_in_mirror_rows_and_in_a_sparse_array():
    ddr = {"partnerCode": 278, "partnerISO": "DDR", "partnerDesc": ""}
    rows = [plus(year, "FRA", "USA", "01", 1, "M") for year in (1990, 1991)]
    frame = pd.DataFrame([*rows, plus(1990, "FRA", "USA", "01", 5, "M", **ddr)])
    for side in ("importer", "either"):
        trade = xtfm.read_trade(frame, side)
        np.testing.assert_array_equal(trade.loc[:, "DDR", "FRA", "01"], [5, NAN])
    with pytest.warns(xtfm.ZeroFillWarning, match="zero: flows of DDR in periods"):
        assert xtfm.read_trade(frame, sparse=True).data.nnz == 3


AT_HOME = [
    plus(2020, "DEU", "DEU", "01", 50),
    plus(2020, "DEU", "DEU", "01", 50),
    plus(2020, "DEU", "DEU", "0101", 20),
    plus(2020, "DEU", "DEU", "TOTAL", 50),
    plus(2020, "DEU", "FRA", "01", 10),
    plus(2020, "FRA", "FRA", "01", 25),
    plus(2020, "FRA", "DEU", "01", 5),
    plus(2021, "DEU", "FRA", "01", 10),
]


def test_domestic_flows_are_counted_or_kept():
    frame = pd.DataFrame(AT_HOME)
    dropped, kept = (xtfm.read_trade(frame, domestic=keep) for keep in (False, True))
    for trade in (dropped, kept):
        assert trade.attrs["value_domestic"] == 75
        assert trade.attrs["share_domestic"] == 0.75
    expected = [[[50, 10], [5, 25]], [[NAN, 10], [NAN, NAN]]]
    np.testing.assert_array_equal(kept.squeeze(), expected)
    xr.testing.assert_equal(dropped, kept.where(kept.exporter != kept.importer))
    with pytest.warns(xtfm.ZeroFillWarning, match="DEU in 2021"):
        packed = xtfm.read_trade(frame, domestic=True, sparse=True)
    xr.testing.assert_equal(packed.as_numpy(), kept.fillna(0))


def test_domestic_rows_that_are_dropped_need_not_agree():
    rows = [(2020, "DE", "DE", 3), (2020, "DE", "DE", 4), (2020, "DE", "FR", 1)]
    assert read(rows).sum() == 1
    with pytest.raises(InputError, match="conflicting"):
        read(rows, domestic=True)
    with pytest.raises(InputError, match="only domestic") as refusal:
        read(rows[:1])
    assert read(rows[:1], **suggested(refusal.value)[0]).item() == 3


def test_the_command_line_tells_of_domestic_flows(tmp_path, capsys):
    rows = [
        row | {"period": year} for row in AT_HOME[:-1] for year in range(2001, 2005)
    ]
    command = ["fit", str(write(tmp_path / "x.csv", rows)), "-r", "1"]
    assert main(command) == 0
    assert "domestic flows, which are 83.33% of all" in capsys.readouterr().out
    assert main([*command, "--domestic", "-o", str(tmp_path / "fit.nc")]) == 0
    assert "domestic" not in capsys.readouterr().out
    signal = xtfm.open_fit(tmp_path / "fit.nc").signal()
    assert signal.loc["2001-01-01", "DEU", "DEU"] == pytest.approx(50, rel=0.15)


def test_the_other_side_is_offered_only_if_it_helps():
    for side in ("exporter", "importer"):
        with pytest.raises(
            InputError, match=r"Download single countries as partners\.$"
        ):
            xtfm.read_trade(CASES / "world_only.csv", side)
    rows = [plus(2020, "DEU", "W00", "01", 9), plus(2020, "DEU", "USA", "01", 4, "M")]
    frame = pd.DataFrame([*rows, plus(2020, "KOR", "W00", "01", 9)])
    with pytest.raises(InputError, match="aggregates") as refusal:
        xtfm.read_trade(frame)
    assert xtfm.read_trade(frame, **suggested(refusal.value)[0]).item() == 4
    with pytest.raises(InputError, match=r"Choose other countries\.$"):
        xtfm.read_trade(frame, countries=["DEU", "KOR"])


def test_revisions_are_blamed_only_on_evidence():
    trade = xtfm.read_trade(CASES / "same_code_two_revisions.csv")
    assert trade.squeeze().values.tolist() == [[5, 0], [6, 1]]
    old = plus(2022, "DEU", "USA", "851712", 5, classificationCode="H5")
    with pytest.warns(ClassificationWarning, match="trade in '851712', '851713' under"):
        xtfm.read_trade(pd.DataFrame([old, plus(2022, "FRA", "USA", "851713", 1)]))
    later = [plus(2023, "DEU", "USA", code, 1) for code in ("851712", "851713")]
    with pytest.warns(ClassificationWarning, match="trade in '851713' under"):
        xtfm.read_trade(pd.DataFrame([old, *later]))


@pytest.mark.parametrize("commodities", [None, "chapters"])
def test_one_pair_in_two_revisions_with_different_chapters(commodities):
    rows = [
        plus(2022, "DEU", "USA", "010121", 5, classificationCode="H5"),
        plus(2022, "DEU", "USA", "851713", 7),
    ]
    trade = xtfm.read_trade(pd.DataFrame(rows), commodities=commodities)
    assert trade.values.ravel().tolist() == [5, 7]


def test_a_year_with_no_row_is_a_gap_on_the_command_line(tmp_path, capsys):
    def run(command, *flags):
        path = tmp_path / f"{command}.nc"
        source = CASES / "trade_lacking_a_year.csv"
        assert main([command, str(source), *flags, "-o", str(path)]) == 0
        assert "No row has 2014" in capsys.readouterr().out
        found = next(iter(xr.load_dataset(path).data_vars.values()))
        return found.sel(exporter="DEU", importer="FRA").squeeze("commodity")

    assert run("impute").sel(time="2014").item() == pytest.approx(540, abs=15)
    last = pd.read_csv(CASES / "trade_lacking_a_year.csv")["period"].max()
    ahead = run("forecast", "--steps", "1")
    assert ahead.time.dt.year.item() == last + 1
    assert ahead.item() == pytest.approx(500 + 10 * (last - 2009), abs=25)
