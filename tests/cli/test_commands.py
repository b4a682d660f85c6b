import os
import subprocess
import sys
from itertools import permutations, product
from pathlib import Path

import netCDF4
import numpy as np
import pytest
import xarray as xr

import xtfm
from tests.storage.test_targets import contents
from tests.support.helpers import RANKS, assert_same_fit
from tests.support.trade_files import plus, write
from xtfm._cli import main


@pytest.fixture(autouse=True)
def files(da, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    da.to_netcdf("in.nc")
    xr.Dataset(
        {"x": da, "y": da, "w": abs(da[0, :, 0, 0].drop_vars(["time", "b", "c"]))}
    ).to_netcdf("two.nc")
    (tmp_path / "junk.nc").write_bytes(b"\x89HDF\r\n\x1a\n junk")


def test_demo():
    done = subprocess.run(
        [sys.executable, "-m", "xtfm", "demo"],
        capture_output=True,
        text=True,
        check=True,
    )
    assert done.stdout.count("Loadings of") == 3
    assert "FAO" in done.stdout
    assert "<svg" in Path("food_trade_fit.html").read_text("utf-8")
    assert xtfm.open_fit("food_trade_fit.nc").ranks["commodity"] == 6


@pytest.mark.parametrize("r", ["2,3,2", "2 3 2", "c=2,a=2,b=3", "c=2 a=2 b=3"])
def test_fit_and_show(da, r, capsys):
    assert main(f"fit in.nc -r {r} -o out.nc".split()) == 0
    assert_same_fit(xtfm.open_fit("out.nc"), da.tfm.fit(r=RANKS))
    assert main(["show", "out.nc"]) == 0
    assert "Loadings of c" in capsys.readouterr().out


def test_flags_are_forwarded(da):
    flags = "-v y --weights w --standardize --method initial --rotation promax --kaiser"
    assert main(f"fit two.nc -r 2 -o out.zarr {flags}".split()) == 0
    weights = xr.load_dataset("two.nc")["w"]
    expected = da.tfm.fit(r=2, weights=weights, standardize=True, method="initial")
    assert_same_fit(xtfm.open_fit("out.zarr"), expected.rotate("promax", True))


def test_trade_exports_are_fitted_directly(capsys):
    pairs = permutations(["DEU", "FRA", "USA", "TUR", "W00"], 2)
    keys = product(range(202201, 202209), pairs, ["01", "27", "99"])
    rows = [plus(t, *pair, code, k * k % 17) for k, (t, pair, code) in enumerate(keys)]
    write(Path("a.csv"), rows[::2]), write(Path("b.csv"), rows[1::2])
    Path("groups.json").write_text('{"animals": ["01"], "fuel": ["27"]}')
    flags = "--countries DEU,FRA USA --commodities groups.json --rolling-mean 3"
    assert (
        main(f"fit a.csv b.csv {flags} -r 2 -o out.nc --report out.html".split()) == 0
    )
    groups = {"animals": ["01"], "fuel": ["27"]}
    trade = xtfm.read_trade("*.csv", None, ["DEU", "FRA", "USA"], groups)
    assert_same_fit(
        xtfm.open_fit("out.nc"), trade.rolling(time=3).mean()[2:].tfm.fit(r=2)
    )
    assert "of trade is in no commodity group" in capsys.readouterr().out
    assert "Flows between hubs" in Path("out.html").read_text("utf-8")


def test_rank(da, capsys):
    assert (
        main(["rank", "in.nc", "--method", "pe-er", "-c", "0.5", "--r-max", "3"]) == 0
    )
    expected = da.tfm.select_rank(method="pe-er", c=0.5, r_max=3)
    assert capsys.readouterr().out == f"{expected}\n".replace("r_max", "--r-max")


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("fit absent.nc", "no such file"),
        ("fit junk.nc", "not a readable netCDF"),
        ("fit two.nc", "--variable with one of 'x', 'y'"),
        ("fit in.nc -r 9", "can hold"),
        ("fit in.nc -r 2.5", "not understood"),
        ("fit in.nc -r a=1,a=2", "not understood"),
        ("fit in.nc -o in.nc", "would overwrite"),
        ("fit in.nc -o nowhere/out.nc", "folder does not exist"),
        ("rank in.nc --time-dim year", "not a dimension"),
        ("fit in.nc --countries DEU", "does not apply"),
        ("fit in.nc two.nc", "The files have several variables"),
        ("fit absent.csv", "no such file"),
        ("fit in.nc -o x --report x", "would overwrite"),
        ("show ~$nobody.nc", "no such file"),
        ("show in.nc", "not an xtfm fit"),
    ],
)
def test_bad_input_gives_one_line(command, message, capsys):
    assert main(command.split()) == 1
    [line] = capsys.readouterr().err.splitlines()
    assert message in line


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--method pca", "projected"),
        ("--r-max 2.5", "not understood"),
        ("--r-max x", "not understood"),
    ],
)
def test_a_bad_flag_gives_one_line(flags, message, capsys):
    with pytest.raises(SystemExit, match="2"):
        main(["fit", "in.nc", *flags.split()])
    [line] = capsys.readouterr().err.splitlines()
    assert message in line


