"""The commands that align, compare and split give what Python gives."""

import pandas as pd
import pytest
import xarray as xr

import xtfm
from tests.support.helpers import assert_close, assert_identical_fit, planted
from xtfm._cli import main

DATA = planted((5, 4), (2, 2))
FIT = DATA.tfm.fit(r=2, center=True)
REFERENCE = DATA[1:].tfm.fit(r=2).flip("a", 1).name_factors("a", ["x", "y"])


@pytest.fixture(autouse=True)
def _files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    DATA.to_netcdf("in.nc")
    FIT.to_netcdf("fit.nc")
    REFERENCE.to_netcdf("old.nc")


@pytest.mark.parametrize("command", ["fit in.nc -r 2 --center", "show fit.nc"])
def test_align(command, capsys):
    assert main(f"{command} --align old.nc -o new.nc".split()) == 0
    assert_identical_fit(xtfm.open_fit("new.nc"), FIT.align(REFERENCE))
    assert main(f"{command} --align old.nc -o old.nc".split()) == 1
    assert "overwrite" in capsys.readouterr().err


def test_compare(capsys):
    assert main(["compare", "fit.nc", "old.nc", "-o", "out.csv"]) == 0
    assert "5 of 5" in capsys.readouterr().out
    values = pd.read_csv("out.csv").set_index(["dim", "measure", "label"])["value"]
    expected = FIT.compare(REFERENCE)
    assert values["a", "moved", "a3"] == pytest.approx(expected["a_moved"][3].item())


def test_signal():
    assert main(["signal", "fit.nc", "in.nc", "-o", "out.nc"]) == 0
    assert_close(xr.load_dataset("out.nc")["residuals"], FIT.residuals(DATA))
    assert main(["signal", "fit.nc", "in.nc", "--anomalies", "-o", "out.nc"]) == 0
    parts = xr.load_dataset("out.nc")
    assert_close(parts["anomalies"], DATA - DATA.mean("time"))
    assert_close(parts["signal"], FIT.signal(anomalies=True))
    assert_close(parts["residuals"], FIT.residuals(DATA))
    assert main(["signal", "fit.nc", "-o", "out.csv"]) == 0
    assert pd.read_csv("out.csv")["signal"].values == pytest.approx(
        FIT.signal().values.ravel()
    )
