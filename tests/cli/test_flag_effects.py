"""Each flag gives what the argument of its name gives in Python."""

import shlex
from itertools import permutations, product
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import xtfm
from tests.support.helpers import assert_identical_fit, planted
from tests.support.trade_files import plus, write
from xtfm._cli import main


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def da():
    da = planted()
    da[3, 1, 1, 1] = np.nan
    da.to_netcdf("in.nc")
    return da


def flags(options):
    return [
        f"--{name.replace('_', '-')}" + ("" if value is True else f"={value}")
        for name, value in options.items()
    ]


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"steps": 3, "center": True},
        {"method": "itipup", "lags": 2, "tol": 0.01, "max_iter": 50},
        {"missing": "zero", "rotation": "quartimax"},
    ],
)
def test_fit(da, options, capsys):
    assert main(["fit", "in.nc", "-o", "out.nc", *flags(options)]) == 0
    expected = da.tfm.fit(**options)
    assert_identical_fit(xtfm.open_fit("out.nc"), expected)
    out = capsys.readouterr().out
    assert repr(expected) in out
    assert "Saved the fit to out.nc" in out


def test_no_rotation_on_a_file_of_any_name(da):
    da.rename(time="year").to_netcdf("data.bin")
    command = "fit data.bin -r 2 --time-dim year --rotation none -o out.zarr"
    assert main(command.split()) == 0
    expected = da.rename(time="year").tfm.fit("year", 2, rotation=None)
    assert_identical_fit(xtfm.open_fit("out.zarr"), expected)
    assert Path("out.zarr").is_dir()


@pytest.mark.parametrize(
    "options",
    [{}, {"center": True, "missing": "zero"}, {"method": "tip-er", "lags": 2}],
)
def test_rank(da, options, capsys):
    assert main(["rank", "in.nc", *flags(options)]) == 0
    assert capsys.readouterr().out == f"{da.tfm.select_rank(**options)}\n"


def test_show_cuts_a_long_table_unless_it_is_asked_for(capsys):
    fit = planted((70, 4), (2, 2)).tfm.fit(r=2)
    fit.to_netcdf("fit.nc")
    assert main(["show", "fit.nc"]) == 0
    whole = capsys.readouterr().out
    assert repr(fit) in whole
    assert fit.table("a").to_string() not in whole
    assert main(["show", "fit.nc", "--dim", "a", "--report", "fit.html"]) == 0
    one = capsys.readouterr().out
    assert fit.table("a").to_string() in one
    assert "Loadings of b" not in one
    assert "<svg" in Path("fit.html").read_text("utf-8")
    assert main(["show", "fit.nc", "--report", "fit.nc"]) == 1
    assert_identical_fit(xtfm.open_fit("fit.nc"), fit)


@pytest.fixture
def export():
    pairs = permutations(["DEU", "FRA", "USA", "W00"], 2)
    keys = product(range(202201, 202207), pairs, ["01", "27"])
    rows = [plus(t, *pair, code, k * k % 17) for k, (t, pair, code) in enumerate(keys)]
    write(Path("trade.csv"), rows)


@pytest.mark.usefixtures("export")
def test_what_was_read_is_reported(capsys):
    assert main(["fit", "trade.csv", "-r", "1", "--commodities", "chapters"]) == 0
    out = capsys.readouterr().out
    assert "Read 6 time x 3 exporter x 3 importer x 2 commodity" in out
    assert "Dropped the aggregates" in out
    assert "in no commodity group" not in out


@pytest.mark.usefixtures("export")
@pytest.mark.parametrize(
    ("flag", "message"),
    [
        ("--max-bytes=10", "above the limit"),
        ("--encoding=unheard-of", "unheard-of"),
        ("--reported-by=importer", "importer"),
        ("--commodities=absent.json", "absent.json"),
        ("--weights=w", "does not apply"),
    ],
)
def test_flags_for_trade_exports_take_effect(flag, message, capsys):
    assert main(["fit", "trade.csv", "-r", "1", flag]) == 1
    assert message in capsys.readouterr().err


def test_a_file_with_nothing_to_fit(capsys):
    xr.Dataset({"x": ("time", [1.0, 2.0])}).to_netcdf("series.nc")
    assert main(["fit", "series.nc"]) == 1
    assert "no numeric variable" in capsys.readouterr().err


def test_logs_effects_and_shares_have_flags(trade, tmp_path, capsys):
    data, saved = str(tmp_path / "trade.nc"), str(tmp_path / "fit.nc")
    trade.to_netcdf(data)
    flags = ["--transformation", "log1p", "--effects", "importer,exporter:commodity"]
    assert main(["fit", data, *flags, "-r", "0.5", "-o", saved]) == 0
    effects = ["importer", ("exporter", "commodity")]
    fit = trade.tfm.fit(r=0.5, transformation="log1p", effects=effects)
    assert repr(fit).replace("center=True", "--center") in capsys.readouterr().out
    assert main(["show", saved, "--by", "exporter", "--patterns", "2"]) == 0
    shown = capsys.readouterr().out
    assert (
        f"USA       {fit.explained_variance(trade, 'exporter').sel(exporter='USA'):.3f}"
        in shown
    )
    assert f"2        {fit.patterns(2)['share'][1]:.3f}" in shown
    assert main(["fit", data, "--transformation", "log1p"]) == 0
    assert "fit with -r auto" in capsys.readouterr().out


def test_area_weights_have_a_flag(tmp_path, capsys):
    field = xtfm.simulate({"lat": 60, "lon": 5}, 2, 30, rng=0)["data"]
    field.to_netcdf(tmp_path / "x.nc")
    assert (
        main(["fit", str(tmp_path / "x.nc"), "--weights", "coslat", "-r", "auto"]) == 0
    )
    assert repr(field.tfm.fit(r="auto", weights="coslat")) in capsys.readouterr().out


def test_the_demos_advice_runs(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(["demo"]) == 0
    assert main(shlex.split(capsys.readouterr().out.splitlines()[-1])[1:]) == 0
    assert "intensity" in capsys.readouterr().out