@pytest.mark.skipif(os.name != "posix", reason="needs links")
@pytest.mark.parametrize(
    "command",
    [
        "fit d/*.csv -o d/a.csv",
        "fit d/?.csv --report d/../d/a.csv",
        "fit d/a.csv --commodities groups.json -o groups.json",
        "fit d/a.csv -o d/country_codes_V202401.csv",
        "fit d/*.zip --report d/a.zip",
        "fit in.nc -o soft.nc",
        "fit soft.nc -o in.nc",
        "fit in.nc --report hard.nc",
        "fit in.zarr -o in.zarr",
        "fit in.zarr --report in.zarr/zarr.json",
        "fit in.zarr -o two.nc",
        "fit out.zarr/in.nc -o out.zarr",
        "fit out.zarr.xtfm-old -o out.zarr",
        "fit in.nc -o new.zarr --report new.zarr",
        "show in.nc --report hard.nc",
        "demo -o in.nc --report hard.nc",
    ],
)
def test_no_input_is_overwritten(command, tmp_path, capsys):
    for name in (
        *("d/a.csv", "d/a.zip", "d/country_codes_V202401.csv", "groups.json"),
        *("in.zarr/zarr.json", "out.zarr/in.nc", "out.zarr.xtfm-old/zarr.json"),
    ):
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).write_text("mine")
    Path("soft.nc").symlink_to("in.nc")
    Path("hard.nc").hardlink_to("in.nc")
    Path("in.zarr/0").symlink_to("../two.nc")
    before = contents(tmp_path)
    assert main(command.split()) == 1
    assert "would overwrite" in capsys.readouterr().err
    assert contents(tmp_path) == before


@pytest.mark.parametrize(
    ("attrs", "last"),
    [
        ({"units": "months since 1958-1-1"}, 29),
        ({"units": "years since 0000-00-00"}, 29),
        ({"units": "days since the flood"}, 29),
        ({"units": "days since 2000-01-01", "calendar": "lunar"}, 29),
        ({"units": "days since 2000-01-01"}, 1e30),
    ],
)
@pytest.mark.filterwarnings("ignore:.*1e.30 among its periods:xtfm.FrequencyWarning")
def test_a_time_that_cannot_be_decoded_stays_numbers(da, attrs, last, capsys):
    numbers = np.array([*range(29), last], float)
    da = da.assign_coords(time=("time", numbers, attrs))
    da.to_netcdf("odd.nc")
    assert main(["fit", "odd.nc", "-r", "2", "-o", "out.nc"]) == 0
    assert "Left 'time' as numbers" in capsys.readouterr().out
    saved = xtfm.open_fit("out.nc")
    assert_same_fit(saved, da.tfm.fit(r=2))
    assert saved.factors.time.attrs["units"] == attrs["units"]


def test_bad_metadata_spoils_only_its_own_variable(da, capsys):
    lead = ("time", np.arange(30), {"units": "months since 1958-1-1"})
    da = da.assign_coords(lead=lead)
    da[0, 0, 0, 0] = np.nan
    xr.Dataset({"x": da.fillna(-999), "y": da}).to_netcdf("odd.nc")
    with netCDF4.Dataset("odd.nc", "a") as file:
        file["x"].setncattr("missing_value", "-999")
        file["y"].setncatts({"scale_factor": "unknown", "coordinates": 3})
    assert main(["fit", "odd.nc", "-v", "x", "-r", "2", "-o", "out.nc"]) == 0
    saved = xtfm.open_fit("out.nc")
    assert_same_fit(saved, da.tfm.fit(r=2))
    xr.testing.assert_equal(saved.factors.time, da.time)
    assert main(["fit", "odd.nc", "-v", "y"]) == 1
    assert "'y' cannot be decoded" in capsys.readouterr().err
