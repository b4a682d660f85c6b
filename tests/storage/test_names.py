"""A name that saves also opens, and the suffix of another format is refused."""

import sys

import pytest

import xtfm
from tests.support.helpers import assert_identical_fit, planted
from xtfm._cli import main


@pytest.fixture(scope="module")
def fit():
    return planted((4,), (1,)).tfm.fit(r=1)


@pytest.mark.skipif(sys.platform != "linux", reason="other systems refuse such names")
@pytest.mark.parametrize(
    "name",
    [
        "a::b/run::2\\.zarr",
        "out\\fit.nc",
        "a\\b/fit.nc",
        "caf\udce9/fit.nc",
        "fit",
        "fit.v2",
        "fit.h5",
    ],
)
def test_what_saves_opens(fit, tmp_path, name):
    (path := tmp_path / name).parent.mkdir(exist_ok=True)
    for _ in range(2):
        (fit.to_zarr if path.suffix == ".zarr" else fit.to_netcdf)(path)
    assert_identical_fit(xtfm.open_fit(path), fit)
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.parametrize(
    ("method", "usual"),
    [
        ("to_netcdf", ".nc"),
        ("to_zarr", ".zarr"),
        ("to_html", ".html"),
        ("to_excel", ".xlsx"),
    ],
)
def test_a_foreign_suffix_is_refused(fit, tmp_path, method, usual):
    for suffix in {".TEX", ".csv", ".nc", ".zarr", ".html", ".xlsx", ".xls"} - {usual}:
        with pytest.raises(xtfm.InputError, match=f"End the name in {usual}"):
            getattr(fit, method)(tmp_path / f"fit{suffix}")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "command",
    [
        "show in.nc -o paper.pdf",
        "show in.nc -o new.nc --report paper.pdf",
        "cp in.nc -o paper.pdf",
    ],
)
def test_a_command_refuses_before_it_writes(
    fit, tmp_path, monkeypatch, capsys, command
):
    monkeypatch.chdir(tmp_path)
    fit.to_netcdf("in.nc")
    (paper := tmp_path / "paper.pdf").write_text("mine")
    assert main(command.split()) == 1
    assert "paper.pdf" in capsys.readouterr().err
    assert paper.read_text() == "mine"
    assert not (tmp_path / "new.nc").exists()
