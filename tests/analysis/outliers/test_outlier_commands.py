"""`xtfm outliers` writes the table, and `--drop-outliers` makes gaps of its values."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xtfm
from tests.support.helpers import assert_same_fit, planted
from xtfm._cli import main


@pytest.fixture(autouse=True)
def gappy(tmp_path, monkeypatch):
    """Write a file with one wrong value, and give its array with a gap there."""
    monkeypatch.chdir(tmp_path)
    da = planted((5, 4), (2, 2))
    da[4, 1, 2] = 9999
    da.to_netcdf("in.nc")
    da[4, 1, 2] = np.nan
    return da


@pytest.mark.parametrize("name", ["out.csv", "out.xlsx"])
def test_the_table_is_written(name, capsys):
    assert main(["outliers", "in.nc", "-o", name]) == 0
    assert "1 of 600 values" in capsys.readouterr().out

    def read():
        is_csv = name.endswith("csv")
        return pd.read_csv(name) if is_csv else pd.read_excel(name, engine="calamine")

    assert read()[["a", "b", "value"]].to_numpy().tolist() == [["a1", "b2", 9999]]
    assert main(["outliers", "in.nc", "--threshold", "1e9", "-o", name]) == 0
    assert read().shape == (0, 6)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("-o out.nc", "End the name in .xlsx or .csv"),
        ("--threshold -1", "--threshold -1 must be above 0"),
    ],
)
def test_refusals(flags, message, capsys):
    assert main(["outliers", "in.nc", *flags.split()]) == 1
    assert message in capsys.readouterr().err
    assert not Path("out.nc").exists()


@pytest.mark.filterwarnings("always::xtfm.OutlierWarning")
def test_nothing_is_dropped_unless_asked(gappy, capsys):
    command = ["fit", "in.nc", "-r", "2", "-o", "fit.nc"]
    assert main(command) == 0
    out, err = capsys.readouterr()
    assert "Dropped" not in out
    assert "xtfm outliers. If they are wrong, correct them, or pass --drop-out" in err
    assert main([*command, "--drop-outliers"]) == 0
    out, err = capsys.readouterr()
    assert "Dropped 1 of 600 values as outliers." in out
    assert not err
    assert_same_fit(xtfm.open_fit("fit.nc"), gappy.tfm.fit(r=2))


def test_a_dropped_value_is_filled_and_marked(gappy):
    assert main(["impute", "in.nc", "--drop-outliers", "-o", "out.nc"]) == 0
    filled = xr.load_dataarray("out.nc")
    np.testing.assert_allclose(filled, gappy.tfm.impute())
    np.testing.assert_array_equal(filled["filled"], gappy.isnull())
